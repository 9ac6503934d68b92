"""The stage that lists a map's sources with their levels, and says how complete the list is."""

from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve.sources import FoundSource

from .check import CheckReport
from .defaults import blind_axis
from .mapping import Maps
from .misfit import explained_shares, widened
from .passby import PassBy


@dataclass(frozen=True)
class SourceList:
    """The fields of `MapResult` that have these names."""

    sources: tuple[FoundSource, ...]
    depth: Floats | None
    explained: Floats


def fit_sources(passby: PassBy, maps: Maps, report: CheckReport | None) -> SourceList:
    """List the sources, loudest first, with warnings if the grid or the array limits the list."""
    method, bands = maps.method, maps.bands.tolist()
    sources = widened(passby, report, tuple(method.sources(bands, 3)))
    _warn_of_doubts(passby, maps, sources)
    return SourceList(
        sources,
        maps.inversion.depth(bands, 3) if method is maps.inversion else None,
        explained_shares(passby, method.steer, sources, maps.bands),
    )


def _warn_of_doubts(passby: PassBy, maps: Maps, sources: tuple[FoundSource, ...]) -> None:
    grid = maps.method.steer.grid
    if (blind := blind_axis(passby.mics)) is not None and grid.shape[blind] > 1:
        axis = "xy"[blind]
        warn(
            f"The microphones lie on one line, which cannot tell a source's {axis}: the map shows "
            f"mirror images or ridges. Leave out `{axis}_range` for a map along one line."
        )
    if not sources:
        warn("No source was found. Check the window, the grid and the speed.")
        return
    if maps.method is not maps.inversion:  # the beamformer looks beyond the edge itself
        return
    x, y, _ = sources[0].position
    gaps = [x - grid.x_min, grid.x_max - x] if grid.shape[0] > 2 else []
    if grid.shape[1] > 2:
        gaps.append(grid.y_max - y)
        if passby.surroundings._floor() is None:
            gaps.append(y - grid.y_min)
    if min(gaps, default=np.inf) < grid.increment / 2:
        warn(
            "The loudest source is on the edge of the grid, and may lie beyond it. Widen "
            "`x_range` or `y_range`."
        )
