"""What the errors of the channels explain of a fit's residual.

They scatter the sources' own signals, so what a further source takes up of that is no evidence for
it. A channel with the errors g and τ adds (g + iωτ) s to its spectrum, for the model's sound s.
With c = Σ conj(s) Σ⁻¹z and H = Σ diag(s)ᴴ Σ⁻¹ diag(s) over the tiles, a fit of those errors gains
cᴴH⁻¹c in log L.

Each octave has its own gains, but all share the delays. With phases of its own, a low octave could
explain away an exhaust whose sound has been given to the tyre next to it.
"""

from collections.abc import Sequence

import numpy as np

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.phasors import squared

from .likelihood import Posterior

#: The relative gain (1.7 dB) and the delay in s that a channel is expected to have at most.
_GAIN, _DELAY = 0.2, 20e-6
#: H's diagonal is raised by this fraction, which covers the rounding of single precision.
_ROUNDING = 2e-5


def gain_of_channels(posteriors: Sequence[Posterior]) -> float:
    """Return what a fit of the channels' gains and delays would gain in log L."""
    terms, gain = parallel_map(_terms, posteriors), 0.0
    arrays = [id(each.projection.block.view.scene) for each in posteriors]
    for array in set(arrays):
        own = (each for each, other in zip(terms, arrays, strict=True) if other == array)
        of_gains, scores, curvature = (np.sum(each, axis=0) for each in zip(*own, strict=True))
        gain += of_gains + scores @ np.linalg.solve(curvature + np.eye(len(scores)), scores)
    return float(gain)


def _terms(posterior: Posterior) -> tuple[float, Floats, Floats]:
    """Fit one block's gains. Returns what they gain, and what is left of c and H for the delays.

    The errors are in units of their expected sizes.
    """
    projection, mics = posterior.projection, posterior.residual.shape[2]
    block, sound = projection.block, projection.spectra - posterior.residual
    scores = block.weight * np.einsum("tfn,tfn->n", sound.conj(), posterior.residual)
    scaled = projection.steering * sound.conj()[:, :, None]
    # Among unresolved sources A has large terms that cancel. In single precision, the gain would
    # scatter by 50 on a quiet record, and a search would split and drop sources at random.
    fitted = (posterior.covariance @ scaled.conj()).astype(np.complex64)
    own = np.diag(squared(sound).sum(axis=(0, 1), dtype=float) * (1 + _ROUNDING))
    curvature = block.weight * (own - scaled.reshape(-1, mics).T @ fitted.reshape(-1, mics))
    phase = 2 * np.pi * block.freqs.mean() * _DELAY
    of_gains, mixed = _GAIN * scores.real, _GAIN * phase * curvature.imag
    inverse = np.linalg.inv(_GAIN**2 * curvature.real + np.eye(mics))
    return (
        of_gains @ inverse @ of_gains,
        phase * scores.imag - mixed @ inverse @ of_gains,
        phase**2 * curvature.real - mixed @ inverse @ mixed.T,
    )
