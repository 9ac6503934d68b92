"""An Acoular trajectory with its ``rvec``, as the poses of a vehicle."""

from dataclasses import dataclass, replace
from typing import Self

import acoular as ac

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.model.path_kernel import PoseTable
from acoular_loeve._maths.model.travel import pose_table

from .geometry import knot_times, spline_of, straight_fit

#: Slower than this, in m/s, uniform motion is a hover.
_LEAST_SPEED = 1e-3
#: A path is straight only if it is this many times as long as it deviates from its line.
_LEAST_LENGTH = 10.0
#: A straight path is a hover too if it is slower than this, in m/s, and has a greater cosine with
#: the line of sight where it is nearest. It never comes broadside, so as a pass its map is empty.
_DRIFT, _DRIFT_COSINE = 0.2, 0.2
#: Slower than this across `rvec`, in m/s, the way of travel does not turn the grid.
_LEAST_TURNING_SPEED = 0.05
#: Metres that are lost to rounding.
_ROUNDING = 1e-9
#: Seconds between two poses. A straight step is then off by 0.02 mm at 10 m/s².
POSE_STEP = 0.004
#: As a polyline, the path has a corner after this many metres or seconds.
_CORNER_LENGTH, _CORNER_TIME = 0.25, 0.1
#: A record may outlast a path by this many seconds without a warning.
_SLACK = 0.02


class BoundedTrajectory(ac.Trajectory):
    """A measured path that holds only between its first and its last point.

    If it does not come broadside by then, such as a climb above the array, it is no pass.
    """


