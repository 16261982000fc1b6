"""Reading stretches of a file, by the decoder that suits what it holds, whatever its suffix."""

import stat
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property, lru_cache

from soundtex.errors import SoundtexError
from soundtex.locations import Url
from soundtex.locations.temporary import temporary_folder
from soundtex.sources.decoding import ambisonics, headers, triggered
from soundtex.sources.decoding.sndfile import SndfileStream, UnsuitedError
from soundtex.sources.decoding.stream import DAMAGED, Content, Stream, check_format
from soundtex.sources.decoding.watch import heartbeat, thread_state
from soundtex.sources.overlapping import Pieces
from soundtex.sources.paths import AudioPath, Member, as_member, is_shard_name
from soundtex_core.arrays import Array

MAX_STREAMS = 3  # a long excerpt is read two or three times over
REMOTE_CHECK_SECONDS = 2


class Reader:
    """One file, with decoders left where they stopped for the next stretch to go on from.

    `w_channel` is the index of the omnidirectional channel, if the file is ambisonic.
    `sample_bytes` is known for plain samples and intact FLAC, and is otherwise None.
    """

    def __init__(self, path: AudioPath) -> None:
        self.path, self.version = path, file_version(path)
        self.warnings: list[str] = []
        self._streams: list[Stream] = []
        self._fallbacks: list[Stream] = []  # FFmpeg's, for where libsndfile meets damage
        self._scratch = ExitStack()
        if is_shard_name(path.name):
            raise SoundtexError(
                "is a shard, not one recording. Analyze it into a store, or add !/ and a member"
            )
        try:
            self.content = content = find_content(path, self._scratch)
            if not content.size:
                raise SoundtexError("the file is empty")
            self._layout = headers.find_layout(content)
            self._pauses = triggered.find_pauses(self._layout)
            first = self._nearest(self._streams, 0)
            self.rate, self.channels = first.rate, first.channels
            self.sample_bytes: int | None = getattr(first, "sample_bytes", None)
            check_format(self.rate, self.channels)
            if self._pauses:
                self._layout.warnings.append(triggered.warning(self._pauses, self.rate))
            self.w_channel = ambisonics.find_w(self._layout.parts[0], self.channels)
        except BaseException:
            self.close()
            raise

    def _nearest(self, streams: list[Stream], start: int) -> Stream:
        """Return the stream with the least to decode before `start`, or open another."""
        gaps = {s: gap for s in streams if (gap := s.samples_before(start)) is not None}
        if gaps:
            return min(gaps, key=gaps.__getitem__)
        if len(streams) == MAX_STREAMS:
            streams.pop(0).close()
        stream = open_stream(self._layout, may_seek=streams is self._streams)
        if self._pauses and not isinstance(stream, SndfileStream):
            stream.close()
            raise SoundtexError("is a triggered recording, and too damaged to put its pauses back")
        streams.append(triggered.ExpandedStream(stream, self._pauses) if self._pauses else stream)
        return streams[-1]

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """Yield blocks of (audio_channels, samples). `warnings` is current once they have ended."""
        stream = self._nearest(self._streams, start)
        try:
            for block in stream.read(start, stop):
                heartbeat()
                start += block.shape[1]
                yield block
            found = stream.warnings
        except UnsuitedError:
            self._streams.pop().close()
            stream = self._nearest(self._fallbacks, start)
            if (stream.rate, stream.channels) != (self.rate, self.channels):
                raise SoundtexError("its header and its audio disagree on the format") from None
            yield from stream.read(start, stop)
            found = stream.warnings or ([] if stop is None else [DAMAGED])
        self.warnings = list(dict.fromkeys([*self._layout.warnings, *found]))

    @cached_property
    def pieces(self) -> Pieces:
        """What its overlapping segments share."""
        return Pieces(self)

    def seconds(self) -> float:
        """Return the length of the whole file."""
        stream = self._streams[-1] if self._streams else self._nearest(self._streams, 0)
        return stream.length() / self.rate

    def close(self) -> None:
        vars(self).pop("pieces", None)
        for stream in (*self._streams, *self._fallbacks):
            stream.close()
        self._scratch.close()


def find_content(path: AudioPath, scratch: ExitStack) -> Content:
    """Find the bytes of a file. One at a URL is copied, for as long as `scratch` is open."""
    if isinstance(path, Member):
        from soundtex.sources.shards.opening import member_content

        return member_content(path, file_version(path))
    if isinstance(path, Url):  # decoders seek to and fro
        copy = scratch.enter_context(temporary_folder()) / "audio"
        path.download(copy, heartbeat)
        return Content(path.name, copy, 0, copy.stat().st_size)
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise SoundtexError("is a folder" if path.is_dir() else "is not an ordinary file")
    return Content(path.name, path, 0, status.st_size)


def open_stream(layout: headers.Layout, may_seek: bool) -> Stream:
    """Open libsndfile's decoder where seeking is safe and it knows the format, or else FFmpeg's."""
    if may_seek and layout.seekable:
        with suppress(UnsuitedError):
            return SndfileStream(layout)
    from soundtex.sources.decoding.ffmpeg import FFmpegStream

    return FFmpegStream(layout)


def file_version(path: AudioPath) -> tuple[int, ...]:
    """Return what changes when a file is replaced. A remote shard is not asked for each member."""
    if isinstance(path, Member) and isinstance(path.shard, Url):
        return _recent_version(path.shard, time.monotonic() // REMOTE_CHECK_SECONDS)
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


@lru_cache(4)
def _recent_version(shard: Url, _period: float) -> tuple[int, ...]:
    return file_version(shard)


def reader_for(path: AudioPath) -> Reader:
    """Return a reader that stays open until this thread asks for another file or calls `release`.

    The segments of one long file reach a worker in many tasks. Were its reader not kept between
    them, each would decode all that comes before it, and the time would grow with length squared.
    """
    path = as_member(path)
    kept: Reader | None = thread_state().reader
    if kept is None or kept.path != path or kept.version != file_version(path):
        thread_state().close_reader()
        thread_state().reader = kept = Reader(path)
    return kept


def release() -> None:
    """Close the file and the shards that this thread keeps open."""
    thread_state().close()
