"""Maps in bands from coarser grids, against the sums at every point."""

import acoular as ac

import numpy as np
import pytest
from passby import SEED_OFFSET, VOGEL, PassBy, rect

import acoular_loeve as al
from acoular_loeve._maths.beamforming.coarse import CoarseFocuser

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
