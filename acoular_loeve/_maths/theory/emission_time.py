"""The model in emission time.

A source's signal s gives Z_n(f) = ∫ s(τ) a_n(f, τ) dτ, and H is the Fourier transform of a:

    a_n(f, τ) = χ_n(f, τ) e^(−2πi f t_n) / (R_n (1 − M_r)^(e−1)),    t_n = τ + R_n/c

In free field χ is 1. Otherwise it is what the excess field Q/Q_free, as a filter over f̃, does to
the direct sound.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.phasors import phasor
from acoular_loeve._maths.propagation.field import free_q

from .quadrature import Density, detour, emitted_band

#: The nepers of evanescent decay beyond which χ is taken to be constant; H is 0.25 % there.
_DECAY = 6.0
#: The least number of frequencies at which a density is sampled, so that narrow peaks are met.
_DENSITY_SAMPLES = 2**15
#: The direct sound fades in while the source travels this many distances plus as many wavelengths,
#: and for some steps more. A slow fade has a narrow spectrum, and so leaks nothing into χ's band.
_FADE_LENGTHS, _FADE_STEPS = 3, 16
#: The fade is the normal distribution function within this many deviations: it starts at 3e-5.
_FADE_DEVIATIONS = 4
#: The filter's output gets more room by detour/distance times its input, but at most this often.
_MOST_ROOM = 6
#: The pass is sampled up to this angle in radians (86°), at which Doppler is within 0.3 % of its
#: limit, in steps of 0.02.
_LAST_ANGLE, _ANGLES = 1.5, 151


@dataclass(frozen=True)
class EmissionTimes:
    """Equally spaced emission times τ, in s."""

    start: float
    step: float
    count: int

    @classmethod
    def covering(
        cls, scenes: list[Scene], begin: float, end: float, rate: float
    ) -> "EmissionTimes":
        """Sample at `rate` Hz the times of emission of all that arrives from `begin` to `end` s.

        Each of the `scenes` has one point.
        """
        first = min(scene.emission_time(begin).min() for scene in scenes)
        last = max(scene.emission_time(end).max() for scene in scenes)
        return cls(first, 1 / rate, int((last - first) * rate) + 2)

    @property
    def times(self) -> Floats:
        """Shape (count,)."""
        return self.start + self.step * np.arange(self.count)

    def widened(self, before: int, after: int) -> "EmissionTimes":
        """Add some steps `before` the first time and `after` the last."""
        return EmissionTimes(
            self.start - before * self.step, self.step, before + self.count + after
        )


class _DirectSound:
    """The direct sound from the one point of a scene. Arrays have the shape (times, mics)."""

    def __init__(self, scene: Scene, tau: EmissionTimes) -> None:
        self.scene, self.tau = scene, tau
        times = tau.times[:, None]
        sine, distance, self.delay = scene.ray(scene.x + scene.speed * times)
        #: t_n, and dt_n/dτ, which is f̃/f.
        self.arrival, self.time_ratio = times + self.delay, 1 / scene.doppler(sine)
        self._gain = self.time_ratio ** (1 - scene.exponent) / distance

    def direct(self, f: float, mics: Ints | slice) -> Complexes:
        """Return the amplitude a at `f` Hz without χ, in 1/m; single precision, (times, mics)."""
        gain = self._gain[:, mics]
        if self.scene.absorption is not None:
            damping = self.scene.absorption(np.array(f)) * self.scene.c
            gain = gain * np.exp(-damping * self.delay[:, mics])
        return gain.astype(np.float32) * phasor(-f * self.arrival[:, mics])


class SoundOnAllPaths(_DirectSound):
    """The sound on all paths from the one point of a scene, at frequencies from `low` to `high`.

    The rate of `tau` must exceed the width of the band of f̃ that belongs to one frequency.
    """

    def __init__(self, scene: Scene, tau: EmissionTimes, low: float, high: float) -> None:
        super().__init__(scene, tau)
        self._wide = None
        if scene.field.is_free:
            return
        # The filter takes the direct sound at an angle to the longer paths at the same angle. So
        # its input has to reach back to the closest approach, and its output needs room.
        extra, nearest = detour(scene, high)[0], scene.distance.min()
        closest = (np.array([scene.mic_x.min(), scene.mic_x.max()]) - scene.x) / scene.speed
        closest = (closest - tau.start) / tau.step
        length = _FADE_LENGTHS * (scene.distance.max() + scene.c / low) + extra
        fade = int(length / scene.speed / tau.step) + _FADE_STEPS
        self._before = fade + int(max(0, -closest[0]))
        wide = tau.widened(self._before, fade + int(max(0, closest[1] - tau.count)))
        self._wide = _DirectSound(scene, wide)
        self._size = int(wide.count * (2 + min(extra / nearest, _MOST_ROOM)))
        edge = np.minimum(np.arange(wide.count), np.arange(wide.count)[::-1])
        deviations = _FADE_DEVIATIONS * (2 * edge / fade - 1)
        self._fade = special.ndtr(deviations).astype(np.float32)[:, None]

    def amplitude(self, f: float, mics: Ints | slice = slice(None)) -> Complexes:
        """Return the amplitude a at `f` Hz with χ, in 1/m; single precision, (times, mics)."""
        if self._wide is None:
            return self.direct(f, mics)
        scene, size = self.scene, fft.next_fast_len(self._size)
        band = emitted_band(scene, f, f, _DECAY / scene.distance.max())
        emitted = emitted_axis(size, self.tau.step, sum(band) / 2)
        distinct, index = np.unique(np.clip(emitted, *band), return_inverse=True)
        k2 = scene.wavenumbers(np.array(f), distinct)[2]
        # Q and Q_free are both singular at k₂ = 0.
        k2 = np.where(k2 == 0, 1e-3 / scene.distance.max(), k2)
        q = scene.field.q(k2, np.full(len(k2), f), scene.rows, mics)
        excess = (q / free_q(k2, scene.distance[:, mics]))[:, 0].astype(np.complex64)
        spectrum = fft.ifft(self._wide.direct(f, mics) * self._fade, size, axis=0) * excess[index]
        return fft.fft(spectrum, axis=0)[self._before : self._before + self.tau.count]


def nearest_doppler(scene: Scene) -> Floats:
    """Return f/f̃ while a point of the row nearest to the array passes, shape (times, mics)."""
    row = scene.distance.mean(axis=1).argmin()
    slopes = np.tan(np.linspace(-_LAST_ANGLE, _LAST_ANGLE, _ANGLES))
    x_source = scene.mic_x.mean() + (scene.distance[row].mean() + np.ptp(scene.mic_x) / 2) * slopes
    return scene.doppler(scene.at(np.zeros(1), scene.rows[:, [row]]).ray(x_source[:, None])[0])


def emitted_axis(size: int, step: float, centre: float) -> Floats:
    """Return the f̃ in Hz of each bin of ``ifft(a)``: of its aliases, the nearest to `centre`."""
    return centre + (fft.fftfreq(size, step) - centre + 0.5 / step) % (1 / step) - 0.5 / step


def density_filter(psd: Density, step: float, centre: float, size: int, fade: Floats) -> Complexes:
    """Turn a source's `psd`, however narrow, into weights for the bins of ``ifft(a, size)``.

    They are the transform of its covariance, times `fade` at the lags of 0, 1, ... steps and zero
    at longer ones.
    """
    fine = fft.next_fast_len(max(_DENSITY_SAMPLES, 4 * size))
    covariance = fft.ifft(psd(emitted_axis(fine, step, centre)))
    lags = np.arange(1 - len(fade), len(fade))
    kept = np.zeros(size, dtype=complex)
    kept[lags] = covariance[lags] * fade[np.abs(lags)]
    return fft.fft(kept)
