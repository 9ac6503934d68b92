"""What some points radiate, by emitted frequency and by the angle from broadside.

While a point passes, the array hears it from one angle after the other. So the mean square of its
signal in a band, at the emission times at which the angle is θ, is its directivity D(θ): Pa² at
1 m, free of spreading, Doppler shift and convective amplification. Beyond the angles that were
heard, D is taken to stay as in the outermost 15°. Around the track it is taken to be the same as
towards the array, which gives the sound power

    W = (2π/ρc) ∫ D(θ) cos θ dθ

An *estimate* is an array whose first axis holds a mean square, its variance, and the part of it
that was assumed and not measured.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.scene import smooth_step, window

from .shares import Share

#: The edges and the centres of the steps of the angle, in degrees.
ANGLE_EDGES = np.arange(-90.0, 91.0)
ANGLES = ANGLE_EDGES[:-1] + 0.5
#: The steps over which D is averaged, to continue it and to judge its scatter.
_SMOOTHING = 15
#: A bin of the directivity has a level if this fraction of it was heard.
_LEAST_HEARD = 1 / 3
#: A point is apart from far ones at this many Rayleigh angles, where they add 0.5 dB on a train;
#: and at any frequency up to this sine, so that it has a level.
_APART, _ALWAYS_APART = 0.6, 0.5
#: The width of the spectrum's lines in Hz.
LINE_WIDTH = 1.0
#: A band's signal is sampled at least this often in a pass.
_LEAST_SAMPLES = 4096
#: ρc² of air at sea level, in Pa.
_BULK_MODULUS = 1.4 * 101325


@dataclass(frozen=True)
class Radiation:
    """The sound of some points, each with its share in their sum."""

    #: In Hz. They bound adjoining slices of emitted frequency, each a third octave at most.
    edges: Floats
    #: The estimate of D, shape (3, points, slices, angles), and where it was heard.
    table: Floats
    heard: Bools
    #: The mean square at 1 m in each line around broadside, shape (points, lines).
    lines: Floats

    @cached_property
    def is_heard(self) -> Bools:
        """Where points with most of the sound were heard, shape (slices, angles)."""
        strength = np.abs(self.table[0].mean(axis=2, keepdims=True)) + 1e-300
        return (self.heard * strength).sum(axis=0) > strength.sum(axis=0) / 2

    def weighted(self, weights: Floats) -> Floats:
        """The estimate of Σ w D over points and angles, shape (3, slices)."""
        return weigh(self.table, weights).sum(axis=(1, 3))

    def around_broadside(self, sin_max_angle: float, scale: Floats) -> Floats:
        """The estimate (3, slices) of D under the maps' weight, each point times its `scale`."""
        sine = np.sin(np.radians(ANGLES))
        weights = window(sine, sin_max_angle) ** 2 * (1 - sine**2) * (self.heard + 1e-9)
        return self.weighted(weights / weights.sum(axis=2, keepdims=True) * scale[:, None, None])

    def between(self, low: float, high: float, scale: Floats) -> Floats:
        """The estimate (3, slices) of the mean of D between two angles; NaN if it was not heard."""
        weights = np.diff(ANGLE_EDGES.clip(low, high)) * self.is_heard
        degrees = weights.sum(axis=1, keepdims=True)
        weights /= np.where(degrees >= _LEAST_HEARD * (high - low), degrees, np.nan)
        return self.weighted(weights * scale[:, None, None])

    def sound_power(self, c: float) -> Floats:
        """The estimate (3, slices) of W in watts."""
        zones = 2 * np.pi * np.diff(np.sin(np.radians(ANGLE_EDGES)))
        return self.weighted(zones * c / _BULK_MODULUS)

    def in_lines(self, edges: Floats) -> Floats:
        """The points' mean squares between any frequencies, shape (points, len(edges) − 1)."""
        known = (np.arange(self.lines.shape[1] + 1) - 0.5) * LINE_WIDTH
        running = [np.interp(edges, known, np.append(0, np.cumsum(row))) for row in self.lines]
        return np.diff(np.reshape(running, (-1, len(edges))))


def weigh(estimate: Floats, weights: Floats) -> Floats:
    """An estimate times some factors. Sums of the result are estimates as well."""
    return np.array([estimate[0] * weights, estimate[1] * weights**2, estimate[2] * weights])


def slice_edges(bands: Floats, doppler_span: float, nyquist: float) -> Floats:
    """Edges that divide `bands` (n, 2), their gaps, and all that Doppler shifts into them."""
    most = (doppler_span + 1) / 2  # 1/(1 − M)
    ends = [bands.min() / most, min(bands.max() * most, nyquist)]
    return subdivided(np.unique(np.append(bands, ends)), 3)


def subdivided(edges: Floats, num: int) -> Floats:
    """Frequencies with more in between, so that no step is much above 1/`num` octave."""
    counts = np.maximum(np.ceil(num * np.diff(np.log2(edges)) - 0.1), 1).astype(int)
    steps = map(np.geomspace, edges[:-1], edges[1:], counts + 1)
    return np.concatenate([edges[:1], *(step[1:] for step in steps)])


