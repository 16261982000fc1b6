"""Figures that set an experiment's conditions side by side."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from soundtex.figures.style import INK, NOISE, plain_log_ticks, short, wrapped
from soundtex_core.arrays import Array
from soundtex_core.model import Statistic

SIGNIFICANT = 0.01
MAX_LISTED, MAX_LABELS = 10, 12


def _label_conditions(axis: Axes, titles: Sequence[str]) -> None:
    axis.set_xticks(range(len(titles)), [wrapped(title, 13) for title in titles])
    axis.set_xlim(-0.6, len(titles) - 0.4)


def _figure_for(conditions: int) -> Figure:
    return Figure(figsize=(max(5.0, 1.2 + 0.95 * conditions), 3.7), layout="constrained")


def draw_scores(summary: pd.DataFrame, heading: str, limits: tuple[float, float] | None) -> Figure:
    """Draw bars with standard errors, from the table of `listening.scoring.summary`."""
    conditions = summary.drop_duplicates("condition")
    figure, order = _figure_for(len(conditions)), pd.Index(conditions["condition"])
    axis, subsets = figure.subplots(), summary.groupby("sounds", sort=False)
    width = 0.76 / len(subsets)
    for number, (sounds, rows) in enumerate(subsets):
        positions = order.get_indexer(rows["condition"]) + (number - (len(subsets) - 1) / 2) * width
        errors, colour = rows["standard_error"].fillna(0), (INK, NOISE)[number]
        axis.bar(positions, rows["mean"], width, yerr=errors, color=colour, alpha=0.8, label=sounds)
        for x, top, p in zip(
            positions, rows["mean"] + errors, rows["p_chance"].fillna(rows["p_sign"]), strict=True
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
    _label_conditions(axis, conditions["title"].tolist())
    axis.set(title=heading, ylabel=wrapped(summary["measure"].iloc[0], 40), xlabel="; ".join(notes))
    return figure


def _finish_scores(axis: Axes, table: pd.DataFrame, limits: tuple[float, float] | None) -> None:
    if "chance" in table and table["chance"].notna().any():
        axis.axhline(table["chance"].mean(), color="black", linestyle="--", linewidth=0.8)
    if limits:
        axis.set_ylim(limits[0], limits[1] + 0.03 * (limits[1] - limits[0]))
    axis.set_ylabel(wrapped(f"{table['measure'].iloc[0]}; 95 % intervals", 44))


def draw_curves(points: pd.DataFrame, heading: str, limits: tuple[float, float]) -> Figure:
    """Draw a panel for each `factor`, with each `curve`'s mean and interval at each `level`."""
    panels = points.groupby("factor", sort=False)
    figure = Figure(figsize=(0.8 + 5 * len(panels), 4.2), layout="constrained")
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    for axis, (factor, of_factor) in zip(axes, panels, strict=True):
        for title, rows in of_factor.sort_values("level", kind="stable").groupby(
            "curve", sort=False
        ):
            (line,) = axis.plot(rows["level"], rows["mean"], "o-", label=short(title, 60))
            bounds = rows["level"], rows["low"], rows["high"]
            axis.fill_between(*bounds, color=line.get_color(), alpha=0.2, linewidth=0)
        levels = np.unique(of_factor["level"])
        if 0 < 10 * levels[0] < levels[-1]:
            axis.set_xscale("log")
            axis.minorticks_off()
        if len(levels) <= MAX_LABELS:
            axis.set_xticks(levels, [f"{level:g}" for level in levels])
        axis.set(title=heading, xlabel=factor)
        axis.legend()
        _finish_scores(axis, of_factor, limits)
    return figure


def draw_groups(
    table: pd.DataFrame, by: str, heading: str, limits: tuple[float, float] | None
) -> Figure:
    """Draw each condition's mean and interval, side by side for each value of the column `by`."""
    conditions, groups = table.drop_duplicates("condition"), table.groupby(by, sort=False)
    figure, order = _figure_for(len(conditions) + 2), pd.Index(conditions["condition"])
    axis, width = figure.subplots(), 0.7 / len(groups)
    for number, (name, rows) in enumerate(groups):
        positions = order.get_indexer(rows["condition"]) + (number - (len(groups) - 1) / 2) * width
        (dots,) = axis.plot(positions, rows["mean"], "o", label=wrapped(name, 24))
        axis.vlines(positions, rows["low"], rows["high"], dots.get_color())
    _label_conditions(axis, conditions["title"].tolist())
    _finish_scores(axis, table, limits)
    axis.set_title(heading)
    figure.legend(loc="outside right center")
    return figure


