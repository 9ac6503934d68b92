"""The simulator's sound of a moving point, from emission times found by Newton's method."""

import math

import numpy as np

from acoular_loeve._base.typing import Floats

from .numerics.jit import inline, kernel

Triple = tuple[float, float, float]


@inline
def _cubic(pieces: Floats, piece: int, axis: int, lag: float) -> tuple[float, float]:
    """Evaluate one coordinate of the path and its velocity, `lag` seconds into a piece."""
    a, b = pieces[piece, axis, 0], pieces[piece, axis, 1]
    c, d = pieces[piece, axis, 2], pieces[piece, axis, 3]
    return ((a * lag + b) * lag + c) * lag + d, (3 * a * lag + 2 * b) * lag + c


@inline
def _travel_time(offset: Triple, velocity: Triple, wind: Floats, c: float) -> Triple:
    """Return the travel time in s, its derivative by τ, and the distance R in m of the amplitude.

    `offset` is microphone − source in m, and `wind` the Mach vector.
    """
    x, y, z = offset
    vx, vy, vz = velocity
    beta_squared = 1 - (wind[0] ** 2 + wind[1] ** 2 + wind[2] ** 2)
    down = wind[0] * x + wind[1] * y + wind[2] * z
    with_wind = wind[0] * vx + wind[1] * vy + wind[2] * vz
    distance = math.sqrt(down * down + beta_squared * (x * x + y * y + z * z))
    closing = (down * with_wind + beta_squared * (x * vx + y * vy + z * vz)) / distance
    scale = beta_squared * c
    return (distance - down) / scale, (with_wind - closing) / scale, distance


@inline
def _interpolate(signal: Floats, position: float) -> float:
    """Interpolate a periodic signal, padded by five samples, by six-point Lagrange weights."""
    position -= (len(signal) - 5) * math.floor(position / (len(signal) - 5))
    i = min(int(position), len(signal) - 6)
    u = position - i
    a, b, c, d, e, f = u + 2, u + 1, u, u - 1, u - 2, u - 3
    ab, cd, ef = a * b, c * d, e * f
    outer = cd * (signal[i + 5] * ab * e - signal[i] * b * ef) / 120
    middle = cd * (signal[i + 1] * a * ef - signal[i + 4] * ab * f) / 24
    return outer + middle + ab * ef * (signal[i + 3] * c - signal[i + 2] * d) / 12


@kernel
def moving_point(
    signal: Floats,
    rate: float,
    knots: Floats,
    pieces: Floats,
    mics: Floats,
    wind: Floats,
    c: float,
    exponent: float,
    times: Floats,
    out: Floats,
    emitted: Floats,
) -> None:
    """Set `out` (mics, times) to s(τ) (dτ/dt)^exponent / R, and `emitted` to τ.

    `c` is the speed of sound in m/s, and `wind` (3,) the Mach vector.

    `signal` is s at `rate` Hz, and `times` are those of reception in s. The path is cubic between
    `knots`, with `pieces` (knots, 3, 4) as its coefficients. `mics` has the shape (3, mics).
    """
    for n in range(mics.shape[1]):
        tau, piece, slope, distance = times[0], 0, 1.0, 1.0
        for i in range(len(times)):
            if i:
                tau += (times[i] - times[i - 1]) / slope
            for _ in range(100):
                while piece + 1 < len(knots) and tau >= knots[piece + 1]:
                    piece += 1
                while piece and tau < knots[piece]:
                    piece -= 1
                x, vx = _cubic(pieces, piece, 0, tau - knots[piece])
                y, vy = _cubic(pieces, piece, 1, tau - knots[piece])
                z, vz = _cubic(pieces, piece, 2, tau - knots[piece])
                offset = (mics[0, n] - x, mics[1, n] - y, mics[2, n] - z)
                travel, change, distance = _travel_time(offset, (vx, vy, vz), wind, c)
                slope = 1 + change
                step = (tau + travel - times[i]) / slope
                tau -= step
                if abs(step) < 1e-8:  # the next step would be its square
                    break
            else:
                distance = np.nan
            gain = 1 / slope if exponent == 1 else slope**-exponent
            out[n, i], emitted[n, i] = _interpolate(signal, tau * rate) * gain / distance, tau
