"""The choice of a reader for a recording."""

from pathlib import Path

from acoular_loeve._readers.containers.formats import open_container
from acoular_loeve._readers.foreign import refuse_foreign
from acoular_loeve._readers.tables.rows import open_rows
from acoular_loeve._readers.tables.workbook import is_workbook
from acoular_loeve._readers.text import head_of, is_text

from . import audio, tdms, uff
from .arrays import open_arrays
from .headers import open_table
from .samples import Choice, Contents, SampleFile
from .selection import select
from .table import read_samples


def open_samples(path: Path, choice: Choice, invalid: list[int]) -> SampleFile:
    """Read and check the header of a recording in any of the formats."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file or folder. Check the path.")
    return select(_contents(path, choice), choice, invalid, path)


def _contents(path: Path, choice: Choice) -> Contents:
    """Choose the reader by the content, since recorders differ in their suffixes."""
    if path.is_dir():
        _refuse_unused(choice, path, "a folder", "dataset", "channel_axis")
        return audio.open_folder(path)
    head = head_of(path)
    if not head:
        raise ValueError(f"{path}: the file is empty. Copy it again from the recorder.")
    tagged_flac = head.startswith(b"ID3") and path.suffix.lower() == ".flac"
    if head.startswith(audio.SIGNATURES) or tagged_flac:
        _refuse_unused(choice, path, "an audio file", "dataset", "channel_axis")
        return audio.open_audio(path)
    if head.startswith(tdms.SIGNATURE):
        _refuse_unused(choice, path, "a TDMS file", "channel_axis")
        return tdms.open_tdms(path, choice)
    if (entries := open_container(path)) is not None:
        return open_arrays(entries, choice, path)
    if uff.SIGNATURE.match(head):
        _refuse_unused(choice, path, "a UFF file", "dataset", "channel_axis")
        return uff.open_uff(path, choice.sample_rate)
    refuse_foreign(path)
    is_table = is_workbook(path) or is_text(path)
    if not (is_table and (table := read_samples(open_rows(path, choice.dataset)))):
        raise ValueError(
            f"{path}: the format is unknown. Give a WAV, RF64, W64, FLAC, TDMS, HDF5, MAT, NumPy "
            "or UFF file, a table with rows of numbers, or a folder of one audio file per channel."
        )
    return open_table(table, choice, path)


def _refuse_unused(choice: Choice, path: Path, kind: str, *options: str) -> None:
    for option in options:
        if getattr(choice, option) is not None:
            raise ValueError(f"{path}: `{option}` has no meaning for {kind}. Leave it out.")
