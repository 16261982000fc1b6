"""Listing the audio files under a folder, on a disk or in object storage."""

import os
import statistics
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from soundtex import limits
from soundtex.errors import SoundtexError, cause
from soundtex.locations import MARKERS, Location, Url
from soundtex.locations.files import in_parallel
from soundtex.locations.url import Status
from soundtex.sources import names, texts
from soundtex.sources.decoding import headers
from soundtex.sources.paths import PART_PATTERN, SHARD_SUFFIX
from soundtex.sources.texts import TEXT

Item = TypeVar("Item")
Result = TypeVar("Result")
Identity = tuple[int, int | bytes]  # of a folder, under any name

AUDIO_SUFFIXES = frozenset(
    """wav wave bwf rf64 w64 aif aiff aifc au snd caf sph nist voc flac wv ape tta tak shn dsf dff
    mp3 mp2 mp1 mpa mpga ogg oga opus spx aac adts m4a m4b m4r wma ac3 eac3 ec3 dts thd mlp amr awb
    gsm g722 mpc ra oma mka weba mp4 m4v mov mkv webm avi wmv asf flv 3gp 3g2 3ga ogv mpg mpeg mts
    m2ts vob mxf rm amb ambix""".split()  # noqa: SIM905
)
# These come by the thousand beside recordings, so they are not opened to see what they hold.
OTHER_SUFFIXES = frozenset({"txt", "json", "csv", "tsv", "xml", "jpg", "png", "npy", "pdf", "md"})
AUDIO_NAME_PATTERN = rf"(?i)\.(?:{'|'.join(sorted(AUDIO_SUFFIXES))})$"
METADATA_STEMS = ("metadata", "meta", "labels")
METADATA_PATTERN = rf"(?i)(^|/)({'|'.join(METADATA_STEMS)})\.(csv|tsv|jsonl|ndjson|xlsx|parquet)$"
# Recycle bins, snapshots and thumbnails: of Synology, QNAP, NetApp, Windows, macOS and Linux.
SYSTEM_FOLDERS = frozenset(
    """#recycle|#snapshot|@eadir|@tmp|@sharesnap|@recycle|@recently-snapshot|@__thumb|@transcode|\
~snapshot|$recycle.bin|recycler|system volume information|__macosx|network trash folder|\
temporary items|lost+found""".split("|")  # noqa: SIM905
)
SNIFFED_BYTES = 3 * 188  # packets of a transport stream
TRIAL_CALLS, WAITING_SECONDS = 7, 1e-4  # a local disk answers from its cache in a few microseconds
FOLDERS_AHEAD = 512
FACTS_SCHEMA = pa.schema([("file_size", pa.int64()), ("file_mtime_ns", pa.int64())])

_TELLING = f"{PART_PATTERN}|{METADATA_PATTERN.removeprefix('(?i)')}"
_MARKERS = frozenset(map(os.fsencode, MARKERS))


@dataclass
class Listing:
    """What a folder holds. Paths are escaped, relative to the folder, with `/`, and sorted."""

    files: pa.Array  # of audio
    archives: list[str]  # and Parquet files, which may hold audio
    not_audio: int
    facts: pa.Table | None = None  # of `files`, where listing tells them: `FACTS_SCHEMA`
    unreadable: dict[str, str] = field(default_factory=dict)  # folders, with the cause
    system_folders: list[str] = field(default_factory=list)
    telling: list[str] = field(default_factory=list)  # tables of metadata, and parts of archives


