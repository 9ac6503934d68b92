"""The densities and positions of some sources that make the tiles most likely.

Two steps alternate. The densities take a step of Fisher scoring in each band, which is a
non-negative least-squares fit to the cross-spectra that are whitened with the last Σ. The positions
take a Levenberg–Marquardt step with all bands together.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.phasors import squared

from .channels import gain_of_channels
from .kinds import Source
from .likelihood import Displacement, Posterior, Projection, SlopePower
from .region import SearchRegion
from .snapshots import Block, seen_in, trace_ahead

#: One step lowers a density to no less than this fraction. From zero, the next would overshoot.
_STEEPEST_FALL = 0.02
#: The densities have settled when a step gains less than this in log L for each source.
_SETTLED, _MOST_SCORING_STEPS = 0.5, 12
#: The longest step of a position, as the rms change of phase across the array in rad: 0.3 Rayleigh
#: distances. Beyond it the slopes say little.
_LONGEST_STEP = 0.6
#: A position has settled when a step would gain less than the first number in log L, or less than
#: the second's fraction of what its coherent misfit would.
_LEAST_GAIN, _OF_THE_MISFIT = 1.5, 0.01
#: All further steps together gain less than this many times what the next one promises.
_HOPE = 3.0
#: A source is heard in an octave if the Wiener filter keeps this fraction of it in the mean.
_HEARD = 0.2


@dataclass(frozen=True)
class SourceModel:
    """Sources, with their densities (sources, bands) in Pa²/Hz between the `edges` in Hz.

    A density that is NaN has yet to be estimated.
    """

    sources: tuple[Source, ...]
    densities: Floats
    edges: Floats

    @classmethod
    def of(cls, sources: Sequence[Source], edges: Floats) -> "SourceModel":
        """Start a model with unknown densities."""
        return cls(tuple(sources), np.full((len(sources), len(edges) - 1), np.nan), edges)

    def replaced(self, old: Sequence[Source], new: Sequence[Source]) -> "SourceModel":
        """Take out the `old` sources, and append the `new` ones with unknown densities."""
        is_kept = ~np.isin([s.serial for s in self.sources], [s.serial for s in old])
        densities = np.vstack([self.densities[is_kept], SourceModel.of(new, self.edges).densities])
        return SourceModel((*compress(self.sources, is_kept), *new), densities, self.edges)


@dataclass(frozen=True)
class BlockTerms:
    """What is kept of one block's `Displacement`."""

    block: Block
    #: The places of its parameters among all.
    parameters: Ints
    #: Half the gradient of log L that each frame gives, and after `diagnose` each microphone.
    frame_scores: Floats
    mic_scores: Floats
    #: The fields of `Displacement` that have these names.
    stiffness: Floats
    offset: Floats


@dataclass
class FittedModel:
    """A model, and what the tiles say of it."""

    model: SourceModel
    log_likelihood: float
    #: The same for each frame of each block, shape (frames,).
    by_frame: dict[Block, Floats]
    #: F in each band, shape (bands, sources, sources).
    fisher: Floats
    #: For each source, what its coherent misfit would gain in log L.
    coherent_gain: Floats
    #: Each source's first parameter of position; the last entry is their number.
    starts: Ints
    #: The same for the errors of the channels.
    channel_gain: float = 0.0
    #: The log of the positions' prior, which guides them but does not count between models.
    log_prior: float = 0.0
    #: Half the gradient of log L with the prior by those parameters, and half its curvature.
    gradient: Floats = field(default_factory=lambda: np.zeros(0))
    curvature: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    #: The mean square phase in rad² that 1 m of each parameter adds at a microphone.
    phase: Floats = field(default_factory=lambda: np.zeros(0))
    #: The same in the highest octave in which the source is heard.
    sharpest: Floats = field(default_factory=lambda: np.zeros(0))
    terms: list[BlockTerms] = field(default_factory=list)
    #: By a source's index and the lower edge of an octave; only after `diagnose`.
    spreads: dict[tuple[int, float], list[SlopePower]] = field(default_factory=dict)

    @property
    def score(self) -> float:
        """The log likelihood by which models are compared: coherent misfit is forgiven."""
        return self.log_likelihood + float(self.coherent_gain.sum()) + self.channel_gain


