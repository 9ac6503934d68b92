"""The table of parts, the photograph, the sounds and the speed laws, as the command gives them."""

import dataclasses
from pathlib import Path
from shlex import split

import acoular as ac

import numpy as np
import pytest
import soundfile
from commands import (
    FULL_SCALE,
    OPTIONS,
    PLACES,
    SCENE,
    files_in,
    quick,
    read_table,
    samples,
    write_mics,
    write_wav,
)
from files import save_workbook
from hypothesis import given
from hypothesis import strategies as st
from passby import SMALL, PassBy, band_share, db
from PIL import Image

import acoular_loeve as al
from acoular_loeve._pipeline.parts import _best_shift
from acoular_loeve._pipeline.photo import _placed, load_photo
from acoular_loeve.cli import main

pytestmark = pytest.mark.usefixtures("in_folder")

TABLE = "name,x_min,x_max,y_min,y_max\n=front,-2,0,0,1.2\nrear,1,2.5,-1,0\n"
ROWS = (("a b", -2.0, 0.5, 0.0, 1.25), ("c", 1.0, 2.5, -1.0, 0.0))


def parts_in(text):
    Path("t.csv").write_text(text, "utf-8")
    return al.MapSettings(distance=1, parts="t.csv").parts


@pytest.mark.parametrize(
    "text",
    [
        "name,x_min,x_max,y_min,y_max\na b,-2,0.5,0,1.25\nc,1,2.5,-1,0",
        "Parts\n\nPart;X from;X to;Y from;Y to;notes\na b;−2;0,5;0;1,25;left\nc;2,5;1;-1;0;",
        "x0\ty0\tx1\ty1\tlabel\n-2\t0\t0.5\t1.25\ta b\n# none\n1\t-1\t2.5\t0\tc",
        'name left right bottom top\n"a b" -2 50cm 0 1.25\nc 1 2.5 -1 0',
        "name,x_min (mm),x_max [mm],ymin_cm,ymax_cm\na b,-2000,500,0,125\nc,1000,2500,-100,0",
        "name,x1,x2,y1,y2\n,cm,cm,cm,cm\na b,-200,50,0,125\nc,100,250,-100,0",
        "All in cm\nname,x1,x2,y1,y2\na b,-200,50,0,125\nc,100,250,-100,0",
    ],
)
def test_a_table_is_read_as_people_write_it(text):
    assert parts_in(text) == ROWS


def test_a_workbook_a_mapping_and_a_table_without_heights_are_read():
    save_workbook("t.xlsx", parts=[("name", "x_min", "x_max", "y_min", "y_max"), *ROWS])
    assert al.MapSettings(distance=1, parts="t.xlsx").parts == ROWS
    assert al.MapSettings(distance=1, parts={r[0]: r[1:] for r in ROWS}).parts == ROWS
    assert parts_in("name,x_min,x_max\n7,0,25") == (("7", 0, 25, -np.inf, np.inf),)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,0,1,0,1", "no table of parts"),
        ("name,x_min,x_max,y_min\na,0,1,0", "no table of parts"),
        (TABLE + "b,0,one,0,1", "line 4.*'one' is not a number"),
        (TABLE + "b,,,,", "line 4.*empty"),
        (TABLE + ",0,1,0,1", "line 4.*name is missing"),
        (TABLE + "b,0,5,1,5,0,1", "line 4.*longer than the header"),
        (TABLE + "b,1,1,0,1", "line 4.*no area"),
        (TABLE + "(other),0,1,0,1", "Choose another"),
    ],
)
def test_a_faulty_table_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        parts_in(text)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parts": {"a": (1, 0, 0, 1)}}, "rising limits"),
        ({"receiver": (1, 2)}, "x, y, z"),
        ({"receiver_channel": 3}, "needs its place"),
        ({"facing": 1}, "applies only"),
        ({"photo": "a.png"}, "together with"),
        ({"photo_extent": (0, 1, 0, 1)}, "together with"),
        ({"photo": "a.png", "photo_extent": (0, 1, 1, 0)}, "bottom and top"),
        ({"photo": __file__, "photo_extent": (0, 1, 0, 1)}, "no picture that can be read"),
    ],
)
def test_faulty_settings_are_refused_before_the_recording_is_read(changes, words):
    with pytest.raises(ValueError, match=words):
        al.map_recording("missing.wav", SMALL, quick(**changes))


