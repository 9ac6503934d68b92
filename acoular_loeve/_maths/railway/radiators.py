"""What radiates on a train and its track, and the field of each radiator.

A radiator is a row of the cross-section with a strength w(x − x_c) along the track, around the
contact at x_c. In the 2.5D model that is a factor W(k_x) on Q:

    a_n(x_c) = ∫ W(k_x) Q_n(k₂) e^(−i k_x (x_n − x_c)) dk_x / 2π

A point has W = 1. A bending wave with the wavenumber κ that decays as e^(−β|x|) has

    w = e^(−s|x|) − i e^(−κ|x|),     W = 2s/(s² + k_x²) − 2iκ/(κ² + k_x²),     s = β + iκ

The second term is the near field of a beam under a point force. The wave radiates at the angle
asin(κ/k), from all along the rail. A point of a wheel is a dipole along the axle, W = k₂/k.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.scene import Scene, smooth_step
from acoular_loeve._maths.numerics.phasors import unit_wave

#: dB for each neper.
DECIBELS = 20 / np.log(10)
#: The rail's middle and the sleepers' top lie so many metres below the rail's head.
_RAIL_DEPTH, _SLEEPER_DEPTH = 0.08, 0.2
#: No radiator is nearer to a ground than this many metres.
_CLEARANCE = 0.02
#: A wheel's hub, web and tyre: the radius as a fraction of the wheel's, and the number of points.
_RINGS = ((0.0, 1), (0.45, 4), (0.85, 12))
#: For a rail of 60 kg/m, vertically and laterally: its bending stiffness over its mass in m⁴/s²,
#: and the speed in m/s that shear limits its waves to.
_STIFFNESS, _SHEAR_SPEED = np.array([6.4e6, 1.07e6]) / 60, 2900.0
#: The sum over k_x repeats the radiator after this many times its distance. With fewer, the wave of
#: the next copy would arrive on a track that damps little.
_PERIOD = 16.0
#: The sum fades out beyond this sine of the angle, since Q is singular along the track.
_WIDEST = 0.96

#: The kinds of radiator on each side. The first three carry a wave, and four belong to the track.
KINDS = ("vertical", "lateral", "sleepers", "contact", "hub", "web", "tyre")
NUM_WAVE_KINDS, NUM_TRACK_KINDS = 3, 4


@dataclass(frozen=True)
class TrackGeometry:
    """Where the rails and the wheels are in the cross-section. All lengths are in m."""

    #: The y of the rails' heads, and the z of the near one.
    rail_height: float
    distance: float
    #: Between the two rails' centres.
    rails_apart: float
    wheel_diameter: float
    #: The y of the ballast.
    floor: float = -np.inf

    @property
    def depths(self) -> Floats:
        """The z of the near and of the far rail."""
        return self.distance + np.array([0, self.rails_apart])

    @property
    def hub_height(self) -> float:
        """The y of the axles."""
        return self.rail_height + self.wheel_diameter / 2

    def points(self, kind: int) -> tuple[Floats, Floats]:
        """Return x from the contact, and y, of the incoherent points of one of the `KINDS`."""
        if kind < NUM_TRACK_KINDS:
            depth = _SLEEPER_DEPTH if KINDS[kind] == "sleepers" else _RAIL_DEPTH
            return np.zeros(1), np.array([max(self.rail_height - depth, self.floor + _CLEARANCE)])
        fraction, count = _RINGS[kind - NUM_TRACK_KINDS]
        radius, angles = (
            fraction * self.wheel_diameter / 2,
            np.arange(0.5, count) / count * 2 * np.pi,
        )
        return radius * np.sin(angles), (self.hub_height - radius * np.cos(angles)).round(6)


class Waves(NamedTuple):
    """The vertical and the lateral wave of the rails in one band; each field has the shape (2,)."""

    #: In dB/m.
    decay_rates: Floats
    #: The wavenumbers, in units of those of a free rail of 60 kg/m.
    stretches: Floats

    def wavenumbers(self, f: float) -> Floats:
        """Return κ in rad/m at a frequency in Hz."""
        omega = 2 * np.pi * f
        return self.stretches * np.sqrt(omega / np.sqrt(_STIFFNESS) + (omega / _SHEAR_SPEED) ** 2)


def pattern(kind: int, f: float, kx: Floats, c: float, waves: Waves) -> Complexes:
    """Return W(k_x) for one of the `KINDS`, at a frequency in Hz.

    `kx` is the wavenumber along the track in rad/m, and `c` the speed of sound in m/s.

    A wave is scaled to the power of a point, so that its strength hardly changes with its decay.
    """
    k = 2 * np.pi * f / c
    if kind >= NUM_TRACK_KINDS:
        return np.sqrt(np.clip(1 - (kx / k) ** 2, 0, 1)) + 0j
    if KINDS[kind] == "contact":
        return np.ones(kx.shape, dtype=complex)
    wave = int(KINDS[kind] == "lateral")
    kappa, beta = waves.wavenumbers(f)[wave], waves.decay_rates[wave] / DECIBELS
    s = beta + 1j * kappa
    whole = 2 * s / (s**2 + kx**2) - 2j * kappa / (kappa**2 + kx**2)
    return whole * np.sqrt(k / np.pi / (1 / beta + 1 / kappa))


class Fields:
    """The fields at `f` Hz of radiators at rest.

    `places` gives the x (nodes,) at which they stand, for their distance in m from the microphones.
    """

    def __init__(
        self, scene: Scene, geometry: TrackGeometry, f: float, places: Callable[[float], Floats]
    ) -> None:
        self.scene, self.geometry, self.f, self._places = scene, geometry, f, places
        self._integrals: dict[float, Complexes] = {}
        k = 2 * np.pi * f / scene.c
        distance = np.abs(geometry.distance - scene.mics[2]).max()
        count = int(k * _PERIOD * distance / 2 / np.pi) + 1
        #: k_x/k, evenly spaced from −1 to 1, and k_x in rad/m.
        self.sines = np.arange(0.5 - count, count) / count
        self.kx = k * self.sines
        self._rows: dict[tuple[float, float], Complexes] = {}

    def _integral(self, y: float, z: float) -> Complexes:
        """Return the matrix (nodes, k_x) of the integral over k_x, for a row."""
        distance = round(np.hypot(*(self.scene.mics[1:].T - [y, z]).T).mean(), 1)
        if distance not in self._integrals:
            fade = smooth_step(np.clip((1 - np.abs(self.sines)) / (1 - _WIDEST), 0, 1))
            weights = (fade * (self.kx[1] - self.kx[0]) / 2 / np.pi).astype(np.float32)
            self._integrals[distance] = (
                unit_wave(np.outer(self._places(distance), self.kx)) * weights
            )
        return self._integrals[distance]

    def spectra(self, heights: Floats, z: float) -> Complexes:
        """Return Q e^(−i k_x x_n) of points at some heights, shape (points, k_x, mics)."""
        if missing := sorted({(y, z) for y in heights.tolist()} - set(self._rows)):
            scene = self.scene.at(np.zeros(len(missing)), np.transpose(missing))
            # In still air Q is even in k_x, so half of it is enough.
            half = 0 if scene.wind or scene.crosswind.any() else len(self.kx) // 2
            transfer = scene.transfer(self.f, self.f - self.kx[half:] * scene.speed / 2 / np.pi)
            rows = (transfer.swapaxes(0, 1) * scene.speed).astype(np.complex64, order="C")
            if half:
                mirrored = rows * unit_wave(np.outer(2 * self.kx[half:], scene.mic_x))
                rows = np.concatenate([mirrored[:, ::-1], rows], axis=1)
            self._rows.update(zip(missing, rows, strict=True))
        return np.array([self._rows[y, z] for y in heights.tolist()])

    def of_points(self, heights: Floats, z: float, factors: Complexes) -> Complexes:
        """Return a for points with the `factors` W (points, k_x); shape (nodes, points, mics).

        The points are at the `heights` (points,) and at one distance `z`, in m.
        """
        spectra = self.spectra(heights, z) * factors.astype(np.complex64)[..., None]
        return (self._integral(heights.mean(), z) @ spectra).swapaxes(0, 1)

    def of_kind(self, kind: int, side: int, waves: Waves) -> Complexes:
        """Return a for one of the `KINDS` on the near (0) or far (1) side, as `of_points` does."""
        along, heights = self.geometry.points(kind)
        factors = pattern(kind, self.f, self.kx, self.scene.c, waves) / np.sqrt(len(along))
        factors = factors * unit_wave(np.outer(along, self.kx))
        return self.of_points(heights, self.geometry.depths[side], factors)

    def keep_only(self, heights: Floats) -> None:
        """Free the memory of the rows at other heights."""
        self._rows = {row: values for row, values in self._rows.items() if row[0] in heights}
