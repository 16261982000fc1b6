"""The columns that select an excerpt, under soundtex's names and under those of other tools."""

import posixpath
import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import NeedsOptionError, OptionError, SoundtexError, shortened
from soundtex.sources import texts
from soundtex.sources.manifests import cells, headers, results
from soundtex.sources.manifests.finding import Finder
from soundtex.sources.manifests.results import CHANNEL_COLUMN
from soundtex.sources.manifests.table import REFUSAL_COLUMN, Table, header_key
from soundtex.sources.texts import TEXT, as_numpy
from soundtex_core.arrays import Array

# The start and end of an event, and a column that must be there too. Alone, `start` and `end` may
# refer to a longer recording that the file was cut from, as UrbanSound8K's do.
EVENT_TIMES = (
    ("begin_time_(s)", "end_time_(s)", None),  # Raven
    ("start_(s)", "end_(s)", None),  # BirdNET
    ("start", "end", "scientific_name"),  # BirdNET's table for R
    ("start_time", "end_time", "species_name"),  # BirdNET's Python package
    ("starttime", "endtime", "audiofilename"),  # DCASE's bioacoustic task
)
MAX_REASONS = 20  # for refusing rows; any later ones are only said to name no file
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|totale|totaal|итого|合計|合计):?")
_TABLE_NAME_ENDING = re.compile(r"(?i)[ _-]*(labels?|annotations?|selections?|events)$")


@dataclass(frozen=True)
class Layout:
    """Which columns say where each row's sound is."""

    path: str | None
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    of_events: bool = False  # several rows may then start together
    of_a_result: bool = False  # of soundtex's own, whose ids are in `sound`


@dataclass
class Excerpts:
    """One value for each row. Seconds are NaN where the table gives none."""

    offset: Array
    duration: Array
    channel: Array
    used: set[str | None]  # columns that say no more than this
    problems: dict[str, Array]  # masks of the rows that have each


def find_layout(table: Table, path: str | None, start: str | None, end: str | None) -> Layout:
    """Find the columns that the user named, and the others by their usual names."""
    for wanted in (path, start, end):
        if wanted and not table.find(wanted):
            raise headers.no_column(wanted, table.columns)
    if results.is_result(table) and not (path or start or end):
        names = results.PATH_COLUMN, results.OFFSET_COLUMN, results.DURATION_COLUMN
        paths, offsets, durations = map(table.find, names)
        return Layout(paths, offsets, None, durations, of_a_result=True)
    paths = table.find(*headers.path_names(path))
    # Beside `onset`, `offset` is the end, as in DCASE's tables. So too `event_offset`, `offset_s`.
    onsets = [key for key in map(header_key, table.columns) if "onset" in key]
    pairs = [(key, key.replace("onset", "offset"), None) for key in sorted(onsets, key=len)]
    known = [
        (table.find(first), table.find(last))
        for first, last, also in (*EVENT_TIMES, *(p for p in pairs if _is_time(p[0])))
        if table.find(first) and table.find(last) and (not also or table.find(also))
    ]
    usual_start, usual_end = known[0] if known else (table.find("offset"), None)
    starts, ends = start and table.find(start), end and table.find(end)
    if starts and starts == ends:
        raise OptionError("the start and the end must be two columns")
    if not starts and usual_start != ends:
        starts = usual_start
    ends = ends or (usual_end if starts == usual_start else None)
    durations = table.find("duration") if starts and not ends else None  # alone, it only describes
    of_events = bool(ends or start or (_is_kaleidoscope(table, paths) and not path))
    if not paths and not of_events:
        raise headers.no_path_column(None, table.columns)
    return Layout(paths, starts or None, ends, durations, of_events)


def locates_sound(name: str) -> bool:
    """Tell whether a column of this name could change the id or the excerpt of a manifest's row."""
    key, starts = header_key(name), (start for start, _, _ in EVENT_TIMES)
    return key in ("id", "path", "offset", "duration", CHANNEL_COLUMN, *starts) or _is_time(key)


def _is_time(onset: str) -> bool:
    """Tell `event_onset` and `onset_(s)` from `onset_strength`."""
    unit = r"(time|s|secs?|seconds|ms|samples?|frames?)"
    return bool(re.fullmatch(rf"([a-z]+_)?onsets?(_?[(\[]?{unit}[)\]]?){{0,2}}", onset))


def _is_kaleidoscope(table: Table, paths: str | None) -> bool:
    return header_key(paths or "") in ("in_file", "in_file*") and bool(table.find("offset"))


