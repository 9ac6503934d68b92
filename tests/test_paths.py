"""Paths that are not straight and uniform, against simulations and against the uniform model."""

from dataclasses import dataclass

import acoular as ac

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import assert_beams_agree
from passby import SMALL, VOGEL, PassBy, db, index_of, points, read, rect

import acoular_loeve as al
from acoular_loeve._adapters.course import Course
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._maths.clean.beams import choose_beams
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.transfer.echoes import echoes_of, excess

PLACE, OTHER = (0.6, 0.2, 4.0), (-1.1, -0.5, 4.0)
GRID = rect((-1.6, 1.6), (-0.6, 0.6), 4.0)
RIGID = al.Ground((0, -1.2, 0), (0, 1, 0))
GRASS = al.Ground((0, -1.2, 0), (0, 1, 0), flow_resistivity=2e5)
WIND = ac.UniformFlowEnvironment(ma=0.05, fdv=(1, 0.2, 1))

WAYS = {
    "uniform": lambda t: (25 * t, 0, 0),
    "braking": lambda t: (-25 * t + 10 * t**2, 0, 0),
    "stop": lambda t: (-15 * min(t, 0.1) ** 2 + 3 * min(t, 0.1) + 20 * min(t - 0.1, 0) ** 3, 0, 0),
    "bend": lambda t: (12 * np.sin(2 * t), t, 12 - 12 * np.cos(2 * t)),
    "climb": lambda t: (25 * t, 2 * t + 0.5, 0),
    "take-off": lambda t: (0, 0, 4 * t + 3 * t**2),
    "hover": lambda t: (0.3, 0, 0),
}


@dataclass
class OnPath(PassBy):
    """A vehicle whose origin is at ``way(t)``, t seconds from the middle of the record."""

    way: object = WAYS["bend"]
    duration: float = 0.6
    mics: ac.MicGeom = SMALL

    @property
    def trajectory(self):
        times = np.linspace(0, self.duration, 25)
        places = [tuple(map(float, self.way(t - self.duration / 2))) for t in times]
        return ac.Trajectory(points=dict(zip(times, places, strict=True)))


def tone_at_its_place(scene, grid, steer, r_diag=True, **simulated):
    """The error in dB of a tone's line, and whether the band's peak is at the source."""
    samples = scene.record((PLACE, scene.tone(2000.0)), **simulated)
    maps = scene.map(samples, grid, spectra={"line_spacing": 50}, steer=steer, r_diag=r_diag)
    band, index = maps.synthetic(2000, 3).ravel(), index_of(grid, PLACE)
    assert maps.synthetic(2000).ravel()[index] == pytest.approx(band[index], rel=0.08)
    return db(band[index]), band.argmax() == index


@pytest.mark.parametrize("way", [way for way in WAYS if way != "uniform"])
@pytest.mark.parametrize("ground", [None, RIGID])
def test_a_tone_comes_back_in_its_line_and_at_its_place(way, ground):
    scene, steer = OnPath(way=WAYS[way]), {"propagation": ground or al.FreeField()}
    error, is_peak = tone_at_its_place(scene, GRID, steer, ground=ground)
    assert abs(error) < 0.2
    assert is_peak


@pytest.mark.parametrize("way", ["braking", "bend"])
@pytest.mark.parametrize(
    "physics", [{"conv_exponent": 0.0}, {"conv_exponent": 2.0, "env": WIND}], ids=["still", "wind"]
)
def test_wind_and_convective_amplification(way, physics):
    scene = OnPath(way=WAYS[way], physics=physics, duration=0.3)
    error, is_peak = tone_at_its_place(scene, GRID, {}, r_diag=False)
    assert abs(error) < 0.15
    assert is_peak


@pytest.mark.parametrize("grid", [GRID, points(PLACE, OTHER)], ids=["rows", "points"])
@pytest.mark.parametrize(
    ("steer", "spectra"),
    [
        ({}, {}),
        ({"ref": (0.3, 0.1, -2.0), "max_angle": 30}, {"num_tapers": 3}),
        ({"propagation": GRASS, "absorption": al.AirAbsorption()}, {}),
    ],
)
def test_uniform_motion_taken_as_a_path_gives_the_same_map(monkeypatch, grid, steer, spectra):
    scene = OnPath(way=WAYS["uniform"])
    samples = scene.record((PLACE, scene.white(0)), (OTHER, scene.white(1)))
    expected = scene.map(samples, grid, steer=steer, spectra=spectra).synthetic(2000, 3)
    monkeypatch.setattr(Course, "uniform", lambda *_: None)
    maps = scene.map(samples, grid, steer=steer, spectra=spectra)
    assert isinstance(maps.steer._moving(), PathScene)
    np.testing.assert_allclose(maps.synthetic(2000, 3), expected, atol=0.05 * expected.max())


