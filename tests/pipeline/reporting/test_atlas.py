"""Each interaction of the atlas, in one Chromium, with real pointer, touch and key events."""

import csv
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
import soundfile
from matplotlib.path import Path as Polygon
from playwright.sync_api import expect

import soundtex
from tests.browser import watched_page
from tests.corpora import HOSTILE, multiplied
from tests.sounds import texture, write

pytestmark = pytest.mark.slow
expect.set_options(timeout=20_000)

COUNT = 150
DESK, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
NOTES = ["=1+1", "<b>bold</b>", 'a "quoted", text', "שלום 雨 🌧", "Pluie d'été", "'tis", "-3 dB", ""]
INDEX = np.arange(COUNT)
COLUMNS = pd.DataFrame(
    {
        "depth": np.where(INDEX % 10, INDEX / 4, np.nan),
        "fold": INDEX % 3,
        "wet": INDEX % 4 == 0,
        "day": (np.datetime64("2024-01-01") + INDEX * np.timedelta64(1, "D")).astype(str),
        "site": [f"site {index // 2}" for index in INDEX],
        "<i>note</i>": np.resize(NOTES, COUNT),
    }
)


@pytest.fixture(scope="module")
def tab():
    with watched_page(has_touch=True) as page:
        page.set_default_timeout(120_000)  # a browser starts slowly on a busy machine
        yield page


@pytest.fixture(scope="module")
def sounds(home):
    """A Dataset in memory, with a column of each kind. Its first and last sounds are copies."""
    sounds = multiplied(soundtex.open_store(home / "store.zarr").isel(sound=range(8)).load(), COUNT)
    sounds = sounds.isel(sound=[*range(COUNT - 1), 0]).assign_coords(sound=sounds.sound.values)
    sounds.kind.values[2] = "pulsing"
    sounds.path.values[-1] = shutil.copy2(home / sounds.path.values[0], home / "copy.wav").name
    return sounds.assign({name: ("sound", COLUMNS[name].to_numpy()) for name in COLUMNS})


@pytest.fixture(scope="module")
def index(sounds, home):
    return soundtex.report(sounds, home / "atlas", limit=8, by="kind")


def visit(tab, address, size=DESK):
    tab.goto("about:blank")
    tab.set_viewport_size(size)
    tab.goto(address)
    return tab


@pytest.fixture
def page(tab, index):
    return visit(tab, index.as_uri())


def dots(page):
    """Where each sound is drawn, in the window's pixels."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    box = page.locator("#map").bounding_box()
    return np.array(page.evaluate("[[...map.xs], [...map.ys]]")).T + np.array([box["x"], box["y"]])


def centre(page, selector="#map"):
    box = page.locator(selector).bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def drag(page, *points):
    page.mouse.move(*points[0])
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*point)
    page.mouse.up()


def touch(page, *moments):
    """Each moment is a list of where the fingers are."""
    session = page.context.new_cdp_session(page)
    for step, fingers in enumerate([*moments, []]):
        kind = "touchStart" if not step else "touchMove" if len(fingers) else "touchEnd"
        points = [{"x": x, "y": y, "id": i} for i, (x, y) in enumerate(fingers)]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    session.detach()


def save(page, path):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def expect_selected(page, mask):
    assert 0 < np.sum(mask) < COUNT
    expect(page.locator("#count")).to_have_text(f"{np.sum(mask)} of {COUNT} sounds")
    first = [f"s{row}" for row in np.flatnonzero(mask)[:30]]
    expect(page.locator("#table tbody th")).to_have_text(first)


def expect_playing(page, since=0.0):
    page.wait_for_function(f"() => document.querySelector('audio')?.currentTime > {since + 0.05}")


def colour_at(page, row):
    """The colour of the canvas at a sound's dot."""
    dots(page)
    pixel = f"byId('dots').getContext('2d').getImageData(map.xs[{row}], map.ys[{row}], 1, 1).data"
    return np.array(page.evaluate(f"[...{pixel}]")[:3])


def loneliest(places):
    apart = np.linalg.norm(places[:, None] - places, axis=2) + 1e6 * np.eye(len(places))
    return int(np.nanargmax(np.nanmin(apart, 1)))


