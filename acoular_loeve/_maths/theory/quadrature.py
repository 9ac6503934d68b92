"""Nodes and weights for integrals of H(f, f̃) conj H(f′, f̃) over the emitted frequency f̃.

Each factor has two logarithmic singularities, where k₂ = 0, and next to them its phase goes as a
square root. So the axis is cut into intervals that each start at a singularity, and f̃ is made
quadratic in an interval's own coordinate s. Gauss panels in s hold a bounded phase each, shrink
geometrically towards s = 0, and end where the evanescent waves have died away.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics import chebyshev

#: A two-sided spectral density: it takes an array of frequencies of either sign.
Density = Callable[[Floats], Floats | Complexes]

#: Gauss nodes in a panel. n nodes follow nearly 4n radians, so a high order needs fewest in all.
_ORDER = 16
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_GAUSS_NODES, _ORDER - 1))
#: The values of s at which the phase of an interval is looked at, densely near the singularity.
_PROBES = np.unique([*np.geomspace(1e-5, 1, 41), *np.linspace(0, 1, 17)])
#: Singularities closer than this fraction of their frequency differ by rounding alone.
_COINCIDENT = 1e-11

#: A density is sampled in at least `_PIECES` pieces, at `_SAMPLES` Chebyshev nodes in each.
#: Pieces are halved until their error is `_DENSITY_ERROR` of the largest possible integral, which
#: is below that of `PRECISE`, or until `_MOST_PIECES` show that the density is rough everywhere.
_PIECES, _SAMPLES, _MOST_PIECES = 256, 17, 2**15
_DENSITY_ERROR = 1e-9
#: With a density, H is interpolated within a panel, not just integrated. Gauss nodes do that to
#: half the degree, so the panels are this much shorter.
_DENSITY_FINENESS = 2.5
_CURTIS_WEIGHTS = _GAUSS_WEIGHTS @ chebyshev.weights(_GAUSS_NODES, _SAMPLES)


@dataclass(frozen=True)
class Accuracy:
    """The fineness of a quadrature rule."""

    #: The radians of phase, and the factor in s, that one panel may span.
    phase: float
    ratio: float
    #: The k₂r/√(kr) below which the panels shrink no further.
    innermost: float
    #: The nepers of evanescent decay beyond which the integrand is dropped.
    decay: float


#: Good to about 3e-8 and 2e-3 of π/(v r).
PRECISE, COARSE = Accuracy(20.0, 8.0, 0.003, 30.0), Accuracy(36.0, 100.0, 1.0, 7.0)


@dataclass(frozen=True)
class PathRange:
    """The paths from sources to microphones that one rule has to serve, in metres."""

    #: The shortest and the longest path in the cross-section.
    nearest: float
    farthest: float
    #: The most by which the two paths of a pair differ, in the cross-section and along the track.
    across: float
    along: float

    @classmethod
    def of(cls, first: Scene, second: Scene, highest: float, offset: float = 0.0) -> "PathRange":
        """Bound the paths from the rows of two scenes, `offset` m apart in x, to `highest` Hz."""
        scenes = first, second
        near = np.minimum(*(s.distance.min(axis=1) for s in scenes))
        far = np.maximum(*(s.distance.max(axis=1) + detour(s, highest) for s in scenes))
        along = np.ptp(first.mic_x) + abs(offset)
        along += abs(first.wind) * np.ptp([s.pair_drift for s in scenes])
        return cls(near.min(), far.max(), (far - near).max(), float(along))


@dataclass(frozen=True)
class _Panels:
    """Panels in s, on each of which f̃ = singularity + length · s²."""

    singularity: Floats
    length: Floats
    middle: Floats
    radius: Floats

    def at(self, local: Floats, panel: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """Return f̃ and |df̃/d local| in Hz, for coordinates (panels, n) or (n,) in [−1, 1]."""
        length, radius = self.length[panel, None], self.radius[panel, None]
        s = self.middle[panel, None] + radius * local
        return self.singularity[panel, None] + length * s**2, 2 * np.abs(length) * s * radius


def detour(scene: Scene, f: float) -> Floats:
    """Return for each row the metres by which an echo that matters up to `f` Hz is longer."""
    return scene.field.detour(scene.rows, 2 * np.pi * f / scene.c)


def singular_frequencies(scene: Scene, f: float) -> Floats:
    """Return the two f̃ in Hz at which k₂ = 0, ascending: f (1 ∓ v/c) in still air."""
    return f / scene.doppler(np.array([1.0, -1.0]))


def emitted_band(scene: Scene, low: float, high: float, decay_rate: float) -> tuple[float, float]:
    """Return the range of f̃ that is heard from `low` to `high`, all in Hz.

    Outside it the waves are evanescent, and decay by more than `decay_rate` nepers per metre.
    """
    ends = singular_frequencies(scene, low), singular_frequencies(scene, high)
    # Beyond the ends, k₂² is a parabola in f̃ with its zeros at them.
    half = (ends[0][1] - ends[0][0]) / 2
    wind_factor = np.sqrt(1 - (scene.wind / scene.beta) ** 2)
    tail = np.hypot(half, decay_rate * scene.speed / (2 * np.pi * wind_factor)) - half
    return ends[0][0] - tail, ends[1][1] + tail


def quadrature_rule(
    scene: Scene, f: float, f2: float, paths: PathRange, accuracy: Accuracy, psd: Density | None
) -> tuple[Floats, Floats | Complexes]:
    """Return nodes f̃ in Hz and weights for ∫ psd H(f, f̃) conj H(f2, f̃) df̃, both (nodes,).

    They are empty if f and f2 are too far apart for one emitted frequency to reach both.
    """
    panels = _panels(scene, f, f2, paths, accuracy, 1.0 if psd is None else _DENSITY_FINENESS)
    emitted, slope = panels.at(_GAUSS_NODES)
    weights = _GAUSS_WEIGHTS if psd is None or not emitted.size else _moments(panels, psd)
    regular = (scene.wavenumbers(np.array([f, f2])[:, None, None], emitted)[2] != 0).all(axis=0)
    return emitted[regular], (slope * weights)[regular]


def _intervals(scene: Scene, f: float, f2: float, decay_rate: float) -> tuple[Floats, Floats]:
    """Cut the axis from each singularity half-way to the next, or to the integrand's end.

    Returns each interval's singularity and signed length, in Hz.
    """
    points = np.sort([*singular_frequencies(scene, f), *singular_frequencies(scene, f2)])
    points = points[np.diff(points, prepend=-np.inf) > _COINCIDENT * points]
    low, high = emitted_band(scene, min(f, f2), max(f, f2), decay_rate)
    borders = np.array([low, *(points[1:] + points[:-1]) / 2, high])
    return np.tile(points, 2), np.concatenate([borders[:-1] - points, borders[1:] - points])


def _panels(
    scene: Scene, f: float, f2: float, paths: PathRange, accuracy: Accuracy, fineness: float
) -> _Panels:
    """Divide the intervals into panels, `fineness` times as many as `accuracy` asks for."""
    singularity, length = _intervals(scene, f, f2, accuracy.decay / paths.nearest)
    emitted = singularity[:, None] + length[:, None] * _PROBES**2
    kx, _, (k2, other) = scene.wavenumbers(np.array([f, f2])[:, None, None], emitted)
    joint = k2 - other.conj()
    phase = np.abs(np.diff(joint)) * paths.farthest + np.abs(np.diff(kx[0])) * paths.along
    phase += np.minimum(np.abs(np.diff(k2)), np.abs(np.diff(other))) * paths.across
    # Next to a singularity, (k₂r)²/kr is 2 r |Δk_x|.
    least = accuracy.innermost / np.sqrt(4 * np.pi * paths.farthest * np.abs(length) / scene.speed)
    grading = np.diff(np.log(np.maximum(_PROBES, least[:, None]))) / np.log(accuracy.ratio)
    cost = fineness * (np.hypot(phase / accuracy.phase, grading) + 1e-9)
    matters = np.abs(joint.imag) * paths.nearest < accuracy.decay

    panels = [np.empty((4, 0))]
    for i in np.flatnonzero(matters.any(axis=1)):
        first, last = np.flatnonzero(matters[i])[[0, -1]]
        first, last = max(first - 1, 0), last + 1
        total = np.append(0, np.cumsum(cost[i, first:last]))
        count = int(total[-1]) + 1
        cuts = np.interp(np.arange(count + 1) * total[-1] / count, total, _PROBES[first : last + 1])
        spans = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
        panels.append(np.array(np.broadcast_arrays(singularity[i], length[i], *spans)))
    return _Panels(*np.concatenate(panels, axis=1))


def _moments(panels: _Panels, psd: Density) -> Floats | Complexes:
    """Compute ∫ psd L_j over each panel, for the Lagrange polynomials L_j of its nodes.

    Only the density is sampled adaptively, so its peaks and steps cost no further values of H.
    """
    width = np.abs(panels.length) * panels.middle * panels.radius
    counts = 2 + (_PIECES * width / width.sum()).astype(int)
    panel = np.repeat(np.arange(len(counts)), counts)
    radius = 1 / counts[panel]
    middle = (2 * (np.arange(len(panel)) - np.searchsorted(panel, panel)) + 1) * radius - 1
    done, tolerance = [], 0.0
    while len(panel):
        local = middle[:, None] + radius[:, None] * chebyshev.nodes(_SAMPLES)
        values = psd(panels.at(local, panel)[0]) * radius[:, None]
        tolerance = max(tolerance, _DENSITY_ERROR * (np.abs(values).max(axis=1) @ width[panel]))
        error = np.abs(values @ chebyshev.to_coefficients(_SAMPLES)[-2:].T).sum(axis=1)
        rough = (error * width[panel] > tolerance) & (radius > 1e-10) & (len(panel) < _MOST_PIECES)
        done.append((panel[~rough], local[~rough], values[~rough] * _CURTIS_WEIGHTS))
        panel, radius = np.repeat(panel[rough], 2), np.repeat(radius[rough], 2) / 2
        middle = np.repeat(middle[rough], 2) + radius * np.resize([-1, 1], len(panel))
    panel, local, values = map(np.concatenate, zip(*done, strict=True))
    moments = np.zeros((len(counts), _ORDER), dtype=values.dtype)
    np.add.at(
        moments, panel, np.einsum("ps,psj->pj", values, legendre.legvander(local, _ORDER - 1))
    )
    return moments @ _TO_LEGENDRE