def draw_boxes(values: Mapping[str, Array], heading: str, measure: str, ranks: bool) -> Figure:
    """Draw a box for each condition's judgements. With `ranks`, the lowest is at the top."""
    figure = _figure_for(len(values))
    axis = figure.subplots()
    axis.boxplot(
        list(values.values()),
        positions=range(len(values)),
        widths=0.55,
        medianprops={"color": INK, "linewidth": 2},
        flierprops={"marker": "+"},
    )
    _label_conditions(axis, list(values))
    axis.set(title=heading, ylabel=measure, xlabel="Every judgement: the median and the quartiles")
    if ranks:
        axis.invert_yaxis()
    return figure


def draw_by_sound(values: pd.Series, heading: str, measure: str, ratings: bool) -> Figure:
    """Draw a histogram, and the sounds at its two ends. `ratings` run from 1 to 7."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    axes, ordered = figure.subplots(1, 3, width_ratios=[3, 2, 2]), values.sort_values(kind="stable")
    bins = np.arange(1, 7.1, 0.5).tolist() if ratings else 12
    axes[0].hist(ordered, bins, color=INK, alpha=0.8, edgecolor="white")
    axes[0].set(title=heading, xlabel=measure, ylabel="sounds")
    axes[0].yaxis.get_major_locator().set_params(integer=True)
    count = min(MAX_LISTED, -(-len(ordered) // 2))
    for axis, title, ranked in [(axes[1], "Highest", ordered[::-1]), (axes[2], "Lowest", ordered)]:
        axis.barh(range(count), ranked[:count], color=INK, alpha=0.8)
        axis.set_yticks(range(count), [short(name, 28) for name in ranked.index[:count]])
        axis.set(title=title, xlim=(int(ratings), axes[0].get_xlim()[1]), ylim=(count - 0.4, -0.6))
    return figure


def draw_extremes(values: pd.Series, heading: str, measure: str) -> Figure:
    """Draw the eight sounds with the highest values, and the eight with the lowest."""
    ordered, count = values.sort_values(kind="stable"), min(8, -(-len(values) // 2))
    figure = Figure(figsize=(10, 1 + 0.25 * count), layout="constrained")
    for axis, title, ranked in zip(
        figure.subplots(1, 2, sharex=True), ("most", "least"), (ordered[::-1], ordered), strict=True
    ):
        axis.barh(range(count), ranked[:count], color=INK, alpha=0.8)
        axis.set_yticks(range(count), [short(name) for name in ranked.index[:count]])
        axis.set(title=f"{heading}: {title}", xlabel=measure, ylim=(count - 0.4, -0.6))
    return figure


def draw_by_label(
    table: pd.DataFrame, titles: Mapping[str, str], heading: str, measure: str
) -> Figure:
    """Draw a panel of bars for each condition, from `listening.scoring.means_by` the label."""
    names = [name for name in titles if name in set(table["condition"])]
    labels = table.groupby("label")["judgements"].sum().nlargest(MAX_LABELS).index.sort_values()
    figure = Figure(figsize=(min(10, 3 + 2 * len(names)), 1.3 + 0.24 * len(labels)))
    figure.set_layout_engine("constrained")
    axes = figure.subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0]
    for axis, name in zip(axes, names, strict=True):
        rows = table[table["condition"] == name].set_index("label").reindex(labels)
        errors = rows["standard_error"].fillna(0)
        axis.barh(range(len(labels)), rows["mean"].fillna(0), xerr=errors, color=INK, alpha=0.8)
        axis.set_title(wrapped(titles[name], 26))
    axes[0].set_yticks(range(len(labels)), [short(label, 28) for label in labels])
    axes[0].set_ylim(len(labels) - 0.4, -0.6)
    figure.supxlabel(f"{heading}: {measure}", fontsize="medium")
    return figure


def _draw_dots(axis: Axes, values: pd.Series, order: pd.Index) -> None:
    """Draw a dot for each value in the row of its condition, which is its index, and the means."""
    jitter, rows = np.random.default_rng(0).uniform(-0.15, 0.15, len(values)), np.arange(len(order))
    axis.scatter(values, order.get_indexer(values.index) + jitter, 9, INK, alpha=0.5, linewidths=0)
    axis.vlines(values.groupby(level=0).mean().reindex(order), rows - 0.35, rows + 0.35, "black")


def draw_not_imposed(
    snr: pd.DataFrame,
    imposed: Mapping[str, Collection[str]],
    distant: pd.Series,
    titles: Mapping[str, str],
) -> Figure:
    """Draw SNRs by condition and statistic, with a box around those that were `imposed`.

    Beside them is each sound's `distant` correlation, whose index has the level `condition`.
    """
    figure = Figure(figsize=(10, 1.3 + 0.34 * len(snr)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[5, 2])
    left.imshow(snr, "Blues", aspect="auto", vmin=0, vmax=60)
    for (row, column), db in np.ndenumerate(snr.to_numpy()):
        if np.isfinite(db):
            colour = "white" if db > 38 else "black"
            left.text(column, row, str(round(db)), ha="center", va="center", color=colour)
        if snr.columns[column] in imposed.get(snr.index[row], ()):
            left.add_patch(Rectangle((column - 0.45, row - 0.4), 0.9, 0.8, fill=False))
    left.set_xticks(range(snr.shape[1]), snr.columns, rotation=30, ha="right")
    left.set_yticks(range(len(snr)), [short(titles[name], 36) for name in snr.index])
    left.set_title("Mean SNR in dB; boxed if imposed")
    _draw_dots(right, distant.set_axis(distant.index.get_level_values("condition")), snr.index)
    right.set(title="Correlation of distant channels", ylim=(len(snr) - 0.5, -0.5))
    right.set_xlim(min(-0.1, right.get_xlim()[0]), 1.03)
    return figure


def draw_measures(
    table: pd.DataFrame, titles: Mapping[str, str], meanings: Mapping[str, str]
) -> Figure:
    """Draw a panel for each measure: a dot for each stimulus, and each condition's mean."""
    figure = Figure(figsize=(10, 1.1 + 0.36 * len(titles)), layout="constrained")
    axes, order = figure.subplots(1, len(meanings), sharey=True), pd.Index(titles)
    for axis, (name, meaning) in zip(axes, meanings.items(), strict=True):
        _draw_dots(axis, table.set_index("condition")[name], order)
        axis.set(title=name, xlabel=meaning)
    axes[0].set_yticks(range(len(order)), [short(title, 40) for title in titles.values()])
    axes[0].set_ylim(len(titles) - 0.4, -0.6)
    return figure


