import shutil

import pytest
from playwright.sync_api import expect

import soundtex
from tests.browser import watched_page
from tests.corpora import HOSTILE, write_corpus
from tests.sounds import snapshot


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("corpus")
    soundtex.analyze(write_corpus(home), home / "store.zarr")
    quick = {"seconds": 1, "impose": "env_var", "seeds": 2}
    soundtex.synthesize_batch(home / "store.zarr", home / "made", where="score > 4", **quick)
    return home


def test_click_search_and_play_work_from_disk_and_names_stay_text(home, tmp_path):
    soundtex.report(home / "store.zarr", tmp_path / "report", syntheses=home / "made")
    moved = shutil.move(tmp_path / "report", tmp_path / "moved #1")
    with watched_page() as page:
        page.goto((moved / "index.html").as_uri())
        expect(page.locator("#atlas circle")).to_have_count(8)
        expect(page.locator("#failures")).to_contain_text("empty.wavthe file is empty")

        page.fill("#search", "ONERROR")
        expect(page.locator("#matches button")).to_have_text([HOSTILE])
        page.locator("#atlas circle:not(.dim)").click()
        expect(page.locator("#details h2")).to_have_text(HOSTILE)
        expect(page.locator("audio")).to_have_count(3)
        expect(page.locator("#details .charts figure")).to_have_count(9)
        page.wait_for_function("() => document.querySelector('audio').currentTime > 0.1")
        page.wait_for_function("() => [...document.images].every((i) => i.naturalWidth > 0)")

        page.locator("#neighbours button").first.click()
        expect(page.locator("#details h2")).to_contain_text("pulsing")
        page.select_option("#colour", label="score")
        expect(page.locator("#legend")).to_contain_text("-2.5")


def test_duplicates_and_outliers_are_listed_and_can_be_heard(home, tmp_path):
    sounds = soundtex.open_store(home / "store.zarr").isel(sound=[*range(8), 7])
    sounds = sounds.assign_coords(sound=[*sounds.sound.values[:8], "copy"]).load()
    sounds.kind.values[2] = "pulsing"
    with watched_page() as page:
        page.goto(soundtex.report(sounds, tmp_path / "report", by="kind").as_uri())
        expect(page.locator("#groups button")).to_have_text([HOSTILE, "copy"])
        first = page.locator("#rankings table").last.locator("tr").nth(1)
        expect(first).to_contain_text("like another labelpulsingsteady")
        first.locator("button").click()
        expect(page.locator("#details h2")).to_have_text("steady2.wav")


@pytest.mark.slow
def test_a_large_corpus_is_sampled_and_a_lost_recording_is_explained(home, tmp_path):
    index = soundtex.report(home / "store.zarr", tmp_path / "report", limit=3, root=tmp_path)
    with watched_page() as page:
        page.goto(index.as_uri())
        expect(page.locator("#summary")).to_contain_text("a sample of 3")
        page.locator("#matches button").first.click()
        expect(page.locator("#details")).to_contain_text("Original cannot be played")


def test_a_folder_with_other_files_is_refused(home):
    before = snapshot(home / "made")
    with pytest.raises(soundtex.SoundtexError, match="holds other files"):
        soundtex.report(home / "store.zarr", home / "made")
    assert snapshot(home / "made") == before
