"""Writing a table as JSON, Parquet, or CSV that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

from soundtex.locations import Location
from soundtex.locations.files import TABLE_SUFFIXES, replacing, suffix_among
from soundtex.sources.manifests.cells import MISSING, as_text
from soundtex.sources.manifests.results import PATH_COLUMN
from soundtex.sources.manifests.table import NUMBER_LIKE, guard

if TYPE_CHECKING:
    from pandas import DataFrame


class AsWritten(str):
    """A cell of a CSV file as its author wrote it, which gets no guard."""


def as_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Return a CSV file's bytes, for callers that do without pandas."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard, header))
    for row in rows:
        writer.writerow(
            guard(cell) if isinstance(cell, str) and not isinstance(cell, AsWritten) else cell
            for cell in row
        )
    return text.getvalue().encode("utf-8", "backslashreplace")


def kept_as_text(column: list[Any]) -> list[Any]:
    """Guard the text of a CSV file's column, such as `28.10`, if it would be read as numbers."""
    texts = {cell for cell in column if isinstance(cell, str) and cell.lower() not in MISSING}
    if not texts or not all(re.fullmatch(NUMBER_LIKE, text) for text in texts):
        return column
    return [AsWritten(f"'{cell}") if cell in texts else cell for cell in column]


def write_frames(frames: Iterable["DataFrame"], path: Location) -> None:
    """Write one table, from pieces that have the same columns, as the file's suffix says."""
    writers = {".csv": _write_csv, ".json": _write_json, ".parquet": _write_parquet}
    write = writers[suffix_among(path, TABLE_SUFFIXES)]
    with replacing(path) as partial, partial.open("wb") as file:
        write(frames, file)


def _write_csv(frames: Iterable["DataFrame"], file: BinaryIO) -> None:
    def guarded(cell: object) -> object:
        cell = cell.tolist() if hasattr(cell, "tolist") else cell
        return guard(as_text(cell)) if isinstance(cell, str | list | dict) else cell

    for number, frame in enumerate(frames):
        safe = frame.copy(deep=False)  # not `assign`, which cannot take a column called self
        for name in [name for name, kind in frame.dtypes.items() if kind.kind == "O"]:
            safe[name] = frame[name].map(guarded)
            if PATH_COLUMN in frame and name != "sound":  # it may be read again, as a source
                safe[name] = kept_as_text(safe[name].tolist())
        header = [guard(name) for name in frame] if number == 0 else False
        safe.to_csv(file, header=header, index=False, lineterminator="\r\n")


def _write_json(frames: Iterable["DataFrame"], file: BinaryIO) -> None:
    import pandas as pd

    options = {
        "orient": "records",
        "double_precision": 15,
        "date_format": "iso",
        "default_handler": str,
    }
    file.write(pd.concat(frames).to_json(**options).encode())


def _write_parquet(frames: Iterable["DataFrame"], file: BinaryIO) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    categories = [field.name for field in first.schema if pa.types.is_dictionary(field.type)]
    with parquet.ParquetWriter(file, first.schema, use_dictionary=categories) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
