"""From single judgements to each condition's score, its error and the papers' tests."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from soundtex.listening.design import Design

ALL, FARTHEST = "all", "farthest 30 % from noise"
MAX_CONFUSIONS = 5


@dataclass(frozen=True)
class Judgements:
    """The judgements of people, or of the model, and never of both.

    `table` has `sound`, `label`, `condition` and `value`; for people `participant`; and where they
    apply `chance`, `response` and `options`. `farthest` lists, for some conditions, the sounds
    that are scored again by themselves.
    """

    listener: Literal["people", "model"]
    measure: str
    design: Design
    table: pd.DataFrame
    farthest: Mapping[str, list[str]]

    @property
    def unit(self) -> str:
        """Name what errors and tests are across: one participant has only sounds to vary over."""
        several = "participant" in self.table and self.table["participant"].nunique() > 1
        return "participant" if several else "sound"

    def means(self, rows: pd.DataFrame | None = None) -> pd.DataFrame:
        """Average the values, of all rows by default, into (units, conditions)."""
        rows = self.table if rows is None else rows
        means = rows.groupby([self.unit, "condition"])["value"].mean().unstack()
        return means.reindex(columns=list(self.design.titles))


def measure_name(design: Design) -> str:
    """Say in words what the value of a person's judgement is."""
    procedure = design.procedure
    return (
        procedure.measure
        or {
            "identification": "proportion correct",
            "odd-one-out": "proportion correct",
            "choice": "proportion preferring the unaltered model",
            "rating": "rating, from 1 to 7",
            "hidden-reference": "rank; 1 is best" if procedure.ranks else "rating",
        }[procedure.kind]
    )


def summary(judgements: Judgements) -> pd.DataFrame:
    """Tabulate each condition's mean, error, 95 % interval and Bonferroni-corrected tests."""
    table = pd.DataFrame(_summary_rows(judgements))
    if judgements.measure == measure_name(judgements.design):
        table[["low", "high"]] = table[["low", "high"]].clip(*judgements.design.limits)
    for name in ("p_chance", "p_sign", "p_versus", "p_equivalent"):
        tests = table.groupby("sounds")[name].transform("count")
        table[name] = np.minimum(table[name] * tests, 1)
    table.insert(0, "listener", judgements.listener)
    table.insert(1, "measure", judgements.measure)
    return table


def _summary_rows(judgements: Judgements) -> Iterator[dict[str, Any]]:
    design, table, means = judgements.design, judgements.table, judgements.means()
    previous = None
    for name, title in design.titles.items():
        rows_of_condition = table[table["condition"] == name]
        chance = rows_of_condition["chance"].mean() if "chance" in rows_of_condition else np.nan
        rival = design.against.get(name) if design.against.get(name) in means else previous
        labels = {"condition": name, "title": title}
        yield labels | _summary_row(judgements, ALL, means[name], chance, rival, means.get(rival))
        if name in judgements.farthest:
            is_far = rows_of_condition["sound"].isin(judgements.farthest[name])
            far, rest = (
                judgements.means(rows_of_condition[rows])[name] for rows in (is_far, ~is_far)
            )
            if judgements.unit == "participant":
                yield labels | _summary_row(
                    judgements, FARTHEST, far, chance, "all sounds", means[name]
                )
            else:
                row = _summary_row(judgements, FARTHEST, far, chance, "the other sounds", None)
                row["p_versus"] = _p_value(stats.ttest_ind, far, rest, equal_var=False)  # Welch's
                yield labels | row
        previous = name


def _summary_row(
    judgements: Judgements,
    sounds: str,
    values: pd.Series,
    chance: float,
    rival: str | None,
    rival_values: pd.Series | None,
) -> dict[str, Any]:
    values = values.dropna()
    above, below = int(np.sum(values > chance)), int(np.sum(values < chance))
    paired = stats.wilcoxon if judgements.design.procedure.ranks else _t_test
    # A choice is itself a comparison, so there the question is whether it is at chance.
    is_choice = judgements.design.procedure.kind == "choice"
    baseline = chance if is_choice else np.nan if rival_values is None else rival_values
    is_score = judgements.measure == measure_name(judgements.design)
    differences = values - (baseline if is_score else np.nan)
    half_width = values.sem() * stats.t.ppf(0.975, len(values) - 1)
    return {
        "sounds": sounds,
        "across": judgements.unit + "s",
        "n": len(values),
        "mean": values.mean(),
        "standard_error": values.sem(),
        "low": values.mean() - half_width,
        "high": values.mean() + half_width,
        "chance": chance,
        "p_chance": _p_value(_t_test, values - chance),
        "p_sign": stats.binomtest(above, above + below).pvalue if above + below else np.nan,
        "versus": rival,
        "p_versus": np.nan if rival_values is None else _p_value(paired, values - rival_values),
        "p_equivalent": equivalence(differences, judgements.design.margin),
    }


