"""Tar and zip files as lists of members whose bytes can be read, with nothing unpacked."""

import bz2
import io
import lzma
import posixpath
import stat
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from soundtex import limits
from soundtex.errors import SoundtexError, shortened
from soundtex.sources import names
from soundtex.sources.decoding.stream import Content
from soundtex.sources.decoding.watch import heartbeat
from soundtex.sources.shards.files import SeekableGzip

PIECE_BYTES = 2**22
MAX_HEADER_BYTES = 2**20  # of a tar member's long name and attributes
MAX_ZERO_BYTES = 2**26  # between joined tar files, or after the last
MAX_NAME_LENGTH = 1000
CUT_SHORT = "the archive is cut short"
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda file: io.BufferedReader(SeekableGzip(file)),
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


@dataclass(frozen=True, slots=True)
class Item:
    """One file in a shard. `problem` says why it cannot be read, where that is known at once."""

    name: str
    size: int
    problem: str | None = None


def safe_name(written: str) -> str:
    """Make a member's name a relative path that leads nowhere but down, in storable text."""
    parts = shortened(written, MAX_NAME_LENGTH).replace("\\", "/").replace("\0", "_").split("/")
    kept = ["__" if part == ".." else part for part in parts if part not in ("", ".")]
    return names.escape("/".join(kept) or "_")


def past_limit(size: int) -> str | None:
    """Say why a member of this size is not taken into memory, if it is not."""
    if size <= limits.MAX_MEMBER_BYTES:
        return None
    limit = f"{limits.MAX_MEMBER_BYTES / 2**30:g} GiB"
    return f"inflates to {size / 2**30:,.1f} GiB, past the limit of {limit}; unpack it first"


class _UniqueNames:
    """Tells apart members of one name, as `tar --append` leaves them: a.wav, a~2.wav."""

    def __init__(self, taken: Container[str]) -> None:
        self._taken = taken
        self._copies: dict[str, int] = {}

    def __call__(self, written: str) -> str:
        name = first = safe_name(written)
        while name in self._taken:
            self._copies[first] = self._copies.get(first, 1) + 1
            name = f"~{self._copies[first]}".join(posixpath.splitext(first))
        return name


