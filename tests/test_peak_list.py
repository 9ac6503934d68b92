"""The beamformer's list of sources, and the default bands and grid that rest on it."""

import acoular as ac

import numpy as np
import pytest
from passby import SMALL, VOGEL, PassBy, band_share, db, held, rect

import acoular_loeve as al
from acoular_loeve._base.levels import third_name

BANDS = [1250, 1600, 2000, 2500]
GRID = rect((-4, 4), (-2, 2), 4.0)
HALF = ac.MicGeom(pos_total=VOGEL.pos[:, ::2])


def listed(scene, samples, grid=GRID, bands=BANDS, **settings):
    found = scene.map(samples, grid, **settings).sources(bands)
    return np.reshape([source.position for source in found], (-1, 3))


@pytest.mark.parametrize("r_diag", [True, False])
def test_side_lobes_of_a_sparse_and_imperfect_array_are_not_listed(r_diag):
    rng, place = np.random.default_rng(0), (0.65, -0.3, 4.0)
    true = PassBy(mics=ac.MicGeom(pos_total=SMALL.pos + rng.normal(0, 0.008, (3, 16))))
    data = true.record((place, true.white(0))).data * 10 ** rng.normal(0, 0.1, 16)
    found = listed(PassBy(mics=SMALL), held(data), r_diag=r_diag)
    np.testing.assert_allclose(found, [place], atol=0.21)


def test_noise_and_a_source_at_rest_are_not_listed():
    scene, rng = PassBy(speed=30.0, duration=1.0, mics=SMALL), np.random.default_rng(0)
    assert not len(listed(scene, held(rng.normal(size=(8000, 16)))))
    f, r = np.fft.rfftfreq(8000, 1 / 8000), np.linalg.norm(SMALL.pos.T - (1, 0.4, 4), axis=1)
    spectra = np.fft.rfft(rng.normal(size=(8000, 1)), axis=0) * np.exp(
        -2j * np.pi * np.outer(f, r / 343)
    )
    assert not len(listed(scene, held(np.fft.irfft(spectra / r, axis=0))))


def test_a_lone_peak_is_listed_though_it_is_weak():
    scene = PassBy(speed=40.0, mics=HALF)
    places = [(-1.2, -1.0, 4.0), (1.4, -1.0, 4.0), (0.4, 1.4, 4.0)]
    signals = scene.white(0), scene.white(1, -2), scene.white(2, -12)
    found = listed(scene, scene.record(*zip(places, signals, strict=True)))
    np.testing.assert_allclose(found, places, atol=0.01)


def test_sources_that_only_quiet_high_bands_separate_are_listed():
    scene, places = PassBy(mics=HALF), [(0.0, -0.4, 4.0), (0.0, 0.6, 4.0)]
    signals = [scene.shaped(seed, lambda f: 1 / (1 + (f / 500) ** 6)) for seed in (0, 1)]
    samples, bands = scene.record(*zip(places, signals, strict=True)), [400, 500, 2000, 2500]
    beamformer = scene.map(samples, GRID)
    column = sum(beamformer.synthetic(f, 3) for f in bands)[20]
    assert np.count_nonzero(np.diff(np.sign(np.diff(column))) < 0) == 1
    found = sorted(source.position.tolist() for source in beamformer.sources(bands))
    np.testing.assert_allclose(sorted(found, key=lambda p: p[1]), places, atol=0.01)


def test_a_source_on_the_edge_is_listed_and_one_beyond_a_corner_is_not():
    scene = PassBy(mics=HALF)
    samples = scene.record(((1.0, 0.6, 4.0), scene.white(0)))
    np.testing.assert_allclose(listed(scene, samples, rect((-3, 1), (-2, 0.6), 4)), [(1, 0.6, 4)])
    with pytest.warns(al.LoeveWarning, match="still rises on the edge"):
        assert not len(listed(scene, samples, rect((-3, 0.8), (-2, 0.4), 4)))


def test_the_list_leaves_the_maps_as_they_would_have_been():
    scene = PassBy(mics=SMALL)
    samples = scene.record(((1.0, 0.6, 4.0), scene.white(0)))
    first, second = scene.map(samples, GRID), scene.map(samples, GRID)
    (source,), expected = first.sources([2000]), second.synthetic(2000, 3)
    np.testing.assert_allclose(first.synthetic(2000, 3), expected, atol=1e-3 * expected.max())
    assert source.level == pytest.approx(ac.L_p(expected.max()), abs=0.01)


def given(scene, **more):
    motion = {"speed": scene.speed, "direction": 1, "passing_time": scene.duration / 2}
    return al.MapSettings(distance=4, exact=True, **motion, **more)


@pytest.mark.parametrize(("count", "half"), [(16, 0.75), (2, 0.15)])
def test_a_line_of_microphones_gets_a_map_along_one_line(count, half):
    line = np.outer([1, 0, 0], np.linspace(-half, half, count)) + np.array([[0], [0.3], [0]])
    scene = PassBy(speed=30.0, duration=0.6, mics=ac.MicGeom(pos_total=line))
    samples = scene.record(((0.5, 0.3, 4.0), scene.white(0)))
    result = al.map_recording(samples, scene.mics, given(scene))
    (source,) = result.sources
    assert result.y == pytest.approx([0.3])
    assert source.position[0] == pytest.approx(0.5, abs=0.15)
    assert source.level == pytest.approx(db(band_share(result.bands, 8000).sum() / 4e-10), abs=1)
    with pytest.warns(al.LoeveWarning, match="cannot tell a source's y"):
        al.map_recording(samples, scene.mics, given(scene, y_range=(-1, 2)))


def test_a_line_across_the_track_gets_a_map_across_it():
    line = np.outer([0, 1, 0], np.linspace(-0.7, 0.8, 12))
    scene = PassBy(mics=ac.MicGeom(pos_total=line))
    result = al.map_recording(
        scene.record(((0, -0.8, 4), scene.white(0))), scene.mics, given(scene)
    )
    assert len(result.x) == 1
    np.testing.assert_allclose([s.position for s in result.sources], [(0, -0.8, 4)], atol=0.06)


@pytest.mark.parametrize(("end", "band"), [(1050, "1000"), (4200, "4000")])
def test_default_bands_end_where_the_sound_does(end, band):
    scene = PassBy(speed=30.0, duration=0.25, sample_freq=16000, mics=SMALL)
    data = scene.record(((0.2, 0.4, 4.0), scene.shaped(0, lambda f: 1.0 * (f < end)))).data
    data += np.random.default_rng(0).normal(0, 0.05, data.shape)
    settings = given(scene, x_range=(-1.5, 1.5), y_range=(-1, 1.5))
    result = al.map_recording(held(data, scene.sample_freq), SMALL, settings)
    assert third_name(result.bands[-1]) == band
    assert len(result.sources) == 1
