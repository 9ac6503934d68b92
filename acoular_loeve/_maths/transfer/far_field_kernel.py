"""The table of Q in free field, from the modulus and phase of H₀⁽²⁾(z) at z = k₂ r.

Its entries have the size (1 − 1/16z²)/√r and the phase k₂ (r − r̄) + π/4 − 1/8z, which is exact to
4e-5 from z = 12 on.
"""

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.jit import kernel
from acoular_loeve._maths.numerics.simd import joined_cis, load_real, sqrt, store

#: The least z for which this form is used.
LEAST_ARGUMENT = 12.0


@kernel
def fill_far_field(k2: Floats, first: int, r: Floats, detour: Floats, table: Floats) -> None:
    """Set `table` (blocks, nodes, mics) of complex lanes of rows, from the node `first` on.

    `r` and the `detour` r − r̄ are real lanes of rows, of the shape (blocks, mics, WIDTH).
    """
    for block in range(len(r)):
        for node in range(first, len(k2)):
            for n in range(r.shape[1]):
                inverse = 1.0 / load_real(r, (block, n))
                small = inverse * (0.125 / k2[node])
                phase = load_real(detour, (block, n)) * k2[node] - small + np.pi / 4
                size = (1.0 - 4.0 * small * small) * sqrt(inverse)
                store(table, (block, node, n), joined_cis(phase * (0.5 / np.pi)) * size)
