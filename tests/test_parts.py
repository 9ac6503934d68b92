"""Parts, against simulations of each part alone and against closed forms."""

import pickle
from dataclasses import replace
from functools import cache

import acoular as ac

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import VOGEL, PassBy, as_signal, db, held, read, rect
from scipy import stats

import acoular_loeve as al
from acoular_loeve._maths.parts.speed_law import fit_speed_law

pytestmark = pytest.mark.slow

MICS = ac.MicGeom(pos_total=VOGEL.pos[:, ::2] + [[0.13], [-0.07], [0.02]])
SCENE = PassBy(20.0, 1.4, 6000.0, direction=(-1, 0, 0), mics=MICS)
FRONT, REAR, ROOF = (-1.2, -0.4, 3.0), (1.4, -0.4, 3.0), (0.2, 1.0, 3.0)
SECTORS = {
    "front": ac.CircSector(x=-1.2, y=-0.4, r=0.5),
    "rear": (1.0, -0.8, 2.0, 0.0),
    "nothing": ac.CircSector(x=0, y=-1, r=0.2),
}
OCTAVE, RECEIVER, TONE = [1414.0], (0.7, 0.9, -2.0), 1517.0
#: The level of `noise` in that octave.
LEVEL = db(1 / 3 / 4e-10)


def noise(seed, level=0.0, scene=SCENE):
    return scene.in_band(seed, (600, 2500), level)


def louder_ahead(u):
    """By 8 dB at 45° ahead than at 45° behind."""
    return 10 ** (-0.2 * u[0] * 2**0.5)


def at_receiver(place, signal, scene=SCENE, **more):
    mics = ac.MicGeom(pos_total=np.c_[list(RECEIVER)])
    return replace(scene, mics=mics).record((place, signal), **more)


def exposure_of(samples):
    spectrum, rate = np.fft.rfft(samples.data[:, 0]), samples.sample_freq
    f = np.fft.rfftfreq(samples.num_samples, 1 / rate)
    energy = 2 * np.sum(np.abs(spectrum[(f >= 1000) & (f < 2000)]) ** 2) / samples.num_samples
    return db(energy / rate / 4e-10)


def found_in(samples, grid, scene=SCENE, sector=None, z_range=None, **steer):
    """The partition whose part "it" has what the search finds in a sector, or on the whole grid."""
    clean = scene.map(samples, grid, al.LoeveClean, steer=steer, search_limit=2000.0)
    clean.z_range = z_range
    sector = sector or (grid.x_min, grid.y_min, grid.x_max, grid.y_max)
    return clean.parts({"it": sector}, OCTAVE, num=1)


@cache
def vehicle():
    tone = SCENE.tone(TONE).signal() * 0.1
    roof = as_signal(noise(2, -10).signal() + tone, SCENE.sample_freq)
    sources = [(FRONT, noise(0), louder_ahead), (REAR, noise(1, -3), None), (ROOF, roof, None)]
    data = sum(SCENE.record(each[:2], directivity=each[2]).data for each in sources)
    samples = ac.TimeSamples(data=data, sample_freq=SCENE.sample_freq)
    clean = SCENE.map(
        samples, rect((-2.4, 2.4), (-1.2, 1.6), 3.0), al.LoeveClean, steer={"ref": 2.0}
    )
    clean.search_limit = 2000.0
    return clean, clean.parts(SECTORS, OCTAVE, num=1), sources


def test_each_source_goes_to_its_sector_and_the_rest_is_a_part():
    clean, parts, _ = vehicle()
    assert list(parts) == [*SECTORS, "(other)"]
    for name, source in zip(("front", "rear", "(other)"), clean.sources(OCTAVE, 1), strict=False):
        assert parts[name].band_levels == pytest.approx(source.band_levels)
        assert parts[name].band_uncertainties == pytest.approx(source.band_uncertainties)
    assert parts["rear"].band_levels == pytest.approx(LEVEL - 3 - db(4), abs=0.9)
    empty = parts["nothing"]
    assert empty.is_upper_bound.all()
    assert -np.inf < empty.band_levels < parts["rear"].band_levels - 15
    assert empty.sound_power - empty.band_levels == pytest.approx(11 + db(4), abs=0.3)
    assert -np.inf < empty.exposure(RECEIVER) < parts["rear"].exposure(RECEIVER) - 15
    assert np.isinf([empty.sound_power_uncertainties, empty.exposure_uncertainties(RECEIVER)]).all()
    assert np.isneginf(empty.spectrum()[1]).all()
    assert "No source" in empty.assumptions


