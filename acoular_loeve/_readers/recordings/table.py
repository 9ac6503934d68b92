"""The numbers in a table of samples, which is too long to be held as rows of text."""

import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.errors import line_error
from acoular_loeve._readers.tables import numbers
from acoular_loeve._readers.tables.numbers import CLOCK_TIME, ILL_WRITTEN, PLACEHOLDER, is_value
from acoular_loeve._readers.tables.rows import HEAD_ROWS, Row, RowSource
from acoular_loeve._readers.tables.table import common_mark, usual_row

#: A word that starts a title, a setting or a total, unlike 'ca. 0.5'.
_LABEL = re.compile(r"[^\W\d](?:(?!\d[.,]\d| -\d| \d{3}).)*+|[^:=]*+[:=].*")
_SWAP = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class SampleTable:
    """A block of numbers and the rows above it."""

    #: Shape ``(rows, len(columns))``.
    values: Floats
    #: The index of each column of `values` among a row's cells.
    columns: list[int]
    #: The `columns` that hold a time of day, which `values` has in s.
    clock_columns: list[int]
    #: The number of cells in a row of samples.
    width: int
    above: list[Row]
    #: The samples' decimal mark; empty if they are all whole numbers.
    decimal_mark: str


def read_samples(source: RowSource) -> SampleTable | None:
    """Read all numbers; None if there are no rows of them. No row amid the samples is skipped."""
    head = list(islice(source.rows(), HEAD_ROWS))
    if sum(bool(row.layout) for row in head) < 2:
        return None
    model = usual_row(head)
    start = _first_row(head, model)
    columns = [i for i, c in enumerate(model.cells) if is_value(c) or ILL_WRITTEN.fullmatch(c)]
    clocks = [i for i in columns if CLOCK_TIME.fullmatch(model[i])]
    mark = common_mark(islice(source.rows(), start, None), columns, source.path, source.delimiter)
    for row in head[start:] if source.delimiter == "," and not mark else ():
        if any(re.fullmatch(r"-0|0\d+", row[i]) for i in columns[1:]):
            remedy = "Separate the columns by semicolons, or write decimal points."
            raise line_error(source.path, row.line, f"a decimal comma cuts a number. {remedy}")
    values = _values(islice(source.rows(), start, None), columns, clocks, mark or ".", source.path)
    return SampleTable(values, columns, clocks, len(model.cells), head[:start], mark)


def _first_row(head: list[Row], model: Row) -> int:
    """Find where the samples start: at the `model`'s layout, or at faulty rows just before it."""

    def numbers_columns(row: Row) -> bool:
        counts = ([str(first + i) for i in range(len(row.layout))] for first in (0, 1))
        return len(row.layout) > 1 and [row[i] for i in row.layout] in counts

    def is_faulty(row: Row) -> bool:
        is_long = row.layout and 2 * len(row.cells) > model.layout[-1] + 1
        return bool(is_long) and not (numbers_columns(row) or _is_label(row[0]))

    # Where the samples leave the first cell empty, a label there starts a setting, as in LabVIEW.
    start = [r.layout == model.layout and bool(model[0] or not r[0]) for r in head].index(True)
    if numbers_columns(head[start]):
        return start + 1
    while start and is_faulty(head[start - 1]):
        start -= 1
    return start


def _is_label(cell: str) -> bool:
    """Tell whether a row that starts like this is a title, a setting or a total, and no sample."""
    return bool(_LABEL.fullmatch(cell)) and not (is_value(cell) or PLACEHOLDER.fullmatch(cell))


def _values(
    rows: Iterable[Row], columns: list[int], clocks: list[int], mark: str, path: Path
) -> Floats:
    """Convert the rows, shape (rows, columns). For speed, only `float` sees a regular cell."""
    values, footer, taken = array("d"), None, set(columns)
    for row in (row for row in rows if not row.is_comment):
        cells = row.cells
        for i in clocks:
            if time := CLOCK_TIME.fullmatch(row[i]):
                cells[i] = repr(numbers.seconds_of_day(time)).replace(".", mark)
        texts = cells if len(cells) == len(columns) > columns[-1] else [row[i] for i in columns]
        try:
            samples = [*map(float, texts if mark == "." else (t.translate(_SWAP) for t in texts))]
        except ValueError:
            footer = footer or line_error(path, row.line, _fault(row, columns, mark))
            if row.layout and not _is_label(row[0]):
                raise footer from None
            continue  # a total or a remark, unless more samples follow
        if footer:
            raise footer
        if texts is not cells and any(is_value(c) for i, c in enumerate(cells) if i not in taken):
            message = "this row has more numbers than the others. Give all channels one length."
            raise line_error(path, row.line, message)
        values.extend(samples)
    return np.frombuffer(values).reshape(-1, len(columns))


def _fault(row: Row, columns: list[int], mark: str) -> str:
    """Describe the first cell of a row that is no plain number."""
    for column in columns:
        number, unit = numbers.split_number(cell := row[column])
        if not cell:
            return f"column {column + 1} has no value. Give all channels one length, without gaps."
        if unit or not number:
            return f"{cell[:40]!r} is not a number. Correct the row, or start it with '#'."
        if set(cell) & set(".,'’ ") - {mark}:
            break
    return f"{cell[:40]!r} has a mark other than the decimal {mark!r}. Remove or replace it."
