"""What a separated source emitted: its waveform, and its spectrum."""

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import smooth_step

from .moving_source import MovingSource
from .separation import Separation

#: A waveform is raised by at most the inverse of this, where the Wiener filter has weakened it.
_LEAST_RESPONSE = 0.05
#: A waveform fades in and out within this fraction of sin(max_angle).
_FADE = 0.02
#: Samples in a period of a signal that is interpolated linearly: −45 dB of error.
_SAMPLES_PER_PERIOD = 24


def waveform(source: MovingSource, times: Floats) -> Floats:
    """Return the pressure in Pa that a source would give at rest at the reference distance.

    `times` are emission times in s. The Wiener filter's attenuation is undone. The result is zero
    beyond `max_angle`, and where the sound was not recorded.
    """
    rays, excerpt = source.operator.rays, source.excerpt
    inside = np.flatnonzero((times >= rays.emission_span[0]) & (times <= rays.emission_span[1]))
    ramp = (1 - np.abs(rays.sine_at(times[inside])) / rays.point.sin_max_angle) / _FADE
    arrival = rays.centre(times[inside])[:, 0] - excerpt.start
    recorded = (arrival >= 0) & (arrival <= excerpt.length / excerpt.rate)
    unbiased = source.spectra / np.maximum(source.response, _LEAST_RESPONSE)
    out = np.zeros(len(times))
    out[inside] = _emitted(source, unbiased, times[inside])
    out[inside] *= smooth_step(ramp.clip(0, 1)) * recorded
    return out


def line_spectrum(source: MovingSource, spacing: float, count: int) -> tuple[Floats, float]:
    """Return a source's energy in `count` lines of `spacing` Hz, and that of its window.

    The window is the beamformer's, w(θ) v(t)/R². The ratio of the two is each line's mean square in
    Pa². It is that of the estimate x, so it still lacks the fraction 1 − γ² of the source, and
    holds some noise.
    """
    rays, excerpt = source.operator.rays, source.excerpt
    # Sound from a receding source has been shifted down, and was emitted at up to this rate.
    rate = excerpt.rate / min(rays.point.doppler_range[0], 1)
    times = np.arange(*rays.emission_span, 1 / rate)
    weight = rays.weight(times)
    times, weight = times[weight > 0], weight[weight > 0]
    if not len(times):
        return np.zeros(count), 0.0
    windows = excerpt.tapers(rays.centre(times)[:, 0]) * weight
    size = fft.next_fast_len(max(2 * len(times), int(4 * rate / spacing)), real=True)
    spectra = fft.rfft(windows * _emitted(source, source.spectra, times), size)
    running = np.append(0, np.cumsum((np.abs(spectra) ** 2).mean(axis=0))) * 2 / size
    edges = (np.arange(count + 1) - 0.5) * spacing * size / rate + 0.5
    energy = np.diff(np.interp(edges, np.arange(len(running)), running))
    return energy / rate, float((windows**2).mean(axis=0).sum() / rate)


class BandFilter:
    """Rebuilds a separation's record with its sources limited to one band of emitted frequency."""

    def __init__(self, separation: Separation) -> None:
        self.separation = separation
        #: For each source, the Fourier series of s(τ) and its period.
        self._series = [self._fourier_series(source) for source in separation.sources]

    def record(self, low: float, high: float) -> Record:
        """Return the whole residual, plus what the sources emit from `low` to `high` Hz."""
        excerpt, samples = self.separation.excerpt, self.separation.residual.copy()
        for source, (series, period) in zip(self.separation.sources, self._series, strict=True):
            rays, size = source.operator.rays, int(_SAMPLES_PER_PERIOD * high * period) + 2
            size = fft.next_fast_len(size, real=True)
            kept = series[: int(high * period) + 1]
            kept = kept / np.sinc(np.arange(len(kept)) / size) ** 2  # the interpolation's droop
            kept[: max(int(np.ceil(low * period)), 0)] = 0
            emitted = np.linspace(*rays.emission_span, 8 * len(rays.frames) + 8)
            arrival, amplitude = rays.centre(emitted).T
            times = excerpt.time(
                rays.frames.start - 1 + np.arange(len(source.signal)) / excerpt.hop
            )
            at = CubicSpline(arrival, emitted - emitted[0])(times) * size / period
            signal = np.interp(at, np.arange(size), fft.irfft(kept, size, norm="forward"))
            signal *= np.interp(times, arrival, amplitude)
            source.operator.subtract(-signal.astype(np.float32), samples)
        return excerpt.as_record(samples)

    @staticmethod
    def _fourier_series(source: MovingSource) -> tuple[Complexes, float]:
        """Return the Fourier coefficients of a source's zero-padded s(τ), and their period in s."""
        rays = source.operator.rays
        rate = source.excerpt.rate / rays.point.doppler_range[0]
        signal = rays.emitted_signal(source.signal, np.arange(*rays.emission_span, 1 / rate))
        size = fft.next_fast_len(int(1.2 * len(signal)), real=True)  # room for the filter's ringing
        return fft.rfft(signal.astype(np.float32), size, norm="forward"), size / rate


def _emitted(source: MovingSource, spectra: Complexes, times: Floats) -> Floats:
    """Turn a centre signal's STFT into the pressure in Pa at the reference distance, at `times`."""
    rays = source.operator.rays
    signal = source.excerpt.synthesise(spectra * source.absorption_loss())
    return rays.emitted_signal(signal, times) / rays.point.ref_distance
