"""Finding the columns of a table that hold the microphones' coordinates."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.tables.headings import FILLER, axis_named, split_headings, words_of
from acoular_loeve._readers.tables.numbers import ILL_WRITTEN, is_number, split_number, to_float
from acoular_loeve._readers.tables.rows import Row
from acoular_loeve._readers.tables.table import Table

#: So many microphones, one unit apart in x and scattered in y and z, are no real array.
_CERTAIN_INDEX_LENGTH = 12
_ADD_HEADER = "Add a header that names every column, such as 'index,x,y,z' or 'x,y'."
# Each pattern matches a word of a heading.
_INDEX = re.compile(
    r"n|i|no|nr|num\w*|id|idx|index|mic\w*|mikro\w*|sensor|point|punkt|name|label|unnamed"
)
_CHANNEL = re.compile(r"ch|chan|channel|kanal|canal|input")
_PROPERTY = re.compile(
    r"gain|sens\w*|empf\w*|[ck]alib\w*|cal|fa[ck]tor|weight|serial|serien\w*|sn|delay|phase|"
    r"type?|date|year|group|arm|ring|row|col|column|active|valid|notes?|comments?|db|pa"
)
_ANGULAR = re.compile(r"r|rho|radius|phi|theta|φ|θ|az\w*|elev\w*|angle|winkel|deg\w*|lat|lon\w*")
_PROSE = re.compile(r"and|the|is|to|up|along|right|left")


def names_axes(row: Row) -> bool:
    """Tell whether a row names two coordinates or more, and is no sentence about the axes.

    In a comment they must stand side by side, so that 'x along the track, z up' is no header.
    """
    axes = {i: named.axis for i, cell in enumerate(row.cells) if (named := axis_named(cell))}
    if len(set(axes.values())) < 2:
        return False
    between = [row[i].lower() for i in range(min(axes), max(axes)) if i not in axes]
    if not (row.is_comment or any(map(is_number, row.cells))):
        return not any(map(_PROSE.fullmatch, between))
    is_prose = "plane" in words_of(row.text) or any(_has(row[i], _PROSE) for i in axes)
    return not is_prose and all(map(FILLER.fullmatch, words_of(" ".join(between))))


def coordinate_columns(table: Table) -> tuple[Table, dict[int, int]]:
    """Find the column of each axis (0, 1 or 2). Raises ValueError where that takes a guess.

    The table is returned too, with its headings above their columns.
    """
    for row in table.data:
        if not row.layout:
            message = "has no coordinates. Complete the row, remove it, or start it with '#'."
            raise table.error(row, f"{row.text[:40]!r} {message}")
    numeric = [
        i
        for i in range(table.width)
        if any(is_number(cell) or ILL_WRITTEN.fullmatch(cell) for cell in table.column(i))
    ]
    if len(numeric) < 2:
        remedy = "Write one microphone in each row, with commas, semicolons or spaces between."
        raise ValueError(f"{table.path}: no row has two or three coordinates. {remedy}")
    if len(table.data) < 2:
        raise ValueError(f"{table.path}: there are fewer than two microphones. Write one per row.")
    if not table.header.cells:
        _refuse_foreign_header(table, numeric)
        return table, dict(enumerate(_unnamed_columns(table, numeric, None)))
    axes, count = _named_axes(table), len(table.header.cells)
    table = replace(table, notes=[*table.notes, table.header])  # as in 'x y z, all in mm'
    if table.delimiter == " " or table.header.is_comment:
        lines_up = count == table.width
    else:  # tabs may only align the text
        has_gaps = table.delimiter == "\t" and not set(axes.values()) <= set(numeric)
        lines_up = numeric[-1] < count and not has_gaps
    if lines_up:
        _check_others(table, numeric, axes)
        return table, axes
    columns = _unnamed_columns(table, numeric, len(axes))
    names = dict(zip(columns, (table.header[i] for i in axes.values()), strict=True))
    return table.renamed([names.get(i, "") for i in range(table.width)]), dict(
        zip(axes, columns, strict=True)
    )


def _has(heading: str, pattern: re.Pattern[str]) -> bool:
    """Tell whether any word of a heading matches a pattern."""
    return any(map(pattern.fullmatch, words_of(heading)))


def _named_axes(table: Table) -> dict[int, int]:
    """Find the heading of each axis, in the header's order. 'x' is preferred to 'x error'."""
    named = {i: each for i, name in enumerate(table.header.cells) if (each := axis_named(name))}
    plain = {each.axis for each in named.values() if each.is_plain}
    axes: dict[int, int] = {}
    for i, (axis, is_plain) in named.items():
        if (is_plain or axis not in plain) and axes.setdefault(axis, i) != i:
            message = f"several columns are named {'xyz'[axis]}. Keep one of them."
            raise table.error(table.header, message)
    return axes


def _check_others(table: Table, numeric: list[int], axes: dict[int, int]) -> None:
    """Refuse channels that are out of order, and a column that may be a third coordinate."""
    others = {i: name for i, name in enumerate(table.header.cells) if i not in axes.values()}
    channels = [i for i, name in others.items() if _has(name, _CHANNEL)]
    indices = [i for i, name in others.items() if all(map(_INDEX.fullmatch, words_of(name)))]
    _require_order(table, channels or [i for i in indices if _is_index(table, i)])
    for i in set(numeric) & set(others) - set(channels) if len(axes) == 2 else ():
        if not ((others[i] and i in indices) or _has(others[i], _PROPERTY) or _is_index(table, i)):
            message = "may be a third coordinate. Name it after its axis (x, y or z), or remove it."
            raise table.error(table.header, f"column {i + 1} ({others[i]!r}) {message}")


