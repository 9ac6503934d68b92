"""The clocks of position logs: counters, Unix times and times of day, with zones and GPS time."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.typing import Floats

from .recordings.timing import SECONDS
from .tables.headings import words_and_unit, words_of
from .tables.numbers import CLOCK_TIME, PLACEHOLDER, seconds_of_day, split_number, to_float
from .tables.table import Table

#: What times count from: anything, 1970 in UTC, or midnight in UTC.
Clock = Literal["own", "unix", "day"]

DAY = 86400.0
GPS_EPOCH, _UNIX_EPOCH = datetime(1980, 1, 6), datetime(1970, 1, 1)
#: A larger time than this, in seconds, counts from 1970.
UNIX = 1e8
#: Seconds per unit.
TIME_UNITS = SECONDS | {"millisecond": 1e-3, "milliseconds": 1e-3, "millis": 1e-3, "min": 60.0}
TIME_UNITS |= {"microsecond": 1e-6, "microseconds": 1e-6, "usec": 1e-6, "secs": 1.0}
#: The Unix times from which GPS time has been 14 to 18 s ahead of UTC, the last in 2017.
_LEAP_SECONDS = (1136073600, 1230768000, 1341100800, 1435708800, 1483228800)
#: Times without a unit are no seconds if their steps and their span are both longer than these.
#: That catches microseconds, and the milliseconds of a log with up to 60 rows a second.
_LONGEST_STEP, _LONGEST_SPAN = 15.0, 600.0
_OFFSET = re.compile(r"(?:^|utc ?|gmt ?|[(\[])([+-])(\d\d?):?(\d\d)?(?!\d)", re.IGNORECASE)
_LOCAL = re.compile(r"lo[ck]al\w*|ortszeit|[cew]es?t|mes?z|a?[ecmp][sd]t|[bijk]st")
#: Loggers write 12:30:07 as 123007, beside a date or under the name UTC.
_PACKED = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d+)?)")


class LogTimes(NamedTuple):
    """The times of a log's rows."""

    #: In seconds; NaN where a row has none.
    values: Floats
    clock: Clock
    #: The seconds by which the file's clock was ahead of UTC, which only for GPS time are no whole
    #: minutes. If they are unknown it is NaN, and the values are as the file has them.
    zone: float


def zone_in(text: str) -> float:
    """Read the seconds by which '+02:00' or 'time (UTC+2)' is ahead of UTC; NaN for local time."""
    if match := _OFFSET.search(text):
        return float(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return np.nan if any(map(_LOCAL.fullmatch, words_of(text))) else 0.0


def is_absolute(table: Table, column: int) -> bool:
    """Tell whether a column has times of day or Unix times, and is no counter."""
    last = next((c for c in table.column(column)[::-1] if not PLACEHOLDER.fullmatch(c)), "")
    unit = TIME_UNITS.get(words_and_unit(table.header[column], TIME_UNITS.get)[1], 1.0)
    return ":" in last or to_float(split_number(last)[0] or "0") * unit > UNIX


def read_times(table: Table, column: int) -> LogTimes:
    """Read a column of times, and convert them to UTC if they are absolute."""
    heading, cells = table.header[column], table.column(column)
    words, unit = words_of(heading), words_and_unit(heading, TIME_UNITS.get)[1]
    is_dated = "utc" in words or "date" in map(str.lower, table.header.cells)
    if is_dated and unit not in TIME_UNITS and all(map(_PACKED.fullmatch, cells)):
        cells = [_PACKED.sub(r"\1:\2:\3", cell) for cell in cells]
    matches = list(map(CLOCK_TIME.fullmatch, cells))
    is_gps_time = "gpst" in words or cells[-1].endswith("GPST")
    if any(matches):
        values = _times_of_day(table, cells, matches)
    elif _usual(values := _counted(table, column, unit)) > UNIX:
        # A receiver writes 0 until it knows the time. GPS time counts from its own epoch.
        epoch = (GPS_EPOCH - _UNIX_EPOCH).total_seconds() * is_gps_time
        values = np.where(values > UNIX, values + epoch, np.nan)
    else:
        return LogTimes(values, "own", 0.0)
    ahead = np.array([zone_in((match and match["zone"]) or heading) for match in matches])
    clock: Clock = "unix" if np.nanmax(values) > UNIX else "day"
    if is_gps_time:
        latest = np.nanmax(values) if clock == "unix" else np.inf
        ahead[:] = 13 + np.searchsorted(_LEAP_SECONDS, latest)
    values -= np.nan_to_num(ahead)
    if clock == "day":
        values[np.isfinite(values)] = np.unwrap(values[np.isfinite(values)], period=DAY)
    return LogTimes(values, clock, ahead[-1])


def _usual(values: Floats) -> float:
    """Find the median of the finite values other than 0, which no single faulty row changes."""
    return float(np.median(values[np.isfinite(values) & (values != 0)].tolist() or 0))


def _times_of_day(table: Table, cells: list[str], matches: list[re.Match[str] | None]) -> Floats:
    """Count the seconds from 1970 if every date begins with its year, and else from midnight."""
    seconds, days = np.full((2, len(cells)), np.nan)
    for i, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        if match:
            seconds[i] = seconds_of_day(match)
            with suppress(ValueError):
                day = datetime.fromisoformat(re.sub("[./]", "-", cell[:10]))
                days[i] = (day - _UNIX_EPOCH).days if cell[4] in "-./" else np.nan
        elif not PLACEHOLDER.fullmatch(cell):
            message = f"{cell[:40]!r} is no time such as 2026-05-04T12:30:07.5Z. Correct it."
            raise table.error(table.data[i], message)
    return seconds + DAY * days if (np.isnan(days) == np.isnan(seconds)).all() else seconds


def _counted(table: Table, column: int, unit: str) -> Floats:
    """Read a column of numbers as seconds."""
    heading, values = table.header[column], table.numbers([column], gaps=True)[:, 0]
    known = np.unique(values[np.isfinite(values)])
    if unit in TIME_UNITS or len(known) < 2:
        return values * TIME_UNITS.get(unit, 1.0)
    # Since 1970, the size of a time tells its unit.
    seconds = 1e-3 ** (np.log10(max(_usual(known) / UNIX, 1)) // 3)
    step, span = seconds * np.median(np.diff(known)), seconds * np.ptp(known)
    is_foreign = {"h", "hours", "d", "days", "samples", "frames"} & set(words_of(heading)[1:])
    if is_foreign or " or " in unit or (step > _LONGEST_STEP and span > _LONGEST_SPAN):
        raise ValueError(
            f"{table.path}: {heading!r} has steps of {step / seconds:g} and no clear unit. Add s, "
            f"ms, us or min to it, or in {argument('columns')}, as in 'time={heading} [us]'."
        )
    return values * seconds
