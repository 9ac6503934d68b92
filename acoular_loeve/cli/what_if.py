"""The commands ``predict``, ``compare`` and ``plan``."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import interval_text
from acoular_loeve._base.typing import Floats
from acoular_loeve._pipeline.csv_output import Cell, rounded, value_and_bound, write_table
from acoular_loeve._pipeline.outputs import Outputs, names_folder, prepare, write_files
from acoular_loeve.microphones import load_microphones
from acoular_loeve.parts.part import Levels
from acoular_loeve.what_if import comparison
from acoular_loeve.what_if.pictures import save_gains, save_point_spreads
from acoular_loeve.what_if.planning import BandPlan, least_rate, passing_time
from acoular_loeve.what_if.prediction import WhatIf

from .options import UsageError, checked_settings
from .paths import expanded

#: A part's directivity and exposure use its sound up to this many degrees from broadside.
_WIDEST_ANGLE = 76


def predict(options: Namespace) -> int:
    """Print and write the exposures before and after a change, and draw the gain."""
    table, picture = paths = _outputs(options, f"{Path(options.result).stem}_predicted")
    prepare(paths, options.overwrite, [options.result, options.site])
    receiver = options.receiver
    receiver = receiver[0] if receiver and isinstance(receiver[0], str) else receiver
    what_if = WhatIf(
        options.result,
        options.site,
        _each_once(options.change, "changes"),
        receiver,
        *(_both_waves(rates) for rates in (options.decay_rate, options.added_decay_rate)),
    )
    found = what_if.prediction()
    pairs = zip(found.parts, found.parts_before, strict=True)
    parts = [(part.name, before, part.exposure) for part, before in pairs]
    parts.append(("(all parts)", found.before, found.after))
    place = ", ".join(f"{value:z.2f}" for value in found.receiver)
    unit = "dB" if what_if.result.calibrated else "uncalibrated dB"
    print(f"L_AE of the whole pass at ({place}) m, in {unit}, with 90 % intervals:")
    _print([("part", "before", "after"), *((name, a.text, b.text) for name, a, b in parts)])
    gain = interval_text(found.gain, float(found.change.uncertainty_a))
    print(f"Gain: {gain.replace('≤', '≥')} dB", "", found.assumptions, "", sep="\n", flush=True)
    rows = [
        (name, f"exposure {when}, {unit}", levels)
        for name, *own in parts
        for when, levels in zip(("before", "after"), own, strict=True)
    ]
    rows.append(("(all parts)", "after minus before, dB", found.change))
    writers = {table: partial(write_table, rows=_level_rows(rows, what_if.bands))}
    if what_if.runs_along_x():
        writers[picture] = partial(save_gains, what_if)
    return _write(writers, options, [picture])


def compare(options: Namespace) -> int:
    """Print and write each part's change between two groups of results."""
    table = _outputs(options, "comparison")[0]
    before, after = expanded(options.before), expanded(options.after)
    prepare([table], options.overwrite, before + after)
    groups = comparison.load_group(before, "before"), comparison.load_group(after, "after")
    changes = comparison.compare(*groups, _each_once(options.exponent, "exponents"))
    for name, group in zip(("Before", "After"), groups, strict=True):
        print(f"{name:7}{', '.join(f'{3.6 * each.speed:.1f}' for each in group)} km/h")
    print("\nThe A-weighted level at one speed, after minus before, with 90 % intervals:")
    _print([("part", "dB", ""), *((n, c.text, _verdict(c)) for n, c in changes.items())])
    rows = [(name, "after minus before, dB", change) for name, change in changes.items()]
    bands = comparison.common_bands(groups[0] + groups[1])
    return _write({table: partial(write_table, rows=_level_rows(rows, bands))}, options)


