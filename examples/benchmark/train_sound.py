"""The sound of a train, simulated without the package's model, with each component kept apart.

Track
    Each rail is a Timoshenko beam on pads, sleepers and ballast, in the vertical and in the lateral
    direction (Thompson, Railway Noise and Vibration, 2009, chapter 3). The moving contact forces
    drive it. Monopoles at rest, every 5 cm on the rail and every 60 cm on the sleepers, radiate
    with the local velocity.
Wheels
    Fourteen moving points on two rings, mostly axial dipoles. They ring in lightly damped modes
    with nodal diameters, and move as a whole below those. A wheel has the force of its own contact,
    so it is coherent with its rail.
Ground
    Image sources, with the plane-wave reflection coefficient of Delany and Bazley's impedance.

Positions are in m in the microphones' axes, with y = 0 on the rail's head. Sound is returned as
spectra of the whole record, shape (lines, microphones). Their scale is arbitrary.
"""

from dataclasses import dataclass
from functools import cached_property

import acoular  # noqa: F401  (before NumPy, or numba gets one thread)

import numba
import numpy as np
from scipy import fft
from vehicle_sound import Directivity, Flight, Radiator, monopole

C = 343.0
#: The distance between the two rails' centres, and between sleepers.
RAILS_APART, SLEEPERS_APART = 1.5, 0.6
#: The signals begin this many seconds before the record.
_LEAD = 0.5
#: The wheel's modes: frequency in Hz for a diameter of 0.92 m, and nodal diameters.
_MODES = [(370, 2), (980, 3), (1580, 2), (1790, 4), (2010, 2), (2290, 3), (2560, 3), (2700, 5)]
_MODES += [(2950, 4), (3330, 4), (3680, 5), (3990, 6), (4350, 5)]


