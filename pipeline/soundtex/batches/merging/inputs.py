"""The chosen rows of many stores or Datasets, read one column at a time and end to end."""

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from soundtex.analyses.descriptors import DISTANCE, descriptor_names
from soundtex.analyses.sound_table import SHOWN_FACTS
from soundtex.batches.analysis.excerpts import ExcerptOptions
from soundtex.locations import Location, absolute, location
from soundtex.parts import Part
from soundtex.sources import names, places
from soundtex.sources.manifests.cells import as_text, stored_column
from soundtex.sources.texts import TEXT, in_one_piece
from soundtex.store import columns, schema
from soundtex.store.rows import Rows, StoreRows
from soundtex.store.schema import Fact, Header
from soundtex_core.arrays import Array


@dataclass(frozen=True, eq=False)
class Input:
    """The rows of one store or Dataset that the mask `chosen` marks."""

    rows: Rows
    chosen: Array

    @cached_property
    def header(self) -> Header:
        """The store's own, or else one that describes the Dataset."""
        if isinstance(self.rows, StoreRows):
            return self.rows.store.header
        attributes, default = self.rows.attributes, json.dumps(ExcerptOptions().as_stored())
        named = json.loads(attributes.get("user_columns", "{}"))
        by_channel = bool(attributes.get("has_audio_channel"))
        own = {*schema.FACTS, *(["audio_channel"] if by_channel else [])}
        if "soundtex_format" in attributes and not self._has_stored_descriptors:  # as `export` has
            own |= {*descriptor_names(self.rows.model), DISTANCE, *SHOWN_FACTS} - set(named)
        root = attributes.get("root")
        return Header(
            self.rows.model,
            json.loads(attributes.get("options", default)),
            location(names.unescape(root)) if root else absolute("."),
            self.rows.count,
            {name: named.get(name, name) for name in self.rows.columns if name not in own},
            has_audio_channel=by_channel,
        )

    @property
    def _has_stored_descriptors(self) -> bool:
        return any(str(name).startswith(schema.OWN_PREFIX) for name in self.rows.dataset.variables)

    @property
    def part(self) -> Part | None:
        return Part.parse(self.header.part) if self.header.part else None

    def fact(self, name: str, fact: Fact) -> pa.Array:
        """Read a fact, which is blank if these rows lack it. A Dataset's rows are ok by default."""
        if isinstance(self.rows, StoreRows) and name in self.header.facts:
            return self._from_store(name)
        if name == "status" and name not in self.rows.columns:
            values = np.full(self.rows.count, schema.OK, object)
        elif isinstance(self.rows, StoreRows) or name not in self.header.facts:
            values = fact.blanks(self.rows.count)
        else:
            shown = next((n for n, stored in SHOWN_FACTS.items() if stored == name), "")
            was_exported = shown in self.rows.columns and shown not in self.header.user_columns
            values = self.rows.read(shown) if was_exported else self.rows.fact(name)
        return columns.as_arrow(values[self.chosen].astype(fact.dtype))

    def variable_of(self, column: str) -> str | None:
        """Find the variable that holds a user's column, by that column's name in its source."""
        return self._variables.get(column)

    @cached_property
    def _variables(self) -> dict[str, str]:
        return {column: variable for variable, column in self.header.user_columns.items()}

    def cells(self, column: str) -> pa.Array:
        """Read a user's column, with nulls where it has no value, or if these rows lack it."""
        if (variable := self.variable_of(column)) is None:
            return pa.nulls(int(self.chosen.sum()), TEXT)
        if isinstance(self.rows, StoreRows):
            return columns.gaps_as_nulls(self._from_store(variable))
        values = self.rows.read(variable)[self.chosen]
        try:
            cells = pa.array(values, from_pandas=True)
        except pa.ArrowException:  # values of several types
            cells = pa.array(map(as_text, values), TEXT)
        return columns.gaps_as_nulls(in_one_piece(stored_column(cells)))

    def _from_store(self, name: str) -> pa.Array:
        assert self.rows.store
        values = columns.read_column(self.rows.store, name).filter(self.chosen)
        self.rows.store.close_arrays()
        return values


@dataclass(frozen=True)
class Inputs:
    """Several inputs as one long table, for a store that will have this `header`."""

    each: list[Input]
    header: Header

    def fact(self, name: str) -> pa.Array:
        """Read a fact of all the inputs. Paths are spelt for the new store's root."""
        fact = self.header.facts.get(name) or schema.ALL_FACTS[name]
        pieces = [one.fact(name, fact) for one in self.each]
        if name == "path":
            roots = (one.header.root for one in self.each)
            pieces = [self._rebased(*pair) for pair in zip(pieces, roots, strict=True)]
        return pa.concat_arrays(pieces)

    def _rebased(self, paths: pa.Array, root: Location) -> pa.Array:
        return places.rebased(paths, root, self.header.root)

    def cells(self, column: str) -> pa.Array:
        """Read a user's column of all the inputs, in the one type that holds its values."""
        return pa.concat_arrays(columns.in_one_type([one.cells(column) for one in self.each]))

    def for_each_row(self, values: list[int] | list[bool] | Array) -> Array:
        """Repeat each input's value for each of its rows."""
        return np.repeat(values, [int(one.chosen.sum()) for one in self.each])
