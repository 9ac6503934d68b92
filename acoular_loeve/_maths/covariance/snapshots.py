"""The tiles that the fit looks at: STFT bins of all microphones, in octaves of their own frames.

In a plain STFT a moving point is smeared, since it moves during a frame and reaches the microphones
at different times. That would be mistaken for a size. So the tiles are made from a `Separation`,
whose operators have no such error:

    z = Σ_j a_j X_j + r

X is the STFT of a point's signal, and r that of the residual. Each channel of the residual is cut
out and stretched so that it follows the vehicle. What is left of the smear is then in proportion to
the residual, and is gone once the points are in their places.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft, ndimage

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.scene import window
from acoular_loeve._maths.numerics.phasors import phasor, squared
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.separation import Separation, joined_thirds
from acoular_loeve._maths.stft.frames import BIN_WIDTH, hann, stft

from .kinds import Source
from .steering import SourceRays, Vectors

#: A frame holds this many periods of its octave's lowest frequency, which puts three bins into the
#: lowest third octave. With fewer, a band's sound cannot be told from that of the next.
_PERIODS = 11.5
#: Frames last at least this many seconds, or as long as the separation's if those are shorter.
_SHORTEST = 0.032
#: The lower edge in Hz of the lowest octave that has frames of its own.
_LOWEST = 1000 * 2**-3.5
#: A source counts in a block if it comes within this sine of broadside. The sound of others has
#: been subtracted, and leaving them out keeps the work on a train in proportion to its length.
_IN_VIEW = 0.9
#: Spectra are interpolated between bins that are this many times as fine as a frame's.
_PADDING = 3
#: σ² is at least this fraction (−35 dB) of a tile's power. No model of a real pass-by is better,
#: and on a simulated one the fit would chase its own rounding.
_LEAST_MISFIT = 3e-4
#: To that comes this fraction (−60 dB) of the loudest bin. What leaks from a tone into far bins
#: would otherwise count as sound that the array resolves.
_LEAKAGE = 1e-6
#: A tile's own residual is pooled with that of the tiles around it, which count as this many
#: microphones. A few microphones alone would give a σ² that scatters widely.
_POOLED = 8
#: A frame is left out if this fraction of its middle is damaged. Its silence would count as that of
#: the sources, and the edge of a gap as a further source.
_MOST_LOST = 0.15
#: A range of angles is looked for at so many times of a pass, which are about 0.5° apart.
_TRIAL_TIMES = 256


class Sampling(NamedTuple):
    """The most frames in one pass, and the most bins in one octave, that are looked at."""

    frames: int
    bins: int
    #: Whether frames are only taken while the sound leaves at the scene's `level_angles`.
    at_level_angles: bool = False


@dataclass(eq=False)
class Block:
    """The tiles of one octave in one stretch of time. Arrays have the shape (frames, bins, ...)."""

    view: "View"
    #: Its frames among those of the view, its first and last time, and the bins' width in Hz.
    frames: slice
    span: tuple[float, float]
    bin_width: float
    #: The octave's lower edge in Hz, the tiles' frequencies, and the fraction of an independent
    #: observation that each is.
    lowest: float
    freqs: Floats
    weight: float
    #: The seconds times the hertz that a tile stands for.
    area: float
    #: z in Pa/√Hz, shape (frames, bins, mics); σ² in Pa²/Hz.
    spectra: Complexes = field(init=False)
    noise: Floats = field(init=False)
    #: X for each source of the separation that is in view, shape (frames, bins, nodes).
    signals: dict[int, Complexes] = field(default_factory=dict)

    @property
    def times(self) -> Floats:
        """The frames' centres in s."""
        return self.view.times[self.frames]

    def hears(self, source: Source) -> bool:
        """Whether a source comes within the greatest angle, and so counts for its level."""
        return bool(_overlap(self.view.passage(source)[1:], self.span)[0])

    def rays(self, source: Source) -> tuple[SourceRays, slice]:
        """Return a source's rays, and which of their frames are this block's."""
        rays, first = self.view.rays(source, self)
        return rays, slice(self.frames.start - first, self.frames.stop - first)

    def vectors(self, source: Source) -> Vectors:
        """Return a source's steering vectors in the tiles."""
        rays, frames = self.rays(source)
        return rays.vectors(frames, self.freqs, self.view.lags[self.frames])

    def is_passing(self, source: Source) -> Bools:
        """Tell in which frames each node is within the greatest angle, shape (frames, nodes)."""
        rays, frames = self.rays(source)
        is_within = np.abs(rays.sine[frames]) < self.view.scene.sin_max_angle
        return is_within & (self.view.taper[self.frames, None] > 0)

    def level_weight(self, source: Source) -> Floats:
        """Return each frame's weight in the level of each node, shape (frames, nodes)."""
        rays, frames = self.rays(source)
        return rays.level_weight[frames] * self.view.taper[self.frames, None]


