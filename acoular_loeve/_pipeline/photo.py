"""A photograph or a drawing of the vehicle, placed on the map."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from acoular_loeve.parts.breakdown import Photo
from acoular_loeve.results import MapResult

#: The settings that `load_photo` reads.
OF_THE_PHOTO = ("photo", "photo_extent", "photo_points")
#: A picture is reduced to so many pixels, and to this length, which every browser can draw.
_MOST_PIXELS, _LONGEST = 4e6, 12_000
_JPEG_QUALITY = 85


def with_photo(result: MapResult) -> MapResult:
    """Add to a result the picture that its settings name, moved as its table of parts is."""
    if (photo := load_photo(result.settings)) is None:
        return replace(result, photo=None)
    extent, shift = photo.extent.copy(), result.breakdown.shift if result.breakdown else 0.0
    extent[:2] = extent[:2] * turned(result.settings.get("facing"), result.direction) + shift
    return replace(result, photo=replace(photo, extent=extent))


def turned(facing: int | None, direction: int) -> int:
    """Return −1 if the vehicle points the other way than in its table and picture, or else 1."""
    return -1 if facing == -direction else 1


def load_photo(settings: Mapping[str, Any]) -> Photo | None:
    """Read the picture that some settings name, upright and in the coordinates that they give."""
    if settings.get("photo") is None:
        return None
    image = _opened(settings["photo"])
    extent = settings["photo_extent"]
    if extent is None:
        image, extent = _placed(image, settings["photo_points"])
    scale = min(1.0, (_MOST_PIXELS / np.prod(image.size)) ** 0.5, _LONGEST / max(image.size))
    width, height = (max(1, round(scale * side)) for side in image.size)
    data = io.BytesIO()
    image.resize((width, height), Image.Resampling.LANCZOS).save(
        data, "JPEG", quality=_JPEG_QUALITY
    )
    return Photo(np.frombuffer(data.getvalue(), dtype=np.uint8), np.array(extent, dtype=float))


def _opened(name: str | os.PathLike[str]) -> Image.Image:
    """Open a picture as a viewer does: turned as the camera was, and on white if transparent."""
    if not (path := Path(name).expanduser()).is_file():
        raise FileNotFoundError(f"{path}: there is no such picture. Check `photo`.")
    try:
        with Image.open(path, formats=["JPEG", "PNG", "TIFF", "BMP", "GIF", "WEBP"]) as file:
            image = ImageOps.exif_transpose(file) or file
            if image.mode.startswith(("I", "F")):  # grey with more than 8 bits
                grey = np.asarray(image, dtype=float)
                image = Image.fromarray((grey * (255 / max(grey.max(), 1e-30))).astype(np.uint8))
            white = Image.new("RGBA", image.size, "white")
            return Image.alpha_composite(white, image.convert("RGBA")).convert("RGB")
    except Image.DecompressionBombError as error:
        raise ValueError(
            f"{path}: this picture has too many pixels to be opened. Save a smaller copy for "
            f"`photo`: {_MOST_PIXELS / 1e6:g} megapixels are enough."
        ) from error
    except (OSError, SyntaxError, ValueError) as error:
        raise ValueError(
            f"{path}: this is no picture that can be read ({error}). Save it as JPEG or PNG."
        ) from error


def _placed(image: Image.Image, marks: Sequence[float]) -> tuple[Image.Image, Sequence[float]]:
    """Turn a picture so that two marked pixels lie at their x and y. Also returns its extent.

    Two points leave open which way x runs. It is the way that keeps the picture's top up.
    """
    column, row, x, y = np.reshape(marks, (2, 4)).T
    if not ((column >= 0) & (column <= image.width) & (row >= 0) & (row <= image.height)).all():
        raise ValueError(
            f"`photo_points` has a pixel outside the picture of {image.width} × {image.height}. "
            "Give column, row, x and y of each point, with pixels counted from the top left."
        )
    if not (np.ptp(column) > np.ptp(row) / 4 and np.ptp(x) > np.ptp(y) / 4):
        raise ValueError("Choose `photo_points` that are far apart along x, such as two axles.")
    way = np.sign(np.diff(x) * np.diff(column)).item()
    pixels, places = column - image.width / 2 + 1j * (image.height / 2 - row), way * x + 1j * y
    scale = (np.diff(places) / np.diff(pixels)).item()
    centre = places[0] - scale * pixels[0]
    angle = float(np.angle(scale, deg=True))
    image = image.rotate(angle, Image.Resampling.BICUBIC, expand=True, fillcolor="white")
    half = abs(scale) * np.array([-0.5, 0.5])
    return image, [
        *(way * (centre.real + half * image.width)),
        *(centre.imag + half * image.height),
    ]
