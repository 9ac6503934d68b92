"""The further files of a mapped recording: the tables of its parts, its sounds and its report."""

import io
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.rail_settings import ROLLING_PARTS
from acoular_loeve._report.page import render_page
from acoular_loeve.parts.breakdown import DIRECTIVITY_EDGES, Breakdown
from acoular_loeve.parts.rolling_noise import RollingNoise
from acoular_loeve.results import MapResult

from .csv_output import (
    Cell,
    ascii_unit,
    group_cells,
    group_header,
    rounded,
    source_rows,
    value_and_bound,
    write_table,
)
from .parts import MAIN_SOURCES

_TABLE, _CLOSURE, _REPORT = "_parts.csv", "_closure.csv", ".html"
_RAIL, _AXLES = "_rail.csv", "_axles.csv"
_EXPOSURE_UNIT = "dB re (20 uPa)^2 s"
#: The loudest sample of all sounds, as a fraction of full scale.
_PEAK = 0.9
_SOUNDS = [f"_source{rank}.wav" for rank in range(1, MAIN_SOURCES + 1)]
FURTHER_ENDINGS = [_TABLE, _CLOSURE, _RAIL, _AXLES, _REPORT, *_SOUNDS]


def endings(settings: Mapping[str, Any]) -> list[str]:
    """List what is added to the outputs' name for each further file that some settings may give."""
    table = [_TABLE, _CLOSURE] if settings.get("parts") or settings.get("receiver") else []
    if settings.get("rail_height") is not None:
        table = [_TABLE, _CLOSURE, _RAIL, _AXLES]
    page = [_REPORT] if settings.get("report") else []
    return table + page + (_SOUNDS if settings.get("listen") else [])


def further_writers(result: MapResult) -> dict[str, Callable[[Path], object]]:
    """Return the function that writes each further file of a result, by the file's ending."""
    if (breakdown := result.breakdown) is None:
        return {}
    writers: dict[str, Callable[[Path], object]] = {
        f"_{name}.csv": partial(write_table, rows=rows) for name, rows in _tables(result).items()
    }
    writers[_REPORT] = partial(save_report, result)
    # The scale is one for all sounds, so that a louder source sounds louder.
    peak = max([1e-30, *(np.abs(each.sound).max(initial=0) for each in breakdown.sources)])
    write_sound = partial(_write_sound, breakdown.sample_freq, peak / _PEAK)
    for ending, source in zip(_SOUNDS, breakdown.sources, strict=False):
        if len(source.sound):  # a train's track has none
            writers[ending] = partial(write_sound, source.sound)
    return {ending: writers[ending] for ending in endings(result.settings) if ending in writers}


def save_report(result: MapResult, draft: Path) -> None:
    """Write the report for `write_files`. It holds the CSV tables, for the reader to save."""
    rows, tables = {"sources": source_rows(result)} | _tables(result), {}
    for name in rows:
        write_table(draft, rows[name])
        tables[name] = draft.read_bytes()
    draft.write_text(render_page(result, tables), encoding="utf-8", errors="replace")


def _tables(result: MapResult) -> dict[str, list[Sequence[Cell]]]:
    """Make the rows of each further table that a result has, by the table's name."""
    if (breakdown := result.breakdown) is None:
        return {}
    tables = {"parts": _part_rows(result, breakdown), "closure": _closure_rows(result, breakdown)}
    if (rolling := result.rolling_noise) is not None:
        tables |= {"rail": _rail_rows(result, rolling), "axles": _axle_rows(rolling)}
    return tables


def _rail_rows(result: MapResult, rolling: RollingNoise) -> list[Sequence[Cell]]:
    """Make a row for each band and one for the A-weighted sum, below a header."""
    columns = {}
    for name, unit in (("decay_rate", "db_per_m"), ("wave_speed", "m_per_s")):
        values = getattr(rolling, name), *getattr(rolling, f"{name}_interval")
        for end, own in zip(("", "_low", "_high"), values, strict=True):
            columns[f"{name}{end}_{unit}"] = np.append(own, np.nan)
    levels = {"train_pass_by_level": rolling.pass_by_level}
    for part in ROLLING_PARTS:
        levels |= {f"{part}_{name}": each for name, each in vars(getattr(rolling, part)).items()}
    for name, each in levels.items():
        margins = np.append(each.uncertainties, each.uncertainty_a)
        values, bounds = value_and_bound(np.append(each.levels, each.total_a), margins)
        columns |= {
            f"{name}_db": values,
            f"{name}_uncertainty_db": margins,
            f"{name}_bound_db": bounds,
        }
    names: list[Cell] = [*(float(third_name(f)) for f in result.bands), "A"]
    rows = zip(names, np.transpose(list(columns.values())), strict=True)
    calibrated = "yes" if result.calibrated else "no"
    return [
        ["band_hz", *columns, "calibrated"],
        *([name, *rounded(row, 2), calibrated] for name, row in rows),
    ]


