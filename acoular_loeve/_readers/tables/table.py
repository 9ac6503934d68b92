"""Finding the header and the data among a table's rows, and reading columns as numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._readers.errors import line_error

from .headings import split_headings, words_and_unit
from .numbers import LARGE_INTEGER, PLACEHOLDER, TWO_READINGS, is_number, split_number, to_float
from .rows import HEAD_ROWS, MODEL_ROWS, Row, RowSource
from .units import PER_METRE, unit_named, units_in_note

#: A line between rows, or the fence around a table that was copied from a web page.
_RULE = re.compile(r"(?=.*?[-=_]{3})[-=_+|: ]++|```\w*")
_TOTAL = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average|mittelwert|min|max)s?:?", re.I)
#: A cell in a row of units, unless it is a length.
_UNIT = re.compile(r"-+|[(\[].*[)\]]|[mμun]?s|sec|min|deg|°|%|k?hz|db|pa|\w+/[sh]|mph|utc", re.I)
#: So many cells of a row show the decimal mark. A row may be a channel, and have millions.
_TELLING_CELLS = 100


@dataclass(frozen=True)
class Table:
    """The rows of a table by their role."""

    path: Path
    delimiter: str
    #: The names of the columns, each with its unit from a row below. No cells if there is none.
    header: Row
    data: list[Row]
    #: Titles, comments and footers.
    notes: list[Row]

    @cached_property
    def width(self) -> int:
        """Count the cells of the longest row of data."""
        return max((len(row.cells) for row in self.data), default=0)

    def column(self, index: int) -> list[str]:
        """List a column's cells."""
        return [row[index] for row in self.data]

    def error(self, row: Row, message: str) -> ValueError:
        """Make the error for a fault in a row."""
        return line_error(self.path, row.line, message)

    def renamed(self, headings: list[str]) -> "Table":
        """Return the table under other headings."""
        return replace(self, header=replace(self.header, cells=headings))

    def numbers(self, columns: Sequence[int], *, gaps: bool = False) -> Floats:
        """Read columns as numbers, shape (rows, columns), without regard to units.

        With `gaps`, an empty cell or one such as 'n/a' is NaN.
        """
        values = np.full((len(self.data), len(columns)), np.nan)
        mark = common_mark(self.data, columns, self.path, self.delimiter)
        for at, place in np.ndindex(values.shape):
            if is_number(cell := self.data[at][columns[place]]):
                number = split_number(cell)[0]
                values[at, place] = to_float(number, mark if TWO_READINGS.fullmatch(number) else "")
            elif not (gaps and PLACEHOLDER.fullmatch(cell)):
                cause = f"{cell[:40]!r} is not a number" if cell else "a coordinate is missing"
                name = self.header[columns[place]] or columns[place] + 1
                remedy = "Correct" if cell else "Fill the empty cell in"
                raise self.error(self.data[at], f"{cause}. {remedy} column {name!r}.")
        return values

    def metres(
        self, columns: Sequence[int], more: Mapping[str, int] | None = None, *, gaps: bool = False
    ) -> tuple[Floats, dict[str, int]]:
        """Read columns of lengths in metres, shape (rows, columns).

        A number's unit stands behind it or in its heading. Failing that it is the one on which the
        other headings, the titles and `more` agree, or else the metre. Like `more`, the second
        result has the units that were stated, each with a line that does so.
        """
        own = [self._unit(column) for column in columns]
        general = {u: row.line for row in self.notes for u in units_in_note(row.uncommented().text)}
        general |= {unit: self.header.line for unit in own if unit} | dict(more or {})
        values, used = self.numbers(columns, gaps=gaps), dict[str, int]()
        for at, place in np.ndindex(values.shape):
            unit = unit_named(split_number(self.data[at][columns[place]])[1]) or own[place]
            if not unit and len(general) > 1:
                units = " and ".join(f"{u} (line {line})" for u, line in sorted(general.items()))
                remedy = "Give each coordinate one unit, in a heading such as 'x [mm]'."
                raise ValueError(f"{self.path}: the file names the units {units}. {remedy}")
            if unit := unit or next(iter(general), None):
                values[at, place] /= PER_METRE[unit]
                used.setdefault(unit, general.get(unit, self.data[at].line))
        return values, used

    def _unit(self, column: int) -> str | None:
        """Read the unit of length in a column's heading."""
        text = words_and_unit(self.header[column])[1]
        if text and not unit_named(text):
            remedy = f"Give the unit of {self.header[column]!r} as one of {', '.join(PER_METRE)}."
            raise self.error(self.header, f"{text!r} is not a known unit. {remedy}")
        return unit_named(text)


def common_mark(rows: Iterable[Row], columns: Sequence[int], path: Path, delimiter: str) -> str:
    """Find a table's decimal mark from the numbers that have one reading; empty if none has one.

    Raises ValueError if that leaves a number such as 1.250 in one of the `columns` in doubt. Where
    commas part the cells, a point is decimal.
    """
    marks, doubtful, has_integers = Counter[str](), None, False
    for count, row in enumerate(row for row in rows if not row.is_comment):
        for i, cell in enumerate(row.cells[:_TELLING_CELLS]):
            number = split_number(cell)[0] if is_number(cell) else ""
            if not TWO_READINGS.fullmatch(number) or (delimiter == "," and "." in number):
                marks.update(re.sub("[^.,]", "", number)[-1:])
            elif i in columns:
                doubtful = doubtful or (row.line, number)
            has_integers |= i in columns and bool(LARGE_INTEGER.fullmatch(number))
        if marks and count >= HEAD_ROWS:
            break
    if doubtful and (len(marks) > 1 or (has_integers and not marks)):
        remedy = "Write one kind of decimal mark, a fourth decimal and no thousands separator."
        cause = f"{doubtful[1]!r} may have decimals or thousands"
        raise line_error(path, doubtful[0], f"{cause}. {remedy}")
    return max(marks, key=marks.__getitem__, default=doubtful[1][-4] if doubtful else "")