def equivalence(differences: pd.Series, margin: float) -> float:
    """Test that a mean difference is within ±`margin`, by two one-sided t-tests (Schuirmann)."""
    return float(
        np.maximum(
            _p_value(stats.ttest_1samp, differences, popmean=-margin, alternative="greater"),
            _p_value(stats.ttest_1samp, differences, popmean=margin, alternative="less"),
        )
    )


def _t_test(values: pd.Series) -> Any:
    return stats.ttest_1samp(values, 0)


def _p_value(test: Callable[..., Any], *samples: pd.Series, **options: Any) -> float:
    """Run a test, or return NaN if there is too little: a t-test needs values that differ."""
    kept = [sample.dropna() for sample in samples]
    if min(map(len, kept)) < 2:
        return np.nan
    constant = all(np.ptp(sample) < 1e-12 for sample in kept)
    if constant and (test is not stats.wilcoxon or not kept[0].any()):
        return np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of one sample with no spread, beside one with some
        return float(test(*kept, **options).pvalue)


def omnibus_test(judgements: Judgements) -> str | None:
    """Test whether the conditions differ at all, across the units that have every one.

    It is Friedman's test for ranks. Otherwise it is a repeated-measures ANOVA, whose degrees of
    freedom are scaled by Greenhouse and Geisser's (1959) epsilon. The result is a sentence, or
    None if there is too little to test.
    """
    values = judgements.means().dropna(axis=1, how="all").dropna().to_numpy()
    units, conditions = values.shape
    if min(units, conditions) < 2:
        return None
    within = values - values.mean(1, keepdims=True)
    effect = within.mean(0)
    residuals = within - effect
    if judgements.design.procedure.ranks and conditions > 2 and np.abs(within).max() > 1e-12:
        friedman = stats.friedmanchisquare(*values.T)
        return (
            f"Friedman's χ²({conditions - 1}) = {friedman.statistic:.1f}, p = {friedman.pvalue:.2g}"
        )
    if np.abs(residuals).max() < 1e-12:
        return None
    f_ratio = units * (units - 1) * np.sum(effect**2) / np.sum(residuals**2)
    covariance = residuals.T @ residuals
    dof = np.trace(covariance) ** 2 / np.sum(covariance**2)  # (conditions - 1) * epsilon
    p = stats.f.sf(f_ratio, dof, dof * (units - 1))
    return (
        f"Repeated-measures F({dof:.2f}, {dof * (units - 1):.2f}) = {f_ratio:.2f}, "
        f"p = {p:.2g}, corrected for sphericity"
    )


def means_by(judgements: Judgements, column: str) -> pd.DataFrame:
    """Tabulate the mean for each condition and each value of a column.

    Its error is across the same units as the summary's, or across one such unit's judgements.
    """
    keys, rows = ["condition", column], judgements.table
    table = rows.groupby(keys)["value"].agg(mean="mean", standard_error="sem", judgements="count")
    if column != judgements.unit:
        table["standard_error"] = (
            rows.groupby([*keys, judgements.unit])["value"].mean().groupby(keys).sem()
        )
    table = table.reset_index()
    table.insert(0, "listener", judgements.listener)
    return table


def confusions(judgements: Judgements) -> pd.DataFrame:
    """Tabulate the labels most often chosen, rightly and wrongly, when they were on offer."""
    offered = judgements.table.explode("options")
    offered["chosen"] = offered["options"] == offered["response"]
    offered["right"] = offered["options"] == offered["label"]
    shares = offered.groupby(["condition", "right", "options"])["chosen"].mean()

    def commonest(condition: str, right: bool) -> str:
        top = shares[condition, right].nlargest(MAX_CONFUSIONS)
        return ", ".join(f"{name} ({share:.0%})" for name, share in top.items() if share)

    scored = set(offered["condition"])
    return pd.DataFrame(
        {"condition": title, "most often right": commonest(name, True)}
        | {"most often chosen wrongly": commonest(name, False)}
        for name, title in judgements.design.titles.items()
        if name in scored
    )
