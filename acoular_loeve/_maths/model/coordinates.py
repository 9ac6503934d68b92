"""Track coordinates: x along the motion, and the rows of a grid in the plane across it."""

import numpy as np

from acoular_loeve._base.typing import Floats, Ints

#: Points closer than this in the cross-section, in metres, share a row. It is far above the
#: rounding of a turned grid.
_SAME_ROW = 1e-7
#: An odd offset keeps round coordinates away from the borders at which rows are told apart.
_OFF_ROUND = 0.382
#: Decimals to which a direction and a row are rounded, so that both directions of travel and every
#: speed give the same cross-section, and so share a cached table of Q.
_DIRECTION_DECIMALS, _ROW_DECIMALS = 13, 11


def fit_line(times: Floats, positions: Floats) -> tuple[Floats, Floats, float]:
    """Fit a uniform motion to `positions` (3, times). Returns origin, velocity and largest miss."""
    lag = times - times.mean()
    offsets = positions - positions[:, :1]
    velocity = offsets @ lag / (lag @ lag)
    origin = positions.mean(axis=1) - velocity * times.mean()
    miss = np.linalg.norm(positions - origin[:, None] - np.outer(velocity, times), axis=0)
    return origin, velocity, float(miss.max())


def cross_section_frame(direction: Floats) -> tuple[Floats, Floats]:
    """Choose an axis (3,) and a basis (2, 3) of the plane across it, the same for ±`direction`."""
    direction = np.round(direction, _DIRECTION_DECIMALS)
    main = int(np.argmax(np.abs(direction)))
    axis = direction * np.sign(direction[main]) / np.linalg.norm(direction) + 0.0
    first = np.roll(np.eye(3)[main], 1)
    first -= axis * (first @ axis)
    first /= np.linalg.norm(first)
    return axis, np.array([first, np.cross(axis, first)]) + 0.0


def find_rows(positions: Floats) -> tuple[Floats, Ints]:
    """Find the distinct rows (2, rows) among `positions` (2, points), and each point's row."""
    cells = np.floor(positions / _SAME_ROW + _OFF_ROUND)
    _, first, row = np.unique(cells[0] + 1j * cells[1], return_index=True, return_inverse=True)
    return np.round(positions[:, first], _ROW_DECIMALS) + 0.0, row
