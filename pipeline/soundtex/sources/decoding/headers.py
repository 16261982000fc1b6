"""Checking a file's headers against its bytes, since decoders believe a header too readily."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

from soundtex.sources.decoding.stream import CUT_SHORT, DAMAGED, WRONG_LENGTH, Content, ContentFile

ByteOrder = Literal["little", "big"]

UNCOMPRESSED = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF[FC]|riff\x2e\x91|caff|\.snd|NIST_1A", re.DOTALL
)
COMPRESSED = re.compile(
    rb"fLaC|OggS|ID3[\x02-\x04]|....ftypM4[AB]|wvpk|MAC |#!AMR|TTA1|DSD |MPCK", re.DOTALL
)
SIGNATURE_BYTES = 16

_OTHER_CONTAINERS = re.compile(  # MP4, Matroska, AVI, Windows Media, VOC
    rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI |0&\xb2u|Creative Voice", re.DOTALL
)
_MPEG_FRAME = re.compile(rb"\xff[\xe2\xe3\xf1-\xfd]")
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LIST", b"id3 ", b"bext", b"iXML", b"cue ")
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0x7FFFF000, 0xFFFFFFFF, 2**63 - 1, 2**64 - 1)
_PADDING_BYTES = 4096  # writers pad a file to a disk block
_ID3V1_BYTES = 128
_PLACEHOLDER_SIZE = 0x7F000000  # recorders declare about 2 or 4 GiB until they close a file
_MAX_CHUNKS = 1000
_MAX_PARTS = 10_000
_PIECE_BYTES = 2**20
_MAX_SEARCHED_BYTES = 2**28  # of a longer FLAC or Ogg file, only the end is checked
_FLAC_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_FLAC_FRAME = re.compile(rb"\xff[\xf8\xf9]")
_BITS_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


@dataclass(frozen=True)
class Layout:
    """Where a file's audio really is.

    `parts` are the files that were joined to make it: usually one. `seekable` says that libsndfile
    may be trusted with it. Uncompressed samples start at the byte `raw_start`, in `byte_order`.
    `unclosed` says that the header gives them a wrong size, and that they run to the end, from
    which `blank_bytes` of unused space were cut.
    """

    parts: list[Content]
    warnings: list[str] = field(default_factory=list)
    seekable: bool = False
    raw_start: int | None = None
    byte_order: ByteOrder = "little"
    unclosed: bool = False
    blank_bytes: int = 0


@dataclass(frozen=True)
class Chunk:
    """One section of a WAV, Wave64, AIFF or CAF file. `start` and `size` are its body's."""

    name: bytes
    start: int
    size: int


def find_layout(content: Content) -> Layout:
    """Compare what a file of any format declares with what it holds."""
    with content.open() as file:
        content = content.part(_misplaced_tag_bytes(file))
    with content.open() as file:
        signature = file.read_at(0, SIGNATURE_BYTES)
        if UNCOMPRESSED.match(signature):
            return _uncompressed_layout(content)
        if signature.startswith(b"fLaC"):
            return _flac_layout(content, file)
        if signature.startswith(b"OggS"):
            return _ogg_layout(content, file)
        declared = int.from_bytes(signature[4:8], "little") if signature[8:12] == b"AVI " else 0
        cut_short = file.size < declared and declared not in _UNKNOWN_SIZES
        tag_bytes = _ID3V1_BYTES * (file.read_at(file.size - _ID3V1_BYTES, 3) == b"TAG")
    return Layout([content.part(0, content.size - tag_bytes)], [CUT_SHORT] * cut_short)


def is_tag(data: bytes) -> bool:
    return data.startswith(_TAGS)


def starts_audio(start: bytes) -> bool:
    """Tell whether a file's first bytes are those of a format that holds sound."""
    return _has_signature(start) or bool(_MPEG_FRAME.match(start))


def _has_signature(start: bytes) -> bool:
    return any(kind.match(start) for kind in (UNCOMPRESSED, COMPRESSED, _OTHER_CONTAINERS))


