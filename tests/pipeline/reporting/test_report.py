"""Building a report. `test_atlas.py` tries each of its page's interactions."""

import base64
import json
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import soundtex
from soundtex.locations import REPORT_MARKER
from soundtex.reporting import content, similarity_map
from soundtex.reporting.columns import pack_column
from tests.browser import watched_page
from tests.corpora import HOSTILE
from tests.sounds import snapshot


def test_a_moved_report_searches_and_plays_from_disk_and_names_stay_text(home, tmp_path):
    quick = {"seconds": 1, "impose": "env_var", "seeds": 2}
    soundtex.synthesize_batch(home / "store.zarr", tmp_path / "made", where="score > 4", **quick)
    soundtex.report(home / "store.zarr", tmp_path / "report", syntheses=tmp_path / "made", limit=2)
    moved = shutil.move(tmp_path / "report", tmp_path / "moved #1")
    with watched_page() as page:
        page.goto((moved / "index.html").as_uri())
        expect(page.locator("#count")).to_have_text("8 sounds")
        page.fill("#search", "ONERROR")
        expect(page.locator("#table tbody th")).to_have_text([HOSTILE])
        page.click("#table tbody th")
        expect(page.locator("#details h2")).to_have_text(HOSTILE)
        expect(page.locator("audio")).to_have_count(3)
        expect(page.locator("#details .charts figure")).to_have_count(9)
        page.wait_for_function("() => document.querySelector('audio').currentTime > 0.1")

        page.click("#tabs [value=statistics]")
        page.locator("#statistics img").last.scroll_into_view_if_needed()
        page.wait_for_function("() => [...document.images].every((i) => i.naturalWidth > 0)")
        page.click("#tabs [value=failed]")
        expect(page.locator("#failures")).to_contain_text("empty.wavthe file is empty")


def test_a_folder_with_other_files_is_refused(home, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    before = snapshot(tmp_path)
    with pytest.raises(soundtex.SoundtexError, match="holds other files"):
        soundtex.report(home / "store.zarr", tmp_path)
    assert snapshot(tmp_path) == before


@pytest.mark.slow
def test_a_report_of_the_first_release_is_replaced_and_a_users_file_in_it_is_kept(home, tmp_path):
    old = ["atlas.js", "charts.js", "data.js", "report.css", "report.js", "media/7.js"]
    (tmp_path / "media").mkdir()
    for name in [*old, REPORT_MARKER, "index.html", "notes.txt"]:
        (tmp_path / name).write_text("old")
    soundtex.report(home / "store.zarr", tmp_path, limit=2)
    files = (file for file in tmp_path.rglob("*") if file.is_file())
    assert [file.name for file in files if file.read_bytes() == b"old"] == ["notes.txt"]


@pytest.mark.slow
def test_a_second_report_keeps_a_users_files_and_says_which_sounds_are_gone(
    library, store, tmp_path
):
    page = soundtex.report(store, tmp_path / "report", progress=False)
    mine = [page.parent / name for name in ("media/talk.png", "data/notes.js", "report.css")]
    for file in mine:
        file.write_text("mine")
    (library / "a/s0.wav").unlink()
    soundtex.analyze(library, store)
    soundtex.report(store, page.parent, progress=False)
    assert [file.read_text() for file in mine] == ["mine"] * 3
    assert not (page.parent / "media/0-0.flac").exists()
    with watched_page() as browser:
        browser.goto(page.as_uri())
        browser.evaluate("choose(0)")
        expect(browser.locator("#details")).to_contain_text("This recording's file is gone")


@pytest.mark.slow
def test_a_corpus_past_the_limit_is_sampled_and_the_sample_has_the_clips(
    home, tmp_path, monkeypatch
):
    monkeypatch.setattr(content, "MAX_SOUNDS", 5)
    soundtex.report(home / "store.zarr", tmp_path, limit=3)
    script = (tmp_path / "data" / "0.js").read_text()
    sounds = json.loads(script.removeprefix("receiveDetails(0, ").removesuffix(");\n"))
    assert sorted(len(sound["tracks"]) for sound in sounds) == [0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("values", "kind", "labels"),
    [
        (np.array(["take10", "", "Take2"], object), "text", ["Take2", "take10"]),
        (np.array([True, None, False], object), "text", ["false", "true"]),
        (np.array([2**53 + 1, 1]), "text", ["1", "9007199254740993"]),
        (np.array(["2024-03-01", "NaT"], "datetime64[ns]"), "date", ["2024-03-01"]),
        (np.array(["2024-03-01", "2024-13-01"], object), "text", ["2024-03-01", "2024-13-01"]),
        (np.array([1.5, np.inf]), "number", None),
    ],
)
def test_a_column_keeps_its_kind_and_its_labels_sort_as_people_count(values, kind, labels):
    column = pack_column(values, exact=True)
    assert (column["kind"], column.get("labels")) == (kind, labels)
    json.dumps(column, allow_nan=False)


@pytest.mark.parametrize("count", [128, 129, 40_000])
def test_the_codes_of_many_labels_fit_their_type(count):
    values = np.array([f"site {i}" for i in range(count)][::-1], object)
    column = pack_column(values, exact=True)
    codes = np.frombuffer(base64.b64decode(column["codes"]), f"<i{column['bytes']}")
    assert [column["labels"][code] for code in codes] == values.tolist()


@pytest.mark.slow
def test_landmarks_find_the_exact_neighbours_and_keep_clusters_together(monkeypatch):
    for name, value in {"LANDMARKS": 100, "EXACT_SOUNDS": 100, "SEARCHED_LANDMARKS": 24}.items():
        monkeypatch.setattr(similarity_map, name, value)
    rng, cluster = np.random.default_rng(0), np.arange(1500) % 10
    vectors = rng.normal(size=(10, 40))[cluster] + 0.5 * rng.normal(size=(1500, 40))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    found = similarity_map.map_vectors(np.rint(vectors * 32767).astype(np.int16))

    cosines = vectors @ vectors.T - 2 * np.eye(1500)
    assert found.similarities == pytest.approx(-np.sort(-cosines)[:, :6], abs=1e-3)
    named = np.take_along_axis(cosines, found.neighbours, 1)
    assert named == pytest.approx(found.similarities, abs=1e-3)
    centres = np.array([found.positions[cluster == index].mean(0) for index in range(10)])
    nearest = np.linalg.norm(found.positions[:, None] - centres, axis=2).argmin(1)
    assert np.mean(nearest == cluster) > 0.98
