"""The fixes of a measured track: GPX through gpxpy, or a table of times and coordinates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn

from .errors import listed
from .foreign import refuse_foreign
from .tables.headings import split_unit, words_of
from .tables.rows import Row, open_rows
from .tables.table import Table, read_table
from .tables.units import unit_named
from .text import is_xml, read_text
from .track_columns import ANGLE_UNITS, UNRELATED, best, candidates, is_header
from .track_times import Clock, LogTimes, is_absolute, read_times, zone_in

_FORMATS = "Give GPX, or a table with the columns t, x, y, z or time, latitude, longitude, height."
#: A log may repeat a time now and then. If this part of its rows do, its clock is too coarse.
_MOST_REPEATS = 0.25
#: A height of 0 is a missing one if all others are over 5 m away, and further than this in m/s.
_FASTEST_CLIMB = 20.0


@dataclass(frozen=True)
class Fixes:
    """Measured places in the order of time."""

    #: With `clock` and `zone` as in `LogTimes`.
    times: Floats
    clock: Clock
    zone: float
    #: Shape (fixes, 3): x, y and z in m, or latitude and longitude in degrees and the height in m.
    #: If the file has no heights, they are NaN.
    places: Floats
    is_geodetic: bool
    #: The heading that was taken for each role, such as 'time'. GPX has none.
    columns: dict[str, str]


def read_fixes(
    path: Path,
    *,
    geodetic: bool,
    sheet: str | None,
    named: Mapping[str, str],
    by_clock: bool,
    from_ground: bool,
) -> Fixes:
    """Read the fixes in a file.

    The user may have `named` some columns. Where a table has a choice, it gives the `geodetic`
    columns or x, y and z; the time of day if `by_clock`, or else a counter; and heights above the
    take-off point if `from_ground`, or else above the sea.
    """
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such track file. Check the path.")
    refuse_foreign(path, _FORMATS, is_track=True)
    if is_xml(path) and sheet is None:
        if named:
            raise ValueError(f"{path}: GPX has no columns. Leave out {argument('columns')}.")
        return _in_order(_read_gpx(path), path)
    names_track = partial(is_header, named=named)
    table = read_table(open_rows(path, sheet, names_track), names_track)
    if len(table.data) < 2:
        raise ValueError(f"{path}: the track has fewer than two fixes. {_FORMATS}")
    table, found = candidates(table, named)
    is_geodetic = bool(found["latitude"] and found["longitude"]) and (geodetic or not found["x"])
    roles = ("latitude", "longitude", "height") if is_geodetic else ("x", "y", "z")
    _check_columns(table, found, roles, named)
    times, time = _times(table, found["time"], by_clock)
    taken = {role: best(table, role, found[role], from_ground) for role in roles if found[role]}
    if is_geodetic:
        angles = _degrees(table, taken["latitude"], "NS"), _degrees(table, taken["longitude"], "EW")
        places = np.column_stack([*angles, _heights(table, taken.get("height"))])
    else:
        places = np.zeros((len(table.data), 3))
        places[:, [*map(roles.index, taken)]] = table.metres([*taken.values()], gaps=True)[0]
    headings = {"time": time} | {role: table.header[column] for role, column in taken.items()}
    return _in_order(Fixes(*times, places, is_geodetic, headings), path)


def _read_gpx(path: Path) -> Fixes:
    """Read the fixes of a GPX file: its track points, or else its waypoints."""
    import gpxpy

    text = read_text(path).lstrip()
    try:  # the text is decoded already, whatever its declaration says
        gpx = gpxpy.parse(text.partition("?>")[2] if text.startswith("<?xml") else text)
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise ValueError(f"{path}: this is no valid GPX ({error}). Export it again.") from error
    points = list(gpx.walk(only_points=True)) or gpx.waypoints
    times = [p.time.replace(tzinfo=p.time.tzinfo or UTC) for p in points if p.time is not None]
    if not times or len(times) < len(points):
        raise ValueError(
            f"{path}: {len(times)} of its {len(points)} points have a time such as "
            "2026-05-04T12:30:00.2Z. Export the recorded track as GPX, and not a planned route."
        )
    seconds = np.array([time.timestamp() for time in times])
    places = np.array([(p.latitude, p.longitude, p.elevation) for p in points], dtype=float)
    return Fixes(seconds, "unix", zone_in(f"{times[0]:%z}"), places, True, {})


def _check_columns(
    table: Table, found: dict[str, list[int]], roles: tuple[str, ...], named: Mapping[str, str]
) -> None:
    """Refuse a table without the columns that it needs, and warn of one that may be overlooked."""
    names, path = [name.lower() for name in table.header.cells], table.path
    remedy = f"Name the columns in {argument('columns')}."
    if "position" in names:
        remedy = "Split 'Position' into latitude and longitude, and give the altitude its unit."
    lacking = [role for role in ("time", *roles) if not found[role]]
    if lost := [role for role in lacking if role in ("time", "x") or role in {*names} & {*"yz"}]:
        name = {"time": "t or time", "x": "x, or latitude and longitude"}.get(lost[0], lost[0])
        cause = f"no column of numbers is named {name} among {listed(table.header.cells)}"
        cause = cause if any(names) else f"no header names the {table.width} columns of a track"
        raise ValueError(f"{path}: {cause}. {_FORMATS} {remedy}")
    if surplus := named.keys() - {"time", *roles}:
        raise ValueError(f"{path}: a track of {listed(roles)} has no {min(surplus)}. {remedy}")
    if lacking and "x" in roles and found["height"]:
        raise ValueError(f"{path}: the height may be y or z. Name it after the array's axis.")
    if "icao24" in names and len(set(table.column(names.index("icao24")))) > 1:
        raise ValueError(f"{path}: there are several aircraft. Keep the rows of one 'icao24'.")
    unused = (table.header[i] for i in table.data[-1].layout if i not in chain(*found.values()))
    others = [name for name in unused if name and not UNRELATED.search(" ".join(words_of(name)))]
    if lacking and others:
        warn(f"{path}: no column is named {lacking[-1]}. Is it among {listed(others)}? {remedy}")


def _times(table: Table, columns: list[int], by_clock: bool) -> tuple[LogTimes, str]:
    """Read the time of each row from the best of some columns, and name what was taken."""
    distinct = {i: len(set(table.column(i))) for i in columns}
    fine = [i for i in columns if distinct[i] >= (1 - _MOST_REPEATS) * len(table.data)]

    def rank(column: int) -> tuple[bool, ...]:
        words = words_of(heading := table.header[column])
        # OpenSky repeats a position until the next, and says when it was measured.
        is_stale = words != ["lastposupdate"]
        return np.isnan(zone_in(heading)), is_stale, column not in fine, "utc" not in words

    columns = [i for i in columns if distinct[i] > 1] or columns
    clocks = [i for i in columns if is_absolute(table, i)]
    clock, counters = min(clocks, key=rank, default=None), [i for i in columns if i not in clocks]
    if clock is not None and (not counters or (by_clock and clock in fine)):
        return read_times(table, clock), table.header[clock]
    counted = read_times(table, counter := best(table, "time", counters))
    if clock is None or not by_clock:
        return counted, table.header[counter]
    # The clock shows whole seconds. The counter gives the fractions, from where it ticks.
    times = read_times(table, clock)
    leads = (times.values - counted.values)[1:][np.diff(times.values) != 0]
    values = counted.values + np.median(leads[np.isfinite(leads)].tolist() or np.nan)
    return times._replace(values=values), f"{table.header[clock]} with {table.header[counter]}"


def _degrees(table: Table, column: int, sides: str) -> Floats:
    """Read angles. Their hemisphere, one of `sides`, may be in their cells or in another column."""
    heading, marks = table.header[column], table.column(column)
    bare = (cell.strip(f"{sides}° ") if re.search(r"\d", cell) else cell for cell in marks)
    rows = [Row(row.line, [cell]) for row, cell in zip(table.data, bare, strict=True)]
    values = replace(table.renamed([heading]), data=rows).numbers([0], gaps=True)[:, 0]
    values *= ANGLE_UNITS.get((split_unit(heading)[1] or heading.rpartition("_")[2]).lower(), 1)
    for i, name in enumerate(table.header.cells):
        if i == column + 1 or sides in name.upper().replace("/", "").split():
            letters = [cell[:1].upper() for cell in table.column(i)]
            marks = letters if re.fullmatch(f"[{sides}]+", "".join(letters)) else marks
    return np.where([sides[1] in m[:1] + m[-1:] for m in marks], -np.abs(values), values)


def _heights(table: Table, column: int | None) -> Floats:
    """Read heights in metres. Brackets may hold their zero, such as '(MSL)', and not a unit."""
    if column is None:
        return np.full(len(table.data), np.nan)
    name, unit = split_unit(table.header[column])
    if len(unit) > 2 and not any(map(unit_named, words_of(unit))):
        table = table.renamed([name] * table.width)
    return table.metres([column], gaps=True)[0][:, 0]


def _in_order(fixes: Fixes, path: Path) -> Fixes:
    """Sort the rows, skip those without a fix, and average those that share a time."""
    rows = np.column_stack([fixes.times, fixes.places])
    width = 3 if fixes.is_geodetic else 4  # a fix may lack its height
    rows = rows[np.isfinite(rows[:, :width]).all(axis=1)]
    if fixes.is_geodetic:
        rows = rows[rows[:, 1:3].any(axis=1)]
        if (np.abs(rows[:, 1:3]) > [90, 360]).any():
            raise ValueError(f"{path}: a latitude or longitude is too large. Give decimal degrees.")
    if len(rows := rows[np.unique(rows[:, :width], axis=0, return_index=True)[1]]) < 2:
        raise ValueError(f"{path}: the track has fewer than two fixes. {_FORMATS}")
    times, starts, counts = np.unique(rows[:, 0], return_index=True, return_counts=True)
    if len(times) < (1 - _MOST_REPEATS) * len(rows):
        raise ValueError(
            f"{path}: there are different places for the time {times[counts.argmax()]:.15g} s. "
            f"Export one vehicle, with finer times, or name those in {argument('columns')}."
        )
    heights = rows[:, 3]
    least = np.abs(heights[np.isfinite(heights) & (heights != 0)]).min(initial=np.inf)
    if fixes.is_geodetic and max(5.0, _FASTEST_CLIMB * np.median(np.diff(times))) < least < np.inf:
        heights[heights == 0] = np.nan
    if (known := np.isfinite(heights)).any() and not known.all():
        cause = f"{(~known).sum()} of the {len(known)} fixes have no height, or 0 far from the rest"
        warn(f"{path}: {cause}. They get that of the fixes before and after them.")
        heights[:] = np.interp(rows[:, 0], rows[known, 0], heights[known])
    places = np.add.reduceat(rows[:, 1:], starts) / counts[:, None]
    return replace(fixes, times=times, places=places)
