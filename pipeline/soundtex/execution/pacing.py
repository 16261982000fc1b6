"""How large to make tasks, and how often to save.

Both start small, so that a short job shows progress at once, and grow as the run goes on, so that a
long one costs the coordinator little. Their limits keep what a kill loses to about a minute.
"""

import time

FIRST_TASK_SECONDS, LAST_TASK_SECONDS, LONGEST_TASK_SECONDS = 0.5, 0.2, 15.0
CROWDED_TASK_SECONDS = 20.0
DISPATCH_SECONDS = 0.005  # of the coordinator and the scheduler, for one task
FIRST_SAVE_SECONDS, LONGEST_SAVE_SECONDS = 1.0, 15.0


class TaskSizer:
    """Chooses the cost of each next task, in the units of the caller's guesses.

    Tasks are large while much is left, and small toward the end, so that workers end together.
    """

    def __init__(self, total_cost: float, longest_seconds: float = LONGEST_TASK_SECONDS) -> None:
        self._total = self._unsent = self._unfinished = total_cost
        self._longest, self._start = longest_seconds, time.monotonic()
        self._guessed = self._taken = 1.0  # seconds, over the last few tasks

    @property
    def seconds_left(self) -> float:
        """On one core."""
        return max(self._unfinished, 0) * self._taken / self._guessed

    def next_cost(self, threads: int) -> float:
        """For a crowd of workers, no task is so small that handing them out would lag."""
        scale = self._taken / self._guessed
        crowd = min(4 * threads * DISPATCH_SECONDS, CROWDED_TASK_SECONDS)
        grown = min(max(FIRST_TASK_SECONDS, (time.monotonic() - self._start) / 4), self._longest)
        smallest = min(max(LAST_TASK_SECONDS, crowd) / scale, self._total / (2 * threads))
        share = self._unsent / (4 * threads) if threads > 1 else self._unsent + 1
        return min(max(grown, crowd) / scale, max(share, smallest))

    def sent(self, cost: float) -> None:
        self._unsent -= cost

    def finished(self, cost: float, seconds: float) -> None:
        if cost:
            self._unfinished -= cost
            self._guessed = 0.8 * self._guessed + cost
            self._taken = 0.8 * self._taken + seconds


class SaveTimer:
    """Says when finished work has waited long enough to be saved."""

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()

    @property
    def interval(self) -> float:
        return min(max(FIRST_SAVE_SECONDS, self._last - self._start), LONGEST_SAVE_SECONDS)

    def is_due(self) -> bool:
        """True once in each interval."""
        if due := time.monotonic() - self._last >= self.interval:
            self._last = time.monotonic()
        return due
