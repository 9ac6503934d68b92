"""The search for sources, in all bands together.

The record is explained as the sound of uncorrelated sources, p = Σ_ℓ H_ℓ x_ℓ + r. Three steps take
turns, until the first finds nothing that the second keeps:

1. `rounds` adds a point wherever the map of the residual r has a peak.
2. The fit of kinds of source, in `_maths/covariance`, places the points freely and decides what
   they are. It merges, splits and drops them, and replaces some by a line or a dipole.
3. The signals x are fitted at the new positions, which gives a new residual.

Then `spectra` fits the levels.

That needs few sources that are uncorrelated. Rails and ringing wheels are neither, and the search
would imitate them with ever more points. So it ends as soon as the points are *crowded*: too many
are heard at once, or many along the vehicle share their signals. The points then stay at the
map's peaks, and their levels are upper bounds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acoular_loeve._base.progress import progress
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.beamforming.focusing import Focuser
from acoular_loeve._maths.covariance.fit import SourceModel
from acoular_loeve._maths.covariance.kinds import Monopole, Source
from acoular_loeve._maths.covariance.positions import final_positions
from acoular_loeve._maths.covariance.region import SearchRegion
from acoular_loeve._maths.covariance.selection import Limits, ModelSelection
from acoular_loeve._maths.covariance.snapshots import Sampling, band_edges
from acoular_loeve._maths.signals.separation import Separation

from .inventory import Inventory
from .rounds import PeakRounds
from .spectra import with_bounds, with_levels

#: The most turns of the three steps, and the rounds of peaks in each.
_MOST_TURNS, _ROUNDS = 8, 3
#: The tiles that decide what the sources are. Every alternative is fitted to them, so they set the
#: time of a search.
_SAMPLING = Sampling(frames=12, bins=16)


def find_sources(
    focusers: Sequence[Focuser], region: SearchRegion, num_lines: int, r_diag: bool, limits: Limits
) -> tuple[Inventory, list[Separation]]:
    """Find the sources that the first `num_lines` lines show, and their signals in each record.

    There is one focuser for each array. The signals, the depth and the shadow are the first's.
    """
    focuser = focusers[0]
    scene, spacing = focuser.scene, focuser.line_spacing
    if len(scene.mic_x) < 2 or not focuser.pass_gain.is_recorded.any():
        shadow = np.zeros((num_lines, scene.rows.shape[1]), dtype=bool)
        return Inventory.empty(np.zeros(num_lines), shadow, spacing), []
    arrays = [PeakRounds(each, region, num_lines, limits) for each in focusers]
    selection = ModelSelection(region, limits)
    sources: list[Source] = []
    errors: Floats = np.zeros((0, 0))
    for turns_left in progress(range(_MOST_TURNS)[::-1], "Searching"):
        known, blocks = {source.serial for source in sources}, []
        for each in arrays:
            if len(sources) > len(known):  # it starts from what the array before has found
                each.adopt(sources)
            sources += map(Monopole, each.find(_ROUNDS))
            if each.is_crowded:
                if each is not (first := arrays[0]):
                    first.adopt(sources)
                    first.is_crowded = True
                empty = Inventory.empty(*first.depth_and_shadow(), spacing)
                return with_bounds(empty, first, sources), first.fit.separations
            blocks += each.blocks(sources, _SAMPLING)
        if is_last := not blocks:
            sources = []
            break
        model = SourceModel.of(sources, band_edges(blocks, arrays[0].highest))
        fitted = selection.select(blocks, model, arrays[-1].coherent(sources))
        if not known:  # points on the grid blur the first tiles, so what has lost is tried again
            selection.refused.clear()
        sources = list(fitted.model.sources)
        is_last = selection.is_cut_short or known == {source.serial for source in sources}
        if is_last or not turns_left:
            sources, errors = final_positions(blocks, region, fitted)
        for each in arrays:
            each.adopt(sources)
        if is_last:
            break
    inventory = Inventory.empty(*arrays[0].depth_and_shadow(), spacing)
    if sources:
        inventory = with_levels(inventory, arrays, region, sources, errors, r_diag)
    is_complete = is_last and not selection.is_cut_short
    return replace(inventory, is_complete=is_complete), arrays[0].fit.separations
