"""Experiment 2: two sources, uncorrelated or with the same signal."""

from dataclasses import replace

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

from common import (
    ACROSS,
    ALONG,
    SOURCE,
    Scene,
    Settings,
    correlate,
    panels,
    plot_spectrogram,
    run,
)
from matplotlib.axes import Axes

DURATION, TAPERS = 0.25, (8, 16)
#: The Rayleigh distance of the array at 1 kHz and 4 m.
RAYLEIGH = 1.2


def two_sources(settings: Settings, dx: float, dy: float = 0.0) -> Scene:
    """The scene with a second source at an offset from the first."""
    return Scene(settings, (SOURCE, (SOURCE[0] + dx, SOURCE[1] + dy)), duration=0.3)


def plot_pair(axes: Axes, scene: Scene, title: str, part: slice = ALONG, **variant: bool) -> None:
    """The cut through two sources, with their places and the Rayleigh distance."""
    for count in scene.settings.some(TAPERS):
        (cuts,) = correlate(scene, DURATION, count, variant)
        cuts.report(title, part)
        cuts.plot(axes, part)
    places = [source[part == ACROSS] for source in scene.sources]
    axes.vlines(places, 0, 1, "k", "-.", linewidth=0.8)
    axes.vlines([places[0] - RAYLEIGH, places[0] + RAYLEIGH], 0, 1, "k", ":", linewidth=0.8)
    axes.set(title=title, xlim=(-2, 7) if part == ALONG else (-2, 2))


def draw(settings: Settings) -> None:
    """Draw the two figures."""
    figure, axes = panels(3, 3)
    for ax, gap in zip(axes, settings.some([1.0, 1.2, 1.4, 1.6, 1.8, 2.0]), strict=False):
        plot_pair(ax, two_sources(settings, gap), f"{gap:g} m apart")
    pair = two_sources(settings, RAYLEIGH)
    plot_pair(axes[6], pair, "1.2 m apart, taper effect", taper_effect=True)
    for ax, gap in zip(axes[7:], settings.some([1.2, 1.6]), strict=False):
        plot_pair(ax, two_sources(settings, 0.0, gap), f"{gap:g} m apart in height", ACROSS)
    settings.save(figure, "two_sources")

    figure, (cut, spectrogram) = panels(1, 2)
    plot_pair(cut, replace(pair, correlated=True), "1.2 m apart, same signal")
    plot_spectrogram(spectrogram, replace(pair, correlated=True, duration=1.2))
    settings.save(figure, "correlated_sources")


if __name__ == "__main__":
    run(draw, __doc__)
