"""The sources that a map shows, with their levels and uncertainties."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._base.levels import level
from ._base.listing import interval_text
from ._base.typing import Bools, Floats, Ints
from ._maths.covariance.verdict import half_width


class Tone(NamedTuple):
    """A tone of a `FoundSource`.

    Attributes
    ----------
    frequency : float
        As it was emitted, in Hz. For a tone that wanders it is the mean.
    level : float
        In dB re 20 µPa at the reference distance.
    prominence : float
        By how many dB it exceeds the source's noise in the critical band around it.
    """

    frequency: float
    level: float
    prominence: float


@dataclass(frozen=True, eq=False, repr=False)
class FoundSource:
    """One entry of a map's ``sources``.

    Levels are in dB re 20 µPa at the steering's reference distance. An uncertainty is the half
    width in dB of a 90 % interval, and is infinite for an upper bound. For the beamformer it is
    that of the time-bandwidth product alone. After an inversion it includes noise, the other
    sources, and the errors of the array and the air that the record shows.

    Attributes
    ----------
    position : numpy.ndarray, shape (3,)
        In m, in the grid's coordinates.
    bands : numpy.ndarray
        The bands' centre frequencies in Hz.
    band_levels, band_uncertainties : numpy.ndarray
        The level in each band or its upper bound, and its uncertainty, which is infinite for a
        bound. The level is -inf in a band that has no result.
    level, uncertainty : float
        Those of all bands together, unweighted (Z). A band with an upper bound counts with its
        best estimate, which may be zero. With an infinite uncertainty the sum is a bound too.
    level_a, uncertainty_a : float
        Those of all bands together, A-weighted.
    is_upper_bound : numpy.ndarray of bool
        The bands in which the source cannot be told from noise, from the misfit of louder sources
        or from its neighbours. There it is at most as loud as `band_levels` says.
    band_limits : numpy.ndarray
        In each band, the least level that could have been told apart at this position; -inf where
        that is not known.
    extent : numpy.ndarray, shape (3,)
        In m along the grid's axes: the length of an even line source with the same spread of
        power. It is zero for a point source.
    position_uncertainty : numpy.ndarray, shape (3,)
        The half widths in m of the position's 90 % intervals; NaN for a beamformer's peak.
    kind : {'monopole', 'dipole', 'line'}
        What an inversion took it for. A dipole has the mean level over the microphones.
    tones : tuple of Tone
        Its tones within the bands, each with `frequency`, `level` and `prominence`.
    group : numpy.ndarray of int
        In each band, the index in the list of the first source that it cannot be told from, which
        may be its own; −1 if it is told apart, or if the sum is not known either.
    group_levels, group_uncertainties : numpy.ndarray
        The sum of all sources with that `group`; NaN for −1.
    """

    position: Floats
    bands: Floats
    band_levels: Floats
    band_uncertainties: Floats
    level: float
    uncertainty: float
    level_a: float
    uncertainty_a: float
    is_upper_bound: Bools = None  # type: ignore[assignment]
    band_limits: Floats = None  # type: ignore[assignment]
    extent: Floats = None  # type: ignore[assignment]
    position_uncertainty: Floats = None  # type: ignore[assignment]
    kind: str = "monopole"
    tones: tuple[Tone, ...] = ()
    group: Ints = None  # type: ignore[assignment]
    group_levels: Floats = None  # type: ignore[assignment]
    group_uncertainties: Floats = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        count = len(self.bands)
        plain = {
            "is_upper_bound": np.zeros(count, dtype=bool),
            "band_limits": np.full(count, -np.inf),
            "extent": np.zeros(3),
            "position_uncertainty": np.full(3, np.nan),
            "group": np.full(count, -1),
            "group_levels": np.full(count, np.nan),
            "group_uncertainties": np.full(count, np.nan),
        }
        for name, value in plain.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a pickle may be older than some fields

    def __repr__(self) -> str:
        place = ", ".join(f"{value:z.2f}" for value in self.position)
        total = interval_text(self.level_a, self.uncertainty_a)
        return f"<FoundSource: {self.kind} at ({place}) m, {total} dB(A)>"


def list_peaks(
    positions: Floats, bands: Floats, powers: Floats, products: Floats
) -> list[FoundSource]:
    """List a map's peaks, loudest first, from their Z- and A-weighted Pa² (2, bands, sources).

    `positions` has the shape (3, sources), and the time-bandwidth `products` (sources, bands).
    """
    found = [
        _describe(positions[:, i].copy(), bands, powers[:, :, i], product)
        for i, product in enumerate(products)
    ]
    return sorted(found, key=lambda source: -source.level_a)


def _describe(position: Floats, bands: Floats, power: Floats, product: Floats) -> FoundSource:
    """Describe one peak by its Z- and A-weighted Pa² (2, bands) and time-bandwidth products."""
    product = np.maximum(product, 1.0)
    total = power.sum(axis=1)
    z, a = half_width(total**2 / (power**2 / product).sum(axis=1)).tolist()
    z_level, a_level = level(total).tolist()
    spread = half_width(product)
    return FoundSource(position, bands, level(power[0]), spread, z_level, z, a_level, a)
