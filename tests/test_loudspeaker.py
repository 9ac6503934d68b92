"""The check of the levels with a loudspeaker on a car, on a simulated measurement."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import acoular as ac

import numpy as np
import pytest
import soundfile
from passby import SMALL, PassBy, read

import acoular_loeve as al

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "loudspeaker.py"))
RATE, FULL_SCALE, ROAD = 8000, 50.0, -1.3
SPEAKER = np.array([0.2, 0.7, 5.0])


def spectrum(f):
    """A small loudspeaker with a resonance."""
    return 8 * f**4 / (f**4 + 400.0**4) / (1 + f / 800) * (1 + 2 / (1 + ((f - 1300) / 150) ** 2))


def beam(directions):
    """It points at the array, and is 2.5 dB weaker at 30°."""
    return directions[2] ** 2


def measure(folder, mics, speed, seed):
    """Write a recording at rest, and the result of a pass-by with tyres and uneven channels."""
    physics = {"ground": al.Ground(point=(0, ROAD, 0), normal=(0, 1, 0))}
    angles = np.radians(np.linspace(-20, 20, 5))
    arc = ac.MicGeom(pos_total=SPEAKER[:, None] + [np.sin(angles), 0 * angles, -np.cos(angles)])
    standing = PassBy(speed=0.0, duration=10.0, mics=arc, physics=physics)
    samples = read(standing.source(SPEAKER, standing.shaped(seed, spectrum), directivity=beam))
    soundfile.write(folder / "at_rest.wav", samples / FULL_SCALE, RATE, "PCM_24")

    car = PassBy(speed=speed, duration=20 / speed, mics=mics, physics=physics)
    samples = read(car.source(SPEAKER, car.shaped(seed + 10, spectrum), directivity=beam))
    for i, x in enumerate([-1.4, 1.3]):
        tyre = car.shaped(seed + 20 + i, lambda f: 0.3 / (1 + ((f - 1000) / 500) ** 2))
        samples += read(car.source((x, ROAD + 0.1, 5.0), tyre))
    random = np.random.default_rng(car.seed(seed))
    gains = random.normal(0, 0.5, mics.num_mics)
    samples = samples * 10 ** ((gains - gains.mean()) / 20) + random.normal(0, 0.02, samples.shape)
    soundfile.write(folder / "run.wav", samples / FULL_SCALE, RATE, "PCM_24")
    settings = al.MapSettings(
        distance=5.0, calibration=FULL_SCALE, method="clean", max_angle=30,
        bands=[630, 800, 1000, 1250, 1600, 2000, 2500],
    )  # fmt: skip
    with pytest.warns(al.LoeveWarning, match="mirror images in a ground"):
        al.map_recording(folder / "run.wav", mics, settings).save(folder / "run_map.h5")


def run(folder, *options, result="run_map.h5"):
    SCRIPT["main"]([str(folder / "at_rest.wav"), str(folder / result), *map(str, options)])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    ac.config.global_caching = "none"
    measure(folder := tmp_path_factory.mktemp("loudspeaker"), SMALL, speed=14.0, seed=0)
    return folder


def test_the_levels_at_rest_are_those_of_tones(tmp_path):
    t = np.arange(2 * RATE) / RATE
    tones = np.sqrt(2) * (np.sin(2 * np.pi * 1100.3 * t) + 0.1 * np.sin(2 * np.pi * 1150.7 * t))
    soundfile.write(tmp_path / "tones.wav", tones / FULL_SCALE, RATE, "PCM_24")
    recording = al.open_recording(tmp_path / "tones.wav", calibration=FULL_SCALE)
    levels = SCRIPT["levels_at_rest"](recording, np.array([1000, 1260]))
    np.testing.assert_allclose(levels, [93.98, 73.98], atol=0.02)
    with pytest.raises(ValueError, match="Record at a higher rate"):
        SCRIPT["levels_at_rest"](recording, np.array([4000]))


@pytest.mark.long
@pytest.mark.parametrize(
    ("calibration", "distance", "error"),
    [(FULL_SCALE, 1, 0), (FULL_SCALE / 2, 1, 6.02), (FULL_SCALE, 2, -6.02)],
)
def test_the_difference_is_the_error_of_the_measurement(
    folder, capsys, calibration, distance, error
):
    run(folder, "--height", 0.7, "--calibration", calibration, "--distance", distance)
    summary = re.search(r"difference (\S+) dB\. (\d) of 7 intervals", capsys.readouterr().out)
    assert float(summary[1]) == pytest.approx(error, abs=1)
    # The intervals know nothing of the road's echo at rest, which adds 0.2 dB there.
    assert int(summary[2]) in ([0] if error else range(3, 8))


@pytest.mark.long
def test_a_bound_is_no_level(folder, capsys):
    result = al.read_result(folder / "run_map.h5")
    source = result.sources[0]
    source.band_uncertainties[:2], source.band_levels[0] = np.inf, -np.inf
    replace(result, sources=(source,)).save(folder / "bounds.h5")
    run(folder, "--height", 0.7, "--calibration", FULL_SCALE, result="bounds.h5")
    assert re.search(r"(?s) 630 .*unknown\n +794 .*≤.* of 5 intervals", capsys.readouterr().out)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*uncalibrated")
def test_what_cannot_be_compared_is_refused(folder, capsys):
    replace(al.read_result(folder / "run_map.h5"), calibrated=False).save(folder / "raw.h5")
    for options, result, remedy in [
        (["--height", 0.7], "run_map.h5", "Give its --calibration"),
        (["--height", 3, "--calibration", 1], "run_map.h5", "no source near y = 3 m"),
        (["--height", 0.7, "--calibration", 1], "raw.h5", "mapped without --calibration"),
    ]:
        with pytest.raises(SystemExit):
            run(folder, *options, result=result)
        assert remedy in capsys.readouterr().err
