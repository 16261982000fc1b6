"""Vorbis comments, in a FLAC file or in the second packet of an Ogg stream."""

import re
from collections.abc import Iterator

from soundtex.sources.tags.fields import MAX_TAG_BYTES, Tag, TaggedFile, decoded

COMMENT_BLOCK, LAST_BLOCK = 4, 0x80
MAX_BLOCKS, MAX_COMMENTS = 256, 1000
_BEFORE_COMMENTS = re.compile(
    rb"\x03vorbis|OpusTags|[\x04\x84]...", re.DOTALL
)  # the last is FLAC's


def read_flac(file: TaggedFile, start: int) -> Iterator[Tag]:
    """Yield the comments of the FLAC stream whose signature is at `start`."""
    position = start + 4
    for _ in range(MAX_BLOCKS):
        if len(head := file.read_at(position, 4)) < 4:
            return
        size = int.from_bytes(head[1:])
        if head[0] & ~LAST_BLOCK == COMMENT_BLOCK:
            yield from _comments(file.read_at(position + 4, min(size, MAX_TAG_BYTES)))
        if head[0] & LAST_BLOCK:
            return
        position += 4 + size


def read_ogg(file: TaggedFile, start: int) -> Iterator[Tag]:
    """Yield the comments of the first stream: Vorbis, Opus or FLAC. They start its second page."""
    position, packet, serial = start, b"", None
    for _ in range(MAX_BLOCKS):
        head = file.read_at(position, 27 + 255)
        if len(head) < 27 or not head.startswith(b"OggS"):
            break
        sizes, body = head[27 : 27 + head[26]], position + 27 + head[26]
        if head[14:18] == serial:
            packet += file.read_at(body, sum(sizes))
            if min(sizes, default=255) < 255 or len(packet) > MAX_TAG_BYTES:
                break
        position, serial = body + sum(sizes), serial or head[14:18]
    if found := _BEFORE_COMMENTS.match(packet):
        yield from _comments(packet[found.end() :])


def _comments(data: bytes) -> Iterator[Tag]:
    def number(position: int) -> int:
        return int.from_bytes(data[position : position + 4], "little")

    position = 8 + number(0)  # after the encoder's name, and the count
    for _ in range(min(number(position - 4), MAX_COMMENTS)):
        stop = position + 4 + number(position)
        name, _, value = data[position + 4 : stop].partition(b"=")
        yield decoded(name), decoded(value)
        position = stop
