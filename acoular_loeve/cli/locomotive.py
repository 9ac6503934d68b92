"""The demo's vehicle: an electric locomotive, with its parts and its drawing."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats

#: The drawing's left, right, bottom and top in m. The rails' top is at y = −1.6 m.
EXTENT = (-8.0, 8.0, -2.0, 3.8)


class Emitter(NamedTuple):
    """A point source. Its rms is in Pa at 1 m and at broadside, and most of it is in `band`."""

    x: float
    y: float
    rms: float
    band: tuple[float, float]
    #: The frequency of a tone with a quarter of the noise's power, or zero.
    tone: float = 0.0
    #: By how many dB it radiates more straight ahead than at broadside.
    ahead: float = 0.0

    def pattern(self, directions: Floats) -> Floats:
        """Return the factor on the pressure towards some unit vectors (3, n)."""
        return 10 ** (self.ahead * directions[0] / 20)


EMITTERS = (
    Emitter(-5.2, -1.1, 1.7, (1000, 2000)),
    Emitter(-2.8, -1.1, 1.4, (1000, 2000)),
    Emitter(2.8, -1.1, 1.1, (1400, 3000)),
    Emitter(5.2, -1.1, 1.2, (1400, 3000)),
    Emitter(-3.0, 3.2, 0.9, (2500, 4500), ahead=4.0),
    Emitter(1.2, 1.0, 0.7, (800, 4500), tone=1450.0),
)
#: Each part's name, x_min, x_max, y_min and y_max.
PARTS = (
    ("rear bogie", -6.1, -1.9, -1.7, -0.4),
    ("front bogie", 1.9, 6.1, -1.7, -0.4),
    ("pantograph", -4.4, -1.6, 2.2, 3.5),
    ("cooling fan", 0.3, 2.1, 0.3, 1.6),
)


def draw(path: Path) -> None:
    """Save a side view that fills `EXTENT`."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    left, right, bottom, top = EXTENT
    figure = Figure(figsize=(right - left, top - bottom))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    ax.set_axis_off()
    dark, steel, paint, glass = "#4a5257", "#aab2b7", "#e3e6e8", "#8fa9b8"

    def shape(x: list[float], y: list[float], colour: str) -> None:
        ax.fill(x, y, facecolor=colour, edgecolor=dark, linewidth=1.5)

    def box(x0: float, x1: float, y0: float, y1: float, colour: str) -> None:
        shape([x0, x1, x1, x0], [y0, y0, y1, y1], colour)

    def disc(x: float, y: float, radius: float, colour: str) -> None:
        ax.add_patch(Circle((x, y), radius, facecolor=colour, edgecolor=dark, linewidth=1.5))

    for x in np.arange(left + 0.1, right, 0.6):
        box(x, x + 0.26, -1.9, -1.74, "#cbbfae")
    box(left - 1, right + 1, -1.74, -1.6, steel)
    ax.plot([left, right], [3.3, 3.3], color=steel)
    shape(
        [-7.1, 7.1, 7.2, 6.5, 5.9, -5.9, -6.5, -7.2],
        [-0.5, -0.5, 0.6, 1.9, 2.1, 2.1, 1.9, 0.6],
        paint,
    )
    box(-7.12, 7.12, -0.15, 0.1, "#b9c2c7")
    box(-1.4, 1.4, -1.25, -0.5, steel)
    for side in (-1, 1):
        shape([side * x for x in (5.7, 6.9, 6.42, 5.7)], [0.85, 0.85, 1.72, 1.72], glass)
        box(side * 4.7, side * 5.4, -0.35, 1.8, paint)
        box(side * 4.82, side * 5.28, 0.9, 1.65, glass)
        box(side * 7.1, side * 7.55, -0.45, -0.3, steel)
        box(side * 7.55, side * 7.63, -0.58, -0.17, dark)
        for x in (side * 2.8, side * 5.2):
            disc(x, -1.08, 0.52, steel)
            disc(x, -1.08, 0.42, paint)
        shape(
            [side * x for x in (2.5, 5.5, 5.5, 4.6, 3.4, 2.5)],
            [-0.85, -0.85, -1.15, -1.3, -1.3, -1.15],
            steel,
        )
    box(0.55, 1.85, 0.45, 1.55, steel)
    disc(1.2, 1.0, 0.48, paint)
    for angle in np.arange(6) * np.pi / 6:
        spoke = 0.48 * np.exp(1j * angle) * np.array([-1, 1])
        ax.plot(1.2 + spoke.real, 1.0 + spoke.imag, color=dark, linewidth=1)
    for x in (-3.9, -2.4, -0.9):
        box(x, x + 1.0, 0.9, 1.55, steel)
    box(-3.8, -2.4, 2.1, 2.28, steel)
    ax.plot([-2.7, -4.1, -3.0, -3.3, -2.7], [2.28, 2.72, 3.26, 3.26, 3.26], color=dark, linewidth=4)
    figure.savefig(path, format="png", dpi=110)
