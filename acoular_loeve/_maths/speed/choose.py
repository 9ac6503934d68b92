"""Which pass-by the user means, and what to say if there is none or it is not as they stated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acoular_loeve._base.warnings import warn

from .change import changing_vehicle
from .evidence import NEEDED
from .explain import Traffic, tiles_for
from .find import Detection, find_detections
from .frames import FEWEST_MICS, Trackside
from .joint import without
from .jump import Jump, find_jump, short_jump
from .row import as_row
from .vehicle import Passage, Vehicle, aligned, whole_vehicles

#: A speed whose interval is wider than this part of it, on each side, is tried in a higher band.
_ROUGH = 0.02
#: A path through a jump is too fast. These fractions of its speed are tried for the true one.
_BEFORE_A_JUMP = 1.05 ** np.arange(-12, 3)
#: A speed whose interval is wider than this part of it, on each side, is of no use for a map.
_ROUGHEST = 1 / 3
#: A stated speed admits vehicles within this factor, and a stated heading within this angle.
_SPEED_RANGE, _HEADING_RANGE = 2.0, math.radians(10)
#: Beyond these, and beyond the estimate's interval, a statement contradicts the sound. The near
#: wheels and the middle of a track differ in distance by about a tenth.
_SPEED_DOUBT, _HEADING_DOUBT = 0.1, math.radians(2)
#: A heading within this angle of the x axis, or within twice its interval, is taken to be on it.
_ALONG_X = math.radians(1)
#: The window grows up to this many times. A long train's loudest part would pass for all of it.
_MOST_WINDOWS = 3


@dataclass(frozen=True)
class Stated:
    """What the user knows of the motion."""

    #: In m/s.
    speed: float | None
    #: In radians.
    heading: float | None

    def admits(self, motion: Passage) -> bool:
        """Tell whether `motion` may be that of the vehicle that the user means."""
        return self.mismatch(motion) <= math.log(_SPEED_RANGE) and (
            self.turn(motion) <= min(_HEADING_RANGE + motion.heading_uncertainty, math.pi / 2)
        )

    def mismatch(self, motion: Passage) -> float:
        """Return the logarithm of the factor between the stated speed and that of `motion`."""
        return 0.0 if self.speed is None else abs(math.log(motion.speed / self.speed))

    def turn(self, motion: Passage) -> float:
        """Return the angle in radians between the stated heading and that of `motion`."""
        if self.heading is None:
            return 0.0
        return abs(math.remainder(motion.heading - self.heading, math.tau))


class LostBlockError(ValueError):
    """The sources jump, so the record has to be cut before a motion can be fitted."""

    def __init__(self, jump: Jump) -> None:
        super().__init__(jump)
        self.jump = jump


def choose_motion(side: Trackside, stated: Stated) -> tuple[Passage, list[Passage]]:
    """Estimate the passage of the clearest vehicle that suits the statements, and of the others.

    Of several, the nearest to a stated speed is taken. Raises a ValueError if there is none.
    """
    seen: list[Detection] = []
    best = None
    for is_whole in True, False:
        for traffic in _explanations(side, stated, is_whole, False, seen):
            passages = [
                traffic.passage(i, [side.distance], None) for i in range(len(traffic.proposals))
            ]
            suitable = [i for i, each in enumerate(passages) if stated.admits(each)]
            if suitable:
                index = min(suitable, key=lambda i: stated.mismatch(passages[i]))
                # Where the narrow beams of the upper band see a row, wider ones saw no points.
                is_row = traffic.proposals[index].is_row
                if best is None or is_row or passages[index].improves_on(best[1][best[2]]):
                    best = traffic, passages, index
                break
        if best is not None and not _needs_upper_band(side, best[1][best[2]]):
            break
    if best is None:
        raise ValueError(_refusal(seen, stated))
    traffic, passages, index = best
    free = passages.pop(index)
    motion = traffic.passage(index, [side.distance], _axis_of(free, stated))
    if motion.roughness > _ROUGHEST:
        raise ValueError(
            f"No pass-by was found whose speed can be told: sound moves {_words(motion)}, and the "
            "uncertainty must be under a third of the speed. No single source stands out."
        )
    # A stated speed has chosen, unless it suits the other vehicle as well.
    if rivals := [p for p in passages if stated.admits(p) and stated.mismatch(p) <= _SPEED_DOUBT]:
        warn(
            f"More than one vehicle or echo was found. The result is the one {_words(motion)}, and "
            f"another moves {_words(rivals[0])}. Choose with `speed`, `heading` or a time window."
        )
    _compare(side, stated, motion, free)
    others = [i for i in range(len(traffic.proposals)) if i != index]
    return motion, [traffic.passage(i, [side.distance, math.nan], None) for i in others]


def vehicles_in(side: Trackside, lanes: Sequence[float]) -> list[Passage]:
    """Estimate the passage of every vehicle in a short record, with its near side in some `lanes`.

    The upper band is tried if a speed is rough, or if something moves that is no clear pass-by.
    """
    seen: list[Detection] = []

    def in_band(is_whole: bool) -> Iterator[Passage]:
        nothing, anywhere = Stated(None, None), [*lanes, math.nan]
        for traffic in _explanations(side, nothing, is_whole, True, seen):
            for i in range(len(traffic.proposals)):
                axis = _axis_of(traffic.proposals[i].passage, nothing)
                if (passage := traffic.passage(i, anywhere, axis)).roughness < _ROUGHEST:
                    yield passage

    if not (found := list(in_band(True))):
        return list(in_band(False)) if any(each.evidence.z >= NEEDED for each in seen) else []
    if any(_needs_upper_band(side, each) for each in found):
        for new in in_band(False):
            same = [old for old in found if old.overlaps(new)]
            if same and new.improves_on(min(same, key=lambda old: old.roughness)):
                found = [new, *(old for old in found if not old.overlaps(new))]
    return found


def _needs_upper_band(side: Trackside, passage: Passage) -> bool:
    """Tell whether a speed is so rough that an array which resolves sources may do better."""
    return passage.roughness > _ROUGH and side.mics.shape[1] >= FEWEST_MICS


def _axis_of(free: Passage, stated: Stated) -> float | None:
    """Choose the axis of a track whose sound has the heading of `free`; None to leave it free."""
    off_x = abs(math.remainder(free.heading, math.pi))
    is_along_x = off_x <= max(_ALONG_X, 2 * free.heading_uncertainty)
    return 0.0 if stated.heading is None and is_along_x else stated.heading


def _explanations(
    side: Trackside, stated: Stated, is_whole: bool, is_road: bool, seen: list[Detection]
) -> Iterator[Traffic]:
    """Yield what explains the detections of each search, and add those to `seen`.

    Unless `is_whole`, the band is twice as wide, and only its upper octave is fitted. That finds a
    source of high frequencies alone, and leaves out the rail's sound, which does not move with the
    wheels. `is_road` is that of `whole_vehicles`.
    """
    band = side if is_whole else replace(side, wavelengths=2 * side.wavelengths)
    for found in find_detections(band, _SPEED_RANGE * (stated.speed or 0.0), is_road):
        seen += found
        found.sort(key=lambda each: (not each.is_pass_by, -each.evidence.z))
        if found and found[0].evidence.z >= NEEDED:
            _require_no_jump(found[0])
        if not (passing := [each for each in found if each.is_pass_by]):
            continue
        changing, proposals = _follow(passing[0], is_road)
        if not is_road:  # where the others are sought in what the first leaves
            proposals += _further(passing[1:], proposals, is_road)
        tiles = tiles_for([*proposals, changing] if changing else proposals, is_whole)
        best = Traffic.of(tiles, proposals)
        if changing is not None:
            rival = Traffic.of(tiles, [changing, *proposals[1:]])
            best = rival if rival.has_changing_speed() and rival.is_likelier_than(best) else best
        best = _with_quieter(best, is_whole).separated() if is_road else best
        if (
            is_whole
            and not proposals[0].is_row
            and side.mics.shape[1] >= FEWEST_MICS
            and (jump := short_jump(best.explanation))
        ):
            raise LostBlockError(jump)
        yield best


def _with_quieter(traffic: Traffic, is_whole: bool) -> Traffic:
    """Search the sound that some `traffic` leaves, and add the vehicles that it has hidden."""
    left = without(traffic.explanation.tiles.side, traffic.explanation.vehicles)
    found = next(find_detections(replace(left, ground=traffic.proposals[0].side.ground), 0.0, True))
    found = sorted((each for each in found if each.is_pass_by), key=lambda each: -each.evidence.z)
    if not (new := _further(found, traffic.proposals, True)):
        return traffic
    more = traffic.extended(tiles_for([*traffic.proposals, *new], is_whole), new)
    return _with_quieter(more, is_whole) if len(more.proposals) > len(traffic.proposals) else more


def _further(found: list[Detection], known: list[Vehicle], is_road: bool) -> list[Vehicle]:
    """Propose the vehicles of those detections that are not rougher estimates of `known` ones."""
    new: list[Vehicle] = []
    for each in found:
        passage = each.passage
        alike = [other for other in known + new if other.passage.is_like(passage)]
        if not any(not is_road or v.heard[0] < passage.ends.mean() < v.heard[1] for v in alike):
            beams = aligned(each.beams, passage.heading)
            row = as_row(each.lead, beams)
            new += [row] if row else whole_vehicles(each.lead, beams, is_road)
    return new


def _require_no_jump(detection: Detection) -> None:
    """Raise a `LostBlockError` if the sources jump during the pass of a detection."""
    beams = aligned(detection.beams, detection.passage.heading)
    if jump := find_jump(beams, detection.lead.along(beams.side), _BEFORE_A_JUMP):
        raise LostBlockError(jump)


def _follow(detection: Detection, is_road: bool) -> tuple[Vehicle | None, list[Vehicle]]:
    """Propose the whole vehicle with a changing speed, if that may be, and with a steady one.

    It may outlast the window in which its loudest part was found.
    """
    lead, beams = detection.lead, aligned(detection.beams, detection.passage.heading)
    margin = (lead.heard[1] - lead.heard[0]) / 2
    for _ in range(_MOST_WINDOWS):
        row = as_row(lead, beams)
        changing = None if row else changing_vehicle(lead, beams)
        steady = [row] if row else whole_vehicles(lead, beams, is_road)
        first, last = (changing or steady[0]).heard
        if (wider := beams.widened(first - margin, last + margin)) is None:
            break
        beams = wider
    if changing and is_road:
        side, paths = changing.side, changing.fit.paths
        changing = changing if len(paths.groups(side, side.headway(paths.speed))) == 1 else None
    return changing, steady


def _compare(side: Trackside, stated: Stated, motion: Passage, free: Passage) -> None:
    """Warn of statements that the sound contradicts. `free` has the sound's own heading."""
    if stated.speed is not None and (
        abs(motion.speed - stated.speed) > _SPEED_DOUBT * stated.speed + motion.speed_uncertainty
    ):
        warn(
            f"The given `speed` and `distance` disagree. At {side.distance:g} m the sound gives "
            f"{motion.speed:.3g} m/s, which is used, and {stated.speed:.3g} m/s would need a "
            f"distance of {_distance_for(side, stated.speed, motion):.3g} m. If the speed is the "
            "surer of the two, correct the distance: places and levels depend on it."
        )
    if stated.turn(free) > _HEADING_DOUBT + free.heading_uncertainty:
        warn(
            f"The given `heading` of {degrees(motion.heading):g}° is used, but the sound moves "
            f"{_words(free)}. Check how the array was turned, or leave it out."
        )


