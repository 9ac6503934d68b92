"""Experiment 2: the tapers' weighting function G, and the paper's integration over it.

    E[γ̂(f, f′)] ≈ (1/fs) ∬ G(η, η′) γ(f + η, f′ + η′) dη dη′,    over |η|, |η′| ≤ W_f

A band is the part of that square in which |η − η′| is at most some multiple of 1/T.
"""

from functools import partial

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

import numpy as np
from common import (
    FREQUENCY,
    SAMPLE_FREQ,
    Cuts,
    Scene,
    Settings,
    X,
    coefficients,
    observe,
    panels,
    run,
    source_index,
)
from matplotlib.axes import Axes
from scipy import signal

import acoular_loeve as al

DURATION, TAPERS = 0.125, (4, 8, 16)


def weighting(count: int, eta: np.ndarray, start: float = 0.0) -> np.ndarray:
    """G(η, η′) of `count` tapers that begin at the time `start`."""
    length = round(DURATION * SAMPLE_FREQ)
    tapers = signal.windows.dpss(length, count / 2, count, norm=2)
    waves = tapers @ np.exp(2j * np.pi * np.outer(start + np.arange(length) / SAMPLE_FREQ, eta))
    return waves.T @ waves.conj() / count


def draw_weighting(settings: Settings) -> None:
    """|G| with the square of integration and the main band."""
    figure, axes = panels(1, 3)
    eta = np.linspace(-90, 90, 31 if settings.quick else 181)
    for ax, count in zip(axes, TAPERS, strict=True):
        size, edge = np.abs(weighting(count, eta)), count / DURATION / 2
        image = ax.pcolormesh(eta, eta, 10 * np.log10(size / size.max()), vmin=-30, vmax=0)
        ax.plot(*edge * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]), "w--", linewidth=1)
        ax.plot(eta, np.add.outer(eta, [-1 / DURATION, 1 / DURATION]), "w:", linewidth=1)
        ax.set(title=f"K = {count} ({edge:g} Hz)", xlabel="η (Hz)", ylabel="η′ (Hz)")
        ax.set(ylim=(-90, 90), aspect="equal")
    figure.colorbar(image, label="|G| (dB)")
    settings.save(figure, "weighting")


def diagonals(
    steer: al.MovingSteer25D, f: float, f2: np.ndarray, eta: np.ndarray, start: float
) -> np.ndarray:
    """The integral's sums over each diagonal η − η′, shape (tapers, diagonals, pairs)."""
    step, size = eta[1] - eta[0], len(eta)
    inside = [np.abs(eta) <= count / DURATION / 2 for count in TAPERS]
    weights = np.array([weighting(count, eta, start) for count in TAPERS]) * step**2 / SAMPLE_FREQ
    weights *= [np.outer(mask, mask) for mask in inside]
    sums = np.zeros((len(TAPERS), 2 * size - 1, f2.size), dtype=complex)
    for received in np.unique(np.add.outer(f2, eta)):
        j = np.rint((received - f2.ravel() - eta[0]) / step).astype(int)
        pairs = np.flatnonzero((j >= 0) & (j < size))
        for i in range(size):
            values = steer.loeve(f + eta[i], received, source_index()).ravel()[pairs]
            sums[:, i - j[pairs] + size - 1, pairs] += weights[:, i, j[pairs]] * values
    return sums


def plot_convergence(scatter: Axes, errors: Axes, count: int, bands: np.ndarray) -> None:
    """How the integrals over 0, 1, ... diagonals on each side (rows of `bands`) reach the whole."""
    size = len(bands)
    error = np.linalg.norm(bands - bands[-1], axis=1) / np.linalg.norm(bands[-1])
    area = 1 - (size - 1 - np.arange(size)) * (size - np.arange(size)) / size**2
    errors.plot(area[:-1], error[:-1], ".-", label=f"{count / DURATION / 2:g} Hz")
    errors.set(xlabel="part of the square", ylabel="relative error", yscale="log")
    errors.legend(fontsize=8)
    main = (size - 1) // count
    print(
        f"K = {count}: error of the diagonal {error[0]:.2f}, "
        f"of the main band {error[main]:.3f} on {area[main]:.2f} of the square"
    )
    if count == TAPERS[-1]:
        for width in (0, main, 3 * main):
            points = np.abs(bands[-1]), np.abs(bands[width])
            scatter.plot(*points, ".", markersize=2, label=f"{area[width]:.0%} of the square")
        scatter.set(title=f"K = {count}", xlabel="|γ|, whole square", ylabel="|γ|, band")
        scatter.legend(fontsize=8, markerscale=4)


def draw_bands(settings: Settings) -> None:
    """The correlation with the main band alone, and the convergence with more of the square."""
    figure, (cuts_axes, scatter, errors) = panels(1, 3)
    scene, step = Scene(settings), 8 if settings.quick else 2
    steer, eta = scene.steer(), np.arange(-64, 65, step)
    first = scene.spectra(DURATION, TAPERS[0])[0]
    f, f2 = al.LoeveCorrelation(freq_data=first, steer=steer).frequencies(FREQUENCY)
    f2 = f2[:, :, 0]
    gaps = step * np.arange(1 - len(eta), len(eta))
    # Moving the source along the track turns the phase of each value of γ.
    turns = 2j * np.pi * (X - X[source_index()])[:, None] / scene.speed
    for count, sums in zip(TAPERS, diagonals(steer, f, f2, eta, first.start_t), strict=True):
        spectra = scene.spectra(DURATION, count)
        estimates = np.array([observe(s.loeve, f, f2) for s in spectra])
        for title, width in (("diagonal", 0), ("square", np.inf), ("main band", 1 / DURATION)):
            band = np.abs(gaps) <= width
            models = np.exp(turns * gaps[band]) @ sums[band] * np.exp(turns * (f - f2.ravel()))
            mean = coefficients(models, estimates.mean(axis=0, keepdims=True))[0]
            cuts = Cuts(DURATION, count, coefficients(models, estimates), mean)
            cuts.report(title)
        cuts.plot(cuts_axes)
        widths = np.arange(0, count / DURATION + 1, step)
        plot_convergence(scatter, errors, count, (np.abs(gaps) <= widths[:, None]) @ sums)
        exact = observe(partial(steer.loeve, ind=source_index(), spectra=spectra[0]), f, f2)
        miss = np.linalg.norm(sums.sum(axis=0) - exact) / np.linalg.norm(exact)
        print(f"K = {count}: the whole square misses the exact expected value by {miss:.3f}")
    cuts_axes.set_title("T = 125 ms, main band only")
    settings.save(figure, "bands")


def draw(settings: Settings) -> None:
    """Draw the two figures."""
    draw_weighting(settings)
    draw_bands(settings)


if __name__ == "__main__":
    run(draw, __doc__)
