"""Upper bounds, extents and the search's depth, in tables, text and pictures."""

import dataclasses
from pathlib import Path

import acoular as ac

import matplotlib.pyplot as plt
import numpy as np
import pytest
from commands import FULL_SCALE, OPTIONS, read_table, write_mics, write_wav
from hypothesis import given
from hypothesis import strategies as st

import acoular_loeve as al
from acoular_loeve._base.levels import third_centre, third_name, third_number
from acoular_loeve._base.listing import band_runs
from acoular_loeve._pipeline.csv_output import LIST_HEADER, list_cells, source_rows, write_table
from acoular_loeve._plots.sheet import _draw_sources
from acoular_loeve.cli import main
from acoular_loeve.cli.ranking import depth_lines, ranking

pytestmark = pytest.mark.usefixtures("close_figures")

BANDS = third_centre(np.arange(4))


def entry(x, levels, bounds=(0, 0, 0, 0), extent=(0, 0, 0)):
    bounds, total = np.array(bounds, dtype=bool), float(max(levels))
    return al.FoundSource(
        *(np.array([x, 0.5, 4.0]), BANDS, np.array(levels, float), np.where(bounds, np.inf, 0.5)),
        *(total, 0.3, total + 1, 0.4),
        is_upper_bound=bounds,
        band_limits=np.array([52.0, 50.0, 45.0, 40.0]),
        extent=np.array(extent, float),
    )


LINE = entry(-2.0, [80, 79, 78, 77], extent=(6.0, 0.25, 0))
WEAK = entry(3.0, [58, 57, 60, -np.inf], bounds=(1, 1, 0, 0))


@pytest.fixture
def result():
    maps = np.zeros((4, 25, 5), dtype=np.float32)
    maps[:, 8, 3], maps[:, 18, 3] = 4e-10 * 10 ** (np.array([[80, 79, 78, 77], [9, 9, 60, 9]]) / 10)
    return al.MapResult(
        x=np.linspace(-6, 6, 25),
        y=np.linspace(-1, 1, 5),
        bands=BANDS,
        maps=maps,
        sources=(LINE, WEAK),
        speed=20.0,
        direction=1,
        passing_time=1.0,
        speed_uncertainty=np.nan,
        time_uncertainty=np.nan,
        mics=np.array(al.load_microphones("tub_vogel64").pos),
        calibrated=True,
        recording="a.wav",
        settings=dataclasses.asdict(al.MapSettings(distance=4.0, method="clean")),
        depth=np.array([18.2, 21.0, 33.4, 40.0]),
    )


def test_the_table_names_its_bounds_after_the_old_columns(result, tmp_path):
    write_table(tmp_path / "a.csv", source_rows(result))
    line, weak = read_table(tmp_path / "a.csv")
    names = ["1000hz", "1250hz", "1600hz", "2000hz"]
    old = ["rank", "x_m", "y_m", "z_m", "level_a_db", "uncertainty_a_db", "level_db"]
    old += ["uncertainty_db", *(f"level_{name}_db" for name in names), "level_unit"]
    assert list(weak)[: len(old)] == old
    added = list(weak)[len(old) :]
    assert not [name for name in added if name.startswith("level") or name.endswith("_db")]
    assert [weak[f"level_{name}_db"] for name in names] == ["58.0", "57.0", "60.0", ""]
    assert [weak[f"kind_{name}"] for name in names] == ["upper bound", "upper bound", "level", ""]
    assert [float(weak[f"limit_db_{name}"]) for name in names] == [52, 50, 45, 40]
    assert (line["extent_x_m"], line["extent_y_m"], weak["extent_x_m"]) == ("6.0", "0.25", "0.0")


@given(st.dictionaries(st.integers(-10, 10), st.booleans(), min_size=1))
def test_runs_name_just_the_chosen_bands(chosen):
    text = band_runs(third_centre(list(chosen)), np.array(list(chosen.values())))
    named = []
    for run in filter(None, text.removesuffix(" Hz").split(", ")):
        ends = [third_number(float(name)) for name in run.split(" to ")]
        named += range(ends[0], ends[-1] + 1)
    assert named == sorted(number for number in chosen if chosen[number])


