"""`predict`, `compare` and ``plan``, against closed forms and simulations, and their commands."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from shlex import split

import acoular as ac

import numpy as np
import pytest
from commands import FULL_SCALE, PLACES, SCENE, files_in, quick, read_table, samples
from exact_fields import barrier_q, free_q
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from passby import SEED_OFFSET, SMALL, VOGEL, PassBy, db, held, points, rect

import acoular_loeve as al
from acoular_loeve._base.bands import a_weighting
from acoular_loeve._maths.parts.change import UNKNOWN_EXPONENT, level_change
from acoular_loeve.cli import main
from acoular_loeve.cli.what_if_options import _numbers
from acoular_loeve.parts import Levels
from acoular_loeve.what_if.planning import BandPlan
from acoular_loeve.what_if.prediction import WhatIf

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

pytestmark = pytest.mark.usefixtures("in_folder")

TABLE = {"=front": (-2, 0, 0, 1.2), "rear": (1, 2.5, -1, 0)}
GROUND, EDGE, FAR = -1.3, (1.6, 2.0), (0.0, 0.2, -8.0)
WALL = al.Site(ground=GROUND, bodies=[("wall", [(GROUND, EDGE[1]), EDGE])])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("what_if") / "run.h5"
    al.map_recording(held(FULL_SCALE * samples()), SMALL, quick(parts=TABLE)).save(path)
    return path


@pytest.fixture(scope="module")
def result(stored):
    return al.read_result(stored)


def exposures(result, q):
    """Each source's exposure level at FAR, from its measured level and a field `q`; (2, bands)."""
    sines = np.sin(np.radians(np.arange(0.5, 90)))
    k = 2 * np.pi * np.outer(result.bands, 2 ** (np.arange(-4.5, 5) / 30)) / 343
    k2 = k[..., None] * np.sqrt(1 - sines**2)
    sources, mic = PLACES.T[1:] - [[GROUND], [0]], np.c_[[FAR[1] - GROUND, FAR[2]]]
    power = np.abs(q(k2.ravel(), sources, mic)).reshape(*k2.shape, 2) ** 2
    per_power = (power * k2[..., None]).mean(axis=(1, 2)).T / 2 / SCENE.speed
    return [part.level.levels for part in result.breakdown.parts[:2]] + db(per_power)


def ground_q(k2, sources, mics):
    return free_q(k2, sources, mics) + free_q(k2, sources * [[-1], [1]], mics)


def total(levels):
    return db((10 ** (np.asarray(levels) / 10)).sum(axis=0))


def test_without_a_change_the_file_gives_the_measured_exposures(result):
    found = al.predict(result)
    for part, measured in zip(found.parts, result.breakdown.parts, strict=True):
        for name in ("levels", "uncertainties", "total_a", "is_upper_bound"):
            own, same = (getattr(each.exposure, name) for each in (part, measured))
            np.testing.assert_allclose(own, same, atol=0.01)
    assert (found.gain, found.change.uncertainty_a) == pytest.approx((0, 0), abs=0.01)
    replace(result, breakdown=found).save("predicted.h5")
    assert repr(al.read_result("predicted.h5").breakdown) == repr(found)


def test_another_receiver_and_a_rigid_ground(result):
    found = al.predict(result, al.Site(ground=GROUND), receiver=FAR)
    before = [each.levels for each in found.parts_before[:2]]
    # The exposure weights the angles otherwise than the level does, and so has other noise.
    margins = [each.uncertainties for each in found.parts_before[:2]]
    np.testing.assert_array_less(np.abs(before - exposures(result, free_q)), margins)
    gains = [part.exposure.levels for part in found.parts[:2]] - np.array(before)
    np.testing.assert_allclose(
        gains, exposures(result, ground_q) - exposures(result, free_q), atol=0.5
    )
    assert found.gain == pytest.approx(found.before.total_a - found.after.total_a)
    assert "a ground at y = -1.3 m (rigid)" in found.assumptions


