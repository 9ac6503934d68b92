"""Places and levels of simulated sources."""

import acoular as ac

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from passby import SMALL, VOGEL, PassBy, band_share, db, index_of, peak, points, rect

import acoular_loeve as al

PLACE = (1.4, 0.6, 4.0)
GRID = rect((-3, 3), (-1, 2), 4.0)


def mean_map(scene, place, grid, seeds, f=1000.0, **settings):
    records = (scene.record((place, scene.white(seed))) for seed in range(seeds))
    return np.mean([scene.map(r, grid, **settings).synthetic(f, 3) for r in records], axis=0)


@pytest.mark.parametrize(
    ("speed", "distance", "duration", "direction", "seeds"),
    [
        (110, 2, 0.15, (1, 0, 0), 60),
        (110, 25, 0.8, (-1, 0, 0), 24),
        (5, 2, 1.6, (-1, 0, 0), 3),
        (5, 25, 1.5, (1, 0, 0), 3),
        (50, 7.5, 0.6, (-1, 0, 0), 12),
        (60, 5, 0.4, (0.8, 0.5, -0.2), 12),
        (40, 4, 0.4, (0, -1, 0), 12),
        (16.7, 10, 0.6, (1, 0, 0), 6),
    ],
)
def test_place_and_level_of_one_source(speed, distance, duration, direction, seeds):
    scene = PassBy(speed, duration, 6400, direction)
    place, grid = (0.4, -0.2, distance), rect((-0.6, 1.0), (-0.8, 0.6), distance)
    mean = mean_map(scene, place, grid, seeds, f=2000.0)
    np.testing.assert_allclose(peak(grid, mean), place, atol=1e-9)
    assert abs(scene.level_error(mean.max(), 2000.0)) < 0.5


@settings(max_examples=15)
@given(
    speed=st.floats(20, 110),
    distance=st.floats(2, 12),
    f=st.floats(500, 2000),
    exponent=st.sampled_from([0.0, 1.0, 2.0, 1.5]),
    r_diag=st.booleans(),
    max_angle=st.floats(30, 65),
)
def test_a_tone_keeps_its_frequency_and_level(speed, distance, f, exponent, r_diag, max_angle):
    scene = PassBy(speed, 0.8, mics=SMALL, physics={"conv_exponent": exponent})
    place = (-1.0, 0.7, distance)
    samples = scene.record((place, scene.tone(f)))
    bf = scene.map(samples, points(place), steer={"max_angle": max_angle}, r_diag=r_diag)
    freqs, lines = bf.integrate(ac.Sector(), (f - 200, f + 200))
    assert abs(db(lines.sum())) < 0.15
    assert abs(freqs[lines.argmax()] - f) < 11


@pytest.mark.parametrize("x", [-20.0, -18.0, 15.0, 20.0])
def test_level_near_the_ends_of_the_record(x):
    scene, place = PassBy(mics=SMALL), (x, 0.5, 4.0)
    # The tone must not jump where the simulator repeats it.
    bf = scene.map(scene.record((place, scene.tone(1500.0))), points(place))
    assert abs(db(bf.synthetic(1500, 1)[0])) < 0.5


@pytest.mark.parametrize(
    "tapers", [{"num_tapers": 6}, {"num_tapers": 20, "bandwidth": 60.0}, {"bandwidth": 100.0}]
)
def test_slepian_tapers_give_the_same_level(tapers):
    scene = PassBy(mics=SMALL)
    bf = scene.map(scene.record((PLACE, scene.tone(1000.0))), points(PLACE), spectra=tapers)
    assert abs(db(bf.synthetic(1000, 1)[0])) < 0.1


@pytest.mark.parametrize("conv_amp", [False, True])
def test_acoulars_simulator_directly_and_through_a_file(conv_amp, tmp_path):
    scene = PassBy(80, 0.25, 6400, mics=SMALL, physics={"conv_exponent": 2.0 * conv_amp})
    moved = {t: tuple(np.add(p, PLACE)) for t, p in scene.trajectory.points.items()}
    sources = [
        ac.MovingPointSource(
            signal=signal, mics=SMALL, trajectory=ac.Trajectory(points=moved), conv_amp=conv_amp
        )
        for signal in (scene.tone(1000.0), *map(scene.white, range(16)))
    ]
    tone, *noises = (scene.map(s, GRID) for s in sources)
    assert abs(db(tone.synthetic(1000, 3).max())) < 0.1
    mean = np.mean([bf.synthetic(2000, 3) for bf in noises], axis=0)
    np.testing.assert_allclose(peak(GRID, mean), PLACE, atol=1e-9)
    assert abs(scene.level_error(mean.max(), 2000.0)) < 0.5

    ac.WriteH5(source=sources[1], file=tmp_path / "passby.h5").save()
    samples = ac.TimeSamples(file=tmp_path / "passby.h5")
    stored = scene.map(samples, GRID).synthetic(2000, 3)
    samples._h5f.close()
    np.testing.assert_allclose(stored, noises[0].synthetic(2000, 3), atol=1e-4 * stored.max())


