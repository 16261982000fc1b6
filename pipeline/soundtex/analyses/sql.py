"""SQL over a corpus, by DuckDB, with no way out to files or the network.

Nothing here imports pandas, which takes longer to load than most queries take to run.
"""

import re
from collections import ChainMap
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import duckdb
import numpy as np
import pyarrow as pa

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import SoundTable
from soundtex.errors import OptionError, SoundtexError, shortened, suggest_name
from soundtex.store.schema import labels
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Statistic

SANDBOX_CONFIG: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
}
# In this order, once the database is open: the second would forbid the first.
SANDBOX_SQL = (
    "SET temp_directory = ''; SET enable_external_access = false; SET lock_configuration = true"
)
BATCH_VALUES = 2**20
ROW_NUMBER = "soundtex row"  # a column for `rows_where`, and for SQL that uses no other
# In DuckDB's syntax tree, the ways to use a column without naming it.
_UNNAMED_COLUMNS = re.compile(
    r'"error":true|"(STAR|POSITIONAL_REFERENCE|NATURAL|TABLE_FUNCTION|SHOW_REF|PIVOT)"'
    r'|"(column_name_alias|aliases)":\["|information_schema|pg_catalog|duckdb_|pragma_'
)
_UNKNOWN_COLUMN = re.compile(
    r'column (?:named )?"(.*?)"(?: not found| was not found|$)', re.I | re.M
)


def query(whole: Corpus, rows: Array, sql: str) -> dict[str, Array]:
    """Run SQL on the rows that a mask chooses. NULL comes back as NaN, NaT or None."""
    tables = [_LongTable(whole.among(rows), statistic) for statistic in whole.model.statistics]
    with _database(SoundTable(whole), tables, rows, sql, numbered=False) as database:
        if not database.extract_statements(sql):
            raise OptionError("the SQL is empty; try SELECT * FROM sounds")
        found = database.execute(sql).fetchnumpy()
    return {name: _unmasked(values) for name, values in found.items()}


def rows_where(whole: Corpus, condition: str, other_columns: Collection[str] = ()) -> Array:
    """Mark the rows that meet a condition on the table `sounds`.

    It may name `other_columns`, which are NULL if these rows lack them.
    """
    sounds, count = SoundTable(whole), whole.rows.count
    absent = {name: np.full(count, None) for name in other_columns if name not in sounds}
    tables = [_LongTable(whole, statistic) for statistic in whole.model.statistics]
    both = ChainMap(absent, cast(dict[str, Array], sounds))
    return _rows_where(both, tables, count, condition)


def rows_of_table_where(table: Mapping[str, Array], condition: str) -> Array:
    """Mark the rows of any table that meet a condition."""
    return _rows_where(table, [], len(next(iter(table.values()))), condition)


def _rows_where(
    sounds: Mapping[str, Array], tables: list["_LongTable"], count: int, condition: str
) -> Array:
    sql = f'SELECT "{ROW_NUMBER}" FROM sounds WHERE (\n{condition}\n)'
    numbers = np.arange(count)
    with _database(sounds, tables, np.ones(count, bool), sql, numbered=True) as database:
        if len(database.extract_statements(sql)) != 1:
            raise OptionError("where takes one condition, such as \"label = 'rain'\"")
        return np.isin(numbers, database.execute(sql).fetchnumpy()[ROW_NUMBER])


@contextmanager
def _database(
    sounds: Mapping[str, Array], tables: list["_LongTable"], rows: Array, sql: str, numbered: bool
) -> Iterator[duckdb.DuckDBPyConnection]:
    """Open a database of the chosen rows, and turn its errors into ours.

    If `numbered`, the table `sounds` also has the column `ROW_NUMBER`.
    """
    with duckdb.connect(config=SANDBOX_CONFIG) as database:
        database.execute(SANDBOX_SQL)
        try:
            columns = {name: sounds[name][rows] for name in _columns_used(database, sql, sounds)}
            if numbered or not columns:
                columns[ROW_NUMBER] = np.flatnonzero(rows)
            database.register("sounds", _Columns(columns))
            for table in tables:
                database.register(table.statistic.name, table)
            yield database
        except (duckdb.Error, UnicodeError) as error:
            for table in tables:
                if table.error:
                    raise table.error from error
            axes = (name for table in tables for name in (*table.statistic.dims, "value"))
            known = list(dict.fromkeys([*sounds, *axes]))
            raise OptionError(f"the SQL failed: {_explained(error, known)}") from error
        except RuntimeError as error:
            if "interrupted" in str(error):  # DuckDB's word for Ctrl-C
                raise KeyboardInterrupt from error
            raise


def _columns_used(
    database: duckdb.DuckDBPyConnection, sql: str, names: Collection[str]
) -> list[str]:
    """Find the columns that the SQL may use, so that no others are read. In doubt, all of them."""
    sql.encode()  # a lone surrogate is the user's mistake, and DuckDB would call it a TypeError
    quoted = sql.replace("'", "''")
    tree = database.execute(f"SELECT json_serialize_sql('{quoted}')").fetchall()[0][0]
    tables = set(re.findall(r'"(?:table_name|alias)":("[^"]+")', tree.lower()))
    aliases = set(re.findall(r'"base_table","alias":("[^"]+")', tree.lower()))
    referred = set(re.findall(r'"column_names":\[[^\]]*?("[^"]+")\]', tree.lower()))
    if _UNNAMED_COLUMNS.search(tree) or referred & tables & (aliases | {'"sounds"'}):
        return list(names)  # a table's own name stands for its whole row
    text = sql.lower().replace('""', '"')
    return [n for n in names if re.search(rf"(?<![a-z_]){re.escape(n.lower())}(?![a-z_])", text)]