@pytest.mark.parametrize(
    ("f", "label"),
    [(None, "2"), (1600, "2"), ([1250, 1600], "2"), ([1000, 1250], "2 (upper bound)")],
)
def test_a_map_marks_a_source_that_is_only_a_bound_there(result, f, label):
    ax = al.plot_map(result, f, strips=1).axes[0]
    assert [text.get_text() for text in ax.texts] == ["1", label]


def test_an_extent_is_drawn_on_every_strip_that_it_reaches(result):
    for ax in al.plot_map(result, strips=2).axes[:2]:
        (bars,) = ax.containers
        along, up = (each.get_segments()[0].tolist() for each in bars[2])
        assert (along, up) == ([[-5, 0.5], [1, 0.5]], [[-2, 0.375], [-2, 0.625]])


def test_a_sector_of_bounds_is_drawn_as_bounds(result):
    sectors = {"weak": ac.CircSector(x=3, y=0.5, r=0.6), "all": (-6, -1, 6, 1)}
    ax = al.plot_sectors(result, sectors, [1250, 1600]).axes[0]
    weak, arrows, both = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose(weak, [np.nan, 60], atol=0.01)
    np.testing.assert_allclose(arrows, [57], atol=0.01)
    np.testing.assert_allclose(both, [79, 78.07], atol=0.01)
    assert third_name(*ax.lines[1].get_xdata()) == "1250"
    assert ax.get_legend().texts[-1].get_text().strip() == "upper bound"


def test_the_pictures_spectra_keep_bounds_off_the_curve(result):
    ax = plt.figure().subplots()
    _draw_sources(ax, result)
    _, curve, arrows = (line.get_ydata() for line in ax.lines)
    np.testing.assert_equal(curve, [np.nan, np.nan, 60, np.nan])
    assert arrows.tolist() == [58, 57]
    assert "18 to 40 dB" in ax.get_title()


def test_the_file_keeps_bounds_extents_and_depth(result, tmp_path):
    result.save(tmp_path / "a.h5")
    read = al.read_result(tmp_path / "a.h5")
    np.testing.assert_equal(dataclasses.asdict(read), dataclasses.asdict(result))
    assert read.sources[1].is_upper_bound.dtype == bool


def test_a_file_of_format_1_has_none_of_them():
    old = al.read_result(Path(__file__).parent / "release_0_1" / "result.h5")
    source = old.sources[0]
    assert old.depth is None
    assert source.is_upper_bound.tolist() == [False] * len(old.bands)
    assert source.extent.tolist() == [0, 0, 0]
    assert not depth_lines(old)
    assert list_cells(old)[:3] == [0, 0, ""]


def test_the_ranking_and_the_summary_say_it(result):
    _, line, weak, note = ranking(result)
    assert line.endswith("± 0.3   extent 6.00 × 0.25 m")
    assert weak.endswith("± 0.3   upper bound at 1000, 1250 Hz")
    assert "cannot be told from noise" in note
    assert depth_lines(result)[0].startswith("Depth   18, 21, 33, 40 dB below")
    assert list_cells(result) == [6, 0.25, "", 18.2, 40, "level", 4, "monopole", ""]
    assert list_cells(dataclasses.replace(result, sources=(WEAK,)))[2] == "1000, 1250 Hz"


@pytest.mark.slow
def test_the_command_reports_the_depth_that_was_asked_for(in_folder, capfd):
    options = [write_wav("a.wav"), "--mics", write_mics("m.csv"), *OPTIONS]
    options += ["--calibration", str(FULL_SCALE), "--method", "clean", "--search-depth", "12"]
    assert not main(["map", *options, "-o", "maps/"])
    assert "Depth   12, 12 dB below" in capfd.readouterr().out
    assert al.read_result("maps/a_map.h5").depth == pytest.approx([12, 12], abs=0.5)
    assert not main(["campaign", *options])
    (row,) = read_table("maps/summary.csv")
    assert [float(row[name]) for name in LIST_HEADER[3:5]] == pytest.approx([12, 12], abs=0.5)
