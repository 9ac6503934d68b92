"""National Instruments' TDMS files, through npTDMS."""

import logging
import re
import struct
import threading
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.containers.entries import Entry
from acoular_loeve._readers.errors import library_errors, optional_library, several, truncated

from .metadata import Metadata, time_unit
from .samples import Channel, Choice, Contents
from .timing import SECONDS, agreed_rate, rate_of_step, rate_of_times

SIGNATURE = b"TDSm"

_LEAD_IN_SIZE = 28
_BIG_ENDIAN_FLAG = 1 << 6
#: The length of a segment that its writer did not close.
_UNKNOWN_LENGTH = 2**64 - 1
_YEAR = 365 * 86400


class _Handle:
    """A file object that is open only during a read.

    npTDMS parses every segment's header when it is given a file. With this in the file's place,
    it does so once for a recording and not once for each read.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    @contextmanager
    def opened(self) -> Iterator[None]:
        with self._lock, self._path.open("rb") as self._file, library_errors(self._path):
            yield


@contextmanager
def _unlogged() -> Iterator[None]:
    """Keep npTDMS from logging that an open segment lacks data, which it does not know."""

    def is_news(record: logging.LogRecord) -> bool:
        return "less data than expected" not in str(record.msg)

    (log := logging.getLogger("nptdms.reader")).addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)


def open_tdms(path: Path, choice: Choice) -> Contents:
    """Open the numeric channels of a group, with the file's scaling applied."""
    nptdms = optional_library("nptdms", "tdms", path)
    is_open = _last_segment_is_open(path)
    handle = _Handle(path)
    with handle.opened(), _unlogged():
        file = nptdms.TdmsFile.open(handle, raw_timestamps=True)
        groups = {
            each.name: [channel for channel in each.channels() if channel.dtype.kind in "fiu"]
            for each in file.groups()
        }
        last_chunk = file.file_status.channel_statuses or {}
    is_cut = any(each.read_length < each.expected_length for each in last_chunk.values())
    if is_open and (is_cut or not last_chunk):
        raise truncated(path, "its last segment is incomplete")
    group = _chosen_group(groups, choice.dataset, path)
    waveforms, timed = groups[group], {}
    for clock in [each for each in waveforms if _is_time_channel(each)]:
        waveforms.remove(clock)
        with handle.opened():
            times = clock.read_data()
        unit = time_unit(clock.name) or str(clock.properties.get("unit_string", ""))
        if rate := rate_of_times(times, unit, choice.sample_rate, path):
            timed[repr(clock.name)] = rate
    # A channel inherits what its group and the file say.
    levels = [[each.properties, file[group].properties, file.properties] for each in waveforms]
    starts = _start_times([ChainMap(*each) for each in levels])
    channels = [
        each if each.rate else replace(each, rate=_other_rate(own, timed, choice.sample_rate, path))
        for each, own in zip(map(_channel, waveforms, levels, starts), levels, strict=True)
    ]

    def read(start: int, stop: int, channels: Ints) -> Floats:
        with handle.opened():
            return np.column_stack([waveforms[i].read_data(start, stop - start) for i in channels])

    return Contents(channels, read)


def _last_segment_is_open(path: Path) -> bool:
    """Follow the segments' lengths to the file's end, since npTDMS drops what is incomplete."""
    position, size = 0, path.stat().st_size
    with path.open("rb", buffering=0) as file:
        while position < size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN_SIZE).ljust(_LEAD_IN_SIZE, b"\0")
            order = ">" if lead_in[4] & _BIG_ENDIAN_FLAG else "<"
            length, metadata_length = struct.unpack(f"{order}QQ", lead_in[12:])
            is_open = length == _UNKNOWN_LENGTH
            position += _LEAD_IN_SIZE + (metadata_length if is_open else length)
            if position > size or not lead_in.startswith(SIGNATURE):
                raise truncated(path, "its last segment is incomplete")
            if is_open:
                return True
    return False


