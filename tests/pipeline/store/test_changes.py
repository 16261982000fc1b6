"""A store stays true while its library is renamed, copied, annotated and pruned."""

import csv
import os
import shutil
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xxhash

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_analysis
from soundtex.batches.analysis import tasks
from tests.compatibility import fixtures
from tests.programs import run
from tests.sounds import assert_rows_are_their_files, column, snapshot, texture, write

NOTES = {"sound": ["a/s0.wav", "b/s1.wav"], "note": ["first", "second"]}


@pytest.fixture
def noted(store):
    soundtex.annotate(store, NOTES)
    return store


@pytest.fixture
def no_measuring(noted, monkeypatch):
    monkeypatch.setattr(tasks, "measure_file", None)


def reset_times(folder):
    for file in folder.rglob("*.*"):
        os.utime(file, ns=(10**18, 10**18))


def test_a_row_keeps_the_xxh3_of_its_file(library, store):
    found = soundtex.query(store, "SELECT sound, file_digest FROM sounds")
    for sound, digest in zip(found.sound.values, found.file_digest.values, strict=True):
        assert digest == xxhash.xxh3_128_hexdigest((library / sound).read_bytes())


def test_rows_follow_a_folder_that_is_renamed_with_new_times(library, noted, no_measuring):
    (library / "a").rename(library / "c")
    reset_times(library)
    result = run("analyze", library, noted)
    assert "Measured 0; 2 moved; 1 unchanged." in result.stdout
    assert column(noted, "note") == {"c/s0.wav": "first", "c/s2.wav": "", "b/s1.wav": "second"}
    assert column(noted, "label") == {"c/s0.wav": "c", "c/s2.wav": "c", "b/s1.wav": "b"}
    assert soundtex.duplicates(noted).sizes["sound"] == 0
    assert_rows_are_their_files(noted)


def test_rows_follow_files_that_swap_their_names(library, noted, no_measuring):
    one, other, spare = library / "a/s0.wav", library / "b/s1.wav", library / "spare"
    one.rename(spare)
    other.rename(one)
    spare.rename(other)
    assert run_analysis(library, noted).moved == 2
    assert column(noted, "note") == {"b/s1.wav": "first", "a/s2.wav": "", "a/s0.wav": "second"}
    assert_rows_are_their_files(noted)


def test_a_row_follows_a_file_that_was_renamed_in_a_copy_of_the_library(
    library, noted, no_measuring, tmp_path
):
    copy = shutil.copytree(library, tmp_path / "copy")
    (copy / "a/s0.wav").rename(copy / "a/rain.wav")
    run_analysis(copy, noted)
    assert column(noted, "note") == {"a/rain.wav": "first", "a/s2.wav": "", "b/s1.wav": "second"}
    assert soundtex.duplicates(noted).sizes["sound"] == 0


def test_rows_follow_a_copy_of_the_library(library, noted, no_measuring, tmp_path):
    copy = shutil.copytree(library, tmp_path / "copy", copy_function=shutil.copyfile)
    assert run_analysis(copy, noted).moved == 3
    assert soundtex.info(noted)["root"] == str(copy)
    assert column(noted, "note")["a/s0.wav"] == "first"


def test_rows_follow_their_files_to_a_root_further_up(library, noted, no_measuring):
    assert run_analysis(library.parent, noted).moved == 3
    assert column(noted, "note")["library/a/s0.wav"] == "first"


def test_a_row_follows_its_name_into_another_unicode_form_even_if_edited(tmp_path):
    composed, decomposed = (unicodedata.normalize(form, "été.wav") for form in ("NFC", "NFD"))
    folder, store = tmp_path / "sounds", tmp_path / "s.zarr"
    write(folder / composed)
    soundtex.analyze(folder, store)
    soundtex.annotate(store, {"sound": [decomposed], "note": ["summer"]})
    (folder / composed).unlink()
    write(folder / decomposed, texture(seed=4))
    assert soundtex.analyze(folder, store).note.values.tolist() == ["summer"]
    assert_rows_are_their_files(store)


