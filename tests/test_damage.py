"""Dropouts, held values, clicks, bangs and lost blocks, against the same record without them."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SEED_OFFSET, SMALL, PassBy, as_signal, held

import acoular_loeve as al
from acoular_loeve._maths.stft.damage import find_damage

RATE, PLACE = 8000, (0.4, 0.3, 4.0)
SCENE = PassBy(speed=12.0, duration=1.1, mics=SMALL)
TIMES = np.arange(8800)[:, None] / RATE
GIVEN = al.MapSettings(
    **{"distance": 4, "speed": 12, "direction": 1, "passing_time": 0.55, "exact": True},
    **{"bands": (1250, 1600, 2000, 2500), "x_range": (-1, 2), "y_range": (-0.5, 1), "step": 0.1},
)


def noise(seed, *shape):
    return np.random.default_rng(seed + SEED_OFFSET).standard_normal(shape)


@cache
def intact():
    return SCENE.record((PLACE, SCENE.white(1))).data + 0.01 * noise(0, 8800, 16)


@cache
def true_level():
    result = al.map_recording(held(intact()), SMALL, GIVEN)
    assert result.warnings == ()
    return result.sources[0].level


def bang(time):
    """8 ms from a place at rest, 25 dB above the pass-by."""
    ranges = np.linalg.norm(SMALL.pos.T - (2, -1, 4), axis=1)
    sent = np.fft.rfft(20 * noise(2, 8800) * (np.abs(TIMES[:, 0] - time) < 0.004))
    delays = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(8800, 1 / RATE), ranges - 4.5) / 343)
    return np.fft.irfft(sent[:, None] * delays / ranges, axis=0)


def damaged(kind):
    data, is_in = intact(), np.abs(TIMES - 0.6) < 0.08
    return {
        "dropout": lambda: data * ~is_in,
        "dropout in six": lambda: data * ~(is_in & (np.arange(16) < 6)),
        "held value": lambda: np.where(is_in, data[4160], data),
        "click": lambda: data + 60.0 * (np.arange(8800) == 4800)[:, None],
        "bang": lambda: data + bang(0.6),
        "bang, thrice": lambda: data + bang(0.6) + bang(0.75) + bang(0.9),
    }[kind]()


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, "beamformer") for kind in ("dropout in six", "held value", "click", "bang")),
        ("dropout", "clean"),
        pytest.param("bang, thrice", "clean", marks=pytest.mark.long),
        pytest.param("dropout", "nnls", marks=pytest.mark.long),
    ],
)
def test_damage_is_named_with_its_time_and_costs_no_level(kind, method):
    with pytest.warns(al.LoeveWarning):
        result = al.map_recording(held(damaged(kind)), SMALL, replace(GIVEN, method=method))
    (warning,), (source,) = result.warnings, result.sources
    first, last = map(float, re.search(r"from ([\d.]+) to ([\d.]+) s", warning).groups())
    assert kind.split()[0].rstrip(",") in warning
    assert 0.515 < first < 0.6 < last < 0.685
    assert ("channels: 0 to 5" in warning) == ("six" in kind)
    assert source.level == pytest.approx(true_level(), abs=0.5)
    assert source.position == pytest.approx(PLACE, abs=0.06)
    assert not any(result.check.faults)


def test_without_the_check_the_samples_stay():
    result = al.map_recording(held(damaged("dropout")), SMALL, replace(GIVEN, self_check=False))
    assert result.sources[0].level < true_level() - 1


def test_a_channel_that_dies_early_is_named_and_takes_no_time():
    data = intact() * ((TIMES < 0.2) | (np.arange(16) != 3))
    with pytest.warns(al.LoeveWarning) as caught:
        result = al.map_recording(held(data), SMALL, GIVEN)
    assert re.match("Channels 3 .* most of the record.*`invalid_channels`", str(caught[0].message))
    assert result.sources[0].level == pytest.approx(true_level(), abs=1)


def test_a_wheel_flat_is_no_damage():
    impacts = 60.0 * (np.arange(8800) % 1500 == 700) + noise(3, 8800)
    assert find_damage(SCENE.record((PLACE, as_signal(impacts, RATE))).data, RATE) == []


def test_noise_of_one_step_has_no_dropouts():
    samples = np.rint(np.random.default_rng(SEED_OFFSET).normal(size=(4000, 200)))
    assert find_damage(samples, RATE) == []


def test_an_approach_that_fills_the_highest_bins_is_no_click():
    scene, ground = PassBy(speed=60.0), al.Ground((0, -0.9, 0), (0, 1, 0))
    for seed in range(8):
        samples = scene.record(((1.4, 0.6, 4.0), scene.white(seed)), ground=ground)
        assert find_damage(samples.data, scene.sample_freq) == []


@given(st.integers(0, 10**6), st.floats(0.3, 30), st.floats(0, 0.999))
def test_coloured_noise_in_coarse_steps_has_no_damage(seed, steps, colour):
    spectra = np.fft.rfft(noise(seed, 4000, 2), axis=0)
    data = np.fft.irfft(spectra / (1 - colour * np.exp(-1j * np.c_[0 : np.pi : 2001j])), axis=0)
    assert find_damage(np.rint(steps * data / data.std()), RATE) == []


@given(st.integers(1, 3000), st.integers(12, 900), st.sets(st.integers(0, 3), min_size=1))
def test_a_dropout_is_found_to_the_sample(first, length, channels):
    data = noise(first, 4000, 4)
    data[first : first + length, sorted(channels)] = 0
    ((kind, samples, found),) = find_damage(data, RATE)
    assert (kind, samples, set(found)) == ("dropout", slice(first, first + length), channels)


@pytest.mark.parametrize("exact", [False, True])
def test_a_lost_block_is_named_and_leaves_one_source(exact):
    data = np.delete(intact(), slice(4800, 4800 + 1024), axis=0)
    settings = replace(GIVEN, exact=exact, x_range=(-3, 3))
    with pytest.warns(al.LoeveWarning):
        result = al.map_recording(held(data), SMALL, settings)
    (warning,), (source,) = result.warnings, result.sources
    numbers = re.search(r"between ([\d.]+) and ([\d.]+) s.*lost a block of about (\d+)", warning)
    assert float(numbers[1]) - 0.01 < 0.6 < float(numbers[2]) + 0.01
    assert float(numbers[3]) == pytest.approx(128, rel=0.15)
    assert result.speed == pytest.approx(12, rel=0.01)
    assert source.level == pytest.approx(true_level(), abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("first", [4400, 4800, 5200])
def test_a_block_too_short_to_split_the_beam_is_named_too(first):
    data = np.delete(intact(), slice(first, first + 256), axis=0)
    with pytest.warns(al.LoeveWarning, match="lost a block"):
        found = al.estimate_trajectory(held(data), SMALL, GIVEN.distance)
    assert found.speed == pytest.approx(12, rel=0.02)
