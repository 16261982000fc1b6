"""Carrying a plan out in the store: its rows before measuring, and their results after."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from soundtex.batches.analysis.plan import Plan, Stored, facts_of
from soundtex.batches.analysis.rows import Row
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pacing import PacedSaving
from soundtex.execution.pool import Failure
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.paths import locate, relative_to
from soundtex.sources.recordings import Measurement
from soundtex.store import schema
from soundtex.store.columns import update_columns
from soundtex.store.schema import CHUNK_ROWS, FACTS
from soundtex.store.writing import StoreWriter


def prepare_rows(
    store: StoreWriter, plan: Plan, rows: list[Row], catalogue: Catalogue, stored: Stored
) -> list[str]:
    """Make every row that is to be measured pending. Returns the user's columns that changed."""
    if catalogue.root != store.header.root:
        _move_root(store, plan, catalogue.root, stored)
    if plan.changed:
        reset = ("status", "message", *schema.MEASURED)
        blanks = {name: [FACTS[name].blank] * len(plan.changed) for name in reset}
        store.write(list(plan.changed), blanks | _facts(store, plan.changed.values()))
    columns = {
        name: values.take(pa.array([row.origin for row in rows], pa.int64())).to_pylist()
        for name, values in catalogue.columns.items()
    }
    changed = update_columns(store, columns, plan.places, store.header.rows + len(plan.new))
    if plan.new:
        store.append(len(plan.new), _facts(store, plan.new.values()))
    return changed


def _facts(store: StoreWriter, rows: Iterable[Row]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in facts_of(row).items():
            columns.setdefault(name, []).append(value)
    return {name: columns[name] for name in store.header.facts if name in columns}


def _move_root(store: StoreWriter, plan: Plan, root: Location, stored: Stored) -> None:
    """A row that the source no longer lists goes on naming its file, if that is still there."""
    paths = {place: row.entry.path for place, row in (plan.current | plan.unfinished).items()}
    left = {place: locate(store.header.root, stored["path"][place]) for place in plan.gone}
    left = {place: file for place, file in left.items() if file.exists()}
    # Absolute paths are right under either root, so they bridge the moment when it changes.
    whole = {p: locate(root, path) for p, path in paths.items() if path != stored["path"][p]} | left
    if whole:
        store.write(
            list(whole), {"path": [relative_to(Path("-"), file) for file in whole.values()]}
        )
    store.commit(root=root)
    if whole:
        store.write(list(whole), {"path": [relative_to(root, file) for file in whole.values()]})


class Results:
    """Gathers results and writes them a chunk at a time: once it is complete, or now and then."""

    def __init__(self, store: StoreWriter, rows: Iterable[int]) -> None:
        self._store = store
        self._awaited = Counter(row // CHUNK_ROWS for row in rows)
        self._chunks: dict[int, dict[int, Measurement | Failure]] = {}
        self._saving = PacedSaving(self._write_all)

    def add(self, row: int, result: Measurement | Failure) -> None:
        chunk = row // CHUNK_ROWS
        self._chunks.setdefault(chunk, {})[row] = result
        self._awaited[chunk] -= 1
        if not self._awaited[chunk]:
            with uninterrupted():
                self._write(chunk)
        elif isinstance(result, Measurement):
            self._saving.if_due()

    def save(self) -> None:
        self._saving.now()

    def _write_all(self) -> None:
        for chunk in list(self._chunks):
            self._write(chunk)

    def _write(self, chunk: int) -> None:
        results = dict(sorted(self._chunks.pop(chunk).items()))
        good = [None if isinstance(result, Failure) else result for result in results.values()]
        values: dict[str, Any] = {}
        for statistic in self._store.header.model.statistics:
            none = np.full(statistic.shape, np.nan, np.float32)
            values[statistic.name] = [m.statistics[statistic.name] if m else none for m in good]
        for name in schema.MEASURED:
            values[name] = [getattr(m, name) if m else FACTS[name].blank for m in good]
        values["message"] = [_message(result) for result in results.values()]
        values["status"] = [schema.OK if m else schema.FAILED for m in good]
        self._store.write(list(results), values)


def _message(result: Measurement | Failure) -> str:
    text = result.cause if isinstance(result, Failure) else "; ".join(result.warnings)
    return text.encode("utf-8", "backslashreplace").decode()
