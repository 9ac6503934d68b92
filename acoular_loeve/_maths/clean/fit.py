"""The points whose signals are fitted to one or several records, and subtracted from them."""

from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._maths.covariance.region import SearchRegion
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.signals.moving_source import MovingSource
from acoular_loeve._maths.signals.rays import NO_AXIS
from acoular_loeve._maths.signals.separation import Separation

#: A point that moves by less than this many Rayleigh distances keeps its signal as a start.
_SAME_SIGNAL = 0.2
#: The steps of the signals after a change. After one, neighbours still hold each other's sound.
_STEPS = 2


@dataclass(eq=False)
class PointSource:
    """A position in track coordinates, and the signal that comes from there in each record."""

    place: Floats
    parts: list[MovingSource]
    #: Whether it belongs to a source that the fit of kinds has placed, and so is not tested again.
    is_fixed: bool = False


class PointFit:
    """The sources, and the residuals that they leave."""

    def __init__(
        self, scene: MovingPoints, region: SearchRegion, separations: list[Separation]
    ) -> None:
        self.scene, self.region, self.separations = scene, region, separations
        self.around = region.around
        self.sources: list[PointSource] = []
        self._resolution = scene.resolution(separations[0].edges[-1])

    @property
    def places(self) -> Floats:
        """Shape (sources, 3)."""
        return np.reshape([source.place for source in self.sources], (-1, 3))

    def candidate(self, place: Floats, dipole_axis: Floats = NO_AXIS) -> PointSource:
        """Make a source of what the residuals hold at a position (3,)."""
        point = self._point(place)
        return PointSource(place, [each.candidate(point, dipole_axis) for each in self.separations])

    def change(self, added: list[PointSource], removed: list[PointSource]) -> None:
        """Take other sources into the fit, and fit the signals again."""
        self.sources = [source for source in self.sources + added if source not in removed]
        for i, separation in enumerate(self.separations):
            separation.sources = [source.parts[i] for source in self.sources]
            if removed:
                separation.update_residual()
            for _ in range(_STEPS):
                separation.step()

    def fix(self, places: Floats, dipole_axes: Floats) -> None:
        """Replace the sources by fixed ones at `places` (n, 3), and fit their signals.

        `dipole_axes` (n, 2) are zero for monopoles.
        """
        old, kept = list(self.sources), {}
        for i, (place, axis) in enumerate(zip(places, dipole_axes, strict=True)):
            # One that is nearly there brings its signal along.
            alike = [s for s in old if np.array_equal(s.parts[0].operator.rays.dipole_axis, axis)]
            gaps = [np.linalg.norm(source.place - place) for source in alike]
            if gaps and min(gaps) < _SAME_SIGNAL * self.resolution(place):
                kept[i] = alike[int(np.argmin(gaps))]
                old.remove(kept[i])
        parallel_map(lambda i: self._move(kept[i], places[i]), kept)
        for number, separation in enumerate(self.separations):
            separation.sources = [source.parts[number] for source in kept.values()]
            separation.update_residual()
        self.sources = parallel_map(
            lambda i: kept.get(i) or self.candidate(places[i], dipole_axes[i]), range(len(places))
        )
        for source in self.sources:
            source.is_fixed = True
        for i, separation in enumerate(self.separations):
            separation.sources = [source.parts[i] for source in self.sources]
            with collected_warnings():  # the levels come from the fit of kinds, whatever is left
                separation.settle()

    def resolution(self, place: Floats) -> float:
        """Return the Rayleigh distance in m at a position (3,), at the highest frequency."""
        return float(self._resolution[self.scene.row[self.around.tree.query(place)[1]]])

    def _point(self, place: Floats) -> MovingPoints:
        return self.scene.at(place[:1], place[1:, None])

    def _move(self, source: PointSource, place: Floats) -> None:
        source.place = place
        for part in source.parts:
            part.move(self._point(place))
