"""The motion of a train, whose `rail_height` is given, from the railway model."""

from dataclasses import replace

import numpy as np

from acoular_loeve._base.levels import NINETY
from acoular_loeve._maths.railway.frames import velocity_of
from acoular_loeve.parts.train_pass import TrainPass, knots_of
from acoular_loeve.settings import MapSettings

from .grid_motion import GridMotion
from .mapping import steering
from .passby import PassBy

#: The standard error in m of where the middle of the axles is heard.
_MIDDLE_ERROR = 0.05


def train_pass(passby: PassBy) -> TrainPass:
    """Set up the railway model. Its motion need not be known."""
    moving = replace(passby, found_motion=GridMotion.uniform(1.0, 0.0, 0.0))
    steer = steering(moving, np.array([1000.0]))
    return TrainPass(passby.record, steer, vars(moving.in_use))


def train_motion(passby: PassBy, settings: MapSettings) -> GridMotion:
    """Estimate the motion together with the axles, from both sides of the train."""
    train = train_pass(passby).find(
        None, settings.axles, settings.facing, settings.direction, settings.speed
    )
    times = knots_of(train, passby.record)
    velocities = velocity_of(train.motion, times)
    passing_time = replace(train, axles=np.zeros(1)).passing_times(0.0)[0]
    return GridMotion(
        times=times,
        places=np.outer(train.motion(times), [1, 0, 0]),
        passing_time=float(passing_time),
        speed_uncertainty=train.speed_uncertainty,
        time_uncertainty=NINETY * _MIDDLE_ERROR / np.abs(velocities).mean(),
        acceleration=float(np.diff(np.abs(velocities))[0] / (times[1] - times[0]))
        if len(times) > 2
        else 0.0,
        acceleration_uncertainty=train.acceleration_uncertainty,
        train=train,
    )
