"""Figures of spectrograms, as the convolutional models see them (Caracalla, 2019)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from soundtex.figures.style import plain_log_ticks, short
from soundtex_core.arrays import Array
from soundtex_core.convolutional.network_views import RATE, WINDOW


def _show(axis: Axes, image: Array, title: str) -> AxesImage:
    """Show values from 0 to 1 in shades that brighten, and signed ones in blue and red."""
    colours, norm = ("RdBu", CenteredNorm()) if image.min() < 0 else ("magma", Normalize(0, 1))
    extent = 0, image.shape[1] * WINDOW / 2 / RATE, 0, RATE / 2000
    axis.set_axis_on()
    axis.set_title(title)
    return axis.imshow(image, colours, norm, aspect="auto", origin="lower", extent=extent)


def draw_spectrograms(name: str, images: Mapping[str, Array]) -> Figure:
    """Draw one sound's images in two columns, each under its title."""
    rows = -(-len(images) // 2)
    figure = Figure(figsize=(10, 0.6 + 2.2 * rows), layout="constrained")
    axes = figure.subplots(rows, 2, squeeze=False, sharey=True)
    axes[-1, -1].set_axis_off()
    for axis, (title, image) in zip(axes.flat, images.items(), strict=False):
        figure.colorbar(_show(axis, image, title), pad=0.01)
    figure.suptitle(short(name, 80))
    figure.supxlabel("s")
    figure.supylabel("kHz")
    return figure


def draw_identikits(images: Mapping[str, Sequence[Array]]) -> Figure:
    """Draw a row for each kind of network, and a column for each filter."""
    columns = len(next(iter(images.values())))
    figure = Figure(figsize=(0.5 + 1.7 * columns, 0.3 + 1.7 * len(images)), layout="constrained")
    for row, (title, patterns) in zip(
        figure.subplots(len(images), columns), images.items(), strict=True
    ):
        for number, (axis, pattern) in enumerate(zip(row, patterns, strict=True), 1):
            axis.imshow(pattern, "gray", vmin=-1, vmax=1, origin="lower")
            axis.set(xticks=[], yticks=[], title=f"filter {number}")
        row[0].set_ylabel(title)
    return figure


def draw_distances(distances: pd.DataFrame, title: str = "") -> Figure:
    """Draw a matrix of distances between excerpts. Its index names each excerpt's sound."""
    figure, values = Figure(figsize=(6.4, 4.8), layout="constrained"), distances.to_numpy()
    axis, apart = figure.subplots(), values[values > 0]
    image = axis.imshow(np.maximum(values, apart.min()), "magma_r", LogNorm())
    centres = pd.Series(range(len(values))).groupby(distances.index, sort=False).mean()
    labels = [short(name, 20) for name in centres.index]
    axis.set_xticks(centres, labels, rotation=20, ha="right")
    axis.set_yticks(centres, labels)
    axis.set_title(title)
    colorbar = figure.colorbar(image, label="distance between Gram matrices; lighter is nearer")
    plain_log_ticks(colorbar.ax.yaxis)
    return figure
