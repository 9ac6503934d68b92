"""The pictures of the commands ``predict`` and ``plan``."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acoular_loeve._base.levels import third_name
from acoular_loeve._base.typing import Floats
from acoular_loeve._plots.cross_section import draw_site
from acoular_loeve._plots.sheet import png_figure

from .planning import BandPlan
from .prediction import WhatIf

#: The picture of the gain has so many receivers across the track, and so many upwards.
_COLUMNS, _ROWS = 30, 18
#: The dB that the picture of a point spread function spans, and the pictures in one row.
_RANGE, _PER_ROW = 25, 4


def save_gains(what_if: WhatIf, path: Path) -> None:
    """Write a PNG of the A-weighted gain over the cross-section of a straight track along x."""
    site, emission, receiver = what_if.after.site, what_if.after.emission, what_if.receiver
    scenes = [what_if.scene(case.site, receiver) for case in (what_if.before, what_if.after)]
    section = scenes[0].field.section
    is_heard = emission.directivities().any(axis=(1, 2))
    sources = (section.basis.T @ scenes[0].rows[:, scenes[0].row[is_heard]])[1:]
    shown = np.hstack([receiver[1:], sources, *(np.transpose(b.points) for b in site.bodies)])
    margin = 0.15 * np.ptp(shown, axis=1).max()
    (bottom, left), (top, right) = shown.min(axis=1) - margin, shown.max(axis=1) + margin
    bottom = bottom if site.ground is None else max(bottom, site.ground)
    y, z = np.linspace(bottom, top + margin, _ROWS + 1), np.linspace(left, right, _COLUMNS + 1)
    middles = np.meshgrid(receiver[0], y[1:] + y[:-1], z[1:] + z[:-1], indexing="ij")
    places = np.reshape(middles, (3, -1)) / [[1], [2], [2]]
    is_open = ~np.any([each.field.blocked(section.project(places)) for each in scenes], axis=0)
    is_open &= np.hypot(*(places[1:, :, None] - sources[:, None])).min(axis=1, initial=1) > 0.05
    gains = np.full(len(is_open), np.nan)
    gains[is_open] = what_if.gains_at(places[:, is_open])
    most = np.abs(gains[np.isfinite(gains)]).max(initial=1)

    with png_figure(path, (8.5, 1.4 + min(7 * np.ptp(y) / np.ptp(z), 6))) as figure:
        ax, colours = figure.subplots(), {"cmap": "RdBu", "vmin": -most, "vmax": most}
        mesh = ax.pcolormesh(z, y, gains.reshape(_ROWS, _COLUMNS), **colours)
        figure.colorbar(mesh, label="gain in L_AE (dB); red is louder")
        ax.plot(*sources[::-1], "k+", label="Sources")
        ax.plot(*receiver[:0:-1], "o", mfc="w", mec="k", label="Receiver")
        draw_site(ax, site)
        ax.set(xlabel="z (m)", ylabel="y (m)", xlim=(left, right), aspect="equal")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def save_point_spreads(plans: Sequence[BandPlan], bands: Floats, path: Path) -> None:
    """Write a PNG of each band's point spread function."""
    rows, columns = -(-len(plans) // _PER_ROW), min(len(plans), _PER_ROW)
    with png_figure(path, (2.4 * columns + 1.6, 2.4 * rows + 0.7)) as figure:
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(plans))]
        for ax, plan, f in zip(axes, plans, bands, strict=True):
            levels = 10 * np.log10(plan.spread.T.clip(10 ** (-_RANGE / 10)))
            colours = {"cmap": "magma_r", "vmin": -_RANGE, "vmax": 0}
            mesh = ax.pcolormesh(plan.offsets, plan.offsets, levels, **colours)
            ax.set(title=f"{third_name(f)} Hz", aspect="equal")
        figure.supxlabel("x from the source (m)", fontsize="medium")
        figure.supylabel("y from the source (m)", fontsize="medium")
        figure.colorbar(mesh, ax=axes, label="dB re the source", shrink=min(1, 2 / rows))
