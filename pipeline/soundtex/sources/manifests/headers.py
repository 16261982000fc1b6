"""Finding the header among a table's first rows, and gathering the rows under it into columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex.errors import NeedsOptionError, SoundtexError, shortened, suggest_name
from soundtex.sources import folders, texts
from soundtex.sources.manifests import results
from soundtex.sources.manifests.table import (
    GUARDED_PATTERN,
    Table,
    check_size,
    column_names,
    header_key,
)
from soundtex.sources.texts import TEXT

PATH_COLUMNS = (
    results.PATH_COLUMN,
    *("path", "audio_filepath", "filepath", "file_path", "audio_path", "slice_file_name"),
    *("filename", "file_name", "fname", "file"),
)
# Those of other tools. They count only where there is none of the above.
OTHER_PATH_COLUMNS = (
    *("begin_path", "begin_file", "in_file", "in_file*", "audiofilename", "audio_filename"),
    *("audio_file", "sound.files", "ytid", "#_ytid", "input", "audio", "wav"),
)
# A table of one recording's events need not name it.
EVENT_COLUMNS = ("onset", "begin_time_(s)", "start_(s)")
TITLE_ROWS = 50  # above the header, not counting comments
BATCH_CELLS = 2**16

_TIME = re.compile(r"\d{1,9}(?:[.,]\d*)?(?:[eE][+-]?\d\d?)?")
_COMMENT = r"^(#(\s|$)|```)"


class NoColumnError(SoundtexError):
    """A file has no header with the column that was asked for."""


@dataclass(frozen=True)
class Row:
    """One of the first lines of a table, as one delimiter splits it."""

    line: int
    delimiter: str
    cells: list[str]


@dataclass(frozen=True)
class Header(Row):
    """The names of the columns. `line` is the one before the rows, even if it holds no header."""

    note: str = ""  # why the names are ours and not the file's


def is_audio_name(cell: str) -> bool:
    stem, _, suffix = cell.strip().strip('"').rpartition(".")
    return bool(stem) and suffix.lower() in folders.AUDIO_SUFFIXES


def path_names(path_column: str | None) -> Sequence[str]:
    return [path_column] if path_column else PATH_COLUMNS + OTHER_PATH_COLUMNS


def find_header(
    rows: Sequence[Row], path_column: str | None, time_columns: Sequence[str]
) -> Header:
    """The header is the row that names a column of paths. Whatever is above it is a title."""
    rows = [row for row in rows if any(map(str.strip, row.cells))]
    if not rows:
        raise NoColumnError("is empty")
    if not path_column and (header := _labels_header(rows, "\t", under_title=False)):
        return header
    titles = [row for row in rows if not any(map(is_audio_name, row.cells))]
    comments = [row for row in titles if row.cells[0].lstrip().startswith("#")]
    uncommented = [
        Row(row.line, row.delimiter, [row.cells[0].lstrip("# \t"), *row.cells[1:]])
        for row in comments
    ]
    plain = [row for row in titles if not re.match(r"\s*#\s*\w", row.cells[0])]
    usual = [PATH_COLUMNS, OTHER_PATH_COLUMNS + EVENT_COLUMNS + tuple(time_columns)]
    for names in [[path_column]] if path_column else usual:
        wanted = set(map(header_key, names))
        for group in (plain, uncommented, comments):
            found = [row for row in group if wanted.intersection(map(header_key, row.cells))]
            if found:
                # A title may hold the word "file" too, but has fewer cells than the header. Of
                # comments, the last is the header.
                row = max(found if group is plain else found[::-1], key=_width)
                cells = [re.sub(GUARDED_PATTERN, r"\1", cell) for cell in row.cells]
                return Header(row.line, row.delimiter, cells)
    for delimiter in () if path_column else "\t;,":
        header = _dcase_header(rows, delimiter) or _labels_header(rows, delimiter, under_title=True)
        if header:
            return header
    lists = [row for row in rows if row.line == rows[0].line and is_audio_name(row.cells[0])]
    if lists and not path_column:
        first = max(lists, key=lambda row: (len(row.cells), row.delimiter == "\t"))
        return _assumed_header(first, rows, ["path"])
    if any("\0" in cell for row in rows for cell in row.cells):
        raise NoColumnError("is not a table, an audio file or a folder")
    raise no_path_column(path_column, max(plain + uncommented or rows, key=_width).cells)


def _width(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def is_time(cell: str) -> bool:
    return bool(_TIME.fullmatch(cell.strip()))


def _kinds(row: Row) -> str:
    """Spell a row with a letter for each cell: a time, a file, a word, or a space for nothing."""
    return "".join(
        "t" if is_time(cell) else "f" if is_audio_name(cell) else "w" if cell.strip() else " "
        for cell in row.cells
    )


def _hold_events(rows: Sequence[Row], column: int) -> bool:
    """Tell whether a column and the next are starts and ends, and not, say, folds and classes."""
    pairs = [
        [cell.strip().replace(",", ".") for cell in row.cells[column : column + 2]]
        for row in rows
        if _kinds(row)[column:].startswith("tt")
    ]
    in_order = [float(start) < float(end) for start, end in pairs]
    if all(cell.isdigit() for pair in pairs for cell in pair):
        return bool(pairs) and all(in_order)
    return 2 * sum(in_order) >= len(pairs)


def _labels_header(rows: Sequence[Row], delimiter: str, under_title: bool) -> Header | None:
    """Name the columns of Audacity's labels, to which BirdNET adds a confidence."""
    rows = [row for row in rows if row.delimiter == delimiter]
    first = next((row for row in rows if _width(row) > under_title), None)
    if first is None:
        return None
    has_fraction = any(is_time(cell) and not cell.strip().isdigit() for cell in first.cells[:2])
    if not (has_fraction or (under_title and _hold_events(rows, 0))):
        return None
    # If nothing else fits, a first time that is broken is reported as that.
    start = "[tw ]" if under_title and delimiter == "\t" and has_fraction else "t"
    if not re.fullmatch(f"{start}t(.?|[w ]t) *", _kinds(first)):
        return None
    scored = any(re.fullmatch("tt.t *", _kinds(row)) for row in rows)
    names = ["onset", "offset", "label", *(["confidence"] if scored else [])]
    return _assumed_header(first, rows, names)


