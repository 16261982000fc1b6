"""When a synthesis reweights its loss, refines its cochlea, and stops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Statistics
from soundtex_core.auditory.cochlea import Resolution
from soundtex_core.auditory.statistics import band_power
from soundtex_core.auditory.synthesis.loss import MAX_EMPHASIS, Loss
from soundtex_core.model import StopReason, Verdict
from soundtex_core.synthesis.synthesize import CONVERGED_DB


@dataclass(frozen=True)
class Stage:
    """It ends when every statistic reaches `goal_db`, at iteration `until`, or on a plateau."""

    resolution: Resolution
    goal_db: float
    until: int


# Coarse rates are half the cost, but the optimiser soon learns to exploit their aliasing.
STAGES = (Stage(Resolution(1.75, 1600), 26, 240), Stage(Resolution(3.6, 3200), 31, 320))
EMPHASIS_EVERY = 10  # iterations
# Progress has stopped once the mean SNR gains less than this within the schedule's patience.
PLATEAU_DB, SHORT_PLATEAU_DB = 0.2, 0.5
SHORT_SECONDS, FAIR_DB = 3, 24
MAX_PATIENCE, PATIENCE_PER_SECOND, MIN_PATIENCE = 20, 5, 6  # iterations to wait for a gain
# With a mean SNR in this range, a little more decides whether a synthesis has converged. So it may
# take `OVERTIME` more iterations, and need gain only `BORDERLINE_PLATEAU_DB`.
BORDERLINE_DB, OVERTIME, BORDERLINE_PLATEAU_DB = (CONVERGED_DB - 3, CONVERGED_DB + 1.5), 320, 0.05
# From `FAIR_DB` on, the goal is all that is left to gain. So a laggard may get more weight, and the
# descent ends if `HORIZON` more iterations at its present pace would leave it under `HOPE_DB`.
FINAL_EMPHASIS, HORIZON, HOPE_DB = 1000.0, 160, 29.5
CEILING_FROM, CEILING_MARGIN_DB = 30, 0.7  # an iteration; how near a descent can soon come


class Schedule:
    """Follows the SNRs of a descent through its `stages`.

    A loop under `SHORT_SECONDS` cannot hold the slowest modulations or the longest lags. It is
    unlikely to reach the goal, so it gets less patience once its mean SNR has come to `FAIR_DB`.

    `ceiling_db` gives the most that `mod_power` can reach. It is called only if that lags.
    """

    def __init__(
        self,
        loss: Loss,
        seconds: float,
        stages: tuple[Stage, ...] = STAGES,
        ceiling_db: Callable[[], float] | None = None,
    ) -> None:
        self._ceiling_db = ceiling_db
        self._allowance_db = 0.0  # how far the ceiling keeps `mod_power` under the last goal
        self._pooled: list[float] = []  # as `_best`, for the SNR of the mean relative error
        self._loss, self._stages, self._index, self._worst_db = loss, stages, 0, 0.0
        self._seconds = seconds
        self._give_up_at = np.inf  # an iteration
        self._overtime = 0  # the iterations that earlier stages ran over
        self._best: list[float] = []  # the best mean SNR so far, at each iteration of this stage
        self.stop_reason: StopReason = "limit"

    @property
    def stage(self) -> Stage:
        return self._stages[self._index]

    @property
    def _is_hurried(self) -> bool:
        return self._seconds < SHORT_SECONDS and self._best[-1] >= FAIR_DB

    @property
    def _is_borderline(self) -> bool:
        low, high = BORDERLINE_DB
        return self._seconds >= SHORT_SECONDS and bool(self._best) and low < self._best[-1] < high

    @property
    def _aims_at_the_goal(self) -> bool:
        return self._seconds >= SHORT_SECONDS and self._best[-1] >= FAIR_DB

    @property
    def _extra_iterations(self) -> int:
        """How far past its `until` a stage may run, as things stand."""
        return OVERTIME if self._is_borderline else self._overtime

    @property
    def _patience(self) -> int:
        seconds = self._seconds if self._best[-1] >= FAIR_DB else np.inf
        return int(np.clip(PATIENCE_PER_SECOND * seconds, MIN_PATIENCE, MAX_PATIENCE))

    def review(self, measured: Statistics, iteration: int, stalled: bool) -> Verdict:
        """Judge the statistics of the latest step. `stalled` says that no step lowered the loss."""
        snr, stage = self._loss.snr(measured), self.stage
        allowed = self._with_allowance(snr, iteration)
        self._worst_db = min(allowed.values())
        pooled = -10 * float(np.log10(np.mean([10 ** (-db / 10) for db in allowed.values()])))
        self._pooled.append(max([pooled, *self._pooled[-1:]]))
        # The start has the band powers, and loses them for a while. That is no lack of progress.
        counted = [db for name, db in snr.items() if name != band_power.NAME] or [self._worst_db]
        mean = float(np.mean(np.minimum(counted, stage.goal_db)))
        self._best.append(max([mean, *self._best[-1:]]))
        matched = self._worst_db >= stage.goal_db
        stuck = not matched and (iteration >= self._give_up_at or self._is_on_a_plateau())
        late = iteration >= stage.until + self._extra_iterations
        if matched or stuck or stalled or late:
            if self._index == len(self._stages) - 1:
                in_full = min(snr.values()) >= stage.goal_db
                self.stop_reason = "matched" if in_full else "limit" if late else "plateau"
                return Verdict.DONE
            if stuck and (self._is_hurried or self._seconds >= SHORT_SECONDS):
                # A finer cochlea will not free it, and need only undo the aliasing.
                self._give_up_at = iteration + self._patience // 2
            self._index, self._best, self._pooled = self._index + 1, [], []
            self._overtime = max(iteration - stage.until, 0)
            return Verdict.LOSS_CHANGED
        if iteration and iteration % EMPHASIS_EVERY == 0:
            most = FINAL_EMPHASIS if self._aims_at_the_goal else MAX_EMPHASIS
            self._loss.emphasise_worst(measured, allowed, most)
            return Verdict.REWEIGHTED
        return Verdict.CONTINUE

    def fraction_done(self, iterations: int) -> float:
        """The iterations so far grow about as the worst statistic's SNR does, in amplitude."""
        last = self._stages[-1]
        of_budget = iterations / (last.until + self._extra_iterations)
        return min(max(10 ** ((self._worst_db - last.goal_db) / 20), of_budget), 1)

    def _with_allowance(self, snr: dict[str, float], iteration: int) -> dict[str, float]:
        """The SNRs, with `mod_power` credited for what no loop could gain."""
        lags = min(snr, key=snr.__getitem__) == "mod_power"
        if self._ceiling_db and lags and iteration >= CEILING_FROM:
            reachable = self._ceiling_db() - CEILING_MARGIN_DB
            self._allowance_db = max(self._stages[-1].goal_db - reachable, 0)
            self._ceiling_db = None
        return {
            name: db + self._allowance_db if name == "mod_power" else db for name, db in snr.items()
        }

    def _is_on_a_plateau(self) -> bool:
        if len(self._best) <= self._patience:
            return False
        gained = self._best[-1] - self._best[-1 - self._patience]
        if self._is_hurried:
            return gained < SHORT_PLATEAU_DB
        if self._is_borderline:
            return gained < BORDERLINE_PLATEAU_DB
        pace = (self._pooled[-1] - self._pooled[-1 - self._patience]) / self._patience
        if self._aims_at_the_goal and self._pooled[-1] + HORIZON * pace < HOPE_DB:
            return True
        # The threshold shrinks near the goal, so that one statistic just short of it goes on.
        return gained < min(PLATEAU_DB, (self.stage.goal_db - self._best[-1]) / 10)
