"""What the inversions share: the search for sources, its list, and its depth."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from traits.api import CFloat, Instance, Range, Tuple, Union

from ._base.bands import adjoining_edges, line_weights
from ._base.locks import lock_of
from ._base.typing import Floats
from ._cache.lines import KnownLines
from ._maths.beamforming.focusing import Focuser
from ._maths.clean.inventory import Inventory
from ._maths.clean.tiers import Searches
from ._maths.covariance.region import DepthRange
from ._maths.covariance.selection import Limits
from .fitted import FittedSources
from .maps import LoeveMap
from .parts.partition import Partition, SeparatedPoints
from .sources import FoundSource


class Inversion(LoeveMap):
    """Base class of the maps that give each source's own power. `_solver` starts the search."""

    search_limit = Union(None, Range(0.0, None, exclude_low=True))
    z_range = Union(None, Tuple(CFloat, CFloat))

    _searches = Instance(Searches, transient=True, derived=True)

    def sources(self, frange: Sequence[float], num: float = 3) -> list[FoundSource]:
        """List the sources in some bands, each once, ranked by their A-weighted level.

        They are found in all frequencies together, up to `search_limit` or the highest band.

        Parameters
        ----------
        frange : sequence of float
            The centre frequencies in Hz of bands that do not overlap. Neighbours with nominal
            centres, such as 1000 and 1250 Hz, meet at a common edge.
        num : int
            The bands are 1/`num` octaves.
        """
        return self._fitted(frange, num).ranking()[0]

    def depth(self, frange: Sequence[float], num: float = 3) -> Floats:
        """Tell how deep the search went in each band, in dB below its strongest source.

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
        return self._fitted(frange, num).depth

    def parts(
        self, sectors: Mapping[str, Any], frange: Sequence[float], num: float = 3
    ) -> Partition:
        """Divide the vehicle into parts, each with spectrum, directivity, power and exposure.

        A part's levels are the sum of the sources in its sector, from the fit that gives `sources`.
        Its directivity comes from their signals, over all angles that were recorded.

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

        See Also
        --------
        predict : What a wall, another ground or a quieter part would gain. The steering describes
            the site as it was measured, so a wall that is added to it makes the parts louder.
        """
        if not isinstance(sectors, Mapping):
            raise TypeError("sectors is a dict of names and sectors, such as {'wheel': sector}.")
        if self.steer._moving().sines is not None:
            raise ValueError(
                "Parts are of the whole pass, and their directivity has the level at each angle. "
                "Set the steering's angles to None."
            )
        cells = {name: self._points(sector) for name, sector in sectors.items()}
        fitted = self._fitted(frange, num)
        inside = {name: np.isin(fitted.nearest, own) for name, own in cells.items()}
        return SeparatedPoints(self.freq_data, self.steer, fitted).partition(inside, cells)

    def _fitted(self, frange: Any, num: float) -> FittedSources:
        """Search for the sources if need be, and take them to some bands and to the grid."""
        bands = np.array(frange, dtype=float, ndmin=1)
        edges = adjoining_edges(bands, num)
        state, searches, found = self._search(edges)
        scene, spacing = state.focuser.scene, state.focuser.line_spacing
        nearest = np.array([searches.nearest(place) for place in found.places], dtype=int)
        rows = scene.row[nearest[np.unique(found.owner, return_index=True)[1]]]
        is_recorded = edges[:, 1] <= state.highest
        is_lit, shadows = np.ones((len(rows), len(bands)), dtype=bool), []
        for i, band in enumerate(edges):
            if is_recorded[i]:
                shadows.append(found.shadow[line_weights(band, spacing)[0]])
                is_lit[:, i] = shadows[-1][:, rows].mean(axis=0) < 0.5
            else:
                state.warn_of_nyquist(f"The band from {band[0]:.0f} to {band[1]:.0f} Hz")
        if scene.sines is not None:
            firsts = np.unique(found.owner, return_index=True)[1]
            is_lit &= state.focuser.pass_gain.is_recorded[nearest[firsts], None]
        state.warn_of_shadow([np.asarray(shadow.any(axis=0)) for shadow in shadows])
        return FittedSources(
            inventory=found,
            scene=scene,
            to_grid=self.steer._to_grid(np.eye(3)),
            grid=self.steer.grid.pos,
            is_usable=state.focuser.pass_gain.is_recorded
            & ~scene.field.blocked(scene.rows)[scene.row],
            nearest=nearest,
            bands=bands,
            edges=edges,
            powers=self._band_powers(state, found, edges),
            is_recorded=is_recorded,
            is_lit=is_lit,
            dynamic_range=searches.limits.depth,
        )

    def _start_searches(
        self, focuser: Focuser, limits: Limits, keeps_signals: bool = False
    ) -> None:
        """Set `_searches` for the present settings."""
        depths = None
        if focuser.scene.sines is not None:  # the search hears all angles
            whole = self.steer._during(focuser.records, is_gated=False)
            focuser = Focuser(whole, focuser.records, focuser.line_spacing, focuser.in_bands)
        if self.z_range is not None:
            near, far = self.z_range
            if not -np.inf < near <= far < np.inf:
                raise ValueError(
                    f"z_range must be two finite z, the lower first, not {self.z_range}."
                )
            if not focuser.scene.field.has_rays:
                other = type(self.steer.propagation).__name__
                raise ValueError(
                    f"z_range needs FreeField or Ground. With {other}, give a grid with depth."
                )
            normal = self.steer._to_grid(np.eye(3))[2]
            offset = normal @ focuser.scene.positions[0] - self.steer.grid.pos[2, 0]
            size = np.linalg.norm(normal)
            depths = DepthRange(normal / size, (offset + np.array([near, far])) / size)
        self._searches = Searches(
            focuser, self.r_diag, limits, self.search_limit, keeps_signals, depths
        )

    def _band_powers(self, state: KnownLines, found: Inventory, edges: Floats) -> Floats:
        """Return the points' Z- and A-weighted Pa² in bands, shape (points, 2, bands)."""
        return found.point_powers(edges)

    def _search(self, edges: Floats) -> tuple[KnownLines, Searches, Inventory]:
        """Return the search that covers bands with some `edges` (bands, 2), and its result."""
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
        return state, searches, found
