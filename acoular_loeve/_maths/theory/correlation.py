"""The paper's map: the correlation of the modelled Loève spectrum γ with its estimate γ̂.

    |r| = |Σ conj(γ) γ̂| / √(Σ|γ|² Σ|γ̂|²),    with sums over the observations (n, m, f′)

1. `draw_bins` chooses random f′ for each pair of microphones, within its Doppler difference.
2. `plain_correlator` or `tapered_correlator` computes γ at those observations for each grid point.
3. The function that it returns gives |r| for any estimate, so pass-bys can share the model.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from acoular_loeve._base.progress import progress
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.model.tapers import TaperSet
from acoular_loeve._maths.numerics.phasors import phasor

from .emission_time import nearest_doppler
from .loeve import Observations, loeve_rows
from .quadrature import Density
from .taper_effect import TaperEffect

#: Takes an estimate of unit length, shape (entries,), and returns |r| for each point.
Correlator = Callable[[Complexes], Floats]

#: The margin beyond a pair's Doppler difference, in Hz for each m/s. That is the paper's 20 Hz at
#: 50 m/s and 40 Hz at 100 m/s. A pass lasts in proportion to 1/v, and so blurs the edge of γ.
_MARGIN = 0.4
#: The most points of a row that share one sum over emission time, which bounds its memory. They lie
#: within vT or this many metres, since the sum covers the passes of them all.
_POINTS, _SEGMENT_LENGTH = 128, 20.0
#: The most terms that are held at once.
_CHUNK = 2**20
#: A model with the taper effect is kept for the next estimate if it has at most this many bytes.
_KEPT_BYTES = 2**28


def doppler_differences(scene: Scene, f: float) -> Floats:
    """Return for each pair the greatest f_m − f_n in Hz, with its sign; shape (mics, mics).

    f_n is what microphone n receives of a tone of `f` Hz that passes in the row nearest the array.
    """
    heard = f * nearest_doppler(scene)
    rise = np.array([(heard - heard[:, [n]]).max(axis=0) for n in range(len(scene.mic_x))])
    return np.where(rise >= rise.T, rise, -rise.T).round(9)


def draw_bins(scene: Scene, f: float, duration: float, last: int, count: int, seed: int) -> Ints:
    """Draw random DFT bins f′T from 1 to `last`, shape (mics, mics, count). T is `duration`.

    They are the bins nearest to a range that starts at f and ends a margin beyond the pair's
    Doppler difference; without a difference, it has the margin on both sides. A pair gets a bin
    twice only when it has had them all.
    """
    difference, margin = doppler_differences(scene, f), _MARGIN * scene.speed
    below = np.where(difference <= 0, difference - margin, 0.0)
    above = np.where(difference >= 0, difference + margin, 0.0)
    random, ends = np.random.default_rng(seed), (f + np.array([below, above])) * duration
    low, high, first = np.clip(np.rint([*ends, random.uniform(*ends)]), 1, last).astype(int)
    choices, drawn = high - low + 1, np.repeat([first - low], count, axis=0)
    for j in range(1, count):
        # Draw among the bins that are left, and skip those that were drawn.
        pick = random.integers(np.maximum(choices - j, 1))
        for earlier in np.sort(drawn[:j], axis=0):
            pick = np.where(pick >= earlier, pick + 1, pick)
        again = np.take_along_axis(drawn, (j % choices)[None], axis=0)[0]
        drawn[j] = np.where(j < choices, pick, again)
    return np.moveaxis(low + drawn, 0, -1)


def plain_correlator(scene: Scene, observed: Observations, psd: Density | None) -> Correlator:
    """Build the map's function with γ itself: an integral for each row, a phase for each point."""
    model = unit(loeve_rows(scene, observed, psd)).conj()
    groups = observed.by_frequency()
    order, borders = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
    cycles = (observed.f2[order[borders]] - observed.f) / scene.speed

    def correlate(estimate: Complexes) -> Floats:
        sums = np.add.reduceat((model * estimate)[:, order], borders, axis=1)
        out = np.empty(len(scene.x))
        for points in np.array_split(np.arange(len(out)), 1 + len(out) * len(cycles) // _CHUNK):
            terms = sums[scene.row[points]] * phasor(np.outer(scene.x[points], cycles))
            out[points] = np.abs(terms.sum(axis=1))
        return out

    return correlate


def tapered_correlator(
    scene: Scene, observed: Observations, tapers: Sequence[TaperSet], psd: Density | None
) -> Correlator:
    """Build the map's function with E[γ̂], which the tapers make differ from point to point."""
    effect = TaperEffect(scene, observed, tapers, psd)
    pieces = _row_segments(scene, max(_SEGMENT_LENGTH, scene.speed * tapers[0].duration))

    def models() -> Iterator[Complexes]:
        for points in progress(pieces, "Taper effect"):
            yield unit(effect.row(scene.row[points[0]], scene.x[points]))

    kept = list(models()) if 8 * len(scene.x) * len(observed.n) <= _KEPT_BYTES else None

    def correlate(estimate: Complexes) -> Floats:
        out = np.empty(len(scene.x))
        for points, model in zip(pieces, kept or models(), strict=True):
            out[points] = np.abs(model @ estimate.conj().astype(model.dtype))
        return out

    return correlate


def unit(vectors: Complexes) -> Complexes:
    """Scale the vectors along the last axis to the length 1. Zero stays zero."""
    tiny = np.finfo(vectors.dtype).tiny
    vectors = vectors * (1 / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), tiny))
    return vectors * (1 / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), tiny))


def _row_segments(scene: Scene, length: float) -> list[Ints]:
    """Group the grid points' indices, each group within one row and `length` metres."""
    order = np.lexsort((scene.x, scene.row))
    segment = (scene.x[order] - scene.x.min()) // length
    cuts = np.flatnonzero((np.diff(scene.row[order]) != 0) | (np.diff(segment) != 0)) + 1
    runs = np.split(order, cuts)
    return [piece for run in runs for piece in np.array_split(run, -(-len(run) // _POINTS))]
