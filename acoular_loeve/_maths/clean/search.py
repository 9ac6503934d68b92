"""The search for sources, in all bands together.

Two steps take turns. Some `rounds` add the points at which the residual's map has a peak. Then the
fit of kinds of source, in `_maths/covariance`, places them freely and decides what they are: it
merges, splits and drops them, and replaces some by a line or a dipole. Their sound is subtracted
anew. The search ends when the rounds find nothing that this choice keeps.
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
from acoular_loeve._maths.covariance.selection import Limits, select
from acoular_loeve._maths.covariance.snapshots import Sampling, band_edges
from acoular_loeve._maths.signals.separation import Separation

from .inventory import Inventory
from .rounds import PeakRounds
from .spectra import with_sources

#: The most turns of the two steps, and the rounds in each.
_MOST_TURNS, _ROUNDS = 12, 3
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
    sources: list[Source] = []
    errors: Floats = np.zeros((0, 0))
    refused, is_complete = set[tuple](), False
    for turns_left in progress(range(_MOST_TURNS)[::-1], "Searching"):
        known, blocks = {source.serial for source in sources}, []
        for each in arrays:
            if len(sources) > len(known):  # it starts from what the array before has found
                each.adopt(sources)
            sources += map(Monopole, each.find(_ROUNDS))
            blocks += each.blocks(sources, _SAMPLING)
        if is_complete := not blocks:
            sources = []
            break
        model = SourceModel.of(sources, band_edges(blocks, arrays[0].highest))
        # The first tiles are blurred by points on the grid, so what loses there is tried again.
        lost, coherent = refused if known else set(), arrays[-1].coherent(sources)
        fitted, is_settled = select(blocks, region, model, limits, lost, coherent)
        sources = list(fitted.model.sources)
        is_last = known == {source.serial for source in sources}
        if is_last or not turns_left:
            sources, errors = final_positions(blocks, region, fitted)
        for each in arrays:
            each.adopt(sources)
        if is_last:
            is_complete = is_settled
            break
    inventory = Inventory.empty(*arrays[0].depth_and_shadow(), spacing)
    if sources:
        inventory = with_sources(inventory, arrays, region, sources, errors, r_diag)
    return replace(inventory, is_complete=is_complete), arrays[0].fit.separations
