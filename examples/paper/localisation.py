"""Experiment 2: the recording of one source, and cuts through its correlation map."""

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

import numpy as np
from common import (
    ACROSS,
    SAMPLE_FREQ,
    SOURCE,
    Scene,
    Settings,
    correlate,
    panels,
    plot_spectrogram,
    run,
)

#: For each window's length in seconds, the numbers of tapers.
TAPERS = {0.0625: (2, 4, 8), 0.125: (4, 8, 16), 0.25: (8, 16, 32), 0.5: (8, 32), 1.0: (16, 64)}


def draw_recording(settings: Settings) -> None:
    """The scene, and the first microphone's signal with the ends of the windows."""
    figure, (layout, wave, spectrogram) = panels(1, 3)
    scene = Scene(settings)
    layout.fill([-8, 8, 8, -8], [-2, -2, 2, 2], "0.9", label="grid, 4 m from the array")
    layout.plot(*settings.mics.pos[:2], ".", markersize=2, label="microphones")
    layout.plot(*SOURCE, ">", label="source at t = 0, 100 m/s")
    layout.set(xlabel="x (m)", ylabel="height (m)", ylim=(-4, 8), aspect="equal")
    layout.legend(fontsize=8)
    samples = scene.record(0).data[:, 0]
    wave.plot(np.arange(len(samples)) / SAMPLE_FREQ - scene.duration / 2, samples, linewidth=0.4)
    wave.set(xlabel="time (s)", ylabel="pressure (Pa)", xlim=(-0.55, 0.55))
    plot_spectrogram(spectrogram, scene)
    for end in np.outer(list(TAPERS), [-0.5, 0.5]).flat:
        wave.axvline(end, color="k", linestyle="--", linewidth=0.7)
        spectrogram.axvline(end, color="w", linestyle="--", linewidth=0.7)
    settings.save(figure, "recording")


def draw_cuts(settings: Settings) -> None:
    """Cuts along and across the track for each window, and for the shortest one at 50 m/s."""
    (along, along_axes), (across, across_axes) = panels(2, 3), panels(2, 3)
    cases = [(Scene(settings), duration) for duration in TAPERS]
    cases.append((Scene(settings, speed=50.0, duration=0.1), 0.0625))
    for first, second, (scene, duration) in zip(along_axes, across_axes, cases, strict=True):
        for count in settings.some(TAPERS[duration]):
            (cuts,) = correlate(scene, duration, count, {})
            cuts.report(f"{scene.speed:g} m/s")
            cuts.report("    across", ACROSS)
            cuts.plot(first)
            cuts.plot(second, ACROSS)
        for axes in (first, second):
            axes.set_title(f"T = {1000 * duration:g} ms, {scene.speed:g} m/s")
    settings.save(along, "cuts_along")
    settings.save(across, "cuts_across")


def draw(settings: Settings) -> None:
    """Draw the three figures."""
    draw_recording(settings)
    draw_cuts(settings)


if __name__ == "__main__":
    run(draw, __doc__)
