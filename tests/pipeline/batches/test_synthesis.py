import csv
import shutil
from functools import partial
from pathlib import PureWindowsPath

import numpy as np
import pytest
import soundfile
import xarray as xr

import soundtex
from soundtex import SoundtexError
from soundtex.api.runs import run_synthesis
from soundtex.outputs import folder
from soundtex.outputs.naming import wav_name
from tests.reference import textbook
from tests.sounds import STATISTICS, arrays, snapshot, texture, write

QUICK = {"seconds": 0.5, "impose": "env_var"}


def wavs(out):
    return {str(path): data for path, data in snapshot(out).items() if path.suffix == ".wav"}


def test_a_wav_has_the_stored_statistics_and_the_manifest_says_how_well(library, store, tmp_path):
    shutil.rmtree(library)
    row = soundtex.open_store(store).sel(sound=["a/s0.wav"])
    manifest = soundtex.synthesize_batch(row, tmp_path / "out", seconds=2)
    listed = manifest.iloc[0]
    path = tmp_path / "out" / listed.path
    audio, rate = soundfile.read(path)
    assert (listed.path, listed.source, listed.seed, listed.gain) == (
        "a/s0.wav.seed0.wav",
        "a/s0.wav",
        0,
        1,
    )
    assert (len(audio), rate, soundfile.info(path).subtype) == (40_000, 20_000, "PCM_24")
    assert audio.std() == pytest.approx(0.03, rel=1e-3)
    judged = textbook.snr(
        arrays(row.isel(sound=0)), textbook.measure(textbook.prepare(audio), loop=True)
    )
    assert listed.converged
    assert all(abs(listed[f"snr_{name}"] - db) < 1 for name, db in judged.items() if db < 35)
    alone = soundtex.synthesize(row, seconds=2)
    assert np.abs(alone.audio - audio).max() <= 2**-24
    assert alone.iterations == listed.iterations


def test_samples_do_not_depend_on_workers_or_order(store, client, tmp_path):
    dataset, options = soundtex.open_store(store), {"seconds": 0.5, "impose": "marginals,mod_c1"}
    soundtex.synthesize_batch(dataset, tmp_path / "here", seeds=2, workers=0, **options)
    for seed in (1, 0):
        backwards = dataset.isel(sound=[2, 1, 0])
        soundtex.synthesize_batch(
            backwards, tmp_path / "there", seed=seed, client=client, **options
        )
    assert len(set(wavs(tmp_path / "here").values())) == 6
    assert snapshot(tmp_path / "here") == snapshot(tmp_path / "there")


def test_only_what_is_missing_or_out_of_date_is_made(library, store, tmp_path):
    out = tmp_path / "out"
    assert run_synthesis(store, out, **QUICK).made == 3
    assert run_synthesis(store, out, seeds=2, **QUICK).made == 3
    before = snapshot(out)
    (out / "a/s0.wav.seed1.wav").unlink()
    assert run_synthesis(store, out, seeds=2, **QUICK).made == 1
    assert snapshot(out) == before
    write(library / "b/s1.wav", texture(seed=8))
    soundtex.analyze(library, store)
    assert run_synthesis(store, out, seeds=2, **QUICK).made == 2


def test_a_column_added_in_a_spreadsheet_is_kept(store, tmp_path):
    manifest = tmp_path / "out" / "manifest.csv"
    run_synthesis(store, manifest.parent, **QUICK)
    header, *lines = manifest.read_text().replace(",", ";").replace("True", "TRUE").splitlines()
    manifest.write_text(
        "\n".join([f"{header};verdict", *(f"{line};très bien" for line in lines)]), "utf-16"
    )
    table = soundtex.synthesize_batch(store, manifest.parent, seeds=2, **QUICK)
    assert table.verdict.fillna("").tolist() == ["très bien", ""] * 3
    assert table.converged.tolist() == [True] * 6


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"seconds": 1}, "seconds was 0.5"),
        ({"impose": "env_mean"}, "impose"),
        ({"model": "toolbox"}, "convention"),
    ],
)
def test_other_options_are_refused_by_name(store, tmp_path, options, named):
    run_synthesis(store, tmp_path / "out", **QUICK)
    before = snapshot(tmp_path / "out")
    with pytest.raises(SoundtexError, match=named):
        run_synthesis(store, tmp_path / "out", **QUICK | options)
    assert snapshot(tmp_path / "out") == before


def test_a_folder_with_other_files_is_refused(library, store):
    before = snapshot(library)
    with pytest.raises(SoundtexError, match="holds other files"):
        run_synthesis(store, library, **QUICK)
    assert snapshot(library) == before


def test_any_id_gives_its_own_file_inside_the_folder_and_comes_back_as_text(tmp_path):
    ids = [
        "../x",
        "/x",
        "_/x",
        "a/../../x",
        ".x",
        "a\\b",
        "=1+1",
        "'q",
        "-1",
        "007",
        " x",
        "x" * 300,
        "x" * 301,
        "manifest.csv/x",
        "a\nb",
        "a.wav",
        "a.flac",
    ]
    one = soundtex.measure(texture(), rate=20_000)
    out = tmp_path / "deep" / "out"
    table = soundtex.synthesize_batch(
        xr.concat([one] * len(ids), "sound").assign_coords(sound=ids), out, **QUICK
    )
    assert table.source.tolist() == ids
    assert len(wavs(out)) == len(wavs(tmp_path)) == len(ids)
    with (out / "manifest.csv").open(newline="") as file:
        assert not any(
            row[key].startswith(("=", "-"))
            for row in csv.DictReader(file)
            for key in ("path", "source")
        )
    again = soundtex.analyze(out / "manifest.csv", tmp_path / "again.zarr")
    assert (again.status == "ok").all()
    assert sorted(again.source.values) == sorted(sound.strip() for sound in ids)


