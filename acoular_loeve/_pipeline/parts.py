"""The stage from a map to the levels of the vehicle's parts, and to its sources' sounds."""

from collections.abc import Sequence
from dataclasses import replace

import acoular as ac

import numpy as np

from acoular_loeve._base.listing import band_runs, span
from acoular_loeve._base.progress import STAGES
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve.parts.breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels, holds
from acoular_loeve.parts.emission import PointEmission
from acoular_loeve.parts.part import Levels, Part
from acoular_loeve.parts.partition import Closure, SeparatedPoints
from acoular_loeve.sources import FoundSource

from .grid_motion import to_map_axes
from .listing import SourceList, has_parts
from .mapping import Maps
from .passby import PassBy
from .photo import turned

#: So many sources get a directivity, and so many of them, the main ones, a sound. With a table of
#: parts, all of the first have one, since a part's sound is that of its sources.
_MOST_DETAILS, MAIN_SOURCES = 40, 10
#: Sounds for listening reach up to this frequency. Separating them costs in proportion.
_AUDIBLE = 10_000.0
#: A narrow-band spectrum has at most so many lines, and lines that a pass resolves.
_MOST_LINES, _SPACINGS = 1000, (5.0, 10.0, 20.0, 50.0)
#: The parts' sum may miss the measurement by this many dB without a warning.
_CLOSURE_TOLERANCE = 3.0
#: Sources down to this many dB below the loudest show where the table of parts belongs.
_LANDMARK_RANGE = 15.0
_OF_A_GROUP = ("group", "group_levels", "group_uncertainties")


def divide(
    passby: PassBy, maps: Maps, listed: SourceList, reference: ac.SamplesGenerator | None
) -> Breakdown | None:
    """Divide the sound among the parts and the `listed` sources, if the settings ask for that.

    `reference` is the channel of a microphone at the receiver.
    """
    settings, fitted = passby.settings, listed.fitted
    if not has_parts(settings) or fitted is None:
        return None
    STAGES.info("Dividing the sound among the parts")
    to_map = to_map_axes(passby.motion.turn)
    given = np.array(settings.receiver or to_map.T @ passby.mics.pos.mean(axis=1))
    receiver = to_map @ given
    highest = _AUDIBLE if settings.listen else 0.0
    points = SeparatedPoints(maps.spectra, maps.steer, fitted, highest)
    groups = [fitted.inventory.owner == number for number in listed.numbers]
    rate = 8000.0 * np.ceil(points.widest / 4000)

    sources = []
    for rank, members in enumerate(groups[:_MOST_DETAILS], 1):
        has_sound = rank <= MAIN_SOURCES or settings.parts
        sound = points.waveform(members, rate) if has_sound else np.zeros(0)
        levels = _numbers(f"Source {rank}", points.part(members), receiver, None)
        shared = {name: getattr(listed.sources[rank - 1], name) for name in _OF_A_GROUP}
        sources.append(replace(levels, sound=sound.astype(np.float32), **shared))

    shift, table = 0.0, dict[str, Floats]()
    inside = {f"Source {rank}": own for rank, own in enumerate(groups[:MAIN_SOURCES], 1)}
    if settings.parts:
        table, shift = placed_table(passby, maps.steer.grid, listed.sources)
        inside = {name: holds(own, points.positions).max(axis=0) for name, own in table.items()}
    cells = {
        name: np.flatnonzero(holds(own, fitted.grid).any(axis=0)) for name, own in table.items()
    }
    parts = points.partition(inside, cells, passby.measured)
    closure = parts.closure(None if reference is None else receiver, reference)
    warn_of_closure(closure, fitted.bands, "array" if reference is None else "receiver")
    of_parts = [_numbers(name, part, receiver, table.get(name)) for name, part in parts.items()]
    emission = PointEmission.of(list(parts.values()), to_map)
    return Breakdown(tuple(of_parts), tuple(sources), given, closure, shift, float(rate), emission)


