"""A table as read from any format, and the way that text stays text in a CSV file."""

from dataclasses import dataclass, field
from typing import Any

from soundtex import limits
from soundtex.errors import SoundtexError

PATH_COLUMNS = (
    "path",
    "audio_filepath",
    "filepath",
    "file_path",
    "audio_path",
    "slice_file_name",
    "filename",
    "file_name",
    "fname",
    "file",
)
_FORMULA_STARTS = ("=", "+", "-", "@", "'")


class Text(str):
    """A cell that was marked as text, and stays so whatever it looks like."""

    __slots__ = ()


@dataclass
class Table:
    """`typed` says that the format has its own types; otherwise every cell is a string."""

    columns: dict[str, list[Any]]
    lines: list[int]  # where each row is in the file, from 1
    typed: bool
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    def find(self, *names: str) -> str | None:
        """The column with the first of these names that the table has, in any case."""
        own = {header_key(name): name for name in self.columns}
        return next((own[key] for key in map(header_key, names) if key in own), None)


def header_key(name: str) -> str:
    return "_".join(name.casefold().split())


def check_size(rows: int, columns: int) -> None:
    if rows > limits.MAX_ROWS:
        raise SoundtexError(f"has more than {limits.MAX_ROWS:,} rows, the limit; split it")
    if columns > limits.MAX_COLUMNS:
        raise SoundtexError(f"has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,}")


def column_names(header: list[str]) -> list[str]:
    names = [name.strip() or f"column_{place}" for place, name in enumerate(header, 1)]
    check_size(0, len(names))
    seen: set[str] = set()
    for name in names:
        if header_key(name) in seen:
            raise SoundtexError(f"has two columns called {name!r}; rename one")
        seen.add(header_key(name))
    return names


def guard(text: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unguard(cell: str) -> str:
    return Text(cell[1:]) if cell[:1] == "'" and cell[1:].startswith(_FORMULA_STARTS) else cell
