"""Clocks, memory, new processes and tables for the benchmarks."""

import contextlib
import multiprocessing
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import acoular as ac

import numba

Result = TypeVar("Result")


def timed(job: Callable[[], Result]) -> tuple[float, Result]:
    """The seconds that a job takes, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def best_time(job: Callable[[], object], runs: int, budget: float = 10.0) -> float:
    """The shortest of some runs. No further run starts once they have taken `budget` seconds."""
    times = [timed(job)[0]]
    while len(times) < runs and sum(times) < budget:
        times.append(timed(job)[0])
    return min(times)


def best_in_turns(jobs: Sequence[Callable[[], object]], runs: int) -> list[float]:
    """The shortest time of each job. They take turns, so that a slow spell hits them alike."""
    turns = [[timed(job)[0] for job in jobs] for _ in range(runs)]
    return [min(times) for times in zip(*turns, strict=True)]


def peak_memory() -> float:
    """The most memory that this process has held so far, in MB. NaN on Windows."""
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":
        # Here getrusage would include the peak of the parent process.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-6


def forget_peak_memory() -> None:
    """Let `peak_memory` start again from what is held now, if the system allows it (Linux)."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def in_new_process(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function in a new interpreter."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    """A line on what the figures were measured with."""
    return (
        f"{platform.machine()}, {numba.get_num_threads()} threads, "
        f"Python {platform.python_version()}, Acoular {ac.__version__}, numba {numba.__version__}"
    )


def digits(value: float) -> str:
    """A figure to three digits, or to all before the point."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def print_header(*names: str) -> None:
    """Begin a Markdown table."""
    print(f"| {' | '.join(names)} |\n|{'---|' * len(names)}", flush=True)


def print_row(*cells: str) -> None:
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print_header(*header)
    for row in rows:
        print_row(*row)
    print()
