"""Features in pairs through `map_recording`: the true levels, or a refusal that names both.

A feature changes the scene as well as the settings. With a stored calibration the array is
miswired, and with a ground the sound is reflected. So a feature that another one undoes shows.
"""

from functools import cache
from itertools import combinations

import acoular as ac

import numpy as np
import pytest
import soundfile
from passby import SEED_OFFSET, SMALL, PassBy, band_share, db, held, rect
from scipy.spatial.transform import Rotation

import acoular_loeve as al
from acoular_loeve.cli import main

# Faults and sound at rest get their warnings, which other tests read.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::acoular_loeve.LoeveWarning")]

RATE, SPEED, DURATION, DISTANCE = 8000, 25.0, 0.7, 4.0
HEADING, GROUND = 35.0, al.Ground((0, -1.2, 0), (0, 1, 0))
RECEIVER, MACHINE = (0.7, 0.9, -2.0), (3.0, 2.5, 8.0)
BARRIERS = -3.0, 2.0
#: Each source's place and its dB. The loudest is at x = 0, where a rough track puts it too.
SOURCES = (((0.0, 0.3, DISTANCE), 0.0), ((2.0, -0.3, DISTANCE), -3.0))
EDGES = 1000 * 2 ** (np.array([1.5, 3.5]) / 3)
LEVEL = db(band_share(1000 * 2 ** (np.array([2, 3]) / 3), RATE).sum() / 4e-10)
#: The dB by which a level may miss. 830 Hz of noise, heard for 0.38 s, scatter by 0.25 dB.
TOLERANCE = 1.1

METHODS = "beamformer", "nnls", "clean"
FEATURES = (
    *("array_calibration", "self_calibrate", "track", "trigger", "ground", "at_rest", "parts"),
    *("receiver", "report", "heading", *METHODS),
)
REFUSED = {("track", "trigger"), ("track", "heading"), ("ground", "heading")}
#: These run by default, and hold each feature. The others are long.
USUAL = {
    *(("array_calibration", other) for other in ("self_calibrate", "track", "heading")),
    *(("self_calibrate", "trigger"), ("track", "ground"), ("trigger", "beamformer")),
    *(("ground", "receiver"), ("at_rest", "clean"), ("parts", "report"), ("receiver", "nnls")),
    *(("self_calibrate", "at_rest"), ("ground", "at_rest")),
}
PAIRS = [
    pytest.param(pair, id="+".join(pair), marks=[] if pair in USUAL else pytest.mark.long)
    for pair in combinations(FEATURES, 2)
    if pair not in REFUSED and not set(pair) <= set(METHODS)
]


def noise(seed, *shape):
    return np.random.default_rng(seed + SEED_OFFSET).standard_normal(shape)


def vehicle(features, sources=SOURCES, mics=SMALL, duration=DURATION, seed=0):
    """The sound of the sources, whose x = 0 passes in the middle of the record."""
    turn = Rotation.from_euler("z", HEADING * ("heading" in features), degrees=True)
    scene = PassBy(SPEED, duration, RATE, tuple(turn.apply([1, 0, 0])), mics)
    sent = [(turn.apply(p), scene.white(seed + k, level)) for k, (p, level) in enumerate(sources)]
    return scene.record(*sent, ground=GROUND if "ground" in features else None).data


def machine(features):
    """The sound of a source at rest, which is 5 dB above the vehicle's at the array."""
    places = [MACHINE, *[np.multiply(MACHINE, (1, -1, 1)) - (0, 2.4, 0)] * ("ground" in features)]
    ranges = np.linalg.norm(SMALL.pos.T - np.array(places)[:, None], axis=2)
    f = np.fft.rfftfreq(count := round(RATE * DURATION), 1 / RATE)
    paths = (np.exp(-2j * np.pi * f[:, None, None] * ranges / 343) / ranges).sum(axis=1)
    return np.fft.irfft(np.fft.rfft(3.5 * noise(10, count))[:, None] * paths, count, axis=0)


def uneven(data):
    """Three inverted channels, two that are exchanged, and two of another gain."""
    factors = np.ones(16)
    factors[[2, 7, 13, 4, 10]] = -1, -1, -1, 2, 0.5
    return (data * factors)[:, [0, 9, *range(2, 9), 1, *range(10, 16)]]


def miswired(data):
    """Each channel is four places on."""
    return np.roll(data, 4, axis=1)


