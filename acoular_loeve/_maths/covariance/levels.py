"""The sources' spectra after the fit, and their errors.

A level is the mean over the pass, with the weight (w(θ)/R²)², of each tile's expected power given
the record: |x|² + A (see `likelihood`). Where the array resolves a source, that is the power of
its signal, whatever its directivity. Where it does not, it is the fitted density.

The errors have two parts. Noise and the other sources give the covariance F⁻¹. The errors of the
model give what F does not know of. They are found by drawing what the record leaves open, and
following each draw δz through the fit to first order in the densities:

    δS = F⁻¹ δg,    δg_c = Σ_j u_j (|y_j + δy_j|² − |y_j|²),    δy = VᴴΣ⁻¹ δz

Drawn are the positions, their jitter from one stretch of the pass to the next, and errors of the
channels that are as large as the residual shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared

from .fit import FittedModel, ModelFit, SourceModel
from .likelihood import Displacement, Posterior
from .positions import stretches
from .region import SearchRegion
from .snapshots import Block

#: The number of draws. Their rms is then known to 14 %.
DRAWS = 24


@dataclass(frozen=True)
class Densities:
    """Densities in Pa²/Hz at the reference distance, in the bands between `edges` in Hz."""

    edges: Floats
    #: Of each node, and of the separated signal that it was fitted from; shape (nodes, bands).
    fitted: Floats
    separated: Floats
    #: What noise and the other sources add to their own scatter, shape (bands, sources, sources).
    covariance: Floats
    #: What the model's errors change in each draw, as in `BandPowers`; (2, draws, sources, bands).
    draws: Floats
    #: Each source's density with all that delay-and-sum cannot tell from it; (sources, bands).
    ceiling: Floats
    #: The number of independent signals that a source has: more than 1 on a line; (sources, bands).
    signals: Floats


def fit_densities(
    blocks: Sequence[Block],
    region: SearchRegion,
    model: SourceModel,
    position_errors: Floats,
    keeps_noise: bool,
) -> Densities:
    """Fit the densities of a `model` whose positions have the covariance `position_errors`.

    With `keeps_noise`, a density includes the noise that delay-and-sum lets through.
    """
    count, bands = model.densities.shape
    fit = ModelFit(blocks, region, model, range(count))
    # These tiles are many: all steering vectors of a long train at once would take gigabytes.
    posteriors, fitted = fit.posteriors(model, keeps_steering=False)
    rng = np.random.default_rng(0)
    values, vectors = np.linalg.eigh(position_errors)
    shifts = rng.standard_normal((DRAWS, len(values))) * np.sqrt(values.clip(0)) @ vectors.T

    firsts = np.cumsum([0, *(len(source.nodes) for source in model.sources)])
    of_nodes, of_sources = np.zeros((4, firsts[-1], bands)), np.zeros((6 + DRAWS, count, bands))
    misfit = _misfit(posteriors, bands)

    def sums(posterior: Posterior) -> tuple[Floats, Floats]:
        changes = _drawn_gradients(posterior, shifts, fitted, misfit)
        posterior.projection.release_steering()
        return _node_sums(posterior), np.concatenate([_source_sums(posterior), changes])

    for posterior, (nodes, sources) in zip(posteriors, parallel_map(sums, posteriors), strict=True):
        members = posterior.projection.members
        of_nodes[:, np.concatenate([np.arange(firsts[i], firsts[i + 1]) for i in members])] += nodes
        of_sources[:, members] += sources
    density, separated, noise = of_nodes[:3] / np.maximum(of_nodes[3], 1e-300)
    beam, gain, tiles, response, weight, squared_weight, *_ = of_sources
    density = _without_debts(density, firsts)
    total = np.add.reduceat(density, firsts[:-1])
    ceiling = np.maximum(beam / np.maximum(gain, 1e-300), total)

    covariance, draws = np.zeros((bands, count, count)), np.zeros((DRAWS, count, bands))
    for band, (fisher, scale) in enumerate(zip(fitted.fisher, ceiling.T, strict=True)):
        # No source is louder than its beam, which bounds the errors of those that are unresolved.
        outer = np.outer(scale, scale)
        inverse = np.linalg.inv(fisher * outer + np.eye(count)) * outer
        draws[:, :, band] = of_sources[6:, :, band] @ inverse
        own = fitted.model.densities[:, band] ** 2 / np.maximum(response, tiles)[:, band].clip(1e-9)
        # F counts all tiles, and a level only those under its weight.
        counted = weight[:, band] ** 2 / np.maximum(squared_weight[:, band], 1e-300)
        fewer = np.sqrt(np.clip(tiles[:, band] / np.maximum(counted, 1e-9), 1, 4))
        covariance[band] = (inverse - np.diag(np.minimum(own, inverse.diagonal()))) * np.outer(
            fewer, fewer
        )
    # What the misfit scatters may or may not be missing from a level, so half is added.
    draws = np.array(
        [draws, total * _scale_errors(blocks[0], model, fitted, shifts, misfit, region)]
    )
    density = (density + noise * keeps_noise) * (1 + misfit / 2)
    signals = np.maximum(response / np.maximum(tiles, 1e-9), 1)
    return Densities(model.edges, density, separated, covariance, draws, ceiling, signals)


def _without_debts(shares: Floats, firsts: Ints) -> Floats:
    """Raise negative `shares` (nodes, bands) to 0, at the cost of the same source's other nodes."""
    total, gross = (np.add.reduceat(each, firsts[:-1]) for each in (shares, shares.clip(0)))
    return shares.clip(0) * np.repeat(total.clip(0) / (gross + 1e-300), np.diff(firsts), axis=0)


