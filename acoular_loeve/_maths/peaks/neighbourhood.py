"""Neighbours and peaks on a grid of any shape."""

import numpy as np
from scipy import ndimage, sparse, spatial

from acoular_loeve._base.threads import num_threads
from acoular_loeve._base.typing import Bools, Floats, Ints


class Neighbourhood:
    """The neighbours of grid points, whose positions (points, 3) are in track coordinates.

    `reach` is the distance in m along the track over which `highest` looks.
    """

    def __init__(self, places: Floats, reach: float) -> None:
        self.places, self.tree = places, spatial.KDTree(places)
        _, sizes, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
        #: Unit vectors that span the grid's line, plane or space, shape (dimensions, 3).
        self.axes = axes[sizes > 1e-3 * np.sqrt(len(places))]
        count = min(3 ** len(self.axes), len(places))
        distance, neighbours = self.tree.query(places, range(1, count + 1), workers=num_threads())
        #: The indices of each point itself and of its nearest neighbours, shape (points, count).
        self.neighbours = neighbours
        #: For each point, the distance in m to its farthest neighbour, and to its nearest.
        self.spacing, self.step = distance[:, -1], distance[:, min(1, count - 1)]
        self._bin = ((places[:, 0] - places[:, 0].min()) * 4 / reach).astype(int)

    def highest(self, values: Floats) -> Floats:
        """Return for each point the greatest of `values` (points,) within about `reach`, or 0."""
        tops = np.zeros(self._bin.max() + 1, dtype=values.dtype)
        np.maximum.at(tops, self._bin, values)
        return ndimage.maximum_filter1d(tops, 9, mode="nearest")[self._bin]

    def thinned(self, step: float, usable: Bools) -> Ints:
        """Return the indices of `usable` points about `step` m apart, or all on a coarser grid."""
        points = np.flatnonzero(usable)
        cells = (self.places[points] - self.places[points].min(axis=0)) / step
        cube = np.floor(cells).astype(int)
        order = np.argsort(np.linalg.norm(cells - cube - 0.5, axis=1), kind="stable")
        number = np.ravel_multi_index(cube[order].T, cube.max(axis=0) + 1)
        return points[np.sort(order[np.unique(number, return_index=True)[1]])]

    def interpolation(self, kept: Ints, usable: Bools) -> sparse.sparray:
        """Build the matrix (points, kept) that interpolates a map from its `kept` points.

        The weights are inverse squared distances. Points that are not `usable` get zero.
        """
        count = 1 if len(kept) == usable.sum() else min(2 ** len(self.axes), len(kept))
        distance, nearest = spatial.KDTree(self.places[kept]).query(
            self.places, range(1, count + 1)
        )
        weights = 1 / (distance**2 + 1e-12)
        weights *= usable[:, None] / weights.sum(axis=1, keepdims=True)
        starts = count * np.arange(len(usable) + 1)
        return sparse.csr_array((weights.ravel(), nearest.ravel(), starts))

    def peaks(self, values: Floats, least: Floats | float) -> Ints:
        """Return the indices of the local maxima of `values` above `least`, highest first."""
        points = np.flatnonzero(values > least)
        points = points[values[points] >= values[self.neighbours[points]].max(axis=1)]
        return points[np.argsort(-values[points], kind="stable")]
