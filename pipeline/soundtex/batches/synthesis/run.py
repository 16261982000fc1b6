"""One run of batch synthesis: whichever sounds and seeds the output folder lacks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice

from soundtex.batches.staging import clear_staging, staging_in
from soundtex.batches.synthesis import plan
from soundtex.batches.synthesis.tasks import WavRequest, WavResult, make_wav, synthesize_wav
from soundtex.errors import SoundtexError, shortened
from soundtex.execution.interrupts import uninterrupted
from soundtex.execution.pacing import SaveTimer
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import OUTPUT_MARKER, Location
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.folder import UNCOMMITTED, OutputFolder, Row, hold_output
from soundtex.outputs.marker import SynthesisOptions


@dataclass
class SynthesisBatch:
    """What a run of synthesis did. `rows` is the manifest for what was asked, old or new."""

    columns: list[str]
    rows: list[Row] = field(default_factory=list)
    made: int = 0
    skipped: int = 0  # sounds that have no statistics
    gone: int = 0  # sounds whose recordings are gone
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
) -> SynthesisBatch:
    """Bring the folder at `path` up to date. `action` names the progress bar."""
    sounds = plan.known_digests(targets, options.model)
    with hold_output(path, options) as folder:
        clear_staging(path / UNCOMMITTED)
        names = plan.wav_names(sounds, seeds, folder, options)
        done, edited = plan.up_to_date(sounds, names, folder, options.model, pool)
        folder.forget(name for name in names if name not in done)
        run = _Run(folder, options, pool, len(names) - len(done), edited)
        if kept := sorted(done & edited):
            run.report.notes.append(
                f"{len(kept):,} WAV(s) have been edited since they were made, such as "
                f"{shortened(kept[0])}. They are kept; delete one to have it made again"
            )
        try:
            if run.count:
                folder.record_undone(run.count)
                missing = plan.missing_wavs(targets, seeds, folder, options, done)
                run.make(missing, action, show_progress)
        finally:
            with uninterrupted():
                folder.save()
        folder.record_undone(run.count - run.report.made)
        run.report.rows = [folder.rows[n] for n in names if folder.rows.get(n, {}).get("target")]
    return run.report


class _Run:
    """Runs the syntheses of `count` WAVs on a pool, and enters each in the manifest.

    It never writes over the WAVs that someone has `edited`.
    """

    def __init__(
        self,
        folder: OutputFolder,
        options: SynthesisOptions,
        pool: Pool,
        count: int,
        edited: set[str],
    ) -> None:
        self._edited = edited
        self._folder, self._options, self._pool, self.count = folder, options, pool, count
        self.report, self._timer = SynthesisBatch(folder.columns), SaveTimer()
        self._checkpoints: dict[str, CheckpointFile] = {}  # of the requests that are under way
        self._fraction_here = 0.0  # of the request that this process is doing
        self._sent_back: list[WavRequest] = []  # by workers that cannot read the store
        self._advance: Callable[[], None] = lambda: None

    def make(self, requests: Iterable[WavRequest], action: str, show_progress: bool) -> None:
        """Make every WAV. Those whose store a worker cannot read go again with their statistics."""
        folder, options, pool = self._folder, self._options, self._pool
        pool.expect(self.count, self.count * plan.rough_seconds(options))
        if options.model.checkpoint_iterations:
            pool.needs.append(folder.path / OUTPUT_MARKER)
        prepared = self._prepared(requests)
        # Taken early, so that a resumed one's head start is not taken for speed.
        first = list(islice(prepared, 1))
        with progress(action, self.count, "sounds", show_progress, self._unfinished) as advance:
            for _ in self.report.failures:
                advance()
            self._advance = advance
            if not pool.has_workers:
                make_here = partial(make_wav, options, progress=self._set_fraction)
                self._map(make_here, chain(first, prepared), self.count)
                return
            with staging_in(folder.path / UNCOMMITTED) as staging:
                make_there = partial(synthesize_wav, options, folder.path, staging)
                self._map(make_there, chain(first, prepared), self.count)
                self._sent_back.sort(
                    key=lambda request: getattr(request.target.source, "row_index", 0)
                )
                self._map(make_there, self._prepared(self._sent_back), len(self._sent_back))

    def _prepared(self, requests: Iterable[WavRequest]) -> Iterator[WavRequest]:
        """Yield each request once its name is claimed and it has any checkpoint and statistics."""
        model = self._options.model
        for request in requests:
            try:
                if request.name in self._edited:
                    raise SoundtexError(
                        f"{shortened(request.name)} is out of date, but has been edited, so it is "
                        "not replaced. Move it, and run again"
                    )
                self._folder.claim(request.name)
                if model.checkpoint_iterations:
                    file = self._folder.checkpoint(request.name, request.target.digest(model))
                    request, self._checkpoints[request.name] = (
                        replace(request, checkpoint=file),
                        file,
                    )
                request = request.with_statistics(model) if self._sent_back else request
            except SoundtexError as error:
                self._fail(request, str(error))
            else:
                yield request

    def _map(
        self,
        task: Callable[[WavRequest], WavResult | None],
        requests: Iterable[WavRequest],
        count: int,
    ) -> None:
        seconds = plan.rough_seconds(self._options)
        results = self._pool.map(
            task, requests, lambda _: seconds, count, count * seconds, meanwhile=self._save_if_due
        )
        for request, result in results:
            self._checkpoints.pop(request.name, None)
            self._fraction_here = 0.0
            if isinstance(result, Failure):
                self._fail(request, result.cause)
            elif result is None:
                self._sent_back.append(request)
                self._note_limit("read the store", "their statistics")
            else:
                self._add(request, result)

    def _add(self, request: WavRequest, made: WavResult) -> None:
        if made.wav is not None:
            if problem := self._folder.write(request.name, made.wav):
                self._fail(request, problem)
                return
            if self._pool.has_workers:
                self._note_limit(f"write to {self._folder.path}", "their WAVs")
        self._folder.add(made.row)
        self.report.made += 1
        self._advance()
        if request.checkpoint:
            self._folder.save()
            request.checkpoint.remove()

    def _fail(self, request: WavRequest, cause: str) -> None:
        self.report.failures[f"{request.target.sound}, seed {request.seed}"] = cause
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
        """Add up the finished fractions of the syntheses that are under way."""
        saved = sum(checkpoint.fraction_done() for checkpoint in list(self._checkpoints.values()))
        return max(saved, self._fraction_here)
