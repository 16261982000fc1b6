"""A manifest as a catalogue of sounds."""

from collections.abc import Callable, Collection, Sequence

import pyarrow as pa

from soundtex import limits
from soundtex.errors import SoundtexError, suggest_name
from soundtex.locations import Location
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.manifests import cells, encodings
from soundtex.sources.manifests.delimited import no_path_column, read_delimited
from soundtex.sources.manifests.finding import Finder
from soundtex.sources.manifests.table import PATH_COLUMNS, Table
from soundtex.sources.manifests.typed import read_json_lines, read_parquet

SCORED_PATHS = 200


def read_table(
    path: Location, path_names: Sequence[str], encoding: str | None, exists: Callable[[str], bool]
) -> tuple[Table, str]:
    """The table in a file of any format, and the name of its path column."""
    if not path.is_file():
        raise SoundtexError("is not an ordinary file")
    if path.stat().st_size > limits.MAX_MANIFEST_BYTES:
        raise SoundtexError(f"is over the limit of {limits.MAX_MANIFEST_BYTES >> 30} GiB")

    def parse(text: str) -> Table:
        if text.lstrip()[:1] == "{" or path.suffix.lower() in (".jsonl", ".ndjson", ".json"):
            return read_json_lines(text)
        return read_delimited(text, path_names)

    def score(text: str) -> int:
        try:
            table = parse(text[: text.find("\n", 2**20) + 1 or None])
        except SoundtexError:
            return -1
        paths = map(cells.as_text, table.columns.get(table.find(*path_names) or "", []))
        return sum(map(exists, [p for p in paths if not p.isascii()][:SCORED_PATHS]))

    data = path.read_bytes()
    if data.startswith(b"PAR1"):
        table = read_parquet(data)
    else:
        text, notes = encodings.decode(data, encoding, score)
        table = parse(text)
        table.notes += notes
    column = table.find(*path_names)
    if column is None:
        raise (
            no_path_column(path_names, list(table.columns))
            if table.lines
            else SoundtexError("is empty")
        )
    return table, column


def read_labels(data: bytes, name: str) -> tuple[list[str], dict[str, pa.ChunkedArray]] | None:
    """Read a table that labels files: the paths as it writes them, and its other columns."""
    if data.startswith(b"PAR1"):
        table = read_parquet(data)
    else:
        text, _ = encodings.decode(data, None, lambda _: 0)
        is_json = name.lower().endswith((".jsonl", ".ndjson", ".json"))
        table = read_json_lines(text) if is_json else read_delimited(text, PATH_COLUMNS)
    if (paths := table.find(*PATH_COLUMNS)) is None:
        return None
    values = {own: cells.typed_column(table, own) for own in table.columns if own != paths}
    arrays = {own: pa.chunked_array([pa.array(column)]) for own, column in values.items()}
    return _texts(table, paths), {own: cells.stored_column(a) for own, a in arrays.items()}


def read_manifest(
    path: Location,
    root: Location,
    path_column: str | None,
    encoding: str | None,
    as_text: Collection[str],
    start_column: str | None,
    end_column: str | None,
) -> Catalogue:
    finder = Finder(root)

    def exists(written: str) -> bool:
        return finder.has(names.unescape(finder.find(written)[0]))

    table, paths = read_table(
        path, [path_column] if path_column else PATH_COLUMNS, encoding, exists
    )
    if not table.lines:
        raise SoundtexError("lists no recordings")
    ids, offsets = table.find("id"), table.find("offset")
    durations = offsets and table.find("duration")  # alone, it only describes the file
    for wanted in filter(None, (start_column, end_column)):
        if table.find(wanted) is None:
            raise SoundtexError(f"has no column {wanted!r}; {suggest_name(wanted, table.columns)}")
    offsets = table.find(start_column) if start_column else offsets
    durations = table.find(end_column) if end_column else durations
    entries = []
    for line, written, given_id, offset, duration in zip(
        table.lines,
        _texts(table, paths),
        _texts(table, ids),
        _seconds(table, offsets),
        _seconds(table, durations),
        strict=True,
    ):
        if end_column and duration is not None:
            duration -= offset or 0
        file, problem = finder.find(written) if written else ("", f"line {line} names no file")
        sound = given_id or file or f"line {line}"
        if not given_id and (offset is not None or duration is not None):
            sound = names.at_offset(sound, offset or 0)
        entries.append(Entry(sound, file, offset or 0.0, duration, problem, bool(given_id)))
    _refuse_repeats(entries, table.lines)

    own = [name for name in table.columns if name not in (paths, ids, offsets, durations)]
    columns = {
        cells.as_text(name): cells.typed_column(table, name, name in as_text) for name in own
    }
    catalogue = Catalogue.of(root, entries, columns)
    catalogue.notes = [f"{path}: {note}" for note in table.notes]
    return catalogue


def _texts(table: Table, column: str | None) -> list[str]:
    if column is None:
        return [""] * len(table.lines)
    return [cells.as_text(cell).strip() for cell in table.columns[column]]


def _seconds(table: Table, column: str | None) -> list[float | None]:
    texts = _texts(table, column)
    present = {text for text in texts if text.casefold() not in cells.MISSING}
    values = cells.numbers(present, table, expected=True)
    if values is None or not all(
        0 <= value <= limits.MAX_OFFSET_SECONDS for value in values.values()
    ):
        rows = [
            (line, text) for line, text in zip(table.lines, texts, strict=True) if text in present
        ]
        line, text = next((row for row in rows if not _is_seconds(row[1], table)), rows[0])
        raise SoundtexError(
            f"line {line}: cannot tell what {column} {text!r} means. "
            "Write the whole column as seconds, such as 12.5"
        )
    return [float(values[text]) if text in values else None for text in texts]


def _is_seconds(text: str, table: Table) -> bool:
    plain = Table({}, [], table.typed, table.delimiter)  # so that each cell costs the same
    values = cells.numbers({text}, plain, expected=True)
    return values is not None and 0 <= values[text] <= limits.MAX_OFFSET_SECONDS


def _refuse_repeats(entries: list[Entry], lines: list[int]) -> None:
    first: dict[str, int] = {}
    for entry, line in zip(entries, lines, strict=True):
        if first.setdefault(entry.sound, line) != line:
            raise SoundtexError(
                f"lines {first[entry.sound]} and {line} both have the id {entry.sound!r}. "
                "Remove one, or tell them apart in a column called id"
            )
