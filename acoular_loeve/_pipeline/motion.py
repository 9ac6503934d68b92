"""The stage that finds the vehicle's motion: as given, as measured, or from the sound."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import cosdg, sindg

from acoular_loeve._adapters.geometry import positions
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve.motion.straight import estimate_motion
from acoular_loeve.settings import MapSettings

from .grid_motion import GridMotion
from .measured import follow_track
from .passby import PassBy
from .train_motion import train_motion

#: An estimated track within this many degrees of the x axis is a road or a railway before an array
#: that is not quite level. Its map keeps y up, whichever way the vehicle travels.
_OFF_LEVEL = 5.0
#: The part by which the speeds from the sound and from light barriers may differ.
_SPEED_DOUBT = 0.05


def find_motion(passby: PassBy) -> PassBy:
    """Add the motion to a pass-by, or the reason why its sound shows none."""
    STAGES.info("Finding the motion")
    found: GridMotion | ValueError
    try:
        with collected_warnings() as doubts:
            motion = _motion(passby)
        found = replace(motion, doubts=tuple(doubts))
    except ValueError as error:
        found = error
    return replace(passby, found_motion=found)


def _motion(passby: PassBy) -> GridMotion:
    """Take the motion from a track, light barriers, the settings or the sound, in that order."""
    if passby.track is not None:
        return follow_track(passby, passby.track)
    if len(passby.crossings) > 1:
        return _between_barriers(passby)
    settings = passby.in_use
    motion = _given(passby.record, settings) if settings.exact else _estimate(passby, settings)
    if passby.crossings:
        return motion.through(passby.crossings, settings.trigger_x or (0.0,))
    if settings.passing_time is not None:
        return motion.through((settings.passing_time,), (0.0,))
    return motion


def _given(record: Record, settings: Any) -> GridMotion:
    """Make the motion that the settings state.

    By default, x = 0 is the point whose closest approach is heard in the window's middle.
    """
    time = record.start + record.duration / 2 - settings.distance / settings.sound_speed
    return GridMotion.uniform(
        settings.speed * (settings.direction or 1), time, settings.heading or 0.0
    )


def _between_barriers(passby: PassBy) -> GridMotion:
    """Make a motion with the two light barriers' mean speed between them.

    Only the sound can tell how it changes after that.
    """
    settings: Any = passby.in_use
    times, x = passby.crossings, settings.trigger_x
    velocity = (x[1] - x[0]) / (times[1] - times[0] or 1e-9)
    said = (
        f"The light barriers give {abs(velocity):.4g} m/s towards {'+x' if velocity > 0 else '-x'}"
    )
    expected = settings.direction if settings.heading is None else 1  # the map's x is the heading
    if velocity * (expected or 0) < 0 or abs(velocity) >= settings.sound_speed:
        raise ValueError(f"{said}. Check `trigger`, `trigger_x`, their order, and `direction`.")
    if abs(abs(velocity) / (settings.speed or abs(velocity)) - 1) > 2 * _SPEED_DOUBT:
        warn(f"{said}, which is used, and `speed` is {settings.speed:.4g} m/s. Check `trigger_x`.")
    uniform = GridMotion.uniform(velocity, times[0], settings.heading or 0.0).through(times, x)
    if settings.exact:
        return uniform
    direction = None if settings.heading is not None else uniform.direction
    try:
        with collected_warnings():  # about a rough speed, and about choosing a vehicle
            heard = _estimate(passby, replace(settings, speed=abs(velocity), direction=direction))
    except ValueError as error:
        warn(f"{said}, which is used, but the sound does not confirm it. {error.__cause__}")
        return uniform
    motion = heard.through(times, x)
    ratio = np.ptp(motion.places[:, 0]) / np.ptp(heard.places[:, 0])
    if abs(ratio - 1) > max(_SPEED_DOUBT, heard.estimate.roughness if heard.estimate else 0.0):
        warn(
            f"{said}, which is used, and the sound gives {abs(velocity) / ratio:.3g} m/s. They "
            f"agree at a distance of {ratio * settings.distance:.3g} m. Check `distance` and "
            "`trigger_x`."
        )
    return motion


def _estimate(passby: PassBy, settings: MapSettings) -> GridMotion:
    """Estimate the motion from the sound: by the railway model, or else from point sources."""
    if settings.rail_height is not None:
        return train_motion(passby, settings)
    record, mics = passby.record, positions(passby.array, "mics")
    heading = {1: 0.0, -1: 180.0, None: settings.heading}[settings.direction]
    try:
        found = passby.given_estimate or estimate_motion(
            *(record, mics, settings.distance, settings.sound_speed, passby.site.wind_mach),
            speed=settings.speed,
            heading=heading,
            ground=passby.surroundings._floor(),
        )
    except ValueError as error:
        raise ValueError(
            f"{error} To map without an estimate, give `exact` with `speed` and `direction`."
        ) from error
    track = found.trajectory
    direction, turn = _axes(track.heading, settings, passby.surroundings._floor())
    way = [cosdg(track.heading), sindg(track.heading), 0]
    extent = direction * track.direction * np.array(track.extent)
    return GridMotion(
        times=np.array(list(track.points)),
        places=np.outer(np.dot(list(track.points.values()), way), [direction, 0, 0]),
        passing_time=float(track.passing_time),
        turn=turn,
        speed_uncertainty=float(track.speed_uncertainty),
        time_uncertainty=float(track.time_uncertainty),
        heading_uncertainty=float(track.heading_uncertainty) if heading is None else np.nan,
        acceleration=float(track.acceleration),
        acceleration_uncertainty=float(track.acceleration_uncertainty or np.nan),
        extent=(extent.min(), extent.max()),
        estimate=found,
    )


def _axes(heading: float, settings: MapSettings, floor: float | None) -> tuple[int, float]:
    """Choose the direction of travel on the map, and the turn of its axes in degrees.

    `heading` is in degrees, and `floor` is the y in m of a ground.
    """
    tilt = (heading + 90) % 180 - 90
    if settings.heading is None and abs(tilt) <= _OFF_LEVEL:
        # The model's ground has to be level with the track.
        return 1 if abs(heading) < 90 else -1, tilt if floor is None else 0.0
    if floor is not None:
        raise ValueError(
            f"The vehicle heads {heading:.0f}° from +x, and not along the ground at y = "
            f"{floor:g} m. Check the microphones' axes, or leave out `ground`."
        )
    return 1, heading
