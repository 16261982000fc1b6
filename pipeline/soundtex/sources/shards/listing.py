"""Listing the audio and labels of each shard, and making one catalogue of the listings."""

import json
import posixpath
import re
import stat
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import SoundtexError, cause, shortened
from soundtex.locations import Location
from soundtex.sources import folders, names
from soundtex.sources.catalogue import Catalogue, entry_table
from soundtex.sources.decoding import headers
from soundtex.sources.decoding.stream import Content
from soundtex.sources.manifests.table import check_size
from soundtex.sources.paths import (
    MEMBER_SEPARATOR,
    SHARD_SUFFIX,
    Member,
    is_shard_name,
    locate_file,
    relative_to,
)
from soundtex.sources.shards import labels
from soundtex.sources.shards.archives import Item, Tar, Zip
from soundtex.sources.shards.opening import Shard, open_shard

LABEL_PREFIX = "label:"
WHOLE_SHARD = ""  # the name of the row that stands for what could not be listed
SNIFFED_SUFFIXES = ("", ".audio", ".bin", ".dat")  # which do not say whether a member is audio
RARELY_TABLES = (".json", ".parquet")  # of labels, unless their names say so
_SHARD_SUFFIX = f"(?i){SHARD_SUFFIX}$"


@dataclass
class _Scan:
    """What has been found in a shard so far."""

    items: list[Item] = field(default_factory=list)
    label_files: dict[str, bytes] = field(default_factory=dict)
    columns: labels.Columns = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    mtime_ns: int = -1
    failure: str | None = None


def scan_shard(shard: Location, visit: Callable[[Member], None] | None = None) -> pa.Table:
    """List the audio in a shard, with its labels, in one pass.

    Parameters
    ----------
    shard
        A tar, zip or Parquet file.
    visit
        Called with each readable member as it goes by. The member carries its bytes, so measuring
        it reads nothing again.

    Returns
    -------
    pyarrow.Table
        A row for each member: `name`, `file_size`, `file_mtime_ns`, `problem`, and `label:NAME` for
        each label. If the shard cannot be read to its end, a last row with no name says why.
    """
    scan = _Scan()
    with closing(_members(shard, scan, read=visit is not None)) as members:
        for member in members:
            if visit:
                visit(member)
    if scan.items and scan.label_files:
        try:
            found = [item.name for item in scan.items]
            scan.columns = labels.from_files_inside(found, scan.label_files, scan.notes)
        except SoundtexError as error:
            scan.failure = scan.failure or str(error)
    items = scan.items + ([Item(WHOLE_SHARD, -1, scan.failure)] if scan.failure else [])
    table = {
        "name": pa.array([item.name for item in items], pa.string()),
        "file_size": pa.array([-1 if item.problem else item.size for item in items], pa.int64()),
        "file_mtime_ns": pa.array([-1 if i.problem else scan.mtime_ns for i in items], pa.int64()),
        "problem": pa.array([item.problem for item in items], pa.string()),
    }
    for name, column in scan.columns.items():
        chunks = [*column[: len(scan.items)].chunks, pa.nulls(bool(scan.failure), column.type)]
        table[LABEL_PREFIX + name] = pa.chunked_array(chunks, column.type)
    return pa.table(table, metadata={"notes": json.dumps(scan.notes)})


def _members(location: Location, scan: _Scan, read: bool) -> Generator[Member]:
    """Fill `scan`, and if `read`, yield each readable member with its bytes."""
    try:
        scan.mtime_ns = max(min(location.stat().st_mtime_ns, 2**63 - 1), -(2**63))
        with open_shard(location) as shard:
            if isinstance(shard, Tar | Zip):
                items = _audio_in_archive(shard, scan)
            else:
                scan.columns = shard.labels(scan.notes)  # type: ignore[attr-defined]
                items = ((item, None) for item in shard.items())
            for item, content in items:
                if read and not item.problem:
                    try:
                        content = content or shard.content(item.name)
                    except SoundtexError as error:
                        item = replace(item, problem=str(error))
                scan.items.append(item)
                check_size(len(scan.items), 0)
                if read and not item.problem:
                    yield Member(location, item.name, content)
    except (SoundtexError, OSError) as error:
        scan.failure = "file not found" if isinstance(error, FileNotFoundError) else cause(error)


def _audio_in_archive(archive: Shard, scan: _Scan) -> Iterator[tuple[Item, Content | None]]:
    """Yield the audio members, with any bytes already read, and keep the files that may label."""
    passed_over: Counter[str] = Counter()
    label_bytes = 0
    try:
        for item in archive.items():
            suffix = posixpath.splitext(item.name)[1].lower()
            if folders.is_hidden(item.name):
                continue
            if suffix[1:] in folders.AUDIO_SUFFIXES:
                yield item, None
            elif suffix in labels.SIDECAR_SUFFIXES + labels.TABLE_SUFFIXES:
                if label_bytes + item.size > limits.MAX_LABEL_BYTES:
                    passed_over[
                        f"of labels past {limits.MAX_LABEL_BYTES >> 20} MiB, the limit"
                    ] += 1
                    continue
                label_bytes += item.size
                try:
                    scan.label_files[item.name] = archive.content(item.name).read_bytes()
                except SoundtexError:
                    passed_over["of labels that cannot be read"] += 1
            elif suffix in SNIFFED_SUFFIXES and (content := _if_audio(archive, item)):
                yield item, content
            else:
                nested = is_shard_name(item.name)
                passed_over["that are archives; unpack it" if nested else "that are not audio"] += 1
    finally:
        scan.notes += [f"passed over {count:,} file(s) {why}" for why, count in passed_over.items()]


