"""Changing a store so that it is whole at every moment. Only the lock's holder does this.

Each file is replaced in one step. A row goes back to `pending` before anything else of it changes,
its status is written last, and a new row or column exists once the attributes say so.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import zarr

from soundtex.errors import SoundtexError
from soundtex.locations import STORE_MARKER, Location, Url
from soundtex.locations.files import (
    in_parallel,
    move_all,
    remove_partials,
    remove_tree,
    write_atomically,
)
from soundtex.locations.zarr_stores import zarr_store
from soundtex.store import schema
from soundtex.store.reading import COMPRESSOR, Store
from soundtex.store.schema import CHUNK_ROWS, COLUMN_ROWS, Fact, Header
from soundtex_core.arrays import Array

Column: TypeAlias = Any  # a list, or an array of NumPy's, Arrow's or Zarr's
BLOCK_ROWS = 8 * COLUMN_ROWS


def write_header(path: Location, header: Header) -> None:
    """Write the group's attributes, in one step."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": header.attributes()}
    write_atomically(path / STORE_MARKER, json.dumps(group, indent=2).encode())


class StoreWriter(Store):
    """A store under a lock. `still_held` raises if another run has taken that lock over."""

    def __init__(self, path: Location, still_held: Callable[[], None] = lambda: None) -> None:
        super().__init__(path)
        self.still_held = still_held

    def commit(self, **changes: Any) -> None:
        """Change these fields of the header, which makes new rows and columns exist."""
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
        if name := self.rechunked():
            raise SoundtexError(
                f"{self.path}: another program has changed the chunks of {name}, "
                "so soundtex cannot add to it. Analyze into a new store"
            )
        self._finish_replacing()
        self._resize(self.header.rows)

    def _create_arrays(self) -> None:
        for dimension in schema.dimensions(self.header.model):
            labels = schema.labels(dimension)
            about = schema.described(dimension.description, dimension.units)
            array = self._create(dimension.name, labels.dtype, {dimension.name: len(labels)}, about)
            array[:] = labels
        for statistic in self.header.model.statistics:
            sizes = {"sound": 0} | dict(zip(statistic.dims, statistic.shape, strict=True))
            self._create(statistic.name, np.float32, sizes, schema.described(statistic.description))
        for name, fact in self.header.facts.items():
            self._create_fact(name, fact, 0)

    def _create_fact(self, name: str, fact: Fact, rows: int) -> "zarr.Array[Any]":
        about = schema.described(fact.description, fact.units)
        return self._create(name, fact.dtype, {"sound": rows}, about)

    def _create(
        self, name: str, dtype: Any, sizes: dict[str, int], attributes: dict[str, Any]
    ) -> "zarr.Array[Any]":
        self._arrays.pop(name, None)
        (self.path / name / STORE_MARKER).unlink(missing_ok=True)
        kind = np.dtype(dtype).kind
        rows = CHUNK_ROWS if name in self.header.statistics else COLUMN_ROWS
        return zarr.create_array(
            zarr_store(self.path / name),
            shape=tuple(sizes.values()),
            chunks=tuple(rows if dim == "sound" else size for dim, size in sizes.items()),
            dtype=str if kind == "O" else dtype,
            fill_value=np.nan if kind == "f" else None,
            compressors=COMPRESSOR,
            chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk
            dimension_names=tuple(sizes),
            attributes=attributes,
            config={"write_empty_chunks": True},
        )

    def _for_each(self, names: Iterable[str], action: Callable[[str], object]) -> None:
        """Act on each array: side by side in object storage, where requests mostly wait."""
        if isinstance(self.path, Url):
            in_parallel(action, names)
        else:
            for name in names:
                action(name)

    def _resize(self, rows: int) -> None:
        def resize(name: str) -> None:
            array = self.array(name)
            if array.shape[0] != rows:
                array.resize((rows, *array.shape[1:]))

        self._for_each(self.header.variables, resize)

    def append(self, count: int, values: Mapping[str, Column]) -> None:
        """Add rows, with blanks for the facts not given. Set the user's columns for them first."""
        first, facts = self.header.rows, self.header.facts

        def fill(name: str) -> None:
            _fill(self.array(name), first, values.get(name, facts[name].blanks(count)))

        self._resize(first + count)
        self._for_each(facts, fill)
        self.commit(rows=first + count)

    def write(self, rows: Sequence[int] | Array, values: Mapping[str, Column]) -> None:
        """Write these variables at these rows, with a status first if it is pending, else last."""
        self.still_held()
        indexes = np.asarray(rows, np.int64)

        def write_one(name: str) -> None:
            array = self.array(name)
            for start in range(0, len(indexes), BLOCK_ROWS):
                block = slice(start, start + BLOCK_ROWS)
                with self.errors_as_damage(
                    name, writing=True
                ):  # the rest of each chunk is put back
                    array.set_orthogonal_selection(
                        indexes[block], _block(array, values[name][block])
                    )

        status = ["status"] * ("status" in values and len(indexes) > 0)
        resets = status and np.asarray(values["status"][:1])[0] == schema.PENDING
        others = [name for name in values if name != "status"]
        for names in (status, others) if resets else (others, status):
            self._for_each(names, write_one)

    def replace_chunks(self, files: Mapping[str, Location]) -> None:
        """Move chunks of statistics that workers have written into place, by their keys."""
        self.still_held()
        move_all((file, self.path / key) for key, file in files.items())

    def add_facts(self, values: Mapping[str, Column], **changes: Any) -> None:
        """Commit `changes` to the header that call for more facts, with their values so far."""
        facts = replace(self.header, **changes).facts
        if taken := {name.casefold() for name in self.header.user_columns} & set(values):
            raise SoundtexError(f"{self.path}: a column of yours is named {min(taken)}; rename it")

        def add(name: str) -> None:
            _fill(self._create_fact(name, facts[name], self.header.rows), 0, values[name])

        self._for_each(values, add)
        self.commit(**changes)

    def set_column(self, variable: str, column: str, values: Column) -> None:
        """Add or replace a user's column. Its type may change, so it goes by way of a copy."""
        self._write_column(schema.COLUMN_COPY, values, len(values))
        self.commit(user_columns={**self.header.user_columns, variable: column}, replacing=variable)
        self._finish_replacing()

    def _write_column(self, name: str, values: Column, rows: int) -> None:
        dtype = np.asarray(values[:1]).dtype
        array = self._create(name, object if dtype.kind in "TU" else dtype, {"sound": rows}, {})
        _fill(array, 0, values, rows)

    def _finish_replacing(self) -> None:
        """Copy `COLUMN_COPY` over the column that it replaces, if any, and remove it."""
        if variable := self.header.replacing:
            copy = self.array(variable)
            self._write_column(variable, copy, copy.shape[0])
            self.commit(replacing=None)
        self._arrays.pop(schema.COLUMN_COPY, None)
        remove_tree(self.path / schema.COLUMN_COPY)


def _block(array: "zarr.Array[Any]", values: Column) -> Array:
    return np.asarray(values, object if array.dtype.kind == "T" else array.dtype)


def _fill(array: "zarr.Array[Any]", first: int, values: Column, count: int | None = None) -> None:
    """Write from row `first`, a block at a time, as text takes a Python object a value."""
    for start in range(0, len(values) if count is None else count, BLOCK_ROWS):
        block = _block(array, values[start : start + BLOCK_ROWS])
        array[first + start : first + start + len(block)] = block
