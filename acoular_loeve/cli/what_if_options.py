"""The options of the commands ``predict``, ``compare`` and ``plan``."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from typing import Any

from acoular_loeve.settings import MapSettings

from . import values

#: The option for each name that the library's messages put in backticks.
WHAT_IF_NAMES = {"changes": "--change", "exponents": "--exponent"} | {
    name: "--" + name.replace("_", "-")
    for name in ("before", "after", "decay_rate", "added_decay_rate", "length")
}
_number = values.Quantity("a number, or one for each band", {"db": 1, "db/m": 1})


def add_what_if(add: Callable[..., ArgumentParser]) -> None:
    """Add the three commands. `add` makes one from its name, its summary and its output."""
    files = "a folder, or the files' name without suffix (default: ./{})".format
    summary = "predict a result's parts at another site or receiver, or after a change"
    option = add("predict", summary, files("RESULT_predicted")).add_argument
    option("result", help="an .h5 file that was mapped with --parts, --receiver or --rail-height")
    option("--site", metavar="TOML", help="the new ground, bodies and air")
    place: dict[str, Any] = {"type": values.coordinate, "nargs": 3, "metavar": ("X", "Y", "Z")}
    option("--receiver", help="where to predict, or iso3095 (default: the result's)", **place)
    named: dict[str, Any] = {"type": _named, "action": "append", "default": []}
    text = "such as wheels=-6, or one number for each band; may repeat"
    option("--change", metavar="PART=DB", help=text, **named)
    rates: dict[str, Any] = {"type": _numbers, "action": "append", "metavar": "DB/M"}
    text = "one number, or one for each band; a second time for the lateral wave"
    option("--decay-rate", help=f"the rails' new rate: {text}", **rates)
    option("--added-decay-rate", help="or what dampers add to it, in the same way", **rates)

    summary = "measure each part's change between two groups of pass-bys"
    option = add("compare", summary, files("comparison")).add_argument
    group: dict[str, Any] = {"nargs": "+", "action": "extend", "required": True, "metavar": "H5"}
    option("--before", help="results with named parts: files or patterns", **group)
    option("--after", help="the same after the change", **group)
    text = "a part's n in n lg v, such as tyres=30 (default: fitted); may repeat"
    option("--exponent", metavar="PART=N", help=text, **named)

    summary = "say what an array would resolve, and how to record"
    option = add("plan", summary, files("plan")).add_argument
    option("--mics", required=True, help="as for map")
    option("--mic-unit", metavar="UNIT", help="of the microphone table: m, cm, mm, in or ft")
    metres: dict[str, Any] = {"type": values.length, "metavar": "M"}
    option("--distance", required=True, help="z of the vehicle's near side", **metres)
    option("--speed", required=True, type=values.speed, metavar="M/S", help="such as 80km/h")
    option("--length", default=0.0, help="of the vehicle (default: one source)", **metres)
    text = "third octaves (default: %(default)s)"
    option("--bands", type=values.bands, default="250-5000", metavar="HZ", help=text)
    text = f"as for map (default: {MapSettings.max_angle:g})"
    option("--max-angle", type=values.angle, metavar="DEG", help=text)


def _numbers(text: str) -> float | tuple[float, ...]:
    """Read one number, or a list. A lone comma between digits is a decimal one."""
    if re.fullmatch(r"\s*[^,;\s]+(,\d+)?\s*([a-zA-Z/]+)?\s*", text):
        return _number(text)
    return tuple(map(_number, values._items(text)))


def _named(text: str) -> tuple[str, float | tuple[float, ...]]:
    """Read a part's name, an equals sign and `_numbers`."""
    name, _, numbers = text.rpartition("=")
    if not name.strip():
        raise ArgumentTypeError(f"expected a part's name, = and a number, not {text.strip()!r}")
    return name.strip(), _numbers(numbers)
