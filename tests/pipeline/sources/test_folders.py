import os
import shutil
import threading
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import soundtex
from soundtex import SoundtexError, limits
from soundtex.sources import folders, names
from soundtex.sources.catalogue import with_file_facts
from soundtex.sources.folders import list_audio
from soundtex.sources.source import read_source
from tests.sounds import encode, texture, write


def test_odd_names_are_read_and_keep_their_ids(tmp_path, monkeypatch):
    wav = write(tmp_path / "a.wav")
    mp3 = encode(tmp_path / "a.mp3", texture(rate=22_050), 22_050, "libmp3lame")
    folder = tmp_path / "lib[1]"
    folder.mkdir()
    plain = ["a b#1.wav", "http:x.mp3", "[x].WAV", "café.Mp3", "雨.wav", "100%E9.wav"]
    for name in [*plain, os.fsdecode(b"caf\xe9.wav"), os.fsdecode(b"caf\xe9.mp3"), r"caf\xe9.wav"]:
        shutil.copy(mp3 if name.lower().endswith("mp3") else wav, folder / name)
    monkeypatch.chdir(folder)
    store = soundtex.analyze(".", tmp_path / "s.zarr")
    assert set(store.sound.values) == {*plain, r"caf\xe9.wav", r"caf\xe9.mp3", r"caf\x5cxe9.wav"}
    assert (store.status == "ok").all()
    assert set(store.label.values) == {"lib[1]"}


@settings(max_examples=300)
@given(st.lists(st.sampled_from([b"\\", b"x", b"5c", b"e9", b"\xe9", b"\xc3", b"\xa9", b"a"])))
def test_any_name_is_escaped_reversibly(pieces):
    name = os.fsdecode(b"".join(pieces))
    assert names.unescape(names.escape(name).encode().decode()) == name


def test_hidden_files_and_files_that_are_not_audio_get_no_row(library):
    write(library / ".cache" / "hidden.wav")
    write(library / "a" / "._s0.wav")
    write(library / "no_suffix", format="FLAC")
    (library / "notes.txt").write_text("rain")
    (library / "code.ts").write_text("G" * 600)
    listing = list_audio(library)
    assert listing.files.to_pylist() == ["a/s0.wav", "a/s2.wav", "b/s1.wav", "no_suffix"]
    assert listing.not_audio == 2


def test_links_are_followed_once_and_broken_ones_fail_their_rows(library, tmp_path):
    write(tmp_path / "elsewhere" / "far.wav")
    (library / "linked").symlink_to(tmp_path / "elsewhere")
    (library / "a" / "up").symlink_to(library)
    (library / "0alias").symlink_to(library / "b")
    (library / "dangles.wav").symlink_to("nowhere.wav")
    (library / "loops.wav").symlink_to("loops.wav")
    store = soundtex.analyze(library, tmp_path / "s.zarr")
    assert dict(zip(store.sound.values, store.status.values, strict=True)) == {
        **dict.fromkeys(["a/s0.wav", "a/s2.wav", "b/s1.wav", "linked/far.wav"], "ok"),
        **dict.fromkeys(["dangles.wav", "loops.wav"], "failed"),
    }
    assert "link" in store.message.sel(sound="dangles.wav").item()
    assert "link" in store.message.sel(sound="loops.wav").item()


def test_a_store_and_an_output_folder_inside_the_source_are_not_input(library):
    store = soundtex.analyze(library, library / "s.zarr")
    soundtex.synthesize_batch(store, library / "out", seconds=0.5, impose=[])
    assert soundtex.analyze(library, library / "s.zarr").sizes["sound"] == 3


def ids(*arguments):
    return read_source(*arguments).table["sound"].to_pylist()


def test_recycle_bins_snapshots_and_thumbnails_give_no_rows_and_one_note(library):
    for name in ("#recycle", "a/@eaDir/s0.wav", "$RECYCLE.BIN/S-1-5", "@Recently-Snapshot/1"):
        write(library / name / "old.wav")
    write(library / "#1 hits" / "kept.wav")
    catalogue = read_source(library)
    assert ids(library) == ids(f"{library}/**/*.wav")
    assert ids(library) == ["#1 hits/kept.wav", "a/s0.wav", "a/s2.wav", "b/s1.wav"]
    assert len(catalogue.notes) == 1
    assert "4 folder(s)" in catalogue.notes[0]


def test_an_archive_counts_unless_it_was_unpacked_beside_itself(library):
    for name in ("a", "more"):
        shutil.make_archive(library / name, "zip", library / "b")
    assert ids(library) == ["a/s0.wav", "a/s2.wav", "b/s1.wav", "more.zip/s1.wav"]
    assert read_source(library, defer_shards=True).shards == (library / "more.zip",)


def test_a_list_holds_files_and_folders_and_its_ids_are_its_paths(library, monkeypatch):
    monkeypatch.chdir(library)
    (library / "notes.txt").touch()
    listed = ["b/s1.wav", library / "b" / "s1.wav", "./a", "notes.txt", "gone", "b/s1.wav"]
    assert ids(listed) == ["b/s1.wav", f"{library}/b/s1.wav", "gone", "a/s0.wav", "a/s2.wav"]
    catalogue = with_file_facts(read_source(iter(listed), library))
    assert catalogue.table["sound"].to_pylist() == ["b/s1.wav", "gone", "a/s0.wav", "a/s2.wav"]
    assert catalogue.table["missing"].to_pylist() == [False, True, False, False]
    assert catalogue.columns["label"].to_pylist() == ["b", "library", "a", "a"]


@pytest.mark.parametrize(
    ("source", "message"),
    [([], "is empty"), ([3], "cannot hold 3"), (3, "not int"), ("*.x", "none")],
)
def test_what_names_no_sounds_is_refused(source, message):
    with pytest.raises(SoundtexError, match=message):
        read_source(source)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_LISTED_FILES"])
def test_a_folder_past_a_limit_is_refused(library, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(SoundtexError, match=r"more than 2 .*the limit"):
        read_source(library)


def test_storage_that_waits_is_asked_on_threads_with_the_same_result(tmp_path, monkeypatch):
    for index in range(30):
        (tmp_path / f"{index}/deep").mkdir(parents=True)
        (tmp_path / f"{index}/deep/a.wav").write_bytes(bytes(index))
        (tmp_path / f"{index}/next").symlink_to(f"../{index + 1}")
    expected = with_file_facts(read_source(tmp_path)).table
    assert sorted(expected["file_size"].to_pylist()) == list(range(30))
    callers = {"scandir": set(), "lstat": set()}

    def slowed(name, call):
        def wait_and_call(*arguments, **options):
            callers[name].add(threading.get_ident())
            time.sleep(10 * folders.WAITING_SECONDS)
            return call(*arguments, **options)

        return wait_and_call

    for name in callers:
        monkeypatch.setattr(os, name, slowed(name, getattr(os, name)))
    assert with_file_facts(read_source(tmp_path)).table == expected
    assert all(len(threads) > 1 for threads in callers.values())
