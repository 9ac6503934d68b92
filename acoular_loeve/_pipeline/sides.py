"""The stage that sets aside an array on the other side of the track."""

from dataclasses import replace

import acoular as ac

import numpy as np

from acoular_loeve._base.typing import Bools
from acoular_loeve._maths.clean.arrays import LEAST_MICS
from acoular_loeve._maths.model.multitaper import Record

from .passby import PassBy


def split_sides(passby: PassBy) -> PassBy:
    """Move the microphones beyond the track to `far_side`, if there is an array on each side.

    The motion, the check and the beamformer are for one array that looks at the vehicle.
    """
    settings, track = passby.settings, passby.track
    distance = settings.distance or (np.median(track.places[:, 2]) if track else np.inf)
    is_far = passby.array.pos[2] > distance
    if settings.rail_height is not None or min(is_far.sum(), (~is_far).sum()) < LEAST_MICS:
        return passby
    if settings.self_calibrate:
        raise ValueError(
            "`self_calibrate` is for one array, and there are microphones on both sides of the "
            "track. Leave it out, or name one side's channels in `invalid_channels`."
        )
    record, array = _some_channels(passby, ~is_far)
    far_side = _some_channels(passby, is_far)
    return replace(passby, record=record, measured=record, array=array, far_side=far_side)


def _some_channels(passby: PassBy, chosen: Bools) -> tuple[Record, ac.MicGeom]:
    """Keep the `chosen` among the valid channels. The microphones keep their numbers."""
    array, samples = passby.array, np.ascontiguousarray(passby.record.samples[:, chosen])
    numbers = np.arange(array.pos_total.shape[1])
    invalid = np.setdiff1d(numbers, np.delete(numbers, array.invalid_channels)[chosen])
    mics = ac.MicGeom(pos_total=array.pos_total, invalid_channels=invalid.tolist())
    return replace(passby.record, samples=samples), mics
