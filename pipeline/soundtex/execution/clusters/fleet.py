"""Keeping as many workers as the work calls for, whatever starts them."""

import logging
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import count
from typing import Protocol

from soundtex.errors import SoundtexError

log = logging.getLogger("soundtex")
AFTER_A_REFUSAL_SECONDS = 300
STARTED_AT_ONCE, ASKED_AT_ONCE = 20, 4


class Launcher(Protocol):
    """A launch is a batch job, an SSH connection or a process. Its workers bear its name."""

    @property
    def workers_each(self) -> int: ...

    @property
    def asking_seconds(self) -> float:
        """How often it may be asked whether a launch is alive."""

    @property
    def tries(self) -> int:
        """How many launches in a row may end with no worker, beyond one for each that is wanted."""

    def start(self, name: str) -> None: ...

    def is_alive(self, name: str) -> bool: ...

    def stop(self, name: str) -> str:
        """Returns its last words."""

    def waiting(self, launches: int) -> str | None:
        """What to tell a user who waits for this many."""


@dataclass
class _Launch:
    asked: float = field(default_factory=time.monotonic)
    has_worked: bool = False


class Fleet:
    def __init__(self, launcher: Launcher, least: int, most: int) -> None:
        self.launcher, self.least, self.most = launcher, least, most
        self.launches: dict[str, _Launch] = {}
        self._numbers, self._stillborn, self._last_words = count(), 0, ""
        self._refused_until = 0.0

    def tend(
        self, connected: Collection[str], busy: Callable[[], Collection[str]], wanted: int
    ) -> None:
        """`connected` and `busy` are names of launches. `wanted` counts workers."""
        size = -(-min(max(wanted, self.least), self.most) // self.launcher.workers_each)
        for name, launch in self.launches.items():
            if name in connected and not launch.has_worked:
                launch.has_worked, self._stillborn = True, 0
        self._drop_the_dead(connected)
        if self._stillborn < size + self.launcher.tries:
            for _ in range(min(size - len(self.launches), STARTED_AT_ONCE)):
                self._start()
        elif not self.launches:
            said = f" The last one said: {self._last_words}" if self._last_words else ""
            raise SoundtexError(f"workers keep ending before they reach the scheduler.{said}")
        if len(self.launches) > size:
            idle = sorted(set(self.launches).difference(busy()), key=connected.__contains__)
            for name in idle[: len(self.launches) - size]:
                self.launcher.stop(name)
                del self.launches[name]

    def _start(self) -> None:
        """A queue may cap a user's jobs, so a refusal ends the run only if it has none."""
        if self.launches and time.monotonic() < self._refused_until:
            return
        name = f"soundtex{next(self._numbers)}"
        try:
            self.launcher.start(name)
        except SoundtexError as error:
            if not self.launches:
                raise
            log.warning("note: going on with %d job(s), as %s", len(self.launches), error)
            self._refused_until = time.monotonic() + AFTER_A_REFUSAL_SECONDS
        else:
            self.launches[name] = _Launch()

    def _drop_the_dead(self, connected: Collection[str]) -> None:
        now = time.monotonic()
        absent = sorted(
            (own.asked, name) for name, own in self.launches.items() if name not in connected
        )
        for asked, name in absent[:ASKED_AT_ONCE]:
            if now - asked >= self.launcher.asking_seconds:
                self.launches[name].asked = now
                if not self.launcher.is_alive(name):
                    self._last_words = self.launcher.stop(name) or self._last_words
                    self._stillborn += not self.launches.pop(name).has_worked


def last_line(text: str) -> str:
    """The last one that is not Dask's routine chatter."""
    lines = [line for line in text.splitlines() if line.strip() and " - INFO - " not in line]
    return lines[-1].strip()[:300] if lines else ""
