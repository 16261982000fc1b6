"""Labels for a shard's members, from the small files beside each and from metadata tables."""

import json
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import SoundtexError, shortened
from soundtex.sources.manifests import cells
from soundtex.sources.manifests.finding import loosely
from soundtex.sources.manifests.manifest import read_labels
from soundtex.sources.paths import SHARD_SUFFIX
from soundtex.sources.shards.archives import safe_name

Columns = dict[str, pa.ChunkedArray]

SIDECAR_SUFFIXES = (".json", ".cls", ".cls2", ".class", ".index", ".id", ".label", ".txt", ".text")
TABLE_SUFFIXES = (".csv", ".tsv", ".jsonl", ".ndjson", ".xlsx", ".parquet")
MAX_TABLES = 64  # that are tried, in one shard or in one folder
MAX_SAMPLE_FILES = 64  # audio files that share a WebDataset key
_AMBIGUOUS = -1
_SHARD_PATH = re.compile(f"(?is)^.*?{SHARD_SUFFIX}/")


def from_files_inside(members: Sequence[str], files: dict[str, bytes], notes: list[str]) -> Columns:
    """Label the audio `members` from the other `files` of their archive.

    A sidecar shares a member's name but for the suffix, or, as in WebDataset, up to the first dot.
    Any other file may be a table that names members.
    """
    by_stem, by_key = defaultdict(list), defaultdict(list)
    for row, name in enumerate(members):
        for stem in {name, posixpath.splitext(name)[0]}:
            by_stem[stem].append(row)
        by_key[_sample_key(name)].append(row)
    values: dict[str, dict[int, Any]] = defaultdict(dict)
    tables, unreadable = [], []
    for name, data in files.items():
        stem, suffix = posixpath.splitext(name)
        rows, infix = _described_by(stem, by_stem, by_key)
        if not rows or suffix.lower() not in SIDECAR_SUFFIXES:
            tables += [] if rows and len(members) > 1 else [name]
            continue
        try:
            fields = _sidecar_fields(data, suffix.lower(), infix)
        except (ValueError, RecursionError):
            unreadable.append(name)
            continue
        for field, value in fields.items():
            values[cells.as_text(field).strip() or "json"].update(dict.fromkeys(rows, value))
        if len(values) > limits.MAX_COLUMNS:
            raise SoundtexError(
                f"its labels make more than {limits.MAX_COLUMNS:,} columns, the limit"
            )
    if unreadable:
        first = shortened(unreadable[0])
        notes.append(
            f"no labels from {len(unreadable):,} file(s) that are not JSON, such as {first}"
        )
    columns = {
        field: _column([by_row.get(row) for row in range(len(members))])
        for field, by_row in values.items()
    }
    tables.sort(key=lambda name: not name.lower().endswith(TABLE_SUFFIXES))
    index = MemberIndex(members if tables else [])
    for name in tables[:MAX_TABLES]:
        join_table(columns, index, name, files[name], notes, posixpath.dirname(name))
    return columns


def _described_by(
    stem: str, by_stem: dict[str, list[int]], by_key: dict[str, list[int]]
) -> tuple[list[int], str]:
    """Return the members that a sidecar describes, and the rest of its stem, such as `caption`."""
    if stem in by_stem:
        return by_stem[stem], ""
    start, _, infix = stem.rpartition(".")
    if start in by_stem and "/" not in infix:
        return by_stem[start], infix
    key = _sample_key(stem)
    rows, infix = by_key.get(key, []), stem[len(key) + 1 :]
    # Names such as 2021.05.01.wav and 2021.06.03.json share a key by chance.
    is_sample = len(rows) <= MAX_SAMPLE_FILES and not infix[:1].isdigit()
    return rows if is_sample else [], infix


def _sample_key(name: str) -> str:
    folder, slash, file = name.rpartition("/")
    return folder + slash + file.partition(".")[0]


