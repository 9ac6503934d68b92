"""How right the parts are: directivity, exposure, sound power, coherence and speed laws.

Each line gives the errors of single pass-bys over several seeds, and how often the 90 % interval
held the truth. Upper bounds are counted apart, with how often they held. The sources are found by
`LoeveClean`; no position is given.
"""

import argparse
import csv
import tempfile
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import acoular as ac

import numpy as np
import soundfile
from field import CAR, FieldScene
from measuring import print_header, print_row
from rail import RAIL, heard_above_grass, heard_at, rail_points
from scipy import fft

import acoular_loeve as al

HEADER = "Quantity", "Median and worst error", "Intervals that hold"
BINS = np.arange(-60, 61, 15)
BANDS = (1000.0, 2000.0, 4000.0)
#: Twice as far from the track as the array, and higher.
RECEIVER = np.array([1.0, 0.6, -5.0])
GROUND, GRASS = -1.1, 2e5
#: A whole pass is simulated for this many times the record's length.
WHOLE = 21
#: The power's factor by the sine of the angle from broadside.
PATTERNS = {
    "dipole": lambda sine: 1 - 0.99 * sine**2,
    "12 dB more ahead": lambda sine: 10 ** (0.6 * np.arcsin(sine) / np.radians(60)),
}


def db(ratio: np.ndarray) -> np.ndarray:
    """Of powers."""
    return 10 * np.log10(ratio)


def show(name: str, errors: Iterable, intervals: Iterable | None = None) -> None:
    """Print a row under `HEADER`. An error whose interval is infinite is that of an upper bound."""
    errors = np.ravel(list(errors))
    margins = np.full(len(errors), np.nan) if intervals is None else np.ravel(list(intervals))
    is_bound = np.isinf(margins) & np.isfinite(errors)
    size, bounds = np.nan_to_num(np.abs(errors[~is_bound]), nan=np.inf), errors[is_bound]
    held = f"{np.sum(size <= margins[~is_bound])} of {len(size)}" * (intervals is not None)
    held += f"; {np.sum(bounds >= 0)} of {len(bounds)} bounds" * bool(len(bounds))
    print_row(name, f"{np.median(size):.2f}, {size.max():.2f}" if len(size) else "", held)


def track(scene: FieldScene, direction: int = 1, times: int = 1) -> ac.Trajectory:
    """The scene's motion, in a record that is some `times` as long."""
    end, half = times * scene.duration, direction * scene.speed * times * scene.duration / 2
    return ac.Trajectory(points={0.0: (-half, 0.0, 0.0), end: (half, 0.0, 0.0)})