@pytest.mark.slow
def test_a_wall_gains_what_edge_diffraction_gives(result):
    what_if = WhatIf(result, WALL, None, FAR, None, None)
    with pytest.warns(al.LoeveWarning, match="no air.* 1600, 2000 Hz"):
        found = what_if.prediction()
    truth = exposures(result, lambda *at: barrier_q(*at, (EDGE[0] - GROUND, EDGE[1])))
    change = total(truth) - total(exposures(result, free_q))
    assert change.max() < -6
    np.testing.assert_allclose(found.change.levels, change, atol=1)
    assert what_if.gains_at(np.c_[list(FAR)]) == pytest.approx(found.gain, abs=1)
    assert 1 < found.change.uncertainty_a < 4


@given(st.floats(-30, 10), st.floats(-30, 10))
def test_changes_add_to_the_parts_and_a_common_one_is_exact(result, front, rear):
    found = al.predict(result, changes={"=front": front, "rear": rear, "(other)": rear})
    for part, measured, change in zip(found.parts, result.breakdown.parts, (front, rear)):  # noqa: B905
        for name in ("exposure", "level", "sound_power", "directivity"):
            own, same = getattr(part, name), getattr(measured, name)
            np.testing.assert_allclose(own.levels, same.levels + change, atol=0.01)
            np.testing.assert_allclose(own.total_a, same.total_a + change, atol=0.01)
    share = result.breakdown.shares[0]
    expected = db(share * 10 ** (front / 10) + (1 - share) * 10 ** (rear / 10))
    assert found.change.estimate_a == pytest.approx(expected, abs=0.01)
    assert found.change.uncertainty_a <= abs(front - rear) + 0.01 or found.change.is_total_bound


def test_a_change_in_one_band_is_one_of_emitted_frequency(result):
    (part, *_), measured = al.predict(result, changes={"=front": [-10, 0]}).parts, result.breakdown
    level = measured.parts[0].level.levels + np.array([-10, 0])
    np.testing.assert_allclose(part.level.levels, level)
    assert part.level.total_a == pytest.approx(db(10 ** (level / 10) @ a_weighting(result.bands)))
    lower, upper = part.exposure.levels - measured.parts[0].exposure.levels
    assert -9 < lower < -3 < upper < -0.3  # Doppler shifts sound across the bands' common edge


def test_what_is_left_of_silent_parts_is_a_bound(result):
    found = al.predict(result, changes=dict.fromkeys(TABLE, -np.inf))
    assert found.after.is_total_bound
    assert found.change.is_total_bound
    assert 10 < found.gain < 60
    assert "a gain of ≥" in repr(found)


def test_a_new_site_keeps_the_ground_and_the_air_that_it_does_not_name(result):
    measured = replace(result, settings=result.settings | {"ground": GROUND, "humidity": 30.0})
    sites = (replace(WALL, ground=None), al.Site(), al.Site(temperature=0))
    wall, free, cold = (WhatIf(measured, site, *[None] * 4).after.site for site in sites)
    assert (wall.ground, wall.humidity, wall.bodies) == (GROUND, 30, WALL.bodies)
    assert (free.ground, free.absorption) == (None, None)
    assert (cold.ground, cold.c) == (GROUND, pytest.approx(331.3))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"changes": {"raer": -3}}, "'raer', but the parts are '=front', 'rear'"),
        ({"changes": {"rear": [1, 2, 3]}}, "one for each of 1600, 2000 Hz"),
        ({"changes": {"rear": np.nan}}, "must be numbers"),
        ({"receiver": (0, 0)}, "x, y and z"),
        ({"receiver": "iso3095"}, "rail_height"),
        ({"site": al.Site(ground=GROUND), "receiver": (0, -2, 0)}, "below the ground"),
        ({"site": al.Site(ground=-0.2), "receiver": FAR}, "'rear' at y = -0.4"),
        ({"decay_rate": 3}, "needs a train"),
    ],
)
def test_what_cannot_be_predicted_is_refused(result, arguments, words):
    with pytest.raises(ValueError, match=words):
        al.predict(result, **arguments)


