"""The steering vectors of a source in STFT frames that follow the vehicle.

A frame that is centred on the time t is cut out later by λ_n at microphone n. A node's sound, whose
mean time of arrival is t, comes later by Δ_n there. With the amplitude A_n and its mean Ā,

    a_n = (A_n/Ā) e^(−2πif (Δ_n − λ_n)) χ_n,    u = Ā² e^(−2αR) f̃/f

u turns a density at the reference distance into that at the array. Above a ground, a second ray
from the image is added. For other surroundings, χ = Q/Q_free at the wavenumber of the direct ray.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.scene import level_window
from acoular_loeve._maths.numerics.phasors import squared, unit_wave
from acoular_loeve._maths.propagation.field import OpenField, distances, free_q
from acoular_loeve._maths.propagation.ground import GroundField
from acoular_loeve._maths.signals.rays import amplitudes, dipole_pattern
from acoular_loeve._maths.transfer.echoes import reflection_factor

from .kinds import Source

#: The step in m over which a delay's gradient is taken.
_PROBE = 1e-3


class Vectors(NamedTuple):
    """A source's nodes in some tiles."""

    #: a, shape (frames, bins, nodes, mics).
    steering: Complexes
    #: u, divided by the number of nodes; shape (frames, bins, nodes).
    spreading: Floats
    #: The part of a that each path gives, and 2πf in 1/s, shape (frames, bins, 1, 1).
    waves: Complexes
    omega: Floats
    #: As in `SourceRays`.
    gradient: Floats
    #: Computes the part of the slopes that χ causes, if there is a χ.
    of_excess: Callable[[], Complexes] | None = None

    def slopes(self) -> Complexes:
        """Return ∂a/∂position along each axis in 1/m, shape (frames, bins, nodes, axes, mics)."""
        turned = (self.waves * (-1j * self.omega))[:, :, :, :, None]
        slopes = turned[0] * self.gradient[0, :, None]
        if len(turned) > 1:
            slopes += turned[1] * self.gradient[1, :, None]
        return slopes if self.of_excess is None else slopes + self.of_excess()


