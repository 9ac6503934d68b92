"""Taking the name of a column apart: its words, its unit, and the axis that it names."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .units import unit_named

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*+)[)\]]")
_AXIS = re.compile(r"(?:pos|position|coord|mic)?([xyz])(?:pos|position|coord|coordinate)?")
#: Words that leave a coordinate what it is, unlike 'error' or 'speed'.
FILLER = re.compile(r"pos\w*|[ck]oord\w*|mic\w*|mikro\w*|axis|achse|location|value|en")


class NamedAxis(NamedTuple):
    """The coordinate that a heading names."""

    #: 0, 1 or 2 for x, y or z.
    axis: int
    #: False for a heading with other words, such as 'x error'.
    is_plain: bool


def words_of(heading: str) -> list[str]:
    """List the words in lower case and without digits, so that 'posX_2' has 'pos' and 'x'."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^[xyzXYZ])(?=[cm]?m$)", " ", heading)
    return re.findall(r"[^\W\d_]+", parted.lower())


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as 'Speed (km/h)' into what is outside and inside its brackets."""
    inside = dict.fromkeys(map(str.strip, _BRACKETS.findall(heading)))
    return _BRACKETS.sub(" ", heading).strip(), " ".join(inside).strip()


def words_and_unit(
    heading: str, is_unit: Callable[[str], object] = unit_named
) -> tuple[list[str], str]:
    """Split a heading such as 'pos_x_mm', 'x in mm' or 'x [mm]' into other words and its unit.

    Where no word is a unit, that is whatever the brackets hold, or empty.
    """
    name, inside = split_unit(heading)
    words, stated = (words_of(re.sub(r"\bin (?=\w)|_in_", " ", each)) for each in (name, inside))
    units = [word for word in words if len(words) > 1 and is_unit(word)]
    found = dict.fromkeys(units + [word for word in stated if "/" not in inside and is_unit(word)])
    return [word for word in words if word not in units], " or ".join(found) or inside


def axis_named(heading: str) -> NamedAxis | None:
    """Find the coordinate in a heading such as 'X', 'pos_y' or 'z [mm]'."""
    words = words_and_unit(heading)[0]
    matches = [match for word in words if (match := _AXIS.fullmatch(word))]
    if len(matches) != 1 or len(words) > 4 or re.fullmatch(r"[xyzXYZ]\d+", heading):
        return None
    is_plain = all(word == matches[0][0] or FILLER.fullmatch(word) for word in words)
    return NamedAxis("xyz".index(matches[0][1]), is_plain)


def split_headings(text: str) -> list[str]:
    """Split a header at spaces or any other delimiter. Units stay with their names."""
    text = re.sub(" ?/ ?", "/", " ".join(text.split()))
    return re.findall(r"[^ ,;|(\[]++(?: in [cm]\w*+| ?[(\[][^()\[\]]*+[)\]])?", text)
