"""An experiment's conditions side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soundtex.figures.style import INK, NOISE, plain_log_ticks, short, wrapped
from soundtex_core.arrays import Array
from soundtex_core.model import Statistic

SIGNIFICANT = 0.01
LISTED = 10


def _named(axis: Axes, titles: Sequence[str]) -> None:
    axis.set_xticks(range(len(titles)), [wrapped(title, 13) for title in titles])
    axis.set_xlim(-0.6, len(titles) - 0.4)


def _wide(count: int, least: float = 5.0) -> Figure:
    return Figure(figsize=(max(least, 1.2 + 0.95 * count), 3.7), layout="constrained")


def draw_scores(summary: pd.DataFrame, heading: str, limits: tuple[float, float] | None) -> Figure:
    """Bars with standard errors, from the table of `listening.scoring.summary`."""
    conditions = summary.drop_duplicates("condition")
    figure, places = _wide(len(conditions)), pd.Index(conditions["condition"])
    axis, subsets = figure.subplots(), summary.groupby("sounds", sort=False)
    width = 0.76 / len(subsets)
    for number, (sounds, rows) in enumerate(subsets):
        at = places.get_indexer(rows["condition"]) + (number - (len(subsets) - 1) / 2) * width
        errors, colour = rows["standard_error"].fillna(0), (INK, NOISE)[number]
        axis.bar(at, rows["mean"], width, yerr=errors, color=colour, alpha=0.8, label=sounds)
        for x, top, p in zip(
            at, rows["mean"] + errors, rows["p_chance"].fillna(rows["p_sign"]), strict=True
        ):
            if np.isnan(top):
                axis.text(x, 0.03, "none", ha="center", transform=axis.get_xaxis_transform())
            elif p < SIGNIFICANT:
                axis.text(x, top, "*", ha="center", va="bottom")
    notes = [f"Standard errors across {summary['across'].iloc[0]}"]
    if summary["chance"].notna().any():
        axis.axhline(summary["chance"].mean(), color="black", linestyle="--", linewidth=0.8)
        notes.append(f"dashes: chance; *: p < {SIGNIFICANT} against it")
    if len(subsets) > 1:
        figure.legend(loc="outside upper right", ncols=2)
    if limits:
        axis.set_ylim(limits[0], limits[1] + 0.07 * (limits[1] - limits[0]))
    _named(axis, conditions["title"].tolist())
    axis.set(title=heading, ylabel=wrapped(summary["measure"].iloc[0], 40), xlabel="; ".join(notes))
    return figure


def draw_boxes(values: Mapping[str, Array], heading: str, measure: str, ranks: bool) -> Figure:
    figure = _wide(len(values))
    axis = figure.subplots()
    axis.boxplot(
        list(values.values()),
        positions=range(len(values)),
        widths=0.55,
        medianprops={"color": INK, "linewidth": 2},
        flierprops={"marker": "+"},
    )
    _named(axis, list(values))
    axis.set(title=heading, ylabel=measure, xlabel="Every judgement: the median and the quartiles")
    if ranks:
        axis.invert_yaxis()
    return figure


def draw_by_sound(values: pd.Series, heading: str, measure: str, ratings: bool) -> Figure:
    """A histogram, and the sounds at its two ends."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes, ordered = figure.subplots(1, 3, width_ratios=[3, 2, 2]), values.sort_values(kind="stable")
    bins = np.arange(1, 7.1, 0.5).tolist() if ratings else 12
    axes[0].hist(ordered, bins, color=INK, alpha=0.8, edgecolor="white")
    axes[0].set(title=heading, xlabel=measure, ylabel="sounds")
    axes[0].yaxis.get_major_locator().set_params(integer=True)
    count = min(LISTED, -(-len(ordered) // 2))
    for axis, title, own in [(axes[1], "Highest", ordered[::-1]), (axes[2], "Lowest", ordered)]:
        axis.barh(range(count), own[:count], color=INK, alpha=0.8)
        axis.set_yticks(range(count), [short(name, 28) for name in own.index[:count]])
        axis.set(title=title, xlim=(int(ratings), axes[0].get_xlim()[1]), ylim=(count - 0.4, -0.6))
    return figure


def draw_measures(
    table: pd.DataFrame, titles: Mapping[str, str], names: Mapping[str, str]
) -> Figure:
    """A dot for each stimulus, and a line at each condition's mean."""
    figure = Figure(figsize=(10, 1.1 + 0.36 * len(titles)), layout="constrained")
    axes, places = figure.subplots(1, len(names), sharey=True), pd.Index(titles)
    at = places.get_indexer(table["condition"])
    jitter, rows = np.random.default_rng(0).uniform(-0.15, 0.15, len(at)), np.arange(len(places))
    for axis, (name, meaning) in zip(axes, names.items(), strict=True):
        axis.scatter(table[name], at + jitter, 9, INK, alpha=0.5, linewidths=0)
        means = table.groupby("condition")[name].mean().reindex(places)
        axis.vlines(means, rows - 0.35, rows + 0.35, "black")
        axis.set(title=name, xlabel=meaning)
    axes[0].set_yticks(rows, [short(title, 40) for title in titles.values()])
    axes[0].set_ylim(len(titles) - 0.4, -0.6)
    return figure


def profiles(statistic: Statistic, values: Array) -> dict[str, pd.Series]:
    """Along its last numeric axis, averaged over the others; one for each label of a text axis."""
    index = pd.MultiIndex.from_product(
        [d.labels for d in statistic.dimensions], names=statistic.dims
    )
    entries = pd.Series(values.ravel(), index)[statistic.imposed.ravel()]
    textual = [d.name for d in statistic.dimensions if isinstance(d.labels[0], str)][:1]
    numeric = [name for name in statistic.dims if name not in textual]
    if not (textual and numeric):
        return {statistic.name: entries.groupby(level=statistic.dims[-1]).mean()}
    return {
        f"{statistic.name} ({label})": part.groupby(level=numeric[-1]).mean()
        for label, part in entries.groupby(level=textual[0], sort=False)
    }


def draw_profiles(table: pd.DataFrame) -> Figure:
    """A row for each sound and a column for each statistic. The first line is the original's."""
    sounds, panels = table["sound"].unique(), table["statistic"].unique()
    figure = Figure(figsize=(2.4 + 3.4 * len(panels), 0.5 + 2 * len(sounds)), layout="constrained")
    axes = figure.subplots(len(sounds), len(panels), squeeze=False, sharey="col")
    lines = {}
    for (sound, panel), rows in table.groupby(["sound", "statistic"], sort=False):
        axis = axes[list(sounds).index(sound), list(panels).index(panel)]
        for number, name in enumerate(table["condition"].unique()):
            own = rows[rows["condition"] == name]
            style = (f"C{(number - 1) % 10}.-", 1) if number else ("k-", 2)
            (lines[name],) = axis.plot(own["at"], own["value"], style[0], linewidth=style[1])
        axis.set(title=f"{short(sound, 24)}: {panel}", xlabel=rows["along"].iloc[0])
        if rows["along"].iloc[0].endswith("(Hz)"):
            axis.set_xscale("log")
            plain_log_ticks(axis.xaxis)
    figure.legend(lines.values(), [wrapped(n, 24) for n in lines], loc="outside right upper")
    return figure
