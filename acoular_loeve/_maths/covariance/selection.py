"""The choice between explanations of the sound, by their likelihood.

A search by peaks imitates whatever is no point in its plane with further points, and takes two
close sources for one. Here each doubtful part of a model is set against an alternative from
`proposals`. Both are fitted, together with their neighbours. The one with more sources has to win
by a margin, after the coherent misfit of both has been forgiven (see `likelihood`).
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .fit import FittedModel, ModelFit, SourceModel
from .kinds import Source
from .proposals import RAYLEIGH, Proposal, Proposer
from .region import SearchRegion
from .snapshots import Block

#: What one more source has to gain in log L. By chance it gains half its number of parameters,
#: which is about 10. To be added it needs twice that, so that no source comes and goes in turn.
_EVIDENCE = 20.0
#: It has to gain this fraction of the coherent misfit more. The forgiveness is only of first order,
#: and two points would otherwise stand for one that jitters.
_UNFORGIVEN = 0.1
#: A source within another's beam needs the first fraction of their power. Or else it must bring the
#: second as sound that the other cannot imitate: its share times their phase difference squared.
#: Less is the error of the model, as in a ground's dip, and would turn both sources into bounds.
_NOTABLE, _FAINTEST = 0.2, 3e-3
#: This many neighbours of a change are fitted along with it.
_NEIGHBOURS = 6
#: The most steps of the positions for a whole model, and for one alternative.
_STEPS, _TRIAL_STEPS = 10, 6
#: The most rounds of changes. Each makes one in every neighbourhood.
_MOST_ROUNDS = 30
#: The most alternatives that a search fits for each aperture of the vehicle's length, and for one
#: more. Without a limit, sound that no model fits would be tried for hours.
_MOST_COMPARISONS = 50

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Limits:
    """Where the search ends at the latest."""

    #: The least power that is looked for, as a fraction of a band's strongest source.
    depth: float
    #: The most sources in one octave.
    max_sources: int | None

    def admit(self, fitted: FittedModel) -> bool:
        """Whether a model's last source is within the limits, in a band in which it stands out."""
        densities = fitted.model.densities
        stands_out = densities**2 * np.einsum("bkk->kb", fitted.fisher) > 1
        is_within = stands_out & (densities >= self.depth * densities.max(axis=0))
        return bool((is_within[-1] & (is_within.sum(axis=0) <= (self.max_sources or np.inf))).any())


class ModelSelection:
    """The comparisons of one search, which remembers what has lost and how much it has tried."""

    def __init__(self, region: SearchRegion, limits: Limits) -> None:
        self.region, self.limits = region, limits
        #: The keys of the proposals that have lost.
        self.refused: set[tuple] = set()
        #: Whether alternatives were left when the rounds or the comparisons ran out.
        self.is_cut_short = False
        self._comparisons = 0

    def select(
        self, blocks: Sequence[Block], model: SourceModel, coherent: set[int]
    ) -> FittedModel:
        """Fit a model, and change it as long as an alternative is more likely.

        `coherent` has the serials of the points that share their signal with others.
        """
        length = np.ptp([source.centre[0] for source in model.sources])
        most = _MOST_COMPARISONS * (1 + length / self.region.scene.aperture)
        for rounds_left in range(_MOST_ROUNDS, -1, -1):
            fit = ModelFit(blocks, self.region, model, range(len(model.sources)))
            fitted = fit.run(_STEPS, diagnose=True)
            model, moved = fitted.model, set[int]()
            _log.debug("log L = %.0f for %s", fitted.log_likelihood, model.sources)
            for proposal in Proposer(fit, fitted, coherent).proposals():
                if proposal.key in self.refused or moved & {s.serial for s in proposal.old}:
                    continue
                if self._comparisons >= most or not rounds_left:
                    self.is_cut_short = True
                    break
                comparison = _Comparison(blocks, self.region, model, proposal.old)
                better = None
                if (new := proposal.make()) is not None:
                    self._comparisons += 1
                    better = comparison.winner(proposal, new, fitted, self.limits)
                if better is None:
                    self.refused.add(proposal.key)
                    continue
                if len(better.sources) > len(model.sources):  # its undoing has just lost
                    self.refused.add(("merge", *sorted(s.serial for s in better.sources[-2:])))
                model = better
                moved.update(comparison.serials)
                if len(comparison.serials) == len(fitted.model.sources):
                    break
            if not moved or not model.sources:
                break
        return replace(fitted, model=model)


