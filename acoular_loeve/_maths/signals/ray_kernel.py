"""A slowly changing delay and gain for each microphone, and its adjoint.

The signal comes as a polynomial in the fractional delay δ (a Farrow structure):
x(k + δ) = Σ_j c_j(k) δ^j. So neighbouring samples read neighbouring memory, and fill SIMD lanes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    Lanes,
    load_wide,
    store,
)

#: The samples of one step, and the fewest that a hop may have.
STEP = 2 * WIDTH
_PLACE, _IS_NEW = range(2)
#: Samples whose terms stay in the first-level cache while all microphones add to them.
_IN_CACHE = 1000

_Parabola = tuple[float, float, float]


class RayTable(NamedTuple):
    """The delays d_n and the gains a_n during some hops."""

    #: Where t = 0 is in the microphones' samples, and in the signal.
    first: int
    origin: int
    #: With a node every half hop, shape (nodes, mics).
    delay: Floats
    gain: Floats
    #: The samples in a hop, and their `ramp_of`.
    hop: int
    ramp: Floats


@cache
def ramp_of(size: int) -> Floats:
    """Tabulate a hop of `size` samples in steps of STEP, shape (steps, 2, STEP).

    Each sample has its t/`size`, and a flag that is 0 where the last step overlaps the one before.
    """
    starts = np.arange(0, size, STEP)[:, None]
    t = np.minimum(starts, size - STEP) + np.arange(STEP)
    return np.stack([t / size, t >= starts], axis=1).astype(np.float32)


@inline
def _parabola(nodes: Floats, hop: int, mic: int) -> _Parabola:
    """Return the coefficients of the parabola over (0, 1) through a hop's three nodes."""
    first, middle, last = nodes[2 * hop, mic], nodes[2 * hop + 1, mic], nodes[2 * hop + 2, mic]
    bend = np.float32(2) * (first + last - middle - middle)
    return first, last - first - bend, bend


@inline
def _value(parabola: _Parabola, u: Lanes) -> Lanes:
    return parabola[0] + u * (parabola[1] + u * parabola[2])


@inline
def _step(
    table: RayTable, hop: int, step: int, d: _Parabola, a: _Parabola
) -> tuple[int, int, Lanes, Lanes]:
    """Return a step's start in the samples and in the signal, its fractional delays and gains.

    A step is `STEP` samples of one `hop`, during which the parabola `d` gives the delay in samples,
    and `a` the gain.
    """
    ramp, i = table.ramp, np.uint64(step)
    u, whole = load_wide(ramp, (i, _PLACE)), np.rint(_value(d, ramp[i, _PLACE, WIDTH]))
    t = hop * table.hop + min(step * STEP, table.hop - STEP)
    gains = _value(a, u) * load_wide(ramp, (i, _IS_NEW))
    return table.first + t, table.origin + t + int(whole), _value(d, u) - whole, gains


@inline
def _delayed(terms: Floats, k: int, fraction: Lanes) -> Lanes:
    """Evaluate x(k + δ) = Σ_j c_j(k) δ^j by Horner's rule, for the `fraction` δ."""
    value = load_wide(terms, (len(terms) - 1, k))
    for j in range(len(terms) - 2, -1, -1):
        value = value * fraction + load_wide(terms, (j, k))
    return value


@kernel
def subtract_delayed(
    terms: Floats, table: RayTable, samples: Floats, mics: tuple[int, int]
) -> None:
    """Subtract a source's sound a_n(t) x(origin + t + d_n(t)) from ``samples[n, first + t]``.

    The `table` has the gains a and the delays d in samples. `terms` are the signal's coefficients
    c_j for `_delayed`. `mics` is the first microphone n, and the one after the last.
    """
    for n in range(mics[0], mics[1]):
        for hop in range(len(table.delay) // 2):
            d, a = _parabola(table.delay, hop, n), _parabola(table.gain, hop, n)
            for step in range(len(table.ramp)):
                t, k, fraction, gains = _step(table, hop, step, d, a)
                rest = load_wide(samples, (n, t)) - _delayed(terms, k, fraction) * gains
                store(samples, (n, t), rest)


@kernel
def add_advanced(terms: Floats, table: RayTable, samples: Floats) -> None:
    """Add the delay-and-sum beam of `samples` to `terms`: the adjoint of the delay above."""
    hops, together = len(table.delay) // 2, 1 + _IN_CACHE // table.hop
    for first in range(0, hops, together):
        for n in range(len(samples)):
            for hop in range(first, min(first + together, hops)):
                d, a = _parabola(table.delay, hop, n), _parabola(table.gain, hop, n)
                for step in range(len(table.ramp)):
                    t, k, fraction, gains = _step(table, hop, step, d, a)
                    value = load_wide(samples, (n, t)) * gains
                    for j in range(len(terms)):
                        store(terms, (j, k), load_wide(terms, (j, k)) + value)
                        value = value * fraction
