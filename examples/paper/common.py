"""The scene of the paper's second experiment, and what its figures have in common.

The array lies in the x–y plane, so the paper's height z is y here.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import acoular as ac

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

import acoular_loeve as al

SAMPLE_FREQ, FREQUENCY, DISTANCE = 10_000.0, 1000.0, 4.0
#: The source's x and y when the vehicle's origin passes the array.
SOURCE = (2.0, 0.0)
#: The two cuts through the source on the paper's grid of 16 m by 4 m.
X, Y = np.linspace(-8, 8, 81), np.linspace(-2, 2, 21)
ALONG, ACROSS = slice(0, len(X)), slice(len(X), None)
CUTS = np.array([[*X, *np.full(len(Y), SOURCE[0])], [*np.full(len(X), SOURCE[1]), *Y]])

Shape = Callable[[np.ndarray], np.ndarray]


def flat(f: np.ndarray) -> np.ndarray:
    """The density of white noise from 500 to 2000 Hz, in Pa²/Hz."""
    return ((f >= 500) & (f <= 2000)).astype(float)


@dataclass(frozen=True)
class Settings:
    """What the command line says."""

    output: Path
    quick: bool

    @property
    def mics(self) -> ac.MicGeom:
        """The paper's array, or a part of it."""
        pos = al.load_microphones("tub_vogel64").pos
        return ac.MicGeom(pos_total=pos[:, ::8] if self.quick else pos)

    @property
    def pass_bys(self) -> int:
        """The number of pass-bys."""
        return 2 if self.quick else 100

    def some(self, values: Iterable[Any]) -> list[Any]:
        """All of the values, or only the first."""
        return list(values)[: 1 if self.quick else None]

    def save(self, figure: Figure, name: str) -> None:
        """Write a figure as a PNG file."""
        self.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.output / f"{name}.png", dpi=30 if self.quick else 80)


def run(draw: Callable[[Settings], None], description: str | None) -> None:
    """Call `draw` with the settings of the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--output", type=Path, default=Path("figures"), help="the PNGs' folder")
    parser.add_argument("--quick", action="store_true", help="8 microphones and 2 pass-bys")
    ac.config.global_caching = "none"
    # The ghosts of short windows are among the things to be shown.
    warnings.filterwarnings("ignore", ".*has the period vT", al.LoeveWarning)
    draw(Settings(**vars(parser.parse_args())))


@dataclass(frozen=True)
class Scene:
    """Pass-bys in which the vehicle's origin passes the array in the middle of the record."""

    settings: Settings
    #: The sources' x and y.
    sources: tuple[tuple[float, float], ...] = (SOURCE,)
    speed: float = 100.0
    duration: float = 1.2
    shape: Shape = flat
    #: Whether all sources emit the same signal.
    correlated: bool = False

    @property
    def trajectory(self) -> ac.Trajectory:
        """The motion of the vehicle's origin."""
        half = self.speed * self.duration / 2
        return ac.Trajectory(points={0.0: (-half, 0.0, 0.0), self.duration: (half, 0.0, 0.0)})

    def steer(self) -> al.MovingSteer25D:
        """The model for the points of the two cuts."""
        grid = ac.ImportGrid(pos=np.vstack([CUTS, np.full(CUTS.shape[1], DISTANCE)]))
        mics = self.settings.mics
        return al.MovingSteer25D(grid=grid, mics=mics, trajectory=self.trajectory, ref=1.0)

    def record(self, seed: int) -> ac.TimeSamples:
        """One pass-by, simulated in the time domain."""
        setup, parts = {"mics": self.settings.mics, "trajectory": self.trajectory}, []
        for number, position in enumerate(self.sources):
            noise = self._noise(np.random.default_rng([seed, 0 if self.correlated else number]))
            source = al.PassBySource(signal=noise, loc=(*position, DISTANCE), **setup)
            parts.append(np.vstack(list(source.result(4096))))
        return ac.TimeSamples(data=sum(parts), sample_freq=SAMPLE_FREQ)

    def spectra(self, duration: float, num_tapers: int) -> list[al.LoeveSpectra]:
        """The estimate of each pass-by, for a window in the middle of the record."""
        start = (self.duration - duration) / 2
        window = {"start_t": start, "duration": duration, "num_tapers": num_tapers}
        return [al.LoeveSpectra(source=record, **window) for record in _records(self)]

    def _noise(self, random: np.random.Generator) -> ac.SignalGenerator:
        count = round(self.duration * SAMPLE_FREQ)
        gain = np.sqrt(self.shape(np.fft.rfftfreq(count, 1 / SAMPLE_FREQ)) * SAMPLE_FREQ / 2)
        values = np.fft.irfft(np.fft.rfft(random.normal(size=count)) * gain, count)
        samples = ac.TimeSamples(data=values[:, None], sample_freq=SAMPLE_FREQ)
        return ac.GenericSignalGenerator(source=samples)


