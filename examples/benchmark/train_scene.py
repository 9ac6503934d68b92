"""Pass-bys of trains that are drawn at random, with what a user knows of them and the truth.

Each component is brought smoothly to a typical spectrum at the ISO 3095 point, so the balance of
wheels and track is chosen and not predicted.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import acoular as ac

import numpy as np
from scipy import fft
from train_sound import RAILS_APART, Railway, Track, axial
from vehicle_sound import Flaws

import acoular_loeve as al

#: The third octaves from 100 Hz to 5 kHz.
BANDS = 1000 * 2 ** (np.arange(-10, 8) / 3)
#: Levels in dB at the ISO point during the pass, at 125, 250, 500, 1000, 1600, 2500 and 5000 Hz.
_KNOTS = [125, 250, 500, 1000, 1600, 2500, 5000]
_TYPICAL = {
    "wheels": [54, 58, 61, 65, 69, 75, 64],
    "rail": [54, 61, 71, 77, 74, 68, 56],
    "sleepers": [70, 73, 71, 61, 50, 38, 18],
    "traction": [65, 64, 63, 62, 59, 56, 47],
}
HEALTHY = {"wheels": 0.0, "track": 0.0, "traction": 0.0}


@dataclass(frozen=True, eq=False)
class TrainScene:
    """One pass-by. The `railway`'s microphones are the array as it really is, and the ISO point."""

    seed: int
    railway: Railway
    #: The nominal microphones.
    mics: ac.MicGeom
    #: The axles' x on the train, rising, and the length over the buffers; in m.
    axles: np.ndarray
    length: float
    #: The dB by which the wheels are louder than is typical.
    balance: float = 0.0
    flaws: Flaws = Flaws(turbulence=0.0)  # noqa: RUF009

    @cached_property
    def faults(self) -> dict[str, tuple[int, int]]:
        """The axle and the side (0 near, 1 far) of the flat, the polygon and the squeal."""
        rng = np.random.default_rng([self.seed, 1])
        axles, sides = np.resize(rng.permutation(len(self.axles)), 3), rng.integers(2, size=3)
        names = "flat", "polygon", "squeal"
        return {name: (int(axles[i]), int(sides[i])) for i, name in enumerate(names)}

    @property
    def rotation(self) -> float:
        """The wheels' turns in a second."""
        return abs(self.railway.velocity) / np.pi / self.railway.wheel_diameter

    @property
    def order(self) -> int:
        """The number of the polygon's corners."""
        return int(np.random.default_rng([self.seed, 2]).integers(18, 32))

    @property
    def squeal_frequency(self) -> float:
        """In Hz."""
        return np.random.default_rng([self.seed, 3]).uniform(0.13, 0.3) * self.railway.sample_freq

    def settings(self) -> dict[str, Any]:
        """Return what a user would know as keywords of `MapSettings`. The ballast is a guess."""
        railway, rng = self.railway, np.random.default_rng([self.seed, 4])
        return {
            "distance": railway.distance,
            "rail_height": 0.0,
            "wheel_diameter": railway.wheel_diameter,
            "ground": round(railway.ground + rng.uniform(-0.03, 0.03), 3),
            "flow_resistivity": railway.flow_resistivity * 2 ** rng.uniform(-1, 1),
            "receiver": "iso3095",
        }

    def record(self, sounds: dict[str, np.ndarray], decibels: dict[str, float]) -> ac.TimeSamples:
        """Mix some of the `sounds`, each raised by its `decibels`, as the array records them."""
        railway, rng = self.railway, np.random.default_rng([self.seed, 5])
        f, count = railway.freqs[:, None], self.mics.num_mics
        sound = sum(sounds[name][:, :count] * 10 ** (dB / 20) for name, dB in decibels.items())
        gains, delays = rng.normal(0, [[self.flaws.gain], [self.flaws.delay]], (2, count))
        sound = fft.irfft(sound * 10 ** (gains / 20) * np.exp(-2j * np.pi * f * delays), axis=0)
        # Wind and the sensors' noise: 60 dB in the third octave at 125 Hz, and 35 dB from 1 kHz on.
        density = 4e-10 * 10 ** (np.interp(np.log(f), np.log([30, 1000]), [78, 35]) / 10) / 0.23 / f
        noise = fft.rfft(rng.standard_normal(sound.shape), axis=0)
        noise = fft.irfft(noise * np.sqrt(density * railway.sample_freq / 2) * (f > 15), axis=0)
        return ac.TimeSamples(data=sound + noise, sample_freq=railway.sample_freq)

    def exposure(self, sound: np.ndarray, bands: np.ndarray = BANDS) -> np.ndarray:
        """Return a sound's exposure level at the ISO point, in dB in third octaves."""
        railway = self.railway
        energy = 2 * np.abs(sound[:, -1]) ** 2 / railway.num_samples / railway.sample_freq
        inside = np.abs(np.log2(railway.freqs / bands[:, None])) < 1 / 6
        return 10 * np.log10(inside @ energy / 4e-10 + 1e-30)

    def sounds(self, with_faults: bool = True) -> dict[str, np.ndarray]:
        """Simulate each component, and what each fault adds; spectra of the shape (lines, mics)."""
        rng = np.random.default_rng([self.seed, 6])
        forces = rng.standard_normal((2, len(self.axles), len(self.railway.times)))
        forces *= 10 ** (rng.normal(0, 1.5, (2, len(self.axles), 1)) / 20)
        raw = [self._rolling(range(len(self.axles)), side, forces[side]) for side in (0, 1)]
        raw = {name: raw[0][name] + raw[1][name] for name in raw[0]}
        raw["traction"] = self._traction(rng)
        gains = {name: self._equaliser(name, sound, rng) for name, sound in raw.items()}
        sounds = {name: sound * gains[name] for name, sound in raw.items()}
        sounds["track"] = sounds.pop("rail") + sounds.pop("sleepers")
        if with_faults:
            for name, force in self._fault_forces().items():
                axle, side = self.faults[name]
                added = self._rolling([axle], side, force[None])
                sounds[name] = sum(sound * gains[part] for part, sound in added.items())
            sounds["squeal"] = self._squeal()
        return {name: sound.astype(np.complex64) for name, sound in sounds.items()}

    def _rolling(self, axles: Any, side: int, forces: np.ndarray) -> dict[str, np.ndarray]:
        """Radiate the wheels of some axles on one side, and their rail and sleepers."""
        railway, rng = self.railway, np.random.default_rng([self.seed, 7])
        shielding = 10 ** (-side * rng.uniform([2, 1], [6, 4]) / 20)
        wheels = sum(
            railway.wheel(self.axles[axle], side, force, 1000 * self.seed + 2 * axle + side)
            for axle, force in zip(axles, forces, strict=True)
        )
        rail, sleepers = railway.rail_and_sleepers(self.axles[list(axles)], side, forces)
        return {"wheels": wheels * shielding[0], "rail": rail * shielding[1], "sleepers": sleepers}

    def _traction(self, rng: np.random.Generator) -> np.ndarray:
        """Radiate a fan on the roof, and a converter below the floor between the first bogies."""
        railway, sound = self.railway, 0
        gaps = np.diff(self.axles)
        between = self.axles[gaps.argmax()] + gaps.max() * rng.uniform(0.35, 0.65)
        places = (
            (rng.uniform(*self.axles[[0, -1]]), 3.7, 0.4),
            (between, rng.uniform(0.5, 0.8), -0.3),
        )
        for (x, y, z), tone in zip(places, rng.uniform([300, 1200], [700, 2200]), strict=True):
            signals = rng.standard_normal((3, len(railway.times)))
            signals[1] += 0.4 * np.sin(2 * np.pi * tone * railway.times)
            signals = np.array([railway.filtered(signal, [1], [0]) for signal in signals])
            row = [(x + offset, y, railway.distance + z) for offset in (-0.3, 0, 0.3)]
            sound = sound + railway.points(np.array(row), signals)
        return sound

    def _equaliser(self, name: str, sound: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the gain (lines, 1) that gives a component a spectrum near the typical one."""
        railway = self.railway
        bands = BANDS[0.36 * railway.sample_freq > BANDS]
        levels = np.add(_TYPICAL[name], rng.normal(0, 2, len(_KNOTS)))
        levels += self.balance * (name == "wheels") + 10 * np.log10(
            self.length / abs(railway.velocity)
        )
        missing = np.interp(np.log(bands), np.log(_KNOTS), levels) - self.exposure(sound, bands)
        return 10 ** (np.interp(np.log(railway.freqs), np.log(bands), missing)[:, None] / 20)

    def _fault_forces(self) -> dict[str, np.ndarray]:
        """Return the forces that a flat and a polygon add, in units of the rolling force's rms.

        In the mean the flat is 14, 11 and 5 dB above rolling at 200, 1000 and 4000 Hz. The
        polygon's tone has the power of 7200 Hz of the rolling force, and its harmonic of 1570 Hz.
        """
        railway, times = self.railway, self.railway.times
        turns = self.rotation * times + np.random.default_rng([self.seed, 8]).uniform()
        impacts = np.diff(np.floor(turns), prepend=np.floor(turns[0]))
        impacts *= np.sqrt(railway.sample_freq / self.rotation)
        angle = 2 * np.pi * self.order * turns
        polygon = (1.5 * np.sin(angle) + 0.7 * np.sin(2 * angle)) * (
            12800 / railway.sample_freq
        ) ** 0.5
        return {
            "flat": railway.filtered(impacts, [200, 1000, 4000], [14, 11, 5]),
            "polygon": polygon,
        }

    def _squeal(self) -> np.ndarray:
        """Radiate a mode with three nodal diameters, of 2 Pa at 1 m from each point of the tyre."""
        axle, side = self.faults["squeal"]
        places, angles, _ = self.railway.wheel_points(self.axles[axle], side)
        tone = np.sin(2 * np.pi * self.squeal_frequency * self.railway.times)
        return self.railway.points(places[:10], np.outer(2 * np.cos(3 * angles[:10]), tone), axial)


def spiral(count: int, diameter: float) -> np.ndarray:
    """Return Vogel's spiral around the origin, shape (3, count)."""
    number = np.arange(count) + 0.5
    angle, radius = number * np.pi * (3 - 5**0.5), diameter / 2 * np.sqrt(number / count)
    return radius * np.array([np.cos(angle), np.sin(angle), 0 * angle])


def train_scene(
    seed: int,
    axles: np.ndarray,
    array: np.ndarray,
    distance: float,
    velocity: float,
    balance: float = 0.0,
    **railway: Any,
) -> TrainScene:
    """Set up a pass-by before an `array` (3, mics). Further keywords are those of `Railway`."""
    length, rate = np.ptp(axles) + 4.0, railway.get("sample_freq", Railway.sample_freq)
    samples = (length + 1.3 * railway.get("reach", Railway.reach)) / abs(velocity) * rate
    true = array + np.random.default_rng([seed, 9]).normal(0, Flaws.place, array.shape)
    true = np.hstack([true, [[0], [1.2], [distance + RAILS_APART / 2 - 7.5]]])
    size = 2 * fft.next_fast_len(int(samples / 2), real=True)
    site = Railway(true, distance, velocity, size, **railway)
    return TrainScene(seed, site, ac.MicGeom(pos_total=array), axles, length, balance)


def random_train(seed: int, cars: int = 2) -> TrainScene:
    """Draw a train of some `cars`. Any ten seeds in a row span 60 to 160 km/h, and three arrays."""
    rng = np.random.default_rng(seed)
    car, bogie = rng.uniform(15, 25), rng.uniform(1.8, 3.0)
    pivot = car / 2 - 2.0 - bogie / 2
    middles = car * (np.arange(cars) - (cars - 1) / 2)
    axles = np.add.outer(np.add.outer(middles, [-pivot, pivot]), [-bogie / 2, bogie / 2])
    array = (spiral(56, 2.4), al.load_microphones("tub_vogel64").pos, spiral(48, 3.0))[seed % 3]
    array = array + np.array([[0], [rng.uniform(0.1, 0.4) - array[1].min()], [0]])
    distance = round(rng.uniform(1.9, 2.6) * np.ptp(array[0]) + 0.5, 2)
    speed = (60 + 100 * (7 * seed % 10) / 9) / 3.6 * rng.choice([-1, 1])
    track = Track(pad=10 ** rng.uniform(7.9, 8.8), rail_mass=rng.choice([49.0, 54.0, 60.0]))
    return train_scene(
        *(seed, axles.ravel(), array, distance, speed, rng.uniform(-6, 6)),
        track=replace(track, damper_mass=15.0 * (seed % 5 == 4)),
        wheel_diameter=round(rng.uniform(0.76, 0.96), 2),
        ground=rng.uniform(-0.3, -0.21),
        flow_resistivity=10 ** rng.uniform(4.6, 5.4),
    )
