"""What a store needs, to hold the rows that its source now calls for."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from soundtex.batches.analysis.rows import Row
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.manifests.finding import could_mean, loose_stems
from soundtex.sources.paths import locate
from soundtex.store import schema

Stored = Mapping[str, list[Any]]  # the store's facts, by name


@dataclass
class Plan:
    """Numbers are rows of the store. `places` has one for each wanted row."""

    places: list[int] = field(default_factory=list)
    new: dict[int, Row] = field(default_factory=dict)
    changed: dict[int, Row] = field(default_factory=dict)  # to go back to pending
    unfinished: dict[int, Row] = field(default_factory=dict)  # pending or failed, and as they were
    current: dict[int, Row] = field(default_factory=dict)
    gone: list[int] = field(default_factory=list)  # from the source or the disk
    out_of_reach: list[int] = field(default_factory=list)  # perhaps not gone, so never pruned


def facts_of(row: Row) -> dict[str, Any]:
    """What is known of a row before it is measured. If any of it changes, so does the row."""
    entry, file = row.entry, row.file
    return {
        "sound": entry.sound,
        "path": entry.path,
        "offset": entry.offset,
        "requested_duration": math.nan if entry.duration is None else entry.duration,
        "file_size": file.size,
        "file_mtime_ns": file.mtime_ns,
        "file_duration": file.seconds,
    }


def make_plan(rows: list[Row], catalogue: Catalogue, stored: Stored, stored_root: Location) -> Plan:
    def unchanged(place: int, row: Row) -> bool:
        facts, path = facts_of(row), stored["path"][place]
        if path != row.entry.path and locate(stored_root, path) == locate(
            catalogue.root, row.entry.path
        ):
            facts["path"] = path  # the same file, from another root
        pairs = ((stored[name][place], value) for name, value in facts.items() if name in stored)
        return all(old == new or (old != old and new != new) for old, new in pairs)

    plan, count = Plan(), len(stored["sound"])
    for row, place in zip(rows, _match(rows, stored), strict=True):
        if place is None:
            place = count + len(plan.new)
            plan.new[place] = row
        elif stored["status"][place] != schema.OK:
            (plan.unfinished if unchanged(place, row) else plan.changed)[place] = row
        elif row.file.size < 0:
            (plan.gone if row.file.missing else plan.out_of_reach).append(place)
        else:
            (plan.current if unchanged(place, row) else plan.changed)[place] = row
        plan.places.append(place)
    for place in sorted(set(range(count)).difference(plan.places)):
        hidden = stored["path"][place].startswith(catalogue.unreadable)
        (plan.out_of_reach if hidden else plan.gone).append(place)
    return plan


def _match(rows: list[Row], stored: Stored) -> list[int | None]:
    """The stored row for each wanted one.

    A manifest's bare name gives one id while its file is found and another while it is not, so rows
    that find no match by id are matched by name.
    """
    unclaimed = {sound: place for place, sound in enumerate(stored["sound"])}
    places = [unclaimed.pop(row.entry.sound, None) for row in rows]
    by_name = defaultdict(list)
    for place in unclaimed.values():
        for stem in loose_stems(stored["path"][place]):
            by_name[stem, stored["offset"][place]].append(place)

    def same_file(row: Row, place: int) -> bool:
        path = stored["path"][place]
        if row.file.size < 0:
            return could_mean(row.entry.path, path)
        return stored["file_size"][place] < 0 and could_mean(path, row.entry.path)

    for index, row in enumerate(rows):
        if by_name and places[index] is None and not row.entry.named:
            keys = [(stem, row.entry.offset) for stem in sorted(loose_stems(row.entry.path))]
            for place in (place for key in keys for place in by_name.get(key, ())):
                if stored["sound"][place] in unclaimed and same_file(row, place):
                    places[index] = unclaimed.pop(stored["sound"][place])
                    break
    return places
