"""From a track's file to fixes in the recording's time and axes, checked for sense."""

import os
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
from scipy.special import cosdg, sindg

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._readers.track_columns import named_columns
from acoular_loeve._readers.track_times import DAY, UNIX
from acoular_loeve._readers.tracks import Fixes, read_fixes

from .track import Track

#: An array whose height is within so many metres of 0 stands where the track's heights count from.
_ON_THE_GROUND = 3.0
#: In metres: a track further away is hardly heard, and at ten times this it is not at the array.
_FAR = 2000.0
#: In m/s. A track that is faster is supersonic, and more likely has a wrong unit.
_FAST = 343.0
#: In metres, beyond a receiver's error: a track that stays so far behind the array is misplaced.
_BEHIND = 10.0
#: In seconds, less than time zones differ by: a start so far from all fixes is on another clock.
_OTHER_CLOCK = 600.0


def open_track(
    path: str | os.PathLike[str],
    start: float | str | datetime | time | None,
    origin: tuple[float, ...] | None,
    bearing: float | None,
    tilt: float | None,
    sheet: str | None,
    columns: str | Mapping[str, str] | None,
) -> tuple[Track, dict[str, str]]:
    """Read the fixes without smoothing. Also returns the heading of the column used for each role.

    The arguments are those of `load_trajectory`.
    """
    file, moment = Path(path).expanduser(), _parse_start(start) if isinstance(start, str) else start
    fixes = read_fixes(
        file,
        geodetic=origin is not None,
        sheet=sheet,
        named=named_columns(columns),
        by_clock=isinstance(moment, datetime | time) or (moment or 0) > UNIX,
        from_ground=origin is not None
        and np.shape(origin) == (3,)
        and abs(origin[2]) <= _ON_THE_GROUND,
    )
    if not fixes.is_geodetic and any(each is not None for each in (origin, bearing, tilt)):
        raise ValueError(
            f"{file}: the track is in the microphones' coordinates already. Leave out "
            f"{argument('origin', 'bearing', 'tilt')}."
        )
    places = _in_mic_axes(fixes, origin, bearing, tilt, file) if fixes.is_geodetic else fixes.places
    times = fixes.times - _first_sample_time(fixes, moment, file)
    _check_plausible(track := Track(file, times, places, fixes.is_geodetic), fixes)
    return track, fixes.columns


