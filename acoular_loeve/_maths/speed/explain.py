"""The choice between explanations of a record, by their likelihood in `joint`.

An array sees how fast a source's direction turns, which is v/z. The far wheels of a vehicle thus
look like a slower vehicle, and two vehicles like one that accelerates. The curvature of the wave
fronts and the sound that is left over tell these apart. But the curvature gives z only to some per
cent, so in the end the vehicle's nearest sources are put at the distance that the user has given.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from acoular_loeve._base.typing import Bools, Floats

from .fit import PathFit, half_width
from .frames import FEWEST_MICS
from .joint import BANDS, Explanation, Tiles
from .motion import Paths
from .vehicle import Passage, Vehicle

#: More sources must raise log L by this fraction, in the frames that hear them. The errors of a
#: real array and of the air leave that much for any path that crosses the true ones.
_WORTH_SOURCES = 0.05
#: And a speed of their own must raise it by this fraction.
WORTH_A_SPEED = 0.015
#: The metres from a vehicle's one side to its other that are tried, and the most that there are.
_WIDTHS, WIDEST = np.array([-2.0, -1.4, -0.8, 0.8, 1.4, 2.0]), 3.5
#: No vehicle's sides are closer than these metres. Twins that the fit draws closer stand for a
#: source's smear within a frame, or for two in one beam, and would raise the speed by 3 to 10 %.
NARROWEST = 0.85
#: A far side has a source of the near side within these metres along the track.
_BESIDE = 6.0
#: Sources of two explanations are the same if they pass within these metres of each other. With
#: more, the two axles of a bogie would count as one.
_SAME_AXLE = 1.0
#: A source with less than this fraction of the strongest one's sound has no depth to speak of.
_FAINT = 0.05
#: The near side lies around this quantile of the depths, within this fraction. The least depth
#: would be that of the worst fit.
_NEAR_QUANTILE, _ONE_SIDE = 0.25, 0.06
#: A vehicle is in another lane if the wave fronts are off by this fraction, beyond twice their
#: interval. Nearer than that, a tape measure is the better of the two.
_OTHER_LANE = 0.1
#: The fraction by which the smear within a frame, and a source's size, may change a speed.
_SMEAR = 0.005
#: The same for the microphones' errors, if they are too few to show those.
_WORST_ARRAY = 0.02
#: A line of microphones hardly tells a source's height. These metres above a ground are tried, and
#: the interval covers them all. With a free height, the image would stand in for the far side.
_HEIGHTS = np.array([0.15, 0.7, 1.3])
#: A vehicle is longer than the array's view from this many distances on.
_LONG = 2.7
_LIKELIHOOD = attrgetter("log_likelihood")


@dataclass(frozen=True)
class Traffic:
    """The vehicles that explain a record best, with their depths as the wave fronts give them."""

    explanation: Explanation
    #: The proposal behind each vehicle, whose sources all lie in the plane of the search.
    proposals: list[Vehicle]

    @classmethod
    def of(cls, tiles: Tiles, proposals: Sequence[Vehicle]) -> "Traffic":
        """Fit the first of some `proposals`, and judge the others beside it."""
        fits = [Explanation(tiles, [start]).fitted() for start in _starts(tiles, proposals[0])]
        best = max(fits, key=_LIKELIHOOD)
        if not proposals[0].is_row:
            # To a line of microphones, a high source and its image are like a low one with a far
            # side. So a far side has to be likelier than one side at any height.
            both = max(map(with_both_sides, fits), key=_LIKELIHOOD)
            best = _split(both if _is_better(both, best, best.vehicles[0], WORTH_A_SPEED) else best)
        return cls(best, [proposals[0]] * len(best.vehicles)).extended(tiles, proposals[1:])

    def extended(self, tiles: Tiles, proposals: Sequence[Vehicle]) -> "Traffic":
        """Judge further proposals on some `tiles`: each is dropped, joins a vehicle, or is one."""
        best, kept = self.explanation, self.proposals
        if tiles.spectra is not best.tiles.spectra:
            best = Explanation(tiles, best.vehicles, best.powers).fitted()
        for proposal in proposals:
            tiles, known, new = best.tiles, best.vehicles, _starts(tiles, proposal)[0]
            apart = Explanation(tiles, [*known, new], best.powers).fitted()
            if not (
                _is_distinct(tiles, known, new) or _is_better(apart, best, new, _WORTH_SOURCES)
            ):
                continue
            joined = [
                Explanation(tiles, [*known[:i], paths, *known[i + 1 :]]).fitted()
                for i, each in enumerate(apart.vehicles[:-1])
                if (paths := _joined(tiles, each, apart.vehicles[-1])) is not None
            ]
            if joined and not _is_better(apart, joined[0], new, WORTH_A_SPEED):
                best = joined[0]
            else:
                best, kept = with_both_sides(apart), [*kept, proposal]
        return Traffic(best, kept)

    def separated(self) -> "Traffic":
        """Split each vehicle where its sources are further apart than `Trackside.headway`.

        The search cannot do that. In its plane, a gap in a far lane looks shorter than it is.
        """
        tiles, side = self.explanation.tiles, self.explanation.tiles.side
        parts = [
            (paths[group], proposal)
            for paths, proposal in zip(self.explanation.vehicles, self.proposals, strict=True)
            for group in paths.groups(
                side, np.inf if proposal.is_row else side.headway(paths.speed)
            )
        ]
        if len(parts) == len(self.proposals) or side.mics.shape[1] < FEWEST_MICS:
            return self
        vehicles, proposals = zip(*parts, strict=True)
        return Traffic(Explanation(tiles, vehicles).fitted(), list(proposals))

    def has_changing_speed(self) -> bool:
        """Tell whether the first vehicle needs its accelerations, once its depths are free."""
        tau = np.linspace(*self.proposals[0].heard, 20)
        speeds = np.transpose([each.speed_at(tau) for each in self.explanation.resampled(0)])
        changes = speeds - speeds.mean(axis=0)
        return bool(
            np.linalg.norm(changes.mean(axis=1)) > np.linalg.norm([*map(half_width, changes)])
        )

    def is_likelier_than(self, other: "Traffic") -> bool:
        """Compare with an `other` explanation of the same tiles, whose sources this one is lent.

        Each holds only some of a train's axles, and not the same ones. Without the loan, the one
        that has more of the sound would win, whatever its motion.
        """
        own, theirs = self.explanation, other.explanation
        if own.log_likelihood > theirs.log_likelihood:
            return True
        side, (paths, *rest) = own.tiles.side, own.vehicles
        known = np.concatenate([each.passing(side) for each in own.vehicles])
        places = [paths.places]
        for each in (each for each in theirs.vehicles if each.way @ paths.way > 0):
            tau = each.passing(side)
            lent = each.at(tau) - paths.shift(tau)
            lent[:, 2] = np.median(paths.places[:, 2])
            places.append(lent[np.abs(tau[:, None] - known).min(axis=1) * paths.speed > _SAME_AXLE])
        vehicles = [replace(paths, places=np.vstack(places)), *rest]
        lent_too = Explanation(own.tiles, vehicles, None if rest else own.powers).fitted()
        return lent_too.log_likelihood > theirs.log_likelihood

    def passage(self, index: int, lanes: Sequence[float], axis: float | None) -> Passage:
        """Describe a vehicle, with its near side at the z of the likeliest of some `lanes`.

        A lane that is NaN stands for any other z. The heading is fitted if `axis` is None, and is
        otherwise along that angle from the array's x.
        """
        free, proposal = self.explanation, self.proposals[index]
        if proposal.is_row or proposal.side.mics.shape[1] < FEWEST_MICS:
            doubt = np.nanmax(np.abs(np.subtract(lanes, lanes[0]))) / proposal.side.depth
            return _widened(proposal.refitted(axis), 0.0, lanes[0], doubt)
        side, shares = free.tiles.side, free.shares[free.owner == index]
        is_loud = shares >= _FAINT * shares.max()
        paths, shares = free.vehicles[index][is_loud], shares[is_loud]
        depths = paths.places[:, 2] - side.centre[2]
        is_near = _near_side(depths, shares)
        heard = float(np.average(depths[is_near], weights=shares[is_near]))
        spread = np.average((depths[is_near] / heard - 1) ** 2, weights=shares[is_near]) ** 0.5
        margin = free.margin(index, lambda each: each.speed)
        depth, doubt = _lane(heard, margin, np.subtract(lanes, side.centre[2]))
        is_plane = is_near.all() and len(paths) <= len(proposal.strength) and depth == side.depth
        if (
            is_plane
            and len(self.proposals) == 1
            and proposal.side.ground is None
            and free.tiles.is_whole
        ):
            # The beams that follow each source have all bins and frames, and no smear.
            vehicle = proposal.refitted(axis)
        else:
            vehicle = self._at_depth(index, paths.scaled(side, depth / heard), is_near, depth, axis)
        passage = _widened(vehicle, spread, float(side.centre[2] + depth), doubt)
        return replace(passage, heard_distance=(float(side.centre[2] + heard), margin * heard))

    def _at_depth(
        self, index: int, paths: Paths, is_near: Bools, depth: float, axis: float | None
    ) -> Vehicle:
        """Fit a vehicle beside the others and above the ground, and scale it to a `depth` in m.

        The depths stay free during the fit. If the near side were held, an array whose errors bend
        the wave fronts would pull the far side, and the speed with it.
        """
        proposal, tiles = self.proposals[index], self.explanation.tiles
        side = replace(tiles.side, ground=proposal.side.ground)
        others = [each for i, each in enumerate(self.explanation.vehicles) if i != index]
        fit = Explanation(replace(tiles, side=side), [paths, *others]).fitted()
        weights = fit.shares[: len(paths)] * is_near

        def factor(each: Paths) -> float:
            return depth / (np.average(each.places[:, 2], weights=weights) - side.centre[2])

        fits = [each.scaled(side, factor(each)) for each in (fit.vehicles[0], *fit.resampled(0))]
        margin = fit.margin(0, lambda each: each.speed * factor(each))
        if axis is not None:
            angle = math.remainder(axis - side.angle, math.pi)
            side, fits = side.turned(angle), [each.straightened(side, angle) for each in fits]
        peaks = proposal.fit.peaks
        width, spread = np.outer(
            [np.median(peaks.width), np.median(peaks.spread)], np.ones(len(paths))
        )
        # What blurred the proposal's peaks has been resolved if the vehicle has gained sources.
        bias = max(_SMEAR * paths.speed, peaks.bias * (len(paths) <= len(proposal.strength)))
        bias = math.hypot(bias, paths.speed * min(margin, _WORST_ARRAY))
        peaks = replace(peaks, width=width, spread=spread, bias=bias)
        path_fit = PathFit(fits[0], 0.0, peaks, fits[1:], [])
        return Vehicle(side, path_fit, fit.shares[: len(paths)], proposal.doubt)


def tiles_for(proposals: Sequence[Vehicle], is_whole: bool) -> Tiles:
    """Cut the tiles for some proposals, in the first one's axes: its whole band or the upper half.

    An array that tells height sees an image as a source, and needs the ground only in the end.
    Before that, a ground that is off by centimetres would outweigh the wave fronts.
    """
    side = proposals[0].side
    side = replace(side, ground=None) if side.tells_height else side
    paths = [each.fit.paths.turned(side.angle - each.side.angle) for each in proposals]
    # A skew track turns each source's direction as an acceleration does. The fit would imitate it
    # with a false acceleration, and make up for that with the depths along a train. Only sources
    # that pass one after the other tell the two apart.
    is_told = any(p.pieces and np.ptp(p.places[:, 0]) > _LONG * side.depth for p in paths)
    return replace(Tiles.of(side, paths, is_whole), skew=0.0 if is_told else None)


def _starts(tiles: Tiles, proposal: Vehicle) -> list[Paths]:
    """Return a proposal's paths in the axes of the `tiles`: at each height above their ground."""
    side, paths = tiles.side, proposal.fit.paths.turned(tiles.side.angle - proposal.side.angle)
    if side.ground is None:
        return [paths]
    heights = np.outer(side.ground + _HEIGHTS, [0, np.sign(np.cos(side.angle)), 0])
    return [replace(paths, places=paths.places * [1, 0, 1] + each) for each in heights]


