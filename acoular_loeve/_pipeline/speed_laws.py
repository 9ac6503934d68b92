"""A campaign's parts against the speed: two tables and a picture."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import third_name
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.parts.speed_law import LEAST_PASS_BYS, fit_speed_law
from acoular_loeve._plots.speed_laws import Series, save_speed_laws
from acoular_loeve.parts.part import Levels
from acoular_loeve.results import MapResult, read_result

from .csv_output import Cell, ascii_unit, rounded, value_and_bound, write_table
from .outputs import write_files

FILES = ("part_levels.csv", "speed_laws.csv", "speed_laws.png")
_LEVELS_HEADER = (
    *("recording", "speed_m_s", "direction", "part", "level_a_db", "uncertainty_a_db"),
    *("sound_power_a_db", "exposure_a_db", "share_percent"),
    *("bound_a_db", "sound_power_bound_a_db", "exposure_bound_a_db", "share_bound_percent"),
)
_LAWS_HEADER = (
    *("part", "exponent", "exponent_uncertainty", "speed_m_s", "level_a_db", "uncertainty_a_db"),
    *("pass_bys", "pass_bys_without_it", "bands_hz", "level_unit"),
)


def write_speed_laws(paths: Iterable[Path], folder: Path) -> None:
    """Write `FILES` for those of some result files that have a table of parts."""
    results = [each for each in map(_without_maps, paths) if each.settings.get("parts")]
    if not results:
        return
    _warn_of_mixtures(results)
    held = [set(map(third_name, each.bands)) for each in results]
    bands = sorted(set.intersection(*held), key=float)
    rows: list[Sequence[Cell]] = [_LEVELS_HEADER]
    points: dict[str, list[tuple[float, ...]]] = {}
    for result in results:
        assert result.breakdown is not None
        common = np.isin(list(map(third_name, result.bands)), bands)
        weights = a_weighting(result.bands) * common
        parts = result.breakdown.parts
        whole = sum(_total(part.exposure, weights)[2] for part in parts)
        for part in parts:
            quantities = part.level, part.sound_power, part.exposure
            levels, margins, _ = np.transpose([_total(each, weights) for each in quantities])
            point = result.speed, levels[0], margins[0], result.direction
            points.setdefault(part.name, []).append(point)
            share = min(100 * 10 ** (levels[2] / 10) / max(whole, 1e-300), 100) or np.nan
            values, bounds = value_and_bound([*levels, share], margins[[0, 1, 2, 2]])
            numbers = rounded([values[0], margins[0], *values[1:], *bounds], 2)
            rows.append(
                [result.recording, round(result.speed, 3), result.direction, part.name, *numbers]
            )

    series, laws = {}, list[Sequence[Cell]]([_LAWS_HEADER])
    for name, own in points.items():
        table = np.array(own)
        found = table[np.isfinite(table).all(axis=1)].T  # a bound's uncertainty is infinite
        law = fit_speed_law(*found[:3])
        series[name] = Series(*table[np.isfinite(table[:, 1])].T, law)  # type: ignore[call-arg]
        numbers = rounded(astuple(law), 2)
        counts = found.shape[1], len(own) - found.shape[1]
        laws.append([name, *numbers, *counts, " ".join(bands), ascii_unit(results[0])])
    if not any(np.isfinite(each.law.exponent) for each in series.values()):
        warn(
            f"No speed law was fitted. That takes {LEAST_PASS_BYS} pass-bys at different speeds "
            "in which a part has a level and no upper bound, with some `bands` in common."
        )
    levels_path, laws_path, picture = (folder / name for name in FILES)
    writers = {
        levels_path: lambda draft: write_table(draft, rows),
        laws_path: lambda draft: write_table(draft, laws),
        picture: lambda draft: save_speed_laws(series, results[0].level_unit, draft),
    }
    write_files(writers, overwrite=True)


def _without_maps(path: Path) -> MapResult:
    """Read a result without its large arrays, since a campaign may have hundreds."""
    result = read_result(path)
    breakdown = result.breakdown and replace(result.breakdown, sources=(), emission=None)
    return replace(result, maps=np.zeros(0), photo=None, breakdown=breakdown)


def _total(levels: Levels, weights: Floats) -> tuple[float, float, float]:
    """Sum the bands with their A-`weights` (bands,), which are zero for those to leave out.

    Returns the level or its upper bound in dB, its uncertainty, which is infinite for a bound, and
    the best estimate as 10^(L/10).
    """
    if weights.all():
        estimate = 10 ** (float(levels.estimate_a) / 10)
        return float(levels.total_a), float(levels.uncertainty_a), estimate
    total, margin, power = levels.weighted_total(weights)
    return float(total), float(margin), float(power)


def _warn_of_mixtures(results: Sequence[MapResult]) -> None:
    """Warn if the pass-bys of a speed law differ in what their levels or parts mean."""
    if len({result.level_unit for result in results}) > 1:
        warn(
            "The speed laws mix levels of different kinds. Give all recordings a `calibration`, "
            "and the same `reference_distance`."
        )
    unsure = any(result.settings["facing"] is None for result in results)
    if unsure and len({result.direction for result in results}) > 1:
        warn(
            "The vehicles pass in both directions, and the table of parts was not mirrored. If "
            "they turn round, give as `facing` the direction that the table is drawn for. If they "
            "reverse, give 'either'."
        )
