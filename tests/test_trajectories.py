"""Trajectories estimated from the sound, and straight fits."""

import copy
import pickle
import re
import warnings

import acoular as ac

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SEED_OFFSET, SMALL, VOGEL, PassBy, on_path, peak, rect
from scipy.integrate import cumulative_trapezoid

import acoular_loeve as al
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.speed.fit import settled_fit
from acoular_loeve._maths.speed.frames import Trackside
from acoular_loeve._maths.speed.motion import Paths
from acoular_loeve.motion.straight import estimate_motion

#: (x, y) on the vehicle. The middle of the sound is at x = 0.25.
THREE = [(-1.5, -0.4), (0.3, 0.5), (2.0, 0.0)]
HALF = ac.MicGeom(pos_total=VOGEL.pos[:, ::2] + [[0.3], [-0.1], [0.05]])


def drive(velocity, duration, mics=HALF, **more):
    return PassBy(abs(velocity), duration, direction=(np.sign(velocity), 0, 0), mics=mics, **more)


def record(scene, distance, places=THREE, snr=10.0, seed=0, signal=None):
    """White sources, in noise that lies `snr` below the loudest 50 ms."""
    signal = signal or scene.white
    sources = [((x, y, distance), signal(100 * seed + k)) for k, (x, y) in enumerate(places)]
    data = scene.record(*sources).data
    loudest = np.convolve((data**2).mean(axis=1), np.ones(400) / 400, "valid").max()
    noise = np.random.default_rng(seed).normal(size=data.shape)
    return data + noise * np.sqrt(loudest / 10 ** (snr / 10))


def estimate(data, scene, distance, **settings):
    source = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
    return al.estimate_trajectory(source, scene.mics, distance, **settings)


def velocity_of(found):
    return found.speed * found.direction


def at_rest(place, signal, mics=HALF):
    distances = np.linalg.norm(mics.pos.T - place, axis=1)
    delay = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(len(signal), 1 / 8000), distances / 343))
    return np.fft.irfft(np.fft.rfft(signal)[:, None] * delay / distances, axis=0)


@pytest.fixture(scope="module")
def car():
    scene = drive(-30.0, 0.8)
    data = record(scene, 5.0)
    return scene, data, estimate(data, scene, 5.0)


@pytest.mark.parametrize("velocity", [10.0, -25.0, 40.0, 100.0, -100.0])
def test_speed_direction_and_time(velocity):
    scene = drive(velocity, 14 / abs(velocity))
    found = estimate(record(scene, 4.0), scene, 4.0)
    assert velocity_of(found) == pytest.approx(velocity, rel=0.01)
    assert found.passing_time == pytest.approx(
        scene.duration / 2 - 0.25 / velocity, abs=0.05 / abs(velocity)
    )
    assert -3 < found.extent[0] < -1.75
    assert 1.75 < found.extent[1] < 3


@pytest.mark.long
def test_the_intervals_hold_the_truth_and_are_narrow():
    rng, ratios = np.random.default_rng(1), []
    for seed in range(12):
        scene = drive(60.0, 0.3)
        places = rng.uniform([-2.5, -1], [2.5, 1], (3, 2))
        found = estimate(record(scene, 5.0, places, seed=seed), scene, 5.0, speed=57)
        passing_time = 0.15 - (places[:, 0].min() + places[:, 0].max()) / 2 / 60
        errors = abs(found.speed - 60), abs(found.passing_time - passing_time)
        ratios.append(np.divide(errors, (found.speed_uncertainty, found.time_uncertainty)))
        assert found.speed_uncertainty < 0.02 * 60
        assert found.time_uncertainty < 0.5 / 60
    assert (np.median(ratios, axis=0) < 1).all()  # 0.41 for an exact 90 % interval


