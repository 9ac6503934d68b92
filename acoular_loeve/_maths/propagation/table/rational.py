"""Interpolation of many functions v(x) with common poles, from Chebyshev nodes on [−1, 1].

The interpolant is that of w p v, divided by w p. The carrier w is the best of a few that are given.
The polynomial p is 1 if that is enough. Otherwise it is chosen, by linear least squares, to make
the last Chebyshev coefficients of w p v small, and so has its zeros at the resonances of v.

For a vehicle 0.5 m above rigid ground and k₂ from 4 to 16 rad/m, the BEM needs 169 solutions with
the denominator and 867 without. ``scipy.interpolate.AAA`` would fit each function by itself.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebroots, chebval, chebvander

from acoular_loeve._base.typing import Complexes
from acoular_loeve._maths.numerics import chebyshev

#: The highest degree of p, a quarter of the most nodes that `tabulation` takes.
MAX_DEGREE = 16
#: Fewer nodes than this get no denominator, which would have too few coefficients to be judged by.
_LEAST_NODES = 33
#: The error is the sum of the last sixth of the coefficients. They may fall slowly, so the last one
#: alone would promise too much.
_TAIL_DIVISOR = 6
#: The degrees that are tried are the nodes over these: one for a single resonance, one for many.
_DEGREE_DIVISORS = (16, 4)


class RationalFit(NamedTuple):
    """A choice of w and p."""

    #: An estimate of the largest error of any of the functions.
    error: float
    #: The index of w.
    carrier: int
    #: The Chebyshev coefficients of p.
    denominator: Complexes


def best_fit(values: Complexes, carriers: Complexes, tolerance: float) -> RationalFit:
    """Choose one of the `carriers` (choices, nodes) and a denominator for `values` (nodes, n)."""
    count = len(values)
    last = max(2, count // _TAIL_DIVISOR)
    tails = carriers[:, None] * chebyshev.to_coefficients(count)[-last - 2 :]
    fits = [_judge(values, tail[2:], i, np.ones(1, complex)) for i, tail in enumerate(tails)]
    if count >= _LEAST_NODES and min(fit.error for fit in fits) > tolerance:
        compressed = np.asarray(np.linalg.qr(values.T.astype(complex), mode="r"))
        # Two coefficients stay out of the least squares, to expose a denominator that overfits.
        fits += [
            _judge(values, tail, i, _denominator(compressed, tail[2:], degree))
            for degree in (min(count // divisor, MAX_DEGREE) for divisor in _DEGREE_DIVISORS)
            for i, tail in enumerate(tails)
        ]
    return min(fits, key=lambda fit: fit.error)


def _denominator(values: Complexes, tail: Complexes, degree: int) -> Complexes:
    """Find the p of unit norm that minimises ‖tail (p v)‖, for `values` (n, nodes)."""
    basis = chebvander(chebyshev.nodes(values.shape[1]), degree)
    system = ((tail[:, None] * values) @ basis).reshape(-1, degree + 1)
    return np.linalg.svd(np.linalg.qr(system, mode="r"))[2][-1].conj()


def _judge(values: Complexes, tail: Complexes, carrier: int, denominator: Complexes) -> RationalFit:
    """Return a fit with its error: the tail of w p v over the least |p| on [−1, 1]."""
    tail = tail * chebval(chebyshev.nodes(len(values)), denominator)
    candidates = np.clip([-1, 1, *chebroots(denominator).real], -1, 1)
    least = max(np.abs(chebval(candidates, denominator)).min(), 1e-30)
    error = np.abs(tail.astype(values.dtype) @ values).sum(axis=0).max() / least
    return RationalFit(float(error), carrier, denominator)