def _in_view(tiles: Tiles, paths: Paths) -> Bools:
    """Mark the frames in which any source of some `paths` is in view."""
    times, (first, last) = tiles.times[:, None], paths.arrivals(tiles.side)
    return ((times >= first) & (times <= last)).any(axis=1)


def _is_distinct(tiles: Tiles, known: list[Paths], new: Paths) -> bool:
    """Tell whether a `new` path has met the test of motion without the sound of `known` vehicles.

    It could borrow that only while they are in view. A pair's likelihood hardly tells one source
    from two, so there it is enough that the path goes the other way.
    """
    is_pair = tiles.side.mics.shape[1] < FEWEST_MICS
    rivals = [each for each in known if not is_pair or each.way @ new.way > 0]
    return not any((_in_view(tiles, each) & _in_view(tiles, new)).any() for each in rivals)


def _is_better(richer: Explanation, poorer: Explanation, new: Paths, fraction: float) -> bool:
    """Tell whether log L gains a `fraction` in the frames in which the `new` paths are in view."""
    in_view = _in_view(richer.tiles, new)
    gain = richer.log_likelihood - poorer.log_likelihood
    by_chance = BANDS * (len(richer.owner) - len(poorer.owner))  # 1 for each further power
    return bool(gain > fraction * richer.by_frame[in_view].sum() + by_chance)


