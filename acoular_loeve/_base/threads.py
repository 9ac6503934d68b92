"""Work in as many threads as numba has. The kernels release the interpreter's lock."""

import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

import numba

from .progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

#: A slice has at least this many values: 0.3 to 5 ms of work, against 0.1 ms to hand it over.
_LEAST_VALUES = 2**16
#: Slices for each thread, so that one that is held up delays little of the work.
_SLICES_PER_THREAD = 4

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


class _Pool(threading.local):
    """The threads that work for the present one, or of which it is one.

    They stay, since a map calls on them many times: with a new pool for each call, seven bands of
    the paper's scene take 110 ms in place of 80 ms.
    """

    executor: ThreadPoolExecutor
    #: The process and the number of threads that `executor` was made for.
    made_for = (0, 0)
    is_member = False


_pool = _Pool()


def num_threads() -> int:
    """Return the number of threads to use: numba's, unless `thread_limit` lowers it."""
    if _pool.is_member:
        return _pool.made_for[1]
    count = numba.get_num_threads()
    return min(count, _limit.get() or count)


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use at most `count` threads for the work that the calling thread starts in this context."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], label: str = ""
) -> list[Result]:
    """Apply `function` to all `items` in threads, with a progress bar if it has a `label`.

    The calling thread works too. Calls may be nested. They share one pool, so a thread that finds
    no outer item left helps with the inner items of the others.
    """
    jobs, count = [partial(function, item) for item in items], num_threads()
    indices = range(len(jobs))
    steps = progress(indices, label) if label else indices
    if count == 1 or len(jobs) <= 1:
        return [jobs[i]() for i in steps]

    def run(i: int) -> Result:
        return jobs[i]()

    futures: list[Future[Result]] = []
    results: dict[int, Result] = {}
    try:
        with _as_member(count) as executor:
            for i in steps:
                if not futures:  # only now, so that the items' context knows of the bar
                    futures = [executor.submit(copy_context().run, run, j) for j in indices]
                if futures[i].cancel():  # a member that waited instead could wait for ever
                    results[i] = run(i)
        return [results[i] if i in results else futures[i].result() for i in indices]
    finally:
        wait([future for future in futures if not future.cancel()])
        jobs.clear()  # cancelled items stay queued for a while, and would keep their arrays


def in_slices(function: Callable[[slice], object], size: int, num_values: float) -> None:
    """Call `function` on slices that cover ``range(size)``, in threads if there is enough to do.

    `num_values` is the number of values that the whole work computes.
    """
    most = min(size, _SLICES_PER_THREAD * num_threads())
    count = max(1, min(most, int(num_values / _LEAST_VALUES)))
    parallel_map(
        function, [slice(size * i // count, size * (i + 1) // count) for i in range(count)]
    )


@contextmanager
def _as_member(count: int) -> Iterator[ThreadPoolExecutor]:
    """Provide the thread pool, in which the calling thread stands in for one member."""
    executor = _executor(count)
    if _pool.is_member:
        yield executor
        return
    left = threading.Event()
    try:
        _pool.is_member = True
        executor.submit(left.wait)
        yield executor
    finally:
        left.set()
        _pool.is_member = False


def _executor(count: int) -> ThreadPoolExecutor:
    """Return the calling thread's pool of `count` threads. A forked process gets a new one."""
    wanted = os.getpid(), count
    if _pool.made_for != wanted:
        own = ThreadPoolExecutor(count, "acoular_loeve", lambda: _join(reference(), wanted))
        reference: weakref.ref[ThreadPoolExecutor] = weakref.ref(own)
        _pool.executor, _pool.made_for = own, wanted
    return _pool.executor


def _join(executor: ThreadPoolExecutor | None, made_for: tuple[int, int]) -> None:
    """Make a new thread a member, without keeping the pool alive once its owner has ended."""
    _pool.executor, _pool.made_for, _pool.is_member = weakref.proxy(executor), made_for, True
