"""One run of batch synthesis: whichever sounds and seeds the output folder lacks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice

from soundtex.batches.synthesis.tasks import Job, Target, synthesize_job
from soundtex.execution.pacing import PacedSaving
from soundtex.execution.pool import Failure, Pool
from soundtex.execution.progress import progress
from soundtex.locations import Location
from soundtex.locations.markers import OUTPUT_MARKER
from soundtex.outputs.checkpoints import CheckpointFile
from soundtex.outputs.folder import OutputFolder, Row, SynthesisOptions, hold_output
from soundtex.outputs.naming import wav_name
from soundtex.sources.decoding import reader

SECONDS_FOR_A_SECOND = 0.5  # a rough cost on one core


@dataclass
class Batch:
    """What a run did. `rows` is the manifest for what was asked, whichever run made it."""

    columns: list[str]
    rows: list[Row] = field(default_factory=list)
    made: int = 0
    skipped: int = 0  # sounds that have no statistics
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)


def rough_seconds(options: SynthesisOptions) -> float:
    return options.seconds * SECONDS_FOR_A_SECOND * (1 if options.model.storable else 40)


def synthesize_targets(
    targets: Callable[[], Iterable[Target]],
    seeds: range,
    path: Location,
    options: SynthesisOptions,
    pool: Pool,
    *,
    show_progress: bool,
    action: str = "Synthesizing",
) -> Batch:
    """`targets` need not fit in memory: it is gone through twice, first to count the work."""
    digests = {target.sound: target.digest() for target in targets()}
    with hold_output(path, options) as folder:
        report, saving = Batch(folder.columns), PacedSaving(folder.save)
        count = 0
        for sound, digest in digests.items():
            for name in (wav_name(sound, seed) for seed in seeds):
                if not folder.has(name, digest):
                    folder.forget(name)
                    count += 1
        saving.now()

        if options.model.checkpoint_iterations:
            pool.needs.append(path / OUTPUT_MARKER)
        seconds = rough_seconds(options)
        under_way: dict[str, CheckpointFile] = {}

        def started(job: Job) -> Job:
            if options.model.checkpoint_iterations:
                under_way[job.name] = job.checkpoint
            return job

        def unfinished() -> float:
            return sum(checkpoint.share_done() for checkpoint in list(under_way.values()))

        jobs = map(started, _jobs(targets() if count else (), seeds, digests, folder))
        first = list(islice(jobs, 1))  # so that a resumed one's head start does not count as speed
        try:
            with progress(action, count, "sounds", show_progress, unfinished) as advance:
                task = partial(synthesize_job, options)
                for job, result in pool.map(
                    task, chain(first, jobs), lambda _: seconds, count, count * seconds
                ):
                    under_way.pop(job.name, None)
                    problem = (
                        result.cause if isinstance(result, Failure) else folder.obstacle(job.name)
                    )
                    if problem:
                        report.failures[f"{job.target.sound}, seed {job.seed}"] = problem
                    elif not isinstance(result, Failure):
                        folder.add(*result)
                        report.made += 1
                        if options.model.checkpoint_iterations:
                            job.checkpoint.remove()
                        saving.if_due()
                    advance()
        finally:
            reader.release()
            saving.now()
        names = (
            (wav_name(sound, seed), digest) for sound, digest in digests.items() for seed in seeds
        )
        report.rows = [folder.rows[name] for name, digest in names if folder.has(name, digest)]
    return report


def _jobs(
    targets: Iterable[Target], seeds: range, digests: dict[str, str], folder: OutputFolder
) -> Iterator[Job]:
    for target in targets:
        digest = digests[target.sound]
        for seed in seeds:
            name = wav_name(target.sound, seed)
            if not folder.has(name, digest):
                yield Job(target, seed, name, digest, folder.checkpoint(name, digest))