class View:
    """One array's tiles of one record, made from a `separation` of the nodes of `sources`.

    Gradients are taken along `axes` (n, 3).
    """

    def __init__(
        self,
        scene: MovingPoints,
        separation: Separation,
        sources: Sequence[Source],
        axes: Floats,
        sampling: Sampling,
    ) -> None:
        self.scene, self._axes, excerpt = scene, axes, separation.excerpt
        self._rays: WeakKeyDictionary[Source, tuple[tuple, int, int]] = WeakKeyDictionary()
        self._passes: WeakKeyDictionary[Source, Floats] = WeakKeyDictionary()
        self.blocks: list[Block] = []
        #: The centres in s of all blocks' frames, and the record's squared taper there.
        self.times: Floats = np.zeros(0)
        #: The seconds for which a source is heard.
        self.pass_time = self._lay_out(separation, sources, sampling)
        self.taper = (excerpt.tapers(self.times) ** 2).mean(axis=0) * excerpt.record.duration
        #: λ in s, shape (frames, mics).
        self.lags = np.zeros((len(self.times), len(scene.mic_x)))
        self._spans = np.reshape([block.span for block in self.blocks], (-1, 2))
        members = list(zip(self.blocks, seen_in(self.blocks, sources), strict=True))
        trace_ahead(members, sources)
        parallel_map(lambda pair: self._fill(*pair, separation, sources), members)
        loudest = max(
            (squared(block.spectra).mean(axis=(0, 2)).max() for block in self.blocks), default=0
        )
        for block in self.blocks:
            block.noise += _LEAKAGE * float(loudest) + 1e-60

    def passage(self, source: Source) -> Floats:
        """Return the first and last time in s of a source's sound in the tiles, and in its level.

        The first row is for the angle of `_IN_VIEW`, and the second for the greatest; shape (2, 2).
        """
        if source not in self._passes:
            ends = source.centre + np.outer([-0.5, 0.5] if source.span.any() else [0], source.span)
            points = [self.scene.at(end[:1], end[1:, None]) for end in ends]
            sines = max(_IN_VIEW, self.scene.sin_max_angle), self.scene.sin_max_angle
            times = np.array([[point.passing(sine) for sine in sines] for point in points])
            self._passes[source] = np.column_stack([times.min((0, 2)), times.max((0, 2))])
        return self._passes[source]

    def rays(self, source: Source, block: Block) -> tuple[SourceRays, int]:
        """Trace a source's rays, or recall them. Also returns the index of their first frame."""
        known = self._rays.get(source)
        if known is None or not known[1] <= block.frames.start < known[2]:
            is_seen = _overlap(self._spans, self.passage(source)[0])
            first, stop = _frame_range([block, *compress(self.blocks, is_seen)])
            rays = SourceRays.trace(self.scene, source, self.times[first:stop], self._axes)
            # Without the source itself, which would keep its own entry alive.
            known = self._rays[source] = tuple(vars(rays).values())[2:], first, stop
        return SourceRays(self.scene, source, *known[0]), known[1]

    def _lay_out(
        self, separation: Separation, sources: Sequence[Source], sampling: Sampling
    ) -> float:
        """Divide the time in which the sources pass into blocks. Returns `pass_time`."""
        excerpt = separation.excerpt
        recorded = excerpt.start + np.array([0, excerpt.length / excerpt.rate])
        passes = np.array([self.passage(s)[1] for s in sources])
        passes = passes.clip(*recorded)
        first, last = passes.min(), passes.max()
        pass_time = max(float(np.median(np.diff(passes))), (last - first) / 1e3, 1 / excerpt.rate)
        if sampling.at_level_angles:
            passes = np.array([*map(self._at_level_angles, sources, passes)])
            first, last = passes.min(), passes.max()
        borders = np.linspace(first, last, max(round((last - first) / pass_time), 1) + 1)
        top = separation.edges[-1] * max(self.scene.doppler_range[1], 1)
        octaves = list(_octaves(excerpt, min(top, excerpt.record.sample_freq / 2), pass_time))
        for begin, end in pairwise(borders):
            if not ((passes[:, 0] < end) & (passes[:, 1] > begin)).any():
                continue
            for low, high, length in octaves:
                seconds = length / excerpt.rate
                hop = max(seconds / 2, pass_time / sampling.frames)
                count = max(round((end - begin) / hop), 1)
                times = begin + (np.arange(count) + 0.5) * (end - begin) / count
                times = np.unique(times.clip(recorded[0] + seconds / 3, recorded[1] - seconds / 3))
                around = np.add.outer(times, seconds * np.linspace(-0.33, 0.33, 25))
                times = times[(excerpt.tapers(around) == 0).all(axis=0).mean(axis=1) < _MOST_LOST]
                if not len(times):
                    continue
                # Each frame takes other frequencies, so that no tone falls between all of them.
                bins = int(np.clip(round((high - low) * seconds), 1, sampling.bins))
                shifts = (0.5 + 0.618 * np.arange(len(times))[:, None]) % 1
                freqs = low + (np.arange(bins) + shifts) * (high - low) / bins
                apart = (high - low) / bins * seconds, (end - begin) / count / seconds
                weight = min(apart[0] / BIN_WIDTH, 1) * min(apart[1] * BIN_WIDTH, 1)
                frames, area = slice(len(self.times), len(self.times) + len(times)), np.prod(apart)
                self.blocks.append(
                    Block(self, frames, (begin, end), 1 / seconds, low, freqs, weight, area)
                )
                self.times = np.append(self.times, times)
        return pass_time

    def _at_level_angles(self, source: Source, ends: Floats) -> Floats:
        """Narrow the `ends` (2,) in s of a source's pass to the times that count for its level."""
        times = np.linspace(ends[0], ends[1], _TRIAL_TIMES)
        weight = SourceRays.trace(self.scene, source, times, np.zeros((0, 3))).level_weight
        counted = times[weight.any(axis=1)]
        return counted[[0, -1]] if len(counted) > 1 else ends

    def _fill(
        self, block: Block, seen: Ints, separation: Separation, sources: Sequence[Source]
    ) -> None:
        """Set a block's lags, spectra, noise and signals. `seen` are its sources' indices."""
        excerpt, times = separation.excerpt, block.times
        length = round(excerpt.rate / block.bin_width)
        total, lags, doppler = np.zeros((3, *self.lags[block.frames].shape))
        for rays, frames in (block.rays(sources[i]) for i in seen):
            weight = window(rays.sine[frames], self.scene.sin_max_angle) + 1e-3
            weight = (weight / rays.distance[frames] ** 2 / weight.shape[1])[..., None]
            total += weight.sum(axis=1)
            lags += (weight * rays.delay[0, frames]).sum(axis=1)
            doppler += (weight * rays.mic_doppler[frames]).sum(axis=1)
        self.lags[block.frames] = lags = lags / total
        stretch = doppler / doppler.mean(axis=1, keepdims=True)
        residual = _spectra_at(
            separation.residual.T,
            (times[:, None] + lags - excerpt.start) * excerpt.rate,
            block.freqs[:, :, None] * stretch[:, None] / excerpt.rate,
            length,
        ) / np.float32(excerpt.rate**0.5)

        block.spectra = residual.copy()
        starts = np.cumsum([0, *(len(source.nodes) for source in sources)])
        for i in seen:
            signals = [
                _spectra_at(
                    point.signal[:, None],
                    (times[:, None] - excerpt.time(point.frames.start - 1)) * excerpt.rate,
                    block.freqs[:, :, None] / excerpt.rate,
                    length,
                )
                for point in separation.sources[starts[i] : starts[i + 1]]
            ]
            block.signals[i] = np.concatenate(signals, axis=2) / np.float32(excerpt.rate**0.5)
            steering = block.vectors(sources[i]).steering
            block.spectra += (block.signals[i][:, :, None] @ steering)[:, :, 0]

        mics = residual.shape[2]
        fitted = min(sum(len(sources[i].nodes) for i in seen), mics / 2)
        own = squared(residual).sum(axis=2, dtype=float) / (mics - fitted)
        around = ndimage.uniform_filter(own, 3, mode="nearest")
        pooled = (mics * own + _POOLED * np.maximum(around, 0)) / (mics + _POOLED)
        power = squared(block.spectra).mean(axis=2, dtype=float)
        block.noise = np.maximum(pooled, _LEAST_MISFIT * power)


