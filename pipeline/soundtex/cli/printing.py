"""Results to standard output, and everything else to standard error."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _inert(line: str) -> str:
    """A file's name must not move the cursor or recolour the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], line)


def say(lines: Iterable[str]) -> None:
    for line in lines:
        print(_inert(line))


def tell(lines: Iterable[str]) -> None:
    for line in lines:
        print(_inert(line), file=sys.stderr)


def say_json(data: object) -> None:
    print(json.dumps(data, indent=2))


def aligned(rows: Sequence[Sequence[object]], indent: str = "") -> Iterator[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        yield indent + "  ".join(cells).rstrip()
