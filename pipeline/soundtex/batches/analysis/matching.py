"""Finding the store's row for each row that the source calls for.

A recording is its content, so a row follows its file. Rows are paired in rounds, from the surest
evidence to the weakest, and each round takes only those that are left:

1. The same path, size and time. That is nearly every row, and needs no reading.
2. The same digest: the file was touched, renamed, moved or copied.
3. For a row with no digest, the same size and time.
4. The same path, or the same id where that cannot mean another file: the file was edited.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.pairing import EXCERPT, FILE_VERSION, is_in, pairs, same, without_numbers
from soundtex.locations import Location
from soundtex.sources import places
from soundtex.sources.catalogue import compare_with_disk
from soundtex.sources.manifests.finding import could_mean, loose_stems
from soundtex.sources.texts import TEXT, as_numpy, file_names, in_one_piece
from soundtex.store import schema
from soundtex.store.columns import read_fact
from soundtex.store.reading import Store
from soundtex_core.arrays import Array

Digests = Callable[[pa.Table, Array], pa.Array]  # of the files of a table's masked rows


@dataclass(frozen=True)
class Match:
    """`row_index` has the store's row for each wanted one, or -1.

    `same` marks the wanted rows whose content is what the store measured. `gone` marks the store's
    rows that no wanted row has, and whose recording is no longer at their path.
    """

    row_index: Array
    same: Array
    gone: Array

    def after_keeping(self, keep: Array) -> "Match":
        """Renumber the rows for a store that has only those in the mask `keep`."""
        row_index = np.where(
            self.row_index < 0, -1, np.append(keep.cumsum() - 1, 0)[self.row_index]
        )
        return Match(row_index, self.same, self.gone[keep])


def match_rows(
    rows: pa.Table,
    store: Store,
    stored: pa.Table,
    root: Location,
    digests: Digests,
    *,
    prune: bool = False,
    ids_decide: bool = False,
) -> Match:
    """Pair the wanted `rows`, whose paths start at `root`, with the store's `stored_facts`."""
    row_index, gone = _unchanged(rows, stored, store.header.root), np.zeros(len(stored), bool)
    is_same = row_index >= 0
    is_free = np.ones(len(stored), bool)
    is_free[row_index[is_same]] = False
    if not is_free.any():
        return Match(row_index, is_same, gone)

    wanted, free = np.flatnonzero(~is_same), np.flatnonzero(is_free)
    known = read_fact(store, schema.DIGEST)
    rest = _Rounds(rows.take(wanted), stored.take(free), known.take(free), root)
    rest.pair_by_content(digests, prune)
    is_same[wanted] = rest.partner >= 0
    row_index[wanted] = np.append(free, -1)[rest.partner]
    found = np.flatnonzero(is_same)
    followed = int(same(rows["path"].take(found), stored["old_path"].take(row_index[found])).sum())
    if root != store.header.root and rest.pair_renamed_in_copy(digests, followed):
        is_same[wanted] = rest.partner >= 0
        row_index[wanted] = np.append(free, -1)[rest.partner]
        found = np.flatnonzero(is_same)
    rest.pair_edited(ids_decide, root == store.header.root, followed)
    rest.pair_bare_names()
    row_index[wanted] = np.append(free, -1)[rest.partner]

    # What each wanted row's file holds now, where that is known.
    current = np.full(len(rows), "", object)
    current[found] = as_numpy(known.take(row_index[found]))
    current[wanted] = np.where(current[wanted] == "", as_numpy(rest.new["digest"]), current[wanted])
    gone[free] = rest.gone(rows["path"], pa.array(current, TEXT))
    return Match(row_index, is_same, gone)


