import re
import struct
import tracemalloc
from pathlib import Path
from shlex import split

import acoular as ac

import numpy as np
import pytest
import soundfile
from commands import (
    OPTIONS,
    PLACES,
    files_in,
    hold_open,
    python,
    read_table,
    samples,
    write_mics,
    write_wav,
)
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from passby import SMALL, VOGEL, PassBy

import acoular_loeve as al
from acoular_loeve import recordings
from acoular_loeve.cli import commands, main
from acoular_loeve.cli.options import parse, settings_of

MAP = ["map", "a.wav", "--mics", "mics.csv", *OPTIONS]
CALIBRATED = [*MAP, "--calibration", "4"]
INPUTS = ["a.wav", "mics.csv"]
OUTPUTS = ["a_map.csv", "a_map.h5", "a_map.png"]


@pytest.fixture(autouse=True)
def inputs(in_folder):
    write_wav("a.wav")
    write_mics("mics.csv")


@pytest.fixture
def refusal(capfd):
    """Runs a command that must fail, and returns its one line."""

    def run(arguments):
        capfd.readouterr()
        assert main(arguments) != 0
        out, err = capfd.readouterr()
        assert re.fullmatch(r"(\d\d:\d\d:\d\d .*\n)*", out)  # only the stages that were begun
        assert re.fullmatch(r"acoular-loeve: error: [^\n`]+\n", err)
        assert "Unexpected" not in err
        return err

    return run


def found_places(path, count):
    return np.array([(float(r["x_m"]), float(r["y_m"])) for r in read_table(path)[:count]])


def test_the_shortest_command_gives_a_picture_a_table_and_a_result():
    scene = PassBy(speed=23.0, duration=1.5)
    true = np.array([(-1.3, -1.0, 7.5), (1.4, 0.7, 7.5)])
    data = scene.record((true[0], scene.white(1)), (true[1], scene.white(2, -5))).data
    soundfile.write("passby.wav", data / 4, 8000)
    command = "map passby.wav --mics tub_vogel64 --distance 7.5 --speed 80km/h"
    run = python("-m", "acoular_loeve", *command.split())
    assert run.returncode == 0
    assert re.fullmatch(r"acoular-loeve: warning: .* is uncalibrated, .*\n", run.stderr)
    assert re.search(r"^\d\d:\d\d:\d\d Writing the files\nSpeed ", run.stdout, re.MULTILINE)
    made = ["passby.wav", "passby_map.csv", "passby_map.h5", "passby_map.png"]
    assert files_in(".") == INPUTS + made
    result = al.read_result("passby_map.h5")
    assert (result.speed, result.direction) == (pytest.approx(23, rel=0.01), 1)
    shift = [23 * (result.passing_time - 0.75), 0]
    np.testing.assert_allclose(found_places("passby_map.csv", 2), true[:, :2] + shift, atol=0.2)
    assert imread("passby_map.png").shape[1] > 900


def test_the_table_holds_the_ranked_sources_of_the_result(capfd):
    assert main(CALIBRATED) == 0
    assert not capfd.readouterr().err
    rows, result = read_table("a_map.csv"), al.read_result("a_map.h5")
    np.testing.assert_allclose(found_places("a_map.csv", 2), PLACES[:, :2], atol=0.11)
    for rank, (row, source) in enumerate(zip(rows, result.sources, strict=True), 1):
        assert (row["rank"], row["level_unit"]) == (str(rank), "dB re 20 uPa at 1 m")
        assert float(row["level_a_db"]) == pytest.approx(source.level_a, abs=0.01)
    assert float(rows[0]["level_1600hz_db"]) == round(result.sources[0].band_levels[0], 2)


