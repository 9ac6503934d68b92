"""A simulated pass-by: its record, what a user knows of it, and the true levels of its sources.

A true level is the mean square at 1 m at rest, in a band of emitted frequency, of what the source
sent towards the array's centre during the pass:

    L = ∫ b² D² s_band² dτ / ∫ b² dτ,      b = w(θ) / R²

D is the directivity and w the window on the angle θ from broadside. The integrals run over the
emission times τ whose sound is in the record. The points of an extended source add their powers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import acoular as ac

import numpy as np
from scipy import fft
from vehicle_signals import BANDS, REFERENCE, Sound, in_bands
from vehicle_sound import Directivity, Flaws, Flight, Radiator, monopole

import acoular_loeve as al


class Emitter(NamedTuple):
    """One sound of a source. Its `position` (3,) is in the grid's coordinates, in m."""

    position: np.ndarray
    sound: Sound
    directivity: Directivity = monopole


class Tone(NamedTuple):
    """A tone's emitted frequency in Hz and its level in dB, both as means over the pass."""

    frequency: float
    level: float


@dataclass(frozen=True, eq=False)
class TrueSource:
    """The truth about one source. Levels are in dB re 20 µPa at 1 m."""

    name: str
    #: Its centre, and its length along each of the grid's axes; in m, shape (3,).
    position: np.ndarray
    extent: np.ndarray
    tones: tuple[Tone, ...]
    #: In each band, what was emitted during this pass.
    band_levels: np.ndarray
    #: Their ensemble mean over the noise and the tones' phases, for the same wander.
    expected_levels: np.ndarray


def angle_window(sine: np.ndarray, max_angle: float) -> np.ndarray:
    """Return w: 1 up to three quarters of sin(`max_angle`), then a cubic step down to 0 there."""
    ramp = np.clip(4 - 4 * np.abs(sine) / np.sin(np.radians(max_angle)), 0, 1)
    return 3 * ramp**2 - 2 * ramp**3


