"""Polynomial interpolation in the extrema of a Chebyshev polynomial, on [−1, 1].

The nodes for 2n − 1 points include those for n, so an interpolant can be refined without waste.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from acoular_loeve._base.typing import Complexes, Floats


def nodes(count: int) -> Floats:
    """Return `count` Chebyshev nodes on [−1, 1], ascending. A single one is at 0."""
    return chebyshev.chebpts2(count) if count > 1 else np.zeros(1)


@cache
def to_coefficients(count: int) -> Floats:
    """Return the matrix (count, count) from values at the nodes to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(nodes(count), count - 1))


def weights(x: Floats, count: int) -> Floats:
    """Return the interpolation matrix (len(x), count) from values at the nodes to those at `x`."""
    return chebyshev.chebvander(np.clip(x, -1, 1), count - 1) @ to_coefficients(count)


def error(values: Floats | Complexes, axis: int) -> Floats:
    """Estimate the interpolant's error, for values at the nodes along `axis`.

    It is the last coefficient. That can vanish by symmetry, so the one before it counts as well,
    with the fall by a factor of 4 that is assumed from one to the next.
    """
    tail = to_coefficients(values.shape[axis])[-2:] * [[0.25], [1]]
    return np.abs(np.tensordot(tail.astype(values.real.dtype), values, (1, axis))).max(axis=0)
