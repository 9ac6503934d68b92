"""Whitening of short-time spectra, so that no loud channel, bin or moment outweighs the others."""

import numpy as np
from scipy import ndimage

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.phasors import squared

#: A frame is brought down to this many times the median power of this many frames around it.
#: Otherwise a bang sets the scale of every bin.
_LOUDEST, _NEIGHBOURS = 3, 11
#: No bin is lifted by more than this against the strongest. A lossy coder empties the highest
#: bins, and what it leaves there is no sound.
_GREATEST_LIFT = 1e6
#: Nor is a bin lifted that is not this much stronger than what others leak into it. The leakage of
#: a tone has the phases of the tone's frequency, and would point elsewhere.
_ABOVE_LEAKAGE = 100.0


def whiten(spectra: Complexes) -> tuple[Complexes, Floats]:
    """Scale `spectra` (frames, mics, bins) to a mean power of 1 in each channel and bin.

    The bins are consecutive ones of Hann frames. Returns the scaled spectra, and their power in the
    sum over the microphones, shape (frames, bins).
    """
    powers = squared(spectra)
    level = np.median(powers.sum(axis=2), axis=1).astype(float) + 1e-60
    usual = ndimage.median_filter(level, _NEIGHBOURS)
    cap = np.minimum(1, _LOUDEST * usual / level).astype(np.float32)
    mean = np.einsum("j,jnf->nf", cap, powers).astype(float) / len(cap)
    typical = np.median(mean, axis=0)
    # A Hann window leaks at most 1/(π d (d² − 1)) of an amplitude to a bin d ≥ 2 bins away.
    d = np.abs(np.arange(1.0 - len(typical), len(typical)))
    leak = (d >= 2) / (np.pi * np.maximum(d * (d**2 - 1), 1)) ** 2
    floor = _ABOVE_LEAKAGE * np.convolve(typical, leak, "valid") + typical.max() / _GREATEST_LIFT
    gain = ((mean + floor + 1e-36) ** -0.5).astype(np.float32)
    own = np.einsum("jnf,nf->jf", powers, gain**2) * cap[:, None]
    return spectra * (np.sqrt(cap)[:, None, None] * gain), own