def usual_row(rows: Iterable[Row]) -> Row:
    """Pick a row of data from the first rows: one with the layout that holds most numbers."""
    last = [row for row in rows if row.layout][-MODEL_ROWS:]
    layouts = [row.layout for row in last]
    last.sort(key=lambda row: layouts.count(row.layout) * len(row.layout))
    return last[-1] if last else Row(0, [])


def read_table(
    source: RowSource, is_header: Callable[[Row], bool], *, named: bool = False
) -> Table:
    """Sort the rows into header, data and notes. No row that may be data is dropped.

    The header is the last row above the data that `is_header`, a comment only if no other is. In
    a `named` table each row below it is an item with a name, even if it has no number.
    """
    rows = list(source.rows())
    model = usual_row(rows[:HEAD_ROWS])
    top = _header(rows[:HEAD_ROWS], model, is_header)
    header = _headings(top, source.delimiter, is_header)
    body = [row for row in rows if row.line > top.line and row.cells != top.cells]
    body = [row for row in body if not _RULE.fullmatch(row.text)]
    if header.cells and body and (units := _units(body[0], header, source.delimiter)):
        names = zip(header.cells, units, strict=False)
        header = replace(header, cells=[f"{name} [{u}]" if u else name for name, u in names])
        del body[0]
    if named:
        data = _items(body, source.path)
    else:
        data = [r for r in body if not (r.is_comment or _TOTAL.fullmatch(r[0] or r[1]))]
        is_open = top.is_comment or not top.cells  # titles may follow, and may have numbers
        titles = takewhile(lambda r: (is_open or not r.layout) and _is_note(r, model, True), data)
        del data[: len(list(titles))]
        if is_open and data and data[0].text == str(len(data) - 1):  # the number of rows
            del data[0]
        while data and _is_note(data[-1], model, False):
            data.pop()
    used = {top.line, *(row.line for row in data)}
    notes = [row for row in rows if row.line not in used]
    return Table(source.path, source.delimiter, header, data, notes)


def _header(head: list[Row], model: Row, is_header: Callable[[Row], bool]) -> Row:
    """Find the header among the rows above the data, which begin with the first like `model`."""
    best = Row(0, [], True)
    for row in head:
        if len(model.layout) > 1 and row.layout == model.layout:
            break
        if is_header(_headings(row, "", is_header)):
            if row.cells != best.cells and row.is_comment <= best.is_comment:
                best = row
        elif row.layout and not best.is_comment:
            break
    return best


def _headings(row: Row, delimiter: str, is_header: Callable[[Row], bool]) -> Row:
    """Split a header anew if spaces part names from units, or its delimiter is not the data's."""
    own = row.uncommented()
    anew = replace(own, cells=split_headings(own.text))
    is_spaced = delimiter == " " and " " not in "".join(own.cells)  # quotes keep names whole
    return anew if is_spaced or len(own.cells) < 2 or not is_header(own) else own


def _units(row: Row, header: Row, delimiter: str) -> list[str]:
    """List the unit of each column if a row gives them, and else nothing."""
    cells = row.uncommented().cells
    count = sum(bool(unit_named(cell) or _UNIT.fullmatch(cell)) for cell in cells)
    if row.layout or 2 * count <= sum(map(bool, cells)):
        return []
    # Between spaces, fewer units than headings are out of line. They then count as a title.
    is_loose = delimiter == " " and len(cells) < len(header.cells)
    return [cell.strip("-[]() ") for cell in cells if not is_loose] + [""] * len(header.cells)


def _items(rows: list[Row], path: Path) -> list[Row]:
    """Keep the rows that are items. '#1 axle' is one, and a spreadsheet's sum of them is none."""
    items = []
    for row in rows:
        plain = replace(row, is_comment=False)
        if not row.is_comment or (re.match(r"#\d", row[0]) and row.cells[1:]):
            items.append(plain)
        elif row.cells[1:] and row[0].lstrip("#%/!")[:1].strip():
            message = "is skipped as a comment. If it is none, rename it; else add a space."
            warn(f"{path}, line {row.line}: {row[0][:40]!r} {message}")
    if len(items) > 1 and _TOTAL.fullmatch(items[-1][0]) and items[-1].layout:
        numbers = (split_number(row[items[-1].layout[0]])[0] or "0" for row in items)
        *values, total = map(to_float, numbers)
        return items[:-1] if np.isclose(sum(values), total) else items
    return items


def _is_note(row: Row, model: Row, is_above: bool) -> bool:
    """Tell whether a row is too unlike the `model` to be data with a mistake."""
    stem, usual = (re.sub(r"\d+", "", each[0]) for each in (row, model))
    if stem == usual and stem.isalpha():  # as 'M7' and 'M2'
        return False
    if not (row.layout and model.layout):
        return not all(row[i] and PLACEHOLDER.fullmatch(row[i]) for i in model.layout)
    lead, usual_lead = (sum(map(bool, each.cells[: each.layout[0]])) for each in (row, model))
    is_setting = re.search("[:=]", "".join(row.cells[: row.layout[0] + 1]))
    if is_setting and not re.search("[:=]", model.text):  # as 'Origin: 0 0 0'
        return True
    words, usual_words = (sum(map(bool, each.cells)) - len(each.layout) for each in (row, model))
    is_short = len(row.layout) < len(model.layout) - 1
    is_wordy = lead > usual_lead or (is_above and words > usual_words)
    return lead > usual_lead + 1 or (is_short and is_wordy)
