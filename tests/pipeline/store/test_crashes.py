"""The disk is copied before each step that changes it. Every copy is what a kill might leave."""

import errno
import os
import shutil
import threading
from pathlib import Path

import pytest
import xarray as xr

import soundtex
from soundtex import SoundtexError
from soundtex.store import schema
from tests.sounds import texture, write

EVERY = 7  # of the steps of a run; benchmarks/endurance.py sends real signals


def crash_states(monkeypatch, home, action):
    copies, steps, lock = [], iter(range(10**6)), threading.RLock()

    def copying(real):
        def step(*arguments, **options):
            with lock:
                if Path(arguments[0]).is_dir() or next(steps) % EVERY == 0:
                    copies.append(home.with_name(f"{home.name}{len(copies)}"))
                    shutil.copytree(home, copies[-1])
                return real(*arguments, **options)

        return step

    with monkeypatch.context() as patch:
        for name in ("replace", "rename"):
            patch.setattr(os, name, copying(getattr(os, name)))
        action()
    return copies


def assert_ok_rows_are_whole(dataset, *versions):
    for sound in dataset.sound.values[dataset.status.values == "ok"]:
        row = dataset.sel(sound=sound).drop_vars(["fold", "note"], errors="ignore")
        known = [v.sel(sound=sound)[list(row.data_vars)] for v in versions if sound in v.sound]
        assert any(row.equals(version) for version in known)


@pytest.mark.slow
@pytest.mark.parametrize("run", ["first", "update", "prune"])
def test_a_kill_at_any_step_loses_nothing(library, tmp_path, monkeypatch, run):
    manifest, home = library / "m.csv", tmp_path / "home"
    home.mkdir()
    manifest.write_text("path,fold\ns0,1\ns1,2\n")
    versions = []
    if run != "first":
        versions.append(soundtex.analyze(manifest, home / "s.zarr").load())
        manifest.write_text(
            "path,fold,note\ns0,one,x\ns2,3,y\n" if run == "update" else "path,fold\ns1,2\n"
        )
        write(library / "a/s0.wav", texture(2, seed=9))

    def analyze(where):
        return soundtex.analyze(manifest, where / "s.zarr", prune=run == "prune", progress=False)

    copies = crash_states(monkeypatch, home, lambda: analyze(home))
    expected = soundtex.open_store(home / "s.zarr").load()
    assert len(copies) > 8
    saved = ["s.zarr.pruned-1.csv"] if run == "prune" else []
    for copy in copies[run == "first" :]:  # before its first step, there is no store to open
        assert_ok_rows_are_whole(soundtex.open_store(copy / "s.zarr").load(), expected, *versions)
    for copy in copies:
        analyze(copy)
        xr.testing.assert_equal(
            xr.open_zarr(copy / "s.zarr", consolidated=False, chunks=None), expected
        )
        # A half-written CSV file and its folder stay while their process lives, as this one does.
        temporary = {*copy.glob("soundtex-*"), *copy.glob(".*.partial")} if saved else set()
        left = [path.name for path in set(copy.iterdir()) - temporary]
        assert sorted(left) == ["s.zarr", *saved]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "advice"), [(errno.ENOSPC, "Free some space"), (errno.EROFS, "read-only")]
)
@pytest.mark.parametrize("room", [0, 12, 45])
def test_a_disk_that_refuses_writes_gets_a_clear_error(
    library, store, monkeypatch, number, advice, room
):
    before, writes, real = soundtex.open_store(store).load(), iter(range(10**6)), os.replace
    write(library / "new.wav")

    def replace(*arguments):
        if next(writes) >= room:
            raise OSError(number, os.strerror(number))
        real(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        with pytest.raises(SoundtexError, match=rf"store\.zarr: cannot write.*{advice}"):
            soundtex.analyze(library, store)
    xr.testing.assert_equal(soundtex.open_store(store).isel(sound=slice(3)), before)
    assert (soundtex.analyze(library, store).status == schema.OK).sum() == 4
