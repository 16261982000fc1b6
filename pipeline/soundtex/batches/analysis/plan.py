"""Joining the wanted rows with a store's facts, and making pending what has to be measured."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.analysis.rows import PROBE_SCHEMA
from soundtex.locations import Location
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.manifests.finding import could_mean, loose_stems
from soundtex.sources.paths import locate
from soundtex.sources.texts import as_numpy, joined
from soundtex.store import schema
from soundtex.store.columns import read_column, update_columns
from soundtex.store.reading import Store
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array

# What is known of a row before it is measured. If any of it changes, so does the row.
IDENTITY = (
    "sound",
    "path",
    "offset",
    "requested_duration",
    "audio_channel",
    "file_size",
    "file_mtime_ns",
    "file_duration",
)


@dataclass(frozen=True)
class Plan:
    """Where each wanted row goes in the store. The masks have a value for each wanted row."""

    row_index: Array
    new: Array
    changed: Array  # to go back to pending
    unfinished: Array  # pending or failed, and otherwise as they were
    current: Array
    gone: Array  # indexes of the store's rows that have left the source or the disk
    out_of_reach: Array  # and of those that perhaps have not, which are never pruned


def stored_facts(store: Store) -> pa.Table:
    """Read the store's `IDENTITY`, as far as it has it, and whether each row is ok or failed."""
    facts = {name: read_column(store, name) for name in IDENTITY if name in store.header.facts}
    status = read_column(store, "status")
    return pa.table(
        facts | {value: pc.equal(status, value) for value in (schema.OK, schema.FAILED)}
    )


def stored_probes(store: Store, stored: pa.Table, entries: pa.Table, by_channel: bool) -> pa.Table:
    """Return the length and audio channels that a store has for each file that is unchanged."""
    now = entries.select(["file_size", "file_mtime_ns"])
    now = now.take(pc.index_in(stored["path"], entries["path"]))
    known = _same(stored["file_size"], now["file_size"].fill_null(-2))
    known &= _same(stored["file_mtime_ns"], now["file_mtime_ns"].fill_null(0))
    channels, seconds = store.read("audio_channels"), np.full(len(stored), np.nan)
    if "file_duration" in stored.column_names:
        seconds = as_numpy(stored["file_duration"])
        known &= ~np.isnan(seconds)
    if by_channel:
        known &= channels > 0
    return pa.table([stored["path"], seconds, channels], PROBE_SCHEMA).filter(known)


def make_plan(rows: pa.Table, catalogue: Catalogue, stored: pa.Table, old_root: Location) -> Plan:
    """Sort the wanted `rows` into new, changed, unfinished and current, by the `stored` facts."""
    row_index = _match(rows, stored)
    new = row_index < 0
    row_index[new] = len(stored) + np.arange(new.sum())
    old, same, ok = np.flatnonzero(~new), np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    ok[old], same[old] = as_numpy(stored[schema.OK])[row_index[old]], True
    for name in set(IDENTITY) & set(stored.column_names):
        now, before = rows[name].take(old), stored[name].take(row_index[old])
        equal = _same(now, before)
        if name == "path" and not equal.all():  # it may be the same file, from another root
            equal |= _same(_absolute(catalogue.root, now), _absolute(old_root, before))
        same[old] &= equal

    inaccessible, missing = ok & (as_numpy(rows["file_size"]) < 0), as_numpy(rows["missing"])
    unlisted = np.ones(len(stored), bool)
    unlisted[row_index[old]] = False
    unlisted = np.flatnonzero(unlisted)
    paths = stored["path"].take(unlisted)
    maybe_there = reduce(
        pc.or_,
        (pc.starts_with(paths, folder) for folder in catalogue.unreadable),
        pc.is_in(paths, rows["path"].filter(inaccessible & ~missing)),  # its other segments
    )
    return Plan(
        row_index,
        new,
        changed=~new & ~same & ~inaccessible,
        unfinished=same & ~ok,
        current=same & ok & ~inaccessible,
        gone=np.concatenate([row_index[inaccessible & missing], unlisted[~as_numpy(maybe_there)]]),
        out_of_reach=np.concatenate(
            [row_index[inaccessible & ~missing], unlisted[as_numpy(maybe_there)]]
        ),
    )


def _same(a: pa.ChunkedArray, b: pa.ChunkedArray) -> Array:
    """Compare two columns row by row, with NaN equal to NaN."""
    equal = as_numpy(pc.equal(a, b))
    return (
        equal | (np.isnan(as_numpy(a)) & np.isnan(as_numpy(b))) if a.type == pa.float64() else equal
    )


def _prefix(root: Location) -> str:
    return names.escape(root.as_posix()).rstrip("/") + "/"


