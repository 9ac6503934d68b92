"""The numbers in a table of samples, as text or in a workbook."""

import csv
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.geometry.numbers import LARGE_INTEGER, TWO_READINGS
from acoular_loeve._readers.text import DELIMITERS, line_error, text_lines

#: Each call yields all rows that are not empty, with their lines.
Rows = Callable[[], Iterator[tuple[int, list[str]]]]

#: The samples start within so many rows, of which the last show their layout.
_HEAD_ROWS, _MODEL_ROWS = 500, 20
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)")
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,']*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)", re.IGNORECASE)
_CLOCK_TIME = re.compile(r"(?:\S+[ T])?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[+-]\d\d:?\d\d)?")
_LABEL = re.compile(
    r"(?!(?:n[/.]?a\.?|null|none)$)[^\W\d](?:(?!\d[.,]\d| -\d| \d{3}).)*", re.IGNORECASE
)
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class SampleTable:
    """A block of numbers and the rows above it."""

    #: Shape ``(rows, len(columns))``.
    values: Floats
    #: The place of each column of `values` among a row's cells.
    columns: list[int]
    #: Those of `columns` that hold a time of day, which `values` has in s.
    clock_columns: list[int]
    #: The number of cells in a row of samples, without empty ones at its end.
    width: int
    above: list[list[str]]
    #: That of the samples; empty if they are all whole numbers.
    decimal_mark: str


def text_rows(path: Path) -> Rows:
    """The rows of a text, split at the delimiter that leaves the largest share of numbers."""
    lines = (
        line for line in text_lines(path) if re.search(r"\d", line) and not _COMMENT.match(line)
    )
    # Rows may be channels, and very long.
    model = [line[:10_000] for line in islice(lines, _HEAD_ROWS)][-_MODEL_ROWS:]

    def share(delimiter: str) -> float:
        rows = [[cell for cell in _cells(line, delimiter) if cell] for line in model]
        # A whole line such as 512,498,503 or 0.5,1.5 is several numbers, and not one with marks.
        rows = [row for row in rows if len(row) > 1 or len(re.findall("[.,]", "".join(row))) < 2]
        return sum(sum(map(_is_value, row)) / len(row) for row in rows if row)

    return partial(_split, path, max(DELIMITERS, key=share))


