"""The wave that a locally reacting plane adds to the image of a line source.

With b = kβ/k₂, and the image at the distance r and the angle θ₀ from the normal, that wave is

    P = 2ib ∫ e^(−i k₂ r cos φ) / (b + cos(θ₀ + φ)) dφ.

On the path of steepest descent, s = m sin(φ/2) with m² = −2i k₂ r is real and the exponential is
e^(−i k₂ r − s²). The midpoint rule in τ, with s = |m| sinh τ, converges exponentially for any k₂ r
once it is corrected for the poles near the path. For a pole that the path has crossed, that same
correction is the surface wave.
"""

import cmath
import math

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.jit import inline, kernel

from .hankel_kernel import hankel0

#: Largest steps in τ and in s, and the end of the path in s. The rule's error e^(−π²/Δs²) and the
#: integrand e^(−s²) at the end are then both below 1e-7.
_STEP_TAU, _STEP_S, _END = 0.22, 0.75, 4.1
#: A pole further than this many steps from the path adds less than e^(−2π · 2.6) = 1e-7.
_POLE_STEPS = 2.6


@inline
def _root(z: complex) -> complex:
    """Return √z for Re z > 0."""
    real = math.sqrt(0.5 * (math.sqrt(z.real**2 + z.imag**2) + z.real))
    return complex(real, 0.5 * z.imag / real)


@inline
def _path_sum(b: complex, turn: complex, size: float, step: float, cos: float) -> complex:
    """Integrate over both halves of the path by the midpoint rule, with m = size / turn."""
    growth = math.exp(0.5 * step)
    exp_tau, total = growth, 0j
    while True:
        sinh, cosh = 0.5 * (exp_tau - 1 / exp_tau), 0.5 * (exp_tau + 1 / exp_tau)
        if not size * sinh < _END:
            return 4 * step * turn * total
        half_sine2 = (turn * sinh) ** 2
        cos_phi = 1 - 2 * half_sine2
        mean = b + cos * cos_phi
        below = (mean * mean - (1 - cos * cos) * (1 - cos_phi * cos_phi)) * _root(1 - half_sine2)
        weight = cosh * math.exp(-((size * sinh) ** 2)) / (below.real**2 + below.imag**2)
        total += mean * below.conjugate() * weight
        exp_tau *= growth * growth


@inline
def _pole(sinh: complex, size: float, step: float, decay: float) -> complex:
    """Return e^(decay − s²) times the share of its residue that a pole below the path adds."""
    # Im sinh τ = cosh(Re τ) sin(Im τ) settles most cases without the inverse function.
    if sinh.imag < 0 and sinh.imag**2 > (_POLE_STEPS * step) ** 2 * (
        1 + sinh.real**2 + sinh.imag**2
    ):
        return 0j
    tau = cmath.asinh(sinh) / step
    if tau.imag < -_POLE_STEPS:
        return 0j
    wave = cmath.exp(decay - (size * sinh) ** 2)
    if size * math.sinh(step * (math.floor(abs(tau.real)) + 0.5)) >= _END:
        # The rule has left out the node whose singularity the correction would cancel.
        return wave if tau.imag > 0 else 0j
    return wave / (1 + cmath.exp(2j * math.pi * tau))


@kernel
def add_impedance_wave(
    k2: Complexes, b: Complexes, distance: Floats, cosine: Floats, out: Complexes
) -> None:
    """Add P e^(+i Re k₂ r) to ``out[i, j]``, for k₂[i], b[i], distance[j] and cos θ₀[j]."""
    for i in range(k2.size):
        # At b = 1 two poles merge. Their sum is continuous there.
        ratio = b[i] if abs(b[i] - 1) > 1e-9 else 1 + 1e-9j
        angle = cmath.acos(-ratio)
        pole_sin, pole_cos = cmath.sin(0.5 * angle), cmath.cos(0.5 * angle)
        residue, pole_height = 1j * math.pi / (pole_sin * pole_cos), math.cos(angle.real)
        turn = cmath.sqrt(1j * k2[i] / abs(k2[i])).conjugate() * 1j
        for j in range(distance.size):
            size, decay = math.sqrt(2 * abs(k2[i]) * distance[j]), k2[i].imag * distance[j]
            step = 1 / math.sqrt(_STEP_TAU**-2 + (size / _STEP_S) ** 2)
            half_cos = math.sqrt(0.5 * (1 + cosine[j]))
            half_sin = math.sqrt(0.5 * (1 - cosine[j]))
            # The poles are at θ₀ + φ = ±angle. The second is mirrored to below the path, which
            # also covers its copy at 2π − angle.
            first = (pole_sin * half_cos - pole_cos * half_sin) * turn.conjugate()
            second = (pole_sin * half_cos + pole_cos * half_sin) * turn.conjugate()
            side = 1 if pole_height >= -cosine[j] else -1
            poles = _pole(first, size, step, decay) + side * _pole(second, size, step, decay)
            path = _path_sum(ratio, turn, size, step, cosine[j]) * math.exp(decay)
            out[i, j] += 2j * ratio * (path + residue * poles)


@kernel
def line_envelope(k2: Complexes, distance: Floats, out: Complexes) -> None:
    """Set ``out[i, j]`` to −iπ H₀⁽²⁾(k₂ r) e^(+i Re k₂ r), for k₂[i] and r = distance[j]."""
    for i in range(k2.size):
        for j in range(distance.size):
            z = k2[i] * distance[j]
            out[i, j] = hankel0(z) * cmath.rect(math.pi, z.real - 0.5 * math.pi)
