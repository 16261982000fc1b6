"""An index that takes in new rows: it must answer for the rows that the store has now."""

import shutil

import numpy as np
import pytest
import xarray as xr

import soundtex
from soundtex.analyses import index_file, stored_index
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.similarity import Space
from soundtex.analyses.stored_index import ADDITIONS, BASE
from soundtex.store.reading import Store
from tests.programs import run
from tests.sounds import STATISTICS, texture, write


@pytest.fixture(autouse=True)
def small_indexes_take_additions(monkeypatch):
    monkeypatch.setattr(stored_index, "MIN_ROWS_TO_ADD_TO", 2)
    monkeypatch.setattr(stored_index, "MAX_CHANGED", 1)


@pytest.fixture
def space(store):
    """Index the store of three rows, and give the space that they span."""
    soundtex.build_index(store, progress=False)
    return Space.of(Corpus.of(Store(store)))


@pytest.fixture
def record(library, store):
    """Write files, each from a seed, and analyze the library."""

    def record(seeds, **options):
        for name, seed in seeds.items():
            write(library / name, texture(seed=seed))
        soundtex.analyze(library, store, progress=False, **options)

    return record


def state(store):
    return soundtex.info(store, check=True, progress=False)["index"]


def assert_answers_in(space, store):
    """Compare the index's answers with the cosines of the store's statistics in that space."""
    assert state(store) == "up to date"
    whole = Corpus.of(Store(store))
    vectors = np.concatenate(whole.map(lambda sounds, _: space.directions(sounds)))
    ids = whole.column("sound")
    expected = dict(zip(ids[:-1], vectors[:-1] @ vectors[-1], strict=True))
    for options in ({}, {"threshold": -1}):  # by the sketches, and by all the vectors
        found = soundtex.similar(store, ids[-1], **options).similarity.to_series().to_dict()
        assert found == pytest.approx(expected, abs=1e-4)


def test_added_and_changed_rows_are_taken_in_and_the_base_is_left_alone(store, space, record):
    base = (store / BASE).read_bytes()
    for seeds in ({"c/new.wav": 5}, {"a/s2.wav": 6}, {"c/new.wav": 7, "c/newer.wav": 8}):
        record(seeds)
        assert state(store) == "out of date"
        soundtex.build_index(store, progress=False)
        assert_answers_in(space, store)
    assert (store / BASE).read_bytes() == base
    assert index_file.IndexFile(store / ADDITIONS).sizes.rows == 3


def test_only_the_new_rows_are_encoded(store, space, record, monkeypatch):
    counts, encode = [], index_file.encode
    monkeypatch.setattr(index_file, "encode", lambda v, p: counts.append(len(v)) or encode(v, p))
    for seed in (5, 6):
        record({f"c/{seed}.wav": seed})
        said = run("index", store).stderr
    assert counts == [1, 1]
    assert "A rebuild is due after 1 more" in said


def test_renamed_and_failed_rows_leave_it_up_to_date(library, store, space, record):
    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    (library / "c/new.wav").rename(library / "c/renamed.wav")
    (library / "a/s0.wav").write_bytes(b"no longer a sound")
    record({})
    assert soundtex.info(store)["failed"] == 1
    assert_answers_in(space, store)


@pytest.mark.parametrize("how", ["pruned", "merged"])
def test_an_index_from_before_rows_moved_gives_no_wrong_row(
    library, store, space, record, tmp_path, how
):
    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    saved = shutil.copytree((store / BASE).parent, tmp_path / "saved")
    if how == "pruned":
        (library / "a/s0.wav").unlink()
        record({}, prune=True)
    else:
        soundtex.merge([store], tmp_path / "subset.zarr", where="sound != 'a/s0.wav'")
        store = tmp_path / "subset.zarr"
    assert state(store) == "not built"
    shutil.copytree(saved, (store / BASE).parent)
    assert state(store) == "out of date"
    soundtex.build_index(store, progress=False)
    assert_answers_in(space, store)


@pytest.mark.parametrize("asked", [False, True])
def test_it_is_rebuilt_when_that_is_due_or_asked_for(store, space, record, asked):
    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    if asked:
        run("index", store, "--rebuild")
    else:
        record({f"c/{seed}.wav": seed for seed in (6, 7, 8)})
        assert "4 row(s) have been added or changed" in run("index", store).stderr
    assert not (store / ADDITIONS).exists()
    assert_answers_in(Space.of(Corpus.of(Store(store))), store)


def test_additions_that_a_killed_rebuild_left_are_passed_over(store, space, record):
    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    left = (store / ADDITIONS).read_bytes()
    record({"c/new.wav": 6})
    soundtex.build_index(store, rebuild=True, progress=False)
    rebuilt = Space.of(Corpus.of(Store(store)))
    (store / ADDITIONS).write_bytes(left)
    record({"c/new.wav": 5})
    assert state(store) == "out of date"
    soundtex.build_index(store, progress=False)
    assert_answers_in(rebuilt, store)


def test_an_interrupted_update_leaves_the_index_as_it_was(store, space, record, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    before = (store / ADDITIONS).read_bytes()
    record({"c/newer.wav": 6})
    monkeypatch.setattr(index_file, "encode", interrupt)
    with pytest.raises(KeyboardInterrupt):
        soundtex.build_index(store, progress=False)
    assert (store / ADDITIONS).read_bytes() == before
    assert state(store) == "out of date"


@pytest.mark.parametrize("byte", [3, -(2 * 1739 + 4) - 1, -10])
def test_damaged_additions_are_not_copied_on(store, space, record, byte):
    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    data = bytearray((store / ADDITIONS).read_bytes())
    data[byte] ^= 64
    (store / ADDITIONS).write_bytes(data)
    assert state(store) == "damaged"
    record({"c/newer.wav": 6})
    soundtex.build_index(store, progress=False)
    assert_answers_in(Space.of(Corpus.of(Store(store))), store)


def test_a_search_during_which_the_index_is_replaced_reads_every_row(store, space, monkeypatch):
    search = stored_index.StoredIndex.search

    def search_and_replace(*arguments):
        rows, cosines = search(*arguments)
        (store / BASE).write_bytes((store / BASE).read_bytes().replace(b"digest", b"DIGEST"))
        return rows, 0 * cosines

    monkeypatch.setattr(stored_index.StoredIndex, "search", search_and_replace)
    found, exact = (soundtex.similar(store, "a/s0.wav", exact=e) for e in (False, True))
    xr.testing.assert_allclose(found, exact, atol=1e-4)


def test_groups_and_searches_see_the_new_rows(store, space, record, monkeypatch):
    record({"c/new.wav": 5})
    soundtex.build_index(store, progress=False)
    assert "c/new.wav" in soundtex.label(store, groups=2).sound
    example = soundtex.open_store(store).sel(sound="c/new.wav").load()
    names, read = [], Store.read
    monkeypatch.setattr(Store, "read", lambda s, name, *a: names.append(name) or read(s, name, *a))
    assert soundtex.similar(store, example, top=1).sound == "c/new.wav"
    assert not set(names) & set(STATISTICS)
