"""The self-check of a recording, and what it changes before any map is made."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import acoular as ac

import numpy as np
from scipy import signal
from traits.api import Array, Float, Int

from acoular_loeve._adapters.copies import as_source
from acoular_loeve._adapters.layout import layout_of
from acoular_loeve._adapters.samples import is_calibrated
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import level
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings, warn
from acoular_loeve._maths.check.images import Imager
from acoular_loeve._maths.check.layout import Layout
from acoular_loeve._maths.check.rest import take_out
from acoular_loeve._maths.check.stretch import Stretch, centred
from acoular_loeve._maths.check.survey import LEAST_MICS, Survey, survey, survey_at_rest
from acoular_loeve._maths.check.wiring import is_scrambled, sharpest_wiring
from acoular_loeve.array.calibration import ArrayCalibration, require_clear, summed_up
from acoular_loeve.array.check import SelfCheck
from acoular_loeve.settings import MapSettings
from acoular_loeve.spectra import LoeveSpectra

from . import findings
from .inputs import PathLike, window_of
from .motion import Motion, find_motion

#: The steering of a map with some microphones, motion and settings.
Steering = Callable[[LoeveSpectra, ac.MicGeom, Motion, MapSettings], Any]


@dataclass(frozen=True)
class Checked:
    """A recording as it is mapped, and what the check has found."""

    spectra: LoeveSpectra
    array: ac.MicGeom
    #: With the fitted distance and speed of sound, where they are used.
    settings: MapSettings
    motion: Motion
    check: SelfCheck | None = None
    survey: Survey | None = None


def checked(
    spectra: LoeveSpectra, array: ac.MicGeom, settings: MapSettings, steering: Steering
) -> Checked:
    """Find the motion, check the recording, and correct it as far as the settings ask."""
    # Asked first, since a corrected window no longer leads back to its file.
    unit = "dB(A)" if is_calibrated(spectra.source) else "uncalibrated dB(A)"
    if settings.array_calibration is not None:
        spectra, array = _calibrated(spectra, _stored(settings.array_calibration, array))
    with collected_warnings() as notes:
        motion, found = _Examiner(spectra, array, settings, steering).run()
    if settings.self_calibrate:
        require_clear(found)
    check, used = None, settings
    if found is not None:
        check = summed_up(found, array)
        cleaned, levels = _without_sound_at_rest(spectra, found)
        check = replace(check, at_rest_levels=levels)
        if motion.held:  # a grid that turns has its distance from the path, and cannot be moved
            check = replace(check, distance=np.nan, distance_uncertainty=np.nan)
        told = [
            *findings.of_the_channels(found, check, settings),
            *findings.of_the_geometry(found, check, settings),
            *findings.of_sound_at_rest(check, settings.distance, unit),
        ]
        if settings.self_calibrate:
            (cleaned, array), used = _calibrated(cleaned, check), _as_fitted(settings, check)
        if cleaned is not spectra:
            spectra, notes = cleaned, []
            motion = find_motion(window_of(spectra), array, used)
        notes = told + notes
    for note in notes:
        warn(note)
    return Checked(spectra, array, used, motion, check, found)


@dataclass(frozen=True)
class _Examiner:
    """Finds the motion and surveys the record along it, also where faults hide the pass-by."""

    spectra: LoeveSpectra
    array: ac.MicGeom
    settings: MapSettings
    steering: Steering

    def run(self) -> tuple[Motion, Survey | None]:
        record = window_of(self.spectra)
        if self.array.num_mics < LEAST_MICS:
            return find_motion(record, self.array, self.settings), None
        try:
            motion = find_motion(record, self.array, self.settings)
        except ValueError as error:
            return self._second_try() or self._give_up(error)
        found = self._survey(motion)
        if found is None or not found.is_exact:
            if not self.settings.exact and (again := self._second_try()):
                return again
            if not (found and found.wiring.changes_samples) and self._is_scrambled():
                warn(findings.SCRAMBLED)
                return motion, None
        return motion, found

    def _survey(self, motion: Motion) -> Survey | None:
        record = window_of(self.spectra)
        with collected_warnings():  # the map gives them again
            steer = self.steering(self.spectra, self.array, motion, self.settings)
        layout = layout_of(steer, record)
        return survey(Stretch.of(record, layout), layout)

    def _second_try(self) -> tuple[Motion, Survey] | None:
        """With the motion of the record after the repairs that need no motion, if there are any."""
        record, (stretch, layout) = window_of(self.spectra), self._standing()
        wiring = sharpest_wiring(Imager(stretch, layout), stretch.excerpt.samples)
        samples = wiring.apply(record.samples.T).T if wiring.changes_samples else None
        if samples is None and (resting := survey_at_rest(stretch, layout)) is not None:
            samples = (take_out(record, resting, 0) or [None])[0]
        if samples is not None:
            with suppress(ValueError):
                motion = find_motion(replace(record, samples=samples), self.array, self.settings)
                if (found := self._survey(motion)) is not None:
                    return motion, found
        return None

    def _give_up(self, error: ValueError) -> NoReturn:
        if self._is_scrambled():
            raise ValueError(f"No pass-by was found. {findings.SCRAMBLED}") from error
        raise error

    def _is_scrambled(self) -> bool:
        stretch, layout = self._standing()
        return is_scrambled(stretch.excerpt.samples, layout.mics, stretch.chance)

    def _standing(self) -> tuple[Stretch, Layout]:
        """The loudest stretch, and a layout with a vehicle that stands."""

        def pose(times: Floats) -> tuple[Floats, Floats]:
            return np.zeros((len(times), 3)), np.broadcast_to(np.eye(3), (len(times), 3, 3))

        record, z = window_of(self.spectra), np.eye(3)[2]
        anchor, c = self.settings.distance * z, self.settings.sound_speed
        layout = Layout(np.array(self.array.pos), c, np.zeros(3), pose, anchor, z)
        layout = centred(record, layout, anchor[None])
        return Stretch.of(record, layout), layout


def _stored(path: PathLike, array: ac.MicGeom) -> SelfCheck:
    check = ArrayCalibration.load(path).check
    if check.mics.shape != array.pos.shape or not np.allclose(check.mics, array.pos, atol=1e-3):
        raise ValueError(
            f"{path} is the calibration of other microphones. Give the `mics` and the "
            "`invalid_channels` that it was made with, or leave out `array_calibration`."
        )
    return check


def _calibrated(spectra: LoeveSpectra, check: SelfCheck) -> tuple[LoeveSpectra, ac.MicGeom]:
    """The corrected window and its microphones, which keep their numbers."""
    record = window_of(spectra)
    within = replace(check, time=check.time - record.start)
    stage = ArrayCalibration(source=as_source(record.samples, record.sample_freq), check=within)
    kept = check.channels[check.usable[check.order]]
    places = np.zeros((3, check.channels.max() + 1))
    places[:, kept] = stage.mics.pos
    invalid = np.delete(np.arange(places.shape[1]), kept).tolist()
    samples = np.concatenate([block.astype(record.samples.dtype) for block in stage.result(4096)])
    return _holding(spectra, samples), ac.MicGeom(pos_total=places, invalid_channels=invalid)


def _as_fitted(settings: MapSettings, check: SelfCheck) -> MapSettings:
    """With the fitted values in place of those that lie outside their intervals."""
    return replace(
        settings,
        distance=check._corrected("distance", settings.distance),
        sound_speed=check._corrected("sound_speed", settings.sound_speed),
    )


def _without_sound_at_rest(spectra: LoeveSpectra, found: Survey) -> tuple[LoeveSpectra, Floats]:
    """The window without the steady sources at rest, and the A-weighted level of each."""
    record, levels = window_of(spectra), []
    for index, source in enumerate(found.fit.sources):
        if source.spot.moves:
            continue
        if (parts := take_out(record, found, index)) is None:
            levels.append(np.nan)
            continue
        record = replace(record, samples=parts[0])
        f, power = signal.periodogram(parts[1], record.sample_freq, scaling="spectrum")
        levels.append(float(level(power[1:] @ a_weighting(f[1:]))))
    is_same = np.isnan(levels).all()
    return spectra if is_same else _holding(spectra, record.samples), np.array(levels)


class _Window(ac.SamplesGenerator):
    """Samples in memory that begin some time into a recording, after silence."""

    samples = Array()
    skipped = Int()
    sample_freq = Float()

    def result(self, num: int) -> Iterator[Floats]:
        silence = np.broadcast_to(self.samples[:1] * 0, (self.skipped, self.num_channels))
        for start in range(0, self.num_samples, num):
            first = max(start - self.skipped, 0)
            part = self.samples[first : max(start + num - self.skipped, 0)]
            yield np.concatenate([silence[start : start + num], part])


def _holding(spectra: LoeveSpectra, samples: Floats) -> LoeveSpectra:
    """The same window with other samples."""
    record = window_of(spectra)
    skipped = round(record.start * record.sample_freq)
    source = _Window(
        samples=samples,
        skipped=skipped,
        sample_freq=record.sample_freq,
        num_samples=skipped + len(samples),
        num_channels=samples.shape[1],
    )
    kept = spectra.trait_get("start_t", "duration", "line_spacing", "memory_limit")
    return LoeveSpectra(source=source, cached=False, **kept)
