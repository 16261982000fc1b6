"""Training the networks that a recipe asks for, on the corpus's labels."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.experiments.cache import StepCache, digest, require_all
from soundtex.experiments.selection import Selection
from soundtex.experiments.workflow import Workflow
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core import presets
from soundtex_core.convolutional import trained_networks
from soundtex_core.model import Model

SECONDS = 10.0  # of each recording
HELD_OUT = 5  # one recording in so many
SECONDS_A_STEP = 0.1  # roughly


@dataclass(frozen=True)
class TrainingJob:
    model: Model
    excerpts: tuple[Excerpt, ...]
    labels: tuple[int, ...]
    held_out: tuple[bool, ...]
    steps: int
    seed: int


@dataclass(frozen=True)
class Training:
    """What training gave. `named` has each held-out sound's `label` and `predicted` one."""

    sounds: int
    labels: int
    steps: int
    named: pd.DataFrame = field(repr=False)


def _train(job: TrainingJob) -> dict[str, Any]:
    sounds = (mono_samples(excerpt, job.model.rate) for excerpt in job.excerpts)
    known, rng = (np.array(job.labels), np.array(job.held_out)), np.random.default_rng(job.seed)
    weights, named = trained_networks.train(job.model, sounds, *known, job.steps, rng)
    return {"weights": weights, "named": named}


def _held_out(table: pd.DataFrame) -> pd.Series:
    """Mark a fifth of the recordings, but none whose label would then never be trained on."""
    recordings = sorted(set(table["recording"]), key=digest)
    marked = table["recording"].isin(recordings[::HELD_OUT])
    return marked & table["label"].isin(table["label"][~marked])


def with_trained_networks(
    workflow: Workflow, sounds: Selection, cache: StepCache
) -> tuple[Workflow, dict[str, Training]]:
    """Give each condition that has `training_steps` its weights. Also say how each one went."""
    conditions, trainings, table = dict(workflow.conditions), {}, sounds.table.sort_index()
    for name, condition in workflow.conditions.items():
        if not (condition.synthesis and (steps := condition.fields.training_steps)):
            continue
        codes, labels = pd.factorize(table["label"], sort=True)
        if len(labels) < 2:
            raise SoundtexError(f"training {name} needs a corpus with two labels or more")
        model, held_out = condition.synthesis.model, _held_out(table)
        excerpts = tuple(sounds.excerpt(sound, SECONDS) for sound in table.index)
        known = tuple(codes.tolist()), tuple(held_out.tolist())
        job = TrainingJob(model, excerpts, *known, steps, condition.seeds.start)
        key = digest(model.configuration(), steps)  # so that levels of other factors share it
        found = cache.results(
            "Training",
            _train,
            {key: job},
            lambda job: [excerpt.file for excerpt in job.excerpts],
            steps * SECONDS_A_STEP,
        )
        result = require_all({name: found[key]})[name]
        trained = presets.from_configuration(model.configuration() | {"weights": result["weights"]})
        conditions[name] = replace(condition, synthesis=replace(condition.synthesis, model=trained))
        named = table.loc[held_out, ["label"]].assign(predicted=labels[result["named"]])
        trainings[name] = Training(int((~held_out).sum()), len(labels), steps, named)
    return replace(workflow, conditions=conditions), trainings
