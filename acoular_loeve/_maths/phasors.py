"""Fast complex exponentials."""

import numpy as np

from .._typing import Complexes, Floats


def phasor(turns: Floats) -> Complexes:
    """e^(2πi turns) in single precision, where NumPy's sine is far faster than its exponential."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, dtype=np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out
