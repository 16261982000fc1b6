"""A test as a table for another program, and that program's answers as CSV."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from soundtex.errors import SoundtexError
from soundtex.listening.answers import read_answers
from soundtex.listening.contrasts import focus_scores
from soundtex.listening.design import Design, Procedure, make_trials
from soundtex.listening.scoring import Judgements, equivalence
from soundtex.listening.site import build_site, table_file
from soundtex.listening.trial_table import AnswerRow, as_answer

SOUNDS = ("fire", "rain", "train", "wind")


def stimuli_of(conditions):
    rows = [
        (f"{name}/{sound}.{seed}", sound, sound, name, seed, "middle")
        for name in conditions
        for sound in SOUNDS
        for seed in (0, 1)
    ]
    return pd.DataFrame(rows, columns=["path", "source", "label", "condition", "seed", "part"])


def built(home, kind, **fields):
    """Each stimulus's file holds its own name. Return the table, with those for its sounds."""
    reference = None if kind in ("identification", "odd-one-out") else "original"
    titles = {"less": "Less"} if kind == "choice" else {"less": "Less", "full": "Full"}
    names = dict.fromkeys(SOUNDS, "")
    design = Design(Procedure(kind, reference), titles, {"less": "full"}, names=names, **fields)
    stimuli = stimuli_of(["original", "less", "full"])
    for path in stimuli["path"]:
        (home / path).parent.mkdir(exist_ok=True)
        (home / path).write_text(path)
    trials = make_trials(design, stimuli, np.random.default_rng(0))
    record = {"design": asdict(design)}
    build_site(design, trials, home, home / "site", home / "keys", record, "Agree?", True)
    table = pd.read_csv(table_file(home, home / "site"))
    for column in table.filter(like="sound_"):
        table[column] = [(home / "site" / file).read_text() for file in table[column]]
    return table


def scored(home, table):
    table.to_csv(home / "p1.csv", index=False)
    return read_answers(home / "keys", [home / "p1.csv"]).judgements


def test_two_seeds_or_two_textures_make_an_odd_one_out(tmp_path):
    table = built(tmp_path, "odd-one-out", pairs={"less": "seeds", "full": "textures"})
    assert table.groupby("condition")["correct"].mean().tolist() == [2, 2]  # 1 and 3, as often
    for row in table.itertuples():
        odd, same = (row.sound_1, row.sound_3) if row.correct == 1 else (row.sound_3, row.sound_1)
        assert (same == row.sound_2) == (row.condition == "less")
        assert same[:-2] == row.sound_2[:-2]
        assert (odd[:-2] == same[:-2]) == (row.condition == "less")
        assert odd != same
    table["key_resp.keys"] = table["correct"].where(
        table["condition"] == "less", 4 - table["correct"]
    )
    means = scored(tmp_path, table).groupby("condition")["value"].mean()
    assert means.to_dict() == {"less": 1, "full": 0}


def test_the_right_answers_of_a_choice_and_an_identification_score_one(tmp_path):
    for kind in ("choice", "identification"):
        (home := tmp_path / kind).mkdir()
        table = built(home, kind)
        for row in table.to_dict("records"):
            if kind == "choice":
                assert row[f"sound_{row['correct'] + 1}"].startswith("full/")
            else:
                assert row[f"option_{row['correct']}"] == row["label"]
        people = [table.assign(participant=name, response=table["correct"]) for name in "ab"]
        people[1].loc[0, "response"] = None  # too slow, which makes the column one of floats
        found = scored(home, pd.concat(people))
        assert found["participant"].value_counts().to_dict() == {
            "a": len(table),
            "b": len(table) - 1,
        }
        assert set(found["value"]) == {1}


def test_each_slider_scores_the_sound_of_its_number(tmp_path):
    table = built(tmp_path, "hidden-reference")
    for number in (2, 3):
        table[f"response_{number}"] = 10 + 70 * table[f"sound_{number}"].str.startswith("full")
    means = scored(tmp_path, table).groupby("condition")["value"].mean()
    assert means.to_dict() == {"less": 10, "full": 80}
    with pytest.raises(SoundtexError, match="line 2 needs a number from 0 to 100"):
        scored(tmp_path, table.assign(response_3=101))


