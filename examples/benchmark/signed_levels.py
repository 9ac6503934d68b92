"""How often the listed levels of a car, an aircraft and a drone can be relied on.

Each true source has, in each third octave, a value with an interval, an upper bound or no level, or
it is missing from the list. A value is far off beyond twice its interval plus 1 dB. "Strongest" are
the bands in which a source is the strongest within a Rayleigh distance, and within 10 dB of the
strongest of all. False entries count within 15 dB of the loudest. The time is that of a pass-by.
"""

import argparse
import hashlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import acoular as ac

import numpy as np
import vehicle_peers
from measuring import print_table
from signed_scores import HEADER, Score, band_indices, details, score, summary
from vehicle_scene import VehicleScene
from vehicle_signals import BANDS, EDGES
from vehicles import VEHICLES

import acoular_loeve as al

SCENES = {**VEHICLES, "dynamic-sound": vehicle_peers.dynamic_sound}

#: Lists the sources of a scene's record in some bands.
Method = Callable[[VehicleScene, ac.TimeSamples, np.ndarray], list[al.FoundSource]]


def loeve_clean(
    scene: VehicleScene, samples: ac.TimeSamples, bands: np.ndarray, **spectra: float
) -> list[al.FoundSource]:
    """List the sources with `LoeveClean`. `spectra` are further settings of `LoeveSpectra`."""
    clean = al.LoeveClean(
        freq_data=al.LoeveSpectra(source=samples, cached=False, **spectra),
        steer=scene.steer(),
        search_limit=EDGES[band_indices(scene, bands)].max(),
        cached=False,
    )
    return clean.sources(bands)


def record(scene: VehicleScene, folder: Path | None = None) -> ac.TimeSamples:
    """Simulate a scene, or take its record from a folder that keeps them by their content."""
    if folder is None:
        return scene.record()
    key = hashlib.sha256(repr((scene.flight, scene.flaws)).encode() + scene.mics.pos.tobytes())
    for origin, signal, directivity in scene.radiators():
        key.update(np.concatenate([origin, signal, directivity(np.eye(3))]))
    path = folder / f"{scene.name}_{scene.seed}_{key.hexdigest()[:12]}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path.with_suffix(".part.npy"), scene.record().data)
        path.with_suffix(".part.npy").replace(path)
    return ac.TimeSamples(data=np.load(path), sample_freq=scene.flight.sample_freq)


def judge(
    scene: VehicleScene,
    method: Method = loeve_clean,
    bands: Sequence[float] = BANDS,
    keep: Path | None = None,
) -> tuple[list[al.FoundSource], Score]:
    """Run a method on a scene, and return its list and the list's score."""
    samples, centres = record(scene, keep), scene.bands[np.unique(band_indices(scene, bands))]
    start = time.process_time()
    found = method(scene, samples, centres)
    return found, score(scene, found, centres, time.process_time() - start)


def rows(options: argparse.Namespace) -> Iterator[list[str]]:
    """Yield a row for each scene. The details of each pass-by are printed on the way."""
    spectra = {"line_spacing": options.line_spacing} if options.line_spacing else {}
    method = vehicle_peers.clean_t if options.clean_t else partial(loeve_clean, **spectra)
    for name in options.scenes:
        scores = []
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            scene = SCENES[name](seed, options.signals)
            found, result = judge(scene, method, options.bands, options.keep)
            # CLEAN-T's grid holds the true positions, so its tyres prove nothing.
            scores.append(replace(result, has_tyres=None) if options.clean_t else result)
            if options.verbose:
                head = f"{name}, seed {seed}: {len(found)} entries in {result.seconds:.1f} s"
                lines = details(scene, found, result, has_intervals=not options.clean_t)
                print(head, *lines, "", sep="\n", flush=True)
        yield [name, *summary(scores, has_intervals=not options.clean_t)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("scenes", nargs="*", default=list(VEHICLES), help=f"of {', '.join(SCENES)}")
    add("--seeds", type=int, default=20, help="the number of pass-bys of each scene")
    add("--first-seed", type=int, default=0)
    add("--bands", nargs="+", type=float, default=BANDS, metavar="HZ", help="third octaves")
    add("--signals", nargs="+", type=Path, default=(), metavar="WAV", help="for the sources")
    add("--keep", type=Path, metavar="DIR", help="a folder that caches the simulated records")
    add("--line-spacing", type=float, metavar="HZ", help="that of LoeveSpectra")
    add("--clean-t", action="store_true", help="Acoular's CLEAN-T in place of LoeveClean")
    add("--verbose", action="store_true", help="each entry's position and bands")
    options = parser.parse_args()
    if unknown := set(options.scenes) - set(SCENES):
        parser.error(f"There is no scene {min(unknown)!r}. Choose from {', '.join(SCENES)}.")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1.")
    if "dynamic-sound" in options.scenes and not vehicle_peers.has_dynamic_sound():
        sys.exit(vehicle_peers.MISSING)
    print_table(["Scene", *HEADER], list(rows(options)) if options.verbose else rows(options))


if __name__ == "__main__":
    main()