def test_the_result_focuses_our_map_and_acoulars(car):
    scene, data, found = car
    assert np.allclose(found.location(found.passing_time), 0)
    source = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
    grid = rect((1.25, 2.25), (-0.5, 0.5), 5.0, 0.25)
    steer = al.MovingSteer25D(grid=grid, mics=scene.mics, trajectory=found, ref=1.0)
    ours = al.LoeveBeamformer(freq_data=al.LoeveSpectra(source=source), steer=steer)
    assert np.allclose(peak(grid, ours.synthetic(2000, 1)), (1.75, 0, 5))
    theirs = ac.BeamformerTimeTraj(
        source=source, steer=ac.SteeringVector(grid=grid, mics=scene.mics), trajectory=found
    )
    power = sum((block**2).sum(axis=0) for block in theirs.result(1024))
    assert np.allclose(peak(grid, power), (1.75, 0, 5))


def towards(heading, speed=50.0, duration=0.3):
    way = np.cos(np.radians(heading)), np.sin(np.radians(heading)), 0.0
    return PassBy(speed, duration, direction=way, mics=HALF)


@pytest.mark.parametrize(("heading", "given"), [(90.0, None), (37.0, None), (-143.0, 217.0)])
def test_the_heading(heading, given):
    scene = towards(heading)
    found = estimate(record(scene, 4.0), scene, 4.0, heading=given)
    assert found.heading == pytest.approx(heading, abs=0 if given else 0.5)
    assert np.allclose(found.location(0.1, der=1), 50 * np.array(scene.direction), atol=0.5)
    along = np.array(THREE) @ scene.direction[:2]
    assert found.passing_time == pytest.approx(0.15 - (along.min() + along.max()) / 100, abs=0.002)


@pytest.mark.parametrize("heading", [0.0, 130.0])
def test_the_estimate_of_a_record_has_its_clock_and_the_sources_positions(heading):
    scene = towards(heading)
    late = Record(record(scene, 4.0), scene.sample_freq, 7.0, np.empty((0, 2400)), 0.0)
    found = estimate_motion(late, HALF.pos, 4.0, 343.0)
    in_the_middle = found.sources + np.ravel(found.trajectory.location(7.15))
    expected = np.column_stack([THREE, [4.0] * 3])
    assert in_the_middle[in_the_middle[:, 0].argsort()] == pytest.approx(expected, abs=0.05)
    assert found.powers[0] == 1
    assert (np.diff(found.powers) <= 0).all()


def test_results_survive_pickling_and_copying(car):
    bent = ac.Trajectory(points={0.0: (0, 0, 0), 1.0: (9, 0.1, 0), 2.0: (20, 0, 0)})
    for original in car[2], al.fit_trajectory(bent):
        for twin in pickle.loads(pickle.dumps(original)), copy.deepcopy(original):
            assert type(twin) is type(original)
            assert twin.trait_get(type="trait") == original.trait_get(type="trait")
            assert np.array_equal(twin.location(0.3), original.location(0.3))


@pytest.mark.parametrize("rough", [18.0, 50.0])
def test_a_rough_speed_is_only_a_start_and_names_the_distance_that_suits_it(car, rough):
    scene, data, found = car
    with pytest.warns(al.LoeveWarning, match="`speed` and `distance` disagree") as caught:
        again = estimate(data, scene, 5.0, speed=rough)
    assert again.speed == pytest.approx(found.speed, rel=0.002)
    suitable = float(re.search(r"distance of ([\d.]+) m", str(caught[0].message))[1])
    assert suitable == pytest.approx(0.05 + 4.95 * rough / 30, rel=0.01)


@pytest.mark.parametrize("rough", [None, 21.0])
def test_a_path_across_the_sources_of_one_vehicle_is_no_second_vehicle(rough):
    """With these signals, a path at 22 m/s crosses the sources and passes the test of motion."""
    scene = drive(-30.0, 0.8)
    data = record(scene, 5.0, signal=lambda k: ac.WNoiseGenerator(seed=5 + k, **scene.size))
    with warnings.catch_warnings(record=True, action="always", category=al.LoeveWarning) as caught:
        found = estimate(data, scene, 5.0, speed=rough)
    assert velocity_of(found) == pytest.approx(-30, rel=0.005)
    assert not [each for each in caught if "More than one" in str(each.message)]


