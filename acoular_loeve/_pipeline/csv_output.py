"""CSV tables that a spreadsheet opens safely."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import band_runs, kind_of
from acoular_loeve._base.typing import Floats
from acoular_loeve.parts.breakdown import PartLevels
from acoular_loeve.results import MapResult
from acoular_loeve.sources import FoundSource

Cell = str | float | None
#: The columns of a campaign's summary that `list_cells` fills.
LIST_HEADER = (
    *("loudest_extent_x_m", "loudest_extent_y_m", "loudest_upper_bounds_at"),
    *("least_depth_db", "greatest_depth_db"),
    *("loudest_total_a_kind", "loudest_z_m", "loudest_source_kind", "loudest_tone_frequencies"),
)


def write_table(path: Path, rows: Iterable[Sequence[Cell]]) -> None:
    """Write rows of text and numbers. What is None or not finite leaves its cell empty."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        # With all text in quotes, a semicolon in a name starts no new cell in any locale.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _cell(value: Cell) -> str | float:
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if value is None or not np.isfinite(value) else value


def rounded(values: Iterable[float], digits: int) -> list[float]:
    """Round numbers for a table, without a negative zero."""
    return [round(float(value), digits) + 0.0 for value in values]


def ascii_unit(result: MapResult) -> str:
    """Spell the levels' unit in letters that every encoding has."""
    return result.level_unit.replace("µ", "u")


def source_rows(result: MapResult) -> list[Sequence[Cell]]:
    """Write the ranked sources as rows of a table, below a header.

    Scripts pick the bands' levels by "level_" or "hz_db", so no other band's column is named so.
    """
    names = [f"{third_name(f)}hz" for f in result.bands]
    header = [
        *("rank", "x_m", "y_m", "z_m", "level_a_db", "uncertainty_a_db", "level_db"),
        *("uncertainty_db", *(f"level_{name}_db" for name in names), "level_unit"),
        *(f"kind_{name}" for name in names),
        *("extent_x_m", "extent_y_m", *(f"limit_db_{name}" for name in names)),
        *("total_a_kind", "total_kind", *(f"{axis}_uncertainty_m" for axis in "xyz")),
        *("source_kind", "tone_frequencies", "tone_levels", "tone_prominences"),
        *group_header(names),
    ]
    rows: list[Sequence[Cell]] = [header]
    for rank, source in enumerate(result.sources, 1):
        levels = source.level_a, source.uncertainty_a, source.level, source.uncertainty
        numbers = rounded(source.position, 3) + rounded([*levels, *source.band_levels], 2)
        further = rounded(source.extent[:2], 3) + rounded(source.band_limits, 2)
        row = [rank, *numbers, ascii_unit(result), *_kinds(source), *further]
        row += [
            kind_of(*levels[:2]),
            kind_of(*levels[2:]),
            *rounded(source.position_uncertainty, 3),
        ]
        ranks = range(1, len(result.sources) + 1)
        rows.append([*row, source.kind, *_tones(source), *group_cells(source, ranks)])
    return rows


def group_header(bands: Sequence[str]) -> list[str]:
    """Name the columns of `group_cells`, for bands with names such as '500hz'."""
    return [f"{column}_{f}" for column in ("group", "group_db", "group_margin_db") for f in bands]


def group_cells(entry: FoundSource | PartLevels, names: Sequence[Cell]) -> list[Cell]:
    """List for each band the name of the first in the entry's group, their sum and its interval."""
    if entry.group is None:
        return []
    firsts = [names[first] if first >= 0 else None for first in entry.group]
    return [*firsts, *rounded(np.r_[entry.group_levels, entry.group_uncertainties], 2)]


def list_cells(result: MapResult) -> list[Cell]:
    """Describe the loudest source, and the depth of the search over the bands."""
    if not result.sources:
        return [None] * len(LIST_HEADER)
    first, depth = result.sources[0], np.nan if result.depth is None else result.depth
    bounds = band_runs(first.bands, first.is_upper_bound)
    return [
        *rounded(first.extent[:2], 3),
        bounds,
        *rounded(np.array([np.min(depth), np.max(depth)]), 1),
        kind_of(first.level_a, first.uncertainty_a),
        *rounded(first.position[2:], 3),
        first.kind,
        _tones(first)[0],
    ]


def _tones(source: FoundSource) -> list[Cell]:
    """Write the tones' frequencies, levels and prominences, each as one cell with spaces."""
    columns = np.reshape(source.tones, (-1, 3)).T
    return [" ".join(f"{value:z.1f}" for value in column) for column in columns]


def value_and_bound(levels: ArrayLike, uncertainties: ArrayLike) -> Floats:
    """Split levels into values and upper bounds, shape (2, ...), each with NaN for the other."""
    is_bound = np.isinf(uncertainties)
    return np.where([~is_bound, is_bound], levels, np.nan)


def _kinds(source: FoundSource) -> list[Cell]:
    """Say for each band whether its number is a level or an upper bound."""
    return [
        "upper bound" if is_bound else "level" if np.isfinite(value) else None
        for value, is_bound in zip(source.band_levels, source.is_upper_bound, strict=True)
    ]
