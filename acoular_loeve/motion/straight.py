"""Straight trajectories: estimated from the sound, or fitted to a measured one."""

from dataclasses import replace
from typing import NamedTuple

import acoular as ac

import numpy as np
from scipy.special import cosdg, sindg
from traits.api import Enum, Float, Tuple

from acoular_loeve._adapters.geometry import medium, positions, straight_fit
from acoular_loeve._adapters.samples import TimeWindow, require_channels
from acoular_loeve._base.reprs import settings_repr
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.speed.choose import LostBlockError, Stated, choose_motion, degrees
from acoular_loeve._maths.speed.frames import LEAST_SAMPLES, Trackside, rotation
from acoular_loeve._maths.speed.jump import Jump, jump_at
from acoular_loeve._maths.speed.vehicle import Passage
from acoular_loeve._maths.stft.frames import by_channel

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
        The half width in m/s of the speed's 90 % interval. It covers an error of the distance only
        where the wave fronts contradict that.
    acceleration_uncertainty : float
        The half width in m/s² of the acceleration's 90 % interval, or 0 for a uniform motion.
    heading_uncertainty : float
        The half width in degrees of the heading's 90 % interval, or 0 if it was not fitted.
    time_uncertainty : float
        The half width in seconds of the passing time's 90 % interval.
    distance : float
        The z in metres of the vehicle's near side, which the speed is for.
    start_t, duration : float
        The window in seconds that holds the pass-by.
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
    distance = Float()
    start_t = Float()
    duration = Float()

    __repr__ = settings_repr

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


class MotionEstimate(NamedTuple):
    """The result of `estimate_motion`."""

    trajectory: EstimatedTrajectory
    #: The sources that were followed, the strongest first, in metres and in the microphones' axes.
    #: One is at its row plus ``trajectory.location(t)``, as a grid point is. Shape (sources, 3).
    sources: Floats
    #: Their powers in the whitened sound, as fractions of the strongest; shape (sources,).
    powers: Floats
    #: The other vehicles that were heard.
    others: tuple["MotionEstimate", ...] = ()
    #: The speed's uncertainty as a fraction of it, if the distance is exact.
    roughness: float = 0.0
    #: See `Passage.heard_distance`.
    heard_distance: tuple[float, float] = (np.nan, np.nan)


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
    ground: float | None = None,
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
        The z of the vehicle's near side in metres. The speed is in proportion to it.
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
    ground : float, optional
        The y of a reflecting ground in metres. Microphones on a line need it most.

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
    check_arguments(places, source.num_channels, distance, c, speed, heading, ground)
    samples, start = TimeWindow(source, start_t, duration).read(memory_limit, least=LEAST_SAMPLES)
    rate = float(source.sample_freq)
    record = Record(samples, rate, start, tapers=np.empty((0, len(samples))), bandwidth=0.0)
    span = 0.0, max(source.num_samples / rate, start + record.duration)
    return estimate_motion(
        record, places, distance, c, wind, speed, heading, span, ground
    ).trajectory


def estimate_motion(
    record: Record,
    mics: Floats,
    distance: float,
    c: float,
    wind: Floats | None = None,
    speed: float | None = None,
    heading: float | None = None,
    span: tuple[float, float] | None = None,
    ground: float | None = None,
) -> MotionEstimate:
    """Estimate a pass-by from a record, as `estimate_trajectory` does from an Acoular source.

    `mics` has the shape (3, mics), and `wind` (3,) is the wind's Mach vector. The result's times
    are on the record's clock, on which the first sample is at ``record.start``. The trajectory
    covers the times of `span`, by default those of the record.
    """
    samples, rate, start = record.samples, float(record.sample_freq), record.start
    check_arguments(mics, samples.shape[1], distance, c, speed, heading, ground)
    if len(samples) < LEAST_SAMPLES:
        raise ValueError(
            f"The window holds only {len(samples)} samples. Use at least {LEAST_SAMPLES}."
        )
    if not (samples != samples[0]).any():
        raise ValueError("No pass-by was found: the record is silent. Check the file and window.")
    angle = None if heading is None else np.radians(float(heading) % 360)
    wind = np.zeros(3) if wind is None else wind
    side = Trackside(by_channel(samples), rate, mics, distance, c, wind, ground=ground)
    span = span or (start, start + record.duration)
    try:
        motion, others = choose_motion(side.turned(angle or 0.0), Stated(speed, angle))
    except LostBlockError as error:
        part, _, message = cut_at(record, error.jump)
        found = estimate_motion(part, mics, distance, c, wind, speed, heading, span, ground)
        warn(message)
        return found
    own, *rest = (described(each, record, span) for each in (motion, *others))
    return own._replace(others=tuple(rest))


def without_lost_block(
    record: Record, mics: Floats, distance: float, c: float, velocity: float
) -> Record:
    """Cut a record where sources that move along x at a known `velocity` jump, with a warning.

    `mics` (3, mics) and the sources' `distance` are in m. `velocity` and the speed of sound `c` are
    in m/s.
    """
    side = Trackside(record.samples, record.sample_freq, mics, distance, c, np.zeros(3))
    if (jump := jump_at(side, velocity)) is None:
        return record
    part, _, message = cut_at(record, jump)
    warn(message)
    return part


