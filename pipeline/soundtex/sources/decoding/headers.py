"""What a file's first and last bytes say of it, where decoders believe a header too readily."""

import re
from dataclasses import dataclass
from typing import BinaryIO, Literal

UNCOMPRESSED = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF[FC]|riff\x2e\x91|caff|\.snd|NIST_1A", re.DOTALL
)
COMPRESSED = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]|....ftypM4[AB]|wvpk|MAC |#!AMR|TTA1|DSD |MPCK", re.DOTALL
)
SIGNATURE_BYTES = 16

_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 ", b"bext", b"iXML", b"cue ")
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0x7FFFF000, 0xFFFFFFFF)
_SLACK_BYTES = 4096  # writers pad a file to a disk block
_MOST_CHUNKS = 1000
_LONGEST_OGG_PAGE = 65_307


@dataclass(frozen=True)
class Samples:
    """Where the samples of a WAV or AIFF file start, and how they compare with its header."""

    start: int
    state: Literal["whole", "cut short", "unclosed"]
    byte_order: Literal["little", "big"]


def is_tag(data: bytes) -> bool:
    return data.startswith(_TAGS)


def find_samples(file: BinaryIO, size: int) -> Samples | None:
    """None for any other kind of file."""
    file.seek(0)
    form = file.read(12)
    if form[8:] not in (b"WAVE", b"AIFF", b"AIFC"):
        return None
    order: Literal["little", "big"] = "big" if form[:4] in (b"FORM", b"RIFX") else "little"
    sample_order, position, long_size = order, 12, None
    for _ in range(_MOST_CHUNKS):
        file.seek(position)
        chunk = file.read(32)
        if len(chunk) < 8:
            break
        name, declared, body = chunk[:4], int.from_bytes(chunk[4:8], order), chunk[8:]
        position += 8
        if name == b"ds64":
            long_size = int.from_bytes(body[8:16], "little")
        elif name == b"COMM" and body[18:22] == b"sowt":
            sample_order = "little"
        elif name in (b"data", b"SSND"):
            if long_size is not None and declared == 0xFFFFFFFF:
                declared = long_size
            start = position + (8 + int.from_bytes(body[:4], order) if name == b"SSND" else 0)
            end = position + declared
            if end > size:
                return Samples(
                    start, "unclosed" if declared in _UNKNOWN_SIZES else "cut short", sample_order
                )
            tidy = size - end < _SLACK_BYTES or any(
                _starts_chunk(file, end + pad, size, order) for pad in {0, declared % 2}
            )
            return Samples(start, "whole" if tidy else "unclosed", sample_order)
        position += declared + declared % 2
    return None


def _starts_chunk(file: BinaryIO, at: int, size: int, order: Literal["little", "big"]) -> bool:
    file.seek(at)
    chunk = file.read(8)
    fits = at + 8 + int.from_bytes(chunk[4:], order) <= size
    return is_tag(chunk) or (bool(_CHUNK_NAME.match(chunk)) and fits)


def ogg_is_cut_short(file: BinaryIO, size: int) -> bool:
    """Whether the last page is partial, or does not say that it is the last."""
    file.seek(max(0, size - _LONGEST_OGG_PAGE))
    tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27:
        return True
    header = 27 + page[26]
    return not page[5] & 4 or len(page) < header + sum(page[27:header])
