"""Sounds as pictures: cochleagrams, and where one resembles another."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from soundtex.figures.style import INK, NOISE, short, wrapped
from soundtex_core import measures
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import CENTRES_HZ, RATE, cochleagram

Grid = Mapping[str, Mapping[str, Array]]  # mono samples at `RATE`, by sound and then by condition
COSINE = "cosine between frames; a diagonal is a copy"


def brightest(sound: Array) -> float:
    return float(np.quantile(cochleagram(sound), 0.999))


def show_cochleagram(axis: Axes, sound: Array, top: float) -> None:
    axis.set_axis_on()
    extent = 0, len(sound) / RATE, -0.5, len(CENTRES_HZ) - 0.5
    axis.imshow(
        cochleagram(sound), "magma", aspect="auto", origin="lower", extent=extent, vmin=0, vmax=top
    )
    ticks = np.array([100, 1000, 8000])
    axis.set_yticks(np.interp(ticks, CENTRES_HZ, np.arange(len(CENTRES_HZ))), map(str, ticks))


def darkest(sound: Array) -> float:
    return float(np.quantile(measures.similarity_matrix(sound, sound, RATE), 0.1))


def show_similarity(axis: Axes, up: Array, across: Array, low: float) -> AxesImage:
    axis.set_axis_on()
    matrix, extent = measures.similarity_matrix(up, across, RATE), _extent(up, across)
    return axis.imshow(matrix, extent=extent, aspect="auto", vmin=low, vmax=1)


def _extent(up: Array, across: Array) -> tuple[float, float, float, float]:
    return 0, len(across) / RATE, len(up) / RATE, 0


def draw_cochleagrams(grid: Grid, conditions: Sequence[str]) -> Figure:
    """A column for each sound, on the scale of its first picture."""
    size = 1.4 + max(2.3 * len(grid), 6), 0.7 + 1.15 * len(conditions)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(conditions), len(grid), squeeze=False, sharey=True)
    for column, (name, sounds) in zip(axes.T, grid.items(), strict=True):
        top = brightest(next(iter(sounds.values())))
        for axis, condition in zip(column, conditions, strict=True):
            if condition in sounds:
                show_cochleagram(axis, sounds[condition], top)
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
    originals: Mapping[str, Array], grid: Grid, conditions: Sequence[str]
) -> Figure:
    """Two rows for each sound: its matrices, and the best match in each of their columns."""
    columns = 1 + len(conditions)
    figure = Figure(figsize=(1 + 2.1 * columns, 3.9 * len(grid)), layout="constrained")
    for part, (name, sounds) in zip(
        figure.subfigures(len(grid), squeeze=False).flat, grid.items(), strict=True
    ):
        original, axes = (
            originals[name],
            part.subplots(2, columns, height_ratios=[3, 2], sharey=True),
        )
        low = darkest(original)
        for (above, below), title in zip(axes.T, [None, *conditions], strict=True):
            above.set_title(wrapped(title or "itself", 26))
            sound = original if title is None else sounds.get(title)
            if sound is None:
                above.set_axis_off()
                below.set_axis_off()
                continue
            image = show_similarity(above, original, sound, low)
            matrix, (_, across, up, _) = np.asarray(image.get_array()), _extent(original, sound)
            times = np.linspace(0, across, matrix.shape[1])
            below.plot(times, matrix.argmax(0) * up / len(matrix), ".", color=INK, markersize=1.5)
            below.set(
                xlim=(0, across), xlabel=f"s; best cosine {matrix.max(0).mean():.2f} on average"
            )
        axes[0, 0].set_ylabel(f"{short(name, 24)} (s)")
        axes[1, 0].set_ylabel("its best match (s)")
        part.colorbar(image, ax=axes, label=COSINE, aspect=35)
    return figure


def draw_residuals(
    sounds: Mapping[str, tuple[Array, Mapping[int, Array]]], orders: Sequence[int], errors: Array
) -> Figure:
    """Each sound's residual spectrum, in dB for each Hz, under some models; and their errors."""
    shown = next(iter(sounds.values()))[1]
    figure = Figure(figsize=(10, 0.6 + 1.6 * len(sounds)), layout="constrained")
    axes = figure.subplots(len(sounds), len(shown) + 1, squeeze=False, sharex="col")
    for row, (name, (spectrum, models)), own in zip(axes, sounds.items(), errors, strict=True):
        khz = np.arange(len(spectrum)) / 1000
        for axis, (order, modelled) in zip(row, models.items(), strict=False):
            axis.plot(khz, spectrum, color="0.75", linewidth=0.4)
            axis.plot(khz, modelled, color=NOISE, linewidth=0.8)
            axis.set(title=f"{short(name, 30)}: order {order}", ylabel="dB")
            axis.set_ylim(np.quantile(spectrum[50:9000], 0.01) - 5, 3)
        row[-1].plot(orders, own, "o-", color=INK, markersize=3)
        row[-1].set_ylabel("error (dB)")
    for axis in axes[-1]:
        axis.set_xlabel("order" if axis is axes[-1, -1] else "kHz")
    return figure
