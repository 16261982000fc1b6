"""Giving a store the rows, names and columns that a plan calls for, before anything is measured."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from soundtex.batches.analysis.plan import IDENTITY, Plan
from soundtex.batches.analysis.tags import later
from soundtex.batches.pairing import same
from soundtex.sources import places
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.tags.fields import CLOCK_COLUMN
from soundtex.sources.tags.fields import COLUMNS as TAG_COLUMNS
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece
from soundtex.store import columns, schema
from soundtex.store.columns import ColumnUpdate
from soundtex.store.reading import Store
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array


def source_columns(
    store: Store, catalogue: Catalogue, entries: Array, offsets: Array
) -> ColumnUpdate:
    """Work out what the source's columns do to the store's.

    `entries` has the catalogue's entry for each row that the store is about to have, or -1 where
    the source does not list it. Such rows keep what they have, as do cells that the user has set.
    `offsets` has the second of its recording at which each row starts.
    """
    variables = {column: variable for variable, column in store.header.user_columns.items()}
    annotated = columns.annotated_cells(columns.read_fact(store, schema.ANNOTATED))
    indexes, old_rows = pa.array(entries, mask=entries < 0), store.header.rows

    def given() -> Iterator[tuple[str, pa.Array, Array]]:
        for column, values in catalogue.columns.items():
            takes_new, variable = entries >= 0, variables.get(column, "")
            if variable in annotated:
                takes_new[:old_rows] &= ~annotated[variable]
            if variable and column == "label" and catalogue.labels_are_folders:
                takes_new[:old_rows] &= ~typed_cells(store, variable)
            if column in catalogue.unknown_cells:
                takes_new &= ~catalogue.unknown_cells[column][entries]
            cells = in_one_piece(values).take(indexes)
            if column == CLOCK_COLUMN and len(catalogue.table):
                cells = later(cells, offsets - as_numpy(catalogue.table["offset"])[entries])
            yield column, cells, takes_new

    return columns.update_columns(store, given(), len(entries))


def typed_cells(store: Store, variable: str) -> Array:
    """Mark the cells that have a value, but for tags, and labels that only name their folder."""
    if variable in TAG_COLUMNS:
        return np.zeros(store.header.rows, bool)
    cells = columns.read_cells(store, variable)
    typed = as_numpy(cells.is_valid())
    if store.header.user_columns[variable] == "label" and cells.type == TEXT:
        folders = places.folder_labels(store.header.root, columns.read_fact(store, "path"))
        return np.asarray(typed & ~same(cells, folders))
    return typed


def entries_of_rows(plan: Plan, old_rows: int) -> Array:
    """Return the catalogue's entry for each row that the store is about to have, or -1."""
    entries = np.full(old_rows + int(plan.new.sum()), -1)
    entries[plan.row_index] = as_numpy(plan.rows["entry"])
    return entries


def offsets_of_rows(plan: Plan, row_index: Array, total: int) -> Array:
    """Return the offset of each of `total` rows, of which the plan's are at `row_index`."""
    offsets = np.zeros(total)
    offsets[row_index] = as_numpy(plan.rows["offset"])
    return offsets


def apply_plan(store: StoreWriter, plan: Plan, catalogue: Catalogue, stored: pa.Table) -> list[str]:
    """Move and add rows, and make pending those to be measured. Return the columns that changed."""
    entries = entries_of_rows(plan, store.header.rows)
    offsets = offsets_of_rows(plan, plan.row_index, len(entries))
    update = source_columns(store, catalogue, entries, offsets)
    changed = np.sort(plan.row_index[plan.changed])
    if as_numpy(stored[schema.FAILED])[changed].all():  # then no reader has statistics of them
        store.write(
            changed, {schema.DIGEST: store.header.facts[schema.DIGEST].blanks(len(changed))}
        )
    else:
        store.reset(changed)

    by_channel = store.header.has_audio_channel or as_numpy(plan.rows["audio_channel"]).any()
    changes = {
        "root": catalogue.root,
        "tables": store.header.with_tables(catalogue.tables),
        "has_audio_channel": bool(by_channel),
    }
    if store.header.rows:
        facts = {name: plan.facts[name] for name in store.header.facts if name in plan.facts}
        if by_channel and not store.header.has_audio_channel:
            store.header.require_free(["audio_channel"], store.path)
            facts["audio_channel"] = plan.facts.get("audio_channel", stored["audio_channel"])
        store.replace_columns(facts | update.replaced, user_columns=update.names, **changes)
    else:
        store.commit(**changes)

    added = plan.rows if plan.new.all() else plan.rows.filter(plan.new)
    values = {name: added[name] for name in IDENTITY if name in store.header.facts}
    if not store.header.rows:
        store.create(len(added), values | update.appended, update.names)
    elif len(added):
        store.append(len(added), values | update.appended)
    return update.changed
