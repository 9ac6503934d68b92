"""The change of a level between two groups of pass-bys, free of their speeds.

    L_i = L_group + n lg v_i + e_i

Both groups have one exponent n. Speeds that differ within a group show it. A prior for n stands in
where they do not, and its width goes into the interval as far as the groups' speeds differ:

    Var ΔL = σ² (1/N_before + 1/N_after) + Var n · (mean lg v_after − mean lg v_before)²

As in `speed_law`, σ is the scatter about the lines, widened by Student's t, and is never less than
the pass-bys' own uncertainties.
"""

import numpy as np
from scipy import special

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.typing import Bools, Floats

#: The mean and the standard deviation of an exponent that is not given. Its 90 % interval reaches
#: from a fan's 0 to the 60 of aerodynamic noise. With less, such a part would seem to have changed.
UNKNOWN_EXPONENT = 30.0, 20.0


def level_change(
    levels: Floats, margins: Floats, speeds: Floats, is_after: Bools, prior: tuple[float, float]
) -> tuple[float, float, float]:
    """Estimate ΔL from one level for each pass-by, with the half width of its 90 % interval.

    `levels` and their `margins` in dB, the `speeds` in m/s and `is_after` have the shape
    (pass-bys,).

    An infinite margin marks an upper bound. Where most of a group are values, its bounds are left
    out, unless they lie below the values' mean and so show scatter. If half or more are bounds
    after the change, ΔL is an upper bound. If that is so before it, ΔL is unknown.

    Returns ΔL or its bound, or NaN; the half width, which is infinite for a bound; and the part of
    the half width that comes from the exponent. All are in dB.
    """
    x, is_used = np.log10(speeds), np.isfinite(levels)
    is_value, at_one_speed = is_used & np.isfinite(margins), levels - prior[0] * x
    has_values = [is_value[group].mean() > 0.5 for group in (~is_after, is_after)]
    for group, has in zip((~is_after, is_after), has_values, strict=True):
        if has:
            is_used &= ~group | is_value | (at_one_speed < at_one_speed[group & is_value].mean())
    if not (has_values[0] and is_used[is_after].any()):
        return np.nan, np.nan, 0.0

    data, group = np.array([x, levels])[:, is_used], is_after[is_used].astype(int)
    counts = np.bincount(group)
    means = data @ np.eye(2)[group] / counts
    dx, dl = data - means[:, group]

    def exponent(sigma: float) -> tuple[float, float]:
        variance = 1 / (dx @ dx / sigma**2 + 1 / prior[1] ** 2)
        return variance * (dx @ dl / sigma**2 + prior[0] / prior[1] ** 2), variance

    own = max(np.sqrt(np.mean(margins[is_value] ** 2)), 1e-3) / NINETY
    n, variance = exponent(own)
    # The exponent takes a degree of freedom as far as the levels have set it.
    freedom = max(len(dx) - 2 - variance * (dx @ dx) / own**2, 1)
    scatter = np.linalg.norm(dl - n * dx) / np.sqrt(freedom)
    sigma = max(own, special.stdtrit(freedom, 0.95) * scatter / NINETY)
    n, variance = exponent(sigma)
    step_x, step_level = means[:, 1] - means[:, 0]
    of_exponent = NINETY * np.sqrt(variance) * abs(step_x)
    margin = np.hypot(NINETY * sigma * np.sqrt((1 / counts).sum()), of_exponent)
    change = step_level - n * step_x
    return (change, margin, of_exponent) if has_values[1] else (change + margin, np.inf, 0.0)
