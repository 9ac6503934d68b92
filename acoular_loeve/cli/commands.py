"""The commands ``map`` and ``campaign``."""

import sys
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.progress import STAGES
from acoular_loeve._pipeline import findings
from acoular_loeve._pipeline.measured import column_lines
from acoular_loeve._pipeline.outputs import Outputs, output_name, prepare, spares, warn_of_leftovers
from acoular_loeve._pipeline.speed_laws import FILES
from acoular_loeve.analysis import map_recording
from acoular_loeve.campaigns import SUMMARY, run_campaign
from acoular_loeve.results import MapResult

from .demo import demo
from .messages import say
from .options import settings_of
from .paths import expanded
from .ranking import depth_lines, ranking
from .report import part_lines, railway_lines, report
from .settings_table import planned
from .what_if import compare, plan, predict


def map_one(options: Namespace) -> int:
    """Map a recording, write its files and print the loudest sources."""
    settings = settings_of(options)
    outputs = Outputs.at(options.output, options.recording)
    inputs = options.recording, options.mics, settings.calibration, settings.array_calibration
    paths = outputs.paths_for(vars(settings))
    prepare(
        paths,
        options.overwrite,
        [*inputs, settings.track, options.parts, options.axles, settings.photo],
    )
    for line in column_lines(settings):
        print(line)
    result = map_recording(options.recording, options.mics, settings)
    STAGES.info("Writing the files")
    written = outputs.write(result, options.overwrite)
    print(
        *_overview(result),
        "",
        *ranking(result),
        "",
        *part_lines(result),
        *railway_lines(result),
        sep="\n",
    )
    print("Wrote", ", ".join(map(str, written[::-1])))
    return 0


def campaign(options: Namespace) -> int:
    """Map many recordings. The status is 1 if any has failed."""
    recordings, settings = zip(*planned(options, expanded(options.recordings)), strict=True)
    summary = Path(options.output).expanduser() / SUMMARY
    prepare([summary], True, [options.settings])
    outcomes = run_campaign(
        recordings,
        options.mics,
        settings,
        options.output,
        overwrite=options.overwrite,
        jobs=options.jobs,
        every_passby=options.every_passby,
        lanes=options.lane,
        gap=options.gap,
    )
    for outcome in outcomes:
        name = str((options.every_passby and outcome.result_path) or outcome.recording)
        if options.verbose:
            sys.stderr.write(outcome.traceback)
        for message in outcome.messages if outcome.status != "skipped" else ():
            kind = "error" if outcome.status == "failed" else "warning"
            say(kind, message if message.startswith(name) else f"{name}: {message}")
    old = [] if any(each.parts for each in settings) else [summary.parent / name for name in FILES]
    for outcome in outcomes:
        if options.overwrite and outcome.status == "failed":
            old += Outputs(summary.parent / output_name(outcome.recording)).paths
    warn_of_leftovers(old)
    counts = Counter(outcome.status for outcome in outcomes)
    print(
        f"{counts['mapped']} mapped, {counts['skipped']} skipped, {counts['failed']} failed. "
        f"Wrote {[summary, *spares(summary)][-1]}"
    )
    return int(counts["failed"] > 0)


COMMANDS = {"demo": demo, "map": map_one, "campaign": campaign, "report": report}
COMMANDS |= {"predict": predict, "compare": compare, "plan": plan}


def _overview(result: MapResult) -> list[str]:
    """Write the lines on a result's motion, grid, bands and levels."""
    x, y, angles = result.x, result.y, result.settings.get("angles")
    return [
        *(_on_track(result) if result.settings.get("track") else _on_line(result)),
        f"Grid    x {x[0]:.2f} to {x[-1]:.2f} m, y {y[0]:.2f} to {y[-1]:.2f} m, "
        f"{len(x)} × {len(y)} points",
        f"Bands   {', '.join(map(third_name, result.bands))} Hz",
        *depth_lines(result),
        f"Levels  {result.level_unit}, by {result.method}"
        + ", emitted at {:g}° to {:g}°".format(*angles or (0, 0)) * bool(angles),
        *findings.summary(result),
    ]


def _on_track(result: Any) -> list[str]:
    """Write the overview's lines on a measured track."""
    times, *places = result.path.T
    x, y, z = (np.interp(result.passing_time, times, each) for each in places)
    how = "as given"
    if result.track_correction is not None:
        how = "its clock {:z.2f} s ahead, moved by ({:z.2f}, {:z.2f}, {:z.2f}) m to suit the sound"
        how = how.format(*result.track_correction)
    return [
        f"Track   from {times[0]:.2f} to {times[-1]:.2f} s, {how}",
        f"Nearest at {result.passing_time:.3f} s and ({x:z.2f}, {y:z.2f}, {z:z.2f}) m, at "
        f"{result.speed:.2f} m/s ({3.6 * result.speed:.1f} km/h)",
    ]


def _on_line(result: MapResult) -> list[str]:
    """Write the overview's lines on a straight motion."""
    margin, barriers = result.speed_uncertainty, len(result.settings.get("trigger", ()))
    origin = "from the light barriers" if barriers > 1 else "as given"
    origin = origin if np.isnan(margin) else f"estimated to ± {margin:.2f} m/s"
    change = (
        f"Change  {result.acceleration:+.2f} ± {result.acceleration_uncertainty:.2f} m/s² on "
        "average, which the map follows. The speed is that at the time below."
    )
    return [
        f"Speed   {result.speed:.2f} m/s ({3.6 * result.speed:.1f} km/h) towards "
        f"{'+x' if result.direction > 0 else '-x'}, {origin}",
        *([change] if result.acceleration else []),
        *_axes(result),
        *_slope(result),
        f"Time    x = 0 passes at {result.passing_time:.3f} s"
        + (", by the trigger" if barriers else ""),
    ]


def _slope(result: MapResult) -> list[str]:
    """Write a line on the slope, if it was given or estimated."""
    if np.isfinite(margin := result.slope_uncertainty):
        return [f"Slope   {result.slope:z.1f}° ± {margin:.1f}°, estimated for a steady speed"]
    return [f"Slope   {result.slope:.1f}°, as given"] if result.slope else []


def _axes(result: MapResult) -> list[str]:
    """Write a line on the heading, if the map's axes are not the array's."""
    turn = result.heading - (180 if result.direction < 0 else 0)
    if not turn:
        return []
    margin = "" if np.isnan(result.heading_uncertainty) else f" ± {result.heading_uncertainty:.1f}°"
    return [
        f"Heading {result.heading:.1f}°{margin} from the array's +x. The map's axes are turned by "
        f"{180 - (180 - turn) % 360:.1f}°."
    ]
