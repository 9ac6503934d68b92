"""The travel times and the STFT front end that the methods share, against their definitions."""

import numpy as np
import pytest
from scipy import signal

from acoular_loeve._maths.model.travel import (
    emitted_at,
    pose_table,
    travel_gradients,
    travel_times,
)
from acoular_loeve._maths.stft.beams import FixedBeams
from acoular_loeve._maths.stft.frames import hann, stft

C, WIND = 340.0, np.array([0.05, -0.02, 0.03])
MICS = np.array([[-0.6, 0.1, 0.7, 0.2], [0.3, -0.4, 0.1, 0.5], [0.0, 0.1, -0.05, 0.0]])


def test_sound_spreads_in_spheres_that_drift_with_the_wind():
    places = np.random.default_rng(0).uniform(-9, 9, (2, 5, 3))
    times, gradients = travel_gradients(places, MICS, C, WIND)
    through_air = MICS.T - places[..., None, :] - C * WIND * times[..., None]
    assert np.linalg.norm(through_air, axis=-1) == pytest.approx(C * times, rel=1e-12)
    for axis, step in enumerate(1e-5 * np.eye(3)):
        ahead, behind = (travel_times(places + way * step, MICS, C, WIND)[0] for way in (1, -1))
        assert gradients[..., axis] == pytest.approx((ahead - behind) / 2e-5, abs=1e-10)


def test_the_emission_time_and_the_travel_time_add_up_to_the_arrival():
    def origin(t):
        return np.stack([30 * t + 2 * t**2, np.sin(t), 5 + 0 * t], axis=-1)

    motion = pose_table(origin(np.linspace(-2, 2, 2001)), -2, 2, C, WIND)
    point, arrivals = np.array([1.0, 0.5, -0.3]), np.linspace(-1, 1, 7)
    emitted = emitted_at(motion, point, MICS, arrivals)
    delays = travel_times(origin(emitted) + point, MICS, C, WIND)[0].diagonal(axis1=1, axis2=2)
    assert emitted + delays == pytest.approx(np.tile(arrivals[:, None], 4), abs=1e-8)


@pytest.mark.parametrize(
    "starts",
    [[0, 17, 68], [-40, -5, 30, 90, 120], [-50], [130], [[3, 9, -2, 80], [50, 51, 52, 53]]],
)
def test_frames_start_anywhere_and_are_zero_beyond_the_record(starts):
    samples, starts = np.random.default_rng(1).normal(size=(100, 4)), np.array(starts)
    padded, window = np.pad(samples, [(100, 100), (0, 0)]), signal.get_window("hann", 32)
    each = np.broadcast_to(starts.reshape(len(starts), -1), (len(starts), 4)) + 100
    expected = [
        [np.fft.rfft(window * padded[start : start + 32, n])[2:9] for n, start in enumerate(frame)]
        for frame in each
    ]
    assert stft(samples, starts, hann(32), slice(2, 9)) == pytest.approx(
        np.array(expected), abs=1e-5
    )


@pytest.mark.parametrize("keep", [False, True])
def test_fixed_beams_sum_the_cross_spectra_of_distinct_microphones(keep):
    rng, freqs = np.random.default_rng(2), np.array([500.0, 900.0, 2000.0])
    spectra = rng.normal(size=(5, 4, 3)) + 1j * rng.normal(size=(5, 4, 3))
    delays = travel_times(rng.uniform(2, 9, (7, 20, 3)), MICS, C, WIND)[0]
    steered = spectra[:, None, None] * np.exp(2j * np.pi * delays[..., None] * freqs)
    expected = np.einsum("...nf,...mf,nm->...", steered, steered.conj(), 1 - np.eye(4)).real
    assert FixedBeams(freqs, delays, keep).power(spectra) == pytest.approx(expected, abs=1e-3)
