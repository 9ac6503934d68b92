"""Functions of the frequency, such as a source's density, as users give them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.theory.quadrature import Density


def two_sided(psd: Callable[[Any], Any] | None, cross: bool = False) -> Density | None:
    """Wrap a user's spectral density, so that it is checked and takes frequencies of either sign.

    Only a `cross` density, that between two sources, may be negative or complex.
    """
    if psd is None:
        return None
    if not callable(psd):
        raise TypeError(
            f"psd must be a function of the frequency in Hz, not {type(psd).__name__}. For a table "
            "of values, use lambda f: numpy.interp(f, frequencies, values)."
        )

    def density(f: Floats) -> Floats | Complexes:
        values = sample(psd, np.abs(f).ravel()).reshape(f.shape)
        valid = np.isfinite(values) & (cross | ((values.real >= 0) & (values.imag == 0)))
        if not valid.all():
            raise ValueError(
                f"psd({abs(f[~valid][0]):.6g}) is {np.real_if_close(values[~valid][0]):.4g}. Give "
                "a power density in Pa²/Hz, not a level: finite and, for one source, not negative."
            )
        return np.where(f < 0, values.conj(), values) if cross else values.real

    return density


def sample(function: Callable[[Any], Any], f: Floats) -> Complexes:
    """Evaluate a user's function at `f` (n,) in Hz, whether it takes arrays or single numbers."""
    try:
        return np.broadcast_to(np.asarray(function(f.copy()), dtype=complex), f.shape)
    except (TypeError, ValueError):
        return np.array([complex(function(value)) for value in f.tolist()])
