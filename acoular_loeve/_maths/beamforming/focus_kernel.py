"""The inner sum of the beamformer, for eight rows of the grid at a time.

    y(x, f̃) = Σ_f e^(−2πi k_x x) Σ_n conj A_n(f, f̃) z_n(f)

`strip_sums` prepares the arguments. The table of Q holds complex lanes of rows, in the shape
(blocks, nodes, mics, 2, WIDTH), with an even number of microphones.
"""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    Lanes,
    aligned,
    cis,
    join,
    joined_cis,
    load,
    load_joined,
    load_real,
    multiply_add,
    pack,
    power,
    store,
    times_i,
)
from acoular_loeve._maths.numerics.simd_fft import fft
from acoular_loeve._maths.transfer.terms_kernel import (
    FRACTION,
    K2,
    KAPPA,
    KX,
    WEIGHT,
    Spectrum,
    Terms,
    fill_terms,
    new_terms,
)
from acoular_loeve._maths.transfer.wavenumbers_kernel import SteeringParameters

from .columns_kernel import (
    DIAGONAL,
    DRIFT,
    MEAN_PATH,
    POWER,
    StripPoints,
    X,
    move_to_points,
)

#: An f̃ is either a key frequency itself, or is interpolated from this many. With the key
#: frequencies' spacing in `interpolation`, six keep a map within 1 % of its peak.
TAPS = 6
#: Up to this many f̃ with the same key frequencies are done for one block, while its beams are in
#: the cache.
_BATCH = 16


class KeyFrequencies(NamedTuple):
    """The emitted frequencies at which the microphones are summed, and the way to the others."""

    frequencies: Floats
    #: For each f̃, its first key frequency and the weights of that and the next; (lines, f̃[, TAPS]).
    first: Ints
    weights: Floats
    #: How many of the weights are not zero: one, or all.
    taps: int
    #: How far in Hz an f̃ may be from its key frequencies.
    reach: float


@kernel
def _steer(spectrum: Spectrum, emitted: float, first: int, count: int, steered: Floats) -> None:
    """Take each microphone's own phase at f̃ out of the spectra; `steered` is (terms, 2, mics)."""
    values = spectrum.values
    for block in range(len(values)):
        phase = cis(load_real(spectrum.delays, (block,)) * emitted)
        for j in range(count):
            z = load(values, (block, first + j)) * phase
            store(steered, (j, 0, block * WIDTH), z.real)
            store(steered, (j, 1, block * WIDTH), z.imag)


@inline
def _entry(table: Floats, node: int, mic: np.uint64, fraction: float) -> Lanes:
    """Interpolate one microphone's Q, at a `fraction` of the way from a `node` to the next."""
    below = load_joined(table, (node, mic))
    return below + (load_joined(table, (node + 1, mic)) - below) * fraction


@kernel
def sum_mics(table: Floats, terms: Terms, steered: Floats, count: int, out: Floats) -> None:
    """Sum conj(Q_n) z_n over the microphones into `out` (terms,), for one block of rows.

    `table` (nodes, mics, 2, WIDTH) holds Q, and `steered` (terms, 2, mics) the real and imaginary
    parts of z, of which the first `count` terms are used.

    Four partial sums are under way, so that no addition waits for another.
    """
    numbers, node = terms
    for j in range(count):
        real = imag = real_odd = imag_odd = join(0.0, 0.0)
        i, fraction = node[j], numbers[FRACTION, j]
        for even in range(0, table.shape[1], 2):
            n = np.uint64(even)
            entry = _entry(table, i, n, fraction)
            real, imag = real + entry * steered[j, 0, n], imag + entry * steered[j, 1, n]
            n = np.uint64(even + 1)
            entry = _entry(table, i, n, fraction)
            real_odd += entry * steered[j, 0, n]
            imag_odd += entry * steered[j, 1, n]
        store(out, (j,), real + real_odd + times_i(imag + imag_odd))


@inline
def _lengths(at: StripPoints, block: int) -> tuple[Lanes, Lanes, Lanes]:
    x, drift = load_real(at.lengths, (block, X)), load_real(at.lengths, (block, DRIFT))
    return x, drift, load_real(at.lengths, (block, MEAN_PATH))


