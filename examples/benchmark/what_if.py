"""How right `predict`, `compare` and ``acoular-loeve plan`` are.

The vehicles are drawn at random and pass an imperfect array in turbulent air. Their motion and
their sources are found from the sound. Each truth is a simulation of the changed scene in the time
domain, or behind the wall an edge-diffraction solution. None uses the package's model.
"""

import argparse
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import acoular as ac

import numpy as np
from field import CAR, FIELD, C, FieldScene
from measuring import print_header, print_row
from parts import HEADER, exposure_levels, show, track
from rail import heard_above_grass, heard_at
from scipy import special

import acoular_loeve as al
from acoular_loeve._base.bands import a_weighting
from acoular_loeve.what_if.planning import BandPlan

BANDS = 1000 * 2 ** (np.arange(-3, 4) / 3)
TABLE = {"front": (0.5, 3, -2, 0), "rear": (-3, -0.5, -2, 0), "roof": (-3, 3, 0, 2)}
ARRAY = replace(FIELD, dipole=False, acceleration=0.0, sound_speed=C)
GROUND = -1.3
#: A whole pass is simulated for this many times the record's length.
WHOLE = 41
#: In dB: how much a part's level differs from one pass-by to the next.
RUN_TO_RUN = 0.3


def vehicle(seed: int, speed: float | None = None) -> FieldScene:
    """Draw a vehicle with one source in each part of the `TABLE`."""
    rng = np.random.default_rng(seed)
    low, high = (
        [[1, -1.1, -3], [-2, -1.1, -3], [-0.8, 0.3, -10]],
        [[2, -0.6, 0], [-1, -0.6, 0], [0.8, 1, -4]],
    )
    sources, speed = tuple(map(tuple, rng.uniform(low, high))), speed or rng.uniform(15, 40)
    changed = {"speed": speed, "duration": 28 / speed, "sample_freq": 6400.0}
    return replace(CAR, **changed, sources=sources, imperfection=ARRAY)


def mapped(scene: FieldScene, seed: int, bands: np.ndarray, path: Path | None) -> al.MapResult:
    """Map a pass-by in free field as a user would, or read its result from `path`."""
    if path and path.exists():
        return al.read_result(path)
    settings = al.MapSettings(distance=scene.distance, bands=bands, parts=TABLE, facing=1)
    result = al.map_recording(scene.record(seed), scene.mics, settings)
    if path:
        result.save(path)
    return result


def simulated(scene: FieldScene, seed: int, hear: object, receiver: np.ndarray) -> np.ndarray:
    """Simulate each source's whole pass. Returns exposure levels, shape (sources, bands)."""
    path, rate, levels = track(scene, 1, WHOLE), scene.sample_freq, []
    for i, place in enumerate(scene.places.T):
        points = [(place, np.tile(scene.signal(seed, i), WHOLE))]
        levels.append(exposure_levels(hear(receiver[:, None], points, path, rate), rate, BANDS))
    return np.array(levels)


def over_edge(k: np.ndarray, along: np.ndarray, source: complex, mic: complex) -> np.ndarray:
    """Compute the field of a point source at a thin, rigid half plane, by Macdonald's solution.

    `source` and `mic` are their places in m from the edge, with the real axis down the screen. They
    are `along` m apart along it. This is the form for many wavelengths from the edge.
    """
    angles = np.angle([source, mic]) % (2 * np.pi)
    over, total = np.hypot(abs(source) + abs(mic), along), 0
    for angle in (angles[1] - angles[0], angles.sum()):
        direct = np.hypot(abs(abs(mic) - abs(source) * np.exp(1j * angle)), along)
        fresnel = special.wofz(1j**1.5 * np.sqrt(k * (over - direct))) / 2
        diffracted = fresnel * np.exp(-1j * k * over) * np.sqrt(2 / over / (over + direct))
        is_lit = np.cos(angle / 2) > 0
        total = total + (np.exp(-1j * k * direct) / direct - diffracted if is_lit else diffracted)
    return total


