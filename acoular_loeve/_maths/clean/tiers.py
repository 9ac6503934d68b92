"""Which frequencies a search takes in, and its sources as maps.

A result must not depend on what was asked for before. So the first search takes all lines up to a
limit that follows from the set-up alone. A line above has a search up to the end of its octave.
"""

from dataclasses import dataclass, field

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.covariance.region import DepthRange, SearchRegion
from acoular_loeve._maths.covariance.selection import Limits
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.signals.separation import Separation

from .arrays import separate_arrays
from .inventory import Inventory
from .search import find_sources

#: The first search ends near the frequency at which the Rayleigh distance is this many steps of
#: the grid, and at the latest with the octave at 4 kHz: its cost grows with the frequency squared.
_STEPS, _HIGHEST = 2.0, 4000 * 2**0.5


@dataclass
class Searches:
    """The searches in one focuser's records, each known by its number of lines."""

    focuser: Focuser
    r_diag: bool
    limits: Limits
    #: The highest frequency of the first search in Hz. None lets the grid decide.
    highest: float | None
    #: Whether the sources' signals are kept, which takes three times the memory of the records.
    keeps_signals: bool = False
    #: The depths between which sources may lie, if they are given.
    depths: DepthRange | None = None
    known: dict[int, Inventory] = field(default_factory=dict)
    #: Those of `known` that the owner has in its cache.
    stored: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        #: One for each side of the track that has microphones, the largest first.
        self.arrays = separate_arrays(self.focuser)
        scene = self.arrays[0].scene
        self._signals: dict[int, list[Separation]] = {}
        self.around = around = Neighbourhood(scene.positions, scene.aperture / 2)
        self.region = SearchRegion(scene, around, self.depths)
        if self.highest is None:
            resolved = float(np.median(scene.resolution(1.0))) / (
                _STEPS * max(float(np.median(around.step)), 1e-6)
            )
            # Other fields cost far more, and a solver should be asked only for what is needed.
            wanted = min(resolved, _HIGHEST) if self.region.is_exact else 0.0
            self.highest = _octave_edge(max(wanted, 1.0) / 2**0.5)
        else:  # the end of a third octave
            self.highest = 1000 * 2 ** (
                (np.ceil(3 * np.log2(self.highest / 1000) - 0.501) + 0.5) / 3
            )

    def num_lines(self, line: int) -> int:
        """Return the number of lines in the search that `line` belongs to."""
        spacing, top = self.focuser.line_spacing, self.highest or 0.0
        if (line - 0.5) * spacing >= top:
            top = _octave_edge((line - 0.5) * spacing)
        return min(int(np.ceil(top / spacing + 0.5)), self.focuser.num_usable_lines)

    def inventory(self, num_lines: int) -> Inventory:
        """Return the sources of the search in `num_lines` lines, which is run if need be."""
        if num_lines not in self.known:
            self._search(num_lines)
        return self.known[num_lines]

    def separations(self, num_lines: int) -> list[Separation]:
        """Return the signals of one search's sources in each record. Needs `keeps_signals`."""
        if num_lines not in self._signals:
            self._search(num_lines)
        return self._signals[num_lines]

    def _search(self, num_lines: int) -> None:
        inputs = self.arrays, self.region, num_lines, self.r_diag, self.limits
        self.known[num_lines], signals = find_sources(*inputs)
        if self.keeps_signals:
            self._signals[num_lines] = signals

    def maps(self, lines: Ints) -> tuple[Ints, Floats, Bools]:
        """Map some `lines` as a `Solver` does, with each source at the nearest grid point."""
        scene, sizes = self.focuser.scene, np.array([self.num_lines(i) for i in lines.tolist()])
        maps = np.zeros((len(lines), len(scene.x)), dtype=np.float32)
        shadow = np.zeros((len(lines), scene.rows.shape[1]), dtype=bool)
        for size in np.unique(sizes).tolist():
            found, some = self.inventory(size), np.flatnonzero(sizes == size)
            found.warn_if_incomplete()
            shadow[some] = found.shadow[lines[some]]
            for place, power in zip(found.places, found.power, strict=True):
                point = self.nearest(place)
                maps[some, point] += power[lines[some]] * ~shadow[some, scene.row[point]]
        return lines, maps, shadow

    def nearest(self, place: Floats) -> int:
        """Find the grid point nearest to a position (3,) that is heard and not in a body."""
        scene, around = self.focuser.scene, self.around
        points = around.neighbours[around.tree.query(place)[1]]
        usable = self.focuser.pass_gain.is_recorded[points]
        usable &= ~scene.field.blocked(scene.rows[:, scene.row[points]])
        distance = np.linalg.norm(scene.positions[points] - place, axis=1)
        return int(points[np.argmin(np.where(usable, distance, np.inf))])


def _octave_edge(f: float) -> float:
    """Return the upper edge in Hz of the octave that holds `f` Hz."""
    return float(1000 * 2 ** (np.floor(np.log2(f / 1000) + 0.5) + 0.5))
