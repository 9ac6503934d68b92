"""The benchmarks, run with --quick and with CLEANTiPy hidden."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

FOLDER = Path(__file__).parents[1] / "examples" / "benchmark"


def run(script, tmp_path, *arguments):
    (tmp_path / "cleantipy.py").write_text("raise ImportError")
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    settings = {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUTF8": "1", "NUMBA_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, FOLDER / script, "--quick", *arguments],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert "LoeveWarning" not in done.stderr
    return done.stdout


def tables(text):
    """Each Markdown table as {row's name: {column's name: cell}}."""
    found = []
    for block in text.replace("−", "-").split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = (
                [cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines()
            )
            found.append({row[0]: dict(zip(header, row, strict=True)) for row in rows})
    return found


def numbers(text, label):
    """For each line that starts with a pattern, the numbers after it."""
    rests = re.findall(rf"^{label}(.*)", text, re.MULTILINE)
    assert rests
    return np.array([re.findall(r"-?\d+\.?\d*", rest) for rest in rests], dtype=float)


def spacing(cell):
    """The metres at which two sources are resolved; infinite for a cell such as "> 0.8"."""
    return np.inf if cell.startswith(">") else float(cell)


def test_speed_reports_every_method_with_its_accuracy(tmp_path):
    text = run("speed.py", tmp_path)
    lines, ratios, headline = tables(text)
    assert "CLEANTiPy is not installed" in text
    for name in ("LoeveBeamformer", "LoeveBeamformer, r_diag", "LoeveNNLS", "LoeveClean"):
        assert float(lines[name]["Level (dB)"]) < 2
        assert float(lines[name]["Place (m)"]) < 0.2
    for name in ("BeamformerTimeSqTraj", "BeamformerCleantSqTraj"):
        assert float(lines[f"{name}, while passing"]["Sample (dB)"]) < 2
    assert len(ratios) == len(lines) - 4
    assert re.search(r"peak \d+ GFlop/s, inner sum \d+ GFlop/s: \d+ %", text)
    how, *factors = list(headline["tiny"].values())[1:]
    assert how == "while passing"
    assert len(factors) == 2 and all(0 < float(factor) < np.inf for factor in factors)
    # The baseline is compared only with the beamformer that has the same r_diag.
    plain = ratios["BeamformerTimeSqTraj, whole record"]
    assert plain["LoeveBeamformer"] and not plain["LoeveBeamformer, r_diag"]
    removed = ratios["BeamformerTimeSqTraj, whole record, r_diag"]
    assert removed["LoeveBeamformer, r_diag"] and not removed["LoeveBeamformer"]


def test_the_whole_command_is_timed_with_each_method(tmp_path):
    (rows,) = tables(run("command.py", tmp_path, "--records", "kept"))
    assert [row["Listed"] for row in rows.values()] == ["2 of 2"] * 2
    assert (tmp_path / "kept" / "tiny.npy").exists()


def test_scaling_reports_every_variant(tmp_path):
    growth, clean, threads, start = tables(run("scaling.py", tmp_path))
    inputs = [float(row["Input (MB)"]) for row in growth.values()]
    assert inputs == pytest.approx([0.328, 3.28, 1.31], rel=0.01)
    assert all(row["Sources"] == row["Points found"] for row in clean.values())
    assert threads["LoeveClean, tiny"]["Ratio"]
    assert start["tiny"]["Ratio to their sum"]


def test_comparison_checks_conventions_and_draws(tmp_path):
    text = run("compare.py", tmp_path, "--results", "maps", "--figure", "figure.png")
    check, summary, hard = tables(text)
    assert "CLEANTiPy is not installed" in text
    assert len(check) == 7
    for row in check.values():
        assert abs(float(row["Level error (dB)"])) < 0.3
        assert float(row["Place error (m)"]) < 0.06
    for name in ("LoeveClean", "BeamformerCleantTraj"):
        assert float(summary[name]["Dynamic range (dB)"]) >= 30
        assert all(abs(float(error)) < 2 for error in hard[name]["plain"].split("/")[:2])
    nnls, plain = (spacing(summary[n]["Along (m)"]) for n in ("LoeveNNLS", "BeamformerTimeTraj"))
    assert nnls <= 0.8 < plain
    assert imread(tmp_path / "figure.png").std() > 0.05
    assert (tmp_path / "maps" / "four_LoeveClean_0.npz").exists()


def test_the_studies_of_the_inversions(tmp_path):
    text = run("inversion.py", tmp_path)
    assert np.abs(numbers(text, "[|] LoeveClean, .* flat at .* m")).max() < 3
    assert numbers(text, "[|] Loeve.*, 100 m/s ").min() > 60
    assert numbers(text, "[|] Loeve.*, as assumed")[:, 2].max() < -25


def test_the_list_of_a_close_pair_and_a_weak_source(tmp_path):
    (rows,) = tables(run("listing.py", tmp_path))
    assert rows["pair, 1/3"]["Entries"] == "3–3"
    assert float(rows["pair, 1/3"]["Error (dB)"].split("/")[1]) < 1.5


def test_the_accuracy_of_trajectories(tmp_path):
    rows = numbers(run("trajectory_accuracy.py", tmp_path), r" *\d+-\d+")
    assert rows[:, 0].tolist() == [100, 100]
    assert rows[:, 1].max() < 1


def test_the_road(tmp_path):
    text = run("road.py", tmp_path, "--map")
    assert "| Found | 2, and 0 invented |" in text
    assert "| L_AFmax within 1 dB | 2 |" in text


def test_the_refusals_of_trajectories(tmp_path):
    counts = numbers(run("trajectory_refusals.py", tmp_path), "[|] [a-z]+ ")
    assert counts.tolist() == [[0]] * 6


def test_the_errors_of_the_surroundings(tmp_path):
    text = run("surroundings.py", tmp_path)
    assert numbers(text, "[|] cylinder, [^|]*").max() < 0.2
    right, *_, free_field = numbers(text, "cylinder, 1000 Hz")[0, :5]
    assert abs(right) < 1.5
    assert free_field < -6


def test_the_field_scenes_beside_the_peers(tmp_path):
    text = run("field_peers.py", tmp_path, "--results", "lists").replace("| tiny ", "")
    assert "CLEANTiPy is not installed" in text
    (rows,) = tables(text.replace("| Scene ", ""))
    assert list(rows) == ["LoeveClean", "BeamformerCleantTraj"]
    for row in rows.values():
        assert row["Sources found"] == "2 of 2"
        assert abs(float(row["Worst level error (dB)"])) < 3
    assert rows["LoeveClean"]["Strongest false (dB)"] == "none"


def test_the_parts_above_grass_in_a_record_that_cuts_the_pass(tmp_path):
    text = run("parts.py", tmp_path, "grass")
    worst = [float(size) for size in re.findall(r"\d, (\d+\.\d+) [|]", text)]
    assert len(worst) == 4
    assert max(worst) < 1


def test_the_interpolations_stay_within_their_bounds(tmp_path):
    (table,) = tables(run("interpolation.py", tmp_path))
    assert len(table) == 3
    for name, row in table.items():
        assert 0 < float(row["Worst"].rstrip("%")) < (100 / 63 if "tone" in name else 1)


def test_the_speed_of_a_realistic_car(tmp_path):
    text = run("realistic_motion.py", tmp_path)
    speeds, alarms = tables(text)
    assert speeds["car"]["Speed within 2 %"] == "1 of 1"
    assert alarms["car"]["Warnings"] == "0"


def test_the_predictions(tmp_path):
    medians = numbers(run("what_if.py", tmp_path), r"[|] [\w ]+, median band")[:, 0]
    assert len(medians) == 3 and medians.max() < 1.5


def test_the_page_of_validation_gets_the_tables_that_a_script_prints(tmp_path):
    page, line = tmp_path / "page.md", "From `python trajectory_refusals.py --quick`:\n"
    other = "From `python road.py`:\n\n| Kept |\n|---|\n"
    page.write_text(f"{line}\n| Old |\n|---|\n| 1 |\n\nText.\n\n{other}", "utf-8")
    command = [sys.executable, FOLDER / "validation.py", "refusals", "--page", page]
    subprocess.run(command, cwd=tmp_path, check=True)
    text = page.read_text("utf-8")
    assert text.startswith(f"{line}\n| Invented") and text.endswith(f" |\n\nText.\n\n{other}")
    assert len(tables(text)[0]) == 6