@inline
def _carrier(numbers: Floats, j: int, lengths: tuple[Lanes, Lanes, Lanes]) -> Lanes:
    """Return term j's weight times e^(2πi (k_x x + κ drift + k₂ r̄)), which a row's mics share."""
    (x, drift, mean_path), i = lengths, np.uint64(j)
    phase = x * numbers[KX, i] + drift * numbers[KAPPA, i] + mean_path * numbers[K2, i]
    return joined_cis(phase) * numbers[WEIGHT, i]


@inline
def _horner(work: Floats, phasors: Floats, block: int, value: Lanes) -> None:
    """Take one step of Horner's scheme, sum ← sum · phasor + term, for x on no lattice.

    `work` (columns, 2, WIDTH) holds the sums, `phasors` is that of `StripPoints`, and `value` the
    term.
    """
    for column in range(phasors.shape[1]):
        store(
            work,
            (column,),
            multiply_add(load(work, (column,)), load(phasors, (block, column)), value),
        )


@kernel
def _add_transform(
    beams: Floats,
    starts: Ints,
    weights: Floats,
    numbers: Floats,
    count: int,
    at: StripPoints,
    block: int,
    work: Floats,
    sums: Floats,
) -> None:
    """Add |Σ_f|² of the microphones' sum, which is interpolated from those at `starts` in `beams`.

    `weights` (`TAPS`,) are those of the key frequencies, and `numbers` those of `Terms`, with
    `count` terms. `work` is room for the transform. `sums` has the shape (blocks, columns, 2,
    WIDTH).

    On a lattice, e^(−2πi k_x x) repeats after the FFT's length, so the terms are folded onto it.
    """
    length, phasors, order, lengths = len(at.roots), at.phasors, at.order, _lengths(at, block)
    # As scalars, which no store could change, the taps stay in registers.
    s0, s1, s2, s3, s4, s5 = starts[0], starts[1], starts[2], starts[3], starts[4], starts[5]
    w0, w1, w2, w3, w4, w5 = weights[0], weights[1], weights[2], weights[3], weights[4], weights[5]
    for column in range(min(count, length), len(work)):
        store(work, (column,), join(0.0, 0.0))
    column = 0
    for j in range(count):
        value = load_joined(beams, (s0 + j,)) * w0
        if s1 != s0:  # the same for an f̃ that is a key frequency itself
            other = load_joined(beams, (s1 + j,)) * w1 + load_joined(beams, (s2 + j,)) * w2
            value += load_joined(beams, (s3 + j,)) * w3 + load_joined(beams, (s4 + j,)) * w4
            value += other + load_joined(beams, (s5 + j,)) * w5
        value = value * _carrier(numbers, j, lengths)
        if length:
            store(work, (column,), value if j < length else value + load_joined(work, (column,)))
            column = column + 1 if column + 1 < length else 0
        else:
            _horner(work, phasors, block, pack(value.real, value.imag))
    fft(work, at.roots)
    for column in range(len(order)):
        square = power(load(work, (order[column],)))
        store(sums, (block, column, POWER), load_real(sums, (block, column, POWER)) + square)


@kernel
def focus(
    parameters: SteeringParameters,
    spectrum: Spectrum,
    table: Floats,
    at: StripPoints,
    emitted: Floats,
    keys: KeyFrequencies,
    out: Floats,
) -> None:
    """Add |y|² to ``out[:, POWER]``.

    `emitted` has the shape (lines, frequencies in a line), and `out` (lines, 1 or 2, points).
    """
    terms = new_terms(parameters, spectrum, keys.frequencies[-1], keys.reach)
    room, taps, blocks, columns = len(terms.node), keys.taps, len(at.blocks), len(at.order)
    steered = np.zeros((room, 2, len(spectrum.values) * WIDTH), dtype=np.float32)
    beams = aligned(blocks * taps * room).reshape((blocks, taps * room, 2, WIDTH))
    work = aligned(max(len(at.roots), columns))
    sums = aligned(blocks * columns).reshape((blocks, columns, 2, WIDTH))
    numbers = np.zeros((_BATCH, len(terms.numbers), room), dtype=np.float32)
    origins, counts = np.zeros(taps, dtype=np.int64), np.zeros(_BATCH, dtype=np.int64)
    starts = np.zeros((_BATCH, TAPS), dtype=np.int64)

    # `beams` is a ring of the last `taps` keys' sums over n, of which `done` were computed.
    done = 0
    for line in range(len(emitted)):
        begin = 0
        while begin < emitted.shape[1]:
            start, size = keys.first[line, begin], 0
            for key in range(max(done, start), start + taps):
                frequency, offset = keys.frequencies[key], key % taps * room
                first, count = fill_terms(parameters, spectrum, frequency, keys.reach, terms)
                origins[key % taps] = offset - first
                _steer(spectrum, frequency, first, count, steered)
                for block in range(blocks):
                    sum_mics(table[at.blocks[block]], terms, steered, count, beams[block, offset:])
            done = start + taps
            for i in range(begin, min(begin + _BATCH, emitted.shape[1])):
                if keys.first[line, i] == start:
                    own = Terms(numbers[size], terms.node)
                    first, count = fill_terms(parameters, spectrum, emitted[line, i], 0.0, own)
                    for tap in range(TAPS):
                        starts[size, tap] = origins[(start + tap) % taps] + first
                    counts[size], size = count, size + 1
            for block in range(blocks):
                for k in range(size):
                    weights, beam = keys.weights[line, begin + k], beams[block]
                    _add_transform(
                        beam, starts[k], weights, numbers[k], counts[k], at, block, work, sums
                    )
            begin += size
        move_to_points(sums, at, out[line])


