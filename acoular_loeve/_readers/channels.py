"""The choice of channels, which a recording and its microphones share."""

from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.typing import Ints


def channel_list(invalid_channels: Iterable[int], path: Path) -> list[int]:
    """Check the numbers of the invalid channels, and sort them."""
    given = list(invalid_channels) if isinstance(invalid_channels, Iterable) else [None]
    if any(isinstance(item, bool) or not isinstance(item, Integral) for item in given):
        raise ValueError(
            f"{path}: the invalid channels are not a list of whole numbers. "
            "Give channel numbers that count from 0, such as [0, 17]."
        )
    return sorted({int(item) for item in given})


def valid_channels(invalid_channels: list[int], count: int, path: Path) -> Ints:
    """List those of a file's `count` channels that are not invalid."""
    for channel in invalid_channels:
        if not 0 <= channel < count:
            raise ValueError(
                f"{path}: there is no channel {channel} to leave out. "
                f"Give `invalid_channels` from 0 to {count - 1}, and name a recording's channels "
                "that are no part of the array in `extra_channels`."
            )
    valid = np.setdiff1d(np.arange(count), invalid_channels)
    if not valid.size:
        raise ValueError(f"{path}: all {count} channels are listed as invalid. Keep at least one.")
    return valid


def channel_items(items: Iterable[int | str], option: str, path: Path) -> list[int | str]:
    """Check a list of channels' numbers and names, and keep its order."""
    is_list = isinstance(items, Iterable) and not isinstance(items, str | bytes)
    given: list[Any] = list(items) if is_list else [None]
    if any(isinstance(item, bool) or not isinstance(item, Integral | str) for item in given):
        raise ValueError(
            f"{path}: `{option}` is not a list of channels. "
            "Give names, or numbers that count from 0, such as [64, 'trigger']."
        )
    return [str(item) if isinstance(item, str) else int(item) for item in given]
