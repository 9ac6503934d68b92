"""Where the grid points lie in the kernels' lanes, and the way from there into a map.

A block is WIDTH rows, one in each lane. A column is the first, second, ... position along those
rows.
"""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import WIDTH, load, load_real, pack, store

#: The second axis of `StripPoints.lengths`: the factors of k_x, κ and k₂ in a row's phase.
X, DRIFT, MEAN_PATH = range(3)
#: The second axis of the raw sums (lines, 1 or 2, points) that the kernels add to.
POWER, DIAGONAL = range(2)


class StripPoints(NamedTuple):
    """The grid points of a strip, in blocks of WIDTH rows."""

    #: The blocks that are focused, by their indices in the table.
    blocks: Ints
    #: In metres, shape (blocks, 3, WIDTH).
    lengths: Floats
    #: The point of each column in a row, or -1, shape (blocks, columns, WIDTH).
    points: Ints
    #: Columns on a lattice: the FFT's roots, and the output that holds each column.
    roots: Complexes
    order: Ints
    #: Columns elsewhere (no roots): e^(2πi Δk_x x) as complex lanes,
    #: shape (blocks, columns, 2, WIDTH).
    phasors: Floats
    #: If key rows are focused in place of the points' rows: their weights as real lanes, shape
    #: (blocks of `points`, key rows, WIDTH). Otherwise it is empty.
    key_weights: Floats


@inline
def _predict(sums: Floats, column: int, weights: Floats, out: Floats) -> None:
    """Set `out` (2, WIDTH) to a block's sums, from those of the key rows."""
    power = diagonal = other_power = other_diagonal = pack(0.0, 0.0).real
    for block in range(len(sums)):
        for lane in range(0, WIDTH, 2):
            weight = load_real(weights, (block * WIDTH + lane,))
            power += weight * sums[block, column, POWER, lane]
            diagonal += weight * sums[block, column, DIAGONAL, lane]
            weight = load_real(weights, (block * WIDTH + lane + 1,))
            other_power += weight * sums[block, column, POWER, lane + 1]
            other_diagonal += weight * sums[block, column, DIAGONAL, lane + 1]
    store(out, (0, 0), pack(power + other_power, diagonal + other_diagonal))


@kernel
def move_to_points(sums: Floats, at: StripPoints, out: Floats) -> None:
    """Add `sums` (focused blocks, columns, 2, WIDTH) to one line's raw sums, and set them to zero.

    The `DIAGONAL` is taken from the `POWER`, and is kept if `out` has room.
    """
    points, weights, here = at.points, at.key_weights, np.empty((2, WIDTH), dtype=np.float32)
    for column in range(points.shape[1]):
        for block in range(len(points)):
            if len(weights):
                _predict(sums, column, weights[block], here)
            else:
                store(here, (0, 0), load(sums, (block, column)))
            for lane in range(WIDTH):
                point = points[block, column, lane]
                if point >= 0:
                    out[POWER, np.uint32(point)] += here[POWER, lane] - here[DIAGONAL, lane]
                    if len(out) > DIAGONAL:
                        out[DIAGONAL, np.uint32(point)] += here[DIAGONAL, lane]
        for block in range(len(sums)):
            store(sums, (block, column), pack(0.0, 0.0))
