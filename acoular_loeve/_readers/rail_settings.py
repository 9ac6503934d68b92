"""The settings of the railway model: checked, read and turned into plain types."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .tables.headings import words_and_unit
from .tables.rows import Row, open_rows
from .tables.table import read_table

#: The parts that the railway model always gives.
ROLLING_PARTS = ("track", "wheels")
#: The defaults in m, and the least and the greatest value of each length that makes sense.
GAUGE, WHEEL_DIAMETER = 1.435, 0.92
_LIMITS = {"gauge": (0.3, 3.0), "wheel_diameter": (0.2, 2.5), "train_length": (2.0, 5000.0)}
#: The rails' centres are this many metres further apart than the gauge.
RAIL_HEAD = 0.07
#: The point of ISO 3095 lies so many metres from the track's centre, and above the rails.
_ISO_DISTANCE, _ISO_HEIGHT = 7.5, 1.2
#: Axles are at least this many metres apart, and a table spans at most the second number.
_NEAREST_AXLES, _LONGEST_TRAIN = 0.5, 5000.0
_OF_THE_RAILWAY = ("gauge", "wheel_diameter", "axles", "train_length")
_NOT_WITH_RAILS = ("track", "heading", "z_range", "search_depth")


def rail_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that replace some of those `given` to `MapSettings` or `RailwayModel`."""
    if given["rail_height"] is None:
        if names := [f"`{name}`" for name in _OF_THE_RAILWAY if given[name] is not None]:
            raise ValueError(f"{', '.join(names)} describe a train. Give `rail_height` as well.")
        return {}
    if names := [f"`{name}`" for name in _NOT_WITH_RAILS if given.get(name) is not None]:
        raise ValueError(
            "The railway model of `rail_height` has a straight track along x, and its own search "
            f"for sources. Leave out {', '.join(names)}."
        )
    if given.get("method") == "nnls":
        raise ValueError("With `rail_height`, the railway model makes the map. Leave out `method`.")
    if given.get("self_calibrate"):
        raise ValueError(
            "`self_calibrate` needs compact sources, and a train's rails and wheels are none. "
            "Calibrate with another pass-by, and give its result as `array_calibration`."
        )
    for name, (least, most) in _LIMITS.items():
        if given[name] is not None and not least <= given[name] <= most:
            raise ValueError(f"`{name}` must be from {least:g} to {most:g} m, not {given[name]:g}.")
    return {"axles": None if given["axles"] is None else _axles(given["axles"])}


def named_receiver(receiver: Any, given: Mapping[str, Any]) -> Any:
    """Turn the name of the ISO 3095 point into its x, y and z. Anything else stays as it is."""
    if not isinstance(receiver, str):
        return receiver
    if not re.fullmatch(r"iso[-_ ]?(3095)?", receiver.strip().lower()):
        raise ValueError(
            f"`receiver` must be x, y and z in metres, or 'iso3095', not {receiver!r}."
        )
    if given["rail_height"] is None or given["distance"] is None:
        raise ValueError("The ISO 3095 point is measured from the rails. Give `rail_height`.")
    centre = given["distance"] + ((given["gauge"] or GAUGE) + RAIL_HEAD) / 2
    return 0.0, round(given["rail_height"] + _ISO_HEIGHT, 9), round(centre - _ISO_DISTANCE, 9)


def _axles(axles: Any) -> tuple[float, ...]:
    """Return the x in m of some axles, or of those in a table, in rising order."""
    if isinstance(axles, str | os.PathLike):
        axles = _read_axles(Path(axles).expanduser())
    try:
        x = np.sort(np.array(axles, dtype=float, ndmin=1))
    except (TypeError, ValueError):
        x = np.zeros(0)
    if not (
        x.ndim == 1
        and len(x)
        and np.ptp(x) < _LONGEST_TRAIN
        and (np.diff(x) >= _NEAREST_AXLES).all()
    ):
        raise ValueError(
            f"`axles` must be the x of each axle in metres, at least {_NEAREST_AXLES:g} m apart, "
            "or a table of them. Give places on the train, and not the gaps between them."
        )
    return tuple(x.tolist())


def _read_axles(path: Path) -> np.ndarray:
    """Read the column x of a table, or its only column."""

    def columns(row: Row) -> list[int]:
        names = ("".join(words_and_unit(cell)[0]) for cell in row.cells)
        return [
            i for i, name in enumerate(names) if re.fullmatch("(axle)?(x|position|pos|place)", name)
        ]

    def is_header(row: Row) -> bool:
        return bool(columns(row))

    table = read_table(open_rows(path, None, is_header), is_header)
    if len(found := columns(table.header) or list(range(table.width))) != 1:
        raise ValueError(f"{path}: this is no table of axles. Give one column, or head one with x.")
    x = table.metres(found)[0][:, 0]
    if len(x) > 1 and np.array_equal(x, np.arange(len(x)) + round(x[0])):
        raise ValueError(f"{path}: these are the axles' numbers. Give their places in a column x.")
    return x
