import dataclasses
import io
from itertools import combinations

import acoular as ac

import matplotlib.pyplot as plt
import numpy as np
import pytest
from commands import FULL_SCALE, PLACES, SCENE, python, quick, samples, write_wav
from matplotlib.text import Text
from passby import SMALL, PassBy, points, rect

import acoular_loeve as al
from acoular_loeve._plots.sheet import a_weighted_picture, draw_map

pytestmark = pytest.mark.usefixtures("close_figures")

GRID = rect((-3, 3), (-1, 1.4), 4.0)


@pytest.fixture(scope="module")
def source():
    return ac.TimeSamples(data=FULL_SCALE * samples(), sample_freq=SCENE.sample_freq)


@pytest.fixture(scope="module")
def beamformer(source):
    return SCENE.map(source, GRID, cached=False)


@pytest.fixture(scope="module")
def result(source):
    return al.map_recording(source, SMALL, quick())


def loudest_cell(ax):
    """The place and the value of the greatest cell that was drawn."""
    mesh = ax.collections[0]
    values, corners = mesh.get_array(), mesh.get_coordinates()
    row, column = np.unravel_index(values.argmax(), values.shape)
    return corners[row : row + 2, column : column + 2].mean(axis=(0, 1)), values.max()


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, acoular_loeve.plots, acoular_loeve.cli; print('matplotlib' in sys.modules)"
    assert python("-c", code).stdout == "False\n"


def test_a_map_shows_the_source_in_decibels_and_true_to_scale(beamformer):
    ax, bar = al.plot_map(beamformer, 2000, dynamic_range=12).axes
    place, top = loudest_cell(ax)
    assert place.tolist() == pytest.approx(PLACES[0, :2])
    assert top == pytest.approx(ac.L_p(beamformer.synthetic(2000, 3)).max())
    assert ax.collections[0].get_clim() == pytest.approx((top - 12, top))
    assert ax.get_aspect() == 1
    assert bar.get_ylabel() == "dB re 20 µPa at 1 m"


@pytest.mark.parametrize(
    ("mirror", "side", "arrow"), [(False, "−z, towards", "←"), (True, "+z, from", "→")]
)
def test_travel_and_viewing_side_follow_the_mirror(beamformer, result, mirror, side, arrow):
    for each in (beamformer, result):
        ax = al.plot_map(each, 2000, mirror=mirror).axes[0]
        assert ax.xaxis_inverted() == mirror
        assert f"seen along {side} the array" in ax.get_title()
        assert f"travel {arrow}" in ax.get_title()


def test_a_long_train_is_drawn_in_strips_that_join(result):
    x = np.arange(1001) * 0.2 - 100
    train = dataclasses.replace(result, x=x, maps=np.ones((2, len(x), len(result.y))))
    *strips, _ = al.plot_map(train).axes
    limits = np.array([ax.get_xlim() for ax in strips])
    assert len(strips) > 3
    assert limits[[0, -1], [0, 1]] == pytest.approx([-100.1, 100.1])
    assert limits[1:, 0] == pytest.approx(limits[:-1, 1])
    assert sum(len(ax.texts) for ax in strips) == len(result.sources)
    assert len({ax.collections[0].get_clim() for ax in strips}) == 1


def test_the_commands_picture_is_a_weighted_and_plot_map_is_not(result):
    maps = np.zeros_like(result.maps)
    maps[0, 2, 2], maps[1, 20, 5] = 4e-2, 4e-3  # 80 dB at 100 Hz, and 70 dB at 1 kHz
    result = dataclasses.replace(result, maps=maps, bands=np.array([100.0, 1000.0]))
    draw_map(figure := plt.figure(), a_weighted_picture(result))
    assert loudest_cell(figure.axes[0])[1] == pytest.approx(70, abs=0.01)
    assert figure.axes[1].get_ylabel() == "dB(A) re 20 µPa at 1 m"
    assert loudest_cell(al.plot_map(result).axes[0])[1] == pytest.approx(80, abs=0.01)


def test_labels_do_not_cover_each_other(result):
    places = np.random.default_rng(0).normal([2.8, 1.2, 5], 0.1, (12, 3))  # in a corner
    crowd = [dataclasses.replace(result.sources[0], position=place) for place in places]
    check = dataclasses.replace(result.check, mics=SMALL.pos * np.geomspace(0.02, 1, 16))
    for figure, count in (
        (al.plot_map(result, sources=crowd), np.sum(places[:, 0] < 3.1)),
        (al.plot_check(dataclasses.replace(result, check=check)), 16),
    ):
        figure.canvas.draw()
        boxes = [Text.get_window_extent(label) for label in figure.axes[0].texts]
        assert len(boxes) == count
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert all(figure.axes[0].bbox.count_contains(box.corners()) == 4 for box in boxes)