def _sidecar_fields(data: bytes, suffix: str, infix: str) -> dict[str, Any]:
    """`a.json` gives its keys, `a.cls` a column `cls`, and `a.caption.txt` a column `caption`."""
    if suffix == ".json":
        value = json.loads(data)
        return value if isinstance(value, dict) else {infix or "json": value}
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = data.decode(encoding, "backslashreplace").strip()
    digits = text.removeprefix("-")
    is_number = digits.isascii() and digits.isdigit() and len(text) < 19 and str(int(text)) == text
    return {infix or suffix[1:]: int(text) if is_number and suffix[:2] != ".t" else text}


def _column(values: list[Any]) -> pa.ChunkedArray:
    return cells.stored_column(pa.chunked_array([pa.array(cells.unified(values))]))


class MemberIndex:
    """Finds a member by the end of its path, with or without its suffix, if only one has it.

    Failing that, neither case nor the spelling of an accent counts.
    """

    def __init__(self, members: Sequence[str]) -> None:
        self.size = len(members)
        self._members = members
        self._rows: dict[str, int] = {}
        for row, name in enumerate(members):
            parts = name.split("/")
            for start in range(len(parts)):
                end = "/".join(parts[start:])
                for key in {end, posixpath.splitext(end)[0]}:
                    self._rows[key] = _AMBIGUOUS if key in self._rows else row
        self._rows.update((name, row) for row, name in enumerate(members))

    def find(self, written: str, folder: str) -> int | None:
        """`folder` is the table's. Its paths may start with folders that the archive lacks."""
        row = self._find(written, folder)
        return self._loose._find(loosely(written), loosely(folder)) if row is None else row

    @cached_property
    def _loose(self) -> "MemberIndex":
        spelt = [loosely(name) for name in self._members]
        counts = Counter(spelt)
        return MemberIndex([name if counts[name] == 1 else "" for name in spelt])

    def _find(self, written: str, folder: str) -> int | None:
        name = safe_name(written.strip())
        row = self._rows.get(f"{folder}/{name}", self._rows.get(name))
        while row is None and "/" in name:
            name = name.partition("/")[2]
            found = self._rows.get(name, _AMBIGUOUS)
            if found != _AMBIGUOUS:
                inside = _SHARD_PATH.sub("", self._members[found])
                row = found if name.count("/") == inside.count("/") else None
        return None if row == _AMBIGUOUS else row


def join_table(
    columns: Columns,
    index: MemberIndex,
    name: str,
    data: bytes,
    notes: list[str],
    folder: str,
    least: int = 1,
) -> None:
    """Add a table's columns to `columns`, if it names at least `least` of the members."""
    shown = shortened(name)
    try:
        found = read_labels(data, name)
    except SoundtexError as error:
        if name.lower().endswith(TABLE_SUFFIXES) and least == 1:
            notes.append(f"no labels from {shown}: {error}")
        return
    paths, table = found or ([], {})
    lines: list[int | None] = [None] * index.size
    repeats = False
    for line, written in enumerate(paths):
        if written and (row := index.find(written, folder)) is not None:
            repeats |= lines[row] is not None
            lines[row] = line
    matched = index.size - lines.count(None)
    if matched < least or not table:
        return
    if repeats:
        notes.append(f"no labels from {shown}, which has several rows for one file")
        return
    notes.append(f"took labels for {matched:,} of {index.size:,} files from {shown}")
    taken = pa.array(lines, pa.int64())
    for field, column in table.items():
        new = column.take(taken)
        if field in columns:
            earlier, later = same_type([columns[field], new])
            if not pc.any(pc.not_equal(earlier, later)).as_py():
                columns[field] = pc.coalesce(earlier, later)
                continue
            field = f"{posixpath.splitext(posixpath.basename(name))[0]}_{field}"
        columns[field] = new


def same_type(columns: Iterable[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    """Cast columns to the one type that holds them all exactly: their own, float, or text."""
    columns = list(columns)
    kinds = {column.type for column in columns if column.null_count < len(column)}
    if kinds == {pa.int64(), pa.float64()}:
        try:
            return [column.cast(pa.float64()) for column in columns]
        except pa.ArrowInvalid:  # a whole number too large for a float
            pass
    kind = kinds.pop() if len(kinds) == 1 else pa.string()
    return [column.cast(kind) for column in columns]
