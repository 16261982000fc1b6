"""Figures of waveforms: cochleagrams and similarity matrices."""

import json
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import PurePath

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from soundtex.comparison import Recording
from soundtex.errors import OptionError
from soundtex.figures.style import INK, short, wrapped
from soundtex.locations import location
from soundtex.sources.recordings import Excerpt
from soundtex_core import measures
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import CENTRES_HZ, RATE, cochleagram

# Mono samples at `RATE`, by sound and then by condition.
SoundGrid = Mapping[str, Mapping[str, Array]]
COSINE_LABEL = "cosine between frames; a diagonal is a copy"
MAX_ORIGINALS, MAX_SYNTHESES, LONGEST_SECONDS = 3, 3, 10


def envelope_ceiling(sound: Array) -> float:
    """Return the top of the colour scale for a sound's cochleagram."""
    return float(np.quantile(cochleagram(sound), 0.999))


def show_cochleagram(axis: Axes, sound: Array, vmax: float) -> None:
    """Show the cochleagram of mono samples at `RATE`."""
    axis.set_axis_on()
    extent = 0, len(sound) / RATE, -0.5, len(CENTRES_HZ) - 0.5
    axis.imshow(
        cochleagram(sound), "magma", aspect="auto", origin="lower", extent=extent, vmin=0, vmax=vmax
    )
    ticks = np.array([100, 1000, 8000])
    axis.set_yticks(np.interp(ticks, CENTRES_HZ, np.arange(len(CENTRES_HZ))), map(str, ticks))


def _cosine_floor(sound: Array) -> float:
    return float(np.quantile(measures.similarity_matrix(sound, sound, RATE), 0.1))


def _show_similarity(axis: Axes, y_sound: Array, x_sound: Array, vmin: float) -> AxesImage:
    """Show the cosine between each spectrogram frame of one sound and each of the other."""
    axis.set_axis_on()
    matrix = measures.similarity_matrix(y_sound, x_sound, RATE)
    extent = 0, len(x_sound) / RATE, len(y_sound) / RATE, 0
    return axis.imshow(matrix, extent=extent, aspect="auto", vmin=vmin, vmax=1)


def draw_cochleagrams(grid: SoundGrid, conditions: Sequence[str]) -> Figure:
    """Draw a column for each sound, on the colour scale of its first condition."""
    size = 1.4 + max(2.3 * len(grid), 6), 0.7 + 1.15 * len(conditions)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(conditions), len(grid), squeeze=False, sharey=True)
    for column, (name, sounds) in zip(axes.T, grid.items(), strict=True):
        vmax = envelope_ceiling(next(iter(sounds.values())))
        for axis, condition in zip(column, conditions, strict=True):
            if condition in sounds:
                show_cochleagram(axis, sounds[condition], vmax)
            else:
                axis.text(0.5, 0.5, "left out", ha="center", transform=axis.transAxes)
                axis.set_xticks([])
        column[0].set_title(short(name, 30))
        column[-1].set_xlabel("s")
    for axis, condition in zip(axes[:, 0], conditions, strict=True):
        axis.set_ylabel(wrapped(condition, 20), rotation=0, ha="right", va="center")
    axes[0, 0].annotate("Hz", (0, 1), (-8, 3), "axes fraction", "offset points", ha="right")
    return figure


