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
        count, mean = np.full(rows.shape[1], len(rows)), rows.mean(0)
        deviations = rows - mean
        if (gaps := np.flatnonzero(np.isnan(mean))).size:
            own = rows[:, gaps]
            count[gaps] = np.sum(~np.isnan(own), 0)
            mean[gaps] = ratio(np.nansum(own, 0), count[gaps])
            deviations[:, gaps] = np.nan_to_num(own - mean[gaps])
        return cls(count, mean, np.einsum("ij,ij->j", deviations, deviations))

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