def test_a_coloured_spectrum_comes_back():
    def psd(f):
        return 1 / (1 + (f / 400) ** 3) + 2 * np.exp(-0.5 * ((f - 1600) / 150) ** 2)

    scene, bands = PassBy(mics=SMALL), 1000 * 2 ** (np.arange(-4, 5) / 3)
    maps = (
        scene.map(scene.record((PLACE, scene.shaped(s, psd))), points(PLACE)) for s in range(40)
    )
    found = np.mean([bf.integrate(ac.Sector(), bands, 3) for bf in maps], axis=0)
    inside = np.linspace(2 ** (-1 / 6), 2 ** (1 / 6), 200)
    truth = [psd(f * inside).mean() * band_share(f, scene.sample_freq) for f in bands]
    assert np.abs(db(found / truth)).max() < 1


def test_no_ghost_at_a_distance_of_vt():
    scene, grid = PassBy(), rect((-4, 4), (0.6, 0.6), 4.0, 0.05)
    samples = scene.record(((3.0, 0.6, 4.0), scene.white(0)))
    window = {"start_t": 0.2 - 0.0625 / 2, "duration": 0.0625}
    cut = scene.map(samples, grid, spectra=window, r_diag=False).synthetic(1500, 1).ravel()
    assert db(cut[index_of(grid, (3.0 - 6.25, 0.6, 4.0))] / cut.max()) < -15


def test_r_diag_removes_uncorrelated_noise():
    scene, rng = PassBy(mics=SMALL), np.random.default_rng(0)
    levels = np.zeros((2, 2))
    for seed in range(10):
        clean = scene.record((PLACE, scene.white(seed))).data
        for i, data in enumerate([clean, clean + rng.normal(0, 0.5, clean.shape)]):
            samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
            for j, r_diag in enumerate([True, False]):
                levels[i, j] += scene.map(samples, points(PLACE), r_diag=r_diag).synthetic(1000, 1)[
                    0
                ]
    with_r_diag, without = db(levels[1] / levels[0])
    assert abs(with_r_diag) < 0.5
    assert without > with_r_diag + 1


@pytest.fixture(scope="module")
def scene_and_samples():
    scene = PassBy()
    return scene, scene.record((PLACE, scene.white(1)), ((-1.0, 0.0, 4.0), scene.white(2, -3)))


@pytest.mark.parametrize("r_diag", [False, True])
def test_every_kind_of_grid_gives_the_same_values(scene_and_samples, r_diag):
    scene, samples = scene_and_samples
    full = scene.map(samples, GRID, r_diag=r_diag).synthetic(1250, 3).ravel()
    chosen = np.random.default_rng(0).choice(GRID.size, 150)
    jitter = np.outer([1, 0, 0], np.random.default_rng(1).normal(0, 3e-4, 150))
    line = ac.LineGrid(loc=(-3.0, 0.6, 4.0), direction=(1.0, 0.0, 0.0), length=6.0, num_points=16)
    grids = [
        line,
        ac.LineGrid(loc=(1.4, -1.0, 4.0), direction=(0.0, 1.0, 0.0), length=3.0, num_points=16),
        ac.ImportGrid(pos=GRID.pos[:, chosen]),
        ac.ImportGrid(pos=GRID.pos[:, chosen] + jitter),
        ac.MergeGrid(grids=[line, rect((0, 2), (0, 1), 4.0)]),
        ac.RectGrid3D(x_min=-1, x_max=2, y_min=0, y_max=1, z_min=4, z_max=4, increment=0.2),
    ]
    for grid in grids:
        values = scene.map(samples, grid, r_diag=r_diag).synthetic(1250, 3)
        assert values.shape == np.empty(grid.shape).shape
        expected = full[[index_of(GRID, place) for place in grid.pos.T]]
        np.testing.assert_allclose(values.ravel(), expected, atol=0.01 * full.max())


