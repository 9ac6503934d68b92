"""Interpolation between the bins of a spectrum, for a block of microphones.

`zoom_spectra` prepares the arguments and explains them.
"""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.jit import kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    cis,
    load,
    load_real,
    multiply_add,
    pack,
    store,
)

#: The bins that each value is interpolated from.
TAPS = 8


@kernel
def regrid(
    z: Complexes, size: int, first: Ints, weights: Complexes, start: int, turns: Floats, out: Floats
) -> None:
    """Set ``out[i]`` to e^(2πi (start + i) turns) Σ_j weights[i, j] z[first[i] + j], in lanes.

    `z` (bins, up to WIDTH mics) is the half spectrum of `size` real samples. `first` ascends.
    """
    lanes = np.zeros((first[-1] - first[0] + TAPS, 2, WIDTH), dtype=np.float32)
    for i in range(len(lanes)):
        j = (first[0] + i) % size
        j, sign = (j, 1) if j < len(z) else (size - j, -1)
        for n in range(z.shape[1]):
            lanes[i, 0, n], lanes[i, 1, n] = z[j, n].real, sign * z[j, n].imag
    for i in range(len(first)):
        value = pack(0.0, 0.0)
        for j in range(TAPS):
            value = multiply_add(load(lanes, (first[i] - first[0] + j,)), weights[i, j], value)
        store(out, (i,), value * cis(load_real(turns, (0,)) * (start + i)))