@dataclass(frozen=True)
class Course:
    """A trajectory's poses in the microphones' axes, and whether they are straight or uniform.

    That decides between a `Scene` and a `PathScene`, and sets their track coordinates. A grid point
    p is at ``poses[i] @ (*p, 1)`` at ``times[i]``. `motion` converts to the model's `PoseTable`.
    """

    #: In s, shape (times,). A pose (3, 4) is a rotation matrix beside a translation in m.
    times: Floats
    poses: Floats
    #: The velocities of the corners of a box around the grid in m/s, shape (times, 8, 3).
    velocities: Floats
    #: The pose in which track coordinates are defined, and the unit vector of their x axis.
    pose: Floats
    direction: Floats
    #: The grid's velocity in that pose.
    velocity: Floats
    #: Whether the grid keeps its attitude on a line; and whether also its speed.
    is_straight: bool
    is_uniform: bool

    @classmethod
    def of(
        cls, trajectory: ac.Trajectory, rvec: Floats, grid: Floats, mics: Floats, tolerance: float
    ) -> Self:
        """Describe the motion of a `grid` (3, points) past `mics` (3, n), as uniform if it is.

        `tolerance` is the deviation in m up to which a path counts as straight or uniform.
        """
        uniform = cls.uniform(trajectory, rvec, grid, tolerance)
        passes_from = np.inf if isinstance(trajectory, BoundedTrajectory) else _DRIFT  # in m/s
        if uniform is not None and uniform.speed >= passes_from:
            return uniform
        general = cls.general(trajectory, rvec, grid, mics, tolerance)
        course, sight = uniform or general, general.place(grid).mean(axis=1) - mics.mean(axis=1)
        is_head_on = abs(sight @ course.direction) > _DRIFT_COSINE * np.linalg.norm(sight)
        if course.is_straight and course.speed < passes_from and is_head_on:
            return replace(general, direction=general.pose[:, 0], is_straight=False)
        return course

    @classmethod
    def uniform(
        cls, trajectory: ac.Trajectory, rvec: Floats, grid: Floats, tolerance: float
    ) -> Self | None:
        """Return the course of a `grid` (3, points) if it is uniform within `tolerance` metres.

        `rvec` (3,) turns the grid as in Acoular. Returns None for any other course, and for one
        that hardly moves.
        """
        origin, velocity, deviation = straight_fit(trajectory)
        speed, times = float(np.linalg.norm(velocity)), knot_times(trajectory)
        if deviation > tolerance or speed < max(
            _LEAST_SPEED, _LEAST_LENGTH * deviation / float(np.ptp(times))
        ):
            return None
        pose = np.column_stack([_attitudes(times[:1], velocity[None], rvec)[0], origin])
        poses = poses_at(trajectory, times, rvec)
        if np.abs((poses - pose)[:, :, :3] @ _box(grid)[:3]).max() > tolerance + _ROUNDING:
            return None
        return cls(times, poses, velocity[None, None], pose, velocity / speed, velocity, True, True)

    @classmethod
    def general(
        cls, trajectory: ac.Trajectory, rvec: Floats, grid: Floats, mics: Floats, tolerance: float
    ) -> Self:
        """Tabulate any course of a `grid` (3, points) past `mics` (3, n).

        `rvec` (3,) turns the grid as in Acoular. The course is straight if no corner of the grid
        leaves a line by more than `tolerance` m.
        """
        first, last = knot_times(trajectory)[[0, -1]]
        times = np.linspace(first, last, int((last - first) / POSE_STEP) + 2)
        poses = poses_at(trajectory, times, rvec)
        corners = (poses @ _box(grid)).swapaxes(1, 2)
        nearest = np.linalg.norm(corners.mean(axis=1) - mics.mean(axis=1), axis=1).argmin()
        moves = (corners - corners[nearest]).reshape(-1, 3)
        line = np.linalg.eigh(moves.T @ moves)[1][:, -1]
        line *= np.sign(line @ (moves[-1] - moves[7])) or 1
        deviation = np.linalg.norm(moves - np.outer(moves @ line, line), axis=1).max()
        is_straight = deviation <= tolerance + _ROUNDING < np.ptp(moves @ line) / _LEAST_LENGTH
        direction = line if is_straight else poses[nearest, :, 0]
        velocities = np.diff(corners, axis=0) / (times[1] - times[0])
        pose, velocity = poses[nearest], velocities[min(int(nearest), len(times) - 2)].mean(axis=0)
        return cls(times, poses, velocities, pose, direction, velocity, bool(is_straight), False)

    @property
    def speed(self) -> float:
        """The greatest speed of any grid point, in m/s."""
        return float(np.linalg.norm(self.velocities, axis=2).max())

    @property
    def corners(self) -> Ints:
        """The indices of the poses between which the path is nearly straight."""
        speed = np.linalg.norm(self.velocities, axis=2).max(axis=1)
        steps = np.diff(self.times) * np.maximum(speed / _CORNER_LENGTH, 1 / _CORNER_TIME)
        first = np.unique(np.append(0, steps.cumsum()).astype(int), return_index=True)[1]
        return np.union1d(first, [len(self.times) - 1])

    def place(self, grid: Floats) -> Floats:
        """Return the positions (3, n) that the points `grid` (3, n) have in `pose`."""
        return self.pose[:, :3] @ grid + self.pose[:, 3:]

    def above(self, normal: Floats) -> Self:
        """Return the course with an x axis that is parallel to a ground with this `normal`."""
        axes = np.vstack([self.direction, self.pose[:, :3].T])
        axes -= np.outer(axes @ normal, normal / (normal @ normal))
        lengths = np.linalg.norm(axes, axis=1)
        first = np.argmax(lengths > 0.5)
        return replace(self, direction=axes[first] / lengths[first], is_straight=False)

    def motion(self, frame: Floats, c: float, wind: Floats) -> PoseTable:
        """Convert the poses to track coordinates, whose axes are the rows of `frame`.

        `c` is the speed of sound in m/s, and `wind` (3,) the Mach vector in the array's axes.
        """
        turn = frame @ self.poses[:, :, :3] @ self.pose[:, :3].T
        shift = self.poses[:, :, 3] @ frame.T - turn @ self.pose[:, 3]
        return pose_table(shift, self.times[0], self.times[-1], c, frame @ wind, turn @ frame.T)

    def check_subsonic(self, c: float, wind: Floats) -> None:
        """Raise an error unless all points are slower than sound, also against the wind."""
        if self.speed >= c * (1 - 1e-9):
            turns = np.ptp(self.poses[:, :, :3], axis=0).max() > 0.1
            raise ValueError(
                f"The speed of {self.speed:.4g} m/s is not below the speed of sound, {c:g} m/s. "
                "The model is subsonic. Check that the trajectory is in metres and seconds"
                + (
                    ", and that rvec does not swing the grid round where it jitters."
                    if turns
                    else "."
                )
            )
        if np.linalg.norm(self.velocities / c - wind, axis=2).max() >= 1:
            raise ValueError("Against this wind the source is supersonic, which is not modelled.")