class _Comparison:
    """The part of a `model` around some `old` sources, and the tiles in which those are heard."""

    def __init__(
        self,
        blocks: Sequence[Block],
        region: SearchRegion,
        model: SourceModel,
        old: Sequence[Source],
    ) -> None:
        self.region, self.model = region, model
        self.all_blocks = blocks
        self.blocks: Sequence[Block] = [block for block in blocks if any(map(block.hears, old))]
        centre = np.mean([source.centre for source in old], axis=0)
        nearest = sorted(model.sources, key=lambda s: float(np.linalg.norm(s.centre - centre)))
        #: The sources that are fitted anew.
        self.serials = {source.serial for source in [*old, *nearest[: len(old) + _NEIGHBOURS]]}

    def winner(
        self, proposal: Proposal, new: Sequence[Source], fitted: FittedModel, limits: Limits
    ) -> SourceModel | None:
        """Return the model with a proposal's `new` sources, if that is more likely than without.

        `fitted` is the fit of all sources at the start of the round.
        """
        blocks, before = self._baseline(fitted)
        changed = self.model.replaced(proposal.old, new)
        if not changed.sources:
            return changed if before.log_likelihood < _EVIDENCE else None
        kept, more = len(changed.sources) - len(new), len(new) - len(proposal.old)
        free = [i for i, s in enumerate(changed.sources) if i >= kept or s.serial in self.serials]
        fit = ModelFit(blocks, self.region, changed, free)
        if proposal.is_certain:
            return fit.run(_TRIAL_STEPS).model
        gone = [source.serial for source in proposal.old]
        old = [i for i, source in enumerate(self.model.sources) if source.serial in gone]
        misfit = float(before.coherent_gain[old].sum())
        # A point that starts beside its place needs some steps before its gain shows.
        starts_well = more < 0 or (more > 0 and not proposal.is_split)
        needed = before.score + _EVIDENCE * more - max(misfit, 0) if starts_well else -np.inf
        after = fit.run(_TRIAL_STEPS, needed=needed)
        gain = after.score - before.score if more else after.log_likelihood - before.log_likelihood
        if more < 0:  # the misfit that counts is that of the model with fewer sources
            misfit = after.coherent_gain[kept:].sum() * _frequency_ratio(before, old)
        if proposal.is_split:
            if not (limits.admit(after) and self._is_hidden(after)):
                return None
            gain = min(gain, _gain_in_passing(after.model.sources[-1], before, after))
            misfit *= _frequency_ratio(after, [kept, kept + 1])
        margin = _EVIDENCE * (more + (more >= 0)) + np.sign(more) * _UNFORGIVEN * max(misfit, 0)
        _log.debug("%s gains %.0f, and needs %.0f", proposal.key, gain, margin)
        return after.model if gain > margin else None

    def _baseline(self, fitted: FittedModel) -> tuple[Sequence[Block], FittedModel]:
        """Return the blocks of the comparison, and the unchanged model's fit to them."""
        free = [i for i, source in enumerate(self.model.sources) if source.serial in self.serials]
        if len(free) == len(self.model.sources) and self.model is fitted.model:
            return self.all_blocks, fitted
        return self.blocks, ModelFit(self.blocks, self.region, self.model, free).run(1)

    def _is_hidden(self, fitted: FittedModel) -> bool:
        """Whether a model's last source lies within the beam of another, and is distinct from it.

        Only then is it for the likelihood to find, which takes the residual for white noise. Any
        other source has to show as a peak, and to stand out from the clutter of the map.
        """
        *others, new = fitted.model.sources
        sharpness = np.sqrt(fitted.phase[fitted.starts[-2] :])
        offsets = ((source.nodes - new.centre) @ self.region.axes.T for source in others)
        gaps = [np.linalg.norm(own * sharpness, axis=1).min() for own in offsets]
        own, nearest = fitted.model.densities[[-1, int(np.argmin(gaps))]]
        significance = own**2 * fitted.fisher[:, -1, -1] + 1e-300
        share = np.average(own / (own + nearest + 1e-300), weights=significance)
        is_distinct = share > _NOTABLE or share * min(gaps) ** 2 > _FAINTEST
        return bool(min(gaps) < RAYLEIGH and is_distinct)


def _frequency_ratio(fitted: FittedModel, pair: Sequence[int]) -> float:
    """Return the squared ratio, up to 1, of the highest frequencies at which two sources are heard.

    Misfit grows with the frequency squared, and so leaves the lower source that little to imitate.
    For any other number of sources it is 1.
    """
    sharpness = [fitted.sharpest[fitted.starts[i] : fitted.starts[i + 1]].sum() for i in pair]
    return min(sharpness) / max(*sharpness, 1e-300) if len(pair) == 2 else 1.0


def _gain_in_passing(source: Source, before: FittedModel, after: FittedModel) -> float:
    """Sum what a new source gains in log L while it is within the greatest angle.

    Far ahead and behind, it would take up the sound of the rest of a train, which no tile models.
    """
    gain = 0.0
    for block in filter(lambda block: block.hears(source), after.by_frame):
        is_passing = block.is_passing(source).any(axis=1)
        gain += float((after.by_frame[block] - before.by_frame.get(block, 0)) @ is_passing)
    return gain
