"""The time and band of a record in which some sources are heard, and its STFT.

Frames overlap by half, under a sine window for both analysis and synthesis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from acoular_loeve._base.threads import in_slices, parallel_map
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import smooth_step
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.numerics.simd import WIDTH

from .ray_kernel import STEP

#: A signal reaches up to this fraction of the sampling rate. The rest is room for the differences
#: of the Doppler shift across the array.
BAND = 0.45
#: The samples in a period of the highest frequency, which then lies a little inside `BAND`.
OVERSAMPLING = 1.04 / BAND
#: The low-pass filter falls to zero within this ratio of frequencies.
_SKIRT = 1.08
#: Between two frames a source moves by this fraction of its distance, which is 6° at most.
_HOP_ANGLE = 0.1
#: The longest hop in seconds. Turbulence changes the paths of sound on about this scale.
_LONGEST_HOP = 0.016
#: The shortest hop, in units of the time that sound takes across the array. All microphones must
#: hear nearly the same sound in a frame.
_SHORTEST_HOP = 1.5
#: Samples that are transformed together, and stay in the cache meanwhile.
_AT_ONCE = 2**16


@dataclass(frozen=True)
class Excerpt:
    """Low-passed samples of a record. Frame j is centred on sample j · `hop`, and two hops long."""

    #: Shape (mics, a whole number of hops), in single precision; zero from `length` on.
    samples: Floats
    length: int
    #: The sampling rate in Hz, and the time of the first sample in s.
    rate: float
    start: float
    hop: int
    record: Record

    @classmethod
    def of(cls, record: Record, scene: MovingPoints, highest: float) -> "Excerpt":
        """Cut from a record the time in which a scene's points pass, and resample it.

        The new rate holds all that is emitted up to `highest` Hz, after its Doppler shift.
        """
        mics = scene.mics
        across = 2 * np.linalg.norm(mics - mics.mean(axis=1, keepdims=True), axis=0).max() / scene.c
        nearest = scene.distance.mean(axis=1).min()
        hop = min(_HOP_ANGLE * nearest / max(scene.speed, 1e-9), _LONGEST_HOP)
        hop = max(min(hop, record.duration / 4), _SHORTEST_HOP * across)
        first, last = scene.heard(scene.sin_max_angle)
        times = np.array([first - 2 * hop, last + 2 * hop]) - record.start
        begin, stop = np.clip(times * record.sample_freq, 0, len(record.samples)).astype(int)
        begin = min(begin, len(record.samples) - 2)
        piece = record.samples[begin : max(stop, begin + 2)]

        passband = highest * max(scene.doppler_range[1], 1)
        samples, rate = _low_passed(piece, record.sample_freq, passband)
        steps = whole_hop(hop * rate)
        length, start = samples.shape[1], record.start + begin / record.sample_freq
        return cls(
            np.pad(samples, [(0, 0), (0, -length % steps)]), length, rate, start, steps, record
        )

    @property
    def num_frames(self) -> int:
        """The number of frames that hold samples."""
        return self.samples.shape[1] // self.hop + 1

    @cached_property
    def frequencies(self) -> Floats:
        """The frequencies of a frame's bins in Hz. Their number is a multiple of the SIMD width."""
        count = -(-int(2 * BAND * self.hop) // WIDTH) * WIDTH
        return np.arange(count) * self.rate / (2 * self.hop)

    def time(self, frame: Floats | float) -> Floats:
        """Return the time in s at the centre of a frame, which need not be a whole one."""
        return self.start + np.asarray(frame) * self.hop / self.rate

    def tapers(self, times: Floats) -> Floats:
        """Interpolate the record's tapers, scaled to a mean square of 1/T; shape (K, times)."""
        record = self.record
        at, last = (times - record.start) * record.sample_freq, len(record.samples) - 1
        below = at.clip(0, last - 1).astype(int)
        first, second = record.tapers[:, below], record.tapers[:, below + 1]
        values = (first + (second - first) * (at - below)) * ((at >= 0) & (at <= last))
        return values * np.sqrt(record.sample_freq)

    def analyse(self, signal: Floats) -> Complexes:
        """Compute the STFT (..., frames, bins) of a signal that starts one hop before frame 0."""
        hops = signal.reshape(*signal.shape[:-1], -1, self.hop)
        frames = np.concatenate([hops[..., :-1, :], hops[..., 1:, :]], axis=-1)
        frames *= self._window
        return fft.rfft(frames)[..., : len(self.frequencies)]

    def synthesise(self, spectra: Complexes) -> Floats:
        """Invert `analyse` by overlap-add, except that the first and the last hop fade."""
        frames = fft.irfft(spectra.astype(np.complex64), 2 * self.hop) * self._window
        hops = np.zeros((*frames.shape[:-2], frames.shape[-2] + 1, self.hop), dtype=np.float32)
        hops[..., :-1, :] = frames[..., : self.hop]
        hops[..., 1:, :] += frames[..., self.hop :]
        return hops.reshape(*frames.shape[:-2], -1)

    def power(self, samples: Floats) -> Floats:
        """Average |STFT|² over the channels of `samples` (mics, samples); shape (frames, bins)."""

        def of_some(frames: range) -> Floats:
            piece = zero_padded(samples, (frames.start - 1) * self.hop, frames.stop * self.hop)
            return squared(self.analyse(piece)).mean(axis=0)

        return np.concatenate(parallel_map(of_some, in_batches(self.num_frames, samples, self.hop)))

    def as_record(self, samples: Floats) -> Record:
        """Wrap other `samples` of the same shape as a `Record`, with the tapers' rms as taper."""
        times = self.start + np.arange(self.length) / self.rate
        taper = np.sqrt((self.tapers(times) ** 2).mean(axis=0, keepdims=True) / self.rate)
        return Record(samples[:, : self.length].T, self.rate, self.start, taper, 0.0)

    @cached_property
    def _window(self) -> Floats:
        return np.sin((np.arange(2 * self.hop) + 0.5) * np.pi / (2 * self.hop)).astype(np.float32)


def in_batches(frames: int, samples: Floats, hop: int) -> list[range]:
    """Divide the frames of `samples` (channels, t) into runs that are transformed together."""
    size = 1 + _AT_ONCE // (len(samples) * hop)
    return [range(frames)[first : first + size] for first in range(0, frames, size)]


def zero_padded(samples: Floats, first: int, stop: int) -> Floats:
    """Return ``samples[:, first:stop]``, with zeros where that is outside them."""
    if first >= 0 and stop <= samples.shape[1]:
        return samples[:, first:stop]
    out = np.zeros((len(samples), stop - first), samples.dtype)
    inside = samples[:, max(first, 0) : max(stop, 0)]
    out[:, max(-first, 0) :][:, : inside.shape[1]] = inside
    return out


def whole_hop(samples: float) -> int:
    """Round a number of samples up to a hop that suits the kernels and the FFT."""
    return WIDTH * fft.next_fast_len(int(np.ceil(max(samples, STEP) / WIDTH)), real=True)


def band_limited(samples: Floats, size: int, response: Floats, new_size: int, count: int) -> Floats:
    """Filter and resample `samples` (t, mics), by real FFTs of `size` and then `new_size` points.

    `response` weights the first bins, and the others are dropped. Returns the shape (mics, `count`)
    in single precision.
    """
    response = (response * new_size / size).astype(np.float32)
    out = np.empty((samples.shape[1], count), dtype=np.float32)

    def fill(part: slice) -> None:
        spectra = fft.rfft(samples[:, part].T.astype(np.float32, order="C"), size)
        out[part] = fft.irfft(spectra[:, : len(response)] * response, new_size)[:, :count]

    in_slices(fill, len(out), samples.size)
    return out


def _low_passed(samples: Floats, rate: float, passband: float) -> tuple[Floats, float]:
    """Resample (t, mics) to (mics, t) so that `passband` fills `BAND`. Also returns the rate."""
    length, top = len(samples), min(passband * _SKIRT, rate / 2)
    # The padding takes up the filter's ringing, which lasts for the inverse width of its skirt.
    size = fft.next_fast_len(length + int(2 * rate / (top * (_SKIRT - 1))), real=True)
    new_size = fft.next_fast_len(int(size * top / rate * OVERSAMPLING) + 2, real=True)
    f = np.arange(int(top * size / rate) + 1) * rate / size
    response = smooth_step(np.interp(f, [passband, passband * _SKIRT], [1, 0]))
    count = max(2, length * new_size // size)
    return band_limited(samples, size, response, new_size, count), rate * new_size / size
