"""Numbers as people write them, in tables and options, and times of day.

A number has a decimal point or comma, perhaps grouped thousands, and perhaps a unit behind it.
The quantifiers are possessive, so that no text makes a pattern slow.
"""

import re

from .units import unit_named

#: The pattern of a number without its unit.
NUMBER = (
    r"[+-]?(?:[1-9]\d{0,2}(?:(?:,\d{3})++\.\d*+|(?:\.\d{3})++,\d*+|(?:['’ ]\d{3})++(?:[.,]\d*+)?)"
    r"|(?:\d++(?:[.,]\d*+)?|[.,]\d++)(?:e[+-]?\d++)?|nan\b|inf(?:inity)?\b)"
)
_QUANTITY = re.compile(rf"({NUMBER})\s*+((?:[^\W\d_]|°).*)?", re.IGNORECASE | re.DOTALL)
#: A number such as 1.250, whose mark may be the decimal one or may set off the thousands.
TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: A whole number of two digits or more. Beside such numbers, 1.250 may well be 1250.
LARGE_INTEGER = re.compile(r"[+-]?[1-9]\d+")
#: What was meant as a number and is none, such as (0.5), 0.5- or 1.2.3.
ILL_WRITTEN = re.compile(r"\(\d[\d.,]*+\)|[+-]?\d[\d.,']*+-?|[+-]?\d*+[.,]\d++[^\d.,]++")
#: What stands for a missing value.
PLACEHOLDER = re.compile(r"|#?n[/.]?a\.?|null|none|tbd|[-?]{1,2}|#[\w/]++[!?]", re.IGNORECASE)
#: A time of day, perhaps with a date before it and a zone behind it.
CLOCK_TIME = re.compile(
    r"(?P<date>\S{1,20}[ T]|\d\d? \w{3,9} \d{4} )?(?P<hour>\d{1,4}):(?P<minute>\d\d):"
    r"(?P<second>\d\d(?:[.,]\d++)?) ?(?P<half>[AaPp][Mm])? ?"
    r"(?P<zone>[A-Z]{0,4}(?:[+-]\d\d?(?::?\d\d)?)?)"
)


def split_number(text: str) -> tuple[str, str]:
    """Split a text such as '51,2 kHz' into its number and its unit; both empty if it is none."""
    match = _QUANTITY.fullmatch(text)
    return (match[1], match[2] or "") if match else ("", "")


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, perhaps with a unit of length."""
    number, unit = split_number(cell)
    return bool(number) and cell[-1] != "," and (not unit or unit_named(unit) is not None)


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a time of day."""
    return is_number(cell) or bool(CLOCK_TIME.fullmatch(cell))


def to_float(number: str, mark: str = "") -> float:
    """Convert a number whose decimal mark is `mark`, or else its last point or comma."""
    mark = mark or re.sub("[^.,]", "", number)[-1:]
    return float(re.sub("['’ ,]" if mark == "." else "['’ .]", "", number).replace(",", "."))


def seconds_of_day(time: re.Match[str]) -> float:
    """Convert a match of `CLOCK_TIME` to the seconds since midnight, in its own zone."""
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"].lower() == "pm")
    return 3600 * hour + 60 * int(time["minute"]) + to_float(time["second"])
