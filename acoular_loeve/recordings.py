"""Recordings on disk as sources of an Acoular chain."""

import operator
import os
from collections.abc import Iterable, Iterator
from numbers import Real
from pathlib import Path

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Any, CArray, File, Float, Instance, Int, List, Property, Union

from ._base.files import file_state
from ._base.reprs import settings_repr
from ._base.typing import Floats, Ints
from ._base.warnings import warn
from ._cache.digest import content_digest
from ._readers.channels import channel_items, channel_list
from ._readers.recordings.calibration import channel_factors, load_factors
from ._readers.recordings.faults import FaultFinder
from ._readers.recordings.formats import open_samples
from ._readers.recordings.samples import Choice, SampleFile
from ._readers.recordings.units import contradiction, level_warnings, pascals_per_unit

#: About this many values, over all channels of the file, are read at a time.
_CHUNK_VALUES = 2**21


class Recording(ac.SamplesGenerator):
    """The samples of a file, or of a folder of one file per channel. See `open_recording`.

    No file stays open between reads, and the traits follow a file that is replaced.
    """

    #: The file or folder.
    path = File()

    #: Pa per full scale or per unit of the file: one factor, or one for each channel of the file.
    #: None leaves the samples as they are.
    calibration = Union(None, Float, CArray(dtype=float))

    #: The channels of the file that are left out, counted from 0.
    invalid_channels = List(Int)

    #: The sample rate in Hz. (read-only)
    sample_freq = Property(depends_on=["path", "_choice", "invalid_channels[]"])

    #: The number of samples in each channel. (read-only)
    num_samples = Property(depends_on=["path", "_choice", "invalid_channels[]"])

    #: The number of valid channels. (read-only)
    num_channels = Property(depends_on=["path", "_choice", "invalid_channels[]"])

    #: Whether the samples are in Pa. (read-only)
    calibrated = Property(depends_on=["path", "_choice", "calibration", "invalid_channels[]"])

    #: The name of the folder, or of the file without its suffix. (read-only)
    basename = Property(depends_on=["path"])

    #: A digest of the settings and of the file's size and time of change. (read-only)
    digest = Property(depends_on=["path", "_choice", "calibration", "invalid_channels[]"])

    #: Which array and which channels of the file are the recording.
    _choice = Instance(Choice, ())

    #: The state of the file when its header was last read, and that header.
    _header = Any((None, None), derived=True, transient=True)

    __repr__ = settings_repr

    def read(self, start: int, stop: int) -> Floats:
        """Read a window of samples, and nothing else of the file.

        Parameters
        ----------
        start, stop : int
            The first sample and the one after the last, with
            ``0 <= start <= stop <= num_samples``.

        Returns
        -------
        numpy.ndarray
            Shape ``(stop - start, num_channels)``. Float32 if there is no calibration and that
            type holds the file's samples exactly, and otherwise float64.

        Warns
        -----
        LoeveWarning
            If channels are clipped, dead or not finite within the window.
        """
        start, stop = operator.index(start), operator.index(stop)
        file, channels, factors = self._selection()
        if not 0 <= start <= stop <= file.num_samples:
            raise ValueError(
                f"{self.path}: samples {start} to {stop} are no window of the recording. "
                f"Choose a window within 0 to {file.num_samples}."
            )
        window = np.empty((stop - start, len(channels)), file.dtype if factors is None else float)
        faults = FaultFinder(file, channels, factors)
        step = _chunk_length(file, 1)
        for first in range(start, stop, step):
            chunk = _read_chunk(file, first, min(first + step, stop), channels)
            faults.add(chunk)
            window[first - start :][:step] = chunk if factors is None else chunk * factors
        self._report(faults)
        return window

    def result(self, num: int = 128) -> Iterator[Floats]:
        """Yield all samples in blocks.

        Parameters
        ----------
        num : int
            The number of samples in a block. The last block may be shorter.

        Yields
        ------
        numpy.ndarray
            A new array of shape ``(num, num_channels)``, of the type that `read` returns.

        Warns
        -----
        LoeveWarning
            Once, at the end of the pass, if channels were clipped, dead or not finite in it.
        """
        if num < 1:
            raise ValueError(f"{self.path}: a block cannot have {num} samples. Give at least 1.")
        file, channels, factors = self._selection()
        faults = FaultFinder(file, channels, factors)
        step = _chunk_length(file, num)
        for first in range(0, file.num_samples, step):
            chunk = _read_chunk(file, first, min(first + step, file.num_samples), channels)
            for offset in range(0, len(chunk), num):
                block = chunk[offset : offset + num]
                # Some consumers never ask for more than the last block.
                if is_last := first + offset + num >= file.num_samples:
                    faults.add(chunk)
                    self._report(faults)
                try:
                    yield block.copy() if factors is None else block * factors
                except GeneratorExit:
                    if not is_last:
                        faults.add(chunk[: offset + num])
                        self._report(faults)
                    raise
            if not is_last:
                faults.add(chunk)

    def _get_sample_freq(self) -> float:
        return self._file().sample_freq

    def _get_num_samples(self) -> int:
        return self._file().num_samples

    def _get_num_channels(self) -> int:
        return len(self._file().valid)

    def _get_calibrated(self) -> bool:
        file, channels, factors = self._selection()
        return factors is not None or pascals_per_unit(file, channels) is not None

    def _get_basename(self) -> str:
        path = Path(self.path)
        return path.name if path.is_dir() else path.stem

    def _get_digest(self) -> str:
        return content_digest(self)

    def _file(self) -> SampleFile:
        """Return the file's header, and read it again if the file has changed."""
        if not self.path:
            raise ValueError("The recording has no path. Make it with open_recording(path).")
        invalid = list(self.invalid_channels)
        state = (self.path, self._choice, invalid, file_state(self.path))
        if self._header[0] != state:
            self._header = (state, open_samples(Path(self.path), self._choice, invalid))
        return self._header[1]

    def _selection(self) -> tuple[SampleFile, Ints, Floats | None]:
        """Return the header, the valid channels, and their factors to Pa or None; all checked."""
        file = self._file()
        channels = file.valid
        if self.calibration is not None:
            return (
                file,
                channels,
                channel_factors(self.calibration, channels, file, Path(self.path)),
            )
        own = pascals_per_unit(file, channels)
        return file, channels, None if own is None or (own == 1).all() else own

    def _report_doubts(self) -> None:
        """Warn of what the header leaves in doubt."""
        file, channels, factors = self._selection()
        notes = [*file.notes, *level_warnings(file, channels, self.calibration, Path(self.path))]
        if self.calibration is not None and factors is not None:
            notes += contradiction(file, channels, factors)
        for note in notes:
            warn(f"{self.path}: {note}")

    def _report(self, faults: FaultFinder) -> None:
        if report := faults.report():
            warn(f"{self.path}: {report}")


