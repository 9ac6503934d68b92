"""The motion that was measured along with the sound: by a track's fixes or by light barriers."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from acoular_loeve._adapters.track import Track
from acoular_loeve._adapters.track_file import check_steps, open_track
from acoular_loeve._base.arguments import arguments_called
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.speed.frames import Trackside
from acoular_loeve._maths.speed.light_barrier import first_edge
from acoular_loeve._readers.recordings.formats import open_samples
from acoular_loeve.recordings import Recording
from acoular_loeve.settings import MapSettings

from .grid_motion import GridMotion
from .passby import PassBy

#: The settings for the arguments of `load_trajectory`.
_SETTINGS = {"start": "track_start", "dataset": "track_dataset", "columns": "track_columns"}
_SETTINGS |= {name: f"array_{name}" for name in ("origin", "bearing", "tilt")}
#: The part by which a given distance may differ from the track's, which is inside the vehicle.
_DISTANCE_DOUBT = 0.2
#: A path runs along x if it strays across that by less than this part of its length.
_ALONG_X = 0.05


def read_track(settings: MapSettings) -> Track | None:
    """Read the fixes of `settings.track`, if there is one."""
    return None if settings.track is None else _opened(settings.track, settings)[0]


def column_lines(settings: MapSettings) -> list[str]:
    """Say which columns of `settings.track` are taken, if that is a table."""
    with collected_warnings():  # the mapping gives them
        taken = {} if settings.track is None else _opened(settings.track, settings)[1]
    return ["Columns " + ", ".join(f"{role}={name}" for role, name in taken.items())] * bool(taken)


@arguments_called(**_SETTINGS)
def _opened(path: str | os.PathLike[str], settings: MapSettings) -> tuple[Track, dict[str, str]]:
    place = settings.array_origin, settings.array_bearing, settings.array_tilt
    choice = settings.track_dataset, settings.track_columns
    return open_track(path, settings.track_start, *place, *choice)


@arguments_called(**_SETTINGS)
def follow_track(passby: PassBy, track: Track) -> GridMotion:
    """Smooth a track's fixes and, unless they are `exact`, align them with the sound."""
    record, mics, settings = passby.record, passby.array, passby.settings
    start, given, c = record.start, settings.distance, settings.sound_speed
    side = Trackside(record.samples, record.sample_freq, mics.pos, np.nan, c, passby.site.wind_mach)
    check_steps(track, record.duration)
    track = track.smoothed((start, start + record.duration))
    if (speed := np.median(np.linalg.norm(track.spline(track.times, 1), axis=1))) >= c:
        raise ValueError(
            f"{track.path}: the `track` moves at {speed:.4g} m/s, faster than sound. Check that "
            "its places are in metres and its times in seconds."
        )
    own = track.spline(track.nearest(side, start))[2]
    # A track around z = 0 leaves the distance to the grid, as is Acoular's custom.
    lacks_distance = given is not None and abs(own) < _DISTANCE_DOUBT * given
    if lacks_distance or (given is not None and settings.exact):
        track = replace(track, places=track.places + np.array([0, 0, given - own]))
    if not settings.exact:
        track = track.aligned(side, start)
    time = track.nearest(side, start)
    _, y, distance = track.spline(time).round(4).tolist()
    if distance <= mics.pos[2].max():
        raise ValueError(
            f"{track.path}: the track passes at z = {distance:.3g} m, which is not in front of the "
            "microphones. Check its axes, or give `distance`."
        )
    other = own if settings.exact and not lacks_distance else distance
    if given is not None and abs(other / given - 1) > _DISTANCE_DOUBT:
        warn(
            f"`distance` is {given:g} m, but the track passes at z = {other:.3g} m. The map is at "
            f"{distance:.3g} m. Correct `distance`, or leave it out."
        )
    times = np.linspace(start, start + record.duration, 50).clip(*track.times[[0, -1]])
    if len(track.times) < 4 or not track.spline(times, 2).round(6).any():
        track.warn_of_ends(side, start)  # on any other path, the map does
    spans = np.ptp(track.spline(times), axis=0)
    speeds = np.linalg.norm(track.spline(times[[0, -1]], 1), axis=1)
    # Over a ground, the map's y stays the height among the microphones.
    height = 0.0 if passby.surroundings._floor() is None else y
    held = distance if settings.turn_grid else 0.0
    is_along_x = bool(spans[1:].max() < _ALONG_X * spans[0])
    return GridMotion(
        times=track.times,
        places=track.places - [0, height, distance - held],
        passing_time=time,
        acceleration=round(float(np.diff(speeds)[0] / np.ptp(times)), 6),
        extent=None if is_along_x else (-abs(track.loudest), abs(track.loudest)),
        is_along_x=is_along_x,
        held=held,
        correction=None if settings.exact else np.array([track.lag, *track.offset]),
        track_distance=distance,
    )


def barrier_crossings(
    source: Recording, record: Record, settings: MapSettings
) -> tuple[float, ...]:
    """Find the time at which each light barrier is first broken within the window."""
    return tuple(_crossing(source, record, channel) for channel in settings.trigger)


def _crossing(source: Recording, record: Record, channel: int | str) -> float:
    """Find the time in s at which a light barrier's `channel` first switches in the window."""
    choice = replace(source._choice, channels=(channel,), extra_channels=())
    file = open_samples(Path(source.path), choice, [])
    late = file.lag_behind(source._file())
    window = (record.start - late + np.array([0, record.duration])) * file.sample_freq
    first, last = np.rint(window).clip(0, file.num_samples).astype(int).tolist()
    edge = (
        first_edge(file.read(first, last, np.arange(1))[:, 0], file.sample_freq)
        if last > first
        else None
    )
    if edge is None:
        raise ValueError(
            f"{source.path}: channel {channel!r} has no clean step within the window, as a light "
            "barrier would. Check `trigger`, whose channels count from 0, and the window."
        )
    time = late + first / file.sample_freq + edge.time
    if not edge.returns:
        warn(
            f"The light barrier in channel {channel!r} switches at {time:.3f} s and does not end "
            "as it began. That is taken for the vehicle's front, but is its rear if the window "
            "begins with the barrier broken."
        )
    return time
