import json
import shutil

import numpy as np
import pytest
import soundfile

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
        (1, {"headphones": [{"response": "soft"}]}, "headphone check is not one"),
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


def check(right, trials=6):
    answers = ["soft"] * right + ["antiphase"] * (trials - right)
    return [{"heard": ["plain", "soft", "antiphase"], "response": tone} for tone in answers]


@pytest.fixture(scope="module")
def with_consent(out):
    other = shutil.copytree(
        out, out.parent / "other", ignore=shutil.ignore_patterns("keys", "site")
    )
    (out.parent / "consent.txt").write_text("Ja,\r\ngern.\r\n", "utf-16", newline="")
    result = run("listen", other, "--consent", out.parent / "consent.txt")
    assert (result.exit_code, result.stderr) == (0, "")
    return other


def test_only_those_who_consented_and_passed_the_check_count(with_consent, tmp_path):
    good = {"consent": {"text": "Ja,\ngern.", "time": "noon"}, "headphones": check(5)}
    cases = {
        "a": ({}, None),
        "b": ({"headphones": check(4)}, "failed, with 4 of 6"),
        "c": ({"headphones": check(5, 5)}, "not finished"),
        "d": ({"headphones": None}, "not finished"),
        "e": ({"consent": None}, "no record of consent"),
        "f": ({"consent": {"text": "Another.", "time": "noon"}}, "no record of consent"),
    }
    for name, (changed, _) in cases.items():
        saved(with_consent, tmp_path / f"{name}.json", name, 2 if changed else 6, **good | changed)
    tables = soundtex.score_answers(with_consent, tmp_path).tables
    assert tables["people-scores"]["mean"].tolist() == [6]
    reasons = tables["people-sittings"].set_index("participant")["left_out"].dropna()
    assert [name for name, why in reasons.items() if cases[name][1] in why] == list("bcdef")
    with pytest.raises(soundtex.SoundtexError, match=r"b\.json: is left out, as the headphone"):
        soundtex.score_answers(with_consent, tmp_path / "b.json")


def test_a_test_without_consent_is_built_with_a_warning(out, tmp_path):
    other = shutil.copytree(out, tmp_path / "other")
    result = run("listen", other, tmp_path / "site")
    assert result.exit_code == 0
    assert "asks for no consent" in result.stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "is not a file"),
        (b" \n", "is empty"),
        ("Écoutez".encode("cp1252"), "is not plain text"),
        (b"%PDF-1.7", "is not plain text"),
        (b"PK\3\4\0\0", "is not plain text"),
        (b"a" * 300_000, "is over 256 kB"),
    ],
    ids=["missing", "empty", "code page", "PDF", "Word", "long"],
)
def test_a_consent_that_cannot_be_shown_is_refused(out, tmp_path, content, cause):
    if content:
        (tmp_path / "consent.txt").write_bytes(content)
    with pytest.raises(soundtex.SoundtexError, match=f"consent.txt: {cause}"):
        soundtex.listening_test(out, tmp_path / "site", consent=tmp_path / "consent.txt")
    assert not (tmp_path / "site").exists()


def test_the_softest_tone_differs_between_headphones_and_loudspeakers(out):
    (plain, rate), (soft, _), (antiphase, _) = (
        soundfile.read(out / f"site/{name}.wav") for name in ("plain", "soft", "antiphase")
    )
    assert (len(plain), np.abs(np.fft.rfft(plain[:, 0])).argmax()) == (rate, 200)
    assert np.abs(plain[[0, -1]]).max() < 1e-6
    assert 20 * np.log10(soft.std(0) / plain.std(0)) == pytest.approx([-6, -6], abs=0.01)
    assert antiphase.std(0) == pytest.approx(plain.std(0))
    assert antiphase.sum(1).std() == 0 < soft.sum(1).std()