def profiles(statistic: Statistic, values: Array) -> dict[str, pd.Series]:
    """Reduce a statistic to a curve along its last numeric axis, by averaging over the others.

    An axis of text labels, such as real and imaginary, gives a curve for each label.
    """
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
    """Draw `profiles`: a row for each sound, a column for each statistic, the original in black."""
    sounds, panels = table["sound"].unique(), table["statistic"].unique()
    figure = Figure(figsize=(2.4 + 3.4 * len(panels), 0.5 + 2 * len(sounds)), layout="constrained")
    axes = figure.subplots(len(sounds), len(panels), squeeze=False, sharey="col")
    lines = {}
    for (sound, panel), rows in table.groupby(["sound", "statistic"], sort=False):
        axis = axes[list(sounds).index(sound), list(panels).index(panel)]
        for number, name in enumerate(table["condition"].unique()):
            rows_of_line = rows[rows["condition"] == name]
            style = (f"C{(number - 1) % 10}.-", 1) if number else ("k-", 2)
            (lines[name],) = axis.plot(
                rows_of_line["at"], rows_of_line["value"], style[0], linewidth=style[1]
            )
        axis.set(title=f"{short(sound, 24)}: {panel}", xlabel=rows["along"].iloc[0])
        if rows["along"].iloc[0].endswith("(Hz)"):
            axis.set_xscale("log")
            plain_log_ticks(axis.xaxis)
    figure.legend(lines.values(), [wrapped(n, 24) for n in lines], loc="outside right upper")
    return figure
