"""UFF, tables of samples and workbooks, and the formats that are only named."""

import sys

import numpy as np
import openpyxl
import pytest
from files import (
    RATE,
    assert_holds,
    german,
    noise,
    refused,
    save_workbook,
    silent_until,
    uff_function,
)
from hypothesis import given
from hypothesis import strategies as st

from acoular_loeve import LoeveWarning, load_microphones, open_recording

P = (noise((40, 3)) * 2**8).round() / 16  # exact in single precision and in six digits
TIME = np.arange(40) / RATE
POS = np.array([[0.152, -0.134, 1.25, 0.3], [0.114, 0.5, -0.75, 0], [0, 0.05, -0.02, 0.1]])
XYZ = [["x", "y", "z"], *POS.T.tolist()]
KILOPASCALS = b"    -1\n   164\n%10d%20s%10d\n%s\n0.0D+00\n    -1\n" % (
    5,
    b"mm",
    1,
    b" 1.0D+03" * 3,
)


@pytest.fixture
def file(tmp_path):
    def file(content, name="take.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return file


def uff(**options):
    pytest.importorskip("pyuff")
    return b"".join(uff_function(p, f"Mic {i}", **options) for i, p in enumerate(P.T))


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("rate", [44100, 51200, 65536])
def test_uff_gives_its_time_signals(file, binary, rate):
    path = file(uff_function(P[:, 0], "PSD", kind=9) + uff(binary=binary, rate=rate))
    assert_holds(path, P, rate, calibration=None)
    assert_holds(path, P[:, [2, 0]], rate, channels=["Mic 2", 0], sample_rate=rate)


def test_uff_starts_and_units_are_honoured(file):
    with pytest.warns(LoeveWarning, match="late starts"):
        path = file(uff() + uff_function(P[5:, 0], "late", start=5 / RATE))
        assert_holds(path, silent_until(5, 3, P[:, [0, 1, 2, 0]]))
    assert_holds(file(KILOPASCALS + uff(unit="NONE")), 1000 * P, calibration=None)
    refused(file(KILOPASCALS + uff(unit="Pa")), r"1000 Pa \(dataset 164\) beside 'Pa'")


def test_incomplete_uff_is_refused(file, monkeypatch):
    refused(file(uff()[:-20]), "truncated")
    refused(file(uff()[:-20] + b"    -1\n"), "Mic 2 counts 40 samples, but 37")
    refused(file(uff().replace(b"-1\r", b"-1 \r")), "spaces after the lines")
    refused(file(uff(kind=9)), "no time signal")
    path = file(uff())
    monkeypatch.setitem(sys.modules, "pyuff", None)
    refused(path, r"acoular-loeve\[uff\]", ImportError)


def rows(*columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


BARE, TIMED = rows(*P.T), rows(TIME, *P.T)
CLOCK = [f"2026-03-01 10:59:{59.9995 + t:012.9f}".replace("10:59:60", "11:00:00") for t in TIME]


@pytest.mark.parametrize(
    "text",
    [
        TIMED,
        "t,a,b,c\n" + TIMED,
        german("Zeit,a,b,c\n" + TIMED).replace("\n", ";\r\n"),
        "Pass-by 7\n\nTime,1,2,3\ns,Pa,Pa,Pa\n" + TIMED + "\nEnd of data\n",
        "Time [ms],a [Pa],b [Pa],c [Pa]\n" + rows(TIME * 1e3, *P.T),
        "# time (s)  a (Pa)  b (Pa)  c (Pa)\n" + TIMED.replace(",", "   "),
        ",time,a,b,c\n" + rows(range(40), TIME, *P.T),
        "stamp,a,b,c,remark\n" + rows(CLOCK, *P.T, ["ok"] * 40),
        "Sample rate: 51.2 kHz\n" + BARE,
        "Sample Rate (Hz);51.200\n" + german(BARE),
        "Sampling frequency,51200,Hz\n0,1,2\n" + BARE,
        "# run=3, fs=51200, gain=1\n" + BARE.replace("-", "−"),
        "fs = 51200\n" + rows(["a", "b", "c"], *P),
        "Delta_X\t1.953125E-5\t1.953125E-5\t1.953125E-5\nX_Value\ta\tb\tc\tComment\n"
        + rows([""] * 40, *P.T, delimiter="\t"),
        ("t,a,b,c\n" + TIMED).encode("utf-16"),
        '"t","a","b","c"\n"' + german(TIMED).replace(";", '","').replace("\n", '"\n"')[:-1],
    ],
    ids=range(16),
)
def test_tables_of_samples_as_people_save_them(file, text):
    assert_holds(file(text), P)


@pytest.mark.parametrize(
    ("header", "samples", "rates"),
    [
        ("fs = 800.000", BARE, (800, 800_000)),
        ('"fs = 800,000"', BARE, (800, 800_000)),
        ("fs = 51.200 Hz", BARE, (51.2, 51_200)),
        ("Abtastrate;11,025", german(BARE), (11.025, 11_025)),
        ("fs;51,200", rows(*(16 * P.T).astype(int), delimiter=";"), (51.2, 51_200)),
        ("dt = 1.250 us", BARE, (800_000, 800)),
    ],
    ids=range(6),
)
def test_a_rate_with_two_readings_is_left_to_the_user(file, header, samples, rates):
    path = file(f"{header}\n{samples}")
    refused(path, "decimal mark, says {} Hz.*thousands.* {} Hz.*`sample_rate`".format(*rates))
    for rate in rates:
        assert open_recording(path, calibration=1, sample_rate=rate).sample_freq == rate
    refused(path, "`sample_rate` is 8000 Hz, but", sample_rate=8000)


@pytest.mark.parametrize(
    ("header", "rate"),
    [
        ("fs = 51.200 kHz", 51_200),
        ("fs = 51200.000", 51_200),
        ("fs = 800.0", 800),
        ("fs = 8.000e3", 8000),
        ("dt = 125.000 us", 8000),
        ('"fs = 11,025"', 11_025),  # above samples with decimal points
    ],
)
def test_a_rate_with_one_reading_is_taken(file, header, rate):
    assert_holds(file(f"{header}\n{BARE}"), P, rate)


def test_only_text_has_two_readings(tmp_path):
    samples = noise((300, 3))
    np.savez(path := tmp_path / "a.npz", p=samples, fs=976.562)
    assert_holds(path, samples, 976.562)
    np.savez(path, p=samples, fs="976.562")
    refused(path, "976.562 Hz and .* 976562 Hz")


def test_a_gain_and_a_count_with_two_readings(file):
    refused(file(f'fs = 51200\n"gain = 1,000"\n{BARE}'), "'gain' = 1,000")
    assert_holds(file(f"fs = 51200\ngain = 1,000\n{german(BARE)}"), P)
    assert_holds(file(f"fs = 51200\nnum samples = 1.000\n{25 * BARE}"), np.tile(P, (25, 1)))


@pytest.mark.parametrize("values", [np.round(500 + 80 * P), np.round(abs(P), 4), 9 + P[:, :2]])
def test_a_table_without_a_minus_sign_is_split_at_its_commas(file, values):
    text = "\n".join(",".join(f"{value:.17g}" for value in row) for row in values)
    assert_holds(file(text), values, sample_rate=RATE)


def test_numbered_names_out_of_order_get_a_warning(file):
    path = file("t,ch1,ch10,ch2\n" + TIMED)
    with pytest.warns(LoeveWarning, match="ch2 comes after ch10.*`channels`"):
        assert_holds(path, P)
    assert_holds(path, P[:, [0, 2, 1]], channels=["ch1", "ch2", "ch10"])


def test_a_tables_names_and_units_are_used(file, tmp_path):
    text = "Time [s],left [kPa],barrier [V],right [kPa]\n" + TIMED
    assert_holds(file(text), 1e3 * P[:, ::2], calibration=None, extra_channels=["barrier"])
    with pytest.warns(LoeveWarning, match="is in kPa and barrier is in V"):
        open_recording(file(text), calibration=1000)
    table = [["t", "a", "b", "c"], *np.c_[TIME, P].tolist()]
    assert_holds(save_workbook(tmp_path / "a.xlsx", run=table), P[:, :1], channels=["a"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BARE, "rate is missing"),
        ("fs: 48000\nt,a,b,c\n" + TIMED, "48000 Hz and .* says 51200 Hz"),
        (TIMED + "0.1,0.2", "line 41: column 3 has no value"),
        ("0,0.5,,0.5\n" + TIMED, "line 1: column 3 has no value"),
        ("a,b,c\nn/a,0.5,0.5\n" + BARE, "line 2: 'n/a' is not a number"),
        (BARE + "#DIV/0!,0.5,0.5\n", "line 41: '#DIV/0!' is not a number"),
        ("t,p1,p2,p3,p4\n" + TIMED, "column 'p4' has no numbers"),
        (BARE + "0.1,0.2,0.3,0.4\n", "line 41: this row has more numbers"),
        (BARE + "#N/A,0.2,0.3\n" + BARE, "line 41: '#N/A' is not a number"),
        (2 * ("t,a,b,c\n" + TIMED), "line 42: 't' is not a number"),
        ("t,a,b,c\n" + 2 * TIMED, "not evenly spaced"),
        ("n,a,b,c\n" + rows([*range(20), *range(21, 41)], *P.T), "19 is followed by 21"),
        (BARE.replace(".", ","), "decimal comma"),
        (german(BARE) + "1.250;0;0\n", "line 41: '1.250' has a mark other than"),
        ("950;12\n1.250;40\n" * 20, "line 2: '1.250' may have decimals or thousands"),
        ("Gain,1,10,1\nt,a,b,c\n" + TIMED, "'Gain' = 10 for b"),
        ("Delay [ms],0,0,2\nt,a,b,c\n" + TIMED, "differ in timing: c has"),
        ("t,a [dB],b [dB],c [dB]\n" + TIMED, "holds levels"),
    ],
    ids=range(18),
)
def test_doubtful_tables_of_samples_are_refused(file, text, message):
    refused(file(text), message)


@given(
    st.lists(st.sampled_from([*'t012.,;-"#\t \n', "fs=", "\n0.5,0.25\n", "1:00:00"]), max_size=40)
)
def test_any_text_gives_samples_or_a_message(tmp_path_factory, pieces):
    (path := tmp_path_factory.mktemp("text") / "take.txt").write_text("".join(pieces))
    try:
        assert open_recording(path, calibration=1, sample_rate=RATE, channel_axis=1).num_samples
    except ValueError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    "sheets",
    [
        {"array": XYZ},
        {"array": XYZ[1:]},
        {"about": [["Measured on", "2026-03-01"], ["by", "team 2"]], "empty": [], "array": XYZ},
        {"array": [["Rig 2"], [], *([None, None, *row] for row in XYZ), [], ["checked"]]},
        {"array": [["x [mm]", "y\n[mm]", "z [mm]"], *(POS.T * 1e3).tolist()]},
        {"array": [[str(cell).replace(".", ",") for cell in row] for row in XYZ]},
        {
            "array": [
                ["x [mm]", "y [mm]", "z [mm]"],
                ["152,0", 114, 0],
                [-134, 500, 50],
                ["1.250", -750, -20],
                [300, 0, 100],
            ]
        },
        {"array": [[",".join(map(str, row))] for row in XYZ]},
    ],
)
def test_workbooks_as_people_save_them(tmp_path, sheets):
    np.testing.assert_allclose(
        load_microphones(save_workbook(tmp_path / "a.xlsx", **sheets)).pos, POS
    )


