"""A level against the speed: L = L₀ + n lg(v/v₀).

Rolling noise has n ≈ 30, and aerodynamic noise n ≈ 60. The fit is by least squares. Real pass-bys
differ by more than each one's uncertainty, so the interval comes from their scatter about the line,
with Student's t. It is never less than their own uncertainties allow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from acoular_loeve._base.typing import Floats

#: A line needs so many pass-bys to show its own scatter, and speeds that differ by this ratio.
LEAST_PASS_BYS, LEAST_RATIO = 3, 1.05


@dataclass(frozen=True)
class SpeedLaw:
    """n and L₀ with the half widths of their 90 % intervals; v₀ is the speeds' geometric mean."""

    exponent: float = np.nan
    exponent_uncertainty: float = np.nan
    speed: float = np.nan
    level: float = np.nan
    level_uncertainty: float = np.nan

    def __call__(self, speeds: Floats) -> Floats:
        """Return the level in dB at some speeds in m/s."""
        return self.level + self.exponent * np.log10(speeds / self.speed)


def fit_speed_law(speeds: Floats, levels: Floats, uncertainties: Floats) -> SpeedLaw:
    """Fit L = L₀ + n lg(v/v₀) to `levels` with 90 % half widths in dB; NaN if undetermined.

    The `speeds` are in m/s, and the `uncertainties` are those half widths. All have the shape
    (pass-bys,).
    """
    if len(speeds) < LEAST_PASS_BYS or speeds.max() < LEAST_RATIO * speeds.min():
        return SpeedLaw()
    middle = np.exp(np.log(speeds).mean())
    x, freedom = np.log10(speeds / middle), len(speeds) - 2
    exponent, level = x @ levels / (x @ x), levels.mean()
    scatter = np.linalg.norm(levels - level - exponent * x) / np.sqrt(freedom)
    width = max(special.stdtrit(freedom, 0.95) * scatter, np.sqrt(np.mean(uncertainties**2)))
    numbers = exponent, width / np.linalg.norm(x), middle, level, width / np.sqrt(len(x))
    return SpeedLaw(*map(float, numbers))
