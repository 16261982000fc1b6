"""Feeding items to Dask workers, a few tasks ahead, and doing again what is lost with one.

Dask blames every task on a worker that dies. So a lost task's items go again one to a task, and an
item that is lost again waits for the end, where it is tried with nothing else running.
"""

import math
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

import cloudpickle
from distributed import Future, KilledWorker

from soundtex.errors import SoundtexError, cause
from soundtex.execution import fitness
from soundtex.execution.site import Site
from soundtex.execution.tasks import Failure, Item, Result, run_items

TASK_SECONDS = 0.5  # a task costs Dask about 3 ms
MAX_IN_A_TASK = 32
TASKS_FOR_A_THREAD = 2  # one running, one waiting
SECONDS_FOR_A_WORKER = 30  # an adaptive cluster asks for one for each so many that are left
MIN_TRIALS, MAX_TRIALS = 5, 25
POLL_SECONDS = 0.5


@dataclass(eq=False)
class _Task(Generic[Item]):
    items: list[Item]
    losses: int = 0
    hangs: int = 0


class Dispatcher(Generic[Item, Result]):
    def __init__(
        self,
        site: Site,
        function: Callable[[Item], Result],
        cost: Callable[[Item], float],
        hang_seconds: float | None,
    ) -> None:
        self._site, self._function, self._cost, self._hang_seconds = (
            site,
            function,
            cost,
            hang_seconds,
        )
        self._again: deque[_Task[Item]] = deque()
        self._suspects: deque[_Task[Item]] = deque()
        self._running: dict[Future[Any], _Task[Item]] = {}
        self._finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._acquitted = 0  # items that died alone and then succeeded: workers die by themselves

    def run(
        self, items: Iterable[Item], count: int, seconds: float
    ) -> Generator[tuple[Item, Result | Failure], None, None]:
        site, each = self._site, seconds / max(count, 1)
        site.wanted = min(count, math.ceil(seconds / SECONDS_FOR_A_WORKER))
        site.wait_for_a_worker()
        threads = max(site.expected_threads, 2)
        fresh = self._tasks(items, min(TASK_SECONDS, seconds / (2 * TASKS_FOR_A_THREAD * threads)))
        try:
            while self._fill(fresh):
                site.raise_any_error()
                try:
                    future = self._finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                for done in self._collect(future):
                    count -= 1
                    yield done
                site.wanted = min(count, math.ceil(count * each / SECONDS_FOR_A_WORKER))
        finally:
            for future in self._running:
                future.release()

    def _tasks(self, items: Iterable[Item], seconds: float) -> Iterator[_Task[Item]]:
        batch: list[Item] = []
        spent = 0.0
        for item in items:
            if batch and (spent + self._cost(item) > seconds or len(batch) == MAX_IN_A_TASK):
                yield _Task(batch)
                batch, spent = [], 0.0
            batch.append(item)
            spent += self._cost(item)
        if batch:
            yield _Task(batch)

    def _fill(self, fresh: Iterator[_Task[Item]]) -> bool:
        """Whether anything is running. Tasks wait here and not on the scheduler."""
        while len(self._running) < TASKS_FOR_A_THREAD * max(self._site.threads, 1):
            task = self._again.popleft() if self._again else next(fresh, None)
            if task is None and self._suspects and not self._running:
                task = self._suspects.popleft()
            if task is None:
                break
            call = cloudpickle.dumps(
                partial(run_items, self._function, task.items, self._hang_seconds)
            )
            future = self._site.client.submit(fitness.guard(self._site.needs), call, pure=False)
            self._running[future] = task
            future.add_done_callback(self._finished.put)
        return bool(self._running)

    def _collect(self, future: "Future[Any]") -> Iterator[tuple[Item, Result | Failure]]:
        task = self._running[future]
        try:
            # Its worker may have died with the result, which Dask then works out again.
            problem, results = future.result(timeout=POLL_SECONDS)
        except TimeoutError:
            future.add_done_callback(self._finished.put)
            return
        except KilledWorker:
            del self._running[future]
            yield from self._lost(task)
            return
        except Exception as error:
            self._site.raise_any_error()
            raise SoundtexError(f"the Dask cluster failed: {cause(error)}") from error
        del self._running[future]
        if problem:
            self._site.refuse("a worker", problem, results)
            self._again.append(task)
            return
        self._acquitted += task.losses > 2
        for item, result in zip(task.items, results, strict=True):
            if isinstance(result, Failure) and result.hung and not task.hangs:
                self._again.append(_Task([item], hangs=1))
            else:
                yield item, result

    def _lost(self, task: _Task[Item]) -> Iterator[tuple[Item, Failure]]:
        task.losses += 1
        if task.losses == 1:
            self._again += [_Task([item], 1, task.hangs) for item in task.items]
        elif task.losses < 2 + min(MIN_TRIALS + 3 * self._acquitted, MAX_TRIALS):
            self._suspects.append(task)
        else:
            yield task.items[0], Failure("crashed every worker that tried it; memory may be short")
