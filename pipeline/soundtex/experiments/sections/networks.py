"""The sections that draw the figures of Caracalla's thesis (2019)."""

from functools import partial

import numpy as np
import pandas as pd

from soundtex.experiments.page import NotEnoughDataError, Section
from soundtex.experiments.run_data import RunData
from soundtex.experiments.sections.syntheses import MAX_SOUNDS, SECONDS_DRAWN, example_stimuli
from soundtex.experiments.workflow import MAX_SLIDERS
from soundtex.figures.spectrograms import draw_distances, draw_identikits, draw_spectrograms
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.arrays import Array
from soundtex_core.convolutional import network_views
from soundtex_core.convolutional.network_views import RATE

EXCERPTS, FILTERS, QUICK_FILTERS, IDENTIKITS = 4, 32, 2, 4


def spectrograms(data: RunData) -> Section:
    """Draw a few sounds' log spectrograms in each condition (Figures 4.4, 6.1, 6.2, 6.5 to 6.7)."""
    rows, figures = example_stimuli(data, MAX_SOUNDS, MAX_SLIDERS), {}
    for number, (_, of_sound) in enumerate(rows.groupby("column"), 1):
        excerpts = (Excerpt(data.folder / path, 0, SECONDS_DRAWN) for path in of_sound["path"])
        sounds = [mono_samples(excerpt, RATE) for excerpt in excerpts]
        images = {
            title: network_views.log_spectrogram(sound, sounds[0])
            for title, sound in zip(of_sound["title"], sounds, strict=True)
        }
        name = of_sound["source"].iloc[0]
        figures[f"spectrograms-{number}"] = partial(draw_spectrograms, name, images)
    return Section(
        "Spectrograms",
        method="log(1 + 1000 x) / log(1001), where x is a magnitude over the first condition's "
        "greatest. An impact is a vertical line, and a chirp a curve.",
        figures=figures,
    )


def _recording(data: RunData, sound: str) -> Array:
    seconds = min(data.workflow.measured_seconds or SECONDS_DRAWN, SECONDS_DRAWN)
    return mono_samples(data.sounds.excerpt(sound, seconds), RATE)


def network(data: RunData) -> Section:
    """Show a random network's inputs, patterns and distances (Figures 5.7, 6.3, 6.4, 6.8, 6.9)."""
    recordings = {sound: _recording(data, sound) for sound in data.sounds.chosen[:MAX_SOUNDS]}
    least = EXCERPTS * network_views.MIN_SECONDS
    recordings = {name: sound for name, sound in recordings.items() if len(sound) >= least * RATE}
    pieces = [
        (name, piece)
        for name, sound in recordings.items()
        for piece in np.array_split(sound, EXCERPTS)
        if piece.any()
    ]
    if len(pieces) < 2:
        raise NotEnoughDataError(f"it needs a sound of {least:g} s or more among the first four")
    names, excerpts = zip(*pieces, strict=True)
    filters = QUICK_FILTERS if data.workflow.quick else FILTERS
    distances = network_views.gram_distances(excerpts, filters)
    if not distances.any():
        raise NotEnoughDataError("every excerpt is the same")
    table = pd.DataFrame(distances, pd.Index(names, name="sound")).add_prefix("to_excerpt_")
    same, itself = np.equal.outer(names, names), np.eye(len(names), dtype=bool)
    result_text = (
        f"The median distance within a sound is {np.median(distances[same & ~itself]):.3g}"
    )
    if not same.all():
        nearest = np.where(itself, np.inf, distances).argmin(1)
        result_text += (
            f", and between sounds {np.median(distances[~same]):.3g}. For "
            f"{same[range(len(names)), nearest].sum()} of {len(names)} excerpts, the nearest is "
            "of the same sound"
        )
    identikits = {
        title: [network_views.identikit(index, relu) for index in range(IDENTIKITS)]
        for title, relu in (("with ReLU", True), ("without", False))
    }
    views = network_views.representations(recordings[names[0]])
    return Section(
        "Inside the network",
        f"{result_text}.",
        "First, the views of a spectrum that a network could be given. Then identikits: the "
        "images that most excite a 3 by 3 filter. Last, the distances between the quarters of a "
        f"few recordings, in `caracalla-spec` with {filters} filters of each shape.",
        {
            "representations": partial(draw_spectrograms, names[0], views),
            "identikits": partial(draw_identikits, identikits),
            "gram-distances": partial(draw_distances, table),
        },
        {"gram-distances": table.reset_index()},
    )
