"""Which of the inputs' rows a merged store keeps, in what order, and under which ids."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.analysis.matching import match_rows
from soundtex.batches.analysis.plan import stored_facts
from soundtex.batches.merging.inputs import Inputs
from soundtex.batches.pairing import (
    EXCERPT,
    FILE_VERSION,
    group_numbers,
    numbered_ids,
    pairs,
    ranks_in_groups,
    same,
    without_numbers,
)
from soundtex.sources.texts import TEXT, as_numpy, replaced
from soundtex.store import schema
from soundtex.store.reading import Store
from soundtex_core.arrays import Array


@dataclass(frozen=True)
class MergedRows:
    """The merged store's rows. An index is that of a row among all the inputs', end to end."""

    kept: Array  # the index of each of its rows
    goes_to: Array  # for each index, the merged row that stands for it
    ids: pa.Array
    gone: Array
    status: pa.Array
    numbered: Array  # a mask of the merged rows whose ids had to change
    repeated: int  # rows that more than one input had
    renamed: Array  # a mask of the indexes of gone rows whose recording another part has found


def merge_rows(inputs: Inputs, earlier: Store | None) -> MergedRows:
    """Choose the rows. If the merge updates an `earlier` store, that is the last of the inputs."""
    ids, status, gone = inputs.fact("sound"), inputs.fact("status"), inputs.fact(schema.GONE)
    ok, gone = as_numpy(pc.equal(status, schema.OK)), as_numpy(gone).copy()
    source = inputs.for_each_row(np.arange(len(inputs.each)))
    is_earlier = (source == len(inputs.each) - 1) & (earlier is not None)
    keeper = np.arange(len(ids))  # for each row, the one that is kept in its place
    renamed, was_there, repeated = np.zeros(len(ids), bool), is_earlier.copy(), 0

    plain_ids = without_numbers(ids)
    if earlier or gone.any() or len(pc.unique(plain_ids)) < len(ids):
        names = ("path", *EXCERPT, *FILE_VERSION, "rms", schema.DIGEST)
        facts = {name: inputs.fact(name) for name in names}
        table = pa.table(facts | {"sound": ids, "plain_id": plain_ids})
        keeper = _fold_repeats(table, ~is_earlier, source, ok, gone)
        is_kept = keeper == np.arange(len(ids))
        repeated = int(np.sum(~is_kept))

        # A file that is renamed may fall to another part, which knows nothing of its old row.
        in_a_part = inputs.for_each_row([one.part is not None for one in inputs.each])
        known = is_kept & in_a_part & as_numpy(pc.not_equal(table[schema.DIGEST], ""))
        old, new = pairs(table, known & gone, table, known & ~gone, [schema.DIGEST, *EXCERPT])
        keeper[old], renamed[old] = new, True
        keeper = keeper[keeper]

        if earlier:
            wanted = np.flatnonzero((keeper == np.arange(len(ids))) & ~is_earlier)
            first = len(ids) - earlier.header.rows
            rows = table.take(wanted).append_column("named", pa.array(np.zeros(len(wanted), bool)))
            root = inputs.header.root
            match = match_rows(rows, earlier, stored_facts(earlier, root), root, _stored_digests)
            has_row = match.row_index >= 0
            old, new = first + match.row_index[has_row], wanted[has_row]
            gone[first:], was_there[new] = match.gone, True
            # A part that has not measured a row yet takes nothing away from the earlier store.
            is_unmeasured = match.same[has_row] & ok[old] & ~ok[new]
            keeper[old] = keeper[new] = np.where(is_unmeasured, old, new)
            keeper = keeper[keeper]
            keeps_number = same(plain_ids.take(old), ids.take(new))
            id_from = np.arange(len(ids))
            id_from[new[keeps_number]] = old[keeps_number]
            ids = ids.take(id_from)

    kept = _in_order(inputs, np.flatnonzero(keeper == np.arange(len(ids))))
    place = np.full(len(keeper), -1)
    place[kept] = np.arange(len(kept))
    kept_ids, numbered = _unique_ids(ids.take(kept), gone[kept], was_there[kept])
    return MergedRows(
        kept, place[keeper], kept_ids, gone[kept], status.take(kept), numbered, repeated, renamed
    )


def _stored_digests(rows: pa.Table, mask: Array) -> pa.Array:
    """Stand in for reading files: the inputs' rows bring their digests with them."""
    nothing = pa.repeat(pa.scalar("", TEXT), len(rows))
    known = schema.DIGEST in rows.column_names
    return pc.if_else(mask, rows[schema.DIGEST], nothing).combine_chunks() if known else nothing


def _fold_repeats(table: pa.Table, among: Array, source: Array, ok: Array, gone: Array) -> Array:
    """Return the row to keep in each row's place, of those that have the same id and content."""
    keeper = np.arange(len(table))
    best_first = np.lexsort((gone, ~ok))
    has_digest = as_numpy(pc.not_equal(table[schema.DIGEST], ""))

    def fold(keys: list[str], mask: Array, *, unless_both: Array | None = None) -> None:
        rows = best_first[(among & mask & (keeper == np.arange(len(table))))[best_first]]
        groups = group_numbers(table.select(["plain_id", *EXCERPT, *keys]).take(rows))
        best = rows[np.unique(groups, return_index=True)[1]][groups]
        folds = source[rows] != source[best]
        if unless_both is not None:
            folds &= ~(unless_both[rows] & unless_both[best])
        keeper[rows[folds]] = best[folds]
        keeper[:] = keeper[keeper]

    fold([schema.DIGEST], has_digest)
    fold(["file_size", "rms"], ok, unless_both=has_digest)  # the exact level stands in for a digest
    fold(["path"], np.ones(len(table), bool), unless_both=ok)  # one has not been measured
    return keeper


def _in_order(inputs: Inputs, kept: Array) -> Array:
    """Put the inputs one after another, but the parts of one job in the order of their source."""
    jobs: dict[object, int] = {}
    for index, one in enumerate(inputs.each):
        jobs.setdefault((one.header.root, one.part.count) if one.part else index, index)
    job_of_input = [
        jobs[(one.header.root, one.part.count) if one.part else index]
        for index, one in enumerate(inputs.each)
    ]
    positions = as_numpy(inputs.fact(schema.POSITION))
    return np.asarray(kept[np.lexsort((positions[kept], inputs.for_each_row(job_of_input)[kept]))])


def _unique_ids(ids: pa.Array, gone: Array, was_there: Array) -> tuple[pa.Array, Array]:
    """Number the repeats of an id. A row whose file is there keeps it, and then the earliest."""
    order = np.lexsort((~was_there, gone))
    repeats = np.zeros(len(ids), bool)
    if len(pc.unique(ids)) < len(ids):
        repeats[order] = ranks_in_groups(as_numpy(ids.dictionary_encode().indices)[order]) > 0
        ids = replaced(ids, repeats, numbered_ids(ids.filter(repeats), [ids]))
    return ids, repeats
