"""What the rows above a table of samples say: names, units, the columns of times, and settings."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from acoular_loeve._readers.containers.entries import Entry

from . import statements
from .matrix import open_matrix
from .samples import Choice, Contents
from .table import SampleTable
from .timing import SECONDS
from .units import is_known

_LONGEST_NOTE = 500
_INDEX = re.compile(
    r"#|i|n|no\.?|nr\.?|index|idx|row|(sample|scan)s?([ _]?(no\.?|number|index))?|", re.I
)
_UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\)|(?:/|_| in | )\s*(\w+))")
_SETTING = re.compile(
    r"""
    ( [tx]0 | [^\W\d][^\d:=,;]*? ) (?: \s*[:=]\s* | \s )  # the label
    ( [-+]?[\d.,]*\d (?:e[-+]?\d+)?                      # a number
      (?: \s?[^\W\d][\w/]* (?![\w/]|\s*[:=]) )?          # and its unit, which is no next label
    | \w+$ )                                             # or a last word
    """,
    re.IGNORECASE | re.VERBOSE,
)
_KNOWN_SETTINGS = (
    statements.LENGTH,
    statements.RATE,
    statements.STEP,
    statements.UNIT,
    statements.FACTOR,
    statements.SHIFT,
)


def open_table(table: SampleTable, choice: Choice, path: Path) -> Contents:
    """The columns as channels, without those of times or of a count."""
    headings, units, others = _header(table, path)
    for i, heading in enumerate(headings):
        match = _UNIT_IN_NAME.fullmatch(heading)
        if match and (match[2] or _is_unit(match[3] or match[4] or "")):
            headings[i], units[i] = match[1], match[2] or match[3] or match[4]
    entries, channels, has_headings = [], [], any(headings)
    for i, (heading, values) in enumerate(zip(headings, table.values.T, strict=True)):
        if table.columns[i] in table.clock_columns:
            entries.append(Entry.of(f"column {i + 1}/time in s", values))
        elif statements.time_unit(heading) is not None:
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
    """The heading and the unit of each column, and the other rows."""
    headings, units, others = [""] * len(table.columns), [""] * len(table.columns), []
    for cells in reversed(table.above):
        cells = _uncommented(cells, table.width)
        own = [cells[i] if i < len(cells) else "" for i in table.columns]
        lines_up = table.width <= len(cells) <= table.width + 1 and all(own[1:])
        bare = [cell.strip("[]()") for cell in own]
        if (
            not any(units)
            and 2 * sum(map(_is_unit, bare)) > len(bare)
            and not _names_setting(cells[0])
        ):
            units = ["" if unit == "-" else unit for unit in bare]
        elif lines_up and not any(headings) and not _has_setting(cells):
            headings = own
            _refuse_empty_channel(cells, own, path)
        else:
            others.append(cells)
    return headings, units, others


def _refuse_empty_channel(cells: list[str], headings: list[str], path: Path) -> None:
    """A column 'mic3' without numbers, beside 'mic1' with them, is a channel that was lost."""
    stems = {re.sub(r"\d+", "0", heading) for heading in headings}
    for cell in cells:
        if cell not in headings and re.sub(r"\d+", "0", cell) in stems:
            raise ValueError(f"{path}: the column {cell!r} has no numbers. Fill it, or remove it.")


def _uncommented(cells: list[str], width: int) -> list[str]:
    """A row without the mark of a comment, and with 'p [Pa]' in one cell if spaces split it."""
    first = re.sub(r"^\s*(#|%|//)+\s*", "", cells[0])
    if first != cells[0] and (first or len(cells) > width):
        cells = [first, *cells[1:]] if first else cells[1:]
    joined = re.sub(r"(?<![\])])\n(?=[\[(])", " ", "\n".join(cells)).split("\n")
    return joined if len(joined) == width else cells


def _is_unit(text: str) -> bool:
    return text.lower() in SECONDS or is_known(text)


def _names_setting(label: str) -> bool:
    return any(
        pattern.fullmatch(Entry.of(label.replace("/", ""), 0).word) for pattern in _KNOWN_SETTINGS
    )


def _has_setting(cells: list[str]) -> bool:
    labels = [cells[0], *(match[1] for cell in cells if (match := re.match("(.*?)[:=]", cell)))]
    return any(map(_names_setting, labels))


def _settings(cells: list[str], table: SampleTable, channels: list[int]) -> list[Entry]:
    """Such as 'Sample rate: 48 kHz', 'fs = 48000, gain = 2', or a label and a value per channel."""
    label, values = cells[0].rstrip(":= "), [cell for cell in cells[1:] if cell]
    if _names_setting(label) and len(values) >= len(channels) > 1 and not _is_unit_of_value(values):
        if len(values) == len(table.columns):
            values = [values[i] for i in channels]
        return [Entry.of(label.replace("/", ""), values)]
    entries = []
    for match in _SETTING.finditer(" ".join(filter(None, cells))[:_LONGEST_NOTE]):
        words = match[1].replace("/", "").split()
        labels = (" ".join(words[i:]) for i in range(len(words)))
        if label := next(filter(_names_setting, labels), ""):
            entries.append(Entry.of(label, match[2].strip()))
    return entries


def _is_unit_of_value(values: list[str]) -> bool:
    """Whether two cells are like '48000' and 'Hz', and not the values of two channels."""
    return len(values) == 2 and values[0][0].isdigit() and values[1][0].isalpha()
