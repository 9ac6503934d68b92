"""The response of the beamformer at one grid point to a source at another.

`point_spread` prepares the arguments and explains them.
"""

import math
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.travel_kernel import MachNumbers, bearing, travel
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    Lanes,
    cis,
    conj,
    load,
    load_real,
    pack,
    power,
    store,
    total,
)
from acoular_loeve._maths.transfer.wavenumbers_kernel import window

#: A ratio of frequencies is stored as a whole number of these steps.
RATIO_STEP = 1 / 512


class Glances(NamedTuple):
    """The moments at which each row is sampled during its pass."""

    #: x_ℓ + vt and the Doppler factor at the array's centre, each of shape (rows, glances).
    x_source: Floats
    doppler: Floats
    #: The emitted frequency and the air's absorption in Np/m, each of shape (glances,).
    emitted: Floats
    absorption: Floats
    #: The beamformer's weights as complex lanes, shape (rows, glances, blocks, 2, WIDTH).
    weights: Floats


class Echo(NamedTuple):
    """Q/Q_free of some rows, up to a phase that the microphones share. Free field has no nodes."""

    #: Complex lanes, shape (rows, nodes, blocks, 2, WIDTH).
    values: Floats
    #: The first node's k₂/2π, and the step.
    first: float
    step: float


@inline
def _node(echo: Echo, k2: float) -> tuple[int, float]:
    place = min(max((k2 - echo.first) / echo.step, 0.0), echo.values.shape[1] - 1.001)
    return int(place), place - int(place)


@inline
def _ratio(values: Floats, row: int, node: int, part: float, block: int) -> Lanes:
    below = load(values, (row, node, block))
    return below + (load(values, (row, node + 1, block)) - below) * part


@kernel
def aim(
    mach_numbers: MachNumbers, edges: Floats, offsets: Floats, echo: Echo, at: Glances, own: Floats
) -> None:
    """Fill in the Doppler factors and weights of `at`, for the window's `edges` (flat, zero).

    `own` (rows, glances, 2) gets |Σ_n g_n|² and Σ_n |g_n|² for a source in focus.
    """
    blocks = at.weights.shape[2]
    scratch = np.zeros((3, blocks * WIDTH), dtype=np.float32)
    sizes, turns, gains = scratch[0], scratch[1], scratch[2]
    for row in range(len(offsets)):
        along, r2, cross_term = offsets[row, 0], offsets[row, 1], offsets[row, 2]
        centre = along.mean(), r2.mean(), cross_term.mean()
        for glance, x_source in enumerate(at.x_source[row]):
            shift, _, k2 = bearing(mach_numbers, centre[0] - x_source, centre[1], centre[2])
            at.doppler[row, glance] = shift  # also dτ/dt, whose root the weights carry
            k = at.emitted[glance] / mach_numbers.c
            node, part = _node(echo, k2 * k)
            path = travel(mach_numbers, centre[0] - x_source, centre[1], centre[2])[0]
            damping = math.exp(-at.absorption[glance] * path)
            for n in range(len(along)):
                path, root = travel(mach_numbers, along[n] - x_source, r2[n], cross_term[n])
                doppler, sine, _ = bearing(mach_numbers, along[n] - x_source, r2[n], cross_term[n])
                size = window(abs(sine), edges[0], edges[1]) * math.sqrt(shift) / root / doppler**2
                sizes[n], turns[n], gains[n] = size, k * path, size / root * damping
            sums = squares = pack(0.0, 0.0).real
            for block in range(blocks):
                lanes = (block * WIDTH,)
                weight = cis(load_real(turns, lanes)) * load_real(sizes, lanes)
                gain = load_real(gains, lanes)
                if echo.values.shape[1]:
                    ratio = _ratio(echo.values, row, node, part, block)
                    weight, gain = weight * conj(ratio), gain * power(ratio)
                store(at.weights, (row, glance, block), weight)
                sums, squares = sums + gain, squares + gain * gain
            own[row, glance, 0], own[row, glance, 1] = total(sums) ** 2, total(squares)


