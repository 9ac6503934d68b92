"""Q, the sound field in the cross-section of the track, which is all a propagation model supplies.

Q solves (∇² + k₂²) Q = −4π δ in the cross-section, with the time factor e^(+iωt). The wavenumber
k₂ = √(k² − k_x²) is positive, or −i|k₂| for evanescent waves.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints

from .hankel_kernel import line_source

#: A source is in deep shadow if less than this fraction of its free-field power arrives. Its level
#: would be raised by over 30 dB, and with it any noise and side lobes.
DEEP_SHADOW = 1e-3
#: From this k₂ r on, Q in free field is its large-argument form but for a phase of 1/(8 k₂ r).
FAR = 6.0
#: A Hankel function takes about 40 ns, and so counts as several plain values when work is shared.
HANKEL_COST = 3


@dataclass(frozen=True)
class CrossSection:
    """The plane across the track, with the microphones and the rows of the grid in it.

    It is the same for both directions of travel and for every speed. For a track along x, its
    coordinates are (y, z).
    """

    #: Unit vector along the track, shape (3,).
    axis: Floats
    #: The plane's two unit vectors, shape (2, 3).
    basis: Floats
    #: Positions of the microphones in the plane, shape (2, mics).
    mics: Floats
    #: Positions of the grid's rows in the plane, shape (2, rows).
    rows: Floats
    #: Speed of sound in m/s.
    c: float

    def project(self, points: Floats) -> Floats:
        """Project points of the shape (3, ...) on the plane, to the shape (2, ...)."""
        return np.tensordot(self.basis, points, 1)


class Field(ABC):
    """Q of one propagation model in one cross-section."""

    #: Whether Q depends on the frequency as well as on k₂, as it does through an impedance.
    dispersive = False

    def __init__(self, section: CrossSection) -> None:
        self.section = section

    @property
    def is_free(self) -> bool:
        """Whether Q is that of the free field, for which many sums have closed forms."""
        return type(self).q is OpenField.q

    @property
    def is_flat_ground(self) -> bool:
        """Whether Q is that of a flat ground alone, which adds one ray to the direct one."""
        return False

    @property
    def has_rays(self) -> bool:
        """Whether a direct and at most one reflected ray give the field, also beyond the grid."""
        return self.is_free or self.is_flat_ground

    @abstractmethod
    def q(self, k2: Complexes, f: Floats, rows: Floats, mics: Ints | slice) -> Complexes:
        """Compute Q, shape (len(k2), rows, mics), with one `f` in Hz for each k₂ in rad/m.

        `rows` has the shape (2, rows) and lies on or between the rows of the cross-section;
        `mics` selects microphones.
        """

    def detour(self, rows: Floats, k2_max: float) -> Floats:
        """Return each row's longest detour in m, among the paths that matter up to `k2_max`."""
        return np.zeros(rows.shape[1])

    def blocked(self, rows: Floats) -> Bools:
        """Tell which `rows` (2, n) are under the ground or inside a body."""
        return np.zeros(rows.shape[1], dtype=bool)


class OpenField(Field):
    """No ground and no scatterer: Q = −iπ H₀⁽²⁾(k₂ r)."""

    def q(self, k2: Complexes, f: Floats, rows: Floats, mics: Ints | slice) -> Complexes:
        """See `Field.q`."""
        return free_q(k2, distances(rows, self.section.mics[:, mics]))


def distances(rows: Floats, mics: Floats) -> Floats:
    """Return the distances in m between `rows` (2, rows) and `mics` (2, mics); (rows, mics)."""
    return np.hypot(*(rows[:, :, None] - mics[:, None, :]))


def free_q(k2: Complexes, distance: Floats) -> Complexes:
    """Compute the free field's Q = −iπ H₀⁽²⁾(k₂ r), shape (len(k2), *distance.shape)."""
    wavenumbers = np.ascontiguousarray(k2, dtype=complex)
    flat = np.ascontiguousarray(distance, dtype=float).ravel()
    out = np.empty((wavenumbers.size, flat.size), dtype=complex)
    in_slices(lambda i: line_source(wavenumbers[i], flat, out[i]), len(out), HANKEL_COST * out.size)
    return out.reshape(len(out), *distance.shape)
