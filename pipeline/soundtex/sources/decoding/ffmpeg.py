"""FFmpeg, for what libsndfile cannot read or misreads.

It only goes forward: a seek in a lossy file lands near a sample, not on it.
"""

import math
import sys
from collections.abc import Generator, Iterator
from itertools import groupby
from typing import Any

import av
import numpy as np
from av.audio.fifo import AudioFifo
from av.audio.frame import AudioFrame
from av.audio.resampler import AudioResampler
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Disposition

from soundtex.errors import SoundtexError, shortened
from soundtex.sources.decoding.headers import Layout, is_tag
from soundtex.sources.decoding.stream import (
    CUT_SHORT,
    DAMAGED,
    LFS_POINTER,
    ONLY_A_POINTER,
    WRONG_LENGTH,
    ContentFile,
    check_format,
)
from soundtex.sources.decoding.watch import heartbeat
from soundtex_core.arrays import Array

BLOCK_SAMPLES = 2**16
CHANGES_FORMAT = "the sample rate or channels change midway; converted to the first part's"
# Other containers guess their length from the bit rate.
_KNOW_THEIR_LENGTH = frozenset({"flac", "mov", "aiff", "caf", "wv", "ape", "tta"})
_LENGTH_TOLERANCE_SECONDS = 0.2
# The least jump in the timestamps that means lost audio. Capture programs stamp by the clock.
_GAP_SECONDS = {"flac": 0.001, "wv": 0.001}
_OTHER_GAP_SECONDS = 0.1
# Unless they are told to check, these decode a damaged frame to loud noise.
_HAVE_CHECKSUMS = frozenset({"flac", "wavpack", "tta", "ape", "tak", "ac3", "eac3"})
_MAX_FAILURES_IN_A_ROW = 1000  # in each, the Ogg demuxer searches 64 kB for a page
_MPEG_KILOBITS = {  # a second, by a header's code: for MPEG-2, and for MPEG-1's layers 2 and 3
    0: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
    2: (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
    3: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
}
# Before PyAV 19, a tag that is not UTF-8 is an error unless this is passed.
ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.partition(".")[0]) < 19 else {}
)


class FFmpegStream:
    """A `Stream` of the parts of a file, one after another."""

    def __init__(self, layout: Layout) -> None:
        self.warnings: list[str] = []
        self._layout = layout
        self._frames = self._frames_of_parts()
        self._blocks = self._float_blocks()
        self._position, self._block = 0, next(self._blocks, None)
        if self._block is None:
            raise SoundtexError("no audio can be decoded" if self.warnings else "holds no audio")
        self.channels = len(self._block)

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def _frames_of_parts(self) -> Generator[AudioFrame]:
        for part in self._layout.parts:
            try:
                with part.open() as file, self._open(file) as container:
                    yield from self._decode(container, self._choose_track(container))
            except SoundtexError:
                if len(self._layout.parts) == 1:
                    raise
                self._warn(DAMAGED)

    def _open(self, file: ContentFile) -> InputContainer:
        # With no protocol allowed, a playlist under an audio suffix can open no other file or URL.
        options = {"protocol_whitelist": "none"}
        if self._layout.unclosed and file.read_at(8, 4) == b"WAVE":
            options["ignore_length"] = "1"
        try:
            container: InputContainer = av.open(file, "r", container_options=options, **ANY_TAGS)
        except av.FFmpegError as error:
            why = "not audio in any known format, or its header is damaged"
            if file.read_at(4, 4) == b"ftyp":
                why = "its index is missing or damaged, as when an MP4 file is cut short"
            elif file.read_at(0, len(LFS_POINTER)) == LFS_POINTER:
                why = ONLY_A_POINTER
            raise SoundtexError(why) from error
        return container

    def _choose_track(self, container: InputContainer) -> AudioStream:
        """Take the track that a player would: the default one, or else the first."""
        tracks = list(container.streams.audio)
        if not tracks:
            raise SoundtexError("holds no audio stream")
        known = [track for track in tracks if track.codec_context is not None]
        if not known:
            raise SoundtexError("its audio codec is unknown")
        chosen = next((t for t in known if t.disposition & Disposition.default), known[0])
        if len(tracks) > 1:
            labels = {track.index: _track_label(n, track) for n, track in enumerate(tracks, 1)}
            measured, others = labels.pop(chosen.index), shortened(", ".join(labels.values()))
            self._warn(f"has {len(tracks)} audio tracks; measured {measured}, and not {others}")
        return chosen

    def _decode(self, container: InputContainer, track: AudioStream) -> Iterator[AudioFrame]:
        """Yield one track's frames, and warn of any audio that is lost on the way."""
        kind, decoder = container.format.name.split(",")[0], track.codec_context
        if decoder.name in _HAVE_CHECKSUMS:
            decoder.options = {"err_detect": "crccheck+explode"}
        # The pages of an Ogg file have been checked, which tells more than its timestamps.
        least_gap = math.inf if kind == "ogg" else _GAP_SECONDS.get(kind, _OTHER_GAP_SECONDS)
        tick = float(track.time_base or 0)
        seconds, due, lost, damaged_last = 0.0, math.inf, 0.0, False
        is_mpeg, cut_frame = decoder.name.startswith(("mp2", "mp3")), False
        for packet in _packets(container, track):
            if packet is None:
                damaged_last = True
                continue
            if is_mpeg and packet.size and (cut_frame := _is_part_of_frame(bytes(packet))):
                damaged_last = True  # it would decode to a loud click
                continue
            try:
                frames = track.decode(packet)
            except av.FFmpegError:
                damaged_last |= not is_tag(bytes(packet))  # as between two files that were joined
                continue
            for frame in frames:
                length, pts = frame.samples / (frame.sample_rate or 1), frame.pts
                gap = 0 if pts is None else pts * tick - due
                if damaged_last or gap > least_gap:
                    self._warn(DAMAGED)
                    lost, damaged_last = lost + max(gap, 0), False
                due = (due if pts is None else pts * tick) + length
                seconds += length
                yield frame

        declared = (track.duration or 0) * tick
        if not (kind in _KNOW_THEIR_LENGTH or (kind == "mp3" and track.start_time)):
            declared = _matroska_seconds(container) if kind == "matroska" else 0
        falls_short = seconds + lost < declared - _LENGTH_TOLERANCE_SECONDS
        if cut_frame or (falls_short and DAMAGED not in self.warnings):
            self._warn(CUT_SHORT)
        elif damaged_last and CUT_SHORT not in self._layout.warnings:
            self._warn(DAMAGED)
        elif kind == "flac" and 0 < declared < seconds - 0.001:
            self._warn(WRONG_LENGTH)

    def _float_blocks(self) -> Iterator[Array]:
        """Yield large blocks, all with the rate and channels of the first frame."""
        layout = None
        try:
            for (rate, channels, _, kind), frames in groupby(self._frames, _frame_format):
                check_format(rate, channels)
                converter = None
                for frame in _gathered(frames):
                    if layout is None:
                        self.rate, layout = rate, frame.layout
                    if (rate, channels) != (self.rate, layout.nb_channels):
                        self._warn(CHANGES_FORMAT)
                    elif kind == "fltp":
                        yield frame.to_ndarray()
                        continue
                    converter = converter or AudioResampler("flt", layout, self.rate)
                    yield from map(_deinterleaved, converter.resample(frame))
                if converter:
                    yield from map(_deinterleaved, converter.resample(None))
        except av.FFmpegError as error:
            raise SoundtexError(f"cannot be decoded: {error.strerror}") from error
        finally:
            self._frames.close()

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        stop = sys.maxsize if stop is None else stop
        while self._block is not None:
            heartbeat()
            end = self._position + self._block.shape[1]
            if end > start and stop > self._position:
                yield self._block[:, max(start - self._position, 0) : stop - self._position]
            if end > stop:
                return
            self._position, self._block = end, next(self._blocks, None)

    def samples_before(self, start: int) -> int | None:
        return start - self._position if start >= self._position else None

    def length(self) -> int:
        for _ in self.read(self._position, None):
            pass
        return self._position

    def close(self) -> None:
        self._frames.close()


