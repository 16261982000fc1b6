"""Readying a store for a run: upgrading an older format, and setting damaged rows aside."""

from functools import partial

import numpy as np

from soundtex.analyses.descriptors import descriptor_names
from soundtex.batches.analysis import tasks
from soundtex.batches.pairing import FILE_VERSION
from soundtex.errors import SoundtexError
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.store import schema
from soundtex.store.checking import Damage, find_damage
from soundtex.store.reading import Store
from soundtex.store.schema import CHUNK_ROWS, OWN_PREFIX
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array

CHECKSUM_SECONDS, DESCRIBING_SECONDS = 0.05, 0.1  # for one chunk


def upgrade(store: StoreWriter, pool: Pool, show_progress: bool) -> None:
    """Add what formats 1 and 2 lack, from the stored statistics: descriptors and checksums."""
    header, ok = store.header, store.read("status") == schema.OK
    if header.format == schema.FORMAT_VERSION and header.descriptors:
        return
    descriptors, describes = tuple(descriptor_names(header.model)), not header.descriptors
    values = {OWN_PREFIX + name: np.full(len(ok), np.nan) for name in descriptors if describes}
    if header.format < schema.FORMAT_VERSION:
        values |= {
            name: fact.blanks(len(ok)).copy() for name, fact in schema.TRACKING_FACTS.items()
        }
    header.require_free(values, store.path)
    rows = np.flatnonzero(ok)
    groups = np.split(rows, np.flatnonzero(np.diff(rows // CHUNK_ROWS)) + 1)
    chunks = [(int(group[0]) // CHUNK_ROWS, group) for group in groups if len(group)]
    task = partial(tasks.facts_of_chunk, store.path, header.model, describes)
    seconds = DESCRIBING_SECONDS if describes else CHECKSUM_SECONDS
    total = seconds * len(chunks)
    pool = pool if total > 1 else Pool(0, None)
    with progress("Upgrading", len(rows), "sounds", show_progress) as advance:
        for chunk, result in pool.map(task, chunks, lambda _: seconds, len(chunks), total):
            found = task(chunk) if isinstance(result, Failure) else result  # out of its reach
            for name in found.keys() & values.keys():
                values[name][chunk[1]] = found[name]
            advance(len(chunk[1]))
    with uninterrupted():
        store.replace_columns(values, descriptors=descriptors, format=schema.FORMAT_VERSION)


def damage_to_mend(store: Store, show_progress: bool) -> tuple[list[Damage], Array]:
    """Read the whole store, and return its damage and the damaged rows.

    Raise if something is damaged that the recordings cannot give again, such as ids or notes.
    """
    with progress("Checking", store.header.rows, "sounds", show_progress) as advance:
        found = find_damage(store, advance)
    header = store.header
    measured = {None, "status", *header.statistics, *header.measured_facts}
    listed = {*FILE_VERSION, "file_duration", schema.GONE, schema.POSITION}
    for damage in found:
        if damage.variable not in measured | listed:
            raise SoundtexError(
                f"{store.path}: the store is damaged: {damage.cause}. Measuring cannot bring "
                f"{damage.variable} back, so restore it from a backup, or analyze into a new store"
            )
    return found, np.unique(np.concatenate([np.empty(0, int), *(d.rows for d in found)]))


def set_aside(store: StoreWriter, found: list[Damage], rows: Array) -> None:
    """Make the damaged rows pending, and clear the chunks that cannot be read."""
    unreadable = [(damage.variable, int(damage.rows[0])) for damage in found if damage.variable]
    with uninterrupted():
        for variable, row in unreadable:
            if variable == "status":
                store.clear_chunk(variable, row)
        store.write(rows, {"status": schema.FACTS["status"].blanks(len(rows))})
        for variable, row in unreadable:
            store.clear_chunk(variable, row)
        store.reset(rows)
