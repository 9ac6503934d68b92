"""Writing files so that no reader ever sees half of one, and noticing that one has changed."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def draft_of(path: Path) -> Path:
    """Make a unique hidden name beside `path`, under which to write it first."""
    return path.with_name(f".{uuid.uuid4().hex}.part")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, and move it there if the block ends without an error."""
    draft = draft_of(path)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def file_state(name: Any) -> list[tuple[int, int]]:
    """List size and modification time of a file, or of a folder's files. Empty for all else."""
    if not name or not isinstance(name, str | os.PathLike):
        return []
    try:
        path = Path(name)
        states = [file.stat() for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    except OSError:
        return []
    return [(state.st_size, state.st_mtime_ns) for state in states]


def last_line(error: Exception) -> str:
    """Return the last line of an error's text, where HDF5 names the cause after a long trace."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]
