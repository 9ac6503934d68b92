"""What some points radiate, by emitted frequency and by the angle from broadside.

While a point passes, the array hears it from one angle after the other. So the mean square of its
signal in a band, at the emission times at which the angle is θ, is its directivity D(θ): Pa² at
1 m, free of spreading, Doppler shift and convective amplification. Beyond the angles that were
heard, D is taken to stay as in the outermost 15°. Around the track it is taken to be the same as
towards the array, which gives the sound power

    W = (2π/ρc) ∫ D(θ) cos θ dθ

The signals give only the shape of D. Its level around broadside is that of the fit of kinds of
source.

An *estimate* is an array whose first axis holds a mean square; the variance of its own noise; what
may be wrong in it since it was assumed, or by an error of scale; and the fit's standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.scene import smooth_step, window
from acoular_loeve._maths.signals.moving_source import MovingSource
from acoular_loeve._maths.signals.separation import Separation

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
#: A signal's power is raised by at most the inverse of this for what the Wiener filter has kept.
_LEAST_KEPT = 0.02
#: The least ratio of the outermost slices' edges. In a hover they would have no width.
_LEAST_SLICE = 1.01
#: ρc² of air at sea level, in Pa.
_BULK_MODULUS = 1.4 * 101325


@dataclass(frozen=True)
class Radiation:
    """The sound of some points."""

    #: In Hz. They bound adjoining slices of emitted frequency, each a third octave at most.
    edges: Floats
    #: The estimate of D, shape (4, points, slices, angles), and where it was heard.
    table: Floats
    heard: Bools
    #: The mean square at 1 m in each line around broadside, shape (points, lines).
    lines: Floats

    def __setstate__(self, state: dict[str, Floats]) -> None:
        # A pickle of release 0.2.0 lacks the fit's error.
        missing = [(0, 4 - len(state["table"]))] + [(0, 0)] * 3
        vars(self).update(state, table=np.pad(state["table"], missing))

    @classmethod
    def unheard(cls, edges: Floats, error: Floats) -> "Radiation":
        """Return one silent monopole that has the standard `error` (slices,) in Pa² at 1 m."""
        table = np.zeros((4, 1, len(error), len(ANGLES)))
        table[3] = error[:, None]
        lines = np.zeros((1, int(edges[-1] / LINE_WIDTH) + 2))
        return cls(edges, table, np.zeros(table.shape[1:], dtype=bool), lines)

    def at_levels(self, fitted: Floats, is_fitted: Bools, sin_max_angle: float) -> "Radiation":
        """Scale each point's D in each slice to its level around broadside.

        `fitted` (3, points, slices) holds that level in Pa² at 1 m, its standard error, and the
        90 % error of its scale. A slice above those that `is_fitted` marks is scaled as their last.
        """
        own = (self.table[0] * self._broadside_weights(sin_max_angle)).sum(axis=2)
        last = np.minimum(np.arange(len(is_fitted)), max(is_fitted.sum() - 1, 0))
        is_flat = own <= 1e-100
        factors = (fitted / np.where(is_flat, 1, own))[:, :, last, None] * (
            is_fitted | ~is_flat[:, last]
        )[..., None]
        shape = np.where((is_flat & is_fitted)[..., None], 1.0, self.table[0])
        table = weigh(self.table, factors[0])
        table[0], table[2], table[3] = (
            shape * factors[0],
            table[2] + shape * factors[2],
            shape * factors[1],
        )
        in_slice = self.edges[1:-1].searchsorted(np.arange(self.lines.shape[1]) * LINE_WIDTH)
        return replace(self, table=table, lines=self.lines * factors[0][:, in_slice, 0])

    @cached_property
    def is_heard(self) -> Bools:
        """Where points with most of the sound were heard, shape (slices, angles)."""
        strength = np.abs(self.table[0].mean(axis=2, keepdims=True)) + 1e-300
        return (self.heard * strength).sum(axis=0) > strength.sum(axis=0) / 2

    def weighted(self, weights: Floats) -> Floats:
        """Sum the directivity D with `weights` over points and angles; an estimate (4, slices)."""
        return weigh(self.table, weights).sum(axis=(1, 3))

    def around_broadside(self, sin_max_angle: float, scale: Floats) -> Floats:
        """Average D under the maps' weight, each point times its `scale`; shape (4, slices)."""
        return self.weighted(self._broadside_weights(sin_max_angle) * scale[:, None, None])

    def _broadside_weights(self, sin_max_angle: float) -> Floats:
        sine = np.sin(np.radians(ANGLES))
        weights = window(sine, sin_max_angle) ** 2 * (1 - sine**2) * (self.heard + 1e-9)
        return weights / weights.sum(axis=2, keepdims=True)

    def between(self, low: float, high: float, scale: Floats) -> Floats:
        """Average D between two angles in degrees, shape (4, slices); NaN if not heard."""
        weights = np.diff(ANGLE_EDGES.clip(low, high)) * self.is_heard
        degrees = weights.sum(axis=1, keepdims=True)
        weights /= np.where(degrees >= _LEAST_HEARD * (high - low), degrees, np.nan)
        return self.weighted(weights * scale[:, None, None])

    def sound_power(self, c: float) -> Floats:
        """Integrate D over the sphere to the sound power in W, an estimate (4, slices)."""
        zones = 2 * np.pi * np.diff(np.sin(np.radians(ANGLE_EDGES)))
        return self.weighted(zones * c / _BULK_MODULUS)

    def in_lines(self, edges: Floats) -> Floats:
        """Return each point's Pa² between any `edges` in Hz, shape (points, len(edges) − 1)."""
        known = (np.arange(self.lines.shape[1] + 1) - 0.5) * LINE_WIDTH
        running = [np.interp(edges, known, np.append(0, np.cumsum(row))) for row in self.lines]
        return np.diff(np.reshape(running, (-1, len(edges))))


