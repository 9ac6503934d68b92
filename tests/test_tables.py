"""One rule for every kind of table, and no file that hangs a reader or gives a raw error."""

import errno
import importlib.util
import re
import struct
import time
import uuid
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from files import RATE, assert_holds, german, noise, refused, save, save_workbook, uff_function
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from passby import SEED_OFFSET

import acoular_loeve as al
from acoular_loeve._readers.tables.numbers import split_number, to_float
from acoular_loeve.cli import values
from acoular_loeve.cli.options import UsageError, parse
from acoular_loeve.cli.settings_table import planned

pytestmark = pytest.mark.usefixtures("in_folder")

NUMBERS = [[0.5, 1.25, 4.5], [1.5, 2.75, 6], [2.5, 3.5, 8.25], [3.5, 4.25, 9]]
OPTIONS = parse(["campaign", "--mics", "m", "--settings", "table.csv"])


def samples(path):
    recording = al.open_recording(path, calibration=1, sample_rate=RATE, channel_axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", al.LoeveWarning)  # about clipping
        return recording.read(0, recording.num_samples)


def track(path):
    return [[t, x, z] for t, (x, _, z) in al.load_trajectory(path).points.items()]


def parts(path):
    return [[a, b, d] for _, a, b, _, d in al.MapSettings(distance=1, parts=path).parts]


def settings(_):
    return [[each.step, each.speed, each.distance] for _, each in planned(OPTIONS, [])]


#: For each kind its header, the pattern of a row, and what reads `NUMBERS` back.
KINDS = {
    "microphones": ("x,y,z", "{},{},{}", lambda path: al.load_microphones(path).pos.T),
    "samples": ("a,b,c", "{},{},{}", lambda path: samples(path)[:, :3]),
    "track": ("t,x,y,z", "{},{},0,{}", track),
    "parts": ("name,x_min,x_max,y_min,y_max", "fan,{},{},0,{}", parts),
    "settings": ("recording,step,speed,distance", "run,{},{},{}", settings),
}


def clean(kind):
    header, row, _ = KINDS[kind]

    return "".join(f"{line}\n" for line in [header, *(row.format(*each) for each in NUMBERS)])


def with_note(text, note):
    header, first, rest = text.split("\n", 2)
    return f"{header},notes\n{first},{note}\n{rest}"


CHANGES = {
    "title": lambda text: "Day 1, north side\n\n" + text,
    "comments": lambda text: "# by A; B\n" + text.replace("\n", "\n% checked\n", 2),
    "fence": lambda text: f"```csv\n{text}```\n",
    "open quote": lambda text: with_note(text, '"wet rail'),
    "two lines": lambda text: with_note(text, '"wet,\nwindy"'),
    "end comment": lambda text: text[:-1] + "  # moved\n",
    "empty rows": lambda text: text.replace("\n", ",\n,,,\n"),
}
DIALECTS = {
    "commas": lambda text: text,
    "german": lambda text: "sep=;\n" + german(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "padded": lambda text: text.replace(",", ", "),
}


@pytest.mark.parametrize("kind", KINDS)
@hypothesis_settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    change=st.sampled_from(sorted(CHANGES)),
    dialect=st.sampled_from(sorted(DIALECTS)),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_every_kind_of_table_follows_one_rule(kind, change, dialect, end, encoding):
    text = DIALECTS[dialect]("Süd\n" + CHANGES[change](clean(kind)))
    (path := Path("table.csv")).write_bytes(text.replace("\n", end).encode(encoding))
    np.testing.assert_allclose(KINDS[kind][2](path), NUMBERS, atol=1e-9)


@given(
    value=st.integers(-(10**9), 10**9).map(lambda hundredths: hundredths / 100),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "_.", "_,"]),
)
def test_tables_and_options_share_their_numbers(value, marks):
    text = f"{value:,.2f}".translate(str.maketrans(",.", marks)).replace("_", "")
    assert split_number(f"{text} mm") == (text, "mm")
    assert to_float(text) == values.length(f"{text} m") == value


def read(kind, text):
    (path := Path("table.csv")).write_text(text, "utf-8")
    return al.MapSettings(distance=1, parts=path).parts if kind == "parts" else KINDS[kind][2](path)


def test_no_part_is_lost_and_no_sum_becomes_one():
    def names(rows):
        return [name for name, *_ in read("parts", "name,x_min,x_max\n" + rows)]

    assert names('#1 axle,1,2\n"#2",3,4\n# old,5,6\nTotal,4,6') == ["#1 axle", "#2"]
    assert names("fan,1,2\nTotal,0,20") == ["fan", "Total"]
    with pytest.warns(al.LoeveWarning, match="line 2: '#front' is skipped as a comment"):
        assert names("#front,1,2\nfan,5,6") == ["fan"]