def _packets(container: InputContainer, track: AudioStream) -> Iterator[Any]:
    """Yield a track's packets, and None for each stretch that the demuxer could not read."""
    failures = 0
    while failures < _MAX_FAILURES_IN_A_ROW:
        try:
            for packet in container.demux(track):
                failures = 0 if packet.size else failures
                yield packet
        except (av.FFmpegError, IndexError):  # IndexError: a stream that the header lacks
            failures += 1
            yield None
        else:
            return


def _frame_format(frame: AudioFrame) -> tuple[int, int, str, str]:
    layout = frame.layout
    return frame.sample_rate, layout.nb_channels, layout.name, frame.format.name


def _gathered(frames: Iterator[AudioFrame]) -> Iterator[AudioFrame]:
    """Join frames of one format, as converting each costs more than decoding it."""
    queue = AudioFifo()
    for frame in frames:
        frame.pts = None
        queue.write(frame)
        if queue.samples >= BLOCK_SAMPLES and (joined := queue.read()):
            yield joined
    if joined := queue.read():
        yield joined


def _deinterleaved(frame: AudioFrame) -> Array:
    return np.ascontiguousarray(frame.to_ndarray().reshape(frame.samples, -1).T)


def _is_part_of_frame(packet: bytes) -> bool:
    """Tell whether an MP2 or MP3 packet is shorter than its own header says (ISO 11172-3)."""
    if len(packet) < 4 or packet[0] != 0xFF:
        return False
    version, layer, rate_code = packet[1] >> 3 & 3, 4 - (packet[1] >> 1 & 3), packet[2] >> 2 & 3
    if layer not in (2, 3) or version == 1 or rate_code == 3:
        return False
    kilobits = _MPEG_KILOBITS[layer if version == 3 else 0][packet[2] >> 4]
    rate = (44_100, 48_000, 32_000)[rate_code] >> (2, 0, 1, 0)[version]
    samples = 576 if layer == 3 and version != 3 else 1152
    return len(packet) < samples * 125 * kilobits // rate


def _track_label(number: int, track: AudioStream) -> str:
    title = track.metadata.get("title") or track.metadata.get("language", "und")
    return f"track {number}" + (f" ({shortened(title, 40)!r})" if title != "und" else "")


def _matroska_seconds(container: InputContainer) -> float:
    """Return the file's declared length, if that is the length of its one track."""
    if len(container.streams) > 1 or not container.duration:
        return 0
    return (container.duration - max(container.start_time or 0, 0)) / int(av.time_base)
