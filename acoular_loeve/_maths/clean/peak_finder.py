"""The map of the residual, its peaks, and how high a peak has to be.

Over its diagonal Σ_n |y_n|², a map of noise is chi-squared with 2BT degrees of freedom. The misfit
of loud sources and sound from elsewhere scatter more widely. That *clutter* is measured in the map
itself, from the depth of its dips, and sets the threshold where it is the greater.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import spatial, special

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.signals.separation import Separation

from .beams import choose_beams

#: The chance that noise alone passes for a source, at one grid point and in one set of bands.
_FALSE_ALARM = 1e-7
#: The fraction of the map that its dips are: one standard deviation below the mean.
_DIPS = 0.16
#: Dips count in a map of at least this many Rayleigh distances squared. A smaller one may be all
#: clutter.
_LEAST_SPOTS = 10
#: A peak of this many times the diagonal is a source, however restless the map around it is.
_MOST_CLUTTER = 2.5
#: A round takes the peaks that have this fraction of the highest one around them. Side lobes of
#: usual arrays stay below it.
_PEAK_SHARE = 0.2
#: A band leaks into those beside it: 15 dB weaker, and 12 dB more for each octave between them.
_LEAKAGE, _LEAKAGE_SLOPE = 0.03, 4.0
#: Subtracting a source leaves a dip of this radius in Rayleigh distances, which is no clutter.
_HOLE = 0.8


@dataclass(frozen=True)
class Peak:
    """A grid point at which the residual stands out in one set of bands."""

    point: int
    #: The Rayleigh distance there.
    resolution: float
    #: The excess over the diagonal, in units of the threshold.
    height: float


@dataclass(frozen=True)
class PeakMap:
    """One map of the residual. Arrays have the shape (bands, points)."""

    power: Floats
    diagonal: Floats
    #: The rows in deep shadow, shape (lines, rows).
    shadow: Bools
    #: For each set of bands, the excess over the diagonal that a source needs, and the standard
    #: deviation of that excess where there is none.
    threshold: Floats
    scatter: Floats
    #: The mean of power/diagonal over each set's bands, shape (sets, points).
    excess: Floats


class PeakFinder:
    """Maps residuals in bands, and looks for peaks in each band, each octave, and all together."""

    def __init__(self, focuser: Focuser, around: Neighbourhood, edges: Floats) -> None:
        self.focuser, self.around = focuser, around
        self._beams = choose_beams(focuser, around, edges)
        scene, count = focuser.scene, len(edges) - 1
        self.widths = np.diff(edges)
        #: The sources' positions at the latest map.
        self._known: set[tuple[float, ...]] | None = None
        self.centres = np.array([(low + high) / 2 for low, high in pairwise(edges)])
        index = np.arange(count)
        #: Which bands each set holds, shape (sets, bands). The single bands come first.
        self.sets = np.array(
            [*np.eye(count), *(np.abs(index - i) <= 1 for i in index[1:-1]), np.ones(count)]
        )
        self._shares = self.sets * self.widths
        self._shares /= self._shares.sum(axis=1, keepdims=True)
        middle = self._shares @ self.centres
        #: The Rayleigh distance, shape (sets, rows).
        self.resolution = scene.resolution(1.0) / middle[:, None]
        self.mean_resolution = self.resolution.mean(axis=1)

    def map(self, separations: Sequence[Separation], known: Floats) -> PeakMap:
        """Map residuals from which the sources at `known` (n, 3) have been taken."""
        scene, pass_gain = self.focuser.scene, self.focuser.pass_gain
        places, stale = set(map(tuple, known.tolist())), np.ones(len(scene.x), dtype=bool)
        if self._known is not None:  # a source changes the map only where it is heard with a point
            changed = np.reshape(list(places ^ self._known), (-1, 3))[:, :1]
            stale = spatial.KDTree(changed).query(scene.x[:, None])[0] < scene.aperture
        maps, self._known = self._beams.maps(separations, stale), places
        power, diagonal = maps.power, maps.diagonal
        loudest = diagonal.max(axis=1)
        counts = (diagonal > 0) & (loudest > self.leakage(loudest))[:, None]
        excess = self._shares @ np.divide(power, diagonal, np.zeros_like(power), where=counts)

        gap = spatial.KDTree(known).query(scene.positions)[0]
        product = np.maximum(self.sets @ maps.product, 1)
        nodes = np.geomspace(1, product.max() + 1, 40)
        dips = special.gammaincinv(nodes, _DIPS) / special.gammaincinv(nodes, 0.5)
        clutter, around = np.ones(len(product)), self.around
        for i, values in enumerate(excess):
            resolution = self.resolution[i, scene.row]
            free = pass_gain.is_recorded & (gap > _HOLE * resolution)
            spots = np.minimum(around.step / resolution, 1)[free] ** len(around.axes)
            if spots.sum() >= _LEAST_SPOTS:
                low, median = 1 + np.quantile(values[free], [_DIPS, 0.5])
                clutter[i] = min(product[i], np.interp(low / max(median, 1e-9), dips, nodes))
        mics = len(scene.mic_x)
        most = min(_MOST_CLUTTER, (mics - 1) / 3)
        threshold = np.maximum(excess_of_noise(product), np.minimum(excess_of_noise(clutter), most))
        threshold = np.minimum(threshold, (mics - 1) / 2)
        return PeakMap(
            power,
            diagonal,
            maps.shadow,
            threshold,
            np.maximum(clutter, np.minimum(product, 8)) ** -0.5,
            excess,
        )

    def leakage(self, power: Floats) -> Floats:
        """Estimate for each band how much of the others' `power` (bands,) may show in it."""
        octaves = np.abs(np.log2(self.centres[:, None] / self.centres))
        density = power / self.widths
        return _LEAKAGE * (density * 2 ** (-_LEAKAGE_SLOPE * octaves)).max(axis=1) * self.widths

    def peaks(self, peak_map: PeakMap, floor: Floats) -> list[Peak]:
        """List the peaks that stand out and exceed `floor` (sets,) in Pa², the sharpest first."""
        powers = self.sets @ peak_map.power
        highest = peak_map.excess[: len(self.widths)].max(axis=1).clip(0)

        def in_set(i: int) -> list[Peak]:
            excess, threshold = peak_map.excess[i], peak_map.threshold[i]
            if excess.max() <= threshold:
                return []
            least = np.maximum(threshold, _PEAK_SHARE * self.around.highest(excess))
            points = self.around.peaks(excess, least)
            points = points[powers[i, points] > floor[i]].tolist()
            # A wide set is as sharp as the bands that its peaks come from, such as a low tone's.
            weights = self._shares[i] * highest
            resolution = 1 / np.average(1 / self.mean_resolution[: len(highest)], weights=weights)
            return [Peak(at, resolution, excess[at] / threshold) for at in points]

        found = [peak for some in parallel_map(in_set, range(len(self.sets))) for peak in some]
        return sorted(found, key=lambda peak: (peak.resolution, -peak.height))


def excess_of_noise(product: Floats) -> Floats:
    """Return the fraction by which noise exceeds its mean with the chance `_FALSE_ALARM`.

    `product` is the time-bandwidth product of the estimate.
    """
    product = np.maximum(product, 1)
    return special.gammainccinv(product, _FALSE_ALARM) / product - 1
