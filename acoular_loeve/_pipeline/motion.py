"""The vehicle's motion, given or estimated, and the axes of its map."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import acoular as ac

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import cosdg, sindg

from acoular_loeve._adapters.copies import as_source
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.speed.frames import rotation
from acoular_loeve.motion.straight import estimate_trajectory
from acoular_loeve.settings import MapSettings

#: An estimated track within this many degrees of the x axis is a road or a railway before an array
#: that is not quite level. Its map keeps y up, whichever way the vehicle travels.
_OFF_LEVEL = 5.0
#: The part by which the speeds from the sound and from light barriers may differ.
_SPEED_DOUBT = 0.05
#: The seconds between the rows of a path that is not uniform.
_PATH_STEP = 0.05
#: In m/s, less than in any air, so that a path begins before its first sound was emitted.
_SLOW_SOUND = 250.0


@dataclass(frozen=True)
class Motion:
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

    @classmethod
    def uniform(cls, velocity: float, passing_time: float, turn: float) -> "Motion":
        """At a steady `velocity` along x."""
        places = np.outer([0.0, velocity], [1, 0, 0])
        return cls(passing_time + np.arange(2.0), places, passing_time, turn)

    @cached_property
    def _spline(self) -> BSpline:
        return make_interp_spline(self.times, self.places, min(3, len(self.times) - 1))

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
        """The greatest during a record."""
        return float(np.linalg.norm(self._spline(self._during(record), 1), axis=1).max())

    def passing(self, record: Record, x: float, delay: float) -> tuple[float, float]:
        """The range of the vehicle's x that passes `x` in a record, as heard after a `delay`."""
        if not self.is_along_x:
            return self.extent or (0.0, 0.0)
        places = x - self._spline(self._during(record, delay))[:, 0]
        ends = places.min(), places.max()
        return (-ends[1], -ends[0]) if self.rvec[2] < 0 else ends

    def path(self, record: Record, distance: float) -> Floats:
        """Rows of t, x, y and z of the map's point (0, 0), for the sound in a record."""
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
        """The same motion for Acoular."""
        places = map(tuple, (self.places + 0.0).tolist())
        return ac.Trajectory(points=dict(zip(self.times.tolist(), places, strict=True)))

    def in_map_axes(self, mics: ac.MicGeom) -> ac.MicGeom:
        """The valid microphones in the axes of the map."""
        return ac.MicGeom(pos_total=to_map_axes(self.turn) @ mics.pos)

    def through(self, times: tuple[float, ...], x: tuple[float, ...]) -> "Motion":
        """Shifted along x to be at one place at one time, and scaled to be at a second one too."""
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


@dataclass(frozen=True, kw_only=True)
class MeasuredSettings(MapSettings):
    """Settings together with what their `track` or their `trigger` has measured."""

    tracked: Motion | None = None
    #: The times at which the vehicle breaks the light barriers.
    crossings: tuple[float, ...] = ()


def to_map_axes(turn: float) -> Floats:
    """The matrix from the array's axes to those of a map with `Motion.turn`."""
    return rotation(np.radians(turn)).round(15)  # exact for quarter turns


def find_motion(record: Record, mics: ac.MicGeom, settings: MapSettings) -> Motion:
    """The motion as the settings give it, or else as the record shows it."""
    times, x = () if settings.passing_time is None else (settings.passing_time,), (0.0,)
    if isinstance(settings, MeasuredSettings):
        if settings.tracked is not None:
            return settings.tracked
        if len(settings.crossings) > 1:
            return _between_barriers(record, mics, settings)
        times, x = settings.crossings, settings.trigger_x or x  # type: ignore[assignment]
    motion = _given(record, settings) if settings.exact else _estimate(record, mics, settings)
    return motion.through(times, x) if times else motion


def _given(record: Record, settings: Any) -> Motion:
    """By default, x = 0 is the point whose closest approach is heard in the window's middle."""
    time = record.start + record.duration / 2 - settings.distance / settings.sound_speed
    return Motion.uniform(settings.speed * (settings.direction or 1), time, settings.heading or 0.0)