def _refuse_foreign_header(table: Table, numeric: list[int]) -> None:
    """Keep columns called 'radius' and 'angle', or 'height' and 'width', from being x and y."""
    for note in [row for row in table.notes if row.line < table.data[0].line][-2:]:
        row = note.uncommented()
        names = split_headings(row.text) if table.delimiter == " " else row.cells
        names = [names[i] for i in numeric if i < len(names) <= table.width + 1]
        is_row_of_names = len(names) == len(numeric) and all(names[1:])
        # V1, V2, V3 or a row of units say nothing against the usual order.
        if is_row_of_names and len({re.sub(r"\d+", "", name) for name in names[-2:]}) > 1:
            may_be_title = row.is_comment or table.delimiter == " "
            if sum(_has(name, _ANGULAR) for name in names) > 1 or not may_be_title:
                cause = f"the columns {row.text[:60]!r} are not known as coordinates"
                raise table.error(row, f"{cause}. Give x, y and z, or start a title with '#'.")


def _unnamed_columns(table: Table, numeric: list[int], count: int | None) -> list[int]:
    """Choose the coordinates among the `numeric` columns, leaving out a leading index.

    `count` is their number if a header gives it. Raises ValueError where the choice is a guess.
    """
    filled = [tuple(i for i in numeric if row[i]) for row in table.data]
    if len(set(filled)) > 1:
        usual = Counter(filled).most_common(1)[0][0]
        row = next(row for row, own in zip(table.data, filled, strict=True) if own != usual)
        cause = "the numbers are not in the same columns as in the other rows"
        raise table.error(row, f"{cause}. Correct the row, or start it with '#'.")
    columns, first, values, doubt = numeric.copy(), table.data[0], table.numbers(numeric), ""
    if len(table.data) <= 3 and (len(columns) > 4 or first[0].lower() == "x"):
        raise table.error(first, "the microphones seem to be in columns. Transpose the table.")
    if len(columns) > (count or 2) and _is_index(table, columns[0]):
        del columns[0]
        if len(columns) == 2 and not is_certain_index(values[:, 0], values[:, 1:]):
            doubt = "the first of the three numbers may be an index or x"
    if len(columns) not in ((count,) if count else (2, 3)):
        cause = f"there are {len(columns)} numbers for {count or 'two or three'} coordinates"
        raise table.error(first, f"{cause}. {_ADD_HEADER} With decimal commas, use semicolons.")
    top, *rest = ([row[i] for i in columns] for row in table.data)
    has_integers = any(cell.isdigit() and cell != "0" for row in rest for cell in row)
    if top in (["0", "1"], ["0", "1", "2"], ["1", "2", "3"]) and not has_integers:
        doubt = "this may be a microphone or the columns' numbers"  # as a data frame has them
    if table.delimiter != "\t" and len(columns) == 2 and columns[1] - columns[0] > 1:
        doubt = "the second number may be y or z"
    if doubt and count is None:
        raise table.error(first, f"{doubt}. {_ADD_HEADER}")
    _require_order(table, [i for i in range(columns[0]) if _is_index(table, i)])
    return columns


def is_certain_index(labels: Floats, points: Floats) -> bool:
    """Tell whether `labels` are a long, gapless count beside `points` (n, 2) that span a plane."""
    if len(points) < _CERTAIN_INDEX_LENGTH or not np.isfinite(points).all():
        return False
    is_count = (np.diff(np.sort(labels)) == 1).all()
    return bool(is_count and np.linalg.matrix_rank(points - points[0]) == 2)


def _labels(table: Table, column: int) -> list[int]:
    """Read a column such as 1, 2, 3 or M1, M2, M3 as whole numbers. Any other gives none."""
    cells = table.column(column)
    if all(split_number(cell) == (cell, "") for cell in cells) and all(cells):
        values = list(map(to_float, cells))
        return [*map(int, values)] if all(v.is_integer() and v >= 0 for v in values) else []
    matches = [match for cell in cells if (match := re.fullmatch(r"(.*[^\d.,])(\d{1,18})", cell))]
    is_count = len(matches) == len(cells) and len({match[1] for match in matches}) == 1
    return [int(match[2]) for match in matches] if is_count else []


def _is_index(table: Table, column: int) -> bool:
    """Tell whether a column counts the rows, allowing for gaps, slips and any order."""
    labels = _labels(table, column)
    return len(set(labels)) > 0.7 * len(labels) and max(labels) - min(labels) < 2 * len(labels)


def _require_order(table: Table, columns: list[int]) -> None:
    """Refuse numbers that do not rise, since they leave the order of the channels open."""
    for labels in (_labels(table, column) for column in columns):
        for (before, label), row in zip(pairwise(labels), table.data[1:], strict=False):
            if label <= before:
                remedy = "Sort the rows into the order of the channels, and number them upwards."
                raise table.error(row, f"number {label} follows number {before}. {remedy}")
