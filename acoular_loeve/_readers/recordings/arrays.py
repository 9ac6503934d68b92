"""Finding the samples among a file's arrays: one matrix, or one vector for each channel."""

import posixpath
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from acoular_loeve._readers.containers.entries import Entry, array_list, metadata_of, select_dataset
from acoular_loeve._readers.errors import several

from .matrix import ACOULAR_NAME, open_matrix
from .metadata import is_time_vector
from .samples import Choice, Contents, natural_key, side_by_side

#: Beside longer arrays, one with fewer samples than this is a setting or a table of positions.
_FEWEST_SAMPLES = 256


def open_arrays(entries: Sequence[Entry], choice: Choice, path: Path) -> Contents:
    """Open the channels of the only plausible array, or of the one that the user chose."""
    arrays = _chosen(entries, choice.dataset, path)
    signals = _signals(entries)
    parts = [
        open_matrix(each, metadata_of(entries, each, signals), choice, path) for each in arrays
    ]
    if len(parts) == 1:
        return parts[0]

    depth = len(posixpath.commonpath([each.parent for each in arrays]))
    channels = [
        replace(part.channels[0], name=array.name[depth:].lstrip("/"))
        for array, part in zip(arrays, parts, strict=True)
    ]
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    return Contents(channels, side_by_side(parts), list(notes), is_ordered=False)


def _signals(entries: Sequence[Entry]) -> list[Entry]:
    """List the arrays that may hold samples."""
    arrays = [each for each in entries if each.is_real_array and not each.is_attribute]
    arrays = [each for each in arrays if not is_time_vector(each)]
    long = [each for each in arrays if max(each.shape) >= _FEWEST_SAMPLES]
    return long or [each for each in arrays if not each.is_vector]


def _chosen(entries: Sequence[Entry], dataset: str | None, path: Path) -> list[Entry]:
    """Choose the arrays that form the recording: one matrix, or vectors in natural order."""
    within = select_dataset(entries, dataset, path)
    if dataset is not None and len(within) == 1 and within[0].is_real_array:
        return within
    if dataset is None and (own := [each for each in within if _is_acoulars(each)]):
        return own
    signals = _signals(within)
    if not signals:
        raise ValueError(
            f"{path}: no real array of samples was found. The file's arrays are: "
            f"{array_list(entries)}. Save the samples as a plain matrix (samples, channels), not "
            "as a table, a time series or another object."
        )
    matrices = [each for each in signals if not each.is_vector]
    vectors = [each for each in signals if each.is_vector]
    groups = Counter(each.parent for each in vectors)
    # Beside a matrix, a few vectors are a trigger or the like; many are a recording of their own.
    least = max(2, min((min(each.shape) for each in matrices), default=0))
    sets = [f"{name or '/'!r} ({n} vectors)" for name, n in groups.items() if n >= least]
    if dataset is not None and matrices and groups[dataset.strip("/")] >= least:
        matrices, vectors = [], [each for each in vectors if each.parent == dataset.strip("/")]
    elif len(matrices) + len(sets) > 1:
        raise several(path, "arrays may hold the samples", [*matrices, *sets])
    elif sets:
        vectors = [each for each in vectors if groups[each.parent] >= least]
    return matrices or sorted(vectors, key=lambda each: natural_key(each.name))


def _is_acoulars(array: Entry) -> bool:
    return array.name == ACOULAR_NAME and array.is_real_array and len(array.shape) == 2