@pytest.mark.parametrize("mics", [HALF, ac.MicGeom(pos_total=np.outer([1, 0, 0], [-0.2, 0.2]))])
def test_an_oncoming_vehicle_is_reported_or_chosen(mics):
    one, other = drive(20.0, 1.2, mics), drive(-14.0, 1.2, mics)
    data = record(one, 5.0, [(3.0, 0.0)], 20) + record(other, 5.0, [(1.0, 0.0)], 20, seed=1)
    with pytest.warns(al.LoeveWarning, match="More than one vehicle"):
        estimate(data, one, 5.0)
    for speed, velocity in (20.0, 20), (14.0, -14):
        found = estimate(data, one, 5.0, speed=speed)
        assert velocity_of(found) == pytest.approx(velocity, rel=0.03)


@pytest.mark.long
def test_a_short_pass_in_a_long_record_and_in_a_window():
    scene = drive(50.0, 0.6, SMALL)
    data = np.random.default_rng(3).normal(scale=0.1, size=(20 * 8000, 16))
    data[15 * 8000 :][:4800] += record(scene, 4.0, snr=60)
    for window in {}, {"start_t": 14.9, "duration": 0.7}:
        found = estimate(data, scene, 4.0, **window)
        assert velocity_of(found) == pytest.approx(50, rel=0.01)
        assert found.passing_time == pytest.approx(15.3 - 0.25 / 50, abs=0.002)
    with pytest.raises(ValueError, match="No pass-by"):
        estimate(data, scene, 4.0, duration=10.0)


def test_a_train():
    scene = drive(83.3, 2.8, SMALL)
    wheels = [(x + axle, -1.0) for x in range(-100, 100, 25) for axle in (0, 2.5, 19)]
    found = estimate(record(scene, 7.5, [*wheels, (-60.0, 3.0)]), scene, 7.5)
    assert velocity_of(found) == pytest.approx(83.3, rel=0.005)
    assert found.passing_time == pytest.approx(1.4 + 3 / 83.3, abs=0.005)
    assert found.extent == pytest.approx((-98, 98), abs=1)


def along_x(place, duration):
    times = np.linspace(-0.1, duration + 0.1, 41)
    return ac.Trajectory(points={t: (place(t - duration / 2), 0.0, 0.0) for t in times})


def test_a_car_at_full_throttle():
    path = along_x(lambda t: -14 * t - 1.5 * t**2, 1.2)
    found = al.estimate_trajectory(on_path(path, 1.2, [(-1.3, 0, 4), (1.3, 0.3, 4)]), SMALL, 4.0)
    assert (velocity_of(found), found.passing_time) == pytest.approx((-14, 0.6), rel=0.01)
    assert found.acceleration == pytest.approx(3, rel=0.1)
    assert 0 < found.acceleration_uncertainty < 1
    times = np.linspace(0.2, 1.0, 30)
    assert np.allclose(found.location(times), path.location(times), atol=0.05)
    # Long after the pass it is uniform, and neither at rest nor supersonic.
    assert found.location(5.0, der=1)[0] == pytest.approx(found.location(8.0, der=1)[0], rel=1e-3)


@pytest.mark.parametrize("seed", [0, 11, 30])
def test_a_train_that_begins_to_brake_as_it_passes(monkeypatch, seed):
    """In some draws, a side lobe takes an axle's place among the sources that are fitted."""
    monkeypatch.setattr("passby.SEED_OFFSET", SEED_OFFSET + seed)
    path = along_x(lambda t: 30 * t - 3 * max(t, 0) ** 2, 2.2)
    axles = [(x, -0.5, 4.0) for x in np.linspace(-26, 26, 12) + np.resize([1, -1], 12)]
    found = al.estimate_trajectory(on_path(path, 2.2, axles), SMALL, 4.0)
    times = np.linspace(0.3, 1.9, 30)
    assert np.ptp(found.location(times)[0] - path.location(times)[0]) < 0.2