def test_the_directivity_is_positive_ahead_and_is_not_made_up_where_nothing_was_heard():
    part, edges = vehicle()[1]["front"], np.array([-60, -30, 0, 30, 60])
    sines = np.sin(np.radians(np.linspace(edges[:-1], edges[1:])))
    truth = LEVEL - db(4) + db(np.mean(louder_ahead([-sines]) ** 2, axis=0))
    np.testing.assert_allclose(part.directivity(edges)[0], truth, atol=1.6)
    assert (
        (part.directivity_uncertainties(edges) > 0.4)
        & (part.directivity_uncertainties(edges) < 1.2)
    ).all()
    assert -85 < part.heard[0] < -65
    assert f"{part.heard[1]:.0f}°" in part.assumptions
    assert np.isnan(part.directivity([-90, -85, 85, 90])[0, ::2]).all()


def test_a_monopole_has_its_sound_power_and_the_exposure_of_an_endless_pass():
    part = vehicle()[1]["rear"]
    assert part.sound_power == pytest.approx(LEVEL - 3 + db(4 * np.pi * 400 / 413.3), abs=0.6)
    distance = np.hypot(*np.subtract(REAR, RECEIVER)[1:])
    assert part.exposure(RECEIVER) == pytest.approx(LEVEL - 3 + db(np.pi / 20 / distance), abs=0.6)
    during = part.exposure_uncertainties(RECEIVER, (0.4, 1.0))
    assert 0.2 < during < part.exposure_uncertainties(RECEIVER) < 1.5


def test_each_exposure_and_their_sum_are_those_at_another_microphone():
    _, parts, sources = vehicle()
    alone = [at_receiver(place, signal, directivity=pattern) for place, signal, pattern in sources]
    for name, samples in zip(("front", "rear", "(other)"), alone, strict=True):
        assert parts[name].exposure(RECEIVER, (0, 1.4)) == pytest.approx(
            exposure_of(samples), abs=0.5
        )
    measured = ac.TimeSamples(data=sum(each.data for each in alone), sample_freq=6000)
    closure = parts.closure(RECEIVER, measured)
    assert closure.band_exposures[1] == pytest.approx(exposure_of(measured), abs=0.05)
    assert closure.exposure_a - closure.band_exposures[:, 0] == pytest.approx([0.8, 0.8], abs=0.1)
    assert np.ptp(closure.exposure_a) < 0.5
    assert np.ptp(closure.pass_by_time) == pytest.approx(2.6 / 20, abs=0.01)
    assert np.ptp(closure.pass_by_level_a) < 1.5
    assert np.ptp(parts.closure().exposure_a) < 0.2


def test_the_spectrum_shows_a_tone_without_its_doppler_shift():
    f, levels = vehicle()[1]["(other)"].spectrum(5)
    assert abs(f[levels.argmax()] - TONE) < 5
    assert db(np.sum(10 ** (levels[abs(f - TONE) < 15] / 10))) == pytest.approx(
        db(0.011 / 4 / 4e-10), abs=1.5
    )


def test_nnls_gives_the_same_parts():
    clean, parts, _ = vehicle()
    nnls = al.LoeveNNLS(freq_data=clean.freq_data, steer=clean.steer, search_limit=2000.0)
    found = nnls.parts(SECTORS, OCTAVE, 1)["rear"]
    assert found.sound_power == pytest.approx(parts["rear"].sound_power, abs=0.2)


