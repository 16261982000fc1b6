"""What a run did, in words."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from soundtex.errors import shortened
from soundtex.execution.progress import clock

if TYPE_CHECKING:
    from soundtex.batches.analysis.run import AnalysisResult
    from soundtex.batches.synthesis.plan import Estimate
    from soundtex.batches.synthesis.run import SynthesisBatch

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


def analysis_problems(report: "AnalysisResult") -> Iterator[str]:
    """Yield the lines for standard error: notes, warnings and failures."""
    yield from (f"note: {note}" for note in report.notes)
    yield from listed("warning", report.warnings, report.warned)
    yield from listed("failed", report.failures, report.failed)
    if max(report.warned, report.failed) > LISTED:
        yield "note: the store's variable `message` has them all"


def analysis_summary(report: "AnalysisResult") -> Iterator[str]:
    """Yield the lines that say what the store holds, and what this run changed."""
    states = [
        f"{report.statuses[s]:,} {s}" for s in ("ok", "failed", "pending") if report.statuses[s]
    ]
    yield f"{counted(report.statuses.total(), 'sound')}: {', '.join(states)}"
    yield f"Measured {report.measured:,}; {report.unchanged:,} unchanged."
    if report.changed_columns:
        yield f"Updated the columns: {', '.join(report.changed_columns)}."
    if report.gone:
        yield f"Gone from the source: {counted(report.gone, 'row')}, kept; --prune drops such rows."
    if report.pruned:
        yield f"Pruned {counted(report.pruned, 'row')} gone from the source."


def batch_problems(report: "SynthesisBatch") -> Iterator[str]:
    """Yield the lines for standard error: notes, warnings and failures."""
    yield from (f"note: {note}" for note in report.notes)
    if report.skipped:
        yield skipped(report.skipped)
    yield from listed("warning", report.warnings)
    yield from listed("failed", report.failures)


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
