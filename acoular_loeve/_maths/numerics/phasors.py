"""Fast complex exponentials and squares."""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats


def unit_wave(angle: Floats) -> Complexes:
    """Compute e^(i `angle`) in single precision, by NumPy's sine: its exp is far slower."""
    angle = angle.astype(np.float32, copy=False)
    out = np.empty(angle.shape, dtype=np.complex64)
    np.cos(angle, out=out.real)
    np.sin(angle, out=out.imag)
    return out


def phasor(turns: Floats) -> Complexes:
    """Compute e^(2πi `turns`) in single precision, for any number of turns."""
    return unit_wave((turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi))


def squared(values: Complexes) -> Floats:
    """Return |z|², without the square root that ``abs`` takes."""
    return values.real**2 + values.imag**2
