"""The spectra of parts of a map, and the Loève spectrum of a pair of microphones."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import acoular as ac

import numpy as np

from acoular_loeve._adapters.samples import is_calibrated
from acoular_loeve._base.bands import adjoining_edges
from acoular_loeve._base.levels import level, power_of, third_name
from acoular_loeve._base.listing import groups_of
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.model.multitaper import spectra_at
from acoular_loeve.inversion import Inversion
from acoular_loeve.maps import LoeveMap
from acoular_loeve.results import MapResult
from acoular_loeve.sources import FoundSource
from acoular_loeve.spectra import LoeveEstimate

from .maps import check_range, figure_of
from .views import Frequencies, band_indices, plain, require_map, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most frequencies on an axis of the Loève spectrum, and the dB that a spectrum's axis spans.
_MOST_FREQUENCIES, _SPECTRUM_RANGE = 600, 50.0


def plot_sectors(
    source: LoeveMap | MapResult,
    sectors: Mapping[str, Any] | Sequence[Any],
    frange: Frequencies = None,
    num: float = 3,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the spectrum of each of some parts of a map.

    A part's spectrum is the sum over its grid points. That is the level of its sources for
    `LoeveNNLS` and `LoeveClean`. For a beamformer it also grows with the number of points. Where
    the sources in a part are known mainly by upper bounds, an arrow shows the bound of their sum.

    Parameters
    ----------
    source : LoeveBeamformer, LoeveNNLS, LoeveClean or MapResult
        The map.
    sectors : mapping or sequence
        Acoular's sectors, or the arguments of a grid's ``indices``. A mapping gives their names.
    frange : sequence of float
        The bands' centres in Hz, or with ``num=0`` the lowest and highest frequency. For a
        `MapResult` the default is all of its bands.
    num : int
        0 for lines, or n for 1/n octaves.
    ax : matplotlib.axes.Axes, optional
        Axes to draw into. The default is a new figure of pyplot.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(sectors, ac.Sector):
        sectors = [sectors]
    if not isinstance(sectors, Mapping):
        sectors = {f"sector {number}": sector for number, sector in enumerate(sectors, 1)}
    if not sectors:
        raise ValueError("There is no sector. Give one or more, such as {'bogie': sector}.")
    spectra = {name: _spectrum(source, sector, frange, num) for name, sector in sectors.items()}
    f = next(iter(spectra.values()))[0]
    unit = source.level_unit if isinstance(source, MapResult) else unit_of(source)
    ax = ax or _new_axes(7.5, 4.2)
    levels = {name: level(power) for name, (_, power, _) in spectra.items()}
    draw_spectra(ax, f, levels, num, unit, [bounds for *_, bounds in spectra.values()])
    return figure_of(ax)


def _spectrum(
    source: Any, sector: Any, frange: Frequencies, num: float
) -> tuple[Floats, Floats, Bools]:
    """Return the frequencies in Hz, a sector's Pa², and which of those are upper bounds."""
    if isinstance(source, MapResult):
        x, y, indices = source.x, source.y, band_indices(source, frange, num)
        step = max(np.diff(x).max(initial=0), np.diff(y).max(initial=0)) or 1.0
        limits = {"x_min": x[0], "x_max": x[-1], "y_min": y[0], "y_max": y[-1]}
        grid = ac.RectGrid(**limits, z=source.distance, increment=step)
        part = grid.subdomain(sector) if isinstance(sector, ac.Sector) else grid.indices(*sector)
        power = np.array([each[part].sum() for each in source.maps])
        inside = np.arange(grid.size).reshape(grid.shape)[part]
        power, bounds = _bounded(power, source.sources, grid, inside)
        return source.bands[indices], power[indices], bounds[indices]
    require_map(source)
    if frange is None or not np.size(frange):
        raise ValueError("Give the bands' centres, or the lines' lowest and highest, in frange.")
    f = np.sort(np.atleast_1d(frange))
    f, power = (f, source.integrate(sector, f, num)) if num else source.integrate(sector, f)
    listed = source.sources(f.tolist(), num) if _has_list(source, f, num) else []
    return f, *_bounded(power, listed, source.steer.grid, source._points(sector))


def _has_list(source: LoeveMap, f: Floats, num: float) -> bool:
    """Whether it is an inversion and can list sources, which takes bands that do not overlap."""
    try:
        adjoining_edges(f, num)
    except ValueError:
        return False
    return isinstance(source, Inversion)


def _bounded(
    power: Floats, sources: Sequence[FoundSource], grid: ac.Grid, inside: Ints
) -> tuple[Floats, Bools]:
    """Return a sector's Pa², and the bands in which its sources' bounds outweigh their levels.

    A group that lies wholly in the sector counts with its sum, which is a level.
    """
    nearest = [np.linalg.norm(grid.pos.T - each.position, axis=1).argmin() for each in sources]
    is_inside = np.isin(nearest, inside)
    known, bounded = np.zeros((2, len(power)))
    counts = np.outer(is_inside, np.ones(len(power), dtype=bool))
    for group in groups_of(sources):
        if is_inside[members := list(group.members)].all():
            known += np.nan_to_num(power_of(group.levels))
            counts[members] &= np.isnan(group.levels)
    for source, in_bands in zip(sources, counts, strict=True):
        own = power_of(source.band_levels) * in_bands
        known += own * ~source.is_upper_bound
        bounded += own * source.is_upper_bound
    is_bound = bounded > known
    return np.where(is_bound, np.maximum(power, known + bounded), power), is_bound