def test_the_segments_of_a_file_share_one_digest_and_follow_it(tmp_path, monkeypatch):
    folder, store, digested, real = tmp_path / "f", tmp_path / "s.zarr", [], tasks.file_digest
    write(folder / "night.wav", texture(6))
    monkeypatch.setattr(tasks, "file_digest", lambda *a, **k: digested.append(a) or real(*a, **k))
    soundtex.analyze(folder, store, segment=2, workers=0)
    assert len(digested) == 1
    (folder / "night.wav").rename(folder / "day.wav")
    reset_times(folder)
    report = run_analysis(folder, store, segment=2)
    assert (report.measured, report.moved) == (0, 3)


def test_a_short_excerpt_does_not_cost_the_reading_of_a_large_file(tmp_path):
    folder, store = tmp_path / "f", tmp_path / "s.zarr"
    write(folder / "long.wav", np.tile(texture(2), 30))
    assert soundtex.analyze(folder, store, duration=1).soundtex_digest.item() == ""
    (folder / "long.wav").rename(folder / "longer.wav")
    assert run_analysis(folder, store, duration=1).moved == 1
    assert len(soundtex.analyze(folder, store, duration=1, check=True).soundtex_digest.item()) == 32


def test_a_file_that_fails_takes_its_notes_along(library, store):
    (library / "bad.wav").write_bytes(b"not audio at all")
    soundtex.analyze(library, store)
    soundtex.annotate(store, {"sound": ["bad.wav"], "note": ["ask the lab"]})
    (library / "bad.wav").rename(library / "worse.wav")
    reset_times(library)
    assert soundtex.analyze(library, store).note.sel(sound="worse.wav") == "ask the lab"


def test_rows_follow_their_files_into_an_archive_and_as_that_is_renamed(library, noted, tmp_path):
    with zipfile.ZipFile(library / "all.zip", "w") as archive:
        for file in sorted(library.rglob("*.wav")):
            archive.write(file, file.relative_to(library))
            file.unlink()
    assert run_analysis(library, noted).moved == 3
    (library / "all.zip").rename(library / "old.zip")
    report = run_analysis(library, noted)
    assert (report.measured, report.moved) == (0, 3)
    assert column(noted, "note")["old.zip/b/s1.wav"] == "second"


def test_a_copy_beside_its_original_is_a_new_row(library, noted):
    shutil.copy2(library / "a/s0.wav", library / "again.wav")
    report = run_analysis(library, noted)
    assert (report.measured, report.moved) == (1, 0)
    assert column(noted, "note") | {"a/s0.wav": "first", "again.wav": ""} == column(noted, "note")


@pytest.mark.parametrize("first_is_at_hand", [True, False])
def test_different_files_of_one_name_keep_their_own_rows(
    library, noted, tmp_path, first_is_at_hand
):
    other = tmp_path / "other"
    time = (library / "a/s0.wav").stat().st_mtime_ns + (not first_is_at_hand)
    os.utime(write(other / "a/s0.wav", texture(2, seed=9)), ns=(time, time))
    if not first_is_at_hand:
        library.rename(tmp_path / "unplugged")
    assert "as in a/s0.wav~2" in run_analysis(other, noted).notes[0]
    if not first_is_at_hand:
        (tmp_path / "unplugged").rename(library)
    for source in (library, other):
        report = run_analysis(source, noted)
        assert (report.measured, report.moved, report.notes) == (0, 0, [])
        notes = column(noted, "note")
        assert (notes["a/s0.wav"], notes["a/s0.wav~2"]) == ("first", "")
    assert_rows_are_their_files(noted)
    assert soundtex.analyze(other, noted, prune=True).sound.values.tolist() == ["a/s0.wav"]


def test_a_file_edited_as_its_library_moved_keeps_its_row(library, noted, tmp_path):
    moved = library.rename(tmp_path / "moved")
    write(moved / "a/s0.wav", texture(2, seed=9))
    assert run_analysis(moved, noted).measured == 1
    assert column(noted, "note") == {"a/s0.wav": "first", "a/s2.wav": "", "b/s1.wav": "second"}


