"""Measuring as a Dask graph, which does nothing until the user computes it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import delayed

from soundtex.batches.analysis import in_memory, tasks
from soundtex.batches.analysis.excerpts import ExcerptOptions
from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.tasks import attempt
from soundtex.sources.decoding import reader
from soundtex.sources.in_memory import check_batch, list_sounds
from soundtex.sources.recordings import Excerpt
from soundtex.sources.samples import Samples
from soundtex.threads import one_blas_thread
from soundtex_core.arrays import Array
from soundtex_core.model import StatisticsModel

ROWS_IN_A_TASK = 32  # which take about half a second


def measure_lazily(
    sounds: Any,
    rate: int | None,
    root: Any,
    model: StatisticsModel,
    options: ExcerptOptions,
    strict: bool,
) -> tuple[xr.Dataset, list[str]]:
    """Return a Dataset of Dask arrays, and the notes on its source.

    A task measures a few files or arrays, or one chunk of a Dask array.
    """
    batch = None
    if isinstance(sounds, da.Array):
        check_batch(sounds.shape)
        batch = sounds.rechunk(dict.fromkeys(range(1, sounds.ndim), -1))
        # Sounds of the right shape, which take no memory, stand in until their chunk is computed.
        sounds = np.broadcast_to(np.zeros((), sounds.dtype), sounds.shape)
    catalogue, arrays = list_sounds(sounds, rate, root)
    rows = in_memory.rows_of(catalogue, arrays, options, Pool(workers=0), show_progress=False)
    ids, entries = rows["sound"].to_pylist(), rows["entry"].to_numpy()
    excerpts = in_memory.excerpts_of(rows, catalogue, arrays)

    blocks = []
    for start, stop, chunk, first in _partition(entries, batch):
        block = _Block(model, ids[start:stop], excerpts[start:stop], strict)
        versions = rows.slice(start, stop - start).select(["file_size", "file_mtime_ns"])
        if chunk is not None:
            block = block.in_chunk(entries[start:stop] - first)
        key = tokenize(model.configuration(), block.identity(), versions.to_pydict(), chunk)
        task = delayed(measure_sounds)(block, chunk, dask_key_name=f"measure_sounds-{key}")
        blocks.append((task, stop - start))

    results = {}
    for name, blank in in_memory.blank_results(0, model).items():
        parts = [
            da.from_delayed(task[name], (count, *blank.shape[1:]), meta=blank)
            for task, count in blocks
        ]
        results[name] = da.concatenate(parts)
    return in_memory.as_dataset(results, rows, catalogue, model), catalogue.notes


def _partition(entries: Array, batch: da.Array | None) -> Iterator[tuple[int, int, Any, int]]:
    """Yield each task's first row and its end, and any chunk that it takes with its first entry."""
    if batch is None:
        for start in range(0, len(entries), ROWS_IN_A_TASK):
            yield start, min(start + ROWS_IN_A_TASK, len(entries)), None, 0
        return
    first = 0
    for chunk, size in zip(
        batch.to_delayed(optimize_graph=False).ravel(), batch.chunks[0], strict=True
    ):
        start, stop = np.searchsorted(entries, [first, first + size]).tolist()
        if size:
            yield start, stop, chunk, first
        first += size


class _Block:
    """The rows of one task. It is a plain class, so that Dask does not look inside it.

    `places` has each row's index in the task's chunk of a Dask array, if it has one.
    """

    def __init__(
        self,
        model: StatisticsModel,
        ids: list[str],
        excerpts: Sequence[Excerpt | Failure],
        strict: bool,
        places: Sequence[int] = (),
    ) -> None:
        self.model, self.ids, self.excerpts = model, ids, excerpts
        self.strict, self.places = strict, places

    def in_chunk(self, places: Array) -> "_Block":
        """Return the same rows, with their samples to come from a chunk."""
        empty = [_with_values(excerpt, np.empty((0, 1))) for excerpt in self.excerpts]
        return _Block(self.model, self.ids, empty, self.strict, places.tolist())

    def identity(self) -> list[Any]:
        """List what the results depend on, for Dask to hash."""
        facts: list[Any] = [self.ids, self.strict, self.places]
        for excerpt in self.excerpts:
            facts.append(repr(excerpt))
            if isinstance(excerpt, Excerpt) and isinstance(excerpt.path, Samples):
                facts.append(excerpt.path.values)
        return facts


def _with_values(excerpt: Excerpt | Failure, values: Array) -> Excerpt:
    assert isinstance(excerpt, Excerpt)
    assert isinstance(excerpt.path, Samples)
    columns = values if values.ndim == 2 else values[:, None]
    return replace(excerpt, path=replace(excerpt.path, values=columns))


def measure_sounds(block: _Block, chunk: Array | None) -> dict[str, Array]:
    """Measure one task's rows."""
    excerpts = block.excerpts
    if chunk is not None:
        pairs = zip(excerpts, block.places, strict=True)
        excerpts = [_with_values(excerpt, np.asarray(chunk[place])) for excerpt, place in pairs]
    values = in_memory.blank_results(len(excerpts), block.model)
    measure = partial(tasks.measure_excerpt, block.model)
    try:
        with one_blas_thread():
            for row, excerpt in enumerate(excerpts):
                result = excerpt if isinstance(excerpt, Failure) else attempt(measure, excerpt)
                if block.strict and isinstance(result, Failure):
                    raise SoundtexError(f"{block.ids[row]}: {result.cause}")
                in_memory.save_result(values, row, result)
    finally:
        reader.release()
    return values