def weigh(estimate: Floats, weights: Floats) -> Floats:
    """Multiply an estimate (4, ...) by `weights`. Sums of the result are estimates as well."""
    return np.array([row * weights ** (2 if i == 1 else 1) for i, row in enumerate(estimate)])


def slice_edges(bands: Floats, doppler_span: float, nyquist: float) -> Floats:
    """Return edges that divide `bands` (n, 2), their gaps, and what Doppler shifts into them."""
    most = max((doppler_span + 1) / 2, _LEAST_SLICE)  # 1/(1 − M)
    ends = [bands.min() / most, min(bands.max() * most, nyquist)]
    return subdivided(np.unique(np.append(bands, ends)), 3)


def subdivided(edges: Floats, num: int) -> Floats:
    """Put more frequencies between some, so that no step is much above 1/`num` octave."""
    counts = np.maximum(np.ceil(num * np.diff(np.log2(edges)) - 0.1), 1).astype(int)
    steps = map(np.geomspace, edges[:-1], edges[1:], counts + 1)
    return np.concatenate([edges[:1], *(step[1:] for step in steps)])


def radiation(separations: Sequence[Separation], members: Ints, edges: Floats) -> Radiation:
    """Measure what the points with the indices `members` radiate, in one or more records."""
    num_lines = int(edges[-1] / LINE_WIDTH) + 2
    sums, lines = [], []
    for i in members:
        measured = [_measure(each.sources[i], each, edges, num_lines) for each in separations]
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
    table = np.array([power, variance, power - measured_part, 0 * power])
    return Radiation(edges, table, heard, np.reshape(lines, (-1, num_lines)))