@dataclass(frozen=True)
class SourceRays:
    """The rays from a source's nodes to the microphones, in some frames."""

    scene: MovingPoints
    source: Source
    #: The unit vectors along which gradients are taken, shape (axes, 3).
    axes: Floats
    #: Δ in s and A/Ā, shape (paths, frames, nodes, mics). The second path is the image's.
    delay: Floats
    gain: Floats
    #: ∂Δ/∂position in s/m, shape (paths, frames, nodes, axes, mics).
    gradient: Floats
    #: f/f̃ and the distance in m of the last path, shape (frames, nodes, mics).
    mic_doppler: Floats
    length: Floats
    #: Of the direct sound at the array's middle: f/f̃, R in m, sin θ, and Ā times the reference
    #: distance; shape (frames, nodes).
    doppler: Floats
    distance: Floats
    sine: Floats
    amplitude: Floats

    @classmethod
    def trace(
        cls, scene: MovingPoints, source: Source, times: Floats, axes: Floats
    ) -> "SourceRays":
        """Trace the sound that arrives at `times` (frames,), with gradients along `axes` (n, 3)."""
        nodes = [_trace_node(scene, source, node, times, axes) for node in source.nodes]
        delay, gain, gradient, *rest = zip(*nodes, strict=True)
        per_path = (np.stack(each, axis=2).astype(np.float32) for each in (delay, gain, gradient))
        return cls(scene, source, axes, *per_path, *(np.stack(each, axis=1) for each in rest))

    @property
    def level_weight(self) -> Floats:
        """Each frame's weight in a node's level, (w(θ)/R²)² dτ/dt; shape (frames, nodes)."""
        return (level_window(self.scene, self.sine) / self.distance**2) ** 2 * self.doppler

    def vectors(self, frames: slice, freqs: Floats, lags: Floats) -> Vectors:
        """Build the vectors for `freqs` (frames, bins) in Hz, and the `lags` λ (frames, mics)."""
        omega = (2 * np.pi * freqs).astype(np.float32)[:, :, None, None]
        early = (lags[:, None].astype(np.float32) - self.delay[:, frames])[:, :, None]
        waves = unit_wave(omega * early)
        waves *= self.gain[:, frames, None]
        of_excess = None
        if self.scene.field.is_flat_ground:
            waves[1] *= self._reflection(frames, freqs)
        elif not self.scene.field.is_free:
            excess = self._excess(frames, freqs, self.source.nodes.T[1:])
            of_excess = partial(self._excess_slopes, frames, freqs, waves[0].copy(), excess)
            waves[0] *= excess
        spreading = (self.amplitude**2 / self.doppler)[frames, None] / self.sine.shape[1]
        if self.scene.absorption is not None:
            alpha = self.scene.absorption(freqs)[:, :, None]
            spreading = spreading * np.exp(-2 * alpha * self.distance[frames, None])
        steering = waves[0] if len(waves) == 1 else waves[0] + waves[1]
        spreading = np.broadcast_to(spreading, steering.shape[:3])
        return Vectors(steering, spreading, waves, omega, self.gradient[:, frames], of_excess)

    def bands(self, frames: slice, freqs: Floats, edges: Floats) -> Ints:
        """Find the band of emitted frequency that each tile lies in, shape (frames, bins).

        `freqs` (frames, bins) are the received frequencies, and `edges` those of the bands; all in
        Hz.
        """
        return edges[1:-1].searchsorted(freqs / self.doppler[frames].mean(axis=1, keepdims=True))

    def _excess(self, frames: slice, freqs: Floats, rows: Floats) -> Complexes:
        """Return χ for nodes at `rows` (2, nodes), shape (frames, bins, nodes, mics)."""
        field, k = self.scene.field, 2 * np.pi * freqs[:, :, None] / self.scene.c
        across = distances(rows, field.section.mics)
        k2 = k * np.minimum(across / self.length[frames], 1).mean(axis=2)[:, None] + 0j
        ratios = [
            field.q(own, freqs.ravel(), rows[:, [j]], slice(None)) / free_q(own, across[[j]])
            for j, own in enumerate(k2.reshape(freqs.size, -1).T)
        ]
        return np.concatenate(ratios, axis=1).reshape(*k2.shape, -1).astype(np.complex64)

    def _excess_slopes(
        self, frames: slice, freqs: Floats, direct: Complexes, excess: Complexes
    ) -> Complexes:
        """Return what the change of χ adds to the slopes of a = `direct` × `excess`."""
        rows, steering = self.source.nodes.T[1:], direct * excess
        slopes = np.zeros((*excess.shape[:3], len(self.axes), excess.shape[3]), dtype=np.complex64)
        for i in np.flatnonzero(np.abs(self.axes[:, 1:]).max(axis=1) > 1e-6):
            # Towards the grid's middle, since a table of the field ends with the grid.
            way = self.axes[i, 1:]
            step = np.copysign(_PROBE, way @ (self.scene.rows.mean(axis=1, keepdims=True) - rows))
            moved = self._excess(frames, freqs, rows + np.outer(way, step))
            slope = direct * (moved - excess) / step[:, None]
            # The phase that all microphones share only delays the signal.
            shared = (steering.conj() * slope).imag.sum(axis=3) / (squared(steering).sum(3) + 1e-30)
            slopes[:, :, :, i] = slope - 1j * shared[..., None] * steering
        return slopes

    def _reflection(self, frames: slice, freqs: Floats) -> Complexes | float:
        """Return the ground's reflection factor, shape (frames, bins, nodes, mics)."""
        field, length = cast(GroundField, self.scene.field), self.length[frames]
        k, rows = 2 * np.pi * freqs[:, :, None] / self.scene.c, self.source.nodes.T[1:]
        if field.admittance is None:
            return 1.0
        # The factor is smooth in the angle of incidence, so a parabola serves all microphones.
        rise = field.plane.height(rows)[:, None] + field.plane.height(field.section.mics)
        cosine = np.clip(rise / length, 0, 1)
        low, high = cosine.min(axis=2, keepdims=True), cosine.max(axis=2, keepdims=True)
        known = reflection_factor(
            length.mean(axis=2, keepdims=True)[:, None],
            (low + (high - low) * np.array([0, 0.5, 1]))[:, None],
            k[..., None],
            field.admittance(freqs)[:, :, None, None],
        )
        s = ((cosine - low) / (high - low + 1e-12))[:, None]
        lagrange = (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)
        return sum(known[..., [i]] * weight for i, weight in enumerate(lagrange))


def _trace_node(
    scene: MovingPoints, source: Source, node: Floats, times: Floats, axes: Floats
) -> tuple[Floats, ...]:
    """Return the arrays of `SourceRays` for one node, without the axis of the nodes.

    `node` (3,) is its position in m. `times` and `axes` are as in `SourceRays.trace`.
    """
    point = scene.at(node[:1], node[1:, None])
    emitted = point.emission_time(times[:, None]).mean(axis=1, keepdims=True)
    paths = [point]
    if isinstance(field := scene.field, GroundField) and field.is_flat_ground:
        # The path from the image to a microphone is that from the source to the microphone's image.
        mirrored = replace(field.section, mics=field.plane.mirror(field.section.mics))
        paths.append(replace(point, field=OpenField(mirrored)))
    rays = [path.trace(emitted) for path in paths]
    delay = np.array([ray.delay for ray in rays])
    gain = np.array([amplitudes(point, ray) for ray in rays])
    amplitude = gain[0].mean(axis=1, keepdims=True)
    if source.dipole_axis.any():
        gain *= np.array([dipole_pattern(source.dipole_axis, path, point) for path in paths])[
            :, None
        ]
    probed = [
        [path.at(probe[:1], probe[1:, None]).trace(emitted).delay for probe in node + _PROBE * axes]
        for path in paths
    ]
    shape = len(paths), len(axes), *delay.shape[1:]
    gradient = (np.reshape(probed, shape) - delay[:, None]).swapaxes(1, 2) / _PROBE
    # What all microphones share only delays the signal.
    delay -= delay[0].mean(axis=1, keepdims=True)
    gradient -= gradient[0].mean(axis=2, keepdims=True)
    direct = rays[0]
    middle = (each.mean(axis=1) for each in (direct.doppler, direct.distance, direct.sine))
    at_reference = amplitude[:, 0] * point.ref_distances[0]
    return (
        delay,
        gain / amplitude,
        gradient,
        direct.doppler,
        rays[-1].distance,
        *middle,
        at_reference,
    )
