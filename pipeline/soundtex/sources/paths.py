"""Between the path that a row stores and the file, or the member of a shard, that it names.

A shard is an archive or a Parquet file that holds recordings. A member's path is the shard's,
then `!/`, then its name inside: `train/shard-0.tar!/dog/a.flac`.
"""

import os
import posixpath
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from soundtex.locations import Location, Url, is_url, location
from soundtex.locations.url import Status
from soundtex.sources import names
from soundtex.sources.decoding.stream import Content

COMPRESSED_TAR_SUFFIXES = (".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
SHARD_SUFFIXES = (".tar", *COMPRESSED_TAR_SUFFIXES, ".zip", ".parquet")
MEMBER_SEPARATOR = "!/"

SHARD_SUFFIX = f"(?:{'|'.join(map(re.escape, SHARD_SUFFIXES))})"  # as a regular expression
# One part of an archive: as `zip -s` and WinZip name them, and as 7-Zip and `split` do.
PART_PATTERN = (
    r"(?i)\.(z\d{2,3}|(zip|tar|tgz|tar\.[gx]z|tar\.bz2)[._-](part[._-]?)?(\d{2,3}|a[a-z]))$"
)
_END_OF_SHARD = re.compile(f"{SHARD_SUFFIX}(?={MEMBER_SEPARATOR})", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Member:
    """An audio file inside a shard. `name` is its escaped path there, as the shard lists it."""

    shard: Location
    name: str
    content: Content | None = field(default=None, compare=False, repr=False)  # if already read

    def __str__(self) -> str:
        return f"{self.shard}{MEMBER_SEPARATOR}{self.name}"

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.name)[1]

    def stat(self) -> os.stat_result | Status:
        """Return the status of the shard, which changes whenever a member does."""
        return self.shard.stat()

    def exists(self) -> bool:
        """Tell whether the shard exists. Only reading the member shows that it is there."""
        return self.shard.exists()

    def is_file(self) -> bool:
        return self.shard.is_file()

    def is_symlink(self) -> bool:
        return self.shard.is_symlink()


AudioPath: TypeAlias = Location | Member


def file_of(path: AudioPath) -> Location:
    """Return the file that must be opened to read a recording: its own, or its shard."""
    return path.shard if isinstance(path, Member) else path


def is_shard_name(name: str) -> bool:
    return name.lower().endswith(SHARD_SUFFIXES)


def locate(root: Location, path: str) -> AudioPath:
    """Find what a stored path names. A relative one starts at `root`."""
    if MEMBER_SEPARATOR in path and (found := _END_OF_SHARD.search(path)):
        shard = locate_file(root, path[: found.end()])
        return Member(shard, path[found.end() + len(MEMBER_SEPARATOR) :])
    return locate_file(root, path)


def as_member(path: AudioPath) -> AudioPath:
    """Take a path that was written out whole, such as `s.tar!/a.flac`, for the member it names."""
    if isinstance(path, Member) or not (found := _END_OF_SHARD.search(text := path.as_posix())):
        return path
    return Member(location(text[: found.end()]), text[found.end() + len(MEMBER_SEPARATOR) :])


def locate_file(root: Location, path: str) -> Location:
    """Like `locate`, for a path that names no member."""
    name = names.unescape(path)
    if is_url(name):
        return Url.of(name)
    return Path(name) if name.startswith("/") else root / name


def relative_to(root: Location, path: AudioPath) -> str:
    """Return the path to store: the inverse of `locate`."""
    if isinstance(path, Member):
        return relative_to(root, path.shard) + MEMBER_SEPARATOR + path.name
    if isinstance(path, Url):
        return names.escape((path.within(root) or path).as_posix())
    inside = isinstance(root, Path) and path.is_relative_to(root)
    return names.escape((path.relative_to(str(root)) if inside else path).as_posix())
