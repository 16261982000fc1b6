"""Keeping a model's labels as the user's columns, apart from the cells that a person has set."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from soundtex import limits
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import SoundTable
from soundtex.batches.analysis.mending import upgrade
from soundtex.errors import OptionError, SoundtexError, shortened
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Pool
from soundtex.sources.texts import as_numpy
from soundtex.store import columns, schema
from soundtex.store.opening import hold_store
from soundtex.store.reading import Store
from soundtex.store.rows import Rows
from soundtex_core.arrays import Array


def require_savable(rows: Rows, name: str) -> Store:
    """Refuse, before the work, what is no store, and a column that `save` did not make."""
    if (store := rows.store) is None:
        raise OptionError("only a whole store can keep labels. Give its path")
    if not isinstance(name, str) or not name.strip() or schema.variable_for(name, ()) != name:
        raise OptionError(f"{shortened(str(name))!r} cannot be the name of a column")
    saved = columns.model_labelled(rows.fact(schema.ANNOTATED))
    taken = {other.casefold() for other in (*SoundTable(Corpus.of(rows)), *store.header.variables)}
    for column in (name, f"{name}_confidence"):
        if column.casefold() in taken and not {name, column} & saved:
            raise OptionError(
                f"{rows.name}: has a column {shortened(column)} that label did not make. "
                "Save under another name"
            )
    return store


def save(opened: Store, values: Mapping[str, Array], chosen: Array) -> int:
    """Set the `chosen` rows of these columns, whose first has the labels.

    A row whose label a person has set keeps it, and loses its confidence. Return how many do.
    """
    with hold_store(opened.path, opened.header) as store:
        total, name = store.header.rows, next(iter(values))
        if store.header.generation != opened.header.generation or total < len(chosen):
            raise SoundtexError(f"{store.path}: has changed meanwhile. Run the same command again")
        chosen, nowhere = np.pad(chosen, (0, total - len(chosen))), np.zeros(total, bool)
        marks = columns.annotated_cells(columns.read_fact(store, schema.ANNOTATED))
        by_person = nowhere
        if name in store.header.user_columns:
            has_value = as_numpy(columns.read_cells(store, name).is_valid())
            by_person = has_value & ~marks.get(name + schema.MODEL_MARK, nowhere)

        changes = []
        for column, given in values.items():
            cells = _cells(given)
            cells = pa.concat_arrays([cells, pa.nulls(total - len(cells), cells.type)])
            written = chosen & ~by_person if column == name else chosen
            changes.append((column, columns.only_where(cells, ~by_person), written))
        update = columns.update_columns(store, changes, total)
        if len(update.names) > limits.MAX_COLUMNS:
            raise SoundtexError(
                f"{store.path}: would pass the limit of {limits.MAX_COLUMNS:,} columns"
            )
        variables = {column: variable for variable, column in update.names.items()}
        for column, _, written in changes:
            for mark in (variables[column], variables[column] + schema.MODEL_MARK):
                marks[mark] = marks.get(mark, nowhere) | written
        upgrade(store, Pool(0, None), show_progress=False)
        replaced = update.replaced | {schema.ANNOTATED: columns.as_marks(marks, total)}
        with uninterrupted():
            store.replace_columns(replaced, user_columns=update.names)
    return int((by_person & chosen).sum())


def _cells(values: Array) -> pa.Array:
    """Convert a column, and keep whole numbers whole."""
    cells = columns.gaps_as_nulls(columns.as_arrow(values))
    if values.dtype.kind == "f" and np.all(np.nan_to_num(values) % 1 == 0):
        return cells.cast(pa.int64(), safe=False)
    return cells
