import json

import pytest

import soundtex
from tests.experiments import labelled_corpus, recipe
from tests.programs import run


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    home = tmp_path_factory.mktemp("answers")
    conditions = {"original": 'kind = "original"', "noise": 'kind = "matched-noise"'}
    file = recipe(home / "own.toml", 'kind = "rating"; reference = "original"', conditions)
    soundtex.run_workflow(file, labelled_corpus(home / "corpus", 1), home / "out", workers=0)
    soundtex.listening_test(home / "out")
    return home / "out"


def saved(out, file, name, rating, count=2, **changed):
    key = json.loads(next((out / "keys").iterdir()).read_text())
    answers = [
        {"trial": trial, "heard": list(shown["audio"]), "response": rating}
        for trial, shown in key["trials"].items()
    ]
    header = {"soundtex_format": 1, "test": key["test"], "participant": name, "sitting": name}
    file.write_text(json.dumps(header | {"answers": answers[:count]} | changed))
    return file


def test_errors_are_across_people_and_a_sitting_counts_once(out, tmp_path):
    saved(out, tmp_path / "early.json", "a", 2, count=1)
    saved(out, tmp_path / "a.json", "a", 2)
    saved(out, tmp_path / "b.json", "b", 6, count=1)
    result = run("listen", "score", out, tmp_path, "--out", tmp_path / "out/scores.json")
    (row,) = json.loads((tmp_path / "out/scores.json").read_text())
    assert (row["across"], row["n"], row["mean"], row["standard_error"]) == (
        "participants",
        2,
        4,
        2,
    )
    assert "b.json: 1 of 2 trials" in result.stderr
    assert "early.json" not in result.stderr


@pytest.mark.parametrize(
    ("rating", "changed", "named"),
    [
        (8, {}, "answer 1 is not one"),
        (True, {}, "answer 1 is not one"),
        (1, {"test": "0" * 16}, "was not built from"),
        (1, {"test": "../run"}, "is not a file of answers"),
        (1, {"soundtex_format": 2}, "newer soundtex"),
        (1, {"answers": []}, "holds no answers"),
    ],
)
def test_a_wrong_file_is_named(out, tmp_path, rating, changed, named):
    file = saved(out, tmp_path / "a.json", "a", rating, **changed)
    result = run("listen", "score", out, file)
    assert result.exit_code == 1
    assert f"{file}: " in result.stderr
    assert named in result.stderr


def test_a_test_is_never_built_over_another(out, tmp_path):
    assert "has a test already" in run("listen", out).stderr
    assert "not a folder that `soundtex run` filled" in run("listen", tmp_path).stderr
