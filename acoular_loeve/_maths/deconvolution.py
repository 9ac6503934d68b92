"""The fit of source powers to the beamformer's map, in third octaves.

A source's side lobes come from Doppler-shifted parts of its spectrum, so each column of the point
spread function is weighted with the spectrum that the beamformer finds at its point. That covers
neighbouring bands up to 9 dB above the fitted one. What a louder band adds beyond this is taken off
the map beforehand, with the sources of a first fit in that band.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._bands import Bands
from .._threads import in_threads, progress
from .._typing import Bools, Floats, Ints
from .focusing import Focuser
from .neighbourhood import Neighbourhood
from .nonnegative import fit_nonnegative
from .point_spread import Cells, Column, PointSpread
from .stream import streams

#: Up to this ratio of densities, a neighbouring band is part of a column.
_LOUDER = 8.0
#: Peaks below this part of the map around them, or within so many deviations, are not fitted.
_FLOOR, _SIGMAS = 1e-3, 2.5
#: The map scatters in proportion to its height, so the fit weights it with this power of that.
_WEIGHTING = -0.25
#: Points within this many Rayleigh distances of a main peak share its envelope.
_FOLLOWED = 0.35


@dataclass(frozen=True)
class _Band:
    """The beamformer's result in one band, with the points in the order of x."""

    lines: Ints
    power: Floats
    #: The height that scatter can reach, judged by the diagonal; zeros without `r_diag`.
    noise: Floats
    #: The spectrum at each point, diagonal included and so positive; shape (points, lines).
    spectra: Floats
    density: Floats
    #: What a unit source with that spectrum adds to `power` at its own point.
    response: Floats
    peaks: Ints
    #: Shape (rows,).
    shadow: Bools


