"""From one source to its vehicle: all that moves with it, its middle and its extent."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats, Ints

from .evidence import NEEDED, evidence
from .fit import PathFit, PeakShapes, fit_paths, followable, half_width, settled_fit
from .frames import Trackside, rotation
from .motion import Paths
from .search import ALIGNED, BeamHistory, Candidates, find_candidates, without_side_lobes

#: Sources count towards the vehicle's extent down to this share of the strongest one's power.
_SHARE = 0.1
#: A source within this factor of that share may or may not count, which widens the passing time's
#: interval.
_DOUBT = 1.5
#: The most sources that are fitted, which bounds the time.
_MOST_SOURCES = 12
#: The velocities of a vehicle's sources differ by up to this fraction, as their distances do.
#: Without it, one vehicle would be reported as several.
_ALIKE = 0.15
#: The logarithm of the greatest factor between the speeds of a vehicle and of its first source.
#: That may be on the far side, which is up to 1.4 times as far away.
_RUNAWAY = math.log(1.6)


@dataclass(frozen=True)
class Passage:
    """What is reported of a fitted vehicle. Uncertainties are half widths of 90 % intervals."""

    #: At the passing time.
    speed: float
    speed_uncertainty: float
    #: The way of travel in radians, from the array's x axis towards its y axis.
    heading: float
    heading_uncertainty: float
    #: The emission time at which the vehicle's middle passes the origin.
    passing_time: float
    time_uncertainty: float
    #: The ends of the sound, measured from the middle along the way of travel.
    extent: tuple[float, float]
    #: The mean over the time in which it was heard, negative for braking; 0 for a uniform motion.
    acceleration: float
    acceleration_uncertainty: float
    paths: Paths
    #: The sources' positions at the passing time in the array's axes, shape (sources, 3), and their
    #: whitened powers as fractions of the strongest.
    sources: Floats
    powers: Floats
    #: The z of the near side.
    distance: float
    #: The emission times (2,) at which the two ends of `extent` are nearest to the array.
    ends: Floats
    #: The fraction by which `distance` may be off, by the wave fronts. It is in no other interval.
    distance_doubt: float = 0.0
    #: The z of the near side by the wave fronts alone, and its 90 % half width; NaN if not fitted.
    heard_distance: tuple[float, float] = (np.nan, np.nan)

    @property
    def roughness(self) -> float:
        """The speed's uncertainty as a fraction of it."""
        return self.speed_uncertainty / self.speed

    def overlaps(self, other: "Passage") -> bool:
        """Tell whether an `other` passage goes the same way in the same lane at the same time."""
        is_then = self.ends[0] < other.ends[1] and other.ends[0] < self.ends[1]
        return (
            is_then
            and abs(self.distance / other.distance - 1) < _ALIKE
            and math.cos(self.heading - other.heading) > 0
        )

    def improves_on(self, other: "Passage") -> bool:
        """Tell whether this speed is to be taken in place of that of an `other` estimate.

        Sound from further back or from a rail lowers a speed, and nothing raises it.
        """
        excess = (self.speed - other.speed) / other.speed_uncertainty
        return (excess > 1 and self.roughness < 2 * other.roughness) or (
            excess > -1 and self.roughness < other.roughness / 2
        )

    def place(self, tau: Floats) -> Floats:
        """Return the metres by which the middle is past the origin at the emission times `tau`."""
        return self.paths.travelled(tau) - self.paths.travelled(np.array(self.passing_time))

    def is_like(self, other: "Passage") -> bool:
        """Tell whether `other` may be a rougher estimate of this vehicle's velocity."""
        speeds = self.paths.speed_at(self.paths.edges)
        speed = float(np.clip(other.speed, speeds.min(), speeds.max()))
        apart = abs(cmath.rect(speed, self.heading) - cmath.rect(other.speed, other.heading))
        doubt = math.hypot(other.speed_uncertainty, other.speed * other.heading_uncertainty)
        return apart < _ALIKE * speed + doubt


