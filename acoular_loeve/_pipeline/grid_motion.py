"""The motion of a map's grid, and the axes of the map."""

from dataclasses import dataclass, replace
from functools import cached_property

import acoular as ac

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from acoular_loeve._adapters.course import BoundedTrajectory
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.railway.fit import Train
from acoular_loeve._maths.speed.frames import rotation
from acoular_loeve.motion.straight import MotionEstimate

#: The seconds between the rows of a path that is not uniform.
_PATH_STEP = 0.05
#: In m/s, less than in any air, so that a path begins before its first sound was emitted.
_SLOW_SOUND = 250.0


@dataclass(frozen=True)
class GridMotion:
    """The motion of a map's grid. Uncertainties are NaN for what was given."""

    #: What is added to the grid, shape (times, 3), in the map's axes.
    times: Floats
    places: Floats
    passing_time: float
    #: The degrees by which the map's axes are turned against the array's, from +x towards +y.
    turn: float = 0.0
    speed_uncertainty: float = np.nan
    time_uncertainty: float = np.nan
    heading_uncertainty: float = np.nan
    acceleration: float = 0.0
    acceleration_uncertainty: float = np.nan
    #: The range of x on the vehicle in which sources were heard.
    extent: tuple[float, float] | None = None
    #: Whether the path runs along x, so that one x of the vehicle passes after the other.
    is_along_x: bool = True
    #: The distance that the path has in place of the grid, if and only if the grid turns with it.
    held: float = 0.0
    #: For a track that was aligned with the sound: its clock's lead, and the x, y and z added.
    correction: Floats | None = None
    #: For a track: the z in m at which it comes nearest to the array.
    track_distance: float = np.nan
    #: The warnings that finding it gave. They count only if this motion is the one that is mapped.
    doubts: tuple[str, ...] = ()
    #: If it is from the sound: the estimate, with the other vehicles, in the array's axes.
    estimate: MotionEstimate | None = None
    #: The axles and other sources, if the railway model has found the motion.
    train: Train | None = None

    @classmethod
    def uniform(cls, velocity: float, passing_time: float, turn: float) -> "GridMotion":
        """Make a steady motion at `velocity` m/s along x, through x = 0 at `passing_time` s."""
        places = np.outer([0.0, velocity], [1, 0, 0])
        return cls(passing_time + np.arange(2.0), places, passing_time, turn)

    @cached_property
    def _spline(self) -> BSpline:
        return make_interp_spline(self.times, self.places, min(3, len(self.times) - 1))

    def along_x(self, times: Floats) -> Floats:
        """Return the x in m of the map's origin at some times in s."""
        return self._spline(times)[..., 0]

    @property
    def velocity(self) -> Floats:
        """At the passing time."""
        return self._spline(self.passing_time, 1)

    @property
    def speed(self) -> float:
        """At the passing time, without the last digits that a spline has lost."""
        return float(f"{np.linalg.norm(self.velocity):.13g}")

    @property
    def direction(self) -> int:
        """The way of travel along the map's x."""
        return 1 if self.held or self.velocity[0] >= 0 else -1

    @property
    def heading(self) -> float:
        """The way of travel in the array's axes, above −180° and up to 180°."""
        x, y, _ = self.velocity
        return 180 - (180 - float(np.degrees(np.arctan2(y, x))) - self.turn) % 360

    @property
    def rvec(self) -> Floats:
        """For `MovingSteer25D`. A grid that turns keeps y up, whichever way it travels."""
        return np.array([0.0, 0.0, np.copysign(1.0, self.velocity[0]) if self.held else 0.0])

    def top_speed(self, record: Record) -> float:
        """Return the greatest speed in m/s during a record."""
        return float(np.linalg.norm(self._spline(self._during(record), 1), axis=1).max())

    def passing(self, record: Record, x: float, delay: float) -> tuple[float, float]:
        """Find the range in m of the vehicle that passes `x` in a record, heard `delay` s late."""
        if not self.is_along_x:
            return self.extent or (0.0, 0.0)
        places = x - self._spline(self._during(record, delay))[:, 0]
        ends = places.min(), places.max()
        return (-ends[1], -ends[0]) if self.rvec[2] < 0 else ends

    def path(self, record: Record, distance: float) -> Floats:
        """Tabulate t, x, y and z of the map's point (0, 0) for a record's sound; (times, 4)."""
        times = self._during(record)
        if len(self.times) == 2:
            times = times[[0, -1]]
        else:  # the first sound is older than the record
            first = self._spline(times[0]) + np.array([0, 0, distance])
            delay = float(np.linalg.norm(first)) / _SLOW_SOUND
            times = np.union1d(self._during(record, delay)[:1], times)
        return np.column_stack(
            [times, self._spline(times) + np.array([0, 0, distance - self.held])]
        )

    def _during(self, record: Record, delay: float = 0.0) -> Floats:
        ends = record.start - delay + np.array([0, record.duration])
        ends = ends.clip(*self.times[[0, -1]]) if len(self.times) > 2 else ends
        return np.linspace(ends[0], ends[1], 2 + int(np.ptp(ends) / _PATH_STEP))

    def trajectory(self) -> ac.Trajectory:
        """Convert the motion to an Acoular trajectory."""
        places = map(tuple, (self.places + 0.0).tolist())
        kind = ac.Trajectory if self.is_along_x else BoundedTrajectory
        return kind(points=dict(zip(self.times.tolist(), places, strict=True)))

    def in_map_axes(self, mics: ac.MicGeom) -> ac.MicGeom:
        """Turn the valid microphones into the axes of the map."""
        return ac.MicGeom(pos_total=to_map_axes(self.turn) @ mics.pos)

    def through(self, times: tuple[float, ...], x: tuple[float, ...]) -> "GridMotion":
        """Shift the motion to be at ``x[0]`` at ``times[0]``, and scale it to meet a second."""
        own = self._spline(times)[:, 0]
        scale = np.ptp(x) / np.ptp(own) if len(x) > 1 else 1.0
        shift = x[0] - scale * own[0]
        moved = replace(self, places=scale * self.places + [shift, 0, 0])
        time = times[0]
        for _ in range(8):  # Newton's method
            time -= moved._spline(time)[0] / moved._spline(time, 1)[0]
        extent = self.extent and (scale * self.extent[0] - shift, scale * self.extent[1] - shift)
        return replace(
            moved,
            passing_time=float(time),
            extent=extent,
            acceleration=float(scale * self.acceleration),
            speed_uncertainty=self.speed_uncertainty if len(x) == 1 else np.nan,
            time_uncertainty=np.nan,
        )


def to_map_axes(turn: float) -> Floats:
    """Return the matrix (3, 3) from the array's axes to those of a map with some `turn`."""
    return rotation(np.radians(turn)).round(15)  # exact for quarter turns
