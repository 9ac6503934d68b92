"""The self-check and the calibration, on faults whose size is known."""

import pickle
from dataclasses import fields, replace
from functools import cache

import acoular as ac

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from passby import SEED_OFFSET, VOGEL, PassBy, band_share, db, held, read, rect
from scipy import fft

import acoular_loeve as al
from acoular_loeve._maths.check import diagnosis
from acoular_loeve._maths.check.layout import PassByLayout, SourcePosition
from acoular_loeve._maths.check.outliers import off_the_plane, stands_out
from acoular_loeve._maths.check.shift import advanced
from acoular_loeve._maths.check.wiring import Wiring
from acoular_loeve._maths.model.travel import pose_table
from acoular_loeve.cli import main

MICS = ac.MicGeom(pos_total=VOGEL.pos[:, ::2] + [[0.1], [-0.05], [0.0]])
COUNT, RATE = 32, 8000.0
SCENE = PassBy(speed=30.0, duration=0.5, direction=(-1, 0, 0), mics=MICS)
PLACES = np.array([(-0.9, 0.5, 4.0), (1.3, -0.6, 4.0)])
SETTINGS = al.MapSettings(
    **{"distance": 4, "speed": 30, "direction": -1, "passing_time": 0.25, "exact": True},
    **{"bands": (1600, 2000), "x_range": (-2, 2), "y_range": (-1, 1), "step": 0.1},
)
LEVEL = db(band_share(1000 * 2 ** (np.array([2, 3]) / 3), RATE).sum() / 4e-10)
N = np.arange(COUNT)


def simulate(scene=SCENE, places=PLACES, **more):
    return scene.record((places[0], scene.white(1)), (places[1], scene.white(2, -4)), **more).data


clean = cache(simulate)


def noise(seed, *shape):
    return np.random.default_rng(seed + SEED_OFFSET).standard_normal(shape)


def later(data, samples):
    turns = np.outer(fft.rfftfreq(len(data)), samples)
    return fft.irfft(fft.rfft(data, axis=0) * np.exp(-2j * np.pi * turns), len(data), axis=0)


def calibrated(data):
    return al.calibrate_array(held(data), SCENE.steer(rect((-2, 2), (-1, 1), 4.0)))


def mapped(data, mics=MICS, **changes):
    return al.map_recording(held(data), mics, replace(SETTINGS, **changes))


def warned(data, *causes, **changes):
    """The result, if it has these warnings and no others."""
    with pytest.warns(al.LoeveWarning):
        result = mapped(data, **changes)
    assert len(result.warnings) == len(causes), result.warnings
    assert all(cause in text for cause, text in zip(causes, result.warnings, strict=True))
    return result


@cache
def faulty():
    """Channels 3 and 20 are exchanged, 5 is inverted, 9 is dead, 12 loud, and 24 on are late."""
    data = later(clean(), 7.3 * (N >= 24)) * np.where(N == 5, -1, 1) * np.where(N == 12, 2, 1)
    data[:, [3, 20]] = data[:, [20, 3]]
    data[:, 9] = data.std() * noise(0, len(data))
    return data


FAULTS = (
    "Channels 3, 20 are in the wrong order",
    "Channel 5 has inverted polarity",
    "Channel 12 has a gain of +6.",
    "Channels 24 to 31 are late by 0.91 ms (7.3 samples)",
    "Channel 9 has no coherence",
)


@pytest.mark.slow
def test_each_fault_is_named_and_mended_and_the_file_keeps_the_check(tmp_path):
    before = warned(faulty(), *FAULTS, "explain only")
    after, ideal = warned(faulty(), *FAULTS, self_calibrate=True), mapped(clean())
    assert after.sources[0].level == pytest.approx(ideal.sources[0].level, abs=0.15)
    assert after.mics.shape == (3, COUNT - 1)
    assert (before.explained < 0.6).all()
    assert (after.explained > 0.95).all()
    loss = ideal.sources[0].level - before.sources[0].level
    assert 2 < loss < before.sources[0].uncertainty

    before.save(tmp_path / "a.h5")
    stored = al.read_result(tmp_path / "a.h5")
    np.testing.assert_array_equal(stored.explained, before.explained)
    for each in fields(al.SelfCheck):
        np.testing.assert_array_equal(*(getattr(r.check, each.name) for r in (stored, before)))
    assert stored.check.faults[[0, 3, 5, 9]].tolist() == ["", "order", "polarity", "coherence"]
    assert [ax.get_title() for ax in al.plot_check(stored).axes[:2]] == ["Gain (dB)", "Delay (µs)"]


