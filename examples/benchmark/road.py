"""A two-lane road: how many vehicles `find_passbys` finds, and their speeds and levels.

Run as ``python road.py [--minutes 10] [--seed 0] [--map] [--one-distance] [--folder PATH]``.
Six vehicles pass in a minute, at 45 to 90 km/h, and a quarter of them less than 1.5 s from another.
Each has tyres on both sides and an engine, above a rigid road, and one in six is a lorry. The array
is every second microphone of tub_vogel64, with the flaws of `vehicle_sound.Flaws`.
"""

import argparse
import csv
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

import acoular as ac

import numpy as np
import soundfile
from measuring import print_header, print_row
from scipy import fft, signal
from vehicle_signals import REFERENCE, Synthesizer, random_spectrum
from vehicle_sound import Flaws, Flight, Radiator

import acoular_loeve as al

RATE, GROUND = 10_000, -1.2
MICS = ac.MicGeom(pos_total=al.load_microphones("tub_vogel64").pos[:, ::2])
#: The z of the near tyres in m, for travel towards +x and towards −x.
LANES = 4.5, 8.0
#: A vehicle is simulated while it is within these metres, which hold 93 % of its exposure or more.
REACH = 80.0
#: The background's sound pressure at each microphone, in Pa.
NOISE = 0.004


class Vehicle(NamedTuple):
    """The time in s at which a vehicle's middle passes, its velocity in m/s, and its lane."""

    time: float
    velocity: float
    distance: float


