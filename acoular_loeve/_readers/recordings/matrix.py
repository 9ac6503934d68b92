"""One array of samples as channels: its orientation, its times and its metadata."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.containers.entries import Entry

from .metadata import FACTOR, NAMES, SHIFT, UNIT, Metadata, is_time_vector, time_unit
from .samples import Channel, Choice, Contents, Read
from .timing import SAME_TIME, agreed_rate, rate_of_times, same_rate

#: The name of the samples in Acoular's HDF5 files, whose shape is (samples, channels).
ACOULAR_NAME = "time_data"

_ACOULAR_RATE = f"{ACOULAR_NAME}/sample_freq"
#: The longer axis is time if it is at least this many times as long as the other.
_LEAST_ASPECT = 4
#: Up to so many columns of an Acoular file are channels, however few its rows.
_USUAL_CHANNELS = 1024
#: A first column is time if it rises over so many rows, or over all that it has.
_RISING_ROWS = 4096


@dataclass(frozen=True)
class _SampleTimes:
    """The time of each sample."""

    name: str
    times: Floats
    unit: str = ""


def open_matrix(
    array: Entry, others: Sequence[Entry], choice: Choice, path: Path, mark: str = ""
) -> Contents:
    """Open the channels of a matrix, or the single channel of a vector.

    `others` are its metadata, and `mark` is its decimal mark if it was read from text.
    """
    is_acoulars = array.name == ACOULAR_NAME and any(each.name == _ACOULAR_RATE for each in others)
    time_entries = [] if is_acoulars else [each for each in others if is_time_vector(each)]
    matrix, notes = _oriented(array, time_entries, is_acoulars, choice.channel_axis, path)
    length, width = matrix.shape
    clocks = _sample_times(
        array, [each for each in time_entries if each.size == length > 1], others
    )
    first = int(not is_acoulars and _starts_with_time(matrix))
    if first:
        clocks.append(_SampleTimes("the first column", matrix.read((slice(None), slice(1)))[:, 0]))
        others = [_without_first(each) if each.size == width else each for each in others]
    metadata = Metadata(others, array, width - first, path, mark)
    stated = metadata.rates()
    if is_acoulars and (own := stated[0].get(repr(_ACOULAR_RATE))):
        if rivals := [name for name, rate in stated[0].items() if not same_rate(rate, own)]:
            notes.append(f"{rivals[0]} contradicts {_ACOULAR_RATE!r}, whose {own:.9g} Hz are used.")
        stated = [{_ACOULAR_RATE: own}] * width
    known = choice.sample_rate or next(iter(stated[0].values()), None)
    timed = {c.name: rate for c in clocks if (rate := rate_of_times(c.times, c.unit, known, path))}
    rates = [
        agreed_rate(each | timed, choice.sample_rate, path) if each or timed else None
        for each in stated
    ]
    read, dtype = _reader(matrix, first, metadata)
    names, units = metadata.texts(NAMES), metadata.texts(UNIT)
    factors, shifts = metadata.quoted(FACTOR, 1), metadata.quoted(SHIFT, 0)
    if is_acoulars and len(set(shifts)) > 1:  # Acoular itself reads such a file as it is
        notes.append(f"the channels differ in timing ({max(shifts)}), which is not applied.")
        shifts = [""] * width
    notes += metadata.other_lengths(length)
    start = _start_time([each for each in clocks if each.name in timed], rates[0], path)
    channels = [
        Channel(length, dtype, rate, names[i], units[i], start, factors[i], shifts[i])
        for i, rate in enumerate(rates)
    ]
    return Contents(channels, read, notes, presumes_pascal=is_acoulars and dtype.kind == "f")


def _oriented(
    array: Entry, time_entries: Sequence[Entry], is_acoulars: bool, axis: int | None, path: Path
) -> tuple[Entry, list[str]]:
    """Turn the array to the shape (samples, channels). Also returns any warning about that."""
    if len(array.shape) == 1:
        shape = (array.size, 1)
        return Entry(array.name, shape, array.dtype, lambda key: array.read(key[:1])[:, None]), []
    rows, columns = array.shape
    notes = []
    if axis is None and is_acoulars:
        axis = int(columns <= max(_USUAL_CHANNELS, _LEAST_ASPECT * rows) or not rows)
        if not axis:
            notes.append(
                f"{array} is transposed: Acoular's shape is (samples, channels). It is read as "
                f"{rows} channels. Give `channel_axis` 0 to confirm that."
            )
    elif axis is None:
        timed = {rows, columns} & {each.size for each in time_entries}
        if len(timed) == 1 and rows != columns and not array.is_vector:
            axis = int(rows in timed)
        elif max(rows, columns) >= _LEAST_ASPECT * min(rows, columns):
            axis = int(rows > columns)
        else:
            raise ValueError(
                f"{path}: either axis of {array} may be time. Give `channel_axis`: 0 if each row "
                "is a channel, or 1 if each column is."
            )
    if axis:
        return array, notes
    shape = (columns, rows)
    return Entry(array.name, shape, array.dtype, lambda key: array.read(key[::-1]).T), notes


def _sample_times(
    array: Entry, time_entries: Sequence[Entry], others: Sequence[Entry]
) -> list[_SampleTimes]:
    """Read the vectors of times that belong to an array: only 'time_3' for the array 'p_3'."""
    number = re.findall(r"\d+", array.leaf)[-1:]
    own = [each for each in time_entries if number and re.findall(r"\d+", each.leaf)[-1:] == number]
    clocks = []
    for entry in own or time_entries:
        units = [e for e in others if e.parent == entry.name and UNIT.fullmatch(e.word)]
        unit = "".join(units[0].texts()).partition(" since")[0] if units else time_unit(entry.leaf)
        clocks.append(_SampleTimes(repr(entry.name), entry.read(()).ravel(), unit or ""))
    return clocks


def _starts_with_time(matrix: Entry) -> bool:
    """Tell whether the first column is time: unlike the second, it rises throughout."""
    if matrix.shape[1] < 2:
        return False
    # A dead channel or a trigger never falls either, but it takes few values.
    first, second = (
        (column[1:] >= column[:-1]).all() and len(np.unique(column)) > 8
        for column in matrix.read((slice(_RISING_ROWS), slice(2))).T
    )
    return bool(first and not second)


def _without_first(entry: Entry) -> Entry:
    """Drop the value that belongs to the column of times from an entry with one per column."""
    return Entry.of(entry.name, entry.read(()).ravel()[1:], is_attribute=entry.is_attribute)


def _start_time(clocks: list[_SampleTimes], rate: float | None, path: Path) -> float | None:
    """Return the time of the first sample in s, on which all vectors of times must agree."""
    if not clocks or not rate:
        return None
    steps = [(float(c.times[-1]) - float(c.times[0])) / (len(c.times) - 1) for c in clocks]
    # Each unit of time is a power of ten of seconds.
    units = [10.0 ** round(-np.log10(step * rate)) for step in steps]
    starts = [float(clock.times[0]) * unit for clock, unit in zip(clocks, units, strict=True)]
    if max(starts) - min(starts) > SAME_TIME:
        raise ValueError(
            f"{path}: the times in {clocks[np.argmin(starts)].name} and in "
            f"{clocks[np.argmax(starts)].name} start differently. Keep one vector of times."
        )
    return starts[0]


def _reader(matrix: Entry, first: int, metadata: Metadata) -> tuple[Read, np.dtype]:
    """Make the function that reads the columns from `first` on, and return its type too.

    Packed values are unpacked as the CF conventions of netCDF say.
    """
    scale, offset = metadata.attribute("scale_factor"), metadata.attribute("add_offset")
    gaps = [metadata.attribute(name) for name in ("_FillValue", "missing_value")]
    is_packed = any(each is not None for each in (scale, offset, *gaps))

    def read(start: int, stop: int, channels: Ints) -> Floats:
        stored = matrix.read((slice(start, stop), slice(first, None))).take(channels, axis=1)
        if not is_packed:
            return stored
        values = stored * np.ones(1) if scale is None else stored * scale[channels].astype(float)
        for gap in gaps:
            if gap is not None:
                values[stored == gap[channels]] = np.nan
        return values if offset is None else values + offset[channels]

    return read, np.dtype(float) if is_packed else matrix.dtype