@kernel
def _each_mic(
    table: Floats,
    terms: Terms,
    steered: Floats,
    carrier: Floats,
    count: int,
    at: StripPoints,
    block: int,
    out: Floats,
) -> None:
    """Set ``out[0]`` to Σ_n y_n and ``out[1]`` to Σ_n |y_n|²; ``out[2]`` holds one y_n.

    `table` and `steered` are as in `sum_mics`. `carrier` (terms, 2, WIDTH) holds each term's
    `_carrier`.
    """
    numbers, node = terms
    length, phasors, order, work = len(at.roots), at.phasors, at.order, out[2]
    period = length if length else count + 1
    out[:2] = 0
    for n in range(table.shape[1]):
        for column in range(len(work)):
            store(work, (column,), pack(0.0, 0.0))
        for start in range(0, count, period):
            for column in range(min(period, count - start)):
                j = np.uint64(start + column)
                below, above = load(table, (node[j], n)), load(table, (node[j] + 1, n))
                value = (below + (above - below) * numbers[FRACTION, j]) * load(carrier, (j,))
                z = pack(steered[j, 0, n], steered[j, 1, n])
                if length:
                    store(work, (column,), multiply_add(value, z, load(work, (column,))))
                else:
                    _horner(work, phasors, block, value * z)
        fft(work, at.roots)
        for column in range(len(order)):
            y = load(work, (order[column],))
            store(out, (0, column), load(out, (0, column)) + y)
            store(out, (1, column), load_real(out, (1, column)) + power(y))


@kernel
def focus_each_mic(
    parameters: SteeringParameters,
    spectrum: Spectrum,
    table: Floats,
    at: StripPoints,
    emitted: Floats,
    out: Floats,
) -> None:
    """Add |y|² less the diagonal Σ_n |y_n|² to ``out[:, POWER]``, with a transform for each mic.

    The diagonal goes to ``out[:, DIAGONAL]`` if that exists. `emitted` is f̃ in Hz, shape (lines,
    frequencies in a line), and `out` has the shape (lines, 1 or 2, points).
    """
    terms = new_terms(parameters, spectrum, emitted[-1, -1], 0.0)
    room, columns, blocks = len(terms.node), len(at.order), len(at.blocks)
    steered = np.zeros((room, 2, len(spectrum.values) * WIDTH), dtype=np.float32)
    size = max(len(at.roots), columns)
    carrier, work = aligned(room), aligned(3 * size).reshape((3, size, 2, WIDTH))
    sums = aligned(blocks * columns).reshape((blocks, columns, 2, WIDTH))

    for line in range(len(emitted)):
        for frequency in emitted[line]:
            first, count = fill_terms(parameters, spectrum, frequency, 0.0, terms)
            _steer(spectrum, frequency, first, count, steered)
            for block in range(blocks):
                lengths = _lengths(at, block)
                for j in range(count):
                    store(carrier, (j,), _carrier(terms.numbers, j, lengths))
                _each_mic(table[at.blocks[block]], terms, steered, carrier, count, at, block, work)
                for column in range(columns):
                    square, diagonal = power(load(work, (0, column))), load_real(work, (1, column))
                    for_power, for_diagonal = (block, column, POWER), (block, column, DIAGONAL)
                    store(sums, for_power, load_real(sums, for_power) + square)
                    store(sums, for_diagonal, load_real(sums, for_diagonal) + diagonal)
        move_to_points(sums, at, out[line])
