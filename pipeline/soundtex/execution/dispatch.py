"""Feeding tasks to Dask workers, a few ahead, and doing again what is lost with a worker.

Dask blames every task on a worker that dies. So a lost task goes again in smaller pieces, and a
single item that is lost twice waits for the end, where it is tried with nothing else running.
"""

import asyncio
import concurrent.futures
import math
import queue
import uuid
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cloudpickle
from distributed import Future, KilledWorker

from soundtex.errors import SoundtexError, cause
from soundtex.execution import worker_checks
from soundtex.execution.monitor import ClusterMonitor
from soundtex.execution.pacing import TaskSizer
from soundtex.execution.tasks import Outcome, Task, run_task

TASKS_FOR_A_THREAD = 2  # one running, one waiting
SECONDS_FOR_A_WORKER = 30  # an adaptive cluster asks for one for each so many that are left
PIECES_OF_A_LOST_TASK = 8
MIN_TRIALS, MAX_TRIALS = 5, 25  # of an item alone, before it is blamed for the workers' deaths
POLL_SECONDS = 0.5

Fetched = concurrent.futures.Future[Any]  # a result that has reached the coordinator


@dataclass(frozen=True)
class _Attempt:
    """A task on its way to a worker, and what has gone wrong with it so far."""

    task: Task
    losses: int = 0  # since it was down to one item
    has_hung: bool = False


def _fail_as_crashing(item: object) -> None:
    raise SoundtexError("crashed every worker that tried it; memory may be short")


class Dispatcher:
    """Runs the tasks of one job on the workers that a `ClusterMonitor` watches."""

    def __init__(self, monitor: ClusterMonitor, hang_seconds: float | None) -> None:
        self._monitor, self._hang_seconds = monitor, hang_seconds
        self._retries: deque[_Attempt] = deque()
        self._retry_is_next = False
        self._suspects: deque[_Attempt] = deque()
        self._running: dict[Future[Any], _Attempt] = {}
        self._finished: queue.SimpleQueue[tuple[Future[Any], Fetched]] = queue.SimpleQueue()
        self._cleared_suspects = 0  # which show that workers also die by themselves

    def run(
        self,
        next_task: Callable[[float], Task | None],
        count: int,
        cost: float,
        meanwhile: Callable[[], None],
    ) -> Generator[tuple[Task, Outcome], None, None]:
        """Yield each task, or each piece of one, as it ends. The arguments are `Pool.run`'s."""
        monitor = self._monitor
        monitor.wanted = min(count, math.ceil(cost / SECONDS_FOR_A_WORKER))
        monitor.wait_for_a_worker()
        sizer = TaskSizer(cost)
        try:
            while self._submit_more(next_task, sizer):
                monitor.raise_any_error()
                meanwhile()
                try:
                    future, fetched = self._finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                if ended := self._receive(future, fetched):
                    task, outcome = ended
                    sizer.finished(task.cost, outcome.seconds)
                    count -= 0 if task.gathers else outcome.done
                    worth = math.ceil(sizer.seconds_left / SECONDS_FOR_A_WORKER)
                    monitor.wanted = max(1, min(count, worth))
                    yield ended
        finally:
            for future in self._running:
                future.release()

    def _submit_more(self, next_task: Callable[[float], Task | None], sizer: TaskSizer) -> bool:
        """Keep every thread fed, and tell whether anything runs. Other work waits here."""
        monitor = self._monitor
        while len(self._running) < TASKS_FOR_A_THREAD * max(monitor.threads, 1):
            # Retries take turns with new tasks, which include those that save finished work.
            self._retry_is_next = not self._retry_is_next
            if self._retries and self._retry_is_next:
                attempt = self._retries.popleft()
            elif task := next_task(sizer.next_cost(max(monitor.expected_threads, 2))):
                sizer.sent(task.cost)
                attempt = _Attempt(task)
            elif self._retries:
                attempt = self._retries.popleft()
            elif self._suspects and not self._running:
                attempt = self._suspects.popleft()
            else:
                break
            call = partial(run_task, attempt.task, self._hang_seconds, not attempt.has_hung)
            future = monitor.client.submit(
                worker_checks.checked_caller(monitor.needs),
                cloudpickle.dumps(call),
                key=f"{attempt.task.name}-{uuid.uuid4().hex}",
                priority=int(attempt.task.gathers),
            )
            self._running[future] = attempt
            self._fetch_when_done(future)
        return bool(self._running)

    def _fetch_when_done(self, future: "Future[Any]") -> None:
        """Wait for a result on Dask's own loop, also while it is worked out again after a death.

        `future.result(timeout)` will not do: running out of time cancels a transfer that the
        client shares between its futures, and the next one then fails.
        """

        async def fetch() -> Any:
            return await future

        loop: Any = self._monitor.client.loop
        fetched = asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)
        fetched.add_done_callback(lambda done: self._finished.put((future, done)))

    def _receive(self, future: "Future[Any]", fetched: Fetched) -> tuple[Task, Outcome] | None:
        """Return the part of a task that is done, if any, and queue the rest."""
        try:
            problem, outcome = fetched.result()
        except KilledWorker:
            self._retry_lost(self._running.pop(future))
            return None
        except Exception as error:
            self._monitor.raise_any_error()
            if future.status == "error":  # raised by the task's `collect`, and not by Dask
                raise
            raise SoundtexError(f"the Dask cluster failed: {cause(error)}") from error
        attempt = self._running.pop(future)
        if problem:
            self._monitor.refuse("a worker", problem, outcome)
            self._retries.append(attempt)
            return None
        task, rest = attempt.task, outcome.done
        self._cleared_suspects += attempt.losses > 2 and task.function is not _fail_as_crashing
        if outcome.next_item_hung:  # another worker's mount may be alive
            self._retries.append(_Attempt(task.part(rest, rest + 1), has_hung=True))
            rest += 1
        self._retry_in_pieces(task.part(rest), max(outcome.done, 1))
        return (task.part(0, outcome.done), outcome) if outcome.done else None

    def _retry_in_pieces(self, task: Task, size: int) -> None:
        starts = range(0, len(task.items), size)
        self._retries += (_Attempt(task.part(start, start + size)) for start in starts)

    def _retry_lost(self, attempt: _Attempt) -> None:
        """Queue a task whose worker died: in pieces, again as it is, alone, or to fail."""
        task, again = attempt.task, replace(attempt, losses=attempt.losses + 1)
        if len(task.items) > 1:
            self._retry_in_pieces(task, math.ceil(len(task.items) / PIECES_OF_A_LOST_TASK))
        elif again.losses == 1:
            self._retries.insert(0 if task.gathers else len(self._retries), again)
        elif again.losses < 2 + min(MIN_TRIALS + 3 * self._cleared_suspects, MAX_TRIALS):
            self._suspects.append(again)
        else:
            self._suspects.append(replace(again, task=replace(task, function=_fail_as_crashing)))
