"""One array of samples as channels: its orientation, its times and what is said about it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.containers.entries import Entry

from . import statements
from .samples import Channel, Choice, Contents, Read
from .statements import Statements, is_clock, time_unit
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
    """The channels of a matrix, or the one of a vector.

    `others` are the entries about it, and `mark` is its decimal mark if it was read from text.
    """
    is_acoulars = array.name == ACOULAR_NAME and any(each.name == _ACOULAR_RATE for each in others)
    timers = [] if is_acoulars else [each for each in others if is_clock(each)]
    matrix, notes = _oriented(array, timers, is_acoulars, choice.channel_axis, path)
    length, width = matrix.shape
    clocks = _clocks(array, [each for each in timers if each.size == length > 1], others)
    first = int(not is_acoulars and _starts_with_time(matrix))
    if first:
        clocks.append(_SampleTimes("the first column", matrix.read((slice(None), slice(1)))[:, 0]))
        others = [_without_first(each) if each.size == width else each for each in others]
    said = Statements(others, array, width - first, path, mark)
    stated = said.rates()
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
    read, dtype = _reader(matrix, first, said)
    names, units = said.texts(statements.NAMES), said.texts(statements.UNIT)
    factors, shifts = said.quoted(statements.FACTOR, 1), said.quoted(statements.SHIFT, 0)
    if is_acoulars and len(set(shifts)) > 1:  # Acoular itself reads such a file as it is
        notes.append(f"the channels differ in timing ({max(shifts)}), which is not applied.")
        shifts = [""] * width
    notes += said.other_lengths(length)
    start = _start([each for each in clocks if each.name in timed], rates[0], path)
    channels = [
        Channel(length, dtype, rate, names[i], units[i], start, factors[i], shifts[i])
        for i, rate in enumerate(rates)
    ]
    return Contents(channels, read, notes, presumes_pascal=is_acoulars and dtype.kind == "f")


def _oriented(
    array: Entry, timers: Sequence[Entry], is_acoulars: bool, axis: int | None, path: Path
) -> tuple[Entry, list[str]]:
    """The array in the shape (samples, channels), and a warning if its format says otherwise."""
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
        timed = {rows, columns} & {each.size for each in timers}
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


def _clocks(array: Entry, timers: Sequence[Entry], others: Sequence[Entry]) -> list[_SampleTimes]:
    """The vectors of times; only 'time_3' for the array 'p_3'."""
    number = re.findall(r"\d+", array.leaf)[-1:]
    own = [each for each in timers if number and re.findall(r"\d+", each.leaf)[-1:] == number]
    clocks = []
    for timer in own or timers:
        units = [e for e in others if e.parent == timer.name and statements.UNIT.fullmatch(e.word)]
        unit = "".join(units[0].texts()).partition(" since")[0] if units else time_unit(timer.leaf)
        clocks.append(_SampleTimes(repr(timer.name), timer.read(()).ravel(), unit or ""))
    return clocks


def _starts_with_time(matrix: Entry) -> bool:
    """Whether the first column, unlike the second, rises throughout. Sound does not."""
    if matrix.shape[1] < 2:
        return False
    # A dead channel or a trigger never falls either, but it takes few values.
    first, second = (
        (column[1:] >= column[:-1]).all() and len(np.unique(column)) > 8
        for column in matrix.read((slice(_RISING_ROWS), slice(2))).T
    )
    return bool(first and not second)


def _without_first(entry: Entry) -> Entry:
    return Entry.of(entry.name, entry.read(()).ravel()[1:], is_attribute=entry.is_attribute)


def _start(clocks: list[_SampleTimes], rate: float | None, path: Path) -> float | None:
    """The time of the first sample in s."""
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


def _reader(matrix: Entry, first: int, said: Statements) -> tuple[Read, np.dtype]:
    """Reads the columns from `first` on, unpacked as the CF conventions of netCDF say."""
    scale, offset = said.attribute("scale_factor"), said.attribute("add_offset")
    gaps = [said.attribute(name) for name in ("_FillValue", "missing_value")]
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
