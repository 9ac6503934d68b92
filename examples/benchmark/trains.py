"""The railway model on trains that are drawn at random, from their sound alone.

    python trains.py [healthy|faults|alone|weak] [--seeds 0 1 2] [--cache FOLDER]

healthy  speed, axles, the levels of track and wheels at the ISO 3095 point, the rail's wave
faults   the same trains with a flat, a polygon and a squeal
weak     those faults, 6 and 12 dB weaker
alone    the wheels without the track, and the track without the wheels

Simulating a train takes about half a minute, so `--cache` keeps its sounds.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import acoular as ac

import numpy as np
from measuring import print_table
from train_scene import BANDS, HEALTHY, TrainScene, random_train

import acoular_loeve as al
from acoular_loeve._base.bands import a_weighting

#: The bands that are judged, 250 Hz to 4 kHz, and those of the decay rate's median.
JUDGED, OF_THE_WAVE = BANDS[4:17], (BANDS[4:17] > 600) & (BANDS[4:17] < 1700)
FAULTS = ("flat", "polygon", "squeal")


class Truth(NamedTuple):
    """What a pass-by really had, in the `JUDGED` bands."""

    velocity: float
    passing_time: float
    axles: np.ndarray
    #: The exposure levels at the ISO point of "track" and "wheels".
    exposures: dict[str, np.ndarray]
    decay_rate: np.ndarray
    wave_speed: np.ndarray
    #: Each fault's axle, side, and its rate, order or frequency.
    faults: dict[str, tuple[int, int, float]]

    @classmethod
    def of(cls, scene: TrainScene, sounds: dict[str, np.ndarray]) -> "Truth":
        """Take it from a scene and its simulated sounds."""
        railway, figures = scene.railway, (scene.rotation, scene.order, scene.squeal_frequency)
        return cls(
            *(railway.velocity, railway.passing_time, scene.axles),
            {name: scene.exposure(sounds[name], JUDGED) for name in ("track", "wheels")},
            *(railway.track.decay_rate(JUDGED), railway.track.wave_speed(JUDGED)),
            {name: (*scene.faults[name], each) for name, each in zip(FAULTS, figures, strict=True)},
        )


def mapped(record: ac.TimeSamples, mics: ac.MicGeom, settings: dict[str, Any]) -> al.MapResult:
    """Map a train as a user would, and print the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", al.LoeveWarning)
        result = al.map_recording(record, mics, al.MapSettings(bands=JUDGED, **settings))
    for message in result.warnings:
        print("    warning:", message)
    return result


