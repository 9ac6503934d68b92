"""Other people's software on the vehicles: Acoular's CLEAN-T, and the simulator dynamic-sound."""

import contextlib
import importlib.util
import io
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import islice, product
from pathlib import Path

import acoular as ac

import numpy as np
import peers
from field_peers import COARSE_STEP
from scipy import signal, spatial
from scipy.io import wavfile
from signed_scores import band_indices, remoteness
from vehicle_scene import VehicleScene
from vehicle_signals import EDGES, random_spectrum
from vehicle_sound import PERFECT, Air
from vehicles import Files, Source, Tones, compose

import acoular_loeve as al

MISSING = "dynamic-sound is not installed. To add it: pip install dynamic-sound==1.1.0"
#: The values in each of CLEAN-T's four arrays of (block, points, mics), which makes 3.2 GB.
_BLOCK_VALUES = 2e8


@dataclass(frozen=True)
class _Told:
    """What `peers` reads of a scene."""

    path: ac.Trajectory
    mics: ac.MicGeom
    speed: float
    distance: float
    duration: float
    max_angle: float
    edges: np.ndarray
    sources: tuple


def clean_t(
    scene: VehicleScene, samples: ac.TimeSamples, bands: Sequence[float]
) -> list[al.FoundSource]:
    """List the sources that ``ac.BeamformerCleantTraj`` finds in some third octaves.

    It is told the motion, the speed of sound and the wind, and its coarse grid holds the true
    positions. It models neither absorption nor a ground, so its levels are divided by their effect
    at broadside. All its points within a source's reach count as one entry. It gives no intervals,
    and so the entries' uncertainties are zero.
    """
    columns, velocity = band_indices(scene, bands), np.array(scene.flight.velocity)
    points, steer = _points(scene, columns.max()), scene.steer()
    # `peers` takes the angle from x, so the axes are turned about z until the motion is along it.
    turn = spatial.transform.Rotation.from_euler("z", -np.arctan2(*velocity[1::-1])).as_matrix()
    path = {t: tuple(turn @ place) for t, place in scene.trajectory.points.items()}
    told = _Told(
        *(ac.Trajectory(points=path), ac.MicGeom(pos_total=turn @ scene.mics.pos)),
        *(np.linalg.norm(velocity), scene.distance, samples.num_samples / samples.sample_freq),
        *(scene.max_angle, EDGES[columns], scene.sources),
    )
    if isinstance(steer.env, ac.UniformFlowEnvironment):
        steer.env.fdv = turn @ steer.env.fdv
    excerpt = peers._prepare(told, samples, turn @ points.T, 8, peers._around_bands(told), True)
    settings = peers._cleaning(excerpt, _BLOCK_VALUES)
    block = settings.pop("block")
    chain = peers.acoular_chain(ac.BeamformerCleantTraj, excerpt, **settings)
    chain.steer.env = steer.env
    blocks = [part.copy() for part in islice(chain.result(block), -(-excerpt.length // block))]
    powers = excerpt.band_powers(np.vstack(blocks)[: excerpt.length])
    powers /= np.transpose([_excess(scene, point, columns) for point in points])

    remote = remoteness(scene, points)
    own_group = len(remote) + np.arange(len(points))
    groups = np.where(remote.min(axis=0) < 1, remote.argmin(axis=0), own_group)
    entries = []
    for group in np.unique(groups[powers.any(axis=0)]):
        own = powers * (groups == group)
        position, levels = np.average(points, axis=0, weights=own.sum(axis=0)), ac.L_p(own.sum(1))
        total, none = float(ac.L_p(own.sum(keepdims=True)).item()), np.zeros(len(columns))
        entries.append(
            al.FoundSource(position, scene.bands[columns], levels, none, total, 0.0, np.nan, 0.0)
        )
    return entries


def _points(scene: VehicleScene, band: int) -> np.ndarray:
    """CLEAN-T's grid (points, 3): the true sources, and coarse steps on the plane around them.

    The coarse points have no depth, since CLEAN-T prefers the farthest, whose level is highest.
    """
    step = COARSE_STEP * scene.rayleigh(np.array([0, 0, scene.distance]))[band]

    def lattice(centre: np.ndarray, size: np.ndarray) -> list[tuple[float, ...]]:
        counts = np.maximum(np.ceil(size / step), 1)
        parts = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
        return list(centre + size * np.array(list(product(*parts))))

    true = np.vstack([lattice(source.position, source.extent) for source in scene.sources])
    low = np.maximum(scene.grid.pos.min(axis=1), true.min(axis=0) - step)
    high = np.minimum(scene.grid.pos.max(axis=1), true.max(axis=0) + step)
    low[2] = high[2] = scene.distance
    coarse = np.array(lattice((low + high) / 2, high - low))
    is_apart = spatial.distance.cdist(coarse, true).min(axis=1) > step / 2
    return np.vstack([true, coarse[is_apart]])


def _excess(scene: VehicleScene, point: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The factor (bands,) by which air and ground change a free-field beam at broadside."""
    air, ground, f = scene.flight.air, scene.flight.ground, np.linspace(*EDGES[columns].T, 16)
    factor = np.exp(-2 * air.attenuation(f) * point[2] * air.absorbs)
    if ground is not None:
        places = [(0, y, point[2]) for y in (point[1], 2 * ground - point[1])]
        direct, reflected = spatial.distance.cdist(places, scene.mics.pos.T)
        phases = 2 * np.pi * f[..., None] * (reflected - direct) / air.sound_speed
        factor *= np.abs(1 + np.mean(direct / reflected * np.exp(-1j * phases), axis=-1)) ** 2
    return factor.mean(axis=0)


def has_dynamic_sound() -> bool:
    """Tell whether dynamic-sound can be imported."""
    return importlib.util.find_spec("dynamic_sound") is not None


class DynamicSoundScene(VehicleScene):
    """Monopoles in still air before a perfect array, recorded by the package dynamic-sound."""

    #: It interpolates signals linearly, so they are given at this multiple of the rate.
    OVERSAMPLING = 32
    #: Its filter for the absorption delays the sound by this many samples.
    LATENCY = 16
    #: The pressure in Pa at which its WAV file clips.
    FULL_SCALE = 100.0

    def record(self) -> ac.TimeSamples:
        """Simulate the recording, in Pa.

        Each source gets a run of its own: those of one run would share the memory of that filter.
        """
        data = sum(self._heard(origin, samples) for origin, samples, _ in self.radiators())
        return ac.TimeSamples(data=data, sample_freq=self.flight.sample_freq)

    def _heard(self, origin: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """One point's sound (samples, mics). The simulator's clock starts with the signal."""
        import dynamic_sound as ds

        flight, rate, upright = self.flight, round(self.flight.sample_freq), (1.0, 0.0, 0.0, 0.0)
        times = np.array([flight.start, flight.duration + self.LATENCY / rate])
        simulation = ds.Simulation(flight.air.temperature, 1, flight.air.humidity)
        fine = signal.resample(samples / self.FULL_SCALE, self.OVERSAMPLING * len(samples))
        places = origin + np.outer(times, flight.velocity)
        simulation.add_source(
            ds.Path(np.column_stack([times - flight.start, places, [upright] * 2])),
            ds.sources.AudioSignal(fine, self.OVERSAMPLING * rate),
        )
        at_rest = ds.Path([(t - flight.start, 0, 0, 0, *upright) for t in (0, times[1])])
        with tempfile.TemporaryDirectory() as folder:
            file, mics = Path(folder, "array.wav"), [(*each, *upright) for each in self.mics.pos.T]
            array = ds.microphones.MicrophoneArray(str(file), mics, rate)
            simulation.add_microphone(at_rest, array)
            with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
                simulation.run()
            return wavfile.read(file)[1][self.LATENCY :] * (self.FULL_SCALE / 2**31)


def dynamic_sound(seed: int, signals: Files = ()) -> DynamicSoundScene:
    """Draw two sources, one with a tone, that pass 16 microphones at 3 m and about 40 m/s.

    The scene is small because dynamic-sound computes each sample of each ray in Python. It has no
    convective amplification, so that the model gets ``conv_exponent=0``.
    """
    rng = np.random.default_rng([seed, 103])
    tone = Tones(rng.uniform(600, 3000, 1), rng.uniform(80, 86, 1))
    sources = [
        Source(
            name,
            (side * rng.uniform(0.3, 0.6), rng.uniform(-0.4, 0.4), 3.0),
            random_spectrum(rng, rng.uniform(77, 83), rng.uniform(500, 2000), (2, 5), (2, 6)),
            tones=tones,
        )
        for name, side, tones in (("noise", -1, None), ("noise and tone", 1, tone))
    ]
    velocity = rng.choice([-1, 1]) * rng.uniform(35, 45), 0.0, 0.0
    scene = compose(
        *("dynamic-sound", seed, sources, velocity, signals),
        mics=ac.MicGeom(pos_total=_spread(al.load_microphones("tub_vogel64").pos, 16)),
        air=Air(343.2, absorbs=True),
        distance=3.0,
        x_range=(-1.0, 1.0),
        y_range=(-0.8, 0.8),
        step=0.1,
        max_angle=40.0,
        conv_exponent=0.0,
        flaws=PERFECT,
    )
    return DynamicSoundScene(**{each.name: getattr(scene, each.name) for each in fields(scene)})


def _spread(mics: np.ndarray, number: int) -> np.ndarray:
    """Some of the microphones (3, mics), each the farthest from those before it."""
    chosen = [0]
    while len(chosen) < number:
        chosen.append(spatial.distance.cdist(mics.T, mics.T[chosen]).min(axis=1).argmax())
    return mics[:, chosen]