@dataclass(frozen=True, eq=False)
class VehicleScene:
    """A vehicle in uniform motion, or at rest, before an array in the plane z = 0.

    At the time t, a point of the grid is at its position plus (t − `passing_time`) × velocity.
    """

    name: str
    seed: int
    flight: Flight
    passing_time: float
    #: The nominal microphones.
    mics: ac.MicGeom
    #: Each source's name and sounds.
    emitters: dict[str, list[Emitter]]
    #: What a user would map, in m. With a `z_range` the grid has depth, at twice the `step`.
    distance: float
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    step: float
    z_range: tuple[float, float] | None = None
    max_angle: float = 50.0
    conv_exponent: float = 1.0
    flaws: Flaws = field(default_factory=Flaws)

    @property
    def bands(self) -> np.ndarray:
        """The centres in Hz of the third octaves from 125 Hz to 4 kHz."""
        return BANDS.copy()

    @property
    def grid(self) -> ac.RectGrid | ac.RectGrid3D:
        """The points that a user would map."""
        names = "x_min", "x_max", "y_min", "y_max"
        plane = dict(zip(names, (*self.x_range, *self.y_range), strict=True))
        if self.z_range is None:
            return ac.RectGrid(**plane, z=self.distance, increment=self.step)
        near, far = self.z_range
        steps = self.step * np.array([1.0, 1.0, 2.0])
        return ac.RectGrid3D(**plane, z_min=near, z_max=far, increment=steps)

    @property
    def trajectory(self) -> ac.Trajectory:
        """The true motion, from before the first sound of the record was emitted."""
        times = np.linspace(self.flight.start, self.flight.duration, 5)
        places = np.outer(times - self.passing_time, self.flight.velocity)
        return ac.Trajectory(points=dict(zip(times, map(tuple, places), strict=True)))

    def record(self) -> ac.TimeSamples:
        """Simulate the recording of the imperfect array, in Pa."""
        data = self.flight.simulate(self.radiators(), self.mics.pos, self.flaws, self.seed)
        return ac.TimeSamples(data=data, sample_freq=self.flight.sample_freq)

    def radiators(self) -> Iterator[Radiator]:
        """Yield all sounds of all sources, as the simulator takes them."""
        for emitters in self.emitters.values():
            for position, sound, directivity in emitters:
                yield Radiator(self._origin(position), sound.samples, directivity)

    def steer(self) -> al.MovingSteer25D:
        """Build the model from what a user would know, which is none of the array's flaws."""
        air, ground = self.flight.air, self.flight.ground
        known: dict[str, Any] = {"env": ac.Environment(c=air.sound_speed)}
        if wind := np.linalg.norm(air.wind):
            flow = {"ma": wind / air.sound_speed, "fdv": np.array(air.wind) / wind}
            known["env"] = ac.UniformFlowEnvironment(c=air.sound_speed, **flow)
        if air.absorbs:
            weather = {"temperature": air.temperature, "humidity": air.humidity}
            known["absorption"] = al.AirAbsorption(**weather)
        if ground is not None:
            known["propagation"] = al.Ground((0, ground, 0), (0, 1, 0))
        return al.MovingSteer25D(
            grid=self.grid,
            mics=self.mics,
            trajectory=self.trajectory,
            ref=1.0,
            max_angle=self.max_angle,
            conv_exponent=self.conv_exponent,
            **known,
        )

    def settings(self, track: str | Path | None = None) -> dict[str, Any]:
        """Return the same as keywords of `MapSettings`, as far as it has them.

        Only level motion along x is given exactly by keywords. Any other is left to be estimated,
        unless `track` names a CSV file, to which it is then written. Wind and absorption are not
        among the keywords.
        """
        known = {
            "method": "clean",
            "bands": tuple(BANDS),
            "sound_speed": self.flight.air.sound_speed,
            "ground": self.flight.ground,
        }
        names = "distance", "x_range", "y_range", "z_range", "step", "max_angle", "conv_exponent"
        known |= {name: getattr(self, name) for name in names}
        vx, vy, vz = self.flight.velocity
        if track is not None:
            rows = [(t, x, y, z + self.distance) for t, (x, y, z) in self.trajectory.points.items()]
            np.savetxt(track, rows, delimiter=",", header="t,x,y,z", comments="")
            known |= {"track": track, "exact": True, "distance": None}
        elif vx or vy:
            known |= {"speed": float(np.hypot(vx, vy)), "passing_time": self.passing_time}
            if not vy:
                known |= {"direction": int(np.sign(vx)), "exact": not vz}
        offered = {each.name for each in fields(al.MapSettings)}
        return {key: value for key, value in known.items() if key in offered and value is not None}

    @cached_property
    def sources(self) -> tuple[TrueSource, ...]:
        """The truth about each source."""
        return tuple(self._truth(name, emitters) for name, emitters in self.emitters.items())

    def rayleigh(self, position: np.ndarray) -> np.ndarray:
        """Return 1.22 λ r / aperture in m for each band, at a point's least distance r."""
        offset, velocity = position - self.mics.pos.mean(axis=1), np.array(self.flight.velocity)
        if velocity.any():
            offset = offset - velocity * (offset @ velocity) / (velocity @ velocity)
        wavelengths = self.flight.air.sound_speed / BANDS
        return 1.22 * wavelengths * np.linalg.norm(offset) / self.mics.aperture

    def weights(self, position: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return b² with a sum of 1, and the rays' directions (3, times), for emission times.

        In wind, θ is the angle of the ray in the air, and R (1 + W·n/c) sets the amplitude.
        """
        flight, c = self.flight, self.flight.air.sound_speed
        rays = flight.emitted_rays(self._origin(position), self.mics.pos.mean(axis=1), times)
        sine = np.dot(flight.velocity, rays.direction) / (np.linalg.norm(flight.velocity) or 1.0)
        distance = rays.length * (1 + np.dot(flight.air.wind, rays.direction) / c)
        arrival = times + rays.length / c
        weights = (angle_window(sine, self.max_angle) / distance**2) ** 2
        weights *= (arrival >= 0) & (arrival < flight.duration)
        return weights / weights.sum(), rays.direction

    def _origin(self, position: np.ndarray) -> np.ndarray:
        return position - self.passing_time * np.array(self.flight.velocity)

    def _truth(self, name: str, emitters: list[Emitter]) -> TrueSource:
        count, rate = len(emitters[0].sound.samples), self.flight.sample_freq
        times = self.flight.start + np.arange(count) / rate
        filters = in_bands(fft.rfftfreq(count, 1 / rate))
        places = np.unique([each.position for each in emitters], axis=0)
        emitted, expected, tones = np.zeros(len(BANDS)), np.zeros(len(BANDS)), []
        for place in places:
            weights, directions = self.weights(place, times)
            sent = np.zeros((len(BANDS), count), dtype=np.float32)
            for _, sound, directivity in (e for e in emitters if (e.position == place).all()):
                gain = directivity(directions)
                lines = fft.rfft(sound.samples.astype(np.float32))
                sent += fft.irfft(lines * filters, count) * gain.astype(np.float32)
                heard = weights * gain**2
                expected += sound.noise_powers * heard.sum()
                for power, f in sound.tones:
                    expected += power * (in_bands(f) @ heard)
                    mean = np.average(f, weights=heard)
                    tones.append(Tone(float(mean), float(_level(power * heard.sum()))))
            emitted += sent**2 @ weights.astype(np.float32)
        # Each of a line's points stands for an equal piece of it.
        extent = np.ptp(places, axis=0) * len(places) / max(len(places) - 1, 1)
        levels = _level(emitted), _level(expected)
        return TrueSource(name, places.mean(axis=0), extent, tuple(sorted(tones)), *levels)


def _level(power: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power / REFERENCE)
