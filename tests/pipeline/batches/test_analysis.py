import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_analysis
from soundtex.batches.analysis import tasks
from soundtex.store import schema
from tests import sounds
from tests.compatibility import fixtures
from tests.sounds import (
    SHARED,
    assert_rows_are_their_files,
    column,
    needs_shared,
    snapshot,
    texture,
    write,
)


def test_each_row_has_its_files_statistics_and_facts(store):
    assert_rows_are_their_files(store)
    assert column(store, "label") == {"a/s0.wav": "a", "a/s2.wav": "a", "b/s1.wav": "b"}
    row = soundtex.open_store(store).isel(sound=0)
    assert (row.status, row.offset, row.duration, row.sample_rate, row.audio_channels) == (
        "ok",
        0,
        2,
        20_000,
        1,
    )
    assert row.rms == pytest.approx(0.03, rel=1e-3)


def test_workers_in_another_directory_give_the_same_store(store, client, monkeypatch):
    monkeypatch.chdir(store.parent)
    xr.testing.assert_identical(
        soundtex.analyze("library", "on.zarr", client=client), soundtex.open_store(store)
    )


def test_a_bad_file_fails_its_own_row_and_is_tried_again(library, store):
    (library / "bad.wav").write_bytes(b"nothing")
    dataset = soundtex.analyze(library, store)
    assert dataset.status.values.tolist() == ["ok", "ok", "ok", "failed"]
    assert "not audio" in dataset.message.values[-1]
    assert dataset.mod_c1[-1].isnull().all()
    with pytest.raises(SoundtexError, match=r"bad\.wav"):
        soundtex.analyze(library, store, strict=True)
    write(library / "bad.wav")
    assert column(store, "status")["bad.wav"] == "failed"
    assert soundtex.analyze(library, store).message.values.tolist() == [""] * 4
    assert_rows_are_their_files(store)


def test_a_second_run_measures_and_writes_nothing(library, store):
    before = snapshot(store)
    report = run_analysis(library, store)
    assert (report.measured, report.unchanged, report.changed_columns) == (0, 3, [])
    assert snapshot(store) == before


def test_only_new_and_changed_files_are_measured(library, store):
    write(library / "a" / "s0.wav", texture(2, seed=7))  # of the same size
    write(library / "a" / f"{'long' * 40}.wav")
    report = run_analysis(library, store)
    assert (report.measured, report.unchanged, report.changed_columns) == (2, 2, [])
    assert_rows_are_their_files(store)


def test_a_file_that_turns_bad_loses_its_statistics(library, store):
    (library / "a" / "s0.wav").write_bytes(b"")
    soundtex.analyze(library, store)
    assert xr.open_zarr(store, consolidated=False).env_mean.sel(sound="a/s0.wav").isnull().all()


def test_a_file_that_is_gone_keeps_its_row_until_pruned(library, store):
    before = soundtex.open_store(store).load()
    (library / "a" / "s2.wav").unlink()
    assert run_analysis(library, store).gone == 1
    marked = before.assign(soundtex_gone=before.sound == "a/s2.wav")
    xr.testing.assert_equal(soundtex.open_store(store), marked)
    assert run_analysis(library, store, prune=True).pruned == 1
    xr.testing.assert_equal(soundtex.open_store(store), before.drop_sel(sound="a/s2.wav"))
    assert {path.name for path in store.parent.iterdir()} == {"library", "store.zarr"}


def test_pruning_refuses_to_lose_someones_files_or_a_whole_library(library, store, tmp_path):
    (library / "a" / "s2.wav").unlink()
    (store / "notes.txt").write_text("mine")
    with pytest.raises(SoundtexError, match=r"notes\.txt"):
        soundtex.analyze(library, store, prune=True)
    (tmp_path / "m.csv").write_text("path\nunmounted/x.wav\n")
    with pytest.raises(SoundtexError, match="none of the listed files"):
        soundtex.analyze(tmp_path / "m.csv", store, prune=True)
    assert len(column(store, "status")) == 3


