"""Which point sources together are one extended source.

The search covers an extended source with points that the array only just resolves, or less densely
in noise. Between true point sources that far apart the beamformer's map has a dip, and along an
extended source it has none. So a long chain of points without a dip is one source.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from acoular_loeve._base.typing import Bools, Floats, Ints

from .survey import Surveyor

#: Points closer than the first number of Rayleigh distances leave no dip that noise would not hide.
#: The search leaves no gap in an extended source that is wider than the second.
_NO_DIP, _WIDEST_GAP = 1.0, 3.0
#: A dip falls below this fraction of its higher side. Points 1.2 Rayleigh distances apart: 0.42.
_DIP = 0.55
#: The powers of neighbours in a chain differ by less than this factor. A much louder point is a
#: source of its own, such as a wheel on its rail.
_ALIKE = 10.0
#: A chain is longer than this many Rayleigh distances. A shorter group is a pair or a square.
_LEAST_EXTENT = 2.0
#: A weaker point within this many Rayleigh distances of a chain only corrects the chain's fit.
_BESIDE = 1.5


@dataclass(frozen=True)
class Sighting:
    """One point source of the fit."""

    place: Floats
    power: float
    #: The sets of bands in which it passes the test.
    heard: Bools
    #: The round in which it was found, and that round's map, shape (bands, points).
    round: int
    map: Floats


def extended_sources(points: Sequence[Sighting], surveyor: Surveyor) -> Ints:
    """For each point, the number of its source."""
    count, power = len(points), np.array([point.power for point in points])
    places = np.reshape([point.place for point in points], (-1, 3))
    distance, resolution = cdist(places, places), np.full((count, count), np.nan)
    finest = [surveyor.mean_resolution[point.heard].min(initial=np.inf) for point in points]
    widest = _WIDEST_GAP * np.minimum.outer(finest, finest)
    is_near = (distance < widest) & (widest < np.inf)
    for i, j in np.argwhere(np.triu(is_near, 1)):
        resolution[i, j] = resolution[j, i] = _link(points[i], points[j], distance[i, j], surveyor)
    linked = ~np.isnan(resolution)
    alike = np.maximum.outer(power, power) < _ALIKE * np.minimum.outer(power, power)
    chain = sparse.csgraph.connected_components(linked & alike)[1]
    owner = count + np.arange(count)
    for number in np.unique(chain):
        own = chain == number
        if not linked[np.ix_(own, own)].any():
            continue
        rayleigh = np.nanmedian(resolution[np.ix_(own, own)])
        if distance[np.ix_(own, own)].max() > _LEAST_EXTENT * rayleigh:
            is_weaker = power < power[own].max()
            beside = is_weaker & (distance[own].min(axis=0) < _BESIDE * rayleigh) & (owner >= count)
            owner[own | beside] = number
    return np.unique(owner, return_inverse=True)[1]


def _link(a: Sighting, b: Sighting, distance: float, surveyor: Surveyor) -> float:
    """The Rayleigh distance at which two near points have no dip between them, or NaN."""
    resolutions = np.where(a.heard | b.heard, surveyor.mean_resolution, np.inf)
    finest = resolutions.argmin()
    if distance > _NO_DIP * resolutions[finest]:
        line = surveyor.around.tree.query(np.linspace(a.place, b.place, 9))[1]
        # The map of the earlier one still shows both.
        values = surveyor.sets[finest] @ min(a, b, key=lambda point: point.round).map[:, line]
        is_between = (line != line[0]) & (line != line[-1])
        if not is_between.any() or values.min() <= _DIP * values[[0, -1]].max():
            return np.nan
    return resolutions[finest]
