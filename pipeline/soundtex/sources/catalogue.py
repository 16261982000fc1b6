"""What a source lists: an entry for each sound, the facts of its file, and the user's columns."""

import errno
import os
import posixpath
import stat
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.errors import SoundtexError, cause
from soundtex.locations import Location, Url
from soundtex.sources import folders, names, texts
from soundtex.sources.paths import MEMBER_SEPARATOR, locate_file, relative_to
from soundtex.sources.places import files_of
from soundtex.sources.streams import SoundStream
from soundtex.sources.texts import TEXT
from soundtex_core.arrays import Array

Value = str | int | float | bool | None
FileFacts = tuple[int, int, str | None]

NOT_FOUND, DANGLING, A_FOLDER = (
    "file not found",
    "is a link to a file that is missing",
    "is a folder",
)
URL_PATTERN = r"^[A-Za-z][A-Za-z0-9+.-]+://"
LISTED_PER_REQUEST = 100  # objects that cost as much to list as one costs to ask about
ENTRY_SCHEMA = pa.schema(
    [
        ("sound", TEXT),  # the id
        ("path", TEXT),  # escaped, and relative to the root where it can be
        ("offset", pa.float64()),  # seconds
        ("duration", pa.float64()),  # seconds; null is up to the end
        ("problem", TEXT),  # why the entry cannot be measured, or null
        ("named", pa.bool_()),  # whether the id says more than the path and offset do
        ("channel", pa.int64()),  # the one audio channel to measure, from 1; 0 mixes them
        ("file_size", pa.int64()),  # bytes; -1 with a problem; null until the file is looked at
        ("file_mtime_ns", pa.int64()),  # likewise
        ("missing", pa.bool_()),  # whether the problem is that the file does not exist
    ]
)
FACTS_SCHEMA = folders.FACTS_SCHEMA.append(pa.field("problem", TEXT))


def entry_table(rows: int, **columns: pa.Array | pa.ChunkedArray) -> pa.Table:
    """Make a table with `ENTRY_SCHEMA`. A column that is not given gets its default."""
    defaults = {"offset": 0.0, "named": False, "channel": 0, "missing": False}
    if "problem" in columns and "missing" not in columns:
        columns["missing"] = pc.is_in(columns["problem"], pa.array([NOT_FOUND, DANGLING], TEXT))
    arrays = [
        columns[column_field.name].cast(column_field.type)
        if column_field.name in columns
        else pa.repeat(pa.scalar(defaults.get(column_field.name), column_field.type), rows)
        for column_field in ENTRY_SCHEMA
    ]
    return pa.table(arrays, schema=ENTRY_SCHEMA)


@dataclass(frozen=True, slots=True)
class Entry:
    """One row of a catalogue as a Python object, with the fields of `ENTRY_SCHEMA`."""

    sound: str
    path: str
    offset: float = 0.0
    duration: float | None = None
    problem: str | None = None
    named: bool = False
    channel: int = 0


@dataclass
class Catalogue:
    """The sounds of a source.

    `table` has `ENTRY_SCHEMA`. Each of the user's `columns` is as long, holds text, int64, float64
    or booleans, and is null where it has no value.
    """

    root: Location
    table: pa.Table
    columns: dict[str, pa.ChunkedArray]
    notes: list[str] = field(default_factory=list)
    unreadable: tuple[str, ...] = ()  # folders and shards that may hold more, as starts of paths
    shards: tuple[Location, ...] = ()  # whose members are not in the table yet
    labels_are_folders: bool = False  # whether the column `label` only names each entry's folder
    tables: tuple[Location, ...] = ()  # the manifests that it was read from
    stream: SoundStream | None = None  # whose sounds are not in the table yet
    places: Array | None = None  # in a part: where each entry, then each shard, is in the whole
    unknown_cells: dict[str, Array] = field(default_factory=dict)  # masks of some columns' entries

    def positions(self) -> pa.Array:
        """Return each entry's place in the source that this is a part of, or else -1."""
        return pa.array(np.full(len(self.table), -1) if self.places is None else self.places)

    @classmethod
    def of(
        cls, root: Location, entries: Sequence[Entry], columns: Mapping[str, Sequence[Value]]
    ) -> "Catalogue":
        """Make a catalogue from Python objects, which suits only a short list."""
        table = pa.Table.from_pylist([asdict(entry) for entry in entries], ENTRY_SCHEMA)
        arrays = {name: pa.array(values) for name, values in columns.items()}
        typed = {n: a.cast(TEXT) if a.type == pa.null() else a for n, a in arrays.items()}
        return cls(
            root, table, {name: pa.chunked_array([column]) for name, column in typed.items()}
        )

    @cached_property
    def entries(self) -> list[Entry]:
        """The rows as Python objects, for callers that take them one at a time.

        What is wrong with a file is no `problem` here, as whoever opens the file finds it.
        """
        rows = self.table.select([entry_field.name for entry_field in fields(Entry)]).to_pylist()
        unopened = (NOT_FOUND, DANGLING, A_FOLDER)
        return [Entry(**r | ({"problem": None} if r["problem"] in unopened else {})) for r in rows]


