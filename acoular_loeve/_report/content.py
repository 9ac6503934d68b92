"""A result's maps, curves and sounds in the form that the report's script reads."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageOps

from acoular_loeve._base.bands import a_weighting, band_edges
from acoular_loeve._base.levels import level
from acoular_loeve._base.typing import Floats
from acoular_loeve._plots import check, cross_section, path, railway
from acoular_loeve._plots.overlay import bounded
from acoular_loeve._plots.sheet import a_weighted_picture, draw_map, png_figure
from acoular_loeve._plots.views import as_spots
from acoular_loeve._readers.part_settings import OTHER
from acoular_loeve._readers.rail_settings import ROLLING_PARTS
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.parts.breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels, Photo, holds
from acoular_loeve.results import MapResult
from acoular_loeve.sources import FoundSource

#: A map's level is one byte: so many steps below its peak, and one more for "less than that". The
#: steps span these dB, or the range of the colours if that is more.
_LEVEL_STEPS, _DEPTH = 250, 50.0
#: The bytes of all maps and of all sounds. With the photograph, a page then stays under 15 MB.
_MAP_BYTES, _SOUND_BYTES = 3e6, 3e6
#: The most samples of one sound. At two bytes each, that is a third of the room.
_LONGEST_SOUND = int(_SOUND_BYTES / 6)
#: A sound is repeated. This fraction of it fades into its start, or each repeat would click.
_OVERLAP = 0.1
#: The ranking ends here.
MOST_ROWS = 200


def data_url(kind: str, data: bytes) -> str:
    """Turn a file's bytes, of the media type `kind`, into an address that holds them."""
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def picture(photo: Photo, mirrored: bool) -> str:
    """Embed the photograph, for a map whose x points to the right or, if `mirrored`, left."""
    file = io.BytesIO(photo.jpeg.tobytes())
    if mirrored != (photo.extent[0] > photo.extent[1]):
        flipped, file = ImageOps.mirror(Image.open(file)), io.BytesIO()
        flipped.save(file, "JPEG", quality=85)
    return data_url("image/jpeg", file.getvalue())


def check_picture(found: SelfCheck) -> str:
    """Draw the channels on the array's layout, as an embedded PNG."""
    return _drawn(check.draw_check, found, (check.WIDTH, check.HEIGHT))


def path_picture(result: MapResult) -> str:
    """Draw the speed and the path, as an embedded PNG."""
    return _drawn(path.draw_path, result, (check.WIDTH, path.PATH_HEIGHT))


def site_picture(result: MapResult) -> str | None:
    """Draw the site's cross-section as an embedded PNG, if the result has one."""
    if not cross_section.has_cross_section(result):
        return None
    size = check.WIDTH, cross_section.SECTION_HEIGHT
    return _drawn(cross_section.draw_cross_section, result, size)


def railway_picture(result: MapResult) -> str:
    """Draw the spectra of track and wheels and the decay rate, as an embedded PNG."""
    return _drawn(railway.draw_rolling_noise, result, railway.SIZE)


def strips_picture(result: MapResult) -> str | None:
    """Draw the A-weighted map in strips, if it is too long to be printed in one piece."""
    whole = a_weighted_picture(result)
    return _drawn(draw_map, whole, whole.size) if whole.strips > 1 else None


def _drawn(draw: Callable[[Any, Any], None], subject: object, size: tuple[float, float]) -> str:
    with png_figure(file := io.BytesIO(), size) as figure:
        draw(figure, subject)
    return data_url("image/png", file.getvalue())


def numbers(values: ArrayLike, digits: int = 1) -> Any:
    """Round numbers into nested lists for JSON, with None for what is not finite."""
    array = np.round(np.asarray(values, dtype=float), digits)
    return np.ma.masked_invalid(array).tolist()


def maps(result: MapResult) -> dict[str, Any]:
    """Encode the A-weighted sum and each band. A large grid is thinned out, keeping the peaks."""
    powers = [np.tensordot(a_weighting(result.bands), result.maps, 1), *result.maps]
    if result.method != "beamformer":
        tops = [result.bands[-1], *result.bands]
        powers = [as_spots(power, result, f) for power, f in zip(powers, tops, strict=True)]
    stride, levels = 1, np.array(powers)
    while levels[:, ::stride, ::stride].size > _MAP_BYTES:
        stride += 1
    for axis in (1, 2):
        levels = np.maximum.reduceat(levels, np.arange(0, levels.shape[axis], stride), axis)
    peaks = level(levels.max(axis=(1, 2)))
    depth = max(_DEPTH, result.settings.get("dynamic_range", 0))
    below = (np.where(np.isfinite(peaks), peaks, 0)[:, None, None] - level(levels)) / depth
    codes = np.rint(_LEVEL_STEPS * below).clip(0, _LEVEL_STEPS + 1).astype(np.uint8).swapaxes(1, 2)
    step = max([*np.diff(result.x)[:1], *np.diff(result.y)[:1]], default=1.0)
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "peaks": numbers(peaks, 2),
        "depth": depth,
        "steps": _LEVEL_STEPS,
        "columns": codes.shape[2],
        "rows": codes.shape[1],
        "left": float(result.x[0] - step / 2),
        "bottom": float(result.y[0] - step / 2),
        "cell": float(step * stride),
    }