@given(st.floats(-30, 30), st.sampled_from([1, -1]))
def test_two_marked_points_end_up_at_their_places(tilt, way):
    pixels, marks = np.full((100, 200), 255, np.uint8), [(40, 70), (150, 60)]
    places = [
        (c - 1j * r) * 0.02 * np.exp(1j * np.radians(tilt)) + 3j for c, r in [*marks, (90, 20)]
    ]
    pixels[18:22, 88:92] = 0
    given_ = [(*mark, way * z.real, z.imag) for mark, z in zip(marks, places, strict=False)]
    image, (left, right, bottom, top) = _placed(Image.fromarray(pixels), np.ravel(given_))
    row, column = np.argwhere(np.asarray(image) < 128).mean(axis=0) + 0.5
    assert left + (right - left) * column / image.width == pytest.approx(
        way * places[2].real, abs=0.02
    )
    assert top - (top - bottom) * row / image.height == pytest.approx(places[2].imag, abs=0.02)


def test_a_photograph_is_upright_and_on_white():
    image = Image.new("RGBA", (40, 20))
    image.paste("black", (0, 0, 20, 20))
    exif = Image.Exif()
    exif[0x0112] = 6  # to be turned clockwise
    image.save("p.png", exif=exif)
    Path("out.jpg").write_bytes(load_photo({"photo": "p.png", "photo_extent": (0, 1, 0, 2)}).jpeg)
    with Image.open("out.jpg") as read:
        assert read.size == (20, 40)
        assert read.getpixel((10, 5))[0] < 10 < 245 < read.getpixel((10, 35))[0]


def test_the_table_is_moved_only_if_that_fills_more_of_it():
    rectangles = np.array([(-2, -1, 0, 1), (1, 2, 0, 1), (0, 1, 3, 4)], float)
    assert _best_shift(rectangles, np.array([(-1.9, 1.1), (0.5, 0.5)])) == 0
    assert _best_shift(rectangles, np.array([(0.0, 3.0), (0.5, 0.5)])) == pytest.approx(1.5)
    assert _best_shift(rectangles, np.array([(7.0,), (0.5,)])) == 0


def on_track(scatter, parts):
    """The scene along a track whose point is its x = 0, with fixes that scatter by some metres."""
    times = np.linspace(-0.3, 0.7, 41)
    places = np.outer(times - 0.2, [-60, 0, 0]) + np.array([0, 0, 4])
    places += scatter * np.random.default_rng(0).standard_normal(places.shape)
    np.savetxt("track.txt", np.column_stack([times, places]), header="t x y z")
    motion = dict.fromkeys(["speed", "direction", "passing_time"])
    grid = {"bands": [2000], "x_range": (-4, 4), "y_range": (-2, 1.4)}
    settings = quick(**motion, **grid, exact=False, track="track.txt", calibration=4, parts=parts)
    return al.map_recording(write_wav("a.wav"), SMALL, settings)


def test_the_table_stays_where_a_surveyed_track_puts_it():
    result = on_track(0.0, {"a": (-0.6, 0.2, -2, 1), "b": (2.2, 3, -2, 1)})
    assert result.breakdown.shift == 0
    assert result.breakdown.parts[0].rectangles.tolist() == [[-0.6, 0.2, -2, 1]]


def test_the_table_follows_a_rough_track_that_was_moved_onto_the_loudest_source():
    with pytest.warns(al.LoeveWarning, match="was moved.*loudest source.*`exact`"):
        result = on_track(0.05, {"a": (-1.6, -0.8, -2, 1), "b": (1.2, 2, -2, 1)})
    assert result.breakdown.shift == pytest.approx(-PLACES[0, 0], abs=0.2)


