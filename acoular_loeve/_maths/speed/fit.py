"""The fine fit of a pass-by: the `Paths` with the greatest power in their `focus`."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from acoular_loeve._base.typing import Bools, Floats

from .focus import MovingFocus, by_parameters, maximise
from .frames import Trackside
from .motion import Paths

#: The least number of frames that a fit needs of each source.
_LEAST_FRAMES = 4
#: All sources together get this many times `Trackside.most_frames`, which bounds the time.
_FRAMES_OF_ALL = 1.5
#: A fit that moves the paths by less than this, in half beam widths, is not made again. With one
#: pass alone, the passing time of a tone is off by metres.
_SETTLED, _MOST_PASSES = 1.0, 3
#: A slight pull towards the start settles what the data leave open, where the Hessian is singular.
_PULL_TO_START = 1e-6
#: The jackknife leaves out one of this many stretches of time.
STRETCHES = 12
#: Sources of the spread σ within one beam appear nearer to broadside by this times σ² x/R²: by 2
#: because the nearer ones are louder, and by 1.5 because they take up more of the angle.
_PULL = 3.5
#: Frequencies lose weight where that would change the speed by more than this fraction. Otherwise
#: a few microphones, which merge the sources, give a far rougher passing time.
_TOLERATED_BIAS = 0.005
#: A frequency counts by what its power has beyond this many standard deviations of the noise.
#: Otherwise the empty bins beside a tone double the interval of its speed.
_ABOVE_NOISE = 2.0


@dataclass(frozen=True)
class PeakShapes:
    """The peaks of the map at the fitted sources."""

    #: The half-power width of each peak in metres.
    width: Floats
    #: The standard deviation along x of the sources that each peak merges, in metres.
    spread: Floats
    #: How far that spread may have pulled the velocity, in m/s.
    bias: float
    #: The frequencies and the whitened power at each, shape (2, bins).
    spectrum: Floats


@dataclass(frozen=True)
class PathFit:
    """Fitted paths, with what is needed to judge them."""

    paths: Paths
    #: How far the fit has moved the paths, as a root mean square in half beam widths.
    step: float
    peaks: PeakShapes
    #: The paths that result when each stretch of time is left out.
    resampled: list[Paths]
    #: For a changing speed, `resampled` with more freedom: that the track is skew to the array, and
    #: that the sources differ in depth. In both, the distance is free, and the speed with it.
    freer: list[list[Paths]]

    @property
    def scatter(self) -> float:
        """The half width of the speed's 90 % interval by the jackknife, as a fraction of it."""
        speeds = np.array([paths.speed for paths in self.resampled])
        return half_width(speeds) / max(self.paths.speed, 1e-9)


def half_width(values: Floats) -> float:
    """Compute the half width of a 90 % interval from the `values` of a jackknife."""
    count = len(values)
    return float(special.stdtrit(count - 1, 0.95) * np.sqrt((count - 1) * values.var()))


def followable(side: Trackside, paths: Paths) -> Bools:
    """Tell which sources are in view for long enough to be fitted."""
    first, last = paths.in_view(side)
    return last - first >= (_LEAST_FRAMES - 1) / 2 * side.frame_at(paths.speed) / side.sample_freq


def settled_fit(side: Trackside, paths: Paths) -> PathFit | None:
    """Repeat `fit_paths` until it stays, since its frames and weights belong to where it starts.

    Returns None if a source leaves the view or the motion is not subsonic.
    """
    for _ in range(_MOST_PASSES):
        if not len(paths) or not followable(side, paths).all():
            return None
        fit = fit_paths(side, paths, side.tells_height)
        paths = fit.paths
        if paths.speed >= side.sonic:
            return None
        if fit.step < _SETTLED:
            break
    return fit