def seen_in(blocks: Sequence[Block], sources: Sequence[Source]) -> list[Ints]:
    """Return for each block the indices of the `sources` whose sound is in its tiles."""
    views = {block.view for block in blocks}
    times = {view: np.reshape([view.passage(s)[0] for s in sources], (-1, 2)) for view in views}
    return [np.flatnonzero(_overlap(times[block.view], block.span)) for block in blocks]


def trace_ahead(members: Sequence[tuple[Block, Ints]], sources: Sequence[Source]) -> None:
    """Trace the rays of each block's `sources`, by their indices, before threads read them."""
    for block, seen in members:
        for i in seen:
            block.rays(sources[i])


def _frame_range(blocks: Sequence[Block]) -> tuple[int, int]:
    """Return the first frame of some `blocks` of one view, and the one after their last."""
    return min(each.frames.start for each in blocks), max(each.frames.stop for each in blocks)


def _overlap(spans: Floats, other: Floats | tuple[float, float]) -> Bools:
    """Tell which `spans` (n, 2) of time have a moment in common with an `other`."""
    return (spans[:, 0] <= other[1]) & (spans[:, 1] >= other[0])


def steering_without_slopes(
    blocks: Sequence[Block], sources: Sequence[Source]
) -> Callable[[Block], Complexes]:
    """Trace `sources` that are only tried. Returns a (frames, bins, nodes, mics) for each block."""
    traced = {}
    for view in {block.view for block in blocks}:
        first, stop = _frame_range([block for block in blocks if block.view is view])
        times, no_axes = view.times[first:stop], np.zeros((0, 3))
        traced[view] = first, [SourceRays.trace(view.scene, s, times, no_axes) for s in sources]

    def steering(block: Block) -> Complexes:
        (first, rays), lags = traced[block.view], block.view.lags[block.frames]
        own = slice(block.frames.start - first, block.frames.stop - first)
        return np.concatenate([each.vectors(own, block.freqs, lags).steering for each in rays], 2)

    return steering


