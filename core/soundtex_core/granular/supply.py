"""Which grains may come next: events only when they are due, and a long recording by parts."""

import numpy as np
from scipy import ndimage

from soundtex_core.arrays import Array
from soundtex_core.granular.grains import COMPRESSION, ONSET_BANDS, Grains

# An event rises this many spreads over the level around it. Only so many grains count as events.
EVENT_SPREADS, EVENT_SHARE = 3.5, 0.3
SPREAD_DB = 1.0, 3.0  # the least and the most
AROUND_FRAMES, AROUND_STRIDE = 600, 20
MIN_SPACING = 0.5  # of the recording's length, between two uses of an event
BEAT_SLACK_FRAMES = 100  # a perfect beat may bring an event this early, to keep in time

MAX_GRAINS, POOL_GRAINS = 800, 500  # costs grow with the square of a pool's size
RUN_GRAINS = 24


class Ration:
    """Lets each event be heard once in every stretch of output as long as the recording.

    Times are in frames, from the end of what has been recorded as played. `beat` is from 0 to 1.
    """

    def __init__(self, grains: Grains, beat: float) -> None:
        prominence = _prominence(grains)
        self._is_event = prominence >= max(np.quantile(prominence, 1 - EVENT_SHARE), EVENT_SPREADS)
        self._lengths, self._period = np.diff(grains.cuts), len(grains.levels)
        self._spacing = MIN_SPACING * self._period * max(1 - 2 * beat, 0)
        self._slack, self._now = BEAT_SLACK_FRAMES * beat**2, 0
        self._uses, self._last_use = np.zeros(len(grains)), np.full(len(grains), -np.inf)

    def due(self, grains: Array) -> Array:
        """Return when each of these grains may next be played."""
        by_count = self._uses[grains] * self._period - self._slack
        due = np.maximum(by_count, self._last_use[grains] + self._spacing) - self._now
        return np.where(self._is_event[grains], due, -np.inf)

    def after_use(self, grains: Array, due: Array, now: Array) -> Array:
        """Return when grains that were `due` would be due again, were they played `now`."""
        again = np.maximum(due + self._period, now + self._spacing)
        return np.where(self._is_event[grains], again, -np.inf)

    def record(self, order: Array) -> None:
        """Count these grains as played, one after another."""
        ends = self._now + np.cumsum(self._lengths[order])
        np.add.at(self._uses, order, 1)
        np.maximum.at(self._last_use, order, ends - self._lengths[order])
        self._now = int(ends[-1])


def _prominence(grains: Grains) -> Array:
    """Return each grain's highest rise over a band's running median, in that band's spreads."""
    power = grains.levels ** np.float32(1 / COMPRESSION)
    db = 10 * np.log10(power.reshape(len(power), ONSET_BANDS, -1).sum(2) + 1e-4)
    around = ndimage.median_filter(db[::AROUND_STRIDE], (AROUND_FRAMES // AROUND_STRIDE + 1, 1))
    db -= np.repeat(around, AROUND_STRIDE, axis=0)[: len(db)]
    spread = np.clip(-np.percentile(db, 16, axis=0), *SPREAD_DB)
    rise = (db / spread).max(1)
    return np.asarray(np.maximum.reduceat(rise[: grains.cuts[-1]], grains.cuts[:-1]))


def pool_members(grains: Grains, uses: Array, last: int, rng: np.random.Generator) -> Array:
    """Return the grains to draw the next stretch from, in order. A short recording gives them all.

    A long one gives runs from all over it, which are those used least, and the one that `last` is
    in. Runs meet at quiet cuts, so that an event is in a pool whole or not at all.
    """
    if len(grains) <= MAX_GRAINS:
        return np.arange(len(grains))
    loudness = grains.levels[grains.cuts[:-1]].mean(1)
    whole = loudness[: len(grains) // RUN_GRAINS * RUN_GRAINS].reshape(-1, RUN_GRAINS)
    bounds = whole.argmin(1) + RUN_GRAINS * np.arange(len(whole))
    run_of = np.searchsorted(bounds[1:], np.arange(len(grains)), "right")
    used = np.bincount(run_of, uses) / np.bincount(run_of) + 0.2 * rng.random(len(bounds))
    if last >= 0:
        used[run_of[last : last + 2]] = -np.inf
    return np.flatnonzero(np.isin(run_of, np.argsort(used)[: POOL_GRAINS // RUN_GRAINS]))
