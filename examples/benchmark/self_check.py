"""What the self-check finds and mends on the 'car', and what it costs.

Run as ``python self_check.py [PART ...] [--seeds 20]``. The parts are the functions in `PARTS`.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import acoular as ac

import numpy as np
import soundfile
from faults import TRUE_DISTANCE, Records, poor_channels
from field import CAR
from measuring import print_header, print_row

import acoular_loeve as al
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._pipeline.check import check_array
from acoular_loeve._pipeline.inputs import open_inputs
from acoular_loeve._pipeline.motion import find_motion
from acoular_loeve._pipeline.repair import repair

ESTIMATED = al.MapSettings(
    distance=CAR.distance,
    bands=CAR.bands,
    x_range=(-5, 5),
    y_range=(-2, 2),
    step=0.1,
    passing_time=CAR.duration / 2,
)
GIVEN = replace(ESTIMATED, exact=True, speed=CAR.speed, direction=1)
TRUE_LEVELS = ac.L_p(np.array(0.01 * len(CAR.bands))) + np.array(CAR.sources)[:, 2]
#: What the one warning of each fault has to say, as a regular expression.
CAUSES = {
    "order": "Channels 0 to 15 are in the wrong order",
    "polarity": "Channels 8 to 15 have inverted polarity",
    "distance": r"at a distance of 5\.[45]",
    "at rest": r"A source at rest towards \(3.0, 0.3, 9.0\) m",
    "ground": r"Give `ground` -1\.(09|10|11)",
    "cables": "Channels 8 to 23 are in the wrong order",
    "shifted": "Channels 0 to 63 are in the wrong order",
    "late": "Channels 43 to 63 are late by 0.78 ms",
}


def mapped(samples: ac.TimeSamples, settings: al.MapSettings, **changes: object) -> al.MapResult:
    """The command's result, whose warnings are not printed."""
    with collected_warnings():
        return al.map_recording(samples, CAR.mics, replace(settings, **changes))


def matched(result: al.MapResult) -> tuple[list[al.FoundSource | None], float]:
    """The entry of each true source, and the level of the loudest other one against the first."""
    near = [
        [s for s in result.sources if np.linalg.norm(s.position[:2] - place) < 0.45]
        for place in CAR.places.T[:, :2]
    ]
    found = [entries[0] if entries else None for entries in near]
    false = [s.level for s in result.sources if s not in found]
    return found, max(false, default=-np.inf) - TRUE_LEVELS[0]


def errors_of(found: list[al.FoundSource | None]) -> np.ndarray:
    """In dB, and infinite for a source that is lost."""
    return np.array([np.inf if s is None else s.level for s in found]) - TRUE_LEVELS


def report(label: str, values: Iterable[float], limit: float, unit: str) -> None:
    """Print how many values are within a limit."""
    values = np.array(list(values))
    count = f"{np.sum(values <= limit)} of {len(values)}"
    print_row(f"{label} within {limit:g} {unit}", f"{count}; worst {values.max():.2g}")


def causes(records: Records, seeds: range) -> None:
    """The check alone, with the motion given."""
    for name, cause in CAUSES.items():
        right = 0
        for seed in seeds:
            passby = find_motion(open_inputs(records.record(name, seed), CAR.mics, GIVEN).passby)
            with collected_warnings() as notes:
                repair(passby, check_array(passby))
            if len(notes) == 1 and re.search(cause, notes[0]):
                right += 1
            else:
                print(f"  {name}, seed {seed}:", *notes)
        print_row(f"{name}: named, and nothing else", f"{right} of {len(seeds)}")


def methods(records: Records, seeds: range) -> None:
    """The whole command with an estimated motion, for one seed."""
    for name, cause in CAUSES.items():
        samples = records.record(name, seeds[0])
        for method in ("beamformer", "nnls", "clean"):
            notes = mapped(samples, ESTIMATED, method=method).warnings
            others = [note[:50] for note in notes if not re.search(cause, note)]
            print(
                f"  {name}, {method}: named {len(others) < len(notes)}, else {others}", flush=True
            )


def good(records: Records, seeds: range) -> None:
    """The whole command on a good array, with an estimated motion."""
    for name in ("none", "field"):
        notes = [mapped(records.record(name, seed), ESTIMATED).warnings for seed in seeds]
        print(f"  {name}: no warning in {notes.count(())} of {len(seeds)}", *sum(notes, ()))


def calibration(records: Records, seeds: range) -> None:
    """Clean after `self_calibrate`. Levels count against the array's median sensitivity."""
    for name in ("poor + polarity", "order", "late"):
        rows = []
        for seed in seeds:
            result = mapped(records.record(name, seed), GIVEN, method="clean", self_calibrate=True)
            gains = poor_channels(seed, 64)[0] * ("poor" in name)
            found, false = matched(result)
            errors = errors_of(found)
            misses = errors - np.median(gains), result.check.gain - gains + np.median(gains), errors
            rows.append([*(np.abs(each).max() for each in misses), false])
        levels, gains, absolute, false = np.transpose(rows)
        report(f"{name}, calibrated: levels", levels, 0.5, "dB")
        print(f"  {name}, worst level with the common gain: {absolute.max():.2f} dB")
        report(f"{name}, calibrated: gains", gains, 0.3, "dB")
        print(f"  {name}, loudest false source: {false.max():.0f} dB")


