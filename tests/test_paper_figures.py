"""The scripts that reproduce the paper, in their reduced setting."""

import runpy
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "examples" / "paper"
FIGURES = {
    "spectrum": {"offsets", "integrand", "large_offsets"},
    "localisation": {"recording", "cuts_along", "cuts_across"},
    "tapers": {"taper_effect"},
    "weighting": {"weighting", "bands"},
    "separation": {"two_sources", "correlated_sources"},
    "shaped_noise": {"shaped_noise"},
}


def run(script, monkeypatch, *arguments):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick", *map(str, arguments)])
    runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("name", FIGURES)
def test_script_draws_its_figures(name, tmp_path, monkeypatch, capsys):
    run(PAPER / f"{name}.py", monkeypatch, "--output", tmp_path / "new")
    files = list((tmp_path / "new").iterdir())
    assert {file.stem for file in files} == FIGURES[name]
    assert all(imread(file).std() > 0.05 for file in files)
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed


def test_one_command_runs_every_script(monkeypatch):
    monkeypatch.syspath_prepend(PAPER)
    called = []
    for name in FIGURES:
        monkeypatch.setattr(f"{name}.draw", lambda settings, name=name: called.append(name))
    run(PAPER / "draw_all.py", monkeypatch)
    scripts = {file.stem for file in PAPER.glob("*.py")}
    assert set(called) == scripts - {"common", "draw_all", "table"}


def test_table(monkeypatch, capsys):
    run(PAPER / "table.py", monkeypatch)
    cells = capsys.readouterr().out.splitlines()[-1].split("|")
    assert 0.5 < float(cells[4]) < float(cells[5]) < 1


def test_benchmark_agrees_with_quadrature(monkeypatch, capsys):
    run(ROOT / "examples" / "benchmark" / "correlation.py", monkeypatch)
    assert float(capsys.readouterr().out.split("at most ")[1].split()[0]) < 1e-3
