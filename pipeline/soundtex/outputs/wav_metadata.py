"""Which of a recording's metadata a new sound may keep.

What describes the sound stays, such as its place, author and keywords. What identifies the old file
goes, as does whatever belongs to its timeline, its level or its audio channels.
"""

import re
from collections.abc import Iterable

Chunk = tuple[bytes, bytes]  # its name and its body

DESCRIPTIVE = (
    b"bext",
    b"iXML",
    b"axml",
    b"cart",
    b"guan",
    b"id3 ",
    b"ID3 ",
    b"_PMX",
    b"SMED",
    b"DISP",
)
# Where fields lie in `bext` (EBU Tech 3285) and in `cart` (AES46).
ORIGINATOR_REFERENCE, TIME_REFERENCE, UMID = slice(288, 320), slice(338, 346), slice(348, 412)
BEXT_VERSION, LOUDNESS, UNMEASURED = slice(346, 348), slice(412, 422), b"\xff\x7f"
POST_TIMERS = slice(684, 748)
_IXML_OF_THE_FILE = (
    b"FILE_UID FILE_SET SYNC_POINT_LIST LOUDNESS TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI "
    b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO BWF_TIME_REFERENCE_LOW BWF_TIME_REFERENCE_HIGH BWF_UMID "
    b"BWF_ORIGINATOR_REFERENCE"
).split()
ID3_HEADER_BYTES = 10  # of a tag, and of a frame
_ID3_OF_THE_TIMELINE = (b"CHAP", b"CTOC", b"ETCO", b"SYLT", b"TLEN", b"UFID")


def for_new_sound(chunks: Iterable[Chunk], same_channels: bool) -> tuple[Chunk, ...]:
    """Keep the chunks that describe a recording, without the fields that hold only for its file."""
    chunks = list(chunks)
    has_adm = any(name == b"chna" for name, _ in chunks)  # then `axml` places objects in time
    kept = []
    for name, body in chunks:
        if name == b"bext":
            body = _bext(body)
        elif name == b"cart":
            body = _filled(body, POST_TIMERS)
        elif name == b"iXML":
            body = _ixml(body, same_channels)
        elif name == b"guan":
            body = re.sub(rb"(?m)^Length *:.*\n?", b"", body)
        elif name.lower() == b"id3 ":
            body = _id3(body)
        is_descriptive = name in DESCRIPTIVE or name + body[:4] == b"LISTINFO"
        if is_descriptive and body and not (name == b"axml" and has_adm):
            kept.append((name, body))
    return tuple(kept)


def _filled(body: bytes, field: slice, pattern: bytes = b"\0") -> bytes:
    """Overwrite a field with a repeated pattern, as far as the body has that field."""
    size = len(body[field])
    return body[: field.start] + (pattern * size)[:size] + body[field.stop :]


def _bext(body: bytes) -> bytes:
    for field in (ORIGINATOR_REFERENCE, TIME_REFERENCE, UMID):
        body = _filled(body, field)
    has_loudness = int.from_bytes(body[BEXT_VERSION], "little") >= 2
    return _filled(body, LOUDNESS, UNMEASURED) if has_loudness else body


def _ixml(body: bytes, same_channels: bool) -> bytes:
    """Cut elements out of the text, which leaves the rest as its recorder wrote it."""
    for tag in _IXML_OF_THE_FILE if same_channels else (*_IXML_OF_THE_FILE, b"TRACK_LIST"):
        start, closing = body.find(b"<%s>" % tag), b"</%s>" % tag
        if start >= 0 and (stop := body.find(closing, start)) >= 0:
            body = body[:start] + body[stop + len(closing) :]
    return body


def _id3(tag: bytes) -> bytes:
    """Drop the frames of loops, chapters and length. A rare form of tag stays or goes whole."""
    if not re.match(rb"ID3[\x03\x04]\x00\x00", tag):
        return b"" if b"LOOP" in tag.replace(b"\0", b"").upper() else tag
    frames, position = [], ID3_HEADER_BYTES
    while re.match(rb"[A-Z0-9]{4}", name := tag[position : position + 4]):
        size = _id3_number(tag[position + 4 : position + 8], bits=7 if tag[3] == 4 else 8)
        frame = tag[position : position + ID3_HEADER_BYTES + size]
        text = frame[ID3_HEADER_BYTES:][:20].translate(None, b"\0\1\2\3\xfe\xff")  # in any encoding
        is_loop = name == b"TXXX" and text.upper().startswith(b"LOOP")
        if not is_loop and name not in _ID3_OF_THE_TIMELINE:
            frames.append(frame)
        position += ID3_HEADER_BYTES + size
    size = sum(map(len, frames))
    header = tag[:6] + bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))
    return header + b"".join(frames) if frames else b""


def _id3_number(digits: bytes, bits: int) -> int:
    return sum(digit << bits * place for place, digit in enumerate(reversed(digits)))
