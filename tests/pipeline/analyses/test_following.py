"""From examples to stretches and labels, and from each result to the next command."""

import csv
import json
import shlex
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import soundfile

import soundtex
from tests.field import PULSING, RATE, pulsing, write_card
from tests.programs import run
from tests.sounds import texture, write
from tests.tags import FORMULA, MARKUP

FIRST, QUIET, LAST = PULSING
STRETCHES = [(FIRST, 9, 21), (LAST, 0, 6)]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("field")
    soundtex.analyze(write_card(home / "card"), home / "card.zarr", segment=3)
    for seed in (0, 1):
        write(home / f"examples/{seed}.wav", pulsing(3, 20 + seed))
    return home


@pytest.fixture
def store(home, tmp_path):
    return shutil.copytree(home / "card.zarr", tmp_path / "card.zarr")


@pytest.fixture(scope="module")
def stretches(home):
    return soundtex.similar(home / "card.zarr", home / "examples", join=True)


def spans(result):
    return list(zip(result.path.values, result.start.values, result.end.values, strict=True))


def tabbed(file):
    return [line.split("\t") for line in file.read_text("utf-8").splitlines()]


def test_hits_join_into_stretches_with_clock_times(stretches):
    assert spans(stretches) == STRETCHES
    assert stretches.hits.values.tolist() == [4, 2]
    assert stretches.clock_end.values.tolist() == ["2024-05-01 23:00:21", "2024-05-02 01:00:06"]
    calendar = soundtex.plot(stretches).axes[0].images[0].get_array()
    assert (calendar[23, 0], calendar[0, 1], calendar[1, 1], calendar.count()) == (0.4, 0, 0.2, 3)


def test_an_example_may_be_a_row_or_a_stretch_of_a_file(home, store):
    by_row = soundtex.similar(store, f"{FIRST}@12.000", top=3)
    assert f"{FIRST}@12.000" not in by_row.sound
    for to, options in [
        (f"{FIRST}@12-15", {}),
        (home / "card" / FIRST, {"offset": 12, "duration": 3}),
    ]:
        found = soundtex.similar(store, to, top=4, **options)
        assert found.sound.values.tolist() == [f"{FIRST}@12.000", *by_row.sound.values]
    assert spans(soundtex.similar(store, f"{FIRST}@12.000", join=True)) == STRETCHES


def test_a_counter_example_sinks_what_is_like_it_with_or_without_an_index(store):
    like, other = [f"{FIRST}@12.000", f"{QUIET}@0.000"], f"{FIRST}@15.000"
    assert soundtex.similar(store, like, top=1).sound.item().startswith((FIRST, LAST))
    exact = soundtex.similar(store, like, unlike=other, top=30).similarity.to_series()
    plain = soundtex.similar(store, like, top=30).similarity.to_series()
    pulsing_rows = [f"{FIRST}@9.000", f"{FIRST}@18.000", f"{LAST}@0.000", f"{LAST}@3.000"]
    assert (exact[pulsing_rows] < plain[pulsing_rows]).all()
    soundtex.build_index(store)
    for options in ({"top": 30}, {"threshold": -1}):
        indexed = soundtex.similar(store, like, unlike=other, **options).similarity.to_series()
        np.testing.assert_allclose(indexed[exact.index], exact, atol=1e-3)


@pytest.mark.slow
def test_a_threshold_above_every_row_gives_empty_results(store, tmp_path):
    files = "--out", tmp_path / "t.csv", "--plot", tmp_path / "f.png"
    result = run("similar", store, f"{FIRST}@12-16", "--join", "--threshold", 1, *files)
    assert (result.exit_code, len(pd.read_csv(tmp_path / "t.csv"))) == (0, 0)


def test_words_get_a_query_that_finds_them(store):
    message = run("similar", store, "café", "noir").stderr
    found = run(*shlex.split(message[message.index("soundtex query") :])[1:])
    assert len(found.stdout.splitlines()) == 31


@pytest.mark.parametrize(
    ("question", "suffix"),
    [
        (f"similar {FIRST}@12.000 --top 2", "csv"),
        ("outliers --top 2", "parquet"),
        ("label --groups 2 --where 'rms > 0 AND \"offset\" = 27'", "json"),
        ("query 'SELECT sound FROM sounds LIMIT 2 OFFSET 9'", "csv"),
        ("query 'SELECT * FROM sounds LIMIT 2 OFFSET 9'", "csv"),
    ],
)
def test_a_results_table_means_the_same_excerpts_with_the_same_ids(
    store, tmp_path, question, suffix
):
    (command, *rest), table = shlex.split(question), tmp_path / f"result.{suffix}"
    assert run(command, store, *rest, "--out", table).exit_code == 0
    again = soundtex.analyze(table, tmp_path / "again.zarr", strict=True)
    first = soundtex.open_store(store).sel(sound=again.sound)
    for name in ("offset", "mod_power", "clock_time", "tag_category", "tag_description"):
        np.testing.assert_array_equal(again[name], first[name])