def drop_other_rows(table: Table, layout: Layout, finder: Finder) -> None:
    """Drop the rows that are no sound: units, totals, and further rows about one event."""
    if layout.path and _starts_with_units(table, layout.path):
        table.notes.append(f"left out {table.where(0)}, which holds units")
        table.keep(np.arange(len(table)) > 0)
    last = [cells.as_text(column[-1].as_py()).strip() for column in table.columns.values()]
    if len(table) > 1 and not table.typed and _TOTAL.fullmatch(next(filter(None, last), "")):
        path = last[list(table.columns).index(layout.path)] if layout.path else ""
        is_label = _TOTAL.fullmatch(path) and finder.search(pa.array([path], TEXT))[0].null_count
        if is_label or not path:
            table.notes.append(f"left out {table.where(len(table) - 1)}, which holds totals")
            table.keep(np.arange(len(table)) < len(table) - 1)
    if layout.start and not layout.path and table.columns[layout.start].type == TEXT:
        is_band = pc.equal(cells.text_column(table, layout.start), "\\")  # a label's frequencies
        table.keep(~as_numpy(is_band))
    selection, view = table.find("selection"), table.find("view")
    if not (selection and view and layout.of_events):
        return
    views = cells.text_column(table, view)
    if (
        len(pc.unique(views)) > 1
    ):  # a selection has a row in each, and most measures in a spectrogram
        same = filter(
            None, (selection, layout.path, layout.start, layout.end, table.find("channel"))
        )
        parts = [part for name in same for part in (cells.text_column(table, name), "\0")]
        if table.file_index is not None:
            parts.append(pa.array(table.file_index).cast(TEXT))
        keys = texts.joined(*parts)
        order = np.argsort(~texts.matches(views, "(?i)^spectrogram"), kind="stable")
        best = order[as_numpy(pc.index_in(keys, keys.take(order)))]
        table.keep(as_numpy(pc.equal(views, views.take(best))))


def _starts_with_units(table: Table, paths: str) -> bool:
    """Tell whether the first row has no path, and no number, even above a column of numbers."""
    if table.typed or len(table) < 2 or table.columns[paths][0].as_py().strip():
        return False
    are_numbers = partial(cells.are_numbers, decimal_commas=True)
    filled = [column for column in table.columns.values() if column[0].as_py().strip()]
    has_number = any(are_numbers(column[:1]) for column in filled)
    return not has_number and any(are_numbers(column[1:]) for column in filled)


def written_paths(table: Table, layout: Layout, finder: Finder, recording: str | None) -> pa.Array:
    """Return each row's path as the table gives it, or the recording that the table is about."""
    if layout.path is None:
        files = pa.array([recording], TEXT) if recording else _recordings_of(table, finder)
        one_table = recording or table.file_index is None
        return files.take(np.zeros(len(table), np.int64) if one_table else table.file_index)
    if recording:
        raise SoundtexError("names its recordings, so the root must be a folder")
    paths = cells.text_column(table, layout.path, strip=False)
    if layout.of_events and _is_kaleidoscope(table, layout.path):
        for name in filter(None, (table.find("folder"), table.find("indir"))):
            folder = pc.utf8_rtrim(cells.text_column(table, name), "/\\")
            skipped = pc.or_(pc.is_in(folder, pa.array(["", "."], TEXT)), pc.equal(paths, ""))
            paths = pc.if_else(skipped, paths, texts.joined(folder, "/", paths))
    elif header_key(layout.path).endswith(
        "ytid"
    ):  # AudioSet's clips are saved as Y<id>, or <id>_<start>
        ids, names = pc.utf8_trim_whitespace(paths), texts.file_names(finder.files)
        for start in ("Y", ""):
            keys = pc.replace_substring_regex(names, rf"^{start}([\w-]{{11}})[_.].*|.*", r"\1")
            counts = pc.value_counts(keys)
            once = counts.field("values").filter(pc.equal(counts.field("counts"), 1))
            files = finder.files.take(
                pc.index_in(ids, pc.if_else(pc.is_in(keys, once), keys, None))
            )
            paths = pc.if_else(pc.equal(ids, ""), paths, pc.coalesce(files, paths))
    return paths