def test_a_result_of_an_older_release_is_refused():
    with pytest.raises(ValueError, match="Map the recording again"):
        al.predict(Path(__file__).with_name("release_0_2") / "result.h5")


@pytest.mark.long
def test_dampers_lower_the_track_in_proportion_to_its_decay_rate():
    from train_scene import HEALTHY, spiral, train_scene

    array = spiral(32, 2.4) + np.array([[0], [1.3], [0]])
    scene = train_scene(SEED_OFFSET, np.array([-1.25, 1.25]), array, 5.0, 30.0, sample_freq=4000.0)
    settings = al.MapSettings(**scene.settings(), bands=(800, 1000), self_check=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", al.LoeveWarning)
        record = scene.record(scene.sounds(with_faults=False), HEALTHY)
        al.map_recording(record, scene.mics, settings).save("train.h5")
    result, found = al.read_result("train.h5"), al.predict("train.h5", added_decay_rate=3)
    for before, measured in zip(found.parts_before, result.breakdown.parts, strict=True):
        np.testing.assert_allclose(before.levels, measured.exposure.levels, atol=0.2)
    track, wheels, _ = found.parts
    change = track.exposure.levels - found.parts_before[0].levels
    rates = np.transpose([s.model.waves.decay_rates for s in result.breakdown.emission.sounds])
    least, most = np.sort(db(rates / (rates + 3)), axis=0)
    assert ((least < change) & (change < most + 1)).all()
    slow, fast = (al.predict(result, decay_rate=rate).parts[0].exposure for rate in (0.5, 2))
    np.testing.assert_allclose(fast.levels - slow.levels, db(0.5 / 2), atol=1)
    power = track.sound_power.levels - result.breakdown.parts[0].sound_power.levels
    np.testing.assert_allclose(power, change, atol=0.01)
    np.testing.assert_allclose(wheels.exposure.estimates, found.parts_before[1].estimates)
    assert al.predict(result, decay_rate=np.nan).gain == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="positive rate"):
        al.predict(result, added_decay_rate=-30)
    assert not main(split("predict train.h5 --added-decay-rate 3 --added-decay-rate 3;3"))
    assert float(read_table("train_predicted.csv")[-1]["value_a_db"]) == round(-found.gain, 2)


def test_the_command_predict(stored, result, capsys):
    Path("site.toml").write_text(f"[ground]\ny = {GROUND}")
    command = ["predict", str(stored), *split("--site site.toml --receiver 0 20cm -8")]
    assert not main([*command, "--change", "=front=-6,5dB"])
    found = al.predict(result, "site.toml", {"=front": -6.5}, FAR)
    assert f"Gain: {found.gain:.1f} ±" in capsys.readouterr().out
    rows = read_table("run_predicted.csv")
    assert [row["part"] for row in rows[::2]] == [
        "'=front",
        "rear",
        "(other)",
        *["(all parts)"] * 2,
    ]
    assert float(rows[1]["value_2000hz_db"]) == round(found.parts[0].exposure.levels[1], 2)
    assert (rows[5]["value_a_db"], bool(rows[5]["bound_a_db"])) == ("", True)
    assert imread("run_predicted.png").std() > 0
    for more, words in [
        ([], "exists. Give --overwrite"),
        (["-o", "b", "--change", "nose=1"], "--change names 'nose'"),
        (["-o", "b", "--change", "rear=1", "--change", "rear=2"], "twice"),
        (["-o", "b", "--change", "-6"], "a part's name"),
    ]:
        assert main([*command, *more])
        assert words in capsys.readouterr().err
    assert files_in(".") == ["run_predicted.csv", "run_predicted.png", "site.toml"]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("−6,5 dB", -6.5), ("-3,-6", (-3, -6)), ("1,5; 2", (1.5, 2)), ("1,2,3", (1, 2, 3))],
)
def test_numbers_are_read_as_people_type_them(text, numbers):
    assert _numbers(text) == numbers


