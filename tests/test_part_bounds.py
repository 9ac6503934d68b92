"""Parts that the array cannot find or tell apart: each level is right, or a bound that holds."""

import acoular as ac

import numpy as np
import pytest
from passby import SEED_OFFSET, SMALL, VOGEL, PassBy, as_signal, band_share, db, rect

import acoular_loeve as al

pytestmark = pytest.mark.slow


def white_levels(scene, bands):
    return db(band_share(np.array(bands, float), scene.sample_freq) / 4e-10)


def parts_of(scene, sources, grid, sectors, bands, noise=0.03, ground=None, **settings):
    samples = scene.record(*sources, **({"ground": ground} if ground else {}))
    rng = np.random.default_rng(SEED_OFFSET)
    samples.data = samples.data + rng.normal(0, noise * samples.data.std(), samples.data.shape)
    steer = {"propagation": ground} if ground else {}
    return scene.map(samples, grid, al.LoeveClean, steer=steer, **settings).parts(sectors, bands)


def assert_holds(levels, uncertainties, truth):
    """One value in ten lies outside its interval, and one in a thousand outside twice that."""
    errors = levels - truth
    holds = np.where(np.isinf(uncertainties), errors > -1, np.abs(errors) < 2 * uncertainties)
    assert holds.all(), (errors, uncertainties)


def assert_part_holds(part, truth):
    assert_holds(part.band_levels, part.band_uncertainties, truth)


def test_a_source_that_is_too_weak_to_be_found_stays_below_its_parts_bounds():
    scene, bands, receiver = PassBy(30.0, 0.6, 6000.0, mics=SMALL), [1000, 2000], (0, 0, -2)
    sources = ((-1, 0, 4), scene.white(0)), ((1.4, 0.4, 4), scene.white(1, -27))
    sectors = {"loud": (-2, -1, 0, 1), "weak": (1, 0, 2, 1)}
    weak = parts_of(scene, sources, rect((-2, 2), (-1, 1), 4), sectors, bands, 1.0)["weak"]
    truth = white_levels(scene, bands) - 27
    assert not weak.positions.size
    assert weak.is_upper_bound.all()
    for bound, true in (
        (weak.band_levels, truth),
        (weak.sound_power, truth + 10.9),
        (weak.exposure(receiver), truth + db(np.pi / 30 / 6)),
    ):
        assert ((true < bound) & (bound < true + 22)).all()


def pair(gap, highest, bands):
    """Two parts with a source each, the second 3 dB weaker. At 250 Hz the beam is 4 m wide."""
    scene = PassBy(20.0, 1.2, 6000.0, mics=SMALL)
    places = (-gap / 2, 0, 4), (gap / 2, 0, 4)
    sources = [(places[i], scene.in_band(i, (80, highest), -3 * i)) for i in range(2)]
    sectors = {"a": (-1, -0.5, -0.04, 0.5), "b": (0.04, -0.5, 1, 0.5)}
    grid = rect((-1.55, 1.55), (-0.6, 0.6), 4, 0.1)
    parts = parts_of(scene, sources, grid, sectors, bands, 0.3, search_limit=0.9 * highest)
    a, b, truth = parts["a"], parts["b"], white_levels(scene, bands)
    assert_part_holds(a, truth)
    assert_part_holds(b, truth - 3)
    assert np.abs(parts.closure().band_excess).max() < 1.5
    return a, b, truth + db(1.5)


@pytest.mark.parametrize("highest", [320, 2500], ids=["found as one", "placed by high bands"])
def test_parts_well_inside_one_beam_are_a_group_with_the_right_sum(highest):
    a, b, truth = pair(0.2, highest, [125, 160, 200, 250])
    is_shared = a.group == 0
    assert (a.is_upper_bound | b.is_upper_bound).all()
    assert is_shared.sum() >= 2 or highest > 320  # with its place known, the louder may be a value
    assert (a.is_upper_bound & b.is_upper_bound & (b.group == 0))[is_shared].all()
    assert_holds(a.group_levels[is_shared], a.group_uncertainties[is_shared], truth[is_shared])
    assert (a.group_uncertainties[is_shared] < 3).all()
    assert (np.minimum(a.band_uncertainties, b.band_uncertainties) > 2).all()


