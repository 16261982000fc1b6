"""The means, deviations and correlations of all the entries, from one pass over the sounds.

The correlations are the products of z-scores, with 0 for a missing entry. Z-scores need the
corpus's mean, which is not known until the pass is over. So sounds that miss the same entries form
a *group*, and are centred on that group's mean. The sum of the products about the corpus's mean is
then the sum within the groups, plus the sum between their means.
"""

from dataclasses import dataclass

import numpy as np

from soundtex.analyses.vectors import Moments, z_scores
from soundtex_core.arrays import Array, ratio

BLOCK_GROUPS = 1024  # whose means are multiplied at a time


@dataclass(frozen=True)
class Scatter:
    """What some sounds add to the products. Adding two gives that of both sets of sounds.

    `within` is (entries, entries). Each group has a size, and a mean with NaN where it has none.
    """

    within: Array
    sizes: list[int]
    means: list[Array]

    @classmethod
    def of(cls, rows: Array) -> "Scatter":
        """Multiply out (sounds, entries) in their own precision. The rows are overwritten."""
        with_gaps = np.flatnonzero(np.isnan(rows.sum(1)))
        groups: dict[bytes, list[int]] = {}
        for row, gaps in zip(with_gaps.tolist(), np.isnan(rows[with_gaps]), strict=True):
            groups.setdefault(gaps.tobytes(), []).append(row)
        blocks = [rows[members] for members in groups.values()]
        sizes = [len(block) for block in blocks]
        means = [block.mean(0, np.float64) for block in blocks]
        if complete := len(rows) - len(with_gaps):
            rows[with_gaps] = 0
            sizes.append(complete)
            means.append(rows.sum(0, np.float64) / complete)
            rows -= means[-1].astype(rows.dtype)
        for members, block, mean in zip(groups.values(), blocks, means, strict=False):
            rows[members] = np.nan_to_num(block - mean)
        return cls((rows.T @ rows).astype(np.float64, copy=False), sizes, means)

    def __add__(self, other: "Scatter") -> "Scatter":
        return Scatter(
            self.within + other.within, self.sizes + other.sizes, self.means + other.means
        )

    def moments(self) -> Moments:
        """Give each entry's moments."""
        nothing = np.zeros(len(self.within))
        moments = Moments(nothing, nothing, np.diag(self.within))
        for size, mean in zip(self.sizes, self.means, strict=True):
            moments += Moments(size * ~np.isnan(mean), np.nan_to_num(mean), nothing)
        return moments

    def products(self, mean: Array, scale: Array) -> Array:
        """Sum the products of the z-scores over all the sounds, to (entries, entries)."""
        inverse = ratio(np.ones(1), scale)
        products: Array = self.within * np.outer(inverse, inverse)
        for start in range(0, len(self.sizes), BLOCK_GROUPS):
            block = slice(start, start + BLOCK_GROUPS)
            between = z_scores(np.array(self.means[block]), mean, scale)
            between *= np.sqrt(self.sizes[block])[:, None]
            products += between.T @ between
        return products