def cut_at(record: Record, jump: Jump) -> tuple[Record, Record, str]:
    """Cut a record at a lost block: the part with more of the pass, the other, and the warning."""
    first, last = (round(time * record.sample_freq) for time in jump[:2])
    before = replace(record, samples=record.samples[:first])
    start = record.start + last / record.sample_freq
    after = replace(record, samples=record.samples[last:], start=start)
    message = (
        f"The sources jump ahead between {record.start + jump.first:.2f} and {start:.2f} s, so the "
        f"recorder has lost a block of about {1e3 * jump.lost:.0f} ms there. Of that pass, only "
        f"the sound {'before' if jump.keeps_start else 'after'} the jump is used. Later times of "
        "the file are early by as much."
    )
    return (before, after, message) if jump.keeps_start else (after, before, message)


def described(motion: Passage, record: Record, span: tuple[float, float]) -> MotionEstimate:
    """Put a passage on the clock of its `record`, with a trajectory for the times of `span`."""
    start, rate, (first, last) = record.start, record.sample_freq, span
    way = degrees(motion.heading)
    direction = 1 if abs(way) <= 90 else -1
    times = _knots(start + motion.paths.edges, first, last + _SPARE_SAMPLES / rate)
    trajectory = EstimatedTrajectory(
        points=_points(times, np.outer(motion.place(times - start), [cosdg(way), sindg(way), 0])),
        speed=motion.speed,
        direction=direction,
        passing_time=start + motion.passing_time,
        speed_uncertainty=np.hypot(motion.speed_uncertainty, motion.distance_doubt * motion.speed),
        time_uncertainty=motion.time_uncertainty,
        extent=tuple(sorted(direction * place for place in motion.extent)),
        heading=way,
        heading_uncertainty=np.degrees(motion.heading_uncertainty),
        acceleration=motion.acceleration,
        acceleration_uncertainty=motion.acceleration_uncertainty,
        distance=motion.distance,
        start_t=start,
        duration=record.duration,
    )
    order = np.argsort(-motion.powers)
    sources, powers = motion.sources[order], motion.powers[order]
    return MotionEstimate(trajectory, sources, powers, (), motion.roughness, motion.heard_distance)


def fit_trajectory(trajectory: ac.Trajectory) -> FittedTrajectory:
    """Fit a straight, uniform motion to a trajectory, by least squares.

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


def _knots(edges: Floats, begin: float, end: float) -> Floats:
    """Choose times that cover `begin` to `end`, at which a spline can follow each acceleration."""
    if len(edges) == 1:
        return np.array([begin, end])
    inner, step = np.linspace(edges[0], edges[-1], 16 * len(edges), retstep=True)
    # Steps that grow slowly let the spline's ripple die away.
    beyond = step * np.cumsum(1.3 ** np.arange(60))
    before = inner[0] - beyond[: beyond.searchsorted(inner[0] - begin + _SPARE_TIME) + 4]
    return np.r_[
        before[::-1], inner, inner[-1] + beyond[: beyond.searchsorted(end - inner[-1]) + 4]
    ]


def _points(times: Floats, places: Floats) -> dict[float, tuple[float, ...]]:
    """Pair `times` (n,) in s with `places` (n, 3) in m, as Acoular's `Trajectory` takes them."""
    return dict(zip(times.tolist(), map(tuple, (places + 0.0).tolist()), strict=True))


def check_arguments(
    places: Floats,
    channels: int,
    distance: float,
    c: float,
    speed: float | None,
    heading: float | None,
    ground: float | None,
) -> None:
    """Raise a ValueError unless the microphones at `places` can follow such a pass-by."""
    if heading is not None and not np.isfinite(heading):
        raise ValueError(f"`heading` must be a finite angle in degrees, not {heading:g}.")
    require_channels(channels, places.shape[1])
    angle = np.radians(float(heading or 0) % 360)
    spread = (rotation(angle) @ places).std(axis=1)
    if spread[0] <= _LEAST_SPREAD * spread.max() + 1e-6:
        axis = "x" if heading is None else f"{degrees(angle):g}°"
        raise ValueError(
            f"The microphones are not spread along {axis}, the direction of the track, so they "
            "cannot follow a pass-by. Check the axes of the geometry, or give `heading`."
        )
    if not places[2].max() + 0.01 < distance < np.inf:
        raise ValueError(
            f"`distance` must put the track in front of the microphones, beyond z = "
            f"{places[2].max():g} m, and {distance:g} m does not."
        )
    if ground is not None and not -np.inf < ground <= places[1].min():
        raise ValueError(
            f"`ground` must be a y at or below the lowest microphone, at {places[1].min():.3g} m, "
            f"and {ground:g} m is not."
        )
    if speed is not None and not 0 < speed < c:
        raise ValueError(
            f"`speed` must lie between 0 and the speed of sound in m/s, not at {speed:g}. "
            "Give it without a sign, or leave it out."
        )