def open_recording(
    path: str | os.PathLike[str],
    *,
    calibration: ArrayLike | os.PathLike[str] | None = None,
    invalid_channels: Iterable[int] = (),
    sample_rate: float | None = None,
    dataset: str | None = None,
    channels: Iterable[int | str] | None = None,
    channel_axis: int | None = None,
    extra_channels: Iterable[int | str] = (),
) -> Recording:
    """Open a multichannel recording as a source of samples.

    Parameters
    ----------
    path : str or path-like
        A WAV, RF64, W64, FLAC, TDMS, HDF5, MAT, .npy, .npz or UFF 58 file, a table of samples as
        text or .xlsx, or a folder of one audio file per channel. The files of a folder are taken
        in natural order ('ch2' before 'ch10').
    calibration : float, array_like or path-like, optional
        Pa per full scale (integer audio) or per unit of the file: one factor, one for each
        channel, or the path of a calibration XML as `acoular.Calib` reads it.
    invalid_channels : iterable of int, optional
        The array's channels to leave out, counted from 0 like its microphones.
    sample_rate : float, optional
        The rate in Hz, for a file that states none.
    dataset : str, optional
        The variable, dataset, group or sheet with the samples, if several may be it.
    channels : iterable of int or str, optional
        The file's channels that form the array, in the order of the microphones: names, or
        numbers that count from 0. `calibration`, `invalid_channels` and warnings then count as if
        the file held only these. By default all but the `extra_channels`.
    channel_axis : {0, 1}, optional
        0 if each row of a matrix is a channel, and 1 if each column is. By default the shorter
        axis, if it is clearly so.
    extra_channels : iterable of int or str, optional
        The file's channels that are no part of the array, such as a light barrier.

    Returns
    -------
    Recording
        A source for any Acoular chain.

    Raises
    ------
    FileNotFoundError
        If the recording or the calibration file does not exist.
    ValueError
        If the file is empty, truncated, ambiguous or of an unknown format, or if an argument
        does not fit it.
    ImportError
        For a TDMS file without npTDMS, and for a UFF file without pyuff.

    Warns
    -----
    LoeveWarning
        If the samples are not known to be in Pa, or if channels start at different times.
    """
    # Absolute, to outlast a change of directory; not resolved, so that a link keeps its name.
    file = Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100
    recording = Recording(
        path=file,
        calibration=None if calibration is None else load_factors(calibration, file),
        invalid_channels=channel_list(invalid_channels, file),
        _choice=Choice(
            sample_rate=_checked_rate(sample_rate, file),
            dataset=None if dataset is None else str(dataset),
            channel_axis=_checked_axis(channel_axis, file),
            channels=None if channels is None else (*channel_items(channels, "channels", file),),
            extra_channels=(*channel_items(extra_channels, "extra_channels", file),),
        ),
    )
    recording._report_doubts()
    return recording


def _checked_rate(rate: float | None, path: Path) -> float | None:
    if rate is not None and not (isinstance(rate, Real) and 0 < rate < np.inf):
        raise ValueError(f"{path}: `sample_rate` is {rate!r}. Give a positive number in Hz.")
    return None if rate is None else float(rate)


def _checked_axis(axis: int | None, path: Path) -> int | None:
    if axis not in (None, 0, 1):
        raise ValueError(f"{path}: `channel_axis` is {axis!r}. Give 0 (rows) or 1 (columns).")
    return None if axis is None else int(axis)


def _chunk_length(file: SampleFile, multiple: int) -> int:
    """Return the number of samples to read at a time, which is a multiple of `multiple`."""
    return multiple * max(1, _CHUNK_VALUES // (file.num_stored * multiple))


def _read_chunk(file: SampleFile, start: int, stop: int, channels: Ints) -> Floats:
    return file.read(start, stop, channels).astype(file.dtype, copy=False)
