"""The railway model on a simulated car with four axles, which shares no maths with it."""

import sys
from dataclasses import replace
from pathlib import Path
from shlex import split

import acoular as ac

import numpy as np
import pytest
import soundfile
from commands import read_table, write_mics
from passby import SEED_OFFSET

import acoular_loeve as al
from acoular_loeve.cli import main

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

import trains
from train_scene import HEALTHY, spiral, train_scene

AXLES = np.array([-6.5, -4.0, 4.2, 6.7])
ARRAY = spiral(32, 2.0) + np.array([[0], [1.2], [0]])
SCENE = train_scene(SEED_OFFSET, AXLES, ARRAY, 4.0, -30.0, sample_freq=8000.0, reach=26.0)
#: 630 Hz to 2.5 kHz.
BANDS = trains.JUDGED[4:11]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sounds():
    return SCENE.sounds()


@pytest.fixture(scope="module")
def truth(sounds):
    return trains.Truth.of(SCENE, sounds)


def assert_has_the_levels(parts, truth):
    """The stronger of track and wheels is right in each band, and so are both totals."""
    true = np.array([truth.exposures[name][4:11] for name in ("track", "wheels")])
    found = np.array([part.exposure.levels for part in parts[:2]])
    is_bound = np.array([part.exposure.is_upper_bound for part in parts[:2]])
    is_stronger = true == true.max(axis=0)
    assert np.median(np.abs(found - true)[is_stronger]) < 1.5
    assert is_bound[is_stronger].sum() <= 1
    assert (found < true - 1)[is_bound].sum() <= 1
    totals = 10 * np.log10(10 ** (true / 10) @ trains.a_weighting(BANDS))
    assert [part.exposure.estimate_a for part in parts[:2]] == pytest.approx(totals, abs=2)


def test_the_command_names_the_bad_wheels_from_the_sound_alone(sounds, truth, in_folder, capsys):
    record = SCENE.record(sounds, HEALTHY | dict.fromkeys(trains.FAULTS, 0.0))
    soundfile.write("train.wav", record.data / 200, 8000, "FLOAT")
    write_mics("array.csv", SCENE.mics)
    command = (
        "map train.wav --mics array.csv --calibration 200 --distance 4 --rail-height 0 "
        "--receiver iso3095 --train-length 17.2 --bands 630-2500 --report"
    )
    assert not main(split(command))

    result = al.read_result("train_map.h5")
    scores = trains.scores_of("faults", result, truth)
    assert abs(scores["speed error, %"]) < 2
    assert scores["surplus axles"] == scores["false findings"] == 0
    assert scores["worst axle, m"] < 0.2
    assert scores["flat: named with its figure"] and scores["squeal: named with its figure"]

    # Four axles give the speed to 1.2 %, which leaves the polygon's order open by one.
    rolling = result.rolling_noise
    (polygon,) = (each for each in rolling.findings if each.kind == "polygon")
    assert polygon.frequency == pytest.approx(SCENE.order * SCENE.rotation, rel=0.01)
    assert abs(polygon.order - SCENE.order) <= polygon.order_uncertainty <= 1
    assert np.ptp(rolling.pass_by_time) == pytest.approx(17.2 / 30, rel=0.02)
    # Between the buffers lies most of the exposure, but not all.
    exposure = result.breakdown.parts[0].exposure.total_a
    during = rolling.track.pass_by_level.total_a + 10 * np.log10(17.2 / 30)
    assert exposure - 3 < during < exposure
    rows = read_table("train_map_axles.csv")
    assert [row["finding"] for row in rows if row["finding"]] == [f.kind for f in rolling.findings]
    assert len(read_table("train_map_rail.csv")) >= len(BANDS)
    page = Path("train_map.html").read_text("utf-8")
    assert "EN 15461" in page and "EN 15461" in capsys.readouterr().out


