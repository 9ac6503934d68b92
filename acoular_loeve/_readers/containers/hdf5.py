"""The datasets and attributes of an HDF5 file, which may be a MAT 7.3 file."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from acoular_loeve._cache.store import HDF5_LOCK
from acoular_loeve._readers.errors import library_errors

from .entries import Entry, member_name

_MATLAB_INTERNALS = ("#refs#", "#subsystem#")


def hdf5_entries(path: Path) -> Iterator[Entry]:
    """List all entries. MATLAB's arrays have the shape that MATLAB shows."""
    with h5py.File(path, "r") as file:
        yield from _entries(file, "", path, ())


def _entries(
    node: h5py.HLObject, name: str, path: Path, parents: tuple[h5py.HLObject, ...]
) -> Iterator[Entry]:
    """List a node's attributes and all below it. `parents` stop links that form a cycle."""
    if node in parents or "MATLAB_empty" in node.attrs or "MATLAB_object_decode" in node.attrs:
        return
    for key in node.attrs:
        with suppress(OSError, TypeError):  # a type that NumPy lacks
            yield Entry.of(member_name(name, key), node.attrs[key], is_attribute=True)
    if isinstance(node, h5py.Group) and _is_struct_array(node):
        for key, field in node.items():  # named as in the older MAT files: 'ch/1/data'
            for number, reference in enumerate(np.ravel(field[()]), 1):
                place = member_name(member_name(name, number), key)
                yield from _entries(node.file[reference], place, path, (*parents, node))
    elif isinstance(node, h5py.Group):
        for key in node:
            if key not in _MATLAB_INTERNALS and (member := node.get(key)) is not None:
                with suppress(TypeError):
                    yield from _entries(member, member_name(name, key), path, (*parents, node))
    elif not isinstance(node, h5py.Dataset) or node.shape is None:
        return
    elif _is_matlab_text(node):
        yield Entry.of(name, _matlab_lines(node))
    elif h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        cells = [node.file[reference] for reference in np.ravel(node[()]) if reference]
        if all(map(_is_matlab_text, cells)):
            yield Entry.of(name, ["".join(_matlab_lines(cell)) for cell in cells])
        else:
            for number, cell in enumerate(cells, 1):
                yield from _entries(cell, member_name(name, number), path, (*parents, node))
    else:
        yield from _arrays(node, name, path)


def _arrays(data: h5py.Dataset, name: str, path: Path) -> Iterator[Entry]:
    """List a dataset, or each field of one that is a table."""
    is_matlab = "MATLAB_class" in data.attrs  # it stores arrays with their axes reversed
    shape, rank = data.shape[::-1] if is_matlab else data.shape, data.ndim
    # MATLAB keeps the content of cells elsewhere than under their names.
    place = data.name if is_matlab else "/" + name
    read_stored = _read_with_h5py if _h5py_decodes(data) else _read_with_tables

    def read(field: str | None, key: tuple[slice, ...]) -> np.ndarray:
        if field:
            return read_stored(path, place, key[:rank])[field][(slice(None),) * rank + key[rank:]]
        if is_matlab:
            return read_stored(path, place, key[::-1]).T
        return read_stored(path, place, key)

    if data.dtype.names == ("real", "imag"):
        yield Entry(name, shape, np.dtype(complex), partial(read, None))
    elif data.dtype.names:
        for field in data.dtype.names:
            kind = data.dtype[field]
            yield Entry(
                member_name(name, field), shape + kind.shape, kind.base, partial(read, field)
            )
    else:
        yield Entry(name, shape, data.dtype, partial(read, None))


def _is_struct_array(group: h5py.Group) -> bool:
    """Tell whether each field refers to the values of several structs. A cell has a class."""
    return group.attrs.get("MATLAB_class") in (b"struct", "struct") and all(
        getattr(field, "dtype", None) == h5py.ref_dtype and "MATLAB_class" not in field.attrs
        for field in group.values()
    )


def _is_matlab_text(node: h5py.HLObject) -> bool:
    return node.attrs.get("MATLAB_class") in (b"char", "char")


def _matlab_lines(data: h5py.Dataset) -> list[str]:
    if "MATLAB_empty" in data.attrs:
        return []
    return ["".join(map(chr, row)) for row in np.atleast_2d(data[()].T)]


def _h5py_decodes(data: h5py.Dataset) -> bool:
    """Tell whether h5py has the dataset's compression. Only PyTables has Blosc."""
    layout = data.id.get_create_plist()
    return all(h5py.h5z.filter_avail(layout.get_filter(i)[0]) for i in range(layout.get_nfilters()))


def _read_with_h5py(path: Path, place: str, key: tuple[slice, ...]) -> np.ndarray:
    with library_errors(path), h5py.File(path, "r") as file:
        return np.asarray(file[place][key])


def _read_with_tables(path: Path, place: str, key: tuple[slice, ...]) -> np.ndarray:
    import tables  # type: ignore[import-untyped, unused-ignore]

    with library_errors(path), HDF5_LOCK, tables.open_file(str(path), "r") as file:
        return np.asarray(file.get_node(place)[key or slice(None)])
