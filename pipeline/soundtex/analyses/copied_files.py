"""The files of rows that may be copies: whether they are at hand, their formats, their audio."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath

import numpy as np
import pyarrow as pa

from soundtex.analyses import waveforms
from soundtex.errors import SoundtexError
from soundtex.locations import location
from soundtex.sources import names
from soundtex.sources.catalogue import compare_with_disk
from soundtex.sources.decoding import reader
from soundtex.sources.paths import AudioPath, Member, file_of, locate
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex.sources.shards.opening import real_member
from soundtex.sources.texts import TEXT
from soundtex.store.rows import Rows
from soundtex.store.schema import DIGEST
from soundtex_core.arrays import Array

COMPARED_SECONDS = 300  # from the start of a row
PADDING_SECONDS = 0.15  # that a codec may add to a recording
FULL_RATE = 44_100  # Hz; a higher rate holds no more that can be heard
LOSSLESS_CODECS = ("flac", "wv", "ape", "tta", "tak")
_FACTS = (
    *("path", "offset", "duration", "requested_duration", "audio_channel"),
    *("sample_rate", "audio_channels", "file_size", DIGEST),
)


@dataclass(frozen=True)
class RowFile:
    """What a store says of one row's recording. `found` is None unless its file is at hand."""

    path: str
    offset: float
    duration: float
    requested_duration: float
    audio_channel: int
    sample_rate: int
    audio_channels: int
    file_size: int
    digest: str  # empty if it is unknown
    found: AudioPath | None = None
    changed: bool = False  # since it was measured

    @property
    def format(self) -> str:
        name = self.path.rpartition("/")[2]
        return name.rpartition(".")[2].lower() if "." in name else ""

    @property
    def is_whole_file(self) -> bool:
        every_channel = not self.audio_channel or self.audio_channels == 1
        to_the_end = not self.duration > self.requested_duration - 0.01  # true for NaN
        return every_channel and to_the_end and not self.offset

    @property
    def content(self) -> Hashable | None:
        """What two rows share only if they are the same stretch of the same bytes."""
        if self.changed or not self.digest:
            return None
        return self.digest, self.offset, self.duration, self.audio_channel

    @cached_property
    def sample_bytes(self) -> int:
        """The precision of the file's samples, up to 24 bits. It is 0 if lossy, or not known."""
        if self.found is None:
            return 0
        try:
            with closing(reader.Reader(self.found)) as file:
                return min(file.sample_bytes or (2 if self.format in LOSSLESS_CODECS else 0), 3)
        except (SoundtexError, OSError):
            return 0

    @cached_property
    def real_member(self) -> str:
        """The name in a shard of the member that holds the bytes: of a link, its target."""
        if not isinstance(self.found, Member):
            return ""
        try:
            return real_member(self.found, reader.file_version(self.found)).name
        except (SoundtexError, OSError):
            return self.found.name

    def is_as_good_as(self, other: "RowFile") -> bool:
        """Tell whether it has the other's audio channels, bandwidth and precision."""
        channels = 1 if self.audio_channel else self.audio_channels
        rate = other.sample_rate if other.sample_bytes else min(other.sample_rate, FULL_RATE)
        is_as_precise = self.sample_bytes >= other.sample_bytes
        return channels >= other.audio_channels and self.sample_rate >= rate and is_as_precise

    def samples(self) -> Array | None:
        """Decode the row for `waveforms.match`, or return None if that cannot be done."""
        if self.found is None:
            return None
        seconds = float(np.fmin(self.requested_duration, COMPARED_SECONDS))
        try:
            excerpt = Excerpt(self.found, self.offset, seconds, self.audio_channel)
            samples = mono_samples(excerpt, waveforms.RATE)
        except (SoundtexError, OSError):
            return None
        samples -= samples.mean()
        return np.asarray(samples / (np.abs(samples).max() or 1), np.float32)


def files_of_rows(rows: Rows, indices: Array) -> list[RowFile]:
    """Read these rows' facts, and look for their files."""
    facts = (rows.fact(name)[indices].tolist() for name in _FACTS)
    files = [RowFile(*values) for values in zip(*facts, strict=True)]
    if "root" not in rows.attributes or not files:
        return files
    root = location(names.unescape(rows.attributes["root"]))
    listed = {name: rows.fact(name)[indices] for name in ("file_size", "file_mtime_ns")}
    paths = pa.array([file.path for file in files], TEXT)
    on_disk = compare_with_disk(root, pa.table({"path": paths} | listed))
    for at in np.flatnonzero(on_disk.changed | on_disk.unchanged).tolist():
        found = locate(root, files[at].path)
        files[at] = replace(files[at], found=found, changed=bool(on_disk.changed[at]))
    return files


def distinct(files: Mapping[int, RowFile]) -> list[int]:
    """List the rows that are left once each stretch of a file counts once, under its real name.

    A link and its target are one file. So are two rows of a manifest that label one event.
    """
    taken: dict[Hashable, float] = defaultdict(lambda: -np.inf)  # where the last stretch ends
    kept = []
    for at in sorted(files, key=lambda at: (files[at].offset, _links(files[at]))):
        file, key = files[at], (_identity(files[at]) or at, files[at].audio_channel)
        if not file.offset < taken[key] - 0.01:
            taken[key] = file.offset + file.duration
            kept.append(at)
    return sorted(kept)


def _identity(file: RowFile) -> Hashable:
    """Return what all the names of a file share, as far as that can be told."""
    if file.found is not None and isinstance(path := file_of(file.found), Path):
        with suppress(OSError):
            status = path.stat()  # some network drives number no files
            return status.st_dev, status.st_ino or path.resolve(), file.real_member
    return (file.found.shard, file.real_member) if isinstance(file.found, Member) else file.path


def _links(file: RowFile) -> int:
    """Return 2 for a link, 1 for a file that is reached through one, and otherwise 0."""
    if isinstance(file.found, Member) and file.real_member != file.found.name:
        return 2
    path = None if file.found is None else file_of(file.found)
    return path.is_symlink() + (path.resolve() != path) if isinstance(path, Path) else 0


def best_first(files: Mapping[int, RowFile]) -> list[int]:
    """Order copies by how much each holds: length, bandwidth, channels, and then precision.

    Of equals, one inside the library's folder comes first.
    """
    longest = max(np.nan_to_num(file.duration) for file in files.values())

    def merit(at: int) -> tuple[float, ...]:
        file = files[at]
        seconds = min(np.nan_to_num(file.duration), longest - PADDING_SECONDS)
        bandwidth = min(file.sample_rate, FULL_RATE)
        bytes_kept = 0 if file.sample_bytes else file.file_size
        quality = bandwidth, file.audio_channels, file.sample_bytes, file.sample_rate, bytes_kept
        return seconds, *quality, not PureWindowsPath(file.path).anchor

    return sorted(files, key=merit, reverse=True)  # which keeps ties in their order