def _numbers(name: str, part: Part, receiver: Floats, rectangles: Floats | None) -> PartLevels:
    """Evaluate all levels of a part, as a result file stores them.

    The exposure is for the `receiver` (3,) in m. `rectangles` (n, 4) outline the part on the map,
    if it was given so.
    """
    width = np.ptp(part.bands) + part.bands[-1] / 4
    spacing = next((s for s in _SPACINGS if width / s <= _MOST_LINES), _SPACINGS[-1])
    frequencies, spectrum = part.spectrum(spacing)
    unknown = Levels.of(
        np.full((4, len(part.bands), len(DIRECTIVITY_EDGES) - 1), np.nan), part.bands
    )
    return PartLevels(
        name=name,
        rectangles=np.zeros((0, 4)) if rectangles is None else rectangles,
        level=part._levels(),
        sound_power=part._sound_power(),
        exposure=Levels.of(part._exposure(receiver[:, None], None), part.bands, part._alike),
        directivity=part._directivity(DIRECTIVITY_EDGES) if part._has_broadside else unknown,
        heard=np.array(part.heard),
        frequencies=frequencies,
        spectrum=spectrum,
        sound=np.zeros(0, dtype=np.float32),
        **{name: getattr(part, name) for name in _OF_A_GROUP},
    )


def placed_table(
    passby: PassBy, grid: ac.RectGrid, sources: tuple[FoundSource, ...] | None
) -> tuple[dict[str, Floats], float]:
    """Return each part's rectangles on this map, and the shift along x that took them there."""
    rows: Sequence[Sequence] = passby.settings.parts or ()
    names, rectangles = np.array([row[0] for row in rows], object), np.array([r[1:] for r in rows])
    rectangles[:, :2] = np.sort(
        rectangles[:, :2] * turned(passby.settings.facing, passby.motion.direction)
    )
    shift = 0.0
    if sources is not None and (doubt := _doubt_of_origin(passby)):
        loud = [s for s in sources if s.level_a > sources[0].level_a - _LANDMARK_RANGE]
        shift = _best_shift(rectangles, np.reshape([s.position for s in loud], (-1, 3)).T)
    if shift:
        warn(
            f"The table of parts fits the sources better if it is moved by {shift:+.2f} m along x, "
            f"and was moved. {doubt}"
        )
    rectangles[:, :2] += shift
    lower, upper = rectangles[:, ::2], rectangles[:, 1::2]
    off = ((lower > [grid.x_max, grid.y_max]) | (upper < [grid.x_min, grid.y_min])).any(axis=1)
    if off.any():
        warn(
            f"The part {names[off][0]!r} lies outside the grid. Check the table's unit and its "
            "origin, or widen `x_range` or `y_range`."
        )
    return {name: rectangles[names == name] for name in dict.fromkeys(names)}, shift


def _doubt_of_origin(passby: PassBy) -> str:
    """Say where the sound has put x = 0, and the remedy; empty if that is a given place."""
    settings, correction = passby.settings, passby.motion.correction
    if settings.exact or settings.trigger or settings.passing_time is not None:
        return ""
    if correction is None:
        return "x = 0 is the middle of the loud sources; `passing_time` fixes it."
    if correction[1:3].any():  # only a rough track is moved in x and y
        return "x = 0 is the loudest source, onto which the track was moved; `exact` prevents that."
    return ""


def _best_shift(rectangles: Floats, sources: Floats) -> float:
    """Find the least shift along x that puts a source into more rectangles, and at least two.

    The estimated x = 0 lies between the outermost loud sources, and so moves on the vehicle when
    one of them grows louder with the speed.
    """

    def filled(shift: float) -> int:
        return int(holds(rectangles + [shift, shift, 0, 0], sources).any(axis=1).sum())  # noqa: RUF005

    borders = np.unique(np.subtract.outer(sources[0], rectangles[:, :2]))
    shifts = (borders[1:] + borders[:-1]) / 2
    best = max(shifts[np.isfinite(shifts)], key=lambda s: (filled(s), -abs(s)), default=0.0)
    return float(best) if filled(best) > max(filled(0.0), 1) else 0.0


def warn_of_closure(closure: Closure, bands: Floats, where: str) -> None:
    """Warn if the parts do not add up to what was measured, overall or in some bands."""
    total, measured = closure.exposure_a
    if not np.isfinite(total):
        return
    excess = closure.band_excess
    causes = {
        -1: "Some sound is noise, is at rest, comes from outside the grid or is reflected (see "
        "`ground`).",
        1: "Check `ground`, `receiver` and `calibration`.",
    }
    for sign, cause in causes.items():
        if sign * (total - measured) > _CLOSURE_TOLERANCE:
            warn(
                f"The parts add up to an L_AE of {total:.1f} dB, but the {where} measured "
                f"{measured:.1f} dB. {cause}"
            )
        elif (is_off := sign * excess > _CLOSURE_TOLERANCE).any():
            decibels = span(np.abs(excess[is_off]).clip(0, 99), ".0f")
            warn(
                f"At {band_runs(bands, is_off)} the parts add up to {decibels} dB "
                f"{'more' if sign > 0 else 'less'} than the {where} measured. {cause}"
            )
