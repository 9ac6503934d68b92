"""From a map to the levels of the vehicle's parts, and to its sources' directivities and sounds."""

from collections.abc import Sequence
from dataclasses import replace

import acoular as ac

import numpy as np

from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve.clean import LoeveClean
from acoular_loeve.inversion import Inversion
from acoular_loeve.maps import LoeveMap
from acoular_loeve.parts.breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels
from acoular_loeve.parts.part import Levels, Part
from acoular_loeve.parts.partition import SeparatedPoints
from acoular_loeve.recordings import Recording
from acoular_loeve.results import MapResult
from acoular_loeve.settings import MapSettings

from .motion import to_map_axes
from .photo import turned

#: So many sources get a directivity, and so many of them, the main ones, a sound.
_MOST_DETAILS, MAIN_SOURCES = 40, 10
#: Sounds for listening reach up to this frequency. Separating them costs in proportion.
_AUDIBLE = 10_000.0
#: A narrow-band spectrum has at most so many lines, and lines that a pass resolves.
_MOST_LINES, _SPACINGS = 1000, (5.0, 10.0, 20.0, 50.0)
#: The parts' sum may miss the measured L_AE by this many dB without a warning.
_CLOSURE_TOLERANCE = 3.0
#: Sources down to this many dB below the loudest show where the table of parts belongs.
_LANDMARK_RANGE = 15.0
#: Seconds by which the receiver may start apart from the array: under a tenth of the shortest time
#: that the closure measures.
_HARMLESS_LAG = 0.01


def warn_of_lag(reference: Recording, array: Recording) -> None:
    """Warn if the receiver's channel starts at another time than the array's."""
    if abs(lag := reference._file().lag_behind(array._file())) > _HARMLESS_LAG:
        warn(
            f"`receiver_channel` starts {abs(lag):.3g} s {'after' if lag > 0 else 'before'} the "
            "array's channels, so the closure's measured levels are for a time that is off by as "
            "much. Export all channels from a common start."
        )


def with_breakdown(
    result: MapResult,
    method: LoeveMap,
    settings: MapSettings,
    turn: float,
    reference: ac.SamplesGenerator | None,
) -> MapResult:
    """The result with its parts, if its settings ask for anything that needs them.

    The map's axes are the array's, turned by `turn` degrees.
    """
    if not (settings.parts or settings.receiver or settings.listen or settings.report):
        return result
    receiver, given = _receiver(result, settings, turn)
    highest = _AUDIBLE if settings.listen else 0.0
    listed, groups = _sources_points(result, method, highest)
    rate = 8000.0 * np.ceil(listed.widest / 4000)

    sources = []
    for rank, members in enumerate(map(np.flatnonzero, groups[:_MOST_DETAILS]), 1):
        sound = listed.waveform(members, rate) if rank <= MAIN_SOURCES else np.zeros(0)
        levels = _numbers(f"Source {rank}", listed.part(members), receiver, None)
        sources.append(replace(levels, sound=sound.astype(np.float32)))

    shift, table = 0.0, dict[str, Floats]()
    inside = {f"Source {rank}": own for rank, own in enumerate(groups[:MAIN_SOURCES], 1)}
    if settings.parts:
        if not isinstance(method, Inversion):  # a beamformer's peaks are not all sources
            clean = LoeveClean(freq_data=method.freq_data, steer=method.steer, cached=False)
            clean._all_should_pass = method._all_should_pass
            listed = clean._separated(result.bands, 3)[0]
        table, shift = _placed_table(result, settings)
        inside = {name: _holds(own, listed.positions).max(axis=0) for name, own in table.items()}
    parts = listed.partition(inside)
    closure = parts.closure(None if reference is None else receiver, reference)
    _warn_of_closure(closure.exposure_a, "array" if reference is None else "receiver")
    of_parts = [_numbers(name, part, receiver, table.get(name)) for name, part in parts.items()]
    breakdown = Breakdown(tuple(of_parts), tuple(sources), given, closure, shift, float(rate))
    return replace(result, breakdown=breakdown)


def _receiver(result: MapResult, settings: MapSettings, turn: float) -> tuple[Floats, Floats]:
    """The receiver in the map's axes, and in the array's. The default is the array's centre."""
    to_map = to_map_axes(turn)
    given = settings.receiver or to_map.T @ result.mics.mean(axis=1)
    return to_map @ given, np.array(given)


def _sources_points(
    result: MapResult, method: LoeveMap, highest: float
) -> tuple[SeparatedPoints, list[Bools]]:
    """The points behind a result's sources, and which of them belong to each source."""
    centres = np.reshape([source.position for source in result.sources], (-1, 3))
    if isinstance(method, Inversion):
        points, _, owner = method._separated(result.bands, 3, highest)
    else:
        points = SeparatedPoints(
            method.freq_data, method.steer, centres.T, result.bands, 3, highest
        )
        owner = np.arange(len(centres))
    nearest = (np.linalg.norm(points.positions.T - centre, axis=1).argmin() for centre in centres)
    return points, [owner == owner[point] for point in nearest]


