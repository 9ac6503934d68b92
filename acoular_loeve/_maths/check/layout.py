"""The geometry of a pass-by as it was given, and the errors that the check may find in it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from acoular_loeve._base.typing import Floats

#: The places in `Layout.errors`. The array is turned about the vehicle's upright (yaw) and about
#: the line of sight (roll), in radians. The whole scene is larger by the fraction SCALE, which
#: changes only the curvature of the wave fronts, and the sound is faster by SOUND. The vehicle is
#: ahead on its path by the time PACE · u + SURGE · u²/2, where u counts from `Layout.middle`.
YAW, ROLL, SCALE, SOUND, PACE, SURGE = range(6)
#: A source at rest is at most this many times as far away as the vehicle.
_FARTHEST = 1000.0
#: The seconds over which a rate of change is taken.
_MOMENT = 1e-4

#: For times (t,): the vehicle's origin (t, 3), and the matrices (t, 3, 3) that turn its points.
Pose = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Spot:
    """Where a source is.

    One that moves has three coordinates on the vehicle. One at rest has the sines of its direction
    along the first two of `Layout.axes`, and the vehicle's distance divided by its own.
    """

    values: Floats
    moves: bool = True


@dataclass(frozen=True)
class Layout:
    """The microphones, the air, and a plane on the vehicle in which the sources lie."""

    #: Shape (3, mics).
    mics: Floats
    c: float
    #: The wind's Mach vector.
    wind: Floats
    pose: Pose
    #: In the vehicle's coordinates: a point of the plane, and its normal.
    anchor: Floats
    normal: Floats
    #: The emission time in the middle of the stretch that is looked at.
    middle: float = 0.0
    errors: Floats = field(default_factory=lambda: np.zeros(6))

    @cached_property
    def centre(self) -> Floats:
        """The middle of the array."""
        return self.mics.mean(axis=1)

    @cached_property
    def size(self) -> float:
        """The array's greatest aperture: the diameter of a disc of the same spread."""
        return 4 * float(np.linalg.eigvalsh(np.cov(self.mics, bias=True))[-1]) ** 0.5

    @cached_property
    def _in_the_middle(self) -> tuple[Floats, Floats, Floats]:
        origins, turns = self.pose(self.middle + np.array([0, -1e-3, 1e-3]))
        return origins[0], turns[0], (origins[2] - origins[1]) / 2e-3

    @property
    def speed(self) -> float:
        """As it was given."""
        return float(np.linalg.norm(self._in_the_middle[2]))

    @cached_property
    def axes(self) -> Floats:
        """Rows of unit vectors: along the track, across it in the plane, and towards the plane."""
        origin, turn, velocity = self._in_the_middle
        normal = turn @ self.normal
        normal = normal * (-1 if normal @ (origin + turn @ self.anchor - self.centre) < 0 else 1)
        across = np.cross(normal, velocity)
        if np.linalg.norm(across) < 1e-6:
            across = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
        across *= np.copysign(1 / np.linalg.norm(across), across.sum())  # up, whichever the way
        return np.array([np.cross(across, normal), across, normal])

    @cached_property
    def offsets(self) -> Floats:
        """The microphones along and across the track, from their middle; shape (2, mics)."""
        return self.axes[:2] @ (self.mics - self.centre[:, None])

    @property
    def tells_height(self) -> bool:
        """Whether the microphones are more than a line along the track."""
        along, across = self.offsets.std(axis=1)
        return bool(across > 0.1 * along)

    @cached_property
    def vehicle_axes(self) -> Floats:
        """`axes` in the vehicle's coordinates."""
        return self.axes @ self._in_the_middle[1]

    @cached_property
    def depth(self) -> float:
        """The distance from the array's middle to the plane, as it was given."""
        origin, turn, _ = self._in_the_middle
        return max(float(self.axes[2] @ (origin + turn @ self.anchor - self.centre)), 1e-3)

    @property
    def opposite(self) -> Floats:
        """The point of the vehicle's plane that is opposite the array at the time `middle`."""
        origin, turn, _ = self._in_the_middle
        return (self.centre + self.depth * self.axes[2] - origin) @ turn

    @cached_property
    def turn(self) -> Floats:
        """The matrix that turns the array, about its middle, from as given to as fitted."""
        return Rotation.from_rotvec(self.errors[[YAW, ROLL]] @ self.axes[1:]).as_matrix()

    def seen(self, points: Floats, emitted: Floats) -> Floats:
        """The vehicle's `points` (..., 3) in the array's axes, from its middle; (times, ..., 3)."""
        u = emitted - self.middle
        origins, turns = self.pose(emitted + self.errors[PACE] * u + self.errors[SURGE] * u**2 / 2)
        places = np.reshape(points, (-1, 3)) @ (turns.swapaxes(1, 2) @ self.turn)
        places += ((origins - self.centre) @ self.turn)[:, None]
        return (places * (1 + self.errors[SCALE])).reshape(len(emitted), *np.shape(points))

    def at_rest(self, values: Floats) -> Floats:
        """The place of a source at rest with a `Spot`'s values, from the array's middle."""
        direction = np.append(values[:2], np.sqrt(np.maximum(1 - values[:2] @ values[:2], 1e-4)))
        return direction @ self.axes * self.depth / max(values[2], 1 / _FARTHEST)

    def travel(self, places: Floats) -> tuple[Floats, Floats]:
        """Travel times and distances from `places` (t, 3) to the array's middle and the mics.

        With the offset d and the wind M, T = (√((M·d)² + β² |d|²) − M·d) / (β² c), β² = 1 − M².
        The shapes are (t, 1 + mics).
        """
        ends = np.column_stack([np.zeros(3), self.mics - self.centre[:, None]])
        squares = (places**2).sum(axis=1)[:, None] - 2 * places @ ends + (ends**2).sum(axis=0)
        down, squeeze = self.wind @ ends - (places @ self.wind)[:, None], 1 - self.wind @ self.wind
        reach = np.sqrt(down**2 + squeeze * np.maximum(squares, 1e-6))
        return (reach - down) / (squeeze * self.c * (1 + self.errors[SOUND])), reach

    def emission(self, point: Floats, times: Floats) -> Floats:
        """When a point of the vehicle emitted what reaches the array's middle at `times`."""
        emitted = times - self.depth / self.c
        for _ in range(2):  # the first pass finds the span, and the second its inside
            nodes = np.linspace(emitted[0], emitted[-1], 64) + np.linspace(-1, 1, 64) * 0.01
            arrivals = nodes + self.travel(self.seen(point, nodes))[0][:, 0]
            rates = np.diff(nodes)[[0, -1]] / np.diff(arrivals)[[0, -1]]
            beyond = np.minimum(times - arrivals[0], 0), np.maximum(times - arrivals[-1], 0)
            emitted = np.interp(times, arrivals, nodes) + rates @ beyond
        return emitted

    def rays(self, spot: Spot, times: Floats) -> tuple[Floats, Floats]:
        """How much later and stronger than the array's middle each microphone hears a source.

        `times` ascend, and are those at the array's middle. The shapes are (times, mics).
        """
        travel, reach = self._heard(spot, self._emitted(spot, times))
        return travel[:, 1:] - travel[:, :1], reach[:, :1] / reach[:, 1:]

    def changes(self, spot: Spot, times: Floats, others: Iterable[tuple["Layout", Spot]]) -> Floats:
        """By how much later the `rays` of some layouts and spots nearby are; (times, mics, others).

        Each is traced from the same emission times. Its sound then reaches the middle later by δ,
        in which time the delay Δ of a microphone has changed by δ dΔ/dt.
        """
        emitted = self._emitted(spot, times)
        here, later = (self._heard(spot, emitted + step)[0] for step in (0, _MOMENT))
        drift = (later - here)[:, 1:] - (later - here)[:, :1]
        drift /= _MOMENT + (later - here)[:, :1]
        change = np.stack([layout._heard(own, emitted)[0] - here for layout, own in others], -1)
        return change[:, 1:] - change[:, :1] * (1 + drift[..., None])

    def _emitted(self, spot: Spot, times: Floats) -> Floats:
        return self.emission(spot.values, times) if spot.moves else times

    def _heard(self, spot: Spot, emitted: Floats) -> tuple[Floats, Floats]:
        """`travel` of the sound that a source emits at some times."""
        if spot.moves:
            return self.travel(self.seen(spot.values, emitted))
        return self.travel(np.tile(self.at_rest(spot.values), (len(emitted), 1)))
