"""The text of ID3 tags: versions 2.2 to 2.4 at the start of a file, and version 1 at its end."""

import re
from collections.abc import Iterator

from soundtex.sources.decoding.stream import Content
from soundtex.sources.tags.fields import MAX_TAG_BYTES, Tag, TaggedFile, decoded

HEADER_BYTES, VERSION_1_BYTES = 10, 128
MAX_FRAMES = 1000
UNSYNCHRONISED, EXTENDED = 0x80, 0x40  # flags of the tag
# By version, the flags of a frame: compressed or encrypted, with a group, and with a length.
_FRAME_FLAGS = {2: (0, 0, 0), 3: (0xC0, 0x20, 0), 4: (0x0C, 0x40, 0x01)}
_WIDE = {1: "utf-16", 2: "utf-16-be"}


def _number(digits: bytes, bits: int = 7) -> int:
    return sum(digit << bits * place for place, digit in enumerate(reversed(digits)))


def tag_bytes(head: bytes) -> int:
    """Measure the tag of version 2 that starts with these ten bytes, or return 0."""
    if not re.match(rb"ID3[\x02-\x04]..[\x00-\x7f]{4}", head, re.DOTALL):
        return 0
    return HEADER_BYTES * (2 if head[5] & 0x10 else 1) + _number(head[6:10])


def read_id3(file: TaggedFile) -> Iterator[Tag]:
    """Yield the frames of text and the comments. Pictures are passed over unread."""
    head = file.read_at(0, HEADER_BYTES)
    if not (end := tag_bytes(head)):
        return
    version, position = head[3], HEADER_BYTES
    if head[5] & UNSYNCHRONISED and version < 4:
        whole = file.read_at(0, min(end, MAX_TAG_BYTES)).replace(b"\xff\0", b"\xff")
        file = Content.in_memory("", whole).open()
    if head[5] & EXTENDED:
        size_bytes = file.read_at(position, 4)
        position += _number(size_bytes) if version == 4 else 4 + _number(size_bytes, 8)
    name_bytes, header_bytes = (3, 6) if version == 2 else (4, 10)
    unreadable, grouped, with_length = _FRAME_FLAGS[version]
    for _ in range(MAX_FRAMES):
        header = file.read_at(position, header_bytes)
        name, position = header[:name_bytes], position + header_bytes
        if position > end or len(header) < header_bytes or not name.isalnum():
            return
        size = _number(header[name_bytes : 2 * name_bytes], 7 if version == 4 else 8)
        flags = 0 if version == 2 else header[-1]
        if name.startswith((b"T", b"COM")) and not flags & unreadable:
            body = file.read_at(position, min(size, end - position, MAX_TAG_BYTES))
            if version == 4 and flags & 0x02:
                body = body.replace(b"\xff\0", b"\xff")
            skipped = (1 if flags & grouped else 0) + (4 if flags & with_length else 0)
            yield from _frame(name.decode(), body[skipped:])
        position += size


def _frame(name: str, body: bytes) -> Iterator[Tag]:
    if not body:
        return
    is_comment = name.startswith("COM")
    data = body[4:] if is_comment else body[1:]  # after the encoding, and a comment's language
    if body[0] in _WIDE:
        texts = data[: len(data) // 2 * 2].decode(_WIDE[body[0]], "replace").split("\0")
    else:
        texts = [decoded(part) for part in data.split(b"\0")]
    if is_comment and texts[0].startswith("iTun"):  # a player's own numbers
        return
    if is_comment or name in ("TXXX", "TXX"):
        name, texts = name if is_comment else texts[0], texts[1:]
    for text in texts:
        yield name, text


def read_version_1(file: TaggedFile) -> Iterator[Tag]:
    tag = file.read_at(file.size - VERSION_1_BYTES, VERSION_1_BYTES)
    if tag.startswith(b"TAG"):
        yield "title", decoded(tag[3:33])
        yield "artist", decoded(tag[33:63])
        yield "comment", decoded(tag[97:127])