def test_a_library_that_moved_is_not_measured_again(library, store, tmp_path):
    moved = library.rename(tmp_path / "moved")
    assert run_analysis(moved, store).measured == 0
    assert soundtex.open_store(store).attrs["root"] == str(moved)


def test_rows_of_an_earlier_source_go_on_naming_their_files(store, tmp_path):
    write(tmp_path / "second" / "x.wav", texture(seed=5))
    assert soundtex.analyze(tmp_path / "second", store).sizes["sound"] == 4
    assert_rows_are_their_files(store)


def test_columns_change_without_measuring_again(library, tmp_path):
    manifest, store = library / "m.csv", tmp_path / "m.zarr"
    manifest.write_text("path,fold,note,Status,a/b\na/s0.wav,1,x,new,1\nb/s1.wav,2,y,old,2\n")
    first = soundtex.analyze(manifest, store)
    assert (first.fold.dtype, first.meta_Status.values.tolist()) == (np.int64, ["new", "old"])
    assert first["a_b"].values.tolist() == [1, 2]

    manifest.write_text("path,fold,good\nb/s1.wav,second,TRUE\na/s0.wav,1,FALSE\n")
    report = run_analysis(manifest, store)
    assert (report.measured, report.changed_columns) == (0, ["fold", "good"])
    assert column(store, "fold") == {"a/s0.wav": "1", "b/s1.wav": "second"}
    assert column(store, "good") == {"a/s0.wav": False, "b/s1.wav": True}
    assert column(store, "note") == {"a/s0.wav": "x", "b/s1.wav": "y"}
    assert "note" not in soundtex.analyze(manifest, store, prune=True)


def test_rows_that_a_manifest_does_not_list_keep_their_values(library, tmp_path):
    manifest, store = library / "m.csv", tmp_path / "m.zarr"
    manifest.write_text("path,fold\na/s0.wav,1\n")
    soundtex.analyze(manifest, store)
    manifest.write_text("path,rating\nb/s1.wav,6\n")
    dataset = soundtex.analyze(manifest, store)
    assert np.array_equal(
        [dataset.fold, dataset.rating], [[1, np.nan], [np.nan, 6]], equal_nan=True
    )


def test_a_changed_path_or_excerpt_is_measured_again(library, tmp_path):
    manifest, store = library / "m.csv", tmp_path / "m.zarr"
    write(library / "long.wav", texture(5))
    manifest.write_text("id,path,offset,duration\n1,s0,,\n2,long,0,2\n3,long,0,2\n4,long,0,2\n")
    soundtex.analyze(manifest, store)
    manifest.write_text("id,path,offset,duration\n1,s1,,\n2,long,1,2\n3,long,0,3\n4,long,0,2\n")
    assert run_analysis(manifest, store).measured == 3
    assert column(store, "duration") == {"1": 2, "2": 2, "3": 3, "4": 2}
    assert_rows_are_their_files(store)


def test_a_bare_name_has_one_row_whether_its_file_is_there_or_not(library, tmp_path):
    manifest, store = library / "m.csv", tmp_path / "m.zarr"
    manifest.write_text("fname\ns0\nlate\n")
    assert soundtex.analyze(manifest, store).message.values.tolist() == ["", "file not found"]
    write(library / "b" / "late.wav")
    (library / "a" / "s0.wav").unlink()
    assert run_analysis(manifest, store).gone == 1
    assert column(store, "status") == {"a/s0.wav": "ok", "b/late.wav": "ok"}


@pytest.mark.parametrize("suffix", ["wav", "ogg"])
def test_segments_tile_a_recording(tmp_path, client, suffix):
    write(tmp_path / "field" / f"night.{suffix}", texture(9.1))
    store = tmp_path / "s.zarr"
    soundtex.analyze(tmp_path / "field", store, offset=1, segment=3, client=client)
    expected = {
        f"night.{suffix}@1.000": 3,
        f"night.{suffix}@4.000": 3,
        f"night.{suffix}@7.000": 2.1,
    }
    assert column(store, "duration") == pytest.approx(expected)
    assert_rows_are_their_files(store)
    assert run_analysis(tmp_path / "field", store, offset=1, segment=3).unchanged == 3


