"""The picture that the commands save: the map, and the spectra of the loudest sources."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from acoular_loeve._base.listing import groups_of, level_text, runs, span
from acoular_loeve.results import MapResult

from . import check, railway
from .cross_section import SECTION_HEIGHT, draw_cross_section, has_cross_section
from .maps import MapPicture
from .overlay import is_mirrored
from .path import PATH_HEIGHT, draw_path, has_path
from .spectra import draw_spectra
from .views import plain, result_view

_MOST_SPECTRA, _MOST_SUMS, _SPECTRA_HEIGHT = 8, 2, 2.9
#: The part of the width that the title may take. A long name gets smaller letters.
_TITLE_WIDTH = 0.92
#: Matplotlib must not draw in two threads at once.
_LOCK = threading.Lock()


@contextmanager
def png_figure(file: Path | BinaryIO, size: tuple[float, float]) -> Iterator[Any]:
    """Yield a figure of `size` inches, and then save it. No window or backend is involved."""
    from matplotlib.figure import Figure

    with _LOCK:
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        figure.savefig(file, format="png", dpi=130)


def save_sheet(result: MapResult, path: Path) -> None:
    """Write the picture as a PNG."""
    picture = a_weighted_picture(result)
    width, height = picture.size
    heights = {"map": height}
    if result.rolling_noise is not None:
        heights["railway"] = railway.SIZE[1]
    elif result.sources and len(result.bands) > 1:
        heights["spectra"] = _SPECTRA_HEIGHT
    if has_cross_section(result):
        heights["site"] = SECTION_HEIGHT
    if has_path(result):
        heights["path"] = PATH_HEIGHT
    if with_check := result.check if check.is_worth_a_look(result) else None:
        heights["check"] = check.HEIGHT * width / check.WIDTH + 0.4
    plane = f"plane at z = {result.distance:.4g} m"
    title = [plain(Path(result.recording).name), result.method, plane]
    if angles := result.settings.get("angles"):
        title.append("emitted at {:g}° to {:g}°".format(*angles).replace("-", "−"))
    if not result.calibrated:
        title.append("UNCALIBRATED")
    with png_figure(path, (width, sum(heights.values()) + 0.3)) as figure:
        heading = figure.suptitle("  ·  ".join(filter(None, title)), fontweight="bold")
        shrink = _TITLE_WIDTH * figure.bbox.width / heading.get_window_extent().width
        heading.set_fontsize(float(heading.get_fontsize()) * min(1.0, shrink))
        rows = figure.subfigures(len(heights), squeeze=False, height_ratios=[*heights.values()])
        panels = dict(zip(heights, rows[:, 0], strict=True))
        draw_map(panels["map"], picture)
        if "railway" in panels:
            railway.draw_rolling_noise(panels["railway"], result)
        if "spectra" in panels:
            _draw_sources(panels["spectra"].subplots(), result)
        if "site" in panels:
            draw_cross_section(panels["site"], result)
        if "path" in panels:
            draw_path(panels["path"], result)
        if with_check:
            check.draw_check(panels["check"], with_check)


def a_weighted_picture(result: MapResult) -> MapPicture:
    """Lay out the A-weighted sum of a result's bands, by which its sources are ranked."""
    return MapPicture(result_view(result, None, 3, is_weighted=True), None, is_mirrored(result))


def draw_map(figure: Any, picture: Any) -> None:
    """Draw the `MapPicture` of a result into a figure or subfigure, with the sources ringed."""
    axes = list(figure.subplots(picture.strips, squeeze=False)[:, 0])
    picture.draw(axes, picture.view.result.settings.get("dynamic_range", 20.0))
    picture.mark(axes, picture.view.result.sources)


def _draw_sources(ax: Any, result: MapResult) -> None:
    """Draw the spectra of the loudest sources, and the loudest sums of those not told apart."""
    sources = result.sources[:_MOST_SPECTRA]
    levels = {
        f"{rank}:  {level_text(s.level_a, s.uncertainty_a)} dB(A)": s.band_levels
        for rank, s in enumerate(sources, 1)
    }
    bounds = [source.is_upper_bound for source in sources]
    for group in sorted(groups_of(result.sources), key=lambda g: -g.total[0])[:_MOST_SUMS]:
        levels[f"sum of {runs(np.add(group.members, 1))}"] = group.levels
        bounds.append(np.zeros(len(result.bands), dtype=bool))
    draw_spectra(ax, result.bands, levels, 3, result.level_unit, bounds)
    if result.depth is not None:
        title = f"search depth: {span(result.depth, '.0f')} dB below a band's strongest source"
        ax.set_title(title, fontsize="medium")
