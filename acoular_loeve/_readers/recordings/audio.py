"""WAV, RF64, W64 and FLAC files, alone or as a folder of one file per channel."""

import io
import os
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.errors import library_errors, truncated
from acoular_loeve._readers.text import head_of

from . import riff
from .samples import Channel, Contents, natural_key, side_by_side

#: The first four bytes of the files.
SIGNATURES = (*riff.SIGNATURES, b"fLaC")

_SUFFIXES = (".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac")
_SINGLE_PRECISION = ("PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "FLOAT")
_DOUBLE_PRECISION = ("PCM_32", "DOUBLE")
#: FLAC counts the samples in the last 36 bits of these bytes after 'fLaC'. A count of 0 is unknown.
_FLAC_COUNT, _FLAC_LIMIT = slice(21, 26), 2**36


class _Patched(io.FileIO):
    """A file in which some bytes read as others."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self.name = ""  # or soundfile goes by the suffix
        self._patches = patches

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        for position, patch in self._patches.items():
            for at in range(max(position, start), min(position + len(patch), start + count)):
                buffer[at - start : at - start + 1] = patch[at - position :][:1]
        return count


@contextmanager
def _opened(path: Path, patches: dict[int, bytes]) -> Iterator[soundfile.SoundFile]:
    # As bytes, since a name need not be valid UTF-8. To soundfile, a .raw file has no header.
    name = str(path) if os.name == "nt" else bytes(path)
    is_patched = patches or path.suffix.lower() == ".raw"
    source = _Patched(path, patches) if is_patched else nullcontext(name)
    with library_errors(path), source as opened, soundfile.SoundFile(opened) as file:
        yield file


def open_audio(path: Path) -> Contents:
    """Open a file with any number of channels. Integer samples get a full scale of 1."""
    is_riff = head_of(path, 4) in riff.SIGNATURES
    layout = riff.read_layout(path) if is_riff else riff.ChunkSummary()
    with _opened(path, layout.patches) as file:
        frames, rate, count, subtype = file.frames, file.samplerate, file.channels, file.subtype
    if subtype not in _SINGLE_PRECISION + _DOUBLE_PRECISION:
        raise ValueError(
            f"{path}: the encoding {subtype} is lossy. Export the recording as PCM or float."
        )
    if not is_riff and frames >= _FLAC_LIMIT:
        layout = _counted_flac(path)
    frames = frames if layout.frames is None else min(frames, layout.frames)
    dtype = np.dtype("f4" if subtype in _SINGLE_PRECISION else "f8")
    read = partial(_read_file, path, layout.patches, dtype)
    if not is_riff and frames:
        try:
            read(frames - 1, frames, np.arange(1))
        except ValueError as error:
            raise truncated(path, "its last sample cannot be decoded") from error
    start = None if layout.time_reference is None else layout.time_reference / rate
    return Contents([Channel(frames, dtype, float(rate), start=start)] * count, read, layout.notes)


def _counted_flac(path: Path) -> riff.ChunkSummary:
    """Count the samples of a FLAC stream that states no length. libsndfile fails at its end."""

    def is_beyond(sample: int) -> bool:
        try:
            with _opened(path, {}) as file:
                return file.seek(sample) != sample
        except ValueError:
            return True

    frames = bisect_left(range(_FLAC_LIMIT), True, key=is_beyond)
    head = head_of(path, 2**20)  # a tag may come first
    start = head.find(b"fLaC")
    field = int.from_bytes(head[start:][_FLAC_COUNT]) | frames
    return riff.ChunkSummary(frames, patches={start + _FLAC_COUNT.start: field.to_bytes(5)})


def open_folder(path: Path) -> Contents:
    """Open the audio files of a folder as the channels of one recording."""
    paths = _channel_files(path)
    files = [open_audio(file) for file in paths]
    channels, notes = [], []
    for name, file in zip((each.name for each in paths), files, strict=True):
        refusal = ""
        if len(file.channels) != 1:
            refusal = (
                f"{name} has {len(file.channels)} channels, but a folder must hold one file per "
                "channel. Give the path of that file, or name it in `extra_channels`."
            )
        channels.append(replace(file.channels[0], name=name, refusal=refusal))
        notes += [f"{name}: {note}" for note in file.notes]

    return Contents(channels, side_by_side(files), notes)


def _channel_files(folder: Path) -> list[Path]:
    """List a folder's audio files, one for each channel, in the natural order of their names."""
    files = [
        file
        for file in sorted(folder.iterdir())
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith(".") and not file.is_dir()
    ]
    if not files:
        raise ValueError(
            f"{folder}: the folder holds no WAV, RF64, W64 or FLAC files. "
            "Give a folder with one such file per channel, or the path of a single recording."
        )
    files.sort(key=lambda file: natural_key(file.stem))
    for first, second in pairwise(files):
        if natural_key(first.stem) == natural_key(second.stem):
            raise ValueError(
                f"{folder}: {first.name} and {second.name} name the same channel. "
                "Remove or rename one of them."
            )
    return files


def _read_file(
    path: Path, patches: dict[int, bytes], dtype: np.dtype, start: int, stop: int, channels: Ints
) -> Floats:
    """Read the samples from `start` to `stop` of some `channels`; (samples, channels)."""
    with _opened(path, patches) as file:
        file.seek(start)
        samples = file.read(stop - start, dtype.name, always_2d=True)
    if len(samples) < stop - start:
        raise truncated(path, f"it ends before sample {stop}")
    is_all = np.array_equal(channels, np.arange(samples.shape[1]))
    return samples if is_all else samples.take(channels, axis=1)
