"""What is played: each sound cut, ramped and brought to one level."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure
from soundtex.experiments.artificial import modulated_noise
from soundtex.experiments.ledger import Ledger
from soundtex.experiments.recipe import LONGEST_SECONDS, Cutting, Part, Treatment, Workflow
from soundtex.experiments.sounds import Sounds
from soundtex.outputs import wav
from soundtex.outputs.naming import wav_name
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.arrays import Array
from soundtex_core.signals.noise import matched_noise
from soundtex_core.synthesis.synthesize import noise_source

ACTION = "Cutting stimuli"
RMS = 0.01
SILENT = 1e-3  # of the whole sound's RMS
COLUMNS = ["path", "source", "label", "condition", "seed", "part", "seconds"]
NOISE = "modulated noise"


@dataclass(frozen=True)
class Job:
    """`excerpt` is the sound itself, or the one whose spectrum a noise takes."""

    cutting: Cutting
    kind: str
    source: str
    seed: int | None
    part: Part
    excerpt: Excerpt | None
    seconds: float = 0.0
    rates_hz: tuple[float, ...] = ()


def cut(samples: Array, cutting: Cutting, part: Part) -> Array:
    """A sound that is too short is taken whole."""
    rate = cutting.sample_rate
    size = min(len(samples), round((cutting.seconds or LONGEST_SECONDS) * rate))
    start = (len(samples) - size) * ("first", "middle", "last").index(part) // 2
    piece = samples[start : start + size].copy()
    edge = min(round(cutting.ramp_seconds * rate), size // 2)
    ramp = np.sin(np.pi / 2 * np.arange(edge) / max(edge, 1)) ** 2
    piece[:edge] *= ramp
    piece[size - edge :] *= ramp[::-1]
    if piece.std() <= SILENT * samples.std():
        raise SoundtexError(f"its {part} {size / rate:g} s is silent")
    piece *= RMS / np.sqrt(np.mean(piece**2))
    if np.abs(piece).max() > wav.HIGHEST_PEAK:
        raise SoundtexError("it would clip at the level of the others")
    return piece


def make(job: Job) -> tuple[float, bytes]:
    """Its length, and its WAV."""
    rate, rng = job.cutting.sample_rate, noise_source(job.seed or 0, job.source)
    size = round(job.seconds * rate)
    if job.excerpt is None:
        samples = modulated_noise(job.rates_hz, job.seed or 0, size, rate, rng)
    else:
        samples = mono_samples(job.excerpt, rate)
        if job.kind == "matched-noise":
            samples = matched_noise(samples, rate, size, rng)
    piece = cut(samples, job.cutting, job.part)
    return len(piece) / rate, wav.encode(wav.quantised(piece[None])[0], rate)


def planned(
    workflow: Workflow, sounds: Sounds, syntheses: Mapping[str, list[tuple[str, int, Path]]]
) -> dict[str, Job]:
    """By path, whose first folder is the condition. `syntheses` has each sound, seed and file."""
    jobs = {}
    for name, own in workflow.treatments.items():
        kind, rates, parts = own.condition.kind, own.condition.rates_hz or (), workflow.parts(name)
        for source, seed, excerpt in _origins(workflow, own, sounds, syntheses.get(name, [])):
            stem = wav_name(source, seed or 0).removesuffix(
                ".seed0.wav" if seed is None else ".wav"
            )
            for part in parts:
                path = f"{name}/{stem}{f'.{part}' * (len(parts) > 1)}.wav"
                jobs[path] = Job(
                    workflow.cutting, kind, source, seed, part, excerpt, own.seconds, rates
                )
    return jobs


def _origins(
    workflow: Workflow, own: Treatment, sounds: Sounds, syntheses: list[tuple[str, int, Path]]
) -> Iterator[tuple[str, int | None, Excerpt | None]]:
    kind, whole = own.condition.kind, workflow.top.recording_seconds or LONGEST_SECONDS
    if kind == "original":
        yield from ((sound, None, sounds.excerpt(sound, whole)) for sound in sounds.chosen)
    elif kind == "synthesis":
        yield from ((sound, seed, Excerpt(file)) for sound, seed, file in syntheses)
    elif kind == "modulated-noise":
        yield from ((f"{own.condition.name} noise {seed}", seed, None) for seed in own.seeds)
    else:
        for sound in sounds.chosen:
            excerpt = sounds.excerpt(sound, workflow.measured_seconds or whole)
            yield from ((sound, seed, excerpt) for seed in own.seeds)


def write_stimuli(
    jobs: Mapping[str, Job], labels: Mapping[str, str], folder: Path, ledger: Ledger
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Their table, and those that could not be made. An earlier run's others are removed."""
    found = ledger.results(
        ACTION, make, jobs, lambda job: [job.excerpt.path] if job.excerpt else [], 0.01, folder
    )
    rows, failed = [], []
    for path, job in jobs.items():
        row = {"source": job.source, "condition": path.partition("/")[0], "seed": job.seed}
        if isinstance(found[path], Failure):
            failed.append(row | {"cause": found[path].cause})
        else:
            label = labels.get(job.source, NOISE)
            rows.append(
                row | {"path": path, "label": label, "part": job.part, "seconds": found[path]}
            )
    for path in ledger.saved(ACTION).keys() - {row["path"] for row in rows}:
        if (folder / path).resolve().is_relative_to(folder.resolve()):
            (folder / path).unlink(missing_ok=True)
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"seed": "Int64"})
    return table.sort_values("path", ignore_index=True), failed