def draw_similarities(
    originals: Mapping[str, Array], grid: SoundGrid, conditions: Sequence[str]
) -> Figure:
    """Draw each sound's similarity matrices, and where and how good each frame's best match is."""
    columns = 1 + len(conditions)
    figure = Figure(figsize=(1 + 2.1 * columns, 4.8 * len(grid)), layout="constrained")
    for subfigure, (name, sounds) in zip(
        figure.subfigures(len(grid), squeeze=False).flat, grid.items(), strict=True
    ):
        original = originals[name]
        axes = subfigure.subplots(3, columns, height_ratios=[3, 2, 1], sharex="col", sharey="row")
        vmin = _cosine_floor(original)
        for (above, below, bottom), title in zip(axes.T, [None, *conditions], strict=True):
            above.set_title(wrapped(title or "itself", 26))
            sound = original if title is None else sounds.get(title)
            if sound is None:
                for axis in (above, below, bottom):
                    axis.set_axis_off()
                continue
            image = _show_similarity(above, original, sound, vmin)
            matrix = np.asarray(image.get_array())
            x_seconds, y_seconds = len(sound) / RATE, len(original) / RATE
            times = np.linspace(0, x_seconds, matrix.shape[1])
            below.plot(
                times, matrix.argmax(0) * y_seconds / len(matrix), ".", color=INK, markersize=1.5
            )
            below.set_ylim(y_seconds, 0)
            bottom.plot(times, matrix.max(0), color=INK, linewidth=0.6)
            bottom.set(
                xlim=(0, x_seconds), xlabel=f"s; best cosine {matrix.max(0).mean():.2f} on average"
            )
        axes[0, 0].set_ylabel(f"{short(name, 24)} (s)")
        axes[1, 0].set_ylabel("its best match (s)")
        axes[2, 0].set_ylabel("cosine")
        subfigure.colorbar(image, ax=axes, label=COSINE_LABEL, aspect=35)
    return figure


def draw_comparison(result: xr.Dataset) -> Figure:
    """Draw a result of `compare`: a column for each sound, and three rows for each original."""
    table = result.to_dataframe().reset_index()
    if (table["files"] == "").any():
        raise OptionError(
            "this figure reads the sounds again: save those in memory, and compare the files"
        )
    by_original = islice(table.groupby("original", sort=False), MAX_ORIGINALS)
    groups = [rows[:MAX_SYNTHESES] for _, rows in by_original]
    columns = 1 + max(map(len, groups))
    figure = Figure(figsize=(2.9 * columns + 0.8, 7.2 * len(groups)), layout="constrained")
    for subfigure, rows in zip(
        figure.subfigures(len(groups), squeeze=False).flat, groups, strict=True
    ):
        files = json.loads(rows["files"].iloc[0])
        excerpts = [
            Excerpt(location(files[0]), *files[2:]),
            *(Excerpt(location(json.loads(f)[1])) for f in rows["files"]),
        ]
        sounds = [Recording.read(excerpt).samples[: LONGEST_SECONDS * RATE] for excerpt in excerpts]
        paths = [PurePath(name) for name in (rows["original"].iloc[0], *rows["synthetic"])]
        parts = 1 + (len({path.name for path in paths}) < len(paths))  # a folder, if they clash
        names = [short("/".join(path.parts[-parts:]), 26) for path in paths]
        axes = subfigure.subplots(3, columns, height_ratios=[2, 3, 3])
        for axis in axes.flat:
            axis.set_axis_off()

        vmax = envelope_ceiling(sounds[0])
        notes = [
            "original",
            *(f"impacts {r.impacts:+.1f} dB, copy {r.copy:.2f}" for r in rows.itertuples()),
        ]
        for axis, sound, name, note in zip(axes[0], sounds, names, notes, strict=False):
            show_cochleagram(axis, sound, vmax)
            axis.set(title=f"{name}\n{note}", xlabel="s", ylabel="Hz")
        with_original = [(axes[1, i], 0, i) for i in range(len(sounds))]
        with_each_other = [
            (axes[2, i], i - 1 or len(sounds) - 1, i)
            for i in range(1 + (len(sounds) < 4), len(sounds))
        ]
        vmin = _cosine_floor(sounds[0])
        for axis, y, x in with_original + with_each_other:
            image = _show_similarity(axis, sounds[y], sounds[x], vmin)
            axis.set(xlabel=f"{names[x]} (s)", ylabel=f"{names[y]} (s)")
        subfigure.colorbar(image, ax=axes[1], label=COSINE_LABEL)
    return figure
