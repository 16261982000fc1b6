"""JSON Lines and Parquet, whose values have types of their own."""

import io
import json
from typing import Any

from soundtex.errors import SoundtexError
from soundtex.sources.manifests.table import Table, check_size, column_names, header_key


def read_json_lines(text: str) -> Table:
    names: dict[str, str] = {}
    columns: dict[str, list[Any]] = {}
    lines: list[int] = []
    for line, content in enumerate(io.StringIO(text, newline=None), 1):
        if not content.strip():
            continue
        try:
            record = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise SoundtexError(
                f"line {line} is not JSON: {getattr(error, 'msg', error)}"
            ) from error
        if not isinstance(record, dict):
            raise SoundtexError(f"line {line} is not a JSON object; each line must hold one")
        for name, value in zip(column_names(list(record)), record.values(), strict=True):
            column = columns.setdefault(names.setdefault(header_key(name), name), [])
            column += [None] * (len(lines) - len(column))
            column.append(value)
        lines.append(line)
        check_size(len(lines), len(columns))
    for column in columns.values():
        column += [None] * (len(lines) - len(column))
    return Table(columns, lines, typed=True)


def read_parquet(data: bytes) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        reader = parquet.ParquetFile(pa.BufferReader(data))
        check_size(reader.metadata.num_rows, len(reader.schema_arrow))
        table = reader.read()
        values = [column.to_pylist() for column in table.columns]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise SoundtexError(f"cannot be read as Parquet: {str(error).splitlines()[0]}") from error
    columns = dict(zip(column_names(table.column_names), values, strict=True))
    columns.pop("__index_level_0__", None)  # pandas's own
    return Table(columns, list(range(1, len(table) + 1)), typed=True)
