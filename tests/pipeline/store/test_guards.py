"""No command writes over or deletes what a person made, or what a store is made of."""

import shutil

import pytest
import soundfile

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_synthesis
from tests.compatibility import fixtures
from tests.programs import run
from tests.sounds import snapshot, texture, write

QUICK = {"seconds": 0.5, "impose": "env_var", "workers": 0, "progress": False}


def test_a_result_is_not_written_over_the_stores_tables_or_soundtexs_files(library, tmp_path):
    manifest, notes, store = library / "m.csv", tmp_path / "notes.csv", tmp_path / "s.zarr"
    manifest.write_text("path,fold\na/s0.wav,1\nb/s1.wav,2\n")
    notes.write_text("sound,note\na/s0.wav,x\n")
    soundtex.analyze(manifest, store)
    soundtex.annotate(store, notes)
    soundtex.synthesize_batch(store, out := tmp_path / "out", **QUICK)
    before = snapshot(tmp_path)
    ours = (
        store / "zarr.json",
        store / "rms/zarr.json",
        out / "soundtex.json",
        out / "manifest.csv",
    )
    for file in (manifest, library / "a/../m.csv", notes, *ours):
        for command in (
            ("query", store, "SELECT 1"),
            ("noise-distance", store),
            ("outliers", store),
        ):
            result = run(*command, "--out", file)
            assert (result.exit_code, "Choose another name" in result.stderr) == (1, True)
    for sounds in (store, soundtex.open_store(store)):
        with pytest.raises(SoundtexError, match="analyzed or annotated from"):
            soundtex.export(sounds, manifest)
    assert "is an input" in run("compare", manifest, out, "--out", manifest).stderr
    assert (
        "output folder lists"
        in run("extend", library / "a/s0.wav", out / "b/s1.wav.seed0.wav", "--seconds", 1).stderr
    )
    assert snapshot(tmp_path) == before
    for _ in range(2):
        assert run("query", store, "SELECT * FROM sounds", "--out", out / "my.csv").exit_code == 0


@pytest.mark.parametrize("release", fixtures.RELEASES)
def test_an_old_store_knows_its_manifest_by_its_content(tmp_path, release):
    fixtures.unpack(tmp_path, release)
    with pytest.raises(SoundtexError, match="analyzed or annotated from"):
        soundtex.export(tmp_path / "library.zarr", tmp_path / "library.csv")
    for _ in range(2):
        assert soundtex.export(tmp_path / "library.zarr", tmp_path / "all.csv") == 4


def test_a_users_copies_beside_a_store_and_files_inside_it_stay(library, store):
    copies = [shutil.copytree(store, store.with_name(f".{store.name}.{n}")) for n in ("old", "new")]
    (library / "a/s0.wav").unlink()
    (store / "label/why.txt").write_text("mine")
    with pytest.raises(SoundtexError, match=r"label/why\.txt"):
        soundtex.analyze(library, store, prune=True)
    (store / "label/why.txt").unlink()
    assert soundtex.analyze(library, store, prune=True).sizes["sound"] == 2
    assert [soundtex.info(copy)["ok"] for copy in copies] == [3, 3]


def test_a_pruning_that_an_earlier_release_left_half_done_is_taken_up(library, store):
    shutil.copytree(store, store.with_name(f".{store.name}.new"))
    store.rename(store.with_name(f".{store.name}.old"))
    assert soundtex.info(store)["ok"] == 3
    assert "Measured 0; 3 unchanged" in run("analyze", library, store).stdout


def test_a_manifests_own_columns_stay_as_they_were_typed(store, tmp_path):
    soundtex.synthesize_batch(store, out := tmp_path / "out", **QUICK)
    lines = (out / "manifest.csv").read_text().splitlines()
    typed = ["take,gain_db,heard", "1.10,-3,TRUE", "007,=1+1,", "1e3,+2,n/a"]
    (out / "manifest.csv").write_text("\n".join(map(",".join, zip(lines, typed, strict=True))))
    soundtex.synthesize_batch(store, out, seeds=2, **QUICK)
    soundtex.merge(out, tmp_path / "merged")
    for folder in (out, tmp_path / "merged"):
        now = (folder / "manifest.csv").read_text().splitlines()
        assert [",".join(line.split(",")[-3:]) for line in (now[0], *now[1::2])] == typed


def test_a_broken_wav_is_made_again_and_an_edited_one_is_never_replaced(library, store, tmp_path):
    soundtex.synthesize_batch(store, out := tmp_path / "out", seeds=2, **QUICK)
    before, wavs = snapshot(out), sorted(out.rglob("*.seed*.wav"))
    wavs[1].write_bytes(b"")
    wavs[2].write_bytes(wavs[2].read_bytes()[:1000])
    wavs[3].write_bytes(bytes(wavs[3].stat().st_size))
    assert run_synthesis(store, out, seeds=2, **QUICK).made == 3
    assert snapshot(out) == before

    write(wavs[0], soundfile.read(wavs[0])[0][:5000])
    edited = wavs[0].read_bytes()
    assert "have been edited" in run_synthesis(store, out, seeds=2, **QUICK).notes[0]
    write(library / "a/s0.wav", texture(2, seed=9))
    soundtex.analyze(library, store)
    report = run_synthesis(store, out, seeds=2, **QUICK)
    assert (report.made, list(report.failures)) == (1, ["a/s0.wav, seed 0"])
    assert wavs[0].read_bytes() == edited