@pytest.mark.slow
def test_a_repair_that_fits_worse_than_the_given_channels_is_taken_back(monkeypatch):
    order = np.where(N == 4, 9, np.where(N == 9, 4, N))
    mistake = replace(Wiring.plain(COUNT), order=order, lags=5.0 * (order != N))
    monkeypatch.setattr(diagnosis, "sharpest_wiring", lambda *_: mistake)
    assert not mapped(clean()).warnings


@pytest.mark.slow
def test_the_cost_of_a_fault_is_what_the_map_loses():
    result = warned(clean() * np.where(N < 4, -1, 1), "Levels read about 2.5 dB too low")
    loss = mapped(clean()).sources[0].level - result.sources[0].level
    assert loss == pytest.approx(2.5, abs=0.4)


def test_gains_and_delays_are_measured_against_the_median_and_undone():
    gains, delays = 2 * noise(1, COUNT), 20e-6 * noise(2, COUNT)
    basis = np.vstack([np.ones(COUNT), MICS.pos[:2]])
    delays -= delays @ np.linalg.pinv(basis) @ basis  # no recording shows a tilt
    stage = calibrated(later(clean(), delays * RATE) * 10 ** (gains / 20))
    np.testing.assert_allclose(stage.gain, gains - np.median(gains), atol=0.2)
    assert np.std(stage.delay - delays) < 1.5e-6
    assert (stage.unusable, stage.polarity.min(), stage.order.tolist()) == ([], 1, N.tolist())
    common = np.full(COUNT, np.mean(delays - stage.delay) * RATE)
    expected = later(clean(), common) * 10 ** (np.median(gains) / 20)
    corrected = np.vstack(list(pickle.loads(pickle.dumps(stage)).result(300)))
    assert db(np.var(corrected - expected) / expected.var()) < -25


@pytest.mark.slow
def test_the_yaw_the_distance_and_the_speed_of_sound_are_found_together():
    cos, sin = np.cos(np.radians(6)), np.sin(np.radians(6))
    centre = MICS.pos.mean(axis=1, keepdims=True)
    turned = [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]] @ (MICS.pos - centre) + centre
    physics = {"env": ac.Environment(c=330.0)}
    scene = replace(SCENE, mics=ac.MicGeom(pos_total=turned), physics=physics)
    places = PLACES + np.array([0, 0, 0.5])
    causes = "at a distance of 4.", "a yaw of", "speed of sound is 3"
    result = warned(simulate(scene, places), *causes, self_calibrate=True)
    assert result.check.yaw == pytest.approx(6, abs=0.2)
    assert result.distance == pytest.approx(4.5, rel=0.015)
    assert result.check.sound_speed == pytest.approx(330, abs=1.5)
    np.testing.assert_allclose(result.mics, turned, atol=0.003)
    np.testing.assert_allclose(result.sources[0].position, places[0], atol=0.07)


def test_a_source_behind_the_plane_is_no_yaw():
    check = calibrated(simulate(places=PLACES + np.outer([0, 1], [0, 0, 1.2]))).check
    assert (check.yaw, check.distance) == (pytest.approx(0, abs=0.3), pytest.approx(4, abs=0.08))


