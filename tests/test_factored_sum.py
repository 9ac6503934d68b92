"""The fast sum against the sum over all pairs that it stands for, written with SciPy alone."""

from unittest import mock

import acoular as ac

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from passby import SMALL, VOGEL, PassBy, points, rect
from scipy import fft, signal, special

import acoular_loeve as al
from acoular_loeve._maths.beamforming import strip_sums, uniform_sums
from acoular_loeve._maths.beamforming.zoom_spectra import padded_spectra
from acoular_loeve._maths.numerics import simd, simd_fft
from acoular_loeve._maths.numerics.simd import to_lanes
from acoular_loeve._maths.propagation.field import OpenField
from acoular_loeve._maths.transfer.table import WavenumberNodes

SCENE = PassBy(
    speed=90, duration=0.1, sample_freq=4000, mics=ac.MicGeom(pos_total=VOGEL.pos[:, 5:60:13])
)


def explicit_sum(data, tapers, place, emitted, r_diag):
    """Σ_nm Σ_ff′ conj(A_n(f) conj A_m(f′)) γ̂_nm(f, f′), with the Loève matrix in full."""
    f = fft.rfftfreq(1600, 1 / 4000)
    k, kx = 2 * np.pi * f / 343, 2 * np.pi * (f - emitted) / 90
    edge = np.sin(np.radians(50))
    seen = np.abs(kx) < edge * k
    f, k, kx = f[seen], k[seen], kx[seen]
    z = fft.rfft(tapers[:, :, None] * data, 1600, axis=1)[:, seen]
    loeve = np.einsum("kfn,kgm->fngm", z, z.conj())
    if r_diag:
        loeve *= 1 - np.eye(data.shape[1])[None, :, None, :]

    offset = SCENE.mics.pos - np.add(place, (-4.5, 0, 0))[:, None]
    ramp = np.minimum((1 - np.abs(kx / k) / edge) / 0.25, 1)
    q = special.hankel2(0, np.outer(np.sqrt(k**2 - kx**2), np.hypot(*offset[1:])))
    a = (
        (ramp**2 * (3 - 2 * ramp) * emitted / f)[:, None]
        * q
        * np.exp(-1j * np.outer(kx, offset[0]))
    )
    return np.einsum("fn,gm,fngm->", a.conj(), a, loeve).real


@pytest.mark.parametrize("r_diag", [False, True])
@pytest.mark.parametrize(
    "grid", [rect((-1, 1), (0.5, 1.0), 2.0, 0.5), points((0.31, 0, 2), (1, 0, 2), (0.9, 0, 2))]
)
def test_factored_sum_equals_the_sum_over_all_pairs(grid, r_diag):
    data = np.random.default_rng(0).normal(size=(400, 5))
    samples = ac.TimeSamples(data=data, sample_freq=4000)
    bf = SCENE.map(samples, grid, spectra={"num_tapers": 3, "line_spacing": 10.0}, r_diag=r_diag)
    found = bf.result[120]

    # Undo the calibration, which other tests check, and take the constants of the sum out.
    expected_of_unit_source = bf._state.focuser.pass_gain.in_free_field(r_diag)
    constants = 2 * 10.0 * (np.pi * 2.5 / 90) ** 2 / (4000 * 3)
    tapers = signal.windows.dpss(400, 1.5, 3)
    explicit = np.array([explicit_sum(data, tapers, p, 1200.0, r_diag) for p in grid.pos.T])
    np.testing.assert_allclose(
        found * expected_of_unit_source / constants, explicit, atol=0.005 * np.abs(explicit).max()
    )


@pytest.mark.parametrize("wind", [0.0, 0.1])
def test_a_single_point_has_the_value_that_it_has_among_others(wind):
    scene = PassBy(60, 0.4, mics=ac.MicGeom(pos_total=VOGEL.pos[:, ::5]))
    samples, lines = scene.record(((0.3, 0.4, 3), scene.white(0))), np.arange(40, 60)
    steer = {"env": ac.UniformFlowEnvironment(ma=wind, fdv=(1, 0.5, -1))}
    alone, among = (
        scene.map(samples, grid, steer=steer)._current().focuser.detailed_maps(lines, True)
        for grid in (points((0.3, 0.4, 3)), points((0.3, 0.4, 3), (0.3, 0.39, 3)))
    )
    for found, expected in (alone.power, among.power), (alone.diagonal, among.diagonal):
        np.testing.assert_allclose(found[:, 0], expected[:, 0], atol=0.002 * expected.max())


