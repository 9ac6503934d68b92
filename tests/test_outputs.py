"""Outputs on a full disk, after an earlier run and after damage, and those of odd pass-bys."""

import dataclasses
import os
import re
import warnings
from pathlib import Path

import acoular as ac

import numpy as np
import pytest
from commands import (
    OPTIONS,
    SCENE,
    files_in,
    python,
    quick,
    write_mics,
    write_wav,
)
from passby import SMALL, band_share, db
from PIL import Image

import acoular_loeve as al
from acoular_loeve._base import progress
from acoular_loeve._pipeline import outputs
from acoular_loeve._pipeline.outputs import Outputs, prepare
from acoular_loeve._pipeline.photo import load_photo
from acoular_loeve.cli import commands, main

pytestmark = pytest.mark.usefixtures("in_folder")

TESTS = Path(__file__).parent
OLD = TESTS / "release_0_2" / "result.h5"


def asking(result, **settings):
    nothing = {"parts": None, "receiver": None, "listen": False, "report": False}
    return dataclasses.replace(result, settings={**result.settings, **nothing, **settings})


def test_overwriting_removes_what_the_earlier_run_wrote_and_nothing_else(monkeypatch):
    monkeypatch.setattr(outputs, "save_sheet", lambda _, path: path.touch())
    old, files = al.read_result(OLD), Outputs(Path("a"))
    files.write(asking(old, receiver=(0, 0, 0), listen=True), False)
    assert {"a_closure.csv", "a_parts.csv", "a_source1.wav"} < set(files_in("."))
    Path("a_parts.csv").write_text("with my notes")
    Path("a.html").write_text("my own page")
    with pytest.warns(al.LoeveWarning, match="Not from this run.*: a_parts.csv, a.html. Delete"):
        files.write(asking(old), True)
    assert files_in(".") == ["a.csv", "a.h5", "a.html", "a.png", "a_parts.csv"]
    assert Path("a_parts.csv").read_text() == "with my notes"


