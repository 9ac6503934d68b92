"""Picking the array's channels from a file, and bringing them to one rate, start and length."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.channels import valid_channels
from acoular_loeve._readers.errors import listed

from .samples import Channel, Choice, Contents, SampleFile, natural_key
from .timing import SAME_TIME, agreed_rate

_LEAVE_OUT = "name what is no part of the array in `extra_channels`"


def select(contents: Contents, choice: Choice, invalid: list[int], path: Path) -> SampleFile:
    """Join the chosen channels into one recording. `invalid` ones need not be like the others."""
    if not any(channel.num_samples or channel.refusal for channel in contents.channels):
        raise ValueError(f"{path}: the recording holds no samples. Check the recorder's export.")
    indices = _chosen_channels(contents, choice, path)
    valid = valid_channels(invalid, len(indices), path)
    channels = [contents.channels[index] for index in indices[valid]]
    labels = [each.name or f"channel {i}" for i, each in zip(indices[valid], channels, strict=True)]
    for channel in channels:
        if channel.refusal:
            raise ValueError(f"{path}: {channel.refusal}")
    rate = _rate(channels, labels, choice, path)
    _require_alike("timing", [each.stated_delay or "none" for each in channels], labels, path)
    lags = np.zeros(len(indices), int)
    lags[valid] = _lags(channels, labels, rate, path)
    lengths = [each.num_samples + int(lag) for each, lag in zip(channels, lags[valid], strict=True)]
    notes = list(contents.notes)
    if choice.channels is None:
        notes += _report_order([each.name for each in channels])
    if lags.any():
        notes.append(_report_lags(labels, lags[valid], min(lengths), rate, path))
    else:
        _require_alike("length", [f"{length} samples" for length in lengths], labels, path)
    if not min(lengths):
        raise ValueError(f"{path}: these channels hold no samples. Check the recorder's export.")
    is_single = all(np.can_cast(each.dtype, "f4") for each in channels)
    dtype = np.dtype("f4" if is_single else "f8")

    def read(start: int, stop: int, wanted: Ints) -> Floats:
        if not lags.any():
            return contents.read(start, stop, indices[wanted])
        window = np.zeros((stop - start, len(wanted)), dtype)
        for lag in np.unique(lags[wanted]).tolist():
            if (first := max(start, lag)) < stop:
                alike = lags[wanted] == lag
                part = contents.read(first - lag, stop - lag, indices[wanted[alike]])
                window[first - start :, alike] = part
        return window

    return SampleFile(
        sample_freq=rate,
        num_samples=min(lengths),
        channels=[contents.channels[index] for index in indices],
        valid=valid,
        indices=indices,
        num_stored=len(contents.channels),
        dtype=dtype,
        read=read,
        notes=notes,
        presumes_pascal=contents.presumes_pascal,
    )


def _chosen_channels(contents: Contents, choice: Choice, path: Path) -> Ints:
    """Return the indices in the file of the array's channels, in the microphones' order."""
    names = [channel.name for channel in contents.channels]
    extra = {_channel_index(item, names, path) for item in choice.extra_channels}
    if choice.channels is None:
        indices = [index for index in range(len(names)) if index not in extra]
        if not contents.is_ordered and len({re.sub(r"\d+", "", names[i]) for i in indices}) > 1:
            raise ValueError(
                f"{path}: the names {listed(repr(names[i]) for i in indices)} do not show the "
                f"order of the channels. List them in order in `channels`, or {_LEAVE_OUT}."
            )
    else:
        indices = [_channel_index(item, names, path) for item in choice.channels]
    counts = Counter([*indices, *extra])
    if twice := [index for index in indices if counts[index] > 1]:
        raise ValueError(
            f"{path}: channel {twice[0]} is named twice in `channels` and `extra_channels`. "
            "Name each channel once."
        )
    if not indices:
        raise ValueError(f"{path}: `channels` and `extra_channels` leave no channel. Keep one.")
    return np.array(indices)


def _channel_index(item: int | str, names: Sequence[str], path: Path) -> int:
    """Find a channel by number or name. Failing an exact name, case and suffix do not matter."""
    found = [i for i, name in enumerate(names) if item in (i, name or None)]
    if not found and isinstance(item, str) and item:
        spellings = [(name, re.sub(r"\.[a-z]\w+$", "", name)) for name in map(str.casefold, names)]
        found = [i for i, both in enumerate(spellings) if item.strip().casefold() in both]
    if len(found) > 1:
        raise ValueError(f"{path}: the channels {listed(found)} are all {item!r}. Give a number.")
    if not found:
        known = f", or one of the names {listed(map(repr, names))}" if any(names) else ""
        raise ValueError(
            f"{path}: there is no channel {item!r}. "
            f"Give a number from 0 to {len(names) - 1}{known or '; the file has no names'}."
        )
    return found[0]


def _report_order(names: list[str]) -> list[str]:
    """Return a warning if names that differ only in their numbers do not count upwards."""
    if len({re.sub(r"\d+", "", name) for name in names}) == 1:
        for before, name in pairwise(names):
            if natural_key(name) < natural_key(before):
                return [
                    f"{name} comes after {before}, and the channels are taken in the file's order. "
                    "List them in `channels` in the order of the microphones."
                ]
    return []


def _rate(channels: Sequence[Channel], labels: list[str], choice: Choice, path: Path) -> float:
    """Return the sample rate in Hz, on which all channels and the user must agree."""
    rates = [each.rate or choice.sample_rate for each in channels]
    if None in rates:
        which = f"the channel {labels[rates.index(None)]!r} has no sample rate"
        raise ValueError(
            f"{path}: {which if channels[0].name else 'the sample rate is missing'}. "
            "Give it in Hz as `sample_rate`."
        )
    _require_alike("sample rate", [f"{rate:.9g} Hz" for rate in rates], labels, path)
    return agreed_rate({"the file": rates[0] or 0}, choice.sample_rate, path)


def _lags(channels: Sequence[Channel], labels: list[str], rate: float, path: Path) -> Ints:
    """Count the samples by which each channel starts after the earliest, shape (channels,)."""
    stated = [each.start for each in channels if each.start is not None]
    usual = _most_common(stated) if stated else 0.0
    starts = np.array([usual if each.start is None else each.start for each in channels])
    delays = starts - starts.min()
    lags = np.round(delays * rate)
    if not (misfit := np.abs(delays - lags / rate)).max() <= SAME_TIME:
        late = misfit.argmax()
        raise ValueError(
            f"{path}: {labels[late]} starts {1e3 * delays[late]:.6g} ms after "
            f"{labels[starts.argmin()]}, which is no whole number of samples. Resample the "
            f"channels to common instants, or {_LEAVE_OUT}."
        )
    return lags.astype(int)


def _report_lags(labels: list[str], lags: Ints, length: int, rate: float, path: Path) -> str:
    """Write the warning for channels that start apart. Refuse them if they do not overlap."""
    longest = lags.max() / rate
    lag = f"{labels[lags.argmax()]} starts {1e3 * longest:.6g} ms after {labels[lags.argmin()]}"
    if length <= lags.max():
        raise ValueError(
            f"{path}: {lag}, and the channels have no stretch in common. Export channels that "
            f"were recorded together, or {_LEAVE_OUT}."
        )
    return (
        f"{lag}. The channels are aligned: each is silent until it starts, and all end at "
        f"{length / rate:.6g} s. Levels are too low for what passes before {longest:.6g} s, so "
        "let the window begin there (`start_t`)."
    )


def _require_alike(quantity: str, values: Sequence[str], labels: list[str], path: Path) -> None:
    usual = _most_common(values)
    for label, value in zip(labels, values, strict=True):
        if value != usual:
            raise ValueError(
                f"{path}: the channels differ in {quantity}: {label} has {value}, but "
                f"{labels[values.index(usual)]} has {usual}. Export all channels alike, or "
                f"{_LEAVE_OUT}."
            )


def _most_common(values: Sequence[Any]) -> Any:
    return Counter(values).most_common(1)[0][0]