@pytest.mark.parametrize("ground", [RIGID, GRASS])
def test_the_integral_over_the_track_agrees_with_the_image(monkeypatch, ground):
    scene = OnPath(way=WAYS["braking"]).steer(points(PLACE), propagation=ground)._moving()
    f, places = np.linspace(800, 2400, 9), scene.places(np.linspace(0.18, 0.5, 7))
    image = excess(scene, echoes_of(scene, 0, f, 0.77), places, len(f))
    monkeypatch.setattr(PathScene, "has_rays", False)
    integral = excess(scene, echoes_of(scene, 0, f, 0.77), places, len(f))
    assert np.abs(image - 1).mean() > 0.3
    assert np.sqrt(np.mean(np.abs(integral - image) ** 2)) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("grid", [GRID, points(PLACE)], ids=["rows", "points"])
def test_a_changing_speed_with_a_tabulated_field(monkeypatch, grid):
    monkeypatch.setattr(PathScene, "has_rays", False)
    scene, steer = OnPath(way=WAYS["braking"]), {"propagation": RIGID}
    assert abs(tone_at_its_place(scene, grid, steer, ground=RIGID)[0]) < 0.25


@pytest.mark.parametrize("f", [2000.0, 2013.0, 2025.0])
def test_the_diagonal_of_a_tone_is_right_wherever_it_lies_in_a_wide_line(f):
    scene = OnPath(way=WAYS["hover"], mics=ac.MicGeom(pos_total=SMALL.pos[:, ::6]))
    samples = scene.record((PLACE, scene.tone(f)))
    maps = scene.map(samples, GRID, spectra={"line_spacing": 50})
    assert abs(db(maps.synthetic(2000, 3).ravel()[index_of(GRID, PLACE)])) < 0.1


def test_the_grid_turns_as_acoulars_does():
    scene, rvec = OnPath(), (0.1, 0.3, 1.0)
    grid = points((0.6, 0.2, 3.0), (-1.0, 0.4, 3.5))
    moving = ac.BeamformerTimeTraj(
        source=ac.TimeSamples(data=np.zeros((1, 16)), sample_freq=20),
        steer=ac.SteeringVector(grid=grid, mics=SMALL),
        trajectory=scene.trajectory,
        rvec=rvec,
    )
    places = np.array(list(moving._get_moving_gpos()))[:, :, 1]
    point = scene.steer(grid, rvec=rvec)._moving().point(1)
    expected = np.linalg.norm(places[:, :, None] - SMALL.pos, axis=1)
    times = np.arange(len(places))[:, None] / 20
    np.testing.assert_allclose(point.trace(times).distance, expected, atol=5e-4)


def test_rvec_on_a_uniform_track_keeps_the_uniform_model():
    scene = PassBy(40, direction=(-1, 0, 0), mics=SMALL)
    samples = scene.record((PLACE, scene.white(0)))
    turned = scene.map(samples, points((-0.6, -0.2, 4.0)), steer={"rvec": (0, 0, 1)})
    assert turned.steer.loeve(1000, 1000, 0).any()
    plain = scene.map(samples, points(PLACE))
    assert turned.synthetic(1000, 3) == pytest.approx(plain.synthetic(1000, 3), rel=1e-4)


@pytest.mark.parametrize("ref", [1.0, (0.0, 0.3, 0.0)])
def test_the_search_takes_a_changing_speed_as_uniform_in_each_frame(ref):
    scene = OnPath(way=WAYS["braking"])
    samples = scene.record((PLACE, scene.white(0)), (OTHER, scene.white(1)))
    focuser = scene.map(samples, GRID, steer={"ref": ref})._current().focuser
    assert_beams_agree(focuser, choose_beams)