def test_the_wheel_zooms_about_the_pointer_a_drag_pans_and_fit_undoes_both(page):
    before, pointer = dots(page), np.round(centre(page)) + 60
    page.mouse.move(*pointer)
    page.mouse.wheel(0, -500)
    expect(page).to_have_url(re.compile("zoom="))
    zoomed = dots(page)
    assert zoomed - pointer == pytest.approx(2 * (before - pointer), abs=1)
    drag(page, pointer, pointer - 20, pointer - 70)
    assert dots(page) == pytest.approx(zoomed - 70, abs=1)
    page.click("#zoom-fit")
    assert dots(page) == pytest.approx(before, abs=0.1)


def test_a_click_plays_a_sound_and_shows_the_neighbours_that_similar_gives(page, sounds):
    places = dots(page)
    row = loneliest(places)
    page.mouse.move(*places[row])
    expect(page.locator("#tooltip bdi")).to_have_text(f"s{row}")
    page.mouse.click(*places[row])
    expect(page.locator("#details h2")).to_have_text(f"s{row}")
    assert page.url.endswith(f"#sound=s{row}")
    expect_playing(page)
    expect(page.locator("#details .charts figure")).to_have_count(9)

    similar = soundtex.similar(sounds, f"s{row}", top=10)["similarity"]
    names = page.locator("#neighbours button").all_inner_texts()
    assert similar.sel(sound=names).values == pytest.approx(similar.values[:6], abs=1e-3)
    shown = [float(text) for text in page.locator("#neighbours small").all_inner_texts()]
    assert shown == pytest.approx(similar.values[:6], abs=0.006)
    page.locator("#neighbours button").first.click()
    expect(page.locator("#details h2")).to_have_text(names[0])


def test_duplicates_and_outliers_are_listed_and_lead_to_their_sounds(page, sounds):
    groups = soundtex.duplicates(sounds)["group"].to_series()
    page.click("#tabs [value=duplicates]")
    page.locator("#groups").get_by_role("button", name="s0", exact=True).click()
    expect(page.locator("#copies")).to_contain_text(f"s{COUNT - 1}")
    page.get_by_role("button", name="Select the group").click()
    expect_selected(page, np.isin(sounds.sound, groups.index[groups == groups["s0"]]))

    page.click("#tabs [value=outliers]")
    first = page.locator("#rankings table").last.locator("tr").nth(1)
    expect(first).to_contain_text("like another labelpulsingsteady")
    first.locator("button").click()
    expect(page.locator("#details h2")).to_have_text("s2")


def test_search_needs_every_word_and_ignores_case_and_accents(page):
    for words, note in {"PLUIE ete": NOTES[4], "雨": NOTES[3], "<b>": NOTES[1]}.items():
        page.fill("#search", words)
        expect_selected(page, COLUMNS["<i>note</i>"] == note)
    expect(page.locator("#table")).to_contain_text("<i>note</i>")
    expect(page.locator("#table")).to_contain_text("<b>bold</b>")
    page.fill("#search", "pluie 雨")
    expect(page.locator("#count")).to_have_text(f"0 of {COUNT} sounds")
    expect(page.locator("#save")).to_be_disabled()


def test_numbers_filter_by_range_and_missing_values_are_a_choice(page):
    page.select_option("#filter-column", "depth")
    page.get_by_label("depth from").fill("10.25")
    page.get_by_label("depth to").fill("20.5")
    page.keyboard.press("Enter")
    within, missing = COLUMNS.depth.between(10.25, 20.5), COLUMNS.depth.isna()
    for way, mask in {"too": within | missing, "only": missing, "": within}.items():
        page.get_by_label("Sounds with no depth").select_option(value=way)
        expect_selected(page, mask)

    middle, step = centre(page, "#filters svg"), np.array([40, 0])
    drag(page, middle + step, middle + 1.5 * step, middle + 2 * step)
    low, high = (float(page.get_by_label(f"depth {end}").input_value()) for end in ("from", "to"))
    assert 20 < low < high < 37
    expect_selected(page, COLUMNS.depth.between(low, high))
    page.get_by_label("Remove the filter of depth").click()
    expect(page.locator("#count")).to_have_text(f"{COUNT} sounds")


