"""Means and spreads that merge across chunks and pass over NaN."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, ratio

CONSTANT = 1e-6  # a spread this small beside the mean is float32's rounding


@dataclass(frozen=True)
class Moments:
    """For each entry: how many sounds have it, their mean, and their summed squared deviation."""

    count: Array
    mean: Array
    squares: Array

    @classmethod
    def of(cls, rows: Array) -> "Moments":
        known = ~np.isnan(rows)
        count = known.sum(0)
        mean = ratio(np.where(known, rows, 0).sum(0), count)
        return cls(count, mean, (np.where(known, rows - mean, 0) ** 2).sum(0))

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        share = ratio(other.count, count)
        squares = self.squares + other.squares + step**2 * self.count * share
        return Moments(count, self.mean + step * share, squares)

    @property
    def std(self) -> Array:
        """0 for an entry that is constant."""
        std = np.sqrt(ratio(self.squares, self.count))
        return np.where(std > CONSTANT * np.abs(self.mean), std, 0)


def z_scores(rows: Array, mean: Array, scale: Array) -> Array:
    """0, which is the corpus's mean, for NaN and for an entry whose scale is 0."""
    z = ratio(rows - mean, scale)
    z[np.isnan(z)] = 0
    return z
