"""The path that a map has followed, where it is more than a speed and a heading."""

from typing import Any

import numpy as np

from acoular_loeve.results import MapResult

#: In inches.
PATH_HEIGHT = 2.3
#: A path is drawn in space if it leaves its line along x by more than this many metres.
_OFF_LINE = 0.05


def has_path(result: MapResult) -> bool:
    """Whether the path is not uniform, or was measured."""
    return result.path is not None and len(result.path) > 2


def draw_path(figure: Any, result: Any) -> None:
    """Draw the speed over time and, for a path that is not straight along x, two views of it."""
    times, *places = result.path.T
    is_bent = np.ptp(places[1:], axis=1).max() > _OFF_LINE
    first, *views = figure.subplots(1, 3 if is_bent else 1, squeeze=False)[0]
    speeds = np.linalg.norm(np.gradient(places, times, axis=1, edge_order=2), axis=0)
    first.plot(times, speeds)
    first.plot(result.passing_time, np.interp(result.passing_time, times, speeds), "oC0")
    first.set(xlabel="time (s)", ylabel="speed (m/s)")
    first.set_title("Path used (● at the passing time)", fontsize="medium", loc="left")
    first.ticklabel_format(useOffset=False)
    if np.ptp(speeds) < 1:
        first.set_ylim(max(speeds.mean() - 1, 0), speeds.mean() + 1)
    passing = [np.interp(result.passing_time, times, each) for each in places]
    for axis, ax in enumerate(views, 1):
        ax.plot(places[0], places[axis])
        ax.plot(passing[0], passing[axis], "oC0")
        ax.plot(places[0][-1], places[axis][-1], "sC1", ms=4, label="end")
        ax.plot(result.mics[0], result.mics[axis], ".k", ms=2, label="array")
        ax.set(xlabel="x (m)", ylabel=f"{'xyz'[axis]} (m)")
        ax.set_aspect("equal", "datalim")
    if views:
        views[-1].legend(fontsize="small")
    for ax in first, *views:
        ax.grid(alpha=0.3)
