"""The report's page, from its template."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.files import atomic_path
from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import groups_of, level_text, margin_text
from acoular_loeve._plots.overlay import is_mirrored, named_rectangles
from acoular_loeve._plots.path import has_path
from acoular_loeve._version import __version__
from acoular_loeve.results import MapResult

from . import content


def write_report(result: MapResult, path: Path) -> None:
    """Write the page in one step."""
    import jinja2
    from bokeh.resources import Resources

    from .charts import charts

    def text(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text("utf-8")

    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    # Bokeh's documents define an object where it first occurs, so their order must stay.
    templates.policies["json.dumps_kwargs"] = {"sort_keys": False, "separators": (",", ":")}
    templates.filters |= {"fixed": _fixed, "margin": margin_text, "setting": _setting}
    page = templates.from_string(text("page.html")).render(
        result=result,
        breakdown=result.breakdown,
        title=Path(result.recording).name or "Pass-by",
        bands=[third_name(f) for f in result.bands],
        sources=result.sources[: content.MOST_ROWS],
        check_picture=content.check_picture,
        has_path=has_path,
        path_picture=content.path_picture,
        zip=zip,
        groups_of=groups_of,
        level_text=level_text,
        share_texts=content.share_texts,
        version=__version__,
        data=_data(result) | {"charts": charts(result)},
        libraries=Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw,
        style=text("page.css"),
        script=text("page.js"),
    )
    with atomic_path(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _data(result: MapResult) -> dict[str, Any]:
    return {
        "maps": content.maps(result),
        "items": content.items(result),
        "rectangles": [(name, *map(float, limits)) for name, limits in named_rectangles(result)],
        "mirrored": is_mirrored(result),
        "unit": result.level_unit,
    }


def _fixed(value: float, digits: int = 1) -> str:
    return f"{value:z.{digits}f}".replace("-", "−") if np.isfinite(value) else "–"


def _setting(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