def test_a_bend_with_a_turning_grid_calibrates_too():
    times = np.linspace(0, 0.5, 9)
    angles = (times - 0.25) * 30 / 15
    places = np.column_stack([15 * np.sin(angles), 0 * times + 0.3, 19 - 15 * np.cos(angles)])
    bend = ac.Trajectory(points=dict(zip(times, map(tuple, places), strict=True)))
    sound = al.PassBySource(signal=SCENE.white(1), mics=MICS, trajectory=bend)
    data = read(sound) * np.where(N == 7, -2, 1)
    grid = rect((-2, 2), (-1, 1), 0.0)
    steer = al.MovingSteer25D(grid=grid, mics=MICS, trajectory=bend, rvec=(0, 0, 1))
    stage = al.calibrate_array(held(data), steer)
    np.testing.assert_allclose(
        stage.polarity * 10 ** (stage.gain / 20), np.where(N == 7, -2, 1), 0.02
    )


def at_rest():
    ranges = np.linalg.norm(MICS.pos.T - [2.0, 1.0, 8.0], axis=1)  # as high as the loudest one
    return later(5 * noise(3, len(clean()), 1), ranges / 343 * RATE) / ranges


@pytest.mark.slow
def test_without_the_check_the_samples_are_mapped_as_they_are(in_folder):
    data = (clean() + at_rest()).astype(np.float32)
    result = warned(data, "explain only", self_check=False)
    assert result.check is None
    steer = SCENE.steer(rect((-2, 2), (-1, 1), 4.0, 0.1))
    plain = al.LoeveBeamformer(freq_data=al.LoeveSpectra(source=held(data)), steer=steer)
    expected = np.array([plain.synthetic(f, 3) for f in result.bands])
    assert np.abs(result.maps - expected).max() < 1e-3 * expected.max()
    checked = warned(data, "A source at rest")
    assert np.abs(checked.maps - expected).max() > 0.05 * expected.max()

    soundfile.write("a.wav", data, int(RATE), "FLOAT")
    np.savetxt("mics.csv", MICS.pos.T, delimiter=",")
    options = "--mics mics.csv --distance 4 --speed 30 --direction -x --exact --calibration 1"
    options += " --bands 1600-2000 --passing-time 0.25 --x-range -2 2 --y-range -1 1 --step 0.1"
    assert not main(["map", "a.wav", *options.split(), "--no-self-check"])
    stored = al.read_result("a_map.h5")
    assert stored.check is None
    assert np.abs(stored.maps - expected).max() < 1e-3 * expected.max()
    with pytest.raises(ValueError, match="`self_calibrate` uses what `self_check` finds"):
        replace(SETTINGS, self_check=False, self_calibrate=True)


@pytest.mark.slow
def test_a_source_at_rest_is_taken_out_of_a_window():
    machine = at_rest()
    data = np.vstack([np.zeros((800, COUNT)), clean() + machine])
    result = warned(data, "A source at rest towards (2.0, 1.0, 8.", start_t=0.1, passing_time=0.35)
    np.testing.assert_allclose([s.position for s in result.sources], PLACES, atol=0.05)
    assert result.sources[0].level == pytest.approx(mapped(clean()).sources[0].level, abs=0.7)
    # A-weighting changes the level of white noise up to 4 kHz by little.
    assert result.check.at_rest_levels == pytest.approx(db(machine.var() / 4e-10), abs=0.7)


@pytest.mark.slow
def test_mirror_images_give_the_height_of_the_ground():
    data = simulate(ground=al.Ground((0, -1.2, 0), (0, 1, 0)))
    result = warned(data, "mirror images in a ground", y_range=(-3.5, 1))
    assert result.check.ground == pytest.approx(-1.2, abs=0.02)


@pytest.mark.slow
def test_an_order_that_hides_the_pass_by_is_named():
    estimated = {"exact": False, "speed": None, "direction": None}
    with pytest.warns(al.LoeveWarning, match="Channels 0 to 31 are in the wrong order"):
        result = mapped(np.roll(clean(), 8, axis=1), self_calibrate=True, **estimated)
    assert (result.speed, result.direction) == (pytest.approx(30, rel=0.01), -1)
    with pytest.warns(al.LoeveWarning) as caught:
        mapped(clean()[:, np.argsort(noise(4, COUNT))])
    assert "order" in str(caught[0].message)


