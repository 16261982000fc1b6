"""Counting a workflow's work, and timing a little of it."""

import time
from collections.abc import Iterable, Iterator
from itertools import cycle, islice

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.execution.threads import one_blas_thread
from soundtex.experiments.recipe import Workflow
from soundtex.experiments.sounds import Sounds
from soundtex.experiments.work import Layout
from soundtex.outputs.folder import SynthesisOptions
from soundtex.sources.recordings import Measurement, measure_once
from soundtex_core.model import Model, checked_target
from soundtex_core.synthesis.synthesize import noise_source, synthesize

PROBE_SECONDS = 5.0  # of sound, at most. Much shorter ones take more iterations
PATIENCE_SECONDS = 2.0  # after which no further probe of a condition starts
MAX_PROBES, MAX_TRIED = 4, 20
EVALUATIONS = 1.1  # for each iteration
STIMULUS = 1.5  # cutting and hearing one, in measurements of an original


def estimate(workflow: Workflow, sounds: Sounds, layout: Layout) -> pd.DataFrame:
    """A row for each step: its `count`, how many are still `to_do`, and their `core_seconds`."""
    chosen, lacking = len(sounds.chosen), layout.lacking(sounds.chosen)
    with one_blas_thread():
        probed = list(islice(_measured(workflow, sounds, sounds.chosen, workflow.ear), MAX_PROBES))
        if not probed:
            raise SoundtexError("none of the corpus's first sounds can be read")
        each = float(np.median([seconds for _, seconds in probed]))
        others = {own.model for own in workflow.syntheses.values() if own.model.storable}
        count = len(sounds.table) + chosen * len(others - {workflow.ear})
        rows = [("measure", count, count, count * each)]
        turns = cycle(sounds.chosen)  # other sounds for each condition, as a few are far slower
        for name, recipe in workflow.syntheses.items():
            seconds = lacking[name] and lacking[name] * _probe(workflow, sounds, turns, recipe)
            count = chosen * len(workflow.treatments[name].seeds)
            rows.append((f"synthesize {name}", count, lacking[name], seconds))
    count = sum(
        max(len(own.seeds), 1)
        * len(workflow.parts(name))
        * (1 if own.condition.rates_hz else chosen)
        for name, own in workflow.treatments.items()
    )
    rows += [("cut and hear stimuli", count, count, count * each * STIMULUS)] * bool(count)
    return pd.DataFrame(rows, columns=["step", "count", "to_do", "core_seconds"])


def _measured(
    workflow: Workflow, sounds: Sounds, ids: Iterable[str], model: Model
) -> Iterator[tuple[Measurement, float]]:
    for sound in islice(ids, MAX_TRIED):
        start = time.perf_counter()
        try:
            found = measure_once(model, sounds.excerpt(sound, workflow.measured_seconds), sound)
        except SoundtexError:
            continue
        yield found, time.perf_counter() - start


def _probe(
    workflow: Workflow, sounds: Sounds, ids: Iterable[str], recipe: SynthesisOptions
) -> float:
    """The time of one synthesis: from a few, or from one step of a convolutional one."""
    model, rng, times = recipe.model, noise_source(0, None), list[float]()
    began, samples = time.perf_counter(), min(recipe.samples, round(PROBE_SECONDS * model.rate))
    for found, _ in islice(_measured(workflow, sounds, ids, model), MAX_PROBES):
        target = checked_target(model, found.statistics)
        if not model.storable:
            objective = model.objective(target, recipe.samples, recipe.impose)
            variables, start = objective.start(rng), time.perf_counter()
            objective.evaluate(variables)
            return (time.perf_counter() - start) * objective.max_iterations * EVALUATIONS
        start = time.perf_counter()
        synthesize(model, target, samples, recipe.impose, rng, method=recipe.method)
        times.append((time.perf_counter() - start) * recipe.samples / samples)
        if time.perf_counter() - began > PATIENCE_SECONDS:
            break
    return float(np.mean(times)) if times else np.nan
