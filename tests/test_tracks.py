"""Measured tracks: their files, their smoothing, and their alignment with the sound."""

import pickle

import acoular as ac

import numpy as np
import pytest
from files import save_workbook
from hypothesis import given
from hypothesis import strategies as st
from passby import SEED_OFFSET, SMALL, on_path

import acoular_loeve as al
from acoular_loeve._maths.speed.smoothing import smooth

TIMES = np.arange(-5, 26) / 5


def flight(t):
    """A drone that slows down, turns and climbs; shape (times, 3)."""
    return np.transpose([9 * np.tanh((t - 2.5) / 2), 2 * np.sin(0.8 * t) - 1, 9 + 0.4 * t])


def miss(trajectory, times=TIMES[5:-5] + 0.1):
    return np.transpose(trajectory.location(times)) - flight(times)


def table(tmp_path, header, rows, separator=",", mark="."):
    lines = [separator.join(str(cell).replace(".", mark) for cell in row) for row in rows]
    (path := tmp_path / "track.csv").write_text("\n".join([*filter(None, [header]), *lines]))
    return path


def rows_of(times, places):
    return np.column_stack([times, places]).round(9).tolist()


@pytest.mark.parametrize(
    ("header", "columns", "factors", "layout"),
    [
        ("t,x,y,z", [0, 1, 2, 3], 1, {}),
        ("", [0, 1, 2, 3], 1, {"separator": " "}),
        ("# t x y z", [0, 1, 2, 3], 1, {"separator": "\t"}),
        ("# t z y x", [0, 3, 2, 1], 1, {"separator": " "}),
        ("Flug 3\nZeit [s];X [m];Y [m];Z [m]", [0, 1, 2, 3], 1, {"separator": ";", "mark": ","}),
        ("pos_z_cm,time_ms,pos_x_cm,pos_y_cm", [3, 0, 1, 2], [100, 1000, 100, 100], {}),
        ("t,x,y,z\ns,ft,ft,ft", [0, 1, 2, 3], [1, *[1 / 0.3048] * 3], {}),
        ("Positions in mm\nt,x,y,z", [0, 1, 2, 3], [1, 1000, 1000, 1000], {}),
        ("t,x,y,z,vx,x error,z speed (m/s)", [0, 1, 2, 3, 2, 3, 1], 1, {}),
    ],
)
def test_tables(tmp_path, header, columns, factors, layout):
    rows = (np.array(rows_of(TIMES, flight(TIMES)))[:, columns] * factors).tolist()
    found = al.load_trajectory(table(tmp_path, header, rows, **layout))
    assert np.abs(miss(found)).max() < 0.002
    assert found.interval == pytest.approx([-1, 5])


def test_a_workbook_with_unsorted_repeated_and_missing_fixes(tmp_path):
    rows = rows_of(TIMES, flight(TIMES))
    save_workbook(tmp_path / "track.xlsx", log=[list("txyz"), *rows[::-1], rows[4], [2.1, "n/a"]])
    found = pickle.loads(pickle.dumps(al.load_trajectory(tmp_path / "track.xlsx")))
    assert np.abs(miss(found)).max() < 0.002


def geodetic(east, north, up):
    """Near 60° N, 10° E, where WGS 84 has 111412 m and 55800 m to a degree."""
    return np.transpose([60 + north / 111412, 10 + east / 55800, 30 + up])


def gpx(tmp_path, places):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><ele>{height}</ele>'
        f"<time>2026-05-04T14:30:{t + 7:06.3f}+02:00</time></trkpt>"
        for t, (lat, lon, height) in zip(TIMES, places, strict=True)
    )
    (path := tmp_path / "track.gpx").write_text(
        '<?xml version="1.0" encoding="UTF-8"?><gpx version="1.1" '
        f'xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{points}</trkseg></trk></gpx>'
    )
    return path


@pytest.mark.parametrize("start", ["2026-05-04T12:30:07Z", "12:30:07", "14:30:07+02:00"])
def test_gpx_over_an_array_that_lies_with_x_to_the_north(tmp_path, start):
    x, y, z = flight(TIMES).T
    path = gpx(tmp_path, geodetic(-y, x, z))
    found = al.load_trajectory(path, origin=(60, 10, 30), bearing=0, start=start)
    assert np.abs(miss(found)).max() < 0.003


def test_the_zone_of_a_table_is_honoured(tmp_path):
    rows = [[f"2026-05-04T14:30:0{k}+02:00", k, 0, 5] for k in range(4)]
    found = al.load_trajectory(table(tmp_path, "time,x,y,z", rows), start="2026-05-04 12:30:01Z")
    assert found.interval == pytest.approx([-1, 2])


