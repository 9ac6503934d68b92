"""The values of options, as people type them: with units, and with a decimal point or comma."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from acoular_loeve._base.levels import third_centre, third_number
from acoular_loeve._readers.tables.numbers import TWO_READINGS, split_number, to_float

_SIGNS = {"+x": 1, "x": 1, "+1": 1, "1": 1, "-x": -1, "-1": -1}
_HEADINGS = {"+y": 90.0, "y": 90.0, "-y": 270.0}
_MOST_CHANNELS = 100_000
#: No array resolves less, so a lower number in a list of bands is a piece of another.
_LOWEST_BAND = 10.0


@dataclass(frozen=True, eq=False)
class Quantity:
    """Turns a number, with or without a unit, into the unit of the settings."""

    expected: str
    #: The factors of the units, which are written in lower case and without spaces.
    units: Mapping[str, float]

    def __call__(self, text: str) -> float:
        """Read a text such as '7,5 m'."""
        digits, unit = split_number(_plain(text))
        if not re.search(r"\d", digits) or (unit := "".join(unit.split())) not in ("", *self.units):
            raise _refusal(text, self.expected)
        if "," in digits and TWO_READINGS.fullmatch(digits):  # a typed point is always decimal
            raise ArgumentTypeError(
                f"the comma in {text.strip()!r} could mean two things: write "
                f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
            )
        value, factor = to_float(digits), self.units.get(unit, 1.0)
        # Rounded, so that 70cm is the same setting as 0.7.
        return value if factor == 1 else float(f"{value * factor:.15g}")


length = Quantity(
    "a length such as 7.5, 7.5m, 750cm or 25ft",
    {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048, "in": 0.0254},
)
speed = Quantity(
    "a speed such as 22.2, 22.2m/s, 80km/h, 50mph or 140kt",
    {"m/s": 1, "ft/s": 0.3048, "mph": 0.44704}
    | dict.fromkeys(["km/h", "kmh", "kph"], 1 / 3.6)
    | dict.fromkeys(["kt", "kts", "kn", "knots"], 1852 / 3600),
)
time = Quantity("a time such as 1.5, 1.5s, 50ms or 2min", {"s": 1, "ms": 0.001, "min": 60})
frequency = Quantity("a frequency such as 51200 or 51.2kHz", {"hz": 1, "k": 1000, "khz": 1000})
angle = Quantity("an angle such as 30 or 30deg", {"°": 1, "deg": 1, "degrees": 1})
decibels = Quantity("a number of dB", {"db": 1})
gigabytes = Quantity("a size such as 4, 4GB or 500MB", {"gb": 1, "g": 1, "mb": 0.001})
resistivity = Quantity(
    "a flow resistivity such as 2e5 or 200k",
    {"k": 1000, "pas/m2": 1, "pas/m²": 1, "kpas/m2": 1000, "kpas/m²": 1000},
)
temperature = Quantity("a temperature in °C, such as 15 or 15C", {"c": 1, "°c": 1, "degc": 1})
humidity = Quantity("a relative humidity such as 70 or 70%", {"%": 1})
number = Quantity("a number", {})
_factor = Quantity("Pa per full scale, such as 20, or an XML file", {"pa": 1})


def direction(text: str) -> dict[str, float]:
    """Read the setting `direction` for +x and -x, or else the setting `heading`."""
    if (word := _plain(text)) in _SIGNS:
        return {"direction": _SIGNS[word]}
    if word in _HEADINGS:
        return {"heading": _HEADINGS[word]}
    return {"heading": Quantity("+x, -x, +y, -y or degrees from +x towards +y", angle.units)(text)}


def slope(text: str) -> float | str:
    """Read an angle, or the word 'estimate'."""
    expected = Quantity("degrees such as -3, or 'estimate'", angle.units)
    return "estimate" if _plain(text) == "estimate" else expected(text)


def bands(text: str) -> tuple[float, ...]:
    """Read the centres of the third octaves in a list of frequencies and ranges."""
    # A comma after a lone digit is a decimal one, since no band is that low: 1,6k-4k.
    listed = re.sub(r"(?<![\d.])(\d),(?=\d)", r"\1.", _plain(text))
    try:
        ends = [_band_range(*item) for item in _ranges(listed)]
        return tuple(third_centre([n for low, high in ends for n in _count(low, high)]))
    except (ValueError, ArgumentTypeError):
        raise _refusal(text, "frequencies such as 1000, 500-4000, 1k-4k or 500,2000") from None


def channels(text: str) -> tuple[int, ...]:
    """Read the channels in a list of numbers and ranges."""
    try:
        return tuple(n for low, high in _ranges(_plain(text)) for n in _count(int(low), int(high)))
    except ValueError:
        raise _refusal(text, "channels counted from 0, such as 17 or 0,5,60-63") from None


def named_channels(text: str) -> tuple[int | str, ...]:
    """Read the channels in a list of numbers, ranges and names."""
    found: list[int | str] = []
    for item in map(str.strip, text.split(",")):
        found += channels(item) if re.fullmatch(r"[-\d\s]*", _plain(item)) else [item]
    return tuple(found)


def lengths(text: str) -> tuple[float, ...]:
    """Read the lengths in a list."""
    return tuple(map(length, _items(text)))


def axles(text: str) -> tuple[float, ...] | str:
    """Read a list of lengths, or else the path of a table."""
    is_list = re.match(r"\s*[-−+.\d]", text) and not Path(text).suffix[1:].isalpha()
    return lengths(text) if is_list and not Path(text).exists() else text


def coordinate(text: str) -> float | str:
    """Read a length, or the name that stands for a whole point."""
    return text if _plain(text).startswith("iso") else length(text)


def place(text: str) -> tuple[float, ...]:
    """Read a latitude, a longitude and a height."""
    if len(items := _items(text)) != 3:
        raise _refusal(text, "latitude, longitude and height, such as 48.2085,16.3721,171")
    return angle(items[0]), angle(items[1]), length(items[2])


def _items(text: str) -> list[str]:
    """Split at semicolons or spaces, which leaves decimal commas, or else at commas."""
    items = re.split(r" ?; ?|,? (?=[-+.\d])", " ".join(_plain(text).split()))
    return items if len(items) > 1 else text.split(",")


def named_channel(text: str) -> int | str:
    """Read one channel, by its number or its name."""
    if len(found := named_channels(text)) != 1:
        raise _refusal(text, "one channel")
    return found[0]


def facing(text: str) -> int:
    """Read +x as 1, -x as −1, and 'either' as 0."""
    if (sign := (_SIGNS | {"either": 0}).get(_plain(text))) is None:
        raise _refusal(text, "+x, -x or either")
    return sign


def calibration(text: str) -> float | str:
    """Read a factor, or else the path of an XML file."""
    try:
        return _factor(text)
    except ArgumentTypeError:
        if TWO_READINGS.fullmatch(text.strip()) and not Path(text).exists():
            raise
        return text


def count(text: str) -> int:
    """Read a whole number from 1."""
    if not text.isdecimal() or int(text) < 1:
        raise _refusal(text, "a whole number from 1")
    return int(text)


def _plain(text: str) -> str:
    """Put a text into lower case, with hyphens for the dashes of a word processor."""
    return text.strip().lower().replace("−", "-").replace("–", "-")


def _ranges(text: str) -> list[tuple[str, str]]:
    """Find the two ends of each item in a list such as '1,4-6'."""
    parts = [part.partition("-") for part in re.split("[,;]", text)]
    return [(low, high if dash else low) for low, dash, high in parts]


def _count(low: int, high: int) -> range:
    if not low <= high < low + _MOST_CHANNELS:
        raise ValueError("The range does not rise, or is endless.")
    return range(low, high + 1)


def _band_range(first: str, last: str) -> tuple[int, int]:
    low, high = frequency(first), frequency(last)
    if "k" in last and first.strip()[-1].isdigit() and 1000 * low <= high:  # 1-4kHz
        low *= 1000
    if not _LOWEST_BAND <= min(low, high) <= max(low, high) < math.inf:
        raise ValueError("The frequency is no band's.")
    return third_number(low), third_number(high)


def _refusal(text: str, expected: str) -> ArgumentTypeError:
    return ArgumentTypeError(f"expected {expected}, not {text.strip()!r}")
