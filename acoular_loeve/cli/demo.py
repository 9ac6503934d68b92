"""The command ``demo``: a simulated pass-by, mapped as a recording would be."""

import os
import tempfile
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import acoular as ac

import numpy as np
from scipy import signal

from acoular_loeve._base.bands import band_edges
from acoular_loeve._base.levels import level
from acoular_loeve._base.listing import level_text, margin_text
from acoular_loeve._base.typing import Floats
from acoular_loeve._pipeline.outputs import names_folder, prepare, write_files
from acoular_loeve._pipeline.part_files import save_report
from acoular_loeve._plots.sheet import save_sheet
from acoular_loeve.analysis import map_recording
from acoular_loeve.microphones import load_microphones
from acoular_loeve.results import MapResult
from acoular_loeve.settings import MapSettings
from acoular_loeve.simulation import PassBySource

from . import locomotive
from .locomotive import EMITTERS, Emitter
from .report import part_lines

_SPEED, _DISTANCE, _DURATION, _SAMPLE_FREQ = 40.0, 5.0, 1.0, 12800.0
#: 7.5 m from the vehicle's side and 1.2 m above the rails.
_RECEIVER = (0.0, -0.4, _DISTANCE - 7.5)
#: The sources emit up to this frequency, which the Doppler shift keeps below half the rate.
_HIGHEST = 5500.0


def demo(options: Namespace) -> int:
    """Simulate, map, print the truth beside what was found, and save the picture and the report."""
    path = _picture_path(options)
    page = _free(path.with_suffix(".html"), options.overwrite)
    prepare([path, page], options.overwrite)
    mics = load_microphones("tub_vogel64")
    print(
        f"Simulating a locomotive with {len(EMITTERS)} sources that passes {mics.num_mics} "
        f"microphones at {_SPEED:g} m/s, {_DISTANCE:g} m away.\n"
        "The first run also compiles the kernels.",
        flush=True,
    )
    signals = [_signal(seed, emitter) for seed, emitter in enumerate(EMITTERS)]
    with tempfile.TemporaryDirectory() as folder:
        locomotive.draw(drawing := Path(folder, "locomotive.png"))
        result = map_recording(_pass_by(signals, mics), mics, _settings(drawing))
    result = replace(result, settings={**result.settings, "photo": "drawn by the demo"})
    writers = {path: partial(save_sheet, result), page: partial(save_report, result)}
    path, page = write_files(writers, options.overwrite)
    print("", *_comparison(signals, result), "", *part_lines(result), sep="\n")
    print(f"Wrote {path}, and {page} to open in a browser")
    return 0


def _settings(drawing: Path) -> MapSettings:
    """Return the demo's settings, with the locomotive's `drawing` as the photograph."""
    return MapSettings(
        distance=_DISTANCE,
        speed=_SPEED,
        direction=1,
        passing_time=_DURATION / 2,
        exact=True,
        method="clean",
        x_range=locomotive.EXTENT[:2],
        y_range=locomotive.EXTENT[2:],
        step=0.1,
        bands=(1000, 1250, 1600, 2000, 2500, 3150, 4000),
        dynamic_range=15,
        parts=locomotive.PARTS,
        receiver=_RECEIVER,
        photo=drawing,
        photo_extent=locomotive.EXTENT,
        report=True,
    )


def _picture_path(options: Namespace) -> Path:
    """Return the path that was asked for, or else a free name, so that the demo always runs."""
    path = Path(options.output or ".").expanduser()
    if not names_folder(options.output):
        return path if path.suffix.lower() == ".png" else path.with_name(f"{path.name}.png")
    return _free(path / "loeve_demo.png", options.overwrite)


def _free(path: Path, overwrite: bool) -> Path:
    names = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if overwrite or not os.path.lexists(name))


def _signal(seed: int, emitter: Emitter) -> Floats:
    times = np.arange(round(_DURATION * _SAMPLE_FREQ)) / _SAMPLE_FREQ
    f = np.fft.rfftfreq(len(times), 1 / _SAMPLE_FREQ)
    band = signal.butter(1, emitter.band, "bandpass", fs=_SAMPLE_FREQ)
    response = signal.freqz(*band, f, fs=_SAMPLE_FREQ)[1] * (f < _HIGHEST)
    white = np.random.default_rng(seed).standard_normal(len(times))
    noise = np.fft.irfft(np.fft.rfft(white) * response, len(times))
    return emitter.rms * (noise / noise.std() + 0.5**0.5 * np.sin(2 * np.pi * emitter.tone * times))


def _pass_by(signals: list[Floats], mics: ac.MicGeom) -> ac.TimeSamples:
    """Simulate the locomotive's pass, whose emitters have some `signals` in Pa at 1 m."""
    half = _SPEED * _DURATION / 2
    track = ac.Trajectory(points={0.0: (-half, 0.0, 0.0), _DURATION: (half, 0.0, 0.0)})
    pressure = np.zeros((len(signals[0]), mics.num_mics))
    for emitter, samples in zip(EMITTERS, signals, strict=True):
        emitted = ac.TimeSamples(data=samples[:, None], sample_freq=_SAMPLE_FREQ)
        source = PassBySource(
            signal=ac.GenericSignalGenerator(source=emitted),
            loc=(emitter.x, emitter.y, _DISTANCE),
            mics=mics,
            trajectory=track,
            directivity=emitter.pattern if emitter.ahead else None,
        )
        pressure += np.vstack(list(source.result(4096)))
    return ac.TimeSamples(data=pressure, sample_freq=_SAMPLE_FREQ)


def _comparison(signals: list[Floats], result: MapResult) -> list[str]:
    """List each true source beside the nearest one that was found."""
    low, high = band_edges(result.bands[0], 3)[0], band_edges(result.bands[-1], 3)[1]
    lines = [
        f"Levels in {result.level_unit}, from {low:.0f} to {high:.0f} Hz:",
        f"{'true':>16}{'found':>28}",
        "  x (m)  y (m)     dB       x (m)  y (m)     dB",
    ]
    for (x, y, *_), samples in zip(EMITTERS, signals, strict=True):
        f, power = signal.periodogram(samples, _SAMPLE_FREQ, scaling="spectrum")
        true_level = level(power[(low <= f) & (f < high)].sum())
        found = min(result.sources, key=lambda s: np.hypot(*(s.position[:2] - (x, y))))
        lines.append(
            f"{x:7.2f}{y:7.2f}{true_level:7.1f}     {found.position[0]:z7.2f}"
            f"{found.position[1]:z7.2f}{level_text(found.level, found.uncertainty):>7} "
            f"{margin_text(found.uncertainty)}"
        )
    return [*lines, f"{len(result.sources)} sources were found."]
