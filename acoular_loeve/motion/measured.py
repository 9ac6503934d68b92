"""Trajectories from measured tracks: tables, and the logs of GPS receivers."""

import os
from collections.abc import Mapping
from datetime import datetime, time

import acoular as ac

import numpy as np
from traits.api import Dict, Float, Str, Tuple

from acoular_loeve._adapters.geometry import medium, positions
from acoular_loeve._adapters.samples import TimeWindow, require_channels
from acoular_loeve._adapters.track import Track
from acoular_loeve._adapters.track_file import check_start, check_steps, open_track
from acoular_loeve._maths.speed.frames import LEAST_SAMPLES, Trackside


class LoadedTrajectory(ac.Trajectory):
    """The result of `load_trajectory`. Its `interval` is the time that the fixes cover.

    The attributes describe `points`, and changing them does not move it.

    Attributes
    ----------
    scatter : float
        The standard deviation in metres of the fixes about the path, in the worst coordinate.
    clock_offset : float
        The seconds by which the sound showed the track's clock to be ahead of the recording's.
    offset : tuple of float
        The x, y and z in metres that the sound showed to be missing from the track.
    columns : dict of str
        The heading of the column that was taken for each of time, x, y, z, latitude, longitude and
        height. It is empty for GPX.
    """

    scatter = Float()
    clock_offset = Float()
    offset = Tuple(Float, Float, Float)
    columns = Dict(Str, Str)


def load_trajectory(
    path: str | os.PathLike[str],
    *,
    start: float | str | datetime | time | None = None,
    origin: tuple[float, float, float] | None = None,
    bearing: float | None = None,
    tilt: float | None = None,
    dataset: str | None = None,
    source: ac.SamplesGenerator | None = None,
    mics: ac.MicGeom | None = None,
    env: ac.Environment | None = None,
    memory_limit: float = 4.0,
    columns: Mapping[str, str] | str | None = None,
) -> LoadedTrajectory:
    """Load a measured track, smooth it and, given the recording, align it with the sound.

    The result is in the microphones' coordinates, so a grid around (0, 0, 0) covers the vehicle.

    Parameters
    ----------
    path : str or path-like
        GPX, or a text or .xlsx table with the columns t, x, y, z in the microphones' coordinates,
        or with time, latitude, longitude and height, as the logs of drones and receivers have.
    start : float, str, datetime.datetime or datetime.time, optional
        What the track's clock showed at the recording's first sample: seconds, or a time such as
        '2026-05-04T12:30:07.5Z' or '12:30:07.5'. The default is 0 for a track in seconds, and the
        first fix, with a warning, for one with times of day.
    origin : tuple of float, optional
        For a geodetic track: latitude and longitude (WGS 84, degrees) of the microphones' origin,
        and its height in metres above the zero of the track's heights.
    bearing : float, optional
        For a geodetic track: the direction of the array's +x, in degrees clockwise from true north.
    tilt : float, optional
        For a geodetic track: the degrees by which +z points above the horizon. The default of 90 is
        an array that lies flat. At 0 it stands with y up, and looks to the right of +x.
    dataset : str, optional
        The sheet of a workbook, if several may be the track.
    source : acoular.SamplesGenerator, optional
        The recording. With it, the loudest source is sought within 2 s and 5 m of the track, and a
        fit refines the clock and the position from there.
    mics : acoular.MicGeom, optional
        The microphones of `source`.
    env : acoular.Environment, optional
        For `source`: still air or uniform wind. The default is still air with c = 343 m/s.
    memory_limit : float
        The memory in GB that the samples of `source` may take.
    columns : mapping or str, optional
        The heading, or the number from 0, of the column for any of 'time', 'x', 'y', 'z',
        'latitude', 'longitude' and 'height', as in ``{'time': 'timestamp [us]'}`` or
        ``'time=timestamp [us], height=alt'``. Brackets add a unit or a time zone.

    Returns
    -------
    LoadedTrajectory
        An `acoular.Trajectory` with `scatter`, `clock_offset`, `offset` and `columns`.

    Warns
    -----
    LoeveWarning
        If fixes jump or have a gap, if they end within the recording, if the sound does not follow
        them, or if it moves them by more than 2 s or 5 m. Also if the track is supersonic, far from
        the array or behind it, or far from `start`.

    Raises
    ------
    ValueError
        If the file is ambiguous or malformed, or if an argument does not fit it.
    """
    if (source is None) != (mics is None) or (source is None and env is not None):
        raise ValueError("To align a track with the sound, give both `source` and `mics`.")
    track, taken = open_track(path, start, origin, bearing, tilt, dataset, columns)
    if source is None:
        if start is not None:
            check_start(track)
        return _trajectory(track.smoothed(), taken)
    places = positions(mics, "mics")
    require_channels(source.num_channels, places.shape[1])
    samples = TimeWindow(source, 0.0, None).read(memory_limit, least=LEAST_SAMPLES)[0]
    air = medium(ac.Environment() if env is None else env)
    side = Trackside(samples, float(source.sample_freq), places, np.nan, *air)
    check_steps(track, side.duration)
    track = track.smoothed((0, side.duration)).aligned(side, 0.0)
    track.warn_of_ends(side, 0.0)
    return _trajectory(track, taken)


def _trajectory(track: Track, columns: dict[str, str]) -> LoadedTrajectory:
    points = dict(zip(track.times.tolist(), map(tuple, track.places.tolist()), strict=True))
    return LoadedTrajectory(
        points=points,
        scatter=track.scatter,
        clock_offset=track.lag,
        offset=track.offset,
        columns=columns,
    )
