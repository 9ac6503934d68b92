"""What the maps in Pa² share: lazy lines, bands, sectors and the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Instance, Property

from ._bands import a_weighting, band_edges, line_weights
from ._digest import content_digest, settings
from ._lazy_lines import LazyLines
from ._maths import parts
from ._maths.calibration import DEEP_SHADOW
from ._maths.focusing import Focuser
from ._maths.neighbourhood import Neighbourhood
from ._maths.scene import Scene
from ._store import Entry
from ._typing import Bools, Floats, Ints
from ._warnings import warn
from .sources import FoundSource, describe_source
from .spectra import LoeveEstimate
from .steering import MovingSteer25D

#: Part of every key in the store. Raise it when any map's values change.
VERSION = 1

#: Takes ascending lines. Returns those it has computed, which may be more, with their maps
#: (lines, points) and the rows that are in deep shadow (lines, rows).
Solver = Callable[[Ints], tuple[Ints, Floats, Bools]]


def check_inputs(freq_data: LoeveEstimate | None, steer: MovingSteer25D | None) -> Scene:
    """The model's scene, if the estimate and the model are there and fit each other."""
    if freq_data is None or steer is None:
        raise ValueError("A map needs freq_data (a LoeveSpectra) and steer (a MovingSteer25D).")
    scene = steer._scene()
    channels, mics = freq_data.num_channels, len(scene.mic_x)
    if channels and channels != mics:
        raise ValueError(
            f"The source's {channels} channels do not fit the {mics} microphones. Check the "
            "geometry, and give both the same invalid_channels."
        )
    return scene


def own_settings(owner: Any) -> dict[str, Any]:
    """The settings of a map that are not its inputs and do not concern the store."""
    skipped = {"freq_data", "steer", "cached", "_ac", "_fr", "_f", "_numfreq"}
    return {name: value for name, value in settings(owner).items() if name not in skipped}


@dataclass
class _State:
    """The lines that are known for one set of inputs and settings."""

    #: The identity of the inputs, and the settings.
    signature: tuple[Any, ...]
    focuser: Focuser
    solver: Solver
    #: Lines below this one stay under half the sampling rate when they are Doppler-shifted.
    limit: int
    maps: dict[int, Floats] = field(default_factory=dict)
    shadow: dict[int, Bools] = field(default_factory=dict)
    entry: Entry | None = None

    @property
    def highest(self) -> float:
        """The upper edge in Hz of the last line below `limit`."""
        return (self.limit - 0.5 + 1e-9) * self.focuser.line_spacing


