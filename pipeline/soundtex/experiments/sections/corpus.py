"""The sections about the original recordings: the corpus analyses."""

from functools import partial

import numpy as np
import pandas as pd

from soundtex.analyses import noise_distance as distances
from soundtex.analyses import realism, tables
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import noise_statistics
from soundtex.analyses.pca import fit_pca
from soundtex.analyses.variation import variation as variation_of
from soundtex.experiments.page import NotEnoughDataError, Section, format_values
from soundtex.experiments.run_data import RunData
from soundtex.experiments.selection import sounds_table
from soundtex.figures.conditions import draw_by_sound
from soundtex.figures.pca import draw_pca
from soundtex.figures.rankings import draw_noise_distance
from soundtex.figures.variation import draw_variation
from soundtex_core.arrays import Statistics
from soundtex_core.model import classes, imposed_statistics

ROWS_SHOWN, MIN_RATED = 10, 3


def _require_two_sounds(data: RunData) -> Corpus:
    if len(sounds_table(data.sounds).query("chosen").drop_duplicates(["sha256", "offset"])) < 2:
        raise NotEnoughDataError("it needs two different sounds or more")
    return data.corpus


def variation(data: RunData) -> Section:
    """Show each statistic across the corpus (McDermott & Simoncelli 2011, Figures 2 and 3)."""
    corpus = _require_two_sounds(data)
    result, noise = variation_of(corpus, None), noise_statistics(corpus.model)
    names = [s.name for s in corpus.model.statistics if s.group and len(s.dims) == 1]

    def count_above_noise(sounds: Statistics, _: slice) -> pd.Series:
        excess = {name: np.nansum(sounds[name] - noise[name], 1) for name in names}
        return (pd.DataFrame(excess) > 0).sum()

    shares = (corpus.sum(count_above_noise, names) / len(corpus)).rename("share_above_pink_noise")
    return Section(
        "Variation across sounds",
        f"Sounds above pink noise, by the mean over channels: {format_values(shares, '{:.1%}')}."
        if names
        else "",
        "Each statistic across the corpus, beside that of 30 s of pink noise.",
        {"variation": partial(draw_variation, result)},
        {
            "variation": tables.variation_entries(result),
            "above-noise": shares.rename_axis("statistic").reset_index(),
        },
        (tables.variation_overview(result),),
    )


def pca(data: RunData) -> Section:
    corpus = _require_two_sounds(data)
    result = fit_pca(corpus, imposed_statistics(corpus.model, None), False, None)
    overview = tables.pca_overview(result, result.sizes["component"])
    total = overview["cumulative"].to_numpy()
    first = ", ".join(f"{total[n - 1]:.3f} with {n}" for n in (1, 2, 10) if n <= len(total))
    needed = ", ".join(f"{n} for {percent} %" for percent, n in tables.pca_needed(result).items())
    return Section(
        "Principal components",
        f"The share of variance explained is {first}. Components needed: {needed}.",
        "Of the imposed statistics, each z-scored across the sounds.",
        {"pca": partial(draw_pca, result)},
        {"pca": overview, "pca-scores": tables.pca_scores(result)},
        (overview[:ROWS_SHOWN],),
    )


def _correlate_with_ratings(data: RunData, values: pd.DataFrame) -> tuple[pd.Series, int]:
    """Return each column's Spearman's rho with the corpus's ratings, and how many are rated."""
    rated = values.assign(rating=data.sounds.table["rating"]).dropna(subset="rating")
    rho = rated.corr("spearman", min_periods=MIN_RATED)["rating"].drop("rating").dropna()
    return rho.rename("spearman_rho").rename_axis("class"), len(rated)


def noise_distance(data: RunData) -> Section:
    """Rank the sounds by their distance from pink noise, and set that against any ratings."""
    corpus = data.corpus
    result = distances.noise_distance(corpus, corpus, None)
    table = tables.by_sound(result).sort_values("overall", ascending=False, kind="stable")
    result_text = f"Farthest from noise: {'; '.join(table['sound'][:3])}."
    saved = {"noise-distance": table}
    rho, count = _correlate_with_ratings(
        data, table.set_index("sound")[list(classes(corpus.model))]
    )
    if len(rho):
        result_text += (
            f" Spearman's ρ of distance with the column realism, in {count} sounds: "
            f"{format_values(rho.sort_values(), '{:.2f}')}."
        )
        saved["realism-and-distance"] = rho.reset_index()
    return Section(
        "Distance from noise",
        result_text,
        "Each class's Euclidean distance from 30 s of pink noise. If the corpus's manifest has "
        "ratings in a column called realism, they are set against it.",
        {"noise-distance": partial(draw_noise_distance, result)},
        saved,
        (table[:ROWS_SHOWN],),
    )


def predicted_realism(data: RunData) -> Section:
    if not realism.applies_to(data.corpus.model):
        raise NotEnoughDataError("realism is predicted for mcdermott2011 alone")
    result = distances.noise_distance(data.corpus, data.corpus, None)
    table = tables.by_sound(result).set_index("sound")[[realism.NAME]]
    values, (rho, count) = table[realism.NAME], _correlate_with_ratings(data, table)
    result_text = (
        f"Predicted ratings, which are a model's: {np.mean(values > 4):.0%} of the sounds are over "
        f"4, and {np.mean(values < 2):.0%} under 2."
    )
    if len(rho):
        result_text += (
            f" Spearman's ρ with the column realism is {rho.iloc[0]:.2f}, in {count} sounds."
        )
    heading, measure = "A model's prediction, not people", "rating, from 1 to 7"
    return Section(
        "Predicted realism (a model's)",
        result_text,
        "A regression on each original's distances from noise. It was fitted to the ratings in the "
        "2011 paper's Table S1, so on those sounds it is no independent test.",
        {"model-predicted-realism": partial(draw_by_sound, values, heading, measure, ratings=True)},
        {"model-predicted-realism": table.reset_index()},
    )