@pytest.mark.slow
@pytest.mark.parametrize("method", [al.LoeveBeamformer, al.LoeveNNLS, al.LoeveClean])
def test_each_method_lists_the_sources_of_a_turning_vehicle(method):
    """Acoular's simulator moves each source on its own circle."""
    size = {"sample_freq": 8000, "num_samples": 4800}
    times, data = np.linspace(-0.2, 0.9, 45), 0

    def circle(x, y):
        angle = 1.5 * (times - 0.3)
        sin, cos = np.sin(angle), np.cos(angle)
        places = zip(10 * sin + x * cos, y + 0 * sin, 14 - 10 * cos + x * sin, strict=True)
        return ac.Trajectory(points=dict(zip(times, places, strict=True)))

    scene, truth = OnPath(), np.array([(0.6, 0.2, 0), (-1.0, -0.4, 0)])
    for i, (x, y, _) in enumerate(truth):
        signal = ac.WNoiseGenerator(seed=scene.seed(i), rms=0.6**i, **size)
        source = ac.MovingPointSource(signal=signal, mics=VOGEL, trajectory=circle(x, y))
        data = data + np.vstack(list(source.result(1200)))
    steer = al.MovingSteer25D(
        grid=rect((-1.6, 1.6), (-1, 1), 0.0), mics=VOGEL, trajectory=circle(0, 0), rvec=(0, 0, 1),
        ref=1.0, conv_exponent=0.0,
    )  # fmt: skip
    spectra = al.LoeveSpectra(source=ac.TimeSamples(data=data, sample_freq=8000))
    found = method(freq_data=spectra, steer=steer).sources([2000], 1)
    np.testing.assert_allclose([source.position for source in found], truth, atol=0.05)
    levels = db(0.36 ** np.arange(2) * 1414 / 4000 / 4e-10)
    np.testing.assert_allclose([source.level for source in found], levels, atol=0.8)


@pytest.mark.parametrize(
    ("way", "ground"), [("braking", None), ("bend", None), ("bend", RIGID), ("hover", None)]
)
def test_signals_are_separated(way, ground):
    scene = OnPath(way=WAYS[way])
    sent = [scene.shaped(k, lambda f, k=k: (f > 700) * (f < 2800) * 0.1**k) for k in (0, 1)]
    stage = al.SourceSignals(
        source=scene.record((PLACE, sent[0]), (OTHER, sent[1]), ground=ground),
        steer=scene.steer(None, propagation=ground or al.FreeField()),
        positions=np.transpose([PLACE, OTHER]),
    )
    truth = np.column_stack([signal.signal() for signal in sent])[1900:2900]
    error = read(stage)[1900:2900] - truth
    assert (db(error.var(axis=0) / truth.var(axis=0)) < -25).all()


@pytest.mark.parametrize("way", ["braking", "bend"])
def test_noise_of_the_microphones_is_removed_with_the_diagonal(way):
    scene = OnPath(way=WAYS[way], duration=0.5)
    noise = np.random.default_rng(scene.seed(0)).standard_normal((4000, 16))
    samples = ac.TimeSamples(data=noise * np.linspace(0.3, 2, 16), sample_freq=8000)
    removed, kept = (scene.map(samples, GRID, r_diag=r).result[30:170].sum() for r in (True, False))
    assert abs(removed / kept) < 0.04


@pytest.mark.parametrize(("way", "tolerance"), [("braking", 0.02), ("bend", 0.04)])
def test_a_line_is_nearly_the_same_in_any_company(way, tolerance):
    """One line's error is as random as its level, so the median of twelve counts."""
    scene, lines = OnPath(way=WAYS[way]), np.arange(60, 144, 7)
    samples = scene.record((PLACE, scene.white(0)))
    alone = np.array([scene.map(samples, GRID).result[line] for line in lines.tolist()])
    among = scene.map(samples, GRID).result[30:150][lines - 30]
    errors = (alone - among) / among.mean(axis=0).max()
    assert np.median(np.abs(errors).max(axis=1)) < tolerance


def test_a_long_hover_is_mapped_in_pieces():
    scene = OnPath(way=lambda t: (0.2 * np.sin(t), 0, 0), duration=9.0, sample_freq=2000.0)
    samples = scene.record((PLACE, scene.tone(500.0)))
    maps = scene.map(samples, points(PLACE), spectra={"line_spacing": 5}, r_diag=False)
    assert abs(db(maps.synthetic(500)[0])) < 0.1


