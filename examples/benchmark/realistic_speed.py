"""The time of a whole mapping on the realistic scenes, beside the length of the record.

`map_recording` gets the samples, the distance, the site and the bands from 250 Hz to 5 kHz. It
estimates the motion, checks the array, chooses the grid, and lists the sources. Each line is the
best of some runs, after the kernels have been loaded, and without the cache.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import acoular as ac

import numpy as np
from measuring import digits, machine, print_table, timed
from train_scene import HEALTHY, random_train
from trains import sounds_of
from vehicles import VEHICLES

import acoular_loeve as al

BANDS = tuple(1000 * 2 ** (np.arange(-6, 8) / 3))
#: The seed of the train, which passes 56 microphones at 71 km/h.
TRAIN = 3
SCENES = "train", "car", "aircraft", "drone"


class Case(NamedTuple):
    """A record, its microphones, and what a user knows as keywords of `MapSettings`."""

    samples: ac.TimeSamples
    mics: ac.MicGeom
    known: dict[str, Any]


def case(name: str, cache: Path | None = None, cars: int = 3) -> Case:
    """Simulate one of the `SCENES`. The train has some `cars`, and `cache` keeps its sounds."""
    if name == "train":
        train = random_train(TRAIN, cars)
        sounds = sounds_of(train, cache)
        return Case(train.record(sounds, HEALTHY), train.mics, train.settings())
    scene = VEHICLES[name](0)
    air, known = scene.flight.air, {"distance": scene.distance, "ground": scene.flight.ground}
    if name == "aircraft":
        known |= {"temperature": air.temperature, "humidity": air.humidity, "wind": air.wind}
    return Case(scene.record(), scene.mics, known | {"sound_speed": air.sound_speed})


def mapping(each: Case, method: str) -> al.MapResult:
    """Map a case by 'beamformer', 'clean' or 'railway'. Its warnings are not shown."""
    known = each.known
    if method != "railway":
        of_a_train = "rail_height", "wheel_diameter", "receiver"
        known = {key: known[key] for key in known if key not in of_a_train} | {"method": method}
    # The aircraft's record has too low a rate for the highest band.
    usable = BANDS[: -1 if "wind" in known else None]
    with warnings.catch_warnings(action="ignore", category=al.LoeveWarning):
        return al.map_recording(each.samples, each.mics, al.MapSettings(bands=usable, **known))


def rows(scenes: list[str], cache: Path | None, runs: int) -> Iterator[list[str]]:
    """Yield a row for each scene and method."""
    for name in scenes:
        each = case(name, cache)
        length = each.samples.num_samples / each.samples.sample_freq
        for method in ("beamformer", "clean", "railway")[: 2 + (name == "train")]:
            times, results = zip(
                *(timed(partial(mapping, each, method)) for _ in range(runs)), strict=True
            )
            size = f"{results[0].maps[0].size} × {len(results[0].bands)}"
            yield [name, method, size, *map(digits, (length, min(times), min(times) / length))]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--cache", type=Path, help="a folder that keeps the train's sounds")
    parser.add_argument("--quick", action="store_true", help="one run of the drone")
    options = parser.parse_args()
    ac.config.global_caching = "none"
    print(machine(), "\n")
    scenes, runs = (["drone"], 1) if options.quick else (options.scenes, 2)
    header = ["Scene", "Method", "Points × bands", "Record (s)", "Time (s)", "Over the record"]
    print_table(header, rows(scenes, options.cache, runs))


if __name__ == "__main__":
    main()