def test_dates_truths_and_many_categories_filter_together(page):
    page.select_option("#filter-column", "day")
    page.get_by_label("day from").fill("2024-01-10")
    page.get_by_label("day to").fill("2024-05-24")
    expect_selected(page, mask := COLUMNS.day.between("2024-01-10", "2024-05-24"))
    page.select_option("#filter-column", "wet")
    page.get_by_role("checkbox", name="true").check()
    expect_selected(page, mask := mask & COLUMNS.wet)
    page.select_option("#filter-column", "site")
    expect(page.locator("#filters")).to_contain_text("25 more")
    page.get_by_label("site contains").fill("7")
    expect_selected(page, mask & COLUMNS.site.str.contains("7"))
    page.get_by_role("checkbox", name="site 72").check()
    expect_selected(page, mask & (COLUMNS.site == "site 72"))


def test_any_column_colours_the_dots_and_the_legend_filters(page):
    for name in page.locator("#colour option").evaluate_all("(all) => all.map((o) => o.value)"):
        page.select_option("#colour", value=name)
        expect(page.locator("#legend")).not_to_be_empty()
    legends = {"day": "2024-01-02", "depth": "no value: 15", "site": "55 more", "brightness": "Hz"}
    for name, legend in legends.items():
        page.select_option("#colour", name)
        expect(page.locator("#legend")).to_contain_text(legend)

    page.select_option("#colour", "fold")
    row = loneliest(dots(page))
    entry = page.locator("#legend button").nth(row % 3)
    swatch = entry.locator("i").evaluate("(i) => i.style.background")
    assert colour_at(page, row) == pytest.approx(list(map(int, re.findall(r"\d+", swatch))), abs=5)
    page.locator("#legend button").nth((row + 1) % 3).click()
    expect_selected(page, COLUMNS.fold == (row + 1) % 3)
    assert np.ptp(colour_at(page, row)) < 15  # grey


def test_a_crowd_of_dots_is_drawn_in_the_colours_and_places_of_a_few(page):
    row = loneliest(dots(page))
    circle = colour_at(page, row)
    page.evaluate("drawCircles = stampPixels; drawMap()")
    assert colour_at(page, row) == pytest.approx(0.92 * circle + 0.08 * 255, abs=4)


def test_a_few_sounds_are_named_and_no_name_covers_a_dot_or_another_name(page):
    page.fill("#search", "s14")
    places = dots(page)[[14, *range(140, 150)]]
    boxes = page.locator("#names text").evaluate_all(
        "(all) => all.map((t) => t.getBoundingClientRect()).map((b) => [b.x,b.y,b.width,b.height])"
    )
    assert len(boxes) > len(places) / 2
    starts, sizes = np.hsplit(np.array(boxes), 2)
    ends = starts + sizes
    assert not ((starts[:, None] < places) & (places < ends[:, None])).all(2).any()
    assert ((starts[:, None] < ends) & (starts < ends[:, None])).all(2).sum() == len(boxes)


def test_any_numbers_can_be_the_axes(page):
    page.select_option("#x", "depth")
    page.select_option("#y", "day")
    expect(page.locator("#caption")).to_contain_text("15 with no value")
    across, down = dots(page)[COLUMNS.depth.notna()].T
    assert (np.diff(across) > 0).all()
    assert (np.diff(down) < 0).all()


def test_a_lasso_fills_the_table_with_what_it_encloses_whatever_the_axes_become(page):
    places, middle = dots(page), np.round(centre(page))
    bent = middle + np.array([(-330, -190), (40, -190), (-90, 0), (40, 220), (-330, 220)])
    page.click("#lasso")
    drag(page, *bent)
    expect_selected(page, inside := Polygon(bent).contains_points(places))
    assert dots(page) == pytest.approx(places)
    page.select_option("#colour", "fold")
    shares = [f"{np.sum(inside[fold::3])}/50" for fold in range(3)]
    expect(page.locator("#legend small")).to_have_text(shares)

    box = middle + np.array([(60, -190), (330, -190), (330, 20), (60, 20)])
    page.keyboard.down("Shift")
    page.keyboard.down("Control")
    drag(page, *box)
    page.keyboard.up("Control")
    page.keyboard.up("Shift")
    page.select_option("#x", "brightness")
    expect_selected(page, inside | Polygon(box).contains_points(places))


