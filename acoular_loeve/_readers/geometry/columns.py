"""Finding the columns of a table that hold the coordinates."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from acoular_loeve._readers.text import line_error

from . import headings
from .headings import Axis, axis_named, split_headings
from .numbers import is_number, parse_numbers, whole_number
from .rows import Row, Table

#: So many microphones, one unit apart in x and scattered in y and z, are no real array.
CERTAIN_INDEX_LENGTH = 12
_ILL_WRITTEN = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[+-]?\d*[.,]\d+[^\d.,]+")
_ADD_HEADER = "Add a header that names every column, such as 'index,x,y,z' or 'x,y'."


@dataclass(frozen=True)
class CoordinateColumn:
    """A column of coordinates."""

    position: int
    axis: Axis


def coordinate_columns(table: Table) -> list[CoordinateColumn]:
    """The two or three columns of coordinates. Raises ValueError where that takes a guess."""
    if table.header is None:
        _refuse_foreign_header(table)
        positions = _unnamed_coordinates(table, None)
        return [CoordinateColumn(at, Axis(i, None, True)) for i, at in enumerate(positions)]
    names = table.header.cells
    if table.delimiter == " ":
        names = split_headings(table.header.text)
    if _lines_up(table, names):
        return _named_columns(table, table.header, names)
    axes = list(_axes(table, table.header, split_headings(table.header.text)).values())
    positions = _unnamed_coordinates(table, len(axes))
    return [CoordinateColumn(at, axis) for at, axis in zip(positions, axes, strict=True)]


def _lines_up(table: Table, names: list[str]) -> bool:
    """Whether each heading stands above its column."""
    width = max((i + 1 for i, name in enumerate(names) if name), default=0)
    if sum(axis_named(name) is not None for name in names) < 2:
        return False
    if table.delimiter == " " or (table.header and table.header.is_comment):
        return width == table.width
    has_gaps = any(axis_named(name) and not any(table.column(i)) for i, name in enumerate(names))
    if table.delimiter == "\t" and has_gaps:  # tabs that only align the text
        return False
    return all(i < width for i in _numeric_columns(table))


def _axes(table: Table, header: Row, names: list[str]) -> dict[int, Axis]:
    """The headings that are coordinates, by position. 'x' is preferred to 'x error'."""
    named = {i: axis for i, name in enumerate(names) if (axis := axis_named(name))}
    plain = {axis.index for axis in named.values() if axis.is_plain}
    axes = {i: axis for i, axis in named.items() if axis.is_plain or axis.index not in plain}
    indices = [axis.index for axis in axes.values()]
    for index in indices:
        if indices.count(index) > 1:
            message = f"several columns are named {'xyz'[index]}. Keep one of them."
            raise line_error(table.path, header.line, message)
    return axes


def _named_columns(table: Table, header: Row, names: list[str]) -> list[CoordinateColumn]:
    axes = _axes(table, header, names)
    others = {i: name for i, name in enumerate(names) if i not in axes}
    channels = [i for i, name in others.items() if headings.names_channel(name)]
    indices = [i for i, name in others.items() if headings.names_index(name)]
    for i in channels or indices:
        if channels or _is_index(table.column(i)):
            _require_order(table, i)
    if len(axes) == 2:
        for i in set(_numeric_columns(table)) & set(others) - set(channels):
            is_label = others[i] and i in indices
            if not (is_label or headings.names_property(others[i]) or _is_index(table.column(i))):
                raise line_error(
                    table.path,
                    header.line,
                    f"column {i + 1} ({others[i]!r}) may be a third coordinate. "
                    "Name it after its axis (x, y or z), or remove it.",
                )
    return [CoordinateColumn(i, axis) for i, axis in axes.items()]


def _refuse_foreign_header(table: Table) -> None:
    """Columns called 'radius' and 'angle', or 'height' and 'width', must not pass for x and y."""
    above = [row for row in table.notes if row.line < table.data[0].line]
    for row in above[-2:]:
        names = split_headings(row.text) if table.delimiter == " " else row.cells
        names = [names[i] for i in _numeric_columns(table) if i < len(names) <= table.width + 1]
        if len(names) < len(_numeric_columns(table)) or not all(names[1:]):
            continue
        # Such as V1, V2, V3, or a row of units.
        if len({re.sub(r"\d+", "", name) for name in names[-2:]}) == 1:
            continue
        may_be_title = row.is_comment or table.delimiter == " "
        is_polar = sum(map(headings.names_angle, names)) > 1
        if is_polar or not may_be_title:
            raise line_error(
                table.path,
                row.line,
                f"the columns {row.text[:60]!r} are not known as coordinates. Give Cartesian "
                "coordinates under the names x, y and z, or start a title with '#'.",
            )


def _unnamed_coordinates(table: Table, count: int | None) -> list[int]:
    """The numeric columns without a leading index; `count` of them, if a header says so."""
    columns = _numeric_columns(table)
    _require_full_rows(table, columns)
    for i in range(columns[0]):
        if _is_index(table.column(i)):
            _require_order(table, i)
    first = table.data[0]
    if len(table.data) <= 3 and (len(columns) > 4 or first[0].lower() == "x"):
        message = "the microphones seem to be in columns. Transpose the table: one in each row."
        raise line_error(table.path, first.line, message)
    if len(columns) > (count or 2) and _is_index(table.column(columns[0])):
        if count is None and len(columns) == 3 and not _is_certain_index(table, columns):
            message = f"the first of the three numbers may be an index or x. {_ADD_HEADER}"
            raise line_error(table.path, first.line, message)
        _require_order(table, columns.pop(0))
    if len(columns) not in ((count,) if count else (2, 3)):
        raise line_error(
            table.path,
            first.line,
            f"there are {len(columns)} numbers for {count or 'two or three'} coordinates. "
            f"{_ADD_HEADER} With decimal commas, separate the columns by semicolons.",
        )
    if count is None:
        _refuse_numbered_header(table, columns)
        if table.delimiter != "\t" and len(columns) == 2 and columns[1] - columns[0] > 1:
            message = f"the second number may be y or z. {_ADD_HEADER}"
            raise line_error(table.path, first.line, message)
    return columns


def _numeric_columns(table: Table) -> list[int]:
    """The columns with a number, even one as ill-written as '(0.5)' or '0.5-'."""
    return [
        i
        for i in range(table.width)
        if any(is_number(cell) or _ILL_WRITTEN.fullmatch(cell) for cell in table.column(i))
    ]


def _require_full_rows(table: Table, columns: list[int]) -> None:
    """Name the first row whose numbers are not where those of most rows are."""
    filled = [tuple(i for i in columns if row[i]) for row in table.data]
    usual = Counter(filled).most_common(1)[0][0]
    for row, own in zip(table.data, filled, strict=True):
        words = [row[i] for i in own if not is_number(row[i])]
        if words or own != usual:
            cause = "the numbers are not in the same columns as in the other rows"
            if words:
                cause = f"{words[0]!r} is not a number"
            remedy = "Correct the row, or start it with '#' if it is no microphone."
            raise line_error(table.path, row.line, f"{cause}. {remedy}")


def _refuse_numbered_header(table: Table, columns: list[int]) -> None:
    """Data frames without names are saved with the header 0, 1, 2."""
    first, *rest = ([row[i] for i in columns] for row in table.data)
    is_count = first in (["0", "1"], ["0", "1", "2"], ["1", "2", "3"])
    if is_count and not any(cell.isdigit() and cell != "0" for row in rest for cell in row):
        message = f"this may be a microphone or the columns' numbers. {_ADD_HEADER}"
        raise line_error(table.path, table.data[0].line, message)


def _labels(cells: list[str]) -> list[int] | None:
    """The numbers in a column such as 1, 2, 3 or M1, M2, M3."""
    numbers = [whole_number(cell) for cell in cells]
    if None not in numbers:
        return [number for number in numbers if number is not None]
    matches = [match for cell in cells if (match := re.fullmatch(r"(.*[^\d.,])(\d+)", cell))]
    if len(matches) < len(cells) or any(map(is_number, cells)):
        return None
    return [int(match[2]) for match in matches] if len({m[1] for m in matches}) == 1 else None


def _is_index(cells: list[str]) -> bool:
    """Whether a column counts the rows, allowing for gaps, slips and any order."""
    labels = _labels(cells)
    if labels is None or min(labels) < 0:
        return False
    return len(set(labels)) > 0.7 * len(labels) and max(labels) - min(labels) < 2 * len(labels)


def _is_certain_index(table: Table, columns: list[int]) -> bool:
    if len(table.data) < CERTAIN_INDEX_LENGTH:
        return False
    labels = _labels(table.column(columns[0])) or []
    cells = [(row.line, row[i]) for row in table.data for i in columns[1:]]
    values = parse_numbers(cells, table.path, point_is_decimal=table.delimiter == ",")
    points = np.nan_to_num(values, posinf=0, neginf=0).reshape(-1, 2)
    counts_rows = sorted(labels) == list(range(min(labels), min(labels) + len(labels)))
    return counts_rows and bool(np.linalg.matrix_rank(points - points[0]) == 2)


def _require_order(table: Table, column: int) -> None:
    labels = _labels(table.column(column)) or []
    for (before, label), row in zip(pairwise(labels), table.data[1:], strict=False):
        if label <= before:
            raise line_error(
                table.path,
                row.line,
                f"number {label} follows number {before}, so the order of the channels is "
                "unclear. Sort the rows into the recording's order and number them upwards.",
            )
