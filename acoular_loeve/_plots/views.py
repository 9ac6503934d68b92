"""What a picture shows of a map, whether that is being computed or was read from a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d
from scipy.spatial.distance import pdist

from acoular_loeve._adapters.course import Course
from acoular_loeve._adapters.geometry import positions
from acoular_loeve._adapters.samples import is_calibrated
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import level_unit, third_name, third_number
from acoular_loeve._base.typing import Floats
from acoular_loeve.correlation import LoeveCorrelation
from acoular_loeve.maps import LoeveMap, check_inputs
from acoular_loeve.results import MapResult

Frequencies = float | Sequence[float] | Floats | None


@dataclass(frozen=True)
class MapView:
    """The values of a map in Pa², or as |r|, and what the labels of its picture need."""

    #: The grid, shape (3, points), and a value for each point.
    pos: Floats
    power: Floats
    velocity: Floats
    #: The direction from the array to the passing grid.
    outward: Floats
    #: Names of the bands and of the levels' unit.
    bands: str
    unit: str
    #: The result that it comes from, which may have a photograph and parts.
    result: MapResult | None = None
    #: Whether the bands are A-weighted.
    is_weighted: bool = False
    #: Whether `power` is the |r| of a `LoeveCorrelation`, which is drawn on a linear scale.
    is_correlation: bool = False


def view_of(source: LoeveMap | LoeveCorrelation | MapResult, f: Frequencies, num: float) -> MapView:
    """Add up some bands of a map."""
    if isinstance(source, MapResult):
        return result_view(source, f, num)
    if not isinstance(source, LoeveCorrelation):
        require_map(source)
    if f is None or not np.size(f):
        raise ValueError("Give the frequency f of a band, or a list of them.")
    centres = np.atleast_1d(f)
    names = [f"{centre:.0f}" for centre in centres]
    if is_correlation := isinstance(source, LoeveCorrelation):
        power = np.mean([source.synthetic(centre).ravel() for centre in centres], axis=0)
        bands, unit = "mean of " * (len(names) > 1) + _band_names(names, 0), "correlation |r|"
    else:
        power = np.sum([source.synthetic(centre, num).ravel() for centre in centres], axis=0)
        bands, unit = _band_names(names, num), unit_of(source)
    steer = source.steer
    pos, mics = positions(steer.grid, "grid"), positions(steer.mics, "mics")
    course = Course.of(steer.trajectory, steer.rvec, pos, mics, steer.trajectory_tolerance)
    outward = course.place(pos).mean(axis=1) - mics.mean(axis=1)
    if course.is_uniform:
        outward -= course.direction * (outward @ course.direction)
    velocity, outward = np.array([course.velocity, outward]) @ course.pose[:, :3]
    return MapView(pos, power, velocity, outward, bands, unit, is_correlation=is_correlation)


def require_map(source: Any) -> None:
    """Raise an error unless `source` is a complete map in Pa²."""
    if not isinstance(source, LoeveMap):
        raise TypeError(
            f"{type(source).__name__} has no map in Pa². Give a LoeveBeamformer, LoeveNNLS, "
            "LoeveClean or MapResult."
        )
    check_inputs(source.freq_data, source.steer)


def unit_of(source: LoeveMap) -> str:
    """Name the unit of a map's levels."""
    return level_unit(source.steer.ref, is_calibrated(source.freq_data))


def band_indices(result: MapResult, f: Frequencies, num: float) -> list[int]:
    """Find the indices of a result's third octaves that hold the frequencies; all for None."""
    held = [third_number(band) for band in result.bands]
    asked = held if f is None else [third_number(x) if x > 0 else None for x in np.atleast_1d(f)]
    if num != 3 or not asked or not set(asked) <= set(held):
        names = ", ".join(map(third_name, result.bands))
        raise ValueError(f"The result holds only the third octaves (num=3) at {names} Hz.")
    return [index for index, number in enumerate(held) if number in asked]


def result_view(
    result: MapResult, f: Frequencies, num: float, is_weighted: bool = False
) -> MapView:
    """Add up some of a result's bands, unweighted or A-weighted."""
    indices = band_indices(result, f, num)
    weights = a_weighting(result.bands[indices]) if is_weighted else np.ones(len(indices))
    power = np.tensordot(weights, result.maps[indices], 1)
    if result.method != "beamformer":
        power = as_spots(power, result, result.bands[indices[-1]])
    way, side = np.array([result.direction, 0, 0]), 1
    if result.settings.get("turn_grid"):  # y stays up, so z points back if the track runs to −x
        side = 1 if abs(result.heading) <= 90 else -1
    elif result.settings.get("track"):  # the map keeps the array's axes
        way = np.array([np.cos(np.radians(result.heading)), np.sin(np.radians(result.heading)), 0])
    mesh = np.meshgrid(result.x, result.y, [result.distance], indexing="ij")
    return MapView(
        pos=np.reshape(mesh, (3, -1)),
        power=power.ravel(),
        velocity=way * result.speed,
        outward=side * np.array([0, 0, result.distance - result.mics[2].mean()]),
        bands=_band_names([third_name(band) for band in result.bands[indices]], 3)
        + ", A-weighted" * is_weighted,
        unit=result.level_unit.replace("dB", "dB(A)" if is_weighted else "dB"),
        result=result,
        is_weighted=is_weighted,
    )


def as_spots(power: Floats, result: MapResult, f: float) -> Floats:
    """Spread an inversion's points into Gaussian spots of the same height and the width λ d/D.

    `power` (x, y) is the map of the band at `f` Hz.
    """
    width = result.settings["sound_speed"] / f * result.distance
    width /= pdist(result.mics.T).max()
    if result.rolling_noise is not None:  # a wheel's spot fills it
        width = max(width, result.rolling_noise.wheel_diameter / 2)
    for axis, places in enumerate((result.x, result.y)):
        offsets = places[places - places[0] < 3 * width] - places[0]
        half = 0.5 ** ((2 * offsets / width) ** 2)
        power = convolve1d(power, np.concatenate([half[:0:-1], half]), axis, mode="constant")
    return power


def _band_names(names: list[str], num: Any) -> str:
    if np.ndim(num):
        return f"{num[0]:g} to {num[-1]:g} Hz"
    kind = {0: "line", 1: "octave", 3: "third octave"}.get(num, f"1/{num:g} octave")
    if len(names) == 1:
        return f"{names[0]} Hz {kind}"
    return f"{len(names)} {kind}s from {names[0]} to {names[-1]} Hz"


def plain(text: object) -> str:
    """Escape a user's text, so that Matplotlib shows it as it is and not as a formula."""
    shown = "".join(c if c.isprintable() else "?" for c in str(text))
    return shown.replace("$", r"\$")
