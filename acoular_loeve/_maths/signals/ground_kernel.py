"""The excess field above a flat ground, in the bins of one frame."""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.jit import kernel


@kernel
def reflection_to_excess(factors: Complexes, gains: Floats, turns: Complexes) -> None:
    """Replace the reflection `factors` Γ (mics, bins) by χ_nk = 1 + Γ_nk `gains`_n `turns`_n^k.

    `gains` is the image's amplitude over that of the direct sound, and `turns` the phasor of its
    detour at the first bin above 0 Hz. Both have the shape (mics,).
    """
    echoes = gains.astype(np.complex64)
    for k in range(factors.shape[1]):
        for n in range(len(factors)):
            factors[n, k] = factors[n, k] * echoes[n] + np.float32(1)
            echoes[n] *= turns[n]
