"""A table of a vehicle's parts: a name and a rectangle in each row, as text or .xlsx."""

import math
import re
from pathlib import Path

from acoular_loeve._base.warnings import warn

from .errors import listed
from .tables.headings import words_and_unit, words_of
from .tables.rows import Row, open_rows
from .tables.table import read_table

#: A name, and x_min, x_max, y_min and y_max in metres.
Rectangle = tuple[str, float, float, float, float]

_LOW, _HIGH, _Y = "(min|from|start|begin|von)", "(max|to|end|stop|bis)", "(y|h|height|höhe)"
#: What each column may be called, in lower case and without spaces, signs and its unit.
_HEADINGS = {
    "name": "(part|component)?name|part|component|label|sector|bauteil",
    "x_min": f"x{_LOW}|{_LOW}x|left",
    "x_max": f"x{_HIGH}|{_HIGH}x|right",
    "y_min": f"{_Y}{_LOW}|{_LOW}{_Y}|bottom",
    "y_max": f"{_Y}{_HIGH}|{_HIGH}{_Y}|top",
}
_ADVICE = "Give the columns name, x_min, x_max, y_min and y_max, under a header that names them."


def read_rectangles(path: Path) -> tuple[Rectangle, ...]:
    """Read the rows of a table. Without columns for y, a rectangle has any height."""
    table = read_table(open_rows(path, None, _is_header), _is_header, named=True)
    header, columns = table.header, _columns(table.header)
    if set(columns) not in ({*_HEADINGS}, {"name", "x_min", "x_max"}):
        # Bare numbers could be x, x, y, y as well as x, y, x, y.
        raise ValueError(f"{path}: this is no table of parts. {_ADVICE}")
    name, *limits = columns.values()
    while table.data and not table.data[-1].layout and len(table.data[-1].text.split()) > 3:
        table.notes.append(table.data.pop())  # a sentence below the table
    if not table.data:
        raise ValueError(f"{path}: the table has no part. Write one in each row.")
    for row in table.data:
        if len(row.cells) > len(header.cells):
            message = "the row is longer than the header. Put a cell with a delimiter in quotes."
            raise table.error(row, message)
        if not row[name]:
            raise table.error(row, "the name is missing. Repeat it in each row of a part.")
    # Without heights any other numbers may be meant as those, and with them a depth may be.
    doubtful = "(?!(no|nr|id|index|number)?$).*" if len(limits) == 2 else f"({_LOW}|{_HIGH})?z.*"
    others = [header[i] for i in table.data[0].layout if i not in columns.values()]
    if unused := [h for h in others if re.fullmatch(doubtful, "".join(words_of(h)))]:
        remedy = "A part is a rectangle on the map, whose heights are y_min and y_max."
        warn(f"{path}: the columns {listed(unused)} are not used. {remedy}")
    rectangles = []
    for row, values in zip(table.data, table.metres(limits)[0].tolist(), strict=True):
        x, y = sorted(values[:2]), sorted(values[2:]) or [-math.inf, math.inf]
        if not (x[0] < x[1] and y[0] < y[1]):
            raise table.error(row, f"{row[name]!r} has no area. Give two limits that differ.")
        rectangles.append((" ".join(row[name].split()), x[0], x[1], y[0], y[1]))
    return tuple(rectangles)


def _is_header(row: Row) -> bool:
    return len(_columns(row)) > 2


def _columns(row: Row) -> dict[str, int]:
    """Find the column of each of the `_HEADINGS` that a row has once."""
    # The limits are x0 and x1, or else x1 and x2.
    low, high = "01" if re.search(r"\bx_?0", row.text.lower()) else "12"
    spelled = (cell.replace(low, " min ").replace(high, " max ") for cell in row.cells)
    names = ["".join(words_and_unit(cell)[0]) for cell in spelled]
    found = {
        key: [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
        for key, pattern in _HEADINGS.items()
    }
    return {key: places[0] for key, places in found.items() if len(places) == 1}