def test_a_request_that_overtakes_another_leaves_no_clipped_spectrum(monkeypatch):
    samples = ac.TimeSamples(data=np.random.default_rng(0).normal(size=(400, 5)), sample_freq=4000)
    shared, alone = (
        SCENE.map(samples, rect((-1, 1), (0.5, 1.0), 2.0, 0.5))._current().focuser for _ in range(2)
    )
    low, middle, high = (np.array([round(f / shared.line_spacing)]) for f in (900, 1200, 1600))
    compute = uniform_sums.strip_spectrum

    def overtaken(*arguments):
        monkeypatch.setattr(uniform_sums, "strip_spectrum", compute)
        spectrum = compute(*arguments)
        shared.maps(middle, False)
        return spectrum

    monkeypatch.setattr(uniform_sums, "strip_spectrum", overtaken)
    shared.maps(low, False)
    expected = alone.maps(high, False).power
    assert expected.all()
    np.testing.assert_allclose(shared.maps(high, False).power, expected, rtol=1e-5)


def test_a_subclass_of_the_free_field_is_not_taken_for_it():
    class Doubled(OpenField):
        def q(self, *arguments):
            return 2 * super().q(*arguments)

    class Louder(al.FreeField):
        def _field(self, section):
            return Doubled(section)

    samples, grid = SCENE.record(((0, 0.5, 2), SCENE.white(0))), rect((-1, 1), (-1, 1), 2.0)
    free, doubled = (
        SCENE.map(samples, grid, steer={"propagation": model()}).synthetic(1000, 3)
        for model in (al.FreeField, Louder)
    )
    np.testing.assert_allclose(4 * doubled, free, atol=0.02 * free.max())


