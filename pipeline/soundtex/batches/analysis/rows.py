"""The rows that a source calls for, as one Arrow table."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.excerpts import ExcerptOptions, Excerpts, cut
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.parts import Part
from soundtex.sources import names, places, texts
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.paths import relative_to
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece, joined

# What is known of a file before it is measured: NaN and 0 where it is not.
PROBE_SCHEMA = pa.schema(
    [("path", TEXT), ("file_duration", pa.float64()), ("audio_channels", pa.int64())]
)
DECODING_SHARE = 0.3  # of the cost of measuring


def part_of(catalogue: Catalogue, part: Part) -> Catalogue:
    """Keep the entries and shards whose files fall to this part, and note their places."""
    files = places.files_of(in_one_piece(catalogue.table["path"]))
    chosen = (part.has(file) for block in texts.blocks(files) for file in block)
    kept = np.flatnonzero(np.fromiter(chosen, bool, len(files)))
    shards = {
        len(files) + index: shard
        for index, shard in enumerate(catalogue.shards)
        if part.has(relative_to(catalogue.root, shard))
    }
    return replace(
        catalogue,
        table=catalogue.table.take(kept),
        columns={name: column.take(kept) for name, column in catalogue.columns.items()},
        shards=tuple(shards.values()),
        places=np.append(kept, list(shards)).astype(np.int64),
    )


def with_probes(
    entries: pa.Table,
    known: pa.Table,
    root: Location,
    options: ExcerptOptions,
    pool: Pool,
    show_progress: bool,
) -> pa.Table:
    """Add each file's `file_duration` and `audio_channels`, which segments and channels depend on.

    Files that are not among the `known` ones, which have `PROBE_SCHEMA`, are opened on the workers.
    """
    todo = entries.filter(pc.invert(pc.is_in(entries["path"], known["path"])))
    todo = todo.filter(todo["problem"].is_null())
    paths = pc.unique(todo["path"])
    sizes = as_numpy(todo["file_size"].take(pc.index_in(paths, todo["path"])))
    with_length = options.segment is not None
    decoded = likely_seconds(paths, sizes) * tasks.SECONDS_FOR_A_SECOND * DECODING_SHARE
    costs, files = 0.002 + decoded * with_length, paths.to_pylist()
    seconds, channels = np.full(len(files), np.nan), np.zeros(len(files), np.int64)
    problems = np.full(len(files), None, object)

    task = partial(tasks.probe_file, root, with_length)
    with progress("Opening", len(files), "files", show_progress) as advance:
        for (index, _), result in pool.map(
            task,
            enumerate(files),
            lambda numbered: costs[numbered[0]],
            len(files),
            costs.sum(),
            watch=True,
        ):
            if isinstance(result, Failure):
                problems[index] = tasks.message_of(result)
            else:
                seconds[index], channels[index] = result
            advance()

    found = pa.concat_tables([known, pa.table([paths, seconds, channels], PROBE_SCHEMA)])
    found = found.take(pc.index_in(entries["path"], found["path"]))
    failed = pa.array(problems, TEXT).take(pc.index_in(entries["path"], paths))
    return (
        entries.drop_columns("problem")
        .append_column("problem", pc.coalesce(entries["problem"], failed))
        .append_column("file_duration", found["file_duration"].fill_null(np.nan))
        .append_column("audio_channels", found["audio_channels"].fill_null(0))
    )


def likely_seconds(paths: pa.Array, sizes: np.ndarray) -> np.ndarray:
    """Guess the length of each file from its suffix and its size in bytes."""
    plain = pc.match_substring_regex(pc.utf8_slice_codeunits(paths, -5), r"(?i)\.(wav|flac|aiff?)$")
    rates = np.where(as_numpy(plain), tasks.PCM_BYTES_A_SECOND, tasks.COMPRESSED_BYTES_A_SECOND)
    return np.asarray(np.maximum(sizes, 0) / rates)


def wanted_rows(entries: pa.Table, options: ExcerptOptions) -> pa.Table:
    """Cut the entries into rows, and give each its id.

    The columns are the store's facts that are known before measuring, and the `problem`, `missing`
    and `named` of each row's entry, and `entry`, which is that entry's index.
    """
    count = len(entries)
    seconds, channels = np.full(count, np.nan), np.zeros(count, np.int64)
    if options.needs_probe:
        seconds, channels = as_numpy(entries["file_duration"]), as_numpy(entries["audio_channels"])
    given = (entries["offset"], entries["duration"], entries["channel"].fill_null(0))
    excerpts = cut(Excerpts(np.arange(count), *map(as_numpy, given)), seconds, channels, options)
    rows = entries if len(excerpts.entry) == count else entries.take(excerpts.entry)
    ids = _ids(rows, excerpts, options)
    if len(pc.unique(ids)) < len(ids):
        counts = pc.value_counts(ids)
        twice = counts.field("values").filter(pc.greater(counts.field("counts"), 1))[0].as_py()
        raise SoundtexError(f"two rows would have the id {shortened(twice)!r}; give each an id")
    kept = ("path", "file_size", "file_mtime_ns", "problem", "missing", "named")
    return pa.table(
        {name: rows[name] for name in kept}
        | {
            "sound": ids,
            "offset": excerpts.offset,
            "requested_duration": excerpts.duration,
            "audio_channel": excerpts.channel,
            "file_duration": seconds[excerpts.entry],
            "entry": excerpts.entry,
        }
    )


def _ids(rows: pa.Table, excerpts: Excerpts, options: ExcerptOptions) -> pa.Array:
    """Name each row. A segment adds its offset, as does an excerpt that the user gave no id."""
    ids = rows["sound"]
    if options.segment or options.offset or options.duration:
        stems = pc.if_else(pc.or_(rows["named"], pc.equal(rows["path"], "")), ids, rows["path"])
        offsets, which = np.unique(excerpts.offset, return_inverse=True)
        suffixes = pa.array((names.at_offset("", seconds) for seconds in offsets.tolist()), TEXT)
        at_offset = joined(stems, suffixes.take(which))
        ids = at_offset if options.segment else pc.if_else(rows["named"], ids, at_offset)
    if options.channel == "each":
        ids = joined(ids, "#ch", pa.array(excerpts.channel).cast(TEXT))
    return in_one_piece(ids)
