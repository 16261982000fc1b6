"""Changing a store so that it is whole at every moment. Only the lock's holder does this.

Each file is replaced in one step. A row goes back to `pending` before anything else of it changes,
its status is written last, and a new row or column exists once the attributes say so.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec

from soundtex.locations import Location
from soundtex.locations.files import remove_partials, remove_tree, write_atomically
from soundtex.locations.markers import STORE_MARKER
from soundtex.locations.zarr_stores import zarr_store
from soundtex.store import schema
from soundtex.store.reading import Store
from soundtex.store.schema import CHUNK_ROWS, COLUMN_ROWS, FACTS, Header
from soundtex_core.arrays import Array


def write_header(path: Location, header: Header) -> None:
    group = {"zarr_format": 3, "node_type": "group", "attributes": header.attributes()}
    write_atomically(path / STORE_MARKER, json.dumps(group, indent=2).encode())


class StoreWriter(Store):
    def __init__(self, path: Location, still_held: Callable[[], None] = lambda: None) -> None:
        super().__init__(path)
        self.still_held = still_held

    def commit(self, **changes: Any) -> None:
        self.still_held()
        header = replace(self.header, **changes)
        write_header(self.path, header)
        self.header = header

    def repair(self) -> None:
        """Finish or undo what an interrupted run began, so that plain xarray opens the store."""
        self.still_held()
        for folder in (self.path, *(self.path / name for name in self.header.variables)):
            remove_partials(folder)
        if not self.header.rows:
            self._create_arrays()
        self._unstage()
        self._resize(self.header.rows)

    def _create_arrays(self) -> None:
        for dimension in schema.dimensions(self.header.model):
            labels = schema.labels(dimension)
            about = schema.described(dimension.description, dimension.units)
            self._create(dimension.name, labels.dtype, {dimension.name: len(labels)}, about)[:] = (
                labels
            )
        for statistic in self.header.model.statistics:
            sizes = {"sound": 0} | dict(zip(statistic.dims, statistic.shape, strict=True))
            self._create(statistic.name, np.float32, sizes, schema.described(statistic.description))
        for name in self.header.facts:
            fact = FACTS[name]
            self._create(
                name, fact.dtype, {"sound": 0}, schema.described(fact.description, fact.units)
            )

    def _create(
        self, name: str, dtype: Any, sizes: dict[str, int], attributes: dict[str, Any]
    ) -> "zarr.Array[Any]":
        self._arrays.pop(name, None)
        (self.path / name / STORE_MARKER).unlink(missing_ok=True)
        kind, rows = (
            np.dtype(dtype).kind,
            CHUNK_ROWS if name in self.header.statistics else COLUMN_ROWS,
        )
        return zarr.create_array(
            zarr_store(self.path / name),
            shape=tuple(sizes.values()),
            chunks=tuple(rows if dim == "sound" else size for dim, size in sizes.items()),
            dtype=str if kind == "O" else dtype,
            fill_value=np.nan if kind == "f" else None,
            compressors=ZstdCodec(level=1, checksum=True),
            chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk
            dimension_names=tuple(sizes),
            attributes=attributes,
            config={"write_empty_chunks": True},
        )

    def _resize(self, rows: int) -> None:
        for name in self.header.variables:
            array = self.array(name)
            if array.shape[0] != rows:
                array.resize((rows, *array.shape[1:]))

    def append(self, count: int, values: Mapping[str, Sequence[Any] | Array]) -> None:
        """Add rows, with blanks for the facts not given. Set the user's columns for them first."""
        first, rows = self.header.rows, self.header.rows + count
        self._resize(rows)
        for name in self.header.facts:
            column = values[name] if name in values else [FACTS[name].blank] * count
            self.array(name)[first:] = np.asarray(column, FACTS[name].dtype)
        self.commit(rows=rows)

    def write(self, rows: Sequence[int], values: Mapping[str, Sequence[Any] | Array]) -> None:
        """Write these variables in the order given."""
        self.still_held()
        for name, column in values.items():
            array = self.array(name)
            dtype = FACTS[name].dtype if name in FACTS else array.dtype
            with self.reading(name, writing=True):  # the rest of each chunk is read and put back
                array.set_orthogonal_selection(np.asarray(rows), np.asarray(column, dtype))

    def set_column(self, variable: str, column: str, values: Array) -> None:
        """Add or replace a user's column. Its type may change, so it goes by way of a copy."""
        self._write_column(schema.STAGING, values)
        self.commit(user_columns={**self.header.user_columns, variable: column}, staged=variable)
        self._unstage()

    def _write_column(self, name: str, values: Array) -> None:
        self._create(name, values.dtype, {"sound": len(values)}, {})[:] = values

    def _unstage(self) -> None:
        if variable := self.header.staged:
            values = np.asarray(self.array(variable)[:])
            self._write_column(
                variable, values.astype(object) if values.dtype.kind == "T" else values
            )
            self.commit(staged=None)
        self._arrays.pop(schema.STAGING, None)
        remove_tree(self.path / schema.STAGING)