def _if_audio(archive: Shard, item: Item) -> Content | None:
    with suppress(SoundtexError):
        content = archive.content(item.name)
        if headers.starts_audio(content.part(0, headers.SIGNATURE_BYTES).read_bytes()):
            return content
    return None


def is_complete(listing: pa.Table) -> bool:
    """Tell whether a shard was read to its end, so that its listing is worth keeping."""
    return not len(listing) or listing["name"][-1].as_py() != WHOLE_SHARD


def with_listings(catalogue: Catalogue, listings: Sequence[pa.Table]) -> Catalogue:
    """Add the members of a catalogue's shards to it, given `scan_shard` of each, in order.

    A member's id is its shard's path and then its own. Tables that lie beside the shards add their
    labels, and with no `label` from anywhere, a member has that of its folder.
    """
    if not catalogue.shards:
        return catalogue
    paths = [relative_to(catalogue.root, shard) for shard in catalogue.shards]
    check_size(len(catalogue.table) + sum(map(len, listings)), 0)
    entries = [_entries(path, listing) for path, listing in zip(paths, listings, strict=True)]
    table = pa.concat_tables([catalogue.table, *entries])
    broken = {p: t for p, t in zip(paths, listings, strict=True) if not is_complete(t)}
    ids = table["sound"][len(catalogue.table) :]
    columns, notes = _labels(catalogue, paths, listings, ids)
    if len(table) == len(broken):
        for path, listing in broken.items():
            subject = f"{shortened(path)}: " if len(paths) > 1 else ""
            raise SoundtexError(f"{subject}{listing['problem'][-1]}")
        raise SoundtexError("; ".join(["holds no audio files", *notes[:1]]))

    labels_are_folders = not any(name.casefold() == "label" for name in columns)
    if labels_are_folders:
        folder = pc.replace_substring_regex(ids, r"(?s)^(?:.*/)?([^/]*)/[^/]*$", r"\1")
        columns = {"label": pc.replace_substring_regex(folder, _SHARD_SUFFIX, ""), **columns}
    if len(catalogue.table):
        labels_are_folders &= catalogue.labels_are_folders
        columns = _stacked([(len(catalogue.table), catalogue.columns), (len(ids), columns)])
    unreadable = (*catalogue.unreadable, *(path + MEMBER_SEPARATOR for path in broken))
    places, files = catalogue.places, len(catalogue.table)
    if places is not None:  # a shard's members share its place
        places = np.append(places[:files], np.repeat(places[files:], list(map(len, listings))))
    return Catalogue(
        catalogue.root,
        table,
        columns,
        catalogue.notes + notes,
        unreadable,
        labels_are_folders=labels_are_folders,
        tables=catalogue.tables,
        places=places,
    )


def with_metadata(catalogue: Catalogue, folder: Location, files: Sequence[str]) -> Catalogue:
    """Label a folder's own recordings from its tables, such as Hugging Face's `metadata.csv`.

    `files` are the paths, from the folder, of those that may be such tables.
    """
    tables = [file for file in files if re.search(folders.METADATA_PATTERN, file)]
    if not (tables and len(catalogue.table)):
        return catalogue
    index = labels.MemberIndex(catalogue.table["sound"].to_pylist())
    columns: labels.Columns = {}
    notes, read = [], []
    if len(tables) > labels.MAX_TABLES:
        notes.append(
            f"read only {labels.MAX_TABLES} of {len(tables):,} tables of metadata, the limit"
        )
    for path in tables[: labels.MAX_TABLES]:
        if (file := locate_file(folder, path)) not in catalogue.shards:
            _join_file(columns, index, file, notes, posixpath.dirname(path), 1)
            read.append(file)
    check_size(len(catalogue.table), len(columns))
    labels_are_folders = not any(name.casefold() == "label" for name in columns)
    return replace(
        catalogue,
        columns=catalogue.columns | columns if labels_are_folders else columns,
        notes=catalogue.notes + notes[: limits.MAX_NOTES],
        labels_are_folders=labels_are_folders,
        tables=tuple(read),
    )


def with_members(catalogue: Catalogue) -> Catalogue:
    """List a catalogue's shards in this process, and add their members to it."""
    return with_listings(catalogue, [scan_shard(shard) for shard in catalogue.shards])