def from_files(
    folder: Location, files: pa.Array, root: Location, facts: pa.Table | None = None
) -> Catalogue:
    """Make a catalogue of files, whose paths from `folder` are their ids.

    Each is labelled with the name of the folder that it is in.
    """
    prefix = relative_to(root, folder).rstrip("/") + "/"
    paths = files if folder == root else texts.joined(prefix, files)
    parents = texts.file_names(pc.utf8_rtrim(texts.split_paths(files)[0], "/"))
    top = pa.scalar(names.escape(folder.name), TEXT)
    labels = pa.chunked_array([pc.if_else(pc.equal(parents, ""), top, parents)])
    known = {name: facts[name] for name in facts.column_names} if facts else {}
    table = entry_table(len(files), sound=files, path=paths, **known)
    return Catalogue(root, table, {"label": labels} if len(files) else {}, labels_are_folders=True)


def with_file_facts(catalogue: Catalogue) -> Catalogue:
    """Fill in the size and time of each file that has none yet, or else its problem."""
    table = catalogue.table
    if not table["file_size"].null_count:
        return catalogue
    columns = {name: texts.in_one_piece(table[name]) for name in table.column_names}
    todo = texts.as_numpy(pc.and_(table["file_size"].is_null(), table["problem"].is_null()))
    paths = columns["path"] if todo.all() else columns["path"].filter(todo)
    facts = file_facts(catalogue.root, paths)
    for name in facts.column_names:
        updated = texts.replaced(columns[name], todo, texts.in_one_piece(facts[name]))
        columns[name] = updated if name == "problem" else updated.fill_null(-1)
    del columns["missing"]
    return replace(catalogue, table=entry_table(len(table), **columns))


def file_facts(root: Location, paths: pa.Array) -> pa.Table:
    """Look at the file that each stored path names. The result has `FACTS_SCHEMA`."""
    if not pc.any(pc.match_substring(paths, MEMBER_SEPARATOR)).as_py():
        return _facts_of_files(root, paths)
    files = files_of(paths).dictionary_encode()  # a member has the facts of its shard
    return _facts_of_files(root, files.dictionary).take(files.indices)


class OnDisk(NamedTuple):
    """Masks of how some rows' files are now. A file that cannot be looked at is in none."""

    missing: Array
    changed: Array
    unchanged: Array


def compare_with_disk(root: Location, rows: pa.Table) -> OnDisk:
    """Look for the file at each row's `path`, and compare its size and time with the row's."""
    paths = texts.in_one_piece(rows["path"])
    files = paths.dictionary_encode()
    try:
        now = file_facts(root, files.dictionary).take(files.indices)
    except (OSError, SoundtexError):  # a server that the store's rows once came from
        return OnDisk(*np.zeros((3, len(rows)), bool))
    same_size, same_time = (
        texts.as_numpy(pc.equal(now[name], rows[name])) for name in folders.FACTS_SCHEMA.names
    )
    is_member = texts.as_numpy(pc.not_equal(files_of(paths), paths))  # with a size of its own
    is_there, is_same = (
        texts.as_numpy(now["problem"].is_null()),
        same_time & (same_size | is_member),
    )
    missing = pc.is_in(now["problem"], pa.array([NOT_FOUND, DANGLING, A_FOLDER], TEXT))
    is_missing = texts.as_numpy(missing) & texts.as_numpy(pc.not_equal(paths, ""))
    return OnDisk(is_missing, is_there & ~is_same, is_there & is_same)