def _node_sums(posterior: Posterior) -> Floats:
    """Sum the expected density, the separated one, the noise and the weight; (4, nodes, bands)."""
    projection = posterior.projection
    block, owner = projection.block, projection.owner
    weight = np.hstack([block.level_weight(source) for source in projection.sources]) * block.area
    weight = np.broadcast_to(weight[:, None], posterior.power.shape)
    separated = np.concatenate([block.signals[i] for i in projection.members], axis=2)
    count = np.diff(projection.starts)[owner]
    per_density = np.maximum(projection.spreading * count, 1e-300)
    noise = 1 / np.maximum(projection.gain, 1) / count
    terms = np.array(
        [_shares(posterior), squared(separated) / block.noise[..., None], noise, per_density]
    )
    cell = (np.arange(len(owner)) * posterior.num_bands + projection.bands[..., owner]).ravel()
    size = len(owner) * posterior.num_bands
    sums = [np.bincount(cell, (term * weight / per_density).ravel(), size) for term in terms]
    return np.reshape(sums, (4, len(owner), -1))


def _shares(posterior: Posterior) -> Floats:
    """Return the expected power of each node, shape (frames, bins, nodes).

    The nodes of a line share what their sum brings to the array, Σ_k Re (x xᴴ + A)_jk G_kj.
    So a line has its true power even if it is coherent, as a rail is.
    """
    projection, signals, covariance = posterior.projection, posterior.signals, posterior.covariance
    shares = np.empty(signals.shape)
    for nodes in map(projection.nodes_of, range(len(projection.members))):
        own, gram = signals[..., nodes], projection.gram[..., nodes, nodes]
        total = (own.conj() * (gram @ own[..., None])[..., 0]).real
        total += np.einsum("tfjk,tfkj->tfj", covariance[..., nodes, nodes], gram).real
        shares[..., nodes] = total / np.maximum(projection.gain[..., nodes], 1e-30)
    return shares


def _source_sums(posterior: Posterior) -> Floats:
    """Sum what `fit_densities` needs of each source, shape (6, members, bands)."""
    projection = posterior.projection
    block, noise = projection.block, projection.block.noise[..., None]
    gain = projection.gain
    weight = np.transpose([block.level_weight(s).mean(axis=1) for s in projection.sources])
    weight = np.broadcast_to(weight[:, None] * block.area, projection.bands.shape)
    unit = np.maximum(projection.by_source(gain * projection.spreading) * noise, 1e-300)
    # Each node's beam holds at least that node's sound.
    beam = projection.by_source(squared(projection.beams[..., 0]) / np.maximum(gain, 1e-30)) * noise
    terms = (
        *(weight * beam, weight * unit),
        *(
            np.full(weight.shape, block.weight),
            block.weight * projection.by_source(posterior.response),
        ),
        *(weight, weight**2 / block.weight),
    )
    return projection.in_bands(np.stack(terms, axis=3), posterior.num_bands).T


