"""The parts' levels against the speed, with their fitted laws."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.parts.speed_law import SpeedLaw

from .sheet import png_figure
from .spectra import bound_style
from .views import plain

_KM_H = 3.6


class Series(NamedTuple):
    """One part in some pass-bys. A level whose uncertainty is infinite is an upper bound."""

    speeds: Floats
    levels: Floats
    uncertainties: Floats
    directions: Floats
    law: SpeedLaw


def save_speed_laws(parts: Mapping[str, Series], unit: str, path: Path) -> None:
    """Write a PNG. Each pass-by's mark points in its direction of travel, or down for a bound."""
    from matplotlib import ticker

    with png_figure(path, (8.5, 4.8)) as figure:
        ax, lines, labels = figure.subplots(), [], []
        for name, (speeds, levels, margins, directions, law) in parts.items():
            if not len(speeds):
                continue
            ends = np.array([speeds.min(), speeds.max()])
            lines += ax.plot(_KM_H * ends, law(ends))
            is_bound, colour = np.isinf(margins), lines[-1].get_color()
            ax.plot(_KM_H * speeds[is_bound], levels[is_bound], color=colour, **bound_style())
            for marker, sign in ((">", 1), ("<", -1)):
                way = (directions == sign) & ~is_bound
                values = _KM_H * speeds[way], levels[way], margins[way]
                ax.errorbar(*values, fmt=marker, color=colour)
            fit = f":  ({law.exponent:.1f} ± {law.exponent_uncertainty:.1f}) lg v"
            labels.append(f" {plain(name)}" + (fit if np.isfinite(law.exponent) else ""))
        ax.set(xlabel="speed (km/h);  ▶ towards +x,  ◀ towards −x,  ↧ upper bound")
        ax.set_ylabel(f"{unit}, A-weighted")
        if lines:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(ticker.MaxNLocator(steps=[1, 2, 5, 10]))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_locator(ticker.NullLocator())
            ax.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        ax.margins(y=0.08)  # room for the arrows
        ax.grid(alpha=0.3)
