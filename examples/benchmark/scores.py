"""How well a map of one band, shape (points,), shows a scene's sources.

A beamformer's map is read at its peaks. A map that is `sparse`, from an inversion, is summed.
"""

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

#: A source is credited with the grid points within this distance, in metres.
RADIUS = 0.45
#: Powers in dB stop here, so that a missed source has a finite error.
FLOOR = -60.0


def decibels(ratio: np.ndarray | float) -> np.ndarray:
    """10 log₁₀, down to `FLOOR`."""
    return 10 * np.log10(np.maximum(ratio, 10 ** (FLOOR / 10)))


def read_sources(
    values: np.ndarray, points: np.ndarray, places: np.ndarray, sparse: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The power near each of the true `places` (3, sources), and how far off it lies in metres.

    That is the centre of the power in a sparse map. In a beamformer's map it is the highest point,
    refined by a parabola along each axis. A source with no power counts as `RADIUS` off.
    """
    distances, owners = KDTree(places.T).query(points.T)
    powers, offsets = np.zeros(places.shape[1]), np.full(places.shape[1], RADIUS)
    for i, place in enumerate(places.T):
        near = np.flatnonzero((owners == i) & (distances <= RADIUS))
        if not values[near].any():
            continue
        if sparse:
            powers[i] = values[near].sum()
            centre = points[:, near] @ values[near] / powers[i]
        else:
            powers[i] = values[near].max()
            centre = _vertex(values, points, near[values[near].argmax()])
        offsets[i] = np.linalg.norm(centre - place)
    return powers, offsets


def peaks(values: np.ndarray, points: np.ndarray, sparse: bool) -> tuple[np.ndarray, np.ndarray]:
    """The indices and powers of the local maxima, strongest first."""
    around = cdist(points.T, points.T) < 0.29
    found = np.flatnonzero((values > 0) & (values >= (around * values).max(axis=1)))
    powers = around[found] @ values if sparse else values[found]
    order = np.argsort(-powers)
    return found[order], powers[order]


def false_power(values: np.ndarray, points: np.ndarray, places: np.ndarray, sparse: bool) -> float:
    """The power of the strongest peak that belongs to no source."""
    away = cdist(points.T, places.T).min(axis=1) > RADIUS
    found, powers = peaks(values * away if sparse else values, points, sparse)
    return float(powers[away[found]].max(initial=0.0))


def is_resolved(values: np.ndarray, points: np.ndarray, places: np.ndarray, sparse: bool) -> bool:
    """Whether each of two sources has one of the two strongest peaks near it.

    Near is within a third of their spacing. The two peaks may differ by up to 6 dB, and the map
    has to dip by 1 dB between them.
    """
    found, powers = peaks(values, points, sparse)
    if len(found) < 2 or powers[1] < powers[0] / 4:
        return False
    between = cdist(np.linspace(*points.T[found[:2]], 20), points.T).argmin(axis=1)
    if decibels(values[between].min() / values[found[:2]].min()) > -1:
        return False
    spacing = np.linalg.norm(places[:, 0] - places[:, 1])
    return bool((cdist(places.T, points.T[found[:2]]).min(axis=1) < spacing / 3 + 1e-6).all())


def _vertex(values: np.ndarray, points: np.ndarray, top: int) -> np.ndarray:
    """The place of a maximum between grid points."""
    vertex, offsets = points[:, top].copy(), points - points[:, [top]]
    close = np.linalg.norm(offsets, axis=0) < 0.21
    for axis in (0, 1):
        line = close & (np.abs(offsets[1 - axis]) < 1e-6)
        if line.sum() == 3 and values[line].max() == values[top]:
            curvature, slope, _ = np.polyfit(offsets[axis, line], values[line], 2)
            vertex[axis] -= slope / (2 * curvature)
    return vertex
