"""The likelihood of some sources in one block of tiles, and its derivatives.

All is in units of the noise, σ = 1. With the nodes' vectors as the columns of V, and their powers
P = diag(S u), Woodbury's identity leaves only matrices of the size of the number of nodes:

    G = VᴴV,    A = (P⁻¹ + G)⁻¹,    x = A Vᴴz,    log L = zᴴV x − log det(I + P G) + const

x is the Wiener estimate of the nodes' signals, and A its covariance. With y = VᴴΣ⁻¹z and
Q = VᴴΣ⁻¹V, the gradient and the Fisher matrix of the densities are

    g_c = Σ_j u_j (|y_j|² − Q_jj),    F_cd = Σ_jk u_j u_k |Q_jk|²

No real source is exactly where and what the model says: turbulence lets it jitter, and its
directivity tilts its wave front. Such *coherent misfit* is the source's own signal times a slope
∂a/∂position, with a factor ε that is the same in all bins of a frame. A second source has another
signal. So the likelihood that a fit of ε would gain is reported apart, and is no evidence for one.
"""

from collections.abc import Container, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared

from .kinds import Source
from .likelihood_kernel import solve_tiles
from .snapshots import Block
from .steering import Vectors

#: The size in rad, as the rms over the microphones, that coherent misfit is expected to have.
#: Without such a limit it would explain the sound of a neighbour in a frame of a few bins.
_USUAL_MISFIT = 0.2
#: G's diagonal is raised by this fraction. In single precision it would not stay positive definite.
_ROUNDING = 2e-6
#: The least P. It adds nothing to the noise, and lets Q be taken from A.
_SILENT = 1e-9


class Projection:
    """A block's tiles, projected on the nodes of the sources with the indices `members`.

    Arrays have the shape (frames, bins, ...). The positions of those in `movable` are fitted.
    """

    def __init__(
        self,
        block: Block,
        sources: Sequence[Source],
        members: Ints,
        edges: Floats,
        movable: Container[int] = (),
    ) -> None:
        self.block, self.members = block, members
        self.sources = [sources[i] for i in members]
        vectors = [block.vectors(source) for source in self.sources]
        counts = [each.spreading.shape[2] for each in vectors]
        #: Each member's first node, and for each node its place in `members`.
        self.starts = np.cumsum([0, *counts])
        self.owner = np.repeat(np.arange(len(members)), counts)
        #: Each member's band of emitted frequency.
        self.bands = np.stack(
            [rays.bands(own, block.freqs, edges) for rays, own in map(block.rays, self.sources)], 2
        )
        self._movable = [k for k, member in enumerate(members) if member in movable]
        self._steered: tuple[Complexes, dict[int, Vectors]] | None = self._joined(vectors)
        #: u (..., nodes) and z (..., mics).
        self.spreading = np.concatenate([each.spreading for each in vectors], axis=2)
        self.spreading = self.spreading / block.noise[..., None]
        self.spectra = block.spectra * (block.noise**-0.5).astype(np.float32)[..., None]
        conjugate = self.steering.conj()
        #: G (..., nodes, nodes), its diagonal, and Vᴴz (..., nodes, 1).
        self.gram = conjugate @ self.steering.swapaxes(2, 3)
        diagonal = np.einsum("tfkk->tfk", self.gram)
        diagonal *= 1 + _ROUNDING
        self.gain = diagonal.real.astype(float)
        self.beams = (conjugate @ self.spectra[..., None]).astype(complex)

    @property
    def steering(self) -> Complexes:
        """V, shape (frames, bins, nodes, mics)."""
        return self._steering()[0]

    @property
    def movable(self) -> dict[int, Vectors]:
        """The vectors of the movable sources, by their place in `members`."""
        return self._steering()[1]

    def release_steering(self) -> None:
        """Free V, which is most of the memory. It is computed anew if it is needed again."""
        self._steered = None

    def _steering(self) -> tuple[Complexes, dict[int, Vectors]]:
        if self._steered is None:
            self._steered = self._joined([self.block.vectors(source) for source in self.sources])
        return self._steered

    def _joined(self, vectors: Sequence[Vectors]) -> tuple[Complexes, dict[int, Vectors]]:
        """Join the members' vectors to V. Those of the movable ones become views of it."""
        steering, movable = np.concatenate([each.steering for each in vectors], axis=2), {}
        for k in self._movable:
            own, waves = steering[:, :, self.nodes_of(k)], vectors[k].waves
            waves = own[None] if len(waves) == 1 else waves
            movable[k] = vectors[k]._replace(steering=own, waves=waves)
        return steering, movable

    def nodes_of(self, member: int) -> slice:
        """Return the nodes of the source at some place in `members`."""
        return slice(self.starts[member], self.starts[member + 1])

    def by_source(self, values: Floats, axis: int = 2) -> Floats:
        """Sum an axis of nodes over each member."""
        if len(self.owner) == len(self.members):
            return values
        return np.add.reduceat(values, self.starts[:-1], axis)

    def in_bands(self, values: Floats, num_bands: int) -> Floats:
        """Sum `values` (frames, bins, members, n) over each band's tiles; (bands, members, n)."""
        count = len(self.members)
        inside = self.bands.reshape(-1, count).T[:, None] == np.arange(num_bands)[:, None]
        flat = values.reshape(inside.shape[2], count, -1).swapaxes(0, 1)
        return (inside.astype(float) @ flat).swapaxes(0, 1)


