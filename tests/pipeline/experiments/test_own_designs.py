"""Recipes of one's own design: factors, edits, steps, mixtures, files and short stimuli."""

import numpy as np
import pytest
import soundfile

import soundtex
from soundtex.errors import OptionError
from soundtex.experiments.recipe import load_workflow
from tests.experiments import labelled_corpus, recipe
from tests.sounds import texture, write

CHEAP = 'impose = ["env_mean", "env_var"]'


def test_levels_cross_and_a_family_is_named_at_the_same_levels(tmp_path):
    conditions = {
        "a": "levels.model.cochlear_filters = [7, 30]; levels.seconds = [1, 1.5]",
        "b": 'against = "a"; levels = { seconds = [1.5], model.cochlear_filters = [7] }',
        "c": 'kind = "sequence"; of = ["a"]; levels.gains_db = [[0], [0, -6, 0, 6]]',
    }
    found = load_workflow(recipe(tmp_path / "r.toml", "", conditions, ["pca"])).conditions
    family = ["a-7-1", "a-7-1.5", "a-30-1", "a-30-1.5"]
    assert list(found) == [*family, "b-1.5-7", "c-0", "c-0_-6_0_6"]
    assert found["a-7-1.5"].synthesis.model.configuration()["cochlear_filters"] == 7
    assert found["a-7-1.5"].curve == ("a, seconds 1.5", "model.cochlear_filters", 7)
    assert found["b-1.5-7"].fields.against == "a-7-1.5"
    assert list(found["c-0"].fields.of) == family


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("levels.seconds = 2", "must have a list"),
        ("seconds = 2; levels.seconds = [2]", "has a value and levels too"),
        ("levels.seconds = [2, 2.0]", "is that of another condition"),
        ("levels.secnds = [2]", "did you mean 'seconds'"),
        ("stimuli.seconds = 0.03", "must be from 0.04"),
        ("scale.mod_pwer = 2", "did you mean 'mod_power'"),
        ('impose = ["marginals"]; scale.mod_power = 2', "is not imposed"),
        ("share = 0.5", "needs the field toward"),
        ('toward = "nothing.wav"', "or an audio file"),
        ('toward = "next"; share = 0.5; model = "caracalla-ri"', "share must be 1"),
        ('start = "b"', "names no earlier condition"),
        ('start = "a"', "has several levels"),
        ('start = "a-1"; seconds = 3; hold = [[0, 2]]', "a-1 has only 1"),
        ('kind = "mixture"; of = ["a"]; gains_db = [0, 1, 2]', "each of the 2 parts"),
        ('kind = "files"; files = "nowhere"', "does not exist"),
        ('pair = "seeds"', "only for an odd one out"),
        ("training_steps = 5", "can be trained"),
    ],
)
def test_a_mistake_is_named(tmp_path, body, message):
    file = recipe(tmp_path / "r.toml", "", {"a": "levels.seconds = [1, 2]", "b": body}, ["pca"])
    with pytest.raises(OptionError, match=f"r.toml: condition b.*{message}"):
        load_workflow(file)


@pytest.mark.slow
def test_edits_steps_mixtures_and_files_are_what_they_say(tmp_path):
    write(tmp_path / "own/steady/0_mine.wav", texture(1, seed=5))
    conditions = {
        "plain": CHEAP,
        "deeper": f"{CHEAP}; scale.env_var = 2",
        "other": f'{CHEAP}; toward = "next"',
        "step": f'{CHEAP}; toward = "next"; start = "plain"; hold = [[0, 1]]; seconds = 2',
        "mine": 'kind = "files"; files = "own"',
        "mixed": 'kind = "mixture"; of = ["plain", "other"]; gains_db = [0, -6]',
        "chain": 'kind = "sequence"; of = ["mine", "plain"]; durations = [0.5]',
    }
    file = recipe(tmp_path / "r.toml", "", conditions, ["convergence"], "WHOLE")
    file.write_text(file.read_text().replace("seconds = WHOLE", "ramp_seconds = 0"))
    corpus = labelled_corpus(tmp_path / "corpus", 1)
    run = soundtex.run_workflow(file, corpus, tmp_path / "out", workers=0, progress=False)

    def heard(name, sound="steady"):
        return soundfile.read(tmp_path / f"out/stimuli/{name}/{sound}/0.wav.seed0.wav")[0]

    def env_var(samples):
        return float(soundtex.measure(np.tile(samples, 2), rate=20_000)["env_var"].median())

    def correlation(one, other):
        return np.corrcoef(one, other)[0, 1]

    plain, pulsing = heard("plain"), env_var(heard("plain", "pulsing"))
    assert env_var(heard("deeper")) / env_var(plain) == pytest.approx(2, rel=0.2)
    assert env_var(heard("other")) == pytest.approx(pulsing, rel=0.2)
    assert abs(correlation(plain, heard("other"))) < 0.1  # each has noise of its own
    assert correlation(plain, heard("step")[:20_000]) > 0.999999
    assert env_var(heard("step")[20_000:]) == pytest.approx(pulsing, rel=0.2)
    assert correlation(plain, heard("mixed")) == pytest.approx(1 / np.sqrt(1.25), abs=0.03)
    assert correlation(texture(1, seed=5)[:10_000], heard("chain")[:10_000]) > 0.999
    assert correlation(plain[400:10_000], heard("chain")[10_400:]) > 0.999
    left_out = run.tables["left-out"]
    assert left_out[["source", "condition"]].to_numpy().tolist() == [
        ["pulsing/0.wav", "chain"],
        ["pulsing/0.wav", "mine"],
    ]
    again = soundtex.run_workflow(file, corpus, tmp_path / "out", workers=0, progress=False)
    assert (again.measured, again.synthesized) == (0, 0)


@pytest.mark.slow
def test_the_statistics_of_two_exemplars_converge_with_duration(tmp_path):
    body = 'kind = "matched-noise"; seeds = 2; pair = "seeds"; levels.stimuli.seconds = [0.04, 1]'
    file = recipe(tmp_path / "r.toml", 'kind = "odd-one-out"', {"noise": body})
    corpus = labelled_corpus(tmp_path / "corpus", 1)
    tables = soundtex.run_workflow(file, corpus, tmp_path / "out", workers=0).tables
    short, long = tables["model-judgements"].groupby("condition")["difference"].mean()
    assert short > 3 * long > 0
    assert len(tables["model-contrasts"]) == 1
    assert soundfile.info(next((tmp_path / "out/stimuli/noise-0.04").rglob("*.wav"))).frames == 800
