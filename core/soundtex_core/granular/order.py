"""A new order for a recording's grains.

A grain is likely to come next if what preceded it in the recording is like what has just been
played: in spectrum, so that the join is smooth, and in envelope over the last two seconds, so that
a beat goes on. Its own successor would always win, so that pays a penalty. An event with no
likeness elsewhere therefore stays whole, and a steady sound is cut at every grain.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from soundtex_core.arrays import Array, ratio
from soundtex_core.granular.grains import FRAME_SECONDS, Grains, broad_levels
from soundtex_core.granular.lulls import final_lull

CONTEXT_FRAMES, CONTEXT_STRIDE = 400, 2
JOIN_FRAMES = 3
SHORTEST_BEAT_FRAMES = 30
TRIES = 32  # orders are drawn side by side, and the best is kept

# Costs are in nats: a grain that costs 1 more is e times less likely to be drawn.
JOIN_COST = 200.0
CONTEXT_COST = 4.0, 40.0  # with no beat, and with a perfect one
SUCCESSOR_COST, RUN_COST = 8.0, 30.0  # the second is for each second that the run has lasted
REUSE_COST, MAX_USES_BEHIND = 8.0, 5  # for each use; and how far a grain's count may lag the median
REPEAT_COST, REPEAT_MEMORY = 2.0, 0.97  # for a pair of grains that has been played before
MAX_RUN_FRAMES = 160
BALANCING_ROUNDS = 50
AUTOCORRELATION_COST, MOMENT_COST = 30.0, 3.0


class Order:
    """Chooses grains a stretch at a time, and remembers what it has chosen.

    It starts as if any `final_lull` had just been played, so that it does not open with silence.
    With `anywhere` it may start within one, which is the best place for a loop's join.
    """

    def __init__(self, grains: Grains, rng: np.random.Generator, anywhere: bool = False) -> None:
        self._grains, self._rng = grains, rng
        self._lengths = np.diff(grains.cuts)
        broad = broad_levels(grains.levels)
        self._mean = broad.mean(0)
        self._deviation = max(float(np.sqrt(broad.var(0).mean())), 1e-6)
        self._envelope = envelope = self._standardised(grains.levels)
        self._autocorrelation = _autocorrelation(envelope, len(envelope))
        beat = self._autocorrelation.mean(1)
        beat = (beat - np.minimum.accumulate(beat).clip(0))[SHORTEST_BEAT_FRAMES:].max(initial=0)
        weights = np.linspace(0.2, 1, CONTEXT_FRAMES // CONTEXT_STRIDE) ** 2
        weights *= np.interp(beat**2, (0, 1), CONTEXT_COST) / weights.sum() / broad.shape[1]
        self._weights = np.repeat(weights, broad.shape[1]).astype(np.float32)

        unknown = np.full((CONTEXT_FRAMES, broad.shape[1]), np.nan, np.float32)
        history = np.vstack([unknown, envelope])
        self._endings = np.array([_ending(grains.levels[: max(cut, 1)]) for cut in grains.cuts])
        # No grain follows a final lull, so the order would stay in it. Let the first grain follow.
        if lull := final_lull(grains.levels):
            lead = CONTEXT_FRAMES + grains.cuts[0]
            history[:lead], self._endings[0] = history[-lead:], self._endings[-1]
        self._contexts = _contexts(history[None], 0, grains.cuts)
        self._joins = self._join_costs(self._endings[1:])
        self._bias = self._balancing_costs()

        self._past, self._last, self._run = unknown, -1, 0
        self._first_joins = np.zeros(len(grains))
        self._uses = np.zeros(len(grains))
        self._repeats = np.zeros_like(self._joins)
        if not anywhere:
            self._past = history[:CONTEXT_FRAMES]
            self._uses += grains.cuts[:-1] >= len(envelope) - lull

    def follow(self, levels: Array) -> None:
        """Go on from a sound that has these `band_levels`."""
        self._past = np.vstack([self._past, self._standardised(levels)])[-CONTEXT_FRAMES:]
        self._first_joins, self._last = self._join_costs(_ending(levels)[None])[0], -1

    def draw(self, frames: int, after: Array | None = None) -> Array:
        """Return grains that last at least `frames`, and lead well into the levels `after`."""
        count, cuts, tries = len(self._lengths), self._grains.cuts, np.arange(TRIES)
        longest = int(self._lengths.max())
        played = np.zeros((TRIES, CONTEXT_FRAMES + frames + 2 * longest, len(self._mean)), "f4")
        played[:, :CONTEXT_FRAMES] = self._past
        source = np.pad(self._envelope, ((0, longest), (0, 0)))
        uses, total = np.tile(self._uses, (TRIES, 1)), np.zeros(TRIES)
        last, run = np.full(TRIES, self._last), np.full(TRIES, self._run)
        time, steps = np.zeros(TRIES, int), []
        while len(unfinished := tries[time < frames]):
            previous, now = last[unfinished], time[unfinished]
            joins = np.where(previous[:, None] < 0, self._first_joins, self._joins[previous])
            costs = joins + self._context_costs(_contexts(played, unfinished, now))
            costs += self._bias + REUSE_COST * uses[unfinished] + self._repeats[previous]
            _penalise_neighbours(costs, previous, run[unfinished])
            chosen = np.argmin(costs - self._rng.gumbel(size=costs.shape), 1)

            total[unfinished] += joins[np.arange(len(unfinished)), chosen]
            span = np.arange(longest)
            played[unfinished[:, None], CONTEXT_FRAMES + now[:, None] + span] = source[
                cuts[chosen, None] + span
            ]
            run[unfinished] = run[unfinished] * (chosen == previous + 1) + self._lengths[chosen]
            time[unfinished] += self._lengths[chosen]
            uses[unfinished, chosen] += 1
            last[unfinished] = chosen
            steps.append(np.where(np.isin(tries, unfinished), last, count))

        scores = total / len(steps) + self._mismatch(played[:, CONTEXT_FRAMES:][:, :frames])
        if after is not None:
            scores += self._closing_costs(played, last, cuts[last + 1] - (time - frames), after)
        best = int(scores.argmin())
        order: Array = np.array(steps)[:, best]
        order = order[order < count]
        self._past = played[best, time[best] : time[best] + CONTEXT_FRAMES].copy()
        self._last, self._run = int(last[best]), int(run[best])
        self._uses = np.maximum(uses[best] - np.median(uses[best]), -MAX_USES_BEHIND)
        self._repeats *= REPEAT_MEMORY ** (len(order) / count)
        np.add.at(self._repeats, (order[:-1], order[1:]), REPEAT_COST)
        return order

    def _standardised(self, levels: Array) -> Array:
        return np.asarray((broad_levels(levels) - self._mean) / self._deviation)

    def _join_costs(self, endings: Array) -> Array:
        """(endings, grains): how unlike each ending is to what preceded each grain."""
        levels, cuts = self._grains.levels, self._grains.cuts
        before = self._endings[:-1]
        one, other = (np.sum(x**2, 1) for x in (endings, before))
        distance = np.maximum(one[:, None] + other - 2 * endings @ before.T, 0)
        # What follows the join masks it, as does the sound's usual level.
        loudness = np.sum(levels**2, 1)
        masking = np.maximum.reduceat(loudness, cuts[:-1]) * self._grains.at_onset[:-1]
        return np.asarray(
            JOIN_COST * distance / (one[:, None] + np.maximum(other, masking) + loudness.mean() / 2)
        )

    def _context_costs(self, contexts: Array) -> Array:
        """(contexts, grains): the weighted squared difference, over the frames known of both."""
        known = [~np.isnan(x) for x in (contexts, self._contexts[:-1])]
        one, other = np.nan_to_num(contexts), np.nan_to_num(self._contexts[:-1])
        mine, theirs = known[0] * self._weights, known[1].astype(np.float32)
        distance = (mine * one**2) @ theirs.T + mine @ (other**2).T - 2 * (mine * one) @ other.T
        # What preceded the recording is unknown, and counts as a fair match.
        return np.asarray(distance + mine @ (1 - theirs).T)

    def _balancing_costs(self) -> Array:
        """Costs that make all grains equally frequent, by Sinkhorn's scaling of the transitions.

        Without them the order would linger among grains that are alike, and avoid the rare ones.
        """
        costs = (self._joins + self._context_costs(self._contexts[1:])).astype(np.float64)
        _penalise_neighbours(costs, np.arange(len(costs)), self._lengths)
        transitions = np.exp(np.maximum(costs.min(1, keepdims=True) - costs, -60))
        columns = np.ones(len(costs))
        for _ in range(BALANCING_ROUNDS):
            columns = 1 / ((1 / (transitions @ columns)) @ transitions)
        return np.asarray(-np.log(columns))

    def _mismatch(self, envelopes: Array) -> Array:
        """For each try, how far its autocorrelation and moments are from the recording's."""
        got = _autocorrelation(envelopes, len(self._envelope))
        error = np.mean((got - self._autocorrelation[: got.shape[1]]) ** 2, (1, 2))

        def moments(envelope: Array) -> Array:
            level = np.maximum(envelope * self._deviation + self._mean, 1e-6) / self._mean
            powers = [np.log(np.mean(level**p, -2, dtype=np.float64)) * 4 / p for p in (2, 6, 14)]
            return np.concatenate(powers, -1)

        uneven = np.abs(moments(envelopes) - moments(self._envelope)).mean(1)
        return np.asarray(AUTOCORRELATION_COST * error + 10 * MOMENT_COST * uneven)

    def _closing_costs(self, played: Array, last: Array, ends: Array, after: Array) -> Array:
        """For each try, how unlike `after` is to what follows its end in the recording."""
        levels = self._grains.levels
        wanted = after[: JOIN_FRAMES * 2].mean(0)
        got = np.array(
            [levels[min(end, len(levels) - 1) :][: JOIN_FRAMES * 2].mean(0) for end in ends]
        )
        size = np.sum(got**2 + wanted**2, 1) + np.mean(np.sum(levels**2, 1)) / 2
        return np.asarray(JOIN_COST / 4 * np.sum((got - wanted) ** 2, 1) / size)


