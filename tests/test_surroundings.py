from functools import cache, partial

import acoular as ac

import exact_fields as exact
import numpy as np
import pytest
from passby import SMALL, VOGEL, PassBy, db, index_of, peak, points, rect

import acoular_loeve as al

FLOOR = al.Ground((0, -1.2, 0), (0, 1, 0))
SLOW = PassBy(speed=25.0, duration=0.8)
FAST = PassBy(speed=60.0, duration=0.6)
PLACE = np.array([0.4, 0.2, 4.0])
GRID = rect((-0.6, 1.2), (-0.6, 1.2), 4)
CENTER, RADIUS = (0.1, 2.5), 0.5
CYLINDER = np.vstack([np.zeros(24), exact.polygon(CENTER, RADIUS, 24)])
#: The product kβ of a surface whose impedance grows with the frequency. Its Q depends on k₂ alone.
K_BETA = 3 + 2j
WALL = [[0, 0, 0, 0], [-1.2, -0.2, -0.2, -1.2], [2.5, 2.5, 2.55, 2.55]]
METHODS = {
    "beamformer": al.LoeveBeamformer,
    "nnls": al.LoeveNNLS,
    "clean": partial(al.LoeveClean, max_sources=1),
}


def impedance(f):
    return 2 * np.pi * f / 343 / K_BETA


class Series(al.TabulatedPropagation):
    dispersive = False

    def solve(self, k2, f, sources, mics, axis, c):
        return exact.cylinder_q([k2], sources[1:], mics[1:], CENTER, RADIUS)[0]


def over_soft_ground(k2, sources, mics):
    heights = np.array([[1.2], [0]])
    return exact.ground_q(k2, sources + heights, mics + heights, K_BETA)


#: Each model with the field that it has to reproduce.
SITES = {
    "free": (al.FreeField(), exact.free_q),
    "soft ground": (al.Ground((0, -1.2, 0), (0, 1, 0), impedance=impedance), over_soft_ground),
    "cylinder": (
        al.BEM25D([CYLINDER], tolerance=0.005),
        lambda *a: exact.cylinder_q(*a, CENTER, RADIUS),
    ),
    "soft cylinder": (
        al.BEM25D([CYLINDER], impedance=impedance, tolerance=0.03),
        lambda *a: exact.cylinder_q(*a, CENTER, RADIUS, K_BETA),
    ),
    "own solver": (Series(), lambda *a: exact.cylinder_q(*a, CENTER, RADIUS)),
}


@cache
def synthesised(site, place=tuple(PLACE)):
    """A fast pass-by of white noise around 1 kHz, from the site's exact field."""

    def q(k2):
        return SITES[site][1](k2, np.array(place)[1:, None], VOGEL.pos[1:])[:, 0]

    ahead = place[0] - FAST.speed * FAST.duration / 2 - VOGEL.pos[0]
    signal, rate = FAST.white(2).signal(), FAST.sample_freq
    data = exact.pass_by(q, signal, rate, (650, 1350), FAST.speed, ahead)
    return ac.TimeSamples(data=data, sample_freq=rate)


def level_at(place, passby, samples, grid, method, f=1000.0, **steer):
    """The error of a source's level in dB, and the place of the map's peak."""
    values = passby.map(samples, grid, method, steer=steer).synthetic(f, 3).ravel()
    if method is al.LoeveBeamformer:
        value = values[index_of(grid, place)]
    else:
        value = values[np.linalg.norm(grid.pos.T - place, axis=1) < 0.3].sum()
    return passby.level_error(value + 1e-12, f), peak(grid, values)


@cache
def emitted_level(slow=False, f=1000.0):
    """By how much the sample of noise exceeds its mean level while it passes: up to 1 dB."""
    passby, seed = (SLOW, 1) if slow else (FAST, 2)
    samples = passby.record((PLACE, passby.white(seed)))
    return level_at(PLACE, passby, samples, GRID, al.LoeveBeamformer, f)[0]


def test_the_synthesis_agrees_with_the_simulator():
    simulated = np.fft.rfft(
        FAST.record((PLACE, FAST.white(2))).data[2000:3000].T * np.hanning(1000)
    )
    made = np.fft.rfft(synthesised("free").data[2000:3000].T * np.hanning(1000))
    band = slice(110, 140)
    assert np.linalg.norm((made - simulated)[:, band]) < 0.02 * np.linalg.norm(simulated[:, band])


