"""How well the syntheses came out, and how far they differ from their originals and each other."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from soundtex.comparison.judging import Recording, judge_pair
from soundtex.comparison.pairs import Pair
from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure
from soundtex.experiments.material import Material
from soundtex.experiments.sections import pictures
from soundtex.experiments.sections.section import Section, TooLittleError, by_condition, in_words
from soundtex.figures.conditions import draw_measures
from soundtex.figures.sounds import draw_similarities
from soundtex.sources.recordings import Excerpt
from soundtex_core.cochleagram import RATE
from soundtex_core.measures import copy

MEASURES = {
    "rhythm": "at the original's beat",
    "tone": "1 has the same peaks",
    "impacts": "dB; 0 is as sharp",
    "copy": "1 is a copy",
}
FEW_CONDITIONS, MAX_NAMED = 3, 4


def convergence(material: Material) -> Section:
    workflow, table = material.workflow, material.syntheses
    if table.empty:
        raise TooLittleError("no synthesis could be made")
    table = table.drop(columns=["target", "gain"]).assign(mean_snr=np.nan, folder="")
    for name, recipe in workflow.syntheses.items():
        imposed = [s for s in recipe.model.statistics if s.name in recipe.impose]
        counted, own = [s for s in imposed if s.group] or imposed, table["condition"] == name
        snr = table.loc[own].reindex(columns=[f"snr_{s.name}" for s in counted]).astype(float)
        table.loc[own, "mean_snr"] = snr.mean(axis=1)
        table.loc[own, "folder"] = material.work.layout.syntheses(recipe).name
    summary = table.groupby("condition").agg(
        syntheses=("converged", "size"),
        converged=("converged", "sum"),
        iterations=("iterations", "mean"),
        mean_snr=("mean_snr", "mean"),
    )
    paper = pd.Series(
        {n: own.condition.paper_snr for n, own in workflow.treatments.items()}, dtype=float
    )
    words = f"{summary['converged'].sum():,} of {len(table):,} syntheses converged."
    if 0 < len(others := table[~table["converged"]]) <= MAX_NAMED:
        words += f" Not: {'; '.join(others['source'] + ' in ' + others['condition'])}."
    if paper.notna().any():
        summary["paper_snr"] = paper
        both = by_condition(summary.dropna(), material.titles).itertuples()
        pairs = (f"{own.Index} {own.mean_snr:.1f} ({own.paper_snr:.1f})" for own in both)
        words += f" Mean SNR in dB, with the paper's in brackets: {'; '.join(pairs)}."
    names = [f"snr_{s.name}" for s in workflow.ear.statistics if f"snr_{s.name}" in table]
    each = table[names].astype(float).groupby(table["condition"]).mean().dropna(how="all")
    for name in (f"snr_{name}" for name in workflow.top.statistics if f"snr_{name}" in each):
        values = by_condition(each, material.titles)[name]
        words += f" The SNR of {name[4:]}: {in_words(values, '{:.1f} dB')}."
    shown = [summary, each.rename(columns=lambda name: name[4:]).round(1)][: 1 + (not each.empty)]
    return Section(
        "Convergence",
        words,
        "mean_snr is over the imposed statistics, in dB. An auditory synthesis stops once each is "
        "past 30 dB, and a convolutional one after a set number of iterations. Either counts as "
        "converged from a mean of 20 dB. Any second table has each statistic, imposed or not.",
        tables={
            "convergence": summary.join(each).reindex(list(workflow.syntheses)).reset_index(),
            "syntheses": table,
        },
        shown=tuple(by_condition(own, material.titles).reset_index() for own in shown),
    )


def _original(material: Material, sound: str) -> Excerpt:
    return material.sounds.excerpt(sound, material.workflow.measured_seconds)


def _compared(
    material: Material, action: str, function: Callable[[Pair], object], pairs: Mapping[str, Pair]
) -> pd.DataFrame:
    """The stimuli that `pairs` names, each with the numbers that the function gives."""
    found = material.ledger.results(
        action, function, pairs, lambda p: [p.excerpt.path, p.file], 0.25
    )
    for path, result in found.items():
        if isinstance(result, Failure):
            raise SoundtexError(f"{path}: {result.cause}")
    about = material.stimuli.set_index("path")[["source", "condition", "seed"]]
    return about.join(pd.DataFrame.from_dict(found, orient="index"), how="inner").rename_axis(
        "path"
    )


def _judged(pair: Pair) -> dict[str, float]:
    return judge_pair(pair)[0]


def _measures(material: Material) -> pd.DataFrame:
    pairs = {
        own.path: Pair(
            own.source, own.path, _original(material, own.source), material.folder / own.path, False
        )
        for own in material.stimuli.itertuples()
        if own.source in material.sounds.table.index
    }
    if not pairs:
        raise TooLittleError("every stimulus was left out")
    return _compared(material, "Comparing", _judged, pairs)


def measures(material: Material) -> Section:
    table = _measures(material)
    means = by_condition(table.groupby("condition")[list(MEASURES)].mean(), material.titles)
    titles = {
        name: title for name, title in material.titles.items() if name in set(table["condition"])
    }
    name, shown = material.workflow.top.measure, means
    form = "{:+.1f} dB" if name == "impacts" else "{:.2f}"
    words = f"The mean of the measure `{name}`: {in_words(means[name], form)}."
    if len(material.sounds.chosen) <= pictures.MAX_SOUNDS and len(titles) <= FEW_CONDITIONS:
        each = {
            sound: by_condition(own.groupby("condition")[list(MEASURES)].mean(), titles)
            for sound, own in table.groupby("source")
        }
        shown = pd.concat(each, names=["sound"])
        words = f"The measure `{name}`."
        words += "".join(f" {sound}: {in_words(own[name], form)}." for sound, own in each.items())
    return Section(
        "What the statistics miss",
        words,
        "Each stimulus against the recording that was measured, as `soundtex compare` does it.",
        {"measures": partial(draw_measures, table, titles, MEASURES)},
        {"measures": table.reset_index()},
        (shown.round(2).reset_index(),),
    )


def _copy(pair: Pair) -> dict[str, float]:
    one, other = (Recording.of(own).samples for own in (pair.excerpt, Excerpt(pair.file)))
    return {"copy_of_another_seed": copy(one, other, RATE)}


def similarity(material: Material) -> Section:
    folder, table = material.folder, _measures(material)[["source", "condition", "seed", "copy"]]
    table = table[table["seed"].notna()]
    pairs = {
        second: Pair(first, second, Excerpt(folder / first), folder / second, False)
        for _, own in table.groupby(["source", "condition"])
        for first, second in pairwise(own.index)
    }
    between = _compared(material, "Comparing seeds", _copy, pairs)
    table = table.join(between.drop(columns=["source", "condition", "seed"]))
    means = table.drop(columns=["source", "seed"]).groupby("condition").mean()
    means = by_condition(means, material.titles)
    rows = pictures.examples(material, 2, 5)
    rows = rows[rows["seed"].notna()]
    if rows.empty:
        raise TooLittleError("every synthesis was left out")
    grid, seconds = pictures.grid_of(material, rows), pictures.LONGEST_SECONDS
    originals = {s: Recording.of(_original(material, s)).samples[: seconds * RATE] for s in grid}
    words = f"Correlation with the original's waveform: {in_words(means['copy'], '{:.2f}')}."
    if pairs:
        words += f" With another seed's: {in_words(means['copy_of_another_seed'], '{:.2f}')}."
    return Section(
        "Variability",
        words,
        "Each matrix has the cosines between the original's spectrogram frames and a synthesis's. "
        "Under it is the place in the original that each frame is most like. The numbers are the "
        "measure copy: how well each half second matches the best stretch of the other waveform.",
        {"similarity": partial(draw_similarities, originals, grid, list(rows["title"].unique()))},
        {"similarity": table.reset_index()},
        (means.round(2).reset_index(),),
    )
