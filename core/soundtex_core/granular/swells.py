"""Keeping the level of an order of grains from changing faster than the recording's own does.

A recording that swells has grains at every level, and nothing else would stop an order from jumping
between them. The level must also arrive in time at that of any sound which is to follow: a loop's
own start, or what comes after a gap.
"""

import numpy as np
from scipy import ndimage

from soundtex_core.arrays import Array

LEVEL_FRAMES = 40  # over which a level is averaged
LAGS = LEVEL_FRAMES * 2 ** np.arange(0, 5.5, 0.5)  # in frames, up to 6 s
# Costs are in nats, for a squared change of level as large as the recording's mean one.
JUMP_COST, FREE_JUMP = 3.0, 2.0
APPROACH_COST, MAX_COST = 8.0, 60.0


class Swells:
    """The slow level of an `envelope`, (frames, broad bands), and how fast it changes."""

    def __init__(self, envelope: Array) -> None:
        self._level = level = ndimage.uniform_filter1d(envelope, LEVEL_FRAMES, axis=0)
        self._lags = LAGS[0.7 * len(level) > LAGS].astype(int)
        changes = [np.mean((level[lag:] - level[:-lag]) ** 2) for lag in self._lags]
        self._changes = np.maximum.accumulate(changes) + 1e-6

    def jump_costs(self, ends: Array, starts: Array) -> Array:
        """Return (ends, starts), for going from each of these frames to each of those."""
        before = (frames - LEVEL_FRAMES // 2 for frames in (ends, starts))
        left, entered = (self._level.take(frames, 0, mode="clip") for frames in before)
        jumps = np.mean((left[:, None] - entered) ** 2, 2) / self._changes[0]
        return np.asarray(np.clip(JUMP_COST * (jumps - FREE_JUMP), 0, MAX_COST), np.float32)

    def approach_costs(self, frames: Array, frames_left: Array, after: Array) -> Array:
        """Return (tries, frames), for being at `frames` so long before the envelope `after`."""
        distances = np.mean((self._level[frames] - after[:LEVEL_FRAMES].mean(0)) ** 2, 1)
        change = np.interp(frames_left, self._lags, self._changes)[:, None]
        # While the level can get anywhere in the time that is left, any grain will do.
        weight = 1 / change - 1 / self._changes[-1]
        return np.asarray(np.minimum(APPROACH_COST * weight * distances, MAX_COST))

    def arrival_costs(self, envelopes: Array, after: Array) -> Array:
        """Return a cost for the step from each of (tries, frames, broad bands) to `after`."""
        steps = envelopes[:, -LEVEL_FRAMES:].mean(1) - after[:LEVEL_FRAMES].mean(0)
        excess = np.mean(steps**2, 1) / self._changes[0] - 1
        return np.asarray(APPROACH_COST * np.maximum(excess, 0))
