"""The railway model's radiators and the trains' simulator, against closed forms."""

import sys
from pathlib import Path

import acoular as ac

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SEED_OFFSET, SMALL

import acoular_loeve as al
from acoular_loeve._maths.railway.fit import packed
from acoular_loeve._maths.railway.frames import Nodes
from acoular_loeve._maths.railway.radiators import DECIBELS, KINDS, Fields, Waves, pattern
from acoular_loeve.parts.train_pass import TrainPass

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

from train_sound import Track

C = 343.0
RAILS = {"rail_height": -1.0, "distance": 5.0, "gauge": None, "wheel_diameter": None}


def displacement(x, f, waves):
    """A beam's travelling wave and near field at x metres from a point force."""
    kappa, beta = waves.wavenumbers(f)[0], waves.decay_rates[0] / DECIBELS
    return np.exp(-(beta + 1j * kappa) * np.abs(x)) - 1j * np.exp(-kappa * np.abs(x))


@given(st.floats(300, 4000), st.floats(1, 20), st.floats(0.7, 1.5))
def test_a_waves_factor_is_the_transform_of_its_displacement(f, decay_rate, stretch):
    waves = Waves(np.full(2, decay_rate), np.full(2, stretch))
    x, kx = np.arange(-120, 120, 0.004), np.linspace(-8, 8, 9)
    summed = np.exp(1j * np.outer(kx, x)) @ displacement(x, f, waves)
    ratio = pattern(KINDS.index("vertical"), f, kx, C, waves) / summed
    np.testing.assert_allclose(ratio, np.abs(ratio).mean(), rtol=0.02)


@pytest.mark.parametrize("f", [630.0, 2000.0])
def test_the_field_of_a_rail_is_that_of_a_row_of_monopoles(f):
    passing = TrainPass(None, al.MovingSteer25D(mics=SMALL, env=ac.Environment(c=C)), RAILS)
    waves, contacts = Waves(np.array([2.0, 1.0]), np.ones(2)), np.array([-3.0, 0.4])
    fields = Fields(passing.scene, passing.geometry, f, lambda _: contacts)
    vertical, contact = (
        fields.of_kind(KINDS.index(kind), 0, waves)[:, 0] for kind in ("vertical", "contact")
    )

    x, (y,) = np.arange(-40, 40, 0.01), passing.geometry.points(0)[1]
    across = np.hypot(SMALL.pos[1] - y, SMALL.pos[2] - 5.0)
    for i, place in enumerate(contacts):
        ranges = np.hypot(x[:, None] + place - SMALL.pos[0], across)
        monopoles = np.exp(-2j * np.pi * f * ranges / C) / ranges
        np.testing.assert_allclose(contact[i], monopoles[len(x) // 2], rtol=0.02)
        row = displacement(x, f, waves) @ monopoles
        overlap = np.vdot(row, vertical[i]).real / np.linalg.norm(row) / np.linalg.norm(vertical[i])
        assert overlap > 0.999


@given(st.integers(0, 1000))
def test_the_dot_product_of_packed_matrices_is_the_trace_of_their_product(seed):
    rng = np.random.default_rng(seed + SEED_OFFSET)
    vectors = rng.normal(size=(2, 3, 5)) + 1j * rng.normal(size=(2, 3, 5))
    first, second = vectors.swapaxes(1, 2) @ vectors.conj()
    assert np.dot(*packed(vectors)) == pytest.approx(np.trace(first @ second).real)


@given(st.floats(-10, 10), st.floats(0, 0.4), st.floats(0.1, 0.5))
def test_a_radiator_keeps_its_power_between_the_nodes(along, blur, step):
    shares = Nodes(0.0, 5.0, step, C).shares(np.array([along]), blur)
    assert shares.sum() == pytest.approx(1, abs=0.01)


def test_the_simulated_rail_is_a_bending_beam_whose_dampers_damp():
    f, loose = np.array([150.0, 1000.0]), Track(pad=1e3)
    euler = np.sqrt(2 * np.pi * f[0]) * (6.42e6 / 60) ** 0.25
    assert loose.wave_speed(f)[0] == pytest.approx(euler, rel=0.06)
    assert Track(damper_mass=15.0).decay_rate(f)[1] > 2 * Track().decay_rate(f)[1]


@pytest.mark.parametrize(
    "text",
    [
        "-8.25\n-5.75\n5.75\n",
        "axle;x [mm];load\n1;5750;17\n2;-5750;17\n3;-8250;16\n",
        '\ufeff# Unit 4023\n"Position (m)";"Bogie"\r\n-8,25;A\r\n-5,75;A\r\n5,75;B\r\n',
    ],
)
def test_a_table_of_axles_is_read_as_people_save_it(tmp_path, text):
    (path := tmp_path / "axles.csv").write_text(text, "utf-8")
    settings = al.MapSettings(distance=5, rail_height=0, axles=path)
    assert settings.axles == pytest.approx((-8.25, -5.75, 5.75))


def test_the_axles_numbers_are_not_taken_for_their_places(tmp_path):
    (path := tmp_path / "axles.csv").write_text("axle\n1\n2\n3\n4\n")
    with pytest.raises(ValueError, match="in a column x"):
        al.MapSettings(distance=5, rail_height=0, axles=path)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"rail_height": None, "gauge": 1.0}, "Give `rail_height`"),
        ({"rail_height": None, "receiver": "iso3095"}, "Give `rail_height`"),
        ({"wheel_diameter": 920}, "from 0.2 to 2.5 m"),
        ({"axles": (2.5, 11.5, 2.5)}, "not the gaps"),
        ({"z_range": (5, 7)}, "Leave out `z_range`"),
        ({"self_calibrate": True}, "array_calibration"),
    ],
)
def test_settings_that_fit_no_train_are_refused(settings, remedy):
    with pytest.raises(ValueError, match=remedy):
        al.MapSettings(**{"distance": 5, "rail_height": 0} | settings)


def test_the_iso_point_is_measured_from_the_tracks_centre():
    settings = al.MapSettings(distance=5.5, rail_height=-1.3, gauge=1.0, receiver="ISO 3095")
    assert settings.receiver == pytest.approx((0, -0.1, 5.5 + 1.07 / 2 - 7.5))