def _chosen_group(groups: dict[str, list[Any]], given: str | None, path: Path) -> str:
    """Return the name of the `given` group, or else of the only one with samples."""
    filled = {name: group for name, group in groups.items() if any(map(len, group))}
    if not filled:
        raise ValueError(f"{path}: the file holds no samples. Check the recorder's export.")
    # DAQmx logs thinned-out copies beside the samples, for fast display.
    originals = [name for name in filled if not re.search(r"Decimated Data_Level\d", name)]
    if given is None and len(originals or filled) > 1:
        sizes = [f"{name!r} ({len(group)} channels)" for name, group in filled.items()]
        raise several(path, "groups hold samples", sizes)
    if given is not None and given not in filled:
        names = ", ".join(map(repr, filled))
        raise ValueError(f"{path}: no group {given!r} holds samples. Those that do are {names}.")
    return (originals or [*filled])[0] if given is None else given


def _is_time_channel(channel: Any) -> bool:
    """Tell whether a channel holds the times of others that were not written as waveforms."""
    is_waveform = channel.properties.get("wf_increment", 1) != 1
    return time_unit(channel.name) is not None and not is_waveform and len(channel) > 1


def _other_rate(
    levels: list[dict[str, Any]], timed: dict[str, float], given: float | None, path: Path
) -> float | None:
    """Find the rate by a channel of times, or by a property such as 'Sample Rate'."""
    entries = [
        Entry.of(*item) for item in ChainMap(*levels).items() if isinstance(item[1], Real | str)
    ]
    stated = Metadata(entries, Entry.of("", 0), 1, path).rates()[0] | timed
    return agreed_rate(stated, given, path) if stated else None


def _start_times(channels: list[ChainMap[str, Any]]) -> list[float]:
    """Read each 'wf_start_time', in s after that of the first channel that has one."""
    stamps: list[Any] = [each.get("wf_start_time") for each in channels]
    ticks = [  # of 2⁻⁶⁴ s; a float would round a date to half a microsecond
        (int(each.seconds) << 64) + int(each.second_fractions) if hasattr(each, "seconds") else None
        for each in stamps
    ]
    if max(tick or 0 for tick in ticks or [0]) >> 64 > _YEAR:  # beside dates, 0 is a time not set
        ticks = [tick or None for tick in ticks]
    first = next((tick for tick in ticks if tick is not None), 0)
    return [0.0 if tick is None else (tick - first) / 2**64 for tick in ticks]


def _channel(waveform: Any, levels: list[dict[str, Any]], start_time: float) -> Channel:
    """Describe a channel from `levels`: its own properties, its group's and the file's."""
    properties = ChainMap(*levels)
    x_unit = str(properties.get("wf_xunit_string") or "s").strip().lower()
    seconds = SECONDS.get(x_unit, 1.0)
    step, offset = (
        float(value) * seconds if isinstance(value := properties.get(name), Real) else 0.0
        for name in ("wf_increment", "wf_start_offset")
    )
    refusal = ""
    if x_unit in ("hz", "khz"):
        refusal = f"the channel {waveform.name!r} is a spectrum. Export the time signals."
    elif kind := _unknown_scale(levels):
        refusal = (
            f"the channel {waveform.name!r} has a scale of the type {kind!r}, which npTDMS cannot "
            "apply. Export the scaled samples."
        )
    return Channel(
        num_samples=len(waveform),
        dtype=waveform.dtype,
        # A waveform that was given no timing has a step of 1.
        rate=rate_of_step(step) if 0 < step < 1 else None,
        name=waveform.name,
        unit=str(properties.get("unit_string") or properties.get("NI_UnitDescription") or ""),
        start=start_time + offset,
        refusal=refusal,
    )


def _unknown_scale(levels: list[dict[str, Any]]) -> str:
    """Name the type of a scale that npTDMS would skip, with no more than a line in its log."""
    from nptdms.scaling import get_scaling

    for properties in levels:
        kinds = [str(kind) for name, kind in properties.items() if name.endswith("]_Scale_Type")]
        is_due = properties.get("NI_Scaling_Status") != "scaled"
        if kinds and is_due and properties.get("NI_Number_Of_Scales") != 0:
            return "" if get_scaling(properties, {}, {}) else ", ".join(kinds)
    return ""