def plan(options: Namespace) -> int:
    """Print and write what an array resolves in each band, and how to record."""
    names = "distance", "speed", "bands", "max_angle", "mic_unit"
    settings = checked_settings({name: getattr(options, name) for name in names})
    if not 0 <= options.length < np.inf:
        raise UsageError("`length` must be the vehicle's length, such as 25m.")
    table, picture = paths = _outputs(options, "plan")
    prepare(paths, options.overwrite, [options.mics])
    mics, bands = load_microphones(options.mics, unit=settings.mic_unit), np.array(options.bands)
    if not mics.pos[2].max() < settings.distance:
        raise ValueError("`distance` must be greater than the z of every microphone.")
    plans = [BandPlan.of(mics, settings, f) for f in bands]
    numbers = np.array([[*each.resolution, each.side_lobe, each.scatter] for each in plans])
    rows = list(zip(map(third_name, bands), numbers, strict=True))
    print("One broadband source opposite the array, in free field and without noise:")
    header = "band (Hz)", "width x (m)", "width y (m)", "side lobe (dB)", "scatter (± dB)"
    texts = ((f, *(f"{v:.2f}".replace("nan", "–") for v in row)) for f, row in rows)
    _print([header, *texts])
    for_map, for_parts = (
        passing_time(mics, settings, options.length, angle)
        for angle in (settings.max_angle, max(settings.max_angle, _WIDEST_ANGLE))
    )
    print(
        "Widths are the beam's at −3 dB. The scatter is the 90 % interval of one pass-by's level.",
        f"Sample at {np.ceil(least_rate(settings, bands.max()) / 100) / 10:g} kHz or more, plus "
        "the room that the anti-aliasing filter needs.",
        f"Record {for_map:.1f} s around the passing for a map, or {for_parts:.1f} s for the parts.",
        sep="\n",
    )
    cells: list[Sequence[Cell]] = [
        ("band_hz", "width_x_m", "width_y_m", "side_lobe_db", "scatter_db"),
        *((float(f), *rounded(row, 3)) for f, row in rows),
    ]
    writers = {table: partial(write_table, rows=cells)}
    return _write(writers | {picture: partial(save_point_spreads, plans, bands)}, options)


def _outputs(options: Namespace, name: str) -> list[Path]:
    """Return the paths of the table and the picture. They have the `name` unless one is given."""
    if names_folder(options.output):
        return Outputs(Path(options.output or ".").expanduser() / name).paths[1:]
    return Outputs.at(options.output, name).paths[1:]


def _write(writers: dict[Path, Any], options: Namespace, stale: Sequence[Path] = ()) -> int:
    print("Wrote", ", ".join(map(str, write_files(writers, options.overwrite, stale))))
    return 0


def _each_once(pairs: list[tuple[str, Any]], name: str) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise UsageError(f"`{name}` names a part twice. Give each once.")
    return dict(pairs)


def _both_waves(rates: list[Any] | None) -> Any:
    """Turn one or two uses of an option into the rates of the vertical and the lateral wave."""
    if rates is None or len(rates) == 1:
        return rates and rates[0]
    size = max(map(np.size, rates))
    return [np.resize(each, size) if np.size(each) == 1 else each for each in rates]


def _verdict(change: Levels) -> str:
    if np.isnan(change.total_a):
        return "unknown: it was not told from noise or its neighbours before"
    margin = 0 if change.is_total_bound else change.uncertainty_a
    if change.total_a < -margin:
        return "quieter"
    return "louder" if change.total_a > change.uncertainty_a else "not significant"


def _print(rows: Sequence[Sequence[str]]) -> None:
    """Print a table of texts in even columns."""
    rows = [["".join(filter(str.isprintable, cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("   ".join(map(str.ljust, row, widths)).rstrip())


def _level_rows(entries: Sequence[tuple[str, str, Levels]], bands: Floats) -> list[Sequence[Cell]]:
    """Make a row of each part, quantity and `Levels`, below a header. Bounds have own columns."""
    names = ["a", *(f"{third_name(f)}hz" for f in bands)]
    header = [f"{kind}_{name}_db" for kind in ("value", "uncertainty", "bound") for name in names]
    rows: list[Sequence[Cell]] = [["part", "quantity", *header]]
    for name, quantity, each in entries:
        margins = np.append(each.uncertainty_a, each.uncertainties)
        values, bounds = value_and_bound(np.append(each.total_a, each.levels), margins)
        rows.append([name, quantity, *rounded(np.r_[values, margins, bounds], 2)])
    return rows
