"""Decoding and resampling a file once, for all of its overlapping segments.

The file is cut into *pieces* at fixed places, so a segment's samples do not depend on which others
a worker has measured. Without them, a lossy file would be decoded from its start for each segment.
"""

from collections.abc import Callable, Iterator
from math import ceil, gcd
from typing import Protocol

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.signals.resampling import resample, resample_window

PIECE_SECONDS, MARGIN_SECONDS = 12, 1
END_SECONDS = 0.05
MAX_KEPT_BYTES = 2**28
# Resampling spreads every sample a little. That shows only in digital silence, or beside a spike.
SILENT_SAMPLES, LARGEST_SAMPLE = 512, 8


class AudioFile(Protocol):
    rate: int
    channels: int
    warnings: list[str]

    def read(self, start: int, stop: int | None) -> Iterator[Array]: ...


class Pieces:
    """The pieces of a file from the last segment's on. `warnings` are those of the last read."""

    def __init__(self, file: AudioFile) -> None:
        self._file, self._size = file, PIECE_SECONDS * file.rate
        self._decoded: dict[int, tuple[Array, list[str]]] = {}
        self._resampled: dict[tuple[int, object], Array | None] = {}
        self.warnings: list[str] = []

    def can_hold(self, seconds: float) -> bool:
        """Tell whether the pieces of a segment this long fit in memory."""
        samples = (seconds + 3 * PIECE_SECONDS) * self._file.rate * self._file.channels
        return 4 * samples <= MAX_KEPT_BYTES

    def read(self, start: int, stop: int | None) -> Iterator[Array]:
        """Yield a segment's samples, as the file's own `read` does."""
        assert stop is not None
        first, last = start // self._size, (stop - 1) // self._size
        kept = range(first - 1, last + 2)
        self._decoded = {index: piece for index, piece in self._decoded.items() if index in kept}
        self._resampled = {key: piece for key, piece in self._resampled.items() if key[0] in kept}
        if first and not self._decoded:
            self._piece(first - 1)  # for a margin, as a lossy decoder cannot go back for it
        yield from self._blocks(start, stop)
        found = (self._piece(index)[1] for index in range(first, last + 1))
        self.warnings = list(dict.fromkeys(warning for some in found for warning in some))

    def _piece(self, index: int) -> tuple[Array, list[str]]:
        if index not in self._decoded:
            blocks = list(self._file.read(index * self._size, (index + 1) * self._size))
            samples = np.concatenate(blocks, 1) if blocks else np.zeros((self._file.channels, 0))
            self._decoded[index] = np.ascontiguousarray(samples), self._file.warnings
        return self._decoded[index]

    def _blocks(self, start: int, stop: int) -> Iterator[Array]:
        for index in range(start // self._size, (stop - 1) // self._size + 1):
            at = index * self._size
            if (block := self._piece(index)[0][:, max(start - at, 0) : stop - at]).size:
                yield block

    def resampled(
        self, start: int, length: int, rate: int, mix: Callable[[Array], Array], key: object
    ) -> Array | None:
        """Give a segment, mixed and at another `rate`. `key` stands for that mix and rate.

        Return None if it would differ from the segment resampled alone.
        """
        common = gcd(self._file.rate, rate)
        down, up = self._file.rate // common, rate // common
        end = down * ceil(END_SECONDS * self._file.rate / down)
        if start % down or length < 4 * end:  # it starts between two new samples, or is all ends
            return None
        first, size, parts = start // down * up, PIECE_SECONDS * rate, []
        stop = first + length * up // down
        for index in range(first // size, (stop - 1) // size + 1):
            if (index, key) not in self._resampled:
                self._resampled[index, key] = self._resampled_piece(index, rate, mix)
            if (piece := self._resampled[index, key]) is None:
                return None
            parts.append(piece[:, max(first - index * size, 0) : stop - index * size])
        samples = np.concatenate(parts, 1)

        # Alone, a segment has silence beyond its ends. So those are resampled again, together.
        tail_start = (length // down) * down - 2 * end
        tail, head = (
            np.concatenate([mix(block) for block in self._blocks(start + at, start + until)], 1)
            for at, until in ((tail_start, length), (0, 2 * end))
        )
        ends = np.zeros((len(head), 8 * end), head.dtype)
        ends[:, : tail.shape[1]], ends[:, -2 * end :] = tail, head
        ends, new_end = resample_window(ends, end // 2, down, up), end // down * up
        samples[:, :new_end] = ends[:, 6 * new_end : 7 * new_end]
        last = samples[:, tail_start // down * up + new_end :]
        last[:] = ends[:, new_end : new_end + last.shape[1]]
        return samples

    def _resampled_piece(
        self, index: int, rate: int, mix: Callable[[Array], Array]
    ) -> Array | None:
        before, margin = MARGIN_SECONDS if index else 0, MARGIN_SECONDS * self._file.rate
        start, stop = (
            index * self._size - before * self._file.rate,
            (index + 1) * self._size + margin,
        )
        with np.errstate(all="ignore"):  # the next segment may hold what is not sound
            samples = np.concatenate([mix(block) for block in self._blocks(start, stop)], 1)
            if not np.abs(samples).max() <= LARGEST_SAMPLE:
                return None
        whole = samples.shape[1] // SILENT_SAMPLES * SILENT_SAMPLES
        if not samples[0, :whole].reshape(-1, SILENT_SAMPLES).any(1).all():
            return None
        new = np.concatenate(list(resample([samples], self._file.rate, rate)), 1)
        return np.asarray(new[:, before * rate : (before + PIECE_SECONDS) * rate])
