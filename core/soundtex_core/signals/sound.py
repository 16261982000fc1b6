"""A sound that can be read more than once without being held in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array


@dataclass(frozen=True)
class Sound:
    """`blocks()` yields the samples in order, as (audio_channels, samples) arrays.

    Anything above `top_hz` is an artefact of its ends: it was recorded at twice that rate.
    """

    blocks: Callable[[], Iterable[Array]]
    length: int
    rms: float
    top_hz: float = np.inf

    @classmethod
    def of(cls, samples: Array) -> "Sound":
        """A sound held in memory, from (samples,) or (audio_channels, samples)."""
        samples = np.atleast_2d(samples)
        rms = np.sqrt(energy(samples) / max(samples.size, 1))
        return cls(lambda: [samples], samples.shape[1], float(rms))

    @classmethod
    def survey(cls, blocks: Callable[[], Iterable[Array]], hold: int) -> "Sound":
        """Read once to learn length and level. Up to `hold` samples are kept, to read no more."""
        kept: list[Array] = []
        length, size, total = 0, 0, 0.0
        for block in blocks():
            length += block.shape[1]
            size += block.size
            total += energy(block)
            if length <= hold:
                kept.append(block)
        rms = float(np.sqrt(total / max(size, 1)))
        return cls((lambda: kept) if length <= hold else blocks, length, rms)

    def first(self, length: int) -> Iterator[Array]:
        """The blocks of the first `length` samples."""
        for block in self.blocks():
            yield block[:, :length]
            length -= block.shape[1]
            if length <= 0:
                return


def energy(samples: Array) -> float:
    return float(np.einsum("...i,...i->...", samples, samples, dtype=np.float64).sum())
