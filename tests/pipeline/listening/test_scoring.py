from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from soundtex.listening import scoring
from soundtex.listening.design import Design, Procedure, draw_options

IDENTIFICATION = Procedure("identification")
RANKING = Procedure("hidden-reference", reference="original", ranks=True)


def judgements(values, procedure=IDENTIFICATION):
    """From (participants, conditions)."""
    values = np.asarray(values, float)
    names = [f"c{number}" for number in range(values.shape[1])]
    table = pd.DataFrame(values, columns=names).rename_axis("participant").reset_index()
    table = table.melt("participant", var_name="condition").assign(sound="s", label="l", chance=0.2)
    return scoring.Judgements(
        "people", "", Design(procedure, dict(zip(names, names, strict=True))), table, {}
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


def test_f_is_corrected_for_sphericity_as_in_pingouin():
    """pingouin 0.7's rm_anova gives F = 3.585419, epsilon = 0.688137 and p = 0.064675.

    Without the correction, p would be 0.039.
    """
    values = [[3, 4, 7, 6], [2, 4, 3, 7], [5, 5, 6, 4], [1, 3, 7, 7], [4, 4, 2, 6], [3, 5, 6, 5]]
    expected = f"F({3 * 0.688137:.2f}, {15 * 0.688137:.2f}) = 3.59, p = 0.065,"
    assert expected in scoring.omnibus_test(judgements(values))


def test_ranks_get_friedmans_test():
    """Seven people's ranks sum to 8, 15 and 19. With 2 degrees of freedom, p is exp(-χ² / 2)."""
    ranks = [[1, 2, 3]] * 4 + [[1, 3, 2]] * 2 + [[2, 1, 3]]
    chi_squared = 12 / (7 * 3 * 4) * (8**2 + 15**2 + 19**2) - 3 * 7 * 4
    expected = f"Friedman's χ²(2) = {chi_squared:.1f}, p = {np.exp(-chi_squared / 2):.2g}"
    assert scoring.omnibus_test(judgements(ranks, RANKING)) == expected


def test_a_pair_of_ranks_gets_wilcoxons_test():
    """The exact p counts the ways to sign the ranks 1 to 7 whose negatives sum to 2 or less."""
    differences = np.array([0.1, -0.2, 0.3, 0.4, 0.5, 0.6, 0.9])
    as_extreme = sum(np.dot(signs, range(1, 8)) <= 2 for signs in product((0, 1), repeat=7))
    table = scoring.summary(judgements(np.c_[np.ones(7), 1 + differences], RANKING))
    assert table["p_versus"][1] == pytest.approx(2 * as_extreme / 2**7)


def test_the_sign_test_is_two_sided_and_drops_ties_with_chance():
    """Of nine who differ from chance, 0 or 1 fall below it in 1 + 9 of the 2**9 ways."""
    values = [[0.9, 0.9]] * 5 + [[0.3, 0.1]] * 3 + [[0.1, 0.1], [0.2, 0.1]]
    table = scoring.summary(judgements(values))
    assert table["p_sign"].tolist() == pytest.approx([2 * (2 * 10 / 2**9), 1])  # two conditions


def test_a_condition_is_tested_against_the_rival_that_it_names():
    values = np.random.default_rng(2).normal([0.3, 0.4, 0.6], 0.08, (6, 3))
    given = judgements(values)
    given.design.against["c2"] = "c0"
    last = scoring.summary(given).iloc[2]
    assert last["versus"] == "c0"
    assert last["p_versus"] == pytest.approx(2 * stats.ttest_rel(*values.T[::2]).pvalue)


def test_the_farthest_sounds_are_set_against_the_others_by_welchs_test():
    values = [0.9, 0.91, 0.93, 0.1, 0.7, 0.4, 0.8, 0.2]
    table = pd.DataFrame({"sound": list("abcdefgh"), "condition": "c0", "value": values})
    given = replace(judgements([[0]]), table=table, farthest={"c0": list("abc")})
    far = scoring.summary(given).iloc[1]
    assert (far["n"], far["mean"]) == (3, pytest.approx(np.mean(values[:3])))
    welch = stats.ttest_ind(values[:3], values[3:], equal_var=False)
    assert far["p_versus"] == pytest.approx(welch.pvalue)


def test_confusions_are_shares_of_the_times_that_a_label_was_offered():
    table = pd.DataFrame({"label": "rain", "response": ["rain", "rain", "rain", "fire"]}).assign(
        condition="c0", options=[("rain", "wind")] * 2 + [("fire", "rain")] * 2
    )
    (row,) = scoring.confusions(replace(judgements([[0]]), table=table)).to_dict("records")
    assert row["most often right"] == "rain (75%)"
    assert row["most often chosen wrongly"] == "fire (50%)"


def test_the_interval_is_students_and_stays_on_the_scale():
    values = np.array([[0.3, 1], [0.4, 1], [0.45, 0.8], [0.6, 1]])
    table = scoring.summary(replace(judgements(values), measure="proportion correct"))
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert table["low"].tolist() == pytest.approx(low)
    assert table["high"].tolist() == pytest.approx([high[0], 1])


def test_repeating_a_sound_does_not_shrink_its_labels_error():
    table = pd.DataFrame({"sound": list("abc") * 20, "value": [0.1, 0.5, 0.6] * 20})
    given = replace(judgements([[0]]), table=table.assign(condition="c0", label="rain"))
    (error,) = scoring.means_by(given, "label")["standard_error"]
    assert error == pytest.approx(stats.sem([0.1, 0.5, 0.6]))


def test_five_names_and_no_wrong_one_from_the_same_group():
    names = {"rain": "water", "stream": "water"} | dict.fromkeys("abcdef", "")
    for seed in range(10):
        options = draw_options("rain", names, np.random.default_rng(seed))
        assert len(set(options)) == 5
        assert "rain" in options
        assert "stream" not in options
