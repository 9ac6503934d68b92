"""Which peaks of a beamformer's maps are sources.

With its diagonal d put back, the map b of a band is a mean of squares, and the contrast

    ρ = (b + d) / d

is 1 for sound that the microphones do not share, and N for a lone source before N microphones. It
does not depend on a band's level, so a band that resolves much is not drowned by a louder one that
resolves little. The candidates are the maxima of the likelihood ratio for a source of any spectrum,

    ln Λ ∝ Σ_bands B (ρ − 1 − ln ρ)    over the bands of width B with ρ > 1.

Without a source of its own, a candidate would have the contrast ρ₀: that of the side lobes of the
sources found so far, or that of its row if this is higher, as in a diffuse field or on the streak
of a source at rest. In amplitudes, the excess

    z = √ρ − √ρ₀

scatters alike on side lobes and between them, by σ = 1/(2√BT) for noise. An imperfect array, a
tone, or sound that no source explains yet make it scatter more. That shows in the dips of z around
the candidate, which no further source could fill, so σ is raised to what they imply. A candidate
is a source if Σ_bands (z/σ)² is beyond chance, and then its point spread function joins ρ₀.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from acoular_loeve._base.bands import line_weights
from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats, Ints

from .beamforming.focusing import Focuser
from .model.moving_points import MovingPoints
from .nnls.point_spread import PassQuadrature, PointSpread
from .peaks.neighbourhood import Neighbourhood

#: The chance that a whole map of noise shows a source. It is so low because σ is an estimate too.
_FALSE_ALARM = 1e-5
#: The chance that a band of noise counts as heard.
_FALSE_BAND = 1e-3
#: The points within one aperture at which z is probed, and the fraction that counts as dips.
#: The depth of the dips then rests on a dozen values.
_PROBES, _DIPS = 256, 0.05
#: A source elsewhere is loud for only this fraction of a point's pass, which shortens T.
_LOUD_FRACTION = 0.5
#: Side lobes may be this many times as strong as the model's: a real source is no point, and it
#: lies between the points of the grid.
_LOBE_MARGIN = 1.5
#: A row this many Rayleigh distances long lies mostly outside a source's main lobe.
_LONG_ROW = 3.0
#: With few microphones, the lobes of some sources make dips that hide them all. So this many peaks
#: are modelled on trial, and kept if each of them then passes.
_MOST_ON_TRIAL = 4
#: Lines times points that are computed together, with 8 bytes for each.
_MOST_VALUES = 2**26


@dataclass(frozen=True)
class BandMaps:
    """The maps of ascending bands with the `edges` (bands, 2), each of shape (bands, points)."""

    edges: Floats
    #: In Pa²: the map b without its diagonal, which may be negative, and the diagonal d.
    power: Floats
    diagonal: Floats

    def contrast(self) -> Floats:
        """Return the contrast ρ = (b + d)/d, shape (bands, points). It is 1 at masked points."""
        return np.maximum(1 + _divide(self.power, self.diagonal), 0)

    def likelihood(self) -> Floats:
        """Return ln Λ per second of the pass, shape (points,)."""
        ratio = np.maximum(self.contrast(), 1)
        return np.ptp(self.edges, axis=1) @ (ratio - 1 - np.log(ratio))


def band_maps(
    focuser: Focuser, edges: Floats, keep: Callable[[Ints, Floats, Bools], None] | None = None
) -> BandMaps:
    """Compute the beamformer's map and its diagonal in the bands with `edges` (bands, 2) in Hz.

    The bands must lie within the focuser's usable lines. The lines are computed in batches, and
    ``keep(lines, maps, shadow)`` is called with each, so that the caller can cache them.
    """
    bands = [line_weights(band, focuser.line_spacing) for band in edges]
    lines = np.setdiff1d(np.concatenate([lines for lines, _ in bands]), [0])
    weights = np.array([np.bincount(*band, lines.max(initial=0) + 1) for band in bands], np.float32)
    power, diagonal = np.zeros((2, len(edges), len(focuser.scene.x)))
    for some in np.array_split(lines, len(lines) * power.shape[1] // _MOST_VALUES + 1):
        if not len(some):
            continue
        maps = focuser.detailed_maps(some, True, with_gain=False)
        if keep is not None:
            keep(some, maps.power, maps.shadow)
        power += weights[:, some] @ maps.power
        diagonal += weights[:, some] @ maps.diagonal
        del maps
    return BandMaps(edges, power, diagonal)


class Peaks(NamedTuple):
    """The result of `find_peaks`: indices of grid points, and a flag for each band."""

    #: The points that are sources.
    sources: Ints
    #: The points on the grid's edge that lie on the flank of a source beyond it.
    flanks: Ints
    #: The bands in which a source stands above the noise and above all side lobes.
    heard: Bools


def find_peaks(focuser: Focuser, maps: BandMaps, spectrum: Callable[[int, Ints], Floats]) -> Peaks:
    """Find the peaks of a focuser's `maps` that are sources.

    ``spectrum(point, lines)`` returns the map's values at one grid point in some lines.
    """
    around = Neighbourhood(focuser.scene.positions, np.inf)
    likelihood, heard = maps.likelihood(), np.zeros(len(maps.edges), dtype=bool)
    if not likelihood.any():
        return Peaks(np.zeros(0, dtype=int), np.zeros(0, dtype=int), heard)
    least = _threshold(len(maps.edges), _FALSE_ALARM / len(likelihood))
    # 2 ln Λ is never below Σ (z/σ)², so no other peak could pass.
    peaks = around.peaks(likelihood, 0.0)
    peaks = peaks[2 * likelihood[peaks] * focuser.pass_gain.duration[peaks] > least]
    if not len(peaks):
        return Peaks(peaks, peaks, heard)
    search = _PeakTest(focuser, maps, peaks, spectrum)
    found = search.run(least)
    outside = _rises_beyond(focuser, maps.edges, around, peaks[found], likelihood)
    if not outside.all():
        heard = search.bands_heard(found[~outside])
    return Peaks(peaks[found[~outside]], peaks[found[outside]], heard)


def _threshold(bands: int, chance: float) -> float:
    """Return the Σ (z/σ)² that noise exceeds with some `chance`. z > 0 in half of the bands."""
    counts = np.arange(1, bands + 1)
    weights = special.binom(bands, counts) / 2.0**bands
    return optimize.brentq(
        lambda total: weights @ special.chdtrc(counts, total) - chance, 0, 200 + 2 * bands
    )


class _PeakTest:
    """The test of which peaks of the maps are sources.

    Probes are random grid points, at which the scatter of z is measured. Arrays have the shape
    (bands, points), with the peaks first and then the probes.
    """

    def __init__(
        self, focuser: Focuser, maps: BandMaps, peaks: Ints, spectrum: Callable[[int, Ints], Floats]
    ) -> None:
        scene, self.edges, self.spectrum = focuser.scene, maps.edges, spectrum
        self.count, self.spacing = len(peaks), focuser.line_spacing
        self.aperture = scene.aperture
        self.points = np.append(peaks, _probes(scene, maps, self.aperture))
        self.x = scene.x[self.points]
        probed = _with_points(scene, scene.positions[self.points])
        self.quadrature = PassQuadrature(probed, focuser.records)
        self.rank = np.argsort(self.quadrature.order)
        self.spreads = parallel_map(
            lambda band: PointSpread(self.quadrature, band[0], band[1], True), maps.edges
        )
        #: d in the unit of the point spread functions.
        self.diagonal = maps.diagonal[:, self.points] * [s.scale[self.rank] for s in self.spreads]
        contrast = maps.contrast()
        self.contrast = contrast[:, self.points]
        self.row_contrast = _row_contrast(scene, contrast, maps.edges, peaks, self.aperture)
        product = np.outer(np.ptp(maps.edges, axis=1), focuser.pass_gain.duration[peaks])
        self.noise = 0.5 / np.sqrt(np.maximum(_LOUD_FRACTION * product, 1))
        #: What the sources found so far add to ρ.
        self.lobes = np.zeros_like(self.contrast)
        # The peaks in a quarter of an aperture share the probes within half an aperture of it.
        zones, self.zone = np.unique(
            np.rint(self.x[: self.count] * 4 / self.aperture), return_inverse=True
        )
        self.zone_probes = [
            self.count
            + np.flatnonzero(np.abs(self.x[self.count :] / self.aperture - zone / 4) <= 0.625)
            for zone in zones
        ]
        #: The dips of z in each zone, and the lobes that they were last found for.
        self._dips = np.zeros((len(self.edges), len(zones)))
        self._dips_with = np.full_like(self.lobes, np.nan)

    def run(self, least: float) -> Ints:
        """Return the indices of the peaks whose Σ (z/σ)² exceeds `least`, the clearest first."""
        lobes, scatter = self.lobes, self._scatter(self.lobes)
        taken: list[int] = []
        # The excesses of the peaks that were taken last, and have not passed yet.
        on_trial: dict[int, Floats] = {}
        while len(taken) < self.count and len(on_trial) < _MOST_ON_TRIAL:
            excess = self._excess(lobes)
            excess[:, taken] = 0
            height = ((excess / self.noise) ** 2).sum(axis=0)
            passes = ((excess / scatter) ** 2).sum(axis=0) > least
            if not height.any():
                break
            taken.append(best := int(np.argmax(height * passes if passes.any() else height)))
            on_trial[best] = excess[:, best]
            # Lobes only add up, so a peak that is too low now can never pass.
            is_open = np.append(height > least, np.ones(len(self.x) - self.count, dtype=bool))
            lobes = lobes + self._side_lobes(best, lobes, is_open)
            before, scatter = scatter, self._scatter(lobes)
            least_scatter = np.minimum(before, scatter)
            if all(((z / least_scatter[:, p]) ** 2).sum() > least for p, z in on_trial.items()):
                self.lobes, on_trial = lobes, {}
        return np.array([peak for peak in taken if peak not in on_trial], dtype=int)

    def bands_heard(self, sources: Ints) -> Bools:
        """Flag the bands in which one of the `sources` is the highest peak, and beyond chance."""
        amplitude = np.sqrt(self.contrast)
        evidence = (amplitude[:, sources] - 1) / self._scatter(self.lobes)[:, sources]
        clear = evidence > np.sqrt(_threshold(1, _FALSE_BAND / len(sources)))
        rivals = np.delete(self.contrast[:, : self.count], sources, axis=1).max(axis=1, initial=1)
        return (clear & (self.contrast[:, sources] > rivals[:, None])).any(axis=1)

    def _excess(self, lobes: Floats) -> Floats:
        """Return max(z, 0) (bands, peaks), if the sources' side `lobes` add this much to ρ."""
        lobes = np.maximum(lobes[:, : self.count], 0)
        expected = np.maximum(1 + _LOBE_MARGIN * lobes, self.row_contrast)
        return np.maximum(np.sqrt(self.contrast[:, : self.count]) - np.sqrt(expected), 0)

    def _scatter(self, lobes: Floats) -> Floats:
        """Return σ (bands, peaks), if the sources' side `lobes` add this much to ρ."""
        changed, self._dips_with = (lobes != self._dips_with).any(axis=0), lobes
        for zone, probes in enumerate(self.zone_probes):
            if changed[probes].any():
                z = np.sqrt(self.contrast[:, probes]) - np.sqrt(np.maximum(1 + lobes[:, probes], 0))
                self._dips[:, zone] = np.quantile(z, _DIPS, axis=1)
        return np.maximum(self.noise, self._dips[:, self.zone] / special.ndtri(_DIPS))

    def _side_lobes(self, peak: int, others: Floats, wanted: Bools) -> Floats:
        """Return what a source at `peak` adds to ρ at the `wanted` points, shape (bands, points).

        Its power is what the side lobes of the `others` leave unexplained at the peak.
        """
        share = np.maximum(self.contrast[:, peak] - 1 - others[:, peak], 0)
        frequencies, running = self._cumulative_power(peak, share * self.diagonal[:, peak])
        power, wanted = np.zeros_like(self.lobes), wanted[self.quadrature.order]

        def add(band: int) -> None:
            spread = self.spreads[band]
            below = np.interp(np.outer(spread.edges, spread.ratios), frequencies, running)
            near, values = spread.column(self.rank[peak], np.diff(below, axis=0), wanted)
            power[band, self.quadrature.order[near]] = values

        parallel_map(add, range(len(self.edges)))
        return _divide(power, self.diagonal)

    def _cumulative_power(self, peak: int, powers: Floats) -> tuple[Floats, Floats]:
        """Return frequencies in Hz and the power below each, for a source's `powers` (bands,).

        Side lobes come from Doppler-shifted frequencies, so the spectrum is continued outside them.
        """
        starts, densities = [], []
        for (low, high), power in zip(self.edges, powers, strict=True):
            lines, weights = line_weights(np.array([low, high]), self.spacing)
            shape = np.maximum(self.spectrum(self.points[peak], lines), 0)
            density = shape * power / max(self.spacing * weights @ shape, 1e-300)
            starts += [*np.maximum((lines - 0.5) * self.spacing, low), high]
            densities += [*density, power / (high - low)]
        frequencies = np.array([0, *starts, 100 * self.edges[-1, 1]])
        first = powers[0] / np.ptp(self.edges[0])
        return frequencies, np.append(0, np.cumsum(np.diff(frequencies) * [first, *densities]))


