"""Questions that span conditions: how a score changes along a factor, and for one kind of sound."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from soundtex.listening.scoring import Judgements


def _interval(values: pd.Series) -> dict[str, Any]:
    """The mean across participants or sounds, with its 95 % interval."""
    values = values.dropna()
    half_width = values.sem() * stats.t.ppf(0.975, len(values) - 1)
    mean = values.mean()
    return {"n": len(values), "mean": mean, "low": mean - half_width, "high": mean + half_width}


def curve_points(judgements: Judgements) -> pd.DataFrame:
    """Tabulate each condition's `curve`, the `factor` along it and its `level`, by condition."""
    columns = ["curve", "factor", "level"]
    return pd.DataFrame.from_dict(judgements.design.curves, orient="index", columns=columns)


def curve_contrasts(judgements: Judgements) -> pd.DataFrame:
    """Tabulate each curve's change from end to end, and its mean height over the first curve."""
    means, rows, first = judgements.means(), [], None
    for title, points in curve_points(judgements).groupby("curve", sort=False):
        points = points.sort_values("level")
        factor, levels = points["factor"].iloc[0], points["level"].tolist()
        change = means[points.index[-1]] - means[points.index[0]]
        if len(levels) > 1:
            contrast = f"{title}: from {factor} {levels[0]:g} to {levels[-1]:g}"
            rows.append({"contrast": contrast} | _interval(change))
        heights = means[points.index].mean(axis=1, skipna=False)
        if first is None:
            first = title, (factor, levels), heights
        elif (factor, levels) == first[1]:
            rows.append({"contrast": f"{title}, less {first[0]}"} | _interval(heights - first[2]))
    return pd.DataFrame(rows)


def is_in_focus(names: pd.Series, words: Sequence[str]) -> pd.Series:
    """Mark the labels in which a word begins with one of these, so that rain is not train."""
    pattern = rf"(?<![^\W\d_])(?:{'|'.join(map(re.escape, words))})"
    return names.astype(str).str.contains(pattern, case=False)


def focus_scores(judgements: Judgements) -> pd.DataFrame:
    """Score the sounds in the design's `focus`, and the others (McDermott's Figures 5E and F).

    An identification also gets how often their names are chosen when they are wrong but on offer.
    `difference` is from the condition's rival, with its interval, across the same units.
    """
    design, rows = judgements.design, []
    for measure, table in _focus_tables(judgements):
        for group, part in table.groupby("in_focus", sort=True):
            means = judgements.means(part)
            for name, title in design.titles.items():
                row = {"measure": measure, "sounds": "in focus" if group else "others"}
                row |= {"condition": name, "title": title} | _interval(means[name])
                if (rival := design.against.get(name)) in means:
                    paired = _interval(means[name] - means[rival])
                    row |= {"versus": design.titles[str(rival)], "difference": paired["mean"]}
                    row |= {"difference_low": paired["low"], "difference_high": paired["high"]}
                rows.append(row)
    table = pd.DataFrame(rows)
    table[["low", "high"]] = np.clip(table[["low", "high"]], *design.limits)
    return table


def _focus_tables(judgements: Judgements) -> Iterator[tuple[str, pd.DataFrame]]:
    table, words = judgements.table, judgements.design.focus
    yield judgements.measure, table.assign(in_focus=is_in_focus(table["label"], words))
    if "options" in table:
        offered = table.explode("options", ignore_index=True)
        wrong = offered[offered["options"] != offered["label"]]
        chosen = (wrong["options"] == wrong["response"]).astype(float)
        in_focus = is_in_focus(wrong["options"], words)
        yield "name chosen wrongly, when offered", wrong.assign(value=chosen, in_focus=in_focus)
