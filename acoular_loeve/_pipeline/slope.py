"""The stage that lets a straight path climb or descend: by the given slope, or by the sound's."""

from dataclasses import replace

import numpy as np

from acoular_loeve._base.levels import third_centre, third_number
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.speed.frames import FEWEST_MICS, Trackside
from acoular_loeve._maths.speed.slope import WAVELENGTHS, fit_velocity
from acoular_loeve.beamformer import LoeveBeamformer
from acoular_loeve.spectra import RecordSpectra

from .defaults import highest_usable, line_spacing
from .grid_motion import GridMotion
from .mapping import steering
from .passby import PassBy

#: From this distance in m on, a steady pass in free field is taken for a flyover, and its slope is
#: estimated unasked. Nearer ones run on roads, where the check reports a skew array as such.
_FLYOVER = 20.0
#: The sources to follow are the peaks in so many third octaves, at angles up to so many degrees.
#: There, errors of 3 % in the speed and of 3° in the slope still leave the map sharp.
_BANDS, _NEAR_BROADSIDE = 4, 20.0
#: The highest band in Hz that is used. Above it, the air leaves little of a distant source.
_HIGHEST_BAND = 4000.0
#: The least half width of a slope's interval in degrees. Errors of the array do not change during
#: a pass, so the jackknife misses them.
_LEAST_MARGIN = 0.3


def with_slope(passby: PassBy, motion: GridMotion) -> GridMotion:
    """Return a level `motion` along the map's x with the slope that `MapSettings.slope` asks for."""
    settings, slope = passby.settings, passby.settings.slope
    is_unasked = slope is None
    if is_unasked and not _is_flyover(passby, motion):
        return motion
    if given := isinstance(slope, float):
        motion = _climbing(motion, motion.speed, slope)
    if settings.exact or slope == 0:
        return motion

    passby = replace(passby, found_motion=motion)
    record, c = passby.record, settings.sound_speed
    side = Trackside(
        *(record.samples, record.sample_freq, passby.array.pos, passby.in_use.distance),
        *(c, passby.site.wind_mach),
    ).turned(np.radians(motion.turn))
    if not len(sources := _peaks(passby, side)):
        if not is_unasked:
            warn("No source is sharp enough to show the `slope`, or to refine the speed along it.")
        return motion
    time = motion.passing_time - record.start
    (u, v, w), margins = fit_velocity(side, sources, time, motion.velocity)
    found, margin = np.degrees(np.arctan2([w, margins[2]], abs(u))).tolist()
    margin = float(np.hypot(margin, _LEAST_MARGIN))
    if given and abs(found - slope) > 3 * margin:
        warn(
            f"`slope` is {slope:g}°, which is used, but the sound gives {found:.1f} ± {margin:.1f}°."
        )
    if not given:
        slope, margin = (found, margin) if abs(found) > margin else (0.0, margin + abs(found))
        motion = replace(motion, slope_uncertainty=margin)
    if np.isfinite(motion.heading_uncertainty) and passby.site.ground is None:
        motion = replace(motion, turn=motion.turn + float(np.degrees(np.arctan(v / u))))
    return _climbing(motion, float(np.linalg.norm([u, v, w])), slope)


def _is_flyover(passby: PassBy, motion: GridMotion) -> bool:
    """Whether one array alone has heard a steady pass far away in free field."""
    is_heard = motion.estimate is not None and not (passby.crossings or passby.given_estimate)
    is_free = passby.site.ground is None and not passby.site.bodies
    is_far = passby.given_distance >= _FLYOVER and passby.array.num_mics >= FEWEST_MICS
    return is_heard and is_free and is_far and not motion.acceleration


def _climbing(motion: GridMotion, speed: float, slope: float) -> GridMotion:
    """Return a steady motion at a `speed` in m/s and a `slope` in degrees, with the same passing."""
    if slope == 0 and speed == motion.speed:
        return motion
    angle, times = np.radians(slope), motion.passing_time + np.arange(2.0)
    velocity = speed * np.array([motion.direction * np.cos(angle), 0, np.sin(angle)])
    steady = {"acceleration": 0.0, "acceleration_uncertainty": np.nan}
    return replace(motion, times=times, places=np.outer([0, 1], velocity), **steady)  # type: ignore[arg-type]


def _peaks(passby: PassBy, side: Trackside) -> Floats:
    """Find the sources (k, 3) that the beamformer tells apart in the bands of the slope's fit."""
    record, settings = passby.record, passby.in_use
    top = third_number(min(WAVELENGTHS * side.c / side.size, _HIGHEST_BAND))
    top = min(top, highest_usable(settings, record.sample_freq, passby.motion.speed))
    bands = third_centre(top - np.arange(_BANDS)[::-1])
    spectra = RecordSpectra.of(record, line_spacing(bands[0]), settings.memory_limit)
    with collected_warnings():  # the map gives them
        steer = steering(passby, bands).trait_set(max_angle=_NEAR_BROADSIDE, angles=None)
        found = LoeveBeamformer(freq_data=spectra, steer=steer, cached=False).sources(bands)
    return np.reshape([source.position for source in found], (-1, 3))
