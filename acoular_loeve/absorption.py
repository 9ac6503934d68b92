"""Absorption of sound in air."""

import numpy as np
from numpy.typing import ArrayLike
from traits.api import HasStrictTraits, Range

from ._base.reprs import settings_repr
from ._base.typing import Floats
from ._cache.digest import digest_property


class AirAbsorption(HasStrictTraits):
    """Absorption in air after ISO 9613-1, as a value for `MovingSteer25D.absorption`.

    It does not set the speed of sound, which is that of `MovingSteer25D.env`.

    Parameters
    ----------
    temperature : float, default 20
        In °C, within the standard's range of −20 to 50.
    humidity : float, default 50
        The relative humidity in per cent.
    pressure : float, default 101325
        The static pressure in Pa.

    Attributes
    ----------
    digest : str
        A digest of all settings. Its listeners hear of every change of one.

    References
    ----------
    ISO 9613-1:1993, Attenuation of sound during propagation outdoors, Part 1.
    """

    temperature = Range(-20.0, 50.0, 20.0)
    humidity = Range(1.0, 100.0, 50.0, exclude_low=True)
    pressure = Range(2e4, 2e5, 101325.0)
    digest = digest_property()

    __repr__ = settings_repr

    def attenuation(self, f: ArrayLike) -> Floats:
        """Return the attenuation of a pure tone in dB/m at the frequencies `f` in Hz."""
        kelvin = self.temperature + 273.15
        t, p, ff = kelvin / 293.15, self.pressure / 101325.0, np.square(np.asarray(f, dtype=float))
        vapour = self.humidity * 10 ** (4.6151 - 6.8346 * (273.16 / kelvin) ** 1.261) / p
        oxygen = p * (24 + 4.04e4 * vapour * (0.02 + vapour) / (0.391 + vapour))
        nitrogen = p / np.sqrt(t) * (9 + 280 * vapour * np.exp(-4.170 * (t ** (-1 / 3) - 1)))
        relaxation = 0.01275 * np.exp(-2239.1 / kelvin) / (oxygen + ff / oxygen)
        relaxation += 0.1068 * np.exp(-3352.0 / kelvin) / (nitrogen + ff / nitrogen)
        return 8.686 * ff * (1.84e-11 * np.sqrt(t) / p + relaxation / t**2.5)
