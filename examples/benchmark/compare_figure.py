"""The figure of the comparison: a row of maps for each scene, a column for each method."""

from pathlib import Path

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

import numpy as np
from matplotlib.figure import Figure
from scenes import Scene
from scores import decibels


def draw(rows: list[tuple[str, Scene, dict[str, np.ndarray]]], path: Path) -> None:
    """Save the figure. Each row has a title, a scene and each method's map of it."""
    heights = [0.1 + 2.1 * (scene.size[1] + 0.2) / (scene.size[0] + 0.2) for _, scene, _ in rows]
    columns = len(rows[0][2])
    figure = Figure((2.2 * columns + 1.2, sum(heights) + 1.9), layout="constrained")
    axes = figure.subplots(len(rows), columns, height_ratios=heights, squeeze=False, sharey="row")
    for row, (title, scene, maps) in zip(axes, rows, strict=True):
        strongest = max(scene.power(source)[0] for source in scene.sources)
        x, y = scene.grid.pos[:2].reshape(2, *scene.grid.shape)
        for panel, values in zip(row, maps.values(), strict=True):
            levels = decibels(values / strongest).reshape(x.shape)
            mesh = panel.pcolormesh(x, y, levels, vmin=-40, vmax=0, cmap="magma_r")
            panel.plot(*scene.places[:2], "o", color="tab:cyan", markersize=13, fillstyle="none")
            panel.set(aspect="equal", xticks=[-1, 0, 1])
        row[0].set_ylabel("y (m)")
        row[0].set_title(title, loc="left", fontsize=10, style="italic")
    for top, bottom, name in zip(axes[0], axes[-1], rows[0][2], strict=True):
        top.text(0.5, 1.16, name, transform=top.transAxes, ha="center", weight="bold")
        bottom.set_xlabel("x (m)")
    figure.colorbar(mesh, ax=axes, label="dB re the strongest source", aspect=30, pad=0.015)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