@pytest.mark.long
def test_an_exhaust_is_not_credited_to_the_tyre_next_to_it():
    scene, bands = PassBy(20.0, 2.0, 6000.0), [100, 160, 250, 1000]
    sources = [
        ((-2.0, -1, 7.5), scene.in_band(10, (80, 285), 10)),
        ((-1.2, -1, 7.5), scene.in_band(20, (80, 2160))),
    ]
    sectors = {"exhaust": (-3, -2, -1.75, 0), "tyre": (-1.5, -2, 0, 0)}
    parts = parts_of(scene, sources, rect((-6, 6), (-3, 3), 7.5, 0.25), sectors, bands)
    truth = white_levels(scene, bands)
    assert_part_holds(parts["tyre"], truth)
    exhaust = parts["exhaust"]
    assert_holds(exhaust.band_levels[:3], exhaust.band_uncertainties[:3], truth[:3] + 10)
    assert (~exhaust.is_upper_bound | (exhaust.group == 0))[:2].all()
    assert exhaust.is_upper_bound[3]
    assert not parts["tyre"].is_upper_bound[3]
    assert np.abs(parts.closure().band_excess).max() < 1.5


@pytest.mark.long
def test_a_far_side_tyre_counts_for_its_axle_and_not_for_the_part_beside_it():
    scene, bands = PassBy(20.0, 1.2, 6000.0), [500, 1000, 2000]
    sources = [((1.3, 0, z), scene.in_band(i, (80, 2300))) for i, z in enumerate((4.2, 5.8))]
    sectors = {"axle": (1, -0.5, 1.6, 0.5), "beside": (1.8, -0.5, 3, 0.5)}
    grid = rect((-1, 3.5), (-0.5, 0.5), 4.2, 0.1)
    parts = parts_of(scene, sources, grid, sectors, bands, search_limit=2250.0)
    assert not parts["axle"].is_upper_bound.any()
    assert_part_holds(parts["axle"], white_levels(scene, bands) + 3)
    assert parts["beside"].is_upper_bound.all()
    assert np.abs(parts.closure().band_excess).max() < 1


@pytest.mark.long
def test_noise_with_a_tone_above_a_ground_closes_in_each_band():
    scene, bands = PassBy(25.0, 0.8, 12000.0, mics=VOGEL), 1000 * 2 ** (np.arange(-2, 7) / 3)
    signal = scene.white(1).signal() + 0.32**0.5 * scene.tone(3700).signal()
    sources = [((0, -1.2, 6), as_signal(signal, scene.sample_freq))]
    grid, ground = rect((-1, 1), (-1.5, 0), 6, 0.1), al.Ground((0, -1.5, 0), (0, 1, 0))
    sectors = {"it": ac.CircSector(x=0, y=-1.2, r=0.15)}
    parts = parts_of(scene, sources, grid, sectors, bands, ground=ground)
    truth = db((band_share(bands, scene.sample_freq) + 0.32 * (bands > 3900)) / 4e-10)
    assert not parts["it"].is_upper_bound.any()
    assert_part_holds(parts["it"], truth)
    assert np.abs(parts.closure().band_excess).max() < 1.5


def test_one_low_tone_is_in_one_part():
    scene = PassBy(20.0, 2.0, 3000.0)
    sectors = {"it": (-1, -1, 1, 1), "beside": (3, -3, 6, 3)}
    grid = rect((-6, 6), (-3, 3), 7.5, 0.25)
    parts = parts_of(scene, [((0, 0, 7.5), scene.tone(104))], grid, sectors, [100], 0.01)
    assert parts["it"].band_levels == pytest.approx(db(1 / 4e-10), abs=1)
    assert [part.is_upper_bound.item() for part in parts.values()] == [False, True, True]
    assert parts.closure().band_excess == pytest.approx(0, abs=1)