def with_both_sides(plain: Explanation) -> Explanation:
    """Give each source of the last vehicle a twin before or behind it, if that is likelier.

    `plain` is the fit without twins. Faint sources of that vehicle are dropped on the way.
    """
    tiles, (*others, paths) = plain.tiles, plain.vehicles
    is_own = plain.owner == len(others)
    is_kept = ~is_own | (plain.shares >= _FAINT * plain.shares[is_own].max())
    # The sources share their power with their twins, which start from the mean of all.
    paths, powers = paths[is_kept[is_own]], (plain.powers / (1 + is_own))[:, is_kept]
    trials = []
    for width in _WIDTHS[-tiles.side.depth / 2 < _WIDTHS]:
        places = np.vstack([paths.places, paths.places + np.array([0, 0, width])])
        trials.append(Explanation(tiles, [*others, replace(paths, places=places)], powers))
    best = max(trials, key=_LIKELIHOOD).fitted()
    depths = best.vehicles[-1].places[:, 2].reshape(2, -1)
    shares = best.shares[best.owner == len(others)].reshape(2, -1).sum(axis=0)
    has_sides = np.average(np.ptp(depths, axis=0), weights=shares + 1e-30) > NARROWEST
    return best if has_sides and _is_better(best, plain, paths, WORTH_A_SPEED) else plain


