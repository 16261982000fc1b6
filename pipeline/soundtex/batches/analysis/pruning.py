"""Dropping rows and columns, after saving whatever a person typed in them."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa

from soundtex.batches.analysis.spool import copy_spools
from soundtex.batches.analysis.updating import typed_cells
from soundtex.locations import Location
from soundtex.locations.files import replacing
from soundtex.outputs.tables import as_csv
from soundtex.sources import texts
from soundtex.store import columns, schema
from soundtex.store.copying import ColumnsOnDemand, copy_statistics
from soundtex.store.reading import Store
from soundtex.store.rows import StoreRows
from soundtex.store.swapping import swapped
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array


@dataclass(frozen=True)
class Pruning:
    """What pruning drops: the rows outside the mask `keep`, and these `columns` of the user's.

    `typed` has a mask of the dropped cells that a person typed, for each variable that has any.
    """

    keep: Array
    columns: list[str]
    typed: dict[str, Array]

    @classmethod
    def of(
        cls, store: Store, dropped_rows: Array, source_columns: Mapping[str, object]
    ) -> "Pruning":
        """Drop these rows, and the columns that neither the source nor `annotate` has filled."""
        keep = np.ones(store.header.rows, bool)
        keep[dropped_rows] = False
        annotated = columns.annotated_cells(columns.read_fact(store, schema.ANNOTATED))
        dropped, typed = [], {}
        for variable, column in store.header.user_columns.items():
            is_annotated = annotated.get(variable, np.zeros(len(keep), bool))
            if column not in source_columns and not (is_annotated & keep).any():
                dropped.append(variable)
            lost = ~keep | (variable in dropped)
            if lost.any() and (cells := lost & (typed_cells(store, variable) | is_annotated)).any():
                typed[variable] = cells
        return cls(keep, dropped, typed)

    @property
    def drops_anything(self) -> bool:
        return bool(self.columns) or not self.keep.all()


def save_typed_cells(store: Store, pruning: Pruning) -> Location | None:
    """Write them beside the store, as a table that `annotate` takes, and return that file."""
    if not pruning.typed:
        return None
    rows = reduce(np.logical_or, pruning.typed.values())
    table = {name: columns.read_fact(store, name).filter(rows) for name in ("sound", "path")}
    for variable, cells in pruning.typed.items():
        table[variable] = columns.only_where(columns.read_cells(store, variable), cells).filter(
            rows
        )
    content, number = as_csv(list(table), _records(list(table.values()))), 1
    while True:
        file = store.path.with_name(f"{store.path.name}.pruned-{number}.csv")
        if not file.exists():
            with replacing(file) as partial:
                partial.write_bytes(content)
        if file.is_file() and file.stat().st_size == len(content) and file.read_bytes() == content:
            return file  # which a run that was killed may have written
        number += 1


def _records(table: list[pa.Array]) -> Iterator[tuple[object, ...]]:
    for blocks in zip(*map(texts.blocks, table), strict=True):
        yield from zip(*blocks, strict=True)


def pruned(store: StoreWriter, pruning: Pruning) -> AbstractContextManager[StoreWriter]:
    """Give the store, still locked, with only the rows and columns that are kept."""
    header, keep = store.header, pruning.keep
    kept = {
        name: column for name, column in header.user_columns.items() if name not in pruning.columns
    }

    def fill(copy: StoreWriter) -> None:
        ok = (store.read("status") == schema.OK)[keep]
        copy_statistics([(StoreRows(store), np.where(keep, keep.cumsum() - 1, -1))], ok, copy)
        values = ColumnsOnDemand(
            [*header.facts, *kept], lambda name: columns.read_column(store, name).filter(keep)
        )
        copy.create(int(keep.sum()), values, kept)
        copy_spools(store.path, copy.path)

    return swapped(store, header, fill)
