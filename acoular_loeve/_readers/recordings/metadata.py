"""The metadata of an array of samples: variables and attributes that are known by their names."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.containers.entries import Entry, is_within
from acoular_loeve._readers.tables.numbers import TWO_READINGS, split_number, to_float

from .timing import LOWEST_RATE, SECONDS, rate_of_step

# Each pattern matches an `Entry.word`.
RATE = re.compile(
    r"(fs|fsamp\w*?|sr|rate|sampl(?:e|ing)(?:rate|freq|frequency)|abtastrate)(?:in)?(k?hz|k?ss)?"
)
STEP = re.compile(r"(dt|delta[tx]|wfincrement|timestep|sampl(?:e|ing)(?:interval|period))([mu]?s)?")
LENGTH = re.compile(r"(n|num|numberof|nrof|valid|total)(valid)?samples|samplecount")
NAMES = re.compile(r"(ch|chan|channel)?(names?|labels?)|channels")
UNIT = re.compile(r"(y|ch|channel|data|signal)?units?(string|label)?|einheit")
FACTOR = re.compile(
    r"(mic|ch|channel)?(gains?|scal(e|es|ing)|sens|sensitivit(y|ies)|cal|calib|calibration|slope)"
    r"(factors?|db|m?vpa)?"
)
SHIFT = re.compile(
    r"(ch|channel|time|wf)?([tx]0|start(times?|offsets?|samples?)|delays?|offsets?|skew)([mu]?s)?"
)

_TIME = re.compile(
    r"(?:data\d+[ _])?(?:(?:rel\w*|elapsed)[ _])?"
    r"(?:t|times?|zeit|temps|x_value|t(?:ime)?[ _]?(?:vec|vector|axis|stamps?))"
    r"(?:[ _/(\[]+(?:in )?([mnuμ]?s|sec|seconds)[)\]]?|(?<=time)_.+)?",
    re.IGNORECASE,
)
_HERTZ = {"hz": 1.0, "khz": 1e3, "s/s": 1.0, "ks/s": 1e3, "ss": 1.0, "kss": 1e3}
#: No array records at this rate in Hz, so the mark in '51.200 kHz' is a decimal one.
_HIGHEST_RATE = 1e6


def time_unit(name: str) -> str | None:
    """Read the unit, perhaps empty, in a name such as 'Time [ms]'; None if it names no time."""
    match = _TIME.fullmatch(name.strip())
    return (match[1] or "").lower() if match else None


def is_time_vector(entry: Entry) -> bool:
    """Tell whether an entry is a vector of times."""
    return entry.is_real_array and entry.is_vector and time_unit(entry.leaf) is not None


class Metadata:
    """The entries that describe an array of `count` channels.

    `mark` is the decimal mark of the samples, if those are text too.
    """

    def __init__(
        self, entries: Sequence[Entry], array: Entry, count: int, path: Path, mark: str = ""
    ) -> None:
        # Such as the unit of the times, which says nothing about the samples.
        owners = {each.name for each in entries}
        self._units = {
            e.parent: e for e in entries if e.parent in owners and UNIT.fullmatch(e.word)
        }
        # The array's own attributes come first, then what its groups hold, then other groups.
        self._entries = sorted(
            (each for each in entries if each.parent not in owners),
            key=lambda each: (not is_within(array.name, each.parent), -len(each.parent)),
        )
        self._own = {e.leaf: e for e in entries if e.is_attribute and e.parent == array.name}
        self._count = count
        self._path = path
        self._mark = mark

    def rates(self) -> list[dict[str, float]]:
        """List for each channel the rates in Hz by the name of what states them.

        A text such as '800.000' states two rates, which `agreed_rate` leaves to the user.
        """
        rates: list[dict[str, float]] = [{} for _ in range(self._count)]
        for entry in self._matching(RATE) + self._matching(STEP):
            unit = "".join(self._units[entry.name].texts()) if entry.name in self._units else ""
            for stated, text in zip(rates, self._per_channel(entry), strict=True):
                stated.update(self._rates_in(entry, text + unit))
        return rates

    def other_lengths(self, length: int) -> list[str]:
        """Write a warning for each count of the samples that is not `length`."""
        return [
            f"{entry.name!r} says {text} samples, but there are {length}. All are read. Check that "
            "the end of the recording is sound."
            for entry in self._matching(LENGTH)
            for text in sorted(set(entry.texts()))
            if _quantity(text)[0] > 0
            and not {_quantity(each)[0] for each in (text, _as_thousands(entry, text))}
            & {length, length * self._count}
        ]

    def texts(self, pattern: re.Pattern[str]) -> list[str]:
        """Return each channel's text, such as its unit, from the nearest entry that matches."""
        for entry in self._matching(pattern):
            if entry.dtype.kind in "SUO" and (pattern is not NAMES or entry.size == self._count):
                return self._per_channel(entry)
        return [""] * self._count

    def attribute(self, name: str) -> Floats | None:
        """Read for each channel the value of an attribute of the array itself."""
        if (entry := self._own.get(name)) is None:
            return None
        if entry.dtype.kind not in "fiu" or entry.size not in (1, self._count):
            raise ValueError(
                f"{self._path}: {entry} is neither a number nor one for each of the "
                f"{self._count} channels. Correct it."
            )
        return np.broadcast_to(entry.read(()).ravel(), self._count)

    def quoted(self, pattern: re.Pattern[str], neutral: float) -> list[str]:
        """Quote for each channel the matching entries that are not `neutral`: "'gain' = 10"."""
        quotes: list[list[str]] = [[] for _ in range(self._count)]
        for entry in self._matching(pattern):
            if entry is self._own.get("scale_factor"):  # whose meaning is known
                continue
            for own, text in zip(quotes, self._per_channel(entry), strict=True):
                value = _quantity(text)[0]
                is_neutral = value == (0 if "db" in entry.word + text.lower() else neutral)
                if "," in text and self._mark != "," and _as_thousands(entry, text):
                    is_neutral = False  # '1,000' may be a thousand
                if re.search(r"\d", text) and not is_neutral:
                    own.append(f"{entry.leaf!r} = {text[:40]}")
        return [" and ".join(own) for own in quotes]

    def _rates_in(self, entry: Entry, text: str) -> dict[str, float]:
        """List the rates in Hz that one value of an entry may mean, each by a phrase."""
        name, whole = repr(entry.name), _as_thousands(entry, text)
        rate, other = _rate_in(entry.word, text), _rate_in(entry.word, whole)
        if not (rate and other and LOWEST_RATE <= other < _HIGHEST_RATE):
            return {name: rate} if rate else {}
        if self._mark and self._mark not in text and rate < LOWEST_RATE:
            return {name: other}  # the samples show that this is not the decimal mark
        return {
            f"{name} = {text}, with a decimal mark,": rate,
            "with a thousands separator it": other,
        }

    def _matching(self, pattern: re.Pattern[str]) -> list[Entry]:
        """List the entries whose name matches, and that have one value or one for each channel."""
        fitting = (each for each in self._entries if each.size in (1, self._count))
        return [each for each in fitting if pattern.fullmatch(each.word)]

    def _per_channel(self, entry: Entry) -> list[str]:
        texts = entry.texts()
        return texts * self._count if len(texts) == 1 else texts


def _quantity(text: str) -> tuple[float, str]:
    """Read the number and the unit in a text such as '51.2 kHz'; NaN if it is none."""
    number, unit = split_number(text.lower())
    return to_float(number or "nan"), unit


def _as_thousands(entry: Entry, text: str) -> str:
    """Take the mark out of a text such as '51,200 Hz'; empty if it cannot set off thousands."""
    is_open = entry.dtype.kind in "SUO" and TWO_READINGS.fullmatch(split_number(text)[0])
    return re.sub("[.,]", "", text, count=1) if is_open else ""


def _rate_in(word: str, text: str) -> float | None:
    """Read the rate in Hz that an entry of that name states, as a rate or as a time step."""
    value, unit = _quantity(text)
    if not 0 < value < np.inf:
        return None
    if match := RATE.fullmatch(word):
        factor = _HERTZ.get(unit or match[2] or "hz", 1.0 if unit.startswith("sample") else None)
        return factor and float(f"{value * factor:.15g}")
    match = STEP.fullmatch(word)
    factor = SECONDS.get(unit or (match and match[2]) or "s")
    return rate_of_step(value * factor) if factor and value * factor < 1 else None
