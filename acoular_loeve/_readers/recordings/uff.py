"""The time signals of a Universal File (datasets 58 and 58b), through pyuff."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.errors import library_errors, optional_library, truncated

from .samples import Channel, Contents
from .timing import SECONDS, rate_of_step, rate_of_times
from .units import in_si

#: A dataset starts with a line '-1' and one with its number, which no column of samples follows.
SIGNATURE = re.compile(rb"\s*? {4}-1 *+[\r\n]++ ++\d++b?(?=\s)(?!(?: *+[\r\n]++ *+-?\d++){20}\s)")
#: The spaces that fill a line of numbers up to 80 columns. pyuff takes them for more numbers.
_PADDING = re.compile(rb"([Ee][+-]\d{2,3}) ++(?=[\r\n])")

_FUNCTION, _UNITS = 58, 164
# The codes of the specification. Sound pressure is a later addition to it.
_GENERAL, _TIME_RESPONSE = 0, 1
_TIME, _PRESSURES = 17, (15, 21)
_REAL_SINGLE, _REAL_DOUBLE = 2, 4
_IEEE_754 = 2


def open_uff(path: Path, given_rate: float | None) -> Contents:
    """Take each function of time as a channel, in the file's order. The file is read whole."""
    pyuff = optional_library("pyuff", "uff", path)
    data, num_padded = _PADDING.subn(rb"\1", path.read_bytes())
    if not data[-4096:].rstrip(b" \r\n\0\x1a").endswith(b"    -1"):  # pyuff would drop it
        raise truncated(path, "its last dataset does not end with -1")
    with TemporaryDirectory() as folder, library_errors(path):
        if num_padded:
            (copy := Path(folder, "plain.uff")).write_bytes(data)
        file = pyuff.UFF(str(copy if num_padded else path))
        is_new = hasattr(file, "read_datasets")  # the older names end with pyuff 3
        kinds = list(file.get_dataset_types() if is_new else file.get_set_types())
        if 0 in kinds:  # pyuff pairs the delimiters, so all datasets after a lost one are lost
            raise ValueError(f"dataset {kinds.index(0) + 1} has no number")
        read_set = file.read_datasets if is_new else file.read_sets
        sets = [read_set(i) for i, kind in enumerate(kinds) if kind in (_FUNCTION, _UNITS)]
    if not kinds:
        raise ValueError(f"{path}: no dataset was found. Remove the spaces after the lines '-1'.")
    signals, pascals = [], None
    for each in sets:
        if each["type"] == _UNITS:  # to get SI units, divide by its factors
            pascals = each["length"] ** 2 / each["force"] if each["force"] else None
        elif _is_time_signal(each):
            signals.append(each | {"pascals": pascals})
    if not signals:
        raise ValueError(
            f"{path}: the file has no time signal (dataset 58 with the function type 1). "
            "Export the time data, and not spectra or a geometry."
        )
    names = _names(signals)
    channels = [_channel(*each, given_rate, path) for each in zip(signals, names, strict=True)]
    samples = [_samples(signal, each) for signal, each in zip(signals, channels, strict=True)]

    def read(start: int, stop: int, channels: Ints) -> Floats:
        return np.column_stack([samples[channel][start:stop] for channel in channels])

    return Contents(channels, read)


def _is_time_signal(function: dict[str, Any]) -> bool:
    kind, abscissa = function["func_type"], function["abscissa_spec_data_type"]
    return kind == _TIME_RESPONSE or (kind == _GENERAL and abscissa == _TIME)


def _label(text: object) -> str:
    label = str(text or "").strip()
    return "" if label.upper() == "NONE" else label


def _names(signals: list[dict[str, Any]]) -> list[str]:
    """Name the channels by the first field that tells them apart."""
    fields = [[_label(each.get(key)) for each in signals] for key in ("rsp_ent_name", "id1", "id2")]
    nodes = [f"node {each.get('rsp_node')}" for each in signals]
    return next((names for names in fields if all(names) and len(set(names)) == len(names)), nodes)


def _channel(signal: dict[str, Any], name: str, given_rate: float | None, path: Path) -> Channel:
    """Describe one dataset 58 as a channel, with the reason if it cannot be used."""
    count, values = signal["num_pts"], signal.get("data", np.zeros(0))
    time_unit = _label(signal.get("abscissa_axis_units_lab")).lower() or "s"
    refusal = ""
    if signal["ord_data_type"] not in (_REAL_SINGLE, _REAL_DOUBLE):
        refusal = f"{name} is complex. Export the real time signal."
    elif signal["binary"] and signal.get("fp_format") != _IEEE_754:
        refusal = f"{name} is in a number format other than IEEE 754. Export it as text (UFF 58)."
    elif time_unit not in SECONDS:
        refusal = f"the times of {name} are in {time_unit!r}. Export them in s."
    elif len(values) < count or values[count:].any():  # zeros may fill the last line
        refusal = (
            f"the header of {name} counts {count} samples, but {len(values)} were read. Export "
            "the recording again, with evenly spaced times."
        )
    if refusal or count < 2:
        return Channel(0, np.dtype(float), name=name, refusal=refusal)
    step, seconds = signal["abscissa_inc"], SECONDS[time_unit]
    if signal["abscissa_spacing"]:
        rate = rate_of_step(float(f"{step * seconds:.12g}")) if 0 < step * seconds < 1 else None
    else:
        rate = rate_of_times(signal["x"][:count], time_unit, given_rate, path)
    unit, stated_gain = _unit(signal)
    is_single = signal["binary"] and signal["ord_data_type"] == _REAL_SINGLE
    dtype = np.dtype("f4" if is_single else "f8")
    return Channel(count, dtype, rate, name, unit, signal["x"][0] * seconds, stated_gain)


def _unit(signal: dict[str, Any]) -> tuple[str, str]:
    """Return the unit, from the label or else dataset 164, and a note if the two disagree."""
    label, pascals = _label(signal.get("ordinate_axis_units_lab")), signal["pascals"]
    if pascals is None or signal["ordinate_spec_data_type"] not in _PRESSURES:
        return label, ""
    if not label:
        return f"{pascals:.12g} Pa", ""
    base, size = in_si(label)
    agree = base != "Pa" or np.isclose(size, pascals, rtol=1e-4, atol=0)
    return label, "" if agree else f"a unit of {pascals:.6g} Pa (dataset 164) beside {label!r}"


def _samples(signal: dict[str, Any], channel: Channel) -> Floats:
    return signal.pop("data", np.zeros(0))[: channel.num_samples].real.astype(
        channel.dtype, copy=False
    )
