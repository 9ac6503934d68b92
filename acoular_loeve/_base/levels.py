"""Levels and third octaves, as tables and pictures show them."""

import numpy as np
from numpy.typing import ArrayLike

from .typing import Floats

_REFERENCE_PRESSURE = 2e-5
#: The half width of a 90 % interval in standard deviations.
NINETY = 1.645
#: The customary names of the ten third octaves in a decade.
_NOMINAL = (1.0, 1.25, 1.6, 2.0, 2.5, 3.15, 4.0, 5.0, 6.3, 8.0)


def level(power: ArrayLike) -> Floats:
    """Convert mean squares in Pa² to levels in dB re 20 µPa; -inf for zero."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.asarray(power, dtype=float) / _REFERENCE_PRESSURE**2)


def power_of(levels: Floats) -> Floats:
    """Convert levels in dB re 20 µPa to mean squares in Pa²."""
    return _REFERENCE_PRESSURE**2 * 10 ** (levels / 10)


def level_unit(reference: ArrayLike, calibrated: bool) -> str:
    """Write a level's unit, such as 'dB re 20 µPa at 1 m'. `reference` is the steering's ref."""
    distance = np.ndim(reference) == 0 and reference
    place = f"{distance:g} m" if distance else "the reference point"
    return f"dB re 20 µPa at {place}" if calibrated else f"uncalibrated dB at {place}"


def third_number(f: float) -> int:
    """Return the number of the third octave that holds `f` Hz. That at 1 kHz is 0."""
    return round(3 * np.log2(f / 1000))


def third_centre(number: ArrayLike) -> Floats:
    """Return the exact centres in Hz of numbered third octaves, whose bands just touch."""
    return 1000 * 2 ** (np.asarray(number) / 3)


def third_name(f: float) -> str:
    """Return the nominal frequency of the third octave that holds `f` Hz, such as '1250'."""
    decade, index = divmod(third_number(f), 10)
    return f"{_NOMINAL[index] * 10.0 ** (decade + 3):g}"