def _misfit(posteriors: Sequence[Posterior], bands: int) -> Floats:
    """Estimate the fraction of each band's sound that the model's errors scatter, shape (bands,).

    It is the slope of the residual's power against that of the sound, from tile to tile. Noise and
    unknown sources do not follow the sound's fluctuations, and so do not count.
    """

    def products(posterior: Posterior) -> Floats:
        projection, sums = posterior.projection, np.zeros((2, bands))
        noise, mics = projection.block.noise, projection.spectra.shape[2]
        left = np.maximum(1 - posterior.response.sum(axis=2) / mics, 1 / mics)
        residual = squared(posterior.residual).sum(axis=2) / left * noise
        sound = squared(projection.spectra - posterior.residual).sum(axis=2) * noise
        projection.release_steering()
        band = np.median(projection.bands, axis=2).astype(int)
        for number in np.unique(band):
            x, y = sound[band == number], residual[band == number]
            x, y = (
                (x - x.mean()) / (x.mean() + y.mean() + 1e-300),
                y / (x.mean() + y.mean() + 1e-300),
            )
            sums[:, number] += x @ y, x @ x
        return sums

    sums = np.sum(parallel_map(products, posteriors), axis=0)
    # A third octave of a few tiles is judged together with its neighbours.
    cross, square = (np.convolve(each, [0.5, 1, 0.5])[1:-1] for each in sums)
    return np.clip(cross / (square + 1), 0, 1)


def _drawn_gradients(
    posterior: Posterior, shifts: Floats, fitted: FittedModel, misfit: Floats
) -> Floats:
    """Return the change δg of the densities' gradient in each draw; (draws, members, bands).

    `shifts` (draws, parameters) are the drawn errors of the positions in m. `misfit` (bands,) is
    the mean square of the channels' relative errors, which are drawn here.
    """
    projection = posterior.projection
    block, mics = projection.block, projection.spectra.shape[2]
    filters = posterior.whitened(projection.steering).conj()
    channels = np.random.default_rng(mics).standard_normal((mics, DRAWS, 2)) @ [1, 1j] / 2**0.5
    size = np.sqrt(misfit[np.median(projection.bands, axis=2).astype(int)]).astype(np.float32)
    sound = (projection.spectra - posterior.residual) * size[..., None]
    by_channels = (filters * sound[:, :, None]) @ channels.astype(np.complex64)
    by_position: Complexes = np.zeros_like(by_channels)
    if projection.movable:
        each = Displacement(posterior)
        own = np.concatenate([np.arange(*fitted.starts[i : i + 2]) for i in each.sources])
        # Each stretch has its own error, whose mean over the pass is that of the position.
        turns = stretches(block)[:, None] + 1 + np.arange(DRAWS)
        steps = shifts[:, own] + shifts[:, own][turns % DRAWS]
        by_step = filters @ each.changes.swapaxes(2, 3)
        by_position = by_step @ steps.swapaxes(1, 2).astype(np.complex64)[:, None]
    # The fit takes the mean power of the channels' errors for noise, and has removed it.
    scattered = squared(by_channels) - squared(by_channels).mean(axis=3, keepdims=True)
    change = 2 * (posterior.matched[..., None].conj() * (by_position + by_channels)).real
    change = (change + squared(by_position) + scattered) * projection.spreading[..., None]
    return block.weight * projection.in_bands(projection.by_source(change), posterior.num_bands).T


def _scale_errors(
    block: Block,
    model: SourceModel,
    fitted: FittedModel,
    shifts: Floats,
    misfit: Floats,
    region: SearchRegion,
) -> Floats:
    """Draw relative errors of the levels that need no neighbour, shape (draws, sources, bands).

    They come from the sound that the misfit scatters, from the mean of the channels' gains, and
    from each source's distance.
    """
    scene, axes = block.view.scene, region.axes
    scattered, gain = np.random.default_rng(2).standard_normal((2, DRAWS, 1, 1))
    errors = scattered * misfit / 3 + gain * 2 * np.sqrt(misfit / len(scene.mic_x))
    errors = np.repeat(errors, len(model.sources), axis=1)
    if np.ndim(scene.ref) == 0:  # a level at the array's distance does not depend on it
        for i, source in enumerate(model.sources):
            sight = np.append(0, source.centre[1:] - scene.mics[1:].mean(axis=1))
            own = shifts[:, fitted.starts[i] :][:, : len(axes)] @ axes
            errors[:, i] += 2 * (own @ sight / max(sight @ sight, 1e-6))[:, None]
    return errors
