"""JSON, Parquet and DataFrames, whose values have types of their own."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import SoundtexError, shortened
from soundtex.sources import texts
from soundtex.sources.manifests import cells, encodings, headers, hugging_face
from soundtex.sources.manifests.table import Table, check_size, column_names, header_key
from soundtex.sources.texts import TEXT

LABEL_BYTES = 256  # a cell of bytes that is longer holds data

_SPACE = re.compile(r"[ \t\r\n]*")


class _Column:
    """Python values, gathered as text until the type that holds them all is known."""

    def __init__(self, rows_before: int = 0) -> None:
        self.chunks = [pa.nulls(rows_before, TEXT)]
        self.kinds: set[type] = set()
        self.largest_integer = 0

    def extend(self, values: list[Any]) -> None:
        kinds = set(map(type, values)) - {type(None)}
        if float in kinds and not any(type(v) is float and v == v for v in values):
            kinds.remove(float)  # only NaN, which is a missing value
        if int in kinds:
            self.largest_integer = max(
                self.largest_integer, *(abs(v) for v in values if type(v) is int)
            )
        self.kinds |= kinds
        with suppress(UnicodeError, OverflowError, pa.ArrowException):
            if kinds <= {str} or kinds == {int}:
                return self.chunks.append(
                    pa.array(values, pa.int64() if int in kinds else TEXT).cast(TEXT)
                )
        if kinds <= {int, float}:
            spelt = [None if v is None or v != v else repr(v) for v in values]
            return self.chunks.append(pa.array(spelt, TEXT))
        return self.chunks.append(pa.array([cells.as_text(v) or None for v in values], TEXT))

    def add_to(self, table: Table, name: str) -> None:
        table.columns[name] = pa.concat_arrays(self.chunks)
        table.types[name] = cells.common_type(self.kinds, self.largest_integer)


Values = Iterator[tuple[int, Any]]  # each with its line, or its place in an array


def read_json(file: IO[bytes], encoding: str, rewrite: Callable[[Values], Values] = iter) -> Table:
    """Read an object for each row: one after another, as in JSON Lines, or in one array."""
    with encodings.opened(file, encoding) as text:
        objects = 0
        for block in encodings.blocks(text):
            objects += block.count("{")
            if objects > limits.MAX_ROWS:
                raise SoundtexError(
                    f"has more than {limits.MAX_ROWS:,} objects, the limit; split it"
                )
    with opened_json(file, encoding) as (unit, written):
        values = rewrite(written)
        first = list(islice(values, 2))
        if len(first) == 1 and unit == "line" and (inner := _inner_rows(first[0][1])) is not None:
            return _from_records(enumerate(inner, 1), "item", objects)
        return _from_records(chain(first, values), unit, objects)


@contextmanager
def opened_json(file: IO[bytes], encoding: str) -> Iterator[tuple[str, Values]]:
    """Give what the numbers of a file's values count, "line" or "item", and the values."""
    with encodings.opened(file, encoding) as text:
        in_array = text.read(encodings.BLOCK_CHARACTERS).lstrip().startswith("[")
    with encodings.opened(file, encoding) as text:
        yield "item" if in_array else "line", _json_values(text, in_array)


def _json_values(text: IO[str], in_array: bool) -> Values:
    """Yield each value with its line, or in an array its number, holding one block at a time."""
    decode = json.JSONDecoder().raw_decode
    buffer, at, line, count, ended = "", 0, 1, 0, False
    expected = "[" if in_array else ""  # the punctuation that must come next
    while True:
        start = _SPACE.match(buffer, at).end()  # type: ignore[union-attr]
        line, at = line + buffer.count("\n", at, start), start
        try:
            if (
                at == len(buffer)
                and ended
                and expected in ("", "end")
                and bool(expected) == in_array
            ):
                return
            if in_array and buffer.startswith("]", at) and expected in ("", ","):
                at, expected = at + 1, "end"
                continue
            if expected:
                if expected == "end" or not buffer.startswith(expected, at):
                    raise json.JSONDecodeError(f"Expecting {expected}", buffer, at)
                at, expected = at + 1, ""
                continue
            value, end = decode(buffer, at)
        except (ValueError, RecursionError) as error:
            position = getattr(error, "pos", at)
            hopeless = buffer.find("\n", position) >= 0  # no token goes on past a line's end
            if not (ended or hopeless or len(buffer) - at > limits.MAX_JSON_OBJECT_CHARACTERS):
                more = text.read(max(encodings.BLOCK_CHARACTERS, len(buffer) - at))
                buffer, at, ended = buffer[at:] + more, 0, not more
                continue
            why = "is not JSON: " + shortened(getattr(error, "msg", str(error)), 80)
            if not (ended or hopeless):
                limit = limits.MAX_JSON_OBJECT_CHARACTERS
                why = f"has a value past the limit of {limit:,} characters"
            last = line + buffer[at:position].rstrip().count("\n")
            raise SoundtexError(f"line {last} {why}") from error
        count += 1
        yield count if in_array else line, value
        line, at, expected = line + buffer.count("\n", at, end), end, "," * in_array


