"""Merging stores. The new store is written beside OUT, and takes its place when it is whole."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from soundtex import limits, model_choice
from soundtex.batches.analysis.mending import upgrade
from soundtex.batches.merging.cells import MergedCells
from soundtex.batches.merging.inputs import Input, Inputs
from soundtex.batches.merging.result import MergeResult
from soundtex.batches.merging.rows import MergedRows, merge_rows
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.pool import Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.locations.files import remove_tree
from soundtex.parts import missing_parts
from soundtex.sources.texts import as_numpy
from soundtex.store import schema
from soundtex.store.copying import ColumnsOnDemand, copy_statistics
from soundtex.store.opening import existing_store, hold_store
from soundtex.store.rows import Rows, StoreRows
from soundtex.store.schema import Header
from soundtex.store.swapping import require_swappable, swapped
from soundtex.store.writing import Column, StoreWriter
from soundtex_core.arrays import Array


def merge_stores(
    given: list[Input], out: Location, *, may_update: bool, strict: bool, show_progress: bool
) -> MergeResult:
    """Write the inputs' rows to `out`. A store there is refused, unless they `may_update`."""
    report, is_new = MergeResult(len(given), of_stores=True), not out.exists()
    found = existing_store(out)
    if found and (found.header.part or (found.header.rows and not may_update)):
        raise SoundtexError(
            f"{out}: is a store already, and the last name is the one to write. Give a new name "
            "there; or to add to this store, name it among the inputs as well, with no --where"
        )
    header = _common_header(given)
    report.add_gaps(_gaps(given), out, strict)
    try:
        with hold_store(out, header) as store:
            require_swappable(store)
            # Parts bring the store up to date. Any other input only adds to it.
            updates = bool(store.header.rows) and all(one.part for one in given)
            if store.header.rows:
                itself = Input(StoreRows(store), np.ones(store.header.rows, bool))
                given = [*given, itself] if updates else [itself, *given]
                header = _common_header(given)
            _write(Inputs(given, header), store, updates, report, show_progress)
    except BaseException:
        if (
            is_new
            and not report.statuses
            and (left := existing_store(out))
            and not left.header.rows
        ):
            remove_tree(out)
        raise
    return report


def _common_header(given: list[Input]) -> Header:
    """Make the merged store's header, and refuse inputs that were analyzed differently."""
    first = given[0].header
    for other in given[1:]:
        difference = model_choice.difference(first.model, other.header.model)
        difference = difference or model_choice.first_difference(
            first.options, other.header.options
        )
        if difference:
            raise SoundtexError(
                f"{other.rows.name}: cannot be merged with {given[0].rows.name}, as it was "
                f"analyzed differently: {difference}"
            )
    headers = [one.header for one in given if one.header.rows] or [first]
    all_described = all(header.descriptors == headers[0].descriptors for header in headers)
    tables = dict.fromkeys(table for header in headers for table in header.tables)
    return Header(
        first.model,
        first.options,
        headers[0].root,
        descriptors=headers[0].descriptors if all_described else (),
        has_audio_channel=any(header.has_audio_channel for header in headers),
        tables=tuple(tables)[-limits.MAX_TABLES_KEPT :],
        time_pattern=next((header.time_pattern for header in headers if header.time_pattern), None),
    )


def _gaps(given: list[Input]) -> Iterator[str]:
    """Yield a sentence for each part that is missing, and each input that is unfinished."""
    for root in dict.fromkeys(one.header.root for one in given):
        yield from missing_parts(one.part for one in given if one.part and one.header.root == root)
    for one in given:
        name = f"part {one.part}, {one.rows.name}," if one.part else one.rows.name
        status = one.fact("status", schema.FACTS["status"])
        if pending := pc.sum(pc.equal(status, schema.PENDING)).as_py():
            yield f"{name} is unfinished: {pending:,} of its rows are pending"
        elif one.rows.store and not (one.header.rows or one.header.generation):
            yield f"{name} is unfinished: it has no rows yet"


def _write(
    inputs: Inputs, store: StoreWriter, updates: bool, report: MergeResult, show_progress: bool
) -> None:
    """Put the merged rows in the place of `store`. If this `updates` it, it is the last input."""
    if (count := sum(int(one.chosen.sum()) for one in inputs.each)) > 2 * limits.MAX_ROWS:
        raise SoundtexError(
            f"the inputs have {count:,} rows; a store's limit is {limits.MAX_ROWS:,}"
        )
    rows = merge_rows(inputs, store if updates else None)
    cells = MergedCells(inputs, rows, updates)
    if len(rows.kept) > limits.MAX_ROWS or len(cells.names) > limits.MAX_COLUMNS:
        raise SoundtexError(
            f"{store.path}: would pass the limit of {limits.MAX_ROWS:,} rows "
            f"or {limits.MAX_COLUMNS:,} columns"
        )
    ok = as_numpy(pc.equal(rows.status, schema.OK))

    def fill(copy: StoreWriter) -> None:
        with progress("Merging", int(ok.sum()), "sounds", show_progress) as advance:
            checksums = copy_statistics(_destinations(inputs, rows), ok, copy, advance)
        known = {
            "sound": rows.ids,
            "status": rows.status,
            schema.GONE: rows.gone,
            schema.CHECKSUM: checksums,
            schema.ANNOTATED: cells.marks(),
        }

        def column(name: str) -> Column:
            if name in cells.names:
                return cells.column(name)
            return known[name] if name in known else inputs.fact(name).take(rows.kept)

        values = ColumnsOnDemand([*copy.header.facts, *cells.names], column)
        copy.create(len(ok), values, cells.names)
        upgrade(copy, Pool(0, None), show_progress)

    with swapped(store, inputs.header, fill):
        tallies = pc.value_counts(rows.status).to_pylist()
        report.statuses.update({tally["values"]: tally["counts"] for tally in tallies})
    report.repeated = rows.repeated
    if numbered := int(rows.numbered.sum()):
        first = rows.ids[int(rows.numbered.argmax())].as_py()
        report.notes.append(
            f"{numbered:,} row(s) have the id of another, but other content. Both are kept, and "
            f"the later one's id gains a number, as in {shortened(first)}"
        )
    if conflicts := +cells.conflicts:
        report.notes.append(
            f"the inputs disagree on {conflicts.total():,} cell(s) of "
            f"{shortened(', '.join(conflicts))}. The first value is kept, or the one that was set "
            "in the merged store; the inputs still have the others"
        )


def _destinations(inputs: Inputs, rows: MergedRows) -> Iterator[tuple[Rows, Array]]:
    """Yield each input with the merged row that each of its rows is copied to, or -1."""
    copied_to, start = np.full(len(rows.goes_to), -1), 0
    copied_to[rows.kept] = np.arange(len(rows.kept))
    for one in inputs.each:
        goes_to, stop = np.full(one.rows.count, -1), start + int(one.chosen.sum())
        goes_to[one.chosen], start = copied_to[start:stop], stop
        yield one.rows, goes_to
        if one.rows.store:
            one.rows.store.close_arrays()
