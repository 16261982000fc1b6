"""A manifest as a catalogue of sounds."""

import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import NeedsOptionError, OptionError, SoundtexError, errors_about, shortened
from soundtex.locations import Location, absolute
from soundtex.sources import names, texts
from soundtex.sources.catalogue import Catalogue, entry_table
from soundtex.sources.manifests import (
    cells,
    encodings,
    events,
    headers,
    kaldi,
    lhotse,
    nemo,
    results,
    typed,
    workbooks,
)
from soundtex.sources.manifests.delimited import read_delimited
from soundtex.sources.manifests.finding import SAMPLE_PATHS, Finder, stored_paths
from soundtex.sources.manifests.opening import open_table, plain_name
from soundtex.sources.manifests.table import Table, check_size, header_key
from soundtex.sources.paths import relative_to
from soundtex.sources.texts import TEXT, as_numpy
from soundtex_core.arrays import Array

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


@dataclass(frozen=True)
class ManifestOptions:
    """What the user said about a manifest. `read_source` describes each."""

    path_column: str | None = None
    start_column: str | None = None
    end_column: str | None = None
    encoding: str | None = None
    as_text: Collection[str] = ()
    recording: str | None = None  # under the root, for a table of events that names none

    def refuse_if_given(self, source: object) -> None:
        """Refuse these options for a source that is not a manifest."""
        if self.recording:
            raise OptionError(f"{source} is not a table of events, so the root must be a folder")
        if self.path_column or self.start_column or self.end_column or self.encoding:
            raise OptionError(
                f"{source} is not a manifest, so it has no columns or encoding to name"
            )

    def layout(self, table: Table) -> events.Layout:
        return events.find_layout(table, self.path_column, self.start_column, self.end_column)


def read_table(path: Location, options: ManifestOptions, finder: Finder | None = None) -> Table:
    """Read a file of any format. The files that `finder` finds tell a code page."""
    if kaldi.is_kaldi(path):
        return kaldi.read_kaldi(path, open_table, options.encoding)
    with open_table(path) as file:
        finder = finder or Finder(path.parent)
        return _parse(file, plain_name(path), options, finder, partial(_recordings_beside, path))


def _recordings_beside(supervisions: Location) -> Iterator[Any]:
    """Yield the records of lhotse's manifest of recordings, if it is there under its usual name."""
    path = supervisions.parent / supervisions.name.replace("supervisions", "recordings")
    if path != supervisions and path.is_file():
        with (
            errors_about(path.name),
            open_table(path) as file,
            typed.opened_json(file, encodings.detect(file, "utf-8")[0]) as (_, values),
        ):
            for count, (_, value) in enumerate(values, 1):
                check_size(count, 0)
                yield value


def read_keyed_table(path: Location, keys: Sequence[str], encoding: str | None) -> Table:
    """Read a table whose header is the row that names one of the columns `keys`."""
    path.stat()
    errors = []
    for key in keys:
        try:
            return read_table(path, ManifestOptions(path_column=key, encoding=encoding))
        except SoundtexError as error:
            errors.append(error)
    raise errors[0]


def _parse(
    file: IO[bytes],
    name: str,
    options: ManifestOptions,
    finder: Finder | None,
    recordings: Callable[[], Iterable[Any]] = list,
) -> Table:
    """Read a manifest as Parquet, a workbook, JSON or delimited text, by what its bytes show.

    Where the encoding is in doubt, the one whose paths lead to the most files wins. `recordings`
    gives those that lhotse's supervisions refer to.
    """
    times = [
        column_name for column_name in (options.start_column, options.end_column) if column_name
    ]
    signature = file.read(4)
    if signature == b"PAR1":
        return typed.read_parquet(file)
    if signature == b"PK\3\4" and workbooks.is_workbook(file):
        return workbooks.read_workbook(file, options.path_column, times)

    def parse(file: IO[bytes], encoding: str) -> Table:
        with encodings.opened(file, encoding) as text:
            looks_like_json = re.match(r'\s*(\{|\[\s*[{"\]])', text.read(1000))
        if looks_like_json or name.lower().endswith(JSON_SUFFIXES):
            if options.path_column:
                return typed.read_json(file, encoding)
            return typed.read_json(file, encoding, partial(lhotse.as_rows, recordings=recordings))
        return read_delimited(file, encoding, options.path_column, times)

    @cache
    def count_found(paths: tuple[str, ...]) -> int:
        found = finder.find(pa.array(paths, TEXT))["problem"].null_count if finder and paths else 0
        return int(found)

    def score(start: str) -> int:
        try:
            table = parse(io.BytesIO(start.encode()), "utf-8")
        except SoundtexError:
            return -1
        column = table.find(*headers.path_names(options.path_column))
        paths = cells.text_column(table, column).to_pylist() if column else []
        return count_found(tuple([path for path in paths if not path.isascii()][:SAMPLE_PATHS]))

    encoding, notes = encodings.detect(file, options.encoding, score)
    table = parse(file, encoding)
    table.notes += notes
    return table


