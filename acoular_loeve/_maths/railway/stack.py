"""A first speed and first axles, from delay-and-sum beams on both rails.

In the beams' power B(t, x), a wheel draws the line x = x_axle + v (t − R/c). The far wheel of the
same axle draws the same line in the beams on the far rail. So B is summed along such lines for
both sides together, and the right speed is the one whose sums explain most of B. With the beams of
one side alone, the far wheels would pass for near ones on a slower train.

The spectra are first multiplied by the inverse of their mean cross-spectral matrix. That takes out
the rails' waves, which arrive from the same angles all the time, and leaves the contacts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy import fft, ndimage, signal

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.stft.beams import FixedBeams, array_size
from acoular_loeve._maths.stft.frames import frame_length, hann, stft

from .fit import Train
from .frames import Motion, Nodes, velocity_of
from .radiators import TrackGeometry

#: The frequencies in Hz of the beams, how many they are, and the least length in s of a frame.
_BAND, _BINS, _FRAME = (500.0, 4000.0), 40, 0.02
#: The beams reach up to this angle in rad.
WIDEST = 0.85
#: The mean cross-spectral matrix gets this fraction of its mean diagonal added. Without it, its
#: inverse would raise the channels' errors above the sound.
_LOADING = 1.0
#: Sums are taken every so many metres, and smoothed by the second number: a wheel is one peak.
CELL, _SMOOTHING = 0.05, 0.25
#: What changes only over these metres does not count for the speed. The rails' waves run ahead of
#: a bogie and stay behind it, and on a loud track they would make the speed up to 76 % too low.
_BROAD = 1.0
#: No two axles are nearer to each other than this many metres.
LEAST_SPACING = 1.2
#: The speeds in m/s that are tried, and the ratio from one to the next.
_SPEEDS, _RATIO = (4.0, 110.0), 1.02
#: The far side counts this much. At full weight, the near wheels' louder sound in its beams would
#: make the speed up to 11 % too high.
_FAR_SIDE = 0.6
#: The greatest logarithm of the factor by which given axles may correct the speed.
_MOST_STRETCH = 0.15
#: The highest peak of a train is at least this. Without that, noise would have axles.
_LEAST_PEAK = 0.3
#: A peak may be an axle if it rises by this fraction of what a usual one does.
_FAINTEST = 0.12


def beam_excess(spectra: Complexes, freqs: Floats, points: Floats, scene: Scene) -> Floats:
    """Return the power of beams on `points` (..., 3) over that of uncorrelated channels, minus 1.

    `spectra` has the shape (bins, frames, mics), and the result (frames, ...).
    """
    delays = np.linalg.norm(points[..., None] - scene.mics, axis=-2) / scene.c
    excess = FixedBeams(freqs, delays).power(spectra.transpose(1, 2, 0))
    return (excess.T / (squared(spectra).sum(axis=(0, 2)) + 1e-30)).T


def sums_along(
    values: Floats, nodes: Nodes, times: Floats, motion: Motion, cells: Floats
) -> Floats:
    """Sum `values` (rows, frames, nodes), and their weights, by the x on the train.

    `cells` are evenly spaced x in m. Returns the shape (2, rows, cells).
    """
    at = (nodes.places - motion(times[:, None] - nodes.delays) - cells[0]) / (cells[1] - cells[0])
    index = np.clip(np.rint(at).astype(int) + 1, 0, len(cells) + 1).ravel()
    weights = np.tile(np.cos(nodes.angles / nodes.widest * np.pi / 2), len(times))
    sums = [
        np.bincount(index, weights * row, len(cells) + 2)
        for row in (1, *values.reshape(len(values), -1))
    ]
    return np.array(np.broadcast_arrays(sums[1:], sums[0]))[..., 1:-1]


class Profile(NamedTuple):
    """The mean of B along the train."""

    #: x on the train in m, the mean there, and the weight that it rests on.
    cells: Floats
    means: Floats
    weights: Floats

    @property
    def explained(self) -> float:
        """The part of Σ B² that the means explain by details of a wheel's size."""
        details = self.means - ndimage.gaussian_filter1d(self.means, _BROAD / CELL)
        return float(details**2 @ self.weights)

    def axles(self) -> Floats:
        """Return the x of the peaks that may be axles."""
        heights = self.means * np.minimum(self.weights / self.weights.max() / 0.3, 1)
        peaks = signal.find_peaks(heights, distance=LEAST_SPACING / CELL)[0]
        rises = heights[peaks] - np.median(heights)
        if rises.max(initial=0) < _LEAST_PEAK:
            return np.zeros(0)
        usual = np.median(rises[rises >= np.sort(rises)[-2:].min() / 2])
        return self.cells[peaks[rises > _FAINTEST * usual]]