def _box(grid: Floats) -> Floats:
    """Return the corners of a box around a grid, with a last row of ones; shape (4, 8)."""
    return np.reshape(
        np.meshgrid(*np.column_stack([grid.min(axis=1), grid.max(axis=1)]), 1), (4, 8)
    )


def poses_at(trajectory: ac.Trajectory, times: Floats, rvec: Floats) -> Floats:
    """Compute poses (times, 3, 4) at ascending `times`. A grid point p is at ``pose @ (*p, 1)``."""
    spline = spline_of(trajectory)
    return np.dstack([_attitudes(times, spline(times, 1), rvec), spline(times)])


def _attitudes(times: Floats, velocities: Floats, rvec: Floats) -> Floats:
    """Compute the grid's axes as columns, shape (times, 3, 3). Through a hover they turn evenly.

    The x axis follows the `velocities` (times, 3) in m/s, and the y axis is across them and `rvec`
    (3,). `times` are in s.
    """
    if not np.isfinite(rvec).all():
        raise ValueError("rvec must be three finite numbers, or zeros if the grid does not turn.")
    if not rvec.any():
        return np.tile(np.eye(3), (len(times), 1, 1))
    across = np.cross(rvec / np.linalg.norm(rvec), velocities)
    size = np.linalg.norm(across, axis=1)
    if not (known := size > min(_LEAST_TURNING_SPEED, max(size.max() / 2, _LEAST_SPEED))).any():
        raise ValueError(
            "rvec cannot turn the grid, since the trajectory stands still or runs along it. Give "
            "a vector across the way of travel, or zeros."
        )
    ahead, across = velocities[known], across[known]
    axes = np.stack([ahead, across, np.cross(ahead, across)], axis=2)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    if known.all() or known.sum() == 1:
        return np.broadcast_to(axes, (len(times), 3, 3))
    between = Slerp(times[known], Rotation.from_matrix(axes))
    return between(np.clip(times, *times[known][[0, -1]])).as_matrix()


def warn_of_extrapolation(
    trajectory: ac.Trajectory, tolerance: float, scene: MovingPoints, first: float, last: float
) -> None:
    """Warn if a record from `first` to `last` hears the grid at times that a trajectory lacks.

    The times are in s. `tolerance` is the steering's `trajectory_tolerance` in m, and `scene` is
    its grid on that trajectory.
    """
    begin, end = knot_times(trajectory)[[0, -1]]
    known = f"The trajectory has points from {begin:.4g} to {end:.4g} s"
    if isinstance(scene, PathScene):
        opens, closes = scene.window_times[:, np.ptp(scene.window_times, axis=0) > 0]
        flight = scene.nearest.min() / scene.c
        if first >= end + flight or last <= begin + flight:
            raise ValueError(
                f"{known}, and the record lasts from {first:.4g} to {last:.4g} s. Both count from "
                "the record's first sample: shift the trajectory's times."
            )
        early = first < begin - _SLACK and (opens < begin).any()
        if early or (last - flight > end + _SLACK and (closes > end).any()):
            warn(
                f"{known}, but the record, from {first:.4g} to {last:.4g} s, hears the grid for "
                "longer. It is not extrapolated, and that sound is left out. Add points to use it."
            )
        return
    if begin <= first and last <= end:
        return
    times = np.clip(scene.heard(scene.sin_max_angle), first, last)
    origin, velocity, _ = straight_fit(trajectory)
    uniform = origin + np.outer(times, velocity)
    deviation = np.linalg.norm(spline_of(trajectory)(times) - uniform, axis=1)
    if deviation.max() > tolerance + 1e-6:
        warn(
            f"{known}, and is continued as straight, uniform motion. Its own extrapolation is up "
            f"to {deviation.max():.3g} m from that while the grid is heard. Add points that cover "
            "the record, or use fit_trajectory if the motion is uniform."
        )
