"""Parquet files with the audio inside, as Hugging Face's data sets have it."""

import bisect
import io
import itertools
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pyarrow as pa
import soundfile
from pyarrow import parquet

from soundtex import limits
from soundtex.errors import SoundtexError, shortened
from soundtex.sources import folders
from soundtex.sources.decoding import headers
from soundtex.sources.decoding.stream import Content
from soundtex.sources.decoding.watch import heartbeat
from soundtex.sources.manifests import hugging_face
from soundtex.sources.manifests.cells import stored_column
from soundtex.sources.manifests.table import check_size
from soundtex.sources.shards.archives import Item, past_limit, safe_name
from soundtex_core.arrays import Array

BATCH_BYTES = 2**20
LEAST_AUDIO_BYTES = 512  # a column with fewer holds only paths
MAX_LABEL_BYTES = 2**16  # a row, on average: a larger column holds data and not labels
_ROW = re.compile(r"(?:(.*)/)?(\d{1,18})(?:_(\d{1,18}))?(?:-[^/]*)?", re.DOTALL)
_AUDIO_NAMES = re.compile(r"audio|wav|waveform|flac|mp3|ogg|opus|sound", re.IGNORECASE)


@contextmanager
def _damage_as_error() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno):
            raise
        why = shortened(str(error).partition("\n")[0])
        raise SoundtexError(f"the Parquet file is cut short or damaged: {why}") from error


class _NoData(io.RawIOBase):
    """Stands for a file, and notes whether a reader got as far as its data."""

    def __init__(self, size: int) -> None:
        self.size, self.reached = size, False

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self.size

    def read(self, size: int = -1) -> bytes:
        self.reached = True
        raise EOFError


def _check_footer(metadata: parquet.FileMetaData, size: int) -> None:
    """Have Arrow's reader check each column's metadata, as asking for a damaged one aborts."""
    source = _NoData(size)
    reader = parquet.ParquetFile(source, metadata=metadata, buffer_size=64, pre_buffer=False)
    for group in range(metadata.num_row_groups):
        source.reached = False
        try:
            reader.read_row_group(group, use_threads=False)
        except (EOFError, OSError, pa.ArrowException):
            if not source.reached:
                raise


