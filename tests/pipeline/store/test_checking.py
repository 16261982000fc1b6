"""Damage is found and named, and the rows that it took are measured again."""

import json
import shutil

import pytest
import xarray as xr
import zarr

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_analysis
from soundtex.store import schema
from tests.programs import run
from tests.sounds import snapshot

SOUNDS = ["a/s0.wav", "b/s1.wav", "a/s2.wav"]


@pytest.fixture
def spread(library, tmp_path):
    """A manifest and its store, whose three sounds lie in three chunks."""
    gaps = [[f"no{n}-{i}.wav" for i in range(schema.CHUNK_ROWS)] for n in range(2)]
    lines = ["path", SOUNDS[0], *gaps[0], SOUNDS[1], *gaps[1], SOUNDS[2]]
    (library / "m.csv").write_text("\n".join(lines))
    run_analysis(library / "m.csv", tmp_path / "s.zarr")
    return library / "m.csv", tmp_path / "s.zarr"


def test_an_empty_chunk_in_the_middle_stops_info_and_analyze(spread):
    manifest, store = spread
    (store / "mod_power/c.1.0.0").write_bytes(b"")
    for use in (lambda: soundtex.info(store), lambda: soundtex.analyze(manifest, store)):
        with pytest.raises(SoundtexError, match=r"damaged: mod_power.*--check"):
            use()


def cut(store):
    file = store / "mod_c1/c.1.0.0.0"
    file.write_bytes(file.read_bytes()[:-9])


def change_a_value(store):
    zarr.open_array(store / "env_var")[schema.CHUNK_ROWS + 1, 5] += 0.001


@pytest.mark.parametrize(
    "harm",
    [
        cut,
        change_a_value,
        lambda store: (store / "env_mean/c.1.0").unlink(),
        lambda store: shutil.copyfile(store / "env_mean/c.0.0", store / "env_mean/c.1.0"),
    ],
)
def test_a_check_names_the_damaged_rows_and_only_those_are_measured_again(spread, harm):
    manifest, store = spread
    before = soundtex.open_store(store).load()
    assert run("info", store, "--check").exit_code == 0
    harm(store)
    result = run("info", store, "--check", "--json")
    assert (result.exit_code, list(json.loads(result.stdout)["damaged"])) == (1, ["b/s1.wav"])
    with pytest.raises(SoundtexError, match="damaged"):
        soundtex.merge(store, store.with_name("copy.zarr"))
    assert not store.with_name("copy.zarr").exists()
    report = run_analysis(manifest, store, check=True)
    assert (report.damaged, report.measured) == (1, 1)
    xr.testing.assert_equal(soundtex.open_store(store), before)


@pytest.mark.parametrize("name", ["status", "rms", "file_size", "soundtex_checksum"])
def test_a_damaged_fact_is_measured_again(library, store, name):
    before = soundtex.open_store(store).load()
    (store / name / "c.0").write_bytes(b"junk")
    result = run("info", store, "--check")
    assert (result.exit_code, result.stdout.count("damaged: ")) == (1, 3)
    xr.testing.assert_equal(soundtex.analyze(library, store, check=True), before)


def test_damage_that_measuring_cannot_mend_is_left_for_a_backup(library, store):
    (store / "label/c.0").write_bytes(b"junk")
    before = snapshot(store)
    with pytest.raises(SoundtexError, match="cannot bring label back"):
        soundtex.analyze(library, store, check=True)
    assert snapshot(store) == before


def test_a_damaged_row_whose_file_is_gone_no_longer_spoils_the_store(spread, library):
    manifest, store = spread
    cut(store)
    (library / "b/s1.wav").unlink()
    assert (soundtex.analyze(manifest, store, check=True).load().status == "ok").sum() == 2
    assert soundtex.info(store, check=True)["damaged"] == {}


def test_a_backup_that_was_partly_refreshed_is_refused(library, store, tmp_path):
    backup = shutil.copytree(store, tmp_path / "backup.zarr")
    (library / "a/s0.wav").unlink()
    soundtex.analyze(library, store, prune=True)
    files = sorted(snapshot(store))
    for number, file in enumerate(files[:-1]):
        shutil.copyfile(store / file, backup / file)
        if number % 9 == 1:
            for use in (soundtex.info, soundtex.open_store, soundtex.noise_distance):
                with pytest.raises(SoundtexError, match="damaged"):
                    use(backup)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("how", ["whole", "sliced", "joined", "appended", "netcdf", "format 2"])
def test_a_dataset_that_xarray_saved_opens_answers_and_can_become_a_store(store, tmp_path, how):
    opened, saved = soundtex.open_store(store), tmp_path / "saved.zarr"
    twin = opened.assign_coords(sound=[f"{sound}+" for sound in opened.sound.values])
    both = xr.concat([opened, twin], "sound", data_vars="all")
    expected = {"sliced": opened.isel(sound=[2, 0]), "joined": both, "appended": both}.get(
        how, opened
    )
    expected = expected.compute()
    if how == "netcdf":
        expected.to_netcdf(saved := tmp_path / "saved.nc", engine="h5netcdf")
    elif how == "appended":
        shutil.copytree(store, saved)
        more = xr.open_zarr(store, consolidated=False, chunks=None).load()
        more = more.assign_coords(sound=twin.sound.values.astype(more.sound.dtype))
        more.to_zarr(saved, append_dim="sound", consolidated=False)
    else:
        expected.to_zarr(saved, zarr_format=2 if how == "format 2" else 3)
    xr.testing.assert_equal(soundtex.open_store(saved), expected)
    assert soundtex.info(saved)["ok"] == expected.sizes["sound"]
    assert soundtex.similar(saved, "a/s0.wav").sizes["sound"] == expected.sizes["sound"] - 1
    with pytest.raises(SoundtexError, match=r"saved by xarray.*soundtex merge"):
        soundtex.annotate(saved, {"sound": ["a/s0.wav"], "note": ["x"]})
    xr.testing.assert_equal(soundtex.merge(saved, tmp_path / "again.zarr"), expected)
