"""χ = G/G_free, what the surroundings do to the direct sound of a source at one place.

`echoes` prepares the arguments and explains them.
"""

import math
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.path_kernel import Triple, dot, minus, vector
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    cis,
    conj,
    load,
    load_real,
    pack,
    positive,
    sqrt,
    store,
)
from acoular_loeve._maths.numerics.simd_fft import fft

from .wavenumbers_kernel import SteeringParameters, wavenumbers


class Echoes(NamedTuple):
    """χ at equally spaced frequencies. Places count from the array's centre."""

    #: The first wavenumber and their step, in cycles per metre.
    first: float
    step: float
    #: A flat ground: its normal, which is zero if there is none, and the centre's height.
    normal: tuple[float, float, float]
    height: float
    #: Its reflection factor, shape (ln R₂, √cos ϑ, frequencies). A rigid ground has no entries.
    reflection: Complexes
    #: Other surroundings: complex lanes of microphones, shape (x, frequencies, blocks, 2, WIDTH).
    table: Floats
    #: The first node and the step of ln R₂ or of x.
    origin: float
    spacing: float


@inline
def has_echoes(echoes: Echoes) -> bool:
    """Whether χ is other than 1."""
    return len(echoes.table) > 0 or dot(echoes.normal, echoes.normal) > 0


@inline
def mic_lanes(mics: Floats, block: int) -> Triple:
    """Load the positions of one block of `mics` (3, blocks, WIDTH)."""
    return load_real(mics, (0, block)), load_real(mics, (1, block)), load_real(mics, (2, block))


@inline
def _fill_reflection(echoes: Echoes, mics: Floats, image: Triple, out: Floats) -> None:
    """Set `out` (frequencies, blocks, 2, WIDTH) to the reflection factor Γ of an `image`."""
    table, last = echoes.reflection, echoes.reflection.shape[1] - 1
    node = (math.log(dot(image, image)) / 2 - echoes.origin) / echoes.spacing
    row = np.uint64(min(max(node + 0.5, 0.0), len(table) - 1.0))
    for block in range(mics.shape[1]):
        offset = minus(mic_lanes(mics, block), image)
        cosine = positive(dot(offset, echoes.normal) / sqrt(dot(offset, offset)))
        store(out, (0, block, 0), sqrt(cosine) * (last - 1e-3))
    for block in range(mics.shape[1]):
        for lane in range(WIDTH):
            at = out[0, block, 0, lane]  # each lane is read before it is overwritten
            below = np.uint64(np.int32(at))
            above, part = below + np.uint64(1), at - np.float32(np.int32(at))
            for b in range(len(out)):
                low, high = table[row, below, b], table[row, above, b]
                out[b, block, 0, lane] = low.real + (high.real - low.real) * part
                out[b, block, 1, lane] = low.imag + (high.imag - low.imag) * part


@inline
def fill_excess(echoes: Echoes, mics: Floats, place: Triple, out: Floats) -> None:
    """Set `out` (frequencies, blocks, 2, WIDTH) to χ for a source at `place`."""
    table = echoes.table
    if len(table):
        at = min(max((place[0] - echoes.origin) / echoes.spacing, 0.0), len(table) - 1.001)
        node = int(at)
        for b in range(len(out)):
            for block in range(mics.shape[1]):
                below, above = load(table, (node, b, block)), load(table, (node + 1, b, block))
                store(out, (b, block), below + (above - below) * (at - node))
        return
    image = minus(place, echoes.normal, 2 * (dot(place, echoes.normal) + echoes.height))
    if len(echoes.reflection):
        _fill_reflection(echoes, mics, image, out)
    for block in range(mics.shape[1]):
        direct, mirrored = (
            minus(mic_lanes(mics, block), place),
            minus(mic_lanes(mics, block), image),
        )
        near, far = sqrt(dot(direct, direct)), sqrt(dot(mirrored, mirrored))
        echo, turn = (
            cis((near - far) * echoes.first) * (near / far),
            cis((near - far) * echoes.step),
        )
        for b in range(len(out)):
            value = echo * load(out, (b, block)) if len(echoes.reflection) else echo
            store(out, (b, block), pack(value.real + 1.0, value.imag))
            echo = echo * turn


@kernel
def fill_excesses(echoes: Echoes, mics: Floats, places: Floats, out: Floats) -> None:
    """Apply `fill_excess` to `places` (n, 3), along the first axis of `out`."""
    for i in range(len(places)):
        fill_excess(echoes, mics, vector(places, i), out[i])


@kernel
def along_track(
    parameters: SteeringParameters,
    q_table: Floats,
    carrier: float,
    offsets: Floats,
    frequencies: Floats,
    spacing: float,
    roots: Complexes,
    order: Ints,
    out: Floats,
) -> None:
    """Set `out` (x, frequencies, blocks, 2, WIDTH) to R e^(ikR) ∫ Q e^(−i k_x (x_n − x)) dk_x/2π.

    `q_table` (blocks, nodes) holds one row's complex lanes of microphones. `offsets` (2, blocks,
    WIDTH) has x_n − x at the first of the nodes, which are `spacing` apart, and r².
    """
    size, period = len(roots), len(roots) * spacing
    work = np.empty((len(q_table), size, 2, WIDTH), dtype=np.float32)
    for b, signed in enumerate(frequencies):
        f = max(abs(signed), 1.0)
        work[:] = 0
        most = int(parameters.sin_max_angle * f / parameters.c * period)
        for j in range(-most, most + 1):
            kx, _, k2, weight, at = wavenumbers(parameters, f, f - j / period * parameters.speed)
            node = int(at)
            part = at - node
            for cosine in parameters.range_cosines:
                node += parameters.num_nodes * (k2 * parameters.c < cosine * f)
            for block in range(len(q_table)):
                below, above = load(q_table, (block, node)), load(q_table, (block, node + 1))
                phase = cis(load_real(offsets, (0, block)) * kx + k2 * carrier)
                term = (below + (above - below) * part) * phase * (weight / period)
                store(work, (block, j % size), load(work, (block, j % size)) + term)
        for block in range(len(q_table)):
            fft(work[block], roots)
            for node in range(len(out)):
                along = load_real(offsets, (0, block)) - node * spacing
                distance = sqrt(along * along + load_real(offsets, (1, block)))
                free = cis(distance * (-f / parameters.c)) * distance
                value = load(work, (block, order[node])) * free
                store(out, (node, b, block), conj(value) if signed > 0 else value)