class ModelFit:
    """Fits the sources with the indices `free`, among those of a `model`, to some `blocks`."""

    def __init__(
        self, blocks: Sequence[Block], region: SearchRegion, model: SourceModel, free: Sequence[int]
    ) -> None:
        self.region, self.model, self.free = region, model, np.array(free, dtype=int)
        #: How much each source's prior counts against the likelihood.
        self.prior_weights = np.ones(len(model.sources))
        seen = seen_in(blocks, model.sources)
        #: The blocks with the sources in each. They stay, so that likelihoods can be compared.
        self.blocks = [pair for pair in zip(blocks, seen, strict=True) if len(pair[1])]

    def run(self, most_steps: int, diagnose: bool = False, needed: float = -np.inf) -> FittedModel:
        """Improve the model until it has settled, or the positions have taken `most_steps`.

        It gives up if the score that is `needed` is out of reach.
        """
        best, reach = self.evaluate(self.model, diagnose), _LONGEST_STEP
        first = best
        for steps_left in range(most_steps, 0, -1):
            moved, gains = self._stepped(best, reach)
            if moved is None or best.score + _HOPE * gains.sum() < needed:
                break
            if (part := self._part(best.model, np.flatnonzero(gains))) is not None:
                return self.evaluate(part.run(steps_left).model, diagnose)
            trial = self.evaluate(moved)
            if trial.log_likelihood + trial.log_prior > best.log_likelihood + best.log_prior:
                best = trial
            elif reach < _LONGEST_STEP / 4:
                break
            else:
                reach /= 3
        return self.evaluate(best.model, True) if diagnose and best is not first else best

    def _part(self, model: SourceModel, restless: Ints) -> "ModelFit | None":
        """Return a fit of some sources and their neighbours, if those are a small part."""
        blocks = [block for block, seen in self.blocks if np.isin(restless, seen).any()]
        if 2 * len(blocks) > len(self.blocks):
            return None
        centres = np.array([source.centre for source in model.sources])
        gaps = cdist(centres[self.free], centres[restless]).min(axis=1)
        part = ModelFit(blocks, self.region, model, self.free[gaps < self.region.distance / 2])
        part.prior_weights = self.prior_weights
        return part

    def evaluate(self, model: SourceModel, diagnose: bool = False) -> FittedModel:
        """Fit the free densities at a model's positions, and take the positions' derivatives."""
        posteriors, fitted = self.posteriors(model)
        fitted.channel_gain = gain_of_channels(posteriors)
        if fitted.starts[-1]:
            self._add_position_terms(fitted, posteriors, diagnose)
        return fitted

    def projections(
        self, model: SourceModel, movable: Container[int] = (), keeps_steering: bool = True
    ) -> list[Projection]:
        """Project each block on a model's sources. See `Projection.release_steering`."""
        trace_ahead(self.blocks, model.sources)

        def project(pair: tuple[Block, Ints]) -> Projection:
            projection = Projection(pair[0], model.sources, pair[1], model.edges, movable)
            if not keeps_steering:
                projection.release_steering()
            return projection

        return parallel_map(project, self.blocks)

    def posteriors(
        self, model: SourceModel, keeps_steering: bool = True
    ) -> tuple[list[Posterior], FittedModel]:
        """Fit the free densities. Also returns each block's posterior, with the last of them."""
        movable = set(self.free.tolist()) if len(self.region.axes) else set()
        projections = self.projections(model, movable, keeps_steering)
        densities = model.densities
        if np.isnan(densities).any():
            densities = np.where(
                np.isnan(densities), _beam_densities(projections, model), densities
            )
        posteriors, fisher, densities = _fit_densities(projections, densities, self.free)
        sizes = [
            len(source.levers) * len(self.region.axes) * (i in movable)
            for i, source in enumerate(model.sources)
        ]
        by_frame = {each.projection.block: each.log_likelihoods for each in posteriors}
        return posteriors, FittedModel(
            replace(model, densities=densities),
            sum(each.sum() for each in by_frame.values()),
            by_frame,
            fisher,
            np.zeros(len(model.sources)),
            np.cumsum([0, *sizes]),
        )

    def _add_position_terms(
        self, fitted: FittedModel, posteriors: list[Posterior], diagnose: bool
    ) -> None:
        """Add the gradient and the curvature by the positions, from the prior and all blocks.

        With `diagnose`, what `Proposer` and the errors of the positions need is kept too.
        """
        starts, sources = fitted.starts, fitted.model.sources
        values, gradients, curvatures = zip(
            *(
                self.region.prior(sources[i], self.prior_weights[i])
                for i in sorted(self.free.tolist())
            ),
            strict=True,
        )
        fitted.log_prior = sum(values)
        fitted.gradient, fitted.curvature = (
            np.concatenate(gradients),
            linalg.block_diag(*curvatures),
        )
        sensitivity, energy, fitted.sharpest = np.zeros((3, starts[-1]))

        def measure(posterior: Posterior) -> tuple[Displacement, Floats, dict[int, SlopePower]]:
            each = Displacement(posterior)
            mic_scores = each.mic_scores() if diagnose else np.zeros(0)
            spreads = each.slope_powers() if diagnose else {}
            each.release_tiles()
            return each, mic_scores, spreads

        with_movable = [each for each in posteriors if each.projection.movable]
        for each, mic_scores, spreads in parallel_map(measure, with_movable):
            own = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in each.sources])
            block, curvature = each.posterior.projection.block, each.curvatures.real.sum(axis=0)
            fitted.gradient[own] += each.gradient
            fitted.curvature[np.ix_(own, own)] += curvature
            fitted.coherent_gain[each.sources] += each.coherent_gain
            sensitivity[own] += each.sensitivity.sum(axis=0)
            energy[own] += each.energy.sum(axis=0)[each.owner]
            fitted.terms.append(
                BlockTerms(block, own, each.scores.real, mic_scores, each.stiffness, each.offset)
            )
            for i, spread in spreads.items():
                fitted.spreads.setdefault((i, block.lowest), []).append(spread)
            is_heard = (each.tiles > _HEARD * block.weight * block.freqs.size)[each.owner]
            sharpest = each.sensitivity.sum(axis=0) / each.energy.sum(axis=0)[each.owner] * is_heard
            fitted.sharpest[own] = np.maximum(fitted.sharpest[own], sharpest)
        fitted.coherent_gain += _gain_of_passing_offsets(fitted)
        fitted.phase = sensitivity / np.maximum(energy, 1e-300)
        fitted.sharpest = np.maximum(fitted.sharpest, fitted.phase)

    def _stepped(self, fitted: FittedModel, reach: float) -> tuple[SourceModel | None, Floats]:
        """Move the free sources, each by at most `reach` rad; None if they have settled.

        Also returns what each source's step should gain in log L, or 0 if it has settled.
        """
        if not fitted.starts[-1]:
            return None, np.zeros(0)
        owner = np.repeat(np.arange(len(fitted.model.sources)), np.diff(fitted.starts))
        damping = np.full(len(fitted.model.sources), 1e-2)
        for _ in range(40):
            damped = fitted.curvature + np.diag(damping[owner] * fitted.phase)
            step = linalg.solve(damped, fitted.gradient, assume_a="sym", check_finite=False)
            too_long = np.bincount(owner, step**2 * fitted.phase, len(damping)) > reach**2
            if not too_long.any():
                break
            damping[too_long] *= 4
        gains = np.bincount(owner, step * fitted.gradient, len(damping))
        gains *= gains >= np.maximum(_LEAST_GAIN, _OF_THE_MISFIT * fitted.coherent_gain)
        if not gains.any():
            return None, np.zeros(0)
        sources = list(fitted.model.sources)
        for i in self.free:
            steps = step[owner == i].reshape(-1, len(self.region.axes)) @ self.region.axes
            sources[i] = self.region.confined(sources[i].moved(steps)) or sources[i]
        return replace(fitted.model, sources=tuple(sources)), 2.0 * gains


