"""The lines of a map: computed once, kept in memory and in the cache, and summed to bands."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import blas

from acoular_loeve._base.bands import a_weighting, clip_keeping_sum, line_weights
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.propagation.field import DEEP_SHADOW

from .store import CacheEntry

#: Takes ascending lines. Returns those it has computed, which may be more, with their maps
#: (lines, points) and the rows that are in deep shadow (lines, rows).
Solver = Callable[[Ints], tuple[Ints, Floats, Bools]]

_ALL = slice(None)


@dataclass
class KnownLines:
    """The lines of one set of inputs and settings. Hold the map's lock to `attach` or `compute`."""

    #: The identity of the inputs, and the settings.
    signature: tuple[Any, ...]
    focuser: Focuser
    solver: Solver
    maps: dict[int, Floats] = field(default_factory=dict)
    shadow: dict[int, Bools] = field(default_factory=dict)
    entry: CacheEntry | None = None

    @property
    def highest(self) -> float:
        """The upper edge in Hz of the last usable line."""
        return (self.focuser.num_usable_lines - 0.5 + 1e-9) * self.focuser.line_spacing

    def attach(self, entry: CacheEntry) -> None:
        """Take over what the cache holds, and keep later lines there."""
        self.entry = entry
        for stored in entry.load_pieces():
            self._learn(stored["lines"], stored["maps"], stored["shadow"])

    def missing(self, lines: Ints) -> Ints:
        """Select the `lines` that are usable and not yet computed, in ascending order."""
        wanted = {line for line in lines.tolist() if 0 < line < self.focuser.num_usable_lines}
        return np.array(sorted(wanted - self.maps.keys()), dtype=int)

    def compute(self, lines: Ints) -> None:
        """Make `missing` lines known."""
        lines, maps, shadow = self.solver(lines)
        self._learn(lines, maps, shadow)
        if self.entry is not None:
            arrays = {"lines": lines, "maps": maps, "shadow": shadow.astype(np.uint8)}
            self.entry.add_piece(f"{lines.min()}-{lines.max()}", arrays)

    def take(self, lines: Ints, points: Ints | slice, dtype: str) -> Floats:
        """Return the maps in Pa² of known lines, shape (lines, points); zero if unusable."""
        if (lines >= self.focuser.num_usable_lines).any():
            self.warn_of_nyquist("A requested line")
        self._warn_of_shadow(lines)
        out = np.zeros((len(lines), len(self.focuser.scene.x[points])), dtype=dtype)
        for row, line in zip(out, lines.tolist(), strict=True):
            if line in self.maps:
                row[:] = self.maps[line][points]
        return out

    def spectrum(self, lines: Ints, points: Ints) -> Floats:
        """Sum each line of one band over some `points`, to Pa² that are never negative.

        Like `band`, it leaves out the points at which the whole band is negative. Clipping each
        line instead would keep the positive half of the noise, and add up to too much.
        """
        maps = self.take(lines, points, "float64")
        return clip_keeping_sum(maps[:, maps.sum(axis=0) > 0].sum(axis=1))

    def band(self, edges: Floats, a_weighted: bool = False, points: Ints | slice = _ALL) -> Floats:
        """Sum the known lines between two `edges` in Hz to a map in Pa², shape (points,)."""
        total, spacing = np.zeros(len(self.focuser.scene.x[points])), self.focuser.line_spacing
        if edges[1] > self.highest:
            self.warn_of_nyquist(f"The band from {edges[0]:.0f} to {edges[1]:.0f} Hz")
            return total
        lines, weights = line_weights(edges, spacing)
        self._warn_of_shadow(lines)
        if a_weighted:
            weights = weights * a_weighting(lines * spacing)
        for line, weight in zip(lines.tolist(), weights.tolist(), strict=True):
            if line and len(total):
                total = blas.daxpy(self.maps[line][points], total, a=weight)
        return np.maximum(total, 0)

    def warn_of_masked_points(self, all_should_pass: bool) -> None:
        """Say which points get no level at any frequency."""
        scene = self.focuser.scene
        if all_should_pass and (count := np.count_nonzero(~self.focuser.pass_gain.is_recorded)):
            warn(
                f"{count} of {len(scene.x)} grid points never pass the array during the record "
                "(within `max_angle`) and are set to zero. Check the trajectory and the time "
                "window, or shorten the grid."
            )
        if count := np.count_nonzero(scene.field.blocked(scene.rows)[scene.row]):
            warn(
                f"{count} of {len(scene.x)} grid points are below the ground or inside a body, and "
                "are masked with zero."
            )

    def _learn(self, lines: Ints, maps: Floats, shadow: Bools) -> None:
        self.maps.update(zip(lines.tolist(), maps, strict=True))
        self.shadow.update(zip(lines.tolist(), shadow.astype(bool), strict=True))

    def warn_of_nyquist(self, what: str) -> None:
        """Say that a line or band is too high for the sampling rate."""
        warn(
            f"{what} is Doppler-shifted past the Nyquist frequency and is set to zero. This record "
            f"supports emitted frequencies up to {self.highest:.0f} Hz. Use a higher sampling "
            "rate or a smaller `max_angle`."
        )

    def _warn_of_shadow(self, lines: Ints) -> None:
        self.warn_of_shadow([self.shadow[i] for i in lines.tolist() if i in self.shadow])

    def warn_of_shadow(self, rows_by_line: Bools | list[Bools]) -> None:
        """Say how many points are masked in some lines, from their shadow (lines, rows)."""
        scene, shadow = self.focuser.scene, np.any(rows_by_line, axis=0)
        if shadow.any() and (rows := shadow & ~scene.field.blocked(scene.rows)).any():
            warn(
                f"{np.count_nonzero(rows[scene.row])} grid points lie in deep shadow (over "
                f"{-10 * np.log10(DEEP_SHADOW):.0f} dB) at some of these frequencies, and are "
                "masked with zero there."
            )


class LazyLines:
    """An array of shape (lines, grid points) whose lines are computed when they are indexed."""

    def __init__(self, shape: tuple[int, int], compute: Callable[[Ints], Floats]) -> None:
        self.shape, self._compute = shape, compute

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Floats:
        first, *rest = np.index_exp[key]
        if first is Ellipsis:
            return self[:][key]
        lines = np.arange(len(self))[first]
        values = self._compute(lines.ravel())
        which = first if first is None else np.arange(lines.size).reshape(lines.shape)
        return values[(slice(None) if isinstance(first, slice) else which, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype=dtype)
