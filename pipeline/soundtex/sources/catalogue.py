"""What a SOURCE lists: an entry for each sound, and the user's columns beside them."""

import errno
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import PurePosixPath

import pyarrow as pa

from soundtex.errors import SoundtexError, cause
from soundtex.locations import Location
from soundtex.sources import folders, names
from soundtex.sources.paths import locate, relative_to

Value = str | int | float | bool | None


ENTRY_SCHEMA = pa.schema(
    [
        ("sound", pa.string()),  # the id
        ("path", pa.string()),  # escaped, and relative to the root where it can be
        ("offset", pa.float64()),  # seconds
        ("duration", pa.float64()),  # seconds; null is up to the end
        ("problem", pa.string()),  # why the path names no one readable file, or null
        ("named", pa.bool_()),  # whether the user gave the id
        ("channel", pa.int64()),  # the one audio channel to measure, from 1; 0 mixes them
        ("file_size", pa.int64()),  # bytes; -1 with a problem; null until the file is looked at
        ("file_mtime_ns", pa.int64()),  # likewise
        ("missing", pa.bool_()),  # whether the problem is that the file does not exist
    ]
)


def entry_table(rows: int, **columns: pa.Array | pa.ChunkedArray) -> pa.Table:
    """Make a table with `ENTRY_SCHEMA`. A column that is not given gets its default."""
    defaults = {"offset": 0.0, "named": False, "channel": 0, "missing": False}
    arrays = [
        columns[own.name].cast(own.type)
        if own.name in columns
        else pa.repeat(pa.scalar(defaults.get(own.name), own.type), rows)
        for own in ENTRY_SCHEMA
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

    @classmethod
    def of(
        cls, root: Location, entries: Sequence[Entry], columns: Mapping[str, Sequence[Value]]
    ) -> "Catalogue":
        """Make a catalogue from Python objects, which suits only a short list."""
        table = pa.Table.from_pylist([asdict(entry) for entry in entries], ENTRY_SCHEMA)
        arrays = {name: pa.array(values) for name, values in columns.items()}
        typed = {n: a.cast(pa.string()) if a.type == pa.null() else a for n, a in arrays.items()}
        return cls(root, table, {name: pa.chunked_array([own]) for name, own in typed.items()})

    @cached_property
    def entries(self) -> list[Entry]:
        """The rows as Python objects, for callers that take them one at a time."""
        rows = self.table.select([own.name for own in fields(Entry)]).to_pylist()
        return [Entry(**row) for row in rows]


def with_file_facts(catalogue: Catalogue) -> Catalogue:
    """Fill in the size and time of each file that has none yet, or else its problem."""
    rows = catalogue.table.to_pylist()
    for row in rows:
        row["missing"] = bool(row["missing"])
        if row["file_size"] is not None:
            continue
        row["file_size"] = row["file_mtime_ns"] = -1
        if row["problem"]:
            continue
        path = locate(catalogue.root, row["path"])
        try:
            status = path.stat()
        except OSError as error:
            row["missing"] = error.errno in (errno.ENOENT, errno.ENOTDIR)
            row["problem"] = "file not found" if row["missing"] else cause(error)
            if row["missing"] and path.is_symlink():
                row["problem"] = "is a link to a file that is missing"
        else:
            row["file_size"] = status.st_size
            row["file_mtime_ns"] = max(min(status.st_mtime_ns, 2**63 - 1), -(2**63))
    return replace(catalogue, table=pa.Table.from_pylist(rows, ENTRY_SCHEMA))


def from_folder(folder: Location, root: Location) -> Catalogue:
    listing = folders.list_audio(folder)
    if not listing.files:
        raise SoundtexError("holds no audio files")
    notes = [f"cannot look into {names.escape(f)}: {why}" for f, why in listing.unreadable.items()]
    if listing.not_audio:
        notes.append(f"passed over {listing.not_audio:,} file(s) that are not audio")
    unreadable = tuple(relative_to(root, folder / name) + "/" for name in listing.unreadable)
    catalogue = from_files(folder, listing.files, root)
    catalogue.notes, catalogue.unreadable = notes, unreadable
    return catalogue


def from_files(folder: Location, files: list[str], root: Location) -> Catalogue:
    prefix = "" if folder == root else relative_to(root, folder).rstrip("/") + "/"
    ids = [names.escape(name) for name in files]
    labels: list[Value] = [PurePosixPath(i).parent.name or names.escape(folder.name) for i in ids]
    return Catalogue.of(root, [Entry(sound, prefix + sound) for sound in ids], {"label": labels})
