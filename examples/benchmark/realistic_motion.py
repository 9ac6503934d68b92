"""The estimated speed, and false alarms, on the realistic vehicles.

Run ``python realistic_motion.py [speeds] [alarms] [--scenes car train] [--first 0] [--seeds 5]``.
'speeds' scores `estimate_trajectory` with the true distance of the near side, and without a rough
speed. 'alarms' lists the warnings of the stages up to the check, for records without a fault.
A train takes half a minute to simulate, so ``--folder`` keeps its sounds.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import acoular as ac

import numpy as np
from measuring import print_header, print_row
from train_scene import HEALTHY, random_train
from trains import sounds_of
from vehicles import VEHICLES, car

import acoular_loeve as al
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._pipeline.check import check_array
from acoular_loeve._pipeline.inputs import open_inputs
from acoular_loeve._pipeline.repair import repair
from acoular_loeve.analysis import heard

#: 24 microphones on 1.5 m along the road.
LINE = ac.MicGeom(pos_total=np.outer([1, 0, 0], np.linspace(-0.75, 0.75, 24)))
#: The records of each scene. Trains from the eleventh on repeat the first ten, with a wheel flat.
COUNTS = {
    "speeds": {"car": 30, "line": 30, "train": 10},
    "alarms": {"car": 60, "line": 20, "drone": 60, "aircraft": 40, "train": 20},
}
HEADERS = {
    "speeds": ("Speed within 2 %", "Median and worst error (%)", "The interval holds"),
    "alarms": ("Good records", "Warnings"),
}

Case = tuple[ac.TimeSamples, ac.MicGeom, dict[str, Any], float]


def case(name: str, seed: int, folder: Path) -> Case:
    """Simulate a scene. Returns its record, its microphones, what a user knows, and its speed."""
    if name == "train":
        train = random_train(seed % 10)
        record = train.record(
            sounds_of(train, folder), HEALTHY | ({"flat": 0.0} if seed > 9 else {})
        )
        known = {key: train.settings()[key] for key in ("distance", "ground", "flow_resistivity")}
        return record, train.mics, known, abs(train.railway.velocity)
    scene = replace(car(seed), mics=LINE) if name == "line" else VEHICLES[name](seed)
    known = {"distance": scene.distance, "sound_speed": scene.flight.air.sound_speed}
    if name in ("car", "line"):
        near = scene.emitters["near front tyre"][0].position[2]
        known = {"distance": float(near), "ground": scene.flight.ground}
    elif name == "aircraft":
        air = scene.flight.air
        known |= {"temperature": air.temperature, "humidity": air.humidity, "wind": air.wind}
    elif seed % 3:  # a drone that climbs or hovers needs its track
        known = scene.settings(folder / "track.csv")
    return scene.record(), scene.mics, known, float(np.linalg.norm(scene.flight.velocity))


def speeds(name: str, seeds: range, folder: Path) -> None:
    """Print the errors of the speed, and how often its interval holds."""
    rows = []
    for seed in seeds:
        record, mics, known, speed = case(name, seed, folder)
        with collected_warnings():
            found = al.estimate_trajectory(record, mics, known["distance"], ground=known["ground"])
        rows.append(100 * np.array([found.speed - speed, found.speed_uncertainty]) / speed)
        print("  {} {}: {:+.2f} ± {:.2f} %".format(name, seed, *rows[-1]), file=sys.stderr)
    errors, margins = np.abs(rows).T
    close, held = (f"{np.sum(errors <= limit)} of {len(rows)}" for limit in (2, margins))
    print_row(name, close, f"{np.median(errors):.1f}, {errors.max():.1f}", held)


def alarms(name: str, seeds: range, folder: Path) -> None:
    """Print each warning of the search for damage, the motion and the check, and each refusal."""
    count = 0
    for seed in seeds:
        record, mics, known, _ = case(name, seed, folder)
        with collected_warnings() as notes:
            try:
                passby, alone, of_one = heard(open_inputs(record, mics, al.MapSettings(**known)))
                notes += [*of_one, *repair(passby, check_array(alone))[0].motion.doubts]
            except ValueError as error:
                notes.append(str(error))
        count += len(notes)
        for note in notes:
            print(f"  {name} {seed}: {note}", file=sys.stderr)
    print_row(name, str(len(seeds)), str(count))


def main() -> None:
    """Run the parts that the command line names, or both."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="speeds, alarms")
    parser.add_argument("--scenes", nargs="+")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, help="records of each scene")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--quick", action="store_true", help="one car")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts or COUNTS:
            print_header("Scene", *HEADERS[part])
            for name in ["car"] if options.quick else options.scenes or COUNTS[part]:
                count = 1 if options.quick else options.seeds or COUNTS[part][name]
                seeds = range(options.first, options.first + count)
                (speeds if part == "speeds" else alarms)(
                    name, seeds, options.folder or Path(scratch)
                )
            print()


if __name__ == "__main__":
    main()