def _misplaced_tag_bytes(file: ContentFile) -> int:
    """Measure the ID3 tags that a tagger has put before a format with a header of its own."""
    position = 0
    for _ in range(_MAX_CHUNKS):
        head = file.read_at(position, SIGNATURE_BYTES)
        if not head.startswith(b"ID3") or len(head) < 10:
            return position if _has_signature(head) else 0
        size = sum((byte & 0x7F) << 7 * digit for digit, byte in enumerate(head[9:5:-1]))
        position += 10 + size + (10 if head[5] & 0x10 else 0)  # the flag of a footer
        following = file.read_at(position, 2**16)
        if not _has_signature(following):  # padding that the tag's size leaves out
            position += len(following) - len(following.lstrip(b"\0"))
    return 0


def _split(content: Content, starts: list[int]) -> list[Content]:
    return [content.part(*span) for span in pairwise([0, *starts[:_MAX_PARTS], content.size])]


# WAV, Wave64, AIFF, CAF and AU


def _chunk_format(signature: bytes) -> tuple[int, int, int, int, ByteOrder]:
    """Return the first chunk's place, the bytes of a name and a size, the alignment, the order."""
    if signature.startswith(b"riff"):
        return 40, 16, 8, 8, "little"
    if signature.startswith(b"caff"):
        return 8, 4, 8, 1, "big"
    return 12, 4, 4, 2, "big" if signature.startswith((b"FORM", b"RIFX")) else "little"


def chunks(file: ContentFile) -> Iterator[Chunk]:
    """Yield the chunks of an uncompressed file, with the sizes that they declare."""
    signature = file.read_at(0, SIGNATURE_BYTES)
    if signature.startswith(b".snd"):
        yield Chunk(b"data", int.from_bytes(signature[4:8]), int.from_bytes(signature[8:12]))
    if signature.startswith((b".snd", b"NIST")):
        return
    position, name_bytes, size_bytes, alignment, order = _chunk_format(signature)
    data_size = None  # RF64 keeps it in a chunk of its own
    for _ in range(_MAX_CHUNKS):
        head = file.read_at(position, name_bytes + size_bytes)
        if len(head) < name_bytes + size_bytes:
            return
        position += len(head)
        name, size = head[:4], int.from_bytes(head[name_bytes:], order)
        if name_bytes == 16 and size not in _UNKNOWN_SIZES:  # Wave64 counts the chunk's header
            size = max(size - len(head), 0)
        if name == b"ds64":
            data_size = int.from_bytes(file.read_at(position + 8, 8), "little")
        elif name == b"data" and size == 0xFFFFFFFF and data_size is not None:
            size = data_size
        yield Chunk(name, position, size)
        position += size + -size % alignment


def _uncompressed_layout(content: Content) -> Layout:
    layouts: list[Layout] = []
    while content.size:
        with content.open() as file:
            layout, end = _first_uncompressed(content, file)
        layouts.append(layout)
        content = content.part(end)
        if len(layouts) == _MAX_PARTS:
            layouts.append(Layout([], [DAMAGED]))
            break
    if len(layouts) == 1:
        return layouts[0]
    parts = [part for layout in layouts for part in layout.parts]
    return Layout(parts, [warning for layout in layouts for warning in layout.warnings])


