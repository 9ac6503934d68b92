"""Σ_n |y_n|² in free field, from a few distances in place of every row.

    y_n(x, r) = Σ_f weight · e^(2πi (k_x x + k₂ r)) z_n(f) / √r

is the large-argument form of one microphone's term. `interpolation` prepares the arguments.
"""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    Lanes,
    aligned,
    join,
    load,
    load_joined,
    load_real,
    pack,
    power,
    store,
)
from acoular_loeve._maths.numerics.simd_fft import fft
from acoular_loeve._maths.transfer.terms_kernel import (
    Spectrum,
    fill_factors,
    fill_terms,
    new_terms,
)
from acoular_loeve._maths.transfer.wavenumbers_kernel import SteeringParameters

from .columns_kernel import DIAGONAL, StripPoints, X, move_to_points

#: The places that share each weight, with a sum each, so that none waits for another.
_TOGETHER = 4


class DiagonalNodes(NamedTuple):
    """The distances r and places x at which each microphone is focused, and the way from there."""

    distances: Floats
    #: From the distances to the rows: real lanes, shape (blocks, distances · mics, WIDTH).
    weights: Floats
    #: The roots of the FFT that gives the places, and its output that holds each.
    roots: Complexes
    order: Ints
    #: For each column, the first of its four places and their weights,
    #: shapes (columns,) and (columns, 4).
    first: Ints
    taps: Floats


@inline
def _term(z: Floats, factors: Floats, j: int) -> Lanes:
    """Multiply bin j of the spectra `z` by its steering factor, from `factors` (2, bins)."""
    return load_joined(z, (j,)) * complex(factors[0, np.uint64(j)], factors[1, np.uint64(j)])


@kernel
def _add_squares(
    z: Floats, factors: Floats, count: int, nodes: DiagonalNodes, work: Floats, out: Floats
) -> None:
    """Add |Σ_f factor z|² at each place to `out` (places, WIDTH), for a block of microphones."""
    length, order = len(nodes.roots), nodes.order
    # The terms are folded onto the FFT's even length, for two places at a time.
    for place in range(0, length, 2):
        even, odd, j = join(0.0, 0.0), join(0.0, 0.0), place
        while j + 1 < count:
            even, odd, j = even + _term(z, factors, j), odd + _term(z, factors, j + 1), j + length
        store(work, (place,), even + _term(z, factors, j) if j < count else even)
        store(work, (place + 1,), odd)
    fft(work, nodes.roots)
    for place in range(len(order)):
        store(out, (place,), load_real(out, (place,)) + power(load(work, (order[place],))))


@kernel
def _to_columns(squares: Floats, nodes: DiagonalNodes, sums: Floats) -> None:
    """Add the microphones and interpolate, for `squares` (lanes, places, WIDTH)."""
    weights, first, taps = nodes.weights, nodes.first, nodes.taps
    rows = np.empty((squares.shape[1], WIDTH), dtype=np.float32)
    for block in range(len(weights)):
        for place in range(0, len(rows), _TOGETHER):
            a = b = c = d = pack(0.0, 0.0).real
            for group in range(len(squares)):
                for lane in range(WIDTH):
                    weight = load_real(weights, (block, group * WIDTH + lane))
                    a += weight * squares[group, place, lane]
                    b += weight * squares[group, place + 1, lane]
                    c += weight * squares[group, place + 2, lane]
                    d += weight * squares[group, place + 3, lane]
            for i, value in enumerate((a, b, c, d)):
                store(rows, (place + i,), value)
        for column in range(len(first)):
            value = pack(0.0, 0.0).real
            for tap in range(4):
                value += load_real(rows, (first[column] + tap,)) * taps[column, tap]
            store(sums, (block, column, DIAGONAL), value)


@kernel
def remove_diagonal(
    parameters: SteeringParameters,
    spectrum: Spectrum,
    nodes: DiagonalNodes,
    at: StripPoints,
    emitted: Floats,
    out: Floats,
) -> None:
    """Move Σ_n |y_n|² out of the sums of `focus`, for rows that start together on a lattice."""
    terms = new_terms(parameters, spectrum, emitted[-1, -1], 0.0)
    values, distances, columns = spectrum.values, nodes.distances, len(at.order)
    factors = np.zeros((len(distances), 2, len(terms.node)), dtype=np.float32)
    work = aligned(len(nodes.roots))
    places = -(-len(nodes.order) // _TOGETHER) * _TOGETHER
    squares = np.zeros((len(distances) * len(values), places, WIDTH), dtype=np.float32)
    sums = aligned(len(at.blocks) * columns).reshape((len(at.blocks), columns, 2, WIDTH))
    x = np.float64(at.lengths[0, X].max())

    for line in range(len(emitted)):
        squares[:] = 0
        for frequency in emitted[line]:
            first, count = fill_terms(parameters, spectrum, frequency, 0.0, terms)
            for i, r in enumerate(distances):
                fill_factors(terms, (x, 0.0, r), count, factors[i])
            for block in range(len(values)):
                for i in range(len(factors)):
                    total = squares[i * len(values) + block]
                    _add_squares(values[block, first:], factors[i], count, nodes, work, total)
        _to_columns(squares, nodes, sums)
        move_to_points(sums, at, out[line])