def test_parts_can_be_pickled_and_outlast_a_change_of_the_steering():
    clean, parts, _ = vehicle()
    before = pickle.loads(pickle.dumps(parts))
    clean.steer.conv_exponent = 30.0
    try:
        assert parts["rear"].exposure((0, 0, -4)) == before["rear"].exposure((0, 0, -4))
    finally:
        clean.steer.conv_exponent = 1.0


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_a_pair_counts_with_its_coherence(sign):
    pair = [(0, 0.2 + side * 0.04, 3.0) for side in (-1, 1)]
    second = as_signal(sign * noise(3).signal(), 6000) if sign else noise(4)
    samples = SCENE.record((pair[0], noise(3)), (pair[1], second))
    parts = found_in(samples, rect((-1, 1), (-0.8, 1.2), 3))
    assert np.ptp(parts.closure().exposure_a) < 0.4
    gain = parts["it"].band_levels[0] - LEVEL
    assert gain < -3 if sign < 0 else gain == pytest.approx(3 + 3 * sign, abs=1)


@pytest.mark.parametrize("z_range", [(3, 3), None])
def test_a_rail_has_the_exposure_and_the_lobes_of_its_wave(z_range):
    scene = PassBy(30.0, 0.7, 6000.0, mics=MICS)
    shared, along = np.fft.rfft(noise(5, scene=scene).signal()), np.linspace(-2, 2, 41)
    f = np.fft.rfftfreq(4200, 1 / 6000)
    waves = shared * np.exp(-np.abs(np.c_[along]) * (2j * np.pi * f / 1400 + 0.35))
    row = [
        ((x, -0.4, 3.0), as_signal(np.fft.irfft(w), 6000))
        for x, w in zip(along, waves, strict=True)
    ]
    part = found_in(scene.record(*row), rect((-2.4, 2.4), (-1, 0.2), 3), scene, z_range=z_range)[
        "it"
    ]
    truth = held(sum(at_receiver(*each, scene).data for each in row), 6000)
    assert part.exposure(RECEIVER) == pytest.approx(exposure_of(truth), abs=1)
    steep, lobe = part.directivity([-60, -40, -25, -5])[0, ::2]
    assert lobe > steep + 10


@pytest.mark.long
def test_the_far_end_of_a_train_does_not_count_for_the_sources_next_to_it():
    scene = PassBy(60.0, 1.3, 6000.0, mics=MICS)
    places = [(x, -0.3, 1.5) for x in np.arange(-33.0, 34, 3)]
    samples = scene.record(*((place, noise(i, scene=scene)) for i, place in enumerate(places)))
    grid = rect((-34, 34), (-0.5, -0.1), 1.5)
    middle = found_in(samples, grid, scene, (-16.5, -0.5, 16.5, -0.1))["it"]
    truth = LEVEL + db(11 * np.pi / 60 / np.hypot(1.2, 3.5))
    assert middle.exposure(RECEIVER) == pytest.approx(truth, abs=0.7)
    assert 45 < middle.heard[1] < 75


def test_the_exposure_goes_through_the_ground_and_the_air():
    scene, ground = PassBy(60.0, 0.5, 6000.0, mics=MICS), al.Ground((0, -0.9, 0), (0, 1, 0))
    signal = noise(6, scene=scene)
    grid = rect((0.5, 2.1), (-0.7, 0.1), 3)
    samples = scene.record((REAR, signal), ground=ground)
    part = found_in(samples, grid, scene, propagation=ground)["it"]
    truth = at_receiver(REAR, signal, scene, ground=ground)
    assert part.exposure(RECEIVER, (0, 0.5)) == pytest.approx(exposure_of(truth), abs=0.8)
    with pytest.raises(ValueError, match=r"`receiver`.*below the ground"):
        part.exposure((0, -1, 0))

    air = al.AirAbsorption()
    # A far receiver gets only the moment of broadside, too short for a noise's spectrum.
    samples = scene.record((REAR, scene.tone(TONE)), (REAR, noise(6, -20, scene)))
    dry, humid = (
        found_in(samples, grid, scene, absorption=each)["it"].exposure((0, 0, -500), (1.0, 2.4))
        for each in (None, air)
    )
    assert dry - humid == pytest.approx(500 * air.attenuation(np.array(TONE)), rel=0.02)


