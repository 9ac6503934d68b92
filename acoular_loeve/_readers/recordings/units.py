"""What the units that a file states mean for its levels."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats, Ints

from .calibration import calibration_beside
from .samples import SampleFile

_PREFIXES = {"": 1.0, "k": 1e3, "h": 1e2, "m": 1e-3, "M": 1e6, "μ": 1e-6, "u": 1e-6}
_MULTIPLE = rf"(\d+(?:\.\d+)?(?:e[+-]\d+)? )?([{''.join(_PREFIXES)}]?)"
#: For the spellings of each unit, its SI unit and its size in that.
_UNITS = {
    r"pa|pascals?|n/m\^?2": ("Pa", 1.0),
    r"bar": ("Pa", 1e5),
    r"psi": ("Pa", 6894.757293168),
    r"v|volts?": ("V", 1.0),
}


def in_si(unit: str) -> tuple[str, float]:
    """Convert a unit to SI, as 'mPa' to ('Pa', 0.001). An unknown one stays, with the factor 1."""
    unit = unicodedata.normalize("NFKC", unit).strip("[]() ")
    for spellings, (base, size) in _UNITS.items():
        if match := re.fullmatch(rf"{_MULTIPLE}(?i:{spellings})", unit):
            return base, size * _PREFIXES[match[2]] * float(match[1] or 1)
    return unit, 1.0


def is_known(unit: str) -> bool:
    """Tell whether a text is a unit of pressure, of voltage or of a level."""
    return in_si(unit)[0] in ("Pa", "V") or _is_level(unit)


def _is_level(unit: str) -> bool:
    return bool(re.fullmatch(r"dB(?:[ACZ]|[ (].*|SPL)?", unit))


def pascals_per_unit(file: SampleFile, channels: Ints) -> Floats | None:
    """Return each channel's factor to Pa by its stated unit; None unless all are pressures."""
    presumed = "Pa" if file.presumes_pascal else ""
    units = [in_si(file.channels[i].unit or presumed) for i in channels]
    return np.array([size for _, size in units]) if all(b == "Pa" for b, _ in units) else None


def level_warnings(
    file: SampleFile, channels: Ints, calibration: Floats | float | None, path: Path
) -> list[str]:
    """List warnings where the file and the calibration leave the levels in doubt.

    Raises ValueError if the file says that the channels are scaled in a way that is not applied.
    """
    stored = [file.channels[i] for i in channels]
    labels = [each.name or f"channel {i}" for i, each in zip(channels, stored, strict=True)]
    for label, channel in zip(labels, stored, strict=True):
        if _is_level(channel.unit):
            raise ValueError(
                f"{path}: {label} holds levels in {channel.unit}. Export the time signal, or "
                "name the channel in `extra_channels`."
            )
    units = {in_si(c.unit): (label, c.unit) for label, c in zip(labels, stored, strict=True)}
    units.pop(("", 1.0), None)
    own = pascals_per_unit(file, channels)
    has_factors = np.ndim(calibration) > 0  # type: ignore[arg-type]
    notes = []
    if len(units) > 1 and not has_factors and (own is None or calibration is not None):
        mixed = " and ".join(f"{label} is in {unit}" for label, unit in units.values())
        message = (
            f"the channels differ in their units: {mixed}. Give a `calibration` with a factor for "
            "each channel, or name what is no part of the array in `extra_channels`."
        )
        if len({base for base, _ in units}) < len(units):
            raise ValueError(f"{path}: {message}")
        notes.append(message)
    factors = {each.stated_gain for each in stored}
    if any(factors) and not has_factors and (calibration is None or len(factors) > 1):
        label, factor = next(
            (n, c.stated_gain) for n, c in zip(labels, stored, strict=True) if c.stated_gain
        )
        message = (
            f"the file gives {factor} for {label}, but not whether that has been applied. Give the "
            "Pa per unit of the file as `calibration`"
            + (", with a factor for each channel." if len(factors) > 1 else " (1 if it is in Pa).")
        )
        if not file.presumes_pascal:  # Acoular itself reads such a file as it is
            raise ValueError(f"{path}: {message}")
        notes.append(message)
    elif calibration is None and own is None:
        notes.append(
            "the recording is uncalibrated, so its levels are not in dB re 20 µPa. Give a "
            "`calibration` in Pa per full scale or per unit of the file (1 if it is in Pa)."
        )
    elif calibration is None and not units and (beside := calibration_beside(file, path)):
        notes.append(
            f"the samples are taken to be in Pa, as in Acoular, but {beside.name} beside them "
            "calibrates as many channels. Give it as `calibration`, or 1 if they are in Pa."
        )
    return notes


def contradiction(file: SampleFile, channels: Ints, factors: Floats) -> list[str]:
    """Return a warning if the file's unit of pressure is over 3 dB from the calibration."""
    for channel, factor in zip(channels, factors, strict=True):
        stored = file.channels[channel]
        base, size = in_si(stored.unit)
        if base == "Pa" and not stored.stated_gain and abs(20 * np.log10(abs(factor) / size)) > 3:
            return [
                f"the file says that {stored.name or f'channel {channel}'} is in {stored.unit}, "
                f"but `calibration` makes one {stored.unit} {factor:g} Pa. It is applied; leave "
                "it out if the file is right."
            ]
    return []
