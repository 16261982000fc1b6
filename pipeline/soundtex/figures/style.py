"""The colours, fonts and labels that all figures share, and how one is saved."""

import functools
import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from soundtex.locations.files import FIGURE_SUFFIXES, replacing, suffix_among

INK, NOISE = "#1b5e9e", "#d6408b"
SCREEN_DPI = 110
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


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def save(draw: Callable[[], Figure], *paths: Path) -> Figure:
    """Draw a figure in soundtex's style, and write it to each path, as its suffix says."""
    suffixes = [suffix_among(path, FIGURE_SUFFIXES) for path in paths]
    with _styled():
        figure = draw()
        for path, suffix in zip(paths, suffixes, strict=True):
            with replacing(path) as partial:
                metadata = {"Date": None} if suffix == ".svg" else None
                figure.savefig(partial, format=suffix[1:], metadata=metadata)
            figure.set_layout_engine("none")  # once is enough
    # Jupyter learns how to show a Figure only when pyplot first makes one.
    figure._repr_png_ = functools.partial(_as_png, figure)  # type: ignore[attr-defined]
    return figure


def _as_png(figure: Figure) -> bytes:
    file = io.BytesIO()
    with _styled():
        figure.savefig(file, format="png", dpi=SCREEN_DPI)
    return file.getvalue()


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, such as 20, 50 and 100."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 3 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=tuple(steps), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def wrapped(name: object, width: int) -> str:
    """Break a label into about three lines at most, and never between a number and its unit."""
    joined = re.sub(r"(?<=\d) (?=(k?Hz|m?s|dB)\b)", "\xa0", short(name, 3 * width))
    return textwrap.fill(joined, width).replace("\xa0", " ")


def short(name: object, max_length: int = 34) -> str:
    """Make a label printable, and keep only the end of a long one."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= max_length else "…" + text[1 - max_length :]
