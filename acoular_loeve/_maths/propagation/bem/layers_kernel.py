"""Single- and double-layer potentials of g = −iπ H₀⁽²⁾(k₂ r) on straight elements.

An element carries a polynomial, given by its values at Gauss nodes. Those nodes integrate the
kernels for distant points. For a near point the element is cut into pieces that grow with their
distance from it. Points of the plane are complex numbers here.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.propagation.hankel_kernel import hankel01

#: The range of |k₂| r in which Hankel functions are interpolated, and the intervals in each unit.
#: The cubics are then good to about 1e-6. Without the table, a solution takes 1.8 times as long.
_TABLE_START, _TABLE_END, _TABLE_RATE = 1.0, 400.0, 16.0
#: The rule for one piece of an element, on [0, 1]. A piece is at most twice as long as it is far
#: from the singularity, which six nodes integrate to about 1e-7.
_PIECE_NODES, _PIECE_WEIGHTS = special.roots_sh_legendre(6)
#: An element's own nodes are used if the logarithm of their error is below minus this.
#: That is 1e-6, as for the table.
_FAR_NEPERS = 14.0
#: The first piece next to an element's own node, over its number of nodes, in half lengths. It is
#: so short that the logarithm that remains in it does not matter.
_FIRST_PIECE = 2e-3
#: The radians of the wave and of the highest polynomial that one piece may span.
_PIECE_RADIANS = 8.0


class Mesh(NamedTuple):
    """Straight elements with the air on their right, and the nodes on them."""

    #: The middle of each element, and the vector from there to its end.
    middle: Complexes
    half: Complexes
    #: The index of each element's first node, and the number of all nodes at the end.
    first: Ints
    #: The position, the unit normal into the air and the weight in metres of each node.
    nodes: Complexes
    normals: Complexes
    weights: Floats
    #: For each node, the Legendre coefficients of the polynomial that is 1 there.
    shapes: Floats


class FieldPoints(NamedTuple):
    """Points at which (1 + α n·∇) of a potential is taken."""

    positions: Complexes
    normals: Complexes
    alpha: complex
    #: Whether the points are the mesh's own nodes.
    on_mesh: bool


@cache
def hankel_table(evanescent: bool) -> Complexes:
    """Tabulate cubic pieces of H₀⁽²⁾ and H₁⁽²⁾ along one axis, shape (intervals, 2, 4)."""
    step = (-1j if evanescent else 1) / _TABLE_RATE
    z = step * np.arange(_TABLE_START * _TABLE_RATE, _TABLE_END * _TABLE_RATE + 2)
    h0, h1 = special.hankel2(0, z), special.hankel2(1, z)
    value, slope = np.stack([h0, h1], 1), step * np.stack([-h1, h0 - h1 / z], 1)
    rise, before, after = np.diff(value, axis=0), slope[:-1], slope[1:]
    return np.stack(
        [value[:-1], before, 3 * rise - 2 * before - after, before + after - 2 * rise], 2
    )


@inline
def _scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inline
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inline
def _cubic(table: Complexes, i: int, order: int, t: float) -> complex:
    """Evaluate the cubic of one `order` in step `i` of a `table`, at the fraction `t` of it."""
    value = table[i, order, 2] + _scaled(table[i, order, 3], t)
    return table[i, order, 0] + _scaled(table[i, order, 1] + _scaled(value, t), t)


@inline
def _kernels(
    k2: complex, table: Complexes, offset: complex, normal: complex, across: complex, alpha: complex
) -> tuple[complex, complex]:
    """Apply (1 + α `across`·∇) to g/4π, and to its derivative along the source's `normal`."""
    r = math.sqrt(_dot(offset, offset))
    size, inverse = (k2.real - k2.imag) * r, 1 / r
    if _TABLE_START <= size < _TABLE_END:
        position = (size - _TABLE_START) * _TABLE_RATE
        i = int(position)
        h0, h1 = _cubic(table, i, 0, position - i), _cubic(table, i, 1, position - i)
    else:
        h0, h1 = hankel01(_scaled(k2, r))
    g, slope = -0.25j * h0, 0.25j * k2 * h1
    at_source, at_point = _dot(offset, normal) * inverse, _dot(offset, across) * inverse
    both = at_source * at_point
    mixed = _scaled(g, both * (k2 * k2).real)
    mixed += _scaled(slope, (2 * both - _dot(normal, across)) * inverse)
    return g + alpha * _scaled(slope, at_point), alpha * mixed - _scaled(slope, at_source)


