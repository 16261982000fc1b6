"""The sections about the syntheses: how they converged, what they miss, and how they look."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from soundtex.comparison import Pair, Recording, compare_pair
from soundtex.experiments.cache import require_all
from soundtex.experiments.page import NotEnoughDataError, Section, by_condition, format_values
from soundtex.experiments.run_data import RunData
from soundtex.figures.conditions import draw_measures, draw_profiles, profiles
from soundtex.figures.sounds import SoundGrid, draw_cochleagrams, draw_similarities
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import RATE
from soundtex_core.measures import copy

MEASURES = {  # each with the label of its axis
    "rhythm": "at the original's beat",
    "tone": "1 has the same peaks",
    "impacts": "dB; 0 is as sharp",
    "copy": "1 is a copy",
}
FEW_CONDITIONS = 3  # with so few, measures are given sound by sound
MAX_EXAMPLES = 24
MAX_NAMED = 4  # syntheses that did not converge
MAX_SOUNDS, MAX_ROWS, SECONDS_DRAWN = 4, 12, 10  # in a figure


def convergence(data: RunData) -> Section:
    """Tabulate each condition's SNRs, beside the paper's where the recipe gives them."""
    workflow, table = data.workflow, data.syntheses
    if table.empty:
        raise NotEnoughDataError("no synthesis could be made")
    table = table.drop(columns=["target", "gain"]).assign(mean_snr=np.nan, folder="")
    for name, options in workflow.syntheses.items():
        imposed = [s for s in options.model.statistics if s.name in options.impose]
        counted, rows = [s for s in imposed if s.group] or imposed, table["condition"] == name
        snr = table.loc[rows].reindex(columns=[f"snr_{s.name}" for s in counted]).astype(float)
        table.loc[rows, "mean_snr"] = snr.mean(axis=1)
        table.loc[rows, "folder"] = data.work.output_folder(name).name
    summary = table.groupby("condition").agg(
        syntheses=("converged", "size"),
        converged=("converged", "sum"),
        iterations=("iterations", "mean"),
        mean_snr=("mean_snr", "mean"),
    )
    limits = {name: o.model.iteration_limit(o.method) for name, o in workflow.syntheses.items()}
    summary.insert(3, "iteration_limit", pd.Series(limits))
    paper = pd.Series({n: c.fields.paper_snr for n, c in workflow.conditions.items()}, dtype=float)
    result_text = f"{summary['converged'].sum():,} of {len(table):,} syntheses converged."
    if 0 < len(unconverged := table[~table["converged"]]) <= MAX_NAMED:
        result_text += (
            f" Not: {'; '.join(unconverged['source'] + ' in ' + unconverged['condition'])}."
        )
    if paper.notna().any():
        summary["paper_snr"] = paper
        both = by_condition(summary.dropna(), data.titles).itertuples()
        pairs = (f"{row.Index} {row.mean_snr:.1f} ({row.paper_snr:.1f})" for row in both)
        result_text += f" Mean SNR in dB, with the paper's in brackets: {'; '.join(pairs)}."
    snrs = table.filter([f"snr_{s.name}" for s in workflow.analysis_model.statistics])
    mean_snrs = snrs.astype(float).groupby(table["condition"]).mean().dropna(how="all")
    by_statistic = mean_snrs.rename(columns=lambda name: name.removeprefix("snr_"))
    quoted = by_condition(by_statistic, data.titles).filter(workflow.fields.statistics)
    for name, values in quoted.items():
        result_text += f" The SNR of {name}: {format_values(values.dropna(), '{:.1f} dB')}."
    shown = [summary] if by_statistic.empty else [summary, by_statistic.round(1)]
    overview = summary.join(mean_snrs).reindex(table["condition"].unique()).reset_index()
    return Section(
        "Convergence",
        result_text,
        "mean_snr is over the imposed statistics, in dB. An auditory synthesis stops once each is "
        "past 30 dB, and a convolutional one at its iteration_limit. Either counts as "
        "converged from a mean of 20 dB. Any second table has each statistic, imposed or not.",
        tables={"convergence": overview, "syntheses": table},
        shown=tuple(by_condition(frame, data.titles).reset_index() for frame in shown),
    )


def _original(data: RunData, sound: str) -> Excerpt:
    return data.sounds.excerpt(sound, data.workflow.measured_seconds)


def _compare_stimuli(
    data: RunData, action: str, function: Callable[[Pair], object], pairs: Mapping[str, Pair]
) -> pd.DataFrame:
    """Tabulate the numbers that `function` gives for each pair, by its stimulus's path."""
    found = data.cache.results(
        action, function, pairs, lambda p: [p.excerpt.file, p.synthesis.file], 0.25
    )
    about = data.stimuli.set_index("path")[["source", "condition", "seed"]]
    scores = pd.DataFrame.from_dict(require_all(found), orient="index")
    return about.join(scores, how="inner").rename_axis("path")


