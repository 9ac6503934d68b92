"""The sound of points in uniform motion, simulated in the time domain without the package's model.

A point that emits s(τ), its pressure at 1 m at rest, gives a microphone at the time t

    p(t) = D(n) s(τ) / (R (1 − M_r)),      R = c (t − τ),      M_r = (v − W)·n / c

R is the length of the ray in the air, which moves with the wind W. The unit vector n is the ray's
direction there, v is the point's velocity and D its directivity. A rigid ground adds an image of
each point. Positions are in m, in the microphones' axes, and have their coordinates first.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import acoular  # noqa: F401  (before NumPy, or numba gets one thread)

import numba
import numpy as np
from field import _Screen
from scipy import fft

#: The amplitude D for unit vectors of the shape (3, ...).
Directivity = Callable[[np.ndarray], np.ndarray]
Vector = tuple[float, float, float]

#: Signals are interpolated by cubics at this multiple of their rate, which is right to −60 dB.
_OVERSAMPLING = 6
#: Directivity, turbulence and the rays' lengths for absorption are taken at every so many samples.
_HOP = 64
#: The samples in a frame of the STFT that applies the absorption.
_FRAME = 256


def monopole(directions: np.ndarray) -> np.ndarray:
    """The directivity that is 1 everywhere."""
    return np.ones(directions.shape[1:])


@dataclass(frozen=True)
class Air:
    """A uniform atmosphere at 101325 Pa. `sound_speed` and `wind` are in m/s."""

    sound_speed: float = 343.0
    wind: Vector = (0.0, 0.0, 0.0)
    absorbs: bool = False
    #: In °C, and in per cent. They set only the absorption.
    temperature: float = 20.0
    humidity: float = 70.0

    def attenuation(self, f: np.ndarray) -> np.ndarray:
        """Return the absorption of ISO 9613-1 in Np/m, for frequencies in Hz."""
        kelvin = self.temperature + 273.15
        ratio = kelvin / 293.15
        water = self.humidity * 10 ** (-6.8346 * (273.16 / kelvin) ** 1.261 + 4.6151)
        f_oxygen = 24 + 40400 * water * (0.02 + water) / (0.391 + water)
        f_nitrogen = (9 + 280 * water * np.exp(4.170 * (1 - ratio ** (-1 / 3)))) / ratio**0.5
        total = 1.84e-11 * ratio**0.5
        for strength, theta, f_gas in ((0.01275, 2239.1, f_oxygen), (0.1068, 3352.0, f_nitrogen)):
            total += strength * np.exp(-theta / kelvin) * ratio**-2.5 * f_gas / (f_gas**2 + f**2)
        return total * f**2


@dataclass(frozen=True)
class Flaws:
    """What a real array has and a user does not know. The defaults are those of the scenes."""

    #: Standard deviations for each channel: gain in dB, delay in s, each coordinate in m.
    gain: float = 1.0
    delay: float = 8e-6
    place: float = 0.004
    #: The rms difference in s of the delays on two rays that are 1 m apart half way.
    turbulence: float = 12e-6
    #: The record's mean square over that of the sensors' white noise, in dB.
    snr: float = 30.0


PERFECT = Flaws(0.0, 0.0, 0.0, 0.0, np.inf)


class Radiator(NamedTuple):
    """A point with one signal and one directivity."""

    #: Where it is at the time 0, shape (3,).
    origin: np.ndarray
    #: In Pa at 1 m. It fades in and out, or is periodic, and has nothing that Doppler would alias.
    signal: np.ndarray
    directivity: Directivity = monopole


class Rays(NamedTuple):
    """The sound's ways from a point to a receiver."""

    #: R in m, and n with the shape (3, ...).
    length: np.ndarray
    direction: np.ndarray