def schedule(rng: np.random.Generator, minutes: float) -> list[Vehicle]:
    """Draw the traffic. A close pair meets, or one follows the other by at least 0.9 s."""
    count = round(6 * minutes)
    pairs = -(-count // 8)
    times = (np.arange(count - pairs) + 0.5) * 60 * minutes / (count - pairs)
    vehicles, has_partner = [], rng.permutation(len(times)) < pairs
    for when, is_pair in zip(times + rng.uniform(-3, 3, len(times)), has_partner, strict=True):
        lane, speed = rng.integers(2), rng.uniform(12.5, 25)
        vehicles.append(Vehicle(when, speed * (1 - 2 * lane), LANES[lane]))
        if is_pair and rng.uniform() < 1 / 3:
            velocity = vehicles[-1].velocity * rng.uniform(0.95, 1.05)
            vehicles.append(Vehicle(when + rng.uniform(0.9, 1.5), velocity, LANES[lane]))
        elif is_pair:
            velocity = rng.uniform(12.5, 25) * (2 * lane - 1)
            vehicles.append(Vehicle(when + rng.uniform(0, 1.5), velocity, LANES[1 - lane]))
    return vehicles


def sound_of(vehicle: Vehicle, rng: np.random.Generator, seed: int) -> np.ndarray:
    """Simulate one vehicle alone, with its passing in the middle; shape (samples, mics)."""
    duration, is_lorry = 2 * REACH / abs(vehicle.velocity), rng.uniform() < 1 / 6
    flight = Flight((vehicle.velocity, 0.0, 0.0), duration, -0.5, RATE, ground=GROUND)
    count = fft.next_fast_len(int((duration + 1) * RATE), real=True)
    make = Synthesizer(rng, count, RATE, 0.44 * RATE)
    level = 75 + 30 * np.log10(abs(vehicle.velocity) / 20) + rng.uniform(-2, 2) + 5 * is_lorry
    half, width = (rng.uniform(2, 3), 2.0) if is_lorry else (rng.uniform(1.2, 1.5), 1.6)
    sources = [
        ((x, 0.1, z), level + rng.uniform(-2, 2), rng.uniform(800, 1200))
        for x in (-half, half)
        for z in (0, width)
    ]
    sources.append(((np.sign(vehicle.velocity) * half, 0.5, width / 2), level - 5, 400))
    origin = np.array([-vehicle.velocity * duration / 2, GROUND, vehicle.distance])
    radiators = [
        Radiator(origin + place, make.noise(random_spectrum(rng, db, f, (3, 6), (6, 11))).samples)
        for place, db, f in sources
    ]
    sound = flight.simulate(radiators, MICS.pos, Flaws(snr=np.inf), seed)
    return sound * signal.windows.tukey(len(sound), 0.1)[:, None]


def levels_of(sound: np.ndarray) -> tuple[float, float]:
    """Measure L_AFmax and L_AE in dB, with an analogue prototype of the A-weighting."""
    poles = -2 * np.pi * np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    omega = 2 * np.pi * np.append(1000, fft.rfftfreq(len(sound), 1 / RATE))
    gain = np.abs(signal.freqs_zpk([0] * 4, poles, 1, omega)[1])
    weighted = fft.irfft(fft.rfft(sound, axis=0) * gain[1:, None] / gain[0], axis=0)
    square = (weighted**2).mean(axis=1) / REFERENCE
    fast = signal.fftconvolve(square, np.exp(-np.arange(RATE) / RATE / 0.125)) / RATE / 0.125
    return 10 * np.log10(fast.max()), 10 * np.log10(square.sum() / RATE)


def write_road(path: Path, minutes: float, seed: int) -> np.ndarray:
    """Write the recording. Returns rows of a `Vehicle`'s fields and its two levels."""
    rng, truth = np.random.default_rng(seed), []
    data = rng.standard_normal((round(60 * minutes * RATE), MICS.num_mics), np.float32) * NOISE
    for vehicle in schedule(rng, minutes):
        sound = sound_of(vehicle, rng, seed)
        truth.append([*vehicle, *levels_of(sound)])
        first = round(vehicle.time * RATE - len(sound) / 2)
        part = data[max(first, 0) : first + len(sound)]
        part += sound[max(-first, 0) :][: len(part)]
    soundfile.write(path, data, RATE, "FLOAT")
    return np.array(truth)


def score(truth: np.ndarray, found: np.ndarray) -> None:
    """Match rows of time, velocity and its uncertainty, and perhaps two levels, to the truth."""
    apart = np.abs(truth[:, :1] - found[:, 0]) + (truth[:, 1:2] * found[:, 1] < 0)
    nearest, is_found = apart.argmin(axis=1), apart.min(axis=1) < 0.3
    invented = np.delete(found, nearest[is_found], axis=0)
    print("  missed at", truth[~is_found, 0].round(1), "invented at", invented[:, 0].round(1))
    is_close = np.sort(np.abs(truth[:, :1] - truth[:, 0]), axis=1)[is_found, 1] < 1.5
    truth, found = truth[is_found], found[nearest[is_found]]
    errors = {"Speed": (100 * (found[:, 1] / truth[:, 1] - 1), 3, "%")}
    for k, name in enumerate(["L_AFmax", "L_AE"][: found.shape[1] - 3]):
        errors[name] = found[:, 3 + k] - truth[:, 3 + k], 1, "dB"
    print_header("Quantity", f"Of {len(is_found)} vehicles", "Of those close to another", "Worst")
    print_row("Found", f"{is_found.sum()}, and {len(invented)} invented", str(is_close.sum()), "")
    for name, (error, limit, unit) in errors.items():
        is_right, worst = np.abs(error) <= limit, f"{np.abs(error).max():.1f} {unit}"
        counts = map(str, (is_right.sum(), is_right[is_close].sum()))
        print_row(f"{name} within {limit} {unit}", *counts, worst)
    held = np.abs(found[:, 1] - truth[:, 1]) <= found[:, 2]
    print_row("The speed's interval holds", str(held.sum()), str(held[is_close].sum()), "")


def main() -> None:
    """Simulate the road unless the folder has it, and score the search or the campaign."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--map", action="store_true", help="run the campaign, for the levels")
    parser.add_argument("--memory", action="store_true", help="trace the search's peak memory")
    parser.add_argument("--one-distance", action="store_true", help="give only the near lane")
    parser.add_argument("--folder", type=Path, help="keeps the simulation")
    parser.add_argument("--quick", action="store_true", help="two vehicles")
    options = parser.parse_args()
    minutes, lanes = 1 / 3 if options.quick else options.minutes, LANES[: 2 - options.one_distance]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(options.folder or scratch) / f"road_{minutes:.2f}_{options.seed}.wav"
        if not path.with_suffix(".txt").exists():
            np.savetxt(path.with_suffix(".txt"), write_road(path, minutes, options.seed))
        truth, start = np.loadtxt(path.with_suffix(".txt")), time.process_time()
        if options.map:
            settings = al.MapSettings(distance=LANES[0], ground=GROUND, calibration=1, bands=[1000])
            al.run_campaign([path], MICS, settings, scratch, every_passby=True, lanes=lanes[1:])
            with (Path(scratch) / "summary.csv").open(encoding="utf-8") as file:
                rows = list(csv.DictReader(file))
            print(*(f"{r['passing_time_s']}: {r['messages']}\n" for r in rows if r["messages"]))
            names = "passing_time_s", "speed_m_s", "speed_uncertainty_m_s", "l_afmax_db", "l_ae_db"
            rows = [row for row in rows if row["status"] == "done"]
            found = np.array([[float(row[name]) for name in names] for row in rows])
            found[:, 1] *= [int(row["direction"]) for row in rows]
        else:
            if options.memory:
                tracemalloc.start()
            tracks = al.find_passbys(
                al.open_recording(path, calibration=1), MICS, lanes, ground=GROUND
            )
            found = np.array(
                [(t.passing_time, t.speed * t.direction, t.speed_uncertainty) for t in tracks]
            )
    print(f"{time.process_time() - start:.0f} CPU s for {60 * minutes:.0f} s of sound")
    if options.memory:
        print(f"peak memory {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
    score(truth, found)


if __name__ == "__main__":
    main()
