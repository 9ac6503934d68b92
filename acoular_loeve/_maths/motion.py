"""The motion of a vehicle from its sound: search, fit, and the tests that a pass-by must meet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Floats
from .speed_fit import Fit, Paths, fit_paths, followable, half_width
from .speed_search import Beams, Candidates, best_velocity, find_candidates, form_beams, loud_window
from .trackside import Trackside

#: The highest frequency of the first search, in wavelengths over the array's size.
WAVELENGTHS = 18.0
#: The greatest Mach number that is searched for, unless a rough speed is given.
_FASTEST = 0.6
#: Sources count towards the vehicle's extent down to this share of the strongest one's power.
_SHARE = 0.1
#: A source within this factor of that share may or may not count.
_DOUBT = 1.5
_MOST_SOURCES = 12
#: Below these, a fitted source is taken for noise, or for something that crosses the path.
_SIGNIFICANT, _STEADY = 7.0, 0.5
#: A source that turns by less than this during the record, in radians, is at rest.
_LEAST_TURN = 0.01


@dataclass(frozen=True)
class Motion:
    """A pass-by. Uncertainties are half widths of 90 % intervals."""

    #: Along x, in m/s.
    velocity: float
    speed_uncertainty: float
    #: The emission time at which the vehicle's middle is at x = 0.
    passing_time: float
    time_uncertainty: float
    #: The ends of the sound, measured from the middle.
    extent: tuple[float, float]


def find_motion(side: Trackside, rough_speed: float | None) -> Motion | None:
    """The clearest pass-by on a record, or None if there is none."""
    for attempt, window in _attempts(side):
        beams = form_beams(attempt, *window)
        span = (window[1] - window[0]) / side.sample_freq
        slowest, fastest = 2 * _LEAST_TURN * side.depth / span, _FASTEST * side.c
        if rough_speed is not None:
            slowest, fastest = rough_speed / 2, min(2 * rough_speed, 0.95 * _sonic(side))
        # A source that crosses only a few beams is part of their background, so that stays in.
        creeping = 12 * beams.cell / span
        searches = (
            (beams.without_background(), max(slowest, creeping / 2), fastest),
            (beams, slowest, min(fastest, creeping)),
        )
        for searched, low, high in searches:
            if low < high and (motion := _follow(attempt, searched, low, high)):
                return motion
    return None


def _sonic(side: Trackside) -> float:
    """The speed from which a source may be supersonic in the wind."""
    return float(side.c * (1 - np.linalg.norm(side.wind)))


def _attempts(side: Trackside) -> Iterator[tuple[Trackside, tuple[int, int]]]:
    """Frequency ranges and windows, the most promising first."""
    higher = replace(side, wavelengths=2 * side.wavelengths)
    for attempt in (side, higher) if higher.highest > 1.2 * side.highest else (side,):
        for window in dict.fromkeys([loud_window(attempt), (0, len(side.samples))]):
            yield attempt, window


def _follow(side: Trackside, beams: Beams, slowest: float, fastest: float) -> Motion | None:
    """Fit the strongest source of the best trial speed, and then all that move with it."""
    velocity = best_velocity(beams, slowest, fastest)
    most = 1
    for _ in range(4):
        candidates = find_candidates(beams, velocity, _SHARE / _DOUBT)
        if candidates is None or (found := _fit(side, velocity, candidates, most)) is None:
            return None
        fit, strength = found
        settled = abs(fit.paths.velocity - velocity) < 0.03 * abs(velocity)
        velocity = fit.paths.velocity
        if settled and most > 1:
            break
        most = _MOST_SOURCES
    turn = abs(velocity) * len(side.samples) / side.sample_freq / side.depth
    if turn < _LEAST_TURN or not half_width(fit.velocity_changes) < abs(velocity) / 2:
        return None
    return _describe(fit, strength)


def _fit(
    side: Trackside, velocity: float, candidates: Candidates, most: int
) -> tuple[Fit, Floats] | None:
    """The fit of the strongest and outermost candidates that prove real, and their powers."""
    paths, strength = Paths(velocity, candidates.x, candidates.y), candidates.power
    wanted = strength.copy()
    if most > 1:
        for share in 0.0, _SHARE, _SHARE * _DOUBT:
            wanted[np.flatnonzero(strength >= share * strength.max())[[0, -1]]] += strength.max()
    kept = np.argsort(-wanted)[:most]
    for done in range(4):
        kept = kept[followable(side, paths[kept])]
        if not len(kept):
            return None
        fit = fit_paths(side, paths[kept])
        if abs(fit.paths.velocity) >= 0.98 * _sonic(side):
            return None
        real = (fit.significance > _SIGNIFICANT) & (fit.steadiness > _STEADY)
        if real.all() and (done or most == 1):
            return fit, strength[kept]
        paths, strength, kept = fit.paths, strength[kept], np.flatnonzero(real)
    return None


def _describe(fit: Fit, strength: Floats) -> Motion:
    """The vehicle's middle lies halfway between its outermost sources."""
    x, velocity = fit.paths.x, fit.paths.velocity

    def ends(share: float) -> list[int]:
        return sorted(np.flatnonzero(strength >= share * strength.max()), key=lambda k: x[k])

    outer, *doubtful = (np.take(ends(_SHARE * f), [0, -1]) for f in (1, 1 / _DOUBT, _DOUBT))
    middle = x[outer].mean()
    passing = -middle / velocity
    scatter = half_width(fit.x_changes[:, outer].mean(axis=1) + passing * fit.velocity_changes)
    doubt = max(abs(x[pair].mean() - middle) for pair in doubtful)
    low, high = x[outer] - middle + fit.width[outer] * [-1, 1]
    return Motion(
        velocity=float(velocity),
        speed_uncertainty=float(np.hypot(half_width(fit.velocity_changes), fit.bias)),
        passing_time=float(passing),
        time_uncertainty=float((scatter + doubt) / abs(velocity)),
        extent=(float(low), float(high)),
    )
