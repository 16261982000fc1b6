"""Mapping a function over many items, on Dask workers or in this process."""

import logging
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import islice
from multiprocessing import current_process
from typing import TYPE_CHECKING, Any, Self, TypeVar

from soundtex import graphs, limits
from soundtex.errors import OptionError, log_bug
from soundtex.execution.clusters import profiles
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.monitor import ClusterMonitor
from soundtex.execution.pacing import TaskSizer
from soundtex.execution.tasks import Failure, Outcome, Task, attempt, run_task
from soundtex.execution.worker_checks import why_unfit
from soundtex.locations import AnyPath, Location
from soundtex.sources.decoding.watch import thread_state
from soundtex.threads import cores, one_blas_thread, spare_threads

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["Failure", "Pool"]

log = logging.getLogger("soundtex")
Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_ITEMS_IN_A_TASK = 512
LONGEST_TASK_HERE_SECONDS = 2  # which is what Ctrl-C loses
WORTH_A_CLUSTER_SECONDS = 8  # workers take 2 to 4 s to start
GRAPH_FAILURES = 3
HANG_SECONDS, HANG_VARIABLE = 120, "SOUNDTEX_HANG_SECONDS"


class Pool(ExitStack):
    """Where a call's work runs: in this process, on local workers or on a cluster.

    An explicit argument wins, and `workers=0` is this process. Next comes Dask's current Client,
    if its workers can do the job. Otherwise the size of the job decides.

    Workers start when they are first needed. `needs` has the files that workers elsewhere must be
    able to reach. Within a `with` block, `graphs.compute` follows the same choice.
    """

    def __init__(
        self,
        workers: int | None = None,
        client: "Client | None" = None,
        cluster: AnyPath | None = None,
    ) -> None:
        super().__init__()
        if workers is not None:
            most = limits.MAX_WORKERS if cluster is None else limits.MAX_CLUSTER_WORKERS
            limits.whole_number("workers", workers, 0, most)
        if client is not None and (workers is not None or cluster is not None):
            raise OptionError("give workers or a cluster, or else a client, but not both")
        if client is not None and client.asynchronous:
            raise OptionError("give a client that was made without asynchronous=True")
        self._profile = None if cluster is None else profiles.load(cluster, workers)
        self._workers, self._client, self._hang_seconds = workers, client, _hang_seconds()
        self._borrows_client = workers is None and client is None and cluster is None
        if self._borrows_client:
            self._client = graphs.current_client()
        self._checked_needs: list[Location] | None = None
        self._monitor: ClusterMonitor | None = None
        self._threads = workers if cluster is None else None
        self._has_met_a_bug = False
        self.needs: list[Location] = []

    def __enter__(self) -> Self:
        self.enter_context(graphs.computing_on(self._usable_client))
        self.callback(_close_recordings)
        return self

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        cost: Callable[[Item], float],
        count: int,
        seconds: float,
        *,
        watch: bool = False,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yield each item with its result, in any order. Items are drawn only as there is room.

        `cost` guesses one item's seconds on one core. The other arguments are as in `run`.
        """
        left = iter(items)

        def next_task(wanted: float) -> Task | None:
            batch, total = [], 0.0
            for item in islice(left, MAX_ITEMS_IN_A_TASK if self.has_workers else 1):
                batch.append(item)
                total += (item_cost := cost(item))
                if total + item_cost > wanted:
                    break
            return Task(function, batch, total) if batch else None

        for task, results in self.run(next_task, count, seconds, watch=watch, meanwhile=meanwhile):
            yield from zip(task.items, results, strict=True)

    def map_on_threads(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[Result | Failure]:
        """Yield each item's result in order, from threads of this process.

        This suits arrays, which take about as long to send to a worker as to measure.
        """
        call = partial(attempt, function)
        with one_blas_thread():
            count = spare_threads() if self._threads is None else self._threads or 1
            executor = ThreadPoolExecutor(count)
            # An interrupt within the executor's own code can break its locks, or leave one held.
            guarded = uninterrupted if count > 1 else nullcontext
            try:
                with guarded():
                    results = executor.map(call, items) if count > 1 else map(call, items)
                while True:
                    with guarded():
                        result = next(results, None)
                    if result is None:
                        return
                    yield result
            finally:
                executor.shutdown(cancel_futures=True)  # or an interrupt would wait for every item

    def run(
        self,
        next_task: Callable[[float], Task | None],
        count: int,
        seconds: float,
        *,
        watch: bool = False,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[Task, Any]]:
        """Yield each task with its value as it ends. One may end in several pieces.

        `next_task(cost)` gives a task of about that cost, or None if there is none for now. The job
        ends when it gives None and nothing is running. There are `count` items in all, which take
        about `seconds` on one core. With `watch`, the work is reading files, and an item fails if
        its file stops bringing audio. `meanwhile` is called between tasks and while waiting.
        """
        hang_seconds = self._hang_seconds if watch else None
        self.expect(count, seconds)
        if count and self.has_workers:
            from soundtex.execution.dispatch import Dispatcher

            ended = Dispatcher(self._opened(), hang_seconds).run(
                next_task, count, seconds, meanwhile
            )
        else:
            ended = _run_here(next_task, seconds, hang_seconds, meanwhile)
        self.callback(ended.close)
        for task, outcome in ended:
            for bug in outcome.bugs:
                if not self._has_met_a_bug:
                    log_bug(bug.cause, bug.traceback or "")
                self._has_met_a_bug = True
            yield task, outcome.value
        _close_recordings()

    @property
    def has_workers(self) -> bool:
        """Whether work goes to other processes. `expect` may change it to true."""
        return bool(self._profile or self._client)

    def size_for(self, count: int, seconds: float) -> int:
        """Count the workers that would take on `count` items of `seconds` in all."""
        self.expect(count, seconds)
        if self._client:
            return max(1, min(count, sum(self._client.nthreads().values())))
        return max(1, min(count, (self._profile.maximum or cores()) if self._profile else 1))

    def expect(self, count: int, seconds: float) -> None:
        """Choose local workers if so much work, in one map or in many, is worth their start."""
        if self._profile or self._usable_client():
            return
        workers = self._workers
        if workers is None:
            workers = min(cores(), count)
            if seconds <= WORTH_A_CLUSTER_SECONDS or workers < 2 or current_process().daemon:
                return
        if workers:
            self._profile = profiles.Profile("local", "local", {}, workers, workers)

    def _usable_client(self) -> "Client | None":
        """Return the Client, but give up a borrowed one whose workers cannot do the job."""
        if self._client and self._borrows_client and self._checked_needs != self.needs:
            self._checked_needs = list(self.needs)
            if problem := why_unfit(self._client, [str(need) for need in self.needs]):
                log.warning("note: working here, and not on the current Dask Client: %s", problem)
                self._client = self._monitor = None
        return self._client

    def _opened(self) -> ClusterMonitor:
        """Start or connect to the cluster, the first time."""
        if self._monitor is None:
            client, fleet = self._client, None
            if self._profile:
                from soundtex.execution.clusters.opening import open_profile

                client, fleet = self.enter_context(open_profile(self._profile))
            assert client
            local = self._profile is not None and self._profile.kind == "local"
            self._monitor = ClusterMonitor(client, fleet, self.needs, trusted=local)
            self.enter_context(self._monitor.watched())
        return self._monitor

    @contextmanager
    def as_default(self) -> Iterator["Client"]:
        """Make the cluster, at its full size, the scheduler of Dask's own graphs."""
        import dask.config

        if self._profile:  # which retry a lost task by themselves
            retrying = {"distributed": {"scheduler": {"allowed-failures": GRAPH_FAILURES}}}
            self._profile = replace(
                self._profile, config=dask.config.merge(retrying, self._profile.config)
            )
        monitor = self._opened()
        monitor.wanted = limits.MAX_CLUSTER_WORKERS
        monitor.wait_for_a_worker()
        client = monitor.client
        with (
            client.as_current(),
            dask.config.set(scheduler=client),
            graphs.computing_on(lambda: client),
        ):
            yield client
        monitor.raise_any_error()


def _close_recordings() -> None:
    """Close the file that this thread keeps open for the next excerpt of it."""
    thread_state().close()


def _run_here(
    next_task: Callable[[float], Task | None],
    seconds: float,
    hang_seconds: float | None,
    meanwhile: Callable[[], None],
) -> Generator[tuple[Task, Outcome], None, None]:
    """Run each task in this process, and yield it with its outcome."""
    sizer, rest = TaskSizer(seconds, LONGEST_TASK_HERE_SECONDS), None
    while task := rest or next_task(sizer.next_cost(1)):
        outcome = run_task(task, hang_seconds)
        done = task.part(0, outcome.done)
        rest = task.part(outcome.done) if outcome.done < len(task.items) else None
        sizer.finished(done.cost, outcome.seconds)
        yield done, outcome
        meanwhile()


def _hang_seconds() -> float:
    text = os.environ.get(HANG_VARIABLE, str(HANG_SECONDS))
    return limits.number(
        HANG_VARIABLE, float(text) if text.replace(".", "", 1).isdecimal() else text, 0.1, 1e6
    )
