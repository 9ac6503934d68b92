"""Microphone positions among the arrays of a MAT, NumPy or HDF5 file."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.containers.entries import Entry, array_list, metadata_of, select_dataset
from acoular_loeve._readers.errors import listed, several
from acoular_loeve._readers.tables.headings import axis_named
from acoular_loeve._readers.tables.units import PER_METRE, unit_named

from .columns import is_certain_index

#: The largest arrays have a few thousand. A longer table is a recording or a grid.
MOST_MICROPHONES = 10_000
_AS_VECTORS = "Save the coordinates as vectors named x, y and z, or as a table with that header."


def too_many(path: Path, what: str) -> ValueError:
    """Make the error for a file beyond the limit."""
    return ValueError(
        f"{path}: {what} is too large for a geometry, whose limit is {MOST_MICROPHONES} "
        "microphones. Check that this is the file with the positions, and not the recording."
    )


def array_positions(
    entries: Sequence[Entry], dataset: str | None, unit: str | None, path: Path
) -> tuple[Floats, bool]:
    """Read the positions ``(3, microphones)`` in m, and whether their unit was stated."""
    candidates = _candidates(select_dataset(entries, dataset, path))
    if not candidates:
        raise ValueError(
            f"{path}: no array has two or three coordinates for each microphone. The file's arrays "
            f"are: {array_list(entries)}. {_AS_VECTORS}"
        )
    small = {k: v for k, v in candidates.items() if max(v[0].shape) <= MOST_MICROPHONES}
    if not small:
        raise too_many(path, next(iter(candidates)))
    if len(small) > 1:
        raise several(path, "arrays may hold the microphones", small)
    (arrays,) = small.values()
    other_arrays = [each for group in _candidates(entries).values() for each in group]
    units = [_unit(each, metadata_of(entries, each, other_arrays), unit, path) for each in arrays]
    if len(stated := set(units) - {None}) == 1:
        units = [*stated] * len(units)
    if len(arrays) == 1:
        coordinates = _coordinates(arrays[0], path) / PER_METRE[units[0] or "m"]
        return np.pad(coordinates, ((0, 3 - len(coordinates)), (0, 0))), None not in units
    if len({each.size for each in arrays}) > 1:
        raise ValueError(f"{path}: {listed(arrays)} differ in length. Give each all microphones.")
    pos = np.zeros((3, arrays[0].size))
    for array, own in zip(arrays, units, strict=True):
        pos[_axis(array)] = array.read(()).ravel().astype(float) / PER_METRE[own or "m"]
    return pos, None not in units


def _candidates(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """Find the matrices of coordinates and the sets of vectors x, y, z, by their descriptions."""
    candidates = {}
    groups = defaultdict(list)
    for entry in entries:
        if not entry.is_real_array or entry.is_attribute:
            continue
        if not entry.is_vector and 2 <= min(entry.shape) <= 4:
            candidates[str(entry)] = [entry]
        elif entry.is_vector and entry.size > 1 and _axis(entry) is not None:
            groups[entry.parent].append(entry)
    for group, vectors in groups.items():
        if len(set(map(_axis, vectors))) == len(vectors) > 1:
            candidates[f"{group or '/'!r} ({', '.join(each.leaf for each in vectors)})"] = vectors
    return candidates


def _axis(vector: Entry) -> int | None:
    name = axis_named(vector.leaf)
    return name.axis if name and name.is_plain else None


def _coordinates(array: Entry, path: Path) -> Floats:
    """Read a matrix as ``(2 or 3, microphones)``, without a leading index."""
    values = array.read(()).astype(float)
    values = values.T if values.shape[0] > values.shape[1] else values
    first, rest = values[0], values[1:]
    is_whole = np.isfinite(first).all() and (first == first.round()).all() and first.min() >= 0
    rises = is_whole and (np.diff(first) > 0).all()
    may_count = is_whole and first.min() <= 1 and (np.diff(np.sort(first)) == 1).all()
    if len(first) <= max(len(values), 3):
        doubt = f"the rows or the columns of {array} may be the microphones"
    elif len(values) == 4:
        doubt = "" if rises else f"{array} has four numbers for each microphone, and no index"
    elif len(values) == 3 and may_count:
        is_index = rises and is_certain_index(first, rest.T)
        doubt = "" if is_index else f"the first number in {array} may be an index or x"
    else:
        return values
    if doubt:
        raise ValueError(f"{path}: {doubt}. {_AS_VECTORS}")
    return rest


def _unit(array: Entry, others: Sequence[Entry], given: str | None, path: Path) -> str | None:
    """Find the unit on which the array's name, an entry such as 'unit' and the user agree."""
    stated = {}
    if match := re.search(r"[_ (\[]([cm]?m|ft|inch)[)\]]?$", array.leaf):
        stated[unit_named(match[1])] = array.name
    for entry in others:
        if re.fullmatch(r"(pos\w*|length)?units?|einheit", entry.word) and entry.size == 1:
            (text,) = entry.texts()
            if unit := unit_named(text):
                stated[unit] = entry.name
            elif text and entry.parent == array.name:
                raise ValueError(
                    f"{path}: {array} is in {text!r}, which is no known unit of length. "
                    f"Use {', '.join(PER_METRE)}."
                )
    if len(units := {*stated, given} - {None}) > 1:
        said = [f"{name!r} says {unit}" for unit, name in stated.items()]
        if given is not None:
            said.append(f"the microphone unit is given as {given}")
        raise ValueError(f"{path}: the units disagree: {' and '.join(said)}. Keep the right one.")
    return next(iter(units), None)
