"""A site from the command: its file, its weather and its bodies, and a path that descends.

The recordings come from `exact_fields` and from the simulator of the realistic vehicles. Neither
uses the package's model.
"""

import dataclasses
import sys
from functools import cache
from pathlib import Path

import acoular as ac

import exact_fields as exact
import h5py
import numpy as np
import pytest
import soundfile
from commands import OPTIONS, quick, write_mics, write_wav
from passby import SEED_OFFSET, SMALL, VOGEL, band_share, db

import acoular_loeve as al
from acoular_loeve import analysis
from acoular_loeve._maths.propagation.bem.burton_miller import Scattering
from acoular_loeve.cli import main

sys.path.append(str(Path(__file__).parents[1] / "examples" / "benchmark"))

from vehicle_sound import Air, Flight, Radiator

pytestmark = pytest.mark.usefixtures("in_folder")

FILE = """
[ground]
y = -1.2
flow_resistivity = 2e5

[[body]]
name = "wall"
points = [[-1.2, 2.5], [-0.2, 2.5]]

[[body]]
points = [[-1.2, 5], [2, 5], [2, 7], [-1.2, 7]]

[air]
temperature = 10
humidity = 60
pressure = 95000
wind = [3, 0, -1]
"""
SITE = al.Site(
    ground=-1.2,
    flow_resistivity=2e5,
    bodies=[
        ("wall", [(-1.2, 2.5), (-0.2, 2.5)]),
        ("body 2", [(-1.2, 5), (2, 5), (2, 7), (-1.2, 7)]),
    ],
    temperature=10,
    humidity=60,
    pressure=95000,
    wind=(3, 0, -1),
)


def write_site(text):
    Path("site.toml").write_text(text, encoding="utf-8")
    return "site.toml"


def mapped(options, recording="a.wav"):
    """Run the command, and read its result."""
    words = ["map", recording, "--mics", "mics.csv", "-o", "out", "--overwrite", *options.split()]
    assert not main(words)
    return al.read_result("out.h5")


def level_errors(source, rate):
    """In dB re white noise of 1 Pa² at 1 m, for each band."""
    return source.band_levels - db(band_share(source.bands, rate) / 4e-10)


# The file and the options


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_is_read(encoding):
    Path("site.toml").write_text(FILE, encoding=encoding, newline="\r\n")
    assert al.Site.load("site.toml") == SITE


def test_an_option_replaces_the_files_value():
    settings = al.MapSettings(distance=4, site=write_site(FILE), temperature=25, ground=-1.3)
    assert al.Site.of(vars(settings)) == dataclasses.replace(SITE, temperature=25, ground=-1.3)


@pytest.mark.parametrize("celsius", [-15, 0, 35])
def test_the_temperature_sets_the_speed_of_sound(celsius):
    ideal_gas = np.sqrt(1.4 * 8.314 * (celsius + 273.15) / 0.028965)
    assert al.Site(temperature=celsius).c == pytest.approx(ideal_gas, abs=0.1)
    assert al.Site(temperature=celsius, sound_speed=340).c == 340