def _ending(levels: Array) -> Array:
    return np.asarray(levels[-JOIN_FRAMES:].mean(0))


def _contexts(envelopes: Array, rows: Array | int, starts: Array) -> Array:
    """The `CONTEXT_FRAMES` from each of `starts` in its row of `envelopes`, flattened."""
    windows = sliding_window_view(envelopes, CONTEXT_FRAMES, axis=1)
    chosen = windows[rows, starts][..., CONTEXT_STRIDE - 1 :: CONTEXT_STRIDE]
    return np.asarray(chosen.swapaxes(1, 2).reshape(len(chosen), -1))


def _penalise_neighbours(costs: Array, previous: Array, run: Array) -> None:
    """In place: make a grain's successor costly, and rule out a stutter on itself."""
    offset = np.where(previous[:, None] < 0, -9, np.arange(costs.shape[1]) - previous[:, None])
    successor = SUCCESSOR_COST + RUN_COST * FRAME_SECONDS * run + 100 * (run > MAX_RUN_FRAMES)
    costs += (offset == 1) * successor[:, None] + 100 * (offset == 0)
    costs += SUCCESSOR_COST * np.isin(offset, (-1, 2))


def _autocorrelation(envelopes: Array, source_frames: int) -> Array:
    """(..., lags, bands) from (..., frames, bands), with each lag divided by its overlap."""
    frames = envelopes.shape[-2]
    lags = max(min(CONTEXT_FRAMES, frames * 2 // 3, source_frames * 2 // 3), 1)
    size = fft.next_fast_len(frames + lags, real=True)
    spectra = fft.rfft(envelopes - envelopes.mean(-2, keepdims=True), size, axis=-2)
    products = fft.irfft(np.abs(spectra) ** 2, size, axis=-2)[..., :lags, :]
    products /= (frames - np.arange(lags))[:, None]
    return ratio(products, products[..., :1, :])
