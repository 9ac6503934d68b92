"""The travel time of the direct sound, in closed form.

A source moves through the air with the Mach vector M. With the offset d of a microphone from where
the source is when the sound arrives, the travel time T solves |d + M c T| = c T:

    c T = (d·M + R*) / (1 − |M|²),    R* = √((d·M)² + (1 − |M|²) |d|²)

R* is also R (1 − M_r), the distance that sets the amplitude of a moving monopole. A place of
emission is a source at rest, whose M is minus the wind's. `sound_path` is this equation, and every
travel time of the model comes from it.
"""

from typing import NamedTuple

from acoular_loeve._maths.numerics.jit import inline
from acoular_loeve._maths.numerics.simd import Lanes, sqrt


class MachNumbers(NamedTuple):
    """The Mach numbers of a pass-by."""

    c: float
    #: v/c, relative to the ground.
    mach: float
    #: M along the track, and 1 − |M|².
    mach_rel: float
    one_minus_mach2: float
    #: The wind's Mach number along the track, and √(1 − |m|²) of that across it.
    wind: float
    beta: float


@inline
def at_speed(speed: float, c: float, wind: float, beta: float) -> MachNumbers:
    """Return the Mach numbers of a source at `speed` m/s, in air with that `wind` and `beta`."""
    mach = speed / c
    return MachNumbers(c, mach, mach - wind, beta**2 - (mach - wind) ** 2, wind, beta)


@inline
def sound_path(d_dot_mach: Lanes, d_squared: Lanes, one_minus_mach2: Lanes) -> tuple[Lanes, Lanes]:
    """Return the path c T and the distance R* in metres, for scalars, arrays or SIMD lanes."""
    r_star = sqrt(d_dot_mach * d_dot_mach + d_squared * one_minus_mach2)
    return (d_dot_mach + r_star) * (1 / one_minus_mach2), r_star


@inline
def travel(
    mach_numbers: MachNumbers, along: Lanes, r2: Lanes, cross_term: Lanes
) -> tuple[Lanes, Lanes]:
    """Return `sound_path` in track coordinates.

    `along` is d along the track; `r2` is |d|² and `cross_term` is d·M in the cross-section.
    """
    d_dot_mach = along * mach_numbers.mach_rel + cross_term
    return sound_path(d_dot_mach, along * along + r2, mach_numbers.one_minus_mach2)


@inline
def bearing(
    mach_numbers: MachNumbers, along: float, r2: float, cross_term: float
) -> tuple[float, float, float]:
    """Return the Doppler factor f/f̃, the sine of the angle from broadside, and k₂ c / 2πf̃."""
    path, r_star = travel(mach_numbers, along, r2, cross_term)
    # The slope is k_x c/2πf̃, and k is κ c/(2πf̃ β).
    slope = (mach_numbers.mach_rel * path + along) / r_star
    doppler = 1 + mach_numbers.mach * slope
    k = (doppler - mach_numbers.wind * slope) / mach_numbers.beta
    return doppler, slope / k, sqrt(max(k * k - slope * slope, 0.0))