def test_uncalibrated_levels_are_marked_everywhere_and_a_name_stays_text(monkeypatch):
    texts, save = [], Figure.savefig

    def spy(figure, *arguments, **options):
        save(figure, *arguments, **options)
        texts.extend(text.get_text() for text in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", spy)
    write_wav("$x^$ 1.5.wav")
    assert main(["map", "$x^$ 1.5.wav", *MAP[2:]]) == 0
    result = al.read_result("$x^$ 1.5_map.h5")
    assert not result.calibrated
    assert "uncalibrated" in result.warnings[0]
    assert read_table("$x^$ 1.5_map.csv")[0]["level_unit"] == "uncalibrated dB at 1 m"
    assert "uncalibrated dB at 1 m" in texts
    assert not any("Pa" in text for text in texts)


def test_a_long_name_fits_into_the_picture():
    name = "second_day_northern_track_" * 3
    assert main(["map", write_wav(f"{name}.wav"), *CALIBRATED[2:]]) == 0
    top = imread(f"{name}_map.png")[:25, :, :3]
    assert top.min() < 0.5
    assert top[:, :10].min() == top[:, -10:].min() == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--speed 80m", "such as 22.2, 22.2m/s, 80km/h"),
        ("--speed -80km/h", "--direction has the sign"),
        ("--distance -4", "--distance must be positive"),
        ("--bands 2000-500", "--bands: expected frequencies"),
        ("--invalid-channels 16", "16"),
        ("--mics tub_vogel64", "16 valid channels do not fit the 64"),
        ("--mics vogel", "neither a file nor a geometry"),
        ("--calibration none.xml", "none.xml"),
        ("--start 9", r"outside the record.*\(--start\)"),
        ("--ground 0.5", "below the ground"),
        ("--step 1e-5", "Raise --step, reduce --x-range.*--memory-limit"),
        ("--output a.wav/b", "no folder that can be written"),
        ("--output mics --overwrite", "one of the inputs"),
        ("--colour red", "unrecognized"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(refusal, options, message):
    assert re.search(message, refusal([*MAP, *options.split()]))
    assert files_in(".") == INPUTS


def test_a_report_refuses_a_range_of_zero(refusal):
    old = Path(__file__).with_name("release_0_1") / "result.h5"
    assert "must be positive" in refusal(["report", str(old), "-o", "a", "--dynamic-range", "0"])


def test_the_options_reach_the_readers(refusal):
    barrier = np.arange(len(samples())) > 1600
    np.savez("b.npz", front=np.vstack([barrier, samples().T]), rear=samples().T[::-1])
    np.savez("mics.npz", used=SMALL.pos, spare=2 * SMALL.pos)
    command = ["map", "b.npz", "--mics", "mics.npz", *OPTIONS, "--calibration", "4"]
    # Each refusal names the option that comes next.
    for option, value in [
        ("--mic-dataset", "used"),
        ("--dataset", "front"),
        ("--sample-rate", "8k"),
        ("--extra-channels", "0"),
    ]:
        assert option in refusal(command)
        command += [option, value]
    assert main(command) == main(CALIBRATED) == 0
    np.testing.assert_array_equal(*(al.read_result(f"{name}_map.h5").maps for name in "ab"))


def test_only_verbose_shows_the_traceback(capfd, monkeypatch):
    monkeypatch.setattr(commands, "map_recording", lambda *_: {}["key"])
    assert main(MAP) == 1
    assert capfd.readouterr().err.endswith("KeyError: 'key' (--verbose shows where)\n")
    assert main([*MAP, "--verbose"]) == 1
    assert "in map_one" in capfd.readouterr().err


def test_a_table_that_is_open_elsewhere_does_not_lose_the_work(capfd, monkeypatch):
    Path("a_map.csv").write_text("old")
    hold_open(monkeypatch, "a_map.csv")
    assert main([*CALIBRATED, "--overwrite"]) == 0
    out, err = capfd.readouterr()
    assert re.fullmatch(r".*warning: a_map.csv could not be replaced.*a_map.pending.csv.\n", err)
    assert "a_map.pending.csv" in out
    assert len(read_table("a_map.pending.csv")) == len(al.read_result("a_map.h5").sources) > 0
    assert Path("a_map.csv").read_text() == "old"


def test_a_truncated_recording_is_named_as_such(refusal):
    Path("a.wav").write_bytes(Path("a.wav").read_bytes()[:50_000])
    assert "a.wav: the file is truncated" in refusal(MAP)


def test_without_a_pass_by_the_error_names_the_options_to_give(refusal):
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.1, samples().shape), 8000)
    assert "--exact with --speed and --direction" in refusal([*MAP[:4], "--distance", "4"])


def test_existing_outputs_are_noticed_before_the_work(refusal, monkeypatch):
    Path("a_map.png").write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(commands, "map_recording", lambda *_: pytest.fail("The work was begun."))
        assert "a_map.png exists. Give --overwrite" in refusal(CALIBRATED)
    assert Path("a_map.png").read_text() == "mine"
    assert main([*CALIBRATED, "--overwrite"]) == 0
    assert imread("a_map.png").size


@pytest.mark.parametrize(("output", "stem"), [("new/", "new/a_map"), ("new/b.2.png", "new/b.2")])
def test_the_output_is_a_folder_or_a_name(output, stem):
    assert main([*CALIBRATED, "-o", output]) == 0
    assert files_in("new") == [Path(stem).name + suffix for suffix in (".csv", ".h5", ".png")]


@pytest.mark.long
def test_a_killed_writer_leaves_nothing_that_misleads_or_blocks():
    code = """
import os, signal, sys
from acoular_loeve.cli import main
from matplotlib.figure import Figure

def die(figure, path, **options):
    path.write_bytes(b"half a picture")
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

Figure.savefig = die
main(sys.argv[1:])
"""
    assert python("-c", code, *CALIBRATED).returncode != 0
    assert len(list(Path().glob(".*.part"))) == 1
    assert [name for name in files_in(".") if not name.startswith(".")] == INPUTS
    assert main(CALIBRATED) == 0
    assert all(Path(name).exists() for name in OUTPUTS)


