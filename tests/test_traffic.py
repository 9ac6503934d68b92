"""Several vehicles, far sides and grounds: the choice of an explanation, and long recordings."""

import csv
import sys
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import acoular as ac

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from passby import SEED_OFFSET, SMALL, PassBy, band_share, db, held
from scipy import signal

import acoular_loeve as al
from acoular_loeve._maths.speed.frames import Trackside
from acoular_loeve._maths.speed.motion import Paths

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

import realistic_motion

RATE = 8000
#: Time in s, velocity in m/s, lane in m and dB. The first two meet, and the last follows closely.
ROAD = (1.5, 20.0, 4.0, 0.0), (1.6, -16.0, 7.0, 0.0), (2.7, 20.0, 4.0, -3.0)


def vehicle(velocity, duration, places, levels=None, mics=SMALL, seed=0, **more):
    """White sources that pass in the middle of the record."""
    scene = PassBy(abs(velocity), duration, RATE, (np.sign(velocity), 0, 0), mics)
    sounds = [scene.white(seed + k, level) for k, level in enumerate(levels or [0] * len(places))]
    return scene.record(*zip(places, sounds, strict=True), **more).data


def with_noise(data):
    return data + 0.01 * np.random.default_rng(SEED_OFFSET).standard_normal(data.shape)


@cache
def alone(index):
    """One vehicle of the road in a record of 4.4 s. It is heard for 3 s."""
    time, velocity, lane, level = ROAD[index]
    places = [(-1.3, 0.2, lane), (1.3, -0.2, lane)]
    sound = vehicle(velocity, 3.0, places, [level] * 2, seed=10 * index)
    first = round((time - 1.5) * RATE)
    return np.pad(sound, [(first, 11200 - first), (0, 0)])


def road():
    return with_noise(sum(map(alone, range(3))))


def test_a_louder_far_side_does_not_set_the_speed():
    places = [(x, -0.8, z) for z in (4.0, 5.6) for x in (-1.4, 1.3)]
    data = with_noise(vehicle(-20, 1.0, places, [0, 0, 5, 5]))
    found = al.estimate_trajectory(held(data), SMALL, 4.0)
    assert abs(found.speed - 20) < found.speed_uncertainty < 0.4
    assert found.acceleration == 0


@pytest.mark.parametrize("height", [0.1, pytest.param(1.2, marks=pytest.mark.long)])
def test_a_line_array_above_a_ground(height):
    line = ac.MicGeom(pos_total=np.outer([1, 0, 0], np.linspace(-0.6, 0.6, 16)))
    places = [(x, height - 1.2, 4.0) for x in (-2, 2)]
    data = vehicle(20, 1.0, places, mics=line, ground=al.Ground((0, -1.2, 0), (0, 1, 0)))
    found = al.estimate_trajectory(held(with_noise(data)), line, 4.0, ground=-1.2)
    assert abs(found.speed - 20) < min(found.speed_uncertainty, 0.4)


def test_two_cars_are_not_one_that_accelerates():
    first, second = (vehicle(v, 2.4, [(0, 0.4, 4.0)], seed=v) for v in (20, 26))
    data = with_noise(first[4800:] + second[:-4800])
    with pytest.warns(al.LoeveWarning, match="More than one vehicle"):
        found = al.estimate_trajectory(held(data), SMALL, 4.0)
    assert found.acceleration == 0
    assert min(abs(found.speed / v - 1) for v in (20, 26)) < 0.01


def test_an_oncoming_vehicle_is_no_wrong_distance_and_adds_no_level():
    data = vehicle(20, 0.9, [(0, 0.5, 4.0)]) + vehicle(-15, 0.9, [(0, 0.2, 4.0)], [3], seed=1)
    settings = al.MapSettings(distance=4, direction=1, bands=(1600, 2000), step=0.1)
    result = al.map_recording(held(with_noise(data)), SMALL, settings)
    (source,) = result.sources
    true = db(band_share(1000 * 2 ** (np.array([2, 3]) / 3), RATE).sum() / 4e-10)
    assert result.warnings == ()
    assert (result.speed, source.level) == pytest.approx((20, true), rel=0.012)


def test_the_interval_covers_a_distance_that_the_wave_fronts_contradict():
    found = al.estimate_trajectory(held(with_noise(vehicle(20, 0.8, [(0, 0, 5.0)]))), SMALL, 4.0)
    assert found.speed == pytest.approx(16, rel=0.01)
    assert found.speed + found.speed_uncertainty == pytest.approx(20, rel=0.03)


@pytest.mark.long
def test_each_vehicle_is_found_once_in_the_lane_that_its_wave_fronts_give():
    """The second copy of the traffic straddles two pieces."""
    found = al.find_passbys(held(np.vstack([road(), road()[8000:]])), SMALL, 4.0)
    expected = np.vstack([ROAD, np.add(ROAD, [3.4, 0, 0, 0])])
    assert [each.passing_time for each in found] == pytest.approx(expected[:, 0], abs=0.02)
    assert [e.speed * e.direction for e in found] == pytest.approx(expected[:, 1], rel=0.03)
    assert [each.distance for each in found] == pytest.approx(expected[:, 2], rel=0.03)
    assert all(e.start_t + 0.3 < e.passing_time < e.start_t + e.duration - 0.3 for e in found)