class Parquet:
    """A member is one cell of audio, named by its row from 0 and its file: `17-bark.flac`.

    With several audio columns, the column comes first: `noisy/17-bark.flac`. A cell is the bytes of
    a file, a struct of `bytes` and `path`, or a struct of `array` and `sampling_rate`. In a list of
    these, each is a member, and has its place after the row: `17_0-bark.flac`.
    """

    def __init__(self, file: IO[bytes]) -> None:
        with _damage_as_error():
            self._file = parquet.ParquetFile(
                file, buffer_size=BATCH_BYTES, pre_buffer=False, page_checksum_verification=True
            )
            self._schema = self._file.schema_arrow
            metadata = self._file.metadata
            check_size(metadata.num_rows, len(self._schema))
            _check_footer(metadata, file.seek(0, io.SEEK_END))
            self._groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
            self._leaves = {name: [] for name in self._schema.names}  # type: dict[str, list[int]]
            for leaf, path in enumerate(self._file.reader.column_paths):
                self._leaves.setdefault(path[0], []).append(leaf)
            self._first_rows = [0, *itertools.accumulate(g.num_rows for g in self._groups)]
            if self._first_rows != sorted(self._first_rows) or self.rows != metadata.num_rows:
                raise SoundtexError("the Parquet file is damaged: its counts of rows disagree")
            self._features = hugging_face.features_of(self._schema)
            # The cursor: a batch of cells, the row of its first, and the batches that follow it.
            self._cursor: tuple[str, int] | None = None
            self._batches: Iterator[pa.RecordBatch] = iter(())
            self._cells, self._cells_row = pa.nulls(0), 0
            self._lists: dict[str, list[list[str | None]]] = {}
            self.audio_columns = [field.name for field in self._schema if self._holds_audio(field)]

    @property
    def rows(self) -> int:
        return self._first_rows[-1]

    def _bytes(self, column: str, group: int | None = None) -> tuple[int, int]:
        """Return a column's size inflated and as stored, in one row group or in all."""
        groups = self._groups if group is None else [self._groups[group]]
        chunks = [group.column(leaf) for group in groups for leaf in self._leaves[column]]
        # Runs of one value take almost no room until they are decoded.
        inflated = sum(max(chunk.total_uncompressed_size, 2 * chunk.num_values) for chunk in chunks)
        return max(inflated, 0), sum(chunk.total_compressed_size for chunk in chunks)

    def _holds_audio(self, field: pa.Field) -> bool:
        kind = field.type.value_type if _is_list(field.type) else field.type
        parts = {part.name: part.type for part in kind} if pa.types.is_struct(kind) else {}
        if {"array", "sampling_rate"} <= parts.keys():
            return True
        if not _is_binary(parts.get("bytes", kind)):
            return False
        leaves = [g.column(leaf) for g in self._groups for leaf in self._leaves[field.name]]
        data = [leaf for leaf in leaves if not parts or leaf.path_in_schema.endswith(".bytes")]
        if sum(leaf.total_uncompressed_size for leaf in data) < LEAST_AUDIO_BYTES:
            return False
        declared = hugging_face.feature(self._features, field.name).get("_type")
        if declared in ("Audio", "Image") or _AUDIO_NAMES.fullmatch(field.name):
            return declared != "Image"
        for row in range(min(self.rows, 8)):
            cell = self._cell(field.name, row).as_py()
            cell = next(iter(cell), None) if isinstance(cell, list) else cell
            cell = cell if isinstance(cell, dict) else {"bytes": cell}
            suffix = str(cell.get("path")).rpartition(".")[2].lower()
            if suffix in folders.AUDIO_SUFFIXES or headers.starts_audio(cell["bytes"] or b""):
                return True
        return False

    def _group_problem(self, column: str, group: int) -> str | None:
        """A row group is inflated a page at a time, and a page may be all of it."""
        inflated, stored = self._bytes(column, group)
        if inflated > limits.MAX_INFLATION * stored:
            return past_limit(inflated)
        return past_limit(inflated // max(self._groups[group].num_rows, 1))

    def items(self) -> Iterator[Item]:
        for column in self.audio_columns:
            folder = f"{safe_name(column)}/" if len(self.audio_columns) > 1 else ""
            in_lists = _is_list(self._schema.field(column).type)
            paths = iter(self._listed_paths(column) if in_lists else self._paths(column))
            for group, rows in enumerate(itertools.pairwise(self._first_rows)):
                size = min(self._bytes(column, group)[0], 2**62) // max(rows[1] - rows[0], 1)
                problem = self._group_problem(column, group)
                for row in range(*rows):
                    cell: Any = next(paths, None)
                    for place, path in enumerate(cell if in_lists else [cell]):
                        number = f"{row}_{place}" if in_lists else row
                        name = f"-{posixpath.basename(safe_name(path))}" if path else ""
                        yield Item(f"{folder}{number}{name}", size, problem)

    def _listed_paths(self, column: str) -> list[list[str | None]]:
        """Return the paths in each row's list of recordings, with None where one has no path."""
        if column in self._lists:
            return self._lists[column]
        leaves = self._leaves[column]
        named = [leaf for leaf in leaves if self._file.reader.column_paths[leaf][-1] == "path"]
        with _damage_as_error():
            if named:  # then the audio need not be read
                check_size(sum(group.column(named[0]).num_values for group in self._groups), 0)
                table = self._file.reader.read_all(named[:1], use_threads=False)
                table.validate(full=True)
                lists = [[_path_in(item) for item in c or []] for c in table.column(0).to_pylist()]
            else:
                cells = (self._cell(column, row) for row in range(self.rows))
                counts = [len(cell) if cell.is_valid else 0 for cell in cells]
                check_size(sum(counts), 0)
                lists = [[None] * count for count in counts]
        if len(lists) != self.rows:
            raise SoundtexError("the Parquet file is damaged: its counts of rows disagree")
        self._lists[column] = lists
        return lists

    def _paths(self, column: str) -> list[str | None]:
        field = self._schema.field(column)
        if not _is_struct(field) or field.type.get_field_index("path") < 0:
            return []
        with _damage_as_error():
            cells = self._file.read([f"{column}.path"], use_threads=False).column(0).to_pylist()
        return [_path_in(cell) for cell in cells]

    def labels(self, notes: list[str]) -> dict[str, pa.ChunkedArray]:
        """Return the other columns, with a value for each item, and classes by their names."""
        wanted = []
        for field in self._schema:
            if field.name in self.audio_columns or field.name.startswith("__index_level_"):
                continue
            size = self._bytes(field.name)[0]
            if _has_binary(field.type) or size > MAX_LABEL_BYTES * self.rows or past_limit(size):
                notes.append(f"left out the column {shortened(field.name)!r}, which holds data")
            else:
                wanted.append(field.name)
        with _damage_as_error():
            table = self._file.read(wanted, use_threads=False).select(wanted)
            table.validate(full=True)
            if wanted and len(table) != self.rows:
                raise SoundtexError("the Parquet file is damaged: its counts of rows disagree")
            named = {
                n: hugging_face.with_class_names(table[n], hugging_face.feature(self._features, n))
                for n in wanted
            }
            columns = {name: stored_column(column) for name, column in named.items()}
        if not (columns and self.audio_columns):
            return {}
        rows = np.concatenate([self._rows_of_items(column) for column in self.audio_columns])
        return {name: column.take(rows) for name, column in columns.items()}

    def _rows_of_items(self, column: str) -> Array:
        if not _is_list(self._schema.field(column).type):
            return np.arange(self.rows)
        counts = np.array([len(paths) for paths in self._listed_paths(column)], np.int64)
        return np.repeat(np.arange(self.rows), counts)

    def _cell(self, column: str, row: int) -> pa.Scalar:
        """Read on to a row. Only an earlier one starts its row group again."""
        group = bisect.bisect_right(self._first_rows, row) - 1
        if problem := self._group_problem(column, group):
            raise SoundtexError(problem)
        cursor, self._cursor = self._cursor, None
        if cursor != (column, group) or row < self._cells_row:
            row_bytes = self._bytes(column, group)[0] // self._groups[group].num_rows
            size = min(1 + BATCH_BYTES // max(row_bytes, 1), 16)
            self._batches = self._file.iter_batches(size, [group], [column], use_threads=False)
            self._cells, self._cells_row = pa.nulls(0), self._first_rows[group]
        while row >= self._cells_row + len(self._cells):
            heartbeat()
            batch = next(self._batches, None)
            if batch is None:
                raise SoundtexError("the Parquet file is damaged: it lacks rows")
            self._cells, self._cells_row = batch.column(column), self._cells_row + len(self._cells)
        self._cursor = column, group
        return self._cells[row - self._cells_row]

    def content(self, name: str) -> Content:
        found = _ROW.fullmatch(name)
        columns = [c for c in self.audio_columns if found and found[1] in (None, safe_name(c))]
        if not found or not columns or int(found[2]) >= self.rows:
            raise SoundtexError("is not in the Parquet file")
        with _damage_as_error():
            cell = self._cell(columns[0], int(found[2]))
            if _is_list(cell.type):
                if not (found[3] and cell.is_valid and int(found[3]) < len(cell)):
                    raise SoundtexError("is not in the Parquet file")
                cell = cell[int(found[3])]
            if isinstance(cell, pa.StructScalar) and cell.is_valid:
                if "array" in cell and cell["array"].is_valid:
                    return Content.in_memory("audio.wav", _as_wav(cell))
                cell = cell["bytes"] if "bytes" in cell else cell["array"]
            if not cell.is_valid:
                raise SoundtexError("its row holds no audio")
            return Content.in_memory(name, cell.as_py())

    def close(self) -> None:
        self._batches = iter(())
        self._file.close()


def _is_struct(field: pa.Field) -> bool:
    return bool(pa.types.is_struct(field.type))


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _path_in(cell: Any) -> str | None:
    path = cell.get("path") if isinstance(cell, dict) else None
    return path if isinstance(path, str) else None


def _is_binary(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view())


def _has_binary(kind: pa.DataType) -> bool:
    return _is_binary(kind) or any(_has_binary(kind.field(i).type) for i in range(kind.num_fields))


def _as_wav(cell: pa.StructScalar) -> bytes:
    """Wrap samples that were stored decoded: one list, or one for each audio channel."""
    rate, values, channels = (
        cell["sampling_rate"].as_py(),
        getattr(cell["array"], "values", None),
        1,
    )
    if values is not None and hasattr(values.type, "value_type"):
        if len({len(channel) if channel.is_valid else 0 for channel in values}) > 1:
            raise SoundtexError("its audio channels differ in length")
        channels, values = max(len(values), 1), values.flatten()
    if values is None or not (
        pa.types.is_floating(values.type) or pa.types.is_integer(values.type)
    ):
        raise SoundtexError("its array does not hold samples")
    if not isinstance(rate, int | float) or not 1 <= rate < 2**31:
        raise SoundtexError("its row gives no sample rate")
    if channels > limits.MAX_AUDIO_CHANNELS:
        raise SoundtexError(f"has {channels:,} lists of samples; each should be an audio channel")
    samples = values.to_numpy(zero_copy_only=False).astype("float64").reshape(channels, -1).T
    if pa.types.is_integer(values.type) and values.type.bit_width <= 32:
        samples /= 2 ** (values.type.bit_width - 1)
    file = io.BytesIO()
    soundfile.write(file, samples, round(rate), "DOUBLE", format="WAV")
    return file.getvalue()
