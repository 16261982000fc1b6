"""Workers write their own chunks and WAVs, and the coordinator commits them."""

import pickle
import uuid

import pytest
import xarray as xr

import soundtex
from soundtex.api.runs import run_analysis, run_synthesis
from soundtex.batches.staging import clear_staging, staging_in
from soundtex.batches.synthesis import run as synthesis
from soundtex.execution import pool
from soundtex.locations import location
from soundtex.store.schema import CHUNK_ROWS
from tests.sounds import snapshot, texture, write

QUICK = {"seconds": 0.5, "impose": "env_var"}


@pytest.fixture
def private():
    """A folder in this process's memory, which no worker can reach."""
    return f"memory://{uuid.uuid4().hex}"


def test_no_statistics_pass_through_the_coordinator(library, store, client, tmp_path, monkeypatch):
    received, run = [], pool.Pool.run

    def watched(*arguments, **options):
        for task, value in run(*arguments, **options):
            received.append(len(pickle.dumps(value)))
            yield task, value

    monkeypatch.setattr(pool.Pool, "run", watched)
    assert not run_analysis(library, tmp_path / "there.zarr", client=client).notes
    assert 0 < max(received) < soundtex.open_store(store).mod_c1[0].nbytes / 4
    assert snapshot(tmp_path / "there.zarr") == snapshot(store)


def test_chunks_in_many_parts_give_the_same_store(tmp_path, client):
    write(tmp_path / "a.wav", texture(3))
    lines = [f"a.wav,{row / 250},0.25" for row in range(CHUNK_ROWS + 60)]
    lines[7] = "a.wav,9,1"  # which fails
    manifest = tmp_path / "m.csv"
    for count in (CHUNK_ROWS - 30, len(lines)):  # so that a chunk with rows gains more
        manifest.write_text("\n".join(["path,offset,duration", *lines[:count]]))
        run_analysis(manifest, tmp_path / "there.zarr", client=client)
    report = run_analysis(manifest, tmp_path / "here.zarr", workers=0)
    assert (report.measured, report.failed) == (len(lines) - 1, 1)
    there, here = (soundtex.open_store(tmp_path / f"{name}.zarr") for name in ("there", "here"))
    xr.testing.assert_equal(there, here)


def test_a_store_out_of_the_workers_reach_is_written_here_with_a_note(
    library, store, client, private
):
    (library / "b/s1.wav").rename(library / "b/.hidden")
    run_analysis(library, f"{private}/s.zarr", client=client)
    (library / "b/.hidden").rename(library / "b/s1.wav")
    report = run_analysis(library, f"{private}/s.zarr", client=client)
    assert "limits the run" in report.notes[0]
    xr.testing.assert_equal(soundtex.open_store(f"{private}/s.zarr"), soundtex.open_store(store))


def test_workers_read_their_own_targets_and_write_their_own_wavs(
    store, client, tmp_path, monkeypatch
):
    run_synthesis(soundtex.open_store(store), tmp_path / "here", workers=0, **QUICK)
    monkeypatch.setattr("soundtex.store.chunks.read_statistics", None)
    monkeypatch.setattr("soundtex.batches.synthesis.targets.statistics_of", None)
    monkeypatch.setattr("soundtex.outputs.folder.OutputFolder.write", None)
    assert not run_synthesis(store, tmp_path / "there", client=client, **QUICK).notes
    assert snapshot(tmp_path / "there") == snapshot(tmp_path / "here")


def test_targets_and_wavs_out_of_the_workers_reach_go_through_here_with_a_note(
    library, store, client, private, tmp_path
):
    run_analysis(library, f"{private}/s.zarr")
    report = run_synthesis(f"{private}/s.zarr", f"{private}/out", client=client, **QUICK)
    assert [note.split()[4] for note in report.notes] == ["read", "write"]
    assert report.rows == run_synthesis(store, tmp_path / "out", **QUICK).rows
    for row in report.rows:
        wav = location(f"{private}/out") / row["path"]
        assert wav.read_bytes() == (tmp_path / "out" / row["path"]).read_bytes()


def test_a_row_that_moves_during_a_synthesis_is_never_mistaken_for_another(
    library, store, tmp_path, monkeypatch
):
    hold = synthesis.hold_output

    def prune_first(*arguments):
        (library / "a/s0.wav").unlink()
        run_analysis(library, store, prune=True)
        return hold(*arguments)

    monkeypatch.setattr(synthesis, "hold_output", prune_first)
    report = run_synthesis(store, tmp_path / "out", **QUICK)
    assert (report.made, len(report.failures)) == (0, 3)
    assert all("has changed during this run" in cause for cause in report.failures.values())


def test_a_task_that_wakes_during_a_later_run_changes_nothing(library, tmp_path, monkeypatch):
    store, late, run_task = tmp_path / "s.zarr", [], pool.run_task

    def remember(task, *options):
        results = [task.function(item) for item in task.items]
        late.append(lambda: task.collect(task.items, results))
        return run_task(task, *options)

    def wake_the_others(task, *options):
        outcome = run_task(task, *options)
        for write_results in late:
            write_results()
        return outcome

    monkeypatch.setattr(pool, "run_task", remember)
    run_analysis(library, store, workers=0)
    write(library / "a/s0.wav", texture(2, seed=9))
    monkeypatch.setattr(pool, "run_task", wake_the_others)
    run_analysis(library, store, workers=0)
    for write_results in late:
        write_results()
    monkeypatch.undo()
    run_analysis(library, tmp_path / "clean.zarr", workers=0)
    assert late
    found, clean = (  # their metadata tell of different histories
        {file: data for file, data in snapshot(one).items() if file.name != "zarr.json"}
        for one in (store, tmp_path / "clean.zarr")
    )
    assert found == clean


def test_a_worker_of_a_killed_run_cannot_publish_once_the_next_has_begun(tmp_path):
    folder, wav = tmp_path / ".uncommitted", tmp_path / "a.wav"
    with staging_in(folder) as killed:
        assert killed.try_to_publish(b"first", wav)
        clear_staging(folder)
        with staging_in(folder) as later:
            assert later.try_to_publish(b"second", wav)
            assert not killed.try_to_publish(b"late", wav)
    assert snapshot(tmp_path) == {wav.relative_to(tmp_path): b"second"}