def _probes(scene: MovingPoints, maps: BandMaps, aperture: float) -> Ints:
    """Draw the indices of random grid points that are not masked, `_PROBES` in each aperture."""
    heard = np.flatnonzero(maps.diagonal.any(axis=0))
    count = int(_PROBES * max(1.0, float(np.ptp(scene.x)) / aperture))
    return np.random.default_rng(0).permutation(heard)[:count]


def _row_contrast(
    scene: MovingPoints, contrast: Floats, edges: Floats, peaks: Ints, aperture: float
) -> Floats:
    """Return the median of ρ on each peak's row within half an aperture, shape (bands, peaks).

    `contrast` (bands, points) is ρ, `edges` (bands, 2) are in Hz, and `aperture` is in m.

    It is 1 where that piece of the row is too short to reach beyond a main lobe.
    """
    medians, rayleigh = np.ones((len(edges), len(peaks))), scene.resolution(1.0)
    for row in np.unique(scene.row[peaks]):
        points = np.flatnonzero(scene.row == row)
        for i in np.flatnonzero(scene.row[peaks] == row):
            near = points[np.abs(scene.x[points] - scene.x[peaks[i]]) <= aperture / 2]
            long = np.ptp(scene.x[near]) * edges.mean(axis=1) > _LONG_ROW * rayleigh[row]
            medians[long, i] = np.median(contrast[:, near], axis=1)[long]
    return medians