def perfect(records: Records, seeds: range) -> None:
    """What `self_calibrate` changes on a perfect array."""
    levels, places = [], []
    for seed in seeds:
        samples = records.record("none", seed)
        before, after = (
            matched(mapped(samples, GIVEN, method="clean", self_calibrate=each))[0]
            for each in (False, True)
        )
        levels.append(np.abs(errors_of(after) - errors_of(before)).max())
        moves = [a.position - b.position for a, b in zip(after, before, strict=True)]
        places.append(100 * np.linalg.norm(moves, axis=1).max())
    report("level", levels, 0.1, "dB")
    report("place", places, 2, "cm")


def geometry(records: Records, seeds: range) -> None:
    """The yaw, the distance and the speed of sound from `calibrate_array`."""
    for name, yaw, distance, c in (
        ("yaw", 3, CAR.distance, 343),
        ("distance", 0, TRUE_DISTANCE, 343),
        ("field", 3, CAR.distance, 349),
    ):
        checks = [al.calibrate_array(records.record(name, s), CAR.steer()).check for s in seeds]
        report(f"{name}, yaw", (abs(each.yaw - yaw) for each in checks), 0.5, "°")
        report(f"{name}, distance", (100 * abs(e.distance / distance - 1) for e in checks), 3, "%")
        for key, true in ("yaw", yaw), ("distance", distance), ("sound_speed", c):
            pairs = [(getattr(e, key), getattr(e, f"{key}_uncertainty")) for e in checks]
            held = sum(abs(value - true) <= margin for value, margin in pairs)
            width = np.nanmedian([margin for _, margin in pairs])
            print(f"  {name}, {key}: its interval (median ± {width:.2g}) holds it in {held}")


def at_rest(records: Records, seeds: range) -> None:
    """Clean beside a source at rest that is 10 dB louder than the vehicle's loudest."""
    results = [mapped(records.record("loud at rest", s), GIVEN, method="clean") for s in seeds]
    matches = [matched(result) for result in results]
    report("level of the loudest", (abs(errors_of(found)[0]) for found, _ in matches), 1, "dB")
    report("worst level", (np.abs(errors_of(found)).max() for found, _ in matches), 1, "dB")
    report("loudest false source", (false for _, false in matches), 0, "dB")


def intervals(records: Records, seeds: range) -> None:
    """How often the 90 % intervals of the speed and of Clean's levels hold the truth."""
    for name in ("gains", "places", "air"):
        speeds, totals, bands, notes = [], [], [], []
        for seed in seeds:
            result = mapped(records.record(name, seed), ESTIMATED, method="clean")
            notes += result.warnings
            speeds.append((result.speed - CAR.speed, result.speed_uncertainty))
            for source, true in zip(matched(result)[0], TRUE_LEVELS, strict=True):
                totals.append((source.level - true, source.uncertainty) if source else (np.inf, 0))
                if source:
                    in_a_band = source.band_levels - true + 10 * np.log10(len(CAR.bands))
                    bands += zip(in_a_band, source.band_uncertainties, strict=True)
        print(f"  {name}: {len(notes)} warnings", *notes)
        for label, pairs in ("speed", speeds), ("level", totals), ("band level", bands):
            errors, margins = np.abs(pairs).T
            print_row(
                f"{name}, {label} in its interval", f"{sum(errors <= margins)} of {len(errors)}"
            )


def cost(records: Records, seeds: range) -> None:
    """The check's time against the rest of the command's, with the default method."""
    samples = records.record("field", seeds[0])
    for label, settings in (
        ("defaults", al.MapSettings(distance=CAR.distance)),
        ("1-4 kHz", ESTIMATED),
    ):
        mapped(samples, settings)
        start = time.perf_counter()
        result = mapped(samples, settings)
        whole = time.perf_counter() - start
        given = replace(settings, exact=True, speed=result.speed, direction=1, passing_time=1.0)
        passby = find_motion(open_inputs(samples, CAR.mics, given).passby)
        with collected_warnings():
            start = time.perf_counter()
            repair(passby, check_array(passby))
            own = time.perf_counter() - start
        command = _command_time(samples, [] if settings.bands is None else ["--bands", "1k-4k"])
        print(
            f"  {label}: {own:.2f} s add {own / (whole - own):.0%} to map_recording, and "
            f"{own / (command - own):.0%} to the command ({command:.1f} s)"
        )


def _command_time(samples: ac.TimeSamples, options: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "car.wav"
        soundfile.write(path, samples.data, int(samples.sample_freq), "FLOAT")
        options = [*options, "--mics", "tub_vogel64", "--distance", "5", "-o", folder]
        start = time.perf_counter()
        command = [sys.executable, "-m", "acoular_loeve", "map", path, *options]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start


PARTS = {
    part.__name__: part
    for part in (causes, methods, good, calibration, perfect, geometry, at_rest, intervals, cost)
}


def main() -> None:
    """Run the parts that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--records", type=Path, help="a folder that keeps the simulations")
    options = parser.parse_args()
    print_header("Case", "Pass-bys")
    for name in options.parts or PARTS:
        PARTS[name](Records(folder=options.records), range(options.seeds))


if __name__ == "__main__":
    main()