def _split(one: Explanation) -> Explanation:
    """Make two vehicles of one whose parts seem to lie at different depths, if that is likelier.

    A vehicle has a near side along its whole length. So each explanation has that in the plane.
    """
    side, (paths,) = one.tiles.side, one.vehicles
    depths, shares = paths.places[:, 2] - side.centre[2], one.shares
    nearest = np.zeros(len(paths))
    for group in paths.groups(side, _BESIDE / paths.speed):
        nearest[group] = depths[group][_near_side(depths[group], shares[group])].mean()
    is_apart = np.abs(np.log(nearest / nearest[shares.argmax()])) > 2 * _ONE_SIDE
    if shares[is_apart].sum() < _FAINT * shares.sum():
        return one
    fits = []
    for parts in [np.ones_like(is_apart)], [~is_apart, is_apart]:
        near = [_near_side(depths[part], shares[part]) for part in parts]
        moved = [
            paths[part].scaled(side, side.depth / depths[part][own].mean())
            for part, own in zip(parts, near, strict=True)
        ]
        fits.append(Explanation(one.tiles, moved).fitted(np.concatenate(near)))
    if fits[0].log_likelihood > fits[1].log_likelihood:
        return one
    return Explanation(fits[1].tiles, fits[1].vehicles, fits[1].powers).fitted()


