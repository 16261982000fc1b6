"""Splitting rows with like fingerprints into groups of true copies, and choosing which to keep.

The rows are taken best file first. Each one joins a *keeper* whose bytes or waveform it shares, or
else becomes one. So every copy is confirmed against the very file that is to be kept.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from soundtex.analyses import waveforms
from soundtex.analyses.copied_files import COMPARED_SECONDS, RowFile, best_first, distinct
from soundtex.analyses.vectors import unit_rows
from soundtex_core.arrays import Array

KEEPERS_RANKED = 4096  # the latest, by their fingerprints
KEEPERS_TRIED = 4  # on their audio
WHOLLY_COVERED = 0.98  # of a sound, by its keeper


@dataclass
class Copy:
    """A member of a group. `row` counts the rows that the analysis uses."""

    row: int
    confirmed: bool = False
    keep: bool = True


def confirmed_groups(
    files: Mapping[int, RowFile], first: Array, fingerprints: Array
) -> tuple[list[list[Copy]], int]:
    """Return the groups in the order of their rows, and how many rows turned out to have no copy.

    `first` gives each row the first of those that have fingerprints like its own.
    """
    candidates: dict[int, dict[int, RowFile]] = defaultdict(dict)
    for row, file in files.items():
        candidates[first[row]][row] = file
    groups = []
    for alike in candidates.values():
        if len(rows := distinct(alike)) > 1:
            groups += _split({row: alike[row] for row in rows}, fingerprints)
    copies = [sorted(group, key=lambda copy: copy.row) for group in groups if len(group) > 1]
    return sorted(copies, key=lambda group: group[0].row), len(groups) - len(copies)


def _split(files: Mapping[int, RowFile], fingerprints: Array) -> list[list[Copy]]:
    """Split rows with like fingerprints into groups, each with its keeper first."""
    same_bytes: dict[Hashable, list[int]] = defaultdict(list)
    for row in best_first(files):
        same_bytes[files[row].content or row].append(row)
    samples = lru_cache(2 * KEEPERS_TRIED)(lambda row: files[row].samples())
    groups: dict[int, list[Copy]] = {}  # by their keepers
    unheard = []
    for best, *others in same_bytes.values():
        copies = [Copy(best, confirmed=bool(others))]
        copies += [Copy(row, True, not _may_go(files[row], files[best])) for row in others]
        if len(same_bytes) == 1 or samples(best) is None:
            unheard.append(copies)
            continue
        for keeper in _likeliest(best, list(groups), fingerprints):
            sound, reference = samples(best), samples(keeper)
            if sound is None or reference is None:  # it has just been deleted
                continue
            if (match := waveforms.match(sound, reference)).is_copy:
                covered = match.covered >= WHOLLY_COVERED
                heard_whole = files[best].duration <= COMPARED_SECONDS
                may_go = covered and heard_whole and _may_go(files[best], files[keeper])
                groups[keeper][0].confirmed = True
                groups[keeper] += [Copy(best, True, not may_go), *copies[1:]]
                break
        else:
            groups[best] = copies

    for copies in unheard:
        if keepers := _likeliest(copies[0].row, list(groups), fingerprints):
            groups[keepers[0]] += [Copy(copy.row) for copy in copies]
        else:
            groups[copies[0].row] = copies
    return list(groups.values())


def _likeliest(row: int, keepers: list[int], fingerprints: Array) -> list[int]:
    """Choose the keepers whose fingerprints are most like a row's."""
    latest = np.array(keepers[-KEEPERS_RANKED:], int)
    products = unit_rows(fingerprints[latest].astype(np.float32)) @ fingerprints[row]
    return list(latest[np.argsort(-products, kind="stable")[:KEEPERS_TRIED]].tolist())


def _may_go(copy: RowFile, keeper: RowFile) -> bool:
    """Tell whether deleting the file of a confirmed copy would lose nothing else."""
    at_hand = copy.found is not None and keeper.found is not None
    unchanged = not (copy.changed or keeper.changed)
    return at_hand and unchanged and copy.is_whole_file and keeper.is_as_good_as(copy)
