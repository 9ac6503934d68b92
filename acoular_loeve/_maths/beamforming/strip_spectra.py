"""The spectra z_nk(f) of the piece of a record in which a strip passes."""

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.simd import WIDTH, padded
from acoular_loeve._maths.transfer.terms_kernel import Spectrum

from .strips import Strip
from .zoom_spectra import padded_spectra


def strip_spectrum(
    scene: Scene, record: Record, taper: int, strip: Strip, band: Floats
) -> Spectrum:
    """Compute z_nk(f) in a `band` of received Hz, times the constant factors of the sum."""
    rate, step = record.sample_freq, scene.speed / strip.period
    # Δf, the 1/vβ of H, and the estimate's 1/√(fs K).
    scale = step / (scene.speed * scene.beta * np.sqrt(rate * len(record.tapers)))
    weights = scale * record.tapers[taper, strip.samples]
    # A microphone's own phase, k_x x_n − κ drift_n, has one term in f and one in f̃.
    drift = scene.drift(scene.field.section.mics)
    delays = (scene.mic_x - scene.mic_x.mean() + scene.wind * drift) / scene.speed
    advance = (delays - drift / scene.c) * rate
    low, high, nyquist = (int(min(f, rate / 2) / step) for f in (*band, np.inf))
    bins = range(low, min(high + 1, nyquist) + 1)
    z = padded_spectra(record.samples[strip.samples], weights, step / rate, bins, advance)
    return Spectrum(z, bins.start, step, padded(-delays).reshape(-1, WIDTH).astype(np.float32))
