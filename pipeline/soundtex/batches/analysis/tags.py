"""Having workers read each file's tags once, and adding them to the source's columns.

What was read is cached in the store, for as long as the file's size and time stay the same.
"""

import json
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.pairing import FILE_VERSION, same
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.pool import WORTH_A_CLUSTER_SECONDS, Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location, Url
from soundtex.locations.files import for_each, write_atomically
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.decoding.watch import heartbeat
from soundtex.sources.paths import locate
from soundtex.sources.tags import fields
from soundtex.sources.tags.fields import CLOCK_COLUMN
from soundtex.sources.tags.reading import read_fields
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece, joined, replaced
from soundtex.store import columns, schema
from soundtex.store.reading import Store
from soundtex_core.arrays import Array

VERSION = 1  # raise it whenever the same file would give other columns
FILES_IN_A_BATCH = 128
SECONDS_FOR_A_FILE, SECONDS_FOR_AN_OBJECT = 2e-4, 0.005  # rough costs on one core
_KEYS = pa.schema([("path", TEXT), ("file_size", pa.int64()), ("file_mtime_ns", pa.int64())])
_SCHEMA = pa.schema(
    [*_KEYS, *((n, pa.float64() if n in fields.NUMBER_COLUMNS else TEXT) for n in fields.COLUMNS)]
)
_TIME = r"^(?P<clock>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,3})?)(?P<zone>Z|[+-][\d:]{2,5})?$"


class FileTags:
    """Reads the tags of one run's files. `save` then keeps them for the next run."""

    def __init__(self, store: Store, time_pattern: str | None) -> None:
        self._cache, self._columns = store.path / schema.TAGS, store.header.user_columns.values()
        self._pattern = time_pattern
        self._metadata = {b"read with": json.dumps([VERSION, time_pattern]).encode()}
        self._known, self._is_saved = _SCHEMA.empty_table(), True

    def added_to(
        self, catalogue: Catalogue, prune: bool, pool: Pool, show_progress: bool
    ) -> Catalogue:
        """Add a column for each kind of tag that some file has. The source's own cells win."""
        entries = catalogue.table.select([*_KEYS.names, "problem"]).combine_chunks()
        cached = self._cached()
        files = entries.filter(entries["problem"].is_null())
        first = np.unique(
            in_one_piece(files["path"]).dictionary_encode().indices, return_index=True
        )[1]
        files = files.select(_KEYS.names).take(first)
        found = cached.take(pc.index_in(files["path"], cached["path"]))
        is_known = np.all([same(files[name], found[name]) for name in FILE_VERSION], 0)
        fresh = self._read(files.filter(~is_known), catalogue.root, pool, show_progress)
        known = pa.concat_tables([found.filter(is_known), *fresh])
        self._known = known.take(pc.index_in(files["path"], known["path"]).drop_null())  # in order
        self._is_saved = len(self._known) == len(cached) and bool(is_known.all())

        index, added = pc.index_in(entries["path"], self._known["path"]), {}
        for name in fields.COLUMNS:
            values = self._known[name]
            if values.null_count == len(values) and (prune or name not in self._columns):
                continue
            values = in_one_piece(values.take(index))
            if name == CLOCK_COLUMN:
                values = later(values, as_numpy(catalogue.table["offset"]))
            if name in catalogue.columns:
                values = columns.coalesced([in_one_piece(catalogue.columns[name]), values])
            added[name] = pa.chunked_array([values])
        unread = as_numpy(index.is_null())
        kept = {name: unread for name in added if name not in catalogue.columns}
        notes = catalogue.notes + self._pattern_notes(files["path"])
        return replace(
            catalogue, columns=catalogue.columns | added, unknown_cells=kept, notes=notes
        )

    def _pattern_notes(self, paths: pa.ChunkedArray) -> list[str]:
        if not self._pattern:
            return []
        untimed = self._known["path"].filter(self._known[CLOCK_COLUMN].is_null())
        if not len(untimed):
            return []
        return [
            f"the time pattern {shortened(self._pattern)} gives no time for {len(untimed):,} of "
            f"{len(paths):,} file(s), such as {shortened(untimed[0].as_py())}"
        ]

    def _cached(self) -> pa.Table:
        with suppress(OSError, pa.ArrowException):  # none yet, or a damaged one
            table = pa.ipc.open_file(self._cache.read_bytes()).read_all()
            table.validate(full=True)
            if table.schema == _SCHEMA and table.schema.metadata == self._metadata:
                return table.replace_schema_metadata()
        return _SCHEMA.empty_table()

    def _read(
        self, files: pa.Table, root: Location, pool: Pool, show_progress: bool
    ) -> list[pa.Table]:
        each = SECONDS_FOR_AN_OBJECT if isinstance(root, Url) else SECONDS_FOR_A_FILE
        starts, seconds = range(0, len(files), FILES_IN_A_BATCH), each * len(files)
        batches = ((at, files.slice(at, FILES_IN_A_BATCH).to_pylist()) for at in starts)
        is_long = seconds > WORTH_A_CLUSTER_SECONDS
        task, found = partial(_read_batch, root, self._pattern), {}
        with progress(
            "Reading tags", len(files), "files", show_progress and seconds > 1
        ) as advance:
            for (at, batch), table in (pool if is_long else Pool(0, None)).map(
                task, batches, lambda _: each * FILES_IN_A_BATCH, len(starts), seconds, watch=True
            ):
                if not isinstance(table, Failure):
                    found[at] = table
                advance(len(batch))
        return [found[at] for at in sorted(found)]

    def save(self, *, again: bool = False) -> None:
        """Write the cache if it has changed, or `again` in a store that has been laid out anew."""
        if again or not self._is_saved:
            table, sink = self._known.combine_chunks(), pa.BufferOutputStream()
            options = pa.ipc.IpcWriteOptions(compression="zstd")
            with pa.ipc.new_file(
                sink, _SCHEMA.with_metadata(self._metadata), options=options
            ) as file:
                file.write_table(table)
            write_atomically(self._cache, sink.getvalue().to_pybytes())
        self._known, self._is_saved = _SCHEMA.empty_table(), True


