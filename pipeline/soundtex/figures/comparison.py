"""Syntheses beside their original: cochleagrams, and where each one resembles another."""

import json
from pathlib import PurePath

import xarray as xr
from matplotlib.figure import Figure

from soundtex.comparison.judging import Recording
from soundtex.figures.sounds import COSINE, brightest, darkest, show_cochleagram, show_similarity
from soundtex.figures.style import short
from soundtex.locations import location
from soundtex.sources.recordings import Excerpt
from soundtex_core.cochleagram import RATE

MAX_ORIGINALS, MAX_SYNTHESES, LONGEST_SECONDS = 3, 3, 10


def draw_comparison(result: xr.Dataset) -> Figure:
    """The first few originals. Each sound has a column, and each original three rows."""
    table = result.to_dataframe().reset_index()
    groups = [rows[:MAX_SYNTHESES] for _, rows in table.groupby("original", sort=False)][
        :MAX_ORIGINALS
    ]
    columns = 1 + max(map(len, groups))
    figure = Figure(figsize=(2.9 * columns + 0.8, 7.2 * len(groups)), layout="constrained")
    for part, rows in zip(figure.subfigures(len(groups), squeeze=False).flat, groups, strict=True):
        files = json.loads(rows["files"].iloc[0])
        excerpts = [
            Excerpt(location(files[0]), *files[2:]),
            *(Excerpt(location(json.loads(f)[1])) for f in rows["files"]),
        ]
        sounds = [Recording.of(own).samples[: LONGEST_SECONDS * RATE] for own in excerpts]
        paths = [PurePath(name) for name in (rows["original"].iloc[0], *rows["synthetic"])]
        parts = 1 + (len({path.name for path in paths}) < len(paths))  # a folder, if they clash
        names = [short("/".join(path.parts[-parts:]), 26) for path in paths]
        axes = part.subplots(3, columns, height_ratios=[2, 3, 3])
        for axis in axes.flat:
            axis.set_axis_off()

        top = brightest(sounds[0])
        notes = [
            "original",
            *(f"impacts {r.impacts:+.1f} dB, copy {r.copy:.2f}" for r in rows.itertuples()),
        ]
        for axis, sound, name, note in zip(axes[0], sounds, names, notes, strict=False):
            show_cochleagram(axis, sound, top)
            axis.set(title=f"{name}\n{note}", xlabel="s", ylabel="Hz")
        against = [(axes[1, i], 0, i) for i in range(len(sounds))]
        between = [
            (axes[2, i], i - 1 or len(sounds) - 1, i)
            for i in range(1 + (len(sounds) < 4), len(sounds))
        ]
        low = darkest(sounds[0])
        for axis, up, across in against + between:
            image = show_similarity(axis, sounds[up], sounds[across], low)
            axis.set(xlabel=f"{names[across]} (s)", ylabel=f"{names[up]} (s)")
        part.colorbar(image, ax=axes[1], label=COSINE)
    return figure
