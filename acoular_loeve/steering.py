"""The 2.5D model of a grid that moves past the microphones."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NoReturn

import acoular as ac

import numpy as np
from numpy.typing import ArrayLike
from traits.api import Any as AnyTrait
from traits.api import CArray, Float, Instance, Range, Str, Tuple

from ._adapters.callables import two_sided
from ._adapters.course import Course, warn_of_extrapolation
from ._adapters.geometry import medium, positions
from ._adapters.static_methods import REFUSAL, GuardedSteerType
from ._base.angles import checked_angles
from ._base.locks import lock_of
from ._base.reprs import settings_repr
from ._base.typing import Complexes, Floats
from ._cache.digest import content_digest, digest_property
from ._maths.model.coordinates import cross_section_frame, find_rows
from ._maths.model.moving_points import MovingPoints
from ._maths.model.multitaper import Record
from ._maths.model.path import PathScene, gated
from ._maths.model.scene import Scene
from ._maths.model.tapers import TaperSet, taper_sets
from ._maths.propagation.field import CrossSection
from ._maths.theory.loeve import Observations, loeve_matrix
from ._maths.theory.shaped_taper_effect import shaped_taper_effect
from ._maths.theory.taper_effect import TaperEffect
from .absorption import AirAbsorption
from .ground import Ground
from .propagation import FreeField, Propagation
from .spectra import LoeveEstimate

#: A path that comes closer than this to a microphone or to `ref`, in metres, goes through it.
_CLEARANCE = 0.01


class MovingSteer25D(ac.SteeringVector):
    """The propagation from a moving grid to static microphones.

    At the time t, a grid point is at ``grid.pos + trajectory.location(t)``, unless `rvec` turns it.

    Parameters
    ----------
    grid : acoular.Grid
        The points on the vehicle, in m.
    mics : acoular.MicGeom
        The microphones, in the order of the channels.
    trajectory : acoular.Trajectory
        The motion, which is subsonic. If it is not straight and uniform, only the time between its
        first and its last point is used. A bend or a climb needs `FreeField` or `Ground`.
    rvec : array_like of shape (3,), default zeros
        As in `acoular.BeamformerTimeTraj`: unless it is zero, the grid turns with the path. Its x
        axis points the way of travel, and its y axis along ``rvec × x``.
    trajectory_tolerance : float, default 0.01
        How far, in metres, the trajectory may stray from a line, or from uniform motion along it,
        and still be taken as that.
    ref : float or array_like of shape (3,), default the origin
        The distance in m that levels refer to. For a point, it is the point's distance from the
        source's path. On a grid with depth, a distance makes the beamformer's peak lie too far
        away, and a point in the array does not.
    env : acoular.Environment
        Still air or a uniform flow, with the speed of sound. Beside an impedance or a body, the
        flow counts to first order in its Mach number.
    conv_exponent : float, default 1
        The exponent e in p = s/(R (1 − M_r)^e). A monopole has 1; `acoular.MovingPointSource` has
        0, or 2 with ``conv_amp``.
    max_angle : float, default 50
        The angle from broadside, in degrees, up to which the maps listen to a grid point. On a
        bend or in a hover, they listen while it is within r/cos(`max_angle`) of the array's
        centre, where r is its least distance during the record.
    propagation : FreeField, Ground, BEM25D or TabulatedPropagation, default FreeField()
        The surroundings.
    absorption : AirAbsorption, optional
        The absorption in air. The default is none.
    angles : (float, float), optional
        The least and the greatest emission angle that the maps are of, in degrees from broadside
        and positive ahead. They take the place of `max_angle`, with the same flat-topped window.
        The inversions still find their sources in the whole pass. In wind, an angle is that at
        which the sound leaves through the air.
    steer_type : {'true level'}
        The maps are matched filters that return the true level, so other types are refused.

    Attributes
    ----------
    r0, rm, inv_digest
        Those of `acoular.SteeringVector`, for the grid at rest. The maps do not use them.
    digest : str
        A digest of all settings. Its listeners hear of every change of one.

    Notes
    -----
    Acoular's frequency-domain methods would ignore the motion, and raise a `TypeError` with this
    steering. `acoular.BeamformerTime` maps the grid at rest, with a warning.

    References
    ----------
    Kasess, Kreuzer and Waubke (2026), arXiv:2606.02127.
    """

    trajectory = Instance(ac.Trajectory)
    rvec = CArray(dtype=float, shape=(3,), value=np.zeros(3))
    trajectory_tolerance = Range(0.0, None, 0.01)
    conv_exponent = Float(1.0)
    max_angle = Range(5.0, 85.0, 50.0)
    propagation = Instance(Propagation, factory=FreeField, allow_none=False)
    absorption = Instance(AirAbsorption)
    angles = AnyTrait()
    steer_type = GuardedSteerType("true level", type="trait")
    digest = digest_property("grid", "mics", "env", "trajectory", "propagation", "absorption")

    #: A digest, the scene, and the matrix that takes the grid's axes to those of the scene.
    _built = Tuple(
        Str(), Instance(MovingPoints), Instance(np.ndarray), transient=True, derived=True
    )

    __repr__ = settings_repr

    def loeve(
        self,
        f: float,
        f2: float,
        ind: int,
        ind2: int | None = None,
        psd: Callable[[Any], Any] | None = None,
        spectra: LoeveEstimate | None = None,
    ) -> Complexes:
        """Compute the Loève spectrum that a stationary source at one grid point gives.

        ``γ_nm(f, f′) = ∫ S(f̃) H_n(f, f̃) conj H_m(f′, f̃) df̃``

        Parameters
        ----------
        f, f2 : float
            The received frequencies in Hz.
        ind : int
            The source's index in ``grid.pos``.
        ind2 : int, optional
            That of a second source. The result is the cross-term between the sound of `ind` at
            `f` and that of `ind2` at `f2`. Two correlated sources give the sum of four terms.
        psd : callable, optional
            The one-sided density S in Pa²/Hz at the reference distance, as a function of emitted
            frequencies from 0 Hz up. The default is 1. With `ind2` it is the cross-spectral
            density E[σ conj σ₂], and may be complex.
        spectra : LoeveSpectra or LoeveAverage, optional
            Return the expected value of ``spectra.loeve(f, f2)``, with the effect of its window
            and its tapers.

        Returns
        -------
        numpy.ndarray
            Complex, shape (mics, mics). The first index belongs to `f`. With `spectra` it is in
            Pa²/Hz; without, it is that of the whole pass-by, in Pa²/Hz².
        """
        _check_frequencies(f, f2)
        first, second = (self._point(i, "loeve") for i in (ind, ind if ind2 is None else ind2))
        density = two_sided(psd, cross=ind2 is not None)
        scale = first.ref_distance[0] * second.ref_distance[0]
        if spectra is None:
            return scale * loeve_matrix(first, second, f, f2, density)
        windows = _windows(spectra, max(f, f2))
        if ind2 is not None or psd is not None or not first.field.is_free:
            return scale * shaped_taper_effect(first, second, f, f2, windows, density)
        shape = (len(first.mic_x),) * 2
        observed = Observations.all_pairs(f, np.full(shape, float(f2)))
        effect = TaperEffect(first, observed, windows, None)
        return scale * effect.row(0, first.x).reshape(shape).astype(complex)

    def moving_transfer(self, f: float, f_emitted: ArrayLike, ind: int) -> Complexes:
        """Compute the transfer function H(f, f̃) of one grid point.

        A source with the spectrum σ(f̃) at the reference distance gives the microphones the
        spectra Z(f) = ∫ H(f, f̃) σ(f̃) df̃.

        Parameters
        ----------
        f : float
            The received frequency in Hz.
        f_emitted : array_like
            Emitted frequencies f̃ in Hz. H is singular at f (1 ± v/c).
        ind : int
            The grid point's index in ``grid.pos``.

        Returns
        -------
        numpy.ndarray
            Complex, in 1/Hz, shape ``(*f_emitted.shape, mics)``.
        """
        point = self._point(ind, "moving_transfer")
        emitted = np.asarray(f_emitted, dtype=float)
        _check_frequencies(f, *emitted.flat)
        flat = emitted.ravel()
        shift = np.exp(2j * np.pi * (f - flat) * point.x / point.speed) * point.ref_distance
        return (point.transfer(f, flat)[:, 0] * shift[:, None]).reshape(*emitted.shape, -1)

    def transfer(self, f: float, ind: Any = None) -> NoReturn:
        """Refuse, since a moving source has no transfer function of one frequency."""
        raise TypeError(REFUSAL)

    def _point(self, ind: int, user: str) -> Scene:
        scene = self._scene(f"MovingSteer25D.{user}")
        if not -len(scene.x) <= operator.index(ind) < len(scene.x):
            raise IndexError(f"The grid has {len(scene.x)} points, and so no index {ind}.")
        point = scene.point(ind)
        if point.field.blocked(point.rows).any():
            raise ValueError(f"Grid point {ind} is below the ground or inside a body. Move it.")
        return point

    def _scene(self, user: str = "This method") -> Scene:
        """Return `_moving` for a `user` that needs straight, uniform motion, or refuse."""
        if not isinstance(scene := self._moving(), Scene):
            raise ValueError(
                f"{user} needs straight, uniform motion, parallel to any ground, and this "
                f"trajectory is not that within trajectory_tolerance={self.trajectory_tolerance:g} "
                "m. Straighten it with fit_trajectory, or use LoeveBeamformer, LoeveClean, "
                "LoeveNNLS or SourceSignals, which take any path."
            )
        return scene

    def _moving(self) -> MovingPoints:
        """Return the set-up in track coordinates: the same object until a setting changes."""
        with lock_of(self):
            digest = self.digest
            if self._built[0] != digest:
                self._built = (digest, *self._build())
            return self._built[1]

    def _during(self, records: Sequence[Record], is_gated: bool = True) -> MovingPoints:
        """Return `_moving` as some records hear it, and warn if they outlast the trajectory.

        Unless `is_gated`, its beamformer hears the whole pass in spite of `angles`.
        """
        first = min(record.start for record in records)
        last = max(record.start + record.duration for record in records)
        scene = self._moving().during(first, last)
        warn_of_extrapolation(self.trajectory, self.trajectory_tolerance, scene, first, last)
        return gated(scene, records) if is_gated else scene

    def _to_grid(self, offsets: Floats) -> Floats:
        """Convert offsets (3, n) from track coordinates to those of the grid."""
        with lock_of(self):
            self._moving()
            return np.linalg.solve(self._built[2], offsets)

    def _key(self) -> str:
        """Hash all that the model depends on, alike in every process."""
        scene = self._moving()
        values = {field.name: getattr(scene, field.name) for field in fields(scene)}
        section = values.pop("field").section
        values["absorption"] = self.absorption
        return content_digest(values, section, self.propagation._key(section))

    def _build(self) -> tuple[MovingPoints, Floats]:
        """Build the scene, and the matrix (3, 3) from the grid's axes to track coordinates."""
        c, wind = medium(self.env)
        self._check_model(wind)
        mics, grid = positions(self.mics, "mics"), positions(self.grid, "grid")
        course = self._course(grid, mics)
        course.check_subsonic(c, wind)
        axis, basis = cross_section_frame(course.direction)
        crosswind = basis @ wind
        # A table holds to first order in the wind, and without the stretch it serves every wind.
        if course.is_uniform and isinstance(self.propagation, FreeField | Ground):
            beta = np.sqrt(1 - crosswind @ crosswind)
            basis = (np.eye(2) + np.outer(crosswind, crosswind) / (beta * (1 + beta))) @ basis
        frame, points = np.vstack([course.direction, basis]), course.place(grid)
        rows, row = find_rows(basis @ points)
        ref = self.ref if np.ndim(self.ref) or self.ref else np.zeros(3)
        angles = checked_angles(self.angles)
        widest = max([self.max_angle, *map(abs, angles or ())])
        common: dict[str, Any] = {
            "speed": course.speed,
            "mic_x": course.direction @ mics,
            "x": course.direction @ points,
            "row": row,
            "rows": rows,
            "field": self.propagation._field(CrossSection(axis, basis, basis @ mics, rows, c)),
            "exponent": self.conv_exponent,
            "sin_max_angle": float(np.sin(np.radians(widest))),
            "sines": angles and tuple(np.sin(np.radians(angles)).tolist()),
            "ref": (basis if course.is_uniform else frame) @ ref if np.ndim(ref) else float(ref),
            "absorption": _in_nepers(self.absorption),
        }
        scene: MovingPoints
        if course.is_uniform:
            scene = Scene(**common, wind=float(course.direction @ wind), crosswind=crosswind)
        else:
            motion, corners = course.motion(frame, c, wind), course.corners
            scene = PathScene(
                **common, motion=motion, corners=corners, is_straight=course.is_straight
            ).during(-np.inf, np.inf)
        _check_clearance(scene)
        return scene, frame @ course.pose[:, :3]

    def _course(self, grid: Floats, mics: Floats) -> Course:
        """Classify the motion, and check that the propagation model covers it.

        `grid` (3, points) and `mics` (3, mics) are positions in m.
        """
        motion = self.trajectory, self.rvec, grid, mics, self.trajectory_tolerance
        course, model = Course.of(*motion), self.propagation
        if isinstance(model, Ground):
            if model._is_parallel(course.direction) and course.is_straight:
                return course
            return (Course.general(*motion) if course.is_uniform else course).above(model.normal)
        if not (course.is_straight or isinstance(model, FreeField)):
            raise ValueError(
                f"{type(model).__name__} needs a straight track, along which its cross-section "
                "stays the same, and this trajectory bends, turns the grid or stands still. Use "
                "FreeField or Ground, or take only its straight part."
            )
        return course

    def _check_model(self, wind: Floats) -> None:
        """Refuse a steering type, an exponent or a wind that the model cannot take."""
        if self.steer_type != "true level":
            raise ValueError(
                f"steer_type={self.steer_type!r} is not supported. The maps are matched filters "
                "calibrated in Pa², so use 'true level'."
            )
        if not np.isfinite(self.conv_exponent):
            raise ValueError("conv_exponent must be a finite number, usually 0, 1 or 2.")
        ground = getattr(self.propagation, "ground", self.propagation)
        way = wind / (np.linalg.norm(wind) or 1.0)
        if isinstance(ground, Ground) and not ground._is_parallel(way):
            raise ValueError("The wind blows through the ground. Give a fdv along it.")