@pytest.mark.slow
def test_a_recorder_with_its_own_clock_is_found():
    times = np.arange(len(clean()))
    fine = fft.irfft(fft.rfft(clean(), axis=0), 32 * len(times), axis=0) * 32
    data = clean().copy()
    for n in range(24, COUNT):
        data[:, n] = np.interp(
            32 * (times - 2e-4 * (times - 2000)), np.arange(len(fine)), fine[:, n]
        )
    result = warned(data, "Channels 24 to 31 drift", self_calibrate=True)
    np.testing.assert_allclose(result.check.drift, 2e-4 * (N >= 24), atol=2e-5)


def test_the_share_that_is_explained_is_that_of_the_sources():
    data = clean() + clean()[1000:3000].std() * 3 * noise(5, *clean().shape)
    with pytest.warns(al.LoeveWarning, match="explain only"):
        result = mapped(data)
    assert result.explained == pytest.approx(0.09, abs=0.04)
    assert len(result.warnings) == 1


@pytest.mark.slow
def test_the_calibration_of_one_pass_by_serves_a_campaign(in_folder, capsys):
    soundfile.write("a.wav", faulty() / 10, int(RATE), "FLOAT")
    np.savetxt("mics.csv", MICS.pos.T, delimiter=",")
    stage = calibrated(faulty())
    stage.save("array.h5")
    with pytest.raises(FileExistsError):
        stage.save("array.h5")
    options = "--mics mics.csv --distance 4 --speed 30 --direction -x --exact --calibration 10"
    options += " --bands 1600-2000 --passing-time 0.25 --array-calibration array.h5"
    assert not main(["campaign", "a.wav", *options.split()])
    assert capsys.readouterr().err == ""
    assert al.read_result("maps/a_map.h5").sources[0].level == pytest.approx(LEVEL, abs=0.8)
    with pytest.raises(ValueError, match="holds only what the calibration"):
        al.ArrayCalibration.load("maps/a_map.h5")
    with pytest.raises(ValueError, match="holds no calibration"):
        al.ArrayCalibration.load("a.wav")
    with pytest.raises(ValueError, match="calibration of other microphones"):
        mapped(clean(), ac.MicGeom(pos_total=2 * MICS.pos), array_calibration="array.h5")
    with pytest.raises(ValueError, match="is of 32 channels"):
        next(al.ArrayCalibration.load("array.h5", held(clean()[:, :8])).result())


@pytest.mark.parametrize(("limit", "value"), [("_TRIES", 1), ("_MOST_STEPS", 1)])
def test_a_check_that_ends_at_a_limit_says_so(monkeypatch, limit, value):
    monkeypatch.setattr(diagnosis, limit, value)
    monkeypatch.setattr(diagnosis, "_EARLY_TRIES", 0)
    data = clean() * np.where(N == 5, -1, 1) if limit == "_TRIES" else simulate(places=1.5 * PLACES)
    with pytest.warns(al.LoeveWarning, match="still changing at its limit"):
        calibrated(data)


def test_an_order_that_is_shifted_by_eleven_is_put_right():
    assert (calibrated(np.roll(clean(), 11, axis=1)).order == np.roll(N, -11)).all()


def test_a_louder_far_side_is_no_wrong_distance():
    data = SCENE.record((PLACES[0], SCENE.white(1)), ((1.3, -0.6, 5.5), SCENE.white(2, 4))).data
    assert calibrated(data).check.distance == pytest.approx(4, rel=0.03)


def test_a_ring_is_not_rewired_into_a_turned_one():
    angles = np.arange(24) * np.pi / 12
    ring = ac.MicGeom(pos_total=0.6 * np.array([np.cos(angles), np.sin(angles), 0 * angles]))
    data = simulate(replace(SCENE, mics=ring))
    assert not mapped(data + 0.3 * data.std() * noise(9, *data.shape), ring).warnings


