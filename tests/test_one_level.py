"""A level is the same value or bound in the list, the parts, the tables, the plots and the page."""

import dataclasses
import html
import io
import json
import re
import sys
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from commands import PLACES, SCENE, quick, read_table
from passby import SMALL, as_signal, db

import acoular_loeve as al
from acoular_loeve._base.listing import groups_of
from acoular_loeve._pipeline.outputs import Outputs
from acoular_loeve._pipeline.speed_laws import write_speed_laws
from acoular_loeve._plots.sheet import _draw_sources
from acoular_loeve.cli import main
from acoular_loeve.cli.ranking import ranking
from acoular_loeve.cli.report import part_lines
from acoular_loeve.parts import Levels

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("close_figures")]

TABLE = {"=fan": (-2, 0, 0, 1.2), "wheel": (1, 2.5, -1, 0), "silent": (-3, -2.6, -1, -0.6)}
BANDS, TONE = ["1000hz", "1600hz", "2000hz"], 1620.0
OLD = Path(__file__).with_name("release_0_2") / "result.h5"


@pytest.fixture(scope="module")
def result():
    """A fan with a tone, and a wheel that is silent at 1 kHz. The map is the beamformer's."""
    fan = SCENE.white(0).signal() + SCENE.tone(TONE).signal()
    signals = as_signal(fan, SCENE.sample_freq), SCENE.in_band(1, (1350, 3000))
    samples = SCENE.record(*zip(PLACES, signals, strict=True))
    settings = quick(bands=(1000, 1600, 2000), parts=TABLE, report=True)
    return al.map_recording(samples, SMALL, settings)


@pytest.fixture(scope="module")
def grouped(result):
    """The same, as if fan and wheel were not told apart at 1 kHz."""
    group = {
        "group": np.array([0, -1, -1]),
        "group_levels": np.array([81.2, np.nan, np.nan]),
        "group_uncertainties": np.array([1.3, np.nan, np.nan]),
    }
    bound = {"is_upper_bound": np.array([True, False, False])}
    sources = tuple(dataclasses.replace(each, **group, **bound) for each in result.sources)
    parts = result.breakdown.parts
    parts = (*(dataclasses.replace(each, **group) for each in parts[:2]), *parts[2:])
    breakdown = dataclasses.replace(result.breakdown, parts=parts)
    return dataclasses.replace(result, sources=sources, breakdown=breakdown)


def written(result, folder):
    """The tables of sources, parts and closure, the text of the page's rows, and its data."""
    Outputs(folder / "a").write(result, overwrite=False)
    sources, parts, closure = (read_table(folder / f"a{n}.csv") for n in ("", "_parts", "_closure"))
    page = (folder / "a.html").read_text("utf-8")
    rows = [
        " ".join(html.unescape(re.sub("<.*?>", " ", row)).split())
        for row in re.findall("<tr.*?</tr>", page.split("<script")[0], re.DOTALL)
    ]
    data = json.loads(re.search('id="data">(.*?)</script>', page)[1])
    return sources, {(r["part"], r["quantity"]): r for r in parts}, closure, rows, data["items"]


def numbers(row, pattern):
    return [float(row[pattern.format(band)] or "nan") for band in BANDS]


def test_a_source_has_one_level_everywhere(result, tmp_path):
    sources, parts, _, rows, items = written(result, tmp_path)
    wheel, is_bound = result.sources[1], [True, False, False]
    assert wheel.is_upper_bound.tolist() == is_bound
    for levels in result.breakdown.parts[1].level, result.breakdown.sources[1].level:
        assert levels.levels == pytest.approx(wheel.band_levels)
        assert levels.uncertainties == pytest.approx(wheel.band_uncertainties)
        assert levels.total_a == pytest.approx(wheel.level_a)

    same = pytest.approx(wheel.band_levels, abs=0.051)
    assert numbers(sources[1], "level_{}_db") == same
    assert [sources[1][f"kind_{band}"] for band in BANDS] == ["upper bound", "level", "level"]
    values, bounds = (numbers(parts["wheel", "level"], n) for n in ("level_{}_db", "bound_db_{}"))
    assert np.fmax(values, bounds) == same
    assert np.isnan(values).tolist() == np.isfinite(bounds).tolist() == is_bound
    for item in items["source-1"], items["part-1"]:
        assert (item["levels"], item["bounds"]) == (same, is_bound)
    _draw_sources(ax := plt.figure().subplots(), result)
    curve, arrows = (line.get_ydata() for line in ax.lines[-2:])
    assert [*arrows, *curve[1:]] == same

    total = f"{wheel.level:.1f} ± {wheel.uncertainty:.1f}"
    assert ranking(result)[2].endswith(f"{total}   upper bound at 1000 Hz")
    assert [row for row in rows if re.match(f"2 wheel .* {total} .* 1000 Hz$", row)]
    assert "main peaks" not in ranking(result)[-1]


