"""LoeveNNLS and LoeveClean on peaked spectra, their intervals, and broken assumptions.

Levels are errors in dB against the expected level, as medians over the seeds. They stop at −60.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import acoular as ac

import numpy as np
from measuring import print_header, print_row
from scenes import SCENES, Scene, Source
from scores import decibels

import acoular_loeve as al

METHODS = (al.LoeveNNLS, al.LoeveClean)
#: The paper's array and distance. The record and the grid are only as long as these sources need.
NEAR = replace(SCENES["paper"], size=(10, 4), duration=0.6, thirds=range(1), conv_exponent=1.0)


@dataclass(frozen=True)
class Plan:
    """How much of each study is run."""

    seeds: range
    speeds: tuple[float, ...] = (50.0, 100.0)
    #: In metres, of the flat source from the hump.
    sides: tuple[float, ...] = (-1.5, 1.5)
    near: Scene = NEAR


QUICK = Plan(
    range(1),
    speeds=(100.0,),
    sides=(-1.5,),
    near=replace(NEAR, size=(7.2, 1.6), duration=0.22),
)


def show(label: str, *values: np.ndarray) -> None:
    """Print one line of a table."""
    cells = (" ".join(f"{x:z.1f}" for x in np.ravel(value)) for value in values)
    print_row(label, *cells)


def sums(scene: Scene, found: ac.BeamformerBase, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The power around each source (sources, bands), and the maps with all that taken out."""
    found.integrate(ac.Sector(), scene.bands, 3)
    maps = np.array([found.synthetic(f, 3).ravel() for f in scene.bands])
    places = np.array([[source.x, source.y] for source in scene.sources])
    distance = np.linalg.norm(scene.grid.pos[:2].T - places[:, None], axis=2)
    inside = (distance <= radius) & (distance == distance.min(axis=0))
    return inside @ maps.T, maps * ~inside.any(axis=0)


def truth(scene: Scene) -> np.ndarray:
    """The expected powers, shape (sources, bands)."""
    return np.array([scene.power(source) for source in scene.sources])


def passing(scene: Scene, source: Source, values: np.ndarray) -> np.ndarray:
    """The sound of one source with a given signal."""
    samples = ac.TimeSamples(data=values[:, None], sample_freq=scene.sample_freq)
    simulator = al.PassBySource(
        signal=ac.GenericSignalGenerator(source=samples),
        loc=(source.x, source.y, scene.distance),
        mics=scene.mics,
        trajectory=scene.trajectory,
        conv_exponent=scene.conv_exponent,
    )
    return np.vstack(list(simulator.result(4096)))


def noise(scene: Scene, seed: int) -> np.ndarray:
    """White noise of 1 Pa²."""
    return np.random.default_rng(seed).standard_normal(round(scene.duration * scene.sample_freq))


def hump(plan: Plan) -> None:
    """A 20 dB hump at 1 kHz, 1.5 m from a flat source; third octaves from 630 to 2000 Hz."""
    print_header("Error in dB", "The hump", "The flat source")

    def density(f: np.ndarray) -> np.ndarray:
        return 1 + 99 * np.exp(-0.5 * ((f - 1000) / 100) ** 2)

    for speed in plan.speeds:
        for x in plan.sides:
            sources = (Source(0.0, 0.4), Source(x, 0.4))
            scene = replace(plan.near, speed=speed, sources=sources, thirds=range(-2, 4))
            expected = truth(scene)
            expected[0] *= density(np.outer(2 ** np.linspace(-1 / 6, 1 / 6), scene.bands)).mean(0)
            errors = []
            for seed in plan.seeds:
                white = np.fft.rfft(noise(scene, 2 * seed))
                gain = np.sqrt(density(np.arange(len(white)) / scene.duration))
                data = passing(scene, sources[0], np.fft.irfft(white * gain))
                data += passing(scene, sources[1], noise(scene, 2 * seed + 1))
                samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
                powers = [sums(scene, scene.mapper(m, samples), 0.6)[0] for m in METHODS]
                errors.append(decibels(powers / expected))
            for method, median in zip(METHODS, np.median(errors, axis=0), strict=True):
                show(f"{method.__name__}, {speed:.0f} m/s, flat at {x:+.1f} m", *median)


def intervals(plan: Plan) -> None:
    """How often in per cent the 90 % intervals hold the truth."""
    print_header("Intervals that hold (%)", "Bands", "Unweighted", "A-weighted")
    for speed in plan.speeds:
        sources = (Source(-2.0, 0.6), Source(2.0, -0.6, -3.0))
        scene = replace(plan.near, speed=speed, sources=sources, thirds=range(-1, 4))
        # IEC 61672-1 for the third octaves from 800 to 2000 Hz.
        weighting = 10 ** (np.array([-0.8, 0.0, 0.6, 1.0, 1.2]) / 10)
        record = cache(scene.record)
        for method in METHODS:
            hits = []
            for seed in range(3 * len(plan.seeds)):
                found = scene.mapper(method, record(seed)).sources(scene.bands)[:2]
                for one, power in zip(found, truth(scene), strict=True):
                    true = ac.L_p(np.array([*power, power.sum(), power @ weighting]))
                    stated = [*one.band_uncertainties, one.uncertainty, one.uncertainty_a]
                    hits.append(np.abs([*one.band_levels, one.level, one.level_a] - true) <= stated)
            share = 100 * np.mean(hits, axis=0)
            show(f"{method.__name__}, {speed:.0f} m/s", share[:-2].mean(), share[-2], share[-1])


def mishaps(scene: Scene, seed: int) -> Iterator[tuple[str, Scene, np.ndarray]]:
    """Data that break an assumption, each with the scene that is assumed for them."""
    data, signal = scene.record(seed).data, noise(scene, seed)
    yield "as assumed", scene, data
    yield "one signal for both", scene, sum(passing(scene, one, signal) for one in scene.sources)
    still = ac.PointSource(
        signal=ac.WNoiseGenerator(
            seed=10**6 + seed, sample_freq=scene.sample_freq, num_samples=len(data)
        ),
        mics=scene.mics,
        loc=(1.0, 1.0, 5.0),
        start_t=0.0,
    )
    interferer = np.vstack(list(still.result(4096)))
    yield "a static source as loud", scene, data[: len(interferer)] + interferer
    yield "speed 2 % too high", replace(scene, speed=1.02 * scene.speed), data
    yield "distance 5 % too long", replace(scene, distance=1.05 * scene.distance), data


def robustness(plan: Plan) -> None:
    """Two equal sources 2 m apart at 100 m/s and 2 kHz."""
    print_header("Case", "Errors (dB)", "Strongest false source (dB)")
    scene = replace(plan.near, sources=(Source(-1.0, 0.4), Source(1.0, 0.4)), thirds=range(3, 4))
    results: dict[str, list[np.ndarray]] = {}
    for seed in plan.seeds:
        for name, assumed, data in mishaps(scene, seed):
            samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
            for method in METHODS:
                power, rest = sums(scene, assumed.mapper(method, samples), 0.5)
                figures = decibels(np.append(power, rest.max()) / truth(scene)[0])
                results.setdefault(f"{method.__name__}, {name}", []).append(figures)
    for label, figures in results.items():
        show(label, *np.split(np.median(figures, axis=0), [2]))


STUDIES: dict[str, Callable[[Plan], None]] = {
    study.__name__: study for study in (hump, intervals, robustness)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--quick", action="store_true", help="one seed and one speed")
    options = parser.parse_args()
    for name in options.studies:
        print(f"\n{STUDIES[name].__doc__}")
        STUDIES[name](QUICK if options.quick else Plan(range(options.seeds)))
