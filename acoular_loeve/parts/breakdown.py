"""What a result holds of the vehicle's parts and of its photograph, and how a file stores that."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from acoular_loeve._base.hdf5 import add_array
from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import interval_text, total_text
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.parts.radiation import Radiation
from acoular_loeve._maths.railway.fit import BandModel
from acoular_loeve._maths.railway.levels import BandSound, VerticalWave
from acoular_loeve._maths.railway.radiators import Waves

from .emission import Emission, PointEmission, TrainEmission
from .part import Levels
from .partition import Closure
from .rolling_noise import Finding, RollingNoise, RollingPart

#: The edges in degrees of the bins in which a result holds a directivity.
DIRECTIVITY_EDGES = np.arange(-90.0, 91.0, 15.0)


def holds(rectangles: Floats, positions: Floats) -> Bools:
    """Tell which of `rectangles` (n, 4) hold which of `positions` (3, m); shape (n, m)."""
    x_min, x_max, y_min, y_max = rectangles.T[:, :, None]
    x, y = positions[:2]
    return (x_min <= x) & (x < x_max) & (y_min <= y) & (y < y_max)


@dataclass(frozen=True, eq=False, repr=False)
class PartLevels:
    """The levels of one `Part` as plain arrays, as a result and its file hold them.

    Attributes
    ----------
    name : str
        From the table of parts, or the source's rank.
    rectangles : numpy.ndarray, shape (n, 4)
        x_min, x_max, y_min and y_max of its sectors on this map.
    level, sound_power, exposure : Levels
        At the reference distance, re 1 pW, and of the whole pass at the receiver.
    directivity : Levels
        In bins of 15° from −90° to 90°; NaN where nothing was heard.
    heard : numpy.ndarray, shape (2,)
        The least and the greatest angle at which it was heard.
    frequencies, spectrum : numpy.ndarray
        The narrow-band spectrum.
    sound : numpy.ndarray
        A source's signal in Pa at the reference distance. It is empty for a part, and without a
        table of parts for all but the ten loudest sources.
    group, group_levels, group_uncertainties : numpy.ndarray or None
        As for a `FoundSource`, with the index among the parts. None in a file of format 2.
    """

    name: str
    rectangles: Floats
    level: Levels
    sound_power: Levels
    exposure: Levels
    directivity: Levels
    heard: Floats
    frequencies: Floats
    spectrum: Floats
    sound: Floats
    group: Ints | None = None
    group_levels: Floats | None = None
    group_uncertainties: Floats | None = None

    def __repr__(self) -> str:
        return f"<PartLevels: {self.name!r}, {self.level.text} dB(A)>"

    def scaled(self, factors: Floats, centres: Floats) -> "PartLevels":
        """Return the part with its power times some `factors`, in the bands at `centres`.

        The exposure and the sums of groups stay as they are.
        """
        if (factors == 1).all():
            return self
        names = "level", "sound_power", "directivity"
        levels = {name: getattr(self, name).scaled(factors, centres) for name in names}
        band = np.sqrt(centres[1:] * centres[:-1]).searchsorted(self.frequencies)
        with np.errstate(divide="ignore"):
            return replace(self, **levels, spectrum=self.spectrum + 10 * np.log10(factors[band]))


@dataclass(frozen=True, eq=False, repr=False)
class Breakdown:
    """A pass-by's sound, divided among the vehicle's parts and among its sources.

    Attributes
    ----------
    parts : tuple of PartLevels
        In the order of the table, and then "(other)". Without a table they are the main sources.
    sources : tuple of PartLevels
        The first of the result's sources, in their order.
    receiver : numpy.ndarray, shape (3,)
        In the coordinates of the microphones as they were given.
    closure : Closure
        The parts' sum beside the receiver's channel if there is one, or else beside the array.
    shift : float
        The metres along x by which the table of parts and the photograph were moved.
    sample_freq : float
        That of the sources' sounds.
    emission : object or None
        What `predict` needs: each source's place and radiation. Its content is private. None in a
        file of format 2.
    """

    parts: tuple[PartLevels, ...]
    sources: tuple[PartLevels, ...]
    receiver: Floats
    closure: Closure
    shift: float
    sample_freq: float
    emission: Emission | None = None

    def __repr__(self) -> str:
        parts = ", ".join(f"{part.name!r} {total_text(part.exposure)}" for part in self.parts)
        return f"<Breakdown: L_AE of {parts} dB>"

    @property
    def shares(self) -> Floats:
        """Each part's fraction of the A-weighted exposure at the receiver, by best estimates."""
        return self._exposures(estimates=True) / self._whole

    @property
    def share_bounds(self) -> Floats:
        """The most that the share can be of each part whose exposure is a bound, and else NaN."""
        is_bound = [part.exposure.is_total_bound for part in self.parts]
        return np.where(
            is_bound, np.minimum(self._exposures(estimates=False) / self._whole, 1), np.nan
        )

    @property
    def _whole(self) -> float:
        return max(self._exposures(estimates=True).sum(), 1e-300)

    def _exposures(self, estimates: bool) -> Floats:
        exposures = [part.exposure for part in self.parts]
        return 10 ** (
            np.array([each.estimate_a if estimates else each.total_a for each in exposures]) / 10
        )

    @property
    def gains(self) -> Floats:
        """By how many dB that exposure would fall if each part were silent, by best estimates."""
        with np.errstate(divide="ignore"):
            return -10 * np.log10(np.maximum(1 - self.shares, 0))

    @property
    def least_gains(self) -> Floats:
        """`gains` if the others are as loud as their bounds allow; NaN for a part that is one."""
        most = self._exposures(estimates=False)
        is_value = (most > 0) & np.isnan(self.share_bounds)
        others = (1 - np.eye(len(most))) @ most
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(is_value, 10 * np.log10(1 + most / others), np.nan)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Breakdown):
    """A `Breakdown` that `predict` has made, and what it gains at its `receiver`.

    The `parts` are the changed ones. `closure` is still that of the measurement. There are no
    `sources`, and no sums of groups.

    Attributes
    ----------
    parts_before : tuple of Levels
        Each part's exposure at the same receiver, at the measured site and without the changes.
    before, after : Levels
        The exposure of all parts together, in dB re (20 µPa)² s.
    change : Levels
        After minus before in dB. Its interval is mostly narrower than theirs, since the errors that
        they share cancel. If it is an upper bound, the gain is at least its negative.
    assumptions : str
        What the intervals do not cover, in a few lines.
    """

    parts_before: tuple[Levels, ...]
    before: Levels
    after: Levels
    change: Levels
    assumptions: str

    def __repr__(self) -> str:
        gain = interval_text(self.gain, float(self.change.uncertainty_a)).replace("≤", "≥")
        totals = " to ".join(map(total_text, (self.before, self.after)))
        return f"<Prediction: L_AE from {totals} dB, a gain of {gain} dB>"

    @property
    def gain(self) -> float:
        """By how many dB the A-weighted exposure falls: the negative of ``change.total_a``."""
        return 0 - float(self.change.total_a)


