"""Any iterable of (id, array, rate) is a source."""

import weakref

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import soundtex
from soundtex.api.runs import run_analysis
from soundtex.sources import streams
from tests.sounds import STATISTICS, texture

RATE = 20_000
SOUNDS = {"rain/1": texture(2), "s3://odd.tar!/id": texture(4, seed=1), "雨": texture(2, seed=2)}


def triples(sounds=SOUNDS):
    return ((sound, samples, RATE) for sound, samples in sounds.items())


def statistics(dataset):
    return dataset[list(STATISTICS)].load()


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(streams, "BATCH_SOUNDS", 2)


@pytest.mark.parametrize("options", [{}, {"segment": 2, "channel": "each"}])
def test_a_store_and_a_dataset_have_what_the_arrays_give(tmp_path, options):
    expected = soundtex.measure_many(SOUNDS, RATE, **options)
    xr.testing.assert_identical(soundtex.measure_many(triples(), **options), expected)
    store = soundtex.analyze(triples(), tmp_path / "s.zarr", **options)
    xr.testing.assert_equal(statistics(store), statistics(expected))
    assert soundtex.info(tmp_path / "s.zarr", check=True)["ok"] == expected.sizes["sound"]
    assert not soundtex.query(store, "SELECT gone FROM sounds").gone.any()


def test_a_second_run_measures_only_what_changed_and_rows_keep_their_notes(tmp_path):
    store = tmp_path / "s.zarr"
    run_analysis(triples(), store)
    soundtex.annotate(store, pd.DataFrame({"sound": list(SOUNDS), "note": list("abc")}))
    assert run_analysis(triples(), store).unchanged == 3

    later = {"renamed": SOUNDS["rain/1"], "雨": texture(2, seed=5), "new": texture(2, seed=6)}
    actions = soundtex.analyze(triples(later), store, dry_run=True).set_index("sound")["action"]
    assert actions[list(later)].tolist() == ["move", "measure", "add"]
    report = run_analysis(triples(later), store, prune=True)
    assert (report.moved, report.measured, report.pruned) == (1, 2, 1)
    found = soundtex.open_store(store)
    assert found.note.values.tolist() == ["a", "c", ""]
    xr.testing.assert_equal(statistics(found), statistics(soundtex.measure_many(later, RATE)))


def test_parts_of_a_stream_merge_into_the_whole(tmp_path):
    parts = [tmp_path / f"{number}.zarr" for number in (1, 2, 3)]
    for number, part in enumerate(parts, 1):
        run_analysis(triples(), part, part=f"{number}/3")
    soundtex.merge(parts, tmp_path / "s.zarr")
    found, expected = soundtex.open_store(tmp_path / "s.zarr"), soundtex.measure_many(triples())
    xr.testing.assert_equal(statistics(found), statistics(expected))


def test_a_reader_that_fails_half_way_loses_nothing_that_was_measured(tmp_path, monkeypatch):
    def failing():
        yield from triples()
        raise ConnectionError

    with pytest.raises(soundtex.SoundtexError):
        run_analysis(failing(), tmp_path / "s.zarr")
    model, lengths = type(soundtex.model_choice.resolve(None)), []
    measure = model.measure
    monkeypatch.setattr(model, "measure", lambda m, s: lengths.append(s.length) or measure(m, s))
    assert run_analysis(triples(), tmp_path / "s.zarr").statuses == {"ok": 3}
    assert lengths.count(4 * RATE) == 0


def test_only_a_batch_is_held_and_a_reused_buffer_is_not_misread(tmp_path):
    buffer = np.empty(2 * RATE)

    def reusing():
        for seed in range(3):
            buffer[:] = texture(2, seed=seed)
            yield seed, buffer, RATE

    expected = soundtex.measure_many([texture(2, seed=seed) for seed in range(3)], RATE)
    xr.testing.assert_identical(soundtex.measure_many(reusing()), expected)

    held = weakref.WeakSet()
    for batch in streams.as_stream((n, buffer, RATE) for n in range(9)).batches():
        held.update(batch.values())
        assert len(held) <= 4


def test_its_store_is_explored_and_synthesized_but_names_no_recordings(tmp_path):
    store = soundtex.analyze(triples(SOUNDS | {"copy": SOUNDS["雨"] / 2}), tmp_path / "s.zarr")
    assert "soundtex_path" not in soundtex.similar(store, "雨")
    assert soundtex.duplicates(store).confirmed.values.tolist() == [False, False]
    quick = {"seconds": 0.25, "impose": "env_mean"}
    assert len(soundtex.synthesize_batch(tmp_path / "s.zarr", tmp_path / "new", **quick)) == 4
    assert soundtex.report(store, tmp_path / "report").exists()
    with pytest.raises(soundtex.SoundtexError, match="measured from arrays"):
        soundtex.synthesize_batch(store, tmp_path / "other", model="toolbox", **quick)


def test_a_bad_sound_fails_its_own_row(tmp_path):
    store = soundtex.analyze(triples(SOUNDS | {"mute": np.zeros(RATE)}), tmp_path / "s.zarr")
    assert store.status.values.tolist() == ["ok", "ok", "ok", "failed"]
    assert "silence" in store.message.values[-1]


@pytest.mark.parametrize(
    ("more", "problem"),
    [
        (("雨", np.ones(RATE), RATE), "two sounds have the id '雨'"),
        (("a", np.ones(RATE)), "item 3 of the source is not"),
        (("a", np.ones((2, RATE)), RATE), "a: .*transpose"),
        (("a", np.ones(RATE), 3), "rate"),
    ],
)
def test_a_bad_item_is_named(tmp_path, more, problem):
    with pytest.raises(ValueError, match=problem):
        soundtex.analyze([*triples(), more], tmp_path / "s.zarr")
