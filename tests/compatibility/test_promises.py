"""Programs written for any release keep working, and what it stored opens whole."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import soundtex
from soundtex.analyses import stored_index
from soundtex.experiments import run_data
from tests.compatibility import fixtures, interface
from tests.sounds import STATISTICS, snapshot, texture, write

RECORDS = {release: fixtures.record_of(release) for release in fixtures.RELEASES}
STORES = ("library.zarr", "segments.zarr")

# The sounds are a second long, to keep the archive small.
pytestmark = pytest.mark.filterwarnings("ignore:.*s long:soundtex.SoundtexWarning")


@pytest.fixture(params=RECORDS)
def release(request):
    return request.param


def each_entry(part):
    """Run a test for each release, and each entry in that part of its record."""
    pairs = [(release, entry) for release, record in RECORDS.items() for entry in record[part]]
    return pytest.mark.parametrize(("release", "entry"), pairs)


@pytest.fixture
def record(release):
    return RECORDS[release]


@pytest.fixture
def home(release, tmp_path, monkeypatch):
    fixtures.unpack(tmp_path / "home", release)
    monkeypatch.chdir(tmp_path / "home")
    return tmp_path / "home"


def lost(old, new, where=""):
    """What `old` has that `new` lacks or has changed. Additions are free."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{where}/{key} is gone" for key in old if key not in new]
        return gone + [x for k in old if k in new for x in lost(old[k], new[k], f"{where}/{k}")]
    if isinstance(old, list) and isinstance(new, list):
        return [f"{where}/{item} is gone" for item in old if item not in new]
    return [] if old == new else [f"{where} was {old} and is {new}"]


def broken_calls(old, new):
    """An old call also breaks on a new parameter with no default, but not on a new default."""
    old = {
        name: {k: v for k, v in entry.items() if v != interface.REQUIRED}
        for name, entry in old.items()
    }
    needed = [n for n in new if n not in old and new[n]["default"] == interface.REQUIRED]
    return lost(old, new) + [f"{name} is new and required" for name in needed]


def times_of(folder, pattern):
    times = {path: path.stat().st_mtime_ns for path in Path(folder).glob(pattern) if path.is_file()}
    assert times
    return times


def test_the_comparison_notices_what_would_break_a_program():
    old = {"a": {"default": "1", "position": 0}, "b": {"default": "required"}}
    assert not broken_calls(old, old | {"b": {"default": "2"}, "c": {"default": "3"}})
    assert broken_calls(old, {"a": {"default": "2", "position": 1}, "c": old["b"]}) == [
        "/b is gone",
        "/a/default was 1 and is 2",
        "/a/position was 0 and is 1",
        "c is new and required",
    ]


def test_every_exported_name_takes_the_calls_that_it_took(record):
    now = interface.signatures()
    assert record["signatures"].keys() <= now.keys()
    for name, old in record["signatures"].items():
        assert not broken_calls(old.get("parameters", {}), now[name].get("parameters", {})), name
        assert not lost(old.get("bases"), now[name].get("bases")), name


def test_every_command_takes_the_flags_that_it_took(record):
    now = interface.commands()
    assert record["commands"].keys() <= now.keys()
    for name, old in record["commands"].items():
        assert not broken_calls(old, now[name]), name


@each_entry("results")
def test_a_result_has_all_that_it_had(home, record, entry):
    assert not lost(record["results"][entry], interface.outline(interface.CALLS[entry]()))


@each_entry("presets")
def test_a_preset_keeps_its_settings(record, entry):
    now, old = json.loads(json.dumps(soundtex.models(entry)[entry]["config"])), record["presets"]
    assert {field: now.get(field) for field in old[entry]} == old[entry]


@pytest.mark.parametrize("name", STORES)
def test_a_store_opens_whole_and_reading_leaves_it_alone(home, record, name):
    before, plain = times_of(name, "**/*"), xr.load_dataset(name, engine="zarr", consolidated=False)
    opened = soundtex.open_store(name).load()
    assert not lost(record["stored"][name], interface.outline(opened))
    for variable in plain.variables:
        np.testing.assert_array_equal(
            opened[variable].to_numpy().tolist(), plain[variable].to_numpy().tolist()
        )
    assert soundtex.info(name)["sounds"] == plain.sizes["sound"]
    assert times_of(name, "**/*") == before