class Deconvolution:
    """Source powers for the lines of a focuser."""

    def __init__(self, focuser: Focuser, r_diag: bool, sparsity: float) -> None:
        self.focuser, self.r_diag, self.sparsity = focuser, r_diag, sparsity
        self.bands = Bands(3, focuser.line_spacing, focuser.limit)
        self.cells = Cells(focuser)
        self.around = Neighbourhood(focuser.scene.places[self.cells.order], self.cells.aperture / 2)
        self._mapped: dict[int, _Band] = {}
        self._first: dict[int, Floats] = {}

    def solve(self, lines: Ints) -> tuple[Ints, Floats, Bools]:
        """All lines of the bands that hold `lines`, their maps, and the rows in deep shadow."""
        wanted = self.bands.holding(lines)
        self._map({other for band in wanted for other in self._overlapping(band)})
        louder = {other for band in wanted for other in self._louder(band)}
        self._map({other for band in louder for other in self._overlapping(band)})
        spread = cache(self._spread)
        missing = sorted(louder - set(self._first))
        fits = in_threads(lambda band: self._fit(band, spread(band), 0.0), missing)
        self._first.update(zip(missing, progress(fits, "Fitting", len(missing)), strict=True))

        def finish(band: int) -> Floats:
            if band in self._first and not self._louder(band):
                power = self._first[band]
            else:
                power = self._fit(band, spread(band), self._leakage(band, spread(band)))
            spectra = self._mapped[band].spectra
            maps = np.empty(spectra.shape[::-1], dtype=np.float32)
            maps[:, self.cells.order] = spectra.T * (power / spectra.sum(axis=1, dtype=float))
            return maps

        maps = list(progress(in_threads(finish, wanted), "Fitting", len(wanted)))
        mapped = [self._mapped[band] for band in wanted]
        shadow = [band.shadow for band in mapped for _ in band.lines]
        return np.concatenate([band.lines for band in mapped]), np.vstack(maps), np.array(shadow)

    def _overlapping(self, band: int) -> range:
        """The bands from which side lobes can be shifted into one, itself included."""
        low, high = self.bands.edges(band)
        shift = self.focuser.scene.widest_shift**0.75
        return self.bands.between(low / shift, high * shift)

    def _map(self, bands: set[int]) -> None:
        missing = sorted(bands - set(self._mapped))
        if not missing:
            return
        lines, order = [self.bands.lines(band) for band in missing], self.cells.order
        maps = self.focuser.maps(np.concatenate(lines), self.r_diag, details=True)
        duration = np.maximum(self.focuser.passage.duration[order], 1e-9)
        stops = np.cumsum([len(part) for part in lines])
        for band, part, stop in zip(missing, lines, stops, strict=True):
            rows = slice(stop - len(part), stop)
            power, diagonal = maps.power[rows][:, order], maps.diagonal[rows][:, order]
            spectra = np.maximum(power + diagonal, 1e-30).T.copy()
            # A line that is weakly heard at a point is mostly leakage, and counts for less.
            weights = maps.gain[rows][:, order] + np.float64(1e-300)
            weights /= weights.mean(axis=0)
            density = spectra.mean(axis=1, dtype=float)
            # Both the data and the point spread function rest on a limited number of samples.
            product = np.maximum(len(part) * self.focuser.line_spacing * duration, 1)
            scatter = np.sqrt(1 / product + 1 / self.cells.glances)
            self._mapped[band] = _Band(
                lines=part,
                power=(power * weights).sum(axis=0),
                noise=_SIGMAS * scatter * (diagonal * weights).sum(axis=0),
                spectra=spectra,
                density=density,
                response=(spectra * weights.T).mean(axis=1) / density,
                peaks=self.around.peaks(density, self.around.highest(density) / 4),
                shadow=np.logical_or.reduce(maps.shadow[rows]),
            )

    def _louder(self, band: int) -> list[int]:
        """The neighbouring bands that are much louder at one of their main peaks."""

        def is_louder(other: _Band) -> bool:
            own = self._mapped[band].density[other.peaks]
            return bool((other.density[other.peaks] > _LOUDER * own).any())

        return [i for i in self._overlapping(band) if is_louder(self._mapped[i])]

    def _spread(self, band: int) -> PointSpread:
        spread = PointSpread(self.cells, *self.bands.edges(band), self.r_diag)
        unheard = ~self.focuser.passage.heard[self.cells.order]
        spread.mask(np.flatnonzero(unheard | self._mapped[band].shadow[self.cells.row]))
        scene, (low, high) = self.focuser.scene, self.bands.edges(band)
        sound = streams(self.focuser, low / scene.widest_shift**0.4, high * scene.widest_shift**0.4)
        # In Pa², a weakly heard row next to a source can be higher than the source's own.
        matched = self._mapped[band].density * spread.scale
        for peak in self.around.peaks(matched, self.around.highest(matched) / 4)[::-1].tolist():
            if spread.scale[peak]:
                radius = _FOLLOWED * scene.resolution(high)[self.cells.row[peak]]
                points = self.around.tree.query_ball_point(self.around.places[peak], radius)
                spread.follow(peak, np.array(points), sound)
        return spread

    def _column(self, spread: PointSpread, point: int, first: int, spectrum: Floats) -> Column:
        """The map of a source whose `spectrum` starts at the line `first`."""
        edges = (first - 0.5 + np.arange(len(spectrum) + 1)) * self.focuser.line_spacing
        running = np.append(0, np.cumsum(spectrum))
        below = np.interp(np.outer(spread.edges, spread.ratios), edges, running)
        return spread.column(point, np.diff(below, axis=0))

    def _covered(self, band: int, other: int, point: int) -> float:
        """The part of another band's spectrum at a point that is in the band's own column."""
        own, theirs = self._mapped[band].density[point], self._mapped[other].density[point]
        return min(1.0, _LOUDER * own / theirs)

    def _leakage(self, band: int, spread: PointSpread) -> Floats:
        """What the sources of louder bands add to a band's map beyond its columns."""
        total = np.zeros(len(self.cells.x))
        for other in self._louder(band):
            power, theirs = self._first[other], self._mapped[other]
            for point in np.flatnonzero(power * spread.scale).tolist():
                if excess := 1 - self._covered(band, other, point):
                    spectrum = theirs.spectra[point] / theirs.spectra[point].sum(dtype=float)
                    near, values = self._column(spread, point, theirs.lines[0], spectrum)
                    total[near] += excess * power[point] * spread.scale[point] * values
        return total

    def _fit(self, band: int, spread: PointSpread, leakage: Floats | float) -> Floats:
        """The power of each point in a band."""
        mapped, others = self._mapped[band], self._overlapping(band)
        first = self._mapped[others[0]].lines[0]

        def column(point: int) -> Column:
            parts = [self._mapped[i].spectra[point] * self._covered(band, i, point) for i in others]
            spectrum = np.concatenate(parts) / mapped.spectra[point].sum(dtype=float)
            near, values = self._column(spread, point, first, spectrum)
            return Column(
                near, values * mapped.response[point] / max(values[point - near.start], 1e-6)
            )

        target, scale = mapped.power * spread.scale, spread.scale
        floor = np.maximum(_FLOOR * self.around.highest(target), mapped.noise * scale)
        floor[scale == 0] = np.inf
        penalty = self.sparsity * max(target.max(), 0)
        level = mapped.density * len(mapped.lines) * scale
        level /= max(level.max(), 1e-300)
        weights = (level + _FLOOR * self.around.highest(level) + 1e-12) ** _WEIGHTING
        strength = fit_nonnegative(target - leakage, weights, column, self.around, floor, penalty)
        return np.divide(strength, scale, out=np.zeros_like(strength), where=scale > 0)