def _between_barriers(record: Record, mics: ac.MicGeom, settings: Any) -> Motion:
    """With the barriers' speed between them. Only the sound can tell how it changes after that."""
    times, x = settings.crossings, settings.trigger_x
    velocity = (x[1] - x[0]) / (times[1] - times[0] or 1e-9)
    said = (
        f"The light barriers give {abs(velocity):.4g} m/s towards {'+x' if velocity > 0 else '-x'}"
    )
    expected = settings.direction if settings.heading is None else 1  # the map's x is the heading
    if velocity * (expected or 0) < 0 or abs(velocity) >= settings.sound_speed:
        raise ValueError(f"{said}. Check `trigger`, `trigger_x`, their order, and `direction`.")
    if abs(abs(velocity) / (settings.speed or abs(velocity)) - 1) > 2 * _SPEED_DOUBT:
        warn(f"{said}, which is used, and `speed` is {settings.speed:.4g} m/s. Check `trigger_x`.")
    uniform = Motion.uniform(velocity, times[0], settings.heading or 0.0).through(times, x)
    if settings.exact:
        return uniform
    direction = None if settings.heading is not None else uniform.direction
    try:
        with collected_warnings():  # about a rough speed, and about choosing a vehicle
            heard = _estimate(
                record, mics, replace(settings, speed=abs(velocity), direction=direction)
            )
    except ValueError as error:
        warn(f"{said}, which is used, but the sound does not confirm it. {error.__cause__}")
        return uniform
    motion = heard.through(times, x)
    ratio = np.ptp(motion.places[:, 0]) / np.ptp(heard.places[:, 0])
    if abs(ratio - 1) > max(_SPEED_DOUBT, heard.speed_uncertainty / heard.speed):
        warn(
            f"{said}, which is used, and the sound gives {abs(velocity) / ratio:.3g} m/s. They "
            f"agree at a distance of {ratio * settings.distance:.3g} m. Check `distance` and "
            "`trigger_x`."
        )
    return motion


def _estimate(record: Record, mics: ac.MicGeom, settings: MapSettings) -> Motion:
    heading = {1: 0.0, -1: 180.0, None: settings.heading}[settings.direction]
    try:
        track = estimate_trajectory(
            as_source(record.samples, record.sample_freq),
            mics,
            settings.distance,
            speed=settings.speed,
            env=ac.Environment(c=settings.sound_speed),
            memory_limit=settings.memory_limit,
            heading=heading,
        )
    except ValueError as error:
        raise ValueError(
            f"{error} To map without an estimate, give `exact` with `speed` and `direction`."
        ) from error
    direction, turn = _axes(track.heading, settings)
    way = [cosdg(track.heading), sindg(track.heading), 0]
    extent = direction * track.direction * np.array(track.extent)
    return Motion(
        times=record.start + np.array(list(track.points)),
        places=np.outer(np.dot(list(track.points.values()), way), [direction, 0, 0]),
        passing_time=float(record.start + track.passing_time),
        turn=turn,
        speed_uncertainty=float(track.speed_uncertainty),
        time_uncertainty=float(track.time_uncertainty),
        heading_uncertainty=float(track.heading_uncertainty) if heading is None else np.nan,
        acceleration=float(track.acceleration),
        acceleration_uncertainty=float(track.acceleration_uncertainty or np.nan),
        extent=(extent.min(), extent.max()),
    )


def _axes(heading: float, settings: MapSettings) -> tuple[int, float]:
    """The direction of travel on the map, and the turn of its axes."""
    tilt = (heading + 90) % 180 - 90
    if settings.heading is None and abs(tilt) <= _OFF_LEVEL:
        # The model's ground has to be level with the track.
        return 1 if abs(heading) < 90 else -1, tilt if settings.ground is None else 0.0
    if settings.ground is not None:
        raise ValueError(
            f"The vehicle heads {heading:.0f}° from +x, and not along the ground at y = "
            f"{settings.ground:g} m. Check the microphones' axes, or leave out `ground`."
        )
    return 1, heading
