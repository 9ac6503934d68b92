"""The interface of a kind of source: a linear map H from its centre signal to the microphones.

In a short frame and at one frequency, H is the steering vector

    h_n = a_n e^(2πif d_n) χ_n(f)

A kind of source supplies the delays d and gains a as a `DelayTable`, and overrides `excess` if
χ ≠ 1, as it is for echoes or a directivity. The fit of signals asks for nothing else.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.numerics.phasors import phasor

from .rays import DelayTable, Rays


class Operator(ABC):
    """H for a source of any kind. Its signal begins one hop before the table's first frame."""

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
        return type(self).excess is not Operator.excess

    def excess(self, frame: int, bins: Ints) -> Complexes:
        """Return χ in a frame, counted from the table's first; shape (mics, bins)."""
        return np.ones((self.table.gain.shape[1], len(bins)), dtype=np.complex64)

    def steering(self, frame: int, bins: Ints) -> Complexes:
        """Return h in a frame, counted from the table's first; shape (bins, mics)."""
        delay, gain, _ = self.table.in_frames[frame]
        h = phasor(np.outer(self.table.excerpt.frequencies[bins], delay)) * gain
        return h * self.excess(frame, bins).T if self.has_excess else h


@dataclass(frozen=True)
class Slopes:
    """The change D = H′ − H of an operator if its source moves to each of some points nearby."""

    #: Takes the spectra x of a centre signal and samples p, and returns pᵀ D x; shape (points,).
    match: Callable[[Complexes, Floats], Floats]
    #: Takes one of the excerpt's frames and some bins, and returns D; shape (points, bins, mics).
    steering: Callable[[int, Ints], Complexes]


class SourceOperator(Operator):
    """H for a point on the vehicle. Its table is the point's `Rays`, and χ is Q/Q_free."""

    #: The sine of the angle up to which a source is taken out of the microphones' signals.
    WIDEST: float

    @property
    def rays(self) -> Rays:
        """The direct sound of the point."""
        return cast(Rays, self.table)

    def slopes(self, points: list[MovingPoints], rows: slice) -> Slopes:
        """Return D for `points` nearby, each a scene of one point, in some `rows` of the frames."""
        excerpt, frames = self.rays.excerpt, self.rays.frames[rows]
        each = [type(self)(Rays(point, excerpt, frames)) for point in [self.rays.point, *points]]

        def match(spectra: Complexes, samples: Floats) -> Floats:
            signal = excerpt.synthesise(spectra)
            values = np.array([signal @ operator.focus(samples) for operator in each], dtype=float)
            return values[1:] - values[0]

        def steering(frame: int, bins: Ints) -> Complexes:
            h = np.array([operator.steering(frame - frames.start, bins) for operator in each])
            return h[1:] - h[0]

        return Slopes(match, steering)
