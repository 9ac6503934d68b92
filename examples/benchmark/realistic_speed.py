"""The time of a whole mapping on the realistic scenes, beside the length of the record.

`map_recording` gets the samples, the distance, the site and the bands from 250 Hz to 5 kHz. It
estimates the motion, checks the array, chooses the grid, and lists the sources. Each line is the
best of some runs, after the kernels have been loaded, and without the cache.

'peer' sets Clean beside Acoular's CLEAN-T on the train. That runs in pieces of the grid, each while
it passes, and is extrapolated from the middle one. 'length' makes the train up to 13 times as long.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import acoular as ac

import numpy as np
import peer_times
from measuring import digits, in_new_process, machine, peak_memory, print_table, timed
from scenes import TINY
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


def beside_clean_t(each: Case) -> list[str]:
    """Time Clean and one pass of Acoular's CLEAN-T, on the same grid and with the motion given."""
    found, rate = mapping(each, "railway"), each.samples.sample_freq
    given = {"speed": found.speed, "direction": found.direction, "passing_time": found.passing_time}
    known = (
        each.known | given | {"exact": True, "self_check": False, "step": found.x[1] - found.x[0]}
    )
    known |= {"x_range": tuple(found.x[[0, -1]]), "y_range": tuple(found.y[[0, -1]])}
    ours, result = timed(partial(mapping, each._replace(known=known), "clean"))
    velocity, distance = found.direction * found.speed, each.known["distance"]
    places = {t: (velocity * (t - found.passing_time), 0.0, distance) for t in (0.0, 1.0)}
    scene = SimpleNamespace(
        grid=ac.ImportGrid(pos=np.reshape(np.meshgrid(result.x, result.y, 0.0), (3, -1))),
        **{"path": ac.Trajectory(points=places), "speed": found.speed, "distance": distance},
        **{"mics": each.mics, "sample_freq": rate, "duration": each.samples.num_samples / rate},
        sources=found.sources,
    )
    peer_times.while_passing(TINY, TINY.record().data, 0.0, clean=True)  # compiles its kernels
    theirs = peer_times.in_pieces(scene, each.samples.data, 12.0, clean=True).seconds
    return [str(scene.grid.size), *map(digits, (ours, theirs, theirs / ours))]


def coupled(count: int, cache: Path | None) -> list[float]:
    """Map `count` trains of two cars in a row by the railway model.

    Returns the length in m, the axles that were found, the seconds and the peak memory in MB.
    """
    train = random_train(TRAIN)
    one = train.record(sounds_of(train, cache), HEALTHY)
    length = 2 * (train.axles[4] - train.axles[0])
    shift = round(length / abs(train.railway.velocity) * one.sample_freq)
    data = np.zeros((one.num_samples + (count - 1) * shift, one.num_channels))
    for start in shift * np.arange(count):
        data[start : start + one.num_samples] += one.data
    samples = ac.TimeSamples(data=data, sample_freq=one.sample_freq)
    seconds, result = timed(
        partial(mapping, Case(samples, train.mics, train.settings()), "railway")
    )
    return [count * length, len(result.rolling_noise.axles), seconds, peak_memory()]


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["times"], help="times, peer, length")
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--cache", type=Path, help="a folder that keeps the train's sounds")
    parser.add_argument("--quick", action="store_true", help="one run of the drone")
    options = parser.parse_args()
    ac.config.global_caching = "none"
    print(machine(), "\n")
    scenes, runs = (["drone"], 1) if options.quick else (options.scenes, 2)
    if "times" in options.parts:
        header = ["Scene", "Method", "Points × bands", "Record (s)", "Time (s)", "Over the record"]
        print_table(header, rows(scenes, options.cache, runs))
    if "peer" in options.parts:
        header = ["Points", "Clean, all bands (s)", "CLEAN-T, one pass (s)", "Ratio"]
        print_table(header, [beside_clean_t(case("train", options.cache))])
    if "length" in options.parts:
        costs = [in_new_process(coupled, count, options.cache) for count in (1, 10, 13)]
        header = ["Train (m)", "Axles found", "Time (s)", "Peak (MB)", "Ratio"]
        print_table(header, ([*map(digits, [*each, each[2] / costs[0][2]])] for each in costs))


if __name__ == "__main__":
    main()
