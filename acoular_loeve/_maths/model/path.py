"""A pass-by on any path: with a changing speed, round a bend, in a climb or in a hover.

The track coordinates are those of one moment, at which the vehicle is nearest to the array. A
point's position is where it is then, and `PoseTable` takes it from there to other times.

The angle θ is defined by cos θ = r/R. R is a point's distance from the array's centre, and r is the
least R during the record. On a straight track r is the distance of the point's line, so that θ is
the angle from broadside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.propagation.field import distances

from .moving_points import MovingPoints, Ray
from .multitaper import Record
from .path_kernel import PoseTable, approach, emission_times, places_at, trace_rays
from .scene import Scene
from .travel import pose_table

#: Beyond the trajectory's ends, θ goes to 90° within this many seconds, so that a point fades out.
OVERRUN = 0.1
#: Extremes over the grid are taken at this many points, and at this many times of a pass or at
#: steps of this many seconds if those are finer.
_PROBES, _PROBE_TIMES, _PROBE_STEP = 24, 48, 0.1
#: A uniform pass that is taken as a path has a corner for each such fraction of its distance.
_CORNER_STEP = 0.03
#: No sound is on its way for longer than this many seconds.
_LONGEST_FLIGHT = 100.0


@dataclass(frozen=True)
class PathScene(MovingPoints):
    """Points that follow a `PoseTable`. A `ref` that is a position has the shape (3,)."""

    motion: PoseTable
    #: The poses between which the path is taken as straight when distances are compared.
    corners: Ints
    #: Whether the path is a line along x.
    is_straight: bool
    #: The times of emission that count. None stands for the whole trajectory.
    span: tuple[float, float] | None = None
    #: Whether r is the distance of a point's line.
    has_broadside: bool = False
    #: Whether the beamformer's sums hear only the angles of `sines`.
    is_gated: bool = False

    @property
    def interval(self) -> tuple[float, float]:
        """The first and the last time of the trajectory."""
        motion = self.motion
        return motion.start, motion.start + motion.step * (len(motion.poses) - 1)

    @property
    def centre(self) -> Floats:
        """The mean position of the microphones, shape (1, 3)."""
        return self.mics.mean(axis=1)[None]

    @property
    def has_rays(self) -> bool:
        """Whether the field is known off a straight track, from a direct and a reflected ray."""
        return self.field.has_rays

    @property
    def level_angles(self) -> tuple[float, float]:
        """See `MovingPoints.level_angles`.

        `sines` are those at which the sound leaves through the air. A wind with the Mach number m
        along the path adds m cos²θ to the sine of the line of sight, which is a path's angle.
        """
        if self.sines is None:
            return super().level_angles
        low, high = (sine + self.motion.wind[0] * (1 - sine**2) for sine in self.sines)
        return (low + high) / 2, (high - low) / 2

    @property
    def beam_angles(self) -> tuple[float, float]:
        """The middle and the half width, in sin θ, of the window of the beamformer's sums."""
        return self.level_angles if self.is_gated else (0.0, self.sin_max_angle)

    def during(self, first: float, last: float) -> Self:
        """See `MovingPoints.during`. A vehicle on a line has a broadside if it passes the array."""
        probes = self.positions[self._spread_over(np.arange(len(self.x)))]
        ends = np.clip([first, last], self.interval[0], self.interval[1] + _LONGEST_FLIGHT)
        emitted = emission_times(self.motion, probes, self.centre, np.tile(ends, (len(probes), 1)))
        low, high = np.clip([np.min(emitted), np.max(emitted)], *self.interval).tolist()
        scene = replace(self, span=(low, high))
        shifts = scene._spanned_corners[1][:, 0, 3] - self.centre[0, 0]
        passes = self.x.min() + shifts.min() < 0 < self.x.max() + shifts.max()
        return replace(scene, has_broadside=self.is_straight and (passes or not self.has_rays))

    @cached_property
    def _spanned_corners(self) -> tuple[Floats, Floats]:
        """The times and the poses of the corners that hold the span."""
        times = self.motion.start + self.motion.step * self.corners
        low, high = self.span or self.interval
        first = int(np.clip(times.searchsorted(low, "right") - 1, 0, len(times) - 2))
        some = slice(first, max(int(times.searchsorted(high)) + 1, first + 2))
        return times[some], self.motion.poses[self.corners[some]]

    def _least_distances(self, poses: Floats, points: Floats, targets: Floats) -> Floats:
        """Compute how near `points` (p, 3) come to `targets` (n, 3) in metres, shape (p, n)."""
        if self.has_broadside:
            return distances(points.T[1:], targets.T[1:])
        return approach(poses, points, np.ascontiguousarray(targets), np.zeros(len(points)))[0]

    @cached_property
    def nearest(self) -> Floats:
        """The distance r of each point."""
        return self._least_distances(self._spanned_corners[1], self.positions, self.centre)[:, 0]

    @cached_property
    def _leaders(self) -> Ints:
        """The point of each row that comes nearest."""
        order = np.lexsort((self.nearest, self.row))
        return order[self.row[order].searchsorted(np.arange(self.rows.shape[1]))]

    @cached_property
    def distance(self) -> Floats:
        """See `MovingPoints.distance`."""
        return self._least_distances(
            self._spanned_corners[1], self.positions[self._leaders], self.mics.T
        )

    @cached_property
    def ref_distances(self) -> Floats:
        """See `MovingPoints.ref_distances`."""
        if np.ndim(self.ref) == 0:
            return np.full(len(self.x), self.ref)
        poses, target = self.motion.poses[self.corners], np.reshape(self.ref, (1, 3))
        return self._least_distances(poses, self.positions, target)[:, 0]

    @property
    def ref_distance(self) -> Floats:
        """See `MovingPoints.ref_distance`. It is that of the row's nearest point."""
        return self.ref_distances[self._leaders]

    @property
    def aperture(self) -> float:
        """See `MovingPoints.aperture`."""
        slope = np.tan(np.arcsin(self.sin_max_angle))
        return float(2 * slope * self.distance.max() + np.ptp(self.mic_x))

    def passes(self, sine: float) -> Floats:
        """Find the first and last time at which each point emits within an angle; (2, points).

        They are equal for a point that never does during the span.
        """
        times, poses = self._spanned_corners
        reach = self.nearest / np.sqrt(max(1 - sine**2, 1e-12))
        ends = approach(poses, self.positions, self.centre, reach)[1:, :, 0].astype(int)
        widened = times + OVERRUN * np.r_[-1, np.zeros(len(times) - 2), 1]
        return widened[ends]

    @cached_property
    def window_times(self) -> Floats:
        """The times of `passes` for the greatest angle, shape (2, points)."""
        return self.passes(self.sin_max_angle)

    def to_centre(self, emitted: Floats, points: Ints | slice = slice(None)) -> Ray:
        """Trace rays from `points` to the array's centre at the times `emitted` (points, t)."""
        times = np.ascontiguousarray(emitted, dtype=float)[:, :, None]
        delay, distance, doppler = trace_rays(
            self.motion, self.positions[points], self.centre, times
        )[..., 0]
        # The angle is one of geometry, so the wind has no part in it.
        apart = distance
        if any(self.motion.wind):
            still = self.motion._replace(wind=(0.0, 0.0, 0.0))
            apart = trace_rays(still, self.positions[points], self.centre, times)[1, ..., 0]
        first, last = self.interval
        beyond = np.maximum(first - emitted, emitted - last) / OVERRUN
        sine = np.sqrt(np.maximum(1 - (self.nearest[points, None] / apart) ** 2, 0))
        sine = np.clip(np.maximum(sine, beyond), 0, 1)
        return Ray(np.where(doppler < 1, -sine, sine), distance, delay, doppler)

    def _spread_over(self, points: Ints) -> Ints:
        """Select a few of `points` from all over the grid, with the outermost ones."""
        places = self.positions[points]
        corners = places @ (np.indices((2, 2, 2)).reshape(3, -1) - 0.5)
        some = np.random.default_rng(0).integers(len(points), size=_PROBES)
        return points[np.unique([*corners.argmax(axis=0), *some])]

    @cached_property
    def glimpses(self) -> tuple[Ints, Floats]:
        """Pairs of a point and a time of emission that stand for all within the window."""
        first, last = self.window_times
        if not len(heard := np.flatnonzero(last > first)):
            return np.zeros(1, dtype=int), first[:1]
        points = self._spread_over(heard)
        count = max(_PROBE_TIMES, int((last - first).max() / _PROBE_STEP))
        times = np.linspace(first[points], last[points], count, axis=1)
        sine = np.abs(self.to_centre(times, points).sine)
        # The times next to the window count too, so that its edges are covered.
        inside = sine <= np.maximum(sine.min(axis=1, keepdims=True), self.sin_max_angle)
        inside[:, 1:-1] |= inside[:, 2:] | inside[:, :-2]
        return points[np.nonzero(inside)[0]], times[inside]

    @cached_property
    def doppler_range(self) -> tuple[float, float]:
        """See `MovingPoints.doppler_range`."""
        points, times = self.glimpses
        doppler = self.to_centre(times[:, None], points).doppler
        return float(doppler.min()), float(doppler.max())

    @property
    def doppler_span(self) -> float:
        """See `MovingPoints.doppler_span`."""
        mach = self.speed / (self.c * (1 - float(np.linalg.norm(self.motion.wind))))
        return (1 + mach) / max(1 - mach, 0.01)

    def heard(self, sine: float) -> tuple[float, float]:
        """See `MovingPoints.heard`."""
        emitted = self.passes(sine).T
        arrival = emitted + self.to_centre(emitted).delay
        if not (some := emitted[:, 1] > emitted[:, 0]).any():
            return float(arrival[0, 0]), float(arrival[0, 0])
        across = np.linalg.norm(self.mics.T - self.centre, axis=1).max() / self.c
        return float(arrival[some].min() - across), float(arrival[some].max() + across)

    def passing(self, sine: float) -> Floats:
        """See `MovingPoints.passing`."""
        emitted = self.passes(sine).T[:1]
        return (emitted + self.to_centre(emitted, slice(1)).delay)[0]

    def trace(self, emitted: Floats) -> Ray:
        """See `MovingPoints.trace`. All microphones have the angle of the array's centre."""
        times, mics = np.ascontiguousarray(emitted, dtype=float)[None], self.mics.T.copy()
        delay, distance, doppler = trace_rays(self.motion, self.positions[:1], mics, times)[:, 0]
        sine = self.to_centre(times.mean(axis=2), slice(1)).sine.T
        return Ray(np.broadcast_to(sine, delay.shape), distance, delay, doppler)

    def emission_time(self, time: Floats) -> Floats:
        """See `MovingPoints.emission_time`."""
        times = np.ascontiguousarray(time, dtype=float).reshape(1, -1)
        return emission_times(self.motion, self.positions[:1], self.mics.T.copy(), times)[0]

    def places(self, emitted: Floats) -> Floats:
        """Return the first point's positions at the times `emitted`, shape (times, 3)."""
        return places_at(self.motion, tuple(self.positions[0]), np.ascontiguousarray(emitted))


