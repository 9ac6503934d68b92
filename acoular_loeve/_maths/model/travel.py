"""Travel times and emission times of the direct sound, for any positions, receivers and wind.

Positions are in metres and times in seconds. `c` is the speed of sound, and `wind` (3,) is the
wind's Mach vector. The equations are in `path_kernel`.
"""

import numpy as np

from acoular_loeve._base.typing import Floats

from .path_kernel import PoseTable, emission_times, flight_table


def travel_times(
    places: Floats, receivers: Floats, c: float, wind: Floats
) -> tuple[Floats, Floats]:
    """Compute the travel times from `places` (..., 3) to `receivers` (3, n).

    Positions are in m, the speed of sound `c` in m/s, and `wind` (3,) is the Mach vector.

    Returns them and the distances that set the amplitudes, both of the shape (..., n).
    """
    times, distances = _flights(places, receivers, c, wind, 2)
    return times, distances


def travel_gradients(
    places: Floats, receivers: Floats, c: float, wind: Floats
) -> tuple[Floats, Floats]:
    """Compute the travel times from `places` (..., 3) to `receivers` (3, n), with their gradients.

    The arguments are as in `travel_times`.

    Returns the times (..., n), and their derivatives by the places in s/m, shape (..., n, 3).
    """
    table = _flights(places, receivers, c, wind, 5)
    return table[0], np.moveaxis(table[2:], 0, -1)


def pose_table(
    origins: Floats, first: float, last: float, c: float, wind: Floats, turns: Floats | None = None
) -> PoseTable:
    """Tabulate a motion from the vehicle's `origins` (times, 3), at equal steps of time.

    `c` is the speed of sound in m/s, and `wind` (3,) the Mach vector.

    `first` and `last` are the times of the first and the last of them. `turns` (times, 3, 3) are
    the matrices that turn the vehicle's points; without them it keeps its attitude.
    """
    poses = np.empty((len(origins), 3, 4))
    poses[..., :3], poses[..., 3] = np.eye(3) if turns is None else turns, origins
    x, y, z = map(float, wind)
    step = float(last - first) / (len(origins) - 1)
    return PoseTable(poses, float(first), step, float(c), (x, y, z))


def emitted_at(motion: PoseTable, points: Floats, receivers: Floats, times: Floats) -> Floats:
    """Compute when the vehicle's `points` (..., 3) emitted what `receivers` (3, n) hear at `times`.

    `times` has the shape (t,), and the result has the shape (..., t, n).
    """
    flat = _plain(points).reshape(-1, 3)
    emitted = emission_times(
        motion, flat, _plain(receivers.T), np.tile(_plain(times), (len(flat), 1))
    )
    return emitted.reshape(*np.shape(points)[:-1], *emitted.shape[1:])


def _flights(places: Floats, receivers: Floats, c: float, wind: Floats, rows: int) -> Floats:
    """Return the first `rows` of `flight_table`, shape (rows, ..., n)."""
    flat = _plain(places).reshape(-1, 3)
    out = np.empty((rows, len(flat), receivers.shape[1]))
    x, y, z = map(float, wind)
    flight_table((x, y, z), float(c), flat, _plain(receivers), out)
    return out.reshape(rows, *np.shape(places)[:-1], receivers.shape[1])


def _plain(values: Floats) -> Floats:
    """Copy an array into the one type and layout for which the kernels are compiled."""
    return np.array(values, dtype=float, order="C")
