"""A column by date and time of day."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from soundtex.analyses.times import Hours
from soundtex.figures.style import INK, short
from soundtex_core.arrays import Array

MAX_DAYS = 800  # past this, days without sounds are left out
NONE_COLOUR = "#e3e6ea"  # an hour with sounds, but of no class. One with no sounds is white


def draw_calendar(hours: Hours) -> Figure:
    """Draw a cell for each hour of each day, and beside them the mean of each hour of the day."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    calendar, daily = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    day, hour = np.divmod(hours.starts, 24)
    is_unbroken = np.ptp(day) < MAX_DAYS
    days = np.arange(day.min(), day.max() + 1) if is_unbroken else np.unique(day)
    cell = hour, np.searchsorted(days, day)
    left = days[0] if is_unbroken else 0
    style = {"extent": (left, left + len(days), 0, 24), "origin": "lower", "aspect": "auto"}
    sums = np.zeros((24, hours.values.shape[1]))
    np.add.at(sums, hour, hours.values * hours.weights[:, None])
    counts = np.bincount(hour, hours.weights, 24)[:, None]
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)

    if len(hours.classes) > 1:
        colours = _colours(len(hours.classes))
        shares = np.column_stack([hours.values, 1 - hours.values.sum(1)])
        picture = np.zeros((24, len(days), 4))
        picture[cell] = colours[shares.argmax(1)]
        calendar.imshow(picture, interpolation="nearest", **style)
        names = [*map(short, hours.classes), "none"]
        handles = [Patch(color=c, label=n) for c, n in zip(colours, names, strict=True)]
        figure.legend(handles=handles, loc="outside right upper", title="commonest")
    else:
        colours, grid = to_rgba_array(INK), np.full((24, len(days)), np.nan)
        grid[cell] = hours.values[:, 0]
        ramp = LinearSegmentedColormap.from_list("share", [NONE_COLOUR, INK])
        scale = {"cmap": ramp, "vmin": 0, "vmax": 1} if hours.classes else {}
        image = calendar.imshow(grid, interpolation="nearest", **style, **scale)
        meaning = (
            f"share of the hour's sounds: {short(hours.classes[0])}" if hours.classes else "mean"
        )
        figure.colorbar(image, ax=calendar, label=meaning, pad=0.02, aspect=30)
    if hours.classes:
        starts = np.nan_to_num(means.cumsum(1) - means)
        for share, start, colour in zip(np.nan_to_num(means.T), starts.T, colours, strict=False):
            daily.barh(np.arange(24), share, 0.9, start, align="edge", color=colour)
    else:
        daily.plot(means[:, 0], np.arange(24) + 0.5, "o-", color=INK, markersize=3)
    daily.set(title="All days", xlabel="share of the sounds" if hours.classes else "mean")
    _label_days(calendar, days, bool(is_unbroken))
    calendar.set_yticks(range(0, 25, 3), [f"{hour:02}:00" for hour in range(0, 25, 3)])
    calendar.set(title=short(hours.title, 80), ylabel=f"time of day ({_zone(hours.zones)})")
    return figure


def _colours(count: int) -> Array:
    """Give a colour for each class, and a last one for none."""
    paired = colormaps["tab20"](np.arange(20))
    strong_first = np.vstack([paired[::2], paired[1::2]])
    without_greys = np.delete(strong_first, [7, 17], 0)
    return np.vstack([np.resize(without_greys, (count, 4)), to_rgba_array(NONE_COLOUR)])


def _label_days(axis: Axes, days: Array, is_unbroken: bool) -> None:
    shown = np.arange(0, len(days), -(-len(days) // 6))
    places = days[shown] if is_unbroken else shown
    axis.set_xticks(places + 0.5, days[shown].astype("M8[D]").astype(str))
    axis.set_xlabel("date" if is_unbroken else "date (only the days that have sounds)")


def _zone(zones: set[str]) -> str:
    if len(zones) > 1:
        return "each recorder's own; their zones differ"
    zone = min(zones, default="")
    return "UTC" + zone.replace("Z", "").replace("+00:00", "") if zone else "the recorder's clock"
