"""The interface of an operator: the linear map H from a source's centre signal to the microphones.

In a short frame and at one frequency, H is the steering vector

    h_n = a_n e^(2πif d_n) χ_n(f)

An operator has the delays d and the gains a as a `DelayTable`, and overrides `fill_excess` if
echoes make χ ≠ 1. `rays` defines the centre signal.
"""

from abc import ABC, abstractmethod
from typing import cast

from acoular_loeve._base.typing import Floats

from .rays import DelayTable, Rays


class Operator(ABC):
    """H for one source, moving or at rest. Its signal begins one hop before its first frame."""

    def __init__(self, table: DelayTable) -> None:
        self.table = table
        #: The number of samples in a centre signal.
        self.length = (len(table.frames) + 1) * table.excerpt.hop

    @abstractmethod
    def subtract(self, signal: Floats, samples: Floats) -> None:
        """Set p ← p − H x, for a `signal` (length,) and `samples` shaped like the excerpt's."""

    @abstractmethod
    def focus(self, samples: Floats) -> Floats:
        """Return Hᵀ p, the output (length,) of a delay-and-sum beam that follows the source."""

    @property
    def has_excess(self) -> bool:
        """Whether χ may differ from 1. If no source's does, all frames are solved in one call."""
        return type(self).fill_excess is not Operator.fill_excess

    def fill_excess(self, frames: slice, out: Floats) -> None:
        """Set `out` (frames, mics, blocks of bins, 2, WIDTH) to the excess field χ.

        The `frames` count from the table's first.
        """
        out[..., 0, :], out[..., 1, :] = 1, 0


class SourceOperator(Operator):
    """H for a point on the vehicle. Its table is the point's `Rays`, and χ is Q/Q_free."""

    #: The sine of the angle up to which a source is taken out of the microphones' signals.
    WIDEST: float

    @property
    def rays(self) -> Rays:
        """The direct sound of the point."""
        return cast(Rays, self.table)