@inline
def _add_moments(moments: Complexes, count: int, t: float, one: complex, two: complex) -> None:
    """Add the two values times the Legendre polynomials at t."""
    previous, present = 0.0, 1.0
    for n in range(count):
        moments[0, n] += _scaled(one, present)
        moments[1, n] += _scaled(two, present)
        share = n / (n + 1)
        previous, present = present, (1 + share) * t * present - share * previous


@inline
def _add_finite_part(moments: Complexes, count: int, t: float, factor: complex) -> None:
    """Add `factor` times Hadamard's ∫ P_n(s)/(s − t)² ds, which is −2 Q_n′(t)."""
    present = math.atanh(t)
    following = t * present - 1
    for n in range(count):
        moments[1, n] += factor * (2 * (n + 1) * (following - t * present) / (1 - t * t))
        present, following = following, ((2 * n + 3) * t * following - (n + 1) * present) / (n + 2)


@kernel
def _near_moments(
    k2: complex,
    table: Complexes,
    half: complex,
    local: complex,
    across: complex,
    alpha: complex,
    own: bool,
    count: int,
    moments: Complexes,
) -> None:
    """Integrate both kernels times P_n, for a point at ``middle + local * half``."""
    length = abs(half)
    normal = -1j * half / length
    foot = min(max(local.real, -1.0), 1.0)
    gap = _FIRST_PIECE / count if own else max(abs(local - foot), 1e-12)
    longest = _PIECE_RADIANS / (count + abs(k2) * length)
    # The static part of the hypersingular kernel is integrated in closed form.
    static = alpha / (2 * math.pi * length) if own else 0j
    moments[:, :count] = 0
    for side in (-1.0, 1.0):
        done, room = 0.0, 1 - side * foot
        while done < room:
            end = min(done + min(max(gap, 2 * done), longest), room)
            for i in range(_PIECE_NODES.size):
                shift = side * (done + (end - done) * _PIECE_NODES[i])
                weight = (end - done) * _PIECE_WEIGHTS[i]
                offset = (local - foot - shift) * half
                one, two = _kernels(k2, table, offset, normal, across, alpha)
                two = _scaled(two, weight * length) - _scaled(static, weight / shift**2)
                _add_moments(moments, count, foot + shift, _scaled(one, weight * length), two)
            done = end
    if own:
        _add_finite_part(moments, count, foot, static)


@kernel
def add_layers(
    k2: complex, table: Complexes, mesh: Mesh, points: FieldPoints, out: Complexes
) -> None:
    """Add the single layer to ``out[0]`` and the double layer to ``out[1]``, (points, nodes)."""
    moments = np.empty((2, mesh.shapes.shape[1]), np.complex128)
    counts = mesh.first[1:] - mesh.first[:-1]
    # Gauss's error is e^(−2 n u) on the ellipse with the half axis cosh u.
    far_squared = np.cosh(_FAR_NEPERS / (2 * counts)) ** 2 + 1
    nodes, normals, weights, shapes = mesh.nodes, mesh.normals, mesh.weights, mesh.shapes
    inverse, alpha = 1 / mesh.half, points.alpha
    for i in range(points.positions.size):
        position, across = points.positions[i], points.normals[i]
        for element in range(counts.size):
            start, count = mesh.first[element], counts[element]
            local = (position - mesh.middle[element]) * inverse[element]
            if _dot(local, local) > far_squared[element]:
                for j in range(start, start + count):
                    one, two = _kernels(k2, table, position - nodes[j], normals[j], across, alpha)
                    out[0, i, j] += _scaled(one, weights[j])
                    out[1, i, j] += _scaled(two, weights[j])
                continue
            own = points.on_mesh and start <= i < start + count
            local = complex(local.real, 0.0) if own else local
            _near_moments(k2, table, mesh.half[element], local, across, alpha, own, count, moments)
            for j in range(start, start + count):
                one = two = 0j
                for n in range(count):
                    one += _scaled(moments[0, n], shapes[j, n])
                    two += _scaled(moments[1, n], shapes[j, n])
                out[0, i, j] += one
                out[1, i, j] += two
