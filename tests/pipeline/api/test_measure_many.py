import signal
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr

import soundtex
from soundtex import SoundtexError, SoundtexWarning
from tests import sounds
from tests.sounds import STATISTICS, texture, write

RATE = 20_000
BATCH = np.stack([texture(2, seed=seed) for seed in range(4)])
QUICK = {"seconds": 0.5, "impose": "env_var"}


def measure_many(*arguments, **options):
    return soundtex.measure_many(*arguments, progress=False, **options)


def assert_same_statistics(row, expected):
    for name in STATISTICS:
        np.testing.assert_allclose(row[name], expected[name], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"segment": 2, "channel": "each"}], ids=["whole", "cut"])
def test_a_manifest_gives_what_analyze_stores(tmp_path, options):
    write(tmp_path / "a.wav", np.stack([texture(4), texture(4, seed=1)], 1))
    write(tmp_path / "b.flac", texture(2, 16_000), 16_000)
    table = "path,rms,count,kept,note\na.wav,1,3,true,x\nb.flac,2,,,\ngone.wav,3,4,false,z\n"
    (manifest := tmp_path / "list.csv").write_text(table)
    stored = soundtex.analyze(manifest, tmp_path / "store.zarr", progress=False, **options)
    with pytest.warns(SoundtexWarning, match="gone.wav.*: file not found"):
        result = measure_many(manifest, **options)
    assert {"meta_rms", "count", "kept", "note", "path", "message", *STATISTICS} <= set(result)
    xr.testing.assert_equal(result, stored[list(result)].compute())
    assert result.attrs.items() <= stored.attrs.items()


def test_a_list_gives_a_row_for_each_item_in_its_order(library, monkeypatch):
    monkeypatch.chdir(library)
    slow = texture(2, 16_000)
    items = ["b/s1.wav", BATCH[3], (slow, 16_000), "a/s0.wav", "b/s1.wav"]
    result = measure_many(iter(items), RATE)
    assert result.sound.values.tolist() == ["b/s1.wav", "1", "2", "a/s0.wav", "b/s1.wav#2"]
    assert result.label.values.tolist() == ["b", "", "", "a", "b"]
    assert result.sample_rate.values.tolist() == [RATE, RATE, 16_000, RATE, RATE]
    assert_same_statistics(result.isel(sound=1), soundtex.measure(BATCH[3], rate=RATE))
    assert_same_statistics(result.isel(sound=2), soundtex.measure(slow, rate=16_000))
    assert_same_statistics(result.isel(sound=4), soundtex.measure("b/s1.wav"))
    assert measure_many({"x": "a/s0.wav", 7: (slow, 16_000)}).sound.values.tolist() == ["x", "7"]
    assert measure_many(pd.Series(["b/s1.wav", "a/s0.wav"])).label.values.tolist() == ["b", "a"]
    assert measure_many(["a", "b"]).sizes["sound"] == 3


def test_arrays_are_cut_into_segments_and_audio_channels():
    stereo = np.stack([np.concatenate(BATCH[:2]), np.concatenate(BATCH[2:])], 1)
    result = measure_many(stereo[None], RATE, segment=2, channel="each")
    ids = ["0@0.000#ch1", "0@2.000#ch1", "0@0.000#ch2", "0@2.000#ch2"]
    assert result.sound.values.tolist() == ids
    assert_same_statistics(result, measure_many(BATCH, RATE))


@pytest.mark.parametrize(("owner", "name"), [(ThreadPoolExecutor, "submit"), (Future, "result")])
def test_ctrl_c_waits_until_the_threads_locks_are_safe(monkeypatch, owner, name):
    method, survived = getattr(owner, name), []

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        survived.append(name)
        return method(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)
    with pytest.raises(KeyboardInterrupt):
        soundtex.measure_many(BATCH, RATE, workers=2, progress=False)
    assert survived


def test_threads_change_nothing_and_end_with_the_call():
    before = set(threading.enumerate())
    result = measure_many(BATCH, RATE, workers=3)
    assert set(threading.enumerate()) <= before
    xr.testing.assert_identical(result, measure_many(BATCH, RATE, workers=0))


@pytest.mark.slow
def test_dask_workers_change_nothing(library, client):
    xr.testing.assert_identical(measure_many(library, client=client), measure_many(library))


