"""Mapping a function over many items, on Dask workers or in this process."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, cause
from soundtex.execution.threads import cores, one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_A_CLUSTER_SECONDS = 8  # workers take 2 to 4 s to start
TASK_SECONDS = 0.5  # a task costs Dask about 3 ms
MOST_IN_A_TASK = 32
TASKS_FOR_A_THREAD = 2  # one running, one waiting
RECOUNT_SECONDS = 2


@dataclass(frozen=True)
class Failure:
    """Stands for the result of an item that could not be done."""

    cause: str


class Pool(ExitStack):
    """`workers=0` is this process, and None chooses by the job. Workers start when first needed."""

    def __init__(self, workers: int | None, client: "Client | None") -> None:
        super().__init__()
        if workers is not None:
            limits.whole_number("workers", workers, 0, limits.MOST_WORKERS)
            if client is not None:
                raise OptionError("give workers or a client, not both")
        self._workers, self._client = workers, client

    def __enter__(self) -> Self:
        return self

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        cost: Callable[[Item], float],
        count: int,
        seconds: float,
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Each item with its result, in any order. Items are drawn only as there is room.

        `cost` guesses an item's time on one core; `seconds` is that of all `count` items.
        """
        if self._client is None and count:
            workers = self._workers
            if workers is None:
                worthwhile = seconds > WORTH_A_CLUSTER_SECONDS and min(cores(), count) > 1
                workers = min(cores(), count) if worthwhile else 0
            if workers:
                from soundtex.execution.local_cluster import local_client

                self._client = self.enter_context(local_client(workers))
        if self._client is None:
            return ((item, _run(function, [item])[0]) for item in items)
        results = _on_workers(self._client, function, items, cost, seconds)
        self.callback(results.close)
        return results


def _run(function: Callable[[Item], Result], items: list[Item]) -> list[Result | Failure]:
    results: list[Result | Failure] = []
    with one_blas_thread():
        for item in items:
            try:
                results.append(function(item))
            except Exception as error:  # whatever a file brings, it fails alone
                results.append(Failure(cause(error)))
    return results


def _batches(
    items: Iterable[Item], cost: Callable[[Item], float], seconds: float
) -> Iterator[list[Item]]:
    batch: list[Item] = []
    spent = 0.0
    for item in items:
        if batch and (spent + cost(item) > seconds or len(batch) == MOST_IN_A_TASK):
            yield batch
            batch, spent = [], 0.0
        batch.append(item)
        spent += cost(item)
    if batch:
        yield batch


def _on_workers(
    client: "Client",
    function: Callable[[Item], Result],
    items: Iterable[Item],
    cost: Callable[[Item], float],
    seconds: float,
) -> Generator[tuple[Item, Result | Failure], None, None]:
    def room() -> int:
        return TASKS_FOR_A_THREAD * max(1, sum(client.nthreads().values()))

    batches = _batches(items, cost, min(TASK_SECONDS, seconds / (2 * room())))
    suspects: list[Item] = []
    yield from _in_flight(client, function, batches, room, suspects)
    # Dask blames every task on a worker that dies, so each suspect gets a trial on its own.
    guilty: list[Item] = []
    yield from _in_flight(client, function, ([item] for item in suspects), lambda: 1, guilty)
    for item in guilty:
        yield item, Failure("crashed every worker that tried it; memory may be short")


def _in_flight(
    client: "Client",
    function: Callable[[Item], Result],
    batches: Iterator[list[Item]],
    room: Callable[[], int],
    lost: list[Item],
) -> Iterator[tuple[Item, Result | Failure]]:
    """Keep `room()` tasks submitted. Items whose workers died go into `lost`."""
    from distributed import Future, KilledWorker, as_completed

    running: dict[Future[list[Result | Failure]], list[Item]] = {}
    finished, most, counted = as_completed(loop=client.loop), room(), time.monotonic()
    try:
        while True:
            while len(running) < most and (batch := next(batches, None)):
                future = client.submit(_run, function, batch, pure=False)
                running[future] = batch
                finished.add(future)
            if not running:
                return
            future = next(finished)
            batch = running.pop(future)
            try:
                results = future.result()
            except KilledWorker:
                lost += batch
            except Exception as error:
                raise SoundtexError(f"the Dask cluster failed: {cause(error)}") from error
            else:
                yield from zip(batch, results, strict=True)
            if time.monotonic() - counted > RECOUNT_SECONDS:  # a cluster may grow
                most, counted = room(), time.monotonic()
    finally:
        for future in running:
            future.release()
