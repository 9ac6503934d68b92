"""Points on a vehicle that microphones hear: what the methods need of any kind of motion.

`Scene` is straight, uniform motion, with its closed forms. `PathScene` is any other.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.propagation.field import Field


class Ray(NamedTuple):
    """The direct sound from a point to the microphones, each of the shape (times, mics)."""

    #: The sine of the angle θ from broadside, which is positive while the point approaches.
    sine: Floats
    #: The distance that sets the amplitude: R in still air.
    distance: Floats
    #: The travel time.
    delay: Floats
    #: The Doppler factor f/f̃ = dτ/dt.
    doppler: Floats


@dataclass(frozen=True)
class MovingPoints(ABC):
    """Microphones, moving points and the medium between them, in track coordinates."""

    #: x of the microphones, shape (mics,).
    mic_x: Floats
    #: x of the points on the vehicle, and the row of each, shape (points,).
    x: Floats
    row: Ints
    #: The rows' positions in the cross-section, shape (2, rows).
    rows: Floats
    field: Field
    #: The exponent e of the convective amplification.
    exponent: float
    #: Sine of the angle beyond which the beamformer does not look.
    sin_max_angle: float
    #: The distance that levels refer to, or the position whose least distance that is.
    ref: float | Floats
    #: Air absorption in Np/m as a function of the frequency.
    absorption: Callable[[Floats], Floats] | None
    #: In m/s. If it changes, this is the greatest.
    speed: float
    #: The sines of the least and the greatest angle that a level is of; None for all up to
    #: `sin_max_angle`. Sources are looked for at all of those in any case.
    sines: tuple[float, float] | None = dataclasses.field(default=None, kw_only=True)

    @property
    def c(self) -> float:
        """The speed of sound."""
        return self.field.section.c

    @property
    def level_angles(self) -> tuple[float, float]:
        """The middle and the half width, in sin θ, of the window that weights a level."""
        low, high = self.sines or (-self.sin_max_angle, self.sin_max_angle)
        return (low + high) / 2, (high - low) / 2

    @cached_property
    def mics(self) -> Floats:
        """The microphones' positions, shape (3, mics)."""
        return np.vstack([self.mic_x, self.field.section.mics])

    @cached_property
    def positions(self) -> Floats:
        """The points' positions, shape (points, 3)."""
        return np.ascontiguousarray(np.column_stack([self.x, self.rows.T[self.row]]))

    def resolution(self, f: float) -> Floats:
        """Compute each row's Rayleigh distance in metres at `f` Hz, at its closest approach.

        It is 1.22 λ r/D, where a disc of the diameter D has the microphones' variance, D²/8.
        """
        diameter = max(np.sqrt(8 * self.mics.var(axis=1).sum()), 1e-3)
        return 1.22 * self.c / f * self.distance.mean(axis=1) / diameter

    @cached_property
    def ref_distances(self) -> Floats:
        """For each point, the distance that its levels refer to."""
        return self.ref_distance[self.row]

    def at(self, x: Floats, positions: Floats) -> Self:
        """Return the pass-by for other points, each in its own row at `positions` (2, points)."""
        return replace(self, x=x, row=np.arange(len(x)), rows=positions)

    def only(self, points: Ints | Bools) -> Self:
        """Return the pass-by for some of its points, without the rows of the others."""
        rows, row = np.unique(self.row[points], return_inverse=True)
        return replace(self, x=self.x[points], row=row, rows=self.rows[:, rows])

    def common_fields(self) -> dict[str, Any]:
        """Return the fields that every kind of motion has, from which to make another kind."""
        return {field.name: getattr(self, field.name) for field in fields(MovingPoints)}

    def point(self, index: int) -> Self:
        """Return the pass-by for one of its points."""
        return self.at(self.x[[index]], self.rows[:, self.row[[index]]])

    def during(self, first: float, last: float) -> Self:
        """Return the pass-by as it is recorded from the time `first` to `last`."""
        return self

    @property
    @abstractmethod
    def distance(self) -> Floats:
        """The least distances r between rows and microphones, shape (rows, mics)."""

    @property
    @abstractmethod
    def ref_distance(self) -> Floats:
        """For each row, the distance that its levels refer to."""

    @property
    @abstractmethod
    def aperture(self) -> float:
        """The length of the vehicle that is within the greatest angle at one time."""

    @property
    @abstractmethod
    def doppler_range(self) -> tuple[float, float]:
        """The least and the greatest f/f̃ within the greatest angle."""

    @property
    @abstractmethod
    def doppler_span(self) -> float:
        """The ratio of the Doppler factors from far ahead and from far behind."""

    @abstractmethod
    def heard(self, sine: float) -> tuple[float, float]:
        """Find the first and last arrival of any point's sound from within the angle of `sine`."""

    @abstractmethod
    def passing(self, sine: float) -> Floats:
        """Find the times of `heard` for the first point, in the mean over the microphones; (2,)."""

    @abstractmethod
    def trace(self, emitted: Floats) -> Ray:
        """Trace the sound that the first point emits at the times `emitted` (times, mics or 1)."""

    @abstractmethod
    def emission_time(self, time: Floats) -> Floats:
        """Find when the first point emitted what arrives at `time` (times, 1); (times, mics)."""
