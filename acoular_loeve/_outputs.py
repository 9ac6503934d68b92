"""The three files of a mapped recording: result, table and picture."""

import os
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ._files import atomic_path
from ._plots.sheet import save_sheet
from ._tables import source_rows, write_table
from .results import MapResult

_SUFFIXES = (".h5", ".csv", ".png")


def output_name(recording: str | os.PathLike[str]) -> str:
    """The default name of a recording's outputs, without a suffix."""
    path = Path(os.path.abspath(recording))  # noqa: PTH100  (a link keeps its name)
    return f"{path.name if path.is_dir() else path.stem}_map"


def prepare(paths: Iterable[Path], overwrite: bool, inputs: Iterable[object] = ()) -> None:
    """Make the files' folders, and raise an error now if a file could not or may not be written."""
    sources = [Path(each).expanduser() for each in inputs if isinstance(each, str | os.PathLike)]
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another `output`.")
        if path.exists() and any(each.exists() and path.samefile(each) for each in sources):
            raise FileExistsError(f"{path} is one of the inputs. Choose another `output`.")
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Give `overwrite`, or another `output`.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise OSError(
                f"{path.parent} is no folder that can be written to ({error.strerror}). "
                "Choose another `output`."
            ) from error


@dataclass(frozen=True)
class Outputs:
    """Files that differ only in their suffix."""

    stem: Path

    @classmethod
    def at(cls, output: str | None, recording: str) -> "Outputs":
        """The files that a user means by a folder, a name, or the name of one of them."""
        path = Path(output or ".").expanduser()
        if not output or path.is_dir() or output.endswith(("/", os.sep)):
            return cls(path / output_name(recording))
        return cls(path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path)

    @property
    def paths(self) -> list[Path]:
        """The result, the table and the picture."""
        return [self.stem.with_name(self.stem.name + suffix) for suffix in _SUFFIXES]

    def write(self, result: MapResult, overwrite: bool) -> None:
        """Write all three. Wherever this is stopped, the files that exist belong together."""
        with ExitStack() as moves:
            # The stack moves the drafts in the reverse order, so the result comes first.
            picture, table, data = (moves.enter_context(atomic_path(p)) for p in self.paths[::-1])
            result.save(data)
            write_table(table, source_rows(result))
            save_sheet(result, picture)
            prepare(self.paths, overwrite)  # again, since another run may have finished meanwhile
            for old in self.paths[1:]:
                old.unlink(missing_ok=True)
