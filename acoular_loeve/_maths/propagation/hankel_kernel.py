"""Hankel functions of the second kind, for arguments on and below the real axis.

SciPy's cannot be called from a kernel that is cached on disk. Outside kernels they would serve,
but a Loève spectrum in free field then takes 2.4 times as long.
"""

import cmath
import math

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.jit import inline, kernel

#: Below this modulus the power series is used, above it Hankel's expansion. Both reach 1e-10.
_SWITCH = 11.5
_EULER = 0.5772156649015329


@inline
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@kernel
def _series(z: complex) -> tuple[complex, complex]:
    """Compute H₀⁽²⁾(z) and H₁⁽²⁾(z) from the ascending series (DLMF 10.8)."""
    log = cmath.log(0.5 * z) + _EULER
    ratio = -0.25 * z * z
    term, harmonic = 1.0 + 0j, 0.0
    j0, y0, j1, y1 = term, 0j, term, term
    for m in range(1, 60):
        inverse, next_inverse = 1.0 / m, 1.0 / (m + 1)
        term *= ratio * (inverse * inverse)
        harmonic += inverse
        j0 += term
        y0 += term * harmonic
        j1 += term * next_inverse
        y1 += term * ((2 * harmonic + next_inverse) * next_inverse)
        if _size(term) < 1e-14:
            break
    j1 *= 0.5 * z
    y0 = 2 / math.pi * (log * j0 - y0)
    y1 = 2 / math.pi * (log * j1 - 1 / z - 0.25 * z * y1)
    return j0 - 1j * y0, j1 - 1j * y1


@inline
def _expansion(order: int, z: complex) -> complex:
    """Sum Hankel's expansion (DLMF 10.17.6), without √(2/πz) e^(−i(z − νπ/2 − π/4))."""
    step = z.conjugate() * (-0.125j / (z.real**2 + z.imag**2))
    total = term = 1.0 + 0j
    for m in range(1, 23):
        term *= step * ((4 * order * order - (2 * m - 1) ** 2) / m)
        total += term
        if _size(term) < 1e-10:
            break
    return total


@inline
def _carrier(z: complex) -> complex:
    """Return the large-argument form of H₀⁽²⁾, √(2/πz) e^(−i(z − π/4))."""
    if z.imag == 0.0:
        return cmath.rect(math.sqrt(2 / (math.pi * z.real)), math.pi / 4 - z.real)
    return cmath.sqrt(2 / (math.pi * z)) * cmath.exp(-1j * (z - math.pi / 4))


@kernel
def hankel0(z: complex) -> complex:
    """Compute H₀⁽²⁾(z) for −π/2 ≤ arg z ≤ 0."""
    if z.real**2 + z.imag**2 < _SWITCH**2:
        return _series(z)[0]
    return _carrier(z) * _expansion(0, z)


@kernel
def hankel01(z: complex) -> tuple[complex, complex]:
    """Compute H₀⁽²⁾(z) and H₁⁽²⁾(z) for −π/2 ≤ arg z ≤ 0."""
    if z.real**2 + z.imag**2 < _SWITCH**2:
        return _series(z)
    carrier = _carrier(z)
    return carrier * _expansion(0, z), 1j * carrier * _expansion(1, z)


@kernel
def line_source(k2: Complexes, distance: Floats, out: Complexes) -> None:
    """Set ``out[i, j]`` to −iπ H₀⁽²⁾(k₂[i] distance[j]): 2 K₀(|k₂| r) for k₂ = −i|k₂|."""
    for i in range(k2.size):
        for j in range(distance.size):
            out[i, j] = -1j * math.pi * hankel0(k2[i] * distance[j])
