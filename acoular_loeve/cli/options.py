"""The commands' options."""

import argparse
import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._version import __version__
from acoular_loeve.settings import METHODS, MapSettings

from . import values
from .what_if_options import WHAT_IF_NAMES, add_what_if

#: Values that argparse would take for options, such as -x, -1e-3 or -80km/h.
_NEGATIVE = re.compile(r"-([xy]|[.,]?\d.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Option:
    """The option that gives a field of `MapSettings`."""

    setting: str
    help: str
    #: What turns the text into a value; None for a flag.
    read: Callable[[str], Any] | None = None
    #: The value's name in the help, or the names of several values.
    metavar: str | tuple[str, ...] | None = None

    @property
    def name(self) -> str:
        """As it is typed."""
        return "--start" if self.setting == "start_t" else "--" + self.setting.replace("_", "-")


_RANGE = values.length, ("MIN", "MAX")
_GROUPS = {
    "measurement": [
        Option("distance", "z of the vehicle's near side (or --track)", values.length, "M"),
        Option(
            "calibration", "Pa per full scale, or a calibration XML", values.calibration, "PA|XML"
        ),
        Option(
            "invalid_channels",
            "microphones to leave out, counted from 0, such as 3,17",
            values.channels,
            "LIST",
        ),
        Option("self_check", "check the array, and take out steady sound at rest"),
        Option("self_calibrate", "correct the channels and the geometry from this pass-by"),
        Option("array_calibration", "correct the channels as in an earlier result", str, "H5"),
        Option("start_t", "start of the analysed window", values.time, "S"),
        Option("duration", "length of the window (default: to the end)", values.time, "S"),
    ],
    "what the files do not say": [
        Option("sample_rate", "for a recording that holds none", values.frequency, "HZ"),
        Option("dataset", "the recording's variable, HDF5 dataset or TDMS group", str, "NAME"),
        Option("channel_axis", "0 if its channels are rows, 1 if they are columns", int, "0|1"),
        Option(
            "channels",
            "the array's channels in its order, by name or number from 0",
            values.named_channels,
            "LIST",
        ),
        Option(
            "extra_channels",
            "channels that are no part of the array, such as a light barrier",
            values.named_channels,
            "LIST",
        ),
        Option("mic_unit", "unit of the microphone table: m, cm, mm, in or ft", str, "UNIT"),
        Option("mic_dataset", "the microphones' variable or sheet", str, "NAME"),
    ],
    "motion (estimated from the sound unless --exact is given)": [
        Option("speed", "rough speed, such as 22.2 (m/s), 80km/h or 50mph", values.speed, "M/S"),
        Option(
            "direction",
            "of travel: +x, -x, +y, -y, or degrees from +x towards +y",
            values.direction,
            "+x|-x|+y|-y|DEG",
        ),
        Option(
            "slope",
            "of the path, -3 for a landing (default: estimated for a flyover, otherwise 0)",
            values.slope,
            "DEG|estimate",
        ),
        Option("passing_time", "when x = 0 of the map passes the array's origin", values.time, "S"),
        Option("exact", "take --speed and --direction, or what was measured, as they are"),
    ],
    "measured motion": [
        Option("trigger", "channels of one or two light barriers", values.named_channels, "LIST"),
        Option("trigger_x", "their x, such as -5m,5m (default: 0)", values.lengths, "X[,X]"),
        Option("track", "a table of t, x, y, z or of GPS fixes, or GPX", str, "FILE"),
        Option("track_start", "the track's clock at the first sample", str, "TIME"),
        Option("track_dataset", "the track's sheet", str, "NAME"),
        Option(
            "track_columns",
            "its columns, such as 'time=timestamp [us], height=alt'",
            str,
            "ROLE=NAME",
        ),
        Option("array_origin", "for GPS: the array's place", values.place, "LAT,LON,HEIGHT"),
        Option("array_bearing", "for GPS: its +x, clockwise from north", values.angle, "DEG"),
        Option(
            "array_tilt", "for GPS: its +z above the horizon (default: 90)", values.angle, "DEG"
        ),
        Option("turn_grid", "let the grid turn with the track"),
    ],
    "map": [
        Option(
            "method",
            "beamformer for a quick map, clean for the list with weak and close sources, nnls for "
            "the shape of an extended one",
            str,
            "|".join(METHODS),
        ),
        Option(
            "bands",
            "third octaves, such as 500-4000 or 1k-4k (default: those that show the pass-by)",
            values.bands,
            "HZ",
        ),
        Option("x_range", "grid along the vehicle (default: where there is sound)", *_RANGE),
        Option("y_range", "grid in height (default: the array's, ± 0.6 distances)", *_RANGE),
        Option("z_range", "depths between which sources may lie (default: near the map)", *_RANGE),
        Option("step", "grid step (default: from the highest band)", values.length, "M"),
        Option(
            "search_depth",
            "how far below the strongest source --method clean looks for others",
            values.decibels,
            "DB",
        ),
        Option(
            "max_angle", "angle from broadside up to which a source is used", values.angle, "DEG"
        ),
        Option(
            "angles",
            "map only these emission angles from broadside, positive ahead",
            values.angle,
            ("LOW", "HIGH"),
        ),
        Option("reference_distance", "distance that levels refer to", values.length, "M"),
        Option("memory_limit", "refuse work that needs more", values.gigabytes, "GB"),
    ],
    "propagation": [
        Option("site", "ground, bodies and air; the options below replace its values", str, "TOML"),
        Option("temperature", "of the air, which then absorbs", values.temperature, "CELSIUS"),
        Option("humidity", "of the air, which then absorbs", values.humidity, "PERCENT"),
        Option("wind", "the air's velocity along each axis", values.speed, ("X", "Y", "Z")),
        Option("sound_speed", "speed of sound, if not from the temperature", values.speed, "M/S"),
        Option("ground", "y of a reflecting ground (default: none)", values.length, "Y"),
        Option(
            "flow_resistivity",
            "of the ground, 2e5 for grass (default: rigid)",
            values.resistivity,
            "PA_S/M2",
        ),
        Option("conv_exponent", "exponent of the convective amplification", values.number, "E"),
    ],
    "railway": [
        Option(
            "rail_height",
            "y of the rails' heads: fit a train's track and wheels",
            values.length,
            "Y",
        ),
        Option("gauge", "of the track (default: 1.435)", values.length, "M"),
        Option("wheel_diameter", "of the train (default: 0.92)", values.length, "M"),
        Option(
            "axles",
            "a table of their x, or a list (default: from the sound)",
            values.axles,
            "TABLE|X,X",
        ),
        Option(
            "train_length",
            "over the buffers (default: 4 m more than over the axles)",
            values.length,
            "M",
        ),
    ],
    "parts and report": [
        Option("parts", "a table with name, x_min, x_max, y_min and y_max", str, "TABLE"),
        Option(
            "receiver",
            "where the parts' shares apply, or iso3095 (default: the array)",
            values.coordinate,
            ("X", "Y", "Z"),
        ),
        Option(
            "receiver_channel", "the channel of a microphone there", values.named_channel, "CHANNEL"
        ),
        Option(
            "facing",
            "the direction of travel that --parts, --photo and --axles are drawn for",
            values.facing,
            "+x|-x|either",
        ),
        Option("listen", "write each main source as a WAV file, without its Doppler shift"),
        Option("report", "write one HTML file with map, sources, sounds and shares"),
    ],
    "picture": [
        Option("photo", "a side view or a drawing, to go below the map", str, "IMAGE"),
        Option(
            "photo_extent",
            "where its edges are on the map",
            values.length,
            ("LEFT", "RIGHT", "BOTTOM", "TOP"),
        ),
        Option(
            "photo_points",
            "or two marked points: pixels from the top left, and where they are on the map",
            values.length,
            ("COLUMN", "ROW", "X", "Y") * 2,
        ),
        Option("dynamic_range", "span of the colours", values.decibels, "DB"),
        Option("mirror", "let x point left, as seen from the array"),
    ],
}
OPTIONS = [option for group in _GROUPS.values() for option in group]

#: The option for each name that the library's messages put in backticks.
OPTION_NAMES = (
    {option.setting: option.name for option in OPTIONS}
    | {name: f"--{name}" for name in ("mics", "output", "overwrite", "jobs", "settings", "verbose")}
    | {"heading": "--direction", "every_passby": "--every-passby"}
    | {"lanes": "--lane", "gap": "--gap"}
    | WHAT_IF_NAMES
)


class UsageError(Exception):
    """The arguments cannot be understood."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse the command line. The subcommand's name is in ``command``."""
    # With a space in front it is a value to argparse.
    marked = [f" {a}" if _NEGATIVE.fullmatch(a) else a for a in arguments]
    # The name of a receiver stands for all three of its coordinates.
    marked = [b for a in marked for b in (a.split("=", 1) if a.startswith("--receiver=") else [a])]
    for i in range(len(marked) - 1, 0, -1):
        if marked[i - 1] == "--receiver" and marked[i][:1].isalpha():
            marked[i:i] = [marked[i]] * 2
    parser = _parser()
    options, unknown = parser.parse_known_args(marked)
    parser.prog += f" {options.command}"
    if unknown:
        near = difflib.get_close_matches(unknown[0].partition("=")[0], OPTION_NAMES.values(), 1)
        hint = f" (did you mean {near[0]}?)" if near and near[0] != unknown[0] else ""
        parser.error(f"unrecognized arguments: {' '.join(map(str.strip, unknown))}{hint}")
    if options.command not in ("map", "campaign"):
        return options
    needed = {"--mics": options.mics}
    if options.command == "map" or options.settings is None:
        needed["--distance"] = options.track or options.distance
        needed["recording"] = options.recording if options.command == "map" else options.recordings
    if missing := [name for name, value in needed.items() if value in (None, [])]:
        parser.error(f"the following arguments are required: {', '.join(missing)}")
    if "--distance" in needed:
        with collected_warnings():  # the command gives them
            settings_of(options)  # refused now, and not after Acoular's import
    return options


def settings_of(options: argparse.Namespace, row: Mapping[str, Any] | None = None) -> MapSettings:
    """Make the settings that the options give, except where a `row` of a table has values."""
    given = {option.setting: getattr(options, option.setting) for option in OPTIONS}
    given.update(row or {})
    given |= given.pop("direction") or {}
    if given["receiver"] is not None and isinstance(given["receiver"][0], str):
        given["receiver"] = given["receiver"][0]
    if given["distance"] is None and given["track"] is None:
        raise UsageError("`distance` is missing.")
    return checked_settings(given)


def checked_settings(given: Mapping[str, Any]) -> MapSettings:
    """Make the settings from values that were typed. None stands for the default."""
    try:
        return MapSettings(**{name: value for name, value in given.items() if value is not None})
    except ValueError as error:
        raise UsageError(str(error)) from error


def _parser() -> _Parser:
    """Build the parser of all subcommands."""
    parser = _Parser(prog="acoular-loeve", description="Map the sound sources of a pass-by.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    verbose: dict[str, Any] = {"action": "store_true", "help": "show the traceback of an error"}
    parser.add_argument("-v", "--verbose", **verbose)
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{demo,map,campaign,report,predict,compare,plan}"
    )

    def add(name: str, summary: str, output: str, **more: Any) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.add_argument("-o", "--output", metavar="PATH", help=output, **more)
        command.add_argument("--overwrite", action="store_true", help="replace existing outputs")
        command.add_argument("-v", "--verbose", default=argparse.SUPPRESS, **verbose)
        return command

    add(
        "demo",
        "simulate a locomotive's pass-by, map it and write a report",
        "the picture, with the report beside it (default: a new loeve_demo.png)",
    )
    single = add(
        "map",
        "map one recording and rank its sources",
        "a folder, or the files' name without suffix (default: ./RECORDING_map)",
    )
    single.add_argument(
        "recording", help="audio, TDMS, HDF5, MAT, NumPy, UFF, a table, or a folder of WAVs"
    )
    _add_settings(single, "recording")
    many = add(
        "campaign",
        "map many recordings, with one summary table",
        "the folder for all outputs (default: %(default)s)",
        default="maps",
    )
    many.add_argument("recordings", nargs="*", metavar="recording", help="files or patterns")
    many.add_argument(
        "--jobs", type=values.count, default=1, metavar="N", help="recordings at a time"
    )
    many.add_argument(
        "--settings",
        metavar="TABLE",
        help="a table with the column 'recording', and one for each option that varies",
    )
    road = many.add_argument_group("long recordings").add_argument
    road("--every-passby", action="store_true", help="find and map each vehicle of a recording")
    metres: dict[str, Any] = {"type": values.length, "metavar": "M"}
    road("--lane", action="append", default=[], help="z of one more lane; may repeat", **metres)
    road("--gap", help="most metres between a vehicle's sources (default: 8; trains: 25)", **metres)
    _add_settings(many, "[recording ...]")
    report = add("report", "write a result as one web page", "the page (default: RESULT.html)")
    report.add_argument("result", help="an .h5 file that a mapping wrote")
    _add_options(report, "picture")
    add_what_if(add)
    return parser


def _add_settings(command: argparse.ArgumentParser, positional: str) -> None:
    """Add the options of `MapSettings` to a subcommand, in groups."""
    command.usage = f"%(prog)s {positional} --mics MICS --distance M [options]"
    command.epilog = (
        "Numbers may have a decimal comma and a unit, as in 7,5m, 25ft, 80km/h, 140kt, 50ms or "
        "51.2kHz. Without one they are in metres, seconds, m/s and hertz."
    )
    command.add_argument(
        "--mics", help="a table, an XML, MAT or NumPy file, or a name like tub_vogel64 (required)"
    )
    for heading in _GROUPS:
        _add_options(command, heading)


def _add_options(command: argparse.ArgumentParser, heading: str) -> None:
    group = command.add_argument_group(heading)
    for option in _GROUPS[heading]:
        default = getattr(MapSettings, option.setting, None)
        text = option.help + (f" (default: {default})" if default else "")
        group.add_argument(option.name, dest=option.setting, help=text, **_parsing(option))


def _parsing(option: Option) -> dict[str, Any]:
    """Return the keywords of ``add_argument`` for an option."""
    if option.read is None:
        is_on = getattr(MapSettings, option.setting)
        return {"action": argparse.BooleanOptionalAction if is_on else "store_true"}
    return {
        "type": option.read,
        "metavar": option.metavar,
        "nargs": len(option.metavar) if isinstance(option.metavar, tuple) else None,
        "action": "extend" if option.metavar == "LIST" else "store",
    }
