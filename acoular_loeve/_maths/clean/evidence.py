"""The test of whether a source is there.

Without it, its estimate x would have the power ν of what noise and the other sources cause. So the
mean of θ = |x|²/ν over a band would be 1, with the scatter of a chi-squared variable. This holds
for a second source beside a known one too: it is kept if the fit needs it.

An error of the model leaves a part of a loud source in the residual, and so a *ghost* nearby. A
ghost carries the loud source's own signal, which a true neighbour does not. So the part of x that
is coherent with louder sources is no evidence, unless it is more than the whole residual: no ghost
can be that. A coherent neighbour that the array does not resolve is never evidence, since the two
are one source between them. That holds for a somewhat weaker neighbour too: of three points that
stand for two sources, the middle one is the loudest, and is coherent with both others.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.signals.moving_source import MovingSource
from acoular_loeve._maths.signals.separation import Separation

from .coherence_kernel import WEAKEST_NEIGHBOUR, add_coherence

#: Coherence is measured in blocks of this many tiles and about this many seconds, but three frames
#: at most. A ghost's transfer function changes little within one.
_BLOCK_TILES, _BLOCK_SECONDS = 24, 0.02
#: Two sources are resolved from this rms difference of their phases on: half a Rayleigh distance.
_RESOLVED = 1.0
#: Frames overlap by half, so there are two tiles for each unit of the time-bandwidth product.
TILES_PER_PRODUCT = 2.0


@dataclass(frozen=True)
class Evidence:
    """Sums over the tiles of each band, under the beamformer's weight w. Shape (bands,)."""

    #: Σ w and Σ w².
    weight: Floats
    squared_weight: Floats
    #: Σ w θ; its parts that are coherent with other sources, which are resolved from it or not;
    #: and the residual's power on that scale.
    total: Floats
    resolved: Floats
    unresolved: Floats
    residual: Floats

    @classmethod
    def of(
        cls,
        parts: Sequence[MovingSource],
        separations: Sequence[Separation],
        rivals: Sequence[Sequence[MovingSource]] = (),
    ) -> "Evidence":
        """Sum the evidence for a candidate or a fitted source, from its signal in each record.

        `rivals` are other candidates, which count as louder sources whatever their level.
        """
        sums = np.zeros((6, parts[0].num_bands))
        for i, (part, separation) in enumerate(zip(parts, separations, strict=True)):
            power = squared(part.spectra)
            rest: Floats = np.array(len(separation.residual), dtype=np.float32)
            if part not in separation.sources:
                rest = rest * np.maximum(1 - power / separation.noise[part.frames], 0)
            others = [s for s in separation.sources if s is not part]
            coherence = _coherence(part, others, [rival[i] for rival in rivals])
            weight = part.weight * (part.interference > 0)
            scale = weight / np.maximum(part.interference, 1e-300, dtype=float)
            theta = scale * power
            values = weight, weight**2, theta, *(theta * coherence), weight * rest
            sums += [part.in_bands(value) for value in values]
        return cls(*sums)

    @property
    def product(self) -> Floats:
        """The time-bandwidth product of each band."""
        return _quotient(self.weight**2, TILES_PER_PRODUCT * self.squared_weight)

    @property
    def is_coherent(self) -> bool:
        """Whether most of the estimate is the signal of sources that the array resolves from it."""
        return bool(self.resolved.sum() > self.total.sum() / 2)

    @property
    def is_echo(self) -> bool:
        """Whether most of the estimate is coherent with louder sources."""
        return bool((self.resolved + self.unresolved).sum() > self.total.sum() / 2)

    def margin(self, sets: Floats, excess: Floats) -> Floats:
        """Return the evidence over what is needed, in each of the `sets` (sets, bands).

        It must exceed the ghost, and `excess` times ν.
        """
        ghost = np.clip(sets @ self.resolved, 0, sets @ self.residual)
        ghost += np.maximum(sets @ self.unresolved, 0)
        own = sets @ (self.total - self.weight) - ghost
        return _quotient(own, np.maximum(excess * (sets @ self.weight), ghost))


def _coherence(
    source: MovingSource, others: Sequence[MovingSource], rivals: Sequence[MovingSource]
) -> Floats:
    """Sum a source's coherence beyond chance with the loud `others`, and with all `rivals`.

    It has the shape (2, frames, bins), for those that are resolved in a tile and for the rest.
    """
    out, excerpt = np.zeros((len(source.band), 2, source.band.shape[1]), np.float32), source.excerpt
    heard = np.flatnonzero(source.weight).tolist()
    frames = int(np.clip(round(_BLOCK_SECONDS * excerpt.rate / excerpt.hop), 1, 3))
    inverse = _quotient(np.ones(source.num_bands), source.density)
    resolved = _RESOLVED / (2 * np.pi * excerpt.frequencies[1])
    for number, other in enumerate([*others, *rivals] if heard else []):
        shift = source.frames.start - other.frames.start
        first, stop = max(heard[0], -shift), min(heard[-1] + 1, len(other.spectra) - shift)
        if stop - first < frames:
            continue
        ratios = other.density * inverse if number < len(others) else np.ones(source.num_bands)
        if ratios.max() < WEAKEST_NEIGHBOUR:
            continue
        own, its = slice(first, stop), slice(first + shift, stop + shift)
        add_coherence(
            source.spectra[own],
            other.spectra[its],
            (frames, _BLOCK_TILES // frames),
            (source.operator.rays.in_frames[own], other.operator.rays.in_frames[its]),
            resolved,
            ratios,
            source.band[own],
            out[own],
        )
    return out.swapaxes(0, 1)


def _quotient(a: Floats, b: Floats) -> Floats:
    """Return a/b, or zero where b is not positive."""
    return np.divide(a, b, out=np.zeros(np.shape(a)), where=b > 0)