def _facts_of_files(root: Location, files: pa.Array) -> pa.Table:
    """Look up each file's size and time, or its problem, whether it is local or at a URL."""
    remote = texts.matches(files, URL_PATTERN)
    if isinstance(root, Url):
        remote = remote | ~texts.matches(files, "^/")
    local = files.filter(~remote) if remote.any() else files
    escaped = texts.matches(local, names.ESCAPE_PATTERN).any()
    ask = partial(_local_facts, os.fsencode(str(root)) + b"/")
    tables = [_facts_table([])]
    for block in texts.blocks(local if escaped else local.cast(pa.large_binary())):
        spelt = [os.fsencode(names.unescape(path)) for path in block] if escaped else block
        tables.append(_facts_table(folders.map_requests(ask, spelt)))
    if not remote.any():
        return pa.concat_tables(tables)
    tables.append(_remote_facts(root, files.filter(remote)))
    order = np.argsort(np.argsort(remote, kind="stable"))
    return pa.concat_tables(tables).take(order)


def _facts_table(rows: Sequence[FileFacts]) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)) or [()] * 3, schema=FACTS_SCHEMA)


def _local_facts(root: bytes, path: bytes) -> FileFacts:
    """Return a file's size and time and no problem, or else -1, -1 and the problem."""
    if path[:1] != b"/" and not (os.name == "nt" and os.path.isabs(path)):  # noqa: PTH117
        path = root + path
    absent = NOT_FOUND
    try:
        status = os.lstat(path)
        if stat.S_ISLNK(status.st_mode):
            absent = DANGLING
            status = os.stat(path)  # noqa: PTH116
    except OSError as error:
        return -1, -1, absent if error.errno in (errno.ENOENT, errno.ENOTDIR) else cause(error)
    except ValueError:  # a zero byte in the path
        return -1, -1, NOT_FOUND
    if stat.S_ISDIR(status.st_mode):
        return -1, -1, A_FOLDER
    time = status.st_mtime_ns
    return status.st_size, time if abs(time) < 2**63 else 2**63 - 1 if time > 0 else -(2**63), None


def _remote_facts(root: Location, paths: pa.Array) -> pa.Table:
    """List the folder that the objects share, while that is quicker than asking about each."""
    relative = ~texts.matches(paths, URL_PATTERN)
    urls = texts.replaced(paths, relative, texts.joined(f"{root}/", paths.filter(relative)))
    buckets = pc.replace_substring_regex(urls, r"(?s)^([^/]*//[^/]*).*", r"\1").dictionary_encode()
    rows, tables = [], []
    for index, bucket in enumerate(buckets.dictionary.to_pylist()):
        bucket_rows = np.flatnonzero(texts.as_numpy(buckets.indices) == index)
        wanted, most = urls.take(bucket_rows), LISTED_PER_REQUEST * len(bucket_rows)
        ends = pc.min_max(wanted).as_py()
        shared = posixpath.commonprefix(list(ends.values())).rpartition("/")[0]
        if (
            bucket.startswith("s3:")
            and len(bucket_rows) > folders.TRIAL_CALLS
            and len(shared) >= len(bucket)
        ):
            with suppress(PermissionError, FileNotFoundError):  # some may be read, but not listed
                listed = folders.object_table(Url.of(names.unescape(shared)), most)
                listed_index = pc.index_in(wanted, texts.joined(shared + "/", listed["path"]))
                known = texts.as_numpy(listed_index.is_valid()) | (len(listed) <= most)
                found = listed.take(listed_index.filter(known))
                problems = pc.if_else(found["path"].is_null(), pa.scalar(NOT_FOUND, TEXT), None)
                facts = [found[name].fill_null(-1) for name in folders.FACTS_SCHEMA.names]
                tables.append(pa.table([*facts, problems], schema=FACTS_SCHEMA))
                rows.append(bucket_rows[known])
                bucket_rows = bucket_rows[~known]
        rows.append(bucket_rows)
        for block in texts.blocks(paths.take(bucket_rows)):
            tables.append(_facts_table(folders.map_requests(partial(_object_facts, root), block)))
    return pa.concat_tables(tables).take(np.argsort(np.concatenate(rows)))


def _object_facts(root: Location, path: str) -> FileFacts:
    """Like `_local_facts`, for an object at a URL."""
    try:
        status = locate_file(root, path).stat()
    except (OSError, SoundtexError) as error:
        return -1, -1, NOT_FOUND if isinstance(error, FileNotFoundError) else cause(error)
    is_folder = stat.S_ISDIR(status.st_mode)
    return (-1, -1, A_FOLDER) if is_folder else (status.st_size, status.st_mtime_ns, None)
