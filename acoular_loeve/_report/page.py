"""The report's page, from its templates."""

import re
from collections.abc import Mapping
from functools import partial
from importlib import resources
from typing import Any

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import band_runs, groups_of, level_text, margin_text
from acoular_loeve._plots.overlay import is_mirrored
from acoular_loeve._plots.path import has_path
from acoular_loeve._version import __version__
from acoular_loeve.results import MapResult

from . import content
from .answer import answer, share_rows

_SCRIPTS = ("common.js", "map.js", "detail.js", "figures.js", "page.js")
#: The folders of a file's path at the start of a text, up to the name with its suffix.
_FOLDERS = re.compile(r"^(?:[A-Za-z]:)?(?=\S*[/\\])[^:]*[/\\](?=[^/\\:]+\.\w+[:,])")


def render_page(result: MapResult, tables: Mapping[str, bytes]) -> str:
    """Return the page's HTML. `tables` are the CSV files that it offers, by their names."""
    import jinja2
    from bokeh.resources import Resources

    from .charts import charts

    def text(name: str) -> str:
        return resources.files(__package__).joinpath("web", name).read_text("utf-8")

    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(text),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    # Bokeh's documents define an object where it first occurs, so their order must stay.
    templates.policies["json.dumps_kwargs"] = {"sort_keys": False, "separators": (",", ":")}
    templates.filters |= {"fixed": _fixed, "margin": margin_text, "file_name": _file_name}
    templates.filters["without_folders"] = partial(_without_folders, result)
    helpers: list[Any] = [zip, answer, band_runs, groups_of, has_path, level_text, share_rows]
    templates.globals |= {helper.__name__: helper for helper in helpers}
    title, bands = _file_name(result.recording) or "Pass-by", list(map(third_name, result.bands))
    return templates.get_template("page.html").render(
        result=result,
        breakdown=result.breakdown,
        title=title,
        bands=bands,
        sources=result.sources[: content.MOST_ROWS],
        content=content,
        tables=tables,
        version=__version__,
        data=_data(result) | {"title": title, "bands": bands, "charts": charts(result)},
        libraries=Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw,
        style=text("page.css"),
        script="\n".join(map(text, _SCRIPTS)),
    )


def _data(result: MapResult) -> dict[str, Any]:
    """Collect all that the report's script reads, as values for JSON."""
    breakdown = result.breakdown
    return {
        "maps": content.maps(result),
        "items": content.items(result),
        "sounds": content.sounds(breakdown) if breakdown else [],
        "rate": breakdown and round(breakdown.sample_freq),
        "photo": result.photo and result.photo.extent.tolist(),
        "mirrored": is_mirrored(result),
        "unit": result.level_unit,
    }


def _fixed(value: float, digits: int = 1) -> str:
    return f"{value:z.{digits}f}".replace("-", "−") if np.isfinite(value) else "–"


def _file_name(path: str) -> str:
    """Cut the folders off a path, which may be from another operating system."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]


def _without_folders(result: MapResult, message: str) -> str:
    """Name the files in a warning without their folders, which are none of a client's business."""
    return _FOLDERS.sub("", message.replace(result.recording, _file_name(result.recording)))
