"""CSV and TSV."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice

from soundtex.errors import SoundtexError
from soundtex.sources.manifests.table import Table, check_size, column_names, header_key, unguard

DELIMITERS = (",", "\t", ";", "|")
TITLE_ROWS = 50


def read_delimited(text: str, path_names: Sequence[str]) -> Table:
    """The header is the row that names a path column; whatever is above it is a title."""
    if "\0" in text:
        raise SoundtexError("is not a table, an audio file or a folder")
    delimiter, header_line = _find_header(text, path_names)
    rows = _rows(text, delimiter, header_line)
    _, header = next(rows)
    names = column_names(header)
    cells: list[list[str]] = [[] for _ in names]
    lines = []
    for line, row in rows:
        if any(row[len(names) :]):
            raise SoundtexError(
                f"line {line} has {len(row)} cells and the header {len(names)}; "
                f"put quotes round text that holds {delimiter!r}"
            )
        if row == header:  # as where tables were joined end to end
            continue
        row += [""] * (len(names) - len(row))
        for column, cell in zip(cells, row, strict=False):
            column.append(cell)
        lines.append(line)
        check_size(len(lines), 0)
    columns = {
        name: column
        for name, given, column in zip(names, header, cells, strict=True)
        if given or any(column)
    }
    return Table(columns, lines, typed=False, delimiter=delimiter)


def _rows(text: str, delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the line where it starts."""
    ended = False

    def lines() -> Iterator[str]:
        nonlocal ended
        yield from islice(io.StringIO(text, newline=""), first_line - 1, None)
        ended = True

    # `strict` would refuse a space after a closing quote, so an open quote is caught by hand.
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if ended:
                raise SoundtexError(f"line {line} opens a quote that is never closed")
            cells = [unguard(cell.strip()) for cell in row]
            if any(cells):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise SoundtexError(
            f"line {line} cannot be read, maybe for a stray quote: {error}"
        ) from error


def _find_header(text: str, path_names: Sequence[str]) -> tuple[str, int]:
    wanted = set(map(header_key, path_names))
    top = list(islice(io.StringIO(text[: 2**20], newline=""), TITLE_ROWS))
    if not text.strip():
        raise SoundtexError("is empty")
    splits = [
        (line, delimiter, [cell.strip() for cell in cells if cell.strip()])
        for line, content in enumerate(top, 1)
        for delimiter in DELIMITERS
        for cells in csv.reader(
            [content[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True
        )
    ]
    headers = [split for split in splits if wanted.intersection(map(header_key, split[2]))]
    # A title may hold the word "file" too, but has fewer cells than the header under it.
    for line, delimiter, cells in sorted(headers, key=lambda split: (split[0], -len(split[2]))):
        if not any(later > line and len(other) > len(cells) for later, _, other in headers):
            return delimiter, line
    widest = max(splits, key=lambda split: len(split[2]))[2]
    raise no_path_column(path_names, widest)


def no_path_column(path_names: Sequence[str], header: Sequence[str]) -> SoundtexError:
    listed = ", ".join(repr(name[:30]) for name in header[:12])
    if len(path_names) == 1:
        return SoundtexError(f"has no column {path_names[0]!r}; it has {listed}")
    return SoundtexError(f"has no column of paths among {listed}; name one with --path-column")