def _pair_scores(pair: Pair) -> dict[str, float]:
    return compare_pair(pair)[0]


def _scores_against_originals(data: RunData) -> pd.DataFrame:
    pairs = {
        row.path: Pair(
            row.source, row.path, _original(data, row.source), data.folder / row.path, False
        )
        for row in data.stimuli.itertuples()
        if row.source in data.sounds.table.index
    }
    if not pairs:
        raise NotEnoughDataError("every stimulus was left out")
    return _compare_stimuli(data, "Comparing", _pair_scores, pairs)


def measures(data: RunData) -> Section:
    """Score each stimulus's rhythm, tones, impacts and copying against its original."""
    table = _scores_against_originals(data)
    means = by_condition(table.groupby("condition")[list(MEASURES)].mean(), data.titles)
    titles = {name: title for name, title in data.titles.items() if name in set(table["condition"])}
    name, shown = data.workflow.fields.measure, means
    template = "{:+.1f} dB" if name == "impacts" else "{:.2f}"
    result_text = f"The mean of the measure `{name}`: {format_values(means[name], template)}."
    if len(data.sounds.chosen) <= MAX_SOUNDS and len(titles) <= FEW_CONDITIONS:
        by_sound = {
            sound: by_condition(rows.groupby("condition")[list(MEASURES)].mean(), titles)
            for sound, rows in table.groupby("source")
        }
        shown = pd.concat(by_sound, names=["sound"])
        result_text = f"The measure `{name}`."
        result_text += "".join(
            f" {sound}: {format_values(rows[name], template)}." for sound, rows in by_sound.items()
        )
    return Section(
        "What the statistics miss",
        result_text,
        "Each stimulus against the recording that was measured, as `soundtex compare` does it.",
        {"measures": partial(draw_measures, table, titles, MEASURES)},
        {"measures": table.reset_index()},
        (shown.round(2).reset_index(),),
    )


def _copy_score(pair: Pair) -> dict[str, float]:
    one, other = (Recording.read(excerpt).samples for excerpt in (pair.excerpt, pair.synthesis))
    return {"copy_of_another_seed": copy(one, other, RATE)}


def similarity(data: RunData) -> Section:
    """Show how far each synthesis copies its original, or another seed's (Caracalla 2019, 7.3)."""
    folder = data.folder
    table = _scores_against_originals(data)[["source", "condition", "seed", "copy"]]
    table = table[table["seed"].notna()]
    pairs = {
        second: Pair(first, second, Excerpt(folder / first), folder / second, False)
        for _, exemplars in table.groupby(["source", "condition"])
        for first, second in pairwise(exemplars.index)
    }
    between = _compare_stimuli(data, "Comparing seeds", _copy_score, pairs)
    table = table.join(between.drop(columns=["source", "condition", "seed"]))
    means = table.drop(columns=["source", "seed"]).groupby("condition").mean()
    means = by_condition(means, data.titles)
    rows = example_stimuli(data, 2, 5)
    rows = rows[rows["seed"].notna()]
    if rows.empty:
        raise NotEnoughDataError("every synthesis was left out")
    grid, seconds = _read_stimuli(data, rows), SECONDS_DRAWN
    originals = {s: Recording.read(_original(data, s)).samples[: seconds * RATE] for s in grid}
    result_text = (
        f"Correlation with the original's waveform: {format_values(means['copy'], '{:.2f}')}."
    )
    if pairs:
        result_text += (
            f" With another seed's: {format_values(means['copy_of_another_seed'], '{:.2f}')}."
        )
    return Section(
        "Variability",
        result_text,
        "Each matrix has the cosines between the original's spectrogram frames and a synthesis's. "
        "Under it is the place in the original that each frame is most like, and that cosine. "
        "The numbers are the measure copy: how well each half second matches the best stretch of "
        "the other waveform.",
        {"similarity": partial(draw_similarities, originals, grid, list(rows["title"].unique()))},
        {"similarity": table.reset_index()},
        (means.round(2).reset_index(),),
    )


