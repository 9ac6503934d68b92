"""The microphones and the samples that some settings choose, and a digest of them."""

import os
from dataclasses import asdict

import acoular as ac

import numpy as np

from acoular_loeve._adapters.samples import TimeWindow
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._cache.digest import content_digest
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._version import __version__
from acoular_loeve.array.calibration import ArrayCalibration
from acoular_loeve.microphones import load_microphones
from acoular_loeve.recordings import Recording, open_recording
from acoular_loeve.settings import MapSettings
from acoular_loeve.spectra import LoeveSpectra

from .defaults import line_spacing, lowest_band
from .measured import measurements
from .photo import OF_THE_PHOTO

PathLike = str | os.PathLike[str]

#: The settings that go to `open_recording`, besides the invalid channels.
_OF_THE_FILE = (
    "calibration",
    "sample_rate",
    "dataset",
    "channels",
    "channel_axis",
    "extra_channels",
)
#: The settings that change only the picture.
OF_THE_PICTURE = ("dynamic_range", "mirror", *OF_THE_PHOTO)
#: These change a number only through the samples or the positions that are read, if at all.
_NO_PART_OF_THE_FINGERPRINT = (
    *(*_OF_THE_FILE, "invalid_channels", "start_t", "duration", "mic_unit", "mic_dataset"),
    *(*OF_THE_PICTURE, "memory_limit"),
)
#: No sound is recorded at a lower rate. Acoular's sources have 1 Hz until they are given one.
_LOWEST_RATE = 20.0


def open_microphones(mics: PathLike | ac.MicGeom, settings: MapSettings) -> ac.MicGeom:
    """A geometry of its own, with the invalid channels of `mics` and of the settings."""
    invalid = settings.invalid_channels
    if not isinstance(mics, ac.MicGeom):
        mics = _load_microphones(mics, settings)
    elif settings.mic_unit not in (None, "m"):
        raise ValueError("An ac.MicGeom is in metres. Leave out `mic_unit`.")
    elif settings.mic_dataset is not None:
        raise ValueError("An ac.MicGeom has no datasets. Leave out `mic_dataset`.")
    invalid = tuple(sorted({*invalid, *mics.invalid_channels}))
    mics = ac.MicGeom(pos_total=np.array(mics.pos_total), invalid_channels=list(invalid))
    if mics.num_mics < 2 or not 0 < mics.aperture < np.inf:
        raise ValueError("A map needs at least two valid microphones at different, finite places.")
    if settings.ground is not None and settings.ground > (lowest := mics.pos[1].min()):
        raise ValueError(
            f"The lowest microphone, at y = {lowest:.3g} m, is below the ground. Give `ground` in "
            "the microphones' coordinates: it is negative if their origin is above it."
        )
    return mics


def _load_microphones(path: PathLike, settings: MapSettings) -> ac.MicGeom:
    try:
        return load_microphones(
            path,
            unit=settings.mic_unit,
            invalid_channels=settings.invalid_channels,
            dataset=settings.mic_dataset,
        )
    except ValueError as error:  # it names its own arguments, which have a prefix as settings
        message = str(error).replace("`unit`", "`mic_unit`").replace("`dataset`", "`mic_dataset`")
        raise ValueError(message) from error


def open_spectra(
    recording: PathLike | ac.SamplesGenerator, mics: ac.MicGeom, settings: MapSettings
) -> LoeveSpectra:
    """The estimate of the recording's window, with one channel for each valid microphone."""
    source = _open_source(recording, mics, settings)
    if 0 < source.sample_freq < _LOWEST_RATE:
        raise ValueError(
            f"The source's sample_freq is {source.sample_freq:g} Hz, which holds no sound. Set it "
            "to the rate at which the samples were recorded."
        )
    if source.num_channels != mics.num_mics:
        remedy = "Give one microphone for each channel."
        if isinstance(source, Recording) and source.num_channels > mics.num_mics:
            remedy = (
                "Name the channels that are no part of the array in `extra_channels`, or the "
                "array's own in `channels`."
            )
        raise ValueError(
            f"The recording's {source.num_channels} valid channels do not fit the "
            f"{mics.num_mics} valid microphones. {remedy}"
        )
    return LoeveSpectra(
        source=source,
        start_t=settings.start_t,
        duration=settings.duration,
        line_spacing=line_spacing(lowest_band(mics, settings)),
        memory_limit=settings.memory_limit,
        cached=False,
    )


def _open_source(
    recording: PathLike | ac.SamplesGenerator, mics: ac.MicGeom, settings: MapSettings
) -> ac.SamplesGenerator:
    choices = {name: getattr(settings, name) for name in _OF_THE_FILE}
    if isinstance(recording, str | os.PathLike):
        choices["extra_channels"] += settings.trigger
        return open_recording(recording, invalid_channels=mics.invalid_channels, **choices)
    if not isinstance(recording, ac.SamplesGenerator):
        raise TypeError(
            f"The recording must be a path or a source of samples, not {type(recording).__name__}. "
            "For an array of shape (samples, channels), give ac.TimeSamples(data=…, sample_freq=…)."
        )
    choices |= {"invalid_channels": settings.invalid_channels, "trigger": settings.trigger}
    if given := [f"`{name}`" for name, value in choices.items() if value not in (None, ())]:
        raise ValueError(
            f"Some settings apply to files: {', '.join(given)}. For a source that is open already, "
            "set them on the source and on the microphones."
        )
    return recording


def open_reference(
    recording: PathLike | ac.SamplesGenerator, settings: MapSettings
) -> Recording | None:
    """The receiver's channel, if there is one."""
    if settings.receiver_channel is None or isinstance(recording, ac.SamplesGenerator):
        return None
    names = "calibration", "sample_rate", "dataset", "channel_axis"
    choices = {name: getattr(settings, name) for name in names}
    try:
        return open_recording(recording, channels=[settings.receiver_channel], **choices)
    except ValueError as error:
        raise ValueError(
            f"`receiver_channel` cannot be read with these settings. {error}"
        ) from error


def window_of(spectra: LoeveSpectra) -> Record:
    """The window's samples. They are read and checked once."""
    return spectra._records()[0]


def fingerprint(
    spectra: LoeveSpectra, mics: ac.MicGeom, settings: MapSettings, reference: Recording | None
) -> str:
    """A digest of all that the numbers in a file's result depend on; empty for other sources."""
    if not isinstance(spectra.source, Recording):
        return ""
    record = window_of(spectra)
    samples = record.samples, record.sample_freq, record.start, spectra.source.calibrated
    chosen = {k: v for k, v in asdict(settings).items() if k not in _NO_PART_OF_THE_FINGERPRINT}
    if settings.array_calibration is not None:
        chosen["array_calibration"] = ArrayCalibration.load(settings.array_calibration).check
    chosen["track"] = measurements(spectra.source, record, settings)
    if reference is not None:
        with collected_warnings():  # the closure gives them
            heard = reference.read(*TimeWindow(reference, record.start, record.duration).bounds())
        chosen["receiver_channel"] = heard, reference.sample_freq
    return content_digest(__version__, samples, mics.pos, chosen)