def passing(result, speed, decibels):
    """The result at another speed, with each part's level raised by some dB."""
    pairs = zip(result.breakdown.parts, [*decibels, 0], strict=True)
    parts = [part.scaled(np.full(2, 10 ** (dB / 10)), result.bands) for part, dB in pairs]
    return replace(result, speed=speed, breakdown=replace(result.breakdown, parts=tuple(parts)))


def groups(result, slow, fast):
    """The front goes with 30 lg v and falls by 2 dB, and the rear goes with 60 lg v."""
    return [
        [passing(result, v, np.log10(v / 25) * np.array([30, 60]) + [change, 0]) for v in speeds]
        for speeds, change in ((slow, 0), (fast, -2))
    ]


def test_a_comparison_is_free_of_the_speeds(result):
    changes = al.compare(*groups(result, [15, 20, 25], [22, 30, 35]))
    assert list(changes) == [*TABLE, "(other)"]
    np.testing.assert_allclose(changes["=front"].levels, -2, atol=0.01)
    assert abs(changes["rear"].total_a) < 0.2 < changes["rear"].uncertainty_a < 1.5
    assert np.isnan(changes["(other)"].total_a)


def test_an_exponent_that_the_speeds_do_not_show_widens_the_interval(result):
    before, after = groups(result, [25] * 3, [27.5] * 3)
    with pytest.warns(al.LoeveWarning, match=r"± 1.4 dB .* `exponents`"):
        rear = al.compare(before, after)["rear"]
    assert 1 < rear.total_a < rear.uncertainty_a
    rear = al.compare(before, after, {"=front": 30, "rear": 60})["rear"]
    assert (rear.total_a, rear.uncertainty_a < 1) == (pytest.approx(0, abs=1e-6), True)


def test_a_comparison_takes_the_common_bands(result):
    def upper(part):
        own = part.level
        return replace(
            part, level=Levels(own.levels[1:], own.uncertainties[1:], own.levels[1] + 1.2, 1.0)
        )

    breakdown = replace(result.breakdown, parts=tuple(map(upper, result.breakdown.parts)))
    narrow = replace(result, bands=result.bands[1:], breakdown=breakdown)
    change = al.compare([result] * 3, [narrow] * 3)["rear"]
    assert [*change.levels, change.total_a] == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize("faster", [1.0, 1.1])
@pytest.mark.parametrize(("spread", "scatter"), [(0.0, 0.4), (0.05, 0.4), (0.05, 1.5)])
def test_the_interval_of_a_change_holds(faster, spread, scatter):
    """The pass-bys' own uncertainties know only of a scatter of 0.4 dB."""
    rng, is_after = np.random.default_rng(SEED_OFFSET), np.arange(6) > 2
    speeds = np.where(is_after, 25 * faster, 25) * (1 + spread * np.tile([-1, 0, 1], 2))
    trials = rng.uniform(0, 60, (400, 1)) * np.log10(speeds) + rng.normal(0, scatter, (400, 6))
    changes, margins, _ = np.transpose(
        [
            level_change(each, np.full(6, 0.66), speeds, is_after, UNKNOWN_EXPONENT)
            for each in trials
        ]
    )
    assert np.mean(np.abs(changes) < margins) > 0.85
    assert scatter > 1 or faster > 1 or np.mean(np.abs(changes - 2) > margins) > 0.95


def test_bounds_in_a_comparison():
    def change(levels, bounds):
        margins = np.where(np.isin(np.arange(6), bounds), np.inf, 0.5)
        return level_change(np.array(levels), margins, np.ones(6), np.arange(6) > 2, (30, 20))[:2]

    assert change([70, 70, 70, 60, 60, 60], [3, 4]) == (pytest.approx(-9.6, abs=0.1), np.inf)
    assert np.isnan(change([70, 70, 70, 60, 60, 60], [0, 1])).all()
    assert change([70, 70, 70, 68, 68, 80], [5]) == pytest.approx((-2, 0.46), abs=0.01)
    assert change([70, 70, 70, 68, 68, 55], [5])[1] > 5


