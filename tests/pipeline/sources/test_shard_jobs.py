"""Whole jobs on shards: they give what the same files in a folder do."""

import numpy as np
import pytest

import soundtex
from soundtex.sources.shards import opening
from soundtex.sources.shards.archives import Tar
from tests.shards import SUFFIXES, serving, write_shard
from tests.sounds import STATISTICS, snapshot, write


def files_of(folder):
    return {str(name): data for name, data in sorted(snapshot(folder).items())}


def assert_same_statistics(one, other):
    first, second = soundtex.open_store(one), soundtex.open_store(other)
    assert (first.status == "ok").all()
    assert all(np.array_equal(first[name], second[name]) for name in STATISTICS)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_shard_gives_the_statistics_of_its_folder(tmp_path, library, store, suffix):
    shard = write_shard(tmp_path / "shards" / f"s{suffix}", files_of(library))
    soundtex.analyze(shard, tmp_path / "shard.zarr")
    assert_same_statistics(tmp_path / "shard.zarr", store)
    assert list(shard.parent.iterdir()) == [shard]


@pytest.mark.parametrize("source", ["{folder}", "{folder}/*-?.*", "{url}/s-{{0.tar,1.zip}}"])
def test_many_shards_are_named_by_a_folder_a_pattern_or_a_url(tmp_path, library, store, source):
    first, *rest = files_of(library).items()
    folder = write_shard(tmp_path / "shards" / "s-0.tar", [first]).parent
    write_shard(folder / "s-1.zip", rest)
    with serving(folder) as server:
        found = soundtex.analyze(source.format(folder=folder, url=server.url), tmp_path / "s.zarr")
    assert list(found.label.values) == ["a", "a", "b"]
    assert_same_statistics(tmp_path / "s.zarr", store)


def test_one_member_is_measured_by_its_path(tmp_path, library):
    shard = write_shard(tmp_path / "s.zip", files_of(library))
    found, expected = soundtex.measure(f"{shard}!/b/s1.wav"), soundtex.measure(library / "b/s1.wav")
    assert all(np.array_equal(found[name], expected[name]) for name in STATISTICS)
    with pytest.raises(soundtex.SoundtexError, match="is a shard"):
        soundtex.measure(shard)


def test_a_member_that_fails_does_not_close_its_shard(tmp_path, monkeypatch):
    silence = write(tmp_path / "a.wav", np.zeros(9000)).read_bytes()
    shard = write_shard(tmp_path / "s.tar", {f"{index}.wav": silence for index in range(9)})
    opened = []
    monkeypatch.setattr(opening, "Tar", lambda *given: opened.append(given) or Tar(*given))
    found = soundtex.analyze(shard, tmp_path / "s.zarr", workers=0)
    assert set(found.message.values) == {"holds only silence"}
    assert len(opened) == 3  # to list it, to read its tags, and to measure


def test_a_second_run_fetches_nothing(tmp_path, library):
    shard = write_shard(tmp_path / "shards" / "s.tar", files_of(library))
    with serving(shard.parent) as server:
        soundtex.analyze(f"{server.url}/s.tar", tmp_path / "s.zarr")
        assert server.sent >= shard.stat().st_size
        server.sent = 0
        soundtex.analyze(f"{server.url}/s.tar", tmp_path / "s.zarr")
        assert server.sent < 10_000


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".tar.gz", ".zip", ".parquet"])
def test_later_jobs_find_the_audio_again_and_write_only_inside_out(tmp_path, library, suffix):
    names = ["../../up.wav", f"{tmp_path}/absolute.wav", "..\\..\\back.wav"]
    members = dict(zip(names, files_of(library).values(), strict=True))
    shard = write_shard(tmp_path / "shards" / f"s{suffix}", members)
    soundtex.analyze(shard, store := tmp_path / "s.zarr")
    before, out = set(snapshot(tmp_path)), tmp_path / "a" / "b" / "out"

    soundtex.synthesize_batch(store, out, seconds=0.5, impose="subband_var")
    assert all((tmp_path / new).is_relative_to(out) for new in set(snapshot(tmp_path)) - before)
    assert len(list(out.rglob("*.wav"))) == 3
    scores = soundtex.compare(store, out)
    assert len(scores.original) == 3
    soundtex.plot(scores.isel(synthetic=[0]), tmp_path / "scores.png")
    page = soundtex.report(store, tmp_path / "report")
    assert len([file for file in page.parent.rglob("*") if file.suffix == ".flac"]) == 3
