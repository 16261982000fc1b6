"""From a table of stimuli to trials, their site and the scores of answers, with no sound made."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from soundtex import SoundtexError
from soundtex.listening.answers import read_answers
from soundtex.listening.design import Design, Procedure, make_trials
from soundtex.listening.site import build_site


def design_of(kind, **fields):
    titles = {"less": "Less"} if kind == "choice" else {"full": "Full", "less": "Less"}
    return Design(Procedure(kind, reference="original", **fields), titles, {"less": "full"})


def trials_of(design, *paths):
    """Each path is sound/condition/seed."""
    rows = [(path, path.split("/")[0], *path.split("/")) for path in paths]
    stimuli = pd.DataFrame(rows, columns=["path", "label", "source", "condition", "seed"])
    return make_trials(design, stimuli, np.random.default_rng(0))


def whole(sound):
    return [f"{sound}/original/0", f"{sound}/full/0", f"{sound}/less/0"]


def build(home, design, *paths):
    """Return what the page knows, and the key."""
    for path in paths:
        (home / path).parent.mkdir(parents=True, exist_ok=True)
        (home / path).write_text(path)
    record = {"design": asdict(design)}
    build_site(design, trials_of(design, *paths), home, home / "site", home / "keys", record)
    page = (home / "site/data.js").read_text().removeprefix("window.test = ").rstrip(";\n")
    return json.loads(page), json.loads(next((home / "keys").iterdir()).read_text())


def score(home, key, respond, repeats=1):
    """Answer the one trial. `respond` gets the file of each condition."""
    ((name, trial),) = key["trials"].items()
    files = {audio["role"]: file for file, audio in trial["audio"].items()}
    answers = [{"trial": name, "heard": list(files.values()), "response": respond(files)}] * repeats
    saved = {"soundtex_format": 1, "test": key["test"], "participant": "p", "sitting": "s"}
    (home / "p.json").write_text(json.dumps(saved | {"answers": answers}))
    table = read_answers(home / "keys", [home / "p.json"]).judgements
    return table.set_index("condition")["value"].to_dict()


@pytest.mark.parametrize(
    ("design", "sounds"),
    [
        (design_of("choice"), ["rain"]),
        (design_of("rating"), ["fire", "rain", "rain"]),
        (design_of("hidden-reference"), ["fire", "rain"]),
        (design_of("hidden-reference", ranks=True), ["rain"]),
    ],
)
def test_a_trial_that_lacks_a_stimulus_is_left_out(design, sounds):
    no_reference, no_full = whole("wind")[1:], whole("fire")[::2]
    trials = trials_of(design, *whole("rain"), *no_reference, *no_full)
    assert [trial.sound for trial in trials] == sounds


def test_two_exemplars_of_a_sound_are_rated_in_different_blocks():
    first, second = trials_of(design_of("rating"), "a/original/0", "a/full/0", "a/full/1")
    assert first.block != second.block


def test_a_count_of_files_does_not_give_a_condition_away(tmp_path):
    page, _ = build(tmp_path, design_of("choice"), *whole("rain"), "rain/full/1", "rain/full/2")
    assert [len(files) for files in page["trials"][0]["judged"]] == [3, 3]


def test_practice_is_a_tenth_of_the_test_at_most(tmp_path):
    paths = [path for number in range(25) for path in whole(f"s{number}")]
    assert build(tmp_path, design_of("choice", practice=5), *paths)[0]["practice"] == 2


def test_a_choice_scores_one_for_the_rival_and_is_answered_once(tmp_path):
    _, key = build(tmp_path, design_of("choice"), *whole("rain"))
    assert score(tmp_path, key, lambda files: files["full"]) == {"less": 1}
    assert score(tmp_path, key, lambda files: files["less"]) == {"less": 0}
    with pytest.raises(SoundtexError, match="answer 2 is not one"):
        score(tmp_path, key, lambda files: files["full"], repeats=2)


def test_a_slider_scores_its_value_within_the_scale(tmp_path):
    _, key = build(tmp_path, design_of("hidden-reference"), *whole("rain"))
    found = score(tmp_path, key, lambda files: {files["full"]: 100, files["less"]: 30})
    assert found == {"full": 100, "less": 30}
    with pytest.raises(SoundtexError, match="answer 1 is not one"):
        score(tmp_path, key, lambda files: {files["full"]: 101, files["less"]: 30})
