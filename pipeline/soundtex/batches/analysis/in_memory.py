"""Measuring many sounds into one Dataset, with no store.

Files go to the pool's workers, and arrays are measured on this process's threads.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import xarray as xr

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.excerpts import ExcerptOptions
from soundtex.batches.analysis.rows import PROBE_SCHEMA, likely_seconds, wanted_rows, with_probes
from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, with_file_facts
from soundtex.sources.in_memory import list_sounds
from soundtex.sources.paths import file_of, locate
from soundtex.sources.recordings import Excerpt, Measurement
from soundtex.sources.samples import Samples
from soundtex.sources.streams import SoundStream
from soundtex.sources.texts import as_numpy
from soundtex.store import columns, datasets, schema
from soundtex_core.arrays import Array
from soundtex_core.model import StatisticsModel

RESULT_FACTS = ("status", "message", *schema.MEASURED)


def measure_catalogue(
    catalogue: Catalogue,
    arrays: Mapping[int, Samples],
    model: StatisticsModel,
    options: ExcerptOptions,
    pool: Pool,
    show_progress: bool,
) -> xr.Dataset:
    """Measure every row. `arrays` has the samples of the entries that are not files."""
    rows = rows_of(catalogue, arrays, options, pool, show_progress)
    values = blank_results(len(rows), model)
    excerpts = excerpts_of(rows, catalogue, arrays)
    with progress("Measuring", len(rows), "sounds", show_progress) as advance:
        for row, result in _results(excerpts, _costs(rows), model, pool):
            save_result(values, row, result)
            advance()
    return as_dataset(values, rows, catalogue, model)


def measure_stream(
    stream: SoundStream,
    model: StatisticsModel,
    options: ExcerptOptions,
    pool: Pool,
    show_progress: bool,
) -> xr.Dataset:
    """Measure a stream batch by batch, so that only its statistics are ever held whole."""
    parts = []
    with progress("Measuring", stream.expected or None, "sounds", show_progress) as advance:
        for batch in stream.batches():
            catalogue, arrays = list_sounds(batch, None, None)
            parts.append(measure_catalogue(catalogue, arrays, model, options, pool, False))
            advance(len(batch))
    return xr.concat(parts, "sound")


def as_dataset(
    results: Mapping[str, Any], rows: pa.Table, catalogue: Catalogue, model: StatisticsModel
) -> xr.Dataset:
    """Label the results of some `rows_of` a catalogue, and add the facts and columns of those."""
    values = {name: results[name] for name in results if name not in RESULT_FACTS}
    for name in ("sound", "path", "offset", "requested_duration", "audio_channel"):
        values[name] = as_numpy(rows[name]).copy()
    values |= {name: results[name] for name in RESULT_FACTS}
    user_columns = dict[str, str]()
    for column, cells in catalogue.columns.items():
        taken = {*schema.FACTS, *values, *(d.name for d in schema.dimensions(model))}
        name = schema.variable_for(column, taken)
        user_columns[name] = column
        values[name] = columns.as_stored(cells.take(rows["entry"]))
    attributes: dict[str, str | int] = {"user_columns": json.dumps(user_columns)}
    if (values["path"] == "").all():
        del values["path"]
    else:
        attributes["root"] = names.escape(str(catalogue.root))
    if values["audio_channel"].any():
        attributes["has_audio_channel"] = 1
    else:
        del values["audio_channel"]
    return datasets.of_many_sounds(model, values).assign_attrs(attributes)


def rows_of(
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
            probed["audio_channels"][entry] = samples.channels
            probed["file_duration"][entry] = samples.seconds()
        for name, column in probed.items():
            entries = entries.drop_columns(name).append_column(name, pa.array(column))
    return wanted_rows(entries, options)


def excerpts_of(
    rows: pa.Table, catalogue: Catalogue, arrays: Mapping[int, Samples]
) -> list[Excerpt | Failure]:
    """Return each row's excerpt, or else the reason why it cannot be measured."""
    excerpts: list[Excerpt | Failure] = []
    needed = ["entry", "path", "problem", "offset", "requested_duration", "audio_channel"]
    cells = (rows[name].to_pylist() for name in needed)
    for entry, path, problem, offset, duration, channel in zip(*cells, strict=True):
        if problem:
            excerpts.append(Failure(problem))
            continue
        audio = arrays[entry] if entry in arrays else locate(catalogue.root, path)
        excerpts.append(Excerpt(audio, offset, None if np.isnan(duration) else duration, channel))
    return excerpts


def blank_results(count: int, model: StatisticsModel) -> dict[str, Array]:
    """Make the arrays that measuring fills, as they are before any of `count` rows is measured."""
    needed = 4 * count * sum(statistic.imposed.size for statistic in model.statistics)
    if needed > psutil.virtual_memory().total:
        raise SoundtexError(
            f"the statistics of {count:,} sounds take {needed / 1e9:,.0f} GB, more than this "
            "machine's memory: use analyze, which writes them to a store"
        )
    values = {s.name: np.full((count, *s.shape), np.nan, np.float32) for s in model.statistics}
    return values | {name: schema.FACTS[name].blanks(count).copy() for name in RESULT_FACTS}


def save_result(values: dict[str, Array], row: int, result: Measurement | Failure) -> None:
    """Enter one row's result in `blank_results`."""
    values["message"][row] = tasks.message_of(result)
    if isinstance(result, Failure):
        values["status"][row] = schema.FAILED
        return
    values["status"][row] = schema.OK
    facts = {name: getattr(result, name) for name in schema.MEASURED}
    for name, value in (result.statistics | facts).items():
        values[name][row] = value


def _costs(rows: pa.Table) -> Array:
    """Guess the seconds that each row takes to measure."""
    seconds = as_numpy(rows["requested_duration"])
    whole = likely_seconds(rows["path"], as_numpy(rows["file_size"]))
    seconds = np.where(np.isnan(seconds), whole, seconds)
    return np.asarray(seconds * tasks.SECONDS_FOR_A_SECOND + tasks.SECONDS_FOR_A_ROW)


def _results(
    excerpts: list[Excerpt | Failure], costs: Array, model: StatisticsModel, pool: Pool
) -> Iterator[tuple[int, Measurement | Failure]]:
    """Yield each row's index with its result. An excerpt of a file is measured only once."""
    rows_of_file = defaultdict[Excerpt, list[int]](list)
    in_memory = dict[int, Excerpt]()
    for row, excerpt in enumerate(excerpts):
        if isinstance(excerpt, Failure):
            yield row, excerpt
        elif isinstance(excerpt.path, Samples):
            in_memory[row] = excerpt
        else:
            if not rows_of_file:
                pool.needs.append(file_of(excerpt.path))
            rows_of_file[excerpt].append(row)

    measure = partial(tasks.measure_excerpt, model)
    if rows_of_file:
        cost_of = {excerpt: costs[rows[0]] for excerpt, rows in rows_of_file.items()}
        count, total = len(cost_of), sum(cost_of.values())
        for excerpt, result in pool.map(
            measure, cost_of, cost_of.__getitem__, count, total, watch=True
        ):
            yield from ((row, result) for row in rows_of_file[excerpt])
    yield from zip(in_memory, pool.map_on_threads(measure, in_memory.values()), strict=True)