def _read_batch(
    root: Location, pattern: str | None, batch: tuple[int, list[dict[str, Any]]]
) -> pa.Table:
    """Read some files' tags. One that cannot be read is left out, for measuring to report."""

    def read(file: dict[str, Any]) -> dict[str, Any] | None:
        heartbeat()
        try:
            return file | read_fields(
                locate(root, file["path"]), file["path"], file["file_size"], pattern
            )
        except (OSError, SoundtexError):
            return None

    return pa.Table.from_pylist(list(filter(None, for_each(root, read, batch[1]))), _SCHEMA)


def later(times: pa.Array, seconds: Array) -> pa.Array:
    """Add seconds to each time in ISO 8601, and keep its zone. Any other cell stays as it is."""
    if times.type != TEXT:
        return times
    parts = pc.extract_regex(times, _TIME)
    clocks = pc.struct_field(parts, "clock")
    is_time = as_numpy(parts.is_valid())
    try:
        starts = clocks.filter(is_time).cast(pa.timestamp("ms")).cast(pa.int64())
    except pa.ArrowInvalid:  # a manifest has a day that does not exist
        return times
    milliseconds = as_numpy(starts) + np.rint(1000 * seconds[is_time]).astype(np.int64)
    has_fractions = (milliseconds % 1000).any()  # then all have, so that one format reads them
    moved = pa.array(milliseconds, pa.timestamp("ms")).cast(
        pa.timestamp("ms" if has_fractions else "s")
    )
    zones = pc.struct_field(parts, "zone").filter(is_time)
    return replaced(times, is_time, joined(moved.cast(TEXT), zones))
