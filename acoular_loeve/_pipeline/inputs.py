"""The stage that opens all inputs, so that a bad one fails before any work is done."""

import os
from dataclasses import asdict, dataclass, replace

import acoular as ac

import numpy as np

from acoular_loeve._adapters.samples import TimeWindow, is_calibrated
from acoular_loeve._base.arguments import arguments_called
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._cache.digest import content_digest
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._version import __version__
from acoular_loeve.array.calibration import ArrayCalibration
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.microphones import load_microphones
from acoular_loeve.recordings import Recording, open_recording
from acoular_loeve.settings import MapSettings
from acoular_loeve.site import Site
from acoular_loeve.spectra import LoeveSpectra

from .measured import barrier_crossings, read_track
from .passby import PassBy
from .photo import OF_THE_PHOTO, load_photo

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
#: Seconds by which the receiver may start apart from the array: under a tenth of the shortest time
#: that the closure measures.
_HARMLESS_LAG = 0.01


@dataclass(frozen=True)
class Inputs:
    """All that is read from the user's files and objects."""

    passby: PassBy
    #: The stored calibration of the array, and the channel of a microphone at the receiver.
    calibration: SelfCheck | None
    reference: Recording | None
    #: The recording's path; empty if it is no file.
    path: str

    @property
    def fingerprint(self) -> str:
        """A digest of all that the numbers in a file's result depend on; empty for no file."""
        if not self.path:
            return ""
        passby, record, track = self.passby, self.passby.record, self.passby.track
        samples = record.samples, record.sample_freq, record.start, passby.calibrated
        settings = asdict(passby.settings)
        chosen = {k: v for k, v in settings.items() if k not in _NO_PART_OF_THE_FINGERPRINT}
        chosen["array_calibration"] = self.calibration
        chosen["track"] = passby.crossings if track is None else (track.times, track.places)
        if (reference := self.reference) is not None:
            with collected_warnings():  # the closure gives them
                window = TimeWindow(reference, record.start, record.duration)
                chosen["receiver_channel"] = reference.read(*window.bounds()), reference.sample_freq
        return content_digest(__version__, samples, passby.array.pos, chosen)


def open_inputs(
    recording: PathLike | ac.SamplesGenerator, mics: PathLike | ac.MicGeom, settings: MapSettings
) -> Inputs:
    """Read the microphones, the recording's window, and the files that the settings name."""
    STAGES.info(
        "Reading %s", recording if isinstance(recording, str | os.PathLike) else "the samples"
    )
    array = open_microphones(mics, settings)
    load_photo(asdict(settings))
    reference = _open_reference(recording, settings)
    source = open_source(recording, array, settings)
    record = _read_window(source, array, settings)
    if reference is not None:
        _warn_of_lag(reference, source)
    passby = PassBy(
        record=record,
        measured=record,
        array=array,
        settings=replace(settings, sound_speed=Site.of(vars(settings)).c),
        calibrated=is_calibrated(source),
        track=read_track(settings),
        crossings=barrier_crossings(source, record, settings),
    )
    path = os.fspath(source.path) if isinstance(source, Recording) else ""
    return Inputs(passby, stored_calibration(settings, array), reference, path)


def open_microphones(mics: PathLike | ac.MicGeom, settings: MapSettings) -> ac.MicGeom:
    """Read or copy the geometry, with the invalid channels of `mics` and of the settings."""
    invalid = settings.invalid_channels
    if not isinstance(mics, ac.MicGeom):
        with arguments_called(dataset="mic_dataset"):
            mics = load_microphones(
                mics, unit=settings.mic_unit, invalid_channels=invalid, dataset=settings.mic_dataset
            )
    elif settings.mic_unit not in (None, "m"):
        raise ValueError("An ac.MicGeom is in metres. Leave out `mic_unit`.")
    elif settings.mic_dataset is not None:
        raise ValueError("An ac.MicGeom has no datasets. Leave out `mic_dataset`.")
    invalid = tuple(sorted({*invalid, *mics.invalid_channels}))
    mics = ac.MicGeom(pos_total=np.array(mics.pos_total), invalid_channels=list(invalid))
    if mics.num_mics < 2 or not 0 < mics.aperture < np.inf:
        raise ValueError("A map needs at least two valid microphones at different, finite places.")
    site, is_far = Site.of(vars(settings)), mics.pos[2] > (settings.distance or np.inf)
    for side in filter(np.any, (is_far, ~is_far)):  # the vehicle may pass between two arrays
        site.require_in_air(mics.pos[:, side])
    if settings.receiver is not None and site.bodies:
        site.require_in_air(np.c_[list(settings.receiver)], "the `receiver`")
    return mics


def _read_window(source: ac.SamplesGenerator, mics: ac.MicGeom, settings: MapSettings) -> Record:
    """Read the recording's window, which must have one channel for each valid microphone."""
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
    window = {name: getattr(settings, name) for name in ("start_t", "duration", "memory_limit")}
    return LoeveSpectra(source=source, cached=False, **window)._records()[0]


def open_source(
    recording: PathLike | ac.SamplesGenerator, mics: ac.MicGeom, settings: MapSettings
) -> ac.SamplesGenerator:
    """Open a recording with the settings of its file, without reading its samples."""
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


def _open_reference(
    recording: PathLike | ac.SamplesGenerator, settings: MapSettings
) -> Recording | None:
    """Open the receiver's channel of the recording, if the settings name one."""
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


def _warn_of_lag(reference: Recording, array: Recording) -> None:
    """Warn if the receiver's channel starts at another time than the array's."""
    if abs(lag := reference._file().lag_behind(array._file())) > _HARMLESS_LAG:
        warn(
            f"`receiver_channel` starts {abs(lag):.3g} s {'after' if lag > 0 else 'before'} the "
            "array's channels, so the closure's measured levels are for a time that is off by as "
            "much. Export all channels from a common start."
        )


def stored_calibration(settings: MapSettings, array: ac.MicGeom) -> SelfCheck | None:
    """Load the `array_calibration` of the settings, if any. It has to be that of this `array`."""
    if (path := settings.array_calibration) is None:
        return None
    check = ArrayCalibration.load(path).check
    if check.mics.shape != array.pos.shape or not np.allclose(check.mics, array.pos, atol=1e-3):
        raise ValueError(
            f"{path} is the calibration of other microphones. Give the `mics` and the "
            "`invalid_channels` that it was made with, or leave out `array_calibration`."
        )
    return check
