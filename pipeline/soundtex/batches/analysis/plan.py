"""From the rows that were matched to what a run does: add, move, measure and drop."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.analysis.matching import Match
from soundtex.batches.analysis.rows import PROBE_SCHEMA
from soundtex.batches.pairing import (
    EXCERPT,
    FILE_VERSION,
    is_in,
    numbered_ids,
    same,
    without_numbers,
)
from soundtex.locations import Location
from soundtex.sources import places
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece, replaced
from soundtex.store import schema
from soundtex.store.columns import read_fact
from soundtex.store.reading import Store
from soundtex_core.arrays import Array

# What is known of a row before it is measured.
IDENTITY = ("sound", "path", *EXCERPT, *FILE_VERSION, "file_duration", schema.POSITION)


def stored_facts(store: Store, root: Location) -> pa.Table:
    """Read the store's `IDENTITY`, and whether each row is ok, failed or gone.

    `path` is spelt for the source's `root`, and `old_path` is as it is stored.
    """
    facts = {name: read_fact(store, name) for name in (*IDENTITY, schema.GONE)}
    facts["old_path"] = facts["path"]
    facts["path"] = places.rebased(facts["path"], store.header.root, root)
    status = read_fact(store, "status")
    return pa.table(
        facts | {value: pc.equal(status, value) for value in (schema.OK, schema.FAILED)}
    )


def stored_probes(store: Store, stored: pa.Table, entries: pa.Table, by_channel: bool) -> pa.Table:
    """Return the length and audio channels that a store has for each file that is unchanged."""
    now = entries.select(FILE_VERSION).take(pc.index_in(stored["old_path"], entries["path"]))
    known = same(stored["file_size"], now["file_size"])
    known &= same(stored["file_mtime_ns"], now["file_mtime_ns"]) & ~as_numpy(stored[schema.GONE])
    channels, seconds = store.read("audio_channels"), as_numpy(stored["file_duration"])
    if "file_duration" in store.header.facts:
        known &= ~np.isnan(seconds)
    if by_channel:
        known &= channels > 0
    return pa.table([stored["old_path"], seconds, channels], PROBE_SCHEMA).filter(known)


@dataclass(frozen=True)
class Plan:
    """Where each wanted row goes in the store. The masks have a value for each wanted row."""

    rows: pa.Table  # the wanted rows, with the ids that they will have
    row_index: Array
    new: Array
    changed: Array  # to go back to pending
    unfinished: Array  # pending or failed, and otherwise as they were
    current: Array
    moved: Array  # the same content, under another path or id
    numbered: Array  # which get an id with a number, as another recording has theirs
    unlisted: Array  # indexes of the store's rows that have left the source or the disk
    out_of_reach: Array  # and of those that perhaps have not, which are never pruned
    facts: dict[str, pa.Array]  # the new values of the facts that change in the store's rows

    def actions(self, stored: pa.Table, dropped: pa.Array) -> pa.Table:
        """List what the run does: each row's `sound`, its `action`, and the id that it `was`.

        `dropped` has the ids of the rows that are pruned.
        """
        old_index = pa.array(self.row_index, mask=self.new)
        was = in_one_piece(stored["sound"]).take(old_index).fill_null("")
        masks = {"add": self.new, "move": self.moved, "measure": self.changed | self.unfinished}
        ids = {action: self.rows["sound"].filter(mask) for action, mask in masks.items()}
        old_ids = {action: was.filter(mask) for action, mask in masks.items()}
        old_ids["keep"] = stored["sound"].take(self.unlisted)
        ids["keep"] = self.facts.get("sound", stored["sound"]).take(self.unlisted)
        ids["drop"] = old_ids["drop"] = dropped
        return pa.concat_tables(
            pa.table(
                {
                    "sound": ids[action],
                    "action": pa.repeat(pa.scalar(action, TEXT), len(ids[action])),
                    "was": old_ids[action],
                }
            )
            for action in ids
        )


def make_plan(
    rows: pa.Table, stored: pa.Table, match: Match, unreadable: tuple[str, ...], same_root: bool
) -> Plan:
    """Sort the wanted `rows` by their `match`. Paths that start as `unreadable` may be there."""
    new = match.row_index < 0
    row_index = np.where(new, len(stored) + new.cumsum() - 1, match.row_index)
    ok = np.append(as_numpy(stored[schema.OK]), False)[match.row_index]
    inaccessible, missing = ok & (as_numpy(rows["file_size"]) < 0), as_numpy(rows["missing"])
    follows = ~new & ~inaccessible  # these take the wanted row's identity

    # For each of the store's rows, the wanted row that it takes its identity from, or -1.
    taken_from = np.full(len(stored), -1)
    taken_from[row_index[follows]] = np.flatnonzero(follows)
    ids, stored_ids, numbered = _unique_ids(
        rows, stored, match, taken_from, inaccessible, same_root
    )
    rows = rows.drop_columns("sound").append_column("sound", ids)
    facts, moved = {}, np.zeros(len(rows), bool)
    for name in IDENTITY:
        kept = stored_ids if name == "sound" else in_one_piece(stored[name])
        taken = in_one_piece(rows[name]).take(taken_from[taken_from >= 0])
        after = replaced(kept, taken_from >= 0, taken)
        if not same(after, stored["old_path" if name == "path" else name]).all():
            facts[name] = after
        if name in ("sound", "path"):
            moved[taken_from[(taken_from >= 0) & ~same(after, stored[name])]] = True

    gone = match.gone.copy()
    was_gone = as_numpy(stored[schema.GONE])
    gone[row_index[inaccessible]] = missing[inaccessible] | was_gone[row_index[inaccessible]]
    if (gone != was_gone).any():
        facts[schema.GONE] = pa.array(gone)

    is_listed = np.zeros(len(stored), bool)
    is_listed[row_index[~new]] = True
    unlisted = np.flatnonzero(~is_listed)
    paths = stored["path"].take(unlisted)
    maybe_there = as_numpy(
        reduce(
            pc.or_,
            (pc.starts_with(paths, folder) for folder in unreadable),
            pc.is_in(paths, rows["path"].filter(inaccessible & ~missing)),  # its other segments
        )
    )
    return Plan(
        rows,
        row_index,
        new,
        changed=follows & ~match.same,
        unfinished=match.same & ~ok,
        current=match.same & ok & ~inaccessible,
        moved=moved & match.same,
        numbered=numbered,
        unlisted=np.sort(np.append(row_index[inaccessible & missing], unlisted[~maybe_there])),
        out_of_reach=np.append(row_index[inaccessible & ~missing], unlisted[maybe_there]),
        facts=facts,
    )


def _unique_ids(
    rows: pa.Table,
    stored: pa.Table,
    match: Match,
    taken_from: Array,
    inaccessible: Array,
    same_root: bool,
) -> tuple[pa.Array, pa.Array, Array]:
    """Settle the ids that a wanted row and one that stays as it is would both have.

    The one that stays keeps its id, unless the wanted row has taken its place. Return the wanted
    rows' ids, the stored rows' ids, and a mask of the wanted rows that got a new number.
    """
    ids, stored_ids = in_one_piece(rows["sound"]), in_one_piece(stored["sound"])
    staying = np.flatnonzero(taken_from < 0)
    holder = as_numpy(pc.index_in(ids, stored_ids.take(staying)).fill_null(-1))
    clashes = (holder >= 0) & ~inaccessible
    if not clashes.any():
        return ids, stored_ids, clashes
    holder = staying[holder]
    takes_place = same(rows["path"], stored["path"].take(holder))
    takes_place = clashes & (takes_place | (as_numpy(rows["named"]) & same_root))
    old_ids = stored_ids.take(pa.array(match.row_index, mask=match.row_index < 0))
    has_number = same(without_numbers(old_ids), ids) & ~is_in(old_ids, ids)
    keeps_number, numbered = (
        clashes & ~takes_place & has_number,
        clashes & ~takes_place & ~has_number,
    )

    displaced = np.zeros(len(stored), bool)
    displaced[holder[takes_place]] = True
    clashing = pa.concat_arrays([ids.filter(numbered), stored_ids.filter(displaced)])
    fresh, count = numbered_ids(clashing, [ids, stored_ids]), int(numbered.sum())
    ids = replaced(pc.if_else(keeps_number, old_ids, ids), numbered, fresh[:count])
    return ids, replaced(stored_ids, displaced, fresh[count:]), numbered
