"""Results to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _inert(line: str) -> str:
    """A file's name must not move the cursor or recolour the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], line)


def print_result(lines: Iterable[str]) -> None:
    for line in lines:
        print(_inert(line))


def print_notice(lines: Iterable[str]) -> None:
    for line in lines:
        print(_inert(line), file=sys.stderr)


def print_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def print_table(table: "pd.DataFrame", most: int | None = None) -> None:
    """Text to the left and numbers to the right."""
    columns = []
    for name, values in table[:most].items():
        cells = [_inert(cell) for cell in (str(name), *map(_cell, values.tolist()))]
        width, pad = max(map(len, cells)), str.rjust if values.dtype.kind in "iuf" else str.ljust
        columns.append([pad(cell, width) for cell in cells])
    print_result("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    if most is not None and len(table) > most:
        print_notice(
            [f"note: {len(table) - most:,} more rows are not printed; --out FILE has them all"]
        )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return (
            "" if value != value else f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
        )
    return (
        ""
        if value is None or (str(value) in ("<NA>", "NaT") and not isinstance(value, str))
        else str(value)
    )


def aligned(rows: Sequence[Sequence[object]], indent: str = "") -> Iterator[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        yield indent + "  ".join(cells).rstrip()