@dataclass(frozen=True)
class RailBeams:
    """B on the near and on the far rail, each summed from the rail's head to the wheels' top."""

    times: Floats
    nodes: tuple[Nodes, ...]
    #: For each side, shape (frames, nodes).
    power: tuple[Floats, ...]

    @classmethod
    def of(cls, record: Record, scene: Scene, geometry: TrackGeometry) -> "RailBeams":
        """Form the beams of a whole record. `scene` has the near rail as its one row."""
        rate, size = record.sample_freq, array_size(scene.mics)
        length = frame_length(size / scene.c * rate, _FRAME * rate, len(record.samples) / 4)
        freqs = fft.rfftfreq(length, 1 / rate)
        top = min(_BAND[1], 0.42 * rate)
        bins = np.unique(freqs.searchsorted(np.linspace(min(_BAND[0], top / 4), top, _BINS)))
        starts = np.arange(0, len(record.samples) - length + 1, int(0.7 * length))
        spectra = stft(record.samples, starts, hann(length), bins).transpose(2, 0, 1)
        loudness = squared(spectra).mean(axis=2, keepdims=True)
        spectra = spectra / np.sqrt(loudness + 1e-3 * loudness.mean(axis=1, keepdims=True) + 1e-30)
        mean = spectra.conj().swapaxes(1, 2) @ spectra / len(starts)
        spectra = spectra @ np.linalg.inv(mean + _LOADING * np.eye(mean.shape[1], dtype=np.float32))
        spectra /= np.sqrt(squared(spectra).mean(axis=2, keepdims=True) + 1e-30)
        heights = geometry.rail_height + geometry.wheel_diameter * np.array(
            [-0.05, 0.25, 0.5, 0.75]
        )
        nodes, power = [], []
        for z in geometry.depths:
            distance = np.hypot(*(scene.mics[1:].mean(axis=1) - [geometry.hub_height, z]))
            step = max(distance * scene.c / top / size / 2, 0.12)
            nodes.append(Nodes(scene.mic_x.mean(), distance, step, scene.c, WIDEST))
            points = np.stack(np.broadcast_arrays(nodes[-1].places, heights[:, None], z), axis=2)
            excess = beam_excess(spectra, freqs[bins], points, scene).mean(axis=1)
            power.append(excess - excess.mean(axis=0))
        return cls(record.start + (starts + length / 2) / rate, tuple(nodes), tuple(power))

    def profile(self, motion: Motion) -> Profile:
        """Average B along the lines of a motion."""
        ends = self.nodes[0].middle - motion(self.times[[0, -1]])
        cells = np.arange(
            ends.min() - self.nodes[0].distance, ends.max() + self.nodes[0].distance, CELL
        )
        near, far = (
            sums_along(power[None], nodes, self.times, motion, cells)[:, 0]
            for power, nodes in zip(self.power, self.nodes, strict=True)
        )
        total, weights = ndimage.gaussian_filter1d(
            near + _FAR_SIDE * far, _SMOOTHING / CELL, mode="constant"
        )
        return Profile(cells, total / (weights + 0.01 * weights.max()), weights)

    def best_velocity(self, directions: Sequence[int], rough: float | None) -> float:
        """Find the steady velocity in m/s whose lines explain most of B, near any `rough` speed."""

        def explained(velocity: float) -> float:
            return self.profile(Polynomial([0, velocity])).explained

        low, high = np.log(_SPEEDS if rough is None else (rough / 2, rough * 2))
        speeds = np.exp(np.arange(low, high, np.log(_RATIO)))
        return max((way * speed for way in directions for speed in speeds), key=explained)

    def first_guess(self, motion: Motion, is_given: bool, axles: Floats | None) -> Train:
        """Find the axles of a train with a `motion`, or lay the given `axles` on its sound.

        Unless the motion `is_given`, it is steady, and given axles may correct it.
        """
        middle, profile = self.nodes[0].middle, self.profile(motion)
        if not len(peaks := profile.axles()):
            raise ValueError(
                "No wheel was heard to pass on the rails. Check the window, `distance` and "
                "`rail_height`: both are in the microphones' axes."
            )
        time = self.times[np.abs(motion(self.times) + peaks.mean() - middle).argmin()]
        train = Train(motion, time, peaks, np.zeros((0, 3)), is_given, axles is not None)
        if axles is None:
            return train
        # The stretch and the middle that put the axles on the highest means.
        count = int(_MOST_STRETCH * (np.ptp(axles) + 4) / 0.2) * (not is_given)
        stretches, own = (
            np.exp(np.arange(-count, count + 1) * _MOST_STRETCH / max(count, 1)),
            axles - axles.mean(),
        )
        means = [
            np.interp(profile.cells[:, None] + each * own, profile.cells, profile.means).sum(axis=1)
            for each in stretches
        ]
        row, cell = np.unravel_index(np.argmax(means), np.shape(means))
        if is_given:
            return replace(train, axles=profile.cells[cell] + own)
        place = Polynomial([profile.cells[cell] - middle, velocity_of(motion, time)])
        return replace(train, motion=place / stretches[row] + middle - axles.mean(), axles=axles)
