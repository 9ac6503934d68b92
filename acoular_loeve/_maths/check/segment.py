"""The band and the time of a record that the check looks at."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, signal

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import smooth_step
from acoular_loeve._maths.signals.excerpt import OVERSAMPLING, Excerpt, band_limited, whole_hop

from .layout import PassByLayout

#: The band's top in wavelengths over the array's size, and its bottom as a fraction of that.
#: Above it, millimetres and turbulence spoil the coherence. Below it, the beams are too wide.
_WAVELENGTHS, LOWEST = 18.0, 1 / 6
#: The root mean square of the band's frequencies, as a fraction of its top.
TYPICAL = ((1 + LOWEST + LOWEST**2) / 3) ** 0.5
#: The vehicle travels this many distances in each half of the segment: 54° from broadside.
_REACH = 1.4
#: The segment is divided into this many hops, of at least this many samples so that each gives a
#: delay. It has at most this many periods of the band's top, which bounds the time taken.
_HOPS, _SHORTEST_HOP, _MOST_PERIODS = 32, 32, 12_000
#: The band's top is at most this fraction of the sampling rate, below a recorder's filter.
_BELOW_NYQUIST = 0.47
#: The band fades in and out between these fractions of its top, so that its filter does not ring.
_CORNERS = (0.7 * LOWEST, LOWEST, 0.92, 1)
#: Whitening follows the spectrum as smoothed over this fraction of the bins. It lifts none by more
#: than this against that quantile of them, since an empty part of the band holds only noise.
_SMOOTHING, _GREATEST_LIFT, _LOUD = 1 / 24, 30.0, 0.8
#: This fraction of a segment is faded, half at each end, where sound of other times would be cut.
_FADED = 0.1
#: The loudness is that of this many channels in this many blocks of the record.
_SOME_CHANNELS, _BLOCKS = 8, 200
#: A segment's middle is sought while the grid is within this factor of its least distance. A louder
#: moment elsewhere is another vehicle's.
_NEAR = 1.1


@dataclass(frozen=True)
class WhitenedSegment:
    """Band-passed samples around the loudest moment, in which each channel has a power of 1.

    All channels pass one whitening filter and stay signals in time, so that their gains and delays
    can be fitted. `stft.whitening` scales each channel's bins on their own, which hides the gains.
    """

    excerpt: Excerpt
    #: The factor by which each channel was divided.
    levels: Floats
    #: The top of the band in Hz.
    top: float

    @classmethod
    def of(cls, record: Record, layout: PassByLayout) -> "WhitenedSegment":
        """Cut the segment around the layout's `middle` out of a record, and whiten it."""
        top = band_top(record, layout)
        excerpt = cut(record, layout, top)
        spectra = fft.rfft(excerpt.samples)
        f = fft.rfftfreq(excerpt.samples.shape[1], 1 / excerpt.rate)
        ramp = np.interp(f / top, _CORNERS, [0, 1, 1, 0])
        power = np.abs(spectra) ** 2
        power /= power[:, ramp > 0].mean(axis=1, keepdims=True) + 1e-30
        typical = ndimage.uniform_filter1d(
            power.mean(axis=0, dtype=float), int(_SMOOTHING * len(f)) + 1
        )
        floor = np.quantile(typical[ramp > 0], _LOUD) / _GREATEST_LIFT + 1e-30
        response = smooth_step(ramp) / np.sqrt(np.maximum(typical, floor))
        samples = fft.irfft(spectra * response.astype(np.float32), excerpt.samples.shape[1])
        levels = np.sqrt(np.square(samples, dtype=float).mean(axis=1))
        samples /= np.where(levels > 0, levels, 1).astype(np.float32)[:, None]
        return cls(replace(excerpt, samples=samples), levels, top)

    @property
    def duration(self) -> float:
        """The segment's length in seconds."""
        return self.excerpt.length / self.excerpt.rate

    @property
    def chance(self) -> float:
        """The scatter of the correlation of two unrelated channels, 1/√(2BT)."""
        return float((2 * self.top * (1 - LOWEST) * self.duration) ** -0.5)


def band_top(record: Record, layout: PassByLayout) -> float:
    """Return the highest frequency in Hz that the check uses."""
    return min(_BELOW_NYQUIST * record.sample_freq, _WAVELENGTHS * layout.c / layout.size)


def half_length(record: Record, layout: PassByLayout) -> float:
    """Return half the duration in s of a segment that the record does not cut short."""
    sweep = _REACH * layout.depth / max(layout.speed, 1e-9)
    return min(sweep, _MOST_PERIODS / 2 / band_top(record, layout))


def centred(record: Record, layout: PassByLayout, points: Floats) -> PassByLayout:
    """Move the layout's `middle` to the loudest moment at which some `points` (n, 3) pass."""
    length = max(len(record.samples) // _BLOCKS, 2)
    channels = record.samples[:, :: max(record.samples.shape[1] // _SOME_CHANNELS, 1)]
    blocks = channels[: len(channels) // length * length].reshape(-1, length, channels.shape[1])
    # The difference of two samples leaves out wind and rumble.
    power = np.median(np.square(np.diff(blocks, axis=1), dtype=float).mean(axis=1), axis=1)
    times = record.start + (np.arange(len(power)) + 0.5) * length / record.sample_freq
    emitted = times - replace(layout, middle=times[len(times) // 2]).depth / layout.c
    distances = np.linalg.norm(layout.paths(points, emitted), axis=-1).min(axis=1)
    near = distances <= _NEAR * distances.min()
    half = half_length(record, replace(layout, middle=emitted[distances.argmin()]))
    width = min(half / 2, record.duration / 4) * record.sample_freq / length
    loudness = ndimage.gaussian_filter1d(np.sqrt(power), max(width, 0.1), mode="constant")
    return replace(layout, middle=float(emitted[near][loudness[near].argmax()]))


def cut(record: Record, layout: PassByLayout, top: float, segments: int = 1) -> Excerpt:
    """Cut out the samples around the layout's `middle` up to `top` Hz, and fade their ends.

    They are as long as some `segments`, if the record is. The rate is such that they fill whole
    hops.
    """
    rate, total = record.sample_freq, len(record.samples)
    length = min(int(2 * segments * half_length(record, layout) * rate) + 2, total)
    middle = (layout.middle + layout.depth / layout.c - record.start) * rate
    begin = int(np.clip(middle - length / 2, 0, total - length))
    piece = record.samples[begin : begin + length]
    fade = signal.windows.tukey(length, _FADED).astype(np.float32)[:, None]
    size = fft.next_fast_len(length, real=True)
    needed = size * top / rate * OVERSAMPLING
    hops = int(np.clip(needed // _SHORTEST_HOP, 2, segments * _HOPS))
    count = hops * whole_hop(needed / hops)
    passed = np.ones(int(top * size / rate) + 1)
    samples = band_limited((piece - piece.mean(axis=0)) * fade, size, passed, count, count)
    start = record.start + begin / rate
    return Excerpt(samples, count, rate * count / size, start, count // hops, record)
