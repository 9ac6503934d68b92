"""A measured track, from its file to a smooth path in the recording's time and axes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from acoular_loeve._base.arguments import argument
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.speed.alignment import MOST_LAG, MOST_OFFSET, align
from acoular_loeve._maths.speed.frames import Trackside
from acoular_loeve._maths.speed.smoothing import smooth

#: Fixes that scatter by less than this, in metres, were surveyed or computed.
_SURVEYED = 0.02
#: A receiver's own filter hides its noise, and its path wanders by at least this many metres.
_LEAST_WANDER = 0.1
#: Fixes count up to this many seconds before and after a recording.
_AROUND = 20.0
#: Fixes have a gap if they are more than a second and this many of their usual steps apart.
_GAP = 5
#: The step in seconds between the points of a path whose shape the sound has corrected.
_FINE_STEP = 0.1
#: The arguments that place the array on the earth.
_PLACEMENT = ("origin", "bearing", "tilt")


@dataclass(frozen=True)
class Track:
    """The fixes of a file: positions (times, 3) in the microphones' coordinates, in metres.

    Times count from the first sample. A track is read, smoothed and aligned, and then becomes an
    Acoular trajectory.
    """

    path: Path
    times: Floats
    places: Floats
    #: Whether the position may be off as a whole, as that of a GPS receiver is.
    is_rough: bool
    #: The scatter of the fixes about the smooth path, in m.
    scatter: float = 0.0
    #: From `aligned`: the seconds by which the track's clock was ahead, and the metres added to it.
    lag: float = 0.0
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    #: The x in m of the loudest source from the tracked point. Only a precise track shows it.
    loudest: float = 0.0

    @property
    def spline(self) -> BSpline:
        """The path between the points, as Acoular interpolates it."""
        return make_interp_spline(self.times, self.places, min(3, len(self.times) - 1))

    def smoothed(self, window: tuple[float, float] = (-np.inf, np.inf)) -> "Track":
        """Smooth the fixes around a `window` of time, which they must reach."""
        if self.times[0] >= window[1] or self.times[-1] <= window[0]:
            raise ValueError(
                f"{self.path}: the track lasts from {self.times[0]:.9g} to {self.times[-1]:.9g} s, "
                f"and the recording from {window[0]:g} to {window[1]:.6g} s. Give as "
                f"{argument('start')} what the track's clock showed at the first sample, and mind "
                "the time zone."
            )
        first, last = self.times.searchsorted([window[0] - _AROUND, window[1] + _AROUND])
        near = slice(max(first - 1, 0), last + 1)
        path = smooth(self.times[near], self.places[near])
        if len(path.jumps):
            warn(
                f"{self.path}: {len(path.jumps)} of the fixes jump away from the others and are "
                f"left out, the first at {path.jumps[0]:.6g} s."
            )
        steps = np.diff(path.times)
        gaps = steps * (path.times[1:] > window[0]) * (path.times[:-1] < window[1])
        if gaps.max() > max(_GAP * np.median(steps), 1.0):
            warn(
                f"{self.path}: there is no fix for {gaps.max():.3g} s after "
                f"{path.times[gaps.argmax()]:.6g} s. The path is a guess there."
            )
        is_rough = self.is_rough or path.scatter > _SURVEYED
        return Track(self.path, path.times, path.places, is_rough, path.scatter)

    def nearest(self, side: Trackside, start: float) -> float:
        """Find the emission time of the closest approach in a record that begins at `start`."""
        tau = np.linspace(start, start + side.duration, 2001).clip(*self.times[[0, -1]])
        return float(tau[np.linalg.norm(self.spline(tau) - side.centre, axis=1).argmin()])

    def aligned(self, side: Trackside, start: float) -> "Track":
        """Align the track with a record that begins at `start`, or warn and return it as it is."""
        place = self.spline(self.nearest(side, start)) - side.centre
        if place[2] <= 0.1 * np.linalg.norm(place):
            raise ValueError(
                f"{self.path}: the track passes at z = {place[2] + side.centre[2]:.3g} m, which is "
                f"not in front of the microphones. Check its z, or {argument(*_PLACEMENT)}."
            )
        side = replace(side, distance=side.centre[2] + float(np.linalg.norm(place)))
        spline = replace(self, times=self.times - start).spline
        wander = max(self.scatter / 2, _LEAST_WANDER) if self.is_rough else 0.0
        if (found := align(side, spline, wander)) is None:
            warn(
                f"{self.path}: the loudest sound does not follow the track, within {MOST_LAG:g} s "
                f"and {MOST_OFFSET:g} m, so the track is used as it is. Check {argument('start')}, "
                f"the axes of the track and of the microphones, or {argument(*_PLACEMENT)}."
            )
            return self
        loudest = 0.0
        if not self.is_rough:  # x and y are then the source's place on the vehicle
            loudest, found = found.offset[0], replace(found, offset=found.offset * [0, 0, 1])
        if abs(found.lag) > MOST_LAG or np.abs(found.offset).max() > MOST_OFFSET:
            x, y, z = found.offset
            warn(
                f"{self.path}: the sound has moved the track by {found.lag:.2f} s and ({x:.1f}, "
                f"{y:.1f}, {z:.1f}) m. That is beyond the {MOST_LAG:g} s and {MOST_OFFSET:g} m "
                f"that are searched, and may be wrong. Check {argument('start')}, the track's "
                "coordinates, and the order of the channels."
            )
        times = self.times - found.lag
        if len(found.mending):
            times = np.linspace(times[0], times[-1], 2 + int(np.ptp(times) / _FINE_STEP))
        places, offset = found.places(spline, times - start), tuple(found.offset.tolist())
        return replace(
            self, times=times, places=places, lag=found.lag, offset=offset, loudest=loudest
        )

    def warn_of_ends(self, side: Trackside, start: float) -> None:
        """Warn if a record that begins at `start` holds sound from beyond the fixes."""
        first, last = self.times[[0, -1]]
        early, late = np.linalg.norm(self.places[[0, -1]] - side.centre, axis=1) / side.c
        if max(first - start, start + side.duration - late - last) > max(early, _FINE_STEP):
            warn(
                f"{self.path}: the fixes cover only {first:.3g} to {last:.3g} s of the recording's "
                f"{start:g} to {start + side.duration:.3g} s. The path is not known beyond them."
            )