def _explained(error: Exception, columns: list[str]) -> str:
    """Shorten DuckDB's message. Its own suggestions would know only the columns that were read."""
    text = str(error).split("\n\nLINE")[0]
    unknown = _UNKNOWN_COLUMN.search(text) if isinstance(error, duckdb.BinderException) else None
    if unknown and unknown[1] not in columns:
        return f'no column is called "{shortened(unknown[1])}": {suggest_name(unknown[1], columns)}'
    return shortened(" ".join(text.split()), 400)


def _unmasked(values: Any) -> Array:
    """Turn the NULLs of a masked array into NaN, NaT or None."""
    if not np.ma.is_masked(values):
        return np.asarray(values)
    kind = values.dtype.kind
    plain = np.array(values.data, float if kind in "iu" else object if kind == "b" else None)
    plain[values.mask] = np.nan if kind in "iuf" else None
    return plain


def _to_arrow(values: Array) -> pa.Array:
    """Convert NaN and empty text to NULL. `pyarrow.array` would import pandas."""
    if values.dtype.kind in "iuf":
        values = np.ascontiguousarray(values)
        kind, valid, buffers = pa.from_numpy_dtype(values.dtype), values == values, [values]
    elif values.dtype.kind == "b":
        kind, valid = pa.bool_(), np.ones(len(values), bool)
        buffers = [np.packbits(values, bitorder="little")]
    elif values.dtype.kind in "Mm":
        return pa.array(values, from_pandas=True)
    elif values.dtype == object and len(values) and all(cell is None for cell in values):
        return pa.nulls(len(values))  # which compares with text and with numbers alike
    else:
        sizes, data = _encoded(values.tolist())
        offsets = np.append(0, sizes.cumsum())
        kind, valid, buffers = pa.large_string(), sizes > 0, [offsets, data]
    bitmap = np.packbits(valid, bitorder="little")
    return pa.Array.from_buffers(kind, len(values), list(map(pa.py_buffer, [bitmap, *buffers])))


def _encoded(cells: list[Any]) -> tuple[Array, Array]:
    """Give the size of each cell's text in UTF-8, and all their bytes."""
    try:
        joined = "".join(cells)
    except TypeError:
        cells = [c if isinstance(c, str) else "" if _is_missing(c) else str(c) for c in cells]
        joined = "".join(cells)
    sizes = map(len, cells if joined.isascii() else map(str.encode, cells))
    return np.fromiter(sizes, np.int64, len(cells)), np.frombuffer(joined.encode(), np.uint8)


def _is_missing(cell: object) -> bool:
    return cell is None or str(cell) in ("nan", "<NA>", "NaT")


class _Columns:
    """A table that DuckDB sees only as a stream. Given Arrow's own, it would import pandas."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        table = pa.Table.from_arrays(list(map(_to_arrow, columns.values())), list(columns))
        self._table = pa.Table.from_batches(table.to_batches(2**17), table.schema)

    def __arrow_c_schema__(self) -> object:
        return self._table.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._table.__arrow_c_stream__(requested_schema)


class _LongTable:
    """A statistic with a row for each value. It is read from the store only as DuckDB scans it."""

    def __init__(self, corpus: Corpus, statistic: Statistic) -> None:
        self.corpus, self.statistic = corpus, statistic
        self.error: SoundtexError | None = None
        self._labels = {d.name: _to_arrow(labels(d)) for d in statistic.dimensions}
        axes = [(name, values.type) for name, values in self._labels.items()]
        self._schema = pa.schema(
            [("sound", pa.dictionary(pa.int32(), pa.string())), *axes, ("value", pa.float64())]
        )

    def __arrow_c_schema__(self) -> object:
        return self._schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        reader = pa.RecordBatchReader.from_batches(self._schema, self._batches())
        return reader.__arrow_c_stream__(requested_schema)

    def _batches(self) -> Iterator[pa.RecordBatch]:
        name, step = self.statistic.name, max(1, BATCH_VALUES // self.statistic.imposed.size)

        def values_of(sounds: Statistics, rows: slice) -> tuple[slice, Array]:
            return rows, sounds[name]

        try:
            ids = self.corpus.column("sound")
            for rows, values in self.corpus.each(values_of, [name]):
                for at in range(0, len(values), step):
                    yield self._batch(ids[rows][at : at + step], values[at : at + step])
        except SoundtexError as error:  # DuckDB would bury it in an error of its own
            self.error = error
            raise

    def _batch(self, ids: Array, values: Array) -> pa.RecordBatch:
        sound, *indices = (index.ravel() for index in np.indices(values.shape, np.int32))
        axes = [
            known.take(index) for known, index in zip(self._labels.values(), indices, strict=True)
        ]
        sounds = pa.DictionaryArray.from_arrays(sound, pa.array(ids, pa.string()))
        numbers = _to_arrow(values.ravel().astype(np.float64))
        return pa.record_batch([sounds, *axes, numbers], schema=self._schema)
