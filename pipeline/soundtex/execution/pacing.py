"""How often to save."""

import time
from collections.abc import Callable

from soundtex.execution.interrupts import uninterrupted

MIN_SECONDS = 0.5
TIME_SHARE = 0.03


class PacedSaving:
    """Calls `save` as often as it can without taking more than a small share of the time."""

    def __init__(self, save: Callable[[], None]) -> None:
        self._save, self._due = save, time.monotonic() + MIN_SECONDS

    def now(self) -> None:
        start = time.monotonic()
        with uninterrupted():
            self._save()
        end = time.monotonic()
        self._due = end + max(MIN_SECONDS, (end - start) / TIME_SHARE)

    def if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.now()