def _inner_rows(value: Any) -> Iterable[Any] | None:
    """Find the rows in one object: `{"data": [rows]}`, or columns as pandas writes them."""
    if not isinstance(value, dict) or not value:
        return None
    paths = [member for key, member in value.items() if header_key(key) in headers.path_names(None)]
    if paths and isinstance(paths[0], list | dict):
        columns = [
            dict(enumerate(member)) if isinstance(member, list) else member
            for member in value.values()
        ]
        if all(isinstance(column, dict) for column in columns) and "path" not in paths[0]:
            check_size(max(map(len, columns)), len(columns))
            named = list(zip(value, columns, strict=True))
            keys = dict.fromkeys(chain.from_iterable(columns))
            return ({name: column.get(key) for name, column in named} for key in keys)
    lists = [
        member
        for member in value.values()
        if isinstance(member, list) and member and type(member[0]) is dict
    ]
    has_text = any(
        isinstance(member, str) and headers.is_audio_name(member) for member in value.values()
    )
    return lists[0] if len(lists) == 1 and not paths and not has_text else None


def _from_records(records: Iterator[tuple[int, Any]], unit: str, objects: int) -> Table:
    """Gather numbered JSON objects into columns. `unit` says what the numbers count, for errors."""
    names: dict[str, str] = {}
    columns: dict[str, _Column] = {}
    lines, count = [np.zeros(0, np.int64)], 0
    while batch := list(islice(records, 256)):
        rows = [
            {"path": record} if type(record) is str and unit == "item" else record
            for _, record in batch
        ]
        for (line, _), row in zip(batch, rows, strict=True):
            if type(row) is not dict:
                raise SoundtexError(f"{unit} {line} is not a JSON object; each row must be one")
        check_size(0, max(map(len, rows)))
        spellings: dict[str, list[str]] = {key: [] for key in columns}
        for number, key in enumerate(dict.fromkeys(chain.from_iterable(rows)), 1):
            name = cells.as_text(key).strip() or f"column_{number}"
            spellings.setdefault(names.setdefault(header_key(name), name), []).append(key)
        check_size(max(objects, count + len(rows)), len(spellings))
        for name, keys in spellings.items():
            if len(keys) > 1:  # rows may differ in the case of a name, but none may have it twice
                alike = set(keys)
                keys_by_row = [[key for key in row if key in alike] for row in rows]
                if twice := next((found for found in keys_by_row if len(found) > 1), None):
                    column_names(twice)
                values = [
                    row[found[0]] if found else None
                    for row, found in zip(rows, keys_by_row, strict=True)
                ]
            else:
                values = [row.get(keys[0]) for row in rows] if keys else [None] * len(rows)
            if name not in columns:
                columns[name] = _Column(count)
            try:
                columns[name].extend(values)
            except RecursionError as error:
                raise SoundtexError(f"{shortened(name, 60)!r} is nested too deeply") from error
        lines.append(np.array([line for line, _ in batch]))
        count += len(rows)
    table, quoted = Table({}, np.concatenate(lines), typed=True, unit=unit), []
    for name in list(columns):
        column = columns.pop(name)
        column.add_to(table, name)
        if str in column.kinds and cells.are_numbers(table.columns[name]):
            quoted.append(name)
    read_anyway = {"id", "onset", "offset", "duration", *headers.path_names(None)}
    for name in [heading for heading in quoted if header_key(heading) not in read_anyway][:1]:
        table.notes.append(f"numbers in quotes stay text, as in {shortened(name, 60)!r}")
    return table