def _joined(tiles: Tiles, vehicle: Paths, other: Paths) -> Paths | None:
    """Put `other` at the depth at which it has the speed of a `vehicle`; None if that is off it."""
    side = tiles.side
    moved = other.scaled(side, float(vehicle.speed_at(other.passing(side).mean()) / other.speed))
    tau = moved.passing(side)
    both = replace(vehicle, places=np.vstack([vehicle.places, moved.at(tau) - vehicle.shift(tau)]))
    is_beside = np.ptp([np.median(each.places[:, 2]) for each in (vehicle, moved)]) < WIDEST
    is_along = np.abs(tau[:, None] - vehicle.passing(side)).min() * vehicle.speed < _BESIDE
    return both if vehicle.way @ other.way > np.cos(0.2) and is_beside and is_along else None


def _near_side(depths: Floats, shares: Floats) -> Bools:
    """Mark the sources on a vehicle's near side, given their `depths` and `shares` of the sound."""
    order = np.argsort(depths)
    near = depths[order][shares[order].cumsum().searchsorted(_NEAR_QUANTILE * shares.sum())]
    is_near = np.abs(depths / near - 1) < _ONE_SIDE
    return np.abs(depths / np.average(depths[is_near], weights=shares[is_near]) - 1) < _ONE_SIDE


def _lane(heard: float, margin: float, lanes: Floats) -> tuple[float, float]:
    """Choose the depth of a near side that the wave fronts put at `heard` (1 ± `margin`) metres.

    Also returns the fraction by which that may be off: to what contradicts it, or to another lane.
    """
    misses = np.abs(np.log(lanes / heard))
    depth, miss = lanes[np.nanargmin(misses)], np.nanmin(misses)
    if np.isnan(lanes).any() and miss > _OTHER_LANE + 2 * margin:
        return heard, margin
    rivals = np.append(lanes[misses < miss + margin], [heard] * bool(miss > 2 * margin))
    return float(depth), float(np.abs(rivals / depth - 1).max(initial=0)) + margin * (
        miss > 2 * margin
    )


def _widened(vehicle: Vehicle, spread: float, distance: float, doubt: float) -> Passage:
    """Describe a vehicle at a `distance` with its `doubt`, whose near side has some `spread`."""
    passage = vehicle.passage
    margin = passage.speed * math.hypot(spread, _of_the_height(vehicle))
    margin = math.hypot(passage.speed_uncertainty, margin)
    return replace(passage, speed_uncertainty=margin, distance=distance, distance_doubt=doubt)


def _of_the_height(vehicle: Vehicle) -> float:
    """Return the fraction by which the sources' heights may change a line array's speed."""
    side, place = vehicle.side, vehicle.passage.sources[vehicle.strength.argmax()]
    if side.tells_height or side.ground is None:
        return 0.0
    level = replace(side.turned(-side.angle), distance=place[2])
    slants = level.slant(level.on_plane(0.0, side.ground + _HEIGHTS))
    return float(np.abs(slants / level.slant(place) - 1).max())
