"""The package's own HDF5 files, written and read so that a full disk or damage gives an error.

Left to itself, HDF5 crashes if a write fails, reads damaged numbers as they are, and may loop for
ever on damaged text.
"""

import io
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from h5py import h5d, h5p, h5s, h5t
from numpy.typing import ArrayLike

from .files import atomic_path

#: An array of up to so many bytes lies in its own header. HDF5 allows 64 kB there in all.
_IN_HEADER = 32_000


@contextmanager
def new_file(path: Path) -> Iterator[h5py.File]:
    """Yield a file in memory, and then write it to `path` in one step."""
    with h5py.File(image := io.BytesIO(), "w", libver=("v108", "v108")) as file:
        yield file
    with atomic_path(path) as draft:
        draft.write_bytes(image.getbuffer())


def add_array(group: h5py.Group, name: str, values: ArrayLike, unit: str) -> None:
    """Store numbers with their unit, under a checksum: that of their header, or that of gzip."""
    array = np.asarray(values)
    if array.nbytes > _IN_HEADER:
        group.create_dataset(name, data=array, compression="gzip", chunks=array.shape)
    else:  # `create_dataset` would not put a single number there
        (layout := h5p.create(h5p.DATASET_CREATE)).set_layout(h5d.COMPACT)
        layout.set_obj_track_times(False)
        kind, shape = h5t.py_create(array.dtype, logical=True), h5s.create_simple(array.shape)
        group[name] = data = h5py.Dataset(h5d.create(group.id, None, kind, shape, dcpl=layout))
        data[...] = array
    group[name].attrs["units"] = unit


def open_file(path: Path) -> h5py.File:
    """Open a file for reading. Raises an OSError if it is none of HDF5, or its texts are damaged.

    Texts lie in "global heaps", which have no checksum. A heap has a header of 16 bytes that ends
    with its size, and so has each object in it. Object 0 is the free rest, including its header.
    """
    if not h5py.is_hdf5(path):
        raise OSError("no HDF5 file")
    with path.open("rb") as raw, mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for start in [heap.start() for heap in re.finditer(b"GCOL\x01\0\0\0", data)]:
            at, end = start + 16, start + int.from_bytes(data[start + 8 : start + 16], "little")
            while at + 16 <= end:
                size = int.from_bytes(data[at + 8 : at + 16], "little")
                step = 16 + size + -size % 8 if any(data[at : at + 2]) else size
                if not 0 < step <= end - at:
                    raise OSError("a damaged heap")
                at += step
    return h5py.File(path, "r")