@cache
def calibration():
    """That of another pass-by of the miswired array."""
    steer = PassBy(SPEED, DURATION, RATE, mics=SMALL).steer(rect((-1, 3), (-1, 1), DISTANCE))
    return al.calibrate_array(held(miswired(vehicle((), seed=20))), steer)


def settings_for(features):
    """The arguments of `MapSettings`. Where nothing measures the speed, it is estimated."""
    own = {
        "array_calibration": {"array_calibration": "array.h5"},
        "self_calibrate": {"self_calibrate": True},
        "track": {"track": "track.txt"},
        "trigger": {"trigger": (16, 17), "trigger_x": BARRIERS},
        "ground": {"ground": GROUND.point[1]},
        "at_rest": {},
        "parts": {"parts": {"fan": (-0.8, 0.8, -1.1, 1.1), "wheel": (1.2, 2.8, -1.1, 1.1)}},
        "receiver": {"receiver": RECEIVER},
        "report": {"report": True},
        "heading": {"heading": HEADING},
    } | {method: {"method": method} for method in METHODS}
    settings = {"distance": DISTANCE, "calibration": 1.0, "bands": (1600, 2000), "step": 0.1}
    settings |= {"x_range": (-2, 3), "y_range": (-1, 1)}
    if not {"track", "trigger"} & set(features):
        settings["passing_time"] = DURATION / 2
    for feature in features:
        settings |= own[feature]
    return settings


def write_files(features, sources=SOURCES):
    """Write a scene. Returns the sound at the microphones, with and without the machine."""
    moving = vehicle(features, sources)
    data = sound = moving + machine(features) * ("at_rest" in features)
    data = data + 0.01 * noise(11, *data.shape)
    if "self_calibrate" in features:
        data = uneven(data)
    if "array_calibration" in features:
        data = miswired(data)
        calibration().save("array.h5")
    if "trigger" in features:
        beyond = np.subtract.outer(SPEED * (np.arange(len(data)) / RATE - DURATION / 2), BARRIERS)
        data = np.column_stack([data, (beyond > 0) & (beyond < 3)])
    if "track" in features:  # as from GPS: with noise, an offset, and a clock that is late
        t = np.arange(-1, 2, 0.1)
        fixes = np.outer(t - DURATION / 2, (SPEED, 0, 0)) + np.array([0.5, -0.4, DISTANCE + 0.5])
        fixes += 0.05 * noise(12, *fixes.shape)
        np.savetxt("track.txt", np.column_stack([t - 0.04, fixes]), header="t x y z")
    soundfile.write("passby.wav", data, RATE, "FLOAT")
    return sound, moving


def mapped(features, **changes):
    return al.map_recording("passby.wav", SMALL, al.MapSettings(**settings_for(features) | changes))


def exposure_of(data):
    """The exposure level in the bands, as a mean over the channels."""
    f = np.fft.rfftfreq(len(data), 1 / RATE)
    spectra = np.fft.rfft(data, axis=0)[(f >= EDGES[0]) & (f < EDGES[1])]
    return db(2 * np.sum(np.abs(spectra) ** 2, axis=0).mean() / len(data) / RATE / 4e-10)


def total(levels):
    return db(np.sum(10 ** (levels / 10)))


def assert_levels(levels):
    assert levels == pytest.approx([LEVEL + level for _, level in SOURCES], abs=TOLERANCE)


@pytest.mark.parametrize("pair", PAIRS)
def test_a_pair_gives_the_true_levels(pair, in_folder):
    sound, moving = write_files(pair)
    result = mapped(pair)
    assert (result.speed, result.distance) == pytest.approx((SPEED, DISTANCE), rel=0.04)
    # A rough track has its origin on the loudest source, except in height above a ground.
    lowered = SOURCES[0][0][1] * ("track" in pair and "ground" not in pair)
    places = np.array([place[:2] for place, _ in SOURCES]) - (0, lowered)
    np.testing.assert_allclose([s.position[:2] for s in result.sources[:2]], places, atol=0.15)
    assert_levels([source.level for source in result.sources[:2]])
    assert [source.level for source in result.sources[2:] if source.level > LEVEL - 15] == []
    assert (result.explained > 0.85).all()

    if not {"parts", "receiver", "report"} & set(pair):
        return
    breakdown = result.breakdown
    for listed in breakdown.parts, breakdown.sources:
        assert_levels([total(part.level.levels) for part in listed[:2]])
    added, measured = map(total, breakdown.closure.band_exposures)
    assert added == pytest.approx(exposure_of(moving), abs=TOLERANCE)
    assert measured == pytest.approx(exposure_of(sound), abs=0.3)
    if "receiver" in pair:  # 16 s hold 98 % of a pass, and their own noise scatters by 0.15 dB
        there = ac.MicGeom(pos_total=np.c_[list(RECEIVER)])
        truth = [exposure_of(vehicle(pair, [source], there, 16.0)) for source in SOURCES]
        found = [total(part.exposure.levels) for part in breakdown.parts[:2]]
        assert found == pytest.approx(truth, abs=TOLERANCE + 0.2)
    if "report" in pair:
        result.save("result.h5")
        assert not main(["report", "result.h5"])


