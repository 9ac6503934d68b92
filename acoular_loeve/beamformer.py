"""The beamformer: the match of each grid point's model with the whole Loève spectrum.

    b_ℓ(f̃) ∝ Σ_k |Σ_n Σ_f conj A_nℓ(f, f̃) z_nk(f)|²

z_nk is the spectrum of microphone n under the taper k. A is the transfer function from the moving
point ℓ, which emits at f̃, under a window on the angle. The steps are in `_maths`:

1. `beamforming` forms the sums, and takes out the diagonal, which is each microphone's own term.
2. It divides by the sum of a unit source, which gives Pa² at the reference distance.
3. For `sources`, `significance` tests which peaks stand out from noise and side lobes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Any as AnyTrait

from ._base.bands import adjoining_edges
from ._base.locks import lock_of
from ._base.typing import Bools, Floats, Ints
from ._base.warnings import warn
from ._cache.lines import KnownLines, Solver
from ._maths.beamforming.focusing import Focuser
from ._maths.significance import BandMaps, Peaks, band_maps, find_peaks
from .maps import LoeveMap
from .sources import FoundSource, list_peaks


class LoeveBeamformer(LoeveMap):
    """Beamforming on moving sources in the frequency domain.

    It matches the model of each grid point with the whole Loève spectrum: all pairs of microphones
    and all pairs of frequencies. A value is the mean square pressure in Pa² that a source at the
    grid point would give at rest, at the steering's reference distance, in a line or band of
    *emitted* frequency.

    Parameters
    ----------
    freq_data : LoeveSpectra or LoeveAverage
        The estimate of the Loève spectrum.
    steer : MovingSteer25D
        The model of the moving grid.
    r_diag : bool, default True
        Leave out the pairs of a microphone with itself, and so noise that no two microphones share.
    r_diag_norm : float
        Must stay 0, since the maps are calibrated with `r_diag` too.
    precision : {'float64', 'float32'}
        The type of the returned maps. The sums run in single precision with either.
    cached : bool, default True
        Whether lines are kept on disk when ``acoular.config.global_caching`` is 'individual'.

    Attributes
    ----------
    result : array_like, shape (lines, grid points)
        The map of each line of ``freq_data.fftfreq()``, computed when it is indexed. With `r_diag`
        it keeps negative values, so that lines add up to bands.
    digest : str
        A digest of all settings and samples.

    See Also
    --------
    LoeveClean : For a ranking, for close sources, and for weak sources beside loud ones.
    LoeveNNLS : For a map of how an extended source's power is spread.

    References
    ----------
    Kasess, Kreuzer and Waubke (2026), arXiv:2606.02127.

    Examples
    --------
    >>> spectra = LoeveSpectra(source=samples)  # doctest: +SKIP
    >>> steer = MovingSteer25D(grid=grid, mics=mics, trajectory=track, ref=1.0)  # doctest: +SKIP
    >>> LoeveBeamformer(freq_data=spectra, steer=steer).synthetic(1000, 3)  # doctest: +SKIP
    """

    #: A state; the map and the diagonal of its bands, by their edges; the peaks, by all edges.
    _listed = AnyTrait((None, None, None), transient=True, derived=True)

    def sources(self, frange: Sequence[float], num: float = 3) -> list[FoundSource]:
        """List the peaks in some bands that are sources, ranked by their A-weighted level.

        A peak is listed if it stands out from the noise and from the side lobes of the others, by
        more than the map scatters around it. A few bands are enough for that, so it need not be a
        peak of the bands' sum. Its levels are the maps' values, which include the main lobes and
        side lobes of the others.

        Parameters
        ----------
        frange : sequence of float
            The centre frequencies in Hz of bands that do not overlap.
        num : int
            The bands are 1/`num` octaves.
        """
        return self._sources_and_bands(frange, num)[0]

    def integrate(
        self, sector: Any, frange: Sequence[float] | None = None, num: float = 0
    ) -> Floats | tuple[Floats, Floats]:
        """Sum the map over a sector, as `LoeveClean.integrate` does.

        Each point holds the whole power of a source whose beam covers it. So the sum over more than
        one point is no level: it grows with their number, and comes with a warning.
        """
        sums = super().integrate(sector, frange, num)
        if (count := len(self._points(sector))) > 1:
            warn(
                f"A beamformer's points do not add up: the sum over these {count} may be up to "
                f"{10 * np.log10(count):.0f} dB above the level of their sources. For that, use "
                "LoeveClean or LoeveNNLS, or read the peak."
            )
        return sums

    def _sources_and_bands(self, frange: ArrayLike, num: float) -> tuple[list[FoundSource], Floats]:
        """List the sources, and the bands in Hz that show one above noise and side lobes."""
        state, bands = self._current(), np.array(frange, dtype=float, ndmin=1)
        edges, order = adjoining_edges(bands, num), np.argsort(bands)
        peaks = self._peaks(state, edges[order])
        points, count = np.append(peaks.sources, peaks.flanks), len(peaks.sources)
        maps = np.array([[state.band(band, a, points) for band in edges] for a in (False, True)])
        positions = self.steer.grid.pos[:, points]
        if len(peaks.flanks):
            place = positions[:, count + maps[0, :, count:].sum(axis=0).argmax()]
            warn(
                "The map still rises on the edge of the grid, at ({:.2f}, {:.2f}, {:.2f}) m. The "
                "source beyond it is not listed: widen the grid.".format(*place)
            )
        products = np.outer(state.focuser.pass_gain.duration[peaks.sources], np.ptp(edges, axis=1))
        found = list_peaks(positions[:, :count], bands, maps[:, :, :count], products)
        return found, bands[order][np.flatnonzero(peaks.heard)]

    def _peaks(self, state: KnownLines, edges: Floats) -> Peaks:
        """Test the peaks of ascending bands, and make their lines known on the way."""
        focuser, usable = state.focuser, edges[edges[:, 1] <= state.highest]
        if len(focuser.scene.mic_x) == 1 or not len(usable):
            # One microphone has no contrast, and just one broad peak.
            self._prepare_bands(state, edges)
            total = np.sum([state.band(band) for band in edges], axis=0)
            highest = total.argmax(keepdims=True)[: int(total.any())]
            return Peaks(highest, highest[:0], np.zeros(0, dtype=bool))

        def spectrum(point: int, lines: Ints) -> Floats:
            return np.array([state.maps[line][point] if line else 0 for line in lines.tolist()])

        with lock_of(self):
            if self._listed[0] is not state:
                self._listed = state, {}, {}
            _, bands, peaks = self._listed
            keys = tuple(map(tuple, usable.round(6).tolist()))
            if new := [i for i, key in enumerate(keys) if key not in bands]:
                maps = self._with_diagonal(state, usable[new])
                for i, power, diagonal in zip(new, maps.power, maps.diagonal, strict=True):
                    bands[keys[i]] = power, diagonal
            self._prepare_bands(state, edges)
            if keys not in peaks:
                stacked = np.stack([bands[key] for key in keys], axis=1)
                peaks[keys] = find_peaks(focuser, BandMaps(usable, *stacked), spectrum)
            return peaks[keys]

    def _with_diagonal(self, state: KnownLines, edges: Floats) -> BandMaps:
        """Map bands with their diagonal. The same sums give their lines, which are kept."""

        def keep(lines: Ints, maps: Floats, shadow: Bools) -> None:
            self._prepare(state, lines[:0])  # takes over what the cache holds
            if (new := np.isin(lines, state.missing(lines))).any():
                computed = lines[new], maps[new], shadow[new]
                replace(state, solver=lambda _: computed).compute(lines[new])

        count = int(np.ptp(edges, axis=1).sum() / state.focuser.line_spacing)
        self._require_memory(count + len(state.maps), len(state.focuser.scene.x))
        return band_maps(state.focuser, edges, keep if self.r_diag else None)

    def _solver(self, focuser: Focuser) -> Solver:
        r_diag = self.r_diag

        def solve(lines: Ints) -> tuple[Ints, Floats, Bools]:
            maps = focuser.maps(lines, r_diag)
            return lines, maps.power, maps.shadow

        return solve
