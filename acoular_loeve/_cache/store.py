"""Entries in Acoular's cache folder.

The folder, caching mode and HDF5 library are those of ``acoular.config``. Each entry is a
file of its own that is open only while it is read, and is replaced in one step when it is written.
So processes never wait for each other, and one that is killed leaves no damaged entry. That is
also why the files are not opened through ``H5cache``, which keeps them open and locked, prints,
and spins for ever after one failure.

Each file ends with a checksum of its bytes and its name, which is tested first: HDF5 may crash or
loop on a damaged file.

Seven bands of the paper's scene come from the cache in 23 ms. The beamformer takes five times as
long to compute them, and the inversions over twenty times.
"""

import io
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import acoular as ac

import numpy as np
import xxhash

from acoular_loeve._base.files import atomic_path, last_line
from acoular_loeve._base.source_files import PACKAGE_DIGEST
from acoular_loeve._base.warnings import warn

Arrays = dict[str, np.ndarray]

#: PyTables must not be entered by two threads at once.
HDF5_LOCK = threading.RLock()
#: The checksum's length in bytes.
_SEAL = 16
_SUFFIX = "_cache.h5"


@dataclass(frozen=True)
class CacheEntry:
    """A set of named arrays in the cache. Only the code that wrote an entry ever reads it."""

    #: What the entry holds; the start of the file's name.
    kind: str
    #: A content digest of all that the arrays depend on, apart from the package's code.
    key: str
    #: The owner's ``cached`` trait, which counts in the mode 'individual'.
    cached: bool
    #: Tells apart the files of an entry that grows.
    piece: str = ""

    def load(self) -> Arrays:
        """Read the stored arrays; none if the mode forbids that or the entry cannot be trusted."""
        if not self._mode_is("all", "readonly"):
            return {}
        try:
            return self._read()
        except Exception as error:  # the two HDF5 libraries raise many kinds
            warn(
                f"The cache entry {self._name} is locked or damaged ({last_line(error)}). "
                "The result is computed instead."
            )
            if self.piece and self._mode_is("all"):  # no later piece need have its name
                with suppress(OSError):
                    (Path(ac.config.cache_dir) / self._name).unlink()
            return {}

    def save(self, arrays: Arrays) -> None:
        """Replace the entry, if the mode allows writing."""
        if not self._mode_is("all", "overwrite"):
            return
        try:
            self._write(arrays)
        except Exception as error:
            warn(
                f"The cache entry {self._name} could not be written ({last_line(error)}). The "
                "result is not affected. Set acoular.config.cache_dir to a writable folder."
            )

    def load_pieces(self) -> list[Arrays]:
        """Read all that `add_piece` has saved, as far as `load` gives it."""
        if not self._mode_is("all", "readonly"):
            return []
        try:
            paths = sorted(Path(ac.config.cache_dir).glob(f"{self._stem}_*{_SUFFIX}"))
        except OSError:
            return []
        pieces = (path.name.removeprefix(self._stem).removesuffix(_SUFFIX) for path in paths)
        return [arrays for piece in pieces if (arrays := replace(self, piece=piece).load())]

    def add_piece(self, label: str, arrays: Arrays) -> None:
        """Let the entry grow by a file, so that what it already holds is not written again."""
        replace(self, piece=f"_{label}").save(arrays)

    @property
    def in_use(self) -> bool:
        """Whether the entry is read or written at all."""
        return self._mode_is("all", "readonly", "overwrite")

    @property
    def _stem(self) -> str:
        return f"{self.kind}_{xxhash.xxh3_128_hexdigest((PACKAGE_DIGEST + self.key).encode())}"

    @property
    def _name(self) -> str:
        return self._stem + self.piece + _SUFFIX

    def _mode_is(self, *modes: str) -> bool:
        mode = ac.config.global_caching
        return self.cached if mode == "individual" else mode in modes

    def _seal(self, content: bytes | memoryview) -> bytes:
        return xxhash.xxh3_128_digest(content, seed=xxhash.xxh3_64_intdigest(self._name.encode()))

    def _read(self) -> Arrays:
        path = Path(ac.config.cache_dir) / self._name
        if not path.exists():
            return {}
        content = memoryview(path.read_bytes())
        if content[-_SEAL:] != self._seal(content[:-_SEAL]):
            raise OSError("wrong checksum")
        with HDF5_LOCK:
            return _read_hdf5(path)

    def _write(self, arrays: Arrays) -> None:
        folder = Path(ac.config.cache_dir)
        folder.mkdir(parents=True, exist_ok=True)
        with HDF5_LOCK:
            content = _as_hdf5(arrays)
        with atomic_path(folder / self._name) as draft:
            draft.write_bytes(content + self._seal(content))


def _read_hdf5(path: Path) -> Arrays:
    """Read all arrays of a file, with the HDF5 library that Acoular is set to use."""
    if ac.config.h5library == "h5py":
        import h5py

        with h5py.File(path, "r") as file:
            return {name: array[:] for name, array in file.items()}
    import tables

    with tables.open_file(str(path), "r") as file:
        return {array.name: array[:] for array in file.root}


def _as_hdf5(arrays: Arrays) -> bytes:
    """Make a file in memory, since HDF5 crashes on a full disk.

    It is uncompressed, since neither library reads the other's default filter.
    """
    if ac.config.h5library == "h5py":
        import h5py

        with h5py.File(image := io.BytesIO(), "w") as file:
            file.update(arrays)
        return image.getvalue()
    import tables

    with tables.open_file("entry", "w", driver="H5FD_CORE", driver_core_backing_store=0) as file:
        for name, array in arrays.items():
            file.create_array("/", name, array)
        return file.get_file_image()