@pytest.mark.parametrize("command", ["map", "campaign"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("humidity", "humidty", "[air] has the unknown key 'humidty'. Did you mean 'humidity'?"),
        ("[ground]", "[Ground]", "unknown key 'Ground'. Did you mean 'ground'?"),
        ("y = -1.2", "height = -1.2", "[ground] has the unknown key 'height'"),
        ("name =", "label =", "[[body]] number 1 has the unknown key 'label'"),
        ("= 10", "= 283", "'temperature' must be from -20 to 50, in °C, not 283"),
        ("= 60", "= 0.6", "'humidity' must be above 1"),
        ("= 95000", "= 950", "'pressure' must be from 20000"),
        ("[3, 0, -1]", "3", "'wind' must be the air's velocity along x, y and z"),
        ("[3, 0, -1]", "[3, -1, 0]", "is level"),
        ("y = -1.2", "y = -1,2", "not valid TOML"),
        ("y = -1.2", "y = 0", "below the ground"),
        ("[-0.2, 2.5]]", "[-0.2, 2.5, 0]]", "'wall' needs 'points'"),
        ("[2, 5], [2, 7]", "[2, 7], [2, 5]", "'body 2' crosses or touches itself"),
        ("[[-1.2, 2.5], [-0.2, 2.5]]", "[[0, -1], [0, 1]]", "'wall' goes through the array"),
        ("5], [2, 5]", "-1], [2, -1]", "'body 2' goes through the array"),
    ],
)
def test_a_mistake_is_refused_by_name_before_any_work(
    command, old, new, message, monkeypatch, capsys
):
    monkeypatch.setattr(analysis, "without_damage", lambda _: pytest.fail("Work has begun."))
    files = write_wav("a.wav"), write_mics("mics.csv"), write_site(FILE.replace(old, new))
    words = [command, "a.wav", "--mics", "mics.csv", "--site", "site.toml", "-o", "out", *OPTIONS]
    assert main(words)
    assert message in " ".join(capsys.readouterr().err.split())
    assert [path.name for path in sorted(Path().rglob("*.*"))] == sorted(files)


def test_a_result_keeps_its_site_in_format_3():
    new = {"temperature": 12, "humidity": 50, "wind": (2, 0, 1), "slope": -2, "angles": (-10, 20)}
    settings = quick(
        site=write_site("[air]\npressure = 9e4"), self_check=False, calibration=1, **new
    )
    result = al.map_recording(write_wav("a.wav"), SMALL, dataclasses.replace(settings))
    with_bodies = dataclasses.asdict(quick(site=SITE))
    for each in result, dataclasses.replace(result, settings=with_bodies, slope_uncertainty=0.4):
        each.save("a.h5", overwrite=True)
        read = al.read_result("a.h5")
        np.testing.assert_equal(dataclasses.asdict(read), dataclasses.asdict(each))
        assert read.slope == pytest.approx(-2)
    assert al.Site.of(vars(al.MapSettings(**read.settings))) == SITE
    with h5py.File("a.h5") as file:
        assert file.attrs["format_version"] == 3


# Weather and slope

RATE, PLACE = 12800.0, np.array([1.0, 0.5, 40.0])
FLIGHT = (
    "--distance 40 --calibration 1 --bands 1600-4000 --x-range -3 5 --y-range -1.5 2.5 --step 0.25 "
    "--max-angle 40 --no-self-check "
)
WEATHER = "--temperature 10 --humidity 30 --wind -12 0 4 "


def write_flight(slope=0.0, ground=None):
    """White noise at 60 m/s and 40 m, in air that absorbs 1.5 dB at 2 kHz and 4.5 dB at 4 kHz."""
    velocity = 60 * np.array([np.cos(np.radians(slope)), 0, np.sin(np.radians(slope))])
    air = Air(20.05 * np.sqrt(283.15), (-12.0, 0.0, 4.0), True, 10.0, 30.0)
    mics, rng = ac.MicGeom(pos_total=2.5 * VOGEL.pos[:, ::2]), np.random.default_rng(SEED_OFFSET)
    noise = np.fft.rfft(rng.standard_normal(round(2 * RATE)))
    noise[np.fft.rfftfreq(round(2 * RATE), 1 / RATE) > 4800] = 0  # which Doppler would alias
    source = Radiator(PLACE - 0.6 * velocity, np.fft.irfft(noise))
    data = Flight(tuple(velocity), 1.5, -0.3, RATE, air, ground).simulate([source], mics.pos)
    soundfile.write("a.wav", data + rng.normal(0, 3e-4, data.shape), int(RATE), "FLOAT")
    write_mics("mics.csv", mics)


@pytest.mark.slow
@pytest.mark.parametrize("ground", [None, -2.5])
def test_the_weather_gives_the_true_place_and_levels(ground):
    write_flight(ground=ground)
    motion = "--exact --speed 60 --direction +x --passing-time 0.6 "
    result = mapped(FLIGHT + WEATHER + motion + (f"--ground {ground}" if ground else ""))
    assert not result.warnings
    assert result.sources[0].position == pytest.approx(PLACE, abs=0.1)
    assert level_errors(result.sources[0], RATE) == pytest.approx(0, abs=1)


