"""Statistics as rows of a matrix, and back."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Statistic, storable

MIN_SHARE = 1e-8  # of a statistic's largest entry: an empty channel, or a band too slow


@dataclass(frozen=True)
class Layout:
    """The imposed entries of some statistics, or all their entries, end to end."""

    statistics: tuple[Statistic, ...]
    every_entry: bool = False

    @classmethod
    def of_classes(cls, model: Model, names: Collection[str] | None = None) -> "Layout":
        """Band power is in no class, and so is left out."""
        chosen = (s for s in model.statistics if s.group and (names is None or s.name in names))
        return cls(tuple(chosen))

    @property
    def names(self) -> list[str]:
        return [statistic.name for statistic in self.statistics]

    @cached_property
    def _entries(self) -> list[Array]:
        return [np.flatnonzero(s.imposed | self.every_entry) for s in self.statistics]

    def for_each_entry(self, values: Collection[object]) -> Array:
        """One value for each statistic, repeated over its entries."""
        return np.repeat(np.array(list(values)), [len(entries) for entries in self._entries])

    def flat(self, sounds: Statistics) -> Array:
        """(sounds, entries) in float64, from arrays with sounds along their first axis."""
        wholes = (sounds[s.name].reshape(-1, s.imposed.size) for s in self.statistics)
        parts = [
            own if len(entries) == own.shape[1] else own.take(entries, 1)
            for own, entries in zip(wholes, self._entries, strict=True)
        ]
        return np.concatenate(parts, 1, dtype=np.float64)

    def shaped(self, rows: Array) -> Statistics:
        """The last axis in the statistics' own shapes, with 0 for entries that it leaves out."""
        arrays, start = {}, 0
        for statistic, entries in zip(self.statistics, self._entries, strict=True):
            array = np.zeros((*rows.shape[:-1], statistic.imposed.size), rows.dtype)
            array[..., entries] = rows[..., start : start + len(entries)]
            arrays[statistic.name] = array.reshape(*rows.shape[:-1], *statistic.shape)
            start += len(entries)
        return arrays

    def equal_class_weights(self) -> Array:
        """Weights under which each class of z-scores has the same total variance."""
        groups = self.for_each_entry([str(s.group) for s in self.statistics])
        _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        return np.asarray(np.sqrt(sizes.mean() / sizes[group]))


def log_features(layout: Layout, sounds: Statistics) -> Array:
    """The imposed entries, with positive statistics as logarithms."""
    parts = []
    for statistic in layout.statistics:
        values = Layout((statistic,)).flat(sounds)
        if statistic.minimum == 0:
            largest = np.fmax.reduce(values, 1, keepdims=True)
            values = np.log(np.where(values > MIN_SHARE * largest, values, np.nan))
        parts.append(values)
    return np.concatenate(parts, 1)


def masked(model: Model, sounds: Statistics) -> Statistics:
    """With NaN for whatever describes only rounding noise."""
    noise = storable(model).empty_channel_mask(sounds)
    return {
        name: np.where(noise[name], np.nan, values) if name in noise else values
        for name, values in sounds.items()
    }


def as_batch(statistics: Statistics) -> Statistics:
    return {name: values[None] for name, values in statistics.items()}
