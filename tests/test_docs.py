"""The README's code, and the docs' agreement with the package."""

import re
import shlex
from pathlib import Path

import acoular as ac

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread
from passby import PassBy

import acoular_loeve as al
from acoular_loeve.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)


def last_command(block):
    """The words of a shell line after its set-up."""
    program, *arguments = shlex.split(block.split("&&")[-1])
    return [Path(program).name, *arguments]


def test_the_readmes_script(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (script,) = blocks("python")
    names = {}
    exec(script, names)
    np.testing.assert_allclose(names["grid"].pos[:, names["level"].argmax()], (2, 0.6, 4))
    assert abs(names["level"].max() - ac.L_p(np.array(231.6 / 5000))) < 2
    assert "dB at" in capsys.readouterr().out
    assert imread("map.png").std() > 0


@pytest.mark.long
def test_the_readmes_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo, tests, mapping = map(last_command, blocks("sh"))
    assert f'"$venv/bin/{tests[0]}" {" ".join(tests[1:])}\n' in (ROOT / ".ci" / "run").read_text()
    assert not main(demo[1:])
    assert imread("loeve_demo.png").std() > 0

    scene = PassBy(speed=22.0, duration=1.2, sample_freq=4000)
    samples = scene.record(((0.0, 0.6, 7.5), scene.white(0)))
    soundfile.write("passby.wav", samples.data / 2, 4000, subtype="FLOAT")
    assert not main(mapping[1:])
    assert al.read_result("passby_map.h5").speed == pytest.approx(22, rel=0.01)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in al.__all__ if f"   {name}\n" not in text] == ["__version__"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
