"""SQL over a corpus, by DuckDB, with no way out to files or the network."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import descriptor_names, sound_table
from soundtex.errors import OptionError, SoundtexError
from soundtex.store.schema import labels
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Statistic

SEALED: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "python_enable_replacements": False,
}
# In this order, once the database is open: the second would forbid the first.
SEALING = (
    "SET temp_directory = ''; SET enable_external_access = false; SET lock_configuration = true"
)
BATCH_VALUES = 2**20
_NAMES_ITS_COLUMNS = re.compile(r"\s*select\b(?!.*(\*|\bcolumns\b))", re.IGNORECASE | re.DOTALL)


def query(whole: Corpus, rows: Array, sql: str) -> pd.DataFrame:
    """On these rows of the Dataset."""
    with _database(whole, rows, sql) as database:
        if not database.extract_statements(sql):
            raise OptionError("the SQL is empty; try SELECT * FROM sounds")
        return database.execute(sql).df()


def rows_where(whole: Corpus, condition: str) -> Array:
    """Which rows of the Dataset meet a condition on the table `sounds`."""
    sql = f"SELECT sound FROM sounds WHERE (\n{condition}\n)"
    with _database(whole, np.ones(len(whole.used), bool), sql) as database:
        if len(database.extract_statements(sql)) != 1:
            raise OptionError("where takes one condition, such as \"label = 'rain'\"")
        found = database.execute(sql).df()["sound"]
    return np.asarray(whole.dataset.indexes["sound"].isin(found))


@contextmanager
def _database(whole: Corpus, rows: Array, sql: str) -> Iterator[duckdb.DuckDBPyConnection]:
    named = _NAMES_ITS_COLUMNS.match(re.sub(r"(?i)count\s*\(\s*\*\s*\)", "", sql))
    described = not named or any(name in sql.lower() for name in descriptor_names(whole.model))
    tables = [_LongTable(whole.among(rows), statistic) for statistic in whole.model.statistics]
    with duckdb.connect(config=SEALED) as database:
        sounds = sound_table(whole, described=described)[rows].replace({"": None})
        database.register(
            "sounds", pa.Table.from_pandas(sounds, _schema(sounds), preserve_index=False)
        )
        for table in tables:
            database.register(table.statistic.name, table)
        database.execute(SEALING)
        try:
            yield database
        except (duckdb.Error, UnicodeError) as error:
            for table in tables:
                if table.error:
                    raise table.error from error
            raise OptionError(f"the SQL failed: {_first_lines(error)}") from error
        except RuntimeError as error:
            if "interrupted" in str(error):  # DuckDB's word for Ctrl-C
                raise KeyboardInterrupt from error
            raise


def _schema(frame: pd.DataFrame) -> pa.Schema:
    """A column of text is text even when it is all empty."""
    numeric = {name: kind for name, kind in frame.dtypes.items() if kind.kind in "biufM"}
    kinds = [
        pa.from_numpy_dtype(numeric[name]) if name in numeric else pa.string() for name in frame
    ]
    return pa.schema(list(zip(frame.columns, kinds, strict=True)))


def _first_lines(error: Exception) -> str:
    return " ".join(str(error).split("\n\nLINE")[0].split())[:400]


class _LongTable:
    """A statistic with a row for each value. It is read from the store only as DuckDB scans it."""

    def __init__(self, corpus: Corpus, statistic: Statistic) -> None:
        self.corpus, self.statistic = corpus, statistic
        self.error: SoundtexError | None = None
        self._labels = {d.name: pa.array(labels(d)) for d in statistic.dimensions}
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
        name, ids = self.statistic.name, self.corpus.column("sound")
        step = max(1, BATCH_VALUES // self.statistic.imposed.size)

        def values_of(sounds: Statistics, rows: slice) -> tuple[Array, Array]:
            return ids[rows], sounds[name]

        try:
            for own, values in self.corpus.each(values_of, [name]):
                for at in range(0, len(own), step):
                    yield self._batch(own[at : at + step], values[at : at + step])
        except SoundtexError as error:  # DuckDB would bury it in an error of its own
            self.error = error
            raise

    def _batch(self, ids: Array, values: Array) -> pa.RecordBatch:
        sound, *places = (index.ravel() for index in np.indices(values.shape, np.int32))
        axes = [
            known.take(place) for known, place in zip(self._labels.values(), places, strict=True)
        ]
        sounds = pa.DictionaryArray.from_arrays(sound, pa.array(ids, pa.string()))
        numbers = pa.array(values.ravel().astype(np.float64), from_pandas=True)
        return pa.record_batch([sounds, *axes, numbers], schema=self._schema)
