"""The railway model set up on a record, and its search for the train."""

from collections.abc import Mapping, Sequence
from typing import Any

import acoular as ac

import numpy as np
from numpy.polynomial import Polynomial

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.railway.fit import Train
from acoular_loeve._maths.railway.frames import Motion, velocity_of
from acoular_loeve._maths.railway.radiators import TrackGeometry
from acoular_loeve._maths.railway.search import find_train
from acoular_loeve._maths.railway.stack import RailBeams
from acoular_loeve._readers.rail_settings import GAUGE, RAIL_HEAD, WHEEL_DIAMETER
from acoular_loeve.steering import MovingSteer25D

from .part import scene_at


def knots_of(train: Train, record: Record) -> Floats:
    """Return times in s through which a spline follows a found motion, beyond a record's ends."""
    count = 2 if np.isnan(train.acceleration_uncertainty) else 16
    return record.start + np.linspace(-1, record.duration + 1, count)


class TrainPass:
    """The railway model on one record.

    `steer` gives the microphones and the surroundings. `given` has the lengths of the track and the
    wheels, under the names of `MapSettings`.
    """

    def __init__(self, record: Record, steer: MovingSteer25D, given: Mapping[str, Any]) -> None:
        self.record, self.steer = record, steer
        floor = steer.propagation._floor()
        self.geometry = geometry = TrackGeometry(
            given["rail_height"],
            given["distance"],
            (given["gauge"] or GAUGE) + RAIL_HEAD,
            given["wheel_diameter"] or WHEEL_DIAMETER,
            -np.inf if floor is None else floor,
        )
        if self.geometry.floor > geometry.rail_height:
            raise ValueError(
                f"The rails, at y = {geometry.rail_height:g} m, are below the ground. Give "
                "`rail_height` and `ground` in the microphones' axes."
            )
        if not steer.mics.pos[2].max() < geometry.distance:
            raise ValueError(
                "The railway model needs all microphones on the near side of the track. Check "
                "`distance`, or name the others in `invalid_channels`."
            )
        self.scene = self.scene_for(steer.mics.pos)

    def scene_for(self, mics: Floats) -> Scene:
        """Return the surroundings of the near rail for some microphones (3, n), at any speed."""
        steer = self.steer.clone_traits(copy="ref")
        rail = np.array([[0], [self.geometry.rail_height], [self.geometry.distance]])
        steer.trajectory = ac.Trajectory(points={0.0: (0, 0, 0), 1.0: (1, 0, 0)})
        steer.trait_set(ref=self.steer.ref, conv_exponent=1.0)
        return scene_at(steer, rail, mics)  # type: ignore[return-value]

    def find(
        self,
        motion: Motion | None,
        axles: Sequence[float] | None,
        facing: int | None = None,
        direction: int | None = None,
        speed: float | None = None,
    ) -> Train:
        """Find what is not given of a train: its `motion`, its `axles`, and its other sources.

        The other arguments are those of `MapSettings`.
        """
        beams = RailBeams.of(self.record, self.scene, self.geometry)
        found = motion or Polynomial(
            [0, beams.best_velocity([direction] if direction else [1, -1], speed)]
        )
        is_turned = facing == -np.sign(velocity_of(found, beams.times).mean())
        given = None if axles is None else np.sort(axles if not is_turned else np.negative(axles))
        return find_train(
            self.record,
            self.scene,
            self.geometry,
            beams.first_guess(found, motion is not None, given),
        )
