"""Whole jobs on shards: they give what the same files in a folder do."""

import numpy as np
import pytest

import soundtex
from tests.shards import SUFFIXES, serving, write_shard
from tests.sounds import STATISTICS, snapshot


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
    assert len(soundtex.compare(store, out).original) == 3
    page = soundtex.report(store, tmp_path / "report")
    assert len([file for file in page.parent.rglob("*") if file.suffix == ".mp3"]) == 3
