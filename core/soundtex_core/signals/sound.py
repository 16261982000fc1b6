"""A sound that can be read more than once without being held in memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array

DRIFT_SAMPLES = 4096
CANCELLED = 0.1  # of the power that the average of unrelated audio channels would have


@dataclass(frozen=True, eq=False)
class Sound:
    """A sound, and what must be known of the whole before it is measured window by window.

    `blocks()` yields the samples in order, as (audio_channels, samples) arrays. `drift` is the mean
    of every `DRIFT_SAMPLES`, which stands in for the rest of the sound in a filter near 0 Hz.
    `top_hz` is half the rate at which it was recorded: anything higher is an artefact of its ends.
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
        """Read a sound once, for its length, RMS and drift.

        A sound of up to `hold` samples is kept in memory, so that it need not be decoded again.
        """
        kept: list[Array] = []
        length, size, total = 0, 0, 0.0
        sums: list[float] = []
        for block in blocks():
            if not block.size:
                continue
            starts = np.arange(-(length % DRIFT_SAMPLES), block.shape[1], DRIFT_SAMPLES)
            first, *others = np.add.reduceat(block, np.maximum(starts, 0), 1).mean(0).tolist()
            sums += [first + (sums.pop() if length % DRIFT_SAMPLES else 0), *others]
            length += block.shape[1]
            size += block.size
            total += energy(block)
            if length <= hold:
                kept.append(block)
        rms, drift = (
            float(np.sqrt(total / max(size, 1))),
            np.array(sums[: length // DRIFT_SAMPLES]) / DRIFT_SAMPLES,
        )
        return cls((lambda: kept) if length <= hold else blocks, length, rms, drift)

    def first(self, length: int) -> Iterator[Array]:
        """The blocks of the first `length` samples."""
        for block in self.blocks():
            yield block[:, :length]
            length -= block.shape[1]
            if length <= 0:
                return


def energy(samples: Array) -> float:
    """Return the sum of squares, added up in float64."""
    exact = samples.astype(np.float64, copy=False)
    return float(np.vecdot(exact, exact).sum())
