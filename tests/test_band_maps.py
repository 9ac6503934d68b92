"""The short cuts for maps in bands, against the exact sums at every point."""

import acoular as ac

import numpy as np
import pytest
from passby import SEED_OFFSET, VOGEL, PassBy, rect

import acoular_loeve as al
from acoular_loeve._maths.beamforming.coarse import CoarseFocuser
from acoular_loeve._maths.significance import band_maps

MICS = ac.MicGeom(pos_total=VOGEL.pos[:, ::3])
BANDS = 500, 1000, 1600


def beamformers(seed, grid, **model):
    """The exact one and the coarse one, for noise and a tone at random places.

    The steering brakes a little, which makes it a path.
    """
    rng = np.random.default_rng([seed, SEED_OFFSET])
    velocity, times = rng.choice([-1, 1]) * rng.uniform(15, 50), np.linspace(-0.6, 0.6, 13)
    braking = {t + 0.3: (velocity * (t - 0.1 * t**2), 0, 0) for t in times}
    track = ac.Trajectory(points=braking)
    scene = PassBy(abs(velocity), 0.6, 4800.0, (np.sign(velocity), 0, 0), MICS)
    places = np.column_stack([rng.uniform(-2, 2, 2), rng.uniform(-0.9, 1, 2), [4, 4]])
    sounds = scene.white(seed), scene.tone(rng.uniform(950, 1050))
    samples = scene.record(*zip(places, sounds, strict=True), **model)
    maps = [scene.map(samples, grid, al.LoeveBeamformer) for _ in range(2)]
    for each in maps:
        each.steer.trait_set(trajectory=track, propagation=model.get("ground", al.FreeField()))
    maps[1]._only_in_bands = True
    return maps


@pytest.mark.filterwarnings("ignore:The map still rises")  # a low source merges with its image
@pytest.mark.parametrize("ground", [None, -1.2])
@pytest.mark.parametrize("seed", range(2))
def test_bands_are_within_a_tenth_of_a_decibel_of_the_peak(seed, ground):
    model = {"ground": al.Ground((0, ground, 0), (0, 1, 0))} if ground else {}
    exact, coarse = beamformers(seed, rect((-3, 3), (-1.1, 1.4), 4.0, 0.05), **model)
    coarse.sources(BANDS)
    assert isinstance(coarse._current().focuser, CoarseFocuser)
    for f in BANDS:
        expected = exact.synthetic(f, 3)
        assert np.abs(coarse.synthetic(f, 3) - expected).max() < 0.023 * expected.max()


def test_scattered_points_get_their_own_sums():
    points = np.random.default_rng(SEED_OFFSET).uniform([-2, -1, 4], [2, 1, 4], (40, 3))
    exact, coarse = beamformers(0, ac.ImportGrid(pos=points.T))
    np.testing.assert_array_equal(coarse.synthetic(1000, 3), exact.synthetic(1000, 3))


def uniform_band_maps(seed, model):
    """Exact band maps and those from spectrograms, for noise, a tone and noisy channels."""
    rng = np.random.default_rng([seed, SEED_OFFSET])
    scene = PassBy(rng.uniform(15, 50), 0.6, 4800.0, (rng.choice([-1, 1]), 0, 0), MICS)
    places = np.column_stack([rng.uniform(-2, 2, 2), rng.uniform(-0.9, 1, 2), [4, 4]])
    sounds = scene.white(seed), scene.tone(rng.uniform(950, 1050))
    ground = {"ground": al.Ground((0, -1.2, 0), (0, 1, 0))} if "propagation" in model else {}
    samples = scene.record(*zip(places, sounds, strict=True), **ground)
    samples.data += samples.data.std() * rng.standard_normal(samples.data.shape)
    edges = np.outer(BANDS, 2 ** (np.array([-1, 1]) / 6))
    for in_bands in (False, True):
        each = scene.map(samples, rect((-3, 3), (-1.1, 1.4), 4.0, 0.1), al.LoeveBeamformer)
        each.steer.trait_set(**model)
        yield band_maps(each.trait_set(_only_in_bands=in_bands)._current().focuser, edges)


@pytest.mark.parametrize(
    "model",
    [
        {"propagation": al.Ground((0, -1.2, 0), (0, 1, 0))},
        {"propagation": al.Ground((0, -1.2, 0), (0, 1, 0), flow_resistivity=2e5)},
        {"env": ac.UniformFlowEnvironment(c=343.0, ma=0.03, fdv=np.array([0.6, 0, 0.8]))},
    ],
    ids=["rigid", "grass", "wind"],
)
@pytest.mark.parametrize("seed", range(2))
def test_the_diagonal_from_spectrograms_changes_no_band_by_a_tenth_of_a_decibel(seed, model):
    exact, quick = uniform_band_maps(seed, model)
    assert not np.array_equal(exact.diagonal, quick.diagonal)
    errors = np.abs(quick.power - exact.power).max(axis=1)
    assert (errors < 0.023 * exact.power.max(axis=1)).all()
    np.testing.assert_allclose(quick.diagonal.sum(axis=1), exact.diagonal.sum(axis=1), rtol=0.03)


@pytest.mark.parametrize("model", [{"angles": (-49.9, 49.9)}, {}], ids=["gated", "skew"])
def test_a_uniform_pass_that_is_summed_as_a_path_takes_a_position_as_its_reference(model):
    scene = PassBy(30.0, 0.6, 4800.0, (1, 0, 0), MICS)
    samples = scene.record(((0.0, 0.3, 4.0), scene.white(SEED_OFFSET)))
    points = np.random.default_rng(0).uniform([-2, -1, 3], [2, 1, 5], (80, 3))
    points[0] = 0, 0.3, 4
    levels = []
    for ref in (np.zeros(3), float(np.hypot(0.3, 4))):
        each = scene.map(samples, ac.ImportGrid(pos=points.T), al.LoeveBeamformer)
        each.steer.trait_set(ref=ref, **model)
        levels.append(each.synthetic(1000, 3)[0])
    assert levels[0] == pytest.approx(levels[1], rel=1e-4)
