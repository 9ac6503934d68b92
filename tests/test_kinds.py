"""Sources that are no steady monopoles in the map's plane: each is one entry with true levels."""

import warnings
from dataclasses import replace

import acoular as ac

import numpy as np
import pytest
from passby import SEED_OFFSET, VOGEL, PassBy, as_signal, band_share, db, held, rect

import acoular_loeve as al

pytestmark = pytest.mark.slow

HALF = ac.MicGeom(pos_total=VOGEL.pos[:, ::2])
SCENE = PassBy(25.0, 0.7, 6000.0, mics=HALF)
GRID = rect((-2, 2), (-1, 1), 4.0, 0.1)
BANDS = np.array([500.0, 1000.0, 2000.0])
GROUND = al.Ground((0, -1.2, 0), (0, 1, 0))
EXACT = {"distance": 4.0, "speed": 25.0, "direction": 1, "exact": True, "passing_time": 0.35}


def white(bands=BANDS):
    """The levels of `SCENE.white`."""
    return db(band_share(np.array(bands), SCENE.sample_freq) / 4e-10)


def noise(seed, level=0.0, band=(80, 2400), scene=SCENE):
    return scene.in_band(seed, band, level)


def imperfect(samples, snr=30.0):
    """With gains that scatter by 1 dB, and noise."""
    rng, data = np.random.default_rng(SEED_OFFSET), samples.data
    data = data * 10 ** rng.normal(0, 1 / 20, data.shape[1])
    return held(
        data + rng.normal(0, data.std() / 10 ** (snr / 20), data.shape), samples.sample_freq
    )


def listed(samples, bands=BANDS, scene=SCENE, grid=GRID, **settings):
    return scene.map(samples, grid, al.LoeveClean, search_limit=2200, **settings).sources(bands)


def entry_at(found, place, radius=0.1):
    (entry,) = (each for each in found if np.linalg.norm(each.position - place) < radius)
    return entry


def assert_holds(entry, truth):
    """No band may be far off: beyond twice its interval, or over 1 dB above its bound."""
    errors = entry.band_levels - truth
    assert (
        np.where(entry.is_upper_bound, errors > -1, np.abs(errors) < 2 * entry.band_uncertainties)
    ).all()


def test_a_far_tyre_behind_a_near_one_is_put_at_its_depth():
    places = [(0.6, -0.3, 4.0), (0.6, -0.3, 5.6)]
    found = listed(imperfect(SCENE.record(*((p, noise(i)) for i, p in enumerate(places)))))
    assert len(found) == 2
    for place in places:
        entry = entry_at(found, place, 0.15)
        assert_holds(entry, white())
        assert not entry.is_upper_bound[1:].any()
        assert (np.abs(entry.position - place) < 2 * entry.position_uncertainty).all()
        assert entry.position_uncertainty.max() < 0.2


def test_z_range_confines_the_sources():
    samples = SCENE.record(((0.6, -0.3, 4.5), noise(0)))
    assert listed(imperfect(samples), z_range=(3.5, 6))[0].position[2] == pytest.approx(
        4.5, abs=0.1
    )
    clean = SCENE.map(imperfect(samples), GRID, al.LoeveClean, z_range=(3.5, 4.2), max_sources=1)
    assert clean.sources([500.0])[0].position[2] == pytest.approx(4.2)
    with pytest.raises(ValueError, match="lower first"):
        listed(samples, z_range=(5, 4))


