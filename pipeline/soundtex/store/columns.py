"""Bringing the user's columns in a store up to date with their source."""

from collections.abc import Mapping, Sequence

import numpy as np

from soundtex.sources.catalogue import Value
from soundtex.sources.manifests.cells import EXACT_INTEGER, as_text, unified
from soundtex.store import schema
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array


def update_columns(
    store: StoreWriter, columns: Mapping[str, Sequence[Value]], rows: Sequence[int], total: int
) -> list[str]:
    """Give `rows` the columns' values, in a store that is about to have `total` rows.

    Other rows and other columns keep what they have. Returns the variables whose old rows changed.
    """
    changed = []
    variables = {column: variable for variable, column in store.header.user_columns.items()}
    for column in {**variables, **columns}:
        variable = variables.get(column) or _free_name(store, column)
        before = store.read(variable) if column in variables else np.empty(0)
        old = unified([None if value == "" else value for value in before.tolist()])
        values = old + [None] * (total - len(old))
        for row, value in zip(rows, columns.get(column, ()), strict=False):
            values[row] = value
        after = _as_array(unified(values))
        same = after.dtype == before.dtype and np.array_equal(
            after[: len(before)], before, equal_nan=after.dtype.kind == "f"
        )
        if not same or len(after) != len(before) or column not in variables:
            store.set_column(variable, column, after)
        if store.header.rows and values[: store.header.rows] != (old or [None] * store.header.rows):
            changed.append(variable)
    return changed


def _free_name(store: StoreWriter, column: str) -> str:
    return schema.variable_for(column, {*schema.FACTS, *(p.name for p in store.path.iterdir())})


def _as_array(values: list[Value]) -> Array:
    """Only floats and text can mark a gap, so whole numbers and truths with gaps become those."""
    present = [value for value in values if value is not None]
    kind, whole = type(present[0]) if present else str, len(present) == len(values)
    if kind in (bool, int) and whole:
        return np.array(values, np.int64 if kind is int else bool)
    if kind is float or (kind is int and all(abs(int(v)) <= EXACT_INTEGER for v in present)):
        return np.array(values, np.float64)
    return np.array([as_text(value) for value in values], object)
