"""The outline of polygons in the cross-section: what the air touches of them.

Points of the plane are complex numbers here, and polygons run anticlockwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acoular_loeve._base.typing import Bools, Complexes, Floats
from acoular_loeve._maths.propagation.ground import ON_SURFACE, Plane

#: Surfaces closer than this, in metres, touch. Points are kept this far from a surface,
#: which is more than `ON_SURFACE`, so that a lifted point is clear of it.
_CONTACT = 4 * ON_SURFACE


def as_complex(points: Floats) -> Complexes:
    """Convert points of the shape (2, ...) to complex numbers."""
    return points[0] + 1j * points[1]


def as_pairs(points: Complexes) -> Floats:
    """Convert complex points to the shape (2, ...)."""
    return np.array([points.real, points.imag])


def nearest(points: Complexes, start: Complexes, end: Complexes) -> tuple[Floats, Floats]:
    """Return the distance in m from segments, and the nearest place on them from 0 to 1.

    The `points`, and the segments' `start` and `end`, are complex positions in m.

    Both have the shape (points, segments).
    """
    local = (points[:, None] - start) / (end - start)
    foot = np.clip(local.real, 0, 1)
    return abs(local - foot) * abs(end - start), foot


def without_repeats(polygon: Complexes) -> Complexes:
    """Drop the vertices of a polygon that equal the next one."""
    return polygon[abs(polygon - np.roll(polygon, -1)) > _CONTACT]


def area(polygon: Complexes) -> float:
    """Return a polygon's area in m², which is negative if it runs clockwise."""
    centred = polygon - polygon[0]
    return float((centred.conj() * np.roll(centred, -1)).imag.sum() / 2)


def is_flat(polygon: Complexes) -> bool:
    """Whether all vertices lie on one line."""
    if polygon.size < 3:
        return True
    offsets = polygon - polygon[0]
    longest = offsets[abs(offsets).argmax()]
    return bool(np.ptp((offsets / longest).imag) * abs(longest) <= 2 * _CONTACT)


def crosses_itself(polygon: Complexes) -> bool:
    """Whether two edges cross, or a vertex touches an edge that is not its own."""
    following = np.roll(polygon, -1)
    for i, (start, end) in enumerate(zip(polygon, following, strict=True)):
        others = np.roll(polygon, -i)[2:]
        if nearest(others, start, end)[0].min() <= _CONTACT:
            return True
        if _crossings(start, end, others[:-1], others[1:]).size:
            return True
    return False


def separates(polygon: Complexes, points: Complexes) -> bool:
    """Whether an edge of the polygon crosses the line from the first of `points` to another."""
    others = points[abs(points - points[0]) > _CONTACT]
    return any(_crossings(points[0], end, polygon, np.roll(polygon, 1)).size for end in others)


def _crossings(start: complex, end: complex, first: Complexes, last: Complexes) -> Floats:
    """Find the fractions (0 to 1) of one segment at which those from `first` to `last` cross."""
    a, b = (first - start) / (end - start), (last - start) / (end - start)
    margin = ON_SURFACE / abs(end - start)
    across = (a.imag * b.imag < 0) & (np.minimum(abs(a.imag), abs(b.imag)) > margin)
    a, b = a[across], b[across]
    fractions = a.real + (b - a).real * a.imag / (a - b).imag
    return fractions[(fractions > 0) & (fractions < 1)]


def _inside(points: Complexes, polygon: Complexes) -> Bools:
    """Mark the complex `points` within a `polygon`, by counting the edges that a ray crosses."""
    odd = np.zeros(points.size, dtype=bool)
    for a, b in zip(polygon, np.roll(polygon, -1), strict=True):
        if a.imag != b.imag:
            passing = a.real + (points.imag - a.imag) * ((b - a).real / (b - a).imag)
            odd ^= ((a.imag > points.imag) != (b.imag > points.imag)) & (points.real < passing)
    return odd


@dataclass(frozen=True)
class Outline:
    """Bodies that may touch or overlap each other and the ground."""

    polygons: Sequence[Complexes]
    plane: Plane | None

    @cached_property
    def edges(self) -> Complexes:
        """The starts and ends of the segments with air on their right, shape (2, segments)."""
        kept = []
        for index, polygon in enumerate(self.polygons):
            others = [other for i, other in enumerate(self.polygons) if i != index]
            pairs = zip(polygon, np.roll(polygon, -1), strict=True)
            start, end = np.hstack([self._cut(a, b, others) for a, b in pairs])
            middle, outwards = (start + end) / 2, -1j * _CONTACT * (end - start) / abs(end - start)
            hidden = self._solid(middle + outwards, others)
            if self.plane is not None:
                hidden |= self.plane.height(as_pairs(middle)) <= ON_SURFACE
            # Where two bodies share a face towards the air, the first of them keeps it.
            for other in others[:index]:
                hidden |= _inside(middle - outwards, other)
            kept.append(np.array([start, end])[:, ~hidden])
        return np.hstack(kept)

    @cached_property
    def extent(self) -> float:
        """The size of the smallest body."""
        return min(float(np.hypot(np.ptp(p.real), np.ptp(p.imag))) for p in self.polygons)

    def clearance(self, points: Complexes) -> Floats:
        """Return the distance in m of each point from the nearest body."""
        return nearest(points, *self.edges)[0].min(axis=1)

    def mirror(self, points: Complexes) -> Complexes:
        """Return the images of some points in the ground."""
        assert self.plane is not None
        return as_complex(self.plane.mirror(as_pairs(points)))

    def covers(self, points: Complexes) -> Bools:
        """Tell which points are inside a body or under the ground. A surface is in the air."""
        return self._solid(self.lift(points), self.polygons)

    def lift(self, points: Complexes) -> Complexes:
        """Move those points that lie on a surface a few micrometres into the air."""
        start, end = self.edges
        touching = nearest(points, start, end)[0] < _CONTACT / 2
        normals = -1j * (end - start) / abs(end - start)
        away = np.where(touching, normals, 0).sum(axis=1)
        points = points + _CONTACT * away / np.maximum(abs(away), 1e-12)
        if self.plane is None:
            return points
        touching = abs(self.plane.height(as_pairs(points))) <= ON_SURFACE
        return np.where(touching, points + _CONTACT * as_complex(self.plane.normal), points)

    def _solid(self, points: Complexes, polygons: Sequence[Complexes]) -> Bools:
        """Mark the complex `points` that lie below the ground or within one of the `polygons`."""
        solid = np.zeros(points.size, dtype=bool)
        if self.plane is not None:
            solid |= self.plane.covers(as_pairs(points))
        for polygon in polygons:
            solid |= _inside(points, polygon)
        return solid

    def _cut(self, start: complex, end: complex, others: Sequence[Complexes]) -> Complexes:
        """Cut an edge where it meets the ground or another body. Returns (2, pieces)."""
        cuts: list[float] = []
        for other in others:
            distance, foot = nearest(other, np.array([start]), np.array([end]))
            cuts += [*foot[distance <= _CONTACT], *_crossings(start, end, other, np.roll(other, 1))]
        if self.plane is not None:
            first, last = self.plane.height(as_pairs(np.array([start, end])))
            cuts += [first / (first - last)] if first * last < 0 else []
        fractions, least = np.sort(cuts), _CONTACT / abs(end - start)
        fractions = fractions[(np.diff(fractions, prepend=0) > least) & (fractions < 1 - least)]
        points = np.concatenate([[start], start + (end - start) * fractions, [end]])
        return np.array([points[:-1], points[1:]])