def _unchanged(rows: pa.Table, stored: pa.Table, old_root: Location) -> Array:
    """Find the store's row for each wanted one that has its id, path, size and time, or -1."""
    row_index = as_numpy(pc.index_in(rows["sound"], stored["sound"]).fill_null(-1)).astype(np.int64)
    has_row = np.flatnonzero(row_index >= 0)

    def equal(name: str, stored_name: str) -> Array:
        return same(rows[name].take(has_row), stored[stored_name].take(row_index[has_row]))

    unchanged = equal("path", "path")
    if isinstance(old_root, Path) and not old_root.is_dir():  # the whole library has moved
        unchanged |= equal("path", "old_path")
    for name in (*EXCERPT, *FILE_VERSION):
        unchanged &= equal(name, name)
    row_index[has_row[~unchanged]] = -1
    return row_index


def _with_keys(table: pa.Table, digests: pa.Array) -> pa.Table:
    """Add what rows are paired by, besides their facts."""
    place = places.composed(in_one_piece(table["path"]))
    keys = {
        "place": place,
        "file_name": file_names(place),
        "plain_id": without_numbers(places.composed(in_one_piece(table["sound"]))),
        "digest": digests,
    }
    return pa.table({name: table[name] for name in table.column_names} | keys)


class _Rounds:
    """The wanted rows and the stored ones that round 1 has left: the `new` and the `old`.

    `partner` has the old row that each new one has been paired with, or -1.
    """

    def __init__(self, new: pa.Table, old: pa.Table, digests: pa.Array, root: Location) -> None:
        self.new = _with_keys(new, pa.repeat(pa.scalar("", TEXT), len(new)))
        self.old = _with_keys(old, digests)
        self.partner, self.is_free = np.full(len(new), -1), np.ones(len(old), bool)
        self.has_file, self.had_file = (as_numpy(side["file_size"]) >= 0 for side in (new, old))
        self.disk = compare_with_disk(root, old)

    def _pair(
        self, keys: Sequence[str], new: Array | bool, old: Array | bool, only_unique: bool = False
    ) -> None:
        """Pair those of the masked rows that are left and have equal keys."""
        masks = (self.partner < 0) & new, self.is_free & old
        lefts, rights = pairs(self.new, masks[0], self.old, masks[1], keys, only_unique=only_unique)
        self.partner[lefts], self.is_free[rights] = rights, False

    def _old_in_new(self, key: str) -> Array:
        return is_in(self.old[key], self.new[key])

    def pair_by_content(self, digests: Digests, let_go: Array | bool) -> None:
        """Do rounds 2 and 3. Old rows that are `let_go` follow even if their file is in place."""
        self._pair(["place", *FILE_VERSION, *EXCERPT], self.has_file, self.disk.unchanged)
        # A file that is still in its place has only been copied, unless its row is being dropped.
        # On a disk that ignores case or Unicode form, an old name still opens the file.
        respelt = is_in(pc.utf8_lower(self.old["place"]), pc.utf8_lower(self.new["place"]))
        has_left = self.disk.missing | self.disk.changed | respelt | let_go
        may_follow = self.is_free & self.had_file & (has_left | self._old_in_new("plain_id"))

        has_digest = as_numpy(pc.not_equal(self.old["digest"], ""))
        unread = may_follow & ~has_digest & self.disk.unchanged & self._old_in_new("file_size")
        old_digests = pc.if_else(unread, digests(self.old, unread), self.old["digest"])
        self.old = self.old.drop_columns("digest").append_column("digest", old_digests)
        has_digest = as_numpy(pc.not_equal(old_digests, ""))
        sizes = self.old["file_size"].filter(may_follow & has_digest)
        unread = (self.partner < 0) & is_in(self.new["file_size"], sizes)
        self.new = self.new.drop_columns("digest").append_column(
            "digest", digests(self.new, unread)
        )

        content = ["digest", *EXCERPT]
        for keys in (["sound", "place"], ["place"], ["plain_id"]):
            self._pair([*keys, *content], unread, has_digest)
        for keys in (["file_name"], []):
            self._pair([*keys, *content], unread, has_digest & has_left)

        version, lacks_digest = [*FILE_VERSION, *EXCERPT], self.had_file & ~has_digest
        for keys in (["place"], ["plain_id"]):
            self._pair([*keys, *version], self.has_file, lacks_digest)
        for keys in (["file_name"], []):  # an unpacked archive's files may all have one time
            self._pair([*keys, *version], self.has_file, lacks_digest & has_left, only_unique=True)

    def pair_renamed_in_copy(self, digests: Digests, followed: int) -> bool:
        """If most rows have `followed` to a new root, let those follow that were renamed there."""
        was_under_root = ~same(self.old["path"], self.old["old_path"])
        left_behind = self.is_free & was_under_root & self.disk.unchanged
        is_copy = bool(0 < left_behind.sum() <= followed)
        if is_copy:
            self.pair_by_content(digests, left_behind)
        return is_copy

    def pair_edited(self, ids_decide: bool, same_root: bool, followed: int) -> None:
        """Do round 4. So many rows have `followed` their files to the same path under the root."""
        self._pair(["sound", "place"], True, True)
        self._pair(["place", *EXCERPT], True, True)
        names_its_file = as_numpy(self.new["named"]) & same_root
        self._pair(["sound"], ids_decide | names_its_file | ~self.has_file, True)
        self._pair(["sound"], True, ~self.had_file)
        # If most files came along to a new root, the others of the same name were edited there.
        vanished = self.is_free & self.disk.missing & self._old_in_new("sound")
        if not same_root and vanished.sum() <= followed:
            self._pair(["sound"], True, vanished)

    def pair_bare_names(self) -> None:
        """Pair by name the rows whose file is or was missing.

        A manifest's bare name gives one id while its file is found and another while it is not.
        """
        unmatched = (self.partner < 0) & ~as_numpy(self.new["named"])
        is_missing, was_missing = ~self.has_file, ~self.had_file
        wanted = unmatched if (self.is_free & was_missing).any() else unmatched & is_missing
        candidates = self.is_free if (unmatched & is_missing).any() else self.is_free & was_missing
        if not wanted.any() or not candidates.any():
            return

        def excerpts(table: pa.Table, mask: Array) -> "zip[tuple[int, str, float, int]]":
            some = table.select(["path", "offset", "audio_channel"]).filter(mask)
            paths, offsets, channels = (column.to_pylist() for column in some.columns)
            return zip(np.flatnonzero(mask).tolist(), paths, offsets, channels, strict=True)

        by_name = defaultdict(list)
        for index, path, *excerpt in excerpts(self.old, candidates):
            for stem in loose_stems(path):
                by_name[stem, *excerpt].append((index, path))
        for row, path, *excerpt in excerpts(self.new, wanted):
            keys = ((stem, *excerpt) for stem in sorted(loose_stems(path)))
            for index, old_path in (pair for key in keys for pair in by_name.get(key, ())):
                if is_missing[row]:
                    same_file = could_mean(path, old_path)
                else:
                    same_file = was_missing[index] and could_mean(old_path, path)
                if self.is_free[index] and same_file:
                    self.partner[row], self.is_free[index] = index, False
                    break

    def gone(self, paths: pa.ChunkedArray, digests: pa.Array) -> Array:
        """Mark the old rows that are left, and whose path now has no file or has other content.

        `paths` and `digests` are those of all the wanted rows.
        """
        old_paths, was_gone = in_one_piece(self.old["path"]), as_numpy(self.old[schema.GONE])
        is_listed = is_in(places.files_of(old_paths), places.files_of(in_one_piece(paths)))
        is_replaced = self.disk.changed & (was_gone | is_listed)
        has_digest = pc.not_equal(digests, "")
        now = digests.filter(has_digest).take(pc.index_in(old_paths, paths.filter(has_digest)))
        comparable = as_numpy(now.is_valid()) & as_numpy(pc.not_equal(self.old["digest"], ""))
        is_replaced = np.where(comparable, ~same(now, self.old["digest"]), is_replaced)
        is_unknown = ~(self.disk.missing | self.disk.changed | self.disk.unchanged)
        is_gone = self.disk.missing | is_replaced | (is_unknown & was_gone)
        return np.asarray(self.is_free & self.had_file & is_gone)
