"""What a notebook shows of a result and of the classes, and the forms for pandas and xarray."""

import dataclasses
import sys

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from commands import FULL_SCALE, PLACES, SCENE, quick, samples
from passby import SMALL, held, rect

import acoular_loeve as al


@pytest.fixture(scope="module")
def result():
    """The second source has a bound in the first band."""
    found = al.map_recording(held(FULL_SCALE * samples()), SMALL, quick())
    first, second = found.sources
    second = dataclasses.replace(
        second,
        band_uncertainties=np.array([np.inf, 0.5]),
        is_upper_bound=np.array([True, False]),
    )
    return dataclasses.replace(found, sources=(first, second), warnings=("<b>a.wav</b> clips",))


def test_the_ranking_is_a_table_in_which_a_bound_is_no_value(result):
    table = pd.DataFrame(result.ranking()).set_index("rank")
    np.testing.assert_allclose(table[["x", "y", "z"]], PLACES, atol=0.11)
    assert table.level_a.tolist() == [source.level_a for source in result.sources]
    assert table.level_1600hz.isna().tolist() == [False, True]
    assert table.upper_bound_1600hz.dropna().to_dict() == {2: result.sources[1].band_levels[0]}
    assert {type(value) for row in result.ranking() for value in row.values()} == {int, float, str}


def test_xarray_has_coordinates_and_units(result):
    data = result.to_xarray()
    peak = data.maps.sel(band=2000).stack(point=("x", "y")).idxmax("point").item()
    assert peak == pytest.approx(PLACES[0, :2], abs=0.11)
    assert data.position.sel(source=2, axis="x") == pytest.approx(PLACES[1, 0], abs=0.11)
    assert data.is_upper_bound.sel(source=2).values.tolist() == [True, False]
    units = [data[name].units for name in ("maps", "x", "band", "band_levels", "uncertainty_a")]
    assert units == ["Pa²", "m", "Hz", "dB re 20 µPa at 1 m", "dB"]
    assert dataclasses.replace(result, sources=()).to_xarray().band_levels.shape == (0, 2)


def test_without_xarray_the_error_names_the_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"acoular-loeve\[xarray\]"):
        result.to_xarray()


def test_a_result_shows_as_a_table_and_its_texts_stay_text(result):
    page = BeautifulSoup(result._repr_html_(), "html.parser")
    _, first, second = ([cell.text for cell in row("td")] for row in page("tr"))
    assert first[:4] == ["1", "-1.20", "0.60", "4.00"]
    assert second[-1] == "upper bound at 1600 Hz"
    assert not page("b")
    assert "<b>a.wav</b> clips" in page.text
    assert repr(result.sources[0]) == (
        f"<FoundSource: monopole at (-1.20, 0.60, 4.00) m, {first[4]} dB(A)>"
    )


def test_a_repr_has_the_settings_that_were_given():
    assert repr(al.LoeveClean()) == "LoeveClean()"
    assert repr(al.LoeveCorrelation(seed=3)) == "LoeveCorrelation(seed=3)"
    text = repr(SCENE.map(held(samples()), rect((0, 1), (0, 1), 4), r_diag=False))
    assert text.startswith("LoeveBeamformer(")
    assert "r_diag=False" in text
    assert "0x" not in text


@pytest.mark.usefixtures("close_figures")
def test_a_correlation_is_drawn_on_a_linear_scale_and_warns_of_too_few_tapers():
    grid = rect((-2, 0), (0, 1.2), 4.0)
    correlation = SCENE.map(held(samples()), grid, al.LoeveCorrelation, {"num_tapers": 16})
    ax, bar = al.plot_map(correlation, 2000).axes
    values = correlation.synthetic(2000)
    np.testing.assert_allclose(ax.collections[0].get_array(), values.T)
    assert ax.collections[0].get_clim() == (0, values.max())
    assert bar.get_ylabel() == "correlation |r|"
    correlation.freq_data.num_tapers = None
    with pytest.warns(al.LoeveWarning, match="only 1 taper,.*num_tapers"):
        correlation.synthetic(2000)
    correlation.freq_data = al.LoeveAverage(spectra=[correlation.freq_data] * 4)
    assert correlation.synthetic(2000).max() > 0
