import os
import shutil

from hypothesis import given, settings
from hypothesis import strategies as st

import soundtex
from soundtex.sources import names
from soundtex.sources.folders import list_audio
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
