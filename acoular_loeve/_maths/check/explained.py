"""How much of the sound at the microphones some sources explain, with the geometry as given."""

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.multitaper import Record

from .fit import ArrayFit
from .layout import PassByLayout, SourcePosition
from .segment import cut

#: Sources count up to this many distances along the track from the middle of the segment.
_IN_VIEW = 3.0
#: At most this many are fitted, and no more than half as many as there are microphones.
_MOST_POINTS = 24
#: The first sweep gives a loud source what leaks from the others, and the second returns it.
_SWEEPS = 2


def explained(
    record: Record, layout: PassByLayout, points: Floats, edges: Floats
) -> tuple[Floats, bool]:
    """Fit signals at `points`, and compute the fraction of each band's sound that they explain.

    `points` (n, 3) lie on the vehicle, the loudest first, and `edges` (bands, 2) are received
    frequencies in Hz. K signals take the fraction K/N out of any noise, which does not count.
    Returns the fractions (bands,), and whether all points in view were fitted.
    """
    mics = record.samples.shape[1]
    along = (points - layout.opposite) @ layout.vehicle_axes[0]
    in_view = points[np.abs(along) < _IN_VIEW * layout.depth]
    chosen = in_view[: min(_MOST_POINTS, mics // 2)]
    excerpt = cut(record, layout, min(edges.max(), record.sample_freq / 2))
    fit = ArrayFit(excerpt, layout, np.ones(mics, dtype=bool))
    for point in chosen:
        fit.add(SourcePosition(point))
    for _ in range(_SWEEPS):
        fit.sweep()
    bins = np.rint(edges * excerpt.length / excerpt.rate).astype(int)

    def in_bands(samples: Floats) -> Floats:
        power = np.abs(fft.rfft(samples)) ** 2
        return np.array([power[:, a : max(b, a + 1)].sum(axis=1, dtype=float) for a, b in bins])

    left = ((in_bands(fit.residual) + 1e-60) / (in_bands(excerpt.samples) + 1e-60)).clip(0, 2)
    share = 1 - left.mean(axis=1) / (1 - len(chosen) / mics)
    return share.clip(0, 1), len(chosen) == len(in_view)
