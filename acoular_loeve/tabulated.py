"""Propagation models that are solved numerically and kept in tables."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Bool, Range, TraitType

from ._base.typing import Complexes, Floats
from ._cache.code_digest import code_digest
from ._cache.digest import content_digest
from ._cache.q_tables import StoredTable
from ._cache.store import CacheEntry
from ._maths.propagation.field import CrossSection, Field, distances
from ._maths.propagation.table.tabulated_field import Covers, TabulatedField
from ._maths.propagation.table.tabulation import QSolver
from .propagation import Propagation

#: The k₂ and f at which a user's solver is tried, to notice changes outside its Python code.
_PROBES = ((2.3 + 0j, 150.0), (11.7 + 0j, 700.0))


class _Code(TraitType):
    """A digest of its owner's present code. Unlike a Property, it can pass for a stored trait."""

    def get(self, owner: "TabulatedPropagation") -> str:
        return owner._code_digest()


class TabulatedPropagation(Propagation):
    """Base class of models that solve for the field in the cross-section of the track.

    A subclass implements `solve`. This class calls it at as few wavenumbers as it needs to
    interpolate within `tolerance`, and keeps the table in memory and in Acoular's cache folder. The
    table serves every speed and both directions of travel.

    Declare the subclass's settings as traits. A table is reused only while they, the geometry,
    the subclass's code with all that it refers to, and two trial results of `solve` are the same.
    Mark a trait that is no setting, such as a cache, with ``derived=True``.

    Parameters
    ----------
    dispersive : bool, default True
        Whether Q depends on f as well as on k₂, as it does through an impedance. If not, set this
        to False, which saves most calls of `solve`.
    tolerance : float, default 0.001
        The largest error of the table's interpolation, relative to the free field.
    cached : bool, default True
        Whether the table is kept on disk when ``acoular.config.global_caching`` is 'individual'.

    Attributes
    ----------
    digest : str
        A digest of all settings. Its listeners hear of every change of one.

    Examples
    --------
    A rigid wall at z = 6 m:

    >>> from scipy.spatial.distance import cdist
    >>> from scipy.special import hankel2
    >>> class Wall(TabulatedPropagation):
    ...     dispersive = False
    ...
    ...     def solve(self, k2, f, sources, mics, axis, c):
    ...         images = sources * [[1], [1], [-1]] + [[0], [0], [12]]
    ...         paths = [cdist(points.T, mics.T) for points in (sources, images)]
    ...         return sum(-1j * np.pi * hankel2(0, k2 * r) for r in paths)
    """

    tolerance = Range(1e-5, 0.1, 1e-3)
    dispersive = Bool(True)
    cached = Bool(True, no_code=True)

    #: Counts as a setting, so that digests of the steering follow a subclass that is redefined.
    _code = _Code(type="trait", transient=True, no_code=True)

    @abstractmethod
    def solve(
        self, k2: complex, f: float | None, sources: Floats, mics: Floats, axis: Floats, c: float
    ) -> ArrayLike:
        """Compute Q, the solution of (∇² + k₂²) Q = −4π δ in the cross-section.

        The time factor is e^(+iωt), so that the free field is −iπ H₀⁽²⁾(k₂ r).

        Parameters
        ----------
        k2 : complex
            The wavenumber in rad/m: positive, or ``−i|k₂|`` for evanescent waves.
        f : float or None
            The frequency in Hz, or None unless :attr:`dispersive`. A surface with the impedance Z
            obeys ∂Q/∂n = i (2πf/c) (ρc/Z) Q, where the normal n points into the air.
        sources, mics : numpy.ndarray
            Points in the microphones' coordinates, shape (3, n). They are moved along the track
            into the plane through the origin.
        axis : numpy.ndarray
            A unit vector along the track, shape (3,).
        c : float
            The speed of sound in m/s. Like `f`, it may count only if Q is :attr:`dispersive`.

        Returns
        -------
        array_like
            Complex, shape (sources, mics). Zero for a source that is not in the air.
        """

    def _code_digest(self) -> str:
        return code_digest(self)

    def _field(self, section: CrossSection) -> Field:
        """Build a field whose Q comes from tables of `solve`, which the cache keeps."""
        name, cached = type(self).__name__, self.cached
        dispersive, tolerance = self.dispersive, self.tolerance
        key = self._key(section), section.basis, section.mics, dispersive and section.c
        solver_at, covers = self._prepare(section)

        def lookup_at(places: Floats) -> StoredTable:
            entry = CacheEntry(name, content_digest(key, places), cached)
            distance = distances(places, section.mics)
            return StoredTable(entry, distance, dispersive, tolerance, solver_at(places))

        return TabulatedField(section, dispersive, lookup_at, covers)

    def _key(self, section: CrossSection) -> str:
        return content_digest(self._code, [self._probe(section, *probe) for probe in _PROBES])

    def _prepare(self, section: CrossSection) -> tuple[Callable[[Floats], QSolver], Covers | None]:
        """Return the solver for sources at any places (2, n), and what is known of the bodies.

        Neither may follow later changes of the settings.
        """
        model = copy(self)
        return lambda places: partial(model._solve_each, section, places), None

    def _solve_each(
        self, section: CrossSection, places: Floats, k2: Complexes, f: Floats, top: complex
    ) -> Complexes:
        return np.array(
            [[self._checked(section, places, k, one) for one in f.tolist()] for k in k2.tolist()]
        )

    def _checked(self, section: CrossSection, places: Floats, k2: complex, f: float) -> Complexes:
        """Call `solve` for sources at `places` (2, n), and check its result (n, mics)."""
        sources, mics = section.basis.T @ places, section.basis.T @ section.mics
        frequency, axis = f if self.dispersive else None, section.axis.copy()
        q = np.array(self.solve(k2, frequency, sources, mics, axis, section.c), dtype=complex)
        name, shape = f"{type(self).__name__}.solve", (sources.shape[1], mics.shape[1])
        if q.shape != shape:
            raise ValueError(
                f"{name} must return the shape (sources, mics), {shape}, not {q.shape}."
            )
        if not np.isfinite(q).all():
            raise ValueError(
                f"{name} returned values that are not finite for k2={k2:.6g}. It must handle "
                "positive and negative imaginary k2, and return zero for a source inside a body."
            )
        return q

    def _probe(self, section: CrossSection, k2: complex, f: float) -> Complexes | None:
        """Reduce a result of `solve` to two rounded sums for a digest; None if it fails."""
        try:
            q = self._checked(section, section.rows, k2, f).ravel()
        except Exception:  # it is raised again if a table needs such a wavenumber
            return None
        return np.round([q.sum(), q @ np.cos(np.arange(q.size))], 5) + 0
