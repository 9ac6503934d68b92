"""Experiment 2: noise with a Gaussian density, mapped with and without its shape."""

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

import numpy as np
from common import SOURCE, Scene, Settings, correlate, panels, run

DURATION, TAPERS = 1.0, (16, 32)


def gaussian(f: np.ndarray) -> np.ndarray:
    """A density around 1 kHz with a standard deviation of 100 Hz."""
    return np.exp(-(((f - 1000) / 100) ** 2) / 2)


def draw(settings: Settings) -> None:
    """Draw the figure."""
    figure, axes = panels(2, 2)
    pair = (SOURCE, (SOURCE[0] + 1.2, SOURCE[1]))
    for row, name, sources in ((axes[:2], "one source", pair[:1]), (axes[2:], "two sources", pair)):
        scene = Scene(settings, sources, shape=gaussian)
        for count in settings.some(TAPERS):
            both = correlate(scene, DURATION, count, {}, {"psd": gaussian})
            for ax, model, cuts in zip(row, ("flat", "true shape"), both, strict=True):
                cuts.report(f"{name}, {model}")
                cuts.plot(ax)
                ax.set_title(f"{name}, {model}")
    settings.save(figure, "shaped_noise")


if __name__ == "__main__":
    run(draw, __doc__)