def _gain_of_passing_offsets(fitted: FittedModel) -> Floats:
    """Return for each source what offsets would gain that last for a block, but not for the others.

    Those are coherent misfit too. In an average, each pass-by has its own.
    """
    size, gains = fitted.starts[-1], np.zeros(fitted.starts[-1])
    for lowest in {term.block.lowest for term in fitted.terms}:
        if len(terms := [term for term in fitted.terms if term.block.lowest == lowest]) > 1:
            scores, stiffness = np.zeros(size), 1e-12 * np.eye(size)
            for term in terms:
                own, score = term.parameters, term.frame_scores.sum(axis=0)
                scores[own] += score
                stiffness[np.ix_(own, own)] += term.stiffness
                gains[own] += term.offset * score
            gains -= scores * np.linalg.solve(stiffness, scores)
    owner = np.repeat(np.arange(len(fitted.starts) - 1), np.diff(fitted.starts))
    return np.bincount(owner, gains, len(fitted.starts) - 1).astype(float)


def _fit_densities(
    projections: Sequence[Projection], densities: Floats, free: Ints
) -> tuple[list[Posterior], Floats, Floats]:
    """Take steps of Fisher scoring. Returns the best posteriors, their F and their densities."""
    best, trial = -np.inf, densities
    for _ in range(_MOST_SCORING_STEPS):
        posteriors, gradient, fisher = _score(projections, trial)
        value = sum(each.log_likelihoods.sum() for each in posteriors)
        if value < best - _SETTLED:  # F is far from the curvature where a tone fills few tiles
            trial = np.sqrt(trial * densities)
            continue
        best, densities, result = value, trial, (posteriors, fisher, trial)
        trial, gain = _scoring_step(densities, gradient, fisher, free)
        if gain < _SETTLED * len(free):
            break
    return result


