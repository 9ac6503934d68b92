"""The parts of a vehicle.

`part` has one part with its levels, `partition` all of them with the check of their sum, and
`breakdown` what a result keeps of them.
"""

from .part import Levels, Part

__all__ = ["Levels", "Part"]
