"""The command ``report``, and the parts as the commands print them."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.listing import groups_of, level_text, margin_text, total_text
from acoular_loeve._pipeline.outputs import names_folder, prepare, write_files
from acoular_loeve._pipeline.part_files import save_report
from acoular_loeve._pipeline.photo import OF_THE_PHOTO, with_photo
from acoular_loeve._report.answer import share_rows
from acoular_loeve.results import MapResult, read_result

from .options import checked_settings
from .ranking import group_lines

_LONGEST_NAME = 30


def report(options: Namespace) -> int:
    """Write a result file's report."""
    source = Path(options.result).expanduser()
    result = _restyled(read_result(source), options)
    path = Path(options.output or source.with_suffix(".html")).expanduser()
    if options.output and names_folder(options.output):
        path /= source.with_suffix(".html").name
    elif path.suffix.lower() not in (".html", ".htm"):
        path = path.with_name(f"{path.name}.html")
    prepare([path], options.overwrite, [source, options.photo])
    (path,) = write_files({path: partial(save_report, result)}, options.overwrite)
    if result.breakdown is None:
        print("This result has no directivities, sounds or shares. For those, map with --report.")
    print(f"Wrote {path}")
    return 0


def _restyled(result: MapResult, options: Namespace) -> MapResult:
    """Apply the options of the picture that were given."""
    names = [] if options.dynamic_range is None else ["dynamic_range"]
    if options.mirror:
        names.append("mirror")
    if new_photo := any(getattr(options, name) for name in OF_THE_PHOTO):
        names += OF_THE_PHOTO
    checked = checked_settings({name: getattr(options, name) for name in names} | {"distance": 1})
    style = {name: getattr(checked, name) for name in names}
    result = replace(result, settings={**result.settings, **style})
    return with_photo(result) if new_photo else result


def part_lines(result: MapResult) -> list[str]:
    """List the shares at the receiver and the closure, if the settings ask for them."""
    breakdown, settings = result.breakdown, result.settings
    if breakdown is None or not (settings["parts"] or settings["receiver"] or result.rolling_noise):
        return []
    names = ["".join(filter(str.isprintable, p.name))[:_LONGEST_NAME] for p in breakdown.parts]
    width, place = max(map(len, names)), ", ".join(f"{value:z.2f}" for value in breakdown.receiver)
    lines = [
        f"The whole pass at ({place}) m, in dB:",
        f"{'part':{width}}      share     L_AE           L_WA  gain if silent",
    ]
    for i, share, gain in share_rows(breakdown):
        part: Any = breakdown.parts[i]
        exposure, power = part.exposure, part.sound_power
        lines.append(
            f"{names[i]:{width}} {share:>10}"
            f" {total_text(exposure):>8}"
            f" {margin_text(exposure.uncertainty_a):6}"
            f" {total_text(power):>7} {gain:>7}"
        )
    if settings["parts"]:  # without a table they are the ranking's sources, which has said it
        lines += group_lines(groups_of(breakdown.parts), names, result)
    closure = breakdown.closure
    where = "array" if settings["receiver_channel"] is None else "receiver"
    pairs = closure.exposure_a, closure.pass_by_level_a
    exposures, levels = (" and ".join(level_text(each, 0) for each in pair) for pair in pairs)
    return [
        *lines,
        f"Sum of the parts, and measured at the {where}: "
        f"L_AE {exposures} in the record, L_Aeq,Tp {levels}",
        "Sum minus measured in each band: "
        + ", ".join(f"{dB:+z.1f}" if np.isfinite(dB) else "–" for dB in closure.band_excess),
        "",
    ]


def railway_lines(result: MapResult) -> list[str]:
    """List a train's pass-by level, the rail's decay rate and the bad wheels."""
    if (rolling := result.rolling_noise) is None:
        return []
    levels = {
        "train": rolling.pass_by_level,
        "track": rolling.track.pass_by_level,
        "wheels": rolling.wheels.pass_by_level,
    }
    totals = (f"{name} {total_text(each)}" for name, each in levels.items())
    pairs = zip(result.bands, rolling.decay_rate, strict=True)
    rates = ", ".join(f"{rate:.1f} at {third_name(f)} Hz" for f, rate in pairs if np.isfinite(rate))
    return [
        f"L_pAeq,Tp at the receiver, over {np.ptp(rolling.buffers):.1f} m: {', '.join(totals)} dB",
        "Decay rate of the rail's vertical wave in dB/m (no measurement to EN 15461): "
        f"{rates or 'not determined'}",
        f"{len(rolling.axles)} axles, with {'findings:' if rolling.findings else 'no finding'}",
        *(
            f"Axle {each.axle + 1} at x = {rolling.axles[each.axle]:z.2f} m: {each}"
            for each in rolling.findings
        ),
        "",
    ]
