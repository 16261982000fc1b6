"""When a synthesis moves from coarse rates to fine ones, shifts its emphasis, and stops."""

from dataclasses import dataclass

import numpy as np

from soundtex_core.auditory.cochlea import Resolution
from soundtex_core.auditory.loss import Loss
from soundtex_core.model import Verdict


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
        self._loss, self._index = loss, 0
        self._best: list[float] = []  # the best mean SNR so far, at each iteration of this stage

    @property
    def stage(self) -> Stage:
        return STAGES[self._index]

    def review(self, snr: dict[str, float], iteration: int, stalled: bool) -> Verdict:
        mean = float(np.mean(np.minimum(list(snr.values()), self.stage.goal_db)))
        self._best.append(max([mean, *self._best[-1:]]))
        if stalled or self._is_over(min(snr.values()), iteration):
            if self._index == len(STAGES) - 1:
                return Verdict.DONE
            self._index, self._best = self._index + 1, []
            return Verdict.LOSS_CHANGED
        if iteration and iteration % EMPHASIS_EVERY == 0:
            self._loss.emphasise_worst(snr)
            return Verdict.LOSS_CHANGED
        return Verdict.GO_ON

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
