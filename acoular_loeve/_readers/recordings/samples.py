"""What the readers of sample files have in common."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.typing import Floats, Ints

#: ``read(start, stop, channels)`` returns a new array ``(samples, channels)``.
Read = Callable[[int, int, Ints], Floats]


@dataclass(frozen=True)
class Choice:
    """The user's choice of array, channels and sample rate in a file. See `open_recording`."""

    sample_rate: float | None = None
    dataset: str | None = None
    channel_axis: int | None = None
    channels: tuple[int | str, ...] | None = None
    extra_channels: tuple[int | str, ...] = ()


@dataclass(frozen=True)
class Channel:
    """What a file says about one channel. None and empty text stand for what it does not say."""

    num_samples: int
    #: The type in which the samples are read.
    dtype: np.dtype
    #: In Hz.
    rate: float | None = None
    name: str = ""
    unit: str = ""
    #: The time of the first sample in s, on a clock that the file's channels share.
    start: float | None = None
    #: A gain or the like, such as "'gain' = 10", of which it is unknown how to apply it.
    stated_gain: str = ""
    #: A delay or the like, such as "'delay' = 3", of which it is unknown how to apply it.
    stated_delay: str = ""
    #: Why the channel cannot be used, and the remedy. It matters only if the channel is picked.
    refusal: str = ""


@dataclass(frozen=True)
class Contents:
    """The description of all channels of a file, and their reader. It holds no open file."""

    channels: Sequence[Channel]
    read: Read
    #: Warnings about the file.
    notes: Sequence[str] = ()
    #: False if the file keeps its channels in no order, so that their names have to give one.
    is_ordered: bool = True
    #: Whether the format's custom is that samples without a unit are in Pa.
    presumes_pascal: bool = False


@dataclass(frozen=True)
class SampleFile:
    """The channels that were picked from a file, with one rate, start and length."""

    sample_freq: float
    num_samples: int
    channels: Sequence[Channel]
    #: The indices of the `channels` that are not invalid. Only these may be read.
    valid: Ints
    #: The index of each channel among the `num_stored` of the file.
    indices: Ints
    num_stored: int
    #: The narrowest floating-point type that holds every sample exactly.
    dtype: np.dtype
    read: Read
    notes: Sequence[str]
    presumes_pascal: bool

    @property
    def num_channels(self) -> int:
        return len(self.channels)

    def lag_behind(self, other: "SampleFile") -> float:
        """Return the seconds by which it starts after `other` channels of its file, or zero."""
        own, others = (
            [start for i in each.valid if (start := each.channels[i].start) is not None]
            for each in (self, other)
        )
        return min(own) - min(others) if own and others else 0.0


def side_by_side(parts: Sequence[Contents]) -> Read:
    """Make a reader whose channel i is the first channel of ``parts[i]``."""
    return lambda start, stop, channels: np.hstack(
        [parts[channel].read(start, stop, np.arange(1)) for channel in channels]
    )


def natural_key(name: str) -> list[int | str]:
    """Make a key that sorts 'ch2' before 'ch10'."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]
