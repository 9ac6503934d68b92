"""Propagation past bodies with a constant cross-section, by boundary elements."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Any as AnyTrait
from traits.api import Instance, Property, Range

from ._base.threads import parallel_map
from ._base.typing import Complexes, Floats
from ._cache.digest import content_digest, digest_property
from ._maths.model.coordinates import cross_section_frame
from ._maths.propagation.bem.burton_miller import Scattering
from ._maths.propagation.bem.outline import (
    Outline,
    area,
    as_complex,
    crosses_itself,
    is_flat,
    without_repeats,
)
from ._maths.propagation.field import CrossSection
from ._maths.propagation.ground import Admittance
from ._maths.propagation.table.tabulated_field import Covers
from ._maths.propagation.table.tabulation import QSolver
from .ground import Ground, _Surface
from .tabulated import TabulatedPropagation


class BEM25D(_Surface, TabulatedPropagation):
    """Propagation past bodies that extend along the track, such as a barrier or the vehicle.

    The bodies are rigid, or all have one locally reacting impedance. They stand in free space or
    on a ground, and may touch or overlap each other and the ground. The mesh follows from the
    wavelength. The results are tabulated and stored, as `TabulatedPropagation` describes.

    Parameters
    ----------
    contours : sequence of array_like, each of shape (3, n)
        The vertices of closed polygons, in the microphones' coordinates and in either order. Their
        positions along the track do not matter.
    ground : Ground, optional
        A ground, rigid or with an impedance. The default is free space.
    flow_resistivity, impedance_model, impedance : optional
        The surface of all bodies, as for `Ground`. The default is rigid.
    refinement : float, default 1
        A factor on the density of the mesh. Compare with 2 to see the error of the default.
    max_nodes : int, default 3000
        A larger mesh is refused. A thread takes 80 bytes × nodes².
    tolerance : float, default 0.001
        The largest error of the table's interpolation, relative to the free field.
    cached : bool, default True
        Whether the table is kept on disk when ``acoular.config.global_caching`` is 'individual'.

    Attributes
    ----------
    dispersive : bool
        Whether the bodies or the ground have an impedance.
    digest : str
        A digest of all settings. Its listeners hear of every change of one.

    References
    ----------
    Burton and Miller (1971), The application of integral equation methods to the numerical
    solution of some exterior boundary-value problems, Proc. R. Soc. Lond. A 323, 201-210.

    Examples
    --------
    A barrier 1.2 m high and 10 cm thick beside a track along x, where y points up:

    >>> barrier = [[0, 0, 0, 0], [0, 1.2, 1.2, 0], [2.0, 2.0, 2.1, 2.1]]
    >>> site = BEM25D([barrier], Ground((0, 0, 0), (0, 1, 0)))
    """

    contours = Property()
    ground = Instance(Ground)
    refinement = Range(1.0, 8.0, 1.0)
    max_nodes = Range(1, None, 3000)
    dispersive = Property()
    digest = digest_property("ground")

    _contours = AnyTrait()

    def __init__(
        self, contours: Sequence[ArrayLike], ground: Ground | None = None, **traits: Any
    ) -> None:
        super().__init__(contours=contours, ground=ground, **traits)

    def _get_contours(self) -> list[Floats]:
        return self._contours

    def _set_contours(self, contours: Any) -> None:
        self._contours = _as_polygons(contours)

    def _get_dispersive(self) -> bool:
        return any(self._admittances())

    def _admittances(self) -> tuple[Admittance | None, Admittance | None]:
        """Return ρc/Z of the bodies and of the ground as functions of f, or None if rigid."""
        return self._admittance(), None if self.ground is None else self.ground._admittance()

    def solve(
        self,
        k2: complex,
        f: float | None,
        sources: ArrayLike,
        mics: ArrayLike,
        axis: ArrayLike = (1.0, 0.0, 0.0),
        c: float = 343.0,
    ) -> Complexes:
        """Compute Q at one wavenumber, without a table. See `TabulatedPropagation.solve`.

        The speed of sound `c` counts only with an impedance, and so does `f`.
        """
        k2 = complex(k2)
        if not (0 < abs(k2) < np.inf and (k2 == abs(k2) or k2 == -1j * abs(k2))):
            raise ValueError(f"k2 must be positive or negative imaginary, not {k2}.")
        if self.dispersive and not (f is not None and 0 < f < np.inf):
            raise ValueError(f"With an impedance, f must be a positive frequency, not {f}.")
        direction, basis = cross_section_frame(np.asarray(axis, dtype=float))
        rows, places = (basis @ np.reshape(points, (3, -1)) for points in (sources, mics))
        section = CrossSection(direction, basis, places, rows, c)
        solver = self._solvers(self._outline(section), section)(rows)
        return solver(np.array([k2]), np.array([f], dtype=float), k2)[0, 0]

    def _floor(self) -> float | None:
        return None if self.ground is None else self.ground._floor()

    def _code_digest(self) -> str:
        return "" if type(self) is BEM25D else super()._code_digest()

    def _key(self, section: CrossSection) -> str:
        content = self._content()
        del content["cached"], content["max_nodes"]
        content["ground"] = None if self.ground is None else self.ground._content()
        return content_digest(content if type(self) is BEM25D else super()._key(section))

    def _prepare(self, section: CrossSection) -> tuple[Callable[[Floats], QSolver], Covers]:
        outline = self._outline(section)
        solvers = self._solvers(outline, section)
        if type(self).solve is not BEM25D.solve:
            solvers = super()._prepare(section)[0]
        return solvers, lambda places: outline.covers(as_complex(places))

    def _solvers(self, outline: Outline, section: CrossSection) -> Callable[[Floats], QSolver]:
        """Make solvers that use one mesh for a region of the table, so that Q is smooth in it."""
        admittances, refinement, limit = self._admittances(), self.refinement, self.max_nodes

        def solve(paths: Scattering, k2: Complexes, f: Floats, top: complex) -> Complexes:
            robins = np.zeros((2, len(f)), dtype=complex)
            for robin, admittance in zip(robins, admittances, strict=True):
                if admittance is not None:
                    robin[:] = 2j * np.pi * f / section.c * admittance(f)
            mesh = paths.mesh(top, robins, refinement, limit)
            return np.array(parallel_map(lambda k: paths.q(mesh, k, robins), k2.tolist()))

        return lambda places: partial(solve, Scattering(outline, places, section.mics))

    def _outline(self, section: CrossSection) -> Outline:
        """Project the bodies on the cross-section, and check their geometry."""
        plane = None if self.ground is None else self.ground._plane(section)
        polygons = [
            checked_polygon(as_complex(section.project(contour)), f"Contour {i}")
            for i, contour in enumerate(self.contours)
        ]
        for i, polygon in enumerate(polygons):
            if not Outline([polygon], plane).edges.size:
                raise ValueError(f"Contour {i} lies wholly below the ground. Move or remove it.")
        outline = Outline(polygons, plane)
        if (inside := np.flatnonzero(outline.covers(as_complex(section.mics)))).size:
            raise ValueError(
                f"{inside.size} of {section.mics.shape[1]} microphones are inside a body, the "
                f"first being microphone {inside[0]}. A contour extends along the whole track, "
                "and is given in the microphones' coordinates."
            )
        if outline.covers(as_complex(section.rows)).all():
            raise ValueError(
                "All grid points are inside a body or below the ground. Put the grid on the "
                "body's surface or in front of it."
            )
        return outline


def _as_polygons(contours: Any) -> list[Floats]:
    """Copy the contours to arrays. A single one may come without a list around it."""
    try:
        polygons = [np.array(contour, dtype=float) for contour in contours]
        if polygons and all(polygon.ndim == 1 for polygon in polygons):
            polygons = [np.array(polygons)]
    except (TypeError, ValueError):
        polygons = []
    if not polygons:
        raise ValueError("contours must be a list of one or more arrays of shape (3, n).")
    for i, polygon in enumerate(polygons):
        if polygon.ndim != 2 or len(polygon) != 3 or not np.isfinite(polygon).all():
            raise ValueError(
                f"Contour {i} must be finite and have the shape (3, n), with the vertices' x, y "
                f"and z in its rows. Its shape is {polygon.shape}."
            )
    return polygons


def checked_polygon(corners: Complexes, name: str) -> Complexes:
    """Return the `corners` of a body in the cross-section anticlockwise, if they enclose it."""
    polygon = without_repeats(corners)
    if is_flat(polygon):
        raise ValueError(
            f"{name} has no area when seen along the track. Draw it across the track, and give a "
            "thin screen a thickness, such as 1 mm."
        )
    if crosses_itself(polygon):
        raise ValueError(
            f"{name} crosses or touches itself. List its vertices in their order around the body."
        )
    return polygon if area(polygon) > 0 else polygon[::-1]