def test_a_link_does_not_lead_a_file_out_of_the_folder(store, tmp_path):
    out, elsewhere = tmp_path / "out", tmp_path / "elsewhere"
    run_synthesis(store, out, **QUICK)
    shutil.rmtree(out / "b")
    elsewhere.mkdir()
    (out / "b").symlink_to(elsewhere)
    assert list(run_synthesis(store, out, **QUICK).failures) == ["b/s1.wav, seed 0"]
    assert not snapshot(elsewhere)


def test_a_loud_source_is_scaled_down_rather_than_clipped(tmp_path):
    source = write(tmp_path / "loud.wav", texture() * 30, subtype="FLOAT")
    row = soundtex.synthesize_batch(source, tmp_path / "out", **QUICK).iloc[0]
    audio, _ = soundfile.read(tmp_path / "out" / "loud.wav.seed0.wav")
    assert 0.99 < np.abs(audio).max() < 1
    assert audio.std() == pytest.approx(0.9 * row.gain, rel=1e-3)


def test_rows_that_are_not_ok_are_skipped_and_a_bad_one_fails_alone(library, store, tmp_path):
    (library / "bad.wav").touch()
    dataset = soundtex.analyze(library, store).load()
    dataset.env_var[0, 0] = -1
    report = run_synthesis(dataset, tmp_path / "out", **QUICK)
    assert (report.skipped, report.made) == (1, 2)
    assert "env_var" in report.failures["a/s0.wav, seed 0"]


def test_another_model_measures_each_recording_afresh(library, store, tmp_path):
    moved = library.rename(tmp_path / "moved")
    with pytest.raises(SoundtexError, match=r"s0\.wav: no such file"):
        soundtex.synthesize_batch(store, tmp_path / "out", model="toolbox", **QUICK)
    table = soundtex.synthesize_batch(store, tmp_path / "out", model="toolbox", root=moved, **QUICK)
    audio, _ = soundfile.read(tmp_path / "out" / table.path[0])
    target = arrays(soundtex.measure(moved / "a/s0.wav", model="toolbox"))
    with np.errstate(invalid="ignore"):
        got = textbook.measure(textbook.prepare(audio), "toolbox", loop=True)
    assert textbook.snr(target, got)["env_var"] >= 30
    assert [name for name in table if name.startswith("snr_")] == [
        f"snr_{name}" for name in STATISTICS
    ]


@pytest.mark.parametrize(
    "sound", ["12:30 rain?.wav", 'a"b<c>|*', "CON", "nul.wav", "aux/x", "take./x", "b /lpt1.x"]
)
def test_every_name_is_legal_on_windows(sound):
    path = PureWindowsPath(wav_name(sound, 0))
    assert not set(str(path)) & set('<>:"|?*')
    for part in path.parts:
        assert part[-1] not in ". "
        assert part.split(".")[0].upper() not in ("CON", "NUL", "AUX", "LPT1")
    assert wav_name("console/auxiliary.wav", 0) == "console/auxiliary.wav.seed0.wav"


def test_a_wav_keeps_the_name_that_the_first_release_gave_it(tmp_path, monkeypatch):
    source = write(tmp_path / "12:30.wav")
    with monkeypatch.context() as patch:
        patch.setattr(folder, "wav_name", partial(wav_name, for_windows=False))
        run_synthesis(source, tmp_path / "out", **QUICK)
    report = run_synthesis(source, tmp_path / "out", seeds=2, **QUICK)
    assert (report.made, [":" in row["path"] for row in report.rows]) == (1, [True, False])


def test_rows_in_the_journal_of_a_large_manifest_outlast_a_kill(store, tmp_path, monkeypatch):
    out, save = tmp_path / "out", folder.OutputFolder.save
    run_synthesis(store, out, seeds=3, **QUICK)
    manifest = (out / "manifest.csv").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(folder, "SMALL_MANIFEST_ROWS", 0)
        patch.setattr(folder.OutputFolder, "save", lambda self, **_: save(self, whole=False))
        run_synthesis(store, out, seeds=4, **QUICK)
    assert (out / "manifest.csv").read_bytes() == manifest
    assert run_synthesis(store, out, seeds=4, **QUICK).made == 0
    run_synthesis(store, tmp_path / "calm", seeds=4, **QUICK)
    assert snapshot(out) == snapshot(tmp_path / "calm")


def test_a_dry_run_counts_what_is_missing_and_writes_nothing(store, tmp_path):
    out = tmp_path / "out"
    assert soundtex.synthesize_batch(store, out, dry_run=True, **QUICK).to_make.item() == 3
    assert not out.exists()
    soundtex.synthesize_batch(store, out, **QUICK)
    before = snapshot(out)
    plan = soundtex.synthesize_batch(store, out, seeds=3, dry_run=True, workers=2, **QUICK).iloc[0]
    assert snapshot(out) == before
    assert (plan.sounds, plan.to_make, plan.already_there, plan.workers) == (3, 6, 3, 2)
    assert plan.bytes == 2 * sum(map(len, wavs(out).values()))
    assert 0 < plan.seconds == pytest.approx(plan.core_seconds / 2)


def test_a_wav_of_an_odd_length_is_padded_as_riff_requires(store, tmp_path):
    options = {"seconds": 0.50005, "impose": "env_var", "where": "label = 'b'"}
    soundtex.synthesize_batch(store, tmp_path / "out", **options)
    data = (file := tmp_path / "out/b/s1.wav.seed0.wav").read_bytes()
    assert len(data) == 44 + 3 * 10_001 + 1 == int.from_bytes(data[4:8], "little") + 8
    assert soundfile.info(file).frames == 10_001
