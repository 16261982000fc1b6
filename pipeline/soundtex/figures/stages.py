"""Figures of the auditory model's insides: its filters, its signals and its statistics."""

from collections.abc import Mapping, Sequence
from types import EllipsisType

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soundtex.figures.style import INK, NOISE, plain_log_ticks, short, wrapped
from soundtex_core.arrays import Array
from soundtex_core.auditory.stages import Event, Responses, Stage
from soundtex_core.cochleagram import CENTRES_HZ, cochleagram
from soundtex_core.model import Dimension, Statistic

GREY = "0.72"
COLOURS = (NOISE, INK, "#e08214", "#1a9850")  # of pink noise, and of the sounds beside it
MAP_COLUMNS = 6
SECONDS_DRAWN = 2


def draw_filter_banks(banks: Mapping[str, Responses]) -> Figure:
    """Draw each bank's frequency responses."""
    rows = -(-len(banks) // 2)
    figure = Figure(figsize=(10, 0.2 + 1.7 * rows), layout="constrained")
    for number, (title, bank) in enumerate(banks.items(), 1):
        axis, lowest = figure.add_subplot(rows, 2, number), bank.hz[-1] / 1000
        bins = np.unique(np.geomspace(lowest / bank.hz[1], len(bank.hz) - 1, 1500).astype(int))
        for index, gains in enumerate(bank.gains):
            drawn = bins[np.convolve(gains[bins] > 1e-3, np.ones(3), "same") > 0]
            axis.plot(bank.hz[drawn], gains[drawn], color=(INK, NOISE)[index % 2], linewidth=0.8)
        axis.set(title=short(title, 70), xlabel="Hz", ylabel="gain", xscale="log")
        axis.set(xlim=(lowest, bank.hz[-1]), ylim=(0, 1.1 * bank.gains.max()))
        plain_log_ticks(axis.xaxis)
    return figure


def draw_cascade(name: str, stages: Sequence[Stage]) -> Figure:
    """Draw the middle of each stage's signal, and the envelope of each band."""
    figure = Figure(figsize=(10, 0.5 + 1.05 * len(stages)), layout="constrained")
    axes = figure.subplots(len(stages), sharex=True)
    for axis, (title, rate, signal) in zip(axes, stages, strict=True):
        start = max(0, (len(signal) - SECONDS_DRAWN * rate) // 2)
        part = signal[start : start + SECONDS_DRAWN * rate]
        time, fast = (start + np.arange(len(part))) / rate, rate > 1000
        axis.plot(time, part.real, color=INK, linewidth=0.3 if fast else 1, rasterized=fast)
        if np.iscomplexobj(part):
            axis.plot(time, np.abs(part), color=NOISE, linewidth=0.5 if fast else 1)
        axis.set(title=title, xlim=time[[0, -1]])
    axes[0].set_title(f"{short(name, 50)}: waveform")
    axes[-1].set_xlabel("s; each band's envelope is pink")
    return figure


def draw_c2_stages(events: Mapping[str, Event]) -> Figure:
    """Draw the rows of McDermott & Simoncelli's Figure S6, with a column for each event."""
    figure = Figure(figsize=(10, 10.5), layout="constrained")
    grid = figure.add_gridspec(8, len(events), height_ratios=[1] * 6 + [2] * 2)
    for column, (name, event) in enumerate(events.items()):
        near, doubled = np.abs(event.time) < 0.6, event.doubled
        lower, upper = event.lower, event.upper
        rows = {
            f"a. Envelope: {name}": [event.envelope],
            "b. The lower band (blue) and the upper": [lower.real, upper.real],
            "c. Their phases": [np.angle(lower), np.angle(upper)],
            "d. The lower band, doubled, and its magnitude": [lower.real, doubled.real, abs(lower)],
            "e. Phases of the doubled band and the upper": [np.angle(doubled), np.angle(upper)],
            "f. Magnitudes": [abs(lower), abs(upper)],
        }
        for row, (title, lines) in enumerate(rows.items()):
            axis = figure.add_subplot(grid[row, column], title=title, yticks=[])
            axis.axvline(0, color=GREY, linewidth=0.6)
            for line, colour in zip(lines, (INK, NOISE, GREY), strict=False):
                axis.plot(event.time[near], line[near], color=colour, linewidth=1)
            axis.tick_params(labelbottom=row == len(rows) - 1)
        axis.set_xlabel("s")
        for row, title in [(6, "g. Product, doubled: C2 ="), (7, "h. Not doubled:")]:
            products = event.products(doubled=row == 6)
            mean = np.round(products.mean(), 2) + 0  # with no minus before a zero
            axis = figure.add_subplot(grid[row, column], projection="polar")
            axis.plot(np.angle(products), np.abs(products), color=INK, linewidth=1)
            axis.set_yticks([])
            axis.set_xticks(np.arange(4) * np.pi / 2, [""] * 4)
            axis.set_title(f"{title} ({mean.real:.2f}, {mean.imag:.2f})", loc="center")
    return figure


def draw_marginals(
    sounds: Mapping[str, Array],
    envelopes: Mapping[str, Stage],
    statistics: Sequence[Statistic],
    of_sounds: Mapping[str, Array],
    of_corpus: Mapping[str, Array],
) -> Figure:
    """Draw cochleagrams, one channel's envelopes and histograms, and the moments of a corpus.

    `sounds` has mono samples at 20 kHz, of pink noise first. By statistic, `of_sounds` has their
    values and `of_corpus` the others', each as (sounds, channels).
    """
    figure = Figure(figsize=(10, 6.8), layout="constrained")
    grid = figure.add_gridspec(3, height_ratios=[4, 4, 5])
    top, middle, bottom = (figure.add_subfigure(grid[row]) for row in range(3))
    images = [cochleagram(x)[:, : SECONDS_DRAWN * 100] for x in sounds.values()]
    ceiling, ticks = np.quantile(np.hstack(images), 0.999), [100, 1000, 8000]
    axes = top.subplots(1, len(sounds), sharey=True, squeeze=False)[0]
    for axis, name, image, colour in zip(axes, sounds, images, COLOURS, strict=False):
        extent = 0, image.shape[1] / 100, -0.5, len(image) - 0.5
        axis.imshow(image, "magma", aspect="auto", origin="lower", extent=extent, vmax=ceiling)
        axis.images[0].set_clim(vmin=0)
        axis.set_title(short(name, 30), color=colour)
        axis.set_xlabel("s")
    axes[0].set_yticks(np.interp(ticks, CENTRES_HZ, np.arange(len(CENTRES_HZ))), map(str, ticks))
    axes[0].set_ylabel("Hz")

    in_time, histogram = middle.subplots(1, 2, width_ratios=[3, 1], sharey=True)
    bins = np.histogram_bin_edges(np.hstack([stage.signal for stage in envelopes.values()]), 50)
    for (_, rate, envelope), colour in zip(envelopes.values(), COLOURS, strict=False):
        part = envelope[: SECONDS_DRAWN * rate]
        in_time.plot(np.arange(len(part)) / rate, part, color=colour, linewidth=0.6)
        histogram.stairs(*np.histogram(envelope, bins, density=True), orientation="horizontal")
        histogram.patches[-1].set_edgecolor(colour)
        histogram.axhline(envelope.mean(), xmax=0.12, color=colour)
    in_time.set(title="The compressed envelope of the channel nearest 1 kHz", xlabel="s")
    histogram.set(title="Its histogram and mean", xlabel="density")

    axes = bottom.subplots(1, len(statistics), squeeze=False)[0]
    for axis, statistic in zip(axes, statistics, strict=True):
        hz, others = statistic.dimensions[0].labels, of_corpus[statistic.name]
        axis.plot(hz, others.T, color=GREY, linewidth=0.3, rasterized=True)
        for values, colour in zip(of_sounds[statistic.name], COLOURS, strict=False):
            axis.plot(hz, values, color=colour, linewidth=1.6)
        axis.plot(hz, others.mean(0), "k--", linewidth=1)
        axis.set(title=statistic.name, xlabel="channel (Hz)", xscale="log")
        plain_log_ticks(axis.xaxis)
        if others.min() > 0:
            axis.set_yscale("log")
            plain_log_ticks(axis.yaxis)
    return figure


def _label_axis(axis: Axes, which: str, dimension: Dimension, outermost: bool) -> None:
    """Mark a few of a dimension's labels along an image."""
    at = np.unique(np.linspace(0, len(dimension.labels) - 1, 4).round().astype(int))
    labels = (dimension.labels[index] for index in at)
    texts = [x if isinstance(x, str) else f"{float(f'{x:.2g}'):g}" for x in labels]
    ticks = axis.xaxis if which == "x" else axis.yaxis
    ticks.set_ticks(at, texts if outermost else [""] * len(at), fontsize=7)
    if outermost:
        ticks.set_label_text(
            f"{dimension.name} ({dimension.units})" if dimension.units else dimension.name
        )


def draw_maps(statistic: Statistic, values: Mapping[str, Mapping[str, Array]], unit: str) -> Figure:
    """Draw a statistic of two or three axes as images, from its values by sound and condition.

    A third axis gives up to six images side by side. Red is over 0 and blue under it.
    """
    slices: dict[str, tuple[EllipsisType | int, ...]] = {"": (...,)}
    if len(statistic.shape) > 2:
        last = statistic.dimensions[2]
        drawn = list(enumerate(last.labels))[:: max(1, len(last.labels) // 8)][:MAP_COLUMNS]
        slices = {x if isinstance(x, str) else f"{x:.3g} {last.units}": (..., i) for i, x in drawn}
    conditions = list(
        dict.fromkeys(name for by_condition in values.values() for name in by_condition)
    )
    across = min(MAP_COLUMNS // len(slices), len(values))  # sounds side by side
    shape = -(-len(values) // across) * len(conditions), across * len(slices)
    figure = Figure(figsize=(1.9 + 1.5 * shape[1], 0.8 + 1.45 * shape[0]), layout="constrained")
    axes = figure.subplots(*shape, squeeze=False)
    for axis in axes.flat:
        axis.set_axis_off()
    every = [
        x[at] for of_sound in values.values() for x in of_sound.values() for at in slices.values()
    ]
    limit = np.nanquantile(np.abs(every), 0.995)
    for number, (sound, by_condition) in enumerate(values.items()):
        band, place = divmod(number, across)
        for condition, array in by_condition.items():
            row = band * len(conditions) + conditions.index(condition)
            for column, (label, at) in enumerate(slices.items(), place * len(slices)):
                axis = axes[row, column]
                axis.set_axis_on()
                image = axis.imshow(array[at], "RdBu_r", aspect="auto", origin="lower")
                image.set_clim(-limit, limit)
                names = [short(sound, 22), condition if len(conditions) > 1 else ""]
                named = [*names, label] if column % len(slices) == 0 else [label]
                axis.set_title("\n".join(wrapped(n, 26) for n in named if n), fontsize=7.5)
                _label_axis(axis, "y", statistic.dimensions[0], column == 0)
                _label_axis(axis, "x", statistic.dimensions[1], row == shape[0] - 1)
    label = ", ".join(filter(None, [statistic.name, unit]))
    figure.colorbar(image, ax=axes, label=label, shrink=min(1, 2 / shape[0]), aspect=25, pad=0.01)
    return figure
