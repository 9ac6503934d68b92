"""The files of a mapped recording: result, table and picture, and those that are asked for."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import xxhash

from acoular_loeve._base.files import draft_of
from acoular_loeve._base.hdf5 import new_file, open_file
from acoular_loeve._base.warnings import warn
from acoular_loeve._plots.sheet import save_sheet
from acoular_loeve.results import MapResult

from .csv_output import source_rows, write_table
from .part_files import FURTHER_ENDINGS, endings, further_writers

_SUFFIXES = (".h5", ".csv", ".png")
#: The result file's attribute with the digests of the further files that were written with it.
_DIGESTS = "further_files"


def output_name(recording: str | os.PathLike[str]) -> str:
    """Return the default name of a recording's outputs, without a suffix."""
    path = Path(os.path.abspath(recording))  # noqa: PTH100  (a link keeps its name)
    return f"{path.name if path.is_dir() else path.stem}_map"


def names_folder(output: str | None) -> bool:
    """Tell whether a user means the folder for some files, which by default is the present one."""
    return not output or Path(output).expanduser().is_dir() or output.endswith(("/", os.sep))


def prepare(paths: Sequence[Path], overwrite: bool, inputs: Iterable[object] = ()) -> None:
    """Make the files' folders, and raise an error now if a file could not or may not be written."""
    taken = {_identity(each) for each in inputs if isinstance(each, str | os.PathLike)} - {None}
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another `output`.")
        if _identity(path) in taken:
            raise FileExistsError(f"{path} is one of the inputs. Choose another `output`.")
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Give `overwrite`, or another `output`.")
    for folder in {path.parent for path in paths}:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise OSError(
                f"{folder} is no folder that can be written to ({error.strerror}). "
                "Choose another `output`."
            ) from error


def write_files(
    writers: Mapping[Path, Callable[[Path], object]], overwrite: bool, stale: Iterable[Path] = ()
) -> list[Path]:
    """Write hidden drafts, the first one last, and move them into place. Returns where they went.

    Wherever this is stopped, the files that exist belong together. `stale` files go with those that
    are overwritten. One that another program holds open gets the new content beside it, with a
    warning.
    """
    drafts = {path: draft_of(path) for path in writers}
    try:
        for path in reversed(drafts):
            try:
                writers[path](drafts[path])
            except OSError as error:
                raise OSError(
                    f"{path} could not be written ({error.strerror or error}), so no output was "
                    "changed. Make room on the disk, or choose another `output`."
                ) from error
        prepare(list(writers), overwrite)  # again, since another run may have finished meanwhile
        outdated = [*list(writers)[1:], *(spare for path in writers for spare in spares(path))]
        for old in [*outdated, *stale] if overwrite else ():
            with suppress(OSError):
                old.unlink()
        return [_move(draft, path) for path, draft in drafts.items()]
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def spares(path: Path) -> list[Path]:
    """List the files that were written because `path` could not be replaced."""
    return [spare for spare in _spare_names(path) if os.path.lexists(spare)]


def _spare_names(path: Path) -> list[Path]:
    return [path.with_suffix(f".pending{number}{path.suffix}") for number in ("", *range(2, 10))]


def _move(draft: Path, path: Path) -> Path:
    """Put a finished `draft` at `path`, or beside it if that file is locked. Returns where."""
    try:
        draft.replace(path)
    except OSError as error:
        free = (name for name in _spare_names(path) if not os.path.lexists(name))
        if (spare := next(free, None)) is None:
            raise
        draft.replace(spare)
        warn(
            f"{path} could not be replaced ({error.strerror or error}) and is out of date. Another "
            f"program may have it open. The new one is {spare}."
        )
        return spare
    return path


def warn_of_leftovers(paths: Iterable[Path]) -> None:
    """Name those of some files that exist, and would be taken for outputs of this run."""
    if names := ", ".join(map(str, filter(os.path.lexists, paths))):
        warn(
            f"Not from this run, and left as found: {names}. Delete or rename what is out of date."
        )


def _identity(path: str | os.PathLike[str]) -> object:
    """Return what all names of one file have in common; None if there is no such file."""
    try:
        state = (file := Path(path).expanduser()).stat()
    except OSError:
        return None
    # On some network drives, all files have the number 0.
    return (state.st_dev, state.st_ino) if state.st_ino else file.resolve()


@dataclass(frozen=True)
class Outputs:
    """Files that differ only in their suffix."""

    stem: Path

    @classmethod
    def at(cls, output: str | None, recording: str) -> "Outputs":
        """Choose the files that a user means by a folder, a name, or the name of one of them."""
        path = Path(output or ".").expanduser()
        if names_folder(output):
            return cls(path / output_name(recording))
        return cls(path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path)

    @property
    def paths(self) -> list[Path]:
        """The result, the table and the picture."""
        return list(map(self.file, _SUFFIXES))

    def file(self, ending: str) -> Path:
        """Return the path of the output whose name has this ending."""
        return self.stem.with_name(self.stem.name + ending)

    def paths_for(self, settings: Mapping[str, Any]) -> list[Path]:
        """List all files that some settings may give."""
        return [*self.paths, *map(self.file, endings(settings))]

    def are_complete(self, result: MapResult) -> bool:
        """Tell whether all of a result's files are there, and none is out of date."""
        paths = [*self.paths, *map(self.file, further_writers(result))]
        return all(path.exists() and not spares(path) for path in paths)

    def write(self, result: MapResult, overwrite: bool, *, table: bool = True) -> list[Path]:
        """Write all files, or all but the `table`. Returns where they went.

        Further files that this result lacks are removed if they are just as the earlier run wrote
        them. Any others may be the user's own, and are named in a warning.
        """
        data, rows, picture = self.paths
        further, digests = further_writers(result), []

        def write_further(ending: str, draft: Path) -> None:
            further[ending](draft)
            digests.append(_digest(draft))

        def save(draft: Path) -> None:
            with new_file(draft) as file:
                result._write(file)
                file.attrs[_DIGESTS] = " ".join(digests)

        writers: dict[Path, Callable[[Path], object]] = {
            data: save,
            rows: lambda draft: write_table(draft, source_rows(result)),
            picture: lambda draft: save_sheet(result, draft),
        }
        if not table:
            del writers[rows]
        writers |= {self.file(ending): partial(write_further, ending) for ending in further}
        unused = [self.file(ending) for ending in FURTHER_ENDINGS if ending not in further]
        unused += [spare for path in unused for spare in spares(path)]
        written = write_files(writers, overwrite, _written_with(data, unused))
        warn_of_leftovers(unused)
        return written


def _digest(path: Path) -> str:
    return xxhash.xxh3_128_hexdigest(path.read_bytes())


def _written_with(result: Path, paths: Iterable[Path]) -> list[Path]:
    """Select the files whose digests a result file lists. A missing or damaged one lists none."""
    with (
        suppress(OSError, KeyError, RuntimeError),
        open_file([result, *spares(result)][-1]) as file,
    ):
        return [path for path in paths if path.is_file() and _digest(path) in file.attrs[_DIGESTS]]
    return []
