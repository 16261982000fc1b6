"""The coordinator's side of measuring: cut the work into partitions, and commit what comes back.

Nothing here is done row by row. A partition is a slice of a table, and a commit moves whole chunks
and then writes a few columns. Where a chunk takes several partitions, each leaves a *part*, and a
*gathering* is the task that joins the parts into the chunk: see `tasks`.
"""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.rows import likely_seconds
from soundtex.batches.analysis.spool import Spools
from soundtex.batches.analysis.tasks import ROW_REQUEST, ChunkWriter, Staged
from soundtex.batches.staging import Staging
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pacing import SaveTimer
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.tasks import Task
from soundtex.locations.files import remove_all
from soundtex.sources.texts import as_numpy
from soundtex.store import schema
from soundtex.store.schema import CHUNK_ROWS
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array

SPOOLED_COST = 0.05  # of a row whose result only has to be read, over one that has to be measured


@dataclass
class _OpenChunk:
    """A chunk whose rows are being measured in several tasks."""

    writer: ChunkWriter
    awaited: int  # rows
    parts: list[str] = field(default_factory=list)
    results: list[Staged] = field(default_factory=list)  # of parts that no gathering has had
    waiting_since: float = 0.0
    gathering: list[Staged] | None = None  # the results that a task is gathering now


@dataclass
class _Commit:
    """What the next commit does: the chunks to move, the rows to mark, the files to remove."""

    chunk_files: dict[str, str] = field(default_factory=dict)
    results: list[Staged] = field(default_factory=list)
    obsolete: list[str] = field(default_factory=list)