@settings(max_examples=8)
@given(
    velocity=st.tuples(*[st.floats(-30, 30)] * 2, st.floats(-3, 3)),
    acceleration=st.tuples(*[st.floats(-20, 20)] * 3),
)
def test_any_parabola_keeps_the_level(velocity, acceleration):
    way = lambda t: np.multiply(velocity, t) + np.multiply(acceleration, t**2 / 2)  # noqa: E731
    scene = OnPath(way=way, duration=0.25, sample_freq=4000.0)
    samples = scene.record((PLACE, scene.tone(1000.0)))
    maps = scene.map(samples, points(PLACE), steer={"trajectory_tolerance": 0.0}, r_diag=False)
    assert abs(db(maps.synthetic(1000, 3)[0])) < 0.2


def test_the_window_follows_the_distance_during_the_record():
    """A drone starts beside the array, and later hovers at 6 m. Only that is recorded."""
    flight = OnPath(way=lambda t: (0, 0, 2 - 0.4 * min(t + 2, 0) ** 2), duration=10.0)
    scene = flight.steer(points(PLACE))._moving()
    assert scene.nearest[0] < 3
    assert scene.during(6, 7).nearest[0] == pytest.approx(6, abs=0.05)
    assert abs(scene.during(6, 7).trace(np.array([[6.5]])).sine[0, 0]) < 0.05


def test_a_path_is_not_extrapolated_in_silence():
    scene = OnPath(way=WAYS["bend"])
    maps = scene.map(scene.record((PLACE, scene.tone(1000.0))), points(PLACE))
    known = scene.trajectory.points
    maps.steer.trajectory = ac.Trajectory(points={t: p for t, p in known.items() if t < 0.26})
    with pytest.warns(al.LoeveWarning, match="points from 0 to 0.25 s.*not extrapolated"):
        assert abs(db(maps.synthetic(1000, 3)[0])) < 0.3
    maps.steer.trajectory = ac.Trajectory(points={t + 5: p for t, p in known.items()})
    with pytest.raises(ValueError, match="shift the trajectory's times"):
        maps.synthetic(1000, 3)


def test_a_short_line_whose_spline_runs_off_gets_a_warning():
    scene = PassBy(30, 0.6, mics=SMALL)
    maps = scene.map(scene.record((PLACE, scene.white(0))), points(PLACE))
    with collected_warnings() as notes:
        maps.synthetic(1000, 3)
    assert not notes
    wobble = zip([0.25, 0.28, 0.32, 0.35], [0, 0.003, -0.003, 0], strict=True)
    maps.steer.trajectory = ac.Trajectory(points={t: (30 * t - 9, y, 0) for t, y in wobble})
    with pytest.warns(al.LoeveWarning, match="continued as straight, uniform motion"):
        maps.synthetic(1000, 3)


def test_what_the_theory_does_not_cover_is_refused_by_name():
    scene = OnPath(way=WAYS["braking"])
    samples = scene.record((PLACE, scene.white(0)))
    steer = scene.steer(GRID)
    with pytest.raises(ValueError, match=r"MovingSteer25D\.loeve needs straight, uniform"):
        steer.loeve(1000, 1000, 0)
    with pytest.raises(ValueError, match="moving_transfer needs straight, uniform"):
        steer.moving_transfer(1000, [1000], 0)
    with pytest.raises(ValueError, match="LoeveCorrelation needs straight, uniform"):
        al.LoeveCorrelation(freq_data=al.LoeveSpectra(source=samples), steer=steer).synthetic(1000)
    wall = al.BEM25D(contours=[[(0, 0, 0, 0), (-1, -1, 0, 0), (2, 2.1, 2.1, 2)]])
    with pytest.raises(ValueError, match="BEM25D needs a straight track"):
        OnPath().map(samples, GRID, steer={"propagation": wall}).synthetic(1000, 3)


def test_the_cache_tells_paths_apart():
    ways = [OnPath(way=WAYS[way]).steer(GRID) for way in WAYS]
    steers = [*ways, OnPath().steer(GRID, rvec=(0, 0, 1))]
    assert len({steer._key() for steer in steers}) == len(steers)
    assert OnPath().steer(GRID)._key() == OnPath().steer(GRID)._key()