@pytest.mark.long
def test_a_chain_tells_the_track_from_the_wheels(sounds, truth):
    ballast = al.Ground(point=(0, -0.22, 0), normal=(0, 1, 0), flow_resistivity=1e5)
    model = al.RailwayModel(
        freq_data=al.LoeveSpectra(source=SCENE.record(sounds, HEALTHY)),
        steer=al.MovingSteer25D(mics=SCENE.mics, propagation=ballast, ref=1.0),
        rail_height=0.0,
        distance=4.0,
    )
    assert model.trajectory.location(1.0, der=1)[0] == pytest.approx(-30, rel=0.02)
    breakdown, rolling = model.breakdown(BANDS), model.rolling_noise(BANDS)
    assert [part.name for part in breakdown.parts[:2]] == ["track", "wheels"]
    assert_has_the_levels(breakdown.parts, truth)
    assert np.diff(rolling.axles) == pytest.approx(np.diff(AXLES), abs=0.3)
    assert rolling.findings == ()
    assert 1 / 1.5 < np.nanmedian(rolling.decay_rate / truth.decay_rate[4:11]) < 1.5
    assert np.nanmedian(rolling.wave_speed / truth.wave_speed[4:11]) == pytest.approx(1, abs=0.1)
    per_axle, whole = rolling.wheels.sound_power_per_axle, breakdown.parts[1].sound_power
    assert per_axle.levels == pytest.approx(whole.levels - 10 * np.log10(4))
    assert [source.kind for source in model.sources(BANDS)].count("wheels") == 4


@pytest.mark.long
def test_mirrored_axles_a_table_of_parts_and_a_dropout_together(sounds, truth):
    record = SCENE.record(sounds, HEALTHY)
    middle = record.num_samples // 2
    record.data[middle : middle + 400] = 0
    settings = al.MapSettings(
        **SCENE.settings(),
        bands=BANDS,
        axles=10 - AXLES,
        facing=1,
        parts={"roof": (0, 20, 3, 4.5)},
    )
    with pytest.warns(al.LoeveWarning):
        result = al.map_recording(record, SCENE.mics, settings)
    assert result.speed == pytest.approx(30, rel=0.01)
    assert result.rolling_noise.axles == pytest.approx(AXLES - 10)
    assert [part.name for part in result.breakdown.parts[:3]] == ["track", "wheels", "roof"]
    assert result.breakdown.shares[2] > 0.005
    assert_has_the_levels(result.breakdown.parts, truth)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::acoular_loeve.LoeveWarning")
def test_wheels_alone_leave_the_track_silent(sounds):
    motion = {"speed": 30.0, "direction": -1, "exact": True}
    settings = al.MapSettings(**SCENE.settings(), **motion, bands=BANDS, self_check=False)
    result = al.map_recording(SCENE.record(sounds, {"wheels": 0.0}), SCENE.mics, settings)
    assert result.breakdown.shares[0] < 0.1
    assert np.isnan(result.rolling_noise.decay_rate).all()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::acoular_loeve.LoeveWarning")
def test_the_track_alone_gives_the_speed_and_the_axles(sounds, truth):
    settings = al.MapSettings(**SCENE.settings(), bands=BANDS, self_check=False)
    result = al.map_recording(SCENE.record(sounds, {"track": 0.0}), SCENE.mics, settings)
    scores = trains.scores_of("alone", result, truth)
    assert abs(scores["speed error, %"]) < 2
    assert scores["surplus axles"] == 0
    assert result.breakdown.shares[1] < 0.05


def test_noise_has_no_wheels():
    noise = np.random.default_rng(SEED_OFFSET).standard_normal((12000, 32))
    settings = replace(al.MapSettings(**SCENE.settings()), bands=BANDS)
    with pytest.raises(ValueError, match="No wheel was heard"):
        al.map_recording(ac.TimeSamples(data=noise, sample_freq=8000), SCENE.mics, settings)
