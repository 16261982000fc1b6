"""The section on what each condition has of the statistics that it was not given.

A condition should differ from its control only in what it imposes. This is where to check that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from soundtex.experiments.cache import require_all
from soundtex.experiments.conditions import LONGEST_SECONDS
from soundtex.experiments.page import NotEnoughDataError, Section, by_condition, format_values
from soundtex.experiments.run_data import RunData
from soundtex.experiments.workflow import Workflow
from soundtex.figures.conditions import draw_not_imposed
from soundtex.model_choice import with_statistics
from soundtex.outputs.marker import SynthesisOptions
from soundtex.sources.recordings import Excerpt, mono_samples, open_recording
from soundtex.store.labelled import statistics_of
from soundtex_core.arrays import Statistics
from soundtex_core.model import Model, StatisticsModel
from soundtex_core.presets import name_of
from soundtex_core.signals.noise import matched_noise
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.synthesize import noise_source

CORRELATION, DISTANT, WHOLE = "env_corr", "distant_correlation", "whole_matrix_snr_"
# No recipe can give a condition these names.
ORIGINAL, NOISE = "(original)", "(matched noise)"
BASELINES = {ORIGINAL: "The originals", NOISE: "Noise with their spectra"}


@dataclass(frozen=True)
class Job:
    """A synthesis to measure by `model`, or with no `file`, noise with the original's spectrum.

    `targets` has the original's statistics by `model`, and by the model it is `correlated_by`.
    """

    sound: str
    model: Model
    original: Excerpt
    targets: dict[Model, Statistics] = field(repr=False)
    file: Path | None = None
    loop: bool = False
    correlated_by: Model | None = None


def syntheses_of_originals(workflow: Workflow) -> dict[str, SynthesisOptions]:
    """The conditions that give noise an original's own statistics, and so can be set against it."""
    edits = {name: condition.edit for name, condition in workflow.conditions.items()}
    changed = {name for name, edit in edits.items() if edit and edit.changes_the_sound}
    return {name: options for name, options in workflow.syntheses.items() if name not in changed}