def test_a_workbooks_sheets_formats_and_formulas(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", old=XYZ, new=(POS.T * 100).tolist())
    with pytest.raises(ValueError, match=r"'old', 'new'\. Choose one with `dataset`"):
        load_microphones(path)
    with pytest.raises(ValueError, match=r"no sheet 'c'\. The sheets are 'old', 'new'"):
        load_microphones(path, dataset="c")
    np.testing.assert_array_equal(load_microphones(path, dataset="old").pos, POS)
    book = openpyxl.load_workbook(path)
    book["old"].sheet_state = "hidden"
    for cell in (cell for row in book["new"] for cell in row):
        cell.number_format = '0.0" cm"'
    book.save(path)
    np.testing.assert_allclose(load_microphones(path).pos, POS)
    save_workbook(path, array=[[x, y, "=0.1*2"] for x, y, _ in POS.T])
    with pytest.raises(ValueError, match="formula in C1 has no stored result"):
        load_microphones(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="damaged, truncated"):
        load_microphones(path)


@pytest.mark.parametrize(
    ("piece", "count"),
    [("0.5,0.25,0\n", 200_000), ("1,2\n", 20_000), ("0.5,", 10**4), ('<pos x="1"/>\n', 20_000)],
    ids=["large", "long", "wide", "xml"],
)
def test_a_table_beyond_any_array_is_refused(file, piece, count):
    with pytest.raises(ValueError, match="limit is 10000 microphones"):
        load_microphones(file(piece * count))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.hdf", b";\n; HEAD acoustics GmbH\n;\nstart of data: 65536\n\0", "HEAD acoustics file"),
        ("a.dxd", b"\1\2\3", "Dewesoft file"),
        ("a.txt", b'{"x": [0.1, 0.2], "y": [0.3, 0.4]}', "JSON file"),
        ("a.xls", b"\xd0\xcf\x11\xe0\0", ".xls or encrypted workbook"),
    ],
)
def test_formats_that_are_not_read_are_named(file, name, content, message):
    refused(file(content, name), f"{message}, which is not read. (Export|Save)")
    with pytest.raises(ValueError, match=f"{message}, which is not read. Save the positions"):
        load_microphones(file(content, name))
