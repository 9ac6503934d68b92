"""SourceSignals and the operators beneath it, against signals that were simulated in time."""

import pickle

import acoular as ac

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from passby import SMALL, PassBy, as_signal, db, points

import acoular_loeve as al
from acoular_loeve._maths.signals import separation as fit
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.operators import frames_of_pass, source_operator

GROUND = al.Ground(point=(0, -1.1, 0), normal=(0, 1, 0))
GRASS = al.Ground(GROUND.point, GROUND.normal, 2e5)
PLACE = (0.7, -0.4, 4.0)


def noise(scene, seed, level=0.0, band=(700, 2400)):
    """Noise in a band that no Doppler shift aliases."""
    return scene.in_band(seed, band, level)


def signals(scene, samples, *places, **steer):
    steer = scene.steer(None, **steer)
    return al.SourceSignals(source=samples, steer=steer, positions=np.transpose(places))


def read(stage):
    return np.vstack(list(stage.result(1000)))


def angle(scene, place):
    """Of a source at each sample of its emission, in degrees from broadside."""
    times = np.arange(scene.size["num_samples"]) / scene.sample_freq
    direction = np.divide(scene.direction, np.linalg.norm(scene.direction))
    way = np.transpose(scene.trajectory.location(times)) + place - scene.mics.pos.mean(axis=1)
    return np.degrees(np.arcsin(np.abs(way @ direction) / np.linalg.norm(way, axis=1)))


def error(scene, found, place, signal):
    near, true = angle(scene, place) < 30, signal.signal()
    return db(np.sum((found - true)[near] ** 2) / np.sum(true[near] ** 2))


@pytest.mark.parametrize("seed", [0, 1])
def test_the_sources_of_a_car_are_separated(seed):
    scene = PassBy(13.9, 1.2)
    places = [(-1.3, -0.8, 5), (1.4, -0.8, 5), (-3.0, 0.4, 5), (0.1, 1.0, 5)]
    sent = [noise(scene, 4 * seed + i, level) for i, level in enumerate([0, -2, -12, -20])]
    data = scene.record(*zip(places, sent, strict=True)).data
    data += np.random.default_rng(seed).normal(0, 0.03 * data.std(), data.shape)
    found = read(signals(scene, ac.TimeSamples(data=data, sample_freq=8000), *places))
    errors = [error(scene, *case) for case in zip(found.T, places, sent, strict=True)]
    assert (np.array(errors) < [-35, -35, -25, -18]).all()


def test_a_third_of_the_rayleigh_distance_is_separated():
    scene, places = PassBy(), [(0.0, 0.2, 4.0), (0.3, 0.45, 4.0)]
    sent = [noise(scene, seed, band=(890, 1120)) for seed in range(2)]
    found = read(signals(scene, scene.record(*zip(places, sent, strict=True)), *places))
    assert max(error(scene, *case) for case in zip(found.T, places, sent, strict=True)) < -25


@settings(max_examples=8)
@given(
    speed=st.floats(30, 110),
    direction=st.sampled_from([(1, 0, 0), (-1, 0, 0), (1, 0.4, 0.1)]),
    exponent=st.sampled_from([0.0, 1.0, 2.0]),
    wind=st.sampled_from([0.0, 0.05]),
    ref=st.floats(0.5, 8),
)
def test_one_source_comes_back_as_it_was_sent(speed, direction, exponent, wind, ref):
    env = ac.UniformFlowEnvironment(ma=wind, fdv=(1.0, 0.3, -2.0))
    physics = {"conv_exponent": exponent, "env": env}
    scene = PassBy(speed, direction=direction, mics=SMALL, physics=physics)
    sent = noise(scene, 0)
    found = read(signals(scene, scene.record((PLACE, sent)), PLACE, ref=ref))[:, 0]
    assert error(scene, found * ref, PLACE, sent) < -35
    assert not found[angle(scene, PLACE) > 56].any()


def test_acoulars_moving_source_comes_back():
    scene = PassBy(50, 0.3, mics=SMALL, physics={"conv_exponent": 0.0})
    sent = noise(scene, 0, band=(300, 1000))
    track = {t: tuple(np.add(at, PLACE)) for t, at in scene.trajectory.points.items()}
    source = ac.MovingPointSource(signal=sent, mics=SMALL, trajectory=ac.Trajectory(points=track))
    assert error(scene, read(signals(scene, source, PLACE))[:, 0], PLACE, sent) < -25


