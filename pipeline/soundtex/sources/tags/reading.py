"""Reading a file's tags, whatever its format and wherever it is, without reading its audio."""

from collections.abc import Iterator
from contextlib import ExitStack

from soundtex.locations import Url
from soundtex.sources.decoding import headers, reader
from soundtex.sources.paths import AudioPath, Member
from soundtex.sources.tags import chunks, clock, id3, vorbis
from soundtex.sources.tags.fields import CLOCK_COLUMN, Fields, Tag, TaggedFile, by_name, fields_of

REMOTE_BYTES = 2**14  # that one request asks for, at least


def read_fields(file: AudioPath, path: str, size: int, time_pattern: str | None) -> Fields:
    """Return the columns that a file of `size` bytes has values for. `path` is as it is stored.

    Broken tags give what can be read of them. A file that cannot be read raises.
    """
    with ExitStack() as opened:
        if isinstance(file, Url):
            tags = by_name(_tags(_RemoteFile(file, size)))
        elif isinstance(file, Member) and not _is_at_hand(file):
            tags = {}
        else:
            tags = by_name(_tags(opened.enter_context(reader.find_content(file, opened).open())))
    time = clock.start_time(path, tags, time_pattern)
    return fields_of(tags) | ({CLOCK_COLUMN: time} if time else {})


def _is_at_hand(member: Member) -> bool:
    """Tell whether a member can be reached without fetching or inflating its whole shard again."""
    from soundtex.sources.shards import reads_in_order

    return not isinstance(member.shard, Url) and not reads_in_order(member.shard)


def _tags(file: TaggedFile) -> Iterator[Tag]:
    signature = file.read_at(0, headers.SIGNATURE_BYTES)
    if headers.UNCOMPRESSED.match(signature):
        yield from chunks.read_chunks(file)
        return
    if start := id3.tag_bytes(signature):
        yield from id3.read_id3(file)
        signature = file.read_at(start, 4)
    if signature.startswith(b"fLaC"):
        yield from vorbis.read_flac(file, start)
    elif signature.startswith(b"OggS"):
        yield from vorbis.read_ogg(file, start)
    elif not start:
        yield from id3.read_version_1(file)


class _RemoteFile:
    """An object, of which the piece that was last asked for is kept."""

    def __init__(self, url: Url, size: int) -> None:
        self._url, self.size = url, size
        self._start, self._piece = 0, b""

    def read_at(self, position: int, count: int) -> bytes:
        stop = min(position + count, self.size)
        if not 0 <= position < stop:
            return b""
        if position < self._start or stop > self._start + len(self._piece):
            end = min(max(stop, position + REMOTE_BYTES), self.size)
            self._start, self._piece = position, self._url.read_range(position, end)
        return self._piece[position - self._start : stop - self._start]