def _measure(
    source: MovingSource, separation: Separation, edges: Floats, num_lines: int
) -> tuple[Floats, Floats, float]:
    """Sum one source's separated sound over one pass, by frequency and angle.

    The Wiener estimate x holds the fraction γ of the signal, and b = x/γ makes up for that. The
    sums are ∫ x b, ∫ x² and ∫ b² dτ, the seconds that were heard and all seconds, together of the
    shape (5, slices, angles); then the energy in each line, and that of the window it is under.
    """
    rays, excerpt = source.operator.rays, source.excerpt
    rate = excerpt.rate * rays.point.doppler_span**0.5
    times = np.arange(*rays.emission_span, 1 / rate)
    gate = _gate(source, times)
    signals = np.array(
        [
            rays.emitted_signal(excerpt.synthesise(spectra * source.absorption_loss()), times)
            for spectra in (source.spectra, source.spectra / source.response.clip(_LEAST_KEPT, 1))
        ]
    )
    size = fft.next_fast_len(len(times), real=True)
    spectra, period = fft.rfft(signals * gate, size) / size, size / rate
    bins = np.minimum(np.ceil(edges * period).astype(int), spectra.shape[1])

    sums = np.zeros((5, len(edges) - 1, len(ANGLES)))
    for k in range(len(edges) - 1):
        count = fft.next_fast_len(max(2 * int(bins[k + 1] - bins[k]), _LEAST_SAMPLES))
        x, completed = fft.ifft(spectra[:, bins[k] : bins[k + 1]], count, norm="forward")
        at = times[0] + np.arange(count) * period / count
        held = _is_held(source, separation, at, edges[k : k + 2])
        products = [2 * (a.conj() * b).real for a, b in [(x, completed), (x, x), (completed,) * 2]]
        values = [*products, np.interp(at, times, gate, 0, 0) ** 2 * held, np.ones(count)]
        step = angle_step(rays.sine_at(at))
        sums[:, k] = [np.bincount(step, v, len(ANGLES)) * period / count for v in values]

    taper = gate * rays.weight(times)
    size = fft.next_fast_len(2 * len(times), real=True)
    x, completed = fft.rfft(signals * taper, size)
    running = np.append(0, np.cumsum((x.conj() * completed).real)) * 2 / size
    at = (np.arange(num_lines + 1) - 0.5) * LINE_WIDTH * size / rate + 0.5
    return sums, np.diff(np.interp(at, np.arange(len(running)), running)), float(taper @ taper)


def angle_step(sine: Floats) -> Ints:
    """Return the index in `ANGLES` of the angles with some sines."""
    return ANGLE_EDGES[1:-1].searchsorted(np.degrees(np.arcsin(sine.clip(-1, 1))))


def _is_held(source: MovingSource, separation: Separation, times: Floats, band: Floats) -> Bools:
    """Whether a band's sound is below the Nyquist frequency, and apart from that of far points.

    The far end of a train is in no fit, and its sound goes to the points that are next to it.
    """
    operator, excerpt = source.operator, source.excerpt
    rays, first = operator.rays, max(each.frames.start for each in separation.sources)
    stop = min(each.frames.stop for each in separation.sources)
    low, high = np.outer(band, np.interp(times, rays.emitted, rays.doppler))
    sine, frame = rays.sine_at(times), np.interp(times, rays.emitted, rays.frames)
    beam_width = rays.point.resolution(1.0)[0] / rays.point.distance.mean() / low
    is_apart = np.abs(sine) < np.maximum(operator.WIDEST - _APART * beam_width, _ALWAYS_APART)
    is_alone = np.where(sine > 0, frame >= first, frame < stop)
    return (high < excerpt.record.sample_freq / 2) & (is_apart | is_alone)


def _gate(source: MovingSource, times: Floats) -> Floats:
    """Return 1 at emission `times` whose sound all microphones recorded, and 0 well outside."""
    rays, excerpt = source.operator.rays, source.excerpt
    frame = (rays.centre(times)[:, 0] - excerpt.start) * excerpt.rate / excerpt.hop
    across = np.abs(rays.delay).max() / excerpt.hop
    first = max(rays.frames.start, across)
    last = min(rays.frames.stop - 1, excerpt.length / excerpt.hop - across)
    return smooth_step(np.clip(np.minimum(frame - first, last - frame), 0, 1))


def _smoothed(values: Floats, heard: Bools) -> Floats:
    """Average `values` (..., angles) over the neighbouring angles that were `heard`."""
    total, count = ndimage.uniform_filter1d(
        [values * heard, heard * 1.0], _SMOOTHING, mode="constant"
    )
    return total / np.maximum(count, 0.5 / _SMOOTHING)


def _continued(values: Floats, heard: Bools) -> Floats:
    """Extend `values` beyond the angles that were `heard`, with the mean of the outermost."""
    out = values.copy()
    for row in zip(*np.nonzero(heard.any(axis=2)), strict=True):
        known = np.flatnonzero(heard[row])
        own = values[row][known]
        ends = own[:_SMOOTHING].mean(), own[-_SMOOTHING:].mean()
        out[row] = np.interp(np.arange(len(ANGLES)), known, own, *ends)
    return out
