"""Maps by emission angle, against a simulated source whose level changes with the angle."""

import sys
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from passby import SEED_OFFSET, SMALL, PassBy, db, held, index_of, rect
from scipy import fft

import acoular_loeve as al

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

import flyover
from vehicle_sound import Air, Flight, Radiator
from vehicles import aircraft

RATE, PLACE, GRID = 8000.0, np.array([0.4, 0.2, 4.0]), rect((-0.4, 1.2), (-0.6, 1.0), 4, 0.4)
#: The level rises by this many dB from broadside to straight ahead, in proportion to the sine.
LOBE = 20.0
METHODS = [al.LoeveBeamformer, al.LoeveClean, al.LoeveNNLS]


@cache
def scene(direction, wind):
    """Six tones, 400 Hz apart, have the same power in every short window, unlike noise."""
    passby = PassBy(speed=12.0, duration=1.0, direction=(direction, 0, 0), mics=SMALL)
    phases = np.random.default_rng(SEED_OFFSET).uniform(0, 2 * np.pi, 6)
    period = fft.irfft(np.pad(np.exp(1j * phases), (3, 2)))
    velocity = np.array([12.0 * direction, 0, 0])
    source = Radiator(
        PLACE - velocity / 2,
        np.tile(period / period.std(), 560),
        lambda n: 10 ** (LOBE / 20 * direction * n[0]),
    )
    flight = Flight(tuple(velocity), 1.0, -0.2, RATE, Air(wind=(wind, 0.0, 0.0)))
    data = flight.simulate([source], SMALL.pos)
    data += np.random.default_rng(SEED_OFFSET).normal(0, 0.003, data.shape)
    return passby, held(data, RATE)


def level(method, angles, direction=1, wind=0.0):
    """In dB re the source's level at broadside, from four of its tones."""
    passby, samples = scene(direction, wind)
    steer = {"angles": angles, "env": al.Site(wind=(wind, 0, 0)).surroundings()["env"]}
    values = passby.map(samples, GRID, method, steer=steer).synthetic(2000, [1400, 3000]).ravel()
    value = values[index_of(GRID, PLACE)] if method is al.LoeveBeamformer else values.sum()
    return db(value * 6 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("middle", "direction", "wind"), [(-30, 1, 0), (0, -1, 25), (30, -1, 0)])
def test_a_map_has_the_level_at_its_angles(method, middle, direction, wind):
    found = level(method, (middle - 5, middle + 5), direction, wind)
    assert found == pytest.approx(LOBE * np.sin(np.radians(middle)), abs=0.5)


@pytest.mark.long
def test_a_receding_fan_does_not_get_the_sound_of_its_approach(tmp_path):
    """Where it is not told from its jet, a fit of the whole pass makes it up to 6 dB too loud."""
    whole, angles = aircraft(SEED_OFFSET), (-40, -20)
    own = {each.name: getattr(whole, each.name) for each in fields(whole)}
    scene = flyover.AtAngles(**own, angles=angles)
    result = flyover.mapped(flyover.write_files(whole, tmp_path), angles)
    true, found, margins = flyover.levels(scene, result, "fan")[:, :, scene.bands < 900]
    is_value = np.isfinite(found)
    assert is_value.sum() >= 3
    assert (np.abs(found - true) <= margins + 0.5)[is_value].all()


def test_the_angles_up_to_the_greatest_give_the_usual_map():
    whole, usual = (level(al.LoeveBeamformer, angles) for angles in [(-50, 50), None])
    assert whole == pytest.approx(usual, abs=0.2)


def test_angles_that_were_not_recorded_give_a_warning_and_no_level():
    passby, samples = scene(1, 0.0)
    with pytest.warns(al.LoeveWarning, match="never pass the array"):
        assert not passby.map(samples, GRID, steer={"angles": (70, 80)}).synthetic(2000, 3).any()


@pytest.mark.parametrize("angles", [(30, -30), (0, 90), (10, 10.5), 30, (np.nan, 3), "ab"])
def test_unusable_angles_are_refused(angles):
    with pytest.raises(ValueError, match="`angles` must be two rising angles"):
        al.MapSettings(distance=4, angles=angles)
    with pytest.raises(ValueError, match="`angles` must be two rising angles"):
        level(al.LoeveBeamformer, angles)


def test_parts_are_of_the_whole_pass():
    with pytest.raises(ValueError, match="either `angles` or `receiver`"):
        al.MapSettings(distance=4, angles=(10, 20), receiver=(0, 0, 0))
    passby, samples = scene(1, 0.0)
    with pytest.raises(ValueError, match="whole pass"):
        passby.map(samples, GRID, al.LoeveClean, steer={"angles": (10, 20)}).parts({}, [2000])
