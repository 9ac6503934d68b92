"""From the signals of eight points to their lines in a map, on any path."""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import Lanes, aligned, load, load_real, pack, power, store
from acoular_loeve._maths.numerics.simd_fft import fft

from . import columns_kernel as columns

#: The sums over a pass that come with a point's signal: Σ_n |y_n|², and what a unit source adds to
#: |y|² and to Σ_n |y_n|².
DIAGONAL, GAIN, DIAGONAL_GAIN = range(3)


class Lines(NamedTuple):
    """Some lines of one octave, and the raw sums that they go to."""

    #: The first f̃ at which y is sampled, and the seconds between the samples of a signal.
    first: float
    interval: float
    #: The FFT: its roots, and the output that holds each f̃; shape (lines, frequencies in a line).
    roots: Complexes
    order: Ints
    #: The weights of WIDTH samples, for equally spaced places between the middle two.
    taps: Floats
    #: The sums over a pass have nodes from this f̃ on, in the frames' step; the lines' edges there.
    lowest: float
    edges: Floats
    r_diag: bool
    #: Shapes (lines, 1 or 2, points) and (lines, points).
    sums: Floats
    gains: Floats


@kernel
def add_power(lines: Lines, signal: Floats, points: Ints) -> None:
    """Add the mean of |y|² in each line, for a `signal` of complex lanes. A point may be −1."""
    size = len(lines.roots)
    work, total = aligned(size), np.empty((1, len(points)), dtype=np.float32)
    for start in range(0, len(signal), size):
        for i in range(min(size, len(signal) - start)):
            store(work, (i,), load(work, (i,)) + load(signal, (start + i,)))
    fft(work, lines.roots)
    order, sums = lines.order, lines.sums
    for line in range(len(order)):
        squares = power(load(work, (order[line, 0],)))
        for i in range(1, order.shape[1]):
            squares += power(load(work, (order[line, i],)))
        store(total, (0,), squares * (lines.interval**2 / order.shape[1]))
        for lane in range(len(points)):
            if points[lane] >= 0:
                sums[line, columns.POWER, points[lane]] += total[0, lane]


@inline
def _mean(passes: Floats, kind: int, low: float, high: float) -> Lanes:
    """Average the polygon through one `kind` of the `passes`, from node `low` to `high`.

    Its value at a line's centre would miss a tone's power.
    """
    mean = pack(0.0, 0.0).real
    for node in range(int(low), int(high) + 1):
        start, end = max(low - node, 0.0), min(high - node, 1.0)
        below, above = load_real(passes, (kind, node)), load_real(passes, (kind, node + 1))
        mean += (below + (above - below) * ((start + end) / 2)) * ((end - start) / (high - low))
    return mean


@kernel
def add_passes(lines: Lines, passes: Floats, points: Ints) -> None:
    """Add the sums over a pass (3, nodes, WIDTH) to the diagonal and to the gains."""
    values, sums, gains = np.empty((3, len(points)), dtype=np.float32), lines.sums, lines.gains
    for line in range(len(lines.edges)):
        low, high = lines.edges[line, 0], lines.edges[line, 1]
        values[:] = 0
        for kind in range(3):
            if kind == GAIN or lines.r_diag:
                store(values, (kind,), _mean(passes, kind, low, high))
        for lane, point in enumerate(points):
            if point >= 0:
                gains[line, point] += values[GAIN, lane] - values[DIAGONAL_GAIN, lane]
                sums[line, columns.POWER, point] -= values[DIAGONAL, lane]
                if sums.shape[1] > columns.DIAGONAL:
                    sums[line, columns.DIAGONAL, point] += values[DIAGONAL, lane]
