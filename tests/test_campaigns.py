import io
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import acoular as ac

import numpy as np
import pytest
import soundfile
from commands import (
    FULL_SCALE,
    OPTIONS,
    files_in,
    hold_open,
    quick,
    read_table,
    samples,
    write_mics,
    write_wav,
)
from passby import SMALL
from PIL import Image

import acoular_loeve as al
from acoular_loeve import campaigns
from acoular_loeve._base import threads
from acoular_loeve.cli import main

pytestmark = pytest.mark.usefixtures("in_folder")

SETTINGS = quick(calibration=FULL_SCALE, bands=[2000])


def run(paths, settings=SETTINGS, mics=SMALL, **options):
    return [outcome.status for outcome in al.run_campaign(paths, mics, settings, "out", **options)]


def test_a_bad_file_does_not_stop_the_rest_and_a_second_run_skips_what_is_done():
    paths = [write_wav("a.wav"), "bad.wav", write_wav("=1+1.wav", 1)]
    Path("bad.wav").write_bytes(Path("a.wav").read_bytes()[:9000])
    assert run(paths) == ["mapped", "failed", "mapped"]
    rows = read_table("out/summary.csv")
    assert [row["status"] for row in rows] == ["done", "failed", "done"]
    assert "truncated" in rows[1]["messages"]
    assert rows[2]["result"] == "'=1+1_map.h5"
    assert float(rows[0]["loudest_x_m"]) == pytest.approx(-1.2, abs=0.11)
    written = Path("out/a_map.h5").stat().st_mtime_ns
    assert run(paths) == ["skipped", "failed", "skipped"]
    assert Path("out/a_map.h5").stat().st_mtime_ns == written
    assert read_table("out/summary.csv") == rows


def test_a_change_of_file_settings_or_microphones_is_never_skipped():
    paths = [write_wav("a.wav")]
    assert run(paths) == ["mapped"]
    moved = ac.MicGeom(pos_total=SMALL.pos + 0.01)
    assert run(paths, mics=moved) == ["failed"]
    assert run(paths, quick(calibration=2, bands=[2000])) == ["failed"]
    assert "Give `overwrite`" in read_table("out/summary.csv")[0]["messages"]
    assert run(paths, overwrite=True) == ["skipped"]
    before = al.read_result("out/a_map.h5").sources[0].level
    write_wav("a.wav", seed=1)
    assert run(paths) == ["failed"]
    assert run(paths, overwrite=True) == ["mapped"]
    assert al.read_result("out/a_map.h5").sources[0].level != before


def test_only_what_is_read_and_what_changes_a_number_counts():
    Path("run").mkdir()
    for channel, values in enumerate(samples().T):
        soundfile.write(f"run/{channel}.wav", values, 8000, "PCM_16")
    settings = replace(SETTINGS, invalid_channels=[3], duration=0.35)
    assert run(["run"], settings) == ["mapped"]
    picture, table = Path("out/run_map.png").read_bytes(), Path("out/run_map.csv").stat()
    Path("run/notes.txt").write_text("windy")
    soundfile.write("run/3.wav", samples()[:, 0], 8000, "PCM_16")
    soundfile.write("run/4.wav", samples()[:, 4] * (np.arange(3200) < 2800), 8000, "PCM_16")
    Path("moved").mkdir()
    paths = [Path("run").rename("moved/run")]
    assert run(paths, replace(settings, memory_limit=2, calibration=[4] * 16)) == ["skipped"]
    assert Path("out/run_map.png").read_bytes() == picture
    assert run(paths, replace(settings, dynamic_range=8)) == ["skipped"]
    assert Path("out/run_map.png").read_bytes() != picture
    assert Path("out/run_map.csv").stat().st_mtime_ns == table.st_mtime_ns
    assert run(paths, replace(settings, max_angle=40)) == ["failed"]


def test_a_photograph_that_was_replaced_is_drawn_anew():
    paths = [write_wav("a.wav")]
    settings = replace(SETTINGS, photo="p.png", photo_extent=(-3, 3, -1, 1.4))
    Image.new("RGB", (60, 24), "white").save("p.png")
    assert run(paths, settings) == ["mapped"]
    picture, written = Path("out/a_map.png").read_bytes(), Path("out/a_map.h5").stat().st_mtime_ns
    assert run(paths, settings) == ["skipped"]
    assert Path("out/a_map.h5").stat().st_mtime_ns == written
    Image.new("RGB", (60, 24), "black").save("p.png")
    assert run(paths, settings) == ["skipped"]
    assert Path("out/a_map.png").read_bytes() != picture
    with Image.open(io.BytesIO(al.read_result("out/a_map.h5").photo.jpeg)) as stored:
        assert stored.getpixel((30, 12)) == (0, 0, 0)


def test_a_change_of_the_receivers_samples_or_factor_is_never_skipped():
    def write(gain):
        data = np.column_stack([samples(), gain * samples()[:, 0]])
        soundfile.write("a.wav", data, 8000, "FLOAT")

    def measured():
        return al.read_result("out/a_map.h5").breakdown.closure.exposure_a[1]

    settings = replace(SETTINGS, receiver=tuple(SMALL.pos[:, 0]), receiver_channel=16)
    write(1.0)
    assert run(["a.wav"], settings) == ["mapped"]
    assert run(["a.wav"], settings) == ["skipped"]
    before = measured()
    assert run(["a.wav"], replace(settings, calibration=[FULL_SCALE] * 16 + [5.0])) == ["failed"]
    write(0.1)
    assert run(["a.wav"], settings, overwrite=True) == ["mapped"]
    assert measured() == pytest.approx(before - 20, abs=0.01)