def map_requests(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map a function that asks storage something: on threads, if the first few calls had to wait.

    Threads hide the latency of a network, but make calls to a local disk several times slower.
    """
    results, seconds = [], [0.0]
    for item in items[:TRIAL_CALLS]:
        start = _seconds_waited()
        results.append(function(item))
        seconds.append(_seconds_waited() - start)
    rest = items[TRIAL_CALLS:]
    waits = statistics.median(seconds) > WAITING_SECONDS
    return results + (in_parallel(function, rest) if waits else list(map(function, rest)))


def _seconds_waited() -> float:
    return time.perf_counter() - time.thread_time()


def is_hidden(path: str) -> bool:
    """Tell whether a relative path is hidden, or lies in a hidden folder or a recycle bin."""
    return any(part[:1] == "." or part.lower() in SYSTEM_FOLDERS for part in path.split("/"))


def is_audio(path: str | Location) -> bool:
    """Tell by a file's suffix, or by its first bytes where the suffix says nothing."""
    suffix = str(path).rpartition(".")[2].lower()
    if suffix in AUDIO_SUFFIXES or suffix in OTHER_SUFFIXES:
        return suffix in AUDIO_SUFFIXES
    try:
        if isinstance(path, Url):
            start = path.read_bytes(SNIFFED_BYTES)
        elif Path(path).is_file():
            with Path(path).open("rb") as file:
                start = file.read(SNIFFED_BYTES)
        else:
            return False
    except OSError:
        return False
    transport_stream = start[::188] == b"GGG" and b"\0" in start
    return transport_stream or bool(
        headers.UNCOMPRESSED.match(start) or headers.COMPRESSED.match(start)
    )


def list_audio(folder: Location) -> Listing:
    """List a folder and all under it, but for hidden files, recycle bins and soundtex's folders."""
    if isinstance(folder, Url):
        return _list_objects(folder)
    found, count, unreadable, system_folders = bytearray(), 0, {}, []
    for prefix, scan in _walk(os.fsencode(folder).rstrip(b"/") + b"/"):
        if scan.error and not prefix:
            raise scan.error
        if scan.error:
            unreadable[names.escape(prefix)] = cause(scan.error)
        found += scan.files
        count += scan.files.count(0)
        _check_count(count, limits.MAX_LISTED_FILES, "files")
        system_folders += scan.system_folders
    paths = pc.split_pattern(pa.array([found], pa.large_binary()), b"\0").values[:-1]
    del found
    paths = paths.take(pc.sort_indices(paths))
    try:
        text = paths.cast(TEXT)
        text = texts.mapped(lambda p: names.escape(p.encode()), text, texts.matches(text, r"\\"))
    except pa.ArrowInvalid:  # some are not UTF-8
        text = pa.array((names.escape(p) for block in texts.blocks(paths) for p in block), TEXT)
    listing = classified(folder, text)
    listing.unreadable, listing.system_folders = unreadable, sorted(system_folders)
    return listing


def classified(folder: Location, paths: pa.Array, facts: pa.Table | None = None) -> Listing:
    """Sort the files of a folder into audio, archives and the rest."""
    audio = texts.matches(paths, AUDIO_NAME_PATTERN).copy()
    rest = np.flatnonzero(~audio)
    others = paths.take(rest)
    archive = texts.matches(others, f"(?i){SHARD_SUFFIX}$")
    unknown = rest[~archive & ~texts.matches(others, rf"(?i)\.(?:{'|'.join(OTHER_SUFFIXES)})$")]
    audio[unknown] = [
        answer
        for block in texts.blocks(paths.take(unknown))
        for answer in map_requests(lambda name: is_audio(folder / names.unescape(name)), block)
    ]
    _check_count(audio.sum(), limits.MAX_ROWS, "recordings")
    return Listing(
        files=paths if audio.all() else paths.filter(audio),
        archives=others.filter(archive).to_pylist(),
        not_audio=int((~audio).sum() - archive.sum()),
        facts=facts and facts.filter(audio),
        telling=others.filter(~audio[rest] & texts.matches(others, _TELLING)).to_pylist(),
    )


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise SoundtexError(f"holds more than {limit:,} {what}, the limit")


@dataclass(slots=True)
class _Scan:
    """The entries of one folder, as paths from the top of the walk."""

    identity: Identity | None = None
    files: bytearray = field(default_factory=bytearray)  # each ends with a zero byte
    folders: list[bytes] = field(default_factory=list)
    links: list[bytes] = field(default_factory=list)  # to folders
    system_folders: list[str] = field(default_factory=list)
    error: OSError | None = None


def _walk(top: bytes) -> Iterator[tuple[bytes, _Scan]]:
    """Yield each folder once. Links come last, so that a folder keeps its real name.

    The order is fixed, as it decides ids, but folders are read ahead of their turn, in parallel.
    """
    waiting = deque([b""])
    seen: set[Identity] = set()
    ready: dict[bytes, _Scan] = {}
    while waiting:
        if waiting[0] not in ready:
            level, left = [p for p in islice(waiting, FOLDERS_AHEAD) if p not in ready], 4
            while level and (left := left - 1) >= 0:
                scans = map_requests(lambda prefix: _scan(top, prefix, seen), level)
                ready.update(zip(level, scans, strict=True))
                level = list(islice((p for s in scans for p in s.folders), FOLDERS_AHEAD))
        prefix = waiting.popleft()
        scan = ready.pop(prefix)
        if scan.identity not in seen:
            seen.update([scan.identity] if scan.identity else [])
            waiting.extendleft(sorted(scan.folders, key=lambda path: path[:-1]))
            waiting.extend(sorted(scan.links, key=lambda path: path[:-1]))
            yield prefix, scan


def _scan(top: bytes, prefix: bytes, seen: set[Identity]) -> _Scan:
    """List one local folder, unless it was `seen` through a link or soundtex itself wrote it."""
    scan = _Scan()
    try:
        status = os.stat(top + prefix)  # noqa: PTH116
        # WebDAV and the drives of cloud storage may number no files.
        scan.identity = status.st_dev, status.st_ino or os.path.realpath(top + prefix)
        if scan.identity in seen:
            return scan
        with os.scandir(top + prefix) as entries:
            for entry in entries:
                name = entry.name
                if prefix and name in _MARKERS:
                    return _Scan(scan.identity)
                if name.startswith(b"."):
                    continue
                try:
                    is_folder = entry.is_dir()
                except OSError:  # a link that loops
                    is_folder = False
                if not is_folder:
                    scan.files += prefix + name + b"\0"
                elif is_hidden(os.fsdecode(name)):
                    scan.system_folders.append(names.escape(prefix + name))
                else:
                    (scan.links if entry.is_symlink() else scan.folders).append(
                        prefix + name + b"/"
                    )
    except OSError as error:
        return _Scan(scan.identity, error=error)
    return scan


def _list_objects(folder: Url) -> Listing:
    """List a folder at a URL, leaving out what a scan of a local folder would."""
    table = object_table(folder, limits.MAX_LISTED_FILES)
    _check_count(len(table), limits.MAX_LISTED_FILES, "files")
    table = table.take(pc.sort_indices(table["path"]))
    paths = texts.in_one_piece(table["path"])
    kept = ~texts.matches(paths, r"(^|/)\.")
    is_marker = pc.is_in(texts.file_names(paths), pa.array(MARKERS, TEXT))
    for marked_folder in set(texts.split_paths(paths.filter(is_marker))[0].to_pylist()) - {""}:
        kept &= ~texts.as_numpy(pc.starts_with(paths, marked_folder))
    system = "(?is)^((?:.*?/)??(?:" + "|".join(rf"\Q{name}\E" for name in SYSTEM_FOLDERS) + "))/.*"
    in_system = kept & texts.matches(paths, system)
    kept &= ~in_system
    listing = classified(folder, paths.filter(kept), table.select(FACTS_SCHEMA.names).filter(kept))
    system_folders = pc.replace_substring_regex(paths.filter(in_system), system, r"\1")
    listing.system_folders = pc.unique(system_folders).to_pylist()
    return listing


def object_table(folder: Url, most: int) -> pa.Table:
    """List the objects under a URL: `path` and `FACTS_SCHEMA`. Stop soon after `most` of them.

    S3 gives a thousand for each request, and the first level of folders is listed in parallel.
    """
    tables, count = [_object_page([])], 0

    def take(prefix: str, nested: bool) -> list[str]:
        nonlocal count
        subfolders: list[str] = []
        for files, more in folder.pages(prefix, nested):
            tables.append(_object_page(files.items()))
            count += len(files)
            subfolders += more
            if count > most or len(subfolders) > FOLDERS_AHEAD:
                break
        return subfolders

    subfolders = take("", nested=False)
    if len(subfolders) > FOLDERS_AHEAD:  # a request for each would cost more than it saves
        del tables[1:]
        count, subfolders = 0, [""]
    in_parallel(lambda prefix: count > most or take(prefix, nested=True), subfolders)
    return pa.concat_tables(tables)


def _object_page(files: Iterable[tuple[str, Status]]) -> pa.Table:
    rows = [(names.escape(name), stat.st_size, stat.st_mtime_ns) for name, stat in files]
    columns = list(zip(*rows, strict=True)) or [()] * 3
    return pa.table(columns, schema=FACTS_SCHEMA.insert(0, pa.field("path", TEXT)))
