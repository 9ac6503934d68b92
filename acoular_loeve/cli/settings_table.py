"""A table that gives each recording of a campaign options of its own."""

import difflib
import os
import re
from argparse import ArgumentTypeError, Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acoular_loeve._readers.tables.headings import split_unit
from acoular_loeve._readers.tables.rows import Row, open_rows
from acoular_loeve._readers.tables.table import read_table
from acoular_loeve.settings import MapSettings

from .options import OPTIONS, Option, UsageError, settings_of
from .values import Quantity

_RECORDING = ("recording", "file")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
_COLUMNS = {option.setting: option for option in OPTIONS}
_COLUMNS["start"] = _COLUMNS["start_t"]
#: The columns whose text is a path. A calibration may also be a number.
_PATHS = ("calibration", "array_calibration", "track", "parts", "photo", "site")
#: These columns take a unit from their heading, besides those of plain quantities.
_WITH_UNITS = ("bands", "direction", "receiver", "slope")
_FLAGS = dict.fromkeys(["yes", "true", "1", "x"], True) | dict.fromkeys(["no", "false", "0"], False)


@dataclass(frozen=True)
class _RecordingOptions:
    #: The file and the line, for messages.
    place: str
    recording: str
    values: dict[str, Any]


def planned(options: Namespace, recordings: list[str]) -> list[tuple[str, MapSettings]]:
    """Pair each recording with its settings. With no `recordings`, take those of the table."""
    if options.settings is None:
        return [(name, settings_of(options)) for name in recordings]
    table = Path(options.settings).expanduser()
    rows = _read(table)
    for row in rows:
        for name in _PATHS:
            if isinstance(value := row.values.get(name), str):
                row.values[name] = _beside(table, value)
    if not recordings:
        return [(_beside(table, row.recording), _settings(options, row)) for row in rows]
    meant = [_meant(row, table, recordings) for row in rows]
    plan = []
    for name in recordings:
        own = [row for row, recording in zip(rows, meant, strict=True) if recording == name]
        for row in own or [_RecordingOptions(f"{table} has no row for {name}", name, {})]:
            plan.append((name, _settings(options, row)))
    return plan


def _settings(options: Namespace, row: _RecordingOptions) -> MapSettings:
    try:
        return settings_of(options, row.values)
    except UsageError as error:
        raise UsageError(f"{row.place}: {error}") from error


def _beside(table: Path, name: str) -> str:
    """Find a file from the table's folder or, if it is not there, from the working directory."""
    path = table.parent / os.path.expanduser(name)  # noqa: PTH111
    return name if not path.exists() and Path(name).exists() else str(path)


def _meant(row: _RecordingOptions, table: Path, recordings: list[str]) -> str | None:
    """Find the recording that a row names by its path, name or stem; None for another file."""
    path = _beside(table, row.recording)
    found = [name for name in recordings if os.path.realpath(name) == os.path.realpath(path)]
    found = found or [n for n in recordings if row.recording in (Path(n).name, Path(n).stem)]
    if len(found) > 1:
        raise UsageError(
            f"{row.place}: {row.recording} may be {' or '.join(found)}. Give its path."
        )
    # A campaign may cover part of the table, but a misspelt name must not drop its settings.
    folders = {Path(name).parent for name in recordings}
    others = (name for each in folders for f in each.glob("*") for name in (f.name, f.stem))
    if not (found or Path(path).exists() or row.recording in others):
        raise UsageError(f"{row.place}: there is no recording {row.recording}. Check the name.")
    return found[0] if found else None


def _read(path: Path) -> list[_RecordingOptions]:
    table = read_table(open_rows(path, None, _is_header), _is_header, named=True)
    columns = _columns(path, table.header.cells)
    if not table.data:
        raise UsageError(f"{path}: give a header, and a row for each recording.")
    return [_row(f"{path}, line {row.line}", columns, row.cells) for row in table.data]


def _name(heading: str) -> str:
    """Spell a heading such as '--x-range (m)' as a setting."""
    return re.sub(r"[-\s]", "_", split_unit(heading)[0].lstrip("-").lower())


def _is_header(row: Row) -> bool:
    return not row.layout and any(_name(cell) in _RECORDING for cell in row.cells)


def _columns(table: Path, headings: list[str]) -> list[tuple[str, str]]:
    """Read the setting and the unit of each column."""
    columns = []
    for heading in headings:
        name, unit = _name(heading), split_unit(heading)[1]
        if name not in (*_COLUMNS, *_RECORDING, *_REMARKS, ""):
            near = difflib.get_close_matches(name, [*_COLUMNS, *_RECORDING], 1)
            raise UsageError(
                f"{table}: the column {heading!r} is no option that a recording can have. "
                + (f"Did you mean {near[0]!r}?" if near else "Remove it, or name it 'notes'.")
            )
        name = "recording" if name in _RECORDING else name
        columns.append((_COLUMNS[name].setting if name in _COLUMNS else name, unit))
    names = [name for name, _ in columns if name not in (*_REMARKS, "")]
    if "recording" not in names:
        raise UsageError(f"{table}: there is no column 'recording'. Add one with the files' names.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"{table}: there are two columns for {twice[0]!r}. Remove one.")
    return columns


def _row(place: str, columns: list[tuple[str, str]], cells: list[str]) -> _RecordingOptions:
    """Read one row of a table of settings: its recording and its values. `place` names it."""
    recording, values = "", {}
    for (name, unit), cell in zip(columns + [("", "")] * len(cells), cells, strict=False):
        if name == "recording":
            recording = cell
        elif cell and not name:
            raise UsageError(
                f"{place}: {cell!r} is under no heading. Put a value that has a comma in quotes."
            )
        elif cell and name in _COLUMNS:
            try:
                values[name] = _value(_COLUMNS[name], cell, unit)
            except (ArgumentTypeError, ValueError) as error:
                raise UsageError(f"{place}, column {name!r}: {error}.") from error
    if not recording:
        raise UsageError(f"{place}: the recording is missing.")
    return _RecordingOptions(place, recording, values)


def _value(option: Option, cell: str, unit: str) -> Any:
    """Read a cell as its option does. A number without a unit has that of its column."""
    if option.read is None:
        if cell.lower() not in _FLAGS:
            raise ValueError(f"expected yes or no, not {cell!r}")
        return _FLAGS[cell.lower()]
    takes_several = isinstance(option.metavar, tuple)
    parts = re.split(r" (?=[-+.\d])", " ".join(cell.split())) if takes_several else [cell]
    if isinstance(option.read, Quantity) or option.setting in _WITH_UNITS:
        parts = [part + unit if part[-1].isdigit() else part for part in parts]
    elif unit and option.setting != "calibration":
        raise ValueError(f"it takes no unit such as {unit!r}")
    elif unit and not unit.lower().startswith("pa"):
        raise ValueError(f"expected Pa per full scale, not {unit!r}")
    return [option.read(part) for part in parts] if takes_several else option.read(parts[0])
