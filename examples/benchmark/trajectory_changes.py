"""Maps along motions that are not uniform: one estimated from the sound, and one from noisy fixes.

The 'local train' of `field.py` brakes at 0.8 m/s². A drone with four rotors climbs, slows to a
hover and leaves at a right angle. Its track has 5 fixes a second, with 0.3 m of noise in each
coordinate, 2 m of offset in a random direction, and a clock that is 0.4 s off.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import acoular as ac

import numpy as np
from field import LOCAL_TRAIN, Imperfection
from measuring import print_header, print_row

import acoular_loeve as al

BANDS = [2000, 2500, 3150, 4000]
SAMPLE_FREQ, DURATION = 12_800, 6


def mapper(method: type, samples: ac.TimeSamples, **steering: object) -> object:
    """A map with levels at 1 m, and no cache."""
    spectra = al.LoeveSpectra(source=samples, cached=False)
    return method(freq_data=spectra, steer=al.MovingSteer25D(ref=1.0, **steering), cached=False)


def braking_train(seed: int) -> None:
    """Print the deceleration, and the axles' errors of place after one common shift."""
    scene = replace(LOCAL_TRAIN, imperfection=Imperfection(acceleration=-0.8))
    samples = scene.record(seed)
    path = al.estimate_trajectory(samples, scene.mics, scene.distance)
    grid = ac.RectGrid(x_min=-52, x_max=52, y_min=-2, y_max=3.2, z=scene.distance, increment=0.2)
    clean = mapper(al.LoeveClean, samples, grid=grid, mics=scene.mics, trajectory=path)
    found = np.array([source.position for source in clean.sources(BANDS[:2], 3)])
    misses = scene.places.T[:-1, None] - found
    misses = misses[np.arange(len(misses)), np.linalg.norm(misses, axis=2).argmin(axis=1)]
    worst = np.linalg.norm(misses - misses.mean(axis=0), axis=1).max()
    print_row(
        f"Braking at 0.8 m/s²: {len(found)} sources listed for {len(scene.sources)}",
        f"{-path.acceleration:.2f} ± {path.acceleration_uncertainty:.2f} m/s², worst axle "
        f"{worst:.2f} m",
    )


def flight(t: np.ndarray, height: float) -> np.ndarray:
    """The drone's places, shape (times, 3)."""
    x, y = -8 / 3 * np.logaddexp(0, 3 * (2 - t)), 5 / 3 * np.logaddexp(0, 3 * (t - 4.7))
    return np.transpose([x + 1, y - 2, height + 1.5 * np.tanh((t - 1) / 1.5)])


def drone(height: float, tracks: int) -> None:
    """Print each noisy track's worst error of a band's level, against that with the true path."""
    mics, times = LOCAL_TRAIN.mics, np.arange(-2, DURATION + 2, 0.2)
    true = ac.Trajectory(points=dict(zip(times, map(tuple, flight(times, height)), strict=True)))
    size = {"sample_freq": SAMPLE_FREQ, "num_samples": SAMPLE_FREQ * DURATION}
    rotors = [
        al.PassBySource(
            signal=ac.WNoiseGenerator(seed=k + 1, rms=1 - 0.15 * k, **size),
            loc=(0.25 * (-1) ** k, 0.25 * (-1) ** (k // 2), 0.0),
            mics=mics,
            trajectory=true,
        )
        for k in range(4)
    ]
    data = np.vstack(list(ac.SourceMixer(sources=rotors).result(4096)))
    data += np.random.default_rng(0).normal(scale=0.1 * data.std(), size=data.shape)
    samples = ac.TimeSamples(data=data, sample_freq=SAMPLE_FREQ)
    grid = ac.RectGrid(x_min=-1.5, x_max=1.5, y_min=-1.5, y_max=1.5, z=0, increment=0.15)

    def levels(path: ac.Trajectory) -> np.ndarray:
        """The beamformer's peak and the sum of Clean's map, in each band."""
        steering = {"grid": grid, "mics": mics, "trajectory": path}
        beams, clean = (mapper(m, samples, **steering) for m in (al.LoeveBeamformer, al.LoeveClean))
        powers = [(beams.synthetic(f, 3).max(), clean.synthetic(f, 3).sum()) for f in BANDS]
        return ac.L_p(np.array(powers))

    right = levels(true)
    for seed in range(tracks):
        rng = np.random.default_rng(seed)
        offset = rng.normal(size=3)
        fixes = flight(times, height) + rng.normal(
            2 * offset / np.linalg.norm(offset), 0.3, (len(times), 3)
        )
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "track.txt")
            np.savetxt(table, np.column_stack([times + 0.4, fixes]), header="t x y z")
            path = al.load_trajectory(table, source=samples, mics=mics)
        beams, clean = np.abs(levels(path) - right).max(axis=0)
        print_row(f"Drone at {height:g} m", f"beamformer {beams:.2f} dB, Clean {clean:.2f} dB")


def main() -> None:
    """Print one line for each pass-by."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trains", type=int, default=1, help="pass-bys of the train")
    parser.add_argument("--tracks", type=int, default=3, help="noisy tracks at each height")
    options = parser.parse_args()
    print_header("Pass-by", "Result")
    for seed in range(options.trains):
        braking_train(seed)
    for height in (10.0, 25.0) * (options.tracks > 0):
        drone(height, options.tracks)


if __name__ == "__main__":
    main()