@kernel
def respond(
    mach_numbers: MachNumbers,
    exponent: float,
    diagonal: float,
    at: Glances,
    source: Floats,
    centre: Floats,
    echo: Echo,
    rows: Ints,
    ahead: Floats,
    out: Floats,
    ratios: Ints,
) -> None:
    """The response of points in `rows` to a source that is `ahead` of them, for each cell.

    `source` holds the source row's offsets, and `centre` their means. `out` (points, cells · 2)
    gets |Σ_n y_n|² − `diagonal` Σ_n |y_n|², and `ratios` (points, cells) the source's frequency
    over the point's.
    """
    weights, values, emitted = at.weights, echo.values, at.emitted
    count = at.x_source.shape[1] // out.shape[1]
    paths = np.empty((weights.shape[2], 2, WIDTH), dtype=np.float32)
    out[:] = 0
    for point in range(len(rows)):
        row = rows[point]
        for cell in range(ratios.shape[1]):
            mean_ratio = 0.0
            # The two halves of the band are sampled at the same moments.
            for moment in range(2 * cell * count, (2 * cell + 1) * count):
                x_source = at.x_source[row, moment] + ahead[point]
                doppler, _, k2 = bearing(mach_numbers, centre[0] - x_source, centre[1], centre[2])
                ratio = at.doppler[row, moment] / doppler
                mean_ratio += ratio
                gain = 1.0 if exponent == 1.0 else ratio * ratio
                if exponent != 0.0 and exponent != 1.0:
                    gain **= 1 - exponent
                for block in range(len(paths)):
                    n = block * WIDTH
                    along, r2 = load_real(source, (0, n)) - x_source, load_real(source, (1, n))
                    path, root = travel(mach_numbers, along, r2, load_real(source, (2, n)))
                    store(paths, (block,), pack(path, 1.0 / root))
                for half in range(2):
                    glance = moment + half * count
                    k = emitted[glance] * ratio / mach_numbers.c
                    node, part = _node(echo, k2 * k) if values.shape[1] else (0, 0.0)
                    y = pack(0.0, 0.0)
                    squares = y.real
                    for block in range(len(paths)):
                        ray = load(paths, (block,))
                        term = load(weights, (row, glance, block)) * cis(ray.real * -k) * ray.imag
                        if values.shape[1]:
                            term = term * _ratio(values, 0, node, part, block)
                        y += term
                        squares += power(term)
                    value = total(y.real) ** 2 + total(y.imag) ** 2 - diagonal * total(squares)
                    if at.absorption[glance]:
                        far = travel(mach_numbers, centre[0] - x_source, centre[1], centre[2])[0]
                        value *= math.exp(-2 * at.absorption[glance] * far)
                    out[point, 2 * cell + half] += gain * value
            ratios[point, cell] = int(mean_ratio / (count * RATIO_STEP) + 0.5)


@kernel
def assemble(
    responses: Floats, ratios: Ints, entries: Ints, coverage: Floats, shares: Floats
) -> Floats:
    """For each point, Σ_cells coverage · response · (the source's power that the cell sees).

    Each cell has two responses, for the two halves of the band. `shares` (2, ratios) holds the
    source's power in each half, shifted by each ratio ρ.
    """
    out = np.empty(len(entries), dtype=np.float32)
    for point in range(len(entries)):
        entry, lower, upper = np.uint64(entries[point]), np.float32(0.0), np.float32(0.0)
        for cell in range(responses.shape[1] // 2):
            i, j = np.uint64(2 * cell), np.uint64(2 * cell + 1)
            ratio, factor = ratios[entry, cell], coverage[point, cell]
            lower += responses[entry, i] * shares[0, ratio] * factor
            upper += responses[entry, j] * shares[1, ratio] * factor
        out[point] = lower + upper
    return out
