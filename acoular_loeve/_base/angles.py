"""A range of emission angles, as the steering and the settings take it."""

from typing import Any

import numpy as np

#: In degrees. A narrower range lasts too few periods to have a spectrum, and beyond the second
#: number a source is over ten times as far away as at broadside.
_NARROWEST, _WIDEST = 2.0, 85.0


def checked_angles(angles: Any) -> tuple[float, float] | None:
    """Return None, or the least and the greatest angle in degrees as floats."""
    if angles is None:
        return None
    try:
        low, high = np.array(angles, dtype=float).tolist()
        if low >= -_WIDEST and low + _NARROWEST <= high <= _WIDEST:
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"`angles` must be two rising angles from broadside, at least {_NARROWEST:g}° apart and "
        f"within ±{_WIDEST:g}°, such as 25 and 35; not {angles!r}."
    )
