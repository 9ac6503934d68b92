"""The normal equations of several sources in each frame, with neighbouring bins in SIMD lanes.

    G_ℓm = Σ_n conj(h_ℓn) h_mn / (1 + b₀ + b₁ f²),    A = (G + Λ)⁻¹,    R = A G = I − A Λ

h = gain · e^(2πif delay) · excess is a steering vector, and R the resolution matrix. G is a mean
over a tile, in which the phase between two sources' h has the variance b₀ + b₁ f². Taken at the
tile's centre alone it would be singular at 0 Hz, where the steps would then diverge.
"""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    Lanes,
    aligned,
    conj,
    halves,
    join,
    joined_cis,
    load,
    load_joined,
    load_real,
    load_wide,
    multiply_add,
    pack,
    positive,
    power,
    store,
    swapped,
    times_i,
    total,
)

#: The rms widths of a sine window of the length 1, in frequency and in time.
_WIDTH_IN_FREQUENCY, _WIDTH_IN_TIME = 0.5, 0.18


class TileArrays(NamedTuple):
    """The kernel's inputs and outputs, shape (the frames of all sources in a row, bins)."""

    #: `DelayTable.in_frames`, filled up with zeros to whole lanes of microphones.
    rays: Floats
    #: Λ and P.
    loading: Floats
    prior: Floats
    #: A right-hand side as complex lanes, which is replaced by its product with A.
    step: Floats
    #: What the kernel sets: R_ℓℓ, (A G A)_ℓℓ, and Σ_(m≠ℓ) |R_ℓm|² P_m.
    response: Floats
    noise_gain: Floats
    leak: Floats


@inline
def _squared_difference(rays: Floats, a: int, b: int, kind: int) -> float:
    """Sum over n the squared difference of two sources' delays (`kind` 0) or drifts (2)."""
    sums = pack(0.0, 0.0).real
    for n in range(0, rays.shape[2], WIDTH):
        difference = load_real(rays, (a, kind, n)) - load_real(rays, (b, kind, n))
        sums += difference * difference
    return total(sums)


@inline
def _product(straight: Lanes, crossed: Lanes) -> Lanes:
    """Form Σ conj(a) b from the sums of (Re a Re b, Im a Im b) and (Im a Re b, Re a Im b)."""
    (rr, ii), (ir, ri) = halves(straight), halves(crossed)
    return pack(rr + ii, ri - ir)


@inline
def _gram(h: Floats, count: int, mics: int, matrix: Floats) -> None:
    """Set matrix[i, j] = Σ_n conj(h_in) h_jn for j ≤ i. Three j at a time stay in the cache."""
    for j in range(0, count, 3):
        for i in range(j, count):
            a = b = c = a_crossed = b_crossed = c_crossed = load_wide(h, (i, 0)) * 0.0
            for n in range(mics):
                own = load_wide(h, (i, n))
                other, value = swapped(own), load_wide(h, (j, n))
                a, a_crossed = a + own * value, a_crossed + other * value
                value = load_wide(h, (j + 1, n))
                b, b_crossed = b + own * value, b_crossed + other * value
                value = load_wide(h, (j + 2, n))
                c, c_crossed = c + own * value, c_crossed + other * value
            store(matrix, (i, j), _product(a, a_crossed))
            store(matrix, (i, j + 1), _product(b, b_crossed))
            store(matrix, (i, j + 2), _product(c, c_crossed))


@inline
def _entry(matrix: Floats, i: int, j: int) -> Lanes:
    """Load the entry (i, j) of a Hermitian matrix whose lower triangle is stored."""
    return load(matrix, (i, j)) if j <= i else conj(load(matrix, (j, i)))


@inline
def _negative_inverse(matrix: Floats, count: int, work: Floats) -> None:
    """Turn a positive definite matrix into minus its inverse, by the sweep operator."""
    for k in range(count):
        inverse = 1.0 / load(matrix, (k, k)).real
        for i in range(count):
            value = _entry(matrix, i, k)
            row = join(0.0 - value.real, value.imag) * inverse
            store(work, (3 * i,), value)
            store(work, (3 * i + 1,), row)
            store(work, (3 * i + 2,), times_i(row))
        for i in range(count):
            factor = load(work, (3 * i,))
            for j in range(i + 1):
                value = load_joined(matrix, (i, j)) + load_joined(work, (3 * j + 1,)) * factor.real
                store(matrix, (i, j), value + load_joined(work, (3 * j + 2,)) * factor.imag)
        for i in range(count):
            column = load(work, (3 * i,)) * inverse
            store(matrix, (max(i, k), min(i, k)), column if i > k else conj(column))
        store(matrix, (k, k), pack(0.0 - inverse, 0.0))


