"""The stage that leaves dropouts, held values, clicks and bangs out of a record, and names them."""

from dataclasses import replace

import numpy as np

from acoular_loeve._base.listing import runs
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.stft.damage import Damage, find_damage, left_out

from .passby import PassBy

#: A warning lists the times of this many faults of one kind.
_MOST_NAMED = 8
#: Channels that fail for over this fraction of the record are better left out than their time is.
_MOSTLY = 0.5


def without_damage(passby: PassBy) -> PassBy:
    """Leave the damaged samples out of the sums and of the normalisation, with a warning."""
    record, array = passby.record, passby.array
    if not passby.settings.self_check:
        return passby
    numbers = np.delete(np.arange(array.pos_total.shape[1]), array.invalid_channels)
    rate, length = record.sample_freq, len(record.samples)
    damage = []
    for each in find_damage(record.samples, rate):
        lasts = each.samples.stop - each.samples.start
        if lasts > _MOSTLY * length and len(each.channels) < len(numbers):
            warn(
                f"Channels {runs(numbers[each.channels])} have a {each.kind} for most of the "
                f"record, {_times(each, record.start, rate)}. Levels read too low. Add them to "
                "`invalid_channels`."
            )
        else:
            damage.append(each)
    # A simulation, or a padded file, is silent until the first sound arrives.
    named = [each for each in damage if each.samples.start or len(each.channels) < len(numbers)]
    for kind in dict.fromkeys(each.kind for each in named):
        own = [each for each in named if each.kind == kind]
        channels = np.unique(np.concatenate([each.channels for each in own]))
        where = "all" if len(channels) == len(numbers) else runs(numbers[channels])
        times = ", ".join(_times(each, record.start, rate) for each in own[:_MOST_NAMED])
        more = f" and {len(own) - _MOST_NAMED} more times" * (len(own) > _MOST_NAMED)
        remedy = " If that is the vehicle's own sound, give `self_check=False`."
        warn(
            f"A {kind} was found {times}{more} (channels: {where}). Those samples are left out, "
            f"and the levels rest on the others.{remedy * kind.startswith('click')}"
        )
    if not damage:
        return passby
    record = left_out(record, damage)
    return replace(passby, record=record, measured=record)


def _times(damage: Damage, start: float, rate: float) -> str:
    """Say when some damage begins and ends, in a record that begins at `start` seconds."""
    first, last = start + np.array([damage.samples.start, damage.samples.stop]) / rate
    return f"from {first:.3f} to {last:.3f} s"