@pytest.mark.parametrize("pair", sorted(REFUSED), ids="+".join)
def test_a_pair_that_cannot_be_is_refused_by_both_names(pair):
    with pytest.raises(ValueError, match="".join(f"(?=.*`{name}`)" for name in pair)):
        al.MapSettings(**settings_for(pair))


@pytest.mark.parametrize("feature", ["array_calibration", "self_calibrate", "heading"])
def test_a_scene_needs_its_feature(feature, in_folder):
    """Otherwise a pair would pass although the feature was lost."""
    write_files([feature])
    exact = {"speed": SPEED, "direction": 1, "exact": True}
    maps = mapped((), self_check=False, **exact).maps.sum(axis=0)
    assert maps[20, 13] / 4e-10 < 10 ** ((LEVEL - 2 * TOLERANCE) / 10)


def test_exchanged_channels_are_not_called_late_beside_sound_at_rest(in_folder):
    write_files(pair := ("self_calibrate", "at_rest"))
    check = mapped(pair).check
    found = {channel: fault for channel, fault in enumerate(check.faults) if fault}
    faults = {"order": (1, 9), "polarity": (2, 7, 13), "gain": (4, 10)}
    assert found == {channel: fault for fault, some in faults.items() for channel in some}
    assert len(check.at_rest) == 1


def test_a_lost_ground_shows_in_what_is_explained(in_folder):
    write_files(["ground"])
    assert (mapped(()).explained < 0.75).all()


def test_a_stored_calibration_comes_before_the_alignment_of_a_track(in_folder):
    write_files(pair := ("array_calibration", "track"))
    stored = mapped(pair)
    corrected = al.ArrayCalibration.load(
        "array.h5", al.open_recording("passby.wav", calibration=1.0)
    )
    settings = al.MapSettings(**settings_for(["track"]) | {"calibration": None})
    by_hand = al.map_recording(corrected, corrected.mics, settings)
    assert stored.track_correction == pytest.approx(by_hand.track_correction, abs=0.02)
    assert stored.track_correction[3] == pytest.approx(-0.5, abs=0.2)
    assert stored.sources[0].level == pytest.approx(by_hand.sources[0].level, abs=0.05)


@pytest.mark.long
def test_both_closures_measure_the_sound_at_rest_too(in_folder):
    """One microphone of the array is recorded twice, and serves as the receiver."""
    sound, moving = write_files(pair := ("at_rest", "parts"))
    assert exposure_of(sound) > exposure_of(moving) + 3
    soundfile.write("passby.wav", np.column_stack([sound, sound[:, 0]]), RATE, "FLOAT")
    of_array = mapped(pair, extra_channels=(16,))
    of_receiver = mapped(pair, receiver=tuple(SMALL.pos[:, 0]), receiver_channel=16)
    for result, heard in (of_array, sound), (of_receiver, sound[:, :1]):
        assert len(result.check.at_rest) == 1
        measured = total(result.breakdown.closure.band_exposures[1])
        assert measured == pytest.approx(exposure_of(heard), abs=0.1)


def test_a_receiver_alone_gets_the_parts_that_the_beamformer_misses(in_folder):
    sources = (*SOURCES, ((-1.4, -0.4, DISTANCE), -6.0), ((0.9, 0.6, DISTANCE), -18.0))
    write_files(["receiver"], sources)
    result = mapped(["receiver"])
    assert len(mapped(()).sources) < 4 == len(result.sources)
    levels = [total(part.level.levels) for part in result.breakdown.parts[:4]]
    assert levels == pytest.approx([LEVEL + level for _, level in sources], abs=TOLERANCE + 0.4)
