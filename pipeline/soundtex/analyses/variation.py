"""How each statistic varies across sounds, and between groups of them."""

import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import noise_statistics
from soundtex.analyses.moments import CONSTANT, Moments
from soundtex.analyses.vectors import Layout, as_batch
from soundtex.errors import OptionError, SoundtexError, suggest_name
from soundtex.store.datasets import coordinates
from soundtex_core.arrays import Array, Statistics, ratio

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
SUMMARIES = ("mean", "std", *QUANTILES, "pink_noise", "count")
MAX_GROUPS = 250
MAX_SAMPLED, MAX_SAMPLED_VALUES = 12_000, 10**8  # held for the quantiles: rows, and 400 MB
NO_VALUE = "(none)"


@dataclass(frozen=True)
class _Part:
    """For each group that some chunks have: its moments, and its rows that are in the sample."""

    moments: dict[int, Moments]
    samples: dict[int, list[Array]]

    def __add__(self, other: "_Part") -> "_Part":
        moments, samples = dict(self.moments), dict(self.samples)
        for group, more in other.moments.items():
            moments[group] = moments[group] + more if group in moments else more
            samples[group] = samples.get(group, []) + other.samples[group]
        return _Part(moments, samples)


def variation(corpus: Corpus, by: str | None) -> xr.Dataset:
    corpus.require(2, "variation")
    layout = Layout(corpus.model.statistics, every_entry=True)
    groups, labels = _groups(corpus, by)
    width = sum(statistic.imposed.size for statistic in layout.statistics)
    sampled = _sample(groups, min(MAX_SAMPLED, MAX_SAMPLED_VALUES // width))

    def summed(sounds: Statistics, rows: slice) -> _Part:
        values, own, kept = layout.flat(sounds), groups[rows], sampled[rows]
        present = np.unique(own).tolist()
        return _Part(
            {group: Moments.of(values[own == group]) for group in present},
            {group: [values[(own == group) & kept].astype(np.float32)] for group in present},
        )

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


def _groups(corpus: Corpus, by: str | None) -> tuple[Array, Array]:
    """Each row's group, and the groups' labels."""
    if by is None:
        return np.zeros(len(corpus), int), np.array([""])
    declared = {statistic.name for statistic in corpus.model.statistics}
    columns = [str(n) for n, v in corpus.dataset.variables.items() if v.dims == ("sound",)]
    if by not in columns or by in declared:
        raise OptionError(f"{corpus.name} has no column {by!r}: {suggest_name(by, columns)}")
    values = corpus.column(by)
    if values.dtype.kind in "OUT":
        values = np.where(values == "", np.nan, values.astype(object))
    groups, labels = pd.factorize(values, sort=True)
    if (groups < 0).any():
        groups, labels = (
            np.where(groups < 0, len(labels), groups),
            np.array([*map(str, labels), NO_VALUE], object),
        )
    if len(labels) > MAX_GROUPS:
        raise SoundtexError(f"{by} has {len(labels):,} values; the limit is {MAX_GROUPS} groups")
    return groups, labels


def _sample(groups: Array, room: int) -> Array:
    """Every row, or as many from each group as the room allows."""
    if len(groups) <= room:
        return np.ones(len(groups), bool)
    order = np.random.default_rng(0).permutation(len(groups))
    turn = pd.Series(groups[order]).groupby(groups[order]).cumcount().to_numpy()
    return np.isin(np.arange(len(groups)), order[np.argsort(turn, kind="stable")[:room]])


def _summary(moments: Moments, samples: list[Array], noise: Array) -> Array:
    rows = np.concatenate(samples)
    rows.sort(0)  # NaN goes last; `nanquantile` would take each entry in turn
    place = np.outer(list(QUANTILES.values()), np.maximum(np.sum(~np.isnan(rows), 0) - 1, 0))
    below, above = (
        np.take_along_axis(rows, at(place).astype(int), 0) for at in (np.floor, np.ceil)
    )
    known = np.where(moments.count > 0, [moments.mean, moments.std], np.nan)
    return np.vstack([known, below + (above - below) * (place % 1), noise, moments.count])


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
