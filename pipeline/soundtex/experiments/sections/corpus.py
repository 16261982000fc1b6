"""Analyses of the originals' statistics."""

from functools import partial

import numpy as np
import pandas as pd

from soundtex.analyses import noise_distance as distances
from soundtex.analyses import realism, tables
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.descriptors import noise_statistics
from soundtex.analyses.pca import fit_pca
from soundtex.analyses.variation import variation as variation_of
from soundtex.experiments.material import Material
from soundtex.experiments.sections.section import Section, TooLittleError, in_words
from soundtex.experiments.sounds import listing
from soundtex.figures.conditions import draw_by_sound
from soundtex.figures.pca import draw_pca
from soundtex.figures.rankings import draw_noise_distance
from soundtex.figures.variation import draw_variation
from soundtex_core.arrays import Statistics
from soundtex_core.model import classes, imposed_statistics

SHOWN, MIN_RATED = 10, 3


def _several(material: Material) -> Corpus:
    if len(listing(material.sounds).query("chosen").drop_duplicates(["sha256", "offset"])) < 2:
        raise TooLittleError("it needs two different sounds or more")
    return material.corpus


def variation(material: Material) -> Section:
    corpus = _several(material)
    result, noise = variation_of(corpus, None), noise_statistics(corpus.model)
    names = [s.name for s in corpus.model.statistics if s.group and len(s.dims) == 1]

    def above(sounds: Statistics, _: slice) -> pd.Series:
        excess = {name: np.nansum(sounds[name] - noise[name], 1) for name in names}
        return (pd.DataFrame(excess) > 0).sum()

    shares = (corpus.sum(above, names) / len(corpus)).rename("share_above_pink_noise")
    return Section(
        "Variation across sounds",
        f"Sounds above pink noise, by the mean over channels: {in_words(shares, '{:.1%}')}."
        * bool(names),
        "Each statistic across the corpus, beside that of 30 s of pink noise.",
        {"variation": partial(draw_variation, result)},
        {
            "variation": tables.variation_entries(result),
            "above-noise": shares.rename_axis("statistic").reset_index(),
        },
        (tables.variation_overview(result),),
    )


def pca(material: Material) -> Section:
    corpus = _several(material)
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
        (overview[:SHOWN],),
    )


def _distances(material: Material) -> pd.DataFrame:
    result = distances.noise_distance(material.corpus, material.corpus, None)
    return tables.by_sound(result).set_index("sound")


def _against_ratings(material: Material, values: pd.DataFrame) -> tuple[pd.Series, int]:
    """Spearman's rho with the corpus's own ratings, and how many it has."""
    rated = values.assign(rating=material.sounds.table["rating"]).dropna(subset="rating")
    rho = rated.corr("spearman", min_periods=MIN_RATED)["rating"].drop("rating").dropna()
    return rho.rename("spearman_rho").rename_axis("class"), len(rated)


def noise_distance(material: Material) -> Section:
    corpus = material.corpus
    result = distances.noise_distance(corpus, corpus, None)
    table = tables.by_sound(result).sort_values("overall", ascending=False, kind="stable")
    words, saved = (
        f"Farthest from noise: {'; '.join(table['sound'][:3])}.",
        {"noise-distance": table},
    )
    rho, count = _against_ratings(material, table.set_index("sound")[list(classes(corpus.model))])
    if len(rho):
        words += (
            f" Spearman's ρ of distance with the column realism, in {count} sounds: "
            f"{in_words(rho.sort_values(), '{:.2f}')}."
        )
        saved["realism-and-distance"] = rho.reset_index()
    return Section(
        "Distance from noise",
        words,
        "Each class's Euclidean distance from 30 s of pink noise. If the corpus's manifest has "
        "ratings in a column called realism, they are set against it.",
        {"noise-distance": partial(draw_noise_distance, result)},
        saved,
        (table[:SHOWN],),
    )


def predicted_realism(material: Material) -> Section:
    if not realism.applies_to(material.corpus.model):
        raise TooLittleError("realism is predicted for mcdermott2011 alone")
    table = _distances(material)[[realism.NAME]]
    values, (rho, count) = table[realism.NAME], _against_ratings(material, table)
    words = (
        f"Predicted ratings, which are a model's: {np.mean(values > 4):.0%} of the sounds are over "
        f"4, and {np.mean(values < 2):.0%} under 2."
    )
    if len(rho):
        words += f" Spearman's ρ with the column realism is {rho.iloc[0]:.2f}, in {count} sounds."
    return Section(
        "Predicted realism (a model's)",
        words,
        "A regression on each original's distances from noise. It was fitted to the ratings in the "
        "2011 paper's Table S1, so on those sounds it is no independent test.",
        {
            "model-predicted-realism": partial(
                draw_by_sound,
                values,
                "A model's prediction, not people",
                "rating, from 1 to 7",
                True,
            )
        },
        {"model-predicted-realism": table.reset_index()},
    )