def test_files_that_were_open_elsewhere_are_put_right_by_the_next_run(monkeypatch):
    paths, louder = [write_wav("a.wav")], replace(SETTINGS, calibration=10 * FULL_SCALE)
    run(paths)
    before = al.read_result("out/a_map.h5").sources[0].level
    with monkeypatch.context() as patch, pytest.warns(al.LoeveWarning, match="summary.pending"):
        hold_open(patch, "a_map.h5", "summary.csv")
        (outcome,) = al.run_campaign(paths, SMALL, louder, "out", overwrite=True)
    assert al.read_result(outcome.result_path).sources[0].level == pytest.approx(before + 20)
    assert "could not be replaced" in read_table("out/summary.pending.csv")[0]["messages"]
    assert run(paths, louder) == ["skipped"]
    assert files_in("out") == ["a_map.csv", "a_map.h5", "a_map.png", "summary.csv"]
    assert al.read_result("out/a_map.h5").sources[0].level == pytest.approx(before + 20)


@pytest.mark.parametrize("distance", [None, 4.5])
def test_a_result_keeps_the_distance_that_its_track_gave(distance):
    Path("track.csv").write_text("t,x,y,z\n-1,72,0,4\n2,-108,0,4\n")
    motion = dict.fromkeys(["speed", "direction", "passing_time"])
    settings = replace(SETTINGS, **motion, exact=False, track="track.csv", distance=distance)
    assert run([write_wav("a.wav")], settings) == ["mapped"]
    assert al.read_result("out/a_map.h5").distance == pytest.approx(4, abs=0.1)
    assert run(["a.wav"], settings) == ["skipped"]


def test_a_table_maps_two_windows_of_one_recording():
    write_wav("a.wav"), write_mics("mics.csv", ac.MicGeom(pos_total=1000 * SMALL.pos))
    Path("runs.csv").write_text("file;start;calibration;mic-unit\na.wav;;4;mm\na.wav;0,05;40;mm")
    assert main(["campaign", "--settings", "runs.csv", "--mics", "mics.csv", *OPTIONS]) == 0
    first, second = read_table("maps/summary.csv")
    assert (first["result"], second["result"]) == ("a_map_0s.h5", "a_map_0.05s.h5")
    gain = float(second["loudest_level_a_db"]) - float(first["loudest_level_a_db"])
    assert gain == pytest.approx(20, abs=0.5)


def test_a_run_that_stopped_between_its_files_is_completed(monkeypatch):
    paths, move = [write_wav("a.wav")], Path.replace
    run(paths)

    def stop_at_the_table(draft, target):
        if target.suffix == ".csv":
            raise KeyboardInterrupt
        return move(draft, target)

    louder = quick(calibration=10 * FULL_SCALE, bands=[2000])
    before = float(read_table("out/a_map.csv")[0]["level_db"])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stop_at_the_table)
        run(paths, louder, overwrite=True)
    assert files_in("out") == ["a_map.h5", "summary.csv"]
    assert run(paths, louder) == ["skipped"]
    assert float(read_table("out/a_map.csv")[0]["level_db"]) == pytest.approx(before + 20, abs=0.02)


def test_threads_keep_their_own_warnings_names_and_cores(monkeypatch):
    for day in ("day1", "day2"):
        Path(day).mkdir()
    paths = [write_wav("day1/run.wav"), write_wav("day2/run.wav")]
    counts, map_passby = [], campaigns.map_passby

    def spy(*arguments):
        counts.append(threads.num_threads())
        return map_passby(*arguments)

    monkeypatch.setattr(campaigns, "map_passby", spy)
    settings = [quick(bands=[2000]), SETTINGS]
    with ThreadPoolExecutor(2) as executor:
        first, second = al.run_campaign(paths, SMALL, settings, "out", executor=executor)
    assert counts == [1, 1]
    assert ["uncalibrated" in message for message in first.messages] == [True]
    assert second.messages == ()
    assert [al.read_result(each.result_path).calibrated for each in (first, second)] == [0, 1]


@pytest.mark.long
def test_eight_recordings_on_a_dask_cluster_give_the_table_of_a_series():
    distributed = pytest.importorskip("distributed")
    paths = [write_wav(f"run{seed}.wav", seed) for seed in range(8)]
    al.run_campaign(paths, SMALL, SETTINGS, "series")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": "dask"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert run(paths, executor=client.get_executor(pure=False)) == ["mapped"] * 8
    assert len({row["loudest_level_a_db"] for row in read_table("out/summary.csv")}) > 4
    for table in Path("series").glob("*.csv"):
        assert read_table(Path("out", table.name)) == read_table(table)


@pytest.mark.long
def test_the_command_runs_in_processes_and_reports_a_failure(capfd):
    write_wav("a.wav"), write_wav("b.wav", 1), write_mics("mics.csv")
    command = ["campaign", "*.wav", "none.flac", "--mics", "mics.csv", "--calibration", "4"]
    assert main([*command, *OPTIONS, "--jobs", "2"]) == 1
    out, err = capfd.readouterr()
    assert out.splitlines()[-1] == f"2 mapped, 0 skipped, 1 failed. Wrote maps{os.sep}summary.csv"
    assert err.count("\n") == 1
    assert "none.flac: there is no such file" in err


def test_bad_campaigns_are_refused_before_any_work():
    path = write_wav("a.wav")
    with pytest.raises(TypeError, match="a list of paths"):
        run(path)
    with pytest.raises(ValueError, match="no recordings"):
        run([])
    with pytest.raises(ValueError, match="listed 2 times"):
        run([path, f"./{path}"])
    with pytest.raises(ValueError, match="one for each recording"):
        run([path], [SETTINGS, SETTINGS])
    Path("out").mkdir()
    Path("out/summary.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"summary\.csv exists"):
        run([path])
    assert files_in("out") == ["summary.csv"]
