"""The model as a linear map H from one source's centre signal to the microphones, and its adjoint.

In free field H is a delay and a gain along each ray, and a flat ground adds a second ray. Other
models need `echo_operator`. The air's absorption is nearly the same on all rays, and is part of the
centre signal.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy import fft, special

from acoular_loeve._base.threads import in_slices, parallel_map
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.simd import WIDTH, to_lanes
from acoular_loeve._maths.propagation.field import OpenField, distances, free_q
from acoular_loeve._maths.propagation.ground import GroundField

from .echo_operator import ThroughEchoes
from .excerpt import BAND, Excerpt
from .ground_kernel import fill_ground_excess
from .operator_base import Operator, SourceOperator
from .ray_kernel import STEP, RayTable, add_advanced, ramp_of, subtract_delayed
from .rays import NO_AXIS, DelayTable, Rays

#: The largest error of a fractional delay, at the top of the band: −50 dB.
_DELAY_ERROR = 3e-3
#: The terms that are left out of a reflection factor Γ are under this fraction of it, in the rms.
_LEFT_OUT = 5e-3
#: The signals that are prepared together, each in several times its own memory.
_AT_ONCE = 16


def source_operator(
    point: MovingPoints, excerpt: Excerpt, frames: range, dipole_axis: Floats = NO_AXIS
) -> SourceOperator:
    """Build H for a scene of one point, during some frames of an excerpt."""
    return _operator_class(point)(Rays(point, excerpt, frames, dipole_axis))


def frames_of_pass(point: MovingPoints, excerpt: Excerpt) -> range:
    """Return the frames, if any, in which a point's sound is worth subtracting."""
    sine = max(_operator_class(point).WIDEST, point.sin_max_angle)
    return Rays.frames_within(point, excerpt, sine)


def subtract_all(sounds: Sequence[tuple[Operator, Floats]], samples: Floats) -> None:
    """Set p ← p − Σ H x in `samples` (mics, samples), for pairs of an operator and its signal."""
    along_rays = [(each, signal) for each, signal in sounds if isinstance(each, DelayOperator)]
    for first in range(0, len(along_rays), _AT_ONCE):
        some = along_rays[first : first + _AT_ONCE]
        terms = parallel_map(lambda sound: (sound[0], sound[0]._terms(sound[1])), some)

        def work(mics: slice, terms: list[tuple[DelayOperator, Floats]] = terms) -> None:
            for each, own in terms:
                each._subtract(own, samples, mics)

        in_slices(work, len(samples), len(samples) * sum(len(x) for _, x in some) / STEP)
    for operator, signal in sounds:
        if not isinstance(operator, DelayOperator):
            operator.subtract(signal, samples)


def takes_dipoles(scene: MovingPoints) -> bool:
    """Tell whether a scene's operators follow single rays, which a dipole's pattern can weight."""
    return _operator_class(scene) is not ThroughEchoes


def _operator_class(scene: MovingPoints) -> type[SourceOperator]:
    """Choose the operator for a scene: free field, a flat ground, or any other surroundings."""
    if scene.field.is_free:
        return _AlongRays
    is_flat = isinstance(scene, Scene) and scene.field.is_flat_ground
    return _OverGround if is_flat else ThroughEchoes


