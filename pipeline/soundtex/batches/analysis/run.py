"""One run of analysis, from a catalogue to a store that is up to date."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.batches.analysis import mending, tasks
from soundtex.batches.analysis.digests import Digester, complete_digests, rows_that_digest
from soundtex.batches.analysis.matching import match_rows
from soundtex.batches.analysis.measuring import Measuring
from soundtex.batches.analysis.plan import Plan, make_plan, stored_facts, stored_probes
from soundtex.batches.analysis.pruning import Pruning, pruned, save_typed_cells
from soundtex.batches.analysis.request import AnalysisRequest, AnalysisResult
from soundtex.batches.analysis.rows import part_of, wanted_rows, with_probes
from soundtex.batches.analysis.shards import ShardListings
from soundtex.batches.analysis.streamed import read_stream
from soundtex.batches.analysis.tags import FileTags
from soundtex.batches.analysis.updating import apply_plan, offsets_of_rows, source_columns
from soundtex.batches.staging import clear_staging, staging_in
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue, with_file_facts
from soundtex.sources.paths import Member, locate
from soundtex.sources.texts import as_numpy, in_one_piece
from soundtex.store import schema
from soundtex.store.checking import check_quickly
from soundtex.store.columns import read_column
from soundtex.store.opening import existing_store, hold_store, require_same
from soundtex.store.reading import Store
from soundtex.store.swapping import require_swappable
from soundtex.store.writing import StoreWriter
from soundtex_core.arrays import Array


def analyze_catalogue(
    catalogue: Catalogue, path: Location, request: AnalysisRequest, pool: Pool
) -> AnalysisResult:
    """Create or update the store at `path`, measuring only what it lacks."""
    report, show_progress = AnalysisResult(), request.show_progress
    catalogue = _with_files(catalogue, path, request, pool, report)
    with ExitStack() as held:
        header = request.header(catalogue.root)
        store = held.enter_context(hold_store(path, header, check=not request.check))
        clear_staging(store.path / schema.UNCOMMITTED)
        if request.check:
            damage, damaged_rows = mending.damage_to_mend(store, show_progress)
            if damage:
                mending.set_aside(store, damage, damaged_rows)
            report.damaged = len(damaged_rows)
        if store.header.rows:
            mending.upgrade(store, pool, show_progress)
        else:
            store.commit(descriptors=header.descriptors)

        shards = ShardListings(store.path, store.header, request.excerpts)
        survey = _survey(
            catalogue, store, stored_facts(store, catalogue.root), shards, request, pool
        )
        _count(survey, report)
        if catalogue.stream:  # all is measured already, and only has to be copied from the spools
            pool, show_progress = Pool(workers=0), False
        if survey.pruning:
            require_swappable(store)
            with uninterrupted():
                report.saved_in = save_typed_cells(store, survey.pruning)
                store = held.enter_context(pruned(store, survey.pruning))
                shards.save_listings()
        with uninterrupted():
            report.changed_columns = apply_plan(store, survey.plan, survey.catalogue, survey.stored)
            store.commit(time_pattern=request.time_pattern_for(store.header))
            survey.tags.save(again=bool(survey.pruning))

        requests, ok = _requests(survey.plan, survey.stored, store.header.rows)
        del survey, catalogue
        requests = requests.append_column("spool", shards.spools_of(requests["path"]))
        _measure(store, requests, ok, pool, report, show_progress)
        shards.remove_spools()
        digester = Digester(store.header.root, pool, show_progress) if request.check else None
        complete_digests(store, digester)
        counts = pc.value_counts(read_column(store, "status")).to_pylist()
        report.statuses.update({tally["values"]: tally["counts"] for tally in counts})
    return report


def preview_analysis(
    catalogue: Catalogue, path: Location, request: AnalysisRequest, pool: Pool
) -> AnalysisResult:
    """Say what `analyze_catalogue` would do, and write nothing."""
    report = AnalysisResult()
    catalogue = _with_files(catalogue, path, request, pool, report)
    header = request.header(catalogue.root)
    store = existing_store(path) or Store(path, empty=header)
    require_same(store, header)
    if request.check:
        damaged_rows = mending.damage_to_mend(store, request.show_progress)[1]
    else:
        check_quickly(store)
        damaged_rows = np.empty(0, int)
    stored, report.damaged = stored_facts(store, catalogue.root), len(damaged_rows)
    ok = as_numpy(stored[schema.OK]) & ~np.isin(np.arange(len(stored)), damaged_rows)
    stored = stored.drop_columns(schema.OK).append_column(schema.OK, pa.array(ok))
    shards = ShardListings(store.path, store.header, request.excerpts, may_write=False)
    survey = _survey(catalogue, store, stored, shards, request, pool)
    _count(survey, report)

    plan, keep = survey.plan, survey.pruning.keep if survey.pruning else np.ones(len(stored), bool)
    report.actions = plan.actions(survey.stored, in_one_piece(stored["sound"].filter(~keep)))
    before_pruning = np.append(np.flatnonzero(keep), len(keep) + np.arange(plan.new.sum()))
    entries = np.full(len(keep) + int(plan.new.sum()), -1)
    entries[before_pruning[plan.row_index]] = as_numpy(plan.rows["entry"])
    offsets = offsets_of_rows(plan, before_pruning[plan.row_index], len(entries))
    report.changed_columns = source_columns(store, survey.catalogue, entries, offsets).changed
    return report


@dataclass(frozen=True)
class _Survey:
    """What a run is to do. `stored` and the `plan` are of the store as any `pruning` leaves it."""

    catalogue: Catalogue
    stored: pa.Table
    plan: Plan
    pruning: Pruning | None
    tags: FileTags


def _survey(
    catalogue: Catalogue,
    store: Store,
    stored: pa.Table,
    shards: ShardListings,
    request: AnalysisRequest,
    pool: Pool,
) -> _Survey:
    """Compare the source with the store, whose `stored_facts` these are."""
    options, show_progress = request.excerpts, request.show_progress
    catalogue = shards.with_members(catalogue, stored, pool, show_progress)
    tags = FileTags(store, request.time_pattern_for(store.header))
    if catalogue.stream:
        catalogue, spooled = read_stream(catalogue, stored, shards.writable_spools, request, pool)
        shards.add_spooled([spooled])
    else:
        catalogue = tags.added_to(catalogue, request.prune, pool, show_progress)
    entries, root = catalogue.table.combine_chunks(), catalogue.root
    if options.needs_probe:
        known = stored_probes(store, stored, entries, options.channel == "each")
        known = pa.concat_tables([known, shards.probes])
        entries = with_probes(entries, known, root, options, pool, show_progress)
    rows = wanted_rows(entries, options)
    rows = rows.append_column(schema.POSITION, catalogue.positions().take(rows["entry"]))
    if request.prune:
        rows = rows.filter(pc.invert(rows["missing"]))

    digester = Digester(root, pool, show_progress)
    match = match_rows(
        rows, store, stored, root, digester, prune=request.prune, ids_decide=request.ids_decide
    )
    same_root = root == store.header.root or request.ids_decide
    plan = make_plan(rows, stored, match, catalogue.unreadable, same_root)
    if request.prune:
        pruning = Pruning.of(store, plan.unlisted, catalogue.columns)
        if pruning.drops_anything:
            stored, match = stored.filter(pruning.keep), match.after_keeping(pruning.keep)
            plan = make_plan(rows, stored, match, catalogue.unreadable, same_root)
            return _Survey(catalogue, stored, plan, pruning, tags)
    return _Survey(catalogue, stored, plan, None, tags)


def _count(survey: _Survey, report: AnalysisResult) -> None:
    """Enter in the report what is known before anything is measured."""
    plan = survey.plan
    report.notes[:0] = survey.catalogue.notes
    report.moved, report.unchanged = int(plan.moved.sum()), int((plan.current & ~plan.moved).sum())
    report.gone = len(plan.unlisted) + len(plan.out_of_reach)
    if survey.pruning:
        report.pruned = int((~survey.pruning.keep).sum())
        report.dropped_columns = survey.pruning.columns
        report.dropped_cells = list(survey.pruning.typed)
    if count := int(plan.numbered.sum()):
        first = plan.rows["sound"][int(plan.numbered.argmax())].as_py()
        report.notes.append(
            f"{count:,} recording(s) have the id of another one in the store. Both are kept, and "
            f"the newcomer's id gains a number, as in {shortened(first)}"
        )


def _with_files(
    catalogue: Catalogue,
    store: Location,
    request: AnalysisRequest,
    pool: Pool,
    report: AnalysisResult,
) -> Catalogue:
    """Take this run's part of the catalogue, and look at its files.

    Notice a library that is not there at all, and name a file that workers must reach.
    """
    if catalogue.stream:
        return catalogue
    catalogue = with_file_facts(part_of(catalogue, request.part) if request.part else catalogue)
    table = catalogue.table
    found = pc.index(table["problem"].is_null(), True).as_py()
    if found >= 0:
        file = locate(catalogue.root, table["path"][found].as_py())
        pool.needs.append(file.shard if isinstance(file, Member) else file)
    elif catalogue.shards:
        pool.needs.append(catalogue.shards[0])
    elif pc.any(table["missing"]).as_py():
        report.notes.append(f"none of the listed files is under {catalogue.root}; see --root")
        if request.prune:
            raise SoundtexError(f"{store}: not pruned, as {report.notes[-1]}")
    return catalogue


def _requests(plan: Plan, stored: pa.Table, total: int) -> tuple[pa.Table, Array]:
    """Return the rows to measure, in the store's order, and which of `total` rows stay ok."""
    todo = np.flatnonzero(plan.new | plan.changed | plan.unfinished)
    todo = todo[np.argsort(plan.row_index[todo], kind="stable")]
    row_index = plan.row_index[todo]
    ok, has_old_values = np.zeros(total, bool), np.zeros(total, bool)
    ok[: len(stored)] = as_numpy(stored[schema.OK])
    has_old_values[: len(stored)] = ~as_numpy(stored[schema.FAILED])
    ok[row_index] = False
    requests = plan.rows.take(todo).append_column("row_index", pa.array(row_index))
    requests = requests.append_column("takes_digest", pa.array(rows_that_digest(requests)))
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
