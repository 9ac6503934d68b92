"""A program that uses the whole interface that release 0.2.0 added, and files that it wrote.

These tests pass on that release too. Do not adapt them to a change: they are what users have.
What a file holds must come back exactly. What is computed anew is compared with the truth.
"""

import csv
import dataclasses
import importlib
import io
import json
import pickle
from functools import cache
from pathlib import Path
from shlex import split

import acoular as ac

import h5py
import numpy as np
import openpyxl
import pymap3d
import pytest
import soundfile
from matplotlib.figure import Figure
from passby import SMALL, PassBy, band_share, db, held, read, rect
from PIL import Image

import acoular_loeve as al
from acoular_loeve.breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels, Photo
from acoular_loeve.cli import main
from acoular_loeve.partition import Closure, Partition
from acoular_loeve.parts import Levels, Part
from acoular_loeve.tracks import LoadedTrajectory
from acoular_loeve.trajectories import EstimatedTrajectory, FittedTrajectory

# A new warning breaks no program.
pytestmark = pytest.mark.filterwarnings("ignore::acoular_loeve.LoeveWarning")

STORED = Path(__file__).parent / "release_0_2"
SCENE = PassBy(speed=30.0, duration=0.6, direction=(-1, 0, 0), mics=SMALL)
FAN, WHEEL, RECEIVER = (-1.2, 0.6, 4.0), (1.6, -0.4, 4.0), (0.7, 0.9, -2.0)
GRID = rect((-2.4, 2.4), (-1, 1.2), 4.0)
BANDS = [1600, 2000]
#: The fan's level in each band, and in both. The wheel is 3 dB weaker. A band of one pass-by
#: scatters by 0.4 dB, and by 0.6 dB in the stored files.
BAND_LEVELS = db(band_share(np.array([1587.4, 2000]), 8000) / 4e-10)
LEVEL = db(np.sum(10 ** (BAND_LEVELS / 10)))
#: From a monopole's level at 1 m to its sound power.
TO_POWER = db(4 * np.pi * 400 / 413.3)
#: The array's faults, here and in the stored files.
ORDER = [0, 1, 2, 12, 4, 5, 6, 7, 8, 9, 10, 11, 3, 13, 14, 15]
POLARITY, GAIN = np.where(np.arange(16) == 5, -1, 1), np.where(np.arange(16) == 8, db(4), 0)
ORIGIN = 48.2, 16.4, 170.0

READING = {
    "sample_rate": 8000.0, "dataset": "p", "channel_axis": 0, "calibration": 1.0,
    "mic_dataset": "array", "bands": (1600, 2000), "x_range": (-2.4, 2.4), "y_range": (-1, 1.2),
    "step": 0.2,
}  # fmt: skip
READING_FLAGS = split(
    "passby.npz --mics mics.npz --mic-dataset array --sample-rate 8kHz --dataset p "
    "--channel-axis 0 --calibration 1 --bands 1.6k-2k --x-range -2,4 240cm --y-range -1 1.2 "
    "--step 0.2"
)


def to_exposure(speed):
    """From the fan's level at 1 m to the exposure of its whole pass at the receiver."""
    return db(np.pi / speed / np.hypot(*np.subtract(FAN, RECEIVER)[1:]))


@cache
def sound(at_receiver=False):
    mics = ac.MicGeom(pos_total=np.c_[list(RECEIVER)]) if at_receiver else SMALL
    scene = dataclasses.replace(SCENE, mics=mics)
    return scene.record((FAN, SCENE.white(1)), (WHEEL, SCENE.white(2, -3))).data