def read_labels(data: bytes, name: str) -> tuple[list[str], dict[str, pa.ChunkedArray]] | None:
    """Read a table that labels files: the paths as it writes them, and its other columns."""
    table = _parse(io.BytesIO(data), name, ManifestOptions(), None)
    if (paths := table.find(*headers.path_names(None))) is None:
        return None
    table.keep(texts.matches(cells.text_column(table, paths), "."))  # not a row of units, say
    columns = {
        heading: cells.typed_column(table, heading) for heading in table.columns if heading != paths
    }
    return cells.text_column(table, paths).to_pylist(), columns


def read_manifests(
    paths: Sequence[Location], root: Location, options: ManifestOptions
) -> Catalogue:
    """Read one manifest, or several with one layout, such as a table for each recording."""
    finder, tables, files, rows = Finder(root), [], [], 0
    for path in paths:
        file = relative_to(root, absolute(path.parent) / path.name)
        with errors_about(file) if len(paths) > 1 else nullcontext():
            if len(paths) > 1 and not path.stat().st_size:  # a recording with no events
                continue
            table = read_table(path, options, finder)
            if not table.columns and not len(table) and len(paths) == 1:
                raise SoundtexError("is empty")
            if len(table):
                nemo.point_into_shards(table, root, absolute(path.parent))
                options.layout(table)
                check_size(rows := rows + len(table), 0)
                tables.append(table)
                files.append(file)
    if not tables:
        raise SoundtexError("lists no recordings")
    table = tables.pop() if len(tables) == 1 else _concatenated(tables, files, options)
    table.files, finder.notes = files, []
    catalogue = _catalogue(table, finder, options)
    catalogue.tables = tuple(absolute(path) for path in paths[-limits.MAX_TABLES_KEPT :])
    subject = paths[0] if len(paths) == 1 else f"{len(paths):,} tables"
    catalogue.notes = [f"{subject}: {note}" for note in catalogue.notes[: limits.MAX_NOTES]]
    return catalogue


def _concatenated(tables: list[Table], files: list[str], options: ManifestOptions) -> Table:
    """Join the tables of several files into one of text, with all their columns."""

    def meaning(table: Table) -> list[str]:
        layout = options.layout(table)
        layout_columns = layout.path, layout.start, layout.end, layout.duration
        return [header_key(name or "") for name in layout_columns]

    for table, file in zip(tables, files, strict=True):
        if meaning(table) != meaning(tables[0]):
            raise SoundtexError(f"{file} has other columns of paths or times than {files[0]}")
    spellings = {header_key(name): name for table in tables for name in table.columns}
    lines = np.concatenate([table.lines for table in tables])
    check_size(len(lines), len(spellings))
    columns = {
        name: pa.concat_arrays(
            [
                cells.text_column(table, heading, strip=False)
                if (heading := table.find(name))
                else pa.repeat(pa.scalar("", TEXT), len(table))
                for table in tables
            ]
        )
        for name in spellings.values()
    }
    first, notes = tables[0], dict.fromkeys(note for table in tables for note in table.notes)
    index = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return Table(columns, lines, False, first.delimiter, first.unit, {}, list(notes), files, index)


def from_frame(frame: Any, root: Location | None, options: ManifestOptions) -> Catalogue:
    """Read a DataFrame as a manifest. With no root, paths start in the working directory."""
    if options.encoding:
        raise OptionError("a DataFrame has no encoding to name")
    table = typed.read_frame(frame)
    if not len(table):
        raise SoundtexError("lists no recordings")
    return _catalogue(table, Finder(root or absolute(".")), options, keep_absolute=root is None)