class DelayOperator(Operator):
    """p_n(t) = a_n(t) x(t + d_n(t)), for any table: of a moving point, or of a point at rest."""

    def __init__(self, table: DelayTable) -> None:
        super().__init__(table)
        hop, first, hops = table.excerpt.hop, table.frames.start, table.hops
        nodes = slice(2 * (hops.start - first + 2), 2 * (hops.stop - first + 2) + 1)
        delay, gain = (values[nodes].astype(np.float32) for values in (table.delay, table.gain))
        # Within the lanes of one step, the delay strays from its whole part by this much.
        reach = 0.5 + np.abs(np.diff(delay, axis=0)).max() * STEP / hop
        self._lead = hop + int(1.5 * np.abs(delay).max()) + STEP
        self._size = fft.next_fast_len(self.length + 2 * self._lead, real=True)
        self._filters = _farrow_filters(self._size, np.ceil(20 * reach) / 20)
        origin = self._lead + (hops.start - first + 1) * hop
        self._nodes = RayTable(hops.start * hop, origin, delay, gain, hop, ramp_of(hop))

    def _terms(self, signal: Floats) -> Floats:
        """Filter a signal into the terms c_j of `ray_kernel`, shape (terms, samples)."""
        spectrum = fft.rfft(np.pad(signal, (self._lead, 0)), self._size)
        return fft.irfft(self._filters * spectrum, self._size)

    def subtract(self, signal: Floats, samples: Floats) -> None:
        """See `Operator.subtract`."""
        subtract_all([(self, signal)], samples)

    def _subtract(self, terms: Floats, samples: Floats, mics: slice) -> None:
        subtract_delayed(terms, self._nodes, samples, (mics.start, mics.stop))

    def focus(self, samples: Floats) -> Floats:
        """See `Operator.focus`."""
        terms = np.zeros((len(self._filters), self._size), dtype=np.float32)
        add_advanced(terms, self._nodes, samples)
        spectra = fft.rfft(terms)
        spectrum = (np.conj(spectra, out=spectra) * self._filters).sum(axis=0).conj()
        return fft.irfft(spectrum, self._size)[self._lead : self._lead + self.length]


class _AlongRays(DelayOperator, SourceOperator):
    """A moving point in free field."""

    #: 82°, where a source is 17 dB weaker than at broadside.
    WIDEST = 0.99


@lru_cache(maxsize=32)
def _farrow_filters(size: int, reach: float) -> Complexes:
    """Compute C_j(ω) with e^(iωδ) ≈ Σ_j C_j δ^j for |δ| ≤ `reach`; shape (terms, FFT bins).

    This is the Jacobi–Anger series e^(izu) = Σ_m ε_m i^m J_m(z) T_m(u), sorted by powers of δ.
    """
    top = 2 * np.pi * BAND * reach
    orders = np.arange(int(top), int(top) + 30)
    count = orders[2 * np.abs(special.jv(orders, top)) < _DELAY_ERROR][0]
    z = 2 * np.pi * reach * np.linspace(0, 0.5, 513)
    series = np.array([(2 if m else 1) * 1j**m * special.jv(m, z) for m in range(count)])
    powers = np.zeros((count, count))
    for m in range(count):
        powers[: m + 1, m] = chebyshev.Chebyshev.basis(m).convert(kind=polynomial.Polynomial).coef
    filters = powers @ series / reach ** np.arange(count)[:, None]
    f = fft.rfftfreq(size)
    return np.array([np.interp(f * 1024, np.arange(513), c) for c in filters], dtype=np.complex64)


