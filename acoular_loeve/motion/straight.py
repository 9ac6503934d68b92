"""Straight trajectories: estimated from the sound, or fitted to a measured one."""

import acoular as ac

import numpy as np
from scipy.special import cosdg, sindg
from traits.api import Enum, Float, Tuple

from acoular_loeve._adapters.geometry import medium, positions, straight_fit
from acoular_loeve._adapters.samples import TimeWindow, require_channels
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.speed.choose import Stated, choose_motion, degrees
from acoular_loeve._maths.speed.frames import LEAST_SAMPLES, Trackside, by_channel, rotation

#: The trajectory outlasts the record by this much, since Acoular asks for it in whole blocks.
_SPARE_SAMPLES = 2**16
#: A changing speed begins this many seconds before the record, whose first sound is older than it.
_SPARE_TIME = 1.0
#: Along the track, the microphones must have this fraction of their greatest spread.
_LEAST_SPREAD = 0.05


class EstimatedTrajectory(ac.Trajectory):
    """The result of `estimate_trajectory`: a straight motion through the origin.

    The attributes describe `points`, and changing them does not move it.

    Attributes
    ----------
    speed : float
        The speed in m/s at `passing_time`, which is positive.
    acceleration : float
        The mean in m/s² while the vehicle is heard, negative for braking. It is 0, and the motion
        is uniform, unless the sound shows a significant change of speed.
    heading : float
        The way of travel in degrees from +x towards +y, above −180 and up to 180.
    direction : int
        +1 for a heading within ±90°, towards greater x, and −1 for the other way.
    passing_time : float
        The emission time in seconds at which the middle of the sound passes the origin. It lies
        halfway between the outermost sources that are within 10 dB of the strongest.
    extent : tuple of float
        The ends of the sound in metres along the track, which count towards greater x.
    speed_uncertainty : float
        The half width in m/s of the speed's 90 % interval, if the distance is exact.
    acceleration_uncertainty : float
        The half width in m/s² of the acceleration's 90 % interval, or 0 for a uniform motion.
    heading_uncertainty : float
        The half width in degrees of the heading's 90 % interval, or 0 if it was not fitted.
    time_uncertainty : float
        The half width in seconds of the passing time's 90 % interval.
    """

    speed = Float()
    heading = Float()
    direction = Enum(1, -1)
    passing_time = Float()
    extent = Tuple(Float, Float)
    speed_uncertainty = Float()
    heading_uncertainty = Float()
    time_uncertainty = Float()
    acceleration = Float()
    acceleration_uncertainty = Float()

    def _heading_default(self) -> float:
        return 0.0 if self.direction > 0 else 180.0


class FittedTrajectory(ac.Trajectory):
    """The result of `fit_trajectory`.

    The attributes describe `points`, and changing them does not move it.

    Attributes
    ----------
    speed : float
        The speed in m/s.
    deviation : float
        The greatest distance in metres between the fit and the original at the same time.
    """

    speed = Float()
    deviation = Float()


