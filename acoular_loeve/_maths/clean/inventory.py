"""The result of a search: point sources with their spectra, and which of them form one source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._base.warnings import warn


@dataclass(frozen=True)
class Inventory:
    """Powers are Pa² in each line at the reference distance, shape (points or sources, lines)."""

    #: In track coordinates, shape (points, 3).
    places: Floats
    #: The number of the source that each point belongs to.
    owner: Ints
    #: For each point, the frequency in Hz up to which it passes the test.
    heard_up_to: Floats
    power: Floats
    #: For each source, the least power that can be told from noise, misfit and the others there.
    limit: Floats
    #: The standard deviation that those add to a band's power, shared among its lines.
    deviation: Floats
    #: The power with all that cannot be told from it.
    ceiling: Floats
    #: The power below which the search would have missed a source on most of the grid; (lines,).
    depth: Floats
    #: The grid's rows that are in deep shadow, shape (lines, rows).
    shadow: Bools
    #: False if the search ran out of rounds while it still found sources.
    is_complete: bool = True

    def warn_if_incomplete(self) -> None:
        """Say so if the search was cut short."""
        if not self.is_complete:
            warn(
                f"The search for sources reached its limit of rounds with {len(self.places)} "
                "points, and still found more. The list may be incomplete. Check the motion and "
                "the ground, or search a smaller grid or less deep."
            )

    @classmethod
    def empty(cls, lines: int, rows: int) -> "Inventory":
        """Without a source."""
        none, owner = np.zeros((0, lines)), np.zeros(0, dtype=int)
        shadow = np.zeros((lines, rows), dtype=bool)
        return cls(
            np.zeros((0, 3)), owner, np.zeros(0), none, none, none, none, np.zeros(lines), shadow
        )

    def as_arrays(self) -> dict[str, Floats]:
        """The fields as arrays of numbers."""
        flags = {"shadow": self.shadow, "is_complete": np.array([self.is_complete])}
        return {**vars(self), **{name: each.astype(np.uint8) for name, each in flags.items()}}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Inventory":
        """The inverse of `as_arrays`."""
        flags = {
            "shadow": arrays["shadow"].astype(bool),
            "is_complete": arrays["is_complete"].all(),
        }
        return cls(**{**arrays, **flags})
