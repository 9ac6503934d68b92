"""The settings for parts, receiver and photograph: checked, read and turned into plain types."""

import numbers
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .rail_settings import ROLLING_PARTS, named_receiver
from .rectangles import Rectangle, read_rectangles

#: The name of the part that holds the sources outside all sectors.
OTHER = "(other)"
#: What each list of numbers holds.
_LISTS = {
    "receiver": ("x", "y", "z"),
    "photo_extent": ("left", "right", "bottom", "top"),
    "photo_points": ("column", "row", "x", "y") * 2,
}


def part_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check the settings of parts `given` to `MapSettings`, and return them as plain values."""
    given = {**given, "receiver": named_receiver(given["receiver"], given)}
    plain: dict[str, Any] = {name: _numbers(name, given[name]) for name in _LISTS}
    plain |= {
        "parts": _rectangles(given["parts"]),
        "photo": None if given["photo"] is None else os.fspath(given["photo"]),
        "listen": bool(given["listen"]),
        "report": bool(given["report"]),
    }
    names = {row[0] for row in plain["parts"] or ()}
    if given["rail_height"] is not None and (taken := names & set(ROLLING_PARTS)):
        raise ValueError(
            f"The railway model gives the part {min(taken)!r} itself. Take it out of `parts`."
        )
    placings = [name for name in ("photo_extent", "photo_points") if plain[name] is not None]
    if len(placings) != (plain["photo"] is not None):
        raise ValueError("Give `photo` together with either `photo_extent` or `photo_points`.")
    if (box := plain["photo_extent"]) and not (box[0] != box[1] and box[2] < box[3]):
        raise ValueError(
            "`photo_extent` is x of the left and right edge, then y of bottom and top."
        )
    if given["facing"] not in (None, 1, -1, 0):
        raise ValueError(f"`facing` must be 1, -1, or 0 for either, not {given['facing']!r}.")
    if given["facing"] is not None:
        if not (plain["parts"] or plain["photo"] or given["axles"]):
            raise ValueError("`facing` applies only to `parts`, `photo` and `axles`.")
        plain["facing"] = int(given["facing"])
    if (channel := given["receiver_channel"]) is not None:
        if plain["receiver"] is None or not isinstance(channel, str | numbers.Integral):
            raise ValueError(
                "`receiver_channel` is one channel, and needs its place in `receiver`."
            )
        plain["receiver_channel"] = channel = channel if isinstance(channel, str) else int(channel)
        if given["channels"] is None and channel not in given["extra_channels"]:
            plain["extra_channels"] = (*given["extra_channels"], channel)
    return plain


def _numbers(name: str, values: Any) -> tuple[float, ...] | None:
    """Convert one setting to a tuple of finite numbers, or say which it has to hold."""
    if values is None:
        return None
    try:
        array = np.array(values, dtype=float).reshape(len(_LISTS[name]))
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be the numbers {', '.join(_LISTS[name])}, not {values!r}.")
    return tuple(array.tolist())


def _rectangles(parts: Any) -> tuple[Rectangle, ...] | None:
    """Convert `parts`, a file or a table, to rows of a name and its x and y limits in m."""
    if parts is None:
        return None
    if isinstance(parts, str | os.PathLike):
        parts = read_rectangles(Path(parts).expanduser())
    try:
        if isinstance(parts, Mapping):
            parts = [(name, *row) for name in parts for row in np.atleast_2d(parts[name])]
        rows = tuple((str(n), float(a), float(b), float(c), float(d)) for n, a, b, c, d in parts)
    except (TypeError, ValueError):
        rows = ()
    if not rows or not all(-np.inf < a < b < np.inf and c < d for _, a, b, c, d in rows):
        raise ValueError(
            "`parts` must be a table's path, or names with rising limits such as "
            "{'wheel': (x_min, x_max, y_min, y_max)}."
        )
    if any(row[0] == OTHER for row in rows):
        raise ValueError(f"The name {OTHER!r} is for what lies in no sector. Choose another.")
    return rows