def test_a_campaign_names_the_earlier_outputs_that_it_leaves(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SILENCE", 0)
    Path("maps").mkdir()
    for name in "a.wav", "maps/a_map.png", "maps/speed_laws.csv":
        Path(name).write_text("old")
    assert (
        main(["campaign", "a.wav", "--mics", "tub_vogel64", "--distance", "4", "--overwrite"]) == 1
    )
    out, err = capsys.readouterr()
    assert " Recordings: 1 of 1\n" in out
    assert re.search("Not from this run.*speed_laws.csv, .*a_map.png", err)


def test_files_without_numbers_of_their_own_are_told_apart(monkeypatch):
    stat = Path.stat

    def without_inode(path, **options):
        mode, _, *rest = stat(path, **options)
        return os.stat_result([mode, 0, *rest])

    monkeypatch.setattr(Path, "stat", without_inode)
    for name in "in.wav", "out.h5":
        Path(name).touch()
    prepare([Path("out.h5")], True, ["in.wav"])
    with pytest.raises(FileExistsError, match="one of the inputs"):
        prepare([Path("in.wav").absolute()], True, ["in.wav"])


@pytest.mark.long
def test_a_full_disk_gets_one_line_and_leaves_the_earlier_outputs():
    pytest.importorskip("resource")
    code = """
import resource, sys, warnings
import acoular as ac, numpy as np, acoular_loeve as al
from acoular_loeve._cache.store import CacheEntry
from acoular_loeve.cli import main

assert main(sys.argv[1:]) == 0
result = al.read_result("a_map.h5")
print([open(f"a_map.{end}", "rb").read() for end in ("h5", "csv", "png")], file=open("before", "w"))
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
try:
    result.save("b.h5")
except OSError:
    ac.config.cache_dir = "."
    for ac.config.h5library in "h5py", "pytables":
        with warnings.catch_warnings(record=True) as caught:
            CacheEntry("big", "key", True).save({"a": np.ones(10_000)})
        assert "could not be written" in str(caught[0].message)
    sys.exit(main([*sys.argv[1:], "--calibration", "8", "--overwrite"]))
"""
    inputs = [write_wav("a.wav"), "--mics", write_mics("m.csv"), "--calibration", "4"]
    run = python("-c", code, "map", *inputs, *OPTIONS)
    assert run.returncode == 1
    (line,) = run.stderr.splitlines()
    assert "could not be written (File too large), so no output was changed" in line
    assert files_in(".") == ["a.wav", "a_map.csv", "a_map.h5", "a_map.png", "before", "m.csv"]
    after = [Path(f"a_map.{end}").read_bytes() for end in ("h5", "csv", "png")]
    assert Path("before").read_text() == f"{after}\n"


@pytest.mark.parametrize("release", ["release_0_1", "release_0_2"])
def test_zeros_among_the_texts_of_a_result_are_refused(release):
    """HDF5 itself would never return."""
    data = bytearray((TESTS / release / "result.h5").read_bytes())
    start = data.index(b"GCOL") + 64
    data[start : start + 512] = bytes(512)
    Path("a.h5").write_bytes(data)
    with pytest.raises(ValueError, match="damaged"):
        al.read_result("a.h5")
    with pytest.raises(ValueError, match="holds no calibration"):
        al.ArrayCalibration.load("a.h5")


def test_zeros_anywhere_in_a_result_change_no_number_in_silence():
    old = al.read_result(OLD)
    maps = np.random.default_rng(0).random((2, 70, 70), np.float32)  # too large for a header
    result = dataclasses.replace(old, maps=maps, breakdown=None)
    result.save("a.h5")
    data, refusals = Path("a.h5").read_bytes(), []
    for start in range(0, len(data) - 512, 1500):
        Path("b.h5").write_bytes(data[:start] + bytes(512) + data[start + 512 :])
        try:
            read = al.read_result("b.h5")
        except ValueError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_equal(dataclasses.asdict(read), dataclasses.asdict(result))
    Path("b.h5").write_bytes(data.replace(np.float64(result.speed).tobytes(), bytes(8)))
    with pytest.raises(ValueError, match="damaged"):
        al.read_result("b.h5")
    assert len(refusals) > 25
    assert all("Map the recording again" in message for message in refusals)


def test_a_picture_with_too_many_pixels_gets_its_remedy(monkeypatch):
    Image.new("1", (300, 200)).save("p.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    with pytest.raises(ValueError, match=r"too many pixels.*smaller copy"):
        load_photo({"photo": "p.png", "photo_extent": (0, 1, 0, 1)})


def test_a_redirected_run_prints_a_line_for_each_stage(capsys):
    inputs = [write_wav("a.wav"), "--mics", write_mics("m.csv"), "--calibration", "4"]
    assert main(["map", *inputs, *OPTIONS]) == 0
    stages = re.findall(r"^\d\d:\d\d:\d\d (\w+) ?[^:\n]*$", capsys.readouterr().out, re.MULTILINE)
    assert stages == ["Reading", "Finding", "Checking", "Mapping", "Listing", "Writing"]


def test_only_verbose_shows_numpys_warnings(capsys, monkeypatch):
    monkeypatch.setitem(
        commands.COMMANDS, "demo", lambda _: int(np.isfinite(np.log(np.zeros(1)[0])))
    )
    assert main(["demo"]) == 0
    assert not capsys.readouterr().err
    assert main(["demo", "--verbose"]) == 0
    assert "divide by zero" in capsys.readouterr().err


def hovering(velocity):
    """Map a source of 1 Pa² that stands 4 m away, along a track with this velocity in m/s."""
    ranges, count = np.linalg.norm(SMALL.pos.T - [0, 0.6, 4], axis=1), 3200
    spectrum = np.fft.rfft(SCENE.white(0).signal())[:, None]
    delays = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(count, 1 / 8000), ranges / 343))
    samples = ac.TimeSamples(
        data=np.fft.irfft(spectrum * delays, axis=0) / ranges, sample_freq=8000
    )
    times = np.linspace(-0.5, 1, 16)
    rows = np.column_stack([times, np.outer(times, velocity) + np.array([0, 0, 4])])
    np.savetxt("t.csv", rows, delimiter=",", header="t,x,y,z", comments="")
    motion = dict.fromkeys(["speed", "direction", "passing_time"])
    settings = quick(**motion, track="t.csv", receiver=(0, 0.6, -1), listen=True, self_check=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        return al.map_recording(samples, SMALL, settings)


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [(0, 0, 0), (0.01, -0.01, 0.02)])
def test_a_hover_has_parts_and_sounds(velocity):
    breakdown = hovering(velocity).breakdown
    level = db(band_share(2000, 8000) / 4e-10)
    assert breakdown.parts[0].level.levels[1] == pytest.approx(level, abs=1.5)
    # The track lasts 1.5 s, and the receiver is 5 m away.
    assert breakdown.parts[0].exposure.levels[1] == pytest.approx(level + db(1.5 / 25), abs=1.5)
    assert breakdown.closure.pass_by_time.tolist() == [0, 0.4]
    assert np.ptp(breakdown.closure.pass_by_level_a) < 1
    assert len(breakdown.sources[0].sound) > 0.35 * breakdown.sample_freq


@pytest.mark.slow
@pytest.mark.parametrize("passing_time", [-0.1, 0.5])
def test_a_vehicle_that_the_record_cuts_off_has_parts(passing_time):
    scene = dataclasses.replace(SCENE, speed=20.0)
    place = (20 * (passing_time - 0.2), 0.6, 4)
    samples = scene.record((place, scene.white(0)))
    grid = {"x_range": (place[0] - 1, place[0] + 1), "receiver": (0, 0, -1), "self_check": False}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*grid points never pass")
        result = al.map_recording(samples, SMALL, quick(speed=20, **grid))
    closure = result.breakdown.closure
    assert closure.pass_by_time == pytest.approx([0, 0.125] if passing_time < 0 else [0.275, 0.4])
    assert np.ptp(closure.pass_by_level_a) < 2


def test_a_track_in_millimetres_is_refused_by_its_speed():
    with pytest.raises(ValueError, match=r"2e\+04 m/s, faster than sound.*metres"):
        hovering((20_000, 0, 0))
