"""A dry run: count a workflow's work, and estimate its time by doing a little of it."""

import time
from collections.abc import Iterable, Iterator
from itertools import cycle, islice

import numpy as np
import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.experiments.selection import Selection
from soundtex.experiments.work_folder import WorkFolder
from soundtex.experiments.workflow import Workflow
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.recordings import Measurement, measure_once
from soundtex.threads import one_blas_thread
from soundtex_core.model import Model, RecordingModel, StatisticsModel
from soundtex_core.synthesis.synthesize import noise_source, synthesize

PROBE_SECONDS = 5.0  # of sound, at most. Much shorter ones take more iterations
MAX_PROBING_SECONDS = 2.0  # after which no further probe of a condition starts
MAX_PROBES, MAX_TRIED = 4, 20
EVALUATIONS_PER_ITERATION = 1.1
STIMULUS_COST = 1.5  # to cut and measure one, as a multiple of measuring an original


def estimate(sounds: Selection, work: WorkFolder) -> pd.DataFrame:
    """Tabulate each step's `count`, how many are still `to_do`, and their `core_seconds`."""
    workflow = work.workflow
    chosen, missing = len(sounds.chosen), work.count_missing(sounds.chosen)
    with one_blas_thread():
        probes = _timed_measurements(workflow, sounds, sounds.chosen, workflow.analysis_model)
        if not (times := [seconds for _, seconds in islice(probes, MAX_PROBES)]):
            raise SoundtexError("none of the corpus's first sounds can be read")
        seconds_each = float(np.median(times))
        others = {
            s.model for s in workflow.syntheses.values() if isinstance(s.model, StatisticsModel)
        }
        count = len(sounds.table) + chosen * len(others - {workflow.analysis_model})
        rows = [("measure", count, count, count * seconds_each)]
        turns = cycle(sounds.chosen)  # other sounds for each condition, as a few are far slower
        for name, options in workflow.syntheses.items():
            each = _time_synthesis(workflow, sounds, turns, options) if missing[name] else 0
            count = chosen * len(workflow.conditions[name].seeds)
            rows.append((f"synthesize {name}", count, missing[name], missing[name] * each))
    count = sum(
        max(len(condition.seeds), 1)
        * len(workflow.parts(name))
        * (1 if condition.fields.rates_hz else chosen)
        for name, condition in workflow.conditions.items()
    )
    if count:
        rows.append(("cut and hear stimuli", count, count, count * seconds_each * STIMULUS_COST))
    return pd.DataFrame(rows, columns=["step", "count", "to_do", "core_seconds"])


def _timed_measurements(
    workflow: Workflow, sounds: Selection, ids: Iterable[str], model: Model
) -> Iterator[tuple[Measurement, float]]:
    """Measure sounds in turn, passing over those that cannot be read. Yield each with its time."""
    for sound in islice(ids, MAX_TRIED):
        excerpt, start = sounds.excerpt(sound, workflow.measured_seconds), time.perf_counter()
        try:
            measurement = measure_once(model, excerpt, sound)
        except SoundtexError:
            continue
        yield measurement, time.perf_counter() - start


def _time_synthesis(
    workflow: Workflow, sounds: Selection, ids: Iterable[str], options: SynthesisOptions
) -> float:
    """Estimate one synthesis's seconds: from a few, or from one step of a convolutional one."""
    model, rng, times = options.model, noise_source(0, None), list[float]()
    began, samples = time.perf_counter(), min(options.samples, round(PROBE_SECONDS * model.rate))
    for measurement, _ in islice(_timed_measurements(workflow, sounds, ids, model), MAX_PROBES):
        target = model.synthesis_target(measurement.statistics)
        if isinstance(model, RecordingModel):
            objective = model.objective(target, options.samples, options.impose)
            variables, start = objective.start(rng), time.perf_counter()
            objective.evaluate(variables)
            evaluations = objective.max_iterations * EVALUATIONS_PER_ITERATION
            return (time.perf_counter() - start) * evaluations
        start = time.perf_counter()
        synthesize(model, target, samples, options.impose, rng, method=options.method)
        times.append((time.perf_counter() - start) * options.samples / samples)
        if time.perf_counter() - began > MAX_PROBING_SECONDS:
            break
    return float(np.mean(times)) if times else np.nan
