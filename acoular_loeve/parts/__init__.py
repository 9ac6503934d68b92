"""The parts of a vehicle.

`part` has one part with its levels, `partition` all of them with the check of their sum, and
`breakdown` what a result keeps of them, with the `emission` that predictions start from. For a
train, `train_pass` finds the axles, `train` makes the parts, and `rolling_noise` is what a result
keeps besides.
"""

# Programs of releases up to 0.2.0 look here for every name of `part`.
from .part import *  # noqa: F403
from .part import Levels, Part, Span, as_point, scene_at

__all__ = ["Levels", "Part", "Span", "as_point", "scene_at"]
