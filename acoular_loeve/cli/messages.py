"""Errors and warnings as single lines that name options."""

import re
import sys

#: Settings that the library names in backticks, or by names that are no ordinary words.
_SETTING = re.compile(
    r"`(\w+)`|(?<![^\s(])(start_t|memory_limit|max_angle|invalid_channels)(?=[,.)]*(?:\s|$))"
)


def option_name(setting: str) -> str:
    """The option that gives a setting."""
    return "--start" if setting == "start_t" else "--" + setting.replace("_", "-")


def say(kind: str, message: str) -> None:
    """Print one line to standard error, with options in place of the library's settings."""
    text = _SETTING.sub(lambda match: option_name(match[1] or match[2]), message)
    text = text.replace("--start and duration", "--start and --duration")
    text = "".join(c if c.isprintable() else " " for c in text)
    print(f"acoular-loeve: {kind}: {text}", file=sys.stderr)


def describe(error: Exception) -> str:
    """An error's message, with its type if it is none that bad input causes."""
    if isinstance(error, ValueError | OSError | MemoryError | ImportError) and str(error):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"
