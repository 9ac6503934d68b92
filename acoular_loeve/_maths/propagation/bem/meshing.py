"""Boundary elements for an outline: long ones of high order, which shrink towards corners.

The constants are empirical. With them, the default mesh has the errors that docs/propagation.md
lists against exact solutions, and tests/test_bem.py asserts. `refinement` tightens them together.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from acoular_loeve._base.typing import Complexes, Floats, Ints

from .layers_kernel import Mesh
from .outline import Outline, nearest

#: The longest element, in radians of the wave. Its order then stays below `_MAX_ORDER`.
_LONGEST = 20.0
#: An element has `_BASE_ORDER` nodes and `_NODES_PER_RADIAN` more for each radian of the wave.
#: A polynomial needs more than 0.5 to follow a wave at all; 0.62 is 3.9 nodes for each wavelength.
_BASE_ORDER, _NODES_PER_RADIAN, _MAX_ORDER = 3.9, 0.62, 20
#: A whole edge below this fraction of a body's size, as in a rounded shape, has a lower base
#: order, since many such edges resolve the field together.
_SHORT_EDGE, _SHORT_EDGE_ORDER = 0.1, 2.75
#: The ratio of the lengths of neighbouring elements near a corner, and near a source. Such
#: geometric grading makes the error at a singularity fall exponentially with the elements.
_CORNER_GRADING, _SOURCE_GRADING = 0.2, 0.45
#: The size of the elements at a right angle, relative to 1/k or to the body, if that is less.
_CORNER_SIZE = 0.02
#: A turn of less than this fraction of a right angle is no corner: its singularity is too weak.
_LEAST_TURN = 0.05


def least_nodes(outline: Outline, k: float, refinement: float) -> int:
    """Return a lower bound of the nodes of `plan_elements`, cheaply even for a huge mesh."""
    start, end = outline.edges
    return int(np.maximum(3, _NODES_PER_RADIAN * k * refinement * abs(end - start)).sum())


def plan_elements(
    outline: Outline, sources: Complexes, k: float, refinement: float
) -> tuple[Complexes, Ints]:
    """Divide an outline for wavenumbers up to `k` rad/m.

    Elements are shorter near corners and near the `sources`, which are positions in the
    cross-section as complex numbers in m. A `refinement` above 1 gives more elements and more
    nodes.

    Returns the elements' starts and ends (2, elements), and the number of nodes in each.
    """
    start, end = outline.edges
    counts = np.ceil(abs(end - start) * k * refinement / _LONGEST).astype(int)
    points = [np.linspace(a, b, n + 1) for a, b, n in zip(start, end, counts, strict=True)]
    ends = np.hstack([[p[:-1], p[1:]] for p in points])
    corners, sizes = _corners(outline)
    sizes *= min(1 / k, outline.extent / 4) / refinement**2
    ends = _graded(ends, corners, sizes, _CORNER_GRADING)
    ends = _graded(ends, sources, np.zeros(sources.size), _SOURCE_GRADING)
    length = abs(ends[1] - ends[0])
    short = np.isin(ends[0], start) & np.isin(ends[1], end)
    short &= length < _SHORT_EDGE * outline.extent
    orders = np.where(short, _SHORT_EDGE_ORDER, _BASE_ORDER) + 2 * np.log2(refinement)
    orders += _NODES_PER_RADIAN * k * refinement * length
    return ends, np.minimum(np.ceil(orders), _MAX_ORDER).astype(int)


def build_mesh(ends: Complexes, orders: Ints) -> Mesh:
    """Place the Gauss nodes on the elements that `plan_elements` has returned."""
    middle, half = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
    positions, weights, shapes = (np.concatenate(p) for p in zip(*map(_rule, orders), strict=True))
    along = np.repeat(half, orders)
    return Mesh(
        middle=middle,
        half=half,
        first=np.append(0, np.cumsum(orders)),
        nodes=np.repeat(middle, orders) + positions * along,
        normals=-1j * along / abs(along),
        weights=weights * abs(along),
        shapes=shapes,
    )


@cache
def _rule(order: int) -> tuple[Floats, Floats, Floats]:
    """Return Gauss nodes, weights, and the Legendre coefficients of their Lagrange basis."""
    positions, weights = legendre.leggauss(order)
    shapes = weights[:, None] * legendre.legvander(positions, order - 1) * (np.arange(order) + 0.5)
    return positions, weights, np.pad(shapes, ((0, 0), (0, _MAX_ORDER - order)))


def _corners(outline: Outline) -> tuple[Complexes, Floats]:
    """Find the corners that jut into the air, and the relative size of the elements at each."""
    start, end = outline.edges
    if outline.plane is not None:
        start, end = np.append(start, outline.mirror(end)), np.append(end, outline.mirror(start))
    following = np.array([abs(start - point).argmin() for point in end])
    turn = np.angle((end - start)[following] / (end - start)) / (np.pi / 2)
    end, turn = end[turn > _LEAST_TURN], turn[turn > _LEAST_TURN]
    return end, _CORNER_SIZE / np.minimum(turn**2, turn**3)


def _graded(ends: Complexes, points: Complexes, sizes: Floats, ratio: float) -> Complexes:
    """Split elements until none is long compared with its distance from one of `points`.

    `ends` (2, elements) and the `points` are complex positions in m. An element may be 1/`ratio`
    times as long as its distance from a point, and in any case as long as that point's entry in
    `sizes`.
    """
    done = []
    while ends.size and points.size:
        distance, foot = nearest(points, *ends)
        allowed = np.maximum(distance / ratio, sizes[:, None])
        position = foot[allowed.argmin(axis=0), np.arange(ends.shape[1])]
        long = abs(ends[1] - ends[0]) > allowed.min(axis=0)
        done.append(ends[:, ~long])
        start, end = ends[:, long]
        cut = start + (end - start) * np.clip(position[long], ratio, 1 - ratio)
        ends = np.array([np.append(start, cut), np.append(cut, end)])
    return np.hstack([*done, ends])