def _recordings_of(table: Table, finder: Finder) -> pa.Array:
    """Find recordings by name: `a.wav` for `a.Table.1.selections.txt` or `a_labels.txt`."""
    owners, guesses = [], []
    for index, path in enumerate(table.files):
        folder, name = posixpath.split(path)
        stems = [name.rsplit(".", cut)[0] for cut in range(1, name.count(".") + 1)] or [name]
        stems += [_TABLE_NAME_ENDING.sub("", stem) for stem in stems]
        candidates = [
            guess for stem in filter(None, stems) for guess in (posixpath.join(folder, stem), stem)
        ]
        owners += [index] * len(candidates)
        guesses += candidates
    found: dict[int, str | None] = {}
    files, problems = finder.search(pa.array(guesses, TEXT))
    for owner, file, problem in zip(owners, files.to_pylist(), problems.to_pylist(), strict=True):
        if file or problem:
            found.setdefault(owner, file)
    if not found and len(table.files) == len(finder.files) == 1:
        found[0] = finder.files[0].as_py()
        table.notes.append(f"names no recording, so it is taken to be of {found[0]}, the only one")
    for index, path in enumerate(table.files or [""]):
        if not found.get(index):
            subject = f"{shortened(path)} " if len(table.files) > 1 else ""
            raise NeedsOptionError(
                f"{subject}has no column of paths, and no one recording under {finder.root} has "
                "its name. Give the recording or its folder as --root, or use --path-column"
            )
    return pa.array([found[index] for index in range(len(table.files))], TEXT)


def read_excerpts(table: Table, layout: Layout) -> Excerpts:
    """Read where each row starts, how long it lasts, and in which audio channel it is."""
    offset, duration = _seconds(table, layout.start), _seconds(table, layout.duration)
    if layout.end:
        duration = np.round(_seconds(table, layout.end) - np.nan_to_num(offset), 9)
    start, used = offset, {layout.start, layout.end, layout.duration}
    is_raven = header_key(layout.start or "") == "begin_time_(s)"
    if is_raven and (within := table.find("file_offset_(s)")):  # Begin Time runs on through files
        in_file = _seconds(table, within)
        offset, used = np.where(np.isnan(in_file), offset, in_file), {within}
    elif is_raven and layout.path:
        table.notes.append(
            "Begin Time is taken to count from the start of each file. If Raven had them open as "
            "one sequence, add its measurement File Offset (s)"
        )
    channel = np.zeros(len(table), np.int64)
    from_zero = layout.of_events and _is_kaleidoscope(table, layout.path)
    if (is_raven or from_zero) and (name := table.find("channel")):
        given = cells.typed_column(table, name)
        if given.type in (pa.int64(), pa.float64()):
            bounded = np.clip(as_numpy(given.fill_null(-1)), -1, limits.MAX_AUDIO_CHANNELS)
            numbers = bounded.astype(np.int64) + from_zero
            if numbers.max(initial=0) > 1:  # programs that mix the channels write the first
                channel = np.maximum(numbers, 0)
    if name := table.find(CHANNEL_COLUMN):
        channel, used = _channels(table, name), used | {name}
    no_start = np.isnan(start) & ~np.isnan(duration) & bool(layout.start and layout.of_events)
    problems = {"ends before it starts": duration < 0, "has an end but no start": no_start}
    if layout.start and not layout.of_events and np.isnan(start).any():
        written = texts.matches(cells.text_column(table, layout.start), ".")  # such as n/a
        unknown, has_duration = np.isnan(start) & written, ~np.isnan(duration)
        problems["has a duration, but its start is not known"] = unknown & has_duration
        if len(rows := np.flatnonzero(unknown & ~has_duration)):
            table.notes.append(
                f"{len(rows):,} row(s), such as {table.where(int(rows[0]))}, have no number for "
                "their offset, so their whole files are measured"
            )
    if name := table.find(REFUSAL_COLUMN):
        reasons, used = cells.text_column(table, name), used | {name}
        for why in filter(None, pc.unique(reasons)[:MAX_REASONS].to_pylist()):
            problems[shortened(why)] = as_numpy(pc.equal(reasons, why))
    return Excerpts(offset, duration, channel, used, problems)


def _channels(table: Table, name: str) -> Array:
    """Read a column of audio channels, from 1. An empty cell is 0, the mix."""
    written = cells.text_column(table, name)
    valid = texts.matches(written, r"^([0-9]{1,3}(\.0)?)?$")
    if not valid.all():
        row = int(valid.argmin())
        cell = shortened(written[row].as_py(), 60)
        raise SoundtexError(f"{table.where(row)}: {name} {cell!r} is not a number from 1, or empty")
    numbers = pc.if_else(pc.equal(written, ""), None, written).cast(pa.float64()).fill_null(0)
    return as_numpy(numbers).astype(np.int64)


def _seconds(table: Table, name: str | None) -> Array:
    """Read a column of times as seconds, in the unit that its heading names."""
    if name is None:
        return np.full(len(table), np.nan)
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    if words & {"sample", "samples", "frame", "frames"} and not words & {
        "s",
        "sec",
        "seconds",
        "time",
    }:
        raise SoundtexError(
            f"{shortened(name, 60)!r} counts samples or frames; give times in seconds"
        )
    in_milliseconds = words & {"ms", "msec", "millis", "milliseconds"}
    return cells.seconds_column(table, name, 1e-3 if in_milliseconds else 1.0)