@contextmanager
def _damage_as_error() -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise SoundtexError(CUT_SHORT) from error
    except (zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
        if isinstance(error, OSError) and error.errno:  # bz2 gives no number
            raise
        raise SoundtexError(f"the archive is damaged: {shortened(str(error))}") from error


def _read_pieces(file: IO[bytes], size: int, piece_bytes: int = PIECE_BYTES) -> Iterator[bytes]:
    while size > 0:
        piece = file.read(min(size, piece_bytes))
        if not piece:
            raise EOFError
        size -= len(piece)
        heartbeat()
        yield piece


def _joined(pieces: Iterator[bytes]) -> bytes:
    joined = io.BytesIO()  # `bytes.join` would hold everything twice
    joined.writelines(pieces)
    return joined.getvalue()


class Tar:
    """A tar file, plain or compressed, which is walked only as far as is needed.

    `path` is the file's, if it is local. The members of a plain local one are decoded in place.
    """

    def __init__(self, file: IO[bytes], size: int, path: Path | None) -> None:
        start = file.read(8)
        file.seek(0)
        opener = next((_DECOMPRESSORS[s] for s in _DECOMPRESSORS if start.startswith(s)), None)
        self._file: IO[bytes] = opener(file) if opener else file
        self._size, self._compressed, self._path = size, bool(opener), None if opener else path
        self._found: dict[str, tuple[Item, int]] = {}  # with the offset of its bytes
        self._link_targets: dict[str, str] = {}
        self._unique = _UniqueNames(self._found)
        self._walk = self._walk_members()
        self._failure: Exception | None = None

    def items(self) -> Iterator[Item]:
        """Yield the members not yet seen. At the end, raise if any part could not be read."""
        if self._failure:
            raise self._failure
        try:
            with _damage_as_error():
                while item := next(self._walk, None):
                    yield item
        except (SoundtexError, OSError) as error:
            self._failure = error
            raise

    def _find(self, name: str) -> tuple[Item, int]:
        if name not in self._found and not any(item.name == name for item in self.items()):
            raise SoundtexError("is not in the archive")
        return self._found[name]

    def real_name(self, name: str) -> str:
        """Return the name of the member that a link leads to, or else the name itself."""
        self._find(name)
        return self._link_targets.get(name, name)

    def content(self, name: str) -> Content:
        item, offset = self._find(name)
        if item.problem:
            raise SoundtexError(item.problem)
        if self._path:
            return Content(name, self._path, offset, item.size)
        with _damage_as_error():
            self._file.seek(offset)
            return Content.in_memory(name, _joined(_read_pieces(self._file, item.size)))

    def _walk_members(self) -> Iterator[Item]:
        links: list[tarfile.TarInfo] = []
        failure = None
        try:
            with _damage_as_error():
                for header in self._headers():
                    if header.islnk() or header.issym():
                        links.append(header)
                    elif header.isreg():
                        yield self._add(header.name, header.size, header.offset_data, header.sparse)
        except SoundtexError as error:
            failure = error
        # Links come last and in their targets' order, so a stream is read once more at most.
        targets = {link: self._target(link) for link in links}
        for link in sorted(links, key=lambda link: (targets[link] or (None, -1))[1]):
            target, offset = targets[link] or (Item("", 0, "is a link that leaves the archive"), 0)
            item = Item(self._unique(link.name), target.size, target.problem)
            self._found[item.name] = item, offset
            self._link_targets[item.name] = target.name or item.name
            yield item
        if failure:
            raise failure

    def _target(self, link: tarfile.TarInfo) -> tuple[Item, int] | None:
        folder = posixpath.dirname(link.name) if link.issym() else ""
        return self._found.get(safe_name(posixpath.normpath(posixpath.join(folder, link.linkname))))

    def _add(self, written: str, size: int, offset: int, sparse: object) -> Item:
        problem = None if self._path else past_limit(size)
        if sparse is not None:
            problem = "is stored as a sparse file; unpack it first"
        elif not self._compressed and 0 < self._size < offset + size:
            problem = CUT_SHORT
        item = Item(self._unique(written), min(size, 2**62), problem)
        self._found[item.name] = item, offset
        return item

    def _headers(self) -> Iterator[tarfile.TarInfo]:
        """Yield every header. `tarfile` alone takes damage, or a joined archive, for the end."""
        offset, ended, damaged_at = 0, False, None
        most = 2 * limits.MAX_MEMBER_BYTES + limits.MAX_INFLATION * self._size
        while self._compressed or not self._size or offset < self._size:
            if offset > most and (self._size or not self._compressed):
                raise SoundtexError(
                    f"the archive inflates more than {limits.MAX_INFLATION} times, the limit"
                )
            heartbeat()
            self._file.seek(offset)
            block = self._file.read(tarfile.BLOCKSIZE)
            if len(block) < tarfile.BLOCKSIZE:
                break
            if block.count(0) == len(block):
                ended, offset = True, offset + len(block)
                block, offset = self._after_zeros(offset, most)
                if len(block) < tarfile.BLOCKSIZE:
                    break
            header, after = _parse_header(block, self._file, offset)
            if header:
                ended = False
                yield header
            elif not offset:
                raise SoundtexError("is not a tar or zip archive")
            elif damaged_at is None:
                damaged_at = offset
            offset = after
        if damaged_at is not None:
            raise SoundtexError(f"the archive is damaged at byte {damaged_at:,}; files may be lost")
        if not ended:
            raise SoundtexError(f"{CUT_SHORT}; files may be lost")

    def _after_zeros(self, offset: int, most: int) -> tuple[bytes, int]:
        """Return the next block that is not all zeros, and its offset."""
        zeros = bytes(tarfile.BLOCKSIZE)
        most = min(most, offset + MAX_ZERO_BYTES)
        while (block := self._file.read(tarfile.BLOCKSIZE)) == zeros:
            offset += len(block)
            if offset > most:
                raise SoundtexError("the archive ends in blank space, as a broken download does")
        return block, offset

    def close(self) -> None:
        self._file.close()


class _HeaderFile:
    """Gives `tarfile` a block that has been read already, and then a bounded amount more."""

    def __init__(self, block: bytes, rest: IO[bytes], offset: int) -> None:
        self._block, self._rest, self._position = block, rest, offset
        self._limit = offset + MAX_HEADER_BYTES

    def tell(self) -> int:
        return self._position

    def read(self, count: int) -> bytes:
        if not 0 <= count <= self._limit - self._position:
            raise tarfile.ReadError("too long a header")
        data, self._block = self._block or self._rest.read(count), b""
        self._position += len(data)
        return data


def _parse_header(block: bytes, rest: IO[bytes], offset: int) -> tuple[tarfile.TarInfo | None, int]:
    """Return the header that starts with `block`, if one does, and the offset of the next."""
    file: Any = _HeaderFile(block, rest, offset)
    # Besides its own errors, `tarfile` lets these out of a damaged extended header.
    with suppress(tarfile.TarError, ValueError, IndexError, RecursionError):
        tar: Any = tarfile.TarFile(fileobj=file, encoding="utf-8")
        if tar.firstmember and tar.firstmember.size >= 0 and tar.offset > offset:
            return tar.firstmember, tar.offset
    return None, file.tell() + -file.tell() % tarfile.BLOCKSIZE


class Zip:
    """A zip file. Every member is checked against its CRC."""

    def __init__(self, file: IO[bytes], path: Path | None) -> None:
        self._file, self._path = file, path
        try:
            self._zip = zipfile.ZipFile(file)
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError) as error:
            raise SoundtexError(
                "the zip archive is cut short, damaged or one of several parts"
            ) from error
        self._found: dict[str, zipfile.ZipInfo] = {}
        unique = _UniqueNames(self._found)
        for entry in sorted(self._zip.infolist(), key=lambda entry: entry.header_offset):
            if not entry.filename.endswith(("/", "\\")):
                self._found[unique(_zip_name(entry))] = entry

    def items(self) -> Iterator[Item]:
        for name, entry in self._found.items():
            yield Item(name, min(entry.file_size, 2**62), self._problem(entry))

    def _in_place(self, entry: zipfile.ZipInfo) -> bool:
        stored = entry.compress_type == zipfile.ZIP_STORED
        return bool(self._path) and stored and entry.file_size > 8 * PIECE_BYTES

    def _problem(self, entry: zipfile.ZipInfo) -> str | None:
        if entry.flag_bits & 0x41:
            return "is encrypted; unpack it first"
        if entry.compress_type not in _ZIP_METHODS:
            method = zipfile.compressor_names.get(entry.compress_type, "an unknown method")  # type: ignore[attr-defined]
            return f"is compressed with {method}, which soundtex cannot read; unpack it first"
        if stat.S_ISLNK(entry.external_attr >> 16):
            return "is a link, not a file"
        return None if self._in_place(entry) else past_limit(entry.file_size)

    def content(self, name: str) -> Content:
        entry = self._found.get(name)
        if entry is None or self._problem(entry):
            raise SoundtexError(self._problem(entry) if entry else "is not in the archive")
        with _damage_as_error():
            try:
                member = self._zip.open(entry)
            except (ValueError, NotImplementedError, OverflowError) as error:
                raise zipfile.BadZipFile("a member's header is wrong") from error
            start = self._file.tell()
            pieces = self._checked_pieces(member, entry)
            if self._path and self._in_place(entry):
                return Content(name, self._path, start, sum(map(len, pieces)))
            return Content.in_memory(name, _joined(pieces))

    def _checked_pieces(self, member: IO[bytes], entry: zipfile.ZipInfo) -> Iterator[bytes]:
        # `zipfile` bounds what one read inflates to only for deflate, whatever size is declared.
        if entry.compress_type == zipfile.ZIP_BZIP2:
            member = bz2.open(self._file)  # noqa: SIM115
        piece_bytes = 4096 if entry.compress_type == zipfile.ZIP_LZMA else PIECE_BYTES
        checksum = 0
        with member:
            for piece in _read_pieces(member, entry.file_size, piece_bytes):
                if entry.compress_type == zipfile.ZIP_BZIP2:
                    checksum = zlib.crc32(piece, checksum)
                yield piece
        if entry.compress_type == zipfile.ZIP_BZIP2 and checksum != entry.CRC:
            raise zipfile.BadZipFile("a member's CRC is wrong")

    def close(self) -> None:
        self._zip.close()


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """macOS and Linux write names in UTF-8 without setting the flag that says so.

    Windows programs write them in a code page, and again in UTF-8 in the field Unicode Path.
    """
    if not entry.flag_bits & 0x800:
        with suppress(UnicodeError):
            if name := _unicode_path(entry):
                return name
        with suppress(UnicodeError):
            return entry.filename.encode("cp437").decode()
    return entry.filename


def _unicode_path(entry: zipfile.ZipInfo) -> str | None:
    """Read that field (APPNOTE 4.6.9), unless its CRC shows that the member was renamed since."""
    expected = struct.pack("<BI", 1, zlib.crc32(entry.orig_filename.encode("cp437")))
    position = 0
    while position + 4 <= len(entry.extra):
        kind, size = struct.unpack_from("<HH", entry.extra, position)
        body = entry.extra[position + 4 : position + 4 + size]
        if kind == 0x7075 and body.startswith(expected):
            return body[len(expected) :].decode()
        position += 4 + size
    return None
