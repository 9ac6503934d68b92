"""The excess field χ = 1 + Γ (a₂/a) e^(2πif (d₂ − d)) above a flat ground, with bins in lanes."""

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.jit import kernel
from acoular_loeve._maths.numerics.simd import WIDTH, cis, load, load_real, pack, store


@kernel
def fill_ground_excess(
    f: Floats, direct: Floats, image: Floats, weights: Floats, terms: Floats, out: Floats
) -> None:
    """Set `out` (frames, mics, blocks of bins, 2, WIDTH) to χ at the frequencies `f` in Hz.

    `direct` and `image` (frames, 3, mics) begin with each ray's delay d in s and its gain a. Γ is
    the sum of the `terms` (frames, terms, blocks, 2, WIDTH) with the `weights` (mics, terms).
    """
    for frame in range(len(out)):
        for n in range(len(weights)):
            detour = image[frame, 0, n] - direct[frame, 0, n]
            gain = image[frame, 1, n] / direct[frame, 1, n]
            for block in range(out.shape[2]):
                factor = pack(0.0, 0.0)
                for j in range(weights.shape[1]):
                    factor += load(terms, (frame, j, block)) * (weights[n, j] * gain)
                echo = factor * cis(load_real(f, (block * WIDTH,)) * detour)
                store(out, (frame, n, block), pack(echo.real + 1.0, echo.imag))