@pytest.mark.slow
def test_air_that_is_not_given_is_warned_of():
    write_flight()
    motion = "--exact --speed 60 --direction +x --passing-time 0.6 --wind -12 0 4 "
    result = mapped(FLIGHT + motion + "--sound-speed 337.4 --bands 1600-4000")
    assert level_errors(result.sources[0], RATE)[-1] < -3
    assert any("usual air absorbs" in each and "humidity" in each for each in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("slope", "option"), [(-3, ""), (8, ""), (0, ""), (-3, "--slope -3")])
def test_a_slope_is_estimated_or_given(slope, option):
    write_flight(slope)
    result = mapped(FLIGHT + WEATHER + option)
    assert result.slope == pytest.approx(slope, abs=1e-6 if option else 1)
    assert np.isnan(result.slope_uncertainty) == bool(option)
    assert result.speed == pytest.approx(60, rel=0.01)
    assert level_errors(result.sources[0], RATE) == pytest.approx(0, abs=1)


@pytest.mark.slow
def test_a_wrong_slope_is_warned_of():
    write_flight(-3)
    assert any("the sound gives -" in w for w in mapped(FLIGHT + WEATHER + "--slope 3").warnings)


# A barrier

FLOOR, EDGE, HIDDEN = -1.2, (0.4, 2.8), np.array([0.0, -0.6, 4.0])
BARRIER = f"[ground]\ny = {FLOOR}\n[[body]]\npoints = [[{FLOOR}, {EDGE[1]}], {list(EDGE)}]"
BEHIND = "--distance 4 --calibration 1 --bands 630-1000 --x-range -2 2 --y-range -0.6 -0.6 "


@cache
def behind_the_barrier(speed, seed):
    """White noise in the shadow, from the four paths over Macdonald's half plane."""
    up = np.array([[-FLOOR], [0]])

    def q(k2):
        return exact.barrier_q(k2, HIDDEN[1:, None] + up, SMALL.pos[1:] + up, EDGE + up[:, 0])[:, 0]

    rng = np.random.default_rng(SEED_OFFSET + seed)
    ahead = -0.6 * speed - SMALL.pos[0]
    data = exact.pass_by(q, rng.standard_normal(4800), 4000.0, (300, 1500), speed, ahead)
    return data + rng.normal(0, 0.03 * data.std(), data.shape)


def write_barrier(name="a.wav", speed=25.0, seed=0):
    soundfile.write(name, behind_the_barrier(speed, seed), 4000, "FLOAT")
    write_mics("mics.csv"), write_site(BARRIER)


@pytest.mark.long
def test_a_source_behind_a_barrier_has_its_speed_and_its_level():
    write_barrier()
    result = mapped(BEHIND + "--site site.toml --report")
    assert result.speed == pytest.approx(25, rel=0.02)
    assert level_errors(result.sources[0], 4000).mean() == pytest.approx(0, abs=1.5)
    assert 'id="site"' in Path("out.html").read_text("utf-8")
    assert level_errors(mapped(BEHIND).sources[0], 4000).mean() < -6


@pytest.mark.long
def test_a_campaign_computes_the_table_once(monkeypatch):
    ac.config.global_caching, solved, solve = "individual", [], Scattering.q
    monkeypatch.setattr(Scattering, "q", lambda *a: solved.append(a[2]) or solve(*a))
    counts = []
    for seed, speed in enumerate([25.0, 28.0]):
        write_barrier(f"{seed}.wav", speed, seed)
        words = f"campaign {seed}.wav --mics mics.csv --site site.toml -o out {BEHIND}"
        assert not main(words.split())
        assert al.read_result(f"out/{seed}_map.h5").speed == pytest.approx(speed, rel=0.02)
        counts.append(len(solved))
    assert counts[1] - counts[0] < 0.2 * counts[0]
