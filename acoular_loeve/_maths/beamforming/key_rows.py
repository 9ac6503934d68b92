"""The few rows of a fine grid from which the maps of all its rows follow, in free field.

At any x and f̃, a row's beam is y = Σ_θ Σ_n a(θ, n) z(θ, n). Only a = w(θ) e^(i k₂ r_n)/√r_n knows
of the row. So for sound from everywhere, |y|² in two rows has the covariance

    K = |Σ_θ Σ_n a conj a′|²

A Cholesky factorisation of K with pivoting picks one *key row* after the other, each time the one
that those before predict worst, and it gives the weights of the best linear prediction. There are
about three key rows in a Rayleigh distance, however fine the grid is. Without them the drone scene
takes 1.8 times as long. The other standard scenes have few rows, and gain nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.scene import Scene, window
from acoular_loeve._maths.numerics.phasors import unit_wave
from acoular_loeve._maths.numerics.simd import WIDTH, padded
from acoular_loeve._maths.propagation.field import FAR

#: The part of a row's variance that the prediction may miss. The map of a point source is then off
#: by about this part of its peak, and a map of noise by 1 % of its scatter.
_MISSED = 1e-4
#: Further key rows fill up the last block as long as they explain more than rounding errors.
_ROUNDING = 1e-10
#: With more rows than this, the factorisation would take longer than a map.
_MOST_ROWS = 1500


class KeyRows(NamedTuple):
    """Some of a scene's rows, and the way from them to all."""

    #: Shape (blocks, WIDTH). The last one is repeated to fill its block.
    rows: Ints
    #: Shape (all rows, blocks · WIDTH).
    weights: Floats


def key_rows(scene: Scene, low: float, high: float) -> KeyRows | None:
    """Choose the key rows for f̃ from `low` to `high` Hz; None if they would spare nothing."""
    r, edge = scene.distance, scene.sin_max_angle
    k2_per_hz = 2 * np.pi / scene.c * scene.cross_wavenumber(np.linspace(-edge, edge, 9))
    is_far = low * k2_per_hz.min() * r.min() > FAR
    if not (scene.field.is_free and WIDTH < len(r) <= _MOST_ROWS and is_far):
        return None
    # The phase k₂ r turns by less than π from one angle to the next, between any two rows.
    count = 6 + int(2 * high * np.ptp(k2_per_hz) * np.ptp(r, axis=0).max() / np.pi)
    sines = edge * (2 * (np.arange(count) + 0.5) / count - 1)
    k2 = 2 * np.pi * high / scene.c * scene.cross_wavenumber(sines)
    drift = scene.drift(scene.rows - scene.rows[:, :1])[:, None, None]  # of a cross wind
    kappa = 2 * np.pi * high / scene.c * scene.doppler(sines)
    a = unit_wave((r - r.mean(axis=0))[:, :, None] * k2 + drift * kappa) * window(sines, edge)
    a = (a / np.sqrt(r)[:, :, None]).reshape(len(r), -1)
    covariance = np.abs(a @ a.conj().T) ** 2
    scatter = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scatter, scatter)

    factor, pivots, rank, _ = linalg.lapack.dpstrf(correlation, tol=_ROUNDING, lower=True)
    blocks = -(-np.count_nonzero(factor.diagonal()[:rank] ** 2 > _MISSED) // WIDTH)
    if blocks * WIDTH >= len(r):
        return None
    order, used = pivots - 1, min(rank, blocks * WIDTH)
    lower, keys = np.tril(factor[:, :used]), order[:used]
    weights = np.zeros((len(r), blocks * WIDTH))
    weights[order, :used] = linalg.solve_triangular(lower[:used], lower.T, trans=1, lower=True).T
    weights[:, :used] *= np.outer(scatter, 1 / scatter[keys])
    return KeyRows(padded(keys, "edge").reshape(-1, WIDTH), weights)
