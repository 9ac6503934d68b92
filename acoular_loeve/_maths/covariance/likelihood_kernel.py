"""The small matrices of `likelihood`, for many tiles at once.

With B = I + √P G √P, everything follows from B⁻¹:

    A = √P B⁻¹ √P,    Q = (I − B⁻¹) / (√P √P),    y = x / P
"""

import math

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel

#: So many tiles are inverted side by side, which lets the compiler use vector instructions.
#: LAPACK takes one matrix at a time, and five times as long for eight nodes.
_TOGETHER = 16


@inline
def _invert(real: Floats, imag: Floats, log_det: Floats) -> None:
    """Replace Hermitian matrices by their negated inverses, by Gauss–Jordan elimination.

    The `real` and `imag` parts have the shape (nodes, nodes, tiles), and only their lower triangles
    are used. The logarithms of the determinants are added to `log_det` (tiles,).
    """
    nodes, _, tiles = real.shape
    column, scaled = np.empty((2, nodes, tiles)), np.empty((2, nodes, tiles))
    pivot = np.empty(tiles)
    for k in range(nodes):
        for t in range(tiles):
            pivot[t] = 1 / real[k, k, t]
            log_det[t] -= math.log(pivot[t])
        for i in range(nodes):
            row, place, sign = max(i, k), min(i, k), 1.0 if i > k else -1.0
            for t in range(tiles):
                column[0, i, t], column[1, i, t] = real[row, place, t], sign * imag[row, place, t]
                scaled[0, i, t] = column[0, i, t] * pivot[t]
                scaled[1, i, t] = column[1, i, t] * pivot[t]
        for i in range(nodes):
            a, b = scaled[0, i], scaled[1, i]
            for j in range(i + 1):
                c, d, e, f = column[0, j], column[1, j], real[i, j], imag[i, j]
                for t in range(tiles):
                    e[t] -= a[t] * c[t] + b[t] * d[t]
                    f[t] -= b[t] * c[t] - a[t] * d[t]
        for i in range(nodes):
            row, place, sign = max(i, k), min(i, k), 1.0 if i > k else -1.0
            for t in range(tiles):
                real[row, place, t], imag[row, place, t] = scaled[0, i, t], sign * scaled[1, i, t]
        for t in range(tiles):
            real[k, k, t], imag[k, k, t] = -pivot[t], 0.0


@kernel
def solve_tiles(
    gram: Complexes,
    power: Floats,
    per_power: Floats,
    owner: Ints,
    bands: Ints,
    covariance: Complexes,
    log_det: Floats,
    fisher: Floats,
) -> None:
    """Write A to `covariance`, add log det B to `log_det`, and add F to `fisher`.

    Parameters
    ----------
    gram, covariance : shape (tiles, nodes, nodes)
    power, per_power : shape (tiles, nodes)
        P, which is positive, and u/P.
    owner : shape (nodes,)
        The source of each node.
    bands : shape (tiles, sources)
    log_det : shape (tiles,)
    fisher : shape (bands, sources, sources)
    """
    tiles, nodes = power.shape
    real, imag = np.zeros((nodes, nodes, _TOGETHER)), np.zeros((nodes, nodes, _TOGETHER))
    root, logs = np.sqrt(power), np.empty(_TOGETHER)
    for first in range(0, tiles, _TOGETHER):
        for t in range(_TOGETHER):
            tile, logs[t] = min(first + t, tiles - 1), 0.0
            for i in range(nodes):
                for j in range(i + 1):
                    entry = gram[tile, i, j] * (root[tile, i] * root[tile, j])
                    real[i, j, t], imag[i, j, t] = entry.real + (i == j), entry.imag
        _invert(real, imag, logs)
        for t in range(min(_TOGETHER, tiles - first)):
            tile = first + t
            log_det[tile] += logs[t]
            for i in range(nodes):
                band = bands[tile, owner[i]]
                for j in range(i + 1):
                    entry = complex(real[i, j, t], imag[i, j, t]) * -(root[tile, i] * root[tile, j])
                    covariance[tile, i, j], covariance[tile, j, i] = entry, entry.conjugate()
                    if band == bands[tile, owner[j]]:
                        coupling = ((i == j) + real[i, j, t]) ** 2 + imag[i, j, t] ** 2
                        coupling *= per_power[tile, i] * per_power[tile, j]
                        fisher[band, owner[i], owner[j]] += coupling
                        fisher[band, owner[j], owner[i]] += coupling * (i != j)