@pytest.mark.slow
def test_the_command_writes_parts_closure_and_sounds(capsys):
    receiver = dataclasses.replace(SCENE, mics=ac.MicGeom(pos_total=[[0.0], [0.5], [1.0]]))
    extra = receiver.record(*zip(PLACES, (SCENE.white(0), SCENE.white(1, -6)), strict=True)).data
    soundfile.write("a.wav", np.hstack([extra / FULL_SCALE, samples()]), 8000, "FLOAT")
    Path("t.csv").write_text(TABLE)
    Path("a_map_source9.wav").touch()
    Image.new("RGB", (60, 24), "grey").save("p.jpg")
    more = "--parts t.csv --receiver 0 50cm 1 --receiver-channel 0 --listen --calibration 4"
    more += " --photo p.jpg --photo-extent 3 -3 -1 1.4"
    command = ["map", "a.wav", "--mics", str(write_mics("m.csv")), *OPTIONS, *split(more)]
    assert main(command) == 1
    assert "a_map_source9.wav exists" in capsys.readouterr().err
    Path("a_map_source9.wav").unlink()
    assert main(command) == 0
    assert "measured at the receiver" in capsys.readouterr().out
    assert [name for name in files_in(".") if "source" in name] == [
        "a_map_source1.wav",
        "a_map_source2.wav",
    ]

    rows = {(row["part"], row["quantity"]): row for row in read_table("a_map_parts.csv")}
    truth = db(band_share(2000, 8000) / 4e-10)
    assert float(rows["'=front", "level"]["level_2000hz_db"]) == pytest.approx(truth, abs=2)
    assert float(rows["rear", "exposure"]["share_percent"]) == pytest.approx(20, abs=6)
    assert float(rows["rear", "exposure"]["gain_if_silent_db"]) == pytest.approx(1, abs=0.4)

    result = al.read_result("a_map.h5")
    assert np.ptp(result.breakdown.closure.exposure_a) < 1
    assert result.photo.extent.tolist() == [3, -3, -1, 1.4]
    assert al.MapSettings(**result.settings).parts[1] == ("rear", 1, 2.5, -1, 0)
    result.save("again.h5")
    np.testing.assert_equal(*map(dataclasses.asdict, (result, al.read_result("again.h5"))))

    with soundfile.SoundFile("a_map_source1.wav") as file:
        sound, rate = file.read() * float(file.comment.split()[3]), file.samplerate
    sent = SCENE.white(0).usignal(rate // 8000)
    match = np.correlate(sent, sound[len(sound) // 4 : -len(sound) // 4]).max() / (len(sound) / 2)
    assert match == pytest.approx(1, abs=0.3)


@pytest.mark.long
def test_a_campaign_fits_the_speed_laws_of_a_vehicle_that_turns_round():
    settings, speeds = [], (30.0, 45.0, 70.0)
    for i, (speed, way) in enumerate(zip(speeds, (1, -1, 1), strict=True)):
        scene = PassBy(speed, 14 / speed, 6000.0, (way, 0, 0), SMALL)
        levels = np.array([30, 60]) * np.log10(speed / 45)
        signals = [scene.white(2 * i + k, level) for k, level in enumerate(levels)]
        data = scene.record(*zip(PLACES * [way, 1, 1], signals, strict=True)).data
        soundfile.write(f"{i}.wav", data / 20, 6000, "FLOAT")
        parts = {"wheel": (-2, 0, 0, 1.2), "mirror": (1, 2.5, -1, 0), "silent": (-3, -2.5, -1, 0)}
        motion = {"speed": speed, "direction": way, "passing_time": 7 / speed}
        bands = (1000, 1250, 1600, 2000)[: 3 + i % 2]
        settings.append(
            quick(**motion, bands=bands, parts=parts, facing=1, calibration=20, method="clean")
        )
    outcomes = al.run_campaign(["0.wav", "1.wav", "2.wav"], SMALL, settings, "out")
    assert [each.status for each in outcomes] == ["mapped"] * 3
    laws = {row["part"]: row for row in read_table("out/speed_laws.csv")}
    assert float(laws["wheel"]["exponent"]) == pytest.approx(30, abs=5)
    assert float(laws["mirror"]["exponent"]) == pytest.approx(60, abs=5)
    assert (laws["wheel"]["bands_hz"], laws["wheel"]["pass_bys"]) == ("1000 1250 1600", "3")
    assert (laws["silent"]["exponent"], laws["silent"]["pass_bys_without_it"]) == ("", "3")
    levels = read_table("out/part_levels.csv")
    assert len(levels) == 12
    for wheel, silent in zip(levels[::4], levels[2::4], strict=True):
        assert silent["level_a_db"] == silent["share_percent"] == wheel["bound_a_db"] == ""
        assert float(silent["bound_a_db"]) < float(wheel["level_a_db"]) - 10
        assert 0 < float(silent["share_bound_percent"]) < 10
    assert Path("out/speed_laws.png").stat().st_size


def test_a_receiver_that_starts_apart_from_the_array_gets_a_warning():
    nptdms = pytest.importorskip("nptdms")
    columns, starts = FULL_SCALE * samples().T[[*range(16), 0]], [0.0] * 16 + [0.05]
    stated = {"wf_increment": 1 / SCENE.sample_freq, "unit_string": "Pa"}
    with nptdms.TdmsWriter("a.tdms") as writer:
        writer.write_segment(
            [
                nptdms.ChannelObject("mics", f"ai{i}", column, stated | {"wf_start_offset": start})
                for i, (column, start) in enumerate(zip(columns, starts, strict=True))
            ]
        )
    settings = quick(calibration=None, receiver=tuple(SMALL.pos[:, 0]), receiver_channel=16)
    with pytest.warns(al.LoeveWarning, match="`receiver_channel` starts 0.05 s after"):
        al.map_recording("a.tdms", SMALL, settings)
