"""Seekable file objects for a shard at a URL and for a gzipped one. Neither is ever stored."""

import bisect
import io
import zlib
from typing import IO, Any, NamedTuple

from soundtex.locations import Url
from soundtex.locations.retrying import retried
from soundtex.sources.decoding.watch import heartbeat

SMALLEST_PIECE, LARGEST_PIECE = 2**17, 2**23  # bytes
MAX_CHECKPOINTS = 256  # of about 100 kB each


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
            heartbeat()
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
            heartbeat()
        self._streamed = position
        return b"".join(pieces)

    def _disconnect(self) -> None:
        file, self._file, self._streamed = self._file, None, None
        if file is not None:
            file.close()

    def close(self) -> None:
        self._disconnect()
        super().close()


class _Checkpoint(NamedTuple):
    position: int
    stored_position: int  # of the next compressed byte
    inflater: Any


class SeekableGzip(io.RawIOBase):
    """The inflated bytes of a gzip file, with checkpoints from which a jump can go on.

    `gzip.open` starts again at each jump back, so that reading members out of order, as a report
    does, would take a time that grows with the square of the shard's size.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._wanted, self._spacing = file, 0, 2**20
        self._checkpoints = [_Checkpoint(0, 0, zlib.decompressobj(31))]
        self._go_to(self._checkpoints[0])

    def _go_to(self, checkpoint: _Checkpoint) -> None:
        self._position, self._inflater = checkpoint.position, checkpoint.inflater.copy()
        self._file.seek(checkpoint.stored_position)
        self._input = b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._wanted = offset + (0, self._wanted)[whence]
        return self._wanted

    def readinto(self, buffer: Any) -> int:
        index = bisect.bisect_right(self._checkpoints, self._wanted, key=lambda c: c.position) - 1
        if not self._checkpoints[index].position <= self._position <= self._wanted:
            self._go_to(self._checkpoints[index])
        while self._position < self._wanted:
            heartbeat()
            if not self._inflate(self._wanted - self._position):
                return 0
        data = self._inflate(len(buffer))
        buffer[: len(data)] = data
        self._wanted = self._position
        return len(data)

    def _inflate(self, most: int) -> bytes:
        """Return up to `most` more bytes, and none only at the end."""
        data = b""
        while not data:
            self._input = stored = self._input or self._file.read(2**16)
            if self._inflater.eof:  # another stream may follow, as bgzip and `cat` write them
                self._input = stored.lstrip(b"\0")
                if not stored:
                    break
                if self._input:
                    self._inflater = zlib.decompressobj(31)
                continue
            data = self._inflater.decompress(stored, min(most, 2**20))
            ended = self._inflater.eof
            self._input = self._inflater.unused_data if ended else self._inflater.unconsumed_tail
            if not (data or stored or ended):
                raise EOFError
        self._position += len(data)
        if self._position >= self._checkpoints[-1].position + self._spacing:
            stored_position = self._file.tell() - len(self._input)
            self._checkpoints.append(
                _Checkpoint(self._position, stored_position, self._inflater.copy())
            )
            if len(self._checkpoints) > MAX_CHECKPOINTS:
                self._checkpoints, self._spacing = self._checkpoints[::2], 2 * self._spacing
        return data
