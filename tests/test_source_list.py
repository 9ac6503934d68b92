"""The inversions list what is there: each source once, and nothing else."""

from dataclasses import replace
from functools import partial

import acoular as ac

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from internals import assert_beams_agree
from passby import SEED_OFFSET, SMALL, VOGEL, PassBy, as_signal, band_share, db, read, rect
from scipy import signal as filters

import acoular_loeve as al
from acoular_loeve._maths.clean import rounds
from acoular_loeve._maths.clean.beams import ShortTimeBeams
from acoular_loeve._maths.covariance import selection
from acoular_loeve._maths.model.piecewise import PiecewiseUniform

pytestmark = pytest.mark.slow

METHODS = [al.LoeveClean, al.LoeveNNLS]
SCENE = PassBy(speed=25.0, duration=0.6, sample_freq=6400.0)
HALF = ac.MicGeom(pos_total=VOGEL.pos[:, ::2])
GRID = rect((-3, 3), (-1.2, 1.4), 4.0)
BANDS = [1250.0, 1600.0, 2000.0]
#: The Rayleigh distance at 2 kHz.
RAYLEIGH = 1.22 * 343 / 2000 * 4 / VOGEL.aperture
CAR = [(-1.33, -0.8, 0), (1.4, -0.75, -2), (-2.5, 0.4, -12), (0.1, 1.0, -20)]


def record(sources, snr=30.0, scene=SCENE, band=(0, 2400), **more):
    """The sound of (x, y, dB) sources that are flat within a band, with noise."""

    parts = [((x, y, 4.0), scene.in_band(i, band, gain)) for i, (x, y, gain) in enumerate(sources)]
    data = scene.record(*parts, **more).data
    noise = np.random.default_rng(SEED_OFFSET).normal(0, data.std() / 10 ** (snr / 20), data.shape)
    return ac.TimeSamples(data=data + noise, sample_freq=scene.sample_freq)


def match(found, sources, radius):
    """Check that the entries are the sources. Returns their errors in dB (sources, bands)."""
    assert len(found) == len(sources)
    errors = []
    for x, y, level in sources:
        (entry,) = (each for each in found if np.hypot(*each.position[:2] - (x, y)) < radius)
        errors.append(entry.band_levels - level - ac.L_p(band_share(entry.bands, 6400)))
    return np.array(errors)


@pytest.mark.parametrize("method", METHODS)
def test_an_imperfect_array_gives_no_further_sources(method):
    rng, yaw = np.random.default_rng(SEED_OFFSET), np.radians(2)
    turn = [[np.cos(yaw), 0, np.sin(yaw)], [0, 1, 0], [-np.sin(yaw), 0, np.cos(yaw)]]
    mics = ac.MicGeom(pos_total=turn @ VOGEL.pos + rng.normal(0, 0.004, (3, 64)))
    true = replace(SCENE, mics=mics, physics={"env": ac.Environment(c=349.0)})
    samples = record(CAR, scene=true)
    samples.data *= 10 ** rng.normal(0, 1 / 20, 64)
    inversion = SCENE.map(samples, GRID, method)
    errors = match(inversion.sources(BANDS), CAR, 0.3)
    assert np.median(np.abs(errors)) < 1
    # The gains' errors leave 19 dB of depth at each microphone, and the array adds to that.
    assert (inversion.depth(BANDS) > 20).all()


def test_the_depth_follows_the_noise_and_the_dynamic_range():
    def depth(snr, **options):
        return SCENE.map(record(CAR[:1], snr), GRID, al.LoeveClean, **options).depth(BANDS)

    assert np.mean(depth(10) - depth(0)) == pytest.approx(10, abs=3)
    np.testing.assert_allclose(depth(30, dynamic_range=25.0), 25, atol=0.5)