def _axle_rows(rolling: RollingNoise) -> list[Sequence[Cell]]:
    """Make a row for each finding and for each axle without one, below a header."""
    rows: list[Sequence[Cell]] = [
        (
            *("axle", "x_m", "above_median_db", "finding", "side"),
            *("frequency_hz", "order", "order_uncertainty", "excess_db"),
        )
    ]
    for axle, own in enumerate(zip(rolling.axles, rolling.axle_levels, strict=True)):
        found: list[list[Cell]] = [
            [f.kind, f.side, *rounded([f.frequency, f.order, f.order_uncertainty, f.excess], 2)]
            for f in rolling.findings
            if f.axle == axle
        ]
        rows += [[axle + 1, *rounded(own, 2), *cells] for cells in found or [[None] * 6]]
    return rows


def _write_sound(rate: float, scale: float, sound: Floats, path: Path) -> None:
    """Write a `sound` in Pa at `rate` Hz as a 24-bit WAV file whose full scale is `scale` Pa."""
    data = io.BytesIO()  # libsndfile would not say that the disk is full
    with soundfile.SoundFile(data, "w", round(rate), 1, "PCM_24", format="WAV") as file:
        file.comment = f"Full scale is {scale:.6g} Pa at the reference distance."
        file.write(sound / scale)
    path.write_bytes(data.getbuffer())


def _part_rows(result: MapResult, breakdown: Breakdown) -> list[Sequence[Cell]]:
    """Make a row for each part and quantity, below a header.

    Upper bounds have columns of their own, so that a script which sums the levels meets none.
    """
    bands = [third_name(f) for f in result.bands]
    header = [
        *("part", "quantity", "unit", "total_a_db", "uncertainty_a_db"),
        *("share_percent", "gain_if_silent_db", "heard_from_deg", "heard_to_deg"),
        *(f"level_{f}hz_db" for f in bands),
        *(f"uncertainty_{f}hz_db" for f in bands),
        *("bound_a_db", "share_bound_percent", "least_gain_db"),
        *(f"bound_db_{f}hz" for f in bands),
        *group_header([f"{f}hz" for f in bands]),
    ]
    power_unit, exposure_unit = _unit(result, "dB re 1 pW"), _unit(result, _EXPOSURE_UNIT)
    rows: list[Sequence[Cell]] = [header]
    least, names = breakdown.least_gains, [part.name for part in breakdown.parts]
    shares = np.where(np.isnan(least), np.nan, [100 * breakdown.shares, breakdown.gains])
    at_receiver = np.array([*shares, 100 * breakdown.share_bounds, least]).T
    for part, own in zip(breakdown.parts, at_receiver, strict=True):
        quantities = [
            ("level", ascii_unit(result), part.level),
            ("sound power", power_unit, part.sound_power),
            ("exposure", exposure_unit, part.exposure),
        ]
        for k, (low, high) in enumerate(pairwise(DIRECTIVITY_EDGES)):
            name = f"directivity {low:g} to {high:g} deg"
            quantities.append((name, ascii_unit(result), part.directivity.column(k)))
        for name, unit, each in quantities:
            share = own if name == "exposure" else np.full(4, np.nan)
            total, total_bound = value_and_bound(each.total_a, each.uncertainty_a)
            values, bounds = value_and_bound(each.levels, each.uncertainties)
            totals = np.r_[total, each.uncertainty_a, share[:2], part.heard]
            numbers = np.r_[totals, values, each.uncertainties, total_bound, share[2:], bounds]
            row: list[Cell] = [part.name, name, unit, *rounded(numbers, 2)]
            row += group_cells(part, names) if name == "level" else []
            rows.append(row + [None] * (len(header) - len(row)))
    return rows


def _closure_rows(result: MapResult, breakdown: Breakdown) -> list[Sequence[Cell]]:
    """Make a row for each band, with the parts' sum beside the measurement, below a header."""
    closure, unit = breakdown.closure, _unit(result, _EXPOSURE_UNIT)
    where = "array" if result.settings["receiver_channel"] is None else "receiver"
    table = zip(result.bands, *closure.band_exposures, closure.band_excess, strict=True)
    rows: list[Sequence[Cell]] = [
        ("band_hz", "sum_of_parts_db", "measured_db", "excess_db", "unit", "measured_at")
    ]
    for f, *levels in table:
        rows.append([float(third_name(f)), *rounded(levels, 2), unit, where])
    return rows


def _unit(result: MapResult, calibrated: str) -> str:
    return calibrated if result.calibrated else "uncalibrated dB"