def _split(path: Path, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    return filled(_cells(line, delimiter) for line in text_lines(path))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return (
            [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
            if '"' in line
            else line.split()
        )
    if '"' not in line and "'" not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]


def filled(rows: Iterable[list[str]]) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their lines and without empty cells at their ends."""
    for line, cells in enumerate(rows, 1):
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _CLOCK_TIME.fullmatch(cell))


def read_table(rows: Rows, path: Path) -> SampleTable | None:
    """All numbers; None if there are no rows of them. No row amid the samples is skipped."""
    head = list(islice(rows(), _HEAD_ROWS))
    layouts = [
        ()
        if _COMMENT.match(cells[0])
        else tuple(i for i, cell in enumerate(cells) if _is_value(cell))
        for _, cells in head
    ]
    last = [layout for layout in layouts if layout][-_MODEL_ROWS:]
    if len(last) < 2:
        return None
    columns = list(max(last, key=lambda layout: (last.count(layout), len(layout))))
    model = head[len(layouts) - 1 - layouts[::-1].index(tuple(columns))][1]
    if not model[0]:  # so a row with a label in that place is a setting, as in LabVIEW's files
        layouts = [() if row[0] else each for (_, row), each in zip(head, layouts, strict=True)]
    start = _first_row([cells for _, cells in head], layouts, columns)
    clocks = [i for i in columns if _CLOCK_TIME.fullmatch(model[i])]
    mark = _decimal_mark(islice(rows(), start, None), columns, path)
    values = _values(islice(rows(), start, None), columns, clocks, mark or ".", path)
    return SampleTable(
        values, columns, clocks, len(model), [cells for _, cells in head[:start]], mark
    )


def _first_row(head: list[list[str]], layouts: list[tuple[int, ...]], columns: list[int]) -> int:
    """Where the samples start: at their layout, or at faulty rows of them before it."""

    def is_header(row: int) -> bool:
        numbers = [head[row][i] for i in layouts[row]]
        counts = ([str(first + i) for i in range(len(numbers))] for first in (0, 1))
        return len(numbers) > 1 and numbers in counts

    start = layouts.index(tuple(columns))
    if is_header(start):
        return start + 1
    while start and layouts[start - 1] and 2 * len(head[start - 1]) > columns[-1] + 1:
        if is_header(start - 1) or _is_label(head[start - 1][0]):
            break
        start -= 1
    return start


def _is_label(cell: str) -> bool:
    """Whether a row that starts like this is a title, a setting or a total, and no sample."""
    return bool(_LABEL.fullmatch(cell) or re.search("[:=]", cell)) and not _is_value(cell)


def _decimal_mark(rows: Iterator[tuple[int, list[str]]], columns: list[int], path: Path) -> str:
    """The mark of the first number that can be read in one way only; empty if none has a mark."""
    doubtful, has_large_integers = None, False
    for line, cells in rows:
        for cell in (cells[i] for i in columns if i < len(cells) and _NUMBER.fullmatch(cells[i])):
            if TWO_READINGS.fullmatch(cell):
                doubtful = doubtful or (line, cell)
            elif marks := re.findall(r"[.,]", cell):
                return marks[-1]
            elif re.fullmatch(r"-0|0\d+", cell) and cells[columns[0]] != cell:
                message = "Separate the columns by semicolons, or write decimal points."
                raise line_error(
                    path, line, f"{cell!r} seems cut off at a decimal comma. {message}"
                )
            has_large_integers |= bool(LARGE_INTEGER.fullmatch(cell))
    if doubtful and has_large_integers:
        message = "may have decimals or thousands. Write the numbers without thousands separators."
        raise line_error(path, doubtful[0], f"{doubtful[1]!r} {message}")
    return doubtful[1][-4] if doubtful else ""


def _values(
    rows: Iterator[tuple[int, list[str]]],
    columns: list[int],
    clocks: list[int],
    mark: str,
    path: Path,
) -> Floats:
    values = array("d")
    footer = None
    taken = set(columns)
    for line, cells in rows:
        if _COMMENT.match(cells[0]):
            continue
        try:
            for i in clocks:
                cells[i] = _seconds(cells[i]).replace(".", mark)
            texts = (
                cells if len(cells) == len(columns) > columns[-1] else [cells[i] for i in columns]
            )
            numbers = list(
                map(float, texts if mark == "." else (t.translate(_SWAP_MARKS) for t in texts))
            )
        except (IndexError, ValueError):
            error = _row_error(line, cells, columns, mark, path)
            if _is_value(cells[0]) or (any(map(_is_value, cells)) and not _is_label(cells[0])):
                raise footer or error from None
            footer = footer or error  # a total or a remark, unless more samples follow
            continue
        if footer:
            raise footer
        if len(cells) > len(columns) and any(
            _is_value(c) for i, c in enumerate(cells) if i not in taken
        ):
            message = "this row has more numbers than the others. Give all channels one length."
            raise line_error(path, line, message)
        values.extend(numbers)
    return np.frombuffer(values).reshape(-1, len(columns))


def _seconds(cell: str) -> str:
    """A time of day as the seconds since midnight."""
    if not (match := _CLOCK_TIME.fullmatch(cell)):
        raise ValueError(cell)
    whole, _, fraction = match[3].replace(",", ".").partition(".")
    return f"{3600 * int(match[1]) + 60 * int(match[2]) + int(whole)}.{fraction}"


def _row_error(
    line: int, cells: list[str], columns: list[int], mark: str, path: Path
) -> ValueError:
    plain = re.compile(rf"[+-]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:e[+-]?\d+)?|nan|inf)", re.I)
    texts = {i: cells[i] if i < len(cells) else "" for i in columns}
    column = next((i for i, text in texts.items() if not plain.fullmatch(text)), columns[0])
    cell = texts[column]
    if not cell:
        cause = f"column {column + 1} has no value. Give all channels one length, without gaps."
    elif _NUMBER.fullmatch(cell):
        cause = f"{cell!r} has a mark other than the decimal {mark!r}. Remove or replace it."
    else:
        cause = f"{cell[:40]!r} is not a number. Correct the row, or start it with '#'."
    return line_error(path, line, cause)
