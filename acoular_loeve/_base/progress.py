"""Progress bars for long work, and the log of its stages."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

#: Gets a line at the level INFO as each stage of a recording begins.
STAGES = logging.getLogger("acoular_loeve")

#: Without a bar, long work logs how far it is after so many seconds.
_SILENCE = 10.0
#: Work within work that has a bar gets none of its own.
_bar_is_open: ContextVar[bool] = ContextVar("bar_is_open", default=False)


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield `items`, with a bar in a terminal or notebook once they take over a second.

    Elsewhere their count goes to `STAGES` now and then.
    """
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not interactive or _bar_is_open.get():
        last = time.monotonic()
        for count, item in enumerate(items, 1):
            if time.monotonic() - last >= _SILENCE:
                STAGES.info("%s: %d%s", label, count, f" of {total}" if total else "")
                last = time.monotonic()
            yield item
        return
    from tqdm.auto import tqdm

    _bar_is_open.set(True)
    try:
        yield from tqdm(items, label, total, leave=False, delay=1.0)
    finally:
        _bar_is_open.set(False)
