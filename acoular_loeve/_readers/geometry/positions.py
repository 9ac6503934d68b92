"""Microphone positions in metres, from Acoular's XML, from a table or from an array."""

from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.containers.formats import open_container
from acoular_loeve._readers.errors import line_error
from acoular_loeve._readers.foreign import refuse_foreign
from acoular_loeve._readers.tables.numbers import split_number
from acoular_loeve._readers.tables.rows import HEAD_ROWS, Row, open_rows
from acoular_loeve._readers.tables.table import Table, read_table
from acoular_loeve._readers.tables.units import PER_METRE, unit_named
from acoular_loeve._readers.text import is_xml, pos_elements, read_text

from .arrays import MOST_MICROPHONES, array_positions, too_many
from .columns import coordinate_columns, names_axes

#: In bytes, and in cells of a row. Beyond them a file is a recording, and takes minutes to read.
_LARGEST_FILE, _WIDEST_ROW = 2**24, 1000


@dataclass(frozen=True)
class Positions:
    """The content of a geometry file."""

    #: Shape ``(3, microphones)``, in m.
    pos: Floats
    #: The line of each microphone.
    lines: list[int]
    #: False if metres were assumed, since neither the file nor the caller gave a unit.
    has_unit: bool
    #: What `lines` count.
    noun: str = "line"

    def place(self, microphone: int) -> str:
        """Name a microphone's place in the file for a message, such as 'line 7'."""
        return f"{self.noun} {self.lines[microphone]}"


def read_positions(path: Path, unit: str | None, dataset: str | None) -> Positions:
    """Read a file whose unit is `unit`, or the one that it states, or else the metre."""
    if (entries := open_container(path)) is not None:
        pos, has_unit = array_positions(entries, dataset, unit, path)
        return Positions(pos, list(range(pos.shape[1])), has_unit, "microphone")
    refuse_foreign(path, "Save the positions as a CSV or .xlsx table with the columns x, y and z.")
    if path.stat().st_size > _LARGEST_FILE:
        raise too_many(path, "the file")
    table, axes = _xml_table(path) if is_xml(path) and dataset is None else _table(path, dataset)
    if len(table.data) > MOST_MICROPHONES:
        raise too_many(path, "the table")
    values, stated = table.metres([*axes.values()], _units_in_rows(table, [*axes.values()]))
    for own, line in stated.items():
        if unit not in (None, own):
            message = f"the file is in {own}, but the microphone unit is given as {unit}."
            raise line_error(path, line, f"{message} Leave out the unit, or correct the file.")
    pos = np.zeros((3, len(table.data)))
    pos[[*axes]] = values.T / PER_METRE["m" if stated else unit or "m"]
    return Positions(pos, [row.line for row in table.data], bool(stated or unit))


def _table(path: Path, sheet: str | None) -> tuple[Table, dict[int, int]]:
    """Read a table and find the column of each axis, unless it is too large."""
    source = open_rows(path, sheet, names_axes)
    rows = list(islice(source.rows(), MOST_MICROPHONES + HEAD_ROWS + 1))
    if len(rows) > MOST_MICROPHONES + HEAD_ROWS or any(row.cells[_WIDEST_ROW:] for row in rows):
        raise too_many(path, "the table")
    return coordinate_columns(read_table(replace(source, rows=lambda: iter(rows)), names_axes))


def _xml_table(path: Path) -> tuple[Table, dict[int, int]]:
    """Read Acoular's XML as a table, and return the column of each axis too."""
    if read_text(path).count("<pos") > MOST_MICROPHONES + HEAD_ROWS:
        raise too_many(path, "the file")
    rows = [Row(line, [pos.get(axis, "") for axis in "xyz"]) for line, pos in pos_elements(path)]
    if row := next((row for row in rows if "" in row.cells), None):
        cause = f"there is no coordinate {'xyz'[row.cells.index('')]}"
        raise line_error(path, row.line, f'{cause}. Write <pos x="0.1" y="0.2" z="0"/> for each.')
    return Table(path, ",", Row(0, [*"xyz"]), rows, []), {0: 0, 1: 1, 2: 2}


def _units_in_rows(table: Table, columns: list[int]) -> dict[str, int]:
    """Find the units behind coordinates and in a column of units, each with a line."""
    labels = [i for i in range(table.width) if all(map(unit_named, table.column(i)))]
    words = [(row[i], row.line) for row in table.data for i in labels]
    words += [(split_number(row[i])[1], row.line) for row in table.data for i in columns]
    return {unit: line for word, line in words if (unit := unit_named(word))}