def _stacked(parts: Sequence[tuple[int, labels.Columns]]) -> labels.Columns:
    """Put columns end to end, given each part's rows and columns. One that a part lacks is null."""
    every_name = dict.fromkeys(name for _, columns in parts for name in columns)
    check_size(0, len(every_name))
    stacked = {}
    for name in every_name:
        pieces = labels.same_type(
            part[name] if name in part else pa.chunked_array([pa.nulls(rows, pa.string())])
            for rows, part in parts
        )
        stacked[name] = pa.chunked_array([c for p in pieces for c in p.chunks], pieces[0].type)
    return stacked


def _entries(path: str, listing: pa.Table) -> pa.Table:
    def joined(separator: str) -> pa.ChunkedArray:
        whole = pc.binary_join_element_wise(path, listing["name"], separator)
        return pc.if_else(pc.equal(listing["name"], WHOLE_SHARD), path, whole)

    facts = {name: listing[name] for name in ("problem", "file_size", "file_mtime_ns")}
    missing = pc.fill_null(pc.equal(listing["problem"], "file not found"), False)
    return entry_table(
        len(listing), sound=joined("/"), path=joined(MEMBER_SEPARATOR), missing=missing, **facts
    )


def _label_columns(listing: pa.Table) -> labels.Columns:
    found = [name for name in listing.column_names if name.startswith(LABEL_PREFIX)]
    return {name.removeprefix(LABEL_PREFIX): listing[name] for name in found}


def _labels(
    catalogue: Catalogue, paths: Sequence[str], listings: Sequence[pa.Table], ids: pa.ChunkedArray
) -> tuple[labels.Columns, list[str]]:
    """Return the members' labels, from their listings and the tables beside the shards, and notes.

    A table counts if it is called after a shard or `metadata`, or names half of the members.
    """
    tables, parts = _tables_beside(catalogue), []
    shards_by_note: dict[str, list[str]] = {}
    for shard, path, listing in zip(catalogue.shards, paths, listings, strict=True):
        columns = _label_columns(listing)
        notes = json.loads((listing.schema.metadata or {}).get(b"notes", b"[]"))
        for file in tables.get(_stem(shard), []):
            index = labels.MemberIndex(listing["name"].to_pylist())
            _join_file(columns, index, file, notes, "", 1)
        parts.append((len(listing), columns))
        for note in notes:
            shards_by_note.setdefault(note, []).append(path)

    columns, notes = _stacked(parts), []
    for shard in catalogue.shards:
        tables.pop(_stem(shard), None)
    others = [
        (s.name.lower() in folders.METADATA_STEMS, f) for s, files in tables.items() for f in files
    ]
    others = [(named, f) for named, f in others if named or f.suffix.lower() not in RARELY_TABLES]
    index = labels.MemberIndex(ids.to_pylist() if others else [])
    for named, file in sorted(others, key=lambda other: not other[0])[: labels.MAX_TABLES]:
        folder = relative_to(catalogue.root, file.parent)
        _join_file(columns, index, file, notes, folder, 1 if named else max(len(ids) // 2, 2))
    notes += [
        f"{shortened(first)}{f' and {len(rest):,} more' if rest else ''}: {note}"
        for note, (first, *rest) in shards_by_note.items()
    ]
    more = len(notes) - limits.MAX_NOTES
    if more > 0:
        notes[limits.MAX_NOTES :] = [f"and {more:,} more notes on shards"]
    return columns, notes


def _join_file(
    columns: labels.Columns,
    index: labels.MemberIndex,
    file: Location,
    notes: list[str],
    folder: str,
    least: int,
) -> None:
    """Join the labels in a file beside the shards to their members, as `labels.join_table` does."""
    name = names.escape(file.name)
    try:
        status = file.stat()
        if not stat.S_ISREG(status.st_mode):
            return
        if status.st_size > limits.MAX_LABEL_BYTES:
            raise SoundtexError(f"it is over {limits.MAX_LABEL_BYTES >> 20} MiB, the limit")
        data = file.read_bytes()
    except (SoundtexError, OSError) as error:
        if least == 1:
            notes.append(f"no labels from {shortened(name)}: {cause(error)}")
    else:
        labels.join_table(columns, index, name, data, notes, folder, least)


def _tables_beside(catalogue: Catalogue) -> dict[Location, list[Location]]:
    """Find the tables in the root and in the shards' folders, by their paths without a suffix."""
    found: dict[Location, list[Location]] = {}
    shards, suffixes = set(catalogue.shards), (*labels.TABLE_SUFFIXES, ".json")
    for folder in dict.fromkeys([catalogue.root, *(shard.parent for shard in catalogue.shards)]):
        with suppress(OSError):
            tables = (file for file in folder.iterdir() if file.suffix.lower() in suffixes)
            for file in sorted(tables, key=str):
                if file not in shards and not file.name.startswith("."):
                    found.setdefault(_stem(file), []).append(file)
    return found


def _stem(file: Location) -> Location:
    stem = re.sub(_SHARD_SUFFIX, "", file.name)
    return file.parent / (posixpath.splitext(stem)[0] if stem == file.name else stem)