@dataclass(frozen=True)
class Flight:
    """A uniform motion through the air, and the time axes of the signals and the record."""

    velocity: Vector
    #: The record runs from 0 to `duration`, and the signals begin at `start` < 0. Both are in s.
    duration: float
    start: float
    sample_freq: float = 12800.0
    air: Air = Air()
    #: The y of a rigid plane. The motion and the wind are parallel to it.
    ground: float | None = None

    def emitted_rays(self, origin: np.ndarray, receiver: np.ndarray, times: np.ndarray) -> Rays:
        """Trace the rays that leave a point at some times (n,) for a receiver (3,)."""
        offset = (receiver - origin)[:, None] - np.outer(self.velocity, times)
        return self._rays(offset, -np.array(self.air.wind))

    def received_rays(self, origin: np.ndarray, mics: np.ndarray, times: np.ndarray) -> Rays:
        """Trace the rays that reach microphones (3, mics) at some times; shape (mics, times)."""
        places = origin[:, None] + np.outer(self.velocity, times)
        return self._rays(mics[:, :, None] - places[:, None], self._airspeed)

    def simulate(
        self, radiators: Iterable[Radiator], mics: np.ndarray, flaws: Flaws = PERFECT, seed: int = 0
    ) -> np.ndarray:
        """Return the pressures in Pa at microphones (3, mics), shape (samples, mics)."""
        rng = np.random.default_rng([seed, 1])
        mics = mics + rng.normal(0, flaws.place, mics.shape)
        gains = 10 ** (rng.normal(0, flaws.gain, mics.shape[1]) / 20)
        delays = rng.normal(0, flaws.delay, (mics.shape[1], 1))
        screen = _Screen(rng, flaws.turbulence) if flaws.turbulence else None
        sound = np.zeros((mics.shape[1], round(self.duration * self.sample_freq)))
        for radiator in radiators:
            self._add(sound, radiator, mics, delays, screen)
            if self.ground is not None:
                self._add(sound, self._image(radiator), mics, delays, screen)
        noise = sound.std() * 10 ** (-flaws.snr / 20) * rng.standard_normal(sound.shape)
        return np.ascontiguousarray((sound * gains[:, None] + noise).T)

    @property
    def _airspeed(self) -> np.ndarray:
        return np.subtract(self.velocity, self.air.wind, dtype=float)

    def _rays(self, offset: np.ndarray, drift: np.ndarray) -> Rays:
        """Solve |offset + drift T| = c T for the travel time T. `offset` has the shape (3, ...)."""
        c = self.air.sound_speed
        along, gap = np.tensordot(drift, offset, 1), c**2 - drift @ drift
        travel = (along + np.sqrt(along**2 + gap * (offset**2).sum(axis=0))) / gap
        return Rays(c * travel, (offset + np.multiply.outer(drift, travel)) / (c * travel))

    def _image(self, radiator: Radiator) -> Radiator:
        if self.velocity[1] or self.air.wind[1]:
            raise ValueError("Above a ground, the velocity and the wind must have no y.")
        x, y, z = radiator.origin
        return Radiator(
            np.array([x, 2 * self.ground - y, z]),
            radiator.signal,
            lambda n: radiator.directivity(np.stack([n[0], -n[1], n[2]])),
        )

    def _add(
        self,
        sound: np.ndarray,
        radiator: Radiator,
        mics: np.ndarray,
        delays: np.ndarray,
        screen: _Screen | None,
    ) -> None:
        """Add one point's direct sound to `sound` (mics, samples)."""
        origin, c, centre = radiator.origin, self.air.sound_speed, mics.mean(axis=1)
        times = np.arange(sound.shape[1] // _HOP + 2) * _HOP / self.sample_freq
        rays = self.received_rays(origin, mics, times)
        emitted = times - rays.length / c
        last = self.start + len(radiator.signal) / self.sample_freq
        if emitted.min() < self.start + 0.005 or emitted.max() > last - 0.005:
            raise ValueError(f"The signals must cover {emitted.min():g} to {emitted.max():g} s.")
        late = np.zeros(emitted.shape) + delays
        if screen is not None:
            places = origin[:, None] + np.outer(self.velocity, emitted.mean(axis=0))
            late += screen.delays(places, mics, times)
        signals, farther = radiator.signal[None], np.zeros(emitted.shape)
        if self.air.absorbs:
            signals = self._absorbed(radiator, centre)
            to_centre = self.emitted_rays(origin, centre, emitted.ravel()).length
            farther = rays.length - to_centre.reshape(emitted.shape)
        spectra = fft.rfft(signals.astype(np.float32)) * _OVERSAMPLING
        _add_point(
            sound,
            fft.irfft(spectra, _OVERSAMPLING * signals.shape[1]),
            np.ascontiguousarray(mics.T - origin),
            np.array([self.velocity, self._airspeed]),
            np.stack([late, radiator.directivity(rays.direction), farther], axis=2),
            (float(c), float(self.sample_freq), float(self.start)),
        )

    def _absorbed(self, radiator: Radiator, centre: np.ndarray) -> np.ndarray:
        """Filter a signal with e^(−αR) and with −α e^(−αR); shape (2, samples).

        R is the ray to the array's centre, and the second signal is the change for each further
        metre. α is taken at the frequency in the air, f̃/(1 − M_r).
        """
        hop, count = _FRAME // 2, len(radiator.signal)
        padded = np.pad(radiator.signal, (hop, hop + -count % hop))
        taper = np.sin(np.pi * (np.arange(_FRAME) + 0.5) / _FRAME)
        frames = np.lib.stride_tricks.sliding_window_view(padded, _FRAME)[::hop] * taper
        times = self.start + np.arange(len(frames)) * hop / self.sample_freq
        rays = self.emitted_rays(radiator.origin, centre, times)
        doppler = 1 / (1 - self._airspeed @ rays.direction / self.air.sound_speed)
        alpha = self.air.attenuation(np.outer(doppler, fft.rfftfreq(_FRAME, 1 / self.sample_freq)))
        spectra = fft.rfft(frames) * np.exp(-alpha * rays.length[:, None])
        frames = fft.irfft(np.stack([spectra, -alpha * spectra])) * taper
        return (frames[:, 1:, :hop] + frames[:, :-1, hop:]).reshape(2, -1)[:, :count]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _add_point(
    sound: np.ndarray,
    signals: np.ndarray,
    offsets: np.ndarray,
    velocities: np.ndarray,
    slow: np.ndarray,
    constants: tuple[float, float, float],
) -> None:
    """Add D s(τ)/(R (1 − M_r)) to `sound` (mics, samples), with the exact τ of every sample.

    With the present offset d of a microphone from the point and the airspeed u, c R (1 − M_r) is
    the root of (d·u)² + (c² − u²) d², and t − τ = (d·u + root)/(c² − u²).

    `signals` (1 or 2, samples) are oversampled. `offsets` (mics, 3) are d at t = 0, `velocities`
    are v and u, and `slow` (mics, hops, 3) holds a further delay, D, and the further metres.
    """
    c, rate, start = constants
    (vx, vy, vz), (ux, uy, uz) = velocities[0], velocities[1]
    gap = c * c - ux * ux - uy * uy - uz * uz
    index, weights = np.empty(_HOP, np.uint64), np.empty((5, _HOP), np.float32)
    for mic in range(len(sound)):
        x, y, z = offsets[mic]
        for hop in range(-(-sound.shape[1] // _HOP)):
            late, gain, farther = slow[mic, hop]
            late_end, gain_end, farther_end = slow[mic, hop + 1]
            for i in range(_HOP):
                part = i / _HOP
                t = (hop * _HOP + i) / rate - late - (late_end - late) * part
                dx, dy, dz = x - vx * t, y - vy * t, z - vz * t
                along = dx * ux + dy * uy + dz * uz
                root = np.sqrt(along * along + gap * (dx * dx + dy * dy + dz * dz))
                at = (t - (along + root) / gap - start) * rate * _OVERSAMPLING
                whole = np.int32(at)
                a, scale = at - whole, (gain + (gain_end - gain) * part) * c / root / 6
                index[i] = whole - 1
                weights[0, i] = -scale * a * (a - 1) * (a - 2)
                weights[1, i] = 3 * scale * (a + 1) * (a - 1) * (a - 2)
                weights[2, i] = -3 * scale * (a + 1) * a * (a - 2)
                weights[3, i] = scale * (a + 1) * a * (a - 1)
                weights[4, i] = farther + (farther_end - farther) * part
            out = sound[mic, hop * _HOP : (hop + 1) * _HOP]
            for k in range(len(signals)):
                for i in range(len(out)):
                    value = np.float32(0)
                    for tap in range(4):
                        value += weights[tap, i] * signals[k, index[i] + np.uint64(tap)]
                    out[i] += value * weights[4, i] if k else value