def test_a_beamformers_peak_behind_its_plane_is_warned_of():
    def said(depth):
        samples = SCENE.record(((1.0, 0, 4.0), noise(0)), ((-1.0, 0, depth), noise(1, -3)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", al.LoeveWarning)
            settings = al.MapSettings(**EXACT, bands=(1000, 2000), self_check=False)
            return " ".join(al.map_recording(imperfect(samples), HALF, settings).warnings)

    assert "comes from about z = 5." in said(5.4)
    assert not said(4.0)


def test_an_exhaust_is_tested_at_its_own_position():
    tyre, exhaust, bands = (0.3, -0.5, 4.0), (-0.7, -0.4, 4.0), [160, 200, 250, 1000]
    samples = SCENE.record((tyre, noise(0)), (exhaust, noise(1, 10, (80, 290))))
    found = listed(imperfect(samples), bands)
    assert len(found) == 2
    assert_holds(entry_at(found, tyre), white(bands))
    assert_holds(entry_at(found, exhaust, 0.5), np.add(white(bands), [10, 10, 10, -99]))


@pytest.mark.parametrize("gap", [-0.6, 0.4])
def test_an_exhaust_deep_within_a_tyres_beam_is_found_on_its_own_side(gap):
    tyre, exhaust, bands = (0.3, -0.5, 4.0), (0.3 + gap, -0.5, 4.0), [160, 250, 1000]
    samples = SCENE.record((tyre, noise(0)), (exhaust, noise(1, 10, (80, 290))))
    samples.data += np.random.default_rng(SEED_OFFSET).normal(0, 1e-3, samples.data.shape)
    found = listed(samples, bands)
    assert_holds(entry_at(found, tyre), white(bands))
    assert_holds(entry_at(found, exhaust, 0.2), np.add(white(bands), [10, 10, -99]))


@pytest.mark.parametrize("seed", range(3))
def test_one_low_tone_is_one_source_with_that_tone(seed):
    rng = np.random.default_rng(seed + SEED_OFFSET)
    f, place = rng.uniform(90, 400), (*rng.uniform(-0.8, 0.8, 2), 4.0)
    samples = SCENE.record((place, SCENE.tone(f)))
    samples.data += rng.normal(0, 10 ** rng.uniform(-5, -3), samples.data.shape)
    (entry,) = listed(samples, 1000 * 2 ** (np.arange(-11, -2) / 3))
    np.testing.assert_allclose(entry.position, place, atol=0.2)
    (tone,) = entry.tones
    assert tone.frequency == pytest.approx(f, abs=1)
    assert (entry.level, tone.level) == pytest.approx([db(1 / 4e-10)] * 2, abs=0.5)


def test_a_tone_has_its_emitted_frequency_level_and_prominence_above_a_ground():
    """A tone fits a wrong height as well as the true one. The noise around it does not."""
    place, f, power = (0.2, -0.9, 4.0), 1900.0, 1.0
    signal = noise(0).signal() + power**0.5 * SCENE.tone(f).signal()
    sources = (place, as_signal(signal, 6000)), ((-1.2, -0.2, 4.0), noise(1))
    found = listed(imperfect(SCENE.record(*sources, ground=GROUND)), steer={"propagation": GROUND})
    entry = entry_at(found, place, 0.05)
    assert_holds(entry, db(10 ** (white() / 10) + np.array([0, 0, power / 4e-10])))
    (tone,) = entry.tones
    in_critical_band = (25 + 75 * (1 + 1.4 * 1.9**2) ** 0.69) / 3000
    assert tone.frequency == pytest.approx(f, abs=3)
    assert tone.level == pytest.approx(db(power / 4e-10), abs=0.8)
    assert tone.prominence == pytest.approx(db(power / in_critical_band), abs=2)
    assert len(found) == 2
    assert entry_at(found, sources[1][0]).tones == ()


def test_a_vertical_dipole_is_one_entry():
    signal = noise(0).signal()
    poles = [((0.4, 0.1 + 0.01 * way, 4.0), as_signal(way * signal, 6000)) for way in (1, -1)]
    (entry,) = listed(imperfect(SCENE.record(*poles)))
    assert entry.kind == "dipole"
    np.testing.assert_allclose(entry.position, (0.4, 0.1, 4.0), atol=0.1)
    # Two poles d apart radiate (k d cos α)² times one's power, and cos α is at most Δy/z here.
    cosines = (HALF.pos[1] - 0.1) / 4.0
    broadside = white() + db((2 * np.pi * BANDS / 343 * 0.02) ** 2 * np.mean(cosines**2))
    assert entry.band_levels == pytest.approx(broadside - 0.7, abs=2)


@pytest.mark.long
def test_arrays_on_both_sides_list_each_source_once():
    both = ac.MicGeom(pos_total=np.hstack([HALF.pos, np.add(HALF.pos, [[0], [0], [9.6]])]))
    places = [(1.2, -0.4, 4.0), (-1.2, -0.4, 4.0), (1.2, -0.4, 5.6)]
    sources = ((place, noise(i)) for i, place in enumerate(places))
    samples = imperfect(replace(SCENE, mics=both).record(*sources))
    settings = al.MapSettings(**EXACT, bands=tuple(BANDS), z_range=(3.5, 6), receiver=(0, 0, -2))
    result = al.map_recording(samples, both, settings)
    assert len(result.sources) == 3
    assert result.mics.shape == (3, 64)
    for place in places:
        assert_holds(entry_at(result.sources, place), white())
    assert np.abs(result.breakdown.closure.band_excess).max() < 1.5
    with pytest.raises(ValueError, match="both sides"):
        al.map_recording(samples, both, replace(settings, self_calibrate=True))


@pytest.mark.long
def test_a_bands_level_does_not_depend_on_the_other_bands():
    places = [(0.3, -0.3, 4.0), (-0.4, -0.3, 4.0)]
    samples = imperfect(SCENE.record(*((p, noise(i, -3 * i)) for i, p in enumerate(places))))
    few, many = (
        al.map_recording(samples, HALF, al.MapSettings(**EXACT, method="clean", bands=bands))
        for bands in ((400,), (400, 1000, 2000))
    )
    for place in places:
        alone, among = (entry_at(result.sources, place) for result in (few, many))
        assert alone.band_levels[0] == pytest.approx(among.band_levels[0], abs=0.5)


@pytest.mark.parametrize("height", [0.1, 0.21, 0.3])
def test_a_true_ground_is_not_doubted_and_a_low_source_is_listed(height):
    scene, place = replace(SCENE, mics=VOGEL), (0.0, height - 1.2, 4.0)
    samples = imperfect(scene.record((place, noise(0)), ground=GROUND))
    settings = al.MapSettings(**EXACT, ground=-1.2, bands=(1000, 2000), x_range=(-1, 1), step=0.1)
    result = al.map_recording(samples, VOGEL, settings)
    assert result.warnings == ()
    np.testing.assert_allclose(result.sources[0].position, place, atol=0.06)


def test_an_average_notices_pass_bys_of_different_speeds():
    def average(*speeds):
        scenes = [replace(SCENE, speed=speed) for speed in speeds]
        records = [each.record(((0.8, 0, 4), noise(i))) for i, each in enumerate(scenes)]
        spectra = al.LoeveAverage(spectra=[al.LoeveSpectra(source=each) for each in records])
        return al.LoeveBeamformer(freq_data=spectra, steer=SCENE.steer(GRID)).synthetic(1000, 3)

    assert db(average(24.5, 25, 25.5).max() / 4e-10) == pytest.approx(white(1000), abs=1)
    with pytest.warns(al.LoeveWarning, match="do not share one motion"):
        average(22, 25, 28)


def test_a_beamformer_says_that_its_points_do_not_add_up():
    beamformer = SCENE.map(SCENE.record(((0, 0, 4), noise(0))), GRID)
    with pytest.warns(al.LoeveWarning, match="do not add up"):
        total = beamformer.integrate(ac.CircSector(x=0, y=0, r=0.5), [1000], 3)
    assert db(total[0] / 4e-10) > white(1000) + 10
