"""A vehicle that sounds along its whole length, so that only its ends show motion.

Inside an unbroken row of sources, the map's peaks are the noise of the moment. Points that are
fitted to them, or to the two flanks of an end, take any depth and speed, and their jackknife does
not show it. So a row keeps the speed of the end by which it was found.
"""

import math
from dataclasses import replace

import numpy as np

from .frames import FEWEST_MICS
from .motion import Paths
from .search import BeamHistory, SlantStack
from .vehicle import Vehicle

#: A row's map stays above this fraction of the peak at its end. Rows give 0.85 and more. Between
#: the wheels of cars and trains, the map falls below 0.3.
_UNBROKEN = 0.6
#: It does so for one distance, and for at least this many widths of that peak.
_LEAST_WIDTHS = 3.0
#: An end is no point: its peak wanders with the sound behind it. That moves its speed by this
#: fraction (90 %), beyond what the jackknife shows.
_WANDER = 0.12


def as_row(lead: Vehicle, beams: BeamHistory) -> Vehicle | None:
    """Return the row that ends at the one source of `lead`, as its two ends; None if there is none.

    The `beams` are `aligned` with the motion.
    """
    side, paths, peaks = beams.side, lead.along(beams.side), lead.fit.peaks
    if side.mics.shape[1] < FEWEST_MICS:
        return None
    # A long row fills the view most of the time, so it is part of the beams' background.
    whole = beams.power if beams.background is None else beams.power + beams.background
    level = replace(beams, power=whole).at_height(paths.places[0, 1])
    stack = SlantStack(level, paths.motion[0], 0.0)
    (count,), (sums,) = stack.count(), stack.sum(level.power)
    is_seen = count > count.max() / 3
    apart, power = stack.x[is_seen] - paths.places[0, 0], sums[is_seen] / count[is_seen]
    is_high = power > _UNBROKEN * power[np.abs(apart) < peaks.width[0]].max(initial=0)
    # The metres for which the map stays high, towards −x and towards +x.
    behind, ahead = (
        np.min(way * apart, where=(way * apart > 0) & ~is_high, initial=(way * apart).max())
        for way in (-1, 1)
    )
    # Sound at rest raises the map on both sides.
    shortest = max(side.depth, _LEAST_WIDTHS * peaks.width[0])
    if not min(behind, ahead) < shortest < max(behind, ahead):
        return None
    ends = np.outer([0, ahead if ahead > behind else -behind], [1, 0, 0])

    def with_both_ends(own: Paths) -> Paths:
        own = own.straightened(lead.side, side.angle - lead.side.angle)
        return replace(own, places=own.places + ends)

    bias = math.hypot(peaks.bias, _WANDER * paths.speed)
    fit = replace(
        lead.fit,
        paths=with_both_ends(lead.fit.paths),
        peaks=replace(peaks, width=peaks.width.repeat(2), spread=peaks.width.repeat(2), bias=bias),
        resampled=[with_both_ends(each) for each in lead.fit.resampled],
    )
    return Vehicle(side, fit, np.ones(2), is_row=True)
