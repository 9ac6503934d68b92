"""The short-time spectra of one band, and where each part of the train is in each frame.

A moving source of noise is a row of impulses, each from a source at rest. So in a frame, the
cross-spectral matrix of a radiator is that of radiators at rest, at fixed *nodes* along the track:

    R(t) = Σ_j u_j(t) K_j,      K_j = a(x_j) a(x_j)ᴴ ∘ ρ_j

u_j(t) is the share of the frame during which the radiator is at node j, times the Doppler factor.
ρ_j is the loss of coherence between microphones that hear the frame at different times. K does not
depend on the motion or on the axles, and u does not depend on the microphones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.stft.beams import array_size
from acoular_loeve._maths.stft.frames import frame_length, hann, stft

#: The x in m of the train's origin at some times in s.
Motion = Callable[[Floats], Floats]

#: The train moves by this many metres in a frame, which blurs it by less than a wheel's size and
#: still shows each turn of a wheel. Frames follow each other at the second distance.
_TRAVEL, _HOP = 1.0, 0.6
#: A frame holds at least this many periods, so that its bins are narrower than a third octave.
_PERIODS = 10.0
#: The standard deviation of a squared Hann window, as a fraction of its length.
_BLUR = 0.1415
#: The nodes reach up to this angle from broadside in rad.
_WIDEST = 1.42
#: They are a quarter of a beam apart, but at least this many times the blur, and at most the second
#: number in rad.
_STEP, _COARSEST = 1.45, 0.1
#: Their steps stay nearly even up to this many times the distance. Steps that grow sooner blur the
#: wheels more than the motion does, and that makes the speed too high.
_EVEN = 1.7
#: A radiator is spread over the nodes with at least this standard deviation, in steps. With less,
#: its power would change as it goes from one node to the next.
_LEAST_SPREAD = 0.55
#: With fewer frames than this, a band has more parameters than observations.
_LEAST_FRAMES = 4
#: Frames are taken while an axle is within this many times its distance of the array.
_REACH = 2.0


def velocity_of(motion: Motion, times: Floats) -> Floats:
    """Return the velocity along x in m/s at some times in s."""
    return (motion(times + 0.005) - motion(times - 0.005)) / 0.01


@dataclass(frozen=True)
class Nodes:
    """Places along the track, x = middle + b tan(j step/b), where b goes with the distance."""

    #: The listener's x, its distance from the track, and the step at broadside; in m.
    middle: float
    distance: float
    step: float
    c: float
    widest: float = _WIDEST

    @cached_property
    def places(self) -> Floats:
        """The x in m."""
        count, even = int(self._number(self.distance * np.tan(self.widest))), _EVEN * self.distance
        return self.middle + even * np.tan(np.arange(-count, count + 1) * self.step / even)

    @cached_property
    def angles(self) -> Floats:
        """In rad from broadside, positive towards +x."""
        return np.arctan((self.places - self.middle) / self.distance)

    def _number(self, along: Floats) -> Floats:
        """Return j for places that are `along` m from broadside."""
        return np.arctan(along / _EVEN / self.distance) * _EVEN * self.distance / self.step

    @cached_property
    def delays(self) -> Floats:
        """The seconds that sound takes to the listener."""
        return self.distance / np.cos(self.angles) / self.c

    def places_at(self, distance: float, velocity: float) -> Floats:
        """Return where a point at another `distance` was, whose sound comes with a node's own.

        The far wheels' sound is older than that of the near ones, so they were further back.
        """
        later = np.hypot(self.places - self.middle, distance) / self.c - self.delays
        return self.places - velocity * later

    def seen(self, motion: Motion, x: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Find where points at `x` on the train emitted what arrives at `times`.

        Returns their distance in m from broadside and the Doppler factor, each (times, points).
        """
        along = x + motion(times)[:, None] - self.middle
        for _ in range(3):
            emitted = times[:, None] - np.hypot(along, self.distance) / self.c
            along = x + motion(emitted) - self.middle
        sine = along / np.hypot(along, self.distance)
        return along, 1 / (1 + velocity_of(motion, emitted) * sine / self.c)

    def shares(self, along: Floats, blur: float) -> Floats:
        """Spread points that are `along` m from broadside by `blur` m; shape (..., nodes)."""
        steps = self.step * (1 + (along / _EVEN / self.distance) ** 2)
        spread = np.maximum(blur / steps, _LEAST_SPREAD)[..., None].astype(np.float32)
        away = self._number(along)[..., None] - (
            np.arange(len(self.places)) - len(self.places) // 2
        )
        away = np.minimum(np.abs(away.astype(np.float32)) / spread, 8)
        return np.exp(-(away**2) / 2) / spread / np.float32(np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class BandFrames:
    """Some bins of one band, in the frames in which a train passes."""

    #: In Hz.
    edges: Floats
    #: The frames' centres and length in s, and the rms distance in m that the train moves in one.
    times: Floats
    length: float
    blur: float
    #: The bins in Hz, and the fraction of the band's energy that each stands for.
    freqs: Floats
    weights: Floats
    #: z, shape (bins, frames, mics). Each bin is scaled to a median power of 1.
    spectra: Complexes
    nodes: Nodes
    #: The width λr/D in m of a beam on the near rail, along x and along y.
    beam: Floats

    @classmethod
    def of(
        cls,
        record: Record,
        scene: Scene,
        motion: Motion,
        axles: Floats,
        edges: Floats,
        most_bins: int,
    ) -> "BandFrames":
        """Cut the frames in which `axles` pass, for a `scene` whose one row is the near rail.

        The bins divide the band's energy evenly, so that no loud tone falls between them.
        """
        rate, centre = record.sample_freq, np.sqrt(np.prod(edges))
        middle, distance = scene.mic_x.mean(), scene.distance.mean()
        times = record.start + np.arange(0, record.duration, 0.01)
        places = middle - motion(times - distance / scene.c)
        is_near = np.abs(places - np.clip(places, axles.min(), axles.max())) < _REACH * distance
        if is_near.sum() < 2:
            raise ValueError("No axle passes the array during the window. Check the motion.")
        first, last = times[is_near][[0, -1]]
        speed = np.ptp(places[is_near]) / (last - first)
        size, least = array_size(scene.mics), max(_TRAVEL / speed, _PERIODS / centre)
        length = frame_length(size / scene.c * rate, least * rate, len(record.samples) / 4)
        seconds, blur = length / rate, _BLUR * speed * length / rate
        first = max(first, record.start + seconds / 2)
        times = np.arange(
            first, min(last, record.start + record.duration - seconds / 2), _HOP * seconds
        )
        padded = np.pad(hann(length), (0, length))
        freqs = fft.rfftfreq(2 * length, 1 / rate)
        bins = slice(*freqs.searchsorted(edges))
        starts = np.rint((times - record.start) * rate - length / 2).astype(int).clip(0)
        left_out = np.cumsum(np.append(0, ~record.tapers.any(axis=0)))
        is_whole = left_out[np.minimum(starts + length, len(record.samples))] == left_out[starts]
        if is_whole.sum() < _LEAST_FRAMES:
            raise ValueError("Too little of the train's pass is in the window. Make it longer.")
        times, starts = times[is_whole], starts[is_whole]
        spectra = stft(record.samples, starts, padded, bins).transpose(2, 0, 1)
        power = squared(spectra).mean(axis=2, dtype=float) + 1e-300
        count = int(np.clip(np.ptp(edges) * seconds / 1.2, 1, most_bins))
        running = np.cumsum(power.sum(axis=1)) / power.sum()
        chosen, repeats = np.unique(
            running.searchsorted(np.arange(0.5, count) / count), return_counts=True
        )
        scale = np.median(power[chosen], axis=1)[:, None, None] ** -0.5
        step = max(distance * min(scene.c / centre / size / 4, _COARSEST), _STEP * blur)
        return cls(
            *(edges, times, seconds, blur, freqs[bins][chosen], repeats / count),
            (spectra[chosen] * scale).astype(np.complex64),
            Nodes(middle, distance, step, scene.c),
            scene.c / centre * distance / (4 * scene.mics.std(axis=1)[:2] + 1e-3),
        )

    @property
    def hop(self) -> float:
        """The seconds from one frame to the next, unless damaged samples lie between them."""
        return _HOP * self.length

    def shares(self, motion: Motion, x: Floats) -> Floats:
        """Return u for points at `x` on the train, shape (frames, points, nodes)."""
        along, doppler = self.nodes.seen(motion, x, self.times)
        return self.nodes.shares(along, self.blur) * doppler[..., None].astype(np.float32)

    def coherence(self, scene: Scene) -> Floats:
        """Return ρ for a compact radiator at each node, shape (nodes, mics²).

        It is the autocorrelation of the Hann window at the difference of the travel times.
        """
        ranges = np.hypot(self.nodes.places[:, None] - scene.mic_x, scene.distance[0])
        ranges = (ranges / scene.c / self.length).astype(np.float32)
        lags = np.minimum(np.abs(ranges[:, :, None] - ranges[:, None]), 1).reshape(len(ranges), -1)
        turn = np.float32(2 * np.pi) * lags
        return (1 - lags) * (2 + np.cos(turn)) / 3 + np.sin(turn) / np.float32(2 * np.pi)