def test_unlike_groups_are_refused_or_get_a_warning(result):
    for other, words in [
        ([], "`after` holds no result"),
        (replace(result, calibrated=False), "different units"),
        (replace(result, bands=result.bands / 4), "no band in common"),
        (replace(result, settings=result.settings | {"parts": None}), "no named parts"),
    ]:
        with pytest.raises(ValueError, match=words):
            al.compare([result], other)
    with pytest.warns(al.LoeveWarning, match="fewer than 3"):
        al.compare(result, result)
    with pytest.warns(al.LoeveWarning, match="both directions"):
        al.compare([result] * 3, [replace(result, direction=1)] * 3)


def test_the_command_compare(result, capsys):
    for name, group in zip("ab", groups(result, [24, 25, 26], [24, 25, 26]), strict=True):
        for number, each in enumerate(group):
            each.save(f"{name}{number}.h5")
    assert not main(split("compare --before a*.h5 --after b*.h5 --exponent rear=60"))
    front, rear, other = capsys.readouterr().out.splitlines()[-4:-1]
    assert (front.split()[1], front.split()[-1]) == ("-2.0", "quieter")
    assert (rear.endswith("not significant"), "unknown" in other) == (True, True)
    assert [row["value_1600hz_db"] for row in read_table("comparison.csv")] == ["-2.0", "0.0", ""]


@pytest.mark.slow
def test_the_plan_agrees_with_simulated_pass_bys():
    scene, place = PassBy(speed=60, duration=0.4, mics=SMALL), (*SMALL.pos.mean(axis=1)[:2], 4.0)
    plan = BandPlan.of(SMALL, al.MapSettings(distance=4, speed=60), 2000)
    records = [scene.record((place, scene.white(seed))) for seed in range(60)]
    levels = [db(scene.map(each, points(place)).synthetic(2000, 3)) for each in records]
    assert 1.645 * np.std(levels) == pytest.approx(plan.scatter, rel=0.3)
    ends = plan.offsets[[0, -1]]
    grid = rect(place[0] + ends, place[1] + ends, 4.0, plan.offsets[1] - plan.offsets[0])
    spread = np.mean([scene.map(each, grid).synthetic(2000, 3) for each in records[:4]], axis=0)
    real = BandPlan(plan.offsets, spread / spread.max(), np.nan)
    assert plan.resolution == pytest.approx(real.resolution, rel=0.1)
    assert plan.side_lobe == pytest.approx(real.side_lobe, abs=1.5)


def test_the_command_plan(capsys):
    command = split("plan --mics tub_vogel64 --distance 7.5 --speed 108km/h --bands 1k,2k")
    assert not main([*command, "--length", "30m"])
    low, high = read_table("plan.csv")
    # The beam of a disc is 1.03 λ d/D wide.
    assert float(high["width_y_m"]) == pytest.approx(0.177 * 7.5 / VOGEL.aperture, rel=0.15)
    assert float(low["scatter_db"]) / float(high["scatter_db"]) == pytest.approx(2**0.5, rel=0.02)
    text = capsys.readouterr().out
    assert "Sample at 5 kHz" in text  # 2 × 2245 Hz / (1 − 30/343)
    assert "Record 1.6 s" in text  # (30 m + 1.5 m + 2 × 7.5 m × tan 50°) / 30 m/s
    assert imread("plan.png").std() > 0
    assert main([*command, "-o", "b", "--speed", "400"]) == 2
    assert "speed of sound" in capsys.readouterr().err


def test_a_line_of_microphones_resolves_nothing_across_it():
    line = ac.MicGeom(pos_total=np.outer([1, 0, 0], np.linspace(-1, 1, 16)))
    along, across = BandPlan.of(line, al.MapSettings(distance=5, speed=20), 1000).resolution
    assert along == pytest.approx(0.886 * 0.343 * 5 / 2.13, rel=0.3)
    assert not across < 3
