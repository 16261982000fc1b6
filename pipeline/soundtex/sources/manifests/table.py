"""A table as read from any format, and the way that text stays text in a CSV file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from soundtex import limits
from soundtex.errors import SoundtexError, shortened
from soundtex_core.arrays import Array

if TYPE_CHECKING:
    import pyarrow as pa

REFUSAL_COLUMN = "soundtex_refusal"  # why a row of another tool's manifest has no file to measure
IS_A_COMMAND = "is a command, which soundtex never runs; give the file's path instead"

_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_BRACKETS = str.maketrans({"(": " (", "[": " (", "]": ")"})
# Text that a column of nothing else would have taken for a number, true or false.
NUMBER_LIKE = r"(?:(?:0|[1-9][0-9, ]*)(?:\.[0-9.]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:true|false)"
GUARDED_PATTERN = rf"^'([=+\-@']|(?:{NUMBER_LIKE})$)"


@dataclass
class Table:
    """Columns by name, before any has a meaning.

    If the format is not `typed`, every cell is text as it was written, and an empty one is "".
    Otherwise a column holds text, int64, float64 or booleans, with nulls. One that holds the text
    of its values, so as to keep their spelling, has its true type in `types`.
    """

    columns: dict[str, "pa.Array"]
    lines: Array  # where each row is in its file, from 1
    typed: bool
    delimiter: str = ""
    unit: str = "line"  # what `lines` counts
    types: dict[str, "pa.DataType"] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: Sequence[str] = ()  # that it was read from, as stored paths
    file_index: Array | None = None  # of each row, if there are several

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> str | None:
        """Return the column with the first of these names that the table has, in any case."""
        by_key = {header_key(name): name for name in self.columns}
        return next((by_key[key] for key in map(header_key, names) if key in by_key), None)

    def where(self, row: int) -> str:
        """Name a row for a message, as in "line 7"."""
        file = "" if self.file_index is None else f" of {self.files[self.file_index[row]]}"
        return f"{self.unit} {self.lines[row]}{file}"

    def keep(self, mask: Array) -> None:
        """Drop the rows that are not in `mask`."""
        if not mask.all():
            self.lines = self.lines[mask]
            self.file_index = None if self.file_index is None else self.file_index[mask]
            for name, column in self.columns.items():
                self.columns[name] = column.filter(mask)


def header_key(name: str) -> str:
    """Spell a column's name in one way: `Begin Time[s]` as `begin_time_(s)`."""
    name = name if name.isascii() else narrowed(name)
    return "_".join(name.translate(_BRACKETS).casefold().split()).replace("__(", "_(")


def narrowed(text: str) -> str:
    """Replace the full-width letters, digits and signs that East Asian keyboards type."""
    return text.translate(_FULL_WIDTH)


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is past the limits of rows, columns or cells."""
    if rows > limits.MAX_ROWS:
        raise SoundtexError(f"has more than {limits.MAX_ROWS:,} rows, the limit; split it")
    if columns > limits.MAX_COLUMNS:
        raise SoundtexError(f"has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,}")
    if rows * columns > limits.MAX_CELLS:
        raise SoundtexError(f"has more than {limits.MAX_CELLS:,} cells, the limit; split it")


def column_names(header: Sequence[str]) -> list[str]:
    """Strip the names in a header, number those that are empty, and refuse any that repeats."""
    check_size(0, len(header))
    names = [name.strip() or f"column_{number}" for number, name in enumerate(header, 1)]
    seen: set[str] = set()
    for name in names:
        if header_key(name) in seen:
            raise SoundtexError(f"has two columns called {shortened(name, 60)!r}; rename one")
        seen.add(header_key(name))
    return names


def guard(text: str) -> str:
    """Keep a spreadsheet from running text as a formula. `GUARDED_PATTERN` finds the result."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text
