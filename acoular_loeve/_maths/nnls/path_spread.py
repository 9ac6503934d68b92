"""The beamformer's point spread function in one band, on any path.

It is the integral of `point_spread`, over the time of reception. Here no two pairs of points share
their response, so each column is summed by itself, at glances that are common to all points.
"""

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.beamforming.path_sums import PathSums
from acoular_loeve._maths.model.path_kernel import emission_times
from acoular_loeve._maths.model.scene import level_window
from acoular_loeve._maths.transfer.echo_kernel import Echoes
from acoular_loeve._maths.transfer.echoes import echoes_of

from .path_spread_kernel import Band, Sightings, respond
from .point_spread import REACH, Column, PointSpread, PsfQuadrature, Spread

#: Glances in the pass of a typical point, and the most in that of any.
_GLANCES, _MOST_GLANCES = 32, 96
#: The sine of the angle up to which a source's echoes are followed.
_WIDEST = 0.91


class PathQuadrature:
    """What the bands share, as `PsfQuadrature`: the points in the order of x, at each glance."""

    def __init__(self, sums: PathSums) -> None:
        scene, records = sums.scene, sums.records
        self.scene, self.listener, self.aperture = scene, sums.listener, scene.aperture
        self.order = np.argsort(scene.x, kind="stable")
        self.x, self.row = scene.x[self.order], scene.row[self.order]
        start = min(record.start for record in records)
        ends = sums.arrivals[self.order].clip(start, max(r.start + r.duration for r in records))
        lengths = np.ptp(ends, axis=1) + 1e-6
        step = np.median(lengths[lengths > lengths.max() / _MOST_GLANCES]) / _GLANCES
        step *= scene.level_angles[1] / scene.sin_max_angle
        step = max(step, lengths.max() / _MOST_GLANCES)
        first = ((ends[:, 0] - start) / step).astype(int)
        glance = first[:, None] + np.arange(int(lengths.max() / step) + 2)
        #: The times of reception.
        self.times = start + step * (np.arange(glance.max() + 1) + 0.5)
        energy = np.zeros(len(self.times))
        for record in records:
            at = (np.append(start, self.times + step / 2) - record.start) * record.sample_freq
            energy += np.diff(
                np.interp(at, np.arange(len(record.samples) + 1), record.running_energy)
            )

        points = scene.positions[self.order]
        emitted = emission_times(scene.motion, points, scene.centre, self.times[glance])[..., 0]
        ray = scene.to_centre(emitted, self.order)
        weight = energy[glance] * ray.doppler * level_window(scene, ray.sine) ** 2
        self.sightings = Sightings(points, first, emitted, weight / max(weight.max(), 1e-300))


class PathSpread(Spread):
    """P on any path."""

    def __init__(self, cells: PathQuadrature, low: float, high: float, r_diag: bool) -> None:
        scene, self.cells = cells.scene, cells
        super().__init__(scene, low, high)
        # A golden-ratio sequence spreads the glances over each half of the band.
        within = (np.arange(len(cells.times))[:, None] * 0.618034 + 0.5) % 1 + np.arange(2)
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        absorption = 0.0 if scene.absorption is None else float(scene.absorption(middles).mean())
        self._band = Band(low + within * (high - low) / 2, absorption, float(r_diag))
        #: The points that share their echoes, and those.
        self._groups: dict[int, tuple[Ints, Echoes]] = {}
        self._group = np.zeros_like(cells.row) if scene.has_rays else cells.row
        own = np.zeros(len(cells.x))
        for group in np.unique(self._group).tolist():
            points = np.flatnonzero(self._group == group)
            echoes = echoes_of(scene, group, middles, max(_WIDEST, scene.sin_max_angle))
            self._groups[group] = points, echoes
            own[points] = self._respond(points, echoes, -1, np.full((2, len(self.ratios)), 0.5))
        self._normalise(own, scene.ref_distances[cells.order])

    def column(self, point: int, shares: Floats) -> Column:
        """See `Spread.column`."""
        x, reach = self.cells.x, REACH * self.cells.aperture
        near = slice(*x.searchsorted([x[point] - reach, x[point] + reach]).tolist())
        values = np.zeros(len(x), dtype=np.float32)
        for points, echoes in self._groups.values():
            points = points[(points >= near.start) & (points < near.stop)]
            values[points] = self._respond(points, echoes, point, shares) * self._inverse[points]
        return Column(near, values[near] * np.float32(self._inverse[point]))

    def _respond(self, points: Ints, echoes: Echoes, source: int, shares: Floats) -> Floats:
        """The raw sums of `points` for a `source`; for −1, each point is its own source."""
        cells, out = self.cells, np.zeros(len(points))
        theirs = self._groups[self._group[source]][1] if source >= 0 else echoes
        model = cells.scene.motion, cells.listener, cells.sightings, cells.times, self._band
        in_slices(
            lambda i: respond(*model, echoes, theirs, points[i], source, shares, out[i]),
            len(points),
            len(points) * _GLANCES * len(cells.listener.present),
        )
        return out


def quadrature(focuser: Focuser) -> PsfQuadrature | PathQuadrature:
    """What the point spread functions of all bands share, for any motion."""
    sums = focuser.sums
    return PathQuadrature(sums) if isinstance(sums, PathSums) else PsfQuadrature(sums)


def point_spread(
    cells: PsfQuadrature | PathQuadrature, low: float, high: float, r_diag: bool
) -> Spread:
    """The point spread function of one band, for any motion."""
    if isinstance(cells, PathQuadrature):
        return PathSpread(cells, low, high, r_diag)
    return PointSpread(cells, low, high, r_diag)
