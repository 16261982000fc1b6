"""The targets of a condition whose statistics are edited, or that starts from another's sounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from soundtex.batches.synthesis.start import StartSound
from soundtex.batches.synthesis.targets import Target, TargetStatistics
from soundtex.errors import SoundtexError, errors_about
from soundtex.experiments.cache import digest, write_if_changed
from soundtex.experiments.conditions import Edit
from soundtex.experiments.materials import Exemplar, Material, Recorded, with_seed
from soundtex.experiments.stimuli import RMS
from soundtex.listening.design import partners
from soundtex.outputs import wav
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.recordings import Excerpt, measure_once
from soundtex_core.arrays import Statistics
from soundtex_core.auditory import edits
from soundtex_core.model import Model
from soundtex_core.signals.noise import reference_noise


def edited_targets(
    plain: Sequence[Target], labels: Mapping[str, str], options: SynthesisOptions, edit: Edit
) -> Iterator[Target]:
    """Yield each sound's target with its statistics edited, and with noise of its own."""
    # The noise must not depend on where the recipe is kept.
    anywhere = replace(edit, toward=edit.toward.name) if isinstance(edit.toward, Path) else edit
    model, noise = options.model, digest(anywhere, options.options, options.model.configuration())
    destination = _destinations(plain, labels, model, edit.toward) if edit.toward else None
    for target in plain:
        if destination or edit.scale:
            own = target.statistics(model)
            statistics = own.statistics
            if destination:
                other = destination(target.sound)
                statistics = edits.moved(model, statistics, other, edit.share, edit.moved)
            if edit.scale:
                statistics = edits.scaled(model, statistics, dict(edit.scale))
            target = replace(target, source=TargetStatistics(statistics, own.rms))
        yield replace(target, noise=f"{target.sound} {noise}")


def _destinations(
    plain: Sequence[Target], labels: Mapping[str, str], model: Model, toward: str | Path
) -> Callable[[str], Statistics]:
    """Make a function that gives the statistics which a sound's are moved toward."""
    if toward in ("next", "mean") and len(plain) < 2:
        raise SoundtexError(f'toward = "{toward}" needs two sounds or more: raise --limit')
    if toward == "next":
        by_id = {target.sound: target for target in plain}
        following = partners({sound: labels[sound] for sound in by_id})
        return lambda sound: by_id[following[sound]].statistics(model).statistics
    if toward == "mean":
        ordered = sorted(plain, key=lambda target: target.sound)
        shared = edits.mean(model, [target.statistics(model).statistics for target in ordered])
    elif isinstance(toward, Path):
        shared = measure_once(model, Excerpt(toward), str(toward)).statistics
    else:
        shared = model.measure(reference_noise(model.rate))
    return lambda _: shared


def started_targets(
    targets: Sequence[Target],
    starts: Mapping[str, Sequence[Exemplar]],
    seed: int,
    edit: Edit,
    rate: int,
    scratch: Path,
) -> list[Target]:
    """Give each target its start for one seed. One whose sound has no start is left out."""
    started = []
    for target in (target for target in targets if target.sound in starts):
        with errors_about(f"the start of {target.sound}"):
            excerpt = _as_file(with_seed(starts[target.sound], seed).material, rate, scratch)
        started.append(replace(target, start=StartSound(excerpt, edit.hold)))
    return started


def _as_file(material: Material, rate: int, folder: Path) -> Excerpt:
    """A worker reads its start from a file, so write one for a noise or a mixture."""
    if isinstance(material, Recorded):
        return material.excerpt
    samples, file = material.samples(rate), folder / f"{digest(material, rate)}.wav"
    values, _ = wav.quantised(samples[None] * RMS / samples.std())
    write_if_changed(file, wav.encode(values, rate))
    return Excerpt(file)
