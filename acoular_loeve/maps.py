"""What the maps in Pa² share: lazy lines, bands, sectors and the cache."""

from collections.abc import Sequence
from typing import Any

import acoular as ac

import numpy as np
from traits.api import Bool, Instance, Property

from ._adapters.samples import require_channels
from ._base.bands import Bands, band_edges, line_weights
from ._base.locks import lock_of
from ._base.reprs import settings_repr
from ._base.typing import Floats, Ints
from ._cache.code_digest import code_digest, foreign_packages
from ._cache.digest import content_digest, digest_property, settings
from ._cache.lines import KnownLines, LazyLines, Solver
from ._cache.store import CacheEntry
from ._maths.beamforming.coarse import band_focuser
from ._maths.beamforming.focusing import Focuser
from ._maths.model.moving_points import MovingPoints
from ._maths.shared_motion import warn_if_motions_differ
from .sources import FoundSource
from .spectra import LoeveEstimate
from .steering import MovingSteer25D


def check_inputs(freq_data: LoeveEstimate | None, steer: MovingSteer25D | None) -> MovingPoints:
    """Check that the estimate and the model are there and fit each other; return the scene."""
    if freq_data is None or steer is None:
        raise ValueError("A map needs freq_data (a LoeveSpectra) and steer (a MovingSteer25D).")
    scene = steer._moving()
    require_channels(freq_data.num_channels, len(scene.mic_x))
    return scene


def _own_settings(owner: Any) -> dict[str, Any]:
    """Return the settings of a map that are not its inputs and do not concern the cache."""
    skipped = {"freq_data", "steer", "cached", "_ac", "_fr", "_f", "_numfreq"}
    return {name: value for name, value in settings(owner).items() if name not in skipped}


