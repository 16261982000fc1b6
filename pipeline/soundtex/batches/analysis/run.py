"""One run of analysis, from a catalogue to a store that is up to date."""

from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.analyses.descriptors import descriptor_names
from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.excerpts import ExcerptOptions
from soundtex.batches.analysis.measuring import Measuring
from soundtex.batches.analysis.plan import (
    Plan,
    make_plan,
    prepare_rows,
    stored_facts,
    stored_probes,
)
from soundtex.batches.analysis.rows import wanted_rows, with_probes
from soundtex.batches.analysis.shards import ShardListings
from soundtex.batches.staging import clear_staging, staging_in
from soundtex.errors import SoundtexError
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue, with_file_facts
from soundtex.sources.decoding import reader
from soundtex.sources.paths import Member, locate
from soundtex.sources.texts import as_numpy
from soundtex.store import schema
from soundtex.store.columns import read_column
from soundtex.store.opening import hold_store
from soundtex.store.pruning import pruned
from soundtex.store.schema import CHUNK_ROWS, DESCRIPTOR_PREFIX, Header
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array
from soundtex_core.model import Model

KEPT_MESSAGES = 10_000
DESCRIBING_SECONDS = 0.1  # for one chunk


@dataclass
class AnalysisResult:
    """What a run of analysis did.

    `failed` and `warned` count rows. `failures` and `warnings` have the messages of the first
    `KEPT_MESSAGES` of each, by id; the store has them all.
    """

    notes: list[str] = field(default_factory=list)
    measured: int = 0
    unchanged: int = 0
    gone: int = 0
    pruned: int = 0
    failed: int = 0
    warned: int = 0
    changed_columns: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)  # of the whole store

    def count(self, ids: pa.Array, ok: Array, messages: Array) -> None:
        """Add some rows' results to the counts and the messages."""
        warned = ok & (messages != "")
        self.measured += int(ok.sum())
        self.failed += int((~ok).sum())
        self.warned += int(warned.sum())
        for kept, mask in ((self.failures, ~ok), (self.warnings, warned)):
            if len(some := np.flatnonzero(mask)[: KEPT_MESSAGES - len(kept)]):
                kept.update(zip(ids.take(some).to_pylist(), messages[some], strict=True))


def analyze_catalogue(
    catalogue: Catalogue,
    path: Location,
    model: Model,
    options: ExcerptOptions,
    pool: Pool,
    *,
    prune: bool,
    show_progress: bool,
) -> AnalysisResult:
    """Create or update the store at `path`, measuring only what it lacks."""
    catalogue, report = with_file_facts(catalogue), AnalysisResult()
    _check_files(catalogue, path, pool, prune, report)
    descriptors = tuple(descriptor_names(model))
    header = Header(model, options.as_stored(), catalogue.root, descriptors=descriptors)
    with ExitStack() as held:
        held.callback(reader.release)
        store = held.enter_context(hold_store(path, header))
        clear_staging(store.path / schema.UNCOMMITTED)
        stored = stored_facts(store)

        shards = ShardListings(store.path, store.header, options)
        catalogue = shards.with_members(catalogue, stored, pool, show_progress)
        report.notes[:0] = catalogue.notes
        entries = catalogue.table.combine_chunks()
        if options.needs_probe:
            known = stored_probes(store, stored, entries, options.channel == "each")
            known = pa.concat_tables([known, shards.probes])
            entries = with_probes(entries, known, catalogue.root, options, pool, show_progress)
        rows = wanted_rows(entries, options)
        if prune:
            rows = rows.filter(pc.invert(rows["missing"]))

        if not store.header.descriptors:
            _add_descriptors(store, descriptors, as_numpy(stored[schema.OK]), pool, show_progress)
        if not store.header.has_audio_channel and as_numpy(rows["audio_channel"]).any():
            with uninterrupted():
                blanks = schema.AUDIO_CHANNEL.blanks(len(stored))
                store.add_facts({"audio_channel": blanks}, has_audio_channel=True)
            stored = stored_facts(store)

        plan = make_plan(rows, catalogue, stored, store.header.root)
        dropped_columns = set(store.header.user_columns.values()) - set(catalogue.columns)
        if prune and (len(plan.gone) or dropped_columns):
            keep = np.ones(store.header.rows, bool)
            keep[plan.gone], report.pruned = False, len(plan.gone)
            with uninterrupted():
                store = held.enter_context(pruned(store, keep, catalogue.columns))
                shards.save_listings()
            stored = stored_facts(store)
            plan = make_plan(rows, catalogue, stored, store.header.root)

        with uninterrupted():
            report.changed_columns = prepare_rows(store, plan, rows, catalogue, stored)
        report.unchanged = int(plan.current.sum())
        report.gone = len(plan.gone) + len(plan.out_of_reach)
        requests, ok = _requests(plan, rows, stored, store.header.rows)
        del entries, rows, stored, plan, catalogue
        requests = requests.append_column("spool", shards.spools_of(requests["path"]))
        _measure(store, requests, ok, pool, report, show_progress)
        shards.remove_spools()
        counts = pc.value_counts(read_column(store, "status")).to_pylist()
        report.statuses.update({tally["values"]: tally["counts"] for tally in counts})
    return report


