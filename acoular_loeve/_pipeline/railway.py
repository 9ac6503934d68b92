"""The stage that maps a train, lists its sources and divides its sound, by the railway model."""

from dataclasses import replace
from typing import Any

import acoular as ac

import numpy as np

from acoular_loeve._base.levels import third_centre, third_number
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.railway.search import ROOF
from acoular_loeve.parts.breakdown import holds
from acoular_loeve.parts.train import USUAL_BANDS, TrainSound

from .defaults import choose_bands, highest_usable
from .mapping import axes_of, steering
from .parts import placed_table, warn_of_closure
from .passby import PassBy
from .train_motion import train_pass

#: By default the bands end here. Rolling noise has little above it.
_HIGHEST_BAND = 5000.0


def divide_train(passby: PassBy, reference: ac.SamplesGenerator | None) -> dict[str, Any]:
    """Fit the railway model, and return the fields of `MapResult` that it gives."""
    STAGES.info("Fitting the track and the wheels")
    settings, motion, passing = passby.in_use, passby.motion, train_pass(passby)
    for doubt in motion.doubts:
        warn(doubt)
    if motion.train is None:
        train = passing.find(motion.along_x, settings.axles, settings.facing)
    else:  # a light barrier may have moved the origin since
        train = motion.train.following(motion.along_x, passing.scene.mic_x.mean())
    bands = _bands(passby)
    sound = TrainSound(passing, train, motion.trajectory(), bands, settings.train_length)
    sources = tuple(source for source, *_ in sound.listed)

    rails = passing.geometry.rail_height
    lowest = round(max(passing.geometry.floor, rails - 0.5) + 0.05, 1)
    y_range = settings.y_range or (lowest, rails + ROOF)
    framed = replace(
        passby,
        found_motion=replace(motion, extent=tuple(sound.buffers)),
        settings=replace(passby.settings, y_range=y_range),
    )
    grid = steering(framed, bands).grid
    table = placed_table(passby, grid, None)[0] if settings.parts else {}
    wheels = np.array([source.position for source in sources if source.kind == "wheels"]).T
    for name in (name for name in table if holds(table[name], wheels).any()):
        warn(
            f"The part {name!r} holds an axle. Its wheels and the track that they excite count for "
            "the parts 'wheels' and 'track' all the same."
        )
    receiver = np.array(settings.receiver or passby.mics.pos.mean(axis=1))[:, None]
    breakdown = sound.breakdown(
        receiver, table, settings.listen or settings.report, reference, passby.measured
    )
    warn_of_closure(breakdown.closure, bands, "array" if reference is None else "receiver")
    x, y = axes_of(grid)
    return {
        **{"x": x, "y": y, "bands": bands, "maps": sound.maps(x, y).astype(np.float32)},
        **{
            "sources": sources,
            "breakdown": breakdown,
            "rolling_noise": sound.rolling_noise(receiver),
        },
    }


def _bands(passby: PassBy) -> Floats:
    """Return the third octaves that were asked for, or else those of rolling noise."""
    record, settings = passby.record, passby.in_use
    speed = passby.motion.top_speed(record)
    if settings.bands is not None:
        return choose_bands(passby.mics, settings, record.sample_freq, speed)
    top = min(highest_usable(settings, record.sample_freq, speed), third_number(_HIGHEST_BAND))
    return third_centre(np.arange(min(third_number(USUAL_BANDS[0]), top), top + 1))