def distant_correlation(model: Model, original: Statistics, measured: Statistics) -> float:
    """Average the envelope correlations of channels a quarter of the bank or more apart.

    Channels that are empty in the original are left out. It is NaN if that leaves no pair.
    """
    if CORRELATION not in measured:
        return np.nan
    matrix, batch = measured[CORRELATION], {name: x[None] for name, x in original.items()}
    empty = (
        with_statistics(model, "not_imposed").empty_channel_mask(batch).get(CORRELATION, [False])[0]
    )
    pairs = np.triu(np.ones(matrix.shape, bool), max(1, len(matrix) // 4)) & ~np.asarray(empty)
    return float(matrix[pairs].mean()) if pairs.any() else np.nan


def _measure(job: Job) -> dict[str, float]:
    measured = {}
    for model in job.targets:
        if job.file:
            with open_recording(model, Excerpt(job.file)) as decoded:
                measured[model] = model.measure(decoded.sound, loop=job.loop)
        else:
            samples, rng = mono_samples(job.original, model.rate), noise_source(0, job.sound)
            noise = matched_noise(samples, model.rate, len(samples), rng)
            measured[model] = model.measure(Sound.of(noise))
    target, got = job.targets[job.model], measured[job.model]
    scores = {f"snr_{name}": db for name, db in job.model.snr(target, got).items()}
    scores[DISTANT] = distant_correlation(job.model, target, got)
    if own := job.correlated_by:
        for s in (s for s in own.statistics if s.symmetric):
            pairs = np.triu_indices(s.shape[0], 1)
            whole = (of[own][s.name][pairs] for of in (job.targets, measured))
            scores[WHOLE + s.name] = s.snr_db(*whole)
    return scores


def _originals(data: RunData, model: Model) -> dict[str, Statistics]:
    dataset = data.work.statistics(data.sounds, data.sounds.chosen, model)[0]
    statistics = statistics_of(dataset, model, "sound")
    return {
        sound: {name: values[row].astype(np.float64) for name, values in statistics.items()}
        for row, sound in enumerate(dataset["sound"].to_numpy())
    }


def _jobs(data: RunData, originals: dict[str, Statistics]) -> Iterator[tuple[str, int, Job]]:
    """Yield the condition, seed and job of each sound's noise, and of each synthesis."""
    workflow, model = data.workflow, data.workflow.analysis_model
    seconds = workflow.measured_seconds or LONGEST_SECONDS
    noises = {
        sound: Job(sound, model, data.sounds.excerpt(sound, seconds), {model: statistics})
        for sound, statistics in originals.items()
    }
    yield from ((NOISE, 0, job) for job in noises.values())
    for name, options in syntheses_of_originals(workflow).items():
        own = options.model if CORRELATION in options.impose else None
        own_targets, folder = _originals(data, own or model), data.work.output_folder(name)
        loop = isinstance(options.model, StatisticsModel) and options.model.rate == model.rate
        for row in data.syntheses[data.syntheses["condition"] == name].itertuples():
            targets = {own or model: own_targets[row.source]} | noises[row.source].targets
            job = replace(noises[row.source], targets=targets, loop=loop, correlated_by=own)
            yield name, row.seed, replace(job, file=folder / row.path)


def _scores(data: RunData) -> pd.DataFrame:
    """Tabulate every synthesis, and each sound's original and noise."""
    model = data.workflow.analysis_model
    originals = _originals(data, model)
    listed = {f"{c}/{seed}/{job.sound}": (c, seed, job) for c, seed, job in _jobs(data, originals)}
    found = data.cache.results(
        "Measuring what was not imposed",
        _measure,
        {name: job for name, (*_, job) in listed.items()},
        lambda job: filter(None, [job.original.file, job.file]),
        0.04,
    )
    require_all(found)
    rows = [
        {"condition": ORIGINAL, "source": sound, DISTANT: distant_correlation(model, own, own)}
        for sound, own in originals.items()
    ] + [
        {"condition": condition, "source": job.sound, "seed": seed} | found[name]
        for name, (condition, seed, job) in listed.items()
    ]
    return pd.DataFrame(rows).astype({"seed": "Int64"}).set_index(["condition", "source", "seed"])


def not_imposed(data: RunData) -> Section:
    """Show every statistic's SNR in each condition, and how distant channels correlate."""
    if data.syntheses.empty:
        raise NotEnoughDataError("no synthesis could be made")
    workflow, table = data.workflow, _scores(data)
    titles = BASELINES | {name: data.titles[name] for name in syntheses_of_originals(workflow)}
    groups = table.groupby("condition")
    means = groups.mean().assign(**{f"highest_{DISTANT}": groups[DISTANT].max()})
    means = means.reindex([name for name in titles if name in means.index])
    snr = means.filter(regex="^snr_").rename(columns=lambda name: name.removeprefix("snr_"))
    imposed = {name: options.impose for name, options in syntheses_of_originals(workflow).items()}
    others = by_condition(means.filter(regex=f"{DISTANT}|^{WHOLE}"), titles).dropna(
        axis=1, how="all"
    )

    free = [ORIGINAL, *(name for name in imposed if CORRELATION not in imposed[name])]
    distant = by_condition(means[means.index.isin(free)], titles)[DISTANT].dropna()
    return Section(
        "What was not imposed",
        "Where no correlation was imposed, that of distant channels is: "
        f"{format_values(distant[1:], '{:z.2f}')}. In the originals it is {distant.iloc[0]:.2f}."
        if len(distant) > 1
        else "",
        "Every synthesis, converged or not, is set against its original by one model, "
        f"{name_of(workflow.analysis_model)}. A boxed statistic was imposed, through the "
        "condition's own filters. Any other that is well above the noise's came along with those. "
        "Distant channels are a quarter of the bank or more apart. A whole matrix has every "
        "pair of different channels in the condition's own bank, of which only some are imposed.",
        {"not-imposed": partial(draw_not_imposed, snr, imposed, table[DISTANT], titles)},
        {"not-imposed": means.reset_index(), "not-imposed-by-synthesis": table.reset_index()},
        ((others.round(2) + 0).reset_index(),) if not others.empty else (),
    )
