"""The user's columns of a merged store: each row's value, from the rows that it stands for."""

from collections import Counter

import numpy as np
import pyarrow as pa

from soundtex.batches.merging.inputs import Inputs
from soundtex.batches.merging.rows import MergedRows
from soundtex.batches.pairing import same
from soundtex.sources import places
from soundtex.sources.texts import TEXT, as_numpy
from soundtex.store import columns, schema
from soundtex_core.arrays import Array

# Where a cell came from. The lowest number wins, and then the first input.
SET_IN_EARLIER_STORE, SET_IN_INPUT, FROM_SOURCE, FROM_EARLIER_STORE, FROM_FOLDER = range(5)


class MergedCells:
    """Makes the columns one at a time. `conflicts` counts, for each, the values that lost."""

    def __init__(self, inputs: Inputs, rows: MergedRows, has_earlier_store: bool) -> None:
        self._inputs, self._rows = inputs, rows
        self._is_earlier = np.arange(len(inputs.each)) == len(inputs.each) - has_earlier_store
        marks = schema.TRACKING_FACTS[schema.ANNOTATED]
        self._annotated = [
            columns.annotated_cells(one.fact(schema.ANNOTATED, marks)) for one in inputs.each
        ]
        self.conflicts = Counter[str]()
        self.names: dict[str, str] = {}  # variable: name in the source
        header = inputs.header
        taken = {*header.variables, *(d.name for d in schema.dimensions(header.model))}
        earlier_first = sorted(
            range(len(inputs.each)), key=lambda index: not self._is_earlier[index]
        )
        named = (inputs.each[index].header.user_columns.values() for index in earlier_first)
        for column in dict.fromkeys(column for some in named for column in some):
            variable = schema.variable_for(column, taken)
            self.names[variable] = column
            taken.add(variable)

    def _is_annotated(self, column: str, mark: str = "") -> Array:
        """Mark the cells of all the inputs that `annotate` has set."""
        return np.concatenate(
            [
                annotated.get(
                    (one.variable_of(column) or "") + mark, np.zeros(one.chosen.sum(), bool)
                )
                for one, annotated in zip(self._inputs.each, self._annotated, strict=True)
            ]
        )

    def marks(self) -> Array:
        """Make the fact `ANNOTATED`."""
        count, goes_to = len(self._rows.kept), self._rows.goes_to
        masks = {
            variable: np.bincount(goes_to[self._is_annotated(column)], minlength=count) > 0
            for variable, column in (self.names.items() if any(self._annotated) else ())
        }
        for variable in list(
            masks
        ):  # a label stays the model's unless a person set it in any input
            column = self.names[variable]
            by_person = self._is_annotated(column) & ~self._is_annotated(column, schema.MODEL_MARK)
            is_persons = np.bincount(goes_to[by_person], minlength=count) > 0
            masks[variable + schema.MODEL_MARK] = masks[variable] & ~is_persons
        return columns.as_marks({name: mask for name, mask in masks.items() if mask.any()}, count)

    def column(self, variable: str) -> pa.Array:
        """Make one column."""
        inputs, rows, name = self._inputs, self._rows, self.names[variable]
        cells, annotated = inputs.cells(name), self._is_annotated(name)
        is_earlier = inputs.for_each_row(self._is_earlier)
        origin = np.where(is_earlier, FROM_EARLIER_STORE, FROM_SOURCE)
        if name == "label" and cells.type == TEXT:
            no_manifest = inputs.for_each_row([not one.header.tables for one in inputs.each])
            folders = places.folder_labels(inputs.header.root, inputs.fact("path"))
            origin[(no_manifest | is_earlier) & same(cells, folders)] = FROM_FOLDER
        origin[annotated] = np.where(is_earlier, SET_IN_EARLIER_STORE, SET_IN_INPUT)[annotated]

        # An input's empty cell replaces the earlier store's, if that input has the column.
        has_column = inputs.for_each_row([one.variable_of(name) is not None for one in inputs.each])
        counts = as_numpy(cells.is_valid()) & (annotated | ~rows.renamed)
        is_emptied = np.isin(
            rows.goes_to, rows.goes_to[has_column & ~is_earlier & ~counts & ~rows.renamed]
        )
        candidates = np.flatnonzero(counts & ~(is_earlier & ~annotated & is_emptied))
        candidates = candidates[np.argsort(origin[candidates], kind="stable")]
        targets, first = np.unique(rows.goes_to[candidates], return_index=True)
        winner = np.full(len(rows.kept), -1)
        winner[targets] = candidates[first]

        winners = winner[rows.goes_to[candidates]]
        rivals = (candidates != winners) & (origin[candidates] <= FROM_SOURCE)
        rivals &= annotated[candidates] == annotated[winners]
        lost = ~same(cells.take(candidates[rivals]), cells.take(winners[rivals]))
        self.conflicts[variable] = int(lost.sum())
        return columns.filled(columns.storable(cells.take(pa.array(winner, mask=winner < 0))))
