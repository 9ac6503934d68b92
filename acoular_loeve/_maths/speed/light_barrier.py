"""The moment at which a vehicle breaks a light barrier."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from acoular_loeve._base.typing import Floats

#: Spikes of fewer than half this many samples are interference.
_SPIKE = 5
#: The seconds that a barrier takes to switch, at most.
_RISE = 0.005
#: Until then its signal stays within this part of the step. A microphone's does not.
_QUIET = 0.25


@dataclass(frozen=True)
class Edge:
    """The first step of a signal, in either direction."""

    #: In seconds from the first sample, at half the step's height.
    time: float
    #: Whether the signal ends at the level at which it began.
    returns: bool


def first_edge(signal: Floats, sample_freq: float) -> Edge | None:
    """Find a signal's first step from its level at the start; None if there is no clean one."""
    rise = max(round(_RISE * sample_freq), 2)
    signal = ndimage.median_filter(signal.astype(float), _SPIKE)
    swing = np.abs(signal - np.median(signal[:rise]))
    height = swing.max()
    after = int(np.argmax(swing > height / 2))
    if not height > 0 or after < 3 * rise or swing[: after - rise].max() > _QUIET * height:
        return None
    sample = np.interp(height / 2, swing[after - 1 : after + 1], [after - 1, after])
    return Edge(float(sample / sample_freq), bool(swing[-1] < height / 2))
