"""Threads and progress bars for long work."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_bar_is_open: ContextVar[bool] = ContextVar("bar_is_open", default=False)


def num_threads() -> int:
    """The number of threads to use: numba's, unless `thread_limit` lowers it."""
    count = numba.get_num_threads()
    if count == 1 and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        # Imported after NumPy, Acoular turns numba's threads off because they would compete with
        # those of OpenBLAS. Our kernels do not call OpenBLAS.
        count = numba.config.NUMBA_NUM_THREADS
    return min(count, _limit.get() or count)


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use at most `count` threads for the work that the calling thread starts in this context."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Yield ``function(item)`` in order, computed in threads that run only a little ahead."""
    count = min(num_threads(), len(items))
    if count <= 1:
        yield from map(function, items)
        return

    def alone(item: Item) -> Result:
        _limit.set(1)
        return function(item)

    with ThreadPoolExecutor(count) as pool:
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(copy_context().run, alone, item))
                if len(pending) > 2 * count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def run_all(function: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Call `function` on all items. The calling thread works too, which suits short jobs."""
    left, helpers = deque(items), min(num_threads(), len(items)) - 1

    def work() -> None:
        with thread_limit(1 if helpers else _limit.get()):
            try:
                while True:
                    try:
                        item = left.popleft()
                    except IndexError:
                        return
                    function(item)
            finally:
                left.clear()

    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        futures = [pool.submit(copy_context().run, work) for _ in range(helpers)]
        work()
    for future in futures:
        future.result()


def split_work(function: Callable[[slice], object], size: int, cost: float) -> None:
    """Call `function` on slices that cover ``range(size)``, in threads if that pays.

    `cost` is the rough time of the whole work in nanoseconds.
    """
    parts = max(1, min(size, 4 * num_threads(), int(cost / 1e6)))
    slices = [slice(size * i // parts, size * (i + 1) // parts) for i in range(parts)]
    run_all(function, slices)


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