def test_the_table_sorts_both_ways_with_missing_values_last_and_saves_in_its_order(page, tmp_path):
    heading = page.get_by_role("columnheader", name="depth")
    for order in ("ascending", "descending"):
        heading.locator("button").click()
        expect(heading).to_have_attribute("aria-sort", order)
        rows = COLUMNS.sort_values("depth", ascending=order == "ascending", kind="stable").index
        assert [row["id"] for row in save(page, tmp_path / "a.csv")] == [f"s{i}" for i in rows]
    expect(page.locator("#table tbody th").first).to_have_text(f"s{rows[0]}")
    page.locator("#table-scroll").evaluate("(box) => box.scrollTo(0, 1e6)")
    expect(page.locator("#table tbody th").nth(59)).to_have_text(f"s{rows[59]}")


def test_the_address_keeps_the_whole_view_and_back_and_forward_step_through_it(page):
    def seen():
        page.evaluate("detailsShown")
        controls = page.locator("input, select").evaluate_all("(all) => all.map((c) => c.value)")
        parts = "#table-frame", "#legend", "#caption", "#panel h2:visible"
        return np.round(dots(page)).tolist(), controls, [page.inner_text(part) for part in parts]

    steps = [
        lambda: page.select_option("#colour", "<i>note</i>"),
        lambda: page.select_option("#y", "brightness"),
        lambda: page.click("#zoom-in"),
        lambda: page.click("#select-view"),
        lambda: page.click("#zoom-fit"),
        lambda: page.fill("#search", "site"),
        lambda: page.select_option("#filter-column", "depth"),
        lambda: page.get_by_role("button", name="fold").click(),
        lambda: page.locator("#table tbody th").first.click(),
        lambda: page.locator("#legend button").nth(2).click(),
    ]
    views = [seen()]
    for step in steps:
        step()
        views.append(seen())
        assert views[-1] != views[-2]
    address = page.url
    for view in views[-2::-1]:
        page.go_back()
        assert seen() == view
    page.go_forward()
    assert seen() == views[1]
    visit(page, address)
    assert seen() == views[-1]
    assert page.evaluate("document.querySelector('audio').paused")


def test_an_address_that_does_not_fit_says_so_and_the_rest_of_it_holds(tab, index):
    visit(
        tab, index.as_uri() + '#filters=[{"column":"gone"}]&zoom=[1&sound=<b>&lassos=[7]&search=雨'
    )
    expect(tab.get_by_role("alert")).to_contain_text("filters, zoom, sound, lassos")
    expect_selected(tab, COLUMNS["<i>note</i>"] == NOTES[3])


def test_the_keyboard_alone_zooms_pans_selects_filters_and_plays(page):
    before, middle, press = dots(page), centre(page), page.keyboard.press
    press("/")
    for _ in range(7):  # past the colour, its two labels, the axes and the filter
        press("Tab")
    expect(page.locator("#map")).to_be_focused()
    press("+")
    press("ArrowLeft")
    places = dots(page)
    assert places - middle == pytest.approx(2 * (before - middle) + [50, 0], abs=1)
    press("a")
    box = page.locator("#map").bounding_box()
    in_view = (np.abs(places - middle) < [box["width"] / 2, box["height"] / 2]).all(1)
    expect_selected(page, in_view)
    press("Enter")
    expect(page.locator("#details h2")).to_have_text(f"s{np.hypot(*(places - middle).T).argmin()}")
    expect_playing(page)
    page.evaluate("document.querySelector('audio').loop = true")
    press("Space")
    assert page.evaluate("document.querySelector('audio').paused")
    for key in ("Escape", "Escape", "0", "n", "n", "n", "p"):
        press(key)
    expect(page.locator("#details h2")).to_have_text("s1")

    page.focus("#table [tabindex='0']")
    press("ArrowDown")
    expect(page.locator("#table :focus")).to_have_text("s2")
    expect(page.locator("#spoken")).to_have_text("s2")
    page.focus("#filter-column")
    for key in ("ArrowDown", "Enter", "Tab", "Tab", "Space"):
        press(key)
    expect(page.locator("#filters .card")).to_have_count(1)
    expect(page.locator("#filters :focus")).to_be_checked()