def draw_spectra(
    ax: Axes,
    f: Floats,
    levels: Mapping[str, Floats],
    num: float,
    unit: str,
    bounds: Sequence[Bools],
) -> None:
    """Draw named spectra in dB over lines or bands, with gaps where there is no level.

    `f` is in Hz. `num` is the number of bands in an octave, or 0 for lines.

    `bounds` marks each one's upper bounds. They are arrows that point down, off the curve.
    """
    from matplotlib.lines import Line2D

    curves = []
    for values, is_bound in zip(levels.values(), bounds, strict=True):
        known = np.where(np.isfinite(values) & ~is_bound, values, np.nan)
        curves += ax.plot(f, known, "o-" if num else "-", ms=4)
        if is_bound.any():
            ax.plot(f[is_bound], values[is_bound], color=curves[-1].get_color(), **bound_style())
    if num:
        ticks = f[:: 1 + len(f) // 13]
        ax.set_xscale("log")
        ax.set_xticks(ticks, [third_name(x) if num == 3 else f"{x:.0f}" for x in ticks])
        ax.set_xticks([], minor=True)
    values = np.concatenate(list(levels.values()))
    if len(values := values[np.isfinite(values)]):
        top = values.max()
        ax.set_ylim(np.clip(values.min(), top - _SPECTRUM_RANGE, top - 6) - 2, top + 2)
        if np.any(bounds):  # room for the arrows
            ax.set_ylim(bottom=ax.get_ylim()[0] - 0.06 * np.ptp(ax.get_ylim()))
    ax.set(xlabel="emitted frequency (Hz)", ylabel=unit)
    ax.grid(alpha=0.3)
    # The space keeps Matplotlib from hiding a name that starts with an underscore.
    names = [f" {plain(name)}" for name in levels]
    if np.any(bounds):
        curves.append(Line2D([], [], color="0.3", **bound_style()))
        names.append(" upper bound")
    ax.legend(curves, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def bound_style() -> dict[str, Any]:
    """Return the marker of an upper bound: a bar at the value, with an arrow hanging from it."""
    from matplotlib.path import Path

    strokes = [(-0.45, 0), (0.45, 0)], [(0, 0), (0, -1)], [(-0.3, -0.6), (0, -1), (0.3, -0.6)]
    arrow = Path.make_compound_path(*(Path(np.array(stroke)) for stroke in strokes))
    return {"marker": arrow, "ms": 18, "mfc": "none", "mew": 1.2, "ls": "none"}


def plot_loeve(
    spectra: LoeveEstimate,
    pair: tuple[int, int],
    frange: tuple[float, float],
    *,
    dynamic_range: float = 15.0,
    ax: Axes | None = None,
) -> Figure:
    """Draw the magnitude of the estimated Loève spectrum γ̂_nm(f, f′) of two microphones.

    Sound from a source at rest lies on the diagonal, and that of a moving source beside it. It
    takes several tapers, or an average, to see this: one taper gives a mere outer product.

    Parameters
    ----------
    spectra : LoeveSpectra or LoeveAverage
        The estimate.
    pair : tuple of int
        The channels n and m, counted from 0 among the valid ones.
    frange : tuple of float
        The lowest and the highest frequency in Hz. The DFT's frequencies between them are drawn,
        thinned out to at most 600.
    dynamic_range : float
        The decibels that the colours span.
    ax : matplotlib.axes.Axes, optional
        Axes to draw into. The default is a new figure of pyplot.

    Returns
    -------
    matplotlib.figure.Figure
    """
    n, m = map(operator.index, pair)
    if not (0 <= n < spectra.num_channels and 0 <= m < spectra.num_channels):
        raise ValueError(f"The pair {pair} must be channels from 0 to {spectra.num_channels - 1}.")
    check_range(dynamic_range)
    f = _frequencies(spectra, *frange)
    levels = level(np.abs(_pair_spectrum(spectra, n, m, f)))
    top = levels.max() if np.isfinite(levels.max()) else 0.0
    low = top - dynamic_range
    ax = ax or _new_axes(6.6, 5.0)
    colours = ax.pcolormesh(
        f, f, np.maximum(levels, low).T, cmap="magma_r", vmin=low, vmax=top, rasterized=True
    )
    ax.set(xlabel=f"f at microphone {n} (Hz)", ylabel=f"f′ at microphone {m} (Hz)", aspect="equal")
    unit = "dB re (20 µPa)²/Hz" if is_calibrated(spectra) else "uncalibrated dB"
    ax.figure.colorbar(colours, ax=ax, label=f"Loève spectrum ({unit})")
    return figure_of(ax)


def _frequencies(spectra: LoeveEstimate, low: float, high: float) -> Floats:
    duration, nyquist = spectra._records()[0].duration, spectra.sample_freq / 2
    if not 0 <= low <= high - 2 / duration or high > nyquist:
        raise ValueError(
            f"frange must lie within 0 to {nyquist:g} Hz and span {2 / duration:.3g} Hz or more."
        )
    bins = np.arange(np.ceil(low * duration), np.floor(high * duration) + 1)
    return bins[:: int(np.ceil(len(bins) / _MOST_FREQUENCIES))] / duration


def _pair_spectrum(spectra: LoeveEstimate, n: int, m: int, f: Floats) -> Complexes:
    """Estimate γ̂_nm in Pa²/Hz for all pairs of `f` in Hz, from the two channels alone."""
    records, total = spectra._records(), np.zeros((len(f), len(f)), dtype=complex)
    for record in records:
        pair = replace(record, samples=record.samples[:, [n, m]])
        z = np.array([spectra_at(pair, each) for each in f])
        total += 2 / record.sample_freq / len(record.tapers) * z[:, :, 0] @ z[:, :, 1].conj().T
    total /= len(records)
    return total


def _new_axes(width: float, height: float) -> Axes:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="compressed").subplots()