@pytest.mark.parametrize("skew", [-4, 4])
def test_a_train_that_speeds_up_before_a_skew_array_stays_one_vehicle(skew):
    cos, sin = np.cos(np.radians(skew)), np.sin(np.radians(skew))
    mics = ac.MicGeom(pos_total=[[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]] @ SMALL.pos)
    axles = [(x, -0.5, 4.0) for x in np.linspace(-24, 24, 10) + np.resize([1.4, -1.4], 10)]
    samples = on_path(along_x(lambda t: 25 * t + 1.5 * t**2, 2.4), 2.4, axles, mics)
    found = al.estimate_trajectory(samples, SMALL, 4.0)
    assert found.acceleration == pytest.approx(3, rel=0.15)
    assert np.ptp(found.extent) == pytest.approx(45.2, rel=0.1)


@pytest.mark.parametrize(("skew", "depth"), [(0, 0), (3, 0), (0, 0.3)])
def test_a_uniform_pass_by_stays_uniform_whatever_imitates_an_acceleration(skew, depth):
    cos, sin = np.cos(np.radians(skew)), np.sin(np.radians(skew))
    mics = ac.MicGeom(pos_total=[[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]] @ SMALL.pos)
    places = [(-1.3, 0, 4), (1.3, 0.3, 4 + depth)]
    found = al.estimate_trajectory(
        on_path(along_x(lambda t: 25 * t, 0.7), 0.7, places, mics), SMALL, 4
    )
    assert (found.acceleration, len(found.points)) == (0, 2)


@given(st.lists(st.floats(1, 40), min_size=2, max_size=6), st.sampled_from([1, -1]))
def test_the_model_of_a_changing_speed_integrates_its_speeds(speeds, way):
    times = np.linspace(1, 4, len(speeds))
    paths = Paths.through(times, way * np.array(speeds))
    travelled = paths.travelled(times)
    assert np.allclose(travelled - travelled[0], cumulative_trapezoid(speeds, times, initial=0))
    assert np.allclose(paths.speed_at(times), speeds)
    assert np.allclose(paths.time_at(travelled), times, atol=0.005)


def test_the_fit_follows_each_source_at_its_own_depth():
    scene, places = drive(40.0, 0.5), np.array([[-1.5, 0.2, 4.0], [1.5, -0.3, 5.5]])
    data = scene.record(*((place, scene.white(k)) for k, place in enumerate(places))).data
    side = Trackside(data, scene.sample_freq, HALF.pos, 4.0, 343.0, np.zeros(3))
    at_first = places - [10, 0, 0]
    fit = settled_fit(side, Paths(np.array([40.3, 0.0]), at_first + np.array([0.05, 0.05, 0])))
    assert fit.paths.speed == pytest.approx(40, rel=0.003)
    assert fit.paths.at(0.25) == pytest.approx(places, abs=0.02)


def test_an_unbroken_row_of_sources_gives_a_rough_speed_and_says_so():
    """Only its ends show motion. Points fitted to the rest would give up to twice the speed."""
    rng, refusals = np.random.default_rng(SEED_OFFSET), []
    for seed in range(8):
        speed, distance, half = rng.uniform(20, 45), rng.uniform(5, 9), rng.uniform(6, 15)
        scene = drive(-speed, (2 * half + 4 * distance) / speed)
        row = [(x, -1.0) for x in np.linspace(-half, half, int(4 * half))]
        try:
            found = estimate(record(scene, distance, row, seed=seed), scene, distance)
        except ValueError as error:
            refusals.append(str(error))
            continue
        assert found.speed_uncertainty > 0.03 * speed
        assert velocity_of(found) == pytest.approx(-speed, abs=1.5 * found.speed_uncertainty)
        assert np.ptp(found.extent) / found.speed == pytest.approx(2 * half / speed, rel=0.3)
        assert found.passing_time == pytest.approx(scene.duration / 2, abs=1.5 / speed)
    assert len(refusals) < 7
    assert all(each.startswith("No pass-by was found") for each in refusals)


