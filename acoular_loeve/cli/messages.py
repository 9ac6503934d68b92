"""Errors and warnings as single lines that name options.

The library's messages put the name of a setting in backticks. Such a name is looked up in the
table of options, and all other text is left as it is. It is looked up here, and not as the message
is written, because the same text goes into result files and from a campaign's workers to its
summary, where it has to name the settings.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from acoular_loeve._base.progress import STAGES

from .options import OPTION_NAMES


def say(kind: str, message: str) -> None:
    """Print one line to standard error, with options in place of the library's settings."""
    for setting, option in (OPTION_NAMES | {"self_check=False": "--no-self-check"}).items():
        message = message.replace(f"`{setting}`", option)
    text = "".join(c if c.isprintable() else " " for c in message)
    print(f"acoular-loeve: {kind}: {text}", file=sys.stderr)


def describe(error: Exception, verbose: bool) -> str:
    """Return an error's message, with its type if it is none that bad input causes."""
    if isinstance(error, ValueError | OSError | MemoryError | ImportError) and str(error):
        return str(error)
    hint = "" if verbose else " (`verbose` shows where)"
    return f"Unexpected {type(error).__name__}: {error}{hint}"


@contextmanager
def stages_printed() -> Iterator[None]:
    """Print a line as each stage begins, unless a terminal shows both the output and its bars."""
    handler, level = logging.StreamHandler(sys.stdout), STAGES.level
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    if not all(stream and stream.isatty() for stream in (sys.stdout, sys.stderr)):
        STAGES.addHandler(handler)
        STAGES.setLevel(logging.INFO)
    try:
        yield
    finally:
        STAGES.removeHandler(handler)
        STAGES.setLevel(level)
