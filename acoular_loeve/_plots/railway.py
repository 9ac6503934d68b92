"""The spectra of a train's track and wheels, and the rail's decay rate."""

from typing import Any

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import total_text
from acoular_loeve.results import MapResult

from .overlay import PLAIN
from .spectra import draw_spectra

#: The size of the two plots together, in inches.
SIZE = 9.5, 3.2


def draw_rolling_noise(figure: Any, result: MapResult) -> None:
    """Draw the parts' exposures at the receiver, and beside them the decay rate."""
    rolling, breakdown = result.rolling_noise, result.breakdown
    assert rolling is not None and breakdown is not None
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    levels = {
        f"{p.name}:  {total_text(p.exposure)} dB(A)": p.exposure.levels for p in breakdown.parts
    }
    unit = "dB re (20 µPa)² s" if result.calibrated else "uncalibrated dB"
    bounds = [part.exposure.is_upper_bound for part in breakdown.parts]
    draw_spectra(left, result.bands, levels, 3, unit, bounds)
    left.set_xlabel("received frequency (Hz), third octaves")
    left.set_title(
        "Exposure at ({:z.2f}, {:z.2f}, {:z.2f}) m".format(*breakdown.receiver), fontsize="medium"
    )

    margins = np.abs(rolling.decay_rate_interval - rolling.decay_rate)
    right.errorbar(result.bands, rolling.decay_rate, margins, fmt="o-", color=PLAIN, capsize=3)
    right.set(xscale="log", yscale="log", xlim=result.bands[[0, -1]] * [0.85, 1.18], ylim=(0.1, 30))
    ticks = result.bands[:: 1 + len(result.bands) // 6]
    right.set_xticks(ticks, map(third_name, ticks))
    right.set_yticks([0.1, 0.3, 1, 3, 10, 30], ["0.1", "0.3", "1", "3", "10", "30"])
    right.minorticks_off()
    right.grid(alpha=0.3)
    right.set(xlabel="frequency (Hz)", ylabel="dB/m")
    is_known = np.isfinite(rolling.decay_rate).any()
    right.set_title(
        "Decay rate of the rail's vertical wave" + ": not determined" * (not is_known),
        fontsize="medium",
    )
