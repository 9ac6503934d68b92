"""A recording beside a track along x: travel times from the track, and short-time spectra."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared

#: The fewest samples in which a motion is looked for: four of the shortest frames.
LEAST_SAMPLES = 128
#: The sine of the greatest angle from broadside at which a source is followed.
EDGE = 0.8
#: The top of the low band, against the whole one. A long vehicle close by is coherent only there.
LOW_BAND = 1 / 4
#: Neighbouring bins of a Hann window are correlated. This many count as one.
BIN_WIDTH = 1.94
#: Whitening lifts no bin by more than this against the strongest. A lossy coder empties the
#: highest bins, and what it leaves there is no sound.
_GREATEST_LIFT = 1e6
#: Nor does it lift a bin that is not this much stronger than what others leak into it.
_ABOVE_LEAKAGE = 100.0
#: A source may turn by this angle, in radians, within a frame that follows it.
_TURN = 0.1
#: Frames that are transformed together and samples that are copied together stay in the cache.
_FRAMES_AT_ONCE, _SAMPLES_AT_ONCE = 16, 512


@dataclass(frozen=True)
class Trackside:
    """Samples and their geometry. Times count from the first sample."""

    #: Shape (samples, mics). Frames are cut fastest from those of `by_channel`.
    samples: Floats
    sample_freq: float
    #: Shape (3, mics).
    mics: Floats
    #: The sources move in the plane z = `distance`.
    distance: float
    c: float
    #: The wind's Mach vector.
    wind: Floats
    #: The highest frequency used, in wavelengths over the array's size.
    wavelengths: float = 18.0
    #: The angle in radians by which these axes are turned about z from the array's own.
    angle: float = 0.0

    def turned(self, angle: float) -> "Trackside":
        """The same recording in axes that are turned from x towards y by a further `angle`."""
        turn = rotation(angle)
        return replace(self, mics=turn @ self.mics, wind=turn @ self.wind, angle=self.angle + angle)

    @cached_property
    def centre(self) -> Floats:
        """The middle of the array."""
        return self.mics.mean(axis=1)

    @cached_property
    def aperture(self) -> Floats:
        """The array's size along each axis: the diameter of a disc of the same spread."""
        return 4 * self.mics.std(axis=1)

    @cached_property
    def size(self) -> float:
        """The greatest aperture in any direction."""
        return 4 * float(np.linalg.eigvalsh(np.cov(self.mics, bias=True))[-1]) ** 0.5

    @property
    def sonic(self) -> float:
        """The speed from which a source may be supersonic in the wind."""
        return float(self.c * (1 - np.linalg.norm(self.wind)))

    @property
    def duration(self) -> float:
        """The length of the record in seconds."""
        return len(self.samples) / self.sample_freq

    @property
    def depth(self) -> float:
        """The distance from the array's middle to the sources' plane."""
        return float(self.distance - self.centre[2])

    @property
    def highest(self) -> float:
        """The highest frequency used."""
        return min(0.48 * self.sample_freq, self.wavelengths * self.c / self.size)

    @property
    def steps(self) -> Floats:
        """For each axis, half the width of the narrowest beam, as a change of sin(angle)."""
        return 0.6 * self.c / self.highest / np.maximum(self.aperture, 1e-9)

    @cached_property
    def tells_height(self) -> bool:
        """Whether the array resolves the plane. If not, sources are taken to be level with it."""
        least = np.linalg.eigvalsh(np.cov(self.mics[:2], bias=True))[0]
        return bool(4 * max(least, 0) ** 0.5 > 1.2 * self.c / self.highest)

    @property
    def most_frames(self) -> int:
        """The frames that one step may take, which bounds its time. Few microphones need more."""
        return max(400, 10_000 // self.mics.shape[1])

    @property
    def frame(self) -> int:
        """Samples in a frame, which is long against the time that sound takes across the array."""
        crossing = self.size / self.c * self.sample_freq
        return fft.next_fast_len(int(min(max(2.5 * crossing, 32), len(self.samples) / 4)), True)

    def frame_at(self, speed: float) -> int:
        """Samples in a frame that is cut out for a moving focus, and so may be shorter."""
        turning = _TURN * self.depth / max(speed, 1e-9) * self.sample_freq
        return fft.next_fast_len(int(min(max(turning, self.frame / 3, 24), self.frame)), True)

    def slant(self, y: Floats) -> Floats:
        """The distance from the array's middle to the paths at the heights `y`."""
        return np.hypot(self.depth, y - self.centre[1])

    def travel(self, x: Floats, y: Floats, z: Floats | None = None) -> tuple[Floats, Floats]:
        """Travel times T to the microphones, and their gradients. `z` is by default the distance.

        With the offset d and the wind M, T = (√((M·d)² + β² |d|²) − M·d) / (β² c), β² = 1 − M².
        The shapes are (..., mics) and (..., mics, 3).
        """
        places = np.broadcast_arrays(x, y, self.distance if z is None else z)
        offset = np.array(
            [mics - at[..., None] for mics, at in zip(self.mics, places, strict=True)]
        )
        down, squeeze = np.tensordot(self.wind, offset, 1), 1 - self.wind @ self.wind
        reach = np.sqrt(down**2 + squeeze * np.einsum("i...,i...->...", offset, offset))
        wind = self.wind.reshape(3, *[1] * reach.ndim) / (squeeze * self.c)
        gradient = wind * (1 - down / reach) - offset / (self.c * reach)
        return (reach - down) / (squeeze * self.c), np.moveaxis(gradient, 0, -1)

    def spectra(
        self, starts: Ints, length: int, mics: Ints | None = None
    ) -> tuple[Floats, Complexes]:
        """Frequencies, and spectra (frames, mics, frequencies) of frames that begin at `starts`.

        `starts` has the shape (frames, 1) or (frames, mics).
        """
        mics = np.arange(self.mics.shape[1]) if mics is None else mics
        freqs = fft.rfftfreq(length, 1 / self.sample_freq)
        used = slice(2, max(3, freqs.searchsorted(self.highest)))
        window = signal.windows.hann(length, sym=False).astype(np.float32)
        frames = sliding_window_view(self.samples, length, axis=0)
        out = np.empty((len(starts), len(mics), len(freqs[used])), np.complex64)

        def transform(first: int) -> None:
            some = slice(first, first + _FRAMES_AT_ONCE)
            part = frames[starts[some], mics].astype(np.float32, copy=False)
            part *= window
            out[some] = fft.rfft(part)[..., used]

        parallel_map(transform, range(0, len(starts), _FRAMES_AT_ONCE))
        return freqs[used], out


def by_channel(samples: Floats) -> Floats:
    """A copy of samples (samples, mics) in single precision, with each channel in one piece."""
    out = np.empty(samples.shape, dtype=np.float32, order="F")
    for start in range(0, len(samples), _SAMPLES_AT_ONCE):
        out[start : start + _SAMPLES_AT_ONCE] = samples[start : start + _SAMPLES_AT_ONCE]
    return out


def rotation(angle: float) -> Floats:
    """The matrix that gives coordinates in axes turned about z, from x towards y."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def whiten(spectra: Complexes) -> tuple[Complexes, Floats]:
    """Scale spectra (frames, mics, frequencies) to a mean power of 1 in each channel and bin.

    A frame that is far louder than its neighbours, as with a bang, is first brought down to them.
    Also returns the scaled power in the sum over the microphones, shape (frames, frequencies).
    """
    powers = squared(spectra)
    level = np.median(powers.sum(axis=2), axis=1).astype(float) + 1e-60
    cap = np.minimum(1, 3 * ndimage.median_filter(level, 11) / level).astype(np.float32)
    mean = np.einsum("j,jnf->nf", cap, powers).astype(float) / len(cap)
    typical = np.median(mean, axis=0)
    # A Hann window leaks at most 1/(π d (d² − 1)) of an amplitude to a bin d ≥ 2 bins away.
    d = np.abs(np.arange(1.0 - len(typical), len(typical)))
    leak = (d >= 2) / (np.pi * np.maximum(d * (d**2 - 1), 1)) ** 2
    floor = _ABOVE_LEAKAGE * np.convolve(typical, leak, "valid") + typical.max() / _GREATEST_LIFT
    gain = ((mean + floor + 1e-60) ** -0.5).astype(np.float32)
    own = np.einsum("jnf,nf->jf", powers, gain**2) * cap[:, None]
    return spectra * (np.sqrt(cap)[:, None, None] * gain), own