def test_the_heights_of_parts_are_read_or_named():
    text = "name,x from,x to,{0} from,{0} to\nroof,1,2,3,4"
    assert read("parts", text.format("height")) == (("roof", 1, 2, 3, 4),)
    for word in "z", "level":
        with pytest.warns(al.LoeveWarning, match=f"{word} from, {word} to.* not used"):
            assert read("parts", text.format(word)) == (("roof", 1, 2, -np.inf, np.inf),)


def test_a_unit_in_one_heading_holds_for_the_others():
    assert read("parts", "name,x_min (mm),x_max\na,1900,6100")[0][1:3] == (1.9, 6.1)
    assert read("track", "t,x (mm),y,z\n0,0,0,4000\n1,5000,0,4000") == [[0, 0, 4], [1, 5, 4]]
    assert read("track", "t,x,y,z\nms\n0,0,0,4\n500,5,0,4") == [[0, 0, 4], [0.5, 5, 4]]


def test_a_table_of_settings_may_be_a_workbook_with_a_row_of_units():
    rows = [
        ["recording", "step", "speed", "distance"],
        [None, "cm", "km/h", "m"],
        ["a", 5, 72, 7.5],
    ]
    save_workbook("table.csv", day=rows)
    assert settings(None) == [[0.05, 20, 7.5]]


def test_the_unit_of_another_column_is_not_that_of_a_track():
    assert read("track", "t,x,y,z,error [mm]\n0,0,0,4,9\n1,5,0,4,9") == [[0, 0, 4], [1, 5, 4]]


def test_a_faulty_time_costs_only_its_row():
    assert read("track", "t,x,y,z\ninf,9,0,4\n0,0,0,4\n1,5,0,4") == [[0, 0, 4], [1, 5, 4]]


def test_a_network_path_is_no_comment():
    Path("table.csv").write_text("recording,distance\n//server/a.wav,5\n// b.wav,6")
    assert [Path(name) for name, _ in planned(OPTIONS, [])] == [Path("//server/a.wav")]


def test_a_comma_after_a_rate_is_no_part_of_it():
    (path := Path("a.txt")).write_text("# fs: 51200, three channels\n" + german(clean("samples")))
    assert al.open_recording(path, calibration=1, channel_axis=1).sample_freq == RATE


def test_one_column_with_decimal_commas_is_one_channel():
    assert read("samples", "0,5\n-0,25\n1,0625\n").tolist() == [[0.5], [-0.25], [1.0625]]


@pytest.mark.parametrize(("result", "is_due"), [(0, True), (0, False), (0.25, True)])
def test_the_zeros_of_a_workbook_that_was_never_calculated(result, is_due):
    save_workbook("plain.xlsx", array=[[x, y, "=1/4"] for x, y, _ in NUMBERS])
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("a.xlsx", "w") as new:
        for name in old.namelist():
            text = re.sub("</f><v ?/>|</f><v></v>", f"</f><v>{result}</v>", old.read(name).decode())
            new.writestr(name, text if is_due else text.replace('fullCalcOnLoad="1"', ""))
    if is_due and not result:
        with pytest.raises(ValueError, match=r"C1 has no stored result\. Recalculate"):
            al.load_microphones("a.xlsx")
    else:
        assert al.load_microphones("a.xlsx").pos[2].tolist() == [result] * 4


def test_the_fields_of_a_struct_array_describe_their_own_channel(tmp_path):
    p = noise((300, 3))
    fields = {"data": p.T, "fs": [RATE] * 3, "sensitivity": [0.01, 0.02, 0.03]}
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_group("ch").attrs["MATLAB_class"] = np.bytes_("struct")
        for name, own in fields.items():
            references = file.create_dataset(f"ch/{name}", (3, 1), h5py.ref_dtype)
            for i, value in enumerate(own):
                data = file.create_dataset(f"#refs#/{name}{i}", data=np.atleast_2d(value))
                data.attrs["MATLAB_class"], references[i, 0] = np.bytes_("double"), data.ref
    assert_holds(path, p * [1, 2, 3], calibration=[1, 2, 3])
    refused(path, "'ch/1/fs' says 51200 Hz", calibration=[1, 2, 3], sample_rate=48000)
    refused(path, "'sensitivity' = 0.01", calibration=20)


def test_a_wave64_chunk_of_any_name_is_no_sound(tmp_path):
    soundfile.write(path := tmp_path / "a.w64", noise(), RATE, "FLOAT")
    name = uuid.UUID("925F94BC-525A-11D2-86DC-00C04F8EDB8A").bytes_le
    data = path.read_bytes() + name + struct.pack("<Q", 24 + 64) + b"run 12  " * 8
    path.write_bytes(data[:16] + struct.pack("<Q", len(data)) + data[24:])
    assert_holds(path, noise())