def _check_plausible(track: Track, fixes: Fixes) -> None:
    """Warn of a track that is supersonic, behind the array or far away. Refuse one very far."""
    taken = ", ".join(f"{role}={name}" for role, name in fixes.columns.items())
    check = f"Check the units and {argument('columns')} ({taken})" if taken else "Check the file"
    # Over a twentieth of the track, the noise of the fixes is no speed.
    stride = max(len(track.times) // 20, 1)
    steps = np.linalg.norm(np.diff(track.places[::stride], axis=0), axis=1)
    if (speed := np.median(steps / np.diff(track.times[::stride]))) > _FAST:
        warn(f"{track.path}: the track moves at {speed:.4g} m/s, faster than sound. {check}.")
    nearest = np.linalg.norm(track.places, axis=1).min()
    if fixes.is_geodetic:
        check += f", the signs of latitude and longitude, and {argument('origin')}"
    if nearest - np.median(steps) / stride > _FAR:
        message = f"{track.path}: the track stays {nearest / 1e3:.4g} km from the array. {check}."
        if fixes.is_geodetic and nearest > 10 * _FAR:
            raise ValueError(message)
        warn(message)
    elif fixes.is_geodetic and (z := track.places[:, 2].max()) < -_BEHIND:
        warn(
            f"{track.path}: the track stays {-z:.4g} m behind the array. {check}, whose height "
            "counts from the same zero as the track's."
        )


def check_start(track: Track) -> None:
    """Warn if the start is far from all fixes, and refuse it if that is over a day.

    With a recording, `Track.smoothed` checks that in its place.
    """
    first, last = track.times[[0, -1]]
    message = (
        f"{track.path}: the fixes are from {first:.9g} to {last:.9g} s after {argument('start')}. "
        "Check its date and its time zone. As a number it is in seconds, whatever the track's unit."
    )
    if max(first, -last) > DAY:
        raise ValueError(message)
    if max(first, -last) > _OTHER_CLOCK:
        warn(message)


def check_steps(track: Track, duration: float) -> None:
    """Warn if the fixes are further apart than the recording's `duration` in s."""
    if len(track.times) > 20 and (step := np.median(np.diff(track.times))) > max(duration, 5.0):
        warn(
            f"{track.path}: the fixes are {step:.4g} s apart and span {np.ptp(track.times):.6g} s, "
            f"but the recording lasts {duration:.3g} s. If their times are no seconds, give the "
            f"unit in {argument('columns')}."
        )


def _in_mic_axes(
    fixes: Fixes,
    origin: tuple[float, ...] | None,
    bearing: float | None,
    tilt: float | None,
    path: Path,
) -> Floats:
    """Convert geodetic fixes to the microphones' coordinates, shape (fixes, 3)."""
    from pymap3d import geodetic2enu

    if origin is None or bearing is None:
        raise ValueError(
            f"{path}: the track has latitudes and longitudes. Give the array's latitude, longitude "
            f"and height as {argument('origin')}, and the compass direction of its +x as "
            f"{argument('bearing')}."
        )
    tilt = 90.0 if tilt is None else tilt
    if (
        np.shape(origin) != (3,)
        or not np.isfinite([*origin, bearing, tilt]).all()
        or abs(origin[0]) > 90
    ):
        raise ValueError(
            f"{argument('origin')} must be a latitude, a longitude and a height, and "
            f"{argument('bearing', 'tilt')} must be angles in degrees, not {origin}, {bearing} and "
            f"{tilt}."
        )
    if np.isnan(fixes.places[:, 2]).all():
        warn(
            f"{path}: the track has no heights, and is taken to be level with {argument('origin')}."
        )
    east_north_up = geodetic2enu(*np.nan_to_num(fixes.places, nan=origin[2]).T, *origin)
    x = np.array([sindg(bearing), cosdg(bearing), 0])
    z = np.array([cosdg(tilt) * x[1], -cosdg(tilt) * x[0], sindg(tilt)])
    return (np.array([x, np.cross(z, x), z]) @ east_north_up).T


def _first_sample_time(fixes: Fixes, moment: float | datetime | time | None, path: Path) -> float:
    """Return the time of the first sample in seconds, counted as the track's times are."""
    if moment is None:
        if fixes.clock == "own":
            return 0.0
        warn(
            f"{path}: the recording is taken to begin at the first fix. If it does not, give its "
            f"time on the track's clock as {argument('start')}."
        )
        return float(fixes.times[0])
    if not isinstance(moment, datetime | time):
        if not np.isfinite(moment):
            raise ValueError(f"{argument('start')} must be finite, not {moment}.")
        if fixes.clock == "own":
            return float(moment)
        seconds, offset = float(moment), timedelta(0) if moment > UNIX else None
    elif fixes.clock == "own":
        raise ValueError(
            f"{path}: the track counts seconds, so give {argument('start')} in seconds too."
        )
    else:
        day = moment if isinstance(moment, datetime) else datetime.combine(date(1970, 1, 1), moment)
        seconds, offset = day.replace(tzinfo=day.tzinfo or UTC).timestamp(), day.utcoffset()
    if offset is not None and np.isnan(fixes.zone):
        raise ValueError(
            f"{path}: the track has local times of an unknown zone. Give {argument('start')} as "
            f"that clock showed it, without a zone, or name the zone in {argument('columns')} as "
            "in 'time=HEADING [UTC+2]'."
        )
    # A start without a zone is in UTC or in the track's zone, whichever is nearer to the fixes.
    starts = seconds - np.array([0, np.nan_to_num(fixes.zone) if offset is None else 0])
    if offset is None and fixes.zone % 60 > 0:
        starts = starts[1:]
        warn(
            f"{path}: the track is in GPS time, {fixes.zone:g} s ahead of UTC, and so is "
            f"{argument('start')} taken to be. If that is in UTC, end it with Z."
        )
    middle = fixes.times.mean()
    if fixes.clock == "day" or seconds < UNIX:
        starts = starts + DAY * np.round((middle - starts) / DAY)
    return float(starts[np.abs(starts - middle).argmin()])


def _parse_start(text: str) -> float | datetime | time:
    """Read a text as seconds, a time of day, or a date with a time."""
    text = text.strip().replace(",", ".")
    padded = text.zfill(len(text) + 1) if text.find(":") == 1 else text  # an hour of one digit
    for parse in float, time.fromisoformat, datetime.fromisoformat:
        try:
            return parse(padded)
        except ValueError:
            continue
    raise ValueError(
        f"{argument('start')} must be seconds or a time such as 12:30:07.5 or "
        f"2026-05-04T12:30:07.5Z, not {text!r}."
    )
