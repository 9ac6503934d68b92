"""A measured track, aligned with the sound of its vehicle.

The loudest source is taken to be at

    p(τ) = track(τ + lag) + offset + Σ_i c_i B_i(τ)

at the emission time τ. The B-splines B_i mend what smoothing has left of the fixes' noise. A search
through the short-time beams finds the lag and the offset. Gauss–Newton steps then maximise the
power of a focus on p, as in `fit`, against Gaussian priors on all parameters.

A shift along x and y only renames the points of a grid. A track without noise gets a lag and a z
only if they focus better than that shift alone, and a uniform one stays uniform likewise.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared, unit_wave

from .frames import EDGE, Trackside, whiten
from .search import Beams, form_beams

#: How far the search goes, in seconds and in metres along each axis. The priors' σ is half of it.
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
#: The frames in which the source must be in view, and the most Gauss–Newton steps.
_FEWEST_FRAMES, _STEPS = 6, 8


@dataclass(frozen=True)
class Alignment:
    """The terms of p."""

    lag: float
    offset: Floats
    #: The emission times at which the source was followed.
    heard: Floats
    #: The c_i, shape (knots, 3).
    mending: Floats

    def splines(self, tau: Floats) -> Floats:
        """The B_i, shape (times, knots). They fade out beyond what was heard."""
        centres = np.arange(len(self.mending)) - (len(self.mending) - 1) / 2
        lags = np.subtract.outer((tau - self.heard[[0, -1]].mean()) / _KNOT_STEP, centres)
        return np.nan_to_num(BSpline.basis_element(np.arange(-2, 3), False)(lags))

    def places(self, track: BSpline, tau: Floats) -> Floats:
        """The place p, shape (times, 3)."""
        return track(tau + self.lag) + self.offset + self.splines(tau) @ self.mending


def align(side: Trackside, track: BSpline, wander: float) -> Alignment | None:
    """The terms of p, or None if the sound is not on the track.

    `wander` is the σ in metres of the c_i. The track's times count from the first sample.
    """
    if (start := _search(form_beams(side, 0, len(side.samples)), track)) is None:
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
    first, second = (_focus(side, a.heard, p.places(track, a.heard))[0].sum(axis=0) for p in (a, b))
    # The narrow beams of high frequencies are the first to lose.
    weights = np.maximum(first, 0) * np.arange(len(first))
    return bool(first @ weights > _WORTHWHILE * second @ weights)


def _search(beams: Beams, track: BSpline) -> Alignment | None:
    """The lag and the offset along which the beams are strongest."""
    side, strongest = beams.side, beams.scores.max(axis=(0, 2))
    frames = np.flatnonzero(strongest >= _LOUD * strongest.max())
    frames = frames[np.unique(np.linspace(0, len(frames) - 1, _SEARCHED_FRAMES).astype(int))]
    rises = (beams.y - side.centre[1]) / side.slant(beams.y)
    along = beams.x[0] - side.centre[0]
    sines = along / np.hypot(along, side.slant(beams.y[0]))

    def on_paths(scores: Floats, lag: float, offsets: Floats) -> Floats:
        """The scores (offsets, frames), and NaN out of view."""
        tau = heard = beams.times[frames] + lag
        for _ in range(3):
            places = track(tau.clip(track.t[0], track.t[-1])) - side.centre
            tau = heard - np.linalg.norm(places, axis=1) / side.c
        x, y, z = (places + offsets[:, None]).astype(np.float32).transpose(2, 0, 1)
        slant = np.hypot(y, z) + 1e-6
        row, column = _nearest(y / slant, rises), _nearest(x / np.hypot(x, slant), sines)
        seen = (tau >= track.t[0]) & (tau <= track.t[-1]) & (z > 0) & (row >= 0) & (column >= 0)
        return np.where(seen, scores[row, frames, column], np.nan)

    def best(scores: Floats, lags: Floats, *axes: Floats) -> tuple[float, Floats]:
        offsets = np.array(list(product(*axes)))
        sums = np.array([np.nansum(on_paths(scores, lag, offsets), axis=1) for lag in lags])
        # Of equally good ones, the least change.
        sums *= 1 - 0.02 * np.add.outer(
            (lags / MOST_LAG) ** 2, (offsets**2).sum(axis=1) / MOST_OFFSET**2
        )
        i, j = np.unravel_index(sums.argmax(), sums.shape)
        return float(lags[i]), offsets[j]

    # First in steps of two beams, on beams that are widened to match.
    step, deepest = max(2 * beams.cell, MOST_OFFSET / 15), min(MOST_OFFSET, side.depth / 2)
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
    """Indices in an even lattice, and −1 outside it. One point stands for everything."""
    if len(lattice) == 1:
        return np.zeros(values.shape, int)
    index = np.rint((values - lattice[0]) / (lattice[1] - lattice[0])).astype(int)
    return np.where((index >= 0) & (index < len(lattice)), index, -1)


def _in_view(side: Trackside, track: BSpline, found: Alignment) -> Floats:
    """Emission times at which the source is on the track, recorded, and near enough."""
    tau = np.arange(track.t[0], track.t[-1], side.frame / 2 / side.sample_freq) - found.lag
    ranges = np.linalg.norm(found.places(track, tau) - side.centre, axis=1)
    margin = side.frame / side.sample_freq
    recorded = np.abs(tau + ranges / side.c - side.duration / 2) < side.duration / 2 - margin
    tau = tau[recorded & (ranges * np.sqrt(1 - EDGE**2) < ranges[recorded].min())]
    return tau[:: 1 + len(tau) // side.most_frames]


def _refine(
    side: Trackside, track: BSpline, found: Alignment, free: list[int], wander: float
) -> Alignment:
    """Change those of the lag, x, y and z that are `free`, and the c_i if they may `wander`."""
    tau = found.heard
    knots = int(np.ptp(tau) / _KNOT_STEP) + 3 if wander else 0
    found = replace(found, mending=np.zeros((knots, 3)))
    prior = np.r_[np.multiply(free, [MOST_LAG, *[MOST_OFFSET] * 3]) / 2, [wander] * 3 * knots]
    trust = max(float(np.ptp(tau)) / _KNOT_STEP, 1) / (2 * _PHASE**2)
    shifts = np.kron(np.column_stack([np.ones(len(tau)), found.splines(tau)])[:, None], np.eye(3))
    for _ in range(_STEPS):
        now = np.r_[found.lag, found.offset, found.mending.ravel()]
        chain = np.concatenate([track(tau + found.lag, 1)[..., None], shifts], axis=2) * prior
        powers, slopes, bends = _focus(side, tau, found.places(track, tau))
        weights = np.maximum(powers.sum(axis=0), 0)
        weights *= trust / (weights @ weights + 1e-30)
        curvature = (chain.transpose(0, 2, 1) @ (bends @ weights) @ chain).sum(axis=0)
        slope = np.einsum("ja,jap->p", slopes @ weights, chain) - now / np.where(
            prior, prior, np.inf
        )
        step = np.linalg.solve(curvature + np.eye(len(now)), slope)
        # No step turns the phases by more than half a radian, or it could leave the peak.
        phase = np.sqrt(step @ curvature @ step / (2 * trust))
        now += step * prior / max(1, 2 * phase)
        found = Alignment(float(now[0]), now[1:4], tau, now[4:].reshape(-1, 3))
        if phase < _PHASE / 3:
            break
    return found


def _focus(side: Trackside, tau: Floats, places: Floats) -> tuple[Floats, Floats, Floats]:
    """The coherent power (frames, f) at `places`, its gradient, and minus a point's Hessian."""
    times, g = side.travel(*places.T)
    length, arrivals = side.frame // 2, (tau[:, None] + times) * side.sample_freq
    starts = np.rint(arrivals - length / 2).astype(int).clip(0, len(side.samples) - length)
    freqs, spectra = side.spectra(starts, length)
    omega, late = 2 * np.pi * freqs, (arrivals - length / 2 - starts) / side.sample_freq
    aligned = whiten(spectra)[0] * unit_wave(late[..., None] * omega)
    g = (g - g.mean(axis=1, keepdims=True)).transpose(0, 2, 1)
    beam, own = aligned.sum(axis=1), squared(aligned).sum(axis=1)
    level = own.mean(axis=1, keepdims=True)
    even = 1 / (level + 0.1 * level.mean() + 1e-9)
    coherent = even * (squared(beam) - own)
    slope = -2 * omega * ((even * beam).conj()[:, None] * (g @ aligned)).imag
    spread = g @ g.transpose(0, 2, 1) / g.shape[2]
    return coherent, slope, np.multiply.outer(spread, 2 * omega**2 * coherent.mean(axis=0).clip(0))
