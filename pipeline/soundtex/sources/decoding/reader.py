"""Reading stretches of files without decoding each file from its start every time."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from soundtex.locations import Location, Url
from soundtex.sources.decoding.opening import open_stream
from soundtex.sources.decoding.stream import Stream
from soundtex.sources.decoding.watch import desk, pulse
from soundtex_core.arrays import Array

MAX_STREAMS = 3  # a long excerpt is read two or three times over


class Reader:
    """One file, with decoders left where they stopped for the next stretch to go on from."""

    def __init__(self, path: Location) -> None:
        self.path, self.version = path, _version(path)
        self._streams: list[Stream] = []
        self._scratch = None
        try:
            if isinstance(path, Url):  # decoders seek to and fro, so they get a local copy
                self._scratch = tempfile.TemporaryDirectory(prefix="soundtex-")
                self._file = Path(self._scratch.name, "audio" + path.suffix[:20])
                path.download(self._file, pulse)
            else:
                self._file = path
            self._streams.append(open_stream(self._file))
        except BaseException:
            self.close()
            raise
        self.rate, self.channels = self._streams[0].rate, self._streams[0].channels
        self.warnings: list[str] = []

    def _nearest(self, start: int) -> Stream:
        gaps = {
            stream: gap for stream in self._streams if (gap := stream.behind(start)) is not None
        }
        if gaps:
            return min(gaps, key=gaps.__getitem__)
        if len(self._streams) == MAX_STREAMS:
            self._streams.pop(0).close()
        self._streams.append(open_stream(self._file))
        return self._streams[-1]

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """Blocks of (audio_channels, samples). `warnings` is current once they have ended."""
        stream = self._nearest(start)
        for block in stream.read(start, stop):
            pulse()
            yield block
        self.warnings = list(dict.fromkeys(stream.warnings))

    def seconds(self) -> float:
        return self._streams[-1].length() / self.rate

    def close(self) -> None:
        for stream in self._streams:
            stream.close()
        if self._scratch:
            self._scratch.cleanup()


def _version(path: Location) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def reader_for(path: Location) -> Reader:
    """A reader that stays open until this thread asks for another file, or calls `release`.

    The segments of one long file reach a worker in many tasks. Were its reader not kept between
    them, each would decode all that comes before it, and the time would grow with length squared.
    """
    kept: Reader | None = desk().reader
    if kept is None or kept.path != path or kept.version != _version(path):
        release()
        desk().reader = kept = Reader(path)
    return kept


def release() -> None:
    kept, desk().reader = desk().reader, None
    if kept:
        kept.close()
