"""Where a point on a moving vehicle is, and how long its sound takes from there.

`PoseTable` describes any motion. With the offset d of a microphone from the place of emission, and
the wind's Mach vector m, the travel time of `travel_kernel` is

    c T = (R − m·d)/β²,    R = √((m·d)² + β² |d|²),    β² = 1 − |m|²

R is also the distance that sets the amplitude. The emission time τ solves τ + T(τ) = t.
"""

import math
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import Lanes

from .travel_kernel import sound_path

Triple = tuple[Lanes, Lanes, Lanes]


class PoseTable(NamedTuple):
    """A vehicle's poses at equal steps of time, and the air that it moves through.

    A point p is at ``pose @ (*p, 1)``. It moves straight between two poses, and beyond the ends.
    """

    #: Shape (times, 3, 4).
    poses: Floats
    start: float
    step: float
    c: float
    #: The wind's Mach vector.
    wind: tuple[float, float, float]


@inline
def dot(a: Triple, b: Triple) -> Lanes:
    """Return the scalar product of two vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def minus(a: Triple, b: Triple, factor: Lanes = 1.0) -> Triple:
    """Return the vector a − `factor` b."""
    return a[0] - b[0] * factor, a[1] - b[1] * factor, a[2] - b[2] * factor


@inline
def vector(array: Floats, i: int) -> Triple:
    """Return row i of an array (n, 3) as a vector."""
    return array[i, 0], array[i, 1], array[i, 2]


@inline
def _posed(poses: Floats, i: int, p: Triple) -> Triple:
    return (
        poses[i, 0, 0] * p[0] + poses[i, 0, 1] * p[1] + poses[i, 0, 2] * p[2] + poses[i, 0, 3],
        poses[i, 1, 0] * p[0] + poses[i, 1, 1] * p[1] + poses[i, 1, 2] * p[2] + poses[i, 1, 3],
        poses[i, 2, 0] * p[0] + poses[i, 2, 1] * p[1] + poses[i, 2, 2] * p[2] + poses[i, 2, 3],
    )


@inline
def locate(motion: PoseTable, point: Triple, time: float) -> tuple[Triple, Triple]:
    """Return the position and the velocity that a point of the vehicle has at `time`."""
    at = (time - motion.start) / motion.step
    i = int(min(max(at, 0.0), len(motion.poses) - 2.0))
    before = _posed(motion.poses, i, point)
    x, y, z = minus(_posed(motion.poses, i + 1, point), before)
    return minus(before, (x, y, z), i - at), (x / motion.step, y / motion.step, z / motion.step)


@inline
def flight(wind: Triple, offset: Triple) -> tuple[Lanes, Lanes]:
    """Return the path c T and the distance R in metres, for scalars, arrays or SIMD lanes."""
    return sound_path(-1.0 * dot(offset, wind), dot(offset, offset), 1 - dot(wind, wind))


@kernel
def flights(wind: Triple, offsets: Floats) -> tuple[Floats, Floats]:
    """Apply `flight` to offsets in m of the shape (3, ...)."""
    return flight(wind, (offsets[0], offsets[1], offsets[2]))


@kernel
def flight_table(wind: Triple, c: float, places: Floats, receivers: Floats, out: Floats) -> None:
    """Fill `out` (2 or 5, p, n) for `places` (p, 3) and `receivers` (3, n).

    Its rows are T and R, and then the derivatives of T by the place's x, y and z.
    """
    for p in range(len(places)):
        place = vector(places, p)
        for n in range(receivers.shape[1]):
            offset = minus((receivers[0, n], receivers[1, n], receivers[2, n]), place)
            path, distance = flight(wind, offset)
            out[0, p, n], out[1, p, n] = path / c, max(distance, 1e-9)
        for axis in range(len(out) - 2):
            for n in range(receivers.shape[1]):
                against = places[p, axis] - receivers[axis, n]
                out[2 + axis, p, n] = (against / c + wind[axis] * out[0, p, n]) / out[1, p, n]


@inline
def ray(motion: PoseTable, offset: Triple, velocity: Triple) -> tuple[float, float, float]:
    """Return the travel time T, the distance R, and the Doppler factor 1/(1 + dT/dτ)."""
    path, distance = flight(motion.wind, offset)
    # The wave front's normal points along d − m c T.
    closing = dot(minus(offset, motion.wind, path), velocity) / max(distance, 1e-9)
    return path / motion.c, distance, 1 / (1 - closing / motion.c)


@inline
def emission(
    motion: PoseTable, point: Triple, receiver: Triple, time: float, guess: float
) -> float:
    """Solve for the emission time of what a receiver hears at `time`, by Newton's method.

    The `point` is on the vehicle and the `receiver` at rest, both in m. `time`, the first `guess`
    and the result are in s.
    """
    for _ in range(50):
        place, velocity = locate(motion, point, guess)
        delay, _, doppler = ray(motion, minus(receiver, place), velocity)
        step = (guess + delay - time) * doppler
        guess -= step
        if abs(step) < 1e-6:  # the next step would be far below a nanosecond
            break
    return guess


@kernel
def emission_times(motion: PoseTable, points: Floats, receivers: Floats, times: Floats) -> Floats:
    """Solve `emission` for `points` (p, 3), `receivers` (n, 3) and `times` (p, t); (p, t, n)."""
    out = np.empty((*times.shape, len(receivers)))
    for p in range(len(points)):
        for n in range(len(receivers)):
            point, receiver, delay = vector(points, p), vector(receivers, n), 0.0
            for i, time in enumerate(times[p]):
                out[p, i, n] = emission(motion, point, receiver, time, time - delay)
                delay = time - out[p, i, n]
    return out


@kernel
def trace_rays(motion: PoseTable, points: Floats, receivers: Floats, times: Floats) -> Floats:
    """Apply `ray` from `points` (p, 3) to `receivers` (n, 3), at emission `times` (p, t, n or 1).

    Returns the travel time in s, the distance in m and the Doppler factor; shape (3, p, t, n).
    """
    out = np.empty((3, len(points), times.shape[1], len(receivers)))
    for p in range(len(points)):
        for i in range(times.shape[1]):
            place, velocity = locate(motion, vector(points, p), times[p, i, 0])
            for n in range(len(receivers)):
                if times.shape[2] > 1:
                    place, velocity = locate(motion, vector(points, p), times[p, i, n])
                offset = minus(vector(receivers, n), place)
                out[0, p, i, n], out[1, p, i, n], out[2, p, i, n] = ray(motion, offset, velocity)
    return out


@kernel
def places_at(motion: PoseTable, point: Triple, times: Floats) -> Floats:
    """Return a point's positions at some `times`, shape (times, 3)."""
    out = np.empty((len(times), 3))
    for i, time in enumerate(times):
        out[i, 0], out[i, 1], out[i, 2] = locate(motion, point, time)[0]
    return out