def _numbers(name: str, part: Part, receiver: Floats, rectangles: Floats | None) -> PartLevels:
    width = np.ptp(part.bands) + part.bands[-1] / 4
    spacing = next((s for s in _SPACINGS if width / s <= _MOST_LINES), _SPACINGS[-1])
    frequencies, spectrum = part.spectrum(spacing)
    unknown = Levels.of(
        np.full((3, len(part.bands), len(DIRECTIVITY_EDGES) - 1), np.nan), part.bands
    )
    return PartLevels(
        name=name,
        rectangles=np.zeros((0, 4)) if rectangles is None else rectangles,
        level=part._levels(),
        sound_power=part._sound_power(),
        exposure=Levels.of(part._exposure(receiver[:, None], None), part.bands),
        directivity=part._directivity(DIRECTIVITY_EDGES) if part._has_broadside else unknown,
        heard=np.array(part.heard),
        frequencies=frequencies,
        spectrum=spectrum,
        sound=np.zeros(0, dtype=np.float32),
    )


def _holds(rectangles: Floats, positions: Floats) -> Bools:
    """Which of `rectangles` (n, 4) hold which of `positions` (3, m); shape (n, m)."""
    x_min, x_max, y_min, y_max = rectangles.T[:, :, None]
    x, y = positions[:2]
    return (x_min <= x) & (x < x_max) & (y_min <= y) & (y < y_max)


def _placed_table(result: MapResult, settings: MapSettings) -> tuple[dict[str, Floats], float]:
    """Each part's rectangles on this map, and the shift along x that took them there."""
    rows: Sequence[Sequence] = settings.parts or ()
    names, rectangles = np.array([row[0] for row in rows], object), np.array([r[1:] for r in rows])
    rectangles[:, :2] = np.sort(rectangles[:, :2] * turned(result))
    shift = 0.0
    if doubt := _doubt_of_origin(result, settings):
        loud = [
            s for s in result.sources if s.level_a > result.sources[0].level_a - _LANDMARK_RANGE
        ]
        shift = _best_shift(rectangles, np.reshape([s.position for s in loud], (-1, 3)).T)
    if shift:
        warn(
            f"The table of parts fits the sources better if it is moved by {shift:+.2f} m along x, "
            f"and was moved. {doubt}"
        )
    rectangles[:, :2] += shift
    lower, upper = rectangles[:, ::2], rectangles[:, 1::2]
    off = ((lower > [result.x[-1], result.y[-1]]) | (upper < [result.x[0], result.y[0]])).any(
        axis=1
    )
    if off.any():
        warn(
            f"The part {names[off][0]!r} lies outside the grid. Check the table's unit and its "
            "origin, or widen `x_range` or `y_range`."
        )
    return {name: rectangles[names == name] for name in dict.fromkeys(names)}, shift


def _doubt_of_origin(result: MapResult, settings: MapSettings) -> str:
    """Where the sound has put x = 0, and the remedy; empty if that is a given place."""
    if settings.exact or settings.trigger or settings.passing_time is not None:
        return ""
    if result.track_correction is None:
        return "x = 0 is the middle of the loud sources; `passing_time` fixes it."
    if result.track_correction[1:3].any():  # only a rough track is moved in x and y
        return "x = 0 is the loudest source, onto which the track was moved; `exact` prevents that."
    return ""


def _best_shift(rectangles: Floats, sources: Floats) -> float:
    """The least shift along x that puts a source into more rectangles, and into two at least.

    The estimated x = 0 lies between the outermost loud sources, and so moves on the vehicle when
    one of them grows louder with the speed.
    """

    def filled(shift: float) -> int:
        return int(_holds(rectangles + [shift, shift, 0, 0], sources).any(axis=1).sum())  # noqa: RUF005

    borders = np.unique(np.subtract.outer(sources[0], rectangles[:, :2]))
    shifts = (borders[1:] + borders[:-1]) / 2
    best = max(shifts[np.isfinite(shifts)], key=lambda s: (filled(s), -abs(s)), default=0.0)
    return float(best) if filled(best) > max(filled(0.0), 1) else 0.0


def _warn_of_closure(levels: Floats, where: str) -> None:
    total, measured = levels
    if np.isfinite(total) and abs(total - measured) > _CLOSURE_TOLERANCE:
        cause = (
            "Some sound is noise, comes from outside the grid or is reflected (see `ground`)."
            if total < measured
            else "Check `ground`, `receiver` and `calibration`."
        )
        warn(
            f"The parts add up to an L_AE of {total:.1f} dB, but the {where} measured "
            f"{measured:.1f} dB. {cause}"
        )
