"""The stage that checks the array and the geometry against the sound. It changes nothing."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from acoular_loeve._adapters.layout import layout_of
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.check.diagnosis import (
    LEAST_MICS,
    ArrayDiagnosis,
    diagnose,
    diagnose_at_rest,
)
from acoular_loeve._maths.check.images import Imager
from acoular_loeve._maths.check.layout import PassByLayout
from acoular_loeve._maths.check.rest import take_out
from acoular_loeve._maths.check.segment import WhitenedSegment, centred
from acoular_loeve._maths.check.wiring import is_scrambled, sharpest_wiring
from acoular_loeve._maths.speed.explain import NARROWEST, WIDEST
from acoular_loeve.array.calibration import CUT_SHORT, summed_up
from acoular_loeve.array.check import SelfCheck

from . import findings
from .grid_motion import GridMotion
from .mapping import steering
from .motion import find_motion
from .passby import PassBy

_GEOMETRY = ("yaw", "distance", "sound_speed")
#: Where a vehicle has two sides, the yaw and the speed of sound err by this many times their
#: intervals. Without it, one car in thirty gets a warning of a wrong speed of sound.
_OF_MERGED_SIDES = 3.0
#: Depths that differ by less than this fraction of the distance are not told apart.
_LEAST_WIDTH = 0.06


@dataclass(frozen=True)
class CheckReport:
    """What the check has found."""

    #: The motion that it followed. If faults hid the pass-by, it was found with those mended.
    motion: GridMotion
    #: The fit, and its results by channel; None if no source stands out.
    diagnosis: ArrayDiagnosis | None = None
    check: SelfCheck | None = None


def check_array(passby: PassBy) -> CheckReport:
    """Fit the channels and the geometry to the loudest sources, and warn of each fault."""
    STAGES.info("Checking the array")
    passby, found = _examine(passby)
    if found is None:
        return CheckReport(passby.motion)
    check = _allowing_for_far_side(summed_up(found, passby.array), passby.motion)
    if passby.motion.held:  # a grid that turns has its distance from the path, and cannot be moved
        check = replace(check, distance=np.nan, distance_uncertainty=np.nan)
    elif passby.track is not None:  # which may have climbed since it was at the map's distance
        layout = found.fit.layout
        climbed = layout.axes[2] @ layout.centre + layout.depth - passby.in_use.distance
        check = replace(check, distance=check.distance - climbed)
    settings, floor = passby.in_use, passby.surroundings._floor()
    messages = [*findings.of_the_channels(found, check, settings)]
    if settings.rail_height is None:
        messages += findings.of_the_geometry(found, check, settings, floor)
    else:  # the diagnosis takes the rails' waves and the far wheels for points in one plane
        messages = [each.replace("`self_calibrate`", "`array_calibration`") for each in messages]
        names = [name + end for name in _GEOMETRY for end in ("", "_uncertainty")]
        check = replace(check, **dict.fromkeys(names, np.nan))  # type: ignore[arg-type]
    # A fit that has found nothing and changes nothing is in no doubt, even if it was cut short.
    if found.is_cut_short and (messages or settings.self_calibrate or found.has_repairs_left):
        warn(CUT_SHORT)
    for message in messages:
        warn(message)
    return CheckReport(passby.motion, found, check)


def _allowing_for_far_side(check: SelfCheck, motion: GridMotion) -> SelfCheck:
    """Take the distance from the motion's estimate, if that has found a near and a far side.

    The check's few points each stand for a near and a far wheel, and lie anywhere between them.
    """
    if motion.estimate is None:
        return check
    width = np.ptp(motion.estimate.sources[:, 2])
    distance, margin = motion.estimate.heard_distance
    if not max(NARROWEST, _LEAST_WIDTH * distance) < width < WIDEST:
        return check
    if np.isfinite(check.distance):
        check = replace(check, distance=distance, distance_uncertainty=margin)
    return replace(
        check,
        yaw_uncertainty=_OF_MERGED_SIDES * check.yaw_uncertainty,
        sound_speed_uncertainty=_OF_MERGED_SIDES * check.sound_speed_uncertainty,
    )


def _examine(passby: PassBy) -> tuple[PassBy, ArrayDiagnosis | None]:
    """Fit the array along the motion, or along a better one where faults hide the pass-by."""
    if passby.array.num_mics < LEAST_MICS:
        return passby, None
    error = passby.found_motion if isinstance(passby.found_motion, ValueError) else None
    found = None if error else _diagnose(passby)
    if found and found.is_exact:
        return passby, found
    # A miswired array or loud sound at rest hides the pass-by, or gives it a wrong motion.
    if error or not passby.settings.exact:
        passby, found = _second_try(passby) or (passby, found)
    if not (found and (found.is_exact or found.wiring.changes_samples)) and _is_scrambled(passby):
        if error:
            raise ValueError(f"No pass-by was found. {findings.SCRAMBLED}") from error
        warn(findings.SCRAMBLED)
        return passby, None
    if error and not found:
        raise error
    return passby, found


def _diagnose(passby: PassBy) -> ArrayDiagnosis | None:
    """Fit the record along the pass-by's motion; None if no source stands out."""
    with collected_warnings():  # the map gives them again
        steer = steering(passby)
    layout = layout_of(steer, passby.record)
    return diagnose(WhitenedSegment.of(passby.record, layout), layout)


def _second_try(passby: PassBy) -> tuple[PassBy, ArrayDiagnosis] | None:
    """Find the motion after the repairs that need no motion, if there are any, and diagnose."""
    record, (segment, layout) = passby.record, _standing(passby)
    wiring = sharpest_wiring(Imager(segment, layout), segment.excerpt.samples)
    samples = wiring.apply(record.samples.T).T if wiring.changes_samples else None
    if samples is None and (resting := diagnose_at_rest(segment, layout)) is not None:
        samples = (take_out(record, resting, 0) or [None])[0]
    if samples is not None:
        with suppress(ValueError):
            mended = find_motion(replace(passby, record=replace(record, samples=samples)))
            passby = replace(passby, found_motion=mended.motion)
            if (found := _diagnose(passby)) is not None:
                return passby, found
    return None


def _is_scrambled(passby: PassBy) -> bool:
    """Test, without a motion, whether the channels' order has nothing to do with the table."""
    segment, layout = _standing(passby)
    return is_scrambled(segment.excerpt.samples, layout.mics, segment.chance)


def _standing(passby: PassBy) -> tuple[WhitenedSegment, PassByLayout]:
    """Return the loudest segment, and a layout with a vehicle that stands."""
    record, mics = passby.record, np.array(passby.array.pos)
    layout = PassByLayout.standing(mics, passby.given_distance, passby.settings.sound_speed)
    layout = centred(record, layout, layout.plane_point[None])
    return WhitenedSegment.of(record, layout), layout