@pytest.mark.slow
def test_a_result_goes_to_analyze_annotate_and_synthesize(store, stretches, tmp_path):
    assert soundtex.analyze(stretches, tmp_path / "s.zarr").duration.values.tolist() == [12, 6]
    rows = soundtex.annotate(store, stretches.assign(heard=("sound", ["yes", "no"])))
    assert rows.heard.values.tolist() == [""] * 3 + ["yes"] * 4 + [""] * 13 + ["no"] * 2 + [""] * 8

    run("similar", store, f"{FIRST}@12.000", "--top", 1, "--out", table := tmp_path / "t.csv")
    soundtex.annotate(store, table)
    assert soundtex.info(store)["annotated"] == ["score", "heard", "similarity"]
    made = soundtex.synthesize_batch(table, tmp_path / "out", seconds=0.5, impose="marginals")
    assert made.source.tolist() == pd.read_csv(table).sound.tolist()


def test_exported_audio_has_the_very_samples_and_is_a_source(home, stretches, tmp_path):
    assert soundtex.export(stretches, tmp_path / "picked", audio=True) == 2
    manifest = pd.read_csv(tmp_path / "picked/manifest.csv")
    for (name, start, end), file in zip(STRETCHES, manifest.path, strict=True):
        original = soundfile.read(home / "card" / name)[0][start * RATE : end * RATE]
        np.testing.assert_array_equal(soundfile.read(tmp_path / "picked" / file)[0], original)
    again = soundtex.analyze(tmp_path / "picked/manifest.csv", tmp_path / "s.zarr")
    assert again.clock_time.to_series().equals(stretches.clock_time.to_series())
    with pytest.raises(soundtex.SoundtexError, match="holds other files"):
        soundtex.export(stretches, tmp_path / "picked", audio=True)


def test_whole_files_are_copied_within_the_folder_and_a_missing_one_is_named(tmp_path):
    files = [write(tmp_path / f"{seed}.flac", texture(seed=seed)) for seed in range(4)]
    table = pd.DataFrame({"id": ["../a", "B.wav", "b", "lost"], "path": files})
    files[3].unlink()
    with pytest.raises(soundtex.SoundtexError, match=r"has 3 sound.*lacks 1"):
        soundtex.export(table, tmp_path / "out", audio=True)
    copies = {file.read_bytes() for file in (tmp_path / "out").rglob("*.flac")}
    assert copies == {file.read_bytes() for file in files[:3]}


def test_a_raven_table_runs_through_its_files_and_reads_back(stretches, tmp_path):
    soundtex.export(stretches, table := tmp_path / "rain.txt", labels="raven")
    rows = pd.read_csv(table, sep="\t")
    times = rows[["Begin Time (s)", "End Time (s)", "File Offset (s)"]].to_numpy().tolist()
    assert times == [[9, 21, 9], [30, 36, 0]]
    again = soundtex.analyze(table, tmp_path / "s.zarr")
    assert (again.offset.values.tolist(), again.duration.values.tolist()) == ([9, 0], [12, 6])


def test_audacity_gets_a_file_for_each_recording_and_nobodys_labels_are_lost(store, tmp_path):
    with pytest.raises(soundtex.SoundtexError, match="of one recording"):
        soundtex.export(store, tmp_path / "a.txt", labels="audacity")
    assert soundtex.export(store, tmp_path / "labels", labels="audacity", by="tag_title") == 3
    file = tmp_path / "labels/20240501_230000.labels.txt"
    assert tabbed(file) == [["0.000000", "30.000000", MARKUP]]
    file.write_text("1\t2\tmine\n")
    with pytest.raises(soundtex.SoundtexError, match="would be lost"):
        soundtex.export(store, tmp_path / "labels", labels="audacity", by="tag_title")


@pytest.mark.slow
def test_tags_stay_text_through_every_output(store, tmp_path):
    texts = {"tag_description": FORMULA, "tag_title": MARKUP, "tag_keywords": '"café noir'}
    for suffix in ("csv", "json"):
        printed = run("outliers", store, "--top", 1, "--out", tmp_path / f"t.{suffix}").stdout
    assert all(text in printed for text in texts.values())
    assert json.loads((tmp_path / "t.json").read_text())[0].items() >= texts.items()
    soundtex.export(tmp_path / "t.json", tmp_path / "audio", audio=True)
    soundtex.export(store, tmp_path / "wide.csv", where='"offset" = 0')
    for file in ("t.csv", "audio/manifest.csv", "wide.csv"):
        row = next(csv.DictReader((tmp_path / file).read_text("utf-8").splitlines()))
        assert row.items() >= (texts | {"tag_description": f"'{FORMULA}"}).items()
    for name, text in texts.items():
        soundtex.export(store, tmp_path / "r.txt", labels="raven", by=name)
        assert not tabbed(tmp_path / "r.txt")[1][10].startswith(("=", '"'))
        read = soundtex.analyze(tmp_path / "r.txt", tmp_path / f"{name}.zarr", duration=0.5)
        assert set(read.Annotation.values) == {text}
    assert run("info", store, "--plot", tmp_path / "f.svg", "--by", "tag_title").exit_code == 0
    assert any(
        MARKUP in text for text in ElementTree.parse(tmp_path / "f.svg").getroot().itertext()
    )


def test_any_column_is_drawn_by_the_hour_or_the_lack_of_times_is_explained(store, path):
    rows = soundtex.query(store, f"SELECT avg(sparsity) AS mean FROM sounds WHERE path = '{LAST}'")
    calendar = soundtex.plot(store, by="sparsity").axes[0].images[0].get_array()
    assert calendar[1, 1] == pytest.approx(rows["mean"].item())
    with pytest.raises(soundtex.SoundtexError, match="no clock times"):
        soundtex.plot(path, by="kind")