@each_entry("answers")
def test_a_store_and_a_saved_fit_give_the_answers_that_they_gave(home, record, entry):
    answer = fixtures.ANSWERS[entry]().to_numpy().ravel()
    np.testing.assert_allclose(answer, record["answers"][entry], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("release", ["fd9aba5"])
def test_an_index_is_used_before_and_after_its_store_resumes(home):
    assert soundtex.info("library.zarr")["index"] == "up to date"
    fixtures.JOBS["library.zarr"]()
    assert soundtex.info("library.zarr")["index"] == "up to date"
    found, exact = (soundtex.similar("library.zarr", "steady-0", exact=e) for e in (False, True))
    xr.testing.assert_allclose(found.similarity, exact.similarity, atol=1e-3)


@pytest.mark.parametrize("release", ["fd9aba5"])
def test_an_index_takes_in_a_new_row(home, monkeypatch):
    monkeypatch.setattr(stored_index, "MIN_ROWS_TO_ADD_TO", 2)
    monkeypatch.setattr(stored_index, "MAX_CHANGED", 1)
    before = soundtex.similar("library.zarr", "steady-0").similarity
    write("sounds/new.wav", texture(1, seed=9))
    Path("library.csv").write_text(fixtures.MANIFEST + "new,sounds/new.wav,steady,9,", "utf-8")
    fixtures.JOBS["library.zarr"]()
    assert soundtex.info("library.zarr")["index"] == "out of date"
    soundtex.build_index("library.zarr", progress=False)
    after = soundtex.similar("library.zarr", "steady-0").similarity
    xr.testing.assert_allclose(after.drop_sel(sound="new"), before)


@pytest.mark.parametrize("name", STORES)
def test_a_store_resumes_without_reading_a_recording_again(home, name):
    before = soundtex.open_store(name).load()
    for path, time in times_of("sounds", "*/*.wav").items():  # same size and time, but unreadable
        path.write_bytes(bytes(path.stat().st_size))
        os.utime(path, ns=(time, time))
    after = fixtures.JOBS[name]().load()
    for variable in before.variables.keys() - {"message"}:
        xr.testing.assert_equal(after[variable].variable, before[variable].variable)


def test_a_store_takes_a_new_row_and_drops_an_old_one(home):
    before = soundtex.open_store("library.zarr").load()
    write("sounds/new.wav", texture(1, seed=9))
    lines = [line for line in fixtures.MANIFEST.splitlines() if not line.startswith("steady-1")]
    Path("library.csv").write_text("\n".join([*lines, "new,sounds/new.wav,steady,9,"]), "utf-8")
    after = soundtex.analyze("library.csv", "library.zarr", prune=True, **fixtures.QUIET).load()
    kept = ["steady-0", "pulsing-2", "pulsing-3"]
    assert sorted(after.sound.values) == sorted([*kept, "empty", "new"])
    for name in (*STATISTICS, "label", "height_m", "status"):
        xr.testing.assert_equal(
            *(store[name].sel(sound=kept).variable for store in (after, before))
        )
    rows = soundtex.query("library.zarr", "SELECT sound FROM sounds WHERE brightness > 0")
    assert sorted(rows.sound.values) == sorted([*kept, "new"])


def test_an_output_folder_resumes_and_takes_another_seed(home, record):
    before, manifest = times_of("synthetic", "*.wav"), pd.read_csv("synthetic/manifest.csv")
    assert not lost(record["stored"]["synthetic"], interface.outline(fixtures.JOBS["synthetic"]()))
    assert times_of("synthetic", "*.wav") == before
    assert len(fixtures.JOBS["synthetic"](seeds=2)) == 4
    assert times_of("synthetic", "*.seed0.wav") == before
    now = pd.read_csv("synthetic/manifest.csv").query("seed == 0").reset_index(drop=True)
    pd.testing.assert_frame_equal(now[manifest.columns], manifest)


def test_a_workflow_folder_is_made_again_by_this_code_and_loses_nothing(
    home, release, record, caplog
):
    work, scores = times_of("run/work", "*/*/**/*"), pd.read_csv("run/tables/model-scores.csv")
    heard, (key,) = snapshot(Path("run/stimuli")), Path("run/keys").iterdir()
    fingerprint = json.loads(Path("run/run.json").read_text())["corpus"]["fingerprint"]
    parts = ("index.html", "run.json", "recipe.toml", "tables", "figures", "stimuli")
    results = {path: data for path, data in snapshot(Path("run")).items() if path.parts[0] in parts}
    found = fixtures.JOBS["run"]()
    assert found.synthesized == 2
    assert snapshot(Path("run/earlier", fixtures.RELEASES[release])) == results
    assert "2 folder(s) of work were made by another version" in caplog.text
    assert work.items() <= times_of("run/work", "*/*/**/*").items()
    assert snapshot(key.with_suffix("")) == heard
    assert not lost(record["stored"]["run"], interface.outline(found))
    assert found.tables["model-scores"]["n"].tolist() == scores["n"].tolist()
    assert json.loads(Path("run/run.json").read_text())["corpus"]["fingerprint"] == fingerprint
    by_label = soundtex.score_answers("run", "participant.json").tables["people-by-label"]
    assert by_label.set_index("label")["mean"].to_dict() == fixtures.RATINGS


@pytest.mark.slow
@pytest.mark.parametrize("release", ["42123a7"])
def test_a_workflows_stimuli_are_at_the_distances_that_were_its_scores(home, monkeypatch):
    scores, stimuli = map(pd.read_csv, ["run/tables/model-scores.csv", "run/stimuli/manifest.csv"])
    monkeypatch.setattr(run_data, "write_stimuli", lambda *_: (stimuli, []))  # and not new ones
    found = fixtures.JOBS["run"]().tables["model-distances"]
    same = ["measure", "condition", "n", "mean", "standard_error"]
    pd.testing.assert_frame_equal(found[same], scores[same], check_dtype=False, atol=1e-6)
    times, again = times_of("run", "**/*.wav"), fixtures.JOBS["run"]()
    assert (again.measured, again.synthesized) == (0, 0)
    assert times_of("run", "**/*.wav") == times


def test_a_participants_file_is_scored_and_another_test_is_built(home, record):
    shutil.rmtree("sounds")
    found = soundtex.score_answers("run", "participant.json")
    assert not lost(record["stored"]["participant.json"], interface.outline(found))
    assert found.tables["people-by-label"].set_index("label")["mean"].to_dict() == fixtures.RATINGS
    assert len(list(soundtex.listening_test("run").parent.glob("audio/*.wav"))) == 4
