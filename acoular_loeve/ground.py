"""Propagation above a plane, and the settings of a surface that is rigid or has an impedance."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Callable as CallableTrait
from traits.api import CArray, Enum, Float, Union

from ._adapters.callables import sample
from ._base.typing import Complexes, Floats
from ._cache.code_digest import code_digest
from ._cache.digest import content_digest, settings
from ._maths.propagation.field import CrossSection, Field
from ._maths.propagation.ground import Admittance, GroundField, Plane
from ._maths.propagation.impedance import delany_bazley, miki
from .propagation import Propagation

_MODELS = {"miki": miki, "delany-bazley": delany_bazley}
#: An impedance function enters keys by its values here: 96 an octave from 1 Hz to 131 kHz. Unlike
#: its code, they follow a file that it reads. They take 0.2 ms.
_KEY_FREQUENCIES = 2 ** (np.arange(17 * 96 + 1) / 96)
#: The largest angle, in radians, between the track and a ground that counts as parallel.
_MAX_TILT = 1e-4


class _Surface(Propagation):
    """A model with a surface that is rigid or locally reacting."""

    flow_resistivity = Union(None, Float)
    impedance_model = Enum("miki", "delany-bazley")
    impedance = CallableTrait()

    def _content(self) -> dict[str, Any]:
        """Return the settings, with an impedance function's values in place of the function."""
        content = settings(self)
        if self.impedance is not None:
            content["impedance"] = _fingerprint(self.impedance)
        return content

    def _admittance(self) -> Admittance | None:
        """Return ρc/Z as a function of the frequency in Hz, or None for a rigid surface."""
        function, resistivity = self.impedance, self.flow_resistivity
        if resistivity is None:
            if self.impedance_model != "miki":
                raise ValueError(
                    f"impedance_model={self.impedance_model!r} needs a flow_resistivity. Give "
                    "one, or leave impedance_model out."
                )
            return None if function is None else lambda f: 1 / _passive_impedance(function, f)
        if function is not None:
            raise ValueError(
                f"{type(self).__name__} has both a flow_resistivity and an impedance. Set one of "
                "them to None."
            )
        if not 0 < resistivity < np.inf:
            raise ValueError(
                f"flow_resistivity must be positive and finite, not {resistivity}. Grass has "
                "about 2e5 Pa s/m², and None is rigid."
            )
        model = _MODELS[self.impedance_model]
        return lambda f: 1 / model(f, resistivity)


class Ground(_Surface):
    """Propagation above a plane.

    The plane is rigid or locally reacting. Its field is exact at every angle, with the ground
    wave and the surface wave.

    Parameters
    ----------
    point : array_like, shape (3,)
        Any point of the plane in m, in the microphones' coordinates.
    normal : array_like, shape (3,)
        The direction from the ground into the air, of any length.
    flow_resistivity : float, optional
        That of a porous surface in Pa s/m², such as 2e5 for grass. Without it and `impedance`, the
        surface is rigid.
    impedance_model : {'miki', 'delany-bazley'}
        The law that turns `flow_resistivity` into an impedance.
    impedance : callable, optional
        Z/ρc as a function of the frequency in Hz, in place of `flow_resistivity`. The time factor
        is e^(+iωt), so that porous ground has a negative imaginary part. Take the complex conjugate
        of a formula written for e^(−iωt).

    Attributes
    ----------
    digest : str
        A digest of all settings. Its listeners hear of every change of one.

    References
    ----------
    Delany and Bazley (1970), Acoustical properties of fibrous absorbent materials, Applied
    Acoustics 3, 105-116.

    Miki (1990), Acoustical properties of porous materials: modifications of Delany-Bazley models,
    J. Acoust. Soc. Jpn. (E) 11, 19-24.

    Examples
    --------
    Grass 1.5 m below the origin, where y points up:

    >>> grass = Ground((0, -1.5, 0), (0, 1, 0), flow_resistivity=2e5)
    """

    point = CArray(dtype=float, shape=(3,))
    normal = CArray(dtype=float, shape=(3,))

    def __init__(
        self,
        point: ArrayLike,
        normal: ArrayLike,
        flow_resistivity: float | None = None,
        **traits: Any,
    ) -> None:
        super().__init__(point=point, normal=normal, flow_resistivity=flow_resistivity, **traits)

    def _key(self, section: CrossSection) -> str:
        return content_digest(code_digest(type(self)), self._content())

    def _field(self, section: CrossSection) -> Field:
        return GroundField(section, self._plane(section), self._admittance())

    def _floor(self) -> float | None:
        is_level = self.normal[1] > 0 and not self.normal[::2].any()
        return float(self.point[1]) if is_level else None

    def _tilt(self, axis: Floats) -> float:
        """Return the angle in rad between the ground and a unit vector."""
        length = np.linalg.norm(self.normal)
        if not (0 < length < np.inf and np.isfinite(self.point).all()):
            raise ValueError(
                f"The ground needs a finite point and a finite, non-zero normal, not {self.point} "
                f"and {self.normal}."
            )
        return float(np.arcsin(min(1.0, abs(self.normal @ axis) / length)))

    def _is_parallel(self, axis: Floats) -> bool:
        return self._tilt(axis) <= _MAX_TILT

    def _plane(self, section: CrossSection) -> Plane:
        """Project the ground on the cross-section, and check that array and grid are above it."""
        if (tilt := self._tilt(section.axis)) > _MAX_TILT:
            raise ValueError(
                f"The ground is not parallel to the track: they meet at {np.degrees(tilt):.3g}°. "
                f"Give a normal that is perpendicular to the track's direction {section.axis}."
            )
        normal = section.project(self.normal)
        normal = normal / np.linalg.norm(normal)
        plane = Plane(normal, float(normal @ section.project(self.point)))
        remedy = "Check the ground's point, and that its normal points into the air."
        if (buried := np.flatnonzero(plane.covers(section.mics))).size:
            raise ValueError(
                f"{buried.size} of {section.mics.shape[1]} microphones are below the ground, the "
                f"lowest by {-plane.height(section.mics).min():.3g} m. {remedy}"
            )
        if plane.covers(section.rows).all():
            raise ValueError(f"All grid points are below the ground. {remedy}")
        return plane


def _fingerprint(function: Callable[[Any], Any]) -> Complexes:
    """Sample an impedance function for a digest; zero at frequencies that it refuses."""
    values = np.zeros(_KEY_FREQUENCIES.size, dtype=complex)
    with np.errstate(all="ignore"):
        with suppress(Exception):
            return np.nan_to_num(sample(function, _KEY_FREQUENCIES))
        for i in range(values.size):
            with suppress(Exception):
                values[i] = sample(function, _KEY_FREQUENCIES[i : i + 1])[0]
    return np.nan_to_num(values)


def _passive_impedance(function: Callable[[Any], Any], f: Floats) -> Complexes:
    """Evaluate a user's impedance function at `f` Hz, and check that it absorbs."""
    distinct, index = np.unique(f, return_inverse=True)
    values = sample(function, distinct)
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values.real > 0)))).size:
        raise ValueError(
            f"impedance({distinct[bad[0]]:.6g}) is {values[bad[0]]:.4g}, but Z/ρc of a passive "
            "surface is finite and has a positive real part. The time factor is e^(+iωt): convert "
            "a formula written for e^(−iωt) with numpy.conj, not with a minus sign."
        )
    return values[index]
