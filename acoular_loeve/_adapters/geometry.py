"""Acoular's geometry objects, checked and turned into arrays."""

import math
from typing import Any

import acoular as ac

import numpy as np
from scipy.interpolate import BSpline

from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.coordinates import fit_line


def positions(owner: Any, name: str) -> Floats:
    """Return the current ``pos`` of a grid or of microphones in m, checked; shape (3, n)."""
    if owner is None:
        raise ValueError(f"No {name} given. Set {name} to an Acoular object.")
    _forget_cached(owner)
    pos = np.array(owner.pos, dtype=float)
    if pos.ndim != 2 or len(pos) != 3 or not pos.size or not np.isfinite(pos).all():
        raise ValueError(f"The positions of the {name} must be finite, with the shape (3, n ≥ 1).")
    return pos


def _forget_cached(owner: Any) -> None:
    """Drop an object's cached properties, since ``RectGrid.pos``, for one, ignores a new ``z``."""
    for name in list(vars(owner)):  # a copy, since other threads may use the object too
        if name.startswith("_traits_cache_"):
            vars(owner).pop(name, None)
    for member in getattr(owner, "grids", ()):
        _forget_cached(member)


def knot_times(trajectory: ac.Trajectory | None) -> Floats:
    """Check a trajectory, and return the times of its points in s, ascending."""
    if trajectory is None or len(trajectory.points) < 2:
        raise ValueError(
            "A trajectory with at least two points is needed, such as "
            "ac.Trajectory(points={0.0: (-10.0, 0.0, 0.0), 1.0: (10.0, 0.0, 0.0)})."
        )
    knots = np.array(sorted(trajectory.points))
    if not np.isfinite([*knots, *np.ravel(list(trajectory.points.values()))]).all():
        raise ValueError("The trajectory has a time or a place that is not finite. Remove it.")
    return knots


def spline_of(trajectory: ac.Trajectory) -> BSpline:
    """Return a trajectory as a function from times in s to positions (..., 3) in m."""
    knots, coefficients, degree = trajectory.tck
    return BSpline(knots, np.transpose(coefficients), degree)


def cubic_pieces(trajectory: ac.Trajectory) -> tuple[Floats, Floats]:
    """Return each spline piece's start in s, and its coefficients (pieces, 3, 4), cubic first."""
    spline = spline_of(trajectory)
    starts = np.unique(spline.t)[:-1]
    pieces = np.zeros((len(starts), 3, 4))
    for order in range(spline.k + 1):  # a derivative above the degree crashes SciPy 1.16
        pieces[:, :, 3 - order] = spline(starts, order) / math.factorial(order)
    return starts, pieces


def straight_fit(trajectory: ac.Trajectory) -> tuple[Floats, Floats, float]:
    """Fit uniform motion to a trajectory.

    Returns the position (3,) at t = 0 in m, the velocity (3,) in m/s, and the largest deviation in
    m.
    """
    knots = knot_times(trajectory)
    times = np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)
    return fit_line(times, np.array(trajectory.location(times)))


def medium(env: ac.Environment) -> tuple[float, Floats]:
    """Check an environment. Return its speed of sound in m/s and the wind's Mach vector (3,)."""
    if type(env) not in (ac.Environment, ac.UniformFlowEnvironment):
        raise ValueError(
            f"The model does not cover the environment {type(env).__name__}. Use ac.Environment "
            "for still air or ac.UniformFlowEnvironment for wind."
        )
    if not 0 < env.c < np.inf:
        raise ValueError(f"The speed of sound must be positive, not {env.c:g} m/s.")
    if not getattr(env, "ma", 0.0):
        return env.c, np.zeros(3)
    length = np.linalg.norm(env.fdv)
    if not (length > 0 and abs(env.ma) <= 0.5):
        raise ValueError(
            "The wind needs a direction fdv that is not zero, and a Mach number ma up to 0.5."
        )
    return env.c, env.ma * env.fdv / length
