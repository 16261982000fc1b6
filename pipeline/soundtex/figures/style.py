"""What the figures share, and how one is saved."""

import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from soundtex.locations.files import FIGURE_SUFFIXES, replacing, suffix_among

INK, NOISE = "#1b5e9e", "#d6408b"
STYLE = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or each title is placed by measuring every tick
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a sound's name may hold dollar signs
    "pdf.fonttype": 42,  # text stays text, as journals ask
    "svg.fonttype": "none",
    "svg.hashsalt": "soundtex",  # the same figure is the same file
    "savefig.dpi": 200,
}


def save(draw: Callable[[], Figure], *paths: Path) -> None:
    suffixes = [suffix_among(path, FIGURE_SUFFIXES) for path in paths]
    with mpl.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = draw()
        for path, suffix in zip(paths, suffixes, strict=True):
            with replacing(path) as partial:
                undated = {"Date": None} if suffix == ".svg" else None
                figure.savefig(partial, format=suffix[1:], metadata=undated)
            figure.set_layout_engine("none")  # once is enough


def plain_log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 3 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def wrapped(name: object, width: int) -> str:
    return textwrap.fill(short(name, 3 * width), width)


def short(name: object, most: int = 34) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= most else "…" + text[1 - most :]
