"""Microphone positions in metres, from Acoular's XML, from a table or from an array."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.containers.formats import is_container, open_container
from acoular_loeve._readers.foreign import refuse_foreign
from acoular_loeve._readers.text import (
    LONGEST_TEXT,
    line_error,
    pos_elements,
    read_text,
)
from acoular_loeve._readers.workbook import chosen_sheet, is_workbook, sheet_rows

from .arrays import array_positions
from .columns import CoordinateColumn, coordinate_columns
from .limits import (
    MOST_CELLS,
    MOST_MICROPHONES,
    MOST_ROWS,
    require_short,
    too_many,
)
from .numbers import parse_numbers, unit_of
from .rows import Table, split_table
from .units import PER_METRE, unit_named, units_in_note

#: Units that a file states, each with a line that does so.
_Stated = dict[str, int]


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
        """Where the file has a microphone, for a message."""
        return f"{self.noun} {self.lines[microphone]}"


def read_positions(path: Path, unit: str | None, dataset: str | None) -> Positions:
    """Read a file whose unit is `unit`, or the one that it states, or else the metre."""
    if is_container(path):
        pos, has_unit = array_positions(open_container(path), dataset, unit, path)
        return Positions(pos, list(range(pos.shape[1])), has_unit, "microphone")
    refuse_foreign(path, "Save the positions as a CSV or .xlsx table with the columns x, y and z.")
    if is_workbook(path):
        positions = _from_table(_sheet_table(path, chosen_sheet(path, dataset)), unit)
    elif dataset is not None:
        raise ValueError(
            f"{path}: {argument('dataset')} has no meaning for a text file. Leave it out."
        )
    else:
        positions = _from_text(path, unit)
    if len(positions.lines) > MOST_MICROPHONES:
        raise too_many(path, f"{len(positions.lines)} rows are too many")
    return positions


def _from_text(path: Path, unit: str | None) -> Positions:
    if (size := path.stat().st_size) > LONGEST_TEXT:
        raise too_many(path, f"{size / 1e6:.0f} MB are too much")
    text = read_text(path)
    # A spreadsheet may save a million rows of nothing but delimiters after the table.
    if (end := text.find("\n", len(text.rstrip(",;\t\n ")))) > 0:
        text = text[:end]
    if text.lstrip().startswith("<"):
        if (count := text.count("<pos")) > MOST_ROWS:
            raise too_many(path, f"{count} positions are too many")
        return _from_xml(text, path, unit)
    require_short(text, path)
    return _from_table(split_table(text, path), unit)


def _sheet_table(path: Path, sheet: str) -> Table:
    """A sheet as CSV, so that it is read like one. Its lines are the sheet's rows."""
    rows: list[list[str]] = []
    num_filled = num_cells = 0
    for row in sheet_rows(path, sheet):
        rows.append(row if any(row) else [])
        num_filled += any(row)
        num_cells += sum(map(bool, row))
        if num_filled > MOST_ROWS or num_cells > MOST_CELLS:
            raise too_many(path, f"the sheet {sheet!r} is too large")
    if all(sum(map(bool, row)) <= 1 for row in rows):  # a text table, pasted into one column
        require_short(pasted := "\n".join(map("".join, rows)), path)
        return split_table(pasted, path)
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(rows)
    return split_table(text.getvalue(), path, ";")


def _from_xml(text: str, path: Path, unit: str | None) -> Positions:
    elements = pos_elements(text, path)
    for line, attributes in elements:
        if missing := [axis for axis in "xyz" if axis not in attributes]:
            message = 'Write <pos x="0.1" y="0.2" z="0"/> for each microphone.'
            raise line_error(path, line, f"there is no coordinate {missing[0]}. {message}")
    cells = [(line, attributes[axis]) for line, attributes in elements for axis in "xyz"]
    values = parse_numbers(cells, path, point_is_decimal=True)
    unit = _agreed_unit(_units_of(cells), unit, path)
    pos = np.reshape(values, (-1, 3)).T / PER_METRE[unit or "m"]
    return Positions(pos, [line for line, _ in elements], unit is not None)


def _from_table(table: Table, unit: str | None) -> Positions:
    columns = coordinate_columns(table)
    cells = [(row.line, row[column.position]) for row in table.data for column in columns]
    values = parse_numbers(cells, table.path, point_is_decimal=table.delimiter == ",")
    units = _column_units(table, columns, unit)
    pos = np.zeros((3, len(table.data)))
    for i, column in enumerate(columns):
        pos[column.axis.index] = np.array(values[i :: len(columns)]) / PER_METRE[units[i] or "m"]
    return Positions(pos, [row.line for row in table.data], None not in units)


def _column_units(
    table: Table, columns: list[CoordinateColumn], given: str | None
) -> list[str | None]:
    """A column's own unit, or else the one that all the rest of the table agrees on."""
    own = [_stated_for_column(table, column) for column in columns]
    notes = table.notes if any(own) or not table.header else [*table.notes, table.header]
    general = {unit: row.line for row in notes for unit in units_in_note(row.text)}
    for i in range(table.width):
        if all(map(unit_named, table.column(i))):
            general |= {str(unit_named(row[i])): row.line for row in table.data}
    for stated in own:
        general |= stated
    return [_agreed_unit(stated or general, given, table.path) for stated in own]


def _stated_for_column(table: Table, column: CoordinateColumn) -> _Stated:
    """Units in a column's heading, in a row of units, and behind its numbers."""
    stated = _units_of([(row.line, row[column.position]) for row in table.data])
    if table.header and column.axis.unit:
        if not (unit := unit_named(column.axis.unit)):
            message = f"{column.axis.unit!r} is not a known unit. Use {', '.join(PER_METRE)}."
            raise line_error(table.path, table.header.line, message)
        stated[unit] = table.header.line
    for row in table.notes:
        lines_up = table.delimiter != " " or len(row.cells) == table.width
        is_units_row = lines_up and sum(bool(unit_named(cell)) for cell in row.cells) > 1
        if is_units_row and (unit := unit_named(row[column.position])):
            stated[unit] = row.line
    return stated


def _units_of(cells: list[tuple[int, str]]) -> _Stated:
    return {unit: line for line, cell in cells if (unit := unit_of(cell))}


def _agreed_unit(stated: _Stated, given: str | None, path: Path) -> str | None:
    if len(stated) > 1:
        units = " and ".join(f"{unit} (line {line})" for unit, line in sorted(stated.items()))
        raise ValueError(
            f"{path}: the file names the units {units}. Give each coordinate one unit, in a "
            "header such as 'x [mm],y [mm],z [mm]'."
        )
    for unit, line in stated.items():
        if given not in (None, unit):
            message = f"the file is in {unit}, but the microphone unit is given as {given}."
            raise line_error(path, line, f"{message} Leave out the unit, or correct the file.")
        return unit
    return given
