"""What the rows above a table of samples say: names, units, the columns of times, and settings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from acoular_loeve._readers.containers.entries import Entry
from acoular_loeve._readers.tables.headings import split_unit
from acoular_loeve._readers.tables.numbers import NUMBER
from acoular_loeve._readers.tables.rows import Row
from acoular_loeve._readers.tables.units import LONGEST_NOTE

from .matrix import open_matrix
from .metadata import FACTOR, LENGTH, RATE, SHIFT, STEP, UNIT, time_unit
from .samples import Choice, Contents
from .table import SampleTable
from .timing import SECONDS
from .units import is_known

_INDEX = re.compile(
    r"#|i|n|no\.?|nr\.?|index|idx|row|(sample|scan)s?([ _]?(no\.?|number|index))?|", re.I
)
#: A label and its value: a number with any unit that is no next label, or else a last word.
_SETTING = re.compile(
    r"([tx]0|[^\W\d][^\d:=,;]*?)(?:\s*+[:=]\s*+|\s)"
    rf"({NUMBER}(?:(?<![.,])\s?[^\W\d][\w/]*+(?!\s*+[:=]))?|\w++$)",
    re.IGNORECASE,
)
_KNOWN_SETTINGS = (LENGTH, RATE, STEP, UNIT, FACTOR, SHIFT)


def open_table(table: SampleTable, choice: Choice, path: Path) -> Contents:
    """Take the columns as channels, without those of times or of a count."""
    headings, units, others = _header(table, path)
    for i, heading in enumerate(headings):
        name, unit = split_unit(heading)
        if not unit and (match := re.fullmatch(r"(.{,99}?)(?:/|_| in | ) ?(\w++)", name)):
            name, unit = match[1].strip(), match[2]
        if unit and ("[" in heading or _is_unit(unit)):
            headings[i], units[i] = name, unit
    entries, channels, has_headings = [], [], any(headings)
    for i, (heading, values) in enumerate(zip(headings, table.values.T, strict=True)):
        if table.columns[i] in table.clock_columns:
            entries.append(Entry.of(f"column {i + 1}/time in s", values))
        elif time_unit(heading) is not None:
            entries.append(Entry.of(name := f"column {i + 1}/{heading}", values))
            if units[i]:
                entries.append(Entry.of(f"{name}/unit", units[i].lower()))
        elif has_headings and _INDEX.fullmatch(heading) and (np.diff(values) > 0).all():
            entries.append(Entry.of(f"column {i + 1}/time", values))
        else:
            channels.append(i)
    if not channels:
        raise ValueError(f"{path}: the table has times, but no samples. Check the export.")
    for name, texts in (("names", headings), ("units", units)):
        if any(texts[i] for i in channels):
            entries.append(Entry.of(name, [texts[i] for i in channels]))
    entries += [entry for cells in others for entry in _settings(cells, table, channels)]
    if choice.channel_axis is None and (has_headings or table.clock_columns):
        choice = replace(choice, channel_axis=1)
    values = table.values if len(channels) == len(headings) else table.values[:, channels]
    return open_matrix(Entry.of("", values), entries, choice, path, table.decimal_mark)


def _header(table: SampleTable, path: Path) -> tuple[list[str], list[str], list[list[str]]]:
    """Find the heading and the unit of each column, and return the other rows too."""
    headings, units, others = [""] * len(table.columns), [""] * len(table.columns), []
    for cells in (_cells(row, table.width) for row in reversed(table.above)):
        own = [cells[i] if i < len(cells) else "" for i in table.columns]
        lines_up = table.width <= len(cells) <= table.width + 1 and all(own[1:])
        bare = [cell.strip("[]()") for cell in own]
        gives_units = 2 * sum(map(_is_unit, bare)) > len(bare) and not _names_setting(cells[0])
        if gives_units and not any(units):
            units = ["" if unit == "-" else unit for unit in bare]
        elif lines_up and not any(headings) and not _has_setting(cells):
            headings = own
            _refuse_empty_channel(cells, own, path)
        else:
            others.append(cells)
    return headings, units, others


def _refuse_empty_channel(cells: list[str], headings: list[str], path: Path) -> None:
    """Refuse a column 'mic3' without numbers beside 'mic1' with them: a channel was lost."""
    stems = {re.sub(r"\d+", "0", heading) for heading in headings}
    for cell in cells:
        if cell not in headings and re.sub(r"\d+", "0", cell) in stems:
            raise ValueError(f"{path}: the column {cell!r} has no numbers. Fill it, or remove it.")


def _cells(row: Row, width: int) -> list[str]:
    """List a row's cells without a comment's mark, and 'p [Pa]' as one if spaces split it."""
    cells = row.uncommented().cells
    if row.is_comment and not cells[0] and len(cells) > width:
        del cells[0]
    joined = re.sub(r"(?<![\])])\n(?=[\[(])", " ", "\n".join(cells)).split("\n")
    return joined if len(joined) == width else cells


def _is_unit(text: str) -> bool:
    return text.lower() in SECONDS or is_known(text)


def _names_setting(label: str) -> bool:
    word = Entry.of(label[:LONGEST_NOTE].replace("/", ""), 0).word
    return any(pattern.fullmatch(word) for pattern in _KNOWN_SETTINGS)


def _has_setting(cells: list[str]) -> bool:
    """Tell whether a header row states a setting, such as the sample rate or a gain."""
    labels = [cells[0], *(match[1] for cell in cells if (match := re.match("(.*?)[:=]", cell)))]
    return any(map(_names_setting, labels))


def _settings(cells: list[str], table: SampleTable, channels: list[int]) -> list[Entry]:
    """Read 'Sample rate: 48 kHz', 'fs = 48000, gain = 2', or a label and a value per channel."""
    label, values = cells[0].rstrip(":= "), [cell for cell in cells[1:] if cell]
    # Two cells such as '48000' and 'Hz' are one value, and not those of two channels.
    is_one = len(values) == 2 and values[0][0].isdigit() and values[1][0].isalpha()
    if _names_setting(label) and len(values) >= len(channels) > 1 and not is_one:
        if len(values) == len(table.columns):
            values = [values[i] for i in channels]
        return [Entry.of(label.replace("/", ""), values)]
    entries = []
    for match in _SETTING.finditer(" ".join(filter(None, cells))[:LONGEST_NOTE]):
        words = match[1].replace("/", "").split()
        labels = (" ".join(words[i:]) for i in range(len(words)))
        if label := next(filter(_names_setting, labels), ""):
            entries.append(Entry.of(label, match[2].strip(", ")))
    return entries