@lru_cache(maxsize=1)
def _records(scene: Scene) -> list[ac.TimeSamples]:
    return [scene.record(seed) for seed in range(scene.settings.pass_bys)]


@dataclass(frozen=True)
class Cuts:
    """|r| on the two cuts, for each pass-by and for the mean of their estimates."""

    duration: float
    num_tapers: int
    singles: np.ndarray
    mean: np.ndarray

    def plot(self, axes: Axes, part: slice = ALONG) -> None:
        """Shade the 5th to 95th percentile, dash the median, and draw the mean estimate's line."""
        position = X if part == ALONG else Y
        low, median, high = np.percentile(self.singles[:, part], [5, 50, 95], axis=0)
        label = f"K = {self.num_tapers} ({self.num_tapers / self.duration / 2:g} Hz)"
        (line,) = axes.plot(position, self.mean[part], ".-", markersize=4, label=label)
        axes.plot(position, median, "--", color=line.get_color())
        axes.fill_between(position, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        axes.set(xlabel="x (m)" if part == ALONG else "height (m)", ylabel="|r|", ylim=(0, 1.15))
        axes.legend(fontsize=7, loc="upper center", ncols=3, columnspacing=0.8, frameon=False)

    def report(self, title: str, part: slice = ALONG) -> None:
        """Print |r| at the source, and the main peaks of the mean estimate's cut."""
        low, median, high = np.percentile(self.singles[:, source_index()], [5, 50, 95])
        print(
            f"{title}, T = {1000 * self.duration:g} ms, K = {self.num_tapers}: "
            f"one pass-by {median:.2f} ({low:.2f} to {high:.2f}), "
            f"mean {self.mean[source_index()]:.3f}; {list_peaks(self.mean[part], part)}",
            flush=True,
        )


def list_peaks(cut: np.ndarray, part: slice = ALONG) -> str:
    """The main peaks of a cut, and the lowest value between them."""
    position, found = X if part == ALONG else Y, signal.find_peaks(cut, height=0.4 * cut.max())[0]
    text = "peaks " + ", ".join(f"{cut[i]:.3f} at {position[i]:.1f} m" for i in found)
    return f"{text}; dip {cut[found[0] : found[-1]].min():.3f}" if len(found) > 1 else text


def source_index(position: tuple[float, float] = SOURCE) -> int:
    """A source's index among the points of the cuts."""
    return int(np.linalg.norm(CUTS.T - position, axis=1).argmin())


def correlate(scene: Scene, duration: float, num_tapers: int, *variants: Any) -> list[Cuts]:
    """The cuts for each variant, which is a dictionary of settings of `LoeveCorrelation`."""
    maps = [al.LoeveCorrelation(steer=scene.steer(), **variant) for variant in variants]

    def evaluate(freq_data: al.LoeveSpectra | al.LoeveAverage) -> list[np.ndarray]:
        with warnings.catch_warnings():  # few tapers are what the paper's experiments are about
            warnings.filterwarnings("ignore", "The estimate is a mean over only")
            return [m.trait_set(freq_data=freq_data).synthetic(FREQUENCY) for m in maps]

    spectra = scene.spectra(duration, num_tapers)
    means = evaluate(al.LoeveAverage(spectra=spectra))
    # Each estimate is let go after its use, with the tapered spectra that it keeps.
    singles = np.array([evaluate(spectra.pop()) for _ in range(len(spectra))])
    return [Cuts(duration, num_tapers, singles[:, i], mean) for i, mean in enumerate(means)]


def observe(loeve: Callable[[float, float], np.ndarray], f: float, f2: np.ndarray) -> np.ndarray:
    """The entries of a Loève spectrum at each pair's own f′, as a flat array."""
    out = np.empty(f2.shape, dtype=complex)
    for value in np.unique(f2):
        out[f2 == value] = loeve(f, value)[f2 == value]
    return out.ravel()


def coefficients(models: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """|r| between estimates (pass-bys, pairs) and the models (points, pairs)."""
    norms = np.outer(np.linalg.norm(estimates, axis=1), np.linalg.norm(models, axis=1))
    return np.abs(estimates @ models.conj().T) / norms


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def plot_spectrogram(axes: Axes, scene: Scene) -> None:
    """The first microphone's spectrogram, in dB below its peak."""
    window = signal.windows.gaussian(512, 64)
    transform = signal.ShortTimeFFT(window, 32, SAMPLE_FREQ)
    samples = scene.record(0).data[:, 0]
    power = transform.spectrogram(samples)
    begin, end, *band = transform.extent(len(samples))
    extent = (begin - scene.duration / 2, end - scene.duration / 2, *band)
    level = 10 * np.log10(power / power.max() + 1e-12)
    image = axes.imshow(level, origin="lower", aspect="auto", extent=extent, vmin=-50)
    half = min(0.55, scene.duration / 2)
    axes.set(xlabel="time (s)", ylabel="frequency (Hz)", xlim=(-half, half), ylim=(0, 3200))
    axes.figure.colorbar(image, label="dB")