def _rises_beyond(
    focuser: Focuser, edges: Floats, around: Neighbourhood, peaks: Ints, likelihood: Floats
) -> Bools:
    """Flag the `peaks` on the grid's edge at which ln Λ is higher one step outside the grid.

    `peaks` are indices of grid points. `likelihood` (points,) is ln Λ on the grid, in the bands
    with the `edges` (bands, 2) in Hz.
    """
    steps = around.places[peaks, None] - around.places[around.neighbours[peaks, 1:]]
    lengths = np.linalg.norm(steps, axis=2)
    opposite, nearest = around.places[peaks, None] + steps, lengths[:, :1]
    outside = (lengths < 1.5 * nearest) & (around.tree.query(opposite)[0] > nearest / 2)
    # No wider grid would reach a place on the ground or in a body.
    further = (opposite + steps / 4).reshape(-1, 3).T[1:]
    outside &= ~focuser.scene.field.blocked(further).reshape(outside.shape)
    beyond = np.zeros(outside.shape)
    if outside.any():
        scene = _with_points(focuser.scene, opposite[outside])
        other = Focuser(scene, focuser.records, focuser.line_spacing, focuser.in_bands)
        beyond[outside] = band_maps(other, edges).likelihood()
    return beyond.max(axis=1, initial=0) > likelihood[peaks]


def _with_points(scene: MovingPoints, places: Floats) -> MovingPoints:
    """Return the same pass-by for other positions (points, 3), in track coordinates."""
    rows, row = np.unique(places[:, 1:], axis=0, return_inverse=True)
    return replace(scene, x=places[:, 0].copy(), row=row.ravel(), rows=rows.T.copy())


def _divide(a: Floats, b: Floats) -> Floats:
    """Return a/b, or zero at masked points, where b is zero."""
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
