"""Calibration factors, from numbers or from Acoular's XML."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._readers.errors import line_error
from acoular_loeve._readers.text import pos_elements

from .samples import SampleFile


def load_factors(calibration: ArrayLike | os.PathLike[str], recording: Path) -> Floats | float:
    """Read the numbers that `calibration` holds, or that are in the file that it names."""
    if isinstance(calibration, str | os.PathLike):
        return _read_xml(Path(calibration).expanduser())
    try:
        factors = np.array(calibration, float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{recording}: the calibration is not numeric. "
            "Give a factor, one factor for each channel, or the path of a calibration XML."
        ) from error
    return factors if factors.ndim else float(factors)


def channel_factors(
    calibration: ArrayLike, channels: Ints, file: SampleFile, recording: Path
) -> Floats:
    """Return the checked factors of some `channels`, in Pa per unit of the file.

    `calibration` is one factor, one for each of the array's channels, or one for each of the
    file's.
    """
    factors, count = np.asarray(calibration, float), file.num_channels
    if factors.shape == (file.num_stored,) != (count,):
        factors = factors[file.indices]
    if factors.shape not in ((), (count,)):
        raise ValueError(
            f"{recording}: the calibration has {' × '.join(map(str, factors.shape))} factors for "
            f"{count} channels. Give a single factor, or one for each channel, "
            "invalid channels included."
        )
    chosen = np.broadcast_to(factors, count)[channels]
    for channel, factor in zip(channels, chosen, strict=True):
        if factor == 0 or not np.isfinite(factor):
            raise ValueError(
                f"{recording}: the calibration factor of channel {channel} is {factor:g}. "
                "Give a finite factor other than 0, or add the channel to the invalid channels."
            )
    return chosen


def calibration_beside(file: SampleFile, recording: Path) -> Path | None:
    """Find an XML in the recording's folder that is named as a calibration and fits its channels.

    Acoular's format has no unit, so this is the only sign that such a file may not be in Pa.
    """
    for path in sorted(recording.parent.glob("*[Cc][Aa][Ll][Ii][Bb]*.xml")):
        with suppress(OSError, ValueError):
            if len(_read_xml(path)) in (file.num_stored, file.num_channels):
                return path
    return None


def _read_xml(path: Path) -> Floats:
    factors = []
    for line, attributes in pos_elements(path):
        try:
            factors.append(float(attributes["factor"]))
        except (KeyError, ValueError) as error:
            message = 'there is no numeric factor. Write <pos factor="0.01"/> for each channel.'
            raise line_error(path, line, message) from error
    return np.array(factors)
