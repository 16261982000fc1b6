"""Finding the omnidirectional channel, W, of a file that says that it is ambisonic.

The average of B-format channels is a microphone that is deaf to one side, so W stands for the mix.
"""

import math
import re

from soundtex.sources.decoding import headers
from soundtex.sources.decoding.stream import Content, ContentFile

_AMB_SUBFORMAT = bytes.fromhex("2107d3118644c8c1ca000000")  # the end of a WAVE_FORMAT_EXTENSIBLE
_CAF_LAYOUTS = (107, 190, 191)  # B-format; ACN with SN3D, and with N3D
_CAF_W_LABELS = (200, 2 << 16, 3 << 16)  # likewise
_OPUS_HEAD = re.compile(rb"(?:OpusHead\x01|dOps\0).{9}[\2\3]", re.DOTALL)  # mapping family 2 or 3
_MP4_BOX = re.compile(rb"\0\0..SA3D\0", re.DOTALL)
_TEXT_CHUNKS = (b"bext", b"iXML", b"axml", b"LIST", b"id3 ", b"ID3 ", b"info", b"uuid", b"ANNO")
_TRACK_NAME = re.compile(rb"(?:TRK\d+=|<NAME>)([^<\r\n\0]{0,64})")  # in bext, and in iXML
_COMPONENT = re.compile(rb"(?:^|[ _-])([WXYZ])$")
_B_FORMAT = re.compile(rb"(?<![a-z])(?:ambix|fuma|b[-_ ]?format|ambisonics?)(?![a-z])", re.I)
_A_FORMAT = re.compile(rb"(?<![a-z])(?:a[-_]format|ambisonics? a)(?![a-z])", re.I)
_SEARCHED_BYTES = 2**18


def fits_an_order(channels: int) -> bool:
    """Tell whether full-sphere ambisonics of some order has so many channels: 4, 9, 16..."""
    return channels >= 4 and math.isqrt(channels) ** 2 == channels


def find_w(content: Content, channels: int) -> int | None:
    """Return the index of W, from 0, or None if nothing in the file says that it has one."""
    if channels < 3:
        return None
    if content.suffix in (".amb", ".ambix"):
        return 0
    with content.open() as file:
        start = file.read_at(0, _SEARCHED_BYTES)
        if headers.UNCOMPRESSED.match(start):
            return _w_in_chunks(file, channels)
        end = file.read_at(max(file.size - _SEARCHED_BYTES, 0), _SEARCHED_BYTES)
    if _OPUS_HEAD.search(start) or _MP4_BOX.search(start + end):
        return 0
    # Tags are short and at one end. Searching more would find "fuma" in the audio by chance.
    return 0 if _tags_say_b_format(start[:8192] + end[-2048:], channels) else None


def _w_in_chunks(file: ContentFile, channels: int) -> int | None:
    """Find the omnidirectional channel, W, from a file's format, channel layout or tags."""
    texts = []
    for chunk in headers.chunks(file):
        if chunk.name not in (b"fmt ", b"chan", b"CHAN", *_TEXT_CHUNKS):
            continue
        body = file.read_at(chunk.start, min(chunk.size, _SEARCHED_BYTES))
        if chunk.name == b"fmt " and body[28:40] == _AMB_SUBFORMAT:
            return 0
        if chunk.name.lower() == b"chan":  # Core Audio's layout: a tag, or a label for each channel
            if int.from_bytes(body[:2]) in _CAF_LAYOUTS:
                return 0
            for index in range(channels):
                if int.from_bytes(body[12 + 20 * index : 16 + 20 * index]) in _CAF_W_LABELS:
                    return index
        # A field recorder names its tracks, and may put a stereo mix before W.
        tracks = [_COMPONENT.search(name.strip()) for name in _TRACK_NAME.findall(body)]
        letters = [track[1] if track else b"" for track in tracks[:channels]]
        if {b"W", b"X", b"Y"} <= set(letters):
            return letters.index(b"W")
        texts.append(_tags_say_b_format(body, channels))
    return 0 if any(texts) else None


def _tags_say_b_format(text: bytes, channels: int) -> bool:
    return fits_an_order(channels) and bool(_B_FORMAT.search(text)) and not _A_FORMAT.search(text)
