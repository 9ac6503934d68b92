"""The stage that lists a map's sources with their levels, and says how complete the list is."""

from dataclasses import dataclass

import acoular as ac

import numpy as np

from acoular_loeve._base.listing import runs
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve.fitted import FittedSources
from acoular_loeve.settings import MapSettings
from acoular_loeve.sources import FoundSource

from .check import CheckReport
from .defaults import blind_axis
from .depth import warn_of_depths
from .mapping import Maps
from .misfit import explained_shares, widened
from .passby import PassBy


@dataclass(frozen=True)
class SourceList:
    """The ranked sources, and the fields of `MapResult` that say how complete they are."""

    sources: tuple[FoundSource, ...]
    depth: Floats | None
    explained: Floats
    #: Unless they are the beamformer's peaks: the inversion's fit, and their numbers in that.
    fitted: FittedSources | None = None
    numbers: tuple[int, ...] = ()


def has_parts(settings: MapSettings) -> bool:
    """Whether the settings ask for anything that needs the vehicle's parts."""
    return bool(settings.parts or settings.receiver or settings.listen or settings.report)


def fit_sources(passby: PassBy, maps: Maps, report: CheckReport | None) -> SourceList:
    """List the sources, loudest first, with warnings if the grid or the array limits the list.

    The beamformer lists its own peaks only without parts, depths, bodies and a second array. Those
    need an inversion, and a source then has to have one level everywhere. In a body's shadow, the
    beamformer peaks at the deepest point, with a level that is far too high.
    """
    STAGES.info("Listing the sources")
    inversion, bands, settings = maps.inversion, maps.bands.tolist(), passby.settings
    has_depth = settings.z_range is not None or passby.far_side is not None
    is_inverted = maps.method is inversion or has_parts(settings) or has_depth
    is_inverted |= bool(passby.site.bodies)
    if is_inverted:
        fitted = inversion._fitted(bands, 3)
        ranked, numbers = fitted.ranking()
        sources = tuple(ranked)
    else:
        sources = widened(passby, report, tuple(maps.method.sources(bands, 3)))
        warn_of_depths(passby, maps, sources)
    _warn_of_doubts(passby, maps.steer.grid, sources, is_inverted)
    explained = explained_shares(passby, maps.steer, sources, maps.bands)
    if not is_inverted:
        return SourceList(sources, None, explained)
    return SourceList(sources, fitted.depth, explained, fitted, tuple(numbers.tolist()))


def _warn_of_doubts(
    passby: PassBy, grid: ac.RectGrid, sources: tuple[FoundSource, ...], is_inverted: bool
) -> None:
    """Warn of a line of microphones, an empty list, hidden sources and one on the edge."""
    if (blind := blind_axis(passby.mics)) is not None and grid.shape[blind] > 1:
        axis = "xy"[blind]
        warn(
            f"The microphones lie on one line, which cannot tell a source's {axis}: the map shows "
            f"mirror images or ridges. Leave out `{axis}_range` for a map along one line."
        )
    if not sources:
        warn("No source was found. Check the window, the grid, the speed and `distance`.")
        return
    centre = passby.array.pos.mean(axis=1)
    if hidden := [n for n, s in enumerate(sources, 1) if passby.site.hides(s.position, centre)]:
        warn(
            f"A body of the `site` hides the sources number {runs(np.array(hidden))}. Their sound "
            "comes over its edge, which hardly shows their height. At a wrong height, a level can "
            "be several dB outside its interval. If you know the height, narrow `y_range` to it."
        )
    if not is_inverted:  # the beamformer looks beyond the edge itself
        return
    x, y, _ = sources[0].position
    gaps = [x - grid.x_min, grid.x_max - x] if grid.shape[0] > 2 else []
    if grid.shape[1] > 2:
        gaps.append(grid.y_max - y)
        if passby.site.ground is None:
            gaps.append(y - grid.y_min)
    if min(gaps, default=np.inf) < grid.increment / 2:
        warn(
            "The loudest source is on the edge of the grid, and may lie beyond it. Widen "
            "`x_range` or `y_range`."
        )
