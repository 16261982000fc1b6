"""The rows that an analysis uses: their columns, their descriptors and their statistics.

A store's columns and descriptors are read directly. xarray and Dask, which take longer to import
than a query takes to answer, load only for work that goes through the statistics.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from soundtex import graphs, model_choice
from soundtex.analyses import realism
from soundtex.analyses.descriptors import describe_rows, descriptor_names, distance_name
from soundtex.analyses.vectors import masked
from soundtex.errors import SoundtexError
from soundtex.store.reading import Store
from soundtex.store.rows import DatasetRows, Rows, StoreRows, read_statistics
from soundtex.store.schema import CHUNK_ROWS, GONE, OK
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import StatisticsModel, classes

if TYPE_CHECKING:
    import xarray as xr

Result = TypeVar("Result")
Task = Callable[[Statistics, slice], Result]  # takes some sounds, and their place in the used rows
FAN_IN = 4  # results that one step of `sum` adds up
CONDENSED_CHUNKS = 8
PIECE_VALUES = 4_500_000  # a chunk of the default model; one of a wider model goes in pieces
CHUNKS_PER_THREAD = 8  # that `stream` computes at a time


@dataclass(frozen=True, eq=False)
class Corpus:
    """Some usable rows of a store or a Dataset.

    `ok` and `used` are masks over all the `rows`: those that have statistics, and those of them
    that were chosen. `skipped` counts the chosen rows that are not `ok`.
    """

    rows: Rows
    ok: Array
    used: Array
    skipped: int

    @classmethod
    def of(cls, sounds: "xr.Dataset | Store | Rows") -> "Corpus":
        """Use every row whose status is `ok`."""
        rows = StoreRows(sounds) if isinstance(sounds, Store) else sounds
        rows = rows if isinstance(rows, Rows) else DatasetRows(rows)
        ok = rows.equals("status", OK) if "status" in rows.columns else np.ones(rows.count, bool)
        return cls(rows, ok, ok, int(np.sum(~ok)))

    def among(self, chosen: Array) -> "Corpus":
        """Keep the usable rows of those that a mask over all the rows chooses."""
        return replace(self, used=chosen & self.ok, skipped=int(np.sum(chosen & ~self.ok)))

    def __len__(self) -> int:
        return int(np.count_nonzero(self.used))

    @property
    def name(self) -> str:
        return self.rows.name

    @property
    def model(self) -> StatisticsModel:
        return self.rows.model

    @property
    def dataset(self) -> "xr.Dataset":
        """All the rows, used or not."""
        return self.rows.dataset

    def require(self, least: int, purpose: str) -> None:
        """Raise an error that names the `purpose`, unless `least` rows or more are used."""
        if len(self) < least:
            raise SoundtexError(
                f"{self.name}: {purpose} needs {least} usable row(s) or more, and has {len(self)}"
            )

    def column(self, name: str) -> Array:
        """Read a column's values in the used rows."""
        return np.asarray(self.rows.read(name)[self.used])

    def gone(self) -> Array:
        """Mark those of the used rows whose recordings the last analysis did not find."""
        return np.asarray(self.rows.fact(GONE)[self.used], bool)

    def descriptor(self, name: str) -> Array:
        """One of `descriptor_names`: as stored, or else computed from the statistics."""
        if name == realism.NAME:  # the fit may be newer than the store
            return realism.predict(self.noise_distances())
        stored = self.rows.stored_descriptor(name)
        return self._computed_descriptors[name] if stored is None else stored[self.used]

    def noise_distances(self) -> Statistics:
        """Each class's distance from pink noise."""
        return {group: self.descriptor(distance_name(group)) for group in classes(self.model)}

    @cached_property
    def _computed_descriptors(self) -> Statistics:
        model = self.model
        parts = self.map(lambda sounds, _: describe_rows(model, sounds), raw=True)
        return {
            name: np.concatenate([np.empty(0), *(part[name] for part in parts)])
            for name in descriptor_names(model)
        }

    def attributes(self, analysis: str) -> dict[str, Any]:
        """The attributes of a result."""
        counts = {"analysis": analysis, "sounds": len(self), "skipped": self.skipped}
        return model_choice.as_attributes(self.model) | counts

    def map(
        self, task: Task[Result], names: Iterable[str] | None = None, *, raw: bool = False
    ) -> list[Result]:
        """Run a task on each chunk of the named statistics, or of all, on Dask.

        The task gets NaN for the entries of empty channels, unless `raw`.
        """
        return [piece for chunk in self._compute(*self._tasks(task, names, raw)) for piece in chunk]

    def sum(
        self,
        task: Task[Result],
        names: Iterable[str] | None = None,
        *,
        condense: Callable[[Result], Result] | None = None,
    ) -> Result:
        """Add up the results of `map` in a tree, so that few of them wait in memory.

        `condense` is run on the sum of each `CONDENSED_CHUNKS`, for work that is quicker in bulk.
        """
        from dask.delayed import delayed

        def added(results: list[Any], count: int) -> list[Any]:
            starts = range(0, len(results), count)
            return [delayed(_total)(*results[at : at + count]) for at in starts]

        level = self._tasks(task, names, summed=True)
        if condense:
            level = [delayed(condense)(total) for total in added(level, CONDENSED_CHUNKS)]
        while len(level) > 1:
            level = added(level, FAN_IN)
        result: Result = self._compute(*level)[0]
        return result

    def stream(self, task: Task[Result], names: Iterable[str] | None = None) -> Iterator[Result]:
        """Yield the results of `map` in order, for results too large to hold together."""
        tasks, step = self._tasks(task, names), CHUNKS_PER_THREAD * graphs.thread_count()
        for at in range(0, len(tasks), step):
            for chunk in self._compute(*tasks[at : at + step]):
                yield from chunk

    def each(
        self, task: Task[Result], names: Iterable[str] | None = None, *, raw: bool = False
    ) -> Iterator[Result]:
        """Like `stream`, but in this thread, and reading no chunk before it is asked for."""
        for chunk in self._tasks(task, names, raw):
            yield from self._compute(chunk, in_this_thread=True)[0]

    def _compute(self, *tasks: Any, in_this_thread: bool = False) -> tuple[Any, ...]:
        return graphs.compute(*tasks, in_this_thread=in_this_thread, holder=self.rows.holder)

    def _tasks(
        self, task: Task[Any], names: Iterable[str] | None, raw: bool = False, summed: bool = False
    ) -> list[Any]:
        from dask.delayed import delayed

        named = {s.name for s in self.model.statistics} if names is None else set(names)
        # Those in no class, such as band power, say which channels are empty.
        wanted = [s for s in self.model.statistics if s.name in named or not s.group]
        store = self.rows.store
        read = partial(read_statistics, store, [s.name for s in wanted]) if store else None
        blocks = None if store else self.rows.delayed_chunks(wanted)
        run = _ChunkTask(task, read, None if raw else self.model, self.name, summed)
        tasks, first, lazy_run = [], 0, delayed(run, traverse=False)
        call = delayed(operator.call)
        for start in range(0, self.rows.count, CHUNK_ROWS):
            used = self.used[start : start + CHUNK_ROWS]
            if count := int(used.sum()):
                # As an argument, `run` goes to each worker once, and not with every task.
                arguments = lazy_run, blocks[start // CHUNK_ROWS] if blocks else start, used, first
                tasks.append(call(*arguments, dask_key_name=graphs.chunk_task_key(task)))
                first += count
        return tasks


class _ChunkTask:
    """Runs a task on a chunk's used rows. A plain class, so that Dask does not look inside it."""

    def __init__(
        self,
        task: Task[Any],
        read: Callable[[int, Array], Statistics] | None,
        model: StatisticsModel | None,
        name: str,
        summed: bool,
    ) -> None:
        self.task, self.read = task, read
        self.model, self.name, self.summed = model, name, summed

    def __call__(self, chunk: Any, used: Array, first: int) -> Any:
        """Return the results of the chunk's pieces, or their sum.

        `chunk` is its first row if there is a store to `read`, and otherwise its statistics.
        """
        arrays: Statistics = self.read(chunk, used) if self.read else chunk
        indices = np.flatnonzero(used)
        step = max(1, PIECE_VALUES // sum(values[0].size for values in arrays.values()))
        if step >= len(used) == len(indices):
            whole = self._piece(arrays, first)
            return whole if self.summed else [whole]
        results = (
            self._piece(
                {name: values[indices[at : at + step]] for name, values in arrays.items()},
                first + at,
            )
            for at in range(0, len(indices), step)
        )
        return reduce(operator.add, results) if self.summed else list(results)

    def _piece(self, sounds: Statistics, first: int) -> Any:
        for name, values in sounds.items():
            if not np.isfinite(values).all():
                raise SoundtexError(f"{self.name}: {name} holds NaN or infinity in a usable row")
        rows = slice(first, first + len(next(iter(sounds.values()))))
        if self.model:
            sounds = masked(self.model, sounds, in_place=self.read is not None)
        return self.task(sounds, rows)


def _total(*results: Any) -> Any:
    return reduce(operator.add, results)
