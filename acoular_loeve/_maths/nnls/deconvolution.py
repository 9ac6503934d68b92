"""The fit of source powers to the beamformer's map, in third octaves.

    minimise Σ_ℓ w_ℓ² (b_ℓ − Σ_ℓ′ P(ℓ, ℓ′) q_ℓ′)²  over the powers q ≥ 0

b is the map, P the `point_spread` function, and the weight w falls with the map's height. For each
band, the steps are to choose the points, to map them, to compute the columns of P, and to fit q.

Only the grid points at the sources that the search has found may carry power. A free fit would
explain every error of the model with further sources.

Side lobes carry a source's sound into the bands beside it. Their mean can be modelled, but in one
pass-by they interfere with a weak source there, whose level then scatters by many dB. So each band
is mapped from records in which the sources emit only in that band.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import spatial

from acoular_loeve._base.bands import Bands
from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.clean.inventory import Inventory
from acoular_loeve._maths.clean.tiers import Searches
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.path import gated
from acoular_loeve._maths.model.scene import FLAT_PART
from acoular_loeve._maths.signals.emission import BandFilter

from .blocks import fit_nonnegative
from .point_spread import Column, PassQuadrature, PointSpread

#: A point source may lie on the grid points within this many steps: the corners of its cell.
_CELL = 0.95
#: A point of an extended source reaches a little over half way to the next, and leaves no gap.
_TOWARDS_NEXT = 0.6
#: The map is fitted within this many Rayleigh distances of the sources, in steps of the second.
#: Further out, the scatter of the side lobes tells more than their mean.
_SURROUNDINGS, _STEP = 0.3, 0.15
#: A window is at least this wide in sin θ. Its ramp would ring for too long otherwise.
_NARROWEST = 0.25
#: The map scatters in proportion to its height, so the fit weights it with this power of that.
#: Heights count from the second number's fraction of the highest on.
_WEIGHTING, _LOWEST = -0.25, 1e-3


class Deconvolution:
    """Source powers for the lines of a focuser."""

    def __init__(self, searches: Searches, sparsity: float) -> None:
        self.searches, self.sparsity = searches, sparsity
        self.focuser = focuser = searches.arrays[0]
        self.bands = Bands(3, focuser.line_spacing, focuser.num_usable_lines, round_down=True)
        #: A pass is short, so a band's lines reach this far beyond its edges.
        self._guard = 1 / max(float(focuser.pass_gain.duration.max()), 1e-3)

    def solve(self, lines: Ints) -> tuple[Ints, Floats, Bools]:
        """Fit the bands that hold some `lines`.

        Returns all lines of those bands, their Pa² (lines, points), and which rows lie in deep
        shadow (lines, rows).
        """
        wanted, searches = self.bands.holding(lines), self.searches
        sizes = {band: searches.num_lines(self.bands.lines(band)[0]) for band in wanted}
        filters = {
            size: [BandFilter(each) for each in searches.separations(size)]
            for size in set(sizes.values())
        }

        def solve(band: int) -> tuple[Ints, Floats, Bools]:
            found, own = searches.inventory(sizes[band]), self.bands.lines(band)
            return own, self._maps(band, found, filters[sizes[band]]), found.shadow[own]

        own, maps, shadow = zip(*parallel_map(solve, wanted, "Fitting"), strict=True)
        return np.concatenate(own), np.vstack(maps), np.vstack(shadow)

    def _maps(self, band: int, found: Inventory, filters: list[BandFilter]) -> Floats:
        """Fit one band. Returns its lines' maps in Pa², shape (lines, points)."""
        scene, lines = self.focuser.scene, self.bands.lines(band)
        low, high = self.bands.edges(band)
        maps = np.zeros((len(lines), len(scene.x)), dtype=np.float32)
        usable = self.focuser.pass_gain.is_recorded & ~found.shadow[lines][:, scene.row].any(axis=0)
        if not (carries := self._carriers(found) & usable).any():
            return maps
        around, resolution = self.searches.around, scene.resolution(high)[scene.row]
        gap = spatial.KDTree(around.places[carries]).query(around.places)[0]
        near = usable & (gap < _SURROUNDINGS * resolution)
        points = np.union1d(np.flatnonzero(carries), around.thinned(_STEP * resolution.min(), near))

        part = gated(_narrowed(scene.only(points), self.focuser.records), self.focuser.records)
        records = [each.record(low - self._guard, high + self._guard) for each in filters]
        focuser = Focuser(part, records or self.focuser.records, self.focuser.line_spacing)
        maps[:, points] = self._fit(focuser, band, carries[points])
        return maps

    def _carriers(self, found: Inventory) -> Bools:
        """Mark the grid points that may carry power. With one microphone, that is all of them."""
        around = self.searches.around
        carries = np.full(len(around.places), len(self.focuser.scene.mic_x) == 1)
        for i, place in enumerate(found.places):
            nearest, own = self.searches.nearest(place), found.places[found.owner == found.owner[i]]
            others = np.sort(np.linalg.norm(own - place, axis=1))[1:3]
            radius = max(_CELL * around.step[nearest], _TOWARDS_NEXT * others.max(initial=0.0))
            carries[[nearest, *around.tree.query_ball_point(place, radius)]] = True
        return carries

    def _fit(self, focuser: Focuser, band: int, carries: Bools) -> Floats:
        """Fit the Pa² (lines, points) of a focuser's points, shared among lines as in its map."""
        lines, r_diag = self.bands.lines(band), self.searches.r_diag
        quadrature = PassQuadrature(focuser.scene, focuser.records)
        spread, order = PointSpread(quadrature, *self.bands.edges(band), r_diag), quadrature.order
        maps = focuser.detailed_maps(lines, r_diag)
        spectra = np.maximum(maps.power + maps.diagonal, 1e-30)[:, order].astype(float)
        level = spectra.sum(axis=0)
        spectra /= level
        # A line that is weakly heard at a point is mostly leakage, and counts for less.
        heard = maps.gain[:, order].astype(float) + 1e-300
        heard /= heard.mean(axis=0)
        edges = np.append(lines - 0.5, lines[-1] + 0.5) * focuser.line_spacing

        def column(point: int) -> Column:
            """Map a source at a point. Side lobes come from shifted parts of its spectrum."""
            first, last = spectra[[0, -1], point] * self._guard / focuser.line_spacing
            running = np.cumsum([0, first, *spectra[:, point], last])
            known = [edges[0] - self._guard, *edges, edges[-1] + self._guard]
            below = np.interp(np.outer(spread.edges, spread.ratios), known, running)
            near, values = spread.column(point, np.diff(below, axis=0))
            response = spectra[:, point] @ heard[:, point]
            return Column(near, values * response / max(values[point - near.start], 1e-6))

        scale = spread.scale
        target = (maps.power[:, order] * heard).sum(axis=0) * scale
        level *= scale / max((level * scale).max(), 1e-300)
        members = np.flatnonzero(carries[order] & (scale > 0))
        strength = fit_nonnegative(
            target,
            (level + _LOWEST) ** _WEIGHTING,
            [column(point) for point in members.tolist()],
            self.sparsity * max(target.max(), 0),
        )
        powers = np.zeros(spectra.shape)
        powers[:, order[members]] = spectra[:, members] * strength / scale[members]
        return powers


def _narrowed(scene: MovingPoints, records: Sequence[Record]) -> MovingPoints:
    """Narrow the window on the angle to what short records hold: up to 5 times as fast."""
    ends = np.array(
        [[record.start + part * record.duration] for record in records for part in (0, 1)]
    )
    outermost = (scene.point(int(i)) for i in (scene.x.argmin(), scene.x.argmax()))
    steepest = max(np.abs(point.trace(point.emission_time(ends)).sine).max() for point in outermost)
    needed = max(steepest / FLAT_PART, _NARROWEST)
    return replace(scene, sin_max_angle=min(scene.sin_max_angle, float(needed)))
