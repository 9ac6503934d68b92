"""The coarse search for a pass-by: short-time beams, summed along the paths of trial speeds.

A point that is at x₀ at t = 0 and moves at v is heard at the time t from the place x for which
x + v T(x) = x₀ + v t, where T is the travel time. With the power B(t, x, y) of a beam fixed on
(x, y), the power of the moving point is

    m(x₀, y; v) = Σ_t B(t, x(x₀ + v t), y)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared, unit_wave
from acoular_loeve._maths.stft.beams import FixedBeams, sine_lattice
from acoular_loeve._maths.stft.frames import BIN_WIDTH
from acoular_loeve._maths.stft.whitening import whiten

from .frames import EDGE, FEWEST_MICS, Trackside
from .slant_stack_kernel import add_along_paths

#: Beams serve a track whose axis is within this angle of theirs, in radians.
ALIGNED = 0.055
#: The sine of the greatest angle above or below the array's axis.
_HIGHEST = 0.75
#: Rows of beams are this many half beam widths apart. A source between two is still found.
_ROW_STEP = 1.4
#: Along the track, beams are half a beam width apart, and their sines differ by at most this.
#: Otherwise a small array has too few for a slow source to move from one to the next.
_WIDEST_STEP = 0.05
#: The quantile of the frames that counts as quiet. A long vehicle fills more than half of them.
_QUIET = 0.2
#: What a pair's beam hears for these seconds is background too. Its beams differ too little for the
#: common rise and fall to show when one background gives way to another.
_LASTING = 2.0
#: Standard deviations of the noise by which a source must stand out. A map has so many points that
#: noise alone comes near to it.
_SIGNIFICANT = 6.0
#: Trial speeds differ by this fraction, which the fit then makes up.
_SPEED_STEP = 0.1
#: The most velocities that are followed up, and how far one must rise above its neighbours, as a
#: fraction of the strongest. With one alone, or if ripples take their places, a second vehicle is
#: missed.
_MOST_VELOCITIES, _PROMINENT = 3, 0.1
#: The level of a long record is the median over this many microphones and frames. Otherwise a bad
#: channel or a run of clicks is the loudest event.
_LEVEL_MICS, _LEVEL_FRAMES = 7, 5
#: A loud frame exceeds the quiet ones by this fraction of the greatest rise, and by this many times
#: their own scatter. Otherwise a vehicle's faint approach, or gusts, make the window so long that
#: the pass-by slips through between its frames.
_LOUD_RISE, _LOUD_SCATTER = 0.03, 6.0
#: A pause of fewer frames than this does not end a loud event. Otherwise a train loses its ends.
_PAUSE = 200
#: A source leaks into those within this many distances. Its side lobes, which would pass for
#: sources, are averaged over these tangents of the angle from broadside.
_LEAK_REACH, _LEAK_TANGENTS = 2.0, np.linspace(-1.05, 1.05, 5)
#: Only this many of the peaks within one distance can be sources. A train has hundreds in a high
#: band, and with all of them its estimate takes four times as long.
_MOST_IN_VIEW = 24


class WindowSpectra(NamedTuple):
    """The STFT of a window of the record, which the beams of all axes and lower bands share."""

    #: The window's first sample and the one after its last.
    start: int
    stop: int
    #: The middle of each frame in seconds, and the spectra (frames, mics, bins).
    times: Floats
    values: Complexes

    @classmethod
    def of(cls, side: Trackside, start: int, stop: int) -> "WindowSpectra":
        """Transform frames that overlap by half, or as many as `side` allows."""
        count = min(side.most_frames, 2 * (stop - start) // side.frame - 1)
        starts = np.linspace(start, stop - side.frame, count).astype(int)
        times = (starts + side.frame / 2) / side.sample_freq
        return cls(start, stop, times, side.spectra(starts, side.frame))


@dataclass(frozen=True)
class BeamHistory:
    """The power of a lattice of fixed beams in each frame of a window."""

    side: Trackside
    spectra: WindowSpectra
    #: The foci (heights, angles, 3), and their mean travel times (heights, angles).
    foci: Floats
    travel: Floats
    #: Shape (heights, frames, angles).
    power: Floats
    #: The standard deviation that `power` has if nothing moves. It broadcasts to the same shape.
    noise: Floats
    #: `power` in units of `noise`, as the search for the speed takes it.
    scores: Floats
    #: What `without_background` has taken from `power`, shape (heights, 1, angles); None before.
    background: Floats | None = None

    @property
    def times(self) -> Floats:
        """The middle of each frame in seconds."""
        return self.spectra.times

    @property
    def emitted(self) -> Floats:
        """Roughly when the sound of each frame was emitted."""
        return self.times - self.travel.mean()

    @property
    def cell(self) -> float:
        """The step of x₀ in metres."""
        return self.side.depth * min(self.side.steps[0], _WIDEST_STEP)

    def turned(self, angle: float) -> "BeamHistory":
        """Form the same beams in axes that are turned by a further `angle`."""
        beams = form_beams(self.side.turned(angle), self.spectra)
        return beams if self.background is None else beams.without_background

    def widened(self, first: float, last: float) -> "BeamHistory | None":
        """Form the beams anew, with the window's length added where two emission times exceed it.

        Returns None if the window stays as it is.
        """
        start, stop = window = self.spectra[:2]
        start, stop = (
            max(start - (stop - start) * int(first < self.emitted[0]), 0),
            min(stop + (stop - start) * int(last > self.emitted[-1]), len(self.side.samples)),
        )
        if (start, stop) == window:
            return None
        beams = form_beams(self.side, WindowSpectra.of(self.side, start, stop))
        return beams if self.background is None else beams.without_background

    def at_height(self, y: float) -> "BeamHistory":
        """Keep only the row of beams that is nearest to `y`."""
        row = [np.abs(self.foci[:, 0, 1] - y).argmin()]
        arrays = {name: getattr(self, name)[row] for name in ("foci", "travel", "power", "scores")}
        return replace(self, **arrays, noise=np.broadcast_to(self.noise, self.power.shape)[row])

    @cached_property
    def without_background(self) -> "BeamHistory":
        """The beams without what they hear most of the time, such as sources at rest."""
        levels = np.quantile(self.power, [_QUIET, 0.5], axis=1, keepdims=True)
        low, median = levels.astype(np.float32)
        # A long vehicle raises the median too, but leaves the quietest frames far below it.
        steady = np.minimum(median, 2 * (low + self.noise.min()))
        bins = len(self.side.frequencies(self.side.frame)) / BIN_WIDTH
        noise = self.noise + np.abs(steady) / bins**0.5
        # A long row of sources fills the view with a fixed pattern that swells and fades. It would
        # favour the slowest paths, so each beam's share of the common rise and fall is removed.
        scores = (self.power - steady) / noise
        if self.side.mics.shape[1] < FEWEST_MICS:
            frames = max(round(_LASTING / (self.times[1] - self.times[0])), 1)
            scores -= ndimage.uniform_filter1d(scores, frames, axis=1) * (frames < len(self.times))
        common = np.linalg.qr(np.vander(scores.mean(axis=(0, 2)), 2))[0].astype(np.float32)
        scores -= common @ (common.T @ scores)
        power = self.power - steady
        return replace(self, power=power, noise=noise, scores=scores, background=steady)


class Candidates(NamedTuple):
    """Peaks of the moving map, the strongest first."""

    #: The positions at t = 0, shape (peaks, 3).
    places: Floats
    #: The power, on an arbitrary scale, and in standard deviations of the noise.
    power: Floats
    score: Floats


def loud_window(side: Trackside) -> tuple[int, int]:
    """Find the range of samples around the greatest rise of the level; all if there is none."""
    total, length = len(side.samples), side.frame
    if total <= side.most_frames * length:
        return 0, total
    mics = np.unique(np.linspace(0, side.mics.shape[1] - 1, _LEVEL_MICS).astype(int))
    starts = np.arange(0, total - length, length)
    powers = squared(side.spectra(starts, length, mics)).astype(float)
    background = np.median(powers, axis=0) + 1e-6 * powers.mean() + 1e-60
    level = np.median((powers / background).mean(axis=2), axis=1)
    level = ndimage.median_filter(level, _LEVEL_FRAMES)
    lowest, low = np.quantile(level, [_QUIET / 10, _QUIET])
    loud = level > low + max(_LOUD_RISE * (level.max() - low), _LOUD_SCATTER * (low - lowest))
    events, count = ndimage.label(ndimage.maximum_filter1d(loud, _PAUSE))
    if not count:
        return 0, total
    weights = np.bincount(events, np.log1p(level / (low + 1e-9)) * loud)
    first, last = starts[events == weights.argmax()][[0, -1]]
    return int(first), int(last) + length


def form_beams(side: Trackside, spectra: WindowSpectra) -> BeamHistory:
    """Whiten `spectra` in the band of `side`, and form beams over the whole field of view."""
    freqs = side.frequencies(side.frame)
    whitened, own = whiten(spectra.values[..., : len(freqs)])
    # The wide beams of low frequencies would blur neighbouring sources into one.
    share = (freqs / freqs[-1]).astype(np.float32)
    rises = _tangents(_HIGHEST, _ROW_STEP * side.steps[1]) if side.tells_height else np.zeros(1)
    along = _tangents(EDGE, min(side.steps[0], _WIDEST_STEP))
    x = side.centre[0] + side.depth * np.outer(np.hypot(1, rises), along)
    foci = side.on_plane(x, side.centre[1] + side.depth * rises[:, None])
    travel = side.travel(foci)
    power = FixedBeams(freqs, travel).power(whitened * np.sqrt(share)).swapaxes(0, 1).copy()
    noise = np.sqrt(BIN_WIDTH * ((own * share) ** 2).sum(axis=1))[:, None] + 1e-30
    return BeamHistory(side, spectra, foci, travel.mean(axis=2), power, noise, power / noise)


def slant_stack_score(beams: BeamHistory, velocity: float, surplus: Floats | float = 0.0) -> float:
    """Score a trial `velocity` along x by summing the beams' power along its paths.

    `surplus` (frames,) is the departure from uniform motion in metres. Returns the norm of the
    stacked map's excess over three standard deviations of the noise.
    """
    stack = SlantStack(beams, velocity, surplus)
    score = stack.sum(beams.scores) / np.sqrt(stack.count() + 1)
    return float(np.linalg.norm(np.maximum(score - _SIGNIFICANT / 2, 0)))


def likely_velocities(
    views: list[BeamHistory], slowest: float, fastest: float
) -> list[tuple[BeamHistory, float]]:
    """Find the peaks of `slant_stack_score` over the velocities in each view, the best first."""
    if slowest >= fastest:
        return []
    speeds = np.geomspace(slowest, fastest, 2 + int(np.log(fastest / slowest) / _SPEED_STEP))
    velocities = np.concatenate([-speeds[::-1], speeds]).tolist()

    trials = [(beams, velocity) for beams in views for velocity in velocities]
    strength = np.array(parallel_map(lambda trial: slant_stack_score(*trial), trials))
    curve = np.pad(strength, 1)
    peaks = signal.find_peaks(curve, prominence=_PROMINENT * strength.max())[0] - 1
    return [trials[k] for k in peaks[np.argsort(-strength[peaks])[:_MOST_VELOCITIES]]]


def find_candidates(
    beams: BeamHistory, velocity: float, surplus: Floats | float = 0.0
) -> Candidates:
    """Find the significant peaks of the map that moves along x at a `velocity` in m/s.

    `surplus` (frames,) is the departure from uniform motion in metres.
    """
    stack = SlantStack(beams, velocity, surplus)
    count = stack.count()
    score = stack.sum(beams.scores) / np.sqrt(count + 1)
    # A point in view only briefly, at an end of the window, cannot be told from a side lobe.
    level = stack.sum(beams.power) / np.maximum(count, count.max(axis=1, keepdims=True) / 2 + 1)
    peaks = (level == ndimage.maximum_filter(level, 3)) & (score > _SIGNIFICANT) & (level > 0)
    height, cell = np.argwhere(peaks)[np.argsort(-level[peaks])].T
    places = np.column_stack([stack.x[cell], beams.foci[height, 0, 1:]])
    return Candidates(places, level[height, cell], score[height, cell])


def without_side_lobes(
    side: Trackside, found: Candidates, velocity: float, spectrum: Floats, share: float
) -> Candidates:
    """Subtract what stronger candidates leak into others; keep those with `share` of the greatest.

    `spectrum` holds the frequencies and the sources' whitened power at each, shape (2, bins).
    """
    freqs, weights = spectrum[0], np.maximum(spectrum[1], 0) * spectrum[0]
    omega, mics = (2 * np.pi * freqs).astype(np.float32), side.mics.shape[1]
    x, least = found.places[:, 0], share * found.power.max(initial=0)
    rank = np.tril(np.abs(x[:, None] - x) < side.depth).sum(axis=1)
    left = found.power.astype(float) * (rank <= _MOST_IN_VIEW)
    for k, place in enumerate(found.places):
        apart = found.places - place
        near = (np.abs(apart[:, 0]) < _LEAK_REACH * side.depth) & (left >= least)
        if not near[k]:
            continue
        near[: k + 1] = False
        passing = np.tile(place, (len(_LEAK_TANGENTS), 1))
        passing[:, 0] = side.centre[0] + side.slant(place) * _LEAK_TANGENTS
        times, slopes = side.gradients(passing)
        # Sound that arrives at one time left the nearer source later.
        stretch = 1 + velocity * slopes.mean(axis=1) * [1, 0, 0]
        delays = (side.travel(passing + apart[near, None] / stretch) - times).astype(np.float32)
        pattern = squared(unit_wave(delays[..., None] * omega).sum(axis=2)).mean(axis=1)
        pattern = (pattern - mics) / (mics**2 - mics)
        left[near] -= left[k] * np.maximum(pattern @ weights / weights.sum(), 0)
    kept = left >= least
    return Candidates(found.places[kept], left[kept], found.score[kept])


def _tangents(edge: float, step: float) -> Floats:
    """Return the tangents of the angles of a `sine_lattice`."""
    return np.tan(np.arcsin(sine_lattice(edge, step)))


class SlantStack:
    """Which beam follows each x₀ in each frame, at one velocity."""

    def __init__(self, beams: BeamHistory, velocity: float, surplus: Floats | float) -> None:
        present = (beams.foci[..., 0] + velocity * beams.travel) / beams.cell
        cells = np.arange(np.floor(present.min()), present.max() + 1)
        angles = np.arange(present.shape[1]) + 0.5
        table = [np.interp(cells, row, angles, left=-1, right=-1) for row in present]
        shifts = np.rint(-(velocity * beams.times + surplus) / beams.cell).astype(np.int64)
        self._table: Ints = np.array(table).astype(np.int32)
        self._shifts = shifts - shifts.min()
        #: x₀ of each cell.
        self.x = (cells[0] + shifts.min() + np.arange(len(cells) + np.ptp(shifts))) * beams.cell

    def sum(self, values: Floats) -> Floats:
        """Sum (heights, frames, angles) along the paths, to the shape (heights, cells)."""
        out = np.zeros((len(values), len(self.x)), np.float32)
        add_along_paths(values, self._table, self._shifts, out)
        return out

    def count(self) -> Floats:
        """Count the frames in each of these sums."""
        seen, cells = self._table >= 0, np.arange(len(self.x)) + 1
        first = seen.argmax(axis=1)[:, None]
        before = np.append(0, np.bincount(self._shifts).cumsum()).astype(np.float32)
        stop = first + seen.sum(axis=1, keepdims=True)
        return before.take(cells - first, mode="clip") - before.take(cells - stop, mode="clip")
