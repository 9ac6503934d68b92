"""The terms of a sum over received frequencies f, at one emitted frequency f̃.

    conj A_n(f, f̃) = weight(f, f̃) · e^(2πi (k_x x + κ drift + k₂ r̄)) · table_n(k₂)

The first two factors are the same for all microphones. The microphones' own phases are in the
`Spectrum`, and `table` describes the last factor and r̄.
"""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import WIDTH, Lanes, cis, load, load_real, pack, store

from .wavenumbers_kernel import SteeringParameters, received, wavenumbers

#: The rows of `Terms.numbers`. `FRACTION` is that of the way to the table's next node.
KX, KAPPA, K2, WEIGHT, FRACTION = range(5)


class Spectrum(NamedTuple):
    """The spectra of a piece of the record, each with its microphone's own phase taken out."""

    #: Complex lanes of microphones from the bin `start` on, shape (blocks, bins, 2, WIDTH).
    values: Floats
    start: int
    #: Hz between bins.
    step: float
    #: The factor of f̃ in each microphone's phase, in seconds; shape (blocks, WIDTH).
    delays: Floats


class Terms(NamedTuple):
    """What all rows share at one emitted frequency, for each received frequency."""

    #: Shape (5, terms), in the order from `KX` to `FRACTION`.
    numbers: Floats
    #: The table's node below k₂.
    node: Ints


@inline
def new_terms(
    parameters: SteeringParameters, spectrum: Spectrum, top: float, reach: float
) -> Terms:
    """Allocate the terms of emitted frequencies up to `top` Hz, and `reach` Hz around them."""
    edge = parameters.sin_max_angle
    span = received(parameters, top + reach, edge) - received(parameters, top - reach, -edge)
    room = int(span / spectrum.step) + 2 * WIDTH  # `fill_factors` works on whole lanes
    return Terms(np.zeros((5, room), dtype=np.float32), np.zeros(room, dtype=np.uint32))


@kernel
def fill_terms(
    parameters: SteeringParameters, spectrum: Spectrum, emitted: float, reach: float, terms: Terms
) -> tuple[int, int]:
    """Fill in the `terms` of the received bins in the window of any f̃ within `reach` Hz.

    Returns the index of the first such bin, and their number.
    """
    numbers, node = terms
    edge, exponent = parameters.sin_max_angle, parameters.weight_exponent
    first = int(received(parameters, emitted - reach, -edge) / spectrum.step) + 1
    first = max(first, spectrum.start, 1)
    last = int(received(parameters, emitted + reach, edge) / spectrum.step)
    count = max(0, min(last + 1, spectrum.start + spectrum.values.shape[1]) - first)
    for j in range(count):
        kx, k, k2, weight, position = wavenumbers(parameters, (first + j) * spectrum.step, emitted)
        node[j] = np.int32(position)
        numbers[KX, j], numbers[KAPPA, j], numbers[K2, j] = kx, k, k2
        numbers[WEIGHT, j], numbers[FRACTION, j] = weight, position - np.int32(position)
    # These rarer steps have loops of their own, which lets the one above become vector code.
    if exponent:
        for j in range(count):
            doppler = (first + j) * spectrum.step / emitted
            numbers[WEIGHT, j] *= 1 / doppler if exponent == -1.0 else doppler**exponent
    for cosine in parameters.range_cosines:
        for j in range(count):
            if numbers[K2, j] * parameters.beta < cosine * numbers[KAPPA, j]:
                node[j] += parameters.num_nodes
    return first - spectrum.start, count


@kernel
def fill_factors(
    terms: Terms, lengths: tuple[float, float, float], count: int, factors: Floats
) -> None:
    """Set `factors` (2, terms) to the weights and phases for the `lengths` (x, drift, r̄)."""
    numbers, (x, drift, mean_path) = terms.numbers, lengths
    for j in range(0, count, WIDTH):
        phase = load_real(numbers, (KX, j)) * x + load_real(numbers, (KAPPA, j)) * drift
        phase += load_real(numbers, (K2, j)) * mean_path
        factor = cis(phase) * load_real(numbers, (WEIGHT, j))
        store(factors, (0, j), factor.real)
        store(factors, (1, j), factor.imag)


@inline
def steering(table: Floats, block: int, terms: Terms, factors: Floats, j: int) -> Lanes:
    """Return term j's conj A, from a table (blocks, nodes) of complex lanes of microphones."""
    below, above = load(table, (block, terms.node[j])), load(table, (block, terms.node[j] + 1))
    entry = below + (above - below) * terms.numbers[FRACTION, j]
    return entry * pack(factors[0, j], factors[1, j])
