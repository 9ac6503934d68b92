"""The fit of kinds of source against the textbook forms, and the verdict on its powers."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from passby import SEED_OFFSET
from scipy import optimize

from acoular_loeve._maths.covariance import channels
from acoular_loeve._maths.covariance.fit import _least_above_zero
from acoular_loeve._maths.covariance.likelihood_kernel import solve_tiles
from acoular_loeve._maths.covariance.tones import find_tones
from acoular_loeve._maths.covariance.verdict import judge


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(2, 12), st.integers(1, 20))
def test_the_small_matrices_equal_those_of_the_whole_covariance(seed, nodes, mics, tiles):
    rng = np.random.default_rng(seed + SEED_OFFSET)
    vectors = rng.normal(size=(tiles, mics, nodes, 2)) @ [1, 1j]
    spreading = rng.uniform(0.5, 2, (tiles, nodes))
    power, owner = spreading * 10 ** rng.uniform(-4, 2, nodes), np.arange(nodes) // 2
    adjoint, count = vectors.conj().swapaxes(1, 2), owner.max() + 1
    posterior = np.empty((tiles, nodes, nodes), dtype=complex)
    log_det, fisher = np.zeros(tiles), np.zeros((1, count, count))
    bands = np.zeros((tiles, count), dtype=int)
    gram = (adjoint @ vectors).astype(np.complex64)
    solve_tiles(gram, power, spreading / power, owner, bands, posterior, log_det, fisher)

    sigma = vectors * power[:, None] @ adjoint + np.eye(mics)
    inverse = np.linalg.inv(sigma)
    parts = [
        inverse @ (vectors * (spreading * (owner == c))[:, None] @ adjoint) for c in range(count)
    ]
    expected = np.einsum("ctij,dtji->cd", parts, parts).real
    np.testing.assert_allclose(fisher[0], expected, rtol=0.01, atol=1e-3 * expected.max())
    np.testing.assert_allclose(log_det, np.linalg.slogdet(sigma)[1], atol=0.01)
    prior = power[:, None] * np.eye(nodes)
    expected = prior - prior @ adjoint @ inverse @ vectors @ prior
    np.testing.assert_allclose(posterior, expected, atol=2e-3 * power.max())


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(1, 60))
def test_a_step_of_the_densities_is_the_non_negative_least_squares_fit(seed, sources, tiles):
    """With fewer tiles than sources, the matrix is regular only by its loading."""
    rng = np.random.default_rng(seed + SEED_OFFSET)
    model = np.vstack([rng.uniform(size=(tiles, sources)), 1e-3 * np.eye(sources)])
    truth = 10 ** rng.uniform(-2, 2, sources) * (rng.uniform(size=sources) < 0.7)
    heard = model @ truth + rng.normal(size=len(model))
    found = _least_above_zero(model.T @ model, model.T @ heard)
    expected = optimize.nnls(model, heard, maxiter=10**4)[0]
    np.testing.assert_allclose(found, expected, atol=1e-5 * (1 + expected.max()))


@given(st.integers(0, 10**6))
def test_the_channels_gain_is_exact_for_loud_sources_that_are_not_resolved(seed):
    """Models differ by 20 in log L, so rounding must not come near that."""
    rng, tiles, mics = np.random.default_rng(seed + SEED_OFFSET), (12, 16), 32
    phases = rng.uniform(-0.3, 0.3, (*tiles, 12, 1)) * np.linspace(-1, 1, mics)
    steering = np.exp(1j * phases).astype(np.complex64)
    vectors, adjoint = steering.swapaxes(2, 3).astype(complex), steering.conj().astype(complex)
    z = (vectors @ (rng.normal(size=(*tiles, 12, 1, 2)) @ [30, 30j]))[..., 0]
    z = z * (1 + 0.002 * rng.normal(size=mics)) + rng.normal(size=(*z.shape, 2)) @ [0.7, 0.7j]
    inverse = np.linalg.inv(1800 * vectors @ adjoint + np.eye(mics))
    residual = (inverse @ z[..., None])[..., 0]
    block = SimpleNamespace(weight=1.0, freqs=np.zeros(1), view=SimpleNamespace(scene=None))
    posterior = SimpleNamespace(
        projection=SimpleNamespace(block=block, steering=steering, spectra=z.astype(np.complex64)),
        residual=residual.astype(np.complex64),
        covariance=np.linalg.inv(adjoint @ vectors + np.eye(12) / 1800),
    )

    sound = z - residual
    scores = np.einsum("tfn,tfn->n", sound.conj(), residual).real
    curvature = np.einsum("tfn,tfnm,tfm->nm", sound.conj(), inverse, sound).real
    curvature += np.diag(channels._ROUNDING * (np.abs(sound) ** 2).sum(axis=(0, 1)))
    expected = scores @ np.linalg.solve(curvature + np.eye(mics) / channels._GAIN**2, scores)
    assert channels.gain_of_channels([posterior]) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("truth", [0.0, 1.0, 2.5, 4.0, 10.0])
def test_values_and_bounds_hold_for_gaussian_errors(truth):
    estimates = truth + np.random.default_rng(SEED_OFFSET).normal(size=20_000)
    verdict = judge(estimates, np.ones(20_000), np.zeros(20_000))
    errors = 10 * np.log10((verdict.power + 1e-30) / (truth + 1e-30))
    holds = np.where(verdict.is_bound, errors >= 0, np.abs(errors) <= verdict.half_width)
    assert holds.mean() > 0.88
    assert np.isinf(verdict.half_width[verdict.is_bound]).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(-4, 4), st.floats(200, 3000))
def test_noise_has_no_tone_even_at_an_edge(seed, slope, edge):
    f = np.arange(1, 2001) * 2.0
    shape = f**slope / (1 + (f / edge) ** 24)
    spectrum = shape * np.random.default_rng(seed + SEED_OFFSET).exponential(size=len(f))
    assert not len(find_tones(spectrum, 2.0, 0.5))