@kernel
def solve_frames(
    f: Floats,
    mics: int,
    frames: Ints,
    counts: Ints,
    tiles: TileArrays,
    excess: Floats,
) -> None:
    """Fill in the `tiles` of some frames, whose bins `f` are 1/(a frame's duration) apart.

    Each row of `frames` begins with the indices in the tiles of the `counts` sources that it hears.
    For a single frame, `excess` may be given as complex lanes (sources, mics, blocks).
    Otherwise it is empty.
    """
    rays, most = tiles.rays, (frames.shape[1] + 2) | 1  # odd strides spread over the cache
    free = aligned(most * (mics | 1)).reshape((most, mics | 1, 2, WIDTH))
    h = aligned(most * (mics | 1)).reshape(free.shape) if len(excess) else free
    turns = np.empty((most, 2, rays.shape[2]), dtype=np.float32)
    matrix = aligned(most * most).reshape((most, most, 2, WIDTH))
    work, blur = aligned(3 * most), np.empty((most, most, 2), dtype=np.float32)
    bin_width = f[1]
    for frame in range(len(frames)):
        own = frames[frame, : counts[frame]]
        for i in range(len(own)):
            # h for the first bins, and the factor from there to the next.
            for n in range(mics):
                value = joined_cis(load_real(f, (0,)) * rays[own[i], 0, n])
                store(free, (i, n), value * rays[own[i], 1, n])
            for n in range(0, mics, WIDTH):
                value = joined_cis(load_real(rays, (own[i], 0, n)) * (WIDTH * bin_width))
                store(turns, (i, 0, n), value.real)
                store(turns, (i, 1, n), value.imag)
            for j in range(i):
                by_delay = (2 * np.pi * _WIDTH_IN_FREQUENCY * bin_width) ** 2 / mics
                by_drift = (2 * np.pi * _WIDTH_IN_TIME / bin_width) ** 2 / mics
                blur[i, j, 0] = 1 + by_delay * _squared_difference(rays, own[i], own[j], 0)
                blur[i, j, 1] = by_drift * _squared_difference(rays, own[i], own[j], 2)
        for block in range(len(f) // WIDTH):
            first = block * WIDTH
            bins = load_real(f, (first,))
            for i in range(len(own) if block else 0):
                for n in range(mics):
                    turn = complex(turns[i, 0, n], turns[i, 1, n])
                    store(free, (i, n), load_joined(free, (i, n)) * turn)
            for i in range(len(excess)):
                for n in range(mics):
                    store(h, (i, n), load_joined(free, (i, n)) * load_joined(excess, (i, n, block)))
            _gram(h, len(own), mics, matrix)
            for i in range(len(own)):
                for j in range(i):
                    kept = 1.0 / (bins * bins * blur[i, j, 1] + blur[i, j, 0])
                    store(matrix, (i, j), load(matrix, (i, j)) * kept)
                diagonal = load(matrix, (i, i)).real + load_real(tiles.loading, (own[i], first))
                store(matrix, (i, i), pack(diagonal, 0.0))
            _negative_inverse(matrix, len(own), work)
            for i in range(len(own)):
                store(work, (i,), load(tiles.step, (own[i], block)) * -1.0)
            for i in range(len(own)):
                _finish_row(matrix, own, i, block, work, tiles)


@inline
def _finish_row(
    matrix: Floats, own: Ints, i: int, block: int, right: Floats, tiles: TileArrays
) -> None:
    """Store source i's step, response, noise gain and leak for one block of bins.

    `matrix` is −A, and `right` holds minus the right-hand sides.
    """
    first, step = block * WIDTH, pack(0.0, 0.0)
    inverse = 0.0 - load(matrix, (i, i)).real
    response = positive(1.0 - inverse * load_real(tiles.loading, (own[i], first)))
    noise_gain, leak = inverse * response, step.real
    for j in range(len(own)):
        entry = _entry(matrix, i, j)
        step = multiply_add(entry, load(right, (j,)), step)
        if j != i:
            loading = load_real(tiles.loading, (own[j], first))
            noise_gain = noise_gain - power(entry) * loading
            leak += power(entry) * loading * loading * load_real(tiles.prior, (own[j], first))
    store(tiles.step, (own[i], block), step)
    store(tiles.response, (own[i], first), response)
    store(tiles.noise_gain, (own[i], first), positive(noise_gain))
    store(tiles.leak, (own[i], first), leak)
