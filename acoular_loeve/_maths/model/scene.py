"""A uniform pass-by in track coordinates, and the transfer function that the whole method rests on.

    H_nℓ(f, f̃) = Q_nℓ(k₂) e^(−i k_x (x_n − x_ℓ)) (f/f̃)^(e−1) / v,    k_x = 2π (f − f̃) / v

Wind with the Mach number m_x along the track and m across it changes three things. With
β² = 1 − |m|², the wavenumber becomes κ = k − m_x k_x and k₂² = κ²/β² − k_x²; the cross-section is
stretched by 1/β along m; and Q gains the factor e^(iκ m·(mic − source)/β²)/β.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.propagation.field import distances, free_q

from .moving_points import MovingPoints, Ray
from .travel_kernel import MachNumbers, at_speed, travel

#: The fraction of sin(max_angle) up to which the window on the angle is flat. A steeper ramp would
#: resolve a little better along the track, but rings for longer and so needs more padding.
FLAT_PART = 0.75


@dataclass(frozen=True)
class Scene(MovingPoints):
    """Straight, uniform motion. x is that at t = 0, and a `ref` lies in the cross-section (2,).

    An angle is measured from broadside and is positive while a point approaches. It is given by
    its sine, k_x/k.
    """

    #: The wind's Mach number along the track, and that across it (2,).
    wind: float
    crosswind: Floats

    @property
    def mach(self) -> float:
        """The Mach number of the motion."""
        return self.speed / self.c

    @cached_property
    def beta(self) -> float:
        """√(1 − |m|²) of the wind across the track."""
        return float(np.sqrt(1 - self.crosswind @ self.crosswind))

    @cached_property
    def distance(self) -> Floats:
        """Distances r in the cross-section, shape (rows, mics)."""
        return distances(self.rows, self.field.section.mics)

    @property
    def ref_distance(self) -> Floats:
        """For each row, the distance that its levels refer to."""
        if np.ndim(self.ref) == 0:
            return np.full(self.rows.shape[1], self.ref)
        offset = self.rows - np.reshape(self.ref, (2, 1))
        return np.sqrt((offset**2).sum(axis=0) - (self.crosswind @ offset) ** 2)

    @cached_property
    def mach_numbers(self) -> MachNumbers:
        """The Mach numbers as `travel` takes them."""
        return at_speed(self.speed, self.c, self.wind, self.beta)

    @cached_property
    def offsets(self) -> Floats:
        """The offsets of the microphones from each row as `travel` takes them; (rows, 3, mics)."""
        along = np.broadcast_to(self.mic_x, self.distance.shape)
        r2 = self.distance**2 - (self.beta * self.pair_drift) ** 2
        return np.stack([along, r2, -(self.beta**2) * self.pair_drift], axis=1)

    @property
    def doppler_span(self) -> float:
        """The ratio of the Doppler factors from far ahead and from far behind."""
        return float(self.doppler(1.0) / self.doppler(-1.0))

    @property
    def doppler_range(self) -> tuple[float, float]:
        """See `MovingPoints.doppler_range`."""
        return float(self.doppler(-self.sin_max_angle)), float(self.doppler(self.sin_max_angle))

    @property
    def aperture(self) -> float:
        """See `MovingPoints.aperture`."""
        edge = self.sin_max_angle
        return float(self.arrival(-edge).max() - self.arrival(edge).min())

    def heard(self, sine: float) -> tuple[float, float]:
        """See `MovingPoints.heard`."""
        first = self.arrival(sine).min() - self.x.max()
        last = self.arrival(-sine).max() - self.x.min()
        return float(first / self.speed), float(last / self.speed)

    def passing(self, sine: float) -> Floats:
        """See `MovingPoints.passing`."""
        ends = [self.arrival(edge)[self.row[0]].mean() for edge in (sine, -sine)]
        return (np.array(ends) - self.x[0]) / self.speed

    def trace(self, emitted: Floats) -> Ray:
        """See `MovingPoints.trace`."""
        x_source = (self.x[0] + self.speed * emitted)[:, None]
        sine, distance, delay = (values[:, self.row[0]] for values in self.ray(x_source))
        return Ray(sine, distance, delay, self.doppler(sine))

    def drift(self, positions: Floats) -> Floats:
        """Return the cross wind's term m·position/β² in m, for stretched positions (2, n)."""
        return self.crosswind @ positions / self.beta

    @cached_property
    def pair_drift(self) -> Floats:
        """m·(mic − source)/β², shape (rows, mics)."""
        return self.drift(self.field.section.mics) - self.drift(self.rows)[:, None]

    def doppler(self, sine: Floats | float) -> Floats:
        """Return the Doppler factor f/f̃ = 1/(1 − M sin θ/(β + m_x sin θ)) at an angle."""
        return np.asarray(1 / (1 - self.mach * sine / (self.beta + self.wind * sine)))

    def cross_wavenumber(self, sine: Floats | float) -> Floats:
        """Return k₂ over the emitted wavenumber, (f/f̃) cos θ/(β + m_x sin θ), at an angle."""
        return self.doppler(sine) * np.sqrt(1 - np.square(sine)) / (self.beta + self.wind * sine)

    def x_source(self, sine: float) -> Floats:
        """Return where a point is, x_ℓ + vτ in m, when it emits at an angle; (rows, mics)."""
        slope = (self.wind / self.beta + sine) / np.sqrt(1 - sine**2)
        return self.mic_x - self.distance * slope + self.wind * self.pair_drift

    def ray(self, x_source: Floats, dtype: type = float) -> tuple[Floats, Floats, Floats]:
        """Trace the direct sound from points at x = `x_source` (..., rows, mics or 1).

        Returns the angle's sine, the distance that sets the amplitude, and the travel time. In
        still air they are Δx/R, R and R/c, with Δx = x_n − `x_source` and R² = Δx² + r².
        """
        still = at_speed(0.0, float(self.c), float(self.wind), self.beta)
        r2, cross_term = self.offsets[:, 1:].astype(dtype, copy=False).swapaxes(0, 1)
        along: Floats = (self.mic_x - x_source).astype(dtype, copy=False)
        path, distance = travel(still, along, r2, cross_term)
        slope = (along - still.wind * path) / distance
        return still.beta * slope / (1 - still.wind * slope), distance, path / still.c

    def emission_time(self, time: Floats | float) -> Floats:
        """See `MovingPoints.emission_time`. Uniform motion needs no Newton steps for it."""
        along, r2, cross_term = self.offsets[self.row[0]]
        along = along - self.x[0] - self.speed * time
        return time - travel(self.mach_numbers, along, r2, cross_term)[0] / self.c

    def arrival(self, sine: float) -> Floats:
        """Return where a point is, x_ℓ + vt in m, when that angle's sound arrives.

        The shape is (rows, mics).
        """
        x_source = self.x_source(sine)
        return x_source + self.speed * self.ray(x_source)[2]

    def wavenumbers(self, f: Floats, emitted: Floats) -> tuple[Floats, Floats, Complexes]:
        """Return k_x, κ and k₂ in rad/m, for received and emitted frequencies in Hz."""
        kx = 2 * np.pi * (f - emitted) / self.speed
        k = 2 * np.pi * f / self.c - self.wind * kx
        return kx, k, np.sqrt((k / self.beta - kx) * (k / self.beta + kx) + 0j).conj()

    def q(self, f: float, k: Floats, k2: Complexes, mics: Ints | slice) -> Complexes:
        """Compute Q with the air's absorption but without wind; (len(k2), rows, mics).

        `f` is the frequency in Hz. The wavenumbers `k` and `k2`, across the track, are in rad/m.
        """
        q = self.field.q(k2, np.full(len(k2), f), self.rows, mics)
        if self.absorption is None:
            return q
        # Every path is damped as the direct one is, whose k₂² is (k − iα)² − k_x².
        alpha, r = self.absorption(np.array(f)) / self.beta, self.distance[:, mics]
        damped = np.sqrt(k2**2 - 2j * alpha * np.abs(k) / self.beta - alpha**2)
        lossless = free_q(k2, r)
        return q * free_q(damped, r) / np.where(np.abs(lossless) > 1e-290, lossless, 1.0)

    def transfer(self, f: float, emitted: Floats, mics: Ints | slice = slice(None)) -> Complexes:
        """Compute H(f, f̃) for a point at x = 0 in each row; (len(emitted), rows, mics)."""
        kx, k, k2 = self.wavenumbers(np.array(f), emitted)
        h = self.q(f, k, k2, mics).astype(complex, copy=False)
        gain = np.abs(f / emitted) ** (self.exponent - 1) / (self.speed * self.beta)
        phase = np.outer(k, self.drift(self.field.section.mics[:, mics]))
        phase -= np.outer(kx, self.mic_x[mics])
        h *= (gain[:, None] * np.exp(1j * phase))[:, None, :]
        if self.crosswind.any():
            h *= np.exp(-1j * np.outer(k, self.drift(self.rows)))[:, :, None]
        return h


def window(sine: Floats, sin_max_angle: float) -> Floats:
    """Return the beamformer's weight w(θ): flat, then a smooth step to 0 at `sin_max_angle`."""
    return smooth_step(np.clip((1 - np.abs(sine) / sin_max_angle) / (1 - FLAT_PART), 0.0, 1.0))


def level_window(scene: MovingPoints, sine: Floats) -> Floats:
    """Return the weight w(θ) in a level of the sound that leaves at some angles."""
    middle, half_width = scene.level_angles
    return window(sine - middle, half_width)


def smooth_step(ramp: Floats) -> Floats:
    """Round off the corners of a ramp from 0 to 1."""
    return ramp * ramp * (3 - 2 * ramp)
