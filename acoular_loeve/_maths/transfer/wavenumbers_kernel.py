"""The wavenumbers, the angle and the weight that belong to a received f and an emitted f̃.

    k_x = (f − f̃)/v,    κ = f/c − m_x k_x,    sin θ = β k_x/κ,    k₂ = κ cos θ/β

The wind enters through m_x and β, as in `scene`. Wavenumbers are in cycles per metre here, so that
phases come out in turns.
"""

import math
from typing import NamedTuple

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.jit import inline

#: A position in a table is kept this far below the table's length, so that a next node exists.
END_GAP = 1.001


class SteeringParameters(NamedTuple):
    """The numbers that turn a pair of frequencies into an angle, a weight and a table entry."""

    speed: float
    c: float
    #: The wind's Mach number along the track, and √(1 − |m|²) of that across it.
    wind: float
    beta: float
    #: The exponent of f/f̃ in the weight.
    weight_exponent: float
    #: Sines of the angles at which the window starts to fall and reaches zero.
    sin_flat_angle: float
    sin_max_angle: float
    #: The table of Q: its first wavenumber, their step, and their number in each range of angles.
    k2_first: float
    k2_step: float
    num_nodes: int
    #: The cosines of the angles at which the table changes to its next range, descending.
    range_cosines: Floats


@inline
def received(parameters: SteeringParameters, emitted: float, sine: float) -> float:
    """Return the Doppler-shifted frequency in Hz at an angle, which is positive on approach."""
    mach = parameters.speed / parameters.c
    return emitted / (1 - mach * sine / (parameters.beta + parameters.wind * sine))


@inline
def window(sine: float, flat: float, sin_max_angle: float) -> float:
    """Return an angle's weight: 1 up to `flat`, then a smooth step to 0 at `sin_max_angle`."""
    ramp = min(max((sin_max_angle - sine) / (sin_max_angle - flat), 0.0), 1.0)
    return ramp * ramp * (3 - 2 * ramp)


@inline
def wavenumbers(
    parameters: SteeringParameters, f: float, emitted: float
) -> tuple[float, float, float, float, float]:
    """Return k_x, κ and k₂ in cycles/m, the weight w(θ)/√k₂, and the index in the table."""
    kx = (f - emitted) / parameters.speed
    k = max(f / parameters.c - parameters.wind * kx, 1e-12)
    sine = min(abs(kx * parameters.beta / k), parameters.sin_max_angle)
    cosine = math.sqrt(1 - sine * sine)
    k2 = k * cosine / parameters.beta
    weight = window(sine, parameters.sin_flat_angle, parameters.sin_max_angle) / math.sqrt(k2)
    position = (k2 - parameters.k2_first) / parameters.k2_step
    return kx, k, k2, weight, min(max(position, 0.0), parameters.num_nodes - END_GAP)
