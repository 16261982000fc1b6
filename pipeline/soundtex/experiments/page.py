"""A run's page, which needs no script or network, and the sections that analyses give it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import pandas as pd
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from soundtex.errors import SoundtexError
from soundtex.figures import style
from soundtex.locations.files import write_atomically
from soundtex.outputs.tables import write_frames

PAGE = "index.html"
FIGURE_SCALE = 0.55  # of a figure on the page, in CSS pixels for each of its PNG's


class NotEnoughDataError(SoundtexError):
    """The sounds that remain do not allow an analysis."""


@dataclass(frozen=True)
class Section:
    """One analysis's part of the page.

    `result` is set beside the paper's finding, and `method` says how it came about. Each of
    `figures` and `tables` becomes a file of that name. The tables in `shown` are printed.
    """

    title: str
    result: str = ""
    method: str = ""
    figures: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    shown: tuple[pd.DataFrame, ...] = ()


def format_values(values: pd.Series, template: str) -> str:
    """Write a Series as text, such as "rain 0.52; fire 0.31"."""
    return "; ".join(
        f"{name} {'none' if pd.isna(value) else template.format(value)}"
        for name, value in values.items()
    )


def by_condition(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """Put a table that is indexed by conditions in the recipe's order, under their titles."""
    ordered = table.reindex([name for name in titles if name in table.index])
    return ordered.rename(index=titles).rename_axis("condition")


def write_page(
    folder: Path,
    about: Mapping[str, Any],
    sections: Sequence[Section],
    warnings: Sequence[str],
    record: Mapping[str, str],
    samples: pd.DataFrame | None = None,
) -> list[str]:
    """Write the page with its sections' tables and figures, and return the files' names.

    `about` has the recipe's title, paper, finding, choices and departures. `record` is listed at
    the page's foot. `samples` has a row for each condition: its title, then paths of sounds.
    """
    files, widths = [PAGE], {}
    for section in sections:
        for name, table in section.tables.items():
            files.append(f"tables/{name}.csv")
            write_frames([table], folder / files[-1])
        for name, draw in section.figures.items():
            png, svg = f"figures/{name}.png", f"figures/{name}.svg"
            style.save(draw, folder / png, folder / svg)
            files += [png, svg]
            png_width = int.from_bytes((folder / png).read_bytes()[16:20])  # from its header
            widths[name] = round(png_width * FIGURE_SCALE)
    templates = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.filters |= {"prose": _prose, "cell": _cell, "url": _url}
    html = templates.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        about=about,
        sections=sections,
        warnings=warnings,
        record=record,
        samples=samples,
        widths=widths,
    )
    write_atomically(folder / PAGE, html.encode("utf-8", "backslashreplace"))
    return files


def _prose(text: str) -> Markup:
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def _url(path: str) -> str:
    return quote(path, errors="surrogateescape")
