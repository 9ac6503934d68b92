"""Collecting the package's warnings, separately for each thread.

`warnings.catch_warnings` alone changes the state of the whole process, so recordings that are
mapped in threads would get each other's warnings.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from ._warnings import LoeveWarning

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class _Diversion:
    """Sends each `LoeveWarning` to its thread's list, for as long as any thread is inside."""

    def __init__(self) -> None:
        self._lock, self._users, self._stack = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", LoeveWarning)
                self._show, warnings.showwarning = warnings.showwarning, self._divert

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()

    def _divert(self, message: Any, category: type[Warning], *more: Any, **named: Any) -> None:
        notes = _notes.get()
        if notes is None or not issubclass(category, LoeveWarning):
            self._show(message, category, *more, **named)
        elif str(message) not in notes:
            notes.append(str(message))


_DIVERSION = _Diversion()


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that receives this thread's `LoeveWarning` messages, each once."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        with _DIVERSION:
            yield notes
    finally:
        _notes.reset(token)
