"""Worker processes, of which each can die without harm to the others.

In a `concurrent.futures.ProcessPoolExecutor`, one death breaks the pool and all its pending work.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

#: The seconds that the workers get to remove their drafts before they are killed.
_GRACE = 1.5


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], count: int, method: str | None
) -> Iterator[tuple[int, Result | ChildProcessError]]:
    """Yield each item's index with its result as it is done, or with an error if its worker died.

    `count` processes are started by a `method` of `multiprocessing`. They ignore Ctrl-C, and end
    when the generator is closed or this process dies.
    """
    waiting = list(enumerate(items))[::-1]
    workers: list[_Worker] = []
    try:
        while True:
            while waiting and len(workers) < count:
                workers.append(_Worker(function, method))
                workers[-1].give(*waiting.pop())
            if not (busy := {each.pipe: each for each in workers if each.index is not None}):
                return
            # Windows notices Ctrl-C only between waits.
            for worker in map(busy.__getitem__, wait(busy, timeout=0.5)):
                index, result = worker.take()
                if not worker.process.is_alive():
                    workers.remove(worker)
                elif waiting:
                    worker.give(*waiting.pop())
                yield index, result
    finally:
        _end([worker.process for worker in workers])


class _Worker:
    def __init__(self, function: Callable[[Any], Any], method: str | None) -> None:
        context: Any = multiprocessing.get_context(method)
        self.pipe, other = context.Pipe()
        self.process = context.Process(target=_serve, args=(function, other), daemon=True)
        #: The index of the item that it works on.
        self.index: int | None = None
        with _interrupts_held_back():
            self.process.start()
        other.close()

    def give(self, index: int, item: Any) -> None:
        self.index = index
        with suppress(OSError):  # `take` will report the death
            self.pipe.send(item)

    def take(self) -> tuple[Any, Any]:
        """Receive the index and the result of the worker's job, or the error of its death."""
        index, self.index = self.index, None
        try:
            return index, self.pipe.recv()
        except (EOFError, OSError):
            _end([self.process])
        code = self.process.exitcode
        cause = signal.strsignal(-code) if code < 0 else f"status {code}"
        return index, ChildProcessError(
            f"Its worker process died ({cause}). If memory ran out, use fewer `jobs`."
        )


@contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """Keep Ctrl-C from any process that starts in this context, even while it imports."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its own start would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end(processes: list[Any]) -> None:
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _GRACE
    for process in processes:
        process.join(max(0.0, deadline - time.monotonic()))
        process.kill()
        process.join()


def _serve(function: Callable[[Any], Any], pipe: Connection) -> None:
    """Run in a worker: apply `function` to each job from the `pipe`, until that closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _unwind)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(function(pipe.recv()))


def _unwind(number: int, _: object) -> None:
    """Leave through all ``finally`` blocks, and without the complaints of half-done imports."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    sys.exit(128 + number)


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
