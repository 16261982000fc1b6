"""A file at a URL as a seekable file object, fetched piece by piece and never stored."""

import io
from typing import Any

from soundtex.locations import Url
from soundtex.locations.retrying import retried
from soundtex.sources.decoding.watch import pulse

SMALLEST_PIECE, LARGEST_PIECE = 2**17, 2**23  # bytes


class RemoteFile(io.RawIOBase):
    """Pieces grow while reading goes straight on, and start small again after a jump.

    From a web server that does not serve ranges, the file is streamed: a jump forward discards
    bytes, and a jump back past the current piece starts again.
    """

    def __init__(self, url: Url) -> None:
        self._url = url
        self._file: Any = None
        self._streamed: int | None = None  # how far, if the file is being streamed
        self._position, self._piece_start, self._piece = 0, 0, b""
        self.size = url.stat().st_size
        self._has_ranges = self.size > 0  # a server may not even tell the size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END and not self.size:
            while self.read(LARGEST_PIECE):
                pass
            self.size = self._position
        self._position = max(offset + (0, self._position, self.size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self.size and self._position >= self.size:
            return 0
        beyond = self._position - self._piece_start - len(self._piece)
        if self._position < self._piece_start or beyond >= 0:
            wanted = 2 * len(self._piece) if 0 <= beyond < SMALLEST_PIECE else 0
            count = min(max(wanted, len(buffer), SMALLEST_PIECE), LARGEST_PIECE)
            # Formats with an index at the end are read backward from there.
            start = min(self._position, max(self.size - SMALLEST_PIECE, 0) if self.size else 2**63)
            self._piece = retried(lambda: self._fetch(start, count), self._url.host)
            self._piece_start = start
            pulse()
        found = memoryview(self._piece)[self._position - self._piece_start :][: len(buffer)]
        buffer[: len(found)] = found
        self._position += len(found)
        return len(found)

    def _fetch(self, start: int, count: int) -> bytes:
        try:
            if self._has_ranges:
                try:
                    return self._fetch_range(start, count)
                except ValueError:  # as fsspec says that the server ignores ranges
                    if not self._url.protocol.startswith("http"):
                        raise
                    self._has_ranges = False
                    self._disconnect()
            return self._stream(start, count)
        except BaseException:
            self._disconnect()
            raise

    def _fetch_range(self, start: int, count: int) -> bytes:
        file: Any = self._file or self._url.system.open(str(self._url), "rb", cache_type="none")
        self._file = file
        file.seek(start)
        return bytes(file.read(min(count, self.size - start)))

    def _stream(self, start: int, count: int) -> bytes:
        if self._streamed is None or self._streamed > start:
            self._disconnect()
            self._file = self._url.system.open(str(self._url), "rb", block_size=0)
        file: Any = self._file
        position, pieces = self._streamed or 0, []
        while position < start + count:
            piece = file.read(min((start if position < start else start + count) - position, 2**20))
            if not piece:
                break
            if position >= start:
                pieces.append(piece)
            position += len(piece)
            pulse()
        self._streamed = position
        return b"".join(pieces)

    def _disconnect(self) -> None:
        file, self._file, self._streamed = self._file, None, None
        if file is not None:
            file.close()

    def close(self) -> None:
        self._disconnect()
        super().close()