def test_depth_kind_tones_and_closure_are_shown(result, tmp_path):
    sources, _, closure, rows, _ = written(result, tmp_path)
    fan, row = result.sources[0], sources[0]
    (tone,) = fan.tones
    assert tone[:2] == (pytest.approx(TONE, abs=5), pytest.approx(db(1 / 4e-10), abs=1))
    cells = [row[f"tone_{name}"] for name in ("frequencies", "levels", "prominences")]
    assert list(map(float, cells)) == pytest.approx(tone, abs=0.051)
    assert " ".join(["1", *cells]) in rows
    assert f"Tones of 1: {tone.frequency:.0f} Hz, {cells[1]} dB" in "".join(ranking(result))
    z, margin = fan.position[2], fan.position_uncertainty[2]
    assert (float(row["z_uncertainty_m"]), row["source_kind"]) == (round(margin, 3), "monopole")
    assert f"{z:.2f} ± {margin:.2f}" in "".join(rows)
    assert ranking(result)[1].split()[3:7:3] == [f"{z:.2f}", f"{100 * margin:.0f}"]

    excess = result.breakdown.closure.band_excess
    assert excess == pytest.approx([0, 0, 0], abs=1)
    assert [float(each["excess_db"]) for each in closure] == pytest.approx(excess, abs=0.0051)
    printed = part_lines(result)[-2].split(": ")[1].split(", ")
    assert list(map(float, printed)) == pytest.approx(excess, abs=0.051)
    shown = [row.replace("−", "-").split()[-1] for row in rows if re.match(r"\d+ Hz ", row)]
    assert list(map(float, shown[:3])) == list(map(float, printed))


def test_a_part_that_was_not_found_is_a_bound_and_promises_no_gain(result, tmp_path):
    _, parts, _, rows, _ = written(result, tmp_path)
    row, exposure = parts["silent", "exposure"], result.breakdown.parts[2].exposure
    assert row["total_a_db"] == row["share_percent"] == row["gain_if_silent_db"] == ""
    assert float(row["bound_a_db"]) == pytest.approx(exposure.total_a, abs=0.01)
    assert 0 < float(row["share_bound_percent"]) < 5
    for lines in part_lines(result), rows:
        (line,) = (" ".join(each.split()) for each in lines if each.startswith("silent"))
        assert re.match(rf"silent ≤ (?!0\.0)\S+ % ≤ {exposure.total_a:.1f} ", line)
        assert "–" in line.split()


def test_the_only_part_that_was_found_gains_no_more_than_the_others_bounds_allow(result):
    fan, _, silent, _ = result.breakdown.parts
    alone = dataclasses.replace(result.breakdown, parts=(fan, silent))
    gain = db(1 + 10 ** ((fan.exposure.total_a - silent.exposure.total_a) / 10))
    assert alone.least_gains == pytest.approx([gain, np.nan], nan_ok=True)
    assert part_lines(dataclasses.replace(result, breakdown=alone))[2].endswith(f"≥ {gain:.1f}")


def test_a_total_that_is_a_bound_is_marked(result, tmp_path):
    bound = dataclasses.replace(result.sources[1], uncertainty=np.inf, uncertainty_a=np.inf)
    result = dataclasses.replace(result, sources=(result.sources[0], bound))
    sources, _, _, rows, _ = written(result, tmp_path)
    text = f"≤ {bound.level_a:.1f} ≤ {bound.level:.1f}"
    assert [row["total_a_kind"] for row in sources] == ["level", "upper bound"]
    assert text in " ".join(ranking(result)[2].split())
    assert text in "".join(rows)
    assert al.plot_map(result, strips=1).axes[0].texts[-1].get_text() == "2 (upper bound)"


