"""LoeveNNLS, LoeveClean and the list of sources.

Most levels are compared with the beamformer's on each source alone, which takes the scatter of the
noise out of the comparison.
"""

import acoular as ac

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from passby import SMALL, PassBy, as_signal, band_share, db, index_of, peak, points, rect
from scipy import stats

import acoular_loeve as al
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._maths.nnls import blocks
from acoular_loeve._maths.nnls.point_spread import PassQuadrature, PointSpread

METHODS = [al.LoeveNNLS, al.LoeveClean]
GRID = rect((-4, 4), (-0.6, 1.4), 4.0)
PLACE = (1.4, 0.6, 4.0)


def near(grid, place, radius):
    return np.linalg.norm(grid.pos.T - place, axis=1) < radius


def separate(scene, sources, grid, method, f, radius, **options):
    """Each source's level against its level alone in dB, and the rest of the map over the first."""
    records = [scene.record(source) for source in sources]
    alone = [
        scene.map(record, points(place)).synthetic(f, 3)[0]
        for record, (place, _) in zip(records, sources, strict=True)
    ]
    samples = ac.TimeSamples(data=sum(r.data for r in records), sample_freq=scene.sample_freq)
    found = scene.map(samples, grid, method, **options).synthetic(f, 3).ravel()
    inside = np.array([near(grid, place, radius) for place, _ in sources])
    return db(np.maximum(inside @ found / alone, 1e-9)), found * ~inside.any(axis=0) / alone[0]


@pytest.mark.parametrize("r_diag", [False, True])
@pytest.mark.parametrize("x", [1.4, 18.0])
@pytest.mark.parametrize("physics", [{}, {"conv_exponent": 0.0, "env": "wind"}])
def test_the_point_spread_function_is_the_mean_map(r_diag, x, physics):
    if physics:
        physics = {**physics, "env": ac.UniformFlowEnvironment(ma=0.05, fdv=(1.0, 0.3, -2.0))}
    scene, place = PassBy(mics=SMALL, physics=physics), (x, 0.6, 4.0)
    grid = rect((x - 3, x + 2), (-0.6, 1.4), 4.0)
    # Tones, each in a record of its own, stand for a flat spectrum without its scatter.
    tones = [scene.record((place, scene.tone(f))) for f in np.arange(1010, 2200, 40.0)]
    spectra = al.LoeveAverage(spectra=[al.LoeveSpectra(source=tone) for tone in tones])
    bf = al.LoeveBeamformer(freq_data=spectra, steer=scene.steer(grid), r_diag=r_diag)
    mean = bf.result[66:86].sum(axis=0)

    cells = PassQuadrature(bf._state.focuser.scene, bf._state.focuser.records)
    spread = PointSpread(cells, 1310, 1710, r_diag)
    source = int(np.flatnonzero(cells.order == index_of(grid, place))[0])
    expected = mean[cells.order] * spread.scale
    column = spread.column(source, np.outer([0.5, 0.5], spread.ratios))
    np.testing.assert_allclose(column.values, expected / expected[source], atol=0.06)


@pytest.mark.parametrize(("speed", "second"), [(50, (1.6, 0.2, 4.0)), (100, (1.0, 0.8, 4.0))])
def test_nnls_separates_sources_at_half_the_rayleigh_distance(speed, second):
    scene, runs = PassBy(speed), []
    for seed in range(5):
        sources = [((1.0, 0.2, 4.0), scene.white(seed)), (second, scene.white(seed + 50))]
        runs.append(separate(scene, sources, GRID, al.LoeveNNLS, 1000, 0.29))
    assert np.median([np.abs(errors) for errors, _ in runs], axis=0).max() < 1.5
    assert np.median([rest.sum() / 2 for _, rest in runs]) < 0.1


def test_nnls_warns_at_its_limit_of_sweeps(monkeypatch):
    scene, places = PassBy(mics=SMALL), [(1.1, 0.3, 4.0), (-0.3, 0.5, 4.0)]  # between grid points
    samples = scene.record(*((place, scene.white(i)) for i, place in enumerate(places)))
    monkeypatch.setattr(blocks, "_BLOCK", 4)
    converged = scene.map(samples, GRID, al.LoeveNNLS).synthetic(1000, 3)
    monkeypatch.setattr(blocks, "_MOST_SWEEPS", 1)
    with pytest.warns(al.LoeveWarning, match="has not converged in 1 sweeps"):
        cut_short = scene.map(samples, GRID, al.LoeveNNLS).synthetic(1000, 3)
    assert np.abs(cut_short - converged).max() > 0.01 * converged.max()


@pytest.mark.parametrize(("speed", "f", "shift"), [(100, 1000, 0.0), (50, 2000, 0.1)])
def test_clean_finds_sources_down_to_minus_30_db(speed, f, shift):
    scene = PassBy(speed)
    places = [(x + shift, 0.4 + shift, 4.0) for x in (1.0, -1.0, 3.0, -3.0)]
    sources = [(place, scene.white(i, -10 * i)) for i, place in enumerate(places)]
    errors, rest = separate(scene, sources, GRID, al.LoeveClean, f, 0.2)
    assert np.abs(errors).max() < 1
    assert db(rest.max() + 1e-9) < -35


