"""A result as a folder: its tables, its figures, and a page that needs no script or network."""

import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib import resources
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from soundtex.experiments.sections.section import Section
from soundtex.figures import style
from soundtex.locations.files import write_atomically
from soundtex.outputs.frames import write_frames

PAGE = "index.html"
PIXELS_TO_A_DOT = 0.55


@dataclass(frozen=True)
class Front:
    """What a page says around its sections. `samples` has paths, by condition and sound."""

    about: Mapping[str, str]  # the recipe's title, paper, finding and choices
    warnings: Sequence[str] = ()
    samples: pd.DataFrame | None = None
    record: Mapping[str, str] = field(default_factory=dict)


def write_page(folder: Path, front: Front, sections: Sequence[Section]) -> list[str]:
    """The files that it wrote."""
    files = [PAGE]
    for section in sections:
        for name, table in section.tables.items():
            files.append(f"tables/{name}.csv")
            write_frames([table], folder / files[-1])
        for name, draw in section.figures.items():
            files += [f"figures/{name}.png", f"figures/{name}.svg"]
            style.save(draw, *(folder / file for file in files[-2:]))
    text = "\n".join(_lines(folder, front, sections))
    write_atomically(folder / PAGE, text.encode("utf-8", "backslashreplace"))
    return files


def _paragraphs(texts: Iterable[str], kind: str = "") -> Iterator[str]:
    for text in filter(None, texts):
        marked = re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))
        yield f'<p class="{kind}">{marked}</p>'


def _lines(folder: Path, front: Front, sections: Sequence[Section]) -> Iterator[str]:
    css = resources.files(__package__).joinpath("page.css").read_text()
    about, title = front.about, escape(front.about["title"])
    yield '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<title>{title}</title><link rel="icon" href="data:,">'
    yield f"<style>{css}</style></head><body><h1>{title}</h1>"
    yield from _paragraphs([about["paper"]], "hint")
    yield from _paragraphs(front.warnings, "warning")
    yield '<div class="beside">'
    if about["finding"]:
        yield "<section><h2>The paper found</h2>"
        yield from _paragraphs(about["finding"].split("\n\n"))
        yield "</section>"
    yield "<section><h2>This run found</h2>"
    yield from _paragraphs([own.result for own in sections if own.result] or ["See below."])
    yield "</section></div>"
    yield from _paragraphs([about["choices"] and f"Our choices: {about['choices']}"], "hint")
    for section in sections:
        yield from _section(folder, section)
    if front.samples is not None:
        yield "<h2>Listen</h2>"
        yield from _table(front.samples, players=True)
    yield "<h2>Record</h2><dl>"
    yield from (f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in front.record.items())
    yield "</dl></body></html>"


def _section(folder: Path, section: Section) -> Iterator[str]:
    yield f"<h2>{escape(section.title)}</h2>"
    yield from _paragraphs([section.method])
    for name in section.figures:
        (dots,) = struct.unpack(">I", (folder / f"figures/{name}.png").read_bytes()[16:20])
        width, alt = round(dots * PIXELS_TO_A_DOT), escape(section.title)
        yield f'<img src="figures/{name}.png" width="{width}" alt="Figure: {alt}">'
    for table in section.shown:
        yield from _table(table)
    files = [f"figures/{name}.svg" for name in section.figures]
    files += [f"tables/{name}.csv" for name in section.tables]
    links = " · ".join(f'<a href="{file}">{file.partition("/")[2]}</a>' for file in files)
    yield f'<p class="hint">{links}</p>'


def _table(table: pd.DataFrame, players: bool = False) -> Iterator[str]:
    kinds = [' class="number"' * (kind.kind in "iuf") for kind in table.dtypes]

    def cell(place: int, value: object) -> str:
        if pd.isna(value):
            return ""
        if players and place:
            source = quote(str(value), errors="surrogateescape")
            return f'<audio controls preload="none" src="{source}"></audio>'
        if isinstance(value, float):
            return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
        return escape(str(value))

    heads = (f"<th{kind}>{escape(str(name))}</th>" for kind, name in zip(kinds, table, strict=True))
    yield f'<div class="table"><table><tr>{"".join(heads)}</tr>'
    for row in table.itertuples(index=False):
        cells = (f"<td{kinds[place]}>{cell(place, value)}</td>" for place, value in enumerate(row))
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</table></div>"
