"""The choice of a library for a file of named arrays."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from acoular_loeve._readers.errors import library_errors
from acoular_loeve._readers.text import archived_names, head_of

from .entries import Entry, member_name
from .hdf5 import hdf5_entries

_MAT_HEADER_SIZE = 128


def open_container(path: Path) -> list[Entry] | None:
    """List all that a file holds; None if by its content it is in none of the formats.

    MAT 4 to 7 and .npz files are read whole, the others on demand.
    """
    lister = _lister(path)
    with library_errors(path):
        return list(lister(path)) if lister else None


def _lister(path: Path) -> Callable[[Path], Iterator[Entry]] | None:
    """Choose the function that lists a file's entries, by the file's first bytes."""
    head = head_of(path, _MAT_HEADER_SIZE)
    if head.startswith(b"\x93NUMPY"):
        return _npy_entries
    holds_npy = any(name.endswith(".npy") for name in archived_names(path))
    if head.startswith(b"PK") and (path.suffix.lower() == ".npz" or holds_npy):
        return _npz_entries
    if head.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return hdf5_entries
    is_mat5 = head[124:] in (b"\0\1IM", b"\1\0MI") or head.startswith((b"MATLAB 5", b"MATLAB 7"))
    is_mat4 = path.suffix.lower() == ".mat" and 0 in head[:4]  # it has no signature
    return _mat_entries if is_mat5 or is_mat4 else None


def _npy_entries(path: Path) -> Iterator[Entry]:
    array = np.load(path, mmap_mode="r")
    if array.dtype.names:
        yield from _flattened("", np.array(array))
    else:
        yield Entry("", array.shape, array.dtype, lambda k: np.array(np.load(path, "r")[k]))


def _npz_entries(path: Path) -> Iterator[Entry]:
    with path.open("rb") as file, np.load(file) as archive:
        for name in archive.files:
            yield from _flattened(name, archive[name])


def _mat_entries(path: Path) -> Iterator[Entry]:
    with path.open("rb") as file:
        variables = scipy.io.loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> Iterator[Entry]:
    """List the arrays within structs, cells and records. Cells count from 1, as in MATLAB."""
    if type(value) not in (np.ndarray, np.void):  # sparse matrices and MATLAB's objects
        return
    if not value.dtype.hasobject and not value.dtype.names:
        yield Entry.of(name, value)
    elif value.dtype.names and (value.size == 1 or not value.dtype.hasobject):
        for field in value.dtype.names:
            yield from _flattened(member_name(name, field), value[field])
    elif all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        yield Entry.of(name, ["".join(np.ravel(cell)) for cell in value.flat])
    else:
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _flattened(member_name(name, number) if value.size > 1 else name, cell)
