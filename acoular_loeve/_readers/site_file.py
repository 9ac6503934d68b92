"""A site's TOML file, and the checks of its values. Nothing here imports Acoular."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import listed
from .text import plain_text, read_text

#: The settings of `MapSettings` that take the place of the file's values.
PLAIN_SETTINGS = ("ground", "flow_resistivity", "temperature", "humidity", "wind")
#: The file's tables, and their keys.
_TABLES = {
    "ground": ("y", "flow_resistivity"),
    "body": ("points", "name", "flow_resistivity"),
    "air": ("temperature", "humidity", "pressure", "wind"),
}
#: Each value's shape, its least and its greatest number, and the same in words. The air's limits
#: are those of ISO 9613-1, and leave out kelvins, fractions and hectopascals.
_VALUES = {
    "ground": ((), -1e6, 1e6, "a y in m"),
    "flow_resistivity": ((), 1e-9, 1e99, "a positive number in Pa s/m², such as 2e5 for grass"),
    "temperature": ((), -20, 50, "from -20 to 50, in °C"),
    "humidity": ((), 1.001, 100, "above 1 and up to 100, in per cent"),
    "pressure": ((), 2e4, 2e5, "from 20000 to 200000, in Pa"),
    "wind": ((3,), -50, 50, "the air's velocity along x, y and z, each up to 50 m/s"),
}


class Body(NamedTuple):
    """A body that extends along the whole track."""

    name: str
    #: The corners (y, z) of its outline in m, or the two ends of a thin screen.
    points: tuple[tuple[float, float], ...]
    #: Of its surface, in Pa s/m²; None if that is rigid.
    flow_resistivity: float | None = None


def site_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values that replace some of those `given` to `MapSettings`.

    `site` becomes pairs of a name and a value, so that a result holds it without the file.
    """
    plain = {name: checked_value(name, given[name]) for name in PLAIN_SETTINGS}
    if (site := given["site"]) is not None:
        if isinstance(site, str | os.PathLike):
            site = read_site(site)
        try:
            site = dict(getattr(site, "__dict__", site))
        except (TypeError, ValueError):
            raise ValueError(f"`site` must be the path of a TOML file, not {site!r}.") from None
        plain["site"] = tuple(checked_site(site).items())
    checked_site(site_values({**given, **plain}))
    return plain


def site_values(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of the settings' `site`, with those of `PLAIN_SETTINGS` in their place."""
    plain = {name: settings[name] for name in PLAIN_SETTINGS if settings.get(name) is not None}
    return dict(settings.get("site") or ()) | plain


def has_surfaces(settings: Mapping[str, Any]) -> bool:
    """Whether the settings give a ground or bodies."""
    return bool(site_values(settings).keys() & {"ground", "bodies"})


def read_site(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a site's file, and return its checked values under the names of `Site`."""
    path = Path(path).expanduser()
    text = "\n".join(plain_text(read_text(path)).splitlines())
    try:
        tables = _with_keys(tomllib.loads(text), tuple(_TABLES), "the file")
        ground, air = (
            _with_keys(tables.get(n, {}), _TABLES[n], f"[{n}]") for n in ("ground", "air")
        )
        if "ground" in tables and "y" not in ground:
            raise ValueError("[ground] has no `y`. Give its height in the microphones' axes.")
        bodies = tables.get("body", [])
        rows = []
        for number, body in enumerate(bodies if isinstance(bodies, list) else [bodies], 1):
            own = _with_keys(body, _TABLES["body"], f"[[body]] number {number}")
            name = own.get("name", f"body {number}")
            rows.append((name, own.get("points"), own.get("flow_resistivity")))
        return checked_site(air | {"ground": ground.pop("y", None), **ground, "bodies": rows})
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"{path}: this is not valid TOML: {error}. Write numbers with a decimal point and "
            "without a unit, and names in straight quotes."
        ) from error
    except ValueError as error:  # without backticks, which would turn a key into an option
        raise ValueError(f"{path}: {error}".replace("`", "'")) from error


def _with_keys(table: Any, known: tuple[str, ...], place: str) -> dict[str, Any]:
    """Return a copy of a table, if it has only `known` keys."""
    if not isinstance(table, dict):
        raise ValueError(f"{place} must be a table with the keys {listed(known)}.")
    for key in (key for key in table if key not in known):
        near = difflib.get_close_matches(key.lower(), known, 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"It takes {listed(known)}."
        raise ValueError(f"{place} has the unknown key {key!r}. {hint}")
    return dict(table)


def checked_site(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of a site that are not None, as floats and tuples."""
    given = _with_keys(dict(given), (*_VALUES, "bodies", "sound_speed"), "`site`")
    site = {name: checked_value(name, given.get(name)) for name in _VALUES}
    if site["flow_resistivity"] is not None and site["ground"] is None:
        raise ValueError("`flow_resistivity` needs the ground's y. Give `ground` as well.")
    bodies = tuple(_checked_body(*body) for body in given.get("bodies", ()))
    if odd := [body for body in bodies if body.flow_resistivity != bodies[0].flow_resistivity]:
        raise ValueError(
            f"{bodies[0].name!r} and {odd[0].name!r} differ in their flow_resistivity, and the "
            "model has one surface for all bodies. Give them the same, or leave it out."
        )
    site |= {"bodies": bodies or None, "sound_speed": given.get("sound_speed")}
    return {name: value for name, value in site.items() if value is not None}


def checked_value(name: str, value: Any) -> Any:
    """Return None, or a value within its limits as a float or a tuple of floats."""
    if value is None:
        return None
    shape, least, most, expected = _VALUES[name]
    numbers = _as_array(value)
    if numbers.shape != shape or not ((least <= numbers) & (numbers <= most)).all():
        raise ValueError(f"`{name}` must be {expected}, not {value!r}.")
    return tuple(numbers.tolist()) if shape else float(numbers)


def _checked_body(name: str, points: Any, flow_resistivity: float | None = None) -> Body:
    corners = _as_array(points)
    if corners.shape[1:] != (2,) or not np.isfinite(corners).all() or not np.ptp(corners, 0).any():
        raise ValueError(
            f"{name!r} needs `points`: its corners as pairs of y and z in m, such as "
            "[[-1.2, 3.0], [0.8, 3.0], [0.8, 3.1], [-1.2, 3.1]]."
        )
    pairs = tuple(map(tuple, corners.tolist()))
    return Body(str(name), pairs, checked_value("flow_resistivity", flow_resistivity))


def _as_array(value: Any) -> np.ndarray:
    """Turn numbers into an array of floats, and anything else, such as text, into NaN."""
    try:
        array = np.array(value)
    except ValueError:
        return np.array(np.nan)
    return array.astype(float) if array.size and array.dtype.kind in "iuf" else np.array(np.nan)