def _score(
    projections: Sequence[Projection], densities: Floats
) -> tuple[list[Posterior], Floats, Floats]:
    """Return the blocks' posteriors, g (bands, sources) and F (bands, sources, sources)."""

    def of_block(projection: Projection) -> tuple[Posterior, Floats, Floats]:
        posterior = Posterior(projection, densities)
        return posterior, posterior.density_gradient(), posterior.fisher

    count, bands = densities.shape
    gradient, fisher, posteriors = np.zeros((bands, count)), np.zeros((bands, count, count)), []
    for posterior, own_gradient, own_fisher in parallel_map(of_block, projections):
        members = posterior.projection.members
        gradient[:, members] += own_gradient
        fisher[:, members[:, None], members] += own_fisher
        posteriors.append(posterior)
    return posteriors, gradient, fisher


def _scoring_step(
    densities: Floats, gradient: Floats, fisher: Floats, free: Ints
) -> tuple[Floats, float]:
    """Maximise gᵀδ − δᵀFδ/2 over the free densities. Returns them, and that maximum.

    `densities` (sources, bands) are in Pa²/Hz, and `free` indexes the sources that may change. The
    `gradient` g has the shape (bands, sources), and `fisher` F (bands, sources, sources).
    """
    better, gain = densities.copy(), 0.0
    for band, (g, matrix) in enumerate(zip(gradient, fisher, strict=True)):
        if not len(heard := free[matrix.diagonal()[free] > 0]):
            continue
        scale = np.sqrt(matrix.diagonal()[heard])
        unit = matrix[np.ix_(heard, heard)] / np.outer(scale, scale) + 1e-6 * np.eye(len(heard))
        room = (1 - _STEEPEST_FALL) * densities[heard, band] * scale
        step = _least_above_zero(unit, g[heard] / scale + unit @ room) - room
        better[heard, band] += step / scale
        gain += step @ (g[heard] / scale - unit @ step / 2)
    return better, gain


def _least_above_zero(matrix: Floats, right: Floats) -> Floats:
    """Minimise xᵀMx/2 − rᵀx over x ≥ 0, for a positive definite `matrix` M and the vector r.

    The solution is x = M⁻¹(r + λ), where λ ≥ 0 minimises ‖L⁻¹(r + λ)‖ with M = LLᵀ. An NNLS for λ
    takes a step for each x that is zero. One for x would take a step for each of the others, which
    on a long train are nearly all.
    """
    inverse = linalg.lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0]
    multipliers = optimize.nnls(inverse, -inverse @ right, maxiter=30 * len(right))[0]
    solution = inverse @ (right + multipliers) @ inverse
    return np.where(multipliers > 0, 0, np.maximum(solution, 0))


def _beam_densities(projections: Sequence[Projection], model: SourceModel) -> Floats:
    """Estimate the densities (sources, bands) by delay-and-sum, which is too high if anything."""
    sums = np.zeros((len(model.edges) - 1, len(model.sources), 2))
    for each in projections:
        gain = each.gain
        noise = each.block.noise[..., None]
        terms = squared(each.beams[..., 0]) * noise, gain**2 * each.spreading * noise
        both = np.stack([each.by_source(term) for term in terms], axis=3)
        sums[:, each.members] += each.in_bands(both, len(sums))
    return (sums[..., 0] / np.maximum(sums[..., 1], 1e-300)).T
