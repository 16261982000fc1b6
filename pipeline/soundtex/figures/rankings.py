"""Sounds in order: of distance from noise, or of similarity."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from soundtex import model_choice
from soundtex.figures.style import INK, plain_log_ticks, short
from soundtex.store.schema import GONE
from soundtex_core.model import classes

SHOWN = 15
MAX_BARS = 50


def _bars(axis: Axes, result: xr.Dataset, values: pd.Series) -> None:
    """Draw a bar for each of these sounds of a result, and mark those whose files are gone."""
    flag = next((result[name] for name in (GONE, "gone") if name in result), None)
    gone = set() if flag is None or flag.dtype != bool else set(result["sound"][flag].to_numpy())
    names = [f"{short(name)} (gone)" if name in gone else short(name) for name in values.index]
    axis.barh(range(len(values)), values, color=INK)
    axis.set_yticks(range(len(values)), names)
    axis.invert_yaxis()


def draw_noise_distance(result: xr.Dataset) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[4, 3])
    names, count = list(classes(model_choice.from_attributes(result.attrs))), result.sizes["sound"]
    jitter, many = np.random.default_rng(0).uniform(-0.25, 0.25, count), count > 5000
    for position, name in enumerate(names):
        values = result[name].to_numpy()
        left.scatter(
            position + jitter,
            values,
            1 if many else 6,
            INK,
            alpha=0.5,
            linewidths=0,
            rasterized=many,
        )
        left.hlines(np.median(values), position - 0.35, position + 0.35, "black")
    left.set_xticks(range(len(names)), names)
    left.set(
        title=f"{count:,} sounds, and their median", ylabel="distance from pink noise", yscale="log"
    )
    plain_log_ticks(left.yaxis)
    _bars(right, result, result["overall"].to_series().nlargest(SHOWN))
    right.set(title="Farthest from noise", xlabel="overall (about 1 for a typical sound)")
    return figure


def draw_similar(result: xr.Dataset) -> Figure:
    values = result["similarity" if "similarity" in result else "score"].to_series()
    values = values.nlargest(MAX_BARS)
    figure = Figure(figsize=(6, 1.2 + 0.2 * len(values)), layout="constrained")
    axis = figure.subplots()
    _bars(axis, result, values)
    axis.set(title=f"Nearest to {short(result.attrs['to'])}", xlabel="similarity (cosine)")
    axis.set_xlim(right=1)
    return figure


def draw_labels(result: xr.Dataset) -> Figure:
    """Draw how many sounds each label or group got."""
    if "predicted" in result:
        names = result["predicted"].to_series().fillna("").astype(str).replace("", "(blank)")
    else:
        names = "group " + result["group"].to_series().astype(str)
    counts = names.value_counts()[:MAX_BARS]
    figure = Figure(figsize=(6, 1.2 + 0.2 * len(counts)), layout="constrained")
    axis = figure.subplots()
    _bars(axis, result, counts)
    axis.set(title=f"{len(names):,} model-labelled sounds", xlabel="sounds")
    return figure


def draw_outliers(result: xr.Dataset) -> Figure:
    first = result.isel(sound=slice(2 * SHOWN))
    figure = Figure(figsize=(7, 1.2 + 0.2 * first.sizes["sound"]), layout="constrained")
    axis = figure.subplots()
    _bars(axis, first, first["score"].to_series())
    notes = first["reason"].to_numpy().tolist()
    for index, label in enumerate(first["nearest_label"].to_numpy() if "by" in first.attrs else []):
        notes[index] = notes[index].replace("another label", short(label, 24))
    for bar, note in zip(axis.patches, notes, strict=True):  # always on the right, clear of the ids
        box = bar.get_bbox()  # type: ignore[attr-defined]
        place = box.xmax, (box.y0 + box.y1) / 2
        axis.annotate(note, place, (3, 0), textcoords="offset points", va="center")
    axis.margins(x=0.3, y=0.01)
    axis.set(
        title="The most unusual sounds", xlabel="score (0 is typical; 1 is the 90th percentile)"
    )
    return figure
