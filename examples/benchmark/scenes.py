"""The four standard scenes of the benchmarks, and simulated recordings of them."""

from dataclasses import dataclass, field

import acoular as ac

import numpy as np

import acoular_loeve as al


@dataclass(frozen=True)
class Source:
    """White noise at a place on the vehicle."""

    x: float
    y: float
    #: In dB re 1 Pa² at 1 m, over all frequencies.
    level: float = 0.0
    #: The sources of one part are summed when levels are compared.
    part: str = ""


@dataclass(frozen=True)
class Scene:
    """A vehicle whose middle passes the array, along x, in the middle of the record."""

    name: str
    speed: float
    distance: float
    duration: float
    sample_freq: float
    #: The grid's length and height in metres.
    size: tuple[float, float]
    #: The third octaves, counted from the one at 1 kHz.
    thirds: range
    sources: tuple[Source, ...]
    #: The ratio in dB of the sound to the noise that is added to each channel.
    snr: float = np.inf
    #: Zero is the law of Acoular's moving sources and beamformers.
    conv_exponent: float = 0.0
    mics: ac.MicGeom = field(default_factory=lambda: al.load_microphones("tub_vogel64"))

    @property
    def bands(self) -> np.ndarray:
        """The centre frequencies in Hz."""
        return 1000 * 2 ** (np.array(self.thirds) / 3)

    @property
    def grid(self) -> ac.RectGrid:
        """The vehicle's side, in steps of 0.2 m."""
        x, y = self.size[0] / 2, self.size[1] / 2
        return ac.RectGrid(x_min=-x, x_max=x, y_min=-y, y_max=y, z=self.distance, increment=0.2)

    @property
    def trajectory(self) -> ac.Trajectory:
        """The motion of the vehicle's middle."""
        half = self.speed * self.duration / 2
        return ac.Trajectory(points={0.0: (-half, 0.0, 0.0), self.duration: (half, 0.0, 0.0)})

    def power(self, source: Source) -> np.ndarray:
        """The expected Pa² of a source at 1 m, in each band."""
        widths = self.bands * (2 ** (1 / 6) - 2 ** (-1 / 6))
        return 10 ** (source.level / 10) * widths / (self.sample_freq / 2)

    def record(self, seed: int = 0) -> ac.TimeSamples:
        """A recording, simulated in the time domain."""
        size = {
            "sample_freq": self.sample_freq,
            "num_samples": round(self.duration * self.sample_freq),
        }
        data = np.zeros((size["num_samples"], self.mics.num_mics))
        for i, source in enumerate(self.sources):
            signal = ac.WNoiseGenerator(seed=1000 * seed + i, rms=10 ** (source.level / 20), **size)
            passing = al.PassBySource(
                signal=signal,
                loc=(source.x, source.y, self.distance),
                mics=self.mics,
                trajectory=self.trajectory,
                conv_exponent=self.conv_exponent,
            )
            data += np.vstack(list(passing.result(4096)))
        if np.isfinite(self.snr):
            noise = np.random.default_rng(seed).standard_normal(data.shape)
            data += noise * data.std() * 10 ** (-self.snr / 20)
        return ac.TimeSamples(data=data, sample_freq=self.sample_freq)

    def mapper(
        self, method: type, samples: ac.TimeSamples, **settings: object
    ) -> ac.BeamformerBase:
        """One of the maps of `acoular_loeve` for a recording, with nothing computed or cached."""
        steer = al.MovingSteer25D(
            grid=self.grid,
            mics=self.mics,
            trajectory=self.trajectory,
            ref=1.0,
            conv_exponent=self.conv_exponent,
        )
        spectra = al.LoeveSpectra(source=samples, cached=False)
        return method(freq_data=spectra, steer=steer, cached=False, **settings)


def train_sources(cars: int) -> tuple[Source, ...]:
    """Four wheels on each 25 m car, a pantograph, and a row of weak sources along a roof."""
    middles = 25.0 * (np.arange(cars) - (cars - 1) / 2)
    places = np.round(np.add.outer(middles, [-10.0, -7.5, 7.5, 10.0]).ravel() * 5) / 5
    levels = np.random.default_rng(0).uniform(-6, 0, len(places))
    wheels = [
        Source(x, -1.6, level, f"wheel {i + 1}")
        for i, (x, level) in enumerate(zip(places, levels, strict=True))
    ]
    roof = [Source(-16.0 + i, 1.2, -12.0, "roof") for i in range(8)]
    return (*wheels, Source(6.0, 1.8, -3.0, "pantograph"), *roof)


_THREE = (Source(-1.2, 0.6), Source(0.8, -1.0, -3.0), Source(1.4, 1.2, -6.0))
_SPREAD = (Source(-4.6, 0.6), Source(2.0, -1.0, -3.0), Source(5.2, 1.2, -6.0))

SCENES = {
    scene.name: scene
    for scene in (
        Scene("paper", 100.0, 4.0, 1.0, 10000.0, (16, 4), range(-3, 4), _SPREAD),
        Scene("acoular", 16.7, 10.0, 0.6, 6400.0, (4, 4), range(3, 4), _THREE),
        Scene("train", 83.3, 7.5, 3.0, 25600.0, (200, 4), range(-3, 7), train_sources(8), snr=10),
        Scene(
            "drone",
            8.0,
            25.0,
            5.0,
            25600.0,
            (8, 8),
            range(3, 8),
            (Source(-1.6, 1.0), Source(2.0, -1.4, -3.0)),
        ),
    )
}
