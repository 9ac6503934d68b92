"""The coherence of two sources' spectra beyond chance, in blocks of tiles."""

import math

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel

#: For independent noises, E|Σ x conj y|² is this many times Σ|x|²|y|², since tiles overlap.
_OVERLAP = 1.55
#: A block counts in full if chance leaves at least this much room for coherence.
_LEAST_ROOM = 0.3
#: An unresolved neighbour counts if it has at least this fraction of the source's power.
WEAKEST_NEIGHBOUR = 0.25


@inline
def _spread(a: Floats, b: Floats, frame: int) -> float:
    """Return the standard deviation in s, over the microphones, between two sources' delays."""
    total = square = 0.0
    for n in range(a.shape[2]):
        difference = np.float64(a[frame, 0, n] - b[frame, 0, n])
        total, square = total + difference, square + difference * difference
    return math.sqrt(abs(square * a.shape[2] - total * total)) / a.shape[2]


@kernel
def add_coherence(
    x: Complexes,
    y: Complexes,
    block: tuple[int, int],
    rays: tuple[Floats, Floats],
    resolved: float,
    ratios: Floats,
    band: Ints,
    out: Floats,
) -> None:
    """Add that of x and y (frames, bins) to `out` (frames, 2, bins), where y counts.

    The last block in each direction takes the remainder. y is resolved from x, and goes to
    ``out[:, 0]``, where the bin's number times the rms difference of their delays exceeds
    `resolved`. The `rays` are their `Rays.in_frames`. `ratios` is y's power over x's in each band,
    and `band` is that of each tile.
    """
    frames, bins = x.shape
    spread = np.empty(frames, dtype=np.float32)
    for top in range(0, max(frames - block[0], 0) + 1, block[0]):
        rows = range(top, top + block[0] if top + 2 * block[0] <= frames else frames)
        for i in rows:
            spread[i] = _spread(rays[0], rays[1], i)
        for left in range(0, max(bins - block[1], 0) + 1, block[1]):
            columns = range(left, left + block[1] if left + 2 * block[1] <= bins else bins)
            cross, xx, yy, chance = 0j, 0.0, 0.0, 0.0
            for i in rows:
                for j in columns:
                    a, b = x[i, j] + 0j, y[i, j] + 0j
                    aa, bb = a.real**2 + a.imag**2, b.real**2 + b.imag**2
                    cross, xx, yy = cross + a * b.conjugate(), xx + aa, yy + bb
                    chance += _OVERLAP * aa * bb
            room = max(xx * yy - chance, _LEAST_ROOM * xx * yy)
            value = (cross.real**2 + cross.imag**2 - chance) / room if room > 0 else 0.0
            for i in rows:
                for j in columns:
                    is_resolved = j * spread[i] > resolved
                    if ratios[band[i, j]] >= (1.0 if is_resolved else WEAKEST_NEIGHBOUR):
                        out[i, 0 if is_resolved else 1, j] += value