def test_a_folder_of_tables_as_spreadsheets_save_them_is_read_whole(tmp_path):
    table = built(tmp_path, "hidden-reference")[["trial"]]
    table["Response 2"] = table["Response 3"] = 12.5
    (folder := tmp_path / "answers").mkdir()
    (folder / "title.CSV").write_text("Pilot, 3 June\n\n" + table.to_csv(index=False))
    (folder / "commas.csv").write_text("sep=;\n" + table.to_csv(index=False, sep=";", decimal=","))
    (folder / "people.csv").write_text("name,status\nZoe,on trial\n")
    (folder / "stopped.csv").touch()
    table.to_excel(folder / "book.xlsx", index=False)

    answers = read_answers(tmp_path / "keys", [folder])
    assert set(answers.judgements["response"]) == {12.5}
    counts = answers.judgements["participant"].value_counts()
    assert counts.to_dict() == {"title": 2 * len(table), "commas": 2 * len(table)}
    for name in ("people.csv", "stopped.csv", "book.xlsx"):
        assert any(name in note and "passed over" in note for note in answers.notes)
    book = read_answers(tmp_path / "keys", [folder / "book.xlsx"]).judgements
    assert book["response"].tolist() == [12.5] * 2 * len(table)


def test_people_who_are_named_in_another_column_are_not_pooled_in_silence(tmp_path):
    table = built(tmp_path, "rating").assign(response=3, prompt="<p>How real,\nfrom 1 to 7?</p>")
    pd.concat([table.assign(subject=name) for name in "ab"]).to_csv(tmp_path / "all.csv")
    answers = read_answers(tmp_path / "keys", [tmp_path / "all.csv"])
    assert len(answers.judgements) == 2 * len(table)
    assert any("names no participant" in note for note in answers.notes)


def test_an_option_called_none_is_an_answer():
    trial = {"in_table": ["file"], "options": ["rain", "none"]}
    chosen, missed = (AnswerRow(2, "p", "t", {"response": text}) for text in ("none", "None"))
    assert as_answer(Procedure("identification"), trial, chosen)["response"] == "none"
    assert as_answer(Procedure("identification"), trial, missed) is None


def test_a_wrong_table_is_named_and_an_unheard_answer_is_not_scored(tmp_path):
    table = built(tmp_path, "rating")
    for wrong, message in [
        (table.assign(response=0), r"p1.csv: line 2 has the response '0'.*offers 1, 2"),
        (table.assign(response=1, trial="x"), "line 2 has the trial 'x'"),
        (table, "needs the columns trial and response"),
        (table.assign(response=None), "holds no answers"),
    ]:
        with pytest.raises(SoundtexError, match=message):
            scored(tmp_path, wrong)

    key = json.loads(next((tmp_path / "keys").iterdir()).read_text())
    check = [{"heard": ["plain", "soft", "antiphase"], "response": "soft"}] * 6
    saved = {"soundtex_format": 1, "test": key["test"], "participant": "p", "sitting": "s"}
    saved |= {"consent": {"text": "Agree?", "time": "now"}, "headphones": check}
    saved["answers"] = [
        {"trial": name, "heard": trial["in_table"], "response": 7 - plays, "plays": plays}
        for plays, (name, trial) in zip((0, 1), key["trials"].items(), strict=False)
    ]
    (tmp_path / "p.json").write_text(json.dumps(saved))
    answers = read_answers(tmp_path / "keys", [tmp_path / "p.json"])
    assert answers.judgements["value"].tolist() == [6]
    assert any("1 answer(s) with nothing heard" in note for note in answers.notes)


def test_equivalence_needs_a_narrow_interval_and_not_just_a_small_mean():
    # A mean of 0 with a standard error of 0.05 / sqrt(3): t(3) = 3.464, whose tail is 0.0203.
    assert equivalence(pd.Series([0.05, -0.05] * 2), 0.1) == pytest.approx(0.0203, abs=1e-4)
    assert equivalence(pd.Series([0.5, -0.5] * 2), 0.1) > 0.3
    assert equivalence(pd.Series([0.2, 0.21] * 2), 0.1) > 0.99


def test_the_names_in_focus_are_counted_when_they_are_wrongly_chosen():
    design = Design(Procedure("identification"), {"one": "One"}, focus=["rain"])
    table = pd.DataFrame({"sound": SOUNDS, "label": SOUNDS, "condition": "one", "response": "rain"})
    table = table.assign(value=(table["label"] == "rain") * 1.0, options=[SOUNDS] * 4)
    scores = focus_scores(Judgements("model", "correct", design, table, {}))
    assert scores[["sounds", "n", "mean"]].to_numpy().tolist() == [
        ["others", 3, 0],  # a train is not rain
        ["in focus", 1, 1],
        ["others", 4, 0],
        ["in focus", 3, 1],
    ]
