import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr

import soundtex
from soundtex import SoundtexError
from tests.sounds import snapshot


def test_plain_xarray_opens_a_store_with_no_help_from_soundtex(store):
    script = (
        "import sys; sys.modules['soundtex'] = sys.modules['soundtex_core'] = None; import xarray;"
        "ds = xarray.open_zarr(sys.argv[1], consolidated=False).load();"
        "print(ds.label.sel(sound='b/s1.wav').item(), ds.mod_c2.sel(part='imag').shape)"
    )
    result = subprocess.run(
        [sys.executable, "-W", "error", "-c", script, store], capture_output=True, text=True
    )
    assert (result.stdout, result.stderr) == ("b (3, 32, 6)\n", "")


def test_the_layout_is_the_documented_one(store):
    dataset = xr.open_zarr(store, consolidated=False)
    assert dataset.mod_c1.dims == ("sound", "channel", "other_channel", "c1_rate")
    assert dataset.mod_c1.dtype == np.float32
    assert dataset.channel.values[[0, -1]].tolist() == [20, 10_000]
    assert dataset.c1_rate.values.tolist() == [3.125, 6.25, 12.5, 25, 50, 100]
    assert dataset.c2_rate.values.tolist() == [1.5625, 3.125, 6.25, 12.5, 25, 50]
    assert dataset.mod_rate.values[[0, -1]].tolist() == [0.5, 200]
    assert json.loads(dataset.attrs["user_columns"]) == {"label": "label"}
    xr.testing.assert_equal(dataset, soundtex.open_store(store))


def test_statistics_are_lazy_and_columns_can_index(store):
    dataset = soundtex.open_store(store)
    assert dataset.mod_power.chunks
    chosen = dataset.where(dataset.label == "a", drop=True)
    assert chosen.sound.values.tolist() == ["a/s0.wav", "a/s2.wav"]
    assert soundtex.open_store(store).path[::-2].values.tolist() == ["b/s1.wav", "a/s0.wav"]


def test_workers_can_read_an_open_store(store, client):
    mean = soundtex.open_store(store).env_mean.mean()
    assert mean.compute(scheduler=client) == mean.compute(scheduler="synchronous")


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("harm", [halve, flip, lambda path: path.unlink()])
@pytest.mark.parametrize("file", ["mod_c1/c.0.0.0.0", "status/c.0", "label/c.0", "channel/c.0"])
def test_a_damaged_chunk_is_never_read_as_data(library, store, file, harm):
    harm(store / file)
    before = snapshot(store)
    for use in (lambda: soundtex.analyze(library, store), lambda: soundtex.info(store)):
        with pytest.raises(SoundtexError, match=f"damaged: {file.split('/')[0]}"):
            use()
    assert snapshot(store) == before
    if not file.startswith("channel"):  # whose labels `open_store` takes from the model
        with pytest.raises(SoundtexError, match="damaged"):
            soundtex.open_store(store).load()


@pytest.mark.parametrize("harm", [halve, lambda path: path.unlink()])
@pytest.mark.parametrize("file", ["zarr.json", "env_var/zarr.json"])
def test_damaged_metadata_is_refused(library, store, file, harm):
    harm(store / file)
    before = snapshot(store)
    for use in (lambda: soundtex.analyze(library, store), lambda: soundtex.open_store(store)):
        with pytest.raises(SoundtexError, match=r"store\.zarr"):
            use()
    assert snapshot(store) == before


def test_a_newer_format_is_refused(library, store):
    zarr.open_group(store).attrs["soundtex_format"] = 99
    for use in (lambda: soundtex.analyze(library, store), lambda: soundtex.open_store(store)):
        with pytest.raises(SoundtexError, match=r"format 99.*Upgrade"):
            use()


def test_someone_elses_files_are_refused_as_a_store(library, tmp_path):
    zarr.open_group(tmp_path / "theirs.zarr").attrs["theirs"] = True
    before = snapshot(tmp_path)
    for where, cause in [
        ("theirs.zarr", "not one of soundtex"),
        ("library", "other files"),
        ("library/a/s0.wav", "is a file"),
    ]:
        with pytest.raises(SoundtexError, match=cause):
            soundtex.analyze(library, tmp_path / where)
    assert snapshot(tmp_path) == before
