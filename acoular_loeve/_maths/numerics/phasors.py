"""Fast complex exponentials and squares."""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats


def unit_wave(angle: Floats) -> Complexes:
    """e^(i angle) in single precision, where NumPy's sine is far faster than its exponential."""
    angle = angle.astype(np.float32, copy=False)
    out = np.empty(angle.shape, dtype=np.complex64)
    np.cos(angle, out=out.real)
    np.sin(angle, out=out.imag)
    return out


def phasor(turns: Floats) -> Complexes:
    """e^(2πi turns) in single precision, for any number of turns."""
    return unit_wave((turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi))


def squared(values: Complexes) -> Floats:
    """|z|²."""
    return values.real**2 + values.imag**2