def _check_files(
    catalogue: Catalogue, store: Location, pool: Pool, prune: bool, report: AnalysisResult
) -> None:
    """Notice a library that is not there at all, and name a file that workers must reach."""
    table = catalogue.table
    found = pc.index(table["problem"].is_null(), True).as_py()
    if found >= 0:
        file = locate(catalogue.root, table["path"][found].as_py())
        pool.needs.append(file.shard if isinstance(file, Member) else file)
    elif catalogue.shards:
        pool.needs.append(catalogue.shards[0])
    elif pc.any(table["missing"]).as_py():
        report.notes.append(f"none of the listed files is under {catalogue.root}; see --root")
        if prune:
            raise SoundtexError(f"{store}: not pruned, as {report.notes[-1]}")


def _add_descriptors(
    store: StoreWriter, names: tuple[str, ...], ok: Array, pool: Pool, show_progress: bool
) -> None:
    """Bring a store from format 1, which had no descriptors, to format 2."""
    values = {name: np.full(len(ok), np.nan) for name in names}
    rows = np.flatnonzero(ok)
    groups = np.split(rows, np.flatnonzero(np.diff(rows // CHUNK_ROWS)) + 1)
    chunks = [(int(group[0]) // CHUNK_ROWS, group) for group in groups if len(group)]
    task, seconds = (
        partial(tasks.describe_chunk, store.path, store.header.model),
        DESCRIBING_SECONDS,
    )
    with progress("Adding descriptors", len(rows), "sounds", show_progress) as advance:
        for chunk, result in pool.map(
            task, chunks, lambda _: seconds, len(chunks), seconds * len(chunks)
        ):
            found = task(chunk) if isinstance(result, Failure) else result  # out of its reach
            for name in names:
                values[name][chunk[1]] = found[name]
            advance(len(chunk[1]))
    with uninterrupted():
        store.add_facts({DESCRIPTOR_PREFIX + n: v for n, v in values.items()}, descriptors=names)


def _requests(plan: Plan, rows: pa.Table, stored: pa.Table, total: int) -> tuple[pa.Table, Array]:
    """Return the rows to measure, in the store's order, and which of `total` rows stay ok."""
    todo = np.flatnonzero(plan.new | plan.changed | plan.unfinished)
    todo = todo[np.argsort(plan.row_index[todo], kind="stable")]
    row_index = plan.row_index[todo]
    ok, has_old_values = np.zeros(total, bool), np.zeros(total, bool)
    ok[: len(stored)] = as_numpy(stored[schema.OK])
    has_old_values[: len(stored)] = ~as_numpy(stored[schema.FAILED])
    ok[row_index] = False
    requests = rows.take(todo).append_column("row_index", pa.array(row_index))
    return requests.append_column("has_old_values", pa.array(has_old_values[row_index])), ok


def _measure(
    store: StoreWriter,
    requests: pa.Table,
    ok: Array,
    pool: Pool,
    report: AnalysisResult,
    show_progress: bool,
) -> None:
    """Mark the rows that are known to fail, and have the rest measured and committed."""
    # A row with a problem needs a worker only to take its old statistics out of their chunk.
    known_to_fail = pc.and_not(requests["problem"].is_valid(), requests["has_old_values"])
    if len(failed := requests.filter(known_to_fail)):
        statuses = np.broadcast_to(np.array(schema.FAILED, object), len(failed))
        with uninterrupted():
            store.write(
                as_numpy(failed["row_index"]), {"message": failed["problem"], "status": statuses}
            )
        report.count(failed["sound"], np.zeros(len(failed), bool), as_numpy(failed["problem"]))
        requests = requests.filter(pc.invert(known_to_fail))
    if not len(requests):
        return

    row_index, ids = as_numpy(requests["row_index"]), requests["sound"]
    with (
        staging_in(store.path / schema.UNCOMMITTED) as staging,
        progress("Measuring", len(requests), "sounds", show_progress) as advance,
    ):

        def on_result(staged: tasks.Staged) -> None:
            staged_ids = ids.slice(
                np.searchsorted(row_index, staged.row_index[0]), len(staged.row_index)
            )
            report.count(staged_ids, staged.facts["status"], staged.facts["message"])
            advance(len(staged_ids))

        measuring = Measuring(store, staging, requests, ok, on_result)
        measuring.run(pool)
    if measuring.relayed:
        report.notes.append(
            f"some workers could not write to {store.path}, so their statistics came through this "
            "process, which limits the run. Put the store where every worker can reach it"
        )
