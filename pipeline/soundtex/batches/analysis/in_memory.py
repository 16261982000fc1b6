"""Measuring many sounds into one Dataset, with no store.

Files go to the pool's workers. Arrays are measured on this process's threads, since sending one to
a worker would take about as long as measuring it.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import psutil
import pyarrow as pa
import xarray as xr

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.excerpts import ExcerptOptions
from soundtex.batches.analysis.rows import PROBE_SCHEMA, likely_seconds, wanted_rows, with_probes
from soundtex.errors import SoundtexError
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.execution.threads import one_blas_thread, spare_threads
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, with_file_facts
from soundtex.sources.decoding import reader
from soundtex.sources.in_memory import Samples
from soundtex.sources.paths import file_of, locate
from soundtex.sources.recordings import Excerpt, Measurement, measure_samples
from soundtex.sources.texts import as_numpy
from soundtex.store import columns, datasets, schema
from soundtex_core.arrays import Array
from soundtex_core.model import Model

SaveResult = Callable[[int, Measurement | Failure], None]  # takes a row's index and its result


def measure_catalogue(
    catalogue: Catalogue,
    arrays: Mapping[int, Samples],
    model: Model,
    options: ExcerptOptions,
    pool: Pool,
    threads: int | None,
    show_progress: bool,
) -> xr.Dataset:
    """Measure every row. `arrays` has the samples of the entries that are not files."""
    rows = _rows(catalogue, arrays, options, pool, show_progress)
    values = _blank_variables(rows, model)
    is_array = np.isin(as_numpy(rows["entry"]), list(arrays))
    with progress("Measuring", len(rows), "sounds", show_progress) as advance:

        def save(row: int, result: Measurement | Failure) -> None:
            values["message"][row] = tasks.message_of(result)
            values["status"][row] = schema.FAILED if isinstance(result, Failure) else schema.OK
            if not isinstance(result, Failure):
                facts = {name: getattr(result, name) for name in schema.MEASURED}
                for name, value in (result.statistics | facts).items():
                    values[name][row] = value
            advance()

        numbered = rows.append_column("row_index", pa.array(np.arange(len(rows))))
        _measure_files(numbered.filter(~is_array), catalogue, model, pool, save)
        _measure_arrays(numbered.filter(is_array), arrays, model, threads, save)

    user_columns = dict[str, str]()
    for column, cells in catalogue.columns.items():
        taken = {*schema.FACTS, *values, *(d.name for d in schema.dimensions(model))}
        user_columns[name := schema.variable_for(column, taken)] = column
        values[name] = columns.as_stored(cells.take(rows["entry"]))
    attributes: dict[str, str | int] = {"user_columns": json.dumps(user_columns)}
    if is_array.all():
        del values["path"]
    else:
        attributes["root"] = names.escape(str(catalogue.root))
    if values["audio_channel"].any():
        attributes["has_audio_channel"] = 1
    else:
        del values["audio_channel"]
    return datasets.of_many_sounds(model, values).assign_attrs(attributes)


def _rows(
    catalogue: Catalogue,
    arrays: Mapping[int, Samples],
    options: ExcerptOptions,
    pool: Pool,
    show_progress: bool,
) -> pa.Table:
    """Cut the entries into rows, as `analyze` does."""
    entries = with_file_facts(catalogue).table.combine_chunks()
    if options.needs_probe:
        no_file = pa.table([[""], [np.nan], [0]], schema=PROBE_SCHEMA)
        entries = with_probes(entries, no_file, catalogue.root, options, pool, show_progress)
        probed = {name: as_numpy(entries[name]).copy() for name in PROBE_SCHEMA.names[1:]}
        for entry, samples in arrays.items():
            length, probed["audio_channels"][entry] = samples.values.shape
            probed["file_duration"][entry] = length / samples.rate
        for name, column in probed.items():
            entries = entries.drop_columns(name).append_column(name, pa.array(column))
    return wanted_rows(entries, options)


def _blank_variables(rows: pa.Table, model: Model) -> dict[str, Array]:
    """Make the Dataset's arrays as they are before any row is measured."""
    needed = 4 * len(rows) * sum(statistic.imposed.size for statistic in model.statistics)
    if needed > psutil.virtual_memory().total:
        raise SoundtexError(
            f"the statistics of {len(rows):,} sounds take {needed / 1e9:,.0f} GB, more than this "
            "machine's memory: use analyze, which writes them to a store"
        )
    values = {s.name: np.full((len(rows), *s.shape), np.nan, np.float32) for s in model.statistics}
    for name in ("sound", "path", "offset", "requested_duration", "audio_channel"):
        values[name] = as_numpy(rows[name]).copy()
    for name in ("status", "message", *schema.MEASURED):
        values[name] = schema.FACTS[name].blanks(len(rows)).copy()
    return values