@kernel
def approach(poses: Floats, points: Floats, targets: Floats, reach: Floats) -> Floats:
    """Find how near `points` (p, 3) come to `targets` (n, 3), on straight steps between `poses`.

    Returns shape (3, p, n): the least distance; the first pose from which, and the last up to
    which, a point comes within its `reach`. Those two are equal if it never does.
    """
    out = np.zeros((3, len(points), len(targets)))
    for p in range(len(points)):
        for n in range(len(targets)):
            point, target = vector(points, p), vector(targets, n)
            after, least, first, last = minus(_posed(poses, 0, point), target), math.inf, 0, 0
            for i in range(1, len(poses)):
                before, after = after, minus(_posed(poses, i, point), target)
                step = minus(before, after)
                part = min(max(dot(before, step) / (dot(step, step) + 1e-30), 0.0), 1.0)
                gap = minus(before, step, part)
                least = min(least, dot(gap, gap))
                if dot(gap, gap) < reach[p] ** 2:
                    first, last = first if last else i - 1, i
            out[0, p, n], out[1, p, n], out[2, p, n] = math.sqrt(least), first, last
    return out


@inline
def angle_sine(least: float, distance: float, beyond: float) -> float:
    """Return |sin θ| for cos θ = `least`/`distance`, but at least the fraction `beyond`."""
    return min(max(math.sqrt(max(1 - (least / distance) ** 2, 0.0)), beyond), 1.0)
