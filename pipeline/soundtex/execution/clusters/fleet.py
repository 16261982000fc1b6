"""Keeping as many workers as the work calls for, whatever starts them.

A *job* here is whatever starts workers and can be stopped: a batch job, an SSH connection or a
local process. Its workers bear its name. dask-jobqueue's own cluster classes cannot stand in for
this: they never ask the batch system about a job, so they wait for ever for one that has failed.
"""

import logging
import os
import re
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count
from typing import IO, Protocol

from soundtex.errors import SoundtexError, shortened

log = logging.getLogger("soundtex")
STARTED_AT_ONCE = 20
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 5.0, 120.0
# How long a run with no job at all goes on trying to start one. There are two signs that this may
# help: the refusal looks temporary, and an earlier job of the run was accepted.
SHORT_PATIENCE_SECONDS, LONG_PATIENCE_SECONDS = 60.0, 3600.0
_ROUTINE = re.compile(r" - INFO - |Async instruction for <Task cancelled|resource_tracker")
# They choose the arithmetic, and so the last digit of a result.
_ARITHMETIC_VARIABLES = (
    "SOUNDTEX_KERNELS",
    "OPENBLAS_CORETYPE",
    "MKL_CBWR",
    "NPY_DISABLE_CPU_FEATURES",
)


class RefusedError(SoundtexError):
    """A job could not be started. With `temporary`, trying again later may help."""

    def __init__(self, message: str, temporary: bool = False) -> None:
        super().__init__(message)
        self.temporary = temporary


class Launcher(Protocol):
    """Starts and stops jobs of one kind."""

    @property
    def workers_per_job(self) -> int: ...

    @property
    def spare_starts(self) -> int:
        """How many jobs in a row may end with no worker, beyond one for each that is wanted."""

    @property
    def rejoin_seconds(self) -> float:
        """How long a job that has lost its workers may take to bring them back."""

    def start(self, name: str) -> None:
        """Start a job whose workers are called `name`, or raise `RefusedError`."""

    def poll(self, names: Collection[str]) -> dict[str, str | None]:
        """Return why each of these jobs has ended, or None for one that is queued or running.

        A job about which nothing is known at this moment is left out.
        """

    def stop(self, names: Collection[str]) -> None:
        """Stop these jobs if they have not ended, and forget them."""

    def describe(self, name: str) -> str:
        """Name a job for the user, as in "job 1234"."""

    def waiting_note(self, names: Collection[str]) -> str | None:
        """Return what to tell a user who waits for the workers of these jobs."""


RETIRED = "it retired before its wall time"  # the one reason for ending that is no fault


@dataclass
class _Job:
    last_connected: float | None = None


class Fleet:
    """Between `minimum` and `maximum` workers, from one launcher."""

    def __init__(self, launcher: Launcher, minimum: int, maximum: int) -> None:
        self.launcher, self.minimum, self.maximum = launcher, minimum, maximum
        self._jobs: dict[str, _Job] = {}
        self._numbers = count()
        self._failed_starts, self._last_failure = 0, ""  # jobs in a row that brought no worker
        self._accepted_any = False
        self._refused_since: float | None = None
        self._retry_at, self._retry_seconds = 0.0, FIRST_RETRY_SECONDS

    def adjust(
        self, connected: Collection[str], busy: Callable[[], Collection[str]], wanted: int
    ) -> list[str]:
        """Replace the jobs that have ended, and start or stop others to have `wanted` workers.

        `connected` names the jobs that have a worker, and `busy()` those that have a task.
        Returns the names of the jobs whose workers are still awaited.
        """
        now = time.monotonic()
        for name in self._jobs.keys() & connected:
            if self._jobs[name].last_connected is None:
                self._failed_starts = 0
            self._jobs[name].last_connected = now
        self._drop_ended([name for name in self._jobs if name not in connected])

        size = -(-min(max(wanted, self.minimum), self.maximum) // self.launcher.workers_per_job)
        if self._failed_starts < size + self.launcher.spare_starts:
            for _ in range(min(size - len(self._jobs), STARTED_AT_ONCE)):
                self._start()
        elif not self._jobs:
            raise SoundtexError(
                f"workers keep ending before they reach the scheduler. {self._last_failure}"
            )
        if (excess := len(self._jobs) - size) > 0:
            idle = sorted(self._jobs.keys() - busy(), key=connected.__contains__)
            self._stop(idle[:excess])
        return [
            name
            for name, job in self._jobs.items()
            if name not in connected and job.last_connected is None
        ]

    def _stop(self, names: Collection[str]) -> None:
        self.launcher.stop(names)
        for name in names:
            del self._jobs[name]

    def _start(self) -> None:
        """A queue may cap a user's jobs, so a refusal ends the run only if it has none."""
        if time.monotonic() < self._retry_at:
            return
        name = f"soundtex{next(self._numbers)}"
        try:
            self.launcher.start(name)
        except RefusedError as error:
            now = time.monotonic()
            if self._jobs or self._refused_since is None:
                self._refused_since = now
            if error.temporary and self._accepted_any:
                patience = LONG_PATIENCE_SECONDS
            elif error.temporary or self._accepted_any:
                patience = SHORT_PATIENCE_SECONDS
            else:
                patience = 0.0
            if not self._jobs and now - self._refused_since >= patience:
                raise
            wait = self._retry_seconds
            log.warning(
                "note: %s. Going on with %d job(s); next try in %d s", error, len(self._jobs), wait
            )
            self._retry_at, self._retry_seconds = now + wait, min(2 * wait, LONGEST_RETRY_SECONDS)
        else:
            self._jobs[name], self._accepted_any = _Job(), True
            self._refused_since, self._retry_seconds = None, FIRST_RETRY_SECONDS

    def _drop_ended(self, absent: Collection[str]) -> None:
        """Only a job with no worker is asked about, and one is kept while no answer comes."""
        ended = []
        for name, reason in self.launcher.poll(absent).items():
            last_connected = self._jobs[name].last_connected
            if reason is None:
                silent_seconds = time.monotonic() - (last_connected or float("inf"))
                if silent_seconds < self.launcher.rejoin_seconds:
                    continue
                reason = f"its workers have been out of touch for {silent_seconds:.0f} s"
            job = self.launcher.describe(name)
            if last_connected is None:
                self._failed_starts += 1
                self._last_failure = f"The last was {job}: {reason}"
            if reason == RETIRED:
                log.info("note: %s retired before its wall time", job)
            else:
                log.warning("note: lost %s: %s", job, reason)
            ended.append(name)
        self._stop(ended)


def worker_environment() -> dict[str, str]:
    """Return the environment variables to set for a worker on another host."""
    return {
        # Dask's nanny would have glibc hand freed memory back at once, and each array would then
        # pay for its pages anew.
        "MALLOC_TRIM_THRESHOLD_": str(2**26),
        "MALLOC_MMAP_THRESHOLD_": str(2**25),
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        # A worker near its memory limit would pause, for good if it has no results to spill.
        "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
        **{name: os.environ[name] for name in _ARITHMETIC_VARIABLES if name in os.environ},
    }


def read_tail(file: IO[bytes]) -> str:
    """Return the last 16 kB of a log."""
    file.seek(max(file.seek(0, os.SEEK_END) - 2**14, 0))
    return file.read().decode(errors="replace")


def last_line(text: str) -> str:
    """Return the last line of a log that is not one of Dask's routine ones."""
    lines = [line.strip() for line in text.splitlines() if not _ROUTINE.search(line)]
    return shortened(next(filter(None, reversed(lines)), ""), 300)