@pytest.mark.parametrize("bend", [0, 1])
def test_parts_on_a_path_that_speeds_up_or_bends(bend):
    lag = np.linspace(-0.4, 0.4, 9)
    places = np.column_stack([30 * lag + 4 * lag**2, 0 * lag, bend * 12 * lag**2])
    path = ac.Trajectory(points=dict(zip(lag + 0.4, map(tuple, places), strict=True)))
    scene, ground = PassBy(30.0, 0.8, 6000.0, mics=MICS), al.Ground((0, -0.9, 0), (0, 1, 0))
    signal = noise(8, scene=scene)

    def heard(mics):
        source = al.PassBySource(signal=signal, loc=REAR, mics=mics, trajectory=path, ground=ground)
        return held(read(source), 6000)

    grid = rect((1, 2), (-0.8, 0), 3)
    steer = al.MovingSteer25D(grid=grid, mics=MICS, trajectory=path, ref=1.0, propagation=ground)
    spectra = al.LoeveSpectra(source=heard(MICS))
    clean = al.LoeveClean(freq_data=spectra, steer=steer, search_limit=2000.0)
    part = clean.parts(SECTORS, OCTAVE, num=1)["rear"]
    truth = exposure_of(heard(ac.MicGeom(pos_total=np.c_[list(RECEIVER)])))
    assert part.exposure(RECEIVER, (0, 0.8)) == pytest.approx(truth, abs=0.7)
    assert part.band_levels == pytest.approx(LEVEL, abs=1.2)
    beyond = part.exposure(RECEIVER) - part.exposure(RECEIVER, (0, 0.9))
    if bend:
        assert beyond == pytest.approx(0, abs=0.01)
        with pytest.raises(ValueError, match="straight track"):
            part.directivity([-10, 10])
    else:
        assert 0.3 < beyond < 2.5
        assert part.directivity([-45, 45]) == pytest.approx(LEVEL, abs=1)


def test_bad_input_is_named():
    clean, parts, _ = vehicle()
    part = parts["front"]
    for call, words in [
        (lambda: part.directivity([30, 0]), "rising angles"),
        (lambda: part.directivity([0, 120]), "from -90 to 90"),
        (lambda: part.exposure((0, 1)), "x, y and z"),
        (lambda: part.exposure(RECEIVER, (2, 1)), "later end"),
        (lambda: part.spectrum(0), "at least 1 Hz"),
        (lambda: parts.closure(RECEIVER), "give both"),
        (lambda: parts.closure(pass_by_time=(5, 6)), "within the record"),
        (lambda: parts._whole.partition({"(other)": np.ones(3, bool)}, {}), "Choose another"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(TypeError, match="dict of names"):
        clean.parts([SECTORS["front"]], OCTAVE)


def test_overlapping_sectors_and_bands_past_the_nyquist_frequency_are_warned_of():
    scene = PassBy(60.0, 0.3, 6000.0, mics=MICS)
    clean = scene.map(
        scene.record((REAR, noise(7, scene=scene))), rect((1, 2), (-1, 0), 3), al.LoeveClean
    )
    with pytest.warns(al.LoeveWarning) as notes:
        parts = clean.parts({"a": SECTORS["rear"], "b": SECTORS["rear"]}, [1000, 3150])
    assert "both 'a' and 'b'" in str(notes[-1].message)
    assert "Nyquist" in str(notes[0].message)
    for levels in (parts["a"].band_levels, parts["a"].exposure(RECEIVER)):
        assert np.isfinite(levels).tolist() == [True, False]
    assert not parts["b"].positions.size
    assert parts["b"].is_upper_bound.tolist() == [True, False]
    assert np.isneginf(parts["b"].band_levels[1])


@given(st.floats(0, 80), st.integers(0, 1000), st.integers(3, 12))
def test_the_speed_law_is_the_regression_line_with_students_interval(exponent, seed, count):
    rng = np.random.default_rng(seed)
    speeds = np.geomspace(10, 40, count)
    levels = 70 + exponent * np.log10(speeds) + rng.normal(size=count)
    law, line = (
        fit_speed_law(speeds, levels, np.zeros(count)),
        stats.linregress(np.log10(speeds), levels),
    )
    assert law(np.array([1.0, 10.0])) == pytest.approx(line.intercept + line.slope * np.arange(2))
    assert law.exponent_uncertainty == pytest.approx(stats.t.ppf(0.95, count - 2) * line.stderr)
    assert fit_speed_law(speeds, levels, np.full(count, 99)).level_uncertainty == 99 / np.sqrt(
        count
    )
    assert np.isnan(fit_speed_law(np.full(count, 20.0), levels, np.ones(count)).exponent)
