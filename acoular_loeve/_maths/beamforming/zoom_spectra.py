"""A band of a zero-padded DFT whose padded length need not be whole.

The strips need bins that fit the grid's step, not the sampling rate. They are interpolated from one
real FFT with a Kaiser window, whose effect on the samples is divided out beforehand.

With ``scipy.signal.ZoomFFT``, which takes two complex FFTs in double precision, the whole map takes
1.35 times as long on the train and 1.5 times on the paper scene. FINUFFT gives 1.5 on the train.
"""

import numpy as np
from scipy import fft, special

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.phasors import phasor
from acoular_loeve._maths.numerics.simd import WIDTH, empty_lanes, padded

from .zoom_kernel import TAPS, regrid

#: The FFT's length over the samples'. With `TAPS` bins for each value, the error is about 1e-5.
_PADDING = 1.5
#: The window's shape. Its transform falls off just before the first alias of the samples begins.
_BETA = 0.99 * np.pi * TAPS * (1 - 0.5 / _PADDING)
#: A sample takes about 7 ns, and so counts as this fraction of a plain value when work is shared.
_SAMPLE_COST = 1 / 2


def padded_spectra(
    samples: Floats, taper: Floats, cycles: float, bins: range, advance: Floats
) -> Floats:
    """Compute Σ_t taper[t] samples[t, n] e^(−2πi b cycles (t − advance[n])) for b in `bins`.

    The result holds complex lanes of microphones, in the shape (blocks, bins, 2, WIDTH).
    """
    length, mics = samples.shape
    size, middle = fft.next_fast_len(int(_PADDING * length) + 1, real=True), (length - 1) / 2
    # The Kaiser window's transform is sinh(root)/root, which is e^root/(2 root) here.
    root = np.sqrt(_BETA**2 - (np.pi * TAPS / size * (np.arange(length) - middle)) ** 2)
    weighted_taper = (taper * root * np.exp(_BETA - root)).astype(np.float32)[:, None]

    positions = np.arange(bins.start, bins.stop) * (cycles * size)
    first = positions.astype(int) - (TAPS // 2 - 1)
    offsets = (positions - first)[:, None] - np.arange(TAPS)
    window = special.i0(_BETA * np.sqrt(1 - (offsets * (2 / TAPS)) ** 2))
    weights = phasor(offsets * (-middle / size))
    weights *= window * (2 / TAPS * np.exp(-_BETA))

    turns = padded(advance * cycles).reshape(-1, 1, WIDTH).astype(np.float32)
    out = empty_lanes(len(turns), len(bins))

    def transform(part: slice) -> None:
        work = np.zeros((size, min(mics, WIDTH)), dtype=np.float32)
        for block in range(len(out))[part]:
            channels = samples[:, block * WIDTH : (block + 1) * WIDTH]
            some = work[:, : channels.shape[1]]
            np.multiply(channels, weighted_taper, out=some[:length], dtype=np.float32)
            spectra = np.ascontiguousarray(fft.rfft(some, axis=0))
            regrid(spectra, size, first, weights, bins.start, turns[block], out[block])

    in_slices(transform, len(out), _SAMPLE_COST * size * mics)
    return out
