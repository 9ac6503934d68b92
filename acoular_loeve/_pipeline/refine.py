"""The stage that refines a level motion with what the map's own model adds to its first estimate.

That is the slope of a path that climbs or descends, and the sound's detour around a site's bodies.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from acoular_loeve._base.bands import adjoining_edges
from acoular_loeve._base.levels import third_centre, third_number
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.significance import band_maps
from acoular_loeve._maths.speed.frames import FEWEST_MICS, Trackside
from acoular_loeve._maths.speed.slope import WAVELENGTHS, fit_velocity

from .defaults import highest_usable
from .grid_motion import GridMotion
from .mapping import band_beamformer, first_bands, spectra_for, steering
from .passby import PassBy

#: From this distance in m on, a steady pass in free field is taken for a flyover, and its slope is
#: estimated unasked. Nearer ones run on roads, where the check reports a skew array as such.
_FLYOVER = 20.0
#: A slope γ looks like the acceleration a = −2 v² γ/d. Beyond this a v in W/kg, which a car reaches
#: in an emergency stop from 110 km/h, it is taken for a slope. A glide slope of 3° gives 350.
_MOST_POWER = 250.0
#: The sources to follow are the peaks in so many third octaves, at angles up to so many degrees.
#: There, errors of 3 % in the speed and of 3° in the slope still leave the map sharp.
_BANDS, _NEAR_BROADSIDE = 4, 20.0
#: The highest band in Hz that is used. Above it, the air leaves little of a distant source.
_HIGHEST_BAND = 4000.0
#: The least half width of a slope's interval in degrees. Errors of the array do not change during
#: a pass, so the jackknife misses them.
_LEAST_MARGIN = 0.3
#: The speeds that are tried beside bodies, in units of the first estimate. That is too low by as
#: much as the way over a barrier is longer than the straight one.
_FACTORS = 1.02 ** np.arange(-3, 12)


def refine_motion(passby: PassBy) -> PassBy:
    """Give the motion its slope or, beside bodies, the speed that suits their field."""
    settings, slope, motion = passby.settings, passby.settings.slope, passby.found_motion
    if not isinstance(motion, GridMotion):
        return passby
    if passby.site.bodies:
        is_heard = motion.estimate is not None and len(passby.crossings) < 2
        return _past_bodies(passby) if is_heard else passby
    if not (slope or (slope is None and _is_flyover(passby))):
        return passby
    if slope != "estimate" and slope is not None:
        passby = replace(passby, found_motion=_climbing(motion, motion.speed, slope))
    return passby if settings.exact else _on_slope(passby)


def _past_bodies(passby: PassBy) -> PassBy:
    """Scale the speed to that at which a point source in the site's field is the most likely."""
    motion, bands = passby.motion, first_bands(passby)
    spectra, edges = spectra_for(passby, bands), adjoining_edges(bands[-_BANDS:], 3)
    steer = steering(passby, bands).trait_set(angles=None)

    def scaled(factor: float) -> GridMotion:
        change = motion.acceleration * factor
        return replace(motion, places=motion.places * factor, acceleration=change)

    def likelihood(factor: float) -> float:
        steer.trajectory = scaled(factor).trajectory()
        state = band_beamformer(spectra, steer)._current()
        usable = edges[edges[:, 1] <= state.highest]
        return float(band_maps(state.focuser, usable).likelihood().max())

    with collected_warnings():  # the map gives them
        values = list(map(likelihood, _FACTORS))
    fine = np.linspace(_FACTORS[0], _FACTORS[-1], 300)
    best = fine[CubicSpline(_FACTORS, values)(fine).argmax()]
    return replace(passby, found_motion=scaled(float(best)))


def _on_slope(passby: PassBy) -> PassBy:
    """Fit the velocity to the sound. A slope or a heading that was given stays."""
    motion, slope = passby.motion, passby.settings.slope
    record, site = passby.record, passby.site
    geometry = passby.array.pos, passby.in_use.distance, site.c, site.wind_mach
    side = Trackside(record.samples, record.sample_freq, *geometry).turned(np.radians(motion.turn))
    if not len(sources := _peaks(passby, side)):
        if slope == "estimate":
            warn("No source is sharp enough to show the `slope`, so the path is taken as level.")
        return passby
    velocity, margins = fit_velocity(
        side, sources, motion.passing_time - record.start, motion.velocity
    )
    found, margin = np.degrees(np.arctan2([velocity[2], margins[2]], abs(velocity[0]))).tolist()
    margin = float(np.hypot(margin, _LEAST_MARGIN))
    if not isinstance(slope, float):
        slope, margin = (found, margin) if abs(found) > margin else (0.0, margin + abs(found))
        passby = replace(passby, slope_uncertainty=margin)
    elif abs(found - slope) > 3 * margin:
        warn(f"`slope` is {slope:g}°, but the sound gives {found:.1f} ± {margin:.1f}°. Check it.")
    if np.isfinite(motion.heading_uncertainty) and site.ground is None:
        skew = float(np.degrees(np.arctan(velocity[1] / velocity[0])))
        motion = replace(motion, turn=motion.turn + skew)
    return replace(passby, found_motion=_climbing(motion, np.linalg.norm(velocity).item(), slope))


def _is_flyover(passby: PassBy) -> bool:
    """Whether one array alone has heard a steady pass far away in free field."""
    motion = passby.motion
    is_heard = motion.estimate is not None and not (passby.crossings or passby.given_estimate)
    is_far = passby.given_distance >= _FLYOVER and passby.array.num_mics >= FEWEST_MICS
    is_steady = not 0 < abs(motion.acceleration) * motion.speed < _MOST_POWER
    return is_heard and is_far and passby.site.ground is None and is_steady


def _climbing(motion: GridMotion, speed: float, slope: float) -> GridMotion:
    """Return a steady motion at a `speed` in m/s and a `slope` in degrees."""
    angle, times = np.radians(slope), motion.passing_time + np.arange(2.0)
    velocity = speed * np.array([motion.direction * np.cos(angle), 0, np.sin(angle)])
    motion = replace(motion, acceleration=0.0, acceleration_uncertainty=np.nan)
    return replace(motion, times=times, places=np.outer([0, 1], velocity))


def _peaks(passby: PassBy, side: Trackside) -> Floats:
    """Find the sources (k, 3) that the beamformer tells apart in the bands of the slope's fit."""
    record, settings = passby.record, passby.in_use
    top = third_number(min(WAVELENGTHS * side.c / side.size, _HIGHEST_BAND))
    top = min(top, highest_usable(settings, record.sample_freq, passby.motion.speed))
    bands = third_centre(top - np.arange(_BANDS)[::-1])
    spectra = spectra_for(passby, bands)
    with collected_warnings():  # the map gives them
        steer = steering(passby, bands).trait_set(max_angle=_NEAR_BROADSIDE, angles=None)
        found = band_beamformer(spectra, steer).sources([*bands])
    return np.reshape([source.position for source in found], (-1, 3))
