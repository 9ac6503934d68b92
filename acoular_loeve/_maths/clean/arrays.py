"""Arrays that look at the track from different sides.

No real source is coherent between two such arrays, and a frame that is long against the time of
sound between them would be far too long for its motion. So each array separates the signals on its
own, and the likelihoods of all are added.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.beamforming.focusing import Focuser

#: Microphones belong to different arrays if the track sees a gap of this many degrees between them.
_GAP = 60.0
#: An array has at least this many microphones. Fewer find no sources on their own.
LEAST_MICS = 4


def sides(mics: Floats, track: Floats) -> list[Ints]:
    """Group `mics` (2, n) by their direction from a point of the `track` (2,), largest first.

    Both are in the cross-section. There is one group, unless all of several are arrays.
    """
    angles = np.degrees(np.arctan2(*(mics - track[:, None])))
    order = np.argsort(angles)
    ends = np.flatnonzero(np.diff(angles[order], append=angles.min() + 360) > _GAP) + 1
    if len(ends) > 1:
        groups = np.split(np.roll(order, -ends[0]), ends[1:] - ends[0])
        if min(map(len, groups)) >= LEAST_MICS:
            return sorted(map(np.sort, groups), key=lambda group: (-len(group), group[0]))
    return [np.arange(len(angles))]


def separate_arrays(focuser: Focuser) -> list[Focuser]:
    """Return a focuser for each of the `sides` from which a focuser's microphones see its grid."""
    scene = focuser.scene
    groups = sides(scene.mics[1:], scene.rows.mean(axis=1))
    if len(groups) == 1 or not scene.field.has_rays:
        return [focuser]
    arrays = []
    for mics in groups:
        field = copy(scene.field)
        field.section = replace(field.section, mics=field.section.mics[:, mics])
        records = [replace(each, samples=each.samples[:, mics]) for each in focuser.records]
        own = replace(scene, mic_x=scene.mic_x[mics], field=field)
        arrays.append(Focuser(own, records, focuser.line_spacing, focuser.in_bands))
    return arrays
