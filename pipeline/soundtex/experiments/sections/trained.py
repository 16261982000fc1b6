"""The section on a trained network, beside the random ones (Caracalla 2019, 6.2.2)."""

from functools import partial

import numpy as np
import pandas as pd

from soundtex.experiments.page import NotEnoughDataError, Section, by_condition, format_values
from soundtex.experiments.run_data import RunData
from soundtex.experiments.sections.networks import EXCERPTS, IDENTIKITS
from soundtex.experiments.sections.syntheses import MAX_SOUNDS, SECONDS_DRAWN
from soundtex.figures.spectrograms import draw_distances, draw_identikits
from soundtex.sources.recordings import mono_samples
from soundtex_core.convolutional import trained_networks
from soundtex_core.model import Model

MIN_SECONDS = 0.5  # of an excerpt, for a deep network's last layer to have an output


def _distances(data: RunData, model: Model) -> pd.DataFrame:
    """Tabulate the distances between the quarters of a few recordings, as in Figure 6.3."""
    names, pieces = [], []
    for sound in data.sounds.chosen[:MAX_SOUNDS]:
        samples = mono_samples(data.sounds.excerpt(sound, SECONDS_DRAWN), model.rate)
        for piece in np.array_split(samples, EXCERPTS):
            if len(piece) >= MIN_SECONDS * model.rate and piece.any():
                names.append(sound)
                pieces.append(piece)
    if not 2 <= len(set(names)) < len(names):
        raise NotEnoughDataError(f"it needs two sounds of {EXCERPTS * MIN_SECONDS:g} s or more")
    values = trained_networks.distances(model, pieces)
    return pd.DataFrame(values, pd.Index(names, name="sound")).add_prefix("to_excerpt_")


def _separation(distances: pd.DataFrame) -> dict[str, float]:
    values, names = distances.to_numpy(), distances.index.to_numpy()
    same, itself = np.equal.outer(names, names), np.eye(len(names), dtype=bool)
    nearest = np.where(itself, np.inf, values).argmin(1)
    return {
        "between_over_within": float(np.median(values[~same]) / np.median(values[same & ~itself])),
        "nearest_is_same_sound": float(same[range(len(names)), nearest].mean()),
    }


def training(data: RunData) -> Section:
    """Show how well each trained network names sounds, its filters, and its distances."""
    figures, tables, separations, text = {}, {}, {}, ""
    for name, options in data.workflow.syntheses.items():
        if options.model.configuration()["kind"] != "convolutional":
            continue
        distances = _distances(data, options.model)
        separations[name] = _separation(distances)
        tables[f"gram-distances-{name}"] = distances.reset_index()
        figures[f"gram-distances-{name}"] = partial(draw_distances, distances, data.titles[name])
    for name, trained in data.trainings.items():
        layers = trained_networks.identikits(data.workflow.syntheses[name].model, IDENTIKITS)
        images = {f"layer {number}": row for number, row in enumerate(layers, 1)}
        figures[f"identikits-{name}"] = partial(draw_identikits, images)
        tables[f"held-out-{name}"] = trained.named.reset_index()
        text += (
            f"{data.titles[name]} took {trained.steps:,} steps on {trained.sounds:,} sounds with "
            f"{trained.labels:,} labels. "
        )
        if len(trained.named):
            right = np.mean(trained.named["label"] == trained.named["predicted"])
            text += f"It names {right:.0%} of {len(trained.named):,} held-out sounds rightly. "
    summary = by_condition(pd.DataFrame.from_dict(separations, orient="index"), data.titles)
    ratios = format_values(summary["between_over_within"], "{:.1f}")
    return Section(
        "The trained network",
        f"{text}The median distance between sounds, over that within a sound: {ratios}.",
        "A fifth of the recordings are held out of training, where their labels have others. Each "
        "matrix has the distances between the quarters of a few recordings, with every Gram matrix "
        "counting equally. An identikit is the image that most excites one filter.",
        figures,
        {"separation": summary.reset_index(), **tables},
        (summary.round(2).reset_index(),),
    )
