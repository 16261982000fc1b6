"""Results to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from soundtex.sources.manifests.results import LOCATING_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

    from soundtex_core.arrays import Array

Table: TypeAlias = "pd.DataFrame | Mapping[str, Array]"
WIDEST_COLUMN = 200  # a longer cell is printed whole, but the others are not padded to it
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _escaped(line: str) -> str:
    """Escape control characters: a file's name must not move the cursor or recolour the text."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], line)


def print_result(lines: Iterable[str]) -> None:
    for line in lines:
        print(_escaped(line))


def print_notice(lines: Iterable[str]) -> None:
    for line in lines:
        print(_escaped(line), file=sys.stderr)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def print_table(table: Table, most: int | None = None) -> None:
    """Print up to `most` rows in columns, with text to the left and numbers to the right."""
    columns, unprinted = [], 0
    for name, values in table.items():
        if name in LOCATING_COLUMNS:  # which only other commands need
            continue
        shown = values[:most].tolist()
        cells = [_escaped(cell) for cell in (str(name), *map(_cell, shown))]
        width = min(max(map(len, cells)), WIDEST_COLUMN)
        pad = str.rjust if values.dtype.kind in "iuf" else str.ljust
        columns.append([pad(cell, width) for cell in cells])
        unprinted = len(values) - len(shown)
    print_result("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    if unprinted:
        print_notice([f"note: {unprinted:,} more rows are not printed; --out FILE has them all"])


def _cell(value: object) -> str:
    """Format a value: a number to four digits, and a missing one as nothing."""
    if isinstance(value, float) and value == value:
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    missing = not isinstance(value, str) and str(value) in ("None", "nan", "<NA>", "NaT")
    return "" if missing else str(value)


def aligned(rows: Sequence[Sequence[object]], indent: str = "") -> Iterator[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        yield indent + "  ".join(cells).rstrip()