def test_what_is_not_told_apart_is_named_with_its_sum(grouped, tmp_path):
    sources, parts, _, rows, _ = written(grouped, tmp_path)
    assert "Not told apart at 1000 Hz: 1 + 2 = 81.2 ± 1.3 dB re 20 µPa at 1 m" in ranking(grouped)
    assert "Not told apart at 1000 Hz: =fan + wheel = 81.2 ± 1.3 dB" in part_lines(grouped)[-4]
    assert {"1 + 2 1000 Hz: 81.2 ± 1.3", "=fan + wheel 1000 Hz: 81.2 ± 1.3"} <= set(rows)
    for row, first in (sources[1], "1"), (parts["wheel", "level"], "'=fan"):
        cells = [row[f"group{name}_1000hz"] for name in ("", "_db", "_margin_db")]
        assert (cells, row["group_1600hz"]) == ([first, "81.2", "1.3"], "")
    _draw_sources(ax := plt.figure().subplots(), grouped)
    np.testing.assert_equal(ax.lines[-1].get_ydata(), [81.2, np.nan, np.nan])
    assert len(al.plot_sectors(grouped, {"both": (-3, -1, 3, 1.4)}).axes[0].lines) == 1


def test_format_3_keeps_all_of_it(grouped, tmp_path):
    line = dataclasses.replace(grouped.sources[1], kind="line")
    result = dataclasses.replace(grouped, sources=(grouped.sources[0], line))
    result.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["format_version"] == 3
    read = al.read_result(tmp_path / "a.h5")
    np.testing.assert_equal(dataclasses.asdict(read), dataclasses.asdict(result))
    assert ranking(read) + part_lines(read) == ranking(result) + part_lines(result)
    assert "line; upper bound" in ranking(read)[2]


def test_an_empty_part_of_format_2_is_unknown(tmp_path):
    old = al.read_result(OLD)
    _, parts, _, rows, _ = written(old, tmp_path)
    assert not groups_of(old.breakdown.parts)
    assert parts["(other)", "exposure"]["share_percent"] == ""
    assert "(other) – – – –" in rows
    assert part_lines(old)[4].split() == ["(other)", *"––––"]


@pytest.mark.parametrize("bands", [[1000, 1600, 2000], [1000, 1600, 4000]], ids=["all", "some"])
def test_a_speed_law_leaves_bounds_out(result, tmp_path, bands):
    """The slowest pass-by has a bound that is far above the law of 30 lg v."""
    for i, speed in enumerate([10, 20, 30, 40]):
        estimate = np.outer([speed**3 * 1e-6, 0, 0, 1e-5 if i else 1], np.ones(3))
        part = dataclasses.replace(
            result.breakdown.parts[1], level=Levels.of(estimate, result.bands)
        )
        breakdown = dataclasses.replace(result.breakdown, parts=(part,))
        changes = {"speed": speed, "bands": result.bands if i else np.array(bands, float)}
        dataclasses.replace(result, **changes, breakdown=breakdown).save(tmp_path / f"{i}.h5")
    write_speed_laws(sorted(tmp_path.glob("*.h5")), tmp_path)
    (law,) = read_table(tmp_path / "speed_laws.csv")
    assert (law["exponent"], law["pass_bys"], law["pass_bys_without_it"]) == ("30.0", "3", "1")
    slowest = read_table(tmp_path / "part_levels.csv")[0]
    assert (slowest["level_a_db"], float(slowest["bound_a_db"]) > 97) == ("", True)


def test_an_encoding_without_the_signs_of_bounds_gets_them_spelled_out(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "cp1252"))
    assert main(["report", str(OLD), "-o", str(tmp_path / "≤ ≥ λ.html")]) == 0
    sys.stdout.flush()
    assert rb"<= >= \u03bb.html" in written.getvalue()