@pytest.mark.parametrize("seed", [0, 12, 25])
def test_clean_needs_no_uncorrelated_sources(seed):
    scene = PassBy()
    sources = [((-0.8, 0.4, 4.0), scene.white(seed)), ((1.0, 0.8, 4.0), scene.white(seed, -6))]
    errors, rest = separate(scene, sources, GRID, al.LoeveClean, 1000, 0.25)
    assert np.abs(errors).max() < 0.5
    assert rest.sum() < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_a_loud_tone_plants_no_ghost_in_the_next_band(method):
    scene, quiet = PassBy(), (-2.0, 0.2, 4.0)
    samples = scene.record((PLACE, scene.tone(1380.0)), (quiet, scene.white(0, -3)))
    side_lobes = scene.map(samples, GRID).synthetic(1600, 3).ravel()
    found = scene.map(samples, GRID, method).synthetic(1600, 3).ravel()
    level = scene.map(scene.record((quiet, scene.white(0, -3))), points(quiet)).synthetic(1600, 3)
    assert side_lobes[near(GRID, PLACE, 1.5)].max() > level
    assert abs(db(found[near(GRID, quiet, 0.3)].sum() / level)) < 1
    assert found[~near(GRID, quiet, 0.3)].sum() < 0.4 * level


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("speed", [12, 100])
def test_a_flat_source_keeps_its_level_beside_a_hump_in_the_next_band(method, speed):
    def hump(f):
        return np.where((f > 920) & (f < 1100), 300, 1)

    scene, flat = PassBy(speed, sample_freq=4000), (-0.2, 0.6, 4.0)
    for seed in range(2):
        sources = [(PLACE, scene.shaped(seed, hump)), (flat, scene.white(seed + 50))]
        errors, _ = separate(scene, sources, rect((-2, 3), (0, 1.2), 4.0), method, 794, 0.6)
        assert abs(errors[1]) < 2


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=6)
@given(
    x=st.floats(-19.5, 19.5),
    y=st.floats(-1, 1),
    direction=st.sampled_from([(1, 0, 0), (-1, 0, 0), (1, 0.3, 0.1)]),
    exponent=st.sampled_from([0.0, 1.0, 2.0]),
    r_diag=st.booleans(),
)
def test_one_source_keeps_its_place_and_level(method, x, y, direction, exponent, r_diag):
    scene = PassBy(duration=0.45, direction=direction, physics={"conv_exponent": exponent})
    place = np.add((0, y, 4), x * np.array(direction) / np.linalg.norm(direction))
    grid = rect(place[0] + np.array([-0.93, 0.67]), place[1] + np.array([-0.46, 0.74]), place[2])
    source = [(tuple(place), scene.white(0))]
    errors, rest = separate(scene, source, grid, method, 1000, 0.4, r_diag=r_diag)
    assert abs(errors[0]) < 0.6
    assert rest.sum() < 0.15


@pytest.mark.parametrize("method", METHODS)
def test_tapers_and_averages_are_honoured(method):
    scene, grid = PassBy(mics=SMALL), rect((0, 3), (0, 1), 4.0)
    records = [scene.record((PLACE, scene.white(seed, 6 * seed))) for seed in range(2)]
    spectra = [al.LoeveSpectra(source=record, num_tapers=4) for record in records]
    inputs = {"freq_data": al.LoeveAverage(spectra=spectra), "steer": scene.steer(grid)}
    found = method(**inputs).synthetic(1000, 3)
    np.testing.assert_allclose(peak(grid, found), PLACE, atol=1e-9)
    assert abs(db(found.sum() / al.LoeveBeamformer(**inputs).synthetic(1000, 3).max())) < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_noise_and_silence_give_next_to_nothing(method):
    scene = PassBy(mics=SMALL)
    data = np.random.default_rng(0).normal(0, 0.25, (3200, 16))
    noise = scene.map(ac.TimeSamples(data=data, sample_freq=8000), GRID, method)
    # A source of 1 Pa² would be as loud at the microphones.
    assert noise.synthetic(1000, 3).sum() < 0.05 * band_share(1000, 8000)
    silence = scene.map(ac.TimeSamples(data=0 * data, sample_freq=8000), GRID, method)
    assert not silence.synthetic(1000, 3).any()
    assert silence.sources([1000]) == []


