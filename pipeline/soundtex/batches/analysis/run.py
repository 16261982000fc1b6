"""One run of analysis, from a catalogue to a store that is up to date."""

import math
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from soundtex.batches.analysis import tasks
from soundtex.batches.analysis.plan import Plan, Stored, make_plan
from soundtex.batches.analysis.rows import ExcerptOptions, File, Row, find_files, wanted_rows
from soundtex.batches.analysis.updating import Results, prepare_rows
from soundtex.errors import SoundtexError
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.sources.catalogue import Catalogue
from soundtex.sources.decoding import reader
from soundtex.sources.paths import locate
from soundtex.sources.recordings import Excerpt, Measurement
from soundtex.store.opening import hold_store
from soundtex.store.pruning import pruned
from soundtex.store.reading import Store
from soundtex.store.schema import Header
from soundtex.store.writing import StoreWriter
from soundtex_core.model import Model

DECODING_SHARE = 0.3  # of the cost of measuring
COMPARED = (
    "sound",
    "status",
    "path",
    "offset",
    "requested_duration",
    "file_size",
    "file_mtime_ns",
    "file_duration",
)


@dataclass
class Analysis:
    """What a run did. `failures` and `warnings` are this run's, by id."""

    notes: list[str]
    measured: int = 0
    unchanged: int = 0
    gone: int = 0
    pruned: int = 0
    changed_columns: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)  # of the whole store


def analyze_catalogue(
    catalogue: Catalogue,
    path: Location,
    model: Model,
    cuts: ExcerptOptions,
    pool: Pool,
    *,
    prune: bool,
    show_progress: bool,
) -> Analysis:
    report = Analysis(list(catalogue.notes))
    files = find_files(catalogue)
    if all(file.missing for file in files.values()):
        report.notes.append(f"none of the listed files is under {catalogue.root}; see --root")
        if prune:
            raise SoundtexError(f"{path}: not pruned, as {report.notes[-1]}")

    found = (locate(catalogue.root, name) for name, file in files.items() if not file.problem)
    pool.needs += islice(found, 1)
    with ExitStack() as held:
        held.callback(reader.release)
        store = held.enter_context(hold_store(path, Header(model, cuts.options(), catalogue.root)))
        stored = _stored_facts(store)
        if cuts.segment is not None:
            files |= _with_lengths(files, catalogue.root, stored, pool, show_progress)
        rows = wanted_rows(catalogue, files, cuts)
        if prune:
            rows = [row for row in rows if not row.file.missing]
        plan = make_plan(rows, catalogue, stored, store.header.root)

        if prune and (
            plan.gone or set(store.header.user_columns.values()) - set(catalogue.columns)
        ):
            keep = np.ones(store.header.rows, bool)
            keep[plan.gone], report.pruned = False, len(plan.gone)
            with uninterrupted():
                store = held.enter_context(pruned(store, keep, catalogue.columns))
            stored = _stored_facts(store)
            plan = make_plan(rows, catalogue, stored, store.header.root)

        with uninterrupted():
            report.changed_columns = prepare_rows(store, plan, rows, catalogue, stored)
        report.unchanged, report.gone = len(plan.current), len(plan.gone) + len(plan.out_of_reach)
        _measure(store, plan, pool, report, show_progress)
        report.statuses.update(store.read("status").tolist())
    return report


def _stored_facts(store: Store) -> Stored:
    return {name: store.read(name).tolist() for name in COMPARED if name in store.header.facts}


def _with_lengths(
    files: dict[str, File], root: Location, stored: Stored, pool: Pool, show_progress: bool
) -> dict[str, File]:
    """Segments need true lengths, which take decoding, unless the store knows them already."""
    keys = zip(stored["path"], stored["file_size"], stored["file_mtime_ns"], strict=True)
    known = dict(zip(keys, stored["file_duration"], strict=True))
    found = {
        path: replace(file, seconds=known.get((path, file.size, file.mtime_ns), math.nan))
        for path, file in files.items()
        if not file.problem
    }
    unknown = [path for path, file in found.items() if math.isnan(file.seconds)]

    def cost(path: str) -> float:
        seconds = tasks.likely_seconds(Path(path), files[path].size)
        return 0.002 + seconds * tasks.SECONDS_FOR_A_SECOND * DECODING_SHARE

    with progress("Finding lengths", len(unknown), "files", show_progress) as advance:
        task = partial(tasks.file_seconds, root)
        seconds = sum(map(cost, unknown))
        for path, result in pool.map(task, unknown, cost, len(unknown), seconds, watch=True):
            if isinstance(result, Failure):
                found[path] = replace(found[path], problem=result.cause)
            else:
                found[path] = replace(found[path], seconds=result)
            advance()
    return found


def _measure(
    store: StoreWriter, plan: Plan, pool: Pool, report: Analysis, show_progress: bool
) -> None:
    rows = dict(sorted((plan.new | plan.changed | plan.unfinished).items()))
    results = Results(store, rows)

    def record(place: int, result: Measurement | Failure) -> None:
        if isinstance(result, Failure):
            report.failures[rows[place].entry.sound] = result.cause
        else:
            report.measured += 1
            if result.warnings:
                report.warnings[rows[place].entry.sound] = "; ".join(result.warnings)
        results.add(place, result)

    def job(place: int, row: Row) -> tasks.Job:
        path = locate(store.header.root, row.entry.path)
        return tasks.Job(place, Excerpt(path, row.entry.offset, row.entry.duration), row.file.size)

    jobs = [job(place, row) for place, row in rows.items() if not row.file.problem]
    try:
        for place, row in rows.items():
            if row.file.problem:
                record(place, Failure(row.file.problem))
        with progress("Measuring", len(jobs), "sounds", show_progress) as advance:
            task, cost = partial(tasks.measure_job, store.header.model), tasks.Job.cost
            seconds = sum(map(cost, jobs))
            for done, result in pool.map(task, jobs, cost, len(jobs), seconds, watch=True):
                record(done.row, result)
                advance()
    finally:
        results.save()