def test_bad_sounds_fail_their_own_rows_with_one_short_warning(tmp_path):
    (tmp_path / "notes.txt").write_text("not audio")
    items = [np.zeros(9000), BATCH[0], tmp_path / "notes.txt", *[np.full(9000, np.nan)] * 50]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = measure_many(items, RATE)
    (warning,) = caught
    lines = str(warning.message).splitlines()
    assert lines[:2] == ["52 of 53 sounds could not be measured:", "  sound 0: holds only silence"]
    assert "notes.txt" in lines[2]
    assert len(lines) < 10
    assert warning.filename == __file__
    assert result.status.values[:3].tolist() == ["failed", "ok", "failed"]
    assert np.isnan(result.env_mean).all("channel").values[:3].tolist() == [True, False, True]
    assert "NaN" in result.message.values[-1]
    for failing, options in ((items, {"strict": True}), (items[:1], {})):
        with pytest.raises(SoundtexError, match="sound 0: holds only silence"):
            measure_many(failing, RATE, **options)


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        (BATCH, {"rate": None}, "give rate="),
        (BATCH, {"rate": 44.1}, "rate must be a number from 1,000"),
        (BATCH[0], {}, r"\(sounds, samples\).*not \(40000,\). For one sound, use measure"),
        (BATCH.T, {}, r"\(sounds, samples\).*not \(40000, 4\)"),
        (BATCH[:, None], {}, r"\(sounds, samples, audio_channels\), not \(4, 1, 40000\)"),
        ([BATCH[0], BATCH[:2]], {}, r"sounds\[1\]: .*transpose"),
        ({"odd": BATCH[0] * 1j}, {}, r"sounds\['odd'\]: .*real numbers.*not complex128"),
        ((BATCH[0], RATE), {"rate": None}, r"not one \(array, rate\). For one sound, use measure"),
        ([BATCH[0], RATE], {}, r"sounds\[1\] must be a path, an array or \(array, rate\)"),
        ([(RATE, BATCH[0])], {}, r"sounds\[0\]: expected \(array, rate\), and not \(rate, array"),
        ([BATCH[0], None], {}, r"sounds\[1\] must be"),
        ([], {}, "no sounds"),
        (["a.wav"], {}, "a file has its own"),
        (xr.Dataset(), {}, "statistics already"),
        (BATCH, {"model": "caracalla-ri"}, "use measure"),
    ],
)
def test_a_wrong_call_says_what_was_expected(given, options, words):
    with pytest.raises(SoundtexError, match=words):
        measure_many(given, **{"rate": RATE} | options)


def test_an_analysis_says_what_it_expected_in_place_of_audio(measured):
    with pytest.raises(SoundtexError, match="not ndarray: measure_many makes one"):
        soundtex.pca(BATCH)
    for wrong, words in [(0, "must be a path, an array or"), (BATCH[0], "need their rate")]:
        with pytest.raises(SoundtexError, match=f"the sound to match.*{words}"):
            soundtex.similar(measured, wrong)


@pytest.fixture(scope="module")
def measured():
    return measure_many(BATCH, RATE)


def test_a_pair_and_a_synthesis_count_as_the_array_that_they_hold(measured):
    made = soundtex.Synthesis(BATCH[2], RATE, {}, True, 0)
    xr.testing.assert_equal(
        measure_many([(BATCH[0], RATE), BATCH[1], made, BATCH[3]], RATE), measured
    )
    for sound in ((BATCH[2], RATE), made):
        xr.testing.assert_equal(soundtex.measure(sound), soundtex.measure(BATCH[2], rate=RATE))
        nearest = soundtex.similar(measured, sound, top=1)
        assert (nearest.sound.item(), nearest.similarity.item()) == (
            "2",
            pytest.approx(1, abs=1e-4),
        )


def test_a_column_that_was_assigned_comes_with_the_results(measured):
    labelled = measured.assign(place=("sound", list("wxyz")))
    nearest = soundtex.similar(labelled, "0").sortby("sound")
    assert list(nearest) == ["similarity", "place"]
    assert nearest.place.values.tolist() == ["x", "y", "z"]


def test_sounds_in_memory_need_no_index(measured, caplog):
    assert soundtex.build_index(measured) == 0
    assert "no index is built" in caplog.text