def test_a_file_that_is_renamed_over_another_leaves_that_row_gone(library, noted, no_measuring):
    (library / "b/s1.wav").replace(library / "a/s0.wav")
    for _ in range(2):
        rows = soundtex.analyze(library, noted)[["note", "soundtex_gone"]].to_pandas()
        assert rows.loc["a/s0.wav"].tolist() == ["second", False]
        assert rows.loc["a/s0.wav~2"].tolist() == ["first", True]


def test_a_row_whose_file_is_gone_says_so_in_every_result(library, store, tmp_path):
    shutil.copyfile(library / "a/s0.wav", library / "copy.wav")
    soundtex.analyze(library, store)
    assert soundtex.duplicates(store).sound.values.tolist() == ["a/s0.wav", "copy.wav"]
    away = (library / "a/s0.wav").rename(tmp_path / "away")
    assert soundtex.duplicates(store).sizes["sound"] == 0  # even before the store knows
    soundtex.analyze(library, store)
    soundtex.export(store, tmp_path / "all.parquet")
    for result in (
        soundtex.similar(store, "b/s1.wav"),
        soundtex.outliers(store),
        soundtex.noise_distance(store),
        soundtex.pca(store),
        soundtex.query(store, "SELECT * FROM sounds"),
        pd.read_parquet(tmp_path / "all.parquet"),
    ):
        assert np.asarray(result["sound"])[np.asarray(result["gone"])].tolist() == ["a/s0.wav"]
    assert "gone: a/s0.wav" in run("info", store).stdout
    assert "1 row's recording is gone" in run("variation", store).stderr
    assert "gone" not in soundtex.outliers(store, where="NOT gone")
    away.rename(library / "a/s0.wav")
    assert not soundtex.analyze(library, store).soundtex_gone.any()


def test_an_old_stores_rows_follow_by_size_and_time(tmp_path, monkeypatch):
    fixtures.unpack(tmp_path / "home", "fd9aba5")
    monkeypatch.chdir(tmp_path / "home")
    os.rename("sounds/steady/0.wav", "sounds/steady/zero.wav")  # noqa: PTH104
    report = run_analysis("sounds/steady", "segments.zarr", model="toolbox", segment=0.5)
    assert (report.measured, report.moved, report.unchanged) == (0, 2, 2)


def test_rows_with_no_digest_are_not_guessed_among_files_of_one_size_and_time(tmp_path):
    folder, store = tmp_path / "f", tmp_path / "s.zarr"
    for seed in range(2):
        write(folder / f"{seed}.wav", np.tile(texture(2, seed=seed), 30))
    reset_times(folder)
    soundtex.analyze(folder, store, duration=1)
    (folder / "0.wav").rename(folder / "z.wav")
    (folder / "1.wav").rename(folder / "y.wav")
    assert run_analysis(folder, store, duration=1).measured == 2


def test_an_open_store_gives_its_own_rows_or_says_that_it_has_changed(library, store):
    opened, before = soundtex.open_store(store), soundtex.open_store(store).load()
    write(library / "new.wav")
    soundtex.analyze(library, store)
    soundtex.annotate(store, NOTES)
    xr.testing.assert_equal(*(rows.drop_vars("soundtex_annotated") for rows in (opened, before)))
    for change in (
        lambda: write(library / "new.wav", texture(seed=8)),
        (library / "a/s0.wav").unlink,
    ):
        opened = soundtex.open_store(store)
        change()
        soundtex.analyze(library, store, prune=True)
        for name in ("env_mean", "rms"):
            with pytest.raises(SoundtexError, match="has changed since it was opened"):
                opened[name].load()


def test_a_store_made_anew_in_the_same_place_is_not_taken_for_the_open_one(library, store):
    opened = soundtex.open_store(store)
    shutil.rmtree(store)
    (library / "a").rename(library / "z")
    soundtex.analyze(library, store)
    with pytest.raises(SoundtexError, match="has changed"):
        opened.env_mean.load()


