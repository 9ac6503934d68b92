"""The direct sound of one moving point at the microphones, and at the array's centre.

A source with the signal s gives p_n(t) = A_n s(τ_n(t)), with A_n = 1/(R_n (1 − M_r)^e). Its
*centre signal* is x(t̄(τ)) = Ā s(τ), where t̄ and Ā are the means over the microphones of the
arrival time and the amplitude. So

    p_n(t) = a_n(t) x(t + d_n(t)),    a_n = A_n/Ā,    d_n = t̄(τ_n(t)) − t

All sources' centre signals share one time axis, and a_n and d_n change slowly.
"""

import numpy as np
from scipy import fft
from scipy import signal as filters
from scipy.interpolate import CubicSpline

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.moving_points import MovingPoints, Ray
from acoular_loeve._maths.model.scene import level_window, smooth_step

from .excerpt import Excerpt

#: A signal is upsampled by this factor before it is interpolated linearly: −50 dB of error.
_UPSAMPLING = 16
#: Only the piece that is asked for is upsampled, with twice this many samples on each side.
_FADE = 64
#: A sine whose sign changes below this size goes through zero. Nodes are at most 0.05 apart.
_AT_BROADSIDE = 0.2
#: The dipole axis of a monopole.
NO_AXIS = np.zeros(2)


class DelayTable:
    """The delays d_n and the gains a_n of one source, during some `frames` of an excerpt.

    `delay` in samples and `gain` have the shape (times, mics), at the `table_times` of the frames.
    """

    def __init__(self, excerpt: Excerpt, frames: range, delay: Floats, gain: Floats) -> None:
        self.excerpt, self.frames, self.delay, self.gain = excerpt, frames, delay, gain
        #: The hops whose samples the sound reaches.
        self.hops = range(max(frames.start - 2, 0), min(frames.stop + 1, excerpt.num_frames - 1))
        drift = (delay[5:-3:2] - delay[3:-5:2]) / excerpt.hop
        #: d_n in seconds, a_n and dd_n/dt at the centre of each frame; shape (frames, 3, mics).
        self.in_frames = np.stack(
            [delay[4:-4:2] / excerpt.rate, gain[4:-4:2], drift], axis=1
        ).astype(np.float32)


def table_times(excerpt: Excerpt, frames: range) -> Floats:
    """Return the times in s of a `DelayTable`: every half hop, and two hops beyond the frames."""
    return excerpt.time(np.arange(2 * frames.start - 4, 2 * frames.stop + 3) / 2)