def estimate_trajectory(
    source: ac.SamplesGenerator,
    mics: ac.MicGeom,
    distance: float,
    *,
    speed: float | None = None,
    start_t: float = 0.0,
    duration: float | None = None,
    env: ac.Environment | None = None,
    memory_limit: float = 4.0,
    heading: float | None = None,
) -> EstimatedTrajectory:
    """Estimate the speed, the direction and the time of a pass-by from its sound.

    The track is straight and lies in the plane z = `distance`. The result passes through the
    origin, so a grid at z = `distance` around the origin covers the vehicle. Its speed changes
    only if the sound shows that beyond doubt.

    Parameters
    ----------
    source : acoular.SamplesGenerator
        The recording. Times count from its first sample, whatever `start_t` is.
    mics : acoular.MicGeom
        The microphones, one for each channel.
    distance : float
        The z of the sources in metres. The speed is in proportion to it.
    speed : float, optional
        A rough speed in m/s. Of the vehicles at half to twice this, the nearest in speed is taken.
    start_t, duration : float, optional
        The window in seconds in which to look. The default is the whole record.
    env : acoular.Environment, optional
        Still air or uniform wind. The default is still air with c = 343 m/s.
    memory_limit : float
        The memory in GB that the window's samples may take.
    heading : float, optional
        The way of travel in degrees from +x towards +y. Only a vehicle that goes this way is
        taken. By default it is estimated; microphones on a line tell only +x from −x.

    Returns
    -------
    EstimatedTrajectory
        An `acoular.Trajectory` with `speed`, `acceleration`, `heading`, `direction`,
        `passing_time`, `extent` and uncertainties.

    Warns
    -----
    LoeveWarning
        If the sound contradicts `speed` or `heading`, or if they leave more than one vehicle.

    Raises
    ------
    ValueError
        If the window holds no pass-by, or an argument is unusable.
    MemoryError
        If the window is beyond `memory_limit`.
    """
    c, wind = medium(ac.Environment() if env is None else env)
    places = positions(mics, "mics")
    if heading is not None and not np.isfinite(heading):
        raise ValueError(f"`heading` must be a finite angle in degrees, not {heading:g}.")
    angle = None if heading is None else np.radians(float(heading) % 360)
    _check_geometry(places, source.num_channels, distance, angle)
    if speed is not None and not 0 < speed < c:
        raise ValueError(
            f"`speed` must lie between 0 and the speed of sound in m/s, not at {speed:g}. "
            "Give it without a sign, or leave it out."
        )
    samples, start = TimeWindow(source, start_t, duration).read(memory_limit, least=LEAST_SAMPLES)
    if not (samples != samples[0]).any():
        raise ValueError("No pass-by was found: the record is silent. Check the file and window.")
    samples = by_channel(samples)
    side = Trackside(samples, float(source.sample_freq), places, distance, c, wind)
    motion = choose_motion(side.turned(angle or 0.0), Stated(speed, angle))
    way = degrees(motion.heading)
    direction = 1 if abs(way) <= 90 else -1
    end = max(source.num_samples / side.sample_freq, start + side.duration)
    times = _knots(start + motion.paths.edges, end + _SPARE_SAMPLES / side.sample_freq)
    return EstimatedTrajectory(
        points=_points(times, np.outer(motion.place(times - start), [cosdg(way), sindg(way), 0])),
        speed=motion.speed,
        direction=direction,
        passing_time=start + motion.passing_time,
        speed_uncertainty=motion.speed_uncertainty,
        time_uncertainty=motion.time_uncertainty,
        extent=tuple(sorted(direction * place for place in motion.extent)),
        heading=way,
        heading_uncertainty=np.degrees(motion.heading_uncertainty),
        acceleration=motion.acceleration,
        acceleration_uncertainty=motion.acceleration_uncertainty,
    )


def fit_trajectory(trajectory: ac.Trajectory) -> FittedTrajectory:
    """The straight, uniform motion that is nearest to a trajectory, by least squares.

    Parameters
    ----------
    trajectory : acoular.Trajectory
        A measured motion, with at least two points.

    Returns
    -------
    FittedTrajectory
        An `acoular.Trajectory` over the same interval, with `speed` and `deviation`.
    """
    origin, velocity, deviation = straight_fit(trajectory)
    times = np.array([min(trajectory.points), max(trajectory.points)])
    return FittedTrajectory(
        points=_points(times, origin + np.outer(times, velocity)),
        speed=float(np.linalg.norm(velocity)),
        deviation=deviation,
    )


def _knots(edges: Floats, end: float) -> Floats:
    """Times from 0 or before to `end`, close enough for a spline to follow each acceleration."""
    if len(edges) == 1:
        return np.array([0.0, end])
    inner, step = np.linspace(edges[0], edges[-1], 16 * len(edges), retstep=True)
    # Steps that grow slowly let the spline's ripple die away.
    beyond = step * np.cumsum(1.3 ** np.arange(60))
    before = inner[0] - beyond[: beyond.searchsorted(inner[0] + _SPARE_TIME) + 4]
    return np.r_[
        before[::-1], inner, inner[-1] + beyond[: beyond.searchsorted(end - inner[-1]) + 4]
    ]


def _points(times: Floats, places: Floats) -> dict[float, tuple[float, ...]]:
    return dict(zip(times.tolist(), map(tuple, (places + 0.0).tolist()), strict=True))


def _check_geometry(places: Floats, channels: int, distance: float, heading: float | None) -> None:
    require_channels(channels, places.shape[1])
    spread = (rotation(heading or 0.0) @ places).std(axis=1)
    if spread[0] <= _LEAST_SPREAD * spread.max() + 1e-6:
        axis = "x" if heading is None else f"{degrees(heading):g}°"
        raise ValueError(
            f"The microphones are not spread along {axis}, the direction of the track, so they "
            "cannot follow a pass-by. Check the axes of the geometry, or give `heading`."
        )
    if not places[2].max() + 0.01 < distance < np.inf:
        raise ValueError(
            f"`distance` must put the track in front of the microphones, beyond z = "
            f"{places[2].max():g} m, and {distance:g} m does not."
        )