def test_a_source_above_the_ground():
    scene = PassBy(60, 0.3, mics=SMALL)
    sent = noise(scene, 0)
    samples = scene.record((PLACE, sent), ground=GROUND)
    modelled, ignored = (
        error(scene, read(signals(scene, samples, PLACE, **steer))[:, 0], PLACE, sent)
        for steer in ({"propagation": GROUND}, {})
    )
    assert modelled < -25 < ignored


def test_the_airs_absorption_is_undone():
    scene, air, far = PassBy(70, 1.0, 16000, mics=SMALL), al.AirAbsorption(), (0.0, 0.0, 60.0)
    samples = scene.record((far, scene.tone(5000.0)))
    plain, undone = (
        read(signals(scene, samples, far, absorption=a))[7500:8500] for a in (None, air)
    )
    assert db(undone.var() / plain.var()) == pytest.approx(60 * air.attenuation(5000.0), abs=0.1)


@pytest.mark.parametrize("steer", [{}, {"propagation": GROUND}, {"propagation": GRASS}])
def test_focusing_is_the_adjoint_of_radiating(steer):
    scene = PassBy(60, 0.3, mics=SMALL)
    point = scene.steer(points(PLACE), **steer)._scene()
    (record,) = al.LoeveSpectra(source=scene.record((PLACE, noise(scene, 0))))._records()
    excerpt = Excerpt.of(record, point, 2500)
    operator = source_operator(point, excerpt, frames_of_pass(point, excerpt))
    signal = excerpt.synthesise(excerpt.analyse(operator.focus(excerpt.samples)))
    sound = np.zeros_like(excerpt.samples)
    operator.subtract(-signal, sound)
    forward, backward = np.vdot(sound, excerpt.samples), signal @ operator.focus(excerpt.samples)
    assert forward == pytest.approx(backward, rel=0.01)


def test_a_fit_that_ends_at_its_limit_says_so(monkeypatch):
    scene, places = PassBy(mics=SMALL), [(0.0, 0.2, 4.0), (0.3, 0.45, 4.0)]
    samples = scene.record(*((place, noise(scene, i)) for i, place in enumerate(places)))
    monkeypatch.setattr(fit, "_MOST_STEPS", 2)
    with pytest.warns(al.LoeveWarning, match="still changing after 2 steps"):
        read(signals(scene, samples, *places))


def test_it_is_a_stage_of_a_chain(tmp_path):
    scene = PassBy(20, 0.5, mics=SMALL)
    stage = signals(scene, scene.record((PLACE, scene.tone(1000.0))), PLACE, (-3.0, 1.0, 4.0))
    assert (stage.num_channels, stage.num_samples, stage.sample_freq) == (2, 4000, 8000)
    octave = read(ac.FiltOctave(source=stage, band=1000.0))[1500:2500]
    np.testing.assert_allclose(octave.var(axis=0), [1, 0], atol=0.02)
    spectra = ac.PowerSpectra(source=stage, block_size=128, window="Hanning", cached=False)
    assert spectra.fftfreq()[spectra.csm[:, 0, 0].real.argmax()] == 1000
    ac.WriteWAV(source=stage, file=tmp_path / "one.wav", channels=[0]).save()
    assert np.corrcoef(soundfile.read(tmp_path / "one.wav")[0], read(stage)[:, 0])[0, 1] > 0.999
    np.testing.assert_array_equal(read(pickle.loads(pickle.dumps(stage))), read(stage))

    before = read(stage)
    stage.steer.ref = 2.0
    np.testing.assert_allclose(read(stage), before / 2, atol=1e-4)
    stage.positions = stage.positions[:, :1]
    assert read(stage).shape == (4000, 1)


def test_bad_positions_are_named():
    scene = PassBy(mics=SMALL)
    samples = scene.record((PLACE, as_signal(np.zeros(3200), 8000)))
    assert not read(signals(scene, samples, PLACE)).any()
    with pytest.warns(al.LoeveWarning, match=r"\[1\] never pass"):
        assert not read(signals(scene, samples, PLACE, (200.0, 0.0, 4.0))).any()
    with pytest.raises(ValueError, match="are the same"):
        read(signals(scene, samples, PLACE, PLACE))
    with pytest.raises(ValueError, match="below the ground"):
        read(signals(scene, samples, (0.0, -2.0, 4.0), propagation=GROUND))
    with pytest.raises(ValueError, match="needs source"):
        read(al.SourceSignals(source=samples, steer=scene.steer(None)))
