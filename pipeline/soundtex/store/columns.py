"""A store's columns as Arrow arrays, and giving the user's columns new values.

A cell comes from the source, or else from `annotate`. The fact `ANNOTATED` marks the latter, which
the source then leaves alone.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.locations.files import list_names
from soundtex.sources.manifests.cells import EXACT_INTEGER, as_text
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece
from soundtex.store import schema
from soundtex.store.reading import Store
from soundtex_core.arrays import Array

BLOCK_ROWS = 8 * schema.COLUMN_ROWS


def as_arrow(values: Array) -> pa.Array:
    """Convert a stored column."""
    return pa.array(values, TEXT if values.dtype == object else None)


def read_column(store: Store, name: str) -> pa.Array:
    """Read a fact or a user's column, a block at a time so that text takes little memory."""
    starts = range(0, max(store.header.rows, 1), BLOCK_ROWS)
    blocks = (store.read(name, slice(start, start + BLOCK_ROWS)) for start in starts)
    return pa.concat_arrays([as_arrow(block) for block in blocks])


def read_fact(store: Store, name: str) -> pa.Array:
    """Read a fact, which is blank if this store does not have it."""
    if name in store.header.facts:
        return read_column(store, name)
    return as_arrow(schema.ALL_FACTS[name].blanks(store.header.rows).copy())


def read_cells(store: Store, variable: str) -> pa.Array:
    """Read a user's column, with nulls where it has no value."""
    return gaps_as_nulls(read_column(store, variable))


def annotated_cells(marks: pa.Array) -> dict[str, Array]:
    """Decode the fact `ANNOTATED` into a mask of rows for each variable that it names."""
    encoded = marks.dictionary_encode()
    distinct = [set(mark.split("/")) - {""} for mark in encoded.dictionary.to_pylist()]
    codes = as_numpy(encoded.indices)
    return {
        variable: np.array([variable in mark for mark in distinct])[codes]
        for variable in sorted(set().union(*distinct))
    }


def model_labelled(marks: Array) -> set[str]:
    """Name the variables in which `label` has set some cell, from the fact `ANNOTATED`."""
    names = {name for mark in set(marks.tolist()) for name in mark.split("/")}
    return {n.removesuffix(schema.MODEL_MARK) for n in names if n.endswith(schema.MODEL_MARK)}


def as_marks(annotated: Mapping[str, Array], rows: int) -> Array:
    """Undo `annotated_cells`."""
    names = np.array(sorted(annotated), object)
    if not len(names) or not rows:
        return np.full(rows, "", object)
    bits = np.packbits(np.stack([annotated[name] for name in names], 1), 1)
    distinct, codes = np.unique(bits, axis=0, return_inverse=True)
    masks = np.unpackbits(distinct, 1, count=len(names)).astype(bool)
    return np.asarray(np.array(["/".join(names[mask]) for mask in masks], object)[codes.ravel()])


@dataclass
class ColumnUpdate:
    """The new values of a store's columns, for the rows that it has and those that it will gain."""

    names: dict[str, str]  # every variable that is a user's column, with its name in the source
    replaced: dict[str, pa.Array] = field(default_factory=dict)  # where old rows have to be written
    appended: dict[str, pa.Array] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)  # the variables whose old rows changed