@pytest.mark.slow
def test_loud_sound_at_rest_does_not_hide_the_pass_by():
    ranges = np.linalg.norm(MICS.pos.T - [2.0, 1.0, 8.0], axis=1)
    machine = later(30 * noise(3, len(clean()), 1), ranges / 343 * RATE) / ranges
    with pytest.warns(al.LoeveWarning, match="A source at rest towards"):
        result = mapped(clean() + machine, exact=False, speed=None, direction=None)
    assert (result.speed, result.direction) == (pytest.approx(30, rel=0.02), -1)


def test_noise_calibrates_nothing():
    with pytest.raises(ValueError, match="cannot be calibrated"):
        calibrated(noise(6, 4000, COUNT))
    with pytest.raises(ValueError, match="at least 6 microphones"):
        mapped(clean()[:, :4], ac.MicGeom(pos_total=MICS.pos[:, :4]), self_calibrate=True)


@given(st.floats(-700, 700), st.floats(-3e-4, 3e-4), st.integers(50, 5000))
def test_a_stream_is_advanced_by_any_lag_and_drift(lag, drift, block):
    def wave(k):
        return np.sin(0.9 * k) * np.exp(-(((k - 1500) / 150) ** 2))

    k = np.arange(3000.0)
    data = np.column_stack([wave(k)] * 2)
    blocks = (data[i : i + block] for i in range(0, len(k), block))
    out = np.vstack(list(advanced(blocks, np.array([lag, 0]), np.array([drift, 0]))))
    np.testing.assert_allclose(out.T, [wave(k + lag + drift * k), wave(k)], atol=0.02)


@given(st.permutations(range(7)), st.permutations(range(7)), st.integers(0, 6))
def test_two_wirings_in_a_row_are_one(first, second, inverted):
    plain, data = Wiring.plain(7), noise(7, 7, 20)
    one = replace(plain, order=np.array(first), signs=np.where(np.arange(7) == inverted, -1, 1))
    two = replace(plain, order=np.array(second))
    np.testing.assert_array_equal(one.then(two).apply(data), two.apply(one.apply(data)))


@given(st.integers(1, 13), st.floats(-30, 30))
def test_a_late_group_stands_out_from_any_tilt(count, tilt):
    late, used = count > N, np.ones(COUNT, dtype=bool)
    values = 0.01 * noise(8, COUNT) + tilt * MICS.pos[1] + 5 * late
    assert (stands_out(off_the_plane(values, MICS.pos[:2], used), used, 1.0) == late).all()


def test_a_band_without_a_level_leaves_a_loud_sources_interval_finite(monkeypatch):
    listed = al.LoeveBeamformer.sources

    def with_an_empty_band(*arguments, **keywords):
        loud, weak = listed(*arguments, **keywords)
        return [loud, replace(weak, band_levels=np.array([weak.band_levels[0], -np.inf]))]

    monkeypatch.setattr(al.LoeveBeamformer, "sources", with_an_empty_band)
    result = mapped(1000 * clean() * (1 + 0.1 * noise(0, COUNT)))
    assert [0 < found.uncertainty < 1.5 for found in result.sources] == [True, True]


@given(speed=st.floats(5, 100), seed=st.integers(0, 1000), moves=st.booleans())
def test_the_changes_of_the_rays_are_their_differences(speed, seed, moves):
    rng, z = np.random.default_rng(seed), np.eye(3)[2]
    motion = pose_table(np.outer([0, speed], [1, 0, 0]), 0, 1, 343.0, np.array([0.02, 0, 0.01]))
    layout = PassByLayout(MICS.pos, motion, 5 * z, z)
    position = SourcePosition(
        np.array([0.7, -0.4, 5.0]) if moves else np.array([0.3, 0.1, 0.6]), moves
    )
    other = replace(layout, errors=rng.normal(0, 1e-4, 6))
    moved = replace(position, values=position.values + rng.normal(0, 1e-4, 3))
    times = np.linspace(-5, 5, 11) / speed
    expected = other.rays(moved, times)[0] - layout.rays(position, times)[0]
    found = layout.changes(position, times, [(other, moved)])[..., 0]
    np.testing.assert_allclose(found, expected, atol=0.01 * np.abs(expected).max())