class Posterior:
    """What a projection's tiles say of the signals, given the `densities` (sources, bands)."""

    def __init__(self, projection: Projection, densities: Floats) -> None:
        self.projection, self.num_bands = projection, densities.shape[1]
        of_tiles = densities[projection.members, projection.bands]
        #: The diagonal of P, shape (frames, bins, nodes).
        self.power = np.maximum(of_tiles[..., projection.owner] * projection.spreading, _SILENT)
        self._per_power, count = projection.spreading / self.power, len(projection.members)
        #: A, shape (frames, bins, nodes, nodes).
        self.covariance = np.empty(projection.gram.shape, dtype=complex)
        log_det, fisher = np.zeros(of_tiles.shape[:2]), np.zeros((self.num_bands, count, count))
        tiles = projection.gram, self.power, self._per_power, projection.bands
        gram, power, per_power, bands = map(_as_row, tiles)
        covariance, logs = _as_row(self.covariance), _as_row(log_det)
        solve_tiles(gram, power, per_power, projection.owner, bands, covariance, logs, fisher)
        #: F within each band, shape (bands, members, members).
        self.fisher = projection.block.weight * fisher
        #: x, and the fraction P Q of each node's power that it holds; shape (frames, bins, nodes).
        self.signals = (self.covariance @ projection.beams)[..., 0]
        self.response = 1 - np.einsum("tfkk->tfk", self.covariance).real / self.power
        explained = (projection.beams[..., 0].conj() * self.signals).real.sum(axis=2)
        #: log L of each frame, against that of noise alone.
        self.log_likelihoods = projection.block.weight * (explained - log_det).sum(axis=1)

    @property
    def matched(self) -> Complexes:
        """The output y of the matched filters, shape (frames, bins, nodes)."""
        return self.signals / self.power

    @cached_property
    def residual(self) -> Complexes:
        """Σ⁻¹z = z − V x, shape (frames, bins, mics)."""
        signals = self.signals.astype(np.complex64)[:, :, None]
        return self.projection.spectra - (signals @ self.projection.steering)[:, :, 0]

    def density_gradient(self) -> Floats:
        """Return g, shape (bands, members)."""
        projection = self.projection
        excess = self._per_power * (squared(self.signals) / self.power - self.response)
        sums = projection.in_bands(projection.by_source(excess)[..., None], self.num_bands)
        return projection.block.weight * sums[..., 0]

    def whitened(self, vectors: Complexes) -> Complexes:
        """Multiply `vectors` (frames, bins, n, mics) by Σ⁻¹."""
        return vectors - self.fitted(vectors)[1] @ self.projection.steering

    def fitted(self, vectors: Complexes) -> tuple[Complexes, Complexes]:
        """Multiply `vectors` (frames, bins, n, mics) by Vᴴ and by A Vᴴ, to (..., n, nodes)."""
        along = vectors @ self.projection.steering.conj().swapaxes(2, 3)
        return along, (along @ self.covariance.swapaxes(2, 3)).astype(np.complex64)


