"""Stimuli: the sounds as they are played, each cut, ramped and brought to one level."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure
from soundtex.experiments.cache import StepCache
from soundtex.experiments.conditions import LONGEST_SECONDS, Part, StimulusFormat
from soundtex.experiments.materials import Exemplar
from soundtex.experiments.workflow import Workflow
from soundtex.outputs import wav
from soundtex.outputs.naming import wav_name
from soundtex.sources.paths import AudioPath
from soundtex_core.arrays import Array
from soundtex_core.auditory.excerpts import window_statistics
from soundtex_core.model import Model

ACTION = "Cutting stimuli"
RMS = 0.01
SILENCE_RATIO = 1e-3  # an excerpt is silent below this share of the whole sound's RMS
COLUMNS = ["path", "source", "label", "condition", "seed", "part", "seconds"]
NOISE_LABEL = "modulated noise"


@dataclass(frozen=True)
class StimulusJob:
    """How to make one stimulus."""

    stimulus_format: StimulusFormat
    exemplar: Exemplar
    part: Part

    def files(self) -> list[AudioPath]:
        return self.exemplar.material.files()


def _window(samples: int, stimulus_format: StimulusFormat, part: Part) -> tuple[int, int]:
    """The first sample of a part of a sound, and how many it has."""
    rate = stimulus_format.sample_rate
    size = min(samples, round((stimulus_format.seconds or LONGEST_SECONDS) * rate))
    return (samples - size) * ("first", "middle", "last").index(part) // 2, size


def cut(samples: Array, stimulus_format: StimulusFormat, part: Part) -> Array:
    """Take a part of mono samples, ramp its ends and set its RMS. A short sound is taken whole."""
    rate, (start, size) = stimulus_format.sample_rate, _window(len(samples), stimulus_format, part)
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
    rate = job.stimulus_format.sample_rate
    piece = cut(job.exemplar.material.samples(rate), job.stimulus_format, job.part)
    return len(piece) / rate, wav.encode(wav.quantised(piece[None])[0], rate)


def measure_window(model: Model, job: StimulusJob) -> tuple[None, bytes]:
    """Measure a stimulus as a window of its longer sound. Return the bytes of an .npz file."""
    samples = job.exemplar.material.samples(model.rate)
    at_its_rate = replace(job.stimulus_format, sample_rate=model.rate)
    start, size = _window(len(samples), at_its_rate, job.part)
    statistics = window_statistics(model, samples, start / model.rate, size / model.rate)
    arrays: dict[str, Any] = {name: x.astype(np.float32) for name, x in statistics.items()}
    np.savez(file := io.BytesIO(), **arrays)
    return None, file.getvalue()


def plan_stimuli(
    workflow: Workflow, exemplars: Mapping[str, Sequence[Exemplar]]
) -> dict[str, StimulusJob]:
    """List the stimuli of each condition's exemplars by path, whose first folder is its name."""
    jobs = {}
    for name, condition in workflow.conditions.items():
        parts = workflow.parts(name)
        for exemplar in exemplars[name]:
            source, seed, _ = exemplar
            suffix = ".seed0.wav" if seed is None else ".wav"  # an original has no seed in its name
            stem = wav_name(source, seed or 0).removesuffix(suffix)
            for part in parts:
                path = f"{name}/{stem}{f'.{part}' * (len(parts) > 1)}.wav"
                jobs[path] = StimulusJob(condition.stimulus_format, exemplar, part)
    return jobs


def write_stimuli(
    jobs: Mapping[str, StimulusJob], labels: Mapping[str, str], folder: Path, cache: StepCache
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Write the stimuli, and remove an earlier run's others. Return a table, and the failures."""
    found = cache.results(ACTION, _make_stimulus, jobs, StimulusJob.files, 0.01, folder)
    rows, failed = [], []
    for path, job in jobs.items():
        source, seed, _ = job.exemplar
        row = {"source": source, "condition": path.partition("/")[0], "seed": seed}
        if isinstance(found[path], Failure):
            failed.append(row | {"cause": found[path].cause})
        else:
            label = labels.get(source, NOISE_LABEL)
            rows.append(
                row | {"path": path, "label": label, "part": job.part, "seconds": found[path]}
            )
    for path in cache.saved(ACTION).keys() - {row["path"] for row in rows}:
        if (folder / path).resolve().is_relative_to(folder.resolve()):
            (folder / path).unlink(missing_ok=True)
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"seed": "Int64"})
    return table.sort_values("path", ignore_index=True), failed
