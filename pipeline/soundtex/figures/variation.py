"""Each statistic across a corpus, beside pink noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soundtex import model_choice
from soundtex.analyses.tables import variation_entries
from soundtex.figures.style import INK, NOISE, plain_log_ticks, short
from soundtex_core.model import Statistic

COLUMNS, MAX_GROUPS = 4, 10
APART = "channels apart"


def draw_variation(result: xr.Dataset) -> Figure:
    """Draw a panel for each statistic: the corpus's quantiles, or each group's median."""
    model, table = model_choice.from_attributes(result.attrs), variation_entries(result)
    panels = [
        panel for s in model.statistics for panel in _panels(s, table[table["statistic"] == s.name])
    ]
    groups = []
    if "group" in result.dims:
        largest = np.argsort(-result["group_size"].to_numpy(), kind="stable")[:MAX_GROUPS]
        groups = result["group"].to_numpy()[np.sort(largest)].tolist()

    rows = -(-(len(panels) + 1 + bool(groups)) // COLUMNS)
    figure = Figure(figsize=(10, 2.2 * rows))
    # Fixed margins, as Matplotlib takes a second to work them out for so many panels.
    margins = {"left": 0.05, "right": 0.98, "bottom": 0.2 / rows, "top": 1 - 0.12 / rows}
    grid = margins | {"wspace": 0.3, "hspace": 0.5}
    axes = list(figure.subplots(rows, COLUMNS, gridspec_kw=grid).flat)
    for axis, (statistic, title, along, entries) in zip(axes, panels, strict=False):
        _draw_profile(axis, statistic, along, entries, groups)
        axis.set_title(title)
    spare = axes[len(panels) :]
    if groups:
        _draw_variance_ratios(spare.pop(0), result)
    for axis in spare:
        axis.set_axis_off()
    heading = (
        f"Medians by {short(result.attrs['by'], 20)}"
        if groups
        else f"{result.attrs['sounds']:,} sounds"
    )
    some = f" (largest {len(groups)})" if len(groups) < result.sizes.get("group", 0) else ""
    lines = axes[0].get_legend_handles_labels()
    spare[0].legend(
        *lines,
        loc="center left",
        title=heading + some,
        alignment="left",
        fontsize=7.5,
        labelspacing=0.3,
    )
    return figure


def _panels(
    statistic: Statistic, entries: pd.DataFrame
) -> Iterator[tuple[Statistic, str, str, pd.DataFrame]]:
    """Yield a statistic's panels, each with its title, the axis that it runs along, and its rows.

    That is the last numeric axis or, for correlations, how many channels apart the pair is.
    """
    numeric = [d for d in statistic.dimensions if not isinstance(d.labels[0], str)]
    textual = [d.name for d in statistic.dimensions if d not in numeric]
    along = (numeric or list(statistic.dimensions))[-1].name
    if statistic.symmetric and along == statistic.dims[1]:
        first, second = (np.searchsorted(numeric[0].labels, entries[d]) for d in statistic.dims[:2])
        entries, along = entries.assign(**{APART: second - first}), APART
    parts = entries.groupby(textual, sort=False) if textual and numeric else [((), entries)]
    for key, part in parts:
        yield statistic, ", ".join([statistic.name, *key]), along, part


def _draw_profile(
    axis: Axes, statistic: Statistic, along: str, entries: pd.DataFrame, groups: list[object]
) -> None:
    def averaged(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.groupby(along)[["q05", "q25", "median", "q75", "q95", "pink_noise"]].mean()

    overall = averaged(entries)
    for group in groups:  # a space leads each label, as Matplotlib hides one that starts with _
        median = averaged(entries[entries["group"] == group])["median"]
        axis.plot(median.index, median, linewidth=1.1, label=" " + short(group, 26))
    if not groups:
        for low, high, alpha, label in [
            ("q05", "q95", 0.15, "5 to 95 %"),
            ("q25", "q75", 0.3, "25 to 75 %"),
        ]:
            band = overall.index, overall[low], overall[high]
            axis.fill_between(*band, color=INK, alpha=alpha, lw=0, label=label)
        axis.plot(overall.index, overall["median"], color=INK, label="median")
    colour, label = ("black", " pink noise") if groups else (NOISE, "pink noise")
    axis.plot(overall.index, overall["pink_noise"], "--", color=colour, label=label)

    units = {d.name: d.units for d in statistic.dimensions}.get(along)
    averaging = f", mean over {statistic.dims[0]}s" if along != statistic.dims[0] else ""
    axis.set_xlabel(f"{along} ({units}){averaging}" if units else along + averaging)
    if units == "Hz":
        axis.set_xscale("log")
        plain_log_ticks(axis.xaxis)
    if statistic.is_positive:
        axis.set_yscale("log")
        axis.set_ylim(bottom=max(axis.get_ylim()[0], overall["q95"].max() * 1e-9))
        plain_log_ticks(axis.yaxis)


def _draw_variance_ratios(axis: Axes, result: xr.Dataset) -> None:
    ratios = result["variance_ratio"].to_series()[::-1]
    bars = axis.barh(range(len(ratios)), ratios.fillna(0), color=INK, alpha=0.35)
    for bar, name in zip(bars, ratios.index, strict=True):
        axis.annotate(
            name, (0, bar.get_center()[1]), (3, 0), textcoords="offset points", va="center"
        )
    axis.set_yticks([])
    axis.set(title="What tells the groups apart", xlabel="variance between / within")