@pytest.mark.parametrize("method", METHODS)
def test_every_line_of_a_tone_and_any_order_of_requests(method):
    scene, grid = PassBy(mics=SMALL, sample_freq=4000), rect((0, 3), (0, 1), 4.0)
    samples = scene.record((PLACE, scene.tone(1002.5)))
    together = scene.map(samples, grid, method)
    spectrum = together.integrate(ac.CircSector(x=1.4, y=0.6, r=0.3))
    assert together.freq_data.fftfreq()[spectrum.argmax()] == 1000
    assert abs(db(spectrum.sum())) < 0.2
    alone = scene.map(samples, grid, method).synthetic(1000, 3)
    np.testing.assert_allclose(alone, together.synthetic(1000, 3), atol=0.02)


@pytest.fixture(scope="module")
def two_sources():
    scene = PassBy()
    return scene, scene.record((PLACE, scene.white(0)), ((-1.8, 0.0, 4.0), scene.white(1, -8)))


@pytest.mark.parametrize(
    ("method", "option"),
    [
        (al.LoeveNNLS, {"sparsity": 0.3}),
        (al.LoeveClean, {"dynamic_range": 4.0}),
        (al.LoeveClean, {"max_sources": 1}),
    ],
)
def test_options_drop_weak_sources_and_keep_strong_levels(two_sources, method, option):
    scene, samples = two_sources
    ac.config.global_caching = "all"
    found = scene.map(samples, GRID, method)
    full = found.synthetic(1000, 3).ravel()
    sparse = found.trait_set(**option).synthetic(1000, 3).ravel()
    strong = near(GRID, PLACE, 0.4)
    assert full[~strong].sum() > 0.08 * full.sum()
    assert not sparse[~strong].any()
    assert abs(db(sparse.sum() / full[strong].sum())) < 0.5


@pytest.mark.parametrize("method", [al.LoeveBeamformer, *METHODS])
def test_the_list_of_sources(two_sources, method):
    scene, samples = two_sources
    found, bands = scene.map(samples, GRID, method), [1000, 1250, 1600, 2000]
    first, second = found.sources(bands)[:2]
    np.testing.assert_allclose([first.position, second.position], [PLACE, (-1.8, 0, 4)], atol=0.1)
    truth = ac.L_p(band_share(np.array(bands), 8000))
    np.testing.assert_allclose([first.band_levels, second.band_levels + 8], [truth] * 2, atol=2.5)
    assert first.level == pytest.approx(db((10 ** (first.band_levels / 10)).sum()))
    weighted = first.band_levels + np.array([0.0, 0.6, 1.0, 1.2])
    assert first.level_a == pytest.approx(db((10 ** (weighted / 10)).sum()), abs=0.05)
    assert first.uncertainty < first.band_uncertainties[-1] < first.band_uncertainties[0]
    with pytest.raises(ValueError, match="overlap"):
        found.sources([1000, 1050])


@pytest.mark.parametrize("x", [0.0, 19.0])
@pytest.mark.long
def test_the_stated_intervals_match_the_scatter(x):
    scene, place = PassBy(mics=ac.MicGeom(pos_total=SMALL.pos[:, :4])), (x, 0.5, 4.0)
    signals = (as_signal(row, 8000) for row in np.random.default_rng(0).normal(size=(60, 3200)))
    maps = (scene.map(scene.record((place, signal)), points(place)) for signal in signals)
    found = [bf.sources([800, 1000, 1250, 1600])[0] for bf in maps]
    scatter = stats.norm.ppf(0.95) * np.std([[*s.band_levels, s.level] for s in found], axis=0)
    stated = np.mean([[*s.band_uncertainties, s.uncertainty] for s in found], axis=0)
    assert np.mean(scatter / stated) == pytest.approx(1, abs=0.12)


def test_a_weighting_follows_the_standards_table():
    f = 1000 * 10 ** (np.array([-15, -10, -3, 0, 4, 10]) / 10)
    np.testing.assert_allclose(db(a_weighting(f)), [-39.4, -19.1, -3.2, 0, 1.3, -2.5], atol=0.06)


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_of_one_point(two_sources, method):
    scene, samples = two_sources
    found, beam = (scene.map(samples, points(PLACE), m) for m in (method, al.LoeveBeamformer))
    assert abs(db(found.synthetic(1000, 1) / beam.synthetic(1000, 1))) < 0.1


@pytest.mark.parametrize("method", METHODS)
def test_unresolved_sources_in_a_short_record_do_not_run_away(method):
    scene = PassBy(70, 0.6, 4000, mics=SMALL)
    samples = scene.record(((3, 6.5, 65), scene.white(1)), ((3, -4.5, 65), scene.white(2, -3)))
    grid, window = rect((-25, 25), (-25, 25), 65, 2.0), {"start_t": 0.4645, "duration": 0.05}
    found, beam = (scene.map(samples, grid, m, window) for m in (method, al.LoeveBeamformer))
    assert abs(db(found.synthetic(500, 1).sum() / beam.synthetic(500, 1).max())) < 3


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_grid_that_never_passes_gets_no_level(two_sources, method):
    scene, samples = two_sources
    with pytest.warns(al.LoeveWarning, match="never pass"):
        assert not scene.map(samples, rect((100, 102), (0, 1), 4), method).synthetic(1000, 3).any()