@pytest.mark.long
def test_a_vehicle_at_the_end_of_a_piece_needs_no_longer_piece():
    """The limit of memory admits 6 s, and the gap behind the vehicle outlasts the first piece."""
    sound = vehicle(6, 6.0, [(0, 0, 4.0)])
    data = with_noise(np.pad(sound, [(round(1.9 * RATE), RATE), (0, 0)]))
    (found,) = al.find_passbys(held(data), SMALL, 4.0, memory_limit=0.008)
    assert (found.passing_time, found.speed) == pytest.approx((4.9, 6), rel=0.01)


def measured_levels(data):
    """L_AFmax and L_AE from the poles of IEC 61672-1, as a mean over the microphones."""
    poles = -2 * np.pi * np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    omega = 2 * np.pi * np.append(1000, np.fft.rfftfreq(len(data), 1 / RATE))
    gain = np.abs(signal.freqs_zpk([0] * 4, poles, 1, omega)[1])
    square = (np.fft.irfft(np.fft.rfft(data.T) * gain[1:] / gain[0]) ** 2).mean(axis=0) / 4e-10
    fast = signal.fftconvolve(square, np.exp(-np.arange(RATE) / 1000) / 1000)
    return db(fast.max()), db(square.sum() / RATE)


@pytest.mark.long
def test_a_campaign_gives_each_vehicle_its_own_levels_and_resumes(in_folder):
    data = road()
    data[22000] += 50  # a click
    soundfile.write("road.wav", np.vstack([data, with_noise(alone(0))]), RATE, "FLOAT")
    settings = al.MapSettings(distance=4, calibration=1, bands=(1600, 2000), step=0.1)
    tables = []
    for status in "mapped", "skipped":
        outcomes = al.run_campaign(["road.wav"], SMALL, settings, "a", every_passby=True, lanes=[7])
        assert [each.status for each in outcomes] == [status] * 4
        tables.append(Path("a/summary.csv").read_text("utf-8"))
    assert tables[0] == tables[1]
    rows = list(csv.DictReader(tables[0].splitlines()))
    assert [row["passed_alone"] for row in rows] == ["no", "no", "no", "yes"]
    assert "click" in rows[2]["messages"]
    white = db(band_share(1000 * 2 ** (np.array([2, 3]) / 3), RATE).sum() / 4e-10)
    for index, row, outcome in zip((0, 1, 2, 0), rows, outcomes, strict=True):
        levels = float(row["l_afmax_db"]), float(row["l_ae_db"])
        simulated = 2 / np.pi * np.arctan(1.5 * abs(ROAD[index][1]) / ROAD[index][2])  # in 3 s
        expected = np.subtract(measured_levels(alone(index)), (0, db(simulated)))
        assert levels == pytest.approx(expected, abs=1)
        found = [source.level for source in al.read_result(outcome.result_path).sources]
        assert found == pytest.approx([white + ROAD[index][3]] * 2, abs=1.1)


class Hiss(ac.SamplesGenerator):
    """Noise in two channels that is made as it is read."""

    def _get_digest(self):
        return ""

    def result(self, num):
        rng = np.random.default_rng(SEED_OFFSET)
        for _ in range(self.num_samples // num):
            yield rng.standard_normal((num, 2))


PAIR = ac.MicGeom(pos_total=np.outer([1, 0, 0], [-0.5, 0.5]))


@pytest.mark.long
def test_noise_has_no_pass_by_and_ten_times_as_much_takes_no_more_memory():
    peaks = []
    for seconds in 10, 100:
        source = Hiss(sample_freq=1000.0, num_samples=1000 * seconds, num_channels=2)
        tracemalloc.start()
        assert al.find_passbys(source, PAIR, 5.0) == []
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"distance": ()}, "`distance`"),
        ({"distance": (4, -1)}, "in front of the microphones"),
        ({"gap": 0}, "`gap`"),
        ({"ground": 1.0}, "`ground`"),
        ({"start_t": 9}, "outside the record"),
        ({}, "NaN or infinite samples, the first in channel 0 at 0.0000 s"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        al.find_passbys(held(np.full((800, 2), np.nan)), PAIR, **{"distance": 4} | arguments)


def test_a_campaign_refuses_what_cannot_apply(in_folder):
    settings = al.MapSettings(distance=4)
    with pytest.raises(ValueError, match="`passing_time` is for one pass-by, and `every_passby`"):
        al.run_campaign(["a.wav"], SMALL, replace(settings, passing_time=0), "a", every_passby=True)
    with pytest.raises(ValueError, match="Give `every_passby` too"):
        al.run_campaign(["a.wav"], SMALL, settings, "a", lanes=[7])


@given(st.floats(5, 60), st.floats(0.6, 1.8), st.floats(-1, 1))
def test_scaled_paths_are_heard_from_the_same_directions(speed, factor, y):
    side = Trackside(np.zeros((8000, 16)), RATE, SMALL.pos, 4.0, 343.0, np.zeros(3))
    paths, times = Paths(np.array([speed, 0]), np.array([[-speed / 2, y, 4]])), np.r_[0.45:0.55:5j]
    rays = [p.heard_at(side, times)[0] - side.centre for p in (paths, paths.scaled(side, factor))]
    first, second = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    assert np.allclose(first, second, atol=0.04)


@pytest.mark.long
@pytest.mark.parametrize("seed", [12, 45])
def test_the_far_side_of_a_realistic_car_is_no_wrong_distance(seed):
    """The check's own points lie 22 and 25 % behind the near tyres of these two."""
    record, mics, known, _ = realistic_motion.case("car", seed, Path())
    result = al.map_recording(record, mics, al.MapSettings(**known, bands=[500], method="clean"))
    assert abs(result.check.distance - known["distance"]) < result.check.distance_uncertainty
    assert result.warnings == ()
