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
from .snapshots import Block

#: The size in rad, as the rms over the microphones, that coherent misfit is expected to have.
#: Without such a limit it would explain the sound of a neighbour in a frame of a few bins.
_USUAL_MISFIT = 0.2
#: G's diagonal is raised by this fraction. In single precision it would not stay positive definite.
_ROUNDING = 2e-6


class Projection:
    """A block's tiles, projected on the nodes of the sources with the indices `members`.

    Arrays have the shape (frames, bins, ...). Those in `movable` get slopes.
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
        vectors = [block.vectors(sources[i], i in movable) for i in members]
        self.slopes = {k: each.slopes for k, each in enumerate(vectors) if each.slopes is not None}
        counts = [each.spreading.shape[2] for each in vectors]
        #: Each member's first node, and for each node its place in `members`.
        self.starts = np.cumsum([0, *counts])
        self.owner = np.repeat(np.arange(len(members)), counts)
        #: Each member's band of emitted frequency.
        self.bands = np.stack(
            [rays.bands(own, block.freqs, edges) for rays, own in map(block.rays, self.sources)], 2
        )
        #: V (..., nodes, mics), u (..., nodes) and z (..., mics).
        self.steering = np.concatenate([each.steering for each in vectors], axis=2)
        self.spreading = np.concatenate([each.spreading for each in vectors], axis=2)
        self.spreading = self.spreading / block.noise[..., None]
        self.spectra = block.spectra * (block.noise**-0.5).astype(np.float32)[..., None]
        self.conjugate = self.steering.conj()
        self.gram = (self.conjugate @ self.steering.swapaxes(2, 3)).astype(complex)
        self.gram *= 1 + _ROUNDING * np.eye(len(self.owner))
        self.beams = (self.conjugate @ self.spectra[..., None]).astype(complex)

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
        self.power = of_tiles[..., projection.owner] * projection.spreading
        root = np.sqrt(self.power)
        outer = root[..., None] * root[..., None, :]
        inner = projection.gram * outer + np.eye(root.shape[2])
        #: A (frames, bins, nodes, nodes) and x (frames, bins, nodes).
        self.covariance = np.linalg.inv(inner) * outer
        self.signals = (self.covariance @ projection.beams)[..., 0]
        explained = (projection.beams[..., 0].conj() * self.signals).real.sum()
        self.log_likelihood = projection.block.weight * float(
            explained - np.linalg.slogdet(inner)[1].sum()
        )

    @cached_property
    def matched(self) -> Complexes:
        """The output y of the matched filters, shape (frames, bins, nodes)."""
        return (self.projection.beams - self.projection.gram @ self.signals[..., None])[..., 0]

    @cached_property
    def coupling(self) -> Complexes:
        """Q, shape (frames, bins, nodes, nodes)."""
        gram = self.projection.gram
        return gram - gram @ self.covariance @ gram

    @cached_property
    def response(self) -> Floats:
        """The fraction P Q of each node's power that x holds, shape (frames, bins, nodes)."""
        return self.power * np.einsum("tfkk->tfk", self.coupling).real

    @cached_property
    def residual(self) -> Complexes:
        """Σ⁻¹z = z − V x, shape (frames, bins, mics)."""
        signals = self.signals.astype(np.complex64)[:, :, None]
        return self.projection.spectra - (signals @ self.projection.steering)[:, :, 0]

    def density_terms(self) -> tuple[Floats, Floats]:
        """Return g (bands, members), and F within each band (bands, members, members)."""
        projection, u = self.projection, self.projection.spreading
        excess = squared(self.matched) - np.einsum("tfkk->tfk", self.coupling).real
        pairs = squared(self.coupling) * u[..., None] * u[..., None, :]
        pairs = projection.by_source(projection.by_source(pairs), 3)
        pairs *= projection.bands[..., None] == projection.bands[..., None, :]
        both = np.concatenate([projection.by_source(u * excess)[..., None], pairs], axis=3)
        sums = projection.block.weight * projection.in_bands(both, self.num_bands)
        return sums[..., 0], sums[..., 1:]

    def whitened(self, vectors: Complexes) -> Complexes:
        """Multiply `vectors` (frames, bins, n, mics) by Σ⁻¹."""
        along = vectors @ self.projection.conjugate.swapaxes(2, 3)
        fitted = (along @ self.covariance.swapaxes(2, 3)).astype(np.complex64)
        return vectors - fitted @ self.projection.steering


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
        frames, bins, mics = projection.spectra.shape
        # The derivative of the determinant: Σ⁻¹ V P = V A.
        uncertain = posterior.covariance.swapaxes(2, 3).astype(np.complex64) @ projection.steering
        changes, pulls, energies, owners = [], [], [], []
        for member, slopes in projection.slopes.items():
            nodes, levers = projection.nodes_of(member), projection.sources[member].levers
            own = signals[:, :, nodes, None] * slopes.reshape(*slopes.shape[:3], -1)
            own = own if levers.size == 1 else levers.astype(np.complex64) @ own
            changes.append(own.reshape(frames, bins, -1, mics))
            pull = (slopes @ uncertain[:, :, nodes, :, None].conj()).real.sum(axis=(0, 1, 4))
            pulls.append((levers @ pull).ravel())
            gain = np.einsum("tfkk->tfk", projection.gram[:, :, nodes, nodes]).real
            energies.append((squared(signals[:, :, nodes]) * gain).sum(axis=(1, 2)) + 1e-30)
            owners += [len(energies) - 1] * len(pulls[-1])
        #: The index of each source among all, and for each parameter its place in that list.
        self.sources, self.owner = projection.members[list(projection.slopes)], np.array(owners)
        #: E, and Σ⁻¹E; shape (frames, bins, parameters, mics).
        self.changes = np.concatenate(changes, axis=2)
        self.whitened = posterior.whitened(self.changes)
        conjugate = self.changes.conj()
        #: In each frame: (frames, parameters), and (frames, parameters, parameters).
        self.scores = weight * (conjugate @ posterior.residual[..., None]).sum(1, complex)[..., 0]
        #: The real part of the gradient that each microphone gives, shape (mics, parameters).
        self.mic_scores = weight * np.einsum(
            "tfpn,tfn->np", self.whitened.view(np.float32), posterior.residual.view(np.float32)
        ).reshape(mics, 2, -1).sum(axis=1)
        curvature = (conjugate @ self.whitened.swapaxes(2, 3)).sum(axis=1, dtype=complex)
        self.curvatures = weight * (curvature + curvature.conj().swapaxes(1, 2)) / 2
        #: Half the gradient of log L, shape (parameters,).
        self.gradient = self.scores.real.sum(axis=0) - weight * np.concatenate(pulls)
        #: |E|² (frames, parameters) and each source's |V x|² (frames, sources). Their ratio is the
        #: mean square of the phase that a step of 1 m adds at a microphone.
        self.sensitivity = weight * np.einsum("tfpn,tfpn->tp", *[self.changes.view(np.float32)] * 2)
        self.energy = weight * np.transpose(energies)
        #: The number of tiles in which each source is heard.
        response = projection.by_source(posterior.response).clip(0, 1)
        self.tiles = weight * response.sum(axis=(0, 1))[list(projection.slopes)]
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

    def spreads(self) -> dict[int, SlopePower]:
        """Measure the sound beside each point source, by the source's index."""
        posterior, projection = self.posterior, self.posterior.projection
        factors = self.misfit.astype(np.complex64)[:, None, None]
        left = posterior.residual - (factors @ self.whitened)[:, :, 0]
        out = {}
        for place, (member, slopes) in enumerate(projection.slopes.items()):
            if slopes.shape[2] > 1:
                continue
            own = slopes[:, :, 0]
            conjugate = own.conj()
            seen = (conjugate @ left[..., None])[..., 0]
            expected = (conjugate @ posterior.whitened(own).swapaxes(2, 3)).real
            # Every tile in which the source is heard counts alike, however loud it is.
            heard = posterior.response[:, :, projection.starts[member]] ** 2
            weight = heard / (np.einsum("tfii->tf", expected) + 1e-30)
            out[int(projection.members[member])] = SlopePower(
                np.einsum("tf,tfi,tfj->ij", weight, seen, seen.conj()).real,
                np.einsum("tf,tfij->ij", weight, expected),
                projection.block.weight * float(heard.sum()),
                self.offset[self.owner == place],
            )
        return out
