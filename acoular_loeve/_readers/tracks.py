"""The fixes of a measured track: GPX through gpxpy, or a table of times and coordinates."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.typing import Floats

from .errors import listed
from .foreign import refuse_foreign
from .geometry.headings import axis_named, split_headings, words_of
from .geometry.numbers import is_number
from .geometry.units import PER_METRE, unit_named, units_in_note
from .recordings.table import Rows, SampleTable, filled, read_table, text_rows
from .recordings.timing import SECONDS
from .text import head_of, is_text, read_text
from .workbook import chosen_sheet, is_workbook, sheet_rows

#: What times count from: anything, 1970 in UTC, or midnight.
Clock = Literal["own", "unix", "day"]

DAY = 86400.0
#: A larger time than this, in seconds, counts from 1970.
_UNIX = 1e8
_NAMES = {
    "time": r"t|time|times|timestamp|zeit|temps|tiempo|s|sec|secs|seconds?|datetime|utc",
    "latitude": r"lat|latitude|breite|breitengrad",
    "longitude": r"lon|lng|long|longitude|länge|längengrad",
    "height": r"h|alt|altitude|height|ele|elevation|höhe",
}
#: Headings with these words are no coordinates, as in 'x speed' or 'height error'.
_DERIVED = re.compile(r"v|vel\w*|speed|acc\w*|err\w*|std\w*|sigma|home|rate|step")
_SECONDS = SECONDS | {"millisecond": 1e-3, "milliseconds": 1e-3, "millis": 1e-3, "min": 60.0}
_SECONDS |= {"microsecond": 1e-6, "microseconds": 1e-6, "secs": 1.0}
_NO_VALUE = re.compile(r"|-|#?n/?a|null|none", re.IGNORECASE)
_FORMATS = "Give GPX, or a table with the columns t, x, y, z or time, latitude, longitude, height."


@dataclass(frozen=True)
class Fixes:
    """Measured places in the order of time."""

    times: Floats
    #: Shape (fixes, 3): x, y and z in m, or latitude and longitude in degrees and the height in m.
    #: A height that the file lacks is NaN.
    places: Floats
    is_geodetic: bool
    clock: Clock


def read_fixes(path: Path, *, geodetic: bool, sheet: str | None) -> Fixes:
    """The fixes in a file. Of a table with both kinds of columns, the `geodetic` ones or not."""
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such track file. Check the path.")
    refuse_foreign(path, _FORMATS)
    head = head_of(path)
    table = None
    if is_workbook(path):
        name = chosen_sheet(path, sheet)
        table = read_table(_tidied(lambda: filled(sheet_rows(path, name))), path)
    elif sheet is not None:
        raise ValueError(f"{path}: only a workbook has sheets. Leave out {argument('dataset')}.")
    elif head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
        return _read_gpx(path)
    elif is_text(head):
        table = read_table(_tidied(text_rows(path)), path)
    if table is None:
        raise ValueError(f"{path}: no track of two or more fixes was found. {_FORMATS}")
    return _table_fixes(table, geodetic, path)


def _tidied(rows: Rows) -> Rows:
    """With times of day in UTC where they name a zone, and NaN for gaps in columns of numbers."""
    table = [(line, list(map(_in_utc, cells))) for line, cells in rows()]
    data = [cells for _, cells in table if re.fullmatch(r"[+-]?\d[\d.,:/ TZ-]*", cells[0])]
    if data and data[0] is not table[0][1] and data[0][0].isdigit():
        data[0][0] += "e0"  # below a header, '0,1,2,3' is a fix and not the columns' numbers
    for column in range(max(map(len, data), default=0)):
        gaps = [cells for cells in data if _NO_VALUE.fullmatch("".join(cells[column:][:1]))]
        numbers = sum(is_number("".join(cells[column:][:1])) for cells in data)
        for cells in gaps if numbers and numbers + len(gaps) >= len(data) else ():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = "nan"
    return lambda: ((line, cells.copy()) for line, cells in table)


def _in_utc(cell: str) -> str:
    with suppress(ValueError):
        if ":" in cell and (moment := datetime.fromisoformat(cell.replace(" UTC", "Z"))).tzinfo:
            return f"{moment.astimezone(UTC):%H:%M:%S.%f}"
    return cell


def _read_gpx(path: Path) -> Fixes:
    import gpxpy
    from gpxpy.gpx import GPXException

    try:
        # The text is decoded already, whatever its declaration says.
        gpx = gpxpy.parse(re.sub(r"^\s*(<\?xml.*?\?>)?", "", read_text(path)))
    except (GPXException, ValueError) as error:
        raise ValueError(f"{path}: this is no valid GPX ({error}). Export it again.") from error
    points = list(gpx.walk(only_points=True)) or gpx.waypoints
    rows = [
        (
            p.time.replace(tzinfo=p.time.tzinfo or UTC).timestamp(),
            p.latitude,
            p.longitude,
            p.elevation,
        )
        for p in points
        if p.time is not None
    ]
    if not rows or len(rows) < len(points):
        raise ValueError(
            f"{path}: {len(rows)} of its {len(points)} points have a time such as "
            "2026-05-04T12:30:00.2Z. Export the recorded track as GPX, and not a planned route."
        )
    values = np.array(rows, dtype=float)
    return _in_order(Fixes(values[:, 0], values[:, 1:], True, "unix"), path)


def _table_fixes(table: SampleTable, geodetic: bool, path: Path) -> Fixes:
    headings = _headings(table, path)
    roles = {column: _role(heading) for column, heading in headings.items()}

    def find(role: str) -> int | None:
        found = [column for column, each in roles.items() if each == role]
        if role == "time":  # a time of day beside a count of seconds is the coarser one
            found = [c for c in found if c not in table.clock_columns] or table.clock_columns
        plain = [c for c in found if len(_words(headings[c])) == 1] or found
        if len(plain) > 1:
            names = listed(repr(headings[column]) for column in plain)
            raise ValueError(f"{path}: the columns {names} may all be {role}. Keep one of them.")
        return plain[0] if plain else None

    def values(column: int) -> Floats:
        return table.values[:, table.columns.index(column)]

    def metres(column: int | None, missing: float) -> Floats:
        if column is None:
            return np.full(len(table.values), missing)
        return values(column) / PER_METRE[_length_unit(headings[column], table, path)]

    time, angles = find("time"), [c for c in map(find, ("latitude", "longitude")) if c is not None]
    is_geodetic = len(angles) == 2 and (geodetic or find("x") is None)
    named = {role for role in map(_role, _header(table) or ()) if role in ("x", "y", "z")}
    lost = not is_geodetic and (named | {"x"}) - set(roles.values())
    if time is None or lost:
        raise ValueError(
            f"{path}: no column of numbers is named {min(lost) if lost else 't or time'}; they are "
            f"{listed(map(repr, headings.values()))}. {_FORMATS}"
        )
    if is_geodetic:
        places = [*map(values, angles), metres(find("height"), np.nan)]
    elif find("height") is not None and None in (find("y"), find("z")):
        raise ValueError(f"{path}: the height may be y or z. Name it after the array's axis.")
    else:
        places = [metres(find(axis), 0.0) for axis in "xyz"]
    if time in table.clock_columns:
        times, clock = np.unwrap(values(time), period=DAY), "day"
    else:
        times = values(time) * _time_unit(headings[time], values(time), path)
        clock = "unix" if (np.isfinite(times) & (times > _UNIX)).any() else "own"
    return _in_order(Fixes(times, np.transpose(places), is_geodetic, clock), path)  # type: ignore[arg-type]


def _header(table: SampleTable) -> list[str] | None:
    """The last row above the numbers that names a coordinate, with a row of units below it."""
    for index, row in reversed(list(enumerate(table.above))):
        text = " ".join(row).lstrip("#%/ ")
        cells = [row[0].lstrip("#%/ "), *row[1:]]
        if row[0] in ("#", "%", "//") and len(row) > table.width:
            del cells[0]
        for names in cells, split_headings(text):
            if len(names) >= table.width and set(map(_role, names)) - {None, "time"}:
                units = [each for each in table.above[index + 1 :] if len(each) <= len(names)]
                for i, unit in enumerate(units[0] if units and len(units[0]) > 1 else ()):
                    names[i] += f" [{unit.strip('()[]')}]" if re.search(r"[^\W\d]", unit) else ""
                return names if names is cells or len(names) == table.width else None
    return None


def _headings(table: SampleTable, path: Path) -> dict[int, str]:
    """The name of each column of numbers."""
    if (names := _header(table)) is not None:
        return {column: names[column] for column in table.columns}
    if len(table.columns) != 4 or any(
        len(row) >= 4 and row[0][:1] != "#" for row in table.above[-1:]
    ):
        raise ValueError(f"{path}: no header names the {len(table.columns)} columns. {_FORMATS}")
    return dict(zip(table.columns, "txyz", strict=True))


def _words(heading: str) -> list[str]:
    """Those outside brackets."""
    return words_of(re.sub(r"[(\[].*?[)\]]", " ", heading))


def _role(heading: str) -> str | None:
    words = _words(heading)
    if any(map(_DERIVED.fullmatch, words)) or re.search(r"m\s*/\s*[sh]|mph", heading):
        return None
    if axis := axis_named(heading):
        return "xyz"[axis.index]
    # One letter is a name only at the start: 't_s' is a time, and 'count_s' is none.
    words = [word for i, word in enumerate(words) if len(word) > 1 or not i]
    return next(
        (r for r, name in _NAMES.items() if any(re.fullmatch(name, w) for w in words)), None
    )


def _stated_unit(heading: str) -> list[str]:
    """The words that may be a unit: those in brackets, or else all but the first."""
    brackets = " ".join(re.findall(r"[(\[](.*?)[)\]]", heading))
    return re.findall(r"[^\W\d_]+", brackets.lower()) or _words(heading)[1:]


def _length_unit(heading: str, table: SampleTable, path: Path) -> str:
    words, axis = _stated_unit(heading), axis_named(heading)
    if unit := next(
        filter(None, map(unit_named, [*words[::-1], (axis and axis.unit) or ""])), None
    ):
        return unit
    noted = set().union(
        *(
            units_in_note(" ".join(row))
            for row in table.above
            if len(row) < table.width or row[0][:1] == "#"
        )
    )
    if (axis and axis.unit) or {"km", "yd", "mi", "nm", "deg"} & set(words) or len(noted) > 1:
        raise ValueError(f"{path}: the unit of {heading!r} is unclear. Use {listed(PER_METRE)}.")
    return noted.pop() if noted else "m"


def _time_unit(heading: str, times: Floats, path: Path) -> float:
    """In seconds."""
    words = _stated_unit(heading)
    if unit := next((_SECONDS[word] for word in words if word in _SECONDS), None):
        return unit
    if {"h", "hours", "d", "days", "samples", "frames"} & set(words):
        raise ValueError(f"{path}: the unit of {heading!r} is not read. Give the times in s or ms.")
    # Since 1970, the size of a time tells its unit.
    return 1e-3 ** int(
        max(np.log10(np.abs(times[np.isfinite(times)]).max(initial=0) / _UNIX + 1e-9), 0) // 3
    )


def _in_order(fixes: Fixes, path: Path) -> Fixes:
    """Sorted, and without repeated rows and those in which the receiver had no fix."""
    rows = np.column_stack([fixes.times, fixes.places])
    lacks_height = fixes.is_geodetic and np.isnan(rows[:, 3]).all()
    rows = rows[np.isfinite(rows[:, :3] if lacks_height else rows).all(axis=1)]
    if fixes.is_geodetic:
        rows = rows[rows[:, 1:3].any(axis=1)]
        if (np.abs(rows[:, 1:3]) > [90, 360]).any():
            raise ValueError(f"{path}: a latitude or longitude is too large. Give decimal degrees.")
    rows = rows[np.unique(np.nan_to_num(rows), axis=0, return_index=True)[1]]
    if len(rows) < 2:
        raise ValueError(f"{path}: the track has fewer than two fixes. {_FORMATS}")
    if not (steps := np.diff(rows[:, 0])).all():
        raise ValueError(
            f"{path}: there are different places for the time {rows[steps.argmin(), 0]:.15g} s. "
            "Export the times with more decimals, and only one vehicle."
        )
    return Fixes(rows[:, 0], rows[:, 1:], fixes.is_geodetic, fixes.clock)
