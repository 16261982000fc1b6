"""Stimuli: the sounds as they are played, each cut, ramped and brought to one level."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure
from soundtex.experiments.artificial import modulated_noise
from soundtex.experiments.cache import StepCache
from soundtex.experiments.recipe import LONGEST_SECONDS, Condition, Part, StimulusFormat, Workflow
from soundtex.experiments.selection import Selection
from soundtex.outputs import wav
from soundtex.outputs.naming import wav_name
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.arrays import Array
from soundtex_core.signals.noise import matched_noise
from soundtex_core.synthesis.synthesize import noise_source

ACTION = "Cutting stimuli"
RMS = 0.01
SILENCE_RATIO = 1e-3  # an excerpt is silent below this share of the whole sound's RMS
COLUMNS = ["path", "source", "label", "condition", "seed", "part", "seconds"]
NOISE_LABEL = "modulated noise"


@dataclass(frozen=True)
class StimulusJob:
    """How to make one stimulus. `excerpt` is the sound, or the one whose spectrum a noise takes."""

    stimulus_format: StimulusFormat
    kind: str
    source: str
    seed: int | None
    part: Part
    excerpt: Excerpt | None
    seconds: float = 0.0
    rates_hz: tuple[float, ...] = ()


def cut(samples: Array, stimulus_format: StimulusFormat, part: Part) -> Array:
    """Take a part of mono samples, ramp its ends and set its RMS. A short sound is taken whole."""
    rate = stimulus_format.sample_rate
    size = min(len(samples), round((stimulus_format.seconds or LONGEST_SECONDS) * rate))
    start = (len(samples) - size) * ("first", "middle", "last").index(part) // 2
    piece = samples[start : start + size].copy()
    ramp_samples = min(round(stimulus_format.ramp_seconds * rate), size // 2)
    ramp = np.sin(np.pi / 2 * np.arange(ramp_samples) / max(ramp_samples, 1)) ** 2
    piece[:ramp_samples] *= ramp
    piece[size - ramp_samples :] *= ramp[::-1]
    if piece.std() <= SILENCE_RATIO * samples.std():
        raise SoundtexError(f"its {part} {size / rate:g} s is silent")
    piece *= RMS / np.sqrt(np.mean(piece**2))
    if np.abs(piece).max() > wav.HIGHEST_PEAK:
        raise SoundtexError("it would clip at the level of the others")
    return piece


def _make_stimulus(job: StimulusJob) -> tuple[float, bytes]:
    """Return a stimulus's length in seconds, and the bytes of its WAV."""
    rate, rng = job.stimulus_format.sample_rate, noise_source(job.seed or 0, job.source)
    size = round(job.seconds * rate)
    if job.excerpt is None:
        samples = modulated_noise(job.rates_hz, job.seed or 0, size, rate, rng)
    else:
        samples = mono_samples(job.excerpt, rate)
        if job.kind == "matched-noise":
            samples = matched_noise(samples, rate, size, rng)
    piece = cut(samples, job.stimulus_format, job.part)
    return len(piece) / rate, wav.encode(wav.quantised(piece[None])[0], rate)


def plan_stimuli(
    workflow: Workflow, sounds: Selection, syntheses: Mapping[str, list[tuple[str, int, Path]]]
) -> dict[str, StimulusJob]:
    """List the stimuli by path, whose first folder is the condition.

    `syntheses` has each condition's usable ones, as (sound, seed, file).
    """
    jobs = {}
    for name, condition in workflow.conditions.items():
        kind, parts = condition.fields.kind, workflow.parts(name)
        for_noise = condition.seconds, condition.fields.rates_hz or ()
        sources = _sources_of(workflow, condition, sounds, syntheses.get(name, []))
        for source, seed, excerpt in sources:
            suffix = ".seed0.wav" if seed is None else ".wav"  # an original has no seed in its name
            stem = wav_name(source, seed or 0).removesuffix(suffix)
            for part in parts:
                path = f"{name}/{stem}{f'.{part}' * (len(parts) > 1)}.wav"
                jobs[path] = StimulusJob(
                    workflow.stimulus_format, kind, source, seed, part, excerpt, *for_noise
                )
    return jobs


def _sources_of(
    workflow: Workflow,
    condition: Condition,
    sounds: Selection,
    syntheses: list[tuple[str, int, Path]],
) -> Iterator[tuple[str, int | None, Excerpt | None]]:
    """Yield the (sound, seed, excerpt) that each of a condition's stimuli is cut from."""
    kind, whole = condition.fields.kind, workflow.fields.recording_seconds or LONGEST_SECONDS
    if kind == "original":
        yield from ((sound, None, sounds.excerpt(sound, whole)) for sound in sounds.chosen)
    elif kind == "synthesis":
        yield from ((sound, seed, Excerpt(file)) for sound, seed, file in syntheses)
    elif kind == "modulated-noise":
        yield from (
            (f"{condition.fields.name} noise {seed}", seed, None) for seed in condition.seeds
        )
    else:
        for sound in sounds.chosen:
            excerpt = sounds.excerpt(sound, workflow.measured_seconds or whole)
            yield from ((sound, seed, excerpt) for seed in condition.seeds)


def write_stimuli(
    jobs: Mapping[str, StimulusJob], labels: Mapping[str, str], folder: Path, cache: StepCache
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Write the stimuli, and remove an earlier run's others. Return a table, and the failures."""
    found = cache.results(
        ACTION, _make_stimulus, jobs, lambda j: [j.excerpt.file] if j.excerpt else [], 0.01, folder
    )
    rows, failed = [], []
    for path, job in jobs.items():
        row = {"source": job.source, "condition": path.partition("/")[0], "seed": job.seed}
        if isinstance(found[path], Failure):
            failed.append(row | {"cause": found[path].cause})
        else:
            label = labels.get(job.source, NOISE_LABEL)
            rows.append(
                row | {"path": path, "label": label, "part": job.part, "seconds": found[path]}
            )
    for path in cache.saved(ACTION).keys() - {row["path"] for row in rows}:
        if (folder / path).resolve().is_relative_to(folder.resolve()):
            (folder / path).unlink(missing_ok=True)
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"seed": "Int64"})
    return table.sort_values("path", ignore_index=True), failed
