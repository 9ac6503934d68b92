"""Which columns of a position log hold the time and the place."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from acoular_loeve._base.arguments import argument

from .errors import listed
from .tables.headings import axis_named, split_unit, words_and_unit, words_of
from .tables.numbers import CLOCK_TIME, is_value
from .tables.rows import Row
from .tables.table import Table, usual_row
from .tables.units import unit_named
from .track_times import GPS_EPOCH, TIME_UNITS

#: Degrees per unit. Autopilots count in 1e-7 degrees, and call that degE7.
ANGLE_UNITS = {"deg": 1.0, "degrees": 1.0, "rad": 57.29577951308232, "dege7": 1e-7}
#: The words that name each role. `axis_named` knows those of x, y and z.
_NAMES = {
    "time": r"t|times?|timestamp|zeit|temps|tiempo|s|sec(ond)?s?|datetime|utc|gpst|lastposupdate",
    "latitude": r"lat|latitude|breite|breitengrad",
    "longitude": r"lon|lng|long|longt?itude|länge|längengrad",
    "height": r"h|alt|(geo|baro)?altitude|height|ele|elevation|höhe|[ah]?msl|hae",
}
_ROLES = (*_NAMES, "x", "y", "z")
#: Headings with these are about something else, as in 'x speed', 'hDOP' or 'home_latitude'.
UNRELATED = re.compile(
    r"\b(v|vel\w*|speed|acc\w*|err\w*|std\w*|sigma|dop|rate|step|max|limit|delta|home|ref|target|"
    r"rc|pilot|sonar|ultrasonic|vps|terrain|ground elevation|(?<!above )geoid|m [sh]|mph)\b"
)
#: Heights that count from the take-off point. 'height' does so beside an 'altitude'.
_RELATIVE = re.compile(r"take ?off|\brel|^height$")
#: Heights that are less certain, or count from a less usual zero, than another in the same log.
_SECOND_BEST = re.compile(r"baro|ground|\bagl|ellipsoid|\bhae")
#: The units of the whole numbers in the older logs of PX4's receivers.
_PX4_UNITS = {"lat": "degE7", "lon": "degE7", "alt": "mm", "alt_ellipsoid": "mm"}


def named_columns(given: Any) -> dict[str, str]:
    """Check what the user says about the columns, as a mapping or as 'time=t [ms], height=alt'."""
    if not isinstance(given, Mapping):
        items = [] if given is None else re.split(r"[,;](?= ?\w++ ?=)", str(given))
        given = dict(item.partition("=")[::2] for item in items)
    named = {str(role).strip().lower(): str(heading).strip() for role, heading in given.items()}
    if not set(named) <= set(_ROLES) or "" in named.values():
        example = f"as in 'time=timestamp [us], height=alt', for any of {listed(_ROLES)}"
        raise ValueError(f"{argument('columns')} must give headings, {example}.")
    return named


def is_header(row: Row, named: Mapping[str, str]) -> bool:
    """Tell whether a row names two columns of a track."""
    if row.layout:
        return False
    roles = {role for role in _ROLES for cell in set(row.cells) if _words(cell, role)}
    return len(roles | {role for role, name in named.items() if _matching(row, name)}) > 1


def candidates(table: Table, named: Mapping[str, str]) -> tuple[Table, dict[str, list[int]]]:
    """List the columns that may have each role. A column of times of day needs no name.

    The table is returned too, with one heading for each column, and in it any unit that the user
    or the logger's format gives.
    """
    table, chosen = _lined_up(table), {}
    names = [table.header[i] for i in range(max(table.width, len(table.header.cells)))]
    for role, heading in named.items():
        name, unit = split_unit(heading)
        numbered = [i for i in range(len(names)) if name == str(i)]
        chosen[role] = _matching(table.header, heading) or numbered
        if len(chosen[role]) != 1:
            message = f"names {heading!r}, which is not one of {listed(map(repr, names))}"
            raise ValueError(f"{table.path}: {argument('columns')} {message}. Correct it.")
        own = names[chosen[role][0]] or f"column {name}"
        names[chosen[role][0]] = own if unit in ("", split_unit(own)[1]) else f"{own} [{unit}]"
    if {"timestamp", "eph"} <= set(table.header.cells):  # PX4, which states no units
        is_whole = "lat" in names and re.fullmatch(r"-?\d{4,}", table.data[-1][names.index("lat")])
        units = {"timestamp": "us"} | (_PX4_UNITS if is_whole else {})
        names = [f"{name} [{units[name]}]" if name in units else name for name in names]

    def fits(column: int, role: str) -> bool:
        if names[column] and _words(names[column], role):
            return any(is_value(cell.strip("NSEW° ")) for cell in table.column(column))
        return role == "time" and bool(CLOCK_TIME.fullmatch(table.data[-1][column]))

    free = [i for i in range(len(names)) if [i] not in chosen.values()]
    found = {role: [i for i in free if fits(i, role)] for role in _ROLES}
    return table.renamed(names), found | chosen


def best(table: Table, role: str, columns: list[int], from_ground: bool = False) -> int:
    """Choose the column with the plainest name. Raises ValueError if several are as plain.

    Of the heights, one above the take-off point comes first if the track's count `from_ground`,
    and last otherwise.
    """

    def rank(column: int) -> tuple[bool, ...]:
        words = " ".join(_words(table.header[column], role))
        is_other_zero = role == "height" and bool(_RELATIVE.search(words)) != from_ground
        return is_other_zero, bool(_SECOND_BEST.search(words)), " " in words

    first = [column for column in columns if rank(column) == min(map(rank, columns))]
    if len(names := [table.header[column] for column in first]) > 1:
        raise ValueError(
            f"{table.path}: the columns {listed(map(repr, names))} may all be {role}. Choose one "
            f"with {argument('columns')}, as in '{role}={names[0]}'."
        )
    return first[0]


def _lined_up(table: Table) -> Table:
    """Put each heading above its column. Four columns without any are t, x, y and z."""
    if not (count := len(table.header.cells)):
        layout = usual_row(table.data).layout
        above = [row for row in table.notes if row.line < table.data[0].line and not row.is_comment]
        is_bare = len(layout) == 4 and all(len(row.cells) < 4 for row in above[-1:])
        names = dict(zip(layout, "txyz", strict=True)) if is_bare else {}
        return table.renamed([names.get(i, "") for i in range(table.width)])
    if table.width == count + 1 and (table.delimiter == " " or table.header.is_comment):
        at = next((i for i in range(count) if _words(table.header[i], "time")), 0)
        table = replace(table, data=[_joined(row, at) for row in table.data])
    for row in table.data:
        if is_value(row[count]) or (table.delimiter == " " and table.width < count):
            remedy = "Name each column once. With decimal commas, part the columns by semicolons."
            raise table.error(row, f"there are {len(row.cells)} cells for {count} names. {remedy}")
    return table


def _joined(row: Row, at: int) -> Row:
    """Join a date and a time of day, or a GPS week and its seconds, as RTKLIB writes them."""
    time = f"{row[at]} {row[at + 1]}"
    if re.fullmatch(r"\d{4} \d{1,6}\.\d+", time):
        time = str(GPS_EPOCH + timedelta(weeks=int(row[at]), seconds=float(row[at + 1])))
    cells = [*row.cells[:at], time, *row.cells[at + 2 :]]
    return replace(row, cells=cells) if CLOCK_TIME.fullmatch(time) else row


def _matching(header: Row, heading: str) -> list[int]:
    """Find the columns with a heading or, failing that, with its name outside the brackets."""
    names, wanted = [cell.casefold() for cell in header.cells], heading.casefold()
    if wanted not in names:
        names, wanted = [split_unit(name)[0] for name in names], split_unit(wanted)[0]
    return [i for i, name in enumerate(names) if name == wanted]


def _words(heading: str, role: str) -> list[str]:
    """List a heading's words without its unit if it may name the `role`, and otherwise none."""
    is_unit = TIME_UNITS.get if role == "time" else lambda w: unit_named(w) or w in ANGLE_UNITS
    # DJI puts 'OSD.' before all that is about the aircraft itself.
    words = [word for word in words_and_unit(heading, is_unit)[0] if word != "osd"]
    if role in _NAMES:  # one letter is a name only at the start: 't_rel' is a time, 'count_t' none
        fits = any(re.fullmatch(_NAMES[role], w) for i, w in enumerate(words) if w[1:] or not i)
    else:
        fits = (named := axis_named(heading)) is not None and role == "xyz"[named.axis]
    return words if fits and not UNRELATED.search(" ".join(words_of(heading))) else []
