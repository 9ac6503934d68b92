"""The time and memory of a whole mapping with default settings, beside the length of the record.

`map_recording` gets the samples and the distance. It estimates the motion, checks the array,
chooses the bands and the grid, and lists the sources. Each line runs warm in a new process, whose
peak memory includes the libraries and the recording in double precision.
"""

import argparse
import operator
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import acoular as ac

import numpy as np
from field import CAR, FREIGHT_TRAIN, LOCAL_TRAIN, FieldScene
from measuring import best_time, digits, in_new_process, machine, peak_memory, print_table, timed

import acoular_loeve as al

SCENES = {
    scene.name: scene
    for scene in (
        CAR,
        replace(CAR.under("field"), name="car, field"),
        LOCAL_TRAIN,
        replace(LOCAL_TRAIN.under("field"), name="local train, field"),
        FREIGHT_TRAIN,
    )
}
TINY = replace(
    CAR, name="tiny", speed=30.0, duration=0.6, sample_freq=4000.0, sources=CAR.sources[:2]
)
METHODS = ("beamformer", "clean")


def mapping(scene: FieldScene, samples: ac.TimeSamples, method: str) -> al.MapResult:
    """What the command computes. The warnings of the imperfect scenes are not shown."""
    with warnings.catch_warnings(action="ignore", category=al.LoeveWarning):
        settings = al.MapSettings(distance=scene.distance, method=method)
        return al.map_recording(samples, scene.mics, settings)


def measure(scene: FieldScene, file: Path, method: str, runs: int) -> list[str]:
    """The cells for one method: the best time of some runs, and the peak memory of the first."""
    mapping(TINY, TINY.record(), method)
    samples = ac.TimeSamples(data=np.load(file), sample_freq=scene.sample_freq)
    job = partial(mapping, scene, samples, method)
    seconds, result = timed(job)
    memory = peak_memory()
    if runs > 1 and seconds < 60:  # a long run scatters little
        seconds = min(seconds, best_time(job, runs - 1, budget=15))
    size = f"{result.maps[0].size} × {len(result.bands)}"
    costs = map(digits, (seconds, seconds / scene.duration, memory))
    return [size, f"{len(result.sources)} of {len(scene.sources)}", *costs]


def rows(scenes: list[FieldScene], folder: Path, quick: bool) -> Iterator[list[str]]:
    """One for each scene and method."""
    run, runs = (operator.call, 1) if quick else (in_new_process, 4)
    for scene in scenes:
        if not (file := folder / f"{scene.name}.npy").exists():
            np.save(file, scene.record().data)
        for method in METHODS:
            cells = run(measure, scene, file, method, runs)
            yield [f"{scene.name}, {method}", f"{scene.duration:g}", *cells]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--records", type=Path, help="a folder that keeps the simulated records")
    parser.add_argument("--quick", action="store_true", help="one tiny scene, in one process")
    options = parser.parse_args()
    print(machine(), "\n")
    scenes = [TINY] if options.quick else [SCENES[name] for name in options.scenes]
    header = ["Case", "Record (s)", "Points × bands", "Listed", "Time (s)", "Over the record"]
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.records or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        print_table([*header, "Peak (MB)"], rows(scenes, folder, options.quick))


if __name__ == "__main__":
    main()
