"""Watching over a cluster for the length of a run, on a thread of its own."""

import logging
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from soundtex.errors import SoundtexError, cause
from soundtex.execution import fitness
from soundtex.execution.clusters.fleet import Fleet
from soundtex.locations import Location

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("soundtex")
ROUND_SECONDS, EAGER_ROUND_SECONDS = 0.5, 0.05
FIRST_NOTE_SECONDS, NOTE_SECONDS = 2, 60


class Site:
    """`wanted` is how many workers the work calls for, and `threads` how many there are."""

    def __init__(
        self, client: "Client", fleet: Fleet | None, needs: list[Location], trusted: bool
    ) -> None:
        self.client, self._fleet, self._needs, self._trusted = client, fleet, needs, trusted
        self.wanted, self.threads = 1, 0
        self._checked: set[str] = set()
        self._error: SoundtexError | None = None
        self._note_due = time.monotonic() + FIRST_NOTE_SECONDS

    @property
    def needs(self) -> list[str]:
        return [] if self._trusted else [str(need) for need in self._needs]

    @property
    def expected_threads(self) -> int:
        coming = min(self.wanted, self._fleet.most) if self._fleet else 0
        return max(self.threads, coming, 1)

    def raise_any_error(self) -> None:
        if self._error:
            raise self._error

    def wait_for_a_worker(self) -> None:
        """One that has been checked, with all the others that were there."""
        while not self.threads:
            self.raise_any_error()
            time.sleep(EAGER_ROUND_SECONDS)

    def refuse(self, worker: str, problem: str, need: str | None) -> None:
        """Unless what it cannot reach is a file that has since gone for everyone."""
        if need is None or fitness.reaches(need):
            raise SoundtexError(f"{worker} {problem}")
        self._needs[:] = [own for own in self._needs if str(own) != need]

    @contextmanager
    def watched(self) -> Iterator[None]:
        ended = threading.Event()

        def watch() -> None:
            try:
                while not ended.is_set():
                    self._round()
                    ended.wait(ROUND_SECONDS if self.threads else EAGER_ROUND_SECONDS)
            except SoundtexError as error:
                self._error = error
            except Exception as error:
                self._error = SoundtexError(f"the Dask cluster failed: {cause(error)}")

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            ended.set()
            watcher.join(NOTE_SECONDS / 6)

    def _round(self) -> None:
        if self.client.status in ("closed", "closing") or not self.client.scheduler:
            raise SoundtexError("the Dask scheduler has gone. Run the same command again to go on")
        workers: dict[str, Any] = self.client.sync(self.client.scheduler.identity, n_workers=-1)[
            "workers"
        ]
        if not self._trusted and (new := sorted(set(workers) - self._checked)):
            self._check(new)
        self.threads = sum(worker["nthreads"] for worker in workers.values())
        note = None if workers else "the scheduler has no workers yet"
        if self._fleet:
            launch_of = {
                address: str(own["name"]).split("-")[0] for address, own in workers.items()
            }

            def busy() -> set[str]:
                return {
                    launch_of.get(own, "") for own, keys in self.client.processing().items() if keys
                }

            self._fleet.tend(set(launch_of.values()), busy, self.wanted)
            absent = set(self._fleet.launches) - set(launch_of.values())
            note = self._fleet.launcher.waiting(len(absent)) if absent else None
        if note and time.monotonic() >= self._note_due:
            log.warning("note: %s", note)
            self._note_due = time.monotonic() + NOTE_SECONDS

    def _check(self, workers: list[str]) -> None:
        """A worker that dies meanwhile is no matter. Each task checks its own worker again."""
        ours = platform.python_version_tuple()[:2]
        with suppress(OSError, KeyError):
            for worker, theirs in self.client.run(
                platform.python_version_tuple, workers=workers, on_error="ignore"
            ).items():
                if tuple(theirs[:2]) != ours:
                    self.refuse(
                        f"the worker at {worker}",
                        f"has Python {'.'.join(theirs[:2])}, and this is {'.'.join(ours)}",
                        None,
                    )
            found = self.client.run(
                fitness.guard(self.needs), None, workers=workers, on_error="ignore"
            )
            for worker, (problem, need) in found.items():
                if problem:
                    self.refuse(f"the worker at {worker}", problem, need)
        self._checked.update(workers)