class Measuring:
    """Measures rows on a pool's workers, and commits them to a store.

    `requests` has the fields of `ROW_REQUEST` and `file_size`, in the store's order. `ok` says
    which of the store's rows are ok already. `on_result` is called with each partition's rows and
    facts as they arrive.
    """

    def __init__(
        self,
        store: StoreWriter,
        staging: Staging,
        requests: pa.Table,
        ok: Array,
        on_result: Callable[[Staged], None],
    ) -> None:
        self._store, self._staging, self._requests, self._on_result = (
            store,
            staging,
            requests,
            on_result,
        )
        self._ok, self._row_index = ok, as_numpy(requests["row_index"])
        seconds = as_numpy(requests["requested_duration"])
        whole = likely_seconds(requests["path"], as_numpy(requests["file_size"]))
        costs = np.where(np.isnan(seconds), whole, seconds) * tasks.SECONDS_FOR_A_SECOND
        is_spooled = as_numpy(requests["spool"].is_valid())
        costs = (costs + tasks.SECONDS_FOR_A_ROW) * np.where(is_spooled, SPOOLED_COST, 1)
        self._cost_before = np.concatenate([[0], np.cumsum(costs)])
        self._next = 0  # the first request that is in no task yet
        self._open: dict[int, _OpenChunk] = {}
        self._gathering_tasks: deque[Task] = deque()
        self._ready, self._timer = _Commit(), SaveTimer()
        self._committer = ThreadPoolExecutor(1)  # so that workers are fed during a commit
        self._committing: Future[None] | None = None
        self.relayed = False  # whether any worker had to send its statistics here

    def run(self, pool: Pool) -> None:
        """Measure every row. Whatever ends the run, all that was measured is committed."""
        total = float(self._cost_before[-1])
        try:
            for task, value in pool.run(
                self._next_task, len(self._requests), total, watch=True, meanwhile=self._save_if_due
            ):
                with uninterrupted():
                    if task.gathers:
                        self._on_gathered(task, value[0])
                    else:
                        self._on_measured(value)
        finally:
            with uninterrupted(), self._committer:
                for chunk in list(self._open.values()):
                    chunk.results, chunk.gathering = (chunk.gathering or []) + chunk.results, None
                    if chunk.results:
                        self._on_gathered(self._gathering_task(chunk), None)
                if self._committing:
                    self._committing.result()
                self._commit(self._ready)

    def _next_task(self, cost: float) -> Task | None:
        """Return a gathering that waits, or else a partition of about this cost."""
        if self._gathering_tasks:
            return self._gathering_tasks.popleft()
        start = self._next
        if start == len(self._requests):
            return None
        index = int(self._row_index[start]) // CHUNK_ROWS
        first_row = index * CHUNK_ROWS
        end = int(np.searchsorted(self._row_index, first_row + CHUNK_ROWS))
        if index not in self._open:
            store, keeps_rows = self._store, bool(self._ok[first_row:][:CHUNK_ROWS].any())
            writer = ChunkWriter(
                store.path, store.header, self._staging, index, end - start, keeps_rows
            )
            self._open[index] = _OpenChunk(writer, end - start)

        # What is left of the chunk is shared evenly, so that no task gets a scrap.
        before = self._cost_before
        left = before[end] - before[start]
        share = left / max(1, round(left / cost))
        stop = max(int(np.searchsorted(before, before[start] + share)), start + 1)
        self._next = stop = end if share == left else min(stop, end)
        partition, some = (
            np.empty(stop - start, ROW_REQUEST),
            self._requests.slice(start, stop - start),
        )
        for name in ROW_REQUEST.names or ():
            partition[name] = as_numpy(some[name])
        measure = partial(
            tasks.measure_row,
            self._store.header,
            Spools(self._store.path, self._store.header.model),
        )
        stage = self._open[index].writer.stage
        return Task(measure, partition, float(before[stop] - before[start]), stage)

    def _receive(self, staged: Staged) -> None:
        """Add a task's chunks to the next commit, and write any that its worker could not."""
        if staged.unwritten:
            self._staging.write(staged.unwritten)
            staged.unwritten, self.relayed = {}, True
        earlier = self._ready.chunk_files
        self._ready.obsolete += (earlier[key] for key in staged.chunk_files if key in earlier)
        earlier |= staged.chunk_files

    def _on_measured(self, staged: Staged) -> None:
        self._receive(staged)
        self._on_result(staged)
        chunk = self._open[int(staged.row_index[0]) // CHUNK_ROWS]
        chunk.awaited -= len(staged.row_index)
        if staged.part:
            chunk.waiting_since = chunk.waiting_since if chunk.results else time.monotonic()
            chunk.parts.append(staged.part)
            chunk.results.append(staged)
        else:
            self._ready.results.append(staged)
        self._close_if_done(chunk)

    def _gathering_task(self, chunk: _OpenChunk) -> Task:
        chunk.gathering, chunk.results = chunk.results, []
        gather = partial(chunk.writer.gather, not chunk.awaited)
        return Task(gather, [tuple(chunk.parts)], gathers=True)

    def _on_gathered(self, task: Task, staged: Staged | Failure | None) -> None:
        """Take a gathering's result. If its worker failed, do it here, where errors end the run."""
        names = task.items[0]
        done: Staged = staged if isinstance(staged, Staged) else task.function(names)
        self._receive(done)
        chunk = next(chunk for chunk in self._open.values() if chunk.parts[:1] == [names[0]])
        chunk.parts[: len(names)] = [done.part] if done.part else []
        self._ready.obsolete += names
        self._ready.results += chunk.gathering or []
        chunk.gathering = None
        self._close_if_done(chunk)

    def _close_if_done(self, chunk: _OpenChunk) -> None:
        if chunk.awaited or chunk.gathering:
            return
        if chunk.results:
            self._gathering_tasks.append(self._gathering_task(chunk))
        else:
            self._ready.obsolete += self._open.pop(chunk.writer.chunk).parts

    def _save_if_due(self) -> None:
        """Commit if it is time to, and gather parts that have waited for too long."""
        if self._committing and self._committing.done():
            ended, self._committing = self._committing, None
            ended.result()
        if not self._committing and self._ready.results and self._timer.is_due():
            with uninterrupted():
                self._committing = self._committer.submit(self._commit, self._ready)
                self._ready = _Commit()
        overdue = time.monotonic() - self._timer.interval
        for chunk in self._open.values():
            if chunk.results and not chunk.gathering and chunk.waiting_since < overdue:
                self._gathering_tasks.append(self._gathering_task(chunk))

    def _commit(self, commit: _Commit) -> None:
        """Write the statistics first, then the facts, and the statuses last."""
        staging, results = self._staging, commit.results
        self._store.replace_chunks(
            {key: staging / name for key, name in commit.chunk_files.items()}
        )
        if results:
            rows = np.concatenate([staged.row_index for staged in results])
            order = np.argsort(rows)
            facts = {
                name: np.concatenate([staged.facts[name] for staged in results])[order]
                for name in results[0].facts
            }
            statuses = np.array([schema.FAILED, schema.OK], object)
            self._store.write(
                rows[order], facts | {"status": statuses[facts["status"].astype(int)]}
            )
        remove_all(staging / name for name in commit.obsolete)
