"""FFmpeg, for what libsndfile cannot read or misreads.

It only goes forward: a seek in a lossy file lands near a sample, not on it.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.audio.frame import AudioFrame
from av.audio.resampler import AudioResampler

from soundtex.errors import SoundtexError
from soundtex.sources.decoding.headers import is_tag
from soundtex.sources.decoding.stream import CUT_SHORT, Tail
from soundtex.sources.decoding.watch import pulse
from soundtex_core.arrays import Array

BLOCK_SAMPLES = 2**15
DAMAGED = "parts of the file are damaged and were skipped"
CHANGES_FORMAT = "the sample rate or channels change midway; converted to the first part's"
# Other containers guess their length from the bit rate.
_KNOW_THEIR_LENGTH = frozenset({"flac", "mov", "aiff", "caf", "wv", "ape", "tta"})
_LENGTH_TOLERANCE_SECONDS = 0.2
# Before PyAV 19, a tag that is not UTF-8 is an error unless this is passed.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.partition(".")[0]) < 19 else {}
)


class FFmpegStream:
    def __init__(self, path: Path, ignore_length: bool) -> None:
        self.warnings: list[str] = []
        self._file = Tail(path)
        # With no protocol allowed, a playlist under an audio suffix can open no other file or URL.
        options = {"protocol_whitelist": "none"}
        if ignore_length:
            options["ignore_length"] = "1"
        try:
            self._container = av.open(self._file, "r", container_options=options, **_ANY_TAGS)
        except (av.FFmpegError, ValueError) as error:
            self._file.close()
            raise SoundtexError(
                "not audio in any known format, or its header is damaged"
            ) from error
        try:
            self._blocks = self._decode()
            self._position, self._block = 0, next(self._blocks, None)
            if self._block is None:
                raise SoundtexError(
                    "no audio can be decoded" if self.warnings else "holds no audio"
                )
        except BaseException:
            self.close()
            raise
        self.channels = len(self._block)

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def _frames(self) -> Iterator[AudioFrame]:
        if not self._container.streams.audio:
            raise SoundtexError("holds no audio stream")
        stream = self._container.streams.audio[0]
        if stream.codec_context is None:
            raise SoundtexError("its audio codec is unknown")
        seconds, damaged_at = 0.0, math.inf
        try:
            for packet in self._container.demux(stream):
                try:
                    frames = stream.decode(packet)
                except av.FFmpegError:
                    if not is_tag(bytes(packet)):  # as between two files that were joined
                        self._warn(DAMAGED)
                        damaged_at = min(damaged_at, seconds)
                    continue
                for frame in frames:
                    seconds += frame.samples / frame.sample_rate
                    yield frame
        except (av.FFmpegError, IndexError):  # IndexError: a stream appeared that the header lacks
            self._warn(f"unreadable after {seconds:.1f} s; measured what comes before")

        kind = self._container.format.name.split(",")[0]
        has_header = kind in _KNOW_THEIR_LENGTH or (kind == "mp3" and stream.start_time)
        if has_header and stream.duration and stream.time_base:
            declared = float(stream.duration * stream.time_base)
            if seconds < declared - _LENGTH_TOLERANCE_SECONDS:
                self.warnings = [w for w in self.warnings if w != DAMAGED or damaged_at < seconds]
                self._warn(CUT_SHORT)

    def _converted(self) -> Iterator[AudioFrame]:
        """Large float frames, all with the rate and channels of the first."""
        converter, current, layout = None, None, None
        for frame in self._frames():
            if layout is None:
                self.rate, layout = frame.sample_rate, frame.layout
            form = frame.sample_rate, frame.layout.name, frame.format.name
            if converter is None or form != current:
                if converter is not None:
                    yield from converter.resample(None)
                if (frame.sample_rate, frame.layout.nb_channels) != (self.rate, layout.nb_channels):
                    self._warn(CHANGES_FORMAT)
                converter, current = AudioResampler("flt", layout, self.rate, BLOCK_SAMPLES), form
            frame.pts = None
            yield from converter.resample(frame)
        if converter is not None:
            yield from converter.resample(None)

    def _decode(self) -> Iterator[Array]:
        try:
            for frame in self._converted():
                yield frame.to_ndarray().reshape(frame.samples, -1).T
        except av.FFmpegError as error:
            raise SoundtexError(f"cannot be decoded: {error.strerror}") from error

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        stop = sys.maxsize if stop is None else stop
        while self._block is not None:
            pulse()
            end = self._position + self._block.shape[1]
            if end > start and stop > self._position:
                yield self._block[:, max(start - self._position, 0) : stop - self._position]
            if end > stop:
                return
            self._position, self._block = end, next(self._blocks, None)

    def behind(self, start: int) -> int | None:
        return start - self._position if start >= self._position else None

    def length(self) -> int:
        for _ in self.read(self._position, None):
            pass
        return self._position

    def close(self) -> None:
        self._container.close()
        self._file.close()
