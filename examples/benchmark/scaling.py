"""How time and memory grow with the train's length and the microphones, and fall with threads.

The beamformer's input is noise, since its work does not depend on it. Clean gets the train, and ten
of them coupled together. Each size runs in a new process. The last table has the time to the first
map in a new process, with the compiled kernels on disk.
"""

import argparse
import operator
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import acoular as ac

import numba
import numpy as np
from measuring import (
    best_in_turns,
    best_time,
    digits,
    forget_peak_memory,
    in_new_process,
    machine,
    peak_memory,
    print_table,
    timed,
)
from scenes import SCENES, TINY, Scene

import acoular_loeve as al


@dataclass(frozen=True)
class Cost:
    """Seconds, and MB."""

    seconds: float
    samples: float
    #: The maps of all lines in the bands, counted in single precision.
    lines: float
    #: The rise of the peak memory, less `samples` and `lines`.
    beyond: float


def noise(scene: Scene) -> ac.TimeSamples:
    """A recording of the scene's size, in single precision."""
    shape = round(scene.duration * scene.sample_freq), scene.mics.num_mics
    data = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    return ac.TimeSamples(data=data, sample_freq=scene.sample_freq)


def coupled(scene: Scene, counts: tuple[int, ...]) -> Iterator[np.ndarray]:
    """Records for `longer` scenes, in which copies of the vehicle follow each other."""
    alone = replace(scene, duration=2 * scene.duration, snr=np.inf).record().data.astype(np.float32)
    rate, gap = scene.sample_freq, scene.size[0] / scene.speed
    level = alone[len(alone) // 4 : -len(alone) // 4].std() * 10 ** (-scene.snr / 20)
    for count in counts:
        data = noise(longer(scene, count)).data * np.float32(level)
        for copy in range(count):
            start = (len(data) - len(alone)) // 2 + round((copy - (count - 1) / 2) * gap * rate)
            part = alone[max(-start, 0) : len(data) - start]
            data[max(start, 0) :][: len(part)] += part
        yield data


def clean(scene: Scene, data: np.ndarray, runs: int) -> tuple[float, int, float]:
    """The seconds that Clean takes for all bands, the points it finds, and the peak in MB."""
    TINY.band_maps(al.LoeveClean, TINY.record())
    samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
    job = partial(scene.band_maps, al.LoeveClean, samples)
    seconds, maps = timed(job)
    memory = peak_memory()
    if runs > 1 and seconds < 60:
        seconds = min(seconds, best_time(job, runs - 1, budget=12))
    return seconds, np.count_nonzero(maps.any(axis=0)), memory


def growth_of_clean(scene: Scene, runs: int, run: Callable[..., Any]) -> Iterator[list[str]]:
    """The rows that compare one vehicle with ten."""
    counts, times = (1, 10), []
    for count, data in zip(counts, coupled(scene, counts), strict=True):
        seconds, found, memory = run(clean, longer(scene, count), data, runs)
        times.append(seconds)
        sources = f"{count * len(scene.sources)}", f"{found}"
        yield [
            f"{count} × {scene.name}",
            *sources,
            *map(digits, (seconds, seconds / times[0], memory)),
        ]


def measure(scene: Scene, r_diag: bool, runs: int) -> Cost:
    """The cost of the beamformer's maps of all bands."""
    TINY.band_maps(al.LoeveBeamformer, noise(TINY), r_diag=r_diag)
    forget_peak_memory()
    before, samples = peak_memory(), noise(scene)

    def job() -> None:
        scene.band_maps(al.LoeveBeamformer, samples, r_diag=r_diag)

    seconds = timed(job)[0]
    rise = peak_memory() - before
    if runs > 1 and seconds < 15:
        seconds = min(seconds, best_time(job, runs - 1, budget=6))
    count = np.ptp(scene.edges) / al.LoeveSpectra().line_spacing
    held = samples.data.nbytes * 1e-6, 4e-6 * count * scene.grid.size
    return Cost(seconds, *held, rise - sum(held))


def longer(scene: Scene, factor: int) -> Scene:
    """A multiple of the vehicle's length and of the record."""
    size = factor * scene.size[0], scene.size[1]
    return replace(scene, duration=factor * scene.duration, size=size)


def denser(scene: Scene, factor: int) -> Scene:
    """A multiple of the microphones, from turned copies of the array."""
    x, y, z = scene.mics.pos
    turned = np.outer(np.exp(2j * np.pi * np.arange(factor) / factor), x + 1j * y).ravel()
    places = np.array([turned.real, turned.imag, np.tile(z, factor)])
    return replace(scene, mics=ac.MicGeom(pos_total=places))


def growth(scene: Scene, r_diag: bool, runs: int, run: Callable[..., Cost]) -> Iterator[list[str]]:
    """The rows that compare the scene with its variants."""
    variants = {
        scene.name: scene,
        "10 × the length and the record": longer(scene, 10),
        "4 × the microphones": denser(scene, 4),
    }
    seconds = []
    for name, variant in variants.items():
        cost = run(measure, variant, r_diag, runs)
        seconds.append(cost.seconds)
        memory = map(digits, (cost.samples, cost.lines, cost.beyond))
        yield [name, digits(cost.seconds), digits(cost.seconds / seconds[0]), *memory]


def threading(scene: Scene, method: type, r_diag: bool, runs: int) -> list[str]:
    """The row that compares one thread with two."""
    samples = noise(scene) if method is al.LoeveBeamformer else scene.record()
    most = numba.get_num_threads()

    def job(threads: int) -> None:
        numba.set_num_threads(min(threads, most))
        scene.band_maps(method, samples, r_diag=r_diag)

    one, two = best_in_turns([partial(job, 1), partial(job, 2)], runs)
    numba.set_num_threads(most)
    return [f"{method.__name__}, {scene.name}", *map(digits, (one, two, one / two))]


def first_map(scene: Scene, r_diag: bool, runs: int) -> list[str]:
    """The row that compares a new process with ``import acoular`` and the warm time."""

    def process(code: str) -> None:
        # The clock stops at the result, not after the interpreter has cleaned up.
        command = [sys.executable, "-c", f"{code}\nimport os\nos._exit(0)"]
        subprocess.run(command, check=True, cwd=Path(__file__).parent)

    mapping = (
        "from scaling import SCENES, TINY, al, noise\n"
        f"scene = SCENES.get({scene.name!r}, TINY)\n"
        f"scene.band_maps(al.LoeveBeamformer, noise(scene), r_diag={r_diag})"
    )
    warm = measure(scene, r_diag, runs).seconds
    jobs = [partial(process, code) for code in ("import acoular", mapping)]
    imports, cold = best_in_turns(jobs, runs)
    return [scene.name, *map(digits, (imports, warm, cold, cold / (imports + warm)))]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["length"], help="only the first two tables")
    parser.add_argument("--r-diag", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--quick", action="store_true", help="one tiny scene, in one process")
    options = parser.parse_args()
    large, small, runs, run = SCENES["train"], SCENES["paper"], 3, in_new_process
    if options.quick:
        large, small, runs, run = TINY, TINY, 1, operator.call
    print(f"{machine()}\n\nLoeveBeamformer with r_diag={options.r_diag}, all bands\n")
    print_table(
        ["Case", "Time (s)", "Ratio", "Input (MB)", "Map (MB)", "Beyond them (MB)"],
        growth(large, options.r_diag, runs, run),
    )
    print_table(
        ["Clean on", "Sources", "Points found", "Time (s)", "Ratio", "Peak (MB)"],
        growth_of_clean(large, runs, run),
    )
    if options.part:
        return
    print_table(
        ["Case", "One thread (s)", "Two threads (s)", "Ratio"],
        [
            threading(large, each, options.r_diag, runs)
            for each in (al.LoeveBeamformer, al.LoeveClean)
        ],
    )
    print_table(
        ["Scene", "import acoular (s)", "Warm (s)", "New process (s)", "Ratio to their sum"],
        [first_map(small, options.r_diag, runs)],
    )


if __name__ == "__main__":
    main()