def _absolute(root: Location, paths: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put the root before each path that is relative."""
    whole = pc.match_substring_regex(paths, r"^(/|[A-Za-z][A-Za-z0-9+.-]+://)")
    return pc.if_else(whole, paths, joined(_prefix(root), paths))


def _match(rows: pa.Table, stored: pa.Table) -> Array:
    """Find the store's row for each wanted one, or -1.

    A manifest's bare name gives one id while its file is found and another while it is not. So a
    row with no match by id is matched by name, if its file is or was missing.
    """
    found = as_numpy(pc.index_in(rows["sound"], stored["sound"]).fill_null(-1)).astype(np.int64)
    free = np.ones(len(stored), bool)
    free[found[found >= 0]] = False
    unmatched = (found < 0) & ~as_numpy(rows["named"])
    is_missing, was_missing = (as_numpy(side["file_size"]) < 0 for side in (rows, stored))
    wanted = np.flatnonzero(unmatched if (free & was_missing).any() else unmatched & is_missing)
    candidates = np.flatnonzero(free if (unmatched & is_missing).any() else free & was_missing)
    if not len(wanted) or not len(candidates):
        return found

    def excerpts_at(table: pa.Table, indexes: Array) -> "zip[tuple[int, str, float, int]]":
        some = table.take(indexes)
        by_channel = "audio_channel" in stored.column_names
        channels = some["audio_channel"].to_pylist() if by_channel else [0] * len(some)
        paths, offsets = some["path"].to_pylist(), some["offset"].to_pylist()
        return zip(indexes.tolist(), paths, offsets, channels, strict=True)

    by_name = defaultdict(list)
    for index, path, *excerpt in excerpts_at(stored, candidates):
        for stem in loose_stems(path):
            by_name[stem, *excerpt].append((index, path))
    for row, path, *excerpt in excerpts_at(rows, wanted):
        keys = ((stem, *excerpt) for stem in sorted(loose_stems(path)))
        for index, old_path in (pair for key in keys for pair in by_name.get(key, ())):
            if is_missing[row]:
                same_file = could_mean(path, old_path)
            else:
                same_file = was_missing[index] and could_mean(old_path, path)
            if free[index] and same_file:
                found[row], free[index] = index, False
                break
    return found


def prepare_rows(
    store: StoreWriter, plan: Plan, rows: pa.Table, catalogue: Catalogue, stored: pa.Table
) -> list[str]:
    """Make every row that is to be measured pending. Return the user's columns that changed."""
    facts = store.header.facts
    identity = rows.select([name for name in IDENTITY if name in facts])

    def columns(mask: Array) -> dict[str, pa.ChunkedArray]:
        some = identity if mask.all() else identity.filter(mask)
        return {name: some[name] for name in some.column_names}

    if catalogue.root != store.header.root:
        _move_root(store, plan, rows, catalogue.root, stored)
    if count := int(plan.changed.sum()):
        blanks = {name: fact.blanks(count) for name, fact in facts.items()}
        store.write(plan.row_index[plan.changed], blanks | columns(plan.changed))
    added = int(plan.new.sum())
    source_rows = np.full(store.header.rows + added, -1)
    source_rows[plan.row_index] = as_numpy(rows["entry"])
    changed_columns = update_columns(store, catalogue.columns, source_rows)
    if added:
        store.append(added, columns(plan.new))
    return changed_columns


def _move_root(
    store: StoreWriter, plan: Plan, rows: pa.Table, root: Location, stored: pa.Table
) -> None:
    """Give the store a new root, and rewrite the paths for it.

    A row that the source no longer lists goes on naming its file, if that is still there.
    """
    old_root, kept = store.header.root, plan.current | plan.unfinished
    indexes, paths = plan.row_index[kept], rows["path"].filter(kept)
    changed_path = ~_same(paths, stored["path"].take(indexes))
    left = stored["path"].take(plan.gone)
    there = [path for path in pc.unique(left).to_pylist() if locate(old_root, path).exists()]
    remains = as_numpy(pc.is_in(left, pa.array(there, left.type)))

    # Absolute paths are right under either root, so they bridge the moment when it changes.
    indexes = np.concatenate([indexes[changed_path], plan.gone[remains]])
    parts = _absolute(root, paths.filter(changed_path)), _absolute(old_root, left.filter(remains))
    whole = pa.chunked_array([chunk for part in parts for chunk in part.chunks], left.type)
    store.write(indexes, {"path": whole})
    store.commit(root=root)
    within = pc.utf8_slice_codeunits(whole, len(_prefix(root)))
    store.write(indexes, {"path": pc.if_else(pc.starts_with(whole, _prefix(root)), within, whole)})
