"""The kinds of source. Each says from which nodes it radiates, and with which pattern.

All positions are in track coordinates and in metres. A source is never changed: a fit makes a new
one, which keeps the old one's `serial`.
"""

from dataclasses import dataclass, field, replace
from itertools import count
from typing import Self

import numpy as np

from acoular_loeve._base.typing import Floats

_serials = count()


@dataclass(frozen=True, eq=False)
class Monopole:
    """A point that radiates alike towards all microphones."""

    centre: Floats
    serial: int = field(default_factory=lambda: next(_serials), kw_only=True)

    @property
    def levers(self) -> Floats:
        """How far each node moves with each of the vectors that `moved` takes; (vectors, nodes)."""
        return np.ones((1, 1))

    @property
    def nodes(self) -> Floats:
        """The positions that radiate, each an equal part and without coherence; (nodes, 3)."""
        return self.centre[None]

    @property
    def span(self) -> Floats:
        """The vector from one end of the source to the other, shape (3,)."""
        return np.zeros(3)

    def moved(self, steps: Floats) -> Self:
        """Add `steps` (vectors, 3) to the vectors that place the source."""
        return replace(self, centre=self.centre + steps[0])

    @property
    def dipole_axis(self) -> Floats:
        """The axis across the track of the nodes' pattern, shape (2,); zero if they have none."""
        return np.zeros(2)


@dataclass(frozen=True, eq=False)
class Dipole(Monopole):
    """A point whose sound changes sign across a plane along the track, as between two lobes."""

    #: The unit normal of that plane in the cross-section, shape (2,).
    normal: Floats

    @property
    def dipole_axis(self) -> Floats:
        """See `Monopole.dipole_axis`."""
        return self.normal


@dataclass(frozen=True, eq=False)
class Line(Monopole):
    """An even row of monopoles, from centre − `half_axis` to centre + `half_axis`."""

    half_axis: Floats
    #: The nodes are less than this many metres apart.
    spacing: float
    #: Whether the nodes are known to share one signal, as those of a rail do.
    is_coherent: bool = False

    @property
    def num_nodes(self) -> int:
        """The number of nodes."""
        return int(np.ceil(np.linalg.norm(self.span) / self.spacing)) + 1

    @property
    def levers(self) -> Floats:
        """See `Monopole.levers`. The vectors are the centre and the half axis."""
        along = (2 * np.arange(self.num_nodes) + 1) / self.num_nodes - 1
        return np.array([np.ones(self.num_nodes), along])

    @property
    def nodes(self) -> Floats:
        """See `Monopole.nodes`. Each stands for an equal piece of the line."""
        return self.levers.T @ np.array([self.centre, self.half_axis])

    @property
    def span(self) -> Floats:
        """See `Monopole.span`."""
        return 2 * self.half_axis

    def moved(self, steps: Floats) -> Self:
        """See `Monopole.moved`."""
        return replace(self, centre=self.centre + steps[0], half_axis=self.half_axis + steps[1])


#: A source of any kind.
Source = Monopole
