"""The atlas of a recorder's files, with tags, times and saved labels, in Chromium and Firefox."""

import shutil

import pytest
from playwright.sync_api import expect

import soundtex
from tests.browser import watched_page
from tests.field import PULSING, write_card
from tests.firefox import firefox
from tests.programs import wait_until
from tests.tags import FORMULA, MARKUP

pytestmark = pytest.mark.slow
expect.set_options(timeout=20_000)
SITE = "a site whose long name fills the whole column of the table"
FIRST = f"{SITE}/{next(iter(PULSING))}"


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """Twelve segments of 10 s, of which three are exact copies of others."""
    home = tmp_path_factory.mktemp("field")
    write_card(home / "card" / SITE)
    shutil.copy(home / "card" / FIRST, home / "card" / SITE / "copy.WAV")
    soundtex.analyze(home / "card", home / "s.zarr", segment=10)
    soundtex.label(home / "s.zarr", groups=2, save="group")
    return soundtex.report(home / "s.zarr", home / "atlas")


@pytest.fixture(scope="module")
def tab():
    with watched_page() as page:
        page.set_default_timeout(120_000)
        yield page


@pytest.fixture
def page(tab, index):
    tab.goto("about:blank")
    tab.set_viewport_size({"width": 1280, "height": 800})
    tab.goto(index.as_uri())
    return tab


def test_a_saved_label_colours_the_atlas_and_exact_copies_are_selected_alone(page):
    expect(page.locator("#colour")).to_have_value("group")
    page.click("#tabs [value=duplicates]")
    page.get_by_role("button", name="Select them all in the atlas").click()
    expect(page.locator("#count")).to_have_text("6 of 12 sounds")


def test_the_calendar_has_a_cell_for_each_hour_that_leads_to_its_sounds(page):
    page.click("#tabs [value=calendar]")
    page.select_option("#calendar-colour", "tag_title")
    box = page.locator("#hours").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 4, box["y"] + 12)
    expect(page.locator("#hour")).to_have_text(f"2024-05-01 23:00 · 3 sounds · tag_title: {MARKUP}")
    expect(page.locator("#details h2")).to_contain_text(FIRST)
    expect(page.locator("#details")).to_contain_text(FORMULA)


def test_all_of_a_long_segment_plays_and_stops_at_its_end_each_time(page):
    page.locator("#table tbody tr").nth(1).click()
    whole = page.get_by_label("All 10 s")
    for _ in range(2):
        expect(whole).to_have_js_property("currentTime", 10)
        whole.evaluate("(audio) => { audio.currentTime = 19.7; return audio.play(); }")
        expect(whole).to_have_js_property("paused", value=True)
    assert whole.evaluate("(audio) => audio.played.end(audio.played.length - 1)") == pytest.approx(
        20, abs=0.4
    )


def test_next_sound_stays_in_the_list_of_outliers(page):
    page.click("#tabs [value=outliers]")
    listed = page.locator("#rankings .sound")
    listed.first.click()
    for name in listed.all_text_contents()[1:4]:
        page.get_by_role("button", name="Next sound").click()
        expect(page.locator("#details h2")).to_have_text(name)


def test_a_saved_manifest_keeps_text_that_looks_like_a_number(page, tmp_path):
    page.fill("#search", "copy")
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(tmp_path / "selection.csv")
    again = soundtex.analyze(tmp_path / "selection.csv", tmp_path / "again.zarr", duration=2)
    assert (set(again.tag_category.values), again["group"].dtype) == ({"28.10"}, int)


def test_a_phone_shows_the_ends_of_ids_and_whole_buttons(page):
    page.set_viewport_size({"width": 320, "height": 640})
    page.fill("#search", "copy")
    for button in ("#clear", "#save"):
        fits = "(b) => b.scrollHeight <= b.clientHeight && b.scrollWidth <= b.clientWidth"
        assert page.locator(button).evaluate(fits)
    text, room = (page.locator(part).first.bounding_box() for part in (".id bdi", ".id"))
    assert text["x"] < room["x"]
    assert text["x"] + text["width"] == pytest.approx(room["x"] + room["width"], abs=1)


def test_firefox_draws_searches_and_loads_a_sounds_details_and_audio(index, tmp_path):
    painted = """(() => { const canvas = document.querySelector("%s");
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        return data.some(Boolean); })()"""
    with firefox(tmp_path / "profile") as browser:
        browser.ask("SetWindowRect", width=1280, height=900)
        browser.ask("Navigate", url=index.as_uri())
        browser.evaluate("window.addEventListener('error', (e) => (document.title = e.message))")
        wait_until(lambda: browser.evaluate(painted % "#dots"))
        browser.type("#search", "230000")
        assert browser.evaluate("document.getElementById('count').textContent") == "3 of 12 sounds"
        browser.click("#table tbody tr:nth-child(2) button")
        seconds = "[...document.querySelectorAll('audio')].map((a) => [a.duration, a.currentTime])"
        wait_until(lambda: browser.evaluate(seconds)[1:] == [[30, 10]])
        assert MARKUP in browser.evaluate("document.getElementById('details').textContent")
        browser.click("#tabs [value=calendar]")
        wait_until(lambda: browser.evaluate(painted % "#hours canvas"))
        assert browser.evaluate("document.title") == "s.zarr: soundtex atlas"
