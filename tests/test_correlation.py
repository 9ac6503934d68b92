"""`LoeveCorrelation` against its definition, and on the paper's second experiment."""

import warnings
from functools import partial

import acoular as ac

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SMALL, VOGEL, PassBy, peak, points, rect
from scipy.signal import find_peaks

import acoular_loeve as al
from acoular_loeve import correlation as module

FEW = ac.MicGeom(pos_total=SMALL.pos[:, ::3])
SCENE = PassBy(duration=0.2, mics=SMALL)
PLACE = (1.2, -0.6, 4.0)
GRID = rect((-2, 3), (-1.4, 1), 4.0)
GROUND = al.Ground((0, -1.5, 0), (0, 1, 0))
PAPER = PassBy(duration=0.3, sample_freq=4000.0)
SOURCE = (2.0, 0.0, 4.0)
CUT = rect((-8, 8), (0, 0), 4.0)


def gauss(f):
    return np.exp(-(((f - 1000) / 100) ** 2) / 2)


def band(f):
    return (f >= 500) & (f <= 1500)


@pytest.fixture(scope="module")
def samples():
    return SCENE.record((PLACE, SCENE.white(1)))


def make_map(samples, grid=GRID, scene=SCENE, steer=None, **settings):
    return scene.map(samples, grid, al.LoeveCorrelation, {"num_tapers": 12}, steer, **settings)


def observe(loeve, f, f2):
    """The entries of a Loève spectrum at each pair's own frequencies."""
    out = np.empty(f2.shape, dtype=complex)
    for value in np.unique(f2):
        out[f2 == value] = np.broadcast_to(loeve(f, value)[:, :, None], f2.shape)[f2 == value]
    return out.ravel()


def errors_from_definition(physics, settings, num_records):
    """By how much |r| differs from that of the two Loève spectra, shape (records, points)."""
    scene = PassBy(duration=0.1, mics=FEW, direction=(-1.0, 0.0, 0.0))
    records = [
        scene.record((PLACE, scene.white(seed)), ground=physics.get("propagation"))
        for seed in range(num_records)
    ]
    grid = points(PLACE, (-2.3, -0.6, 4.0), (1.0, 0.5, 3.0))
    correlation = make_map(records[0], grid, scene, physics, **settings)
    spectra = correlation.freq_data if correlation.taper_effect else None
    chosen, errors = correlation.frequencies(1000), []
    model = partial(correlation.steer.loeve, psd=correlation.psd, spectra=spectra)
    models = np.array([observe(partial(model, ind=i), *chosen) for i in range(grid.size)])
    for record in records:
        correlation.freq_data.source = record
        estimate = observe(correlation.freq_data.loeve, *chosen)
        norms = np.linalg.norm(models, axis=1) * np.linalg.norm(estimate)
        errors.append(correlation.synthetic(1000) - abs(models.conj() @ estimate) / norms)
    return np.array(errors)


@pytest.mark.parametrize(
    ("physics", "settings"),
    [
        ({}, {"num_pairs": 3}),
        ({}, {"psd": gauss}),
        ({}, {"taper_effect": True, "num_pairs": 2}),
        ({"propagation": GROUND}, {}),
        ({"env": ac.UniformFlowEnvironment(ma=0.1, fdv=(1, 0.4, 1)), "conv_exponent": 0}, {}),
    ],
)
def test_definition(physics, settings):
    assert abs(errors_from_definition(physics, settings, 1)).max() < 1e-3


@pytest.mark.parametrize(
    ("physics", "settings", "rms"),
    [({}, {"psd": gauss}, 0.01), ({"propagation": GROUND}, {}, 0.02)],
)
def test_the_approximate_taper_effect_is_near_the_definition(physics, settings, rms):
    errors = errors_from_definition(physics, {"taper_effect": True, **settings}, 8)
    assert np.sqrt(np.mean(errors**2)) < rms


@pytest.mark.parametrize("taper_effect", [False, True])
def test_peak_is_at_the_source(samples, taper_effect):
    values = make_map(samples, taper_effect=taper_effect).synthetic(1500)
    assert values.shape == GRID.shape
    np.testing.assert_allclose(peak(GRID, values), PLACE, atol=1e-6)


def test_long_rows_and_models_that_are_not_kept(samples, monkeypatch):
    grid = rect((-9.8, 9.8), (0, 0), 4.0, step=0.1)
    whole = make_map(samples, grid, taper_effect=True).synthetic(1000).ravel()
    monkeypatch.setattr("acoular_loeve._maths.theory.correlation._KEPT_BYTES", 0)
    some = make_map(samples, points(*grid.pos.T[::14]), taper_effect=True).synthetic(1000)
    np.testing.assert_allclose(some, whole[::14], atol=1e-4)


