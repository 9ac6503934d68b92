"""How well the positions are known, with the errors of the array and the air.

The curvature C of log L gives only what noise leaves open. But a channel's error stays the same for
the whole pass, and an eddy's for a stretch of it. The gradients g that the single microphones and
the single stretches give show how far those disagree. The covariance is the sandwich estimate

    C⁻¹/2 + C⁻¹ (Σ g gᵀ) C⁻¹
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from acoular_loeve._base.typing import Floats, Ints

from .fit import FittedModel, ModelFit
from .kinds import Source
from .region import SearchRegion
from .snapshots import Block

#: A pass is divided into this many stretches, whose misfits count as independent. Turbulence stays
#: the same for about a tenth of a second.
STRETCHES = 6
_STEPS = 6


def final_positions(
    blocks: Sequence[Block], region: SearchRegion, fitted: FittedModel
) -> tuple[list[Source], Floats]:
    """Return the sources at their final depths, and the covariance in m² of their parameters.

    The likelihood is too sure of a depth, by as much as the sandwich estimate shows. So the prior
    that holds a source near a plane grid counts by that much more, and a source leaves the plane
    only as far as the record bears out.
    """
    model = fitted.model
    if not (model.sources and fitted.starts[-1]):
        return list(model.sources), np.zeros((0, 0))
    noise, errors = np.linalg.inv(fitted.curvature) / 2, _sandwich(fitted)
    if region.plane is None or region.depths is None:
        return list(model.sources), noise + errors
    normal, count = region.axes @ region.depths.normal, len(region.axes)
    centres = [slice(i, i + count) for i in fitted.starts[:-1]]
    fit = ModelFit(blocks, region, model, range(len(model.sources)))
    fit.prior_weights += [
        normal @ errors[c, c] @ normal / (normal @ noise[c, c] @ normal) for c in centres
    ]
    model = fit.run(_STEPS).model
    prior = linalg.block_diag(*(2 * region.prior(source)[2] for source in model.sources))
    return list(model.sources), noise + errors @ np.linalg.inv(np.eye(len(prior)) + prior @ errors)


def _sandwich(fitted: FittedModel) -> Floats:
    """Estimate the parameters' covariance in m² from how their gradient scatters.

    It scatters between the stretches of the pass, and between the microphones.
    """
    size = fitted.starts[-1]
    by_stretch: dict[tuple[int, int], Floats] = {}
    by_mic: dict[int, Floats] = {}
    for term in fitted.terms:
        view = term.block.view
        for stretch, score in zip(stretches(term.block).tolist(), term.frame_scores, strict=True):
            by_stretch.setdefault((id(view), stretch), np.zeros(size))[term.parameters] += score
        own = by_mic.setdefault(id(view.scene), np.zeros((len(term.mic_scores), size)))
        own[:, term.parameters] += term.mic_scores
    # The fit has taken up some of the stretches' errors.
    scores = np.sqrt(STRETCHES / (STRETCHES - 2)) * np.array(list(by_stretch.values()))
    shifts = np.vstack([scores, *by_mic.values()]) @ np.linalg.inv(fitted.curvature)
    return shifts.T @ shifts


def stretches(block: Block) -> Ints:
    """Number the stretch of the record that each of a block's frames lies in."""
    return np.floor(block.times * STRETCHES / block.view.pass_time).astype(int)
