"""The names by which messages refer to arguments.

One reader serves a public function, whose argument is `dataset`, and `MapSettings`, where the same
value is `mic_dataset`. A message asks for the name as it is written, so no text is rewritten later.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_aliases: ContextVar[Mapping[str, str]] = ContextVar("aliases")


def argument(*names: str) -> str:
    """Name one or more arguments for a message, in backticks and as the user knows them."""
    *others, last = (f"`{_aliases.get({}).get(name, name)}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


@contextmanager
def arguments_called(**aliases: str) -> Iterator[None]:
    """Let `argument` give each keyword's value in place of its name, in this thread only."""
    token = _aliases.set(aliases)
    try:
        yield
    finally:
        _aliases.reset(token)