def _first_uncompressed(content: Content, file: ContentFile) -> tuple[Layout, int]:
    """Return the layout of the first of any joined files, and the byte at which it ends."""
    whole = Layout([content], seekable=True)
    signature = file.read_at(0, SIGNATURE_BYTES)
    order = "big" if signature.startswith(b".snd") else _chunk_format(signature)[-1]
    following = chunks(file)
    for data in following:
        if data.name == b"COMM" and file.read_at(data.start + 18, 4) in (b"sowt", b"23ni", b"42ni"):
            order = "little"
        elif data.name == b"desc" and file.read_at(data.start + 15, 1) in (b"\2", b"\3"):
            order = "little"  # CAF's flag
        elif data.name in (b"data", b"SSND"):
            break
    else:
        return whole, file.size
    start, end = data.start, data.start + data.size
    if data.name == b"SSND":
        start += 8 + int.from_bytes(file.read_at(start, 4))
    elif signature.startswith(b"caff"):
        start += 4  # the edit count
    whole = replace(whole, raw_start=start, byte_order=order)

    if end == file.size:
        return whole, end
    if data.size and _starts_chunk(file, end, signature):
        joined = _next_file(file, end, following)
        stop = end if signature.startswith(b"riff") else joined  # libsndfile reads Wave64 on
        return replace(whole, parts=[content.part(0, stop)]), joined
    if data.size not in _UNKNOWN_SIZES:
        # Some writers give the samples the size of the whole file, or of its outer chunk.
        for stop in (data.size, data.size + 8):
            if stop > start and (stop == file.size or is_tag(file.read_at(stop, 8))):
                return replace(whole, parts=[content.part(0, stop)]), file.size
    stop = _end_of_recording(file, start)
    is_placeholder = data.size >= _PLACEHOLDER_SIZE and stop < file.size
    if end > file.size and data.size not in _UNKNOWN_SIZES and not is_placeholder:
        return replace(whole, warnings=[CUT_SHORT]), file.size
    if start < end <= file.size and stop - end < _PADDING_BYTES:
        return replace(whole, parts=[content.part(0, end)]), file.size
    warning, blank = WRONG_LENGTH, file.size - stop
    if blank:
        warning = "the header was never closed; measured up to the blank space that ends the file"
    return Layout([content.part(0, stop)], [warning], True, start, order, True, blank), file.size


def _starts_chunk(file: ContentFile, end: int, signature: bytes) -> bool:
    """Tell whether a chunk or a tag follows byte `end`, with or without the padding that is due."""
    _, name_bytes, size_bytes, alignment, order = _chunk_format(signature)
    for position in {end, end + -end % alignment}:
        head = file.read_at(position, 24)
        fits = position + int.from_bytes(head[name_bytes:][:size_bytes], order) <= file.size
        if is_tag(head) or UNCOMPRESSED.match(head) or (_CHUNK_NAME.match(head) and fits):
            return True
    return False


def _next_file(file: ContentFile, end: int, following: Iterator[Chunk]) -> int:
    """Find where another file was joined on, after the samples and any tags; or else the end."""
    for position in (end, *(chunk.start + chunk.size for chunk in following)):
        for padded in (position, position + 1):
            if UNCOMPRESSED.match(file.read_at(padded, SIGNATURE_BYTES)):
                return padded
    return file.size


def _end_of_recording(file: ContentFile, start: int) -> int:
    """Find where the space starts that a recorder reserved: zeros, or a card's erased 0xFF."""
    blank, stop = file.read_at(file.size - 1, 1), file.size
    while stop > start and blank in (b"\0", b"\xff"):
        first = max(start, stop - _PIECE_BYTES)
        piece = file.read_at(first, stop - first)
        if piece != blank * len(piece):
            stop = first + len(piece.rstrip(blank))
            break
        stop = first
    return stop if file.size - stop >= _PADDING_BYTES else file.size


# FLAC


def _flac_layout(content: Content, file: ContentFile) -> Layout:
    """Split FLAC files that were joined, and check the declared length against the last frame."""
    starts = []
    if file.size <= _MAX_SEARCHED_BYTES:
        for position in range(1, file.size, _PIECE_BYTES):
            piece = file.read_at(position, _PIECE_BYTES + 7)
            starts += [position + found.start() for found in _FLAC_START.finditer(piece)]
    info = file.read_at(8, 18)
    declared = int.from_bytes(info[13:]) & (2**36 - 1)
    block_samples, frame_bytes = int.from_bytes(info[2:4]), int.from_bytes(info[7:10])
    tail_bytes = min(2 * frame_bytes + _PADDING_BYTES if frame_bytes else 2**17, _PIECE_BYTES)
    tail = file.read_at(max(file.size - tail_bytes, 0), tail_bytes)
    headers = (tail[found.start() : found.start() + 16] for found in _FLAC_FRAME.finditer(tail))
    ends = [end for header in headers if (end := _flac_frame_end(header, block_samples))]
    # Audio can look like a frame's header by chance, but hardly like that of the very next frame.
    agrees = declared in ends and not any(0 < end - declared <= block_samples for end in ends)
    return Layout(_split(content, starts), seekable=agrees and not starts)