@dataclass(frozen=True)
class Vehicle:
    """Fitted sources that move together, in the axes of `side`."""

    side: Trackside
    fit: PathFit
    #: The power of each source, on an arbitrary scale.
    strength: Floats
    #: How far the acceleration may be off for reasons that the fit's scatter does not show.
    doubt: float = 0.0
    #: Whether the sources are the two ends of an unbroken row, which no fit may move. See `row`.
    is_row: bool = False

    @cached_property
    def heard(self) -> tuple[float, float]:
        """The first and the last emission time at which a source is in view."""
        first, last = self.fit.paths.in_view(self.side)
        return first.min(), last.max()

    @cached_property
    def passage(self) -> Passage:
        """The passage of the middle, which lies halfway between the outermost sources."""
        return _describe(self)

    def acceleration(self, paths: Paths) -> float:
        """Return the mean acceleration of `paths` in m/s², while this vehicle is heard."""
        if not paths.pieces:
            return 0.0
        return float(np.diff(paths.speed_at(np.array(self.heard)))[0] / np.ptp(self.heard))

    def refitted(self, axis: float | None) -> "Vehicle":
        """Fit once more: along an `axis` at that angle from the array's x, or at any heading."""
        side, fit = self.side, self.fit
        if axis is not None:
            angle = math.remainder(axis - side.angle, math.pi)
            paths, *others = (p.straightened(side, angle) for p in (fit.paths, *fit.resampled))
            side, fit = side.turned(angle), replace(fit, paths=paths, resampled=others)
        if not self.is_row:
            fit = fit_paths(side, fit.paths, axis is None and side.tells_height)
        return replace(self, side=side, fit=fit)

    def along(self, side: Trackside) -> Paths:
        """Return the paths in the axes of `side`, with their velocity along its x."""
        return self.fit.paths.straightened(self.side, side.angle - self.side.angle)


def aligned(beams: BeamHistory, heading: float) -> BeamHistory:
    """Return the beams in axes whose x is close to a `heading` or to its opposite."""
    turn = math.remainder(heading - beams.side.angle, math.pi)
    return beams.turned(turn) if abs(turn) > ALIGNED / 2 else beams


def whole_vehicles(lead: Vehicle, beams: BeamHistory, is_road: bool) -> list[Vehicle]:
    """Fit all sources that move uniformly with the one source of `lead`, in its `aligned` beams.

    If `is_road`, only those count that are linked to it, and they are split at long gaps.
    """
    side = beams.side
    paths, strength = sources_along(lead.along(side), beams, lead.fit.peaks, is_road)
    groups = (
        paths.groups(side, side.headway(paths.speed))
        if is_road and len(paths)
        else [np.arange(len(strength))]
    )
    groups.sort(key=lambda group: -strength[group].sum())
    fits = [(settled_fit(side, paths[group]), strength[group]) for group in groups]
    # A fit that runs far from the speed that has met the test of motion has followed noise.
    return [
        Vehicle(side, fit, own)
        for fit, own in fits
        if fit is not None and abs(math.log(fit.paths.speed / lead.fit.paths.speed)) < _RUNAWAY
    ] or [lead]


def sources_along(
    paths: Paths, beams: BeamHistory, peaks: PeakShapes, is_linked: bool = False
) -> tuple[Paths, Floats]:
    """Find the sources that move as `paths` do, if any, and their power.

    `peaks` is the peak of one of them. If `is_linked`, they must follow it without a long gap.
    Otherwise the blurred peaks of a louder vehicle would take their place.
    """
    side, velocity = beams.side, paths.motion[0]
    found = find_candidates(beams, velocity, paths.surplus(beams.emitted))
    if is_linked and len(found.power):
        apart = np.abs(found.places[:, 0] - paths.places[0, 0])
        own = np.argmax(apart < apart.min() + side.depth / 2)
        strong = np.flatnonzero(found.power > _SHARE / _DOUBT * found.power[own])
        groups = replace(paths, places=found.places[strong]).groups(side, side.headway(paths.speed))
        linked = np.sort(next(strong[group] for group in groups if own in strong[group]))
        found = Candidates(*(each[linked] for each in found))
    found = without_side_lobes(side, found, velocity, peaks.spectrum, _SHARE / _DOUBT)
    paths = replace(paths, places=found.places)
    first, last = map(paths.travelled, paths.in_view(side))
    # What only skirts the view is more likely the next vehicle, far down the track.
    in_view = followable(side, paths) & (last - first > (last - first).max(initial=0) / 2)
    paths, strength, x = paths[in_view], found.power[in_view], found.places[in_view, 0]

    def first_real(order: Ints) -> float:
        tests = ((k, evidence(side, paths[np.array([k])], peaks.width[0])) for k in order)
        return next((x[k] for k, test in tests if test.z >= NEEDED), math.nan)

    # Only the ends are tested. Inside an unbroken row of sources, nothing shows motion.
    order = np.argsort(x)
    low, high = parallel_map(first_real, [order, order[::-1]])
    inside = np.flatnonzero((x >= low) & (x <= high))
    chosen = inside[_choose(x[inside], strength[inside])] if len(inside) else inside
    return paths[chosen], strength[chosen]


