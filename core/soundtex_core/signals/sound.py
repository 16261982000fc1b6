"""A sound that can be read more than once without being held in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array

PIECE = 4096  # samples


@dataclass(frozen=True, eq=False)
class Sound:
    """`blocks()` yields the samples in order, as (audio_channels, samples) arrays.

    `drift` is the mean of each `PIECE`: what a filter near 0 Hz needs to know of the rest of the
    sound. Anything above `top_hz` is an artefact of its ends: it was recorded at twice that rate.
    """

    blocks: Callable[[], Iterable[Array]]
    length: int
    rms: float
    drift: Array
    top_hz: float = np.inf

    @classmethod
    def of(cls, samples: Array) -> "Sound":
        """A sound held in memory, from (samples,) or (audio_channels, samples)."""
        return cls.survey(lambda: [np.atleast_2d(samples)], hold=0)

    @classmethod
    def survey(cls, blocks: Callable[[], Iterable[Array]], hold: int) -> "Sound":
        """Read once to learn what it is like. Up to `hold` samples are kept, to read no more."""
        kept: list[Array] = []
        length, size, total = 0, 0, 0.0
        sums: list[float] = []
        for block in blocks():
            if not block.size:
                continue
            starts = np.arange(-(length % PIECE), block.shape[1], PIECE)
            first, *others = np.add.reduceat(block, np.maximum(starts, 0), 1).mean(0).tolist()
            sums += [first + (sums.pop() if length % PIECE else 0), *others]
            length += block.shape[1]
            size += block.size
            total += energy(block)
            if length <= hold:
                kept.append(block)
        rms, drift = float(np.sqrt(total / max(size, 1))), np.array(sums[: length // PIECE]) / PIECE
        return cls((lambda: kept) if length <= hold else blocks, length, rms, drift)

    def first(self, length: int) -> Iterator[Array]:
        """The blocks of the first `length` samples."""
        for block in self.blocks():
            yield block[:, :length]
            length -= block.shape[1]
            if length <= 0:
                return


def energy(samples: Array) -> float:
    return float(np.einsum("...i,...i->...", samples, samples, dtype=np.float64).sum())