def as_path(scene: MovingPoints, first: float, last: float, corners: int = 2) -> PathScene:
    """Convert a scene to a `PathScene` from the emission time `first` to `last`.

    A cross wind's stretch of the cross-section stays, which errs by half its Mach number squared.
    """
    if isinstance(scene, PathScene):
        return scene
    origins = np.outer(np.linspace(first, last, corners), [scene.speed, 0, 0])
    wind = np.append(cast(Scene, scene).wind, cast(Scene, scene).crosswind)
    fields = scene.common_fields()
    fields["ref"] = np.append(0.0, scene.ref) if np.ndim(scene.ref) else scene.ref
    return PathScene(
        **fields,
        motion=pose_table(origins, first, last, scene.c, wind),
        corners=np.arange(corners),
        is_straight=True,
        has_broadside=True,
    )


def recorded_path(scene: MovingPoints, records: Sequence[Record]) -> PathScene:
    """Convert a scene to a `PathScene` that covers all that some records hear of it."""
    first = min(record.start for record in records)
    last = max(record.start + record.duration for record in records)
    if isinstance(scene, Scene):
        nearest, farthest = scene.distance.min(), scene.distance.max()
        reach = 2 * scene.aperture + farthest  # more than the way of any sound that counts
        begin = first - reach / scene.c - OVERRUN
        corners = int((last - begin) * scene.speed / (_CORNER_STEP * nearest)) + 2
        scene = as_path(scene, begin, last + OVERRUN, corners)
    return replace(cast(PathScene, scene), span=None).during(first, last)


def gated(scene: MovingPoints, records: Sequence[Record]) -> MovingPoints:
    """Return the scene whose beamformer hears only the angles of its `sines` in some records.

    That is a path, since only the sums in short frames take a window that is not symmetric.
    """
    return scene if scene.sines is None else replace(recorded_path(scene, records), is_gated=True)
