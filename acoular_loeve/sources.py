"""The sources that a map shows, with their levels and uncertainties."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ._base.levels import level
from ._base.typing import Bools, Floats


@dataclass(frozen=True, eq=False)
class FoundSource:
    """One entry of a map's ``sources``.

    Levels are in dB re 20 µPa at the steering's reference distance. An uncertainty is the half
    width in dB of the 90 % interval that the time-bandwidth product implies for noise. After an
    inversion it includes the influence of noise and of the other sources. It does not cover an
    error in the geometry or the calibration.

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
        best estimate, which may be zero.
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

    def __post_init__(self) -> None:
        count = len(self.bands)
        plain = np.zeros(count, dtype=bool), np.full(count, -np.inf), np.zeros(3)
        for name, value in zip(("is_upper_bound", "band_limits", "extent"), plain, strict=True):
            if getattr(self, name) is None:
                object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a pickle may be older than some fields


def list_peaks(
    positions: Floats, bands: Floats, powers: Floats, products: Floats
) -> list[FoundSource]:
    """The sources with some Z- and A-weighted `powers` (2, bands, sources), loudest first.

    `positions` has the shape (3, sources), and the time-bandwidth `products` (sources, bands).
    """
    found = [
        _describe(positions[:, i].copy(), bands, powers[:, :, i], product)
        for i, product in enumerate(products)
    ]
    return sorted(found, key=lambda source: -source.level_a)


def _describe(position: Floats, bands: Floats, power: Floats, product: Floats) -> FoundSource:
    """The entry for Z- and A-weighted powers (2, bands) with a time-bandwidth product each."""
    product = np.maximum(product, 1.0)
    total = power.sum(axis=1)
    z, a = half_width(total**2 / (power**2 / product).sum(axis=1)).tolist()
    z_level, a_level = level(total).tolist()
    spread = half_width(product)
    return FoundSource(position, bands, level(power[0]), spread, z_level, z, a_level, a)


def describe(
    position: Floats,
    bands: Floats,
    power: Floats,
    product: Floats,
    deviation: Floats,
    limit: Floats,
    bound: Floats,
    extent: Floats,
) -> FoundSource:
    """The entry of an inversion, for Z- and A-weighted powers (2, bands).

    The other sources and noise add the standard `deviation` to a band's own scatter. A band whose
    power is below `limit` gets the power `bound` instead.
    """
    is_bound = (power[0] <= limit) & (bound > 0)
    foreign = np.divide(deviation, power[0], out=np.zeros(len(bands)), where=power[0] > 0)
    entry = _describe(position, bands, power, 1 / (1 / np.maximum(product, 1) + foreign**2))
    return replace(
        entry,
        band_levels=np.where(is_bound, level(bound), entry.band_levels),
        band_uncertainties=np.where(is_bound, np.inf, entry.band_uncertainties),
        is_upper_bound=is_bound,
        band_limits=level(limit),
        extent=extent,
    )


def half_width(product: Floats) -> Floats:
    """Of the 90 % interval in dB of a chi-squared estimate with 2BT degrees of freedom."""
    return 5 * np.log10(special.gammaincinv(product, 0.95) / special.gammaincinv(product, 0.05))