def _catalogue(
    table: Table, finder: Finder, options: ManifestOptions, keep_absolute: bool = False
) -> Catalogue:
    """Make a catalogue from a manifest's table: each row's file, excerpt, id and other columns."""
    layout = options.layout(table)
    id_column = table.find("sound" if layout.of_a_result else "id")
    if layout.of_a_result:
        results.drop_facts(table)
    events.drop_other_rows(table, layout, finder)
    if not len(table):
        raise SoundtexError("lists no recordings")
    excerpts = events.read_excerpts(table, layout)
    written = events.written_paths(table, layout, finder, options.recording)
    given_ids = cells.text_column(table, id_column) if id_column else None
    for what, column in (("a path", written), ("an id", given_ids)):
        _check_lengths(table, column, what)
    used = {layout.path, id_column, *excerpts.used}
    columns = {
        name: cells.typed_column(table, name, name in options.as_text)
        for name in table.columns
        if name not in used
    }
    table.columns.clear()

    found = finder.find(written, moved=layout.of_events)
    ids, nameless = found["path"], as_numpy(pc.equal(found["path"], ""))
    if keep_absolute:  # so that ids do not depend on the working directory
        whole = texts.matches(written, "^/") & as_numpy(found["problem"].is_null())
        ids = texts.replaced(ids, whole, stored_paths(finder.root, written.filter(whole), True))
    if nameless.any():
        lines = texts.joined("line ", pa.array(table.lines[nameless]).cast(TEXT))
        ids = texts.replaced(ids, nameless, lines)
    unwritten = as_numpy(pc.equal(pc.utf8_trim_whitespace(written), ""))
    for problem, mask in ({"names no file": unwritten} | excerpts.problems).items():
        problems = (f"{table.where(int(row))} {problem}" for row in np.flatnonzero(mask))
        found["problem"] = texts.replaced(found["problem"], mask, pa.array(problems, TEXT))

    offset = np.nan_to_num(excerpts.offset)
    is_excerpt = ~(np.isnan(excerpts.offset) & np.isnan(excerpts.duration))
    suffixes = texts.mapped(
        lambda seconds: names.at_offset("", seconds), pa.array(offset[is_excerpt])
    )
    ids = texts.replaced(ids, is_excerpt, texts.joined(ids.filter(is_excerpt), suffixes))
    named = np.full(len(table), layout.of_events)
    if layout.of_events:
        ids = _numbered(ids)
    if given_ids is not None:
        has_id = as_numpy(pc.not_equal(given_ids, ""))
        ids, named = texts.replaced(ids, has_id, given_ids.filter(has_id)), named | has_id
    _refuse_repeats(ids, table)

    failed = found["problem"].is_valid()
    entries = entry_table(
        len(table),
        sound=ids,
        path=found["path"],
        offset=pa.array(offset),
        duration=pa.array(np.maximum(excerpts.duration, 0), mask=np.isnan(excerpts.duration)),
        problem=found["problem"],
        named=pa.array(named),
        channel=pa.array(excerpts.channel),
        file_size=pc.if_else(failed, -1, found["file_size"]),
        file_mtime_ns=pc.if_else(failed, -1, found["file_mtime_ns"]),
    )
    return Catalogue(finder.root, entries, columns, table.notes + finder.notes)


def _check_lengths(table: Table, column: pa.Array | None, what: str) -> None:
    if (
        column is not None
        and (long := as_numpy(pc.utf8_length(column)) > limits.MAX_PATH_CHARACTERS).any()
    ):
        row, limit = int(long.argmax()), f"{limits.MAX_PATH_CHARACTERS:,} characters"
        cell = shortened(column[row].as_py(), 40)
        raise SoundtexError(f"{table.where(row)}: {cell!r} is past the limit for {what}, {limit}")


def _times_seen(ids: pa.Array) -> Array:
    """Count, for each id, the rows before it that have the same."""
    texts.release_memory()
    groups = as_numpy(ids.dictionary_encode().indices)
    texts.release_memory()
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    seen = np.empty(len(ids), np.int64)
    seen[order] = np.arange(len(ids)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return seen


def _numbered(ids: pa.Array) -> pa.Array:
    """Add `#2`, `#3`... to the ids of events that start together."""
    seen = _times_seen(ids)
    numbers = pa.array(seen[seen > 0] + 1).cast(TEXT)
    return texts.replaced(ids, seen > 0, texts.joined(ids.filter(seen > 0), "#", numbers))


def _refuse_repeats(ids: pa.Array, table: Table) -> None:
    texts.release_memory()
    if len(pc.unique(ids)) < len(ids):
        second = int((_times_seen(ids) > 0).argmax())
        first = pc.index(ids, ids[second]).as_py()
        both = f"{table.unit}s {table.lines[first]} and {table.lines[second]}"
        if table.file_index is not None:
            both = f"{table.where(first)} and {table.where(second)}"
        raise NeedsOptionError(
            f"{both} both have the id {shortened(ids[second].as_py())!r}. Remove one, or tell "
            "them apart in a column called id. For events, give --start-column and --end-column"
        )
