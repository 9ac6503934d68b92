"""The tones in the narrow-band spectrum of one pass.

A tone is a stretch of the spectrum that chance does not explain, is no wider than a critical band,
and has more power than the noise in that band. That ratio is its prominence, the tone-to-noise
ratio of ECMA-74. A tone that wanders is a wider stretch, and counts with all its power.
"""

import numpy as np
from scipy import ndimage, special

from acoular_loeve._base.typing import Floats

#: The chance that noise passes for a tone, in one stretch.
_FALSE_ALARM = 1e-6
#: The spectrum is averaged over this many times the width that the pass resolves.
_CELLS = 2.0
#: The noise is the level that this fraction of the spectrum stays below, in the critical band on
#: its louder side: a hump's edge is no tone. A median would be raised by a rotor's harmonics.
_QUIET = 0.35
#: A tone reaches as far as the spectrum is this many times the noise.
_SKIRT = 2.0
#: A tone has at least this fraction (−40 dB) of the loudest. Below it are that one's side bands,
#: which the frames of the separation cause.
_WEAKEST = 1e-4


def critical_band(f: Floats) -> Floats:
    """Return the ear's critical bandwidth in Hz at frequencies in Hz (Zwicker and Terhardt)."""
    return 25 + 75 * (1 + 1.4 * (f / 1000) ** 2) ** 0.69


def _quiet_level(values: Floats) -> float:
    """Return the quantile `_QUIET` of some values, in a tenth of the time of `numpy.quantile`."""
    return float(np.interp(_QUIET * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def find_tones(spectrum: Floats, width: float, duration: float) -> Floats:
    """Find the tones in a `spectrum` of Pa² in lines that are `width` Hz apart, from 0 Hz on.

    `duration` is the effective time in s for which the source was heard. Returns rows of a tone's
    frequency in Hz, its Pa², its prominence in dB, and its lowest and highest frequency.
    """
    f = np.arange(len(spectrum)) * width
    lines = max(round(_CELLS / max(duration, 1e-3) / width), 1)
    mean = ndimage.uniform_filter1d(spectrum, lines, mode="nearest")
    product = max(lines * width * duration, 1)
    centres = np.geomspace(width, max(f[-1], width), 100) - width / 2
    reach = np.maximum(critical_band(centres), 5 * lines * width)
    quiet = [
        max(_quiet_level(mean[np.abs(f - side) <= r / 2]) for side in (c - r / 2, c + r / 2))
        for c, r in zip(centres, reach, strict=True)
    ]
    noise = np.interp(f, centres, quiet) * product / special.gammaincinv(product, _QUIET)
    noise = np.maximum(noise, 1e-12 * spectrum.max() + 1e-300)
    tones = []
    for (stretch,) in ndimage.find_objects(ndimage.label(mean > _SKIRT * noise)[0]):
        excess, own = np.maximum(spectrum[stretch] - noise[stretch], 1e-300), f[stretch]
        centre = own @ excess / excess.sum()
        band, cells = critical_band(centre), max(len(own) * width * duration, product)
        spread = np.sqrt(12 * (own - centre) ** 2 @ excess / excess.sum())
        ratio = excess.sum() / (np.interp(centre, f, noise) * band / width)
        is_sure = (
            spectrum[stretch].sum()
            > noise[stretch].sum() * special.gammainccinv(cells, _FALSE_ALARM) / cells
        )
        if is_sure and ratio > 1 and spread < max(band, 2 * lines * width):
            low, high = centre - spread / 2, centre + spread / 2
            tones.append([centre, excess.sum(), 10 * np.log10(ratio), low, high])
    found = np.reshape(tones, (-1, 5))
    return found[found[:, 1] >= _WEAKEST * found[:, 1].max(initial=0)]
