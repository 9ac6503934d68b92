"""The table in an .xlsx workbook, as rows of text, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from acoular_loeve._base.arguments import argument

from .errors import damaged, listed
from .text import head_of, line_error, plain_text

#: A table starts within so many rows of its sheet.
_FIRST_ROWS = 200


def is_workbook(path: Path) -> bool:
    """Whether a file is one, or is a damaged one by its name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return head_of(path, 2) == b"PK" and path.suffix.lower() in (".xlsx", ".xlsm")


def chosen_sheet(path: Path, given: str | None) -> str:
    """The name of the only visible sheet with a table of numbers, unless one is given."""
    with _opened(path, values=False) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        tables = [name for name, sheet in sheets.items() if given is None and _has_table(sheet)]
        tables = [name for name in tables if sheets[name].sheet_state == "visible"] or tables
    if given in sheets or len(tables) == 1:
        return given or tables[0]
    if tables:
        raise ValueError(
            f"{path}: several sheets hold numbers: {listed(map(repr, tables))}. "
            f"Choose one with {argument('dataset')}."
        )
    cause = "no sheet has a table of numbers" if given is None else f"there is no sheet {given!r}"
    raise ValueError(f"{path}: {cause}. The sheets are {listed(map(repr, sheets))}.")


def sheet_rows(path: Path, name: str) -> Iterator[list[str]]:
    """Every row from the first on, hidden ones included, with the results of its formulas."""
    missing = None
    with _opened(path, values=True) as values, _opened(path, values=False) as formulas:
        for row, sources in zip(_rows(values[name]), _rows(formulas[name]), strict=True):
            pairs = zip(row, sources, strict=True)
            # A formula whose result is empty text has the type 'str'.
            unknown = (
                f for v, f in pairs if f.data_type == "f" and v.value is None and v.data_type == "n"
            )
            if missing := next(unknown, None):
                break
            yield list(map(_text, row))
    if missing:
        raise line_error(
            path,
            missing.row,
            f"the formula in {missing.coordinate} has no stored result. Open the workbook in a "
            "spreadsheet program and save it.",
        )


@contextmanager
def _opened(path: Path, *, values: bool) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file:
        try:
            with warnings.catch_warnings():  # about styles and other parts that hold no values
                warnings.filterwarnings("ignore", module="openpyxl")
                book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            yield book
        except Exception as error:  # openpyxl raises many kinds
            raise damaged(path, error) from error


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers state too few rows
    return sheet.iter_rows()


def _has_table(sheet: Any) -> bool:
    """Whether two rows have two numbers or formulas, in cells of their own or pasted into one."""
    number = r"(?<![\w.,:/-])[-−]?\d+(?:[.,]\d+)?(?![\d:/-])"
    counts = (
        sum(
            cell.data_type in "nf"
            or len(re.findall(number, re.sub(r",(?=-?\d*\.)", ";", str(cell.value))))
            for cell in row
            if cell.value is not None and cell.data_type != "d"
        )
        for row in islice(_rows(sheet), _FIRST_ROWS)
    )
    return sum(count >= 2 for count in counts) >= 2


def _text(cell: Any) -> str:
    """A cell's value in full, with the unit that its number format shows, as in 0.0 "mm"."""
    if cell.value is None:
        return ""
    if cell.data_type != "n":
        return " ".join(plain_text(str(cell.value)).split())
    unit = re.search(
        r"[0#l] ?([cm]?m|in|ft)$", re.sub(r'["\\]', "", cell.number_format.split(";")[0]).strip()
    )
    number = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell.value))  # as text, 1.250 may be 1250
    return f"{number} {unit[1]}" if unit else number
