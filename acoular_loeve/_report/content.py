"""A result's maps, curves and sounds in the form that the report's script reads."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import soundfile
from numpy.typing import ArrayLike
from PIL import Image, ImageOps

from acoular_loeve._base.bands import a_weighting, band_edges
from acoular_loeve._base.levels import level
from acoular_loeve._base.listing import level_text
from acoular_loeve._base.typing import Floats
from acoular_loeve._plots import check, path
from acoular_loeve._plots.sheet import png_figure
from acoular_loeve._plots.views import as_spots
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.parts.breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels, Photo
from acoular_loeve.results import MapResult
from acoular_loeve.sources import FoundSource

#: A map's level is one byte: so many dB below its peak for each step. 255 is "less than that".
_LEVEL_STEP = 0.2
#: The bytes of all maps and of all sounds. With the photograph, a page then stays under 15 MB.
_MAP_BYTES, _SOUND_BYTES = 3e6, 3e6
#: The most samples of one sound. At two bytes each, that is a third of the room.
_LONGEST_SOUND = int(_SOUND_BYTES / 6)
#: The loudest sample of all sounds, as a fraction of full scale.
_PEAK = 0.9
#: A gain is given as a least one if the other parts' bounds could take this many dB from it.
_SURE_GAIN = 0.5
#: The ranking ends here.
MOST_ROWS = 200


def _data_url(kind: str, data: bytes) -> str:
    """A file as part of a page."""
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def picture(photo: Photo, mirrored: bool) -> str:
    """The photograph as it goes on a map whose x points to the right, or to the left."""
    file = io.BytesIO(photo.jpeg.tobytes())
    if mirrored != (photo.extent[0] > photo.extent[1]):
        flipped, file = ImageOps.mirror(Image.open(file)), io.BytesIO()
        flipped.save(file, "JPEG", quality=85)
    return _data_url("image/jpeg", file.getvalue())


def check_picture(found: SelfCheck) -> str:
    """The channels on the array's layout."""
    return _drawn(check.draw_check, found, check.HEIGHT)


def path_picture(result: MapResult) -> str:
    """The speed and the path."""
    return _drawn(path.draw_path, result, path.PATH_HEIGHT)


def _drawn(draw: Callable[[Any, Any], None], subject: object, height: float) -> str:
    with png_figure(file := io.BytesIO(), (check.WIDTH, height), dpi=110) as figure:
        draw(figure, subject)
    return _data_url("image/png", file.getvalue())


def numbers(values: ArrayLike, digits: int = 1) -> Any:
    """Nested lists for JSON, with None for what is not finite."""
    array = np.round(np.asarray(values, dtype=float), digits)
    return np.ma.masked_invalid(array).tolist()


def maps(result: MapResult) -> dict[str, Any]:
    """The A-weighted sum and each band. A large grid is thinned out, keeping the peaks."""
    powers = [np.tensordot(a_weighting(result.bands), result.maps, 1), *result.maps]
    if result.settings["method"] != "beamformer":
        tops = [result.bands[-1], *result.bands]
        powers = [as_spots(power, result, f) for power, f in zip(powers, tops, strict=True)]
    stride, levels = 1, np.array(powers)
    while levels[:, ::stride, ::stride].size > _MAP_BYTES:
        stride += 1
    for axis in (1, 2):
        levels = np.maximum.reduceat(levels, np.arange(0, levels.shape[axis], stride), axis)
    peaks = level(levels.max(axis=(1, 2)))
    below = (np.where(np.isfinite(peaks), peaks, 0)[:, None, None] - level(levels)) / _LEVEL_STEP
    codes = np.rint(below.clip(0, 255)).astype(np.uint8).swapaxes(1, 2)
    step = max([*np.diff(result.x)[:1], *np.diff(result.y)[:1]], default=1.0)
    return {
        "codes": base64.b64encode(codes.tobytes()).decode(),
        "peaks": numbers(peaks, 2),
        "levelStep": _LEVEL_STEP,
        "columns": codes.shape[2],
        "rows": codes.shape[1],
        "left": float(result.x[0] - step / 2),
        "bottom": float(result.y[0] - step / 2),
        "cell": float(step * stride),
    }


def items(result: MapResult) -> dict[str, Any]:
    """What a click on each source and each part shows."""
    breakdown = result.breakdown
    found = {f"source-{i}": _listed(s) for i, s in enumerate(result.sources[:MOST_ROWS])}
    if breakdown is None:
        return found
    room, scale = _SOUND_BYTES, full_scale(breakdown)
    for i, source in enumerate(breakdown.sources):
        found[f"source-{i}"] |= _detailed(source, result.bands)
        # The middle of a pass is kept.
        spare = max(len(source.sound) - _LONGEST_SOUND, 0) // 2
        sound = source.sound[spare : len(source.sound) - spare]
        if len(sound) and (room := room - 2 * len(sound)) > 0:
            found[f"source-{i}"]["sound"] = _playable(sound / scale, breakdown.sample_freq)
    for i, part in enumerate(breakdown.parts):
        found[f"part-{i}"] = _bands(part.level.levels, part.level.uncertainties) | _detailed(
            part, result.bands
        )
    return found


def share_texts(breakdown: Breakdown) -> list[tuple[str, str]]:
    """Write each part's share at the receiver, and the dB that its silence would gain.

    A part that is an upper bound has a bound for its share, and no gain.
    """
    texts = []
    columns = breakdown.shares, breakdown.share_bounds, breakdown.gains, breakdown.least_gains
    for share, bound, gain, least in zip(*columns, strict=True):
        if np.isnan(least):
            texts.append(("–" if np.isnan(bound) else f"≤ {np.ceil(1000 * bound) / 10:.1f} %", "–"))
        else:
            is_open = gain > least + _SURE_GAIN
            promise = f"≥ {least:.1f}" if is_open else level_text(gain, 0)
            texts.append((f"{100 * share:.1f} %" if share >= 5e-4 else "< 0.1 %", promise))
    return texts


def _bands(levels: Floats, uncertainties: Floats) -> dict[str, Any]:
    bounds = np.isinf(uncertainties).tolist()
    return {"levels": numbers(levels), "margins": numbers(uncertainties), "bounds": bounds}


def _listed(source: FoundSource) -> dict[str, Any]:
    place = {"place": numbers(source.position[:2], 3)}
    return _bands(source.band_levels, source.band_uncertainties) | place


def _detailed(part: PartLevels, bands: Floats) -> dict[str, Any]:
    each, lines = part.directivity, part.spectrum.copy()
    for centre in bands[part.level.is_upper_bound]:  # a line there is no value either
        low, high = band_edges(centre, 3)
        lines[(low <= part.frequencies) & (part.frequencies <= high)] = np.nan
    levels = np.array([each.total_a, *each.levels])
    return {
        "frequencies": numbers(part.frequencies),
        "lines": numbers(lines),
        "angles": numbers((DIRECTIVITY_EDGES[1:] + DIRECTIVITY_EDGES[:-1]) / 2),
        "directivity": _bands(levels, np.array([each.uncertainty_a, *each.uncertainties])),
        "heard": numbers(part.heard),
    }


def full_scale(breakdown: Breakdown) -> float:
    """The Pa at full scale. It is one for all sounds, so that a louder source sounds louder."""
    return max([1e-30, *(np.abs(each.sound).max(initial=0) for each in breakdown.sources)]) / _PEAK


def _playable(sound: Floats, rate: float) -> str:
    file = io.BytesIO()
    soundfile.write(file, sound, round(rate), "PCM_16", format="WAV")
    return _data_url("audio/wav", file.getvalue())
