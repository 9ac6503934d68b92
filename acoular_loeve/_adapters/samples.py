"""Reading a window of samples from any Acoular source."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import acoular as ac

import numpy as np

from acoular_loeve._base.locks import lock_of
from acoular_loeve._base.progress import progress
from acoular_loeve._base.typing import Floats
from acoular_loeve._cache.store import HDF5_LOCK
from acoular_loeve.recordings import Recording

from .copies import in_memory, objects_within, sources_within

_BLOCK = 4096


def require_memory(size: float, limit: float, what: str, remedy: str) -> None:
    """Raise a MemoryError if `size` bytes are more than `limit` GB."""
    if not size <= limit * 1e9:
        raise MemoryError(
            f"{what} would take {size / 1e9:.3g} GB, and the limit is {limit:g} GB. {remedy}, or "
            "raise `memory_limit`."
        )


def require_channels(channels: int, mics: int) -> None:
    """Raise an error unless there is a channel for each microphone, or none at all.

    A source without channels gets its message from `TimeWindow.bounds`.
    """
    if channels and channels != mics:
        raise ValueError(
            f"The source's {channels} channels do not fit the {mics} microphones. Check the "
            "geometry, and give both the same `invalid_channels`."
        )


@dataclass(frozen=True)
class TimeWindow:
    """A window of time in a source of samples, in seconds."""

    source: ac.SamplesGenerator
    start_t: float
    #: None is the rest of the record.
    duration: float | None

    def bounds(self) -> tuple[int, int]:
        """Check the window, and return the index of its first sample and of that after its last."""
        rate, total = self.source.sample_freq, self.source.num_samples
        # −1 is Acoular's mark of a source without an end.
        if total == 0 or total < -1 or self.source.num_channels == 0:
            raise ValueError(
                "The source is empty: it holds no samples. ac.TimeSamples reads only HDF5; open "
                "other files with acoular_loeve.open_recording."
            )
        if not 0 < rate < np.inf:
            raise ValueError(f"The source's sample_freq must be positive, not {rate:g} Hz.")
        if total < 0 and self.duration is None:
            raise ValueError("The source has no end. Set a `duration`.")
        end = self.start_t + (self.duration or 0.0)
        if not np.isfinite(end) or (self.duration is not None and self.duration <= 0):
            raise ValueError("`start_t` must be finite, and `duration` positive or None.")
        start = round(self.start_t * rate)
        stop = total if self.duration is None else start + round(self.duration * rate)
        if start < 0 or (total > 0 and (start >= total or stop > total)):
            raise self._outside(total)
        return start, stop

    def read(self, memory_limit: float, least: int, tapers: int = 0) -> tuple[Floats, float]:
        """Read the window. Returns the samples (samples, channels), and the first one's time in s.

        It must hold `least` samples. Together with that many `tapers` of the same length, they must
        fit into `memory_limit` GB.
        """
        start, stop = self.bounds()
        rate, channels = self.source.sample_freq, self.source.num_channels
        require_memory(
            8.0 * (stop - start) * (channels + tapers),
            memory_limit,
            f"{(stop - start) / rate:g} s of {channels} channels",
            "Shorten the window (`start_t` and `duration`)",
        )
        samples = read_samples(self.source, start, stop)
        if len(samples) < stop - start and (self.duration is not None or not len(samples)):
            raise self._outside(start + len(samples))
        if len(samples) < least:
            raise ValueError(f"The window holds only {len(samples)} samples. Use at least {least}.")
        return samples, start / rate

    def _outside(self, total: int) -> ValueError:
        end = "its end" if self.duration is None else f"{self.start_t + self.duration:g} s"
        length = f", which ends by {total / self.source.sample_freq:g} s" if total >= 0 else ""
        return ValueError(
            f"The window from {self.start_t:g} s to {end} lies outside the record{length}. Change "
            "its start (`start_t`) or its `duration`."
        )


def read_samples(source: ac.SamplesGenerator, start: int, stop: int) -> Floats:
    """Read the samples from `start` to `stop`, shape (samples, channels); fewer if the source ends.

    The result may share its memory with the source.
    """
    plain = ac.TimeSamples, ac.MaskedTimeSamples
    if any(type(stage) in plain and stage.data is None for stage in sources_within(source)):
        raise ValueError(
            "An ac.TimeSamples has no data. Set its data or its file; it loses samples in memory "
            "when it is pickled or copied on its own."
        )
    with _exclusive(source):
        samples = _seek(source, start, stop)
        if samples is None:
            with _samples_protected(source):
                samples = _stream(source, start, stop)
    if np.iscomplexobj(samples):
        raise ValueError("The source yields complex values. Give it time samples, not spectra.")
    if samples.dtype not in (np.float32, np.float64):
        samples = samples.astype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        is_finite = np.isfinite(samples.sum()) or np.isfinite(samples).all()
    if not is_finite:
        sample, channel = np.unravel_index(np.argmin(np.isfinite(samples)), samples.shape)
        raise ValueError(
            f"The source has NaN or infinite samples, the first in channel {channel} at "
            f"{(start + sample) / source.sample_freq:.4f} s. Put the channel into "
            "`invalid_channels` of the source and the microphones, or choose another `start_t` "
            "and `duration`."
        )
    return samples


def is_calibrated(owner: Any) -> bool:
    """Whether the samples behind a source or an estimate are in Pa, as far as can be known.

    They are not if any of them come from an uncalibrated `Recording` and pass no ``ac.Calib``.
    """
    stages = objects_within(owner, stop_at=ac.Calib)
    return all(stage.calibrated for stage in stages if isinstance(stage, Recording))


def _seek(source: Any, start: int, stop: int) -> Floats | None:
    """Read a window directly, or return None if the source cannot skip to it.

    Subclasses never can, since they may override `result`.
    """
    kind = type(source)
    if kind is Recording:
        return source.read(start, stop)
    if kind is ac.TimeSamples:
        return np.asarray(source.data[start:stop])
    if kind is ac.MaskedTimeSamples:
        first = slice(source.start, source.stop).indices(source.num_samples_total)[0]
        return np.asarray(source.data[first + start : first + stop])[:, source.channels]
    if kind is ac.Calib and len(factors := source.data[source.channels]) == source.num_channels:
        samples = _seek(source.source, start, stop)
        return None if samples is None else samples * factors
    return None


def _stream(source: ac.SamplesGenerator, start: int, stop: int) -> Floats:
    """Read a window (samples, channels) by running the source's generator from its start."""
    out, position = None, 0
    for block in progress(source.result(_BLOCK), "Reading", -(-stop // _BLOCK)):
        if out is None:
            out = np.empty((stop - start, block.shape[1]), np.result_type(block, np.float32))
        part = block[max(0, start - position) : stop - position]
        out[max(0, position - start) :][: len(part)] = part
        position += len(block)
        if position >= stop:
            break
    return np.empty((0, 0)) if out is None else out[: max(0, position - start)]


@contextmanager
def _exclusive(source: ac.SamplesGenerator) -> Iterator[None]:
    """Keep other threads out of a chain, whose stages have state and may share an open file."""
    with ExitStack() as held:
        for stage in sorted(objects_within(source), key=id):  # one order, so that none deadlocks
            held.enter_context(lock_of(stage))
        if len(in_memory(source)) < len(sources_within(source)):
            held.enter_context(HDF5_LOCK)
        yield


class _CopyOnSlice(np.ndarray):
    """An array whose slices are copies."""

    def __getitem__(self, key: Any) -> Any:
        return np.array(np.asarray(self)[key])


@contextmanager
def _samples_protected(source: ac.SamplesGenerator) -> Iterator[None]:
    """Keep Acoular's mixers, which add in place, from writing to the samples in memory."""
    owners = [(stage, stage.data) for stage in in_memory(source)]
    try:
        for stage, data in owners:
            stage.trait_setq(data=data.view(_CopyOnSlice))
        yield
    finally:
        for stage, data in owners:
            stage.trait_setq(data=data)