def test_dasks_names_follow_the_content(library, store):
    old = soundtex.open_store(store).env_mean.persist(scheduler="synchronous")
    assert soundtex.open_store(store).env_mean.data.name == old.data.name
    write(library / "a/s0.wav", texture(2, seed=9))
    difference = abs(soundtex.analyze(library, store).env_mean - old).max("channel")
    assert (difference > 0).values.tolist() == [True, False, False]


def test_pruning_names_and_saves_what_was_typed(library, tmp_path):
    manifest, store = library / "m.csv", tmp_path / "s.zarr"
    manifest.write_text("path,fold,place\na/s0.wav,1,=roof\nb/s1.wav,2,\n")
    soundtex.analyze(manifest, store)
    soundtex.annotate(store, NOTES)
    manifest.write_text("path,fold\nb/s1.wav,2\n")
    result, saved = run("analyze", manifest, store, "--prune"), tmp_path / "s.zarr.pruned-1.csv"
    assert "Dropped the columns: place." in result.stdout
    assert f"fold, place, note in {saved}" in result.stdout
    assert list(csv.reader(saved.read_text().splitlines())) == [
        ["sound", "path", "fold", "place", "note"],
        ["a/s0.wav", "a/s0.wav", "1", "'=roof", "first"],
    ]
    assert column(store, "note") == {"b/s1.wav": "second"}

    soundtex.analyze(library, store, prune=True)
    assert "fold" in (tmp_path / "s.zarr.pruned-2.csv").read_text()
    assert soundtex.annotate(store, saved).place.sel(sound="a/s0.wav") == "=roof"


def test_a_folders_name_never_undoes_a_label_that_a_manifest_gave(library, store):
    (library / "m.csv").write_text("path,label\na/s0.wav,hail\n")
    soundtex.analyze(library / "m.csv", store)
    (library / "a").rename(library / "c")
    soundtex.analyze(library, store)
    assert column(store, "label") == {"c/s0.wav": "hail", "c/s2.wav": "c", "b/s1.wav": "b"}


def test_a_dry_run_says_what_the_run_then_does_and_writes_nothing(library, noted, tmp_path):
    assert soundtex.analyze(library, tmp_path / "no.zarr", dry_run=True).action.eq("add").sum() == 3
    (library / "a/s2.wav").rename(library / "b/moved.wav")
    (library / "b/s1.wav").unlink()
    write(library / "a/s0.wav", texture(2, seed=9))
    write(library / "new.wav")
    before = snapshot(tmp_path)
    assert soundtex.analyze(library, noted, prune=True, dry_run=True).values.tolist() == [
        ["new.wav", "add", ""],
        ["b/moved.wav", "move", "a/s2.wav"],
        ["a/s0.wav", "measure", "a/s0.wav"],
        ["b/s1.wav", "drop", "b/s1.wav"],
    ]
    printed = run("analyze", library, noted, "--prune", "--dry-run").stdout
    assert "would add 1, move 1, measure 2 and drop 1" in printed
    assert "Would update the columns: label." in printed
    assert "Would first save the dropped cells of note" in printed
    assert snapshot(tmp_path) == before
    report = run_analysis(library, noted, prune=True)
    assert (report.measured, report.moved, report.pruned) == (2, 1, 1)


def test_adding_a_row_writes_only_the_last_chunk_of_a_column(library, tmp_path):
    manifest, store = library / "m.csv", tmp_path / "s.zarr"
    lines = ["path,fold", "a/s0.wav,0", *(f"none{index}.wav,{index}" for index in range(17_000))]
    manifest.write_text("\n".join(lines))
    soundtex.analyze(manifest, store, progress=False)
    os.link(store / "fold/c.0", tmp_path / "first")
    manifest.write_text("\n".join([*lines, "b/s1.wav,7"]))
    assert soundtex.analyze(manifest, store, progress=False).fold[-1] == 7
    assert (store / "fold/c.0").samefile(tmp_path / "first")
