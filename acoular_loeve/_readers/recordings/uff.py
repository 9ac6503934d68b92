"""The time signals of a Universal File (datasets 58 and 58b), through pyuff."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.errors import damaged, truncated

from .samples import Channel, Contents
from .timing import SECONDS, rate_of_step, rate_of_times
from .units import in_si

#: A dataset starts with a line '-1' and one with its number, which no column of samples follows.
SIGNATURE = re.compile(rb"(?s)\s*? {4}-1 *[\r\n]+ +\d+b?\s(?!(?: +-?\d+\s+){20})")

_FUNCTION, _UNITS = 58, 164
# The codes of the specification. Sound pressure is a later addition to it.
_GENERAL, _TIME_RESPONSE = 0, 1
_TIME, _PRESSURES = 17, (15, 21)
_REAL_SINGLE, _REAL_DOUBLE = 2, 4
_IEEE_754 = 2


def open_uff(path: Path, given_rate: float | None) -> Contents:
    """Each function of time as a channel, in the file's order. The file is read whole."""
    try:
        import pyuff
    except ImportError as error:
        raise ImportError(
            f"{path}: reading UFF needs pyuff. Install it with: pip install 'acoular-loeve[uff]'"
        ) from error
    _require_last_delimiter(path)
    try:
        file = pyuff.UFF(str(path))
        if hasattr(file, "read_datasets"):  # the older names end with pyuff 3
            kinds, read_set = list(file.get_dataset_types()), file.read_datasets
        else:
            kinds, read_set = list(file.get_set_types()), file.read_sets
        sets = [read_set(i) for i, kind in enumerate(kinds) if kind in (_FUNCTION, _UNITS)]
    except Exception as error:  # pyuff raises nothing more specific
        raise damaged(path, error) from error
    if not kinds:
        raise ValueError(f"{path}: no dataset was found. Remove the spaces after the lines '-1'.")
    if 0 in kinds:  # pyuff pairs the delimiters, so all datasets after a lost one are lost
        raise damaged(path, ValueError(f"dataset {kinds.index(0) + 1} has no number"))
    signals, pascals = [], None
    for each in sets:
        if each["type"] == _UNITS:  # to get SI units, divide by its factors
            pascals = each["length"] ** 2 / each["force"] if each["force"] else None
        elif _is_time_signal(each):
            signals.append(each | {"pascals": pascals})
    if not signals:
        raise ValueError(
            f"{path}: the file has no time signal (dataset 58 with the function type 1). "
            "Export the time data, and not spectra or a geometry."
        )
    names = _names(signals)
    channels = [_channel(*each, given_rate, path) for each in zip(signals, names, strict=True)]
    samples = [_samples(signal, each) for signal, each in zip(signals, channels, strict=True)]

    def read(start: int, stop: int, channels: Ints) -> Floats:
        return np.column_stack([samples[channel][start:stop] for channel in channels])

    return Contents(channels, read)


def _require_last_delimiter(path: Path) -> None:
    """Without it, pyuff drops the last dataset."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4096))
        if not file.read().rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
            raise truncated(path, "its last dataset does not end with -1")


def _is_time_signal(function: dict[str, Any]) -> bool:
    kind, abscissa = function["func_type"], function["abscissa_spec_data_type"]
    return kind == _TIME_RESPONSE or (kind == _GENERAL and abscissa == _TIME)


def _label(text: object) -> str:
    label = str(text or "").strip()
    return "" if label.upper() == "NONE" else label


def _names(signals: list[dict[str, Any]]) -> list[str]:
    """From the first field that tells the channels apart."""
    fields = [[_label(each.get(key)) for each in signals] for key in ("rsp_ent_name", "id1", "id2")]
    nodes = [f"node {each.get('rsp_node')}" for each in signals]
    return next((names for names in fields if all(names) and len(set(names)) == len(names)), nodes)


def _channel(signal: dict[str, Any], name: str, given_rate: float | None, path: Path) -> Channel:
    count, values = signal["num_pts"], signal["data"]
    time_unit = _label(signal.get("abscissa_axis_units_lab")).lower() or "s"
    refusal = ""
    if signal["ord_data_type"] not in (_REAL_SINGLE, _REAL_DOUBLE):
        refusal = f"{name} is complex. Export the real time signal."
    elif signal["binary"] and signal.get("fp_format") != _IEEE_754:
        refusal = f"{name} is in a number format other than IEEE 754. Export it as text (UFF 58)."
    elif time_unit not in SECONDS:
        refusal = f"the times of {name} are in {time_unit!r}. Export them in s."
    elif len(values) < count or values[count:].any():  # zeros may fill the last line
        refusal = (
            f"the header of {name} counts {count} samples, but {len(values)} were read. Export "
            "the recording again, with evenly spaced times."
        )
    if refusal or count < 2:
        return Channel(0, np.dtype(float), name=name, refusal=refusal)
    step, seconds = signal["abscissa_inc"], SECONDS[time_unit]
    if signal["abscissa_spacing"]:
        rate = rate_of_step(float(f"{step * seconds:.12g}")) if 0 < step * seconds < 1 else None
    else:
        rate = rate_of_times(signal["x"][:count], time_unit, given_rate, path)
    unit, open_factor = _unit(signal)
    is_single = signal["binary"] and signal["ord_data_type"] == _REAL_SINGLE
    dtype = np.dtype("f4" if is_single else "f8")
    return Channel(count, dtype, rate, name, unit, signal["x"][0] * seconds, open_factor)


def _unit(signal: dict[str, Any]) -> tuple[str, str]:
    """The unit by the label or else by dataset 164, and what the latter says if they disagree."""
    label, pascals = _label(signal.get("ordinate_axis_units_lab")), signal["pascals"]
    if pascals is None or signal["ordinate_spec_data_type"] not in _PRESSURES:
        return label, ""
    if not label:
        return f"{pascals:.12g} Pa", ""
    base, size = in_si(label)
    agree = base != "Pa" or np.isclose(size, pascals, rtol=1e-4, atol=0)
    return label, "" if agree else f"a unit of {pascals:.6g} Pa (dataset 164) beside {label!r}"


def _samples(signal: dict[str, Any], channel: Channel) -> Floats:
    return signal.pop("data")[: channel.num_samples].real.astype(channel.dtype, copy=False)