@dataclass(frozen=True)
class Track:
    """A ballasted track. Stiffnesses are in N/m for one sleeper's end, and masses in kg."""

    pad: float = 2e8
    rail_mass: float = 60.0
    #: For each metre of rail, the mass of tuned absorbers.
    damper_mass: float = 0.0

    def waves(self, f: np.ndarray, lateral: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Solve the beam at some frequencies in Hz.

        A unit force gives the displacement Σ u e^(−ik|x|). Returns k and u, each of the shape
        (2, frequencies) with the travelling wave first, and the sleepers' motion over the rail's.
        """
        w2, size = (2 * np.pi * f) ** 2, self.rail_mass / 60
        bending = (1.08e6 if lateral else 6.42e6) * size**2.5 * (1 + 0.02j)
        shear = (3.3e8 if lateral else 2.5e8) * size * (1 + 0.02j)
        rotary = (0.04 if lateral else 0.24) * size**2.5
        pad = self.pad * (0.15 if lateral else 1) * (1 + 0.25j) / SLEEPERS_APART
        below = (8e7 * (1 + 1j) - 140 * w2) / SLEEPERS_APART
        support = pad * below / (pad + below) - self.rail_mass * w2
        for tuned in (750, 1500):
            spring = (2 * np.pi * tuned) ** 2 * (1 + 0.5j)
            support = support - self.damper_mass / 2 * w2 * spring / (spring - w2)
        # k⁴ + b k² + c = 0
        b = support / shear - rotary * w2 / bending
        c = support / bending * (1 - rotary * w2 / shear)
        k = np.sqrt(-b / 2 + np.array([[1], [-1]]) * np.sqrt(b**2 / 4 - c))
        k = np.where(k.imag > 0, -k, k)
        k = np.take_along_axis(k, np.argsort(-k.imag, axis=0), axis=0)
        residue = (k**2 + (shear - rotary * w2) / bending) / (shear * (4 * k**3 + 2 * k * b))
        return k, -1j * residue, pad / (pad + below)

    def decay_rate(self, f: np.ndarray) -> np.ndarray:
        """Return that of the vertical wave in dB/m."""
        return -8.686 * self.waves(f, lateral=False)[0][0].imag

    def wave_speed(self, f: np.ndarray) -> np.ndarray:
        """Return the phase speed of the vertical wave in m/s."""
        return 2 * np.pi * f / np.abs(self.waves(f, lateral=False)[0][0].real)


@dataclass(frozen=True)
class Railway:
    """A track before some microphones. The train's x = 0 passes in the middle of the record."""

    #: Shape (3, microphones).
    mics: np.ndarray
    #: The z of the near rail, and the velocity along x in m/s.
    distance: float
    velocity: float
    num_samples: int
    sample_freq: float = 12800.0
    track: Track = Track()
    wheel_diameter: float = 0.92
    #: The ballast's y, and its flow resistivity in Pa s/m².
    ground: float = -0.25
    flow_resistivity: float = 1e5
    #: The track radiates up to this many metres from the array.
    reach: float = 40.0

    @property
    def passing_time(self) -> float:
        """The time in s at which the train's x = 0 passes that of the microphones."""
        return self.num_samples / self.sample_freq / 2

    @cached_property
    def times(self) -> np.ndarray:
        """The times in s of the samples of a force or a signal."""
        size = fft.next_fast_len(self.num_samples + int(1.2 * _LEAD * self.sample_freq), real=True)
        return np.arange(size) / self.sample_freq - _LEAD

    @cached_property
    def freqs(self) -> np.ndarray:
        """The lines of the record's spectrum in Hz. The first is 1 Hz in place of 0."""
        return fft.rfftfreq(self.num_samples, 1 / self.sample_freq).clip(1)

    def passband(self, f: np.ndarray) -> np.ndarray:
        """Return a filter that keeps the sound from 60 Hz up to where Doppler would alias it."""
        top = 0.43 * self.sample_freq
        return np.interp(f, [40, 80, 0.92 * top, top], [0, 1, 1, 0])

    def filtered(self, signal: np.ndarray, knots: list, decibels: list) -> np.ndarray:
        """Give a signal some `decibels` at the frequencies `knots`, within the passband."""
        f = fft.rfftfreq(len(signal), 1 / self.sample_freq).clip(1)
        gain = 10 ** (np.interp(np.log(f), np.log(knots), decibels) / 20) * self.passband(f)
        return fft.irfft(fft.rfft(signal) * gain, len(signal))

    def points(
        self, places: np.ndarray, signals: np.ndarray, directivity: Directivity = monopole
    ) -> np.ndarray:
        """Radiate `signals` (points, times) from `places` (points, 3) on the train."""
        velocity = np.array([self.velocity, 0, 0])
        flight = Flight(tuple(velocity), 2 * self.passing_time, -_LEAD, self.sample_freq)
        spectra = []
        for y in (places[:, 1], 2 * self.ground - places[:, 1]):
            origins = (
                np.column_stack([places[:, 0], y, places[:, 2]]) - self.passing_time * velocity
            )
            radiators = map(Radiator, origins, signals, [directivity] * len(y))
            spectra.append(fft.rfft(flight.simulate(radiators, self.mics), axis=0))
        return spectra[0] + spectra[1] * self._reflection(*places.mean(axis=0)[1:])

    def wheel_points(self, x: float, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a wheel's points (14, 3), their angles from the contact, and their radii."""
        angles = np.r_[np.arange(10) / 10, (np.arange(4) + 0.5) / 4] * 2 * np.pi
        radii, hub = np.repeat([0.88, 0.45], [10, 4]), self.wheel_diameter / 2
        z = np.full(14, self.distance + side * RAILS_APART + (0.02 if side == 0 else -0.02))
        ring = hub * radii * np.sin(angles), hub * (1 - radii * np.cos(angles))
        return np.column_stack([x + ring[0], ring[1], z]), angles, radii

    def wheel(self, x: float, side: int, force: np.ndarray, seed: int) -> np.ndarray:
        """Radiate the wheel at `x` on the near (0) or far (1) `side`. The seed sets its modes."""
        rng = np.random.default_rng(seed)
        places, angles, radii = self.wheel_points(x, side)
        f = fft.rfftfreq(len(force), 1 / self.sample_freq).clip(1)
        shapes = np.outer(np.full(14, 0.05), 1 / (1 + 1j * f / 1500))
        scale = 0.92 / self.wheel_diameter * rng.uniform(0.97, 1.03)
        for frequency, order in _MODES:
            ratio = f / frequency / scale
            mode = 0.03 * min(frequency / 1500, 1) ** 3 * ratio / (1 - ratio**2 + 0.005j)
            pattern = np.cos(order * angles + rng.normal(0, 0.3)) * radii ** rng.uniform(-0.5, 2)
            shapes = shapes + np.outer(pattern * rng.choice([-1, 1]), mode)
        signals = fft.irfft(shapes * self.passband(f) * fft.rfft(force), len(force))
        return self.points(places, signals, axial)

    def rail_and_sleepers(
        self, axles: np.ndarray, side: int, forces: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Radiate one rail, and the sleepers' ends below it, for `forces` (axles, times)."""
        step = 0.05 * 2 ** np.floor(np.log2(12800 / self.sample_freq))
        x = np.arange(-round(self.reach / step), round(self.reach / step) + 1) * step
        lines = np.flatnonzero(self.passband(self.freqs))
        f, load = self.freqs[lines], self._load(x, axles, forces, lines)
        velocity = np.zeros_like(load)
        for lateral, strength in ((False, 1.0), (True, 0.2)):
            k, amplitude, below = self.track.waves(f, lateral)
            amplitude = amplitude * 2j * np.pi * f * strength * self.passband(f) * 1e6
            _add_waves(
                velocity, load, *(v.astype("c8") for v in (np.exp(-1j * k * step), amplitude))
            )
            if not lateral:
                every = round(SLEEPERS_APART / step)
                sleepers = velocity[::every] * below.astype("c8")
        z = self.distance + side * RAILS_APART
        rail = self._at_rest(x, -0.09, z, velocity, lines)
        return rail, self._at_rest(x[::every], -0.19, z, sleepers, lines)

    def _load(
        self, x: np.ndarray, axles: np.ndarray, forces: np.ndarray, lines: np.ndarray
    ) -> np.ndarray:
        """Transform the force on each piece of the rail; shape (pieces, lines)."""
        first, step = round(_LEAD * self.sample_freq), x[1] - x[0]
        samples = np.arange(self.num_samples)
        fade = np.clip(np.minimum(samples, samples[::-1]) / (0.15 * self.sample_freq) - 1, 0, 1)
        travelled = self.velocity * (samples / self.sample_freq - self.passing_time)
        load = np.zeros((len(x), self.num_samples), dtype=np.float32)
        for axle, force in zip(axles, forces[:, first : first + self.num_samples], strict=True):
            piece = (axle + travelled - x[0]) / step
            on = samples[(piece > 3) & (piece < len(x) - 4)]
            for near in np.rint(piece[on]).astype(int) + np.arange(-2, 3)[:, None]:
                load[near, on] += (force * fade)[on] * np.exp(-((near - piece[on]) ** 2))
        return np.array([fft.rfft(piece)[lines[0] : lines[-1] + 1] for piece in load])

    def _at_rest(
        self, x: np.ndarray, y: float, z: float, strengths: np.ndarray, lines: np.ndarray
    ) -> np.ndarray:
        """Radiate monopoles along x with the `strengths` (monopoles, lines)."""
        fade = np.clip((self.reach - np.abs(x)) / (self.reach / 4), 0, 1)
        heights = np.array([y, 2 * self.ground - y])[:, None, None]
        mx, my, mz = self.mics[:, :, None]
        ranges = np.sqrt((x - mx) ** 2 + (heights - my) ** 2 + (z - mz) ** 2).reshape(-1, len(x))
        wavenumbers = 2 * np.pi * self.freqs[lines] / C
        sound = np.zeros((len(self.freqs), len(ranges)), dtype=complex)
        turn = _split(np.exp(-1j * (wavenumbers[1] - wavenumbers[0]) * ranges))
        for first in range(0, len(lines), 512):
            some = slice(first, first + 512)
            phase = (wavenumbers[first] * ranges % (2 * np.pi)).astype(np.float32)
            start = np.array([np.cos(phase), -np.sin(phase)]) * (fade / ranges).astype(np.float32)
            sound[lines[some]] = _sum_monopoles(start, turn, _split(strengths[:, some].copy().T))
        direct, image = np.split(sound, 2, axis=1)
        return direct + image * self._reflection(y, z)

    def _reflection(self, y: float, z: float) -> np.ndarray:
        """Return the ballast's coefficient for a source 2 m from broadside; (lines, mics)."""
        ratio = 1000 * self.freqs[:, None] / self.flow_resistivity
        impedance = 1 + 9.08 * ratio**-0.75 - 11.9j * ratio**-0.73
        rise = y + self.mics[1] - 2 * self.ground
        normal = impedance * rise / np.sqrt(rise**2 + (z - self.mics[2]) ** 2 + 2.0**2)
        return (normal - 1) / (normal + 1)


def axial(directions: np.ndarray) -> np.ndarray:
    """The directivity of a wheel: a dipole along the axle, and a quarter of a monopole."""
    return 0.25 - 0.75 * directions[2]


def _split(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray([values.real, values.imag], dtype=np.float32)


@numba.njit(cache=True, fastmath=True)
def _add_waves(out: np.ndarray, load: np.ndarray, factors: np.ndarray, gains: np.ndarray) -> None:
    """Add Σ gain × factor^|i − j| × load_j to `out` (pieces i, lines), for two kinds of wave."""
    pieces, lines = load.shape
    for wave in range(2):
        for way in range(2):
            passing = np.zeros(lines, dtype=np.complex64)
            for count in range(pieces):
                i = pieces - 1 - count if way else count
                for line in range(lines):
                    arriving = passing[line] * factors[wave, line]
                    passing[line] = arriving + load[i, line]
                    out[i, line] += gains[wave, line] * (arriving if way else passing[line])


@numba.njit(cache=True, fastmath=True)
def _sum_monopoles(start: np.ndarray, turn: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Sum e^(−ikR)/R × strength for evenly spaced lines; shape (lines, receivers).

    `start` is e^(−ikR)/R at the first line and `turn` its factor to the next, each of the shape
    (2, receivers, monopoles). `strengths` is (2, lines, monopoles). The 2 are Re and Im.
    """
    out = np.empty((strengths.shape[1], start.shape[1]), dtype=np.complex128)
    for receiver in range(start.shape[1]):
        re, im = start[0, receiver].copy(), start[1, receiver].copy()
        turn_re, turn_im = turn[0, receiver], turn[1, receiver]
        for line in range(strengths.shape[1]):
            own_re, own_im = strengths[0, line], strengths[1, line]
            sum_re = sum_im = np.float32(0)
            for j in range(len(re)):
                a, b = re[j], im[j]
                sum_re += a * own_re[j] - b * own_im[j]
                sum_im += a * own_im[j] + b * own_re[j]
                re[j], im[j] = a * turn_re[j] - b * turn_im[j], a * turn_im[j] + b * turn_re[j]
            out[line, receiver] = complex(sum_re, sum_im)
    return out