def fit_paths(side: Trackside, paths: Paths, sideways: bool) -> PathFit:
    """Fit the motion and each source's x and y, from `paths` that are all `followable`.

    The heading is fitted too if `sideways` is true. Each source keeps its z.
    """
    near = _NearbyPaths(side, paths, sideways)
    length, size = side.frame_at(paths.speed), near.chain.shape[2]
    focus = MovingFocus(side, near.tau[:, None] + side.travel(near.places), length)
    weights = _weights(focus, near.places, side.depth)
    change = maximise(focus, weights, near.model, np.zeros(size), _PULL_TO_START * np.eye(size))

    places = near.model(change)[0]
    chain = near.with_depths(places) if paths.pieces else near.chain
    slope, curvature = focus.shape(places, chain.shape[1]).weighted(weights)
    count = min(STRETCHES, len(places))
    stretches = np.split(np.argsort(near.tau), -(np.arange(1, count) * len(places) // -count))
    terms = [by_parameters(chain[j], slope[j], curvature[j]) for j in stretches]
    gradients, hessians = map(np.array, zip(*terms, strict=True))

    def resampled(*more: int) -> list[Paths]:
        """Take a Newton step without each stretch, in which `more` parameters are free too."""
        free = [*range(size), *more]
        g, h = gradients[:, free], hessians[:, free][..., free]
        rest = _PULL_TO_START * np.eye(len(free)) - (h.sum(axis=0) - h)
        changes = np.linalg.solve(rest, (g.sum(axis=0) - g)[..., None])[:, :size, 0]
        return [near.paths(change + other) for other in changes]

    groups = np.split(np.arange(size, chain.shape[2]), [2]) if paths.pieces else []
    return PathFit(
        near.paths(change),
        float(np.linalg.norm(change) / np.sqrt(len(paths))),
        _peak_shapes(side, focus, weights, near, places, chain.shape[1]),
        resampled(),
        [resampled(*group) for group in groups],
    )


class _NearbyPaths:
    """The frames of a fit, and its parameters: the changes of the motion, of each x and each y."""

    def __init__(self, side: Trackside, paths: Paths, sideways: bool) -> None:
        first, last = paths.in_view(side)
        hops = 2 * (last - first) * side.sample_freq / side.frame_at(paths.speed)
        frames = np.minimum(hops + 1, _FRAMES_OF_ALL * side.most_frames / len(paths))
        frames = np.maximum(frames.astype(int), _LEAST_FRAMES)
        source = np.repeat(np.arange(len(paths)), frames)
        #: Which source each frame follows, shape (frames, sources).
        self.members = np.eye(len(paths))[source]
        #: Each frame's emission time, that from the middle of its source's pass, and its focus.
        self.tau = np.concatenate(list(map(np.linspace, first, last, frames)))
        self.lag = self.tau - ((first + last) / 2)[source]
        self.places = paths[source].at(self.tau)
        # A change of the motion leaves each source's mean place alone, so the two are independent.
        basis = paths.basis(self.tau)[:, :2]
        pivot = np.tensordot(self.members / frames, basis, (0, 0))
        width = side.depth * side.steps[:2]
        lever = (basis - pivot[source]) / width[:, None]
        free = np.array([True, sideways] + [True] * paths.pieces)
        units = free / np.sqrt((lever**2).sum(axis=1).mean(axis=0))
        shifts = np.kron(np.diag(width * [1, side.tells_height]), np.eye(len(paths))[:, None])
        self._to_places = np.dstack([-pivot * units, shifts])
        self._to_motion = np.pad(np.diag(units), [(0, 0), (0, shifts.shape[2])])
        #: The derivatives of each frame's x and y by the parameters, shape (frames, 2, parameters).
        self.chain = self._to_places[source] + basis @ self._to_motion
        self._start, self._width, self._depth = paths, width[0], side.depth

    def paths(self, change: Floats) -> Paths:
        """Return the paths that the parameters `change` stand for."""
        places = self._start.places.copy()
        places[:, :2] += self._to_places @ change
        return Paths(self._start.motion + self._to_motion @ change, places, self._start.edges)

    def model(self, change: Floats) -> tuple[Floats, Floats]:
        """See `focus.PathModel`."""
        places = self.places.copy()
        places[:, :2] += self.chain @ change
        return places, self.chain

    def with_depths(self, places: Floats) -> Floats:
        """Extend `chain` by z, and by its parameters: dz/dx, z of all sources, and z of each."""
        x = places[:, 0]
        more = np.column_stack([(x - x.mean()) / self._depth, np.ones(len(x)), self.members])
        chain = np.pad(self.chain, [(0, 0), (0, 1), (0, more.shape[1])])
        chain[:, 2, -more.shape[1] :] = self._width * more
        return chain


def _weights(focus: MovingFocus, places: Floats, depth: float) -> Floats:
    """Choose weights (frames, frequencies) that even out frames and mute noisy or blurred bins.

    `places` (frames, 3) are the foci, and `depth` is their plane's distance from the array; in m.
    """
    shape = focus.shape(places, 2)
    coherent, own, blur, bend = (
        (focus.evenness * values).sum(axis=0)
        for values in (shape.power, focus.own, shape.blur, -shape.curvature[:, 0, 0])
    )
    noise = own / len(places) ** 0.5
    share = np.maximum(coherent - _ABOVE_NOISE * noise, 0) / (coherent + own + 1e-9)
    bias = _PULL * blur / np.maximum(bend * depth**2, 1e-9)
    # As in the search, wide beams count less. They mislead a pair, which cannot measure blur.
    share *= focus.freqs / focus.freqs[-1]
    weights = focus.evenness * (share / (1 + (bias / _TOLERATED_BIAS) ** 2) + 1e-9)
    return weights / ((weights * (shape.power + focus.own)).sum(dtype=float) + 1e-30)


def _peak_shapes(
    side: Trackside,
    focus: MovingFocus,
    weights: Floats,
    near: _NearbyPaths,
    places: Floats,
    axes: int,
) -> PeakShapes:
    """Measure the peaks at the fitted foci `places` from their height and their curvature.

    `places` (frames, 3) are in m, and `weights` has the shape (frames, frequencies). The
    derivatives are taken along the first `axes` of x, y and z.
    """
    shape = focus.shape(places, axes)
    height, bend, blur = (
        (weights * values).sum(axis=1)
        for values in (shape.power, -shape.curvature[:, 0, 0], shape.blur)
    )
    bends = np.maximum(bend @ near.members, 1e-9)
    whole, excess = np.maximum([height, blur] @ near.members, 0) / bends
    x = places[:, 0] - side.centre[0]
    pull = _PULL * x / (x**2 + side.slant(places) ** 2)
    return PeakShapes(
        width=np.sqrt(8 * np.log(2) * whole),
        spread=np.sqrt(excess),
        bias=abs((blur * pull) @ near.lag) / max(bend @ near.lag**2, 1e-30),
        spectrum=np.array([focus.freqs, shape.power.sum(axis=0)]),
    )