def radiation(records: Sequence[Iterable[Share]], edges: Floats) -> Radiation:
    """The radiation of some points, from their shares in each of one or more records."""
    num_lines = int(edges[-1] / LINE_WIDTH) + 2
    sums, lines = [], []
    for point in zip(*records, strict=True):
        measured = [_measure(share, edges, num_lines) for share in point]
        by_angle, energy, duration = (np.sum(each, axis=0) for each in zip(*measured, strict=True))
        sums.append(by_angle)
        lines.append(energy / max(duration, 1e-300))
    shape = (-1, 5, len(edges) - 1, len(ANGLES))
    *products, seconds, whole = np.reshape(sums, shape).swapaxes(0, 1)
    heard = seconds > whole / 2
    power, measured_part, beam_power = np.array(products) * heard / np.maximum(seconds, 1e-300)
    # A mean of x* b over the time T and the bandwidth B has the variance (|x|²|b|² + |x* b|²)/2BT.
    product = np.maximum(seconds * np.diff(edges)[:, None], 1e-300)
    variance = np.abs(_smoothed(power, heard) * _smoothed(beam_power, heard)) * heard / product
    power = _continued(power, heard)
    table = np.array([power, variance, power - measured_part])
    return Radiation(edges, table, heard, np.reshape(lines, (-1, num_lines)))


def _measure(share: Share, edges: Floats, num_lines: int) -> tuple[Floats, Floats, float]:
    """Sums over one pass.

    They are ∫ x b̂, ∫ x b and ∫ b̂² dτ, the seconds that were heard and all seconds, together of the
    shape (5, slices, angles); then the energy in each line, and that of the window it is under.
    """
    source = share.source
    rays, excerpt = source.operator.rays, source.excerpt
    rate = excerpt.rate * rays.point.doppler_span**0.5
    times = np.arange(*rays.emission_span, 1 / rate)
    gate = _gate(share, times)
    signals = np.array(
        [
            rays.emitted_signal(excerpt.synthesise(spectra * source.absorption_loss()), times)
            for spectra in (source.spectra, share.completed, share.beam)
        ]
    )
    size = fft.next_fast_len(len(times), real=True)
    spectra, period = fft.rfft(signals * gate, size) / size, size / rate
    bins = np.minimum(np.ceil(edges * period).astype(int), spectra.shape[1])

    sums = np.zeros((5, len(edges) - 1, len(ANGLES)))
    for k in range(len(edges) - 1):
        count = fft.next_fast_len(max(2 * int(bins[k + 1] - bins[k]), _LEAST_SAMPLES))
        x, completed, beam = fft.ifft(spectra[:, bins[k] : bins[k + 1]], count, norm="forward")
        at = times[0] + np.arange(count) * period / count
        held = _is_held(share, at, edges[k : k + 2])
        products = [
            2 * (a.conj() * b).real for a, b in [(x, completed), (x, beam), (completed,) * 2]
        ]
        values = [*products, np.interp(at, times, gate, 0, 0) ** 2 * held, np.ones(count)]
        step = angle_step(rays.sine_at(at))
        sums[:, k] = [np.bincount(step, v, len(ANGLES)) * period / count for v in values]

    taper = gate * rays.weight(times)
    size = fft.next_fast_len(2 * len(times), real=True)
    x, completed = fft.rfft(signals[:2] * taper, size)
    running = np.append(0, np.cumsum((x.conj() * completed).real)) * 2 / size
    at = (np.arange(num_lines + 1) - 0.5) * LINE_WIDTH * size / rate + 0.5
    return sums, np.diff(np.interp(at, np.arange(len(running)), running)), float(taper @ taper)


def angle_step(sine: Floats) -> Ints:
    """The index in `ANGLES` of some angles."""
    return ANGLE_EDGES[1:-1].searchsorted(np.degrees(np.arcsin(sine.clip(-1, 1))))


def _is_held(share: Share, times: Floats, band: Floats) -> Bools:
    """Whether a band's sound is below the Nyquist frequency, and apart from that of far points.

    The far end of a train is in no fit, and its sound goes to the points that are next to it.
    """
    operator, excerpt = share.source.operator, share.source.excerpt
    rays, (first, stop) = operator.rays, share.all_fitted
    low, high = np.outer(band, np.interp(times, rays.emitted, rays.doppler))
    sine, frame = rays.sine_at(times), np.interp(times, rays.emitted, rays.frames)
    beam_width = rays.point.resolution(1.0)[0] / rays.point.distance.mean() / low
    is_apart = np.abs(sine) < np.maximum(operator.WIDEST - _APART * beam_width, _ALWAYS_APART)
    is_alone = np.where(sine > 0, frame >= first, frame < stop)
    return (high < excerpt.record.sample_freq / 2) & (is_apart | is_alone)


def _gate(share: Share, times: Floats) -> Floats:
    """1 at the emission times whose sound all microphones recorded, and 0 well outside them."""
    rays, excerpt = share.source.operator.rays, share.source.excerpt
    frame = (rays.centre(times)[:, 0] - excerpt.start) * excerpt.rate / excerpt.hop
    across = np.abs(rays.delay).max() / excerpt.hop
    first = max(rays.frames.start, across)
    last = min(rays.frames.stop - 1, excerpt.length / excerpt.hop - across)
    return smooth_step(np.clip(np.minimum(frame - first, last - frame), 0, 1))


def _smoothed(values: Floats, heard: Bools) -> Floats:
    """The mean over the steps nearby that were heard."""
    total, count = ndimage.uniform_filter1d(
        [values * heard, heard * 1.0], _SMOOTHING, mode="constant"
    )
    return total / np.maximum(count, 0.5 / _SMOOTHING)


def _continued(values: Floats, heard: Bools) -> Floats:
    """Values at all angles: beyond those that were heard, the mean of the outermost ones."""
    out = values.copy()
    for row in zip(*np.nonzero(heard.any(axis=2)), strict=True):
        known = np.flatnonzero(heard[row])
        own = values[row][known]
        ends = own[:_SMOOTHING].mean(), own[-_SMOOTHING:].mean()
        out[row] = np.interp(np.arange(len(ANGLES)), known, own, *ends)
    return out
