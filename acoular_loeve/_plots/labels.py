"""Labels of points that keep clear of each other. Importing this file imports Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

#: The ways in which a label may leave its point, the best first: up, the corners, the sides, down.
_WAYS = np.exp(1j * np.radians([90, 45, 135, -45, -135, 0, 180, -90, 22, 158, -22, -158]))
#: The gaps in points that are tried between a mark and its label. All but the first get a line.
_GAPS = np.array([1.5, *range(8, 120, 6)])


def add_label(ax: Any, text: str, place: Any, radius: float, **style: Any) -> None:
    """Label the mark of `radius` points at `place` (x, y). Earlier labels get the nearer spots."""
    placer = next((each for each in ax.artists if isinstance(each, _Placer)), None)
    placer = placer or ax.add_artist(_Placer())
    line = {"arrowstyle": "-", "lw": 0.5, "color": "0.2", "shrinkA": 0, "shrinkB": radius}
    style |= {
        "ha": "center",
        "va": "center",
        "path_effects": [withStroke(linewidth=2, foreground="w")],
    }
    label = ax.annotate(text, place, (0, 0), textcoords="offset points", arrowprops=line, **style)
    label.set_in_layout(False)
    placer.labels.append((label, radius))


class _Placer(Artist):
    """Moves the labels of some axes just before they are drawn, when the layout is known."""

    zorder = 0

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[tuple[Any, float]] = []

    def draw(self, renderer: Any) -> None:
        """Give each label the nearest spot that covers least. A box is x, y and half its sides."""
        ax: Any = self.axes
        point = renderer.points_to_pixels(1.0)
        places = ax.transData.transform([label.xy for label, _ in self.labels]) / point
        taken = [[*place, r, r] for place, (_, r) in zip(places, self.labels, strict=True)]
        frame = ax.bbox.get_points() / point
        ways = np.column_stack([_WAYS.real, _WAYS.imag])
        for place, (label, radius) in zip(places, self.labels, strict=True):
            half = Text.get_window_extent(label, renderer).size / point / 2 + 0.5
            to_edge = ways / np.abs(ways).max(axis=1, keepdims=True) * (half + radius)
            spots = (place + to_edge + _GAPS[:, None, None] * ways).reshape(-1, 2)
            spots = spots.clip(frame[0] + half, frame[1] - half)
            boxes = np.array(taken)
            overlaps = (half + boxes[:, 2:] - np.abs(spots[:, None] - boxes[:, :2])).clip(0)
            best = overlaps.prod(axis=2).sum(axis=1).argmin()
            label.xyann = tuple(spots[best] - place)
            label.arrow_patch.set_visible(best >= len(ways))
            taken.append([*spots[best], *half])
