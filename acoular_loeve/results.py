"""The result of mapping a recording, and its file."""

import html
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ._base.hdf5 import add_array, new_file, open_file
from ._base.levels import level_unit, third_name
from ._base.listing import interval_text, is_bound, remarks
from ._base.typing import Floats
from ._version import __version__
from .array.check import SelfCheck, read_check, write_check
from .parts.breakdown import Breakdown, Photo, read_tree, write_tree
from .parts.rolling_noise import RollingNoise
from .sources import FoundSource, Tone

_FORMAT = "acoular-loeve map"
#: Raise this once in a release that adds to the file, and keep reading all older versions.
_FORMAT_VERSION = 3
#: What reading a damaged file raises.
_DAMAGE = OSError, LookupError, RuntimeError, TypeError, UnicodeError, json.JSONDecodeError

#: The arrays and numbers in a file, with their units. 'power' and 'level' depend on the result.
_ARRAYS = {"x": "m", "y": "m", "bands": "Hz", "maps": "power", "mics": "m"}
_MOTION = {
    "speed": "m/s",
    "direction": "1",
    "passing_time": "s",
    "speed_uncertainty": "m/s",
    "time_uncertainty": "s",
    "heading": "°",
    "heading_uncertainty": "°",
    "slope_uncertainty": "°",
    "acceleration": "m/s²",
    "acceleration_uncertainty": "m/s²",
    "path": "s, m, m, m",
    "track_correction": "s, m, m, m",
}
_SOURCES = {
    "position": "m",
    "band_levels": "level",
    "band_uncertainties": "dB",
    "level": "level",
    "uncertainty": "dB",
    "level_a": "level",
    "uncertainty_a": "dB",
    "is_upper_bound": "1",
    "band_limits": "level",
    "extent": "m",
    "position_uncertainty": "m",
    "group": "1",
    "group_levels": "level",
    "group_uncertainties": "dB",
}
#: The fields of the sources that `to_xarray` gives, by their dimensions.
_SOURCE_DIMENSIONS = {
    ("source",): ("kind", "level", "uncertainty", "level_a", "uncertainty_a"),
    ("source", "band"): ("band_levels", "band_uncertainties", "is_upper_bound"),
    ("source", "axis"): ("position", "position_uncertainty", "extent"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MapResult:
    """The maps and the ranked sources of one recording. See `map_recording` and `read_result`.

    Attributes
    ----------
    x, y : numpy.ndarray
        The grid's coordinates on the vehicle in m. Its z is `distance`.
    bands : numpy.ndarray
        The exact centres of the third octaves, in Hz of emitted frequency.
    maps : numpy.ndarray, shape (bands, x, y)
        The mean square pressure at the reference distance in Pa².
    sources : tuple of FoundSource
        The loudest (A-weighted) first.
    speed : float
        The speed in m/s at the passing time.
    direction : {1, -1}
        The direction of travel along x.
    passing_time : float
        The time in s at which x = 0 of the map passes x = 0 of the microphones. On a measured
        track, it is that of the closest approach.
    speed_uncertainty, time_uncertainty : float
        Those of the estimate, in m/s and s; NaN for a value that was given.
    mics : numpy.ndarray, shape (3, mics)
        The positions of the valid microphones in m.
    calibrated : bool
        If false, the maps and levels take one unit of the file for 1 Pa.
    recording : str
        The path of the recording; empty if it was no file.
    settings : mapping
        What was asked for. ``MapSettings(**result.settings)`` asks for it again.
    warnings : tuple of str
        The warnings that the mapping gave.
    fingerprint : str
        A digest of the samples, the microphones and the settings, which campaigns compare.
    heading, heading_uncertainty : float
        The way of travel in degrees from the array's +x towards +y, and the estimate's uncertainty.
        `x`, `y`, `mics` and the sources are in axes that are turned so that it is ±x.
    acceleration, acceleration_uncertainty : float
        The mean rate of the speed in m/s², which is 0 for uniform motion, and its uncertainty.
    slope_uncertainty : float
        The half width in degrees of the 90 % interval of a `slope` that was estimated; else NaN.
    path : numpy.ndarray or None, shape (times, 4)
        Rows of t, x, y and z of the map's point (0, 0), in the axes of `mics`. Uniform motion has
        two rows, and a file of format 1 none.
    track_correction : numpy.ndarray or None
        For a `track` that was aligned with the sound: the seconds by which its clock was ahead, and
        the x, y and z in m that were added to it.
    depth : numpy.ndarray or None
        For each band, the dB below its strongest source down to which an inversion has searched;
        0 if no source stands out. None for the beamformer, and in a file of format 1.
    check : SelfCheck or None
        The channels, the geometry and the sound at rest, as the recording shows them. None if the
        microphones are too few, or no source stands out.
    explained : numpy.ndarray or None
        For each band, the part of the sound at the microphones that the `sources` explain.
    breakdown : Breakdown or None
        The levels of the parts, the closure, and the sources' directivities and sounds. It is
        there if the settings have `parts`, `receiver`, `listen` or `report`.
    photo : Photo or None
        The picture of the vehicle, placed on the map.
    rolling_noise : RollingNoise or None
        With `rail_height`: the axles, the bad wheels, the rail's decay rate and L_pAeq,Tp. The
        `breakdown` then has the parts "track" and "wheels".
    """

    x: Floats
    y: Floats
    bands: Floats
    maps: Floats
    sources: tuple[FoundSource, ...]
    speed: float
    direction: int
    passing_time: float
    speed_uncertainty: float
    time_uncertainty: float
    mics: Floats
    calibrated: bool
    recording: str
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    fingerprint: str = ""
    heading: float = np.nan
    heading_uncertainty: float = np.nan
    check: SelfCheck | None = None
    explained: Floats | None = None
    depth: Floats | None = None
    acceleration: float = 0.0
    acceleration_uncertainty: float = np.nan
    slope_uncertainty: float = np.nan
    path: Floats | None = None
    track_correction: Floats | None = None
    breakdown: Breakdown | None = None
    photo: Photo | None = None
    rolling_noise: RollingNoise | None = None

    def __post_init__(self) -> None:
        if np.isnan(self.heading):
            object.__setattr__(self, "heading", 0.0 if self.direction > 0 else 180.0)

    def __repr__(self) -> str:
        return (
            f"<MapResult: {len(self.sources)} sources, {len(self.bands)} bands, "
            f"{len(self.x)} × {len(self.y)} points, {self.speed:.2f} m/s>"
        )

    def _repr_html_(self) -> str:
        """Show the ranking as a table in a notebook, with the warnings below it."""
        rows = [["rank", "x (m)", "y (m)", "z (m)", "A-weighted level", ""]]
        for rank, source in enumerate(self.sources, 1):
            total = interval_text(source.level_a, source.uncertainty_a)
            place = (f"{value:z.2f}" for value in source.position)
            rows.append([str(rank), *place, total, remarks(source)])
        table = "".join(f"<tr><td>{'</td><td>'.join(map(html.escape, r))}</td></tr>" for r in rows)
        notes = [f"{self!r} Levels in {self.level_unit}, by {self.method}.", *self.warnings]
        title, *warnings = (f"<p>{html.escape(note)}</p>" for note in notes)
        return f"{title}<table>{table}</table>{''.join(warnings)}"

    def ranking(self) -> list[dict[str, Any]]:
        """List the sources as rows of plain values, which ``pandas.DataFrame`` takes.

        Returns
        -------
        list of dict
            Loudest first: `rank`, `x`, `y` and `z` in m, `kind`, and the levels in dB. Each level,
            such as `level_a`, `level` or `level_1000hz`, has its `uncertainty_…` and its
            `upper_bound_…`. If the source has only a bound, its level and uncertainty are NaN, so
            that no sum or mean takes a bound for a value.
        """
        endings, rows = ["_a", "", *(f"_{third_name(f)}hz" for f in self.bands)], []
        for rank, source in enumerate(self.sources, 1):
            x, y, z = source.position.tolist()
            row = {"rank": rank, "x": x, "y": y, "z": z, "kind": str(source.kind)}
            levels = np.r_[source.level_a, source.level, source.band_levels].tolist()
            margins = np.r_[source.uncertainty_a, source.uncertainty, source.band_uncertainties]
            for ending, value, margin in zip(endings, levels, margins.tolist(), strict=True):
                is_value = np.isfinite(value + margin)
                row[f"level{ending}"] = value if is_value else np.nan
                row[f"uncertainty{ending}"] = margin if is_value else np.nan
                row[f"upper_bound{ending}"] = value if is_bound(value, margin) else np.nan
            rows.append(row)
        return rows

    def to_xarray(self) -> Any:
        """Return the maps and the sources as an ``xarray.Dataset``, with coordinates and units.

        `maps` has the dimensions (band, x, y). The sources' variables have the names and meanings
        of `FoundSource`, along the dimension `source`, which is the rank.

        Raises
        ------
        ImportError
            Without xarray. ``pip install 'acoular-loeve[xarray]'`` brings it.
        """
        try:
            import xarray
        except ImportError as error:
            remedy = "Install it with: pip install 'acoular-loeve[xarray]'"
            raise ImportError(f"to_xarray needs xarray. {remedy}") from error

        def variable(dimensions: Any, values: Any, unit: str) -> tuple:
            return dimensions, values, {"units": self._units.get(unit, unit)}

        variables = {"maps": variable(("band", "x", "y"), self.maps, "power")}
        sizes = {"source": len(self.sources), "band": len(self.bands), "axis": 3}
        for dimensions, names in _SOURCE_DIMENSIONS.items():
            shape = [sizes[dimension] for dimension in dimensions]
            for name in names:
                values = np.reshape([getattr(source, name) for source in self.sources], shape)
                variables[name] = variable(dimensions, values, _SOURCES.get(name, ""))
        coordinates = {
            **{"x": variable("x", self.x, "m"), "y": variable("y", self.y, "m")},
            **{"z": variable((), self.distance, "m"), "band": variable("band", self.bands, "Hz")},
            **{"source": np.arange(1, len(self.sources) + 1), "axis": ["x", "y", "z"]},
        }
        facts = {
            name: getattr(self, name) for name in ("recording", "method", "speed", "direction")
        }
        return xarray.Dataset(variables, coordinates, facts)

    @property
    def _units(self) -> dict[str, str]:
        """The units that 'power' and 'level' stand for in the tables above."""
        return {"power": "Pa²" if self.calibrated else "uncalibrated", "level": self.level_unit}

    @property
    def distance(self) -> float:
        """The z of the grid in m: as it was given, or as `self_calibrate` has found it."""
        given, check = self.settings["distance"], self.check
        if check is None or not self.settings.get("self_calibrate"):
            return given
        return check._corrected("distance", given)

    @property
    def slope(self) -> float:
        """The degrees by which the `path` climbs away from the array, from its start to its end."""
        x, y, z = (0, 0, 0) if self.path is None else self.path[-1, 1:] - self.path[0, 1:]
        return float(np.degrees(np.arctan2(z, np.hypot(x, y))))

    @property
    def method(self) -> str:
        """What made the maps: the `method` of the settings, or 'railway model'."""
        return self.settings["method"] if self.rolling_noise is None else "railway model"

    @property
    def level_unit(self) -> str:
        """What the levels are relative to, such as 'dB re 20 µPa at 1 m'."""
        return level_unit(self.settings["reference_distance"], self.calibrated)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result as HDF5, in one step. `read_result` reads it back.

        Raises
        ------
        FileExistsError
            If the file exists and `overwrite` is false.
        """
        path = Path(path).expanduser()
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(f"{path} exists. Choose another name, or set `overwrite`.")
        with new_file(path) as file:
            self._write(file)

    def _write(self, file: h5py.File) -> None:
        """Write all fields to an open result file, in the present format."""
        file.attrs.update(
            format=_FORMAT,
            format_version=_FORMAT_VERSION,
            software=f"acoular-loeve {__version__}",
            calibrated=int(self.calibrated),
            fingerprint=self.fingerprint,
            # As JSON, which also holds a file name that is no valid Unicode.
            recording=json.dumps(self.recording),
            settings=json.dumps(dict(self.settings)),
            warnings=json.dumps(self.warnings),
        )

        def add(name: str, values: Any, unit: str) -> None:
            add_array(file, name, values, self._units.get(unit, unit))

        for name, unit in _ARRAYS.items():
            add(name, getattr(self, name), unit)
        if self.explained is not None:
            add("explained", self.explained, "1")
        if self.depth is not None:
            add("depth", self.depth, "dB")
        if self.check is not None:
            write_check(file, self.check)
        for name, unit in _MOTION.items():
            if getattr(self, name) is not None:
                add(f"motion/{name}", getattr(self, name), unit)
        for name, unit in _SOURCES.items():
            add(f"sources/{name}", [getattr(source, name) for source in self.sources], unit)
        add("sources/kind", np.array([source.kind for source in self.sources], dtype=bytes), "text")
        tones = [(i, *tone) for i, source in enumerate(self.sources) for tone in source.tones]
        add("sources/tones", np.reshape(tones, (-1, 4)), f"index, Hz, {self.level_unit}, dB")
        write_tree(file, "breakdown", self.breakdown)
        write_tree(file, "photo", self.photo)
        write_tree(file, "rolling_noise", self.rolling_noise)


def read_result(path: str | os.PathLike[str]) -> MapResult:
    """Read the HDF5 file that ``acoular-loeve map``, a campaign or `MapResult.save` wrote.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is no result, is damaged, or has a format that is newer than this release.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such result file. Check the path.")
    try:
        with open_file(path) as file:
            _check_format(file, path)
            return _read(file)
    except _DAMAGE as error:
        raise ValueError(
            f"{path}: this is no result file, or a damaged one. Map the recording again."
        ) from error


def _check_format(file: h5py.File, path: Path) -> None:
    if str(file.attrs.get("format")) != _FORMAT:
        raise ValueError(f"{path}: this HDF5 file is no result. Give one that a mapping wrote.")
    if (version := file.attrs["format_version"]) > _FORMAT_VERSION:
        raise ValueError(
            f"{path}: the result has format version {version}, and acoular-loeve {__version__} "
            f"reads up to version {_FORMAT_VERSION}. Upgrade acoular-loeve."
        )


def _with_tuples(value: Any) -> Any:
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _read(file: h5py.File) -> MapResult:
    """Read an open result file of any format. What an older one lacks keeps its default."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    arrays = {name: file[name][()] for name in _ARRAYS}
    columns = {name: file["sources"][name][()] for name in _SOURCES if name in file["sources"]}
    if "kind" in file["sources"]:
        tones = file["sources/tones"][()]
        columns["kind"] = file["sources/kind"][()].astype(str)
        columns["tones"] = [
            tuple(map(Tone._make, tones[tones[:, 0] == i, 1:].tolist()))
            for i in range(len(columns["kind"]))
        ]
    settings = json.loads(file.attrs["settings"])
    return MapResult(
        **arrays,
        **{name: plain(file["motion"][name][()]) for name in _MOTION if name in file["motion"]},
        sources=tuple(
            FoundSource(bands=arrays["bands"], **{n: plain(v[i]) for n, v in columns.items()})
            for i in range(len(columns["level"]))
        ),
        check=read_check(file),
        depth=file["depth"][()] if "depth" in file else None,
        explained=file["explained"][()] if "explained" in file else None,
        calibrated=bool(file.attrs["calibrated"]),
        recording=json.loads(file.attrs["recording"]),
        settings={name: _with_tuples(value) for name, value in settings.items()},
        warnings=tuple(json.loads(file.attrs["warnings"])),
        fingerprint=file.attrs["fingerprint"],
        breakdown=read_tree(file, "breakdown"),
        photo=read_tree(file, "photo"),
        rolling_noise=read_tree(file, "rolling_noise"),
    )