def _outermost(x: Floats, strength: Floats) -> Ints:
    """Index the first and the last source that count for the vehicle's extent; shape (3, 2).

    The sources have the places `x` along the track and the powers `strength`. The rows are for
    `_SHARE` of the greatest power, and for a lower and a higher share.
    """
    counted = strength >= _SHARE * np.array([[1], [1 / _DOUBT], [_DOUBT]]) * strength.max()
    return np.transpose([np.where(counted, way * x, np.inf).argmin(axis=1) for way in (1, -1)])


def _choose(x: Floats, strength: Floats) -> Ints:
    """Index the sources to be fitted, from their places `x` and their powers `strength`.

    Those are the outermost and the strongest. The strongest of each stretch of the vehicle counts
    twice, so that they spread over its length.
    """
    stretch = np.rint((x - x.min()) / (np.ptp(x) + 1e-9) * (_MOST_SOURCES - 3))
    rank = strength * (1 + (strength >= (np.equal.outer(stretch, stretch) * strength).max(axis=1)))
    rank[_outermost(x, strength)] = np.inf
    return np.argsort(-rank)[:_MOST_SOURCES]


def _describe(vehicle: Vehicle) -> Passage:
    """Derive the reported values and their intervals from a vehicle's fit and its jackknife."""
    side, fit, strength = vehicle.side, vehicle.fit, vehicle.strength

    def passing(paths: Paths) -> float:
        return float(paths.time_at(-(paths.places[outer] @ paths.way).mean()))

    def speed_of(paths: Paths) -> float:
        return max(float(paths.speed_at(np.array(time))), 1e-9)

    def turn(paths: Paths) -> float:
        return math.remainder(paths.heading - fit.paths.heading, math.tau)

    x = fit.paths.places @ fit.paths.way
    outer, *doubtful = _outermost(x, strength)
    middle, time = x[outer].mean(), passing(fit.paths)
    doubt = max(abs(x[pair].mean() - middle) for pair in doubtful)
    merged = NINETY * fit.peaks.spread[outer].mean()
    low, high = x[outer] - middle + fit.peaks.width[outer] * [-1, 1]
    speed, acceleration = speed_of(fit.paths), vehicle.acceleration
    speeds, turns, times, accelerations = (
        np.array(list(map(each, fit.resampled))) for each in (speed_of, turn, passing, acceleration)
    )
    return Passage(
        speed=speed,
        speed_uncertainty=math.hypot(half_width(speeds), fit.peaks.bias),
        heading=side.angle + fit.paths.heading,
        heading_uncertainty=half_width(turns),
        passing_time=time,
        time_uncertainty=math.hypot(half_width(times), doubt / speed, merged / speed),
        extent=(float(low), float(high)),
        acceleration=acceleration(fit.paths),
        acceleration_uncertainty=math.hypot(half_width(accelerations), vehicle.doubt),
        paths=fit.paths,
        sources=fit.paths.at(np.array(time)) @ rotation(side.angle),
        powers=strength / strength.max(),
        distance=side.distance,
        ends=fit.paths.time_at(side.centre @ fit.paths.way - middle - np.array([high, low])),
    )