def _dcase_header(rows: Sequence[Row], delimiter: str) -> Header | None:
    """Name the columns of DCASE's events, as they were until 2018. A file may have no event."""
    rows = [row for row in rows if row.delimiter == delimiter]
    files = [row for row in rows if is_audio_name(row.cells[0])]
    event = next((found for row in files if (found := re.match("f(w?)tt", _kinds(row)))), None)
    if event is None or any(_width(row) > 1 for row in rows if row.line < files[0].line):
        return None
    scene = ["scene_label"] if event[1] else []
    if not _hold_events(files, 1 + len(scene)):
        return None
    label = ["event_label"] if max(len(row.cells) for row in files) > event.end() else []
    return _assumed_header(files[0], rows, ["path", *scene, "onset", "offset", *label])


def _assumed_header(first: Row, rows: Sequence[Row], names: list[str]) -> Header:
    width = max(len(row.cells) for row in rows if row.delimiter == first.delimiter)
    note = f"has no header, so its first columns are taken for {', '.join(names)}"
    return Header(first.line - 1, first.delimiter, names + [""] * (width - len(names)), note)


def no_path_column(path_column: str | None, header: Iterable[str]) -> SoundtexError:
    names = [name.strip() for name in header if name.strip()]
    if path_column:
        return no_column(path_column, names)
    listed = ", ".join(repr(name[:30]) for name in names[:12])
    return NeedsOptionError(f"has no column of paths among {listed}; name one with --path-column")


def no_column(wanted: str, names: Iterable[str]) -> SoundtexError:
    return NoColumnError(f"has no column {shortened(wanted, 60)!r}; {suggest_name(wanted, names)}")


def gather(header: Header, rows: Iterable[tuple[int, list[str]]], unit: str = "line") -> Table:
    """Make a table of the rows under a header, each given with its line."""
    names, width = column_names(header.cells), len(header.cells)
    chunks: list[list[pa.Array]] = [[] for _ in names]
    line_chunks: list[np.ndarray] = []
    cells: list[str] = []
    lines: list[int] = []

    def flush() -> None:
        for index, chunk in enumerate(chunks):
            chunk.append(pa.array(cells[index::width], TEXT))
        line_chunks.append(np.array(lines, np.int64))
        del cells[:], lines[:]

    for line, row in rows:
        if len(row) != width:
            if "".join(row[width:]).strip():
                if re.match(_COMMENT, row[0]):
                    continue
                advice = f"; put quotes round text that holds {header.delimiter!r}"
                advice = advice if unit == "line" else "; give each column a name"
                raise SoundtexError(
                    f"{unit} {line} has {len(row):,} cells and the header {width}{advice}"
                )
            row = (row + [""] * width)[:width]
        cells += row
        lines.append(line)
        if len(cells) >= BATCH_CELLS:
            flush()
    flush()

    table = Table({}, np.concatenate(line_chunks), False, header.delimiter, unit)
    for name, given in zip(names, header.cells, strict=True):
        column = pa.concat_arrays(chunks.pop(0))
        # Where the header has spaces round it, those of the cells mean nothing either.
        table.columns[name] = pc.utf8_trim_whitespace(column) if given != given.strip() else column
    columns = list(table.columns.values())
    empty = _rows_like(columns, [""] * width)
    repeated = _rows_like(columns, header.cells)  # as where tables were joined end to end
    comments = texts.matches(columns[0], _COMMENT)
    if comments.any():
        comments = comments & _rows_like(columns, [None, *[""] * (width - 1)])
    table.keep(~(empty | repeated | comments))
    for name, given in zip(names, header.cells, strict=True):
        if not given.strip() and not texts.matches(table.columns[name], r"[^\s\p{Z}]").any():
            del table.columns[name]
    check_size(len(table), len(table.columns))
    table.notes += [header.note] if header.note else []
    return table


def _rows_like(columns: Sequence[pa.Array], cells: Sequence[str | None]) -> np.ndarray:
    """Return a mask of the rows that have these cells, but for spaces. None is any cell."""
    mask = np.ones(len(columns[0]), bool)
    for column, cell in zip(columns, cells, strict=True):
        if cell is not None and mask.any():
            rest = column if mask.all() else column.filter(mask)
            mask[mask] = texts.as_numpy(
                pc.equal(pc.utf8_trim(pc.utf8_trim_whitespace(rest), "\ufeff"), cell.strip())
            )
    return mask