def test_a_fast_row_before_few_microphones():
    scene = drive(-60.0, 1.2, SMALL)
    row = [(x, -1.0) for x in np.arange(-20, 20, 0.5)]
    found = estimate(record(scene, 7.5, row), scene, 7.5)
    assert velocity_of(found) == pytest.approx(-60, rel=0.15)
    assert found.speed_uncertainty > 0.03 * 60


def test_a_slow_drone_in_loud_noise():
    scene = drive(-8.0, 4.0, SMALL, sample_freq=10_000.0)
    rotor = lambda seed: scene.shaped(seed, lambda f: (f > 2000) * (f < 4500) * 1.0)  # noqa: E731
    data = record(scene, 25.0, [(-0.3, 4.0), (0.3, 4.2)], snr=-5, signal=rotor)
    assert velocity_of(estimate(data, scene, 25.0)) == pytest.approx(-8, rel=0.01)


def test_a_source_above_the_usual_band():
    scene = drive(30.0, 0.6, SMALL, sample_freq=24_000.0)
    data = record(scene, 5.0, [(0.0, 0.3)], signal=lambda seed: scene.in_band(seed, (5500, 8000)))
    assert velocity_of(estimate(data, scene, 5.0)) == pytest.approx(30, rel=0.01)


def test_sources_high_above_the_axis():
    """Their slant range is 17 % more than the distance, and their angle changes more slowly."""
    scene = drive(40.0, 0.5)
    data = record(scene, 5.0, [(1.0, 3.0), (-1.0, 2.6)])
    assert estimate(data, scene, 5.0).speed == pytest.approx(40, rel=0.01)


def test_a_line_array():
    scene = drive(40.0, 0.5, ac.MicGeom(pos_total=np.outer([1, 0, 0], np.linspace(0, 1, 12))))
    data = record(scene, 5.0, [(-2.0, 0.0), (1.0, 0.0)])
    assert velocity_of(estimate(data, scene, 5.0)) == pytest.approx(40, rel=0.01)


def test_a_tone():
    scene = drive(20.0, 0.8)
    data = record(scene, 5.0, [(0.0, 0.5)], snr=30, signal=lambda _: scene.tone(1230.0))
    assert velocity_of(estimate(data, scene, 5.0)) == pytest.approx(20, rel=0.005)


def test_wind():
    wind = ac.UniformFlowEnvironment(ma=0.1, fdv=(1.0, 0.0, 0.5), c=330.0)
    scene = drive(40.0, 0.5, physics={"env": wind})
    found = estimate(record(scene, 5.0), scene, 5.0, env=wind)
    assert found.speed == pytest.approx(40, rel=0.01)
    assert found.passing_time == pytest.approx(0.25 - 0.25 / 40, abs=0.05 / 40)


@pytest.mark.parametrize("fault", ["rumble", "source at rest", "bang", "bad channels"])
def test_disturbances(car, fault):
    scene, data, _ = car
    data, noise = data.copy(), np.random.default_rng(5).normal(size=data.shape)
    if fault == "rumble":
        data += 0.2 * np.cumsum(noise, axis=0)
    elif fault == "source at rest":
        data += at_rest((3, 1, 7), 3 * noise[:, 0])
    elif fault == "bang":
        data += at_rest((1, 0, 5), 300 * noise[:, 0] * (abs(np.arange(len(data)) - 2500) < 20))
    else:
        data[:, 3], data[:, 9], data[:, 11] = 0, 300 * data[:, 9], 50 * noise[:, 0]
    assert velocity_of(estimate(data, scene, 5.0)) == pytest.approx(-30, rel=0.01)


def test_fifty_milliseconds_of_an_aircraft():
    scene = drive(70.0, 0.05, sample_freq=40_000.0)
    found = estimate(record(scene, 65.0, [(7.5, 0.0), (18.5, 0.0)]), scene, 65.0)
    assert abs(velocity_of(found) - 70) < 2.5 * found.speed_uncertainty
    assert 0.02 < found.speed_uncertainty / 70 < 0.3


