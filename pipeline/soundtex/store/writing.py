"""Changing a store so that it is whole at every moment. Only the lock's holder does this.

Each file is replaced in one step. A row goes back to `pending` before its statistics change, its
status is written last, and a new row or column exists once the header says so. Columns that must
change together are staged first, and one commit of the header then gives them all their new values.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from soundtex.errors import SoundtexError
from soundtex.locations import STORE_MARKER, Location
from soundtex.locations.files import (
    copy_file,
    for_each,
    move_all,
    remove_partials,
    remove_tree,
    write_atomically,
)
from soundtex.store import schema
from soundtex.store.arrays import StoredArray
from soundtex.store.reading import Store
from soundtex.store.schema import CHUNK_ROWS, COLUMN_ROWS, Header
from soundtex_core.arrays import Array

Column: TypeAlias = Any  # an array of NumPy's or of Arrow's
GENERATION_FACTS = ("sound", "path", "offset", "file_size", "file_mtime_ns")


def write_header(path: Location, header: Header) -> None:
    """Write the group's attributes, in one step."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": header.attributes()}
    write_atomically(path / STORE_MARKER, json.dumps(group, indent=2).encode())


class StoreWriter(Store):
    """A store under a lock. `still_held` raises if another run has taken that lock over."""

    def __init__(self, path: Location, still_held: Callable[[], None] = lambda: None) -> None:
        super().__init__(path)
        self.still_held = still_held

    def _is_as_opened(self, name: str) -> bool:
        return True  # as no other run can write

    def commit(self, **changes: Any) -> None:
        """Change these fields of the header, which makes new rows and columns exist."""
        header = replace(self.header, **changes)
        if header != self.header:
            self.still_held()
            write_header(self.path, header)
            self.header = header

    def repair(self) -> None:
        """Finish or undo what an interrupted run began, so that plain xarray opens the store."""
        self.still_held()
        for folder in (self.path, *(self.path / name for name in self.header.variables)):
            remove_partials(folder)
        if not self.header.rows:
            for name in self.header.user_columns:
                remove_tree(self.path / name)
            self.commit(user_columns={}, replacing=(), format=schema.FORMAT_VERSION)
            self._staged.clear()
            return
        if rechunked := self.rechunked():
            raise SoundtexError(
                f"{self.path}: another program has changed the chunks of {rechunked}, so soundtex "
                f"cannot add to it. To lay it out again: soundtex merge {self.path} NEW.zarr"
            )
        self._put_staged_in_place()
        self._resize(self.header.rows)

    def _resize(self, rows: int) -> None:
        def resize(name: str) -> None:
            self._arrays[name] = self.array(name).resized(rows)

        for_each(self.path, resize, self.header.variables)

    def append(self, count: int, values: Mapping[str, Column]) -> None:
        """Add rows, with a value in each of the user's columns. Facts not given are blank."""
        first, facts = self.header.rows, self.header.facts

        def fill(name: str) -> None:
            column = values[name] if name in values else facts[name].blanks(count)
            with self.errors_as_damage(name, writing=True):
                self.array(name).write_from(first, column)

        self._resize(first + count)
        for_each(self.path, fill, [*facts, *self.header.user_columns])
        self.commit(rows=first + count)

    def create(self, count: int, values: Mapping[str, Column], columns: Mapping[str, str]) -> None:
        """Give an empty store its arrays and its first rows. `columns` names the user's.

        `values` is as in `append`, and is asked for one column at a time. Any chunks of statistics
        that are in place already are kept.
        """
        self.commit(user_columns=dict(columns))  # so that `repair` knows their folders
        header = replace(self.header, generation=_next_generation(self.header, values))
        about = {"generation": header.generation}
        for dimension in schema.dimensions(header.model):
            labels = schema.labels(dimension)
            attributes = schema.described(dimension.description, dimension.units)
            sizes = {dimension.name: len(labels)}
            path = self.path / dimension.name
            array = StoredArray.create(path, labels.dtype, sizes, len(labels), attributes)
            array.write_from(0, labels)
        for statistic in header.model.statistics:
            sizes = {"sound": count} | dict(zip(statistic.dims, statistic.shape, strict=True))
            attributes = schema.described(statistic.description) | about
            StoredArray.create(self.path / statistic.name, "f4", sizes, CHUNK_ROWS, attributes)
        for name in (*header.facts, *columns):
            column = values[name] if name in values else header.facts[name].blanks(count)
            _write_column(self.path / name, header, name, column)
        self._arrays.clear()
        self.commit(rows=count, generation=header.generation)

    def write(self, rows: Array, values: Mapping[str, Column]) -> None:
        """Write these variables at these rows, which ascend. A status is written last."""
        if not len(rows):
            return
        self.still_held()

        def write_one(name: str) -> None:
            with self.errors_as_damage(name, writing=True):
                self.array(name).write(rows, values[name])

        for_each(self.path, write_one, [name for name in values if name != "status"])
        if "status" in values:
            write_one("status")

    def reset(self, rows: Array) -> None:
        """Make these rows pending, and tell open readers that their statistics will change."""
        facts, measured = self.header.facts, self.header.measured_facts
        self.write(rows, {"status": facts["status"].blanks(len(rows))})
        self.commit(revisions=self._revised([*self.header.statistics, *measured]))
        self.write(rows, {name: facts[name].blanks(len(rows)) for name in measured})

    def clear_chunk(self, name: str, row: int) -> None:
        """Put blanks in place of the chunk that has this row, without reading it."""
        array = self.array(name)
        chunk = row // array.chunk_shape[0]
        if name in self.header.statistics:
            array.chunk_file(chunk).unlink(missing_ok=True)
        else:
            array.write_chunk(chunk, self.header.facts[name].blanks(array.chunk_shape[0]).copy())

    def _revised(self, names: Iterable[str]) -> dict[str, int]:
        revisions = self.header.revisions
        return {**revisions, **{name: revisions.get(name, 0) + 1 for name in names}}

    def replace_chunks(self, files: Mapping[str, Location]) -> None:
        """Move chunks of statistics that workers have written into place, by their keys."""
        self.still_held()
        move_all((file, self.path / key) for key, file in files.items())

    def replace_columns(self, values: Mapping[str, Column], **changes: Any) -> None:
        """Replace or add whole columns and make `changes` to the header, all in one step."""
        header = replace(self.header, **changes)

        def stage(name: str) -> None:
            _write_column(self.path / header.staged_path(name), header, name, values[name])

        if not values:
            self.commit(**changes)
            return
        for_each(self.path, stage, values)
        # The marks of annotated cells say nothing of a sound, so an open reader may see new ones.
        existing = set(values) & set(self.header.variables) - {schema.ANNOTATED}
        self.commit(**changes, replacing=tuple(values), revisions=self._revised(sorted(existing)))
        self._put_staged_in_place()

    def _put_staged_in_place(self) -> None:
        """Copy the staged arrays over those that they replace, and then remove them."""

        def put(name: str) -> None:
            with self.errors_as_damage(name, writing=True):
                staged = StoredArray.open(self.path / self.header.staged_path(name))
                chunks = map(staged.chunk_file, staged.chunks_of(0, staged.shape[0]))
                (self.path / name).mkdir(exist_ok=True)
                for file in (*chunks, staged.path / STORE_MARKER):
                    copy_file(file, self.path / name / file.name)
            self._arrays.pop(name, None)

        for_each(self.path, put, self.header.replacing)
        self.commit(replacing=())
        self._staged.clear()
        for folder in (schema.STAGED, schema.OLD_STAGED):
            remove_tree(self.path / folder)


def _write_column(path: Location, header: Header, name: str, values: Column) -> None:
    """Write a whole fact or user's column, as an array of its own."""
    attributes = {"generation": header.generation} if header.generation else {}
    if fact := header.facts.get(name):
        dtype = np.dtype(fact.dtype)
        attributes = schema.described(fact.description, fact.units) | attributes
    else:
        dtype = np.asarray(values[:1]).dtype
    array = StoredArray.create(path, dtype, {"sound": len(values)}, COLUMN_ROWS, attributes)
    array.write_from(0, values)


def _next_generation(header: Header, values: Mapping[str, Column]) -> str:
    """Hash a store's first rows, so that a job always writes the same generation."""
    digest = hashlib.sha256(json.dumps(header.attributes(), sort_keys=True).encode())
    for name in GENERATION_FACTS:
        column = values[name]
        for start in range(0, len(column), COLUMN_ROWS):
            block = np.asarray(column[start : start + COLUMN_ROWS])
            digest.update("\0".join(block).encode() if block.dtype == object else block.tobytes())
    return digest.hexdigest()[:16]