class LoeveMap(ac.BeamformerBase):
    """Base class of the maps in Pa². A subclass supplies `_solver` and `sources`.

    A value is the mean square pressure that a source at the grid point would give at rest, at the
    steering's reference distance, in a line or band of *emitted* frequency. Threads may share a
    map, as long as none of them changes a setting meanwhile.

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
        The type of the returned maps.
    cached : bool, default True
        Whether lines are kept on disk when ``acoular.config.global_caching`` is 'individual'.
        Those of a subclass from outside the package are kept only in memory, since no key can
        cover all that its code may depend on.

    Attributes
    ----------
    result : array_like, shape (lines, grid points)
        The map of each line of ``freq_data.fftfreq()``, computed when it is indexed. With `r_diag`
        it keeps negative values, so that lines add up to bands.
    digest : str
        A digest of all settings and samples. Its listeners hear of every change of a setting.
    """

    freq_data = Instance(LoeveEstimate)
    steer = Instance(MovingSteer25D)
    result = Property()
    digest = digest_property("freq_data", "steer")

    _state = Instance(KnownLines, transient=True, derived=True)
    #: False for a grid that reaches past all that passes, on purpose.
    _all_should_pass = Bool(True, transient=True, derived=True)
    #: True if no single line of the beamformer is looked at; see `band_focuser`.
    _only_in_bands = Bool(False, transient=True, derived=True)

    __repr__ = settings_repr

    def _get_result(self) -> LazyLines:
        points = len(self._current().focuser.scene.x)
        return LazyLines((len(self.freq_data.fftfreq()), points), self._lines)

    def synthetic(self, f: float, num: float | Sequence[float] = 0) -> Floats:
        """Compute the map of one line or band.

        Parameters
        ----------
        f : float
            The emitted frequency in Hz.
        num : int or list of two floats
            0 for the line that holds `f`, n for the 1/n octave around it, or a band's edges in Hz.
            A band weights its edge lines by the fraction that lies inside it.

        Returns
        -------
        numpy.ndarray
            Pa², in the grid's shape and never negative. A band that Doppler shifts past half the
            sampling rate gives a warning and zeros. So does a point that does not pass within
            ``steer.max_angle`` during the record.
        """
        state = self._current()
        spacing = state.focuser.line_spacing
        if np.ndim(num) == 0 and num == 0 and 0 <= f < np.inf:
            num = [max(round(f / spacing) - 0.5, 0) * spacing, (round(f / spacing) + 0.5) * spacing]
        edges = np.array([band_edges(f, num)])
        self._prepare_bands(state, edges)
        total = state.band(edges[0])
        return total.astype(self.precision).reshape(self.steer.grid.shape)

    def integrate(
        self, sector: Any, frange: Sequence[float] | None = None, num: float = 0
    ) -> Floats | tuple[Floats, Floats]:
        """Sum the map over a sector, to a spectrum in Pa².

        Bands that are asked for together are computed faster than one by one.

        Parameters
        ----------
        sector : acoular.Sector or array_like
            A sector, or the arguments of the grid's ``indices``.
        frange : sequence of float, optional
            With ``num=0`` the lowest and highest frequency; otherwise the bands' centres.
        num : int
            0 for lines, or n for 1/n octaves.

        Returns
        -------
        numpy.ndarray or tuple
            As in Acoular: one value for each band; or the lines' frequencies and values; or,
            without `frange`, a value for each line, zero where Doppler leaves none to be had.
            Values are never negative. A band is the sum of its map over the sector, and the lines
            of each third octave add up to that.
        """
        state, points = self._current(), self._points(sector)
        if num:
            if frange is None:
                raise ValueError(f"num={num} needs the bands' centre frequencies in frange.")
            edges = np.reshape([band_edges(f, num) for f in np.ravel(frange)], (-1, 2))
            self._prepare_bands(state, edges)
            return np.array([state.band(band)[points].sum() for band in edges])
        freqs = self.freq_data.fftfreq()
        if frange is not None and len(frange) != 2:
            raise TypeError("With num=0, frange is the pair of the lowest and highest frequency.")
        usable = state.focuser.num_usable_lines
        lines = np.arange(*([usable] if frange is None else freqs.searchsorted(frange)))
        if (lines >= usable).any():
            state.warn_of_nyquist("A requested line")
        thirds = Bands(3, state.focuser.line_spacing, usable)
        groups = [thirds.lines(i) for i in thirds.holding(lines[(lines > 0) & (lines < usable)])]
        if groups:
            self._prepare(state, np.concatenate(groups))
        spectrum = np.zeros(len(freqs))
        for group in groups:
            spectrum[group] = state.spectrum(group, points)
        return spectrum if frange is None else (freqs[lines], spectrum[lines])

    def sources(self, frange: Sequence[float], num: float = 3) -> list[FoundSource]:
        """List the sources in some bands, ranked by their A-weighted level.

        Parameters
        ----------
        frange : sequence of float
            The centre frequencies in Hz of bands that do not overlap. Neighbours with nominal
            centres, such as 1000 and 1250 Hz, meet at a common edge.
        num : int
            The bands are 1/`num` octaves.
        """
        raise NotImplementedError

    def _solver(self, focuser: Focuser) -> Solver:
        """Return the function that computes lines for the present settings."""
        raise NotImplementedError

    def _check_settings(self, mics: int) -> None:
        if self.r_diag_norm:
            raise ValueError("Leave r_diag_norm at 0: the maps are calibrated with r_diag too.")
        if self.r_diag and mics < 2:
            raise ValueError("r_diag leaves nothing of one microphone. Set r_diag=False.")

    def _points(self, sector: Any) -> Ints:
        grid = self.steer.grid
        if isinstance(sector, ac.Sector):
            index = grid.subdomain(sector)
        elif hasattr(grid, "indices"):
            index = grid.indices(*sector)
        else:
            raise TypeError(f"{type(grid).__name__} takes only an ac.Sector, such as CircSector.")
        return np.arange(grid.size).reshape(grid.shape)[index].ravel()

    def _current(self) -> KnownLines:
        """Return the known lines, which start anew when an input or a setting has changed."""
        with lock_of(self):
            scene, records = check_inputs(self.freq_data, self.steer), self.freq_data._records()
            spacing = self.freq_data.line_spacing
            signature = (id(scene), *map(id, records), spacing, self._own_digest())
            if self._state is None or self._state.signature != signature:
                self._state = None
                self._check_settings(len(scene.mic_x))
                make = band_focuser if self._only_in_bands else Focuser
                focuser = make(self.steer._during(records), records, spacing)
                state = KnownLines(signature, focuser, self._solver(focuser))
                state.warn_of_masked_points(self._all_should_pass)
                warn_if_motions_differ(focuser)
                self._state = state
            return self._state

    def _own_digest(self) -> str:
        """Hash the map's own settings and, for a user's subclass, its present code."""
        if foreign_packages(self):
            return code_digest(type(self)) + code_digest(_own_settings(self))
        return content_digest(_own_settings(self))

    def _lines(self, lines: Ints) -> Floats:
        """Compute or recall the maps in Pa² of any lines, shape (lines, points)."""
        state = self._current()
        self._require_memory(len(lines), len(state.focuser.scene.x))
        self._prepare(state, lines)
        return state.take(lines, slice(None), self.precision)

    def _prepare_bands(self, state: KnownLines, edges: Floats) -> None:
        """Make bands with the `edges` (bands, 2) known in one go, which is faster than singly."""
        spacing = state.focuser.line_spacing
        if lines := [line_weights(band, spacing)[0] for band in edges if band[1] <= state.highest]:
            self._prepare(state, np.concatenate(lines))

    def _prepare(self, state: KnownLines, lines: Ints) -> None:
        """Make the usable ones of `lines` known, from the cache or by computing them."""
        with lock_of(self):
            if state.entry is None and (entry := self._entry(state)):
                state.attach(entry)
            if len(missing := state.missing(lines)):
                self._require_memory(len(missing) + len(state.maps), len(state.focuser.scene.x))
                state.compute(missing)

    def _entry(self, state: KnownLines, suffix: str = "") -> CacheEntry | None:
        """Return the cache's entry for the present inputs, or None if the cache is not used."""
        if not CacheEntry("", "", self.cached).in_use or foreign_packages(self):
            return None
        inputs = self.freq_data._key(), self.steer._key(), state.focuser.line_spacing
        key = content_digest(inputs, self._own_digest())
        return CacheEntry(type(self).__name__ + suffix, key, self.cached)

    def _require_memory(self, lines: int, points: int) -> None:
        self.freq_data._require_memory(
            12.0 * lines * points,
            f"{lines} lines on {points} grid points",
            "Use a smaller or coarser grid, fewer bands or a wider line_spacing",
        )
