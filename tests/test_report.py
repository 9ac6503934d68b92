"""The report, in a headless browser. Without one on the path, those tests are skipped."""

import io
import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from commands import FULL_SCALE, PLACES, quick, read_table, write_wav
from passby import SMALL, db
from PIL import Image

import acoular_loeve as al
from acoular_loeve._report import content
from acoular_loeve._report.answer import answer, share_rows
from acoular_loeve.cli import main
from acoular_loeve.parts import Levels

pytestmark = pytest.mark.slow

NAMES = ["<script>alert(1)</script>", "$$x^2$$ <img src=//a.invalid/b> & {{ 1 }}"]
OLD = Path(__file__).with_name("release_0_1") / "result.h5"
#: These keep the browser itself off the network.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
#: The pixel of the map that shows a place on the vehicle.
PIXEL = """([x, y]) => {
  const view = viewOf("map"), box = view.el.getBoundingClientRect();
  return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
}"""
#: The samples that the player holds. The page may fetch nothing, so its file is kept as it is made.
KEEP_SOUND = """const make = URL.createObjectURL;
URL.createObjectURL = (file) => make(window.soundFile = file);"""
SOUND = "async () => [...new Uint8Array(await soundFile.arrayBuffer())].join()"
DESK, PHONE = (1280, 800), (390, 720)


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if program is None:
        assert not os.environ.get("NEEDS_BROWSER"), "There is no Chromium on the path."
        pytest.skip("no Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@contextmanager
def opened(browser, path, size=DESK):
    """The page, which must ask for nothing, open no dialog, log no fault and fit the window."""
    viewport = dict(zip(("width", "height"), size, strict=True))
    page, faults = browser.new_page(viewport=viewport, has_touch=size == PHONE, offline=True), []
    own = path.as_uri(), "data:", "blob:"
    page.on("request", lambda r: r.url.startswith(own) or faults.append(r.url))
    page.on("console", lambda note: note.type == "error" and faults.append(note.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
    page.add_init_script(KEEP_SOUND)
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=120_000)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
    assert not faults
    page.close()


def report_of(result, folder, *options):
    result.save(folder / "a.h5")
    assert main(["report", str(folder / "a.h5"), *options]) == 0
    return folder / "a.html"


def pixel(page, place):
    page.evaluate("viewOf('map').ready")
    return page.evaluate(PIXEL, list(place[:2]))


def is_on_screen(page, selector):
    box = page.locator(selector).bounding_box()
    return 0 <= round(box["y"]) <= page.viewport_size["height"] - box["height"]


def saved(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return download.value.suggested_filename, download.value.path()


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Two sources, each in a part. The quieter part is the first of the table."""
    parts = dict(zip(NAMES, [(1, 2.5, -1, 0), (-2, 0, 0, 1.2)], strict=True))
    settings = quick(calibration=FULL_SCALE, parts=parts, method="clean")
    return al.map_recording(write_wav(tmp_path_factory.mktemp("a") / "a.wav"), SMALL, settings)


@pytest.fixture(scope="module")
def report(result, tmp_path_factory):
    """Its page, on a mirrored photograph with magenta ends."""
    folder = tmp_path_factory.mktemp("report")
    image = Image.new("RGB", (600, 240), "magenta")
    image.paste("grey", (30, 0, 570, 240))
    image.save(folder / "p.png")
    photo = ["--photo", str(folder / "p.png"), "--photo-extent", "3", "-3", "-1", "1.4"]
    return report_of(
        replace(result, recording="<i>{{ 1 }}.wav", warnings=tuple(NAMES)), folder, *photo
    )


def with_exposures(result, *entries):
    """The result with parts "a", "b", … that have no rectangles, and an L_AE with its margin."""
    parts = [
        replace(
            result.breakdown.parts[0],
            name=name,
            rectangles=np.zeros((0, 4)),
            exposure=Levels([], [], total, margin, None, np.isinf(margin), None, estimate),
        )
        for name, (total, margin, estimate) in zip("abc", entries, strict=False)
    ]
    closure = replace(result.breakdown.closure, exposure_a=np.array([80.0, 80.0]))
    return replace(result, breakdown=replace(result.breakdown, parts=parts, closure=closure))


def test_the_answer_names_the_loudest_part_its_share_its_gain_and_the_doubt(result):
    clear = with_exposures(result, (70, 1, 70), (76.0206, 1, 76.0206))
    assert " ".join(answer(clear)) == (
        "The loudest part is “b”. It gives 80.0 % of the A-weighted sound at the receiver. "
        "Silencing it would lower the level there by 7.0 dB. With all parts at the ends of their "
        "90 % intervals, the share would be 71 to 87 %, and the gain 5.5 to 8.7 dB. No other comes "
        "near enough to be the loudest."
    )
    close = answer(with_exposures(result, (70, 1, 70), (71, 1, 71), (60, 1, 60)))
    assert close[0] == "The loudest part is probably “b”."
    assert close[-1].endswith("Within the intervals, “a” may be louder.")

    hidden = with_exposures(result, (80, np.inf, 74), (70, 1, 70))
    assert answer(hidden)[0] == "The loudest part whose level is known is probably “b”."
    assert "by 0.4 dB if the parts with ≤ are as loud as they can be" in answer(hidden)[2]
    assert [row[:2] for row in share_rows(hidden.breakdown)] == [(1, "28.5 %"), (0, "≤ 100.0 %")]

    short = replace(clear.breakdown.closure, exposure_a=np.array([77.0, 80.0]))
    partial = replace(clear, breakdown=replace(clear.breakdown, closure=short))
    assert "3.0 dB less than was measured" in answer(partial)[-1]
    for unknown in replace(result, breakdown=None), with_exposures(result, (80, np.inf, 74)):
        assert answer(unknown)[0].startswith("The loudest is source 1, at x = −1.")
        assert "not known" in answer(unknown)[-1]
    assert answer(replace(result, breakdown=None, sources=())) == ["No source was found."]


def test_a_band_a_source_and_a_part_can_be_chosen_and_names_stay_text(browser, result, report):
    with opened(browser, report) as page:
        assert page.inner_text("#answer").startswith(f"The loudest part is “{NAMES[1]}”.")
        assert is_on_screen(page, "#answer")
        assert page.locator("#shares tr[id] .name").all_inner_texts() == [*NAMES[::-1], "(other)"]
        assert page.locator("#ranking tr[id] .name").all_inner_texts() == NAMES[::-1]
        assert page.locator("header .warning").all_inner_texts() == NAMES
        assert page.evaluate("model('parts').data.name") == NAMES
        assert page.is_hidden("#check dl")
        assert page.is_hidden("#settings dl")
        assert "none of 16" in page.text_content("#check")
        assert page.evaluate("document.querySelector('#check img').naturalWidth") > 0

        first, second = (pixel(page, place) for place in PLACES)
        assert first[0] > second[0]  # as in the photograph
        page.mouse.move(*first)
        assert page.evaluate("byId('map').style.cursor") == "pointer"
        page.focus("#band")
        for band, name in enumerate(["1600 Hz", "2000 Hz"]):  # the pointer stays where it is
            page.keyboard.press("ArrowDown")
            shown = re.match(rf"Map of {name} .*?: (\S+) dB", page.inner_text("#pointer"))[1]
            assert float(shown) == pytest.approx(db(result.maps[band].max() / 4e-10), abs=0.2)

        page.mouse.click(*second)
        page.wait_for_function("chosen === 'source-1' && byId('sound').played.length")
        assert page.evaluate("model('spectrum').data.y") == pytest.approx(
            result.sources[1].band_levels, abs=0.06
        )
        directivity = result.breakdown.sources[1].directivity.levels[1]
        assert page.evaluate("model('directivity').data.y") == pytest.approx(
            directivity, abs=0.06, nan_ok=True
        )
        assert is_on_screen(page, "#spectrum")

        for typed, drawn in ("0", 1), ("-5", 1), ("100", 50), ("12", 12):
            page.fill("#range", typed)
            page.keyboard.press("Enter")
            assert page.input_value("#range") == str(drawn)
            assert page.evaluate("model('scale').high - model('scale').low") == pytest.approx(drawn)
            assert (f"{drawn} dB are drawn" in page.inner_text("#correction")) == (typed != "12")


@pytest.mark.long
def test_rings_rectangles_and_rows_play_each_time(browser, result, report):
    with opened(browser, report) as page:
        for place, name in [(PLACES[0], "Source 1")] * 2 + [((2.3, -0.8), NAMES[0])]:
            page.evaluate("byId('sound').pause()")
            page.mouse.click(*pixel(page, place))
            page.wait_for_function("!byId('sound').paused && byId('sound').duration >= 3")
            assert page.inner_text("#chosen") == name
        assert page.evaluate("model('spectrum').data.y") == pytest.approx(
            result.breakdown.parts[0].level.levels, abs=0.06
        )
        sounds = []
        for row in "#part-0", "#part-1":
            page.click(row)
            assert is_on_screen(page, "#spectrum")
            sounds.append(
                soundfile.read(io.BytesIO(bytes(map(int, page.evaluate(SOUND).split(",")))))
            )
        page.click("#part-2")
        assert page.is_hidden("#sound")
        assert "no sound" in page.inner_text("#played")
        assert "No directivity is known" in page.inner_text("#heard")
        assert page.is_hidden("#directivity")
    (quiet, rate), (loud, _) = sounds
    assert db(loud.var() / quiet.var()) == pytest.approx(6, abs=1.5)
    own = result.breakdown.sources[0].sound
    middle = slice(len(own) // 4, len(own) // 2)
    assert rate == result.breakdown.sample_freq
    assert np.corrcoef(loud[middle], own[middle])[0, 1] > 0.999


@pytest.mark.long
def test_the_wheel_scrolls_and_the_keys_move_and_choose(browser, report):
    with opened(browser, report, (1280, 500)) as page:
        page.keyboard.press("Shift")
        start = page.evaluate("currentView()")
        for plot in "#map", "#spectrum", "#lines":
            page.hover(plot)
            before = page.evaluate("scrollY + byId('detail').scrollTop")
            page.mouse.wheel(0, 60)
            page.wait_for_function(f"scrollY + byId('detail').scrollTop > {before}")
        assert page.evaluate("currentView()") == pytest.approx(start)

        page.focus("#map")
        top = page.evaluate("scrollY")
        for key in "+", "ArrowRight", "ArrowDown":
            page.keyboard.press(key)
        x, y, span = page.evaluate("currentView()")
        assert (x < start[0], y < start[1], span) == (True, True, pytest.approx(start[2] / 2))
        assert page.evaluate("scrollY") == top
        page.hover("#map")
        page.keyboard.down("Control")
        page.mouse.wheel(0, -100)
        page.keyboard.up("Control")
        page.wait_for_function(f"currentView()[2] < {0.8 * span}")

        page.evaluate("view(1.6, -0.4, 0.5)")
        page.focus("#source-0")
        top = page.evaluate("scrollY")
        page.keyboard.press("Space")
        assert page.inner_text("#chosen") == "Source 1"
        assert page.evaluate("currentView()") == pytest.approx([*PLACES[0, :2], 0.5], abs=0.1)
        assert page.evaluate("scrollY") <= top


@pytest.mark.long
def test_a_finger_scrolls_past_the_plots_and_a_tap_shows_them(browser, report):
    with opened(browser, report, PHONE) as page:
        device = page.context.new_cdp_session(page)

        def swipe(plot, right, down):
            page.locator(plot).scroll_into_view_if_needed()
            box, before = page.locator(plot).bounding_box(), page.evaluate("scrollY")
            x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 3
            for kind, part in ("Start", 0), *(("Move", k / 5) for k in (1, 2, 3, 4, 5, 5, 5)):
                point = {"x": x + part * right, "y": y + part * down}
                device.send(
                    "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": [point]}
                )
                page.wait_for_timeout(50)  # the finger comes to rest, so the page does not fly on
            device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
            return page.evaluate("scrollY") - before

        page.touchscreen.tap(*pixel(page, PLACES[1]))
        page.wait_for_function("chosen === 'source-1'")
        assert is_on_screen(page, "#spectrum")
        page.tap("#part-1")
        assert is_on_screen(page, "#chosen")
        assert is_on_screen(page, "#spectrum")

        start = page.evaluate("currentView()")
        for plot in "#map", "#spectrum", "#directivity", "#lines":
            assert swipe(plot, 0, -60) > 20
        assert page.evaluate("currentView()") == pytest.approx(start)
        assert swipe("#map", 80, 0) == 0
        assert page.evaluate("currentView()[0]") > start[0] + 0.5


@pytest.mark.long
def test_going_back_shows_the_same_map(browser, result, report):
    state = (
        "[byId('band').value, byId('range').value, chosen, model('scale').low, ...currentView()]"
    )
    with opened(browser, report) as page:
        page.click("#source-1")
        page.click("#zoom-in")
        page.fill("#range", "9")
        page.select_option("#band", "1600 Hz")
        before = page.evaluate(state)
        page.goto("data:text/html,another page")
        page.go_back()
        page.wait_for_selector("body[data-ready]")
        after = page.evaluate(state)
    assert after[:3] == ["1600 Hz", "9", "source-1"]
    assert after[3:] == pytest.approx(before[3:])
    assert after[3] == pytest.approx(db(result.maps[0].max() / 4e-10) - 9, abs=0.2)


@pytest.mark.long
def test_plots_and_tables_can_be_saved(browser, result, report):
    with opened(browser, report) as page:
        page.click("#source-1")
        page.select_option("#band", "2000 Hz")
        page.evaluate("""() => {
          const pen = CanvasRenderingContext2D.prototype, write = pen.fillText;
          window.texts = [];
          pen.fillText = function (...given) { texts.push(given[0]); write.apply(this, given); };
        }""")
        name, path = saved(page, "#map-figure button")
        assert name.endswith("Map of 2000 Hz.png")
        assert "Map of 2000 Hz, in dB re 20 µPa at 1 m" in page.evaluate("texts")
        assert is_colour(Image.open(path), "magenta").sum() > 1000

        curve = read_table(saved(page, "#spectrum-figure button:text('CSV')")[1])
        sources = read_table(saved(page, "#ranking a")[1])
        parts = read_table(saved(page, "#shares a")[1])
    assert [(row["band_hz"], row["kind"], row["unit"]) for row in curve] == [
        (band, "level", "dB re 20 uPa at 1 m") for band in ("1600", "2000")
    ]
    for cell in curve[1]["level_db"], sources[1]["level_2000hz_db"], parts[0]["level_2000hz_db"]:
        assert float(cell) == pytest.approx(result.sources[1].band_levels[1], abs=0.06)


def is_colour(image, colour):
    wanted = Image.new("RGB", (1, 1), colour).getpixel((0, 0))
    return np.abs(np.asarray(image.convert("RGB"), dtype=int) - wanted).max(axis=2) < 12


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="no Poppler")
def test_the_page_prints_whole(browser, report, tmp_path):
    with opened(browser, report) as page:
        for paper in "A4", "Letter":
            page.pdf(path=tmp_path / f"{paper}.pdf", format=paper)
        assert page.is_hidden("#settings dl")

    def poppler(command):
        return subprocess.check_output(command.split(), cwd=tmp_path, encoding="utf-8")

    for paper in "A4", "Letter":
        text = poppler(f"pdftotext {paper}.pdf -")
        assert re.search("Shares.*Sources.*none of 16.*Settings.*Written by", text, re.DOTALL)
        # Each of the four plots has its caption above, and its axis below, on the same page.
        captions, axes = (
            [len(re.findall(words, page)) for page in text.split("\f")]
            for words in (r",\sin\sdB\S*\sre", r"\(Hz\)|ahead|vehicle \(m\)")
        )
        assert (captions, sum(captions)) == (axes, 4)
        poppler(f"pdftoppm -r 60 -png {paper}.pdf {paper}-page")
        pages = [Image.open(path) for path in sorted(tmp_path.glob(f"{paper}-page*"))]
        columns = np.flatnonzero(is_colour(pages[0], "magenta").any(axis=0))
        left, right = np.split(columns, np.flatnonzero(np.diff(columns) > 50) + 1)
        assert len(left) == pytest.approx(len(right), abs=2)
        boxes = re.findall(r'xMax="(.*?)"', poppler(f"pdftotext -bbox {paper}.pdf -"))
        assert max(map(float, boxes)) / 72 < pages[0].width / 60 - 0.5  # inches
        assert sum(is_colour(page, "#9fd6dc").sum() for page in pages) > 500  # the shares' bars


@pytest.mark.long
def test_a_source_has_one_spectrum_with_its_bounds_marked(browser, result, tmp_path):
    """Without a table the parts are the sources, and in an old file their levels may differ."""
    bound = {"is_upper_bound": np.array([True, False]), "band_uncertainties": np.array([np.inf, 1])}
    second = replace(result.sources[1], band_levels=np.array([92.6, 70.0]), **bound)
    parts = result.breakdown.sources[::-1]
    changed = replace(
        result,
        sources=(result.sources[0], second),
        breakdown=replace(result.breakdown, parts=parts),
        settings={**result.settings, "parts": None},
    )
    with opened(browser, report_of(changed, tmp_path)) as page:
        assert page.locator("#shares tr[id] .name").all_inner_texts() == ["Source 1", "Source 2"]
        for row in "#source-1", "#part-0":
            page.click("#source-0")
            page.click(row)
            assert page.evaluate("model('spectrum').data.y") == [92.6, 70]
        assert page.evaluate("model('spectrum').data.sign") == ["≤", ""]
        assert page.inner_text("#source-1").split()[-2:] == ["1600", "Hz"]
        page.locator("#spectrum").scroll_into_view_if_needed()
        page.mouse.move(*page.evaluate(PIXEL.replace("map", "spectrum"), [0, 92.6]))
        page.get_by_text("1600 Hz: ≤ 92.6 dB").wait_for()
        page.select_option("#band", "1600 Hz")
        assert page.evaluate("model('marks').data.rank") == ["1", "2 (≤)"]
        page.locator("#map").scroll_into_view_if_needed()
        page.mouse.move(*pixel(page, PLACES[1]))
        assert page.inner_text("#pointer").endswith("Source 2: ≤ 92.6 dB")


@pytest.mark.long
def test_a_client_sees_no_folders_and_no_python(browser, result, tmp_path):
    path = "/home/some one/day 1/a.wav"
    warnings = (
        f"{path}: the recording is uncalibrated, so its levels are not in dB re 20 µPa.",
        *[f"{path}: channel 3 is clipped. Add it to `invalid_channels`."] * 2,
        r"C:\some one\mics.csv: the unit is in doubt, at 3 m/s. Give `self_calibrate`.",
    )
    files = {"track": r"C:\some one\log.gpx", "calibration": "/home/some one/cal.xml"}
    settings = {**result.settings, **files, "self_calibrate": True, "dynamic_range": 60.0}
    changes = {"recording": path, "calibrated": False, "warnings": warnings, "settings": settings}
    page_file = report_of(replace(result, **changes), tmp_path)
    assert "some one" not in page_file.read_text("utf-8")
    with opened(browser, page_file) as page:
        assert page.locator(".warning:visible").all_inner_texts() == [
            "Uncalibrated: all levels take one unit of the file for 1 Pa.",
            "a.wav: channel 3 is clipped. Add it to “channels left out”.",
            "mics.csv: the unit is in doubt, at 3 m/s. Give “self-calibration”.",
        ]
        page.click("#settings summary")
        text = page.inner_text("#settings")
        assert page.evaluate("model('scale').high - model('scale').low") == pytest.approx(60)
    assert not re.search(r'[_\["]|true|null', text)
    for words in "1600, 2000 Hz", "−3 to 3 m", "log.gpx", "x from 1 to 2.5 m, y from −1 to 0 m":
        assert words in text


@pytest.mark.long
def test_the_sources_of_a_wide_map_fill_its_view(browser, result, tmp_path):
    """Its parts have no rectangles, and so no sound."""
    x = np.linspace(-8, 8, 81)
    parts = tuple(replace(part, rectangles=np.zeros((0, 4))) for part in result.breakdown.parts)
    breakdown = replace(result.breakdown, parts=parts)
    wide = replace(result, x=x, y=x, maps=np.ones((2, 81, 81), "f4"), breakdown=breakdown)
    with opened(browser, report_of(wide, tmp_path)) as page:
        x, y, span = page.evaluate("currentView()")
        assert (x, y) == pytest.approx(PLACES[:, :2].mean(axis=0), abs=0.1)
        assert 3 < span < 10
        page.click("#part-0")
        assert page.is_visible("#spectrum")
        assert page.is_hidden("#sound")


def test_a_result_of_format_1_gives_a_report_that_fits_a_narrow_window(browser, tmp_path, capsys):
    assert main(["report", str(OLD), "-o", str(tmp_path)]) == 0
    assert "map with --report" in capsys.readouterr().out
    with opened(browser, tmp_path / "result.html", (360, 720)) as page:
        assert page.locator("#ranking tbody tr").count() == len(al.read_result(OLD).sources)
        assert page.inner_text("#chosen") == "Source 1"
        assert "≤ with an arrow is an upper bound" in page.inner_text("#detail")
    assert main(["report", str(OLD), "-o", str(tmp_path / "result")]) == 1
    assert "exists" in capsys.readouterr().err


@pytest.mark.long
def test_a_long_train_opens_at_its_loudest_source_and_can_be_seen_whole(browser, tmp_path):
    old = al.read_result(OLD)
    x = np.linspace(-100, 100, 1001)
    maps = np.ones((len(old.bands), len(x), len(old.y)), dtype=np.float32)
    loudest = replace(old.sources[0], position=np.array([70.0, old.y[1], 4.0]))
    path = report_of(replace(old, x=x, maps=maps, sources=(loudest,)), tmp_path)
    with opened(browser, path, (800, 900)) as page:
        assert page.locator("#overview details img").count() == 1  # for printing it whole
        ends = (
            "[model('map-plot').x_range.start, model('map-plot').x_range.end].sort((a, b) => a - b)"
        )
        assert page.evaluate(ends) == pytest.approx([70, 70], abs=15)
        page.fill("#along", "-50")
        assert page.evaluate(ends) == pytest.approx([-50, -50], abs=15)
        page.click("#whole")
        page.wait_for_function("!model('ranks').visible")
        assert page.evaluate(ends) == pytest.approx([-100, 100], abs=1)


def test_a_large_map_is_thinned_out_and_keeps_its_peak():
    maps = np.zeros((1, 8000, 200), dtype=np.float32)
    maps[0, 4001, 33] = 4e-2
    old = al.read_result(OLD)
    grid = {"x": 0.05 * np.arange(8000), "y": 0.05 * np.arange(200), "bands": np.array([1000.0])}
    settings = {**old.settings, "method": "beamformer"}
    data = content.maps(replace(old, maps=maps, **grid, settings=settings))
    assert len(data["codes"]) < 4.1e6
    assert data["peaks"] == pytest.approx([80, 80], abs=0.01)
    assert data["columns"] * data["cell"] == pytest.approx(400)
