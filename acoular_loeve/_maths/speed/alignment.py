"""A measured track, aligned with the sound of its vehicle.

The loudest source is taken to be at

    p(τ) = track(τ + lag) + offset + Σ_i c_i B_i(τ)

at the emission time τ. The B-splines B_i mend what smoothing has left of the fixes' noise. A search
through the short-time beams finds the lag and the offset. `focus.maximise` then maximises
the power of a focus on p, against Gaussian priors on all parameters.

A shift along x and y only renames the points of a grid. A track without noise gets a lag and a z
only if they focus better than that shift alone, and a uniform one stays uniform likewise.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.travel import emitted_at, pose_table

from .focus import MovingFocus, maximise
from .frames import EDGE, Trackside
from .search import BeamHistory, WindowSpectra, form_beams

#: How far the search goes, in seconds and in metres along each axis. The priors' σ is half of it,
#: so the fit that follows may end further away.
MOST_LAG, MOST_OFFSET = 2.0, 5.0
#: Its first round has this step of the lag in seconds, so many values of z, and so many frames.
_LAG_STEP, _DEPTHS, _SEARCHED_FRAMES = 0.1, 7, 48
#: A frame is searched if its strongest beam has this fraction of the power of the strongest of all.
_LOUD = 0.3
#: The seconds between the knots of the B_i.
_KNOT_STEP = 0.5
#: How well the sound of that time fixes the phases on the array, in radians rms. Faults of the
#: array and the extent of the source set this, and not noise.
_PHASE = 0.03
#: The gain in power, 0.1 dB, for which a track is changed.
_WORTHWHILE = 1.023
#: The sound follows a track if the beams on it have this part of the strongest beams' power.
_FOLLOWS = 0.4
#: The frames in which the source must be in view.
_FEWEST_FRAMES = 6
#: The search prefers a lesser change by this fraction of the power at `MOST_LAG` or `MOST_OFFSET`.
#: On a straight, uniform path, a lag and a shift along it are equally good.
_LEAST_CHANGE = 0.02
#: Its first round has at most this many steps to each side, which bounds its time.
_MOST_OFFSETS = 15
#: A fit that moves the focus by less than this, in half beam widths, is not made again.
_SETTLED, _MOST_PASSES = 0.3, 4


@dataclass(frozen=True)
class Alignment:
    """The terms of p."""

    lag: float
    offset: Floats
    #: The emission times at which the source was followed.
    heard: Floats
    #: The c_i, shape (knots, 3).
    mending: Floats

    @property
    def terms(self) -> Floats:
        """The lag, the offset and the c_i in one vector."""
        return np.r_[self.lag, self.offset, self.mending.ravel()]

    def changed(self, step: Floats) -> "Alignment":
        """Return the alignment with `step` added to its `terms`."""
        terms = self.terms + step
        return Alignment(float(terms[0]), terms[1:4], self.heard, terms[4:].reshape(-1, 3))

    def splines(self, tau: Floats) -> Floats:
        """Return the B_i, shape (times, knots). They fade out beyond what was heard."""
        centres = np.arange(len(self.mending)) - (len(self.mending) - 1) / 2
        lags = np.subtract.outer((tau - self.heard[[0, -1]].mean()) / _KNOT_STEP, centres)
        return np.nan_to_num(BSpline.basis_element(np.arange(-2, 3), False)(lags))

    def places(self, track: BSpline, tau: Floats) -> Floats:
        """Return p at the emission times `tau`, shape (times, 3)."""
        return track(tau + self.lag) + self.offset + self.splines(tau) @ self.mending


def align(side: Trackside, track: BSpline, wander: float) -> Alignment | None:
    """Fit the terms of p to the sound; None if the sound is not on the track.

    `wander` is the σ in metres of the c_i. The track's times count from the first sample.
    """
    beams = form_beams(side, WindowSpectra.of(side, 0, len(side.samples)))
    if (start := _search(beams, track)) is None:
        return None
    full = _refine(side, track, start, [1, 1, 1, 1], 0.0)
    tau = full.heard
    if wander:
        mended = _refine(side, track, full, [1, 1, 1, 1], wander)
        is_uniform = np.ptp(track(tau, 1), axis=0).max() < 1e-3
        return full if is_uniform and not _is_sharper(side, track, mended, full) else mended
    shift = (full.places(track, tau) - track(tau)).mean(axis=0) * [1, 1, 0]
    shifted = _refine(side, track, replace(full, lag=0.0, offset=shift), [0, 1, 1, 0], 0.0)
    return full if _is_sharper(side, track, full, shifted) else shifted


def _is_sharper(side: Trackside, track: BSpline, a: Alignment, b: Alignment) -> bool:
    """Tell whether the focus on `a` has a worthwhile gain in power over that on `b`."""
    first, second = (_focus(side, a.heard, p.places(track, a.heard))[1] for p in (a, b))
    # The narrow beams of high frequencies are the first to lose.
    weights = np.maximum(first, 0) * np.arange(len(first))
    return bool(first @ weights > _WORTHWHILE * second @ weights)


def _search(beams: BeamHistory, track: BSpline) -> Alignment | None:
    """Find the lag and the offset along which the beams are strongest; None if they are weak."""
    side, strongest = beams.side, beams.scores.max(axis=(0, 2))
    frames = np.flatnonzero(strongest >= _LOUD * strongest.max())
    frames = frames[np.unique(np.linspace(0, len(frames) - 1, _SEARCHED_FRAMES).astype(int))]
    rises = (beams.foci[:, 0, 1] - side.centre[1]) / side.slant(beams.foci[:, 0])
    row = beams.foci[0] - side.centre
    sines, (first, last) = row[:, 0] / np.linalg.norm(row, axis=1), track.t[[0, -1]]
    nodes = np.linspace(first, last, 2 + int((last - first) / _LAG_STEP))
    poses = pose_table(track(nodes), first, last, side.c, side.wind)

    def on_paths(scores: Floats, lag: float, offsets: Floats) -> Floats:
        """Return the scores (offsets, frames) of the beams on some paths, and NaN out of view."""
        tau = emitted_at(poses, np.zeros(3), side.centre[:, None], beams.times[frames] + lag)[:, 0]
        places = track(tau.clip(first, last)) - side.centre
        x, y, z = (places + offsets[:, None]).astype(np.float32).transpose(2, 0, 1)
        slant = np.hypot(y, z) + 1e-6
        row, column = _nearest(y / slant, rises), _nearest(x / np.hypot(x, slant), sines)
        seen = (tau >= first) & (tau <= last) & (z > 0) & (row >= 0) & (column >= 0)
        return np.where(seen, scores[row, frames, column], np.nan)

    def best(scores: Floats, lags: Floats, *axes: Floats) -> tuple[float, Floats]:
        offsets = np.array(list(product(*axes)))
        sums = np.array([np.nansum(on_paths(scores, lag, offsets), axis=1) for lag in lags])
        # Of equally good ones, the least change.
        sums *= 1 - _LEAST_CHANGE * np.add.outer(
            (lags / MOST_LAG) ** 2, (offsets**2).sum(axis=1) / MOST_OFFSET**2
        )
        i, j = np.unravel_index(sums.argmax(), sums.shape)
        return float(lags[i]), offsets[j]

    # First in steps of two beams, on beams that are widened to match.
    step, deepest = (
        max(2 * beams.cell, MOST_OFFSET / _MOST_OFFSETS),
        min(MOST_OFFSET, side.depth / 2),
    )
    across = step * np.arange(-np.ceil(MOST_OFFSET / step), np.ceil(MOST_OFFSET / step) + 1)
    lags = np.arange(-MOST_LAG, MOST_LAG + 1e-9, _LAG_STEP)
    depths, depth_step = np.linspace(-deepest, deepest, _DEPTHS, retstep=True)
    widened = ndimage.maximum_filter(beams.scores, (3, 1, 3))
    lag, (x, y, z) = best(widened, lags, across, across * side.tells_height, depths)
    near, up = np.linspace(-1, 1, 7), step * side.tells_height
    lag, offset = best(
        beams.scores, lag + _LAG_STEP * near, x + step * near, y + up * near, z + depth_step * near
    )
    scores = on_paths(beams.scores, lag, offset[None])[0]
    seen = ~np.isnan(scores)
    if seen.sum() < _FEWEST_FRAMES or scores[seen].sum() < _FOLLOWS * strongest[frames[seen]].sum():
        return None
    found = Alignment(lag, offset, beams.times, np.zeros((0, 3)))
    return replace(found, heard=_in_view(side, track, found))


def _nearest(values: Floats, lattice: Floats) -> Ints:
    """Index the nearest points of an even lattice; −1 outside it, unless it is a single point."""
    if len(lattice) == 1:
        return np.zeros(values.shape, int)
    index = np.rint((values - lattice[0]) / (lattice[1] - lattice[0])).astype(int)
    return np.where((index >= 0) & (index < len(lattice)), index, -1)


def _in_view(side: Trackside, track: BSpline, found: Alignment) -> Floats:
    """Choose emission times at which the source is on the track, recorded, and near enough."""
    tau = np.arange(track.t[0], track.t[-1], side.frame / 2 / side.sample_freq) - found.lag
    ranges = np.linalg.norm(found.places(track, tau) - side.centre, axis=1)
    margin = side.frame / side.sample_freq
    recorded = np.abs(tau + ranges / side.c - side.duration / 2) < side.duration / 2 - margin
    tau = tau[recorded & (ranges * np.sqrt(1 - EDGE**2) < ranges[recorded].min())]
    return tau[:: 1 + len(tau) // side.most_frames]


def _refine(
    side: Trackside, track: BSpline, found: Alignment, free: list[int], wander: float
) -> Alignment:
    """Fit those of the lag, x, y and z that are `free`, and the c_i if they may `wander`."""
    tau = found.heard
    knots = int(np.ptp(tau) / _KNOT_STEP) + 3 if wander else 0
    found = replace(found, mending=np.zeros((knots, 3)))
    prior = np.r_[np.multiply(free, [MOST_LAG, *[MOST_OFFSET] * 3]) / 2, [wander] * 3 * knots]
    trust = max(float(np.ptp(tau)) / _KNOT_STEP, 1) / (2 * _PHASE**2)
    shifts = np.kron(np.column_stack([np.ones(len(tau)), found.splines(tau)])[:, None], np.eye(3))

    def chain(lag: float) -> Floats:
        return np.concatenate([track(tau + lag, 1)[..., None], shifts], axis=2)

    # A unit of the fit's parameters moves the focus by half a beam width, or is limited by a prior.
    sigmas = np.diag(prior)[:, prior > 0]
    levers = np.concatenate(chain(found.lag) @ sigmas) / (side.depth * side.steps.min())
    root = np.linalg.cholesky(levers.T @ levers / len(tau) + np.eye(sigmas.shape[1]) / trust)
    to_sigmas = np.linalg.inv(root).T
    to_terms = sigmas @ to_sigmas

    def model(change: Floats) -> tuple[Floats, Floats]:
        trial = found.changed(to_terms @ change)
        return trial.places(track, tau), chain(trial.lag) @ to_terms

    for _ in range(_MOST_PASSES):
        focus, spectrum = _focus(side, tau, found.places(track, tau))
        spectrum = np.maximum(spectrum, 0)
        weights = focus.evenness * spectrum / (spectrum @ spectrum + 1e-30)
        mean = -root.T @ (found.terms[prior > 0] / prior[prior > 0])
        change = maximise(focus, weights, model, mean, to_sigmas.T @ to_sigmas / trust)
        found = found.changed(to_terms @ change)
        if np.linalg.norm(change) < _SETTLED:
            break
    return found


def _focus(side: Trackside, tau: Floats, places: Floats) -> tuple[MovingFocus, Floats]:
    """Focus on `places` (frames, 3) at the emission times `tau`; also return the power spectrum."""
    travel = side.travel(places)
    focus = MovingFocus(side, tau[:, None] + travel, side.frame // 2)
    return focus, (focus.evenness * focus.power(travel)).sum(axis=0)
