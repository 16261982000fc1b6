"""The distance between a synthesis's statistics and its target's."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory import masks
from soundtex_core.auditory.cochlea import Resolution
from soundtex_core.auditory.modulation_banks import bank_design
from soundtex_core.auditory.settings import EMPTY_POWER, Settings
from soundtex_core.auditory.statistics import band_power
from soundtex_core.model import Statistic, StopReason, Verdict

# These were chosen by the evaluations that real textures need; see benchmarks/convergence.py.
QUIET_WEIGHT = 0.3
QUIET_POWER_WEIGHT = 0.03
FIRST_EMPHASIS = {"mod_power": 4.0, "env_var": 2.0, "mod2_power": 3.0}  # the slowest to converge
MAX_EMPHASIS = 30.0
EMPHASIS_STEP = 1.5
EMPHASIS_SPAN_DB = 6.0
POWER_BALANCE, OCTAVE_BALANCE = 0.7, 0.6


class Loss:
    """The sum over statistics of squared error over squared target, with adjustable emphasis."""

    def __init__(self, settings: Settings, statistics: list[Statistic], target: Statistics) -> None:
        self.target = target
        self.emphasis = {s.name: FIRST_EMPHASIS.get(s.name, 1.0) for s in statistics}
        self._scored: dict[Statistic, Array] = {}
        self._weights: Statistics = {}
        strong, empty = masks.strong_channels(target), masks.empty_channels(target)
        balance = _balance(settings, target["mod_power"]) if "mod_power" in self.emphasis else {}
        for statistic in statistics:
            name, wanted = statistic.name, target[statistic.name]
            usable = ~masks.entries_involving(settings, statistic, empty)
            self._scored[statistic] = scored = (
                masks.scored_entries(settings, statistic, strong) & usable
            )
            weights = scored + QUIET_WEIGHT * (
                masks.entries_in_rows(settings, statistic, ~strong) & usable
            )
            weights = weights * balance.get(name, 1)
            # A target of all zeros has no size of its own, so its errors count as they are.
            size = max(np.sum(weights * wanted**2), weights.sum() * statistic.typical**2)
            self._weights[name] = ratio(weights, size or weights.sum())
        # Beside the strongest channel's, a quiet one's power is nothing, so weigh it by itself.
        power = target[band_power.NAME]
        floored_power = np.maximum(power, power.max() * EMPTY_POWER)
        weight = 1 if "fine_spectrum" in self.emphasis else QUIET_POWER_WEIGHT
        self._weights[band_power.NAME] += weight / len(power) / floored_power**2

    def __call__(self, got: Statistics) -> tuple[float, Statistics]:
        """The loss, and its gradient on every statistic in `got`."""
        total, gradient = 0.0, {name: np.zeros_like(value) for name, value in got.items()}
        for name, weights in self._weights.items():
            error = got[name] - self.target[name]
            gradient[name] = 2 * self.emphasis[name] * weights * error
            total += float(np.vdot(gradient[name], error)) / 2
        return total, gradient

    def weights(self) -> Statistics:
        """Of each entry's squared error, as they now stand."""
        return {name: self.emphasis[name] * weights for name, weights in self._weights.items()}

    def snr(self, got: Statistics) -> dict[str, float]:
        """In dB, over what is imposed in the strong channels."""
        snr = {
            s.name: s.snr_db(self.target[s.name][entries], got[s.name][entries])
            for s, entries in self._scored.items()
        }
        return {name: db for name, db in snr.items() if not np.isnan(db)}

    def emphasise_worst(self, snr: dict[str, float]) -> None:
        worst = min(snr.values())
        for name, db in snr.items():
            self.emphasis[name] *= EMPHASIS_STEP ** max(1 - (db - worst) / EMPHASIS_SPAN_DB, 0)
        least = min(self.emphasis[name] for name in snr)
        self.emphasis = {k: min(v / least, MAX_EMPHASIS) for k, v in self.emphasis.items()}


def _balance(settings: Settings, mod_power: Array) -> Statistics:
    """Weights that even out how far one step moves each entry, and so condition the problem.

    A band's power moves less, and its correlations more, the weaker that band is.
    """
    relative = ratio(mod_power, mod_power.mean(1, keepdims=True)) + 1e-6
    banks = bank_design(settings)
    apart = np.abs(np.log2(banks.power.centres_hz[:, None] / banks.correlated.centres_hz))
    overlap = np.maximum(1 - apart, 0) + (apart == apart.min(0)) * (apart.min(0) >= 1)
    octaves = relative @ overlap
    stiffness = octaves.mean(1, keepdims=True) / octaves
    lower, upper, c1_stiffness = stiffness[:, :-1], stiffness[:, 1:], stiffness[:, banks.c1_from :]
    return {
        "mod_power": (relative + 0.1) ** -POWER_BALANCE,
        "mod_c1": (c1_stiffness[:, None] + c1_stiffness) ** -OCTAVE_BALANCE,
        "mod_c2": (4 * lower + upper)[..., None] ** -OCTAVE_BALANCE,  # doubling doubles phase
    }


@dataclass(frozen=True)
class Stage:
    """It ends when every statistic reaches `goal_db`, at iteration `until`, or on a plateau."""

    resolution: Resolution
    goal_db: float
    until: int


# Coarse rates are half the cost, but the optimiser soon learns to exploit their aliasing.
STAGES = (Stage(Resolution(1.75, 1600), 26, 240), Stage(Resolution(3.6, 3200), 31, 320))
EMPHASIS_EVERY = 10
PLATEAU_ITERATIONS, PLATEAU_DB = 40, 0.2


class Schedule:
    def __init__(self, loss: Loss) -> None:
        self._loss, self._index, self._worst_db = loss, 0, 0.0
        self.stop_reason: StopReason = "limit"
        self._best: list[float] = []  # the best mean SNR so far, at each iteration of this stage

    @property
    def stage(self) -> Stage:
        return STAGES[self._index]

    def review(self, snr: dict[str, float], iteration: int, stalled: bool) -> Verdict:
        self._worst_db = min(snr.values())
        mean = float(np.mean(np.minimum(list(snr.values()), self.stage.goal_db)))
        self._best.append(max([mean, *self._best[-1:]]))
        if stalled or self._is_over(min(snr.values()), iteration):
            if self._index == len(STAGES) - 1:
                self.stop_reason = "matched" if self._worst_db >= self.stage.goal_db else "plateau"
                return Verdict.DONE
            self._index, self._best = self._index + 1, []
            return Verdict.LOSS_CHANGED
        if iteration and iteration % EMPHASIS_EVERY == 0:
            self._loss.emphasise_worst(snr)
            return Verdict.LOSS_CHANGED
        return Verdict.CONTINUE

    def fraction_done(self, iterations: int) -> float:
        """The iterations so far grow about as the worst statistic's SNR does, in amplitude."""
        last = STAGES[-1]
        return min(max(10 ** ((self._worst_db - last.goal_db) / 20), iterations / last.until), 1)

    def _is_over(self, worst_db: float, iteration: int) -> bool:
        if worst_db >= self.stage.goal_db or iteration >= self.stage.until:
            return True
        if len(self._best) <= PLATEAU_ITERATIONS:
            return False
        # Flat beside what is left to gain, so that one statistic just short of the goal goes on.
        gained, left = (
            self._best[-1] - self._best[-1 - PLATEAU_ITERATIONS],
            self.stage.goal_db - self._best[-1],
        )
        return gained < min(PLATEAU_DB, left / 10)
