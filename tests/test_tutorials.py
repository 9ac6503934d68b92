"""Each tutorial's results are what its prose says. SEED_OFFSET gives them other noise."""

from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import soundfile
from passby import SEED_OFFSET

FOLDER = Path(__file__).parents[1] / "examples" / "tutorials"


@pytest.fixture
def tutorial(request, tmp_path, monkeypatch):
    """The variables of the tutorial that the test is named after. As in a notebook, no __file__."""
    (script,) = FOLDER.glob(f"?_{request.node.name.removeprefix('test_')}.py")
    before, after = script.read_text("utf-8").split("\nSEED = 1\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    names = {"__name__": "__main__"}
    exec(compile(f"{before}\nSEED = {1 + SEED_OFFSET}\n{after}", script, "exec"), names)
    return SimpleNamespace(**names)


def assert_lists(found, truth, metres=0.1, decibels=1.0):
    """The sources are those of the rows (x, y, level), each once."""
    assert len(found) == len(truth)
    for x, y, level in truth:
        (source,) = [each for each in found if np.hypot(*each.position[:2] - (x, y)) < metres]
        assert source.level == pytest.approx(level, abs=decibels)


def test_every_tutorial_has_a_test():
    assert [each for each in FOLDER.glob("*.py") if f"test_{each.stem[2:]}" not in globals()] == []


def test_wav_to_ranking(tutorial):
    truth = list(tutorial.SOURCES.values())
    assert tutorial.blurred.speed == pytest.approx(20, rel=0.01)
    assert_lists(tutorial.blurred.sources, truth[:2])
    assert_lists(tutorial.again.sources, truth)


def test_beside_acoular(tutorial):
    at_rest, *moving = np.array(list(tutorial.readings.values())) - (80, 77)
    assert at_rest.max() < -6
    assert np.abs(moving).max() < 1.5


def test_close_and_weak(tutorial):
    truth = tutorial.SOURCES
    assert_lists(tutorial.lists["LoeveBeamformer"], [(-1, 0, 92)], metres=0.25, decibels=1.5)
    assert_lists(tutorial.lists["LoeveNNLS"], truth[:2], decibels=1.5)
    assert_lists(tutorial.lists["LoeveClean"], truth, decibels=1.5)
    uneven, depth = tutorial.uneven.sources(tutorial.BANDS), tutorial.uneven.depth(tutorial.BANDS)
    # The search no longer reaches the weak source, which is 30 dB down.
    assert (depth < 30).all()
    assert_lists(uneven, truth[:2], metres=0.2, decibels=2)
    assert (depth < tutorial.clean.depth(tutorial.BANDS) - 5).all()
    assert tutorial.together == pytest.approx(93, abs=1)


def test_faulty_array(tutorial):
    findings = ["20, 45 are in the wrong order", "8 to 15 have inverted", "30 has a gain", "55 has"]
    assert len(tutorial.faulty.warnings) == len(findings)
    assert all(finding in " ".join(tutorial.faulty.warnings) for finding in findings)
    for source, (*place, level) in zip(tutorial.faulty.sources, tutorial.SOURCES[:2], strict=False):
        assert source.position[:2] == pytest.approx(place, abs=0.1)
        assert 1 < level - source.level < source.uncertainty
    assert len(tutorial.faulty.sources) >= 2
    assert_lists(tutorial.corrected.sources, tutorial.SOURCES)
    assert tutorial.calibration.unusable == [55]
    assert tutorial.calibration.order[20] == 45


def test_bend(tutorial):
    tangent, bend, turning = tutorial.errors.values()
    assert (tangent < turning - 1).all()
    assert abs(bend[0] - turning[0]) < 0.3
    assert (bend[1:] < turning[1:] - 0.7).all()
    assert np.abs(turning).max() < 1
    assert_lists(tutorial.found, tutorial.SOURCES)


def test_parts_and_listening(tutorial):
    assert tutorial.exposures["bogie"] / tutorial.total == pytest.approx(0.8, abs=0.05)
    assert tutorial.added == pytest.approx(tutorial.measured, abs=0.5)
    for name, truth in tutorial.truth.items():
        errors = tutorial.parts[name].directivity(tutorial.edges)[tutorial.band] - truth
        assert np.sqrt(np.mean(errors**2)) < 1.5
    sound, rate = soundfile.read("fan.wav")
    assert np.abs(np.fft.rfft(sound)).argmax() * rate / len(sound) == pytest.approx(1450, abs=2)


def test_barrier(tutorial):
    errors = {title: np.array(values) for title, values in tutorial.errors.items()}
    assert errors["Over ground: FreeField"][:2].min() > 1
    assert errors["Behind the barrier: FreeField"][:2].max() < -6
    assert np.abs(errors["Over ground: Ground"]).max() < 1.5
    assert np.abs(errors["Behind the barrier: BEM25D"]).max() < 1.5
    assert max(abs(fan) for *_, fan in errors.values()) < 1.5


def test_campaign(tutorial):
    assert [each.status for each in tutorial.outcomes] == 5 * ["mapped"] + ["failed"]
    assert [each.status for each in tutorial.second] == 5 * ["skipped"] + ["failed"]
    for name, (*_, exponent) in tutorial.SOURCES.items():
        assert float(tutorial.laws[name]["exponent"]) == pytest.approx(exponent, abs=4)


def test_train(tutorial):
    assert tutorial.speed == pytest.approx(30, rel=0.02)
    assert np.diff(tutorial.rolling.axles) == pytest.approx(np.diff(tutorial.AXLES), abs=0.3)
    assert [(each.kind, each.axle) for each in tutorial.rolling.findings] == [("flat", 2)]
    assert 2 / 1.5 < np.nanmedian(tutorial.rolling.decay_rate) < 2 * 1.5
    true = np.array(list(tutorial.truth.values()))
    errors = [part.exposure.levels for part in tutorial.breakdown.parts[:2]] - true
    assert np.median(np.abs(errors)[true == true.max(axis=0)]) < 1.5
