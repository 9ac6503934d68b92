"""The interface of the propagation models, and the free field."""

from abc import abstractmethod

import numpy as np
from traits.api import ABCHasStrictTraits

from ._base.reprs import settings_repr
from ._base.typing import Floats
from ._cache.digest import digest_property
from ._maths.propagation.field import CrossSection, Field, OpenField


class Propagation(ABCHasStrictTraits):
    """Base class of the values of `MovingSteer25D.propagation`."""

    #: A digest of all settings. (read-only)
    digest = digest_property()

    __repr__ = settings_repr

    @abstractmethod
    def _field(self, section: CrossSection) -> Field:
        """Build the model in one cross-section; a ValueError if the geometry does not suit."""

    def _key(self, section: CrossSection) -> str:
        """Hash all that Q depends on, alike in every process."""
        return self.digest

    def _floor(self) -> float | None:
        """Return the y in m of a level ground, if the surroundings have one."""
        return None

    def _with_images(self, points: Floats) -> Floats:
        """Follow each of the `points` (n, 3) by its mirror image, if there is a level ground."""
        if (floor := self._floor()) is None:
            return points
        images = points * [1, -1, 1] + [0, 2 * floor, 0]
        return np.stack([points, images], axis=1).reshape(-1, 3)


class FreeField(Propagation):
    """Propagation without ground or scatterers.

    Attributes
    ----------
    digest : str
        A digest of all settings. Its listeners hear of every change of one.
    """

    def _field(self, section: CrossSection) -> Field:
        return OpenField(section)
