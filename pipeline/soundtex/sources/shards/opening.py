"""Opening a shard by what it holds, and keeping it open from one member to the next."""

import io
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

from soundtex.errors import SoundtexError
from soundtex.locations import Location, Url
from soundtex.sources.decoding.stream import LFS_POINTER, ONLY_A_POINTER, Content
from soundtex.sources.decoding.watch import thread_state
from soundtex.sources.paths import COMPRESSED_TAR_SUFFIXES, Member, is_shard_name
from soundtex.sources.shards import split
from soundtex.sources.shards.archives import Item, Tar, Zip
from soundtex.sources.shards.files import RemoteFile

MAX_OPEN_SHARDS = 2  # for each thread


class Shard(Protocol):
    """An open tar, zip or Parquet file."""

    def items(self) -> Iterator[Item]:
        """Yield its files in the order of their bytes. Raises if some may have been lost."""

    def content(self, name: str) -> Content:
        """Return the bytes of one, most quickly if it is the next."""

    def close(self) -> None: ...


def is_shard(file: Location) -> bool:
    """Tell an archive by its name, and Parquet with audio inside from a manifest by its columns."""
    if file.suffix.lower() != ".parquet":
        return is_shard_name(file.name)
    try:
        with open_shard(file) as shard:
            return bool(getattr(shard, "audio_columns", None))
    except (SoundtexError, OSError):
        return True  # so that the damage is reported, and not passed over


def reads_in_order(shard: Location) -> bool:
    """Tell whether reaching a member means reading what precedes it, so that one pass is best."""
    name = shard.name.lower()
    if isinstance(shard, Url):
        return not name.endswith(".zip")
    return name.endswith(COMPRESSED_TAR_SUFFIXES)


@contextmanager
def open_shard(location: Location) -> Iterator[Shard]:
    """Open a Parquet, ZIP or tar file, local or at a URL, by what its first bytes show."""
    status = location.stat()
    if not stat.S_ISREG(status.st_mode):
        raise SoundtexError("is not an ordinary file")
    path = location if isinstance(location, Path) else None
    file: IO[bytes]
    with (
        io.BufferedReader(RemoteFile(location))
        if isinstance(location, Url)
        else location.open("rb") as file
    ):
        signature = file.read(48)
        file.seek(0)
        shard: Shard
        if not signature:
            raise SoundtexError("the file is empty")
        if signature.startswith(LFS_POINTER):
            raise SoundtexError(ONLY_A_POINTER)
        if signature.startswith(b"PAR1\x15") or location.name.lower().endswith(".parquet"):
            from soundtex.sources.shards.parquet import Parquet

            shard = Parquet(file)
        elif location.name.lower().endswith(".zip") and split.ends_a_split_zip(file):
            raise SoundtexError(split.how_to_join(location.name))
        elif signature.startswith((b"PK\3\4", b"PK\5\6", b"PK\7\x08")):
            shard = Zip(file, path)
        else:
            shard = Tar(file, status.st_size, path)
        with closing(shard):
            yield shard


@dataclass
class _KeptShard:
    shard: Shard
    version: tuple[int, ...]
    resources: ExitStack

    def close(self) -> None:
        self.resources.close()


def member_content(member: Member, version: tuple[int, ...]) -> Content:
    """Return a member's bytes. The shard stays open, so that it is not walked for each member."""
    if member.content:
        return member.content
    shard = _kept_open(member, version)
    try:
        return shard.content(member.name)
    except OSError:  # the network's fault, perhaps: the next member starts afresh
        thread_state().shards.pop(member.shard).close()
        raise


def real_member(member: Member, version: tuple[int, ...]) -> Member:
    """Follow a link in a tar file to its target."""
    shard = _kept_open(member, version)
    return Member(member.shard, shard.real_name(member.name)) if isinstance(shard, Tar) else member


def _kept_open(member: Member, version: tuple[int, ...]) -> Shard:
    shards = thread_state().shards
    kept: _KeptShard | None = shards.pop(member.shard, None)
    if kept and kept.version != version:
        kept.close()
    if not kept or kept.version != version:
        if len(shards) == MAX_OPEN_SHARDS:
            shards.pop(next(iter(shards))).close()
        resources = ExitStack()
        kept = _KeptShard(resources.enter_context(open_shard(member.shard)), version, resources)
    shards[member.shard] = kept
    return kept.shard
