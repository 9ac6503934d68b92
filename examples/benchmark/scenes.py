"""The four standard scenes of the benchmarks, and simulated recordings of them."""

from dataclasses import dataclass, field
from typing import Literal

import acoular as ac

import numpy as np

import acoular_loeve as al

SPEED_OF_SOUND = ac.Environment().c


@dataclass(frozen=True)
class Source:
    """A point source at a place on the vehicle."""

    x: float
    y: float
    #: In dB re 1 Pa² at 1 m, over all frequencies.
    level: float = 0.0
    #: The sources of one part are summed when levels are compared.
    part: str = ""
    #: White noise, 2 ms bursts of it every 30 ms, or a tone of 1 kHz.
    kind: Literal["noise", "bursts", "tone"] = "noise"
    #: The pressure falls with this power of the cosine of the angle from the z axis.
    directivity: float = 0.0

    def signal(self, seed: int, sample_freq: float, num_samples: int) -> ac.SignalGenerator:
        """The pressure at 1 m."""
        size = {"sample_freq": sample_freq, "num_samples": num_samples}
        rms = 10 ** (self.level / 20)
        if self.kind == "tone":
            return ac.SineGenerator(freq=1000.0, amplitude=np.sqrt(2) * rms, **size)
        noise = ac.WNoiseGenerator(seed=seed, rms=rms, **size)
        if self.kind == "noise":
            return noise
        start = np.random.default_rng(seed).uniform(0, 0.03)
        on = (np.arange(num_samples) / sample_freq + start) % 0.03 < 0.002
        bursts = noise.signal() * on / np.sqrt(on.mean())
        samples = ac.TimeSamples(data=bursts[:, None], sample_freq=sample_freq)
        return ac.GenericSignalGenerator(source=samples, **size)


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
    #: The bands are 1/`num` octaves wide.
    num: int = 3
    #: In m/s². It bends `path`, and leaves `trajectory` straight and uniform.
    acceleration: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def bands(self) -> np.ndarray:
        """The centre frequencies in Hz."""
        return 1000 * 2 ** (np.array(self.thirds) / 3)

    @property
    def edges(self) -> np.ndarray:
        """The bands' edges in Hz, shape (bands, 2)."""
        return np.outer(self.bands, 2 ** (np.array([-0.5, 0.5]) / self.num))

    @property
    def places(self) -> np.ndarray:
        """The sources' places in the grid's coordinates, shape (3, sources)."""
        return np.array([(source.x, source.y, self.distance) for source in self.sources]).T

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

    @property
    def path(self) -> ac.Trajectory:
        """The true motion. `trajectory` is the best straight fit to it within 35° of broadside."""
        if not any(self.acceleration):
            return self.trajectory
        times = np.linspace(0, self.duration, 9)
        half = self.distance * np.tan(np.radians(35)) / self.speed
        bend = np.outer(self.acceleration, (times - self.duration / 2) ** 2 - half**2 / 3) / 2
        places = self.trajectory.location(times) + bend
        return ac.Trajectory(points=dict(zip(times, map(tuple, places.T), strict=True)))

    def power(self, source: Source) -> np.ndarray:
        """The expected Pa² of a source at 1 m, in each band."""
        low, high = self.edges.T
        if source.kind == "tone":
            return 10 ** (source.level / 10) * ((low < 1000) & (high >= 1000))
        return 10 ** (source.level / 10) * (high - low) / (self.sample_freq / 2)

    def record(self, seed: int = 0) -> ac.TimeSamples:
        """A recording, simulated in the time domain."""
        data = np.zeros((round(self.duration * self.sample_freq), self.mics.num_mics))
        for i, source in enumerate(self.sources):
            passing = al.PassBySource(
                signal=source.signal(1000 * seed + i, self.sample_freq, len(data)),
                loc=(source.x, source.y, self.distance),
                mics=self.mics,
                trajectory=self.path,
                conv_exponent=self.conv_exponent,
            )
            sound = np.vstack(list(passing.result(4096)))
            if source.directivity:
                sound *= self._cosines(passing.loc, len(data)) ** source.directivity
            data += sound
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
            trajectory=self.path,
            ref=1.0,
            conv_exponent=self.conv_exponent,
        )
        spectra = al.LoeveSpectra(source=samples, cached=False)
        return method(freq_data=spectra, steer=steer, cached=False, **settings)

    def band_maps(self, method: type, samples: ac.TimeSamples, **settings: object) -> np.ndarray:
        """The maps of all bands from new objects, in Pa² at 1 m, shape (bands, grid points)."""
        mapper = self.mapper(method, samples, **settings)
        # Asking for all bands at once is faster than asking for one after the other.
        mapper.integrate([*mapper.steer.grid.pos[:2, 0], 1e-3], self.bands, self.num)
        return np.array([mapper.synthetic(band, self.num).ravel() for band in self.bands])

    def _cosines(self, place: np.ndarray, num_samples: int) -> np.ndarray:
        """Of the angle from the z axis at which each sample was emitted, shape (samples, mics)."""
        times = np.arange(num_samples) / self.sample_freq
        emitted = np.linspace(-self.duration, self.duration, 2000)
        way = np.array(self.path.location(emitted)) + place[:, None]
        rays = way - self.mics.pos.T[:, :, None]
        lengths = np.linalg.norm(rays, axis=1)
        pairs = zip(emitted + lengths / SPEED_OF_SOUND, rays[:, 2] / lengths, strict=True)
        return np.column_stack([np.interp(times, *pair) for pair in pairs])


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

#: A scene that takes no time, to warm up on and to try the scripts.
TINY = Scene(
    "tiny", 100.0, 4.0, 0.2, 6400.0, (2, 0.8), range(1), (Source(-0.8, 0.2), Source(0.8, 0.0, -3.0))
)