def behind_wall(scene: FieldScene, receiver: np.ndarray, edge: tuple[float, float]) -> np.ndarray:
    """Integrate each source's pass behind a wall on rigid ground, whose top is at `edge` (y, z).

    The sound takes four paths over it, by way of the ground on either side or not. Returns exposure
    levels as `simulated` does.
    """
    angles = np.radians(np.arange(-89.75, 90, 0.5))[:, None, None]
    f = np.outer(BANDS, 2 ** (np.arange(-11.5, 12) / 72))
    levels = []
    for (_, y, z), level in zip(scene.places.T, scene.levels, strict=True):
        across = np.hypot(y - receiver[1], z - receiver[2])
        ends = [
            [edge[0] - height + 1j * (depth - edge[1]) for height in (own, 2 * GROUND - own)]
            for own, depth in ((y, z), receiver[1:])
        ]
        k, along = 2 * np.pi * f / C, across * np.tan(angles)
        field = sum(over_edge(k, along, source, mic) for source in ends[0] for mic in ends[1])
        # A pink source has the same power in every band, however Doppler shifts it.
        doppler = 1 / (1 - scene.speed / C * np.sin(angles))
        seconds = across * np.radians(0.5) / np.cos(angles) ** 2 / scene.speed
        levels.append(level + 10 * np.log10((abs(field) ** 2 * doppler * seconds).sum(0).mean(1)))
    return np.array(levels)