def test_every_control_has_a_name_for_a_screen_reader(page):
    for name in ("depth", "day", "site"):
        page.select_option("#filter-column", name)
    page.locator("#table tbody th").first.click()
    expect(page.locator("#neighbours")).to_be_visible()
    nodes = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
    roles = ("button", "checkbox", "combobox", "searchbox", "spinbutton", "image", "application")
    controls = [node for node in nodes if node.get("role", {}).get("value") in roles]
    assert len(controls) > 100
    assert [node["role"]["value"] for node in controls if not node["name"]["value"]] == []


def test_a_phone_pinches_lassos_and_taps_and_nothing_overflows_its_screen(tab, index):
    page = visit(tab, index.as_uri(), PHONE)
    before, middle, right = dots(page), np.round(centre(page)), np.array([1, 0])
    touch(page, *([middle - gap * right, middle + gap * right] for gap in (40, 60, 80)))
    expect(page).to_have_url(re.compile("zoom="))
    assert dots(page) - middle == pytest.approx(2 * (before - middle), abs=2)
    page.tap("#zoom-fit")

    page.tap("#lasso")
    box = middle + np.array([(-170, -140), (20, -140), (20, 170), (-170, 170)])
    touch(page, *([corner] for corner in box))
    expect_selected(page, Polygon(box).contains_points(before))
    page.touchscreen.tap(*before[row := loneliest(before)])
    expect(page.locator("#details h2")).to_have_text(f"s{row}")
    expect(page.locator("audio")).to_be_in_viewport()
    expect_playing(page)
    shown, sheet = (page.locator(part).bounding_box() for part in ("#map", "#panel"))
    assert 0 <= shown["y"] <= sheet["y"] - shown["height"] + 1
    page.get_by_label("Close").tap()
    for button in page.locator("#tabs button").all():
        button.tap()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


@pytest.fixture(scope="module")
def segments(tmp_path_factory):
    """Two stereo recordings and one in a zip, cut by time and by channel, with awkward columns."""
    home = tmp_path_factory.mktemp("segments") / "library #1 é"
    home.mkdir()
    for seed, name in enumerate(["-night 50%.wav", HOSTILE, "zipped.wav"]):
        write(home / name, np.stack([texture(4, seed=seed + 9 * side) for side in (0, 1)], 1))
    with zipfile.ZipFile(home / "shard.zip", "w") as archive:
        archive.write(home / "zipped.wav", "a.wav")
    table = {
        "path": ["-night 50%.wav", HOSTILE, "shard.zip!/a.wav"],
        "=note": ["=1+1", 'two\nlines, "שלום"', "'@a"],
        "onset": [0.1 + 0.2, -2, None],  # beside `offset`, this would be read as the start
        "serial": [2**60 + 1, 2, 3],
        "wet": [True, False, True],
    }
    store = home / "store.zarr"
    soundtex.analyze(pd.DataFrame(table), store, root=home, segment=1.1, channel="each")
    soundtex.report(store, home / "atlas", limit=2)
    return home


def test_a_saved_manifest_gives_analyze_the_same_excerpts_and_columns(tab, segments, tmp_path):
    page = visit(tab, (segments / "atlas" / "index.html").as_uri() + "#search=@3.3")
    saved = save(page, tmp_path / "selection.csv")
    assert [row["'=note"] for row in saved[::2]] == ["'=1+1", 'two\nlines, "שלום"', "''@a"]
    again = soundtex.analyze(tmp_path / "selection.csv", tmp_path / "again.zarr", strict=True)
    first = soundtex.open_store(segments / "store.zarr").sel(sound=again.sound)
    assert again.sizes["sound"] == 6
    for name in ("offset", "duration", "audio_channel", "mod_power", "serial", "wet"):
        np.testing.assert_array_equal(again[name], first[name])
    for word in ("note", "onset"):
        (new,), (old,) = ([d[name] for name in d if word in name] for d in (again, first))
        np.testing.assert_array_equal(new, old)


