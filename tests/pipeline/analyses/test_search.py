"""The search index: that it agrees with comparing every row, and that nothing depends on it."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pytest
import xarray as xr

import soundtex
from soundtex import SoundtexError
from soundtex.analyses import index_file, indexing, stored_index
from soundtex.store.reading import Store
from tests.programs import run
from tests.sounds import STATISTICS, snapshot, texture, write


@pytest.fixture(scope="module")
def indexed(path):
    copy = shutil.copytree(path, path.with_name("indexed.zarr"))
    assert soundtex.build_index(soundtex.open_store(copy), progress=False) == 8
    return copy


@pytest.fixture
def reads(monkeypatch):
    """The name of each array that is read."""
    names, read = [], Store.read
    monkeypatch.setattr(Store, "read", lambda s, name, *a: names.append(name) or read(s, name, *a))
    return names


def assert_exact(store, to="pulsing1.wav", **options):
    found, exact = (soundtex.similar(store, to, exact=e, **options) for e in (False, True))
    xr.testing.assert_allclose(found, exact, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"top": 2}, {"where": "kind = 'steady'"}])
def test_the_index_gives_the_exact_answer(indexed, options, caplog):
    assert_exact(indexed, **options)
    assert "index" not in caplog.text


def test_poor_sketches_make_the_search_rank_more_rows(indexed, tmp_path, monkeypatch):
    monkeypatch.setattr(indexing, "SKETCH_SIZE", 1)
    monkeypatch.setattr(stored_index, "MIN_RANKED", 2)
    monkeypatch.setattr(index_file, "BLOCK_BYTES", 6)
    store = shutil.copytree(indexed, tmp_path / "s.zarr", ignore=shutil.ignore_patterns(".index"))
    soundtex.build_index(store, progress=False)
    assert_exact(store, top=1)


def test_only_exact_reads_the_statistics(indexed, usable, reads):
    for sounds in (indexed, soundtex.open_store(indexed)):
        assert soundtex.similar(sounds, usable.isel(sound=2), top=1).sound == usable.sound[2]
    assert not set(reads) & set(STATISTICS)
    soundtex.similar(indexed, usable.isel(sound=2), exact=True)
    assert set(reads) >= set(STATISTICS)


def test_sql_takes_descriptors_from_the_store_and_they_are_the_computed_ones(path, corpus, reads):
    stored = soundtex.query(path, "SELECT * FROM sounds")
    assert not set(reads) & set(STATISTICS)
    assert not [name for name in stored if name.startswith("soundtex_")]
    xr.testing.assert_allclose(stored, soundtex.query(corpus.compute(), "SELECT * FROM sounds"))


def test_an_edited_dataset_is_not_answered_from_its_store(indexed):
    opened = soundtex.open_store(indexed)
    reverse = opened.isel(sound=slice(None, None, -1)).isel(sound=np.r_[1:9, 0])
    for name in STATISTICS:
        opened[name] = opened[name].copy(data=reverse[name].data)
    assert_exact(opened)
    sql = "SELECT sparsity FROM sounds WHERE status = 'ok'"
    before, after = (soundtex.query(sounds, sql).sparsity.values for sounds in (indexed, opened))
    np.testing.assert_allclose(after, before[::-1])
    with pytest.raises(SoundtexError, match="belongs to a whole store"):
        soundtex.build_index(opened)


@pytest.mark.parametrize("change", ["added", "rewritten"])
def test_the_index_knows_when_rows_have_changed(library, store, change):
    assert soundtex.info(store)["index"] == "not built"
    assert run("index", store).exit_code == 0
    write(library / "a" / ("new.wav" if change == "added" else "s2.wav"), texture(seed=0))
    soundtex.analyze(library, store, progress=False)
    stale = run("similar", store, "a/s0.wav")
    assert "index is out of date" in stale.stderr
    assert stale.stdout == run("similar", store, "a/s0.wav", "--exact").stdout
    assert "out of date" in run("info", store).stdout
    soundtex.build_index(store, progress=False)
    assert soundtex.info(store)["index"] == "up to date"


@pytest.mark.parametrize("byte", [3, 1000, "sketches", -10, None])
def test_a_damaged_index_is_passed_over_and_then_rebuilt(indexed, tmp_path, byte, caplog):
    store = shutil.copytree(indexed, tmp_path / "s.zarr")
    file = store / stored_index.BASE
    data = bytearray(whole := file.read_bytes())
    if byte is None:
        del data[-1]
    else:
        data[-8 * (2 * 1739 + 4) - 1 if byte == "sketches" else byte] ^= 64
    file.write_bytes(data)
    assert_exact(store, "steady0.wav")
    assert "index is damaged" in caplog.text
    soundtex.build_index(store, progress=False)
    assert file.read_bytes() == whole


def test_questions_write_nothing_and_a_read_only_store_refuses_an_index(path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    before = snapshot(path)
    for ask in (
        soundtex.duplicates,
        soundtex.outliers,
        lambda s: soundtex.similar(s, "steady0.wav"),
    ):
        ask(path)
    monkeypatch.setattr(Path, "mkdir", refuse)  # permissions would not stop root
    with pytest.raises(SoundtexError, match="read-only"):
        soundtex.build_index(path)
    assert snapshot(path) == before


def test_similar_and_query_start_without_the_slow_imports(indexed):
    script = (
        "import sys; from soundtex.cli.app import app\n"
        "app(['similar', sys.argv[1], 'steady0.wav'], standalone_mode=False)\n"
        "app(['query', sys.argv[1], 'SELECT * FROM sounds'], standalone_mode=False)\n"
        "print({'xarray', 'pandas', 'dask'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, indexed], text=True)
    unavoidable = (
        "{'pandas'}" if duckdb.__version__.startswith("1.") else None
    )  # by pyarrow.dataset
    assert output.splitlines()[-1] in ("set()", unavoidable)


@pytest.mark.slow
def test_workers_give_the_same_answers(path, tmp_path, client):
    for ask in (soundtex.pca, soundtex.variation, soundtex.duplicates, soundtex.outliers):
        xr.testing.assert_allclose(ask(path, client=client), ask(path), atol=1e-4)
    store = shutil.copytree(path, tmp_path / "s.zarr")
    soundtex.build_index(store, client=client, progress=False)
    assert soundtex.info(store)["index"] == "up to date"
    assert_exact(store)
