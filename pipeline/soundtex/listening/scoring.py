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
FIRST_FEW = 5


@dataclass(frozen=True)
class Outcomes:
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
        """What errors and tests are across. One participant has only the sounds to vary over."""
        several = "participant" in self.table and self.table["participant"].nunique() > 1
        return "participant" if several else "sound"

    def means(self, rows: pd.DataFrame | None = None) -> pd.DataFrame:
        """(units, conditions)."""
        rows = self.table if rows is None else rows
        means = rows.groupby([self.unit, "condition"])["value"].mean().unstack()
        return means.reindex(columns=list(self.design.titles))


def measure_of(design: Design) -> str:
    """What the value of a person's judgement is."""
    procedure = design.procedure
    return {
        "identification": "proportion correct",
        "odd-one-out": "proportion correct",
        "choice": "proportion preferring the unaltered model",
        "rating": "rating, from 1 to 7",
        "hidden-reference": "rank; 1 is best" if procedure.ranks else "rating",
    }[procedure.kind]


def summary(outcomes: Outcomes) -> pd.DataFrame:
    """A row for each condition. Each column of p is corrected by Bonferroni for its tests."""
    table = pd.DataFrame(_rows(outcomes))
    for name in ("p_chance", "p_sign", "p_versus"):
        tests = table.groupby("sounds")[name].transform("count")
        table[name] = np.minimum(table[name] * tests, 1)
    table.insert(0, "listener", outcomes.listener)
    table.insert(1, "measure", outcomes.measure)
    return table


def _rows(outcomes: Outcomes) -> Iterator[dict[str, Any]]:
    design, table, means = outcomes.design, outcomes.table, outcomes.means()
    before = None
    for name, title in design.titles.items():
        own = table[table["condition"] == name]
        chance = own["chance"].mean() if "chance" in own else np.nan
        other = design.against.get(name) if design.against.get(name) in means else before
        named = {"condition": name, "title": title}
        yield named | _row(outcomes, ALL, means[name], chance, other, means.get(other))
        if name in outcomes.farthest:
            far = own["sound"].isin(outcomes.farthest[name])
            part, rest = (outcomes.means(own[rows])[name] for rows in (far, ~far))
            if outcomes.unit == "participant":
                yield named | _row(outcomes, FARTHEST, part, chance, "all sounds", means[name])
            else:
                row = _row(outcomes, FARTHEST, part, chance, "the other sounds", None)
                yield named | row | {"p_versus": _p(stats.ttest_ind, part, rest, equal_var=False)}
        before = name


def _row(
    outcomes: Outcomes,
    sounds: str,
    values: pd.Series,
    chance: float,
    other: str | None,
    others: pd.Series | None,
) -> dict[str, Any]:
    values = values.dropna()
    above, below = int(np.sum(values > chance)), int(np.sum(values < chance))
    paired = stats.wilcoxon if outcomes.design.procedure.ranks else _t_from_zero
    return {
        "sounds": sounds,
        "across": outcomes.unit + "s",
        "n": len(values),
        "mean": values.mean(),
        "standard_error": values.sem(),
        "chance": chance,
        "p_chance": _p(_t_from_zero, values - chance),
        "p_sign": stats.binomtest(above, above + below).pvalue if above + below else np.nan,
        "versus": other,
        "p_versus": np.nan if others is None else _p(paired, values - others),
    }


def _t_from_zero(values: pd.Series) -> Any:
    return stats.ttest_1samp(values, 0)


def _p(test: Callable[..., Any], *samples: pd.Series, **options: Any) -> float:
    """NaN where there is too little to test: values with no spread give a t-test no error."""
    kept = [sample.dropna() for sample in samples]
    if min(map(len, kept)) < 2:
        return np.nan
    if all(np.ptp(own) < 1e-12 for own in kept) and (
        test is not stats.wilcoxon or not kept[0].any()
    ):
        return np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of one sample with no spread, beside one with some
        return float(test(*kept, **options).pvalue)


def omnibus(outcomes: Outcomes) -> str | None:
    """Whether the conditions differ at all, across the units that have every one."""
    values = outcomes.means().dropna(axis=1, how="all").dropna().to_numpy()
    count, conditions = values.shape
    if min(count, conditions) < 2:
        return None
    within = values - values.mean(1, keepdims=True)
    effect = within.mean(0)
    errors = within - effect
    if outcomes.design.procedure.ranks and conditions > 2 and np.abs(within).max() > 1e-12:
        found = stats.friedmanchisquare(*values.T)
        return f"Friedman's χ²({conditions - 1}) = {found.statistic:.1f}, p = {found.pvalue:.2g}"
    if np.abs(errors).max() < 1e-12:
        return None
    ratio = count * (count - 1) * np.sum(effect**2) / np.sum(errors**2)
    covariance = errors.T @ errors
    freedom = np.trace(covariance) ** 2 / np.sum(covariance**2)  # by Greenhouse and Geisser
    p = stats.f.sf(ratio, freedom, freedom * (count - 1))
    return (
        f"Repeated-measures F({freedom:.2f}, {freedom * (count - 1):.2f}) = {ratio:.2f}, "
        f"p = {p:.2g}, corrected for sphericity"
    )


def by(outcomes: Outcomes, column: str) -> pd.DataFrame:
    """The mean for each condition and each sound, or each label."""
    groups = outcomes.table.groupby(["condition", column])["value"]
    table = groups.agg(mean="mean", standard_error="sem", judgements="count").reset_index()
    table.insert(0, "listener", outcomes.listener)
    return table


def confusions(outcomes: Outcomes) -> pd.DataFrame:
    """The names most often given rightly, and most often wrongly of the times they were offered."""
    offered = outcomes.table.explode("options")
    offered["chosen"] = offered["options"] == offered["response"]
    offered["right"] = offered["options"] == offered["label"]
    shares = offered.groupby(["condition", "right", "options"])["chosen"].mean()

    def first(condition: str, right: bool) -> str:
        own = shares[condition, right].nlargest(FIRST_FEW)
        return ", ".join(f"{name} ({share:.0%})" for name, share in own.items() if share)

    scored = set(offered["condition"])
    return pd.DataFrame(
        {"condition": title, "most often right": first(name, True)}
        | {"most often chosen wrongly": first(name, False)}
        for name, title in outcomes.design.titles.items()
        if name in scored
    )
