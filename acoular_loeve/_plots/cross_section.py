"""The plane across the track, with the array, the grid and the surroundings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from acoular_loeve._adapters.course import Course
from acoular_loeve._adapters.geometry import positions
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.coordinates import cross_section_frame, find_rows
from acoular_loeve._readers.site_file import has_surfaces
from acoular_loeve.bem import BEM25D
from acoular_loeve.ground import Ground
from acoular_loeve.propagation import Propagation
from acoular_loeve.results import MapResult
from acoular_loeve.site import Site
from acoular_loeve.steering import MovingSteer25D

from .maps import figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Of a result's cross-section, in inches.
SECTION_HEIGHT = 2.8
#: The directions to the right and upwards for a track along x.
_ALONG_X = np.array([[0.0, 0, 1], [0, 1, 0]])


def plot_cross_section(steer: MovingSteer25D, ax: Axes | None = None) -> Figure:
    """Draw the microphones, the grid, the ground and the bodies as seen along the track.

    The geometry is not checked, so the plot also shows why a model refuses it. A ground lies at
    the bottom. A bend is drawn where the grid is nearest to the array.

    Parameters
    ----------
    steer : MovingSteer25D
        The set-up.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot.
    """
    import matplotlib.pyplot as plt

    mics, grid = positions(steer.mics, "mics"), positions(steer.grid, "grid")
    course = Course.of(steer.trajectory, steer.rvec, grid, mics, steer.trajectory_tolerance)
    velocity, points = (
        course.direction if course.is_straight else course.velocity,
        course.place(grid),
    )
    if np.linalg.norm(velocity) < 1e-6:
        raise ValueError("The speed is zero, so there is no track to look along.")
    ground = _ground_of(steer.propagation)
    view = _view(velocity, ground, points.mean(axis=1) - mics.mean(axis=1))
    if ax is None:
        ax = plt.subplots(figsize=(6.4, 4.4), layout="constrained")[1]
    _draw(ax, view, steer.propagation, mics, points)
    return figure_of(ax)


def has_cross_section(result: MapResult) -> bool:
    """Whether a result has a `site` with a ground or with bodies."""
    return bool(result.settings.get("site")) and has_surfaces(result.settings)


def draw_cross_section(figure: Any, result: MapResult) -> None:
    """Draw a result's site with its array, its grid and its receiver into a figure or subfigure."""
    ax, site = figure.subplots(), Site.of(result.settings)
    if (receiver := result.settings.get("receiver")) is not None:
        ax.plot(*_ALONG_X @ receiver, "^", color="C2", label="Receiver")
    grid = np.array(np.broadcast_arrays(0.0, result.y, result.distance))
    _draw(ax, _ALONG_X, site.propagation, result.mics, grid)


def draw_site(ax: Axes, site: Site) -> None:
    """Draw a site's ground and bodies on axes with z to the right and y upwards."""
    _draw_surfaces(ax, _ALONG_X, site.propagation)


def _draw(ax: Axes, view: Floats, model: Propagation, mics: Floats, points: Floats) -> None:
    """Draw surfaces, `mics` (3, n) and grid `points` (3, n) in the directions of a `view`."""
    ax.plot(*view @ mics, "o", color="C0", markersize=3, label="Microphones")
    ax.plot(*find_rows(view @ points)[0], "+", color="C3", markersize=5, label="Grid")
    _draw_surfaces(ax, view, model)
    ax.set(xlabel=_label(view[0]), ylabel=_label(view[1]))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, columnspacing=1)


def _draw_surfaces(ax: Axes, view: Floats, model: Propagation) -> None:
    for i, contour in enumerate(model.contours if isinstance(model, BEM25D) else []):
        ax.fill(*view @ contour, facecolor="0.6", edgecolor="0.2", label="_body" if i else "Bodies")
    if (ground := _ground_of(model)) is not None:
        level, depth = view[1] @ ground.point, 0.06 * max(ax.dataLim.width, ax.dataLim.height)
        ax.axhspan(level - depth, level, facecolor="tan", zorder=1.5, label="Ground")
        ax.axhline(level, color="0.2", linewidth=1)


def _ground_of(model: Propagation) -> Ground | None:
    ground = model.ground if isinstance(model, BEM25D) else model
    return ground if isinstance(ground, Ground) else None


def _view(velocity: Floats, ground: Ground | None, towards_grid: Floats) -> Floats:
    """Choose the picture's directions to the right and upwards, shape (2, 3).

    The picture is across the `velocity` (3,). Up is the ground's normal, or else the axis that is
    most nearly across the way from the array `towards_grid` (3,).
    """
    axis, basis = cross_section_frame(velocity / np.linalg.norm(velocity))
    up = basis[abs(basis @ towards_grid).argmin()]
    if ground is not None and (basis @ ground.normal).any():
        up = basis @ ground.normal @ basis
        up = up / np.linalg.norm(up)
    right = np.cross(axis, up)
    return np.array([right * np.sign(right[abs(right).argmax()]), up])


def _label(direction: Floats) -> str:
    main = int(abs(direction).argmax())
    if abs(direction[main]) > 1 - 1e-9:
        return f"{'−' if direction[main] < 0 else ''}{'xyz'[main]} / m"
    return "along ({:.2f}, {:.2f}, {:.2f}) / m".format(*direction.round(2) + 0.0)
