"""The report's plots. They are made empty, with names by which page.js finds and fills them."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure

from acoular_loeve._base.bands import band_edges
from acoular_loeve._base.levels import third_name
from acoular_loeve._plots.overlay import colour_map, is_mirrored
from acoular_loeve.results import MapResult

from .content import picture

_INK, _FAINT = "#0a7f8c", "#9aa5ab"
_CURVES = {
    "height": 250,
    "sizing_mode": "stretch_width",
    "tools": "box_zoom,reset",
    "y_range": (0, 1),
}


def charts(result: MapResult) -> dict[str, Any]:
    """Each plot as Bokeh embeds it, by the id of its place on the page."""
    plots = {"map": _map(result), "spectrum": _spectrum(result)}
    if result.breakdown is not None:
        plots |= {"lines": _lines(result), "directivity": _directivity()}
    for plot in plots.values():
        plot.toolbar.logo = None
    return {name: json_item(plot) for name, plot in plots.items()}


def _source(name: str, *columns: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({column: [] for column in columns}, name=name)


def _map(result: MapResult) -> Any:
    plot: Any = figure(
        name="map",
        sizing_mode="stretch_both",
        x_range=(1, 0) if is_mirrored(result) else (0, 1),
        y_range=(0, 1),
        x_axis_label="x on the vehicle (m)",
        y_axis_label="y (m)",
        tools="pan,wheel_zoom,tap",
        toolbar_location=None,
        min_border_left=60,  # so that other tick labels do not change the map's width
    )
    wheel = plot.select_one(models.WheelZoomTool)
    wheel.zoom_on_axis, plot.toolbar.active_scroll = False, wheel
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
    image = _source("image", "image", "x", "y", "dw", "dh")
    plot.image(source=image, color_mapper=scale)
    bar = models.ColorBar(color_mapper=scale, height=10, padding=4)
    plot.add_layout(bar, "below")

    parts = _source("parts", "left", "right", "bottom", "top", "name", "corner")
    plot.quad(source=parts, fill_color=None, line_color="#222", line_dash="dashed")
    plot.text("corner", "top", "name", source=parts, **_label("names"), y_offset=-2)
    marks = _source("marks", "x", "y", "rank", "size")
    ring = {"size": "size", "fill_alpha": 0, "line_color": _INK, "line_width": 2}
    rings = plot.scatter(
        source=marks,
        **ring,
        selection_line_color="#d6280f",
        nonselection_line_alpha=1,
        nonselection_fill_alpha=0,
    )
    plot.text(
        "x",
        "y",
        "rank",
        source=marks,
        **_label("ranks"),
        x_offset=8,
        y_offset=-6,
        nonselection_text_alpha=1,
    )
    plot.select_one(models.TapTool).renderers = [rings]
    pointer = models.CustomJS(code="showLevel(cb_obj.x, cb_obj.y)")
    for event in ("mousemove", "tap"):
        plot.js_on_event(event, pointer)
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


def _with_intervals(plot: Any, name: str, tip: str) -> None:
    source = _source(name, "x", "y", "low", "high", "curve", "tip", "marker", "sign")
    plot.segment("x", "low", "x", "high", source=source, color=_FAINT, line_width=3)
    plot.line(y="curve", source=source, color=_INK, line_width=2)
    points = plot.scatter(source=source, marker="marker", color=_INK, size=9)
    plot.scatter(y="tip", source=source, marker="inverted_triangle", color=_FAINT, size=9)
    plot.add_tools(models.HoverTool(tooltips=tip, renderers=[points], visible=False))


def _spectrum(result: MapResult) -> Any:
    plot: Any = figure(
        title="Third octaves",
        name="spectrum-plot",
        x_range=(-0.5, len(result.bands) - 0.5),
        x_axis_label="emitted frequency (Hz)",
        **_CURVES,
    )
    _with_intervals(plot, "spectrum", "@sign@y{0.0} dB")
    ticks = list(range(0, len(result.bands), 1 + len(result.bands) // 9))
    plot.xaxis.ticker = ticks
    plot.xaxis.major_label_overrides = {i: third_name(result.bands[i]) for i in ticks}
    plot.yaxis.axis_label = "dB"
    return plot


def _lines(result: MapResult) -> Any:
    labels = {"x_axis_label": "emitted frequency (Hz)", "y_axis_label": "dB in each line"}
    ends = band_edges(result.bands[0], 3)[0], band_edges(result.bands[-1], 3)[1]
    plot: Any = figure(title="Narrow band", name="lines-plot", x_range=ends, **labels, **_CURVES)
    line = plot.line(source=_source("lines", "x", "y"), color=_INK)
    tip = "@x{0} Hz: @y{0.0} dB"
    plot.add_tools(models.HoverTool(tooltips=tip, renderers=[line], mode="vline", visible=False))
    return plot


def _directivity() -> Any:
    labels = {"x_axis_label": "behind  ←  angle from broadside (°)  →  ahead", "y_axis_label": "dB"}
    plot: Any = figure(
        title="Directivity", name="directivity-plot", x_range=(-90, 90), **labels, **_CURVES
    )
    _with_intervals(plot, "directivity", "@x{0.0}°: @sign@y{0.0} dB")
    plot.xaxis.ticker = list(range(-90, 91, 30))
    return plot
