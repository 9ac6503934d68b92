"""The self-check: each channel's gain, delay and coherence, on the array's layout."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from acoular_loeve.array.calibration import ArrayCalibration
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.results import MapResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

#: The colours span at least these dB and µs, so that a good array looks pale.
_LEAST_GAIN, _LEAST_DELAY = 3.0, 50.0
#: With fewer square points of a panel for each channel, only the faulty ones are numbered.
_ROOM_FOR_A_NUMBER = 450
#: In inches.
WIDTH, HEIGHT = 12.0, 3.8
#: In points: the room beside a panel for its scales, and the diameters of a channel's mark.
_SCALES, _SMALLEST_MARK, _SMALLEST_CROSS, _LARGEST_MARK = 95.0, 2.5, 6.0, 9.5


def plot_check(source: MapResult | ArrayCalibration) -> Figure:
    """Draw each channel's gain, delay and coherence at the place of its microphone.

    The numbers are those of the channels. Faulty ones are ringed, inverted ones are squares, and
    unusable ones crosses. An arrow leads from where the table puts a channel to where it is.

    Parameters
    ----------
    source : MapResult or ArrayCalibration
        What holds the check.

    Returns
    -------
    matplotlib.figure.Figure
    """
    import matplotlib.pyplot as plt

    if not isinstance(source, MapResult | ArrayCalibration):
        raise TypeError(f"Give a MapResult or an ArrayCalibration, not {type(source).__name__}.")
    if source.check is None:
        raise ValueError(
            "There is no self-check to draw. It takes at least six microphones and a clear "
            "pass-by, and results of release 0.1.0 have none."
        )
    figure = plt.figure(figsize=(WIDTH, HEIGHT + 0.4), layout="constrained")
    draw_check(figure, source.check)
    return figure


def is_worth_a_look(result: MapResult) -> bool:
    """Tell whether the check has found a fault in the channels, or was asked to correct them."""
    if result.check is None:
        return False
    return bool(result.settings.get("self_calibrate") or (result.check.faults != "").any())


def draw_check(figure: Figure | SubFigure, check: SelfCheck) -> None:
    """Draw the channels' gain, delay and coherence on the array's layout, in three panels."""
    from .labels import add_label

    shown = np.sort(np.argsort(np.ptp(check.mics, axis=1), kind="stable")[1:])
    shown = np.arange(2) if np.ptp(check.mics[2]) < 1e-6 else shown
    table = check.mics[shown]
    places = table[:, np.argsort(check.order)]
    # A mark is no wider than the gap to its neighbour, down to a size that can still be seen.
    side = figure.bbox.width * 72 / figure.dpi / 3 - _SCALES
    gaps = KDTree(places.T).query(places.T, 2)[0][:, 1] * side / np.ptp(places, axis=1).max()
    sizes = gaps.clip(np.where(check.usable, _SMALLEST_MARK, _SMALLEST_CROSS), _LARGEST_MARK)
    is_faulty = check.faults != ""
    panels = (
        ("Gain (dB)", check.gain, _LEAST_GAIN),
        ("Delay (µs)", 1e6 * check.delay, _LEAST_DELAY),
        ("Coherence", check.coherence, None),
    )
    axes = figure.subplots(1, 3)
    for ax, (title, values, least) in zip(axes, panels, strict=True):
        top = 1.0 if least is None else max(least, np.abs(values).max())
        colours = ("YlGn", 0, 1) if least is None else ("RdBu_r", -top, top)
        for marker, chosen in _markers(check).items():
            dots = ax.scatter(
                *places[:, chosen],
                c=values[chosen],
                **dict(zip(("cmap", "vmin", "vmax"), colours, strict=True)),
                s=sizes[chosen] ** 2,
                marker=marker,
                edgecolors=np.where(is_faulty[chosen], "black", "0.6").tolist(),
                linewidths=np.where(is_faulty[chosen], 1.2, 0.5).tolist(),
            )
        figure.colorbar(dots, ax=ax, shrink=0.75)
        ax.set(title=title, xlabel=f"{'xyz'[shown[0]]} (m)", aspect="equal", adjustable="datalim")
        ax.margins(0.08)
    axes[0].set_ylabel(f"{'xyz'[shown[1]]} (m)")
    is_numbered = is_faulty | (side**2 / len(sizes) > _ROOM_FOR_A_NUMBER)
    for i in np.lexsort([gaps, ~is_faulty])[: is_numbered.sum()]:
        style: Any = {"fontsize": 7, "fontweight": "bold" if is_faulty[i] else "normal"}
        add_label(axes[0], str(check.channels[i]), places[:, i], sizes[i] / 2, **style)
    for start, end in zip(table.T, places.T, strict=True):
        if (start != end).any():
            style = {"arrowstyle": "->", "color": "crimson", "linewidth": 0.8}
            axes[2].annotate("", tuple(end), tuple(start), arrowprops=style)
    figure.suptitle(_caption(check), fontsize="medium")


def _markers(check: SelfCheck) -> dict[str, np.ndarray]:
    inverted = check.polarity < 0
    kinds = {"o": check.usable & ~inverted, "s": check.usable & inverted, "X": ~check.usable}
    return {marker: chosen for marker, chosen in kinds.items() if chosen.any()}


def _caption(check: SelfCheck) -> str:
    """Write the heading and the legend of the self-check's picture."""
    marks = {
        "squares are inverted": (check.polarity < 0).any(),
        "crosses are unusable": not check.usable.all(),
        "arrows lead to a channel's true place": (np.diff(check.order) != 1).any(),
    }
    count = np.count_nonzero(check.faults)
    state = f"{count} faulty, with a black rim" if count else "none is faulty"
    heading = f"Self-check of {len(check.channels)} channels: {state}"
    legend = "; ".join(text for text, is_there in marks.items() if is_there)
    return f"{heading}\n{legend.capitalize()}".strip()