def _distance_for(side: Trackside, speed: float, motion: Passage) -> float:
    """Return the distance at which `speed` turns the angle as fast as `motion` does."""
    return side.distance + side.depth * (speed / motion.speed - 1)


def degrees(heading: float) -> float:
    """Convert a heading from radians to degrees, above −180 and up to 180."""
    return 180 - (180 - round(math.degrees(heading), 9)) % 360


def _words(motion: Passage) -> str:
    angle = round(degrees(motion.heading))
    way = {0: "+x", 90: "+y", 180: "-x", -180: "-x", -90: "-y"}.get(angle, f"{angle}°")
    return f"at {motion.speed:.3g} ± {motion.speed_uncertainty:.2g} m/s towards {way}"


def _refusal(detections: list[Detection], stated: Stated) -> str:
    """Say what came nearest to a pass-by, and which test it failed."""
    if not detections:
        return (
            "No pass-by was found: along no path does the sound stand out from the noise. Check "
            "the time window, the microphones' positions and the order of the channels."
        )
    best = max(detections, key=lambda each: (each.is_pass_by, each.evidence.z))
    motion = best.passage
    if best.is_pass_by:
        wanted = []
        if stated.speed is not None:
            low, high = stated.speed / _SPEED_RANGE, stated.speed * _SPEED_RANGE
            wanted.append(f"at {low:.3g} to {high:.3g} m/s")
        if stated.heading is not None:
            wanted.append(f"at the given `heading` of {degrees(stated.heading):g}°")
        return (
            f"No pass-by was found {' '.join(wanted)}, but one {_words(motion)}. Check the given "
            "values, the distance, to which the speed is in proportion, and that the microphones' "
            "axes are not mirrored."
        )
    if best.evidence.z >= NEEDED:
        return (
            f"No pass-by was found: the sound shifts {_words(motion)}, but it failed the test of a "
            f"steady speed. That scatters by {best.lead.fit.scatter:.0%}, and "
            f"{best.evidence.allowed_scatter:.0%} are allowed. The window is "
            "too short, or these are sources at rest whose levels change."
        )
    return (
        f"No pass-by was found: sound was heard, but it failed the test of motion. The best path, "
        f"{_words(motion)}, is {max(best.evidence.z, 0):.1f} standard deviations above what noise "
        f"and sources at rest give, and {NEEDED:g} are needed. The sources are at rest or too "
        "faint, or the window is too short to show them move."
    )