def points_of(scene: FieldScene, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each source's position and signal."""
    return [(place, scene.signal(seed, i)) for i, place in enumerate(scene.places.T)]


def with_noise(scene: FieldScene, data: np.ndarray, seed: int) -> ac.TimeSamples:
    """A recording with the scene's noise."""
    noise = np.random.default_rng(seed).normal(0, data.std() * 10 ** (-scene.snr / 20), data.shape)
    return ac.TimeSamples(data=data + noise, sample_freq=scene.sample_freq)


def car_parts(samples: ac.TimeSamples, bands: tuple[float, ...], **steer: object) -> dict:
    """The car's four sources, each in a circle of its own."""
    clean = CAR.mapper(al.LoeveClean, samples)
    clean.steer.trait_set(**steer)
    clean.search_limit = max(bands) * 2 ** (1 / 6)
    sectors = {str(i): ac.CircSector(x=x, y=y, r=0.6) for i, (x, y, _) in enumerate(CAR.sources)}
    return clean.parts(sectors, bands)


def exposure_levels(samples: np.ndarray, rate: float, bands: tuple[float, ...]) -> np.ndarray:
    """Of one channel, by Parseval's theorem."""
    f, energy = fft.rfftfreq(len(samples), 1 / rate), np.abs(fft.rfft(samples[:, 0])) ** 2
    inside = np.abs(np.log2(np.maximum(f, 1) / np.c_[list(bands)])) < 1 / 6
    return db(inside @ energy * 2 / len(samples) / rate / 4e-10)


def whole_pass(scene: FieldScene, points: list, hear: Callable, bands: tuple) -> np.ndarray:
    """The exposure levels at the receiver, from a simulation of many times the record."""
    repeated = [(place, np.tile(signal, WHOLE)) for place, signal in points]
    samples = hear(RECEIVER[:, None], repeated, track(scene, 1, WHOLE), scene.sample_freq)
    return exposure_levels(samples, scene.sample_freq, bands)


def directivity(seeds: range) -> None:
    """All four sources of the car have the pattern. The truth is its mean over each bin."""
    sines = np.sin(np.radians(np.linspace(BINS[:-1], BINS[1:], 31)))
    for name, pattern in PATTERNS.items():
        for direction in (1, -1):
            path, errors, intervals = track(CAR, direction), [], []
            truth = CAR.levels[:, None] + db(pattern(sines).mean(axis=0))
            for seed in seeds:
                factor = lambda u: np.sqrt(pattern(direction * u[0]))  # noqa: B023, E731
                data = heard_at(CAR.mics.pos, points_of(CAR, seed), path, CAR.sample_freq, factor)
                parts = list(
                    car_parts(with_noise(CAR, data, seed), (2000,), trajectory=path).values()
                )
                errors.append([part.directivity(BINS)[0] for part in parts[:4]] - truth)
                intervals.append([part.directivity_uncertainties(BINS)[0] for part in parts[:4]])
            show(f"Directivity, {name}, towards {direction:+}x", errors, intervals)
            by_bin = np.median(np.abs(errors), axis=0)
            print(f"    the worst median of one source and bin: {by_bin.max():.2f}")


def free_field(seeds: range) -> None:
    """Each part against a simulation of it alone."""
    _exposures("free field", heard_at, al.FreeField(), seeds)


def grass(seeds: range) -> None:
    """The same above grass."""
    hear = partial(heard_above_grass, ground=GROUND, flow_resistivity=GRASS)
    _exposures("grass", hear, al.Ground((0, GROUND, 0), (0, 1, 0), GRASS), seeds)


def _exposures(name: str, hear: Callable, model: object, seeds: range) -> None:
    errors, intervals, sums, closures, powers, power_intervals = ([] for _ in range(6))
    for seed in seeds:
        points = points_of(CAR, seed)
        data = hear(CAR.mics.pos, points, CAR.trajectory, CAR.sample_freq)
        parts = car_parts(with_noise(CAR, data, seed), BANDS, propagation=model)
        four = list(parts.values())[:4]
        truth = np.array([whole_pass(CAR, [point], hear, BANDS) for point in points])
        found = np.array([part.exposure(RECEIVER) for part in four])
        errors.append(found - truth)
        intervals.append([part.exposure_uncertainties(RECEIVER) for part in four])
        values = 10 ** (found / 10) * np.isfinite(intervals[-1])
        sums.append(db(values.sum(axis=0) / (10 ** (truth / 10)).sum(axis=0)))
        closures.append(parts.closure().band_excess)
        watts = CAR.levels[:, None] + db(4 * np.pi * 400 / (1.204 * 343))
        powers.append([part.sound_power for part in four] - watts)
        power_intervals.append([part.sound_power_uncertainties for part in four])
    show(f"Exposure of each part, {name}", errors, intervals)
    show(f"Exposure of all parts, {name}", sums)
    show(f"Closure at the array, {name}", closures)
    show(f"Sound power of each monopole, {name}", powers, power_intervals)


def rail(seeds: range) -> None:
    """The rail as one part."""
    errors, intervals, closures = [], [], []
    for seed in seeds:
        points = rail_points(seed)
        data = heard_at(RAIL.mics.pos, points, RAIL.trajectory, RAIL.sample_freq)
        clean = RAIL.mapper(al.LoeveClean, with_noise(RAIL, data, seed))
        parts = clean.parts(
            {"rail": ac.RectSector(x_min=-8, x_max=8, y_min=-1.5, y_max=-0.3)}, RAIL.bands
        )
        errors.append(
            parts["rail"].exposure(RECEIVER) - whole_pass(RAIL, points, heard_at, RAIL.bands)
        )
        intervals.append(parts["rail"].exposure_uncertainties(RECEIVER))
        closures.append(parts.closure().band_excess)
    show("Exposure of the rail", errors, intervals)
    show("Closure at the array, rail", closures)


def coherence(seeds: range) -> None:
    """The car's two loudest sources share half their power, through `SourceSignals`."""
    errors = []
    for seed in seeds:
        points = points_of(CAR, seed)
        first, second = (signal / signal.std() for _, signal in points[:2])
        points[1] = points[1][0], (first + second) * points[1][1].std() / np.sqrt(2)
        data = heard_at(CAR.mics.pos, points, CAR.trajectory, CAR.sample_freq)
        samples = with_noise(CAR, data, seed)
        found = CAR.mapper(al.LoeveClean, samples).sources(BANDS)
        positions = np.transpose([source.position for source in found])
        signals = al.SourceSignals(source=samples, steer=CAR.steer(), positions=positions)
        # Each channel is zero outside its own pass.
        both = np.flatnonzero(np.vstack(list(signals.result(4096)))[:, :2].all(axis=1))
        common = ac.MaskedTimeOut(source=signals, start=both[0], stop=both[-1])
        spectra = ac.PowerSpectra(
            source=common, block_size=128, window="Hanning", overlap="50%", cached=False
        )
        csm = spectra.csm[(spectra.fftfreq() >= 1000) & (spectra.fftfreq() <= 4000)]
        errors.append(np.mean(np.abs(csm[:, 0, 1]) ** 2 / (csm[:, 0, 0] * csm[:, 1, 1]).real) - 0.5)
    show("Coherence of 0.5, mean from 1 to 4 kHz", errors)


def speed_laws(seeds: range) -> None:
    """Campaigns of six pass-bys of a car that turns round, whose motion is estimated."""
    table = {"tyres": (-2.1, -0.6, -1.5, -0.2), "mirror": (0.6, 2.1, -0.1, 1.2)}
    laws, found = {"tyres": 30, "mirror": 60}, []
    settings = al.MapSettings(
        distance=5, calibration=10, method="clean", bands=BANDS[:2], parts=table, facing=1
    )
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            for i, speed in enumerate(np.linspace(50, 125, 6) / 3.6):
                way, rise = (-1) ** i, np.log10(speed / 25)
                sources = (-1.35 * way, -0.8, 30 * rise), (1.35 * way, 0.5, 60 * rise)
                scene = replace(
                    CAR, speed=speed, duration=28 / speed, sample_freq=6400.0, sources=sources
                )
                data = heard_at(
                    CAR.mics.pos, points_of(scene, 6 * seed + i), track(scene, way), 6400.0
                )
                samples = with_noise(scene, data, seed).data / 10
                soundfile.write(Path(folder, f"{i}.wav"), samples, 6400, "FLOAT")
            al.run_campaign(sorted(Path(folder).glob("*.wav")), CAR.mics, settings, folder)
            with Path(folder, "speed_laws.csv").open(encoding="utf-8") as file:
                found.append({row["part"]: row for row in csv.DictReader(file)})
    for name, exponent in laws.items():
        errors = [float(rows[name]["exponent"] or "nan") - exponent for rows in found]
        intervals = [float(rows[name]["exponent_uncertainty"] or "nan") for rows in found]
        show(f"Exponent of {exponent} lg v", errors, intervals)


CASES = {
    each.__name__: each for each in (directivity, free_field, grass, rail, coherence, speed_laws)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--seeds", type=int, default=10, help="pass-bys of each case")
    parser.add_argument("--quick", action="store_true", help="one pass-by of the car")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*grid points are below the ground")
    print_header(*HEADER)
    for case in options.cases or (["free_field"] if options.quick else CASES):
        CASES[case](range(1 if options.quick else options.seeds))
