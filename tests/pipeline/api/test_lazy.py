"""`measure_many(lazy=True)` gives a graph, which computes to what the eager call gives."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import soundtex
from tests.sounds import texture, write

RATE = 20_000
BATCH = np.stack([texture(2, seed=seed) for seed in range(5)])


def refuse(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.filterwarnings("ignore::soundtex.SoundtexWarning")
@pytest.mark.parametrize("stereo", [False, True])
def test_a_dask_array_is_measured_chunk_by_chunk_and_only_when_asked(stereo):
    batch = np.stack([BATCH, BATCH[::-1]], -1) if stereo else BATCH
    options = {"segment": 1, "channel": "each"} if stereo else {}
    with dask.config.set(scheduler=refuse):
        lazy = soundtex.measure_many(
            da.from_array(batch, (2, 15_000, 1)[: batch.ndim]), RATE, lazy=True, **options
        )
    assert lazy.env_mean.chunks[0] == ((8, 8, 4) if stereo else (2, 2, 1))
    xr.testing.assert_identical(lazy.compute(), soundtex.measure_many(batch, RATE, **options))


def test_files_are_read_only_when_asked_and_a_changed_one_changes_the_graphs_name(library):
    lazy, again = (soundtex.measure_many(library, lazy=True) for _ in range(2))
    assert lazy.env_mean.data.name == again.env_mean.data.name
    write(library / "a/s0.wav", texture(3, seed=9))
    assert soundtex.measure_many(library, lazy=True).env_mean.data.name != lazy.env_mean.data.name
    xr.testing.assert_identical(lazy.compute(), soundtex.measure_many(library))


def test_other_samples_of_one_shape_are_never_mistaken_for_each_other():
    for wrap in (np.asarray, da.asarray):
        one, other = (
            soundtex.measure_many(wrap(b), RATE, lazy=True) for b in (BATCH[:2], BATCH[2:4])
        )
        assert abs(one.env_var - other.env_var).max() > 0


def test_a_failure_shows_in_its_row_or_with_strict_when_computed():
    batch = da.concatenate([BATCH[:1], np.zeros((1, 2 * RATE))])
    assert soundtex.measure_many(batch, RATE, lazy=True).status.values.tolist() == ["ok", "failed"]
    strict = soundtex.measure_many(batch, RATE, lazy=True, strict=True)
    with pytest.raises(soundtex.SoundtexError, match=r"1: .*silence"):
        strict.compute()


def test_one_that_is_persisted_on_a_client_goes_into_analyses_and_synthesis(library, client):
    persisted = soundtex.measure_many(library, lazy=True).persist(scheduler=client)
    expected = soundtex.measure_many(library)
    with dask.config.set(scheduler=client):
        xr.testing.assert_allclose(
            soundtex.pca(persisted, workers=0).scores, soundtex.pca(expected).scores
        )
        made = [
            soundtex.synthesize(one.isel(sound=0), seconds=0.25, impose="env_mean").audio
            for one in (persisted, expected)
        ]
    np.testing.assert_array_equal(*made)
