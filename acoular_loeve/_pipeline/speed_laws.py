"""A campaign's parts against the speed: two tables and a picture."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import third_name
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.parts.speed_law import LEAST_PASS_BYS, fit_speed_law
from acoular_loeve._plots.speed_laws import Series, save_speed_laws
from acoular_loeve.parts.part import Levels
from acoular_loeve.results import MapResult, read_result

from .csv_output import Cell, ascii_unit, rounded, write_table
from .outputs import write_files

FILES = ("part_levels.csv", "speed_laws.csv", "speed_laws.png")
_LEVELS_HEADER = (
    *("recording", "speed_m_s", "direction", "part", "level_a_db", "uncertainty_a_db"),
    *("sound_power_a_db", "exposure_a_db", "share_percent"),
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
        exposures = np.array([weights @ 10 ** (part.exposure.levels / 10) for part in parts])
        for part, share in zip(parts, exposures / max(exposures.sum(), 1e-300), strict=True):
            level = _total(part.level, weights)
            points.setdefault(part.name, []).append((result.speed, *level, result.direction))
            others = _total(part.sound_power, weights)[0], _total(part.exposure, weights)[0]
            numbers = rounded([*level, *others, 100 * share], 2)
            rows.append(
                [result.recording, round(result.speed, 3), result.direction, part.name, *numbers]
            )

    series, laws = {}, list[Sequence[Cell]]([_LAWS_HEADER])
    for name, values in points.items():
        found = np.array(values)[np.isfinite(values).all(axis=1)].T
        law = fit_speed_law(*found[:3])
        series[name] = Series(*found, law)  # type: ignore[call-arg]
        numbers = rounded(astuple(law), 2)
        counts = found.shape[1], len(values) - found.shape[1]
        laws.append([name, *numbers, *counts, " ".join(bands), ascii_unit(results[0])])
    if not any(np.isfinite(each.law.exponent) for each in series.values()):
        warn(
            f"No speed law was fitted. That takes {LEAST_PASS_BYS} pass-bys at different speeds "
            "in which a part is found, with some `bands` in common."
        )
    levels_path, laws_path, picture = (folder / name for name in FILES)
    writers = {
        levels_path: lambda draft: write_table(draft, rows),
        laws_path: lambda draft: write_table(draft, laws),
        picture: lambda draft: save_speed_laws(series, results[0].level_unit, draft),
    }
    write_files(writers, overwrite=True)


def _without_maps(path: Path) -> MapResult:
    """A result without its large arrays, since a campaign may have hundreds."""
    result = read_result(path)
    breakdown = result.breakdown and replace(result.breakdown, sources=())
    return replace(result, maps=np.zeros(0), photo=None, breakdown=breakdown)


def _total(levels: Levels, weights: np.ndarray) -> tuple[float, float]:
    """The weighted sum of the bands in dB, and its uncertainty."""
    power = weights * 10 ** (levels.levels / 10)
    if not power.any():
        return -np.inf, np.inf
    # A band that is no more than an upper bound may be wrong by all of its power.
    errors = power * np.minimum(levels.uncertainties, 10 / np.log(10))
    return 10 * np.log10(power.sum()), float(np.linalg.norm(errors) / power.sum())


def _warn_of_mixtures(results: Sequence[MapResult]) -> None:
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