@pytest.mark.parametrize("f", [1000.0, 2000.0])
@pytest.mark.parametrize("height", [0.1, 0.5, 1.1, 1.9])
@pytest.mark.long
def test_nnls_finds_a_source_over_rigid_ground(height, f):
    grid, place = rect((-0.6, 1.2), (-1.1, 1.1), 4), np.array([0.4, height - 1.2, 4])
    samples = SLOW.record((place, SLOW.white(1)), ground=FLOOR)
    error, found = level_at(place, SLOW, samples, grid, al.LoeveNNLS, f, propagation=FLOOR)
    assert abs(error - emitted_level(slow=True, f=f)) < 1
    # The height is exact. Along the track, one step is a seventh of the beam's width at 1 kHz.
    assert (abs(found - place) < [0.21 if f == 1000 else 1e-9, 1e-9, 1e-9]).all()


def test_the_free_field_model_overrates_a_source_on_the_ground():
    grid, place = rect((-0.6, 1.2), (-1.1, 1.1), 4), np.array([0.4, -1.1, 4])
    samples = SLOW.record((place, SLOW.white(1)), ground=FLOOR)
    assert level_at(place, SLOW, samples, grid, al.LoeveNNLS)[0] > 3 + emitted_level(slow=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("site", list(SITES)[1:])
@pytest.mark.long
def test_maps_give_the_level_of_a_synthesised_pass_by(site, method):
    method, model = METHODS[method], SITES[site][0]
    error, found = level_at(PLACE, FAST, synthesised(site), GRID, method, propagation=model)
    assert abs(error - emitted_level()) < 1
    if method is not al.LoeveBeamformer:
        np.testing.assert_allclose(found, PLACE, atol=1e-9)


def test_the_free_field_model_misses_a_source_behind_the_cylinder():
    assert level_at(PLACE, FAST, synthesised("cylinder"), GRID, al.LoeveBeamformer)[0] < -10


def test_clean_finds_a_source_between_the_rows_behind_the_cylinder():
    place, grid = (0.47, 0.34, 4.0), rect((0.2, 0.8), (0.1, 0.6), 4, step=0.1)
    steer = {"propagation": SITES["cylinder"][0]}
    clean = FAST.map(synthesised("cylinder", place), grid, METHODS["clean"], steer=steer)
    found = clean.sources([1000.0])[0]
    assert abs(FAST.level_error(4e-10 * 10 ** (found.level / 10)) - emitted_level()) < 1
    np.testing.assert_allclose(found.position, place, atol=0.051)


@pytest.mark.parametrize("site", list(SITES)[1:])
@pytest.mark.long
def test_the_correlation_peaks_at_the_source(site):
    grid = rect((0, 0.8), (-0.2, 0.6), 4, step=0.4)
    correlation = FAST.map(
        synthesised(site),
        grid,
        al.LoeveCorrelation,
        spectra={"num_tapers": 32},
        steer={"propagation": SITES[site][0]},
    ).synthetic(1000.0)
    np.testing.assert_allclose(peak(grid, correlation), PLACE, atol=1e-9)
    assert correlation.max() > 0.5


@pytest.mark.parametrize("f2", [400.0, 431.0])
def test_the_loeve_spectrum_over_ground_is_that_of_a_source_and_its_image(f2):
    passby, image = PassBy(mics=SMALL), PLACE * [1, -1, 1] - [0, 2.4, 0]
    pair = passby.steer(points(PLACE, image))
    expected = sum(pair.loeve(400.0, f2, i, j) for i in (0, 1) for j in (0, 1))
    # A body that is far away and tiny leaves only the ground.
    speck = al.BEM25D([[[0, 0, 0], [3, 3.001, 3], [-9, -9, -9.001]]], FLOOR)
    for model in (FLOOR, speck, al.Ground((0, -1.2, 0), (0, 1, 0), flow_resistivity=1e16)):
        gamma = passby.steer(points(PLACE), propagation=model).loeve(400.0, f2, 0)
        assert abs(gamma - expected).max() < 2e-3 * abs(expected).max()


def test_the_loeve_spectrum_behind_a_cylinder_is_that_of_the_series():
    passby = PassBy(mics=SMALL)
    gamma, expected = (
        passby.steer(points(PLACE), propagation=model).loeve(300.0, 310.0, 0)
        for model in (SITES["cylinder"][0], Series())
    )
    assert abs(gamma - expected).max() < 0.01 * abs(expected).max()


def wind(direction):
    return ac.UniformFlowEnvironment(ma=10 / 343, fdv=np.array(direction, dtype=float))


@pytest.mark.parametrize("direction", [(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -2, -1)])
def test_a_source_in_wind_peaks_on_its_grid_point(direction):
    passby, env = PassBy(speed=60.0, duration=0.8), wind(direction)
    grid, place = rect((-0.2, 1), (-0.4, 0.8), 8, step=0.1), np.array([0.4, 0.2, 8])
    scene = place, passby, passby.record((place, passby.white(1)), env=env), grid
    error, found = level_at(*scene, al.LoeveBeamformer, 2000.0, env=env)
    assert abs(error) < 1
    np.testing.assert_allclose(found, place, atol=1e-9)
    if any(direction[:2]):
        assert abs(level_at(*scene, al.LoeveBeamformer, 2000.0)[1] - place).max() > 0.15


def test_the_simulator_in_wind_agrees_with_acoular():
    env, place = wind((1, -2, -1)), np.array([0.4, 0.2, 8])
    passby = PassBy(speed=0.0, duration=0.1, mics=SMALL, physics={"env": env})
    samples = passby.record((place, passby.tone(500.0))).data
    delay = env.apparent_r(place[:, None], SMALL.pos)[0] / env.c
    expected = np.sin(2 * np.pi * 500 * (np.arange(800)[:, None] / 8000 - delay))
    np.testing.assert_allclose(samples / samples.std(axis=0), np.sqrt(2) * expected, atol=2e-3)


# Table 2 of ISO 9613-2: dB/km in the octaves from 63 Hz to 8 kHz, for °C and per cent.
PUBLISHED = {
    (10, 70): [0.1, 0.4, 1.0, 1.9, 3.7, 9.7, 32.8, 117],
    (20, 70): [0.1, 0.3, 1.1, 2.8, 5.0, 9.0, 22.9, 76.6],
    (30, 70): [0.1, 0.3, 1.0, 3.1, 7.4, 12.7, 23.1, 59.3],
    (15, 20): [0.3, 0.6, 1.2, 2.7, 8.2, 28.2, 88.8, 202],
    (15, 50): [0.1, 0.5, 1.2, 2.2, 4.2, 10.8, 36.2, 129],
    (15, 80): [0.1, 0.3, 1.1, 2.4, 4.1, 8.3, 23.7, 82.8],
}


@pytest.mark.parametrize(("temperature", "humidity"), PUBLISHED)
def test_air_absorbs_as_the_standard_says(temperature, humidity):
    air = al.AirAbsorption(temperature=temperature, humidity=humidity)
    values = 1000 * air.attenuation(1000 * 10 ** (0.3 * np.arange(-4, 4)))
    np.testing.assert_allclose(values, PUBLISHED[temperature, humidity], rtol=0.005, atol=0.055)


@pytest.mark.parametrize("method", METHODS)
def test_a_map_restores_what_the_air_absorbed(method):
    passby, place = PassBy(40.0, 2.0, 10_000.0, mics=SMALL), np.array([0.4, 0.2, 25.0])
    samples = passby.record((place, passby.tone(3981.0)))
    # The path R and the received frequency of each sample, from the geometry.
    emitted = np.linspace(-0.5, 2.0, 2000)
    along = place[0] + passby.speed * (emitted - 1)
    for data, mic in zip(samples.data.T, SMALL.pos.T, strict=True):
        path = np.hypot(along - mic[0], np.linalg.norm((place - mic)[1:]))
        f = 3981.0 / np.gradient(emitted + path / 343, emitted)
        octaves = np.log([1995.0, 3981.0, 7943.0])
        per_km = np.exp(
            np.polyval(np.polyfit(octaves, np.log(PUBLISHED[15, 20][5:]), 2), np.log(f))
        )
        gain = 10 ** (-per_km * path / 20_000)
        data *= np.interp(np.arange(len(data)) / 10_000, emitted + path / 343, gain)

    grid = points(place, (5.4, 0.2, 25.0))

    def level(**steer):
        bf = passby.map(samples, grid, METHODS[method], steer={"max_angle": 40, **steer})
        return db(bf.synthetic(3981.0, [3900.0, 4060.0])[0])

    assert abs(level(absorption=al.AirAbsorption(temperature=15, humidity=20))) < 0.15
    assert level() < -2


def test_the_loeve_spectrum_in_air_is_the_integral_over_damped_paths():
    passby, air = PassBy(speed=1.0, mics=SMALL), al.AirAbsorption(temperature=15, humidity=20)
    place = np.array([0.0, 0.2, 25.0])
    power = passby.steer(points(place), absorption=air).loeve(3981.0, 3981.0, 0)[0, 0]
    lossless = passby.steer(points(place)).loeve(3981.0, 3981.0, 0)[0, 0]
    angle = (np.arange(2000) + 0.5) * np.pi / 4000
    path = np.linalg.norm((place - SMALL.pos[:, 0])[1:]) / np.cos(angle)
    assert power / lossless == pytest.approx(np.mean(10 ** (-0.00888 * path)), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [FLOOR, al.BEM25D([np.add(WALL, [[0], [0], [1.48]])], FLOOR)])
def test_buried_points_are_masked(model, method):
    grid = rect((0, 0.8), (-1.6, 0.4), 4, step=0.4)
    samples = FAST.record(((0.4, 0.4, 4.0), FAST.white(1)), ground=FLOOR)
    buried = grid.pos[1] < (-1.3 if model is FLOOR else -0.2)
    with pytest.warns(al.LoeveWarning, match=f"{buried.sum()} of 18 grid points are below"):
        bf = FAST.map(samples, grid, METHODS[method], steer={"propagation": model})
        values = bf.synthetic(1000, 3).ravel()
    assert not values[buried].any()
    assert abs(FAST.level_error(values.max())) < 3
    with pytest.raises(ValueError, match="below the ground or inside a body"):
        bf.steer.loeve(500.0, 500.0, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_points_in_deep_shadow_are_masked(method):
    block = [[0, 0, 0, 0], [-1.2, 0.8, 0.8, -1.2], [3.0, 3.0, 3.9, 3.9]]
    steer = {"propagation": al.BEM25D([block], FLOOR, flow_resistivity=1e4, tolerance=0.1)}
    grid = points((0, -1.0, 4), (0.4, -1.0, 4), (0, 2.0, 4), (0.4, 2.0, 4))
    samples = FAST.record(((0, 2, 4), FAST.white(1)))
    with pytest.warns(al.LoeveWarning, match="2 grid points lie in deep shadow"):
        values = FAST.map(samples, grid, METHODS[method], steer=steer).synthetic(630, 3)
    assert not values[:2].any()
    assert values[2] > 0


@pytest.mark.parametrize("model", [FLOOR, al.BEM25D([WALL], FLOOR)])
def test_a_wind_through_the_ground_is_refused(model):
    with pytest.raises(ValueError, match="blows through the ground"):
        FAST.steer(GRID, propagation=model, env=wind((1, 1, 0))).loeve(500.0, 500.0, 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ground": al.Ground((0, -1.2, 0), (0, 1, 0), 2e5)}, "only a rigid Ground"),
        ({"ground": FLOOR, "env": wind((1, 0, 0))}, "only a rigid Ground in still air"),
        ({"ground": al.Ground((0, 0, 0), (0, 1, 0))}, "below the ground"),
    ],
)
def test_the_simulator_refuses_what_it_does_not_model(settings, message):
    with pytest.raises(ValueError, match=message):
        FAST.record((PLACE, FAST.white(1)), **settings)


def test_a_map_follows_a_change_of_the_bodies():
    model, samples = al.BEM25D([WALL], FLOOR), FAST.record((PLACE, FAST.white(1)))
    bf = FAST.map(samples, GRID, steer={"propagation": model})
    before = bf.synthetic(500, 3)
    model.contours[0][1, 1:3] += 0.3
    fresh = FAST.map(samples, GRID, steer={"propagation": al.BEM25D(model.contours, FLOOR)})
    np.testing.assert_array_equal(bf.synthetic(500, 3), fresh.synthetic(500, 3))
    assert not np.allclose(before, fresh.synthetic(500, 3), rtol=0.05)


def test_the_plot_shows_the_cross_section():
    figure = al.plot_cross_section(FAST.steer(GRID, propagation=al.BEM25D([WALL], FLOOR)))
    ax = figure.axes[0]
    drawn = {artist.get_label(): artist for artist in [*ax.lines, *ax.patches]}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("z / m", "y / m")
    np.testing.assert_allclose(drawn["Microphones"].get_data(), VOGEL.pos[:0:-1])
    np.testing.assert_allclose(drawn["Bodies"].get_xy()[:4].T, WALL[:0:-1])
    np.testing.assert_allclose(np.sort(drawn["Grid"].get_ydata()), GRID.pos[1, :10], atol=1e-9)
    assert "Ground" in drawn
