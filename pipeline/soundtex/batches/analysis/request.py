"""What a run of analysis is asked to do, and its account of what it did."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from soundtex.analyses.descriptors import descriptor_names
from soundtex.batches.analysis.excerpts import ExcerptOptions
from soundtex.locations import Location
from soundtex.parts import Part
from soundtex.store.schema import Header, require_free_names
from soundtex_core.arrays import Array
from soundtex_core.model import StatisticsModel

KEPT_MESSAGES = 10_000


@dataclass(frozen=True)
class AnalysisRequest:
    """The options of `analyze`.

    With `ids_decide`, an id always keeps its row, even for another file. That suits a store that is
    only a cache.
    """

    model: StatisticsModel
    excerpts: ExcerptOptions = field(default_factory=ExcerptOptions)
    prune: bool = False
    check: bool = False
    part: Part | None = None
    time_pattern: str | None = None  # None is the store's, and "" is none
    ids_decide: bool = False
    show_progress: bool = False

    def time_pattern_for(self, store: Header) -> str | None:
        return store.time_pattern if self.time_pattern is None else self.time_pattern or None

    def header(self, root: Location) -> Header:
        """Make the header of a new store."""
        require_free_names(self.model)
        return Header(
            self.model,
            self.excerpts.as_stored(),
            root,
            descriptors=tuple(descriptor_names(self.model)),
            part=str(self.part) if self.part else None,
        )


@dataclass
class AnalysisResult:
    """What a run of analysis did, or in a dry run would do.

    `failed` and `warned` count rows. `failures` and `warnings` have the messages of the first
    `KEPT_MESSAGES` of each, by id; the store has them all.
    """

    notes: list[str] = field(default_factory=list)
    measured: int = 0
    unchanged: int = 0
    moved: int = 0
    gone: int = 0
    damaged: int = 0
    pruned: int = 0
    failed: int = 0
    warned: int = 0
    changed_columns: list[str] = field(default_factory=list)
    dropped_columns: list[str] = field(default_factory=list)
    dropped_cells: list[str] = field(default_factory=list)  # the columns in which they were typed
    saved_in: Location | None = None  # the CSV file that has those cells
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)  # of the whole store
    actions: pa.Table | None = None  # only of a dry run: see `Plan.actions`

    def count(self, ids: pa.Array, ok: Array, messages: Array) -> None:
        """Add some rows' results to the counts and the messages."""
        warned = ok & (messages != "")
        self.measured += int(ok.sum())
        self.failed += int((~ok).sum())
        self.warned += int(warned.sum())
        for kept, mask in ((self.failures, ~ok), (self.warnings, warned)):
            if len(some := np.flatnonzero(mask)[: KEPT_MESSAGES - len(kept)]):
                kept.update(zip(ids.take(some).to_pylist(), messages[some], strict=True))