def nearest_axles(result: al.MapResult, truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """Return for each true axle the index of the nearest found one, and its error in m."""
    origin = result.direction * result.speed * (truth.passing_time - result.passing_time)
    errors = result.rolling_noise.axles[:, None] + origin - truth.axles
    nearest = np.abs(errors).argmin(axis=0)
    return nearest, errors[nearest, np.arange(len(nearest))]


def motion_scores(result: al.MapResult, truth: Truth) -> dict[str, Any]:
    """Score the speed and the axles."""
    error = result.direction * result.speed / truth.velocity - 1
    return {
        "speed error, %": 100 * error,
        "speed's interval holds": abs(error * truth.velocity) <= result.speed_uncertainty,
        "surplus axles": len(result.rolling_noise.axles) - len(truth.axles),
        "worst axle, m": np.abs(nearest_axles(result, truth)[1]).max(),
    }


def level_scores(result: al.MapResult, truth: Truth) -> dict[str, Any]:
    """Score the exposures of track and wheels."""
    parts = [part.exposure for part in result.breakdown.parts[:2]]
    true = np.array([truth.exposures[name] for name in ("track", "wheels")])
    errors = np.array([part.levels for part in parts]) - true
    margins = np.array([part.uncertainties for part in parts])
    is_bound, is_stronger = np.isinf(margins), true == true.max(axis=0)
    totals = 10 * np.log10(10 ** (true / 10) @ a_weighting(JUDGED))
    return {
        "stronger: error, dB": errors.T[is_stronger.T],
        "stronger: a value within 2 dB": (np.abs(errors) < 2)[is_stronger] & ~is_bound[is_stronger],
        "stronger: interval holds": (np.abs(errors) <= margins)[is_stronger & ~is_bound],
        "weaker: is a value": ~is_bound[~is_stronger],
        "weaker: interval holds": (np.abs(errors) <= margins)[~is_stronger & ~is_bound],
        "bound holds": errors[is_bound] >= 0,
        "track's total: error, dB(A)": parts[0].estimate_a - totals[0],
        "wheels' total: error, dB(A)": parts[1].estimate_a - totals[1],
        "total is a value": np.array([not part.is_total_bound for part in parts]),
        "total's interval holds": np.array(
            [abs(p.total_a - t) <= p.uncertainty_a for p, t in zip(parts, totals, strict=True)]
        ),
    }


def wave_scores(result: al.MapResult, truth: Truth) -> dict[str, Any]:
    """Score the decay rate and the wave speed."""
    rolling, scores = result.rolling_noise, {}
    is_known = np.isfinite(rolling.decay_rate)
    for name in ("decay_rate", "wave_speed"):
        true, (low, high) = getattr(truth, name), getattr(rolling, f"{name}_interval")
        ratio = (getattr(rolling, name) / true)[OF_THE_WAVE & is_known]
        scores[f"{name}: median ratio"] = np.median(ratio) if len(ratio) else np.nan
        scores[f"{name}: interval holds"] = ((low <= true) & (true <= high))[is_known]
    return scores | {
        "decay_rate: determined": is_known[OF_THE_WAVE],
        "decay_rate: median, dB/m": np.nanmedian(rolling.decay_rate[OF_THE_WAVE]),
    }


def fault_scores(result: al.MapResult, truth: Truth, kinds: tuple[str, ...]) -> dict[str, Any]:
    """Score the findings of a train that has the faults of some `kinds`."""
    nearest, left, scores = nearest_axles(result, truth)[0], [*result.rolling_noise.findings], {}
    for kind in kinds:
        axle, side, figure = truth.faults[kind]
        own = [each for each in left if (each.kind, each.axle) == (kind, nearest[axle])][:1]
        left = [each for each in left if each not in own]
        found = [each.order if kind == "polygon" else each.frequency for each in own]
        scores[f"{kind}: named with its figure"] = any(abs(f / figure - 1) < 0.02 for f in found)
        if own and not scores[f"{kind}: named with its figure"]:
            print(f"    for {figure:.4g}: {own[0]}")
        scores[f"{kind}: right side"] = np.array(
            [f.side == ("near", "far")[side] for f in own], bool
        )
    for each in left:
        print(f"    false: axle {each.axle}, {each}")
    return scores | {"false findings": len(left), "axles": len(truth.axles)}


def runs(study: str) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield the name of each run of a study, and the dB of each sound in it."""
    if study == "alone":
        yield from ((f"{name} alone, ", {name: 0.0}) for name in ("wheels", "track"))
    elif study == "healthy":
        yield "", HEALTHY
    else:
        for decibels in (0,) if study == "faults" else (-6, -12):
            yield f"{decibels} dB, ", HEALTHY | dict.fromkeys(FAULTS, decibels)


def scores_of(study: str, result: al.MapResult, truth: Truth) -> dict[str, Any]:
    """Score one run of a study."""
    scores = motion_scores(result, truth)
    if study == "alone":
        return scores | {"share of the weaker, %": 100 * result.breakdown.shares[:2].min()}
    if study == "healthy":
        scores |= level_scores(result, truth) | wave_scores(result, truth)
    return scores | fault_scores(result, truth, () if study == "healthy" else FAULTS)


def summary(values: list[Any]) -> str:
    """Count what is true or false, and give the range of anything else."""
    flat = np.concatenate([np.ravel(each) for each in values])
    if flat.dtype == bool:
        return f"{flat.sum()} of {len(flat)}"
    if flat.dtype == int:
        return str(flat.sum())
    return "{:.2f} to {:.2f}, median {:.2f}".format(*np.nanquantile(flat, [0, 1, 0.5]))


def sounds_of(scene: TrainScene, cache: Path | None) -> dict[str, np.ndarray]:
    """Simulate a scene, or read it from the folder `cache`."""
    if cache is None:
        return scene.sounds()
    if not (path := cache / f"sounds{scene.seed}_{len(scene.axles)}.npz").exists():
        np.savez(path, **scene.sounds())
    return dict(np.load(path))


def main(study: str, seeds: list[int], cache: Path | None) -> None:
    """Print each run's figures, and then their summary."""
    table = defaultdict(list)
    for seed in seeds:
        sounds = sounds_of(scene := random_train(seed), cache)
        for run, decibels in runs(study):
            result = mapped(scene.record(sounds, decibels), scene.mics, scene.settings())
            scores = scores_of(study, result, Truth.of(scene, sounds))
            brief = (
                f"{v:.2f}" if isinstance(v, float) else f"{np.sum(v)}/{np.size(v)}"
                for v in scores.values()
                if np.size(v) == 1 or v.dtype == bool
            )
            print(f"seed {seed}, {run}{' '.join(brief)}", flush=True)
            # The other studies have the same trains, and so nearly the same motion.
            for name in list(scores)[0 if study == "healthy" else 4 :]:
                table[run + name].append(scores[name])
    rows = ([name.replace("_", " "), summary(values)] for name, values in table.items())
    print_table(["Quantity", f"In {len(seeds)} trains"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "study", nargs="?", default="healthy", choices=["healthy", "faults", "weak", "alone"]
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(10)))
    parser.add_argument("--cache", type=Path)
    main(**vars(parser.parse_args()))