def read_parquet(file: IO[bytes]) -> Table:
    """Read a Parquet manifest, checking its size before it is unpacked."""
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(file)
        schema = metadata.schema.to_arrow_schema()
        check_size(metadata.num_rows, len(schema))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        check_size(sum(group.num_rows for group in groups), len(schema))
        _check_bytes(sum(group.total_byte_size for group in groups))
        # Text that repeats is stored once, so its size is checked before it is spelt out.
        repeating = [f.name for f in schema if f.type in (pa.string(), TEXT, pa.binary())]
        reader = parquet.ParquetFile(file, metadata=metadata, read_dictionary=repeating)
        table = reader.read(use_threads=False)
        table.validate(full=True)
        for chunks in (
            column.chunks for column in table.columns if pa.types.is_dictionary(column.type)
        ):
            lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in chunks)
            _check_bytes(sum(pc.sum(chunk_lengths).as_py() or 0 for chunk_lengths in lengths))
        features = hugging_face.features_of(schema)
        columns = [
            hugging_face.with_class_names(column, hugging_face.feature(features, name))
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
        return from_arrow(table.column_names, columns, len(table))
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        if isinstance(error, SoundtexError):
            raise
        why = shortened(str(error).partition("\n")[0])
        raise SoundtexError(f"cannot be read as Parquet: {why}") from error


def _check_bytes(size: int) -> None:
    if size > limits.MAX_MANIFEST_BYTES:
        raise SoundtexError(f"inflates past the limit of {limits.MAX_MANIFEST_BYTES >> 30} GiB")


def read_frame(frame: Any) -> Table:
    """Read a pandas DataFrame, with its index if that is named, or any table that Arrow knows."""
    check_size(len(frame), len(frame.columns))
    if not hasattr(frame, "reset_index"):
        arrow_table = pa.table(frame)
        return from_arrow(arrow_table.column_names, arrow_table.columns, len(arrow_table))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    columns = []
    for _, series in frame.items():
        try:
            columns.append(pa.array(series))
        except (
            pa.ArrowException,
            OverflowError,
            UnicodeError,
        ):  # paths, or values of several types
            columns.append(series.astype(object).where(series.notna(), None).tolist())
    return from_arrow([cells.as_text(name) for name in frame.columns], columns, len(frame))


def from_arrow(header: Sequence[str], columns: Sequence[Any], rows: int) -> Table:
    """Make a table of Arrow columns, or lists of Python values. Columns of data are left out."""
    table, left_out = Table({}, np.arange(1, rows + 1), typed=True, unit="row"), []
    for name, column in zip(column_names(header), columns, strict=True):
        if re.fullmatch(r"__index_level_\d+__", name):  # pandas's own
            continue
        if isinstance(column, list):
            gathered = _Column()
            gathered.extend([v.item() if isinstance(v, np.generic) else v for v in column])
            gathered.add_to(table, name)
            continue
        parts = {part.name for part in column.type} if pa.types.is_struct(column.type) else set()
        if _holds_data(column):
            left_out.append(name)
            continue
        if parts == {"bytes", "path"}:  # Hugging Face's, with the file elsewhere
            column = pc.struct_field(column, "path")
        elif pa.types.is_duration(column.type):
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
            column = pc.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
        elif pa.types.is_decimal(column.type):
            column, table.types[name] = column.cast(TEXT), pa.float64()
        table.columns[name] = texts.in_one_piece(cells.stored_column(column))
    if left_out:
        first = shortened(left_out[0], 60)
        table.notes.append(f"left out {len(left_out)} column(s) of bytes, such as {first!r}")
    return table


def _holds_data(column: pa.Array | pa.ChunkedArray) -> bool:
    kind = column.type
    if pa.types.is_struct(kind):
        return any(_holds_data(part) for part in column.flatten())
    if "binary" not in str(kind):
        return False
    if pa.types.is_nested(kind):
        return True
    lengths = pc.binary_length(column.cast(pa.large_binary()))
    return (pc.max(lengths).as_py() or 0) > LABEL_BYTES
