"""One source's signal on its way to the microphones, and back.

`acoular_loeve._maths.transport` prepares the arguments and explains them.
"""

import cmath
import math

import numpy as np

from .._typing import Complexes, Floats, Ints
from .jit import kernel
from .lanes import conj, load, multiply_add, pack, store, total
from .sight import Optics, received, sight
from .travel import Motion, travel

_CHUNK = 256


@kernel
def along_rays(
    motion: Motion,
    exponent: float,
    offsets: Floats,
    clock: tuple[float, float, float, float],
    spans: Ints,
    signal: Floats,
    samples: Floats,
    gain: float,
) -> None:
    """Add `gain` times the signal's sound to the samples or, if `gain` is 0, the reverse.

    The reverse is the adjoint: it adds each sample to the signal at its emission time.
    `clock` holds the source's x and the place in `signal` at the first sample, and their steps.
    """
    lead, lead_step, origin, step = clock
    delay, last = step * motion.mach / lead_step, len(signal) - 2.0
    places, sizes, shifts = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    for n in range(len(samples)):
        square, lean, channel = offsets[1, n], offsets[2, n], samples[n]
        for first in range(spans[0, n], spans[1, n], _CHUNK):
            count, ahead = min(_CHUNK, spans[1, n] - first), offsets[0, n] - lead
            for i in range(count):
                along = ahead - (first + i) * lead_step
                path, root = travel(motion, along, square, lean)
                places[i] = min(max(origin + (first + i) * step - path * delay, 0.0), last)
                inverse = 1 / root
                shifts[i] = 1 + motion.mach * (motion.slip * path + along) * inverse
                sizes[i] = gain * inverse if gain else inverse
            if exponent == 0.0 or exponent == 2.0:
                for i in range(count):
                    sizes[i] *= shifts[i] if exponent else 1 / shifts[i]
            elif exponent != 1.0:
                for i in range(count):
                    sizes[i] *= shifts[i] ** (exponent - 1)
            for i in range(count):
                j, t = np.uint64(places[i]), np.uint64(first + i)
                part, after = places[i] - j, j + np.uint64(1)
                if gain:
                    channel[t] += sizes[i] * (signal[j] + (signal[after] - signal[j]) * part)
                else:
                    value = sizes[i] * channel[t]
                    signal[j] += value - value * part
                    signal[after] += value * part


@kernel
def through_transfer(
    optics: Optics,
    table: Floats,
    norm: Floats,
    carrier: float,
    phases: Floats,
    step: float,
    first: int,
    signal: Complexes,
    spectra: Floats,
    forward: bool,
) -> None:
    """Add Σ_f̃ H σ(f̃) to the spectra or, backwards, set σ(f̃) to Σ_f Σ_n conj H Z_n(f) / norm.

    `signal` starts at the bin `first`. `table` (nodes, blocks), `spectra` (bins, blocks) and
    `phases` (f − f̃ from its least value, blocks) are complex lanes of microphones.
    """
    middle = len(phases) // 2
    for i in range(len(signal)):
        emitted = (first + i) * step
        low = int(received(optics, emitted, -optics.edge) / step) + 1
        high = min(int(received(optics, emitted, optics.edge) / step) + 1, len(spectra))
        gathered = pack(0.0, 0.0)
        for j in range(low, high):
            _, k, k2, weight, place = sight(optics, j * step, emitted)
            node, shift = int(place), middle + j - first - i
            part = place - node
            if forward:
                factor = signal[i] * cmath.rect(weight, -2 * math.pi * k2 * carrier)
            else:
                weight *= (k / k2) ** 2 / (norm[node] + (norm[node + 1] - norm[node]) * part)
                factor = cmath.rect(weight, 2 * math.pi * k2 * carrier)
            term = pack(0.0, 0.0)
            for block in range(table.shape[1]):
                below = load(table, (node, block))
                h = below + (load(table, (node + 1, block)) - below) * part
                h, z = h * load(phases, (shift, block)), load(spectra, (j, block))
                if forward:
                    store(spectra, (j, block), z + conj(h) * factor)
                else:
                    term = multiply_add(h, z, term)
            gathered += term * factor
        if not forward:
            signal[i] = complex(total(gathered.real), total(gathered.imag))
