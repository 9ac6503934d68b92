"""Robust tests of which channels stand out from the others, even if half of them do."""

import numpy as np

from acoular_loeve._base.typing import Bools, Floats

#: A value stands out if it is this many standard deviations from those of the other channels.
_OUTLIER = 5.0
#: The scatter of N channels is itself uncertain, so limits grow by the factor 1 + this/N. Without
#: it, good channels of small arrays are called late.
_FEW = 12
#: The scatter is taken from a range of at least this many gaps. A few values are close by chance.
_LEAST_GAPS = 4
#: A tilt counts only if it lowers the scatter by this factor, since one of many will always lower
#: it a little, and make good channels stand out.
_FOR_A_TILT = 2
#: The range that holds half of a normal distribution, in standard deviations.
_HALF = 1.349
#: Planes are tried through this many triples of microphones.
_TRIALS = 100


def scatter(values: Floats) -> Floats:
    """Estimate the σ of the ordinary values along the last axis, from their shortest half."""
    ordered, count = np.sort(values), values.shape[-1]
    half = max((count - 1) // 2, min(_LEAST_GAPS, count - 2))
    return (ordered[..., half:] - ordered[..., : count - half]).min(axis=-1) / _HALF


def stands_out(values: Floats, used: Bools, least: float) -> Bools:
    """Mark the `used` channels whose value is far beyond their scatter, and beyond ±`least`."""
    limit = _OUTLIER * (1 + _FEW / used.sum()) * float(scatter(values[used]))
    return used & (np.abs(values) > max(least, limit))


def off_the_plane(values: Floats, places: Floats, used: Bools) -> Floats:
    """Subtract from `values` (mics,) the plane over `places` (2, mics) that most `used` ones fit.

    A tilt of the delays only moves the sources, and would hide a late group.
    """
    basis = np.column_stack([np.ones(len(values)), *places])
    triples = np.random.default_rng(0).choice(np.flatnonzero(used), (_TRIALS, 3))
    tilts = (np.linalg.pinv(basis[triples], 1e-3) @ values[triples, None])[:, 1:, 0]
    rests = values - np.vstack([np.zeros(2), tilts]) @ places
    spreads = scatter(rests[:, used])
    spreads[1:] *= _FOR_A_TILT * (1 + _FEW / used.sum())
    return about_the_usual(rests[spreads.argmin()], used)


def about_the_usual(values: Floats, used: Bools) -> Floats:
    """Subtract the low median, which is one channel's value even if two groups are equal."""
    return values - np.sort(values[used])[(used.sum() - 1) // 2]