def by_part(
    given: Mapping[str, Any] | None, names: Sequence[str], argument: str, bands: Floats
) -> dict[str, Floats]:
    """Check an `argument` that maps some of the parts' `names` to what `for_each_band` takes."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"`{argument}` must be a dict from parts' names to numbers, not {given!r}.")
    for name in (name for name in given or () if name not in names):
        known = ", ".join(map(repr, names))
        raise ValueError(f"`{argument}` names {name!r}, but the parts are {known}.")
    pairs = (given or {}).items()
    return {name: for_each_band(value, f"`{argument}` of {name!r}", bands) for name, value in pairs}


def for_each_band(value: Any, what: str, bands: Floats, *rows: int) -> Floats:
    """Broadcast a user's numbers to the shape (*rows, bands), or say what is wrong with them."""
    try:
        return np.broadcast_to(np.array(value, dtype=float), (*rows, len(bands)))
    except (TypeError, ValueError):
        each = f", or one for each of {', '.join(map(third_name, bands))} Hz" * (len(bands) > 1)
        raise ValueError(f"{what} must be one number{each}, not {value!r}.") from None


@dataclass(frozen=True, eq=False)
class Photo:
    """A side view of the vehicle.

    Attributes
    ----------
    jpeg : numpy.ndarray of uint8
        The bytes of a JPEG file.
    extent : numpy.ndarray, shape (4,)
        On the map: x of its left and of its right edge, y of its bottom and of its top.
    """

    jpeg: NDArray[np.uint8]
    extent: Floats


