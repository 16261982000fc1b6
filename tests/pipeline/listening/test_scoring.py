import numpy as np
import pandas as pd
import pytest
from scipy import stats

from soundtex.listening import model_listener, scoring
from soundtex.listening.design import Design, Procedure, draw_options
from soundtex_core import presets

IDENTIFICATION = Procedure("identification")


def judgements(values):
    """From (participants, conditions)."""
    names = [f"c{number}" for number in range(values.shape[1])]
    table = pd.DataFrame(values, columns=names).rename_axis("participant").reset_index()
    table = table.melt("participant", var_name="condition").assign(sound="s", label="l", chance=0.2)
    return scoring.Judgements(
        "people", "", Design(IDENTIFICATION, dict(zip(names, names, strict=True))), table, {}
    )


def test_the_tests_are_scipys_and_are_corrected():
    values = np.random.default_rng(0).normal([0.3, 0.4, 0.6], 0.08, (10, 3))
    table = scoring.summary(judgements(values))
    assert table["standard_error"].tolist() == pytest.approx(stats.sem(values))
    assert table["p_chance"].tolist() == pytest.approx(3 * stats.ttest_1samp(values, 0.2).pvalue)
    assert table["p_versus"][2] == pytest.approx(2 * stats.ttest_rel(*values.T[1:]).pvalue)


def test_with_two_conditions_f_is_t_squared():
    values = np.random.default_rng(1).normal([0.3, 0.4], 0.1, (10, 2))
    t = stats.ttest_rel(*values.T)
    assert f"F(1.00, 9.00) = {t.statistic**2:.2f}, p = {t.pvalue:.2g}" in scoring.omnibus_test(
        judgements(values)
    )


def test_five_names_and_no_wrong_one_from_the_same_group():
    names = {"rain": "water", "stream": "water"} | dict.fromkeys("abcdef", "")
    for seed in range(10):
        options = draw_options("rain", names, np.random.default_rng(seed))
        assert len(set(options)) == 5
        assert "rain" in options
        assert "stream" not in options


@pytest.mark.parametrize(("twins_apart", "least", "most"), [(True, 0.9, 1), (False, 0, 0.4)])
def test_the_classifier_never_hears_the_recording_that_it_judges(twins_apart, least, most):
    """Labels mean nothing here, so only a sound's twin can give its own away."""
    model, rng, count = presets.preset("mcdermott2011"), np.random.default_rng(0), 25
    twice = {s.name: np.repeat(1 + rng.random((count, *s.shape)), 2, 0) for s in model.statistics}
    ids = pd.Index([f"s{number:02}" for number in range(2 * count)])
    labels = [f"label {number // 2 % 5}" for number in range(2 * count)]
    recordings = ids if twins_apart else np.repeat(ids[::2], 2)
    sounds = pd.DataFrame({"label": labels, "recording": recordings}, ids)
    stimuli = pd.DataFrame({"path": ids, "source": ids, "label": labels, "condition": "c"})
    design = Design(IDENTIFICATION, {"c": "c"}, names=dict.fromkeys(labels, ""))
    heard = model_listener.StatisticsById(ids, twice)
    table = model_listener.identify(model, design, sounds, heard, heard, stimuli)
    assert least <= table["value"].mean() <= most