@pytest.mark.parametrize("rate", [11_025, 22_050])
def test_a_last_segment_of_the_least_length_is_measured_at_any_rate(tmp_path, rate):
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 3 * rate)
    soundfile.write(tmp_path / "n.wav", noise, rate)
    soundtex.analyze(tmp_path / "n.wav", tmp_path / "s.zarr", segment=1, duration=2.25)
    assert list(column(tmp_path / "s.zarr", "status").values()) == ["ok"] * 3


def test_a_recording_that_grew_gains_segments_and_a_scrap_gets_none(tmp_path):
    folder, store = tmp_path / "field", tmp_path / "s.zarr"
    write(folder / "n.wav", texture(4.1))
    (folder / "bad.wav").touch()
    soundtex.analyze(folder, store, segment=2)
    assert column(store, "status") == {
        "bad.wav@0.000": "failed",
        "n.wav@0.000": "ok",
        "n.wav@2.000": "ok",
    }
    write(folder / "n.wav", texture(6))
    assert run_analysis(folder, store, segment=2).measured == 3


@pytest.mark.parametrize(
    ("options", "named"),
    [({"model": "toolbox"}, "convention was paper"), ({"duration": 1}, "duration was not set")],
)
def test_other_options_are_refused_by_name(library, store, options, named):
    before = snapshot(store)
    with pytest.raises(SoundtexError, match=named):
        soundtex.analyze(library, store, **options)
    assert snapshot(store) == before


@pytest.mark.slow
@settings(max_examples=5)
@given(st.permutations(range(5)), st.sets(st.integers(0, 3), max_size=2))
def test_any_order_of_additions_gives_the_same_rows(tmp_path_factory, order, pauses):
    home = tmp_path_factory.mktemp("orders")
    files = sorted(sounds.library(home / "all", 5).rglob("*.wav"))
    expected = soundtex.analyze(home / "all", home / "all.zarr")
    for step, index in enumerate(order):
        copy = home / "growing" / files[index].relative_to(home / "all")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(files[index], copy)
        if step in pauses or step == 4:
            got = soundtex.analyze(home / "growing", home / "growing.zarr")
    xr.testing.assert_equal(got.sortby("sound"), expected)


def test_rows_are_added_and_pruned_across_chunks(library, tmp_path):
    """Rows whose files are missing cost nothing to measure, so they fill the chunks."""
    manifest, store = library / "m.csv", tmp_path / "m.zarr"
    gap = [f"none{index}.wav" for index in range(schema.CHUNK_ROWS - 1)]
    manifest.write_text("\n".join(["path", *gap, "s0"]))
    soundtex.analyze(manifest, store)
    manifest.write_text("\n".join(["path", *gap, "s0", "s1", *(f"{name}x" for name in gap), "s2"]))
    assert np.flatnonzero(soundtex.analyze(manifest, store).env_mean[:, 0].notnull()).tolist() == [
        511,
        512,
        1024,
    ]
    assert soundtex.analyze(manifest, store, prune=True).sizes["sound"] == 3
    assert_rows_are_their_files(store)


@needs_shared
def test_the_awkward_files_in_one_run(tmp_path, capfd):
    store = soundtex.analyze(SHARED / "sounds/awkward", tmp_path / "s.zarr", progress=False)
    rows = store[["status", "message", "duration"]].to_pandas()
    failed = {"empty.WAV", "header_only.wav", "huge.wav", "nan.wav"}
    warned = {
        "antiphase.wav",
        "rf64_piped.wav",
        "size0_riff0.wav",
        "size_stale.wav",
        "truncated.wav",
        "truncated.flac",
    }
    assert set(rows.index[rows.status == "failed"]) == failed
    assert set(rows.index[rows.message != ""]) == failed | warned
    lengths = dict.fromkeys(set(rows.index) - failed, 4) | {
        "concat.mp3": 8,
        "truncated.wav": 2,
        "truncated.flac": 1.6,
    }
    assert rows.duration.dropna().to_dict() == pytest.approx(lengths, abs=0.08)
    assert capfd.readouterr() == ("", "")


