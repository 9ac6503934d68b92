"""Q above a plane: the direct wave, its image, and the wave P that an impedance adds.

    Q = −iπ H₀⁽²⁾(k₂ r₁) − iπ H₀⁽²⁾(k₂ r₂) + P,     ∂Q/∂n = i k β Q on the plane

The admittance β = ρc/Z goes with the wavenumber k = 2πf/c of space, not with k₂. Without their
phases e^(−i k₂ r), the direct and the reflected wave are smooth in log k₂. So a long request is
interpolated from a few wavenumbers, wherever the interpolant shows that this is accurate. Without
that, a map or a Loève spectrum of the paper scene over grass takes 1.6 to 1.9 times as long.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.numerics import chebyshev

from .carrier_kernel import apply_carrier
from .field import HANKEL_COST, CrossSection, Field, distances
from .ground_kernel import add_impedance_wave, line_envelope

#: β = ρc/Z at an array of frequencies.
Admittance = Callable[[Floats], Complexes]

#: A point less than this far (in m) inside a surface counts as lying on it, despite rounding.
ON_SURFACE = 1e-6
#: The largest ratio of wavenumbers that one interpolant spans. One that is not accurate is
#: halved, so this only spares attempts that would fail.
_MAX_RATIO = 8.0
#: The fraction of the tolerance that the interpolated kβ/k₂ may use up; the waves have the rest.
_RATIO_SHARE = 1 / 3
#: The time that the waves take with an impedance, in the unit of `HANKEL_COST`.
_IMPEDANCE_COST = 7


@dataclass(frozen=True)
class Plane:
    """The ground's line in the cross-section."""

    #: Unit vector into the air, shape (2,).
    normal: Floats
    #: The product of the normal with any point of the ground.
    offset: float

    def height(self, points: Floats) -> Floats:
        """Return the heights in m above the ground of points (2, n)."""
        return self.normal @ points - self.offset

    def mirror(self, points: Floats) -> Floats:
        """Return the images in the ground of points (2, n)."""
        return points - 2 * np.outer(self.normal, self.height(points))

    def covers(self, points: Floats) -> Bools:
        """Tell which points (2, n) are under the ground."""
        return self.height(points) < -ON_SURFACE


@dataclass(frozen=True)
class _Interpolation:
    """How a request is interpolated."""

    nodes: int
    #: The bound on the last Chebyshev coefficient, relative to the direct wave.
    tolerance: float
    dtype: type


# Each tolerance lies below the error of its user, which for maps is that of the table over k₂.
_FOR_MAPS = _Interpolation(8, 1e-3, np.complex64)
_FOR_INTEGRALS = _Interpolation(15, 3e-6, np.complex128)


@dataclass(frozen=True)
class _PathLengths:
    """The two paths of each pair of a row and a microphone, as flat arrays."""

    direct: Floats
    reflected: Floats
    #: Of the angle of incidence.
    cosine: Floats


