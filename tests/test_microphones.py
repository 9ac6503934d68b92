from pathlib import Path

import acoular as ac

import numpy as np
import pytest
from files import german
from hypothesis import given
from hypothesis import strategies as st

from acoular_loeve.microphones import load_microphones

SHIPPED = Path(ac.__file__).parent / "xml"
SPACE = np.array([[0.152, -0.134, 1.25], [0.114, 0.5, -0.75], [0, 0.05, -0.02]])
PLANE = SPACE * [[1], [1], [0]]
ROWS = "0.152,0.114,0\n-0.134,0.5,0.05\n1.25,-0.75,-0.02\n"
ROWS_MM = "152,114,0\n-134,500,50\n1250,-750,-20\n"
ROWS_XY = "0.152,0.114\n-0.134,0.5\n1.25,-0.75\n"


def labelled(rows, labels=(1, 2, 3)):
    return "".join(f"{label},{row}\n" for label, row in zip(labels, rows.split(), strict=True))


def spaced(text):
    return text.replace(",", "  ")


def xml(rows):
    points = ('<pos x="{}" y="{}" z="{}"/>\n'.format(*row.split(",")) for row in rows.split())
    return f'<?xml version="1.1" encoding="utf-8"?>\n<MicArray>\n{"".join(points)}</MicArray>'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "mics.csv").write_bytes(text.encode(encoding))
        return load_microphones(tmp_path / "mics.csv", **options)

    return load


def test_shipped_geometries_are_those_of_acoular():
    files = [file for file in SHIPPED.glob("*.xml") if "calib" not in file.name]
    assert len(files) > 10
    for file in files:
        expected = ac.MicGeom(file=file).pos
        for source in (file, file.name, file.stem.upper()):
            np.testing.assert_array_equal(load_microphones(source).pos, expected)


def test_a_local_file_comes_before_a_shipped_one(in_folder):
    ac.MicGeom(pos_total=SPACE).export_mpos("array_64.xml")
    np.testing.assert_array_equal(load_microphones("array_64.xml").pos, SPACE)


@pytest.mark.parametrize(
    ("source", "hint"),
    [("vogel64", "did you mean tub_vogel64"), ("no/array_64.xml", "path"), ("q", "Those are")],
)
def test_an_unknown_name_gets_suggestions(source, hint):
    with pytest.raises(FileNotFoundError, match=hint):
        load_microphones(source)


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        xml(ROWS),
        "x,y,z\n" + ROWS,
        "V1,V2,V3\n" + ROWS,
        "Origin: 0 0 0\nExported 12:30:07\n" + spaced(ROWS),
        "x,y,z\n-,-,-\n" + ROWS,
        "3\n" + spaced(ROWS),
        "# x y z\n" + spaced(ROWS),
        "# x, y plane of the rig\n" + spaced(ROWS),
        "# x along the track, z away, y up\n" + spaced(ROWS),
        "Array with 3 microphones\n\n" + spaced(ROWS) + "\nmeasured on 12 May 2024\n",
        "Microphone array positions\n" + spaced(ROWS),
        "Spacing 42 mm, date dd/mm/yyyy, height in cm: 150\nx,y,z\n" + ROWS,
        "Temperature,20\nHeight (cm),150\nx,y,z\n" + ROWS,
        '"Rig 2\nx,y,z\n' + ROWS,
        ROWS.replace("\n", " # checked\n,,\n% 9,9,9\n"),
        ROWS.replace("-", "−").replace("\n", "\r"),
        ROWS.replace(",", "\t\t", 1).replace(",", "\t"),
        german(ROWS),
        german(ROWS).replace(";", " "),
        "sep=;\nx;y;z\n" + german(ROWS),
        labelled(ROWS),
        labelled(ROWS, (0, 1, 3)),
        labelled(ROWS, ("left", "mid", "right")),
        spaced(labelled(ROWS, ("Mic 1", "Mic 2", "Mic 3"))),
        "Name x y z\n" + spaced(labelled(ROWS, ("Mic 1", "Mic 2", "Mic 3"))),
        "Mic no. X Y Z\n" + spaced(labelled(ROWS)),
        ",x,y,z\n" + labelled(ROWS, (0, 1, 2)),
        "#,x,y,z\n" + labelled(ROWS),
        '"x","y","z"\n' + labelled(ROWS, ('"1"', '"2"', '"3"')),
        "serial,x,y,z\n" + labelled(ROWS, (1003, 1001, 1002)),
        "x error,x,y,z\n" + labelled(ROWS, (0.1, 0.1, 0.2)),
        "posZ,X-coordinate,mic_y\n0,0.152,0.114\n0.05,-0.134,0.5\n-0.02,1.25,-0.75",
        "# z, x, y\n0 0.152 0.114\n0.05 -0.134 0.5\n-0.02 1.25 -0.75",
        "|x|y|z|\n|---|---|---|\n" + ROWS.replace(",", "|").replace("\n", "|\n|").join("| "),
        'x,y,z\n"0,152","0,114",0\n"-0,134","0,5","0,05"\n"1,25","-0,75","-0,02"\n',
        "x [mm],y [mm],z [mm]\n" + ROWS_MM,
        "x,y,z (mm)\n" + ROWS_MM,
        "x_mm,y_mm,z_mm\n" + ROWS_MM,
        '"x\n(mm)","y\n(mm)","z\n(mm)"\n' + ROWS_MM,
        "x / mm  y / mm  z / mm\n" + spaced(ROWS_MM),
        "x in mm;y in mm;z in mm\n" + german(ROWS_MM),
        "Positions in millimetres,,\n" + ROWS_MM,
        "# unit: mm\n" + ROWS_MM,
        "# x y z, all in mm\n" + spaced(ROWS_MM),
        "no,x,y,z\n-,mm,mm,mm\n" + labelled(ROWS_MM),
        "no x y z\n[mm] [mm] [mm]\n" + spaced(labelled(ROWS_MM)),
        "x,y,z,unit\n" + ROWS_MM.replace("\n", ",mm\n"),
        ROWS_MM.replace(",", " mm,").replace("\n", " mm\n"),
        "x;y;z\nm;cm;mm\n0,152;11,4;0\n-0,134;50;50\n1,25;-75;-20\n",
        "x (mm);y (mm);z (mm)\n152,0;114;0\n-134;500;50\n1.250;-750;-20\n",
        "x,y,z\n" + ROWS + "Total,1.268,-0.136,0.03\n",
    ],
)
def test_tables_as_people_save_them(load, text):
    np.testing.assert_allclose(load(text).pos, SPACE, rtol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        ROWS_XY,
        "mic,x,y\n" + labelled(ROWS_XY),
        "gain,x,y\n" + labelled(ROWS_XY, (1.1, 0.9, 1.0)),
        labelled(ROWS_XY, ("M1", "M2", "M3")),
        german(ROWS_XY).replace(";", " "),
    ],
)
def test_two_coordinates_lie_in_the_x_y_plane(load, text):
    np.testing.assert_array_equal(load(text).pos, PLANE)