class _OverGround(SourceOperator):
    """The direct ray, and the image's ray through the reflection factor Γ_n(t, f).

    Γ = (Q − Q_direct)/Q_image at the wavenumber k cos θ of the image's ray. It is 1 for a rigid
    ground. Otherwise it is so smooth across the microphones n that a few terms give it:

        Γ_n(t, f) = Σ_j U_nj Γ_j(t, f)

    So the centre signal is filtered with each Γ_j, and sent along the image's rays with the gains
    U_nj. To filter each microphone's echo in its place would take several times as long.
    """

    WIDEST = _AlongRays.WIDEST
    #: Γ is interpolated from this many angles and frequencies, to about 1 %.
    _NODES = (7, 40)
    #: The least ln cos θ is rounded down to this step, so that the points of a row share nodes.
    _ROUNDED = 0.25

    def __init__(self, rays: Rays) -> None:
        super().__init__(rays)
        field = cast(GroundField, rays.point.field)
        # The path from the image to a microphone is that from the source to the microphone's image.
        mirrored = replace(field.section, mics=field.plane.mirror(field.section.mics))
        image = replace(rays.point, field=OpenField(mirrored))
        self._image = table = rays.to_microphones_of(image)
        #: U (mics, terms), and Γ_j (terms, frames + 2, bins), which is None for a rigid ground.
        self._weights, self._reflection = np.ones((table.gain.shape[1], 1), np.float32), None
        if field.admittance is not None:
            self._weights, self._reflection = self._reflection_terms(image)
        self._bins = rays.excerpt.frequencies.astype(np.float32)
        rigid = np.ones((1, len(rays.frames), len(self._bins)), np.complex64)
        terms = rigid if self._reflection is None else self._reflection[:, 1:-1]
        #: Γ_j as `fill_ground_excess` takes it.
        self._terms = to_lanes(terms.reshape(*terms.shape[:2], -1, WIDTH).swapaxes(0, 1))
        self._direct = DelayOperator(rays)
        self._echoes = [
            DelayOperator(DelayTable(rays.excerpt, rays.frames, table.delay, table.gain * weights))
            for weights in self._weights.T
        ]

    def _reflection_terms(self, image: MovingPoints) -> tuple[Floats, Complexes]:
        """Compute U and Γ_j. Γ_j has one frame more at each end, so that no signal fades there."""
        point, f = self.rays.point, self.rays.excerpt.frequencies
        sine = np.pad(image.trace(self.rays.emitted[:, None]).sine.mean(axis=1), 1, "edge")
        log_cosine, log_f = np.log1p(-(sine**2)) / 2, np.log(np.maximum(f, f[1] / 2))
        lowest = np.floor(log_cosine.min() / self._ROUNDED - 1e-6) * self._ROUNDED
        angles = np.linspace(lowest, 0, self._NODES[0])
        logs = np.linspace(log_f[0], log_f[-1], self._NODES[1])
        weights, terms = _reflection_at_nodes(
            point.field, tuple(point.rows[:, 0]), tuple(angles), tuple(logs)
        )
        by_angle, by_f = _linear_weights(log_cosine, angles), _linear_weights(log_f, logs)
        return weights, by_angle @ (terms @ by_f.T)

    def _reflected(self, signals: Floats, adjoint: bool = False) -> Floats:
        """Filter `signals` (terms or 1, length) with each Γ_j, or with its conjugate."""
        if self._reflection is None:
            return signals
        excerpt, hop = self.rays.excerpt, self.rays.excerpt.hop
        spectra = excerpt.analyse(np.pad(signals, [(0, 0), (hop, hop)]))
        factors = self._reflection.conj() if adjoint else self._reflection
        return excerpt.synthesise(spectra * factors)[:, hop:-hop]

    def subtract(self, signal: Floats, samples: Floats) -> None:
        echoes = zip(self._echoes, self._reflected(signal[None]), strict=True)
        subtract_all([(self._direct, signal), *echoes], samples)

    def focus(self, samples: Floats) -> Floats:
        echoes = np.array([echo.focus(samples) for echo in self._echoes])
        return self._direct.focus(samples) + self._reflected(echoes, adjoint=True).sum(axis=0)

    def fill_excess(self, frames: slice, out: Floats) -> None:
        rays = self.rays.in_frames[frames], self._image.in_frames[frames]
        fill_ground_excess(self._bins, *rays, self._weights, self._terms[frames], out)


@lru_cache(maxsize=64)
def _reflection_at_nodes(
    field: GroundField, row: tuple[float, ...], angles: tuple[float, ...], logs: tuple[float, ...]
) -> tuple[Floats, Complexes]:
    """Compute U (mics, terms) and Γ_j (terms, angles, frequencies), which a `row`'s points share.

    `angles` are values of ln cos θ, and `logs` those of ln(f/Hz).
    """
    rows, mics = np.array(row)[:, None], field.section.mics
    k2 = 2 * np.pi / field.section.c * np.exp(np.add.outer(angles, logs)).ravel() + 0j
    q = field.q(k2, np.tile(np.exp(logs), len(angles)), rows, slice(None))
    direct, image = (free_q(k2, distances(rows, each)) for each in (mics, field.plane.mirror(mics)))
    factor = ((q - direct) / image)[:, 0].T
    powers, weights = np.linalg.eigh((factor @ factor.conj().T).real)
    weights = weights[:, np.cumsum(powers) >= _LEFT_OUT**2 * powers.sum()]
    terms = (weights.T @ factor).reshape(-1, len(angles), len(logs))
    return weights.astype(np.float32, order="C"), terms.astype(np.complex64)


def _linear_weights(values: Floats, nodes: Floats) -> Floats:
    """Return the weights (values, nodes) that interpolate between evenly spaced `nodes`."""
    weights = 1 - np.abs(values[:, None] - nodes) / (nodes[1] - nodes[0])
    return weights.clip(0).astype(np.float32)