def test_each_audio_channel_can_have_its_own_row(tmp_path):
    channels = np.stack([texture(2, seed=seed) for seed in range(2)], 1)
    file = write(tmp_path / "field" / "two.wav", channels, subtype="FLOAT")
    write(tmp_path / "field" / "one.wav")
    each = soundtex.analyze(file.parent, tmp_path / "each.zarr", channel="each").load()
    assert each.sound.values.tolist() == ["one.wav#ch1", "two.wav#ch1", "two.wav#ch2"]
    assert each.audio_channel.values.tolist() == [1, 1, 2]
    alone = soundtex.measure(channels[:, 1].astype(np.float32), rate=20_000)
    np.testing.assert_allclose(each.env_var[2], alone.env_var, rtol=1e-5)
    assert soundtex.measure(file, channel=2).equals(alone.assign(audio_channels=2))
    assert run_analysis(file.parent, tmp_path / "each.zarr", channel="each").unchanged == 3

    second = soundtex.analyze(file.parent, tmp_path / "second.zarr", channel=2)
    assert "has no audio channel 2" in second.message.values[0]
    assert np.array_equal(second.env_var[1], each.env_var[2])
    with pytest.raises(SoundtexError, match="channel was 2"):
        soundtex.analyze(file.parent, tmp_path / "second.zarr")


def test_a_compressed_shard_is_read_once_and_not_again_by_the_next_run(
    library, store, tmp_path, monkeypatch
):
    shard = shutil.make_archive(tmp_path / "all", "gztar", library)
    opened, real = [], Path.open
    monkeypatch.setattr(Path, "open", lambda p, *a, **k: opened.append(str(p)) or real(p, *a, **k))
    rows = soundtex.analyze(shard, tmp_path / "shard.zarr", workers=0).sortby("sound")
    assert np.array_equal(rows.mod_c1, soundtex.open_store(store).mod_c1)
    assert run_analysis(shard, tmp_path / "shard.zarr").unchanged == 3
    assert opened.count(shard) == 1


def test_a_run_that_is_stopped_inside_a_compressed_shard_keeps_what_it_measured(
    library, tmp_path, monkeypatch
):
    shard, measured, real = (
        shutil.make_archive(tmp_path / "all", "gztar", library),
        [],
        tasks.measure_file,
    )

    def measure(model, excerpt):
        measured.append(excerpt)
        if len(measured) == 3:
            raise KeyboardInterrupt
        return real(model, excerpt)

    monkeypatch.setattr(tasks, "measure_file", measure)
    with pytest.raises(KeyboardInterrupt):
        run_analysis(shard, tmp_path / "s.zarr", segment=2, workers=0)
    assert run_analysis(shard, tmp_path / "s.zarr", segment=2, workers=0).statuses == {"ok": 3}
    assert len(measured) == 4


def test_a_store_of_format_1_gains_the_descriptors_of_its_statistics(tmp_path, monkeypatch):
    fixtures.unpack(tmp_path / "home", "42123a7")
    monkeypatch.chdir(tmp_path / "home")
    sql = "SELECT sound, brightness, sparsity FROM sounds WHERE status = 'ok'"
    before = soundtex.query("library.zarr", sql)
    assert soundtex.info("library.zarr")["format"] == 1
    after = fixtures.JOBS["library.zarr"]().sel(sound=before.sound.values)
    assert soundtex.info("library.zarr")["format"] == 3
    for name in ("brightness", "sparsity"):
        np.testing.assert_allclose(after[f"soundtex_{name}"], before[name], rtol=1e-6)
