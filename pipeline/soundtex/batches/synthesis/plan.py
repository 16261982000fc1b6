"""Which syntheses an output folder lacks, and what they would cost."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from soundtex.batches.synthesis.targets import StoredRow, Target, TargetStatistics
from soundtex.batches.synthesis.tasks import WavRequest, make_wav
from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure, Pool
from soundtex.locations.files import in_parallel
from soundtex.outputs import wav
from soundtex.outputs.folder import OutputFolder
from soundtex.outputs.marker import SynthesisOptions
from soundtex.threads import one_blas_thread
from soundtex_core.model import Model

Targets = Callable[[], Iterable[Target]]  # called more than once, as they need not fit in memory
DIGEST_SECONDS = 1e-4  # for a stored row
TRIALS, TRIAL_AUDIO_SECONDS, TRIAL_BUDGET_SECONDS = 5, 5.0, 3.0


def rough_seconds(options: SynthesisOptions) -> float:
    """Guess what one synthesis takes on one core."""
    return options.seconds * options.model.synthesis_cost


def known_digests(targets: Targets, model: Model) -> dict[str, str | Target]:
    """Map each id to its digest, or to its target if the statistics have yet to be read."""
    return {
        target.sound: target.digest(model)
        if isinstance(target.source, TargetStatistics)
        else target
        for target in targets()
    }


def wav_names(
    sounds: Iterable[str], seeds: range, folder: OutputFolder, options: SynthesisOptions
) -> dict[str, str]:
    """Name the WAVs that a run is for, each with its sound."""
    return {
        folder.name_of(sound, seed): sound
        for sound in sounds
        for seed in options.seeds_of(sound, seeds)
    }


def up_to_date(
    sounds: dict[str, str | Target],
    names: dict[str, str],
    folder: OutputFolder,
    model: Model,
    pool: Pool,
) -> tuple[set[str], set[str]]:
    """Find which of the `wav_names` the folder has, made from the targets as they are now.

    Also return those that someone has edited, whether or not they are up to date. Only the targets
    that the folder has WAVs of are read, and stored rows are read by workers.
    """
    states = folder.states([name for name in names if name in folder.rows])
    listed = {name: names[name] for name, state in states.items() if state != wav.BROKEN}
    asked = {sound: sounds[sound] for sound in listed.values()}
    digests = {sound: value for sound, value in asked.items() if isinstance(value, str)}
    unread = [value for value in asked.values() if isinstance(value, Target)]
    digest = partial(Target.digest, model=model)
    if unread and isinstance(unread[0].source, StoredRow):
        seconds = len(unread) * DIGEST_SECONDS
        where = pool if seconds > 1 else Pool(0, None)
        for target, found in where.map(
            digest, unread, lambda _: DIGEST_SECONDS, len(unread), seconds
        ):
            digests[target.sound] = digest(target) if isinstance(found, Failure) else found
    else:
        digests.update(
            zip((pending.sound for pending in unread), in_parallel(digest, unread), strict=True)
        )
    done = {name for name, sound in listed.items() if folder.rows[name]["target"] == digests[sound]}
    return done, {name for name in listed if states[name] == wav.EDITED}


def missing_wavs(
    targets: Targets, seeds: range, folder: OutputFolder, options: SynthesisOptions, done: set[str]
) -> Iterator[WavRequest]:
    """Yield a request for each sound and seed whose WAV is not among those `done`."""
    for target in targets():
        for seed in options.seeds_of(target.sound, seeds):
            if (name := folder.name_of(target.sound, seed)) not in done:
                yield WavRequest(target, seed, name)


@dataclass(frozen=True)
class Estimate:
    """What a run would do: `to_make` WAVs, in `seconds` on so many `workers`, filling `bytes`."""

    sounds: int
    to_make: int
    already_there: int
    core_seconds: float
    workers: int
    seconds: float
    bytes: int


def estimate(
    targets: Targets, seeds: range, folder: OutputFolder, options: SynthesisOptions, pool: Pool
) -> Estimate:
    """Time a few of the missing syntheses here, if they are quick. No worker is started."""
    sounds = known_digests(targets, options.model)
    names = wav_names(sounds, seeds, folder, options)
    done, _ = up_to_date(sounds, names, folder, options.model, Pool(0, None))
    count = len(names) - len(done)
    trial = replace(options, seconds=min(options.seconds, TRIAL_AUDIO_SECONDS))
    times, channels = list[float](), options.model.audio_channels
    if count and not options.model.checkpoint_iterations:
        missing = missing_wavs(targets, seeds, folder, options, done)
        for request in islice(missing, 0, None, -(-count // TRIALS)):
            with suppress(SoundtexError), one_blas_thread():
                start = time.process_time()
                make_wav(trial, request)
                times.append(time.process_time() - start)
            if sum(times) > TRIAL_BUDGET_SECONDS:
                break
    times = times[1:] or times  # the first also built the filters
    each = sum(times) / len(times) if times else rough_seconds(trial)
    each *= options.seconds / trial.seconds
    workers = pool.size_for(count, count * rough_seconds(options))
    size = count * wav.size(options.samples, channels)
    wall = each * -(-count // workers)
    return Estimate(len(set(names.values())), count, len(done), each * count, workers, wall, size)