@pytest.mark.parametrize("integers", [18, 60])
def test_uff_after_a_dataset_of_integers_and_with_padded_lines(tmp_path, integers):
    pytest.importorskip("pyuff")
    p = noise((301,), bits=8)
    lines = uff_function(p, "p", binary=False).decode().splitlines()[:13]
    lines[8] = f"{4:10}" + lines[8][10:]  # double precision
    lines += ["".join(f"{v:20.12E}" for v in row) for row in np.split(p, range(4, 301, 4))]
    first = ["    -1", "  1858", *[f"{0:12}" * 6] * (integers // 6), f"{0:15.7E}" * 5, "    -1"]
    text = "".join(line.ljust(80) + "\n" for line in [*first, *lines, "    -1"])
    (path := tmp_path / "a.uff").write_text(text)
    assert_holds(path, p[:, None])


# ---- Any file gives a result or a message, and soon.

READERS = [read for *_, read in KINDS.values()]
LOG = (
    "% GPST latitude(deg) longitude(deg) N/S height(m)\n"
    + "".join(f"2026/05/04 12:30:0{k}.5 48.000{k} 16.0001 N 180.5\n" for k in range(6))
).encode()
PIECES = [
    *(piece.encode() for piece in ',;\t "\n#%[]():=-+.e0_/<>|'),
    *(b"\0", b"\xff", b"nan", b"1e999", b"9" * 30, b" mm", b"n/a", b"12:00:00", b"1.250", b"~x"),
]


def gps(path):
    return al.load_trajectory(path, origin=(48, 16, 171), bearing=0, start="12:29:50Z")


def assert_answers(read, path):
    """Only the package's own warnings and errors, on one line that names the file."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", al.LoeveWarning)
        try:
            read(path)
        except (ValueError, UsageError) as error:
            assert str(error).startswith((str(path), str(path.resolve()), "`parts`")), error
        except OSError as error:  # a table of settings may name any recording
            assert error.errno == errno.ENAMETOOLONG


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(data) if rng.random() < 0.5 else min(len(data), 300))
        piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.7 else rng.bytes(1)
        data[at : at + rng.choice([0, 1, len(piece), len(piece), 9])] = piece
    return data


def fuzz(data, read, name, count, seed=SEED_OFFSET):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        (path := Path(name)).write_bytes(mutated(data, rng))
        assert_answers(read, path)


def text_cases():
    yield from ((clean(kind).encode(), read) for kind, (*_, read) in KINDS.items())
    yield b"fs = 51200 Hz\nt [ms];a [Pa];b\n0;0,5;1\n0,01953;1;2\n0,03906;2;1\n", samples
    yield b"1 0.1 0.2 0\n2 0.3 0.1 0\n3 0.5 0.7 0\n", READERS[0]
    yield b'<a><pos x="0" y="1" z="0"/><pos x="1" y="0" z="0"/></a>', READERS[0]
    yield LOG, gps
    point = '<trkpt lat="48" lon="16"><ele>180</ele><time>2026-05-04T12:30:0{}Z</time></trkpt>'
    yield (
        f"<gpx><trk><trkseg>{''.join(map(point.format, '123'))}</trkseg></trk></gpx>".encode(),
        gps,
    )


def binary_cases():
    p = noise((300, 2))
    for kind in "WAV", "RF64", "W64":
        soundfile.write("sound", p, RATE, format=kind)
        yield Path("sound").read_bytes()
    yield save(Path(), "npz", {"p": p, "fs": RATE}).read_bytes()
    if importlib.util.find_spec("pyuff"):
        yield from (uff_function(p[:30, 0], "p", binary=binary) for binary in (True, False))
    if importlib.util.find_spec("nptdms"):
        import nptdms

        with nptdms.TdmsWriter("sound") as writer:
            writer.write_segment([nptdms.ChannelObject("m", "a", p[:, 0].copy(), {"fs": RATE})])
        yield Path("sound").read_bytes()


def recording(path):
    source = al.open_recording(path, calibration=1)
    return source.read(0, min(source.num_samples, 1000))


@pytest.mark.parametrize("count", [15, pytest.param(400, marks=pytest.mark.long)])
def test_a_damaged_file_gives_a_result_or_a_message(count):
    for data, read in text_cases():
        fuzz(data, read, "table.csv", count)
    for data in binary_cases():
        fuzz(data, recording, "take", count)


RUNS = [*'1(a-,.:"#\t/', "1 ", "a ", "1 #", "in "]


@pytest.mark.parametrize("piece", [" ", *(pytest.param(p, marks=pytest.mark.long) for p in RUNS)])
def test_no_long_run_makes_a_pattern_slow(piece):
    """It stands in a title, in a heading, in a row of its own and in a cell."""
    run = piece.encode() * (30_000 // len(piece)) + b"!"
    for data, read in text_cases():
        first, _, rest = data.partition(b"\n")
        for text in run + b"\n" + data, first + run + b"\n" + rest, data + run, data[:-1] + run:
            (path := Path("table.csv")).write_bytes(text)
            began = time.process_time()
            assert_answers(read, path)
            assert time.process_time() - began < 5, (data, text[:20])