_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Breakdown, Closure, Levels, PartLevels, Photo, Finding, RollingNoise, RollingPart),
        *(PointEmission, Radiation, TrainEmission, BandSound, BandModel, VerticalWave, Waves),
        Prediction,
    )
}
#: The unit of each field that holds numbers; all others are in dB.
_UNITS = dict.fromkeys(["rectangles", "receiver", "shift", "extent"], "m") | {
    **{"heard": "°", "frequencies": "Hz", "sample_freq": "Hz", "pass_by_time": "s"},
    **{"sound": "Pa", "jpeg": "1", "group": "1", "is_upper_bound": "1", "is_total_bound": "1"},
    **dict.fromkeys(["axles", "buffers", "rail_height", "wheel_diameter"], "m"),
    **dict.fromkeys(["decay_rate", "decay_rate_interval"], "dB/m"),
    **dict.fromkeys(["wave_speed", "wave_speed_interval"], "m/s"),
    **{"axle": "1", "frequency": "Hz", "order": "1", "order_uncertainty": "1"},
    **dict.fromkeys(["rvec", "turn", "owners", "alike", "slices", "rows", "members"], "1"),
    **dict.fromkeys(["unfound", "shares", "errors", "product", "gains", "stretches"], "1"),
    **dict.fromkeys(["table", "lines", "powers", "others"], "Pa²"),
    **dict.fromkeys(["sound_speed", "speed", "speeds"], "m/s"),
    **{"path": "s, m, m, m", "positions": "m", "edges": "Hz", "decay_rates": "dB/m"},
    "directivity": "1",  # of a `BandModel`; that of a part is a group
}
#: The attribute "kind" names a group's class, so a `Finding` stores its own kind under another.
_TEXT_NAMES = {"kind": "fault"}


def _field_names(kind: Any) -> list[str]:
    """List the fields of a dataclass or of a named tuple."""
    return [field.name for field in fields(kind)] if is_dataclass(kind) else kind._fields


def write_tree(parent: h5py.Group, name: str, value: Any) -> None:
    """Store an object of the `_KINDS` as a group, with a dataset for each array or number."""
    if isinstance(value, str):
        parent.attrs[_TEXT_NAMES.get(name, name)] = json.dumps(value)
    elif type(value) is tuple:
        group = parent.create_group(name)
        for index, member in enumerate(value):
            write_tree(group, str(index), member)
    elif is_dataclass(value) or isinstance(value, tuple):
        group = parent.create_group(name)
        group.attrs["kind"] = type(value).__name__
        for field in _field_names(type(value)):
            write_tree(group, field, getattr(value, field))
    elif value is not None:
        add_array(parent, name, value, _UNITS.get(name, "dB"))


def read_tree(parent: h5py.Group, name: str) -> Any:
    """Read what `write_tree` has stored; None for what is not there."""
    if (text := _TEXT_NAMES.get(name, name)) in parent.attrs:
        return json.loads(parent.attrs[text])
    if name not in parent:  # `get` would take a damaged entry for a missing one
        return None
    if not isinstance(item := parent[name], h5py.Group):
        return item[()]
    if "kind" not in item.attrs:
        return tuple(read_tree(item, str(index)) for index in range(len(item)))
    kind = _KINDS[item.attrs["kind"]]
    return kind(**{field: read_tree(item, field) for field in _field_names(kind)})
