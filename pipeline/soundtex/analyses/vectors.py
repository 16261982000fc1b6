"""Statistics as the rows of a matrix, and the means and deviations of its columns."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import Dimension, Model, Statistic, StatisticsModel

MIN_SHARE = 1e-8  # of a statistic's largest entry; anything less is only rounding
CONSTANT = 1e-6  # a standard deviation this small beside the mean is float32's rounding


@dataclass(frozen=True)
class Layout:
    """The imposed entries of some statistics, or all their entries, end to end."""

    statistics: tuple[Statistic, ...]
    every_entry: bool = False

    @classmethod
    def of_classes(cls, model: Model, names: Collection[str] | None = None) -> "Layout":
        """Choose the named statistics, or all. Band power is in no class, and so is left out."""
        chosen = (s for s in model.statistics if s.group and (names is None or s.name in names))
        return cls(tuple(chosen))

    @property
    def names(self) -> list[str]:
        return [statistic.name for statistic in self.statistics]

    @cached_property
    def _entries(self) -> list[Array]:
        return [np.flatnonzero(s.imposed | self.every_entry) for s in self.statistics]

    @cached_property
    def entry_names(self) -> list[str]:
        """A name for each entry, as in `mod_power_1104Hz_4.546Hz`."""
        names = []
        for statistic in self.statistics:
            labels = [_label_texts(dimension) for dimension in statistic.dimensions]
            for indices in np.argwhere(statistic.imposed | self.every_entry):
                parts = (texts[index] for texts, index in zip(labels, indices, strict=True))
                names.append("_".join([statistic.name, *parts]))
        return names

    def for_each_entry(self, values: Collection[object]) -> Array:
        """Repeat one value for each statistic over that statistic's entries."""
        return np.repeat(np.array(list(values)), [len(entries) for entries in self._entries])

    def flat(self, sounds: Statistics, dtype: DTypeLike = np.float64) -> Array:
        """Make (sounds, entries) from arrays with sounds along their first axis."""
        wholes = (sounds[s.name].reshape(-1, s.imposed.size) for s in self.statistics)
        parts = [
            flattened if len(entries) == flattened.shape[1] else flattened.take(entries, 1)
            for flattened, entries in zip(wholes, self._entries, strict=True)
        ]
        return np.concatenate(parts, 1, dtype=dtype)

    def shaped(self, rows: Array) -> Statistics:
        """Undo `flat` along the last axis, with 0 for the entries that the layout leaves out."""
        arrays, start = {}, 0
        for statistic, entries in zip(self.statistics, self._entries, strict=True):
            array = np.zeros((*rows.shape[:-1], statistic.imposed.size), rows.dtype)
            array[..., entries] = rows[..., start : start + len(entries)]
            arrays[statistic.name] = array.reshape(*rows.shape[:-1], *statistic.shape)
            start += len(entries)
        return arrays

    @cached_property
    def equal_class_weights(self) -> Array:
        """The weights under which each class of z-scores has the same total variance."""
        groups = self.for_each_entry([str(s.group) for s in self.statistics])
        _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        return np.asarray(np.sqrt(sizes.mean() / sizes[group]))


def _label_texts(dimension: Dimension) -> list[str]:
    def text(label: str | float) -> str:
        if isinstance(label, str):
            return label
        return np.format_float_positional(label, 4, fractional=False, trim="-")

    return [text(label) + (dimension.units or "") for label in dimension.labels]


def log_features(layout: Layout, sounds: Statistics, dtype: DTypeLike = np.float64) -> Array:
    """Make (sounds, entries) of the imposed entries, with positive statistics as logarithms."""
    parts = []
    for statistic in layout.statistics:
        values = Layout((statistic,)).flat(sounds, dtype)
        if statistic.is_positive:
            largest = np.fmax.reduce(values, 1, keepdims=True)
            values = np.log(np.where(values > MIN_SHARE * largest, values, np.nan))
        parts.append(values)
    return np.concatenate(parts, 1)


def masked(model: StatisticsModel, sounds: Statistics, *, in_place: bool = False) -> Statistics:
    """Put NaN in the entries of empty channels, which describe only rounding noise."""
    result = dict(sounds)
    for name, is_noise in model.empty_channel_mask(sounds).items():
        rows = _rows_with_any(is_noise)  # usually few
        result[name] = values = sounds[name] if in_place else sounds[name].copy()
        values[rows] = np.where(is_noise[rows], np.nan, values[rows])
    return result


def _rows_with_any(mask: Array) -> Array:
    """Find the rows of a mask that have a true value, without reading what is only broadcast."""
    distinct = [slice(None) if step else slice(1) for step in mask.strides[1:]]
    return np.flatnonzero(mask[:, *distinct].any(tuple(range(1, mask.ndim))))


def as_batch(statistics: Statistics) -> Statistics:
    """Give one sound's statistics a first axis of sounds."""
    return {name: values[None] for name, values in statistics.items()}


def unit_rows(rows: Array) -> Array:
    """Scale each row to a length of 1. A row of zeros stays as it is."""
    return ratio(rows, np.sqrt(np.einsum("...i,...i->...", rows, rows))[..., None])


@dataclass(frozen=True)
class Moments:
    """For each entry: how many sounds have it, their mean, and their summed squared deviation.

    NaN is passed over. Adding two gives the moments of both sets of sounds together.
    """

    count: Array
    mean: Array
    squares: Array

    @classmethod
    def of(cls, rows: Array) -> "Moments":
        count, mean = np.full(rows.shape[1], len(rows)), rows.mean(0)
        deviations = rows - mean
        if (gaps := np.flatnonzero(np.isnan(mean))).size:
            with_gaps = rows[:, gaps]
            count[gaps] = np.sum(~np.isnan(with_gaps), 0)
            mean[gaps] = ratio(np.nansum(with_gaps, 0), count[gaps])
            deviations[:, gaps] = np.nan_to_num(with_gaps - mean[gaps])
        return cls(count, mean, np.einsum("ij,ij->j", deviations, deviations))

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        share = ratio(other.count, count)
        squares = self.squares + other.squares + step**2 * self.count * share
        return Moments(count, self.mean + step * share, squares)

    @property
    def std(self) -> Array:
        """The standard deviation, which is 0 for an entry that is constant."""
        std = np.sqrt(ratio(self.squares, self.count))
        return np.where(std > CONSTANT * np.abs(self.mean), std, 0)


def z_scores(rows: Array, mean: Array, scale: Array) -> Array:
    """Standardise rows. NaN, and an entry whose scale is 0, become 0: the corpus's mean."""
    z: Array = rows - mean.astype(rows.dtype)
    z *= ratio(np.ones(1), scale).astype(rows.dtype)
    z[np.isnan(z)] = 0
    return z