def test_a_saved_manifest_of_whole_files_measures_them_whole(page, sounds, tmp_path):
    page.fill("#search", "s14")
    assert list(save(page, tmp_path / "selection.csv")[0])[:3] == ["id", "path", "kind"]
    again = soundtex.analyze(tmp_path / "selection.csv", tmp_path / "again.zarr", strict=True)
    assert again.sound.values.tolist() == ["s14", *(f"s{row}" for row in range(140, 150))]
    np.testing.assert_array_equal(again.rms, sounds.rms.sel(sound=again.sound))


def test_the_timeline_plays_a_segment_from_its_place_in_the_librarys_file(tab, segments):
    page = visit(tab, (segments / "atlas" / "index.html").as_uri())
    expect(page.locator("#timeline-note")).to_contain_text("8 segments in 0:04")
    page.mouse.click(*centre(page, "#timeline") + np.array([100, 10]))
    expect(page.locator("#details h2")).to_have_text("-night 50%.wav@2.200#ch2")
    expect(page.locator("#details")).to_contain_text("library's file, 0:02.2 to 0:03.3")
    expect_playing(page, since=2.2)
    assert page.evaluate("document.querySelector('audio').played.start(0)") == pytest.approx(2.2)

    page.focus("#timeline")
    for key in ("ArrowLeft", "+"):
        page.keyboard.press(key)
    expect(page.get_by_role("slider")).to_have_attribute("aria-valuetext", "0:01.1 to 0:02.2")
    expect(page.locator("#timeline .tick").first).not_to_have_text("0:00")
    ticks = page.locator("#timeline .tick").all_text_contents()
    expect(visit(page, page.url).locator("#timeline .tick")).to_have_text(ticks)
    page.mouse.move(*centre(page, "#timeline"))
    page.mouse.wheel(0, 2000)
    expect(page).not_to_have_url(re.compile("span="))

    page.select_option("#recording", HOSTILE)
    page.focus("#timeline")
    page.keyboard.press("Home")
    expect(page.locator("#details h2")).to_have_text(f"{HOSTILE}@0.000#ch1")


def test_a_tap_on_a_phones_timeline_plays_a_segment_to_its_end_and_no_further(tab, segments):
    page = visit(tab, (segments / "atlas" / "index.html").as_uri(), PHONE)
    page.touchscreen.tap(*centre(page, "#timeline") + np.array([-40, 10]))
    expect(page.locator("#details")).to_contain_text("library's file, 0:01.1 to 0:02.2")
    expect_playing(page, since=2.1)
    expect(page.locator("audio")).to_have_js_property("paused", value=True)
    expect(page.locator("audio")).to_have_js_property("ended", value=False)
    shown, sheet = (page.locator(part).bounding_box() for part in ("#timeline", "#panel"))
    assert 0 <= shown["y"] <= sheet["y"] - shown["height"] + 1


def test_a_sound_that_cannot_be_played_says_why(tab, segments, tmp_path):
    moved = shutil.copytree(segments, tmp_path / "moved")
    soundfile.write(moved / HOSTILE, np.zeros(100), 8000, format="IRCAM")
    soundtex.report(moved / "store.zarr", moved / "atlas", root=moved, limit=2)
    page, problems = visit(tab, (moved / "atlas" / "index.html").as_uri()), set()
    for sound in page.locator("#table tbody th").all()[8:20]:
        sound.click()
        expect(page.locator("#details h2")).to_have_text(sound.inner_text())
        page.wait_for_selector("#details .problem, #details .cochleagram")
        problems |= set(page.locator("#details .problem").all_inner_texts())
    assert len(problems) == 2
    assert all(re.search("cannot reach into its shard|not know its format", p) for p in problems)


@pytest.mark.parametrize("files", [[], ["steady2.wav"]])
def test_sounds_measured_from_arrays_have_an_atlas_with_no_audio(tab, home, tmp_path, files):
    arrays = [texture(2, seed=seed) for seed in (0, 1)]
    sounds = soundtex.measure_many([*arrays, *(home / name for name in files)], 20_000)
    page = visit(tab, soundtex.report(sounds, tmp_path / "atlas").as_uri())
    page.keyboard.press("n")
    expect(page.locator("#details")).to_contain_text("knows of no file")
    expect(page.locator("#neighbours li")).to_have_count(1 + len(files))
    assert [row["id"] for row in save(page, tmp_path / "a.csv")] == sounds.sound.values.tolist()
