"""What a result's map is drawn with: the photograph, the parts' rectangles, a train's wheels."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve.parts.rolling_noise import RollingNoise
from acoular_loeve.results import MapResult

from .views import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

#: Above a photograph, the colours have this opacity, and fade out in this part of their range.
_OPACITY, _FADING = 0.75, 0.3
#: The colours of the rail and of a wheel, and of a wheel with a finding.
PLAIN, FAULTY = "#0a7f8c", "#d11a2a"


def colour_map(result: MapResult | None) -> Colormap:
    """Choose the levels' colours. Above a photograph they are translucent, and show on black."""
    from matplotlib import colormaps, colors

    if result is None or result.photo is None:
        return colormaps["magma_r"]
    ramp = np.linspace(0, 1, 256)
    colours = colormaps["turbo"](0.1 + 0.8 * ramp)
    colours[:, 3] = _OPACITY * np.minimum(ramp / _FADING, 1)
    return colors.ListedColormap(colours)


def is_mirrored(result: MapResult) -> bool:
    """Tell whether x points to the left: as the settings ask, or as it does in the photograph."""
    photo = result.photo
    return bool(result.settings.get("mirror") or (photo and photo.extent[0] > photo.extent[1]))


def bounded(rectangle: Floats, result: MapResult) -> Floats:
    """Give a part's rectangle (4,) the height of the grid, if it is one of any height."""
    return np.where(np.isfinite(rectangle), rectangle, [0, 0, result.y[0], result.y[-1]])


def draw_overlay(ax: Axes, result: MapResult) -> None:
    """Draw the photograph and the rectangles, within the limits that the axes have."""
    from matplotlib.image import imread

    from .labels import add_label

    ax.autoscale(False)
    if (photo := result.photo) is not None:
        pixels = imread(io.BytesIO(photo.jpeg.tobytes()), format="jpeg")
        ax.imshow(pixels, extent=tuple(photo.extent), zorder=0, aspect="equal")
    if result.rolling_noise is not None:
        _draw_train(ax, result.rolling_noise)
    for part in result.breakdown.parts if result.breakdown else ():
        for left, right, bottom, top in (bounded(each, result) for each in part.rectangles):
            outline = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
            ax.plot(*outline, "--", color="#222", lw=0.8)
            start, end = max(left, min(ax.get_xlim())), min(right, max(ax.get_xlim()))
            if start < end:  # some of it is on this strip
                place = (start + end) / 2, min(top, ax.get_ylim()[1])
                add_label(ax, plain(part.name), place, 0, fontsize="small")


def axle_labels(rolling: RollingNoise) -> list[str]:
    """Name the findings of each axle, such as 'flat, squeal'; empty for a healthy one."""
    return [
        ", ".join(each.kind for each in rolling.findings if each.axle == axle)
        for axle in range(len(rolling.axles))
    ]


def _draw_train(ax: Axes, rolling: RollingNoise) -> None:
    """Draw the rail's head and the wheels, and name the findings."""
    from matplotlib.patches import Circle

    from .labels import add_label

    radius = rolling.wheel_diameter / 2
    ax.axhline(rolling.rail_height, color=PLAIN, lw=0.8)
    for x, label in zip(rolling.axles, axle_labels(rolling), strict=True):
        hub = x, rolling.rail_height + radius
        ax.add_patch(Circle(hub, radius, fill=False, color=FAULTY if label else PLAIN, lw=1.2))
        if label and min(ax.get_xlim()) <= x <= max(ax.get_xlim()):
            add_label(ax, label, (x, hub[1] + radius), 0, color=FAULTY, fontsize="small")
