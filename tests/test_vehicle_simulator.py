"""The benchmarks' own simulator against closed forms, its true levels, and their scoring."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, signal
from scipy.io import wavfile

import acoular_loeve as al

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

import signed_levels
import signed_scores
import vehicles
from vehicle_signals import BANDS, EDGES
from vehicle_sound import PERFECT, Air, Flaws, Flight, Radiator, monopole

RATE, C = 12800.0, 343.0
TIMES = np.arange(6400) / RATE
ORIGIN = np.zeros((3, 1))


def hear_tone(f, origin, velocity=(0, 0, 0), mics=ORIGIN, directivity=monopole, **surroundings):
    tone = np.cos(2 * np.pi * f * (np.arange(25600) / RATE - 1))
    flight = Flight(velocity, 0.5, -1.0, RATE, **surroundings)
    return flight.simulate([Radiator(np.array(origin, float), tone, directivity)], mics)


@pytest.mark.parametrize("speed", [70.0, -70.0])
def test_a_tone_on_the_line_of_travel_is_shifted_and_amplified(speed):
    heard = hear_tone(4000, (-60, 0, 0), (speed, 0, 0))[:, 0]
    phase = 2 * np.pi * 4000 / (1 - speed / C) * (TIMES - 60 / C)
    emitted = (TIMES - 60 / C) / (1 - speed / C)
    amplitude = 1 / ((60 - speed * emitted) * (1 - speed / C))
    np.testing.assert_allclose(heard / amplitude, np.cos(phase), atol=1e-3)


def test_a_tone_at_rest_in_wind_has_the_convected_green_function():
    mach, offset = np.array([0.1, 0.0, 0.05]), np.array([6.0, 2.0, -5.0])
    heard = hear_tone(1000, -offset, air=Air(wind=tuple(C * mach)))[:, 0]
    beta2 = 1 - mach @ mach
    distance = np.sqrt((mach @ offset) ** 2 + beta2 * offset @ offset)
    delay = (distance - mach @ offset) / (C * beta2)
    np.testing.assert_allclose(heard * distance, np.cos(2000 * np.pi * (TIMES - delay)), atol=1e-3)


def test_an_oblique_pass_in_wind_matches_a_search_for_the_emission_time():
    origin, velocity, wind = np.array([[-15.0, 3, 10], [60, 5, -4], [-10, 2, 0]])
    heard = hear_tone(2000, origin, tuple(velocity), air=Air(wind=tuple(wind)))[::500, 0]
    for t, value in zip(TIMES[::500], heard, strict=True):

        def ray(tau, t=t):
            return -origin - velocity * tau - wind * (t - tau)

        tau = optimize.brentq(lambda tau, t=t: np.linalg.norm(ray(tau)) - C * (t - tau), -1, t)
        spreading = np.linalg.norm(ray(tau)) - (velocity - wind) @ ray(tau) / C
        assert value * spreading == pytest.approx(np.cos(4000 * np.pi * tau), abs=1e-3)


def test_the_ground_adds_an_image_with_the_mirrored_directivity():
    heard = hear_tone(1000, (0, -1, 4), directivity=lambda n: 1 + n[1], ground=-1.5)[:, 0]
    direct, reflected = np.hypot(1, 4), np.hypot(2, 4)
    rays = (direct, 1 + 1 / direct), (reflected, 1 - 2 / reflected)
    expected = sum(gain / r * np.cos(2000 * np.pi * (TIMES - r / C)) for r, gain in rays)
    np.testing.assert_allclose(heard, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("temperature", "f", "db_per_km"),
    [(20, 1000, 4.98), (20, 3981, 22.9), (10, 1995, 9.66), (10, 3981, 32.8)],
)
def test_absorption_is_that_of_the_iso_table_at_each_microphone(temperature, f, db_per_km):
    air = Air(absorbs=True, temperature=temperature, humidity=70)
    mics, distances = np.array([[0, 0], [0, 0], [-5.0, 5.0]]), np.array([205, 195])
    heard = hear_tone(f, (0, 0, 200), mics=mics, air=air)
    loss = -20 * np.log10(heard.std(axis=0) * np.sqrt(2) * distances)
    np.testing.assert_allclose(loss, db_per_km * distances / 1000, rtol=0.006)


def test_absorption_acts_at_the_frequency_in_the_air():
    air = Air(absorbs=True)
    motion = 3000, (-150, 0, 0), (70, 0, 0)
    damped, plain = (hear_tone(*motion, air=each)[3000:3400].std() for each in (air, Air()))
    ray = (150 - 70 * 0.25) / (1 - 70 / C)
    nepers = air.attenuation(3000 / (1 - 70 / C)) * ray
    assert np.log(plain / damped) == pytest.approx(nepers, rel=0.01)


def test_the_channels_scatter_as_the_flaws_say():
    tone = Radiator(np.array([0, 0, 5.0]), np.cos(2000 * np.pi * np.arange(12800) / RATE))
    flaws = Flaws(place=0.0, turbulence=0.0)
    heard = Flight((0, 0, 0), 0.1, -0.5).simulate([tone], np.zeros((3, 400)), flaws)
    lines = np.fft.rfft(heard, axis=0)
    assert np.std(20 * np.log10(np.abs(lines[100]))) == pytest.approx(1, rel=0.1)
    delays = np.angle(lines[100] / lines[100].mean()) / (2000 * np.pi)
    assert delays.std() == pytest.approx(8e-6, rel=0.1)
    powers = (np.abs(lines) ** 2).sum(axis=1)
    assert 10 * np.log10(powers[100] / (powers.sum() - powers[100])) == pytest.approx(30, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vehicle", "seed", "name"),
    [
        ("car", 0, "engine"),
        ("aircraft", 0, "left fan"),
        *(("drone", seed, "rotor 1") for seed in range(3)),
    ],
)
def test_the_beamformer_reads_the_true_level_of_a_lone_source(vehicle, seed, name):
    scene = vehicles.VEHICLES[vehicle](seed)
    x, y, z = scene.emitters[name][0].position
    view = {"x_range": (x, x), "y_range": (y, y), "distance": z, "z_range": None}
    lone = replace(scene, emitters={name: scene.emitters[name]}, flaws=PERFECT, **view)
    # Lines of the default width would share a tone near a band's edge with the next band.
    spectra = al.LoeveSpectra(source=lone.record(), line_spacing=1.0, cached=False)
    mapper = al.LoeveBeamformer(freq_data=spectra, steer=lone.steer(), r_diag=False, cached=False)
    levels = 10 * np.log10([mapper.synthetic(f, 3).item() / 4e-10 for f in BANDS])
    (truth,) = lone.sources
    errors = np.abs(levels - truth.band_levels)
    assert np.median(errors) < 0.15
    assert errors.max() < 0.6
    assert np.median(np.abs(truth.band_levels - truth.expected_levels)) < 0.5


def test_the_car_is_as_described():
    scene = vehicles.car(1)
    *tyres, exhaust, engine = scene.sources
    places = np.array([tyre.position for tyre in tyres])
    np.testing.assert_allclose(places[:, 1], scene.flight.ground + 0.1)
    assert np.ptp(places[:, 2]) == pytest.approx(1.6)
    assert 0.8 < np.linalg.norm(places - exhaust.position, axis=1).min() < 1.2
    tyre = np.mean([10 ** (each.expected_levels[:4] / 10) for each in tyres])
    excess = 10 * np.log10(np.mean(10 ** (exhaust.expected_levels[:4] / 10)) / tyre)
    assert excess == pytest.approx(10, abs=1)
    assert len(engine.tones) == 7
    grid = scene.grid.pos
    assert (grid.min(axis=1) < places).all() and (places < grid.max(axis=1)).all()
    assert al.MapSettings(**scene.settings()).exact


@pytest.mark.parametrize("vehicle", vehicles.VEHICLES)
def test_the_bands_are_filled_and_nothing_can_alias(vehicle):
    scene = vehicles.VEHICLES[vehicle](3)
    flight = scene.flight
    mach = np.linalg.norm(flight.velocity) / (C - np.linalg.norm(flight.air.wind))
    for radiator in scene.radiators():
        powers = np.abs(np.fft.rfft(radiator.signal)) ** 2
        f = np.fft.rfftfreq(len(radiator.signal), 1 / RATE)
        assert powers[f > RATE / 2 * (1 - mach)].sum() < 1e-9 * powers.sum()
    first = next(scene.radiators()).signal
    assert np.abs(np.fft.rfft(first))[f.searchsorted(EDGES.max())] > 1e-6


def test_recordings_give_each_source_its_own_stretch_with_its_tones(tmp_path):
    samples = np.random.default_rng(0).standard_normal(16000 * 12)
    samples += 0.2 * np.cos(2 * np.pi * 1000 * np.arange(len(samples)) / 16000)
    wavfile.write(tmp_path / "a.wav", 16000, samples.astype(np.float32))
    plain, real = vehicles.drone(2), vehicles.drone(2, [tmp_path / "a.wav"])
    signals = [radiator.signal for radiator in real.radiators()]
    assert np.abs(np.corrcoef(signals) - np.eye(4)).max() < 0.15
    f, density = signal.welch(signals[0], RATE, nperseg=2560)
    assert f[density.argmax()] == 1000
    for ours, drawn in zip(real.sources, plain.sources, strict=True):
        np.testing.assert_array_equal(ours.position, drawn.position)
        assert np.median(np.abs(ours.band_levels - ours.expected_levels)) < 0.3
    wavfile.write(tmp_path / "b.wav", 16000, np.ones((100, 2), dtype=np.float32))
    with pytest.raises(ValueError, match="mono"):
        vehicles.drone(2, [tmp_path / "b.wav"])


def entry(source, shift=(0, 0, 0), error=0.0):
    levels = source.band_levels + error
    total = 10 * np.log10(np.sum(10 ** (levels / 10)))
    return al.FoundSource(source.position + shift, BANDS, levels, np.ones(16), total, 1, total, 1)


def test_a_true_list_has_a_full_score_and_an_empty_one_misses_all():
    scene = vehicles.car(0)
    true = signed_scores.score(scene, [entry(each) for each in scene.sources[::-1]], seconds=1)
    count = true.is_prominent.sum()
    assert signed_scores.summary([true]) == [
        *("100.0 % of 96", "none", "0.0 % of 96", "100 / 0 / 0 / 0", f"100.0 % of {count}"),
        *("1 of 1", "0, in 0 of 1", "1.0"),
    ]
    empty = signed_scores.summary([signed_scores.score(scene, [])])
    assert empty[3:6] == ["0 / 0 / 0 / 100", f"0.0 % of {count}", "0 of 1"]
    # The Rayleigh distance spans the car at 125 Hz, and parts all tyres at 4 kHz.
    assert true.is_prominent[:, 0].tolist() == [False] * 4 + [True, False]
    assert true.is_prominent[:5, -1].tolist() == [True] * 4 + [False]


def test_each_kind_of_mistake_is_counted():
    scene = vehicles.car(0)
    first = entry(scene.sources[0], (0, 0, 0.3), np.r_[0.9, -1.5, 3.1, 5, -0.1, np.zeros(11)])
    first.is_upper_bound[3:5], first.band_uncertainties[3:6] = True, np.inf
    first.band_levels[5] = np.nan
    phantoms = [entry(scene.sources[0], (0, 1.2, 0), error) for error in (-5, -30)]
    found = [*phantoms, first, *map(entry, scene.sources[1:4])]
    result = signed_scores.score(scene, found)
    assert result.pairs == {0: 2, 1: 3, 2: 4, 3: 5}
    assert result.status[0, :6].tolist() == ["value"] * 3 + ["bound"] * 2 + ["unknown"]
    assert result.holds[0, :6].tolist() == [True, False, False, True, False, False]
    assert np.argwhere(result.is_far_off).tolist() == [[0, 2]]
    assert signed_scores.summary([result])[5:7] == ["0 of 1", "1, in 1 of 1"]
    text = "\n".join(signed_scores.details(scene, found, result))
    assert (text.count("FAILS"), text.count("missing"), text.count("false entry")) == (3, 2, 2)


def test_a_line_takes_one_entry_from_anywhere_along_it():
    scene = vehicles.aircraft(0)
    jet = scene.sources[3]
    np.testing.assert_allclose(jet.extent, [9, 0, 0])
    end, middle, beyond = (entry(jet, (x, 0, 0)) for x in (4, -1, 7.5))
    assert signed_scores.match(scene, [end]) == {3: 0}
    assert signed_scores.match(scene, [end, middle]) == {3: 1}
    assert signed_scores.match(scene, [beyond]) == {}


@pytest.mark.long
@pytest.mark.parametrize(("name", "seed"), [("car", 18), ("drone", 11), ("drone", 0)])
def test_the_levels_of_a_realistic_vehicle_can_be_signed(name, seed):
    """This car's exhaust is hard to tell from a tyre. The drones' channels imitate more rotors."""
    scene = vehicles.VEHICLES[name](seed)
    found, score = signed_levels.judge(scene)
    assert len(found) == len(score.pairs) == len(scene.sources)
    assert score.holds.mean() > 0.85
    assert not score.is_far_off.any()
    assert score.is_close[score.is_prominent].mean() > 0.8
