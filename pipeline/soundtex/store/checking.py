"""Finding damage in a store: quickly before each use, or by reading all of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from soundtex.locations.files import file_sizes, for_each, in_parallel
from soundtex.store import chunks, schema
from soundtex.store.arrays import StoredArray
from soundtex.store.reading import Store
from soundtex.store.schema import CHUNK_ROWS, DamageError
from soundtex_core.arrays import Array

WRONG_CHECKSUM = "its statistics do not match their checksum"
NO_VALUES = "its statistics are missing"


@dataclass(frozen=True)
class Damage:
    """Some damaged rows and why. `variable` is set if a chunk of it cannot be read at all."""

    rows: Array
    cause: str
    variable: str | None = None


def check_quickly(store: Store) -> None:
    """Raise if any chunk is missing or empty, or if the first or last one is wrong."""
    header = store.header
    if not header.rows:
        return
    _check_labels(store)
    ok = store.read("status") == schema.OK
    measured = np.unique(np.flatnonzero(ok) // CHUNK_ROWS).tolist()

    def check_array(name: str) -> None:
        array = store.array(name)
        if not array.has_our_layout:
            return
        is_statistic = name in header.statistics
        needed = np.unique(np.flatnonzero(ok | (not is_statistic)) // array.chunk_shape[0]).tolist()
        with store.errors_as_damage(name):
            sizes = file_sizes(array.path)
        for chunk in needed:
            is_end = chunk in (needed[0], needed[-1]) and not is_statistic
            if is_end or not sizes.get(array.chunk_file(chunk).name):
                _read_chunk(store, name, chunk)

    for_each(store.path, check_array, header.variables)
    for chunk in {*measured[:1], *measured[-1:]}:
        rows = slice(chunk * CHUNK_ROWS, (chunk + 1) * CHUNK_ROWS)
        for damage in _damaged_statistics(store, chunk, ok[rows], _checksums(store, rows)):
            row = "" if damage.variable else f"row {damage.rows[0]:,}: "
            raise store.damaged(row + damage.cause)


def find_damage(store: Store, advance: Callable[[int], None]) -> list[Damage]:
    """Read every chunk, and compare each row with its checksum. `advance` counts the rows."""
    header, found = store.header, list[Damage]()
    if not header.rows:
        return found
    _check_labels(store)
    store.open_arrays()
    ok, checksums = np.zeros(header.rows, bool), np.full(header.rows, -1)
    for name in (*header.facts, *header.user_columns):
        size = store.array(name).chunk_shape[0]
        for chunk in store.array(name).chunks_of(0, header.rows):
            rows = np.arange(chunk * size, min((chunk + 1) * size, header.rows))
            try:
                values = _read_chunk(store, name, chunk)
            except DamageError as error:
                found.append(Damage(rows, error.what, name))
                continue
            if name == "status":
                ok[rows] = values == schema.OK
            elif name == schema.CHECKSUM:
                checksums[rows] = values
            elif name == "sound" and (values == "").any():
                found.append(Damage(rows[values == ""], "it has lost its id", name))
    for start in range(0, header.rows, CHUNK_ROWS):
        some = slice(start, start + CHUNK_ROWS)
        if ok[some].any():
            found += _damaged_statistics(store, start // CHUNK_ROWS, ok[some], checksums[some])
        advance(len(ok[some]))
    return found


def _check_labels(store: Store) -> None:
    """Raise unless the coordinates, such as each channel's centre, are the model's."""
    for dimension in schema.dimensions(store.header.model):
        with store.errors_as_damage(dimension.name):
            array = StoredArray.open(store.path / dimension.name)
            labels = array.read(0, array.shape[0])
        if not np.array_equal(labels.tolist(), dimension.labels):
            raise store.damaged(f"{dimension.name} has the wrong labels")


def _read_chunk(store: Store, name: str, chunk: int) -> Array:
    """Read the rows of a chunk that must exist."""
    array = store.array(name)
    values = store.read(
        name, slice(chunk * array.chunk_shape[0], (chunk + 1) * array.chunk_shape[0])
    )
    if name in store.header.statistics and not array.chunk_file(chunk).exists():
        raise store.damaged(f"{name}/{array.chunk_file(chunk).name} is missing")
    return values


def _checksums(store: Store, rows: slice) -> Array:
    """Read some rows' checksums, which are -1 in a store from before format 3."""
    if schema.CHECKSUM in store.header.facts:
        return store.read(schema.CHECKSUM, rows)
    return np.full(len(range(store.header.rows)[rows]), -1)


def _damaged_statistics(store: Store, chunk: int, ok: Array, checksums: Array) -> list[Damage]:
    """Check those rows of one chunk of statistics that are `ok`."""
    rows, names = chunk * CHUNK_ROWS + np.flatnonzero(ok), store.header.statistics

    def read(name: str) -> Array | Damage:
        try:
            values = store.read(name, slice(chunk * CHUNK_ROWS, (chunk + 1) * CHUNK_ROWS))
        except DamageError as error:
            return Damage(rows, error.what, name)
        if np.isnan(values[(ok, *[0] * (values.ndim - 1))]).all():
            return Damage(rows, f"{name} has no values for rows that are ok", name)
        return values if ok.all() else values[ok]

    results = dict(zip(names, in_parallel(read, names), strict=True))
    statistics = {name: v for name, v in results.items() if not isinstance(v, Damage)}
    if len(statistics) < len(results):
        return [result for result in results.values() if isinstance(result, Damage)][:1]
    known = checksums[ok] >= 0
    wrong = known & (chunks.checksums(store.header.model, statistics) != checksums[ok])
    blank = np.zeros(len(rows), bool)
    if not known.all():
        for values in statistics.values():
            blank |= ~known & np.isnan(values).reshape(len(rows), -1).any(1)
    causes = ((wrong, WRONG_CHECKSUM), (blank, NO_VALUES))
    return [Damage(rows[mask], cause) for mask, cause in causes if mask.any()]
