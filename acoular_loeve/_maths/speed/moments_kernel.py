"""Weighted sums over the microphones of spectra that are delayed, with bins in SIMD lanes."""

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.jit import kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    join,
    joined_cis,
    load_joined,
    load_real,
    store,
)


@kernel
def moments(spectra: Floats, f: Floats, delays: Floats, factors: Floats, out: Floats) -> None:
    """Set ``out[j, i]`` to Σ_n factors[j, i, n] spectra[j, n] e^(2πif delays[j, n]).

    `spectra` (frames, mics, blocks) and `out` (frames, factors, blocks) hold complex lanes of bins.
    """
    mics = spectra.shape[1]
    aligned = np.empty((mics, 2, WIDTH), dtype=np.float32)
    for j in range(len(spectra)):
        for block in range(spectra.shape[2]):
            bins = load_real(f, (block * WIDTH,))
            for n in range(mics):
                phase = joined_cis(bins * delays[j, n])
                store(aligned, (n,), load_joined(spectra, (j, n, block)) * phase)
            for i in range(factors.shape[1]):
                total = join(0.0, 0.0)
                for n in range(mics):
                    total += load_joined(aligned, (n,)) * factors[j, i, n]
                store(out, (j, i, block), total)
