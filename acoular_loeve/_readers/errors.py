"""The errors that all formats share."""

import importlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.files import last_line

_MOST_LISTED = 12


def line_error(path: Path, line: int, message: str) -> ValueError:
    """Make the error for a fault in one line of a file."""
    return ValueError(f"{path}, line {line}: {message}")


def truncated(path: Path, evidence: str) -> ValueError:
    """Make the error for a file that ends early."""
    remedy = "Copy it again from the recorder, or repair it with the recorder's software."
    return ValueError(f"{path}: the file is truncated ({evidence}). {remedy}")


def several(path: Path, what: str, candidates: Collection[object]) -> ValueError:
    """Make the error for a file in which the user has to choose a sheet, a group or an array."""
    remedy = f"Choose one with {argument('dataset')}."
    return ValueError(f"{path}: several {what}: {listed(candidates)}. {remedy}")


@contextmanager
def library_errors(path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises into the error for a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = last_line(error).rstrip(".")
        if "allow_pickle" in str(error) or "Python objects" in str(error):
            raise ValueError(
                f"{path}: the file holds pickled Python objects, which could run code when they "
                "are read. Save plain arrays of numbers or text."
            ) from error
        raise ValueError(
            f"{path}: the file is damaged, truncated or in use ({reason}). "
            "Close the program that writes it, or copy it again from the recorder."
        ) from error


def optional_library(name: str, extra: str, path: Path) -> Any:
    """Import the library of a format that is an extra of this package."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        remedy = f"Install it with: pip install 'acoular-loeve[{extra}]'"
        raise ImportError(f"{path}: reading {extra.upper()} needs {name}. {remedy}") from error


def listed(items: Iterable[object]) -> str:
    """Join candidates for a message, cut off where they would fill the screen."""
    texts = [str(item)[:100] for item in items]
    more = f" and {len(texts) - _MOST_LISTED} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more or "none"
