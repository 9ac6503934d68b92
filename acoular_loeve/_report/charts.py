"""The report's plots. Most are made empty, with names by which the scripts find and fill them.

No tool takes the wheel or a finger, which scroll the page. web/map.js moves the map itself.
"""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure

from acoular_loeve._base.bands import band_edges
from acoular_loeve._base.levels import third_name
from acoular_loeve._plots.overlay import FAULTY, PLAIN, axle_labels, colour_map, is_mirrored
from acoular_loeve.results import MapResult

from .content import picture

_INK, _FAINT = "#0a7f8c", "#9aa5ab"
#: The headings of a curve's columns in its CSV file.
_SAVED = {"y": "level_db", "margin": "uncertainty_db", "kind": "kind"}


def charts(result: MapResult) -> dict[str, Any]:
    """Return each plot as Bokeh embeds it, by the id of its place on the page."""
    plots = [_map(result), _spectrum(result)]
    if result.breakdown is not None:
        plots += [_lines(result), _directivity()]
    return {plot.name.removesuffix("-plot"): json_item(plot) for plot in plots}


def _plot(name: str, x_label: str, y_label: str, **more: Any) -> Any:
    """Make a plot that fills the element with the id `name`."""
    plain = {"sizing_mode": "stretch_both", "tools": "", "toolbar_location": None}
    labels = {"x_axis_label": x_label, "y_axis_label": y_label}
    plot: Any = figure(name=f"{name}-plot", **plain | labels | more)
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def _source(name: str, columns: str, saved: dict[str, str] | None = None) -> Any:
    """Make an empty table. If it has a plot's name, its `saved` columns are that plot's CSV."""
    data: Any = {column: [] for column in [*columns.split(), *(saved or ())]}
    return models.ColumnDataSource(data, name=name, tags=[*map(list, (saved or {}).items())])


def _map(result: MapResult) -> Any:
    """Build the report's interactive map, on the photograph if there is one."""
    plot = _plot(
        "map",
        "x on the vehicle (m)",
        "y (m)",
        x_range=(1, 0) if is_mirrored(result) else (0, 1),
        y_range=(0, 1),
        min_border_left=60,  # so that other tick labels do not change the map's width
    )
    plot.grid.visible = False
    if (photo := result.photo) is not None:
        left, right, bottom, top = photo.extent
        url = picture(photo, is_mirrored(result))
        # Bokeh draws it from the corner that the axis puts on the left.
        corner = max(left, right) if is_mirrored(result) else min(left, right)
        plot.image_url([url], corner, top, abs(right - left), top - bottom)
    colours = colour_map(result)(np.arange(256), bytes=True)
    scale = models.LinearColorMapper(
        palette=[f"#{bytes(rgba).hex()}" for rgba in colours],
        name="scale",
        low=0,
        high=1,
        low_color="#00000000",
        nan_color="#00000000",
    )
    image = _source("image", "image x y dw dh")
    plot.image(source=image, color_mapper=scale)
    bar = models.ColorBar(color_mapper=scale, height=10, padding=4)
    plot.add_layout(bar, "below")

    if (rolling := result.rolling_noise) is not None:
        labels, radius = axle_labels(rolling), rolling.wheel_diameter / 2
        x, y, inks = (
            rolling.axles.tolist(),
            rolling.rail_height + radius,
            [FAULTY if each else PLAIN for each in labels],
        )
        plot.hspan(y=[rolling.rail_height], color=PLAIN)
        plot.ellipse(x, y, 2 * radius, 2 * radius, fill_color=None, line_color=inks, line_width=2)
        plot.text(
            x,
            y + 2.5 * radius,
            labels,
            text_align="center",
            text_color=FAULTY,
            text_font_size="13px",
        )
    parts = _source("parts", "left right bottom top name corner baseline colour width")
    outline = {"line_color": "colour", "line_width": "width", "line_dash": "dashed"}
    plot.quad(source=parts, fill_color=None, **outline)
    plot.text("corner", "top", "name", source=parts, **_label("names"), text_baseline="baseline")
    marks = _source("marks", "x y rank size colour")
    plot.scatter(source=marks, size="size", fill_alpha=0, line_color="colour", line_width=2)
    plot.text("x", "y", "rank", source=marks, **_label("ranks"), x_offset=8, y_offset=-6)
    return plot


def _label(name: str) -> dict[str, Any]:
    return {
        "name": name,
        "text_font_size": "12px",
        "text_color": "#111",
        "background_fill_color": "white",
        "background_fill_alpha": 0.7,
        "padding": 1,
    }


def _with_intervals(plot: Any, name: str, x: str) -> None:
    """Draw values with their intervals, and upper bounds. `x` heads the CSV's first column."""
    source = _source(name, "x low high curve tip marker sign words", {"label": x, **_SAVED})
    plot.segment("x", "low", "x", "high", source=source, color=_FAINT, line_width=3)
    plot.line(y="curve", source=source, color=_INK, line_width=2)
    points = plot.scatter(source=source, marker="marker", color=_INK, size=9)
    plot.scatter(y="tip", source=source, marker="inverted_triangle", color=_FAINT, size=9)
    plot.text(text="sign", source=source, text_align="center", text_font_size="14px", y_offset=-2)
    plot.add_tools(models.HoverTool(tooltips="@words", renderers=[points], mode="vline"))


def _spectrum(result: MapResult) -> Any:
    ends = -0.5, len(result.bands) - 0.5
    plot = _plot("spectrum", "emitted frequency (Hz)", "dB", x_range=ends, y_range=(0, 1))
    _with_intervals(plot, "spectrum", "band_hz")
    ticks = list(range(0, len(result.bands), 1 + len(result.bands) // 8))
    plot.xaxis.ticker = ticks
    plot.xaxis.major_label_overrides = {i: third_name(result.bands[i]) for i in ticks}
    return plot


def _lines(result: MapResult) -> Any:
    """Build the report's plot of the chosen part's narrow-band spectrum."""
    ends = band_edges(result.bands[0], 3)[0], band_edges(result.bands[-1], 3)[1]
    zoom: Any = {"tools": "xbox_zoom,reset", "toolbar_location": "right", "active_drag": None}
    labels = "emitted frequency (Hz)", "dB in each line"
    plot = _plot("lines", *labels, x_range=ends, y_range=(0, 1), **zoom)
    plot.toolbar.logo = None
    line = plot.line(source=_source("lines", "", {"x": "line_hz", "y": "level_db"}), color=_INK)
    tip = "@x{0} Hz: @y{0.0} dB"
    plot.add_tools(models.HoverTool(tooltips=tip, renderers=[line], mode="vline", visible=False))
    return plot


def _directivity() -> Any:
    label = "behind  ←  angle from broadside (°)  →  ahead"
    plot = _plot("directivity", label, "dB", x_range=(-90, 90), y_range=(0, 1))
    _with_intervals(plot, "directivity", "angle_deg")
    plot.xaxis.ticker = list(range(-90, 91, 30))
    return plot
