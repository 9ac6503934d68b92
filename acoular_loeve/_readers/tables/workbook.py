"""The table in an .xlsx workbook, as rows of text, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from acoular_loeve._readers.errors import library_errors, line_error, listed, several
from acoular_loeve._readers.text import archived_names, head_of, plain_text

from .numbers import is_number
from .units import LONGEST_NOTE

#: A table starts within so many rows of its sheet.
_FIRST_ROWS = 200


def is_workbook(path: Path) -> bool:
    """Tell whether a file is a workbook, or by its name a damaged one."""
    is_named = head_of(path, 2) == b"PK" and path.suffix.lower() in (".xlsx", ".xlsm")
    return is_named or "xl/workbook.xml" in archived_names(path)


def chosen_sheet(path: Path, given: str | None) -> str:
    """Name the `given` sheet, or the only one, or the only visible one with numbers."""
    with _opened(path, values=False) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        tables = [name for name, sheet in sheets.items() if given is None and _has_table(sheet)]
        tables = [name for name in tables if sheets[name].sheet_state == "visible"] or tables
    tables = [*sheets] if given is None and len(sheets) == 1 else tables
    if given in sheets or len(tables) == 1:
        return given or tables[0]
    if tables:
        raise several(path, "sheets hold numbers", [*map(repr, tables)])
    cause = "no sheet has a table of numbers" if given is None else f"there is no sheet {given!r}"
    raise ValueError(f"{path}: {cause}. The sheets are {listed(map(repr, sheets))}.")


def sheet_rows(path: Path, name: str) -> Iterator[list[str]]:
    """Yield every row from the first on, hidden ones included, with the results of its formulas.

    A program that writes formulas without computing them stores either no result, or 0 for all of
    them with a request to compute on opening. Both raise ValueError.
    """
    missing, zero, has_results = None, None, False
    with _opened(path, values=True) as values, _opened(path, values=False) as formulas:
        for row, sources in zip(values[name].rows, formulas[name].rows, strict=True):
            for cell in (v for v, f in zip(row, sources, strict=True) if f.data_type == "f"):
                # A formula whose result is empty text has the type 'str'.
                missing = missing or (cell.value is None and cell.data_type == "n" and cell)
                zero, has_results = zero or cell, has_results or cell.value != 0
            if missing:
                break
            yield list(map(_text, row))
        with zipfile.ZipFile(path) as archive:  # openpyxl takes the request to be the default
            is_due = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    if formula := missing or (is_due and not has_results and zero):
        cause = f"the formula in {formula.coordinate} has no stored result"
        raise line_error(path, formula.row, f"{cause}. Recalculate the workbook, and save it.")


@contextmanager
def _opened(path: Path, *, values: bool) -> Iterator[Any]:
    """Open a workbook to read its cells' stored `values`, or else their formulas."""
    import openpyxl

    with path.open("rb") as file, library_errors(path):
        with warnings.catch_warnings():  # about styles and other parts that hold no values
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few rows
        yield book


def _has_table(sheet: Any) -> bool:
    """Tell whether two rows have two numbers or formulas, in their own cells or pasted in one."""
    rows = islice(sheet.iter_rows(values_only=True), _FIRST_ROWS)
    texts = (" ".join(str(value) for value in row if value is not None) for row in rows)
    cells = (re.split(r"[\s;|]|,(?=[-−]?\d*+\.)|(?<=\D),", text[:LONGEST_NOTE]) for text in texts)
    counts = (sum(is_number(plain_text(c)) or c[:1] == "=" for c in row) for row in cells)
    return sum(count >= 2 for count in counts) >= 2


def _text(cell: Any) -> str:
    """Write a cell's value in full, with the unit of a number format such as 0.0 "mm"."""
    if cell.value is None:
        return ""
    if cell.data_type != "n":
        return " ".join(plain_text(str(cell.value)).split())
    shown = re.sub(r'["\\]', "", cell.number_format.split(";")[0]).strip()
    unit = re.search(r"[0#l] ?([cm]?m|in|ft)$", shown)
    number = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell.value))  # as text, 1.250 may be 1250
    return f"{number} {unit[1]}" if unit else number
