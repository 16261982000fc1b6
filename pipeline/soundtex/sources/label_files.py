"""The regions in a label file: Audacity's own, or a table of events as any program saves it."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import NeedsOptionError, SoundtexError, errors_about
from soundtex.locations import Location
from soundtex.sources.gaps import TIME, Seconds, as_seconds
from soundtex.sources.manifests import cells, events
from soundtex.sources.manifests.encodings import decode
from soundtex.sources.manifests.finding import Finder
from soundtex.sources.manifests.manifest import ManifestOptions, read_table

Region = tuple[str, float, float]  # where it is in the file, its start and its end

MAX_LABEL_BYTES = 2**22
TIME_COLUMNS = ("start", "end"), ("start_time", "end_time"), ("begin", "end")
NO_TIMES = "has no line that starts with two times in seconds, and no columns start and end"
_TWO_TIMES = re.compile(rf"{TIME}\s{TIME}(\s|$)")


def read_regions(path: Location) -> list[Seconds]:
    """Read the start and the end of each region, and refuse a file that has none."""
    with errors_about(path):
        if path.stat().st_size > MAX_LABEL_BYTES:
            raise SoundtexError(f"is over {MAX_LABEL_BYTES >> 20} MB, so it is not a label file")
        lines = _label_lines(path)
        is_table = bool(lines) and not _TWO_TIMES.match(lines[0][1])
        gaps: list[Seconds] = []
        for where, start, end in _from_table(path) if is_table else _from_lines(lines):
            if not 0 <= start < end:
                raise SoundtexError(f"{where} marks no region: it must end after it starts")
            if end > limits.MAX_OFFSET_SECONDS:
                limit = f"{limits.MAX_OFFSET_SECONDS:,.0f} s"
                raise SoundtexError(f"{where} ends past the limit of {limit}")
            gaps.append((start, end))
        if not gaps:
            raise SoundtexError("holds no labels")
        return gaps


def _label_lines(path: Location) -> list[tuple[int, str]]:
    """Number the lines, and leave out those that are empty or give a label's frequencies."""
    lines = decode(path.read_bytes())[0].splitlines()
    starts = (line[:200].replace('"', "") for line in lines)  # a spreadsheet may quote any cell
    numbered = enumerate(starts, 1)
    return [(number, line) for number, line in numbered if line.strip() and line[0] != "\\"]


def _from_lines(lines: list[tuple[int, str]]) -> Iterator[Region]:
    for number, line in lines:
        if not (match := _TWO_TIMES.match(line)):
            raise SoundtexError(f"line {number} does not start with two times in seconds")
        yield f"line {number}", as_seconds(match[1]), as_seconds(match[2])


def _from_table(path: Location) -> Iterator[Region]:
    for start, end in TIME_COLUMNS:
        try:
            table = read_table(path, ManifestOptions(start_column=start, end_column=end))
            named = (start, end) if table.find(start) and table.find(end) else (None, None)
            layout = events.find_layout(table, None, *named)
        except NeedsOptionError:  # which would ask for a column of paths
            continue
        if layout.start and (layout.end or layout.duration):
            break
    else:
        raise SoundtexError(NO_TIMES)
    if not len(table):
        return
    events.drop_other_rows(table, layout, Finder(path.parent))
    if layout.path and len(pc.unique(cells.text_column(table, layout.path))) > 1:
        raise SoundtexError("has the events of several recordings. Keep only those of this one")
    excerpts = events.read_excerpts(table, layout)
    ends = np.round(excerpts.offset + excerpts.duration, 9)
    for row in range(len(table)):
        if np.isnan(ends[row]):
            raise SoundtexError(f"{table.where(row)} lacks a start or an end")
        yield table.where(row), float(excerpts.offset[row]), float(ends[row])