def test_a_log_across_midnight_before_an_array_that_stands_and_looks_south(tmp_path):
    x, y, z = flight(TIMES).T
    clock = [f"23:59:{58 + t:04.1f}" if t < 2 else f"00:00:{t - 2:04.1f}" for t in TIMES]
    rows = [[c, *place] for c, place in zip(clock, geodetic(x, -z, y), strict=True)]
    path = table(tmp_path, "Time,Latitude,Longitude,Altitude (m)", rows)
    place = {"origin": (60, 10, 30), "bearing": 90, "tilt": 0}
    assert np.abs(miss(al.load_trajectory(path, **place, start="23:59:58"))).max() < 0.003
    with pytest.warns(al.LoeveWarning, match="begin at the first fix"):
        assert al.load_trajectory(path, **place).interval == pytest.approx([0, 6])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,lat,lon,alt\n0,60,10,5\n1,60,10.1,5", {}, "`origin`"),
        ("t,lat,lon,alt\n0,6000.5,10,5\n1,6000.6,10,5", {}, "decimal degrees"),
        ("t,x,y,z\n0,1,2,3\n1,2,2,3", {"bearing": 0}, "Leave out"),
        ("t,x,y,z\n0,1,2,3\n1,2,2,3", {"start": "12:00:00"}, "in seconds too"),
        ("t,x,y,z\n0,1,2,3\n1,2,2,3", {"start": "noon"}, "a time such as"),
        ("t,x,y,z\n0,5,2,3\n0,2,2,3", {}, "different places"),
        ("t,x [yd],y,z\n0,1,2,3\n1,2,2,3", {}, "unit of 'x"),
        ("t,x,height\n0,1,2\n1,2,2", {}, "y or z"),
        ("x,y,z\n1,2,3\n2,2,3", {}, "named t or time"),
        ("0,1,2\n1,2,2", {}, "no header"),
        ('<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', {}, "have a time"),
        ("<gpx><trk>", {}, "no valid GPX"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    (path := tmp_path / "track.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        al.load_trajectory(path, **options)


def test_noise_a_jump_and_held_fixes_are_smoothed_away(tmp_path):
    places = flight(TIMES) + np.random.default_rng(SEED_OFFSET).normal(0, 0.3, (len(TIMES), 3))
    places[12] += 25
    held = rows_of(np.add.outer(TIMES, [0, 0.05, 0.1, 0.15]).ravel(), places.repeat(4, axis=0))
    with pytest.warns(al.LoeveWarning, match="1 of the fixes jump"):
        found = al.load_trajectory(table(tmp_path, "t,x,y,z", held))
    assert found.scatter == pytest.approx(0.35, abs=0.15)
    assert np.sqrt((miss(found) ** 2).mean()) < 0.22


def test_a_gap_is_reported(tmp_path):
    times = np.delete(TIMES, slice(10, 20))
    with pytest.warns(al.LoeveWarning, match=r"no fix for 2\.2 s after 0\.8 s"):
        al.load_trajectory(table(tmp_path, "", rows_of(times, flight(times))))


@given(st.tuples(*[st.floats(-8, 8)] * 3), st.integers(2, 300), st.floats(0.001, 1))
def test_smoothing_keeps_a_steady_acceleration_and_its_ends(terms, count, step):
    times = step * (np.arange(count) + 0.3 * np.sin(np.arange(count)))
    path = smooth(times, np.outer(np.polyval(terms, times) + 99 * times, [1, 0.5, 0]))
    assert path.times[[0, -1]] == pytest.approx(times[[0, -1]])
    assert path.places[:, 0] == pytest.approx(
        np.polyval(terms, path.times) + 99 * path.times, abs=0.01
    )


@pytest.fixture(scope="module")
def sound():
    path = ac.Trajectory(points=dict(zip(TIMES, map(tuple, flight(TIMES)), strict=True)))
    return {"source": on_path(path, 4.0, [(0, 0, 0)]), "mics": SMALL}


def test_the_sound_corrects_the_clock_and_the_position(tmp_path, sound):
    noise = np.random.default_rng(SEED_OFFSET).normal(0, 0.3, (len(TIMES), 3))
    rows = rows_of(TIMES + 0.4, flight(TIMES) + noise + [1.2, -1.0, 1.2])
    found = al.load_trajectory(table(tmp_path, "", rows), **sound)
    assert found.clock_offset == pytest.approx(0.4, abs=0.15)
    assert found.offset == pytest.approx((-1.2, 1.0, -1.2), abs=0.7)
    assert np.sqrt((miss(found, np.linspace(1, 3.8)) ** 2).mean(axis=0)) == pytest.approx(
        [0] * 3, abs=0.4
    )


def test_a_move_beyond_the_searched_range_gets_a_warning(tmp_path, sound):
    rows = rows_of(TIMES, flight(TIMES) + np.array([0, 0, 5.6]))
    with pytest.warns(al.LoeveWarning, match="beyond the 2 s and 5 m that are searched"):
        found = al.load_trajectory(table(tmp_path, "", rows), **sound)
    assert found.offset[2] == pytest.approx(-5.6, abs=0.3)


def test_an_exact_track_stays_although_the_source_is_beside_its_point(tmp_path, sound):
    beside = flight(TIMES) + np.array([1.5, -0.5, 0])
    found = al.load_trajectory(table(tmp_path, "", rows_of(TIMES, beside)), **sound)
    assert np.allclose(np.transpose(found.location(TIMES)), beside, atol=0.002)


def test_a_track_that_does_not_suit_the_sound(tmp_path, sound):
    def load(times, places):
        return al.load_trajectory(table(tmp_path, "", rows_of(times, places)), **sound)

    with pytest.warns(al.LoeveWarning, match="does not follow"):
        load(TIMES, flight(TIMES) * [-1, 1, 1])
    with pytest.warns(al.LoeveWarning, match="cover only -1 to 3 s"):
        load(TIMES[:21], flight(TIMES[:21]))
    with pytest.raises(ValueError, match="Give as `start`"):
        load(TIMES + 100, flight(TIMES))
    with pytest.raises(ValueError, match="not in front"):
        load(TIMES, flight(TIMES) * [1, 1, -1])