def write_ten_minutes(path, window, start, rate):
    """A sparse 16-bit WAV file of 64 channels, silent but for a window."""
    size = 600 * rate * 128
    layout = struct.pack("<IHHIIHH", 16, 1, 64, rate, rate * 128, 128, 16)
    header = b"RIFF" + struct.pack("<I", size + 36) + b"WAVEfmt " + layout
    with Path(path).open("wb") as file:
        file.write(header + b"data" + struct.pack("<I", size))
        file.truncate(44 + size)
        file.seek(44 + start * rate * 128)
        file.write(np.round(window * 2**13).astype("<i2").tobytes())


def test_a_long_recording_is_read_only_where_needed(refusal, monkeypatch):
    scene = PassBy(speed=30.0, duration=3.0, sample_freq=12800)
    write_ten_minutes("long.wav", scene.record(((0, 0.8, 6), scene.white(1))).data, 400, 12800)
    reads, read = [], recordings._read_chunk

    def spy(file, start, stop, channels):
        reads.extend([start / 12800, stop / 12800])
        return read(file, start, stop, channels)

    monkeypatch.setattr(recordings, "_read_chunk", spy)
    command = split("map long.wav --mics tub_vogel64 --distance 6 --calibration 4 --bands 2000")
    message = refusal([*command, "--memory-limit", "2"])
    assert re.search(
        "600 s of 64 channels .* --start and --duration.*--memory-limit", message.replace("(", "")
    )
    assert not reads
    assert main([*command, "--start", "400", "--duration", "3"]) == 0
    assert (min(reads), max(reads)) == (400, 403)
    result = al.read_result("long_map.h5")
    x, y, _ = result.sources[0].position
    assert (x - 30 * (result.passing_time - 401.5), y) == pytest.approx((0, 0.8), abs=0.2)


@pytest.mark.slow
def test_fifty_milliseconds_of_an_aircraft_show_both_engines():
    mics = ac.MicGeom(pos_total=VOGEL.pos[:, ::2] * 1.2)
    scene = PassBy(speed=70.0, duration=0.6, sample_freq=16000, mics=mics)
    engines = np.array([(3.0, 6.5, 65), (3.0, -4.5, 65)])
    data = scene.record((engines[0], scene.white(1)), (engines[1], scene.white(2, -3))).data
    # The aircraft's origin is overhead at 0.3 s, and its sound arrives 0.19 s later.
    soundfile.write("air.wav", data[7432:8232], 16000, "FLOAT")
    write_mics("air.csv", mics)
    command = split(
        "map air.wav --mics air.csv --calibration 1 --distance 65 --exact --speed 70 "
        "--direction +x --x-range -25 25 --y-range -25 25 --temperature 20 --humidity 70 "
        "--overwrite"
    )
    assert main(command) == 0
    np.testing.assert_allclose(found_places("air_map.csv", 9), engines[:, :2], atol=0.6)
    settings = settings_of(parse([*command, "--bands", "1k-3k"]))
    tracemalloc.start()
    al.map_recording("air.wav", mics, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_the_sources_of_an_independent_simulator_are_found():
    propagation = pytest.importorskip("cleantipy.Propagation")
    joblib = pytest.importorskip("joblib")
    t = np.arange(16000) / 16000
    true = np.array([(-2.1, -0.8, 0), (1.7, 1.1, 0), (3.9, -0.3, 0)])
    track = np.outer(-40 * (t - 0.5), [1, 0, 0]) + np.array([0, 0, 6.0])
    signals = np.random.default_rng(0).normal(size=(3, len(t))) * [[1], [0.7], [0.5]]
    with joblib.parallel_config("sequential"):
        simulation = propagation.MovingSrcSimu_t(VOGEL.pos.T, true, track, t, signals)
        simulation.compute()
    soundfile.write("other.wav", simulation.p_t.T, 16000, "FLOAT")
    assert main(split("map other.wav --mics tub_vogel64 --distance 6 --calibration 1")) == 0
    result = al.read_result("other_map.h5")
    assert (result.speed, result.direction) == (pytest.approx(40, rel=0.01), -1)
    shift = [-40 * (result.passing_time - 0.5), 0]
    np.testing.assert_allclose(found_places("other_map.csv", 3), true[:, :2] + shift, atol=0.15)


def test_the_demo_finds_its_sources_and_keeps_an_earlier_picture(capfd):
    Path("loeve_demo.png").write_text("mine")
    assert main(["demo"]) == 0
    out, err = capfd.readouterr()
    rows = [line.split()[:6] for line in out.splitlines() if "±" in line and "%" not in line]
    true, found = np.split(np.array(rows, dtype=float), 2, axis=1)
    assert len(rows) == 6
    assert not err
    np.testing.assert_allclose(found[:, :2], true[:, :2], atol=0.06)
    np.testing.assert_allclose(found[:, 2], true[:, 2], atol=1)
    assert Path("loeve_demo.png").read_text() == "mine"
    assert imread("loeve_demo_2.png").size
    assert "pantograph" in Path("loeve_demo_2.html").read_text("utf-8")