def source_of(part: PartLevels, breakdown: Breakdown) -> int | None:
    """Return the index of the source that a part stands for, as parts do without a table."""
    names = [source.name for source in breakdown.sources]
    return names.index(part.name) if part.name in names and not len(part.rectangles) else None


def part_names(result: MapResult) -> list[str]:
    """Name the part of the table that holds each source's centre; "" without a table."""
    parts = result.breakdown.parts if result.breakdown else ()
    parts = tuple(part for part in parts if len(part.rectangles))
    rest = OTHER if parts or result.rolling_noise else ""
    return [
        each.kind
        if each.kind in ROLLING_PARTS
        else next(
            (p.name for p in parts if holds(p.rectangles, each.position[:, None]).any()), rest
        )
        for each in result.sources
    ]


def items(result: MapResult) -> dict[str, Any]:
    """Collect what a click on each source and each part shows, by the id of its row.

    "sounds" are indices into `sounds`. A part that stands for a source has no entry of its own.
    """
    breakdown = result.breakdown
    found = {f"source-{i}": _listed(i, s) for i, s in enumerate(result.sources[:MOST_ROWS])}
    if breakdown is None:
        return found
    for i, (own, listed) in enumerate(zip(breakdown.sources, result.sources, strict=False)):
        found[f"source-{i}"] |= _detailed(own, result.bands[listed.is_upper_bound], [i])
    names = part_names(result)
    for i, part in enumerate(breakdown.parts):
        if source_of(part, breakdown) is None:
            members = [k for k, name in enumerate(names) if name == part.name]
            found[f"part-{i}"] = {
                "name": part.name,
                "boxes": [numbers(bounded(each, result), 3) for each in part.rectangles],
                **_bands(part.level.levels, part.level.uncertainties),
                **_detailed(part, result.bands[part.level.is_upper_bound], members),
            }
    return found


def _bands(levels: Floats, uncertainties: Floats) -> dict[str, Any]:
    """Give the page `levels` and `uncertainties` in dB. An infinite uncertainty marks a bound."""
    bounds = np.isinf(uncertainties).tolist()
    return {"levels": numbers(levels), "margins": numbers(uncertainties), "bounds": bounds}


def _listed(index: int, source: FoundSource) -> dict[str, Any]:
    return {
        "name": f"Source {index + 1}",
        "place": numbers(source.position[:2], 3),
        "total": _bands(np.array([source.level_a]), np.array([source.uncertainty_a])),
        **_bands(source.band_levels, source.band_uncertainties),
    }


def _detailed(part: PartLevels, bounded_bands: Floats, members: list[int]) -> dict[str, Any]:
    """Collect a part's narrow-band spectrum and its directivity for the report's script."""
    each, lines = part.directivity, part.spectrum.copy()
    for centre in bounded_bands:  # a line there is no value either
        low, high = band_edges(centre, 3)
        lines[(low <= part.frequencies) & (part.frequencies <= high)] = np.nan
    levels = np.array([each.total_a, *each.levels])
    return {
        "frequencies": numbers(part.frequencies),
        "lines": numbers(lines),
        "angles": numbers((DIRECTIVITY_EDGES[1:] + DIRECTIVITY_EDGES[:-1]) / 2),
        "directivity": _bands(levels, np.array([each.uncertainty_a, *each.uncertainties])),
        "heard": numbers(part.heard),
        "sounds": members,
    }


def sounds(breakdown: Breakdown) -> list[str]:
    """Encode each source's sound as one turn of a loop, in 16 bits; empty if there is no room."""
    loops, room = [], _SOUND_BYTES
    # The script adds up the sources of a part, so the scale leaves room for all at once.
    scale = np.linalg.norm([np.abs(each.sound).max(initial=1e-30) for each in breakdown.sources])
    for source in breakdown.sources:
        spare = max(len(source.sound) - _LONGEST_SOUND, 0) // 2  # the middle of a pass is kept
        sound = source.sound[spare : len(source.sound) - spare] / scale
        fade = np.linspace(0, np.pi / 2, int(_OVERLAP * len(sound)))
        loop, tail = np.split(sound, [len(sound) - len(fade)])
        loop[: len(fade)] = loop[: len(fade)] * np.sin(fade) + tail * np.cos(fade)
        samples = (loop.clip(-1, 1) * (2**15 - 1)).astype("<i2").tobytes()
        loops.append(
            base64.b64encode(samples).decode() if (room := room - len(samples)) > 0 else ""
        )
    return loops
