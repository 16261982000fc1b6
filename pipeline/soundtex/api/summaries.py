"""What a run did, in words."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from soundtex.errors import shortened
from soundtex.execution.progress import clock

if TYPE_CHECKING:
    from soundtex.batches.analysis.request import AnalysisResult
    from soundtex.batches.annotation import AnnotationResult
    from soundtex.batches.merging.result import MergeResult
    from soundtex.batches.synthesis.plan import Estimate
    from soundtex.batches.synthesis.run import SynthesisBatch
    from soundtex.outputs.folder import Row

LISTED = 10


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, such as "3 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(kind: str, messages: Mapping[str, str], total: int | None = None) -> Iterator[str]:
    """Yield a line for each of the first few messages, by id, and then how many more there are."""
    total = len(messages) if total is None else total
    for sound in sorted(messages)[:LISTED]:
        yield f"{kind}: {shortened(sound)}: {messages[sound]}"
    if total > LISTED:
        yield f"{kind}: {total - LISTED:,} more"


def skipped(count: int) -> str:
    """Write the note about rows that have no statistics."""
    return f"note: skipped {counted(count, 'row')} with a status other than ok"


def gone(count: int) -> str:
    """Write the note about rows whose recordings the last analysis did not find."""
    rows = "1 row's recording is" if count == 1 else f"{count:,} rows' recordings are"
    return f'note: {rows} gone; --where "NOT gone" leaves such rows out'


def _statuses(statuses: Counter[str]) -> str:
    states = [f"{statuses[s]:,} {s}" for s in ("ok", "failed", "pending") if statuses[s]]
    total = counted(statuses.total(), "sound")
    return f"{total}: {', '.join(states)}" if states else total


def analysis_problems(report: "AnalysisResult", store_is_kept: bool = True) -> Iterator[str]:
    """Yield the lines for standard error: notes, warnings and failures."""
    yield from (f"note: {note}" for note in report.notes)
    yield from listed("warning", report.warnings, report.warned)
    yield from listed("failed", report.failures, report.failed)
    if store_is_kept and max(report.warned, report.failed) > LISTED:
        yield "note: the store's variable `message` has them all"


def analysis_summary(report: "AnalysisResult") -> Iterator[str]:
    """Yield the lines that say what the store holds, and what this run changed."""
    yield _statuses(report.statuses)
    moved = f"{report.moved:,} moved; " if report.moved else ""
    yield f"Measured {report.measured:,}; {moved}{report.unchanged:,} unchanged."
    if report.damaged:
        yield f"The check found {counted(report.damaged, 'damaged row')}, and set those to pending."
    if report.changed_columns:
        yield f"Updated the columns: {shortened(', '.join(report.changed_columns), 1000)}."
    if report.gone:
        yield f"Gone from the source: {counted(report.gone, 'row')}, kept; --prune drops such rows."
    if report.pruned:
        yield f"Pruned {counted(report.pruned, 'row')} gone from the source."
    yield from dropped(report)


def dropped(report: "AnalysisResult") -> Iterator[str]:
    """Yield the lines that name the columns and the typed cells that pruning dropped."""
    if report.dropped_columns:
        yield f"Dropped the columns: {', '.join(report.dropped_columns)}."
    if report.saved_in:
        yield f"Saved the dropped cells of {', '.join(report.dropped_cells)} in {report.saved_in}."


def preview_summary(report: "AnalysisResult") -> Iterator[str]:
    """Yield the lines of a dry run: how many rows each action has, and then the first few."""
    assert report.actions is not None
    names = report.actions["action"].to_numpy()
    counts = Counter(names.tolist())
    yield (
        f"would add {counts['add']:,}, move {counts['move']:,}, measure "
        f"{counts['add'] + counts['measure']:,} and drop {counts['drop']:,}; "
        f"{report.unchanged:,} unchanged"
    )
    meanings = {"measure": "measure again", "keep": "keep, though gone from the source"}
    for action, count in counts.items():
        title = meanings.get(action, action)
        for row in report.actions.filter(names == action)[:LISTED].to_pylist():
            was = f"{shortened(row['was'])} -> " if row["was"] not in ("", row["sound"]) else ""
            yield f"{title}: {was}{shortened(row['sound'])}"
        if count > LISTED:
            yield f"{title}: {count - LISTED:,} more"
    if report.damaged:
        yield f"The check found {counted(report.damaged, 'damaged row')}."
    if report.changed_columns:
        yield f"Would update the columns: {shortened(', '.join(report.changed_columns), 1000)}."
    if report.dropped_columns:
        yield f"Would drop the columns: {', '.join(report.dropped_columns)}."
    if report.dropped_cells:
        yield f"Would first save the dropped cells of {', '.join(report.dropped_cells)} as CSV."


def annotation_problems(report: "AnnotationResult") -> Iterator[str]:
    """Yield the lines for standard error: notes, and the ids that the store lacks."""
    yield from (f"note: {note}" for note in report.notes)
    yield from listed("warning", report.unknown)


def annotation_summary(report: "AnnotationResult") -> str:
    """Count the cells that were set and cleared, and name their columns."""
    done = []
    for verb, counts in (("set", report.cells), ("cleared", report.cleared)):
        if names := [name for name, count in counts.items() if count]:
            cells = counted(sum(counts.values()), "cell")
            done.append(f"{verb} {cells} of {shortened(', '.join(names), 1000)}")
    return " and ".join(done) or "the table has no values, so nothing was set"


def merge_problems(report: "MergeResult") -> Iterator[str]:
    """Yield the lines for standard error: notes, and the parts that are missing or unfinished."""
    yield from (f"note: {note}" for note in report.notes)
    yield from (f"warning: {gap}" for gap in report.gaps[:LISTED])
    if len(report.gaps) > LISTED:
        yield f"warning: {len(report.gaps) - LISTED:,} more are unfinished"


def merge_summary(report: "MergeResult") -> Iterator[str]:
    """Yield the lines that say what the merged store or folder holds."""
    unit, kind = ("row", "store") if report.of_stores else ("WAV", "folder")
    total = report.statuses.total()
    yield _statuses(report.statuses) if report.of_stores else counted(total, unit)
    repeats = f"; dropped {counted(report.repeated, f'repeated {unit}')}" if report.repeated else ""
    yield f"Merged {counted(report.inputs, kind)}{repeats}."
    if report.gaps:
        yield "It is incomplete: finish the parts, and merge them again."


def batch_problems(report: "SynthesisBatch") -> Iterator[str]:
    """Yield the lines for standard error: notes, warnings and failures."""
    yield from (f"note: {note}" for note in report.notes)
    if report.skipped:
        yield skipped(report.skipped)
    if report.gone:
        yield gone(report.gone)
    yield from listed("warning", report.warnings)
    yield from unmatched(report.rows)
    yield from listed("failed", report.failures)


def unmatched(rows: "list[Row]") -> Iterator[str]:
    """Yield a warning that names every imposed statistic which some WAV does not have."""
    names = [str(row["unmatched"]).split() for row in rows if row.get("unmatched")]
    if names:
        counts = Counter(name for of_one in names for name in of_one)
        each = ", ".join(f"{name} in {count:,}" for name, count in counts.most_common())
        yield (
            f"warning: {len(names):,} of {counted(len(rows), 'WAV')} have an imposed statistic "
            f"under 20 dB: {each}. The manifest's column `unmatched` says which"
        )


def batch_summary(report: "SynthesisBatch") -> Iterator[str]:
    """Yield the lines that count the WAVs."""
    converged = sum(row["converged"] is True for row in report.rows)
    failed = f", {len(report.failures):,} failed" if report.failures else ""
    yield f"{counted(len(report.rows), 'WAV')}, {converged:,} converged{failed}"
    yield f"Made {report.made:,}; {len(report.rows) - report.made:,} already there."


def estimate_summary(estimate: "Estimate") -> Iterator[str]:
    """Yield the lines of a dry run: how many WAVs, how long, and how much disk."""
    sounds, there = counted(estimate.sounds, "sound"), f"{estimate.already_there:,} already there"
    yield f"would make {counted(estimate.to_make, 'WAV')} of {sounds}; {there}"
    if estimate.to_make:
        workers, in_all = counted(estimate.workers, "worker"), clock(estimate.core_seconds)
        yield f"Time: about {clock(estimate.seconds)} on {workers} ({in_all} of one core)."
        size, unit = (
            (estimate.bytes / 1e9, "GB") if estimate.bytes >= 1e9 else (estimate.bytes / 1e6, "MB")
        )
        yield f"Disk: {size:,.1f} {unit}."