def _in_nepers(absorption: AirAbsorption | None) -> Callable[[Floats], Floats] | None:
    if absorption is None:
        return None
    air = absorption.clone_traits()
    return lambda f: air.attenuation(f) * (np.log(10) / 20)


def _check_frequencies(*frequencies: float) -> None:
    if not all(0 < f < np.inf for f in frequencies):
        raise ValueError("The model takes only positive, finite frequencies in Hz.")


def _windows(spectra: LoeveEstimate, highest: float) -> list[TaperSet]:
    """Return the tapers of some `spectra`, after a check that they reach `highest` Hz."""
    if not isinstance(spectra, LoeveEstimate):
        raise TypeError(
            f"spectra must be a LoeveSpectra or a LoeveAverage, not {type(spectra).__name__}."
        )
    if highest > spectra.sample_freq / 2:
        raise ValueError(
            f"The frequency {highest:g} Hz is outside the record's range. Choose one up to "
            f"{spectra.sample_freq / 2:g} Hz."
        )
    return taper_sets(spectra._records())


def _check_clearance(scene: MovingPoints) -> None:
    """Refuse a grid point whose path goes through a microphone or the reference position."""
    row, mic = np.unravel_index(scene.distance.argmin(), scene.distance.shape)
    if scene.distance[row, mic] < _CLEARANCE:
        raise ValueError(
            f"The path of grid point {np.argmax(scene.row == row)} goes through microphone {mic}. "
            "A point is at grid.pos + trajectory.location(t): move the grid or the trajectory."
        )
    if not np.isfinite(scene.ref).all() or (
        np.ndim(scene.ref) and scene.ref_distance.min() < _CLEARANCE
    ):
        raise ValueError(
            "ref is not finite, or the path of a grid point goes through it. Set it to a "
            "distance, such as ref=1.0."
        )