def total(levels: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Add up levels along their first axis."""
    return 10 * np.log10((weights * 10 ** (levels / 10)).sum(axis=0))


def predictions(seeds: range, cache: Path | None) -> None:
    """Measure in free field, and predict for a receiver 5 to 20 m behind the array."""
    errors, margins = defaultdict(list), defaultdict(list)
    for seed in seeds:
        scene, rng = vehicle(seed), np.random.default_rng([seed, 1])
        result = mapped(scene, seed, BANDS, cache and cache / f"vehicle{seed}.h5")
        receiver = np.array([0, GROUND + rng.uniform(1.2, 3), -rng.uniform(5, 20)])
        resistivity, edge = 10 ** rng.uniform(5, 6.5), (rng.uniform(0.7, 1.7), rng.uniform(1, 3))
        grass = partial(heard_above_grass, ground=GROUND, flow_resistivity=resistivity)
        free = simulated(scene, seed, heard_at, receiver)
        cases = {
            "Ground": (
                {"site": al.Site(ground=GROUND, flow_resistivity=resistivity)},
                simulated(scene, seed, grass, receiver),
            ),
            "Quieter part": ({"changes": {"front": -6}}, free - [[6], [0], [0]]),
            "Wall": (
                {"site": al.Site(ground=GROUND, bodies=[("wall", [(GROUND, edge[1]), edge])])},
                behind_wall(scene, receiver, edge),
            ),
        }
        for name, (change, truth) in cases.items():
            found = al.predict(result, receiver=receiver, **change)
            before, after = (total(total(each), a_weighting(BANDS)) for each in (free, truth))
            off = found.after.levels - total(truth)
            print(f"seed {seed}, {name}: {found}; truly {before - after:.1f} dB", flush=True)
            for quantity, error, margin in (
                ("median band", np.median(np.abs(off)), None),
                ("each band", off, found.after.uncertainties),
                ("A-weighted gain", found.gain - (before - after), found.change.uncertainty_a),
            ):
                errors[f"{name}, {quantity}"].append(error)
                margins[f"{name}, {quantity}"] += [] if margin is None else [margin]
    print_header(*HEADER)
    for name in errors:
        show(name, errors[name], margins[name] or None)


def comparisons(seeds: range, cache: Path | None) -> None:
    """Make the front 2 dB quieter. It and the rear go with 30 lg v, and the roof with 60 lg v.

    Each group has three pass-bys whose speeds span 10 %. In the second case, those after the change
    are also 10 % faster than those before it.
    """
    found = defaultdict(list)
    for seed in seeds:
        groups = []
        for group, (speed, change) in enumerate([(25, 0), (25, -2), (27.5, -2)]):
            groups.append([])
            for run, factor in enumerate((0.95, 1, 1.05)):
                number, scene = 9 * seed + 3 * group + run, vehicle(seed, speed * factor)
                decibels = np.log10(scene.speed / 25) * np.array([30, 30, 60]) + [change, 0, 0]
                decibels += np.random.default_rng([number, 2]).normal(0, RUN_TO_RUN, 3)
                sources = np.add(scene.sources, np.outer(decibels, [0, 0, 1]))
                scene = replace(scene, sources=tuple(map(tuple, sources)), sample_freq=4000.0)
                path = cache and cache / f"run{number}.h5"
                groups[-1].append(mapped(scene, number, BANDS[3:5], path))
        for case, after in zip(("Same mean speed", "10 % faster"), groups[1:], strict=True):
            changes = al.compare(groups[0], after)
            print(f"seed {seed}, {case}:", *(changes[name].text for name in TABLE), sep="   ")
            for name in TABLE:
                found[case, name].append([changes[name].total_a, changes[name].uncertainty_a])
    print_header(*HEADER)
    for (case, name), rows in found.items():
        changes, margins = np.transpose(rows)
        label = f"{case}, {name}: {(np.abs(changes) > margins).sum()} of {len(rows)} significant"
        show(label, changes + 2 * (name == "front"), margins)


def plans(seeds: range, cache: Path | None) -> None:
    """Map one source with the beamformer, before an exact array. Its true motion is given."""
    print_header("Planned over simulated", "Width along x", "Along y", "Scatter")
    for name, size, distance, speed in [
        ("tub_vogel64", 1.5, 5, 14),
        ("array_56", 2.5, 7.5, 44),
        ("tub_vogel64", 8, 80, 70),
    ]:
        mics = al.load_microphones(name)
        mics = ac.MicGeom(pos_total=mics.pos * size / mics.aperture)
        settings, (x, y, _) = al.MapSettings(distance=distance, speed=speed), mics.pos.mean(axis=1)
        scene = FieldScene(
            *(name, speed, distance, 5 * distance / speed, 6400.0, (0, 0, 0), ()),
            sources=((x, y, 0),),
            mics=mics,
        )
        first = scene.record(0)
        # The scatter needs many pass-bys, and only the point at the source.
        at_source, bands = ac.ImportGrid(pos=scene.places), (1000, 2000)
        levels = []
        for seed in range(10 * len(seeds)):
            beamformer = scene.mapper(al.LoeveBeamformer, scene.record(seed))
            beamformer.steer.grid = at_source
            levels.append([ac.L_p(beamformer.synthetic(f, 3))[0] for f in bands])
        for f, scatter in zip(bands, 1.645 * np.std(levels, axis=0, ddof=1), strict=True):
            plan = BandPlan.of(mics, settings, f)
            beamformer = scene.mapper(al.LoeveBeamformer, first)
            mesh = np.meshgrid(x + plan.offsets, y + plan.offsets, distance, indexing="ij")
            beamformer.steer.grid = ac.ImportGrid(pos=np.reshape(mesh, (3, -1)))
            spread = beamformer.synthetic(f, 3).reshape(plan.spread.shape)
            real = BandPlan(plan.offsets, spread / spread.flat[spread.size // 2], scatter)
            ratios = np.divide([*plan.resolution, plan.scatter], [*real.resolution, real.scatter])
            print_row(f"{size} m at {distance} m, {f} Hz", *(f"{each:.2f}" for each in ratios))
            print(f"Side lobe {plan.side_lobe:.1f} for {real.side_lobe:.1f} dB")


CASES = {each.__name__: each for each in (predictions, comparisons, plans)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--seeds", type=int, default=20, help="trials of each case")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the mapped pass-bys")
    parser.add_argument("--quick", action="store_true", help="the predictions for one vehicle")
    options = parser.parse_args()
    warnings.simplefilter("ignore", al.LoeveWarning)
    ac.config.global_caching = "none"
    for case in options.cases or (["predictions"] if options.quick else CASES):
        CASES[case](range(1 if options.quick else options.seeds), options.cache)