@settings(max_examples=2)
@given(angle=st.floats(0.3, np.pi))
def test_a_close_pair_and_a_faint_source_in_one_search(angle):
    half = RAYLEIGH / 6 * np.array([np.cos(angle), np.sin(angle)])
    sources = [(*(0.23 + half), 0), (*(0.23 - half), 0), (-2.1, -0.7, -38)]
    found = SCENE.map(record(sources, 35, band=(1500, 2400)), GRID, al.LoeveClean).sources([2000])
    assert np.abs(match(found, sources, RAYLEIGH / 6)).max() < 1.5


def test_four_sources_on_a_square_of_half_the_rayleigh_distance():
    sources = [(0.23 + RAYLEIGH / 2 * i, RAYLEIGH / 2 * j, 0) for i in (0, 1) for j in (0, 1)]
    found = SCENE.map(record(sources, band=(1500, 2400)), GRID, al.LoeveClean).sources([2000])
    assert np.abs(match(found, sources, RAYLEIGH / 6)).max() < 1.5


@pytest.mark.parametrize("method", METHODS)
def test_noise_alone_gives_an_empty_list(method):
    data = np.random.default_rng(SEED_OFFSET).normal(size=(3840, 64))
    assert SCENE.map(ac.TimeSamples(data=data, sample_freq=6400), GRID, method).sources(BANDS) == []


@pytest.mark.parametrize("method", METHODS)
def test_a_line_is_one_entry_with_its_extent_and_power(method):
    line = [(x, -0.5, -db(17)) for x in np.linspace(-2, 1.2, 17)]
    found = SCENE.map(record([*line, (2.4, 0.9, -6)], 10), GRID, method).sources(BANDS)
    errors = match(found, [(-0.4, -0.5, 0), (2.4, 0.9, -6)], 0.2)[0]
    assert abs(db(np.mean(10 ** (errors / 10)))) < 0.6  # one band alone scatters by 0.3 dB
    np.testing.assert_allclose([each.extent for each in found], [[3.4, 0, 0], [0, 0, 0]], atol=0.4)


def test_points_in_a_row_that_the_array_resolves_stay_apart():
    row = [(1.4 * RAYLEIGH * i, -0.5, 0) for i in range(-2, 2)]
    match(SCENE.map(record(row, 10), GRID, al.LoeveClean).sources(BANDS), row, 0.1)


def test_waves_in_a_rail_end_the_search_with_bounds_that_hold():
    scene, fan = PassBy(50.0, 0.7, 4000.0, mics=HALF), (3.0, 1.2, 2.5)
    along, f, sources = np.linspace(-4, 4, 33), np.fft.rfftfreq(2800, 1 / 4000), []
    for axle, contact in enumerate((-9.0, 0.0, 9.0)):
        force = np.fft.rfft(scene.in_band(axle, (300, 1500), -10).signal())
        waves = force * np.exp(-np.abs(np.c_[along]) * (2j * np.pi * f / 1000 + 0.1))
        signals = (as_signal(wave, 4000) for wave in np.fft.irfft(waves))
        sources += [((contact + x, -0.5, 2.5), s) for x, s in zip(along, signals, strict=True)]
    samples = scene.record(*sources, (fan, scene.in_band(9, (300, 1500), 0)))
    clean = scene.map(samples, rect((-13, 13), (-1, 1.6), 2.5), al.LoeveClean, search_limit=1400)
    with pytest.warns(al.LoeveWarning, match="railway model: give `rail_height`"):
        found = clean.sources([800, 1000, 1250])
    assert all(entry.is_upper_bound.all() for entry in found)
    (entry,) = (each for each in found if np.linalg.norm(each.position - fan) < 0.4)
    assert np.isnan(entry.position_uncertainty).all()
    excess = entry.band_levels - ac.L_p(band_share(entry.bands, 4000))
    assert ((excess > 0) & (excess < 10)).all()