class Rays(DelayTable):
    """The direct rays from one moving point to the microphones, during some STFT frames.

    `point` is a scene of one point. With a `dipole_axis` (2,) that is not zero, the gains have that
    dipole's pattern.
    """

    def __init__(
        self, point: MovingPoints, excerpt: Excerpt, frames: range, dipole_axis: Floats = NO_AXIS
    ) -> None:
        self.point, self.dipole_axis, self._rate = point, dipole_axis, excerpt.rate
        self._times = table_times(excerpt, frames)[:, None]
        emitted = point.emission_time(self._times)
        nodes = np.linspace(emitted.min(), emitted.max(), len(emitted))
        ray = point.trace(nodes[:, None])
        sine, distance, delay, doppler = (values.mean(axis=1) for values in ray)
        arrival, centre = nodes + delay, amplitudes(point, ray).mean(axis=1)
        #: t̄ and Ā as functions of the emission time.
        self.centre = CubicSpline(nodes, np.column_stack([arrival, centre]))
        super().__init__(excerpt, frames, *self._delays_and_gains(point, emitted))
        #: At the centre of each frame: the emission time, the angle's sine, Ā, R and f/f̃.
        self.emitted = emitted[4:-4:2].mean(axis=1)
        self._nodes, self._sines, self._distances = nodes, sine, distance
        self.sine = self.sine_at(self.emitted)
        self.amplitude, self.distance, self.doppler = (
            np.interp(self.emitted, nodes, values) for values in (centre, distance, doppler)
        )

    def _delays_and_gains(self, point: MovingPoints, emitted: Floats) -> tuple[Floats, Floats]:
        """Compute d_n in samples and a_n from the emission times (times, mics)."""
        arrival, centre = np.moveaxis(self.centre(emitted), -1, 0)
        gain = amplitudes(point, point.trace(emitted)) / centre
        if self.dipole_axis.any():
            gain *= dipole_pattern(self.dipole_axis, point, self.point)
        return (arrival - self._times) * self._rate, gain

    def to_microphones_of(self, point: MovingPoints) -> DelayTable:
        """Tabulate the delays and gains of the same centre signal to other microphones.

        Those of `point` are the mirror images in the ground, for the reflected ray.
        """
        emitted = point.emission_time(self._times)
        return DelayTable(self.excerpt, self.frames, *self._delays_and_gains(point, emitted))

    @staticmethod
    def frames_within(point: MovingPoints, excerpt: Excerpt, sine: float) -> range:
        """Return the frames, if any, in which a point is within asin(`sine`) of broadside."""
        first, last = (point.passing(sine) - excerpt.start) * excerpt.rate / excerpt.hop
        return range(max(int(first), 0), min(int(np.ceil(last)) + 1, excerpt.num_frames))

    def weight(self, emitted: Floats) -> Floats:
        """Return the beamformer's weight w(θ)/R² of the sound emitted at some times."""
        distance = np.interp(emitted, self._nodes, self._distances)
        return level_window(self.point, self.sine_at(emitted)) / distance**2

    def sine_at(self, emitted: Floats) -> Floats:
        """Return the sine of the mean angle from broadside at some emission times."""
        # On a bend the sign may change at any angle.
        size = np.interp(emitted, self._nodes, np.abs(self._sines))
        signed = np.interp(emitted, self._nodes, self._sines)
        return np.where(size < _AT_BROADSIDE, signed, np.copysign(size, signed))

    @property
    def emission_span(self) -> tuple[float, float]:
        """The emission times between which `centre` is known."""
        return float(self._nodes[0]), float(self._nodes[-1])

    def emitted_signal(self, centre_signal: Floats, emitted: Floats) -> Floats:
        """Return s(τ) = x(t̄(τ))/Ā at emission times within `emission_span`."""
        arrival, amplitude = self.centre(emitted).T
        first = self.excerpt.time(self.frames.start - 1)
        return resampled(centre_signal, (arrival - first) * self.excerpt.rate) / amplitude


def amplitudes(point: MovingPoints, ray: Ray) -> Floats:
    """Return the amplitudes A_n in 1/m along some rays, shape (times, mics)."""
    return ray.doppler**point.exponent / ray.distance


def dipole_pattern(axis: Floats, path: MovingPoints, direct: MovingPoints) -> Floats:
    """Return a dipole's amplitude towards each microphone of a scene of one point, shape (mics,).

    It is the cosine of the angle from the `axis` (2,) in the cross-section. The `path` is that of
    the `direct` sound, for which the mean square is 1, or that of its echo.
    """
    offsets = (each.mics[1:] - each.rows for each in (path, direct))
    own, reference = (axis @ rays / np.linalg.norm(rays, axis=0) for rays in offsets)
    return own / np.sqrt(np.mean(reference**2))


def resampled(signal: Floats, at: Floats) -> Floats:
    """Interpolate a band-limited signal (samples,) `at` fractional indices; zero beyond it."""
    first = int(np.clip(at.min(initial=len(signal)) - 2 * _FADE, 0, len(signal) - 1))
    stop = int(np.clip(at.max(initial=0) + 2 * _FADE, first + 1, len(signal)))
    # Where the signal goes on, the piece fades, so that its ends do not ring.
    ends = [first - _FADE * (first == 0), stop + _FADE * (stop == len(signal))]
    ramp = np.abs(np.arange(first, stop)[:, None] - ends).min(axis=1) / _FADE
    piece = signal[first:stop] * smooth_step(np.minimum(ramp, 1)).astype(signal.dtype)
    size = fft.next_fast_len(len(piece), real=True)
    fine = filters.resample(np.pad(piece, (0, size - len(piece))), _UPSAMPLING * size)
    fine = fine[: _UPSAMPLING * len(piece)]
    return np.interp((at - first) * _UPSAMPLING, np.arange(len(fine)), fine, 0, 0)
