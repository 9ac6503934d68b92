"""The sound exposure that a part's pass gives at a receiver, and that in a record.

    E = ∫∫ S(θ, f̃) (f/f̃)^(2e−1) |Q/Q_free|² e^(−2αR) / R² df̃ dτ

S is the density of the directivity D, θ and R belong to the ray from a point to the receiver at the
emission time τ, and the sound counts in the band that holds its received frequency f. Within a
slice of emitted frequency, S has at every angle the shape of the spectrum around broadside.

The surroundings do not change along the track, so each angle keeps its energy on the way. That
makes the whole pass's E right in the near field of a long, coherent source too.
"""

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.model.moving_points import MovingPoints, Ray
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.model.scene import smooth_step
from acoular_loeve._maths.propagation.field import distances, free_q
from acoular_loeve._maths.transfer.echoes import echoes_of, excess

from .radiation import ANGLE_EDGES, ANGLES, Radiation, angle_step, subdivided, weigh

#: Q is taken at this many frequencies in an octave, and at every so-manieth step of the angle.
_PER_OCTAVE, _STRIDE = 24, 3
#: It is taken at each of so many outermost steps. A wall hardly screens sound that runs along it,
#: so in lossless air the last degree can hold half of the exposure behind it.
_GRAZING = 6
#: The outermost steps are endless, and are taken to end at this angle.
_STEEPEST = np.radians(89.99)
#: The times at which a path is searched for its closest approach.
_SEARCH_STEPS = 4096
#: The seconds in which a record fades in and out before it is filtered. They keep loud low
#: frequencies from leaking through its ends.
_FADE = 0.005


def exposure(
    sound: Radiation, points: MovingPoints, bands: Floats, during: tuple[float, float]
) -> Floats:
    """Compute the estimate (4, bands) of the exposure E in Pa² s, as a mean over the microphones.

    `bands` (n, 2) are edges in Hz of received frequency. Only the sound that arrives between the
    two times `during` counts.
    """
    nodes = subdivided(sound.edges, _PER_OCTAVE)
    in_slice = sound.edges.searchsorted(nodes[:-1], "right") - 1 == np.c_[: len(sound.edges) - 1]
    shapes = np.maximum(sound.in_lines(nodes), 1e-300)
    shapes /= shapes @ in_slice.T @ in_slice
    emitted, total = np.sqrt(nodes[:-1] * nodes[1:]), np.zeros((4, len(bands)))
    for i, shape in enumerate(shapes):
        point = points.point(i)
        times, seconds = _steps(point, during)
        sine, distance, _, doppler = ray = point.trace(times[:, None])
        gain = (seconds * doppler ** (2 * point.exponent - 1) / distance**2)[..., None] * shape
        if not point.field.is_free:
            gain *= _excess(point, times, ray, emitted)
        if point.absorption is not None:
            alpha = point.absorption(doppler[..., None] * emitted)
            gain *= np.exp(-2 * alpha * distance[..., None])
        received = np.log(doppler[..., None] * nodes)
        for k, band in enumerate(np.log(bands)):
            inside = np.diff(received.clip(*band)) / np.diff(np.log(nodes))
            weights = np.zeros((len(ANGLES), len(in_slice)))
            np.add.at(weights, angle_step(sine), (gain * inside) @ in_slice.T)
            total[:, k] += weigh(sound.table[:, i], weights.T / sine.shape[1]).sum(axis=(1, 2))
    return total


def straight_exposure(
    directivities: Floats, points: MovingPoints, bands: Floats, stride: int = 2, count: int = 6
) -> Floats:
    """Compute v E in Pa² m for a straight pass at the speed v, without the Doppler shift.

        v E = ∫ D(θ) |Q(k cos θ)|² e^(−2αR) dk_x / 2π,      k_x = k sin θ

    That needs no times, and so serves many microphones at once. `directivities` has the shape
    (points, bands, angles), and the result (points, bands, mics). Q is taken at every `stride`
    degrees, and at `count` frequencies in each band. It is the same ahead and behind.
    """
    behind, ahead = np.split(directivities, 2, axis=2)
    degrees = np.r_[: 90 - _GRAZING : stride, 90 - _GRAZING : 91]
    folded = np.add.reduceat(ahead + behind[..., ::-1], degrees[:-1], axis=2)
    cosines = np.cos(np.radians(degrees[1:] + degrees[:-1]) / 2)
    across = distances(points.rows, points.field.section.mics)
    total = np.zeros((*folded.shape[:2], across.shape[1]))
    for band, (low, high) in enumerate(bands):
        for f in np.geomspace(low, high, 2 * count + 1)[1::2]:
            k2 = 2 * np.pi * f / points.c * cosines
            q = points.field.q(k2 + 0j, np.full(len(k2), f), points.rows, slice(None))
            gain = np.abs(q) ** 2 * (k2 * np.radians(1) / 2 / np.pi / count)[:, None, None]
            if points.absorption is not None:
                gain *= np.exp(
                    -2 * points.absorption(np.array(f)) * across / cosines[:, None, None]
                )
            total[:, band] += np.einsum("pa,apm->pm", folded[:, band], gain[:, points.row])
    return total


