"""Steering an order of grains toward the level of a sound that must follow it.

That sound is a loop's own start, or what comes after a gap. The level has to get there no faster
than the recording's own level changes, so the nearer the end, the less it may differ.
"""

import numpy as np
from scipy import ndimage

from soundtex_core.arrays import Array

LEVEL_FRAMES = 40  # over which a level is averaged
LAGS = LEVEL_FRAMES * 2 ** np.arange(0, 5.5, 0.5)  # in frames, up to 6 s
COST, MAX_COST = 8.0, 60.0  # in nats, for a difference as large as the recording's usual one


class Approach:
    """The costs of ending far from `after`. Both it and `envelope` are (frames, broad bands).

    The candidates are the grains of `envelope` that have these `starts` and `lengths`.
    """

    def __init__(self, envelope: Array, after: Array, starts: Array, lengths: Array) -> None:
        level = ndimage.uniform_filter1d(envelope, LEVEL_FRAMES, axis=0)
        self._goal = after[:LEVEL_FRAMES].mean(0)
        self._distances = np.mean((level[starts + lengths // 2] - self._goal) ** 2, 1)
        self._lags = LAGS[0.7 * len(level) > LAGS].astype(int)
        changes = [np.mean((level[lag:] - level[:-lag]) ** 2) for lag in self._lags]
        self._changes = np.maximum.accumulate(changes) + 1e-6

    def costs(self, frames_left: Array) -> Array:
        """Return (tries, grains), for tries that have this many frames still to fill."""
        change = np.interp(frames_left, self._lags, self._changes)[:, None]
        # Once the level can get anywhere in the time that is left, any grain will do.
        weight = 1 / change - 1 / self._changes[-1]
        return np.asarray(np.minimum(COST * weight * self._distances, MAX_COST))

    def final_costs(self, envelopes: Array) -> Array:
        """Return a cost for the step from the end of each try, (tries, frames, broad bands)."""
        distances = np.mean((envelopes[:, -LEVEL_FRAMES:].mean(1) - self._goal) ** 2, 1)
        return np.asarray(COST * np.maximum(distances / self._changes[0] - 1, 0))