def test_a_wrong_shape_or_model_says_what_was_expected(measured, tmp_path):
    one, toolbox = measured.isel(sound=0), soundtex.measure(BATCH[0], rate=RATE, model="toolbox")
    custom = soundtex.measure(BATCH[0], rate=RATE, model={"compression": 0.5})
    means = measured.assign(kind=("sound", list("aabb"))).groupby("kind").mean(keep_attrs=True)
    for call, words in [
        (lambda: soundtex.similar(measured, toolbox), "expected mcdermott2011, and not toolbox"),
        (lambda: soundtex.similar(measured, custom), "compression is 0.3, and not 0.5"),
        (lambda: soundtex.synthesize(one, model="toolbox"), "expected toolbox, and not mcd"),
        (lambda: soundtex.synthesize(one.isel(channel=slice(3))), "32 values, and not 3"),
        (lambda: soundtex.features(means), r"not along kind: give .rename\({'kind': 'sound'}"),
        (lambda: soundtex.synthesize_batch(BATCH, tmp_path), "an audio file, and not ndarray"),
        (lambda: soundtex.compare(BATCH[0], BATCH[1]), "need their rate"),
        (lambda: soundtex.info(measured), "expected a path or a URL, and not Dataset"),
        (lambda: soundtex.pca_statistics(soundtex.pca(measured), 1), "along which component"),
    ]:
        with pytest.raises(SoundtexError, match=words):
            call()
    assert soundtex.features(means.rename(kind="sound")).index.tolist() == ["a", "b"]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Seven files, a copy of the first and a broken one: in a store, as files and as arrays."""
    folder = sounds.library(tmp_path_factory.mktemp("many") / "library", 7)
    write(folder / "a/copy.wav", 0.5 * texture(2, seed=0))
    write(folder / "a/broken.wav", np.zeros(9000))
    stored = soundtex.analyze(folder, folder.with_name("store.zarr"), progress=False)
    audio = {sound: soundfile.read(folder / sound) for sound in stored.sound.values}
    with pytest.warns(SoundtexWarning):
        files, arrays = measure_many(folder), measure_many(audio)
    return stored, files, arrays.assign(label=files.label)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda sounds: soundtex.variation(sounds, by="label"),
        lambda sounds: soundtex.pca(sounds, components=3, where="label = 'a'"),
        soundtex.noise_distance,
        lambda sounds: soundtex.similar(sounds, "b/s1.wav")[["similarity"]],
        lambda sounds: soundtex.similar(sounds, sounds.isel(sound=[1]))[["similarity"]],
        lambda sounds: soundtex.duplicates(sounds)[["group", "similarity"]],
        lambda sounds: soundtex.outliers(sounds, by="label"),
        lambda sounds: soundtex.query(sounds, "SELECT sound, status, brightness FROM sounds"),
    ],
    ids="variation pca noise_distance similar similar_to_a_row duplicates outliers query".split(),  # noqa: SIM905
)
@pytest.mark.slow
def test_an_analysis_answers_as_it_does_for_a_store(corpus, analysis, tmp_path):
    expected, of_files, of_arrays = map(analysis, corpus)
    assert all(expected.sizes.values())
    xr.testing.assert_allclose(of_files, expected)
    without_files = expected.drop_vars("soundtex_path", errors="ignore")
    xr.testing.assert_allclose(of_arrays, without_files, rtol=1e-2, atol=1e-2)
    if expected.analysis not in ("duplicates", "query"):
        soundtex.plot(of_arrays, tmp_path / "figure.svg")
        assert (tmp_path / "figure.svg").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("kind", [1, 2], ids=["files", "arrays"])
def test_the_functions_that_write_files_take_it(corpus, kind, tmp_path):
    result, quiet = corpus[kind], {"progress": False, "workers": 0}
    for suffix in ("csv", "parquet", "nc", "mat"):
        assert soundtex.export(result, tmp_path / f"table.{suffix}") == 8
    page = soundtex.report(result, tmp_path / "report", **quiet)
    playable = {file.suffix for file in page.parent.rglob("*")} & {".flac", ".mp3", ".ogg", ".opus"}
    assert bool(playable) == (kind == 1)  # arrays are not kept

    where = "sound = 'b/s1.wav'"
    made = soundtex.synthesize_batch(result, tmp_path / "new", where=where, **QUICK, **quiet)
    alone = soundtex.synthesize(result.sel(sound="b/s1.wav"), **QUICK)
    written, _ = soundfile.read(tmp_path / "new" / made.path.item())
    np.testing.assert_allclose(written, alone.audio, atol=1e-6)
    ends = result.sel(sound="b/s1.wav"), result.sel(sound=["b/s3.wav"])
    assert len(soundtex.morph(*ends, tmp_path / "morph", steps=2, **QUICK, **quiet)) == 2

    result.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    again = xr.load_dataset(tmp_path / "saved.nc", engine="h5netcdf")
    xr.testing.assert_allclose(soundtex.outliers(again), soundtex.outliers(result))


def test_the_recordings_of_files_can_be_found_again_and_arrays_say_that_they_have_none(
    library, tmp_path
):
    options = {"model": "toolbox", "progress": False, **QUICK}
    files = measure_many([library / "a/s0.wav"])
    assert len(soundtex.synthesize_batch(files, tmp_path / "files", **options)) == 1
    with pytest.raises(SoundtexError, match="name no recordings"):
        soundtex.synthesize_batch(measure_many(BATCH[:1], RATE), tmp_path / "arrays", **options)