def test_two_coordinates_follow_their_names(load):
    np.testing.assert_array_equal(load("x,z\n" + ROWS_XY).pos, PLANE[[0, 2, 1]])


def test_a_long_count_beside_scattered_points_is_an_index(load):
    pos = load_microphones("tub_vogel64").pos
    text = "".join(f"{i} {x} {y}\n" for i, (x, y, _) in enumerate(pos.T, 1))
    np.testing.assert_array_equal(load(text).pos, pos)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(load, encoding):
    table = "Meßaufbau Süd\r\nx;y;z\r\n" + german(ROWS)
    for text in (table, xml(ROWS).replace("<MicArray>", '<MicArray name="Süd">')):
        np.testing.assert_array_equal(load(text, encoding).pos, SPACE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (labelled(ROWS_XY), "line 1: .* may be an index or x. Add a header"),
        (labelled(ROWS_XY, (2, 1, 3)), "line 1: .* may be an index or x"),
        ("".join(f"{i},0.5,0\n" for i in range(16)), "may be an index or x"),
        (labelled(ROWS, (1, 3, 2)), "line 3: number 2 follows number 3.* Sort"),
        (labelled(ROWS, ("M2", "M1", "M3")), "line 2: number 1 follows number 2"),
        ("ch,x,y,z\n" + labelled(ROWS, (1, 40, 7)), "line 4: number 7 follows number 40"),
        (labelled(ROWS, (0.3, 0.1, 0.7)), "line 1: there are 4 numbers"),
        ("x,y\n" + ROWS_XY.replace(".", ","), "line 2: there are 4 numbers.* semicolons"),
        ("x,y,height\n" + ROWS, "line 1: .*'height'.* may be a third coordinate"),
        ("x,y,x\n" + ROWS, "line 1: several columns are named x"),
        ("r,phi\n" + ROWS_XY, "line 1: .* not known as coordinates"),
        ("# radius angle\n" + spaced(ROWS_XY), "line 1: .* not known as coordinates"),
        ("0,1,2\n" + ROWS, "line 1: .* the columns' numbers"),
        ("0.1,,0.2\n0.3,,0.5\n", "may be y or z"),
        ("0.1,0.2,0.3,0.4,0.5\n0.5,0.1,0.3,0.2,0.4\n", "Transpose"),
        ("0.3,0.4\n" + ROWS, "line 1: the numbers are not in the same columns"),
        ("0.3,O.4,0\n" + ROWS, "line 1: 'O.4' is not a number"),
        (ROWS + "0.3", "line 4: the numbers are not in the same columns"),
        ("0.1,0.2,(0.5)\n0.3,0.4,(0.5)\n", r"line 1: '\(0.5\)' is not a number"),
        ("x,y,z\n0.3,,0\n" + ROWS, "line 2: a coordinate is missing"),
        ("x,y,z\n#N/A,0.3,0\n" + ROWS, "line 2: '#N/A' is not a number"),
        ("x,y,z\nn/a,n/a,n/a\n" + ROWS, "line 2: .* has no coordinates"),
        (ROWS.replace("\n", "\n-,-,-\n", 1), "line 2: .* has no coordinates"),
        (ROWS + "n/a,n/a,n/a\n", "line 4: .* has no coordinates"),
        ("name,x,y,z\n" + labelled(ROWS, ("M1", "M2", "M3")) + "M4,,,", "line 5: 'M4' has no"),
        ("x (mm);y (mm)\n950;0\n1.250;40\n", "line 3: .* decimals or thousands"),
        ("x [yd],y [yd]\n" + ROWS_XY, "line 1: 'yd' is not a known unit"),
        ("# in mm\n# in cm\n" + ROWS_MM, r"cm \(line 2\) and mm \(line 1\)"),
        (ROWS_MM, "1866 m wide, so the file is probably in millimetres"),
        ("x [m],y [m],z [m]\n" + ROWS_MM, "outside the plausible"),
        ("# in mm\n" + ROWS, "0.001866 m wide"),
        (ROWS + "0.152,0.114,0\n", "line 4: .* same place as that in line 1.* add 3"),
        (ROWS + "nan,0,0\n", "line 4: a coordinate is not finite"),
        (xml(ROWS + "1e999,0,0"), "line 6: a coordinate is not finite"),
        (xml(ROWS)[:-5], "line 6: this is not valid XML"),
        ('<Calib><pos factor="1"/></Calib>', "line 1: there is no coordinate x"),
        ("<html/>", "no <pos> elements"),
        ("x,y,z\n", "no row has two or three coordinates"),
        ("x,y,z\n1,2,3\n", "fewer than two microphones"),
        ("\n", "empty"),
        ("PK\x03\x04\x14\x00", "save it as CSV"),
    ],
)
def test_what_would_take_a_guess_is_refused(load, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(text)
    assert "mics.csv" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_the_unit_is_applied_or_refused(load):
    np.testing.assert_array_equal(load(ROWS_MM, unit="mm").pos, SPACE)
    np.testing.assert_array_equal(load(xml(ROWS_MM), unit="mm").pos, SPACE)
    np.testing.assert_allclose(load(ROWS, unit="in").pos, SPACE * 0.0254)
    assert load("-20,0\n20,0\n", unit="m").aperture == 40
    with pytest.raises(ValueError, match=r"line 1: the file is in mm, but .* given as cm"):
        load("x [mm],y [mm],z [mm]\n" + ROWS_MM, unit="cm")
    with pytest.raises(ValueError, match="'yd' is unknown"):
        load(ROWS, unit="yd")
    with pytest.raises(ValueError, match="are in m, not mm"):
        load_microphones("tub_vogel64", unit="mm")


def test_invalid_channels_may_hold_placeholders(load):
    mics = load("0.152,0.114,0\n" + ROWS + "999,999,999\n", invalid_channels=np.array([4, 0]))
    np.testing.assert_array_equal(mics.pos, SPACE)
    assert mics.invalid_channels == [0, 4]
    assert mics.pos_total.shape == (3, 5)
    with pytest.raises(ValueError, match=r"no channel 3 .* from 0 to 2"):
        load(ROWS, invalid_channels=[3])


@given(
    seed=st.integers(0, 2**32 - 1),
    count=st.integers(2, 40),
    order=st.permutations(range(3)),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    unit=st.sampled_from([("m", 1), ("cm", 100), ("mm", 1000)]),
    index=st.booleans(),
    style=st.sampled_from([".6f", ".9e", "+.12g"]),
)
def test_a_written_table_is_read_back(
    tmp_path_factory, seed, count, order, marks, unit, index, style
):
    pos = np.random.default_rng(seed).uniform(-2, 2, (3, count))
    rows = [["no"] * index + [f"{'xyz'[axis]} [{unit[0]}]" for axis in order]]
    for i, point in enumerate(pos[order].T * unit[1]):
        rows.append([str(i)] * index + [f"{v:{style}}".replace(".", marks[1]) for v in point])
    path = tmp_path_factory.mktemp("table") / "mics.txt"
    path.write_text("\n".join(marks[0].join(row) for row in rows))
    np.testing.assert_allclose(load_microphones(path).pos, pos, atol=1e-6)


@given(st.lists(st.sampled_from([*'xyz012.,;-"#\t \n', "mm", "\n0.5,0.25\n"]), max_size=40))
def test_any_text_gives_a_geometry_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.mktemp("text") / "mics.txt"
    path.write_text("".join(pieces))
    try:
        assert np.isfinite(load_microphones(path).pos).all()
    except ValueError as error:
        assert str(error).startswith(str(path))
