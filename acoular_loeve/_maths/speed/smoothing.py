"""A smooth path through noisy fixes.

Each coordinate f minimises |y − f|² + λ |D f|², where D takes third divided differences. So a
steady acceleration is not flattened, not even at the ends. If D f is white noise,

    D y ~ N(0, σ² M),   M = D Dᵀ + I/λ,   y − f = Dᵀ M⁻¹ D y

and λ and σ are those that make D y likeliest. Exact fixes give σ = 0 and stay where they are.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse

from acoular_loeve._base.typing import Bools, Floats

#: Fewer fixes cannot tell noise from motion, and are taken as they are.
_FEWEST = 8
#: Fixes within this many seconds are averaged, which keeps M well conditioned.
_SHORTEST_STEP = 0.04
#: A logger repeats a fix for up to this many seconds while it waits for the next.
_LONGEST_HOLD = 1.05
#: A fix is a jump if it misses its neighbours by this many times their usual miss, and a metre.
_JUMP = 8.0
#: Its neighbourhood has this many fixes, so that three jumps in it leave the median alone.
_NEIGHBOURHOOD = 7
#: A coordinate is linear in time unless its curve explains this many σ² more than the line.
_CURVED = 10.0


@dataclass(frozen=True)
class SmoothPath:
    """Places at the times of the fixes that count."""

    times: Floats
    #: Shape (times, 3).
    places: Floats
    #: The greatest σ of the three coordinates.
    scatter: float
    #: The times of the fixes that were left out as jumps.
    jumps: Floats


def smooth(times: Floats, places: Floats) -> SmoothPath:
    """Smooth fixes, shape (times, 3), whose times rise."""
    fresh = ~_held(times, places)
    times, places = times[fresh], places[fresh]
    if len(times) < _FEWEST:
        return SmoothPath(times, places, 0.0, times[:0])
    is_jump = _jumps(times, places)
    jumps, rows = times[is_jump], np.column_stack([times, places])[~is_jump]
    # The first and the last fix stay on their own, so that the path is no shorter.
    groups = np.floor((rows[1:-1, 0] - rows[0, 0]) / _SHORTEST_STEP + 1e-3)
    starts = np.unique(np.r_[-1, groups, np.inf], return_index=True)[1]
    if len(starts) >= _FEWEST:
        rows = np.add.reduceat(rows, starts) / np.diff(np.r_[starts, len(rows)])[:, None]
    curves, scatters = zip(*(_curve(rows[:, 0], y) for y in rows[:, 1:].T), strict=True)
    return SmoothPath(rows[:, 0], np.transpose(curves), max(scatters), jumps)


def _held(times: Floats, places: Floats) -> Bools:
    """Mark rows that only repeat a fix. If most rows are new, or a place lasts, it is at rest.

    `times` (rows,) are in s, and `places` (rows, 3) in m.
    """
    repeats = np.r_[False, (places[1:] == places[:-1]).all(axis=1)]
    runs = np.cumsum(~repeats) - 1
    lasts = np.diff(np.r_[times[~repeats], times[-1]])[runs]
    held = repeats & (lasts <= _LONGEST_HOLD) & (runs[-1] > 0)
    return held & (repeats.mean() > 1 / 3)


def _jumps(times: Floats, places: Floats) -> Bools:
    """Mark fixes that lie far from where the usual velocity of their neighbours leads.

    `times` (fixes,) are in s, and `places` (fixes, 3) in m.
    """
    velocity = np.diff(places, axis=0) / np.diff(times)[:, None]
    usual = ndimage.median_filter(velocity, (_NEIGHBOURHOOD, 1), mode="nearest")
    rest = places - np.cumsum(np.vstack([np.zeros(3), usual * np.diff(times)[:, None]]), axis=0)
    expected = ndimage.median_filter(rest, (_NEIGHBOURHOOD, 1), mode="mirror")
    miss = np.linalg.norm(rest - expected, axis=1)
    return miss > _JUMP * np.median(miss) + 1.0


def _curve(times: Floats, y: Floats) -> tuple[Floats, float]:
    """Fit one coordinate's smooth function f and its noise σ.

    `y` (fixes,) is that coordinate in m at the `times` in s. Returns f at those times, and σ in m.
    """
    line = np.polynomial.Polynomial.fit(times, y, 1)(times)
    t, d = times / np.median(np.diff(times)), sparse.eye_array(len(y), format="csr")
    for order, power in (1, 1.0), (2, 1.0), (3, 0.5):  # the last weights by the step in time
        d = sparse.diags_array((order / (t[order:] - t[:-order])) ** power) @ (d[1:] - d[:-1])
    square, change = d @ d.T, d @ (y - line)
    bands = np.array([np.pad(square.diagonal(k), (0, k))[: len(change)] for k in range(4)])
    trials = []
    for stiffness in np.geomspace(1e-4, 1e11, 46):
        with suppress(linalg.LinAlgError):
            factor = linalg.cholesky_banded(bands + np.eye(4, 1) / stiffness, lower=True)
            z = linalg.cho_solve_banded((factor, True), change)
            variance = max(change @ z / len(z), 1e-30)
            trials.append((np.log(variance) + 2 * np.log(factor[0]).mean(), variance, z))
    _, variance, z = min(trials, key=lambda trial: trial[0])
    curve = y - d.T @ z
    return curve if ((curve - line) ** 2).sum() > _CURVED * variance else line, variance**0.5
