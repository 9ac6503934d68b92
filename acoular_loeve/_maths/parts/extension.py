"""The further points along the track that a pickled part of release 0.2.0 holds."""

from dataclasses import dataclass

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints


@dataclass(frozen=True)
class Extension:
    """Points that are each a found one, its `origin`, moved along the track by `shift` metres."""

    origin: Ints
    shift: Floats

    def of(self, found: MovingPoints) -> MovingPoints:
        """Return the points in a scene of those that were found."""
        return found.at(found.x[self.origin] + self.shift, found.rows[:, found.row[self.origin]])