def test_a_grid_in_depth_finds_the_distance():
    scene = PassBy()
    grid = ac.RectGrid3D(x_min=1, x_max=2, y_min=0, y_max=1, z_min=3, z_max=5, increment=0.2)
    samples = scene.record((PLACE, scene.white(0)))
    # Levels at 1 m favour far points, and levels at the array do not.
    values = mean_map(scene, PLACE, grid, 4, 2000, steer={"ref": (0.0, 0.0, 0.0)})
    np.testing.assert_allclose(peak(grid, values), PLACE, atol=1e-9)
    found = scene.map(samples, grid, al.LoeveClean).synthetic(2000, 3)
    np.testing.assert_allclose(peak(grid, found), PLACE, atol=1e-9)


def test_a_long_grid_is_cut_into_strips_without_seams():
    scene, grid = PassBy(duration=2.0, mics=SMALL), rect((-80, 80), (0.6, 0.6), 4.0, 0.5)
    samples = scene.record(*(((x, 0.6, 4.0), scene.tone(1000.0)) for x in (-71.5, -0.5, 27.0)))
    whole = scene.map(samples, grid).synthetic(1000, 1).ravel()
    pieces = [
        scene.map(samples, points(*part)).synthetic(1000, 1)
        for part in np.array_split(grid.pos.T, 16)
    ]
    np.testing.assert_allclose(whole, np.concatenate(pieces), atol=5e-3)
    assert abs(db(whole[index_of(grid, (27.0, 0.6, 4.0))])) < 0.2


def test_ref_is_a_distance_or_a_point(scene_and_samples):
    scene, samples = scene_and_samples
    one, two, point = (
        scene.map(samples, points(PLACE), steer={"ref": ref}).synthetic(1000, 3)
        for ref in (1.0, 2.0, (7.0, -2.4, 0.0))
    )
    np.testing.assert_allclose([two, point], [one / 4, one / 25], rtol=1e-5)


def test_invalid_channels(scene_and_samples):
    scene, samples = scene_and_samples
    data, invalid = samples.data.copy(), [3, 40]
    data[:, invalid] = np.nan
    masked = ac.MaskedTimeSamples(data=data, sample_freq=8000, invalid_channels=invalid)
    fewer = PassBy(mics=ac.MicGeom(pos_total=VOGEL.pos, invalid_channels=invalid))
    found, full = (
        fewer.map(masked, GRID).synthetic(1000, 3),
        scene.map(samples, GRID).synthetic(1000, 3),
    )
    assert found.argmax() == full.argmax()
    assert abs(db(found.max() / full.max())) < 0.1


def test_lines_add_up_to_bands_and_sectors(scene_and_samples):
    scene, samples = scene_and_samples
    bf = scene.map(samples, GRID, precision="float32")
    assert isinstance(bf, ac.BeamformerBase)
    freqs, lines = bf.integrate(ac.CircSector(x=1.4, y=0.6, r=0.3), (900, 1100))
    np.testing.assert_array_equal(freqs, np.arange(900, 1100, 20))
    weights = np.r_[0.25, np.ones(8), 0.5]
    band = bf.synthetic(0, [905, 1080])
    assert band.dtype == bf.result[50].dtype == np.float32
    np.testing.assert_allclose(band.ravel(), np.maximum(weights @ bf.result[45:55], 0), atol=1e-7)
    assert bf.result[45:55].min() < 0
    inside = GRID.subdomain(ac.CircSector(x=1.4, y=0.6, r=0.3))
    assert weights @ lines == pytest.approx(band[inside].sum(), rel=1e-5)
    by_corners = bf.integrate(np.array([1.0, 0.2, 1.8, 1.0]), [1000], 3)
    assert by_corners == pytest.approx(
        ac.integrate(bf.synthetic(1000, 3), GRID, (1.0, 0.2, 1.8, 1.0))
    )
    np.testing.assert_array_equal(bf.synthetic(1004).ravel(), np.maximum(bf.result[50], 0))
    np.testing.assert_array_equal(bf.result[45:55, 7], bf.result[45:55][:, 7])
    spectrum = bf.integrate(ac.CircSector(x=1.4, y=0.6, r=0.3))
    assert spectrum.shape == bf.freq_data.fftfreq().shape
    np.testing.assert_allclose(spectrum[45:55], lines)


def test_the_order_of_requests_does_not_matter(scene_and_samples):
    scene, samples = scene_and_samples
    together, apart = scene.map(samples, GRID).result[1:100], scene.map(samples, GRID)
    for line in (70, 3, 20):
        np.testing.assert_allclose(
            apart.result[line], together[line - 1], atol=1e-5 * together.max()
        )


def test_nothing_is_printed(scene_and_samples, capfd):
    scene, samples = scene_and_samples
    ac.config.global_caching = "all"
    scene.map(samples, GRID).synthetic(1000, 3)
    assert capfd.readouterr() == ("", "")
