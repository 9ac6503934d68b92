"""The stages that change samples: by a stored calibration, and by what the check has found."""

from dataclasses import replace

import acoular as ac

import numpy as np
from scipy import signal

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import level
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.check.diagnosis import ArrayDiagnosis
from acoular_loeve._maths.check.rest import take_out
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._readers.rail_settings import WHEEL_DIAMETER
from acoular_loeve.array.calibration import corrected_positions, corrected_samples, require_clear
from acoular_loeve.array.check import SelfCheck

from . import findings
from .check import CheckReport
from .motion import find_motion
from .passby import PassBy

#: The samples that are corrected at a time.
_BLOCK = 4096


def correct_channels(passby: PassBy, calibration: SelfCheck | None) -> PassBy:
    """Apply a `calibration`, if there is one: the channels' order, gain and delay, and the yaw.

    Unusable channels are left out. The other microphones keep their numbers.
    """
    if calibration is None:
        return passby
    record = measured = _corrected(passby.record, calibration)
    if passby.measured is not passby.record:
        measured = _corrected(passby.measured, calibration)
    kept = calibration.channels[calibration.usable[calibration.order]]
    places = np.zeros((3, calibration.channels.max() + 1))
    places[:, kept] = corrected_positions(calibration)
    invalid = np.delete(np.arange(places.shape[1]), kept).tolist()
    array = ac.MicGeom(pos_total=places, invalid_channels=invalid)
    return replace(passby, record=record, measured=measured, array=array)


def repair(passby: PassBy, report: CheckReport) -> tuple[PassBy, CheckReport]:
    """Take out steady sound at rest and, with `self_calibrate`, correct channels and geometry.

    If that changes the samples, the motion is found again. The report comes back with the levels
    of the sound that was taken out.
    """
    passby = replace(passby, found_motion=report.motion)
    if passby.settings.self_calibrate:
        require_clear(report.diagnosis)
    if report.diagnosis is None or report.check is None:
        return passby, report
    is_foreign = ~_lies_on_the_rails(report.check.at_rest, passby)
    record, levels = _without_sound_at_rest(passby.record, report.diagnosis, is_foreign)
    check = replace(report.check, at_rest=report.check.at_rest[is_foreign], at_rest_levels=levels)
    unit = "dB(A)" if passby.calibrated else "uncalibrated dB(A)"
    for message in findings.of_sound_at_rest(check, passby.given_distance, unit):
        warn(message)
    repaired = replace(passby, record=record)
    if passby.settings.self_calibrate:
        repaired = replace(correct_channels(repaired, check), fitted=check)
    if repaired.record is not passby.record:
        repaired = find_motion(repaired)
    return repaired, replace(report, check=check)


def _corrected(record: Record, calibration: SelfCheck) -> Record:
    """Correct a record's channels, in blocks so that only those are held in double precision."""
    blocks = np.split(record.samples, range(_BLOCK, len(record.samples), _BLOCK))
    pieces = corrected_samples(blocks, calibration, record.sample_freq, record.start)
    samples = np.concatenate([piece.astype(record.samples.dtype) for piece in pieces])
    return replace(record, samples=np.ascontiguousarray(samples))


def _lies_on_the_rails(places: Floats, passby: PassBy) -> Bools:
    """Tell which `places` (n, 3) a train's array sees below the axles.

    A rail's wave arrives from one angle for as long as the train passes, as if it were at rest.
    """
    settings, (_, y, z) = passby.in_use, passby.array.pos.mean(axis=1)
    if settings.rail_height is None:
        return np.zeros(len(places), dtype=bool)
    axles = settings.rail_height + (settings.wheel_diameter or WHEEL_DIAMETER) / 2
    return (places[:, 1] - y) * (settings.distance - z) < (axles - y) * (places[:, 2] - z)


def _without_sound_at_rest(
    record: Record, found: ArrayDiagnosis, chosen: Bools
) -> tuple[Record, Floats]:
    """Subtract the `chosen` sources at rest if they are steady.

    Also returns each one's dB(A), which is NaN if it was left.
    """
    levels = []
    for index in np.flatnonzero([not each.position.moves for each in found.fit.sources])[
        chosen
    ].tolist():
        if (parts := take_out(record, found, index)) is None:
            levels.append(np.nan)
            continue
        record = replace(record, samples=parts[0])
        f, power = signal.periodogram(parts[1], record.sample_freq, scaling="spectrum")
        levels.append(float(level(power[1:] @ a_weighting(f[1:]))))
    return record, np.array(levels)
