"""What the inversions share: the search for sources, its list, and its depth."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from traits.api import Instance, Range, Union

from ._base.bands import a_weighting, adjoining_edges, line_weights
from ._base.locks import lock_of
from ._base.typing import Floats, Ints
from ._cache.lines import KnownLines
from ._maths.clean.inventory import Inventory
from ._maths.clean.tiers import Searches
from .maps import LoeveMap
from .parts.partition import Partition, SeparatedPoints
from .sources import FoundSource, describe


class Inversion(LoeveMap):
    """Base class of the maps that give each source's own power. `_solver` sets `_searches`."""

    search_limit = Union(None, Range(0.0, None, exclude_low=True))

    _searches = Instance(Searches, transient=True, derived=True)

    def sources(self, frange: Sequence[float], num: float = 3) -> list[FoundSource]:
        """The sources in some bands, each once, ranked by their A-weighted level.

        They are found in all frequencies together, up to `search_limit` or the highest band.

        Parameters
        ----------
        frange : sequence of float
            The centre frequencies in Hz of bands that do not overlap. Neighbours with nominal
            centres, such as 1000 and 1250 Hz, meet at a common edge.
        num : int
            The bands are 1/`num` octaves.
        """
        bands = np.array(frange, dtype=float, ndmin=1)
        edges = adjoining_edges(bands, num)
        state, searches, found, weights = self._search(edges)
        if not len(found.places):
            return []
        points = np.array([searches.nearest(place) for place in found.places])
        in_light = ~found.shadow[:, state.focuser.scene.row[points]].T
        power = self._band_powers(state, found, edges, weights * in_light[:, None, None, :])
        positions = self._on_grid(state, found.places, points)
        widths, depth = np.ptp(edges, axis=1), weights[0] @ found.depth
        faintest = power[:, 0].max(axis=0) * searches.limits.depth / 2
        entries = []
        for number, errors in enumerate(
            zip(found.limit, found.deviation, found.ceiling, strict=True)
        ):
            own = found.owner == number
            total = power[own].sum(axis=0)
            least, scatter, ceiling = (errors * in_light[own].any(axis=0)) @ weights[0].T
            is_told = (total[0] > least).any() or total[0].sum() > depth.sum()
            # It may have been found at other frequencies: below these, where its position means
            # little for them, or where it is within the dynamic range.
            is_heard = found.heard_up_to[own].max() > edges.min() and (total[0] > faintest).any()
            if not (is_told and is_heard):
                continue
            shares = power[own, 0].sum(axis=1) / total[0].sum()
            centre = shares @ positions[own]
            extent = np.sqrt(12 * shares @ (positions[own] - centre) ** 2)
            product = widths * (shares @ state.focuser.pass_gain.duration[points[own]])
            bound = np.minimum(total[0] + least, np.maximum(ceiling, least))
            entries.append(describe(centre, bands, total, product, scatter, least, bound, extent))
        return sorted(entries, key=lambda source: -source.level_a)

    def depth(self, frange: Sequence[float], num: float = 3) -> Floats:
        """How deep the search went in each band, in dB below the band's strongest source.

        A source that is weaker in all bands may be missing from the list. The depth is set by the
        noise and by the misfit of the model, as the residual shows them, or by the dynamic range.
        Close to a loud source it is less: see `FoundSource.band_limits`.

        Parameters
        ----------
        frange, num
            As for `sources`.

        Returns
        -------
        numpy.ndarray
            Zero for a band in which no source stands out.
        """
        _, _, found, weights = self._search(adjoining_edges(np.array(frange, float, ndmin=1), num))
        strongest = (found.power @ weights[0].T).max(axis=0, initial=0.0)
        least = np.maximum(weights[0] @ found.depth, 1e-300)
        return 10 * np.log10(np.maximum(strongest / least, 1))

    def parts(
        self, sectors: Mapping[str, Any], frange: Sequence[float], num: float = 3
    ) -> Partition:
        """The vehicle's parts, each with its spectrum, directivity, sound power and exposure.

        The signals of the sources that were found are separated over all angles that were
        recorded. Those in a sector count with their mutual coherence.

        Parameters
        ----------
        sectors : mapping of str to acoular.Sector or array_like
            Each part's name, and its sector as for `integrate`.
        frange, num
            As for `sources`.

        Returns
        -------
        dict of str to Part
            In the order of `sectors`, and then "(other)" with the sources that lie in none. The
            dict's method ``closure`` sets their sum beside what was measured.
        """
        if not isinstance(sectors, Mapping):
            raise TypeError("sectors is a dict of names and sectors, such as {'wheel': sector}.")
        covered = {name: self._points(sector) for name, sector in sectors.items()}
        bands = np.array(frange, dtype=float, ndmin=1)
        positions, nearest, _ = self._points_found(bands, num)
        points = SeparatedPoints(self.freq_data, self.steer, positions, bands, num)
        return points.partition({name: np.isin(nearest, own) for name, own in covered.items()})

    def _points_found(self, bands: Floats, num: float) -> tuple[Floats, Ints, Ints]:
        """The search's points (3, n), with each one's nearest grid point and number of source."""
        state, searches, found, _ = self._search(adjoining_edges(bands, num))
        nearest = np.array([searches.nearest(place) for place in found.places], dtype=int)
        return self._on_grid(state, found.places, nearest).T, nearest, found.owner

    def _band_powers(
        self, state: KnownLines, found: Inventory, edges: Floats, weights: Floats
    ) -> Floats:
        """Z- and A-weighted powers (points, 2, bands), for `weights` (points, 2, bands, lines)."""
        return np.einsum("pl,pwbl->pwb", found.power, weights)

    def _search(self, edges: Floats) -> tuple[KnownLines, Searches, Inventory, Floats]:
        """The search that covers some bands, and their lines' Z and A weights (2, bands, lines)."""
        with lock_of(self):
            state, searches = self._current(), self._searches
            spacing = state.focuser.line_spacing
            usable = [band for band in edges if band[1] <= state.highest]
            last = max((line_weights(band, spacing)[0][-1] for band in usable), default=1)
            size = searches.num_lines(max(int(last), 1))
            entry = self._entry(state, f"_sources_{size}")
            if size not in searches.known and entry and (stored := entry.load()):
                searches.known[size] = Inventory.from_arrays(stored)
                searches.stored.add(size)
            found = searches.inventory(size)
            if entry and size not in searches.stored:
                entry.save(found.as_arrays())
                searches.stored.add(size)
        found.warn_if_incomplete()
        weights = np.zeros((len(edges), size))
        for row, band in zip(weights, edges, strict=True):
            if band[1] > state.highest:
                state.warn_of_nyquist(f"The band from {band[0]:.0f} to {band[1]:.0f} Hz")
            else:
                lines, fractions = line_weights(band, spacing)
                row[lines] = fractions
        state.warn_of_shadow(found.shadow[weights.any(axis=0)])
        return (
            state,
            searches,
            found,
            weights * [[np.ones(size)], [a_weighting(np.arange(size) * spacing)]],
        )

    def _on_grid(self, state: KnownLines, places: Floats, points: Ints) -> Floats:
        """Positions (n, 3) in the grid's coordinates, from track coordinates and points nearby."""
        offsets = self.steer._to_grid((places - state.focuser.scene.positions[points]).T)
        return (self.steer.grid.pos[:, points] + offsets).T
