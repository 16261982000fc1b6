"""Watching a Dask cluster for the length of a run: counting, checking and replacing its workers."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from soundtex.errors import SoundtexError, cause
from soundtex.execution import worker_checks
from soundtex.execution.clusters.fleet import Fleet
from soundtex.execution.worker_checks import CHECK_SECONDS
from soundtex.locations import Location

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
FIRST_WORKER_POLL_SECONDS, POLL_SECONDS = 0.05, 0.5
POLL_SECONDS_PER_WORKER, LONGEST_POLL_SECONDS = 0.01, 5.0  # so that a poll's cost does not grow
FIRST_NOTE_SECONDS, NOTE_SECONDS = 2, 60

_watched: set["ClusterMonitor"] = set()


def connected_workers() -> int | None:
    """Return how many workers this process's run has, or None if it runs on no cluster."""
    return max((len(monitor.jobs) for monitor in list(_watched)), default=None)


class ClusterMonitor:
    """Watches the cluster that a run works on.

    The run sets `wanted` to the number of workers that its work calls for, and reads in `threads`
    how many there are. Unless they are `trusted`, workers must reach each path in `needs`.
    """

    def __init__(
        self, client: "Client", fleet: Fleet | None, needs: list[Location], trusted: bool
    ) -> None:
        self.client, self._fleet, self._needs, self._trusted = client, fleet, needs, trusted
        self.wanted, self.threads = 1, 0
        self.jobs: dict[str, str] = {}  # the fleet's name for each worker's job, by its address
        self._error: BaseException | None = None
        self._note_due = time.monotonic() + FIRST_NOTE_SECONDS
        self._unanswered = (float("-inf"), float("-inf"))  # first and last complaint in a series

    @property
    def needs(self) -> list[str]:
        """The paths that each task must check."""
        return [] if self._trusted else [str(need) for need in self._needs]

    @property
    def expected_threads(self) -> int:
        """As many as there are, or will be once the fleet has grown."""
        coming = min(self.wanted, self._fleet.maximum) if self._fleet else 0
        return max(self.threads, coming, 1)

    def raise_any_error(self) -> None:
        """Raise whatever has made the cluster unusable."""
        if self._error:
            raise self._error

    def wait_for_a_worker(self) -> None:
        """Wait until a worker has joined and been checked."""
        while not self.threads:
            self.raise_any_error()
            time.sleep(FIRST_WORKER_POLL_SECONDS)

    def refuse(self, worker: str, problem: str, need: str | None) -> None:
        """End the run for a worker's problem, unless the fault lies with the path `need` itself."""
        asked = time.monotonic()
        if need is not None and worker_checks.access_problem(need):  # it has gone for everyone
            self._needs[:] = [path for path in self._needs if str(path) != need]
            return
        if problem.startswith(worker_checks.UNANSWERED):  # its server may only just have come back
            now, (first, last) = time.monotonic(), self._unanswered
            if now - last > CHECK_SECONDS or now - asked > CHECK_SECONDS / 6:
                first = now
            self._unanswered = first, now
            if now - first < CHECK_SECONDS:
                return
        raise SoundtexError(f"{worker} {problem}")

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Watch on threads. The fleet has its own, as a batch system can take minutes to answer."""
        ended = threading.Event()

        def repeat(step: Callable[[], None]) -> None:
            try:
                while not ended.is_set() and not self._error:
                    step()
                    pause = min(len(self.jobs) * POLL_SECONDS_PER_WORKER, LONGEST_POLL_SECONDS)
                    ended.wait(
                        max(pause, POLL_SECONDS) if self.threads else FIRST_WORKER_POLL_SECONDS
                    )
            except Exception as error:
                if not ended.is_set():
                    self._fail(error)

        steps = [self._count_workers, self._adjust_fleet] if self._fleet else [self._count_workers]
        threads = [threading.Thread(target=repeat, args=[step], daemon=True) for step in steps]
        for thread in threads:
            thread.start()
        _watched.add(self)
        try:
            yield
        except Exception:
            self.raise_any_error()  # which is the cause of the other
            raise
        finally:
            _watched.discard(self)
            ended.set()
            for thread in threads:
                thread.join(2)

    def _fail(self, error: Exception) -> None:
        if not isinstance(error, SoundtexError):
            original, error = error, SoundtexError(f"the Dask cluster failed: {cause(error)}")
            error.__cause__ = original
        self._error = self._error or error
        if self._fleet:  # or Dask's own graphs would wait for ever for workers that will not come
            with suppress(Exception):
                self.client.close()

    def _note(self, note: str | None) -> None:
        if note and time.monotonic() >= self._note_due:
            log.warning("note: %s", note)
            self._note_due = time.monotonic() + NOTE_SECONDS

    def _count_workers(self) -> None:
        """Ask the scheduler which workers there are, and check any that are new."""
        if self.client.status in ("closed", "closing") or not self.client.scheduler:
            raise SoundtexError("the Dask scheduler has gone. Run the same command again to go on")
        threads: dict[str, int] = self.client.nthreads()
        jobs = {address: self.jobs[address] for address in threads if address in self.jobs}
        if len(jobs) < len(threads):  # only then is the scheduler's long answer needed
            workers = self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"]
            new = sorted((threads.keys() - jobs.keys()) & workers.keys())
            jobs |= {address: str(workers[address]["name"]).split("-")[0] for address in new}
            self.jobs = jobs
            if new and not self._trusted:  # each task checks its own worker too
                for problem in worker_checks.problems_of(self.client, new, self.needs):
                    self.refuse(*problem)
        self.jobs, self.threads = jobs, sum(threads[address] for address in jobs)
        if not (threads or self._fleet):
            self._note("the scheduler has no workers yet")

    def _adjust_fleet(self) -> None:
        """Have the fleet start and stop jobs, to reach the number of workers `wanted`."""
        assert self._fleet

        def busy() -> set[str]:
            processing = self.client.processing()
            return {self.jobs.get(address, "") for address, keys in processing.items() if keys}

        awaited = self._fleet.adjust(set(self.jobs.values()), busy, self.wanted)
        if awaited and time.monotonic() >= self._note_due:
            self._note(self._fleet.launcher.waiting_note(awaited))