@pytest.mark.parametrize("kind", ["noise", "silence", "offset", "at rest", "swelling", "hum"])
def test_no_pass_by(kind):
    noise, times = np.random.default_rng(2).normal(size=(2400, 32)), np.arange(2400) / 8000
    swell = np.exp(-(((times - 0.15) / 0.05) ** 2))
    data = {
        "noise": noise,
        "silence": 0 * noise,
        "offset": 0 * noise + 1,
        "at rest": at_rest((1, 0.5, 5), noise[::-1, 0]) + 0.05 * noise,
        "swelling": at_rest((1, 0.5, 5), noise[::-1, 0] * swell) + 0.02 * noise,
        "hum": np.outer(np.sin(2 * np.pi * 850 * times), np.ones(32)),
    }[kind]
    with pytest.raises(ValueError, match="No pass-by"):
        estimate(data, drive(1.0, 0.3), 5.0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"distance": 0.0}, "in front of the microphones"),
        ({"distance": np.nan}, "in front of the microphones"),
        ({"speed": -30.0}, "without a sign"),
        ({"speed": 400.0}, "speed of sound"),
        ({"start_t": 5.0}, "outside the record"),
        ({"duration": 0.005}, "only 40 samples"),
        ({"mics": SMALL}, "32 channels do not fit the 16"),
        ({"mics": ac.MicGeom(pos_total=np.outer([0, 1, 0], range(32)))}, "not spread along x"),
        ({"env": ac.GeneralFlowEnvironment()}, "does not cover"),
    ],
)
def test_bad_arguments(car, settings, message):
    source = ac.TimeSamples(data=car[1], sample_freq=8000.0)
    with pytest.raises(ValueError, match=message):
        al.estimate_trajectory(source, **{"mics": HALF, "distance": 5.0, **settings})


def test_a_window_beyond_the_memory_limit_is_refused_unread():
    hour = ac.TimeSamples(num_samples=3600 * 8000, num_channels=32, sample_freq=8000.0)
    with pytest.raises(MemoryError, match="`start_t` and `duration`"):
        al.estimate_trajectory(hour, HALF, 5.0)
    with pytest.raises(MemoryError, match=r"limit is 0\.001 GB"):
        al.estimate_trajectory(hour, HALF, 5.0, duration=1.0, memory_limit=0.001)


@given(st.tuples(*[st.floats(-90, 90)] * 6), st.integers(2, 9), st.floats(-100, 100))
def test_a_straight_trajectory_is_its_own_fit(numbers, count, start):
    origin, velocity = np.reshape(numbers, (2, 3))
    times = start + np.linspace(0, 1, count) ** 2
    fit = al.fit_trajectory(ac.Trajectory(points={t: tuple(origin + velocity * t) for t in times}))
    assert fit.deviation < 1e-7
    assert fit.speed == pytest.approx(np.linalg.norm(velocity), abs=1e-7)
    assert np.allclose(fit.location(start + 0.4), origin + velocity * (start + 0.4), atol=1e-7)


def test_the_fit_of_an_accelerating_trajectory():
    """The line nearest to x = 20 t + t² for 0 ≤ t ≤ 2 is 22 t − 2/3, and misses its ends by 2/3."""
    times = np.linspace(0, 2, 41)
    measured = ac.Trajectory(points={t: (20 * t + t * t, 1.0, 0.0) for t in times})
    fit = al.fit_trajectory(measured)
    assert (fit.speed, fit.deviation) == pytest.approx((22, 2 / 3), abs=0.01)
    assert np.allclose(fit.location(0.0), (-2 / 3, 1, 0), atol=0.01)
    assert np.array_equal(fit.interval, measured.interval)
    steer = al.MovingSteer25D(grid=rect((0, 1), (0, 1), 4.0), mics=SMALL, trajectory=measured)
    with pytest.raises(ValueError, match="fit_trajectory"):
        steer.moving_transfer(1000.0, 1000.0, 0)
    steer.trajectory = fit
    assert np.isfinite(steer.moving_transfer(1000.0, 1000.0, 0)).all()


def test_a_fit_needs_two_points():
    with pytest.raises(ValueError, match="at least two points"):
        al.fit_trajectory(ac.Trajectory(points={0.0: (0, 0, 0)}))
