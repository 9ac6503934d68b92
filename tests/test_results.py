import dataclasses
import json

import h5py
import numpy as np
import pytest
import soundfile
from commands import FULL_SCALE, SCENE, files_in, quick, samples, write_wav
from passby import SMALL

import acoular_loeve as al


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = write_wav(tmp_path_factory.mktemp("results") / "Zug ü.wav")
    return al.map_recording(path, SMALL, quick(calibration=FULL_SCALE))


def write_version_1(path):
    """A file as release 0.1 writes it. Every later release has to read this one: never edit it."""
    settings = {"distance": 7.5, "method": "clean", "bands": [1000.0, 1250.0], "speed": None}
    settings |= {"reference_distance": 1.0, "sound_speed": 343.0}
    with h5py.File(path, "w") as file:
        file.attrs["format"] = "acoular-loeve map"
        file.attrs["format_version"] = 1
        file.attrs["software"] = "acoular-loeve 0.1.0"
        file.attrs["calibrated"] = 1
        file.attrs["fingerprint"] = "_0123"
        file.attrs["recording"] = '"/data/a.wav"'
        file.attrs["settings"] = json.dumps(settings)
        file.attrs["warnings"] = '["Channel 3 is clipped."]'
        file["x"], file["y"], file["bands"] = [0.0, 0.5, 1.0], [1.0, 1.5], [1000.0, 1259.92]
        file["maps"] = np.arange(12, dtype="f4").reshape(2, 3, 2)
        file["mics"] = [[0.0, 1.0], [0.0, 0.2], [0.0, 0.0]]
        file["motion/speed"], file["motion/speed_uncertainty"] = 22.5, 0.1
        file["motion/passing_time"], file["motion/time_uncertainty"] = 1.5, np.nan
        file["motion/direction"] = -1
        file["sources/position"] = [[1.0, 1.5, 7.5]]
        file["sources/band_levels"] = [[80.0, -np.inf]]
        file["sources/band_uncertainties"] = [[0.5, np.inf]]
        file["sources/level"], file["sources/uncertainty"] = [80.0], [0.5]
        file["sources/level_a"], file["sources/uncertainty_a"] = [80.1], [0.6]
    return path


def test_version_1_is_read(tmp_path):
    read = al.read_result(write_version_1(tmp_path / "old.h5"))
    assert (read.speed, read.direction, read.passing_time) == (22.5, -1, 1.5)
    assert (read.recording, read.warnings) == ("/data/a.wav", ("Channel 3 is clipped.",))
    assert read.maps[1, 2, 0] == 10
    assert (read.x[2], read.y[0], read.bands[0], read.mics[1, 1]) == (1.0, 1.0, 1000.0, 0.2)
    assert read.level_unit == "dB re 20 µPa at 1 m"
    (source,) = read.sources
    assert source.position.tolist() == [1.0, 1.5, 7.5]
    assert source.band_levels.tolist() == [80.0, -np.inf]
    assert (source.level, source.level_a, source.uncertainty_a) == (80.0, 80.1, 0.6)
    assert al.MapSettings(**read.settings).bands == (1000, 1250)


@pytest.mark.parametrize("changes", [{}, {"sources": (), "recording": "\udce4.wav"}])
def test_a_saved_result_comes_back(result, tmp_path, changes):
    result = dataclasses.replace(result, **changes)
    result.save(tmp_path / "a.h5")
    read = al.read_result(tmp_path / "a.h5")
    np.testing.assert_equal(dataclasses.asdict(read), dataclasses.asdict(result))
    assert al.MapSettings(**read.settings) == quick(calibration=FULL_SCALE)


def test_every_array_has_its_unit(result, tmp_path):
    result.save(tmp_path / "a.h5")
    units = {}
    with h5py.File(tmp_path / "a.h5") as file:
        file.visititems(lambda name, item: units.update({name: item.attrs.get("units")}))
    assert [name for name, unit in units.items() if not unit] == ["check", "motion", "sources"]
    assert (units["maps"], units["sources/level"]) == ("Pa²", "dB re 20 µPa at 1 m")


def test_a_file_is_replaced_only_on_request(result, tmp_path):
    path = tmp_path / "a.h5"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite"):
        result.save(path)
    assert path.read_text() == "mine"
    result.save(path, overwrite=True)
    assert al.read_result(path).speed == 60
    assert "a.h5" in files_in(tmp_path)
    assert not list(tmp_path.glob(".*"))


def test_a_newer_version_is_refused(tmp_path):
    path = write_version_1(tmp_path / "new.h5")
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 4
        del file["maps"]
    with pytest.raises(ValueError, match=r"format version 4.*Upgrade"):
        al.read_result(path)


def test_other_files_are_refused(tmp_path):
    path = write_version_1(tmp_path / "a.h5")
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        al.read_result(path)
    with h5py.File(path, "w") as file:
        file["time_data"] = np.zeros((4, 2))
    with pytest.raises(ValueError, match="is no result"):
        al.read_result(path)
    with pytest.raises(FileNotFoundError, match="no such result"):
        al.read_result(tmp_path / "b.h5")


def test_a_stored_array_calibration_leaves_a_level_at_rest_uncalibrated(result, tmp_path):
    result.save(tmp_path / "array.h5")
    ranges, rate = np.linalg.norm(SMALL.pos.T - [2.0, 1.0, 8.0], axis=1), SCENE.sample_freq
    count = len(samples())
    noise = np.fft.rfft(np.random.default_rng(3).standard_normal(count))
    delays = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(count, 1 / rate), ranges / 343))
    machine = np.fft.irfft(noise[:, None] * delays, count, axis=0) / ranges
    soundfile.write(tmp_path / "a.wav", samples() + machine, int(rate), "FLOAT")
    settings = quick(array_calibration=tmp_path / "array.h5")
    with pytest.warns(al.LoeveWarning):
        mapped = al.map_recording(tmp_path / "a.wav", SMALL, settings)
    assert not mapped.calibrated
    (message,) = (text for text in mapped.warnings if text.startswith("A source at rest"))
    assert "uncalibrated dB(A) at the array" in message