def closest_approach(point: MovingPoints) -> tuple[float, float]:
    """Find the time in s of a point's closest approach, and that at which its sound arrives."""
    if isinstance(point, PathScene):
        times = np.linspace(*point.interval, _SEARCH_STEPS)[:, None]
        times = times[[point.to_centre(times.T).distance.argmin()]]
        return times.item(), (times + point.trace(times).delay).mean()
    heard = point.passing(0.0)[:1, None]
    return point.emission_time(heard).mean(), heard.item()


def _steps(point: MovingPoints, during: tuple[float, float]) -> tuple[Floats, Floats]:
    """Divide a pass into steps of the emission time τ, for the integral of E.

    Returns their middles (times,), and the seconds of each whose sound arrives `during` two times,
    shape (times, mics). The steps are even in φ, where τ = τ₀ + (r/v) tan φ. For uniform motion, φ
    is the emission angle.
    """
    middle, scale = closest_approach(point)[0], point.distance.mean() / max(point.speed, 1e-9)
    edges = np.radians(ANGLE_EDGES)
    if isinstance(point, PathScene):
        scale = min(scale, np.ptp(point.interval))
        within = np.arctan((np.linspace(*point.interval, len(edges)) - middle) / scale)
        beyond = np.array([edges < within[0], edges > within[-1]])
        edges = np.union1d(within, edges[~(beyond & ~_goes_on(point)).any(axis=0)])
    angles = (edges[1:] + edges[:-1]) / 2
    ends = middle + scale * np.tan(edges.clip(-_STEEPEST, _STEEPEST))[:, None]
    arrival = ends + point.trace(ends).delay
    counted = np.diff(arrival.clip(*during), axis=0) / np.maximum(np.diff(arrival, axis=0), 1e-30)
    seconds = scale * np.diff(edges) / np.cos(angles) ** 2
    return middle + scale * np.tan(angles), seconds[:, None] * counted


def _goes_on(point: PathScene) -> Bools:
    """Whether a pass goes on before and after the trajectory, shape (2, 1).

    It does on a straight track, at an end at which the vehicle has half of its greatest speed.
    """
    ends = np.add.outer(point.interval, [-0.01, 0.01]).ravel()
    speeds = np.linalg.norm(np.diff(point.places(ends), axis=0)[::2], axis=1) / 0.02
    return (point.is_straight & (speeds > point.speed / 2))[:, None]


def _excess(point: MovingPoints, times: Floats, ray: Ray, emitted: Floats) -> Floats:
    """Compute |Q/Q_free|², or |G/G_free|² off a straight track; (times, mics, frequencies)."""
    steps = np.arange(len(times))
    some = steps[(steps % _STRIDE == _STRIDE // 2) | (np.minimum(steps, steps[::-1]) < _GRAZING)]
    f = ray.doppler[some].mean(axis=1, keepdims=True) * emitted
    if isinstance(point, PathScene) and not point.is_straight:
        known = np.linspace(f.min(), f.max(), 4 * len(emitted))
        echoes = echoes_of(point, 0, known, np.sin(_STEEPEST))
        ratio = excess(point, echoes, point.places(times[some]), len(known))
        ratio = np.take_along_axis(ratio, known[:-1].searchsorted(f)[..., None], axis=1)
    else:
        across = distances(point.rows, point.field.section.mics)
        cosine = (across / ray.distance[some]).mean(axis=1, keepdims=True)
        k2 = (2 * np.pi / point.c * cosine * f).ravel() + 0j
        q = point.field.q(k2, f.ravel(), point.rows, slice(None))
        ratio = (q / free_q(k2, across)).reshape(*f.shape, -1)
    return (np.abs(ratio) ** 2).swapaxes(1, 2)[np.abs(steps[:, None] - some).argmin(axis=1)]


def measured_exposure(samples: Floats, rate: float, bands: Floats, spans: Floats) -> Floats:
    """Compute ∫ p² dt in Pa² s in each band, as the mean of `samples` (t, channels).

    `spans` (n, 2) are seconds from the first sample. Returns shape (n, bands).
    """
    length = len(samples)
    fade = smooth_step(
        np.clip(np.minimum(np.r_[:length], np.r_[:length][::-1]) / rate / _FADE, 0, 1)
    )
    size = fft.next_fast_len(length + int(rate / np.ptp(bands, axis=1).min()), real=True)
    bins = np.ceil(bands * size / rate).astype(int)
    count = fft.next_fast_len(max(2 * int(np.ptp(bins, axis=1).max()), 1024))
    power = np.zeros((len(bands), count))
    for channel in samples.T:
        spectrum = fft.rfft(channel * fade, size) / size
        for row, (low, high) in zip(power, bins, strict=True):
            row += 2 * np.abs(fft.ifft(spectrum[low:high], count, norm="forward")) ** 2
    times = np.arange(count + 1) * size / rate / count
    running = np.pad(power.cumsum(axis=1), [(0, 0), (1, 0)]) * times[1] / samples.shape[1]
    return np.array([np.diff(np.interp(spans, times, row))[:, 0] for row in running]).T
