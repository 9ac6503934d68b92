"""The inner sum of the beamformer, for eight rows of the grid at a time.

    y(x, f̃) = Σ_f e^(−2πi k_x x) Σ_n conj A_n(f, f̃) z_n(f)

`acoular_loeve._maths.focusing` prepares the arguments and explains them.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Complexes, Floats, Ints
from .fft import fft
from .jit import inline, kernel
from .lanes import WIDTH, Lanes, cis, load, load_real, multiply_add, pack, power, store
from .sight import Optics, received, sight


class Spectrum(NamedTuple):
    """The spectra of a piece of the record, and where they were taken."""

    #: Real and imaginary parts, shape (2, mics, bins), from 0 Hz on and padded with zeros.
    values: Floats
    #: Hz between bins.
    step: float
    #: For each microphone, the factors of k_x and of k in its phase, shape (2, mics).
    mics: Floats


class Targets(NamedTuple):
    """The grid points of a strip, in blocks of WIDTH rows."""

    #: The blocks' indices in the table.
    blocks: Ints
    #: For each row, the factors of k_x, k and k₂ in its phase, shape (blocks, 3, WIDTH).
    rows: Floats
    #: The point of each slot in a row, or -1, shape (blocks, slots, WIDTH).
    points: Ints
    #: Slots on a lattice: the FFT's roots, and the output that holds each slot.
    roots: Complexes
    order: Ints
    #: Slots elsewhere (no roots): e^(2πi Δk_x x) as complex lanes, shape (blocks, slots, 2, WIDTH).
    phasors: Floats


class _Terms(NamedTuple):
    """All that the rows share at one emitted frequency, for each received frequency."""

    #: k_x, k, k₂, the weight, and the fraction of the way to the table's next node.
    numbers: Floats
    node: Ints
    #: The weighted spectra with each microphone's own phase taken out, shape (2, mics, terms).
    steered: Floats


@inline
def _aligned(count: int) -> Floats:
    """Memory for `count` complex lanes, each within one cache line."""
    memory = np.zeros((count + 1) * 2 * WIDTH, dtype=np.float32)
    start = (64 - np.int64(memory.ctypes.data) % 64) // 4
    return memory[start : start + count * 2 * WIDTH].reshape((count, 2, WIDTH))


@kernel
def _steer(optics: Optics, spectrum: Spectrum, emitted: float, terms: _Terms) -> int:
    """Fill `terms` for the received frequencies inside the window, and return their number."""
    numbers, node, steered = terms
    values, mics = spectrum.values, spectrum.mics
    first = int(received(optics, emitted, -optics.edge) / spectrum.step) + 1
    last = int(received(optics, emitted, optics.edge) / spectrum.step)
    count = max(0, min(last + 1, values.shape[2] - WIDTH) - first)
    for j in range(count):
        kx, k, k2, weight, place = sight(optics, (first + j) * spectrum.step, emitted)
        node[j] = int(place)
        numbers[0, j], numbers[1, j], numbers[2, j] = kx, k, k2
        numbers[3, j], numbers[4, j] = weight, place - int(place)
    for n in range(values.shape[1]):
        along, drift = mics[0, n], mics[1, n]
        for j in range(0, count, WIDTH):
            z = pack(load_real(values, (0, n, first + j)), load_real(values, (1, n, first + j)))
            phase = load_real(numbers, (0, j)) * along + load_real(numbers, (1, j)) * drift
            z = z * cis(phase) * load_real(numbers, (3, j))
            store(steered, (0, n, j), z.real)
            store(steered, (1, n, j), z.imag)
    return count


@inline
def _horner(work: Floats, phasors: Floats, block: int, value: Lanes) -> None:
    """Add one term to the sums of slots that lie on no lattice."""
    for slot in range(phasors.shape[1]):
        store(work, (slot,), multiply_add(load(work, (slot,)), load(phasors, (block, slot)), value))


@kernel
def _all_mics(
    table: Floats, terms: _Terms, carrier: Floats, count: int, at: Targets, block: int, work: Floats
) -> None:
    """Sum over the microphones first, then transform once."""
    numbers, node, steered = terms
    entry, length, phasors = at.blocks[block], len(at.roots), at.phasors
    work[:] = 0
    for j in range(count):
        below = above = pack(0.0, 0.0)
        i = node[j]
        for n in range(table.shape[1]):
            z = pack(steered[0, n, j], steered[1, n, j])
            below = multiply_add(load(table, (entry, n, i)), z, below)
            above = multiply_add(load(table, (entry, n, i + 1)), z, above)
        value = (below + (above - below) * numbers[4, j]) * load(carrier, (j,))
        if length:
            store(work, (j % length,), load(work, (j % length,)) + value)
        else:
            _horner(work, phasors, block, value)
    fft(work, at.roots)


@kernel
def _each_mic(
    table: Floats, terms: _Terms, carrier: Floats, count: int, at: Targets, block: int, out: Floats
) -> None:
    """Transform each microphone. ``out[0]`` gets the sum, and ``out[1]`` that of the squares."""
    numbers, node, steered = terms
    entry, length, phasors, order = at.blocks[block], len(at.roots), at.phasors, at.order
    work = out[2]
    period = length if length else count + 1
    out[:2] = 0
    for n in range(table.shape[1]):
        for slot in range(len(work)):
            store(work, (slot,), pack(0.0, 0.0))
        for start in range(0, count, period):
            for slot in range(min(period, count - start)):
                j = np.uint64(start + slot)
                below, above = (
                    load(table, (entry, n, node[j])),
                    load(table, (entry, n, node[j] + 1)),
                )
                value = (below + (above - below) * numbers[4, j]) * load(carrier, (j,))
                z = pack(steered[0, n, j], steered[1, n, j])
                if length:
                    store(work, (slot,), multiply_add(value, z, load(work, (slot,))))
                else:
                    _horner(work, phasors, block, value * z)
        fft(work, at.roots)
        for slot in range(len(order)):
            y = load(work, (order[slot],))
            store(out, (0, slot), load(out, (0, slot)) + y)
            store(out, (1, slot), load_real(out, (1, slot)) + power(y))


@kernel
def focus(
    optics: Optics, spectrum: Spectrum, table: Floats, at: Targets, emitted: Floats, out: Floats
) -> None:
    """Add |y|² to ``out[:, 0]`` and, if there is one, Σ_n |y_n|² to ``out[:, 1]``.

    `emitted` has the shape (lines, frequencies in a line), and `out` (lines, 1 or 2, points).
    """
    top = emitted.max()
    span = received(optics, top, optics.edge) - received(optics, top, -optics.edge)
    room = (int(span / spectrum.step) // 32 + 2) * 32 + 16  # an odd number of cache lines
    terms = _Terms(
        np.zeros((5, room), dtype=np.float32),
        np.zeros(room, dtype=np.uint32),
        np.zeros((2, table.shape[1], room), dtype=np.float32),
    )
    slots, parts = len(at.order), out.shape[1]
    size = max(len(at.roots), slots)
    carrier, work = _aligned(room), _aligned(3 * size).reshape((3, size, 2, WIDTH))
    sums = _aligned(len(at.blocks) * slots).reshape((len(at.blocks), slots, 2, WIDTH))
    numbers, rows, order, points = terms.numbers, at.rows, at.order, at.points

    for line in range(len(emitted)):
        sums[:] = 0
        for frequency in emitted[line]:
            count = _steer(optics, spectrum, frequency, terms)
            for block in range(len(at.blocks)):
                for j in range(count):
                    phase = load_real(rows, (block, 0)) * numbers[0, j]
                    phase += load_real(rows, (block, 1)) * numbers[1, j]
                    store(carrier, (j,), cis(phase + load_real(rows, (block, 2)) * numbers[2, j]))
                if parts == 1:
                    _all_mics(table, terms, carrier, count, at, block, work[0])
                else:
                    _each_mic(table, terms, carrier, count, at, block, work)
                for slot in range(slots):
                    y = load(work, (0, order[slot] if parts == 1 else slot))
                    squares = pack(power(y), load_real(work, (1, slot)))
                    store(sums, (block, slot), load(sums, (block, slot)) + squares)
        for part in range(parts):
            for block in range(len(at.blocks)):
                for slot in range(slots):
                    for lane in range(WIDTH):
                        point = points[block, slot, lane]
                        if point >= 0:
                            out[line, part, point] += sums[block, slot, part, lane]