@given(speed=st.sampled_from([50.0, 100.0]), count=st.integers(1, 12), seed=st.integers(0, 99))
def test_choice_of_frequencies(speed, count, seed):
    scene = PassBy(speed=speed, duration=0.125, mics=FEW)
    silence = ac.TimeSamples(data=np.zeros((1000, 6)), sample_freq=8000.0)
    f, f2 = make_map(silence, points(PLACE), scene, num_pairs=count, seed=seed).frequencies(1003)
    assert f == 1000
    assert f2.shape == (6, 6, count)
    assert not (f2 % 8).any()

    ahead = FEW.pos[0] - np.linspace(-30, 30, 601)[:, None]
    distance = np.hypot(ahead, np.hypot(*(FEW.pos[1:] - np.array(PLACE)[1:, None])))
    heard = f / (1 - speed / 343 * ahead / distance)
    for n, m in np.ndindex(6, 6):
        shift = max(heard[:, m] - heard[:, n], key=abs)
        ends = [-0.4 * speed, 0.4 * speed] if n == m else [0, shift + np.sign(shift) * 0.4 * speed]
        assert min(ends) - 4.1 <= (f2[n, m] - f).min() <= (f2[n, m] - f).max() <= max(ends) + 4.1
        assert len(set(f2[n, m])) >= min(count, np.ptp(ends) // 8)


def test_seed_decides_the_frequencies(samples):
    first, again, other = (make_map(samples, seed=s).frequencies(1000)[1] for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).mean() > 0.5


def test_average_with_time_origins():
    """Records that begin at other times give the map of those that begin together."""
    records = [SCENE.record((PLACE, SCENE.white(seed))) for seed in range(3)]
    leads = [0, 37, 160]
    late = [
        ac.TimeSamples(data=np.pad(record.data, ((lead, 0), (0, 0))), sample_freq=8000.0)
        for record, lead in zip(records, leads, strict=True)
    ]
    origins, window = np.array(leads) / 8000, {"duration": 0.1, "num_tapers": 4}
    together = [al.LoeveSpectra(source=r, start_t=0.05, **window) for r in records]
    apart = [
        al.LoeveSpectra(source=r, start_t=0.05 + t, **window)
        for r, t in zip(late, origins, strict=True)
    ]
    first, second = (
        al.LoeveCorrelation(freq_data=average, steer=SCENE.steer(GRID), taper_effect=True)
        for average in (
            al.LoeveAverage(spectra=together),
            al.LoeveAverage(spectra=apart, time_origins=origins),
        )
    )
    np.testing.assert_allclose(first.synthetic(1000), second.synthetic(1000), atol=1e-5)
    apart[1].duration = 0.12
    with pytest.raises(ValueError, match="same duration"):
        second.synthetic(1000)


def pass_bys(scene, place, count):
    return [scene.record((place, scene.shaped(seed, band))) for seed in range(count)]


@pytest.fixture(scope="module")
def hundred():
    return pass_bys(PAPER, SOURCE, 100)


def windows(records, duration, count):
    start = (records[0].num_samples / records[0].sample_freq - duration) / 2
    window = {"start_t": start, "duration": duration, "num_tapers": count}
    return [al.LoeveSpectra(source=record, **window) for record in records]


def correlate(freq_data, steer, **settings):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has the period vT")
        correlation = al.LoeveCorrelation(freq_data=freq_data, steer=steer, **settings)
        return correlation.synthetic(1000).ravel()


@pytest.mark.parametrize(
    ("duration", "count", "single", "mean"),
    [(0.0625, 4, 0.61, 0.82), (0.125, 8, 0.71, 0.96), (0.25, 16, 0.71, 0.99)],
)
@pytest.mark.long
def test_second_experiment(hundred, duration, count, single, mean):
    steer, spectra = PAPER.steer(points(SOURCE)), windows(hundred, duration, count)
    average = al.LoeveAverage(spectra=spectra)
    assert np.median([correlate(s, steer) for s in spectra]) == pytest.approx(single, abs=0.05)
    assert correlate(average, steer) == pytest.approx(mean, abs=0.05)
    assert correlate(average, steer, taper_effect=True) > 0.98


def test_taper_effect_weakens_the_ghost(hundred):
    average = al.LoeveAverage(spectra=windows(hundred, 0.0625, 4))
    steer = PAPER.steer(points(SOURCE, (2.0 - 6.25, 0.0, 4.0)))
    source, ghost = correlate(average, steer)
    assert ghost == pytest.approx(source, abs=1e-5)
    source, ghost = correlate(average, steer, taper_effect=True)
    assert ghost < 0.15 * source


def test_two_sources_part_at_the_rayleigh_distance(hundred):
    """At 1.2 m the dip is 1 % deep and scatters by half of that, so the top is as good as flat.

    The second source emits the same noise on pass-bys of its own, since the levels of two noises
    differ by more than the dip.
    """

    def pair(x):
        second = pass_bys(PAPER, (x, 0.0, 4.0), 30)
        average = al.LoeveAverage(spectra=windows(hundred[:30] + second, 0.25, 32))
        return correlate(average, PAPER.steer(CUT))

    x, close, apart = CUT.pos[0], pair(3.2), pair(3.4)
    assert np.ptp(close[(x > 2.1) & (x < 3.1)]) < 0.03
    assert x[close > 0.93 * close.max()] == pytest.approx(np.arange(2.0, 3.3, 0.2))
    peaks = find_peaks(apart, height=0.5, prominence=0.02)[0]
    np.testing.assert_allclose(x[peaks], [2.0, 3.4], atol=0.21)


def test_warnings(samples):
    with pytest.warns(al.LoeveWarning, match="period vT = 20 m"):
        make_map(samples, points((-11, 0, 4), (10, 0, 4))).synthetic(1000)
    with pytest.warns(al.LoeveWarning, match="same f′"):
        make_map(samples, rect((0, 0.2), (0, 0), 40.0), PassBy(2.0, mics=SMALL)).synthetic(1000)
    correlation = make_map(samples, points(PLACE, (0, -2, 4)), steer={"propagation": GROUND})
    with pytest.warns(al.LoeveWarning, match="1 of 2 grid points are below the ground"):
        above, below = correlation.synthetic(1000)
    assert above > 0.3
    assert below == 0


def test_scale_and_silence(samples):
    loud, faint, silent = (
        make_map(ac.TimeSamples(data=gain * samples.data, sample_freq=8000.0)).synthetic(1000)
        for gain in (1.0, 1e-100, 0.0)
    )
    np.testing.assert_allclose(faint, loud, atol=1e-9)
    assert not silent.any()


def test_bad_input(samples):
    with pytest.raises(ValueError, match="needs freq_data"):
        al.LoeveCorrelation().synthetic(1000)
    with pytest.raises(ValueError, match="16 channels"):
        make_map(samples, scene=PassBy(mics=VOGEL)).synthetic(1000)
    for f in (0, 4000, np.nan):
        with pytest.raises(ValueError, match="outside the record's range"):
            make_map(samples).synthetic(f)
    with pytest.raises(ValueError, match="psd is zero"):
        make_map(samples, psd=band).synthetic(3000)


@pytest.fixture
def models(monkeypatch):
    """A list that grows with each model that is computed."""
    calls, original = [], module.plain_correlator
    monkeypatch.setattr(module, "plain_correlator", lambda *a: calls.append(a) or original(*a))
    return calls


def test_pass_bys_share_the_model(samples, models):
    correlation = make_map(samples)
    first = correlation.synthetic(1000)
    correlation.freq_data.source = SCENE.record((PLACE, SCENE.white(5)))
    assert not np.allclose(correlation.synthetic(1000), first)
    assert len(models) == 1
    correlation.steer.conv_exponent = 0.0
    correlation.synthetic(1000)
    assert len(models) == 2


def test_store(samples, models):
    ac.config.global_caching = "individual"
    first = make_map(samples, psd=lambda f: gauss(f)).synthetic(1000)
    np.testing.assert_array_equal(make_map(samples, psd=gauss).synthetic(1000), first)
    assert len(models) == 1
    make_map(samples, psd=gauss, cached=False).synthetic(1000)
    assert len(models) == 2
    other = SCENE.record((PLACE, SCENE.white(5)))
    changes = [
        make_map(other, psd=gauss),
        make_map(samples, psd=lambda f: gauss(f) + 50 * (abs(f - 1050) < 0.5)),
        make_map(samples, psd=gauss, seed=1),
        make_map(samples, psd=gauss, num_pairs=2),
        make_map(samples, psd=gauss, taper_effect=True),
        make_map(samples, psd=gauss, steer={"conv_exponent": 2.0}),
    ]
    assert all(not np.allclose(changed.synthetic(1000), first) for changed in changes)
