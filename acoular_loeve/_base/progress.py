"""Progress bars for long work, and the log of its stages."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

#: Gets a line at the level INFO as each stage of a recording begins.
STAGES = logging.getLogger("acoular_loeve")

#: Work within work that has a bar gets none of its own.
_bar_is_open: ContextVar[bool] = ContextVar("bar_is_open", default=False)


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield `items`, with a bar in a terminal or notebook once they take over a second."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not interactive or _bar_is_open.get():
        yield from items
        return
    from tqdm.auto import tqdm

    _bar_is_open.set(True)
    try:
        yield from tqdm(items, label, total, leave=False, delay=1.0)
    finally:
        _bar_is_open.set(False)
