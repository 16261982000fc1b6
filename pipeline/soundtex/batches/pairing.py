"""Pairing the rows of tables by equal keys, and giving ids to rows that would share one."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.sources.texts import TEXT, as_numpy, in_one_piece
from soundtex_core.arrays import Array

# The facts that say which stretch of its file a row measures, and which version of the file.
EXCERPT = ("offset", "requested_duration", "audio_channel")
FILE_VERSION = ("file_size", "file_mtime_ns")
_NUMBER = r"~[0-9]+$"


def same(one: pa.Array, other: pa.Array) -> Array:
    """Compare two columns row by row, with NaN equal to NaN."""
    equal = as_numpy(pc.equal(one, other).fill_null(False))
    if one.type == pa.float64():
        return np.asarray(equal | (np.isnan(as_numpy(one)) & np.isnan(as_numpy(other))))
    return equal


def is_in(values: pa.Array, among: pa.Array) -> Array:
    return as_numpy(pc.is_in(values, in_one_piece(among)))


def group_numbers(table: pa.Table) -> Array:
    """Number the rows from 0, so that equal rows get equal numbers."""
    groups = np.zeros(len(table), np.int64)
    for column in map(in_one_piece, table.columns):
        if column.type == pa.float64():
            codes = np.unique(as_numpy(column), return_inverse=True)[1]
        else:
            codes = as_numpy(column.dictionary_encode().indices)
        groups = np.unique(groups * len(table) + codes, return_inverse=True)[1]
    return groups


def ranks_in_groups(groups: Array) -> Array:
    """Count, for each row, the earlier rows of its group."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def pairs(
    left: pa.Table,
    left_mask: Array,
    right: pa.Table,
    right_mask: Array,
    keys: Sequence[str],
    *,
    only_unique: bool = False,
) -> tuple[Array, Array]:
    """Pair the masked rows of two tables that have equal `keys`, and return their indexes.

    No row is in two pairs. Several with one key pair in order, or with `only_unique` not at all.
    """
    lefts, rights = np.flatnonzero(left_mask), np.flatnonzero(right_mask)
    if not len(lefts) or not len(rights):
        return lefts[:0], rights[:0]
    both = pa.concat_tables([left.select(keys).take(lefts), right.select(keys).take(rights)])
    sides = np.split(group_numbers(both), [len(lefts)])
    slots = [groups * len(both) + ranks_in_groups(groups) for groups in sides]
    _, in_left, in_right = np.intersect1d(slots[0], slots[1], True, return_indices=True)
    if only_unique:
        alone = (np.bincount(sides[0])[sides[0][in_left]] == 1) & (
            np.bincount(sides[1])[sides[1][in_right]] == 1
        )
        in_left, in_right = in_left[alone], in_right[alone]
    return lefts[in_left], rights[in_right]


def without_numbers(ids: pa.Array) -> pa.Array:
    """Take off what `numbered_ids` adds."""
    return pc.replace_substring_regex(ids, _NUMBER, "")


def numbered_ids(ids: pa.Array, taken: Sequence[pa.Array]) -> pa.Array:
    """Add `~2`, `~3`... to each id: the first number that makes it unlike all that are `taken`."""
    used: set[str] = set()
    for column in taken:
        used.update(column.filter(pc.match_substring_regex(column, _NUMBER)).to_pylist())
    numbered, last_number = [], dict[str, int]()
    for stem in ids.to_pylist():
        number = last_number.get(stem, 1) + 1
        while f"{stem}~{number}" in used:
            number += 1
        last_number[stem] = number
        numbered.append(f"{stem}~{number}")
    return pa.array(numbered, TEXT)
