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
from soundtex_core.granular.supply import Ration, pool_members
from soundtex_core.granular.swells import Swells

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
EARLY_COST = 300.0  # for an event that is not yet due again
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
        self._swells = Swells(envelope)
        self._moments = self._moments_of(envelope)
        beat = self._autocorrelation.mean(1)
        beat = (beat - np.minimum.accumulate(beat).clip(0))[SHORTEST_BEAT_FRAMES:].max(initial=0)
        weights = np.linspace(0.2, 1, CONTEXT_FRAMES // CONTEXT_STRIDE) ** 2
        weights *= np.interp(beat**2, (0, 1), CONTEXT_COST) / weights.sum() / broad.shape[1]
        self._weights = np.repeat(weights, broad.shape[1]).astype(np.float32)

        unknown = np.full((CONTEXT_FRAMES, broad.shape[1]), np.nan, np.float32)
        self._history = history = np.vstack([unknown, envelope])
        self._endings = np.array([_ending(grains.levels[: max(cut, 1)]) for cut in grains.cuts])
        # No grain follows a final lull, so the order would stay in it. Let the first grain follow.
        self._entries = grains.cuts.copy()  # the frame after what each cut follows
        if lull := final_lull(grains.levels):
            self._entries[0] = grains.cuts[-1]
            lead = CONTEXT_FRAMES + grains.cuts[0]
            history[:lead], self._endings[0] = history[-lead:], self._endings[-1]
        loudness = np.sum(grains.levels**2, 1)
        self._usual_loudness = loudness.mean()
        self._masking = np.maximum.reduceat(loudness, grains.cuts[:-1]) * grains.at_onset[:-1]

        self._past, self._last, self._run = unknown, -1, 0
        self._followed: Array | None = None  # the ending of a sound that is not these grains
        self._uses = np.zeros(len(grains))
        self._ration = Ration(grains, float(beat))
        self._pool: _Pool | None = None
        if not anywhere:
            self._past = history[:CONTEXT_FRAMES]
            self._uses += grains.cuts[:-1] >= len(envelope) - lull

    def follow(self, levels: Array) -> None:
        """Go on from a sound that has these `band_levels`."""
        self._past = np.vstack([self._past, self._standardised(levels)])[-CONTEXT_FRAMES:]
        self._followed, self._last = _ending(levels), -1

    def draw(self, frames: int, after: Array | None = None) -> Array:
        """Return grains that last at least `frames`, and lead well into the levels `after`.

        Within this method a grain's number is its place in the pool.
        """
        if self._pool is None or len(self._pool.members) < len(self._grains):
            self._pool = self._new_pool()
        pool, tries = self._pool, np.arange(TRIES)
        members, count = pool.members, len(pool.members)
        starts, lengths = self._grains.cuts[members], self._lengths[members]
        first_joins = np.zeros(count)
        if self._followed is not None:
            first_joins = self._join_costs(self._followed[None], members)[0]
        goal = None if after is None else self._standardised(after)

        span = np.arange(lengths.max())
        played = np.zeros((TRIES, CONTEXT_FRAMES + frames + 2 * len(span), len(self._mean)), "f4")
        played[:, :CONTEXT_FRAMES] = self._past
        source = np.pad(self._envelope, ((0, len(span)), (0, 0)))
        uses, total = np.tile(self._uses[members], (TRIES, 1)), np.zeros(TRIES)
        due = np.tile(self._ration.due(members), (TRIES, 1))
        last = np.full(TRIES, -1 if self._last < 0 else np.searchsorted(members, self._last))
        run, time, steps = np.full(TRIES, self._run), np.zeros(TRIES, int), []
        while len(unfinished := tries[time < frames]):
            previous, now = last[unfinished], time[unfinished]
            joins = np.where(previous[:, None] < 0, first_joins, pool.joins[previous])
            costs = joins + pool.context_costs(_contexts(played, unfinished, now))
            costs += pool.bias + REUSE_COST * uses[unfinished] + pool.repeats[previous]
            costs += EARLY_COST * (due[unfinished] > now[:, None])
            if goal is not None:
                costs += self._swells.approach_costs(starts + lengths // 2, frames - now, goal)
            _penalise_neighbours(costs, members, previous, run[unfinished])
            chosen = np.argmin(costs - self._rng.gumbel(size=costs.shape), 1)

            total[unfinished] += joins[np.arange(len(unfinished)), chosen]
            played[unfinished[:, None], CONTEXT_FRAMES + now[:, None] + span] = source[
                starts[chosen, None] + span
            ]
            goes_on = (previous >= 0) & (members[chosen] == members[previous] + 1)
            run[unfinished] = run[unfinished] * goes_on + lengths[chosen]
            due[unfinished, chosen] = self._ration.after_use(
                members[chosen], due[unfinished, chosen], now
            )
            time[unfinished] += lengths[chosen]
            uses[unfinished, chosen] += 1
            last[unfinished] = chosen
            steps.append(np.where(np.isin(tries, unfinished), last, count))

        stretches = played[:, CONTEXT_FRAMES:][:, :frames]
        scores = total / len(steps) + self._mismatch(stretches)
        if after is not None:
            scores += self._closing_costs((starts + lengths)[last] - (time - frames), after)
            scores += self._swells.arrival_costs(stretches, self._standardised(after))
        best = int(scores.argmin())
        order: Array = np.array(steps)[:, best]
        order = order[order < count]
        self._past = played[best, time[best] : time[best] + CONTEXT_FRAMES].copy()
        self._last, self._run = int(members[last[best]]), int(run[best])
        self._uses[members] = uses[best]
        self._uses = np.maximum(self._uses - np.median(self._uses), -MAX_USES_BEHIND)
        self._ration.record(members[order])
        pool.repeats *= REPEAT_MEMORY ** (len(order) / count)
        np.add.at(pool.repeats, (order[:-1], order[1:]), REPEAT_COST)
        return np.asarray(members[order])

    def _standardised(self, levels: Array) -> Array:
        return np.asarray((broad_levels(levels) - self._mean) / self._deviation)

    def _new_pool(self) -> "_Pool":
        members = pool_members(self._grains, self._uses, self._last, self._rng)
        cuts, history = self._grains.cuts, self._history[None]
        joins = self._join_costs(self._endings[members + 1], members)
        return _Pool(
            members,
            joins + self._swells.jump_costs(cuts[members + 1], self._entries[members]),
            (_contexts(history, 0, cuts[members]), _contexts(history, 0, cuts[members + 1])),
            self._weights,
            self._lengths[members],
        )

    def _join_costs(self, endings: Array, members: Array) -> Array:
        """(endings, members): how unlike each ending is to what preceded each of these grains."""
        before = self._endings[members]
        one, other = (np.sum(x**2, 1) for x in (endings, before))
        distance = np.maximum(one[:, None] + other - 2 * endings @ before.T, 0)
        # What follows the join masks it, as does the sound's usual level.
        masking = np.maximum(other, self._masking[members]) + self._usual_loudness / 2
        return np.asarray(JOIN_COST * distance / (one[:, None] + masking))

    def _mismatch(self, envelopes: Array) -> Array:
        """For each try, how far its autocorrelation and moments are from the recording's."""
        got = _autocorrelation(envelopes, len(self._envelope))
        error = np.mean((got - self._autocorrelation[: got.shape[1]]) ** 2, (1, 2))
        uneven = np.abs(self._moments_of(envelopes) - self._moments).mean(1)
        return np.asarray(AUTOCORRELATION_COST * error + 10 * MOMENT_COST * uneven)

    def _moments_of(self, envelope: Array) -> Array:
        level = np.maximum(envelope * self._deviation + self._mean, 1e-6) / self._mean
        powers = [np.log(np.mean(level**p, -2, dtype=np.float64)) * 4 / p for p in (2, 6, 14)]
        return np.concatenate(powers, -1)

    def _closing_costs(self, ends: Array, after: Array) -> Array:
        """For each try, how unlike `after` is to what follows its end in the recording."""
        levels = self._grains.levels
        wanted = after[: JOIN_FRAMES * 2].mean(0)
        got = np.array(
            [levels[min(end, len(levels) - 1) :][: JOIN_FRAMES * 2].mean(0) for end in ends]
        )
        size = np.sum(got**2 + wanted**2, 1) + self._usual_loudness / 2
        return np.asarray(JOIN_COST / 4 * np.sum((got - wanted) ** 2, 1) / size)


class _Pool:
    """The grains that one stretch is drawn from, and what it costs to go from each to each.

    `contexts` are what precedes each grain in the recording, and the same up to its end.
    """

    def __init__(
        self,
        members: Array,
        joins: Array,
        contexts: tuple[Array, Array],
        weights: Array,
        lengths: Array,
    ) -> None:
        self.members, self.joins, self._weights = members, joins, weights
        self.repeats = np.zeros_like(joins)
        known, values = ~np.isnan(contexts[0]), np.nan_to_num(contexts[0])
        # What preceded the recording is unknown, and counts as a fair match.
        self._terms = np.hstack([known, values**2 + ~known, -2 * values], dtype=np.float32).T
        self.bias = self._balancing_costs(contexts[1], lengths)

    def context_costs(self, contexts: Array) -> Array:
        """(contexts, members): the weighted squared difference, over the frames known of both."""
        weights, values = ~np.isnan(contexts) * self._weights, np.nan_to_num(contexts)
        return np.asarray(np.hstack([weights * values**2, weights, weights * values]) @ self._terms)

    def _balancing_costs(self, contexts: Array, lengths: Array) -> Array:
        """Costs that make all grains equally frequent, by Sinkhorn's scaling of the transitions.

        Without them the order would linger among grains that are alike, and avoid the rare ones.
        """
        costs = (self.joins + self.context_costs(contexts)).astype(np.float64)
        _penalise_neighbours(costs, self.members, np.arange(len(costs)), lengths)
        transitions = np.exp(np.maximum(costs.min(1, keepdims=True) - costs, -60))
        columns = np.ones(len(costs))
        for _ in range(BALANCING_ROUNDS):
            columns = 1 / ((1 / (transitions @ columns)) @ transitions)
        return np.asarray(-np.log(columns))


def _ending(levels: Array) -> Array:
    return np.asarray(levels[-JOIN_FRAMES:].mean(0))


def _contexts(envelopes: Array, rows: Array | int, starts: Array) -> Array:
    """The `CONTEXT_FRAMES` from each of `starts` in its row of `envelopes`, flattened."""
    windows = sliding_window_view(envelopes, CONTEXT_FRAMES, axis=1)
    chosen = windows[rows, starts][..., CONTEXT_STRIDE - 1 :: CONTEXT_STRIDE]
    return np.asarray(chosen.swapaxes(1, 2).reshape(len(chosen), -1))


def _penalise_neighbours(costs: Array, members: Array, previous: Array, run: Array) -> None:
    """In place: make a grain's successor costly, and rule out a stutter on itself."""
    offset = np.where(previous[:, None] < 0, -9, members - members[previous, None])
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
