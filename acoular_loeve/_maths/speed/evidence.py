"""The test of a pass-by: the sound must be where the path says, when the path says.

Take two times t₁ and t₂ between which the source should have moved by one beam width, from x₁ to
x₂, and the power B(t, x) of a beam at one frequency. The contrast

    d = B(t₁, x₁) + B(t₂, x₂) − B(t₁, x₂) − B(t₂, x₁)

is positive for that source. Noise, reverberation and sources at rest sound alike at both times, so
for them d is as often negative as positive, whatever their number, spectra and coherence. Then

    z = Σ d / √(Σ d²)

over pairs of times and over frequencies has a unit variance and tails no heavier than a normal
distribution's (Hoeffding's inequality), and needs no estimate of the noise.

A bang or a source that is switched on does differ between two times, but only at one place on the
path. So the best third of a long path is left out.

That leaves sources at rest of which one fades while the next swells. Within a beam they are heard
as one source that moves, and between beams as one that jumps. They give themselves away by a speed
that differs along the path, mostly with a stretch of no contrast at all, so the speed must also be
steady.
"""

from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.stft.frames import BIN_WIDTH

from .focus import QUIET, MovingFocus
from .frames import FIRST_BIN, LOW_BAND, Trackside
from .motion import Paths

#: The z that makes a pass-by. Chance exceeds it on one path in millions, and a search has some
#: ten thousand that differ.
NEEDED = 5.0
#: The path is cut into blocks, unless that would leave less than a beam width to each. A sudden
#: change falls into one of them, and that many of the stretches are left out.
_BLOCKS, _STRETCHES = 3, 6
#: The parts of a stretch whose scatter shows bursts. Without them, a burst passes for a further
#: source, and lengthens the vehicle.
_BURSTS = 6
#: The scatter of the speed (90 %, relative) that is allowed, and up to twice this for an even
#: contrast. Road vehicles heard by a pair scatter by 2 to 8 %, sources at rest by over 10 %.
_STEADY = 0.08


@dataclass(frozen=True)
class MotionEvidence:
    """What speaks for a source on a path."""

    #: The greater z of the low band and the whole one.
    z: float
    #: The greatest relative scatter of the speed with which the path counts as motion.
    allowed_scatter: float


def evidence(side: Trackside, path: Paths, width: float) -> MotionEvidence:
    """Test the `path` of one source, whose peak is `width` metres wide."""
    (first,), (last,) = path.in_view(side)
    length = side.frame_at(path.speed)
    hop = length / 2 / side.sample_freq
    if not last - first > 2 * hop:
        return MotionEvidence(0.0, 0.0)
    widths = path.speed * (last - first) / max(width, 1e-9)
    blocks = _BLOCKS if widths > _BLOCKS else 1
    # The first half of each block is paired with its second, so no frame is in two pairs.
    lag = (last - first) / (2 * blocks)
    early = first + np.add.outer(2 * lag * np.arange(blocks), np.arange(0, lag, hop)).ravel()
    some = np.linspace(0, len(early) - 1, min(len(early), side.most_frames // 2)).astype(int)
    contrasts = _contrasts(side, path, early[some] + np.array([[0], [lag]]), length)
    z, evenness = max(
        _score(contrasts, blocks), _score(contrasts[:, : _low_bins(contrasts)], blocks)
    )
    return MotionEvidence(z, _STEADY * (1 + evenness))


def _contrasts(side: Trackside, path: Paths, tau: Floats, length: int) -> Floats:
    """Compute d (pairs, frequencies) for pairs of emission times `tau` (2, pairs)."""
    travel = side.travel(path.at(tau))
    mean = travel.mean(axis=2, keepdims=True)
    # Both frames are cut alike, midway between the foci, so that neither favours its own focus.
    offsets = np.rint((travel - mean).mean(axis=0) * side.sample_freq) / side.sample_freq
    arrivals = np.concatenate(tau[..., None] + mean + offsets)
    focus, foci = MovingFocus(side, arrivals, length), np.tile(travel, (1, 2, 1))
    lean = focus.power(foci[0]) - focus.power(foci[1])
    # In units of the frame's own power, a loud moment or bin counts no more than a quiet one.
    lean /= focus.own + QUIET * focus.own.mean(axis=1, keepdims=True) + 1e-30
    return np.subtract(*np.split(lean, 2))


def _low_bins(values: Floats) -> int:
    """Count the bins of `values` (..., frequencies) that lie in the low band."""
    return max(int(LOW_BAND * (values.shape[-1] + FIRST_BIN)) - 1, 1)


def _variance(contrasts: Floats) -> float:
    """Estimate the variance of Σ d: Σ d², or more if the d come in bursts, as from bangs."""
    bursts = np.array_split(contrasts, min(_BURSTS, len(contrasts)))
    scatter = sum((burst.sum() - burst.size * contrasts.mean()) ** 2 for burst in bursts)
    return max(BIN_WIDTH * (contrasts**2).sum(), scatter * len(bursts) / max(len(bursts) - 1, 1))


def _score(contrasts: Floats, blocks: int) -> tuple[float, float]:
    """Return z without the best stretches, and the contrast's evenness.

    That is the weakest stretch's contrast over the mean of all, between 0 and 1.
    """
    parts = np.array_split(contrasts.astype(float), min(_STRETCHES, len(contrasts)))
    sums, sizes = np.array([(part.sum(), max(part.size, 1)) for part in parts]).T
    squares = np.array([_variance(part) for part in parts]) + 1e-30
    left_out = len(parts) // blocks if blocks > 1 else 0
    kept = np.argsort(-sums / np.sqrt(squares))[left_out:]
    means = sums / sizes
    evenness = max(means.min(), 0) / max(means.mean(), 1e-30)
    return sums[kept].sum() / np.sqrt(squares[kept].sum()), evenness
