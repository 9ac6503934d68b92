"""Where sources may lie: on or near a grid, and within a range of depths."""

from dataclasses import dataclass, replace

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.peaks.neighbourhood import Neighbourhood
from acoular_loeve._maths.propagation.ground import GroundField

from .kinds import Source

#: A source may leave the grid by this fraction of the aperture. Held at the edge, it would get a
#: wrong position and level, and leave sound for false sources.
_BEYOND_GRID = 0.25
#: Unless depths are given, a source may leave a plane grid by this fraction of its distance.
_BEYOND_PLANE = 0.5
#: It is then expected within this fraction of the distance, with Cauchy's heavy tails. Without
#: that, a record that cannot tell the depth would give each source another, and so a wrong level.
_NEAR_PLANE = 0.02
#: A path that comes closer than this to a microphone or to the ground, in metres, touches it.
_CLEARANCE = 0.005


@dataclass(frozen=True)
class DepthRange:
    """The planes `limits` (2,) = `normal` · position in track coordinates, for a unit normal."""

    normal: Floats
    limits: Floats


class SearchRegion:
    """The space around a `scene`'s grid in which a fit may place sources."""

    def __init__(
        self, scene: MovingPoints, around: Neighbourhood, depths: DepthRange | None = None
    ) -> None:
        self.scene, self.around = scene, around
        is_known = scene.field.has_rays
        self._beyond_grid = _BEYOND_GRID * scene.aperture if is_known else 0.0
        #: The depth of a plane grid that sources are expected near; None if depths were given.
        self.plane: float | None = None
        axes = around.axes
        #: The least distance in m of the grid's points from the array.
        self.distance = float(scene.distance.mean(axis=1).min())
        if is_known and depths is None and len(axes) == 2:
            normal = np.cross(*axes)
            self.plane = float(normal @ around.places[0])
            reach = _BEYOND_PLANE * self.distance
            depths = DepthRange(normal, self.plane + np.array([-reach, reach]))
        if depths is not None:
            _, sizes, basis = np.linalg.svd(np.vstack([axes, depths.normal]))
            axes = basis[: np.count_nonzero(sizes > 1e-6)]
        axes = np.eye(3) if len(axes) == 3 else axes
        #: Unit vectors along which sources may move, shape (axes, 3).
        self.axes, self.depths = axes, depths
        #: Whether the field is known beyond the grid too, and is quick to compute.
        self.is_exact = is_known

    def allows(self, place: Floats) -> bool:
        """Whether a position (3,) is on the grid or near it, within the depths, and in the open."""
        point = self.around.tree.query(place)[1]
        offset = place - self.around.places[point]
        if self.depths is not None:
            offset = offset - self.depths.normal * (self.depths.normal @ offset)
        near = np.linalg.norm(offset) <= self.around.spacing[point] + self._beyond_grid
        clear = self.scene.at(place[:1], place[1:, None]).distance.min() > _CLEARANCE
        return bool(near and clear and not self.scene.field.blocked(place[1:, None])[0])

    def confined(self, source: Source) -> Source | None:
        """Move a source into the range of depths and above the ground; None if it is still out."""
        centre = source.centre
        if self.depths is not None:
            depth = self.depths.normal @ centre
            centre = centre + self.depths.normal * (np.clip(depth, *self.depths.limits) - depth)
        if isinstance(field := self.scene.field, GroundField):
            rows = (source.nodes + centre - source.centre).T[1:]
            lift = max(_CLEARANCE - field.plane.height(rows).min(), 0)
            centre = centre + np.append(0, lift * field.plane.normal)
        if not np.array_equal(centre, source.centre):
            source = replace(source, centre=centre)
        return source if all(map(self.allows, source.nodes[[0, -1]])) else None

    def prior(self, source: Source, weight: float = 1.0) -> tuple[float, Floats, Floats]:
        """Return the log of a source's prior density, and half its gradient and its curvature.

        They are by the vectors of `Source.levers` along the axes, shapes (n,) and (n, n). That of
        the depth is raised to the power `weight`.
        """
        count = len(source.levers)
        # Far wider than any vehicle, this only keeps the equations regular.
        curvature = np.eye(count * len(self.axes)) / (2 * self.distance**2)
        if self.depths is None:
            return 0.0, np.zeros(len(curvature)), curvature
        normal, limits = self.depths.normal, self.depths.limits
        off = np.array([normal @ source.centre - limits.mean(), normal @ source.span / 2])[:count]
        if self.plane is None:  # as wide as an even distribution between the limits
            precision = np.full(count, 6 / (np.ptp(limits) ** 2 + 1e-6))
            value = -float(precision @ off**2)
        else:
            scale = _NEAR_PLANE * self.distance
            precision, value = 1 / (scale**2 + off**2), -float(np.log1p((off / scale) ** 2).sum())
        along, precision, value = self.axes @ normal, weight * precision, weight * value
        curvature += np.kron(np.diag(precision), np.outer(along, along))
        return value, -np.kron(precision * off, along), curvature