def test_other_grids_are_drawn(source):
    deep = ac.RectGrid3D(x_min=-2, x_max=2, y_min=-1, y_max=1, z_min=3.8, z_max=4.2, increment=0.2)
    ax = al.plot_map(SCENE.map(source, deep), 2000).axes[0]
    assert loudest_cell(ax)[0].tolist() == pytest.approx(PLACES[0, :2])
    loose = points(*PLACES, (0.1, 0.9, 4), (2.3, 0.2, 4), (-2.2, -0.7, 4))
    ax = plt.figure().subplots()
    assert al.plot_map(SCENE.map(source, loose), [1600, 2000], ax=ax) is ax.figure
    assert ax.collections[0].get_offsets()[-1].tolist() == pytest.approx(PLACES[0, :2])


def test_uncalibrated_levels_are_marked(tmp_path):
    with pytest.warns(al.LoeveWarning, match="uncalibrated"):
        recording = al.open_recording(write_wav(tmp_path / "a.wav"))
    figure = al.plot_map(SCENE.map(recording, GRID), 2000)
    assert figure.axes[1].get_ylabel() == "uncalibrated dB at 1 m"


def test_sectors_show_their_spectra_under_their_own_names(beamformer, result):
    sectors = {r"$\bogie$": ac.CircSector(x=-1.2, y=0.6, r=0.1), "_roof": (1.4, -0.6, 1.8, -0.2)}
    expected = [ac.L_p(beamformer.integrate(s, result.bands, 3)) for s in sectors.values()]
    for figure in (
        al.plot_sectors(beamformer, sectors, result.bands),
        al.plot_sectors(result, sectors),
    ):
        (ax,) = figure.axes
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected, atol=0.01)
        assert [text.get_text() for text in ax.get_legend().texts] == [r" \$\bogie\$", " _roof"]
        figure.savefig(io.BytesIO())
    lines = al.plot_sectors(beamformer, list(sectors.values()), (1000, 1100), 0).axes[0].lines
    assert lines[0].get_xdata().tolist() == [1000, 1020, 1040, 1060, 1080]


def test_a_sector_in_space_finds_the_plane_that_was_calibrated(result):
    check = dataclasses.replace(result.check, distance=4.5, distance_uncertainty=0.01)
    settings = {**result.settings, "self_calibrate": True}
    moved = dataclasses.replace(result, check=check, settings=settings)
    box = ac.RectSector3D(x_min=-4, x_max=4, y_min=-2, y_max=2, z_min=4.4, z_max=4.6)
    (line,) = al.plot_sectors(moved, [box]).axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), ac.L_p(result.maps.sum(axis=(1, 2))), atol=0.01)


def test_the_loeve_spectrum_is_that_of_the_pair(source):
    spectra = al.LoeveSpectra(source=source, num_tapers=8, cached=False)
    ax = al.plot_loeve(spectra, (2, 9), (900, 1100), dynamic_range=200).axes[0]
    drawn = ax.collections[0].get_array()
    expected = abs(spectra.loeve(925, 1000)[2, 9])
    assert drawn[40, 10] == pytest.approx(10 * np.log10(expected / 4e-10))


def test_a_silent_map_is_drawn():
    scene = PassBy(mics=SMALL, duration=0.2)
    silence = ac.TimeSamples(data=np.zeros((1600, 16)), sample_freq=8000)
    ax = al.plot_map(scene.map(silence, GRID), 1000).axes[0]
    assert np.ptp(ax.collections[0].get_array()) == 0


def test_bad_requests_are_refused(beamformer, result):
    spectra = beamformer.freq_data
    for call, error, message in [
        (lambda: al.plot_map(beamformer), ValueError, "Give the frequency"),
        (lambda: al.plot_map(result, 500), ValueError, "at 1600, 2000 Hz"),
        (lambda: al.plot_map(result, dynamic_range=0), ValueError, "dynamic_range"),
        (lambda: al.plot_map(result, strips=0), ValueError, "strips"),
        (lambda: al.plot_map(np.ones((3, 3)), 500), TypeError, "no map in Pa²"),
        (lambda: al.plot_sectors(result, {}), ValueError, "no sector"),
        (lambda: al.plot_loeve(spectra, (0, 16), (900, 1100)), ValueError, "0 to 15"),
        (lambda: al.plot_loeve(spectra, (0, 1), (900, 9000)), ValueError, "0 to 4000 Hz"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert not plt.get_fignums()
