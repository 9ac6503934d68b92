"""What the vehicles' sources emit: shaped noise, wandering tones, and stretches of recordings.

A signal is the pressure in Pa at 1 m from the source at rest. Levels are in dB re 20 µPa.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, signal
from scipy.io import wavfile

#: The third octaves from 125 Hz to 4 kHz: exact centres, and edges of the shape (bands, 2).
BANDS = 1000 * 2 ** (np.arange(-9, 7) / 3)
EDGES = np.outer(BANDS, 2 ** (np.array([-1, 1]) / 6))
#: In Pa².
REFERENCE = 4e-10
#: Nothing is emitted below this frequency in Hz.
LOWEST = 40.0
#: A tone fades in and out over this many seconds at the ends of its signal.
FADE = 0.1

#: The third-octave level that a density would give around each of some frequencies in Hz.
Spectrum = Callable[[np.ndarray], np.ndarray]


def random_spectrum(
    rng: np.random.Generator,
    level: float,
    peak: float,
    rise: tuple[float, float],
    fall: tuple[float, float],
) -> Spectrum:
    """Draw a haystack with three humps or dips, each of 2 to 6 dB and 0.3 to 1.2 octaves wide.

    Without those it has the third-octave `level` at `peak` Hz. Its slopes below and above that are
    drawn from the ranges `rise` and `fall`, in dB per octave.
    """
    up, down = rng.uniform(*rise), rng.uniform(*fall)
    centres, widths = rng.uniform(np.log2(125), np.log2(4000), 3), rng.uniform(0.15, 0.6, 3)
    heights = rng.uniform(2, 6, 3) * rng.choice([1, 1, -1], 3)

    def spectrum(f: np.ndarray) -> np.ndarray:
        octaves = np.log2(f / peak)
        flanks = (10 ** (-up * octaves / 10) + 10 ** (down * octaves / 10)) / 2
        humps = np.exp(-0.5 * ((np.log2(f)[..., None] - centres) / widths) ** 2) @ heights
        return level - 10 * np.log10(flanks) + humps

    return spectrum


@dataclass(frozen=True, eq=False)
class Sound:
    """One signal, with what its level is expected to be."""

    samples: np.ndarray
    #: The expected mean square in Pa² of its noise in each of the `BANDS`.
    noise_powers: np.ndarray = field(default_factory=lambda: np.zeros(len(BANDS)))
    #: Each tone's mean square in Pa², and its frequency in Hz at every sample.
    tones: tuple[tuple[float, np.ndarray], ...] = ()


@dataclass(frozen=True)
class Synthesizer:
    """Makes signals of `count` samples, with nothing above `highest` Hz."""

    rng: np.random.Generator
    count: int
    sample_freq: float
    highest: float

    def noise(self, spectrum: Spectrum) -> Sound:
        """Draw periodic Gaussian noise."""
        powers = self._line_powers(spectrum)
        white = fft.rfft(self.rng.standard_normal(self.count))
        samples = fft.irfft(white * np.sqrt(powers * self.count / 2), self.count)
        return Sound(samples, self._in_bands(powers))

    def tones(self, frequencies: np.ndarray, levels: np.ndarray, wander: float = 0.0) -> Sound:
        """Draw tones whose frequencies in Hz wander together, as those of one shaft do.

        `wander` is the rms of the relative change, which has a Gaussian spectrum with σ = 1 Hz.
        A tone that would pass `highest` is left out.
        """
        times = np.arange(self.count) / self.sample_freq
        rates, phases = self.rng.normal(0, 1, (16, 1)), self.rng.uniform(0, 2 * np.pi, (16, 1))
        ratio = 1 + wander * np.cos(2 * np.pi * rates * times + phases).sum(axis=0) / np.sqrt(8)
        angle = 2 * np.pi * np.cumsum(ratio) / self.sample_freq
        samples, tones = np.zeros(self.count), []
        for f, power in zip(frequencies, REFERENCE * 10 ** (np.asarray(levels) / 10), strict=True):
            if f * ratio.max() < self.highest:
                samples += np.sqrt(2 * power) * np.cos(f * angle + self.rng.uniform(0, 2 * np.pi))
                tones.append((power, f * ratio))
        fade = signal.windows.tukey(self.count, 2 * FADE * self.sample_freq / self.count)
        return Sound(samples * fade, tones=tuple(tones))

    def recorded(self, stretch: np.ndarray, spectrum: Spectrum) -> Sound:
        """Give a stretch of a recording the course of a spectrum, and keep its detail.

        It is divided by its own density, smoothed over an octave, so that its tones, its humps and
        its changes in time remain. The expected level is that of the whole stretch.
        """
        lines, f = fft.rfft(stretch), np.maximum(self._frequencies, LOWEST / 2)
        cells = np.rint(24 * np.log2(f / f[0])).astype(int)
        sums = np.array([np.bincount(cells, np.abs(lines) ** 2), np.bincount(cells)])
        power, number = ndimage.gaussian_filter1d(sums, 10.0, mode="constant")
        if not power.all():
            raise ValueError("A stretch of a recording is silent. Give a file without long pauses.")
        lines *= np.sqrt(self._line_powers(spectrum) / (power / number)[cells])
        samples = fft.irfft(lines * self.count / np.sqrt(2), self.count)
        return Sound(samples, self._in_bands(np.abs(lines) ** 2))

    def stretches(self, paths: Sequence[str | Path], number: int) -> list[np.ndarray]:
        """Cut stretches from mono WAV files, which take turns.

        The starts in one file are evenly spread, and the file is looped. So stretches overlap if
        the files are too short, but are never in step.
        """
        files = [_read(path, self.sample_freq) for path in paths]
        first, stretches = self.rng.uniform(), []
        for i in range(number):
            turn, which = divmod(i, len(files))
            start = (first + turn / len(range(which, number, len(files)))) * len(files[which])
            stretches.append(files[which].take(int(start) + np.arange(self.count), mode="wrap"))
        return stretches

    @property
    def _frequencies(self) -> np.ndarray:
        return fft.rfftfreq(self.count, 1 / self.sample_freq)

    def _line_powers(self, spectrum: Spectrum) -> np.ndarray:
        """The mean square in Pa² in each line of the signal's DFT."""
        f = self._frequencies
        inside = (f >= LOWEST) & (f <= self.highest)
        thirds = f[1] / (f[inside] * np.log(2) / 3)
        powers = np.zeros(len(f))
        powers[inside] = REFERENCE * 10 ** (spectrum(f[inside]) / 10) * thirds
        return powers

    def _in_bands(self, powers: np.ndarray) -> np.ndarray:
        return in_bands(self._frequencies) @ powers


def in_bands(f: np.ndarray) -> np.ndarray:
    """Tell which of some frequencies (n,) lie in each of the `BANDS`; shape (bands, n)."""
    return (EDGES[:, :1] <= f) & (f < EDGES[:, 1:])


def _read(path: str | Path, sample_freq: float) -> np.ndarray:
    rate, samples = wavfile.read(path)
    if samples.ndim != 1 or rate < sample_freq:
        raise ValueError(f"{path} must be mono, and sampled at {sample_freq:g} Hz or more.")
    return signal.resample_poly(samples - samples.mean(dtype=float), round(sample_freq), rate)
