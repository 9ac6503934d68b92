"""A long recording as a list of pass-bys, each with its settings, and their levels at the array."""

from collections.abc import Sequence
from dataclasses import replace

import acoular as ac

import numpy as np
from scipy import fft, signal

from acoular_loeve._adapters.samples import TimeWindow
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import level
from acoular_loeve.array.calibration import ArrayCalibration
from acoular_loeve.motion.straight import MotionEstimate
from acoular_loeve.motion.traffic import passbys
from acoular_loeve.settings import MapSettings
from acoular_loeve.site import Site

from .inputs import PathLike, open_source, stored_calibration
from .passby import PassBy

#: These settings describe one pass-by.
_OF_ONE = "exact", "track", "trigger", "passing_time", "speed", "heading", "slope", "self_calibrate"
#: The time constant "Fast" of IEC 61672-1, in s.
_FAST = 0.125


def require_traffic(settings: MapSettings) -> None:
    """Refuse settings that cannot apply to every pass-by of a recording."""
    values = {name: getattr(settings, name) for name in _OF_ONE}
    if given := [n for n, v in values.items() if v is not None and v is not False and v != ()]:
        raise ValueError(
            f"`{given[0]}` is for one pass-by, and `every_passby` finds each one's motion from the "
            "sound. Leave out one of the two. `direction` and `array_calibration` do apply."
        )


def planned_passbys(
    recording: PathLike, mics: ac.MicGeom, settings: MapSettings, lanes: Sequence[float], gap: float
) -> list[tuple[MapSettings, MotionEstimate]]:
    """Find the pass-bys. Returns each one's settings, and its estimate with its neighbours.

    A neighbour is a vehicle whose window overlaps. One that goes against `direction` is only that.
    """
    source, site = open_source(recording, mics, settings), Site.of(vars(settings))
    if (check := stored_calibration(settings, mics)) is not None:
        source = ArrayCalibration(source=source, check=check)
        mics = source.mics
    window = TimeWindow(source, settings.start_t, settings.duration)
    lanes, limit = [settings.distance, *lanes], settings.memory_limit
    found = passbys(window, mics.pos, lanes, site.c, site.wind_mach, site.ground, gap, limit)
    first, lasts = np.reshape(
        [(e.trajectory.start_t, e.trajectory.duration) for e in found], (-1, 2)
    ).T
    plans = []
    for i, each in enumerate(found):
        track = each.trajectory
        near = np.flatnonzero((first < first[i] + lasts[i]) & (first + lasts > first[i]))
        further = track.distance - settings.distance
        own = replace(
            settings,
            distance=track.distance,
            start_t=track.start_t,
            duration=track.duration,
            z_range=settings.z_range
            and (settings.z_range[0] + further, settings.z_range[1] + further),
        )
        if settings.direction in (None, track.direction):
            plans.append((own, each._replace(others=tuple(found[k] for k in near if k != i))))
    if not plans:
        raise ValueError(
            "No pass-by was found. Check the time window, `direction`, the microphones' positions "
            "and the order of the channels."
        )
    return plans


def passby_levels(passby: PassBy, vehicle: MotionEstimate) -> tuple[float, float]:
    """Compute L_AFmax and L_AE in dB, from the mean square over the microphones.

    The window holds about four fifths of the exposure, and less if samples are left out. The rest
    is added as monopoles at the `vehicle`'s sources would give it, with ∫ dt/R² = π/(v R_min).
    """
    record, track = passby.record, vehicle.trajectory
    rate, count = record.sample_freq, len(record.samples)
    weights = np.sqrt(a_weighting(fft.rfftfreq(count, 1 / rate)))
    weighted = (fft.irfft(fft.rfft(channel) * weights, count) for channel in record.samples.T)
    is_kept = record.tapers.any(axis=0)
    square = sum(each**2 for each in weighted) * is_kept / record.samples.shape[1]
    decay = np.exp(-1 / (_FAST * rate))
    fast, lost = signal.lfilter([1 - decay], [1, -decay], [square, ~is_kept])
    greatest = (fast / np.maximum(1 - lost, 1 / 2)).max()

    offsets = vehicle.sources - passby.array.pos.mean(axis=1)
    way = np.array(track.location(track.passing_time, der=1)) / track.speed
    nearest = np.linalg.norm(np.cross(offsets, way), axis=1)
    emitted = (
        record.start + np.flatnonzero(is_kept) / rate - nearest.min() / passby.settings.sound_speed
    )
    places = np.transpose(track.location(emitted))
    recorded = [(1 / ((places + each) ** 2).sum(axis=1)).sum() for each in offsets]
    powers = vehicle.powers * nearest**2
    exposure = square.sum() * (powers @ (np.pi / track.speed / nearest)) / (powers @ recorded)
    return float(level(greatest)), float(level(exposure))
