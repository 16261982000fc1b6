"""How large to make tasks, and how often to save.

Both start small, so that a short job shows progress at once, and grow as the run goes on, so that a
long one costs the coordinator little. Their limits keep what a kill loses to about a minute.
"""

import time

FIRST_TASK_SECONDS, LAST_TASK_SECONDS, LONGEST_TASK_SECONDS = 0.5, 0.2, 15.0
MAX_DISPATCH_FLOOR_SECONDS = 20.0
DISPATCH_SECONDS = 0.005  # of the coordinator and the scheduler, for one task
FIRST_SAVE_SECONDS, LONGEST_SAVE_SECONDS = 1.0, 15.0


class TaskSizer:
    """Chooses the cost of each next task, in the units of the caller's guesses.

    Tasks are large while much is left, and small toward the end, so that workers end together.
    """

    def __init__(self, total_cost: float, longest_seconds: float = LONGEST_TASK_SECONDS) -> None:
        self._total = self._unsent = self._unfinished = total_cost
        self._longest, self._start = longest_seconds, time.monotonic()
        self._guessed = self._measured = 1.0  # seconds, over the last few tasks

    @property
    def seconds_left(self) -> float:
        """The work that is not finished, in seconds of one core."""
        return max(self._unfinished, 0) * self._measured / self._guessed

    def next_cost(self, threads: int) -> float:
        """Choose a task's cost. With many workers, none is so small that sending it would lag."""
        scale = self._measured / self._guessed
        dispatch_floor = min(4 * threads * DISPATCH_SECONDS, MAX_DISPATCH_FLOOR_SECONDS)
        grown = min(max(FIRST_TASK_SECONDS, (time.monotonic() - self._start) / 4), self._longest)
        smallest = min(max(LAST_TASK_SECONDS, dispatch_floor) / scale, self._total / (2 * threads))
        share = self._unsent / (4 * threads) if threads > 1 else self._unsent + 1
        return min(max(grown, dispatch_floor) / scale, max(share, smallest))

    def sent(self, cost: float) -> None:
        self._unsent -= cost

    def finished(self, cost: float, seconds: float) -> None:
        """Learn from a task's guessed cost and its true time."""
        if cost:
            self._unfinished -= cost
            self._guessed = 0.8 * self._guessed + cost
            self._measured = 0.8 * self._measured + seconds


class SaveTimer:
    """Says when finished work has waited long enough to be saved."""

    def __init__(self) -> None:
        self._start = self._last = time.monotonic()

    @property
    def interval(self) -> float:
        return min(max(FIRST_SAVE_SECONDS, self._last - self._start), LONGEST_SAVE_SECONDS)

    def is_due(self) -> bool:
        """Tell whether it is time to save, which is true once in each interval."""
        if due := time.monotonic() - self._last >= self.interval:
            self._last = time.monotonic()
        return due
