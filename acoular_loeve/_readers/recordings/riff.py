"""The chunks of a WAV, RF64 or W64 file. libsndfile accepts a wrong size of the data silently."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Literal

from acoular_loeve._readers.errors import truncated

#: The first four bytes of the files. BW64 is RF64 by another name.
SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff")

_LARGEST_SIZE = 2**32 - 1
#: What writers that cannot seek back put in place of the data's size.
_NO_SIZE = (_LARGEST_SIZE, 2**31, 2**31 - 1, 2**63 - 25)
#: Where 'fmt ' has the bytes per frame, and 'bext' (EBU Tech 3285) the time of the first sample.
_BLOCK_ALIGN, _TIME_REFERENCE = slice(12, 14), slice(338, 346)


@dataclass
class ChunkSummary:
    """The length and start time that a file's chunks state, and the repairs that they need."""

    #: The number of samples in each channel.
    frames: int | None = None
    #: The time of the first sample, in samples since midnight.
    time_reference: int | None = None
    #: By their position, the bytes that libsndfile has to see in place of the file's.
    patches: dict[int, bytes] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class _Chunks:
    """The chunks of an open file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.signature = file.read(4)
        self.end = file.seek(0, 2)
        self.order: Literal["big", "little"] = "big" if self.signature == b"RIFX" else "little"
        self.is_wave64 = self.signature == b"riff"
        self.first, self.head_size, self.alignment = (40, 24, 8) if self.is_wave64 else (12, 8, 2)

    def read(self, position: int, size: int) -> bytes:
        self._file.seek(position)
        return self._file.read(size)

    def number(self, data: bytes) -> int:
        return int.from_bytes(data, self.order)

    def head(self, position: int) -> tuple[bytes, int]:
        """Read the name of a chunk and the size of its body."""
        head = self.read(position, self.head_size)
        size = self.number(head[16:]) - self.head_size if self.is_wave64 else self.number(head[4:])
        return head[:4], max(0, size)

    def starts_at(self, position: int) -> bool:
        """Tell whether a chunk starts here that fits into the file."""
        name, size = self.head(position)
        # Wave64 names a chunk by any 16 bytes, but eight bytes of samples are no size that fits.
        is_named = re.fullmatch(rb"[\w ]{4}", name) or (self.is_wave64 and size > 0)
        return bool(is_named) and position + self.head_size + size <= self.end


def read_layout(path: Path) -> ChunkSummary:
    """Compare the header with the file. Raises ValueError if samples are missing."""
    with path.open("rb") as file:
        chunks = _Chunks(file)
        layout = ChunkSummary(patches={0: b"RF64"} if chunks.signature == b"BW64" else {})
        bodies: dict[bytes, tuple[int, int]] = {}
        position = chunks.first
        while position + chunks.head_size <= chunks.end:
            if b"data" in bodies and not chunks.starts_at(position):
                break
            (name, size), start = chunks.head(position), position + chunks.head_size
            if name == b"data":
                if name in bodies:
                    raise ValueError(f"{path}: there are two chunks of samples. Export it again.")
                size = _data_size(chunks, start, size, bodies.get(b"ds64"), layout, path)
            bodies[name] = start, size
            position = start + size + -size % chunks.alignment
        if b"data" not in bodies:
            raise truncated(path, "it ends before the first sample")
        format_, broadcast = (
            chunks.read(start, min(size, _TIME_REFERENCE.stop))
            for start, size in (bodies.get(name, (0, 0)) for name in (b"fmt ", b"bext"))
        )
    if frame_size := chunks.number(format_[_BLOCK_ALIGN]):
        layout.frames = bodies[b"data"][1] // frame_size
    layout.time_reference = chunks.number(broadcast[_TIME_REFERENCE]) if broadcast else None
    return layout


def _data_size(
    chunks: _Chunks,
    start: int,
    size: int,
    ds64: tuple[int, int] | None,
    layout: ChunkSummary,
    path: Path,
) -> int:
    """Count the bytes of samples from `start` on. Add to `layout` if they are not `size`."""
    present = chunks.end - start
    width = 8 if ds64 or chunks.is_wave64 else 4
    field_at = ds64[0] + 8 if ds64 else start - width
    if ds64:
        size = chunks.number(chunks.read(field_at, width))
    if width == 4 and present > _LARGEST_SIZE:
        raise ValueError(
            f"{path}: a WAV header cannot describe more than 4 GiB of samples. "
            "Export the recording as RF64 or W64."
        )
    if size > present and size not in _NO_SIZE:
        raise truncated(path, f"its header promises {size} bytes of samples, not {present}")
    if size <= present:
        if not _samples_follow(chunks, start + size):
            return size
        layout.notes.append(
            f"the header was never completed: it counts {size} of the {present} bytes that follow "
            "it. All are read as samples. Check that the end of the recording is sound."
        )
    stated = present + chunks.head_size if chunks.is_wave64 else present
    layout.patches[field_at] = stated.to_bytes(width, chunks.order)
    return present


def _samples_follow(chunks: _Chunks, position: int) -> bool:
    """Tell whether the rest of the file is no chunk, no tag of a music player and no padding."""
    padded = position + -position % chunks.alignment
    if chunks.end - padded < chunks.head_size or any(map(chunks.starts_at, (position, padded))):
        return False
    if any(chunks.read(at, 4).startswith((b"ID3", b"TAG", b"LIST")) for at in (position, padded)):
        return False
    step = 2**20
    return any(chunks.read(at, step).strip(b"\0") for at in range(position, chunks.end, step))