def _as_row(values: np.ndarray) -> np.ndarray:
    """Join the axes of frames and bins. A contiguous array is not copied."""
    return np.ascontiguousarray(values).reshape(-1, *values.shape[2:])


class SlopePower(NamedTuple):
    """The sound beside a point that is not its own, along the axes of the fit."""

    #: The power that arrives along its slopes, and what the model expects there; (axes, axes).
    observed: Floats
    expected: Floats
    #: The number of tiles behind them, and the side on which that sound lies, shape (axes,).
    tiles: float
    side: Floats


class Displacement:
    """What the tiles say of the parameters θ that place a posterior's movable sources.

    With E = Σ_j x_j ∂a_j/∂θ, each frame has the gradient EᴴΣ⁻¹z and the curvature EᴴΣ⁻¹E. The
    parameters are those of `Source.levers` along each axis, one source after the other.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, projection = posterior, posterior.projection
        weight, signals = projection.block.weight, posterior.signals.astype(np.complex64)
        (frames, bins, mics), movable = projection.spectra.shape, projection.movable
        # The derivative of the determinant: Σ⁻¹ V P = V A.
        uncertain = posterior.covariance.astype(np.complex64) @ projection.steering.conj()
        sizes = [
            len(projection.sources[k].levers) * v.gradient.shape[3] for k, v in movable.items()
        ]
        #: The index of each source among all, and for each parameter its place in that list.
        self.sources = projection.members[list(movable)]
        self.owner = np.repeat(np.arange(len(movable)), sizes)
        # With the bins of a frame in one row, one product of matrices sums over them.
        rows = np.empty((frames, sum(sizes), bins, mics), dtype=np.complex64)
        #: E, shape (frames, bins, parameters, mics).
        self.changes, pulls = rows.swapaxes(1, 2), []
        for place, (member, vectors) in enumerate(movable.items()):
            nodes, levers = projection.nodes_of(member), projection.sources[member].levers
            slopes = vectors.slopes()
            factors = signals[:, :, None, nodes] * levers.astype(np.float32)
            flat = slopes.reshape(*slopes.shape[:3], -1)
            own = factors * flat if levers.size == 1 else factors @ flat
            self.changes[:, :, self.owner == place] = own.reshape(frames, bins, -1, mics)
            pull = (slopes @ uncertain[:, :, nodes, :, None]).real.sum(axis=(0, 1, 4))
            pulls.append((levers @ pull).ravel())
        rows = rows.reshape(frames, sum(sizes), -1)
        conjugate = rows.conj()
        along, self._fitted = posterior.fitted(self.changes)
        whole = (conjugate @ rows.swapaxes(1, 2)).astype(complex)
        curvature = whole - (along.conj() @ self._fitted.swapaxes(2, 3)).sum(axis=1, dtype=complex)
        curvature += _ROUNDING * whole * np.eye(sum(sizes))
        #: In each frame: (frames, parameters), and (frames, parameters, parameters).
        self.scores = weight * (conjugate @ posterior.residual.reshape(frames, -1, 1))[..., 0]
        self.scores = self.scores.astype(complex)
        self.curvatures = weight * (curvature + curvature.conj().swapaxes(1, 2)) / 2
        #: Half the gradient of log L, shape (parameters,).
        self.gradient = self.scores.real.sum(axis=0) - weight * np.concatenate(pulls)
        #: |E|² (frames, parameters) and each source's |V x|² (frames, sources). Their ratio is the
        #: mean square of the phase that a step of 1 m adds at a microphone.
        self.sensitivity = weight * np.einsum("tpp->tp", whole).real
        energy = projection.by_source(squared(posterior.signals) * projection.gain).sum(axis=1)
        self.energy = weight * energy[:, list(movable)] + 1e-30
        #: The number of tiles in which each source is heard.
        response = projection.by_source(posterior.response).clip(0, 1)
        self.tiles = weight * response.sum(axis=(0, 1))[list(movable)]
        self._fit_misfit()

    def _fit_misfit(self) -> None:
        """Fit ε in each frame, apart from a real offset that lasts: that is another position."""
        is_own = self.owner == np.arange(len(self.sources))[:, None]
        phase = self.sensitivity @ is_own.T / is_own.sum(axis=1) / self.energy + 1e-12
        prior = (phase / _USUAL_MISFIT**2)[:, self.owner, None] * np.eye(len(self.owner))
        #: The curvature for an offset that lasts, shape (parameters, parameters).
        self.stiffness = whole = self.curvatures.real.sum(axis=0) + prior.mean(axis=0)
        #: The lasting offset in m that this block alone asks for, shape (parameters,).
        self.offset = np.linalg.solve(whole, self.scores.real.sum(axis=0))
        left = self.scores - self.curvatures @ self.offset
        inverse = np.linalg.inv(self.curvatures + prior)
        #: ε in m, shape (frames, parameters).
        self.misfit = (inverse @ left[..., None])[..., 0]
        by_chance = np.einsum("tpq,tqp->p", inverse, self.curvatures).real
        #: What ε gains in log L beyond chance, for each source.
        self.coherent_gain = is_own @ ((left.conj() * self.misfit).real.sum(axis=0) - by_chance)

    @cached_property
    def whitened(self) -> Complexes:
        """Σ⁻¹E, shape (frames, bins, parameters, mics)."""
        return self.changes - self._fitted @ self.posterior.projection.steering

    def release_tiles(self) -> None:
        """Free the arrays that are as large as the tiles."""
        for name in ("changes", "whitened", "_fitted"):
            vars(self).pop(name, None)

    def mic_scores(self) -> Floats:
        """Return the real part of the gradient that each microphone gives; (mics, parameters)."""
        scores = np.einsum("tfpn,tfn->np", self.whitened, self.posterior.residual.conj()).real
        return self.posterior.projection.block.weight * scores

    def slope_powers(self) -> dict[int, SlopePower]:
        """Measure the sound beside each point source while it passes, by the source's index."""
        posterior, projection = self.posterior, self.posterior.projection
        factors = self.misfit.astype(np.complex64)[:, None, None]
        left = posterior.residual - (factors @ self.whitened)[:, :, 0]
        out = {}
        for place, (member, vectors) in enumerate(projection.movable.items()):
            is_passing = projection.block.is_passing(projection.sources[member])
            if is_passing.shape[1] > 1 or not is_passing.any():
                continue
            own = vectors.slopes()[:, :, 0]
            conjugate = own.conj()
            seen = (conjugate @ left[..., None])[..., 0]
            expected = (conjugate @ posterior.whitened(own).swapaxes(2, 3)).real
            # Every tile in which the source is heard counts alike, however loud it is.
            heard = posterior.response[:, :, projection.starts[member]] ** 2 * is_passing
            weight = heard / (np.einsum("tfii->tf", expected) + 1e-30)
            out[int(projection.members[member])] = SlopePower(
                np.einsum("tf,tfi,tfj->ij", weight, seen, seen.conj()).real,
                np.einsum("tf,tfij->ij", weight, expected),
                projection.block.weight * float(heard.sum()),
                self.offset[self.owner == place],
            )
        return out