class GroundField(Field):
    """Q above a rigid plane, or above one with an admittance.

    Equally spaced real wavenumbers, which the maps ask for, are served in single precision.
    """

    def __init__(self, section: CrossSection, plane: Plane, admittance: Admittance | None) -> None:
        super().__init__(section)
        self.plane = plane
        self.admittance = admittance
        self.dispersive = admittance is not None

    @property
    def is_flat_ground(self) -> bool:
        """See `Field.is_flat_ground`. It is false for a subclass with its own `q`."""
        return type(self).q is GroundField.q

    def q(self, k2: Complexes, f: Floats, rows: Floats, mics: Ints | slice) -> Complexes:
        """See `Field.q`. It is zero for rows under the ground."""
        k2 = np.asarray(k2, dtype=complex)
        f = np.broadcast_to(f, k2.shape)
        positions = self.section.mics[:, mics]
        paths = self._paths(rows, positions)
        accuracy = _FOR_MAPS if _equally_spaced(k2) else _FOR_INTEGRALS
        out: Complexes = np.empty((k2.size, paths.direct.size), accuracy.dtype)
        for group in _groups(k2):
            for part, waves in self._waves(group, k2, f, paths, accuracy):
                out[part] = _superpose(k2.real[part], paths, waves)
        out = out.reshape(k2.size, rows.shape[1], positions.shape[1])
        out[:, self.blocked(rows)] = 0
        return out

    def detour(self, rows: Floats, k2_max: float) -> Floats:
        """See `Field.detour`."""
        mics = self.section.mics
        excess = distances(self.plane.mirror(rows), mics) - distances(rows, mics)
        return excess.max(axis=1, initial=0.0)

    def blocked(self, rows: Floats) -> Bools:
        """See `Field.blocked`."""
        return self.plane.covers(rows)

    def _paths(self, rows: Floats, mics: Floats) -> _PathLengths:
        """Measure the direct and the reflected paths from `rows` to `mics`, each (2, n) in m."""
        rows = np.where(self.blocked(rows), self.plane.mirror(rows), rows)
        reflected = distances(self.plane.mirror(rows), mics)
        rise = self.plane.height(rows)[:, None] + self.plane.height(mics)
        cosine = np.clip(rise / reflected, 0, 1)
        return _PathLengths(distances(rows, mics).ravel(), reflected.ravel(), cosine.ravel())

    def _waves(
        self, group: Ints, k2: Complexes, f: Floats, paths: _PathLengths, accuracy: _Interpolation
    ) -> Iterator[tuple[Ints, Complexes]]:
        """Yield parts of a group with their envelopes, halving it until they can be had.

        `group` indexes the wavenumbers `k2` in rad/m and their frequencies `f` in Hz.
        """
        if group.size <= 2 * accuracy.nodes or k2[group[0]] == k2[group[-1]]:
            yield group, _envelopes(k2[group], self._ratio(k2[group], f[group]), paths)
        elif (waves := self._interpolate(k2[group], f[group], paths, accuracy)) is not None:
            yield group, waves
        else:
            for half in np.array_split(group, 2):
                yield from self._waves(half, k2, f, paths, accuracy)

    def _interpolate(
        self, k2: Complexes, f: Floats, paths: _PathLengths, accuracy: _Interpolation
    ) -> Complexes | None:
        """Interpolate `_envelopes` to ascending wavenumbers; None if they are too rough.

        `k2` is in rad/m, and `f` has the frequency in Hz of each.
        """
        count, size = accuracy.nodes, abs(k2)
        span = np.log(size[-1] / size[0])
        k2_nodes = k2[0] * np.exp(span * (chebyshev.nodes(count) + 1) / 2)
        weights = chebyshev.weights(2 * np.log(size / size[0]) / span - 1, count)
        ratio = self._ratio(k2_nodes, np.interp(abs(k2_nodes), size, f))
        # The impedance, or the frequencies of the request, may be rough between the nodes.
        wanted = self._ratio(k2, f)
        if (abs(weights @ ratio - wanted) > _RATIO_SHARE * accuracy.tolerance * abs(wanted)).any():
            return None
        waves = _envelopes(k2_nodes, ratio, paths)
        error = chebyshev.error(waves, axis=1)
        if (error > accuracy.tolerance * abs(waves[0, -1]) + 1e-9).any():
            return None
        real_pairs = waves.astype(accuracy.dtype).view(np.finfo(accuracy.dtype).dtype)
        return (weights.astype(real_pairs.dtype) @ real_pairs).view(accuracy.dtype)

    def _ratio(self, k2: Complexes, f: Floats) -> Complexes:
        """Return kβ/k₂, with the ground's admittance β at the frequencies `f` in Hz."""
        if self.admittance is None:
            return np.zeros_like(k2)
        return 2 * np.pi * f / self.section.c * self.admittance(f) / k2


def _equally_spaced(k2: Complexes) -> bool:
    steps = np.diff(k2.real)
    return steps.size > 1 and not k2.imag.any() and np.ptp(steps) < 1e-6 * abs(steps[0])


def _groups(k2: Complexes) -> Iterator[Ints]:
    """Group the indices of real and of imaginary k₂, ascending in size, by a bounded ratio."""
    for on_axis in (k2.imag == 0, k2.imag != 0):
        index = np.flatnonzero(on_axis)
        index = index[np.argsort(abs(k2[index]), kind="stable")]
        if index.size:
            level = np.log(abs(k2[index] / k2[index[0]])) / np.log(_MAX_RATIO)
            edges = np.linspace(0, level[-1], int(level[-1]) + 2)[1:-1]
            yield from (part for part in np.split(index, level.searchsorted(edges)) if part.size)


def _envelopes(k2: Complexes, ratio: Complexes, paths: _PathLengths) -> Complexes:
    """Compute the direct and the reflected wave times e^(+i Re k₂ r); (2, len(k2), pairs)."""
    out = np.empty((2, k2.size, paths.direct.size), dtype=complex)

    def fill(part: slice) -> None:
        line_envelope(k2[part], paths.direct, out[0, part])
        line_envelope(k2[part], paths.reflected, out[1, part])
        if ratio.any():
            add_impedance_wave(k2[part], ratio[part], paths.reflected, paths.cosine, out[1, part])

    in_slices(fill, k2.size, (_IMPEDANCE_COST if ratio.any() else HANKEL_COST) * out.size)
    return out


def _superpose(k: Floats, paths: _PathLengths, waves: Complexes) -> Complexes:
    """Restore the phases of the two `waves` and add them. They are overwritten."""
    if k.any():
        apply_carrier(k, paths.direct, waves[0])
        apply_carrier(k, paths.reflected, waves[1])
    waves[0] += waves[1]
    return waves[0]