def test_more_sources_than_the_array_can_separate_get_bounds_that_hold(monkeypatch):
    monkeypatch.setattr(rounds, "_MOST_AT_ONCE", 0)  # which leaves half the number of microphones
    scene = replace(SCENE, mics=SMALL)
    sources = [(x, y, 0) for x in (-4.5, -1.5, 1.5, 4.5) for y in (-2.4, 0, 2.4)]
    clean = scene.map(record(sources, scene=scene), rect((-6, 6), (-3, 3), 4.0), al.LoeveClean)
    with pytest.warns(al.LoeveWarning, match="only upper bounds"):
        found = clean.sources(BANDS)
    assert found  # the round of peaks that overflows is left out, so their number is open
    for entry in found:
        assert np.linalg.norm(np.array(sources)[:, :2] - entry.position[:2], axis=1).min() < 0.5
        assert entry.is_upper_bound.all()
        assert (entry.band_levels > ac.L_p(band_share(entry.bands, 6400))).all()


def test_a_search_that_runs_out_of_comparisons_says_so(monkeypatch):
    monkeypatch.setattr(selection, "_MOST_COMPARISONS", 0)
    pair = record([(0.2, 0, 0), (0.2 + RAYLEIGH / 3, 0, 0)], band=(1500, 2400))
    with pytest.warns(al.LoeveWarning, match="may be incomplete"):
        assert SCENE.map(pair, GRID, al.LoeveClean).sources([2000])


def test_a_band_in_which_a_source_is_silent_gets_a_bound():
    loud, high = record(CAR[:1]), record([(1.4, 0.5, -6)], band=(1850, 2400))
    samples = ac.TimeSamples(data=loud.data + high.data, sample_freq=6400)
    first, second = SCENE.map(samples, GRID, al.LoeveClean).sources([630, 800, 1000, 1250, 2000])
    assert not first.is_upper_bound.any()
    assert second.is_upper_bound[:4].sum() >= 3
    assert not second.is_upper_bound[4]
    assert (second.band_levels[:4] < first.band_levels[:4] - 30).all()
    assert np.isinf(second.band_uncertainties[second.is_upper_bound]).all()


@pytest.mark.long
def test_rumble_below_the_bands_neither_is_listed_nor_changes_a_level():
    samples = record(CAR[:2])
    clear = SCENE.map(samples, GRID, al.LoeveClean).sources(BANDS)
    hum = ac.PointSource(signal=SCENE.white(9, 20), mics=VOGEL, loc=(2.0, 0.5, 6.0))
    low_pass = filters.butter(8, 250, fs=6400, output="sos")
    rumble = filters.sosfilt(low_pass, read(hum), axis=0)
    samples.data[: len(rumble)] += rumble * filters.windows.tukey(len(rumble), 0.1)[:, None]
    found = SCENE.map(samples, GRID, al.LoeveClean).sources(BANDS)
    np.testing.assert_allclose(match(found, CAR[:2], 0.05), match(clear, CAR[:2], 0.05), atol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_source_beyond_the_grid_is_listed_where_it_is(method):
    sources = [(0.0, 0.0, -10), (2.7, 0.3, 0)]
    found = SCENE.map(record(sources), rect((-2, 2), (-1, 1), 4), method).sources(BANDS)
    assert np.abs(match(found, sources, 0.05)).max() < 1.5


def test_a_faint_source_between_the_rows_above_the_ground():
    ground, sources = al.Ground((0, -1.2, 0), (0, 1, 0)), [(0.63, 0.24, 0), (-1.1, -0.5, -20)]
    slow, grid = replace(SCENE, speed=12.0), rect((-2, 2), (-1, 1), 4)
    samples = record(sources, scene=slow, ground=ground)
    found = slow.map(samples, grid, al.LoeveClean, steer={"propagation": ground}).sources(BANDS)
    assert np.abs(match(found, sources, 0.03)).max() < 1.3


def test_the_short_time_beams_agree_with_the_beamformer():
    scene = replace(SCENE, mics=SMALL, physics={"conv_exponent": 2.0})
    focuser = scene.map(record(CAR[:2], scene=scene), GRID)._current().focuser
    assert_beams_agree(focuser, partial(ShortTimeBeams, PiecewiseUniform(focuser.scene)))