class LoeveMap(ac.BeamformerBase):
    """Base class of the maps in Pa². A subclass supplies `_solver`.

    A value is the mean square pressure that a source at the grid point would give at rest, at the
    steering's reference distance, in a line or band of *emitted* frequency.
    """

    #: The estimate: a `LoeveSpectra` or a `LoeveAverage`.
    freq_data = Instance(LoeveEstimate)

    #: The model of the moving grid.
    steer = Instance(MovingSteer25D)

    #: The map of each line of ``freq_data.fftfreq()``, shape (lines, grid points), computed when
    #: it is indexed. With `r_diag`, it keeps negative values, so that lines add up to bands.
    result = Property()

    #: A digest of all settings. (read-only)
    digest = Property(depends_on=["freq_data", "steer.digest", "r_diag", "precision"])

    _state = Instance(_State, transient=True, derived=True)

    def _get_digest(self) -> str:
        return content_digest(self)

    def _get_result(self) -> LazyLines:
        points = len(self._current().focuser.scene.x)
        return LazyLines((len(self.freq_data.fftfreq()), points), self._lines)

    def synthetic(self, f: float, num: float | Sequence[float] = 0) -> Floats:
        """The map of one line or band.

        Parameters
        ----------
        f : float
            The emitted frequency in Hz.
        num : int or list of two floats
            0 for the line that holds `f`, n for the 1/n octave around it, or a band's edges in Hz.
            A band weights its edge lines by the part that lies inside it.

        Returns
        -------
        numpy.ndarray
            Pa², in the grid's shape and never negative. A band that Doppler shifts past half the
            sampling rate gives a warning and zeros.
        """
        state = self._current()
        spacing = state.focuser.line_spacing
        if np.ndim(num) == 0 and num == 0 and 0 <= f < np.inf:
            num = [max(round(f / spacing) - 0.5, 0) * spacing, (round(f / spacing) + 0.5) * spacing]
        total = self._band(state, *band_edges(f, num))
        return total.astype(self.precision).reshape(self.steer.grid.shape)

    def integrate(
        self, sector: Any, frange: Sequence[float] | None = None, num: float = 0
    ) -> Floats | tuple[Floats, Floats]:
        """The spectrum of a part of the map, in Pa².

        Parameters
        ----------
        sector : acoular.Sector or array_like
            The part, as a sector or as the arguments of the grid's ``indices``.
        frange : sequence of float, optional
            With ``num=0`` the lowest and highest frequency; otherwise the bands' centres.
        num : int
            0 for lines, or n for 1/n octaves.

        Returns
        -------
        numpy.ndarray or tuple
            As in Acoular: one value for each band; or the lines' frequencies and values; or,
            without `frange`, a value for each line, zero where Doppler leaves none to be had.
        """
        state, points = self._current(), self._points(sector)
        if num:
            if frange is None:
                raise ValueError(f"num={num} needs the bands' centre frequencies in frange.")
            edges = self._prefetch(state, frange, num)
            return np.array([self._band(state, *band)[points].sum() for band in edges])
        freqs = self.freq_data.fftfreq()
        if frange is not None and len(frange) != 2:
            raise TypeError("With num=0, frange is the pair of the lowest and highest frequency.")
        lines = np.arange(state.limit) if frange is None else np.arange(*freqs.searchsorted(frange))
        spectrum = np.zeros(len(freqs))
        spectrum[lines] = np.maximum(self._lines(lines, points), 0).sum(axis=1)
        return spectrum if frange is None else (freqs[lines], spectrum[lines])

    def sources(self, frange: Sequence[float], num: float = 3) -> list[FoundSource]:
        """The sources in some bands, ranked by their A-weighted level.

        After an inversion, a source is the power within 0.3 Rayleigh distances of a maximum. In the
        beamformer's map, it is a peak of the bands' sum, down to 10 dB below the highest.

        Parameters
        ----------
        frange : sequence of float
            The centre frequencies in Hz of bands that do not overlap.
        num : int
            The bands are 1/`num` octaves.
        """
        state, bands = self._current(), np.array(frange, dtype=float, ndmin=1)
        scene, passage = state.focuser.scene, state.focuser.passage
        if (
            not len(bands)
            or (np.diff(np.sort(bands)) < 0.6 * np.sort(bands)[:-1] / (num or 1)).any()
        ):
            raise ValueError(f"Give at least one band, and no two that overlap, not {frange}.")
        edges = self._prefetch(state, bands, num)
        maps = np.array([[self._band(state, *band, a) for band in edges] for a in (False, True)])
        around = Neighbourhood(scene.places, np.inf)
        resolution = np.outer(1 / bands, scene.resolution(1.0)[scene.row])
        owner, centres = self._divide(maps[0], around, resolution)
        band, point = np.nonzero(owner >= 0)
        power, moments = np.zeros((len(centres), 2, len(bands))), np.zeros((len(centres), 3))
        np.add.at(power, (owner[band, point], slice(None), band), maps[:, band, point].T)
        places = self.steer.grid.pos[:, point] * maps[0, band, point]
        np.add.at(moments, owner[band, point], places.T)
        products = np.outer(passage.duration[centres], np.diff(edges))
        found = [
            describe_source(moment / part[0].sum(), bands, part, product)
            for moment, part, product in zip(moments, power, products, strict=True)
        ]
        return sorted(found, key=lambda source: -source.level_a)

    #: How `sources` divides a map.
    _divide = staticmethod(parts.clusters)

    def _solver(self, focuser: Focuser, limit: int) -> Solver:
        """The function that computes lines below `limit` for the present settings."""
        raise NotImplementedError

    def _prefetch(self, state: _State, centres: ArrayLike, num: float) -> Floats:
        """Compute some bands in one go, which is faster than one by one. Returns their edges."""
        edges = np.reshape([band_edges(f, num) for f in np.ravel(centres)], (-1, 2))
        spacing = state.focuser.line_spacing
        usable = edges[edges[:, 1] <= state.highest]
        if len(usable):
            self._fetch(state, np.concatenate([line_weights(*band, spacing)[0] for band in usable]))
        return edges

    def _band(self, state: _State, low: float, high: float, a_weighted: bool = False) -> Floats:
        """The map of a band, shape (points,)."""
        total, spacing = np.zeros(len(state.focuser.scene.x)), state.focuser.line_spacing
        if high > state.highest:
            self._warn_of_nyquist(state, f"The band from {low:.0f} to {high:.0f} Hz")
            return total
        lines, weights = line_weights(low, high, spacing)
        self._fetch(state, lines)
        self._warn_of_shadow(state, lines)
        if a_weighted:
            weights = weights * a_weighting(lines * spacing)
        for line, weight in zip(lines.tolist(), weights, strict=True):
            total += weight * state.maps[line] if line else 0.0
        return np.maximum(total, 0)

    def _points(self, sector: Any) -> Ints:
        grid = self.steer.grid
        if isinstance(sector, ac.Sector):
            index = grid.subdomain(sector)
        elif hasattr(grid, "indices"):
            index = grid.indices(*sector)
        else:
            raise TypeError(f"{type(grid).__name__} takes only an ac.Sector, such as CircSector.")
        return np.arange(grid.size).reshape(grid.shape)[index].ravel()

    def _lines(self, lines: Ints, points: Ints | slice = slice(None)) -> Floats:
        """The maps of any lines, shape (lines, points)."""
        state = self._current()
        count = np.arange(len(state.focuser.scene.x))[points].size
        self._require_memory(len(lines), count)
        if (lines >= state.limit).any():
            self._warn_of_nyquist(state, "A requested line")
        self._fetch(state, lines)
        self._warn_of_shadow(state, lines)
        out = np.zeros((len(lines), count), dtype=self.precision)
        for row, line in zip(out, lines.tolist(), strict=True):
            if line in state.maps:
                row[:] = state.maps[line][points]
        return out

    def _current(self) -> _State:
        """The state for the present inputs and settings."""
        scene, records = check_inputs(self.freq_data, self.steer), self.freq_data._records()
        spacing = self.freq_data.line_spacing
        signature = (id(scene), *map(id, records), spacing, content_digest(own_settings(self)))
        if self._state is None or self._state.signature != signature:
            self._state = None
            self._check_settings(len(scene.mic_x))
            highest = self.freq_data.sample_freq / 2 / scene.doppler(scene.edge)
            limit = int(highest / spacing + 0.5)
            focuser = Focuser(scene, records, spacing)
            self._warn_of_unheard(focuser)
            self._state = _State(signature, focuser, self._solver(focuser, limit), limit)
        return self._state

    def _check_settings(self, mics: int) -> None:
        if self.r_diag_norm:
            raise ValueError("Leave r_diag_norm at 0: the maps are calibrated with r_diag too.")
        if self.r_diag and mics < 2:
            raise ValueError("r_diag leaves nothing of one microphone. Set r_diag=False.")

    def _require_memory(self, lines: int, points: int) -> None:
        self.freq_data._require_memory(
            12.0 * lines * points,
            f"{lines} lines on {points} grid points",
            "Use a smaller or coarser grid, fewer bands or a wider line_spacing",
        )

    def _fetch(self, state: _State, lines: Ints) -> None:
        """Make the usable ones of `lines` known, from the store or by computing them."""
        lines = np.unique(lines[(lines > 0) & (lines < state.limit)])
        if state.entry is None and Entry("", "", self.cached).in_use:
            inputs = self.freq_data._key(), self.steer._key(), state.focuser.line_spacing
            key = content_digest(VERSION, inputs, own_settings(self))
            state.entry = Entry(type(self).__name__, key, self.cached)
            if stored := state.entry.load():
                self._learn(state, stored["lines"], stored["maps"], stored["shadow"])
        if len(missing := np.setdiff1d(lines, list(state.maps))):
            self._require_memory(len(missing) + len(state.maps), len(state.focuser.scene.x))
            self._learn(state, *state.solver(missing))
            if state.entry is not None:
                state.entry.save(
                    {
                        "lines": np.array(list(state.maps)),
                        "maps": np.array(list(state.maps.values())),
                        "shadow": np.array(list(state.shadow.values()), dtype=np.uint8),
                    }
                )

    @staticmethod
    def _learn(state: _State, lines: Ints, maps: Floats, shadow: Bools) -> None:
        state.maps.update(zip(lines.tolist(), maps, strict=True))
        state.shadow.update(zip(lines.tolist(), shadow.astype(bool), strict=True))

    def _warn_of_nyquist(self, state: _State, what: str) -> None:
        warn(
            f"{what} is Doppler-shifted past the Nyquist frequency and is set to zero. This record "
            f"supports emitted frequencies up to {state.highest:.0f} Hz. Use a higher sampling "
            "rate or a smaller max_angle."
        )

    @staticmethod
    def _warn_of_unheard(focuser: Focuser) -> None:
        scene = focuser.scene
        if count := np.count_nonzero(~focuser.passage.heard):
            warn(
                f"{count} of {len(scene.x)} grid points never pass the array during the record "
                "(within max_angle) and are set to zero. Check the trajectory and the time window, "
                "or shorten the grid."
            )
        if count := np.count_nonzero(scene.field.blocked(scene.rows)[scene.row]):
            warn(
                f"{count} of {len(scene.x)} grid points are below the ground or inside a body, and "
                "are masked with zero."
            )

    @staticmethod
    def _warn_of_shadow(state: _State, lines: Ints) -> None:
        scene = state.focuser.scene
        shadow = np.any([state.shadow[i] for i in lines.tolist() if i in state.shadow], axis=0)
        if shadow.any() and (rows := shadow & ~scene.field.blocked(scene.rows)).any():
            warn(
                f"{np.count_nonzero(rows[scene.row])} grid points lie in deep shadow (over "
                f"{-10 * np.log10(DEEP_SHADOW):.0f} dB) at some of these frequencies, and are "
                "masked with zero there."
            )
