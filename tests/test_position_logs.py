"""The logs of drones, receivers and radars, in the layouts that their makers export."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import acoular_loeve as al
from acoular_loeve._adapters.track import Track
from acoular_loeve._adapters.track_file import check_steps
from acoular_loeve._pipeline.measured import column_lines, read_track
from acoular_loeve.cli.options import parse, settings_of

START = datetime(2026, 5, 4, 12, 30, 57, tzinfo=UTC)
UNIX = START.timestamp()
TIMES = np.arange(61) / 10
FOOT = 0.3048


class Fix:
    """A drone that flies east at 5 m/s and climbs from 10 to 13 m above a site 171 m high."""

    def __init__(self, t, lon=16):
        self.t, self.ms, self.up = t, round(1000 * t), 10 + t / 2
        self.lat, self.lon, self.alt = 48.0001, lon + 5 * (t - 3) / 74625, 171 + self.up
        self.utc = START + timedelta(milliseconds=self.ms)
        self.gps, self.local = self.utc + timedelta(seconds=18), self.utc + timedelta(hours=2)
        self.place = f"{self.lat:.8f},{self.lon:.8f}"


@pytest.fixture
def load(tmp_path):
    def load(header, row, times=TIMES, lon=16, **options):
        lines = [header, *(row(Fix(t, lon)) for t in times)]
        (path := tmp_path / "log.csv").write_text("\n".join(lines), "utf-8")
        place = {"origin": (48, lon, 171), "bearing": 90, "start": START}
        return al.load_trajectory(path, **place | options)

    return load


def assert_flight(found):
    assert found.interval == pytest.approx([0, 6], abs=1e-5)
    t = np.array([0.5, 3.0, 5.5])
    true = [5 * (t - 3), [11.119] * 3, 10 + t / 2]
    np.testing.assert_allclose(found.location(t), true, atol=0.02)


AIRDATA = (
    "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),"
    "height_above_ground_at_drone_location(feet),ground_elevation_at_drone_location(feet),"
    "altitude_above_seaLevel(feet),height_sonar(feet),speed(mph),max_altitude(feet), xSpeed(mph),"
    "rc_elevator,altitude(feet),flycState,message",
    lambda f: (
        f"{f.ms},{f.utc:%Y-%m-%d %H:%M:%S},{f.place},{f.up / FOOT},Needs a plan,Needs a plan,"
        f"{f.alt / FOOT},0,11.2,600,11.2,1024,{f.alt / FOOT},P-GPS,"
        + '"Wind; 5, 12 m/s"'
        * (f.ms == 2000)
    ),
)
LITCHI = (
    "latitude,longitude,altitude(m),ultrasonicHeight(m),speed(mps),max_altitude(m),"
    "time(millisecond),datetime(utc),datetime(local),home_latitude,home_longitude,velocityX(mps),"
    "timestamp,altitudeRaw",
    lambda f: (
        f"{f.place},{f.up},0,5,13,{f.ms},{f.utc:%Y-%m-%d %H:%M:%S.%f},"
        f"{f.local:%Y-%m-%d %H:%M:%S.%f},48,16,5,{1000 * UNIX + f.ms:.0f},{10 * f.up:.0f}"
    ),
)
DJI = (
    "sep=,\nCUSTOM.date [local],CUSTOM.updateTime [local],OSD.flyTime,OSD.flyTime [s],OSD.latitude,"
    "OSD.longitude,OSD.height [ft],OSD.heightMax [ft],OSD.vpsHeight [ft],OSD.altitude [ft],"
    "OSD.xSpeed [MPH],HOME.latitude,HOME.longitude,HOME.height [ft],APPGPS.latitude",
    lambda f: (
        f"5/4/2026,2:{f.local:%M:%S.%f} PM,0m {f.t}s,{f.t},{f.place},{f.up / FOOT},43,0,"
        f"{f.alt / FOOT},11,48,16,561,48.001"
    ),
)
PX4_GPS = (
    "timestamp,timestamp_sample,time_utc_usec,lat,lon,alt,alt_ellipsoid,eph,hdop,vel_m_s,"
    "timestamp_time_relative",
    lambda f: (
        f"{300_000_000 + 1000 * f.ms},0,{1e6 * UNIX + 1000 * f.ms:.0f},{1e7 * f.lat:.0f},"
        f"{1e7 * f.lon:.0f},{1e3 * f.alt:.0f},{1e3 * f.alt + 44e3:.0f},0.4,0.7,5,0"
    ),
)
PX4_NEW = (
    "timestamp,latitude_deg,longitude_deg,altitude_msl_m,altitude_ellipsoid_m,time_utc_usec,eph",
    lambda f: (
        f"{2_000_000_000 + 1000 * f.ms},{f.place},{f.alt},{f.alt + 44},"
        f"{1e6 * UNIX + 1000 * f.ms:.0f},0.4"
    ),
)
RTKLIB_HEADER = (
    "% program   : RTKPOST\n% obs start : 2026/05/04 12:31:15.0 GPST (week2417 131475.0s)\n%\n"
    "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,ns=# of satellites)\n"
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m) age(s)"
)
RTKLIB = (
    RTKLIB_HEADER,
    lambda f: (
        f"{f.gps:%Y/%m/%d %H:%M:%S.%f}   {f.lat:.9f}  {f.lon:.9f}  {f.alt:.4f}  1  9  0.01 0.0"
    ),
)
OPENSKY = (
    "time,icao24,lat,lon,velocity,callsign,onground,baroaltitude,geoaltitude,lastposupdate",
    lambda f: f"{UNIX + f.t + 1:.0f},4400e1,{f.place},5,AB 12 ,False,99,{f.alt},{UNIX + f.t}",
)
GROUND = {"origin": (48, 16, 0)}
LOGS = {
    "airdata": (*AIRDATA, {}),
    "airdata from the ground": (*AIRDATA, GROUND | {"start": None}),
    "litchi": (*LITCHI, GROUND),
    "litchi by its counter": (*LITCHI, GROUND | {"start": 0}),
    "litchi by unix time": (*LITCHI, GROUND | {"start": UNIX}),
    "dji": (*DJI, {"start": 0}),
    "dji by local time": (*DJI, GROUND | {"start": "14:30:57"}),
    "dji in a zone": (*DJI, {"columns": "time=CUSTOM.updateTime [UTC+2]"}),
    "px4": (*PX4_GPS, {}),
    "px4 since its start": (*PX4_GPS, {"start": 300}),
    "newer px4": (*PX4_NEW, {"start": 2000}),
    "px4's own estimate": (
        "timestamp,time_utc_usec,lat,lon,alt,delta_alt,eph,terrain_alt,lat_lon_reset_counter",
        lambda f: f"{1000 * f.ms},{1e6 * UNIX + 1000 * f.ms:.0f},{f.place},{f.alt},0,0.4,171,2",
        {},
    ),
    "ardupilot": (
        "TimeUS,Status,GMS,GWk,NSats,HDop,Lat,Lng,Alt,Spd,VZ",
        lambda f: f"{1000 * f.ms},3,{131475000 + f.ms},2417,12,0.8,{f.place},{f.alt},5,0",
        {"start": 0},
    ),
    "a phone": (
        "time,lat,lon,elevation,accuracy,bearing,speed,hdop,geoidheight,timestamp_ms,time_offset",
        lambda f: (
            f"{f.utc:%Y-%m-%dT%H:%M:%S.%fZ},{f.place},{f.alt},3,90,5,,44,"
            f"{1000 * UNIX + f.ms:.0f},{f.local:%Y-%m-%dT%H:%M:%S.%f}+02:00"
        ),
        {},
    ),
    "rtklib": (*RTKLIB, {}),
    "rtklib by weeks": (
        RTKLIB_HEADER,
        lambda f: f"2417 {131475 + f.t:.3f} {f.lat:.9f} {f.lon:.9f} {f.alt:.4f} 1 9 0.01 0.0",
        {},
    ),
    "rtklib in utc, with commas": (
        "%  UTC  , latitude(deg),longitude(deg), height(m)",
        lambda f: f"{f.utc:%Y/%m/%d %H:%M:%S.%f},  {f.place}, {f.alt}",
        {},
    ),
    "opensky": (*OPENSKY, {}),
    "a geoid": (
        "time,lat,lon,MSL,Geoid Height,hDOP",
        lambda f: f"{UNIX + f.t},{f.place},{f.alt},44,0.8",
        {},
    ),
    "a zone in the heading": (
        "Time (UTC+2),Lat,Lon,Altitude (MSL)",
        lambda f: f"{f.local:%d.%m.%Y %H:%M:%S.%f},{f.place},{f.alt}",
        {},
    ),
    "west in its own column": (
        "DATE,TIME,LATITUDE,N/S,LONGITUDE,E/W,HEIGHT",
        lambda f: f"{f.utc:%Y/%m/%d,%H:%M:%S.%f},{f.lat},N,{-f.lon},W,{f.alt:.3f} M",
        {"lon": -16},
    ),
    "west behind the number": (
        "INDEX,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,HEIGHT",
        lambda f: f"{f.ms},{f.utc:%y%m%d,%H%M%S.%f},{f.lat}N,0{-f.lon}W,{f.alt}\0\0",
        {"lon": -16},
    ),
    "named": (
        "uhr,a,b,c",
        lambda f: f"{f.ms},{f.place},{f.alt / FOOT}",
        {"start": 0, "columns": "time=uhr [ms], latitude=A, longitude=b; height=3 [ft]"},
    ),
    "numbered": (
        "",
        lambda f: f"7,{f.place},{f.alt},{f.t}",
        {"start": 0, "columns": {"time": 4, "latitude": 1, "longitude": 2, "height": 3}},
    ),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_is_read_as_it_comes(load, name):
    header, row, options = LOGS[name]
    assert_flight(load(header, row, **options))


def test_the_columns_that_were_taken_are_told(load, tmp_path):
    assert load(*AIRDATA, **GROUND).columns == {
        "time": "datetime(utc) with time(millisecond)",
        "latitude": "latitude",
        "longitude": "longitude",
        "height": "height_above_takeoff(feet)",
    }
    flags = ["--array-origin", "48,16,171", "--array-bearing", "90", "--track-columns"]
    command = ["map", "a", "--mics", "m", "--track", str(tmp_path / "log.csv"), *flags]
    settings = settings_of(parse([*command, "height=height_sonar"]))
    assert column_lines(settings) == [
        "Columns time=time(millisecond), latitude=latitude, longitude=longitude, "
        "height=height_sonar(feet)"
    ]
    settings = settings_of(parse([*command, "height=altitude_above_seaLevel"]))
    assert read_track(settings).places[0, 2] == pytest.approx(10, abs=0.01)
    with pytest.raises(ValueError, match="`track_columns` must give headings"):
        al.MapSettings(track="a.csv", track_columns={"speed": "v"})


@given(
    minutes=st.integers(-48, 56).map(lambda quarters: 15 * quarters),
    form=st.sampled_from(["", "%Y/%m/%d ", "%Y-%m-%dT", "%d.%m.%Y ", "%m/%d/%Y ", "%d %b %Y "]),
    start=st.sampled_from([START, "12:30:57Z", "12:30:57", "14:30:57+02:00", UNIX]),
)
def test_a_zone_counts_beside_any_date(tmp_path_factory, minutes, form, start):
    zone = f"{'-+'[minutes >= 0]}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    clocks = (START + timedelta(minutes=minutes, seconds=k) for k in range(4))
    rows = "".join(f"{c:{form}%H:%M:%S}{zone},{k},0,5\n" for k, c in enumerate(clocks))
    (path := tmp_path_factory.mktemp("zone") / "a.csv").write_text("time,x,y,z\n" + rows)
    assert al.load_trajectory(path, start=start).interval == pytest.approx([0, 3])


def test_a_start_without_a_zone_is_on_the_logs_own_clock(load):
    with pytest.warns(al.LoeveWarning, match="GPS time, 18 s ahead"):
        assert_flight(load(*RTKLIB, start="12:31:15"))
    row = "{0.local:%H:%M:%S.%f}+02:00,{0.place},{0.alt}".format
    assert_flight(load("time,lat,lon,alt", row, start="14:30:57"))


def test_gps_time_was_less_far_ahead_in_2016(load):
    row = "2016/05/04 {0.gps:%H:%M:%S.%f},{0.place},{0.alt}".format
    found = load("GPST,lat,lon,alt", row, start="2016-05-04T12:30:57Z")
    assert found.interval == pytest.approx([1, 7])


def test_a_repeated_time_is_averaged(load):
    header, row = AIRDATA
    times = np.r_[TIMES[:30], 2.98, 3.02, TIMES[31:]]
    assert_flight(load(header, lambda f: f"{round(f.ms, -2)},{row(f).partition(',')[2]}", times))


@pytest.mark.parametrize("missing", ["", "n/a", "0"])
def test_missing_heights_come_from_the_neighbours(load, missing):
    def row(f):
        return f"{UNIX + f.t},{f.place},{missing if f.ms % 1000 else f.alt}"

    with pytest.warns(al.LoeveWarning, match="54 of the 61 fixes have no height"):
        assert_flight(load("time,lat,lon,alt", row))


def test_a_take_off_from_zero_is_a_height(load):
    found = load("t,lat,lon,alt", lambda f: f"{f.t},{f.place},{max(f.t - 2, 0)}", start=0, **GROUND)
    assert found.location(np.array([1.0, 5.0]))[2] == pytest.approx([0, 3], abs=0.02)


def test_gpx_with_few_heights_and_any_name(tmp_path):
    points = "".join(
        f'<trkpt lat="{f.lat}" lon="{f.lon}">{f"<ele>{f.alt}</ele>" * (f.ms % 3000 == 0)}'
        f"<time>{f.utc.isoformat()}</time></trkpt>"
        for f in map(Fix, TIMES)
    )
    text = f"<gpx><trk><name>A\uff06B</name><trkseg>{points}</trkseg></trk></gpx>"
    (path := tmp_path / "a.gpx").write_text(text, "utf-8")
    with pytest.warns(al.LoeveWarning, match="58 of the 61"):
        assert_flight(al.load_trajectory(path, origin=(48, 16, 171), bearing=90, start=START))
    with pytest.raises(ValueError, match="GPX has no columns"):
        al.load_trajectory(path, columns="time=t")


PLAIN = "time,lat,lon,alt", "{0.utc:%Y-%m-%dT%H:%M:%S.%f},{0.place},{0.alt}".format


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("timestamp,lat,lon,alt", "3{0.ms:05}000,{0.place},1".format, {}, r"timestamp \[us\]"),
        ("t,lat,lon,alt", "{0.ms},{0.place},1".format, {}, "steps of 100 and no clear unit"),
        (*PX4_GPS, {"start": 3e8}, "As a number it is in seconds"),
        (*DJI, {}, "local times of an unknown zone"),
        (*PLAIN, {"origin": (48, -16, 171)}, "km from the array.*signs"),
        (*PLAIN, {"start": "2026-04-05T12:30:57Z"}, "Check its date"),
        (*PLAIN, {"columns": "height=elev"}, "'elev', which is not one of 'time'"),
        (*PLAIN, {"columns": "z=alt"}, "has no z"),
        (PLAIN[0], "{0.utc:%H:%M:%S},{0.place},1".format, {}, "different places"),
        ("t,lat,lon,alt_a,alt_b", "{0.t},{0.place},1,2".format, {}, "may all be height.*=alt_a"),
        ("t,lat,lon,alt [km]", "{0.t},{0.place},1".format, {}, "'km' is not a known unit"),
        ("t,lat,lon,alt", "{0.t},{0.place},1,5".format, {}, "line 2: there are 5 cells for 4"),
        ("t,icao24,lat,lon", "{0.t},a{0.ms},{0.place}".format, {}, "several aircraft"),
        ("UTC,Position,Altitude", '{0.t},"{0.place}",9'.format, {}, "Split 'Position'"),
        ("", "$GPGGA,123057.00,4800.0,N,01600.0,E,1".format, {}, "NMEA log.*Convert it to GPX"),
        ('<?xml version="1.0"?>\n<kml>', "<when/>".format, {}, "KML file.*Convert it to GPX"),
    ],
    ids=range(16),
)
def test_a_doubtful_log_is_refused(load, header, row, options, message):
    with pytest.raises(ValueError, match=message):
        load(header, row, **options)


@pytest.mark.parametrize(
    ("header", "row", "options", "message"),
    [
        ("t [ms],lat,lon,alt", "{0.t},{0.place},180".format, {"start": 0}, "5000 m/s, faster"),
        (*PLAIN, {"origin": (48.05, 16, 171)}, "stays 5.5.* km from the array"),
        (*LITCHI, {}, "stays 158 m behind the array"),
        (*PLAIN, {"start": "14:30:57"}, "-7200 to -7194 s after `start`.*time zone"),
        ("t,lat,lon,Hoehe", "{0.t},{0.place},180".format, {"start": 0}, "height.*among Hoehe"),
    ],
    ids=range(5),
)
def test_a_track_that_makes_little_sense_gets_a_warning(load, header, row, options, message):
    with pytest.warns(al.LoeveWarning) as caught:
        load(header, row, **options)
    assert [each for each in caught if re.search(message, str(each.message))]


def test_fixes_that_are_sparse_beside_the_record_get_a_warning(tmp_path):
    track = Track(tmp_path, 10.0 * np.arange(600), np.zeros((600, 3)), True)
    with pytest.warns(al.LoeveWarning, match="10 s apart and span 5990 s.*lasts 4 s"):
        check_steps(track, 4.0)
    check_steps(track, 60.0)
