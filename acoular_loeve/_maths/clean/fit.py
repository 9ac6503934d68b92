"""Point sources whose signals and positions are fitted to one or several records."""

from dataclasses import dataclass, field

import numpy as np
from scipy import spatial

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._maths.covariance.region import SearchRegion
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.signals.moving_source import MovingSource
from acoular_loeve._maths.signals.rays import NO_AXIS
from acoular_loeve._maths.signals.separation import Separation

from .positions import position_steps

#: Slopes are differences over this fraction of the Rayleigh distance at the highest frequency.
_PROBE = 0.02
#: A source that moves unsettles those within this many of those Rayleigh distances.
_COUPLED = 4.0
#: The slopes of two close sources hold while their distance changes little. So a step is at most
#: this fraction of the distance to the next source.
_TOWARDS_OTHERS = 0.3
#: A point that moves by less than this many Rayleigh distances keeps its signal as a start.
_SAME_SIGNAL = 0.2


@dataclass(eq=False)
class PointSource:
    """A position in track coordinates, and the signal that comes from there in each record."""

    place: Floats
    parts: list[MovingSource]
    is_settled: bool = False
    #: Whether it belongs to a source that the fit of kinds has placed, and so stays where it is.
    is_fixed: bool = False
    #: The latest step, and the longest that is trusted. A step that turns back halves it.
    step: Floats = field(default_factory=lambda: np.zeros(3))
    reach: float = np.inf


class Fit:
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
            separation.step()
        self._unsettle_around(added + removed)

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

    def relax(self, sweeps: int) -> None:
        """Improve positions and signals in turn, until no source moves or the sweeps are done."""
        for _ in range(sweeps):
            settled = [separation.step() for separation in self.separations]
            restless = [
                source for source in self.sources if not (source.is_settled or source.is_fixed)
            ]
            moved = self._better_places(restless)
            for source in restless:
                source.is_settled = True
            if not moved and all(settled):
                return
            parallel_map(lambda pair: self._move(*pair), moved)
            places = self.places
            for _, place in moved:
                gaps = np.linalg.norm(places - place, axis=1)
                for i in np.flatnonzero(gaps <= _COUPLED * self.resolution(place)):
                    self.sources[i].is_settled = False
            for separation in self.separations if moved else ():
                separation.update_residual()
        for separation in self.separations:
            separation.step()

    def resolution(self, place: Floats) -> float:
        """The Rayleigh distance at the highest frequency."""
        return float(self._resolution[self.scene.row[self.around.tree.query(place)[1]]])

    def _point(self, place: Floats) -> MovingPoints:
        return self.scene.at(place[:1], place[1:, None])

    def _move(self, source: PointSource, place: Floats) -> None:
        step = place - source.place
        if step @ source.step < 0:
            source.reach = float(np.linalg.norm(step)) / 2
        source.place, source.step = place, step
        for part in source.parts:
            part.move(self._point(place))

    def _unsettle_around(self, changed: list[PointSource]) -> None:
        """Mark the sources that are within the window together with one that has changed."""
        reach = self.scene.distance.max() * np.tan(np.arcsin(self.scene.sin_max_angle))
        for source in self.sources:
            if any(abs(source.place[0] - other.place[0]) < reach for other in changed):
                source.is_settled, source.reach = False, np.inf

    def _better_places(self, sources: list[PointSource]) -> list[tuple[PointSource, Floats]]:
        """Those that should move, and where to, within the line, plane or space of the grid."""
        if not sources or not len(self.around.axes):
            return []
        axes = [self._probe_offsets(source.place) for source in sources]
        probes = [
            [self._point(s.place + a) for a in own] for s, own in zip(sources, axes, strict=True)
        ]
        nearest = spatial.KDTree(self.places).query([s.place for s in sources], [2])[0][:, 0]
        reach = np.minimum([s.reach for s in sources], _TOWARDS_OTHERS * nearest)
        reach /= np.linalg.norm(np.array(axes)[:, 0], axis=1)
        steps = position_steps([s.parts for s in sources], self.separations, probes, reach)
        moved = []
        for i in np.flatnonzero(steps.pay):
            source, step = sources[i], steps.offsets[i] @ axes[i]
            allowed = (source.place + step * part for part in (1, 0.5, 0.25))
            if (place := next(filter(self.region.allows, allowed), None)) is not None:
                moved.append((source, place))
        return moved

    def _probe_offsets(self, place: Floats) -> Floats:
        axes = self.around.axes * (_PROBE * self.resolution(place))
        return np.array([axis if self.region.allows(place + axis) else -axis for axis in axes])
