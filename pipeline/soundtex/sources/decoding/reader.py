"""Reading stretches of files without decoding each file from its start every time."""

import threading
from collections.abc import Iterator
from pathlib import Path

from soundtex.sources.decoding.opening import open_stream
from soundtex.sources.decoding.stream import Stream
from soundtex_core.arrays import Array

MOST_STREAMS = 3  # a long excerpt is read two or three times over


class Reader:
    """One file, with decoders left where they stopped for the next stretch to go on from."""

    def __init__(self, path: Path) -> None:
        self.path, self.version = path, _version(path)
        self._streams = [open_stream(path)]
        self.rate, self.channels = self._streams[0].rate, self._streams[0].channels
        self.warnings: list[str] = []

    def _nearest(self, start: int) -> Stream:
        gaps = {
            stream: gap for stream in self._streams if (gap := stream.behind(start)) is not None
        }
        if gaps:
            return min(gaps, key=gaps.__getitem__)
        if len(self._streams) == MOST_STREAMS:
            self._streams.pop(0).close()
        self._streams.append(open_stream(self.path))
        return self._streams[-1]

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """Blocks of (audio_channels, samples). `warnings` is current once they have ended."""
        stream = self._nearest(start)
        yield from stream.read(start, stop)
        self.warnings = list(dict.fromkeys(stream.warnings))

    def seconds(self) -> float:
        return self._streams[-1].length() / self.rate

    def close(self) -> None:
        for stream in self._streams:
            stream.close()


def _version(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


# The segments of one long file reach a worker in many tasks. Were its reader not kept between
# them, each would decode all that comes before it, and the time would grow with length squared.
_last = threading.local()


def reader_for(path: Path) -> Reader:
    """A reader that stays open until this thread asks for another file, or calls `release`."""
    kept: Reader | None = getattr(_last, "reader", None)
    if kept is None or kept.path != path or kept.version != _version(path):
        release()
        _last.reader = kept = Reader(path)
    return kept


def release() -> None:
    if kept := vars(_last).pop("reader", None):
        kept.close()
