"""JSON Lines and Parquet, whose values have types of their own."""

import glob
import io
import json
from pathlib import Path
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


def read_parquet(path: Path) -> Table:
    import duckdb

    try:
        with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
            table = database.read_parquet(
                glob.escape(str(path.absolute())), hive_partitioning=False
            )
            check_size(*table.shape)
            names = column_names(table.columns)
            quoted = ['"' + name.replace('"', '""') + '"' for name in table.columns]
            # DuckDB would need pytz to hand over a time with a zone.
            wanted = [
                f"CAST({name} AS VARCHAR)" if "TIME" in str(kind) else name
                for name, kind in zip(quoted, table.types, strict=True)
            ]
            rows = table.project(", ".join(wanted)).fetchall()
    except (duckdb.Error, UnicodeError) as error:
        raise SoundtexError(f"cannot be read as Parquet: {str(error).splitlines()[0]}") from error
    columns = {name: [row[place] for row in rows] for place, name in enumerate(names)}
    return Table(columns, list(range(1, len(rows) + 1)), typed=True)
