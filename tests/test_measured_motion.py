"""The command with a changing speed, a measured track or light barriers."""

from shlex import split

import acoular as ac

import numpy as np
import pytest
import soundfile
from commands import write_mics
from passby import SMALL, band_share, on_path

import acoular_loeve as al
from acoular_loeve._maths.speed.light_barrier import first_edge
from acoular_loeve._pipeline.inputs import open_inputs
from acoular_loeve.cli import main

TIMES = np.linspace(-0.2, 1.2, 15)
#: On a vehicle whose front is at x = 0, and which travels towards −x.
SOURCE = (1.5, 0.4, 4.0)
LEVEL = ac.L_p(np.array(band_share(2000, 8000)))
BARRIERS = 3.0, -2.0
MAP = "--bands 2000 --x-range -2.5 2.5 --y-range -1 1 --step 0.1"


def front(t):
    """At 16 m/s and 6 m/s² when it passes, at 0.4 s."""
    return -16 * (t - 0.4) - 3 * (t - 0.4) ** 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    path = ac.Trajectory(points={t: (front(t), 0.0, 0.0) for t in TIMES})
    behind = np.subtract.outer(BARRIERS, front(np.arange(8000) / 8000)).T
    broken = (behind > 0) & (behind < 3)
    data = np.column_stack([on_path(path, 1.0, [SOURCE]).data, broken[:, 0], 5.0 * ~broken[:, 1]])
    soundfile.write(folder / "car.wav", data, 8000, "FLOAT")
    write_mics(folder / "mics.csv")
    rows = np.column_stack([TIMES + 100, front(TIMES), 0 * TIMES, 4 + 0 * TIMES])
    np.savetxt(folder / "track.txt", rows, header="t x y z")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    def run(options):
        monkeypatch.chdir(folder)
        command = f"map car.wav --mics mics.csv --calibration 1 --overwrite {MAP} {options}"
        status, printed = main(split(command)), capsys.readouterr()
        return None if status else al.read_result("car_map.h5"), printed.out + printed.err

    return run


def assert_source(result, x, y=SOURCE[1]):
    (source,) = result.sources
    assert source.position[:2] == pytest.approx((x, y), abs=0.11)
    assert source.level == pytest.approx(LEVEL, abs=1.5)


@pytest.mark.slow
@pytest.mark.long
def test_a_changing_speed_is_followed_and_a_barrier_marks_the_front(run):
    result, text = run("--distance 4 --extra-channels 17 --trigger 16 --trigger-x 300cm")
    assert (result.speed, result.passing_time) == pytest.approx((16, 0.4), rel=0.01)
    assert result.acceleration == pytest.approx(6, rel=0.1)
    assert f"Change  {result.acceleration:+.2f}" in text
    assert_source(result, SOURCE[0])
    t, x, _, z = result.path[4:-4].T
    assert np.allclose(x, front(t), atol=0.1)
    assert np.allclose(z, 4)
    assert not result.warnings


@pytest.mark.slow
def test_two_barriers_give_the_speed_and_expose_a_wrong_distance(run):
    result, text = run("--distance 4.6 --trigger 16,17 --trigger-x 3,-2")
    t, x = result.path.T[:2]
    assert front(np.interp(BARRIERS, x[::-1], t[::-1])) == pytest.approx(BARRIERS, abs=0.01)
    assert "from the light barriers" in text
    assert any(f"agree at a distance of {d}" in text for d in ("3.9", "4 m", "4.0"))


@pytest.mark.slow
@pytest.mark.parametrize(("option", "x"), [("", SOURCE[0]), ("--exact --turn-grid", -SOURCE[0])])
def test_a_track_gives_the_motion_and_the_distance(run, option, x):
    result, text = run(f"--extra-channels 16,17 --track track.txt --track-start 100 {option}")
    assert "Columns time=t, x=x, y=y, z=z\n" in text
    assert (result.distance, result.speed, result.acceleration) == pytest.approx((4, 16, 6), 0.01)
    assert_source(result, x)
    assert option or np.allclose(result.track_correction, 0)
    assert np.allclose(result.path[:, 1], front(result.path[:, 0]), atol=0.01)
    assert not result.warnings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--extra-channels 16,17 --track track.txt", "Give as --track-start"),
        ("--track track.txt --speed 16", "Leave out --speed"),
        ("--distance 4 --array-bearing 0", "Without a --track"),
        ("--track a.gpx --array-origin 48,16", "latitude, longitude and height"),
        ("--distance 4 --trigger 16,17", "--trigger-x"),
        ("--distance 4 --trigger 16 --trigger-x 1,2", "one x for each"),
        ("--distance 4 --trigger 0 --extra-channels 17", "no clean step"),
        ("--distance 4 --trigger 16,17 --trigger-x -2,3 --direction -x --exact", r"towards +x"),
    ],
)
def test_refusals(run, options, message):
    result, text = run(options)
    assert result is None
    assert message in text


def test_messages_name_the_callers_arguments_and_leave_a_files_name_alone(folder, tmp_path):
    def mapped(mics=folder / "mics.csv", **more):
        al.map_recording(folder / "car.wav", mics, al.MapSettings(extra_channels=(16, 17), **more))

    (path := tmp_path / "`dataset`.csv").write_bytes((folder / "mics.csv").read_bytes())
    for name, call in (
        ("mic_dataset", lambda: mapped(path, distance=4, mic_dataset="a")),
        ("dataset", lambda: al.load_microphones(path, dataset="a")),
        ("track_dataset", lambda: mapped(track=path, track_dataset="a")),
        ("dataset", lambda: al.load_trajectory(path, dataset="a")),
    ):
        with pytest.raises(ValueError, match=f"`dataset`.csv: .*`{name}`"):
            call()


def test_a_changed_track_changes_the_fingerprint(folder, tmp_path):
    prints = set()
    for z in 4, 4, 5:
        (track := tmp_path / "track.csv").write_text(f"t;x;z\n0;8;{z}\n1;-8;{z}")
        settings = al.MapSettings(track=track, extra_channels=(16, 17), calibration=1)
        prints.add(open_inputs(folder / "car.wav", SMALL, settings).fingerprint)
    assert len(prints) == 2


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_edge_of_a_noisy_barrier_behind_a_high_pass(polarity):
    t = np.arange(8000) / 8000
    signal = sum(s * (t > at) * np.exp(-(t - at).clip(0) / 0.05) for s, at in ((1, 0.3), (-1, 0.6)))
    signal += np.random.default_rng(0).normal(0.2, 0.02, len(t))
    signal[900] += 3  # interference
    edge = first_edge(polarity * signal, 8000)
    assert edge.time == pytest.approx(0.3, abs=2e-4)
    assert edge.returns
