"""Reading a window of samples from any Acoular source."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import acoular as ac

import numpy as np

from ._threads import progress
from ._typing import Floats
from .recordings import Recording

_BLOCK = 4096


def read_samples(source: ac.SamplesGenerator, start: int, stop: int) -> Floats:
    """The samples from `start` to `stop`, shape (samples, channels); fewer if the source ends.

    The result may share its memory with the source.
    """
    samples = _seek(source, start, stop)
    if samples is None:
        with _protected(source):
            samples = _stream(source, start, stop)
    if np.iscomplexobj(samples):
        raise ValueError("The source yields complex values. Give it time samples, not spectra.")
    if samples.dtype not in (np.float32, np.float64):
        samples = samples.astype(float)
    if not np.isfinite(samples.sum()):
        sample, channel = np.unravel_index(np.argmin(np.isfinite(samples)), samples.shape)
        raise ValueError(
            f"The source has NaN or infinite samples, the first in channel {channel} at "
            f"{(start + sample) / source.sample_freq:.4f} s. Put the channel into invalid_channels "
            "of the source and the microphones, or choose another start_t and duration."
        )
    return samples


def _seek(source: Any, start: int, stop: int) -> Floats | None:
    """The window of a source that can skip to it. Subclasses may change `result`, so they cannot."""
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
def _protected(source: Any) -> Iterator[None]:
    """Lend copies of their arrays to the in-memory sources that a mixer would add to in place."""
    owners = [
        (stage, stage.data)
        for stage, mixed in _stages(source, False)
        if mixed and isinstance(stage, ac.TimeSamples) and isinstance(stage.data, np.ndarray)
    ]
    try:
        for stage, data in owners:
            stage.trait_setq(data=data.copy())
        yield
    finally:
        for stage, data in owners:
            stage.trait_setq(data=data)


def _stages(source: Any, mixed: bool) -> Iterator[tuple[Any, bool]]:
    """Every stage of a chain, and whether a mixer writes to its blocks."""
    yield source, mixed
    if isinstance(source, ac.SourceMixer):
        for index, member in enumerate(source.sources):
            yield from _stages(member, index == 0)
    elif (member := getattr(source, "source", None)) is not None:
        yield from _stages(member, mixed or isinstance(source, ac.Mixer))