def _excerpts(rows: pa.Table) -> Iterator[tuple[float, float | None, int]]:
    """Yield each row's offset, duration and audio channel."""
    cells = (rows[name].to_pylist() for name in ("offset", "requested_duration", "audio_channel"))
    for offset, duration, channel in zip(*cells, strict=True):
        yield offset, None if np.isnan(duration) else duration, channel


def _measure_files(
    rows: pa.Table, catalogue: Catalogue, model: Model, pool: Pool, save: SaveResult
) -> None:
    """Measure the rows that are files, on the pool's workers, and each excerpt only once."""
    seconds = as_numpy(rows["requested_duration"])
    whole = likely_seconds(rows["path"], as_numpy(rows["file_size"]))
    costs = np.where(np.isnan(seconds), whole, seconds) * tasks.SECONDS_FOR_A_SECOND
    rows_of, cost_of = defaultdict[Excerpt, list[int]](list), dict[Excerpt, float]()
    cells = (rows[name].to_pylist() for name in ("row_index", "path", "problem"))
    for row, path, problem, part, cost in zip(*cells, _excerpts(rows), costs, strict=True):
        if problem:
            save(row, Failure(problem))
        else:
            rows_of[excerpt := Excerpt(locate(catalogue.root, path), *part)].append(row)
            cost_of[excerpt] = cost + tasks.SECONDS_FOR_A_ROW
    if not rows_of:
        return
    pool.needs.append(file_of(next(iter(rows_of)).path))
    pool.callback(reader.release)
    measure, total = partial(tasks.measure_excerpt, model), sum(cost_of.values())
    for excerpt, result in pool.map(
        measure, rows_of, cost_of.__getitem__, len(rows_of), total, watch=True
    ):
        for row in rows_of[excerpt]:
            save(row, result)


def _measure_arrays(
    rows: pa.Table,
    arrays: Mapping[int, Samples],
    model: Model,
    threads: int | None,
    save: SaveResult,
) -> None:
    """Measure the rows that are arrays, on threads, so that no samples are copied to a worker."""

    def measure(entry: int, part: tuple[float, float | None, int]) -> Measurement | Failure:
        try:
            samples = arrays[entry]
            return tasks.as_stored(measure_samples(model, samples.values, samples.rate, *part))
        except SoundtexError as error:
            return Failure.of(error)

    jobs = rows["entry"].to_pylist(), _excerpts(rows)
    with one_blas_thread():
        executor = ThreadPoolExecutor(count := spare_threads() if threads is None else threads or 1)
        # An interrupt within the executor's own code can break its locks, or leave one held.
        guarded = uninterrupted if count > 1 else nullcontext
        try:
            with guarded():
                results = (executor.map if count > 1 else map)(measure, *jobs)
            for row in rows["row_index"].to_pylist():
                with guarded():
                    result = next(results)
                save(row, result)
        finally:
            executor.shutdown(cancel_futures=True)  # or an interrupt would wait for every sound
