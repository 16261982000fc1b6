"""Parts of a job, and merging stores and output folders."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_analysis, run_synthesis
from soundtex.batches.analysis import tasks
from soundtex.parts import Part
from soundtex.store import schema
from tests import corpora, sounds
from tests.compatibility import fixtures
from tests.programs import run
from tests.sounds import assert_rows_are_their_files, column, snapshot, texture, write

QUICK = {"seconds": 0.5, "impose": "env_var", "workers": 0, "progress": False}


def in_parts(source, home, count, **options):
    parts = [home / "parts" / f"{number}.zarr" for number in range(1, count + 1)]
    for number, part in enumerate(parts, 1):
        run_analysis(source, part, part=f"{number}/{count}", progress=False, **options)
    return parts


def test_each_name_falls_to_one_part_and_the_parts_are_even():
    names = [f"take{index}.wav" for index in range(4000)]
    shares = np.array([[Part(number, 8).has(name) for name in names] for number in range(1, 9)])
    assert (shares.sum(0) == 1).all()
    assert np.abs(shares.sum(1) - 500).max() < 4 * 500**0.5


@pytest.mark.parametrize("text", ["0/8", "9/8", "3", "1/0", "a/b", "1/1000000"])
def test_a_part_that_cannot_be_is_refused(library, tmp_path, text):
    result = run("analyze", library, tmp_path / "s.zarr", "--part", text)
    assert (result.exit_code, "with I from 1 to N" in result.stderr) == (2, True)


@pytest.mark.parametrize("kind", ["folder", "manifest", "shards"])
def test_merged_parts_equal_one_run_and_resume_as_one(library, tmp_path, kind):
    source, options = library, {}
    if kind == "manifest":
        (source := library / "m.csv").write_text(
            "path,fold,good\nb/s1.wav,1,TRUE\nlost.wav,,\na/s2.wav,3,FALSE\na/s0.wav,4,TRUE\n"
        )
        options = {"segment": 1}
    if kind == "shards":
        for name in "ab":
            shutil.make_archive(library / f"shard-{name}", "tar", library / name)
    whole = soundtex.analyze(source, tmp_path / "whole.zarr", progress=False, **options)
    parts = in_parts(source, tmp_path, 5, **options)
    result = run("merge", *parts[::-1], merged := tmp_path / "merged.zarr", "--strict")
    assert "note" not in result.stderr
    xr.testing.assert_equal(xr.open_zarr(merged, consolidated=False), whole)
    report = run_analysis(source, merged, **options)
    assert (report.measured, report.moved, report.changed_columns) == (0, 0, [])


def test_a_part_that_is_missing_or_unfinished_is_named(library, tmp_path, monkeypatch):
    first, second = (tmp_path / f"{number}.zarr" for number in (1, 2))
    busy = next(n for n in range(1, 4) if Part(n, 3).has("a/s0.wav"))
    absent = busy % 3 + 1
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "measure_file", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        assert run("analyze", library, first, "--part", f"{busy}/3").exit_code == 130
    assert run("analyze", library, second, "--part", f"{absent % 3 + 1}/3").exit_code == 0
    merged = tmp_path / "merged.zarr"
    assert run("merge", first, second, merged, "--strict").exit_code == 1
    assert not merged.exists()
    said = run("merge", first, second, merged).stderr
    assert f"part {absent}/3 is missing" in said
    assert f"part {busy}/3, {first}, is unfinished" in said
    assert soundtex.analyze(library, merged).status.values.tolist() == ["ok"] * 3
    assert_rows_are_their_files(merged)
    with pytest.raises(SoundtexError, match=f"holds part {busy}/3.*store of its own"):
        soundtex.analyze(library, first, part=f"{absent}/3")


def test_merging_again_follows_the_library_and_keeps_the_notes(library, tmp_path):
    merged = tmp_path / "merged.zarr"
    soundtex.merge(in_parts(library, tmp_path, 2), merged)
    ids = ["a/s0.wav", "a/s2.wav", "b/s1.wav"]
    soundtex.annotate(merged, {"sound": ids, "note": ["edited", "deleted", "renamed"]})
    write(library / ids[0], texture(2, seed=9))
    (library / ids[1]).unlink()
    names = (f"c/{index}.wav" for index in range(99))
    name = next(n for n in names if Part(1, 2).has(n) != Part(1, 2).has(ids[2]))
    (library / "c").mkdir()
    (library / ids[2]).rename(library / name)
    for prune in (False, True):
        rows = soundtex.merge(in_parts(library, tmp_path, 2, prune=prune), merged)
        assert rows[["note", "label", "soundtex_gone"]].to_pandas().T.to_dict("list") == {
            ids[0]: ["edited", "a", False],
            ids[1]: ["deleted", "a", True],
            name: ["renamed", "c", False],
        }
    soundtex.analyze(library, merged, prune=True)
    assert_rows_are_their_files(merged)


def test_stores_with_other_roots_and_columns_merge_and_each_source_resumes(
    library, store, tmp_path
):
    other, theirs = tmp_path / "other", tmp_path / "theirs.zarr"
    write(other / "a/s0.wav", texture(2, seed=9))
    write(other / "b/s1.wav", texture(2, seed=1))
    soundtex.analyze(other, theirs)
    soundtex.annotate(
        theirs, {"sound": ["a/s0.wav", "b/s1.wav"], "rating": [4, 5], "note": "theirs"}
    )
    soundtex.annotate(store, {"sound": ["b/s1.wav"], "note": ["ours"]})
    before = snapshot(store), snapshot(theirs)
    result = run("merge", store, theirs, merged := tmp_path / "merged.zarr")
    assert "dropped 1 repeated row" in result.stdout
    assert "as in a/s0.wav~2" in result.stderr
    assert "disagree on 1 cell(s) of note" in result.stderr
    assert (snapshot(store), snapshot(theirs)) == before
    notes = {"a/s0.wav": "", "a/s2.wav": "", "b/s1.wav": "ours", "a/s0.wav~2": "theirs"}
    for source in (other, library):
        assert column(merged, "note") == notes
        assert column(merged, "rating")["b/s1.wav"] == 5
        assert_rows_are_their_files(merged)
        assert run_analysis(source, merged).measured == 0
    assert soundtex.merge([merged, theirs], merged).sizes["sound"] == 4
    rated = soundtex.merge([store, theirs], tmp_path / "rated.zarr", where="rating > 4")
    assert rated.sound.values.tolist() == ["b/s1.wav"]


def test_what_cannot_be_merged_is_refused_before_anything_is_written(library, store, tmp_path):
    soundtex.analyze(library, toolbox := tmp_path / "toolbox.zarr", model="toolbox")
    soundtex.analyze(library, short := tmp_path / "short.zarr", duration=1)
    copy, out = shutil.copytree(store, tmp_path / "copy.zarr"), tmp_path / "out.zarr"
    before = snapshot(tmp_path)
    for arguments, cause in [
        ((store, toolbox, out), "the model was mcdermott2011"),
        ((store, short, out), "duration was not set"),
        ((store, copy), "is a store already"),
        ((store, library), "holds other files"),
        ((store, store), "the only input"),
        ((store, tmp_path / "none.zarr", out), "no such file"),
        ((tmp_path / "none*.zarr", out), "matches nothing"),
        ((store, out, "--where", "label = 'z'"), "no row meets"),
    ]:
        result = run("merge", *arguments)
        assert result.exit_code
        assert cause in result.stderr
    assert snapshot(tmp_path) == before


def test_rows_are_shuffled_across_chunks_and_keep_their_statistics(store, tmp_path):
    many = corpora.multiplied(soundtex.open_store(store).load(), 2 * schema.CHUNK_ROWS + 9)
    many["fold"] = "sound", np.arange(many.sizes["sound"]) % 3
    soundtex.merge(many, tmp_path / "many.zarr", progress=False)
    subset = soundtex.merge(tmp_path / "many.zarr", tmp_path / "some.zarr", where="fold > 0")
    xr.testing.assert_equal(subset.mod_c1, many.mod_c1[many.fold > 0])
    assert soundtex.info(tmp_path / "some.zarr", check=True)["damaged"] == {}


def test_an_exported_netcdf_file_becomes_the_store_that_it_was(library, store, tmp_path):
    (library / "a/s0.wav").unlink()
    before = soundtex.analyze(library, store)
    soundtex.export(store, tmp_path / "all.nc")
    xr.testing.assert_allclose(soundtex.merge(tmp_path / "all.nc", tmp_path / "again.zarr"), before)


def test_stores_of_both_releases_merge(tmp_path, monkeypatch):
    for release in fixtures.RELEASES:
        fixtures.unpack(tmp_path / release, release)
    old, new = (tmp_path / release / "library.zarr" for release in fixtures.RELEASES)
    merged = soundtex.merge([old, new], tmp_path / "merged.zarr")
    ids = soundtex.open_store(old).sound
    xr.testing.assert_equal(merged.mod_c1.sel(sound=ids), soundtex.open_store(old).mod_c1)
    assert merged.soundtex_brightness[merged.status == "ok"].notnull().all()
    assert run_analysis(old.with_name("library.csv"), tmp_path / "merged.zarr").measured == 0


def test_merged_parts_of_a_synthesis_equal_one_run(library, store, tmp_path):
    whole, merged = tmp_path / "whole", tmp_path / "merged"
    parts = [tmp_path / "parts" / str(number) for number in range(1, 8)]

    def make_parts():
        soundtex.synthesize_batch(store, whole, seeds=2, **QUICK)
        for number, part in enumerate(parts, 1):
            soundtex.synthesize_batch(store, part, seeds=2, part=f"{number}/7", **QUICK)

    make_parts()
    assert "part 7/7 is missing" in run("merge", *parts[:-1], merged).stderr
    assert len(soundtex.merge(parts, merged, strict=True)) == 6
    assert snapshot(merged) == snapshot(whole)
    assert run_synthesis(store, merged, seeds=2, **QUICK).made == 0

    next(tmp_path.glob("parts/*/a/*.wav")).write_bytes(b"")
    with pytest.raises(SoundtexError, match="is unfinished"):
        soundtex.merge(parts, merged, strict=True)
    write(library / "a/s0.wav", texture(2, seed=9))
    soundtex.analyze(library, store)
    make_parts()
    soundtex.merge(parts, merged, strict=True)
    assert snapshot(merged) == snapshot(whole)
    assert soundtex.merge(whole, tmp_path / "some", where="seed = 1").seed.tolist() == [1, 1, 1]


def test_output_folders_keep_both_wavs_of_one_name(tmp_path):
    folders = [tmp_path / "one", tmp_path / "two"]
    for seed, folder in enumerate(folders):
        file = write(tmp_path / f"source{seed}/x.wav", sounds.texture(seed=seed))
        soundtex.synthesize_batch(file, folder, **QUICK)
    for _ in range(2):
        soundtex.merge(folders, merged := tmp_path / "merged")
        manifest = pd.read_csv(merged / "manifest.csv")
        assert manifest.source.tolist() == ["x.wav", "x.wav~2"]
    for path, folder in zip(manifest.path, folders, strict=True):
        assert (merged / path).read_bytes() == (folder / "x.wav.seed0.wav").read_bytes()
    soundtex.synthesize_batch(file, tmp_path / "longer", **QUICK | {"seconds": 1})
    with pytest.raises(SoundtexError, match=r"seconds was 1\.0"):
        soundtex.merge([folders[0], tmp_path / "longer"], tmp_path / "no")
