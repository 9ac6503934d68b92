"""The choices that turn a recording into a map."""

import numbers
import operator
import os
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ._base.angles import checked_angles
from ._base.arguments import arguments_called
from ._base.levels import third_centre, third_name, third_number
from ._base.reprs import settings_repr
from ._readers.part_settings import part_settings
from ._readers.rail_settings import rail_settings
from ._readers.site_file import has_surfaces, site_settings, site_values
from ._readers.track_columns import named_columns

METHODS = ("beamformer", "nnls", "clean")

_POSITIVE = (
    *("distance", "speed", "duration", "step", "sound_speed"),
    *("max_angle", "reference_distance", "dynamic_range", "memory_limit"),
    *("sample_rate", "search_depth", "gauge", "wheel_diameter", "train_length"),
)
_SIGNED = (
    "passing_time",
    "start_t",
    "conv_exponent",
    "heading",
    "array_bearing",
    "array_tilt",
    "rail_height",
)
_OF_A_TRACK = (
    "track_start",
    "track_dataset",
    "track_columns",
    "array_origin",
    "array_bearing",
    "array_tilt",
)
_DEEPEST_SEARCH = 80
#: A steeper path, in degrees, hardly passes the array, and needs a `track`.
_STEEPEST = 45


@dataclass(frozen=True, kw_only=True)
class MapSettings:
    """The settings of `map_recording` and `run_campaign`, in metres, seconds and hertz.

    The track lies in the plane z = `distance` of the microphones' axes, usually along x with y
    pointing up. Only `distance` or a `track` is required. A setting that is None is chosen for
    each recording.

    Parameters
    ----------
    distance : float
        The z of the mapped plane, which should be the vehicle's near side. A `track` has its own.
    speed : float, optional
        A rough speed, which the estimate refines; or with `exact` the true one.
    exact : bool, default False
        Whether `speed` and `direction` or `heading` are taken as they are, with no estimate. So are
        a `track`, and the speed from two light barriers.
    direction : {1, -1}, optional
        1 for travel towards +x, and -1 towards −x. The map keeps the array's axes.
    heading : float, optional
        In place of `direction`: the way of travel in degrees from +x towards +y. The map's axes are
        the array's, turned about z until x points that way.
    passing_time : float, optional
        The time in the recording at which x = 0 of the map passes the microphones' origin.
    track : path-like, optional
        The measured path, in a file that `load_trajectory` reads. It is aligned with the sound.
    track_start, track_dataset, array_origin, array_bearing, array_tilt : optional
        `start`, `dataset`, `origin`, `bearing` and `tilt` of `load_trajectory`.
    turn_grid : bool, default False
        Whether the grid turns with the `track`, so that its x points the way of travel.
    trigger : sequence of int or str, optional
        The channels of one or two light barriers. What breaks them first is x = 0 of the map, and
        two give the speed.
    trigger_x : sequence of float, optional
        The x of each barrier, along the track. The default for one is 0.
    start_t, duration : float, optional
        The start and the length of the analysed window.
    method : {'beamformer', 'nnls', 'clean'}
        `LoeveBeamformer`, `LoeveNNLS` or `LoeveClean`.
    bands : sequence of float, optional
        The third octaves, each by a frequency in it.
    x_range, y_range : pair of floats, optional
        The limits of the grid on the vehicle.
    step : float, optional
        The grid's step.
    ground : float, optional
        The y of a reflecting ground. The default is free field.
    flow_resistivity : float, optional
        The ground's, in Pa s/m². The default is rigid.
    sound_speed : float, default 343
        The speed of sound. With a `temperature`, the default stands for the speed at that.
    max_angle, reference_distance, conv_exponent : float, default 50, 1 and 1
        `max_angle` (in degrees), `ref` and `conv_exponent` of `MovingSteer25D`.
    search_depth : float, optional
        For 'clean': the decibels below the strongest source to which others are looked for. It is
        `LoeveClean.dynamic_range`, and has its default.
    calibration, invalid_channels, sample_rate : optional
        As for `open_recording`.
    dataset, channels, channel_axis, extra_channels : optional
        As for `open_recording`.
    mic_unit, mic_dataset : str, optional
        `unit` and `dataset` of `load_microphones`.
    self_calibrate : bool, default False
        Whether the channels, the array's yaw, the distance and the speed of sound are corrected as
        the recording itself shows them. See `calibrate_array`.
    array_calibration : path-like, optional
        A result file or a saved `ArrayCalibration`, whose channels and yaw are applied first.
    dynamic_range : float, default 20
        The decibels that the picture's colours span.
    mirror : bool, default False
        Whether the picture's x axis points to the left.
    memory_limit : float, default 4
        The memory in GB that the samples, or the maps, may take.
    parts : path-like or mapping, optional
        A table of the vehicle's parts, or each one's name with (x_min, x_max, y_min, y_max) on the
        map. It is kept as rows of a name and those four numbers.
    receiver : sequence of three floats or 'iso3095', optional
        Where the parts' exposures apply, in the microphones' axes. By default the array's centre.
        The point of ISO 3095 needs `rail_height`, and is kept as numbers.
    receiver_channel : int or str, optional
        The file's channel of a microphone at `receiver`, for the closure.
    facing : {1, -1, 0}, optional
        The direction of travel that `parts`, `photo` and `axles` are drawn for. They are mirrored
        for the other one. With 0, for a vehicle that reverses, and by default they never are.
    photo : path-like, optional
        A side view or a drawing, to go below the map.
    photo_extent : sequence of four floats, optional
        x of the picture's left and right edge, and y of its bottom and top.
    photo_points : sequence of eight floats, optional
        In place of `photo_extent`: column, row, x and y of each of two marked points.
    listen, report : bool, default False
        Whether the main sources' sounds, and an HTML report, are among the outputs.
    self_check : bool, default True
        Whether the array is checked against the sound, and steady sound at rest is taken out.
        Without it, only an `array_calibration` changes the samples.
    z_range : pair of floats, optional
        The z between which sources may lie, such as a car's near and far side. Each source's z is
        fitted within it. By default a source leaves the plane only as far as the record bears out.
    track_columns : mapping or str, optional
        `columns` of `load_trajectory`. It is kept as text.
    rail_height : float, optional
        The y of the rails' heads. The vehicle is then a train with its near rail at `distance`,
        and `RailwayModel` makes the map in place of `method`. Without a `ground`, ballast of
        1e5 Pa s/m² lies 0.22 m lower.
    gauge, wheel_diameter, axles, train_length : optional
        As for `RailwayModel`, and with its defaults. `axles` are kept as numbers.
    site : path-like or Site, optional
        A TOML file with the ground, the bodies and the air: see `Site`. Its values are kept, and
        `ground`, `flow_resistivity` and the next three settings take the place of its own.
    temperature, humidity : float, optional
        The air's, in °C and per cent. With either, the air absorbs as in ISO 9613-1.
    wind : sequence of three floats, optional
        The air's velocity in m/s, along the microphones' x, y and z.
    slope : float or 'estimate', optional
        The degrees by which a steady, straight path climbs away from the array: −3 for a glide
        slope. `distance` is then its z at the `passing_time`. By default it is estimated for a pass
        in free field from 20 m on, unless the speed changes or is `exact`, and is otherwise 0.
    angles : pair of floats, optional
        Those of `MovingSteer25D`: the emission angles in degrees that the map is of.
    """

    distance: float = None  # type: ignore[assignment]  # a track gives it before it is used
    speed: float | None = None
    exact: bool = False
    direction: int | None = None
    passing_time: float | None = None
    start_t: float = 0.0
    duration: float | None = None
    method: str = "beamformer"
    bands: tuple[float, ...] | None = None
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    step: float | None = None
    ground: float | None = None
    flow_resistivity: float | None = None
    sound_speed: float = 343.0
    max_angle: float = 50.0
    reference_distance: float = 1.0
    conv_exponent: float = 1.0
    calibration: float | tuple[float, ...] | str | os.PathLike[str] | None = None
    invalid_channels: tuple[int, ...] = ()
    mic_unit: str | None = None
    dynamic_range: float = 20.0
    mirror: bool = False
    memory_limit: float = 4.0
    heading: float | None = None
    search_depth: float | None = None
    sample_rate: float | None = None
    dataset: str | None = None
    channels: tuple[int | str, ...] | None = None
    channel_axis: int | None = None
    extra_channels: tuple[int | str, ...] = ()
    mic_dataset: str | None = None
    self_calibrate: bool = False
    array_calibration: str | os.PathLike[str] | None = None
    track: str | os.PathLike[str] | None = None
    track_start: float | str | None = None
    track_dataset: str | None = None
    array_origin: tuple[float, float, float] | None = None
    array_bearing: float | None = None
    array_tilt: float | None = None
    turn_grid: bool = False
    trigger: tuple[int | str, ...] = ()
    trigger_x: tuple[float, ...] | None = None
    parts: Any = None
    receiver: Any = None
    receiver_channel: int | str | None = None
    facing: int | None = None
    photo: str | os.PathLike[str] | None = None
    photo_extent: tuple[float, ...] | None = None
    photo_points: tuple[float, ...] | None = None
    listen: bool = False
    report: bool = False
    self_check: bool = True
    z_range: tuple[float, float] | None = None
    track_columns: Any = None
    rail_height: float | None = None
    gauge: float | None = None
    wheel_diameter: float | None = None
    axles: Any = None
    train_length: float | None = None
    site: Any = None
    temperature: float | None = None
    humidity: float | None = None
    wind: tuple[float, float, float] | None = None
    slope: Any = None
    angles: tuple[float, float] | None = None

    __repr__ = settings_repr

    def __post_init__(self) -> None:
        # Plain types, so that equal settings have one digest and can be stored as JSON.
        plain: dict[str, Any] = {name: self._number(name) for name in (*_POSITIVE, *_SIGNED)}
        plain |= {name: self._limits(name) for name in ("x_range", "y_range", "z_range")}
        channels = tuple(sorted(set(map(operator.index, self.invalid_channels))))
        vars(self).update(
            plain,
            bands=self._bands(),
            slope=self._slope(),
            angles=checked_angles(self.angles),
            calibration=self._calibration(),
            direction=self._direction(),
            invalid_channels=channels,
            channels=None if self.channels is None else self._channels("channels"),
            extra_channels=self._channels("extra_channels"),
            channel_axis=self._channel_axis(),
            exact=bool(self.exact),
            mirror=bool(self.mirror),
            self_check=bool(self.self_check),
            self_calibrate=bool(self.self_calibrate),
            array_calibration=self.array_calibration and os.fspath(self.array_calibration),
            track=None if self.track is None else os.fspath(self.track),
            track_start=None if self.track_start is None else str(self.track_start),
            track_columns=self._track_columns(),
            array_origin=self._numbers("array_origin", 3, "a latitude, a longitude and a height"),
            turn_grid=bool(self.turn_grid),
            trigger=self._channels("trigger"),
            trigger_x=self._numbers(
                "trigger_x", len(self._channels("trigger")), "one x for each channel of `trigger`"
            ),
        )
        vars(self).update(site_settings(vars(self)))
        vars(self).update(rail_settings(vars(self)))
        vars(self).update(part_settings(vars(self)))
        self._check_choices()
        self._check_measurements()
        self._check_site()
        self._check_motion()

    def _refuse(self, name: str, expected: str) -> NoReturn:
        raise ValueError(f"`{name}` must be {expected}, not {getattr(self, name)!r}.")

    def _number(self, name: str) -> float | None:
        """Return one setting as a float, after a check that it is finite and in its range."""
        value = getattr(self, name)
        if value is None and getattr(MapSettings, name) is None:
            return None
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            self._refuse(name, "a finite number")
        if name in _POSITIVE and value <= 0:
            self._refuse(
                name, "positive (`direction` has the sign)" if name == "speed" else "positive"
            )
        return float(value)

    def _limits(self, name: str) -> tuple[float, ...] | None:
        if getattr(self, name) is None:
            return None
        limits = _as_numbers(getattr(self, name))
        if len(limits) != 2 or limits[0] > limits[1]:
            self._refuse(name, "two finite numbers, the lower one first")
        return limits

    def _numbers(self, name: str, count: int, expected: str) -> tuple[float, ...] | None:
        if getattr(self, name) is None:
            return None
        if len(values := _as_numbers(getattr(self, name))) != count or not count:
            self._refuse(name, expected)
        return values

    def _bands(self) -> tuple[float, ...] | None:
        if self.bands is None:
            return None
        bands = _as_numbers(self.bands)
        if not bands or min(bands) <= 0:
            self._refuse("bands", "one or more positive frequencies")
        centres = third_centre(sorted(set(map(third_number, bands))))
        return tuple(float(third_name(f)) for f in centres)

    def _slope(self) -> float | str | None:
        if self.slope is None or (isinstance(self.slope, str) and self.slope == "estimate"):
            return self.slope
        if not (isinstance(self.slope, numbers.Real) and abs(float(self.slope)) <= _STEEPEST):
            self._refuse("slope", f"'estimate', or degrees from -{_STEEPEST} to {_STEEPEST}")
        return float(self.slope)

    def _calibration(self) -> Any:
        if self.calibration is None or isinstance(self.calibration, str | os.PathLike):
            return None if self.calibration is None else os.fspath(self.calibration)
        if not (factors := _as_numbers(self.calibration)):
            self._refuse("calibration", "a finite factor, one for each channel, or an XML file")
        return factors if np.ndim(self.calibration) else factors[0]

    @arguments_called(columns="track_columns")
    def _track_columns(self) -> str | None:
        named = sorted(named_columns(self.track_columns).items())
        return ", ".join(f"{role}={heading}" for role, heading in named) or None

    def _direction(self) -> int | None:
        if self.direction not in (None, 1, -1):
            self._refuse("direction", "1 (towards +x) or -1, with any other way in `heading`")
        return None if self.direction is None else int(self.direction)

    def _channels(self, name: str) -> tuple[int | str, ...]:
        given = getattr(self, name)
        try:
            listed = [given] if isinstance(given, str | numbers.Integral) else given
            return tuple(str(c) if isinstance(c, str) else operator.index(c) for c in listed)
        except TypeError:
            self._refuse(name, "a list of channels' numbers or names")

    def _channel_axis(self) -> int | None:
        if self.channel_axis not in (None, 0, 1):
            self._refuse("channel_axis", "0 (a row for each channel) or 1 (a column)")
        return None if self.channel_axis is None else int(self.channel_axis)

    def _check_choices(self) -> None:
        """Refuse a method, an angle or a range that is not allowed, alone or with another."""
        if self.method not in METHODS:
            self._refuse("method", f"one of {', '.join(METHODS)}")
        if not 5 <= self.max_angle <= 85:
            self._refuse("max_angle", "from 5 to 85 degrees")
        if (
            self.z_range
            and self.distance
            and not self.z_range[0] <= self.distance <= self.z_range[1]
        ):
            self._refuse("z_range", f"limits that hold the `distance` of {self.distance:g} m")
        if self.self_calibrate and not self.self_check:
            raise ValueError("`self_calibrate` uses what `self_check` finds. Leave the check on.")
        if self.search_depth is not None and self.method != "clean":
            raise ValueError("`search_depth` applies only if `method` is clean.")
        if (self.search_depth or 0) > _DEEPEST_SEARCH:
            self._refuse("search_depth", f"at most {_DEEPEST_SEARCH} dB")

    def _given(self, *names: str) -> str:
        """List those of some settings that do not have their default, for a message."""
        chosen = (name for name in names if getattr(self, name) is not getattr(MapSettings, name))
        return ", ".join(f"`{name}`" for name in chosen)

    def _check_site(self) -> None:
        """Refuse what a ground or a site's bodies rule out."""
        if self.heading is not None and has_surfaces(vars(self)):
            raise ValueError(
                "With `ground` or a site's bodies, y is up and the track runs along x, so no other "
                "`heading` is possible. Give `direction` as +x or -x."
            )
        names = self._given("slope", "z_range", "turn_grid", "self_calibrate")
        if "bodies" in site_values(vars(self)) and names:
            raise ValueError(
                "Beside the bodies of a `site`, the sources pass in one plane along x, and the "
                f"array has to be as it is given. Leave out {names}."
            )

    def _check_measurements(self) -> None:
        """Refuse a slope, angles, a track or light barriers that contradict other settings."""
        given = self._given
        if self.slope is not None and (names := given("track", "trigger", "rail_height")):
            raise ValueError(f"Give either `slope` or {names}, not both.")
        if self.slope == "estimate" and self.exact:
            raise ValueError("With `exact` nothing is estimated. Give `slope` in degrees.")
        if self.angles and (names := given("parts", "receiver", "listen", "report", "rail_height")):
            raise ValueError(
                "A vehicle's parts are of the whole pass, and their directivity has the level at "
                f"each angle. Leave out either `angles` or {names}."
            )
        if self.track is None:
            if self.distance is None:
                self._refuse("distance", "a finite number")
            if names := given(*_OF_A_TRACK, "turn_grid"):
                raise ValueError(f"Without a `track`, leave out {names}.")
        elif names := given("speed", "direction", "heading", "passing_time", "trigger"):
            raise ValueError(f"A `track` gives the whole motion. Leave out {names}.")
        if self.trigger and self.passing_time is not None:
            raise ValueError("Give either `trigger` or `passing_time`, not both.")
        if len(self.trigger) > 1 and not len(self.trigger) == len(set(self.trigger_x or ())) == 2:
            raise ValueError(
                "Give one channel in `trigger`, or two and their places in `trigger_x`."
            )

    def _check_motion(self) -> None:
        """Refuse a given motion that is incomplete, contradictory or supersonic."""
        if self.direction is not None and self.heading is not None:
            raise ValueError("Give either `direction` or `heading`, not both.")
        is_open = self.speed is None or (self.direction, self.heading) == (None, None)
        if self.exact and is_open and self.track is None and len(self.trigger) < 2:
            raise ValueError(
                "With `exact` nothing is estimated. Give both `speed` and `direction`."
            )
        if self.speed is not None and self.speed >= self.sound_speed:
            raise ValueError(
                f"The speed of {self.speed:.4g} m/s is not below the speed of sound, "
                f"{self.sound_speed:g} m/s. Check the unit of `speed`."
            )


def _as_numbers(values: Any) -> tuple[float, ...]:
    """Turn one or more finite numbers into a tuple, and anything else into an empty one."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        return ()
    return tuple(array.tolist()) if array.ndim == 1 and np.isfinite(array).all() else ()
