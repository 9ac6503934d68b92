"""The ranking that the command prints, with the depth of the search."""

from collections.abc import Sequence

import numpy as np

from acoular_loeve._base.listing import (
    Group,
    band_runs,
    groups_of,
    level_text,
    margin_text,
    remarks,
)
from acoular_loeve.results import MapResult
from acoular_loeve.sources import FoundSource

#: So many sources are printed, and so many tones of each and groups. The tables have them all.
_MOST_PRINTED, _MOST_TONES, _MOST_GROUPS = 10, 3, 5


def depth_lines(result: MapResult) -> list[str]:
    """Write the overview's line on how deep an inversion has searched."""
    if result.depth is None or not result.sources:
        return []
    depths = ", ".join(f"{depth:.0f}" for depth in result.depth)
    return [f"Depth   {depths} dB below each band's strongest source. Weaker ones may be missing."]


def ranking(result: MapResult) -> list[str]:
    """Write the table of the loudest sources, and the notes that explain it."""
    printed = result.sources[:_MOST_PRINTED]
    is_placed = any(np.isfinite(source.position_uncertainty).all() for source in printed)
    lines = [f"rank   x (m)   y (m)   z (m){'  ± x, y, z (cm)' * is_placed}    dB(A)       dB"]
    for rank, source in enumerate(printed, 1):
        place = "".join(f"{value:z8.2f}" for value in source.position)
        margins = ", ".join(f"{value:.0f}" for value in (100 * source.position_uncertainty).clip(1))
        lines.append(
            f"{rank:4}{place}{f'{margins:>16}' * is_placed}"
            f" {level_text(source.level_a, source.uncertainty_a):>8}"
            f" {level_text(source.level, source.uncertainty):>8}"
            f" {margin_text(source.uncertainty):5}   {remarks(source)}".rstrip()
        )
    if (more := len(result.sources) - _MOST_PRINTED) > 0:
        lines.append(f"and {more} more in the table")
    lines += [_tones(rank, source) for rank, source in enumerate(printed, 1) if source.tones]
    ranks = [str(rank + 1) for rank in range(len(result.sources))]
    lines += group_lines(groups_of(result.sources), ranks, result)
    if any(source.is_upper_bound.any() for source in printed):
        lines.append(
            "An upper bound (≤): there the source cannot be told from noise or its neighbours."
        )
    if result.method == "beamformer" and result.depth is None:
        lines.append(
            "These are the map's main peaks. For weak and close sources too: --method clean"
        )
    return lines


def group_lines(groups: Sequence[Group], names: Sequence[str], result: MapResult) -> list[str]:
    """Say which sources or parts cannot be told apart, and give their sum over those bands."""
    lines = []
    for group in sorted(groups, key=lambda group: -group.total[0])[:_MOST_GROUPS]:
        level, margin = group.total
        lines.append(
            f"Not told apart at {band_runs(result.bands, np.isfinite(group.levels))}: "
            f"{' + '.join(names[i] for i in group.members)} = {level:.1f} {margin_text(margin)} "
            f"{result.level_unit}"
        )
    more = len(groups) - _MOST_GROUPS
    return lines + [f"and {more} more such sums in the table"] * (more > 0)


def _tones(rank: int, source: FoundSource) -> str:
    loudest = sorted(sorted(source.tones, key=lambda tone: -tone.level)[:_MOST_TONES])
    tones = "; ".join("{:.0f} Hz, {:.1f} dB, prominence {:.0f} dB".format(*t) for t in loudest)
    more = len(source.tones) - _MOST_TONES
    return f"Tones of {rank}: {tones}" + f"; and {more} more" * (more > 0)
