"""Two interpolations that spare most of the beamformer's work in free field.

Beams. With a row's mean path taken out, Σ_n conj A_n z_n(f) varies with k_x only as fast as the
array is long. A slow or distant source needs f̃ in far finer steps, so the microphones are summed
at a few key frequencies in f̃, and the sum is interpolated between them. Without that, the drone
scene takes 3.3 times as long, the train 1.4 times, and the paper scene the same time.

The diagonal. A microphone's own term |y_n|² depends on a row only through the distance r. Summed
over a line, it changes with x and r only as sound interferes that arrives some lag Δt apart:

    Δk_x = k v Δt cos³ θ / r,    Δk₂ = k v Δt sin θ cos² θ / r

A line of the width Δf weights lags by sinc(Δf Δt). In a pass of the duration T, those beyond Δt
make up ε = √(2 / Δt T) / (π Δf N) of a source's peak before N microphones, and cancel between
neighbouring lines. So the diagonal is computed at as few r and x as the shorter lags need.
Without that, the drone takes 13 times as long, the train 4 times, and the paper scene 1.5 times.

Both depend on the half octave alone, so that a line's map is the same in whatever company.
"""

from functools import cache, lru_cache, partial

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics import chebyshev
from acoular_loeve._maths.numerics.simd import WIDTH, padded
from acoular_loeve._maths.numerics.simd_fft import next_size, output_order, twiddles
from acoular_loeve._maths.propagation.field import FAR

from .columns_kernel import StripPoints, X
from .diagonal_kernel import DiagonalNodes
from .focus_kernel import TAPS, KeyFrequencies

#: The factor by which key frequencies are closer than the sampling theorem asks for the array's
#: length, which lets `TAPS` of them stand for a sinc series.
_OVERSAMPLING = 1.8
#: Their largest step in sin θ. It binds for a small array, where the window's ramp, 0.19 wide by
#: default, is the fastest thing that changes.
_SINE_STEP = 0.06
#: Key frequencies are used if they are at least this many steps in f̃ apart, and so halve the sums
#: over n.
_LEAST_SAVING = 2
#: The Chebyshev points in r: a base, and more for each radian by which terms of one line dephase
#: over the range of r, and for each unit of r_max/r_min − 1, over which the pass gets longer.
#: They are empirical, and keep a map within 1 % of its peak (tests/test_factored_sum.py).
_BASE_NODES, _NODES_PER_RADIAN, _NODES_PER_RATIO = 2.5, 0.4, 4.0
#: The terms that count for that phase, both empirical too: up to this fraction of sin θ_max, where
#: the window has fallen to a third, and up to this many times 1/(line spacing) apart.
_WEIGHTY_SINES, _LAG_ACROSS = 0.9, 1.56
#: With more microphones than this, the diagonal is less of a peak, and that lag shrinks alike.
_FEW_MICS = 16
#: Δk₂/Δk_x for two such terms at most: the greatest value of sin θ cos² θ.
_ACROSS = 0.385
#: ε, as a part of the peak. The greatest error in a line is about three times that.
_LINE_ERROR = 2.6e-3
#: The least lag in units of 1/(line spacing), and the microphones that leaving out any lag needs.
#: A tone near a line's edge may leave its diagonal, 1/N of its peak, in the next line.
_LEAST_LAG, _MANY_MICS = 0.5, 56
#: The least number of places x within one distance r, which follow the window's ramp.
_PLACES_PER_DISTANCE = 12
#: A table of weights has this many places between two samples, which is exact to −55 dB.
_PLACES = 512


def half_octave(f: Floats) -> Floats:
    """Return the lower edge in Hz of the half octave that holds each frequency."""
    return 2 ** (np.floor(2 * np.log2(f)) / 2)