def update_columns(
    store: Store, given: Iterable[tuple[str, pa.Array, Array]], total: int
) -> ColumnUpdate:
    """Work out the user's columns for a store that is about to have `total` rows.

    `given` has a column's name, a value for each of those rows, and a mask of the rows that take
    that value. The other rows keep what they have, as do the columns that are not given.
    """
    header, update = store.header, ColumnUpdate(dict(store.header.user_columns))
    variables = {column: variable for variable, column in header.user_columns.items()}
    dimensions = (dimension.name for dimension in schema.dimensions(header.model))
    taken = {*list_names(store.path), *header.variables, *dimensions}

    def add(variable: str, new: pa.Array, takes_new: Array) -> None:
        exists = variable in header.user_columns
        before = read_cells(store, variable) if exists else pa.nulls(header.rows, TEXT)
        old = pa.concat_arrays([before, pa.nulls(total - header.rows, before.type)])
        after = storable(coalesced([only_where(new, takes_new), only_where(old, ~takes_new)]))
        if not exists or not after[: header.rows].equals(before):
            update.replaced[variable] = filled(after[: header.rows])
            if differs(after[: header.rows], before).any():
                update.changed.append(variable)
        update.appended[variable] = filled(after[header.rows :])

    for column, values, mask in given:
        if column not in variables:
            variables[column] = schema.variable_for(column, taken)
            update.names[variables[column]] = column
            taken.add(variables[column])
        add(variables[column], gaps_as_nulls(values), mask)
    for variable in update.names:
        if variable not in update.appended and total > header.rows:
            add(variable, pa.nulls(total, TEXT), np.zeros(total, bool))
    return update


def as_stored(column: pa.ChunkedArray) -> Array:
    """Return a source's column as a store would hold it: a gap is NaN, or empty text."""
    return np.array(as_numpy(filled(storable(in_one_piece(column)))))


def gaps_as_nulls(values: pa.Array) -> pa.Array:
    """Make empty text and NaN null."""
    values = values.cast(TEXT) if values.type in (pa.string(), pa.null()) else values
    if values.type not in (TEXT, pa.float64()):
        return values
    gaps = pc.equal(values, "") if values.type == TEXT else pc.is_nan(values)
    return pc.if_else(gaps, pa.scalar(None, values.type), values)


def only_where(values: pa.Array, mask: Array) -> pa.Array:
    """Make the values outside a mask null."""
    return values if mask.all() else pc.if_else(mask, values, pa.scalar(None, values.type))


def in_one_type(columns: list[pa.Array]) -> list[pa.Array]:
    """Give columns the type that holds all their values exactly: their own, a float, or text."""
    present = [column for column in columns if column.null_count < len(column)]
    kinds = {column.type for column in present}
    if kinds == {pa.int64(), pa.float64()}:
        ends = (pc.min_max(column).as_py() for column in present if column.type == pa.int64())
        exact = all(max(-end["min"], end["max"]) <= EXACT_INTEGER for end in ends)
        kinds = {pa.float64() if exact else TEXT}
    kind = kinds.pop() if len(kinds) == 1 else TEXT
    return [_as_type(column, kind) for column in columns]


def coalesced(columns: list[pa.Array]) -> pa.Array:
    """Take each row's value from the first column that has one."""
    return pc.coalesce(*in_one_type(columns))


def differs(one: pa.Array, other: pa.Array) -> Array:
    """Mark the rows in which two columns have different values. A gap equals only a gap."""
    one, other = in_one_type([one, other])
    unequal = pc.not_equal(one, other).fill_null(False)
    return as_numpy(pc.or_(unequal, pc.xor(one.is_null(), other.is_null())))


def storable(values: pa.Array) -> pa.Array:
    """Give a column with gaps a type that can mark them, which only floats and text can."""
    if values.null_count and values.type != TEXT:
        return in_one_type([values, pa.array([0.0])])[0]
    return values


def filled(values: pa.Array) -> pa.Array:
    """Undo `gaps_as_nulls`, in a column that is `storable`."""
    return values.fill_null("" if values.type == TEXT else np.nan) if values.null_count else values


def _as_type(values: pa.Array, kind: pa.DataType) -> pa.Array:
    if values.null_count == len(values):
        return pa.nulls(len(values), kind)
    if kind != TEXT or values.type in (TEXT, pa.int64()):
        return values.cast(kind)
    distinct = values.dictionary_encode()  # Python spells floats and truths differently from Arrow
    return pa.array(map(as_text, distinct.dictionary.to_pylist()), TEXT).take(distinct.indices)
