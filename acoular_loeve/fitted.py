"""An inversion's sources in some bands and on its grid, which its list and its parts share."""

from dataclasses import dataclass

import numpy as np

from ._base.bands import a_weighting
from ._base.levels import NINETY, level
from ._base.typing import Bools, Floats, Ints
from ._maths.clean.inventory import Inventory
from ._maths.clean.rounds import RANGE_MARGIN
from ._maths.covariance.proposals import RAYLEIGH
from ._maths.covariance.verdict import SIGMAS, BandPowers, groups, judge_sums
from ._maths.model.moving_points import MovingPoints
from .sources import FoundSource, Tone

#: No position is known better than this fraction of its distance. An error of 0.5 % in the speed or
#: in the speed of sound shifts it by as much, and no record shows that.
_FINEST = 0.005


@dataclass(frozen=True)
class FittedSources:
    """The sources of an `inventory`. Arrays over points are in the order of its `places`."""

    inventory: Inventory
    #: The grid in track coordinates, and the matrix that takes offsets from those to its own.
    scene: MovingPoints
    to_grid: Floats
    #: The grid's points (3, n), and which of them are heard and in the open.
    grid: Floats
    is_usable: Bools
    #: The index of each point's nearest grid point.
    nearest: Ints
    #: The bands' centres and edges (bands, 2) in Hz.
    bands: Floats
    edges: Floats
    #: The points' Z- and A-weighted Pa², shape (points, 2, bands).
    powers: Floats
    #: The bands that the record holds, and those in which each source is not in deep shadow.
    is_recorded: Bools
    is_lit: Bools
    #: The least power that is looked for, as a fraction of a band's strongest source.
    dynamic_range: float

    @property
    def positions(self) -> Floats:
        """The points in the grid's coordinates, shape (3, points)."""
        offsets = self.inventory.places - self.scene.positions[self.nearest]
        return self.grid[:, self.nearest] + self.to_grid @ offsets.T

    @property
    def depth(self) -> Floats:
        """How deep the search went in each band, in dB below the band's strongest source."""
        strongest = (self.powers[:, 0] * self.is_recorded).max(axis=0, initial=0.0)
        least = np.maximum(self.inventory.least_power(self.edges), 1e-300)
        return 10 * np.log10(np.maximum(strongest / least, 1))

    def sums(self, members: Bools) -> BandPowers:
        """Sum the points that each row of `members` (sums, points) marks, in the bands."""
        return self.inventory.band_powers(
            members, self.edges, self.powers, self.is_lit & self.is_recorded
        )

    def unfound(self, cells: Ints, edges: Floats) -> tuple[Floats, Floats]:
        """Return a position (3,) amid some grid points, and what a source there may have had.

        That is the Pa² in bands with some `edges` (bands, 2) which the search would have missed.
        Beside a source it is more, by the square of what the beam loses there. Without `cells` it
        is that of an open place.
        """
        usable = np.flatnonzero(self.is_usable) if self.is_usable.any() else np.zeros(1, dtype=int)
        middle = self.grid[:, cells if len(cells) else usable].mean(axis=1, keepdims=True)
        point = usable[np.linalg.norm(self.grid[:, usable] - middle, axis=0).argmin()]
        found, depth = self.inventory, self.inventory.least_power(edges)
        if len(cells) and len(found.places):
            rayleigh = self.scene.resolution(1.0)[self.scene.row[point]] / edges.mean(axis=1)
            gaps = np.linalg.norm(found.places - self.scene.positions[point], axis=1)[:, None]
            shared = np.exp(-((RAYLEIGH * gaps / rayleigh) ** 2))
            hidden = np.minimum(
                depth / np.maximum(1 - shared, 1e-9) ** 2, shared * found.point_powers(edges)[:, 0]
            )
            depth = np.maximum(depth, hidden.max(axis=0))
        return self.grid[:, point], depth

    def ranking(self) -> tuple[list[FoundSource], Ints]:
        """Describe the sources that the bands show, loudest first. Also returns their numbers.

        The search covers other frequencies too. A source is listed if, in one of these bands and
        within the dynamic range, it has a value or is in a group whose sum is one. With only
        bounds, it is listed if its best estimate is a tenth of a band's strongest.
        """
        found = self.inventory
        if not len(found.spans):
            return [], np.zeros(0, dtype=int)
        members = found.owner == np.arange(len(found.spans))[:, None]
        sums = self.sums(members)
        is_told = np.isfinite(judge_sums(sums).half_width) | (groups(sums)[0] >= 0)
        is_told &= sums.power > sums.power.max(axis=0) * self.dynamic_range / RANGE_MARGIN
        total = judge_sums(sums.total(a_weighting(self.bands)))
        is_loud = ~total.is_bound | (sums.power >= sums.power.max(axis=0) / 10)
        is_told |= is_loud & (sums.power > self.inventory.least_power(self.edges))
        numbers = np.flatnonzero(is_told.any(axis=1))
        numbers = numbers[np.argsort(-total.power[numbers, 0], kind="stable")]
        return self._entries(self.sums(members[numbers]), numbers), numbers

    def _entries(self, sums: BandPowers, numbers: Ints) -> list[FoundSource]:
        """Describe the sources with some `numbers`, whose levels are the rows of `sums`."""
        found, positions = self.inventory, self.positions
        bands, (first, together) = judge_sums(sums), groups(sums)
        z, a = (judge_sums(sums.total(weights)) for weights in (None, a_weighting(self.bands)))
        entries = []
        for rank, number in enumerate(numbers.tolist()):
            own = found.owner == number
            shares = self.powers[own, 0].sum(axis=1) + 1e-300
            centre = positions[:, own] @ shares / shares.sum()
            spread = (positions[:, own] - centre[:, None]) ** 2 @ shares / shares.sum()
            errors = self.to_grid @ found.position_errors[number] @ self.to_grid.T
            finest = _FINEST * self.scene.distance[self.scene.row[self.nearest[own]]].mean()
            kind = "dipole" if found.dipole_axes[own].any() else "monopole"
            tones = found.tones[found.tones[:, 0] == number, 1:]
            inside = (tones[:, :1] >= self.edges[:, 0]) & (tones[:, :1] < self.edges[:, 1])
            entries.append(
                FoundSource(
                    position=centre,
                    bands=self.bands,
                    band_levels=level(bands.power[rank]),
                    band_uncertainties=bands.half_width[rank],
                    level=level(z.power[rank]).item(),
                    uncertainty=z.half_width[rank].item(),
                    level_a=level(a.power[rank]).item(),
                    uncertainty_a=a.half_width[rank].item(),
                    is_upper_bound=bands.is_bound[rank],
                    band_limits=level(SIGMAS * sums.error[rank]),
                    extent=np.sqrt(
                        12 * spread + (self.to_grid @ found.spans[number] / own.sum()) ** 2
                    )
                    * (own.sum() > 1),
                    position_uncertainty=np.hypot(
                        NINETY * np.sqrt(errors.diagonal().clip(0)), finest
                    ),
                    kind="line" if own.sum() > 1 else kind,
                    tones=tuple(
                        Tone(f, level(p).item(), ratio)
                        for f, p, ratio in tones[inside.any(axis=1)].tolist()
                    ),
                    group=first[rank],
                    group_levels=level(together.power[rank]),
                    group_uncertainties=together.half_width[rank],
                )
            )
        return entries