@numba.njit
def on_lanes(a, b, turns, out):
    x, y, real = simd.load(a, (0,)), simd.load(b, (0,)), simd.load_real(turns, (0,))
    simd.store(out, (0,), simd.multiply_add(x, simd.conj(y), x - y * 0.5))
    simd.store(out, (1,), x * y + simd.pack(simd.sqrt(simd.power(x)), simd.total(y.real) / real))
    simd.store(out, (2,), simd.cis(real))
    simd.store(out, (3,), simd.cis(np.float64(turns[0])))
    joined = simd.load_joined(a, (0,))
    simd.store(out, (4,), joined * simd.load_joined(b, (0,)) - simd.times_i(joined) * 2j)
    simd.store(out, (5,), simd.joined_cis(real) + simd.join(y.imag, 0.5) * real * 0.01)


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_lanes_compute_what_numpy_does(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(2, 1, simd.WIDTH, 2)) @ [1, 1j]
    turns = rng.uniform(1, 100, simd.WIDTH).astype(np.float32) * np.float32(rng.choice([-1, 1]))
    out = to_lanes(np.zeros((6, simd.WIDTH), dtype=complex))
    on_lanes(to_lanes(x), to_lanes(y), turns, out)
    wave = np.exp(2j * np.pi * turns.astype(float))
    products = x * y.conj() + x - y / 2, x * y + abs(x) + 1j * y.real.sum() / turns
    joined = x * y + 2 * x, wave + (y.imag + 0.5j) * turns / 100
    expected = np.vstack([*products, wave, np.full(simd.WIDTH, wave[0]), *joined])
    np.testing.assert_allclose(out[:, 0] + 1j * out[:, 1], expected, rtol=0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("in_one_register", [False, True])
def test_joined_lanes_multiply_alike_on_any_processor(monkeypatch, in_one_register):
    monkeypatch.setattr(simd, "_IN_ONE_REGISTER", in_one_register)
    times_i = numba.njit(simd.times_i)

    @numba.njit
    def multiply(a, b, out):
        joined = simd.load_joined(a, (0,))
        simd.store(out, (0,), times_i(joined) * simd.load_joined(b, (0,)) + joined * (2 - 3j))

    x, y = np.random.default_rng(0).normal(size=(2, 1, simd.WIDTH, 2)) @ [1, 1j]
    multiply(to_lanes(x), to_lanes(y), out := to_lanes(0 * x))
    np.testing.assert_allclose(simd.from_lanes(out), 1j * x * y + x * (2 - 3j), atol=1e-5)


@given(distance=st.floats(0.5, 60), low=st.floats(40, 6000), mics=st.integers(1, 9))
def test_the_free_fields_table_is_scipys_hankel_function(distance, low, mics):
    passby = PassBy(30, 0.1, mics=ac.MicGeom(pos_total=VOGEL.pos[:, ::7][:, :mics]))
    grid = points(*((0, y, distance) for y in np.linspace(-1, 2, simd.WIDTH)))
    scene = al.MovingSteer25D(grid=grid, mics=passby.mics, trajectory=passby.trajectory)._scene()
    nodes = WavenumberNodes.covering(scene, low, 1.3 * low, low)
    table = simd.from_lanes(nodes.free_field_in_lanes(scene, np.arange(simd.WIDTH)[None]))[0]
    k2, r = nodes.k2[:, None, None], scene.distance.T
    q = -1j * np.pi * special.hankel2(0, k2 * r)
    expected = q.conj() * np.sqrt(k2 / (2 * np.pi)) * np.exp(-1j * k2 * nodes.carrier)
    np.testing.assert_allclose(table[:, :mics], expected, rtol=2e-4)
    assert not table[:, mics:].any()


@given(st.floats(1, 3000))
def test_the_kernels_fft_matches_scipy(least):
    size = simd_fft.next_size(least)
    assert least <= size < 2 * least or (least, size) == (1, 2)  # 2 is the least even length
    values = np.random.default_rng(size).normal(size=(size, 8, 2)) @ [1, 1j]
    work = to_lanes(values)
    simd_fft.fft(work, simd_fft.twiddles(size))
    found = (work[:, 0] + 1j * work[:, 1])[simd_fft.output_order(size)]
    np.testing.assert_allclose(found, fft.fft(values, axis=0), atol=1e-5 * np.sqrt(size))


@given(
    length=st.integers(1, 700),
    mics=st.integers(1, 17),
    period=st.floats(20, 2000),
    band=st.tuples(st.floats(0, 0.5), st.floats(0, 0.5)).map(sorted),
)
def test_padded_spectra_match_the_direct_sum(length, mics, period, band):
    rng = np.random.default_rng(length)
    samples, taper = rng.normal(size=(length, mics)), rng.uniform(0.5, 1, length)
    bins, advance = range(int(band[0] * period), int(band[1] * period) + 1), rng.normal(size=mics)
    lanes = padded_spectra(samples, taper, 1 / period, bins, advance)
    found = np.hstack(lanes[:, :, 0] + 1j * lanes[:, :, 1])
    f = np.array(bins)[:, None] / period
    direct = np.exp(-2j * np.pi * f * np.arange(length)) * taper @ samples
    direct *= np.exp(2j * np.pi * f * advance)
    np.testing.assert_allclose(found[:, :mics], direct, rtol=0, atol=3e-5 * np.sqrt(length))
    assert not found[:, mics:].any()


def exact_maps(beamformer, lines):
    """With every microphone focused on every point."""
    with (
        mock.patch.object(strip_sums, "start_together", return_value=False),
        mock.patch.object(uniform_sums, "key_rows", return_value=None),
    ):
        return beamformer._current().focuser.detailed_maps(lines, r_diag=True)


@settings(max_examples=8)
@given(speed=st.floats(8, 110), distance=st.floats(2, 20), line=st.integers(15, 140))
def test_the_interpolated_sums_equal_the_exact_ones(speed, distance, line):
    scene = PassBy(speed, 0.5, mics=SMALL)
    grid = rect((-1, 1.4), (-2, 1.4), distance)
    samples = scene.record(((0.4, 0.6, distance), scene.white(0)))
    focuser = scene.map(samples, grid)._current().focuser
    fast = focuser.detailed_maps(np.array([line]), r_diag=True)
    exact = exact_maps(scene.map(samples, grid), np.array([line]))
    np.testing.assert_allclose(fast.power, exact.power, atol=0.01 * exact.power.max())
    np.testing.assert_allclose(fast.diagonal, exact.diagonal, atol=0.03 * exact.diagonal.max())


@settings(max_examples=8)
@given(
    speed=st.floats(6, 90),
    distance=st.floats(3, 20),
    line=st.integers(25, 140),
    is_tone=st.booleans(),
    table_bytes=st.sampled_from([1, 2**25]),
)
def test_a_fine_grid_before_a_large_array_gives_the_exact_sums(
    speed, distance, line, is_tone, table_bytes
):
    scene, lines = PassBy(speed, 0.8, mics=VOGEL), np.arange(line - 3, line + 4)
    tone = ac.SineGenerator(freq=20.0 * line + 7, **scene.size)
    samples = scene.record(((0.43, 1.17, distance), tone if is_tone else scene.white(0)))
    grid = rect((-0.5, 1.2), (-2, 2.5), distance, 0.1)
    with mock.patch.object(uniform_sums, "_TABLE_BYTES", table_bytes):
        fast = scene.map(samples, grid)._current().focuser.detailed_maps(lines, r_diag=True)
    exact = exact_maps(scene.map(samples, grid), lines)
    error, peak = fast.diagonal - exact.diagonal, exact.power.max()
    np.testing.assert_allclose(fast.power + error, exact.power, atol=0.01 * peak)
    assert np.abs(error).max() < (1 / 63 if is_tone else 0.01) * peak
    assert np.abs(error.sum(axis=0)).max() < 0.006 * exact.power.sum(axis=0).max()


def test_the_noise_of_one_channel_leaves_a_band_with_r_diag():
    scene, grid = PassBy(14, 1.0, mics=VOGEL), rect((-2, 2), (-2, 2), 5.0, 0.05)
    data = np.zeros((scene.size["num_samples"], 64))
    data[:, 57] = np.random.default_rng(0).normal(size=len(data))
    samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
    whole, left = (scene.map(samples, grid, r_diag=r).result[90:113].sum(0) for r in (False, True))
    assert np.abs(left).max() < 0.05 * whole.mean()