def key_frequencies(scene: Scene, emitted: Floats, spacing: float) -> KeyFrequencies:
    """Choose the key frequencies for f̃ (lines, n) in one half octave, and their weights.

    The lines are `spacing` Hz wide. If interpolation would save little, every f̃ is a key.
    """
    # Half the array's length, with the shift along x that a difference in r has at the last angle.
    slope = scene.sin_max_angle / np.sqrt(1 - scene.sin_max_angle**2)
    length = np.abs(scene.mic_x - scene.mic_x.mean()).max() + 1e-3
    length += (slope * np.ptp(scene.distance, axis=1) / 2 + np.ptp(scene.pair_drift, axis=1)).max()
    lowest = float(half_octave(emitted[0].mean()))
    step = min(scene.speed / (2 * _OVERSAMPLING * length), _SINE_STEP * scene.mach * lowest)
    if not scene.field.is_free or step < _LEAST_SAVING * spacing / emitted.shape[1]:
        index = np.arange(emitted.size).reshape(emitted.shape)
        weights = np.tile(np.eye(TAPS, dtype=np.float32)[0], (*emitted.shape, 1))
        return KeyFrequencies(emitted.ravel(), index, weights, 1, 0.0)
    first = (emitted / step).astype(int) - (TAPS // 2 - 1)
    weights = _weights(emitted / step - first, TAPS, _OVERSAMPLING)
    frequencies = step * np.arange(first[0, 0], first[-1, -1] + TAPS)
    return KeyFrequencies(frequencies, first - first[0, 0], weights, TAPS, 1.001 * step * TAPS / 2)


def with_key_frequencies(scene: Scene, emitted: Floats) -> tuple[float, float]:
    """Return the least and the greatest frequency in Hz among some f̃ and their keys."""
    reach = _SINE_STEP * scene.mach * TAPS / 2 if scene.field.is_free else 0.0
    return emitted.min() * (1 - reach), emitted.max() * (1 + reach)


@cache
def sinc_taps(count: int, oversampling: float) -> Floats:
    """Tabulate the weights (`_PLACES`, `count`) that interpolate between the middle samples."""
    places = (np.arange(_PLACES) + 0.5) / _PLACES + count // 2 - 1
    return _weights(places, count, oversampling)


def _weights(places: Floats, count: int, oversampling: float) -> Floats:
    """Compute the weights (..., `count`) that interpolate a signal to some `places`.

    They have the least square error over the band that `oversampling` leaves.
    """
    weights = np.sinc((places[..., None] - np.arange(count)) / oversampling)
    return (weights @ _inverse_gram(count, oversampling)).astype(np.float32)


@cache
def _inverse_gram(count: int, oversampling: float) -> Floats:
    taps = np.arange(count)
    return np.linalg.inv(np.sinc(np.subtract.outer(taps, taps) / oversampling))


def start_together(at: StripPoints) -> bool:
    """Whether all rows lie on one lattice along the track and start at the same column."""
    return bool(len(at.roots)) and np.ptp(at.lengths[:, X]) == 0


class DiagonalRows:
    """Some `rows` (blocks, WIDTH) of a scene, and the distances that their diagonal comes from."""

    def __init__(self, scene: Scene, rows: Ints) -> None:
        self.scene, self._r = scene, scene.distance[rows]
        self._near, self._far = float(self._r.min()), float(self._r.max()) + 1e-6
        k2 = scene.cross_wavenumber(np.linspace(-1, 1, 19) * _WEIGHTY_SINES * scene.sin_max_angle)
        #: The least k₂/k of the terms that count, and their range.
        self._least_k2, self._k2_range = float(k2.min()), float(np.ptp(k2))
        self._along_r = cache(partial(_along_r, self._r, self._near, self._far))

    def nodes(
        self, at: StripPoints, period: float, emitted: Floats, spacing: float
    ) -> DiagonalNodes | None:
        """Choose the r and x at which the diagonal of f̃ (lines, n) is computed.

        `period` is the strip's in m, and `spacing` the lines' in Hz. Returns None if the
        interpolation does not apply, or would save nothing.
        """
        scene, near, far = self.scene, self._near, self._far
        if not scene.field.is_free or scene.crosswind.any() or len(scene.distance) <= WIDTH:
            return None
        k, mics = 2 * np.pi * float(half_octave(emitted[0].mean())) / scene.c, len(scene.mic_x)
        # Lags Δt are in units of 1/spacing, and a pass lasts as many of those as a line has f̃.
        turning = k * scene.speed / spacing / near
        lag = 2 / (np.pi * _LINE_ERROR * mics) ** 2 / emitted.shape[1]
        lag = max(lag, _LEAST_LAG if mics >= _MANY_MICS else emitted.shape[1])
        interfering = _ACROSS * _LAG_ACROSS * min(_FEW_MICS / mics, 1) * turning
        radians = np.sqrt(2) * min(k * self._k2_range, interfering) * (far - near)  # at the top
        count = int(_BASE_NODES + _NODES_PER_RADIAN * radians + _NODES_PER_RATIO * (far / near - 1))
        if k * self._least_k2 * near < FAR or count > max(len(self._r), 2) * WIDTH:
            return None
        step = min(np.pi / (np.sqrt(2) * lag * turning), near / _PLACES_PER_DISTANCE)
        length = min(next_size(period / step), len(at.roots))
        distances, weights = self._along_r(count)
        return DiagonalNodes(distances, weights, *_along_x(len(at.order), len(at.roots), length))


def _along_r(r: Floats, near: float, far: float, count: int) -> tuple[Floats, Floats]:
    """Return `count` Chebyshev distances in m, and their weights for r (blocks, WIDTH, mics)."""
    r = padded(r, "edge").swapaxes(1, 2)  # what fills up the microphones is silent
    weights = chebyshev.weights((r.ravel() - near) * (2 / (far - near)) - 1, count)
    lanes = weights.T.reshape(count, *r.shape).swapaxes(0, 1) / r[:, None]
    distances = near + (far - near) * (chebyshev.nodes(count) + 1) / 2
    return distances, lanes.astype(np.float32, order="C").reshape(len(r), -1, WIDTH)


@lru_cache(maxsize=64)
def _along_x(columns: int, size: int, length: int) -> tuple[Complexes, Ints, Ints, Floats]:
    """Plan the cubic interpolation from an FFT of some `length` to one of a greater `size`.

    Returns the last four fields of `DiagonalNodes`.
    """
    first, rest = np.divmod(np.arange(columns) * length, size)
    u = rest[:, None] / size - np.arange(-1, 3)
    cubic = [np.delete(u, i, axis=1).prod(axis=1) / (-6, 2, -2, 6)[i] for i in range(4)]
    order = output_order(length)[np.arange(-1, first[-1] + 3) % length]
    taps = np.column_stack(cubic).astype(np.float32)
    return twiddles(length), order.astype(np.uint32), first.astype(np.uint32), taps