def band_edges(blocks: Sequence[Block], highest: float) -> Floats:
    """Divide 0 to `highest` Hz into third octaves, which are joined where under two bins wide."""
    least = 2 * min(block.bin_width for block in blocks)
    return joined_thirds(highest, least, 2 * least)


def _octaves(excerpt: Excerpt, top: float, pass_time: float) -> Iterator[tuple[float, float, int]]:
    """Yield each octave's edges in Hz and its frame length in samples, from `top` downwards."""
    shortest = min(_SHORTEST, 2 * excerpt.hop / excerpt.rate)
    longest = max(pass_time / 2, min(shortest, excerpt.length / excerpt.rate / 2))
    # The highest octave reaches up to the top, and is at least half an octave wide.
    low = 1000 * 2 ** (np.floor(np.log2(top / 1000)) - 0.5)
    while True:
        seconds = min(max(_PERIODS / low, shortest), longest)
        length = 2 * fft.next_fast_len(max(int(seconds * excerpt.rate / 2), 2), real=True)
        if low < 1.01 * _LOWEST or _PERIODS / low > longest:
            yield min(1.5 * excerpt.rate / length, top / 2), top, length
            return
        yield low, top, length
        low, top = low / 2, low


def _spectra_at(samples: Floats, centres: Floats, cycles: Floats, length: int) -> Complexes:
    """Transform Hann frames at any times and frequencies, each channel at its own.

    Parameters
    ----------
    samples : shape (samples, channels)
    centres : shape (frames, channels)
        The frames' centres in samples. The phases refer to them.
    cycles : shape (frames, bins, channels)
        The frequencies in cycles per sample.
    length : int
        The even number of samples in a frame.

    Returns
    -------
    shape (frames, bins, channels)
        The mean square is the one-sided density per cycle per sample.
    """
    size, taper = _PADDING * length, hann(length)
    padded = np.pad(taper * np.float32(np.sqrt(2 / (taper @ taper))), (size - length) // 2)
    whole: Ints = np.rint(centres).astype(int)
    at = np.minimum(cycles * size, size // 2 - 1e-6)
    below = at.astype(int)
    first = int(below.min())
    fine = stft(samples, whole - size // 2, padded, slice(first, int(below.max()) + 2))
    fine[..., (first + 1) % 2 :: 2] *= -1  # refers the phase to the frame's centre
    fine, fraction = fine.swapaxes(1, 2), (at - below).astype(np.float32)
    left, right = (np.take_along_axis(fine, below - first + i, axis=1) for i in (0, 1))
    return (left + (right - left) * fraction) * phasor(cycles * (centres - whole)[:, None])
