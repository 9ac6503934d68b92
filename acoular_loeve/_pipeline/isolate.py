"""The stage that leaves one vehicle's unbroken pass: without a lost block, and without others."""

from dataclasses import replace
from typing import Any

import acoular as ac

import numpy as np

from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.operators import subtract_all
from acoular_loeve._maths.signals.rays import resampled
from acoular_loeve._maths.signals.separation import Separation, band_edges
from acoular_loeve._maths.stft.damage import Damage, left_out
from acoular_loeve.motion.straight import MotionEstimate, without_lost_block
from acoular_loeve.steering import MovingSteer25D

from .grid_motion import GridMotion
from .passby import PassBy

#: Another vehicle's sound is followed up to these degrees from broadside.
_WIDEST = 85.0
#: Sources with less than this fraction of their vehicle's strongest are left out of the fit.
_FAINTEST = 0.1


def isolate(passby: PassBy) -> PassBy:
    """Leave out what lies beyond a lost block, and subtract the sound of other vehicles."""
    motion, record = passby.found_motion, passby.record
    if not isinstance(motion, GridMotion):
        return passby
    heard, settings = motion.estimate, passby.settings
    first, lasts = record.start, record.duration
    if heard is not None and passby.given_estimate is None:
        first, lasts = heard.trajectory.start_t, heard.trajectory.duration
    elif settings.self_check and len(motion.times) == 2 and passby.track is None:
        geometry = passby.mics.pos, passby.in_use.distance, settings.sound_speed
        part = without_lost_block(record, *geometry, motion.velocity[0])
        first, lasts = part.start, part.duration
    if heard is not None and heard.others and (settings.self_check or passby.given_estimate):
        record = _without_others(passby, heard)
    if lasts < record.duration:
        begin, end = np.rint((first - record.start + np.array([0, lasts])) * record.sample_freq)
        every = np.arange(record.samples.shape[1])
        lost = [Damage("", part, every) for part in (slice(int(begin)), slice(int(end), None))]
        record = left_out(record, lost)
    return passby if record is passby.record else replace(passby, record=record)


def _without_others(passby: PassBy, own: MotionEstimate) -> Record:
    """Fit the signals of all vehicles' sources together, and subtract those of the others.

    An image in the ground is a source of its own, which needs no exact height and no impedance.
    """
    record, top = passby.record, passby.record.sample_freq / 2
    with collected_warnings():  # about a fit that serves no level itself
        scenes = [_scene(passby, each) for each in (own, *own.others)]
        excerpt = Excerpt.of(record, scenes[0], top)
        fit = Separation(excerpt, band_edges(excerpt, top))
        fit.sources = [fit.candidate(s.point(i)) for s in scenes for i in range(len(s.x))]
        fit.settle()
    negated = np.zeros_like(fit.residual)
    subtract_all(
        [(each.operator, each.signal) for each in fit.sources[len(scenes[0].x) :]], negated
    )
    times = record.start - excerpt.start + np.arange(len(record.samples)) / record.sample_freq
    change = np.transpose([resampled(channel, times * excerpt.rate) for channel in negated])
    change *= record.tapers[0, :, None] > 0  # what is left out stays silent
    return replace(
        record, samples=(record.samples + change).astype(record.samples.dtype, order="C")
    )


def _scene(passby: PassBy, vehicle: MotionEstimate) -> Any:
    """Return the model of a vehicle's sources and their images, in the array's axes."""
    points = passby.surroundings._with_images(vehicle.sources[vehicle.powers > _FAINTEST])
    return MovingSteer25D(
        grid=ac.ImportGrid(pos=points.T),
        mics=passby.array,
        trajectory=vehicle.trajectory,
        env=passby.site.surroundings()["env"],
        max_angle=_WIDEST,
        ref=1.0,
    )._during([passby.record])
