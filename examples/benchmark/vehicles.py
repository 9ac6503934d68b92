"""A car, an aircraft and a drone, drawn at random and simulated without the package's model.

Each function takes a seed and returns a `VehicleScene`. With `signals`, a list of mono WAV files,
each point source emits its own stretch of those in place of its noise and its tones, as
`Synthesizer.recorded` describes. The positions, the motion and the array stay those of the seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import acoular as ac

import numpy as np
from scipy import fft
from vehicle_scene import Emitter, VehicleScene
from vehicle_signals import BANDS, FADE, Spectrum, Synthesizer, random_spectrum
from vehicle_sound import Air, Directivity, Flight, Vector, monopole

import acoular_loeve as al

SAMPLE_FREQ = 12800.0
#: A line is simulated as incoherent points at most this many metres apart, which is under half the
#: aircraft's Rayleigh distance at 4 kHz.
LINE_STEP = 0.4
#: The length in s of a hovering vehicle's record.
HOVER = 2.0

Files = Sequence[str | Path]


@dataclass(frozen=True)
class Tones:
    """Tones of one shaft: frequencies in Hz, levels in dB, and the relative rms wander."""

    frequencies: np.ndarray
    levels: np.ndarray
    wander: float = 0.0
    directivity: Directivity = monopole


@dataclass(frozen=True)
class Source:
    """A source as it is drawn. With a `length` in m it is an even, incoherent line along x."""

    name: str
    position: Vector
    spectrum: Spectrum
    directivity: Directivity = monopole
    tones: Tones | None = None
    length: float = 0.0


def car(seed: int, signals: Files = ()) -> VehicleScene:
    """Draw a car at 40 to 90 km/h on a rigid road, before an upright array; y points up.

    The near tyres are 4 to 6 m away, which the user knows to the nearest half metre. The tyres
    share a spectrum, apart from ±2.5 dB and a tilt. Their horns add up to 3 dB ahead and behind.
    """
    rng = np.random.default_rng([seed, 100])
    ahead, speed = rng.choice([-1.0, 1.0]), rng.uniform(40, 90) / 3.6
    road, near = -rng.uniform(1.0, 1.4), rng.uniform(4, 6)
    middle, wheelbase = rng.uniform(-0.4, 0.4), rng.uniform(2.4, 3.0)
    front, rear = middle + ahead * wheelbase / 2, middle - ahead * wheelbase / 2
    rolling = random_spectrum(rng, 75.0, rng.uniform(800, 1200), (3, 6), (6, 11))
    sources = [
        Source(
            f"{side} {axle} tyre",
            (x, road + 0.1, z),
            _tilted(rolling, rng.uniform(-2.5, 2.5), rng.uniform(-0.7, 0.7)),
            _axial((1, 0, 0), rng.uniform(1, 2)),
        )
        for side, z in (("near", near), ("far", near + 1.6))
        for axle, x in (("front", front), ("rear", rear))
    ]

    low = BANDS[BANDS < 300]
    boom = random_spectrum(rng, 0.0, rng.uniform(130, 220), (2, 6), (2, 6))
    tyre = np.mean([10 ** (each.spectrum(low) / 10) for each in sources])
    gain = 10 + 10 * np.log10(tyre / np.mean(10 ** (boom(low) / 10)))
    inboard = rng.uniform(0.25, 0.5)
    pipe = (
        rear - ahead * rng.uniform(0.75, 1.0),
        road + rng.uniform(0.25, 0.35),
        near + rng.choice([inboard, 1.6 - inboard]),
    )
    sources.append(
        Source("exhaust", pipe, lambda f: boom(f) + gain - 10 * np.log10(1 + (f / 300) ** 24))
    )

    # The even orders of four cylinders, and the whine of an accessory.
    orders = np.append(np.arange(2, 14, 2), rng.uniform(18, 45))
    levels = np.append(73 - 0.8 * orders[:-1], 68) + rng.uniform(-4, 4, len(orders))
    block = front + ahead * rng.uniform(0, 0.5), road + rng.uniform(0.3, 0.7)
    sources.append(
        Source(
            "engine",
            (*block, near + rng.uniform(0.6, 1.0)),
            random_spectrum(rng, rng.uniform(62, 68), rng.uniform(500, 1600), (1, 4), (3, 7)),
            tones=Tones(orders * rng.uniform(1800, 3600) / 60, levels, wander=0.002),
        )
    )
    distance = round(2 * near) / 2
    return compose(
        *("car", seed, sources, (ahead * speed, 0.0, 0.0), signals),
        ground=road,
        distance=distance,
        x_range=(-3.5, 3.5),
        y_range=(road + 0.04, road + 1.44),
        z_range=(distance - 0.8, distance + 2.4),
        step=0.1,
    )


def aircraft(seed: int, signals: Files = ()) -> VehicleScene:
    """Draw a twin jet on its approach, above a flat array of 8 to 12 m; z points up.

    It is about 100 m up at about 70 m/s, and sinks at 3° in a head wind of 10 m/s. The array lies
    on the ground, whose doubling of the pressure is taken as part of the calibration.
    """
    rng = np.random.default_rng([seed, 101])
    ahead, speed, height = rng.choice([-1.0, 1.0]), rng.uniform(67, 73), rng.uniform(96, 104)
    middle, size = rng.uniform(-3, 3, 2), rng.uniform(0.9, 1.15)

    def place(forward: float, sideways: float) -> Vector:
        return middle[0] + ahead * forward, middle[1] + sideways, height

    def varied(spectrum: Spectrum) -> Spectrum:
        return _tilted(spectrum, rng.uniform(-1.5, 1.5), rng.uniform(-0.5, 0.5))

    nose = random_spectrum(rng, rng.uniform(103, 107), rng.uniform(400, 900), (2, 5), (2, 5))
    main = random_spectrum(rng, rng.uniform(106, 110), rng.uniform(200, 500), (2, 5), (2, 5))
    fan = random_spectrum(rng, rng.uniform(103, 107), rng.uniform(1500, 3000), (3, 6), (3, 6))
    jet = random_spectrum(rng, rng.uniform(108, 113), rng.uniform(130, 300), (3, 6), (3, 6))
    strut = _axial((1, 0, 0), rng.uniform(1, 2))
    sources = [Source("nose gear", place(size * rng.uniform(10, 12), 0.0), nose, strut)]
    track, span = size * rng.uniform(3.3, 3.9), size * rng.uniform(5.6, 6.4)
    axle, inlet = size * rng.uniform(-2.5, -1), size * rng.uniform(4, 5.5)
    blade_rate, lobe = rng.uniform(900, 1900), _towards((ahead, 0, 0), rng.uniform(10, 16))
    forward, aft = (_towards((way, 0, 0), rng.uniform(3, 7)) for way in (ahead, -ahead))
    for side, y in (("left", -ahead), ("right", ahead)):
        harmonics = blade_rate * rng.uniform(0.99, 1.01) * np.array([1, 2])
        tones = Tones(harmonics, np.array([110, 103]) + rng.uniform(-3, 3, 2), 0.001, lobe)
        sources += [
            Source(f"{side} main gear", place(axle, y * track), varied(main), strut),
            Source(f"{side} fan", place(inlet, y * span), varied(fan), forward, tones),
            Source(f"{side} jet", place(inlet - 9.5, y * span), varied(jet), aft, length=9.0),
        ]
    vogel, slope = al.load_microphones("tub_vogel64"), np.radians(3)
    weather = rng.uniform(10, 25), rng.uniform(40, 85)
    velocity = ahead * speed * np.cos(slope), 0.0, -speed * np.sin(slope)
    return compose(
        *("aircraft", seed, sources, velocity, signals),
        mics=ac.MicGeom(pos_total=vogel.pos * rng.uniform(8, 12) / vogel.aperture),
        air=Air(20.05 * np.sqrt(273.15 + weather[0]), (-10 * ahead, 0.0, 0.0), True, *weather),
        distance=height,
        x_range=(-22.0, 22.0),
        y_range=(-16.0, 16.0),
        step=0.5,
        max_angle=40.0,
    )


def drone(seed: int, signals: Files = ()) -> VehicleScene:
    """Draw a quadcopter 4 to 7 m above an array that lies on the ground; z points up.

    The seeds 0, 1 and 2 pass, climb at 20° to 40° and hover, and so on in turn. Each rotor has its
    own blade rate, whose harmonics wander by 2 % rms and are strongest in the rotor's plane. Its
    noise is strongest on the axis.
    """
    rng = np.random.default_rng([seed, 102])
    height, arm, middle = rng.uniform(4, 7), rng.uniform(0.3, 0.55), rng.uniform(-0.4, 0.4, 2)
    heading, yaw = rng.uniform(0, 2 * np.pi, 2)
    speed = (rng.uniform(6, 12), rng.uniform(4, 7), 0.0)[seed % 3]
    slope = np.radians(rng.uniform(20, 40)) * (seed % 3 == 1)
    rush = random_spectrum(rng, 56.0, rng.uniform(1200, 3500), (1, 4), (2, 6))
    blade_rate, decay, orders = rng.uniform(90, 190), rng.uniform(12, 20), np.arange(1, 25)
    sources = []
    for number, angle in enumerate(yaw + np.arange(4) * np.pi / 2, start=1):
        gain = rng.uniform(-2, 2)
        levels = 72 + gain - decay * np.log10(orders) + rng.uniform(-3, 3, len(orders))
        harmonics = orders * blade_rate * rng.uniform(0.92, 1.08)
        sources.append(
            Source(
                f"rotor {number}",
                (middle[0] + arm * np.cos(angle), middle[1] + arm * np.sin(angle), height),
                _tilted(rush, gain, rng.uniform(-0.7, 0.7)),
                _axial((0, 0, 1), 3.0),
                Tones(harmonics, levels, 0.02, _axial((0, 0, 1), 0.5)),
            )
        )
    way = np.cos(slope) * np.cos(heading), np.cos(slope) * np.sin(heading), np.sin(slope)
    return compose(
        *("drone", seed, sources, tuple(speed * each for each in way), signals),
        distance=height,
        x_range=(-1.6, 1.6),
        y_range=(-1.6, 1.6),
        step=0.1,
    )


VEHICLES = {"car": car, "aircraft": aircraft, "drone": drone}


def compose(
    name: str,
    seed: int,
    sources: Sequence[Source],
    velocity: Vector,
    signals: Files = (),
    *,
    mics: ac.MicGeom | None = None,
    air: Air | None = None,
    ground: float | None = None,
    **view: Any,
) -> VehicleScene:
    """Give some sources their signals, and a record in which the whole grid passes the array.

    `velocity` is in m/s, `mics` is tub_vogel64 and `air` is still by default, and `view` holds the
    further fields of `VehicleScene`.
    """
    mics, air = mics or al.load_microphones("tub_vogel64"), air or Air()
    c, speed, wind = air.sound_speed, np.linalg.norm(velocity), np.linalg.norm(air.wind)
    depth = max(view.get("z_range") or [view["distance"]])
    corner = np.array([np.abs(view["x_range"]).max(), np.abs(view["y_range"]).max(), depth])
    duration, passing_time = HOVER, 0.0
    if speed:
        way, angle = np.array(velocity) / speed, np.radians(view.get("max_angle", 50.0))
        across = np.hypot(depth * np.hypot(*way[:2]), corner[:2] @ np.abs(way[1::-1]))
        reach = across * np.tan(angle + wind / c) + corner[:2] @ np.abs(way[:2]) + mics.aperture / 2
        duration = 2 * reach / speed
        passing_time = (reach + depth * way[2]) / speed - across / np.cos(angle) / c
    farthest = 2 * np.linalg.norm(corner) + speed * abs(passing_time)
    start = -farthest / (c - speed - wind) - 2 * FADE
    flight = Flight(tuple(map(float, velocity)), duration, start, SAMPLE_FREQ, air, ground)
    count = fft.next_fast_len(round((duration + 2 * FADE - start) * SAMPLE_FREQ), real=True)
    highest = 0.48 * SAMPLE_FREQ * (1 - speed / (c - wind))
    synthesizer = Synthesizer(np.random.default_rng([seed, 2]), count, SAMPLE_FREQ, highest)
    points = [each.name for each in sources if signals and not each.length]
    stretches = dict(zip(points, synthesizer.stretches(signals, len(points)), strict=True))
    emitters = {s.name: _emitters(s, synthesizer, stretches.get(s.name)) for s in sources}
    return VehicleScene(name, seed, flight, passing_time, mics, emitters, **view)


def _emitters(source: Source, make: Synthesizer, stretch: np.ndarray | None) -> list[Emitter]:
    centre = np.array(source.position, dtype=float)
    if stretch is not None:
        return [Emitter(centre, make.recorded(stretch, source.spectrum), source.directivity)]
    number = max(int(np.ceil(source.length / LINE_STEP)), 1)
    offsets = source.length * ((np.arange(number) + 0.5) / number - 0.5)
    share = _tilted(source.spectrum, -10 * np.log10(number), 0.0)
    places = centre + np.outer(offsets, [1, 0, 0])
    emitters = [Emitter(place, make.noise(share), source.directivity) for place in places]
    if tones := source.tones:
        sound = make.tones(tones.frequencies, tones.levels, tones.wander)
        emitters.append(Emitter(centre, sound, tones.directivity))
    return emitters


def _tilted(spectrum: Spectrum, gain: float, slope: float) -> Spectrum:
    """Add `gain` dB, and `slope` dB for each octave above 1 kHz."""
    return lambda f: spectrum(f) + gain + slope * np.log2(f / 1000)


def _axial(axis: Vector, ratio: float) -> Directivity:
    """D² = 1 + (`ratio` − 1) cos² of the angle from a unit `axis`."""
    return lambda n: np.sqrt(1 + (ratio - 1) * np.tensordot(axis, n, 1) ** 2)


def _towards(axis: Vector, gain: float) -> Directivity:
    """20 log D = `gain` × cos of the angle from a unit `axis`, in dB."""
    return lambda n: 10 ** (gain / 20 * np.tensordot(axis, n, 1))
