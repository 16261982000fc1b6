"""The statistics of a few sounds, after Figures 2 and 3 of McDermott & Simoncelli (2011).

A statistic along one axis is a panel of curves that the sounds share. Below those, each sound has a
column of images. The shape and range that a model declares decide how each statistic is drawn.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from soundtex.analyses.descriptors import noise_statistics
from soundtex.analyses.vectors import as_batch, masked
from soundtex.figures.sounds import envelope_ceiling, show_cochleagram
from soundtex.figures.style import INK, plain_log_ticks, short
from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Dimension, StatisticsModel

COLOURS = (INK, "#e07b00", "#2e8b57", "#8a4fb0")  # one for each sound
TITLES = {
    "subband_var": "Band power (dB)",
    "env_mean": "Envelope mean",
    "env_var": "Variance / mean²",
    "env_skew": "Skewness",
    "env_kurt": "Kurtosis",
    "env_corr": "Correlation C",
    "mod_power": "Modulation power",
    "mod_c1": "C1",
    "mod_c2": "C2",
    "mod2_power": "Second-order power",
    "env_histogram": "Histogram",
    "env_autocorr": "Autocorrelation",
    "fine_spectrum": "Fine spectrum (dB)",
    "level_difference": "Left over right (dB)",
    "coherence": "Coherence",
    "residual_ar": "Residual's filter",
}
CORRELATION, DECIBELS = "correlation", "power, in dB over pink noise's"
SCALES = {CORRELATION: ("RdBu_r", 1), DECIBELS: ("PuOr_r", 15)}  # colour map and greatest value
CURVES_IN_A_ROW, IMAGES_IN_A_ROW = 5, 6
# In inches. Panels are placed by hand, as Matplotlib takes seconds to lay out so many.
LEFT, RIGHT, GAP, TITLE, X_LABELS, CURVE_HEIGHT = 0.6, 0.15, 0.1, 0.25, 0.45, 1.1


class Panel(NamedTuple):
    """`values` is (sounds, x) for curves, and (sounds, y, x) for images. Pink noise is last."""

    title: str
    values: Array
    x: Dimension
    y: Dimension | None = None
    scale: str = ""  # an image's key in `SCALES`, or a curve's "log" or "linear"


def draw_statistics(
    model: StatisticsModel, sounds: Mapping[str, Statistics], samples: Mapping[str, Array]
) -> Figure:
    """Draw sounds side by side. If `samples` has them all, their cochleagrams are drawn too."""
    panels = list(_panels(model, [*sounds.values(), noise_statistics(model)]))
    curves = _wrapped([panel for panel in panels if panel.y is None], CURVES_IN_A_ROW)
    alike = defaultdict(list)  # a row's images share their y axis, and a series has its own row
    for panel in (panel for panel in panels if panel.y):
        alike[panel.y, panel.title.endswith("Hz")].append(panel)
    images = [row for group in alike.values() for row in _wrapped(group, IMAGES_IN_A_ROW)]
    width = max(8.5, 5.6 * len(sounds))
    column = width / len(sounds)
    sides = [(column - LEFT - RIGHT + GAP) / max(len(row), 4) - GAP for row in images]
    with_cochleagrams = len(samples) == len(sounds)
    heights = [CURVE_HEIGHT] * (len(curves) + with_cochleagrams) + sides
    height = 1.2 + sum(heights) + len(heights) * (TITLE + X_LABELS)
    figure = Figure(figsize=(width, height))

    def add_axes(left: float, top: float, wide: float, high: float) -> Axes:
        return figure.add_axes(
            (left / width, 1 - (top + high) / height, wide / width, high / height)
        )

    top, step = 0.35 + TITLE, (width - RIGHT - 0.1) / CURVES_IN_A_ROW
    for row in curves:
        for index, panel in enumerate(row):
            _draw_curves(add_axes(LEFT + index * step, top, step - 0.5, CURVE_HEIGHT), panel)
        top += CURVE_HEIGHT + X_LABELS + TITLE
    names = [short(name, 50) for name in sounds]
    labels = [f" {name}" for name in (*names, "pink noise")]  # or one that starts with _ is hidden
    figure.legend(figure.axes[0].lines, labels, loc="upper center", ncols=len(labels))

    ceiling = max(map(envelope_ceiling, samples.values())) if with_cochleagrams else 0
    for sound, name in enumerate(sounds):
        left, below = sound * column + LEFT, top + 0.25
        heading = {"color": COLOURS[sound], "fontsize": 11, "fontweight": "bold"}
        figure.text(left / width, 1 - (top - 0.05) / height, names[sound], heading)
        if with_cochleagrams:
            axis = add_axes(left, below, column - LEFT - RIGHT, CURVE_HEIGHT)
            show_cochleagram(axis, samples[name], ceiling)
            axis.set(title="Cochleagram", xlabel="time (s)", ylabel="channel (Hz)")
            below += CURVE_HEIGHT + X_LABELS + TITLE
        for row, side in zip(images, sides, strict=True):
            for index, panel in enumerate(row):
                axis = add_axes(left + index * (side + GAP), below, side, side)
                _draw_image(axis, panel, sound, with_y_labels=index == 0)
            below += side + X_LABELS + TITLE
    for index, scale in enumerate(dict.fromkeys(panel.scale for panel in panels if panel.y)):
        bar = add_axes(width / 2 - 2.4 + 2.6 * index, height - 0.55, 2.2, 0.1)
        cmap, norm = _colours(scale)
        figure.colorbar(ScalarMappable(norm, cmap), bar, orientation="horizontal", label=scale)
    return figure


def _wrapped(panels: list[Panel], most: int) -> list[list[Panel]]:
    return [panels[start : start + most] for start in range(0, len(panels), most)]


def _panels(model: StatisticsModel, sounds: list[Statistics]) -> Iterator[Panel]:
    """Cut each statistic into panels. The entries of empty channels are NaN, and so not drawn."""
    batches = [masked(model, as_batch(sound)) for sound in sounds]
    for statistic in model.statistics:
        values = np.concatenate([batch[statistic.name] for batch in batches])
        title, axes = TITLES.get(statistic.name, statistic.name), list(statistic.dimensions)
        is_power, parts = statistic.is_positive, [(title, values)]
        if isinstance(axes[-1].labels[0], str) or (statistic.symmetric and len(axes) == 3):
            last = axes.pop()
            parts = [
                (f"{title}, {label if isinstance(label, str) else f'{label:.3g} Hz'}", part)
                for label, part in zip(last.labels, np.moveaxis(values, -1, 0), strict=True)
            ]
        is_image = len(axes) > 1 and (is_power or statistic.maximum == 1)
        for name, part in parts:
            while part.ndim > 2 + is_image:  # what is left over is averaged across channels
                name, part = f"{name}, mean", np.ma.masked_invalid(part).mean(1).filled(np.nan)
            if is_power and (is_image or statistic.group is None):
                part = 10 * np.log10(np.where(part > 0, part, np.nan))
            if is_image:
                shown = part - part[-1] if is_power else part
                yield Panel(name, shown, axes[-1], axes[-2], DECIBELS if is_power else CORRELATION)
            else:
                scale = "log" if is_power and statistic.group else "linear"
                yield Panel(name, part, axes[-1], scale=scale)


def _label(dimension: Dimension) -> str:
    name = "rate" if dimension.name.endswith("_rate") else dimension.name.removeprefix("other_")
    name = "second-order rate" if dimension.name == "mod2_rate" else name.replace("_", " ")
    return f"{name} ({dimension.units})" if dimension.units else name


def _short_hz(hz: float) -> str:
    return f"{hz:g}" if hz < 1000 else f"{hz / 1000:g}k"


def _draw_curves(axis: Axes, panel: Panel) -> None:
    for values, colour in zip(panel.values[:-1], COLOURS, strict=False):
        axis.plot(panel.x.labels, values, color=colour, linewidth=1.3)
    axis.plot(panel.x.labels, panel.values[-1], "--", color="0.5", linewidth=0.9, zorder=1)
    axis.set(title=panel.title, xlabel=_label(panel.x), yscale=panel.scale)
    if panel.x.units == "Hz":
        axis.set_xscale("log")
        plain_log_ticks(axis.xaxis)
        axis.xaxis.set_major_formatter(lambda hz, _: _short_hz(hz))
    if panel.scale == "log":
        plain_log_ticks(axis.yaxis)


def _colours(scale: str) -> tuple[Colormap, Normalize]:
    name, greatest = SCALES[scale]
    return colormaps[name].with_extremes(bad="0.8"), Normalize(-greatest, greatest)


def _draw_image(axis: Axes, panel: Panel, sound: int, with_y_labels: bool) -> None:
    assert panel.y
    axis.imshow(panel.values[sound], *_colours(panel.scale), aspect="auto", origin="lower")
    axis.set_title(panel.title, fontsize=8)
    axis.spines[:].set_visible(True)
    _label_cells(axis.xaxis, panel.x)
    if with_y_labels:
        _label_cells(axis.yaxis, panel.y)
    else:
        axis.set_yticks([])


def _label_cells(axis: Axis, dimension: Dimension) -> None:
    """Mark round frequencies along an image whose cells are filters."""
    centres = np.array(dimension.labels, float)
    rounded = (
        [1, 10, 100] if centres[0] < 1 else [3, 10, 30] if centres[0] < 10 else [100, 1e3, 5e3]
    )
    ticks = [hz for hz in rounded if centres[0] <= hz <= centres[-1]]
    positions = np.interp(np.log(ticks), np.log(centres), np.arange(len(centres)))
    axis.set_ticks(positions, [_short_hz(hz) for hz in ticks])
    axis.set_label_text(_label(dimension))