def example_stimuli(data: RunData, max_sounds: int, max_rows: int = MAX_ROWS) -> pd.DataFrame:
    """Pick a few sounds' stimuli, each with a `title`: of every seed, if that fits `max_rows`."""
    sounds, stimuli = data.example_sounds(max_sounds), data.stimuli
    if not sounds:
        raise NotEnoughDataError("every stimulus was left out")
    rows = stimuli[stimuli["source"].isin(sounds)].drop_duplicates(["source", "condition", "seed"])
    rows = rows.assign(
        order=pd.Index(data.titles).get_indexer(rows["condition"]),
        column=pd.Index(sounds).get_indexer(rows["source"]),
        title=rows["condition"].map(data.titles),
    ).sort_values(["order", "seed", "column"])
    if len(rows.drop_duplicates(["condition", "seed"])) > max_rows:
        return rows.drop_duplicates(["source", "condition"])
    several = rows.groupby("condition")["seed"].transform("nunique") > 1
    return rows.assign(
        title=rows["title"].mask(several, rows["title"] + ", seed " + rows["seed"].astype(str))
    )


def _read_stimuli(data: RunData, rows: pd.DataFrame) -> SoundGrid:
    def samples(path: str) -> Array:
        return mono_samples(Excerpt(data.folder / path, 0, SECONDS_DRAWN), RATE)

    return {
        of_sound["source"].iloc[0]: dict(
            zip(of_sound["title"], map(samples, of_sound["path"]), strict=True)
        )
        for _, of_sound in rows.groupby("column")
    }


def cochleagrams(data: RunData) -> Section:
    """Draw a few sounds in each condition, or all of the recipe's `examples`, four to a figure."""
    count = min(max(MAX_SOUNDS, len(data.workflow.fields.examples)), MAX_EXAMPLES)
    rows, figures = example_stimuli(data, count, 6), {}
    for number, part in rows.groupby(rows["column"] // MAX_SOUNDS):
        draw = partial(draw_cochleagrams, _read_stimuli(data, part), list(rows["title"].unique()))
        figures[f"cochleagrams-{number + 1}" if number else "cochleagrams"] = draw
    return Section(
        "Cochleagrams",
        method="The compressed envelopes of the default model's channels, for a few sounds.",
        figures=figures,
    )


def statistics(data: RunData) -> Section:
    """Draw the recipe's `statistics` for a few originals and their syntheses."""
    rows, wanted = example_stimuli(data, MAX_SOUNDS, 0), data.workflow.fields.statistics
    synthetic = rows[rows["seed"].notna()]
    lines = [(s, "the original", data.original_statistics.of(s)) for s in rows["source"].unique()]
    lines += [
        (row.source, row.title, data.stimulus_statistics.of(row.path))
        for row in synthetic.itertuples()
    ]
    frames = []
    for statistic in (s for s in data.workflow.analysis_model.statistics if s.name in wanted):
        units = {d.name: f" ({d.units})" if d.units else "" for d in statistic.dimensions}
        for sound, title, values in lines:
            for panel, line in profiles(statistic, values[statistic.name]).items():
                along = f"{line.index.name}{units[line.index.name]}"
                about = {"sound": sound, "condition": title, "statistic": panel, "along": along}
                frames.append(pd.DataFrame(about | {"at": line.index, "value": line.to_numpy()}))
    table = pd.concat(frames, ignore_index=True)
    first = table[table["condition"] == "the original"]
    means = first.pivot_table("value", "sound", "statistic", sort=False)
    per_sound = [f"{s}: " + " and ".join(f"{v:.2f}" for v in row) for s, row in means.iterrows()]
    return Section(
        "Statistics",
        f"The originals' mean {' and '.join(means.columns)}. {'; '.join(per_sound)}."
        if means.size > 1
        else "",
        "Of the originals and of their syntheses, averaged over each statistic's other axes.",
        {"statistics": partial(draw_profiles, table)},
        {"statistics": table},
    )
