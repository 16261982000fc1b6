"""How each statistic varies across sounds, and between groups of them."""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import noise_statistics
from soundtex.analyses.sound_table import even_sample, group_by
from soundtex.analyses.vectors import CONSTANT, Layout, Moments, as_batch
from soundtex.store.datasets import coordinates
from soundtex_core.arrays import Array, Statistics, ratio

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
SUMMARIES = ("mean", "std", *QUANTILES, "pink_noise", "count")
MAX_GROUPS = 250
MAX_SAMPLED, MAX_SAMPLED_VALUES = 12_000, 10**8  # held for the quantiles: rows, and 400 MB


@dataclass(frozen=True)
class _GroupSums:
    """For each group that some chunks have: its moments, and its rows that are in the sample."""

    moments: dict[int, Moments]
    samples: dict[int, list[Array]]

    def __add__(self, other: "_GroupSums") -> "_GroupSums":
        moments, samples = dict(self.moments), dict(self.samples)
        for group, more in other.moments.items():
            moments[group] = moments[group] + more if group in moments else more
            samples[group] = samples.get(group, []) + other.samples[group]
        return _GroupSums(moments, samples)


def variation(corpus: Corpus, by: str | None) -> xr.Dataset:
    """Summarize every entry of every statistic, for the corpus or for each group, in one pass."""
    corpus.require(2, "variation")
    layout = Layout(corpus.model.statistics, every_entry=True)
    groups, labels = np.zeros(len(corpus), int), np.array([""])
    if by is not None:
        groups, labels, _ = group_by(corpus, by, MAX_GROUPS)
    width = sum(statistic.imposed.size for statistic in layout.statistics)
    sampled = even_sample(groups, min(MAX_SAMPLED, MAX_SAMPLED_VALUES // width))

    def summed(sounds: Statistics, rows: slice) -> _GroupSums:
        values, row_groups, kept = layout.flat(sounds), groups[rows], sampled[rows]
        sums = _GroupSums({}, {})
        for group in np.unique(row_groups).tolist():
            is_member = row_groups == group
            sums.moments[group] = Moments.of(values if is_member.all() else values[is_member])
            sums.samples[group] = [values[is_member & kept].astype(np.float32)]
        return sums

    total = corpus.sum(summed, layout.names)
    noise = layout.flat(as_batch(noise_statistics(corpus.model)))[0]
    summaries = np.stack(
        [_summary(total.moments[g], total.samples.pop(g), noise) for g in range(len(labels))]
    )
    arrays = layout.shaped(summaries if by else summaries[0])
    first = ("group", "summary") if by else ("summary",)
    result = xr.Dataset(
        {s.name: ((*first, *s.dims), arrays[s.name]) for s in layout.statistics},
        coordinates(corpus.model) | {"summary": np.array(SUMMARIES, object)},
        corpus.attributes("variation") | {"sounds_for_quantiles": int(sampled.sum())},
    )
    if by:
        result = result.assign_coords(group=labels).assign_attrs(by=by)
        result["group_size"] = "group", np.bincount(groups)
        result = result.assign(_ranking(layout, list(total.moments.values())))
    return result


def _summary(moments: Moments, samples: list[Array], noise: Array) -> Array:
    """Return (`SUMMARIES`, entries) for one group. `noise` has pink noise's entries."""
    rows = np.concatenate(samples)
    rows.sort(0)  # NaN goes last; `nanquantile` would take each entry in turn
    position = np.outer(list(QUANTILES.values()), np.maximum(np.sum(~np.isnan(rows), 0) - 1, 0))
    below, above = (
        np.take_along_axis(rows, at(position).astype(int), 0) for at in (np.floor, np.ceil)
    )
    mean_and_std = np.where(moments.count > 0, [moments.mean, moments.std], np.nan)
    return np.vstack([mean_and_std, below + (above - below) * (position % 1), noise, moments.count])


def _ranking(layout: Layout, groups: list[Moments]) -> dict[str, xr.DataArray]:
    """Variance between groups over variance within them: for each entry, and each statistic."""
    whole = reduce(operator.add, groups)
    within = np.sum([group.squares for group in groups], 0)
    between = np.sum([group.count * (group.mean - whole.mean) ** 2 for group in groups], 0)
    defined = (whole.std > 0) & (within > CONSTANT**2 * whole.squares) & (len(groups) > 1)
    entries = layout.shaped(np.where(defined, ratio(between, within), np.nan))
    means = {s.name: pd.Series(entries[s.name][s.imposed]).mean() for s in layout.statistics}
    ranked = pd.Series(means).sort_values(ascending=False, kind="stable")
    return {
        "variance_ratio": xr.DataArray(
            ranked.to_numpy(), {"statistic": ranked.index.to_numpy(object)}
        ),
        **{
            f"variance_ratio_{s.name}": xr.DataArray(entries[s.name], dims=s.dims)
            for s in layout.statistics
        },
    }
