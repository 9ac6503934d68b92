import acoular as ac

import numpy as np
import pytest
import test_recordings
from commands import FULL_SCALE, PLACES, QUICK, SCENE, quick, samples, write_wav
from hypothesis import given
from hypothesis import strategies as st
from passby import SMALL, VOGEL, PassBy, band_share, db

import acoular_loeve as al
from acoular_loeve._base.levels import third_name
from acoular_loeve._pipeline.defaults import choose_bands, choose_grid


def in_memory(data=None):
    data = samples() if data is None else data
    return ac.TimeSamples(data=FULL_SCALE * data, sample_freq=SCENE.sample_freq)


def mics_for(heading):
    """The microphones in axes in which the scene, which travels towards −x, has this heading."""
    cos, sin = np.cos(np.radians(heading - 180)), np.sin(np.radians(heading - 180))
    return ac.MicGeom(pos_total=[[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]] @ SMALL.pos)


def places(result, count=2):
    return np.array([source.position for source in result.sources[:count]])


@pytest.mark.parametrize("method", ["beamformer", "nnls", "clean"])
def test_each_method_finds_places_and_levels(method):
    result = al.map_recording(in_memory(), SMALL, quick(method=method, reference_distance=2))
    np.testing.assert_allclose(places(result), PLACES, atol=0.11)
    emitted = db(band_share(result.bands, SCENE.sample_freq).sum() / 2**2 / 4e-10)
    assert [s.level for s in result.sources[:2]] == pytest.approx([emitted, emitted - 6], abs=1.5)


@pytest.mark.filterwarnings("ignore:.*in Pa:acoular_loeve.LoeveWarning")
@pytest.mark.parametrize("kind", test_recordings.FORMATS)
def test_every_format_gives_the_map_of_the_samples_in_memory(kind, tmp_path, monkeypatch):
    data, mics = samples()[:, :8], ac.MicGeom(pos_total=SMALL.pos[:, :8])  # FLAC holds no more
    monkeypatch.setattr(test_recordings, "RATE", int(SCENE.sample_freq))
    path = test_recordings.write(tmp_path, kind, data)
    result = al.map_recording(path, mics, quick(calibration=FULL_SCALE))
    assert result.maps.any()
    np.testing.assert_array_equal(
        result.maps, al.map_recording(in_memory(data), mics, quick()).maps
    )


def test_invalid_channels_leave_the_file_and_the_microphones(tmp_path):
    mics = ac.MicGeom(pos_total=SMALL.pos, invalid_channels=[3])
    settings = quick(calibration=FULL_SCALE, invalid_channels=[7])
    result = al.map_recording(write_wav(tmp_path / "a.wav"), mics, settings)
    fewer = ac.MicGeom(pos_total=np.delete(SMALL.pos, [3, 7], axis=1))
    expected = al.map_recording(in_memory(np.delete(samples(), [3, 7], axis=1)), fewer, quick())
    np.testing.assert_array_equal(result.maps, expected.maps)
    assert mics.invalid_channels == [3]


@pytest.mark.parametrize("passing_time", [None, 0.25])
def test_a_rough_speed_is_refined_and_x_follows_the_time_of_passing(passing_time):
    settings = al.MapSettings(distance=4, speed=55, passing_time=passing_time, bands=[2000, 2500])
    result = al.map_recording(in_memory(), SMALL, settings)
    assert (result.speed, result.direction) == (pytest.approx(60, rel=0.02), -1)
    assert passing_time in (None, pytest.approx(result.passing_time, abs=1e-12))
    shift = [-60 * (result.passing_time - 0.2), 0, 0]
    np.testing.assert_allclose(places(result), PLACES + shift, atol=0.2)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("heading", [0, 90, 180, 37])
def test_every_heading_gives_the_same_sources_on_the_vehicle(heading, exact):
    settings = quick(direction=None, heading=heading, exact=exact)
    result = al.map_recording(in_memory(), mics_for(heading), settings)
    assert result.direction == 1
    np.testing.assert_allclose(places(result), PLACES * [-1, -1, 1], atol=0.11)


@pytest.mark.slow
@pytest.mark.parametrize(("heading", "direction"), [(37, 1), (177, -1)])
def test_an_estimated_heading_turns_the_axes_but_keeps_a_tracks_y_up(heading, direction, tmp_path):
    settings = quick(direction=None, exact=False)
    al.map_recording(in_memory(), mics_for(heading), settings).save(tmp_path / "a")
    result = al.read_result(tmp_path / "a")
    assert (result.heading, result.direction) == (pytest.approx(heading, abs=2), direction)
    np.testing.assert_allclose(places(result), PLACES * [-direction, -direction, 1], atol=0.11)


def test_only_a_grid_that_was_given_is_said_to_be_too_long():
    data = np.tile(samples(), (4, 1))
    result = al.map_recording(in_memory(data), SMALL, quick(x_range=None))
    assert not result.maps[:, [0, -1]].any(axis=(0, 2)).all()
    with pytest.warns(al.LoeveWarning, match="never pass"):
        al.map_recording(in_memory(data), SMALL, quick(x_range=result.x[[0, -1]].tolist()))


def test_the_depth_of_the_search_is_not_the_range_of_the_colours():
    assert (
        len(al.map_recording(in_memory(), SMALL, quick(method="clean", dynamic_range=3)).sources)
        > 1
    )
    assert (
        len(al.map_recording(in_memory(), SMALL, quick(method="clean", search_depth=3)).sources)
        == 1
    )


