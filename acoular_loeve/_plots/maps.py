"""A map in dB, true to scale, and in strips if it is long."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from acoular_loeve._base.bands import band_edges
from acoular_loeve._base.levels import level
from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.rail_settings import ROLLING_PARTS
from acoular_loeve.correlation import LoeveCorrelation
from acoular_loeve.maps import LoeveMap
from acoular_loeve.results import MapResult
from acoular_loeve.sources import FoundSource

from .overlay import colour_map, draw_overlay
from .views import Frequencies, MapView, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The greatest width and height of a strip, and the room for labels beside and below it; inches.
_STRIP_WIDTH, _STRIP_HEIGHT, _SIDE_ROOM, _STRIP_ROOM = 8.6, 4.6, 1.6, 0.35
_LEAST_WIDTH = 7.5
#: The greatest ratio of a strip's length to its height, unless that takes too many strips.
_LONGEST_STRIP, _MOST_STRIPS = 7.0, 10
#: More marks than this would hide the map.
_MOST_MARKS = 40
#: A mark names the depth of a source that is more than this many metres off the map.
_OFF_PLANE = 0.3
#: The colour of a source's ring, and its diameter in points.
_INK, _RING = "#0a7f8c", 9


def plot_map(
    source: LoeveMap | LoeveCorrelation | MapResult,
    f: Frequencies = None,
    num: float = 3,
    *,
    sources: Sequence[FoundSource] | None = None,
    dynamic_range: float = 20.0,
    mirror: bool = False,
    strips: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a map in dB, true to scale, with the direction of travel and the side it is seen from.

    Parameters
    ----------
    source : LoeveBeamformer, LoeveNNLS, LoeveClean, LoeveCorrelation or MapResult
        The map. A grid with depth shows the greatest value along its shortest axis. The points of
        an inversion in a `MapResult` are drawn as spots as wide as the highest band's resolution.
        Its photograph and its parts are drawn too. A correlation is drawn on a linear scale from 0
        to its peak, at the received frequency `f` or as the mean over several; `num` and
        `dynamic_range` do not apply to it.
    f : float or sequence of float
        The centre of a band in Hz, or those of several bands to add up. For a `MapResult` the
        default is all of its bands.
    num : int
        0 for lines, or n for 1/n octaves.
    sources : sequence of FoundSource, optional
        Sources to mark with their rank, up to 40. The default is those of a `MapResult`. Bars
        show an extent. A triangle marks a source that has only upper bounds in the drawn bands.
    dynamic_range : float
        The decibels that the colours span.
    mirror : bool
        Whether the horizontal axis points to the left, which is the view from the other side.
    strips : int, optional
        The number of pieces that a long map is cut into. By default it follows the map's shape.
    ax : matplotlib.axes.Axes, optional
        Axes to draw into, in one piece. The default is a new figure of pyplot.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_range(dynamic_range)
    if strips is not None and (strips < 1 or (ax is not None and strips > 1)):
        raise ValueError(f"strips must be at least 1, and with ax exactly 1, not {strips}.")
    picture = MapPicture(view_of(source, f, num), 1 if ax is not None else strips, mirror)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=picture.size, layout="compressed")
        axes = list(figure.subplots(picture.strips, squeeze=False)[:, 0])
    else:
        axes = [ax]
    picture.draw(axes, dynamic_range)
    if sources is None and isinstance(source, MapResult):
        sources = cast("MapResult", source).sources  # to mypy, a LoeveMap may be anything
    picture.mark(axes, sources or (), f, num)
    return figure_of(axes[0])


def check_range(dynamic_range: float) -> None:
    """Raise an error unless colours can span so many dB."""
    if not 0 < dynamic_range < np.inf:
        raise ValueError(f"dynamic_range must be a positive number of dB, not {dynamic_range}.")


def figure_of(ax: Any) -> Figure:
    """Return the figure that holds some axes, even if they are in a subfigure."""
    return ax.figure.figure


class MapPicture:
    """The layout of a map on the page."""

    def __init__(self, view: MapView, strips: int | None, mirror: bool) -> None:
        self.view, self.mirror = view, mirror
        #: The coordinates that run across, up and into the page.
        self.across, self.up, self.depth = _page_axes(view)
        self.columns, self.rows = (np.unique(view.pos[i].round(6)) for i in (self.across, self.up))
        #: The side of a cell, if the points fill a lattice; otherwise None.
        self.cell = self._cell()
        self.left, self.right = self._limits(self.columns)
        self.bottom, self.top = self._limits(self.rows)
        shape = (self.right - self.left) / (self.top - self.bottom)
        most = min(_MOST_STRIPS, 1 + len(self.columns) // 50)
        self.strips = strips or min(most, int(np.ceil(shape / _LONGEST_STRIP)))
        height = min(_STRIP_HEIGHT, _STRIP_WIDTH * self.strips / shape)
        #: The width and height of the whole picture in inches.
        self.size = (
            max(_LEAST_WIDTH, height * shape / self.strips + _SIDE_ROOM),
            max(2.6, self.strips * (height + _STRIP_ROOM) + 0.8),
        )

    def draw(self, axes: list[Axes], dynamic_range: float) -> None:
        """Draw the strips, their labels and one colour bar."""
        levels = level(self.view.power)
        top = levels.max() if self.view.power.any() else 0.0
        if self.view.is_correlation:
            levels = self.view.power
            top = dynamic_range = levels.max() or 1.0
        levels = np.maximum(levels, top - dynamic_range)
        cmap = colour_map(self.view.result)
        borders = np.linspace(self.left, self.right, self.strips + 1)[:: -1 if self.mirror else 1]
        for ax, start, end in zip(axes, borders, borders[1:], strict=False):
            colours = self._paint(ax, levels, cmap=cmap, vmin=top - dynamic_range, vmax=top)
            ax.set(xlim=(start, end), ylim=(self.bottom, self.top), aspect="equal")
            if self.view.result is not None:
                draw_overlay(ax, self.view.result)
            ax.set_ylabel(f"{'xyz'[self.up]} (m)")
        axes[-1].set_xlabel(f"{'xyz'[self.across]} on the vehicle (m)")
        title = f"{self.view.bands}\n{self._travel()},  {self._side()}"
        axes[0].set_title(title, fontsize="medium")
        shrink = min(1.0, 3 / self.strips)
        axes[0].figure.colorbar(colours, ax=axes, label=self.view.unit, pad=0.02, shrink=shrink)

    def mark(
        self,
        axes: list[Axes],
        sources: Sequence[FoundSource],
        f: Frequencies = None,
        num: float = 3,
    ) -> None:
        """Ring each source, and write its rank beside it. The map is of the bands `f`, `num`."""
        from .labels import add_label

        planes = self.view.pos[self.depth]
        for rank, source in enumerate(sources[:_MOST_MARKS], 1):
            if source.kind in ROLLING_PARTS and self.view.result is not None:
                continue  # they are drawn as what they are
            place = source.position[self.across], source.position[self.up]
            is_bound = _has_only_bounds(source, f, num, self.view.is_weighted)
            marker, label = ("v", f"{rank} (upper bound)") if is_bound else ("o", str(rank))
            depth, margin = source.position[self.depth], source.position_uncertainty[self.depth]
            if np.abs(planes - depth).min() > max(margin, _OFF_PLANE):
                label += f" ({'xyz'[self.depth]} = {depth:z.1f} m)"
            halves = [source.extent[axis].round(2) / 2 or None for axis in (self.across, self.up)]
            for ax in axes:
                if any(halves):  # on every strip, since it may reach beyond that of its centre
                    ax.errorbar(*place, halves[1], halves[0], "none", ecolor=_INK, capsize=4)
                if min(ax.get_xlim()) <= place[0] <= max(ax.get_xlim()):
                    ax.plot(*place, marker, ms=_RING, mfc="none", mec=_INK, mew=1.3)
                    add_label(ax, label, place, _RING / 2)

    def _cell(self) -> float | None:
        gaps = np.concatenate([np.diff(self.columns), np.diff(self.rows)])
        if len(self.columns) * len(self.rows) > 2 * self.view.pos.shape[1]:
            return None
        return float(np.median(gaps)) if len(gaps) else 1.0

    def _limits(self, places: Floats) -> tuple[float, float]:
        size = max(np.ptp(self.columns), np.ptp(self.rows))
        margin = self.cell / 2 if self.cell else 0.03 * size
        if len(places) == 1:  # a line of points would be too thin to see
            margin = max(margin, 0.1 * size)
        return places[0] - margin, places[-1] + margin

    def _paint(self, ax: Axes, levels: Floats, **colours: Any) -> Any:
        """Draw `levels` (points,) in dB: as cells for a regular grid, and else as dots."""
        across, up = self.view.pos[[self.across, self.up]].round(6)
        if self.cell is None:
            order = np.argsort(levels)
            return ax.scatter(across[order], up[order], c=levels[order], **colours)
        image = np.full((len(self.rows), len(self.columns)), np.nan)
        np.fmax.at(image, (self.rows.searchsorted(up), self.columns.searchsorted(across)), levels)
        x = [self.left, *(self.columns[1:] + self.columns[:-1]) / 2, self.right]
        y = [self.bottom, *(self.rows[1:] + self.rows[:-1]) / 2, self.top]
        return ax.pcolormesh(x, y, image, rasterized=True, **colours)

    def _side(self) -> str:
        """Describe the line of sight, for right-handed axes."""
        right, up = np.eye(3)[[self.across, self.up]]
        sight = np.cross(up, -right if self.mirror else right)
        text = f"seen along {'+' if sight.sum() > 0 else '−'}{'xyz'[self.depth]}"
        cosine = sight @ self.view.outward / (np.linalg.norm(self.view.outward) or 1.0)
        if abs(cosine) < 0.5:
            return text
        return f"{text}, {'from' if cosine > 0 else 'towards'} the array"

    def _travel(self) -> str:
        """Word the direction and the speed of travel, with an arrow as the picture shows it."""
        velocity = self.view.velocity
        speed = np.linalg.norm(velocity)
        if speed < 0.05:
            return "hovering"
        angle = np.arctan2(velocity[self.up], velocity[self.across] * (-1 if self.mirror else 1))
        arrow = "→↗↑↖←↙↓↘"[round(angle / (np.pi / 4)) % 8]
        if abs(velocity[self.depth]) > 0.9 * speed:
            arrow = f"along {'+' if velocity[self.depth] > 0 else '−'}{'xyz'[self.depth]}"
        return f"travel {arrow} {speed:.1f} m/s ({3.6 * speed:.0f} km/h)"


def _has_only_bounds(source: FoundSource, f: Frequencies, num: float, is_weighted: bool) -> bool:
    """Tell whether a source is an upper bound in all drawn bands, or for None in their sum."""
    if f is None:
        return bool(np.isinf(source.uncertainty_a if is_weighted else source.uncertainty))
    if not np.any(num):  # a band says nothing of one line
        return False
    edges = np.array([band_edges(centre, num) for centre in np.atleast_1d(f)])
    drawn = ((edges[:, :1] <= source.bands) & (source.bands <= edges[:, 1:])).any(axis=0)
    return bool(drawn.any() and source.is_upper_bound[drawn].all())


def _page_axes(view: MapView) -> tuple[int, int, int]:
    """Choose the axes that run across, up and into the page.

    The grid's flattest axis goes into it; of two, the one that points at the array.
    """
    extent = np.ptp(view.pos, axis=1).round(6)
    depth = min(range(3), key=lambda i: (extent[i], -abs(view.outward[i])))
    across, up = sorted({0, 1, 2} - {depth}, key=lambda i: -abs(view.velocity[i].round(6)))
    return across, up, depth
