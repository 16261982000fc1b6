"""One run of batch synthesis: whichever sounds and seeds the output folder lacks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice

from soundtex.batches.staging import clear_staging, staging_in
from soundtex.batches.synthesis import plan
from soundtex.batches.synthesis.tasks import Job, Made, run_job, synthesize_job
from soundtex.errors import SoundtexError
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pacing import SaveTimer
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.locations.markers import OUTPUT_MARKER
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.folder import UNCOMMITTED, OutputFolder, Row, SynthesisOptions, hold_output
from soundtex.sources.decoding import reader


@dataclass
class Batch:
    """What a run did. `rows` is the manifest for what was asked, whichever run made it."""

    columns: list[str]
    rows: list[Row] = field(default_factory=list)
    made: int = 0
    skipped: int = 0  # sounds that have no statistics
    notes: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)


def synthesize_targets(
    targets: plan.Targets,
    seeds: range,
    path: Location,
    options: SynthesisOptions,
    pool: Pool,
    *,
    show_progress: bool,
    action: str = "Synthesizing",
) -> Batch:
    """Bring the folder at `path` up to date. `action` names the progress bar."""
    sounds = plan.digests_at_hand(targets, options.model)
    with hold_output(path, options) as folder:
        clear_staging(path / UNCOMMITTED)
        done = plan.up_to_date(sounds, seeds, folder, options.model, pool)
        names = [folder.name_of(sound, seed) for sound in sounds for seed in seeds]
        folder.forget(name for name in names if name not in done)
        run = _Run(folder, options, pool, len(names) - len(done))
        try:
            if run.count:
                run.make(plan.missing_jobs(targets, seeds, folder, done), action, show_progress)
        finally:
            reader.release()
            with uninterrupted():
                folder.save()
        run.report.rows = [folder.rows[n] for n in names if folder.rows.get(n, {}).get("target")]
    return run.report


class _Run:
    """Has `count` WAVs made, and enters each in the manifest."""

    def __init__(
        self, folder: OutputFolder, options: SynthesisOptions, pool: Pool, count: int
    ) -> None:
        self._folder, self._options, self._pool, self.count = folder, options, pool, count
        self.report, self._timer = Batch(folder.columns), SaveTimer()
        self._checkpoints: dict[str, CheckpointFile] = {}  # of the jobs that are under way
        self._fraction_here = 0.0  # of the job that this process is doing
        self._sent_back: list[Job] = []  # by workers that cannot read the store
        self._advance: Callable[[], None] = lambda: None

    def make(self, jobs: Iterable[Job], action: str, show_progress: bool) -> None:
        folder, options, pool = self._folder, self._options, self._pool
        pool.expect(self.count, self.count * plan.rough_seconds(options))
        if options.model.checkpoint_iterations:
            pool.needs.append(folder.path / OUTPUT_MARKER)
        started = self._started(jobs)
        # Taken early, so that a resumed one's head start is not taken for speed.
        first = list(islice(started, 1))
        with progress(action, self.count, "sounds", show_progress, self._unfinished) as advance:
            for _ in self.report.failures:
                advance()
            self._advance = advance
            if not pool.has_workers:
                here = partial(synthesize_job, options, progress=self._set_fraction)
                self._map(here, chain(first, started), self.count)
                return
            with staging_in(folder.path / UNCOMMITTED) as staging:
                there = partial(run_job, options, folder.path, staging)
                self._map(there, chain(first, started), self.count)
                self._sent_back.sort(key=lambda job: getattr(job.target.source, "row_index", 0))
                self._map(there, self._started(self._sent_back), len(self._sent_back))

    def _started(self, jobs: Iterable[Job]) -> Iterator[Job]:
        model = self._options.model
        for job in jobs:
            try:
                self._folder.claim(job.name)
                if model.checkpoint_iterations:
                    file = self._folder.checkpoint(job.name, job.target.digest(model))
                    job, self._checkpoints[job.name] = replace(job, checkpoint=file), file
                job = job.with_statistics(model) if self._sent_back else job
            except SoundtexError as error:
                self._fail(job, str(error))
            else:
                yield job

    def _map(self, task: Callable[[Job], Made | None], jobs: Iterable[Job], count: int) -> None:
        seconds = plan.rough_seconds(self._options)
        results = self._pool.map(
            task, jobs, lambda _: seconds, count, count * seconds, meanwhile=self._save_if_due
        )
        for job, result in results:
            self._checkpoints.pop(job.name, None)
            self._fraction_here = 0.0
            if isinstance(result, Failure):
                self._fail(job, result.cause)
            elif result is None:
                self._sent_back.append(job)
                self._note_limit("read the store", "their statistics")
            else:
                self._add(job, result)

    def _add(self, job: Job, made: Made) -> None:
        if made.wav is not None:
            if problem := self._folder.write(job.name, made.wav):
                self._fail(job, problem)
                return
            if self._pool.has_workers:
                self._note_limit(f"write to {self._folder.path}", "their WAVs")
        self._folder.add(made.row)
        self.report.made += 1
        self._advance()
        if job.checkpoint:
            self._folder.save()
            job.checkpoint.remove()

    def _fail(self, job: Job, cause: str) -> None:
        self.report.failures[f"{job.target.sound}, seed {job.seed}"] = cause
        self._advance()

    def _note_limit(self, action: str, what: str) -> None:
        note = (
            f"some workers could not {action}, so {what} went through this process, which limits "
            "the run. Put it where every worker can reach it"
        )
        if note not in self.report.notes:
            self.report.notes.append(note)

    def _save_if_due(self) -> None:
        if self._timer.is_due():
            self._folder.save(whole=False)

    def _set_fraction(self, fraction: float) -> None:
        self._fraction_here = fraction

    def _unfinished(self) -> float:
        saved = sum(checkpoint.fraction_done() for checkpoint in list(self._checkpoints.values()))
        return max(saved, self._fraction_here)
