"""The geometry of a pass-by as it was given, and the errors that the check may find in it.

The poses of the vehicle, the travel times and the emission times are those of `model`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.path_kernel import PoseTable, places_at
from acoular_loeve._maths.model.travel import emitted_at, pose_table, travel_times
from acoular_loeve._maths.stft.beams import array_size

#: The indices in `PassByLayout.errors`. The array is turned about the vehicle's upright (YAW) and
#: about the line of sight (ROLL), in radians. The whole scene is larger by the fraction SCALE,
#: which changes only the curvature of the wave fronts, and the sound is faster by the fraction
#: SOUND. The vehicle is ahead on its path by the time PACE · u + SURGE · u²/2, where u counts from
#: `PassByLayout.middle`.
YAW, ROLL, SCALE, SOUND, PACE, SURGE = range(6)
#: A source at rest is at most this many times as far away as the vehicle. Plane waves would
#: otherwise put it at infinity, or behind the array.
_FARTHEST = 1000.0
#: Microphones whose spread across the track is below this fraction of that along it are a line.
#: They cannot tell a source's height from its distance, and would give a false distance or ground.
_LINE = 0.1
#: The seconds over which a rate of change is taken.
_MOMENT = 1e-4
#: The times at which a point's fitted path is tabulated for its emission times.
_NODES = 128


@dataclass(frozen=True)
class SourcePosition:
    """Where a source is, as three `values`.

    One that `moves` has its coordinates on the vehicle in m. One at rest has the sines of its
    direction along the first two of `PassByLayout.axes`, and the vehicle's distance over its own.
    """

    values: Floats
    moves: bool = True


@dataclass(frozen=True)
class PassByLayout:
    """The microphones, the motion, the air, and a plane on the vehicle in which the sources lie."""

    #: In m, shape (3, mics).
    mics: Floats
    #: As it was given, with the speed of sound and the wind.
    motion: PoseTable
    #: In the vehicle's coordinates: a point of the plane, and its normal.
    plane_point: Floats
    normal: Floats
    #: The emission time in s in the middle of the segment that is checked.
    middle: float = 0.0
    errors: Floats = field(default_factory=lambda: np.zeros(6))

    @classmethod
    def standing(cls, mics: Floats, distance: float, c: float) -> "PassByLayout":
        """Make the layout of a vehicle that stands at z = `distance`, for want of a motion.

        `mics` (3, mics) and `distance` are in m, and the speed of sound `c` is in m/s.
        """
        z = np.eye(3)[2]
        return cls(mics, pose_table(np.zeros((2, 3)), 0, 1, c, np.zeros(3)), distance * z, z)

    @property
    def c(self) -> float:
        """The speed of sound in m/s, as it was given."""
        return self.motion.c

    @cached_property
    def centre(self) -> Floats:
        """The mean position of the microphones."""
        return self.mics.mean(axis=1)

    @cached_property
    def size(self) -> float:
        """The array's greatest aperture in m."""
        return array_size(self.mics)

    @cached_property
    def _in_the_middle(self) -> tuple[Floats, Floats, Floats]:
        """The vehicle's origin, the matrix that turns its points, and its velocity, as given."""
        times = self.middle + np.array([0, -0.5, 0.5]) * self.motion.step
        *tips, origins = (places_at(self.motion, tuple(p), times) for p in np.eye(4, 3))
        turn = (np.array(tips)[:, 0] - origins[0]).T
        return origins[0], turn, (origins[2] - origins[1]) / self.motion.step

    @property
    def velocity(self) -> Floats:
        """The vehicle's velocity (3,) in m/s at the time `middle`, as it was given."""
        return self._in_the_middle[2]

    @property
    def speed(self) -> float:
        """The magnitude of `velocity`."""
        return float(np.linalg.norm(self.velocity))

    @cached_property
    def axes(self) -> Floats:
        """Rows of unit vectors: along the track, across it in the plane, and towards the plane."""
        origin, turn, velocity = self._in_the_middle
        normal = turn @ self.normal
        to_plane = origin + turn @ self.plane_point - self.centre
        normal = normal * (-1 if normal @ to_plane < 0 else 1)
        across = np.cross(normal, velocity)
        if np.linalg.norm(across) < 1e-6:
            across = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
        across *= np.copysign(1 / np.linalg.norm(across), across.sum())  # up, whichever the way
        return np.array([np.cross(across, normal), across, normal])

    @cached_property
    def offsets(self) -> Floats:
        """The microphones along and across the track, in m from their centre; shape (2, mics)."""
        return self.axes[:2] @ (self.mics - self.centre[:, None])

    @property
    def tells_height(self) -> bool:
        """Whether the microphones are more than a line along the track."""
        along, across = self.offsets.std(axis=1)
        return bool(across > _LINE * along)

    @cached_property
    def vehicle_axes(self) -> Floats:
        """The rows of `axes` in the vehicle's coordinates."""
        return self.axes @ self._in_the_middle[1]

    @cached_property
    def depth(self) -> float:
        """The distance in m from the array's centre to the plane, as it was given."""
        origin, turn, _ = self._in_the_middle
        return max(float(self.axes[2] @ (origin + turn @ self.plane_point - self.centre)), 1e-3)

    @property
    def opposite(self) -> Floats:
        """The point of the vehicle's plane that is opposite the array at the time `middle`."""
        origin, turn, _ = self._in_the_middle
        return (self.centre + self.depth * self.axes[2] - origin) @ turn

    @cached_property
    def _turn(self) -> Floats:
        """The matrix that turns the array, about its centre, from as given to as fitted."""
        return Rotation.from_rotvec(self.errors[[YAW, ROLL]] @ self.axes[1:]).as_matrix()

    def path(self, position: SourcePosition, emitted: Floats) -> Floats:
        """Return a source's fitted positions at emission times, from the array's centre; (t, 3)."""
        if not position.moves:
            return np.tile(self.at_rest(position.values), (len(emitted), 1))
        u = emitted - self.middle
        ahead = emitted + self.errors[PACE] * u + self.errors[SURGE] * u**2 / 2
        given = places_at(self.motion, tuple(position.values), ahead)
        return (given - self.centre) @ self._turn * (1 + self.errors[SCALE])

    def paths(self, points: Floats, emitted: Floats) -> Floats:
        """Return the `path` of many `points` (..., 3) on the vehicle; shape (t, ..., 3)."""
        *tips, origin = (self.path(SourcePosition(p), emitted)[:, None] for p in np.eye(4, 3))
        places = np.reshape(points, (-1, 3)) @ (np.hstack(tips) - origin) + origin
        return places.reshape(len(emitted), *np.shape(points))

    def at_rest(self, values: Floats) -> Floats:
        """Convert the `values` of a source at rest to its position in m from the array's centre."""
        direction = np.append(values[:2], np.sqrt(np.maximum(1 - values[:2] @ values[:2], 1e-4)))
        return direction @ self.axes * self.depth / max(values[2], 1 / _FARTHEST)

    def travel(self, places: Floats) -> tuple[Floats, Floats]:
        """Compute travel times in s and distances in m from `places` (t, 3), as `path` gives them.

        The shapes are (t, 1 + mics): first to the array's centre, and then to each microphone.
        """
        ends = np.column_stack([np.zeros(3), self.mics - self.centre[:, None]])
        return travel_times(places, ends, *self._air)

    def emission(self, position: SourcePosition, times: Floats) -> Floats:
        """Compute when a source emitted what reaches the array's centre at ascending `times`."""
        first, last = times[0] - 2 * self.depth / self.c, times[-1]
        path = self.path(position, np.linspace(first, last, _NODES))
        fitted = pose_table(path, first, last, *self._air)
        return emitted_at(fitted, np.zeros(3), np.zeros((3, 1)), times)[:, 0]

    def rays(self, position: SourcePosition, times: Floats) -> tuple[Floats, Floats]:
        """Compute each microphone's delay in s and its gain, against the array's centre.

        `times` ascend, and are those at the array's centre. The shapes are (times, mics).
        """
        travel, reach = self.travel(self.path(position, self.emission(position, times)))
        return travel[:, 1:] - travel[:, :1], reach[:, :1] / reach[:, 1:]

    def changes(
        self,
        position: SourcePosition,
        times: Floats,
        others: Iterable[tuple["PassByLayout", SourcePosition]],
    ) -> Floats:
        """Compute how the delays of `rays` change for `others` nearby; shape (times, mics, others).

        Each is traced from the same emission times. Its sound then reaches the centre later by δ,
        in which time the delay Δ of a microphone has changed by δ dΔ/dt.
        """
        emitted = self.emission(position, times)
        here, later = (self.travel(self.path(position, emitted + dt))[0] for dt in (0, _MOMENT))
        drift = (later - here)[:, 1:] - (later - here)[:, :1]
        drift /= _MOMENT + (later - here)[:, :1]
        change = np.stack([lay.travel(lay.path(own, emitted))[0] - here for lay, own in others], -1)
        return change[:, 1:] - change[:, :1] * (1 + drift[..., None])

    @property
    def _air(self) -> tuple[float, Floats]:
        """The fitted speed of sound, and the wind's Mach vector."""
        return self.c * (1 + self.errors[SOUND]), np.array(self.motion.wind)
