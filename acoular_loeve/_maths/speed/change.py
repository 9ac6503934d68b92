"""Whether a vehicle's speed changes, and how.

An array sees directions, and in them two faults of the set-up look like an acceleration a:

- A track that is skew to the array by ψ lets each source turn as if a = 2 ψ v²/d.
- Sources at different depths seem to differ in speed by v δz/d, one after the other.

The first leaves the comparison between sources alone, and the second the course of each source. So
a is estimated twice, once with ψ and once with the depths set free. The speed changes if both
estimates say so and agree, or if one is beyond what the other fault may plausibly add to it.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter

import numpy as np

from acoular_loeve._base.typing import Floats

from .fit import half_width, settled_fit
from .frames import FEWEST_MICS
from .motion import Paths
from .search import BeamHistory, slant_stack_score
from .vehicle import Vehicle, sources_along

#: The ψ in radians of an array that was aligned by eye, and the δz in metres between the sources on
#: a vehicle's near side.
_SKEW, _DEPTHS = math.radians(5), 0.4
#: A change is significant beyond this many half widths of its 90 % interval.
_SIGNIFICANT = 2.0
#: The most accelerations that are fitted. A train that begins to brake needs more than one.
_MOST_PIECES = 6
#: The greatest acceleration in m/s² that is searched for: that of a car's emergency stop.
_HARDEST = 10.0
#: The gentlest changes the speed by this fraction within the window, and the trials between the two
#: differ by this in their logarithm. Without these trials, a train that brakes hard is misread.
_GENTLEST, _RATE_STEP = 0.05, 0.25
#: The speed at each time is then varied by these fractions in turn, for a change that begins late.
_SPEED_STEPS = 0.2, 0.1, 0.1, 0.05, 0.05, 0.02
#: A change must sharpen the map by this factor, so that the speed stays where nothing is heard.
_SHARPER = 1.002


def changing_vehicle(lead: Vehicle, beams: BeamHistory) -> Vehicle | None:
    """Fit the vehicle of `lead` with as few accelerations as it needs; None if it needs none."""
    side = beams.side
    if side.mics.shape[1] < FEWEST_MICS:
        return None
    paths, strength = sources_along(_coarse_motion(lead, beams), beams, lead.fit.peaks)
    if not len(strength):
        return None
    first, last = paths.in_view(side)
    heard = first.min(), last.max()
    # Each piece outlasts the pass of a source, so that neither fault can shape it.
    most = int(np.clip(np.ptp(heard) / np.median(last - first), 1, _MOST_PIECES))
    for count in dict.fromkeys([most, 1]):
        if (fit := settled_fit(side, paths.in_pieces(*heard, count))) is None:
            continue
        vehicle = Vehicle(side, fit, strength)
        if _accelerates(vehicle) if count == 1 else _acceleration_changes(vehicle):
            return replace(vehicle, doubt=_doubt(vehicle))
        paths = fit.paths
    return None


def _coarse_motion(lead: Vehicle, beams: BeamHistory) -> Paths:
    """Find the speeds that give the sharpest map at the height of `lead`, to start a fit from.

    The best steady acceleration is found first, and then the speed at each time is varied.
    """
    own, passing = lead.along(beams.side), sum(lead.heard) / 2
    row, tau, speed = beams.at_height(own.places[0, 1]), beams.emitted, own.speed
    count = int(np.clip(np.ptp(tau) / np.ptp(lead.heard), 1, 2 * _MOST_PIECES))
    times = np.linspace(tau[0], tau[-1], count + 1)

    def through(speeds: Floats) -> Paths:
        return Paths.through(times, np.sign(own.motion[0]) * speeds.clip(0))

    def sharpness(speeds: Floats) -> float:
        paths = through(speeds)
        return slant_stack_score(row, paths.motion[0], paths.surplus(tau))

    def sharpest(trials: Iterable[Floats]) -> tuple[float, Floats]:
        return max(((sharpness(speeds), speeds) for speeds in trials), key=itemgetter(0))

    gentlest = min(_GENTLEST * speed / float(np.ptp(tau)), _HARDEST)
    rates = np.exp(np.arange(np.log(gentlest), np.log(_HARDEST), _RATE_STEP))
    most, best = sharpest(speed + a * (times - passing) for a in np.r_[0, rates, -rates])
    for step in _SPEED_STEPS:
        for one in np.eye(count + 1):
            value, trial = sharpest(best + way * step * speed * one for way in (1, -1))
            if value > _SHARPER * most:
                most, best = value, trial
    return through(best)


def _acceleration_changes(vehicle: Vehicle) -> bool:
    """Tell whether the fitted motion differs significantly from every steady acceleration."""
    tau = np.linspace(*vehicle.heard, 40)
    travelled = np.transpose([paths.travelled(tau) for paths in vehicle.fit.resampled])
    parabolas = np.linalg.qr(np.vander(tau - tau.mean(), 3))[0]
    misses = travelled - parabolas @ (parabolas.T @ travelled)
    margin = np.linalg.norm([*map(half_width, misses)])
    return bool(np.linalg.norm(misses.mean(axis=1)) > _SIGNIFICANT * margin)


def _accelerates(vehicle: Vehicle) -> bool:
    """Tell whether the fitted acceleration is beyond what noise, a skew or depths explain."""
    a, scatter, fault = _estimates(vehicle)
    least = np.sign(vehicle.passage.acceleration) * a - _SIGNIFICANT * scatter
    return bool(least.min() > np.ptp(a) or (least > fault).any())


def _doubt(vehicle: Vehicle) -> float:
    """Bound the error of the plain fit's acceleration in m/s², by the surer estimate."""
    a, scatter, fault = _estimates(vehicle)
    own = np.minimum(np.hypot(scatter, fault), np.hypot(scatter.max(), np.ptp(a)))
    return float(np.hypot(a - vehicle.passage.acceleration, own).min())


def _estimates(vehicle: Vehicle) -> tuple[Floats, Floats, Floats]:
    """Estimate the acceleration twice: with ψ free, and with the depths free.

    Returns a, the half width of its interval, and what the other fault may add; each (2,) in m/s².
    """
    fit = vehicle.fit
    speed, slant = fit.paths.speed, vehicle.side.slant(fit.paths.places).mean()
    samples = speed * np.array(
        [[vehicle.acceleration(p) / p.speed for p in each] for each in fit.freer]
    )
    passes = np.mean(fit.paths.in_view(vehicle.side), axis=0)
    # The more sources there are, the more of their depths' effect shows in the scatter.
    lever = np.linalg.norm(passes - passes.mean()) * np.sqrt(len(passes) - 1) + 1e-9
    faults = np.array([_DEPTHS / lever, 2 * _SKEW * speed]) * speed / slant
    return samples.mean(axis=1), np.array([*map(half_width, samples)]), faults