def test_samples_without_a_rate_are_named_as_such():
    with pytest.raises(ValueError, match="sample_freq is 1 Hz"):
        al.map_recording(ac.TimeSamples(data=samples()), SMALL, quick())
    with pytest.raises(TypeError, match=r"give ac\.TimeSamples"):
        al.map_recording(samples(), SMALL, quick())


def test_the_ground_and_the_speed_of_sound_reach_the_model():
    air = {"env": ac.Environment(c=320.0)}
    scene = PassBy(speed=60.0, direction=(-1, 0, 0), physics=air)
    record = scene.record((PLACES[0], scene.white(1)), ground=al.Ground((0, -0.9, 0), (0, 1, 0)))
    result = al.map_recording(record, VOGEL, quick(ground=-0.9, sound_speed=320, y_range=None))
    assert result.y[0] == pytest.approx(-0.8)
    np.testing.assert_allclose(places(result, 1), PLACES[:1], atol=0.05)
    with pytest.warns(al.LoeveWarning, match="Give `ground` -0.9"):
        free = al.map_recording(record, VOGEL, quick(sound_speed=320, y_range=(-3, 1)))
    np.testing.assert_allclose(sorted(places(free)[:, 1]), [-2.4, 0.6], atol=0.11)
    emitted = db(band_share(result.bands, scene.sample_freq).sum() / 4e-10)
    assert result.sources[0].level == pytest.approx(emitted, abs=1)


def test_a_source_beyond_the_grid_or_none_at_all_gives_a_warning():
    with pytest.warns(al.LoeveWarning):
        result = al.map_recording(in_memory(), SMALL, quick(y_range=(-1, 0.4)))
    # The source within the grid gives a fifth of the sound, which is the limit for this warning.
    (warning,) = [text for text in result.warnings if "sources explain only" not in text]
    assert "on the edge of the grid" in warning
    with pytest.warns(al.LoeveWarning, match="No source was found"):
        assert not al.map_recording(in_memory(0 * samples()), SMALL, quick()).sources


def test_default_bands_follow_the_array_and_the_sampling_rate():
    def names(sample_freq, speed=22.0):
        bands = choose_bands(VOGEL, al.MapSettings(distance=7.5), sample_freq, speed)
        return third_name(bands[0]), third_name(bands[-1])

    assert names(51200) == ("500", "4000")
    assert names(8000) == ("500", "3150")
    assert names(8000, speed=100) == ("500", "2500")
    with pytest.warns(al.LoeveWarning, match="resolves little"):
        assert names(1000) == ("400", "400")


def test_a_long_train_is_not_refused_for_lines_that_the_railway_model_never_maps():
    bands = 1000 * 2 ** (np.arange(-6, 8) / 3)
    grid = {"distance": 5, "x_range": (0, 480), "y_range": (-1, 4), "step": 0.05}
    railway = al.MapSettings(**grid, rail_height=-1.0)
    assert choose_grid(VOGEL, railway, bands, (0, 0), None).shape == (9601, 101)
    with pytest.raises(MemoryError, match="memory_limit"):
        choose_grid(VOGEL, al.MapSettings(**grid), bands, (0, 0), None)


@given(st.floats(-50, 50), st.floats(0, 30), st.floats(0.1, 2))
def test_the_grid_has_the_step_and_covers_the_range(start, length, step):
    settings = al.MapSettings(distance=5, x_range=(start, start + length), step=step)
    grid = choose_grid(VOGEL, settings, np.array([1000.0]), (0, 0), None)
    x = grid.pos[0].reshape(grid.shape)[:, 0]
    assert x[0] == pytest.approx(start)
    assert -1e-5 < x[-1] - start - length < step + 1e-5
    np.testing.assert_allclose(np.diff(x), step)


def test_equal_settings_are_equal_whatever_their_types():
    loose = quick(distance=np.float32(4), bands=np.array([2050, 1590]), invalid_channels=[2, 1])
    assert repr(loose) == repr(quick(invalid_channels=(1, 2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distance": 0}, "`distance` must be positive"),
        ({"distance": None}, "`distance` must be a finite number"),
        ({"step": np.nan}, "`step` must be a finite number"),
        ({"speed": "80km/h"}, "`speed` must be a finite number"),
        ({"speed": -60}, "`direction` has the sign"),
        ({"speed": 400}, "not below the speed of sound"),
        ({"direction": None}, "Give both `speed` and `direction`"),
        ({"direction": 0}, "`direction` must be 1"),
        ({"method": "damas"}, "one of beamformer, nnls, clean"),
        ({"bands": []}, "`bands` must be"),
        ({"x_range": (3, -3)}, "the lower one first"),
        ({"flow_resistivity": 2e5}, "Give `ground`"),
        ({"max_angle": 90}, "5 to 85"),
        ({"bands": [4000]}, "up to the 2500 Hz band"),
        ({"calibration": 2}, "apply to files"),
        ({"mic_unit": "mm"}, "is in metres"),
        ({"exact": False, "direction": 1}, "No pass-by was found"),
        ({"heading": 90}, "either `direction` or `heading`"),
        ({"direction": None, "heading": 90, "ground": -2}, r"as \+x or -x"),
        ({"search_depth": 30}, "only if `method` is clean"),
        ({"sample_rate": 8000}, "apply to files: `sample_rate`"),
        ({"channel_axis": 2}, "`channel_axis` must be 0"),
        ({"channels": [1.5]}, "numbers or names"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        al.map_recording(in_memory(), SMALL, al.MapSettings(**{**QUICK, **changes}))
