"""Impedances Z/ρc of a deep porous layer, with the time factor e^(+iωt).

Both models are power laws in X = 1000 f/σ, with the flow resistivity σ in Pa s/m².
"""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats


def miki(f: Floats, flow_resistivity: float) -> Complexes:
    """Return Miki's impedance Z/ρc = 1 + (5.50 − 8.43i) X^(−0.632) at `f` Hz."""
    return 1 + np.complex128(5.50 - 8.43j) * (1000 * f / flow_resistivity) ** -0.632


def delany_bazley(f: Floats, flow_resistivity: float) -> Complexes:
    """Return Delany and Bazley's Z/ρc = 1 + 9.08 X^(−0.75) − 11.9i X^(−0.73) at `f` Hz."""
    x = 1000 * f / flow_resistivity
    return 1 + 9.08 * x**-0.75 - np.complex128(11.9j) * x**-0.73
