"""A store's columns as Arrow arrays, and bringing the user's columns up to date with a source."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.sources.manifests.cells import EXACT_INTEGER, as_text
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece
from soundtex.store import schema
from soundtex.store.reading import Store
from soundtex.store.writing import BLOCK_ROWS, StoreWriter
from soundtex_core.arrays import Array


def read_column(store: Store, name: str) -> pa.Array:
    """Read a fact or a user's column, a block at a time so that text takes little memory."""
    starts = range(0, max(store.header.rows, 1), BLOCK_ROWS)
    blocks = (store.read(name, slice(start, start + BLOCK_ROWS)) for start in starts)
    return pa.concat_arrays([pa.array(b, TEXT if b.dtype == object else None) for b in blocks])


def update_columns(
    store: StoreWriter, columns: Mapping[str, pa.ChunkedArray], source_rows: Array
) -> list[str]:
    """Copy a source's columns into a store, and return the variables whose old rows changed.

    `source_rows` has the source's row for each row that the store is about to have, or -1 where the
    source does not list it. Such rows keep what they have, as do columns that the source lacks.
    """
    changed, old_rows, total = [], store.header.rows, len(source_rows)
    variables = {column: variable for variable, column in store.header.user_columns.items()}
    listed = pa.array(source_rows >= 0)
    for column in {**variables, **columns}:
        variable = variables.get(column) or _free_name(store, column)
        before = read_column(store, variable) if column in variables else pa.nulls(old_rows, TEXT)
        before = _gaps_as_nulls(before)
        after = old = pa.concat_arrays([before, pa.nulls(total - old_rows, before.type)])
        if column in columns:
            rows = pa.array(source_rows, mask=source_rows < 0)
            new = in_one_piece(columns[column]).take(rows)
            new = _gaps_as_nulls(new.cast(TEXT) if new.type in (pa.string(), pa.null()) else new)
            kept = pc.if_else(listed, pa.scalar(None, old.type), old)
            kind = _common_type(new, kept)
            after = pc.coalesce(_as_type(new, kind), _as_type(kept, kind))
        if after.null_count and after.type != TEXT:  # only floats and text can mark a gap
            after = _as_type(after, _common_type(after, pa.array([0.0])))
        same = after[:old_rows].equals(before)
        if not same or total != old_rows or column not in variables:
            blank = "" if after.type == TEXT else np.nan
            store.set_column(
                variable, column, after.fill_null(blank) if after.null_count else after
            )
        if not same:
            kind = _common_type(after, before)
            if not _as_type(after[:old_rows], kind).equals(_as_type(before, kind)):
                changed.append(variable)
    return changed


def as_stored(column: pa.ChunkedArray) -> Array:
    """Return a source's column as a store would hold it: a gap is NaN, or empty text."""
    values = in_one_piece(column)
    if values.null_count and values.type != TEXT:
        values = _as_type(values, _common_type(values, pa.array([0.0])))
    return np.array(as_numpy(values.fill_null("") if values.type == TEXT else values))


def _free_name(store: StoreWriter, column: str) -> str:
    return schema.variable_for(column, {*schema.FACTS, *(p.name for p in store.path.iterdir())})


def _gaps_as_nulls(values: pa.Array) -> pa.Array:
    if values.type not in (TEXT, pa.float64()):
        return values
    gaps = pc.equal(values, "") if values.type == TEXT else pc.is_nan(values)
    return pc.if_else(gaps, pa.scalar(None, values.type), values)


def _common_type(*columns: pa.Array) -> pa.DataType:
    """The type that holds all the values exactly: their own, a float, or else text."""
    present = [column for column in columns if column.null_count < len(column)]
    kinds = {column.type for column in present}
    if kinds == {pa.int64(), pa.float64()}:
        ends = (pc.min_max(column).as_py() for column in present if column.type == pa.int64())
        exact = all(max(-end["min"], end["max"]) <= EXACT_INTEGER for end in ends)
        return pa.float64() if exact else TEXT
    return kinds.pop() if len(kinds) == 1 else TEXT


def _as_type(values: pa.Array, kind: pa.DataType) -> pa.Array:
    if values.null_count == len(values):
        return pa.nulls(len(values), kind)
    if kind != TEXT or values.type in (TEXT, pa.int64()):
        return values.cast(kind)
    distinct = values.dictionary_encode()  # Python spells floats and truths differently from Arrow
    return pa.array(map(as_text, distinct.dictionary.to_pylist()), TEXT).take(distinct.indices)
