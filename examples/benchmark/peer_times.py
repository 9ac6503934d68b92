"""The time that the peers take for one band, at their fastest settings.

They run at the record's own rate, in single precision, with no filter, and with the block size that
is quickest on the machine. Runs that would take long are extrapolated from a sample.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import acoular as ac

import numpy as np
from measuring import best_time, forget_peak_memory, peak_memory
from peers import Excerpt, acoular_chain, cleantipy_chain
from scenes import Scene

#: The lengths in metres that are tried for the pieces of a long grid.
PIECES = (2.5, 5.0, 10.0)


@dataclass(frozen=True)
class Timing:
    """A peer's time in seconds, and the part of the work that was in fact run."""

    seconds: float
    share: float = 1.0
    note: str = ""
    #: The peak of the process in MB, where the sample shows it.
    memory: float | None = None


def whole_record(scene: Scene, data: np.ndarray, budget: float, **settings: object) -> Timing:
    """One pass of Acoular over the whole record and grid. It ends when the record runs out."""
    excerpt = Excerpt.cut(scene, data, scene.sample_freq, scene.grid.pos, margin=np.inf)
    return _acoular(excerpt, budget, **settings)


def while_passing(scene: Scene, data: np.ndarray, budget: float, **settings: object) -> Timing:
    """One pass of Acoular over the time in which some of the grid is within the aperture."""
    excerpt = Excerpt.cut(scene, data, scene.sample_freq, scene.grid.pos)
    return _acoular(excerpt, budget, **settings)


def in_pieces(scene: Scene, data: np.ndarray, budget: float, **settings: object) -> Timing:
    """Acoular on short pieces of the grid, each only while it passes, from the middle piece."""
    timings = []
    for length in PIECES:
        excerpt = _middle_piece(scene, data, length)
        one = _acoular(excerpt, budget / len(PIECES), **settings)
        count = scene.grid.size / excerpt.points.shape[1]
        note = f"{length:g} m, {one.note}"
        timings.append(Timing(one.seconds * count, one.share / count, note, one.memory))
    return min(timings, key=lambda timing: timing.seconds)


def cleantipy_passes(scene: Scene, data: np.ndarray, budget: float, pieces: bool) -> Timing:
    """A lower bound for CLEANTiPy: one map for each source, with no set-up and no subtraction."""
    excerpt = _middle_piece(scene, data, PIECES[0] if pieces else np.inf)
    passes = _sources_within(excerpt)
    count = max(1, min(int(budget * 1e7 / excerpt.data.size), 50, excerpt.points.shape[1]))
    beamformer = cleantipy_chain(replace(excerpt, points=excerpt.points[:, :count]), 1).bf
    seconds = best_time(lambda: beamformer.compute(parrallel=False), 2, budget)
    factor = passes * scene.grid.size / count
    return Timing(seconds * factor, 1 / factor, f"one core, maps only, {passes} of them")


def _middle_piece(scene: Scene, data: np.ndarray, length: float) -> Excerpt:
    points = scene.grid.pos
    return Excerpt.cut(scene, data, scene.sample_freq, points[:, np.abs(points[0]) < length / 2])


def _sources_within(excerpt: Excerpt) -> int:
    """The mean number of sources on so much of the grid, rounded up."""
    scene = excerpt.scene
    return math.ceil(len(scene.sources) * excerpt.points.shape[1] / scene.grid.size)


def _acoular(excerpt: Excerpt, budget: float, clean: bool = False, r_diag: bool = False) -> Timing:
    """The quickest block size is found on a few blocks, and then run for `budget` seconds."""
    method, settings = ac.BeamformerTimeSqTraj, {"r_diag": r_diag}
    note = ""
    if clean:
        method = ac.BeamformerCleantSqTraj
        settings |= {"n_iter": 2 * _sources_within(excerpt)}
        note = f", {settings['n_iter']} iterations"

    def run(block: int, seconds: float) -> Timing:
        forget_peak_memory()
        blocks = acoular_chain(method, excerpt, **settings).result(block)
        timing = _extrapolate(blocks, excerpt, seconds)
        return replace(timing, note=f"blocks of {block}{note}", memory=peak_memory())

    # CLEAN-T finds no source in a block that holds less than a few periods.
    sizes = (32, 128, 512) if clean else (8, 32, 128, 512)
    values = excerpt.points.shape[1] * excerpt.data.shape[1]
    sizes = [size for size in sizes if size * values < 6e7] or sizes[:1]
    if len(sizes) > 1:
        sizes = sorted(sizes, key=lambda size: run(size, budget / 15).seconds)
    timings = [run(sizes[0], budget)]
    while sum(timing.seconds for timing in timings) < budget:
        timings.append(run(sizes[0], budget))
    return min(timings, key=lambda timing: timing.seconds)


def _extrapolate(blocks: Iterator[np.ndarray], excerpt: Excerpt, budget: float) -> Timing:
    """Average the blocks as a map would. The first, which bears the set-up, is counted once."""
    start = time.perf_counter()
    first = next(blocks)
    total, done, second = first.sum(axis=0), len(first), time.perf_counter()
    for block in blocks:
        total += block.sum(axis=0)
        done += len(block)
        if done >= excerpt.length:
            break
        if (now := time.perf_counter()) - second > budget:
            rest = (excerpt.length - done) * (now - second) / (done - len(first))
            return Timing(now - start + rest, done / excerpt.length)
    return Timing(time.perf_counter() - start)
