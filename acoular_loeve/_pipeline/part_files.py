"""The further files of a mapped recording: the table of its parts, its sounds and its report."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.typing import Floats
from acoular_loeve._report.content import full_scale
from acoular_loeve._report.page import write_report
from acoular_loeve.parts.breakdown import DIRECTIVITY_EDGES, Breakdown
from acoular_loeve.results import MapResult

from .csv_output import Cell, ascii_unit, rounded, write_table
from .parts import MAIN_SOURCES

_TABLE, _REPORT = "_parts.csv", ".html"
SOUNDS = [f"_source{rank}.wav" for rank in range(1, MAIN_SOURCES + 1)]


def endings(settings: Mapping[str, Any]) -> list[str]:
    """What is added to the outputs' name for each further file that some settings may give."""
    table = [_TABLE] if settings.get("parts") or settings.get("receiver") else []
    page = [_REPORT] if settings.get("report") else []
    return table + page + (SOUNDS if settings.get("listen") else [])


def further_writers(result: MapResult) -> dict[str, Callable[[Path], object]]:
    """The function that writes each further file of a result, by the file's ending."""
    if (breakdown := result.breakdown) is None:
        return {}
    writers: dict[str, Callable[[Path], object]] = {
        _TABLE: lambda path: write_table(path, _part_rows(result, breakdown)),
        _REPORT: partial(write_report, result),
    }
    write_sound = partial(_write_sound, breakdown.sample_freq, full_scale(breakdown))
    for ending, source in zip(SOUNDS, breakdown.sources, strict=False):
        writers[ending] = partial(write_sound, source.sound)
    return {ending: writers[ending] for ending in endings(result.settings) if ending in writers}


def _write_sound(rate: float, scale: float, sound: Floats, path: Path) -> None:
    with soundfile.SoundFile(path, "w", round(rate), 1, "PCM_24", format="WAV") as file:
        file.comment = f"Full scale is {scale:.6g} Pa at the reference distance."
        file.write(sound / scale)


def _part_rows(result: MapResult, breakdown: Breakdown) -> list[Sequence[Cell]]:
    """A row for each part and quantity, below a header."""
    bands = [third_name(f) for f in result.bands]
    header = [
        *("part", "quantity", "unit", "total_a_db", "uncertainty_a_db"),
        *("share_percent", "gain_if_silent_db", "heard_from_deg", "heard_to_deg"),
        *(f"level_{f}hz_db" for f in bands),
        *(f"uncertainty_{f}hz_db" for f in bands),
    ]
    power_unit, exposure_unit = (
        unit if result.calibrated else "uncalibrated dB"
        for unit in ("dB re 1 pW", "dB re (20 uPa)^2 s")
    )
    rows: list[Sequence[Cell]] = [header]
    for part, share, gain in zip(breakdown.parts, breakdown.shares, breakdown.gains, strict=True):
        quantities = [
            ("level", ascii_unit(result), part.level),
            ("sound power", power_unit, part.sound_power),
            ("exposure", exposure_unit, part.exposure),
        ]
        for k, (low, high) in enumerate(pairwise(DIRECTIVITY_EDGES)):
            name = f"directivity {low:g} to {high:g} deg"
            quantities.append((name, ascii_unit(result), part.directivity.column(k)))
        for name, unit, each in quantities:
            at_receiver = [100 * share, gain] if name == "exposure" else [np.nan] * 2
            totals = np.r_[each.total_a, each.uncertainty_a, at_receiver, part.heard]
            numbers = rounded(np.r_[totals, each.levels, each.uncertainties], 2)
            rows.append([part.name, name, unit, *numbers])
    return rows
