"""AudioMoth's triggered recordings (`T.WAV`), with the quiet time that they leave out put back.

The firmware replaces each quiet stretch with one block of 256 samples. The first 32 are 1 or -1,
the bits of the number of blocks that it stands for, lowest first, and the rest are 0.
"""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from soundtex import limits
from soundtex.errors import SoundtexError
from soundtex.sources.decoding.headers import Layout
from soundtex.sources.decoding.stream import Stream
from soundtex.sources.decoding.watch import heartbeat
from soundtex_core.arrays import Array

BLOCK_SAMPLES, COUNT_SAMPLES = 256, 32
HEADER_BYTES = 2**12
PIECE_BYTES = 2**20
SILENT_SAMPLES = 2**19  # at a time

_BLOCK_BYTES, _COUNT_BYTES = 2 * BLOCK_SAMPLES, 2 * COUNT_SAMPLES
_MONO_16_BITS = re.compile(rb"fmt .{4}\x01\0\x01\0.{8}\x02\0\x10\0", re.DOTALL)
_NAME = re.compile(r"(?i)\d{6}T\.wav$")
_END_OF_MARKER = b"\xff\xff" + bytes(_BLOCK_BYTES - _COUNT_BYTES)  # the highest bit is never set


@dataclass(frozen=True)
class Pause:
    """A marker that starts at the file's sample `start`, and stands for so many `samples`."""

    start: int
    samples: int


def find_pauses(layout: Layout) -> list[Pause]:
    """Find the markers in a file whose name or header says that it is an AudioMoth's."""
    content, pauses = layout.parts[0], list[Pause]()
    if layout.raw_start is None or len(layout.parts) > 1:
        return pauses
    with content.open() as file:
        header = file.read_at(0, min(layout.raw_start, HEADER_BYTES))
        is_audiomoth = b"AudioMoth" in header or _NAME.search(content.name)
        if not (is_audiomoth and _MONO_16_BITS.search(header)):
            return pauses
        for position in range(layout.raw_start, file.size, PIECE_BYTES):
            heartbeat()
            piece = file.read_at(position, PIECE_BYTES + _BLOCK_BYTES - 1)
            first = (position - layout.raw_start) // 2
            pauses += [Pause(first + at // 2, samples) for at, samples in _markers(piece)]
    if sum(pause.samples for pause in pauses) > limits.MAX_PAUSED_SAMPLES:
        raise SoundtexError(
            f"its markers leave out more than {limits.MAX_PAUSED_SAMPLES:,} samples, the limit"
        )
    return pauses


def _markers(piece: bytes) -> Iterator[tuple[int, int]]:
    """Yield the byte at which each marker starts, and the samples that it stands for."""
    end = _COUNT_BYTES - 2
    while (end := piece.find(_END_OF_MARKER, end)) >= 0:
        start = end + 2 - _COUNT_BYTES
        bits = np.frombuffer(piece, "<i2", COUNT_SAMPLES, start)
        blocks = int.from_bytes(np.packbits(bits > 0, bitorder="little").tobytes(), "little")
        if start % 2 == 0 and blocks and (np.abs(bits) == 1).all():
            yield start, blocks * BLOCK_SAMPLES
        end += len(_END_OF_MARKER)


def warning(pauses: list[Pause], rate: int) -> str:
    seconds = sum(pause.samples for pause in pauses) / rate
    return f"a triggered recording: the {seconds:,.1f} s that it leaves out count as silence"


class ExpandedStream:
    """A `Stream` that has silence, of the true length, in place of each marker in another."""

    def __init__(self, stored: Stream, pauses: list[Pause]) -> None:
        self._stored, self._pauses = stored, pauses
        self.rate, self.channels, self.warnings = stored.rate, stored.channels, stored.warnings
        # Before each pause, and after the last: how much later a sample is than its place.
        self._delays = [0, *accumulate(pause.samples - BLOCK_SAMPLES for pause in pauses)]
        later = zip(pauses, self._delays, strict=False)
        self._ends = [pause.start + delay + pause.samples for pause, delay in later]

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        for index in range(bisect.bisect_right(self._ends, start), len(self._pauses)):
            delay, end = self._delays[index], self._ends[index]
            pause_start = end - self._pauses[index].samples
            if stop is not None:
                pause_start, end = min(pause_start, stop), min(end, stop)
            if start < pause_start:
                yield from self._stored.read(start - delay, pause_start - delay)
            for at in range(max(start, pause_start), end, SILENT_SAMPLES):
                yield np.zeros((1, min(SILENT_SAMPLES, end - at)), np.float32)
            if end == stop:
                return
            start = end
        delay = self._delays[-1]
        yield from self._stored.read(start - delay, None if stop is None else stop - delay)

    def samples_before(self, start: int) -> int | None:
        return 0

    def length(self) -> int:
        return self._stored.length() + self._delays[-1]

    def close(self) -> None:
        self._stored.close()
