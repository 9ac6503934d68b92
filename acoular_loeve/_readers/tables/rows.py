"""Splitting a text or a workbook's sheet into rows of cells: delimiters, quotes and comments."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from acoular_loeve._base.arguments import argument
from acoular_loeve._readers.text import plain_text, read_text

from .numbers import is_number, is_value
from .workbook import chosen_sheet, is_workbook, sheet_rows

#: The data start within so many rows, of which the last `MODEL_ROWS` show their layout.
HEAD_ROWS, MODEL_ROWS = 500, 20
#: In order of preference. A space stands for any run of white space.
_DELIMITERS = ";\t|, "
#: The delimiter shows within so many characters. A row may be a channel, and have millions.
_TELLING_LENGTH = 5000
#: A quote that is still open after so many lines was not meant to span them.
_CELL_LINES = 20
#: A spreadsheet's errors, such as #N/A, are no comments, and nor is a path such as //server/a.wav.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]++[!?])|%|//(?![\w.]++/)|!)++")
_END_COMMENT = re.compile(r"(?<=\d)[ \t]++(#(?!\d|N/A|[A-Z/0]++[!?])|%(?! *+([-,;\t|\d]|$))|//)")
#: What a wrong delimiter leaves of several numbers.
_FRAGMENTS = re.compile(r"[\d.,eE+-]++[\s;|][\d\s.,;|eE+-]++")
#: A line that can only be one number with a decimal comma.
_DECIMAL_COMMA = re.compile(r"-0,\d+|-?\d+,0\d+")
_PADDING = " \t\"'“”‘’"


@dataclass(frozen=True)
class Row:
    """One row of a table, without the empty cells at its end."""

    #: The line of the file in which it starts, from 1.
    line: int
    cells: list[str]
    is_comment: bool = False

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def text(self) -> str:
        """Join the filled cells by spaces."""
        return " ".join(filter(None, self.cells))

    @cached_property
    def layout(self) -> tuple[int, ...]:
        """List the columns that hold a number or a time of day. A comment has none."""
        return () if self.is_comment else tuple(i for i, c in enumerate(self.cells) if is_value(c))

    def uncommented(self) -> "Row":
        """Take the mark off a comment, which may be a header."""
        first = _COMMENT.sub("", self[0], count=1).strip() if self.is_comment else self[0]
        return replace(self, cells=[first, *self.cells[1:]] if self.cells else [])


@dataclass(frozen=True)
class RowSource:
    """A table whose rows can be read, more than once and without holding them all."""

    path: Path
    delimiter: str
    #: Each call yields the rows that are not empty.
    rows: Callable[[], Iterator[Row]]


def open_rows(
    path: Path, sheet: str | None = None, is_header: Callable[[Row], bool] = lambda row: False
) -> RowSource:
    """Open a text, or the `sheet` of a workbook, and find the delimiter.

    That is one which splits a row that `is_header` and the rows below it. Among several, or
    failing that, it is the one that leaves most rows of clean numbers.
    """
    if path.is_file() and is_workbook(path):
        name = chosen_sheet(path, sheet)

        def cells() -> Iterator[Row]:
            return filter(None, (_row(*each) for each in enumerate(sheet_rows(path, name), 1)))

        if any(sum(map(bool, row.cells)) > 1 for row in islice(cells(), HEAD_ROWS)):
            return RowSource(path, ";", cells)
        lines = list(map("".join, sheet_rows(path, name)))  # a text, pasted into one column
    elif sheet is not None:
        raise ValueError(f"{path}: {argument('dataset')} has no meaning for a text. Leave it out.")
    else:
        lines = plain_text(read_text(path)).replace("\r\r\n", "\n").splitlines()
    head = [line[:_TELLING_LENGTH] for line in islice(filter(str.strip, lines), HEAD_ROWS)]

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in _split(head, delimiter) if not row.is_comment]
        last = rows[-MODEL_ROWS:]
        lengths = [len(row.cells) for row in last if _is_clean(row)]
        clean = max(map(lengths.count, lengths), default=0)
        splits = delimiter != " " and 2 * sum(len(row.cells) > 1 for row in last) > len(last)
        return (splits or not clean) and any(r.cells[1:] and is_header(r) for r in rows), clean

    is_one_column = any(map(_DECIMAL_COMMA.fullmatch, head))
    delimiter = max(_DELIMITERS.replace(",", "") if is_one_column else _DELIMITERS, key=merit)
    return RowSource(path, delimiter, lambda: _split(lines, delimiter))


def _is_clean(row: Row) -> bool:
    """Tell whether a row has two numbers or more, and no remains of others."""
    is_cut = any(_FRAGMENTS.fullmatch(cell) and not is_number(cell) for cell in row.cells)
    return len(row.layout) > 1 and not is_cut


def _row(line: int, cells: list[str]) -> Row | None:
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, bool(_COMMENT.match(cells[0]))) if cells else None


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty, without a comment behind their last number."""
    separator, end = delimiter.strip(" ") or None, 0
    for start, line in enumerate(lines):
        if start < end:
            continue
        if ("#" in line or "%" in line or "//" in line) and (mark := _END_COMMENT.search(line)):
            before, behind = line[: mark.start()], line[mark.end() :]
            if is_number(before.split(separator)[-1].strip()) and "\t" not in behind:
                line = before
        if '"' in line:
            cells, count = _quoted([line, *lines[start + 1 : start + _CELL_LINES]], delimiter)
            end = start + count
        else:
            cells = line.split(separator)
        if row := _row(start + 1, [cell.strip(_PADDING) for cell in cells]):
            yield row


def _quoted(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """Split the first of some lines, which has quotes. Return the cells, and the lines they take.

    A cell goes on in the next lines only if its quote closes, and if what it would take in has
    fewer delimiters than a row. Otherwise the quote is a slip, and the rows after it stay rows.
    """
    lines = [(" ".join(line.split()) if delimiter == " " else line) + "\n" for line in lines]
    is_open = lines[0].count('"') % 2 == 1
    source = lines if is_open else lines[:1]
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=is_open)
    with suppress(csv.Error):
        cells = next(reader)
        taken = max(cell.partition("\n")[2].count(delimiter) for cell in cells)
        if taken < max(lines[0].count(delimiter), 1):
            return [c.replace("\n", " ").removeprefix('="') for c in cells], reader.line_num
    return lines[0][:-1].split(delimiter), 1
