"""The package's warning class."""

import inspect
import warnings


class LoeveWarning(UserWarning):
    """Part of a result is missing or doubtful, or the cache could not be used."""


def warn(message: str) -> None:
    """Issue a `LoeveWarning` that points at the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LoeveWarning, stacklevel=level)
