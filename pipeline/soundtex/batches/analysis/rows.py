"""The rows that a source calls for: its entries, cut into excerpts and segments."""

import errno
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace

from soundtex import limits
from soundtex.errors import SoundtexError, cause
from soundtex.locations import Location
from soundtex.locations.url import Status
from soundtex.sources import names
from soundtex.sources.catalogue import Catalogue, Entry
from soundtex.sources.paths import locate


@dataclass(frozen=True)
class ExcerptOptions:
    """The options of an analysis, in seconds. They apply within each entry of the source."""

    offset: float | None = None
    duration: float | None = None
    segment: float | None = None

    @classmethod
    def checked(
        cls, offset: float | None, duration: float | None, segment: float | None = None
    ) -> "ExcerptOptions":
        def seconds(name: str, value: float | None, least: float) -> float | None:
            return (
                None
                if value is None
                else limits.number(name, value, least, limits.MAX_OFFSET_SECONDS)
            )

        shortest = limits.MIN_SECONDS
        return cls(
            seconds("offset", offset, 0) or None,
            seconds("duration", duration, shortest),
            seconds("segment", segment, shortest),
        )

    def options(self) -> dict[str, float | None]:
        return asdict(self)


@dataclass(frozen=True, slots=True)
class File:
    """A recording as the disk has it now."""

    size: int = -1
    mtime_ns: int = -1
    problem: str | None = None
    missing: bool = False
    seconds: float = math.nan  # known only for segments

    @classmethod
    def at(cls, path: Location, listed: Status | None) -> "File":
        try:
            status = listed or path.stat()
        except OSError as error:
            missing = error.errno in (errno.ENOENT, errno.ENOTDIR)
            problem = (
                "is a link to a file that is missing" if missing and path.is_symlink() else None
            )
            return cls(
                problem=problem or ("file not found" if missing else cause(error)), missing=missing
            )
        return cls(status.st_size, max(min(status.st_mtime_ns, 2**63 - 1), -(2**63)))


@dataclass(frozen=True, slots=True)
class Row:
    entry: Entry
    file: File
    origin: int  # its entry's place in the catalogue


def find_files(catalogue: Catalogue) -> dict[str, File]:
    paths = dict.fromkeys(entry.path for entry in catalogue.entries if not entry.problem)
    return {path: File.at(locate(catalogue.root, path), None) for path in paths}


def wanted_rows(catalogue: Catalogue, files: Mapping[str, File], cuts: ExcerptOptions) -> list[Row]:
    excerpts = [
        Row(
            _excerpt(entry, cuts),
            File(problem=entry.problem) if entry.problem else files[entry.path],
            place,
        )
        for place, entry in enumerate(catalogue.entries)
    ]
    rows = excerpts
    if cuts.segment is not None:
        if sum(_segment_count(row, cuts.segment) for row in excerpts) > limits.MAX_ROWS:
            raise SoundtexError(
                f"segments of {cuts.segment:g} s pass the limit of {limits.MAX_ROWS:,} rows"
            )
        rows = [segment for row in excerpts for segment in _segments(row, cuts.segment)]
    seen: set[str] = set()
    for row in rows:
        if row.entry.sound in seen:
            raise SoundtexError(f"two rows would have the id {row.entry.sound!r}; give each an id")
        seen.add(row.entry.sound)
    return rows


def _moved(entry: Entry, offset: float, duration: float | None, *, keep_id: bool) -> Entry:
    name = entry.sound if entry.named or not entry.path else entry.path
    sound = entry.sound if keep_id else names.at_offset(name, offset)
    return replace(entry, sound=sound, offset=offset, duration=duration)


def _excerpt(entry: Entry, cuts: ExcerptOptions) -> Entry:
    if cuts.offset is None and cuts.duration is None:
        return entry
    skipped = cuts.offset or 0.0
    left = None if entry.duration is None else max(entry.duration - skipped, 0.0)
    duration = min((s for s in (left, cuts.duration) if s is not None), default=None)
    return _moved(entry, entry.offset + skipped, duration, keep_id=entry.named)


def _span(row: Row) -> float:
    left = row.file.seconds - row.entry.offset
    return left if row.entry.duration is None else min(left, row.entry.duration)


def _segment_count(row: Row, seconds: float) -> int:
    """A last piece too short to measure is left out, unless it is the only one."""
    if math.isnan(row.file.seconds):
        return 1
    return max(1, 1 + math.floor((_span(row) - limits.MIN_SECONDS) / seconds + 1e-9))


def _segments(row: Row, seconds: float) -> Iterator[Row]:
    for index in range(_segment_count(row, seconds)):
        left = _span(row) - index * seconds
        duration = left if 0 < left < seconds else seconds
        offset = row.entry.offset + index * seconds
        yield replace(row, entry=_moved(row.entry, offset, duration, keep_id=False))