def _flac_frame_end(header: bytes, block_samples: int) -> int | None:
    """Return the sample at which a frame ends, or None if this is no header (RFC 9639, 9.1)."""
    if len(header) < 6:
        return None
    size_code, rate_code = header[2] >> 4, header[2] & 15
    number_bytes = max(8 - (header[4] ^ 0xFF).bit_length(), 1)  # coded as UTF-8 codes a character
    number = header[4] & (0x7F if number_bytes == 1 else 0x7F >> number_bytes)
    for byte in header[5 : 4 + number_bytes]:
        number = number << 6 | byte & 0x3F
    position, size_bytes = 4 + number_bytes, {6: 1, 7: 2}.get(size_code, 0)
    if size_bytes:
        samples = int.from_bytes(header[position : position + size_bytes]) + 1
    else:
        samples = 192 if size_code == 1 else (144 if size_code < 8 else 1) << size_code
    checksum = 0
    for byte in header[: position + size_bytes + {12: 1, 13: 2, 14: 2}.get(rate_code, 0) + 1]:
        checksum ^= byte
        for _ in range(8):
            checksum = checksum << 1 ^ (0x107 if checksum & 0x80 else 0)
    return None if checksum else number * (1 if header[1] & 1 else block_samples) + samples


# Ogg


def _ogg_layout(content: Content, file: ContentFile) -> Layout:
    """Walk the pages (RFC 3533), since decoders drop a bad one without a word."""
    searched_whole = file.size <= _MAX_SEARCHED_BYTES
    position = 0 if searched_whole else _next_ogg_page(file, file.size - _PIECE_BYTES)
    next_numbers: dict[bytes, int] = {}  # by the stream's serial number
    starts, damaged, flags, end = [], False, 2, file.size
    while position < file.size:
        page = _ogg_page(file, position)
        if page is None:
            position = _next_ogg_page(file, position + 1)
            continue
        if page[5] & 2 and not flags & 2 and searched_whole:  # the next stream of a chain
            starts.append(position)
            next_numbers.clear()
        flags, serial, number = page[5], page[14:18], int.from_bytes(page[18:22], "little")
        damaged |= next_numbers.get(serial, number) != number
        next_numbers[serial] = number + 1
        position = end = position + len(page)
    warnings = [DAMAGED] if damaged else []
    if not flags & 4:  # the flag of a stream's last page
        warnings.append(CUT_SHORT)
    return Layout(_split(content.part(0, end), starts), warnings)


def _ogg_page(file: ContentFile, position: int) -> bytes | None:
    """Return the page at a position, if it is whole and its checksum is right."""
    head = file.read_at(position, 27 + 255)
    if len(head) < 27 or not head.startswith(b"OggS\0"):
        return None
    page = file.read_at(position, 27 + head[26] + sum(head[27 : 27 + head[26]]))
    # Ogg's CRC is zlib's with every bit mirrored, and without its two inversions.
    mirrored = (page[:22] + bytes(4) + page[26:]).translate(_BITS_REVERSED)
    checksum = zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return page if checksum.to_bytes(4).translate(_BITS_REVERSED) == page[22:26] else None


def _next_ogg_page(file: ContentFile, position: int) -> int:
    while piece := file.read_at(position, _PADDING_BYTES + 4):
        if (found := piece.find(b"OggS\0")) >= 0:
            return position + found
        position += _PADDING_BYTES
    return file.size