def miswired():
    return (sound() * POLARITY * 10 ** (GAIN / 20))[:, ORDER]


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The miswired array, then light barriers at x = 3 and −3 m, and then the receiver."""
    monkeypatch.chdir(tmp_path)
    t = np.arange(4800) / 8000
    barriers = [(t > passing) & (t < passing + 0.1) for passing in (0.2, 0.4)]
    np.savez("passby.npz", p=np.vstack([miswired().T, *barriers, sound(True).T]), old=sound())
    np.savez("mics.npz", array=SMALL.pos.T, spare=2 * SMALL.pos.T)
    Path("parts.csv").write_text("name,x_min,x_max,y_min,y_max\nfan,-2,0,0,1.2\nwheel,1,2,-1,0\n")
    Image.linear_gradient("L").resize((48, 22)).save("side.png")

    book = openpyxl.Workbook()
    sheet = book.create_sheet("gps")
    sheet.append(["time", "latitude", "longitude", "height"])
    for time in np.linspace(-0.3, 0.9, 7):
        sheet.append([100 + time, *map(float, pymap3d.enu2geodetic(9 - 30 * time, 0, 4, *ORIGIN))])
    book.save("track.xlsx")


def rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def check_sources(sources, places=(FAN, WHEEL)):
    for source, place, below in zip(sources[:2], places, (0, 3), strict=True):
        assert source.position == pytest.approx(place, abs=0.15)
        assert source.level == pytest.approx(LEVEL - below, abs=1.5)


def check_faults(check):
    assert isinstance(check, al.SelfCheck)
    assert (check.channels.tolist(), check.order.tolist()) == (list(range(16)), ORDER)
    assert check.polarity.tolist() == POLARITY.tolist()
    assert check.gain == pytest.approx(GAIN, abs=0.5)
    assert check.faults[[0, 3, 5, 8, 12]].tolist() == ["", "order", "polarity", "gain", "order"]
    assert check.delay == pytest.approx(np.zeros(16), abs=2e-5)
    assert check.drift == pytest.approx(np.zeros(16), abs=1e-4)
    assert check.is_clear
    assert check.usable.all()
    assert (check.coherence > 0.8).all()
    assert 0 < check.time < 0.6
    assert 0 < check.band[0] < check.band[1] <= 4000
    assert check.mics.shape == (3, 16)
    assert abs(check.yaw_axis) == pytest.approx([0, 1, 0], abs=1e-6)
    assert check.yaw == pytest.approx(0, abs=1)
    assert (check.distance, check.sound_speed) == pytest.approx((4, 343), rel=0.03)
    assert 0 < check.yaw_uncertainty < 5
    assert 0 < check.distance_uncertainty < 0.5
    assert 0 < check.sound_speed_uncertainty < 20
    assert np.isnan(check.ground)
    assert (check.at_rest.shape, check.at_rest_levels.shape) == ((0, 3), (0,))


def check_closure(closure):
    assert isinstance(closure, Closure)
    assert closure.band_exposures.shape == (2, 2)
    assert closure.exposure_a[0] == pytest.approx(closure.exposure_a[1], abs=1)
    assert closure.pass_by_level_a[0] == pytest.approx(closure.pass_by_level_a[1], abs=2)
    assert 0 <= closure.pass_by_time[0] < closure.pass_by_time[1] <= 0.6
    assert 0 < closure.uncertainty_a < 3


def check_partition(parts, speed):
    assert isinstance(parts, Partition)
    assert isinstance(parts, dict)
    assert list(parts) == ["fan", "wheel", "(other)"]
    fan = parts["fan"]
    assert isinstance(fan, Part)
    assert fan.bands == pytest.approx(BANDS)
    assert fan.positions[:, 0] == pytest.approx(FAN, abs=0.15)
    assert fan.band_levels == pytest.approx(BAND_LEVELS, abs=2)
    assert fan.sound_power == pytest.approx(BAND_LEVELS + TO_POWER, abs=2)
    assert fan.heard[0] < -45 < 45 < fan.heard[1]
    assert "°" in fan.assumptions
    directivity = fan.directivity(edges=[-45, 0, 45])
    assert directivity == pytest.approx(np.c_[BAND_LEVELS, BAND_LEVELS], abs=3)
    exposure = fan.exposure(receiver=RECEIVER, during=None)
    assert exposure == pytest.approx(BAND_LEVELS + to_exposure(speed), abs=2)
    assert (fan.exposure(RECEIVER, (0.0, 0.15)) < exposure).all()
    for half_widths in (
        fan.band_uncertainties,
        fan.sound_power_uncertainties,
        fan.directivity_uncertainties(edges=[-45, 45])[:, 0],
        fan.exposure_uncertainties(receiver=RECEIVER, during=None),
    ):
        assert half_widths.shape == (2,)
        assert ((half_widths > 0.2) & (half_widths < 4)).all()
    f, levels = fan.spectrum(line_spacing=20.0)
    assert np.diff(f) == pytest.approx(20)
    assert db(np.sum(10 ** (levels / 10))) == pytest.approx(LEVEL, abs=1.5)
    check_closure(parts.closure())


def check_breakdown(breakdown, speed):
    assert isinstance(breakdown, Breakdown)
    assert [part.name for part in breakdown.parts] == ["fan", "wheel", "(other)"]
    assert (breakdown.receiver.tolist(), breakdown.shift) == (list(RECEIVER), 0)
    assert breakdown.shares == pytest.approx([2 / 3, 1 / 3, 0], abs=0.12)
    assert breakdown.gains == pytest.approx(-db(1 - breakdown.shares))
    check_closure(breakdown.closure)
    fan, loudest = breakdown.parts[0], breakdown.sources[0]
    assert isinstance(fan, PartLevels)
    assert fan.rectangles.tolist() == [[-2, 0, 0, 1.2]]
    for levels, above in (
        (fan.level, 0),
        (loudest.level, 0),
        (fan.sound_power, TO_POWER),
        (fan.exposure, to_exposure(speed)),
    ):
        assert isinstance(levels, Levels)
        assert levels.levels == pytest.approx(BAND_LEVELS + above, abs=2)
        assert levels.total_a == pytest.approx(LEVEL + above + 1.1, abs=1.5)
        assert 0 < levels.uncertainty_a < levels.uncertainties.max() < 4
    assert DIRECTIVITY_EDGES.tolist() == list(range(-90, 91, 15))
    assert fan.directivity.levels.shape == (2, 12)
    assert fan.directivity.column(index=6).total_a == pytest.approx(LEVEL + 1.1, abs=4)
    assert fan.heard[0] < -45 < 45 < fan.heard[1]
    assert fan.frequencies.shape == fan.spectrum.shape
    assert db(np.sum(10 ** (fan.spectrum / 10))) == pytest.approx(LEVEL, abs=1.5)
    assert (fan.sound.size, loudest.name) == (0, "Source 1")
    assert 0.1 < len(loudest.sound) / breakdown.sample_freq < 0.6


def check_photo(photo, extent):
    assert isinstance(photo, Photo)
    assert Image.open(io.BytesIO(photo.jpeg.tobytes())).format == "JPEG"
    assert photo.extent == pytest.approx(extent)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("breakdown", "Breakdown DIRECTIVITY_EDGES PartLevels Photo"),
        ("calibration", "ArrayCalibration SelfCheck calibrate_array require_clear summed_up"),
        ("checks", "GROUP SelfCheck"),
        ("partition", "Closure Partition"),
        ("parts", "Levels Part Span as_point scene_at"),
        ("plots", "plot_check"),
        ("signals", "SourceSignals"),
        ("tracks", "LoadedTrajectory load_trajectory"),
        ("trajectories", "EstimatedTrajectory FittedTrajectory estimate_trajectory fit_trajectory"),
    ],
)
def test_the_modules(module, names):
    found = importlib.import_module(f"acoular_loeve.{module}")
    for name in names.split():
        assert getattr(found, name) is getattr(al, name, getattr(found, name))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [al.LoeveClean, al.LoeveNNLS])
def test_the_inversions_and_their_parts(kind):
    spectra = al.LoeveSpectra(source=held(sound()))
    method = kind(freq_data=spectra, steer=SCENE.steer(GRID), search_limit=2250.0)
    check_sources(sources := method.sources(BANDS))
    assert sources[0].extent == pytest.approx([0, 0, 0], abs=0.3)
    assert sources[0].is_upper_bound.tolist() == [False, False]
    assert (sources[0].band_limits < sources[0].band_levels).all()
    assert (method.depth(frange=BANDS, num=3) > 10).all()

    sectors = {"fan": ac.CircSector(x=FAN[0], y=FAN[1], r=0.5), "wheel": (1, -1, 2, 0)}
    check_partition(parts := method.parts(sectors=sectors, frange=BANDS, num=3), 30)
    closure = parts.closure(receiver=RECEIVER, measured=held(sound(True)), pass_by_time=(0.2, 0.4))
    check_closure(closure)
    assert closure.pass_by_time == pytest.approx([0.2, 0.4])


@pytest.mark.slow
def test_the_signals_of_a_dipole_on_a_bend():
    times = np.linspace(-0.1, 0.7, 17)
    angles = 0.8 * (times - 0.3)
    places = np.c_[30 * np.sin(angles), 0 * angles, 34 - 30 * np.cos(angles)]
    bend = ac.Trajectory(points=dict(zip(times, map(tuple, places), strict=True)))
    signal = SCENE.in_band(3, (700, 2800))
    plain, dipole = (
        al.PassBySource(signal=signal, mics=SMALL, trajectory=bend, directivity=pattern)
        for pattern in (None, lambda u: u[2])
    )
    assert 0.3 < read(dipole).var() / read(plain).var() < 0.9

    grid = rect((-0.4, 0.4), (-0.4, 0.4), 0.0)
    steer = al.MovingSteer25D(grid=grid, mics=SMALL, trajectory=bend, rvec=(0, 0, 1), ref=1.0)
    band = al.LoeveBeamformer(freq_data=al.LoeveSpectra(source=plain), steer=steer).synthetic(
        2000, 3
    )
    assert db(band[2, 2] / 4e-10) == pytest.approx(BAND_LEVELS[1], abs=2)
    stage = al.SourceSignals(source=plain, steer=steer, positions=np.zeros((3, 1)))
    assert (stage.sample_freq, stage.num_samples, stage.num_channels) == (8000, 4800, 1)
    error = np.vstack(list(stage.result(num=1000)))[:, 0] - signal.signal()
    assert db(error[2000:2800].var() / signal.signal().var()) < -15
    before, stage.positions = stage.digest, np.ones((3, 1))
    assert stage.digest != before


@pytest.mark.slow
def test_the_calibration(tmp_path, close_figures):
    found = al.calibrate_array(
        source=held(miswired()), steer=SCENE.steer(GRID), start_t=0.0, duration=0.6,
        memory_limit=1.0,
    )  # fmt: skip
    check_faults(found.check)
    found.save(path=tmp_path / "array.h5", overwrite=False)
    for stage in (
        found,
        al.ArrayCalibration(source=found.source, check=found.check),
        al.ArrayCalibration.load(path=tmp_path / "array.h5", source=found.source),
    ):
        assert isinstance(stage, al.ArrayCalibration)
        assert (stage.sample_freq, stage.num_samples, stage.num_channels) == (8000, 4800, 16)
        assert (stage.unusable, stage.digest) == ([], found.digest)
        for name in "gain", "polarity", "delay", "order":
            np.testing.assert_array_equal(getattr(stage, name), getattr(found.check, name))
        np.testing.assert_allclose(stage.mics.pos, SMALL.pos, atol=0.02)
    corrected = np.vstack(list(found.result(num=1000)))
    assert db((corrected - sound()).var() / sound().var()) < -15
    assert isinstance(al.plot_check(source=found), Figure)


@pytest.mark.slow
def test_the_trajectories(files):
    found = al.estimate_trajectory(held(sound()), SMALL, 4.0, heading=180.0)
    assert isinstance(found, EstimatedTrajectory)
    assert (found.speed, found.heading) == (pytest.approx(30, rel=0.03), 180)
    assert found.heading_uncertainty == found.acceleration == found.acceleration_uncertainty == 0

    for aligning in {}, {"source": held(sound()), "mics": SMALL, "env": ac.Environment(c=343.0)}:
        track = al.load_trajectory(
            path="track.xlsx", start=100.0, origin=ORIGIN, bearing=90.0, tilt=90.0, dataset="gps",
            memory_limit=1.0, **aligning,
        )  # fmt: skip
        assert isinstance(track, LoadedTrajectory)
        # The sound moves a GPS track onto the loudest source.
        assert np.ravel(track.location(0.3)) == pytest.approx(
            FAN if aligning else (0, 0, 4), abs=0.2
        )
        moved = np.add(track.offset, (30 * -track.clock_offset, 0, 4))
        assert moved == pytest.approx(np.ravel(track.location(0.3)), abs=0.05)
        assert 0 <= track.scatter < 0.01


def test_the_input_files(files):
    choices = {"calibration": 1.0, "sample_rate": 8000.0, "dataset": "p", "channel_axis": 0}
    for picked in {"channels": range(16)}, {"extra_channels": [16, 17, 18]}:
        recording = al.open_recording("passby.npz", **choices, **picked)
        np.testing.assert_allclose(read(recording), miswired(), atol=1e-6)
    np.testing.assert_allclose(al.load_microphones("mics.npz", dataset="array").pos, SMALL.pos)


@pytest.mark.slow
def test_the_command_with_light_barriers_parts_and_a_report(files, close_figures):
    flags = split(
        "--distance 4m --extra-channels 16,17 --trigger 16,17 --trigger-x 3,-3 --self-calibrate "
        "--method clean --search-depth 20dB --parts parts.csv --receiver 0.7 0.9 -2 "
        "--receiver-channel 18 --facing -x --listen --report --photo side.png "
        "--photo-extent -2.4 2.4 -1 1.2 --verbose"
    )
    assert not main(["map", *READING_FLAGS, *flags])
    result = al.read_result("passby_map.h5")
    assert al.MapSettings(**result.settings) == al.MapSettings(
        **READING, distance=4, extra_channels=(16, 17), trigger=(16, 17), trigger_x=(3, -3),
        self_calibrate=True, method="clean", search_depth=20,
        parts={"fan": (-2, 0, 0, 1.2), "wheel": (1, 2, -1, 0)}, receiver=RECEIVER,
        receiver_channel=18, facing=-1, listen=True, report=True, photo="side.png",
        photo_extent=(-2.4, 2.4, -1, 1.2),
    )  # fmt: skip
    assert (result.speed, result.passing_time, result.distance) == pytest.approx((30, 0.3, 4), 0.02)
    check_sources(result.sources)
    check_faults(result.check)
    check_breakdown(result.breakdown, 30)
    check_photo(result.photo, (-2.4, 2.4, -1, 1.2))
    assert (result.explained > 0.8).all()
    assert ((result.depth > 10) & (result.depth < 25)).all()
    assert isinstance(al.plot_check(result), Figure)

    assert set(rows("passby_map.csv")[0]) >= {
        *("kind_2000hz", "extent_x_m", "extent_y_m", "limit_db_2000hz")
    }
    table = {(row["part"], row["quantity"]): row for row in rows("passby_map_parts.csv")}
    assert float(table["fan", "level"]["level_2000hz_db"]) == pytest.approx(BAND_LEVELS[1], abs=2)
    assert set(table) >= {("fan", "sound power"), ("fan", "directivity 0 to 15 deg")}
    assert set(table["wheel", "exposure"]) >= {
        *("unit", "total_a_db", "uncertainty_a_db", "share_percent", "gain_if_silent_db"),
        *("heard_from_deg", "heard_to_deg", "uncertainty_2000hz_db"),
    }
    assert soundfile.info("passby_map_source1.wav").samplerate == result.breakdown.sample_freq
    assert "wheel" in Path("passby_map.html").read_text("utf-8")


@pytest.mark.slow
def test_the_command_with_a_track_and_the_stored_calibration(files):
    stored = al.ArrayCalibration.load(STORED / "calibration.h5").check
    al.ArrayCalibration(check=dataclasses.replace(stored, mics=SMALL.pos)).save("array.h5")
    flags = split(
        "--channels 0-15 --array-calibration array.h5 --track track.xlsx --track-start 100 "
        "--track-dataset gps --array-origin 48.2,16.4,170 --array-bearing 90deg --array-tilt 90 "
        "--turn-grid --exact --photo side.png --photo-points 0 0 -2.4 1.2 48 22 2.4 -1"
    )
    assert not main(["-v", "map", *READING_FLAGS, *flags])
    result = al.read_result("passby_map.h5")
    assert al.MapSettings(**result.settings | {"distance": None}) == al.MapSettings(
        **READING, channels=range(16), array_calibration="array.h5", track="track.xlsx",
        track_start=100, track_dataset="gps", array_origin=ORIGIN, array_bearing=90, array_tilt=90,
        turn_grid=True, exact=True, photo="side.png",
        photo_points=(0, 0, -2.4, 1.2, 48, 22, 2.4, -1),
    )  # fmt: skip
    check_sources(result.sources, np.multiply([FAN, WHEEL], (-1, 1, 0)))
    check_photo(result.photo, (-2.4, 2.4, -1, 1.2))
    t, *places = result.path.T
    np.testing.assert_allclose(places, [9 - 30 * t, 0 * t, 4 + 0 * t], atol=0.01)
    assert result.track_correction is None
    assert result.acceleration == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_a_heading_and_a_campaign(files):
    x, y, z = SMALL.pos
    np.savez("mics.npz", array=np.c_[y, -x, z])  # so that the vehicle travels towards +y
    Path("runs.csv").write_text("recording,speed (km/h)\npassby.npz,108\n")
    flags = split(
        "--dataset old --channel-axis 1 --distance 4 --direction +y --passing-time 300ms --exact "
        "--parts parts.csv --facing either --settings runs.csv -o day"
    )
    assert not main(["campaign", *READING_FLAGS, *flags])
    (summary,) = rows("day/summary.csv")
    assert float(summary["heading_deg"]) == 90
    assert set(summary) >= {
        *("acceleration_m_s2", "loudest_extent_x_m", "loudest_extent_y_m"),
        *("loudest_upper_bounds_at", "least_depth_db", "greatest_depth_db"),
    }
    result = al.read_result(Path("day") / summary["result"])
    assert (result.heading, result.speed) == pytest.approx((90, 30))
    assert np.isnan([result.heading_uncertainty, result.acceleration_uncertainty]).all()
    check_sources(result.sources, np.multiply([FAN, WHEEL], (-1, -1, 1)))
    assert set(rows("day/part_levels.csv")[0]) >= {
        *("recording", "speed_m_s", "direction", "part", "level_a_db", "uncertainty_a_db"),
        *("sound_power_a_db", "exposure_a_db", "share_percent"),
    }
    assert set(rows("day/speed_laws.csv")[0]) >= {
        *("part", "exponent", "exponent_uncertainty", "speed_m_s", "level_a_db"),
        *("uncertainty_a_db", "pass_bys", "pass_bys_without_it", "bands_hz", "level_unit"),
    }
    assert Path("day/speed_laws.png").read_bytes().startswith(b"\x89PNG")

    settings = al.MapSettings(
        **READING | {"dataset": "old", "channel_axis": 1}, distance=4, speed=30, heading=90,
        passing_time=0.3, exact=True, parts="parts.csv", facing=0,
    )  # fmt: skip
    again, lost = al.run_campaign(["passby.npz", "lost.npz"], "mics.npz", settings, "day", jobs=1)
    assert (again.status, again.traceback, lost.status) == ("skipped", "", "failed")
    assert "FileNotFoundError" in lost.traceback


def assert_holds(value, stored):
    """A value is what a dataset holds, or has all that a group holds, at any depth."""
    if isinstance(stored, h5py.Dataset):
        is_text = stored.dtype.kind == "S"
        np.testing.assert_array_equal(value, stored[()].astype(str) if is_text else stored[()])
        return
    assert not isinstance(value, tuple) or len(value) == len(stored)
    for name, member in stored.items():
        assert_holds(value[int(name)] if name.isdigit() else getattr(value, name), member)
    if "name" in stored.attrs:
        assert value.name == json.loads(stored.attrs["name"])


@pytest.fixture
def pickled():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


@pytest.mark.parametrize("way", ["read", "unpickled", "read and saved", "unpickled and saved"])
def test_the_result_opens_whole(way, pickled, tmp_path):
    result = al.read_result(STORED / "result.h5") if "read" in way else pickled["result"]
    if "saved" in way:
        result.save(tmp_path / "again.h5")
        result = al.read_result(tmp_path / "again.h5")
    with h5py.File(STORED / "result.h5") as file:
        assert file.attrs["software"] == "acoular-loeve 0.2.0"
        assert result.fingerprint == file.attrs["fingerprint"]
        assert result.warnings == tuple(json.loads(file.attrs["warnings"]))
        assert set(file) >= {"breakdown", "check", "depth", "explained", "photo"}
        for name in set(file) - {"motion", "sources"}:
            assert_holds(getattr(result, name), file[name])
        assert_holds(result, file["motion"])
        for name, stored in file["sources"].items():
            assert_holds([getattr(source, name) for source in result.sources], stored)
    assert (result.recording, result.distance) == ("Zürich.wav", 4)
    assert al.MapSettings(**result.settings) == pickled["settings"]
    check_sources(result.sources)
    check_faults(result.check)
    check_breakdown(result.breakdown, 60)
    check_photo(result.photo, (-3, 3, -1, 1.4))


@pytest.mark.slow
def test_the_report_of_the_old_result(files):
    placings = "--photo-extent -2 2 -1 1", "--photo-points 0 0 -2 1 48 22 2 -1"
    for placing in placings:
        flags = f"-o old.html --overwrite --dynamic-range 12 --mirror --photo side.png {placing}"
        assert not main(["report", str(STORED / "result.h5"), *split(flags)])
        assert "wheel" in Path("old.html").read_text("utf-8")


def test_the_calibration_opens_whole(pickled):
    stage = pickled["calibration"]
    loaded = al.ArrayCalibration.load(STORED / "calibration.h5", stage.source)
    with h5py.File(STORED / "calibration.h5") as file:
        for check in loaded.check, stage.check, pickled["check"]:
            assert_holds(check, file["check"])
    check_faults(loaded.check)
    check_faults(al.ArrayCalibration.load(STORED / "result.h5").check)
    np.testing.assert_array_equal(read(stage), read(loaded))
    truth = (stage.source.data * POLARITY * 10 ** (-GAIN / 20))[:, ORDER]
    assert db((read(loaded) - truth).var() / truth.var()) < -15


@pytest.mark.slow
@pytest.mark.parametrize("stored", [None, "calibration.h5", "result.h5"])
def test_the_old_samples_and_settings_give_the_true_levels(pickled, files, stored):
    stage, settings = pickled["calibration"], pickled["settings"]
    if stored:
        changes = {"self_calibrate": False, "array_calibration": STORED / stored}
        settings = dataclasses.replace(settings, **changes)
    result = al.map_recording(stage.source, ac.MicGeom(pos_total=stage.check.mics), settings)
    check_sources(result.sources)
    check_breakdown(result.breakdown, 60)


@pytest.mark.slow
def test_the_pickled_parts_and_signals(pickled):
    for name, stored in pickled["fan"].items():
        np.testing.assert_allclose(getattr(pickled["partition"]["fan"], name), stored, atol=1e-3)
    check_partition(pickled["partition"], 60)
    check_closure(pickled["closure"])
    sent = ac.WNoiseGenerator(sample_freq=8000, num_samples=2000, seed=0).signal()
    assert np.corrcoef(read(pickled["signals"])[500:1100, 0], sent[500:1100])[0, 1] > 0.8


def test_the_pickled_trajectories(pickled):
    kinds = {
        "estimated": EstimatedTrajectory,
        "fitted": FittedTrajectory,
        "loaded": LoadedTrajectory,
    }
    for name, kind in kinds.items():
        assert isinstance(pickled[name], kind)
        assert np.ravel(pickled[name].location(0.1, der=1)) == pytest.approx([-60, 0, 0], abs=1.5)
    estimated, loaded = pickled["estimated"], pickled["loaded"]
    assert (estimated.heading, estimated.acceleration) == (180, 0)
    assert (loaded.clock_offset, loaded.offset) == (0, (0, 0, 0))
    assert np.ravel(loaded.location(0.125)) == pytest.approx([0, 0, 4], abs=1e-6)
