"""Which pass-by the user means, and what to say if there is none or it is not as they stated."""

import math
from dataclasses import dataclass

from acoular_loeve._base.warnings import warn

from .change import changing_vehicle
from .evidence import NEEDED
from .find import Detection, find_detections
from .frames import Trackside
from .vehicle import Passage, Vehicle, aligned, whole_vehicle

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


def choose_motion(side: Trackside, stated: Stated) -> Passage:
    """Estimate the passage of the clearest vehicle that suits the statements.

    Of several, the nearest to a stated speed is taken. Raises a ValueError if there is none.
    """
    seen: list[Detection] = []
    for found in find_detections(side, _SPEED_RANGE * (stated.speed or 0.0)):
        seen += found
        passing = [each for each in found if each.is_pass_by]
        if not any(stated.admits(each.passage) for each in passing):
            continue
        passing.sort(key=lambda each: -each.evidence.z)
        vehicle = _follow(passing[0])
        vehicles = [each for each in _distinct(passing, vehicle) if stated.admits(each.passage)]
        if vehicles:
            break
    else:
        raise ValueError(_refusal(seen, stated))
    chosen = min(vehicles, key=lambda each: stated.mismatch(each.passage))
    if chosen is not passing[0]:
        vehicle = _follow(chosen)
    free, axis = vehicle.passage, stated.heading
    off_x = abs(math.remainder(free.heading, math.pi))
    if axis is None and off_x <= max(_ALONG_X, 2 * free.heading_uncertainty):
        axis = 0.0
    motion = vehicle.refitted(axis).passage
    if motion.speed_uncertainty > _ROUGHEST * motion.speed:
        raise ValueError(
            f"No pass-by was found whose speed can be told: sound moves {_words(motion)}, and the "
            "uncertainty must be under a third of the speed. No single source stands out."
        )
    others = [each.passage for each in vehicles if each is not chosen]
    others = [other for other in others if not motion.is_like(other)]
    # A stated speed has chosen, unless it suits the other vehicle as well.
    if others := [other for other in others if stated.mismatch(other) <= _SPEED_DOUBT]:
        warn(
            f"More than one vehicle or echo was found. The result is the one {_words(motion)}, and "
            f"another moves {_words(others[0])}. Choose with `speed`, `heading` or a time window."
        )
    _compare(side, stated, motion, free)
    return motion


def _follow(detection: Detection) -> Vehicle:
    """Fit the whole vehicle, which may outlast the window in which its loudest part was found."""
    lead, beams = detection.lead, aligned(detection.beams, detection.passage.heading)
    margin = (lead.heard[1] - lead.heard[0]) / 2
    for _ in range(_MOST_WINDOWS):
        vehicle = changing_vehicle(lead, beams) or whole_vehicle(lead, beams)
        if (wider := beams.widened(vehicle.heard[0] - margin, vehicle.heard[1] + margin)) is None:
            break
        beams = wider
    return vehicle


def _distinct(detections: list[Detection], first: Vehicle) -> list[Detection]:
    """Keep one detection of each vehicle. They come clearest first, and `first` is the first's."""
    kept = detections[:1]
    for each in detections[1:]:
        is_new = not any(other.passage.is_like(each.passage) for other in kept)
        if is_new and each.stands_out_from(first):
            kept.append(each)
    return kept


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
