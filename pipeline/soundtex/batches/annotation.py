"""Setting a user's own cells in a store, from a table of ids and values."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.sound_table import SoundTable
from soundtex.batches.analysis.mending import upgrade
from soundtex.batches.pairing import ranks_in_groups
from soundtex.batches.result_rows import of_rows
from soundtex.errors import SoundtexError, errors_about, shortened, suggest_name
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pool import Pool
from soundtex.locations import Location
from soundtex.sources import places
from soundtex.sources.manifests import cells, results
from soundtex.sources.manifests.table import Table, header_key
from soundtex.sources.texts import TEXT, as_numpy, in_one_piece
from soundtex.store import columns, schema
from soundtex.store.opening import hold_store
from soundtex.store.reading import Store
from soundtex_core.arrays import Array

ID_COLUMNS = ("sound", "id")
MAX_IDS_TO_SUGGEST_FROM = 20_000


@dataclass
class AnnotationResult:
    """What `annotate` did. `cells` and `cleared` count the cells of each variable."""

    sounds: int = 0
    cells: dict[str, int] = field(default_factory=dict)
    cleared: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unknown: dict[str, str] = field(
        default_factory=dict
    )  # ids that the store lacks: where they are


def annotate_store(
    path: Location, table: Table, file: Location | None, *, clear: bool
) -> AnnotationResult:
    """Set the cells that the table, which was read from `file`, has values for.

    With `clear`, an empty cell takes away a value that an earlier call has set.
    """
    report, subject = AnnotationResult(notes=list(table.notes)), file or "the table"
    with hold_store(path, Store(path).header) as store:
        with errors_about(subject):
            if is_result := results.is_result(table):
                table = of_rows(table, store)
            id_column, table_rows = _table_rows(table, store, report)
            given = dict(_values(table, id_column, table_rows, store, report))
        variables = {column: variable for variable, column in store.header.user_columns.items()}
        annotated = columns.annotated_cells(columns.read_fact(store, schema.ANNOTATED))
        nowhere, is_listed = np.zeros(store.header.rows, bool), table_rows >= 0
        is_set = {column: as_numpy(values.is_valid()) for column, values in given.items()}
        for column in is_set if is_result else ():  # which repeats the store's own columns
            if column in variables:
                is_set[column] = is_set[column] & columns.differs(
                    given[column], columns.read_cells(store, variables[column])
                )
        is_cleared = {
            column: clear & is_listed & ~mask & annotated.get(variables.get(column, ""), nowhere)
            for column, mask in is_set.items()
        }
        masks = {column: is_set[column] | is_cleared[column] for column in given}
        changes = ((column, given[column], mask) for column, mask in masks.items() if mask.any())
        update = columns.update_columns(store, changes, store.header.rows)
        if len(update.names) > limits.MAX_COLUMNS:
            raise SoundtexError(f"{path}: would pass the limit of {limits.MAX_COLUMNS:,} columns")

        marks_before = columns.as_marks(annotated, store.header.rows)
        for variable, column in update.names.items():
            if column in masks and masks[column].any():
                before = annotated.get(variable, nowhere)
                annotated[variable] = (before | is_set[column]) & ~is_cleared[column]
                if (by_model := variable + schema.MODEL_MARK) in annotated:
                    annotated[by_model] = annotated[by_model] & ~masks[column]
                report.cells[variable] = int(is_set[column].sum())
                report.cleared[variable] = int(is_cleared[column].sum())
        marks, values = columns.as_marks(annotated, store.header.rows), dict(update.replaced)
        if (marks != marks_before).any():
            values[schema.ANNOTATED] = marks
        upgrade(store, Pool(0, None), show_progress=False)
        with uninterrupted():
            tables = store.header.with_tables([file] if file else [])
            store.replace_columns(values, user_columns=update.names, tables=tables)
    report.sounds = int(is_listed.sum())
    return report


def _table_rows(table: Table, store: Store, report: AnnotationResult) -> tuple[str, Array]:
    """Find the column of ids, and the table's row for each of the store's rows, or -1.

    The table loses its other rows, so that a row of units cannot turn numbers into text.
    """
    id_column = table.find(*ID_COLUMNS)
    if id_column is None:
        raise SoundtexError(f"has no column 'sound'; {suggest_name('sound', table.columns)}")
    if not len(table):
        raise SoundtexError("has no rows")
    written, ids = (
        cells.text_column(table, id_column, strip=False),
        columns.read_fact(store, "sound"),
    )
    found = pc.index_in(written, ids)
    if found.null_count:  # spaces round it, or an accent that is spelt in another way
        loose = places.composed(pc.utf8_trim_whitespace(written))
        found = pc.coalesce(found, pc.index_in(loose, places.composed(ids)))
    store_rows = as_numpy(found.fill_null(-1))
    known = np.flatnonzero(store_rows >= 0)
    if not len(known):
        first = written[0].as_py()
        suggestion = suggest_name(first, ids[:MAX_IDS_TO_SUGGEST_FROM].to_pylist())
        raise SoundtexError(
            f"none of its ids is in {store.path}, such as {shortened(first)!r}: {suggestion}"
        )
    if (repeats := known[ranks_in_groups(store_rows[known]) > 0]).size:
        second = int(repeats[0])
        first = int(np.argmax(store_rows == store_rows[second]))
        raise SoundtexError(
            f"{table.unit}s {table.lines[first]} and {table.lines[second]} both have the id "
            f"{shortened(written[second].as_py())!r}. Remove one"
        )
    for row in np.flatnonzero(store_rows < 0).tolist():
        where = f"{table.where(row)} is left out, as the store has no such id"
        report.unknown[written[row].as_py() or '""'] = where
    table.keep(store_rows >= 0)
    table_rows = np.full(store.header.rows, -1)
    table_rows[store_rows[known]] = np.arange(len(known))
    return id_column, table_rows


def _values(
    table: Table, id_column: str, table_rows: Array, store: Store, report: AnnotationResult
) -> Iterator[tuple[str, pa.Array]]:
    """Yield the name of each column to set, and its value or null for each of the store's rows."""
    user_columns = store.header.user_columns
    by_key = {header_key(column): variable for variable, column in user_columns.items()}
    by_key |= {header_key(variable): variable for variable in user_columns}
    sounds, indexes = SoundTable(Corpus.of(store)), pa.array(table_rows, mask=table_rows < 0)
    passed_over = []
    for name in table.columns:
        if name == id_column:
            continue
        values, variable = (
            in_one_piece(cells.typed_column(table, name)),
            by_key.get(header_key(name)),
        )
        if variable is None and name in sounds and _repeats(values.take(indexes), sounds[name]):
            passed_over.append(name)
            continue
        if variable and values.type != TEXT and _holds_text(store, variable):
            values = cells.text_column(table, name)  # as it was typed, and not as a number prints
        yield (
            user_columns[variable] if variable else name,
            columns.gaps_as_nulls(values).take(indexes),
        )
    if passed_over:
        report.notes.append(
            f"passed over soundtex's own columns: {shortened(', '.join(passed_over))}"
        )
    if len(passed_over) == len(table.columns) - 1:
        raise SoundtexError(f"has no column to set, besides {id_column!r} and soundtex's own")


def _holds_text(store: Store, variable: str) -> bool:
    stored = columns.read_cells(store, variable)
    return bool(stored.type == TEXT and stored.null_count < len(stored))


def _repeats(values: pa.Array, own: Array) -> bool:
    """Tell whether a column mostly repeats one of soundtex's own, as a query's result does."""
    given = as_numpy(values.is_valid())
    ours, theirs = columns.in_one_type([columns.as_arrow(own).filter(given), values.filter(given)])
    if ours.type == pa.float64():  # a spreadsheet keeps only some digits
        equal = np.isclose(as_numpy(ours), as_numpy(theirs), rtol=1e-3)
    else:
        equal = ~columns.differs(ours, theirs)
    return bool(2 * equal.sum() >= len(equal))
